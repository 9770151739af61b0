"""What `check`, `locate` and `impute` do with files: run the job, and write each output that is asked for."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from editcheck.base.clock import Progress
from editcheck.editing.options import Task
from editcheck.editing.results import CheckResult, Edited, LocateResult
from editcheck.editing.steps.screen.selection import select
from editcheck.evaluation.scatter import marked_outliers
from editcheck.report import banff, sheets
from editcheck.report.editing_pages import changed_fields, check_page, impute_page, suspect_fields
from editcheck.report.effects.detection import Detection
from editcheck.runs import profiling
from editcheck.runs.cell_flags import write_cell_flags
from editcheck.runs.file_job import FileJob
from editcheck.runs.folders import check_folder, write_parts
from editcheck.runs.job import Job
from editcheck.tables import endings


def check_files(
    files: FileJob, progress: Progress, *, output: Path | None, flagged: Path | None, report: Path | None
) -> CheckResult:
    """Check the data. An output that is a workbook gets the data themselves, with the failures coloured."""
    files.will_write(report, listings=[output, flagged])
    table = files.dataset.table
    book = output if output and output.suffix.lower() == ".xlsx" and not files.dataset.is_folder else None
    if book:
        table.check_target(book)
    with files.running(progress, output) as job:
        result = job.check()
        rules = job.rules
        files.write_listings({None if book else output: result.failures, flagged: result.flagged})
        if book:
            marks = sheets.offending_cells(result, rules, job.household_rows())
            table.mark(files.stage(book), marks, sheets=sheets.check_sheets(result, rules))
        if report:
            page = check_page(profiling.profile(job, suspect_fields(result, rules)), files.request.data)
            files.stage(report).write_bytes(page.encode(errors="replace"))
    return result


def locate_files(
    files: FileJob, progress: Progress, *, output: Path, banff_status: Path | None, resume: bool
) -> LocateResult:
    """Locate the errors, and list them in the output."""
    files.will_write(listings=[output, banff_status])
    with files.running(progress, output) as job:
        tasks = Task.LOCATE | Task.LOG if banff_status else Task.LOCATE
        found = job.edit(tasks, checkpoints=files.checkpoints(output, resume, tasks))
        files.write_listings({output: found.errors})
        if banff_status:
            files.write_listings({banff_status: banff.located_status(found.changes)})
    return LocateResult(found.records, found.errors)


class ImputedFiles(NamedTuple):
    """Where one imputation is written."""

    data: Path
    log: Path
    report: Path | None
    banff_status: Path | None
    status: Path | None = None  # a flag for each cell

    def numbered(self, draw: int, is_folder: bool) -> "ImputedFiles":
        """The names for one of several imputations: out.csv becomes out.1.csv, and a folder out.1."""
        data, log, *others = (
            path and path.with_name(f"{endings.stem(path)}.{draw}{endings.full_ending(path)}")
            for path in self
        )
        assert data and log
        return ImputedFiles(
            self.data.with_name(f"{self.data.name}.{draw}") if is_folder else data, log, *others
        )


def impute_files(
    files: FileJob, progress: Progress, targets: Mapping[int | None, ImputedFiles], resume: bool
) -> list[Edited]:
    """Impute the data once for each draw in `targets`. A single imputation has the draw None."""
    dataset = files.dataset
    all_targets = list(targets.values())
    listings = [path for own in all_targets for path in (own.log, own.banff_status, own.status)]
    reports = [own.report for own in all_targets]
    files.will_write(*(own.data for own in all_targets if not dataset.is_folder), *reports, listings=listings)
    for own in all_targets:
        if dataset.is_folder:
            others = filter(None, [*listings, *reports, files.request.audit])
            check_folder(own.data, dataset, [*files.input_files, *others])
        else:
            dataset.table.check_target(own.data)
    results = []
    with files.running(progress, all_targets[0].data) as job:
        tasks = Task.EDIT
        if any(reports) and profiling.amounts(job):  # the charts of outliers and errors need an amount
            tasks |= Task.FLAG_OUTLIERS | Task.EXPECT_ERRORS
        checkpoints = files.checkpoints(all_targets[0].data, resume, tasks)
        for draw, target in targets.items():
            counting = tasks | Task.COUNT_CORRECTABLE if draw in (None, 1) else tasks
            result = job.edit(counting, draw=draw, checkpoints=checkpoints)
            _write_imputation(files, job, result, target)
            results.append(result)
    return results


def _detection(job: Job, result: Edited) -> Detection | None:
    """The outliers and the expected errors, if the data were screened."""
    if result.ledger.suspects is None:
        return None
    return Detection(job.flags(result.ledger), select(result.ledger, result.records, None, None))


def _write_imputation(files: FileJob, job: Job, result: Edited, targets: ImputedFiles) -> None:
    dataset = files.dataset
    rules = files.rules
    request = files.request
    effects = None
    if targets.report:
        detection = _detection(job, result)
        marked = marked_outliers(detection.outliers.flags)["row"].tolist() if detection else []
        effects = profiling.effects(job, result, changed_fields(result, rules), marked)
        page = impute_page(result, effects, detection, request.data, request.donors)
        files.stage(targets.report).write_bytes(page.encode(errors="replace"))
    logged = replace(result, changes=dataset.old_as_typed(result.changes))
    if dataset.is_folder:
        write_parts(dataset, result.changes, files.stage_folder(targets.data), job.workers)
    elif targets.data.suffix.lower() in endings.XLSX:
        noted = sheets.noted_changes(logged, rules, request.donors)
        totals = effects.totals if effects else profiling.totals(job, result)
        dataset.table.write(
            files.stage(targets.data), noted, sheets=sheets.impute_sheets(logged, rules, totals)
        )
    else:
        dataset.table.write(files.stage(targets.data), result.changes)
    files.write_listings({targets.log: logged.changes})
    if targets.banff_status:
        files.write_listings({targets.banff_status: banff.imputed_status(result.changes)})
    if targets.status:
        write_cell_flags(files.stage(targets.status), dataset, job, result)
