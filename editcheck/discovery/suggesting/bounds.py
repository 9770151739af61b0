"""Finds the bounds of a numeric field: zero, 100%, an edge such as an age limit, or a plausible range."""

from collections.abc import Iterator

import numpy as np

from editcheck.base.decimals import as_fraction
from editcheck.discovery.suggesting import evidence, remarks
from editcheck.discovery.suggesting.remarks import Limit
from editcheck.discovery.suggesting.rounding import rounded
from editcheck.discovery.suggesting.sample import Sample, Variable
from editcheck.discovery.suggesting.statements import Candidate, Verdict, bound_rule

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
HEADROOM = 1.25
"""Their bound is then at most this multiple of the greatest that is plausible."""
EDGE_ROWS = 8
"""Whole numbers end at an edge if each of the last three has so many rows, and the next three hardly any."""
FAR = 3
"""A bound beyond this multiple of the 98th percentile belongs to a tail that may go on."""
LONG_TAIL = 2
"""A tail is long if true numbers exceed this multiple of the 98th percentile."""
NEAR_ERRORS = 0.05
"""About this share of the errors in a field land just beyond its bound."""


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
        if count > STRAY_SHARE * cells or np.sum(outside & variable.confirmed) > count / 4:
            continue
        if _cuts_a_tail(sample, variable, bound, limit, is_upper=is_upper):
            continue
        is_sure = evidence.errors_explain(count, cells / 2, sample.error_rate)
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
    return bool(limit is Limit.PLAUSIBLE and bound > FAR * np.quantile(numbers, 0.98))


def _has_long_tail(sample: Sample, variable: Variable) -> bool:
    """Whether true numbers reach far above the usual ones. Then one may yet exceed any bound."""
    numbers = variable.numbers
    high = np.quantile(numbers, 0.98)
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
        near = max(3, np.ptp(np.quantile(numbers, [0.02, 0.98])) / 10)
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
        last_step = int(np.sum((numbers > 0.95 * full) & (numbers <= full)))
        next_step = int(np.sum((numbers > full) & (numbers <= 1.1 * full)))
        is_share = np.mean((numbers > 0) & (numbers < 0.95 * full)) > 0.2
        if is_share and last_step >= max(EDGE_ROWS, 0.02 * len(numbers), 20 * next_step):
            yield full, Limit.SHARE
    positive = numbers[numbers > 0]
    if len(positive) >= BOUND_ROWS:
        usual, high = np.quantile(positive, [0.8, 0.98])
        reach = max((high / usual) ** REACH, 2 if np.quantile(positive, 0.02) < high / 1.2 else 1.05)
        if reach <= SHORT_TAIL and usual < high:
            if high < ENDING_TAIL * usual and len(positive) >= 3 * BOUND_ROWS:
                reach = min(reach, HEADROOM * positive[positive <= high * reach].max() / high)
            yield _round_bound(high * reach + 2 * (high == round(high)), reach, up=True), Limit.PLAUSIBLE


def _lower_bounds(numbers: np.ndarray) -> Iterator[tuple[float, Limit]]:
    if len(numbers) >= BOUND_ROWS:
        edge = _edge(-numbers)
        if edge is not None:
            yield -edge, Limit.EDGE
        low, usual, high = np.quantile(numbers, [0.02, 0.2, 0.98])
        if low > high / 4 > 0 and low < usual:
            reach = max((usual / low) ** REACH, 2 if low < high / 1.2 else 1.05)
            if reach <= FAR:
                yield _round_bound(low / reach, reach, up=False), Limit.PLAUSIBLE
    yield 0, Limit.ZERO


def _round_bound(bound: float, reach: float, *, up: bool) -> float:
    """A round number beyond the bound. It has two digits where one would move it too far."""
    coarse = rounded(bound, up=up, digits=1)
    is_near = reach >= 2 and max(coarse / bound, bound / coarse) < 1.35
    return coarse if is_near else rounded(bound, up=up)


def _continues_below_zero(numbers: np.ndarray) -> bool:
    """Whether the negative numbers look like the low tail of the others, as frosts do among temperatures."""
    negative = numbers[numbers < 0]
    low, usual = np.quantile(numbers[numbers >= 0], [0.01, 0.1])
    return bool(len(negative) and np.median(negative) >= low - 2 * (usual - low))


def _edge(numbers: np.ndarray) -> float | None:
    """The greatest of a run of common whole numbers, if the run ends abruptly, as an age limit does."""
    values, counts = np.unique(numbers, return_counts=True)
    is_common = counts >= max(EDGE_ROWS, len(numbers) / 200)
    if not is_common.any() or (values != np.round(values)).any():
        return None
    last = values[is_common][-1]
    inside = counts[(values > last - 3) & (values <= last)]
    beyond = counts[(values > last) & (values <= last + 3)].sum()
    if len(inside) < 3 or inside.min() < EDGE_ROWS:
        return None
    # The counts that would follow if they went on falling as they do.
    decline = min(np.sqrt(inside[2] / inside[0]), inside[2] / inside[1], 1.0)
    expected = min(inside[2], inside.mean()) * (decline + decline**2 + decline**3)
    return float(last) if expected >= 2 * EDGE_ROWS and beyond <= 0.1 * expected else None
