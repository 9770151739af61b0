"""The fixes that keep least-cost editing from suiting an answer to a result, or from emptying a form.

Each puts a code for no answer into a cell, so that the cell is imputed whatever else is changed. Keeping it
then saves nothing. The code is never written: a record is either imputed, or left as it came. A calculated
field that cannot take the code is blanked, which does the same unless a blank is one of its results.
"""

from dataclasses import replace
from fractions import Fraction
from typing import Any

from editcheck.convert.building import FALSE, TRUE, ZERO, all_of, any_of, broken, contains, negated
from editcheck.convert.questionnaires.calculations import reads_a_code
from editcheck.convert.questionnaires.form import Question
from editcheck.convert.questionnaires.logic import MEMBER
from editcheck.convert.questionnaires.rules import Rules
from editcheck.convert.questionnaires.values import Answer, number_of
from editcheck.convert.result import Item
from editcheck.rules import model as m

PENDING = "-999999999"
"""The code for a cell that is to be imputed."""


def with_fixes(rules: Rules) -> Rules:
    """Add the fixes. A calculated field that no rule makes follow its inputs is `fixed` instead."""
    by_column = {column: question for question in rules for column in question.columns}
    found = {}
    for question, items in rules.items():
        calculation = _rule(items, "calculation")
        required = _rule(items, "required")
        found[question] = items
        if question.calculation and calculation is None:
            question.fixed = True
            found[question] = [_without_effect(item) for item in items if not item.action]
        elif question.fixed or not question.column:
            continue
        elif calculation is not None:
            outdated = _input_at_fault(question, calculation, by_column, rules)
            found[question] = items + _pending(question, "outdated", outdated, "An input has to change")
        elif question.opened and required is not None and question.takes_any_number:
            reason = "It is imputed, and the other answers stay"
            found[question] = items + _pending(question, "unanswered", broken(required), reason)
    return found


def _rule(items: list[Item], aspect: str) -> m.Condition | None:
    rules = (item.condition for item in items if item.kind == "rule" and item.name.endswith(f".{aspect}"))
    return next(rules, None)


def _without_effect(item: Item) -> Item:
    """A rule on a calculation that cannot change would be met by changing its inputs, so it only checks."""
    return replace(item, kind="assert") if item.condition and item.kind == "rule" else item


def _pending(question: Question, aspect: str, condition: m.Condition, description: str) -> list[Item]:
    if condition == FALSE:
        return []
    value = None
    if question.takes_any_number:
        question.missing += (PENDING,)
        value = m.Number(Fraction(PENDING))
    action = (Answer(question).ref, value)
    name = f"{question.name}.{aspect}"
    return [Item(question.place, name, description=description, condition=condition, action=action)]


def _input_at_fault(
    question: Question, calculation: m.Condition, by_column: dict[str, Question], rules: Rules
) -> m.Condition:
    """Where the calculation is due, and reads an answer that has to change."""
    due: m.Condition = TRUE
    is_conditional = question.relevant or question.due or question.opened
    if is_conditional and isinstance(calculation, m.If) and calculation.otherwise is None:
        due = calculation.premise
        calculation = calculation.consequence
    refs = (node for node in m.walk(calculation) if isinstance(node, m.Ref))
    faults = []
    for source, member in dict.fromkeys((by_column[ref.field], ref.member) for ref in refs):
        if source is question or source.fixed or source.recorded:
            continue
        fault = _at_fault(source, rules[source])
        if member is None:
            faults.append(fault)
        elif fault != FALSE and not contains(fault, m.GroupCount, m.GroupSum, m.GroupExtreme):
            faults.append(m.Compare(m.GroupCount(MEMBER, _of_member(fault, by_column)), ">", ZERO))
    return all_of(due, negated(reads_a_code(calculation, rules)), any_of(*faults))


def _of_member(node: m.Node, by_column: dict[str, Question]) -> Any:
    if isinstance(node, m.Ref):
        return m.Ref(node.field, MEMBER) if by_column[node.field].repeat else node
    return m.map_children(node, lambda part: _of_member(part, by_column))


def _at_fault(question: Question, items: list[Item]) -> m.Condition:
    """Where an answer is lacking, or is wrong whatever the other answers are."""
    answer = Answer(question)
    faults = []
    if (required := _rule(items, "required")) is not None:
        faults.append(broken(required))
    constraint = _rule(items, "constraint")
    if constraint is not None and set(m.reads(constraint)) <= set(question.columns):
        faults.append(broken(constraint))
    if not question.column:
        return any_of(*faults)
    if question.kind == "one":
        listed = answer.among(question.spelling)
        faults.append(negated(any_of(answer.blank, listed)))
    elif not question.optional:
        faults.append(m.IsBlank(answer.ref))
    if question.kind in ("integer", "real"):
        codes = [code for code in map(number_of, question.missing) if code is not None]
        faults += [m.Compare(answer.ref, "=", m.Number(code)) for code in codes]
        if question.low is not None:
            faults.append(all_of(negated(answer.coded), m.Compare(answer.ref, "<", m.Number(question.low))))
        if question.high is not None:
            faults.append(all_of(negated(answer.coded), m.Compare(answer.ref, ">", m.Number(question.high))))
    return any_of(*faults)
