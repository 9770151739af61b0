"""Times of day and dates with a time, as a form's tools compare them and calculate with them.

Collect takes such an answer for its day alone, unless decimal-time() or decimal-date-time() is around it.
Enketo and REDCap always count the time. In a calculation, an answer becomes a number of days.
"""

from dataclasses import replace
from fractions import Fraction
from typing import TypeGuard, cast

from editcheck.base.times import DAY, MICROSECONDS, read_moment, read_time
from editcheck.convert.building import FALSE, ONE, ZERO, all_of, any_of, negated, total
from editcheck.convert.questionnaires import arithmetic
from editcheck.convert.questionnaires.form import Form
from editcheck.convert.questionnaires.values import (
    EPOCH,
    MIRRORED,
    Amount,
    Answer,
    Either,
    Test,
    Value,
    amount,
    compared,
    day_of,
    days,
    exactly,
)
from editcheck.convert.result import NotConvertible
from editcheck.rules import model as m

MIDNIGHT = m.Number(Fraction(0), has_clock=True)
"""The time from which a time of day is counted."""
MINUTES_A_DAY = m.Number(Fraction(24 * 60))
"""Rules measure times in minutes, and forms in days."""
LOST_SECOND = Fraction(1, DAY) / arithmetic.SUMMER_TIME
"""An export may drop the fractions of a second. This is one second, in the unit of `Amount.summers`."""
STANDARD_TIME = Fraction(1, 24) / arithmetic.TIME_ZONE
"""Collect's decimal-time() is an hour behind in summer. This is that hour, in the unit of `Amount.zones`."""


def has_clock(value: Value) -> TypeGuard[Answer]:
    """Whether the value is the answer to a question for a time, with or without a date."""
    return isinstance(value, Answer) and value.question.has_clock


def in_days(form: Form, function: str, answer: Answer) -> Amount:
    """decimal-time() of a time, or decimal-date-time() of a datetime. REDCap's datediff() takes both."""
    question = answer.question
    is_time = question.kind == "time"
    if form.tool == "xlsform" and is_time != (function == "decimal-time()"):
        raise NotConvertible(
            f"the tools disagree on {function} of {question.name}, which is a {question.kind}."
        )
    minutes = m.Apply("minutes_between", (MIDNIGHT if is_time else EPOCH, _clock(answer)))
    found = Amount(m.Ratio(minutes, MINUTES_A_DAY), negated(answer.blank), rough=True, summers=LOST_SECOND)
    if form.tool == "xlsform":
        found = replace(found, zones=STANDARD_TIME if is_time else Fraction(1))
    if is_time or _has_offsets(answer):
        return found
    return replace(found, summers=Fraction(1))  # the clocks may have been changed between two such cells


def added(parts: list[Amount]) -> Amount:
    """A sum, in which the difference of two times is written as the minutes between them."""
    if not any(map(is_timed, parts)):
        return arithmetic.added(parts)
    found = arithmetic.added(list(map(days, parts)))
    match found.expression:
        case m.Total((later, m.Negative(earlier), *others)) if not found.ends:
            if pair := _two_clocks(earlier, later):
                span = m.Ratio(m.Apply("minutes_between", pair), MINUTES_A_DAY)
                return replace(found, expression=total([span, *others]))
    return found


def is_timed(value: Value) -> bool:
    """Whether the value is calculated from a time."""
    if isinstance(value, Either):
        return is_timed(value.first) or is_timed(value.second)
    nodes = m.walk(value.expression) if isinstance(value, Amount) else ()
    return any(isinstance(node, m.Apply) and node.function == "minutes_between" for node in nodes)


def reads_end(form: Form, *conditions: m.Condition) -> bool:
    """Whether a condition reads the time of `end`, which is set anew after the form has last calculated."""
    nodes = (node for condition in conditions for node in m.walk(condition))
    read = [node for node in nodes if isinstance(node, m.Apply) and node.function == "in_days"]
    return bool(read) and any(
        question.is_end and _clock(Answer(question)) in read for question in form.questions
    )


