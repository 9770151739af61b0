"""Notes on cells: their text in a comments part, and their boxes in a VML drawing.

Excel hides the note of a cell that has a threaded comment, so there ours is also added as a reply.
"""

import re
import uuid
from collections.abc import Callable, Mapping, Sequence
from html import unescape
from itertools import chain, count, islice

from editcheck.tables.excel import markup
from editcheck.tables.excel.markup import SPREADSHEET, Package
from editcheck.tables.excel.sheet_xml import Mark, place, reference

LONGEST = 2000
"""A note is cut off after this many characters."""
LINE = 45
"""Roughly how many characters fit on one line of a note's box."""

AUTHOR = "editcheck"
"""The author of our notes, by which a later run knows them."""
SIGNATURE = f"\n\n{AUTHOR}:\n"
"""This stands between someone else's note and ours, so that a later run can take ours off again."""

_OUR_LINE = re.compile(r"(Was|Method|Corrected|Donor|(Rule|Fix|Unusable) [^:]+): |Typed by the reviewer")
"""The lines of our notes, as `report.sheets` words them. What follows the last one is the user's."""
_PHONETICS = re.compile(rb"<rPh[\s>]|<phoneticPr[\s/>]|</text>")  # the schema puts every run before these
_SHAPE = re.compile(rb"<(\w+):shape\s.*?</\1:shape>", re.DOTALL)
"""One shape of a VML drawing, whatever its prefix."""
_ID_BLOCKS = re.compile(rb'(idmap\s[^>]*?data=")([^"]*)')
"""The list of the blocks of ids that a drawing claims."""
_IDS_A_BLOCK = 1024  # drawings claim the ids of their shapes in blocks
_NO_COMMENTS = markup.PROLOGUE + b'<comments xmlns="%b"><authors/><commentList/></comments>' % markup.MAIN
"""The comments part of a sheet that had none."""
_NAMESPACES = {
    b"v": b"urn:schemas-microsoft-com:vml",
    b"o": b"urn:schemas-microsoft-com:office:office",
    b"x": b"urn:schemas-microsoft-com:office:excel",
}
"""The namespaces that a box uses, by prefix."""
_NO_SHAPES = b'<xml><o:shapelayout v:ext="edit"><o:idmap v:ext="edit" data=""/></o:shapelayout></xml>'
"""The drawing of a sheet that had none."""
_BOX_TYPE = (
    b'<v:shapetype id="_x0000_t202" coordsize="21600,21600" o:spt="202" path="m,l,21600r21600,l21600,xe">'
    b'<v:stroke joinstyle="miter"/><v:path gradientshapeok="t" o:connecttype="rect"/></v:shapetype>'
)
"""The type of shape that all boxes refer to. A drawing defines it once."""
_BOX = (
    b'<v:shape id="_x0000_s%d" type="#_x0000_t202" fillcolor="#ffffe1" o:insetmode="auto" '
    b'style="position:absolute;margin-left:60pt;margin-top:2pt;width:220pt;height:%dpt;visibility:hidden">'
    b'<v:fill color2="#ffffe1"/><v:shadow color="black" obscured="t"/><v:path o:connecttype="none"/>'
    b'<v:textbox style="mso-direction-alt:auto"><div style="text-align:left"/></v:textbox>'
    b'<x:ClientData ObjectType="Note"><x:MoveWithCells/><x:SizeWithCells/><x:AutoFill>False</x:AutoFill>'
    b"<x:Row>%d</x:Row><x:Column>%d</x:Column></x:ClientData></v:shape>"
)
"""The hidden box of one note. It takes an id, a height, a row and a column."""
_BEFORE_DRAWING = frozenset(
    b"sheetData sheetCalcPr sheetProtection protectedRanges scenarios autoFilter sortState dataConsolidate "
    b"customSheetViews mergeCells phoneticPr conditionalFormatting dataValidations hyperlinks printOptions "
    b"pageMargins pageSetup headerFooter rowBreaks colBreaks customProperties cellWatches ignoredErrors "
    b"smartTags drawing".split()
)
"""The elements that the schema puts before a sheet's link to its VML drawing."""

_PERSON = "{ED17C4EC-0000-4000-8000-000000000001}"
"""The fixed id of editcheck as an author, by which a later run knows our replies."""


