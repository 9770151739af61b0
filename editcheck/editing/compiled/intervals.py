"""Interval arithmetic on the rules: evaluating literals on intervals, and narrowing intervals to fit them.

Each variable has an interval of possible values. For a kept cell it is a single point, and for a cell that
may change it starts as the whole domain. A literal that must hold cuts off the ends of the intervals that
cannot satisfy it, which is known as bounds propagation. Each change is recorded on a trail, so that it can
be undone. `propagation` builds its search on these operations.

Sums of short numbers (see `tolerance`) are computed exactly. Other bounds are rounded outward by the
tolerance of `check`. So no solution of the rules is ever cut off.
"""

from typing import Any, NamedTuple

import numpy as np

from editcheck.base import tolerance
from editcheck.base.kernels.jit import NO, YES, subroutine
from editcheck.base.tolerance import FIXED_POINT_LIMIT, ROUNDING, SCALE, TOLERANCE, WHOLE_LIMIT
from editcheck.editing.compiled.functions import (
    factor_of,
    first_day_from,
    image,
    paired,
    root_of,
    supported,
    widened,
)
from editcheck.editing.compiled.rules import (
    AT_MOST,
    BELOW,
    EQUAL,
    IN,
    NOT_IN,
    PAIRED,
    PRODUCT,
    REAL,
    SLOT,
    RuleArrays,
)

# Truth values on intervals. Subtracting one from TRUE negates it.
FALSE = 0  # for all values
OPEN = 1  # it depends on the values, or floats cannot tell
TRUE = 2  # for all values

UNSURE_SIGN = 2
"""Returned in place of -1, 0 or 1 when rounding errors could change the sign of a sum."""

# How a sum is compared.
SHORT = 0  # exactly, in fixed point
UNSETTLED = 1  # floats cannot tell which of the other two ways applies
TOLERANT = 2  # with the tolerance

PINNED = 16
"""A real variable is pinned to one value if its interval is at most this many times `State.fuzz` wide."""
SPARE_TRAIL = 20_000
"""The entries that the trail has room for, in addition to 20 for each variable."""

# Positions in `State.counts`.
TRAIL = 0  # the length of `trail`
QUEUED = 1  # the length of `queue`
STAMP = 2  # the current component's stamp
MEMBERS = 3  # the length of `members`
ACTIVE = 4  # the length of `active`
USED = 5  # the length of `used`

_is_short = subroutine(tolerance.is_short)
_fixed_point = subroutine(tolerance.fixed_point)
_tolerant_sign = subroutine(tolerance.tolerant_sign)
_exact_in_floats = subroutine(tolerance.exact_in_floats)
_rounding_error = subroutine(tolerance.rounding_error)


class State(NamedTuple):
    """The working memory of propagation, allocated once and reused for each record.

    Work is done on one connected component at a time, the *current* one. Each component gets a new serial
    number, its *stamp*. Marking variables and clauses with the stamp saves clearing the marks afterwards.
    """

    # By variable.
    low: np.ndarray  # the lower end of its interval
    high: np.ndarray  # the upper end of its interval
    free: np.ndarray  # whether it may change
    waiting: np.ndarray  # whether it is in `queue`
    blamed: np.ndarray  # whether it contributes to the failure that is being explained
    # The current component.
    members: np.ndarray  # a list of its variables
    active: np.ndarray  # a list of its clauses: those that read a member and were not already true
    member_stamp: np.ndarray  # by variable: the stamp of its component, or 0 if not yet in one
    clause_stamp: np.ndarray  # by clause: the stamp of its last component, negated if not active in it
    used: np.ndarray  # a list of the clauses that took part in its failures
    used_stamp: np.ndarray  # by clause: the stamp of the last component that listed it in `used`
    fuzz: np.ndarray  # one number: the most by which the tolerance has widened a bound that pins a real
    # The trail: a stack with an entry for each change of an interval, for backtracking.
    trail: np.ndarray  # by entry: the variable, and the clause that caused the change (-1 for none)
    before: np.ndarray  # by entry: the interval's low and high before the change
    queue: np.ndarray  # a stack of the variables whose clauses have to be looked at again
    counts: np.ndarray  # the lengths of these lists, and the current stamp: see TRAIL to USED


