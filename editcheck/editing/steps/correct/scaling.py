"""Undoing a unit error, and the unit errors that might explain a failing record."""

from collections.abc import Iterator, Sequence
from math import comb
from typing import NamedTuple

import numpy as np

from editcheck.base.hashing import scramble
from editcheck.editing.learning.errors import UNIT, factor_shares
from editcheck.editing.learning.network import heaping
from editcheck.editing.records.features import BLANK_VALUE
from editcheck.editing.steps.correct.candidates import (
    Candidates,
    CorrectionScope,
    FailingRecords,
    single_errors,
)
from editcheck.editing.steps.correct.units import UnitModel

LEAST_GAP = np.log(8)
"""A new block of amounts must stand out from the record's others by this much, in logarithms."""
LEAST_SHIFT = 0.3
"""Any block must stand out by this share of the factor's logarithm."""
ROUNDED_OFF = 0.4
"""Rounding to the larger unit may have changed a sum by this much, in logarithms."""


def scaled(
    scope: CorrectionScope, numbers: np.ndarray, block: np.ndarray, factors: np.ndarray, costs: np.ndarray
) -> np.ndarray:
    """Divide the block's amounts by the factors, and remove the rounding differences that this causes."""
    block = block & (numbers < BLANK_VALUE) & (numbers != 0)
    exact = np.where(block, numbers, 0) / factors[:, None] * scope.units
    result = np.where(block, np.sign(exact) * np.floor(np.abs(exact) + 0.5) / scope.units + 0.0, numbers)
    lost = np.where(block, np.maximum(1, 1 / factors[:, None]) / scope.units, 0)
    slack = scope.balances.largest(lost) * np.count_nonzero(scope.balances.matrix, axis=1) / 2
    return scope.balances.rebalanced(result, slack, np.where(block, costs, np.inf), scope.units)


def unit_errors(failing: FailingRecords, units: UnitModel) -> Iterator[Candidates]:
    """For each factor, either way: the blocks whose scaling would repair something."""
    scope = failing.scope
    numbers = failing.evaluation.numbers
    features = failing.scope.setting.plausibility.feature
    filled = failing.movable & (numbers < BLANK_VALUE) & (numbers != 0)
    offers: dict[bytes, list[_Offer]] = {}  # the factors mostly share their amounts
    believed = np.array([0] + [block.share for block in units.blocks])
    for size, allowed in units.amounts.items():
        amounts = filled & allowed[features]
        key = allowed.tobytes()
        if key not in offers:
            offers[key] = list(_offers(failing, units, amounts))
        if not offers[key]:
            continue
        for factor in (size, 1 / size):
            records, blocks, known = _blocks(offers[key], units, factor)
            kept, repaired = _promising(failing, records, blocks, known > 0, factor)
            records = records[kept]
            blocks = blocks[kept]
            known = known[kept]
            repaired = repaired[kept]
            old = numbers[records]
            costs = failing.costs[records]
            new = scaled(scope, old, blocks, np.full(len(records), factor), costs)
            # Of a new block, each size is equally likely, and so is each choice of that many amounts.
            counts = zip(amounts[records].sum(axis=1).tolist(), blocks.sum(axis=1).tolist(), strict=True)
            shares = np.where(
                known, believed[known], [1 / (total * comb(total, chosen)) for total, chosen in counts]
            )
            shares *= factor_shares(np.array(factor), len(units.amounts))
            pattern = np.where(known, known.astype(np.uint64), (blocks * scramble(features)).sum(axis=1))
            keys = scramble(pattern + np.float64(factor).view(np.uint64)).view(np.int64)
            digits = _digits(scope, old, new, blocks, factor, repaired)
            if factor > 1:  # yearly amounts that are all 12 times a monthly one are no sign of an error
                digits -= (blocks * np.log(units.multiples_of[size][features])).sum(axis=1)
            yield single_errors(records, new, UNIT, shares, keys, factor, digits)


def _promising(
    failing: FailingRecords, records: np.ndarray, blocks: np.ndarray, known: np.ndarray, factor: float
) -> tuple[np.ndarray, np.ndarray]:
    """By block: it is worth scoring, as far as the balances tell; and how many of them it repairs."""
    scope = failing.scope
    numbers = failing.evaluation.numbers[records]
    broken = failing.broken[records]
    before = failing.residuals[records]
    after = scope.balances.residuals(numbers + np.where(blocks, numbers, 0) * (1 / factor - 1))
    slack = np.count_nonzero(scope.balances.matrix, axis=1) * max(1, 1 / factor) / scope.units.min()
    repaired = broken & (np.abs(after) <= np.minimum(slack, np.abs(before) / 10))
    # A new block that leaves its balance broken explains no more than the error which must be there anyway.
    apart = known | ~(broken & (after != before)).any(axis=1)
    helps = repaired.any(axis=1) | (apart & (blocks & failing.accused_otherwise[records]).any(axis=1))
    breaks = (before == 0) & (np.abs(after) > slack)
    # Rounding to the larger unit would hide a small difference within the block, but explains none.
    hides = broken & (np.abs(after * factor - before) <= 1e-6 * np.abs(before)) & (np.abs(after) <= slack)
    return helps & ~(breaks | hides).any(axis=1), repaired.sum(axis=1)


