"""A sheet of a workbook as a table: read by calamine, and written back into the workbook itself."""

import datetime
import re
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from editcheck.base.errors import DataError
from editcheck.tables import cells, endings, limits, times
from editcheck.tables.data_file import Changes, DataFile, Sheets, log
from editcheck.tables.excel import Book, Mark, sheet_xml
from editcheck.tables.excel.reading import (
    all_rows,
    book_of,
    cell_text,
    choose_sheet,
    opened,
    restore_dates,
    restore_numbers,
    restore_times,
    worksheets,
)
from editcheck.tables.excel.record_rows import outside_table, record_rows, unused_rows
from editcheck.tables.excel.sheet_xml import EPOCH_1904, KEEP, reference, span
from editcheck.tables.header import HEAD_ROWS, listed
from editcheck.tables.options import ReadOptions, Wanted
from editcheck.tables.row_classifier import RowClassifier
from editcheck.tables.row_screen import Screen


class WorkbookFile(DataFile):
    """The sheet of a workbook that holds the data. It is loaded whole."""

    def __init__(self, path: Path, wanted: Sequence[Wanted] | None, options: ReadOptions) -> None:
        with opened(path) as reader:
            book = book_of(path)
            self._book = book
            self._sheet = choose_sheet(path, reader, book, wanted, options)
            self._all_formulas = list(sheet_xml.formulas(book.sheet_xml(self._sheet.name))) if book else []
        self.sheet = self._sheet.name
        self._columns: dict[int, pa.Array] = {}
        self._has_dates = cache(self._takes_dates)
        self._in_hours: set[int] = set()  # the numeric fields whose cells are durations
        super().__init__(path, self._sheet.names, wanted, options)
        self._book = None  # writing loads it afresh, so its memory is freed
        self.records = len(self._sheet.body)
        body = set(self._sheet.body)
        formulas = [cell for cell in self._all_formulas if cell.column in self.wanted and cell.row in body]
        self._formulas = {(cell.row, cell.column) for cell in formulas}
        self._check_formulas(formulas)
        if wanted is not None:
            self._check_merged()
            self._check_lists()

    @property
    def where(self) -> str:
        return f"{self.path}, sheet '{self._sheet.name}'"

    @property
    def default_ending(self) -> str:
        return self.path.suffix if self.path.suffix.lower() in endings.XLSX else ".xlsx"

    def _usual_mark(self) -> str | None:
        return None

    def _prepare(self) -> None:
        sheet = self._sheet

        def numbers(positions: Sequence[int]) -> np.ndarray:
            return self.as_numbers([[_array(sheet.column(at)) for at in positions]])

        restored = []
        dates = []
        is_ods = self.path.suffix.lower() == ".ods"
        for position, column in self._columns_to_restore().items():
            if column.is_time:
                restore_times(sheet, self._book, is_ods, position, column)
            elif column.numeric and _are_durations(sheet.column(position)):
                self._read_as_hours(position, is_ods)
            elif not column.is_verbatim:
                if column.is_date and self.declared:
                    self._restore_dates(position)
                restored_rows, unusable_rows = restore_numbers(sheet, self._book, is_ods, position, column)
                restored += [(row, position) for row in restored_rows]
                dates += [(row, position) for row in unusable_rows]
        unused = unused_rows(sheet, self._all_formulas)
        first_rows = [row for row in sheet.body[:HEAD_ROWS] if row not in unused]
        sample = [list(map(cell_text, sheet.rows[row])) for row in first_rows]
        screen = Screen(
            self.where, RowClassifier(self.header, self.declared, sample, self.na.all), self.options, numbers
        )
        columns = list(self.wanted) or [at for at, name in enumerate(self.header) if name.strip()][:1]
        outside = unused | outside_table(sheet, self._book, columns)
        body = record_rows(self.where, sheet, outside, self._all_formulas, columns, screen)
        self._sheet = sheet._replace(body=body)
        self.non_records = len(sheet.body) - len(body)
        kept = set(body)
        if restored:
            log.warning(
                f"{self.where}: the date format of {_named(restored)} is ignored, and the number is read."
            )
        dates = [cell for cell in dates if cell[0] in kept and cell[1] in self.wanted]
        if clock_cells := [cell for cell in dates if self.wanted[cell[1]].is_date]:
            log.warning(
                f"{self.where}: a time or negative number in {_named(clock_cells)} is unusable as a date. "
                "If it is a date before 1900 or a missing code, save the file as .xlsx."
            )
        if dates := [cell for cell in dates if self.wanted[cell[1]].numeric]:
            log.warning(
                f"{self.where}: a date or time in {_named(dates)} is unusable as a number. If it is one, "
                "give the cell the format General."
            )

    def _columns_to_restore(self) -> dict[int, Wanted]:
        """The fields, and other columns that start with times; without fields, those with dates too."""
        rows = [self._sheet.rows[row] for row in self._sheet.body[:HEAD_ROWS]]
        columns = {}
        for position, values in enumerate(zip(*rows, strict=True)):
            dates = [value for value in values if isinstance(value, datetime.date)]
            has_times = any(isinstance(value, datetime.time | datetime.timedelta) for value in values)
            if has_times and all(date.year <= EPOCH_1904.year for date in dates):
                columns[position] = Wanted(self.header[position], False, is_time=True)
            elif dates and self.declared is None:
                columns[position] = Wanted(self.header[position], False, is_date=True)
        return columns | dict(self.declared or {})

    def _restore_dates(self, position: int) -> None:
        if self._book and (rows := restore_dates(self._sheet, self._book, position, self.wanted[position])):
            places = _named([(row, position) for row in rows])
            log.warning(f"{self.where}: the number in {places} has no date format, but is read as a date.")

    def _read_as_hours(self, position: int, is_ods: bool) -> None:
        column = self.wanted[position]
        restore_times(self._sheet, self._book, is_ods, position, column)
        self._in_hours.add(position)
        log.warning(
            f"{self.where}: the durations in '{column.name}' are read as hours, 7:30 as 7.5. To read them as "
            "they stand, declare the field as time."
        )

    def _check_lists(self) -> None:
        """Warn where Excel, set to a decimal comma, seems to have made 1.3 of the two answers 1,3."""
        for position in [at for at, column in self.wanted.items() if column.is_verbatim]:
            by_row = dict(zip(self._sheet.body, self._sheet.column(position), strict=True))
            numbers = [(row, position) for row, cell in by_row.items() if type(cell) is float and cell % 1]
            texts = (cell for cell in by_row.values() if type(cell) is str)
            if numbers and any(re.fullmatch("[0-9]+(, ?[0-9]+)+", text) for text in texts):
                log.warning(
                    f"{self.where}: Excel has made a decimal number of {_named(numbers)}, where other cells "
                    "list answers. Format the column as Text and type these again."
                )

    def _check_formulas(self, formulas: list[sheet_xml.Formula]) -> None:
        """Refuse formulas that have no saved value."""
        if uncomputed := [(cell.row, cell.column) for cell in formulas if not cell.computed]:
            raise DataError(
                f"{self.where}: the file lacks the values of the formulas in {_named(uncomputed)}. "
                "Open it in Excel or LibreOffice and save it, so that they are calculated."
            )

    def _check_merged(self) -> None:
        """Refuse merged cells in the data: they look filled, but only the first holds the value."""
        body = self._sheet.body
        for (top, left), (bottom, right) in self._sheet.merged:
            rows = body[bisect_left(body, top) : bisect_left(body, bottom + 1)][:2]
            if any(
                left <= column <= right and (row, column) != (top, left)
                for row in rows
                for column in self.wanted
            ):
                area = f"{reference(top, left).decode()}:{reference(bottom, right).decode()}"
                raise DataError(f"{self.where}: the cells {area} are merged. Unmerge them and fill in each.")

    def batches(self, positions: Sequence[int]) -> Iterator[list[pa.Array]]:
        for position in set(positions) - self._columns.keys():
            values = self._sheet.column(position)
            self._columns[position] = _array(
                list(map(_hours, values)) if position in self._in_hours else values
            )
        yield [self._columns[position] for position in positions]

    def rewrite(self, target: Path, changes: Changes, sheets: Sheets) -> bool:
        if target.suffix.lower() not in endings.XLSX:
            return False
        stored = cache(self._stored)
        marks = [
            Mark(
                self._sheet.body[row],
                position,
                note,
                new is not None,
                stored(position, new, self._old(row, position)),
            )
            for row, position, new, note, _ in zip(*(column.tolist() for column in changes), strict=True)
        ]
        book = book_of(self.path)
        name = self._sheet.name
        try:
            if book is None or not book.editable:
                book, name = self._copied()
            had_marks = book.clear_earlier_run(name, sheets)
            lost, arrays = book.mark(name, marks)
            book.add_frames(sheets)
        except (KeyError, IndexError, ValueError) as error:
            raise DataError(
                f"{self.path} is built in a way that cannot be edited ({error}). "
                "Open it in Excel and save it again, or write .csv."
            ) from error
        book.save(target)
        if had_marks:
            log.info(f"The colours, notes and sheets that editcheck added to {self.path} are replaced.")
        if arrays:
            log.warning(
                f"{self.where}: a new value has replaced the array formula of {', '.join(arrays)}. "
                "All its cells now hold plain values."
            )
        self._report_formulas(lost, arrays, {mark.row for mark in marks if mark.changed})
        return True

    def _copied(self) -> tuple[Book, str]:
        """Copy the values of all sheets to a new workbook. Returns it with the data sheet's name in it."""
        book = Book.new()
        names = {}
        with opened(self.path) as reader:
            source = book_of(self.path)
            for name in reader.sheet_names:
                if name not in worksheets(reader):  # a chart, which has no values
                    continue
                ours = name == self._sheet.name
                rows = self._sheet.rows if ours else all_rows(self.path, reader, source, name)[0]
                names[name] = book.add_sheet(name, rows, self._sheet.header if ours else None)
        log.warning(
            f"Only the values of {self.path} are kept. Save it as .xlsx to keep formats and formulas too."
        )
        return book, names[self._sheet.name]

    def _stored(self, position: int, new: str | None, old: str) -> object:
        """Convert a new value to the type of the column's other cells: a number, date, boolean or text."""
        column = self.wanted[position]
        if new is None:
            return KEEP
        if not new:
            return column.blank_word if len(self.columns) == 1 else None  # an empty row would be skipped
        if position in self._in_hours:
            return datetime.timedelta(hours=float(new))
        if column.is_temporal and (value := _native_time(new)) is not None and self._has_dates(position):
            return value
        if column.is_verbatim and not cells.fits_excel(new):
            return new
        if column.numeric and new[-1].isdigit():
            exact = cell_text(float(new)) == new
            if exact and not self._is_spelt(position):
                return float(new)
            return self.number_text(new, position, ".", old)
        kinds = [type(self._sheet.rows[row][position]) for row in self._sheet.body[:1000]]
        if new.upper() in ("TRUE", "FALSE") and bool in kinds:
            return new.upper() == "TRUE"
        filled = sum(self._sheet.rows[row][position] != "" for row in self._sheet.body[:1000])
        if kinds.count(float) + kinds.count(int) > filled / 2 and _is_sole_code(new, column.named):
            return float(new)
        return new

    def _takes_dates(self, position: int) -> bool:
        """Whether a new date or time is stored as one: unless more cells have such text."""
        column = self._sheet.column(position)
        texts = sum(isinstance(cell, str) and times.parse(cell.strip()) is not None for cell in column)
        kinds = (datetime.date, datetime.time, datetime.timedelta)
        return sum(isinstance(cell, kinds) for cell in column) >= texts

    def _is_spelt(self, position: int) -> bool:
        """Whether the column's amounts are mostly text with a currency or percent sign."""
        if not self.has_units(position):
            return False
        column = self._columns[position]
        return not cells.is_mixed(column) or column.field("text").null_count < len(column) / 2

    def _old(self, row: int, position: int) -> str:
        """A cell's text, if its currency matters for the value that replaces it."""
        return (
            cell_text(self._sheet.rows[self._sheet.body[row]][position]) if self.has_units(position) else ""
        )

    def _report_formulas(self, lost: set[tuple[int, int]], arrays: list[str], changed_rows: set[int]) -> None:
        if lost:
            log.warning(f"{self.where}: a new value has replaced the formula in {_named(sorted(lost))}.")
        gone = lost | {span(area)[0] for area in arrays}
        if kept := sorted(cell for cell in self._formulas - gone if cell[0] in changed_rows):
            log.warning(
                f"{self.where}: the formulas in {_named(kept)} are in changed records, and Excel will "
                "recalculate them. Check the output again once Excel has saved it."
            )


