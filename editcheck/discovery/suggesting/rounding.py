"""Rounds and spells the numbers that stand in rules."""

import math

from editcheck.base.decimals import decimal_text

SHOWN_DIGITS = 12
"""A calculated number is written with at most this many digits, which drops the noise of floats."""


def number_text(number: float) -> str:
    return decimal_text(float(f"{number:.{SHOWN_DIGITS}g}") + 0.0)


def rounded(number: float, *, up: bool, digits: int = 2) -> float:
    """A positive number rounded up or down to so many digits."""
    unit = 10.0 ** (math.floor(math.log10(number)) - digits + 1)
    multiples = math.ceil(number / unit - 1e-9) if up else math.floor(number / unit + 1e-9)
    return float(number_text(multiples * unit))
