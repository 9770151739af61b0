"""The user's lists of single cells, which are outlier flags and worklists: read, and matched with the data.

A list that was made for other data is refused, but allowance is made for what Excel does to numbers.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from editcheck.base.errors import DataError
from editcheck.base.words import LOWER_BLANKS, did_you_mean
from editcheck.editing.records.batches import design_weights, household_ids
from editcheck.editing.records.directions import ACTIONS
from editcheck.editing.records.unit_ids import unit_ids
from editcheck.fields.cells import cell_texts, composed, standardised
from editcheck.rules.model import RuleSet
from editcheck.runs.job import Job
from editcheck.tables import ReadOptions, Wanted, endings, open_table
from editcheck.tables.header import find_columns, folded
from editcheck.tables.notation import DecimalMarks

HEADINGS = ("row", "field", "value", "status", "decision", "FIELDID")
"""The columns that say what to do with a cell. Their letter case and their order do not matter."""
_REMARKS = ("rank", "suggested", "expected", "score", "reason")
"""The columns of editcheck's own listings that are only there for people to read."""
SHOWN = 8
"""The most faulty lines that one message lists."""

_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,3})?")
"""A number with a decimal point, and perhaps an exponent."""
EXCEL_SHOWS = 9
"""Excel saves a CSV file as it shows it. It rounds a long number, but to at least so many digits."""
_CONTROL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\N{REPLACEMENT CHARACTER}]")
"""The characters that do not survive in a listing."""


@dataclass(frozen=True, eq=False)
class CellList:
    """Outlier flags or a worklist."""

    name: str  # for messages
    lines: pd.DataFrame  # trimmed text, by the line's number; the `HEADINGS` are spelt as there
    decimal: str | None  # the file's decimal mark; None for a workbook, whose text cells have none
    after_row: str | None  # the heading after `row`, where editcheck's own listings have the id

    def has(self, *headings: str) -> bool:
        return all(heading in self.lines.columns for heading in headings)

    def ids(self, id_column: str | None) -> pd.Series | None:
        """The list's column for this id column of the data, if it has one."""
        others = {folded(name): name for name in self.lines.columns if name not in HEADINGS}
        spellings = [] if id_column is None else [folded(f"{id_column} (id)"), folded(str(id_column))]
        return next((self.lines[others[name]] for name in spellings if name in others), None)

    def refuse(self, faults: Sequence[tuple[int, str]], cause: str = "", cure: str = "") -> None:
        """Raise one error for all the faults, if there are any. Each comes with the number of its line."""
        if faults:
            listed = [f"{self.name}, line {line}: {fault}" for line, fault in sorted(faults)[:SHOWN]]
            more = f"And {len(faults) - SHOWN:,} more." * (len(faults) > SHOWN)
            raise DataError("\n".join(filter(None, [cause, *listed, more, cure])))


def list_from_frame(frame: pd.DataFrame, name: str) -> CellList:
    """A user's DataFrame as a list of cells. Its lines are counted from 1."""
    frame = standardised(frame, name).rename(columns=str)
    return _cell_list(name, frame.set_axis(frame.index + 1), list(frame.columns), ".")


def list_from_file(path: Path, sheet: str | None = None) -> CellList:
    """Read a list of cells. Its lines are numbered as Excel shows them."""
    if not path.is_file():
        raise DataError(f"there is no file {path}. Check the name and the folder.")
    options = ReadOptions(sheet=sheet)
    known = [Wanted(name, False, required=False) for name in HEADINGS]
    header = open_table(path, known, options).columns
    # The remarks are left unread, so that their numbers can show which decimal mark the file has.
    skipped = {*map(folded, HEADINGS), *_REMARKS}
    others = [name for name in header if folded(name) not in skipped and header.count(name) == 1]
    wanted = [*known, *(Wanted(name, False) for name in others)]
    table = open_table(path, wanted, options)
    frame = table.read()
    if path.suffix.lower() in endings.WORKBOOKS:
        return _cell_list(str(path), _as_in_sheet(frame, path, wanted, options), header, None)
    return _cell_list(str(path), frame.set_axis(frame.index + 2), header, table.decimal)


