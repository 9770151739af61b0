"""What a caller says about a data file: how to read it, and which columns matter."""

from dataclasses import dataclass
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
    """It is read as text, a native date as yyyy-mm-dd. A new value in that form may be stored as a date."""
    missing: tuple[str, ...] = ()
    """Codes for no answer. They are read as they stand, and never written for a blank."""

    @property
    def named(self) -> tuple[str, ...]:
        """The texts to which the field gives a meaning of its own."""
        return (*self.categories, *self.missing)

    @property
    def blanks(self) -> tuple[str, ...]:
        """The usual spellings of blank that mean just that in this column, the empty one first."""
        codes = {code.casefold() for code in self.missing if code}
        return tuple(word for word in BLANKS if word not in self.categories and word.casefold() not in codes)

    @property
    def blank_word(self) -> str:
        """What to write for a blank where the cell cannot be empty."""
        return next(filter(None, self.blanks), "")

    @property
    def is_verbatim(self) -> bool:
        """Whether it holds ids, text or lists of answers, in which 01 is not 1 and 1,3 is not 1.3."""
        return not (self.numeric or self.categories or self.is_date)
