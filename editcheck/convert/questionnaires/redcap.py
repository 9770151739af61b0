"""Reads a REDCap data dictionary, and works out which rows of the export hold each form."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from editcheck.base.errors import DataError, RuleError
from editcheck.convert.questionnaires.export import assume_columns, find_columns
from editcheck.convert.questionnaires.form import (
    ALWAYS,
    CURRENT,
    REDCAP_CODES,
    Choice,
    Form,
    Formula,
    Kind,
    Question,
    parsed,
    plain,
    refused,
)
from editcheck.convert.questionnaires.statements import written
from editcheck.convert.result import Conversion
from editcheck.convert.sample import Sample
from editcheck.convert.trees import Call, Name, Node
from editcheck.rules.parsing import files
from editcheck.rules.parsing.tokens import read_number, tidy
from editcheck.tables import ReadOptions, open_table

_EVENT = "redcap_event_name"
"""The column of the export that says which event a row is for."""
_INSTRUMENT = "redcap_repeat_instrument"
"""The column that names the repeating form of a row. It is blank in the rows of the other forms."""
_ROW_KEYS = {
    _EVENT: "Event Name",
    _INSTRUMENT: "Repeat Instrument",
    "redcap_repeat_instance": "Repeat Instance",
    "redcap_data_access_group": "Data Access Group",
}
"""The columns that REDCap adds to an export, with the headings that they have in an export of labels."""
_CHOICES = {"yesno": "0, No | 1, Yes", "truefalse": "0, False | 1, True"}
"""The choices of the types of field that do not list theirs."""
_KINDS: dict[str, Kind] = {
    **dict.fromkeys(("radio", "dropdown", "select", *_CHOICES), "one"),
    **dict.fromkeys(("text", "notes", "textarea", "sql"), "text"),
    "checkbox": "many",
    "slider": "integer",
    "calc": "real",
    "file": "opaque",
}
"""The kind of answer for each type of field. A validation may narrow that of a text."""
_PATTERNS = {
    "": "",
    "email": r"[^@\s]+@[^@\s]+\.[^@\s]+",
    "zipcode": r"\d{5}(-\d{4})?",
    "alpha_only": "[A-Za-z]+",
    "time_mm_ss": r"[0-5]\d:[0-5]\d",
}
"""What the validations of text ask for."""

_SAVED = ("1", "2")
"""The statuses that someone has chosen for a form. The third, Incomplete, is also that of an unopened one."""
_TELLING_FIELDS = 12
"""So many of a form's first fields are enough to tell whether it was opened."""

_COLUMNS = {
    "field.name": 0,
    "form.name": 1,
    "field.type": 3,
    "field.label": 4,
    "choices": 5,
    "validation.type": 7,
    "validation.min": 8,
    "validation.max": 9,
    "branching": 11,
    "required": 12,
    "annotation": 17,
}
"""For each part of an `_Entry`: what its heading has in the download and the API, and its position."""
_FEWEST_COLUMNS = _COLUMNS["required"] + 1
"""A dictionary whose headings are not known must at least have the columns up to 'required'."""
_ALL_COLUMNS = _COLUMNS["annotation"] + 1
"""How many columns a dictionary of today has."""


class _Entry(NamedTuple):
    """A row of the dictionary."""

    name: str
    form: str
    type: str
    label: str
    choices: str  # or the calculation
    validation: str
    low: str
    high: str
    branching: str
    required: str
    annotation: str = ""  # old dictionaries lack it
    note: str = ""


def from_redcap(path: Path, sample: Sample | None, events: Path | None = None) -> Conversion:
    """Convert a data dictionary. `events` is REDCap's table of the forms that each event has."""
    form = Form("redcap", Conversion(files=tuple(str(file) for file in (path, events) if file)))
    entries = _entries(path)
    form.questions = [_question(entry, path.name) for entry in entries if entry.type != "descriptive"]
    form.sample = sample
    form.questions[0].recorded = True  # the record's id, which every row has
    form.drop_doubles()
    for name in dict.fromkeys(entry.form for entry in entries):
        states = _choices("0, Incomplete | 1, Unverified | 2, Complete")
        form.questions.append(Question(f"{name}_complete", path.name, "one", choices=states, recorded=True))
    form.questions[:0] = [
        Question(name, path.name, "text", (label,), recorded=True) for name, label in _ROW_KEYS.items()
    ]
    if sample:
        find_columns(form, sample)
        _add_code_boxes(form, sample)
    else:
        assume_columns(form)
    _place_forms(form, sample, _designated(events) if events else {})
    _settle_decimal_marks(form)
    _spare_unopened(form, entries[0].form)
    return written(form, f"Converted from the REDCap data dictionary {path.name}.")


