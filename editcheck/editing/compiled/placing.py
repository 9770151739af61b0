"""Reading and setting the value of one free cell, on the intervals of the component being solved."""

import numpy as np

from editcheck.base.kernels.jit import subroutine
from editcheck.base.tolerance import TOLERANCE
from editcheck.editing.compiled.intervals import MEMBERS, TRAIL, State, undo
from editcheck.editing.compiled.propagation import (
    FOUND,
    NONE,
    PINNED,
    UNSURE,
    Stack,
    assume,
    pinned,
    short_decimal,
    solve,
)
from editcheck.editing.compiled.rules import EQUAL, REAL, RuleArrays
from editcheck.editing.records.features import BLANK_VALUE

NOISE = 2e-15
"""The rounding error that floats, here or in the data, may have added to a sum, relative to its terms."""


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
    blank = 1.0 * (value == BLANK_VALUE)
    if marker >= 0 and not assume(rules, state, marker, blank, blank):
        return False
    return marker >= 0 if blank else assume(rules, state, field, value, value)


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
            own = 0.0
            for t in range(rules.terms.start[literal], rules.terms.start[literal + 1]):
                v = rules.terms.items[t]
                k = rules.factor[t]
                if v == field:
                    own = k
                else:
                    rest -= k * state.low[v] if state.low[v] == state.high[v] else np.nan
                    magnitude += abs(k * state.low[v])
            if rules.relation[literal] == EQUAL and own != 0 and not np.isnan(rest):
                margin = NOISE * magnitude / abs(own)
                low = max(rest / own - margin, state.low[field])
                high = min(rest / own + margin, state.high[field])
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


@subroutine
def other_value(rules: RuleArrays, state: State, stack: Stack, field: int, value: float) -> int:
    """Search for a solution in which the cell has another value. Returns FOUND, NONE or UNSURE."""
    outcome = NONE
    marker = rules.marker[field]
    blank = 1.0 * (value == BLANK_VALUE)
    mark = state.counts[TRAIL]
    gap = (
        max(PINNED * state.fuzz[0], 3 * TOLERANCE * abs(value), 1e-150) if rules.kind[field] == REAL else 1.0
    )
    # 0 switches between blank and filled, 1 looks above the value, and 2 below it.
    for other in range(0 if marker >= 0 else 1, 1 if blank else 3):
        v = marker if other == 0 else field
        low = 1 - blank if other == 0 else value + gap if other == 1 else -np.inf
        high = 1 - blank if other == 0 else np.inf if other == 1 else value - gap
        found = solve(rules, state, stack) if assume(rules, state, v, low, high) else NONE
        undo(state, mark)
        if found == FOUND:
            return FOUND
        if found != NONE:
            outcome = UNSURE
    return outcome
