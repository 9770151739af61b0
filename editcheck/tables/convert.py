"""Writes data in a different format from the one that they were read in.

Text becomes a number only in a numeric field, or in a column where that changes the look of no cell. An
id such as 000123 therefore stays text.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from editcheck.base.errors import DataError
from editcheck.tables import cells, endings, limits, precision, times
from editcheck.tables.csv.streams import delimiter_for, write_delimited
from editcheck.tables.data_file import Changes, DataFile, Sheets, log
from editcheck.tables.header import listed

_WHOLE = r"^\s*[-+]?[0-9]{1,18}\s*$"
"""A whole number that is sure to fit 64 bits."""
_NUMBER = r"^\s*[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})?\s*$"
"""A number that Arrow can cast, with an exponent too short to overflow."""
_TOO_LONG = rf"^[^.]*[0-9]{{{limits.EXCEL_DIGITS + 1}}}"
"""A number with more digits before its point than Excel keeps, such as a long id."""


def check_conversion(file: DataFile, target: Path) -> None:
    """Raise a DataError if the target's format is unknown or cannot hold these data."""
    ending = endings.format_of(target)
    source_ending = file.path.suffix.lower()
    if ending in endings.WRITABLE_STATS:
        from editcheck.tables.stats.writing import check_stats_target

        check_stats_target(file.columns, target)
    elif ending == ".xlsx" or ending == source_ending == ".xlsm":
        if source_ending not in endings.WORKBOOKS:
            _check_sheet_size(file)
    elif ending not in (*endings.TEXT, *endings.PARQUET):
        raise DataError(
            f"cannot write data as {ending or 'a file without an ending'}: "
            "end the output's name in .csv, .tsv, .xlsx, .parquet, .sav or .dta."
        )


def _check_sheet_size(file: DataFile) -> None:
    for count, limit, what in (
        (file.records, limits.EXCEL_ROWS - 1, "rows, and an Excel sheet holds"),
        (len(file.header), limits.EXCEL_COLUMNS, "columns, and an Excel sheet holds"),
        (file.records * len(file.header), limits.SHEET_CELLS, "cells, and the limit for a workbook is"),
    ):
        if count > limit:
            raise DataError(f"{file.where} has {count:,} {what} {limit:,}. Write .csv or .parquet instead.")


def convert(file: DataFile, target: Path, changes: Changes, sheets: Sheets) -> None:
    """Write the data, with the changes applied, in the format that the target's extension names."""
    ending = endings.format_of(target)
    if file.records and file.non_records:
        log.warning(f"The rows of {file.where} that are not records are left out of the {ending} file.")
    if ending in endings.TEXT:
        _write_text(file, target, changes)
        return
    typed = TypedData(file, changes)
    _report_losses(file, typed, ending)
    if ending in endings.PARQUET:
        from pyarrow import parquet

        with parquet.ParquetWriter(target, typed.schema) as writer:
            for batch in typed.batches():
                writer.write_batch(batch)
    elif ending in endings.WRITABLE_STATS:
        from editcheck.tables.stats.writing import save_table

        save_table(target, pa.Table.from_batches(typed.batches(), typed.schema))
    else:
        row = changes.row + np.searchsorted(file.empty_rows, changes.row, side="right")
        _write_workbook(typed, target, changes._replace(row=row), sheets)


def _report_losses(file: DataFile, typed: "TypedData", ending: str) -> None:
    """Warn of the columns that the target cannot hold as they are."""
    kinds = dict(zip(typed.kept, typed.schema.types, strict=True))
    if ending in endings.PARQUET:
        if tagged := [file.header[at] for at in file.tags if kinds[at] == cells.TEXT]:
            log.warning(f"Parquet has no missing values such as .a, so {listed(tagged)} must be text there.")
    elif zoned := [file.header[at] for at, kind in kinds.items() if getattr(kind, "tz", None)]:
        log.warning(f"A {ending} file has no time zones, so it gets the local times of {listed(zoned)}.")


