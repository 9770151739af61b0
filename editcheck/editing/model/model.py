"""A fitted model, which edits any records.

It holds all that was learnt, and no row numbers but those that name its donors. So chunks of a file can be
edited anywhere and in any order with the same result, and so can records that it has never seen. Only a
limit on donor usage ties them to one order.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from editcheck.base.errors import RuleError
from editcheck.editing.learning.errors import ErrorModel
from editcheck.editing.ledger import ClosedLedger
from editcheck.editing.model.editor import ALTERNATIVES, Editor, Workload
from editcheck.editing.model.first_pass import pending_records, random_numbers
from editcheck.editing.options import Options, Task
from editcheck.editing.records.directions import NO_DIRECTIONS, Directions
from editcheck.editing.steps.close import close_ledger, too_large
from editcheck.editing.steps.screen.step import Evidence, Screener
from editcheck.fields.cells import require_columns
from editcheck.rules.model import RuleSet

WEIGHED_ALTERNATIVES = 3
"""The least-cost sets of a record that count towards its expected error."""

log = logging.getLogger("editcheck")


@dataclass(frozen=True, eq=False)
class Model:
    """The rules, the options, and what `fitting.fit` has learnt for some tasks."""

    rules: RuleSet
    options: Options
    tasks: Task
    editor: Editor | None  # None if no task changes a record
    screener: Screener | None = None  # None if no task assesses the numbers that pass
    correctable: int = 0  # about how many of the records that it was fitted on `correct all` would correct

    @property
    def errors(self) -> ErrorModel:
        """How errors arise in such records. Without an editor nothing was learnt, so that is the prior."""
        return self.editor.models.errors if self.editor else ErrorModel.prior(len(self.rules.fields))

    def apply(
        self,
        records: pd.DataFrame,
        directions: Directions = NO_DIRECTIONS,
        *,
        jobs: int = 1,
        draws: pd.Series | None = None,
        advance: Callable[[int], None] = lambda rows: None,
    ) -> ClosedLedger:
        """Do the model's tasks on whole records, and return their ledger. The records stay as they are.

        Their index gives the 0-based rows, which only label the result and the `directions`. `draws` is as
        in `workload`. `advance` is told how many more rows are edited.
        """
        require_columns(records, self.options.columns(self.rules))
        ledgers = [ClosedLedger.empty()]
        evidence: list[Evidence] = []
        if self.editor:
            work = self.workload(records, directions, draws, jobs)
            for members in self.editor.batches(work):
                ledgers += self._edit_batch(self.editor, work, members, evidence)
                advance(members.size)
        if self.screener:
            ledgers += self.screener.screen(records, directions, evidence, jobs)
        return ClosedLedger.joined(ledgers)

    def workload(
        self, records: pd.DataFrame, directions: Directions, draws: pd.Series | None, jobs: int
    ) -> Workload:
        """Those of the records that fail, that a fix or the user changes, or that have a unit error.

        A pass over the whole file may already have found the former and their `random_numbers`. Giving those
        as `draws` saves checking the records again, and tells identical records in different chunks apart.
        """
        if draws is None:
            pending = pending_records(records, self.rules, directions, self.options.seed)
            draws = random_numbers(pending, self.options.draw)
        needed = draws.index.get_indexer(records.index) >= 0
        if self.editor and self.editor.corrector and (units := self.editor.corrector.units):
            needed[~needed] = units.suspects(self.rules, records[~needed])
        return Workload.of(records[needed], self.rules, directions, draws, jobs)

    def donor_usage(self) -> dict[str, np.ndarray]:
        """The arrays that count the donors' uses. A checkpoint saves them for the next chunk."""
        imputer = self.editor.imputer if self.editor else None
        if not (imputer and imputer.pool and self.options.max_donor_uses):
            return {}
        return {"uses": imputer.pool.index.uses_left, "available": imputer.pool.index.available}

    def _edit_batch(
        self, editor: Editor, work: Workload, members: np.ndarray, evidence: list[Evidence]
    ) -> list[ClosedLedger]:
        """The batch's ledger, if errors are to be located. What screening needs is added to `evidence`."""
        locating = Task.LOCATE in self.tasks
        alternatives = WEIGHED_ALTERNATIVES if Task.EXPECT_ERRORS in self.tasks else ALTERNATIVES
        try:
            cases, ledger = editor.fix_and_correct(work, members, alternatives)
        except RuleError as error:
            if not locating:
                return []
            first_rows = work.frame.index.to_numpy()[members].min(axis=1) + 1
            log.warning(f"the household in row {first_rows[0]} is left as it came: {error}")
            return [too_large(first_rows)]
        if locating:
            editor.repair(cases, ledger)
        if self.screener:
            evidence.append(self.screener.evidence(cases, ledger))
        if not locating:
            return []
        # A suspected unit error may not have been corrected after all, and then its record just passes.
        pending = work.draws.index.get_indexer(cases.rows[:, 0]) >= 0
        listed = pending | ledger.corrected_by.any(axis=1)
        return [close_ledger(cases, ledger, listed, with_cells=Task.LOG in self.tasks)]
