"""The base class of the file formats, which finds and cleans the wanted columns, and the changes to write."""

import logging
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from editcheck.base.errors import DataError
from editcheck.tables import cells, endings, limits, notation, precision
from editcheck.tables.header import find_columns, is_like_record, listed
from editcheck.tables.notation import (
    DecimalMarks,
    MissingCodes,
    Votes,
    as_floats,
    code_key,
    looks_numeric,
    named_mark,
)
from editcheck.tables.options import ReadOptions, Variable, Wanted
from editcheck.tables.row_screen import TypedRows, refuse_second_header

Sheets = Mapping[str, pd.DataFrame]
"""Extra sheets for a workbook, by name."""
NO_SHEETS: Sheets = MappingProxyType({})
"""The default for `Sheets`. It is shared, and so cannot be changed."""

EXAMPLES = 1000
"""How many of a column's cells show how it spells its values."""

log = logging.getLogger("editcheck")


class Changes(NamedTuple):
    """Parallel arrays with one entry for each cell, sorted by row and then by column.

    A cell that is only highlighted has None as its new value.
    """

    row: np.ndarray  # 0-based among the data rows
    position: np.ndarray  # of the column in the header
    new: np.ndarray  # text with a decimal point in numbers; "" for blank; None to keep the value
    note: np.ndarray
    donor: np.ndarray  # the 0-based row that gave the value, or -1

    def within(self, first: int, count: int) -> "Changes":
        """The changes in `count` rows from row `first` on, with their rows renumbered from 0."""
        start, stop = np.searchsorted(self.row, [first, first + count])
        return Changes(self.row[start:stop] - first, *(column[start:stop] for column in self[1:]))

    def by_column(self) -> Iterator[tuple[int, np.ndarray, list[str]]]:
        """Yield the position, rows and new values of each column in which a value changes."""
        real = np.flatnonzero(pd.notna(self.new))
        order = real[np.argsort(self.position[real], kind="stable")]
        for part in np.split(order, np.flatnonzero(np.diff(self.position[order])) + 1):
            if len(part):
                yield int(self.position[part[0]]), self.row[part], self.new[part].tolist()


