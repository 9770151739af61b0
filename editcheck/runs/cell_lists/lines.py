"""A list of cells as lines of text, from a file or a DataFrame, and the numbers that Excel left in it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import pandas as pd
import pyarrow as pa

from editcheck.base.errors import DataError
from editcheck.fields.cells import cell_texts, composed, standardised
from editcheck.tables import ReadOptions, Wanted, endings, open_table
from editcheck.tables.header import find_columns, folded
from editcheck.tables.notation import DecimalMarks

HEADINGS = ("row", "field", "value", "status", "decision", "FIELDID")
"""The columns that say what to do with a cell. Their letter case and their order do not matter."""
_REMARKS = ("rank", "suggested", "expected", "score", "reason")
SHOWN = 8
"""The most faulty lines that one message lists."""

_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,3})?")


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
        for own, text, number in zip(readings, texts, plain.to_pylist(), strict=True):
            # A text that is no number with this mark comes back as it was, and may be one with the other.
            if _NUMBER.fullmatch(number.strip()) and not (mark == "," and "." in text and number == text):
                own[mark] = Decimal(number.strip())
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
