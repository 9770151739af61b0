"""Finds the few columns of which another is a sum, although some rows are wrong and some cells blank.

This is stepwise regression inside iteratively reweighted least squares. With Cauchy weights whose scale
follows the median residual, the fit closes in on a relation that most rows meet exactly.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

ROWS = 500
"""The rows used for one regression. Parts too rare to show in them are added afterwards."""
MIN_ROWS = 15
"""A column with fewer rows that differ from zero is not explained."""
POOL = 30
"""In each round, so many columns that correlate most with the residual may enter."""
MAX_TERMS = 45
"""The most columns in one regression. A longer sum gets its smallest parts afterwards."""
ROUNDS = 14
"""The most rounds of reweighting."""
PROGRESS = 0.85
"""A round counts as progress if it shrinks the median residual to this share."""
PATIENCE = 2
"""The search for one column ends after so many rounds without progress."""
ENTRY = 10.0
"""The F statistic at which a column enters."""
STAY = 0.9
"""It stays down to this share of that, so that it does not enter and leave by turns."""
ROWS_PER_TERM = 3
"""With fewer rows for each column, a regression fits anything."""
MAX_SWEEPS = 3 * MAX_TERMS
"""So many steps let each column enter, leave and enter again."""
LEVERAGE = 3.0
"""A cell is damped if it is more than so many times its column's mean, both measured against the target."""
EXACT = 1e-7
"""A relative residual below this is rounding in floats."""
COLLINEAR = 1e-9
"""A column of which the others leave less than this share cannot enter."""
NEAR_WHOLE = 0.25
"""A coefficient is near -1, 0 or 1 if it is within this distance."""
STRAY_SHARE = 0.1
"""The coefficients' distances from -1, 0 and 1 may account for this share of the explained column."""
SIZE_FLOOR = 0.1
"""This share of the median size is added to each row's, so that the smallest rows do not decide."""
COMPLETE_SHARE = 0.25
"""The scale of the residuals is taken from at least this share of the rows, those that gaps affect least."""
SLIGHT_DOUBT = 0.01
"""A row counts with them if its gaps matter no more than this share of a typical misfit."""
LEAST_VARIANCE = 1e-77
"""Stands in for the variance of a constant column. Dividing by it does not yet overflow."""


class Regression:
    """Explains the columns of a table, in which NaN is a gap, by each other.

    With `relative`, a residual is measured against the size of the row's value, as suits amounts.
    """

    def __init__(self, table: np.ndarray, *, relative: bool) -> None:
        self._cells = np.column_stack([np.nan_to_num(table), np.ones(len(table))])
        self._gaps = np.column_stack([np.isnan(table), np.zeros(len(table), bool)])
        self._relative = relative
        self.used: dict[int, set[int]] = defaultdict(set)  # by target, the columns of its latest fit

    def signed_sum(self, target: int, without: Sequence[int] = ()) -> np.ndarray | None:
        """A vector of -1, 0 and 1, with 1 at the target, whose product with the rows may be constant."""
        rows = np.flatnonzero(self._cells[:, target])[:ROWS]
        if len(rows) < MIN_ROWS or np.ptp(self._cells[rows, target]) == 0:
            return None
        cells = self._cells[rows]
        cells[:, list(without)] = 0
        size = np.abs(cells[:, target]) if self._relative else np.ones(len(rows))
        size = size + SIZE_FLOOR * np.median(size)
        terms, coefficients = _fit(cells, self._gaps[rows], target, size)
        columns = cells.shape[1] - 1
        coefficients = coefficients[terms < columns]
        terms = terms[terms < columns]
        self.used[target] = set(terms.tolist())
        whole = np.clip(np.round(coefficients), -1, 1)
        if not whole.any():
            return None
        stray = _spread(cells[:, terms] @ (coefficients - whole), size)
        is_close = stray <= STRAY_SHARE * _spread(cells[:, target], size)
        if not is_close and np.abs(coefficients - whole).max() > NEAR_WHOLE:
            return None
        signs = np.zeros(columns, np.int64)
        signs[terms] = -whole
        signs[target] = 1
        return signs


def _spread(values: np.ndarray, size: np.ndarray) -> float:
    return float(np.median(np.abs(values - np.median(values)) / size))


