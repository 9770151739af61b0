"""`editcheck locate`: the least-cost set of fields to change in each failing record."""

from pathlib import Path
from typing import Annotated

import typer

from editcheck.cli.console import say, say_json
from editcheck.cli.groups import BanffStatus, Locating, Reading, Resume, Running, Source, option, with_groups


@with_groups
def locate(
    *,
    source: Source,
    output: Annotated[
        Path | None,
        option("ERRORS", "A line for each failing record; by default <data>.errors.csv.", "--output", "-o"),
    ] = None,
    banff_status: BanffStatus = None,
    locating: Locating,
    resume: Resume = False,
    running: Running,
    reading: Reading,
) -> None:
    """Find the most plausible least-cost set of fields to change in each failing record.

    The exit status is 0 if each has one, and 1 if some are left unresolved.

    Example: editcheck locate survey.csv -r rules.txt -o errors.xlsx
    """
    from editcheck.cli.inputs import beside
    from editcheck.cli.task import Request, Task
    from editcheck.editing.results import LocateResult
    from editcheck.report import banff, editing

    task = Task(Request("locate", source, reading, running, locating))
    output = output or beside(source.data, ".errors.csv")
    task.will_write(listings=[output, banff_status])
    with task.running(output) as passes:
        found = task.mend(passes, output, resume, logged=banff_status is not None)
        task.write_listings({output: found.errors})
        if banff_status:
            task.write_listings({banff_status: banff.located_status(found.changes)})
    result = LocateResult(found.records, found.errors)
    if running.json:
        say_json(result.to_dict())
    else:
        say(editing.locate_text(result, task.rules))
        say(editing.files_text({"Errors": output, "Status table": banff_status}), end="")
    raise typer.Exit(int(result.unresolved > 0))
