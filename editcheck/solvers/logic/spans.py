"""Breakpoints on a numeric scale, and the ranges between them."""

import math
from fractions import Fraction
from typing import NamedTuple

from editcheck.base.decimals import decimal_text
from editcheck.solvers.linear import Number, plain
from editcheck.solvers.logic.literals import Linear, Variable

SHORT_PLACES = 6
"""The end of a range with more decimals than this is not chosen as its example."""


class Cut(NamedTuple):
    """A place between numbers: just after `value`, or just before it. Cuts sort from left to right."""

    value: Number
    after: bool

    def whole(self) -> "Cut":
        """The equivalent cut among the integers, in its normal form: just after an integer."""
        return Cut(math.floor(self.value) if self.after else math.ceil(self.value) - 1, True)


class Span(NamedTuple):
    """The interval between two cuts, where None is unbounded.

    If `whole` is true it holds only integers, and its cuts are in the normal form of `Cut.whole`.
    """

    low: Cut | None
    high: Cut | None
    whole: bool

    @classmethod
    def of(cls, low: Number | None, high: Number | None, whole: bool) -> "Span":
        """From `low` to `high`, both included."""
        before = None if low is None else Cut(plain(low), False)
        after = None if high is None else Cut(plain(high), True)
        return cls(before, after, whole).normalised()

    def normalised(self) -> "Span":
        """The same span, with its cuts in normal form if it holds only integers."""
        return (
            Span(self.low and self.low.whole(), self.high and self.high.whole(), True) if self.whole else self
        )

    @property
    def empty(self) -> bool:
        return self.low is not None and self.high is not None and self.low >= self.high

    def __contains__(self, number: object) -> bool:
        assert isinstance(number, int | Fraction)
        return (not self.low or self.low < (number, True)) and (not self.high or self.high > (number, False))

    def splits(self, cut: Cut) -> bool:
        """Whether the cut lies strictly inside the span."""
        return (not self.low or self.low < cut) and (not self.high or cut < self.high)

    def ends(self) -> tuple[tuple[Number | None, bool], tuple[Number | None, bool]]:
        """The lower and the upper end, each with whether it belongs to the span."""
        low = self.low
        high = self.high
        last = (high.value, high.after) if high else (None, False)
        if not low:
            return (None, False), last
        return (low.value + 1, True) if self.whole else (low.value, not low.after), last

    def example(self) -> Number:
        """A simple number in the span: zero, or else a short decimal at or near the end closest to zero."""
        if 0 in self:
            return 0
        first, last = self.ends()
        if first == last:
            return first[0] or 0
        sign = 1 if first[0] is not None and first[0] >= 0 else -1
        end, included = first if sign > 0 else last
        assert end is not None
        if included and not end * 10**SHORT_PLACES % 1:
            return end
        unit: Number = 1
        while (near := sign * (sign * end // unit + 1) * unit) not in self:
            unit = Fraction(unit, 10)
        return near

    def text(self) -> str:
        return range_text(*self.ends())

    def outside(self, variable: int) -> list[Linear]:
        """Literals of which one holds exactly when the variable lies outside the span."""
        return [
            Linear(
                ((variable, sign * cut.value.denominator),),
                "<=" if cut.after == (sign > 0) else "<",
                sign * cut.value.numerator,
            )
            for sign, cut in ((1, self.low), (-1, self.high))
            if cut
        ]


def range_text(lower: tuple[Number | None, bool], upper: tuple[Number | None, bool]) -> str:
    """A range in words, from each end and whether it is included."""
    low, low_in = lower
    high, high_in = upper
    if low is None:
        if high is None:
            return "any number"
        return f"{decimal_text(high)} and below" if high_in else f"below {decimal_text(high)}"
    start = decimal_text(low) if low_in else f"above {decimal_text(low)}"
    if high is None:
        return f"{start} and above" if low_in else start
    if low == high:
        return start
    joint = ("to" if low_in else "up to") if high_in else ("to below" if low_in else "and below")
    return f"{start} {joint} {decimal_text(high)}"


def period_text(lower: tuple[str | None, bool], upper: tuple[str | None, bool]) -> str:
    """A range of dates or times in words, from each end and whether it is included."""
    first, first_in = lower
    last, last_in = upper
    if (first and not first_in) or (last and not last_in):
        start = first and f"{'from' if first_in else 'after'} {first}"
        end = last and f"{'up to' if last_in else 'before'} {last}"
        return " and ".join(filter(None, (start, end)))
    if first and last:
        return first if first == last else f"{first} to {last}"
    return f"{first} and later" if first else f"{last} and earlier" if last else "any date"


def domain(variable: Variable) -> Span:
    return Span.of(variable.low, variable.high, variable.kind != "real")
