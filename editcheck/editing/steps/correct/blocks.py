"""Which amounts are given in a wrong unit together.

Nobody has to say so. Counts and ages are told by their domains and their size. Blocks are found in the rows
that would be ordinary if some of their amounts were scaled: a pattern that several rows share is a block.
"""

from collections.abc import Collection, Sequence

import numpy as np

from editcheck.editing.learning.amounts import Transform
from editcheck.editing.learning.joint import JointModel
from editcheck.editing.learning.levels import Classes, members
from editcheck.editing.records.features import BLANK_VALUE, Layout
from editcheck.rules.model import Field

COUNT_SIZE = 100
"""Whole numbers that are typically below this are taken for counts, if the record has larger numbers too."""
SMALL_BOUND = 10_000
"""A field whose domain ends below this is no amount."""
MINOR = 100
"""Whole numbers this many times smaller than the largest amounts may well be quantities."""
RELATED = 0.15
"""Counts tell a row's size if their signs about the median agree with the amounts' this much."""
APART = 4.5
"""Two clusters are this many of their standard deviations apart. Cutting one normal cluster gives 2.7."""
ODDEST_ROWS = 300
"""Blocks are sought in this many of the oddest rows, which bounds the time."""
MOST_BLOCKS = 4
"""The most blocks that are learnt from the data. Each costs a test of every row."""
LEAST_GAIN = 30
"""Scaling must take this much, and at least half, off a row's squared Mahalanobis distance."""
AGREEMENT = 0.85
"""Two rows show the same block if they agree on this share of the amounts that both have."""


