"""Donors that share the recipient's value of a predictor which all but settles a category.

The unit settles the sex at each of its visits, and the town settles the region. Such a predictor has too many
values for the forest's random splits to tell apart, so the rows with the same value are looked up.
"""

from dataclasses import dataclass

import numpy as np

from editcheck.base.hashing import uniforms
from editcheck.editing.proposers.field_models import RARE_ROWS, Query
from editcheck.editing.proposers.training import Simulated

MANY_CHANGES = 20
"""The category must change so often from one value of the predictor to the next. With fewer changes, as for
being retired by age, the forest needs no help. There must also be so many repeated values."""
SETTLED = 0.2
"""Rows with the same value may differ in category this often, relative to rows with adjacent values."""


@dataclass(frozen=True)
class Peers:
    """A model's training rows, indexed by one predictor."""

    predictor: int  # its position among the model's predictors
    values: np.ndarray  # its distinct values, sorted
    keys: np.ndarray  # sorted: the position of a row's value times `stride`, plus the row's own position
    stride: int

    @classmethod
    def find(cls, rows: Simulated) -> "Peers | None":
        """Index the first predictor that settles the category, if there is one."""
        distinct = np.unique(rows.rows, return_index=True)[1]  # a repeated row must not agree with itself
        for predictor, column in enumerate(rows.predictors.T):
            ordered = distinct[np.argsort(column[distinct], kind="stable")]
            same = column[ordered[1:]] == column[ordered[:-1]]
            next_value = column[ordered[1:]] > column[ordered[:-1]]
            differs = np.diff(rows.values[ordered]) != 0
            if min(same.sum(), differs[next_value].sum()) < MANY_CHANGES:
                continue
            if differs[same].mean() < SETTLED * differs[next_value].mean():
                known = np.flatnonzero(~np.isnan(column))
                values, positions = np.unique(column[known], return_inverse=True)
                return cls(predictor, values, np.sort(positions * len(column) + known), len(column))
        return None

    def in_place_of(self, donors: np.ndarray, query: Query, spans: np.ndarray) -> np.ndarray:
        """Replace the donors of each cell that has a few peers within the span of its imputation class."""
        column = query.predictors[:, self.predictor]
        positions = np.minimum(np.searchsorted(self.values, column), len(self.values) - 1)
        first, last = np.searchsorted(self.keys, positions[:, None] * self.stride + spans).T
        found = (self.values[positions] == column) & (last > first) & (last - first < RARE_ROWS)
        shares = uniforms(query.draws[found], donors.shape[1])
        chosen = first[found, None] + (shares * (last - first)[found, None]).astype(np.int64)
        donors = donors.copy()
        donors[found] = self.keys[chosen] % self.stride
        return donors
