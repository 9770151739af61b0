"""Rounds and spells the numbers that stand in rules."""

import math

from editcheck.base.decimals import decimal_text

SHOWN_DIGITS = 12
"""A calculated number is written with at most this many digits, which drops the noise of floats."""
NOISE = 1e-9
"""A number that is within this share of a unit of a round one is not moved on to the next."""


def number_text(number: float) -> str:
    # Adding zero turns -0.0 into 0.0.
    return decimal_text(float(f"{number:.{SHOWN_DIGITS}g}") + 0.0)


def rounded(number: float, *, up: bool, digits: int = 2) -> float:
    """A positive number rounded up or down to so many digits."""
    unit = 10.0 ** (math.floor(math.log10(number)) - digits + 1)
    multiples = math.ceil(number / unit - NOISE) if up else math.floor(number / unit + NOISE)
    return float(number_text(multiples * unit))
