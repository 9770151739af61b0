"""The corrections that might explain a failing record, and what they are all made from."""

from dataclasses import dataclass
from enum import IntEnum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np

from editcheck.editing.records.evaluator import FALSE, TRUE
from editcheck.editing.steps.correct.scope import CorrectionScope, Evaluation, differing


class Kind(IntEnum):
    """The kinds of error that have a rate of their own."""

    NONE = 0
    NEAR_SWAP = auto()  # of fields that follow each other on the form
    FAR_SWAP = auto()
    SIGN = auto()
    ROUNDING = auto()
    UNIT = auto()


class Candidates(NamedTuple):
    """Each candidate undoes one error. All arrays are by candidate."""

    records: np.ndarray  # positions among the failing records
    numbers: np.ndarray  # by field, with the error undone
    finished: np.ndarray  # the same, with a second error in the same balances undone too, if that is needed
    kinds: np.ndarray  # the `Kind` of the error, and of that second one
    shares: np.ndarray  # for each of the two: its prior probability among the errors of its kind
    keys: np.ndarray  # the same for errors that are alike, such as swaps of one pair of fields
    factors: np.ndarray  # of a unit error: by how much the amounts were too large
    digits: np.ndarray  # the log probability of the digits that were entered, given the error and the truth


@dataclass(frozen=True)
class FailingRecords:
    """FailingRecords records as they stand, with the costs of changing their cells."""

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
    both_kinds = np.column_stack([zeros + kinds, zeros])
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
