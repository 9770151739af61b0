"""Learning what correct records look like, from a sample of the data."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from editcheck.editing.compiled.rules import AT_MOST, CompiledRules, lists, name_hash
from editcheck.editing.learning.anticipation import Anticipation
from editcheck.editing.learning.errors import ErrorModel
from editcheck.editing.learning.network import Bins, Network, cut_bins, learn_network, relatedness
from editcheck.editing.learning.plausibility import PlausibilityModel
from editcheck.editing.records.features import Layout


class TrainingRows(NamedTuple):
    """The rows that the models learn from, and that serve as donors.

    They are sorted by imputation class and then by a hash of their content, so that the order of the
    rows in the file does not change what is learnt.
    """

    encoded: np.ndarray  # by row and feature
    classes: np.ndarray  # by row, as `Layout.encode_classes` gives them
    rows: np.ndarray  # the 1-based row in its file
    households: np.ndarray  # the rows of one record share a number, counted from 0

    def half(self, random: np.random.Generator) -> "TrainingRows":
        """A random half of the records. It varies as much as a bootstrap sample does, and repeats none."""
        count = len(np.unique(self.households))
        kept = (random.permutation(count) < (count + 1) // 2)[self.households]
        households = pd.factorize(self.households[kept])[0]
        return TrainingRows(self.encoded[kept], self.classes[kept], self.rows[kept], households)


@dataclass(frozen=True)
class RecordModel:
    """What correct records look like, and how they come to be wrong. It serves records of any size."""

    layout: Layout
    bins: Bins
    related: np.ndarray  # the mutual information of each pair of features
    network: Network
    anticipation: Anticipation
    errors: ErrorModel
    shifted: np.ndarray  # by declared field: its ties are drawn, as `steps.locate.ties` explains

    def plausibility(self, compiled: CompiledRules, seed: int) -> PlausibilityModel:
        """The model as the kernels take it, for the fields of these compiled rules."""
        places = {field.name: i for i, field in enumerate(self.layout.fields)}
        origins = [compiled.wide.fields[field.name] for field in compiled.fields]
        features = [places[origin.name] for origin in origins]
        balances = [balance.total_first for balance in compiled.balances if len(balance.terms) > 2]
        balances_of: list[list[int]] = [[] for _ in features]
        for balance, members in enumerate(balances):
            for member in members:
                balances_of[member].append(balance)
        return PlausibilityModel(
            self.bins,
            self.network,
            self.errors.slip_rates,
            self.errors.proneness,
            np.array([origin.members[0] if origin.members else 0 for origin in origins], np.int64),
            np.array(features, np.int64),
            np.array([10.0 ** self.layout.features[feature].places for feature in features]),
            np.array([name_hash(field.name, seed) >> 1 for field in compiled.fields], np.int64),
            lists(balances_of),
            lists(balances),
        )


def learn(training: TrainingRows, layout: Layout, compiled: CompiledRules) -> RecordModel:
    """Fit the models. `compiled` may be for any size of record: it only tells the rules' thresholds."""
    bins = cut_bins(layout.features, training.encoded, _thresholds(compiled))
    binned = bins.of(training.encoded)
    related = relatedness(binned, bins.sizes)
    errors = ErrorModel.prior(len(layout.fields))
    anticipation = Anticipation.learn(training.encoded, training.classes, layout, bins)
    network = learn_network(binned, bins, related)
    shifted = np.zeros(len(layout.fields), bool)
    return RecordModel(layout, bins, related, network, anticipation, errors, shifted)


def _thresholds(compiled: CompiledRules) -> dict[str, set[float]]:
    """For each numeric field, the values at which a comparison such as `age < 14` changes its truth."""
    arrays = compiled.arrays
    found: dict[str, set[float]] = {}
    for literal in np.flatnonzero((arrays.relation >= AT_MOST) & (np.diff(arrays.terms.start) == 1)):
        term = arrays.terms.start[literal]
        variable = arrays.terms.items[term]
        if variable < len(compiled.fields):
            field = compiled.fields[variable]
            factor = arrays.factor[term]
            # `age <= 13` holds up to 13, so the change comes at 14.
            one_later = field.kind == "integer" and factor > 0 and arrays.relation[literal] == AT_MOST
            threshold = float(arrays.bound[literal] / factor + one_later)
            found.setdefault(compiled.wide.fields[field.name].name, set()).add(threshold)
    return found
