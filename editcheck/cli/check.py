"""`editcheck check`: the records that break the rules."""

from pathlib import Path
from typing import Annotated

import typer

from editcheck.cli.console import say, say_json
from editcheck.cli.groups import Reading, Report, Running, Source, option, with_groups


@with_groups
def check(
    *,
    source: Source,
    output: Annotated[
        Path | None,
        option(
            "FAILURES", "A line for each failure; as .xlsx, the data with them coloured.", "--output", "-o"
        ),
    ] = None,
    flagged: Annotated[Path | None, option("FILE", "A line for each record that a `warn` flags.")] = None,
    report: Report = None,
    running: Running,
    reading: Reading,
) -> None:
    """Find the records that break the rules, as the data came.

    The exit status is 0 if all records pass, and 1 if some fail.

    Example: editcheck check survey.csv -r rules.txt -o failures.xlsx
    """
    from editcheck.cli.task import Request, Task
    from editcheck.report import editing, sheets

    task = Task(Request("check", source, reading, running))
    task.will_write(listings=[output, flagged], page=report)
    book = output if output and output.suffix.lower() == ".xlsx" and not task.dataset.is_folder else None
    if book:
        task.dataset.table.check_target(book)
    with task.running(output) as passes:
        result = passes.check()
        task.write_listings({None if book else output: result.failures, flagged: result.flagged})
        if book:
            marks = sheets.offending_cells(result, task.rules, passes.household_rows())
            task.dataset.table.mark(task.stage(book), marks, sheets=sheets.check_sheets(result, task.rules))
        if report:
            from editcheck.report.editing_pages import check_page, suspect_fields
            from editcheck.runs.profiling import profile

            found = profile(passes, suspect_fields(result, task.rules))
            task.stage(report).write_bytes(check_page(found, source.data).encode(errors="replace"))
    if running.json:
        say_json(result.to_dict())
    else:
        say(editing.check_text(result, task.rules))
        say(editing.files_text({"Failures": output, "Flagged records": flagged, "Report": report}), end="")
    raise typer.Exit(int(result.failed > 0))
