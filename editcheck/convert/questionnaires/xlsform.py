"""Reads an XLSForm: the questionnaire of ODK, KoboToolbox, SurveyCTO, Survey123 and others."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from editcheck.base.errors import DataError, RuleError
from editcheck.convert.questionnaires.export import lay_out
from editcheck.convert.questionnaires.form import (
    ALWAYS,
    POSITION,
    Choice,
    Form,
    Formula,
    Kind,
    Question,
    parsed,
    plain,
    refused,
)
from editcheck.convert.questionnaires.lookups import attached_rows
from editcheck.convert.questionnaires.statements import written
from editcheck.convert.result import Conversion
from editcheck.convert.sample import Sample
from editcheck.convert.trees import Call, Name, Node, calls_in, names_in
from editcheck.rules import limits
from editcheck.rules.parsing import files
from editcheck.rules.parsing.tokens import read_number, tidy
from editcheck.tables import endings
from editcheck.tables.excel.reading import all_rows, book_of, cell_text, opened

_HEADINGS = {
    "relevance": "relevant",
    "calculate": "calculation",
    "listname": "list_name",
    "caption": "label",
    "command": "type",
    "tag": "name",
    "readonly": "read_only",
    "count": "repeat_count",
    "constraining_message": "constraint_message",
    "jr:count": "repeat_count",
    "jr:constraintmsg": "constraint_message",
}
"""The other headings that a column may have."""
_TYPES = {
    "date_time": "datetime",
    "start_time": "start",
    "end_time": "end",
    "picture": "image",
    "location": "geopoint",
    "gps": "geopoint",
    "osm": "file",
    "percentage": "integer",
    "imei": "deviceid",
    "device_id": "deviceid",
    "subscriber_id": "subscriberid",
    "sim_id": "simserial",
}
"""The other names that a type may have, once `_OLD_WORDING` is taken off."""
_OLD_WORDING = re.compile(r"^(?:q|get|add)_|^uri:|_prompt(?:_using)?\b")
"""What early forms put around a type, as in "add integer prompt"."""
_KINDS: dict[str, Kind] = {
    **dict.fromkeys(("integer", "int"), "integer"),
    **dict.fromkeys(("decimal", "range"), "real"),
    **dict.fromkeys(("date", "today"), "date"),
    **dict.fromkeys(("start", "end", "datetime"), "datetime"),
    **dict.fromkeys(("text", "string", "barcode", "acknowledge", "trigger"), "text"),
    **dict.fromkeys(("calculate", "calculate_here", "hidden"), "text"),
    **dict.fromkeys(("email", "username", "deviceid", "caseid", "phonenumber"), "text"),
    **dict.fromkeys(("geopoint", "geotrace", "geoshape", "rank", "file"), "opaque"),
    **dict.fromkeys(("image", "photo", "audio", "video"), "opaque"),
    "time": "time",
    "note": "note",
}
"""The kind of answer for each type of question, but for those that select from a list."""
_RECORDED = re.compile(
    "start|end|today|(device|subscriber|case)id|simserial|phonenumber|username|email|hidden|comments"
    "|enumerator|start.geopoint|background.*|.*audit|.*-external|sensor_.*|speed_violations.*"
)
"""The types whose values come from the device or the server."""
_GROUP = re.compile(
    r"(begin|end)[ _]+(group|repeat|lgroup|looped[ _]group|score|rank|kobomatrix)\b", re.IGNORECASE
)
"""The type of a row that begins or ends a group."""
_SELECT = re.compile(
    r"(?:add )?select(?P<how>1|[ _](?:one|multiple|all that apply))"
    r"(?:_from_file|_external| from file| from|(?: prompt)? using)?"
    r"\s+(?P<list>\S+)(?P<other>\s+or[ _](?:specify )?other)?$",
    re.IGNORECASE,
)
"""The type of a question with choices, in any of its spellings."""
_DEVICE_FUNCTIONS = ("today()", "now()", "random()", "uuid()", "duration()", "version()")
"""The functions whose values come from the device."""
_STAMPS: dict[Node, Kind] = {
    Call("today()"): "date",
    Call("once()", (Call("today()"),)): "date",
    Call("once()", (Call("now()"),)): "datetime",
}
"""The calculations that tell when the interview took place, with the kinds of their results."""
_KOBO_ROWS = {"score__row": "kobo--score-choices", "rank__level": "kobo--rank-items"}
"""The rows of Kobo's rating and ranking questions, and the column in which their group names a list."""


