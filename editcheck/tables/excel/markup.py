"""The zip of XML parts that an .xlsx file is, and small edits to a part that leave the rest as it was."""

import posixpath
import re
import zipfile
import zlib
from collections.abc import Collection, Iterator
from functools import cache
from html import unescape
from itertools import count
from pathlib import Path
from urllib.parse import unquote

from editcheck.base.errors import DataError

MAIN = b"http://schemas.openxmlformats.org/spreadsheetml/2006/main"
"""The namespace of a workbook's own parts."""
RELATIONS = b"http://schemas.openxmlformats.org/officeDocument/2006/relationships"
"""The namespace of the references between parts."""
PROLOGUE = b'<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
"""The first line of every new part."""

ATTRIBUTES = rb"""(?:[^>"'/]++|"[^"]*+"|'[^']*+')*+"""
"""All the attributes of a tag. A quoted value may hold a slash or an angle bracket."""

TYPES = "[Content_Types].xml"
"""The part that gives the content type of every other part."""
SPREADSHEET = "application/vnd.openxmlformats-officedocument.spreadsheetml"
"""How the content types of a workbook's parts begin."""

_PACKAGE = b"http://schemas.openxmlformats.org/package/2006"
"""How the namespaces of the zip's own parts begin."""
_ATTRIBUTE = re.compile(rb"""\s([\w:.-]+)\s*=\s*(?:"([^"]*)"|'([^']*)')""")
"""One attribute: its name, and its value in either kind of quotes."""
_TAG = re.compile(rb"<(/?)([\w:.-]+)%b(/?)>" % ATTRIBUTES)
"""Any tag: the slash of a closing tag, the name, and the slash of an empty element."""
_UNSAFE = re.compile('[&<>"\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)')
"""What XML cannot hold as it is, and an underscore that Excel would take for the start of an escape."""
_ENTITIES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;"}
"""The characters that XML escapes by name. Excel escapes the others as _x0001_."""
_NO_RELATIONS = PROLOGUE + b'<Relationships xmlns="%b/relationships"/>' % _PACKAGE
"""The relationships of a part that had none."""
_RELATIONS_TYPE = (
    b'<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
)
"""The content type of all lists of relationships."""
_NO_TYPES = PROLOGUE + (
    b'<Types xmlns="%b/content-types"><Default Extension="xml" ContentType="application/xml"/>%b</Types>'
    % (_PACKAGE, _RELATIONS_TYPE)
)
"""The content types of a new package."""


class Package:
    """The parts of an .xlsx file in memory, as the Open Packaging Conventions define them."""

    def __init__(self, path: Path | None = None) -> None:
        self.parts = {TYPES: _NO_TYPES}
        if path:
            try:
                with zipfile.ZipFile(path) as archive:
                    names = [name for name in archive.namelist() if not name.endswith("/")]
                    self.parts = {name.replace("\\", "/"): archive.read(name) for name in names}
            except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError) as error:
                raise DataError(f"{path} is damaged ({error}). Open it in Excel and save it again.") from None

    def xml(self, part: str) -> bytes:
        return unprefixed(self.parts[part])

    def related(self, source: str, kind: str) -> dict[str, str]:
        """The parts of one kind that a part refers to, by the id of the reference."""
        spelt = {name.lower(): name for name in self.parts}
        relations = unprefixed(self.parts.get(_relations_of(source), b""))
        found = {}
        for relation in each(b"Relationship", relations):
            target = posixpath.join("/" + posixpath.dirname(source), unquote(relation["Target"]))
            part = spelt.get(posixpath.normpath(target).lstrip("/").lower())
            if part and relation["Type"].endswith("/" + kind):
                found[relation["Id"]] = part
        return found

    def first_related(self, source: str, kind: str) -> str | None:
        """The first part of one kind that a part refers to; None if there is none."""
        return next(iter(self.related(source, kind).values()), None)

    def add(self, source: str, kind: str, pattern: str, content_type: str, data: bytes) -> tuple[str, str]:
        """Add a part, and a relationship to it from `source`.

        The part's name is `pattern` filled in with the first free number. Returns the id of the
        relationship and that name.
        """
        taken = {name.lower() for name in self.parts}
        names = (pattern.format(number) for number in count(1))
        part = next(name for name in names if name.lower() not in taken)
        self.parts[part] = data
        override = f'<Override PartName="/{part}" ContentType="{content_type}"/>'
        self.parts[TYPES] = appended(self.xml(TYPES), b"Types", override.encode())
        home = _relations_of(source)
        if home not in self.parts:
            self._add_relations(home)
        used = {relation["Id"] for relation in each(b"Relationship", self.xml(home))}
        keys = (f"rId{number}" for number in count(1))
        key = next(key for key in keys if key not in used)
        target = posixpath.relpath("/" + part, "/" + posixpath.dirname(source))
        relation = f'<Relationship Id="{key}" Type="{RELATIONS.decode()}/{kind}" Target="{target}"/>'
        self.parts[home] = appended(self.xml(home), b"Relationships", relation.encode())
        return key, part

    def _add_relations(self, part: str) -> None:
        """Add an empty list of relationships. Some programs declare no type for further ones."""
        self.parts[part] = _NO_RELATIONS
        types = self.xml(TYPES)
        is_declared = any(entry.get("PartName") == f"/{part}" for entry in each(b"Override", types))
        if not is_declared and all(entry["Extension"].lower() != "rels" for entry in each(b"Default", types)):
            self.parts[TYPES] = appended(types, b"Types", _RELATIONS_TYPE)

    def remove(self, source: str, kind: str, only: str | None = None) -> None:
        """Remove the parts of one kind that `source` refers to, or `only` the one with that id."""
        for key, part in self.related(source, kind).items():
            if only not in (None, key):
                continue
            del self.parts[part]
            self.parts.pop(_relations_of(part), None)
            self._drop(_relations_of(source), b"Relationship", "Id", key)
            self._drop(TYPES, b"Override", "PartName", "/" + part)
            self._drop(TYPES, b"Override", "PartName", "/" + _relations_of(part))

    def _drop(self, part: str, name: bytes, attribute: str, value: str) -> None:
        self.parts[part] = without(self.xml(part), name, attribute, value)

    def save(self, target: Path) -> None:
        with zipfile.ZipFile(target, "w") as archive:
            for name, data in self.parts.items():
                member = zipfile.ZipInfo(name)  # undated, so that equal content gives equal bytes
                member.create_system = 0
                archive.writestr(member, data, zipfile.ZIP_DEFLATED, compresslevel=3)


