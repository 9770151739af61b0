"""A job on files: its outputs are checked before the long work, and appear together after it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from editcheck.base.clock import Progress
from editcheck.base.errors import EditcheckError
from editcheck.editing.options import Options, Task, thread_count
from editcheck.editing.records.directions import NO_DIRECTIONS, Directions
from editcheck.rules.model import RuleSet
from editcheck.runs.audit import Inputs, write_audit
from editcheck.runs.cell_lists.lines import list_from_file
from editcheck.runs.checkpoints import Checkpoints, checkpoints_beside
from editcheck.runs.dataset import Dataset, part_files, wanted_columns
from editcheck.runs.job import Job
from editcheck.runs.partitions import Partition
from editcheck.runs.preparing import Supplements, prepared
from editcheck.runs.previous import PreviousPeriod, check_previous, fields_read, open_previous
from editcheck.runs.scratch import Scratch
from editcheck.runs.workers import Workers, workers_at
from editcheck.tables import Outputs, ReadOptions, Wanted, check_listing, check_outputs, write_listing

if TYPE_CHECKING:
    from editcheck.editing.results import CheckResult, LocateResult
    from editcheck.editing.steps.screen.results import OutlierResult, ReviewResult

_FILE_OPTIONS = ("rules", "donors", "weights", "errors", "previous", "flags", "decisions")
_READ_AGAIN = ("the data", "the donors", "the previous period")  # in each pass; other inputs only once

Result = TypeVar("Result", bound="CheckResult | LocateResult | OutlierResult | ReviewResult")


@dataclass(frozen=True)
class Request:
    """What a command was asked to do."""

    command: str
    data: Path
    reading: ReadOptions
    rules: RuleSet
    options: Options
    given: Mapping[str, Any]  # the options that can change the result, as the user gave them
    id_column: str | None = None
    directions: Directions = NO_DIRECTIONS  # the weights and the list of errors
    donors: Path | None = None
    previous: Path | None = None
    previous_needed: Sequence[
        str
    ] = ()  # fields that the earlier file must have, beside those that rules read
    flags: Path | None = None
    decisions: Sequence[Path] = ()
    user_tables: Mapping[str, Path | None] = field(default_factory=dict)  # by what messages call them
    jobs: int | None = None
    scheduler: str | None = None
    audit: Path | None = None


class FileJob:
    """Opens the files of a request, and stages its outputs."""

    scratch: Scratch  # for working files, while the job is running

    def __init__(self, request: Request) -> None:
        if request.options.max_donor_uses and request.scheduler:
            raise EditcheckError(
                "--max-donor-uses hands out donors in one order, so it cannot run with --scheduler."
            )
        self.request = request
        self.rules = request.rules
        check_previous(self.rules, request.previous is not None, request.id_column)
        self._given = Supplements(
            flags=list_from_file(request.flags) if request.flags else None,
            decisions=[list_from_file(path) for path in request.decisions],
        )
        wanted = self._wanted(self.rules, request.id_column, self._given.listed_ids)
        self.dataset = Dataset(request.data, wanted, request.reading)
        self.dataset.table  # noqa: B018 (opening it finds a missing column before the long work)
        self._earlier = self._open_previous()
        self.previous_counts: Mapping[str, Any] | None = None  # known once the job is running
        self.inputs = {
            "the data": [part.path for part in self.dataset.parts],
            "the rules": [Path(file) for file in (*self.rules.files, *self.rules.tables)],
            "the donors": part_files(request.donors) if request.donors else [],
            "the previous period": [part.path for part in self._earlier.parts] if self._earlier else [],
            "the flags": [request.flags] if request.flags else [],
            "the decisions": list(request.decisions),
        } | {name: [path] if path else [] for name, path in request.user_tables.items()}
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
        outputs = list(filter(None, [*others, *listings, self.request.audit]))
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
        request = self.request
        with self._stack as stack, self._outputs:
            jobs = thread_count(request.jobs or (1 if request.scheduler else None))
            workers = stack.enter_context(workers_at(request.scheduler, jobs, progress))
            self.scratch = stack.enter_context(Scratch(near or self.dataset.path, shared=workers.remote))
            partitions = self.dataset.partitions(self.rules, workers, self.scratch)
            job = Job(
                partitions,
                self.rules,
                workers,
                request.options,
                self._donors(progress),
                request.id_column,
                request.directions,
            )
            job, self.previous_counts = prepared(job, self._given, self.scratch.new_folder)
            self.rules = job.rules  # which now know the file's spelling of dates, and its figures
            yield job
            if self._checkpoints and (changed := self._inputs.changed()):
                raise EditcheckError(f"{changed} was changed during the run. Run again, without editing it.")
            if request.audit:
                write_audit(self._outputs, request.audit, request.command, request.given, self.input_files)

    def checkpoints(self, output: Path, resume: bool, tasks: Task) -> Checkpoints:
        """Keep checkpoints for `Job.edit` beside the output, until that is in place."""
        identity: dict[str, Any] = {
            "the command": self.request.command,
            "the outputs asked for": tasks.value,
            "the parts' names": [part.name for part in self.dataset.parts],
            "the size of a chunk": self.dataset.parts[0].chunk_rows,
            "the use of one file as donors and previous period": self._given.donors_are_previous,
        }
        for name, value in self.request.given.items():
            # Files are known by their content, whatever they are called.
            if not isinstance(value, Path) and name not in _FILE_OPTIONS:
                identity[f"--{name.replace('_', '-')}"] = value
        self._checkpoints = self._stack.enter_context(
            checkpoints_beside(output, identity, self._inputs, resume)
        )
        return self._checkpoints

    def stage(self, output: Path) -> Path:
        """The temporary file to write instead of the output."""
        return self._outputs.stage(output)

    def stage_folder(self, output: Path) -> Path:
        """The temporary folder to write the parts into, instead of the output folder."""
        from editcheck.runs.folders import staged_folder

        folder = self._stack.enter_context(staged_folder(output))
        self._outputs.staged |= {output / part.name: folder / part.name for part in self.dataset.parts}
        return folder

    def write_listings(self, listings: Mapping[Path | None, pd.DataFrame]) -> None:
        """Stage each listing that has a path, in the dialect of the data."""
        for path, frame in listings.items():
            if path:
                write_listing(self.stage(path), frame, like=self.dataset.table)

    def _open_previous(self) -> Dataset | None:
        request = self.request
        if not request.previous:
            return None
        assert request.id_column is not None
        needed = [*fields_read(self.rules), *request.previous_needed]
        fields = {
            name: own
            for name, own in self.rules.declared_fields.items()
            if name in needed or request.command != "check"
        }
        earlier = open_previous(request.previous, request.data, request.reading, request.id_column, fields)
        previous = PreviousPeriod(str(request.previous), earlier.parts, request.id_column, fields, needed)
        same = bool(request.donors and request.donors.exists() and request.donors.samefile(request.previous))
        self._given = replace(self._given, previous=previous, donors_are_previous=same)
        return earlier

    def _wanted(self, rules: RuleSet, id_column: str | None, if_present: Sequence[str]) -> list[Wanted]:
        options = self.request.options
        # A column that is wanted twice is read as it is first wanted, and a weight may also define a class.
        texts = [name for name in (*options.by, id_column) if name and name != options.design_weight]
        wanted = wanted_columns(rules, texts, options.predictors)
        return wanted + [
            Wanted(name, False, required=False)
            for name in filter(None, [options.exclude_donors, *if_present])
        ]

    def _donors(self, progress: Progress) -> Sequence[Partition] | None:
        if not self.request.donors:
            return None
        # The donors' file may be of another format, so only the decimal mark and the blanks carry over.
        reading = ReadOptions(decimal=self.request.reading.decimal, na=self.request.reading.na)
        ids = [self.request.id_column] if self.request.previous and self.request.id_column else []
        dataset = Dataset(
            self.request.donors, self._wanted(replace(self.rules, asserts=(), warns=()), None, ids), reading
        )
        return dataset.partitions(self.rules, Workers(1, progress), self.scratch)