class _Row(NamedTuple):
    """A row of a sheet. Calling it with a heading gives that cell, or ""."""

    place: str
    cells: Mapping[str, str]  # by heading, in the spelling of this module
    typed: Mapping[str, str] = {}  # by heading as it was typed

    def __call__(self, heading: str) -> str:
        return self.cells.get(heading, "")

    def texts(self, heading: str, language: str) -> tuple[str, ...]:
        """The translations in a column such as the label, the default language first."""
        columns = [column for column in self.cells if re.fullmatch(f"{heading}(_?:.*)?", column)]
        columns.sort(key=lambda column: column.split(":")[-1].strip("_") != language)
        return tuple(plain(self.cells[column]) for column in columns)

    def formula(self, heading: str) -> Formula | None:
        text = self(heading)
        if not text:
            return None
        truth = _truth(text)
        if truth:
            return ALWAYS
        tree = parsed(text, "xpath") if truth is None else False
        return Formula(self.place, self("name"), f"{heading}: {text}", tree)

    def conditions(self, heading: str) -> list[Formula]:
        """The condition in a cell, unless there is none or it always holds."""
        formula = self.formula(heading)
        return [formula] if formula and formula != ALWAYS else []

    def parameter(self, name: str, default: str) -> str:
        found = re.search(rf"\b{name}\s*=\s*([^\s,;]+)", self("parameters"))
        return found[1] if found else default


def from_xlsform(path: Path, samples: Mapping[str, Sample], household: str = "") -> Conversion:
    """Convert a form. `samples` has the tables of its export, by the names of their sheets."""
    sheets = _sheets(path)
    reader = _Reader(path, sheets, Form("xlsform", Conversion(files=(str(path),)), path.parent))
    reader.read()
    reader.form.drop_doubles()
    lay_out(reader.form, samples, household)
    return written(reader.form, f"Converted from the XLSForm {path.name}.")


def _truth(text: str) -> bool | None:
    word = text.lower().removesuffix("()")
    return {"yes": True, "true": True, "no": False, "false": False}.get(word)


def _heading(text: str) -> str:
    heading = re.sub("^(?:bind|control|body)_?::?_?", "", "_".join(text.lower().split()))
    return _HEADINGS.get(heading, heading)


def _sheets(path: Path) -> dict[str, list[_Row]]:
    files.opened(path).close()
    if path.suffix.lower() not in endings.WORKBOOKS:
        raise RuleError(
            f"{path} is not a workbook. Download the form as an XLSForm, which ends in .xlsx or .xls."
        )
    with opened(path) as reader:
        book = book_of(path)
        titles = {title.strip().lower(): title for title in reader.sheet_names}
        if "survey" not in titles:
            raise RuleError(f"{path} has no sheet 'survey'. Name the form here, and its data after --data.")
        return {
            name: list(_rows(titles[name], all_rows(path, reader, book, titles[name])[0]))
            for name in ("survey", "choices", "external_choices", "settings")
            if name in titles
        }


def _rows(title: str, rows: Sequence[Sequence[object]]) -> Iterator[_Row]:
    headings: list[str] = []
    for number, row in enumerate(rows, 1):
        texts = [tidy(cell_text(cell)).replace("_x000D_", "").strip() for cell in row]
        if headings and any(texts):
            typed = {heading: text for heading, text in zip(headings, texts, strict=False) if heading}
            cells = {_heading(heading): text for heading, text in typed.items()}
            yield _Row(f"{title}:{number}", cells, typed)
        elif any(texts) and (title.strip().lower() == "settings" or len(set(texts) - {""}) > 1):
            headings = texts


