"""What a user declares about a field. `field.Field` adds what follows from its kind."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

from editcheck.base.dates import USUAL_FIRST_YEAR, year_month_day
from editcheck.base.times import DAY

Kind = Literal["category", "integer", "real"]
Form = Literal["", "date", "datetime", "time", "text", "multiple"]
NUMBER_FORMATS = {"decimal comma": ",", "decimal point": "."}
"""The formats that an amount may be declared with, each with its decimal mark."""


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
class Declaration:
    """A declared variable with its domain. `weight` is its reliability weight in error localisation.

    `kind` is what the solvers and the models take it for, and `form` what the user declared beyond that.
    Together they choose its `type`, which knows how to read and write its values.
    """

    name: str
    kind: Kind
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
    form: Form = ""
    ordered: bool = False  # the categories are listed from the least to the greatest
    missing: tuple[str, ...] = ()  # the codes for an answer that was not given
    pattern: str = ""  # of text: a regular expression that the whole cell must match
    format: str = ""  # of dates, as declared or as the data settle it; of amounts, one of NUMBER_FORMATS
    spelling: str = ""  # set from the data: the format of new dates, or what stands between new answers
    table: tuple[str, str] | None = None  # the file, as written, and the column that list the categories
    also: tuple[str, ...] = ()  # the codes for legal answers that stand for no known amount
    never_written: tuple[str, ...] = ()  # the last of the categories, if they are declared with `also`
    clock: str = ""  # set from the data: a sample of how new times are written, see `base.times`
    offset: int = 0  # set from the data: the seconds by which the clock of all datetimes is ahead of UTC

    @property
    def numeric(self) -> bool:
        return self.kind != "category"

    @property
    def first_year(self) -> int:
        """The start of the century in which a date's year lies if it has two digits."""
        per_day = DAY if self.form == "datetime" else 1
        if self.high is not None:
            return int(year_month_day(self.high // per_day)[0]) - 99
        return USUAL_FIRST_YEAR if self.low is None else int(year_month_day(self.low // per_day)[0])
