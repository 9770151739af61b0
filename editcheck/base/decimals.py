"""Numbers as the decimals that users read and write."""

from decimal import Context, Decimal
from fractions import Fraction

SIGNIFICANT = 17
"""Digits written for a number that has no finite decimal form, such as a third."""


def decimal_text(number: Fraction | int | float) -> str:
    """Write a number in decimal notation without an exponent, exactly if it has a finite decimal form.

    A float is taken as the shortest decimal that rounds to it, so 0.1 gives "0.1".
    """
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
    """Convert a number to a fraction. A float is taken as its shortest decimal, so 0.1 is exactly 1/10."""
    return Fraction(repr(float(number))) if isinstance(number, float) else Fraction(number)
