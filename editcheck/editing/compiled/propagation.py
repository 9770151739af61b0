"""Decides whether the free cells of a record can be filled, by constraint propagation and backtracking.

The free variables fall into connected components: two are connected if they occur in a clause that is not
already true. The components are independent, so a caller deals with them one at a time:

1. `load` sets each variable to the record's value, and `free_field` widens some to their domains.
2. `gather_component` makes one component the current one.
3. `propagate` narrows its intervals by unit propagation.
4. `solve` searches for values that satisfy all its clauses. It gives up after a fixed effort.
5. `put`, `attempt` and `settle` give single cells their values, and `value_of` reads them.
6. `restore_record` undoes all changes.

Each failure is traced back to the clauses that caused it, which are collected in `State.used`. The kept
fields of those clauses form a Fellegi-Holt implied edit for this record: one of them must change too.
"""

from typing import NamedTuple

import numpy as np

from editcheck.base.kernels.jit import subroutine, wide
from editcheck.base.tolerance import TOLERANCE, WHOLE_LIMIT
from editcheck.editing.compiled.intervals import (
    ACTIVE,
    FALSE,
    MEMBERS,
    OPEN,
    PINNED,
    QUEUED,
    STAMP,
    TRAIL,
    TRUE,
    USED,
    State,
    clause_truth,
    enforce,
    enqueue,
    literal_truth,
    narrow,
    undo,
)
from editcheck.editing.compiled.rules import AT_MOST, EQUAL, REAL, RuleArrays
from editcheck.editing.records.features import BLANK_VALUE

# Whether values exist. The minimum combines several outcomes.
NONE = 0  # proved impossible
UNSURE = 1  # floats cannot decide, or the search gave up
FOUND = 2  # a solution was found

DECISION = wide(-1)
"""Stands on the trail in place of a clause, for a change that was chosen and not implied."""

MAX_FAILURES = 200
"""`solve` answers UNSURE after this many dead ends."""
VISITS_PER_VARIABLE = 30
"""Limits one propagation, as a cycle of inequalities can narrow intervals by tiny amounts for ever."""
FINE_LIMIT = 4e8
"""Below this, the gap that a branch leaves beside its point holds no other number with four decimals."""

NOISE = 2e-15
"""The rounding error that floats, here or in the data, may have added to a sum, relative to its terms."""


class Stack(NamedTuple):
    """The decisions of the backtracking search in `solve`, by depth, and its result."""

    choices: np.ndarray  # the variable, the length of the trail before it, and how many branches were tried
    points: np.ndarray  # the value at which the variable's interval is split
    solution: np.ndarray  # by variable of the component: its value in the last solution that was found


def new_stack(rules: RuleArrays) -> Stack:
    """Allocate the search stack for one thread."""
    depth = 2 * MAX_FAILURES + len(rules.kind)
    return Stack(np.zeros((depth, 3), np.int64), np.zeros(depth), np.zeros(len(rules.kind)))


@subroutine
def load(rules: RuleArrays, state: State, values: np.ndarray) -> bool:
    """Set each variable to the record's value, and compute the flags. False if floats cannot decide one."""
    state.counts[TRAIL] = 0
    sure = True
    for v in range(len(values)):
        value = values[v]
        if np.isnan(value):  # a flag
            value = 1.0
            for i in range(rules.definition.start[v], rules.definition.start[v + 1]):
                found, _ = clause_truth(rules, state, rules.definition.items[i])
                sure = sure and found != OPEN
                value = value if found == TRUE else 0.0
        state.low[v] = value
        state.high[v] = value
        state.free[v] = False
    return sure


@subroutine
def free_field(rules: RuleArrays, state: State, field: int) -> None:
    """Widen a field, its marker and its flags to their whole domains, until `restore_record`."""
    for i in range(rules.variables_of.start[field], rules.variables_of.start[field + 1]):
        v = rules.variables_of.items[i]
        if not state.free[v]:
            top = state.counts[TRAIL]
            state.trail[top, 0] = v
            state.trail[top, 1] = DECISION
            state.before[top, 0] = state.low[v]
            state.before[top, 1] = state.high[v]
            state.counts[TRAIL] = top + 1
            state.low[v] = rules.low[v]
            state.high[v] = rules.high[v]
            state.free[v] = True
            state.member_stamp[v] = 0


