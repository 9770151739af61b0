"""The adjuster, through which every proposed value passes on its way into a record.

It follows the policy of `adjustment`, in floats as far as they can decide. `adjust_exactly` follows the same
policy in exact arithmetic for the other records: systems of several equations, numbers with more digits than
a float holds, and very narrow intervals.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from editcheck.base.clock import Deadline
from editcheck.base.errors import Unproved
from editcheck.base.tolerance import EXACT_TOLERANCE
from editcheck.editing.compiled import adjustment, implied_edits
from editcheck.editing.compiled.adjustment import (
    AS_PROPOSED,
    DEDUCED,
    EXTRA_PLACES,
    FOLLOWS,
    MOVED,
    Offer,
    PartialRecords,
)
from editcheck.editing.compiled.exact import Component, ExactRecord, Value, equal_to
from editcheck.editing.compiled.propagation import FOUND, UNSURE
from editcheck.editing.compiled.rules import CompiledRules, RuleArrays
from editcheck.editing.records.batches import Batch
from editcheck.fields.types import MultipleChoice
from editcheck.solvers.logic import literals
from editcheck.solvers.logic.literals import (
    Clause,
    Function,
    Linear,
    Literal,
    Member,
    Relation,
    Variable,
    is_set,
    variables_of,
)
from editcheck.solvers.logic.oracle import least, satisfy

MAX_PLACES = 40
"""The most decimals tried for a value inside an open interval."""

Held = Mapping[int, int | Fraction]
"""Whole numbers for some variables of the compiled rules."""


class Proposal(NamedTuple):
    """A value to aim at, and the decimals that its column has."""

    value: Value
    places: int


class Adjusted(NamedTuple):
    """A feasible value."""

    value: Value
    origin: int  # as in `adjustment`


class Context(NamedTuple):
    """A batch of records with its rules, and the means to work on it."""

    compiled: CompiledRules
    batch: Batch
    values: np.ndarray  # by record and variable, as `CompiledRules.values` gives them
    beyond_floats: np.ndarray  # by record: it has numbers that need exact arithmetic
    scale: np.ndarray  # by field: ten to the power of the column's decimals
    in_blocks: Callable[[int, Callable[[slice], None]], None]  # does work on so many records, block by block
    deadline: Callable[[], Deadline]  # gives the deadline for exact arithmetic that starts now


@dataclass(eq=False)
class Adjuster:
    """Some records of a batch, whose free cells are being filled within what the rules allow.

    The methods take positions among these records. There are two ways to propose a value:

    - `offer` places it at once, for many records, and `state` then has the intervals of the other cells.
    - `hold_first` and `hold_answers` only reserve it, in `held`, for one record. That is for the kinds of
      field from which other variables are worked out, so that the batch has to be laid out again with them.
    """

    context: Context
    records: np.ndarray  # positions in the batch; one may occur several times
    freed: np.ndarray  # by record and field: the cell was free at the start
    state: PartialRecords
    confirmed: bool = False  # the origins tell which values are deduced

    @classmethod
    def start(cls, context: Context, records: np.ndarray, free: np.ndarray) -> "Adjuster":
        """Free these cells of these records, and fill those of them that can be deduced."""
        arrays = context.compiled.arrays
        state = adjustment.partial_records(arrays, context.values[records], free.copy())
        state.decided[context.beyond_floats[records]] = False
        which = np.arange(len(records))

        def work(block: slice) -> None:
            adjustment.deduce(arrays, context.scale, state, which[block])

        context.in_blocks(len(records), work)
        return cls(context, records, free, state)

    def copy(self) -> "Adjuster":
        """A copy to which values can be offered without changing this one."""
        return replace(self, state=PartialRecords(*(array.copy() for array in self.state)))

    def offer(
        self,
        which: np.ndarray,
        fields: np.ndarray,
        candidates: np.ndarray,
        chance: np.ndarray,
        move: bool = False,
        limited: bool = False,
    ) -> np.ndarray:
        """Offer candidates for one cell of each record, as `adjustment.offer` describes.

        Returns the position of the candidate that each record took, or -1. In a record that floats cannot
        decide the cell stays free, and `aim_at` should give exact arithmetic a value to aim at.
        """
        context = self.context
        candidates = np.ascontiguousarray(candidates)
        taken = np.full(len(which), -1)

        def work(block: slice) -> None:
            offered = Offer(which[block], fields[block], candidates[block], chance[block], taken[block])
            adjustment.offer(context.compiled.arrays, context.scale, self.state, offered, move, limited)

        context.in_blocks(len(which), work)
        return taken

    def aim_at(self, which: np.ndarray, fields: np.ndarray, values: np.ndarray) -> None:
        """Note the proposals for cells that floats could not fill."""
        self.state.encoded[which, fields] = values

    def adopt(self, decided: np.ndarray, values: np.ndarray, origins: np.ndarray) -> None:
        """Take over all the results of a kernel that has called the subroutines of `adjustment` itself."""
        self.state.decided[:] = decided
        self.state.encoded[:] = values
        self.state.origin[:] = origins
        self.state.free[:] = False
        self.confirmed = True

    def finish(self) -> None:
        """Once all cells have values or proposals, mark as deduced those that the kept cells alone force."""
        if self.confirmed:
            return
        context = self.context
        state = self.state
        unconfirmed = (self.freed & (state.origin != DEDUCED)).any(axis=1, keepdims=True)
        as_at_first = state._replace(values=context.values[self.records], free=self.freed & unconfirmed)
        which = np.arange(len(self.records))

        def work(block: slice) -> None:
            adjustment.confirm_deductions(context.compiled.arrays, context.scale, as_at_first, which[block])

        context.in_blocks(len(which), work)
        state.origin[state.free] = AS_PROPOSED
        self.confirmed = True

    @cached_property
    def held(self) -> np.ndarray:
        """By record and field: the encoded value that is reserved for the cell, or NaN."""
        return np.full(self.freed.shape, np.nan)

    @cached_property
    def held_answers(self) -> dict[tuple[int, int], list[int]]:
        """By record and field: the positions of the answers that are reserved, which a code does not tell."""
        return {}

    def hold_first(self, which: int, field: int, candidates: Sequence[int | Fraction]) -> int:
        """Reserve the first of these numbers that the rules allow. Returns its position, or -1."""
        marker = self.context.compiled.markers.get(field)
        for position, value in enumerate(candidates):
            demands = {field: value} if marker is None else {field: value, marker: 0}
            if self._allows(which, self._reserved.get(which, {}) | demands):
                self._reserve(which, field, demands, value, AS_PROPOSED)
                return position
        return -1

    def hold_answers(self, which: int, field: int, candidates: Sequence[np.ndarray]) -> int:
        """Reserve the first of these sets of answers that the rules allow, or else the nearest to the first.

        Each candidate says of each answer whether it is given. Returns the position of the one that served.
        """
        compiled = self.context.compiled
        variables = compiled.answers[field]
        reserved = self._reserved.get(which, {})
        for position, candidate in enumerate(candidates):  # noqa: B007 (the position is returned)
            demands = dict(zip(variables, candidate.astype(int).tolist(), strict=True))
            if self._allows(which, reserved | demands):
                origin = AS_PROPOSED
                break
        else:
            position = 0
            demands = self._nearest_answers(which, variables, candidates[0])
            origin = MOVED
        if not any(self._allows(which, {v: 1 - demands[v]}) for v in variables):
            origin = DEDUCED
        answers = [answer for answer, v in enumerate(variables) if demands[v]]
        code = MultipleChoice(compiled.fields[field]).encode_answers(answers)
        self._reserve(which, field, demands, code, origin)
        self.held_answers[which, field] = answers
        return position

    def _nearest_answers(self, which: int, variables: Sequence[int], aim: np.ndarray) -> dict[int, int]:
        """Keep each answer as the aim has it, for as long as the rules allow. Those that it has go first."""
        reserved = self._reserved.get(which, {})
        demands: dict[int, int] = {}
        for answer in np.argsort(~aim, kind="stable").tolist():
            v = variables[answer]
            demands[v] = int(aim[answer])
            if not self._allows(which, reserved | demands):
                demands[v] = 1 - demands[v]
        return demands

    def _reserve(self, which: int, field: int, demands: Held, value: int | Fraction, origin: int) -> None:
        self._reserved.setdefault(which, {}).update(demands)
        self.held[which, field] = value
        self.state.origin[which, field] = origin

    @cached_property
    def _reserved(self) -> dict[int, dict[int, int | Fraction]]:
        """By record: the values of the variables behind the cells that are held."""
        return {}

    def _allows(self, which: int, demands: Held) -> bool:
        """Whether the record can pass with these values, if all its other freed cells may still change."""
        context = self.context
        record = int(self.records[which])
        domain = context.compiled.arrays
        variables = list(demands)
        values = np.array(list(demands.values()), float)
        if ((values < domain.low[variables]) | (values > domain.high[variables])).any():
            return False
        outcome = UNSURE
        if not context.beyond_floats[record]:
            # A free variable ranges over its domain, so narrowing that holds it.
            narrowed, work, costs = self._for_probing
            narrowed.low[variables] = values
            narrowed.high[variables] = values
            outcome = implied_edits.probe(narrowed, work, context.values[record], costs, self.freed[which], 0)
            narrowed.low[variables] = domain.low[variables]
            narrowed.high[variables] = domain.high[variables]
        if outcome != UNSURE:
            return outcome == FOUND
        exact = ExactRecord(context.compiled, context.batch, record)
        exact.restrict(Linear(((v, x.denominator),), "=", x.numerator) for v, x in demands.items())
        return not exact.conflicts(np.flatnonzero(self.freed[which]).tolist(), context.deadline())

    @cached_property
    def _for_probing(self) -> tuple[RuleArrays, implied_edits.Work, np.ndarray]:
        """The rules with domains that may be narrowed, working memory, and costs, which do not matter."""
        arrays = self.context.compiled.arrays
        narrowed = arrays._replace(low=arrays.low.copy(), high=arrays.high.copy())
        return narrowed, implied_edits.new_work(arrays, 1), np.zeros(len(arrays.marker))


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
    owners: dict[int, int] = {}  # by variable: its component
    for i, component in enumerate(components):
        for clause in component.clauses:
            owners |= {v: i for literal in clause for v in variables_of(literal)}
        owners |= {v: i for function in component.functions for v in function.arguments}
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
            demands = equal_to(self.variables, field, marker, value)
            if self.allows(*demands):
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