@dataclass
class _Reader:
    path: Path
    sheets: Mapping[str, list[_Row]]
    form: Form

    def __post_init__(self) -> None:
        settings = self.sheets.get("settings") or [_Row("", {})]
        self.language = _heading(settings[0]("default_language"))
        selects = (_SELECT.match(" ".join(row("type").split())) for row in self.sheets["survey"])
        self.lists_with_other = {select["list"] for select in selects if select and select["other"]}
        self.lists: dict[str, list[Choice]] = defaultdict(list)
        for row in (*self.sheets.get("choices", ()), *self.sheets.get("external_choices", ())):
            if code := row("name") or row("value"):
                self.lists[row("list_name")].append(
                    Choice(code, row.texts("label", self.language), row.typed)
                )

    def read(self) -> None:
        around: list[_Row] = []
        for row in self.sheets["survey"]:
            if not row("type") or _truth(row("disabled")):
                continue
            group = _GROUP.match(row("type"))
            if not group:
                self.form.questions += self._questions(row, around)
            elif group[1].lower() == "begin":
                around.append(row)
                if size := row.formula("repeat_count"):
                    self.form.sizes[row("name")] = size
            elif around:
                around.pop()
            else:
                raise RuleError(f"{self.path}: {row.place} ends a group that has not begun. Remove that row.")
        if around:
            raise RuleError(
                f"{self.path}: the group that begins at {around[-1].place} has no end. Add its end."
            )
        if not self.form.questions:
            raise RuleError(
                f"{self.path} has no questions: its sheet 'survey' needs the columns type and name."
            )

    def _questions(self, row: _Row, around: list[_Row]) -> Iterator[Question]:
        type_name = _OLD_WORDING.sub("", "_".join(row("type").lower().split()))
        type_name = _TYPES.get(type_name, type_name)
        if type_name in _KOBO_ROWS and around:
            inherited = {
                "required": around[-1]("required"),
                "type": f"select_one {around[-1](_KOBO_ROWS[type_name])}",
            }
            row = row._replace(cells={**row.cells, **inherited})
        recorded = bool(_RECORDED.fullmatch(type_name))
        kind = _KINDS.get(type_name.partition("_")[0] if type_name.startswith("rank_") else type_name)
        if not (row("name") or recorded or kind == "note"):
            raise RuleError(f"{self.path}: the question at {row.place} has no name. Give it one.")
        repeats = [
            group("name") for group in around if re.search("repeat|l(?:ooped.)?group", group("type").lower())
        ]
        question = Question(
            row("name") or type_name,
            row.place,
            kind or "opaque",
            labels=row.texts("label", self.language),
            groups=tuple(group("name") for group in around),
            repeat=repeats[-1] if repeats else "",
            relevant=[formula for level in (*around, row) for formula in level.conditions("relevant")],
            constraints=row.conditions("constraint"),
            message=next(filter(None, row.texts("constraint_message", self.language)), ""),
            hints=(*row.texts("hint", self.language), *row.texts("constraint_message", self.language)),
            recorded=recorded and not row("calculation"),
            is_start=type_name in ("today", "start"),
            is_end=type_name == "end",
        )
        required = ALWAYS if row("required") == "1" else row.formula("required")
        unseen = bool(row("calculation")) and not any((*question.labels, *row.texts("hint", self.language)))
        question.is_unseen = recorded or unseen or type_name.startswith("calculate")
        if required and required.tree not in (False, 0) and not question.is_unseen:
            question.required = required
        if kind == "note" and not row("relevant"):
            question.required = None  # it cannot have been enforced, as that would stop every interview
        _calculate(question, row, type_name)
        if type_name == "range":
            _bound(question, row)
        yield question
        if select := _SELECT.match(" ".join(row("type").split())):
            self._select(
                question, row, select["list"], many=select["how"].lower().strip(" _") not in ("1", "one")
            )
            if select["other"] and question.choices:
                yield _other(question)
        elif not (kind or recorded):
            question.doubt = f"its type, {row('type')}, is not known here. It is declared as text."

    def _select(self, question: Question, row: _Row, source: str, *, many: bool) -> None:
        choices = self.lists.get(source)
        lack = f"the sheet 'choices' has no list {source}"
        if "search(" in row("appearance") or source.startswith("${"):
            choices = None
            lack = "its choices are looked up during the interview"
        elif not choices and "." in source:
            choices = self._attached(source, row)
            lack = f"its choices are in {source}, which must be a CSV file beside the form"
        if not choices or len(choices) > limits.CATEGORIES:
            question.kind = "opaque" if many else "text"
            question.doubt = f"{'it has too many choices' if choices else lack}. It is declared as text."
            return
        question.kind = "many" if many else "one"
        question.choices = choices
        # pyxform adds the choice to the list, so every question that shares the list offers it.
        if source in self.lists_with_other and all(choice.code != "other" for choice in choices):
            question.choices = [*choices, Choice("other", ("Other",) * len(choices[0].labels))]
        question.choice_filter = next(iter(row.conditions("choice_filter")), None)
        if "label" in row("appearance").split():  # the heading of a grid, which takes no answer
            question.required = None

    def _attached(self, name: str, row: _Row) -> list[Choice]:
        rows = attached_rows(self.form, name)
        code = row.parameter("value", "name")
        label = row.parameter("label", "label")
        if rows and code not in rows[0]:
            raise DataError(
                f"{self.form.folder / name} has no column '{code}', "
                f"which {row.place} takes its choices from. Add it."
            )
        return [Choice(cells[code], (plain(cells.get(label, "")),), cells) for cells in rows if cells[code]]


