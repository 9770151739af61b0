"""One class for each kind of field.

The methods that work on arrays import `reading` when they are called, since it loads pandas and pyarrow.
"""

from __future__ import annotations

import re
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, ClassVar, Literal

from editcheck.base import times
from editcheck.base.dates import FIRST_DAY, ISO, LAST_DAY, date_text, iso_text, read_date
from editcheck.base.decimals import decimal_text
from editcheck.base.words import LOWER_BLANKS
from editcheck.fields import spellings
from editcheck.fields.declaration import Declaration, Form, Kind
from editcheck.fields.spellings import Poll, Spelling

if TYPE_CHECKING:
    import numpy as np
    import pyarrow as pa

    from editcheck.fields.reading import Cells

SET_CODES = 113
"""The most codes that the sets of answers of a `multiple` field are mapped to. It is prime, so that the
remainders of different sets seldom agree."""
_EXACT_INTEGERS = 1e15
"""Below this, a float holds every whole number exactly."""
_PLAIN_NUMBER = re.compile(r"[-+]?([0-9]{1,30}(\.[0-9]{0,30})?|\.[0-9]{1,30})([eE][-+]?[0-9]{1,2})?")
"""A code that could be taken for an amount."""
_STAND_IN = -70_000_000_000
"""An `also` code that is a word is encoded as this, less its checksum. No datetime lies so far back."""
CHARTED_HOURS = 48
"""Times are counted by the hour up to this, and the longer ones together."""


class FieldType(ABC):
    """What a field of some kind can do. `Field.type` gives the object of the right class.

    A value is *encoded* as a float: a number as itself, a date in days, a time in seconds, and the rest
    as a code.
    """

    __slots__ = ("field",)

    kind: ClassVar[Kind]
    """The `Field.kind` of such fields: what the solvers and the models take them for."""
    form: ClassVar[Form] = ""
    """The `Field.form` of such fields."""
    keyword: ClassVar[str] = ""
    """The word that starts the domain in a declaration. There is none before a list of categories."""
    modifiers: ClassVar[tuple[str, ...]] = ()
    """The modifiers that a declaration may have, beyond those that every field may have."""
    noun: ClassVar[str]
    """Completes "x is ...". Kinds whose values can be compared with each other share it."""
    contents: ClassVar[str]
    """Completes "x holds ..."."""
    advice: ClassVar[str]
    """Completes "Check ...", where most cells of a column do not fit the field."""
    measure: ClassVar[str] = ""
    """The function of the rule language that makes a number of a value that is none."""

    is_amount: ClassVar[bool] = False
    """Its values can be summed and scaled."""
    is_category: ClassVar[bool] = False
    """A cell holds just one of the field's categories."""
    is_calendar: ClassVar[bool] = False
    """Its values are points in the calendar: they have a year, and only their differences are amounts."""
    has_clock: ClassVar[bool] = False
    """Its values are encoded in seconds. Rules reckon with them in days, as with dates."""
    is_opaque: ClassVar[bool] = False
    """The solvers and models know only whether a cell is filled: it is kept or blanked, never invented."""
    has_several_answers: ClassVar[bool] = False
    """A cell holds a set of the field's categories."""
    compared_as_text: ClassVar[bool] = False
    """Different values may share a code, so they are told apart by their texts, which must be kept."""
    has_estimates: ClassVar[bool] = True
    """It has a total and a mean, or counts and shares."""
    spelling_varies: ClassVar[bool] = False
    """Only the whole column shows how its values are spelt: see `poll` and `settled`."""
    proposer: ClassVar[Literal["", "dates", "answers"]] = ""
    """Which proposer fills its cells before the models and the hot deck fill the others, if any."""

    def __init__(self, field: Declaration) -> None:
        self.field = field

    @abstractmethod
    def read(self, texts: pa.Array) -> Cells:
        """Read and encode distinct, trimmed texts. For a column, call `cells.read_column`."""

    def parse(self, text: str) -> Fraction | str | None:
        """The value of one trimmed text, or None. This is not for amounts and categories."""
        return None if text.lower() in LOWER_BLANKS else text

    def write(self, value: Fraction | float, padding: int = 0) -> str:
        """The text of a cell that holds this encoded value. An amount gets at least `padding` decimals.

        If the kind is `compared_as_text`, the code does not tell what to write, and the result is blank.
        """
        return ""

    def show(self, number: Fraction | float) -> Fraction | str:
        """A numeric field's value as results hold it: an amount as a fraction, and a date as ISO text."""
        return Fraction(number)

    def label(self, number: float) -> str:
        """A numeric field's value as the heading of a group, in one spelling whatever the column's."""
        return f"{number:.15g}"

    @property
    def bounds(self) -> tuple[Fraction | None, Fraction | None]:
        """The declared bounds, or where there are none, those that the kind itself has."""
        return self.field.low, self.field.high

    @property
    def code_names(self) -> tuple[str, ...]:
        """What a table of frequencies calls each category or answer."""
        return self.field.categories

    @property
    def blank_code(self) -> int:
        """The code of blank, in a field that is not numeric. The codes below it are those of the answers."""
        return len(self.field.categories)

    @property
    def missing_numbers(self) -> tuple[Fraction, ...]:
        """Those codes for no answer that a numeric field could take for values."""
        numbers = map(self.code_number, self.field.missing)
        return tuple(number for number in numbers if number is not None)

    @property
    def also_numbers(self) -> tuple[Fraction, ...]:
        """The encoded value of each `also` code."""
        return tuple(map(self.listed_number, self.field.also))

    def code_number(self, code: str) -> Fraction | None:
        """The encoded value that a code spells, as a rule file would. It is None for a word."""
        return None

    def listed_number(self, text: str) -> Fraction:
        """The encoded value of an `also` code, or of a value that a rule lists beside one."""
        number = self.code_number(text)
        return Fraction(_STAND_IN - zlib.crc32(text.encode())) if number is None else number

    def also_code(self, number: Fraction | float) -> str | None:
        """The `also` code that an encoded value stands for, if any."""
        codes = zip(self.also_numbers, self.field.also, strict=True)
        return next((code for value, code in codes if float(value) == float(number)), None)

    def never_written_in(self, cell: str) -> str | None:
        """A category in this cell that is declared with `also`, if any."""
        return cell if cell in self.field.never_written else None

    def tabulated(self, values: np.ndarray) -> np.ndarray:
        """Encoded values as a table of frequencies counts them."""
        return values

    def poll(self, texts: pa.Array, positions: np.ndarray) -> Poll:
        """Count what cells show of their spelling. `positions` has each cell's place among the texts."""
        return Poll()

    def settled(self, polls: Sequence[Poll]) -> Spelling:
        """How the column is spelt. There is a poll for each file, the data's first."""
        return Spelling(self.field.format, self.field.spelling)


