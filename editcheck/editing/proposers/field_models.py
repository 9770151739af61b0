"""What the imputation models of numeric and of categorical fields share: finding a recipient's donors.

A forest is grown for each field, on training rows with simulated gaps. A recipient's donors are the rows
that share its leaves, and so are like it in whatever predicts the field.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from editcheck.base.hashing import uniforms
from editcheck.editing.cases import Setting
from editcheck.editing.proposers.proposer import Completion
from editcheck.editing.proposers.training import Simulated, class_spans
from editcheck.editing.proposers.trees import Examples, Forest
from editcheck.editing.records.features import BLANK_VALUE
from editcheck.rules.model import previous_name

LEAF_SIZE = 5
"""The fewest training rows in a leaf, as in predictive mean matching. Repeated rows count for less."""
WIDER_DONORS = 200
"""The most values that are proposed from a whole imputation class, when no near donor's value fits."""
RARE_ROWS = 50
"""The forest's random splits may fail to set apart a class that has fewer training rows."""
FEWEST_PAIRS = 10
"""Fewer pairs of values cannot show that they tend to agree."""


class Query(NamedTuple):
    """Cells to impute, all of one field, as a model sees them."""

    predictors: np.ndarray  # by cell: the model's features of its row, NaN where unknown
    low: np.ndarray  # the interval that the rules leave
    high: np.ndarray
    may_be_blank: np.ndarray
    classes: np.ndarray
    draws: np.ndarray  # each cell's own random number
    weights: np.ndarray  # its row's design weight, or 1


class Candidates(NamedTuple):
    """Proposals by cell and rank, the preferred first."""

    values: np.ndarray  # encoded
    donors: np.ndarray  # positions among the model's rows