def add_notes(package: Package, sheet: str, marks: Sequence[Mark]) -> None:
    """Add a note to each cell. If the cell has a note already, the new text goes below it."""
    part = package.first_related(sheet, "comments")
    if part is None:
        _, part = package.add(
            sheet, "comments", "xl/comments{}.xml", f"{SPREADSHEET}.comments+xml", _NO_COMMENTS
        )
    xml = package.xml(part)
    fresh = {reference(mark.row, mark.column).decode(): mark for mark in marks}

    def extended(comment: re.Match[bytes]) -> bytes:
        mark = fresh.pop(markup.attributes(comment[1])["ref"], None)
        if mark is None:
            return comment[0]
        runs = re.sub(rb"<text>\s*(<t[\s>][^<]*</t>)", rb"<text><r>\1</r>", comment[0])
        runs = re.sub(rb"<text\s*/>", b"<text></text>", runs)
        return _PHONETICS.sub(lambda found: _run(SIGNATURE + mark.note) + found[0], runs, count=1)

    xml, author = _with_author(markup.element(b"comment").sub(extended, xml), AUTHOR)
    comments = b"".join(
        b'<comment ref="%b" authorId="%d"><text>%b</text></comment>'
        % (name.encode(), author, _run(mark.note))
        for name, mark in fresh.items()
    )
    package.parts[part] = markup.appended(xml, b"commentList", comments)
    if fresh:
        _add_boxes(package, sheet, list(fresh.values()))


def remove_notes(package: Package, sheet: str, coloured: Callable[[str], bool]) -> set[str]:
    """Remove what earlier runs wrote in the sheet's notes, and return the names of those cells.

    What the user has typed below our text stays. `coloured` tells whether a cell has the colour of a mark.
    """
    part = package.first_related(sheet, "comments")
    if part is None:
        return set()
    xml = package.xml(part)
    authors = _authors(xml)
    _, nobody = _with_author(xml, "")
    noted = set()
    gone = set()
    kept = set()

    def cleared(comment: re.Match[bytes]) -> bytes:
        given = markup.attributes(comment[1])
        text = _text(comment[0])
        cell = given["ref"]
        author = int(given.get("authorId", 0))
        # LibreOffice does not keep the authors of notes.
        is_ours = authors[author : author + 1] == [AUTHOR] or (_OUR_LINE.match(text) and coloured(cell))
        theirs, signature, ours = ("", "", text) if is_ours else text.partition(SIGNATURE)
        if not is_ours and not signature:
            return comment[0]
        noted.add(cell)
        lines = ours.split("\n")
        last = max((at for at, line in enumerate(lines) if _OUR_LINE.match(line)), default=len(lines))
        rest = "\n".join(filter(None, [theirs, "\n".join(lines[last + 1 :]).strip()]))
        if not rest:
            gone.add(place(cell.encode()))
            return b""
        without_run = markup.element(b"r").sub(
            lambda run: b"" if _text(run[0]).startswith(SIGNATURE) else run[0], comment[0]
        )
        if _text(without_run) == rest:
            return without_run
        if is_ours:
            kept.add(cell)
        whole = b"<comment%b><text>%b</text></comment>" % (comment[1], _run(rest, len(rest)))
        return markup.with_attributes(whole, authorId=nobody) if is_ours else whole

    cleaned = markup.element(b"comment").sub(cleared, xml)
    if noted:
        package.parts[part] = _with_author(cleaned, "")[0] if kept else cleaned
    if gone:
        drawing = _drawing(package, sheet)
        package.parts[drawing] = _SHAPE.sub(
            lambda shape: b"" if _cell_of(shape[0]) in gone else shape[0], package.parts[drawing]
        )
    return noted


def add_replies(package: Package, workbook: str, sheet: str, notes: Mapping[str, str]) -> None:
    """Add a reply to each thread whose cell has one of these notes, which are given by cell name."""
    people = package.first_related(workbook, "person")
    if people is None:
        return
    for part in package.related(sheet, "threadedComment").values():
        xml = package.xml(part)
        threads: dict[str, list[re.Match[bytes]]] = {}
        for comment in markup.element(b"threadedComment").finditer(xml):
            threads.setdefault(markup.attributes(comment[1]).get("ref", ""), []).append(comment)
        noted = [thread for cell, thread in threads.items() if cell in notes]
        for thread in sorted(noted, key=lambda thread: -thread[-1].end()):
            first = markup.attributes(thread[0][1])
            last = markup.attributes(thread[-1][1])
            # The date and the id come from the thread, so that equal input gives equal bytes.
            key = str(uuid.uuid5(uuid.NAMESPACE_OID, first["id"] + _PERSON)).upper()
            reply = markup.with_attributes(
                b"<threadedComment><text>%b</text></threadedComment>" % markup.escaped(notes[first["ref"]]),
                ref=first["ref"],
                dT=last.get("dT"),
                personId=_PERSON,
                id=f"{{{key}}}",
                parentId=first["id"],
            )
            xml = xml[: thread[-1].end()] + reply + xml[thread[-1].end() :]
        package.parts[part] = xml
        if noted and _PERSON.encode() not in package.parts[people]:
            person = f'<person displayName="editcheck" id="{_PERSON}" userId="editcheck" providerId="None"/>'
            package.parts[people] = markup.appended(package.xml(people), b"personList", person.encode())


