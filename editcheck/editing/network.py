"""How likely a record is, learnt from the passing records alone: a Bayesian network over bins.

Traits are ordered along the tree of greatest mutual information (Chow and Liu). Each then takes up
to three earlier traits as parents, as long as they raise its leave-one-out likelihood. A table
leans on the one with a parent fewer where it has few records.
"""

from typing import NamedTuple

import numpy as np

from editcheck.editing.bins import MAX_BINS
from editcheck.editing.program import Lists, lists

MAX_PARENTS = 3
CANDIDATES = 6
MAX_TABLE = 100_000
LEANS = (1.0, 4.0, 16.0, 64.0)
"""How many records' weight the smaller table gets."""
STRUCTURE_ROWS = 5000
BLOCK_BINS = 4000
"""In a very wide survey, relations are sought only among traits that fit in one such block."""
MIN_ROWS = 12


class Network(NamedTuple):
    """A table's index has a place for each parent's bin and for its being unusable."""

    parents: Lists
    children: Lists
    offset: np.ndarray  # of each trait's table
    tables: np.ndarray  # log probabilities
    marginal: np.ndarray  # by trait and bin


def relatedness(rows: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The mutual information of each pair of traits, beyond what chance would give."""
    result = np.zeros((len(counts), len(counts)), np.float32)
    rows = thinned(rows)
    if len(rows) < MIN_ROWS:
        return result
    blocks = np.cumsum(counts + 1) // BLOCK_BINS
    for block in np.unique(blocks):
        traits = np.flatnonzero(blocks == block)
        result[np.ix_(traits, traits)] = _mutual_information(rows[:, traits], counts[traits] + 1)
    return result


def thinned(rows: np.ndarray) -> np.ndarray:
    return rows[:: len(rows) // STRUCTURE_ROWS + 1]


def _mutual_information(rows: np.ndarray, counts: np.ndarray) -> np.ndarray:
    starts = np.cumsum(counts) - counts
    indicators = np.zeros((len(rows), counts.sum()), np.float32)
    np.put_along_axis(indicators, rows + starts, 1, axis=1)
    joint = indicators.T @ indicators  # whole numbers, so exact in any order of adding

    def by_pair(cells: np.ndarray) -> np.ndarray:
        return np.add.reduceat(np.add.reduceat(cells, starts, axis=0), starts, axis=1)

    plogp = np.arange(len(rows) + 1) * np.log(np.maximum(np.arange(len(rows) + 1), 1))
    entropy = np.log(len(rows)) - by_pair(plogp[joint.astype(np.intp)]) / len(rows)
    freedom = np.diag(by_pair((joint > 0).astype(np.int32))) - 1
    own = np.diag(entropy)
    information = own[:, None] + own - entropy
    chance = np.minimum(np.outer(freedom, freedom) / (2 * len(rows)), 0.9 * np.minimum.outer(own, own))
    return np.maximum(np.round(information - chance, 6), 0)


def learn_network(rows: np.ndarray, counts: np.ndarray, related: np.ndarray) -> Network:
    sample, earlier = thinned(rows), np.zeros(len(counts), bool)
    families: list[list[tuple[int, float]]] = [[] for _ in counts]
    closeness = np.diag(related).copy() * 1e-9
    for _ in counts:
        trait = int(np.where(earlier, -1, closeness).argmax())
        families[trait] = predictors(sample, counts, trait, related[trait] * earlier)[0]
        earlier[trait], closeness = True, np.maximum(closeness, related[trait])
    tables = [_table(rows, counts, trait, family) for trait, family in enumerate(families)]
    marginal = np.zeros((len(counts), MAX_BINS))
    children: list[list[int]] = [[] for _ in counts]
    for trait, family in enumerate(families):
        marginal[trait, : counts[trait]] = _table(rows, counts, trait, [])
        for parent, _ in family:
            children[parent].append(trait)
    return Network(
        lists([parent for parent, _ in family] for family in families),
        lists(children),
        np.cumsum([0, *(table.size for table in tables)]),
        np.log(np.concatenate([np.ones(0), *(table.ravel() for table in tables)])).astype(np.float32),
        marginal,
    )


def predictors(
    rows: np.ndarray, counts: np.ndarray, trait: int, related: np.ndarray
) -> tuple[list[tuple[int, float]], list[float]]:
    """The related traits that best predict this one, each with its lean; and what each gains."""
    if not related.any():
        return [], []
    candidates = [int(i) for i in np.argsort(-related, kind="stable")[:CANDIDATES] if related[i] > 0]
    own, size = rows[:, trait].astype(np.intp), int(counts[trait]) + 1
    context, contexts = np.zeros(len(rows), np.intp), 1
    chances = (np.bincount(own)[own] - 1 + 1 / size) / len(rows)
    family, gains = [], []
    while len(family) < MAX_PARENTS:
        best, before = None, np.log(chances).mean()
        for parent in candidates:
            if contexts * (counts[parent] + 1) * size <= MAX_TABLE:
                finer = context * (counts[parent] + 1) + rows[:, parent]
                alike, same = (
                    np.bincount(finer)[finer] - 1,
                    np.bincount(finer * size + own)[finer * size + own] - 1,
                )
                for lean in LEANS:
                    trial = (same + lean * chances) / (alike + lean)
                    gain = round(float(np.log(trial).mean() - before), 9)
                    if gain > (best[0] if best else 2 / len(rows)):
                        best = gain, parent, lean, finer, trial
        if best is None:
            break
        gain, parent, lean, context, chances = best
        contexts *= int(counts[parent]) + 1
        candidates.remove(parent)
        family.append((parent, lean))
        gains.append(gain)
    return family, gains


def _table(rows: np.ndarray, counts: np.ndarray, trait: int, family: list[tuple[int, float]]) -> np.ndarray:
    axes = [*(parent for parent, _ in family), trait]
    shape = counts[axes] + 1
    seen = np.bincount(np.ravel_multi_index(tuple(rows[:, axes].T), shape), minlength=shape.prod())
    seen = seen.reshape(shape)[..., :-1]
    for axis in range(len(family)):  # an unusable parent tells nothing, so its place counts all records
        np.moveaxis(seen, axis, 0)[-1] = seen.sum(axis=axis)
    table = np.full(counts[trait], 1 / counts[trait])
    for depth, lean in enumerate([1.0, *(lean for _, lean in family)]):
        own = seen[(slice(None),) * depth + (-1,) * (len(family) - depth)]
        smaller = table[..., None, :] if depth else table
        table = (own + lean * smaller) / (own.sum(axis=-1, keepdims=True) + lean)
    return table
