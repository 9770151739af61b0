"""Conditions as clauses over typed variables, the form that validation and error localisation start from.

    edit: marital != single and age < 14    becomes    (marital in {single}, -age <= -14)

Whatever is not linear in the fields gets a variable of its own. Most of those are defined by clauses.
Products and the slots of dates are not, and are listed in `functions` instead.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from itertools import product
from typing import Any, NamedTuple

from editcheck.base.errors import RuleError
from editcheck.rules import model as m
from editcheck.rules import normal
from editcheck.rules.lookups import written_out
from editcheck.rules.printer import expression_text
from editcheck.solvers.logic import literals
from editcheck.solvers.logic.domains import FALSE, ONE, ZERO, Clauses, Domains, unit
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

MAX_DISTRIBUTED = 16
"""A disjunction that would multiply out to more clauses than this gets flags for its parts (Tseitin)."""

Node = m.Condition | normal.Cases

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


class Pairs(NamedTuple):
    """A flag that says whether two categorical fields have one of the pairs of codes in a table."""

    flag: int
    variables: tuple[int, int]
    codes: list[tuple[int, int]]
    clauses: Clauses  # that define the flag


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

    def of_rules(self, rules: Iterable[m.Rule]) -> list[Clauses]:
        """The clauses of each rule. Raises a RuleError that names all rules that cannot be converted."""
        result = []
        refused = {}
        for rule in rules:
            try:
                result.append(self.clauses(rule.condition, rule.kind == "rule"))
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
        # Cached, because atoms recur across rules, and `<=>` and `else` need their parts both true and false.
        if (known := self._known.get((node, true))) is None:
            known = self._known[node, true] = self._compound(node, true)
        return known

    def _compound(self, node: Node, true: bool) -> Clauses:
        match node:
            case m.OneOf() | m.Same() | m.Matches() if self.fields[m.reads(node)[0]].form == "text":
                filled = [own for name in m.reads(node) for own in self.blank(name, not true)]
                fact = is_set(self.given(m.Truth(node)), true)
                if true:
                    return (*filled, (fact,))
                return ((*(x for own in filled for x in own), fact),)
            case m.Has(ref, answer):
                return unit(is_set(self.answers[ref.field][answer], true))
            case m.InTable((a, b)) if self._tables_apart and all(
                self.fields[ref.field].is_category for ref in (a, b)
            ):
                return unit(is_set(self._pairs_flag(node), true))
            case m.InTable():
                return self.clauses(written_out(node, self.fields, true))
            case m.OneOf(ref, categories):
                codes = self.codes(ref.field)
                return self.member(ref.field, (codes[category] for category in categories), true)
            case m.IsBlank(ref):
                return self.blank(ref.field, true)
            case m.Same(left, right):
                return self._same(left.field, right.field, true)
            case m.Compare():
                optional = [f for f in dict.fromkeys(normal.answered(node)) if self.fields[f].optional]
                parts: list[Node] = [m.Not(m.IsBlank(m.Ref(field))) for field in optional]
                parts += [*normal.provisos(node), normal.normal_form(node)]
                return self._all(parts, True) if true else self._any([(p, False) for p in parts])
            case normal.Sign():
                return self._sign(node, true)
            case m.If(premise, consequence, None):
                return self.clauses(m.Or((m.Not(premise), consequence)), true)
            case m.If(test, first, second) if second is not None:
                return self._either(test, (first, true), (second, true))
            case normal.Split(case, when_true, when_false):
                return self._either(case, (when_true, true), (when_false, true))
            case m.Iff(left_side, right_side):
                return self._either(left_side, (right_side, true), (right_side, not true))
        raise TypeError(f"not a condition: {node!r}")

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
        codes = a.codes & b.codes if b.negated else a.codes - b.codes if a.negated else a.codes | b.codes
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
            flag = self._flags[node] = self.add(
                Variable(name, "integer", ZERO, ONE, fields, "flag", when_set)
            )
            self.define(flag, ((is_set(flag, False), *clause) for clause in when_set))
            self.define(flag, ((is_set(flag, True), *clause) for clause in when_clear))
        return self._flags[node]

    def _pairs_flag(self, lookup: m.InTable) -> int:
        if lookup not in self._flags:
            inside, outside = (self.clauses(written_out(lookup, self.fields, own)) for own in (True, False))
            a, b = (self.index[ref.field] for ref in lookup.refs)
            flag = self._flags[lookup] = self.add(
                Variable(lookup.table.file, "integer", ZERO, ONE, (a, b), "flag", inside)
            )
            ties = [(is_set(flag, False), *own) for own in inside] + [
                (is_set(flag, True), *own) for own in outside
            ]
            first, second = (
                {**self.codes(ref.field), None: self.fields[ref.field].blank_code} for ref in lookup.refs
            )
            codes = [(first[x], second[y]) for x, y in lookup.table.rows]  # type: ignore[index]
            self.pairs.append(Pairs(flag, (a, b), codes, tuple(ties)))
        return self._flags[lookup]

    def given(self, fact: m.Truth | m.Apply) -> int:
        """The variable for a fact about text, created if it is new."""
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
        if indicator := next((own for own in monomial if isinstance(own, m.Truth)), None):
            return self._switched(indicator, tuple(own for own in monomial if own != indicator), monomial)
        arguments = self._variable_for(monomial[:-1]), self._variable_for(monomial[-1:])
        a, b = (self.variables[own] for own in arguments)
        corners = [x * y for x in (a.low, a.high) for y in (b.low, b.high) if x is not None and y is not None]
        signless = arguments[0] == arguments[1] or all(own.low is not None and own.low >= 0 for own in (a, b))
        low, high = (min(corners), max(corners)) if len(corners) == 4 else (None, None)
        kind = "real" if "real" in (a.kind, b.kind) else "integer"
        result = self._new(monomial, kind, max(low or ZERO, ZERO) if signless else low, high)
        self.functions.append(Function("product", result, arguments))
        return result

    def _switched(self, indicator: m.Truth, rest: normal.Monomial, monomial: normal.Monomial) -> int:
        """The variable that equals the `rest` where the indicator is 1, and is 0 elsewhere."""
        flag = self._flag(indicator.condition)
        if not rest:
            return flag
        amount = self._variable_for(rest)
        own = self.variables[amount]
        low, high = (
            None if end is None else pick(end, ZERO) for pick, end in ((min, own.low), (max, own.high))
        )
        result = self._new(monomial, own.kind, low, high)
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
            self.define(result, self.compare([(result, -1), *((own, 1) for own in answers)], "=", 0))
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
