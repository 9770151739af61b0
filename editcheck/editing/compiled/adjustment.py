"""The one policy by which proposed values are moved into the rules, whoever proposed them.

1. A cell that has only one value left gets that value (`narrow_component`).
2. Of the proposals, the first that lets the record be completed is taken as it is.
3. Values that are proposed together for the open parts of a balance are prorated to its known sum
   (`accept_together`).
4. If no proposal fits, the cell gets the value nearest to the preferred one: the bound itself if it is a
   short decimal, or else the nearest number that has as many decimals as the column (`_put_nearest`).
5. A value counts as deduced if the kept cells allow no other (`confirm_origin`).

This module has the policy in floats. Proposers reach it through `adjuster.Adjuster`, which also has it in
exact arithmetic. A proposer that is a kernel itself, as the hot deck is, calls the public subroutines.
"""

from typing import NamedTuple

import numpy as np

from editcheck.base.kernels.jit import by_reference, kernel, subroutine
from editcheck.base.tolerance import TOLERANCE
from editcheck.editing.compiled.intervals import (
    MEMBERS,
    PINNED,
    STAMP,
    TRAIL,
    State,
    clause_truth,
    new_state,
    undo,
)
from editcheck.editing.compiled.propagation import (
    FOUND,
    NONE,
    UNSURE,
    Stack,
    assume,
    attempt,
    free_field,
    gather_component,
    is_open,
    load,
    new_stack,
    propagate,
    put,
    settle,
    short_decimal,
    solve,
    value_of,
)
from editcheck.editing.compiled.rules import CATEGORY, EQUAL, REAL, RuleArrays
from editcheck.editing.records.features import BLANK_VALUE

# The origins of a cell's value.
AS_PROPOSED = 0  # a proposal, unchanged
PRORATED = 1  # a proposal, scaled with those for the other parts of a balance
FOLLOWS = 2  # the values put into other cells left no choice
MOVED = 3  # the nearest to a proposal that did not fit
DEDUCED = 4  # the kept cells alone leave no choice

MAX_STEPS = 200
"""The most whole numbers that are tried on each side of a proposal."""
EXTRA_PLACES = 4
"""A bound counts as a short decimal if it has at most this many decimals more than its column."""

MOST_RAISED = 10
"""Limits that the rules cannot meet are raised by up to this factor, and beyond it ignored."""
REMEMBERED = 50
"""A candidate is skipped if it repeats one of this many before it."""

# The kernel's tasks, which share one kernel so that the policy is compiled once.
_DEDUCE = 0  # see `deduce`
_PLACE = 1  # see `offer`
_CONFIRM = 2  # see `confirm_deductions`


class Proposals(NamedTuple):
    """Proposed values for the free cells of one record. All arrays are by field."""

    values: np.ndarray  # encoded; NaN where there is none
    scale: np.ndarray  # ten to the power of the column's decimals
    chance: np.ndarray  # a random number from 0 to 1, which picks among equally near categories
    origin: np.ndarray  # filled in by the adjustment


class PartialRecords(NamedTuple):
    """Records that are being completed. All arrays but the first two are by record and field."""

    values: np.ndarray  # by record and variable; those of free cells are ignored
    decided: np.ndarray  # by record: False once floats have failed on it
    free: np.ndarray  # the cell has no value yet
    encoded: np.ndarray  # the value of a cell that was free
    origin: np.ndarray  # how it got that value, from AS_PROPOSED to DEDUCED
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
    chance: np.ndarray  # a random number, as in `Proposals`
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


def deduce(rules: RuleArrays, scale: np.ndarray, records: PartialRecords, which: np.ndarray) -> None:
    """Deductive imputation: fill the cells that have one value left, and find the intervals of the rest."""
    _adjust_kernel(_without_offer(_DEDUCE, rules, scale, records, which))


def offer(
    rules: RuleArrays, scale: np.ndarray, records: PartialRecords, offered: Offer, move: bool, limited: bool
) -> None:
    """Place the first feasible candidate or, with `move` and failing that, the value nearest to the first.

    With `limited`, a value only counts as feasible if it leaves all free cells within their limits,
    unless the kept cells already rule that out.
    """
    _adjust_kernel(
        _Task(_PLACE, move, limited, rules, scale, new_state(rules), new_stack(rules), records, offered)
    )


def confirm_deductions(
    rules: RuleArrays, scale: np.ndarray, records: PartialRecords, which: np.ndarray
) -> None:
    """Mark as deduced each free cell that cannot have another value than its `encoded` one.

    Intervals can be wider than the feasible values, so `deduce` misses some. This searches instead.
    It uses up `records.free`.
    """
    _adjust_kernel(_without_offer(_CONFIRM, rules, scale, records, which))


@subroutine
def open_record(rules: RuleArrays, state: State, values: np.ndarray, free: np.ndarray) -> bool:
    """Load a record, and free the marked fields. Returns False if floats cannot decide its flags."""
    decided = load(rules, state, values)
    for field in range(len(free)):
        if free[field]:
            free_field(rules, state, field)
    return decided


