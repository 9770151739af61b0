"""The second pass over the data: editing the records that the first pass found, a partition at a time.

An `Editor` holds all that a partition needs, so partitions can be edited anywhere and in any order with
the same result. Only a limit on donor usage ties them to one order.
"""

import logging
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from editcheck.base.errors import RuleError
from editcheck.base.words import agreeing, counted
from editcheck.editing.cases import Cases, Setting, cost_unit, lay_out
from editcheck.editing.compiled.compiler import RuleCompiler
from editcheck.editing.learning.training import Models
from editcheck.editing.ledger import Ledger, Reason, RecordStatus
from editcheck.editing.model.change_log import (
    CHANGES,
    ERRORS,
    REASON_CODE,
    change_lines,
    error_lines,
    listing,
)
from editcheck.editing.options import Options
from editcheck.editing.proposers.classes import class_names
from editcheck.editing.proposers.imputer import Imputer
from editcheck.editing.records.batches import Batch, records_by_size
from editcheck.editing.records.directions import TO_IMPUTE
from editcheck.editing.records.features import content_hashes
from editcheck.editing.results import CodedImputation, coded_imputation
from editcheck.editing.steps.check import by_row
from editcheck.editing.steps.correct.changes import Change
from editcheck.editing.steps.correct.step import Corrector, corrected_cells
from editcheck.editing.steps.fix import apply_fixes, with_following_totals
from editcheck.editing.steps.sequence import run_steps
from editcheck.fields.cells import Columns, read_columns
from editcheck.rules.model import RuleSet

BATCH_CELLS = 1_500_000
"""The most cells that are laid out for the kernels at a time, which bounds the memory."""
OBSERVED_SETS = 3
NAMED_CLASSES = 5
"""The most imputation classes that a warning names."""

log = logging.getLogger("editcheck")


@dataclass(frozen=True)
class Outcome:
    """What became of the records of one chunk of the data."""

    errors: pd.DataFrame
    changes: pd.DataFrame
    widened: Counter[str]  # for each imputation class that had too few donors, its number of recipients