def new_state(rules: RuleArrays) -> State:
    """Allocate the working memory for one thread."""
    variables = len(rules.kind)
    clauses = rules.required
    capacity = SPARE_TRAIL + 20 * variables
    return State(
        low=np.zeros(variables),
        high=np.zeros(variables),
        free=np.zeros(variables, np.bool_),
        waiting=np.zeros(variables, np.bool_),
        blamed=np.zeros(variables, np.bool_),
        members=np.zeros(variables, np.int64),
        active=np.zeros(clauses, np.int64),
        member_stamp=np.zeros(variables, np.int64),
        clause_stamp=np.zeros(clauses, np.int64),
        used=np.zeros(clauses, np.int64),
        used_stamp=np.zeros(clauses, np.int64),
        fuzz=np.zeros(1),
        trail=np.zeros((capacity, 2), np.int64),
        before=np.zeros((capacity, 2)),
        queue=np.zeros(variables, np.int64),
        counts=np.zeros(6, np.int64),
    )


@subroutine
def codes_below(rules: RuleArrays, literal: int, code: float) -> int:
    """For an IN or NOT_IN literal, the position in `rules.factor` of its first code that is >= `code`."""
    first = rules.terms.start[literal]
    last = rules.terms.start[literal + 1]
    while first < last:
        middle = (first + last) >> 1
        if rules.factor[middle] < code:
            first = middle + 1
        else:
            last = middle
    return first


@subroutine
def corner_sign(rules: RuleArrays, state: State, literal: int, least: bool) -> int:
    """The sign of a linear literal's sum minus its bound, where the intervals make it least or greatest.

    Returns -1, 0 (also within the tolerance, if there is one), 1 or UNSURE_SIGN.
    """
    total = -rules.bound[literal]
    magnitude = abs(rules.bound[literal])
    whole = True
    first = rules.terms.start[literal]
    last = rules.terms.start[literal + 1]
    for t in range(first, last):
        v = rules.terms.items[t]
        k = rules.factor[t]
        value = state.low[v] if (k > 0) == least else state.high[v]
        total += k * value
        magnitude += abs(k * value)
        whole = whole and value == np.floor(value)
    if magnitude == np.inf:
        return -1 if least else 1
    error = _rounding_error(magnitude, last - first)
    if _exact_in_floats(magnitude, whole) or abs(total) > TOLERANCE * magnitude + error:
        return 0 if total == 0 else 1 if total > 0 else -1
    kind, scaled = _fixed_point_sum(rules, state, literal, least, last)
    if kind == TOLERANT:
        slack = -rules.bound[literal] if rules.relation[literal] <= BELOW else 0.0
        sign = _tolerant_sign(total - error, magnitude, slack, TOLERANCE)
        return sign if sign == _tolerant_sign(total + error, magnitude, slack, TOLERANCE) else UNSURE_SIGN
    if kind == SHORT and (abs(total) + error) * SCALE < FIXED_POINT_LIMIT:
        return 0 if scaled == 0 else 1 if scaled > 0 else -1
    return UNSURE_SIGN


@subroutine
def _fixed_point_sum(
    rules: RuleArrays, state: State, literal: int, least: bool, skip: int
) -> tuple[int, Any]:
    """A linear literal's sum minus its bound at a corner of the intervals, without the term `skip`.

    Returns SHORT and that number times `SCALE`, modulo 2**64, if all the values are short. Returns TOLERANT
    if a variable's only value is not short. If just the end of an interval is not, the values inside it may
    be of either kind, and the answer is UNSETTLED. So it is for numbers that are too large.
    """
    kind = SHORT if abs(rules.bound[literal]) < WHOLE_LIMIT else UNSETTLED
    total = _fixed_point(-rules.bound[literal]) if kind == SHORT else np.uint64(0)
    for t in range(rules.terms.start[literal], rules.terms.start[literal + 1]):
        v = rules.terms.items[t]
        k = rules.factor[t]
        value = state.low[v] if (k > 0) == least else state.high[v]
        if t == skip or value == 0:
            continue
        if not _is_short(value):
            if state.low[v] == state.high[v]:
                return TOLERANT, np.int64(0)
            kind = UNSETTLED
        elif max(abs(k), abs(value)) < WHOLE_LIMIT:
            total += np.uint64(np.int64(k)) * _fixed_point(value)
        else:
            kind = UNSETTLED
    return kind, np.int64(total)


