"""Claims about passing records. Every check in validation asks whether the rules imply some claim."""

from fractions import Fraction
from typing import NamedTuple

from editcheck.fields.types import Category, FieldType
from editcheck.rules import category_text
from editcheck.rules.model import Field, Rule
from editcheck.solvers.linear import Number
from editcheck.solvers.logic.spans import Span, period_text
from editcheck.validation.results import Value

MAX_NAMED = 12
"""The most categories that are named when a set of them is described."""
SOME_TEXT = "some text"
"""Stands for any text in a text field."""
_AS_SHOWN = Field("", "real")
"""A field without a spelling of its own, whose dates and times are read as findings show them."""


class Values(NamedTuple):
    """A set of values of one field: a range of numbers, some categories, or blank if neither is given.

    A field with several answers has these values if it has one of the categories.
    """

    field: str
    span: Span | None = None
    categories: tuple[str, ...] = ()
    breakpoint: bool = False  # whether the range is a single number that a rule compares the field with
    chosen: Number | None = None  # the example to report for the range, in place of the default one
    kind: type[FieldType] = Category  # the field's, except that blank counts as a category of any field
    code: str = ""  # the `also` code that the range of a single number stands for

    def number(self) -> Number:
        """The example of a range."""
        assert self.span is not None
        return self.span.example() if self.chosen is None else self.chosen

    def example(self) -> Value:
        """One of the values, to show in a finding."""
        if not self.span:
            return next(iter(self.categories), None)
        return self.code or self.kind(_AS_SHOWN).show(self.number())

    def holds(self, value: Value) -> bool:
        """Whether a record's value is among these."""
        if value is None:
            return not self.span and not self.categories
        if self.code:
            return value == self.code
        if self.span and isinstance(value, str):  # a date, a time, or a code
            number = None if self.kind.is_amount else self.kind(_AS_SHOWN).parse(value)
            return isinstance(number, Fraction) and number in self.span
        if self.kind.has_several_answers:
            return not set(self.categories).isdisjoint(str(value).split("; "))
        return value in (self.span or self.categories)

    def text(self) -> str:
        """The values in words."""
        if self.code:
            return category_text(self.code)
        if self.span and not self.kind.is_amount:
            return self._period(self.span)
        if self.span:
            return self.span.text()
        if self.kind.is_opaque:
            return SOME_TEXT
        more = len(self.categories) - MAX_NAMED
        named = ", ".join(map(category_text, self.categories[:MAX_NAMED]))
        return f"{named} and {more:,} more" if more > 0 else named or "blank"

    def _period(self, span: Span) -> str:
        (low, low_in), (high, high_in) = span.ends()
        first = None if low is None else str(self.kind(_AS_SHOWN).show(low))
        last = None if high is None else str(self.kind(_AS_SHOWN).show(high))
        return period_text((first, low_in), (last, high_in))

    def only_example(self) -> "Values":
        """The range narrowed to its example value."""
        assert self.span is not None
        return Values(self.field, Span.of(self.number(), self.number(), self.span.whole), kind=self.kind)


Claim = Rule | tuple[Values, ...]
"""A statement about all passing records: that a rule holds, or that some values never occur together."""

NO_RECORD: Claim = ()
"""The claim that no record passes at all."""
