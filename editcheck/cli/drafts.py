"""What `init` and `suggest` share: both write a rule file for a data file."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from editcheck.base.errors import EditcheckError
from editcheck.tables.options import ReadOptions
from editcheck.tables.output import check_outputs


def check_rule_file(target: Path, inputs: Sequence[Path], *, force: bool, advice: str = "") -> None:
    """Refuse to write rules over an input, as a workbook, or without `force` over an existing file.

    `advice` is a further sentence on what to do about an existing file.
    """
    from editcheck.tables import endings

    check_outputs([target], inputs)
    if target.suffix.lower() in endings.WORKBOOKS:
        raise EditcheckError(
            "the draft is text: end its name in .txt. `editcheck convert` makes a workbook of it."
        )
    if target.exists() and not force:
        refusal = f"{target} is already there. Name another file with -o, or replace it with --force."
        raise EditcheckError(f"{refusal} {advice}".rstrip())


def usual_sheet(workbook: Path, fields: Iterable[str], reading: ReadOptions) -> str:
    """The sheet that the other commands would choose for these fields."""
    from editcheck.tables import Wanted
    from editcheck.tables.excel.reading import find_sheet

    wanted = [Wanted(name, False) for name in fields]
    return find_sheet(workbook, None, wanted, replace(reading, sheet=None)).name
