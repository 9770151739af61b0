"""Opening a workbook of any kind, and finding the sheet and the header of its data."""

import datetime
import struct
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import python_calamine as calamine

from editcheck.base.decimals import decimal_text
from editcheck.base.errors import DataError
from editcheck.tables.data_file import log
from editcheck.tables.excel import Book, scan
from editcheck.tables.excel.package import Package
from editcheck.tables.excel.sizes import check_archive, check_size
from editcheck.tables.header import HEAD_ROWS, find_header, folded, joined_header, listed, names_found
from editcheck.tables.options import ReadOptions, Wanted

OWN_SHEETS = ("rules", "fields", "changes", "summary", "failures")
"""The names of sheets that editcheck writes. They are taken for the data only if no other sheet fits."""

_ENCRYPTED = "EncryptedPackage".encode("utf-16-le")  # the stream in which Office keeps a locked workbook


class Sheet(NamedTuple):
    name: str
    rows: list[list[Any]]  # from A1; an empty cell or an error is ""
    header: int  # its last row
    names: list[str]
    body: list[int]  # the rows below the header that have content
    merged: list[tuple[tuple[int, int], tuple[int, int]]]


def cell_text(value: object) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if isinstance(value, float):
        short = repr(value)
        return decimal_text(value) if "e" in short else short.removesuffix(".0")
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value)


def is_zipped(path: Path) -> bool:
    """Whether the file is a zip. `zipfile.is_zipfile` also says so of an .xls file that embeds its theme."""
    with path.open("rb") as file:
        return file.read(2) == b"PK"


def book_of(path: Path) -> Book | None:
    """The workbook as a `Book`, or None if it is not XML-based .xlsx (such as .xls, .xlsb or .ods)."""
    if not is_zipped(path):
        return None
    package = Package(path)
    main = package.related("", "officeDocument").values()
    return Book(package) if any(part.endswith(".xml") for part in main) else None


def _has_password(path: Path) -> bool:
    """Whether a file that cannot be read is locked. calamine tells only if it is given the file's name."""
    try:
        calamine.CalamineWorkbook.from_path(path).close()
    except calamine.CalamineError as error:
        return isinstance(error, calamine.PasswordError) or _ENCRYPTED in path.read_bytes()
    return False


@contextmanager
def opened(path: Path) -> Iterator[calamine.CalamineWorkbook]:
    """Open a workbook with calamine, and turn each sign of a damaged file into a DataError."""
    try:
        if is_zipped(path):
            check_archive(path)
        with path.open("rb") as file, calamine.CalamineWorkbook.from_filelike(file) as book:
            yield book
    except BaseException as error:
        # A panic in the reader's Rust code is not an Exception, and its class cannot be imported.
        damage = (
            calamine.CalamineError,
            zipfile.BadZipFile,
            zlib.error,
            struct.error,
            LookupError,
            ValueError,
            StopIteration,
        )
        if not isinstance(error, damage) and type(error).__name__ != "PanicException":
            raise
        if isinstance(error, calamine.CalamineError) and _has_password(path):
            raise DataError(f"{path} has a password. Save a copy without one.") from None
        raise DataError(
            f"{path} cannot be read as a workbook ({error}). If it is a text file, end its name in .csv; "
            "else open it in Excel and save it again."
        ) from None


def worksheets(reader: calamine.CalamineWorkbook) -> list[str]:
    """The sheets that have cells, those most likely to hold the data first."""
    sheets = [sheet for sheet in reader.sheets_metadata if sheet.typ == calamine.SheetTypeEnum.WorkSheet]
    visible = calamine.SheetVisibleEnum.Visible
    sheets.sort(key=lambda sheet: (folded(sheet.name) in OWN_SHEETS, sheet.visible != visible))
    return [sheet.name for sheet in sheets]


def find_sheet(path: Path, book: Book | None, wanted: Sequence[Wanted] | None, options: ReadOptions) -> Sheet:
    """Open a workbook and load the sheet that holds the data, without any warning; see `choose_sheet`."""
    with opened(path) as reader:
        return choose_sheet(path, reader, book or book_of(path), wanted, options, quiet=True)


def choose_sheet(
    path: Path,
    reader: calamine.CalamineWorkbook,
    book: Book | None,
    wanted: Sequence[Wanted] | None,
    options: ReadOptions,
    quiet: bool = False,
) -> Sheet:
    """Load the sheet that holds the data.

    This is the sheet that the user named, or else the first with the most wanted columns. If all columns
    are wanted, it is the largest sheet.
    """
    names = worksheets(reader)
    if options.sheet is not None:
        asked = [name for name in names if folded(name) == folded(options.sheet)]
        if not asked:
            raise DataError(f"{path} has no sheet '{options.sheet}'. Its sheets are {listed(names)}.")
        names = asked
    best: tuple[int, Sheet] | None = None
    equally_good: list[str] = []
    for name in names:
        if folded(name) in OWN_SHEETS and best and (best[0] or not wanted):
            continue
        sheet = _load(path, reader, book, name, wanted, options)
        if sheet is None:
            continue
        score = names_found(sheet.names, wanted) if wanted else len(sheet.body) * sum(map(bool, sheet.names))
        if best is None or score > best[0]:
            best = (score, sheet)
            equally_good = []
        elif score == best[0] > 0:
            equally_good.append(name)
    if best is None:
        raise DataError(f"{path} has no data in {listed(names)}: it needs a header with the columns' names.")
    if equally_good and not quiet:
        log.warning(
            f"{path}: sheet '{best[1].name}' is read, but {listed(equally_good)} would fit too; "
            "--sheet picks one."
        )
    elif not wanted and sum(folded(name) not in OWN_SHEETS for name in names) > 1:
        log.info(f"{path}: the largest sheet is '{best[1].name}'; --sheet picks another.")
    return best[1]


def all_rows(
    path: Path, reader: calamine.CalamineWorkbook, book: Book | None, name: str
) -> tuple[list[list[Any]], Any]:
    """The rows of a sheet and its merged ranges, after checking its size."""
    if book:
        check_size(path, name, *scan.extent(book.sheet_xml(name)))  # before calamine allocates memory
    sheet = reader.get_sheet_by_name(name)
    if sheet.end:
        check_size(path, name, sheet.end[0] + 1, sheet.end[1] + 1)
    return sheet.to_python(skip_empty_area=False), sheet.merged_cell_ranges


def _load(
    path: Path,
    reader: calamine.CalamineWorkbook,
    book: Book | None,
    name: str,
    wanted: Sequence[Wanted] | None,
    options: ReadOptions,
) -> Sheet | None:
    rows, merged = all_rows(path, reader, book, name)
    filled = [
        number
        for number in range((options.header_row or 1) - 1, len(rows))
        if any(not isinstance(cell, str) or cell.strip() for cell in rows[number])
    ]
    if not filled:
        return None
    head = [list(map(cell_text, rows[number])) for number in filled[:HEAD_ROWS]]
    at = 0 if options.header_row else find_header(head, wanted)
    at, names = joined_header(head, at, wanted)
    return Sheet(name, rows, filled[at], names, filled[at + 1 :], merged or [])
