"""Cuts each feature into bins, and learns a Bayesian network over the bins of the passing records.

A categorical feature has a bin for each category, unless it has more than `MAX_BINS`. A numeric feature is
cut at the donors' quantiles (equal-frequency binning), around heaped values such as 0, and at the
thresholds that the rules compare it with. The donor index works on the same bins.

The network says how probable a record is. The features are ordered along the spanning tree of greatest
mutual information (the Chow-Liu tree). Each then greedily takes up to three earlier features as parents,
for as long as that raises its leave-one-out likelihood.

Sparse tables are smoothed in two ways. Each backs off to the table with one parent fewer, which acts as its
Dirichlet prior. And the counts in neighbouring bins of a numeric parent are pooled with Gaussian weights.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from editcheck.editing.compiled.rules import Lists, lists
from editcheck.editing.records.features import BLANK_VALUE, Feature

MAX_BINS = 128
"""The most bins of one feature, which bounds the tables. Further categories share bins."""
MAX_QUANTILES = 24
"""The most equal-frequency bins of a number. With more, each would have too few rows."""
MAX_CUTS = 24
"""The most thresholds from the rules at which one feature is cut."""
HEAPED = 0.04
"""A value that at least this share of the donors have gets a bin of its own."""
HEADROOM = 4
"""The end bins reach at most this multiple of the most extreme value."""
REACH = 1000
"""Where the domain has no bound, the outer bins extend to this multiple of the largest donor value."""
SIGNIFICANT = 4
"""Respondents may round to 1, 2 and so on, up to this many significant digits."""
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


class Bins(NamedTuple):
    """The bins of every feature. A numeric feature has one more bin after its intervals, for blank."""

    sizes: np.ndarray  # by feature: the number of bins, which also serves as the bin of an unusable cell
    edges: np.ndarray  # by feature and bin: bin b runs from edges[b] up to, but excluding, edges[b + 1]
    grain: np.ndarray  # by feature: the step between adjacent values, such as 0.01 for two decimals
    knee: np.ndarray  # by feature: the density within a bin is uniform below this size, log-uniform above
    numeric: np.ndarray  # by feature: whether it is a number, as opposed to a category
    is_date: np.ndarray  # by feature
    rounding: np.ndarray  # by feature: the share of values given in full, then rounded to 1, 2, ... digits

    def of(self, encoded: np.ndarray) -> np.ndarray:
        """The bin of each encoded value. The last axis of `encoded` runs over the features."""
        found = np.empty(encoded.shape, np.int16)
        for i in range(len(self.sizes)):
            found[..., i] = self.of_feature(i, encoded[..., i])
        return found

    def of_feature(self, feature: int, encoded: np.ndarray) -> np.ndarray:
        """The bin of each encoded value of one feature."""
        count = self.sizes[feature]
        inner = self.edges[feature, 1 : count - self.numeric[feature]]
        other = np.where(np.isnan(encoded), count, count - 1)
        return np.where(encoded < BLANK_VALUE, np.searchsorted(inner, encoded, "right"), other)

    def log_density(self, marginal: np.ndarray, feature: int, numbers: np.ndarray) -> np.ndarray:
        """Roughly the log probability of each of a feature's numbers, given that of each bin."""
        found = self.of_feature(feature, numbers)
        widths = np.append(np.diff(self.edges[feature, : self.sizes[feature]]), self.grain[feature])
        return np.log(marginal[feature, found] * self.grain[feature] / widths[found])


def cut_bins(features: Sequence[Feature], donors: np.ndarray, thresholds: dict[str, set[float]]) -> Bins:
    """Choose the bins from the donors' encoded values (by row and feature) and the rules' thresholds."""
    bins = Bins(
        np.zeros(len(features), np.int64),
        np.zeros((len(features), MAX_BINS + 1)),
        np.ones(len(features)),
        np.full(len(features), 1e9),
        np.array([not feature.codes for feature in features]),
        np.array([feature.is_date for feature in features]),
        np.tile(np.eye(1, SIGNIFICANT + 1), (len(features), 1)),
    )
    for i, feature in enumerate(features):
        if feature.codes:
            edges = np.rint(np.linspace(0, feature.codes, min(feature.codes, MAX_BINS) + 1)) - 0.5
        else:
            values = np.sort(donors[donors[:, i] < BLANK_VALUE, i])
            bins.grain[i] = max(10.0**-feature.places, 10.0 ** np.floor(np.log10(_extent(values)) - 11))
            if not feature.is_date:  # the number of a date has no natural zero, and is never rounded
                bins.knee[i] = 10 * bins.grain[i]
                bins.rounding[i] = _rounding(np.rint(np.abs(values[values != 0]) / bins.grain[i]))
            edges = _edges(feature, values, bins.grain[i], sorted(thresholds.get(feature.name, ())))
        bins.sizes[i] = len(edges) - bool(feature.codes)
        bins.edges[i, : len(edges)] = edges
    return bins