def _write_text(file: DataFile, target: Path, changes: Changes) -> None:
    """Write delimited text. Text that looks like a formula is data, so it is reported but not altered."""
    risky: set[int] = set()

    def batches() -> Iterator[list[pa.Array]]:
        for batch in _changed(file, changes, typed=False):
            texts = [cells.as_text(column) for column in batch]
            if file.delimiter is None:  # text files had this risk already
                risky.update(at for at, column in enumerate(batch) if _has_formula(column, texts[at]))
            yield texts

    header = pa.array(file.header, cells.TEXT)
    semicolon = file.delimiter is not None and (file.delimiter == ";" or file.decimal == ",")
    write_delimited(target, header, batches(), delimiter_for(target, semicolon))
    if file.delimiter is None:
        risky.update(pc.indices_nonzero(cells.formula_like(header)).to_pylist())
    if risky:
        names = listed([file.header[at] for at in sorted(risky)])
        log.warning(
            f"{file.where} has text that starts with =, +, - or @, in {names}. It is written as it is, and "
            "Excel would run it as a formula. To open the output there, write .xlsx."
        )


def _has_formula(column: pa.Array, text: pa.Array) -> bool:
    if cells.is_number(column.type) or not cells.may_have_formulas(text):
        return False
    return bool(pc.and_not(cells.formula_like(text), cells.among(text, ["-"])).true_count)


def _write_workbook(typed: "TypedData", target: Path, changes: Changes, sheets: Sheets) -> None:
    from editcheck.tables.excel import Book, Mark

    def rows() -> Iterator[tuple[object, ...]]:
        yield tuple(typed.schema.names)
        for batch in typed.batches():
            columns = [
                _sheet_mixture(column)
                if at in typed.mixed and column.type == cells.TEXT
                else _sheet_values(column, at in typed.numbers_and_blanks or at in typed.numeric)
                for at, column in zip(typed.kept, batch, strict=True)
            ]
            yield from zip(*columns, strict=True)

    book = Book.new()
    book.add_sheet("Data", rows())
    column = {position: at for at, position in enumerate(typed.kept)}
    marks = [
        Mark(int(row) + 1, column[position], note, changed=new is not None)
        for row, position, new, note, _ in zip(*changes, strict=True)
    ]
    book.mark("Data", marks)
    book.add_frames(sheets)
    book.save(target)


def _sheet_values(column: pa.Array, numeric: bool) -> list[object]:
    if times.is_calendar(column.type) and times.is_far(column).true_count:
        return _sheet_mixture(cells.as_text(times.without_zone(column)))
    if getattr(column.type, "unit", "") == "ns":
        column = _in_microseconds(column)
    values = cells.python_values(precision.as_double(times.without_zone(column)))
    if numeric and column.type == cells.TEXT:  # a few unreadable cells do not make the others text
        numbers = pc.and_not(cells.matches(column, _NUMBER), cells.matches(column, _TOO_LONG)).to_pylist()
        return [float(str(value)) if number else value for value, number in zip(values, numbers, strict=True)]
    return values


def _in_microseconds(column: pa.Array) -> pa.Array:
    """Python's dates and times have no nanoseconds."""
    if pa.types.is_time(column.type):
        return times.cast(column, pa.time64("us"))
    return times.cast(
        times.without_zone(column), times.DURATION if times.is_clock(column.type) else times.MOMENT
    )


def _sheet_mixture(text: pa.Array) -> list[object]:
    """Native values with some text among them, such as .a. A sheet can keep each in its own type."""

    def value_of(cell: str) -> object:
        if cells.SHORT_NUMBER.fullmatch(cell):
            return float(cell)
        parsed = times.parse(cell)
        return cell if parsed is None else parsed

    return [cell and value_of(cell) for cell in text.to_pylist()]