def number_readings(texts: Sequence[str]) -> list[dict[str, Decimal]]:
    """For each text, the number that it spells with a decimal point, with a decimal comma, or with each."""
    readings: list[dict[str, Decimal]] = [{} for _ in texts]
    for mark in ".,":
        marks = DecimalMarks(mark, None, votes_by_batch=list)  # a mark that is given needs no votes
        plain = marks.canonical(pa.array(texts, pa.large_string()), 0, where=str)
        for reading, text, number in zip(readings, texts, plain.to_pylist(), strict=True):
            # A text that is no number with this mark comes back as it was, and may be one with the other.
            if _NUMBER.fullmatch(number.strip()) and not (mark == "," and "." in text and number == text):
                reading[mark] = Decimal(number.strip())
    return readings


def _as_in_sheet(
    frame: pd.DataFrame, path: Path, wanted: Sequence[Wanted], options: ReadOptions
) -> pd.DataFrame:
    """Number the lines as the sheet does, and spell each decision that is stored as a number unmistakably."""
    from editcheck.tables.excel.reading import cell_text, find_sheet

    sheet = find_sheet(path, None, wanted, options)
    frame = frame.set_axis([row + 1 for row in sheet.body])
    header = list(map(cell_text, sheet.rows[sheet.header]))
    for at in find_columns(header, [Wanted("decision", False, required=False)], str(path)).values():
        for row in sheet.body:
            # With a fourth decimal, the number 1.234 cannot be taken for the text that may mean 1234.
            if isinstance(cell := sheet.rows[row][at], float) and cell_text(cell)[-4:-3] == ".":
                frame.loc[row + 1, "decision"] = cell_text(cell) + "0"
    return frame


def _cell_list(name: str, frame: pd.DataFrame, header: Sequence[str], decimal: str | None) -> CellList:
    known = [Wanted(heading, False, required=False) for heading in HEADINGS]
    headings = {at: heading for heading, at in find_columns(list(frame.columns), known, name).items()}
    texts = {
        headings.get(at, composed(heading)): [text.strip() for text in cell_texts(cells)]
        for at, (heading, cells) in enumerate(frame.items())
    }
    names = list(map(folded, header))
    after = names.index("row") + 1 if "row" in names[:-1] else None
    is_id = after is not None and names[after] not in (*map(folded, HEADINGS), *_REMARKS)
    after_row = composed(header[after]).removesuffix(" (id)") if after and is_id else None
    return CellList(name, pd.DataFrame(texts, frame.index, dtype=object), decimal, after_row)


def listed_rows(listed: CellList, texts: pd.Series) -> np.ndarray:
    """The 0-based rows that these cells of the list name."""
    rows = []
    faults = []
    for (line, text), readings in zip(texts.items(), number_readings(texts.tolist()), strict=True):
        number = readings.get(listed.decimal or ".", Decimal(0))
        if 1 <= number < 2**53 and number == int(number):
            rows.append(int(number) - 1)
        else:
            faults.append((line, f"'{text}' is not a row number, such as 1 or 2."))
    listed.refuse(faults)
    return np.array(rows, np.int64)


def listed_fields(listed: CellList, texts: pd.Series, rules: RuleSet) -> list[str]:
    """The declared fields that these cells of the list name, in any letter case."""
    declared = rules.declared_fields
    found = {}
    faults = []
    for line, text in texts.drop_duplicates().items():
        alike = [name for name in declared if folded(name) == folded(text)]
        found[text] = alike[0] if len(alike) == 1 else composed(text)
        if found[text] not in declared:
            cure = did_you_mean(text, declared) or "Declare it in the rules, or delete its lines."
            faults.append((line, f"'{text}' is not a field. {cure}"))
    listed.refuse(faults)
    return [found[text] for text in texts]


