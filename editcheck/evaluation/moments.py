"""The totals, means and shares of one completed data set, with their sampling variances.

The variances are those of a sample of records drawn with replacement, and a mean is linearised as a ratio
of two totals (Taylor series method). They are computed from sums of squares and products. Those sums are
exact fractions, so they do not depend on the chunks, and subtracting them loses no digits.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from operator import add
from typing import NamedTuple

import numpy as np

from editcheck.evaluation.distributions import exact_dot, exact_sum, once_a_record
from editcheck.fields.cells import Column

NUMBER = -1
"""The key of a numeric field's only variable. A category's key is its position in the domain."""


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
    """The sums that one field's estimates need. Those of several chunks are added with `+`."""

    x: Fraction
    xx: Fraction
    variables: Mapping[int, Sums]  # NUMBER, or the categories that occur

    @classmethod
    def of(cls, column: Column, firsts: np.ndarray, weights: np.ndarray) -> "Moments":
        """Sum over whole records. `firsts` has, for each row, the position of its record's first row."""
        rows = len(firsts)
        column, positions = once_a_record(column, firsts)
        filled = ~(column.blank | column.unusable)
        values = column.values[filled]
        records = firsts[positions][filled]
        weights = weights[positions][filled]
        x = np.bincount(records, weights, rows)
        if column.field.numeric:
            variables = {NUMBER: Sums.of(np.bincount(records, values * weights, rows), x)}
        else:
            if column.field.form == "multiple":  # each answer's share is of those who gave any
                cells, values = np.nonzero(column.answers[filled])
                records = records[cells]
                weights = weights[cells]
            # Each pair of a category and a record that has it gives one y; all other y are 0.
            pairs, pair_of_cell = np.unique(values.astype(np.int64) * rows + records, return_inverse=True)
            y = np.bincount(pair_of_cell, weights)
            (codes, owners) = np.divmod(pairs, rows)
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
