"""Keeps the luck of one draw from deciding a total, in a single imputation.

Otherwise a donor that stands for itself alone could give its exceptional amount to a recipient that stands
for hundreds, and the largest firm of all could close down because one of its donors did.
"""

from dataclasses import dataclass

import numpy as np

from editcheck.editing.records.features import BLANK_VALUE

LARGEST_SHARE = 0.02
"""The luck of one draw may add at most this share to the field's weighted total."""
USUAL_RANK = 5
"""But it may add as much as the reported value of this rank does, which matters in a small file."""
EXCEPTIONAL = 0.15
"""Where under this share of its donors have none, or the other sign, a very large unit does not get that."""


@dataclass(frozen=True)
class InfluenceLimit:
    """The limit for one numeric field. Its methods take candidates by cell and rank, and weights by cell."""

    allowance: float  # the most by which a weighted draw may exceed the mean of its cell's candidates
    largest: float  # the largest weighted value that was reported

    @classmethod
    def of(cls, values: np.ndarray, weights: np.ndarray, file_rows: int) -> "InfluenceLimit":
        """Set it from a sample of the reported values of a file with so many rows."""
        weighted = np.sort(np.abs(_numbers(values)) * weights)
        if len(weighted) < USUAL_RANK or not weighted[-USUAL_RANK]:
            return cls(np.inf, np.inf)
        return cls(max(LARGEST_SHARE * weighted.mean() * file_rows, weighted[-USUAL_RANK]), weighted[-1])

    def winsorised(self, values: np.ndarray, movable: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Cap each cell's `movable` candidates, and raise its smaller ones to keep their mean if they can."""
        weights = np.maximum(weights[:, None], 1e-9)
        magnitudes = np.where(movable, np.abs(values), 0)
        sums = magnitudes.sum(axis=1, keepdims=True)
        caps = sums / np.maximum(movable.sum(axis=1, keepdims=True), 1) + self.allowance / weights
        # Where most donors have none, getting an amount at all is luck. It must not set a new record.
        with_zeros = np.abs(_numbers(values)).mean(axis=1, keepdims=True) + self.allowance / weights
        caps = np.minimum(caps, np.maximum(with_zeros, self.largest / weights))
        over = (magnitudes > caps).any(axis=1, keepdims=True)
        if not over.any():
            return values
        capped = np.minimum(magnitudes, caps)
        raised = np.minimum(capped * sums / (capped.sum(axis=1, keepdims=True) + 1e-300), caps)
        return np.where(movable & over, np.sign(values) * raised, values)

    def rules_out(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Mark the odd zero or opposite sign among the candidates for an amount beyond the allowance."""
        numbers = _numbers(values)
        means = numbers.mean(axis=1, keepdims=True)
        opposed = np.sign(numbers) != np.sign(means)
        is_large = np.abs(means) * weights[:, None] > self.allowance
        return opposed & (opposed.mean(axis=1, keepdims=True) < EXCEPTIONAL) & is_large


def _numbers(encoded: np.ndarray) -> np.ndarray:
    """A blank adds nothing to a total."""
    return np.where(encoded == BLANK_VALUE, 0, encoded)
