"""SPSS, Stata and SAS files, through pyreadstat. Labels and user-missing codes are kept.

These packages store dates as numbers, which only a variable's display format makes dates; see `Calendar`.
"""

import copy
import datetime
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from editcheck.base.dates import FIRST_DAY, LAST_DAY, day_number
from editcheck.base.errors import DataError
from editcheck.tables import cells, endings, limits, precision
from editcheck.tables.cells import iso_date
from editcheck.tables.data_file import Changes, DataFile, Sheets, log
from editcheck.tables.header import folded, listed
from editcheck.tables.notation import code_key
from editcheck.tables.options import ReadOptions, Wanted
from editcheck.tables.row_screen import RowRanges, report_empty_rows
from editcheck.tables.stats import spss, stata
from editcheck.tables.stats.writing import library, save

SPSS_CODES = 10**9
"""SPSS counts dates in seconds, and this is one in 1614. A user-missing value below it is a mere code."""

_SECONDS = 86_400
"""The seconds of a day."""
_GREGORIAN = day_number(1582, 10, 14)
"""Day 0 of SPSS: the eve of the Gregorian calendar."""
_SIXTIES = day_number(1960, 1, 1)
"""Day 0 of Stata and SAS."""

_READERS = {".zsav": "sav", ".xpt": "xport"}
"""The endings whose reader in pyreadstat is not named after them."""
_DATE_FORMAT = re.compile(r"%-?[td]|DATE|TIME|YY|YMD|8601")
"""A display format, of any of the packages, that may show a date."""


class Calendar(NamedTuple):
    """How a statistical package counts dates or moments."""

    first_day: int  # the day that is stored as 0, in days since 1970
    per_day: int
    has_time: bool
    midnight: int = 0  # the leap seconds that Stata's %tC has counted, or a new date would show a day early

    def number(self, date: datetime.date) -> float:
        """What the file stores for a date."""
        return float((day_number(*date.timetuple()[:3]) - self.first_day) * self.per_day + self.midnight)

    def dates(self, numbers: np.ndarray) -> pa.Array:
        """The dates that the numbers stand for; null for NaN, and outside the years 1 to 9999."""
        seconds = np.floor(numbers * _SECONDS / self.per_day) + self.first_day * _SECONDS
        known = (seconds >= FIRST_DAY * _SECONDS) & (seconds < (LAST_DAY + 1) * _SECONDS)
        moments = pa.array(np.where(known, seconds, 0).astype(np.int64), pa.timestamp("s"), mask=~known)
        return moments if self.has_time else moments.cast(pa.date32(), safe=False)

    def translated(self, numbers: np.ndarray, other: "Calendar") -> np.ndarray:
        """The same dates as another calendar counts them."""
        return numbers * other.per_day / self.per_day + (self.first_day - other.first_day) * other.per_day


_SPSS_CALENDARS = {
    "DATETIME|YMDHMS": Calendar(_GREGORIAN, _SECONDS, True),
    "[AEJS]?DATE|QYR|MOYR|WKYR": Calendar(_GREGORIAN, _SECONDS, False),
}
"""The calendars of SPSS, by how a display format starts."""
_STATA_CALENDARS = {
    "%-?tc": Calendar(_SIXTIES, 1000 * _SECONDS, True),
    "%-?tC": Calendar(_SIXTIES, 1000 * _SECONDS, True, 27_000),
    "%-?t?d": Calendar(_SIXTIES, 1, False),
}
"""The same for Stata, which counts moments in milliseconds."""
_SAS_CALENDARS = {
    "DATETIME|DATEAMPM|MDYAMPM|DT|NLDATM|EURDFDT|(B|E|IS)8601D[NTZ]": Calendar(_SIXTIES, _SECONDS, True),
    "DATE|DDMMYY|MMDDYY|YYMM|MONYY|WEEKDAT|WORDDAT|JULIAN|NLDATE|EURDF|(B|E|IS)8601DA": Calendar(
        _SIXTIES, 1, False
    ),
}
"""The same for SAS."""
_BY_ENDING = {".dta": _STATA_CALENDARS, ".sas7bdat": _SAS_CALENDARS, ".xpt": _SAS_CALENDARS}
"""The calendars of each kind of file. Any other ending is one of SPSS."""


