"""Cells read as their fields' values: which are blank, which are unusable, and what the rest hold."""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import TypeVar, cast

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from editcheck.base.decimals import as_fraction
from editcheck.base.errors import DataError
from editcheck.base.times import MICROSECONDS, clock_text
from editcheck.base.words import did_you_mean
from editcheck.fields import reading
from editcheck.fields.codes import exact_number, missing_codes
from editcheck.fields.field import Field
from editcheck.fields.reading import BLANK, CODED, OUTSIDE, UNREADABLE, USABLE
from editcheck.fields.types import MultipleChoice

__all__ = [
    "BLANK",
    "CODED",
    "OUTSIDE",
    "UNREADABLE",
    "USABLE",
    "Column",
    "Columns",
    "cell_texts",
    "composed",
    "distinct_texts",
    "is_missing_code",
    "outside_domain",
    "read_column",
    "read_columns",
    "require_columns",
    "standardised",
]

PROBED_CELLS = 500
"""So many cells show well enough whether a column's texts recur."""
_EMPTY = pa.array([""], pa.large_string())
"""The text that a null reads as."""


@dataclass(frozen=True)
class Column:
    """One field's cells.

    A category is held as its position in the domain. Blank has the next code, and the texts outside the
    domain have the codes after that. A number that is blank or unreadable is held as 0.
    """

    field: Field
    values: np.ndarray
    state: np.ndarray
    exact: Mapping[int, Fraction]  # by position, the rare numbers for which a float would mislead
    strays: tuple[str, ...] = ()  # texts outside a categorical domain
    # By position, the text of any other number with many digits, or None. Its last digits lie far within the
    # tolerance, so they are only read for a comparison that floats cannot decide.
    long_texts: np.ndarray | None = None
    contents: np.ndarray | None = None  # of dates, text and multiple answers: by position, the cell's text

    @cached_property
    def blank(self) -> np.ndarray:
        return self.state == BLANK

    @cached_property
    def unusable(self) -> np.ndarray:
        return self.state >= (OUTSIDE if self.field.optional else BLANK)

    @cached_property
    def coded(self) -> np.ndarray:
        """The cells with an `also` code, whose values are no amounts."""
        return self.state == CODED

    @cached_property
    def known(self) -> np.ndarray:
        """The cells that count in figures: those that are neither blank, unusable, nor an `also` code."""
        return self.state == USABLE

    @cached_property
    def whole(self) -> np.ndarray:
        return self.values == np.floor(self.values)

    def number(self, position: int) -> Fraction:
        """The value, exactly."""
        if position in self.exact:
            return self.exact[position]
        text = None if self.long_texts is None else self.long_texts[position]
        return (text and exact_number(text)) or as_fraction(self.values[position])

    def label(self, position: int) -> str:
        """The category or the text, "" for blank."""
        if self.contents is not None:
            return str(self.contents[position])
        return (*self.field.categories, "", *self.strays)[int(self.values[position])]

    def keys(self) -> np.ndarray:
        """By cell: a text that is the same wherever the value is, however it is spelt. It is "" for blank."""
        if self.contents is not None and not self.field.numeric:
            return self.contents
        if not self.field.numeric:
            return np.array([*self.field.categories, "", *self.strays], object)[self.values.astype(np.intp)]
        positions, distinct = pd.factorize(self.values)
        texts = np.array([f"{number:.17g}" for number in distinct.tolist()], object)[positions]
        texts[list(self.exact)] = list(map(str, self.exact.values()))
        return np.where(self.blank, "", texts)

    @cached_property
    def answers(self) -> np.ndarray:
        """Of a `multiple` field, by cell and category: the cell has that answer."""
        positions, texts = pd.factorize(self.keys())
        places = {name: i for i, name in enumerate(self.field.categories)}
        chosen = np.zeros((len(texts), len(places)), bool)
        kind = MultipleChoice(self.field)
        for i, text in enumerate(texts):
            chosen[i, kind.answers_in(text, places.get)] = True
        return chosen[positions]

    def differs_from(self, other: "Column") -> np.ndarray:
        """Where the two hold different values."""
        if self.contents is not None and not self.field.numeric:
            return (self.contents != other.contents) | (self.state != other.state)
        differs = (self.values != other.values) | (self.state != other.state)
        differs[[i for i in {*self.exact, *other.exact} if self.number(i) != other.number(i)]] = True
        return differs

    def take(self, positions: np.ndarray) -> "Column":
        exact = {}
        if self.exact:
            found = np.flatnonzero(np.isin(positions, list(self.exact)))
            exact = {int(i): self.exact[int(positions[i])] for i in found}
        long_texts = None if self.long_texts is None else self.long_texts[positions]
        contents = None if self.contents is None else self.contents[positions]
        values = self.values[positions]
        return Column(self.field, values, self.state[positions], exact, self.strays, long_texts, contents)

    def with_texts(self, positions: np.ndarray, texts: Sequence[str]) -> "Column":
        """A copy of the column in which the cells at these positions hold these texts."""
        typed = read_column(self.field, pd.Series(texts, dtype="string"))
        values = self.values.copy()
        state = self.state.copy()
        values[positions] = typed.values
        state[positions] = typed.state
        if typed.strays:
            values[positions[typed.state == OUTSIDE]] += len(self.strays)
        gone = set(positions.tolist()) if self.exact else ()
        exact = {i: number for i, number in self.exact.items() if i not in gone}
        exact |= {int(positions[i]): number for i, number in typed.exact.items()}
        long_texts = None if self.long_texts is None else self.long_texts.copy()
        if long_texts is not None or typed.long_texts is not None:
            long_texts = np.full(len(values), None) if long_texts is None else long_texts
            long_texts[positions] = typed.long_texts
        contents = None if self.contents is None else self.contents.copy()
        if contents is not None:
            contents[positions] = typed.contents
        return Column(self.field, values, state, exact, self.strays + typed.strays, long_texts, contents)

    def with_numbers(self, positions: np.ndarray, numbers: np.ndarray) -> "Column":
        """A copy of a numeric column with these numbers at these positions. NaN stands for blank."""
        values = self.values.copy()
        state = self.state.copy()
        blank = np.isnan(numbers)
        values[positions] = np.where(blank, 0, numbers)
        state[positions] = np.where(blank, BLANK, outside_domain(self.field, numbers) * OUTSIDE)
        long_texts = None if self.long_texts is None else self.long_texts.copy()
        if long_texts is not None:
            long_texts[positions] = None
        exact = {i: number for i, number in self.exact.items() if i not in positions}
        return Column(self.field, values, state, exact, long_texts=long_texts, contents=self.contents)


