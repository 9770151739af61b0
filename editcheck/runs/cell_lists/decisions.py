"""A reviewer's decisions: the worklist of `review`, with keep, impute or a value under `decision`."""

import logging
import re
from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path

import pandas as pd

from editcheck.base.decimals import decimal_text
from editcheck.base.errors import DataError, EditcheckError
from editcheck.base.words import counted, did_you_mean
from editcheck.editing.records.directions import Action
from editcheck.editing.records.features import spelt_date
from editcheck.fields.cells import USABLE, read_column
from editcheck.fields.codes import category_codes
from editcheck.rules.model import Field
from editcheck.rules.printer import domain_text
from editcheck.runs.cell_lists.lines import CellList, list_from_file, number_readings
from editcheck.runs.cell_lists.matching import as_directions, in_the_data, listed_fields, listed_rows
from editcheck.runs.job import Job
from editcheck.tables import endings
from editcheck.tables.header import listed

KEEP = "keep"
IMPUTE = "impute"
BLANK = "blank"
_NEEDED = ("row", "field", "value", "decision")
_QUOTED = re.compile("[\"'“”„«»‘’‚](.+)[\"'“”«»‘’]")
"""A value in quotation marks is never a keyword. Spreadsheets may make the marks typographic."""

log = logging.getLogger("editcheck")


class _Unfit(Exception):
    """The decision cannot be followed; the message says why."""


def decision_directions(job: Job, worklist: CellList, id_column: str | None) -> pd.DataFrame:
    """What a worklist asks for. Its undecided lines are compared with the data too, as further evidence."""
    if missing := [heading for heading in _NEEDED if not worklist.has(heading)]:
        raise DataError(
            f"{worklist.name} has no column {listed(missing)}. "
            "Give a worklist that `review` wrote, with its headings as they were."
        )
    lines = worklist.lines[(worklist.lines[["field", "decision"]] != "").any(axis=1)]
    rows = listed_rows(worklist, lines["row"])
    fields = listed_fields(worklist, lines["field"], job.rules)
    cure = (
        "Use the data that `review` was run on, in the same order of rows. "
        "In the worklist, write only under 'decision'."
    )
    cells = in_the_data(
        job, worklist, pd.DataFrame({"row": rows, "field": fields}, lines.index), id_column, cure
    )
    typed = lines["decision"][cells.index]
    cells = cells[(typed != "").to_numpy()]
    typed = typed[typed != ""].tolist()
    if not typed:
        log.warning(f"{worklist.name} has no decisions in it. Was it saved after it was filled in?")
    readings = number_readings(typed)
    decided = []
    faults: dict[int, str] = {}  # by line
    for cell, text, numbers in zip(cells.itertuples(), typed, readings, strict=True):
        try:
            decided.append(_decision(job.rules.fields[cell.field], text, numbers, worklist.decimal))
        except _Unfit as unfit:
            faults.setdefault(cell.Index, f"{cell.field} of row {cell.row + 1}: {unfit}")
    worklist.refuse(list(faults.items()))
    cells = cells.assign(action=[action for action, _ in decided], text=[text for _, text in decided])
    _refuse_contradictions(worklist, cells)
    return as_directions(cells)


def refuse_overwriting(path: Path) -> None:
    """Refuse to replace a worklist that has, or may have, decisions in it."""
    if not path.is_file() or not path.stat().st_size:
        return
    doubt = f"{path} is not replaced, because it may have decisions in it. Give -o another name."
    try:
        sheets = [list_from_file(path, sheet) for sheet in _filled_sheets(path)]
    except DataError as error:
        raise EditcheckError(f"{doubt}\n{error}") from None
    if count := sum(int((own.lines["decision"] != "").sum()) for own in sheets if own.has("decision")):
        raise EditcheckError(
            f"{path} has {counted(count, 'decision')} in it, so it is not replaced. Give -o another name. "
            f"For a further round, add --decisions {path}."
        )
    if any(own.has("row", "field", "value") and not own.has("decision") for own in sheets):
        raise EditcheckError(doubt)  # the heading may have been changed


