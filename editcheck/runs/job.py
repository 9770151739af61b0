"""An editing job: the passes over the data that the commands and the Python API both run.

Each pass is one plain function of a partition, so that it is the same in this process and on a cluster.
The modules that need numba are imported late, so that `check` does not wait for them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from editcheck.base.clock import Progress, no_progress
from editcheck.base.errors import DataError
from editcheck.editing.model.first_pass import FirstPass, merge_scans, scan_chunk, scan_donors
from editcheck.editing.options import Options, require_fields
from editcheck.editing.records.batches import household_ids, records_by_size
from editcheck.editing.results import CheckResult, CodedImputation
from editcheck.editing.steps.check import broken_asserts, check_chunk, merge_checks
from editcheck.editing.steps.screen.results import OutlierResult, ReviewResult
from editcheck.fields.cells import cell_texts
from editcheck.rules.model import RuleSet
from editcheck.runs.gathering import gather_records
from editcheck.runs.partitions import Partition, counted_frames
from editcheck.runs.whole_file import asserts_broken_after
from editcheck.runs.workers import Workers

if TYPE_CHECKING:
    from editcheck.editing.compiled.compiler import RuleCompiler
    from editcheck.editing.model.explaining import Explanation
    from editcheck.editing.model.model import Editor, Outcome
    from editcheck.editing.model.screening import Screener
    from editcheck.editing.steps.screen.selection import Doubts
    from editcheck.runs.checkpoints import Checkpoints


@dataclass(frozen=True)
class Job:
    """The data, the rules and options to edit them by, and the workers that do it."""

    partitions: Sequence[Partition]
    rules: RuleSet
    workers: Workers
    options: Options = field(default_factory=Options)
    donors: Sequence[Partition] | None = None  # to learn from instead of the data
    id_column: str | None = None  # added to every listing

    def check(self) -> CheckResult:
        """Find the failing records, as the data came."""
        shared = self.rules, self.id_column, self.progress
        found = self.workers.map("Checking", _check, self.partitions, *shared)
        result = merge_checks([result for results in found for result in results], self.rules)
        return replace(result, broken_asserts=broken_asserts(result, self.rules))

    def edit(
        self,
        *,
        imputing: bool,
        logged: bool,
        draw: int | None = None,
        checkpoints: "Checkpoints | None" = None,
    ) -> CodedImputation:
        """Locate the errors and, if `imputing`, impute them. Without `logged`, the change log stays empty.

        In multiple imputation this is called once for each `draw`, and the first pass is made only once.
        """
        from editcheck.editing.model.model import merge_outcomes

        editor = self._editor(imputing, draw)
        second = _SecondPass(editor, checkpoints, logged, self.workers.jobs, self.id_column, self.progress)
        found = self.workers.map("Editing", _edit, self.partitions, second)
        result = merge_outcomes([own for some in found for own in some], self._first_pass[1].records, editor)
        if not imputing:
            return result
        broken = asserts_broken_after(result.changes, self.rules, self.partitions, self.workers)
        return replace(result, broken_asserts=broken)

    def outliers(self, fields: Sequence[str]) -> OutlierResult:
        """Judge these fields, or all numeric ones, by the learnt model."""
        from editcheck.editing.steps.screen.listings import flag_lines

        if groups := [
            name for name in self.options.by if name not in (*self.rules.fields, *self.options.match)
        ]:
            # The model allows for groups by taking them as predictors, as it does the declared categories.
            options = replace(self.options, match={**self.options.match, **dict.fromkeys(groups)})
            return replace(self, options=options).outliers(fields)
        editor = self._editor(False, None) if self.rules.corrections else None
        screener = self._screener(fields, editor)
        found = self.workers.map(
            "Judging", _outliers, self.partitions, screener, editor, self.workers.jobs, self.progress
        )
        cells = pd.concat([own for chunks in found for own in chunks])
        records = self._gathered(cells)
        flags = flag_lines(cells, records, screener.layout, self.options.previous)
        return OutlierResult(self._first_pass[1].records, _with_ids(flags, records, self.id_column))

    def review(self, *, top: int | None, accuracy: float | None, fields: Sequence[str]) -> ReviewResult:
        """Impute the data, and select the records that leave most error in the totals of these fields."""
        from editcheck.editing.model.model import merge_outcomes
        from editcheck.editing.steps.screen.listings import worklist_lines
        from editcheck.editing.steps.screen.selection import Doubts, select

        editor = self._editor(True, None, surveying=False)
        count = self._first_pass[1].records
        shared = (screener := self._screener(fields, editor)), editor, self.workers.jobs, self.progress
        found = [
            own for chunks in self.workers.map("Judging", _doubts, self.partitions, *shared) for own in chunks
        ]
        selection = select(Doubts.joined([doubts for doubts, _ in found]), count, top, accuracy)
        result = merge_outcomes([outcome for _, outcome in found], count, editor)
        records = self._gathered(selection.cells)
        keys = household_ids(self.rules, records) if self.rules.group else records.index
        ranks = selection.cells.groupby("row")["rank"].first().reindex(records.index + 1)
        ranks = ranks.groupby(np.asarray(keys)).transform("first").astype("int64")
        lines = worklist_lines(selection.cells, ranks, result, records, screener.layout, self.options)
        return ReviewResult(
            count, _with_ids(lines, records, self.id_column), selection.curve, selection.totals
        )

    def explain(self, record: pd.DataFrame) -> "Explanation":
        """Show how `edit` treats one record, which `record_at` gives."""
        from editcheck.editing.model.explaining import explain_record

        return explain_record(self._editor(True, None), record)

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

    def _screener(self, fields: Sequence[str], editor: "Editor | None") -> "Screener":
        from editcheck.editing.model.fitting import fit_screener

        wanted = fields or [name for name in self.rules.declared_fields if name != self.id_column]
        further = [] if fields else [self.options.design_weight, *self.options.by]
        return fit_screener(
            self.options, *self._first_pass, [name for name in wanted if name not in further], editor
        )

    def _gathered(self, cells: pd.DataFrame) -> pd.DataFrame:
        """The records of these cells, with the cells' fields and the ids, as text."""
        ids = [self.id_column, self.rules.group.column if self.rules.group else None]
        columns = list(dict.fromkeys([*cells["field"].unique(), *filter(None, ids)]))
        return gather_records(self, cells["row"].to_numpy() - 1, columns)

    def _editor(self, imputing: bool, draw: int | None, surveying: bool = True) -> "Editor":
        from editcheck.editing.model.fitting import fit_editor

        options = replace(self.options, draw=draw)
        return fit_editor(
            options, *self._first_pass, self.workers.jobs, imputing, surveying and draw in (None, 1)
        )

    @cached_property
    def _first_pass(self) -> tuple["RuleCompiler", FirstPass, FirstPass | None]:
        """The compiled rules, and the scans of the data and of the file of donors."""
        from editcheck.editing.cases import cost_unit
        from editcheck.editing.compiled.compiler import RuleCompiler

        rules = self.rules
        options = self.options
        # These three refuse unusable rules before the data are read.
        require_fields(rules)
        cost_unit(rules, options)
        compiler = RuleCompiler(rules, options.seed)
        donors = None if self.donors is None else scan_donors(_frames(self.donors), rules, options)
        scans = self.workers.map("Reading", _scan, self.partitions, rules, options, self.progress)
        return compiler, merge_scans(scans, rules, options), donors


