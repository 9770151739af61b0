"""The donor pool of the hot deck: the donors' values, their imputation classes, and an index on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from editcheck.editing.cases import Cases
from editcheck.editing.compiled.rules import Lists
from editcheck.editing.learning.network import predictors, thinned
from editcheck.editing.learning.training import RecordModel, TrainingRows
from editcheck.editing.options import Options
from editcheck.editing.proposers.hot_deck.neighbours import DonorIndex, Recipients
from editcheck.editing.proposers.training import class_spans
from editcheck.editing.records.features import BLANK_VALUE, Feature
from editcheck.rules.model import RuleSet, reads

RANK_STEPS = 1000
"""A number's rank is interpolated between at most this many of the donors' values."""
RANK_SPAN = 2.0
"""Ranks run from 0 to this, so that two random numbers are about as far apart as two categories."""
LEAST_RELEVANCE = 1e-3
"""The weight in the distance of a feature that seems unrelated to the field to impute."""
AIM_RELEVANCE = 10
"""The weight of a value to aim at, as a multiple of the weights of all other features together."""


@dataclass(frozen=True)
class DonorPool:
    """The donors, sorted by imputation class, so that each class is one span of positions."""

    index: DonorIndex
    rank_tables: Sequence[np.ndarray]  # by feature: some of its values, and their ranks; empty for categories
    rows: np.ndarray  # each donor's 1-based row in its file
    classes: np.ndarray

    def recipients(self, cases: Cases, records: np.ndarray, encoded: np.ndarray) -> Recipients:
        """These records as the donor search takes them, with these features by record and member."""
        bins = cases.setting.models.bins.of(encoded)
        ranks = _ranks(self.rank_tables, encoded)
        return Recipients(bins, ranks, self.class_spans(cases, records)[0], cases.draws[records])

    def class_spans(self, cases: Cases, records: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By record and member: the donors that may serve, and whether the class had to be widened.

        Each has two spans: its class's households of the same size, which are preferred, and all of them.
        """
        shape = (len(records), cases.batch.size)
        classes = cases.classes[records].reshape(-1, cases.classes.shape[2])
        spans, widened = class_spans(self.classes[:, :-1], classes[:, :-1], cases.setting.options.min_donors)
        same_size = np.where(widened[:, None], spans, class_spans(self.classes, classes, 0)[0])
        return np.stack([same_size, spans], axis=1).reshape(*shape, 2, 2), widened.reshape(shape)

    def rows_at(self, positions: np.ndarray) -> np.ndarray:
        """The 1-based rows of the donors at these positions; 0 for the position -1, which means no donor."""
        return np.append(self.rows, 0)[positions]


def build_pool(donors: TrainingRows, models: RecordModel, rules: RuleSet, options: Options) -> DonorPool:
    """Index the donors for the nearest-neighbour search."""
    bins = models.bins
    binned = models.bins.of(donors.encoded)
    tables = [_rank_table(feature, donors.encoded[:, i]) for i, feature in enumerate(models.layout.features)]
    members = Lists(
        np.concatenate([[0], np.cumsum(np.bincount(donors.households))]).astype(np.int64),
        np.argsort(donors.households, kind="stable").astype(np.int64),
    )
    index = DonorIndex(
        donors.encoded,
        _ranks(tables, donors.encoded),
        np.concatenate([_bits(binned[:, i] < np.arange(n + 1)[:, None]) for i, n in enumerate(bins.sizes)]),
        np.cumsum([0, *(bins.sizes + 1)]),
        _relevance(models, binned, rules, options),
        donors.households,
        members,
        _bits(np.ones((1, len(binned)), bool))[0],
        np.full(len(members.start), options.max_donor_uses or -1, np.int64),
    )
    return DonorPool(index, tables, donors.rows, np.asfortranarray(donors.classes))


def _ranks(tables: Sequence[np.ndarray], encoded: np.ndarray) -> np.ndarray:
    """Put encoded values on the scale of the distance, where a difference of 1 means wholly unlike."""
    result = np.empty(encoded.shape, np.float32)
    for i, table in enumerate(tables):
        column = encoded[..., i]
        if table.size:
            column = np.where(column == BLANK_VALUE, -RANK_SPAN, np.interp(column, *table))
        result[..., i] = np.where(np.isnan(encoded[..., i]), np.nan, column)
    return result


def _rank_table(feature: Feature, encoded: np.ndarray) -> np.ndarray:
    if feature.codes:
        return np.zeros(0)
    values = np.sort(encoded[encoded < BLANK_VALUE])
    largest = values[-1:] if len(values) else [0.0]
    steps = np.unique(np.append(values[:: len(values) // RANK_STEPS + 1], largest))
    middles = np.searchsorted(values, steps, "left") + np.searchsorted(values, steps, "right")
    return np.array([steps, RANK_SPAN * middles / (2 * max(1, len(values)))])


def _bits(rows: np.ndarray) -> np.ndarray:
    """Pack each row of booleans into 64-bit words."""
    packed = np.packbits(rows, axis=1, bitorder="little")
    return np.ascontiguousarray(np.pad(packed, ((0, 0), (0, -packed.shape[1] % 8)))).view("<u8")


def _relevance(models: RecordModel, binned: np.ndarray, rules: RuleSet, options: Options) -> np.ndarray:
    """By field and feature: the feature's weight in the distance when that field is imputed.

    Unless the user gives the weights, they grow with the mutual information, and most of all for the
    features that best predict the field together.
    """
    layout = models.layout
    places = {feature.name: i for i, feature in enumerate(layout.features)}
    if options.match and not options.steered_hot_deck:
        weights = np.zeros((len(layout.fields), len(places)), np.float32)
        weights[:, [places[name] for name in options.match]] = [
            weight or 1 for weight in options.match.values()
        ]
        return weights
    others = models.related[: len(layout.fields)].copy()
    np.fill_diagonal(others, 0)
    relative = others / np.maximum(others.max(axis=1, keepdims=True), 0.05)
    weights = relative**2 / 4 + np.float32(LEAST_RELEVANCE)
    sample = thinned(binned)
    for i in range(len(layout.fields)):
        family = predictors(sample, models.bins, i, others[i])
        for link in family:
            weights[i, link.parent] += np.sqrt(link.gain / max(0.05, *(other.gain for other in family)))
    if len(binned) > 1:  # where the data show no relation, fields that share a rule count a little more
        for a, b in {pair for rule in rules.rules for pair in permutations(reads(rule.condition)[:100], 2)}:
            weights[places[a], places[b]] += 2 * LEAST_RELEVANCE
    if options.steered_hot_deck:  # the value that the models drew for the field counts most of all
        np.fill_diagonal(weights, AIM_RELEVANCE * weights.sum(axis=1))
    return weights