def amounts(
    fields: Sequence[Field], encoded: np.ndarray, linked: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By field: it may be an amount; and it is surely one. `linked` numbers the fields that balances join."""
    sizes = np.zeros(len(fields))
    whole = np.ones(len(fields), bool)
    constant = np.zeros(len(fields), bool)
    for i, declared in enumerate(fields):
        values = np.abs(encoded[(encoded[:, i] < BLANK_VALUE) & (encoded[:, i] != 0), i])
        if declared.is_amount and len(values):
            low, sizes[i], high = np.quantile(values, [0.1, 0.5, 0.9])
            whole[i] = (values % 1 == 0).all()
            constant[i] = len(values) >= 20 and 1900 <= low <= high <= 2100  # a year
    possible = ~constant & [
        f.is_amount and not f.fixed and (f.high is None or f.high >= SMALL_BOUND) for f in fields
    ]
    same = linked[:, None] == linked
    sizes = (same * sizes).max(axis=1)
    whole = ~(same & ~whole).any(axis=1)
    largest = (sizes * possible).max(initial=0)
    integer = np.array([f.kind == "integer" for f in fields])
    minor = whole & (sizes * MINOR < largest)
    possible &= ~((sizes < COUNT_SIZE) & (minor | (integer & (largest >= COUNT_SIZE))))
    return possible, possible & ~(minor & (sizes < 10 * COUNT_SIZE))


def explaining_classes(
    encoded: np.ndarray, layout: Layout, linked: np.ndarray, listed: Collection[str] = ()
) -> Classes:
    """The classes of categories, counts and further columns.

    An amount explains nothing, since it may be in the wrong unit as well. `listed` names further amounts.
    """
    possible = amounts(layout.fields, encoded, linked)[0] | [field.name in listed for field in layout.fields]
    return Classes(encoded, layout, np.pad(~possible, (0, len(layout.extras)), constant_values=True))


def majority(encoded: np.ndarray, sure: np.ndarray, numeric: np.ndarray, categories: Classes) -> np.ndarray:
    """By row: it is not in a minority whose amounts stand clearly apart from the others'.

    A robust model copes with a few rows in a wrong unit. Many would become part of it, so they are found
    first: as the smaller of two clusters of the rows' sizes, relative to their counts if those tell the size.
    A category that lies mostly in that cluster is no such minority, and the model must learn its effect.
    """
    logs = Transform(True).of(encoded[:, numeric])
    filled = (~np.isnan(logs)).any(axis=0)
    logs = logs[:, filled]
    inside = sure[numeric][filled]
    logs -= np.nanmedian(logs, axis=0) if filled.any() else 0
    sizes = row_means(logs[:, inside])
    counts = row_means(logs[:, ~inside])
    if (np.sign(sizes) * np.sign(counts)).mean() > RELATED:
        sizes = sizes - counts
    ordered = np.sort(sizes)
    below = np.arange(1, len(sizes))
    sums = np.cumsum(ordered - ordered.mean())[:-1]
    gaps = -sums * len(sizes) / (below * below[::-1])  # between the two clusters' means, for each cut
    cut = int((-sums * gaps).argmax())
    spread = np.sqrt(max(ordered.var() + sums[cut] * gaps[cut] / len(sizes), 0))
    if gaps[cut] < max(np.log(8), APART * spread):
        return np.ones(len(sizes), bool)
    usual = (sizes <= ordered[cut]) == (2 * below[cut] >= len(sizes))
    levels = categories.levels(sizes - np.median(sizes[usual]), ~usual)
    return np.asarray(usual | members(levels, encoded))


def row_means(values: np.ndarray) -> np.ndarray:
    """The mean of each row's known values, or 0 if it has none."""
    return np.nansum(values, axis=1) / np.maximum((~np.isnan(values)).sum(axis=1), 1)


def likely_blocks(
    joint: JointModel,
    deviations: np.ndarray,
    possible: np.ndarray,
    sure: np.ndarray,
    linked: np.ndarray,
    factors: Sequence[float],
) -> list[np.ndarray]:
    """By feature, the blocks to try: those that the data show, all sure amounts, and each set of balances."""
    numbers = joint.numbers
    blocks = []
    for learnt in _learnt_blocks(joint, deviations, possible[numbers], linked[numbers], factors):
        blocks.append(
            possible & np.isin(linked, linked[numbers[learnt]])
        )  # for the fields that have no model
        blocks[-1][numbers] = learnt
    groups, sizes = np.unique(linked[possible], return_counts=True)
    balanced = [possible & (linked == group) for group in groups[sizes > 1][: 2 * MOST_BLOCKS]]
    return [*blocks, sure, *balanced]


def _learnt_blocks(
    joint: JointModel,
    deviations: np.ndarray,
    possible: np.ndarray,
    linked: np.ndarray,
    factors: Sequence[float],
) -> list[np.ndarray]:
    """The blocks that at least two rows show, the commonest first. The arrays are by the model's numbers."""
    known = ~np.isnan(deviations)
    distance = joint.distances(deviations)
    excess = distance - known.sum(axis=1)
    rows = np.argsort(-excess, kind="stable")[: min(ODDEST_ROWS, int((excess > LEAST_GAIN).sum()))]
    scaled, gains = _best_blocks(joint, deviations[rows], possible, factors)
    clear = (gains > LEAST_GAIN) & (2 * gains > distance[rows])
    votes = (np.where(scaled, 1, -1) * (known[rows] & possible))[clear]
    blocks: list[np.ndarray] = []
    while len(votes) > 1 and len(blocks) < MOST_BLOCKS:
        common = np.abs(votes) @ np.abs(votes).T
        scaled = (votes > 0).astype(int)
        alike = (votes @ votes.T >= (2 * AGREEMENT - 1) * common) & (
            2 * scaled @ scaled.T > np.maximum.outer(scaled.sum(axis=1), scaled.sum(axis=1))
        )
        sharing = alike[alike.sum(axis=1).argmax()]
        if sharing.sum() < 2:
            break
        tally = votes[sharing].sum(axis=0)
        # A part that is seldom filled in goes with the other fields of its balances.
        blocks.append(possible & (tally + 1.5 * np.sign((linked[:, None] == linked) @ tally) > 0))
        votes = votes[~sharing]
    return [block for block in blocks if block.any()]


def _best_blocks(
    joint: JointModel, deviations: np.ndarray, possible: np.ndarray, factors: Sequence[float]
) -> tuple[np.ndarray, np.ndarray]:
    """For each row: the amounts whose scaling makes it most ordinary, and what that takes off its distance.

    The blocks tried are its largest amounts and its smallest, relative to what is usual. The best of them
    is then improved by adding or dropping one amount at a time.
    """
    movable = ~np.isnan(deviations) & possible
    lines = np.arange(len(deviations))
    steps = np.log([*factors, *(1 / factor for factor in factors)])
    lengths = np.unique(np.linspace(1, possible.sum(), 60).astype(int))[:, None]
    ranks = [np.argsort(np.argsort(np.where(movable, side * deviations, np.inf))) for side in (-1, 1)]
    trials = np.concatenate([rank[:, None, :] < lengths for rank in ranks], axis=1) & movable[:, None, :]
    flips = np.eye(len(possible) + 1, len(possible), dtype=bool)[np.append(possible, True)]
    for _ in range(4):
        shifts = joint.shifts(deviations, trials)
        gains = (steps * (2 * shifts.size[:, :, None] - steps) * shifts.weight[:, :, None]).max(axis=2)
        best = trials[lines, gains.argmax(axis=1)]
        trials = (best[:, None, :] ^ flips) & movable[:, None, :]
    return best, gains.max(axis=1)
