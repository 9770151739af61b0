"""An incremental solver for linear constraints that are switched on and off between questions.

system = System()
x = system.variable(0, None, whole=True)
system.define(1, ((x, -2),), -5, strict=True)     # 2x > 5
system.conflict({1})                              # None
system.least(((x, 1),))                           # End(3, attained=True)
"""

import math
from collections.abc import Callable, Set
from fractions import Fraction
from typing import TypeVar

from editcheck.base.clock import NEVER, Deadline
from editcheck.solvers.linear import integers
from editcheck.solvers.linear.simplex import (
    DOMAIN,
    Bound,
    End,
    Number,
    Simplex,
    Tableau,
    TableauTooCostly,
    Terms,
    plain,
)

PATIENCE = 20_000
"""Once one question has changed this many entries of the tableau, the revised method takes over."""
GALLOP = 8
"""The growth factor of the steps in the galloping search from the real optimum to the integer optimum."""

T = TypeVar("T")


class System:
    """Variables and constraints. The caller identifies each constraint by a key, any integer except 0."""

    def __init__(self, deadline: Deadline = NEVER) -> None:
        self._point: integers.Point | None = None
        self.proof: Set[int] = frozenset()  # constraints that imply the last answer of `least`
        self._simplex: Simplex = Tableau(deadline, PATIENCE)
        self._whole: dict[int, None] = {}
        self._defined: dict[int, tuple[Terms, Number, bool]] = {}
        self._limits: dict[int, integers.Limit] = {}  # the bound of each constraint used so far
        self._active_bounds: dict[tuple[int, int], set[Bound]] = {}  # the active bounds by (column, side)
        self._active: Set[int] = frozenset()

    @property
    def point(self) -> integers.Point:
        """A solution. Valid right after `conflict` has returned None."""
        if self._point is None:
            self._point = self._simplex.point(j for j, form in enumerate(self._simplex.forms) if not form)
        return self._point

    def variable(self, low: Number | None, high: Number | None, whole: bool) -> int:
        """Add a variable with these bounds, and return its number."""
        new = self._simplex.variable()
        if whole:
            self._whole[new] = None
        for side, end in ((-1, low), (1, high)):
            if end is not None:
                self._switch(self._limit(((new, side),), side * end, False, DOMAIN), True)
        return new

    def define(self, key: int, terms: Terms, bound: Number, strict: bool) -> None:
        """Define the constraint `sum(coefficient * variable) <= bound`, or `<` if strict."""
        self._defined[key] = terms, bound, strict

    def conflict(self, keys: Set[int], aim: Terms = ()) -> frozenset[int] | None:
        """Some of these constraints that cannot hold together, or None if all can. Raises Undecided.

        It saves time to give as `aim` the sum whose `least` will be asked for.
        """
        self._simplex.aim = aim
        for key in self._active - keys:
            self._switch(self._limits[key], False)
        for key in sorted(keys - self._active):
            if key not in self._limits:
                self._limits[key] = self._limit(*self._defined[key], key)
            self._switch(self._limits[key], True)
        self._active = frozenset(keys)
        found = self._with_fallback(
            lambda: self._solve(integers.Budget(self._simplex)) if self._whole else self._simplex.conflict()
        )
        if isinstance(found, set):
            return _keys(found)
        self._point = found
        return None

    def least(self, terms: Terms) -> End:
        """The infimum of a sum, after `conflict` has returned None. May raise `Undecided`."""
        return self._with_fallback(lambda: self._least(terms))

    def _with_fallback(self, work: Callable[[], T]) -> T:
        """Do the work; if the tableau becomes too costly, switch to the revised simplex and do it again."""
        try:
            return work()
        except TableauTooCostly:
            from editcheck.solvers.linear.revised import Revised  # loads HiGHS and numpy

            self._simplex = Revised.like(self._simplex)
            return work()

    def _least(self, terms: Terms) -> End:
        simplex = self._simplex
        column, sign, factor = self._column(terms)
        # With rational data, an integer solution and an unbounded relaxation give an unbounded problem.
        end = simplex.furthest(column, -sign)
        if end.value is not None:
            end = End(sign * end.value, end.attained)
            self.proof = _keys(simplex.holding(column, -sign))
            if any(map(simplex.is_fractional, self._whole)):
                self.proof = self._active
                end = self._descend(column, sign, Fraction(end.value or 0))
        return End(None if end.value is None else factor * end.value, end.attained)

    def _solve(self, budget: integers.Budget) -> integers.Point | integers.Reasons:
        return integers.solve(self._simplex, list(self._whole), budget, self._point)

    def _descend(self, column: int, sign: int, floor: Fraction) -> End:
        """Minimise over the integer solutions by galloping search, given the lower bound `floor`."""
        budget = integers.Budget(self._simplex)

        def below(value: Fraction, strict: bool) -> tuple[Fraction, bool] | None:
            budget.spend()
            limit = column, sign, self._bound(column, value, strict, DOMAIN)
            with integers.limited(self._simplex, [limit]):
                found = self._solve(budget)
            return None if isinstance(found, set) else self._least_at(found, column, sign)

        best = self._least_at(self.point, column, sign)
        leap = 1
        while better := below(*best):
            target = min(floor + leap, (floor + better[0]) / 2)
            best_yet = below(target, False)
            if not best_yet:
                floor = target
                leap = leap * GALLOP
            best = best_yet or better
        return End(*best)

    def _least_at(self, point: dict[int, Number], column: int, sign: int) -> tuple[Fraction, bool]:
        """The infimum with the integer variables fixed as in this solution, and whether it is attained."""
        simplex = self._simplex
        fixed = integers.between((v, int(point[v]), int(point[v])) for v in self._whole)
        with integers.limited(simplex, fixed):
            value, attained = simplex.furthest(column, -sign)
        assert value is not None
        return sign * value, attained

    def _column(self, terms: Terms) -> tuple[int, int, int]:
        """The column, sign and positive factor whose product is the sum."""
        factor = math.gcd(*(k for _, k in terms))
        sign = 1 if terms[0][1] > 0 else -1
        return self._simplex.column(tuple((v, sign * k // factor) for v, k in terms)), sign, factor

    def _limit(self, terms: Terms, bound: Number, strict: bool, reason: int) -> integers.Limit:
        column, side, factor = self._column(terms)
        value = bound if factor == 1 else Fraction(bound, factor)
        return column, side, self._bound(column, value, strict, reason)

    def _bound(self, column: int, value: Number, strict: bool, reason: int) -> Bound:
        """Make a bound, rounded if the column can only be an integer. That is what refutes `2x - 2y = 1`."""
        if all(v in self._whole for v, _ in self._simplex.terms(column)):
            return Bound(math.ceil(value) - 1 if strict else math.floor(value), 0, reason)
        return Bound(plain(value), -strict, reason)

    def _switch(self, limit: integers.Limit, on: bool) -> None:
        column, side, bound = limit
        bounds = self._active_bounds.setdefault((column, side), set())
        if on:
            bounds.add(bound)
        else:
            bounds.remove(bound)
        self._simplex.restrict(column, side, min(bounds, key=_tightness, default=None))


def _keys(reasons: set[float]) -> frozenset[int]:
    return frozenset(int(reason) for reason in reasons if reason != DOMAIN)


def _tightness(bound: Bound) -> tuple[Number, int, bool, float]:
    return bound.value, bound.tiny, bound.reason != DOMAIN, bound.reason
