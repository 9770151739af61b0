"""Extremely randomised trees (Geurts, Ernst and Wehenkel), used to find a recipient's neighbours.

The trees are grown to predict a label and a number. The training rows that share a leaf with a query are
then a sample from the query's conditional distribution, as in quantile regression forests (Meinshausen).

The forests of scikit-learn and LightGBM take longer to import, and to fit for every field, than a small
job takes in all. Here a node is only split when a query first reaches it, so few queries cost little. A
split depends on the node alone, so the order of the queries changes nothing.
"""

import threading
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from editcheck.base.kernels.jit import by_reference, kernel, subroutine, wide
from editcheck.editing.learning.plausibility import uniform

TREES = 32
"""The trees in a forest. Each gives a few donors, and together they show the distribution."""
TRIALS = 12
"""Random splits tried at each node, of which the best is taken."""
SCORED_ROWS = 200
"""In a larger node, the trials are scored on at most this many of its rows."""
LABELS = 16
"""Labels from this number on are hashed to those below it, differently in each tree."""
THREADED_QUERIES = 50
"""Fewer queries are not worth starting threads for."""

# The columns of `_Trees.nodes`. A node's rows are order[FIRST:LAST]; its right child follows its left.
FIRST = 0  # where its rows start
LAST = 1  # where they end
PREDICTOR = 2  # the predictor on which it is split
LEFT = 3  # its left child

# In place of a node's predictor.
UNSPLIT = -1  # no query has reached it yet
LEAF = -2  # it cannot be split


class Examples(NamedTuple):
    """What the trees learn from."""

    predictors: np.ndarray  # float32, by predictor and row; NaN where unknown
    categorical: np.ndarray  # by predictor
    labels: np.ndarray  # by row: whole numbers from 0
    numbers: np.ndarray  # by row; their variance sets how much they count beside the labels
    leaf_size: int  # the fewest rows in a leaf
    seed: int


class _Trees(NamedTuple):
    order: np.ndarray  # by tree: the rows, sorted by node
    nodes: np.ndarray  # by tree and node
    cuts: np.ndarray  # by tree and node: a number's threshold, or the salt of a hash that sorts categories
    unknown_left: np.ndarray  # by tree and node: an unknown value goes left
    used: np.ndarray  # by tree: the number of its nodes so far


class _Scored(NamedTuple):
    """Working arrays for the rows on which one node's trials are scored. They are sorted by label."""

    rows: np.ndarray
    numbers: np.ndarray  # less their mean
    ends: np.ndarray  # by label: where its rows end
    left: np.ndarray  # 1 for a row that the current trial sends left