class Real(FieldType):
    """An amount."""

    __slots__ = ()
    kind: ClassVar[Kind] = "real"
    keyword = "real"
    modifiers = ("format", "also")
    noun = "a number"
    contents = "numbers"
    advice = "its bounds, the decimal mark and codes for blank"
    is_amount = True

    def read(self, texts: pa.Array) -> Cells:
        from editcheck.fields import reading

        return reading.read_numbers(self.field, texts, self.missing_numbers)

    def write(self, value: Fraction | float, padding: int = 0) -> str:
        is_whole = -_EXACT_INTEGERS < value < _EXACT_INTEGERS and value == int(value)
        text = str(int(value)) if is_whole else decimal_text(value)
        if not padding:
            return text
        whole, _, decimals = text.partition(".")
        return f"{whole}.{decimals.ljust(padding, '0')}"

    def code_number(self, code: str) -> Fraction | None:
        return Fraction(code) if _PLAIN_NUMBER.fullmatch(code) else None


class Integer(Real):
    """An amount that is a whole number."""

    __slots__ = ()
    kind = "integer"
    keyword = "integer"


class Category(FieldType):
    """One of a list of categories. Its code is its position in the list."""

    __slots__ = ()
    kind = "category"
    modifiers = ("ordered", "multiple", "also")
    noun = "a category"
    contents = "categories"
    advice = "its categories"
    is_category = True

    def read(self, texts: pa.Array) -> Cells:
        from editcheck.fields import reading

        return reading.read_categories(self.field, texts.to_pylist())

    def write(self, value: Fraction | float, padding: int = 0) -> str:
        categories = self.field.categories
        return "" if value == len(categories) else categories[int(value)]


