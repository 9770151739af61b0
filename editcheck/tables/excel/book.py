"""Edits a new or existing .xlsx workbook: adds sheets, and colours, annotates and changes cells."""

import logging
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cache
from itertools import chain, count
from pathlib import Path

import pandas as pd

from editcheck.tables import cells, limits
from editcheck.tables.excel import markup
from editcheck.tables.excel.markup import SPREADSHEET, TYPES, Package
from editcheck.tables.excel.notes import add_notes, add_replies, remove_notes, remove_replies
from editcheck.tables.excel.sheet_xml import (
    KEEP,
    Mark,
    formulas,
    new_sheet,
    numbered,
    patched,
    reference,
    span,
    unshared,
    without_arrays,
    without_marks,
)
from editcheck.tables.excel.styles import HEADER, PLAIN, Styles

NAME_LENGTH = 31
"""The longest name that Excel allows a sheet."""
LISTINGS = ("Failures", "Warnings", "Summary", "Changes", "Totals", "Implausible", "Unresolved")
"""The sheets that editcheck adds to the user's workbook."""

_NO_SHEETS = markup.PROLOGUE + (
    b'<workbook xmlns="%b"><bookViews><workbookView/></bookViews><sheets></sheets></workbook>' % markup.MAIN
)
"""The main part of a new workbook."""
_FILTER = b"""<definedName name="_xlnm._FilterDatabase" localSheetId="%d" hidden="1">'%b'!%b</definedName>"""
"""The hidden name by which Excel knows the range of a sheet's filter."""
_BEFORE_NAMES = (b"functionGroups", b"externalReferences")
"""The elements that the schema puts between the sheets and the defined names."""
_MAIN_TYPE = f"{SPREADSHEET}.sheet.main+xml"
"""The content type of a workbook without macros."""

log = logging.getLogger("editcheck")


