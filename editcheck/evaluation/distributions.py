"""A field summed up in bounded memory: its distribution on several sides, and its moments.

Numbers are counted by their leading digits: as many as leave at most `MAX_KEYS` different ones. With
three digits, 12,345 and 12,399 both count as 12,300. Dropping digits commutes with merging, so the
result does not depend on how the data were split.
"""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from operator import add
from typing import NamedTuple

import numpy as np
import pandas as pd

from editcheck.fields.cells import UNREADABLE, Column
from editcheck.rules.model import Field

MAX_KEYS = 20_000
"""The most different numbers that are counted apart, which bounds a distribution's memory."""
DIGITS = 12
"""The most leading digits that tell numbers apart: few enough to hide the noise of floats."""
BLANK_KEY = 10**18
"""The key of blank cells: above those of all values, and unchanged by dropping digits."""
CODED_KEY = 3 * 10**18
"""The key of the cells with an `also` code."""
UNUSABLE_KEY = 2 * 10**18
"""The key of unusable cells, which sorts last."""

_EXPONENTS = 290  # magnitudes beyond ten to this power, or to minus it, count as that

NUMBER = -1
"""The key of a numeric field's only variable. A category's key is its position in the domain."""


@dataclass(frozen=True, eq=False)
class Distribution:
    """A frequency table of one field for each side. Those of several chunks are added with `+`."""

    field: Field
    counts: pd.DataFrame  # a column for each side; indexed by category code or `number_keys`, in order
    totals: Mapping[str, Fraction]  # by side, the sum of the usable numbers
    digits: int = DIGITS

    @classmethod
    def of(
        cls, sides: Mapping[str, Column], weights: Mapping[str, np.ndarray] | None = None
    ) -> "Distribution":
        """Tabulate each side's cells. In a side that has no weights, each cell counts once."""
        field = next(iter(sides.values())).field
        counts = {}
        totals = {}
        for side, column in sides.items():
            cell_weights = weights[side] if weights and side in weights else np.ones(len(column.values))
            filled = column.known
            keys = np.select([column.unusable, column.coded], [UNUSABLE_KEY, CODED_KEY], BLANK_KEY)
            values = field.type.tabulated(column.values[filled])
            keys[filled] = number_keys(values) if field.is_amount or field.type.is_calendar else values
            totals[side] = exact_sum((column.values * cell_weights)[filled & field.is_amount])
            if field.type.has_several_answers:  # a cell counts once for each of its answers
                cells, answers = np.nonzero(column.answers & filled[:, None])
                keys = np.r_[keys[~filled], answers]
                cell_weights = np.r_[cell_weights[~filled], cell_weights[cells]]
            positions, distinct = pd.factorize(keys)
            counts[side] = pd.Series(np.bincount(positions, cell_weights), distinct, float)
        return cls(field, pd.DataFrame(counts).fillna(0.0), totals)._coarsened(DIGITS)

    def __add__(self, other: "Distribution") -> "Distribution":
        totals = {side: total + other.totals[side] for side, total in self.totals.items()}
        both = Distribution(self.field, pd.concat([self.counts, other.counts]), totals)
        return both._coarsened(min(self.digits, other.digits))

    @property
    def filled(self) -> pd.DataFrame:
        """The counts without blank and unusable cells, and `also` codes."""
        return self.counts[self.counts.index < BLANK_KEY]

    def mean(self, side: str) -> float | None:
        count = self.filled[side].sum()
        return float(self.totals[side] / Fraction(count)) if count and self.field.is_amount else None

    def distance(self, one: str, other: str) -> float | None:
        """Kolmogorov-Smirnov distance between two sides' usable cells; total variation for categories."""
        counts = self.filled if self.field.numeric else self.counts[self.counts.index < UNUSABLE_KEY]
        if not counts[one].sum() or not counts[other].sum():
            return None
        gaps = counts[one] / counts[one].sum() - counts[other] / counts[other].sum()
        return float(gaps.cumsum().abs().max() if self.field.numeric else gaps.abs().sum() / 2)

    def _coarsened(self, digits: int) -> "Distribution":
        """Merge keys by dropping digits, until there are at most `digits` and no more than MAX_KEYS keys."""
        counts = self.counts.sort_index(kind="stable")
        while True:
            unit = 10 ** (DIGITS - digits)
            keys = counts.index.to_numpy(np.int64) // unit * unit
            if not self.field.numeric or digits == 1 or np.count_nonzero(np.diff(keys)) < MAX_KEYS:
                return replace(self, counts=counts.groupby(keys, sort=False).sum(), digits=digits)
            digits -= 1


