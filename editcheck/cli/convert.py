"""`editcheck convert`: rules between text and workbook, from questionnaires, R and Banff, and to R."""

import logging
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from enum import StrEnum
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from editcheck.base.errors import DataError, EditcheckError
from editcheck.base.words import counted
from editcheck.cli.console import say, say_json
from editcheck.cli.parameters import read_options, with_options
from editcheck.options import Request
from editcheck.tables import Outputs, ReadOptions, check_outputs

if TYPE_CHECKING:
    from editcheck.convert.result import Conversion
    from editcheck.convert.sample import Sample
    from editcheck.rules.model import RuleSet

SHOWN = 30
"""The most warnings that are printed."""
_NOT_RULE_FILES = (".xlsm", ".xls", ".ods", ".csv", ".tsv", ".docx", ".parquet")
"""Endings that promise a format in which rules cannot be written."""


class SourceTool(StrEnum):
    validate = "validate"
    editrules = "editrules"
    dcmodify = "dcmodify"
    banff = "banff"
    xlsform = "xlsform"
    redcap = "redcap"


class Target(StrEnum):
    validate = "validate"


class _Particulars(NamedTuple):
    """The options that go with one source tool."""

    weights: Path | str
    accept_negative: bool
    events: Path | None
    household: str


@with_options
def convert(
    *,
    rules: Annotated[
        Path, typer.Argument(metavar="RULES", help="The rule file, workbook or questionnaire to read.")
    ],
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="FILE", help="A workbook if it ends in .xlsx, else text."),
    ],
    tool: Annotated[
        SourceTool | None, typer.Option("--from", case_sensitive=False, help="The tool that RULES is for.")
    ] = None,
    to: Annotated[
        Target | None, typer.Option(case_sensitive=False, help="Write YAML for this R package.")
    ] = None,
    data: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Data that show the types which the source leaves open."),
    ] = None,
    accept_negative: Annotated[
        bool, typer.Option("--accept-negative", help="Banff's option: variables may be negative.")
    ] = False,
    weights: Annotated[
        str | None,
        typer.Option(metavar="TEXT", help='Banff\'s weights, as "x=1.5; y=2;", or a file that holds them.'),
    ] = None,
    events: Annotated[
        Path | None, typer.Option(metavar="FILE", help="REDCap's table of the forms that each event has.")
    ] = None,
    household: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="For an XLSForm's repeat: the column that names the interview."),
    ] = None,
    request: Request,
    json: bool,
) -> None:
    """Convert rules between text and workbook, from a questionnaire, R or Banff, or to R.

    What cannot be carried over is kept as a comment and listed, and the exit status is then 1.

    \b
    Example: editcheck convert rules.txt -o rules.xlsx
             editcheck convert form.xlsx --from xlsform --data export.csv -o rules.txt
             editcheck convert rules.yaml --from validate --data survey.csv -o rules.txt
    """
    options = read_options(request)
    workbook = output.suffix.lower() == ".xlsx"
    for wrong, message in (
        (tool and to, "--from and --to cannot go together. Convert in two steps."),
        (data and not tool, "--data goes with --from."),
        (options != ReadOptions() and not data, "the options for reading a data file go with --data."),
        (
            (accept_negative or weights) and tool != SourceTool.banff,
            "--accept-negative and --weights go with --from banff.",
        ),
        (events and tool != SourceTool.redcap, "--events goes with --from redcap."),
        (household and tool != SourceTool.xlsform, "--household goes with --from xlsform."),
        (
            output.suffix.lower() in _NOT_RULE_FILES,
            f"rules cannot be written as {output.suffix}. Use .txt or .xlsx.",
        ),
        (to and workbook, "--to validate writes YAML. Name a .yaml file."),
    ):
        if wrong:
            raise EditcheckError(message)
    weights_file = Path(weights) if weights and "=" not in weights else None
    check_outputs([output], [path for path in (rules, data, weights_file, events) if path])
    if tool:
        samples = _samples(data, options, tool) if data else {}
        particulars = _Particulars(weights_file or weights or "", accept_negative, events, household or "")
        result = _from_other_tool(rules, tool, samples, particulars)
    else:
        result = _from_ours(rules, to, None if workbook else output.parent)
    check_outputs([output], map(Path, result.files))
    content = _workbook(result, output, converted=bool(tool)) if workbook else result.text.encode("utf-8")
    with Outputs() as outputs:
        outputs.stage(output).write_bytes(content)
    _report(result, output, json)
    raise typer.Exit(1 if result.problems else 0)


