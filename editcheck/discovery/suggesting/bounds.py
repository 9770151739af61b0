"""Finds the bounds of a numeric field: zero, 100%, an edge such as an age limit, or a plausible range."""

from collections.abc import Iterator

import numpy as np

from editcheck.base.decimals import as_fraction
from editcheck.discovery.suggesting import evidence, remarks
from editcheck.discovery.suggesting.remarks import Limit
from editcheck.discovery.suggesting.rounding import rounded
from editcheck.discovery.suggesting.sample import ENDS, Sample, Variable
from editcheck.discovery.suggesting.statements import Candidate, Verdict, bound_rule

SHOULDERS = (0.2, 0.8)
"""The distance from these quantiles to the `ENDS` shows how fast a tail falls."""
STRAY_SHARE = 0.02
"""At most this share of the cells may lie outside a narrowed domain."""
NEGATIVE_SHARE = 0.005
"""Negative amounts up to this share are taken for errors, unless something speaks for them."""
BOUND_ROWS = 100
"""With fewer numbers, no bound but zero is set."""
REACH = 3
"""A bound lies so many times as far beyond the 98th percentile as that is from the 80th, in logarithms."""
SHORT_TAIL = 6
"""A bound is set only within this multiple of the 98th percentile. Amounts with long tails get none."""
ENDING_TAIL = 1.5
"""Numbers come to an end, as ages do, if their 98th percentile is within this multiple of the 80th."""
ENDING_ROWS = 300
"""It takes so many numbers to see that."""
HEADROOM = 1.25
"""Their bound is then at most this multiple of the greatest that is plausible."""
FAR = 3
"""A bound beyond this multiple of the 98th percentile belongs to a tail that may go on."""
LONG_TAIL = 2
"""A tail is long if true numbers exceed this multiple of the 98th percentile."""
NEAR_ERRORS = 0.05
"""About this share of the errors in a field land just beyond its bound."""
OUTSIDE_ERRORS = 0.5
"""And about this share land anywhere beyond it."""
CONFIRMED_SHARE = 0.25
"""A bound is wrong if balances confirm more than this share of the cells beyond it."""
LEAST_REACH = 2
"""A plausible bound lies at least this factor beyond the usual numbers."""
NARROW = 1.2
"""Numbers whose ends are within this factor of each other, as years are, have no use for so wide a margin."""
LEAST_NARROW_REACH = 1.05
"""They get at least this one."""
SPARE_COUNT = 2
"""An upper bound of whole numbers gets so many more, since a factor gives small counts too little room."""
CLEAR_OF_ZERO = 0.25
"""Numbers get a plausible lower bound only if their lower end is above this share of their upper one."""
ROUNDING_MOVE = 1.35
"""Rounding to one digit may move a bound by less than this factor."""
LOW_TAIL = (0.01, 0.1)
"""These quantiles of the numbers from zero up show how their low tail falls."""
LOW_TAIL_REACH = 2
"""It may go on for so many times the distance between them."""

EDGE_STEPS = 3
"""An edge is judged on so many whole numbers on each side."""
EDGE_ROWS = 8
"""Each of those inside must have so many rows."""
COMMON_ONE_IN = 200
"""The last of them must also have one row in so many, or it may be a heap of errors."""
EDGE_EXPECTED = 16
"""Those outside would have at least so many rows if the numbers went on."""
EDGE_SEEN = 0.1
"""And they may have this share of that, which leaves room for errors."""
NEAR_EDGE = 0.1
"""A number is just beyond an edge if it is within this share of the usual numbers' range."""

NEARLY_FULL = 0.95
"""A share from here to 1, or to 100%, is nearly full."""
OVERFULL = 1.1
"""Numbers that are no shares would go on up to here."""
FULL_SHARE = 0.02
"""Numbers crowd up to a full share if this share of them are nearly full."""
FULL_DROP = 20
"""They stop there if those are so many times as common as the overfull ones."""
PARTIAL_SHARE = 0.2
"""This share must lie between nil and nearly full, or they are answers of yes and no."""