class StatsFile(DataFile):
    """An SPSS, Stata or SAS file. It is loaded whole."""

    is_typed = True

    def __init__(self, path: Path, wanted: Sequence[Wanted] | None, options: ReadOptions) -> None:
        self.path = path
        self._encoding = options.encoding
        self._check_size()
        self._raw_dates: list[str] = []  # the columns that hold a date which Python cannot represent
        frame, self.meta = self._load(raw_dates=False)
        self._calendars = self._with_stored_dates(frame, wanted)
        self._letters = {name: frame[name].map(_letter_code) for name in self.meta.missing_user_values}
        self._columns = [_array(series) for _, series in frame.items()]
        if not self._columns:
            raise DataError(f"{path} has no columns.")
        for position, name in enumerate(frame.columns):
            if name in self.meta.missing_user_values:  # Stata's missing values .a to .z are read as letters
                self._columns[position] = _array(pd.to_numeric(frame[name], errors="coerce"))
            if self.meta.readstat_variable_types.get(name) == "float" and pa.types.is_floating(
                self._columns[position].type
            ):
                self._columns[position] = self._columns[position].cast(pa.float32())
        coded = frame[list(self.meta.missing_user_values)].notna().any(axis=1).to_numpy()
        empty = cells.empty_rows(self._columns)
        self._rows = np.delete(np.arange(len(frame)), empty[~coded[empty]])
        report_empty_rows(str(path), len(frame) - len(self._rows))
        named = RowRanges(options.skip_rows, "--skip-rows").mask(np.arange(len(self._rows)) + 1)
        self._rows = self._rows[~named]
        self.non_records = int(named.sum())
        # The value labels of the columns for which the rules use them instead of codes.
        self._labels: dict[int, dict[Any, str]] = {}
        super().__init__(path, list(frame.columns), wanted, options)
        for position, column in self.wanted.items():
            stored = self._columns[position]
            is_single = self.meta.readstat_variable_types.get(self.header[position]) == "float"
            if (
                column.balances
                and is_single
                and (pc.max(pc.abs(stored)).as_py() or 0) > precision.EXACT_WHOLE
            ):
                self._columns[position] = stored.cast(
                    pa.float32(), safe=False
                )  # even whole numbers are rounded
            labels = self.meta.variable_value_labels.get(self.header[position], {})
            if _rules_use_labels(labels, column.categories):
                codes = self.na.declared[position]
                self._labels[position] = {
                    code: label for code, label in labels.items() if code_key(code) not in codes
                }

    def _with_stored_dates(self, frame: pd.DataFrame, wanted: Sequence[Wanted] | None) -> dict[int, Calendar]:
        """Put the stored numbers into the columns of date fields, and return their calendars.

        pyreadstat knows few of the date formats, and makes dates of missing codes too.
        """
        names = {folded(column.name) for column in wanted or () if column.is_date}
        calendars = {
            position: calendar
            for position, name in enumerate(frame.columns)
            if (wanted is None or folded(name) in names or name in self.meta.missing_user_values)
            and (calendar := _calendar_of(self.path.suffix.lower(), self.meta.original_variable_types[name]))
        }
        if calendars:
            stored, meta = self._read(disable_datetime_conversion=True)
            self._repair_blanks(stored, meta)
            for name in frame.columns[list(calendars)]:
                frame[name] = stored[name]
                if name in meta.missing_ranges:
                    self.meta.missing_ranges[name] = meta.missing_ranges[name]
            self._raw_dates = [name for name in self._raw_dates if name not in frame.columns[list(calendars)]]
        return calendars

    def _check_size(self) -> None:
        _, meta = self._read(metadataonly=True, disable_datetime_conversion=True)
        if (meta.number_rows or 0) * meta.number_columns > limits.LOADED_CELLS:
            raise DataError(
                f"{self.path} has {meta.number_rows:,} rows and {meta.number_columns:,} columns; the "
                f"limit for its format is {limits.LOADED_CELLS:,} cells. Save it as CSV or Parquet."
            )

    def _load(self, *, raw_dates: bool) -> tuple[pd.DataFrame, Any]:
        """Read the file. A column with an absurd date stays as numbers, so that it stops nothing."""
        try:
            frame, meta = self._read(disable_datetime_conversion=raw_dates)
        except DataError:
            frame, meta = self._with_possible_dates()
        self._repair_blanks(frame, meta)
        return frame, meta

    def _repair_blanks(self, frame: pd.DataFrame, meta: Any) -> None:
        if lettered := [
            name for name in meta.missing_user_values if meta.readstat_variable_types[name].startswith("int")
        ]:
            # Once an integer column has had a code such as .a, pyreadstat reads "." as an arbitrary number.
            plain, _ = self._read(usecols=lettered, user_missing=False, disable_datetime_conversion=True)
            for name in lettered:
                frame[name] = frame[name].where(plain[name].notna() | (frame[name].map(_letter_code) != ""))

    def _with_possible_dates(self) -> tuple[pd.DataFrame, Any]:
        frame, meta = self._read(disable_datetime_conversion=True)
        self._raw_dates = []
        for name, form in meta.original_variable_types.items():
            try:
                if _DATE_FORMAT.search(form or ""):
                    frame[name] = self._read(usecols=[name])[0][name]
            except DataError:
                self._raw_dates.append(name)
        return frame, meta

    def _read(self, **options: object) -> tuple[pd.DataFrame, Any]:
        ending = self.path.suffix.lower()
        pyreadstat = library(self.path)
        if ending in endings.WRITABLE_STATS:
            options.setdefault("user_missing", True)
        if self._encoding and ending != ".por":
            options["encoding"] = self._encoding
        try:
            frame, meta = getattr(pyreadstat, f"read_{_READERS.get(ending, ending[1:])}")(
                self.path, **options
            )
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, OverflowError) as error:
            with self.path.open("rb") as file:
                if b"ENCRYPTED" in file.read(20):
                    raise DataError(f"{self.path} has a password. Save a copy without one.") from None
            raise DataError(
                f"{self.path} cannot be read: {error}. Save it again, or give --encoding."
            ) from None
        return frame, meta

    @property
    def default_ending(self) -> str:
        ending = self.path.suffix.lower()
        if ending in endings.WRITABLE_STATS:
            return self.path.suffix
        return ".sav" if ending == ".por" else ".csv"

    def batches(self, positions: Sequence[int]) -> Iterator[list[pa.Array]]:
        yield [self._labelled(position).take(self._rows) for position in positions]

    def _labelled(self, position: int) -> pa.Array:
        """The column, with dates in place of their numbers, and value labels if the rules use those."""
        column = self._columns[position]
        if position in self._calendars:
            dates = cells.nulled(
                self._calendars[position].dates(self._as_double(position)), self._is_code(position)
            )
            if dates.null_count == column.null_count:
                return dates
            return cells.mixed(cells.nulled(cells.as_text(column), dates.is_valid()), cells.as_text(dates))
        if position not in self._labels:
            return column
        labels = {code: label for code, label in self._labels[position].items() if _is_value(code, column)}
        at = pc.index_in(column, pa.array(list(labels)).cast(column.type, safe=False))
        return pc.coalesce(pa.array(list(labels.values()), cells.TEXT).take(at), cells.as_text(column))

    def _is_code(self, position: int) -> pa.Array:
        """Which numbers in a column of dates are codes for no answer. A user-missing date stays a date."""
        numbers = self._as_double(position)
        codes = self.na.declared.get(position, set())
        declared = np.isin(numbers, [code for code in codes if isinstance(code, float)])
        return pc.or_(declared, pc.and_(self._is_user_missing(position), np.abs(numbers) < SPSS_CODES))

    def _is_user_missing(self, position: int) -> pa.Array:
        codes = self._columns[position]
        missing = pa.array(np.zeros(len(codes), bool))
        for span in self.meta.missing_ranges.get(self.header[position], ()):
            if _is_value(span["lo"], codes):
                values = codes if codes.type == cells.TEXT else codes.cast(pa.float64())
                inside = pc.and_(pc.greater_equal(values, span["lo"]), pc.less_equal(values, span["hi"]))
                missing = pc.or_(missing, inside.fill_null(False))
        return missing

    def blanks_as_typed(self, rows: np.ndarray, positions: np.ndarray) -> np.ndarray:
        typed = super().blanks_as_typed(rows, positions)
        for name, letters in self._letters.items():
            asked = np.flatnonzero(
                (positions == self.header.index(name)) & (typed == "") & (rows < len(self._rows))
            )
            typed[asked] = letters.to_numpy(object)[self._rows[rows[asked]]]
        return typed

    def cleaned(self, raw: pa.Array, position: int, first_row: int) -> pa.Array:
        """User-missing codes are blank, unless they are among the field's categories or missing codes."""
        named = set(map(code_key, self.wanted[position].named))
        missing = self._is_user_missing(position).take(self._rows)
        if missing.true_count:
            self._blanked.add(position)
            text = cells.as_text(raw)
            legal = [value for value in text.filter(missing).unique().to_pylist() if code_key(value) in named]
            raw = cells.nulled(raw, pc.and_not(missing, pc.is_in(text, pa.array(legal, cells.TEXT))))
        raw = super().cleaned(raw, position, first_row)
        letters = self._letters.get(self.header[position])
        if letters is None:
            return raw
        declared = letters.isin(self.wanted[position].missing)
        if not declared.any():
            return raw
        return pc.coalesce(pa.array(letters.where(declared), cells.TEXT).take(self._rows), cells.as_text(raw))

    def rewrite(self, target: Path, changes: Changes, sheets: Sheets) -> bool:
        ending = target.suffix.lower()
        source_ending = self.path.suffix.lower()
        same = ending == source_ending or (
            ending in endings.SPSS and source_ending in (*endings.SPSS, ".por")
        )
        if self._raw_dates and not same:
            log.warning(
                f"{self.path} has an impossible date in {listed(self._raw_dates)}, so the dates there are "
                "written as the numbers that the file stores."
            )
        if ending not in endings.WRITABLE_STATS:
            if self.meta.missing_ranges:
                log.warning(
                    f"The user-missing codes of {listed(list(self.meta.missing_ranges))} are kept, "
                    f"but a {ending} file cannot mark them as missing. Name them with --na when you read it."
                )
            return False
        formats = {}
        if not same:
            formats = {at: _usual_format(ending, old.has_time) for at, old in self._calendars.items()}
        calendars = self._calendars | {at: _calendar_of(ending, form) for at, form in formats.items()}
        coded = []
        retyped = []
        for position, rows, values in changes.by_column():
            needs_text = self._needs_text(position, set(values) - {""})
            if needs_text:
                retyped.append(position)
            codes = {
                value: value if needs_text else self._code(position, value, calendars.get(position))
                for value in set(values)
            }
            coded.append((position, self._rows[rows], [codes[value] for value in values]))
        if same and source_ending != ".por" and not retyped:
            patched = self._patched(coded, ending)
            if patched:
                target.write_bytes(patched)
                return True
        frame, _ = self._load(raw_dates=same)  # raw dates differ between SPSS, Stata and SAS
        for position, column in enumerate(self._columns):
            if column.type == pa.float32():
                name = self.header[position]
                doubles = pd.Series(self._as_double(position))
                frame[name] = doubles.where(doubles.notna(), frame[name])
        meta = copy.deepcopy(self.meta)
        for position, calendar in calendars.items():
            if calendar and not same:
                frame[self.header[position]] = self._translated(position, calendar)
        for position in retyped:
            formats.pop(position, None)
            self._as_text_variable(position, frame, meta)
        for position, rows, stored in coded:
            values_now = frame[self.header[position]].to_numpy(object, copy=True)
            values_now[rows] = stored
            frame[self.header[position]] = pd.Series(values_now, dtype=object)
        save(target, frame, meta, same=same, formats={self.header[at]: form for at, form in formats.items()})
        return True

    def _translated(self, position: int, calendar: Calendar) -> np.ndarray:
        """A column of dates as another package counts them. Its user-missing values become blank."""
        numbers = self._as_double(position)
        dates = np.where(
            self._is_code(position), numbers, self._calendars[position].translated(numbers, calendar)
        )
        return np.where(self._is_user_missing(position), np.nan, dates)

    def _needs_text(self, position: int, values: set[str]) -> bool:
        """Whether a numeric variable cannot hold new text, such as the answers "1 3"."""
        column = self.wanted[position]
        if column.numeric or column.categories or self._columns[position].type == cells.TEXT:
            return False
        return not all(map(iso_date if position in self._calendars else cells.fits_excel, values))

    def _as_text_variable(self, position: int, frame: pd.DataFrame, meta: Any) -> None:
        name = self.header[position]
        log.warning(
            f"'{name}' is numeric in {self.path}, and cannot hold its new values. The output is written "
            "anew, with that variable as text and without its labels and missing codes."
        )
        frame[name] = cells.as_text(self._labelled(position)).fill_null("").to_pylist()
        meta.original_variable_types[name] = ""
        for by_variable in (meta.variable_value_labels, meta.missing_ranges, meta.missing_user_values):
            by_variable.pop(name, None)

    def _patched(self, coded: list[tuple[int, np.ndarray, list[object]]], ending: str) -> bytes | None:
        """The file's bytes with the changes; None, with a warning, if it must be written anew."""
        original = self.path.read_bytes()
        if ending in endings.SPSS:
            storage = [self.meta.variable_storage_width[name] for name in self.header]
            encoding = self._encoding or self.meta.file_encoding or "utf-8"
            patched = spss.patched(
                original, storage, len(self._columns[0]), coded, encoding, ending == ".zsav"
            )
            lost = "its attributes"
            if spss.is_weighted(original):
                lost += " and its weighting (give WEIGHT BY again)"
        else:
            patched = stata.patched(original, coded, self._encoding, self._as_double)
            lost = "its notes, its storage types and the names of its label sets"
        if patched is None:
            log.warning(f"The output cannot be a patched copy of {self.path}, so it loses {lost}.")
        return patched

    def _as_double(self, position: int) -> np.ndarray:
        """A column's numbers as they were read, so that no noise of single precision passes for an error."""
        column = self.without_noise(dict(enumerate(self._columns))).get(position, self._columns[position])
        return precision.as_doubles(column)

    def _code(self, position: int, value: str, calendar: Calendar | None) -> object:
        """The value to store for a new value: the code of its label, or else the number or text itself."""
        if calendar and (date := iso_date(value)):
            return calendar.number(date)
        for code, label in self._labels.get(position, {}).items():
            if value and folded(label) == folded(value):
                return code
        if self._columns[position].type == cells.TEXT:
            return self.number_text(value, position, ".") if self.wanted[position].numeric else value
        try:
            return float(value or "nan")
        except ValueError:
            raise DataError(
                f"{self.path} has no code for '{value}' in column '{self.header[position]}'. "
                "Give it a value label there, or write .csv or .xlsx."
            ) from None


