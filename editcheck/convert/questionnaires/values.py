"""What the expressions of a form compute, and how two such values compare.

In XPath and in REDCap, a question without an answer is the empty text. It equals '' and another such
question. As a number it is NaN, which spreads through arithmetic and makes every comparison false but `!=`.
"""

import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import cast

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
    truth,
)
from editcheck.convert.questionnaires.form import Question
from editcheck.convert.result import NotConvertible
from editcheck.convert.sample import is_amount
from editcheck.rules import model as m
from editcheck.rules.parsing.tokens import read_number
from editcheck.rules.printer import number_text

SIGNS = {"=": operator.eq, "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
"""The comparisons. `!=` is the negation of `=`."""
MIRRORED = {"=": "=", "<": ">", "<=": ">=", ">": "<", ">=": "<="}
"""The sign that says the same when the sides are swapped."""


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
        return any_of(*map(self._has, codes))

    def _has(self, code: str) -> m.Condition:
        question = self.question
        if question.numeric:
            return m.Compare(self.ref, "=", m.Number(Fraction(code)))
        if question.kind == "one":
            return m.OneOf(self.ref, (question.spelling[code],))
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
    dates: int = 0  # 1 for a date


@dataclass(frozen=True)
class Either:
    """The first value where the test holds, and elsewhere the second."""

    test: Test
    first: "Value"
    second: "Value"


Constant = str | Fraction
Value = Constant | Answer | Amount | Either | Test


def text_of(constant: Constant) -> str:
    return constant if isinstance(constant, str) else number_text(constant)


def number_of(constant: Constant) -> Fraction | None:
    return read_number(constant.strip()) if isinstance(constant, str) else constant


def derived(expression: m.Expression, *parts: Amount, dates: int = 0, unknown: m.Condition = FALSE) -> Amount:
    """An amount that is NaN where one of its parts is."""
    return Amount(
        expression,
        all_of(*(part.answered for part in parts)),
        all_of(*(part.defined for part in parts)),
        any_of(unknown, *(part.unknown for part in parts)),
        dates,
    )


def amount(value: Value) -> Amount:
    """The value as a number or a date."""
    match value:
        case Amount():
            return value
        case Answer(question):
            _make_numeric(question)
            return Amount(value.ref, negated(value.blank), dates=int(question.kind == "date"))
        case Test():
            return amount(Either(value, Fraction(1), Fraction(0)))
        case Either():
            return _chosen(value.test, amount(value.first), amount(value.second))
    if (number := number_of(value)) is not None:
        return Amount(m.Number(number))
    if not (text := text_of(value).strip()):
        return Amount(ZERO, defined=FALSE)
    if date := iso_date(text):
        return Amount(date, dates=1)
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
    """An if() of two amounts, in the shortest form that the language has for it."""
    premise = test.surely
    one = first.expression
    other = second.expression
    expression: m.Expression = m.Choice(premise, one, other)
    answered = branched(premise, first.answered, second.answered)
    if premise == TRUE or second.defined == FALSE:
        expression = one
        answered = first.answered
    elif premise == FALSE or first.defined == FALSE:
        expression = other
        answered = second.answered
    elif (one, other) == (ONE, ZERO):
        expression = m.Count((premise,))
    elif isinstance(other, m.Ref) and (premise, one) == (m.IsBlank(other), ZERO):
        expression = m.ZeroIfBlank(other)
    elif isinstance(one, m.Ref) and (premise, other) == (m.Not(m.IsBlank(one)), ZERO):
        expression = m.ZeroIfBlank(one)
    in_doubt = FALSE if premise == test.maybe else all_of(test.maybe, negated(premise))
    unknown = any_of(in_doubt, branched(premise, first.unknown, second.unknown))
    defined = branched(premise, first.defined, second.defined)
    return Amount(expression, answered, defined, unknown, first.dates or second.dates)


def is_blank(value: Value) -> Test:
    match value:
        case Answer():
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
    if isinstance(left, Answer) and (found := _of_answer(left, sign, right)):
        return exactly(found)
    first = amount(left)
    second = amount(right)
    both = derived(ZERO, first, second)
    if first.dates > second.dates:  # against a number, a date counts as a number too
        first = days(first)
    elif second.dates > first.dates:
        second = days(second)
    test = all_of(both.defined, m.Compare(first.expression, cast(m.Operator, sign), second.expression))
    if sign == "=" and isinstance(left, Answer) and isinstance(right, Answer):
        test = any_of(test, all_of(left.blank, right.blank))
    return exactly(test).unless(both.unknown)


def days(date: Amount) -> Amount:
    """A date as XPath calculates with it: the days since 1970."""
    if not date.dates:
        return date
    return derived(m.Total((date.expression, m.Negative(m.Number(Fraction(0), is_date=True)))), date)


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
