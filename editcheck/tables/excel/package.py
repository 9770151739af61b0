"""The zip of an xlsx file: its parts, their types and the relationships between them."""

import posixpath
import zipfile
import zlib
from itertools import count
from pathlib import Path
from urllib.parse import unquote

from editcheck.base.errors import DataError
from editcheck.tables.excel import markup

TYPES = "[Content_Types].xml"
SPREADSHEET = "application/vnd.openxmlformats-officedocument.spreadsheetml"
_PACKAGE = b"http://schemas.openxmlformats.org/package/2006"
_NO_RELATIONS = markup.PROLOGUE + b'<Relationships xmlns="%b/relationships"/>' % _PACKAGE
_NO_TYPES = markup.PROLOGUE + (
    b'<Types xmlns="%b/content-types"><Default Extension="xml" ContentType="application/xml"/>'
    b'<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
    b"</Types>" % _PACKAGE
)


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
        return markup.unprefixed(self.parts[part])

    def related(self, source: str, kind: str) -> dict[str, str]:
        """The parts of one kind that a part refers to, by the id of the reference."""
        spelt = {name.lower(): name for name in self.parts}
        relations = markup.unprefixed(self.parts.get(_relations_of(source), b""))
        found = {}
        for relation in markup.each(b"Relationship", relations):
            target = posixpath.join("/" + posixpath.dirname(source), unquote(relation["Target"]))
            part = spelt.get(posixpath.normpath(target).lstrip("/").lower())
            if part and relation["Type"].endswith("/" + kind):
                found[relation["Id"]] = part
        return found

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
        self.parts[TYPES] = markup.appended(self.xml(TYPES), b"Types", override.encode())
        home = _relations_of(source)
        self.parts.setdefault(home, _NO_RELATIONS)
        used = {relation["Id"] for relation in markup.each(b"Relationship", self.xml(home))}
        key = next(key for number in count(1) if (key := f"rId{number}") not in used)
        target = posixpath.relpath("/" + part, "/" + posixpath.dirname(source))
        relation = f'<Relationship Id="{key}" Type="{markup.RELATIONS.decode()}/{kind}" Target="{target}"/>'
        self.parts[home] = markup.appended(self.xml(home), b"Relationships", relation.encode())
        return key, part

    def remove(self, source: str, kind: str, only: str | None = None) -> None:
        """Remove the parts of one kind that `source` refers to, or `only` the one with that id."""
        for key, part in self.related(source, kind).items():
            if only not in (None, key):
                continue
            del self.parts[part]
            self.parts.pop(_relations_of(part), None)
            self._drop(_relations_of(source), b"Relationship", "Id", key)
            self._drop(TYPES, b"Override", "PartName", "/" + part)

    def _drop(self, part: str, name: bytes, attribute: str, value: str) -> None:
        self.parts[part] = markup.element(name).sub(
            lambda found: b"" if markup.attributes(found[1]).get(attribute) == value else found[0],
            self.xml(part),
        )

    def save(self, target: Path) -> None:
        with zipfile.ZipFile(target, "w") as archive:
            for name, data in self.parts.items():
                member = zipfile.ZipInfo(name)  # undated, so that equal content gives equal bytes
                member.create_system = 0
                archive.writestr(member, data, zipfile.ZIP_DEFLATED, compresslevel=3)


def _relations_of(part: str) -> str:
    folder, name = posixpath.split(part)
    return posixpath.join(folder, "_rels", f"{name}.rels")
