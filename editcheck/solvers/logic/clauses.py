"""Conditions as clauses over typed variables, the form that validation and error localisation start from.

    edit: marital != single and age < 14    becomes    (marital in {single}, -age <= -14)

Whatever is not linear in the fields gets a variable of its own. Most of those are defined by clauses.
Products and the slots of dates are not, and are listed in `functions` instead.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from itertools import product
from typing import Any, NamedTuple, assert_never

from editcheck.base.errors import RuleError
from editcheck.rules import also, normal
from editcheck.rules import model as m
from editcheck.rules.normal import written_out
from editcheck.rules.printer import expression_text
from editcheck.solvers.logic import literals
from editcheck.solvers.logic.literals import (
    Clause,
    Function,
    Literal,
    Member,
    Relation,
    Variable,
    is_set,
    variables_of,
)

ZERO = Fraction(0)
"""The lower bound of a flag, and the value of a blank number."""
ONE = Fraction(1)
"""The upper bound of a flag."""
FAR_CODE = 10_000
"""A variable gets no bound on the side of an `also` code beyond this. The tolerance grows with a sum's terms,
so under such a bound it would swallow small amounts."""
MAX_DISTRIBUTED = 16
"""A disjunction that would multiply out to more clauses than this gets flags for its parts (Tseitin)."""
# For each operator and truth value: the relation that expresses it, and the sign to multiply the sum by.
_RELATIONS: dict[tuple[m.Operator, bool], tuple[Relation, int]] = {
    ("=", True): ("=", 1),
    ("=", False): ("!=", 1),
    ("<", True): ("<", 1),
    ("<", False): ("<=", -1),
    ("<=", True): ("<=", 1),
    ("<=", False): ("<", -1),
    (">", True): ("<", -1),
    (">", False): ("<=", 1),
    (">=", True): ("<=", -1),
    (">=", False): ("<", 1),
}

Clauses = tuple[Clause, ...]

Node = m.Condition | normal.Cases
_Cached = m.Atom | m.If | m.Iff | normal.Sign | normal.Split
"""Atoms recur across rules, and `<=>` and `else` need their parts both true and false."""
TRUE: Clauses = ()
"""No clause at all, so nothing can fail."""
FALSE: Clauses = ((),)
"""The empty clause, which nothing satisfies."""


class Pairs(NamedTuple):
    """A flag that says whether two categorical fields have one of the pairs of codes in a table."""

    flag: int
    variables: tuple[int, int]
    codes: list[tuple[int, int]]
    clauses: Clauses  # that define the flag


class Domains:
    """Variable i is field i. After the fields come the auxiliary variables (see `Variable`).

    The `background` clauses define those, and every record with usable cells satisfies them.
    """

    def __init__(self, fields: Mapping[str, m.Field]) -> None:
        self.fields = fields
        self.index = {name: i for i, name in enumerate(fields)}
        self.variables = [_variable(i, field) for i, field in enumerate(fields.values())]
        self.background: list[Clause] = []
        self.defined: list[int] = []  # by background clause: the variable that it is about
        self.markers: dict[str, int] = {}  # the blank marker of each optional numeric field
        self.answers: dict[str, dict[str, int]] = {}  # the variable of each answer of each multiple field
        self._codes: dict[str, dict[str, int]] = {}
        for field in fields.values():
            if field.numeric and field.optional:
                self._add_marker(field)
            elif field.type.has_several_answers:
                self._add_answers(field)
            for code in field.missing_numbers:
                other = self.compare([(self.index[field.name], 1)], "!=", code)
                self.define(self.index[field.name], self.or_blank(field.name, other))

    def codes(self, field: str) -> dict[str, int]:
        """The code of each category."""
        if field not in self._codes:
            self._codes[field] = {name: code for code, name in enumerate(self.fields[field].categories)}
        return self._codes[field]

    def add(self, variable: Variable) -> int:
        self.variables.append(variable)
        return len(self.variables) - 1

    def define(self, variable: int, clauses: Iterable[Clause]) -> None:
        for clause in clauses:
            self.background.append(clause)
            self.defined.append(variable)

    def compare(
        self, terms: Iterable[tuple[int, Fraction | int]], relation: literals.Relation, bound: Fraction | int
    ) -> Clauses:
        return unit(literals.linear(terms, relation, bound, self.variables))

    def member(self, field: str, codes: Iterable[int], true: bool) -> Clauses:
        i = self.index[field]
        return unit(literals.member(i, frozenset(codes), not true, self.variables[i].size))

    def blank(self, name: str, true: bool) -> Clauses:
        field = self.fields[name]
        if not field.optional:
            return unit(not true)
        if field.numeric:
            return unit(is_set(self.markers[name], true))
        return self.member(name, [field.blank_code], true)

    def or_blank(self, name: str, clauses: Clauses, true: bool = True) -> Clauses:
        """The clauses, which need not hold where the field is blank or, if not `true`, where it is filled."""
        return tuple((*way, *clause) for way in self.blank(name, true) for clause in clauses)

    def _add_marker(self, field: m.Field) -> None:
        """Add the blank marker of an optional number: a blank is 0, and other values are in the domain."""
        name = field.name
        i = self.index[field.name]
        self.markers[name] = self.add(Variable(f"{name} is blank", "integer", ZERO, ONE, (i,), "marker"))
        ties = self.or_blank(name, self.compare([(i, 1)], "=", 0), False)
        if not field.also:
            ties += self.or_blank(name, self._within(i, field.low, field.high))
        self.define(self.markers[name], ties)

    def _within(self, variable: int, low: Fraction | None, high: Fraction | None) -> Clauses:
        clauses = TRUE
        for sign, end in ((-1, low), (1, high)):
            if end is not None:
                clauses += self.compare([(variable, sign)], "<=", sign * end)
        return clauses

    def _add_answers(self, field: m.Field) -> None:
        """Add a variable for each answer. The field's own variable only says whether there is any."""
        name = field.name
        i = self.index[field.name]
        self.answers[name] = {}
        for answer in field.categories:
            variable = Variable(f"{name} has {answer}", "integer", ZERO, ONE, (i,), "answer")
            self.answers[name][answer] = self.add(
                variable._replace(meaning=(m.Truth(m.Has(m.Ref(name), answer)),))
            )
        flags = self.answers[name].values()
        self.define(i, self.or_blank(name, (tuple(is_set(v, True) for v in flags),)))
        self.define(i, self.or_blank(name, tuple((is_set(v, False),) for v in flags), False))


