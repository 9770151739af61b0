"""Interval arithmetic for the literals that are not linear: products, slots of dates, and tables of pairs.

As clauses, a table of 500 occupations by 200 industries would take 500, and each would be looked at for each
record. Here it is one literal, and the partners of a code are found by binary search.
"""

import numpy as np

from editcheck.base import dates as days
from editcheck.base import tolerance
from editcheck.base.kernels.jit import NO, YES, subroutine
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
    if a == 0 or b == 0:
        return 0.0
    if abs(a) < 1e150 and abs(b) < 1e150:
        return a * b
    return np.sign(a) * np.sign(b) * np.inf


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
def root_of(result: Interval, so_far: Interval) -> Interval:
    """The interval of a number, given the one known so far and that of its square."""
    least, most = widened((np.sqrt(max(result[0], 0.0)), np.sqrt(max(result[1], 0.0))), 0.25)
    low = least if so_far[0] > -least else -most
    high = -least if so_far[1] < least else most
    return low, high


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


@subroutine
def partners_within(rules: RuleArrays, term: int, code: float, low: float, high: float) -> tuple[int, int]:
    """Where the partners of a code of this term's variable that lie from `low` to `high` start and end."""
    row = int(rules.factor[term] + code)
    first = rules.partners.start[row]
    last = rules.partners.start[row + 1]
    return _first_from(rules, first, last, low), _first_from(rules, first, last, high + 1)


@subroutine
def _first_from(rules: RuleArrays, first: int, last: int, code: float) -> int:
    while first < last:
        middle = (first + last) >> 1
        if rules.partners.items[middle] < code:
            first = middle + 1
        else:
            last = middle
    return first


@subroutine
def supported(rules: RuleArrays, term: int, other_term: int, codes: Interval, other: Interval) -> Interval:
    """The interval `codes` without the codes at its ends that have no partner in the `other`."""
    low, high = codes
    if other[0] == other[1]:
        first, last = partners_within(rules, other_term, other[0], low, high)
        if first == last:
            return 1.0, 0.0
        return float(rules.partners.items[first]), float(rules.partners.items[last - 1])
    while low <= high and not _has_partner(rules, term, low, other):
        low += 1
    while low < high and not _has_partner(rules, term, high, other):
        high -= 1
    return low, high


@subroutine
def _has_partner(rules: RuleArrays, term: int, code: float, other: tuple[float, float]) -> bool:
    first, last = partners_within(rules, term, code, other[0], other[1])
    return first < last


@subroutine
def paired(rules: RuleArrays, low: np.ndarray, high: np.ndarray, literal: int) -> tuple[bool, bool]:
    """Whether the pair may be in the table, and whether it must. Both stay open until one has a value."""
    t = rules.terms.start[literal]
    other_term = t + 1
    if low[rules.terms.items[t]] != high[rules.terms.items[t]]:
        t, other_term = other_term, t
    v = rules.terms.items[t]
    other = rules.terms.items[other_term]
    if low[v] < high[v]:
        return YES, NO
    first, last = partners_within(rules, t, low[v], low[other], high[other])
    return first < last, last - first > high[other] - low[other]
