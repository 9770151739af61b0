"""A chunk of whole records together with its part of the change log, so that any step can be replayed."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np
import pandas as pd

from editcheck.editing.ledger import CORRECTIONS, ClosedLedger, Method
from editcheck.editing.records.batches import records_by_size
from editcheck.editing.records.design_weights import design_weights
from editcheck.evaluation.distributions import first_members, once_a_record
from editcheck.fields.cells import Column, read_column
from editcheck.rules.model import RuleSet


class Step(IntEnum):
    """The steps of editing in their order. A change belongs to the step that gave the cell its last value."""

    REPORTED = 0
    REVIEW = 1
    FIXES = 2
    CORRECTIONS = 3
    IMPUTATION = 4


_EARLY_STEPS = {
    Method.REVIEWED: Step.REVIEW,
    Method.FIX: Step.FIXES,
    Method.CORRECTED: Step.CORRECTIONS,
}


def brief_log(ledger: ClosedLedger) -> pd.DataFrame:
    """What the passes for a report need of the changes. The index is each line's position in the log.

    `correction` has the `Reason` flags of the systematic errors that the new value undoes.
    """
    changes = ledger.changes.reset_index(drop=True)
    steps = np.full(len(changes), Step.IMPUTATION, np.int8)
    for method, step in _EARLY_STEPS.items():
        steps[ledger.has_method(method)] = step
    correction = np.where(steps == Step.CORRECTIONS, changes["reason"].to_numpy() & CORRECTIONS, 0)
    return changes[["row", "field", "new"]].assign(step=steps, correction=correction)


@dataclass(frozen=True, eq=False)
class EditedChunk:
    """The rows as they came, and the changes to them. A `position` counts the rows of this chunk."""

    frame: pd.DataFrame
    rules: RuleSet
    design_weight: str | None
    firsts: np.ndarray  # by position: that of the record's first row
    log: pd.DataFrame  # the lines of `brief_log` for these rows, each with its `position`
    _lines: Mapping[str, np.ndarray]  # by field: where its lines are in `log`
    _versions: dict[str, list[Column]] = field(default_factory=dict)  # so that a field is read only once

    @classmethod
    def of(
        cls, frame: pd.DataFrame, rules: RuleSet, log: pd.DataFrame, design_weight: str | None
    ) -> "EditedChunk":
        """`log` is the `brief_log` of all chunks, which is in the order of the rows."""
        listed = log["row"].to_numpy()
        rows = frame.index.to_numpy() + 1
        starts = np.searchsorted(listed, rows)
        counts = np.searchsorted(listed, rows, side="right") - starts
        lines = np.repeat(starts + counts - counts.cumsum(), counts) + np.arange(counts.sum())
        own = log.take(lines).assign(position=np.repeat(np.arange(len(frame)), counts))
        firsts = first_members(records_by_size(rules, frame), len(frame))
        return cls(frame, rules, design_weight, firsts, own, own.groupby("field").indices)

    def changes(self, name: str) -> pd.DataFrame:
        """The lines of the log for one field."""
        return self.log.take(self._lines.get(name, []))

    def versions(self, name: str) -> list[Column]:
        """A field's cells after each `Step`."""
        if name not in self._versions:
            changes = self.changes(name)
            versions = [read_column(self.rules.fields[name], self.frame[name])]
            for step in list(Step)[1:]:
                column = versions[-1]
                if len(own := changes[changes["step"] == step]):
                    column = column.with_texts(own["position"].to_numpy(), own["new"].tolist())
                versions.append(column)
            self._versions[name] = versions
        return self._versions[name]

    def weights(self) -> list[np.ndarray]:
        """The design weights after each `Step`. They differ only if editing changes the weight itself."""
        name = self.design_weight
        reported = design_weights(self.frame, self.design_weight)
        if name is None or name not in self._lines or not self.rules.fields[name].numeric:
            return [reported] * len(Step)
        return [column.values for column in self.versions(name)]

    def numbers(self, column: Column) -> np.ndarray:
        """By position: the usable number, or NaN. For a field of the household, its rows must agree."""
        counted, positions = once_a_record(column, self.firsts)
        numbers = np.full(len(self.frame), np.nan)
        numbers[positions] = np.where(counted.blank | counted.unusable, np.nan, counted.values)
        return numbers[self.firsts] if column.field.per_group else numbers

    def counted_at(self, name: str) -> np.ndarray:
        """By position: where the cell counts in a total. A field of the household counts on its first row."""
        return self.firsts if self.rules.fields[name].per_group else np.arange(len(self.frame))
