"""What a caller says about a data file, and what the file says about its columns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from editcheck.base.words import BLANKS


@dataclass(frozen=True)
class ReadOptions:
    """The reading options that the user gave. Those that are None are detected from the file."""

    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    """1-based, as a spreadsheet numbers its rows."""
    na: tuple[str, ...] = ()
    """Extra missing-value codes: cell texts that are read as blank. "age=-9" applies to one column."""
    skip_rows: str | None = None
    """Rows that are not records, such as "2-3,15-". They are numbered like `header_row`."""
    keep_rows: str | None = None
    """Rows that are records, whatever they look like; or "all"."""
    layout: str | None = None
    """The columns of a fixed-width file, such as "id 1-4, age 5-7, sex 8"."""
    row_names: bool = False
    """Whether each row starts with a name that has no heading, as R's write.table gives it."""


class Balance(NamedTuple):
    """A linear expression that some rule compares with zero."""

    terms: tuple[tuple[str, float], ...]  # each column's name with its coefficient
    constant: float = 0.0


@dataclass(frozen=True)
class Wanted:
    """A column to read. One that is not `required` is left out of the frames when the file lacks it."""

    name: str
    numeric: bool
    categories: tuple[str, ...] = ()
    required: bool = True
    balances: tuple[Balance, ...] = ()
    """The balances that read this column. They matter only if it is stored in single precision."""
    is_date: bool = False
    """It holds dates or date-times. They are read as text, and a new one may be stored in a native type."""
    missing: tuple[str, ...] = ()
    """Codes for no answer. They are read as they stand, and never written for a blank."""
    also: tuple[str, ...] = ()
    """Codes for answers that are not amounts. They are read as they stand too."""
    is_time: bool = False
    """Like `is_date`, for times of day and durations."""
    decimal: str | None = None
    """Its decimal mark, if the rules declare one. That goes before the mark of the file."""

    @property
    def is_temporal(self) -> bool:
        """Whether it holds dates or times."""
        return self.is_date or self.is_time

    @property
    def codes(self) -> tuple[str, ...]:
        """The texts that stand in place of a value."""
        return (*self.missing, *self.also)

    @property
    def named(self) -> tuple[str, ...]:
        """The texts to which the field gives a meaning of its own."""
        return (*self.categories, *self.codes)

    @property
    def blanks(self) -> tuple[str, ...]:
        """The usual spellings of blank that mean just that in this column, the empty one first."""
        codes = {code.casefold() for code in self.codes if code}
        return tuple(word for word in BLANKS if word not in self.categories and word.casefold() not in codes)

    @property
    def blank_word(self) -> str:
        """What to write for a blank where the cell cannot be empty."""
        return next(filter(None, self.blanks), "")

    @property
    def is_verbatim(self) -> bool:
        """Whether it holds ids, text or lists of answers, in which 01 is not 1 and 1,3 is not 1.3."""
        return not (self.numeric or self.categories or self.is_temporal)


@dataclass(frozen=True)
class Variable:
    """What an SPSS, Stata, SAS or Parquet file says about a column. Codes are spelt as in rules."""

    label: str = ""
    value_labels: Mapping[str, str] = field(default_factory=dict)
    missing: Mapping[str, int] = field(default_factory=dict)
    """The user-missing values and the tags, each with its number of cells. Those cells are read as blank."""
    missing_ranges: tuple[tuple[float, float], ...] = ()
    """The ranges of numbers that are user-missing."""
    used: frozenset[str] = frozenset()
    """The labelled codes that some cell holds."""
    is_temporal: bool = False
    """Its type or format shows dates or times."""
    is_nested: bool = False
    """Its cells hold lists or structures."""
    is_weight: bool = False
    """The file is weighted by it."""