@subroutine
def narrow_component(rules: RuleArrays, state: State, scale: np.ndarray) -> bool:
    """Narrow the current component's intervals, and fix the cells that have one value left."""
    return propagate(rules, state) and settle(rules, state, scale)


@subroutine
def accept_together(
    rules: RuleArrays, state: State, stack: Stack, proposals: Proposals, fields: np.ndarray
) -> bool:
    """Take or prorate the proposals for one component. After False, the caller must undo the intervals."""
    scale = proposals.scale
    origin = proposals.origin
    prorated = False
    for field in fields:
        proposal = proposals.values[field]
        value = proposal
        if not is_open(rules, state, field):
            as_proposed = value_of(rules, state, field) == proposal
            in_balance = rules.balances_of.start[field] < rules.balances_of.start[field + 1]
            if not as_proposed and not in_balance:
                return False
            if as_proposed:
                origin[field] = AS_PROPOSED
            else:
                origin[field] = PRORATED if prorated else FOLLOWS
            continue
        balance = balance_of(rules, state, field)
        if balance >= 0 and abs(proposal) < 1e300:
            factor = _prorating_factor(rules, state, balance, proposals.values)
            value = proposal if factor == 1 else np.rint(proposal * factor * scale[field]) / scale[field]
            prorated = prorated or factor != 1
        origin[field] = AS_PROPOSED if value == proposal else PRORATED
        if np.isnan(value) or not (put(rules, state, field, value) and settle(rules, state, scale)):
            return False
    return solve(rules, state, stack) == FOUND


@subroutine
def move_into_rules(
    rules: RuleArrays, state: State, stack: Stack, proposals: Proposals, fields: np.ndarray
) -> bool:
    """Give one component's fields the nearest values in turn. Returns False if floats cannot find them."""
    for field in fields:
        if not settle(rules, state, proposals.scale):
            return False
        aim = proposals.values[field], proposals.scale[field], proposals.chance[field]
        if is_open(rules, state, field) and not _put_nearest(rules, state, stack, field, aim):
            return False
        proposals.origin[field] = (
            AS_PROPOSED if value_of(rules, state, field) == proposals.values[field] else MOVED
        )
    return True


@subroutine
def confirm_origin(
    rules: RuleArrays, state: State, stack: Stack, field: int, value: float, origins: np.ndarray
) -> tuple[bool, bool]:
    """Set the cell's origin to DEDUCED if it can have no other value. Its component must still be open.

    Returns whether floats could tell as much as is needed, and whether `stack` has a solution with another
    value. Only a value that was moved is worth exact arithmetic, as it may well be the only one.
    """
    outcome = _other_value(rules, state, stack, field, value)
    if outcome == NONE:
        origins[field] = DEDUCED
    return outcome != UNSURE or origins[field] != MOVED, outcome == FOUND


@subroutine
def balance_of(rules: RuleArrays, state: State, field: int) -> int:
    """Find a balance that must hold, in which the field and other open ones add up to a known sum.

    Returns its literal, or -1.
    """
    for i in range(rules.balances_of.start[field], rules.balances_of.start[field + 1]):
        clause = rules.balances_of.items[i]
        if state.clause_stamp[clause] != state.counts[STAMP]:
            continue
        literal = clause_truth(rules, state, clause)[1]
        if literal < 0 or rules.relation[literal] != EQUAL:
            continue
        signs = 0  # of the open terms that are fields
        open_terms = 0
        has_field = False
        for t in range(rules.terms.start[literal], rules.terms.start[literal + 1]):
            v = rules.terms.items[t]
            if state.low[v] < state.high[v]:
                open_terms += 1
                has_field = has_field or v == field
                if v < len(rules.marker):
                    signs += 1 if rules.factor[t] > 0 else -1
        if has_field and open_terms > 1 and abs(signs) == open_terms:
            return literal
    return -1


def _without_offer(
    kind: int, rules: RuleArrays, scale: np.ndarray, records: PartialRecords, which: np.ndarray
) -> _Task:
    none = np.zeros(0, np.int64)
    nothing = Offer(which, none, np.zeros((0, 0)), np.zeros(0), none)
    return _Task(kind, False, False, rules, scale, new_state(rules), new_stack(rules), records, nothing)


@kernel
def _adjust_kernel(task: _Task) -> None:
    """Carry out the task on each of its records."""
    _adjust_all(by_reference(task))


@subroutine
def _adjust_all(task: _Task) -> None:
    rules = task.rules
    state = task.state
    records = task.records
    for i in range(len(task.offer.records)):
        r = task.offer.records[i]
        if not (records.decided[r] and open_record(rules, state, records.values[r], records.free[r])):
            records.decided[r] = False
            continue
        # A value placed in one cell can only affect the component of that cell.
        for top in range(1 if task.kind == _PLACE else state.counts[TRAIL]):
            seed = task.offer.fields[i] if task.kind == _PLACE else state.trail[top, 0]
            if gather_component(rules, state, seed):
                narrowed = narrow_component(rules, state, task.scale)
                records.decided[r] = records.decided[r] and narrowed and _adjust_component(task, i)


