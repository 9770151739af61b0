"""The XML of cells and of new sheets. Text is always written as text, so it is never a formula."""

import datetime
import math
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from functools import cache, lru_cache
from itertools import chain, islice

from editcheck.tables.excel import markup
from editcheck.tables.excel.styles import Styles
from editcheck.tables.limits import EXCEL_DIGITS, EXCEL_TEXT

WIDTH_ROWS = 200
"""Columns are made as wide as these first rows need, within the two bounds below."""
NARROWEST = 8
WIDEST = 70
EPOCH_1904 = datetime.date(1904, 1, 1)

_LONG = 10**11  # from here on Excel shows an exponent
_EPOCH = datetime.datetime(1899, 12, 30)
_FIRST_DAY = datetime.date(1900, 3, 1)  # Excel's calendar is wrong before it


@cache
def letters(column: int) -> bytes:
    """The letters of a 0-based column: A for 0, AA for 26."""
    return (letters(column // 26 - 1) if column >= 26 else b"") + bytes([ord("A") + column % 26])


@cache
def column_of(name: bytes) -> int:
    """The 0-based column that these letters name."""
    return (column_of(name[:-1]) + 1) * 26 + name[-1] - ord("A") if name else -1


def place(reference: bytes) -> tuple[int, int]:
    """The 0-based row and column of a cell such as B7."""
    found = re.fullmatch(rb"\$?([A-Z]{1,3})\$?([0-9]+)", reference.upper())
    if not found:
        raise ValueError(f"{reference.decode()[:20]} is not a cell")
    return int(found[2]) - 1, column_of(found[1])


def span(cells: str) -> tuple[tuple[int, int], tuple[int, int]]:
    """The first and the last cell of a range such as B7:C9."""
    corners = cells.encode().split(b":")
    return place(corners[0]), place(corners[-1])


def reference(row: int, column: int) -> bytes:
    return b"%b%d" % (letters(column), row + 1)


@lru_cache(maxsize=2**16)
def _text(text: str) -> bytes:
    spaces = b"" if text.isalnum() else b' xml:space="preserve"'
    return b' t="inlineStr"><is><t%b>%b</t></is></c>' % (spaces, markup.escaped(text[:EXCEL_TEXT]))


def content(value: object) -> bytes:
    """The rest of a cell's XML after its reference and style: its type, its value and the closing tag."""
    if value is None or value == "":
        return b"/>"
    if isinstance(value, str):
        return _text(value)
    if isinstance(value, bool):
        return b' t="b"><v>%d</v></c>' % value
    if isinstance(value, float) and math.isfinite(value):
        return b"><v>%b</v></c>" % repr(value).removesuffix(".0").encode()
    if isinstance(value, int | Decimal) and len(str(value).strip("-").replace(".", "")) <= EXCEL_DIGITS:
        return b"><v>%b</v></c>" % str(value).encode()
    return b"/>" if value != value else _text(str(value))


def _days(value: object) -> float | None:
    """A date, time or duration as Excel's serial number of days; None if Excel cannot represent it."""
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(_EPOCH, value.replace(tzinfo=None)) - _EPOCH
    elif isinstance(value, datetime.datetime):
        value = value - _EPOCH if value.tzinfo is None and value.date() >= _FIRST_DAY else None
    elif isinstance(value, datetime.date) and value >= _FIRST_DAY:
        value = value - _EPOCH.date()
    return value / datetime.timedelta(days=1) if isinstance(value, datetime.timedelta) else None


def serial(date: datetime.date, from_1904: bool) -> int | None:
    """A date's number in a workbook's date system; None if that starts later."""
    if from_1904:
        return (date - EPOCH_1904).days if date > EPOCH_1904 else None
    return (date - _EPOCH.date()).days if date >= _FIRST_DAY else None


def _styled(value: object, styles: Styles) -> bytes:
    if isinstance(value, str):
        return _text(value)
    if isinstance(value, int | float):
        long = _LONG <= abs(value) < 10**EXCEL_DIGITS and value % 1 == 0
        return b' s="%d"' % styles.for_type(int) + content(value) if long else content(value)
    days = _days(value)
    kind: type = type(value)
    return content(value) if days is None else b' s="%d"' % styles.for_type(kind) + content(days)


def new_sheet(rows: Iterable[Sequence[object]], styles: Styles, header: int | None) -> tuple[bytes, bytes]:
    """Build the XML of a sheet with a frozen, filtered header row. Returns it with the filter's range."""
    rest = iter(rows)
    top = list(islice(rest, WIDTH_ROWS + (header or 0)))
    width = max(map(len, top), default=0)
    starts = [b'<c r="' + letters(column) for column in range(width)]
    body = []
    number = 0
    for number, row in enumerate(chain(top, rest), 1):
        tail = b'%d"' % number
        if number - 1 == header:
            tail += b' s="%d"' % styles.header()
            cells = [start + tail + content(value) for start, value in zip(starts, row, strict=False)]
        else:
            cells = [
                start + tail + _styled(value, styles)
                for start, value in zip(starts, row, strict=False)
                if value is not None and value != ""
            ]
        body.append(b'<row r="%d">%b</row>' % (number, b"".join(cells)))
    pane = filtered = b""
    if header is not None and width:
        filtered = b"$A$%d:$%b$%d" % (header + 1, letters(width - 1), number)
        pane = b'<pane ySplit="%d" topLeftCell="A%d" activePane="bottomLeft" state="frozen"/>'
        pane %= (header + 1, header + 2)
    opening = (
        b'<worksheet xmlns="%b"><dimension ref="A1:%b"/>'
        b'<sheetViews><sheetView workbookViewId="0">%b</sheetView></sheetViews>%b<sheetData>'
    ) % (markup.MAIN, reference(max(number, 1) - 1, max(width, 1) - 1), pane, _widths(top[header or 0 :]))
    filters = b'<autoFilter ref="%b"/>' % filtered.replace(b"$", b"") if filtered else b""
    return b"".join([markup.PROLOGUE, opening, *body, b"</sheetData>", filters, b"</worksheet>"]), filtered


def _widths(rows: list[Sequence[object]]) -> bytes:
    columns = []
    for number, values in enumerate(zip(*rows, strict=False), 1):
        width = min(
            max(NARROWEST, len(str(values[0])) + 5, *(len(str(value)) + 2 for value in values)), WIDEST
        )
        columns.append(b'<col min="%d" max="%d" width="%d" customWidth="1"/>' % (number, number, width))
    return b"<cols>%b</cols>" % b"".join(columns) if columns else b""