@subroutine
def literal_truth(rules: RuleArrays, state: State, literal: int) -> int:
    """TRUE or FALSE if the literal is so for all values in the intervals, and otherwise OPEN."""
    relation = rules.relation[literal]
    if relation <= NOT_IN:
        v = rules.terms.items[rules.terms.start[literal]]
        low = state.low[v]
        high = state.high[v]
        inside = codes_below(rules, literal, high + 1) - codes_below(rules, literal, low)
        if 0 < inside <= high - low:
            return OPEN
        return TRUE if (inside > 0) == (relation == IN) else FALSE
    if relation >= PAIRED:
        may, must = paired(rules, state.low, state.high, literal)
        found = TRUE if must else OPEN if may else FALSE
        return found if relation == PAIRED else TRUE - found
    if relation >= PRODUCT:
        result = rules.terms.items[rules.terms.start[literal]]
        ends = image(rules, state.low, state.high, literal)
        low, high = widened(ends, 1.0)
        if low > state.high[result] or high < state.low[result]:
            return FALSE
        return TRUE if ends[0] == ends[1] and state.low[result] == state.high[result] else OPEN
    most = corner_sign(rules, state, literal, NO)
    if relation <= BELOW and (most < 0 or (most == 0 and relation == AT_MOST)):
        return TRUE
    least = corner_sign(rules, state, literal, YES)
    if relation <= BELOW:
        return FALSE if least == 1 or (least == 0 and relation == BELOW) else OPEN
    if least == 1 or most == -1:
        return FALSE if relation == EQUAL else TRUE
    if least == 0 and most == 0:
        return TRUE if relation == EQUAL else FALSE
    return OPEN


@subroutine
def clause_truth(rules: RuleArrays, state: State, clause: int) -> tuple[int, int]:
    """The clause's truth value and, if it is a unit clause, its only open literal (otherwise -1)."""
    found = FALSE
    only = -1
    for i in range(rules.literals.start[clause], rules.literals.start[clause + 1]):
        truth = literal_truth(rules, state, rules.literals.items[i])
        if truth == TRUE:
            return TRUE, -1
        if truth == OPEN:
            only = rules.literals.items[i] if found == FALSE else -1
            found = OPEN
    return found, only


@subroutine
def narrow(state: State, v: int, low: float, high: float, clause: int) -> bool:
    """Intersect the interval of `v` with [low, high]. Returns False if that leaves no value.

    `clause` is recorded on the trail as the cause. If the trail is full the interval stays as it is, which
    weakens the propagation but never makes it wrong.
    """
    low = max(low, state.low[v])
    high = min(high, state.high[v])
    if low > high:
        return False
    top = state.counts[TRAIL]
    if (low > state.low[v] or high < state.high[v]) and top < len(state.trail):
        state.trail[top, 0] = v
        state.trail[top, 1] = clause
        state.before[top, 0] = state.low[v]
        state.before[top, 1] = state.high[v]
        state.counts[TRAIL] = top + 1
        state.low[v] = low
        state.high[v] = high
        enqueue(state, v)
    return True


@subroutine
def enqueue(state: State, v: int) -> None:
    """Schedule the clauses of `v` to be looked at again."""
    if not state.waiting[v]:
        state.waiting[v] = True
        state.queue[state.counts[QUEUED]] = v
        state.counts[QUEUED] += 1


@subroutine
def undo(state: State, mark: int) -> None:
    """Backtrack: restore the intervals to what they were when the trail had `mark` entries."""
    for top in range(state.counts[TRAIL] - 1, mark - 1, -1):
        v = state.trail[top, 0]
        state.low[v] = state.before[top, 0]
        state.high[v] = state.before[top, 1]
    state.counts[TRAIL] = mark


@subroutine
def enforce(rules: RuleArrays, state: State, literal: int, clause: int) -> bool:
    """Narrow the intervals to fit `literal`, the last open one of `clause`. False if it cannot hold."""
    relation = rules.relation[literal]
    first = rules.terms.start[literal]
    last = rules.terms.start[literal + 1]
    if relation <= NOT_IN:
        v = rules.terms.items[first]
        low = state.low[v]
        high = state.high[v]
        above = codes_below(rules, literal, low)
        below = codes_below(rules, literal, high + 1) - 1
        if relation == IN:
            return narrow(state, v, rules.factor[above], rules.factor[below], clause)
        # NOT_IN: move each end of the interval inward, past the excluded codes.
        while above < last and rules.factor[above] == low:
            above = above + 1
            low = low + 1
        while below >= first and rules.factor[below] == high:
            below = below - 1
            high = high - 1
        return narrow(state, v, low, high, clause)
    if relation >= PAIRED:
        for t in range(first, last if relation == PAIRED else first):
            v = rules.terms.items[t]
            other = rules.terms.items[first + last - 1 - t]
            codes = (state.low[v], state.high[v])
            low, high = supported(
                rules, t, first + last - 1 - t, codes, (state.low[other], state.high[other])
            )
            if not narrow(state, v, low, high, clause):
                return False
        return True
    if relation >= PRODUCT:
        return _enforce_function(rules, state, literal, clause)
    for t in range(first, last):
        v = rules.terms.items[t]
        # An equality bounds the sum on both sides, an inequality on one, and `!=` on neither.
        for side in range(2 if relation == EQUAL else 1 if relation <= BELOW else 0):
            if state.low[v] < state.high[v]:
                low, high = _implied_interval(rules, state, literal, t, 1.0 - 2 * side)
                if not narrow(state, v, low, high, clause):
                    return False
    return True


