"""An editing job: the passes over the data that the commands and the Python API both run.

Each pass is one plain function of a partition, so that it is the same in this process and on a cluster.
The modules that need numba are imported late, so that `check` does not wait for them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from operator import add
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from editcheck.base.clock import Progress, no_progress
from editcheck.base.errors import DataError
from editcheck.editing.ledger import ID, ClosedLedger
from editcheck.editing.model.first_pass import FirstPass, merge_scans, random_numbers, scan_chunk, scan_donors
from editcheck.editing.options import Options, Task, require_fields
from editcheck.editing.records.batches import household_ids, records_by_size
from editcheck.editing.records.directions import NO_DIRECTIONS, Directions
from editcheck.editing.results import CheckResult, Edited
from editcheck.editing.steps.check import broken_asserts, check_chunk, merge_checks
from editcheck.editing.steps.screen.results import OutlierResult, ReviewResult
from editcheck.evaluation.influence import Influence
from editcheck.evaluation.totals import EditedChunk, amounts_of, brief_log
from editcheck.fields.cells import cell_texts
from editcheck.report import change_log
from editcheck.report.habits import named_habits
from editcheck.rules.model import RuleSet
from editcheck.runs.partitions import Partition, asserts_broken_after, counted_frames, gather_records
from editcheck.runs.workers import Workers
from editcheck.runs.working_files import Checkpoints

if TYPE_CHECKING:
    from editcheck.editing.compiled.compiler import RuleCompiler
    from editcheck.editing.model.fitting import Scans
    from editcheck.editing.model.model import Model
    from editcheck.report.explanation import Explanation


@dataclass(frozen=True)
class Job:
    """The data, the rules and options to edit them by, and the workers that do it."""

    partitions: Sequence[Partition]
    rules: RuleSet
    workers: Workers
    options: Options = field(default_factory=Options)
    donors: Sequence[Partition] | None = None  # to learn from instead of the data
    id_column: str | None = None  # added to every listing
    directions: Directions = NO_DIRECTIONS

    def check(self) -> CheckResult:
        """Find the failing records, as the data came."""
        shared = self.rules, self.id_column, self.progress
        found = self.workers.map("Checking", _check, self.partitions, *shared)
        result = merge_checks([result for results in found for result in results], self.rules)
        return replace(result, broken_asserts=broken_asserts(result, self.rules))

    def edit(
        self,
        tasks: Task,
        *,
        draw: int | None = None,
        screened: Sequence[str] = (),
        checkpoints: Checkpoints | None = None,
    ) -> Edited:
        """Fit a model for these tasks, and apply it to all the data. Screening judges the `screened` fields.

        In multiple imputation this is called once for each `draw`, and the first pass is made only once.
        """
        amounts = self.amounts if Task.IMPUTE in tasks else []
        model, ledger, influence = self._run(tasks, draw, screened, checkpoints, amounts)
        result = self._worded(model, ledger)
        if Task.IMPUTE not in tasks:
            return result
        if influence:
            result = replace(result, influential=influence.influential(ledger.changes))
        broken = asserts_broken_after(ledger.changes, self.rules, self.partitions, self.workers)
        return replace(result, broken_asserts=broken)

    def outliers(self, fields: Sequence[str]) -> OutlierResult:
        """Judge these fields, or all numeric ones, by the learnt model."""
        _, ledger, _ = self._run(Task.FLAG_OUTLIERS, None, fields, None)
        return self.flags(ledger)

    def flags(self, ledger: ClosedLedger) -> OutlierResult:
        """The suspects in the ledger of all the data, as outlier flags."""
        from editcheck.report.screening import flag_lines

        assert ledger.suspects is not None
        flags = flag_lines(ledger.suspects, self.rules, self.options.previous)
        return OutlierResult(self._records, change_log.with_id_heading(flags, self.id_column))

    def review(self, *, top: int | None, accuracy: float | None, fields: Sequence[str]) -> ReviewResult:
        """Impute the data, and select the records that leave most error in the totals of these fields."""
        from editcheck.editing.steps.screen.selection import select
        from editcheck.report.screening import worklist_lines

        model, ledger, _ = self._run(Task.EDIT | Task.EXPECT_ERRORS, None, fields, None)
        assert model.screener is not None
        selection = select(ledger, self._records, top, accuracy)
        cells = selection.cells
        ids = [self.id_column, self.rules.group.column if self.rules.group else None]
        columns = list(dict.fromkeys([*cells["field"].unique(), *filter(None, ids)]))
        records = self.records_as_text(np.union1d(cells["row"], ledger.referred["row"]) - 1, columns)
        keys = household_ids(self.rules, records) if self.rules.group else records.index
        ranks = cells.groupby("row")["rank"].first().reindex(records.index + 1)
        ranks = ranks.groupby(np.asarray(keys)).transform("first")
        # Referred records are always listed. Those that were not selected come last.
        unranked = ranks.isna().to_numpy()
        ranks[unranked] = ranks.nunique() + 1 + pd.factorize(np.asarray(keys)[unranked])[0]
        ranks = ranks.astype("int64")
        result = self._worded(model, ledger)
        layout = model.screener.layout
        lines = worklist_lines(cells, ranks, result, records, layout, self.directions, self.options.previous)
        worklist = change_log.with_id_heading(_with_ids(lines, records, self.id_column), self.id_column)
        return ReviewResult(
            self._records, worklist, selection.curve, selection.totals, suspect_rules=result.suspect_rules
        )

    def explain(self, record: pd.DataFrame) -> "Explanation":
        """Show how `edit` treats one record, which `record_at` gives."""
        from editcheck.report.explanation import explain_record

        draws = random_numbers(self._first_pass[1].data.pending, None)
        return explain_record(self._fit(Task.EDIT, None, ()), record, self.directions, draws)

    def records_as_text(self, rows: np.ndarray, columns: Sequence[str]) -> pd.DataFrame:
        """These 0-based rows and the rest of their households, with these columns."""
        return gather_records(self.partitions, self.workers, self.rules, rows, columns)

    def record_at(self, row: int) -> pd.DataFrame:
        """The 1-based row, or all rows of its household."""
        rows = 0
        for frame in _frames(self.partitions):
            rows += len(frame)
            if row - 1 in frame.index:
                keys = household_ids(self.rules, frame) if self.rules.group else frame.index.to_numpy()
                return frame[keys == keys[frame.index.get_loc(row - 1)]]
        raise DataError(f"there is no row {row}: the data have {rows:,} rows.")

    def household_rows(self) -> dict[int, list[int]]:
        """For each 1-based row, the rows of its household. It is empty if the rules have no `group`."""
        found: dict[int, list[int]] = {}
        for frame in _frames(self.partitions if self.rules.group else ()):
            for members in records_by_size(self.rules, frame):
                households = (frame.index.to_numpy()[members] + 1).tolist()
                found |= {row: rows for rows in households for row in rows}
        return found

    @property
    def progress(self) -> Progress:
        """Reports the progress within a partition. With several, the workers report on those instead."""
        return no_progress if self.workers.remote or len(self.partitions) > 1 else self.workers.progress

    @property
    def amounts(self) -> list[str]:
        """The fields that have a total."""
        return amounts_of(self.rules, [self.options.design_weight, self.id_column, *self.options.by])

    @property
    def _records(self) -> int:
        return self._first_pass[1].data.records

    @cached_property
    def _first_pass(self) -> tuple["RuleCompiler", "Scans"]:
        """The compiled rules, and the scans of the data and of the file of donors."""
        from editcheck.editing.cases import cost_unit
        from editcheck.editing.compiled.compiler import RuleCompiler
        from editcheck.editing.model.fitting import Scans

        rules = self.rules
        options = self.options
        # These three refuse unusable rules before the data are read.
        require_fields(rules)
        cost_unit(rules, self.directions)
        compiler = RuleCompiler(rules, options.seed)
        donors = None if self.donors is None else scan_donors(_frames(self.donors), rules, options)
        scans = self.workers.map(
            "Reading", _scan, self.partitions, rules, options, self.directions, self.progress
        )
        return compiler, Scans(merge_scans(scans, rules, options), donors, self.directions)

    def _fit(self, tasks: Task, draw: int | None, screened: Sequence[str]) -> "Model":
        from editcheck.editing.model.fitting import fit

        compiler, scans = self._first_pass
        if not len(scans.data.pending):  # this model is for these data alone, and they have no recipient
            tasks &= ~Task.IMPUTE
        if not screened:
            no_amounts = [self.id_column, self.options.design_weight, *self.options.by]
            screened = [name for name in self.rules.declared_fields if name not in no_amounts]
        options = replace(self.options, draw=draw, only_listed=self.directions.listed is not None)
        return fit(compiler, options, scans, tasks, screened=screened, jobs=self.workers.jobs)

    def _run(
        self,
        tasks: Task,
        draw: int | None,
        screened: Sequence[str],
        checkpoints: Checkpoints | None,
        amounts: Sequence[str] = (),
    ) -> tuple["Model", ClosedLedger, Influence | None]:
        """Fit once, and edit once. The influence of the changes is sought on the totals of these amounts."""
        model = self._fit(tasks, draw, screened)
        draws = random_numbers(self._first_pass[1].data.pending, draw)
        second_pass = _SecondPass(
            model,
            self.directions,
            draws,
            checkpoints,
            self.workers.jobs,
            self.id_column,
            amounts,
            self.progress,
        )
        found = self.workers.map(second_pass.stage, _apply, self.partitions, second_pass)
        chunks = [chunk for partition in found for chunk in partition]
        influences = [influence for _, influence in chunks if influence]
        ledger = ClosedLedger.joined([ledger for ledger, _ in chunks])
        return model, ledger, reduce(add, influences) if influences else None

    def _worded(self, model: "Model", ledger: ClosedLedger) -> Edited:
        """The result of a run, after the warnings that it calls for."""
        change_log.warn_of_widened_classes(ledger)
        result = change_log.edited_result(ledger, self._records, self.id_column, bool(self.rules.corrections))
        result = replace(result, suspect_rules=self._first_pass[1].data.breaches.suspects())
        if Task.IMPUTE in model.tasks:
            change_log.warn_of_unchanged_cells(ledger, self.directions)
            change_log.warn_of_held_back_values(ledger, self.directions)
        return replace(result, correctable=model.correctable, habits=named_habits(model.errors.habits))


@dataclass(frozen=True)
class _SecondPass:
    """What each worker needs to apply the model to its partitions."""

    model: "Model"
    directions: Directions
    draws: pd.Series
    checkpoints: Checkpoints | None
    jobs: int
    id_column: str | None
    amounts: Sequence[str]  # those on whose totals the influence of the changes is sought
    progress: Progress

    @property
    def stage(self) -> str:
        return "Editing" if Task.LOCATE in self.model.tasks else "Judging"


def _frames(partitions: Sequence[Partition]) -> Iterator[pd.DataFrame]:
    return (frame for partition in partitions for frame in partition.frames())


def _check(
    partition: Partition, rules: RuleSet, id_column: str | None, progress: Progress
) -> list[CheckResult]:
    results = []
    for frame in counted_frames(partition, "Checking", progress):
        found = check_chunk(frame, rules)
        failures = change_log.with_id_heading(_with_ids(found.failures, frame, id_column), id_column)
        flagged = change_log.with_id_heading(_with_ids(found.flagged, frame, id_column), id_column)
        results.append(replace(found, failures=failures, flagged=flagged))
    return results


def _scan(
    partition: Partition, rules: RuleSet, options: Options, directions: Directions, progress: Progress
) -> FirstPass:
    frames = counted_frames(partition, "Reading", progress)
    return merge_scans((scan_chunk(frame, rules, options, directions) for frame in frames), rules, options)


def _apply(partition: Partition, shared: _SecondPass) -> list[tuple[ClosedLedger, Influence | None]]:
    """The ledger of each chunk, and its influence. One that a stopped run has saved is not edited again."""
    model = shared.model
    checkpoints = shared.checkpoints
    total = len(shared.draws)
    done = 0

    def advance(rows: int) -> None:
        nonlocal done
        done = min(done + rows, total)  # records with a unit error come on top of the total
        shared.progress(shared.stage, done, total)

    results = []
    frames = partition.frames() if model.editor else counted_frames(partition, shared.stage, shared.progress)
    for number, chunk in enumerate(frames):
        name = f"{partition.name}-{number}-{model.options.draw or 0}"
        pending = int((shared.draws.index.get_indexer(chunk.index) >= 0).sum())
        ledger = checkpoints.load(name, model.donor_usage()) if checkpoints else None
        if ledger is None:
            ledger = model.apply(
                chunk, shared.directions, jobs=shared.jobs, draws=shared.draws, advance=advance
            )
            ledger = _ledger_with_ids(ledger, chunk, shared.id_column)
            if checkpoints and pending < total:  # with all the work in one chunk, nothing is left to resume
                checkpoints.save(name, ledger, model.donor_usage())
        else:
            advance(pending)
        influence = None
        if shared.amounts and len(chunk):
            edited = EditedChunk.of(chunk, model.rules, brief_log(ledger), model.options.design_weight)
            influence = Influence.of(edited, shared.amounts, model.options.by)
        results.append((ledger, influence))
    return results


def _ledger_with_ids(ledger: ClosedLedger, frame: pd.DataFrame, id_column: str | None) -> ClosedLedger:
    return replace(
        ledger,
        records=_with_ids(ledger.records, frame, id_column),
        changes=_with_ids(ledger.changes, frame, id_column),
        suspects=None if ledger.suspects is None else _with_ids(ledger.suspects, frame, id_column),
    )


def _with_ids(table: pd.DataFrame, frame: pd.DataFrame, id_column: str | None) -> pd.DataFrame:
    """Add to a table the id of each line's row, which is one of the frame's."""
    if id_column is None:
        return table
    ids = cell_texts(frame[id_column].loc[table["row"] - 1])
    return table.assign(**{ID: pd.array(ids, "string")})