def set_bound(sample: Sample, variable: Variable, *, is_upper: bool) -> Candidate | None:
    """Set the tightest bound at one end that is sure, or else return one in doubt as a warning.

    A field that the user has declared stays as it is, so a sure bound for it is returned too, as a rule.
    """
    declared = variable.field.high if is_upper else variable.field.low
    cells = int(variable.known.sum())
    doubtful = None
    for bound, limit in (_upper_bounds if is_upper else _lower_bounds)(variable.numbers):
        if limit is Limit.PLAUSIBLE and variable.confirmed.any():
            continue  # its balance finds the errors, without any guess
        if declared is not None and (bound >= declared if is_upper else bound <= declared):
            continue
        outside = variable.values > bound if is_upper else variable.values < bound
        count = int(outside.sum())
        if count > STRAY_SHARE * cells or np.sum(outside & variable.confirmed) > CONFIRMED_SHARE * count:
            continue
        if _cuts_a_tail(sample, variable, bound, limit, is_upper=is_upper):
            continue
        is_sure = evidence.errors_explain(count, OUTSIDE_ERRORS * cells, sample.error_rate)
        if limit is Limit.ZERO:
            is_sure = is_sure or count <= NEGATIVE_SHARE * cells
            is_sure = is_sure and not _continues_below_zero(variable.numbers)
        is_sure = is_sure or int(np.sum(outside & variable.suspect)) > count / 2
        if is_upper and _is_far(variable.numbers, bound, limit) and _has_long_tail(sample, variable):
            is_sure = False
        verdict = Verdict(variable.known & ~outside, is_sure)
        if not is_sure:
            doubtful = bound_rule(variable, bound, verdict, is_upper=is_upper)
        elif variable.is_declared:
            return bound_rule(variable, bound, verdict, is_upper=is_upper)
        else:
            remark = remarks.outside(count, limit, is_upper=is_upper) if count else ""
            variable.narrow(remark, **{"high" if is_upper else "low": as_fraction(float(bound))})
            return None
    return doubtful


def _is_far(numbers: np.ndarray, bound: float, limit: Limit) -> bool:
    """Whether an upper bound is a guess far above the usual numbers."""
    return bool(limit is Limit.PLAUSIBLE and bound > FAR * np.quantile(numbers, ENDS[1]))


def _has_long_tail(sample: Sample, variable: Variable) -> bool:
    """Whether true numbers reach far above the usual ones. Then one may yet exceed any bound."""
    numbers = variable.numbers
    high = np.quantile(numbers, ENDS[1])
    in_tail = int(np.sum((numbers > LONG_TAIL * high) & (numbers <= FAR * high)))
    return not evidence.measured_errors_explain(in_tail, NEAR_ERRORS * len(numbers), sample.error_rate)


def _cuts_a_tail(sample: Sample, variable: Variable, bound: float, limit: Limit, *, is_upper: bool) -> bool:
    """Whether numbers lie just beyond a learnt bound. Errors scatter widely, but true values stay close."""
    if limit in (Limit.ZERO, Limit.SHARE):
        return False
    # The extremes of the whole file speak for the rows that were not sampled.
    numbers = np.append(variable.numbers, np.setdiff1d(variable.extremes, variable.numbers))
    excess = numbers - bound if is_upper else bound - numbers
    if limit is Limit.EDGE:
        near = max(EDGE_STEPS, NEAR_EDGE * np.ptp(np.quantile(numbers, ENDS)))
    else:
        near = bound if is_upper else max(bound / 2, variable.unit)
    # A bound far above the usual numbers is of use only if they have ended well before it.
    start = -bound / 2 if is_upper and _is_far(numbers, bound, limit) else 0
    close = int(np.sum((excess > start) & (excess <= near)))
    return not evidence.measured_errors_explain(close, NEAR_ERRORS * len(numbers), sample.error_rate)


