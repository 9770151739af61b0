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


@dataclass(frozen=True)
class Regression:
    """The fitted distribution. Its first columns are the targets."""

    centre: np.ndarray
    spread: np.ndarray
    precision: np.ndarray  # of the standardised columns

    @classmethod
    def fit(cls, columns: np.ndarray, cautious: bool = False) -> "Regression":
        """Fit rows in which NaN is an unknown value.

        If `cautious`, a column with few values is taken to be little related to the others.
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
            weights = (DEGREES_OF_FREEDOM + known.sum(axis=1)) / (DEGREES_OF_FREEDOM + distances)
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


def _completed(deviations: np.ndarray, precision: np.ndarray, uncertain: np.ndarray) -> np.ndarray:
    """Replace the unknown deviations, which are given as 0, by their conditional means."""
    return deviations - np.einsum("ijk,ik->ij", uncertain, np.einsum("ij,jk->ik", deviations, precision))
