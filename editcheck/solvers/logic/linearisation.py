"""Linear statements about the two functions that are not linear: a product, and the slot of a date.

The oracle treats a function's result as a free variable, and adds these statements where a solution gets
it wrong. That is incremental linearisation (Cimatti and others, 2018). Each statement is true of the
function, so a proof that no solution exists stays a proof.
"""

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from itertools import permutations, product

from editcheck.base.dates import YEAR_SLOTS, day_number, slot_of, year_month_day
from editcheck.solvers.linear import Number
from editcheck.solvers.logic import literals
from editcheck.solvers.logic.binarizer import Variables
from editcheck.solvers.logic.literals import Clause, Function, Literal, Relation

SLOTS_A_DAY = Fraction(400 * YEAR_SLOTS, 146_097)
SLOT_SPREAD = 5
"""A date's slot is less than this far from the straight line that has the slope `SLOTS_A_DAY`."""
MAX_COMPARED = 4
"""The most dates whose slots are compared in pairs. Each pair is another case to search."""
DENOMINATOR = 10**6
"""A factor is held at a fraction no finer than this, which keeps the arithmetic quick."""

Values = Mapping[int, Number]
Truth = Literal | bool


def is_right(function: Function, values: Values) -> bool:
    first, last = (values[function.arguments[k]] for k in (0, -1))
    return values[function.result] == (first * last if function.kind == "product" else slot_of(int(first)))


def first_statements(functions: Sequence[Function], variables: Variables) -> list[Clause]:
    """What is known of the functions before any solution is seen."""
    say = _Sayer(variables)
    slots = [own for own in functions if own.kind == "slot"][:MAX_COMPARED]
    # From one date to a later one there are at least as many slots as days.
    orders = [
        [say.sum([(a, 1), (b, -1)], "<", 0), say.beyond([(one, 1), (other, -1), (a, -1), (b, 1)], 1, 0)]
        for (_, one, (a,)), (_, other, (b,)) in permutations(slots, 2)
    ]
    return [*_clauses(orders), *(own for function in functions for own in _envelope(function, variables))]


def _envelope(function: Function, variables: Variables) -> list[Clause]:
    """The signs of a product and McCormick's planes around it, or a narrow band around a slot."""
    say = _Sayer(variables)
    result = function.result
    if function.kind == "slot":
        gap = [(result, Fraction(1)), (function.arguments[0], -SLOTS_A_DAY)]
        return _clauses([say.beyond(gap, -side, slot_of(0) + side * SLOT_SPREAD)] for side in (1, -1))
    a, b = function.arguments
    found: list[list[Truth]] = [[say.of(result, "!=", 0), say.of(a, "=", 0), say.of(b, "=", 0)]]
    found += [[say.of(own, "!=", 0), say.of(result, "=", 0)] for own in (a, b)]
    ends: list[list[Number]] = [[0, *filter(None, (variables[v].low, variables[v].high))] for v in (a, b)]
    for x, y in product(*ends):
        found += _planes(function, x, y, say)
    return _clauses(found)


def near(
    function: Function, values: Values, side: int, variables: Variables
) -> tuple[list[Clause], list[Clause]]:
    """Statements that make the function exact near these values, and the assumption under which they do.

    A date is held within its month. Of a product, the factor on this `side` is held at its value.
    """
    say = _Sayer(variables)
    result = function.result
    if function.kind == "slot":
        (date,) = function.arguments
        year, month, _ = year_month_day(int(values[date]))
        first = day_number(year, month, 1)
        last = day_number(year, month + 1, 1) - 1
        shift = slot_of(first) - first
        before = say.of(date, "<", first)
        after = say.beyond([(date, 1)], 1, last + 1)
        statements = [
            [before, after, say.sum([(result, 1), (date, -1)], "=", shift)],
            [before, say.beyond([(result, 1), (date, -1)], 1, shift)],
            [after, say.sum([(result, 1), (date, -1)], "<=", shift)],
        ]
        return _clauses(statements), _clauses(
            [[say.beyond([(date, 1)], 1, first)], [say.of(date, "<=", last)]]
        )
    x, y = (Fraction(values[own]).limit_denominator(DENOMINATOR) for own in function.arguments)
    held = function.arguments[side]
    other = function.arguments[1 - side]
    value = (x, y)[side]
    exact = [say.of(held, "!=", value), say.sum([(result, 1), (other, -value)], "=", 0)]
    return _clauses([exact, *_planes(function, x, y, say)]), _clauses([[say.of(held, "=", value)]])


def _planes(function: Function, x: Number, y: Number, say: "_Sayer") -> list[list[Truth]]:
    """In each quadrant around (x, y), the product lies on a known side of its tangent plane there."""
    a, b = function.arguments
    plane = [(function.result, 1), (a, -y), (b, -x)]
    return [
        [say.short_of(a, one, x), say.short_of(b, other, y), say.beyond(plane, one * other, -x * y)]
        for one, other in product((1, -1), repeat=2)
    ]


class _Sayer:
    """Makes literals. A variable may occur twice in a sum, as the factor of a square does."""

    def __init__(self, variables: Variables) -> None:
        self.variables = variables

    def sum(self, terms: Iterable[tuple[int, Number]], relation: Relation, bound: Number) -> Truth:
        merged: dict[int, Number] = {}
        for variable, factor in terms:
            merged[variable] = merged.get(variable, 0) + factor
        return literals.linear(merged.items(), relation, bound, self.variables)

    def of(self, variable: int, relation: Relation, bound: Number) -> Truth:
        return self.sum([(variable, 1)], relation, bound)

    def beyond(self, terms: Iterable[tuple[int, Number]], side: int, bound: Number) -> Truth:
        """The sum is at least (side 1) or at most (side -1) the bound."""
        return self.sum([(v, -side * k) for v, k in terms], "<=", -side * bound)

    def short_of(self, variable: int, side: int, bound: Number) -> Truth:
        """The opposite of `beyond`."""
        return self.sum([(variable, side)], "<", side * bound)


def _clauses(found: Iterable[list[Truth]]) -> list[Clause]:
    return [tuple(x for x in own if not isinstance(x, bool)) for own in found if True not in own]
