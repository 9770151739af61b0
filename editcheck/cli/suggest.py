"""`editcheck suggest`: find the fields and the rules in a data file."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from editcheck.cli.console import read_with_notices, say, say_json
from editcheck.cli.drafts import check_rule_file, usual_sheet
from editcheck.cli.parameters import option, read_options, with_options
from editcheck.options import Request
from editcheck.tables.output import write_text

CHUNK_CELLS = 4_000_000
"""The cells that are read at a time, so that a file of any length and width fits in memory."""


@with_options
def suggest(
    *,
    data: Annotated[Path, typer.Argument(metavar="DATA", help="The data file.")],
    rules: Annotated[
        Path | None, option("FILE", "Your rules. Only what they lack is suggested.", "--rules", "-r")
    ] = None,
    output: Annotated[
        Path | None,
        option("FILE", "By default <stem>.rules.txt, or with -r <stem>.suggested.txt.", "--output", "-o"),
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace a rule file that is already there.")
    ] = False,
    household: str | None,
    time_limit: float | None,
    seed: int,
    request: Request,
    json: bool,
) -> None:
    """Find the fields and the rules that the data follow, but for a few errors.

    Read the rules before you use them: the data cannot prove a rule true.

    Example: editcheck suggest survey.xlsx
    """
    from editcheck.discovery import draft_fields
    from editcheck.discovery.suggesting import Sampler, household_column, suggest_rules
    from editcheck.report.suggestion import suggestion_lines
    from editcheck.tables import endings, open_table

    given = read_with_notices(rules) if rules else None
    reading = read_options(request)
    table = open_table(data, None, reading)
    if given and table.sheet is not None and reading.sheet is None:
        table = open_table(
            data, None, replace(reading, sheet=usual_sheet(data, given.declared_fields, reading))
        )
    target = output or data.with_name(f"{endings.stem(data)}.{'suggested' if given else 'rules'}.txt")
    inputs = [data, *map(Path, given.files + given.tables if given else ())]
    check_rule_file(target, inputs, force=force, advice="To see what it lacks, give it with -r.")
    sampler = Sampler(household_column(household, given), seed)
    chunks = table.chunks(max(CHUNK_CELLS // max(len(table.columns), 1), 1))
    draft = draft_fields(sampler.passing(chunks), data.name, variables=table.variables)
    include = _path_from(target, rules) if rules else None
    result = suggest_rules(draft, sampler, data.name, given=given, include=include, time_limit=time_limit)
    write_text(target, result.text)
    if table.sheet is not None:
        usual = usual_sheet(data, result.rules.declared_fields, reading)
        if usual != table.sheet:
            say(f"Give --sheet \"{table.sheet}\" to the other commands, or they read '{usual}'.", aside=True)
    if json:
        say_json(result.to_dict())
        return
    for line in suggestion_lines(result, str(target), has_households=sampler.group is not None):
        say(line)


def _path_from(target: Path, included: Path) -> str:
    """The path by which the target includes the other file."""
    try:
        return Path(os.path.relpath(included.resolve(), target.resolve().parent)).as_posix()
    except ValueError:  # on Windows, they are on different drives
        return included.resolve().as_posix()
