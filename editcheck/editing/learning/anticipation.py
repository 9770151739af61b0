"""Anticipated values: what a unit's previous value, or the other records of its place, say of each amount.

The network's bins are too coarse to use either. A unit seldom moves by a whole bin from one period to the
next, and a file may have thousands of places with a few records each. So each gives a *reference value* for
the amount, and the passing records show how far amounts lie from their references.

Amounts are compared by their inverse hyperbolic sine, which is like a logarithm but takes any number.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from editcheck.base.hashing import scramble
from editcheck.editing.learning.network import Bins
from editcheck.editing.records.features import BLANK_VALUE, Layout

CENTRE = 0  # the first entry for a cell: the anticipated value, transformed
SPREAD = 1  # the scale of the true values around it; infinite if nothing is anticipated

MIN_ROWS = 30
"""The fewest rows from which the distance to a reference is learnt."""
SIZE_CLASSES = 8
"""Small amounts vary more than large ones, so that distance is learnt in up to this many classes of size."""
MEDIAN_DISTANCE = 0.816
"""The median distance from the centre in Student's t distribution with 2 degrees of freedom, in scales."""
LEAST_SPREAD = 0.02
"""Even an amount that hardly ever changes is not anticipated more closely than to about this share."""
USEFUL = 0.8
"""A reference is only used if the amounts' spread around it is under this share of their whole spread."""
WIDER_PLACE = 0.5
"""In the mean of a place, that of the wider place around it counts as much as this many records."""


class Places(NamedTuple):
    """The groups of rows that agree in the first so many of the columns that tell a place."""

    keys: pd.Index  # by group: a hash of its values in those columns
    sums: np.ndarray  # by group and amount: the sum of the transformed values
    counts: np.ndarray  # by group and amount: how many there are


class Distances(NamedTuple):
    """How far one amount lies from one kind of reference. The arrays are by class of size."""

    references: np.ndarray  # the median reference, in ascending order
    shifts: np.ndarray  # the median of the amount less its reference, such as the growth since last period
    spreads: np.ndarray


@dataclass(frozen=True)
class Anticipation:
    """What was learnt about the references of each amount."""

    amounts: list[int]  # the features that are amounts of declared fields
    knees: np.ndarray  # by amount: the size below which the transformation is linear
    previous: list[int]  # by amount: the feature of its previous value, or -1
    columns: list[int]  # those that tell the place, among the classes and then the features; widest first
    places: list[Places]  # by the first column, by the first two, and so on
    distances: dict[tuple[int, int], Distances]  # by kind of reference and amount, where it is useful

    @classmethod
    def learn(cls, encoded: np.ndarray, classes: np.ndarray, layout: Layout, bins: Bins) -> "Anticipation":
        """Learn from rows that are taken to be right, given as in `TrainingRows`."""
        declared = layout.fields + layout.extras
        earlier = {field.previous_of: i for i, field in enumerate(declared) if field.previous_of}
        amounts = [i for i, field in enumerate(layout.fields) if field.is_amount and not field.fixed]
        previous = [earlier.get(layout.fields[i].name, -1) for i in amounts]
        columns = _place_columns(encoded, classes, layout) if amounts else []
        found = cls(amounts, bins.knee[amounts], previous, columns, [], {})
        if not (columns or earlier):
            return found
        values = _transformed(encoded[:, amounts], found.knees)
        for keys in found._place_keys(encoded, classes):
            groups = pd.DataFrame(values).groupby(keys)
            sums = groups.sum()
            found.places.append(Places(sums.index, sums.to_numpy(), groups.count().to_numpy()))
        for kind, references in enumerate(found._references(encoded, classes, left_out=values)):
            for k in range(len(amounts)):
                distances = _learn_distances(values[:, k], references[:, k])
                if distances is not None:
                    found.distances[kind, k] = distances
        return found

    def of(self, encoded: np.ndarray, classes: np.ndarray) -> np.ndarray:
        """By row and feature: the CENTRE and the SPREAD, from whichever reference is the closer guide."""
        found = np.zeros((*encoded.shape, 2))
        found[:, :, SPREAD] = np.inf
        references = self._references(encoded, classes, left_out=np.full(len(self.amounts), np.nan))
        for (kind, k), distances in self.distances.items():
            reference = references[kind][:, k]
            centre = reference + np.interp(reference, distances.references, distances.shifts)
            spread = np.interp(reference, distances.references, distances.spreads)
            cells = found[:, self.amounts[k]]
            closer = ~np.isnan(reference) & (spread < cells[:, SPREAD])
            cells[closer] = np.column_stack([centre, spread])[closer]
        return found

    def _references(self, encoded: np.ndarray, classes: np.ndarray, left_out: np.ndarray) -> list[np.ndarray]:
        """The previous values and the places' means, by row and amount; NaN where there is none.

        A row that was learnt from must not be its own reference, so its values are `left_out` of the means.
        """
        previous = np.where(np.array(self.previous) >= 0, encoded[:, self.previous], np.nan)
        means = np.full(previous.shape, np.nan)
        for places, keys in zip(self.places, self._place_keys(encoded, classes), strict=True):
            groups = places.keys.get_indexer(keys)
            known = (groups >= 0)[:, None]
            sums = known * (places.sums[groups] - np.nan_to_num(left_out))
            counts = known * (places.counts[groups] - ~np.isnan(left_out))
            wider = WIDER_PLACE * ~np.isnan(means)
            weights = np.where(counts + wider > 0, counts + wider, np.nan)
            means = (sums + wider * np.nan_to_num(means)) / weights
        return [_transformed(previous, self.knees), means]

    def _place_keys(self, encoded: np.ndarray, classes: np.ndarray) -> list[np.ndarray]:
        """For each of `places`: the key of each row's group."""
        keys = np.zeros(len(encoded), np.uint64)
        found = []
        for column in self.columns:
            codes = np.nan_to_num(_column(encoded, classes, column), nan=-BLANK_VALUE)
            keys = scramble(keys ^ codes.view(np.uint64))
            found.append(keys)
        return found


