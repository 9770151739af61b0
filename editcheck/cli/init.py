"""`editcheck init`: draft the field declarations from a data file."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from editcheck.base.errors import DataError
from editcheck.base.words import counted
from editcheck.cli.console import say, say_json
from editcheck.cli.drafts import check_rule_file, usual_sheet
from editcheck.cli.parameters import read_options, with_options
from editcheck.options import Request
from editcheck.tables.output import write_text

CHUNK_ROWS = 200_000
"""The rows that are read at a time, so that a file of any size fits in memory."""


@with_options
def init(
    *,
    data: Annotated[Path, typer.Argument(metavar="DATA", help="The data file.")],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="The draft; by default <stem>.rules.txt."),
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace a rule file that is already there.")
    ] = False,
    request: Request,
    json: bool,
) -> None:
    """Draft the field declarations from the data, ready to edit.

    Ids and free text are left out. The labels and missing values of an SPSS, Stata or SAS file are used.

    Example: editcheck init survey.xlsx
    """
    from editcheck.discovery import draft_fields
    from editcheck.tables import endings, open_table

    reading = read_options(request)
    table = open_table(data, None, reading)
    target = output or data.with_name(f"{endings.stem(data)}.rules.txt")
    check_rule_file(target, [data], force=force)
    draft = draft_fields(table.chunks(CHUNK_ROWS), data.name, variables=table.variables)
    if table.sheet is not None and draft.fields:
        # The other commands choose the sheet by the fields' names, and must find the one that was drafted.
        usual = usual_sheet(data, draft.fields, reading)
        if usual != table.sheet and reading.sheet is None:
            say(
                f"The draft is of sheet '{usual}', which the other commands read; "
                f"'{table.sheet}' would fit too, and --sheet picks one.",
                aside=True,
            )
            table = open_table(data, None, replace(reading, sheet=usual))
            draft = draft_fields(table.chunks(CHUNK_ROWS), data.name)
        elif usual != table.sheet:
            say(
                f"Give --sheet \"{table.sheet}\" to the other commands too, or they read '{usual}'.",
                aside=True,
            )
    if not table.records:
        raise DataError(f"{table.where} has no records below its header, so there is nothing to draft from.")
    if not draft.fields and not draft.left_out:
        raise DataError(
            f"{table.where} has no column with a name of its own. Give each column one, "
            "or name the header with --header-row."
        )
    write_text(target, draft.text)
    if json:
        say_json({"records": table.records, "fields": draft.fields, "left_out": draft.left_out})
        return
    say(f"Drafted {len(draft.fields):,} of {counted(len(table.columns), 'column')} as fields in {target}.")
    for reason in dict.fromkeys(draft.left_out.values()):
        names = [name for name, why in draft.left_out.items() if why == reason]
        say(f"Left out as {reason}: {', '.join(names)}")
    if "dates" in draft.left_out.values():
        say("Those dates do not show which part is the day. A comment in the draft says what to write.")
    for chosen, decision in (
        (draft.fixed, "Fixed, as part of the sample's design"),
        (draft.nonresponse, "Blanks taken for nonresponse, and so to be imputed"),
        (draft.strays, "Values without a label taken for errors, and so to be replaced"),
        (draft.unsettled, "Codes kept as answers, though they may mean none"),
    ):
        if chosen:
            say(f"{decision}: {', '.join(chosen)}")
    if draft.optional:
        say(
            f"Blanks are kept in {counted(len(draft.optional), 'field')}, since they may be skips. "
            "To have them imputed, remove 'optional'."
        )
    say(
        f"The draft accepts the data as they are, except for {'those values, ' if draft.strays else ''}"
        "missing answers and unreadable cells. "
        "Narrow its domains, add rules, and run `editcheck check`."
    )