class Estimate(NamedTuple):
    """A figure from one data set, and its sampling variance. None stands for undefined."""

    value: Fraction | None
    variance: Fraction | None


class Sums(NamedTuple):
    """Sums over the records of a variable y, of its square, and of its product with x.

    A record's x is the sum of the weights of its cells that hold a value. Its y is the weighted sum of
    their numbers or, for a category, the sum of the weights of the cells that hold that category.
    """

    y: Fraction = Fraction(0)
    yy: Fraction = Fraction(0)
    xy: Fraction = Fraction(0)

    @classmethod
    def of(cls, y: np.ndarray, x: np.ndarray) -> "Sums":
        return cls(exact_sum(y), exact_dot(y, y), exact_dot(x, y))


@dataclass(frozen=True, eq=False)
class Moments:
    """The sums that one field's estimates need. Those of several chunks are added with `+`.

    The variances are those of a sample of records drawn with replacement, and a mean is linearised as a
    ratio of two totals (Taylor series method). The sums are exact fractions, so they do not depend on the
    chunks, and subtracting them loses no digits.
    """

    x: Fraction
    xx: Fraction
    variables: Mapping[int, Sums]  # NUMBER, or the categories that occur

    @classmethod
    def of(cls, column: Column, firsts: np.ndarray, weights: np.ndarray) -> "Moments":
        """Sum over whole records. `firsts` has, for each row, the position of its record's first row."""
        rows = len(firsts)
        column, positions = once_a_record(column, firsts)
        filled = column.known
        values = column.values[filled]
        records = firsts[positions][filled]
        weights = weights[positions][filled]
        x = np.bincount(records, weights, rows)
        if column.field.numeric:
            variables = {NUMBER: Sums.of(np.bincount(records, values * weights, rows), x)}
        else:
            if column.field.type.has_several_answers:  # each answer's share is of those who gave any
                cells, values = np.nonzero(column.answers[filled])
                records = records[cells]
                weights = weights[cells]
            # Each pair of a category and a record that has it gives one y; all other y are 0.
            pairs, pair_of_cell = np.unique(values.astype(np.int64) * rows + records, return_inverse=True)
            y = np.bincount(pair_of_cell, weights)
            codes, owners = np.divmod(pairs, rows)
            occurring, starts, lengths = np.unique(codes, return_index=True, return_counts=True)
            variables = {
                code: Sums.of(y[start:end], x[owners[start:end]])
                for code, start, end in zip(occurring.tolist(), starts, starts + lengths, strict=True)
            }
        return cls(exact_sum(x), exact_dot(x, x), variables)

    def __add__(self, other: "Moments") -> "Moments":
        keys = self.variables.keys() | other.variables.keys()
        variables = {key: Sums(*map(add, self._sums(key), other._sums(key))) for key in keys}
        return Moments(self.x + other.x, self.xx + other.xx, variables)

    def total(self, key: int, records: int) -> Estimate:
        """The field's total, or a category's count."""
        y, yy, _ = self._sums(key)
        return Estimate(y, (records * yy - y * y) / (records - 1) if records > 1 else None)

    def mean(self, key: int, records: int) -> Estimate:
        """The field's mean, or a category's share, among the cells that hold a value."""
        if not self.x:
            return Estimate(None, None)
        y, yy, xy = self._sums(key)
        ratio = y / self.x
        squared_residuals = yy - 2 * ratio * xy + ratio * ratio * self.xx
        return Estimate(
            ratio, squared_residuals / self.x**2 * records / (records - 1) if records > 1 else None
        )

    def _sums(self, key: int) -> Sums:
        return self.variables.get(key, Sums())