def _are_durations(values: Sequence[object]) -> bool:
    """Whether a column has durations, and no numbers that they could be confused with."""
    kinds = set(map(type, values))
    return datetime.timedelta in kinds and kinds.isdisjoint({int, float})


def _hours(value: object) -> object:
    """A time or duration as a number of hours. Any other value stays as it is."""
    if isinstance(value, datetime.time):
        value = times.since_midnight(value)
    return value / datetime.timedelta(hours=1) if isinstance(value, datetime.timedelta) else value


def _native_time(text: str) -> object:
    """A new date or time in the type that a cell stores; None if it must be text, as with an offset."""
    value = times.parse(text)
    if isinstance(value, datetime.timedelta) and value.days == 0:
        return (datetime.datetime.min + value).time()
    return None if getattr(value, "tzinfo", None) else value


def _named(places: list[tuple[int, int]]) -> str:
    return listed([reference(*place).decode() for place in places]).replace("'", "")


def _is_sole_code(code: str, categories: tuple[str, ...]) -> bool:
    """Whether the code can be told from the others when stored as a number."""
    numbers = [float(text) for text in {code, *categories} if re.fullmatch(r"-?[0-9]{1,15}(\.[0-9]+)?", text)]
    return bool(re.fullmatch(r"-?[0-9]{1,15}(\.[0-9]+)?", code)) and numbers.count(float(code)) == 1