def _table(path: Path) -> tuple[list[str], list[list[str]]]:
    files.opened(path).close()
    frame = open_table(path, None, ReadOptions(keep_rows="all")).read().astype("string").fillna("")
    rows = [[tidy(text).strip() for text in row] for row in frame.to_numpy().tolist()]
    return [str(name).strip().lower() for name in frame.columns], rows


def _entries(path: Path) -> list[_Entry]:
    headings, rows = _table(path)
    places = [at for words in _COLUMNS for at, heading in enumerate(headings) if re.search(words, heading)]
    if len(places) != len(_COLUMNS):
        places = [at for at in _COLUMNS.values() if at < len(headings)]
        if len(headings) < _FEWEST_COLUMNS or not any(row[_COLUMNS["field.type"]] in _KINDS for row in rows):
            cure = "Name the dictionary here, with all its columns, and the data after --data."
            raise RuleError(f"{path} is not a REDCap data dictionary. {cure}")
        if len(headings) < _ALL_COLUMNS and "branching" not in headings[_COLUMNS["branching"]]:
            raise RuleError(f"{path} lacks a column of a data dictionary. Download it again.")
    notes = [at for at, heading in enumerate(headings) if re.search("field.note", heading)]
    entries = []
    for row in rows:
        entry = _Entry(*(row[at] for at in places))._replace(note=row[notes[0]] if notes else "")
        if entry.name:
            entries.append(entry._replace(type=entry.type.lower(), validation=entry.validation.lower()))
    if all(entry.type == "descriptive" for entry in entries):
        raise RuleError(f"{path} lists no field.")
    return entries


def _choices(text: str) -> list[Choice]:
    parts = (part.partition(",") for part in re.split(r"\||\\n|\n", text))
    return [Choice(code.strip(), (plain(label),)) for code, _, label in parts if code.strip()]


def _question(entry: _Entry, place: str) -> Question:
    def formula(heading: str, text: str, tree: Node | None = None) -> Formula:
        return Formula(
            place, entry.name, f"{heading}: {text}", parsed(text, "redcap") if tree is None else tree
        )

    question = Question(
        entry.name, place, _KINDS.get(entry.type, "opaque"), (plain(entry.label),), (entry.form,)
    )
    question.hints = (plain(entry.note),)
    if question.kind in ("one", "many"):
        question.choices = _choices(_CHOICES.get(entry.type, entry.choices))
    if entry.type not in _KINDS or (question.kind in ("one", "many") and not question.choices):
        question.kind = "opaque"
        question.doubt = f"its type, {entry.type}, is not known or lacks choices. It is declared as text."
    if entry.type == "text":
        _validate(question, entry.validation)
    if entry.type == "slider":
        low = read_number(entry.low or "0")
        high = read_number(entry.high or "100")
        if low is not None and high is not None and low > high:
            low, high = high, low
        question.low = low
        question.high = high
    elif entry.type == "text":
        for heading, sign, limit in (("minimum", ">=", entry.low), ("maximum", "<=", entry.high)):
            if limit:
                question.constraints.append(formula(heading, limit, _within(sign, limit)))
    for tag, text in _tags(entry.annotation):
        if tag == "CALCTEXT":
            question.calculation = formula("@CALCTEXT", text)
        elif tag in ("CALCDATE", "IF"):
            question.constraints.append(formula(f"@{tag}", text, refused(f"@{tag} has no counterpart here.")))
        elif question.kind == "many" and (tree := _box_limit(tag, text)):
            question.constraints.append(formula(f"@{tag}", text, tree))
    if entry.type == "calc":
        question.calculation = formula("calculation", entry.choices)
    if entry.branching and question.calculation:  # a calculation goes on while it is hidden
        question.due.append(formula("branching logic", entry.branching))
    elif entry.branching:
        question.relevant.append(formula("branching logic", entry.branching))
    hidden = re.search(r"@HIDDEN(?![\w-])", entry.annotation)
    if entry.required.lower() in ("y", "yes") and not (hidden or question.calculation):
        question.required = ALWAYS
    return question