def _changed(file: DataFile, changes: Changes, *, typed: bool) -> Iterator[list[pa.Array]]:
    """Yield batches of all columns with the changes applied; a changed column becomes text, or stays dates.

    Set `typed` for a target that stores numbers as numbers. Numeric fields then get a decimal point,
    where a copy from text to text would keep the file's own notation.
    """
    first = 0
    touched = {position: values for position, _, values in changes.by_column()}
    keeps_notation = file.delimiter is not None and not typed
    numeric = {at for at, column in file.wanted.items() if column.numeric and not file.truth_words(at)}
    for batch in file.batches(range(len(file.header))):
        # In another format, the noise of single precision could no longer be told from an error.
        for position, column in file.without_noise(dict(enumerate(batch))).items():
            batch[position] = column
        native_times = [at for at, column in enumerate(batch) if _has_native_times(file, column, at)]
        for position, wanted in file.wanted.items():
            text = cells.typed_text(batch[position])
            if position in numeric and text is not None and not keeps_notation:
                # Cleaning turns the user's missing-value codes into null, so put them back.
                canonical = file.cleaned(batch[position], position, first)
                batch[position] = pc.coalesce(canonical, cells.as_text(batch[position]))
            elif position in touched:
                column = batch[position]
                kind = times.type_for(column.type, touched[position]) if wanted.is_temporal else None
                batch[position] = cells.as_text(column) if kind is None else times.cast(column, kind)
        for position, tags in file.tags.items():
            batch[position] = pc.coalesce(tags.slice(first, len(batch[0])), cells.as_text(batch[position]))
        for position, rows, values in changes.within(first, len(batch[0])).by_column():
            if keeps_notation and file.wanted[position].numeric:
                values = [file.number_text(value, position, file.decimal) for value in values]
            kind = batch[position].type
            if kind == cells.TEXT:
                new = pa.array([value or None for value in values], cells.TEXT)
            else:
                new = times.from_texts(values, kind)
            batch[position] = cells.replaced(batch[position], rows, new)
        if typed:
            for position in native_times:
                if cells.typed_text(batch[position]) is not None:
                    batch[position] = times.parsed_column(cells.as_text(batch[position]))
        count = len(batch[0])
        yield _with_empty_rows(batch, file.empty_rows, first)
        first += count


def _has_native_times(file: DataFile, column: pa.Array, position: int) -> bool:
    """Whether a column of dates or times may have become text only because of cells that have now changed."""
    is_temporal = position in file.wanted and file.wanted[position].is_temporal
    return is_temporal and (cells.is_mixed(column) or position in file.tags)


def _with_empty_rows(batch: list[pa.Array], empty_rows: np.ndarray, first: int) -> list[pa.Array]:
    """Put the file's empty rows back into a batch that has `first` records above it."""
    count = len(batch[0])
    # Each one goes with the record above it; those at the top go with the first record.
    here = empty_rows[(np.maximum(empty_rows, 1) > first) & (np.maximum(empty_rows, 1) <= first + count)]
    if not len(here):
        return batch
    rows = np.insert(np.arange(count), here - first, -1)
    return [column.take(pa.array(rows, mask=rows < 0)) for column in batch]


def _plain_numbers(text: pa.Array) -> bool:
    """Whether every cell can be stored as a number without changing how it looks."""
    if (pc.max(pc.utf8_length(text)).as_py() or 0) > limits.EXCEL_DIGITS:
        return False
    return not cells.matches(text, f"^(?:{cells.SHORT_NUMBER.pattern})$").false_count