def heaping(rounding: np.ndarray, number: Any) -> Any:
    """How many times as probable a whole number is as those around it, given its feature's `rounding`.

    It takes one number, as in a kernel, or an array.
    """
    step = 10.0 ** np.floor(np.log10(np.maximum(number, 1.0)))
    factor = rounding[0]
    for kept in range(1, SIGNIFICANT + 1):
        factor = factor + rounding[kept] * step * (number % step == 0)
        step = np.maximum(1.0, step / 10)
    return factor


def _rounding(numbers: np.ndarray) -> np.ndarray:
    """The shares of whole numbers that were given in full, and rounded to 1, 2, ... digits, by EM."""
    numbers = numbers[:: len(numbers) // 2000 + 1, None]
    digits = np.floor(np.log10(np.maximum(numbers, 1))) + 1
    steps = np.pad(
        10 ** np.maximum(digits - np.arange(1, SIGNIFICANT + 1), 0), ((0, 0), (1, 0)), constant_values=1
    )
    likelihoods = steps * (numbers % steps == 0)
    shares = np.full(SIGNIFICANT + 1, 1 / (SIGNIFICANT + 1))
    for _ in range(20):
        posterior = likelihoods * shares
        counts = (posterior / posterior.sum(axis=1, keepdims=True)).sum(axis=0)
        counts[0] += 3  # a few round values can be chance, and no field is sure to have only such
        shares = counts / counts.sum()
    return shares


def _extent(values: np.ndarray) -> float:
    """The largest absolute value, but at least 1."""
    return max(1.0, float(np.abs(values).max(initial=0)))


def _edges(feature: Feature, values: np.ndarray, grain: float, thresholds: list[float]) -> np.ndarray:
    """The bin edges of a numeric feature, given the donors' sorted values.

    Each edge lies halfway between two multiples of the grain, so that rounding cannot move a value across
    it.
    """
    far = min(1e200, REACH * (_extent(values) if len(values) else 1e6) + max(map(abs, thresholds), default=0))
    low = max(feature.low, min(-far, feature.high - far))
    high = min(feature.high, max(far, feature.low + far))
    starts = thresholds[:: len(thresholds) // MAX_CUTS + 1]
    distinct, counts = np.unique(values, return_counts=True)
    heaps = distinct[counts >= max(3, HEAPED * len(values))]
    starts += [*heaps, *(heaps + grain)]
    spread = values[~np.isin(values, heaps)]
    if len(spread):
        quantiles = int(np.clip(1.2 * len(spread) ** (1 / 3), 1, MAX_QUANTILES))
        # With enough quantiles, the outer quarter of each end bin is split off, to resolve the tails.
        shares = (
            np.concatenate([np.arange(quantiles), [0.25, quantiles - 0.25] if quantiles > 6 else []])
            / quantiles
        )
        # An amount somewhat beyond the largest one is no surprise, so the end bins reach that far.
        ends = spread[[0, -1]]
        typical = max(float(np.median(np.abs(spread))), grain)
        reach = np.clip(ends * [-1, 1] / typical, 1, None) ** (2 / np.log(len(spread) + 7))
        further = (ends[1] - ends[0]) / len(spread) * np.array([-2, 2])
        ends = ends + further if feature.is_date else ends * np.minimum(reach, HEADROOM)
        starts += [ends[0], *spread[(shares[1:] * len(spread)).astype(int)], ends[1] + grain]
    inner = np.unique(np.rint(np.array(starts) / grain)) * grain
    inner = inner[(inner > low + grain / 4) & (inner < high + grain / 4)]
    return np.concatenate([[low], inner, [high + grain]]) - grain / 2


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
        table = (counts + link.prior_strength * prior) / (
            counts.sum(axis=-1, keepdims=True) + link.prior_strength
        )
    return table
