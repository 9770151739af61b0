"""Linear regression of some columns on whichever of the others are known in each row.

One multivariate t distribution is fitted to all columns by the EM algorithm (Little and Rubin, chapter
12), so incomplete rows teach too and outliers count little. The regression for any pattern of known
values follows from its covariance matrix.

Sums over rows avoid BLAS, whose rounding can depend on the number of rows and of threads.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

ROUNDS = 6
"""The rounds of EM. It starts from the pairwise correlations, so a few are enough."""
FITTED_ROWS = 2000
"""A larger sample is thinned to this size, which bounds the time."""
DEGREES_OF_FREEDOM = 5
"""Of the t distribution: tails so long that a wrong value hardly moves the fit."""
RIDGE = 1e-5
"""Keeps the covariance matrix invertible when one column is a multiple of another."""
FEW_PAIRS = 10
"""Two columns that are known together in fewer rows, and mostly apart, show no correlation of their own."""
LEVERAGE = 0.25
"""With this leverage, the error of a regressor's slope moves a prediction by half the residuals' scale."""
CLEAR_SLOPE = 3.0
"""A slope of this many standard errors is believed even so."""


@dataclass(frozen=True)
class Regression:
    """The fitted distribution. Its first columns are the targets."""

    centre: np.ndarray
    spread: np.ndarray
    precision: np.ndarray  # of the standardised columns

    @classmethod
    def fit(cls, columns: np.ndarray, cautious: bool = False, trusted: int = 0) -> "Regression":
        """Fit rows in which NaN is an unknown value.

        If `cautious`, a column with few values is taken to be little related to the others. The last
        `trusted` columns make no row an outlier, however extreme they are.
        """
        columns = columns[:: (len(columns) - 1) // FITTED_ROWS + 1]
        known = ~np.isnan(columns)
        seen = np.maximum(known.sum(axis=0), 1)
        centre = np.nansum(columns, axis=0) / seen
        spread = np.sqrt(np.nansum((columns - centre) ** 2, axis=0) / seen) + 1e-9 * (1 + np.abs(centre))
        scaled = np.where(known, (columns - centre) / spread, 0)
        (count, width) = columns.shape
        patterns, kinds = _patterns(known)
        # A prior of no correlation, worth a small part of a row, steadies the fit on few rows.
        prior = (RIDGE + (4 * width / seen**2 if cautious else 0.5 * width / count**2)) * np.eye(width)
        mean = np.zeros(width)
        precision = np.linalg.inv(_pairwise_correlations(scaled, known) + prior)
        for _ in range(ROUNDS):
            uncertain = _conditional_covariances(precision, patterns)
            filled = _completed(np.where(known, scaled - mean, 0), precision, uncertain[kinds])
            distances = (np.einsum("ij,jk->ik", filled, precision) * filled).sum(axis=1)
            if trusted:
                distances -= _distances_in_last(filled[:, -trusted:], precision)
            judged = known[:, : width - trusted].sum(axis=1)
            weights = (DEGREES_OF_FREEDOM + judged) / (DEGREES_OF_FREEDOM + distances)
            shift = (filled * weights[:, None]).sum(axis=0) / weights.sum()
            mean = mean + shift
            filled = filled - shift
            squares = np.einsum("ij,ik->jk", filled * weights[:, None], filled)
            squares += np.einsum("i,ijk->jk", np.bincount(kinds).astype(float), uncertain)
            precision = np.linalg.inv(squares / count + prior)
        return cls(centre + mean * spread, spread, precision)

    def predict(self, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The location and the scale by row and target, given the columns after the targets."""
        targets = len(self.centre) - others.shape[1]
        columns = np.column_stack([np.full((len(others), targets), np.nan), others])
        known = ~np.isnan(columns)
        patterns, kinds = _patterns(known)
        uncertain = _conditional_covariances(self.precision, patterns)[:, :targets]
        slopes = -np.einsum("ijk,kl->ijl", uncertain, self.precision)
        scaled = np.where(known, (columns - self.centre) / self.spread, 0)
        locations = self.centre[:targets] + self.spread[:targets] * (slopes[kinds] * scaled[:, None]).sum(
            axis=2
        )
        return locations, self.spread[:targets] * np.sqrt(
            np.einsum("ijj->ij", uncertain[:, :, :targets])[kinds]
        )

    def unfounded(self, others: np.ndarray, fitted_rows: int) -> np.ndarray:
        """By row and column after the one target: its value is far out of line, and its slope is in doubt.

        Such a value would throw the prediction far off, for no reason that the fitted rows give.
        """
        columns = np.column_stack([np.full(len(others), np.nan), others])
        known = ~np.isnan(columns)
        patterns, kinds = _patterns(known)
        uncertain = _conditional_covariances(self.precision, patterns)
        slopes = -np.einsum("ijk,kl->ijl", uncertain, self.precision)
        # By pattern, the precision matrix of the known columns alone.
        marginal = self.precision + np.einsum("jk,ikl->ijl", self.precision, slopes)
        diagonal = np.where(patterns, np.einsum("ijj->ij", marginal), np.inf)
        scaled = np.where(known, (columns - self.centre) / self.spread, 0)
        leverage = np.einsum("ijk,ik->ij", marginal[kinds], scaled) ** 2 / diagonal[kinds] / fitted_rows
        slope_variance = uncertain[:, 0, :1] * diagonal / fitted_rows
        in_doubt = slopes[:, 0] ** 2 < CLEAR_SLOPE**2 * slope_variance
        return ((leverage > LEVERAGE) & in_doubt[kinds])[:, 1:]