def _validate(question: Question, validation: str) -> None:
    if validation in ("integer", "int"):
        question.kind = "integer"
    elif validation.startswith(("number", "float")):
        question.kind = "real"
        question.decimal = "," if "comma" in validation else ""
    elif validation.startswith("datetime"):
        question.kind = "datetime"
    elif validation in ("time", "time_hh_mm_ss"):
        question.kind = "time"
    elif validation.startswith("date"):
        question.kind = "date"
    elif validation in _PATTERNS:
        question.pattern = _PATTERNS[validation]
    else:
        question.doubt = f"its validation, {validation}, is not checked."


def _within(sign: str, limit: str) -> Node:
    if limit.lower() in ("today", "now"):
        return Call(sign, (CURRENT, Call("today()")))
    if re.fullmatch(r"-?\d+,\d+", limit):  # with a decimal comma
        return Call(sign, (CURRENT, limit.replace(",", ".")))
    if not limit.startswith("["):
        return Call(sign, (CURRENT, limit))
    other = parsed(limit, "redcap")
    return Call("|", (Call("=", (other, "")), Call(sign, (CURRENT, other))))


def _tags(annotation: str) -> Iterator[tuple[str, str]]:
    """Yield the action tags that have an argument. Those inside an @IF apply only at times."""
    always, condition, rest = annotation.partition("@IF")
    for found in re.finditer(r"""@([A-Z]+)\s*(?:=\s*(['"][^'"]*['"]|[^\s@]+)|(\([^@]*\)))""", always):
        yield found[1], found[3] or found[2].strip("'\"")
    if condition and re.search("@(CALC|NONEOFTHEABOVE|MAXCHECKED|HIDDEN)", rest):
        yield "IF", rest


def _box_limit(tag: str, text: str) -> Node | None:
    ticked = Call("count-selected()", (CURRENT,))
    if tag == "NONEOFTHEABOVE":
        alone = Call("|", tuple(Call("selected()", (CURRENT, code)) for code in text.split(",")))
        return Call("if()", (alone, Call("=", (ticked, Fraction(1))), True))
    return Call("<=", (ticked, text)) if tag == "MAXCHECKED" else None


def _add_code_boxes(form: Form, sample: Sample) -> None:
    """A checkbox has a column for each missing data code. Where one is ticked, no answer is due."""
    for question in [question for question in form.questions if question.boxes]:
        for code in (*REDCAP_CODES, "NA"):
            cells = sample.columns.get(f"{question.name}___{code.lower()}")
            if not cells or cells.name in question.columns:
                continue
            box = Question(cells.name, question.place, "one", (f"{question.label}: {code}",), question.groups)
            box = replace(box, recorded=True, column=cells.name, cells=cells)
            box.choices = _choices("0, Unchecked | 1, Checked")
            box.spelling = {choice.code: choice.code for choice in box.choices}
            form.questions.insert(form.questions.index(question), box)
            question.code_boxes[code] = box.name
            question.due.append(
                Formula(question.place, question.name, code, Call("!=", (Name(box.name), "1")))
            )


def _designated(path: Path) -> dict[str, set[str]]:
    """The events of each form, from REDCap's instrument-event mapping."""
    headings, rows = _table(path)
    if not {"unique_event_name", "form"} <= set(headings):
        cure = "Download it from 'Designate Instruments for My Events'."
        raise DataError(
            f"{path} lacks the columns unique_event_name and form of an instrument-event mapping. {cure}"
        )
    found = defaultdict(set)
    for row in rows:
        found[row[headings.index("form")]].add(row[headings.index("unique_event_name")])
    return found