def in_the_data(
    job: Job,
    listed: CellList,
    cells: pd.DataFrame,
    id_column: str | None,
    cure: str,
    weight: str | None = None,
) -> pd.DataFrame:
    """Compare the list's values and ids with the data, and give `cells` the column `held`, with the data's.

    `cells` has a 0-based `row` and a `field` for some lines of the list. A line about a `per household` field
    comes back once for each row of the household. A listed value may be multiplied by the column `weight`.
    """
    rules = job.rules
    ids = listed.ids(id_column)
    further = [rules.group.column if rules.group else None, None if ids is None else id_column, weight]
    columns = list(dict.fromkeys([*cells["field"].unique(), *filter(None, further)]))
    records = job.records_as_text(cells["row"].to_numpy(), columns)
    cause = f"{listed.name} was made for other data."
    decimal = listed.decimal or "."
    beyond = cells["row"][~cells["row"].isin(records.index)]
    listed.refuse([(line, f"the data have no row {row + 1}.") for line, row in beyond.items()], cause, cure)
    named = records.loc[cells["row"]]
    held = [
        text.strip()
        for text in named.to_numpy()[range(len(named)), named.columns.get_indexer(cells["field"])]
    ]

    def refuse(positions: Iterable[int], shown: list[str], actual: list[str], names: Sequence[Any]) -> None:
        faults = []
        for i in positions:
            found = f"{_quoted(actual[i])} as its {names[i]}, not {_quoted(shown[i])}"
            faults.append((cells.index[i], f"row {named.index[i] + 1} has {found}."))
        listed.refuse(faults, cause, cure)

    if ids is not None:
        shown = unit_ids(ids[cells.index]).fill_null("").to_pylist()
        actual = unit_ids(named[id_column]).fill_null("").to_pylist()
        refuse(_differing(shown, actual, decimal), shown, actual, [id_column] * len(cells))
    if listed.has("value"):
        shown = listed.lines["value"][cells.index].tolist()
        differing = _differing(shown, held, decimal)
        if differing and weight:
            weighted = pd.to_numeric(np.array(held, object), errors="coerce") * design_weights(named, weight)
            differing &= _differing(shown, list(map(str, weighted.tolist())), decimal)
        refuse(differing, shown, held, cells["field"].tolist())
    return _for_all_members(cells.assign(held=held), records, rules)


def as_directions(cells: pd.DataFrame) -> pd.DataFrame:
    """The table for `Directions.actions`. Of several lines about one cell, the last holds."""
    last = cells.drop_duplicates(["row", "field"], keep="last").sort_values(["row", "field"])
    return last[list(ACTIONS)].astype(ACTIONS).reset_index(drop=True)


def _differing(shown: Sequence[str], held: Sequence[str], decimal: str) -> set[int]:
    """The positions at which the list and the data differ by more than Excel's retyping."""
    unlike = [i for i, pair in enumerate(zip(shown, held, strict=True)) if _plain(pair[0]) != _plain(pair[1])]
    listed = number_readings([shown[i] for i in unlike])
    actual = number_readings([held[i] for i in unlike])
    differing = set()
    for i, readings, truth in zip(unlike, listed, actual, strict=True):
        number = readings.get(decimal, next(iter(readings.values()), None))
        if number is None or "." not in truth or not _shows(number, truth["."], shown[i]):
            differing.add(i)
    return differing


def _plain(text: str) -> str:
    """The text without what a listing changes: its control characters, and an apostrophe before a formula."""
    return "" if text.lower() in LOWER_BLANKS else folded(_CONTROL.sub("", text)).removeprefix("'")


def _shows(shown: Decimal, held: Decimal, text: str) -> bool:
    """Whether Excel could have written the number that the data hold as this one, which `text` spells."""
    _, digits, exponent = shown.as_tuple()
    decimals = -int(exponent)
    rounded = "e" in text.lower() or (decimals > 0 and max(len(digits), decimals) >= EXCEL_SHOWS)
    # A cell of a workbook keeps 15 digits.
    return abs(shown - held) <= max(abs(held).scaleb(-14), Decimal(5 if rounded else 0).scaleb(-decimals - 1))


def _quoted(text: str) -> str:
    return f"'{text}'" if text else "a blank"


def _for_all_members(cells: pd.DataFrame, records: pd.DataFrame, rules: RuleSet) -> pd.DataFrame:
    shared = cells["field"].isin([name for name, field in rules.fields.items() if field.per_group])
    if not shared.any():
        return cells
    households = pd.Series(household_ids(rules, records), records.index)
    members = households.groupby(households).groups
    rows = [
        members[households[row]].tolist() if is_shared else [row]
        for row, is_shared in zip(cells["row"], shared, strict=True)
    ]
    return cells.assign(row=rows).explode("row").astype({"row": "int64"})
