"""Reads the sheets of a rule workbook as cells of text, with openpyxl."""

import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing
from datetime import date, time, timedelta
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from openpyxl import load_workbook
from openpyxl.utils import get_column_letter

from editcheck.base.errors import RuleError
from editcheck.rules import limits
from editcheck.rules.parsing import files
from editcheck.rules.parsing.tokens import tidy


class Cell(NamedTuple):
    text: str
    place: str  # "rules!C4"
    fault: str = ""  # why its content cannot be used
    date: str = ""  # as yyyy-mm-dd, if it holds one of Excel's dates


class Sheet(NamedTuple):
    title: str
    rows: Mapping[int, Mapping[int, Cell]]  # by row and column number; only the cells with content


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
        day = str(value).removesuffix(" 00:00:00") if isinstance(value, date) else ""
        return Cell(str(value), place, f"Excel has made a date or time of this. {as_text}", day)
    if isinstance(value, bool):
        return Cell(str(value).upper(), place)
    if isinstance(value, float):
        return Cell(f"{value:.15g}", place)  # the digits that Excel shows
    return Cell(tidy(re.sub("_x000[dD]_", "", str(value))).strip(), place)
