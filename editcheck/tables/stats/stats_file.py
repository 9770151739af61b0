"""SPSS, Stata and SAS files, through pyreadstat. Labels and user-missing codes are kept.

These packages store dates as numbers, and are always read so; see `calendars`.
"""

import copy
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from editcheck.base.errors import DataError
from editcheck.tables import cells, endings, precision, times
from editcheck.tables.data_file import Changes, DataFile, Sheets, log
from editcheck.tables.header import folded, listed
from editcheck.tables.notation import code_key
from editcheck.tables.options import ReadOptions, Variable, Wanted
from editcheck.tables.row_screen import RowRanges, report_empty_rows
from editcheck.tables.stats import calendars, spss, stata
from editcheck.tables.stats.calendars import Calendar
from editcheck.tables.stats.missing_values import former_code
from editcheck.tables.stats.stored import StoredData, is_value
from editcheck.tables.stats.writing import save

SPSS_CODES = 10**9
"""SPSS counts dates in seconds, and this is one in 1614. A user-missing value below it is a mere code."""

_PERIODS = re.compile("%-?t[wmqhb]")
"""Stata's formats for weeks, months, quarters, half-years and business days, which are not dates."""

Coded = list[tuple[int, np.ndarray, list[object]]]
"""For each changed column: its position, the rows of the file, and the values to store."""


