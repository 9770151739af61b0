"""What a numeric field's reported values are like: their range, and what the other fields predict."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from editcheck.editing.learning.amounts import Transform
from editcheck.editing.learning.regression import Regression
from editcheck.editing.records.features import BLANK_VALUE, Feature

REGRESSORS = 12
"""The most regressors. The candidates come best first, so further ones add little."""
BINARY = 3
"""A field with so many codes, two categories and blank, serves as a regressor like a number."""
ROWS_PER_REGRESSOR = 5
"""Each regressor needs this many rows, or it would be fitted to noise."""
LIMIT_MARGIN = 0.4
"""How far a limit may lie beyond the prediction or the extrapolation that sets it, in logarithms."""
HEAPED = 3
"""An extreme value that this many rows report is taken for a natural end of the scale, as 100% is."""


@dataclass(frozen=True)
class LinearPredictor:
    """A regression of some targets on the numeric ones among a row's features, each on its own scale."""

    transforms: dict[int, Transform]  # by position among the features
    regression: Regression
    ranges: np.ndarray  # by regressor: its least and its greatest value

    @classmethod
    def fit(
        cls, targets: np.ndarray, predictors: np.ndarray, features: Sequence[Feature]
    ) -> "LinearPredictor":
        """Fit rows whose targets are known. `features` describe the predictors, the best first."""
        transforms: dict[int, Transform] = {}
        columns = [targets]
        ranges = []
        for k, feature in enumerate(features):
            if feature.codes <= BINARY and len(transforms) < min(
                REGRESSORS, len(targets) // ROWS_PER_REGRESSOR
            ):
                transform = Transform.suiting(predictors[:, k]) if feature.is_amount else Transform(False)
                column = transform.of(predictors[:, k])
                known = column[~np.isnan(column)]
                if len(known) >= ROWS_PER_REGRESSOR and known.min() < known.max():
                    transforms[k] = transform
                    columns.append(column)
                    ranges.append((known.min(), known.max()))
        return cls(transforms, Regression.fit(np.column_stack(columns)), np.array(ranges).reshape(-1, 2))

    def predict(self, predictors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The location and the scale, by row and target."""
        return self.regression.predict(self._columns(predictors))

    def excess(self, predictors: np.ndarray, side: int) -> np.ndarray:
        """By row: how far a regressor is above (side 1) or below (-1) its range, in logs or in ranges."""
        logarithmic = np.array([transform.logarithmic for transform in self.transforms.values()], bool)
        units = np.where(logarithmic, 1, self.ranges[:, 1] - self.ranges[:, 0])
        beyond = side * (self._columns(predictors) - self.ranges[:, max(side, 0)]) / units
        return np.fmax.reduce(beyond, axis=1, initial=0)

    def _columns(self, predictors: np.ndarray) -> np.ndarray:
        columns = np.empty((len(predictors), len(self.transforms)))
        for i, (k, transform) in enumerate(self.transforms.items()):
            columns[:, i] = transform.of(predictors[:, k])
        return columns


@dataclass(frozen=True)
class NumberProfile:
    """The reported values of one numeric field. Zero amounts and blanks take no part in the regression."""

    transform: Transform
    reported: np.ndarray  # sorted, without blanks
    linear: LinearPredictor | None  # None if there is nothing to fit

    @classmethod
    def fit(
        cls, target: Feature, values: np.ndarray, predictors: np.ndarray, features: Sequence[Feature]
    ) -> "NumberProfile":
        """Learn from the encoded values, and the predictors in the same rows."""
        transform = Transform.suiting(values) if target.is_amount else Transform(False)
        targets = transform.of(values)
        known = ~np.isnan(targets)
        linear = LinearPredictor.fit(targets[known], predictors[known], features) if known.any() else None
        return cls(transform, np.sort(values[values < BLANK_VALUE]), linear)

    def predict(self, predictors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The location and the scale of the transformed value, for each row."""
        if self.linear is None:
            return np.zeros(len(predictors)), np.ones(len(predictors))
        location, scale = self.linear.predict(predictors)
        # A few values can agree by chance, so the scale of an amount is never taken to be nearly 0.
        return location[:, 0], np.hypot(scale[:, 0], self.transform.logarithmic / len(self.reported))

    def limits(self, predictors: np.ndarray, side: int = 1) -> np.ndarray:
        """By row: the largest (side 1) or the smallest (-1) magnitude to propose.

        That is the most extreme reported one, unless the row is predicted to be more so. An odd combination
        of predictors can give a wild prediction, so it is believed only as far as one of them is extreme.
        """
        if self.linear is None or (side < 0 and not self.transform.logarithmic):
            return np.zeros(len(predictors))
        location, scale = self.predict(predictors)
        if not self.transform.logarithmic:
            return np.maximum(np.abs(self.reported[[0, -1]]).max(), np.abs(location) + 2 * scale)
        magnitudes = np.sort(np.abs(self.reported[self.reported != 0]))[::-side]  # the most extreme first
        if (magnitudes[:HEAPED] == magnitudes[0]).sum() == HEAPED:
            return np.full(len(predictors), magnitudes[0])
        extreme = np.log(magnitudes[0])
        tail = abs(np.log(magnitudes[0] / magnitudes[len(magnitudes) // 20]))
        believed = np.minimum(side * (location - extreme), 2 * self.linear.excess(predictors, side))
        return magnitudes[0] * np.exp(side * np.clip(believed + min(LIMIT_MARGIN, tail), 0, 100))
