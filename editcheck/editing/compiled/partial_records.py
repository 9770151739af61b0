"""Records that are being completed one cell at a time, always within what the rules allow.

For each free cell a `PartialRecords` knows the interval that the rules leave. Whoever proposes values
offers a list of candidates for one cell of each record. The first feasible candidate is placed, and the
cells that then have only one value left are filled too.
"""

from typing import NamedTuple

import numpy as np

from editcheck.base.kernels.jit import by_reference, kernel, subroutine
from editcheck.editing.compiled.adjustment import AS_PROPOSED, DEDUCED, FOLLOWS, MOVED, put_nearest
from editcheck.editing.compiled.intervals import MEMBERS, TRAIL, State, new_state, undo
from editcheck.editing.compiled.placing import is_open, other_value, put, settle, value_of
from editcheck.editing.compiled.propagation import (
    FOUND,
    NONE,
    UNSURE,
    Stack,
    assume,
    free_field,
    gather_component,
    load,
    new_stack,
    propagate,
    solve,
)
from editcheck.editing.compiled.rules import REAL, RuleArrays
from editcheck.editing.records.features import BLANK_VALUE

DEDUCE, PLACE, CONFIRM = range(3)
"""The kernel's tasks. See `deduce`, `offer` and `confirm_deductions`."""
MOST_RAISED = 10
"""Limits that the rules cannot meet are raised by up to this factor, and beyond it ignored."""


class PartialRecords(NamedTuple):
    """The state of the records. All arrays but the first two are by record and field."""

    values: np.ndarray  # by record and variable; those of free cells are ignored
    decided: np.ndarray  # by record: False once floats have failed on it
    free: np.ndarray  # the cell has no value yet
    encoded: np.ndarray  # the value of a cell that was free
    origin: np.ndarray  # how it got that value, as in `adjustment`
    low: np.ndarray  # the interval of a free cell
    high: np.ndarray
    may_be_blank: np.ndarray  # for a number; a category's blank is one of its codes
    limit: np.ndarray  # the largest plausible magnitude of a free cell
    answered: np.ndarray  # a further limit: the cell should not become blank


class Offer(NamedTuple):
    """Candidate values for one cell in each of some records."""

    records: np.ndarray
    fields: np.ndarray
    candidates: np.ndarray  # by record, the preferred first; NaN is skipped
    chance: np.ndarray  # a random number, as in `adjustment.Proposals`
    taken: np.ndarray  # the result: the position of the candidate that was placed, or -1


class _Task(NamedTuple):
    kind: int
    move: bool
    limited: bool
    rules: RuleArrays
    scale: np.ndarray  # by field: ten to the power of the column's decimals
    state: State
    stack: Stack
    records: PartialRecords
    offer: Offer


def partial_records(rules: RuleArrays, values: np.ndarray, free: np.ndarray) -> PartialRecords:
    """Start on records with these values and free cells. Both arrays are updated in place."""
    shape = free.shape
    return PartialRecords(
        values,
        np.ones(len(free), bool),
        free,
        np.full(shape, np.nan),
        np.zeros(shape, np.int8),
        np.tile(rules.low[: shape[1]], (shape[0], 1)),
        np.tile(rules.high[: shape[1]], (shape[0], 1)),
        np.tile(rules.marker >= 0, (shape[0], 1)),
        np.full(shape, np.inf),
        np.zeros(shape, bool),
    )


def deduce(rules: RuleArrays, scale: np.ndarray, records: PartialRecords) -> None:
    """Deductive imputation: fill the cells that have one value left, and find the intervals of the rest."""
    advance(_on_all(DEDUCE, rules, scale, records))


def offer(
    rules: RuleArrays, scale: np.ndarray, records: PartialRecords, offered: Offer, move: bool, limited: bool
) -> None:
    """Place the first feasible candidate or, with `move` and failing that, the value nearest to the first.

    With `limited`, a value only counts as feasible if it leaves all free cells within their limits,
    unless the kept cells already rule that out.
    """
    advance(_Task(PLACE, move, limited, rules, scale, new_state(rules), new_stack(rules), records, offered))


def confirm_deductions(rules: RuleArrays, scale: np.ndarray, records: PartialRecords) -> None:
    """Mark as deduced each free cell that cannot have another value than its `encoded` one.

    Intervals can be wider than the feasible values, so `deduce` misses some. This searches instead.
    It uses up `records.free`.
    """
    advance(_on_all(CONFIRM, rules, scale, records))


def _on_all(kind: int, rules: RuleArrays, scale: np.ndarray, records: PartialRecords) -> _Task:
    none = np.zeros(0, np.int64)
    nothing = Offer(np.arange(len(records.free)), none, np.zeros((0, 0)), np.zeros(0), none)
    return _Task(kind, False, False, rules, scale, new_state(rules), new_stack(rules), records, nothing)


@kernel
def advance(task: _Task) -> None:
    """Carry out the task on each of its records."""
    _advance_all(by_reference(task))