@dataclass(frozen=True)
class _SecondPass:
    """What each worker needs to edit its partitions."""

    editor: "Editor"
    checkpoints: "Checkpoints | None"
    logged: bool
    jobs: int
    id_column: str | None
    progress: Progress


def _frames(partitions: Sequence[Partition]) -> Iterator[pd.DataFrame]:
    return (frame for partition in partitions for frame in partition.frames())


def _check(
    partition: Partition, rules: RuleSet, id_column: str | None, progress: Progress
) -> list[CheckResult]:
    results = []
    for frame in counted_frames(partition, "Checking", progress):
        found = check_chunk(frame, rules)
        failures, flagged = (_with_ids(own, frame, id_column) for own in (found.failures, found.flagged))
        results.append(replace(found, failures=failures, flagged=flagged))
    return results


def _scan(partition: Partition, rules: RuleSet, options: Options, progress: Progress) -> FirstPass:
    scans = (scan_chunk(frame, rules, options) for frame in counted_frames(partition, "Reading", progress))
    return merge_scans(scans, rules, options)


def _edit(partition: Partition, shared: _SecondPass) -> list["Outcome"]:
    editor = shared.editor
    checkpoints = shared.checkpoints
    outcomes = []
    done = 0
    total = len(editor.draws)

    def advance(rows: int) -> None:
        nonlocal done
        done = min(done + rows, total)  # records with a unit error come on top of the total
        shared.progress("Editing", done, total)

    for i, chunk in enumerate(partition.frames()):
        name = f"{partition.name}-{i}-{editor.options.draw or 0}"
        frame = editor.needing_work(chunk)
        if checkpoints and (outcome := checkpoints.load(name, editor)) is not None:
            advance(len(frame))
        else:
            found = editor.edit(frame, shared.jobs, logged=shared.logged, advance=advance)
            errors, changes = (
                _with_ids(own, frame, shared.id_column) for own in (found.errors, found.changes)
            )
            outcome = replace(found, errors=errors, changes=changes)
            if (
                checkpoints and len(frame) < total
            ):  # with all the work in one chunk, nothing is left to resume
                checkpoints.save(name, outcome, editor)
        outcomes.append(outcome)
    return outcomes


def _outliers(
    partition: Partition, screener: "Screener", editor: "Editor | None", jobs: int, progress: Progress
) -> list[pd.DataFrame]:
    return [
        screener.outliers(frame, editor, jobs) for frame in counted_frames(partition, "Judging", progress)
    ]


def _doubts(
    partition: Partition, screener: "Screener", editor: "Editor", jobs: int, progress: Progress
) -> list[tuple["Doubts", "Outcome"]]:
    return [screener.doubts(frame, editor, jobs) for frame in counted_frames(partition, "Judging", progress)]


def _with_ids(listing: pd.DataFrame, frame: pd.DataFrame, id_column: str | None) -> pd.DataFrame:
    """Put the id column after `row`. It is renamed if the listing has a column of that name."""
    if id_column is None:
        return listing
    listing = listing.copy()
    heading = f"{id_column} (id)" if id_column in (*listing.columns, "reason") else id_column
    listing.insert(
        listing.columns.get_loc("row") + 1,
        heading,
        pd.array(cell_texts(frame[id_column].loc[listing["row"] - 1]), "string"),
    )
    return listing
