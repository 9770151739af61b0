"""The corrections that might explain a failing record.

This module says what the `correct` statements allow, evaluates the rules on corrected numbers, and lists the
swaps and wrong signs. `scaling` lists the unit errors, and `habits` the habits.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from editcheck.base.hashing import scramble
from editcheck.editing.cases import Cases, Setting
from editcheck.editing.compiled.balances import Balances
from editcheck.editing.learning.errors import FAR_SWAP, KINDS, NEAR_SWAP, SIGN, Among, Hypotheses, kinds_among
from editcheck.editing.learning.habits import FoundHabit
from editcheck.editing.records.batches import Batch
from editcheck.editing.records.evaluator import FALSE, TRUE
from editcheck.editing.records.features import BLANK_VALUE
from editcheck.fields.cells import outside_domain
from editcheck.rules.model import Correction, Rule, reads

NO_ERROR = -1
"""Stands for the kind of a second error where there is none."""
WITHIN = 2
"""By default, rounding may miss a balance by this many units of the last decimal."""
MOST_MOVES = 30
"""The most swaps and signs that are tried for one record: those that give the likeliest values."""
MISSING_CODES = (1, 2, 3, 7, 8, 9, 66, 77, 88, 97, 98, 99, 777, 888, 997, 998, 999, 9998, 9999, 99999, 999999)
"""Negative, these usually stand for "no answer". Only a balance can show that their sign is wrong."""


@dataclass(frozen=True)
class CorrectionScope:
    """Arrays are by compiled field, unless their comment says otherwise."""

    setting: Setting
    balances: Balances
    rules: Sequence[Rule]  # those that read a number which may change
    reads: np.ndarray  # by such rule and field
    units: np.ndarray  # ten to the power of the column's decimals
    swappable: np.ndarray  # by pair of fields
    positions: np.ndarray  # its place among the declared amounts, or -2 if it is none
    signed: np.ndarray  # its sign may be corrected
    rounded: np.ndarray  # it may absorb a rounding difference
    within: np.ndarray  # by balance: the largest rounding difference, or 0
    habits: Sequence[FoundHabit]  # those of the file, if they may be undone
    habitual: np.ndarray  # a habit may be undone in it

    @classmethod
    def of(cls, setting: Setting, corrections: Sequence[Correction]) -> "CorrectionScope":
        """What these `correct` statements allow in the records of this setting."""
        compiled = setting.compiled
        model = setting.plausibility
        origins = [compiled.wide.fields[field.name] for field in compiled.fields]
        free = np.array([field.is_amount and not field.fixed for field in compiled.fields])
        balances = compiled.balances.equalities
        places = {field.name: i for i, field in enumerate(compiled.fields)}
        named: dict[str, list[np.ndarray]] = {"swaps": [], "signs": [], "rounding": [], "habits": []}
        within = np.zeros(len(balances.matrix))
        for statement in corrections:
            if statement.kind not in named:
                continue
            listed = [not statement.fields or origin.name in statement.fields for origin in origins]
            fields = free & np.array(listed)
            named[statement.kind].append(fields)
            if statement.kind == "rounding":
                limit = float(statement.within) if statement.within else WITHIN / model.scale
                within = np.maximum(within, balances.largest(fields * limit))
        personal = np.array([bool(origin.members) for origin in origins])
        together = (model.member[:, None] == model.member) & (personal[:, None] == personal)
        swappable = np.any([group[:, None] & group for group in named["swaps"]], axis=0) & together
        declared = [
            compiled.wide.fields[name].name
            for name, field in compiled.wide.rules.fields.items()
            if field.is_amount
        ]
        order = {name: k for k, name in enumerate(dict.fromkeys(declared))}
        positions = np.array([order.get(origin.name, -2) for origin in origins])
        read = [
            (rule, [places[name] for name in reads(rule.condition)]) for rule in compiled.wide.rules.rules
        ]
        read = [(rule, fields) for rule, fields in read if free[fields].any()]
        matrix = np.zeros((len(read), len(free)), bool)
        for k, (_, fields_read) in enumerate(read):
            matrix[k, fields_read] = True
        return cls(
            setting,
            balances,
            [rule for rule, _ in read],
            matrix,
            model.scale,
            swappable & ~np.eye(len(free), dtype=bool),
            positions,
            free & np.any(named["signs"], axis=0),
            free & np.any(named["rounding"], axis=0),
            within,
            setting.models.errors.habits if named["habits"] else (),
            free & np.any(named["habits"], axis=0),
        )

    @cached_property
    def neighbours(self) -> np.ndarray:
        """By pair of fields: they are declared one after the other among the amounts."""
        return np.abs(self.positions[:, None] - self.positions) == 1

    @property
    def opportunities(self) -> np.ndarray:
        """By kind of error: how many times a row can have one that is corrected. See `ErrorModel`."""
        found = np.zeros(KINDS)
        found[kinds_among(Among.ROWS)] = 1
        if self.signed.any():  # the rate is a share of all amounts, even if only some may be corrected
            amounts = sum(field.is_amount and not field.fixed for field in self.setting.compiled.fields)
            found[SIGN] = amounts / self.setting.size
        return found


class Evaluation(NamedTuple):
    """Records of a batch with some of their numbers replaced. One record may occur several times."""

    records: np.ndarray
    numbers: np.ndarray  # by field, encoded as `Cases.typed` is
    batch: Batch
    truth: np.ndarray  # by rule of the scope, then by field for "the cell is usable"

    @classmethod
    def of(
        cls, scope: CorrectionScope, cases: Cases, records: np.ndarray, numbers: np.ndarray
    ) -> "Evaluation":
        """Evaluate the rules on these records of a batch, as if they held these numbers."""
        batch = cases.batch.take(records)
        fields = cases.setting.compiled.fields
        columns = dict(batch.columns)
        changed = differing(cases.typed[records], numbers)
        for i in np.flatnonzero(changed.any(axis=0)).tolist():
            at = np.flatnonzero(changed[:, i])
            new = np.where(numbers[at, i] == BLANK_VALUE, np.nan, numbers[at, i])
            columns[fields[i].name] = columns[fields[i].name].with_numbers(at, new)
        batch = replace(batch, columns=columns)
        evaluator = batch.evaluator()
        truth = [evaluator.truth_values(rule.requirement) for rule in scope.rules]
        truth += [np.where(columns[field.name].unusable, FALSE, TRUE) for field in fields]
        return cls(records, numbers, batch, np.stack(truth, axis=1))

    def take(self, which: np.ndarray) -> "Evaluation":
        return Evaluation(self.records[which], self.numbers[which], self.batch.take(which), self.truth[which])

    def repairs(self, before: np.ndarray) -> np.ndarray:
        """Given the truth values before: by rule and field, a fault is gone."""
        return (before == FALSE) & (self.truth == TRUE)

    def breaks(self, before: np.ndarray) -> np.ndarray:
        """Given the truth values before: by record, there is a new fault."""
        return ((before == TRUE) & (self.truth == FALSE)).any(axis=1)

    def worsens(self, before: np.ndarray) -> np.ndarray:
        """Given the truth values before: by record, it has more new faults than it has lost."""
        return ((before == TRUE) & (self.truth == FALSE)).sum(axis=1) > self.repairs(before).sum(axis=1)


def differing(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Where two arrays of encoded values differ. A cell that holds nothing readable is never changed."""
    return (old != new) & ~np.isnan(old)


