"""Matches the repeats of an XLSForm with the rows of its export.

A rule file describes one table. That has a row for each interview, perhaps with numbered columns for the
instances of a repeat; or a row for each instance of one repeat, which then are the members of a household.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import reduce
from itertools import groupby
from operator import or_

from editcheck.base.errors import DataError
from editcheck.base.words import did_you_mean
from editcheck.convert.questionnaires.export import Headings, assume_columns, find_columns, names_of
from editcheck.convert.questionnaires.form import ALWAYS, Form, Formula, Question
from editcheck.convert.result import Item
from editcheck.convert.sample import Sample
from editcheck.convert.trees import Call, Name, Node
from editcheck.rules import model as m

_HOUSEHOLD_KEYS = ("PARENT_KEY", "_parent_index", "_submission__uuid", "_submission__id", "ParentGlobalID")
"""The columns in which ODK, SurveyCTO, Kobo and Survey123 name the interview of a repeat's row."""


def lay_out(form: Form, samples: Mapping[str, Sample], household: str) -> None:
    """Give each question its columns, and the form its group."""
    sample = _main_table(form, samples)
    if sample:
        form.questions = list(_numbered(form.questions, Headings(sample)))
        find_columns(form, sample)
    else:
        assume_columns(form)
    members = [own for own in form.questions if own.repeat and own.exported]
    repeat = members[0].repeat if members else ""
    if sample and members:  # an inner repeat may be joined with those around it
        repeat = max(members, key=lambda own: own.groups.index(own.repeat)).repeat
    around = next((own.groups[: own.groups.index(repeat)] for own in members if own.repeat == repeat), ())
    others: dict[str, Question] = {}
    for question in form.questions:
        if question.repeat in around:
            question.repeat = ""
        elif question.repeat not in ("", repeat):
            question.column = ""
            question.boxes = {}
            others.setdefault(question.repeat, question)
    for name, question in others.items():
        cure = "Convert the form once more, with that table as --data, or its sheet as --sheet."
        form.left_out.append(
            Item(question.place, name, problem=f"this repeat has a table of its own. {cure}")
        )
    if repeat:
        _make_household(form, repeat, sample, household)
    elif household:
        raise DataError("--household goes with data that have a row for each instance of a repeat.")
    form.questions = [own for own in form.questions if own.kind != "note" or own.repeat in ("", repeat)]


def _main_table(form: Form, samples: Mapping[str, Sample]) -> Sample | None:
    """Of several sheets, the first with the most questions that are outside every repeat."""

    def fit(sheet: str) -> tuple[int, int]:
        headings = Headings(samples[sheet])
        found = [own for own in form.questions if headings.find([*names_of(own), *filter(None, own.labels)])]
        return sum(not own.repeat for own in found), len(found)

    if len(samples) < 2:
        return next(iter(samples.values()), None)
    sheet = max(samples, key=fit)
    form.result.notices.append(f"the rules are for the sheet '{sheet}' of the data; --sheet picks another.")
    return samples[sheet]


def _numbered(questions: list[Question], headings: Headings) -> Iterator[Question]:
    """Copy the questions of a repeat for each instance that has columns such as age_1 and age_2."""
    names = {question.name for question in questions}

    def present(block: list[Question]) -> list[Question]:
        return [own for own in block if own.kind != "note" and headings.find(names_of(own))]

    for repeat, run in groupby(questions, key=lambda own: own.repeat):
        block = list(run)
        number = 1
        while repeat and not present(block):
            copies = [replace(own, name=f"{own.name}_{number}", repeat="", instance=number) for own in block]
            # The column q_1 of a multiple choice may be its box for the choice 1.
            if not any(own.kind != "many" and own.name not in names for own in present(copies)):
                break
            exists = Formula(block[0].place, repeat, "", _any_answer(present(copies)))
            yield from (replace(own, due=[exists], boxes={}) for own in copies)
            number += 1
        yield from block if number == 1 else ()


def _any_answer(questions: list[Question]) -> Node:
    """The test whether an instance exists. The questions that each must answer are enough to tell."""
    asked = [own for own in questions if not own.recorded] or questions
    shared = set.intersection(*(set(own.relevant) for own in asked))
    always = [own for own in asked if own.required == ALWAYS and set(own.relevant) == shared]
    return Call("|", tuple(Call("!=", (Name(own.name), "")) for own in always or asked))


def _make_household(form: Form, repeat: str, sample: Sample | None, household: str) -> None:
    members = [own for own in form.questions if own.repeat == repeat]
    first = members[0]
    groups = first.groups[: first.groups.index(repeat) + 1]
    reached = [formula for formula in first.relevant if formula.name in groups]
    others = [own for own in form.questions if not own.repeat]
    filled = [own.cells.filled for own in members if own.cells]
    if not any(own.exported and not own.recorded for own in others):
        # Each row shows that the repeat was reached, and the answers that led there are in another table.
        for question in members:
            question.relevant = [formula for formula in question.relevant if formula not in reached]
        for question in others:
            question.repeat = "" if question.exported else "the interview's own table"
        reached = []
        form.result.notices.append(f"the rules are for the repeat {repeat}, and not for the other questions.")
    elif filled and not reduce(or_, filled).all():
        form.is_member = _any_answer([own for own in members if own.exported])
        for question in members:
            question.due = [Formula(first.place, repeat, "", form.is_member)]
    if not (key := _key(sample, household)):
        cure = "Name the column that identifies the interview with --household."
        form.left_out.append(Item(first.place, repeat, problem=f"each row is checked on its own. {cure}"))
        return
    form.group = m.Group(repeat, key)
    for question in form.questions:
        question.recorded |= question.column == key
    if size := form.sizes.get(repeat):
        # The size acts as a note that stops the interview while there are more or fewer instances.
        wrong = Call("!=", (Call("count()", (Name(repeat),)), Call("coalesce()", (size.tree, "0"))))
        note = Question(repeat, size.place, "note", (size.text,), groups, relevant=reached)
        form.questions.insert(form.questions.index(first), replace(note, required=size._replace(tree=wrong)))


def _key(sample: Sample | None, household: str) -> str:
    if not sample:
        return household or _HOUSEHOLD_KEYS[0]
    column = Headings(sample).find([household] if household else _HOUSEHOLD_KEYS)
    if household and not column:
        raise DataError(f"the data have no column {household}. {did_you_mean(household, sample.columns)}")
    return column.name if column else ""
