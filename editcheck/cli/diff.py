"""`editcheck diff`: how a change of the rules changes what passes."""

from pathlib import Path
from typing import Annotated

import typer

from editcheck.cli.console import JsonFlag, progress_bars, read_with_notices, say, say_json
from editcheck.cli.validate import MaxSize, SolverName, SolverOption, TimeLimit


def diff(
    old: Annotated[Path, typer.Argument(metavar="OLD", help="The rule file as it was.")],
    new: Annotated[Path, typer.Argument(metavar="NEW", help="The rule file as it is now.")],
    max_size: MaxSize = 6,
    solver: SolverOption = SolverName.auto,
    time_limit: TimeLimit = None,
    json: JsonFlag = False,
) -> None:
    """Tell whether new rules are the same as the old, stricter, looser or neither, with example records.

    The exit status is 0 if exactly the same records pass, and otherwise 1.

    Example: editcheck diff rules-2024.txt rules-2025.txt
    """
    from editcheck import validation
    from editcheck.report.validation.text import difference_text

    both = read_with_notices(old), read_with_notices(new)
    with progress_bars() as progress:
        found = validation.diff(
            *both, max_size=max_size, solver=solver.value, time_limit=time_limit, progress=progress
        )
    if json:
        say_json(found.to_dict())
    else:
        say(difference_text(found))
    raise typer.Exit(int(found.verdict != "same"))