def rows_in_common(columns: np.ndarray) -> np.ndarray:
    """For each pair of columns, the number of rows in which both are known."""
    known = 1.0 - np.isnan(columns)
    return known.T @ known  # whole numbers, so exact in any order


def _patterns(known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct patterns of known values, and each row's position among them."""
    codes = (known << np.arange(known.shape[1])).sum(axis=1)
    _, firsts, kinds = np.unique(codes, return_index=True, return_inverse=True)
    return known[firsts], kinds


def _pairwise_correlations(scaled: np.ndarray, known: np.ndarray) -> np.ndarray:
    """A starting point for EM: each pair's correlation where both are known, made positive definite."""
    squares = np.einsum("ij,ik->jk", scaled**2, known.astype(float))
    correlations = np.einsum("ij,ik->jk", scaled, scaled) / np.sqrt(squares * squares.T + 1e-9)
    np.fill_diagonal(correlations, 1)
    together = rows_in_common(np.where(known, scaled, np.nan))
    seen = np.diag(together)
    rarely_together = together < np.minimum(FEW_PAIRS, np.minimum.outer(seen, seen) / 4)
    correlations[rarely_together] = 0
    # EM cannot mend the start of such a pair. It gets the correlation that a third column brings about.
    for i, j in np.argwhere(np.triu(rarely_together)).tolist():
        through = correlations[i] * correlations[j]
        correlations[[i, j], [j, i]] = through[np.abs(through).argmax()]
    lacking = max(0.0, -float(np.linalg.eigvalsh(correlations)[0])) * 1.5
    return (correlations + lacking * np.eye(len(correlations))) / (1 + lacking)


def unknown_blocks(
    precision: np.ndarray, known: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each number of unknown columns: the rows that lack so many, their columns, and the covariance.

    Given the known columns, the covariance is the inverse of the others' part of the precision matrix.
    """
    counts = (~known).sum(axis=1)
    for count in np.unique(counts).tolist():
        rows = np.flatnonzero(counts == count)
        columns = np.nonzero(~known[rows])[1].reshape(len(rows), count)
        yield rows, columns, np.linalg.inv(precision[columns[:, :, None], columns[:, None, :]])


def _conditional_covariances(precision: np.ndarray, patterns: np.ndarray) -> np.ndarray:
    """For each pattern, the covariance of the unknown columns given the known ones; 0 elsewhere."""
    found = np.zeros((len(patterns), *precision.shape))
    for rows, columns, covariance in unknown_blocks(precision, patterns):
        found[rows[:, None, None], columns[:, :, None], columns[:, None, :]] = covariance
    return found


def _distances_in_last(deviations: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """The squared Mahalanobis distances in the last columns alone, for which the deviations are given."""
    count = deviations.shape[1]
    marginal = np.linalg.inv(np.linalg.inv(precision)[-count:, -count:])
    return (np.einsum("ij,jk->ik", deviations, marginal) * deviations).sum(axis=1)


def _completed(deviations: np.ndarray, precision: np.ndarray, uncertain: np.ndarray) -> np.ndarray:
    """Replace the unknown deviations, which are given as 0, by their conditional means."""
    return deviations - np.einsum("ijk,ik->ij", uncertain, np.einsum("ij,jk->ik", deviations, precision))
