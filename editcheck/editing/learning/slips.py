"""The true values that a slip could have turned into the value entered: numbers, dates and words.

A misspelt word is matched by the symmetric delete method, as in SymSpell: two words match if deleting at most
one letter from each makes them equal. That covers one letter lost, added, changed or moved.
"""

from collections.abc import Sequence

import numpy as np

from editcheck.base.kernels.jit import subroutine, wide
from editcheck.base.tolerance import WHOLE_LIMIT
from editcheck.editing.compiled.functions import day_number, year_month_day
from editcheck.editing.learning.errors import (
    ARBITRARY,
    CENTURY,
    DATE_PART,
    DAY_AND_MONTH,
    DIGIT,
    NEAR,
    NEXT_CATEGORY,
    SIGN,
    TOO_LARGE,
    TOO_SMALL,
    TRANSPOSITION,
)
from editcheck.fields.cells import OUTSIDE, Column
from editcheck.fields.codes import missing_codes

MAX_SLIPS = 400
"""The rows of a table of slips, which is enough for a number of 16 digits."""
LOW = 0  # the first column of that table: the least of a range of true values
HIGH = 1  # the greatest
CHANCE = 2  # the probability that one of them is entered as the given number
KIND = 3  # the kind of slip
SHORTEST_WORD = 4
"""Shorter words are too much alike to tell which was meant."""
LONGEST_WORD = 60
"""A longer text is no misspelt category, and has many variants to try."""


@subroutine
def _append(slips: np.ndarray, count: int, low: float, high: float, chance: float, kind: float) -> int:
    """Write a row after the first `count` rows of the table, and return the new count."""
    slips[count, LOW] = min(low, high)
    slips[count, HIGH] = max(low, high)
    slips[count, CHANCE] = chance
    slips[count, KIND] = kind
    return count + 1


@subroutine
def list_slips(typed: float, grain: float, rates: np.ndarray, slips: np.ndarray) -> int:
    """Fill `slips` with the slips that could have produced the number `typed`, and return their count.

    `grain` is the value of the last digit, such as 0.01 for a field with two decimals.
    """
    number = np.rint(abs(typed) / grain)
    count = wide(0)
    if not number < WHOLE_LIMIT:
        return count
    unit = grain if typed >= 0 else -grain
    digits = 1
    factor = 1.0
    while number >= 10.0**digits:
        digits += 1
    for power in range(3):
        factor *= 10
        if number > 0 and number % factor == 0:
            kind = TOO_LARGE + power
            count = _append(slips, count, typed / factor, typed / factor, rates[kind], 1.0 * kind)
        # Too small by 10 means a dropped last digit. Too small by more means rounding to a larger unit.
        rounded = 0.5 if factor > 10 else 0.0
        kind = TOO_SMALL + power
        first = max(1.0, (number - rounded) * factor)
        last = (number + 1) * factor - 1
        count = _append(slips, count, first * unit, last * unit, rates[kind], 1.0 * kind)
    place = 1.0
    for position in range(digits + 1):
        for shift in range(-9, 10):
            true = number + shift * place
            if shift != 0 and true >= 0:
                count = _append(
                    slips, count, true * unit, true * unit, rates[DIGIT] / (12 * digits), 1.0 * DIGIT
                )
        gap = number // (10 * place) % 10 - number // place % 10
        if gap != 0 and position < digits:
            true = number - 9 * gap * place
            chance = rates[TRANSPOSITION] / digits
            count = _append(slips, count, true * unit, true * unit, chance, 1.0 * TRANSPOSITION)
        place *= 10
    for side in range(-1, 2, 2):
        first = typed + side * grain
        last = typed + 2 * side * grain
        count = _append(slips, count, first, last, rates[NEAR] / 4, 1.0 * NEAR)
    return _append(slips, count, -typed, -typed, rates[SIGN] if number > 0 else 0.0, 1.0 * SIGN)


@subroutine
def list_date_slips(typed: float, rates: np.ndarray, slips: np.ndarray) -> int:
    """As `list_slips`, for the number of a date."""
    year, month, day = year_month_day(np.int64(typed))
    count = wide(0)
    one = 0 * day + 1
    if day <= 12 and day != month:
        true = 1.0 * day_number(year, day, month)
        count = _append(slips, count, true, true, rates[DAY_AND_MONTH], 1.0 * DAY_AND_MONTH)
    for years in range(-100, 101):
        if abs(years) == 100 or 0 < abs(years) < 10 or (years != 0 and years % 10 == 0):
            true = 1.0 * day_number(year + years, month, day)
            kind = CENTURY if abs(years) == 100 else DATE_PART
            chance = rates[kind] / (2 if kind == CENTURY else 10 if abs(years) == 1 else 200)
            count = _append(slips, count, true, true, chance, 1.0 * kind)
    for other in range(1, 13):
        if other != month:
            true = 1.0 * day_number(year, other * one, day)
            count = _append(slips, count, true, true, rates[DATE_PART] / 33, 1.0 * DATE_PART)
    first = 1.0 * day_number(year, month, one)
    return _append(slips, count, first, first + 29, rates[DATE_PART] / 90, 1.0 * DATE_PART)


@subroutine
def list_next_categories(typed: float, categories: float, rates: np.ndarray, slips: np.ndarray) -> int:
    """As `list_slips`, for the code of one of so many categories."""
    count = wide(0)
    for side in range(-1, 2, 2):
        true = typed + side
        if 0 <= true < categories:
            chance = rates[NEXT_CATEGORY] / (2 if 0 < true < categories - 1 else 1)
            count = _append(slips, count, true, true, chance, 1.0 * NEXT_CATEGORY)
    return count


@subroutine
def slip_to(true: float, grain: float, slips: np.ndarray, count: int) -> tuple[float, int]:
    """The probability that one of the first `count` slips changed this true value, and the likeliest kind."""
    total = 0.0
    best = 0.0
    kind = ARBITRARY
    for i in range(count):
        if slips[i, LOW] - grain / 2 < true < slips[i, HIGH] + grain / 2:
            total += slips[i, CHANCE]
            if slips[i, CHANCE] > best:
                best = slips[i, CHANCE]
                kind = int(slips[i, KIND])
    return total, kind


def meant_codes(column: Column) -> np.ndarray:
    """For each cell outside the domain, the code of the only category that matches it; NaN for all others."""
    categories = column.field.categories
    meant = np.full(len(column.values), np.nan)
    outside = column.state == OUTSIDE
    if column.field.is_category and outside.any():
        codes = match_words(categories, column.strays).astype(float)
        codes[missing_codes(column.field, list(column.strays))] = np.nan
        meant[outside] = codes[column.values[outside].astype(np.intp) - len(categories) - 1]
    return meant


def match_words(categories: Sequence[str], words: Sequence[str]) -> np.ndarray:
    """For each word, the code of the category that it matches, or NaN if there is not exactly one."""
    codes_by_variant: dict[str, set[int]] = {}
    for code, category in enumerate(categories):
        for variant in _deletions(category):
            codes_by_variant.setdefault(variant, set()).add(code)
    found = [
        {code for variant in _deletions(word) for code in codes_by_variant.get(variant, ())} for word in words
    ]
    return np.array([codes.pop() if len(codes) == 1 else np.nan for codes in found])


def _deletions(word: str) -> set[str]:
    """The word in lower case, and each way to delete one letter. Codes with digits are never matched."""
    if not SHORTEST_WORD <= len(word) <= LONGEST_WORD or any(map(str.isdigit, word)):
        return set()
    word = word.casefold()
    return {word[:i] + word[i + 1 :] for i in range(len(word) + 1)}
