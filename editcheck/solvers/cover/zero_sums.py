"""The most disjoint groups that sum to zero among some numbers (maximum zero-sum packing).

The numbers 5, 3, 4, -8 and -4 hold two such groups: {4, -4} and {5, 3, -8}. Each number is given as an
interval that excludes zero, and a group counts if the sum of its intervals includes zero.

The problem is NP-hard, but small groups are rare, and many groups can only be had if some are small. So a
depth-first search picks the groups in order of size. Those of one size are listed by meeting in the middle
(Horowitz and Sahni 1974). A group is a bit mask over the positions of the numbers.
"""

import math
import random
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import numpy as np

from editcheck.base.clock import Deadline

MAX_NUMBERS = 64
"""The width of a mask. With more numbers there is no search, and only a simple bound."""
MAX_LISTED = 2_000_000
"""The most subsets that are held in one array."""
MAX_EFFORT = 150_000
"""The most work in one search, counted in search nodes. A thousand subsets listed count as one node."""
SHARED = 30_000_000
"""The groups of one size are listed once for the whole search, if there are at most this many subsets."""
LARGE_GROUP = 5
"""A greedy search comes first if even the most groups possible have more numbers than this on average."""
SAMPLE_SIZES = (20,) * 4 + (24,) * 8 + (28,) * 8 + (32,) * 2
"""For each start of the greedy search: it seeks each group among so many numbers, drawn at random."""
GREEDY_TRIES = 10
"""The greedy search moves on after this many groups that are not allowed."""

Groups = Callable[[int], np.ndarray]
"""Lists the groups of a given size."""


class Packing(NamedTuple):
    """The result of `most_groups`."""

    groups: list[int]  # disjoint groups that sum to zero
    bound: int  # there are no more disjoint groups than this


class _Subsets(NamedTuple):
    masks: np.ndarray
    sums: np.ndarray  # the middle of the interval of each sum
    radii: np.ndarray  # half its width


class _GaveUp(Exception):
    """The search ran out of effort or of room."""


def most_groups(
    low: np.ndarray, high: np.ndarray, allowed: Callable[[int], bool], deadline: Deadline
) -> Packing:
    """Pack as many groups as possible, using only those that are `allowed`.

    The bound always holds, and equals the number of groups unless the search gave up. The intervals must
    be wide enough to absorb the rounding errors of adding them. Raises `Undecided` at the deadline.
    """
    bound = min(int((low > 0).sum()), int((high < 0).sum()))  # each group needs a number of either sign
    if len(low) > MAX_NUMBERS:
        return Packing([], bound)
    search = _Search(low, high, cache(allowed), deadline)
    everything = (1 << len(low)) - 1
    shared = cache(lambda size: search.listed(everything, size))
    best: list[int] = []
    with suppress(_GaveUp):
        if len(low) > max(LARGE_GROUP * bound, SAMPLE_SIZES[0]):
            best = search.greedy(everything, bound)
        while len(best) < bound:
            more = search.pack(everything, len(best) + 1, shared, 2, 0)
            if more is None:
                bound = len(best)
            else:
                best = more
    return Packing(best, bound)


def positions(mask: int) -> list[int]:
    """The positions of the numbers in a group."""
    return [i for i in range(mask.bit_length()) if mask >> i & 1]


