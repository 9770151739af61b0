"""Scans a sheet's XML for what calamine does not report: its formulas, and its size before loading."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from editcheck.tables.excel import markup
from editcheck.tables.excel.sheet_xml import column_of, place, reference

_ROW_OR_CELL = re.compile(rb"<(row|c)(?=[\s/>])%b/?>" % markup.ATTRIBUTES)
_FORMULA = re.compile(
    rb'<c r="([A-Z]+)([0-9]+)"([^>]*)>\s*<f(?=[\s/>])(%b)(?:/>|>([^<]*)</f>)\s*(<v[^>/]*>[^<])?'
    % markup.ATTRIBUTES
)


class Formula(NamedTuple):
    row: int
    column: int
    attributes: bytes
    text: bytes  # empty in a cell that shares another's formula
    computed: bool  # the file holds its value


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
    row = column = -1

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