@subroutine
def restore_record(state: State) -> None:
    """Undo all freeing and narrowing since `load`."""
    for top in range(state.counts[TRAIL]):
        state.free[state.trail[top, 0]] = False
    undo(state, wide(0))


@subroutine
def gather_component(rules: RuleArrays, state: State, seed: int) -> bool:
    """Make the connected component of the free variable `seed` the current one, and queue its variables.

    Returns False, and does nothing, if that component has already been gathered since `seed` was freed.
    """
    if state.member_stamp[seed]:
        return False
    state.counts[STAMP] += 1
    stamp = state.counts[STAMP]
    state.members[0] = seed
    state.member_stamp[seed] = stamp
    state.fuzz[0] = 0.0
    members = 1
    active = 0
    done = 0
    while done < members:
        v = state.members[done]
        done += 1
        enqueue(state, v)
        for i in range(rules.clauses_of.start[v], rules.clauses_of.start[v + 1]):
            clause = rules.clauses_of.items[i]
            if abs(state.clause_stamp[clause]) == stamp:
                continue
            state.clause_stamp[clause] = -stamp
            if clause_truth(rules, state, clause)[0] == TRUE:
                continue
            state.clause_stamp[clause] = stamp
            state.active[active] = clause
            active += 1
            for j in range(rules.reads.start[clause], rules.reads.start[clause + 1]):
                other = rules.reads.items[j]
                if state.free[other] and state.member_stamp[other] != stamp:
                    state.members[members] = other
                    state.member_stamp[other] = stamp
                    members += 1
    state.counts[MEMBERS] = members
    state.counts[ACTIVE] = active
    state.counts[USED] = 0
    return True


@subroutine
def propagate(rules: RuleArrays, state: State) -> bool:
    """Enforce the current component's unit clauses until nothing changes. False if a clause cannot hold.

    The queue is empty afterwards, even on failure.
    """
    visits_left = VISITS_PER_VARIABLE * state.counts[MEMBERS]
    consistent = True
    while state.counts[QUEUED]:
        state.counts[QUEUED] -= 1
        v = state.queue[state.counts[QUEUED]]
        state.waiting[v] = False
        visits_left -= 1
        for i in range(rules.clauses_of.start[v], rules.clauses_of.start[v + 1]):
            clause = rules.clauses_of.items[i]
            if consistent and visits_left >= 0 and state.clause_stamp[clause] == state.counts[STAMP]:
                found, only = clause_truth(rules, state, clause)
                if found == FALSE or (only >= 0 and not enforce(rules, state, only, clause)):
                    explain_failure(rules, state, clause)
                    consistent = False
    return consistent


@subroutine
def explain_failure(rules: RuleArrays, state: State, clause: int) -> None:
    """Add to `state.used` a clause that failed, and the clauses that led to its failure.

    This is conflict analysis: it walks back along the trail, and takes each clause that narrowed a variable
    of a clause already taken.
    """
    top = state.counts[TRAIL]
    while top >= 0:
        if clause >= 0:
            if state.used_stamp[clause] != state.counts[STAMP]:
                state.used_stamp[clause] = state.counts[STAMP]
                state.used[state.counts[USED]] = clause
                state.counts[USED] += 1
            for j in range(rules.reads.start[clause], rules.reads.start[clause + 1]):
                state.blamed[rules.reads.items[j]] = state.free[rules.reads.items[j]]
        top -= 1
        clause = state.trail[top, 1] if top >= 0 and state.blamed[state.trail[top, 0]] else DECISION
    for i in range(state.counts[MEMBERS]):
        state.blamed[state.members[i]] = False


@subroutine
def assume(rules: RuleArrays, state: State, v: int, low: float, high: float) -> bool:
    """Restrict `v` to [low, high] as a decision, and propagate. Returns False on a contradiction."""
    return narrow(state, v, low, high, DECISION) and propagate(rules, state)


@subroutine
def pinned(rules: RuleArrays, state: State, v: int) -> bool:
    """Whether `v` has only one value left, apart from the width that the tolerance adds to a real."""
    return state.high[v] - state.low[v] <= (PINNED * state.fuzz[0] if rules.kind[v] == REAL else 0.0)


