"""Cell formats: each one that we need is a copy of one in the workbook, with a colour or the like added."""

import datetime
import re
from functools import cache

from editcheck.tables.excel import markup

CHANGED = "FFFFEB9C"
"""The fill of a changed cell: the yellow of Excel's style "Neutral", with alpha."""
OFFENDING = "FFFFC7CE"
"""The fill of a failing cell: the red of Excel's style "Bad"."""
HEADER = "FFDDE5F0"
"""The fill of the headings of our sheets, by which a later run knows those sheets."""

PLAIN = markup.PROLOGUE + (
    b'<styleSheet xmlns="%b"><fonts count="1"><font><sz val="11"/><name val="Calibri"/></font></fonts>'
    b'<fills count="2"><fill><patternFill patternType="none"/></fill>'
    b'<fill><patternFill patternType="gray125"/></fill></fills>'
    b'<borders count="1"><border><left/><right/><top/><bottom/><diagonal/></border></borders>'
    b'<cellStyleXfs count="1"><xf numFmtId="0" fontId="0" fillId="0" borderId="0"/></cellStyleXfs>'
    b'<cellXfs count="1"><xf numFmtId="0" fontId="0" fillId="0" borderId="0" xfId="0"/></cellXfs>'
    b'<cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles>'
    b"</styleSheet>" % markup.MAIN
)
"""The smallest stylesheet that Excel accepts."""

_BUILT_IN = {datetime.date: 14, datetime.datetime: 22, datetime.time: 21, datetime.timedelta: 46, int: 1}
"""For each type of value, the built-in number format that shows it."""
_BUILT_IN_DATES = {*range(14, 23), *range(27, 37), *range(45, 48), *range(50, 59)}
"""The built-in number formats that show a date or time, including the East Asian ones."""
_BUILT_IN_TIMES: dict[int, type] = dict.fromkeys((*range(18, 22), 45, 47), datetime.time) | {
    46: datetime.timedelta
}
"""Those of them that show no date."""
_GROUPS = (b"numFmts", b"fonts", b"fills", b"borders", b"cellStyleXfs", b"cellXfs")  # in the schema's order
# A solid fill does not show its background colour. Ours keep there the colour that they cover, or this one.
_NO_COLOUR = b'<bgColor rgb="FFED17C4"/>'