class Book:
    """An .xlsx workbook in memory. Only the parts that an edit touches are changed."""

    def __init__(self, package: Package) -> None:
        self._package = package
        self._main = package.first_related("", "officeDocument") or "xl/workbook.xml"
        self._xml = package.xml(self._main)
        if not package.related(self._main, "styles"):
            self._add_part(
                "styles",
                "xl/styles.xml" if "xl/styles.xml" not in package.parts else "xl/styles{}.xml",
                PLAIN,
            )
        self._styles_part = next(iter(package.related(self._main, "styles").values()))
        by_libreoffice = b"LibreOffice" in package.parts.get("docProps/app.xml", b"")
        self._styles = Styles(package.xml(self._styles_part), by_libreoffice)

    @classmethod
    def new(cls) -> "Book":
        package = Package()
        package.add("", "officeDocument", "xl/workbook.xml", _MAIN_TYPE, _NO_SHEETS)
        return cls(package)

    @property
    def editable(self) -> bool:
        """False for the rare Strict Open XML format, which uses other XML namespaces."""
        return markup.MAIN in self._xml

    @property
    def from_1904(self) -> bool:
        """Whether dates are counted from 1904, as old versions of Excel for the Mac did."""
        return next(markup.each(b"workbookPr", self._xml), {}).get("date1904") in ("1", "true")

    def _add_part(self, kind: str, pattern: str, data: bytes) -> str:
        return self._package.add(self._main, kind, pattern, f"{SPREADSHEET}.{kind}+xml", data)[0]

    def _key(self, name: str) -> str:
        sheet = next(sheet for sheet in markup.each(b"sheet", self._xml) if sheet["name"] == name)
        return next(value for attribute, value in sheet.items() if attribute.endswith(":id"))

    def _part(self, name: str) -> str:
        return self._package.related(self._main, "worksheet")[self._key(name)]

    def sheet_xml(self, name: str) -> bytes:
        return numbered(self._package.xml(self._part(name)))

    def tables(self, name: str) -> list[dict[str, str]]:
        """The attributes of each Excel table on a sheet."""
        parts = self._package.related(self._part(name), "table").values()
        return [table for part in parts for table in markup.each(b"table", self._package.xml(part))]

    def clear_earlier_run(self, name: str, listings: Collection[str]) -> bool:
        """Remove our sheets, and our marks on the data's sheet. Returns whether there were any."""
        part = self._part(name)
        marks = self._styles.marks()

        @cache
        def styles() -> dict[bytes, bytes]:
            return dict(re.findall(rb'<c r="(\w+)"[^>]*?\ss="([0-9]+)"', self.sheet_xml(name)))

        remove_replies(self._package, part)
        noted = remove_notes(self._package, part, lambda cell: int(styles().get(cell.encode(), 0)) in marks)
        if marks:
            # Beyond the limit, marks have no note to know them by.
            known = None if len(noted) >= limits.NOTES else noted
            self._package.parts[part] = without_marks(self.sheet_xml(name), self._styles, known)
        names = [sheet["name"] for sheet in markup.each(b"sheet", self._xml) if sheet["name"] != name]
        ours = [
            sheet
            for sheet in names
            if re.sub(" [0-9]+$", "", sheet) in (*LISTINGS, *listings) and self._is_ours(sheet)
        ]
        for sheet in ours:
            # A formula that reads one of our sheets needs it, unless this run writes it again.
            if sheet in listings or not self._is_referred_to(sheet):
                self._remove_sheet(sheet)
        return bool(noted or ours)

    def _is_ours(self, name: str) -> bool:
        """Whether a sheet has our heading, since the user's own may be called Summary too."""
        if self._key(name) not in self._package.related(self._main, "worksheet"):
            return False
        first = re.search(rb'<c r="A1"[^>]*?\ss="([0-9]+)"', self.sheet_xml(name))
        return bool(first and self._styles.colour(int(first[1])) == HEADER)

    def _is_referred_to(self, name: str) -> bool:
        pattern = re.compile(rb"%b(?:'|&apos;)?!" % re.escape(markup.escaped(name)))
        parts = self._package.parts.items()
        return any(pattern.search(data) for part, data in parts if re.search("worksheets/|charts/", part))

    def _remove_sheet(self, name: str) -> None:
        index = [sheet["name"] for sheet in markup.each(b"sheet", self._xml)].index(name)
        self._package.remove(self._main, "worksheet", only=self._key(name))
        self._package.remove(self._main, "calcChain")

        def renumbered(found: re.Match[bytes]) -> bytes:
            number = int(found[2])
            if number == index:
                number = 0
            elif number > index:
                number -= 1
            return b'%b"%d"' % (found[1], number)

        xml = markup.without(self._xml, b"sheet", "name", name)
        xml = markup.without(xml, b"definedName", "localSheetId", str(index))
        xml = re.sub(rb"<definedNames>\s*</definedNames>", b"", xml)
        self._xml = re.sub(rb'(\s(?:localSheetId|activeTab|firstSheet)=)"([0-9]+)"', renumbered, xml)

    def add_sheet(self, name: str, rows: Iterable[Sequence[object]], header: int | None = 0) -> str:
        """Add a sheet and return its name, which is adjusted if Excel forbids it or it is taken.

        `header` is the index of the row to freeze and filter, or None for no such row.
        """
        sheets = list(markup.each(b"sheet", self._xml))
        taken = {sheet["name"].casefold() for sheet in sheets}
        stem = re.sub(r"[\[\]:*?/\\\x00-\x1f]", " ", name).strip("' ") or "Sheet"
        names = chain([stem[:NAME_LENGTH]], (f"{stem[: NAME_LENGTH - 4]} {number}" for number in count(2)))
        name = next(name for name in names if name.casefold() not in taken)
        xml, filtered = new_sheet(rows, self._styles, header)
        key = self._add_part("worksheet", "xl/worksheets/sheet{}.xml", xml)
        number = 1 + max((int(sheet["sheetId"]) for sheet in sheets), default=0)
        entry = b'<sheet xmlns:r="%b" name="%b" sheetId="%d" r:id="%b"/>'
        entry %= (markup.RELATIONS, markup.escaped(name), number, key.encode())
        self._xml = markup.appended(self._xml, b"sheets", entry)
        if filtered:
            self._ensure(b"definedNames", _BEFORE_NAMES)
            entry = _FILTER % (len(sheets), markup.escaped(name.replace("'", "''")), filtered)
            self._xml = markup.appended(self._xml, b"definedNames", entry)
        return name

    def _ensure(self, name: bytes, after: tuple[bytes, ...]) -> None:
        """Add an empty element to the workbook's XML if it is missing, after the siblings in `after`."""
        if not markup.element(name).search(self._xml):
            start = self._xml.index(b"</sheets>") + len(b"</sheets>")
            self._xml = markup.inserted(self._xml, b"<%b/>" % name, start, after)

    def add_frames(self, frames: Mapping[str, pd.DataFrame]) -> None:
        """Add a sheet for each frame. A frame that is too long for Excel continues on further sheets."""
        for name, frame in frames.items():
            for first in range(0, max(len(frame), 1), limits.EXCEL_ROWS - 1):
                part = frame.iloc[first : first + limits.EXCEL_ROWS - 1]
                columns = [_values(series) for _, series in part.items()]
                self.add_sheet(name, chain([list(map(str, frame.columns))], zip(*columns, strict=True)))

    def mark(self, name: str, marks: Sequence[Mark]) -> tuple[set[tuple[int, int]], list[str]]:
        """Colour, annotate and change cells, which must be sorted by row and column.

        Returns the cells whose formula was replaced by a value, and the ranges that lost an array formula.
        """
        if not marks:
            return set(), []
        xml = self.sheet_xml(name)
        lost = set()
        frozen: list[str] = []
        if changed := {(mark.row, mark.column) for mark in marks if mark.value is not KEEP}:
            lost = changed & {(formula.row, formula.column) for formula in formulas(xml)}
            xml, frozen = without_arrays(unshared(xml, lost), changed)
            lost -= {span(area)[0] for area in frozen}
            if lost or frozen:
                self._package.remove(self._main, "calcChain")  # now stale; Excel rebuilds this formula list
            self._ensure(b"calcPr", (*_BEFORE_NAMES, b"definedNames"))
            self._xml = markup.appended(self._xml, b"calcPr", b"", fullCalcOnLoad=1)
        self._package.parts[self._part(name)] = patched(xml, marks, self._styles, self.from_1904)
        noted = [mark for mark in marks if mark.note]
        if len(noted) > limits.NOTES:
            log.info(
                f"All {len(marks):,} cells are coloured, but only the first {limits.NOTES:,} have a note."
            )
        if noted:
            add_notes(self._package, self._part(name), noted[: limits.NOTES])
            by_cell = {reference(mark.row, mark.column).decode(): mark.note for mark in noted}
            add_replies(self._package, self._main, self._part(name), by_cell)
        return lost, frozen

    def save(self, target: Path) -> None:
        parts = self._package.parts
        macros = b"application/vnd.ms-excel.sheet.macroEnabled.main+xml"
        if macros in parts[TYPES] and target.suffix.lower() == ".xlsx":
            log.warning("An .xlsx file cannot hold macros, so they are left out; write .xlsm to keep them.")
            self._package.remove(self._main, "vbaProject")
            parts[TYPES] = parts[TYPES].replace(macros, _MAIN_TYPE.encode())
        parts[self._main] = self._xml
        parts[self._styles_part] = self._styles.xml
        self._package.save(target)


def _values(series: pd.Series) -> list[object]:
    """A column's cells as Python values. Text that Excel can store as a number unaltered becomes one."""
    values = series.astype(object).where(series.notna(), None).tolist()
    plain = (value.item() if hasattr(value, "item") else value for value in values)
    return [float(value) if isinstance(value, str) and cells.fits_excel(value) else value for value in plain]