class _Search:
    def __init__(
        self, low: np.ndarray, high: np.ndarray, allowed: Callable[[int], bool], deadline: Deadline
    ) -> None:
        self.middle = (low + high) / 2
        self.radius = (high - low) / 2
        self.positive = sum(1 << i for i in np.flatnonzero(low > 0).tolist())
        self.allowed = allowed
        self.deadline = deadline
        self.effort = 0.0

    def pack(self, left: int, count: int, shared: Groups, least: int, after: int) -> list[int] | None:
        """Find `count` disjoint groups among the numbers `left`, or None if there are not so many.

        To meet each packing only once, groups have at least `least` numbers, and those with just so many
        have masks above `after`. `shared` lists groups that include all the candidates.
        """
        self._spend(1)
        if count == 0:
            return []
        if min((left & self.positive).bit_count(), (left & ~self.positive).bit_count()) < count:
            return None
        if count == 1 and self._balanced(left) and self.allowed(left):
            return [left]

        @cache
        def candidates(size: int) -> np.ndarray:
            groups = shared(size) if self._is_shared(size) else self.listed(left, size)
            fitting = (groups | np.uint64(left)) == np.uint64(left)
            if size == least:
                fitting &= groups > np.uint64(after)
            return groups[fitting]

        for size in range(least, left.bit_count() // count + 1):
            if not len(candidates(size)):
                continue
            if self._upper_bound(left, candidates, size, left.bit_count() // count) < count:
                break
            for group in candidates(size).tolist():
                others = self.pack(left & ~group, count - 1, candidates, size, group)
                if others is not None and self.allowed(group):
                    return [group, *others]
        return None

    def _is_shared(self, size: int) -> bool:
        return math.comb(len(self.middle), size) <= SHARED

    def _upper_bound(self, left: int, groups: Groups, size: int, largest: int) -> float:
        """An upper bound on the number of disjoint groups of at least this size.

        A number counts for 1 / s, where s is the size of the smallest group that it could be in.
        """
        room = 1e-9
        while size <= largest and self._is_shared(size):
            placed = left & int(np.bitwise_or.reduce(groups(size)))
            room += placed.bit_count() / size
            left &= ~placed
            size += 1
        return room + left.bit_count() / size

    def greedy(self, everything: int, target: int) -> list[int]:
        """Give each number of the rarer sign a separate group, as far as that succeeds.

        This suits a long table with few columns, where the groups are too large and too many to list.
        """
        rare = min(self.positive, everything & ~self.positive, key=int.bit_count)
        draw = random.Random(0)
        best: list[int] = []
        for sample_size in SAMPLE_SIZES:
            left = everything
            groups = list[int]()
            for one in sorted(positions(rare), key=lambda i: abs(self.middle[i])):
                others = positions(left & ~rare)
                if (left & rare) == 1 << one and self._balanced(left):
                    found = [left]
                else:
                    found = self._smallest([one, *draw.sample(others, min(sample_size, len(others)))])
                if group := next(filter(self.allowed, found), 0):
                    left &= ~group
                    groups.append(group)
            best = max(best, groups, key=len)
            if len(best) == target:
                break
        return best

    def _smallest(self, members: list[int]) -> list[int]:
        """A few of the smallest groups among these numbers."""
        groups = self._matches(self._all_subsets(members[::2]), self._all_subsets(members[1::2]))
        by_size = np.argsort(np.bitwise_count(groups), kind="stable")
        return groups[by_size[1:GREEDY_TRIES]].tolist()  # the first is empty

    def _all_subsets(self, members: list[int]) -> _Subsets:
        masks, sums, radii = zip(*self._subsets(members, len(members)), strict=True)
        return _Subsets(np.concatenate(masks), np.concatenate(sums), np.concatenate(radii))

    def listed(self, among: int, size: int) -> np.ndarray:
        """All groups of this size among some numbers: each is a subset of one half with one of the other."""
        members = positions(among)
        first = self._subsets(members[::2], size)
        second = self._subsets(members[1::2], size)
        shares = range(max(0, size + 1 - len(second)), len(first))
        groups = [self._matches(first[share], second[size - share]) for share in shares]
        return np.concatenate(groups) if groups else np.zeros(0, np.uint64)

    def _matches(self, first: _Subsets, second: _Subsets) -> np.ndarray:
        """The unions of one of the first subsets with one of the second that sum to zero."""
        if len(first.sums) < len(second.sums):
            first, second = second, first
        order = np.argsort(second.sums, kind="stable")
        reach = first.radii + second.radii.max()
        starts = np.searchsorted(second.sums[order], -first.sums - reach, "left")
        counts = np.searchsorted(second.sums[order], -first.sums + reach, "right") - starts
        self._spend_on(int(counts.sum()))
        i = np.repeat(np.arange(len(counts)), counts)
        j = order[np.arange(len(i)) + (starts + counts - counts.cumsum())[i]]
        cancel = np.abs(first.sums[i] + second.sums[j]) <= first.radii[i] + second.radii[j]
        return (first.masks[i] | second.masks[j])[cancel]

    def _subsets(self, members: list[int], largest: int) -> list[_Subsets]:
        """The subsets of `members`, by size from 0."""
        bits = np.array([1 << i for i in members], np.uint64)
        middle = self.middle[members]
        radius = self.radius[members]
        subsets = [_Subsets(np.zeros(1, np.uint64), np.zeros(1), np.zeros(1))]
        for size in range(1, min(largest, len(members)) + 1):
            self._spend_on(math.comb(len(members), size))
            # The subsets are in order of their last member, so those that end before a member come first.
            counts = np.array([math.comb(i, size - 1) for i in range(len(members))])
            last = np.repeat(np.arange(len(members)), counts)
            rest = np.arange(len(last)) - (counts.cumsum() - counts)[last]
            masks, sums, radii = subsets[-1]
            subsets.append(
                _Subsets(masks[rest] | bits[last], sums[rest] + middle[last], radii[rest] + radius[last])
            )
        return subsets

    def _balanced(self, group: int) -> bool:
        members = positions(group)
        return bool(abs(self.middle[members].sum()) <= self.radius[members].sum())

    def _spend_on(self, subsets: int) -> None:
        self._spend(math.inf if subsets > MAX_LISTED else 1 + subsets / 1000)

    def _spend(self, effort: float) -> None:
        self.deadline.check()
        self.effort += effort
        if self.effort > MAX_EFFORT:
            raise _GaveUp