Columns = Mapping[str, Column]
Name = TypeVar("Name")


def require_columns(frame: pd.DataFrame, names: Iterable[str], what: str = "the data") -> None:
    """Refuse a frame that lacks one of the columns, or has it twice. `what` names the frame."""
    if not isinstance(frame, pd.DataFrame):
        raise DataError(f"{what} must be a pandas DataFrame, not {type(frame).__name__}.")
    repeated = set(frame.columns[frame.columns.duplicated()])
    faults = []
    for name in names:
        if name in repeated:
            faults.append(f"'{name}' heads more than one column of {what}. Rename all but one.")
        elif name not in frame.columns:
            cure = did_you_mean(str(name), map(str, frame.columns)) or "Add it, or correct the name."
            faults.append(f"there is no column '{name}' in {what}. {cure}")
    if faults:
        raise DataError("\n".join(faults))


def standardised(frame: pd.DataFrame, what: str) -> pd.DataFrame:
    """A user's frame with its rows numbered from 0, and its column names in composed Unicode.

    Rules are read in composed Unicode, but a file from a Mac may spell the same names decomposed.
    """
    require_columns(frame, [], what)
    return frame.rename(columns=composed).reset_index(drop=True)


def composed(name: Name) -> Name:
    """A column's name in composed Unicode. A name that is no text stays as it is."""
    return cast(Name, unicodedata.normalize("NFC", name)) if isinstance(name, str) else name


def read_columns(fields: Mapping[str, Field], frame: pd.DataFrame) -> dict[str, Column]:
    return {name: read_column(field, frame[name]) for name, field in fields.items()}


def read_column(field: Field, cells: pd.Series) -> Column:
    """Read cells of any type as the field's values. A text that recurs is parsed only once."""
    if field.is_amount and _seldom_repeats(cells):
        return _read_texts(field, pc.utf8_trim_whitespace(_as_text(_array(cells)).fill_null("")))
    positions, texts = distinct_texts(cells)
    return _read_texts(field, texts).take(positions)


def _read_texts(field: Field, texts: pa.Array) -> Column:
    found = field.type.read(texts)
    if field.also:
        found = reading.with_also_codes(field, texts, found, field.type.also_numbers)
    return Column(field, *found)


def _seldom_repeats(cells: pd.Series) -> bool:
    """Whether a long column of text has so many different cells that finding those saves no parsing."""
    if len(cells) < 4 * PROBED_CELLS or not isinstance(cells.array, pd.arrays.ArrowStringArray):
        return False
    return 2 * len(_array(cells.iloc[:PROBED_CELLS]).unique()) > PROBED_CELLS


def _array(cells: pd.Series) -> pa.Array:
    array = pa.array(cells.array, from_pandas=True)
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array


def is_missing_code(field: Field, cells: pd.Series) -> np.ndarray:
    """By cell: it holds one of the field's codes for no answer."""
    positions, texts = distinct_texts(cells)
    return missing_codes(field, texts.to_pylist(), amounts=field.is_amount)[positions]


def outside_domain(field: Field, numbers: np.ndarray) -> np.ndarray:
    """Which of the numbers may not be written into a numeric field. No code of either sort may."""
    return reading.outside_domain(field, numbers, (*field.missing_numbers, *field.type.also_numbers))


def distinct_texts(cells: pd.Series) -> tuple[np.ndarray, pa.Array]:
    """The trimmed texts that occur, and each cell's position among them. A null reads as ""."""
    positions, texts = _distinct(cells)
    return positions, pc.utf8_trim_whitespace(texts)


def cell_texts(cells: pd.Series) -> np.ndarray:
    """The cells as they came, as text."""
    positions, texts = _distinct(cells)
    return texts.to_numpy(zero_copy_only=False)[positions]


def _as_text(values: pa.Array) -> pa.Array:
    if pa.types.is_duration(values.type):  # Arrow would give a bare count of its units
        counts = values.cast(pa.duration("us"), safe=False).cast(pa.int64()).to_pylist()
        return pa.array([clock_text(Fraction(count, MICROSECONDS)) for count in counts], pa.large_string())
    return values.cast(pa.large_string())


def _distinct(cells: pd.Series) -> tuple[np.ndarray, pa.Array]:
    if cells.dtype == object:  # its cells may be of any mix of types
        texts = [str(cell).encode(errors="replace").decode() for cell in cells.where(cells.notna(), "")]
        cells = pd.Series(texts, dtype="string")
    try:
        array = _array(cells)
        if pa.types.is_dictionary(array.type):
            array = array.dictionary_decode()
        coded = array.dictionary_encode()
        texts = _as_text(coded.dictionary)
    except (pa.ArrowException, TypeError):
        return _distinct(cells.astype(object))
    return coded.indices.fill_null(len(texts)).to_numpy(), pa.concat_arrays([texts, _EMPTY])