def _list_row_keys(event: Question, instrument: Question, designated: dict[str, set[str]]) -> None:
    """Give the columns of the event and the repeating form the values that occur as their choices."""
    if designated and not event.column:
        raise DataError(f"the data have no column {_EVENT}. Export it too, or leave out --events.")
    for question, more in ((event, designated.values()), (instrument, ())):
        codes = sorted(set(question.cells.values if question.cells else ()).union(*more))
        for code in codes:
            if code and not re.fullmatch("[a-z0-9_]+", code):
                raise DataError(
                    f"'{code}' is no unique name of an event or form. Export raw data, not labels."
                )
        if codes:
            question.kind = "one"
            question.choices = list(map(Choice, codes))
            question.spelling = {code: code for code in codes}
    event.required = ALWAYS if event.choices else None


def _place_forms(form: Form, sample: Sample | None, designated: dict[str, set[str]]) -> None:
    """Confine each form to its events, and a repeating form to its own rows."""
    event, instrument = form.questions[:2]
    _list_row_keys(event, instrument, designated)
    events = set(event.spelling)
    repeating = set(instrument.spelling)
    if events and not designated:
        guess = "an event is taken to lack the forms that are blank in all its rows."
        form.result.notices.append(f"{guess} Give REDCap's own table with --events to be sure.")
    for name, questions in _by_instrument(form).items():
        form_events = designated.get(name, set())
        if sample and event.cells and not designated:
            columns = [sample.columns[tidy(column)] for question in questions for column in question.columns]
            form_events = event.cells.values_in(sum(column.filled for column in columns) > 0)
        if form_events == events and not repeating:
            continue  # every row has this form
        rows: Node = Call("=", (Name(_INSTRUMENT), "")) if repeating else True
        if instrument.cells and name in repeating:  # it may repeat at some of its events only
            repeats = event.cells.values_in(instrument.cells.texts == name) if event.cells else events
            rows = Call("if()", (_at(repeats, form_events), Call("=", (Name(_INSTRUMENT), name)), rows))
        guard = Formula(questions[0].place, name, "its events", Call("&", (_at(form_events, events), rows)))
        for question in questions:
            question.relevant.insert(0, guard)
            question.repeat = name if name in repeating else ""


def _at(events: set[str], known: set[str]) -> Node:
    """The test for the rows of these events, where only the `known` ones occur."""
    if events == known:
        return True
    tests = [Call("=", (Name(_EVENT), event)) for event in sorted(events)]
    return Call("|", (False, *tests))


def _by_instrument(form: Form) -> dict[str, list[Question]]:
    """The fields that the data have, by the name of their form."""
    found = defaultdict(list)
    for question in form.questions:
        if question.exported and not question.recorded:
            found[question.groups[0]].append(question)
    return found


def _spare_unopened(form: Form, first_form: str) -> None:
    """Ask nothing of a form that has no answer, and that nobody has marked as unverified or complete."""
    statuses = {
        question.name: question for question in form.questions if question.recorded and question.cells
    }
    for name, questions in _by_instrument(form).items():
        status = statuses.get(f"{name}_complete")
        asked = [question for question in questions if question.is_asked]
        if not status and (name == first_form or questions[0].repeat or len(asked) < 2):
            continue  # the row itself shows that it was opened, or one blank cannot show that it was not
        asked.sort(key=lambda question: (len(question.relevant), not question.required))
        tests = [Call("!=", (Name(question.name), "")) for question in asked[:_TELLING_FIELDS]]
        saved = None
        if status and status.cells:
            marks = [Call("=", (Name(status.name), code)) for code in _SAVED]
            tests[:0] = marks
            if any(status.cells.counts[status.spelling[code]] for code in _SAVED):
                saved = Formula(questions[0].place, name, "its status", Call("|", tuple(marks)))
        opened = Formula(questions[0].place, name, "whether it was opened", Call("|", tuple(tests)))
        for question in questions:
            if question.required or question.calculation:
                question.opened = opened
                question.saved = saved


def _settle_decimal_marks(form: Form) -> None:
    """If any number has a decimal comma, declare the mark of each, since 1,125 alone does not show it."""
    numbers = [question for question in form.questions if question.kind == "real" and question.column]
    if not any(question.decimal == "," for question in numbers):
        return
    for question in numbers:
        # Other software may have changed the mark. REDCap separates no thousands, so the cells tell.
        cells = "".join(question.cells.values) if question.cells else ""
        marks = [mark for mark in ".," if mark in cells]
        question.decimal = marks[0] if len(marks) == 1 else question.decimal or "."
