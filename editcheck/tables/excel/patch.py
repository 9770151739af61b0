"""Colouring and changing single cells of a sheet."""

import datetime
import re
from collections import Counter
from collections.abc import Collection, Iterable
from functools import cache
from html import unescape
from typing import NamedTuple

from editcheck.tables.excel import markup
from editcheck.tables.excel.scan import formulas
from editcheck.tables.excel.sheet_xml import column_of, content, letters, reference, serial, span
from editcheck.tables.excel.styles import CHANGED, OFFENDING, Styles

KEEP = object()
"""As the value of a `Mark`, this leaves the cell's content as it is."""

_CELL_START = re.compile(rb'<c r="([A-Z]+)')
_STYLE = re.compile(rb"""\ss=["']([0-9]+)["']""")


class Mark(NamedTuple):
    """A cell to colour, annotate and perhaps change. Rows and columns count from 0 at A1."""

    row: int
    column: int
    note: str
    changed: bool  # True gives the colour of a changed cell, False that of a failing one
    value: object = KEEP


def patched(xml: bytes, marks: Iterable[Mark], styles: Styles, from_1904: bool) -> bytes:
    """Apply the marks to a sheet's XML. They must be sorted, and lie in rows that exist."""
    column_styles = list(markup.each(b"col", xml[: xml.find(b"<sheetData")]))

    @cache
    def column_style(column: int) -> int:
        covering = (own for own in column_styles if int(own["min"]) <= column + 1 <= int(own["max"]))
        return int(next(covering, {}).get("style", 0))

    @cache
    def date_style(column: int) -> int | None:
        """The commonest format among the column's dates."""
        used = Counter(re.findall(rb'<c r="%b[0-9]+"[^>]*?\ss="([0-9]+)"[^>/]*>' % letters(column), xml))
        ranked = [*(int(style) for style, _ in used.most_common()), column_style(column)]
        return next(filter(styles.shows_date, ranked), None)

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
            start = end = next((cell.start() for cell in later), row_end)
            style = column_style(mark.column)
        value = mark.value
        if isinstance(value, datetime.date):
            style = styles.dated(style, date_style(mark.column))
            value = serial(value, from_1904) or value.isoformat()
        style = styles.coloured(style, CHANGED if mark.changed else OFFENDING, type(value) is float)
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
