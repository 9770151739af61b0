"""Discretises each feature into bins, on which both the plausibility model and the donor index work.

A categorical feature has a bin for each category, unless it has more than `MAX_BINS`. A numeric feature is
cut at the donors' quantiles (equal-frequency binning), around heaped values such as 0, and at the
thresholds that the rules compare it with.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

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
    if len(spread := values[~np.isin(values, heaps)]):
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