def _upper_bounds(numbers: np.ndarray) -> Iterator[tuple[float, Limit]]:
    """The bounds that the numbers suggest, from the tightest, each with its kind."""
    if len(numbers) < BOUND_ROWS:
        return
    edge = _edge(numbers)
    if edge is not None:
        yield edge, Limit.EDGE
    for full in (1, 100):
        if _are_shares(numbers, full):
            yield full, Limit.SHARE
    positive = numbers[numbers > 0]
    if len(positive) >= BOUND_ROWS:
        usual, high = np.quantile(positive, [SHOULDERS[1], ENDS[1]])
        reach = max((high / usual) ** REACH, _least_reach(positive))
        if reach <= SHORT_TAIL and usual < high:
            if high < ENDING_TAIL * usual and len(positive) >= ENDING_ROWS:
                reach = min(reach, HEADROOM * positive[positive <= high * reach].max() / high)
            spare = SPARE_COUNT if high == round(high) else 0
            yield _round_bound(high * reach + spare, reach, up=True), Limit.PLAUSIBLE


def _lower_bounds(numbers: np.ndarray) -> Iterator[tuple[float, Limit]]:
    if len(numbers) >= BOUND_ROWS:
        edge = _edge(-numbers)
        if edge is not None:
            yield -edge, Limit.EDGE
        low, usual, high = np.quantile(numbers, [ENDS[0], SHOULDERS[0], ENDS[1]])
        if low > CLEAR_OF_ZERO * high > 0 and low < usual:
            reach = max((usual / low) ** REACH, _least_reach(numbers))
            if reach <= FAR:
                yield _round_bound(low / reach, reach, up=False), Limit.PLAUSIBLE
    yield 0, Limit.ZERO


def _are_shares(numbers: np.ndarray, full: float) -> bool:
    """Whether the numbers spread below a full share, crowd up to it, and then stop."""
    nearly_full = int(np.sum((numbers > NEARLY_FULL * full) & (numbers <= full)))
    overfull = int(np.sum((numbers > full) & (numbers <= OVERFULL * full)))
    is_spread = np.mean((numbers > 0) & (numbers < NEARLY_FULL * full)) > PARTIAL_SHARE
    return bool(is_spread and nearly_full >= max(EDGE_ROWS, FULL_SHARE * len(numbers), FULL_DROP * overfull))


def _least_reach(numbers: np.ndarray) -> float:
    """The least factor by which a plausible bound lies beyond the usual numbers."""
    low, high = np.quantile(numbers, ENDS)
    return LEAST_REACH if low < high / NARROW else LEAST_NARROW_REACH


def _round_bound(bound: float, reach: float, *, up: bool) -> float:
    """A round number beyond the bound. It has two digits where one would move it too far."""
    coarse = rounded(bound, up=up, digits=1)
    is_near = reach >= LEAST_REACH and max(coarse / bound, bound / coarse) < ROUNDING_MOVE
    return coarse if is_near else rounded(bound, up=up)


def _continues_below_zero(numbers: np.ndarray) -> bool:
    """Whether the negative numbers look like the low tail of the others, as frosts do among temperatures."""
    negative = numbers[numbers < 0]
    low, usual = np.quantile(numbers[numbers >= 0], LOW_TAIL)
    return bool(len(negative) and np.median(negative) >= low - LOW_TAIL_REACH * (usual - low))


def _edge(numbers: np.ndarray) -> float | None:
    """The greatest of a run of common whole numbers, if the run ends abruptly, as an age limit does."""
    values, counts = np.unique(numbers, return_counts=True)
    is_common = counts >= max(EDGE_ROWS, len(numbers) / COMMON_ONE_IN)
    if not is_common.any() or (values != np.round(values)).any():
        return None
    last = values[is_common][-1]
    inside = counts[(values > last - EDGE_STEPS) & (values <= last)]
    beyond = counts[(values > last) & (values <= last + EDGE_STEPS)].sum()
    if len(inside) < EDGE_STEPS or inside.min() < EDGE_ROWS:
        return None
    # The counts that would follow if they went on falling as they do.
    mean_decline = (inside[-1] / inside[0]) ** (1 / (EDGE_STEPS - 1))
    decline = min(mean_decline, inside[-1] / inside[-2], 1.0)
    expected = min(inside[-1], inside.mean()) * sum(decline**step for step in range(1, EDGE_STEPS + 1))
    return float(last) if expected >= EDGE_EXPECTED and beyond <= EDGE_SEEN * expected else None
