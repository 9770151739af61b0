"""When a comparison is exact and when it has a tolerance, and how far floats can be trusted with either.

A comparison is rearranged into a sum of terms with whole coefficients, which is compared with zero.

- A number is *short* if it has at most four decimals. If every cell that the sum reads is short, the
  comparison is exact. Where floats cannot tell its sign, the sum is computed in fixed point.
- Otherwise the sum counts as zero if it is at most `TOLERANCE` times its *magnitude*, the sum of the terms'
  absolute values.
- The constant of an inequality may be a slack that the author wrote out, as in `abs(a + b - t) < 1e-8`.
  Where the tolerance would take up half of that constant or more, there is none between it and zero.

A float stands for the shortest decimal that rounds to it. The functions on floats have no branches. So they
take single numbers and numpy arrays alike, and the kernels compile them.
"""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

EXACT_TOLERANCE = Fraction(1, 10**13)
"""Hundreds of rounding errors wide, yet narrower than a cent in a sum of ten billion."""
TOLERANCE = float(EXACT_TOLERANCE)
"""The same, for sums in floats."""
SCALE = 10_000
"""A short number is a whole multiple of 1 / SCALE."""

ROUNDING = 2.3e-16
"""An upper bound on the relative error of one floating-point operation."""
WHOLE_LIMIT = 2.0**53
"""Below this, floats add and multiply whole numbers exactly."""
ALL_SHORT = 2.0**39
"""From here on, floats are more than 1 / SCALE apart, so each of them stands for a short number."""
FIXED_POINT_LIMIT = 2.0**62
"""A fixed-point result that is known to be smaller than this is right, even if its terms overflowed."""
LARGEST = 1e100
"""Rules or records with larger numbers are left to exact arithmetic."""


def is_short(value: Any) -> Any:
    """Whether a float stands for a number with at most four decimals."""
    whole = np.trunc(value)
    nearest = (whole * SCALE + np.rint((value - whole) * SCALE)) / SCALE
    return (nearest == value) | (abs(value) >= ALL_SHORT)


def fixed_point(value: Any) -> Any:
    """A short float below `WHOLE_LIMIT` times `SCALE`, exactly, as an integer modulo 2**64.

    The type is unsigned, because only then is it defined that sums and products wrap around.
    """
    whole = np.trunc(value)
    decimals = np.rint((value - whole) * SCALE)
    for scale in (1000.0, 100.0, 10.0):  # several short numbers may round to a large float: take the shortest
        fewer = np.rint((value - whole) * scale)
        decimals += (whole + fewer / scale == value) * (fewer * (SCALE / scale) - decimals)
    return np.uint64(np.int64(whole)) * np.uint64(SCALE) + np.uint64(np.int64(decimals))


def without_noise(value: Any) -> Any:
    """A finite float rounded to 15 digits, so that a product such as 0.1 * 3 is the decimal 0.3 again."""
    places = np.minimum(np.maximum(14 - np.floor(np.log10(abs(value) + 1e-300)), 0.0), 22.0)
    return np.rint(value * 10.0**places) / 10.0**places + 0.0


def tolerant_sign(total: Any, magnitude: Any, slack: Any, tolerance: Any) -> Any:
    """The sign of a sum that reads a cell which is not short: -1, 1, or 0 within the tolerance.

    `slack` is the sum's constant term for an inequality, and 0 for an equation. `tolerance` is `TOLERANCE`
    for floats, and `EXACT_TOLERANCE` for fractions.
    """
    width = tolerance * magnitude
    protected = 2 * width >= abs(slack)
    above = total > width * (1 - (protected & (slack > 0)))
    below = total < -width * (1 - (protected & (slack < 0)))
    return 1 * above - 1 * below


def exact_in_floats(magnitude: Any, whole: Any) -> Any:
    """Whether floats compute a sum without any rounding. `whole` says that it reads only whole numbers."""
    return whole & (magnitude < WHOLE_LIMIT)


def rounding_error(magnitude: Any, cells: int) -> Any:
    """A bound on the error of a sum in floats, if it reads this many cells."""
    return ROUNDING * (cells + 2) * magnitude


def all_short(numbers: Iterable[Fraction | int]) -> bool:
    """Whether each of these exact numbers has at most four decimals."""
    return all(SCALE % number.denominator == 0 for number in numbers)


def exact_sign(terms: Sequence[Fraction | int], slack: int, short: bool) -> int:
    """The sign of a sum, in exact arithmetic. `short` says that every cell read is short."""
    total = sum(terms)
    if short:
        return (total > 0) - (total < 0)
    return int(tolerant_sign(total, sum(map(abs, terms)), slack, EXACT_TOLERANCE))
