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
"""The mean step of a slot from day to day. The calendar repeats after 400 years, or 146,097 days."""
SLOT_SPREAD = 5
"""A date's slot is less than this far from the straight line that has the slope `SLOTS_A_DAY`."""
MAX_COMPARED = 4
"""The most dates whose slots are compared in pairs. Each pair is another case to search."""
DENOMINATOR = 10**6
"""A factor is held at a fraction no finer than this, which keeps the arithmetic quick."""

Values = Mapping[int, Number]
Truth = Literal | bool


def is_right(function: Function, values: Values) -> bool:
    first = values[function.arguments[0]]
    last = values[function.arguments[-1]]
    return values[function.result] == (first * last if function.kind == "product" else slot_of(int(first)))


def first_statements(functions: Sequence[Function], variables: Variables) -> list[Clause]:
    """What is known of the functions before any solution is seen."""
    make = _LiteralMaker(variables)
    slots = [function for function in functions if function.kind == "slot"][:MAX_COMPARED]
    # From one date to a later one there are at least as many slots as days.
    orders = [
        [make.sum([(a, 1), (b, -1)], "<", 0), make.beyond([(one, 1), (other, -1), (a, -1), (b, 1)], 1, 0)]
        for (_, one, (a,)), (_, other, (b,)) in permutations(slots, 2)
    ]
    envelopes = [clause for function in functions for clause in _envelope(function, variables)]
    return _clauses(orders) + envelopes


def _envelope(function: Function, variables: Variables) -> list[Clause]:
    """The signs of a product and McCormick's planes around it, or a narrow band around a slot."""
    make = _LiteralMaker(variables)
    result = function.result
    if function.kind == "slot":
        gap = [(result, Fraction(1)), (function.arguments[0], -SLOTS_A_DAY)]
        return _clauses([make.beyond(gap, -side, slot_of(0) + side * SLOT_SPREAD)] for side in (1, -1))
    a, b = function.arguments
    found: list[list[Truth]] = [[make.of(result, "!=", 0), make.of(a, "=", 0), make.of(b, "=", 0)]]
    found += [[make.of(factor, "!=", 0), make.of(result, "=", 0)] for factor in (a, b)]
    ends: list[list[Number]] = [[0, *filter(None, (variables[v].low, variables[v].high))] for v in (a, b)]
    for x, y in product(*ends):
        found += _planes(function, x, y, make)
    return _clauses(found)


def near(
    function: Function, values: Values, side: int, variables: Variables
) -> tuple[list[Clause], list[Clause]]:
    """Statements that make the function exact near these values, and the assumption under which they do.

    A date is held within its month. Of a product, the factor on this `side` is held at its value.
    """
    make = _LiteralMaker(variables)
    result = function.result
    if function.kind == "slot":
        (date,) = function.arguments
        year, month, _ = year_month_day(int(values[date]))
        first = day_number(year, month, 1)
        last = day_number(year, month + 1, 1) - 1
        shift = slot_of(first) - first
        before = make.of(date, "<", first)
        after = make.beyond([(date, 1)], 1, last + 1)
        statements = [
            [before, after, make.sum([(result, 1), (date, -1)], "=", shift)],
            [before, make.beyond([(result, 1), (date, -1)], 1, shift)],
            [after, make.sum([(result, 1), (date, -1)], "<=", shift)],
        ]
        in_month = [[make.beyond([(date, 1)], 1, first)], [make.of(date, "<=", last)]]
        return _clauses(statements), _clauses(in_month)
    x = Fraction(values[function.arguments[0]]).limit_denominator(DENOMINATOR)
    y = Fraction(values[function.arguments[1]]).limit_denominator(DENOMINATOR)
    held = function.arguments[side]
    other = function.arguments[1 - side]
    value = (x, y)[side]
    exact = [make.of(held, "!=", value), make.sum([(result, 1), (other, -value)], "=", 0)]
    return _clauses([exact, *_planes(function, x, y, make)]), _clauses([[make.of(held, "=", value)]])


def _planes(function: Function, x: Number, y: Number, make: "_LiteralMaker") -> list[list[Truth]]:
    """In each quadrant around (x, y), the product lies on a known side of its tangent plane there."""
    a, b = function.arguments
    plane = [(function.result, 1), (a, -y), (b, -x)]
    return [
        [make.short_of(a, one, x), make.short_of(b, other, y), make.beyond(plane, one * other, -x * y)]
        for one, other in product((1, -1), repeat=2)
    ]


class _LiteralMaker:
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
    return [tuple(x for x in clause if not isinstance(x, bool)) for clause in found if True not in clause]
