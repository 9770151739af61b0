"""The work on arrays by which the kinds of field read cells. The texts are always distinct and trimmed."""

import math
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from editcheck.base.decimals import as_fraction
from editcheck.base.patterns import whole_matches
from editcheck.base.tolerance import is_short
from editcheck.base.words import LOWER_BLANKS
from editcheck.fields.codes import NUMBER, also_codes, category_codes, exact_number, missing_codes
from editcheck.fields.declaration import Declaration

USABLE = 0
"""The state of a cell whose value lies in the domain."""
CODED = 1
"""The state of a cell with an `also` code. It is legal, but its value only tells which code it is."""
BLANK = 2
"""The state of a cell that is empty, or holds a usual word for that."""
OUTSIDE = 3
"""The state of a value outside the domain. It is unusable, but a `fix` can still read it."""
UNREADABLE = 4
"""The state of a cell of a numeric field that holds no number or date at all."""

FLOAT_DIGITS = 15
"""A decimal with at most this many digits is read back exactly from its float."""
LARGE_AMOUNT = 1e8
"""A smaller cell whose float has at most four decimals is read as that float, whatever digits follow.

Programs that write 17 digits spell 0.1 as 0.10000000000000001, and such files must not need exact arithmetic.
"""

_CLOCK = r"[ T][0-9]{1,2}:[0-9]{2}(:[0-9]{2}(\.[0-9]+)?)?(Z|[-+][0-9:]{2,5})?$"
"""A time of day at the end of a cell."""
_MIDNIGHT = r"[ T]0?0:00(:00(\.0+)?)?Z?$"
"""The time that programs write after a date that has none. It belongs to the column's spelling."""
_TIME_OF_DAY = r"[ T](0?[1-9]|[12][0-9]):[0-9]{2}|[ T]0?0:([0-9][1-9]|[1-9]0)"
"""The start of a time after a date, unless it is midnight."""


class Cells(NamedTuple):
    """What was read from each text. The parts are those of `cells.Column`, in its order."""

    values: np.ndarray
    state: np.ndarray
    exact: Mapping[int, Fraction]
    strays: tuple[str, ...] = ()
    long_texts: np.ndarray | None = None
    contents: np.ndarray | None = None


def read_numbers(field: Declaration, texts: pa.Array, missing: Sequence[Fraction]) -> Cells:
    """Read amounts. The digits that a float drops are kept aside.

    `missing` has the numbers that stand for no answer.
    """
    blank = pa.array(_is_blank(texts))
    readable = pc.invert(blank)
    try:
        numbers = pc.cast(pc.if_else(readable, texts, None), pa.float64())
    except pa.ArrowInvalid:
        readable = pc.match_substring_regex(texts, NUMBER)
        numbers = pc.cast(pc.if_else(readable, texts, None), pa.float64())
    values = numbers.to_numpy(zero_copy_only=False)
    readable = np.isfinite(values)
    values = np.where(readable, values, 0.0) + 0.0  # no negative zero
    low, high = _bounds(field)
    whole = values == np.floor(values)
    state = np.where(readable, outside_domain(field, values, missing) * OUTSIDE, UNREADABLE).astype(np.uint8)
    state[blank.to_numpy(zero_copy_only=False)] = BLANK

    # The digits that a float drops are needed at once where it is a whole number, lies on a bound, or is a
    # large amount that would be compared without a tolerance.
    digits = pc.utf8_length(texts).to_numpy() - ~whole - (values < 0)  # at most; less the point and the sign
    doubtful = digits > np.where(values == 0, 1, FLOAT_DIGITS)
    long_texts = None
    if doubtful.any():
        short = is_short(np.where(whole, 0.0, values))
        long = doubtful & ~short
        if long.any():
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
    _mark_missing(field, texts, state, amounts=True)
    return Cells(values, state, exact, long_texts=long_texts)


def read_categories(field: Declaration, texts: list[str]) -> Cells:
    """Read categories. Each text outside the domain gets a code of its own, after that of blank."""
    blank = len(field.categories)
    found = category_codes(field.categories, texts)
    if field.missing:
        for i in np.flatnonzero(missing_codes(field, texts)).tolist():
            if texts[i] not in field.categories:
                found[i] = None
    strays: dict[str, int] = {}
    codes = np.array(
        [
            strays.setdefault(text, blank + 1 + len(strays)) if code is None else code
            for text, code in zip(texts, found, strict=True)
        ],
        float,
    )
    state = np.where(codes < blank, USABLE, np.where(codes == blank, BLANK, OUTSIDE)).astype(np.uint8)
    return Cells(codes, state, {}, tuple(strays))


def read_texts(field: Declaration, texts: pa.Array, blank_code: int) -> Cells:
    """Read free text, in composed Unicode. All texts that fit the pattern have the code 0."""
    composed = texts
    if not pc.all(pc.string_is_ascii(texts)).as_py():
        composed = pa.array([unicodedata.normalize("NFC", text) for text in texts.to_pylist()], texts.type)
    codes = np.zeros(len(texts))
    if field.pattern:
        codes[~whole_matches(composed, field.pattern).to_numpy(zero_copy_only=False)] = np.nan
    codes[_is_blank(texts)] = np.nan
    return from_codes(field, texts, codes, composed.to_numpy(zero_copy_only=False), blank_code)


