"""Learns a Bayesian network over the binned features of the passing records.

The network says how probable a record is. The features are ordered along the spanning tree of greatest
mutual information (the Chow-Liu tree). Each then greedily takes up to three earlier features as parents,
for as long as that raises its leave-one-out likelihood.

Sparse tables are smoothed in two ways. Each backs off to the table with one parent fewer, which acts as its
Dirichlet prior. And the counts in neighbouring bins of a numeric parent are pooled with Gaussian weights.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from editcheck.editing.compiled.rules import Lists, lists
from editcheck.editing.learning.bins import MAX_BINS, Bins

MAX_PARENTS = 3
"""The most parents of a feature. The table for a further one would be nearly empty."""
CANDIDATES = 6
"""How many of the most related features are tried as parents."""
MAX_TABLE = 100_000
"""The most cells in one conditional probability table."""
PRIOR_STRENGTHS = np.array([[1.0], [4.0], [16.0], [64.0]])
"""The Dirichlet prior strengths, in records, that are tried for back-off smoothing."""
BANDWIDTHS = (0.0, 1.0, 2.5)
"""The standard deviations, in bins, that are tried for smoothing over a numeric parent."""
STRUCTURE_ROWS = 5000
"""The most rows from which parents are chosen. The tables are then counted on all rows."""
BLOCK_BINS = 4000
"""To bound memory, features are related only within blocks that have about this many bins in all."""
MIN_ROWS = 12
"""With fewer rows, all features are taken to be independent."""


class Link(NamedTuple):
    """One parent of a feature, with the smoothing that was chosen for it."""

    parent: int  # the parent feature
    prior_strength: float  # one of PRIOR_STRENGTHS
    bandwidth: float  # one of BANDWIDTHS
    gain: float  # how much it raises the leave-one-out log likelihood, per record


class Network(NamedTuple):
    """The Bayesian network, as arrays for the kernels.

    A feature's table has an axis for each parent, in order, and a last axis for its own bins. A parent's
    axis has one extra position, for when the parent is unusable.
    """

    parents: Lists  # by feature: the features that it is conditioned on
    children: Lists  # by feature: the features that have it as a parent
    offset: np.ndarray  # by feature: where its table starts in `tables`
    tables: np.ndarray  # the log conditional probabilities of all tables, flattened and joined (float32)
    marginal: np.ndarray  # by feature and bin: the unconditional probability


def relatedness(rows: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The bias-corrected mutual information of each pair of features.

    `rows` holds bins by row and feature, and `counts` the number of bins of each feature.
    """
    result = np.zeros((len(counts), len(counts)), np.float32)
    rows = thinned(rows)
    if len(rows) < MIN_ROWS:
        return result
    blocks = np.cumsum(counts + 1) // BLOCK_BINS
    for block in np.unique(blocks):
        features = np.flatnonzero(blocks == block)
        result[np.ix_(features, features)] = _mutual_information(rows[:, features], counts[features] + 1)
    return result


