"""Writes a form as a rule file: for each question in turn, its fields and then its rules."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from textwrap import fill
from typing import assert_never

from editcheck.base.errors import EditcheckError
from editcheck.base.times import DAY
from editcheck.base.words import agreeing
from editcheck.convert.building import joined
from editcheck.convert.questionnaires.calculations import infer_type
from editcheck.convert.questionnaires.codes import find_codes
from editcheck.convert.questionnaires.fixes import with_fixes
from editcheck.convert.questionnaires.form import LABEL_WIDTH, Form, Question, short
from editcheck.convert.questionnaires.gates import fix_gates
from editcheck.convert.questionnaires.rules import Rules, Writer, as_warning
from editcheck.convert.questionnaires.trial import allow_blanks, mostly_broken
from editcheck.convert.questionnaires.values import number_of
from editcheck.convert.result import Conversion, Item, rule_file
from editcheck.fields.declaration import NUMBER_FORMATS
from editcheck.rules import model as m
from editcheck.rules.analysis import rejected_blanks

DERIVED_WEIGHT = Fraction(1, 100)
"""The weight of a column that follows from others, so that it changes with them at almost no cost."""
FILTER_WEIGHT = Fraction(3, 2)
"""The weight of a question on which others depend: it outweighs one follow-up that disagrees, but not two."""
CODES_EXPLAINED = 8
"""The most numeric codes whose labels a description lists."""


def written(form: Form, heading: str) -> Conversion:
    """The rule file for a form whose questions have their columns."""
    find_codes(form)
    fix_gates(form)
    is_tried = bool(form.sample and form.sample.suspects)
    if is_tried:
        allow_blanks(form)
    rules = _rules_by_question(form)
    if is_tried:
        rules = _after_trial(form, rules)
    fields, items = _laid_out(form, with_fixes(rules))
    form.result.notices = list(dict.fromkeys(form.result.notices))
    result = rule_file(form.result, heading, fields, items + _without_columns(form), form.group)
    result.problems = list(dict.fromkeys(result.problems))
    return result


def _after_trial(form: Form, rules: Rules) -> Rules:
    """Make a warning of each rule that most records break."""
    read = {name for items in rules.values() for item in items for name in _columns_read(item)}
    fields = {
        field.name: field
        for question in rules
        for field in _fields(question, form, Fraction(1))
        if field.name in read
    }
    try:
        broken = mostly_broken(form, [item for items in rules.values() for item in items], fields)
    except EditcheckError as error:
        form.result.notices.append(f"the rules could not be tried on the data: {error}")
        return rules

    def tried(item: Item) -> Item:
        return as_warning(item, f"{broken[item]}, so it only warns.") if item in broken else item

    return {question: list(map(tried, items)) for question, items in rules.items()} if broken else rules


def _laid_out(form: Form, rules: Rules) -> tuple[dict[str, m.Field], list[Item]]:
    """The fields, and the items of the file in their order."""
    read = {name for items in rules.values() for item in items for name in _columns_read(item)}
    filters = _filter_columns(rules)
    fields: dict[str, m.Field] = {}
    items = list(form.left_out)
    section: tuple[str, ...] = ()
    for question, its_rules in rules.items():
        declared = []
        is_timed = question.kind == "datetime" and question.cells  # for a check of the interview's length
        if question.column in read or is_timed or not question.recorded:
            declared = list(_fields(question, form, _weight(question, filters)))
        if not (declared or its_rules):
            continue
        if question.groups != section:
            section = question.groups
            items += [Item(), Item(description=f"--- {' / '.join(section) or 'outside the groups'} ---")]
        items.append(Item())
        by_name = {field.name: field for field in declared}
        for at, name in enumerate(by_name):
            doubt = question.doubt if at == 0 else ""
            items.append(Item(question.place, question.name, doubt=doubt, declares=name))
        fields |= by_name
        items += its_rules
    for at, item in enumerate(items):
        if item.condition and not item.action:
            items[at] = replace(item, condition=_explicit(item.condition, fields))
    return fields, items


def _rules_by_question(form: Form) -> Rules:
    """Translate the form until its types are settled, since arithmetic turns some answers into numbers."""
    for question in form.questions:
        if question.calculation and question.column and question.kind in ("text", "real"):
            infer_type(form, question)
    while True:
        kinds = [question.kind for question in form.questions]
        writer = Writer(form)
        rules = {question: list(writer.items(question)) for question in form.questions}
        if kinds == [question.kind for question in form.questions]:
            return rules


def _columns_read(item: Item) -> tuple[str, ...]:
    return m.reads(item.condition) if item.condition else ()


def _filter_columns(rules: Rules) -> set[str]:
    """The columns that decide whether another question is skipped."""
    filters: set[str] = set()
    for question, items in rules.items():
        for item in items:
            if item.name.endswith(".skipped"):
                filters |= set(_columns_read(item)).difference(question.columns)
    return filters


def _weight(question: Question, filters: set[str]) -> Fraction:
    if question.fixed:
        return Fraction(1)
    if question.calculation and not question.recorded:
        return DERIVED_WEIGHT
    if filters.intersection(question.columns) and not question.recorded:
        return FILTER_WEIGHT
    return Fraction(1)


def _without_columns(form: Form) -> list[Item]:
    """Name the questions that the data lack, in a notice and in a comment."""
    absent = []
    for question in form.questions:
        if question.is_asked and not question.exported and not question.repeat:
            absent.append(question.name)
    if not absent:
        return []
    count = agreeing(len(absent), "question has", "questions have")
    text = f"{count} no column in the data, and so no rules: {', '.join(absent)}."
    form.result.notices.append(short(text, 2 * LABEL_WIDTH))
    return [Item(), Item(description=fill(text, LABEL_WIDTH, break_long_words=False))]


def _fields(question: Question, form: Form, weight: Fraction) -> Iterator[m.Field]:
    label = short(question.label)
    labels = {choice.code: choice.labels[0] for choice in question.choices if choice.labels}
    common = m.Field(
        "",
        "category",
        optional=question.optional,
        fixed=question.recorded or question.fixed,
        weight=weight,
        per_group=bool(form.group and not question.repeat),
    )
    if question.column:
        if 0 < len(labels) <= CODES_EXPLAINED and None not in map(number_of, question.spelling.values()):
            label = f"{label} ({', '.join(f'{code} = {text}' for code, text in labels.items())})".strip()
        field = replace(common, name=question.column, description=label)
        field = replace(field, also=question.also, missing=question.missing)
        match question.kind:
            case "integer" | "real":
                formats = {mark: format for format, mark in NUMBER_FORMATS.items()}
                field = replace(field, format=formats.get(question.decimal, ""))
                yield replace(field, kind=question.kind, low=question.low, high=question.high)
            case "date":
                yield replace(field, kind="integer", form="date")
            case "datetime":
                yield replace(field, kind="real", form="datetime")
            case "time":
                yield replace(field, kind="real", form="time", high=Fraction(DAY))
            case "one" | "many":
                categories = tuple(dict.fromkeys(question.spelling.values()))
                field = replace(
                    field, categories=categories, form="multiple" if question.kind == "many" else ""
                )
                yield _with_never_written(
                    field, [question.spelling.get(code) for code in question.never_written]
                )
            case _:
                yield replace(field, form="text", pattern=question.pattern)
    for code, box in question.boxes.items():
        field = replace(
            common, name=box.column, categories=(box.off, box.on), optional=common.optional or box.late
        )
        if question.column:
            yield replace(field, weight=DERIVED_WEIGHT)
        else:
            field = replace(field, description=f"{label}: {labels.get(code, code)}".lstrip(": "))
            yield _with_never_written(field, [box.on] if code in question.never_written else [])


def _with_never_written(field: m.Field, codes: Collection[str | None]) -> m.Field:
    """Declare these categories with `also`, unless the field is never changed or has no other category."""
    special = tuple(category for category in field.categories if category in codes)
    others = tuple(category for category in field.categories if category not in codes)
    if field.fixed or not others:
        return field
    return replace(field, categories=others + special, never_written=special)


def _explicit(condition: m.Condition, fields: Mapping[str, m.Field]) -> m.Condition:
    """Mention a blank that a rule rejects on purpose, since the parser warns of it otherwise."""

    def rejected(part: m.Condition) -> list[m.Ref]:
        return rejected_blanks(m.Rule("", "rule", part), fields)

    def mentioned(part: m.Condition) -> m.Condition:
        match part:
            case m.And(parts) | m.Or(parts):
                return joined(type(part), map(mentioned, parts))
            case m.Not(inner):
                return m.Not(mentioned(inner))
            case m.If(premise, consequence, otherwise):
                return m.If(mentioned(premise), mentioned(consequence), otherwise and mentioned(otherwise))
            case (
                m.Iff()
                | m.OneOf()
                | m.Same()
                | m.Has()
                | m.Matches()
                | m.InTable()
                | m.IsBlank()
                | m.Compare()
            ):
                unmentioned = [ref for ref in rejected(part) if ref in blanks]
                if not unmentioned:
                    return part
                blanks.clear()  # one mention is enough
                return m.And((m.Not(m.IsBlank(unmentioned[0])), part))
            case _:
                assert_never(part)

    blanks = rejected(condition)
    return mentioned(condition) if blanks else condition