@subroutine
def _adjust_component(task: _Task, i: int) -> bool:
    """Carry out the task on the current component. Returns False if floats cannot decide."""
    r = task.offer.records[i]
    if task.kind == _CONFIRM:
        return _confirm(task, r)
    if task.kind == _PLACE and not (_place(task, i) and settle(task.rules, task.state, task.scale)):
        return False
    _store(task, r, task.offer.fields[i] if task.kind == _PLACE else -1)
    return True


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
        for earlier in range(max(0, k - REMEMBERED), k):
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
        found = _put_nearest(rules, state, task.stack, field, aim)
    if not limited:
        return found or not task.move
    value = value_of(rules, state, field)
    undo(state, root)  # the limits must not narrow the intervals that are stored
    return not found or put(rules, state, field, value)


@subroutine
def _prorating_factor(rules: RuleArrays, state: State, literal: int, proposals: np.ndarray) -> float:
    """The factor on the proposals for a balance's open terms that makes it hold, or NaN."""
    rest = rules.bound[literal]
    proposed = 0.0
    for t in range(rules.terms.start[literal], rules.terms.start[literal + 1]):
        v = rules.terms.items[t]
        if state.low[v] == state.high[v]:
            rest -= rules.factor[t] * state.low[v]
        elif proposals[v] != BLANK_VALUE:
            proposed += rules.factor[t] * proposals[v]
    if rest == proposed:
        return 1.0
    return rest / proposed if rest * proposed >= 0 and proposed != 0 else np.nan


@subroutine
def _put_nearest(
    rules: RuleArrays, state: State, stack: Stack, field: int, aim: tuple[float, float, float]
) -> bool:
    """Give the cell the feasible value nearest to a proposal. `aim` has its value, scale and chance."""
    proposal, scale, chance = aim
    found = attempt(rules, state, stack, field, proposal) if not np.isnan(proposal) else NONE
    low = state.low[field]
    high = state.high[field]
    category = rules.kind[field] == CATEGORY
    real = rules.kind[field] == REAL
    proposal = proposal if proposal < BLANK_VALUE else 0.0
    base = min(max(proposal, low), high)
    if real and found == NONE:
        margin = PINNED * max(state.fuzz[0], TOLERANCE * abs(base))
        bound = short_decimal(base - margin, base + margin, scale)
        if bound == np.rint(bound * scale * 10.0**EXTRA_PLACES) / (scale * 10.0**EXTRA_PLACES):
            found = attempt(rules, state, stack, field, bound)
    centre = np.rint(base * scale)
    towards = 1 if proposal * scale >= centre else -1
    steps = int(high - low) + 1 if category else 3 if real else 2 * MAX_STEPS + 1
    for k in range(steps):
        if found != NONE:
            break
        if category:  # categories have no order, so all get the same chance
            value = low + (k + int(chance * steps)) % steps
        else:
            value = (centre + (k + 1) // 2 * (towards if k % 2 else -towards)) / scale
        found = attempt(rules, state, stack, field, value)
    if found == NONE and rules.marker[field] >= 0 and state.low[rules.marker[field]] == 1:
        found = FOUND
    return found == FOUND


@subroutine
def _other_value(rules: RuleArrays, state: State, stack: Stack, field: int, value: float) -> int:
    """Search for a solution in which the cell has another value. Returns FOUND, NONE or UNSURE."""
    outcome = NONE
    fuzz = state.fuzz[0]  # a search can raise it
    marker = rules.marker[field]
    blank = value == BLANK_VALUE
    if marker >= 0:
        switched = 0.0 if blank else 1.0
        outcome = _solve_within(rules, state, stack, marker, switched, switched)
    if blank:
        return outcome
    gap = 1.0
    if rules.kind[field] == REAL:
        gap = max(PINNED * fuzz, 3 * TOLERANCE * abs(value), 1e-150)
    if outcome != FOUND:
        outcome = max(outcome, _solve_within(rules, state, stack, field, value + gap, np.inf))
    if outcome != FOUND:
        outcome = max(outcome, _solve_within(rules, state, stack, field, -np.inf, value - gap))
    return outcome


@subroutine
def _solve_within(rules: RuleArrays, state: State, stack: Stack, v: int, low: float, high: float) -> int:
    mark = state.counts[TRAIL]
    found = solve(rules, state, stack) if assume(rules, state, v, low, high) else NONE
    undo(state, mark)
    return found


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
            value = records.encoded[r, field]
            decided, has_other = confirm_origin(rules, state, task.stack, field, value, records.origin[r])
            if not decided:
                return False
            if has_other:
                _clear_others(task, r)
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
