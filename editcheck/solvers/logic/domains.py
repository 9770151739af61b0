"""The variables of the declared fields, and the clauses that keep them inside their domains."""

import math
from collections.abc import Iterable, Mapping
from fractions import Fraction

from editcheck.base.dates import FIRST_DAY, LAST_DAY
from editcheck.rules import model as m
from editcheck.solvers.logic import literals
from editcheck.solvers.logic.literals import Clause, Literal, Variable, is_set

Clauses = tuple[Clause, ...]
TRUE: Clauses = ()
FALSE: Clauses = ((),)
ZERO = Fraction(0)
ONE = Fraction(1)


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
            elif field.form == "multiple":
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
        for sign, end in ((-1, field.low), (1, field.high)):
            if end is not None:
                ties += self.or_blank(name, self.compare([(i, sign)], "<=", sign * end))
        self.define(self.markers[name], ties)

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
        own = self.answers[name].values()
        self.define(i, self.or_blank(name, (tuple(is_set(v, True) for v in own),)))
        self.define(i, self.or_blank(name, tuple((is_set(v, False),) for v in own), False))


def unit(literal: Literal | bool) -> Clauses:
    if isinstance(literal, bool):
        return TRUE if literal else FALSE
    return ((literal,),)


def _variable(i: int, field: m.Field) -> Variable:
    if not field.numeric:
        return Variable(field.name, "category", ZERO, Fraction(field.blank_code - 1 + field.optional), (i,))
    low = field.low
    high = field.high
    if field.form == "date":
        low = Fraction(FIRST_DAY) if low is None else low
        high = Fraction(LAST_DAY) if high is None else high
    if field.kind == "integer":
        low = None if low is None else Fraction(math.ceil(low))
        high = None if high is None else Fraction(math.floor(high))
    if field.optional:  # a blank counts as 0
        low = None if low is None else min(low, ZERO)
        high = None if high is None else max(high, ZERO)
    return Variable(field.name, field.kind, low, high, (i,))