def thinned(rows: np.ndarray) -> np.ndarray:
    """An evenly spaced sample of at most `STRUCTURE_ROWS` rows."""
    return rows[:: len(rows) // STRUCTURE_ROWS + 1]


def _mutual_information(rows: np.ndarray, counts: np.ndarray) -> np.ndarray:
    starts = np.cumsum(counts) - counts
    indicators = np.zeros((len(rows), counts.sum()), np.float32)
    np.put_along_axis(indicators, rows + starts, 1, axis=1)
    joint = indicators.T @ indicators  # counts, so exact whatever order BLAS adds them in

    def by_pair(cells: np.ndarray) -> np.ndarray:
        return np.add.reduceat(np.add.reduceat(cells, starts, axis=0), starts, axis=1)

    plogp = np.arange(len(rows) + 1) * np.log(np.maximum(np.arange(len(rows) + 1), 1))
    entropy = np.log(len(rows)) - by_pair(plogp[joint.astype(np.intp)]) / len(rows)
    freedom = np.diag(by_pair((joint > 0).astype(np.int32))) - 1
    single = np.diag(entropy)
    information = single[:, None] + single - entropy
    # Even independent features show some information in a sample: subtract the Miller-Madow estimate.
    chance = np.minimum(np.outer(freedom, freedom) / (2 * len(rows)), 0.9 * np.minimum.outer(single, single))
    return np.maximum(np.round(information - chance, 6), 0)


def learn_network(rows: np.ndarray, bins: Bins, related: np.ndarray) -> Network:
    """Choose each feature's parents, and estimate its table. `related` is the result of `relatedness`."""
    counts = bins.sizes
    sample = thinned(rows)
    families: list[list[Link]] = [[] for _ in counts]
    earlier = np.zeros(len(counts), bool)
    closeness = np.diag(related) * 1e-9
    for _ in counts:  # Prim's algorithm: next comes the feature most related to an earlier one
        feature = int(np.where(earlier, -1, closeness).argmax())
        families[feature] = predictors(sample, bins, feature, related[feature] * earlier)
        earlier[feature] = True
        closeness = np.maximum(closeness, related[feature])
    tables = [_table(rows, bins, feature, family) for feature, family in enumerate(families)]
    marginal = np.zeros((len(counts), MAX_BINS))
    children: list[list[int]] = [[] for _ in counts]
    for feature, family in enumerate(families):
        marginal[feature, : counts[feature]] = _table(rows, bins, feature, [])
        for link in family:
            children[link.parent].append(feature)
    return Network(
        lists([link.parent for link in family] for family in families),
        lists(children),
        np.cumsum([0, *(table.size for table in tables)]),
        np.log(np.concatenate([table.ravel() for table in tables])).astype(np.float32),
        marginal,
    )


def predictors(rows: np.ndarray, bins: Bins, feature: int, related: np.ndarray) -> list[Link]:
    """The features that best predict `feature`, by greedy forward selection.

    `related` holds each feature's mutual information with it; those with 0 are not considered.
    """
    if not related.any():
        return []
    candidates = [int(i) for i in np.argsort(-related, kind="stable")[:CANDIDATES] if related[i] > 0]
    target = rows[:, feature].astype(np.intp)
    size = int(bins.sizes[feature]) + 1
    # A row's context numbers its combination of bins in the parents chosen so far.
    context = np.zeros(len(rows), np.intp)
    contexts = 1
    probabilities = (np.bincount(target)[target] - 1 + 1 / size) / len(rows)
    family: list[Link] = []
    while len(family) < MAX_PARENTS:
        best = Link(-1, 0, 0, 2 / len(rows))
        before = np.log(probabilities).mean()
        prior_counts = PRIOR_STRENGTHS * probabilities
        for parent in candidates:
            shape = contexts, int(bins.sizes[parent]) + 1, size
            if math.prod(shape) > MAX_TABLE:
                continue
            finer = context * shape[1] + rows[:, parent]
            cells = finer * size + target
            seen = np.bincount(cells, minlength=math.prod(shape)).reshape(shape)
            for bandwidth in BANDWIDTHS if bins.numeric[parent] else BANDWIDTHS[:1]:
                smoothed = _smoothed(seen, bandwidth)
                # Subtracting 1 leaves each row out of the counts that predict it.
                same = smoothed.ravel()[cells] - 1
                alike = smoothed.sum(axis=-1).ravel()[finer] - 1
                trials = (same + prior_counts) / (alike + PRIOR_STRENGTHS)
                gains = (np.log(trials).sum(axis=1) / len(rows) - before).round(7)
                i = gains.argmax()
                if gains[i] > best.gain:
                    best = Link(parent, PRIOR_STRENGTHS[i, 0], bandwidth, gains[i])
                    best_fit = (finer, trials[i])
        if best.parent < 0:
            break
        family.append(best)
        candidates.remove(best.parent)
        (context, probabilities) = best_fit
        contexts = contexts * (int(bins.sizes[best.parent]) + 1)
    return family


def _smoothed(seen: np.ndarray, bandwidth: float) -> np.ndarray:
    """Smooth counts of shape (..., parent's bins, own bins) over the parent's neighbouring bins."""
    return _gaussian_weights(seen.shape[-2], bandwidth) @ seen / 1024 if bandwidth else seen


@cache
def _gaussian_weights(bins: int, bandwidth: float) -> np.ndarray:
    """The weight of each bin in the smoothed count of each other bin, in units of 1/1024."""
    places = np.arange(bins)
    weights = np.exp(-0.5 * ((places[:, None] - places) / bandwidth) ** 2)
    weights[-2:] = 0  # blank and unusable have no neighbours
    weights[:, -2:] = 0
    np.fill_diagonal(weights, 1)
    return np.rint(weights * 1024)  # whole numbers, so sums are exact whatever order BLAS adds them in


def _table(rows: np.ndarray, bins: Bins, feature: int, family: list[Link]) -> np.ndarray:
    """The conditional probability table of a feature, given its parents.

    It starts from the uniform distribution and adds one parent at a time, with each table as the next one's
    prior.
    """
    axes = [*(link.parent for link in family), feature]
    shape = bins.sizes[axes] + 1
    seen = np.bincount(np.ravel_multi_index(tuple(rows[:, axes].T), shape), minlength=shape.prod())
    seen = seen.reshape(shape)[..., :-1]
    for axis in range(len(family)):  # the position for an unusable parent sums over all that parent's bins
        np.moveaxis(seen, axis, 0)[-1] = seen.sum(axis=axis)
    table = np.full(bins.sizes[feature], 1 / bins.sizes[feature])
    for depth, link in enumerate([Link(-1, 1, 0, 0), *family]):
        # Keep the axes of the parents so far, and take the later parents as unusable.
        position = (slice(None),) * depth + (-1,) * (len(family) - depth)
        counts = _smoothed(seen[position], link.bandwidth)
        prior = table[..., None, :] if depth else table
        table = (counts + link.prior_strength * prior) / (counts.sum(axis=-1, keepdims=True) + link.prior_strength)
    return table
