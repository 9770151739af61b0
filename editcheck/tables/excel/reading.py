"""Opens a workbook of any kind, and loads the sheet that holds the data.

Sheets are measured first. calamine allocates every cell from A1 to the last one, and aborts the process if
memory runs out, so a tiny file with one far cell must be refused. An .xls sheet is small by its format.
"""

import datetime
import re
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
from editcheck.tables import limits, times
from editcheck.tables.data_file import log
from editcheck.tables.excel import Book, markup, sheet_xml
from editcheck.tables.excel.markup import Package
from editcheck.tables.excel.sheet_xml import EPOCH, EPOCH_1904, letters
from editcheck.tables.header import HEAD_ROWS, find_header, folded, joined_header, listed, names_found
from editcheck.tables.notation import code_key
from editcheck.tables.options import ReadOptions, Wanted

OWN_SHEETS = ("rules", "fields", "changes", "summary", "failures")
"""The names of sheets that editcheck writes. They are taken for the data only if no other sheet fits."""

LAST_EARLY_DAY = 10_958
"""The number of 31 December 1929. Excel takes no two-digit year for an earlier one."""
FIRST_LATE_DAY = 73_051
"""The number of 1 January 2100."""
LONGEST_DURATION = 366
"""A cell of more days than this is a date, even in a column of times."""

_MILLISECONDS = 86_400_000
"""Those of a day. Excel keeps no finer times."""
_ODS_TAG = re.compile(
    rb"<table:(table|table-row|table-cell|covered-table-cell)(?=[\s/>])(%b)" % markup.ATTRIBUTES
)
"""The opening tag of a sheet, row or cell of an .ods file, with its attributes."""
_ODS_REPEAT = re.compile(rb"""number-(?:rows|columns)-repeated\s*=\s*["']\s*([0-9]+)""")
"""The attribute by which one tag stands for many equal rows or cells."""
_XLSB_ROW = 0
"""The kind of record that starts a row of a binary sheet."""
_XLSB_CELLS = range(2, 12)
"""The kinds of record for cells that have a value."""
_XLSB_SIZE = 148
"""The kind of record that declares the sheet's size."""

_ENCRYPTED = "EncryptedPackage".encode("utf-16-le")  # the stream in which Office keeps a locked workbook

_MISSING_CODE = re.compile(r"-(?:[1-9]|9+[7-9]|77+|88+)")  # these are hardly meant as days before 1900


class Sheet(NamedTuple):
    """A loaded sheet, with the place of its header and body."""

    name: str
    rows: list[list[Any]]  # from A1; an empty cell or an error is ""
    header: int  # its last row
    names: list[str]
    body: list[int]  # the rows below the header that have content
    merged: list[tuple[tuple[int, int], tuple[int, int]]]

    def column(self, position: int) -> list[Any]:
        """A column's cells in the rows of the body."""
        return [self.rows[row][position] for row in self.body]


@contextmanager
def opened(path: Path) -> Iterator[calamine.CalamineWorkbook]:
    """Open a workbook with calamine, and turn each sign of a damaged file into a DataError."""
    try:
        if _is_zipped(path):
            _check_archive(path)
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


def book_of(path: Path) -> Book | None:
    """The workbook as a `Book`, or None if it is not XML-based .xlsx (such as .xls, .xlsb or .ods)."""
    if not _is_zipped(path):
        return None
    package = Package(path)
    main = package.related("", "officeDocument").values()
    return Book(package) if any(part.endswith(".xml") for part in main) else None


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
        _check_size(path, name, *sheet_xml.extent(book.sheet_xml(name)))  # before calamine allocates memory
    sheet = reader.get_sheet_by_name(name)
    if sheet.end:
        _check_size(path, name, sheet.end[0] + 1, sheet.end[1] + 1)
    return sheet.to_python(skip_empty_area=False), sheet.merged_cell_ranges


def cell_text(value: object) -> str:
    """A cell's value as text. Numbers have no exponent, and whole ones no decimals."""
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if isinstance(value, float):
        short = repr(value)
        return decimal_text(value) if "e" in short else short.removesuffix(".0")
    if isinstance(value, datetime.timedelta):
        return times.duration_text(value)
    if isinstance(value, datetime.datetime | datetime.time) and value.microsecond:
        return str(value).rstrip("0")
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return str(value)