class Candidates(NamedTuple):
    """Each candidate undoes one error. All arrays are by candidate."""

    records: np.ndarray  # positions among the failing records
    numbers: np.ndarray  # by field, with the error undone
    finished: np.ndarray  # the same, with a second error in the same balances undone too, if that is needed
    kinds: np.ndarray  # the kind of the error, and of that second one or NO_ERROR
    shares: np.ndarray  # for each of the two: its prior probability among the errors of its kind
    keys: np.ndarray  # the same for errors that are alike, such as swaps of one pair of fields
    factors: np.ndarray  # of a unit error: by how much the amounts were too large
    digits: np.ndarray  # the log probability of the digits that were entered, given the error and the truth

    @property
    def hypotheses(self) -> Hypotheses:
        """The first error of each, as the model of errors takes it."""
        return Hypotheses(self.kinds[:, 0], self.keys, self.shares[:, 0])

    @property
    def results(self) -> np.ndarray:
        """A hash of each one's numbers. Errors of different kinds may be undone by the same change."""
        bits = (np.nan_to_num(self.finished) + 0.0).view(np.uint64)
        return np.asarray(scramble(bits + scramble(np.arange(bits.shape[1]))).sum(axis=1))


@dataclass(frozen=True)
class FailingRecords:
    """Failing records as they stand, with the costs of changing their cells."""

    scope: CorrectionScope
    evaluation: Evaluation
    costs: np.ndarray

    @cached_property
    def residuals(self) -> np.ndarray:
        return self.scope.balances.residuals(self.evaluation.numbers)

    @cached_property
    def broken(self) -> np.ndarray:
        """By record and balance: it is missed, and its rule applies."""
        rules = {rule.name: k for k, rule in enumerate(self.scope.rules)}
        owners = np.array([rules.get(owner, -1) for owner in self.scope.balances.owners], np.intp)
        return (np.abs(self.residuals) > 0) & (self.evaluation.truth[:, owners] != TRUE) & (owners >= 0)

    @cached_property
    def movable(self) -> np.ndarray:
        """By record and field: the cell holds a number or a legal blank, and may change."""
        numeric = np.array([field.is_amount for field in self.scope.setting.compiled.fields])
        return numeric & np.isfinite(self.costs) & ~np.isnan(self.evaluation.numbers)

    @cached_property
    def accused_otherwise(self) -> np.ndarray:
        """By record and field: it is outside its domain, or in a broken rule that is no balance."""
        scope = self.scope
        false = self.evaluation.truth == FALSE
        others = np.array([rule.name not in scope.balances.owners for rule in scope.rules], bool)
        broken = (false[:, : len(others)] & others).astype(np.float32)
        return self.movable & ((broken @ scope.reads > 0) | false[:, len(others) :])

    def rounded(self, records: np.ndarray, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The numbers with rounding differences removed, and the probability of just those differences."""
        scope = self.scope
        broken = self.broken[records]
        costs = np.where(scope.rounded, self.costs[records], np.inf)
        result = scope.balances.rebalanced(numbers, scope.within * broken, costs, scope.units)
        steps = 2 * scope.within.max(initial=0) * scope.units
        return result, np.where(differing(numbers, result), 1 / np.maximum(steps, 2), 1).prod(axis=1)


def single_errors(
    records: np.ndarray,
    numbers: np.ndarray,
    kinds: np.ndarray | int,
    shares: np.ndarray | float,
    keys: np.ndarray | int,
    factors: np.ndarray | float = 1.0,
    digits: np.ndarray | float = 0.0,
) -> Candidates:
    """Candidates that need no second correction."""
    zeros = np.zeros(len(records), np.int64)
    both_kinds = np.column_stack([zeros + kinds, zeros + NO_ERROR])
    both_shares = np.column_stack([zeros + shares, zeros + 1.0])
    return Candidates(
        records,
        numbers,
        numbers.copy(),
        both_kinds,
        both_shares,
        zeros + keys,
        zeros + factors,
        zeros + digits,
    )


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
    signs = (
        itself & scope.signed & (signature[cell] == 0) & (numbers[cell] != 0) & (numbers[cell] < BLANK_VALUE)
    )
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
    """The positions of each record's best moves: those that repair a balance, then by density."""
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
    kinds = np.where(moves.first == moves.second, SIGN, np.where(near, NEAR_SWAP, FAR_SWAP))
    choices = np.zeros(KINDS)
    choices[NEAR_SWAP] = (scope.swappable & scope.neighbours).sum() / 2
    choices[FAR_SWAP] = (scope.swappable & ~scope.neighbours).sum() / 2
    choices[SIGN] = scope.signed.sum()
    choices = np.maximum(1, choices / scope.setting.size)
    low, high = np.sort([features[moves.first], features[moves.second]], axis=0)
    changed = moves.applied(numbers, numbers[moves.records])
    return single_errors(moves.records, changed, kinds, 1 / choices[kinds], 1 + low * 2**20 + high)


def _by_field(fields: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each field that occurs, with its positions."""
    order = np.argsort(fields, kind="stable")
    distinct, starts = np.unique(fields[order], return_index=True)
    return zip(distinct.tolist(), np.split(order, starts[1:]), strict=False)