def compared_with_times(form: Form, left: Value, sign: str, right: Value) -> Test:
    """A comparison of any two values, which may be times or be calculated from them."""
    for one, relation, other in ((left, sign, right), (right, MIRRORED[sign], left)):
        if has_clock(one) and other not in ("", *one.question.also, *one.question.missing):
            return _compared_answer(form, one, relation, other)
    if not (is_timed(left) or is_timed(right)) or "" in (left, right):
        return compared(left, sign, right)
    first = amount(left)
    second = amount(right)
    gap = added([first, arithmetic.negative(second)])
    if pair := _two_clocks(first.expression, second.expression):
        in_order = m.Compare(pair[0], cast(m.Operator, sign), pair[1])
        return exactly(all_of(gap.defined, in_order)).unless(gap.unknown)
    if is_timed(left) and is_timed(right):  # in their difference, the time zone cancels out
        return compared(arithmetic.anywhere(gap), sign, Fraction(0))
    return compared(arithmetic.anywhere(first), sign, arithmetic.anywhere(second))


def _compared_answer(form: Form, answer: Answer, sign: str, other: Value) -> Test:
    """A comparison of a time that has no function around it."""
    question = answer.question
    operator = cast(m.Operator, sign)
    if has_clock(other) and other.question.kind == question.kind:
        test = _compared_answers(form, answer, operator, other)
        return test | exactly(all_of(answer.blank, other.blank) if sign == "=" else FALSE)
    if form.tool == "redcap" and isinstance(other, str):
        limit = _literal(other.strip(), question.kind == "time")
        return exactly(m.Compare(_clock(answer), operator, limit)).unless(
            FALSE if sign == "=" else answer.blank
        )
    may_be_date = not isinstance(other, Answer) or other.question.kind == "date"
    if question.kind == "datetime" and may_be_date and amount(other).dates == 1:
        day = day_of(answer.ref)
        that_day = Amount(day, negated(answer.blank), dates=1, ends=(day, total([day, ONE])))
        return compared(that_day, sign, other)
    raise NotConvertible(f"it compares the time in {question.name} with something that is no such time.")


def _compared_answers(form: Form, one: Answer, sign: m.Operator, other: Answer) -> Test:
    by_time = m.Compare(_clock(one), sign, _clock(other))
    if form.tool == "redcap":  # it compares them as texts, of which a blank is the least
        return exactly(by_time).unless(FALSE if sign == "=" else any_of(one.blank, other.blank))
    is_strict = sign in ("<", ">")
    if one.question.kind == "datetime":
        by_day = m.Compare(m.Apply("days_between", (other.ref, one.ref)), sign, ZERO)
        return Test(by_day, by_time) if is_strict else Test(by_time, by_day)
    if is_strict:
        return Test(FALSE, by_time)
    raise NotConvertible("to Collect all times of a day are equal, unless decimal-time() is around them.")


def _literal(text: str, is_time: bool) -> m.Number:
    if is_time:
        microseconds = read_time(text)
    else:
        moment = read_moment(text) if ":" in text else None
        microseconds = moment.microseconds if moment else None
    if microseconds is None:
        raise NotConvertible(f"'{text[:40]}' is not written as {'' if is_time else 'yyyy-mm-dd '}hh:mm.")
    return m.Number(Fraction(microseconds, MICROSECONDS * DAY), is_date=not is_time, has_clock=True)


def _clock(answer: Answer) -> m.Expression:
    """The field with its time of day, as the parser of rules has it."""
    return m.Apply("in_days", (answer.ref,))


def _two_clocks(one: m.Expression, other: m.Expression) -> tuple[m.Expression, m.Expression] | None:
    """The two fields, if both expressions are just what `in_days` makes of answers of one kind."""
    match one, other:
        case m.Ratio(m.Apply("minutes_between", (start, first))), m.Ratio(
            m.Apply("minutes_between", (same, second))
        ):
            return (first, second) if start == same and start in (MIDNIGHT, EPOCH) else None
    return None


def _has_offsets(answer: Answer) -> bool:
    """Whether each cell tells its offset from UTC."""
    cells = answer.question.cells
    moments = [read_moment(text) for text in cells.values] if cells else []
    return bool(moments) and all(moment and moment.offset is not None for moment in moments)
