"""Interval arithmetic for the two functions that are not linear: a product, and the slot of a date."""

import numpy as np

from editcheck.base import dates as days
from editcheck.base import tolerance
from editcheck.base.kernels.jit import NO, subroutine
from editcheck.base.tolerance import TOLERANCE
from editcheck.editing.compiled.rules import SLOT, RuleArrays

FAR = 1e12
"""An end of an interval of days or slots beyond this counts as infinite."""

_without_noise = subroutine(tolerance.without_noise)
_is_short = subroutine(tolerance.is_short)
day_number = subroutine(days.day_number)
year_month_day = subroutine(days.year_month_day)

Interval = tuple[float, float]


@subroutine
def _times(a: float, b: float) -> float:
    """A product of ends of intervals, in which zero beats infinity."""
    return (
        0.0
        if a == 0 or b == 0
        else a * b
        if abs(a) < 1e150 and abs(b) < 1e150
        else np.sign(a) * np.sign(b) * np.inf
    )


@subroutine
def product_of(a: Interval, b: Interval, square: bool) -> Interval:
    """The interval of a product. That of two single values is the decimal that it stands for."""
    one = _times(a[0], b[0])
    two = _times(a[0], b[1])
    three = _times(a[1], b[0])
    four = _times(a[1], b[1])
    if a[0] == a[1] and b[0] == b[1] and abs(one) < np.inf:
        value = one if a[0] == np.floor(a[0]) and b[0] == np.floor(b[0]) else _without_noise(one)
        return value, value
    low = min(min(one, two), min(three, four))
    return max(low, 0.0) if square else low, max(max(one, two), max(three, four))


@subroutine
def factor_of(result: Interval, other: Interval) -> Interval:
    """The interval of a factor, given those of the product and of the other factor."""
    if other[0] < 0 < other[1] or other[0] == other[1] == 0:
        return -np.inf, np.inf
    if other[0] <= 0 <= other[1] and result[0] <= 0 <= result[1]:
        return -np.inf, np.inf
    if result[0] == result[1] and other[0] == other[1]:
        value = _without_noise(result[0] / other[0])
        if _is_short(value) and _is_short(other[0]) and _without_noise(value * other[0]) == result[0]:
            return value, value
    inverse = (1 / other[1] if other[1] != 0 else -np.inf), (1 / other[0] if other[0] != 0 else np.inf)
    return widened(product_of(result, inverse, NO), 0.5)


@subroutine
def root_of(result: Interval, own: Interval) -> Interval:
    """The interval of a number, given its own so far and that of its square."""
    least, most = widened((np.sqrt(max(result[0], 0.0)), np.sqrt(max(result[1], 0.0))), 0.25)
    return least if own[0] > -least else -most, -least if own[1] < least else most


@subroutine
def widened(interval: Interval, share: float) -> Interval:
    """The interval with this share of the tolerance added at both ends."""
    low, high = interval
    return low * (1 - np.sign(low) * share * TOLERANCE), high * (1 + np.sign(high) * share * TOLERANCE)


@subroutine
def slot(day: float) -> float:
    """As `days.slot_of`, for an end of an interval."""
    if abs(day) > FAR:
        return np.sign(day) * np.inf
    year, month, of_month = year_month_day(np.int64(day))
    return float(days.YEAR_SLOTS * year + days.MONTH_SLOTS * (month - 1) + of_month - 1)


@subroutine
def first_day_from(least: float) -> float:
    """The first day whose slot is at least this."""
    if abs(least) > FAR:
        return np.sign(least) * np.inf
    year, rest = divmod(np.int64(least), days.YEAR_SLOTS)
    month, day = divmod(rest, days.MONTH_SLOTS)
    return float(min(day_number(year, month + 1, day + 1), day_number(year, month + 2, 0 * day + 1)))


@subroutine
def image(rules: RuleArrays, low: np.ndarray, high: np.ndarray, literal: int) -> tuple[float, float]:
    """The interval of a function, given the ends of all variables' intervals."""
    a = rules.terms.items[rules.terms.start[literal] + 1]
    b = rules.terms.items[rules.terms.start[literal + 1] - 1]
    if rules.relation[literal] == SLOT:
        return slot(low[a]), slot(high[a])
    return product_of((low[a], high[a]), (low[b], high[b]), a == b)