class Styles:
    """A workbook's stylesheet. A `style` is the index of a cell format in it."""

    def __init__(self, xml: bytes, by_libreoffice: bool = False) -> None:
        # LibreOffice replaces the background colour of each fill with one of its own choice.
        self._knows_covered = not by_libreoffice or _NO_COLOUR in xml
        self.xml = _completed(xml)
        self.uncoloured = cache(self._uncoloured)
        self.coloured = cache(self._coloured)
        self.header = cache(self._header)
        self.for_type = cache(self._for_type)
        self.dated = cache(self._dated)
        self._fill = cache(self._new_fill)

    def _members(self, group: bytes, name: bytes) -> list[bytes]:
        found = markup.element(group).search(self.xml)
        return [member[0] for member in markup.element(name).finditer((found and found[2]) or b"")]

    def _add(self, group: bytes, name: bytes, member: bytes) -> int:
        index = len(self._members(group, name))
        self.xml = markup.appended(self.xml, group, member, count=index + 1)
        return index

    def _format(self, style: int) -> bytes:
        formats = self._members(b"cellXfs", b"xf")
        return formats[style if style < len(formats) else 0]

    def _index(self, group: bytes, name: bytes, member: bytes) -> int:
        """The index of a member, which is added unless an earlier run has done so."""
        members = self._members(group, name)
        return members.index(member) if member in members else self._add(group, name, member)

    def _variant(self, style: int, **values: int) -> int:
        return self._index(b"cellXfs", b"xf", markup.with_attributes(self._format(style), **values))

    def _number(self, style: int, name: str) -> int:
        return int(markup.attributes(self._format(style).partition(b">")[0]).get(name, 0))

    def _colours(self, fill: bytes) -> tuple[dict[str, str], dict[str, str]]:
        """The attributes of a solid fill's foreground and background colours."""
        solid = fill if b"solid" in fill else b""
        return next(markup.each(b"fgColor", solid), {}), next(markup.each(b"bgColor", solid), {})

    def _fill_of(self, style: int) -> bytes:
        fills = self._members(b"fills", b"fill")
        at = self._number(style, "fillId")
        return fills[at] if at < len(fills) else b""

    def colour(self, style: int) -> str:
        """The format's fill colour as RGB with alpha; "" if it has none, or one from the theme."""
        return self._colours(self._fill_of(style))[0].get("rgb", "").upper()

    def marks(self) -> dict[int, bool]:
        """The formats that have the colour of a mark, each with whether it is surely ours.

        The same colours are those of Excel's styles "Bad" and "Neutral".
        """
        fills = {
            at: b"FFED17C4" in fill.upper()
            for at, fill in enumerate(self._members(b"fills", b"fill"))
            if self._colours(fill)[0].get("rgb", "").upper() in (CHANGED, OFFENDING)
        }
        used = (
            markup.attributes(form.partition(b">")[0]).get("fillId", 0)
            for form in self._members(b"cellXfs", b"xf")
        )
        return {style: fills[int(fill)] for style, fill in enumerate(used) if int(fill) in fills}

    def _new_fill(self, colour: str, covered: bytes = b"") -> int:
        fill = b'<fill><patternFill patternType="solid"><fgColor rgb="%b"/>%b</patternFill></fill>'
        return self._index(b"fills", b"fill", fill % (colour.encode(), covered))

    def _coloured(self, style: int, colour: str, as_number: bool = False) -> int:
        """The format with a fill colour. With `as_number`, it loses a number format that shows a date."""
        old = self._colours(self._fill_of(style))[0]
        covered = markup.with_attributes(b"<bgColor/>", **old) if old else _NO_COLOUR
        general = {"numFmtId": 0, "applyNumberFormat": 1} if as_number and self.shows_date(style) else {}
        return self._variant(style, fillId=self._fill(colour, covered), applyFill=1, **general)

    def _dated(self, style: int, model: int | None, kind: type) -> int:
        """The format with the number format of `model`, or else with the usual one for this type of value."""
        number = _BUILT_IN[kind] if model is None else self._number(model, "numFmtId")
        return self._variant(style, numFmtId=number, applyNumberFormat=1)

    def _uncoloured(self, style: int) -> int:
        """The format of a mark, with the fill that the cell had before."""
        covered = self._colours(self._fill_of(style))[1] if self._knows_covered else {}
        fills = enumerate(self._members(b"fills", b"fill"))
        same = (
            at
            for at, fill in fills
            if covered and self._colours(fill)[0] == covered and b"FFED17C4" not in fill
        )
        return self._variant(style, fillId=next(same, 0), applyFill=1)

    def shows_date(self, style: int) -> bool:
        """Whether the format shows a date or a time."""
        return self.shown_type(style) is not None

    def shown_type(self, style: int) -> type | None:
        """What the format shows: a date, perhaps with a time; a time of day; a duration; or none of these."""
        number = self._number(style, "numFmtId")
        codes = {
            int(form["numFmtId"]): form.get("formatCode", "")
            for form in markup.each(b"numFmt", b"".join(self._members(b"numFmts", b"numFmt")))
        }
        if number not in codes:
            return _BUILT_IN_TIMES.get(number, datetime.date if number in _BUILT_IN_DATES else None)
        code = re.sub(r'"[^"]*"|\[[^]]{3,}\]|[\\_*].', "", codes[number]).lower()
        if re.search(r"\[[hms]", code):
            return datetime.timedelta
        if re.search("[hs]", code) and not re.search("[dy]", code):
            return datetime.time
        return datetime.date if re.search("[dmy]", code) else None

    def _header(self) -> int:
        bold = self._index(b"fonts", b"font", b'<font><b/><sz val="11"/><name val="Calibri"/></font>')
        return self._variant(0, fontId=bold, applyFont=1, fillId=self._fill(HEADER), applyFill=1)

    def _for_type(self, kind: type) -> int:
        """The format that shows a date or time as one, or a long whole number without an exponent."""
        number = next(_BUILT_IN[base] for base in kind.__mro__ if base in _BUILT_IN)
        return self._variant(0, numFmtId=number, applyNumberFormat=1)


def _completed(xml: bytes) -> bytes:
    """The stylesheet with the plain fonts, fills and formats where it has none, as some programs write it."""
    root = markup.element(b"styleSheet").search(xml)
    if not root or not root[2]:
        return PLAIN
    for at, group in enumerate(_GROUPS):
        present = markup.element(group).search(xml)
        plain = markup.element(group).search(PLAIN)
        if plain and present and b"<" not in (present[2] or b""):
            xml = xml[: present.start()] + plain[0] + xml[present.end() :]
        elif plain and not present:
            xml = markup.inserted(xml, plain[0], root.start(2), _GROUPS[:at])
    fills = markup.element(b"fills").search(xml)
    if fills and len(markup.element(b"fill").findall(fills[0])) == 1:  # Excel reserves the second fill too
        xml = markup.appended(xml, b"fills", b'<fill><patternFill patternType="gray125"/></fill>', count=2)
    return xml
