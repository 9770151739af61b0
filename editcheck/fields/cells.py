"""Cells read as their fields' values: which are blank, which are unusable, and what the rest hold."""

import math
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property
from typing import TypeVar, cast

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from editcheck.base.decimals import as_fraction
from editcheck.base.errors import DataError
from editcheck.base.tolerance import is_short
from editcheck.base.words import did_you_mean
from editcheck.fields import forms
from editcheck.fields.answers import answers_in
from editcheck.fields.codes import NUMBER, category_codes, exact_number, missing_codes
from editcheck.fields.field import Field

USABLE, BLANK, OUTSIDE, UNREADABLE = range(4)
"""The states of a cell. A value OUTSIDE the domain is unusable, but a `fix` can still read it."""

FLOAT_DIGITS = 15
"""A decimal with at most this many digits is read back exactly from its float."""
LARGE_AMOUNT = 1e8
"""A smaller cell whose float has at most four decimals is read as that float, whatever digits follow.

Programs that write 17 digits spell 0.1 as 0.10000000000000001, and such files must not need exact arithmetic.
"""

_EMPTY = pa.array([""], pa.large_string())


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
        for i, text in enumerate(texts):
            chosen[i, answers_in(text, places.get) or []] = True
        return chosen[positions]

    def differs_from(self, other: "Column") -> np.ndarray:
        """Where the two hold different values."""
        differs = (self.values != other.values) | (self.state != other.state)
        if self.contents is not None and not self.field.numeric:
            return (self.contents != other.contents) | (self.state != other.state)
        differs[[i for i in {*self.exact, *other.exact} if self.number(i) != other.number(i)]] = True
        return differs

    def take(self, positions: np.ndarray) -> "Column":
        exact = {}
        if self.exact:
            found = np.flatnonzero(np.isin(positions, list(self.exact)))
            exact = {int(i): self.exact[int(positions[i])] for i in found}
        texts = (None if own is None else own[positions] for own in (self.long_texts, self.contents))
        return Column(self.field, self.values[positions], self.state[positions], exact, self.strays, *texts)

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
    """Read cells of any type as the field's values. Each distinct text is parsed only once."""
    positions, texts = distinct_texts(cells)
    if field.form:
        distinct = _of_form(field, texts)
    else:
        distinct = _numbers(field, texts) if field.numeric else _categories(field, texts.to_pylist())
    if field.missing and (field.form or field.numeric):
        # A code that is a number keeps its value, so that a fix can test for it.
        coded = missing_codes(field, texts.to_pylist())
        state = distinct.state[coded]
        distinct.state[coded] = np.where(state == BLANK, UNREADABLE, np.maximum(state, OUTSIDE))
    return distinct.take(positions)


def is_missing_code(field: Field, cells: pd.Series) -> np.ndarray:
    """By cell: it holds one of the field's codes for no answer."""
    positions, texts = distinct_texts(cells)
    return missing_codes(field, texts.to_pylist())[positions]


def _of_form(field: Field, texts: pa.Array) -> Column:
    """Read dates, text or multiple answers."""
    blank = forms.is_blank(texts)
    if field.form == "multiple":
        find = cache(lambda answer: category_codes(field.categories, [answer])[0])
        read = forms.read_answers(
            field, texts, lambda own: None if find(own) == len(field.categories) else find(own)
        )
        blank &= np.isnan(read.values)  # an answer may be called NA
    else:
        read = (forms.read_dates if field.numeric else forms.read_texts)(field, texts)
    unread = np.isnan(read.values)
    values = np.nan_to_num(read.values)
    if field.numeric:
        state = np.where(unread, UNREADABLE, outside_domain(field, values) * OUTSIDE)
    else:
        state = unread * OUTSIDE
        values = np.where(blank | unread, field.blank_code + ~blank, values)
    state = np.where(blank, BLANK, state).astype(np.uint8)
    contents = np.where(blank, "", read.contents)
    return Column(field, values.astype(float), state, {}, contents=contents)


def distinct_texts(cells: pd.Series) -> tuple[np.ndarray, pa.Array]:
    """The trimmed texts that occur, and each cell's position among them. A null reads as ""."""
    positions, texts = _distinct(cells)
    return positions, pc.utf8_trim_whitespace(texts)


