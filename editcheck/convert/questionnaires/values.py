"""What the expressions of a form compute, and how two such values compare.

In XPath and in REDCap, a question without an answer is the empty text. It equals '' and another such
question. As a number it is NaN, which spreads through arithmetic and makes every comparison false but `!=`.
"""

import operator
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import cast

from editcheck.base.words import LOWER_BLANKS
from editcheck.convert.building import (
    FALSE,
    ONE,
    TRUE,
    ZERO,
    all_of,
    any_of,
    branched,
    iso_date,
    negated,
    total,
    truth,
)
from editcheck.convert.questionnaires.form import Question
from editcheck.convert.questionnaires.patterns import digits_pattern
from editcheck.convert.result import NotConvertible
from editcheck.convert.sample import is_amount
from editcheck.rules import model as m
from editcheck.rules.parsing.tokens import read_number
from editcheck.rules.printer import number_text

SIGNS = {"=": operator.eq, "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
"""The comparisons. `!=` is the negation of `=`."""
MIRRORED = {"=": "=", "<": ">", "<=": ">=", ">": "<", ">=": "<="}
"""The sign that says the same when the sides are swapped."""
EPOCH = m.Number(Fraction(0), is_date=True)
"""The day from which XPath counts."""
MOST_DIGITS = 9
"""The longest part of a text that is compared as a number."""


@dataclass(frozen=True)
class Test:
    """A condition of the form, between two bounds.

    They differ where a part could not be converted, or where the tools disagree. Each rule uses the bound
    that fails no sound record.
    """

    surely: m.Condition
    maybe: m.Condition

    def __invert__(self) -> "Test":
        return Test(negated(self.maybe), negated(self.surely))

    def __and__(self, other: "Test") -> "Test":
        return Test(all_of(self.surely, other.surely), all_of(self.maybe, other.maybe))

    def __or__(self, other: "Test") -> "Test":
        return Test(any_of(self.surely, other.surely), any_of(self.maybe, other.maybe))

    def choose(self, first: "Test", second: "Test") -> "Test":
        """The first test where this one holds, and elsewhere the second."""
        if self.surely != self.maybe:
            return (self & first) | (~self & second)
        return Test(
            branched(self.surely, first.surely, second.surely),
            branched(self.surely, first.maybe, second.maybe),
        )

    def unless(self, unknown: m.Condition) -> "Test":
        """This test, left open where `unknown` holds."""
        return Test(all_of(negated(unknown), self.surely), any_of(unknown, self.maybe))


def exactly(condition: m.Condition) -> Test:
    return Test(condition, condition)


UNKNOWN = Test(FALSE, TRUE)
"""A condition of which nothing is known."""


@dataclass(frozen=True)
class Answer:
    """The answer to a question, in this row or in that of a member."""

    question: Question
    member: str | None = None
    given: bool = False  # it is known not to be blank

    @property
    def ref(self) -> m.Ref:
        return m.Ref(self.question.column, self.member)

    @property
    def blank(self) -> m.Condition:
        if self.given or (self.question.column and not self.question.optional):
            return FALSE
        return m.IsBlank(self.ref) if self.question.column else negated(self.among(self.question.boxes))

    def among(self, codes: Iterable[str]) -> m.Condition:
        """The answer is one of these choices, or for a multiple choice includes one."""
        if self.question.kind == "one":
            spelt = tuple(dict.fromkeys(self.question.spelling[code] for code in codes))
            return m.OneOf(self.ref, spelt) if spelt else FALSE
        return any_of(*map(self._has, codes))

    @property
    def coded(self) -> m.Condition:
        """The answer is one of the question's `also` codes."""
        return self.among(self.question.also)

    def _has(self, code: str) -> m.Condition:
        question = self.question
        if code in question.also:
            return m.OneOf(self.ref, (code,))
        if question.numeric:
            return m.Compare(self.ref, "=", m.Number(Fraction(code)))
        if question.column:
            return m.Has(self.ref, question.spelling[code])
        if code not in question.boxes:
            raise NotConvertible(f"the data have no column for the choice {code} of {question.name}.")
        return m.OneOf(m.Ref(question.boxes[code].column, self.member), (question.boxes[code].on,))

    def where(self, holds: Callable[[str], object]) -> m.Condition:
        """Decide a test of a single choice by trying each code, and the empty text."""
        codes = self.question.spelling
        if holds(""):
            return negated(self.among(code for code in codes if not holds(code)))
        return self.among(filter(holds, codes))

    @property
    def count(self) -> m.Expression:
        """How many choices were selected."""
        if self.question.kind != "many":
            return m.Count((negated(self.blank),))
        if self.question.column:
            return m.Apply("count", (self.ref,))
        return m.Count(tuple(map(self._has, self.question.boxes)))


@dataclass(frozen=True)
class Amount:
    """A number or a date. It is NaN unless it is both `answered` and `defined`."""

    expression: m.Expression
    answered: m.Condition = TRUE  # the part that a comparison of the expression implies anyway
    defined: m.Condition = TRUE
    unknown: m.Condition = FALSE  # where its value is in doubt, as after a division by zero
    dates: int = 0  # 1 if the expression is a date
    is_date: bool = False  # it is one to the form too, which makes a number of a date that it calculates with
    ends: tuple[m.Expression, m.Expression] | None = None  # the least and greatest value, if the tools differ
    near: tuple[m.Expression, Fraction] | None = None  # if it is rounded: what it lies near, and how near
    whole: bool = False  # it is a whole number, which every tool gets exactly
    rough: bool = False  # it was calculated with binary fractions, and may have missed a whole number
    zones: Fraction = Fraction(0)  # how many times it is off by the device's time zone
    summers: Fraction = Fraction(0)  # how many dates in it may each be off by summer time

    @property
    def low(self) -> m.Expression:
        return self.ends[0] if self.ends else self.expression

    @property
    def high(self) -> m.Expression:
        return self.ends[1] if self.ends else self.expression


@dataclass(frozen=True)
class Excerpt:
    """substr() of a text: `width` characters from `start`, or all that follow, as for a negative start."""

    answer: Answer
    start: int
    width: int | None = None

    def spelt(self, pattern: str, length: int) -> m.Condition:
        """The excerpt matches a pattern for texts of this length, which is not 0."""
        longest = -self.start if self.start < 0 else self.width
        if not pattern or (longest is not None and length > longest):
            return FALSE
        more = ".*" if length == longest else ""
        if self.start < 0:
            return m.Matches(self.answer.ref, f"(?s){more}{pattern}")
        skipped = f".{{{self.start}}}" if self.start else ""
        return m.Matches(self.answer.ref, f"(?s){skipped}{pattern}{more}")

    @property
    def blank(self) -> m.Condition:
        if self.start <= 0:
            return self.answer.blank
        return negated(m.Matches(self.answer.ref, f"(?s).{{{self.start}}}.+"))


@dataclass(frozen=True)
class Either:
    """The first value where the test holds, and elsewhere the second."""

    test: Test
    first: "Value"
    second: "Value"


Constant = str | Fraction
Value = Constant | Answer | Amount | Excerpt | Either | Test


def day_of(moment: m.Ref) -> m.Expression:
    """The date of a datetime, in a form that can be calculated with."""
    return total([EPOCH, m.Apply("days_between", (EPOCH, moment))])


def _readable(date: m.Expression) -> m.Expression:
    """Undo `day_of` where it stands against a date, since a datetime counts by its day there anyway."""
    moments = [node for node in m.walk(date) if isinstance(node, m.Ref)]
    return moments[0] if moments and date == day_of(moments[0]) else date


def _compare(left: m.Expression, sign: m.Operator, right: m.Expression) -> m.Compare:
    if _readable(left) != left:
        return m.Compare(_readable(left), sign, right)
    return m.Compare(left, sign, _readable(right))


def text_of(constant: Constant) -> str:
    return constant if isinstance(constant, str) else number_text(constant)


def number_of(constant: Constant) -> Fraction | None:
    return read_number(constant.strip()) if isinstance(constant, str) else constant


def derived(expression: m.Expression, *parts: Amount) -> Amount:
    """An amount that is NaN where one of its parts is, and whole if they all are."""
    whole = all(part.whole for part in parts)
    return Amount(
        expression,
        all_of(*(part.answered for part in parts)),
        all_of(*(part.defined for part in parts)),
        any_of(*(part.unknown for part in parts)),
        whole=whole,
        rough=not whole,
    )


def amount(value: Value) -> Amount:
    """The value as a number or a date."""
    match value:
        case Amount():
            return value
        case Answer(question) if question.has_clock:
            raise NotConvertible(f"the tools differ in what they make of the time in {question.name} here.")
        case Answer(question):
            _make_numeric(question)
            is_date = question.kind == "date"
            whole = question.kind in ("integer", "date")
            return Amount(value.ref, negated(value.blank), dates=int(is_date), is_date=is_date, whole=whole)
        case Test():
            return amount(Either(value, Fraction(1), Fraction(0)))
        case Either():
            return _chosen(value.test, amount(value.first), amount(value.second))
        case Excerpt():
            raise NotConvertible("it calculates with a part of a text.")
    if (number := number_of(value)) is not None:
        return Amount(m.Number(number), whole=number.denominator == 1)
    if not (text := text_of(value).strip()):
        return Amount(ZERO, defined=FALSE, whole=True)
    if date := iso_date(text):
        return Amount(date, dates=1, is_date=True, whole=True)
    raise NotConvertible(f"'{text[:40]}' is neither a number nor a date as yyyy-mm-dd.")


def _make_numeric(question: Question) -> None:
    """Retype a text or a single choice that is calculated with. The form is then translated again."""
    if question.numeric:
        return
    numbers = [read_number(text) for text in question.spelling.values()]
    holds_codes = numbers == list(map(read_number, question.spelling))
    if question.kind == "one" and holds_codes and None not in numbers:
        codes = cast(list[Fraction], numbers)
        question.kind = "integer" if all(code.denominator == 1 for code in codes) else "real"
        question.low = min(codes)
        question.high = max(codes)
    elif question.kind == "text" and all(map(is_amount, question.cells.values if question.cells else ())):
        question.kind = "real"
    else:
        raise NotConvertible(f"it calculates with {question.name}, whose column does not hold numbers.")


def _chosen(test: Test, first: Amount, second: Amount) -> Amount:
    """An if() of two amounts."""
    premise = test.surely
    if premise == TRUE or second.defined == FALSE:
        found = first
    elif premise == FALSE or first.defined == FALSE:
        found = second
    else:
        if first.dates != second.dates:
            first = days(first)
            second = days(second)
        ends = (_choice(premise, first.low, second.low), _choice(premise, first.high, second.high))
        found = Amount(
            _choice(premise, first.expression, second.expression),
            branched(premise, first.answered, second.answered),
            dates=first.dates,
            is_date=first.is_date and second.is_date,
            ends=ends if first.ends or second.ends else None,
            whole=first.whole and second.whole,
            rough=first.rough or second.rough,
            zones=max(first.zones, second.zones, key=abs),
            summers=max(first.summers, second.summers),
        )
    in_doubt = FALSE if premise == test.maybe else all_of(test.maybe, negated(premise))
    unknown = any_of(in_doubt, branched(premise, first.unknown, second.unknown))
    return replace(found, defined=branched(premise, first.defined, second.defined), unknown=unknown)


def _choice(premise: m.Condition, one: m.Expression, other: m.Expression) -> m.Expression:
    """One expression or the other, in the shortest form that the language has for it."""
    if (one, other) == (ONE, ZERO):
        return m.Count((premise,))
    if isinstance(other, m.Ref) and (premise, one) == (m.IsBlank(other), ZERO):
        return m.ZeroIfBlank(other)
    if isinstance(one, m.Ref) and (premise, other) == (m.Not(m.IsBlank(one)), ZERO):
        return m.ZeroIfBlank(one)
    return m.Choice(premise, one, other)


def is_blank(value: Value) -> Test:
    match value:
        case Answer(Question(hides_answers=True)):
            return Test(FALSE, value.blank)
        case Answer() | Excerpt():
            return exactly(value.blank)
        case Amount():
            return exactly(negated(all_of(value.answered, value.defined))).unless(value.unknown)
        case Either(test, first, second):
            return test.choose(is_blank(first), is_blank(second))
    return exactly(truth(value == ""))


def is_true(value: Value) -> Test:
    """The value as a condition: a number other than 0, or a text that is not empty."""
    match value:
        case Test():
            return value
        case Either(test, first, second):
            return test.choose(is_true(first), is_true(second))
        case Answer(question) if question.kind not in ("integer", "real") or question.choices:
            return ~is_blank(value)
        case Excerpt():
            return ~is_blank(value)
        case Answer() | Amount():
            return ~is_blank(value) & ~compared(value, "=", Fraction(0))
    return exactly(truth(value))


def compared(left: Value, sign: str, right: Value) -> Test:
    """A comparison of any two values, as XPath and REDCap make it."""
    for one, relation, other in ((left, sign, right), (right, MIRRORED[sign], left)):
        if isinstance(one, Either):
            return one.test.choose(
                compared(one.first, relation, other), compared(one.second, relation, other)
            )
        if isinstance(one, Test) and sign == "=":
            truly = is_true("" if other in ("0", "false") else other)
            return one.choose(truly, ~truly)
    if isinstance(left, Constant) and isinstance(right, Constant):
        return exactly(truth(_holds(left, sign, right)))
    if isinstance(left, Constant):
        return compared(right, MIRRORED[sign], left)
    if right == "":
        return is_blank(left) if sign == "=" else exactly(FALSE)
    is_text = isinstance(left, Answer) and left.question.kind == "text"
    if is_text and sign == "=" and isinstance(right, str) and right.lower() in LOWER_BLANKS:
        return is_blank(left) & UNKNOWN  # N/A is read as a blank
    if isinstance(left, Excerpt) and isinstance(right, Constant):
        return _of_excerpt(left, sign, right)
    if isinstance(left, Answer) and (found := _of_answer(left, sign, right)):
        return exactly(found)
    first = amount(left)
    second = amount(right)
    both = derived(ZERO, first, second)
    if first.dates > second.dates:  # against a number, a date counts as a number too
        first = days(first)
    elif second.dates > first.dates:
        second = days(second)
    test = exactly(both.defined) & _between_ends(first, cast(m.Operator, sign), second)
    if sign == "=" and isinstance(left, Answer) and isinstance(right, Answer):
        test |= exactly(all_of(left.blank, right.blank))
    return test.unless(both.unknown)


def _between_ends(first: Amount, sign: m.Operator, second: Amount) -> Test:
    """A comparison that surely holds if it does for all values that the tools can give."""
    rising = _compare(first.low, sign, second.high)
    falling = _compare(first.high, sign, second.low)
    if sign in ("<", "<="):
        return Test(falling, rising)
    if sign != "=" or rising == falling:
        return Test(rising, falling)
    overlap = all_of(replace(falling, operator=">="), replace(rising, operator="<="))
    return Test(all_of(falling, rising), overlap)


def days(date: Amount) -> Amount:
    """A date as XPath calculates with it: the days since 1970."""

    def counted(expression: m.Expression) -> m.Expression:
        epoch = m.Negative(EPOCH) if date.dates > 0 else EPOCH
        return total([expression, *[epoch] * abs(date.dates)])

    if not date.dates:
        return date
    ends = (counted(date.low), counted(date.high)) if date.ends else None
    return replace(date, expression=counted(date.expression), ends=ends, dates=0, is_date=False)


def _of_excerpt(excerpt: Excerpt, sign: str, other: Constant) -> Test:
    if isinstance(other, str) and sign == "=":
        return exactly(excerpt.spelt(re.escape(other), len(other)))
    limit = number_of(other)
    width = -excerpt.start if excerpt.start < 0 else excerpt.width
    if limit is None or width is None or width > MOST_DIGITS:
        raise NotConvertible("it compares a long part of a text as a number.")
    # A shorter part, or one with a sign, a point or a space in it, may be a number too.
    other_number = any_of(
        *(excerpt.spelt(rf"[-+.\d\s]{{{length}}}", length) for length in range(1, width + 1))
    )
    in_doubt = all_of(other_number, negated(excerpt.spelt(rf"\d{{{width}}}", width)))
    holds = excerpt.spelt(digits_pattern(width, sign, limit), width)
    return exactly(holds) if width == 1 else Test(holds, any_of(holds, in_doubt))


def _holds(left: Constant, sign: str, right: Constant) -> bool:
    if sign == "=" and isinstance(left, str) and isinstance(right, str):
        return left == right
    first = number_of(left)
    second = number_of(right)
    return first is not None and second is not None and SIGNS[sign](first, second)


def _of_answer(answer: Answer, sign: str, other: Value) -> m.Condition | None:
    """Compare an answer that is no number, or return None if the two must be compared as numbers."""
    question = answer.question
    if isinstance(other, Constant):
        if sign == "=" and text_of(other) in question.also:
            return answer.among([text_of(other)])
        if sign == "=" and text_of(other) in question.missing:
            return FALSE  # the field's declaration deals with it
        if question.kind == "one" and sign == "=" and isinstance(other, str):
            return answer.among([other] if other in question.spelling else [])
        if question.kind == "one":
            return answer.where(lambda code: _holds(code, sign, other))
        if question.kind == "many" and sign == "=" and " " not in text_of(other):
            chosen = answer.among(code for code in question.spelling if _holds(code, sign, other))
            return all_of(chosen, m.Compare(answer.count, "=", ONE))
        if question.kind == "text" and sign == "=":
            text = text_of(other).strip()
            return m.OneOf(answer.ref, (text,)) if text else FALSE
        if question.kind in ("integer", "real") and sign == "=" and number_of(other) is None:
            return FALSE
    elif (
        isinstance(other, Answer) and sign == "=" and question.kind == other.question.kind in ("one", "text")
    ):
        same: m.Condition = m.Same(answer.ref, other.ref)
        if question.spelling != other.question.spelling:  # a label may have different codes in two lists
            shared = [code for code in question.spelling if code in other.question.spelling]
            same = any_of(*(all_of(answer.among([code]), other.among([code])) for code in shared))
        return any_of(same, all_of(answer.blank, other.blank))
    return None