def number_keys(numbers: np.ndarray) -> np.ndarray:
    """Encode numbers as integers that sort alike, from their sign, exponent and leading digits."""
    sizes = np.clip(np.abs(numbers), 10.0**-_EXPONENTS, 10.0**_EXPONENTS)
    exponents = np.floor(np.log10(sizes)).astype(np.int64)
    leading = np.rint(sizes * 10.0 ** (DIGITS - 1 - exponents)).astype(np.int64)
    leading[leading == 10**DIGITS] += 10 ** (DIGITS - 1)  # rounded up to the next power of ten
    return np.sign(numbers).astype(np.int64) * ((exponents + _EXPONENTS) * 10**DIGITS + leading)


def key_numbers(keys: np.ndarray) -> np.ndarray:
    """The numbers that the keys stand for, to a float's rounding."""
    exponents, leading = np.divmod(np.abs(keys), 10**DIGITS)
    leading = np.maximum(leading, 10 ** (DIGITS - 1))  # -9.95 without its last digits is -10
    return np.sign(keys) * leading * 10.0 ** (exponents - _EXPONENTS - DIGITS + 1)


def exact_sum(numbers: np.ndarray, powers: np.ndarray | int = 0) -> Fraction:
    """The sum of `numbers * 2**powers` with no rounding, and so the same in any order."""
    fractions, exponents = np.frexp(np.nan_to_num(numbers))
    exponents = exponents + powers
    lowest = int(exponents.min(initial=0))
    total = 0
    mantissas = (fractions * 2.0**53).astype(np.int64)
    for shift in (36, 18, 0):  # in pieces so short that floats add them exactly
        pieces, mantissas = np.divmod(mantissas, 1 << shift)
        sums = np.bincount(exponents - lowest, pieces)
        total += sum(int(sums[i]) << (shift + i) for i in np.flatnonzero(sums).tolist())
    return total * Fraction(2) ** (lowest - 53)


def exact_dot(one: np.ndarray, other: np.ndarray) -> Fraction:
    """The sum of the products of two arrays of floats, with no rounding and no overflow.

    Dekker's algorithm finds the rounding error of each product. It is applied to the mantissas alone.
    """
    a, a_powers = np.frexp(np.nan_to_num(one))
    b, b_powers = np.frexp(np.nan_to_num(other))
    a_high, a_low = _halves(a)
    b_high, b_low = _halves(b)
    products = a * b
    powers = a_powers + b_powers
    errors = a_high * b_high - products + a_high * b_low + a_low * b_high + a_low * b_low
    return exact_sum(products, powers) + (exact_sum(errors, powers) if errors.any() else 0)


def rounded(number: float | Fraction | None) -> float | None:
    """Round to the 15 digits that a spreadsheet shows. Returns None if no float can hold the number."""
    if number is None or not -sys.float_info.max < number < sys.float_info.max:
        return None
    return float(f"{float(number):.15g}")


def once_a_record(column: Column, firsts: np.ndarray) -> tuple[Column, np.ndarray]:
    """The cells to count, and their positions. `firsts` has the position of each row's first housemate.

    A field of the household counts once, and is unusable where the rows disagree.
    """
    if not column.field.per_group:
        return column, np.arange(len(firsts))
    state = column.state.copy()
    state[firsts[column.differs_from(column.take(firsts))]] = UNREADABLE
    positions = np.unique(firsts)
    return replace(column, state=state).take(positions), positions


def first_members(records: Sequence[np.ndarray], rows: int) -> np.ndarray:
    """For each row the position of its record's first row, from `records_by_size`."""
    firsts = np.arange(rows)
    for members in records:
        firsts[members] = members[:, :1]
    return firsts


def _halves(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split each float into two of at most 26 bits, whose products are exact (Veltkamp's splitting)."""
    scaled = numbers * (2.0**27 + 1)
    high = scaled - (scaled - numbers)
    return high, numbers - high
