"""Numbers as the decimals that users read and write."""

from decimal import Context, Decimal
from fractions import Fraction

SIGNIFICANT = 17
"""Digits written for a number that has no finite decimal form, such as a third."""


def decimal_text(number: Fraction | int | float) -> str:
    """Plain decimal notation, exact whenever the number has one. A float stands for its shortest form."""
    exact = as_fraction(number)
    if exact.denominator == 1:
        return str(exact.numerator)
    whole_digits = len(str(abs(exact.numerator) // exact.denominator))
    places = exact.denominator.bit_length()
    finite = 10**places % exact.denominator == 0
    context = Context(prec=whole_digits + (places if finite else SIGNIFICANT))
    value = context.divide(Decimal(exact.numerator), Decimal(exact.denominator))
    return format(value.normalize(context), "f")


def as_fraction(number: Fraction | int | float) -> Fraction:
    """The decimal that a float stands for: 0.1 is a tenth."""
    return Fraction(repr(float(number))) if isinstance(number, float) else Fraction(number)
