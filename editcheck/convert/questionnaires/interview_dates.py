"""today() and now(), as far as the interview's own dates tell what they were."""

from dataclasses import replace

from editcheck.convert.building import ONE, any_of, total
from editcheck.convert.questionnaires.form import Form, Question
from editcheck.convert.questionnaires.values import Amount, Answer, day_of
from editcheck.convert.result import NotConvertible
from editcheck.rules import model as m


def today(form: Form) -> Amount:
    """A day from the first of the interview to its last, since a draft may be finished later."""
    dated = [question for question in form.questions if _is_dated(question)]
    dated.sort(key=lambda question: question.kind != "date")
    start = next((question for question in dated if question.is_start), None)
    end = next((question for question in dated if question.is_end), None)
    if start is None:
        cure = " Export the form's today or start." if form.tool == "xlsform" else ""
        raise NotConvertible(f"it reads the day of entry, which the data do not hold.{cure}")
    first = Amount(_day(start), unknown=Answer(start).blank, dates=1, is_date=True, whole=True)
    if end is None:
        return first
    clock_was_reset = m.Compare(Answer(end).ref, "<", Answer(start).ref)
    unknown = any_of(first.unknown, Answer(end).blank, clock_was_reset)
    return replace(first, ends=(_day(start), _day(end)), unknown=unknown)


def now(form: Form) -> Amount:
    """Any moment of those days."""
    day = today(form)
    return replace(day, ends=(day.low, total([day.high, ONE])))


def _is_dated(question: Question) -> bool:
    return question.exported and not question.repeat and question.kind in ("date", "datetime")


def _day(question: Question) -> m.Expression:
    ref = Answer(question).ref
    return ref if question.kind == "date" else day_of(ref)