class FieldModel(ABC):
    """The model of one field. Its rows are not empty."""

    def __init__(self, feature: int, wanted: np.ndarray, rows: Simulated, setting: Setting) -> None:
        self.feature = feature
        self.wanted = wanted
        self.rows = rows
        self._setting = setting
        self._forests: dict[tuple[int, int], Forest] = {}  # by the span of an imputation class
        self._weight_feature = weight_feature(setting)
        layout = setting.models.layout
        name = previous_name(layout.features[feature].name)
        # The field's previous value, if there is one, is its first predictor.
        self._has_previous = len(wanted) > 0 and layout.features[wanted[0]].name == name
        self._unchanged = np.zeros(len(rows.values), bool)  # by row: it proposes to keep the previous value

    @abstractmethod
    def candidates(self, query: Query, wider: bool = False) -> Candidates:
        """Propose the values of near donors or, if `wider`, of donors from all over the class."""

    @abstractmethod
    def blank_shares(self, query: Query) -> np.ndarray:
        """For each cell, the share of its near donors in which the field is blank."""

    def query(self, completion: Completion, which: np.ndarray, members: np.ndarray) -> Query:
        """This field's cell for one member of each of these records."""
        state = completion.state
        cases = completion.cases
        records = completion.records[which]
        cell = which, cases.setting.places[members, self.feature]
        weights = np.ones(len(which))
        if self._weight_feature is not None:
            weights = completion.features(which, members, np.array([self._weight_feature]))[:, 0]
        return Query(
            completion.features(which, members, self.wanted),
            state.low[cell],
            state.high[cell],
            state.may_be_blank[cell],
            cases.classes[records, members, :-1],
            cases.draws[records] ^ cases.setting.plausibility.salt[cell[1]],
            usable_weights(weights),
        )

    def is_as_before(self, query: Query, values: np.ndarray, donors: np.ndarray) -> np.ndarray:
        """By cell: the value is not its donor's, but its own previous one, since the donor kept its own."""
        if not self._unchanged.any():
            return np.zeros(len(values), bool)
        is_previous = values == query.predictors[:, 0]
        return self._unchanged[donors] & is_previous & (values != self.rows.values[donors])

    def spans(self, query: Query) -> tuple[np.ndarray, np.ndarray]:
        """For each cell: the span of its class among the rows, and whether the class had to be widened."""
        return class_spans(self.rows.classes, query.classes, self._setting.options.min_donors)

    def _training_query(self) -> Query:
        rows = self.rows
        no_draws = np.zeros(len(rows.values), np.int64)
        return Query(
            rows.predictors, rows.low, rows.high, rows.may_be_blank, rows.classes, no_draws, no_draws + 1.0
        )

    def _learn(
        self, table: np.ndarray, categorical: np.ndarray, labels: np.ndarray, numbers: np.ndarray, seed: int
    ) -> None:
        """Set the forests' examples. `table` starts with the wanted features, some of them `categorical`."""
        comparable = np.nan_to_num(table, nan=-np.inf)
        self._varying = (comparable != comparable[0]).any(axis=0)
        repeats = len(table) / len(np.unique(self.rows.rows))
        self._examples = Examples(
            np.ascontiguousarray(_narrow(table[:, self._varying]).T),
            np.pad(categorical, (0, table.shape[1] - len(categorical)))[self._varying],
            labels.astype(np.int32),
            numbers,
            int(LEAF_SIZE * repeats**0.5),
            seed,
        )

    def _neighbours(self, query: Query, table: np.ndarray, per_tree: int) -> np.ndarray:
        """Near donors for each cell, in random order. Each imputation class has a forest of its own."""
        table = _narrow(table[:, self._varying])
        spans = self.spans(query)[0]
        found = []
        keys = spans[:, 0] * (len(self.rows.values) + 1) + spans[:, 1]
        order = np.argsort(keys, kind="stable")
        for cells in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
            first, last = spans[cells[0]].tolist()
            if (first, last) not in self._forests:
                self._forests[first, last] = Forest(self._examples, first, last)
            found.append(
                self._forests[first, last].neighbours(
                    table[cells], query.draws[cells], per_tree, self._setting.jobs
                )
            )
        return np.concatenate(found)[np.argsort(order)]

    def _wider_donors(self, query: Query) -> np.ndarray:
        """For each cell, donors of its class with different values; common values tend to come first."""
        spans = self.spans(query)[0]
        found = np.empty((len(query.draws), WIDER_DONORS), np.int64)
        for i, (first, last) in enumerate(spans.tolist()):
            shuffled = first + np.argsort(uniforms(query.draws[[i]], last - first)[0])
            values = self.rows.values[shuffled]
            distinct = np.sort(np.unique(values, return_index=True)[1])
            outside = (values[distinct] < query.low[i]) | (values[distinct] > query.high[i])
            found[i] = np.resize(shuffled[distinct[np.argsort(outside, kind="stable")]], WIDER_DONORS)
        return found


def weight_feature(setting: Setting) -> int | None:
    """The position of the design weight among the features, if there is one."""
    features = setting.models.layout.features
    name = setting.options.design_weight
    return next((i for i, feature in enumerate(features) if feature.name == name and not feature.codes), None)


def usable_weights(encoded: np.ndarray) -> np.ndarray:
    """The design weights, with 1 for one that is unknown."""
    return np.where(encoded < BLANK_VALUE, encoded, 1)


def is_persistent(values: np.ndarray, others: np.ndarray, least: float) -> bool:
    """Whether the pairs agree in at least this share of the cases where chance would not (Cohen's kappa)."""
    if len(values) < FEWEST_PAIRS:
        return False
    shares = np.unique(values, return_counts=True)[1] / len(values)
    by_chance = (shares**2).sum()
    return bool((values == others).mean() - by_chance > least * (1 - by_chance))


def preferring(donors: np.ndarray, preferred: np.ndarray) -> np.ndarray:
    """Replace each cell's other donors by its preferred ones, in turn. A cell that has none keeps all."""
    if preferred.all():
        return donors
    counts = preferred.sum(axis=1, keepdims=True)
    preferred_first = np.argsort(~preferred, axis=1, kind="stable")
    turns = np.arange(donors.shape[1]) % np.where(counts > 0, counts, donors.shape[1])
    return np.take_along_axis(donors, np.take_along_axis(preferred_first, turns, axis=1), axis=1)


def _narrow(table: np.ndarray) -> np.ndarray:
    """As float32. The encoded blank becomes its largest number."""
    return np.clip(table, -3e38, 3e38).astype(np.float32)
