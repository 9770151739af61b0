"""The declared fields."""

import re
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

from editcheck.base.dates import USUAL_FIRST_YEAR, read_date, year_month_day

SET_CODES = 113
"""The most codes that the sets of answers of a `multiple` field are mapped to. It is prime, so that the
remainders of different sets seldom agree."""
_NUMBER = re.compile(r"[-+]?[0-9]{1,30}(\.[0-9]{0,30})?")


@dataclass(frozen=True, slots=True)
class Source:
    """The place of a statement in its file, and its original text."""

    file: str = ""
    line: int = 0  # in a workbook, the row
    text: str = ""  # without its comment; all copies that a `for` makes share it
    cell: str = ""  # in a workbook, such as "rules!C4"

    def __str__(self) -> str:
        return f"{self.file}:{self.cell or self.line}"


NOWHERE = Source()
"""The source of what no file has."""


@dataclass(frozen=True, slots=True)
class Field:
    """A declared variable with its domain. `weight` is its reliability weight in error localisation.

    `kind` is what the solvers and the models take it for, and `form` what the user declared beyond that:

    - A date is an integer, its number of days (see `editcheck.base.dates`).
    - Text is categorical, with one code for all texts that fit the pattern, and one for blank.
    - A `multiple` field has the single answers as its `categories`, and a code for each set of them.
    """

    name: str
    kind: Literal["category", "integer", "real"]
    categories: tuple[str, ...] = ()
    low: Fraction | None = None
    high: Fraction | None = None
    optional: bool = False  # blank is a legal value
    fixed: bool = False  # editing may never change it
    weight: Fraction = Fraction(1)
    per_group: bool = False  # it has one value for the whole household
    description: str = ""
    source: Source = NOWHERE
    previous_of: str = ""  # if a rule reads `previous(f)`, that is a fixed, optional field, and this is f
    form: Literal["", "date", "text", "multiple"] = ""
    ordered: bool = False  # the categories are listed from the least to the greatest
    missing: tuple[str, ...] = ()  # the codes for an answer that was not given
    pattern: str = ""  # of text: a regular expression that the whole cell must match
    format: str = ""  # of dates, as declared or as the data settle it
    spelling: str = ""  # set from the data: the format of new dates, or what stands between new answers
    table: tuple[str, str] | None = None  # the file, as written, and the column that list the categories

    @property
    def numeric(self) -> bool:
        return self.kind != "category"

    @property
    def is_amount(self) -> bool:
        """Whether it is a number that can be summed and scaled, which a date cannot."""
        return self.numeric and not self.form

    @property
    def is_category(self) -> bool:
        """Whether a cell holds just one of the `categories`."""
        return not self.numeric and not self.form

    @property
    def blank_code(self) -> int:
        """The code of blank in a categorical field. The codes below it are those of the answers."""
        if self.form == "multiple":
            return min(2 ** len(self.categories) - 1, SET_CODES)
        return 1 if self.form == "text" else len(self.categories)

    @property
    def missing_numbers(self) -> tuple[Fraction, ...]:
        """Those codes for no answer that a numeric field could take for values."""
        if self.form == "date":
            dates = filter(None, map(read_date, self.missing))
            return tuple(Fraction(own.number) for own in dates if own.number is not None)
        return tuple(Fraction(code) for code in self.missing if self.numeric and _NUMBER.fullmatch(code))

    @property
    def first_year(self) -> int:
        """The start of the century in which a date's year lies if it has two digits."""
        if self.high is not None:
            return int(year_month_day(int(self.high))[0]) - 99
        return USUAL_FIRST_YEAR if self.low is None else int(year_month_day(int(self.low))[0])


def previous_name(name: str) -> str:
    """The name of the field, and of the column, that holds a field's value in the previous period."""
    return f"previous({name})"
