"""A robust model of all the numbers in a row together, by which outliers and unit errors are found.

Amounts are taken in logarithms, and zeros are left out as unknown. Each category shifts each number by an
effect of its own. What is left follows a multivariate t distribution, so wrong values count little in the
fit. From it come each number's distribution given the others, and the shift that a block of them shares.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from editcheck.editing.learning.amounts import Transform
from editcheck.editing.learning.levels import LEAST_ROWS
from editcheck.editing.learning.regression import DEGREES_OF_FREEDOM, Regression, unknown_blocks
from editcheck.editing.records.features import Feature

MIN_VALUES = 5
"""A number with fewer values is not modelled."""
GROUP = 48
"""The most numbers in one t distribution. Wider records are cut into groups of related ones."""
BLOCK_CELLS = 10_000_000
"""Each row may need a matrix, so they are taken this many of its cells at a time."""
CLIP = 3
"""In a category's effect, no value counts as further from its median than this many standard deviations."""
MEDIAN_ROWS = 10
"""In a smaller category most values may well be wrong, so the median of all rows is taken for its own."""
FREEDOMS = {3: 1.250, 5: 1.156, 10: 1.093, 20: 1.064}
"""The degrees of freedom that are tried, each with the 85th percentile of its t distribution."""
CAUTION = 1.0
"""Each step towards shorter tails must gain this much log likelihood, so that few values give long ones."""
LEAST_SCALE = 0.3
"""Residuals come standardised. Where most are equal, that must not make all others look impossible."""


class Residuals(NamedTuple):
    """How each number stands to what the row's other numbers predict. The arrays are by row and number."""

    location: np.ndarray  # the prediction, on the number's own scale
    scale: np.ndarray
    standardised: np.ndarray  # NaN where the number is unknown


class Shifts(NamedTuple):
    """By row and block: how far the block's logarithms lie above what the rest predicts."""

    size: np.ndarray
    error: np.ndarray  # its standard error, wider in an odd row; infinite where the block has no known number
    weight: np.ndarray  # a shift by x adds x**2 times this to the row's squared Mahalanobis distance


class _Piece(NamedTuple):
    """Some rows of one group of numbers, each with equally many unknown ones. Numbers are standardised."""

    fitted: Regression
    rows: np.ndarray
    numbers: np.ndarray
    values: np.ndarray  # by row and number; 0 where unknown
    known: np.ndarray
    unknown: np.ndarray  # by row: the positions of its unknown numbers
    covariance: np.ndarray  # by row: that of its unknown numbers, given the known ones
    links: np.ndarray  # by row: the unknown numbers' rows of the precision matrix

    def completed(self) -> tuple[np.ndarray, np.ndarray]:
        """The values, with the unknown at their conditional means, and their product with the precision."""
        values = self.values.copy()
        means = -(self.covariance @ (self.links @ values[:, :, None]))[:, :, 0]
        np.put_along_axis(values, self.unknown, means, axis=1)
        # One product for each row, since BLAS may round a row differently in matrices of different heights.
        return values, (values[:, None] @ self.fitted.precision)[:, 0]


