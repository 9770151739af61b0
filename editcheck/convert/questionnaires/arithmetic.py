"""Arithmetic as a form's tools do it: in binary fractions, and with dates at the device's own midnight.

Rules calculate exactly, so where the tools can arrive at different results, an amount gets two `ends`.
"""

from collections.abc import Callable
from dataclasses import replace
from decimal import ROUND_UP, Context
from fractions import Fraction
from itertools import product

from editcheck.convert.building import (
    FALSE,
    ZERO,
    all_of,
    any_of,
    ceiling,
    difference,
    floor,
    negated,
    power,
    total,
    truncated,
)
from editcheck.convert.questionnaires.values import EPOCH, Amount, Either, amount, days, derived, is_blank
from editcheck.convert.result import NotConvertible
from editcheck.rules import model as m
from editcheck.rules.parsing.expressions import MAX_PLACES, constant

ROUNDING_ERROR = Fraction(1, 10**9)
"""More than binary fractions miss a result by, and less than any decimal that a form asks for."""
TIME_ZONE = Fraction(6, 10)
"""In days, the most by which a local midnight differs from that of UTC."""
SUMMER_TIME = Fraction(1, 40)
"""In days, a little over half an hour: with summer time, the span between two dates is off by twice this."""

Build = Callable[..., m.Expression]


def added(parts: list[Amount]) -> Amount:
    def build(*terms: m.Expression) -> m.Expression:
        return total(list(terms))

    return replace(
        _rising(build, *parts),
        dates=sum(part.dates for part in parts),
        zones=sum((part.zones for part in parts), Fraction(0)),
        summers=sum((part.summers for part in parts), Fraction(0)),
    )


def negative(part: Amount) -> Amount:
    return replace(_scaled(m.Negative, part, Fraction(-1)), dates=-part.dates)


def multiplied(one: Amount, other: Amount) -> Amount:
    one = days(one)
    other = days(other)
    if (factor := _fixed(other)) is not None:
        found = _scaled(lambda term: m.Product(term, other.expression), one, factor)
    elif (factor := _fixed(one)) is not None:
        found = _scaled(lambda term: m.Product(one.expression, term), other, factor)
    else:
        return combined(m.Product, one, other)
    whole = one.whole and other.whole
    return replace(found, whole=whole, rough=not whole)


def divided(top: Amount, bottom: Amount) -> Amount:
    """A division by zero is infinite in one tool and blank in another, so its value is unknown."""
    top = days(top)
    bottom = days(bottom)
    if constant(bottom.expression) == 0:
        raise NotConvertible("it divides by zero.")
    if divisor := _fixed(bottom):
        found = _scaled(lambda term: m.Ratio(term, bottom.expression), top, 1 / divisor)
    else:
        found = combined(m.Ratio, top, bottom)
        found = replace(found, unknown=any_of(found.unknown, m.Compare(bottom.expression, "=", ZERO)))
    return replace(found, whole=False, rough=not (top.whole and bottom.whole))


def absolute(part: Amount) -> Amount:
    found = derived(m.Call("abs", (part.expression,)), part)
    if part.ends:
        least = m.Call("max", (ZERO, part.low, m.Negative(part.high)))
        found = replace(found, ends=(least, m.Call("max", (part.high, m.Negative(part.low)))))
    return replace(found, summers=_drift(part) / SUMMER_TIME)


def combined(build: Build, *parts: Amount) -> Amount:
    """Any function that is least and greatest where its arguments are at their ends."""
    parts = tuple(map(anywhere, parts))
    found = derived(build(*(part.expression for part in parts)), *parts)
    corners = tuple(build(*corner) for corner in product(*(part.ends or (part.low,) for part in parts)))
    if len(corners) == 1:
        return found
    return replace(found, ends=(m.Call("min", corners), m.Call("max", corners)))


def anywhere(part: Amount) -> Amount:
    """The amount with ends that allow for any time zone, and for summer time."""
    exact = _drift(part)
    if not exact:
        return part
    drift = Fraction(Context(2, ROUND_UP).divide(exact.numerator, exact.denominator))  # two digits read well
    ends = (_moved(part.low, -drift), _moved(part.high, drift))
    return replace(part, ends=ends, near=None, zones=Fraction(0), summers=Fraction(0), whole=False)