def _filled_sheets(path: Path) -> list[str | None]:
    """The sheets of a workbook that have cells. Any other file has the one sheet None."""
    from editcheck.tables.excel.reading import opened, worksheets

    if path.suffix.lower() not in endings.WORKBOOKS:
        return [None]
    with opened(path) as book:
        return [name for name in worksheets(book) if book.get_sheet_by_name(name).end]


def _decision(
    field: Field, text: str, numbers: Mapping[str, Decimal], decimal: str | None
) -> tuple[Action, str]:
    """The action that the text asks for, and the value to write. `numbers` are its `number_readings`."""
    word = text.casefold()
    if word == KEEP:
        return Action.KEEP, ""
    if field.fixed:
        raise _Unfit(f"the field is fixed, so the only decision is {KEEP}. Correct it in the data instead.")
    if word == IMPUTE:
        return Action.IMPUTE, ""
    if word == BLANK:
        if not field.optional:
            raise _Unfit(f"the field is not optional, so it cannot be blank. Write {IMPUTE} or a value.")
        return Action.REPLACE, ""
    if field.form:
        column = read_column(field, pd.Series([text], dtype="string"))
        if column.state[0] != USABLE:
            raise _Unfit(
                f"'{text}' does not fit {domain_text(field)}. Write {_keywords(field)} or another value."
            )
        return Action.REPLACE, spelt_date(field, column.values[0]) if field.numeric else column.label(0)
    if field.numeric:
        return Action.REPLACE, _number(field, text, numbers, decimal)
    quoted = _QUOTED.fullmatch(text)
    spellings = [text, quoted[1].strip() if quoted else text]
    if (with_point := text.replace(",", ".")) in field.categories:  # a spreadsheet may write 10.2 as 10,2
        spellings.append(with_point)
    for code in category_codes(field.categories, spellings):
        if code is not None and code < len(field.categories):
            return Action.REPLACE, field.categories[code]
    hint = did_you_mean(text, [KEEP, IMPUTE, *field.categories])
    cure = hint or f"Write {_keywords(field)} or one of {listed(field.categories)}."
    raise _Unfit(f"'{text}' is not one of its categories. {cure}")


def _number(field: Field, text: str, numbers: Mapping[str, Decimal], decimal: str | None) -> str:
    if not numbers:
        cure = did_you_mean(text, [KEEP, IMPUTE]) or f"Write {_keywords(field)} or a number."
        raise _Unfit(f"'{text}' is not a number. {cure}")
    number = min(numbers.values(), key=abs)
    # 1,234 has two readings. It has three decimals only in a field and a file that write decimals so.
    if len(set(numbers.values())) > 1 and not (field.kind == "real" and decimal and decimal in text):
        whole = max(numbers.values(), key=abs)
        raise _Unfit(f"'{text}' can be read in two ways. Write {whole}, or {text}0 if it has decimals.")
    column = read_column(field, pd.Series([str(number)], dtype="string"))
    if column.state[0] != USABLE:
        bounds = [
            f"{word} {decimal_text(bound)}"
            for word, bound in (("at least", field.low), ("at most", field.high))
            if bound is not None
        ]
        kind = "a whole number" if field.kind == "integer" else "a number"
        raise _Unfit(f"the field cannot hold {text}. Write {', '.join([kind, *bounds])}.")
    return decimal_text(column.number(0))


def _keywords(field: Field) -> str:
    return ", ".join([KEEP, IMPUTE, *[BLANK] * field.optional])


def _refuse_contradictions(worklist: CellList, cells: pd.DataFrame) -> None:
    """Refuse two different decisions on one cell. To keep a value and to type it again are the same."""
    first: dict[tuple[int, str], tuple[int, str | None]] = {}
    faults: dict[int, str] = {}
    for cell in cells.itertuples():
        outcome = {Action.KEEP: cell.held, Action.REPLACE: cell.text}.get(cell.action)
        line, earlier = first.setdefault((cell.row, cell.field), (cell.Index, outcome))
        if earlier != outcome:
            fault = (
                f"{cell.field} of row {cell.row + 1} has another decision in line {line}. Keep one of them."
            )
            faults.setdefault(cell.Index, fault)
    worklist.refuse(list(faults.items()))
