"""Reads the sheets of a rule workbook with openpyxl, as cells of text and as rows that give rule text."""

import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from datetime import date, time, timedelta
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from openpyxl import load_workbook
from openpyxl.utils import get_column_letter

from editcheck.base.errors import RuleError
from editcheck.base.times import clock_text
from editcheck.rules import limits
from editcheck.rules.parsing import files
from editcheck.rules.parsing.statements import Fragment, Statement, cut
from editcheck.rules.parsing.tokens import TOKEN, is_closed, is_word, tidy
from editcheck.rules.printer import name_text

YES = ("yes", "y", "true", "x", "1", "on", "✓", "✔", "ja", "oui", "si", "sí", "sì")
"""The ways of saying yes in a cell, in lower case."""
NO = ("no", "n", "false", "0", "off", "-", "nee", "nein", "non", "inactive")
"""The ways of saying no."""


class Cell(NamedTuple):
    text: str
    place: str  # "rules!C4"
    fault: str = ""  # why its content cannot be used
    date: str = ""  # as a rule spells it, if it holds one of Excel's dates or times


class Sheet(NamedTuple):
    title: str
    rows: Mapping[int, Mapping[int, Cell]]  # by row and column number; only the cells with content


@dataclass
class Row:
    """A row of a sheet, with its continuation rows in `more`. A comment row has no statement."""

    file: str
    sheet: str  # "fields" or "rules"
    number: int
    cells: dict[str, Cell]
    more: list[dict[str, Cell]] = field(default_factory=list)
    extras: dict[str, list[Cell]] = field(default_factory=dict)  # see `reading.EXTRAS`
    comments: list[str] = field(default_factory=list)
    statement: Statement | None = None
    active: bool = True
    skipped: bool = False  # the row above it is empty

    def text(self, heading: str) -> str:
        return self.cells[heading].text if heading in self.cells else ""

    def fragments(self, heading: str, text: str | None = None) -> list[Fragment]:
        """The fragments that a cell adds to the statement, from its own text or from `text` if given."""
        cell = self.cells.get(heading) or next(iter(self.cells.values()))
        return cell_fragments(self, cell.text if text is None else text, cell)

    def all_cells(self, heading: str) -> list[Cell]:
        """The cells under this heading, in this row and its continuation rows."""
        return [cells[heading] for cells in (self.cells, *self.more) if heading in cells]

    def says_yes(self, heading: str, default: bool = False) -> bool:
        text = self.text(heading).lower()
        if text and text not in (*YES, *NO, heading):
            raise CellMistake(self.cells[heading], f"write yes or no under '{heading}'.")
        return text not in NO if text else default


class CellMistake(Exception):
    def __init__(self, cell: Cell, message: str) -> None:
        self.cell = cell
        self.message = message


def read_sheets(path: Path, titles: tuple[str, ...] | None = None) -> tuple[dict[str, Sheet], list[str]]:
    """Read the sheets with these titles, in any letter case, or all sheets if `titles` is None.

    Returns them by lower-case title, together with the titles of all sheets in the workbook.
    """
    with files.opened(path) as file, ExitStack() as stack, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which play no part here
        try:
            if sum(part.file_size for part in zipfile.ZipFile(file).infolist()) > limits.UNPACKED_BYTES:
                most = f"{limits.UNPACKED_BYTES >> 20} MB"
                raise RuleError(f"{path} unpacks to over {most}. Keep the rules in a workbook of their own.")

            @cache
            def book(results: bool) -> Any:
                loaded = load_workbook(file, read_only=True, data_only=results, keep_links=False)
                return stack.enter_context(closing(loaded))

            found = [sheet.title for sheet in book(False).worksheets]
            wanted = [title for title in found if titles is None or title.strip().lower() in titles]
            return {title.strip().lower(): _sheet(book, title, path) for title in wanted}, found
        except (RuleError, MemoryError):
            raise
        except Exception as error:  # a damaged workbook makes openpyxl raise almost anything
            cure = "Open it in Excel, remove any password, and save it as .xlsx."
            raise RuleError(f"{path} cannot be read as a workbook ({error}). {cure}") from None


def cell_fragments(row: Row, text: str, cell: Cell) -> list[Fragment]:
    cuts = [(line, cut(line, row.file)[1]) for line in text.splitlines()]
    return [
        Fragment(row.number, line[: len(line) - len(comment)], comment, cell.place) for line, comment in cuts
    ]


def name_in_cell(text: str) -> str:
    """Write a name from a cell as rule text, adding backticks if it needs them and has none."""
    whole = is_word(text) and TOKEN.findall(text) == [text] and is_closed(text)
    return text if whole and "`" in text else name_text(text)


def is_quoted(text: str) -> bool:
    """Whether a cell holds one string in double quotes, and nothing else."""
    return text[:1] in ('"', "“", "„") and TOKEN.findall(text) == [text] and is_closed(text)


def _sheet(book: Any, title: str, path: Path) -> Sheet:
    """Read a sheet. If it has formulas, read it a second time to get their saved results."""
    rows: dict[int, dict[int, Cell]] = {}
    formulas: set[tuple[int, int]] = set()
    size = 0
    for results in (False, True):
        for cell in _cells(book(results)[title], path) if formulas or not results else ():
            if cell.data_type == "f":
                formulas.add((cell.row, cell.column))
            elif not results or (cell.row, cell.column) in formulas:
                found = _cell(cell, f"{title}!{get_column_letter(cell.column)}{cell.row}", formula=results)
                size += len(found.text) + 8
                files.check_bytes(size, path)
                if found.text or found.fault:
                    rows.setdefault(cell.row, {})[cell.column] = found
    return Sheet(title, dict(sorted(rows.items())))


def _cells(sheet: Any, path: Path) -> Iterator[Any]:
    sheet.reset_dimensions()  # some programs write them wrongly
    for number, row in enumerate(sheet.iter_rows(max_col=limits.SHEET_COLUMNS), 1):
        if number > limits.SHEET_ROWS:
            raise RuleError(f"{path}: the sheet {sheet.title} has more rows than Excel allows.")
        yield from (cell for cell in row if hasattr(cell, "row"))


def _cell(cell: Any, place: str, *, formula: bool) -> Cell:
    value = cell.value
    as_text = "Format the cell as Text and type it again."
    if value is None:
        unsaved = formula and cell.data_type == "n"
        return Cell("", place, f"this is a formula with no saved result. {as_text}" if unsaved else "")
    if cell.data_type == "e":
        return Cell(str(value), place, f"this is a formula that fails. {as_text}")
    if isinstance(value, date | time | timedelta):
        day = clock_text(value.total_seconds()) if isinstance(value, timedelta) else str(value)
        day = day.removesuffix(" 00:00:00")
        return Cell(str(value), place, f"Excel has made a date or time of this. {as_text}", day)
    if isinstance(value, bool):
        return Cell(str(value).upper(), place)
    if isinstance(value, float):
        return Cell(f"{value:.15g}", place)  # the digits that Excel shows
    return Cell(tidy(re.sub("_x000[dD]_", "", str(value))).strip(), place)