@subroutine
def short_decimal(low: float, high: float, scale: float) -> float:
    """A number in [low, high], near the middle, with as few decimals as possible.

    It tries multiples of 1 / scale first, and then one more decimal at a time. It never returns -0.0.
    """
    middle = 0.5 * (low + high)
    while abs(middle) * scale < WHOLE_LIMIT and scale < 1e22:
        value = np.rint(middle * scale) / scale
        if low <= value <= high:
            return value + 0.0
        scale *= 10
    return middle


@subroutine
def _branch_point(rules: RuleArrays, state: State, v: int) -> float:
    """The value at which to split the interval of `v`.

    For a discrete variable it is the value nearest to zero. For a real it is a threshold that an open
    literal compares the variable with, or else a short decimal well inside the interval.
    """
    low = state.low[v]
    high = state.high[v]
    if rules.kind[v] != REAL:
        return min(max(0.0, low), high)
    if pinned(rules, state, v):
        return short_decimal(low, high, 1.0)
    for i in range(rules.clauses_of.start[v], rules.clauses_of.start[v + 1]):
        clause = rules.clauses_of.items[i]
        for j in range(rules.literals.start[clause], rules.literals.start[clause + 1]):
            literal = rules.literals.items[j]
            t = rules.terms.start[literal]
            alone = rules.terms.items[t] == v and rules.terms.start[literal + 1] == t + 1
            if alone and rules.relation[literal] >= AT_MOST and literal_truth(rules, state, literal) == OPEN:
                return min(max(rules.bound[literal] / rules.factor[t], low), high)
    low = low if low > -np.inf else min(high, 0.0) - 2 * max(1.0, abs(min(high, 0.0)))
    high = high if high < np.inf else max(low, 0.0) + 2 * max(1.0, abs(low))
    return short_decimal(0.75 * low + 0.25 * high, 0.25 * low + 0.75 * high, 1.0)


@subroutine
def _branch_variable(rules: RuleArrays, state: State) -> int:
    """The next variable to branch on: pinned reals first, then discrete ones, then the rest; -1 if none.

    Functions come last, since propagation settles nearly all of them once their arguments are.
    """
    best = -1
    best_rank = 4
    for i in range(state.counts[MEMBERS]):
        v = state.members[i]
        if state.low[v] < state.high[v]:
            rank = 0 if pinned(rules, state, v) else 2 if rules.kind[v] == REAL else 1
            rank = 3 if rules.is_function[v] else rank
            if rank < best_rank:
                best = v
                best_rank = rank
    return best


@subroutine
def all_hold(rules: RuleArrays, state: State) -> bool:
    """Whether every clause of the current component is true."""
    for i in range(state.counts[ACTIVE]):  # noqa: SIM110 (numba has no generators)
        if clause_truth(rules, state, state.active[i])[0] != TRUE:
            return False
    return True


@subroutine
def solve(rules: RuleArrays, state: State, stack: Stack) -> int:
    """Search depth first for values that satisfy the current component. Returns FOUND, NONE or UNSURE.

    The component must have been propagated. Each decision has three branches: the variable equals the
    branch point, lies above it, or lies below it. The intervals are restored afterwards, and the values
    are left in `stack.solution`.
    """
    root = state.counts[TRAIL]
    depth = 0
    failures = 0
    outcome = NONE
    descend = True
    while descend or depth > 0:
        if descend:
            v = _branch_variable(rules, state)
            if v < 0 and all_hold(rules, state):
                for member in state.members[: state.counts[MEMBERS]]:
                    stack.solution[member] = state.low[member]
                outcome = FOUND
                break
            if v < 0 or depth == len(stack.points):
                outcome = UNSURE
                break
            stack.choices[depth, 0] = v
            stack.choices[depth, 1] = state.counts[TRAIL]
            stack.choices[depth, 2] = 0
            stack.points[depth] = _branch_point(rules, state, v)
            depth += 1
        v = stack.choices[depth - 1, 0]
        tried = stack.choices[depth - 1, 2]
        point = stack.points[depth - 1]
        undo(state, stack.choices[depth - 1, 1])
        stack.choices[depth - 1, 2] += 1
        real = rules.kind[v] == REAL
        gap = max(2.1 * TOLERANCE * abs(point), 1e-150) if real else 1.0
        if tried == 3 or (tried == 1 and pinned(rules, state, v)):
            # Backtrack. If the branches may have skipped a value, failure is no longer a proof.
            if tried == 1 or abs(point) >= (FINE_LIMIT if real else WHOLE_LIMIT):
                outcome = UNSURE
            depth = depth - 1
            descend = False
            continue
        low = point if tried == 0 else point + gap if tried == 1 else -np.inf
        high = point if tried == 0 else np.inf if tried == 1 else point - gap
        descend = assume(rules, state, v, low, high)
        failures += not descend
        if failures > MAX_FAILURES:
            outcome = UNSURE
            break
    undo(state, root)
    return outcome


