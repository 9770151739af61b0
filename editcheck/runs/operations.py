"""What each editing command does with files: run the job, and write each output that is asked for."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, count
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from editcheck.base.clock import Progress
from editcheck.editing.options import Task
from editcheck.editing.records.batches import records_by_size
from editcheck.editing.results import CheckResult, Edited, LocateResult, located_only
from editcheck.editing.steps.screen.results import ReviewResult
from editcheck.editing.steps.screen.selection import select
from editcheck.evaluation.distributions import first_members
from editcheck.evaluation.profiles import marked_outliers
from editcheck.fields.cells import cell_texts
from editcheck.report import sheets
from editcheck.report.change_log import METHOD_CODES, imputed_status, located_status
from editcheck.report.detection import Detection
from editcheck.rules.model import RuleSet
from editcheck.runs import profiling
from editcheck.runs.dataset import Dataset, check_folder, write_parts
from editcheck.runs.directions import refuse_overwriting
from editcheck.runs.file_job import FileJob
from editcheck.runs.job import Job
from editcheck.runs.partitions import Partition
from editcheck.runs.preparing import require_amounts
from editcheck.tables import Table, Wanted, endings, write_listing
from editcheck.tables.cells import TEXT
from editcheck.tables.csv.streams import delimiter_for, write_delimited
from editcheck.tables.header import find_columns
from editcheck.tables.listing import safe_text

REPORTED = "REP"
"""The flag of a cell that stands as it was reported."""
UNRESOLVED = "UNR"
"""The flag of each cell of a record that was left unresolved."""
FLAGS = (REPORTED, UNRESOLVED, *METHOD_CODES.values())
"""The flags are released with the microdata, so none may ever change its meaning."""

log = logging.getLogger("editcheck")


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
            from editcheck.report.editing_pages import check_page, suspect_fields

            page = check_page(profiling.profile(job, suspect_fields(result, rules)), files.data)
            files.stage(report).write_bytes(page.encode(errors="replace"))
    return result


def locate_files(
    files: FileJob, progress: Progress, *, output: Path, banff_status: Path | None
) -> LocateResult:
    """Locate the errors, and list them in the output."""
    files.will_write(listings=[output, banff_status])
    with files.running(progress, output) as job:
        tasks = Task.LOCATE | Task.LOG if banff_status else Task.LOCATE
        found = job.edit(tasks, checkpoints=files.checkpoints(output, tasks))
        files.write_listings({output: found.errors})
        if banff_status:
            files.write_listings({banff_status: located_status(found)})
    return located_only(found)


class ImputedFiles(NamedTuple):
    """Where one imputation is written."""

    data: Path
    log: Path
    report: Path | None
    banff_status: Path | None
    status: Path | None = None  # a flag for each cell

    def numbered(self, draw: int, is_folder: bool) -> "ImputedFiles":
        """The names for one of several imputations: out.csv becomes out.1.csv, and a folder out.1."""
        data = self.data.with_name(f"{self.data.name}.{draw}") if is_folder else _numbered(self.data, draw)
        report, banff_status, status = [
            _numbered(path, draw) if path else None for path in (self.report, self.banff_status, self.status)
        ]
        return ImputedFiles(data, _numbered(self.log, draw), report, banff_status, status)


def _numbered(path: Path, draw: int) -> Path:
    return path.with_name(f"{endings.stem(path)}.{draw}{endings.full_ending(path)}")


def impute_files(
    files: FileJob, progress: Progress, targets: Mapping[int | None, ImputedFiles]
) -> list[Edited]:
    """Impute the data once for each draw in `targets`. A single imputation has the draw None."""
    dataset = files.dataset
    all_targets = list(targets.values())
    listings = [path for target in all_targets for path in (target.log, target.banff_status, target.status)]
    reports = [target.report for target in all_targets]
    files.will_write(
        *(target.data for target in all_targets if not dataset.is_folder), *reports, listings=listings
    )
    for target in all_targets:
        if dataset.is_folder:
            others = filter(None, [*listings, *reports, files.audit])
            check_folder(target.data, dataset, [*files.input_files, *others])
        else:
            dataset.table.check_target(target.data)
    results = []
    with files.running(progress, all_targets[0].data) as job:
        tasks = Task.EDIT
        if any(reports) and job.amounts:  # the charts of outliers and errors need an amount
            tasks |= Task.FLAG_OUTLIERS | Task.EXPECT_ERRORS
        checkpoints = files.checkpoints(all_targets[0].data, tasks)
        for draw, target in targets.items():
            counting = tasks | Task.COUNT_CORRECTABLE if draw in (None, 1) else tasks
            result = job.edit(counting, draw=draw, checkpoints=checkpoints)
            _write_imputation(files, job, result, target)
            results.append(result)
    return results


def warn_of_stale_draws(single: ImputedFiles, draws: int, is_folder: bool) -> None:
    """Name the files of further draws that an earlier run has left, since `evaluate` would pool them."""
    stale: list[Path] = []
    for draw in count(draws + 1):
        found = [path for path in single.numbered(draw, is_folder) if path and path.exists()]
        if not found:
            break
        stale += found
    if stale:
        log.warning(
            f"an earlier run with more draws has left {', '.join(map(str, stale))}. "
            "Delete them, or they may be combined with this run's draws."
        )


def _detection(job: Job, result: Edited) -> Detection | None:
    """The outliers and the expected errors, if the data were screened."""
    if result.ledger.suspects is None:
        return None
    return Detection(job.flags(result.ledger), select(result.ledger, result.records, None, None))


def _write_imputation(files: FileJob, job: Job, result: Edited, targets: ImputedFiles) -> None:
    dataset = files.dataset
    rules = files.rules
    effects = None
    if targets.report:
        from editcheck.report.editing_pages import changed_fields, impute_page

        detection = _detection(job, result)
        marked = marked_outliers(detection.outliers.flags)["row"].tolist() if detection else []
        effects = profiling.effects(job, result, changed_fields(result, rules), marked)
        page = impute_page(result, effects, detection, files.data, files.donors)
        files.stage(targets.report).write_bytes(page.encode(errors="replace"))
    logged = replace(result, changes=dataset.old_as_typed(result.changes))
    if dataset.is_folder:
        write_parts(dataset, result.changes, files.stage_folder(targets.data), job.workers)
    elif targets.data.suffix.lower() in endings.XLSX:
        noted = sheets.noted_changes(logged, rules, files.donors)
        totals = effects.totals if effects else profiling.totals(job, result)
        dataset.table.write(
            files.stage(targets.data), noted, sheets=sheets.impute_sheets(logged, rules, totals)
        )
    else:
        dataset.table.write(files.stage(targets.data), result.changes)
    files.write_listings({targets.log: logged.changes})
    if targets.banff_status:
        files.write_listings({targets.banff_status: imputed_status(result)})
    if targets.status:
        _write_cell_flags(files.stage(targets.status), dataset, job, result)


def review_files(
    files: FileJob,
    progress: Progress,
    *,
    output: Path,
    top: int | None,
    accuracy: float | None,
    fields: Sequence[str],
) -> ReviewResult:
    """Select the records to review. An output that is a workbook is laid out for a clerk to fill in."""
    require_amounts(files.rules, fields)
    files.will_write(listings=[output])
    refuse_overwriting(output)
    with files.running(progress, output) as job:
        result = job.review(top=top, accuracy=accuracy, fields=fields)
        if output.suffix.lower() == ".xlsx":
            with files.scratch.for_libraries():  # openpyxl first writes each sheet to a temporary file
                _write_workbook(job, result, files.stage(output))
        else:
            files.write_listings({output: result.worklist})
        refuse_overwriting(output)  # someone may have saved it during the run
    return files.with_counts(result)


def _write_workbook(job: Job, result: ReviewResult, target: Path) -> None:
    from editcheck.report.worklist import context_columns, write_worklist

    columns = context_columns(result.worklist, job.rules, job.options, job.id_column)
    records = job.records_as_text(result.worklist["row"].to_numpy() - 1, columns)
    write_worklist(target, result.worklist, records, job.rules)


def _write_cell_flags(target: Path, dataset: Dataset, job: Job, result: Edited) -> None:
    """The file of --status: for each row, its id or else its number, and a flag for each field."""
    headings = _headings(dataset.table, job.rules)
    key = job.id_column or "row"
    names = [f"{key} (id)" if key in {*headings, *headings.values()} else key, *headings.values()]
    chunks = _flag_chunks(dataset, job, result, list(headings))
    ending = endings.format_of(target)
    if ending in endings.PARQUET:
        from pyarrow import parquet

        first = next(chunks)
        with parquet.ParquetWriter(target, pa.table(first, names).schema) as writer:
            for columns in chain([first], chunks):
                writer.write_table(pa.table(columns, names))
    elif ending in endings.TEXT:
        table = dataset.table
        delimiter = delimiter_for(target, table.decimal == "," or table.delimiter == ";")
        texts = ([safe_text(ids, False), *flags] for ids, *flags in chunks)
        write_delimited(target, safe_text(pa.array(names, TEXT), False), texts, delimiter)
    else:  # a workbook is put together in memory
        write_listing(target, pa.concat_tables(pa.table(columns, names) for columns in chunks).to_pandas())


def _headings(table: Table, rules: RuleSet) -> dict[str, str]:
    """The declared fields in the order of the data, each with its heading as the data spell it."""
    wanted = [Wanted(name, False) for name in rules.declared_fields]
    positions = find_columns(table.columns, wanted, table.where)
    return {name: table.columns[positions[name]] for name in sorted(positions, key=positions.__getitem__)}


def _flag_chunks(
    dataset: Dataset, job: Job, result: Edited, fields: Sequence[str]
) -> Iterator[list[pa.Array]]:
    """Yield the key and the flags of each chunk. The parts are read, because they are in the file's order."""
    changes = result.changes
    unresolved = _unresolved_rows(job, result)
    changed_rows = changes["row"].to_numpy()
    changed_fields = pd.Index(fields).get_indexer(changes["field"])
    changed_flags = pd.Index(FLAGS).get_indexer(result.ledger.changes["method"].map(METHOD_CODES))
    words = pa.array(FLAGS, TEXT)
    before = 0
    for frame in (frame for part in dataset.parts for frame in part.frames()):
        rows = np.arange(before + 1, before + len(frame) + 1)
        flags = np.full((len(fields), len(frame)), FLAGS.index(REPORTED), np.int8)
        flags[:, np.isin(rows, unresolved)] = FLAGS.index(UNRESOLVED)
        lines = slice(*np.searchsorted(changed_rows, [before, before + len(frame)], side="right"))
        flags[changed_fields[lines], changed_rows[lines] - before - 1] = changed_flags[lines]
        keys = pa.array(cell_texts(frame[job.id_column]), TEXT) if job.id_column else pa.array(rows)
        yield [keys, *(words.take(column) for column in flags)]
        before += len(frame)


def _unresolved_rows(job: Job, result: Edited) -> np.ndarray:
    """All 1-based rows of the unresolved records. The result lists only a household's first row."""
    listed = result.unresolved_rows["row"].to_numpy()
    if job.rules.group is None or not len(listed):
        return listed
    return np.concatenate(list(job.workers.map("Flagging", _housemates, job.partitions, job.rules, listed)))


def _housemates(partition: Partition, rules: RuleSet, listed: np.ndarray) -> np.ndarray:
    found = []
    for frame in partition.frames():
        rows = frame.index.to_numpy() + 1
        firsts = first_members(records_by_size(rules, frame), len(frame))
        found.append(rows[np.isin(firsts, firsts[np.isin(rows, listed)])])
    return np.concatenate(found)
