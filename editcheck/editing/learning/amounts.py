"""A numeric field's scale, range and regression, and carrying a donor's number over to a recipient.

A regression gives each row a location and a scale for the field, on a logarithmic scale if the field is an
amount. The rules give it an interval. The recipient gets the value that has the same quantile in its own
truncated distribution as the donor's value has in the donor's. Where the intervals are wide, that is a
ratio hot deck. Where they are narrow, as for the parts of a known total, it is prorating.

Zero and blank are carried over as they are. So is lying on a bound: a part that makes up all that is left
of the donor's total takes all that is left of the recipient's.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from editcheck.editing.learning.class_effects import ClassEffects, fit_class_effects
from editcheck.editing.learning.regression import Regression, rows_in_common
from editcheck.editing.records.features import BLANK_VALUE, Feature

INSIDE = 0  # a value inside its interval; this and the next five are the kinds of value
BLANK = 1  # a legal blank
ZERO = 2  # a zero that stands for "none", and says nothing about size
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
_LOGISTIC = 1.5
"""Makes the logistic distribution about as wide as the t distribution that the scales come from."""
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
ZERO_HEAP = 3
"""Among signed numbers, zero stands for "none" if it is this many times as common as any other value."""
WELL_FITTED = 500
"""With so many rows, the slopes are sure enough to be applied to any values."""
SELDOM_TOGETHER = 0.1
"""Two regressors are seldom seen beside the target if under this share of their common rows have it."""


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
    zero_heaped: bool = False  # zero is a kind of its own, as it always is on the logarithmic scale

    @classmethod
    def suiting(cls, encoded: np.ndarray) -> "Transform":
        """Logarithmic, unless the values lie on both sides of zero and have no long tail."""
        numbers = encoded[(encoded < BLANK_VALUE) & (encoded != 0)]
        if not (numbers < 0).any():
            return cls(True)
        median, large = np.quantile(np.abs(numbers), [0.5, 0.99])
        return cls(bool(large > HEAVY_TAIL * median))

    @property
    def zero_is_apart(self) -> bool:
        """Whether zero stands for "none", and has no place on the scale."""
        return self.logarithmic or self.zero_heaped

    def of(self, encoded: np.ndarray) -> np.ndarray:
        """The values on this scale. Blank is NaN, and so is a zero amount, which says nothing about size."""
        numbers = np.where(encoded < BLANK_VALUE, encoded, np.nan)
        if self.zero_is_apart:
            numbers = np.where(numbers == 0, np.nan, numbers)
        return np.log(np.abs(numbers)) if self.logarithmic else numbers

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
                (values == 0) & self.zero_is_apart,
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


@dataclass(frozen=True)
class LinearPredictor:
    """A regression of some targets on a row's numbers, each on its own scale, and on its classes' effects."""

    transforms: dict[int, Transform]  # by position among the features
    class_effects: Sequence[ClassEffects]
    regression: Regression
    ranges: np.ndarray  # for each of the numbers: its least and its greatest value
    rows: int  # those that it was fitted on

    @classmethod
    def fit(
        cls,
        targets: np.ndarray,
        predictors: np.ndarray,
        features: Sequence[Feature],
        unlabelled: np.ndarray | None = None,
        class_effects: Sequence[ClassEffects] = (),
    ) -> "LinearPredictor":
        """Fit rows whose targets are known. `features` describe the predictors, the best first.

        `unlabelled` has the predictors of rows without the targets. They are used where only they can show
        how two regressors are related, as in a file with hardly any complete record.
        """
        transforms: dict[int, Transform] = {}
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
                    ranges.append((known.min(), known.max()))
        regressors = _regressors(predictors, transforms, class_effects)
        table = np.column_stack([targets, regressors])
        if unlabelled is not None:
            further = _regressors(unlabelled, transforms, class_effects)
            if (rows_in_common(regressors) < SELDOM_TOGETHER * rows_in_common(further)).any():
                no_targets = np.full((len(further), table.shape[1] - further.shape[1]), np.nan)
                table = np.vstack([table, np.column_stack([no_targets, further])])
        regression = Regression.fit(table, trusted=len(class_effects))  # a rare class is no outlier
        return cls(transforms, class_effects, regression, np.array(ranges).reshape(-1, 2), len(targets))

    def predict(self, predictors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The location and the scale, by row and target."""
        return self.regression.predict(self._columns(predictors))

    def excess(self, predictors: np.ndarray, side: int) -> np.ndarray:
        """By row: how far a regressor is above (side 1) or below (-1) its range, in logs or in ranges."""
        logarithmic = np.array([transform.logarithmic for transform in self.transforms.values()], bool)
        units = np.where(logarithmic, 1, self.ranges[:, 1] - self.ranges[:, 0])
        numbers = self._columns(predictors)[:, : len(self.transforms)]
        beyond = side * (numbers - self.ranges[:, max(side, 0)]) / units
        return np.fmax.reduce(beyond, axis=1, initial=0)

    def _columns(self, predictors: np.ndarray) -> np.ndarray:
        """The regressors, without the values from which a small sample cannot extrapolate."""
        columns = _regressors(predictors, self.transforms, self.class_effects)
        if self.rows < WELL_FITTED:
            columns[self.regression.unfounded(columns, self.rows)] = np.nan
        return columns