@subroutine
def _enforce_function(rules: RuleArrays, state: State, literal: int, clause: int) -> bool:
    """Narrow a function's result to fit its arguments, and then each argument to fit the others."""
    first = rules.terms.start[literal]
    last = rules.terms.start[literal + 1]
    result = rules.terms.items[first]
    for t in range(first, last):
        v = rules.terms.items[t]
        other = rules.terms.items[first + 1 if t > first + 1 else last - 1]
        current = (state.low[v], state.high[v])
        known = (state.low[result], state.high[result])
        if current[0] == current[1]:
            continue
        if t == first:
            low, high = image(rules, state.low, state.high, literal)
            # A single value misses the interval by no more than the tolerance, or the literal would be false.
            value = min(max(low, current[0]), current[1])
            low, high = (value, value) if low == high else widened((low, high), 1.0)
        elif rules.relation[literal] == SLOT:
            low = first_day_from(known[0])
            high = first_day_from(known[1] + 1) - 1
        else:
            low, high = (
                root_of(known, current)
                if v == other
                else factor_of(known, (state.low[other], state.high[other]))
            )
        if rules.kind[v] != REAL:
            low = np.ceil(low)
            high = np.floor(high)
        elif 0 < high - low < 4 * TOLERANCE * abs(low):
            state.fuzz[0] = max(state.fuzz[0], high - low)
        if not narrow(state, v, low, high, clause):
            return False
    return literal_truth(rules, state, literal) != FALSE


@subroutine
def _implied_interval(
    rules: RuleArrays, state: State, literal: int, term: int, sign: float
) -> tuple[float, float]:
    """The interval that `sign * sum <= sign * bound` allows for the variable of one term.

    The other terms are taken at their most favourable ends.
    """
    rest = sign * rules.bound[literal]
    magnitude = abs(rules.bound[literal])
    whole = True
    for t in range(rules.terms.start[literal], rules.terms.start[literal + 1]):
        if t != term:
            v = rules.terms.items[t]
            k = sign * rules.factor[t]
            value = state.low[v] if k > 0 else state.high[v]
            rest -= k * value
            magnitude += abs(k * value)
            whole = whole and value == np.floor(value)
            if magnitude == np.inf:
                return -np.inf, np.inf
    k = sign * rules.factor[term]
    end = rest / abs(k)
    if _exact_in_floats(magnitude, whole):
        slack = 0.0 if end == np.floor(end) else 4 * ROUNDING * abs(end)
    else:
        slack = TOLERANCE * magnitude / abs(k)
        kind, scaled = _fixed_point_sum(rules, state, literal, sign > 0, term)
        if kind == SHORT and max(abs(end), abs(k), TOLERANCE * magnitude) * SCALE < FIXED_POINT_LIMIT:
            end, slack = _quotient(-scaled if sign > 0 else scaled, abs(k), end, slack)
    end += slack
    v = rules.terms.items[term]
    if rules.kind[v] == REAL:
        # A far bound, such as a declared one of 10^15, has a wide slack but pins nothing.
        width = end - state.low[v] if k > 0 else end + state.high[v]
        if width <= PINNED * max(slack, state.fuzz[0]):
            state.fuzz[0] = max(state.fuzz[0], slack)
    else:
        end = np.floor(end) - (rules.relation[literal] == BELOW and slack == 0 and end == np.floor(end))
    return (-np.inf, end) if k > 0 else (-end, np.inf)


@subroutine
def _quotient(scaled: int, divisor: float, estimate: float, error: float) -> tuple[float, float]:
    """Divide a fixed-point number by a whole one, given an estimate of the result and that one's error.

    Returns the result and its error, which is 0 if the float stands for exactly the result. The dividend is
    only known modulo 2**64, so it is the small remainder that the estimate leaves which is divided.
    """
    if divisor >= WHOLE_LIMIT:
        return estimate, error
    by = np.int64(divisor)
    units = np.int64(estimate * SCALE)
    rest = np.int64(np.uint64(np.int64(scaled)) - np.uint64(by) * np.uint64(units))
    units = units + rest // by
    rest = rest % by
    result = (units + rest / divisor) / SCALE
    if rest == 0 and np.int64(_fixed_point(result)) == units:
        return result, 0.0
    return result, 4 * ROUNDING * (abs(result) + 1 / SCALE)