def _samples(data: Path, options: ReadOptions, tool: SourceTool) -> dict[str, "Sample"]:
    """The data by the name of their sheet. The export of a form may have a sheet for each repeat."""
    from editcheck.convert.questionnaires.form import REDCAP_CODES
    from editcheck.convert.sample import Sample
    from editcheck.tables import Wanted, open_table, sheet_names

    def sample(options: ReadOptions) -> Sample:
        table = open_table(data, None, options)
        if tool == SourceTool.redcap and table.delimiter:  # as typed, since each field has its decimal mark
            names = [name for name, count in Counter(table.columns).items() if name and count == 1]
            table = open_table(data, [Wanted(name, numeric=False) for name in names], options)
        return Sample(table.read(), partial(_suspects, data, options))

    if tool == SourceTool.redcap:  # the rules declare these codes, which --na then leaves as they stand
        others = (code for code in options.na if code.rpartition("=")[2] not in REDCAP_CODES)
        options = replace(options, na=tuple(others))
    found = {}
    for sheet in sheet_names(data) if tool == SourceTool.xlsform and options.sheet is None else ():
        with suppress(DataError):  # an empty sheet, or a chart
            found[sheet] = sample(replace(options, sheet=sheet))
    return found or {"": sample(options)}


def _suspects(data: Path, options: ReadOptions, rules: "RuleSet") -> Mapping[str, tuple[int, int]]:
    """The rules that `check` would call suspect."""
    from editcheck.editing.records.whole_file import poll_chunk, with_spellings_of
    from editcheck.editing.steps.check import check_chunk
    from editcheck.runs.dataset import wanted_columns
    from editcheck.tables import open_table

    # What there is to say about the cells is said by `check`, with lines of the finished rule file.
    logging.disable(logging.WARNING)
    try:
        frame = open_table(data, wanted_columns(rules), options).read()
        return check_chunk(frame, with_spellings_of(rules, [poll_chunk(frame, rules.fields)])).suspect_rules
    finally:
        logging.disable(logging.NOTSET)


def _from_other_tool(
    path: Path, tool: SourceTool, samples: dict[str, "Sample"], particulars: _Particulars
) -> "Conversion":
    from editcheck.convert.banff import from_banff
    from editcheck.convert.questionnaires.redcap import from_redcap
    from editcheck.convert.questionnaires.xlsform import from_xlsform
    from editcheck.convert.r.rules import from_r
    from editcheck.rules import parse_rules
    from editcheck.rules.parsing import files

    sample = next(iter(samples.values()), None)
    weights = particulars.weights
    if tool == SourceTool.xlsform:
        result = from_xlsform(path, samples, particulars.household)
    elif tool == SourceTool.redcap:
        result = from_redcap(path, sample, particulars.events)
    elif tool == SourceTool.banff:
        text = files.read_text(weights)[0] if isinstance(weights, Path) else weights
        result = from_banff(path, sample, weights=text, accept_negative=particulars.accept_negative)
    else:
        result = from_r(path, sample, package=tool.value)
    parse_rules(result.text, name="the converted rules")  # never write what cannot be read back
    return result


def _from_ours(path: Path, to: Target | None, folder: Path | None) -> "Conversion":
    """Convert an editcheck rule file. `folder` is where a text output goes; it is None for a workbook."""
    from editcheck.convert.r.to_validate import to_validate
    from editcheck.convert.result import Conversion
    from editcheck.rules import read_rules, without_rules

    rules = read_rules(path)
    count = len(rules.statements)
    result = to_validate(rules) if to else Conversion(rules=count, files=rules.files)
    result.files += rules.tables
    if folder and not to:
        result.text = without_rules(rules, (), folder=folder)
    result.notices += rules.notices
    return result


def _workbook(result: "Conversion", output: Path, *, converted: bool) -> bytes:
    """The rules as a workbook. Rules converted from another tool go through a temporary text file."""
    from editcheck.rules import read_rules
    from editcheck.rules.excel.writing import workbook_bytes

    if not converted:
        return workbook_bytes(read_rules(result.files[0]), output.parent)
    with TemporaryDirectory() as folder:
        text = Path(folder, "rules.txt")
        text.write_text(result.text, encoding="utf-8")
        return workbook_bytes(read_rules(text), output.parent)


def _report(result: "Conversion", output: Path, json: bool) -> None:
    for notice in result.notices[:SHOWN]:
        say(f"Warning: {notice}", aside=True)
    if len(result.notices) > SHOWN:
        say(f"Warning: and {len(result.notices) - SHOWN:,} more like these.", aside=True)
    if json:
        say_json({"output": str(output), "rules": result.rules, "not_converted": result.problems})
        return
    say(f"Wrote {counted(result.rules, 'rule')} to {output}.")
    if result.problems:
        say(f"Not carried over, or not exactly ({len(result.problems):,}); the file has them as comments:")
        for problem in result.problems:
            say(f"  {problem}")