def _column(encoded: np.ndarray, classes: np.ndarray, column: int) -> np.ndarray:
    """One of the columns that `Anticipation.columns` counts."""
    return classes[:, column] if column < classes.shape[1] else encoded[:, column - classes.shape[1]]


def _place_columns(encoded: np.ndarray, classes: np.ndarray, layout: Layout) -> list[int]:
    """The `by` and `match` columns in which most rows share their value with another, the coarsest first."""
    first_extra = classes.shape[1] + len(layout.fields)
    matched = [first_extra + i for i, field in enumerate(layout.extras) if not field.previous_of]
    distinct = {}
    for column in [*range(len(layout.classes)), *matched]:
        counts = np.unique(_column(encoded, classes, column), return_counts=True)[1]
        if len(counts) > 1 and 2 * (counts == 1).sum() < len(encoded):
            distinct[column] = len(counts)
    return sorted(distinct, key=lambda column: distinct[column])


def _transformed(encoded: np.ndarray, knees: np.ndarray) -> np.ndarray:
    """The amounts on the scale on which they are compared, with NaN for a blank."""
    return np.arcsinh(np.where(np.abs(encoded) < 1e200, encoded, np.nan) / knees)


def _learn_distances(values: np.ndarray, references: np.ndarray) -> Distances | None:
    """How far the values lie from their references; None if those say too little."""
    known = ~np.isnan(values + references)
    values = values[known]
    references = references[known]
    if len(values) < MIN_ROWS:
        return None
    differences = values - references
    unexplained = _mean_distance(differences) / max(_mean_distance(values), LEAST_SPREAD)
    if unexplained >= USEFUL or np.ptp(references) == 0:
        return None
    count = min(SIZE_CLASSES, len(values) // MIN_ROWS)
    edges = np.quantile(references, np.arange(1, count) / count)
    sizes = np.searchsorted(edges, references)
    lines = []
    for size in np.unique(sizes):
        members = sizes == size
        shift = np.median(differences[members])
        spread = np.median(np.abs(differences[members] - shift)) / MEDIAN_DISTANCE
        # The network already knows the whole spread of the amount. Only what goes beyond that is news.
        spread /= np.sqrt(1 - unexplained**2)
        lines.append((np.median(references[members]), shift, max(spread, LEAST_SPREAD)))
    return Distances(*np.array(lines).T)


def _mean_distance(values: np.ndarray) -> float:
    """The mean distance from the median."""
    return float(np.abs(values - np.median(values)).mean())
