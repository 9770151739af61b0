"""A job on files: its outputs are checked before the long work, and appear together after it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from editcheck.base.clock import Progress
from editcheck.base.errors import EditcheckError
from editcheck.editing.options import Task, thread_count
from editcheck.options import Directing, Files, Running, Units
from editcheck.rules.model import RuleSet
from editcheck.runs.audit import Inputs, write_audit
from editcheck.runs.dataset import Dataset, part_files, staged_folder, wanted_columns
from editcheck.runs.file_codes import with_file_codes
from editcheck.runs.job import Job
from editcheck.runs.partitions import Partition
from editcheck.runs.preparing import Plan, prepared
from editcheck.runs.previous import PreviousPeriod, check_previous, open_previous
from editcheck.runs.workers import Workers, workers_at
from editcheck.runs.working_files import Checkpoints, Scratch, checkpoints_beside
from editcheck.tables import Outputs, ReadOptions, Wanted, check_listing, check_outputs, write_listing

if TYPE_CHECKING:
    from editcheck.editing.results import CheckResult, LocateResult
    from editcheck.editing.steps.screen.results import OutlierResult, ReviewResult

_READ_AGAIN = ("the data", "the donors", "the previous period")  # in each pass; other inputs only once

Result = TypeVar("Result", bound="CheckResult | LocateResult | OutlierResult | ReviewResult")


class FileJob:
    """Opens the files of a plan, and stages its outputs."""

    scratch: Scratch  # for working files, while the job is running

    def __init__(self, plan: Plan, reading: ReadOptions) -> None:
        request = plan.request
        directing = request.of(Directing)
        previous = request.of(Units).previous
        self._plan = plan
        self._reading = reading
        self._running = request.of(Running)
        self.data = request.of(Files).data
        self.donors: Path | None = directing.donors
        self.audit = self._running.audit
        self.rules = plan.rules
        if plan.options.max_donor_uses and self._running.scheduler:
            raise EditcheckError(
                "--max-donor-uses hands out donors in one order, so it cannot run with --scheduler."
            )
        check_previous(self.rules, previous is not None, plan.id_column)
        self.dataset = Dataset(self.data, self._wanted(self.rules, plan.id_column, plan.listed_ids), reading)
        self.dataset.table  # noqa: B018 (opening it finds a missing column before the long work)
        self._earlier = self._open_previous(previous) if previous else None
        self.previous_counts: Mapping[str, Any] | None = None  # known once the job is running
        self.inputs = {
            "the data": [part.path for part in self.dataset.parts],
            "the rules": [Path(file) for file in (*self.rules.files, *self.rules.tables)],
            "the donors": part_files(self.donors) if self.donors else [],
            "the previous period": [part.path for part in self._earlier.parts] if self._earlier else [],
            "the flags": [Path(directing.flags)] if directing.flags else [],
            "the decisions": directing.decisions or [],
            "the weights": [directing.weights] if directing.weights else [],
            "the list of errors": [directing.errors] if directing.errors else [],
        }
        self._inputs = Inputs(self.inputs, _READ_AGAIN)
        self._checkpoints: Checkpoints | None = None
        self._outputs = Outputs()
        self._stack = ExitStack()

    @property
    def input_files(self) -> list[Path]:
        """Every file that is read, so that none is overwritten."""
        return list(dict.fromkeys(path for paths in self.inputs.values() for path in paths))

    def will_write(self, *others: Path | None, listings: Sequence[Path | None] = ()) -> None:
        """Refuse, before the long work, outputs that cannot be written."""
        for listing in filter(None, listings):
            check_listing(listing)
        outputs = list(filter(None, [*others, *listings, self.audit]))
        check_outputs(outputs, self.input_files)
        for output in outputs:
            for dataset in filter(None, [self.dataset, self._earlier]):
                dataset.refuse_as_part(output)

    def with_counts(self, result: Result) -> Result:
        """The result of the job, with the counts of the matching with the previous period."""
        return replace(result, previous=self.previous_counts)

    @contextmanager
    def running(self, progress: Progress, near: Path | None = None) -> Iterator[Job]:
        """Give the job to run. The outputs that are staged in the block appear when it ends.

        Working files are kept `near` an output or, without one, beside the data.
        """
        request = self._plan.request
        scheduler = self._running.scheduler
        with self._stack as stack, self._outputs:
            jobs = thread_count(self._running.jobs or (1 if scheduler else None))
            workers = stack.enter_context(workers_at(scheduler, jobs, progress))
            self.scratch = stack.enter_context(Scratch(near or self.dataset.path, shared=workers.remote))
            partitions = self.dataset.partitions(self.rules, workers, self.scratch)
            donors = self._donors(progress)
            plan = replace(self._plan, rules=with_file_codes(self._plan.rules, self.dataset.table.variables))
            job, self.previous_counts = prepared(plan, partitions, donors, workers, self.scratch.new_folder)
            self.rules = job.rules  # which now know the file's spelling of dates, and its figures
            yield job
            if self._checkpoints and (changed := self._inputs.changed()):
                raise EditcheckError(f"{changed} was changed during the run. Run again, without editing it.")
            if self.audit:
                write_audit(self._outputs, self.audit, request.command, request.record(), self.input_files)

    def checkpoints(self, output: Path, tasks: Task) -> Checkpoints:
        """Keep checkpoints for `Job.edit` beside the output, until that is in place."""
        identity: dict[str, Any] = {
            "the command": self._plan.request.command,
            "the outputs asked for": tasks.value,
            "the parts' names": [part.name for part in self.dataset.parts],
            "the size of a chunk": self.dataset.parts[0].chunk_rows,
            "the use of one file as donors and previous period": self._plan.donors_are_previous,
        }
        # Files are known by their content, whatever they are called.
        for name, value in self._plan.request.record(files=False).items():
            identity[f"--{name.replace('_', '-')}"] = value
        self._checkpoints = self._stack.enter_context(
            checkpoints_beside(output, identity, self._inputs, self._running.resume)
        )
        return self._checkpoints

    def stage(self, output: Path) -> Path:
        """The temporary file to write instead of the output."""
        return self._outputs.stage(output)

    def stage_folder(self, output: Path) -> Path:
        """The temporary folder to write the parts into, instead of the output folder."""
        folder = self._stack.enter_context(staged_folder(output))
        self._outputs.staged |= {output / part.name: folder / part.name for part in self.dataset.parts}
        return folder

    def write_listings(self, listings: Mapping[Path | None, pd.DataFrame]) -> None:
        """Stage each listing that has a path, in the dialect of the data."""
        for path, frame in listings.items():
            if path:
                write_listing(self.stage(path), frame, like=self.dataset.table)

    def _open_previous(self, path: Path) -> Dataset:
        plan = self._plan
        assert plan.id_column is not None
        fields = {
            name: field
            for name, field in self.rules.declared_fields.items()
            if name in plan.previous_needed or plan.request.command != "check"
        }
        earlier = open_previous(path, self.data, self._reading, plan.id_column, fields)
        previous = PreviousPeriod(str(path), earlier.parts, plan.id_column, fields, plan.previous_needed)
        same = bool(self.donors and self.donors.exists() and self.donors.samefile(path))
        self._plan = replace(plan, previous=previous, donors_are_previous=same)
        return earlier

    def _wanted(self, rules: RuleSet, id_column: str | None, if_present: Sequence[str]) -> list[Wanted]:
        options = self._plan.options
        # A column that is wanted twice is read as it is first wanted, and a weight may also define a class.
        texts = [name for name in (*options.by, id_column) if name and name != options.design_weight]
        wanted = wanted_columns(rules, texts, options.predictors)
        return wanted + [
            Wanted(name, False, required=False)
            for name in filter(None, [options.exclude_donors, *if_present])
        ]

    def _donors(self, progress: Progress) -> Sequence[Partition] | None:
        if not self.donors:
            return None
        # The donors' file may be of another format, so only the decimal mark and the blanks carry over.
        reading = ReadOptions(decimal=self._reading.decimal, na=self._reading.na)
        ids = [self._plan.previous.id_column] if self._plan.previous else []
        dataset = Dataset(
            self.donors, self._wanted(replace(self.rules, asserts=(), warns=()), None, ids), reading
        )
        return dataset.partitions(self.rules, Workers(1, progress), self.scratch)