class Date(FieldType):
    """A day, encoded as its number of days since 1970. A time of day in a cell is ignored."""

    __slots__ = ()
    kind = "integer"
    form = "date"
    keyword = "date"
    modifiers = ("format", "also")
    noun = "a date"
    contents = "dates"
    advice = "its format and bounds"
    is_calendar = True
    has_estimates = False
    spelling_varies = True
    proposer = "dates"

    def read(self, texts: pa.Array) -> Cells:
        import numpy as np

        from editcheck.fields import reading

        positions, days = reading.distinct_days(texts)
        format = self.field.format or ISO
        first_year = self.field.first_year
        numbers = np.array([_day_number(day, format, first_year) for day in days], float)[positions]
        contents = np.array(days, object)[positions]
        return reading.from_numbers(self.field, texts, numbers, contents, self.missing_numbers)

    def parse(self, text: str) -> Fraction | None:
        number = _day_number(text, self.field.format or ISO, self.field.first_year)
        return None if number is None else Fraction(number)

    def write(self, value: Fraction | float, padding: int = 0) -> str:
        field = self.field
        return date_text(round(value), field.spelling or field.format or ISO, field.first_year)

    def show(self, number: Fraction | float) -> str:
        return iso_text(number)

    def label(self, number: float) -> str:
        return iso_text(number)

    @property
    def bounds(self) -> tuple[Fraction, Fraction]:
        low = Fraction(FIRST_DAY) if self.field.low is None else self.field.low
        high = Fraction(LAST_DAY) if self.field.high is None else self.field.high
        return low, high

    def code_number(self, code: str) -> Fraction | None:
        number = _day_number(code, self.field.format or ISO, self.field.first_year)
        return None if number is None else Fraction(number)

    def poll(self, texts: pa.Array, positions: np.ndarray) -> Poll:
        from editcheck.fields import reading

        day_of_text, days = reading.distinct_days(texts)
        poll = spellings.poll_dates(self.field, reading.counted(days, day_of_text[positions]))
        timed = texts.filter(reading.have_times(texts)).to_pylist()
        if timed:
            poll[spellings.IGNORED, min(timed)] = 1
        return poll

    def settled(self, polls: Sequence[Poll]) -> Spelling:
        spellings.warn_of_times(self.field, polls[0])
        return spellings.date_spelling(self.field, polls)


class _Clocked(FieldType):
    """What the two kinds with a time share."""

    __slots__ = ()
    kind = "real"
    has_clock = True
    has_estimates = False
    spelling_varies = True
    proposer = "dates"

    @abstractmethod
    def _microseconds(self, text: str) -> int | None:
        """The value of one trimmed text, or None."""

    def read(self, texts: pa.Array) -> Cells:
        import numpy as np

        from editcheck.fields import reading

        contents = texts.to_pylist()
        numbers = np.array(list(map(self._microseconds, contents)), float) / times.MICROSECONDS
        return reading.from_numbers(
            self.field, texts, numbers, np.array(contents, object), self.missing_numbers
        )

    def parse(self, text: str) -> Fraction | None:
        microseconds = self._microseconds(text)
        return None if microseconds is None else Fraction(microseconds, times.MICROSECONDS)

    def code_number(self, code: str) -> Fraction | None:
        return self.parse(code)

    def label(self, number: float) -> str:
        return str(self.show(number))

    def poll(self, texts: pa.Array, positions: np.ndarray) -> Poll:
        from editcheck.fields import reading

        return spellings.poll_times(self.field, reading.counted(texts.to_pylist(), positions))


class DateTime(_Clocked):
    """A moment, encoded as its seconds since 1970 on a clock that is `Field.offset` ahead of UTC.

    All such fields share that clock, and a cell without an offset is taken to be on it.
    """

    __slots__ = ()
    form = "datetime"
    keyword = "datetime"
    modifiers = ("format", "also")
    noun = "a date with a time"
    contents = "dates with times"
    advice = "its format and bounds"
    is_calendar = True

    def _microseconds(self, text: str) -> int | None:
        field = self.field
        moment = times.read_moment(text, field.format or ISO, field.first_year)
        if moment is None:
            return None
        ahead = 0 if moment.offset is None else moment.offset - field.offset
        return moment.microseconds - ahead * times.MICROSECONDS

    def write(self, value: Fraction | float, padding: int = 0) -> str:
        field = self.field
        sample = field.clock or " " + times.PLAIN_CLOCK
        offset = times.offset_of(sample)
        ahead = 0 if offset is None else offset - field.offset
        return times.moment_text(
            value + ahead, field.spelling or field.format or ISO, sample, field.first_year
        )

    def show(self, number: Fraction | float) -> str:
        return times.moment_text(number)

    def tabulated(self, values: np.ndarray) -> np.ndarray:
        return values // times.DAY

    @property
    def bounds(self) -> tuple[Fraction, Fraction]:
        low = Fraction(FIRST_DAY * times.DAY) if self.field.low is None else self.field.low
        high = Fraction((LAST_DAY + 1) * times.DAY - 1) if self.field.high is None else self.field.high
        return low, high

    def settled(self, polls: Sequence[Poll]) -> Spelling:
        return spellings.date_spelling(self.field, polls)._replace(clock=spellings.usual_clock(polls))


