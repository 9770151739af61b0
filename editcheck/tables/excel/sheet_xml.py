"""The XML of a sheet: writing a new one, finding its formulas and size, and patching single cells.

Text is always written as text, so it is never a formula.
"""

import datetime
import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from decimal import Decimal
from functools import cache, lru_cache
from html import unescape
from itertools import chain, islice
from typing import NamedTuple

from editcheck.tables import times
from editcheck.tables.excel import markup
from editcheck.tables.excel.styles import CHANGED, OFFENDING, Styles
from editcheck.tables.limits import EXCEL_DIGITS, EXCEL_TEXT

WIDTH_ROWS = 200
"""Columns are made as wide as these first rows need."""
NARROWEST = 8
"""The least width of a column, in characters: about Excel's default."""
WIDEST = 70
"""The greatest width, so that one long text does not push the other columns off the screen."""
EPOCH = datetime.datetime(1899, 12, 30)
"""Day 0 of Excel's usual date system, for the dates from March 1900 on."""
EPOCH_1904 = datetime.date(1904, 1, 1)
"""Day 0 of the date system of old versions of Excel for the Mac."""

KEEP = object()
"""As the value of a `Mark`, this leaves the cell's content as it is."""

_LONG = 10**11  # from here on Excel shows an exponent
_FIRST_DAY = datetime.date(1900, 3, 1)  # Excel's calendar is wrong before it
_SHOWN_BY: dict[type, tuple[type, ...]] = {
    datetime.date: (datetime.date,),
    datetime.datetime: (datetime.date,),
    datetime.time: (datetime.time, datetime.timedelta),
    datetime.timedelta: (datetime.timedelta,),
}
"""For each type of new value, the kinds of format that can show it; see `Styles.shown_type`."""

_ROW_OR_CELL = re.compile(rb"<(row|c)(?=[\s/>])%b/?>" % markup.ATTRIBUTES)
"""The opening tag of a row or a cell."""
_FORMULA = re.compile(
    rb'<c r="([A-Z]+)([0-9]+)"([^>]*)>\s*<f(?=[\s/>])(%b)(?:/>|>([^<]*)</f>)\s*(<v[^>/]*>[^<])?'
    % markup.ATTRIBUTES
)
"""A cell with a formula: its column, row and attributes, the formula's attributes and text, and its value."""

_CELL_START = re.compile(rb'<c r="([A-Z]+)')
"""The start of a cell, with the letters of its column."""
_STYLE = re.compile(rb"""\ss=["']([0-9]+)["']""")
"""A cell's attribute that gives the index of its format."""


class Mark(NamedTuple):
    """A cell to colour, annotate and perhaps change. Rows and columns count from 0 at A1."""

    row: int
    column: int
    note: str
    changed: bool  # True gives the colour of a changed cell, False that of a failing one
    value: object = KEEP


class Formula(NamedTuple):
    """A cell that has a formula. Rows and columns count from 0 at A1."""

    row: int
    column: int
    attributes: bytes
    text: bytes  # empty in a cell that shares another's formula
    computed: bool  # the file holds its value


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
    """The name of a cell, such as B7, from its 0-based row and column."""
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


def serial(value: object, from_1904: bool = False) -> float | None:
    """A date, time or duration as Excel's number of days; None if the date system cannot represent it."""
    if isinstance(value, datetime.time):
        value = times.since_midnight(value)
    elif isinstance(value, datetime.date):
        moment = times.as_moment(value)
        first = EPOCH_1904 + times.DAY if from_1904 else _FIRST_DAY
        if moment.tzinfo or moment.date() < first:
            return None
        value = moment - (times.as_moment(EPOCH_1904) if from_1904 else EPOCH)
    return value / times.DAY if isinstance(value, datetime.timedelta) else None


def _styled(value: object, styles: Styles) -> bytes:
    if isinstance(value, str):
        return _text(value)
    if isinstance(value, int | float):
        long = _LONG <= abs(value) < 10**EXCEL_DIGITS and value % 1 == 0
        return b' s="%d"' % styles.for_type(int) + content(value) if long else content(value)
    days = serial(value)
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
    pane = b""
    filtered = b""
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


def numbered(xml: bytes) -> bytes:
    """Make the reference `r` the first attribute of every row and cell, as the patterns here expect.

    Most programs write sheets like that already.
    """
    if all(
        xml.count(b'<%b r="' % name) == xml.count(b"<%b " % name)
        and not re.search(rb"<%b[/>\n\r\t]" % name, xml)
        for name in (b"row", b"c")
    ):
        return xml
    row = -1
    column = -1

    def renumber(tag: re.Match[bytes]) -> bytes:
        nonlocal row, column
        given = markup.attributes(tag[0]).get("r")
        if tag[1] == b"row":
            row = int(given) - 1 if given else row + 1
            column = -1
            return markup.with_attributes(tag[0], r=row + 1)
        column = place(given.encode())[1] if given else column + 1
        return markup.with_attributes(tag[0], r=reference(row, column).decode())

    return _ROW_OR_CELL.sub(renumber, xml)


def formulas(xml: bytes) -> Iterator[Formula]:
    """Yield the formulas of a sheet whose XML is `numbered`."""
    if re.search(rb"<f[\s>]", xml):
        for letters, row, cell, attributes, text, value in _FORMULA.findall(xml):
            yield Formula(
                int(row) - 1, column_of(letters), attributes, text, bool(value) or b't="str"' in cell
            )