class TypedData:
    """The changed data with a type for each column. The types are inferred in a first pass."""

    def __init__(self, file: DataFile, changes: Changes) -> None:
        self._file = file
        self._changes = changes
        self._comma = file.delimiter is not None and file.decimal == ","
        raw = next(file.batches(range(len(file.header))))
        self._native = [column.type for column in raw]
        self.numeric = {position for position, column in file.wanted.items() if column.numeric}
        self.mixed = {
            at for at, kind in enumerate(self._native) if times.is_calendar(kind) or times.is_clock(kind)
        }
        """The columns of native values that may have text among them."""
        self.mixed |= {*file.tags, *(at for at, column in enumerate(raw) if cells.is_mixed(column))}
        self.numbers_and_blanks = (
            set() if file.delimiter is None else set(range(len(file.header))) - file.wanted.keys()
        )
        """Undeclared columns that hold only numbers and words such as NA. A sheet can mix the two."""
        kinds: list[set[pa.DataType]] = [set() for _ in file.header]
        for batch in _changed(file, changes, typed=True):
            for position, column in enumerate(batch):
                if position in self.numbers_and_blanks and not self._has_only_numbers_and_blanks(column):
                    self.numbers_and_blanks.remove(position)
                if cells.TEXT not in kinds[position]:
                    kinds[position].add(self._kind(column, position))
        # Drop the columns with no name and no content, which spreadsheets often leave behind.
        self.kept = [at for at, name in enumerate(file.header) if name.strip() or kinds[at] != {pa.null()}]
        names: dict[str, pa.DataType] = {}
        for at in self.kept:
            name = file.header[at] if file.header[at].strip() else f"column_{at + 1}"
            if name in names:
                name = f"{name}_{at + 1}"
            names[name] = self._common_kind(kinds[at] - {pa.null()}, at)
        self.schema = pa.schema(names)

    def _common_kind(self, kinds: set[pa.DataType], position: int) -> pa.DataType:
        """The type that holds all batches of a column, given the types of those that are not blank."""
        if not kinds:
            return pa.float64() if position in self.numeric else cells.TEXT
        if cells.TEXT in kinds:
            return cells.TEXT
        return kinds.pop() if len(kinds) == 1 else pa.float64()

    def _numbers(self, column: pa.Array, position: int) -> pa.Array:
        """The text of a column that may hold numbers, with null for blank."""
        text = cells.as_text(column)
        if position in self.numeric:
            field = self._file.wanted[position]
            text = pc.utf8_ltrim(pc.utf8_trim_whitespace(cells.without_errors(text, field.codes)), "+")
            return cells.nulled(text, cells.among(text, field.blanks + self._words_for_blank(position)))
        if self._comma:
            text = pc.replace_substring(pc.replace_substring(text, ".", "_"), ",", ".")
        return cells.empty_as_null(text)

    def _words_for_blank(self, position: int) -> tuple[str, ...]:
        return tuple(code for code in self._file.na.of(position) if not cells.SHORT_NUMBER.fullmatch(code))

    def _kind(self, column: pa.Array, position: int) -> pa.DataType:
        """The narrowest type that holds one batch of a column; the null type if all its cells are blank."""
        if cells.typed_text(column) is None:
            return column.type
        text = self._numbers(column, position).drop_null()
        native = self._native[position]
        if not len(text):
            return pa.null()
        if (
            pa.types.is_boolean(native)
            and cells.among(pc.utf8_upper(text), ("TRUE", "FALSE")).false_count == 0
        ):
            return native
        if position in self._file.wanted and self._file.wanted[position].is_verbatim:
            listing = self._comma and b"." in cells.raw_bytes(text)  # it was 1,3 and would be read as 1.3
            if listing or not _plain_numbers(text):
                return cells.TEXT
        if position not in self.numeric and not cells.is_number(native):
            declared = self._file.delimiter is None or position in self._file.wanted
            if not _plain_numbers(text):
                return cells.TEXT
            if declared and (self._file.delimiter is None or not self._has_number_codes(position)):
                return cells.TEXT
        if not cells.matches(text, _WHOLE).false_count and not pa.types.is_floating(native):
            return pa.int64()
        if cells.matches(text, _NUMBER).false_count:
            return cells.TEXT
        if native == cells.TEXT and cells.matches(text, _TOO_LONG).true_count:
            return cells.TEXT
        return pa.float64()

    def _has_only_numbers_and_blanks(self, column: pa.Array) -> bool:
        numbers = cells.filled(column)
        return _plain_numbers(numbers) and not (self._comma and b"." in cells.raw_bytes(numbers))

    def _has_number_codes(self, position: int) -> bool:
        """Whether all the field's categories can be stored as numbers unaltered."""
        return all(map(cells.fits_excel, self._file.wanted[position].named))

    def batches(self) -> Iterator[pa.RecordBatch]:
        for batch in _changed(self._file, self._changes, typed=True):
            columns = []
            for position, kind in zip(self.kept, self.schema.types, strict=True):
                column = batch[position]
                if kind == cells.TEXT:
                    column = cells.empty_as_null(cells.as_text(column))
                elif cells.typed_text(column) is not None:
                    column = self._numbers(column, position).cast(kind)
                columns.append(column)
            yield pa.record_batch(columns, self.schema)
