"""Turns outlier flags and a reviewer's decisions into `Directions.actions`.

Flags are an output of `outliers`, or Banff's status table. Decisions are the worklist of `review`, with keep,
impute or a value under `decision`.
"""

import logging
import re
from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from editcheck.base.decimals import decimal_text
from editcheck.base.errors import DataError, EditcheckError
from editcheck.base.words import counted, did_you_mean
from editcheck.editing.records.directions import Action
from editcheck.editing.records.unit_ids import match_ids, unit_ids
from editcheck.fields.cells import CODED, USABLE, read_column
from editcheck.fields.codes import category_codes
from editcheck.rules.model import Field
from editcheck.rules.printer import domain_text
from editcheck.runs.job import Job
from editcheck.runs.listings import (
    CellList,
    as_directions,
    in_the_data,
    list_from_file,
    listed_fields,
    listed_rows,
    number_readings,
)
from editcheck.tables import endings
from editcheck.tables.header import listed

_ACTIONS = {"FTI": Action.FTI, "FTE": Action.FTE}
"""Banff's statuses: field to impute, and field to exclude."""
KEEP = "keep"
"""The decision that confirms a value."""
IMPUTE = "impute"
"""The decision that leaves the new value to imputation."""
BLANK = "blank"
"""The decision that empties a cell."""
_NEEDED = ("row", "field", "value", "decision")
"""The columns of a worklist that must still be there."""
_QUOTED = re.compile("[\"'“”„«»‘’‚](.+)[\"'“”«»‘’]")
"""A value in quotation marks is never a keyword. Spreadsheets may make the marks typographic."""

log = logging.getLogger("editcheck")


class _Unfit(Exception):
    """The decision cannot be followed; the message says why."""


def flag_directions(job: Job, flags: CellList, ids: pa.Array | None, id_column: str | None) -> pd.DataFrame:
    """What the flags ask for. `ids` are those of the job's id column; `id_column` is compared if listed."""
    from_banff = flags.has("FIELDID", "status")
    if not from_banff and not flags.has("row", "field", "status"):
        raise DataError(
            f"{flags.name} must have the columns row, field and status, as `outliers` writes them, "
            "or else a unit id, FIELDID and STATUS, as Banff does."
        )
    statuses = flags.lines["status"].map(str.upper)
    lines = flags.lines[statuses.isin(_ACTIONS)]
    if not from_banff and (unknown := sorted(set(statuses) - {*_ACTIONS, ""})):
        log.warning(f"{flags.name}: the status {listed(unknown)} is neither FTI nor FTE, and is ignored.")
    rows = _banff_rows(job, flags, lines.index, ids) if from_banff else listed_rows(flags, lines["row"])
    fields = listed_fields(flags, lines["FIELDID" if from_banff else "field"], job.rules)
    cells = pd.DataFrame(
        {"row": rows, "field": fields, "action": statuses[lines.index].map(_ACTIONS)}, lines.index
    )
    cure = "Use the data that the flags were made from, or make the flags again."
    if not from_banff:
        cells = in_the_data(job, flags, cells, id_column, cure)
    else:
        if flags.ids(job.id_column) is None:
            cure += " If its ids are not row numbers, name their column with --id."
        cure += " If Banff multiplied the values by a weight, give it as --design-weight."
        cells = in_the_data(job, flags, cells, None, cure, job.options.design_weight)
    fixed = cells["field"].isin([name for name, field in job.rules.fields.items() if field.fixed])
    named = cells["field"][fixed & (cells["action"] == Action.FTI)].unique()
    if len(named):
        log.warning(
            f"{flags.name} asks to impute {listed(list(named))}, which the rules declare fixed. "
            "Those cells are kept, as if their status were FTE."
        )
    cells = cells.assign(action=np.where(fixed, Action.FTE, cells["action"]), text="")
    return as_directions(cells.sort_values("action", kind="stable"))  # FTI comes last, and so wins


def _banff_rows(job: Job, flags: CellList, lines: pd.Index, ids: pa.Array | None) -> np.ndarray:
    """The rows that a status table names by id or, as `--banff-status` does without --id, by number."""
    units = flags.ids(job.id_column)
    if ids is not None and units is not None:
        positions, distinct = pd.factorize(
            unit_ids(units[lines]).fill_null("").to_numpy(zero_copy_only=False)
        )
        rows = match_ids(pa.array(distinct, pa.large_string()), ids).earlier_rows[positions]
        flags.refuse(
            [
                (line, f"the id '{units[line]}' does not occur exactly once in the data.")
                for line in lines[rows < 0]
            ],
            cure="Use the data that the flags were made from, with an id that identifies each row.",
        )
        return rows
    numbers = flags.lines["row"] if flags.has("row") else flags.ids("id")
    # Only the values can show that a column called id holds row numbers, and not the units' own ids.
    if numbers is None or not (flags.has("row") or (flags.has("value") and numbers.map(str.isdigit).all())):
        cause = f"has no column '{job.id_column}'" if job.id_column else "names its units by an id"
        raise DataError(f"{flags.name} {cause}. Give --id the column of ids that both it and the data have.")
    return listed_rows(flags, numbers[lines])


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
    count = sum(int((sheet.lines["decision"] != "").sum()) for sheet in sheets if sheet.has("decision"))
    if count:
        raise EditcheckError(
            f"{path} has {counted(count, 'decision')} in it, so it is not replaced. Give -o another name. "
            f"For a further round, add --decisions {path}."
        )
    if any(sheet.has("row", "field", "value") and not sheet.has("decision") for sheet in sheets):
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
    column = read_column(field, pd.Series([text], dtype="string"))
    if column.coded[0]:  # editing never writes such a code, but a person who knows the answer may
        return Action.REPLACE, field.type.also_code(column.values[0]) or text
    if not (field.is_amount or field.is_category):
        if column.state[0] != USABLE:
            raise _Unfit(
                f"'{text}' does not fit {domain_text(field)}. Write {_keywords(field)} or another value."
            )
        return Action.REPLACE, field.type.write(column.values[0]) if field.numeric else column.label(0)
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
    if column.state[0] not in (USABLE, CODED):
        bounds = [
            f"{word} {decimal_text(bound)}"
            for word, bound in (("at least", field.low), ("at most", field.high))
            if bound is not None
        ]
        kind = "a whole number" if field.kind == "integer" else "a number"
        raise _Unfit(f"the field cannot hold {text}. Write {', '.join([kind, *bounds])}.")
    return decimal_text(column.number(0))


def _keywords(field: Field) -> str:
    return ", ".join([KEEP, IMPUTE, BLANK] if field.optional else [KEEP, IMPUTE])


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
