"""Classes of rows that have a level of their own, so that standing apart is no sign of an error in them.

Errors strike here and there. If most wholesalers, most firms of one stratum or most of those with the
smallest weights lie far from a model's prediction, all on one side, then it is the model that is wrong.
Such a class is one value of a column or, in a numeric column, all values beyond some limit.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from editcheck.editing.records.features import BLANK_VALUE, Layout

LEAST_ROWS = 3
"""Fewer rows cannot show a level."""
LEAST_EVIDENCE = 8.0
"""The log likelihood ratio that a class needs, if only one column is searched. Chance seldom gives more."""
MOST_LEVELS = 20
"""The most classes that are sought on each side, which bounds the time."""
EXTREME = 4.0
"""A number is extreme if its logarithm lies this many mean deviations from the median."""


class Level(NamedTuple):
    """The rows whose encoded value of a feature lies between two limits, and how far they stand apart."""

    feature: int
    low: float
    high: float
    share: float  # of all rows
    offset: float = 0.0

    def holds(self, encoded: np.ndarray) -> np.ndarray:
        """By row: it is in the class."""
        return (self.low <= encoded[:, self.feature]) & (encoded[:, self.feature] <= self.high)


def offsets(levels: Sequence[Level], encoded: np.ndarray) -> np.ndarray:
    """By row: the offset of the first class that it is in, or 0."""
    found = np.zeros(len(encoded))
    for level in reversed(levels):
        found[level.holds(encoded)] = level.offset
    return found


def members(levels: Sequence[Level], encoded: np.ndarray) -> np.ndarray:
    """By row: it is in one of these classes."""
    found = np.zeros(len(encoded), bool)
    for level in levels:
        found |= level.holds(encoded)
    return found


def measured(levels: Sequence[Level], encoded: np.ndarray, residuals: np.ndarray) -> list[Level]:
    """The levels with their offsets: the median residual of the rows that no earlier class has."""
    left = ~np.isnan(residuals)
    found = []
    for level in levels:
        inside = left & level.holds(encoded)
        found.append(level._replace(offset=float(np.median(residuals[inside]))))
        left &= ~inside
    return found


class _Column(NamedTuple):
    """The classes that one feature offers. Each is a run of its distinct values."""

    feature: int
    values: np.ndarray  # distinct and sorted
    positions: np.ndarray  # by row: that of its value; one more than the last where it has none
    starts: np.ndarray  # by class
    stops: np.ndarray

    def sizes(self, rows: np.ndarray) -> np.ndarray:
        """By class: how many of these rows it has."""
        by_value = np.bincount(self.positions[rows], minlength=len(self.values))
        below = np.append(0, np.cumsum(by_value))
        return below[self.stops] - below[self.starts]


class Classes:
    """The classes of a sample, among which levels are sought."""

    def __init__(self, encoded: np.ndarray, layout: Layout, telling: np.ndarray) -> None:
        """Only the `telling` features define classes.

        An extreme answer does not, or two wrong ones that come together would excuse each other.
        """
        self._encoded = encoded
        self._columns = []
        for i in np.flatnonzero(telling).tolist():
            cells = encoded[:, i]
            answered = i < len(layout.fields) and not layout.fields[i].fixed
            if answered and layout.features[i].is_amount:
                cells = np.where(_extreme(cells), np.nan, cells)
            self._columns.append(_column(i, cells, ordered=not layout.features[i].codes))

    def levels(self, residuals: np.ndarray, far: np.ndarray, apart_from: int = -1) -> list[Level]:
        """The classes in which most residuals are `far` on the same side, the clearest first.

        A residual is NaN where it is unknown. The feature `apart_from` defines no class.
        """
        columns = [column for column in self._columns if column.feature != apart_from]
        needed = LEAST_EVIDENCE + math.log(max(1, len(columns)))
        left = ~np.isnan(residuals)
        levels = []
        for side in (residuals > 0, residuals < 0):
            for _ in range(MOST_LEVELS):
                level = _clearest(columns, left, left & far & side, needed)
                if level is None:
                    break
                levels.append(level)
                left &= ~level.holds(self._encoded)
        return measured(levels, self._encoded, residuals)


def _extreme(cells: np.ndarray) -> np.ndarray:
    filled = (cells < BLANK_VALUE) & (cells != 0)
    extreme = np.zeros(len(cells), bool)
    if filled.any():
        logs = np.log(np.abs(cells[filled]))
        deviations = np.abs(logs - np.median(logs))
        extreme[filled] = deviations > max(EXTREME * deviations.mean(), np.log(10))
    return extreme


def _column(feature: int, cells: np.ndarray, ordered: bool) -> _Column:
    values = np.unique(cells[~np.isnan(cells)])
    starts = np.arange(len(values))
    stops = starts + 1
    if ordered:  # also the values below each limit, and those above it
        count = int((values < BLANK_VALUE).sum())
        limits = np.arange(1, count)
        starts = np.concatenate([starts, np.zeros_like(limits), limits])
        stops = np.concatenate([stops, limits, np.full_like(limits, count)])
    return _Column(feature, values, np.searchsorted(values, cells), starts, stops)


def _clearest(columns: Sequence[_Column], known: np.ndarray, far: np.ndarray, needed: float) -> Level | None:
    """The class that best tells the far rows from the other known ones, if it has the evidence needed."""
    far_rows = np.flatnonzero(far)
    total = int(known.sum())
    if len(far_rows) < LEAST_ROWS:
        return None
    best = None
    for column in columns:
        hits = column.sizes(far_rows)
        if hits.max(initial=0) < LEAST_ROWS:
            continue
        sizes = column.sizes(known)
        at = np.flatnonzero(
            (hits >= LEAST_ROWS) & (2 * hits > sizes) & (hits * total > sizes * len(far_rows))
        )
        if not len(at):
            continue
        inside = _log_likelihood(hits[at], sizes[at])
        outside = _log_likelihood(len(far_rows) - hits[at], total - sizes[at])
        evidence = inside + outside - _log_likelihood(np.array(len(far_rows)), np.array(total))
        if evidence.max() > needed:
            needed = float(evidence.max())
            chosen = at[evidence.argmax()]
            low, high = column.values[[column.starts[chosen], column.stops[chosen] - 1]].tolist()
            best = Level(column.feature, low, high, float(sizes[chosen] / total))
    return best


def _log_likelihood(hits: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """That of so many hits among so many rows, if each is hit with the probability that suits them best."""
    counts = np.array([hits, rows - hits])
    return np.asarray((counts * np.log(np.maximum(counts, 1) / np.maximum(rows, 1))).sum(axis=0))
