"""The last stage of `adjustment` in exact arithmetic: each cell gets the feasible value nearest its proposal.

This takes over the records that floats cannot decide: systems of several equations, numbers with more
digits than a float holds, and very narrow intervals.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

from editcheck.base.clock import Deadline
from editcheck.base.errors import Unproved
from editcheck.base.tolerance import EXACT_TOLERANCE
from editcheck.editing.compiled.adjustment import AS_PROPOSED, DEDUCED, EXTRA_PLACES, FOLLOWS, MOVED
from editcheck.editing.compiled.exact import Component, ExactRecord
from editcheck.solvers.logic import literals
from editcheck.solvers.logic.decide import least, satisfy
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

MAX_PLACES = 40
"""The most decimals tried for a value inside an open interval."""

Value = Fraction | None
"""A number or a category's code; None for a blank number."""


class Proposal(NamedTuple):
    """A value to aim at, and the decimals that its column has."""

    value: Value
    places: int


class Adjusted(NamedTuple):
    """A feasible value."""

    value: Value
    origin: int  # as in `adjustment`


def adjust_exactly(
    record: ExactRecord, proposals: Mapping[int, Proposal], deadline: Deadline
) -> dict[int, Adjusted] | None:
    """Find values for the proposed fields, in their order. Returns None if they cannot repair the record."""
    compiled = record.compiled
    adjusted = {}
    components = record.components(proposals)
    nothing = Component((), ())

    def start(component: Component) -> _System:
        return _System(record.variables, list(component.clauses), component.functions, deadline)

    systems = list(map(start, components))
    if not all(system.allows() for system in systems):
        return None
    owners = {
        v: i
        for i, own in enumerate(components)
        for clause in own.clauses
        for x in clause
        for v in variables_of(x)
    }
    owners |= {
        v: i for i, own in enumerate(components) for function in own.functions for v in function.arguments
    }
    for field, proposed in proposals.items():
        marker = compiled.markers.get(field)
        owner = owners.get(field, owners.get(-1 if marker is None else marker))
        system = start(nothing) if owner is None else systems[owner]
        at_first = start(nothing if owner is None else components[owner])
        at_its_turn = replace(system, clauses=list(system.clauses))
        value = system.place(field, marker, proposed)
        if not at_first.allows_other(field, marker, value):
            origin = DEDUCED
        elif at_its_turn != at_first and not at_its_turn.allows_other(field, marker, value):
            origin = FOLLOWS
        else:
            origin = AS_PROPOSED if value == proposed.value else MOVED
        adjusted[field] = Adjusted(value, origin)
    return adjusted


def equal_to(
    variables: Sequence[Variable], field: int, marker: int | None, value: Value
) -> list[Literal | bool]:
    """Literals that together say that the cell has this value."""
    if variables[field].kind == "category":
        return [Member(field, frozenset([int(value or 0)]))]
    tie: list[Literal | bool] = [] if marker is None else [is_set(marker, value is None)]
    return tie if value is None else [*tie, literals.linear([(field, 1)], "=", value, variables)]


@dataclass
class _System:
    """The clauses of one component, to which a unit clause is added for each value chosen."""

    variables: Sequence[Variable]
    clauses: list[Clause]
    functions: Sequence[Function]
    deadline: Deadline

    def place(self, field: int, marker: int | None, proposed: Proposal) -> Value:
        """Take the first feasible candidate, and fix the cell at it."""
        for value in self._candidates(field, marker, proposed):
            if self.allows(*(demands := equal_to(self.variables, field, marker, value))):
                self.clauses += _units(demands)
                return value
        raise ArithmeticError("a feasible system has no value for one of its fields")

    def allows(self, *demands: Literal | bool, unproved: bool = False) -> bool:
        """Whether the demands can be met. The answer is `unproved` if products or dates leave that open."""
        if False in demands:
            return False
        try:
            return not isinstance(self._solution(demands), frozenset)
        except Unproved:
            return unproved

    def _solution(self, demands: Sequence[Literal | bool] = ()) -> dict[int, Fraction] | frozenset[int]:
        return satisfy(self.variables, self.clauses + _units(demands), self.deadline, self.functions)

    def allows_other(self, field: int, marker: int | None, value: Value) -> bool:
        """Whether the cell could have another value, beyond the tolerance of `check`."""
        if self.variables[field].kind == "category":
            return self.allows(Member(field, frozenset([int(value or 0)]), negated=True))
        if marker is not None and self.allows(is_set(marker, value is not None)):
            return True
        if value is None:
            return False
        margin = 0 if value.denominator == 1 else 3 * EXACT_TOLERANCE * abs(value)
        others = (self._beyond(field, side, "<", value + side * margin) for side in (1, -1))
        return any(self.allows(other, unproved=True) for other in others)

    def _beyond(self, field: int, side: int, relation: Relation, value: Fraction) -> Literal | bool:
        return literals.linear([(field, -side)], relation, -side * value, self.variables)

    def _candidates(self, field: int, marker: int | None, proposed: Proposal) -> Iterator[Value]:
        """The values to try, in order: the proposal, then those at the nearest bound on either side."""
        if proposed.value is not None or marker is not None:
            yield proposed.value
        if self.variables[field].kind == "category":
            yield self._any_value(field)
            return
        proposal = proposed.value or Fraction(0)
        ends = []
        for side in (1, -1):
            demands = [self._beyond(field, side, "<=", proposal), marker is None or is_set(marker, False)]
            if self.allows(*demands):
                with suppress(Unproved):
                    clauses = self.clauses + _units(demands)
                    end = least(self.variables, clauses, [(field, side)], self.deadline, self.functions)
                    ends.append((side * (end.value or Fraction(0)), side))
        for bound, side in sorted(ends, key=lambda end: abs(end[0] - proposal)):
            short = proposed.places + EXTRA_PLACES
            if (bound * 10**short).denominator == 1:
                yield bound
            yield from _inside(bound, side, range(proposed.places, short))
            yield bound
            yield from _inside(bound, side, range(short, MAX_PLACES))
        if marker is not None:
            yield None
        yield self._any_value(field)

    def _any_value(self, field: int) -> Fraction:
        found = self._solution()
        return Fraction(0) if isinstance(found, frozenset) else found.get(field, Fraction(0))


def _inside(bound: Fraction, side: int, decimals: range) -> Iterator[Fraction]:
    """The two nearest numbers on that side of the bound, with ever more decimals."""
    for places in decimals:
        first = math.ceil(side * bound * 10**places)
        yield from (Fraction(side * steps, 10**places) for steps in (first, first + 1))


def _units(demands: Sequence[Literal | bool]) -> list[Clause]:
    return [(demand,) for demand in demands if not isinstance(demand, bool)]
