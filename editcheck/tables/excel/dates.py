"""Numbers that a sheet shows as dates, because their cells have a date format."""

import datetime
import re
from typing import Any

from editcheck.tables.excel.book import Book
from editcheck.tables.excel.reading import Sheet, cell_text
from editcheck.tables.excel.sheet_xml import EPOCH_1904, letters
from editcheck.tables.missing_codes import code_key
from editcheck.tables.options import Wanted

LAST_EARLY_DAY = 10_958
"""The number of 31 December 1929. Excel takes no two-digit year for an earlier one."""

_CODE = re.compile(r"-(?:[1-9]|9+[7-9]|77+|88+)")  # these are hardly meant as days before 1900
_EPOCH = datetime.datetime(1899, 12, 30)


def restore_numbers(
    sheet: Sheet, book: Book | None, is_ods: bool, position: int, column: Wanted
) -> tuple[list[int], list[int]]:
    """Put the numbers back into a column. Returns the rows that were restored, and the unusable ones.

    A date may also be real, or made by Excel from what was typed, as 1 May from "1-5". So it counts as its
    number only if that is one of the field's codes, is too early for a date, or lies among the other numbers.
    In a date field, only codes for no answer are numbers.
    """
    dated = [
        row for row in sheet.body if isinstance(sheet.rows[row][position], datetime.date | datetime.time)
    ]
    if not dated:
        return [], []
    others = [cell for row in sheet.body if type(cell := sheet.rows[row][position]) in (float, int)]
    low = min(others, default=0)
    high = max(others, default=0)
    stored = _stored(sheet, book, position) if book else {}
    restored: list[int] = []
    left: list[int] = []
    codes = set(map(code_key, column.missing))
    for row in dated:
        cell = sheet.rows[row][position]
        number = stored.get(row, _serial(cell, is_ods))
        if number in codes:
            fits = True
        elif column.is_date:
            fits = bool(_CODE.fullmatch(cell_text(number)))
            if book and -_EPOCH.toordinal() < number < 0:  # LibreOffice counts back; calamine gives 0:00
                epoch = EPOCH_1904 if book.from_1904 else _EPOCH.date()
                sheet.rows[row][position] = epoch + datetime.timedelta(days=number)
        elif not column.numeric:
            fits = cell_text(number) in {code.lstrip("0") or "0" for code in column.categories}
        elif isinstance(cell, datetime.time):  # 7:30 typed as hours is stored as 0.3125
            fits = number == 0 or (bool(others) and low <= number <= high <= 1)
        else:
            fits = number <= LAST_EARLY_DAY or low <= number <= high
        (restored if fits else left).append(row)
        if fits:
            sheet.rows[row][position] = number
    times = [row for row in left if isinstance(sheet.rows[row][position], datetime.time)]
    return restored, left if column.numeric else times if column.is_date else []


def _stored(sheet: Sheet, book: Book, position: int) -> dict[int, float]:
    """The numbers that the XML holds in a column, by row. They are exact, whatever the date system."""
    pattern = rb'<c r="%b([0-9]+)"[^>/]*>(?:<f[^<]*(?:</f>)?)?<v>(-?[0-9]+\.?[0-9]*(?:[eE][-+]?[0-9]+)?)</v>'
    found = re.findall(pattern % letters(position), book.sheet_xml(sheet.name))
    return {int(row) - 1: float(number) for row, number in found}


def _serial(cell: Any, is_ods: bool) -> float:
    """The number that a date or time stands for."""
    if isinstance(cell, datetime.time):
        return (datetime.datetime.combine(_EPOCH, cell) - _EPOCH) / datetime.timedelta(days=1)
    moment = cell if isinstance(cell, datetime.datetime) else datetime.datetime.combine(cell, datetime.time())
    days = round((moment - _EPOCH) / datetime.timedelta(days=1), 7)
    return days - 1 if days < 61 and not is_ods else days  # Excel counts a 29 February 1900