def _array(values: list[Any]) -> pa.Array:
    """Convert a column's cells to an Arrow array of their common type, or to a mixed column."""
    kinds = {type(value) for value in values if value != ""}
    if kinds <= {str}:
        return pa.array(values, cells.TEXT)
    if kinds <= {float, int}:
        numbers = np.array([np.nan if value == "" else value for value in values], float)
        # Remove rounding noise: 1.1 * 100 is stored as 110.00000000000001, though Excel shows 110.
        whole = np.round(numbers)
        noisy = (np.abs(numbers - whole) <= 2 * np.spacing(np.abs(whole))) & (np.abs(whole) < 1e12)
        numbers = np.where(noisy & (whole != 0), whole, numbers)
        array = pa.array(numbers, from_pandas=True)
        exact = np.isnan(numbers) | ((numbers == whole) & (np.abs(whole) < limits.EXACT_IN_DOUBLE))
        return array.cast(pa.int64()) if exact.all() else array
    if kinds == {datetime.date, datetime.datetime}:
        return pa.array([None if value == "" else times.as_moment(value) for value in values])
    if kinds == {datetime.time, datetime.timedelta}:
        return _array(
            [times.since_midnight(value) if type(value) is datetime.time else value for value in values]
        )
    if len(kinds) == 1:
        return pa.array([None if value == "" else value for value in values])
    return cells.mixed(
        pa.array([value if isinstance(value, str) else None for value in values], cells.TEXT),
        pa.array([None if isinstance(value, str) else cell_text(value) for value in values], cells.TEXT),
    )