class DataFile(ABC):
    """An opened data file in one format.

    A subclass passes its header to `__init__`, and implements `batches` and `rewrite`. Everywhere here, a
    `position` is the 0-based index of a column in the header.
    """

    delimiter: str | None = None
    """The delimiter of a text file; None for the other formats."""
    sheet: str | None = None
    """The sheet of a workbook that is read."""
    is_typed = False
    """Whether each column has one type, as in Parquet. Such a file seldom has rows that are not records."""
    non_records = 0
    """How many rows below the header are not records. It is known once the file has been read."""

    def __init__(
        self, path: Path, header: Sequence[str], wanted: Sequence[Wanted] | None, options: ReadOptions
    ) -> None:
        if len(header) > limits.COLUMNS:
            raise DataError(f"{path} has {len(header):,} columns; the limit is {limits.COLUMNS:,}.")
        self.path = path
        self.header = tuple(header)
        self.columns = tuple(name.strip() for name in header if name.strip())
        self.options = options
        self.na = MissingCodes(options.na, header, self.where)
        self._is_read = False
        self._blanked: set[int] = set()  # the columns in which a code or an error was read as blank
        self._warned_of: set[int] = set()  # those whose dashes or day numbers have had their warning
        self._units: dict[int, set[str]] = {}
        self._spellings: dict[tuple[int, str], notation.Spelling | None] = {}
        self._stamp = _stamp(path)
        self._all_text = wanted is None
        self.wanted: dict[int, Wanted] = {}  # by position in the header
        self.decimal_marks = DecimalMarks(
            named_mark(options.decimal), self._usual_mark(), self._votes_by_batch
        )
        if wanted is not None:
            self._find(wanted)
        self._prepare()
        if wanted is None:
            self._find(self._every_column())

    def _find(self, wanted: Sequence[Wanted]) -> None:
        first: dict[str, Wanted] = {}  # an id column may also be a field
        for column in wanted:
            first.setdefault(column.name, column)
        asked = list(first.values())
        self.positions = find_columns(self.header, asked, self.where)
        self.wanted = {
            self.positions[column.name]: column for column in asked if column.name in self.positions
        }
        self.decimal_marks.declared = {
            at: column.decimal for at, column in self.wanted.items() if column.decimal
        }
        self.na.declared = {at: set(map(code_key, column.codes)) for at, column in self.wanted.items()}

    def _prepare(self) -> None:  # noqa: B027 (most formats need nothing here)
        """Called once the declared columns are known, and before any batch is read."""

    @property
    def declared(self) -> Mapping[int, Wanted] | None:
        """The wanted columns, or None if the caller named none and all are read."""
        return None if self._all_text else self.wanted

    def as_numbers(self, batches: Iterable[Sequence[pa.Array]]) -> np.ndarray:
        """Join batches into a matrix of numbers, for testing whether a row is a total."""
        parts = []
        for batch in batches:
            texts = [text for text in map(cells.typed_text, batch) if text is not None]
            votes = sum(map(Votes.of, texts), Votes())
            mark = named_mark(self.options.decimal) or (votes.mark if votes else self._usual_mark() or ",")
            parts.append(np.column_stack([as_floats(column, mark) for column in batch]))
        return np.concatenate(parts)

    @abstractmethod
    def batches(self, positions: Sequence[int]) -> Iterator[list[pa.Array]]:
        """Yield the raw cells of these columns, some data rows at a time.

        There is always at least one batch.
        """

    @abstractmethod
    def rewrite(self, target: Path, changes: Changes, sheets: Sheets) -> bool:
        """Write a copy of the file with the changes applied, and return True.

        If the target is in another format, write nothing and return False; the caller then converts the
        data.
        """

    @property
    def variables(self) -> Mapping[str, Variable]:
        """What the file's dictionary says about each wanted column, if the format has one."""
        return {}

    @property
    def tags(self) -> Mapping[int, pa.Array]:
        """By position, each record's missing value such as .a, for which `batches` gives a plain null."""
        return {}

    @property
    def empty_rows(self) -> np.ndarray:
        """For each empty row that another format must keep, the number of records above it."""
        return np.empty(0, np.int64)

    def _usual_mark(self) -> str | None:
        """The decimal mark that the format implies, if it implies one."""
        return "."

    @property
    def where(self) -> str:
        """How messages name the file."""
        return str(self.path)

    @property
    def default_ending(self) -> str:
        """The file extension of an output that the user does not name."""
        return endings.full_ending(self.path)

    @cached_property
    def records(self) -> int:
        """How many data rows there are."""
        return sum(len(batch[0]) for batch in self.batches([0]))

    @property
    def decimal(self) -> str:
        """The decimal mark for new numbers.

        If no cell shows it, a semicolon delimiter implies a comma, because Excel pairs the two.
        """
        return self.decimal_marks.known() or ("," if self.delimiter == ";" else ".")

    def _every_column(self) -> list[Wanted]:
        """Describe each uniquely named column, guessing from the first batch whether it is numeric."""
        counts = Counter(self.columns)
        if twice := [name for name, count in counts.items() if count > 1]:
            log.warning(f"{self.where} has several columns called {listed(twice)}; they are left out.")
        columns = []
        amounts = []
        for position, raw in enumerate(next(self.batches(range(len(self.header))))):
            name = self.header[position]
            if counts[name.strip()] == 1:
                text = cells.as_text(raw)
                text = _without_tags(cells.without_errors(text, ()), ())
                numeric = looks_numeric(cells.without_codes(text, self.na.of(position)))
                columns.append(Wanted(name.strip(), numeric))
                if numeric:
                    amounts.append(position)
        if not (self.is_typed or self.options.header_row) and is_like_record(self.header, amounts):
            log.warning(
                f"{self.where}: the header looks like a record: {listed(self.columns)}. If it is one, add a "
                "row of names above it."
            )
        return columns

    def _votes_by_batch(self) -> Iterator[dict[int, Votes]]:
        """Yield each batch's votes on the decimal mark, by column.

        The numeric fields come first. After them comes one batch of the other columns that look numeric,
        for the case that no field shows a mark.
        """
        numeric = [position for position, column in self.wanted.items() if column.numeric]
        others = [position for position in range(len(self.header)) if position not in self.wanted]
        for positions, declared in ((numeric, True), (others, False)):
            for batch in self.batches(positions) if positions else ():
                by_column = {}
                for position, raw in zip(positions, batch, strict=True):
                    text = cells.typed_text(raw)
                    if text is not None and (votes := Votes.of(text)) and (declared or looks_numeric(text)):
                        by_column[position] = votes
                yield by_column
                if not declared:
                    break

    def cleaned(self, raw: pa.Array, position: int, first_row: int) -> pa.Array:
        """Normalise a wanted column.

        Numbers in text get a decimal point and lose their thousands separators. Spreadsheet errors and
        the user's missing-value codes become null.
        """
        column = self.wanted[position]
        codes = self.na.of(position)
        blanks = raw.null_count
        text = cells.typed_text(raw)
        if text is not None:
            text = cells.without_codes(cells.without_errors(text, column.named), codes)
            if not (self._all_text or column.is_verbatim):
                text = _without_tags(text, column.named)
            if column.is_date:
                self._check_day_numbers(text, position)
            if column.numeric:
                self._check_dashes(text, position)
                self._check_units(text, raw, position)
                text = self.decimal_marks.canonical(
                    text,
                    position,
                    lambda row: f"{self.where}, row {first_row + row + 1}, column '{column.name}'",
                )
            else:
                text = _restore_categories(text, column.named)
            raw = pc.coalesce(text, raw.field("native")) if cells.is_mixed(raw) else text
        elif self._all_text or not (cells.is_number(raw.type) or pa.types.is_boolean(raw.type)):
            raw = cells.as_text(raw)
        elif not column.numeric and not column.categories:
            raw = cells.as_text(raw)  # an id is 7, not 7.0
        raw = cells.without_codes(precision.as_double(raw), codes)
        if raw.null_count > blanks:
            self._blanked.add(position)
        if self._takes_truth(position) and (raw.type == cells.TEXT or pa.types.is_boolean(raw.type)):
            raw = notation.truth_as_digits(cells.as_text(raw), column.codes, alone=column.numeric)
        return raw

    def _takes_truth(self, position: int) -> bool:
        """Whether TRUE and FALSE stand for 1 and 0 in this column."""
        column = self.wanted[position]
        return not self._all_text and (column.numeric or notation.is_binary(column.categories))

    def _check_day_numbers(self, text: pa.Array, position: int) -> None:
        """Warn of dates that a spreadsheet has saved as numbers. Text does not tell its date system."""
        if position in self._warned_of:
            return
        column = self.wanted[position]
        numbers = text.filter(cells.matches(text, r"^\s*[0-9]{5,6}([.,][0-9]+)?\s*$"))
        numbers = cells.without_codes(numbers, column.codes).drop_null()
        if len(numbers) and not cells.matches(numbers, r"^\s*[0-9]{6}").true_count:  # as in ddmmyy
            self._warned_of.add(position)
            log.warning(
                f"{self.where}: column '{column.name}' has numbers such as {numbers[0].as_py().strip()}. "
                "If a spreadsheet has made them of dates, give them a date format there, and save again."
            )

    def _check_dashes(self, text: pa.Array, position: int) -> None:
        """Say that the dashes of the accounting format are read as 0, since others mean no answer by them."""
        if position not in self._warned_of and notation.has_accounting_dash(text):
            self._warned_of.add(position)
            log.warning(
                f"{self.where}: the dashes in column '{self.wanted[position].name}' are read as 0, as in "
                "Excel's accounting format. If they mean no answer, give --na=-"
            )

    def _check_units(self, text: pa.Array, raw: pa.Array, position: int) -> None:
        """Warn if a column mixes currencies, or percentages with plain numbers, which may be fractions."""
        if not notation.may_have_units(cells.raw_bytes(text)):
            return
        seen = self._units.setdefault(position, set())
        was_mixed = _are_mixed(seen)
        seen |= notation.units_in(cells.as_text(raw) if cells.is_mixed(raw) else text)
        if _are_mixed(seen) and not was_mixed:
            kinds = [f"'{unit}'" if unit else "plain numbers" for unit in sorted(seen, reverse=True)]
            log.warning(
                f"{self.where}: column '{self.wanted[position].name}' mixes {' and '.join(kinds)}. The "
                "numbers are read as they stand, and not converted; bring them to one unit first."
            )

    def without_noise(self, batch: Mapping[int, pa.Array]) -> dict[int, pa.Array]:
        """The batch's single-precision columns that balances read, as doubles; see `precision`."""
        columns = {column.name: batch[at] for at, column in self.wanted.items() if column.balances}
        balances = [balance for column in self.wanted.values() for balance in column.balances]
        return {
            self.positions[name]: column
            for name, column in precision.without_noise(columns, balances).items()
        }

    def chunks(self, rows: int) -> Iterator[pd.DataFrame]:
        """Yield the cleaned wanted columns in frames of `rows` rows; see `Table.chunks`."""
        positions = list(dict.fromkeys([0, *self.wanted]))
        waiting: list[pa.Table] = []
        seen = 0  # the rows that have been read
        given = 0  # those of them that have been yielded
        first_and_last = TypedRows(self.where, self.header, self.declared, self.options, self.na.all)
        for columns in self.batches(positions):
            batch = dict(zip(positions, columns, strict=True))
            refuse_second_header(self.where, self.header, self.wanted, batch, seen)
            if self.is_typed:
                first_and_last.see(batch)
            batch |= self.without_noise(batch)
            named = {column.name: self.cleaned(batch[at], at, seen) for at, column in self.wanted.items()}
            waiting.append(pa.table(named) if named else pa.table(columns, [""]).select([]))
            seen += len(batch[0])
            while seen - given >= rows:
                table = pa.concat_tables(waiting)
                yield cells.to_frame(table.slice(0, rows), given)
                waiting = [table.slice(rows)]
                given += rows
        first_and_last.finish(lambda columns: self.as_numbers(self.batches(columns)))
        self.records = seen
        self._is_read = True
        if seen > given or not seen:
            yield cells.to_frame(pa.concat_tables(waiting), given)

    def blanks_as_typed(self, rows: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """What the file holds in these cells, which were read as blank: a code, an error value or nothing."""
        typed = np.full(len(rows), "", object)
        first = 0
        needed = [at for at in np.unique(positions).tolist() if at in self._blanked or not self._is_read]
        for batch in self.batches(needed) if needed else ():
            inside = (rows >= first) & (rows < first + len(batch[0]))
            for position, column in zip(needed, batch, strict=True):
                asked = np.flatnonzero(inside & (positions == position))
                typed[asked] = cells.as_text(column.take(rows[asked] - first)).fill_null("").to_pylist()
            first += len(batch[0])
        return typed

    @cached_property
    def _first_batch(self) -> dict[int, pa.Array]:
        return dict(zip(self.wanted, next(self.batches(list(self.wanted))), strict=True))

    def _examples(self, position: int) -> pa.Array:
        """The first filled cells of a wanted column, as text."""
        text = cells.as_text(self._first_batch[position].drop_null()[: 20 * EXAMPLES])
        codes = (*self.na.of(position), *self.wanted[position].codes)
        return cells.filled(cells.without_codes(text, codes))[:EXAMPLES]

    def truth_words(self, position: int) -> dict[str, str]:
        """The column's words for "0" and "1", if it holds truth values that stand for those."""
        return notation.truth_spelling(self._examples(position)) if self._takes_truth(position) else {}

    def with_truth_words(self, changes: Changes) -> Changes:
        """Spell each new 0 and 1 as FALSE and TRUE, in the columns that do so."""
        new = changes.new.copy()
        for position, _, values in changes.by_column():
            if not {"0", "1"}.isdisjoint(values):
                for digit, word in self.truth_words(position).items():
                    new[(changes.position == position) & (new == digit)] = word
        return changes._replace(new=new)

    def number_text(self, number: str, position: int, otherwise: str, old: str = "") -> str:
        """Spell a new number as its column does. `otherwise` is the decimal mark if no cell shows one.

        In a column of several currencies, the number takes that of the `old` cell.
        """
        if not number[-1:].isdigit():  # blank, or a truth value
            return number
        plain = self.decimal_marks.format_number(number, position, otherwise)
        if not self.has_units(position):
            return plain
        mark = self.decimal_marks.known(position) or otherwise
        if (position, mark) not in self._spellings:
            self._spellings[position, mark] = notation.Spelling.of(self._examples(position).to_pylist(), mark)
        spelling = self._spellings[position, mark] or notation.Spelling.of([old], mark)
        return spelling.write(plain.replace(",", "."), mark) if spelling else plain

    def has_units(self, position: int) -> bool:
        """Whether some of the column's first cells have a currency or percent sign."""
        return position in self._with_units

    @cached_property
    def _with_units(self) -> set[int]:
        numeric = (position for position, column in self.wanted.items() if column.numeric)
        return {position for position in numeric if any(notation.units_in(self._examples(position)))}

    def check_unchanged(self) -> None:
        """Raise a DataError if the file has been modified since it was opened."""
        if _stamp(self.path) != self._stamp:
            raise DataError(f"{self.path} was changed during the run. Run again, without editing it.")


def _are_mixed(units: set[str]) -> bool:
    return len(units - {""}) > 1 or units == {"%", ""}


def _stamp(path: Path) -> tuple[int, int]:
    """The file's size and modification time, which show whether it has been changed."""
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _without_tags(text: pa.Array, named: Sequence[str]) -> pa.Array:
    """Read a missing value such as .a as blank, as in a file of Stata or SAS, unless the field names it."""
    signs = cells.raw_bytes(text)
    if b"." not in signs or not notation.has_letters(signs):
        return text
    is_named = cells.among(pc.ascii_lower(text), [code.lower() for code in named])
    return cells.nulled(text, pc.and_not(cells.is_tag(text), is_named))


def _restore_categories(text: pa.Array, categories: tuple[str, ...]) -> pa.Array:
    """Restore categories that were altered when the file was saved.

    A spreadsheet may write the code 10.2 as 10,2, and our own listings write =a as '=a.
    """
    signs = cells.raw_bytes(text)
    meant = text
    if b"," in signs and any("." in category for category in categories):
        meant = pc.replace_substring_regex(meant, r"^(\s*-?[0-9]+),([0-9]+\s*)$", r"\1.\2")
    if b"'" in signs:
        meant = pc.replace_substring_regex(meant, f"^'({cells.FORMULA_START})", r"\1")
    return text if meant is text else pc.if_else(cells.among(text, categories), text, meant)
