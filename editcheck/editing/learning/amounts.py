"""Carrying a donor's number over to a recipient of another size, within the recipient's own bounds.

A regression gives each row a location and a scale for the field, on a logarithmic scale if the field is an
amount. The rules give it an interval. The recipient gets the value that has the same quantile in its own
truncated distribution as the donor's value has in the donor's. Where the intervals are wide, that is a
ratio hot deck. Where they are narrow, as for the parts of a known total, it is prorating.

Zero and blank are carried over as they are. So is lying on a bound: a part that makes up all that is left
of the donor's total takes all that is left of the recipient's.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from editcheck.editing.records.features import BLANK_VALUE

INSIDE = 0  # a value inside its interval; this and the next five are the kinds of value
BLANK = 1  # a legal blank
ZERO = 2  # an amount of zero, which has no logarithm
AT_LOW = 3  # on the lower bound that a rule sets
AT_HIGH = 4  # on the upper one
NEGATIVE = 5  # a negative amount inside its interval

HEAVY_TAIL = 6
"""A field with negative values is an amount if its large values are so many times its median magnitude."""
FURTHEST = 12.0
"""No bound or value counts as further from the location than this many times the scale."""
OUTLIER = 6.0
"""A value this many scales from its location is an outlier."""
BOUND_MARGIN = 2.0
"""A recipient's bound may lie this many scales further out than the donor's, and still be taken."""


class Expectation(NamedTuple):
    """What is known of a numeric cell before its value is seen. The arrays have one shape."""

    location: np.ndarray
    scale: np.ndarray
    low: np.ndarray  # the interval that the rules leave
    high: np.ndarray


class Standing(NamedTuple):
    """Where values stand in their distributions."""

    kind: np.ndarray
    negative: np.ndarray  # a negative amount
    residual: np.ndarray  # in scales from the location
    quantile: np.ndarray  # within the interval
    deviation: np.ndarray  # from the location, on the transformed scale


@dataclass(frozen=True)
class Transform:
    """The scale on which a numeric field is modelled."""

    logarithmic: bool  # the logarithm of the magnitude; otherwise the number itself

    @classmethod
    def suiting(cls, encoded: np.ndarray) -> "Transform":
        """Logarithmic, unless the values lie on both sides of zero and have no long tail."""
        numbers = encoded[(encoded < BLANK_VALUE) & (encoded != 0)]
        if not (numbers < 0).any():
            return cls(True)
        median, large = np.quantile(np.abs(numbers), [0.5, 0.99])
        return cls(bool(large > HEAVY_TAIL * median))

    def of(self, encoded: np.ndarray) -> np.ndarray:
        """The values on this scale. Blank is NaN, and so is a zero amount, which says nothing about size."""
        numbers = np.where(encoded < BLANK_VALUE, encoded, np.nan)
        return np.log(np.abs(np.where(numbers == 0, np.nan, numbers))) if self.logarithmic else numbers

    def bounds(self, expected: Expectation, negative: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The interval for values of this sign, in scales from the location."""
        low = expected.low
        high = expected.high
        if self.logarithmic:
            least = np.where(negative, -high, low)
            greatest = np.where(negative, -low, high)
            low = np.log(np.maximum(least, 1e-300))
            high = np.log(np.maximum(greatest, 1e-300))
        return (low - expected.location) / expected.scale, (high - expected.location) / expected.scale

    def standing(self, values: np.ndarray, expected: Expectation, domain: tuple[float, float]) -> Standing:
        """Place observed values. Lying on a bound only counts if a rule, not the domain, sets that bound."""
        negative = (values < 0) & self.logarithmic
        kind = np.select(
            [
                values == BLANK_VALUE,
                (values == 0) & self.logarithmic,
                (values <= expected.low) & (expected.low > domain[0]),
                (values >= expected.high) & (expected.high < domain[1]),
                negative,
            ],
            [BLANK, ZERO, AT_LOW, AT_HIGH, NEGATIVE],
            INSIDE,
        )
        residual = np.nan_to_num((self.of(values) - expected.location) / expected.scale)
        shift, first, last = _truncated(*self.bounds(expected, negative))
        quantile = (_logistic(residual - shift) - first) / np.maximum(last - first, 1e-300)
        return Standing(
            kind, negative, residual, np.clip(quantile, 1e-6, 1 - 1e-6), residual * expected.scale
        )

    def carried_over(self, donors: Standing, expected: Expectation) -> np.ndarray:
        """The values that stand in the expected distributions as the donors' do in theirs."""
        low, high = self.bounds(expected, donors.negative)
        shift, first, last = _truncated(low, high)
        # The donor's bound says nothing about a recipient whose own bound is far out of reach.
        on_bound = (donors.kind == AT_LOW) | (donors.kind == AT_HIGH)
        bound = np.where((donors.kind == AT_HIGH) != donors.negative, high, low)
        reachable = np.abs(bound) <= np.abs(donors.residual) + BOUND_MARGIN
        quantile = np.where(on_bound, _logistic(donors.residual), donors.quantile)
        share = np.clip(first + quantile * (last - first), 1e-12, 1 - 1e-12)
        residual = shift + np.log(share / (1 - share)) / _LOGISTIC
        # Lifting the donor's truncation must not throw the value further out than the donor's was.
        reach = np.abs(donors.residual) + BOUND_MARGIN
        residual = np.clip(residual, np.minimum(-reach, high - 1), np.maximum(reach, low + 1))
        # A quantile cannot express an outlier, so that keeps its distance from the location.
        outlier = np.where(np.abs(donors.residual) > OUTLIER, donors.deviation / expected.scale, np.nan)
        residual = np.where((outlier > low) & (outlier < high) & ~on_bound, outlier, residual)
        values = expected.location + expected.scale * residual
        if self.logarithmic:
            values = np.exp(np.minimum(values, 230)) * np.where(donors.negative, -1, 1)
        return np.select(
            [donors.kind == BLANK, donors.kind == ZERO, on_bound & reachable],
            [BLANK_VALUE, 0.0, np.where(donors.kind == AT_HIGH, expected.high, expected.low)],
            values,
        )


_LOGISTIC = 1.5
"""Makes the logistic distribution about as wide as the t distribution that the scales come from."""


def _logistic(residual: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-_LOGISTIC * np.clip(residual, -2 * FURTHEST, 2 * FURTHEST)))


def _truncated(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distribution function at both ends of an interval, once a far one is shifted within reach."""
    shift = np.maximum(low - FURTHEST / 2, 0) + np.minimum(high + FURTHEST / 2, 0)
    return shift, _logistic(low - shift), _logistic(high - shift)