@subroutine
def _advance_all(task: _Task) -> None:
    rules = task.rules
    state = task.state
    records = task.records
    placing = task.kind == PLACE
    for i in range(len(task.offer.records)):
        r = task.offer.records[i]
        decided = records.decided[r] and load(rules, state, records.values[r])
        for field in range(len(rules.marker) if decided else 0):
            if records.free[r, field]:
                free_field(rules, state, field)
        # A value placed in one cell can only affect the component of that cell.
        for top in range(0 if not decided else 1 if placing else state.counts[TRAIL]):
            if gather_component(rules, state, task.offer.fields[i] if placing else state.trail[top, 0]):
                decided = propagate(rules, state) and settle(rules, state, task.scale) and decided
                if decided and placing:
                    decided = _place(task, i) and settle(rules, state, task.scale)
                if decided and task.kind == CONFIRM:
                    decided = _confirm(task, r)
                elif decided:
                    _store(task, r, task.offer.fields[i] if placing else -1)
        records.decided[r] = decided


@subroutine
def _place(task: _Task, i: int) -> bool:
    """Try the candidates in turn. Returns False if floats cannot find a value that must exist."""
    rules = task.rules
    state = task.state
    offered = task.offer
    r = offered.records[i]
    field = offered.fields[i]
    root = state.counts[TRAIL]
    limited = task.limited and _impose_limits(task, r)
    mark = state.counts[TRAIL]
    found = False
    for k in range(offered.candidates.shape[1]):
        value = offered.candidates[i, k]
        untried = True
        for earlier in range(max(0, k - 50), k):
            untried = untried and offered.candidates[i, earlier] != value
        # An undecided search counts as a yes. Should that be a dead end, exact arithmetic takes over.
        if untried and not np.isnan(value):
            if put(rules, state, field, value) and solve(rules, state, task.stack) != NONE:
                offered.taken[i] = k
                found = True
                break
            undo(state, mark)
    task.records.origin[r, field] = AS_PROPOSED if found else MOVED
    if task.move and not found:
        aim = offered.candidates[i, 0], task.scale[field], offered.chance[i]
        found = put_nearest(rules, state, task.stack, field, aim)
    if not limited:
        return found or not task.move
    value = value_of(rules, state, field)
    undo(state, root)  # the limits must not narrow the intervals that are stored
    return not found or put(rules, state, field, value)


@subroutine
def _impose_limits(task: _Task, r: int) -> bool:
    """Narrow the component's cells to their limits, all raised by one factor if they must be.

    Returns False, with nothing narrowed, if no such factor is enough or the limits change nothing.
    """
    rules = task.rules
    state = task.state
    records = task.records
    mark = state.counts[TRAIL]
    factor = 1.0
    while factor < MOST_RAISED:
        feasible = True
        for field in state.members[: state.counts[MEMBERS]]:
            if feasible and field < len(rules.marker):
                limit = np.ceil(factor * records.limit[r, field])
                marker = rules.marker[field]
                if records.answered[r, field] and marker < 0:  # blank is the last of the codes
                    limit = rules.high[field] - 1
                feasible = assume(rules, state, field, -limit, limit)
                if feasible and records.answered[r, field] and marker >= 0:
                    feasible = assume(rules, state, marker, 0.0, 0.0)
        if feasible:
            return state.counts[TRAIL] > mark
        undo(state, mark)
        factor *= 1.5
    return False


@subroutine
def _store(task: _Task, r: int, offered: int) -> None:
    """Copy the intervals of the current component to the record, and fix the cells that have one value."""
    rules = task.rules
    state = task.state
    records = task.records
    for field in state.members[: state.counts[MEMBERS]]:
        if field >= len(rules.marker):  # the later variables are no fields
            if rules.is_function[field] and state.low[field] == state.high[field]:
                records.values[r, field] = state.low[field]
            continue
        marker = rules.marker[field]
        records.low[r, field] = state.low[field]
        records.high[r, field] = state.high[field]
        records.may_be_blank[r, field] = marker >= 0 and state.high[marker] == 1
        if not is_open(rules, state, field) or (marker >= 0 and state.low[marker] == 1):
            value = value_of(rules, state, field)
            records.free[r, field] = False
            records.encoded[r, field] = value
            records.values[r, field] = 0.0 if value == BLANK_VALUE else value
            if marker >= 0:
                records.values[r, marker] = value == BLANK_VALUE
            if field != offered:
                records.origin[r, field] = DEDUCED if offered < 0 else FOLLOWS


@subroutine
def _confirm(task: _Task, r: int) -> bool:
    """Test each cell of the current component. Returns False if exact arithmetic has to tell."""
    rules = task.rules
    state = task.state
    records = task.records
    for field in state.members[: state.counts[MEMBERS]]:
        if field < len(rules.marker) and records.free[r, field] and records.origin[r, field] != DEDUCED:
            other = other_value(rules, state, task.stack, field, records.encoded[r, field])
            if other == FOUND:
                _clear_others(task, r)
            elif other == NONE:
                records.origin[r, field] = DEDUCED
            elif other == UNSURE and records.origin[r, field] == MOVED:
                return False
    return True


@subroutine
def _clear_others(task: _Task, r: int) -> None:
    """Spare the search for each cell that has another value in the solution that was just found.

    Reals may differ by rounding alone, so for them only a switch between blank and filled counts.
    """
    rules = task.rules
    state = task.state
    records = task.records
    solution = task.stack.solution
    for field in state.members[: state.counts[MEMBERS]]:
        if field < len(rules.marker):
            marker = rules.marker[field]
            value = records.encoded[r, field]
            blank = marker >= 0 and solution[marker] == 1
            if blank != (value == BLANK_VALUE) or (
                not blank and rules.kind[field] != REAL and abs(solution[field] - value) >= 1
            ):
                records.free[r, field] = False