def from_codes(
    field: Declaration,
    texts: pa.Array,
    codes: Sequence[int | None] | np.ndarray,
    contents: Sequence[str] | np.ndarray,
    blank_code: int,
) -> Cells:
    """The cells of a kind that has found each text's code, if any, and its standard spelling.

    A text without a code is blank or unfit. All unfit ones get the code after that of blank.
    """
    values = np.array(codes, float)
    uncoded = np.isnan(values)
    blank = uncoded & _is_blank(texts)  # an answer may be called NA
    values[uncoded] = blank_code + 1
    values[blank] = blank_code
    state = np.where(blank, BLANK, uncoded * OUTSIDE).astype(np.uint8)
    _mark_missing(field, texts, state)
    return Cells(values, state, {}, contents=np.where(blank, "", np.asarray(contents, object)))


def from_numbers(
    field: Declaration,
    texts: pa.Array,
    numbers: np.ndarray,
    contents: np.ndarray,
    missing: Sequence[Fraction],
) -> Cells:
    """The cells of a numeric kind that has found each text's number, or NaN, and its standard spelling."""
    values = np.nan_to_num(numbers)
    blank = _is_blank(texts)
    state = np.where(np.isnan(numbers), UNREADABLE, outside_domain(field, values, missing) * OUTSIDE).astype(
        np.uint8
    )
    state[blank] = BLANK
    _mark_missing(field, texts, state)
    return Cells(values, state, {}, contents=np.where(blank, "", contents))


def with_also_codes(field: Declaration, texts: pa.Array, cells: Cells, numbers: Sequence[Fraction]) -> Cells:
    """Mark the cells that hold an `also` code. `numbers` has the value that stands for each."""
    floats = list(map(float, numbers))
    coded = np.isin(cells.values, floats) & np.isin(cells.state, (USABLE, OUTSIDE))
    coded[list(cells.exact)] = False
    words = np.flatnonzero(np.isin(cells.state, (BLANK, UNREADABLE)))
    for i, code in zip(words.tolist(), also_codes(field, texts.take(words).to_pylist()), strict=True):
        if code is not None:
            cells.values[i] = floats[code]
            coded[i] = True
    cells.state[coded] = CODED
    return cells


def have_times(texts: pa.Array) -> np.ndarray:
    """Which dates have a time of day other than midnight."""
    return pc.match_substring_regex(texts, _TIME_OF_DAY).to_numpy(zero_copy_only=False)


def category_finder(field: Declaration) -> Callable[[str], int | None]:
    """A function that gives the position of the category that a text means, however it is spelt."""

    @cache
    def find(text: str) -> int | None:
        code = category_codes(field.categories, [text])[0]
        return None if code == len(field.categories) else code

    return find


def distinct_days(texts: pa.Array) -> tuple[np.ndarray, list[str]]:
    """Drop the times of day, which make every cell differ. Returns where each text went, and what is left."""
    days = pc.replace_substring_regex(texts, _CLOCK, "")
    coded = pc.if_else(pc.match_substring_regex(texts, _MIDNIGHT), texts, days).dictionary_encode()
    return coded.indices.to_numpy(), coded.dictionary.to_pylist()


def counted(texts: Sequence[str], positions: np.ndarray) -> Iterator[tuple[str, int]]:
    """Each text, with the number of positions that point to it."""
    return zip(texts, np.bincount(positions, minlength=len(texts)).tolist(), strict=True)


def outside_domain(field: Declaration, numbers: np.ndarray, missing: Sequence[Fraction]) -> np.ndarray:
    """Which of the numbers a numeric field cannot hold. Those in `missing` stand for no answer."""
    low, high = _bounds(field)
    outside = (numbers < low) | (numbers > high)
    if field.kind == "integer":
        outside |= numbers != np.floor(numbers)
    if missing:
        outside |= np.isin(numbers, list(map(float, missing)))
    return outside


def _mark_missing(field: Declaration, texts: pa.Array, state: np.ndarray, *, amounts: bool = False) -> None:
    """Make the codes for no answer unusable. A number keeps its value, so a fix can test for it."""
    if field.missing:
        coded = missing_codes(field, texts.to_pylist(), amounts=amounts)
        state[coded] = np.where(state[coded] == BLANK, UNREADABLE, np.maximum(state[coded], OUTSIDE))


def _is_blank(texts: pa.Array) -> np.ndarray:
    blanks = pa.array(LOWER_BLANKS, pa.large_string())
    return pc.is_in(pc.ascii_lower(texts), blanks).to_numpy(zero_copy_only=False)


def _bounds(field: Declaration) -> tuple[float, float]:
    return (
        -math.inf if field.low is None else float(field.low),
        math.inf if field.high is None else float(field.high),
    )


def _in_domain(field: Declaration, number: Fraction) -> bool:
    inside = (field.low is None or number >= field.low) and (field.high is None or number <= field.high)
    return inside and (field.kind == "real" or number.denominator == 1)
