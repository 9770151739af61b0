"""Approximate nearest-neighbour search for donors, on a range-encoded bitmap index.

A set of donor rows is a *bitset*: an array of 64-bit words, in which row r is bit r % 64 of word r // 64.
For each bin of each feature the index holds the bitset of the rows in lower bins, so two bitsets give the
rows in any range of bins. A search takes these steps:

1. `choose_keys` selects the matching features (the *keys*) from the weights that the caller has set.
2. `start_with` makes a range of rows the candidates, and `keep_bins` may drop those that cannot fit.
3. `find_neighbours` narrows the candidates to those that share the recipient's bins, one key at a time, and
   ranks the rest by distance.

The distance is Gower's: a weighted mean over the keys, of 0 or 1 for a category, and of the difference in
rank, capped at 1, for a number.
"""

from typing import NamedTuple

import numpy as np

from editcheck.base.kernels.jit import NO, YES, by_reference, kernel, subroutine, wide
from editcheck.editing.compiled.rules import Lists
from editcheck.editing.learning.plausibility import PlausibilityModel, uniform

KEYS = 20
"""The most features that count in the distance."""
ENOUGH = 24
"""The candidates are not narrowed by a key that would leave fewer than this."""
COMPARED = 10_000
"""The budget of one search, in cells compared. Narrowing stops within it, and beyond it rows are sampled."""
MAX_NEIGHBOURS = 48
"""How many of the nearest rows a search keeps."""
ONE = np.uint64(1)
"""For bit operations, in which numba would turn an unsigned word and a plain 1 into a float."""

# Positions in `NeighbourSearch.counts`.
WORDS = 0  # the length in use of `words`
NEIGHBOURS = 1  # that of `rows`
KEY_COUNT = 2  # that of `keys`


class DonorIndex(NamedTuple):
    """The donors, with a row for each person. Without households, each row is a household of its own."""

    encoded: np.ndarray  # by row and feature: the encoded value
    ranks: np.ndarray  # by row and feature: the value on the scale of the distance (float32)
    below: np.ndarray  # at offset[feature] + b: the bitset of the rows whose bin is less than b
    offset: np.ndarray  # by feature: where its bitsets start in `below`
    relevance: np.ndarray  # [a, b] is the weight of feature b in the distance when a is imputed (float32)
    household: np.ndarray  # by row: its household
    members: Lists  # by household: its rows
    available: np.ndarray  # the bitset of the rows that may still donate
    uses_left: np.ndarray  # by household: how many more times it may donate; negative for no limit


class NeighbourSearch(NamedTuple):
    """The working memory and the result of one search."""

    words: np.ndarray  # the bitset of the candidate rows, from which empty words are dropped
    places: np.ndarray  # parallel to `words`: each word's position in a full bitset
    trial: np.ndarray  # parallel to `words`: the candidates that pass the filter being tried
    weights: np.ndarray  # by feature: its weight in the distance, which the caller sets
    keys: np.ndarray  # the matching features, heaviest first
    shares: np.ndarray  # parallel to `keys`: their weights, scaled to add up to 1
    rows: np.ndarray  # the donor rows found, nearest first
    distances: np.ndarray  # parallel to `rows`: their distances
    partners: np.ndarray  # by member of the recipient: its row in the donor's household, or -1 if none yet
    counts: np.ndarray  # see WORDS, NEIGHBOURS and KEY_COUNT


def new_neighbour_search(index: DonorIndex, size: int) -> NeighbourSearch:
    """Allocate one thread's working memory, for recipients with `size` members."""
    words = len(index.available)
    return NeighbourSearch(
        np.zeros(words, np.uint64),
        np.zeros(words, np.int64),
        np.zeros(words, np.uint64),
        np.zeros(index.encoded.shape[1]),
        np.zeros(KEYS, np.int64),
        np.zeros(KEYS),
        np.zeros(MAX_NEIGHBOURS, np.int64),
        np.zeros(MAX_NEIGHBOURS),
        np.zeros(size, np.int64),
        np.zeros(3, np.int64),
    )