class Clausifier(Domains):
    """Turns conditions on these fields into clauses. `variables` and `background` grow as it does.

    With `tables_apart`, a table of pairs gets a flag, whose clauses go to `pairs` and not to the background.
    """

    def __init__(self, fields: Mapping[str, m.Field], tables_apart: bool = False) -> None:
        super().__init__(fields)
        self.pairs: list[Pairs] = []
        self._tables_apart = tables_apart
        self.functions: list[Function] = []
        self._flags: dict[Node, int] = {}
        self._standing_for: dict[normal.Monomial, int] = {}
        self._known: dict[tuple[Node, bool], Clauses] = {}
        self._has_codes = any(field.also for field in fields.values())
        for field in fields.values():
            if field.also:
                self._bound_amounts(field)

    def _bound_amounts(self, field: m.Field) -> None:
        """Keep a field without a code within its domain. Its variable's bounds take in the codes too."""
        i = self.index[field.name]
        low, high = field.type.bounds
        within = self.or_blank(field.name, self._within(i, low, high))
        if field.optional:  # a blank is 0, so these bounds hold even while propagation leaves blank open
            within += self._within(i, low and min(low, ZERO), high and max(high, ZERO))
        coded = is_set(self.code_flag(field), True)
        self.define(i, ((coded, *clause) for clause in within))

    def code_flag(self, field: m.Field) -> int:
        """The flag that is set where the field has one of its `also` codes."""
        return self._flag(self._equals_any(field, field.also))

    def _equals_any(self, field: m.Field, texts: Sequence[str]) -> m.Condition:
        numbers = map(field.type.listed_number, texts)
        return m.Or(tuple(m.Compare(m.Ref(field.name), "=", m.Number(number)) for number in numbers))

    def of_rules(self, rules: Iterable[m.Rule]) -> list[Clauses]:
        """The clauses of each rule. Raises a RuleError that names all rules that cannot be converted."""
        result = []
        refused = {}
        for rule in rules:
            try:
                plain = also.two_valued(rule, self.fields) if self._has_codes else rule
                result.append(self.clauses(plain.condition, rule.kind == "rule"))
            except RuleError as error:
                refused[rule.source] = f"{rule.source}: {rule.kind} {rule.family or rule.name}: {error}"
        if refused:
            raise RuleError("\n".join(refused.values()))
        return result

    def clauses(self, node: Node, true: bool = True) -> Clauses:
        """Clauses that all hold exactly when the condition is true (or false)."""
        match node:
            case m.Not(part):
                return self.clauses(part, not true)
            case m.And(parts) | normal.AllOf(parts):
                return self._all(parts, True) if true else self._any([(p, False) for p in parts])
            case m.Or(parts) | normal.AnyOf(parts):
                return self._any([(p, True) for p in parts]) if true else self._all(parts, False)
            case _ if isinstance(node, _Cached):
                known = self._known.get((node, true))
                if known is None:
                    known = self._converted(node, true)
                    self._known[node, true] = known
                return known
            case _:
                assert_never(node)

    def _converted(self, node: _Cached, true: bool) -> Clauses:
        match node:
            case m.OneOf() | m.Same() | m.Matches() if self.fields[m.reads(node)[0]].type.is_opaque:
                return self._about_text(node, true)
            case m.Matches():
                raise TypeError(f"only a text field can match a pattern: {node!r}")
            case m.Has(ref, answer):
                return unit(is_set(self.answers[ref.field][answer], true))
            case m.InTable((a, b)) if self._tables_apart and all(
                self.fields[ref.field].is_category for ref in (a, b)
            ):
                return unit(is_set(self._pairs_flag(node), true))
            case m.InTable():
                return self.clauses(written_out(node, self.fields, true))
            case m.OneOf(ref, texts) if self.fields[ref.field].numeric:
                field = self.fields[ref.field]
                if texts == field.also:
                    return unit(is_set(self.code_flag(field), true))
                return self.clauses(self._equals_any(field, texts), true)
            case m.OneOf(ref, categories):
                codes = self.codes(ref.field)
                return self.member(ref.field, (codes[category] for category in categories), true)
            case m.IsBlank(ref):
                return self.blank(ref.field, true)
            case m.Same(left, right):
                return self._same(left.field, right.field, true)
            case m.Compare():
                optional = [f for f in dict.fromkeys(normal.answered(node)) if self.fields[f].optional]
                parts: list[Node] = [m.Not(m.IsBlank(m.Ref(name))) for name in optional]
                parts += [*normal.provisos(node), normal.normal_form(node)]
                return self._all(parts, True) if true else self._any([(p, False) for p in parts])
            case normal.Sign():
                return self._sign(node, true)
            case m.If(premise, consequence, otherwise):
                if otherwise is None:
                    return self.clauses(m.Or((m.Not(premise), consequence)), true)
                return self._either(premise, (consequence, true), (otherwise, true))
            case normal.Split(case, when_true, when_false):
                return self._either(case, (when_true, true), (when_false, true))
            case m.Iff(left_side, right_side):
                return self._either(left_side, (right_side, true), (right_side, not true))
            case _:
                assert_never(node)

    def _about_text(self, test: m.OneOf | m.Same | m.Matches, true: bool) -> Clauses:
        """A test of text is a given fact, and is false where a field that it reads is blank."""
        filled = [clause for name in m.reads(test) for clause in self.blank(name, not true)]
        fact = is_set(self.given(m.Truth(test)), true)
        if true:
            return (*filled, (fact,))
        blanks = [literal for clause in filled for literal in clause]
        return ((*blanks, fact),)

    def _all(self, parts: Sequence[Node], true: bool) -> Clauses:
        found = dict.fromkeys(clause for part in parts for clause in self.clauses(part, true))
        return FALSE if () in found else tuple(found)

    def _either(self, test: Node, first: tuple[Node, bool], second: tuple[Node, bool]) -> Clauses:
        """The clauses of "if test then first else second"."""
        return self._any([(test, False), first]) + self._any([(test, True), second])

    def _any(self, parts: Sequence[tuple[Node, bool]]) -> Clauses:
        options = [self.clauses(node, true) for node, true in parts]
        sizes = [len(option) for option in options]
        while math.prod(sizes) > MAX_DISTRIBUTED:
            i = sizes.index(max(sizes))
            options[i] = ((is_set(self._flag(parts[i][0]), parts[i][1]),),)
            sizes[i] = 1
        merged = (self._merge([x for clause in choice for x in clause]) for choice in product(*options))
        return tuple(clause for clause in merged if clause is not None)

    def _merge(self, found: list[Literal]) -> Clause | None:
        """Make a clause with one literal for each categorical variable. Returns None for a tautology."""
        merged: dict[int | Literal, Literal] = {}
        for literal in found:
            if not isinstance(literal, Member):
                merged[literal] = literal
            elif isinstance(other := merged.get(literal.variable), Member):
                union = self._union(literal, other)
                if isinstance(union, bool):
                    return None
                merged[literal.variable] = union
            else:
                merged[literal.variable] = literal
        return tuple(merged.values())

    def _union(self, a: Member, b: Member) -> Member | bool:
        if b.negated:
            a, b = b, a
        if b.negated:
            codes = a.codes & b.codes
        elif a.negated:
            codes = a.codes - b.codes
        else:
            codes = a.codes | b.codes
        return literals.member(a.variable, codes, a.negated, self.variables[a.variable].size)

    def _same(self, left: str, right: str, true: bool) -> Clauses:
        common = tuple(category for category in self.codes(left) if category in self.codes(right))
        parts: list[m.Condition] = []
        for a, b in ((left, right), (right, left)) if true else ((left, right),):
            if true:
                parts.append(m.OneOf(m.Ref(a), common))
            for category in common:
                other = m.OneOf(m.Ref(b), (category,))
                parts.append(m.Or((m.Not(m.OneOf(m.Ref(a), (category,))), other if true else m.Not(other))))
        return self._all(parts, True)

    def _sign(self, sign: normal.Sign, true: bool) -> Clauses:
        relation, direction = _RELATIONS[sign.operator, true]
        terms = dict[int, Fraction]()
        bound = ZERO
        for monomial, k in sign.terms:
            if monomial:
                variable = self._variable_for(monomial)
                terms[variable] = terms.get(variable, ZERO) + direction * k
            else:
                bound = -direction * k
        return self.compare(terms.items(), relation, bound)

    def _flag(self, node: Node) -> int:
        """The 0/1 variable that is 1 exactly when this condition holds, created if it is new."""
        if node not in self._flags:
            when_set = self.clauses(node, True)
            when_clear = self.clauses(node, False)
            read = {v for clause in when_set + when_clear for x in clause for v in variables_of(x)}
            fields = tuple(sorted({field for v in read for field in self.variables[v].fields}))
            name = f"condition {len(self._flags) + 1}"
            flag = self.add(Variable(name, "integer", ZERO, ONE, fields, "flag", when_set))
            self._flags[node] = flag
            self.define(flag, ((is_set(flag, False), *clause) for clause in when_set))
            self.define(flag, ((is_set(flag, True), *clause) for clause in when_clear))
        return self._flags[node]

    def _pairs_flag(self, lookup: m.InTable) -> int:
        if lookup not in self._flags:
            inside = self.clauses(written_out(lookup, self.fields, inside=True))
            outside = self.clauses(written_out(lookup, self.fields, inside=False))
            first, second = lookup.refs
            variables = (self.index[first.field], self.index[second.field])
            flag = self.add(Variable(lookup.table.file, "integer", ZERO, ONE, variables, "flag", inside))
            self._flags[lookup] = flag
            ties = [(is_set(flag, False), *clause) for clause in inside]
            ties += [(is_set(flag, True), *clause) for clause in outside]
            first_codes = self._codes_with_blank(first.field)
            second_codes = self._codes_with_blank(second.field)
            codes = [(first_codes[x], second_codes[y]) for x, y in lookup.table.rows]
            self.pairs.append(Pairs(flag, variables, codes, tuple(ties)))
        return self._flags[lookup]

    def _codes_with_blank(self, name: str) -> dict[object, int]:
        """The code of each cell that a table can have for this field."""
        return dict([*self.codes(name).items(), (None, self.fields[name].blank_code)])

    def given(self, fact: m.Truth | m.Apply) -> int:
        """The variable for a fact about a cell as it came, created if it is new."""
        if (fact,) not in self._standing_for:
            high = ONE if isinstance(fact, m.Truth) else None
            self._new((fact,), "integer", ZERO, high, "given")
        return self._standing_for[fact,]

    def _variable_for(self, monomial: normal.Monomial) -> int:
        """The variable that equals a product of factors, created and defined if it is new."""
        if monomial in self._standing_for:
            return self._standing_for[monomial]
        match monomial:
            case (str(name),):
                return self.index[name]
            case (m.Truth(condition),):
                return self._flag(condition)
            case (m.Apply() as function,):
                return self._applied(function)
        indicators = [factor for factor in monomial if isinstance(factor, m.Truth)]
        if indicators:
            rest = tuple(factor for factor in monomial if factor != indicators[0])
            return self._switched(indicators[0], rest, monomial)
        arguments = self._variable_for(monomial[:-1]), self._variable_for(monomial[-1:])
        a = self.variables[arguments[0]]
        b = self.variables[arguments[1]]
        corners = [x * y for x in (a.low, a.high) for y in (b.low, b.high) if x is not None and y is not None]
        is_square = arguments[0] == arguments[1]
        never_negative = is_square or all(factor.low is not None and factor.low >= 0 for factor in (a, b))
        low, high = (min(corners), max(corners)) if len(corners) == 4 else (None, None)
        kind = "real" if "real" in (a.kind, b.kind) else "integer"
        result = self._new(monomial, kind, max(low or ZERO, ZERO) if never_negative else low, high)
        self.functions.append(Function("product", result, arguments))
        return result

    def _switched(self, indicator: m.Truth, rest: normal.Monomial, monomial: normal.Monomial) -> int:
        """The variable that equals the `rest` where the indicator is 1, and is 0 elsewhere."""
        flag = self._flag(indicator.condition)
        if not rest:
            return flag
        amount = self._variable_for(rest)
        variable = self.variables[amount]
        low = None if variable.low is None else min(variable.low, ZERO)
        high = None if variable.high is None else max(variable.high, ZERO)
        result = self._new(monomial, variable.kind, low, high)
        for value, terms in ((True, [(result, 1), (amount, -1)]), (False, [(result, 1)])):
            self.define(result, ((is_set(flag, not value), *tie) for tie in self.compare(terms, "=", 0)))
        return result

    def _applied(self, function: m.Apply) -> int:
        (argument,) = function.arguments
        if function.function == "length":
            result = self.given(function)
            self.define(result, self.or_blank(m.reads(argument)[0], self.compare([(result, -1)], "<=", -1)))
        elif function.function == "count":
            answers = self.answers[m.reads(argument)[0]].values()
            result = self._new((function,), "integer", ZERO, Fraction(len(answers)))
            self.define(result, self.compare([(result, -1), *((answer, 1) for answer in answers)], "=", 0))
        elif function.function == "slot":
            assert isinstance(argument, m.Ref | m.Apply)
            date = self._variable_for((argument.field if isinstance(argument, m.Ref) else argument,))
            result = self._new((function,), "integer", None, None)
            self.functions.append(Function("slot", result, (date,)))
        else:
            result = self._new((function,), "integer", None, None)
            self.define(result, self._all(normal.definition(function), True))
        return result

    def _new(
        self,
        monomial: normal.Monomial,
        kind: Any,
        low: Fraction | None,
        high: Fraction | None,
        role: Any = "function",
    ) -> int:
        nodes = [m.Ref(factor) if isinstance(factor, str) else factor for factor in monomial]
        fields = tuple(sorted({self.index[name] for node in nodes for name in m.reads(node)}))
        name = " * ".join(map(expression_text, nodes))
        self._standing_for[monomial] = self.add(
            Variable(name, kind, low, high, fields, role, meaning=monomial)
        )
        return self._standing_for[monomial]


def unit(literal: Literal | bool) -> Clauses:
    if isinstance(literal, bool):
        return TRUE if literal else FALSE
    return ((literal,),)


def _variable(i: int, field: m.Field) -> Variable:
    if not field.numeric:
        return Variable(field.name, "category", ZERO, Fraction(field.blank_code - 1 + field.optional), (i,))
    low, high = field.type.bounds
    if field.kind == "integer":
        low = None if low is None else Fraction(math.ceil(low))
        high = None if high is None else Fraction(math.floor(high))
    further = list(field.type.also_numbers)
    if low is not None and any(code < low and code < -FAR_CODE for code in further):
        low = None
    if high is not None and any(code > high and code > FAR_CODE for code in further):
        high = None
    if field.optional:  # a blank counts as 0
        further.append(ZERO)
    low = None if low is None else min([low, *further])
    high = None if high is None else max([high, *further])
    return Variable(field.name, field.kind, low, high, (i,))