@dataclass(frozen=True, eq=False)
class Editor:
    """The rules, the options and all that was learnt from the first pass."""

    rules: RuleSet
    options: Options
    compiler: RuleCompiler
    models: Models
    draws: pd.Series  # for each 0-based row that needs editing, its record's random number
    imputer: Imputer | None = None  # None if errors are only to be located
    corrector: Corrector | None = None
    correctable: int = 0  # without a corrector: about how many records `correct all` would correct

    def edit(
        self,
        frame: pd.DataFrame,
        jobs: int,
        *,
        logged: bool,
        advance: Callable[[int], None] = lambda rows: None,
        observe: Callable[[Cases, Ledger, Sequence[Change]], None] | None = None,
    ) -> Outcome:
        """Edit records that are `needing_work`. The frame's index gives their 0-based rows in the file.

        Without `logged`, no change log is made. `advance` is told how many more rows are done, and
        `observe` is shown each batch once it is edited, with several least-cost sets for each record.
        """
        cells = read_columns(self.rules.fields, frame)
        errors = [listing(ERRORS)]
        changes = [listing(CHANGES)]
        widened = Counter[str]()
        for members in self.batches(frame, cells):
            try:
                cases, made = self.cases(frame, cells, members, jobs)
            except RuleError as error:
                errors.append(_too_large(frame.index.to_numpy()[members].min(axis=1) + 1, error))
                continue
            ledger = run_steps(cases, made, self.imputer, OBSERVED_SETS if observe else 2)
            if observe:
                observe(cases, ledger, made)
            advance(members.size)
            # A suspected unit error may not have been corrected after all, and then its record just passes.
            listed = ledger.corrected_by.any(axis=1) | (self.draws.index.get_indexer(cases.rows[:, 0]) >= 0)
            errors.append(error_lines(cases, ledger)[listed])
            if logged:
                changes.append(lines := change_lines(cases, ledger, made, frame))
                rows = lines["row"][lines[REASON_CODE].to_numpy() & Reason.WIDENED_CLASS > 0].unique()
                widened += class_names(frame, frame.index.get_indexer(rows - 1), self.options.by)
        return Outcome(by_row(errors), by_row(changes), widened)

    def donor_usage(self) -> dict[str, np.ndarray]:
        """The arrays that count the donors' uses. A checkpoint saves them for the next chunk."""
        if not (self.imputer and self.imputer.pool and self.options.max_donor_uses):
            return {}
        return {"uses": self.imputer.pool.index.uses_left, "available": self.imputer.pool.index.available}

    def needing_work(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The rows of the records that fail, that a fix changes, or that have a unit error."""
        needed = self.draws.index.get_indexer(frame.index) >= 0
        if self.corrector and self.corrector.units:
            needed[~needed] = self.corrector.units.suspects(self.rules, frame[~needed])
        return frame[needed]

    def batches(self, frame: pd.DataFrame, cells: Columns) -> Iterator[np.ndarray]:
        """The positions of records of one size, a manageable number at a time.

        A household's members are sorted by their content, so that their order in the file decides nothing.
        """
        order = content_hashes(cells, len(frame), self.options.seed) if self.rules.group else None
        for members in records_by_size(self.rules, frame, order):
            count = max(1, BATCH_CELLS // (members.shape[1] * len(self.models.layout.features)))
            yield from (members[first : first + count] for first in range(0, len(members), count))

    def setting(self, size: int, jobs: int) -> Setting:
        """What all records with this many members share."""
        compiled = self.compiler.for_size(size)
        options = self.options
        plausibility = self.models.plausibility(compiled, options.seed)
        return Setting(
            size, compiled, self.models, plausibility, options, cost_unit(self.rules, options), jobs
        )

    def cases(
        self, frame: pd.DataFrame, cells: Columns, members: np.ndarray, jobs: int
    ) -> tuple[Cases, list[Change]]:
        """Apply the fixes and corrections to one batch, and lay it out for the other steps."""
        setting = self.setting(members.shape[1], jobs)
        batch, fixes = apply_fixes(
            Batch.of(setting.compiled.wide, cells, members), frame, self.options.directions
        )
        draws = self.draws.reindex(frame.index[members[:, 0]], fill_value=0).to_numpy(copy=True)
        cases = lay_out(setting, batch, cells, frame, draws)
        batch, corrections = self.corrector.correct(cases) if self.corrector else (batch, [])
        if corrections:
            cases = lay_out(setting, batch, cells, frame, draws, corrected_cells(cases, corrections))
        return with_following_totals(cases), fixes + corrections


def merge_outcomes(outcomes: Sequence[Outcome], records: int, editor: Editor) -> CodedImputation:
    """Put the outcomes of all chunks together. There is at least one."""
    widened = sum((outcome.widened for outcome in outcomes), Counter[str]())
    if widened:
        named = "; ".join(sorted(widened, key=lambda name: (-widened[name], name))[:NAMED_CLASSES])
        more = f"; and {len(widened) - NAMED_CLASSES:,} more" if len(widened) > NAMED_CLASSES else ""
        log.warning(
            f"too few donors, so the class was widened for {counted(widened.total(), 'row')}: {named}{more}."
        )
    changes = by_row([outcome.changes for outcome in outcomes])
    codes = changes.pop(REASON_CODE).to_numpy()
    errors = by_row([outcome.errors for outcome in outcomes])
    if editor.imputer and editor.options.directions is not None:
        _warn_of_unchanged(editor.options.directions, changes)
    # The column of corrected fields would only puzzle those who asked for no corrections.
    errors = errors if editor.corrector else errors.drop(columns="corrected")
    return replace(coded_imputation(records, errors, changes, codes), correctable=editor.correctable)


def _warn_of_unchanged(directions: pd.DataFrame, changes: pd.DataFrame) -> None:
    asked = directions[directions["action"].isin(TO_IMPUTE)].assign(row=lambda own: own["row"] + 1)
    cells, changed = (pd.MultiIndex.from_frame(own[["row", "field"]]) for own in (asked, changes))
    if len(same := asked[~cells.isin(changed)]):
        log.warning(
            f"{agreeing(len(same), 'cell to be imputed keeps', 'cells to be imputed keep')} "
            f"the reported value, such as '{same['field'].iloc[0]}' in row {same['row'].iloc[0]}. Where the "
            "rules force it, flag the other fields of those rules too."
        )


def _too_large(rows: np.ndarray, error: RuleError) -> pd.DataFrame:
    """The lines of households for whose size the rules cannot be written out."""
    log.warning(f"the household in row {rows[0]} is left as it came: {error}")
    status = RecordStatus.TOO_LARGE.value
    count = len(rows)
    return listing(
        ERRORS,
        row=rows,
        status=[status] * count,
        cost=[np.nan] * count,
        fields=[""] * count,
        corrected=[""] * count,
    )