def escaped(text: str) -> bytes:
    """Text as it may stand in an element or attribute."""
    return _UNSAFE.sub(lambda found: _ENTITIES.get(found[0]) or f"_x{ord(found[0]):04X}_", text).encode()


def unprefixed(xml: bytes) -> bytes:
    """Remove the root's namespace prefix from all tags, since some programs write <x:row> for <row>."""
    root = _TAG.search(xml)
    if not root or b":" not in root[2]:
        return xml
    prefix = root[2].split(b":")[0]
    xml = xml.replace(b"<%b:" % prefix, b"<").replace(b"</%b:" % prefix, b"</")
    return xml if b"xmlns=" in root[0] else xml.replace(b"xmlns:%b=" % prefix, b"xmlns=")


@cache
def element(name: bytes) -> re.Pattern[bytes]:
    """A pattern for an element that cannot be nested in itself. Its groups are attributes and content."""
    return re.compile(rb"<%b(?=[\s/>])(%b)(?:/>|>(.*?)</%b>)" % (name, ATTRIBUTES, name), re.DOTALL)


def attributes(tag: bytes) -> dict[str, str]:
    """The attributes of a tag, by name."""
    return {name.decode(): unescape((one or two).decode()) for name, one, two in _ATTRIBUTE.findall(tag)}


def each(name: bytes, xml: bytes) -> Iterator[dict[str, str]]:
    """Yield the attributes of every element of this name."""
    return (attributes(found[1]) for found in element(name).finditer(xml))


def with_attributes(xml: bytes, **values: object) -> bytes:
    """Set attributes on an element, placing them first. A value of None removes the attribute."""
    tag = _TAG.match(xml)
    assert tag
    kept = _ATTRIBUTE.sub(
        lambda found: b"" if found[1].decode() in values else found[0], xml[tag.end(2) : tag.end()]
    )
    new = "".join(f' {name}="{value}"' for name, value in values.items() if value is not None)
    return xml[: tag.end(2)] + new.encode() + kept + xml[tag.end() :]


def appended(xml: bytes, name: bytes, children: bytes, **values: object) -> bytes:
    """Append children to the first element of this name, and set the attributes in `values` on it."""
    found = element(name).search(xml)
    if not found:
        raise ValueError(f"it has no <{name.decode()}>")
    whole = b"<%b%b>%b%b</%b>" % (name, found[1], found[2] or b"", children, name)
    return xml[: found.start()] + with_attributes(whole, **values) + xml[found.end() :]


def without(xml: bytes, name: bytes, attribute: str, value: str) -> bytes:
    """Remove each element of this name whose attribute has this value."""
    return element(name).sub(
        lambda found: b"" if attributes(found[1]).get(attribute) == value else found[0], xml
    )


def inserted(xml: bytes, new: bytes, start: int, after: Collection[bytes]) -> bytes:
    """Insert an element at offset `start`, after skipping the siblings that are named in `after`.

    Excel rejects a file whose elements are not in the order of the schema.
    """
    depth = 0
    for tag in _TAG.finditer(xml, start):
        if depth == 0 and (tag[1] or tag[2] not in after):
            return xml[: tag.start()] + new + xml[tag.start() :]
        if tag[1]:  # a closing tag
            depth -= 1
        elif not tag[3]:  # an opening tag that does not close itself
            depth += 1
    raise ValueError("its XML is cut short")


def _relations_of(part: str) -> str:
    folder, name = posixpath.split(part)
    return posixpath.join(folder, "_rels", f"{name}.rels")
