"""The changes that are made before errors are located, and that cost nothing."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from editcheck.editing.ledger import Method
from editcheck.editing.records.batches import Batch


class Change(NamedTuple):
    """New values for one field in some records of a batch. The arrays are by record."""

    field: str
    records: np.ndarray
    texts: np.ndarray
    method: Method
    rules: np.ndarray  # for the log: the fix, or the broken rules that a correction mends, joined by ";"
    reason: int = 0  # `Reason` flags
    notes: np.ndarray | None = None  # for the log: the error in words
    chances: np.ndarray | None = None  # the probability that a correction is right

    def of(self, kept: np.ndarray) -> "Change":
        """The part of the change that concerns the records marked in `kept`."""
        return self._replace(
            records=self.records[kept],
            texts=self.texts[kept],
            rules=self.rules[kept],
            notes=None if self.notes is None else self.notes[kept],
            chances=None if self.chances is None else self.chances[kept],
        )


def apply_change(batch: Batch, change: Change) -> tuple[Batch, list[Change]]:
    """Return the changed batch, and the part of the change that made a difference, if any did."""
    old = batch.columns[change.field]
    new = old.with_texts(change.records, change.texts.tolist())
    differs = old.differs_from(new)[change.records]
    if not differs.any():
        return batch, []
    return replace(batch, columns={**batch.columns, change.field: new}), [change.of(differs)]
