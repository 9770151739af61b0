"""Calculated fields: their types, what their tools may have stored, and how they follow their inputs."""

from collections.abc import Iterable
from dataclasses import replace

from editcheck.convert.building import (
    FALSE,
    ONE,
    TRUE,
    ZERO,
    all_of,
    any_of,
    contains,
    difference,
    negated,
    ratios,
)
from editcheck.convert.questionnaires.arithmetic import anywhere
from editcheck.convert.questionnaires.export import check_type
from editcheck.convert.questionnaires.form import Choice, Form, Question
from editcheck.convert.questionnaires.logic import Logic
from editcheck.convert.questionnaires.values import (
    Amount,
    Answer,
    Constant,
    Either,
    Excerpt,
    Test,
    Value,
    amount,
    compared,
    days,
    exactly,
    is_blank,
    number_of,
    text_of,
)
from editcheck.convert.result import NotConvertible
from editcheck.convert.sample import is_day
from editcheck.rules import model as m

_INTEGER_ENDS = ("2147483647", "-2147483648")
"""What JavaRosa stores for an infinite result in a question of type integer."""


def infer_type(form: Form, question: Question) -> None:
    """Give a calculation the type of its results. It stays text if they do not settle one."""
    assert question.calculation
    try:
        results = _results(Logic(form, question).value(question.calculation.tree))
    except NotConvertible:
        return
    codes: list[str] = []
    for result in results:
        if isinstance(result, Constant):
            codes.append(text_of(result).strip())
        elif isinstance(result, Answer) and result.question.kind == "one":
            codes += result.question.spelling
        elif isinstance(result, Amount) or (isinstance(result, Answer) and result.question.numeric):
            _give_numeric_type(question, amount(result))
            break
        else:
            return
    else:
        if None not in map(number_of, codes):
            question.kind = "real"
        elif all(codes):
            question.spelling = {code: code for code in codes}
            question.kind = "one"
            question.choices = list(map(Choice, question.spelling))
    check_type(form, question)


def _give_numeric_type(question: Question, result: Amount) -> None:
    cells = question.cells
    if result.is_date or (result.dates and cells and cells.holds(is_day)):
        question.kind = "date"
    elif result.summers and result.whole and cells and cells.whole:
        question.kind = "integer"  # its tool counts whole days, so a new value gets no hours either
    else:
        question.kind = "real"


def _results(value: Value) -> list[Value]:
    """What a calculation can give besides a blank."""
    if isinstance(value, Either):
        return _results(value.first) + _results(value.second)
    return [] if value == "" else [value]


def stored(answer: Answer, value: Value) -> Test:
    """The answer is what a calculation stores: its value, or a blank for NaN."""
    if isinstance(value, Either):
        return value.test.choose(stored(answer, value.first), stored(answer, value.second))
    if isinstance(value, Test):
        raise NotConvertible("its result is true or false, which the tools store in different ways.")
    if isinstance(value, Excerpt):
        raise NotConvertible("its result is a part of a text, which a rule can compare only with a constant.")
    if not isinstance(value, Amount):
        return compared(answer, "=", value)
    certain = _as_stored(answer, replace(value, defined=TRUE, unknown=FALSE))
    has_value = exactly(all_of(value.answered, value.defined))
    agrees = compared(answer, "=", certain)
    if certain.near and answer.question.kind in ("integer", "real"):
        # This says nearly the same as two roundings, and is far easier to read and to impute.
        middle, distance = certain.near
        agrees = exactly(
            m.Compare(m.Call("abs", (difference(answer.ref, middle),)), "<=", m.Number(distance))
        )
    test = has_value.choose(agrees, is_blank(answer))
    by_zero = _divides_by_zero(value)
    if by_zero == value.unknown != FALSE and answer.question.kind in ("integer", "real"):
        # If any number were right here, a missing divisor could be imputed as 0.
        infinite = answer.among(_INTEGER_ENDS) if answer.question.kind == "integer" else FALSE
        return exactly(by_zero).choose(exactly(any_of(answer.blank, infinite)), test)
    return test.unless(value.unknown)


def _as_stored(answer: Answer, value: Amount) -> Amount:
    if answer.question.kind != "date" or not value.summers:
        return anywhere(value)
    # An hour before midnight is the day before.
    return replace(value, ends=(difference(value.low, ONE), value.high))


def _divides_by_zero(value: Amount) -> m.Condition:
    """Where the amount is infinite or NaN. It is FALSE if a division by zero might give a number."""
    divisions = ratios(value.expression)
    if contains(value.expression, m.Call) or any(ratios(ratio.bottom) for ratio in divisions):
        return FALSE
    return any_of(*(m.Compare(ratio.bottom, "=", ZERO) for ratio in divisions))


def reads_a_code(calculation: m.Condition, questions: Iterable[Question]) -> m.Condition:
    """Where an input is an `also` code. No result can be told from that, so the stored one stays."""
    coded = {question.column: question for question in questions if question.also}
    tests = []
    for ref in m.walk(calculation):
        if isinstance(ref, m.Ref) and ref.field in coded:
            test = Answer(coded[ref.field], ref.member).coded
            tests.append(m.Compare(m.GroupCount(ref.member, test), ">", ZERO) if ref.member else test)
    return any_of(*tests)


def usual_result(answer: Answer, value: Value) -> tuple[m.Condition, m.Expression] | None:
    """Where the tools may store several results: the one to write, with the condition that there is one."""
    uncertain = any(
        isinstance(result, Amount) and _as_stored(answer, result).ends for result in _results(value)
    )
    if not uncertain or not answer.question.numeric:
        return None
    result = amount(value)
    if answer.question.kind != "date":
        result = days(result)
    return all_of(result.answered, result.defined, negated(result.unknown)), result.expression