class Forest:
    """Trees on the examples in the rows from `first` up to `last`."""

    def __init__(self, examples: Examples, first: int, last: int) -> None:
        most = 2 * ((last - first) // examples.leaf_size) + 1
        nodes = np.empty((TREES, most, 4), np.int32)
        nodes[:, 0] = 0, last - first, UNSPLIT, 0
        self._examples = examples
        self._lock = threading.Lock()
        self._trees = _Trees(
            np.tile(np.arange(first, last, dtype=np.int32), (TREES, 1)),
            nodes,
            np.empty((TREES, most)),
            np.empty((TREES, most), bool),
            np.ones(TREES, np.int64),
        )

    def neighbours(self, queries: np.ndarray, draws: np.ndarray, per_tree: int, jobs: int) -> np.ndarray:
        """For each query, `per_tree` rows from its leaf in each tree, picked by its own random number."""
        found = np.empty((len(queries), TREES * per_tree), np.int32)
        queries = np.ascontiguousarray(queries)

        def work(some: np.ndarray) -> None:
            _sample_leaves_kernel(self._examples, self._trees, _new_scored(), some, queries, draws, found)

        with self._lock:  # a query can grow the trees
            if jobs == 1 or len(queries) < THREADED_QUERIES:
                work(np.arange(TREES))
            else:
                with ThreadPoolExecutor(jobs) as threads:
                    list(threads.map(work, np.array_split(np.arange(TREES), min(jobs, TREES))))
        return found


def _new_scored() -> _Scored:
    size = SCORED_ROWS
    return _Scored(
        np.zeros(size, np.uint32), np.zeros(size), np.zeros(LABELS, np.int64), np.zeros(size, np.uint8)
    )


@kernel
def _sample_leaves_kernel(
    examples: Examples,
    trees: _Trees,
    scored: _Scored,
    some: np.ndarray,
    queries: np.ndarray,
    draws: np.ndarray,
    found: np.ndarray,
) -> None:
    """Send each query down `some` of the trees, and put rows of the leaves that it reaches into `found`."""
    _sample_leaves(
        by_reference(examples), by_reference(trees), by_reference(scored), some, queries, draws, found
    )


@subroutine
def _sample_leaves(
    examples: Examples,
    trees: _Trees,
    scored: _Scored,
    some: np.ndarray,
    queries: np.ndarray,
    draws: np.ndarray,
    found: np.ndarray,
) -> None:
    count = len(trees.used)
    for tree in some:
        nodes = trees.nodes[tree]
        for q in range(len(queries)):
            node = wide(0)
            while nodes[node, PREDICTOR] != LEAF:
                predictor = nodes[node, PREDICTOR]
                if predictor == UNSPLIT:
                    _split(examples, trees, scored, tree, node)
                    continue
                cut = trees.cuts[tree, node]
                unknown_left = trees.unknown_left[tree, node]
                left = _goes_left(
                    float(queries[q, predictor]), examples.categorical[predictor], cut, unknown_left
                )
                node = wide(nodes[node, LEFT]) + (not left)
            # Take a systematic sample of the leaf. Each query starts its list with another tree.
            column = (tree + int(uniform(draws[q], wide(-1)) * count)) % count
            size = wide(nodes[node, LAST] - nodes[node, FIRST])
            start = uniform(draws[q], tree)
            for place in range(column, found.shape[1], count):
                share = start + (place - column) / found.shape[1]
                found[q, place] = trees.order[tree, nodes[node, FIRST] + int(share * size) % size]


@subroutine
def _goes_left(value: float, categorical: bool, cut: float, unknown_left: bool) -> bool:
    if np.isnan(value):
        return unknown_left
    if categorical:  # one bit of a hash of the code
        return (int(value) + 1) * ((int(value) & 1023) + 7919) * int(cut) >> 20 & 1 == 1
    return value <= cut


@subroutine
def _split(examples: Examples, trees: _Trees, scored: _Scored, tree: int, node: int) -> None:
    """Give the node the best of some random splits, or make it a leaf if none of them helps."""
    nodes = trees.nodes[tree]
    order = trees.order[tree]
    first = wide(nodes[node, FIRST])
    last = wide(nodes[node, LAST])
    nodes[node, PREDICTOR] = LEAF
    if last - first < 2 * examples.leaf_size or not len(examples.categorical):
        return
    count = _gather(examples, scored, tree, order[first : last : (last - first - 1) // SCORED_ROWS + 1])
    draw = examples.seed ^ (tree << 52) ^ (first << 26) ^ last
    best = 1e-9
    trials = 0
    # A split that leaves one side too small does not count as a trial, but the attempts are limited too.
    for attempt in range(3 * TRIALS if count else 0):
        predictor = int(uniform(draw, 2 * attempt) * len(examples.categorical))
        values = examples.predictors[predictor]
        chance = uniform(draw, 2 * attempt + 1)
        cut = float(values[scored.rows[int(chance * count)]])
        unknown_left = int(chance * 2**40) % 2 == 1
        if examples.categorical[predictor]:
            cut = np.floor(chance * 2**24)
        elif np.isnan(cut):  # split the unknown values from the known ones
            cut = np.inf
            unknown_left = False
        size = _send_left(scored, count, values, examples.categorical[predictor], cut, unknown_left)
        if min(size, count - size) >= examples.leaf_size:
            gain = _gain(scored, count, size)
            trials = trials + 1
            if gain > best:
                best = gain
                nodes[node, PREDICTOR] = predictor
                trees.cuts[tree, node] = cut
                trees.unknown_left[tree, node] = unknown_left
            if trials == TRIALS:
                break
    if nodes[node, PREDICTOR] == LEAF:
        return
    values = examples.predictors[nodes[node, PREDICTOR]]
    categorical = examples.categorical[nodes[node, PREDICTOR]]
    cut = trees.cuts[tree, node]
    unknown_left = trees.unknown_left[tree, node]
    middle = first
    for place in range(first, last):
        row = order[place]
        order[place] = order[middle]
        order[middle] = row
        middle += _goes_left(float(values[row]), categorical, cut, unknown_left)
    child = trees.used[tree]
    nodes[node, LEFT] = child
    trees.used[tree] += 2
    nodes[child, FIRST] = first
    nodes[child, LAST] = middle
    nodes[child, PREDICTOR] = UNSPLIT
    nodes[child + 1, FIRST] = middle
    nodes[child + 1, LAST] = last
    nodes[child + 1, PREDICTOR] = UNSPLIT


@subroutine
def _gather(examples: Examples, scored: _Scored, tree: int, rows: np.ndarray) -> int:
    """Sort the rows into `scored` by label. Returns their number, or 0 if they are all alike."""
    total = 0.0
    start = 0
    varied = False
    for label in range(LABELS):
        scored.ends[label] = 0
    for row in rows:
        scored.ends[_label(examples, tree, row)] += 1
        total += examples.numbers[row]
        varied |= examples.labels[row] != examples.labels[rows[0]]
        varied |= examples.numbers[row] != examples.numbers[rows[0]]
    for label in range(LABELS):
        count = scored.ends[label]
        scored.ends[label] = start
        start += count
    for row in rows:
        label = _label(examples, tree, row)
        place = scored.ends[label]
        scored.rows[place] = row
        scored.numbers[place] = examples.numbers[row] - total / len(rows)
        scored.ends[label] += 1
    return len(rows) if varied else 0


@subroutine
def _label(examples: Examples, tree: int, row: int) -> int:
    label = wide(examples.labels[row])
    return label if label < LABELS else int(uniform(label, tree) * LABELS)


@subroutine
def _send_left(
    scored: _Scored, count: int, values: np.ndarray, categorical: bool, cut: float, unknown_left: bool
) -> int:
    """Mark the scored rows that a split sends left, and count them."""
    rows = scored.rows
    marks = scored.left
    size = 0
    for i in range(count):
        left = _goes_left(float(values[rows[i]]), categorical, cut, unknown_left)
        marks[i] = left
        size += left
    return size


@subroutine
def _gain(scored: _Scored, count: int, size: int) -> float:
    """The fall in the labels' Gini impurity plus the numbers' sum of squares, if `size` rows go left."""
    marks = scored.left
    numbers = scored.numbers
    share = size / count
    summed = 0.0
    squares = 0.0
    start = wide(0)
    for end in scored.ends:
        if end > start:
            left = 0
            for i in range(start, end):
                left += wide(marks[i])
                summed += marks[i] * numbers[i]
            squares = squares + (left - share * (end - start)) ** 2
            start = end
    return (squares + summed**2) / (size * (1 - share))
