"""Tables of allowed pairs of codes, for the kernels.

As clauses, 500 occupations by 200 industries would take 500, and each would be looked at for each record.
Here a table is one literal, and the partners of a code are found by binary search.
"""

import numpy as np

from editcheck.base.kernels.jit import NO, YES, subroutine
from editcheck.editing.compiled.rules import RuleArrays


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
def supported(
    rules: RuleArrays, term: int, other_term: int, own: tuple[float, float], other: tuple[float, float]
) -> tuple[float, float]:
    """The interval `own` without the codes at its ends that have no partner in the `other`."""
    low, high = own
    if other[0] == other[1]:
        first, last = partners_within(rules, other_term, other[0], low, high)
        return (
            (1.0, 0.0)
            if first == last
            else (1.0 * rules.partners.items[first], 1.0 * rules.partners.items[last - 1])
        )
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
    t, other_term = (t, t + 1) if low[rules.terms.items[t]] == high[rules.terms.items[t]] else (t + 1, t)
    v = rules.terms.items[t]
    other = rules.terms.items[other_term]
    if low[v] < high[v]:
        return YES, NO
    first, last = partners_within(rules, t, low[v], low[other], high[other])
    return first < last, last - first > high[other] - low[other]