@dataclass(frozen=True)
class NumberProfile:
    """The reported values of one numeric field. Zero amounts and blanks take no part in the regression."""

    transform: Transform
    reported: np.ndarray  # sorted, without blanks
    linear: LinearPredictor | None  # None if there is nothing to fit

    @classmethod
    def fit(
        cls,
        target: Feature,
        values: np.ndarray,
        predictors: np.ndarray,
        features: Sequence[Feature],
        random: np.random.Generator,
    ) -> "NumberProfile":
        """Learn from the encoded values, which are NaN where unknown, and the predictors in the same rows."""
        transform = Transform(False)
        if target.is_amount:
            transform = replace(Transform.suiting(values), zero_heaped=zero_is_heaped(values))
        reported = np.sort(values[values < BLANK_VALUE])
        targets = transform.of(values)
        known = ~np.isnan(targets)
        if not known.any():
            return cls(transform, reported, None)
        targets = targets[known]
        unlabelled = predictors[np.isnan(values)]
        predictors = predictors[known]
        linear = LinearPredictor.fit(targets, predictors, features, unlabelled)
        # The classes must make up for the predictors that most nonrespondents lack too.
        at_hand = np.where(2 * np.isnan(unlabelled).sum(axis=0) > len(unlabelled), np.nan, predictors)
        residuals = targets - linear.predict(at_hand)[0][:, 0]
        numeric = [not feature.codes for feature in features]
        effects = fit_class_effects(residuals, predictors, numeric, unlabelled, random)
        if effects:
            linear = LinearPredictor.fit(targets, predictors, features, unlabelled, effects)
        return cls(transform, reported, linear)

    def refitted(
        self, values: np.ndarray, predictors: np.ndarray, features: Sequence[Feature]
    ) -> "NumberProfile":
        """The same profile with a regression on other rows, such as a bootstrap sample."""
        targets = self.transform.of(values)
        known = ~np.isnan(targets)
        if self.linear is None or not known.any():
            return self
        unlabelled = predictors[np.isnan(values)]
        effects = self.linear.class_effects
        return replace(
            self, linear=LinearPredictor.fit(targets[known], predictors[known], features, unlabelled, effects)
        )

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


def zero_is_heaped(encoded: np.ndarray) -> bool:
    """Whether zero is far more common than any other number."""
    counts = np.unique(encoded[(encoded < BLANK_VALUE) & (encoded != 0)], return_counts=True)[1]
    return bool(np.count_nonzero(encoded == 0) >= ZERO_HEAP * counts.max(initial=1))


def _regressors(
    predictors: np.ndarray, transforms: dict[int, Transform], class_effects: Sequence[ClassEffects]
) -> np.ndarray:
    """By row: the predictors that have a transform, each on its scale, and then its classes' effects."""
    columns = [transform.of(predictors[:, k]) for k, transform in transforms.items()]
    columns += [effects.of(predictors) for effects in class_effects]
    return np.column_stack([predictors[:, :0], *columns])


def _logistic(residual: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-_LOGISTIC * np.clip(residual, -2 * FURTHEST, 2 * FURTHEST)))


def _truncated(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distribution function at both ends of an interval, once a far one is shifted within reach."""
    shift = np.maximum(low - FURTHEST / 2, 0) + np.minimum(high + FURTHEST / 2, 0)
    return shift, _logistic(low - shift), _logistic(high - shift)
