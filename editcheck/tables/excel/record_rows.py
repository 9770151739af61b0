"""Finds the rows of a sheet that are records, with the help of its formulas and tables."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from editcheck.tables.excel import Book, sheet_xml
from editcheck.tables.excel.reading import Sheet, cell_text
from editcheck.tables.excel.sheet_xml import letters, span
from editcheck.tables.row_classifier import SUBTOTAL_STEMS, Row
from editcheck.tables.row_screen import Screen, report_empty_rows

_STATISTIC = rb"(?:SUBTOTAL|AGGREGATE|SUM|AVERAGE|MEDIAN|MIN|MAX|COUNT|STDEV|VAR)[A-Z.]*\((?:[0-9]+, ?)*"
"""The start of a call of a function that summarises a range."""
_COLUMN_STATISTIC = re.compile(_STATISTIC + rb"(?:\$?([A-Z]+)\$?([0-9]+):\$?\1\$?([0-9]+)|\w*\[[^@\[])")
"""Such a call on a range within one column, or on a column of an Excel table."""
_SUBTOTAL = re.compile("|".join(SUBTOTAL_STEMS), re.IGNORECASE)
"""A word for a subtotal, anywhere in a cell."""


def record_rows(
    where: str,
    sheet: Sheet,
    outside: set[int],
    formulas: Iterable[sheet_xml.Formula],
    columns: Sequence[int],
    screen: Screen,
) -> list[int]:
    """The rows of the sheet's body that are records.

    `outside` are the rows that the workbook shows to be none, and `columns` are those that are read.
    """
    body = np.array(sheet.body, int)
    gaps = np.diff(body, prepend=sheet.header) - 1
    summarising = _summarising(formulas)

    def row_at(at: int) -> Row:
        row = sheet.body[at]
        texts = list(map(cell_text, sheet.rows[row]))
        return Row(row + 1, texts, bool(gaps[at]), frozenset(summarising.get(row, ())), row in outside)

    marked = (gaps > 0) | np.isin(body, [*summarising, *outside])
    suspects = [*np.flatnonzero(marked).tolist(), *_odd_rows(sheet, min(columns, default=0))]
    others = screen.find_non_records(
        len(body), row_at, suspects, np.flatnonzero(screen.skip.mask(body + 1)), last=True
    )
    screen.finish()
    report_empty_rows(where, int(np.delete(gaps, others)[1:].sum()))
    return list(np.delete(body, others).tolist())


def unused_rows(sheet: Sheet, formulas: Sequence[sheet_xml.Formula]) -> set[int]:
    """The rows in which formulas have been filled down in advance, and nothing has been typed.

    Among the records, a row whose first cell has a value is a respondent, even if a formula numbers it.
    """
    calculated = defaultdict(set)
    for formula in formulas:
        calculated[formula.row].add(formula.column)

    def is_typed(row: int) -> bool:
        return any(cell != "" and at not in calculated[row] for at, cell in enumerate(sheet.rows[row]))

    untyped = {row for row in sheet.body if row in calculated and not is_typed(row)}
    typed = [row for row in sheet.body if row not in untyped]
    if not untyped or not typed:
        return set()
    # A row that calculates what the others have typed holds data, which may come from another sheet.
    filled_down = set().union(*(calculated.get(row, ()) for row in typed))
    untyped = {row for row in untyped if calculated[row] <= filled_down}
    inputs = [at for at, name in enumerate(sheet.names) if name.strip() and at not in filled_down]
    if len(inputs) < len(filled_down) and any(_has_answer(sheet.rows[row][1:]) for row in untyped):
        return set()  # the sheet mostly shows figures from elsewhere
    return {row for row in untyped if row > typed[-1] or sheet.rows[row][0] == ""}


def _has_answer(values: Sequence[object]) -> bool:
    """Whether some cell shows more than what a formula makes of blanks."""
    return any(value not in ("", 0) for value in values)


def _odd_rows(sheet: Sheet, first: int) -> list[int]:
    """The rows with one filled cell only, or with a word for a subtotal up to the column `first`."""
    odd = []
    for at, row in enumerate(sheet.body):
        cells = sheet.rows[row]
        labels = (cell for cell in cells[: first + 1] if isinstance(cell, str))
        if cells.count("") == len(cells) - 1 or any(map(_SUBTOTAL.search, labels)):
            odd.append(at)
    return odd


def _summarising(formulas: Iterable[sheet_xml.Formula]) -> dict[int, set[int]]:
    """By row, the columns whose formula is a statistic of other rows of the same column."""
    ends: dict[tuple[int, int], int] = {}  # by cell, the last row of the range that it summarises
    shared: dict[bytes, tuple[int, int]] = {}  # for each shared formula, its first cell's row and that end
    for cell in formulas:
        key = re.search(rb'si="([0-9]+)"', cell.attributes)
        call = _COLUMN_STATISTIC.search(cell.text)
        if call and call[1]:
            if call[1] != letters(cell.column) or int(call[2]) <= cell.row + 1 <= int(call[3]):
                continue
            end = int(call[3])
        elif call and cell.text.startswith(b"SUBTOTAL"):  # of a column of an Excel table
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


def outside_table(sheet: Sheet, book: Book | None, columns: Sequence[int]) -> set[int]:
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