def restore_numbers(
    sheet: Sheet, book: Book | None, is_ods: bool, position: int, column: Wanted
) -> tuple[list[int], list[int]]:
    """Put the numbers back into a column. Returns the rows that were restored, and the unusable ones.

    A date may also be real, or made by Excel from what was typed, as 1 May from "1-5". So it counts as its
    number only if that is one of the field's codes, is too early for a date, or lies among the other numbers.
    In a date field, only codes for no answer are numbers.
    """
    dated = [
        row for row in sheet.body if isinstance(sheet.rows[row][position], datetime.date | datetime.time)
    ]
    if not dated:
        return [], []
    others = [cell for cell in sheet.column(position) if type(cell) in (float, int)]
    low = min(others, default=0)
    high = max(others, default=0)
    stored = _stored_numbers(sheet, book, position) if book else {}
    restored: list[int] = []
    left: list[int] = []
    codes = set(map(code_key, column.codes))
    for row in dated:
        cell = sheet.rows[row][position]
        number = stored.get(row, _serial(cell, is_ods))
        if number in codes:
            fits = True
        elif column.is_date:
            fits = bool(_MISSING_CODE.fullmatch(cell_text(number)))
            if book and -EPOCH.toordinal() < number < 0:  # LibreOffice counts back; calamine gives 0:00
                epoch = EPOCH_1904 if book.from_1904 else EPOCH.date()
                sheet.rows[row][position] = epoch + datetime.timedelta(days=number)
        elif not column.numeric:
            fits = cell_text(number) in {code.lstrip("0") or "0" for code in column.categories}
        elif isinstance(cell, datetime.time):  # 7:30 typed as hours is stored as 0.3125
            fits = number == 0 or (bool(others) and low <= number <= high <= 1)
        else:
            fits = number <= LAST_EARLY_DAY or low <= number <= high
        if fits:
            restored.append(row)
            sheet.rows[row][position] = number
        else:
            left.append(row)
    if column.numeric:
        return restored, left
    if column.is_date:
        return restored, [row for row in left if isinstance(sheet.rows[row][position], datetime.time)]
    return restored, []


def restore_dates(sheet: Sheet, book: Book, position: int, column: Wanted) -> list[int]:
    """Put the dates back into a date field whose cells have lost their format. Returns their rows.

    If the column has any other numbers than those of recent dates and its codes, they may spell dates, as
    310124 does, and all stay as they are.
    """
    codes = set(map(code_key, column.codes))
    cells = {row: sheet.rows[row][position] for row in sheet.body}
    numbers = {row: cell for row, cell in cells.items() if type(cell) in (int, float) and cell not in codes}
    if not all(LAST_EARLY_DAY < number < FIRST_LATE_DAY for number in numbers.values()):
        return []
    epoch = times.as_moment(EPOCH_1904) if book.from_1904 else EPOCH
    for row, number in numbers.items():
        moment = epoch + datetime.timedelta(milliseconds=round(number * _MILLISECONDS))
        sheet.rows[row][position] = moment if number % 1 else moment.date()
    return list(numbers)


def restore_times(sheet: Sheet, book: Book | None, is_ods: bool, position: int, column: Wanted) -> None:
    """Put the durations back into a column of times, where a format such as h:mm has made dates of them.

    A number that is one of the field's codes is put back too.
    """
    kinds = (datetime.date, datetime.time, datetime.timedelta)
    rows = [row for row in sheet.body if isinstance(sheet.rows[row][position], kinds)]
    stored = _stored_numbers(sheet, book, position) if book and rows else {}
    codes = set(map(code_key, column.codes))
    for row in rows:
        cell = sheet.rows[row][position]
        days = stored.get(row, _serial(cell, is_ods))
        if days in codes:
            sheet.rows[row][position] = days
        elif not 0 <= days < 1 and abs(days) < LONGEST_DURATION:
            sheet.rows[row][position] = datetime.timedelta(milliseconds=round(days * _MILLISECONDS))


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


def _is_zipped(path: Path) -> bool:
    """Whether the file is a zip. `zipfile.is_zipfile` also says so of an .xls file that embeds its theme."""
    with path.open("rb") as file:
        return file.read(2) == b"PK"


def _has_password(path: Path) -> bool:
    """Whether a file that cannot be read is locked. calamine tells only if it is given the file's name."""
    try:
        calamine.CalamineWorkbook.from_path(path).close()
    except calamine.CalamineError as error:
        return isinstance(error, calamine.PasswordError) or _ENCRYPTED in path.read_bytes()
    return False


def _check_size(path: Path, sheet: str, rows: int, columns: int) -> None:
    if rows * columns > limits.SHEET_CELLS:
        raise DataError(
            f"{path}: sheet '{sheet}' spans {rows:,} rows and {columns:,} columns; the limit is "
            f"{limits.SHEET_CELLS:,} cells. Delete stray cells far from the data, or save it as CSV."
        )


def _check_archive(path: Path) -> None:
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
                    _check_size(path, *extent)
            elif re.fullmatch(r"xl/worksheets/[^/]+\.bin", name.lower()):
                _check_size(path, Path(name).stem, *_xlsb_extent(archive.read(name)))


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
    rows = 0
    columns = 0
    row = 0
    at = 0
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
    number = 0
    shift = 0
    while True:
        number |= (data[at] & 0x7F) << shift
        shift += 7
        at += 1
        if data[at - 1] < 0x80:
            return number, at


def _stored_numbers(sheet: Sheet, book: Book, position: int) -> dict[int, float]:
    """The numbers that the XML holds in a column, by row. They are exact, whatever the date system."""
    pattern = rb'<c r="%b([0-9]+)"[^>/]*>(?:<f[^<]*(?:</f>)?)?<v>(-?[0-9]+\.?[0-9]*(?:[eE][-+]?[0-9]+)?)</v>'
    found = re.findall(pattern % letters(position), book.sheet_xml(sheet.name))
    return {int(row) - 1: float(number) for row, number in found}


def _serial(cell: Any, is_ods: bool) -> float:
    """The number that a date or time stands for."""
    if not isinstance(cell, datetime.date):
        return sheet_xml.serial(cell) or 0.0
    days = round((times.as_moment(cell) - EPOCH) / times.DAY, 9)
    return days - 1 if days < 61 and not is_ods else days  # Excel counts a 29 February 1900