class Time(_Clocked):
    """A time of day or a duration, encoded in seconds."""

    __slots__ = ()
    form = "time"
    keyword = "time"
    modifiers = ("also",)
    noun = "a time"
    contents = "times"
    advice = "its bounds, and that times are written as in 7:30"

    def _microseconds(self, text: str) -> int | None:
        return times.read_time(text)

    def write(self, value: Fraction | float, padding: int = 0) -> str:
        return times.clock_text(value, self.field.clock or times.PLAIN_CLOCK)

    def show(self, number: Fraction | float) -> str:
        return times.clock_text(number)

    def tabulated(self, values: np.ndarray) -> np.ndarray:
        return (values // 3600).clip(0, CHARTED_HOURS)

    @property
    def code_names(self) -> tuple[str, ...]:
        hours = (f"{hour}:00 to {hour}:59" for hour in range(CHARTED_HOURS))
        return (*hours, f"{CHARTED_HOURS}:00 and more")

    @property
    def bounds(self) -> tuple[Fraction, Fraction | None]:
        return self.field.low or Fraction(0), self.field.high

    def settled(self, polls: Sequence[Poll]) -> Spelling:
        return Spelling("", "", spellings.usual_clock(polls))


class Text(FieldType):
    """Free text, which may have to match a pattern. All texts that fit share the code 0."""

    __slots__ = ()
    kind = "category"
    form = "text"
    keyword = "text"
    modifiers = ("matches",)
    noun = "text"
    contents = "text"
    advice = "its pattern"
    measure = "length"
    is_opaque = True
    compared_as_text = True
    has_estimates = False

    def read(self, texts: pa.Array) -> Cells:
        from editcheck.fields import reading

        return reading.read_texts(self.field, texts, self.blank_code)

    @property
    def code_names(self) -> tuple[str, ...]:
        return ("(any text)",)

    @property
    def blank_code(self) -> int:
        return 1


class MultipleChoice(FieldType):
    """A set of answers from a list. The categories are the single answers, and each set has a code."""

    __slots__ = ()
    kind = "category"
    form = "multiple"
    modifiers = ("ordered", "multiple")
    noun = "multiple"
    contents = "several answers"
    advice = "its categories"
    measure = "count"
    has_several_answers = True
    compared_as_text = True
    spelling_varies = True
    proposer = "answers"

    def read(self, texts: pa.Array) -> Cells:
        from editcheck.fields import reading

        find = reading.category_finder(self.field)
        contents = texts.to_pylist()
        codes: list[int | None] = [None] * len(contents)
        for i, text in enumerate(contents):
            if chosen := self.answers_in(text, find):
                codes[i] = self.encode_answers(chosen)
                contents[i] = self.write_answers(chosen)
        return reading.from_codes(self.field, texts, codes, contents, self.blank_code)

    def split(self, cell: str, find: Callable[[str], int | None] | None = None) -> list[str]:
        """The parts of a cell, whether they are known answers or not. This is the one splitter of answers.

        Answers stand between spaces, commas or semicolons. One with a space in it needs one of the other two.
        `find` gives the position of an answer among the categories; by default its spelling must be exact.
        """
        find = find or self._position
        parts = []
        for piece in filter(None, map(str.strip, re.split("[,;]", cell))):
            parts += piece.split() if find(piece) is None else [piece]
        return parts

    def answers_in(self, cell: str, find: Callable[[str], int | None] | None = None) -> list[int]:
        """The positions of a cell's answers among the categories. There are none if any part is unknown."""
        find = find or self._position
        positions = []
        for part in self.split(cell, find):
            position = find(part)
            if position is None:
                return []
            positions.append(position)
        return positions

    def never_written_in(self, cell: str) -> str | None:
        return next((part for part in self.split(cell) if part in self.field.never_written), None)

    def encode_answers(self, chosen: Iterable[int]) -> int:
        """The code of the answers at these positions. Among many answers, two sets may share one."""
        bits = sum(1 << answer for answer in set(chosen))
        return (bits - 1) % SET_CODES if bits else self.blank_code

    def write_answers(self, chosen: Iterable[int]) -> str:
        """Spell the answers at these positions in their declared order, separated as the column does it."""
        names = [self.field.categories[answer] for answer in sorted(set(chosen))]
        separator = self.field.spelling or " "
        if separator == " " and any(" " in name for name in names):
            separator = ";"
        return separator.join(names)

    @property
    def blank_code(self) -> int:
        return min(2 ** len(self.field.categories) - 1, SET_CODES)

    def poll(self, texts: pa.Array, positions: np.ndarray) -> Poll:
        from editcheck.fields import reading

        return spellings.poll_separators(reading.counted(texts.to_pylist(), positions))

    def settled(self, polls: Sequence[Poll]) -> Spelling:
        return Spelling("", spellings.usual_separator(polls))

    def _position(self, answer: str) -> int | None:
        categories = self.field.categories
        return categories.index(answer) if answer in categories else None


TYPES: dict[str, type[FieldType]] = {
    cls.form or cls.kind: cls for cls in (Real, Integer, Category, Date, DateTime, Time, Text, MultipleChoice)
}
"""Every kind, by the `form` of its fields or, if they have none, by their `kind`."""


def _day_number(text: str, format: str, first_year: int) -> int | None:
    date = read_date(text, format, first_year)
    return None if date is None else date.number