def _calculate(question: Question, row: _Row, type_name: str) -> None:
    text = row("calculation")
    if not text or question.kind == "note":
        return
    tree = parsed(text, "xpath")
    if not question.is_unseen and not (_truth(row("read_only")) or row("read_only") == "1"):
        return  # it only fills in a default, which the interviewer may change
    functions = {call.function for call in calls_in(tree)}
    if functions.intersection(_DEVICE_FUNCTIONS) and not names_in(tree):
        question.recorded = True
        if tree in _STAMPS:
            question.is_start = True
            question.kind = _STAMPS[tree]
        return
    if row("trigger") or type_name == "calculate_here":
        tree = refused("it is calculated at one moment of the interview, and may be out of date by the end.")
    question.recorded = tree == POSITION
    if question.kind == "integer" and not question.recorded:
        tree = Call("int()", (tree,))  # the tools drop the decimals
    question.calculation = Formula(row.place, question.name, f"calculation: {text}", tree)


def _bound(question: Question, row: _Row) -> None:
    """Give a question of type range its bounds, and its values if it skips some."""
    texts = [row.parameter("start", "1"), row.parameter("end", "10"), row.parameter("step", "1")]
    start, end, step = map(read_number, texts)
    if start is None or end is None or not step:
        question.doubt = "the start, end or step of its range is no number, so it has no bounds."
        return
    question.kind = "real" if "." in "".join(texts) else "integer"
    question.low, question.high = sorted((start, end))
    if question.kind == "integer" and abs(step) > 1 and abs((end - start) / step) < limits.ANSWERS:
        stride = abs(step) if start < end else -abs(step)
        question.choices = [Choice(str(start + stride * at)) for at in range((end - start) // stride + 1)]


def _other(question: Question) -> Question:
    """The question that `or_other` adds."""
    chosen = Formula(
        question.place, question.name, "or_other", Call("selected()", (Name(question.name), "other"))
    )
    other = Question(f"{question.name}_other", question.place, "text", ("Specify other.",), question.groups)
    return replace(other, repeat=question.repeat, relevant=[chosen])
