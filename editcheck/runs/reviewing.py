"""What `review` does with files: run the job, and write the worklist without ever replacing decisions."""

from collections.abc import Sequence
from numbers import Real
from pathlib import Path

from editcheck.base.clock import Progress
from editcheck.base.errors import EditcheckError, require_whole
from editcheck.editing.steps.screen.results import ReviewResult
from editcheck.runs.cell_lists.decisions import refuse_overwriting
from editcheck.runs.file_job import FileJob
from editcheck.runs.job import Job
from editcheck.runs.outliers import require_amounts


def check_selection(top: int | None, accuracy: float | None) -> None:
    """Refuse a wrong way to say how many records are wanted."""
    if top is not None and accuracy is not None:
        raise EditcheckError("give either --top or --accuracy: each says where the worklist ends.")
    if top is not None:
        require_whole("top", top, 1)
    if accuracy is not None and not (isinstance(accuracy, Real) and 0 < accuracy < 1):
        raise EditcheckError(
            f"accuracy must be a share between 0 and 1, such as 0.01 for 1%; not {accuracy!r}."
        )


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