@dataclass(frozen=True)
class JointModel:
    """Its methods take `deviations`, which are by row and number, with NaN where unknown."""

    numbers: np.ndarray  # the positions of the modelled numbers among the features
    transforms: Sequence[Transform]
    centre: np.ndarray  # by number: the median
    effects: dict[int, np.ndarray]  # by categorical feature: by code and number; the last code is "unknown"
    groups: Sequence[tuple[np.ndarray, Regression]]  # positions among the numbers, and their distribution
    counts: dict[int, np.ndarray]  # by categorical feature and code: its rows, but 0 for "unknown"

    @classmethod
    def fit(cls, encoded: np.ndarray, features: Sequence[Feature], logarithmic: bool = False) -> "JointModel":
        """Fit encoded rows. With `logarithmic`, even numbers that lie around zero are taken as amounts."""
        numbers = []
        transforms = []
        columns = [np.zeros((len(encoded), 0))]
        for i, feature in enumerate(features):
            transform = Transform(True) if logarithmic or feature.codes else Transform.suiting(encoded[:, i])
            if not feature.is_amount:
                continue
            column = transform.of(encoded[:, i])
            if (~np.isnan(column)).sum() >= MIN_VALUES:
                numbers.append(i)
                transforms.append(transform)
                columns.append(column[:, None])
        table = np.concatenate(columns, axis=1)
        centre = np.nanmedian(table, axis=0) if numbers else np.zeros(0)
        table = table - centre
        effects = {}
        counts = {}
        for i, feature in enumerate(features if numbers else ()):
            if feature.codes:
                codes = _codes(encoded[:, i], feature.codes)
                counts[i] = np.bincount(codes[codes < feature.codes], minlength=feature.codes + 1)
                by_code = _effects(table, codes, feature.codes)
                if by_code.any():
                    effects[i] = by_code
                    table = table - by_code[codes]
        groups = [(group, Regression.fit(table[:, group], cautious=True)) for group in _related_groups(table)]
        return cls(np.array(numbers, np.intp), transforms, centre, effects, groups, counts)

    def transformed(self, encoded: np.ndarray) -> np.ndarray:
        """By row and number: the value on its own scale."""
        table = np.empty((len(encoded), len(self.numbers)))
        for k, (i, transform) in enumerate(zip(self.numbers, self.transforms, strict=True)):
            table[:, k] = transform.of(encoded[:, i])
        return table

    def baseline(self, encoded: np.ndarray) -> np.ndarray:
        """By row and number: what the row's categories alone predict."""
        table = np.tile(self.centre, (len(encoded), 1))
        for i, by_code in self.effects.items():
            table += by_code[self.codes(encoded, i)]
        return table

    def codes(self, encoded: np.ndarray, feature: int) -> np.ndarray:
        """By row: the code of a categorical feature, as `effects` and `counts` are indexed."""
        return _codes(encoded[:, feature], len(self.counts[feature]) - 1)

    def unknown_effects(self, encoded: np.ndarray, presumed: float) -> np.ndarray:
        """By row and number: the standard deviation of an effect that the baseline lacks, or 0.

        That of a rare or unusable category is taken to be like those of the field's other categories, among
        which the `presumed` standard deviation counts as one more.
        """
        deviations = np.zeros((len(encoded), len(self.numbers)))
        for i, counts in self.counts.items():
            learnt = counts >= LEAST_ROWS
            squares = (self.effects[i][learnt] ** 2).sum(axis=0) if i in self.effects else 0
            deviation = np.sqrt((squares + presumed**2) / (learnt.sum() + 1))
            rare = ~learnt[self.codes(encoded, i)] & learnt.any()
            deviations[rare] = np.maximum(deviations[rare], deviation)
        return deviations

    def residuals(self, deviations: np.ndarray) -> Residuals:
        """Predict each number's deviation from the others. A row that is odd all over gets wider scales."""
        location = np.empty(deviations.shape)
        scale = np.empty(deviations.shape)
        standardised = np.empty(deviations.shape)
        for piece in self._pieces(deviations):
            fitted = piece.fitted
            known = piece.known
            unknown = (np.arange(len(piece.rows))[:, None], piece.unknown)
            completed, pull = piece.completed()
            explained = (piece.covariance @ piece.links * piece.links).sum(axis=1)
            variance = 1 / np.maximum(np.diag(fitted.precision) - explained, 1e-9)
            variance[unknown] = np.einsum("ijj->ij", piece.covariance)
            surprise = known * pull * np.sqrt(variance)
            others = np.maximum((completed * pull).sum(axis=1, keepdims=True) - surprise**2, 0)
            freedom = DEGREES_OF_FREEDOM + known.sum(axis=1, keepdims=True) - known
            widening = np.sqrt((DEGREES_OF_FREEDOM + others) / freedom)
            cells = (piece.rows[:, None], piece.numbers)
            location[cells] = fitted.centre + fitted.spread * (completed - known * pull * variance)
            scale[cells] = fitted.spread * np.sqrt(variance) * widening
            standardised[cells] = np.where(known, surprise / widening, np.nan)
        return Residuals(location, scale, standardised)

    def distances(self, deviations: np.ndarray) -> np.ndarray:
        """By row: the squared Mahalanobis distance of its known numbers."""
        found = np.zeros(len(deviations))
        for piece in self._pieces(deviations):
            found[piece.rows] += np.einsum("ij,ij->i", *piece.completed())
        return found

    def shifts(self, deviations: np.ndarray, blocks: np.ndarray) -> Shifts:
        """Estimate each block's shift by generalised least squares.

        `blocks` marks the numbers, by block and number or, if they differ between rows, by row first.
        """
        shape = (len(deviations), blocks.shape[-2])
        distances = np.zeros((len(deviations), 1))
        pulls = np.zeros(shape)
        weights = np.zeros(shape)
        for piece in self._pieces(deviations):
            completed, pull = piece.completed()
            marked = blocks[piece.rows] if blocks.ndim == 3 else blocks
            steps = marked[..., piece.numbers] * piece.known[:, None] / piece.fitted.spread
            reach = steps @ piece.fitted.precision
            unknown = np.take_along_axis(reach, piece.unknown[:, None, :], axis=2)
            pulls[piece.rows] += np.einsum("ibj,ij->ib", steps, pull)
            weights[piece.rows] += (reach * steps).sum(axis=2) - (unknown @ piece.covariance * unknown).sum(
                axis=2
            )
            distances[piece.rows, 0] += (completed * pull).sum(axis=1)
        size = pulls / np.maximum(weights, 1e-300)
        left = np.maximum(distances - size * pulls, 0)
        freedom = DEGREES_OF_FREEDOM + (~np.isnan(deviations)).sum(axis=1, keepdims=True) - 1
        with np.errstate(divide="ignore"):
            error = np.sqrt((DEGREES_OF_FREEDOM + left) / freedom / np.maximum(weights, 0))
        return Shifts(size, error, weights)

    def _pieces(self, deviations: np.ndarray) -> Iterator[_Piece]:
        for numbers, fitted in self.groups:
            count = BLOCK_CELLS // len(numbers) ** 2
            for first in range(0, len(deviations), count):
                scaled = (deviations[first : first + count, numbers] - fitted.centre) / fitted.spread
                known = ~np.isnan(scaled)
                for rows, unknown, covariance in unknown_blocks(fitted.precision, known):
                    values = np.where(known[rows], scaled[rows], 0)
                    links = fitted.precision[unknown]
                    yield _Piece(
                        fitted, first + rows, numbers, values, known[rows], unknown, covariance, links
                    )


