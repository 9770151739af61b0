"""The effects of classes on a number: what an industry, a region or a unit adds to a regression's prediction.

A forest loses a rare class, and the classes of a long list, among its random splits. So each class gets a
random effect, as in the nested error model of small-area estimation. A class is the rows that share a value
of one predictor. That may be a number too, since codes and ids are often declared as such.

An effect is drawn from its posterior distribution. The posterior mean would leave too little variance in
small classes, and on a logarithmic scale that makes totals too low.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

MOST_PREDICTORS = 3
"""The most predictors whose classes get effects. Further ones mostly repeat these."""
SIGNIFICANCE = 4.0
"""A difference must be this many standard errors, since many predictors and classes are tried."""
LEAST_GAIN = 0.05
"""The classes must explain this share of the variance, unless one stands out. Less is left to the forest."""
FEWEST_REPEATS = 10
"""So many rows must repeat the class of another, to show how much the values vary within a class."""
REPEATED_SHARE = 0.2
"""So must this share of the rows. Otherwise the predictor is a measurement with a few ties."""
FURTHEST = 3.0
"""A residual counts as at most this many standard deviations from the others, since it may be an error."""
CREDIBLE_ROWS = 5
"""A class of so many rows speaks for itself, however much it differs from the other classes."""
MOST_SHRINKAGE = 1.0
"""The effect of such a class stays within this many standard errors of its mean (limited translation)."""
MANY_CLASSES = 20
"""So many classes can show whether their effects follow a curve, or their rates of nonresponse."""
ROUGHNESS = 0.6
"""A number is a code if adjacent values differ by this share of what any two do (von Neumann's ratio)."""
PRIOR_ROWS = 2
"""A class's rate of nonresponse is drawn towards the overall one, as if it had so many more rows."""


@dataclass(frozen=True)
class ClassEffects:
    """The effects of the classes of one predictor."""

    predictor: int  # its position among the predictors
    classes: np.ndarray  # its encoded values, sorted
    effects: np.ndarray  # by class

    def of(self, predictors: np.ndarray) -> np.ndarray:
        """By row: the effect of its class, or NaN if that is unknown or new."""
        column = predictors[:, self.predictor]
        positions = np.minimum(np.searchsorted(self.classes, column), len(self.classes) - 1)
        return np.where(self.classes[positions] == column, self.effects[positions], np.nan)


@dataclass(frozen=True)
class _Grouping:
    """The respondents for whom one predictor is known, grouped by its value."""

    predictor: int
    rows: np.ndarray
    classes: np.ndarray  # the predictor's values, sorted
    labels: np.ndarray  # by row: the position of its class
    sizes: np.ndarray  # by class

    @classmethod
    def of(cls, predictors: np.ndarray, predictor: int) -> "_Grouping | None":
        """None unless there are several classes, and enough rows share theirs."""
        rows = np.flatnonzero(~np.isnan(predictors[:, predictor]))
        column = predictors[rows, predictor]
        classes, sizes = np.unique(column, return_counts=True)
        if len(classes) < 2 or len(rows) - len(classes) < max(FEWEST_REPEATS, REPEATED_SHARE * len(rows)):
            return None
        return cls(predictor, rows, classes, np.searchsorted(classes, column), sizes)

    def means(self, residuals: np.ndarray) -> np.ndarray:
        return np.bincount(self.labels, residuals) / self.sizes

    def medians(self, residuals: np.ndarray) -> np.ndarray:
        ordered = residuals[np.lexsort((residuals, self.labels))]
        starts = np.cumsum(self.sizes) - self.sizes
        return (ordered[starts + (self.sizes - 1) // 2] + ordered[starts + self.sizes // 2]) / 2

    def variance_within(self, residuals: np.ndarray) -> float:
        squares = ((residuals - self.means(residuals)[self.labels]) ** 2).sum()
        return float(squares / (len(self.rows) - len(self.classes))) + 1e-18

    def gain(self, residuals: np.ndarray, numeric: bool) -> float:
        """The share of the variance that the classes explain, or 0 if they are not worth having effects."""
        within = self.variance_within(residuals)
        means = self.means(residuals)
        if numeric and len(means) >= MANY_CLASSES and _is_smooth(means, within / self.sizes):
            return 0.0
        squares = (means - residuals.mean()) ** 2 / within
        freedom = len(self.classes) - 1
        # Paulson's approximation: the cube root of the F ratio is nearly normal.
        root = np.cbrt((self.sizes * squares).sum() / freedom)
        error = np.sqrt(2 / 9 * (1 / freedom + root**2 / (len(self.rows) - len(self.classes))))
        differ = root - 1 > SIGNIFICANCE * error
        stands_out = (squares > 1) & (self.sizes * squares > SIGNIFICANCE**2) & (self.sizes >= CREDIBLE_ROWS)
        gain = 1 - within / (residuals.var(ddof=1) + 1e-18)
        return float(gain) if (differ and gain > LEAST_GAIN) or stands_out.any() else 0.0


def fit_class_effects(
    residuals: np.ndarray,
    predictors: np.ndarray,
    numeric: Sequence[bool],
    unlabelled: np.ndarray,
    random: np.random.Generator,
) -> list[ClassEffects]:
    """The effects of those predictors whose classes explain the residuals, the best first.

    `numeric` tells which predictors are numbers, and `unlabelled` has the predictors of the nonrespondents.
    """
    groupings = list(filter(None, (_Grouping.of(predictors, k) for k in range(predictors.shape[1]))))
    found: list[ClassEffects] = []
    while groupings and len(found) < MOST_PREDICTORS:
        clipped = _clipped(residuals, residuals.mean(), residuals.var())
        gains = [grouping.gain(clipped[grouping.rows], numeric[grouping.predictor]) for grouping in groupings]
        if max(gains) <= 0:
            break
        best = groupings.pop(int(np.argmax(gains)))
        found.append(_draw_effects(best, residuals[best.rows], unlabelled[:, best.predictor], random))
        residuals = residuals - np.nan_to_num(found[-1].of(predictors))
    return found


def _is_smooth(means: np.ndarray, noise: np.ndarray) -> bool:
    """Whether adjacent classes have like effects, as on a curve. The forest follows that better."""
    between_adjacent = (np.diff(means) ** 2).mean() / 2 - noise.mean()
    return bool(between_adjacent < ROUGHNESS * (means.var() - noise.mean()))


def _clipped(residuals: np.ndarray, centres: np.ndarray | float, variance: float) -> np.ndarray:
    reach = FURTHEST * np.sqrt(variance)
    return np.clip(residuals, centres - reach, centres + reach)


def _draw_effects(
    grouping: _Grouping, residuals: np.ndarray, nonrespondents: np.ndarray, random: np.random.Generator
) -> ClassEffects:
    """Draw an effect for each class, also for one in which nobody has responded."""
    medians = grouping.medians(residuals)[grouping.labels]
    for _ in range(2):  # a gross error inflates the variance by which it is first clipped
        residuals = _clipped(residuals, medians, grouping.variance_within(residuals))
    means = grouping.means(residuals)
    noise = grouping.variance_within(residuals) / grouping.sizes  # the variance of each mean

    nonrespondents = nonrespondents[~np.isnan(nonrespondents)]
    classes = np.union1d(grouping.classes, nonrespondents)
    responding = np.searchsorted(classes, grouping.classes)
    missing = np.bincount(np.searchsorted(classes, nonrespondents), minlength=len(classes))
    sizes = missing.copy()
    sizes[responding] += grouping.sizes
    rates = (missing + PRIOR_ROWS * missing.sum() / sizes.sum()) / (sizes + PRIOR_ROWS)

    effects = _prior_means(means, noise, rates, responding, random)
    deviations = means - effects[responding]
    variances = np.full(len(classes), _variance_between(deviations, noise))
    unexplained = noise / (variances[responding] + noise)
    leeway = np.where(grouping.sizes >= CREDIBLE_ROWS, MOST_SHRINKAGE * np.sqrt(noise), np.inf)
    effects[responding] = means - np.clip(unexplained * deviations, -leeway, leeway)
    variances[responding] *= unexplained
    return ClassEffects(grouping.predictor, classes, random.normal(effects, np.sqrt(variances)))


def _prior_means(
    means: np.ndarray,
    noise: np.ndarray,
    rates: np.ndarray,
    responding: np.ndarray,
    random: np.random.Generator,
) -> np.ndarray:
    """By class: the effect to expect from its rate of nonresponse alone.

    Where large units respond less, a class without any respondent is probably one of large units. `means`
    and `noise` are for the `responding` classes.
    """
    weights = 1 / (_variance_between(means, noise) + noise)
    centre = np.average(means, weights=weights)
    rates = rates - np.average(rates[responding], weights=weights)
    information = (weights * rates[responding] ** 2).sum() + 1e-18
    slope = (weights * rates[responding] * means).sum() / information
    if len(means) < MANY_CLASSES or slope**2 * information < SIGNIFICANCE**2:
        return np.full(len(rates), centre)
    return np.clip(centre + random.normal(slope, information**-0.5) * rates, means.min(), means.max())


def _variance_between(means: np.ndarray, noise: np.ndarray) -> float:
    """The variance of the true effects, by DerSimonian and Laird's method of moments."""
    weights = 1 / noise
    squares = (weights * (means - np.average(means, weights=weights)) ** 2).sum()
    return float(max(squares - (len(means) - 1), 0) / (weights.sum() - (weights**2).sum() / weights.sum()))