def remove_replies(package: Package, sheet: str) -> None:
    """Remove the replies that an earlier run added."""
    for part in package.related(sheet, "threadedComment").values():
        if _PERSON.encode() in package.parts[part]:
            package.parts[part] = markup.element(b"threadedComment").sub(
                lambda found: b"" if _PERSON.encode() in found[1] else found[0], package.xml(part)
            )


def _cell_of(shape: bytes) -> tuple[int, ...] | None:
    """The row and column of a note's box; None for a shape of any other kind."""
    found = re.search(rb"""ObjectType=["']Note.*?:Row>\s*([0-9]+).*?:Column>\s*([0-9]+)""", shape, re.DOTALL)
    return tuple(map(int, found.groups())) if found else None


def _text(xml: bytes) -> str:
    plain = markup.element(b"rPh").sub(b"", xml)
    text = unescape(b"".join(text for _, text in markup.element(b"t").findall(plain)).decode())
    return text.replace("_x000D_", "").replace("\r", "")


def _authors(xml: bytes) -> list[str]:
    return [name.decode() for _, name in markup.element(b"author").findall(xml)]


def _with_author(xml: bytes, name: str) -> tuple[bytes, int]:
    """The comments with this author listed once, and the author's index."""
    authors = _authors(xml)
    if name in authors:
        return xml, authors.index(name)
    return markup.appended(xml, b"authors", b"<author>%b</author>" % name.encode()), len(authors)


def _run(note: str, longest: int = LONGEST) -> bytes:
    font = b'<rPr><sz val="9"/><rFont val="Tahoma"/></rPr>'
    return b'<r>%b<t xml:space="preserve">%b</t></r>' % (font, markup.escaped(note[:longest]))


def _add_boxes(package: Package, sheet: str, marks: list[Mark]) -> None:
    """Add a hidden box for each new note to the sheet's VML drawing, with shape ids that are not in use."""
    part = _drawing(package, sheet)
    drawings = [data for name, data in package.parts.items() if name.lower().endswith(".vml")]
    used = {int(number) for data in drawings for number in re.findall(rb"_x0000_s([0-9]+)", data)}
    sheet_blocks = _blocks(package.parts[part])
    taken = {block for data in drawings for block in _blocks(data)} | {
        number // _IDS_A_BLOCK for number in used
    }
    blocks = chain(sorted(sheet_blocks), count(max(taken, default=0) + 1))
    free = (
        at
        for block in blocks
        for at in range(block * _IDS_A_BLOCK + 1, (block + 1) * _IDS_A_BLOCK)
        if at not in used
    )
    ids = list(islice(free, len(marks)))
    claimed = b",".join(
        b"%d" % block for block in sorted(sheet_blocks | {number // _IDS_A_BLOCK for number in ids})
    )
    vml = _ID_BLOCKS.sub(lambda found: found[1] + claimed, package.parts[part], count=1)
    for prefix, space in _NAMESPACES.items():
        if b"xmlns:%b=" % prefix not in vml:
            vml = vml.replace(b"<xml", b'<xml xmlns:%b="%b"' % (prefix, space), 1)
    boxes = [b"" if b'id="_x0000_t202"' in vml else _BOX_TYPE]
    for number, mark in zip(ids, marks, strict=True):
        lines = sum(1 + len(line) // LINE for line in mark.note[:LONGEST].splitlines())
        boxes.append(_BOX % (number, 16 + 12 * lines, mark.row, mark.column))
    package.parts[part] = markup.appended(vml, b"xml", b"".join(boxes))


def _blocks(vml: bytes) -> set[int]:
    """The blocks of ids that a drawing claims."""
    found = _ID_BLOCKS.search(vml)
    return set(map(int, re.findall(rb"[0-9]+", found[2]))) if found else set()


def _drawing(package: Package, sheet: str) -> str:
    """The name of the part that holds the sheet's VML drawing, which is created if there is none."""
    xml = package.parts[sheet]
    data_end = xml.rindex(b"</sheetData>") + len(b"</sheetData>")
    for given in markup.each(b"legacyDrawing", xml[data_end:]):
        key = next(value for name, value in given.items() if name.endswith(":id"))
        return package.related(sheet, "vmlDrawing")[key]
    kind = "application/vnd.openxmlformats-officedocument.vmlDrawing"
    key, part = package.add(sheet, "vmlDrawing", "xl/drawings/vmlDrawing{}.vml", kind, _NO_SHAPES)
    link = b'<legacyDrawing xmlns:r="%b" r:id="%b"/>' % (markup.RELATIONS, key.encode())
    package.parts[sheet] = markup.inserted(xml, link, data_end, _BEFORE_DRAWING)
    return part