def extent(xml: bytes) -> tuple[int, int]:
    """The number of rows and columns up to the last cell with content.

    For speed, only columns past Z are looked for; a narrower sheet counts as one column wide.
    """
    last = re.compile(rb'<c r="[A-Z]+([0-9]+)').match(
        xml, xml.rfind(b'<c r="', 0, max(xml.rfind(b"</c>"), 0))
    )
    far = {found[1] for found in re.finditer(rb'<c r="([A-Z]{2,3})[0-9][^>/]*>(?!</c>)', xml)}
    return int(last[1]) if last else 0, max(map(column_of, far), default=0) + 1


def patched(xml: bytes, marks: Iterable[Mark], styles: Styles, from_1904: bool) -> bytes:
    """Apply the marks to a sheet's XML. They must be sorted, and lie in rows that exist."""
    column_styles = list(markup.each(b"col", xml[: xml.find(b"<sheetData")]))

    @cache
    def column_style(column: int) -> int:
        covering = (entry for entry in column_styles if int(entry["min"]) <= column + 1 <= int(entry["max"]))
        return int(next(covering, {}).get("style", 0))

    @cache
    def date_style(column: int, kind: type) -> int | None:
        """The commonest of the column's formats that can show this type of value."""
        used = Counter(re.findall(rb'<c r="%b[0-9]+"[^>]*?\ss="([0-9]+)"[^>/]*>' % letters(column), xml))
        ranked = [*(int(style) for style, _ in used.most_common()), column_style(column)]
        return next((style for style in ranked if styles.shown_type(style) in _SHOWN_BY[kind]), None)

    pieces: list[bytes] = []
    done = 0
    row = -1
    row_end = 0
    for mark in marks:
        at = done
        if mark.row != row:
            row = mark.row
            at = xml.index(b'<row r="%d"' % (mark.row + 1), done)
            row_end = xml.index(b"</row>", at)
        name = reference(row, mark.column)
        old = markup.element(b"c").match(xml, max(xml.find(b'<c r="%b"' % name, at, row_end), 0))
        if old:
            (start, end) = old.span()
            given = _STYLE.search(old[1])
            style = int(given[1]) if given else 0
        else:
            later = (
                cell for cell in _CELL_START.finditer(xml, at, row_end) if column_of(cell[1]) > mark.column
            )
            start = next((cell.start() for cell in later), row_end)
            end = start
            style = column_style(mark.column)
        value = mark.value
        style = styles.coloured(style, CHANGED if mark.changed else OFFENDING, type(value) is float)
        kind: type = type(value)
        if kind in _SHOWN_BY:
            style = styles.dated(style, date_style(mark.column, kind), kind)
            days = serial(value, from_1904)
            value = str(value) if days is None else days
        opening = b'<c r="%b" s="%d"' % (name, style)
        if value is not KEEP or not old:
            rest = content(None if value is KEEP else value)
        else:
            rest = _STYLE.sub(b"", old[1][len(b' r=""' + name) :]) + xml[old.end(1) : end]
        pieces += (xml[done:start], opening, rest)
        done = end
    return b"".join([*pieces, xml[done:]])


def without_marks(xml: bytes, styles: Styles, noted: Collection[str] | None) -> bytes:
    """Take the colour off the cells that an earlier run marked.

    A cell that may have been coloured by the user must be among the `noted` ones, unless that is None.
    """
    marks = styles.marks()
    if not marks:
        return xml

    def restored(cell: re.Match[bytes]) -> bytes:
        style = int(cell[3])
        is_ours = marks[style] or noted is None or cell[2].decode() in noted
        return b'%b"%d"' % (cell[1], styles.uncoloured(style)) if is_ours else cell[0]

    numbers = b"|".join(b"%d" % style for style in marks)
    return re.sub(rb'(<c r="(\w+)"[^>]*?\ss=)"(%b)"' % numbers, restored, xml)


def unshared(xml: bytes, lost: set[tuple[int, int]]) -> bytes:
    """Give cells their own copy of a shared formula whose master cell is about to be overwritten."""
    origins = {}
    for formula in formulas(xml):
        if formula.text and (formula.row, formula.column) in lost:
            given = markup.attributes(formula.attributes)
            if given.get("t") == "shared":
                origins[given["si"]] = formula
    if not origins:
        return xml
    from openpyxl.formula.translate import Translator

    translators = {
        key: Translator("=" + unescape(origin.text.decode()), reference(origin.row, origin.column).decode())
        for key, origin in origins.items()
    }

    def spelt_out(found: re.Match[bytes]) -> bytes:
        translator = translators.get(markup.attributes(found[3]).get("si", ""))
        if translator is None:
            return found[0]
        return b"%b<f>%b</f>" % (
            found[1],
            markup.escaped(translator.translate_formula(found[2].decode())[1:]),
        )

    return re.sub(rb'(<c r="(\w+)"[^>]*>\s*)<f(\s%b)(?:/>|>[^<]*</f>)' % markup.ATTRIBUTES, spelt_out, xml)


def without_arrays(xml: bytes, lost: set[tuple[int, int]]) -> tuple[bytes, list[str]]:
    """Remove each array formula that covers a changed cell, since Excel would overwrite the new value.

    The formula's values stay. Returns the XML and the ranges that have lost their formula.
    """
    frozen = []
    for formula in list(formulas(xml)):
        given = markup.attributes(formula.attributes)
        if given.get("t") == "array":
            (top, left), (bottom, right) = span(given["ref"])
            if any(top <= row <= bottom and left <= column <= right for row, column in lost):
                frozen.append(given["ref"])
                anchor = rb'(<c r="%b"[^>]*>)\s*<f[^<]*</f>' % reference(formula.row, formula.column)
                xml = re.sub(anchor, lambda found: markup.with_attributes(found[1], cm=None), xml, count=1)
    return xml, frozen