def _fit(cells: np.ndarray, gaps: np.ndarray, target: int, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The columns that explain the target, and their coefficients. The last column is the constant."""
    explained = cells[:, target]
    # A gross error in a column would keep it out of the fit, so such cells are damped.
    # The steps work in place, since in a wide file they are most of the work.
    excess = np.abs(cells)
    excess *= 1 / size[:, None]
    usual = excess.sum(axis=0) / np.maximum(np.count_nonzero(cells, axis=0), 1)
    excess *= 1 / np.maximum(LEVERAGE * usual, np.finfo(float).tiny)
    np.maximum(excess, 1, out=excess)
    clipped = cells / excess
    squares = clipped**2
    constant = cells.shape[1] - 1
    terms = np.zeros(0, np.intp)
    coefficients = np.zeros(0)
    residual = explained - np.median(explained)
    weights = 1 / size**2
    best = np.inf
    idle = 0
    for _ in range(ROUNDS):
        pool = _pool(clipped, squares, residual, weights, terms, target)
        damping = excess[:, pool[pool != constant]].max(axis=1, initial=1) ** 2
        weighted = cells[:, np.append(pool, target)] * (np.sqrt(weights) / damping)[:, None]
        chosen, coefficients = _stepwise(weighted.T @ weighted, len(cells))
        terms = pool[chosen]
        residual = explained - cells[:, terms] @ coefficients
        # A gap is filled with 0, so its row counts for little, as far as that column matters to the fit.
        shares = (np.abs(cells[:, terms] * coefficients) / size[:, None]).mean(axis=0)
        doubt = gaps[:, terms] @ shares**2
        misfit = (residual / size) ** 2
        complete = doubt <= np.quantile(doubt, COMPLETE_SHARE) + SLIGHT_DOUBT * np.median(misfit)
        scale = float(np.sqrt(np.median(misfit[complete])))
        idle = 0 if scale < PROGRESS * best else idle + 1
        best = min(best, scale)
        if scale < EXACT or idle >= PATIENCE or not (terms != constant).any():
            break
        weights = 1 / (size**2 * (misfit + doubt + scale**2))
    return terms, coefficients


def _pool(
    cells: np.ndarray,
    squares: np.ndarray,
    residual: np.ndarray,
    weights: np.ndarray,
    terms: np.ndarray,
    target: int,
) -> np.ndarray:
    """The constant, the present terms, and the columns that correlate most with the residual."""
    total = weights.sum()
    centred = residual - weights @ residual / total
    variances = weights @ squares - (weights @ cells) ** 2 / total
    scores = ((weights * centred) @ cells) ** 2 / np.maximum(variances, LEAST_VARIANCE)
    scores[terms] = np.inf
    scores[-1] = np.inf
    order = np.argsort(-scores, kind="stable")
    return order[order != target][: len(terms) + POOL]


def _stepwise(gram: np.ndarray, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Forward selection and backward elimination by the sweep operator. The last column is explained."""
    norms = np.sqrt(np.diag(gram))
    norms = np.where(norms > 0, norms, 1.0)
    swept = gram / np.outer(norms, norms)
    inside = np.zeros(len(gram) - 1, bool)
    for _ in range(MAX_SWEEPS):
        pivots = np.abs(swept.diagonal()[:-1])
        effects = swept[:-1, -1] ** 2 / np.maximum(pivots, COLLINEAR)
        count = int(inside.sum())
        needed = ENTRY * max(swept[-1, -1], EXACT**2) / (rows - count)
        losses = np.where(inside, effects, np.inf)
        gains = np.where(inside | (pivots < COLLINEAR), 0.0, effects)
        if losses.min() < STAY * needed:
            column = int(losses.argmin())
        elif gains.max() > needed and count < min(MAX_TERMS, rows // ROWS_PER_TERM):
            column = int(gains.argmax())
        else:
            break
        pivot = swept[column, column]
        row = swept[column] / pivot
        swept -= swept[column][:, None] * row
        row *= -1 if inside[column] else 1
        swept[column] = row
        swept[:, column] = row
        swept[column, column] = -1 / pivot
        inside[column] = not inside[column]
    chosen = np.flatnonzero(inside)
    return chosen, swept[chosen, -1] * norms[-1] / norms[chosen]