class StatsFile(DataFile):
    """An SPSS, Stata or SAS file. It is loaded whole."""

    is_typed = True

    def __init__(self, path: Path, wanted: Sequence[Wanted] | None, options: ReadOptions) -> None:
        self.path = path
        self._encoding = options.encoding
        self._stored = StoredData(path, options.encoding)
        self.meta = self._stored.meta
        self._columns = self._stored.columns
        self._empty = self._stored.empty_rows()
        self._rows = np.delete(np.arange(len(self._columns[0])), self._empty)
        report_empty_rows(str(path), len(self._empty))
        named = RowRanges(options.skip_rows, "--skip-rows").mask(np.arange(len(self._rows)) + 1)
        self._rows = self._rows[~named]
        self.non_records = int(named.sum())
        # The value labels of the columns for which the rules use them instead of codes.
        self._labels: dict[int, dict[Any, str]] = {}
        self._calendars: dict[int, Calendar] = {}  # of the columns that are read as dates or times
        super().__init__(path, self._stored.names, wanted, options)
        for position, column in self.wanted.items():
            stored = self._columns[position]
            is_rounded = column.balances and self._stored.is_single(position)
            if is_rounded and (pc.max(pc.abs(stored)).as_py() or 0) > precision.EXACT_WHOLE:
                self._columns[position] = stored.cast(pa.float32(), safe=False)  # even its whole numbers
            labels = self.meta.variable_value_labels.get(self.header[position], {})
            if _rules_use_labels(labels, column.categories):
                codes = self.na.declared[position]
                self._labels[position] = {
                    code: label
                    for code, label in labels.items()
                    if is_value(code, stored) and code_key(code) not in codes
                }

    def _prepare(self) -> None:
        """Find the columns of dates and times. One that the rules declare as numbers is read as stored."""
        for position, name in enumerate(self.header):
            calendar = calendars.calendar_of(
                self.path.suffix.lower(), self.meta.original_variable_types[name]
            )
            if calendar is None or self._columns[position].type == cells.TEXT:
                continue
            column = self.wanted.get(position, Wanted(name, False))
            if column.numeric:
                log.warning(
                    f"{self.path}: '{name}' is read as a number of {calendar.unit}. To read it as its format "
                    f"shows it, declare it as {calendar.shows}."
                )
            else:
                numbers = precision.as_doubles(self._columns[position])
                self._calendars[position] = calendars.fitted(calendar, numbers, column.is_time)

    @property
    def default_ending(self) -> str:
        ending = self.path.suffix.lower()
        if ending in endings.WRITABLE_STATS:
            return self.path.suffix
        return ".sav" if ending == ".por" else ".csv"

    @cached_property
    def variables(self) -> Mapping[str, Variable]:
        weight = None
        if self.path.suffix.lower() in endings.SPSS:
            weight = spss.weight_position(self.path.read_bytes(), self._stored.storage)
        return {column.name: self._variable(at, at == weight) for at, column in self.wanted.items()}

    def _variable(self, position: int, is_weight: bool) -> Variable:
        name = self.header[position]
        labels = self._stored.value_labels(position)
        spans = self.meta.missing_ranges.get(name, ())
        stored = cells.as_text(self._columns[position].unique()).to_pylist() if labels else ()
        return Variable(
            self.meta.column_names_to_labels.get(name) or "",
            labels,
            self._missing_counts(position),
            missing_ranges=tuple((span["lo"], span["hi"]) for span in spans if span["lo"] < span["hi"]),
            used=frozenset(labels.keys() & stored),
            is_temporal=position in self._calendars,
            is_weight=is_weight,
        )

    @cached_property
    def tags(self) -> Mapping[int, pa.Array]:
        return {position: tags.take(self._rows) for position, tags in self._stored.tags.items()}

    @property
    def empty_rows(self) -> np.ndarray:
        return np.searchsorted(self._rows, self._empty)

    def _missing_counts(self, position: int) -> dict[str, int]:
        """The user-missing values and tags that are declared, labelled or used, each with its count."""
        counts = dict.fromkeys(self._stored.missing_codes(position), 0)
        if (texts := self._missing_texts(position)) is not None:
            counts.update(Counter(texts.drop_null().to_pylist()))
        return {code.strip(): count for code, count in counts.items() if code.strip()}

    def _missing_texts(self, position: int) -> pa.Array | None:
        """Each record's user-missing value or tag as text, or None if the column has neither."""
        if position in self.tags:
            return self.tags[position]
        is_missing = self._stored.is_user_missing(position)
        if not is_missing.true_count:
            return None
        return cells.as_text(cells.nulled(self._labelled(position), pc.invert(is_missing))).take(self._rows)

    def batches(self, positions: Sequence[int]) -> Iterator[list[pa.Array]]:
        yield [self._labelled(position).take(self._rows) for position in positions]

    def _labelled(self, position: int) -> pa.Array:
        """The column, with dates in place of their numbers, and value labels if the rules use those."""
        column = self._columns[position]
        if position in self._calendars:
            dates = self._dates(position)
            if dates.null_count == column.null_count:
                return dates
            return cells.mixed(cells.nulled(cells.as_text(column), dates.is_valid()), cells.as_text(dates))
        if position not in self._labels:
            return column
        labels = self._labels[position]
        at = pc.index_in(column, pa.array(list(labels)).cast(column.type, safe=False))
        return pc.coalesce(pa.array(list(labels.values()), cells.TEXT).take(at), cells.as_text(column))

    def _dates(self, position: int) -> pa.Array:
        """A column's dates or times, with null for its codes and for numbers that can be none."""
        numbers = precision.as_doubles(self._columns[position])
        return self._calendars[position].values(np.where(self._is_code(position), np.nan, numbers))

    def _is_code(self, position: int) -> pa.Array:
        """Which numbers in a column of dates are codes for no answer. A user-missing date stays a date."""
        numbers = precision.as_doubles(self._columns[position])
        codes = self.na.declared.get(position, set())
        declared = np.isin(numbers, [code for code in codes if isinstance(code, float)])
        return pc.or_(declared, pc.and_(self._stored.is_user_missing(position), np.abs(numbers) < SPSS_CODES))

    def blanks_as_typed(self, rows: np.ndarray, positions: np.ndarray) -> np.ndarray:
        typed = super().blanks_as_typed(rows, positions)
        for position, tags in self.tags.items():
            asked = np.flatnonzero((positions == position) & (typed == "") & (rows < len(self._rows)))
            typed[asked] = tags.take(rows[asked]).fill_null("").to_pylist()
        return typed

    def cleaned(self, raw: pa.Array, position: int, first_row: int) -> pa.Array:
        """User-missing values and tags are blank, unless they are among the field's categories or codes."""
        texts = self._missing_texts(position)
        if texts is None:
            return super().cleaned(raw, position, first_row)
        self._blanked.add(position)
        raw = super().cleaned(cells.nulled(raw, texts.is_valid()), position, first_row)
        coded = texts.dictionary_encode()
        named = [self._as_named(position, code) for code in coded.dictionary.to_pylist()]
        if not any(named):
            return raw
        return pc.coalesce(pa.array(named, cells.TEXT).take(coded.indices), cells.as_text(raw))

    def _as_named(self, position: int, code: str) -> str | None:
        """How the field spells a user-missing value or a tag, or None if it does not name it."""
        column = self.wanted[position]
        named = {code_key(name): name for name in column.named}
        if position in self._stored.tags:  # SAS prints .A as A
            named = {code_key(f".{name}"): name for name in column.codes if name.isalpha()} | named
        if code in column.named:
            return code
        former = former_code(self._stored.value_labels(position).get(code, ""))
        return named.get(code_key(code)) or (former and named.get(code_key(former)))

    def rewrite(self, target: Path, changes: Changes, sheets: Sheets) -> bool:
        ending = target.suffix.lower()
        source_ending = self.path.suffix.lower()
        same = ending == source_ending or (
            ending in endings.SPSS and source_ending in (*endings.SPSS, ".por")
        )
        if not same:
            self._report_losses(ending)
        if ending not in endings.WRITABLE_STATS:
            return False
        formats = {}
        new_calendars = dict(self._calendars)
        for position in () if same else self._calendars:
            formats[position], new_calendars[position] = calendars.for_new_variable(
                ending, self._dates(position).type
            )
        coded: Coded = []
        retyped = []
        for position, rows, values in changes.by_column():
            stored: list[object] = list(values)
            if self._needs_text(position, set(values) - {""}):
                retyped.append(position)
            else:
                codes = {
                    value: self._code(position, value, new_calendars.get(position)) for value in set(values)
                }
                donors = changes.donor[(changes.position == position) & pd.notna(changes.new)]
                stored = self._as_donated(position, [codes[value] for value in values], donors)
            coded.append((position, self._rows[rows], stored))
        if same and source_ending != ".por" and not retyped:
            patched = self._patched(coded, ending)
            if patched:
                target.write_bytes(patched)
                return True
        frame, _ = self._stored.load()
        meta = copy.deepcopy(self.meta)
        for position, column in enumerate(self._columns):
            name = self.header[position]
            if position in formats:
                numbers = pd.Series(new_calendars[position].numbers(self._dates(position)))
                frame[name] = numbers.where(numbers.notna(), frame[name])
            elif column.type == pa.float32():
                doubles = pd.Series(self._as_double(position))
                frame[name] = doubles.where(doubles.notna(), frame[name])
        for position in formats:
            self._translate_missing_dates(position, new_calendars[position], meta)
        for position in retyped:
            formats.pop(position, None)
            self._as_text_variable(position, frame, meta)
        for position, rows, stored in coded:
            values_now = frame[self.header[position]].to_numpy(object, copy=True)
            values_now[rows] = stored
            frame[self.header[position]] = pd.Series(values_now, dtype=object)
        save(target, frame, meta, same=same, formats={self.header[at]: form for at, form in formats.items()})
        return True

    def _translate_missing_dates(self, position: int, calendar: Calendar, meta: Any) -> None:
        """Count the user-missing dates of SPSS as the dates themselves are now counted."""
        for span in meta.missing_ranges.get(self.header[position], ()):
            for end, number in span.items():
                date = self._calendars[position].values(np.array([number], float))
                if number >= SPSS_CODES and not date.null_count:
                    span[end] = calendar.numbers(date)[0]

    def _report_losses(self, ending: str) -> None:
        """Warn of what a file of another kind cannot hold."""
        impossible = [
            self.header[position]
            for position in self._calendars
            if self._dates(position).null_count
            > self._columns[position].null_count + self._is_code(position).true_count
        ]
        if impossible:
            log.warning(
                f"{self.path} has an impossible date in {listed(impossible)}. It is written as the number "
                "that the file stores."
            )
        formats = self.meta.original_variable_types
        if periods := [name for name in self.header if _PERIODS.match(formats[name] or "")]:
            log.warning(f"The periods in {listed(periods)} are written as Stata counts them, from 1960.")
        if self.meta.missing_ranges and ending not in endings.WRITABLE_STATS:
            log.warning(
                f"The user-missing codes of {listed(list(self.meta.missing_ranges))} are kept, "
                f"but a {ending} file cannot mark them as missing. Name them with --na when you read it."
            )

    def _needs_text(self, position: int, values: set[str]) -> bool:
        """Whether a numeric variable cannot hold new text, such as the answers "1 3"."""
        column = self.wanted[position]
        if column.numeric or column.categories or self._columns[position].type == cells.TEXT:
            return False
        if position in self._calendars:
            return times.type_for(self._dates(position).type, values) is None
        return not all(map(cells.fits_excel, values))

    def _as_text_variable(self, position: int, frame: pd.DataFrame, meta: Any) -> None:
        name = self.header[position]
        log.warning(
            f"'{name}' is numeric in {self.path}, and cannot hold its new values. The output is written "
            "anew, with that variable as text and without its labels and missing codes."
        )
        text = cells.as_text(self._labelled(position))
        frame[name] = pc.coalesce(self._stored.tags.get(position, text), text).fill_null("").to_pylist()
        meta.original_variable_types[name] = ""
        for by_variable in (meta.variable_value_labels, meta.missing_ranges, meta.missing_user_values):
            by_variable.pop(name, None)

    def _patched(self, coded: Coded, ending: str) -> bytes | None:
        """The file's bytes with the changes; None, with a warning, if it must be written anew."""
        original = self.path.read_bytes()
        if ending in endings.SPSS:
            encoding = self._encoding or self.meta.file_encoding or "utf-8"
            patched = spss.patched(
                original, self._stored.storage, len(self._columns[0]), coded, encoding, ending == ".zsav"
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
        if calendar and (kind := times.type_for(pa.null(), [value])) is not None:
            return float(calendar.numbers(times.from_texts([value], kind))[0])
        labels = self._labels.get(position, {})
        if codes := [code for code, label in labels.items() if value and folded(label) == folded(value)]:
            return self._commonest(position, codes)
        if self._columns[position].type == cells.TEXT:
            return self.number_text(value, position, ".") if self.wanted[position].numeric else value
        name = self.header[position]
        try:
            number = float(value or "nan")
        except ValueError:
            raise DataError(
                f"{self.path} has no code for '{value}' in column '{name}'. "
                "Give it a value label there, or write .csv or .xlsx."
            ) from None
        may_be_missing = self.wanted[position].numeric and name in self.meta.missing_ranges
        if may_be_missing and self._stored.is_user_missing(position, pa.array([number])).true_count:
            raise DataError(
                f"{self.path}: the new value {value} of '{name}' is user-missing there, and would be taken "
                "for no answer. Give the field bounds that leave such values out, or write .csv or .xlsx."
            )
        return number

    def _commonest(self, position: int, codes: list[Any]) -> object:
        """Of several codes with one label, that which most cells have; a missing value only if all are."""
        if len(codes) == 1:
            return codes[0]
        answers = self._columns[position].filter(pc.invert(self._stored.is_user_missing(position)))
        counts = Counter(answers.to_pylist())
        return max(codes, key=lambda code: counts[code])

    def _as_donated(self, position: int, codes: list[object], donors: np.ndarray) -> list[object]:
        """Where several codes share a label, a value from a donor gets the code that the donor has."""
        labels = self._labels.get(position, {})
        if len(set(labels.values())) == len(labels):
            return codes
        rows = pa.array(donors, mask=(donors < 0) | (donors >= len(self._rows)))
        answers = cells.nulled(self._columns[position], self._stored.is_user_missing(position))
        donated = answers.take(self._rows).take(rows).to_pylist()
        return [
            theirs if theirs in labels and labels[theirs] == labels.get(code) else code
            for code, theirs in zip(codes, donated, strict=True)
        ]


def _rules_use_labels(labels: dict[Any, str], categories: tuple[str, ...]) -> bool:
    """Whether the field's categories match more of the value labels than of the codes."""
    named = set(map(code_key, categories))
    return len(named & set(map(code_key, labels.values()))) > len(named & set(map(code_key, labels)))