def _calendar_of(ending: str, format: str | None) -> Calendar | None:
    """The calendar of a variable with this display format, or None if it shows no dates."""
    known = _BY_ENDING.get(ending, _SPSS_CALENDARS)
    return next((calendar for start, calendar in known.items() if re.match(start, format or "")), None)


def _usual_format(ending: str, has_time: bool) -> str:
    """The display format for dates that come from another package."""
    if ending == ".dta":
        return "%tc" if has_time else "%td"
    return "DATETIME20" if has_time else "DATE11"


def _array(series: pd.Series) -> pa.Array:
    column = cells.from_series(series)
    if pa.types.is_null(column.type):
        return column.cast(pa.float64())
    if pa.types.is_floating(column.type):
        try:
            return column.cast(pa.int64())  # these formats give whole numbers as floats
        except pa.ArrowInvalid:
            return column
    return column.cast(cells.TEXT) if cells.is_text(column.type) else column


def _letter_code(value: object) -> str:
    """A missing value such as .a in the way that Stata and SAS show it; "" for anything else."""
    return f".{value}" if isinstance(value, str) else ""


def _is_value(code: object, column: pa.Array) -> bool:
    """Whether the code is of the column's own type, text or number."""
    return column.type == cells.TEXT if isinstance(code, str) else cells.is_number(column.type)


def _rules_use_labels(labels: dict[Any, str], categories: tuple[str, ...]) -> bool:
    """Whether the field's categories match more of the value labels than of the codes."""
    named = set(map(code_key, categories))
    return len(named & set(map(code_key, labels.values()))) > len(named & set(map(code_key, labels)))
