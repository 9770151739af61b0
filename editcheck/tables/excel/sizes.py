"""Measures sheets before they are loaded.

calamine allocates every cell from A1 to the last one, and aborts the process if memory runs out. So a tiny
file with one far cell must be refused beforehand. An .xls sheet is within the limit by its format.
"""

import re
import struct
import zipfile
from collections.abc import Iterator
from pathlib import Path

from editcheck.base.errors import DataError
from editcheck.tables import limits
from editcheck.tables.excel import markup

_ODS_TAG = re.compile(
    rb"<table:(table|table-row|table-cell|covered-table-cell)(?=[\s/>])(%b)" % markup.ATTRIBUTES
)
_ODS_REPEAT = re.compile(rb"""number-(?:rows|columns)-repeated\s*=\s*["']\s*([0-9]+)""")
# The kinds of record in a binary sheet: a row, the cells that have a value, and the declared size.
_XLSB_ROW = 0
_XLSB_CELLS = range(2, 12)
_XLSB_SIZE = 148


def check_size(path: Path, sheet: str, rows: int, columns: int) -> None:
    if rows * columns > limits.SHEET_CELLS:
        raise DataError(
            f"{path}: sheet '{sheet}' spans {rows:,} rows and {columns:,} columns; the limit is "
            f"{limits.SHEET_CELLS:,} cells. Delete stray cells far from the data, or save it as CSV."
        )


def check_archive(path: Path) -> None:
    """Check a zipped workbook's unpacked size and, for .ods and .xlsb, the size of each sheet."""
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
        if size > limits.UNPACKED_BYTES:
            raise DataError(
                f"{path} unpacks to {size // limits.MEGABYTE:,} MB; the limit is "
                f"{limits.UNPACKED_BYTES // limits.MEGABYTE:,} MB. Save the data as CSV."
            )
        for name in archive.namelist():
            if name.lower() == "content.xml":
                for extent in _ods_extents(archive.read(name)):
                    check_size(path, *extent)
            elif re.fullmatch(r"xl/worksheets/[^/]+\.bin", name.lower()):
                check_size(path, Path(name).stem, *_xlsb_extent(archive.read(name)))


def _ods_extents(xml: bytes) -> Iterator[tuple[str, int, int]]:
    """Yield each sheet's name, rows and columns, up to its last cell with a value or a formula."""
    name = ""
    rows = 0
    columns = 0
    row = 0
    column = 0
    for tag in _ODS_TAG.finditer(xml):
        kind, given = tag.groups()
        repeat = _ODS_REPEAT.search(given) if b"-repeated" in given else None
        count = int(repeat[1]) if repeat else 1
        if kind == b"table":
            yield name, rows, columns
            name = markup.attributes(given).get("table:name", "")
            rows = 0
            columns = 0
            row = 0
        elif kind == b"table-row":
            row = row + count
            column = 0
        else:
            column += count
            if b"value" in given or b"formula" in given:
                rows = row
                columns = max(columns, column)
    yield name, rows, columns


def _xlsb_extent(data: bytes) -> tuple[int, int]:
    """The rows and columns of a binary sheet. Its cells are gone through only if it declares too many."""
    rows = columns = row = at = 0
    while at < len(data):
        kind, at = _varint(data, at)
        length, at = _varint(data, at)
        if kind == _XLSB_SIZE:
            _, bottom, _, right = struct.unpack_from("<4I", data, at)
            if bottom * right > 0 and (bottom + 1) * (right + 1) <= limits.SHEET_CELLS:
                return bottom + 1, right + 1
        elif kind == _XLSB_ROW:
            (row,) = struct.unpack_from("<I", data, at)
        elif kind in _XLSB_CELLS:
            rows = max(rows, row + 1)
            columns = max(columns, struct.unpack_from("<I", data, at)[0] + 1)
        at += length
    return rows, columns


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """A number that is stored seven bits to a byte, and the offset after it."""
    number = shift = 0
    while True:
        number = number | (data[at] & 0x7F) << shift
        shift = shift + 7
        at = at + 1
        if data[at - 1] < 0x80:
            return number, at
