"""How far the one-field and two-field distributions of imputed rows lie from the truth.

The drift is the mean, over all those tables, of the total-variation distance; numbers are cut at the
truth's quintiles. A row that equals its truth adds the same to both sides of every table, so only the
other rows are kept: if one row in 100 has a wrong value of the only field, the drift is 0.01.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from editcheck.fields.cells import Column

QUANTILES = 5


@dataclass(frozen=True, eq=False)
class DriftPart:
    """What one chunk adds to the drift."""

    rows: int
    numbers: Sequence[np.ndarray]  # for each field, its true numbers
    unequal: Sequence[np.ndarray]  # for each field, the true and the imputed values of the unequal rows

    @classmethod
    def of(cls, truth: Sequence[Column], imputed: Sequence[Column], rows: np.ndarray) -> "DriftPart":
        """Keep what is needed of the rows at these positions."""
        pairs = [np.stack([_values(c)[rows] for c in pair]) for pair in zip(truth, imputed, strict=True)]
        unequal = np.any([true != found for true, found in pairs], axis=0)
        numbers = [
            pair[0, np.isfinite(pair[0]) & column.field.numeric]
            for column, pair in zip(truth, pairs, strict=True)
        ]
        return cls(len(rows), numbers, [pair[:, unequal] for pair in pairs])


def drift(parts: Sequence[DriftPart]) -> float | None:
    """The drift of all chunks together, or None if no record failed."""
    if not (rows := sum(part.rows for part in parts)):
        return None
    fields = len(parts[0].numbers)
    classes = np.stack([_classes(parts, i) for i in range(fields)], axis=1)  # side, field, row
    moved = classes[0] != classes[1]
    width = int(classes.max(initial=0)) + 1
    surplus = 0
    for i in range(fields):  # with each later field, and with itself for the table of one field
        other, row = np.nonzero(moved[i:] | moved[i])
        cells = (other * width + classes[:, i + other, row]) * width + classes[:, i, row]
        signs = np.repeat([1, -1], len(row))
        surplus += int(np.abs(np.bincount(pd.factorize(cells.ravel())[0], signs)).sum())
    return surplus / 2 / rows / (fields * (fields + 1) // 2)


def _values(column: Column) -> np.ndarray:
    return np.where(column.unusable, -np.inf, np.where(column.blank, np.inf, column.values))


def _classes(parts: Sequence[DriftPart], field: int) -> np.ndarray:
    values = np.concatenate([part.unequal[field] for part in parts], axis=1)
    numbers = np.sort(np.concatenate([part.numbers[field] for part in parts]))
    if len(numbers):
        cuts = numbers[len(numbers) * np.arange(1, QUANTILES) // QUANTILES]
        values = np.where(np.isfinite(values), np.searchsorted(cuts, values), values)
    return pd.factorize(values.ravel())[0].reshape(values.shape).astype(np.int32)
