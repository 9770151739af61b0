"""Finds the rows of a sheet that are not records, with the help of its formulas and its Excel tables."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from editcheck.tables.excel import scan
from editcheck.tables.excel.book import Book
from editcheck.tables.excel.reading import Sheet, cell_text
from editcheck.tables.excel.sheet_xml import letters, span
from editcheck.tables.rows.judging import Row
from editcheck.tables.rows.screen import Screen, report_empty_rows
from editcheck.tables.rows.vocabulary import SUBTOTAL_STEMS

_STATISTIC = rb"(?:SUBTOTAL|AGGREGATE|SUM|AVERAGE|MEDIAN|MIN|MAX|COUNT|STDEV|VAR)[A-Z.]*\((?:[0-9]+, ?)*"
_OWN_COLUMN = re.compile(_STATISTIC + rb"(?:\$?([A-Z]+)\$?([0-9]+):\$?\1\$?([0-9]+)|\w*\[[^@\[])")
_SUBTOTAL = re.compile("|".join(SUBTOTAL_STEMS), re.IGNORECASE)


def records_of(
    where: str,
    sheet: Sheet,
    book: Book | None,
    formulas: Iterable[scan.Formula],
    columns: Sequence[int],
    screen: Screen,
) -> list[int]:
    """The rows of the sheet's body that are records. `columns` are those that are read."""
    body = np.array(sheet.body, int)
    gaps = np.diff(body, prepend=sheet.header) - 1
    summarising = _summarising(formulas)
    outside = _outside_table(sheet, book, columns)

    def row_at(at: int) -> Row:
        row = sheet.body[at]
        texts = list(map(cell_text, sheet.rows[row]))
        return Row(row + 1, texts, bool(gaps[at]), frozenset(summarising.get(row, ())), row in outside)

    marked = (gaps > 0) | np.isin(body, [*summarising, *outside])
    suspects = [*np.flatnonzero(marked).tolist(), *_odd_rows(sheet, min(columns, default=0))]
    others = screen.sift(len(body), row_at, suspects, np.flatnonzero(screen.skip.mask(body + 1)), last=True)
    screen.finish()
    report_empty_rows(where, int(np.delete(gaps, others)[1:].sum()))
    return list(np.delete(body, others).tolist())


def _odd_rows(sheet: Sheet, first: int) -> list[int]:
    """The rows with one filled cell only, or with a word for a subtotal up to the column `first`."""
    odd = []
    for at, row in enumerate(sheet.body):
        cells = sheet.rows[row]
        labels = (cell for cell in cells[: first + 1] if isinstance(cell, str))
        if cells.count("") == len(cells) - 1 or any(map(_SUBTOTAL.search, labels)):
            odd.append(at)
    return odd


def _summarising(formulas: Iterable[scan.Formula]) -> dict[int, set[int]]:
    """By row, the columns whose formula is a statistic of other rows of the same column."""
    ends: dict[tuple[int, int], int] = {}  # by cell, the last row of the range that it summarises
    shared: dict[bytes, tuple[int, int]] = {}  # for each shared formula, its first cell's row and that end
    for cell in formulas:
        key = re.search(rb'si="([0-9]+)"', cell.attributes)
        own = _OWN_COLUMN.search(cell.text)
        if own and own[1]:
            if own[1] != letters(cell.column) or int(own[2]) <= cell.row + 1 <= int(own[3]):
                continue
            end = int(own[3])
        elif own and cell.text.startswith(b"SUBTOTAL"):  # of a column of an Excel table
            end = 0
        elif key and not cell.text and key[1] in shared:
            end = shared[key[1]][1] + cell.row - shared[key[1]][0]
        else:
            continue
        ends[cell.row, cell.column] = end
        if key:
            shared.setdefault(key[1], (cell.row, end))
    # Running totals belong to the records. Their range moves on from each row to the next.
    running = {
        column
        for (row, column), end in ends.items()
        if (ends.get((row + 1, column)), ends.get((row + 2, column))) == (end + 1, end + 2)
    }
    found = defaultdict(set)
    for row, column in ends:
        if column not in running:
            found[row].add(column)
    return found


def _outside_table(sheet: Sheet, book: Book | None, columns: Sequence[int]) -> set[int]:
    """The rows of the data's Total Row, and of the tables below the data that have other headings."""
    outside: set[int] = set()
    for table in book.tables(sheet.name) if book else ():
        (top, left), (bottom, right) = span(table["ref"])
        if not any(left <= column <= right for column in columns) or bottom <= sheet.header:
            continue
        headings = (
            [cell_text(cell) for cell in sheet.rows[top][left : right + 1]] if top < len(sheet.rows) else []
        )
        has_header = table.get("headerRowCount") != "0"
        if top > sheet.header and has_header and not set(headings) & set(sheet.names) - {""}:
            outside.update(range(top, bottom + 1))
        elif all(left <= column <= right for column in columns):
            outside.update(range(bottom + 1 - int(table.get("totalsRowCount", 0)), bottom + 1))
    return outside
