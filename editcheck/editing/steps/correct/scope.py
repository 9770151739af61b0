"""What the `correct` statements allow in records of one size, and what the rules say of new numbers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from editcheck.editing.cases import Cases, Setting
from editcheck.editing.records.batches import Batch
from editcheck.editing.records.evaluator import FALSE, TRUE
from editcheck.editing.records.features import BLANK_VALUE
from editcheck.editing.steps.correct.balances import Balances
from editcheck.rules.model import Correction, Rule, reads

WITHIN = 2
"""By default, rounding may miss a balance by this many units of the last decimal."""


@dataclass(frozen=True)
class CorrectionScope:
    """Arrays are by compiled field, unless their comment says otherwise."""

    setting: Setting
    balances: Balances
    rules: Sequence[Rule]  # those that read a number which may change
    reads: np.ndarray  # by such rule and field
    units: np.ndarray  # ten to the power of the column's decimals
    swappable: np.ndarray  # by pair of fields
    neighbours: np.ndarray  # by pair of fields: they are declared one after the other among the numbers
    signed: np.ndarray  # its sign may be corrected
    rounded: np.ndarray  # it may absorb a rounding difference
    within: np.ndarray  # by balance: the largest rounding difference, or 0

    @classmethod
    def of(cls, setting: Setting, corrections: Sequence[Correction]) -> "CorrectionScope":
        """What these `correct` statements allow in the records of this setting."""
        compiled = setting.compiled
        model = setting.plausibility
        origins = [compiled.wide.fields[field.name] for field in compiled.fields]
        free = np.array([field.is_amount and not field.fixed for field in compiled.fields])
        balances = Balances.of(compiled)
        places = {field.name: i for i, field in enumerate(compiled.fields)}
        named: dict[str, list[np.ndarray]] = {"swaps": [], "signs": [], "rounding": []}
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
            for name, field in compiled.wide.rules.fields.items() if field.is_amount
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
            np.abs(positions[:, None] - positions) == 1,
            free & np.any(named["signs"], axis=0),
            free & np.any(named["rounding"], axis=0),
            within,
        )


class Evaluation(NamedTuple):
    """Records of a batch with some of their numbers replaced. One record may occur several times."""

    records: np.ndarray
    numbers: np.ndarray  # by field, encoded as `Cases.typed` is
    batch: Batch
    truth: np.ndarray  # by rule of the scope, then by field for "the cell is usable"

    @classmethod
    def of(cls, scope: CorrectionScope, cases: Cases, records: np.ndarray, numbers: np.ndarray) -> "Evaluation":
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
