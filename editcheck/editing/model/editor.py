"""The editing steps in their order, for one batch of records. They hand their work on through its ledger."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from editcheck.editing.cases import Cases, Setting, cost_unit, lay_out
from editcheck.editing.compiled.compiler import RuleCompiler
from editcheck.editing.learning.training import RecordModel
from editcheck.editing.ledger import Ledger
from editcheck.editing.options import Options
from editcheck.editing.proposers.follow_ups import free_skipped_follow_ups, settle_follow_ups
from editcheck.editing.proposers.imputer import Imputer
from editcheck.editing.records.batches import Batch, records_by_size
from editcheck.editing.records.directions import NO_DIRECTIONS, Directions
from editcheck.editing.records.features import content_hashes
from editcheck.editing.steps.confidence import weigh_changes
from editcheck.editing.steps.correct.step import Corrector
from editcheck.editing.steps.fix import apply_fixes, with_following_totals
from editcheck.editing.steps.impute.implausible import flag_implausible
from editcheck.editing.steps.impute.single_donor import impute_from_single_donors
from editcheck.editing.steps.impute.step import impute_cells, name_slips
from editcheck.editing.steps.locate.step import locate_errors
from editcheck.editing.steps.recheck import blame_directions, recheck
from editcheck.fields.cells import Columns, read_columns
from editcheck.rules.model import RuleSet

BATCH_CELLS = 1_500_000
"""The most cells that are laid out for the kernels at a time, which bounds the memory."""
ALTERNATIVES = 2
"""The least-cost sets that are kept of a record. The second shows whether the first was a clear choice."""


@dataclass(frozen=True, eq=False)
class Workload:
    """Whole records to be edited. The frame's index gives their 0-based rows in the file."""

    frame: pd.DataFrame
    cells: Columns  # the frame's fields, read
    directions: Directions
    draws: pd.Series  # by row, for the records that need work: the record's random number
    jobs: int

    @classmethod
    def of(
        cls, frame: pd.DataFrame, rules: RuleSet, directions: Directions, draws: pd.Series, jobs: int
    ) -> "Workload":
        return cls(frame, read_columns(rules.fields, frame), directions, draws, jobs)


@dataclass(frozen=True, eq=False)
class Editor:
    """The part of a `Model` that changes records."""

    options: Options
    compiler: RuleCompiler
    models: RecordModel
    corrector: Corrector | None = None  # None if no corrections are asked for
    imputer: Imputer | None = None  # None if errors are only to be located

    def setting(self, size: int, jobs: int, directions: Directions = NO_DIRECTIONS) -> Setting:
        """What all records with this many members share."""
        compiled = self.compiler.for_size(size)
        plausibility = self.models.plausibility(compiled, self.options.seed)
        unit = cost_unit(self.compiler.rules, directions)
        return Setting(size, compiled, self.models, plausibility, self.options, unit, jobs)

    def batches(self, work: Workload) -> Iterator[np.ndarray]:
        """The positions of records of one size, by record and member, a manageable number at a time.

        A household's members are sorted by their content, so that their order in the file decides nothing.
        """
        rules = self.compiler.rules
        order = content_hashes(work.cells, len(work.frame), self.options.seed) if rules.group else None
        for members in records_by_size(rules, work.frame, order):
            count = max(1, BATCH_CELLS // (members.shape[1] * len(self.models.layout.features)))
            for first in range(0, len(members), count):
                yield members[first : first + count]

    def fix_and_correct(
        self, work: Workload, members: np.ndarray, alternatives: int = ALTERNATIVES
    ) -> tuple[Cases, Ledger]:
        """Open the ledger of a batch, and run the steps whose changes cost nothing.

        Raises `RuleError` if the records are households for whose size the rules cannot be written out.
        """
        setting = self.setting(members.shape[1], work.jobs, work.directions)
        as_came = Batch.of(setting.compiled.wide, work.cells, members)
        batch, fixes = apply_fixes(as_came, work.frame, work.directions)
        # A record that is only suspected of a unit error has no random number, and needs none.
        draws = work.draws.reindex(work.frame.index[members[:, 0]], fill_value=0).to_numpy(copy=True)
        cases = lay_out(setting, batch, work.frame, work.cells, work.directions, draws)
        ledger = Ledger.start(cases.rows.min(axis=1) + 1, cases.typed, alternatives)
        for change in fixes:
            ledger.enter(change, setting.place_of[change.field])
        if self.corrector:
            cases = self.corrector.correct(cases, ledger)
        return with_following_totals(cases), ledger

    def repair(self, cases: Cases, ledger: Ledger) -> None:
        """Run the remaining steps: locate the errors, impute them, and check the result.

        Without an imputer, values are still found, to prove that the records can pass.
        """
        imputer = self.imputer
        if imputer and imputer.pool and self.options.method == "donor":
            impute_from_single_donors(cases, ledger, imputer)
        locate_errors(cases, ledger)
        if imputer:
            free_skipped_follow_ups(cases, ledger, imputer.follow_ups)
        impute_cells(cases, ledger, imputer)
        settle_follow_ups(cases, ledger)
        recheck(cases, ledger, imputer)
        blame_directions(cases, ledger)
        weigh_changes(cases, ledger)
        if imputer:
            name_slips(cases, ledger)
            flag_implausible(cases, ledger, imputer.library)