def _codes(encoded: np.ndarray, count: int) -> np.ndarray:
    return np.nan_to_num(encoded, nan=count).astype(np.intp)


def _effects(table: np.ndarray, codes: np.ndarray, count: int) -> np.ndarray:
    """By code and number: the category's mean, shrunk as far as chance could explain it (empirical Bayes)."""
    order = np.argsort(codes, kind="stable")
    order = order[codes[order] < count]
    effects = np.zeros((count + 1, table.shape[1]))
    seen, starts = np.unique(codes[order], return_index=True)
    if len(seen) < 2:
        return effects
    known = ~np.isnan(table[order])
    values = np.where(known, table[order], 0)
    rows = np.maximum(known.sum(axis=0), 1)
    sizes = np.add.reduceat(known.astype(float), starts)
    medians = pd.DataFrame(table[order]).groupby(codes[order]).median().to_numpy()
    centres = np.where(sizes >= MEDIAN_ROWS, medians, 0)[np.searchsorted(seen, codes[order])]
    reach = CLIP * 1.25 * (known * np.abs(values - centres)).sum(axis=0) / rows
    values = known * np.clip(values, centres - reach, centres + reach)
    values = known * (values - values.sum(axis=0) / rows)
    means = np.add.reduceat(values, starts) / np.maximum(sizes, 1)
    classes = (sizes > 0).sum(axis=0)
    between = (sizes * means**2).sum(axis=0)
    within = ((values**2).sum(axis=0) - between) / np.maximum(rows - classes, 1) + 1e-12
    by_chance = (classes - 1 + 2 * np.sqrt(2 * np.maximum(classes - 1, 0))) * within
    variance = np.maximum(between - by_chance, 0) / rows * (rows >= 2 * classes + MIN_VALUES)
    # A category with few rows must not explain their errors away.
    effects[seen] = means * sizes * variance / (sizes * variance + within) * (sizes >= LEAST_ROWS)
    return effects