def cell_texts(cells: pd.Series) -> np.ndarray:
    """The cells as they came, as text."""
    positions, texts = _distinct(cells)
    return texts.to_numpy(zero_copy_only=False)[positions]


def _distinct(cells: pd.Series) -> tuple[np.ndarray, pa.Array]:
    if cells.dtype == object:  # its cells may be of any mix of types
        texts = [str(cell).encode(errors="replace").decode() for cell in cells.where(cells.notna(), "")]
        cells = pd.Series(texts, dtype="string")
    try:
        array = pa.array(cells.array, from_pandas=True)
        array = array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
        coded = (
            array.dictionary_decode() if pa.types.is_dictionary(array.type) else array
        ).dictionary_encode()
        texts = coded.dictionary.cast(pa.large_string())
    except (pa.ArrowException, TypeError):
        return _distinct(cells.astype(object))
    return coded.indices.fill_null(len(texts)).to_numpy(), pa.concat_arrays([texts, _EMPTY])


def outside_domain(field: Field, numbers: np.ndarray) -> np.ndarray:
    """Which of the numbers a numeric field cannot hold."""
    low, high = _bounds(field)
    outside = (
        (numbers < low) | (numbers > high) | ((numbers != np.floor(numbers)) & (field.kind == "integer"))
    )
    return outside | np.isin(numbers, list(map(float, field.missing_numbers))) if field.missing else outside


def _bounds(field: Field) -> tuple[float, float]:
    return (
        -math.inf if field.low is None else float(field.low),
        math.inf if field.high is None else float(field.high),
    )


def _numbers(field: Field, texts: pa.Array) -> Column:
    blank = pa.array(forms.is_blank(texts))
    readable = pc.invert(blank)
    try:
        numbers = pc.cast(pc.if_else(readable, texts, None), pa.float64())
    except pa.ArrowInvalid:
        readable = pc.match_substring_regex(texts, NUMBER)
        numbers = pc.cast(pc.if_else(readable, texts, None), pa.float64())
    values = numbers.to_numpy(zero_copy_only=False)
    readable = np.isfinite(values)
    values = np.where(readable, values, 0.0) + 0.0  # no negative zero
    (low, high) = _bounds(field)
    whole = values == np.floor(values)
    state = np.where(readable, outside_domain(field, values) * OUTSIDE, UNREADABLE).astype(np.uint8)
    state[blank.to_numpy(zero_copy_only=False)] = BLANK

    # The digits that a float drops are needed at once where it is a whole number, lies on a bound, or is a
    # large amount that would be compared without a tolerance.
    digits = pc.utf8_length(texts).to_numpy() - ~whole - (values < 0)  # at most; less the point and the sign
    doubtful = digits > np.where(values == 0, 1, FLOAT_DIGITS)
    long_texts = None
    if doubtful.any():
        short = is_short(np.where(whole, 0.0, values))
        if (long := doubtful & ~short).any():
            long_texts = pc.if_else(long, texts, None).to_numpy(zero_copy_only=False)
        doubtful &= whole | (values == low) | (values == high) | (short & (np.abs(values) >= LARGE_AMOUNT))
    exact = {}
    for i in np.flatnonzero(readable & doubtful).tolist():
        number = exact_number(texts[i].as_py())
        if number is None:
            state[i] = UNREADABLE
        elif number != as_fraction(values[i]):
            exact[i] = number
            state[i] = USABLE if _in_domain(field, number) else OUTSIDE
    return Column(field, values, state, exact, long_texts=long_texts)


def _in_domain(field: Field, number: Fraction) -> bool:
    inside = (field.low is None or number >= field.low) and (field.high is None or number <= field.high)
    return inside and (field.kind == "real" or number.denominator == 1)


def _categories(field: Field, texts: list[str]) -> Column:
    blank = len(field.categories)
    strays: dict[str, int] = {}
    found = category_codes(field.categories, texts)
    for i in np.flatnonzero(missing_codes(field, texts)).tolist() if field.missing else ():
        found[i] = found[i] if texts[i] in field.categories else None
    codes = np.array(
        [
            strays.setdefault(text, blank + 1 + len(strays)) if code is None else code
            for text, code in zip(texts, found, strict=True)
        ],
        float,
    )
    state = np.where(codes < blank, USABLE, np.where(codes == blank, BLANK, OUTSIDE)).astype(np.uint8)
    return Column(field, codes, state, {}, tuple(strays))
