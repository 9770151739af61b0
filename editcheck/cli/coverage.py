"""`editcheck coverage`: the share of all possible answers that the rules exclude."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from editcheck.base.errors import EditcheckError
from editcheck.base.words import counted
from editcheck.cli.console import JsonFlag, progress_bars, say, say_json


def coverage(
    rules: Annotated[Path, typer.Argument(metavar="RULES", help="The rule file.")],
    disjoint: Annotated[
        Path | None,
        typer.Option(metavar="OUT", help="Write equivalent edits of which no two fire on one record."),
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Count the answer patterns that pass, and those that each rule excludes.

    A pattern gives each field a category, a range of numbers that no rule cuts, or an allowed blank.
    The rules may test categories, and compare one number with a constant.

    Example: editcheck coverage rules.txt --disjoint disjoint.txt
    """
    from editcheck.report.validation.coverage import as_json, as_text
    from editcheck.rules import read_rules
    from editcheck.rules.parsing.files import is_workbook
    from editcheck.tables.output import check_outputs, write_text
    from editcheck.validation.coverage import coverage as measure
    from editcheck.validation.coverage import disjoint_edits, with_edits

    ruleset = read_rules(rules)
    edits = None
    if disjoint:
        if is_workbook(disjoint):
            raise EditcheckError(
                "--disjoint writes text. Name a .txt file; `editcheck convert` makes a workbook."
            )
        check_outputs([disjoint], map(Path, ruleset.files + ruleset.tables))
        edits = disjoint_edits(ruleset)
    with progress_bars() as progress:
        found = measure(ruleset, progress)
    if disjoint and edits is not None:
        write_text(disjoint, with_edits(ruleset, edits, disjoint.parent))
    if json:
        sys.set_int_max_str_digits(0)  # a count may exceed Python's default limit on printed digits
        say_json(as_json(found) | {"disjoint": None if edits is None else len(edits)})
    else:
        say(as_text(found))
        if edits is not None:
            say(f"\nWrote {counted(len(edits), 'disjoint edit')} to {disjoint}.")
    raise typer.Exit(0 if found.passing else 1)
