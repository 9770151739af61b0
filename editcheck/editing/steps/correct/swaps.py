"""The swaps and wrong signs that might explain a failing record.

There are too many to score them all. So one is only tried if it leaves the balances that hold alone, and
either repairs one that does not or touches another broken rule. The rules have the last word, in `competition`.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from editcheck.base.hashing import scramble
from editcheck.editing.records.features import BLANK_VALUE
from editcheck.editing.steps.correct.candidates import Candidates, FailingRecords, Kind, single_errors
from editcheck.fields.cells import outside_domain

MOST_MOVES = 30
"""The most swaps and signs that are tried for one record: those that give the likeliest values."""
MISSING_CODES = (1, 2, 3, 7, 8, 9, 66, 77, 88, 97, 98, 99, 777, 888, 997, 998, 999, 9998, 9999, 99999, 999999)
"""Negative, these usually stand for "no answer". Only a balance can show that their sign is wrong."""


class _Moves(NamedTuple):
    """Swaps of the fields `first` and `second`. Where these are the same field, its sign is changed."""

    records: np.ndarray
    first: np.ndarray
    second: np.ndarray

    def take(self, which: np.ndarray) -> "_Moves":
        return _Moves(self.records[which], self.first[which], self.second[which])

    def new_values(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sign = np.where(self.first == self.second, -1, 1)
        return sign * numbers[self.records, self.second], sign * numbers[self.records, self.first]

    def applied(self, numbers: np.ndarray, onto: np.ndarray) -> np.ndarray:
        result = onto.copy()
        lines = np.arange(len(onto))
        result[lines, self.first], result[lines, self.second] = self.new_values(numbers)
        return result


def swaps_and_signs(failing: FailingRecords) -> Iterator[Candidates]:
    """The swaps and wrong signs that might explain the records: single ones, and then pairs.

    There are too many to score them all. So one is only tried if it leaves the balances that hold alone, and
    either repairs one that does not or touches another broken rule. The rules have the last word, later.
    """
    scope = failing.scope
    numbers = failing.evaluation.numbers
    matrix = failing.scope.balances.matrix
    moves = _harmless_moves(failing)
    values = np.where(numbers == BLANK_VALUE, 0, numbers)
    is_sign = moves.first == moves.second
    typed = values[moves.records, moves.first]
    slopes = matrix.T[moves.first] - matrix.T[moves.second] * ~is_sign[:, None]
    broken = failing.broken[moves.records]
    residuals = failing.residuals[moves.records]
    steps = np.where(broken, slopes * (moves.new_values(values)[0] - typed)[:, None], 0)
    within = np.where(np.abs(steps) > 10 * scope.within, scope.within, 0) + 1e-9 * np.abs(residuals)
    repaired = broken & (np.abs(residuals + steps) <= within)
    accused = failing.accused_otherwise
    touching = accused[moves.records, moves.first] | accused[moves.records, moves.second]
    # A swap that leaves its balance broken explains no more than the error which must be there anyway.
    touching &= is_sign | (steps == 0).all(axis=1)
    wanted = repaired.any(axis=1) | (touching & ~(is_sign & np.isin(-typed, MISSING_CODES)))
    singles = moves.take(np.flatnonzero(wanted))
    yield _as_candidates(failing, singles.take(_likeliest(failing, singles, repaired.any(axis=1)[wanted])))
    # Two errors in one balance hide each other, so pairs are sought whose steps add up to what is missing.
    weights = 1.0 + scramble(np.arange(len(matrix))) % np.uint64(1000)
    usable = np.flatnonzero(
        (steps != 0).any(axis=1) & ~np.isin(moves.records, moves.records[repaired.any(axis=1)])
    )
    moves = moves.take(usable)
    step = (steps[usable] * weights).sum(axis=1)
    missing = -(np.where(broken, residuals, 0)[usable] * weights).sum(axis=1)
    # Complex numbers sort by their real part first, which keeps each record's moves together.
    have = moves.records + 1j * step.round(4)
    need = moves.records + 1j * (missing - step).round(4)
    order = np.argsort(have, kind="stable")
    partner = order[np.minimum(np.searchsorted(have[order], need), len(order) - 1)]
    other = moves.take(partner)
    apart = np.all([a != b for a in moves[1:] for b in other[1:]], axis=0)
    paired = np.flatnonzero((have[partner] == need) & apart & (np.arange(len(partner)) < partner))
    first = _as_candidates(failing, moves.take(paired))
    second = _as_candidates(failing, other.take(paired))
    first.kinds[:, 1] = second.kinds[:, 0]
    first.shares[:, 1] = second.shares[:, 0]
    yield first._replace(finished=other.take(paired).applied(numbers, first.numbers))


def _harmless_moves(failing: FailingRecords) -> _Moves:
    """The swaps and signs of accused cells that keep both domains, and all balances that hold."""
    scope = failing.scope
    numbers = failing.evaluation.numbers
    matrix = failing.scope.balances.matrix
    accused = failing.accused_otherwise | (
        failing.movable & (failing.broken @ (matrix != 0).astype(float) > 0)
    )
    # Two fields get the same signature if they have the same coefficient in each balance that holds.
    weights = 1.0 + scramble(np.arange(len(matrix))) % np.uint64(2**20)
    signature = ((failing.residuals == 0) * weights) @ np.rint(matrix * 1024)
    records, first = np.nonzero(accused)
    itself = np.arange(numbers.shape[1]) == first[:, None]
    cell = (records[:, None], first[:, None])
    swaps = scope.swappable[first] & failing.movable[records] & (signature[records] == signature[cell])
    swaps &= (numbers[records] != numbers[cell]) & ~(
        accused[records] & (np.arange(itself.shape[1]) < first[:, None])
    )
    signs = itself & scope.signed & (signature[cell] == 0) & (numbers[cell] != 0) & (numbers[cell] < BLANK_VALUE)
    lines, second = np.nonzero(swaps | signs)
    moves = _Moves(records[lines], first[lines], second)
    fits = np.ones(len(lines), bool)
    for fields, values in zip(moves[1:], moves.new_values(numbers), strict=True):
        for i, at in _by_field(fields):
            field = scope.setting.compiled.fields[i]
            fits[at] &= np.where(
                values[at] == BLANK_VALUE, field.optional, ~outside_domain(field, values[at])
            )
    return moves.take(np.flatnonzero(fits))


def _likeliest(failing: FailingRecords, moves: _Moves, repairing: np.ndarray) -> np.ndarray:
    """The positions of each record's best moves: those that repair a balance, then by the values' densities."""
    model = failing.scope.setting.plausibility
    numbers = failing.evaluation.numbers
    score = 1000.0 * repairing
    for fields, new in zip(moves[1:], moves.new_values(numbers), strict=True):
        for i, at in _by_field(fields):
            for sign, values in ((1, new[at]), (-1, numbers[moves.records[at], i])):
                score[at] += sign * model.bins.log_density(model.network.marginal, model.feature[i], values)
    order = np.lexsort((-score, moves.records))
    ordered = moves.records[order]
    return order[np.arange(len(order)) - np.searchsorted(ordered, ordered) < MOST_MOVES]


def _as_candidates(failing: FailingRecords, moves: _Moves) -> Candidates:
    scope = failing.scope
    numbers = failing.evaluation.numbers
    features = failing.scope.setting.plausibility.feature
    near = scope.neighbours[moves.first, moves.second]
    kinds = np.where(moves.first == moves.second, Kind.SIGN, np.where(near, Kind.NEAR_SWAP, Kind.FAR_SWAP))
    pairs = [(scope.swappable & distance).sum() / 2 for distance in (scope.neighbours, ~scope.neighbours)]
    choices = np.maximum(1, np.array([1, *pairs, scope.signed.sum()]) / scope.setting.size)
    low, high = np.sort([features[moves.first], features[moves.second]], axis=0)
    changed = moves.applied(numbers, numbers[moves.records])
    return single_errors(moves.records, changed, kinds, 1 / choices[kinds], 1 + low * 2**20 + high)


def _by_field(fields: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each field that occurs, with its positions."""
    order = np.argsort(fields, kind="stable")
    distinct, starts = np.unique(fields[order], return_index=True)
    return zip(distinct.tolist(), np.split(order, starts[1:]), strict=False)