class _Offer(NamedTuple):
    """A block for each of some records, with the factors that it may be too large by, in logarithms."""

    records: np.ndarray
    blocks: np.ndarray
    least: np.ndarray
    most: np.ndarray
    known: int = 0  # 1 + the position of a known block


def _offers(failing: FailingRecords, units: UnitModel, amounts: np.ndarray) -> Iterator[_Offer]:
    """The known blocks, the amounts on one side of a wide gap, and one side of a broken balance."""
    model = failing.scope.setting.plausibility
    size = failing.scope.setting.size
    lines = np.arange(len(amounts))
    values = np.where(amounts, failing.evaluation.numbers, 0)
    usual = np.zeros(len(units.linked))
    usual[units.joint.numbers] = units.joint.centre
    sizes = amounts * (np.log(np.abs(np.where(amounts, values, 1))) - usual[model.feature])

    def standing_out(blocks: np.ndarray, shifts: np.ndarray, least: float, known: int = 0) -> _Offer:
        at = np.flatnonzero(np.abs(shifts) > least)
        reach = shifts[at] / LEAST_SHIFT
        return _Offer(at, blocks[at], np.minimum(reach, 0), np.maximum(reach, 0), known)

    members = [model.member == k for k in range(size)] if size > 1 else []
    for k, block in enumerate(units.blocks, 1):
        for fields in (block.fields[model.feature] & part for part in (True, *members)):
            shifts = sizes[:, fields].sum(axis=1) / np.maximum(amounts[:, fields].sum(axis=1), 1)
            yield standing_out(amounts & fields, shifts, LEAST_SHIFT * np.abs(np.log(block.factors)).min(), k)
    ordered = np.sort(np.where(amounts, sizes, np.nan), axis=1)
    gaps = np.nan_to_num(np.diff(ordered, axis=1))
    for at in np.argsort(-gaps, axis=1, kind="stable")[:, :2].T:
        below = sizes <= ordered[lines, at, None]
        yield standing_out(amounts & ~below, gaps[lines, at], LEAST_GAP)
        yield standing_out(amounts & below, -gaps[lines, at], LEAST_GAP)
    for b, row in enumerate(failing.scope.balances.matrix):
        at = np.flatnonzero(failing.broken[:, b])
        for side in (row > 0, row < 0):
            entered = (values[at][:, side] * row[side]).sum(axis=1)
            with np.errstate(all="ignore"):
                step = np.log(entered / (entered - failing.residuals[at, b]))
            yield _Offer(at, amounts[at] & side, step - ROUNDED_OFF, step + ROUNDED_OFF)


def _blocks(
    offers: Sequence[_Offer], units: UnitModel, factor: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The records, blocks and `known` of the offers that suit the factor, each block once."""
    found = []
    step = np.log(factor)
    for offer in offers:
        suited = (
            (offer.least <= step)
            & (step <= offer.most)
            & (not offer.known or factor in units.blocks[offer.known - 1].factors)
        )
        found.append((offer.records[suited], offer.blocks[suited], np.full(suited.sum(), offer.known)))
    records, blocks, known = map(np.concatenate, zip(*found, strict=True))
    hashes = (blocks * scramble(np.arange(blocks.shape[1]))).sum(axis=1) + scramble(~records)
    first = np.sort(np.unique(hashes, return_index=True)[1])
    first = first[blocks[first].any(axis=1)]
    return records[first], blocks[first], known[first]


def _digits(
    scope: CorrectionScope,
    old: np.ndarray,
    new: np.ndarray,
    blocks: np.ndarray,
    factor: float,
    repaired: np.ndarray,
) -> np.ndarray:
    """The log probability of the entered amounts, relative to that of the corrected ones.

    Too large an amount either has further true digits or is an exact multiple. Too small a one stands for
    all the true amounts that round to it, of which a balance leaves fewer.
    """
    model = scope.setting.plausibility
    count = blocks.sum(axis=1)
    exact = (~blocks | (np.rint(np.where(blocks, old, 0) * scope.units) % max(factor, 1) == 0)).all(axis=1)
    heaped = np.zeros(len(old))
    for i in np.flatnonzero(blocks.any(axis=0)).tolist():
        number = np.rint(np.abs(new[blocks[:, i], i]) * scope.units[i])
        heaped[blocks[:, i]] += np.log(heaping(model.bins.rounding[model.feature[i]], number))
    if factor < 1:
        return -np.maximum(count - repaired, 0) * np.log(factor) - heaped
    return np.logaddexp(np.where(exact, 0, -np.inf), -count * np.log(factor) - heaped) + np.log(0.5)