def rounded(
    function: str, part: Amount, decimals: Fraction = Fraction(0), *, halves_up: bool = False
) -> Amount:
    """round(), int(), rounddown() or roundup(). `halves_up` says that -2.5 is usually rounded to -2."""

    def build(term: m.Expression) -> m.Expression:
        return _rounded(function, term, decimals)

    if decimals.denominator > 1 or abs(decimals) > MAX_PLACES:
        raise NotConvertible(f"the decimals in it are not a whole number of at most {MAX_PLACES}.")
    part = days(part)
    if part.whole and decimals >= 0 and _drift(part) == 0:
        return part
    if part.whole and function == "int()" and _drift(part) < 1:  # an hour short of 21 days is 20
        low = difference(part.low, m.Count((m.Compare(part.low, ">", ZERO),)))
        high = total([part.high, m.Count((m.Compare(part.high, "<", ZERO),))])
        return replace(derived(part.expression, part), ends=(low, high))
    part = anywhere(part)
    low = part.low
    high = part.high
    # 1.15 * 3 is just under 3.45 in binary, and 4.35 * 100 just under 435.
    inexact = part.rough or bool(decimals)
    if inexact:
        low = _moved(low, -ROUNDING_ERROR)
    if inexact or function == "round()":
        high = _moved(high, ROUNDING_ERROR)
    usual = _moved(part.expression, ROUNDING_ERROR) if halves_up else part.expression
    found = replace(derived(build(usual), part), whole=decimals <= 0, rough=False)
    if low == high:
        return found
    near = None
    if function != "int()" and not part.ends:
        half = Fraction(10) ** -int(decimals) / 2
        shift = {"rounddown()": -half, "roundup()": half}.get(function)
        near = (_moved(part.expression, shift) if shift else part.expression, half)
    return replace(found, ends=(build(low), build(high)), near=near)


def as_date(part: Amount) -> Amount:
    """XPath's date(): the day on which a number of days since 1970 falls."""
    if part.is_date:
        return part
    number = replace(days(part), zones=Fraction(0), summers=Fraction(0))
    if not number.whole:
        number = rounded("rounddown()", number)
    elif part.dates == 1:
        number = replace(part, zones=Fraction(0))
    if not number.dates:
        number = added([number, Amount(EPOCH, dates=1, whole=True)])
    return replace(number, is_date=True, summers=part.summers)


def summary(function: str, parts: list[Amount]) -> Amount:
    """REDCap's sum() and mean() leave out blanks. What min() and max() do with them depends on the tool."""
    blanks = [is_blank(part) for part in parts]
    if len({part.dates for part in parts}) > 1:
        parts = list(map(days, parts))
    if function in ("min()", "max()"):
        found = _rising(
            lambda *terms: m.Call("min" if function == "min()" else "max", terms), *map(anywhere, parts)
        )
        unknown = any_of(found.unknown, *(blank.maybe for blank in blanks))
        return replace(found, dates=parts[0].dates, unknown=unknown)
    found = added(list(map(zero_if_blank, parts)))
    if function == "mean()":
        count = m.Count(tuple(negated(blank.surely) for blank in blanks))
        found = replace(_rising(lambda term: m.Ratio(term, count), found), whole=False)
    return replace(found, unknown=any_of(found.unknown, all_of(*(blank.maybe for blank in blanks))))


def or_just_above_zero(greatest: Amount) -> Amount:
    """XPath's max(). JavaRosa starts from the least number above 0, and so never gives less."""
    if greatest.dates:
        return greatest
    return replace(greatest, ends=(greatest.low, m.Call("max", (greatest.high, m.Number(ROUNDING_ERROR)))))


def zero_if_blank(part: Amount) -> Amount:
    blank = is_blank(part)
    return part if blank.maybe == FALSE else amount(Either(blank, Fraction(0), part))


def _drift(part: Amount) -> Fraction:
    """The most by which the time zone and summer time can move the amount."""
    return abs(part.zones) * TIME_ZONE + part.summers * SUMMER_TIME


def _fixed(part: Amount) -> Fraction | None:
    """The value of an amount that is the same in every record."""
    certain = part.defined != FALSE and not part.ends
    return constant(part.expression) if certain else None


def _rising(build: Build, *parts: Amount) -> Amount:
    """A function that rises with each of its arguments."""
    found = derived(build(*(part.expression for part in parts)), *parts)
    if not any(part.ends for part in parts):
        return found
    return replace(found, ends=(build(*(part.low for part in parts)), build(*(part.high for part in parts))))


def _scaled(build: Build, part: Amount, factor: Fraction) -> Amount:
    """A function that multiplies its argument by this factor."""
    found = _rising(build, part)
    if found.ends and factor < 0:
        found = replace(found, ends=(found.high, found.low))
    near = (build(part.near[0]), part.near[1] * abs(factor)) if part.near else None
    return replace(found, near=near, zones=part.zones * factor, summers=part.summers * abs(factor))


def _moved(term: m.Expression, by: Fraction) -> m.Expression:
    return total([term, m.Number(by) if by > 0 else m.Negative(m.Number(-by))])


def _rounded(function: str, term: m.Expression, decimals: Fraction) -> m.Expression:
    if function == "int()":
        return truncated(term)
    if function == "round()":
        return m.Apply("round", (term, m.Number(decimals)) if decimals else (term,))
    if decimals:
        scale = power(m.Number(Fraction(10)), decimals)
        return m.Ratio(_rounded(function, m.Product(scale, term), Fraction(0)), scale)
    return floor(term) if function == "rounddown()" else ceiling(term)