def _related_groups(table: np.ndarray) -> list[np.ndarray]:
    """Cut the numbers into groups. Each grows by the number that is most correlated with one of its own."""
    count = table.shape[1]
    if count <= GROUP:
        return [np.arange(count)] if count else []
    signs = np.sign(np.nan_to_num(table)).astype(np.float32)
    related = np.abs(signs.T @ signs)  # whole numbers, so exact whatever order BLAS adds them in
    group_count = math.ceil(count / GROUP)
    size = math.ceil(count / group_count)
    left = np.ones(count, bool)
    groups = []
    while left.any():
        group: list[int] = []
        closeness = np.diag(related) * 1e-9
        while len(group) < size and left.any():
            group.append(int(np.where(left, closeness, -1).argmax()))
            left[group[-1]] = False
            closeness = np.maximum(closeness, related[group[-1]])
        groups.append(np.sort(group))
    return groups


class Tails(NamedTuple):
    """Half of the probability lies on each side of the centre."""

    centre: float
    scales: tuple[float, float]  # below the centre, and above it
    freedoms: tuple[int, int]

    @classmethod
    def fit(
        cls, residuals: np.ndarray, likelihood: Callable[["Tails"], np.ndarray], shortest: int = 20
    ) -> "Tails":
        """Fit each side.

        `likelihood` gives that of each residual under trial tails, errors allowed for.

        `shortest` is the most degrees of freedom.
        """
        centre = float(np.median(residuals)) if len(residuals) else 0.0
        left = residuals <= centre
        right = residuals >= centre
        # The one further value keeps the scale near 1 where the residuals are few.
        below = np.quantile(np.append(centre - residuals[left], 1), 0.7)
        above = np.quantile(np.append(residuals[right] - centre, 1), 0.7)
        trials = [
            cls(centre, (max(LEAST_SCALE, below / at), max(LEAST_SCALE, above / at)), (freedom, freedom))
            for freedom, at in FREEDOMS.items()
            if freedom <= shortest
        ]
        logs = np.log(np.array([likelihood(trial) for trial in trials]) + 1e-300)
        penalties = CAUTION * np.arange(len(trials))
        lower = trials[int(np.argmax(logs[:, left].sum(axis=1) - penalties))]
        upper = trials[int(np.argmax(logs[:, right].sum(axis=1) - penalties))]
        return cls(centre, (lower.scales[0], upper.scales[1]), (lower.freedoms[0], upper.freedoms[1]))

    def density(self, residuals: np.ndarray) -> np.ndarray:
        """The probability density at each residual."""
        above = residuals > self.centre
        peaks = [
            math.exp(math.lgamma((v + 1) / 2) - math.lgamma(v / 2)) / math.sqrt(v * math.pi) / scale
            for v, scale in zip(self.freedoms, self.scales, strict=True)
        ]
        peak = np.where(above, peaks[1], peaks[0])
        scale = np.where(above, self.scales[1], self.scales[0])
        freedom = np.where(above, self.freedoms[1], self.freedoms[0])
        return peak * (1 + ((residuals - self.centre) / scale) ** 2 / freedom) ** (-(freedom + 1) / 2)