@subroutine
def _popcount(word: np.uint64) -> int:
    """The number of set bits. LLVM recognises this idiom, and uses a single instruction where it can."""
    word = word - ((word >> ONE) & np.uint64(0x5555555555555555))
    word = (word & np.uint64(0x3333333333333333)) + ((word >> np.uint64(2)) & np.uint64(0x3333333333333333))
    word = (word + (word >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return wide((word * np.uint64(0x0101010101010101)) >> np.uint64(56))


@subroutine
def start_with(index: DonorIndex, near: NeighbourSearch, first: int, last: int) -> None:
    """Start a search, with the available rows in range(first, last) as its candidates."""
    count = 0
    for place in range(first >> 6, (last + 63) >> 6):
        word = index.available[place]
        if place == first >> 6:
            word &= ~((ONE << np.uint64(first & 63)) - ONE)
        if place == last >> 6:
            word &= (ONE << np.uint64(last & 63)) - ONE
        near.words[count] = word
        near.places[count] = place
        count = count + 1
    near.counts[WORDS] = count
    near.counts[NEIGHBOURS] = 0


@subroutine
def _keep_trial(near: NeighbourSearch) -> None:
    """Make the rows in `near.trial` the candidates."""
    count = 0
    for i in range(near.counts[WORDS]):
        near.words[count] = near.trial[i]
        near.places[count] = near.places[i]
        count += near.trial[i] != 0
    near.counts[WORDS] = count


@subroutine
def _filter_by_bins(
    index: DonorIndex, near: NeighbourSearch, feature: int, first: int, last: int, inside: bool
) -> int:
    """Put in `near.trial` the candidates inside (or outside) bins `first` to `last`, and count them."""
    before = index.below[index.offset[feature] + first]
    through = index.below[index.offset[feature] + last + 1]
    flip = np.uint64(0) if inside else ~np.uint64(0)
    count = 0
    for i in range(near.counts[WORDS]):
        place = near.places[i]
        near.trial[i] = near.words[i] & ((through[place] & ~before[place]) ^ flip)
        count += _popcount(near.trial[i])
    return count


@subroutine
def keep_bins(index: DonorIndex, near: NeighbourSearch, feature: int, shares: np.ndarray) -> None:
    """Drop the candidates whose value of `feature` is in a bin with a share of 0."""
    first = 0
    for b in range(len(shares)):
        if shares[b] > 0:
            first = b + 1
        elif b + 1 == len(shares) or shares[b + 1] > 0:
            _filter_by_bins(index, near, feature, first, b, NO)
            _keep_trial(near)


@subroutine
def choose_keys(near: NeighbourSearch, ranks: np.ndarray) -> None:
    """Select as keys the heaviest features in `near.weights` for which the recipient has a value."""
    count = 0
    for feature in range(len(near.weights)):
        weight = near.weights[feature]
        if (
            weight > 0
            and not np.isnan(ranks[feature])
            and (count < KEYS or weight > near.weights[near.keys[-1]])
        ):
            count = min(count + 1, KEYS)
            i = count - 1
            while i > 0 and near.weights[near.keys[i - 1]] < weight:
                near.keys[i] = near.keys[i - 1]
                i = i - 1
            near.keys[i] = feature
    near.counts[KEY_COUNT] = count
    total = 0.0
    for i in range(count):
        total += near.weights[near.keys[i]]
    for i in range(count):
        near.shares[i] = near.weights[near.keys[i]] / total


@subroutine
def _insert_neighbour(
    index: DonorIndex, near: NeighbourSearch, row: int, ranks: np.ndarray, draw: int
) -> None:
    """Compute a row's distance, and insert the row into the sorted result if it is near enough.

    A tiny seeded random number is added to the distance, to break ties.
    """
    k = near.counts[NEIGHBOURS]
    furthest = near.distances[k - 1] if k == MAX_NEIGHBOURS else np.inf
    distance = 0.0
    for i in range(near.counts[KEY_COUNT]):
        gap = abs(index.ranks[row, near.keys[i]] - ranks[near.keys[i]])
        distance += near.shares[i] * (gap if gap < 1 else 1.0)
        if distance > furthest:
            return
    distance += 1e-9 * uniform(draw, row)
    if distance < furthest:
        near.counts[NEIGHBOURS] = min(k + 1, MAX_NEIGHBOURS)
        k = min(k, MAX_NEIGHBOURS - 1)
        while k > 0 and near.distances[k - 1] > distance:
            near.rows[k] = near.rows[k - 1]
            near.distances[k] = near.distances[k - 1]
            k = k - 1
        near.rows[k] = row
        near.distances[k] = distance


@subroutine
def _rank_candidates(
    index: DonorIndex, near: NeighbourSearch, words: np.ndarray, ranks: np.ndarray, stride: float, draw: int
) -> None:
    """Rank a systematic sample of one in `stride` of the rows in `words`; all then cease to be candidates."""
    due = stride * uniform(draw, wide(-1))
    seen = 0
    for i in range(near.counts[WORDS]):
        word = words[i]
        ones = _popcount(words[i])
        near.words[i] &= ~word
        while seen + ones > due:
            while seen + 1 <= due:  # skip rows, by clearing the lowest set bit
                word = word & (word - ONE)
                seen = seen + 1
                ones = ones - 1
            row = near.places[i] * 64 + _popcount(~word & (word - ONE))
            _insert_neighbour(index, near, row, ranks, draw)
            due += stride
        seen += ones


@subroutine
def find_neighbours(
    index: DonorIndex,
    near: NeighbourSearch,
    model: PlausibilityModel,
    row: tuple[np.ndarray, np.ndarray],
    keys: int,
    draw: int,
) -> None:
    """Narrow the candidates by at most the first `keys` keys, and leave the nearest in `near.rows`.

    `row` holds the recipient's bins and its ranks, each by feature.
    """
    bins, ranks = row
    left = 0
    most = COMPARED // max(1, near.counts[KEY_COUNT])
    for i in range(near.counts[WORDS]):
        left += _popcount(near.words[i])
    for margin in range(1, -1, -1):  # numbers are first matched to within one bin, and then exactly
        for feature in near.keys[: min(keys, near.counts[KEY_COUNT])]:
            b = wide(bins[feature])
            numeric = model.bins.numeric[feature]
            top = model.bins.sizes[feature] - 1
            if left <= most or not (margin or numeric):
                continue
            reach = margin if numeric and b < top else 0
            first = max(0, b - reach)
            last = min(b + reach, top - reach)
            count = _filter_by_bins(index, near, feature, first, last, YES)
            if count >= ENOUGH:
                _keep_trial(near)
                left = count
            elif count:  # too few to narrow down to, but they may be the nearest, so rank them now
                _rank_candidates(index, near, near.trial, ranks, 1.0, draw)
                left -= count
    _rank_candidates(index, near, near.words, ranks, max(1.0, left / most), draw)


@subroutine
def partner(index: DonorIndex, near: NeighbourSearch, ranks: np.ndarray, member: int, donor: int) -> int:
    """The row in the donor's household from which a member of the recipient's household takes its values.

    The first call for a member chooses the most similar row, preferring one that no other member has taken.
    """
    if near.partners[member] < 0:
        household = index.household[donor]
        best = np.inf
        for row in index.members.items[index.members.start[household] : index.members.start[household + 1]]:
            distance = 0.0
            for other in range(len(near.partners)):
                distance += 1e6 * (other != member and near.partners[other] == row)
            for feature in range(ranks.shape[1]):
                if not np.isnan(ranks[member, feature]):
                    gap = abs(index.ranks[row, feature] - ranks[member, feature])
                    distance += float(gap) if gap < 1 else 1.0
            if distance < best:
                best = distance
                near.partners[member] = row
    return near.partners[member]


@subroutine
def pair_with(near: NeighbourSearch, member: int, donor: int) -> None:
    """Forget all partners, and make the row `donor` the partner of `member`."""
    for other in range(len(near.partners)):
        near.partners[other] = donor if other == member else -1


@subroutine
def use(index: DonorIndex, household: int) -> bool:
    """Count one use of a donor household; after its last it is unavailable. False if it had none left."""
    left = index.uses_left[household]
    if left > 0:
        index.uses_left[household] = left - 1
    if left == 1:
        for i in range(index.members.start[household], index.members.start[household + 1]):
            row = index.members.items[i]
            index.available[row >> 6] &= ~(ONE << np.uint64(row & 63))
    return left != 0


def use_all(index: DonorIndex, households: np.ndarray) -> np.ndarray:
    """Count a use of each of the households in turn. Returns for each whether it had one left."""
    served = np.ones(len(households), bool)
    _use_all_kernel(index, households, served)
    return served


@kernel
def _use_all_kernel(index: DonorIndex, households: np.ndarray, served: np.ndarray) -> None:
    reference = by_reference(index)
    for i in range(len(households)):
        served[i] = use(reference, households[i])


class Recipients(NamedTuple):
    """The records that need donors. The first axis of each array runs over them.

    The donors are sorted by imputation class and household size, so each has a contiguous range of rows.
    A member has two such ranges: tier 0 for its class and household size, and tier 1 for its whole class.
    """

    bins: np.ndarray  # by member and feature: the bin of the cell
    ranks: np.ndarray  # by member and feature: the value on the scale of the distance, or NaN if unknown
    spans: np.ndarray  # by member and tier: the start and the (exclusive) end of its range of donor rows
    draws: np.ndarray  # the record's own random number, for sampling and for breaking ties


def nearest_records(
    index: DonorIndex, model: PlausibilityModel, recipients: Recipients, weights: np.ndarray, count: int
) -> np.ndarray:
    """Find the `count` donor households nearest to each recipient's first member, by these feature weights.

    Returns a donor's position by recipient, rank (nearest first) and member, or -1 where there are too few.
    """
    records, members, _ = recipients.bins.shape
    near = new_neighbour_search(index, members)
    near.weights[:] = weights
    donors = np.full((records, count, members), -1)
    _nearest_records_kernel(index, model, near, recipients, donors)
    return donors


@kernel
def _nearest_records_kernel(
    index: DonorIndex,
    model: PlausibilityModel,
    near: NeighbourSearch,
    recipients: Recipients,
    donors: np.ndarray,
) -> None:
    _nearest_records(
        by_reference(index), by_reference(model), by_reference(near), by_reference(recipients), donors
    )


@subroutine
def _nearest_records(
    index: DonorIndex,
    model: PlausibilityModel,
    near: NeighbourSearch,
    recipients: Recipients,
    donors: np.ndarray,
) -> None:
    zero = wide(0)
    for r in range(len(donors)):
        ranks = recipients.ranks[r]
        choose_keys(near, ranks[0])
        for tier in range(2):
            start_with(index, near, recipients.spans[r, 0, tier, 0], recipients.spans[r, 0, tier, 1])
            find_neighbours(
                index, near, model, (recipients.bins[r, 0], ranks[0]), wide(KEYS), recipients.draws[r]
            )
            if near.counts[NEIGHBOURS]:
                break
        for k in range(min(near.counts[NEIGHBOURS], donors.shape[1])):
            pair_with(near, zero, near.rows[k])
            for member in range(donors.shape[2]):
                donors[r, k, member] = partner(index, near, ranks, member, near.rows[k])