@subroutine
def value_of(rules: RuleArrays, state: State, field: int) -> float:
    """The encoded value of a cell that has only one left."""
    marker = rules.marker[field]
    return BLANK_VALUE if marker >= 0 and state.low[marker] == 1 else state.low[field] + 0.0


@subroutine
def is_open(rules: RuleArrays, state: State, field: int) -> bool:
    """Whether the cell's interval still holds several values, counting blank as one."""
    marker = rules.marker[field]
    return state.low[field] < state.high[field] or (marker >= 0 and state.low[marker] < state.high[marker])


@subroutine
def put(rules: RuleArrays, state: State, field: int, value: float) -> bool:
    """Give the cell this value and propagate. Returns False if that breaks a rule."""
    marker = rules.marker[field]
    blank = 1.0 if value == BLANK_VALUE else 0.0
    if marker >= 0 and not assume(rules, state, marker, blank, blank):
        return False
    if blank:
        return marker >= 0
    return assume(rules, state, field, value, value)


@subroutine
def settle(rules: RuleArrays, state: State, scale: np.ndarray) -> bool:
    """Fix each amount whose interval is no wider than the tolerance at the shortest decimal in it.

    Amounts that can be solved from an equality go first, because that is far more precise than their
    intervals. Returns False if such a value breaks a rule.
    """
    i = 0
    members = state.counts[MEMBERS]
    while i < 2 * members:
        v = state.members[i % members]
        outright = i < members
        i = i + 1
        if state.low[v] < state.high[v] and pinned(rules, state, v) and v < len(scale):
            low, high = _solved(rules, state, v) if outright else (state.low[v], state.high[v])
            if low <= high:
                value = 0.0 if low <= 0 <= high else short_decimal(low, high, scale[v])
                if not assume(rules, state, v, value, value):
                    return False
                i = 0
    return True


@subroutine
def _solved(rules: RuleArrays, state: State, field: int) -> tuple[float, float]:
    """Solve an equality in which the field is the only unknown. Without one, the interval is empty."""
    for i in range(rules.clauses_of.start[field], rules.clauses_of.start[field + 1]):
        clause = rules.clauses_of.items[i]
        for j in range(rules.literals.start[clause], rules.literals.start[clause + 1]):
            literal = rules.literals.items[j]
            rest = rules.bound[literal]
            magnitude = abs(rules.bound[literal])
            coefficient = 0.0
            for t in range(rules.terms.start[literal], rules.terms.start[literal + 1]):
                v = rules.terms.items[t]
                k = rules.factor[t]
                if v == field:
                    coefficient = k
                else:
                    rest -= k * state.low[v] if state.low[v] == state.high[v] else np.nan
                    magnitude += abs(k * state.low[v])
            if rules.relation[literal] == EQUAL and coefficient != 0 and not np.isnan(rest):
                margin = NOISE * magnitude / abs(coefficient)
                low = max(rest / coefficient - margin, state.low[field])
                high = min(rest / coefficient + margin, state.high[field])
                if low <= high:
                    return low, high
    return 1.0, 0.0


@subroutine
def attempt(rules: RuleArrays, state: State, stack: Stack, field: int, value: float) -> int:
    """Give the cell this value only if the rest of its component can then still be filled."""
    mark = state.counts[TRAIL]
    found = solve(rules, state, stack) if put(rules, state, field, value) else NONE
    if found != FOUND:
        undo(state, mark)
    return found
