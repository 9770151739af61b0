"""`editcheck impute`: the data with every failing record mended."""

from pathlib import Path
from typing import Annotated

import typer

from editcheck.cli.console import say, say_json
from editcheck.cli.groups import (
    BanffStatus,
    Donating,
    Locating,
    Reading,
    Report,
    Resume,
    Running,
    Source,
    option,
    with_groups,
)


@with_groups
def impute(
    *,
    source: Source,
    output: Annotated[
        Path | None, option("OUT", "The mended data; by default <data>.imputed.<ending>.", "--output", "-o")
    ] = None,
    log: Annotated[
        Path | None, option("CHANGES", "A line for each changed cell; by default <data>.changes.csv.")
    ] = None,
    report: Report = None,
    banff_status: BanffStatus = None,
    locating: Locating,
    donating: Donating,
    resume: Resume = False,
    running: Running,
    reading: Reading,
) -> None:
    """Mend the failing records: change a least-cost set of fields, to values from similar records.

    The exit status is 0 if every record then passes, and 1 if some are left unresolved, as they came.

    Example: editcheck impute survey.xlsx -r rules.txt --by region --report report.html
    """
    from editcheck.cli.inputs import beside
    from editcheck.cli.task import Request, Task
    from editcheck.report import banff, editing, sheets
    from editcheck.runs.folders import check_folder, write_parts
    from editcheck.tables import endings

    task = Task(Request("impute", source, reading, running, locating, donating))
    dataset, rules = task.dataset, task.rules
    output = output or beside(
        source.data, ".imputed" + ("" if dataset.is_folder else dataset.table.default_ending)
    )
    log = log or beside(source.data, ".changes.csv")
    task.will_write(None if dataset.is_folder else output, listings=[log, banff_status], page=report)
    if dataset.is_folder:
        check_folder(
            output, dataset, [*task.input_files, *filter(None, [log, banff_status, report, running.audit])]
        )
    else:
        dataset.table.check_target(output)
    with task.running(output) as passes:
        result = task.mend(passes, output, resume, logged=True)
        if dataset.is_folder:
            write_parts(dataset, result.changes, task.stage_folder(output), passes.workers)
        elif output.suffix.lower() in endings.XLSX:
            noted = sheets.noted_changes(result.changes, rules, locating.donors)
            dataset.table.write(task.stage(output), noted, sheets=sheets.impute_sheets(result, rules))
        else:
            dataset.table.write(task.stage(output), result.changes)
        task.write_listings({log: result.changes})
        if banff_status:
            task.write_listings({banff_status: banff.imputed_status(result.changes)})
        if report:
            from editcheck.report.editing_pages import changed_fields, impute_page
            from editcheck.runs.profiling import profile

            found = profile(passes, changed_fields(result, rules), result.changes)
            page = impute_page(result, found, source.data, locating.donors)
            task.stage(report).write_bytes(page.encode(errors="replace"))
    if running.json:
        say_json(result.to_dict())
    else:
        say(editing.impute_text(result, rules))
        files = {"Data": output, "Changes": log, "Report": report, "Status table": banff_status}
        say(editing.files_text(files), end="")
    raise typer.Exit(int(result.unresolved > 0))
