"""The commands that run a job on data: `check`, `locate`, `impute`, `explain`, `outliers` and `review`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from editcheck.base.errors import DataError, EditcheckError, RuleError
from editcheck.cli.console import check_page, progress_bars, read_with_notices, say, say_json
from editcheck.cli.parameters import option, read_options, with_options
from editcheck.options import Directing, Files, Request, Running, Settings
from editcheck.tables import endings

if TYPE_CHECKING:
    from editcheck.rules import RuleSet
    from editcheck.runs.file_job import FileJob

Report = Annotated[Path | None, option("FILE.html", "Also write a report as one web page.")]
BanffStatus = Annotated[Path | None, option("FILE", "Also write Banff's status table.")]


@with_options
def check(
    *,
    output: Annotated[
        Path | None,
        option(
            "FAILURES", "A line for each failure; as .xlsx, the data with them coloured.", "--output", "-o"
        ),
    ] = None,
    flagged: Annotated[Path | None, option("FILE", "A line for each record that a `warn` flags.")] = None,
    report: Report = None,
    request: Request,
) -> None:
    """Find the records that break the rules, as the data came.

    The exit status is 0 if all records pass, and 1 if some fail.

    Example: editcheck check survey.csv -r rules.txt -o failures.xlsx
    """
    from editcheck.report import editing
    from editcheck.report.editing import previous_text
    from editcheck.runs.operations import check_files

    files = open_job(request)
    check_page(report)
    with progress_bars() as progress:
        result = check_files(files, progress, output=output, flagged=flagged, report=report)
    result = files.with_counts(result)
    if request.of(Running).json:
        say_json(result.to_dict())
    else:
        say(editing.check_text(result, files.rules) + previous_text(result.previous))
        say(editing.files_text({"Failures": output, "Flagged records": flagged, "Report": report}), end="")
    raise typer.Exit(int(bool(result.failed or result.broken_asserts)))


@with_options
def locate(
    *,
    data: Path,
    output: Annotated[
        Path | None,
        option("ERRORS", "A line for each failing record; by default <data>.errors.csv.", "--output", "-o"),
    ] = None,
    banff_status: BanffStatus = None,
    request: Request,
) -> None:
    """Find the most plausible least-cost set of fields to change in each failing record.

    The exit status is 0 if each has one, and 1 if some are left unresolved.

    Example: editcheck locate survey.csv -r rules.txt -o errors.xlsx
    """
    from editcheck.report import editing
    from editcheck.report.editing import previous_text
    from editcheck.runs.operations import locate_files

    files = open_job(request)
    output = output or beside(data, ".errors.csv")
    with progress_bars() as progress:
        result = locate_files(files, progress, output=output, banff_status=banff_status)
    result = files.with_counts(result)
    if request.of(Running).json:
        say_json(result.to_dict())
    else:
        say(editing.locate_text(result, files.rules) + previous_text(result.previous))
        say(editing.files_text({"Errors": output, "Status table": banff_status}), end="")
    raise typer.Exit(int(result.unresolved > 0))


@with_options
def impute(
    *,
    data: Path,
    output: Annotated[
        Path | None, option("OUT", "The imputed data; by default <data>.imputed.<ending>.", "--output", "-o")
    ] = None,
    log: Annotated[
        Path | None, option("CHANGES", "A line for each changed cell; by default <data>.changes.csv.")
    ] = None,
    draws: int | None,
    report: Report = None,
    status: Annotated[
        Path | None, option("FILE", "Also write a flag for each cell, laid out like the data.")
    ] = None,
    banff_status: BanffStatus = None,
    request: Request,
) -> None:
    """Impute the failing records: change a least-cost set of fields, to values from similar records.

    The exit status is 0 if every record then passes, and 1 if some are left unresolved, as they came.

    Example: editcheck impute survey.xlsx -r rules.txt --by region --report report.html
    """
    from editcheck.report import editing
    from editcheck.report.editing import previous_text
    from editcheck.runs.operations import ImputedFiles, impute_files, warn_of_stale_draws

    files = open_job(request)
    ending = "" if files.dataset.is_folder else files.dataset.table.default_ending
    output = output or beside(data, f".imputed{ending}")
    log = log or beside(data, ".changes.csv")
    check_page(report)
    single = ImputedFiles(output, log, report, banff_status, status)
    targets: dict[int | None, ImputedFiles] = {None: single}
    if draws:
        targets = {draw: single.numbered(draw, files.dataset.is_folder) for draw in range(1, draws + 1)}
    with progress_bars() as progress:
        results = list(map(files.with_counts, impute_files(files, progress, targets)))
    if draws:
        warn_of_stale_draws(single, draws, files.dataset.is_folder)
    if request.of(Running).json:
        say_json(
            results[0].to_dict() | ({"draws": [result.to_dict() for result in results]} if draws else {})
        )
    else:
        text = (
            editing.draws_text(results, files.rules)
            if draws
            else editing.impute_text(results[0], files.rules)
        )
        say(text + previous_text(results[0].previous))
        names = [_first_to_last(paths) for paths in zip(*targets.values(), strict=True)]
        titles = "Data", "Changes", "Report", "Status table", "Cell flags"
        say(editing.files_text(dict(zip(titles, names, strict=False))), end="")
    raise typer.Exit(int(any(result.unresolved for result in results)))


def _first_to_last(paths: tuple[Path | None, ...]) -> str:
    """Name the files of one kind, of which each draw has one. It is empty if they were not asked for."""
    if paths[0] is None:
        return ""
    return f"{paths[0]} to {paths[-1]}" if len(paths) > 1 else str(paths[0])


@with_options
def explain(
    *,
    id: str | None,
    row: Annotated[int, option("N", "The record's row among the data rows, from 1.", min=1)],
    request: Request,
) -> None:
    """Show one record's broken rules, the least-cost sets that compete, the choice and its donor.

    Give the options that `impute` got, to see the choice that it made.

    Example: editcheck explain survey.csv --row 17
    """
    from editcheck.editing.results import previous_entry
    from editcheck.report.explanation import explanation_text

    if request.of(Settings).max_donor_uses:
        raise EditcheckError(
            "with --max-donor-uses a donor depends on the records before; see the log of `impute`."
        )
    files = open_job(request)
    with progress_bars() as progress, files.running(progress) as job:
        record = job.record_at(row)
        explanation = job.explain(record)
    if request.of(Running).json:
        say_json(explanation.to_dict() | previous_entry(files.previous_counts))
    else:
        say(explanation_text(explanation, record[id].iloc[0] if id else None))


@partial(with_options, early=("fields", "by", "design_weight"))
def outliers(
    *,
    data: Path,
    rules: Path | None,
    output: Annotated[
        Path | None,
        option("FLAGS", "A line for each suspect cell; by default <data>.flags.csv.", "--output", "-o"),
    ] = None,
    request: Request,
) -> None:
    """List the suspect cells, the most suspect first, as FTI (to impute) or FTE (to learn nothing from).

    Rules are used if there are any. The exit status is 0, whatever is found. `impute --flags` reads the list.

    Example: editcheck outliers february.csv --id firm --previous january.csv -o flags.xlsx
    """
    from editcheck.report.editing import files_text, outliers_text
    from editcheck.runs.dataset import all_columns
    from editcheck.runs.file_job import FileJob
    from editcheck.runs.outliers import find_outliers, outlier_plan

    reading = read_options(request)
    plan, fields, parameters = outlier_plan(
        request, rules_if_any(data, rules), lambda: all_columns(data, reading)
    )
    files = FileJob(plan, reading)
    output = output or beside(data, ".flags.csv")
    files.will_write(listings=[output])
    with progress_bars() as progress, files.running(progress, output) as job:
        result = files.with_counts(find_outliers(job, fields, parameters))
        files.write_listings({output: result.flags})
    if request.of(Running).json:
        say_json(result.to_dict())
    else:
        say(outliers_text(result, files.rules))
        say(files_text({"Flags": output}), end="")


@with_options
def review(
    *,
    data: Path,
    output: Annotated[
        Path | None,
        option(
            "WORKLIST", "A line for each doubtful cell; by default <data>.worklist.xlsx.", "--output", "-o"
        ),
    ] = None,
    top: int | None,
    accuracy: float | None,
    fields: tuple[str, ...],
    request: Request,
) -> None:
    """List the records that are expected to leave the most error in the totals after `impute`.

    Give the options that `impute` will get; --by also names the domains whose totals matter. A reviewer
    fills in the column `decision`, and `impute --decisions` follows it. The exit status is 0.

    Example: editcheck review survey.csv --id firm --design-weight weight --top 50 -o worklist.xlsx
    """
    from editcheck.report.editing import review_text
    from editcheck.runs.operations import review_files

    files = open_job(request)
    output = output or beside(data, ".worklist.xlsx")
    with progress_bars() as progress:
        result = review_files(files, progress, output=output, top=top, accuracy=accuracy, fields=fields)
    if request.of(Running).json:
        say_json(result.to_dict())
    else:
        say(review_text(result, files.rules, output, request.of(Directing).decisions or []))


def open_job(request: Request) -> "FileJob":
    """Read the rules and the user's tables, and open the data."""
    from editcheck.runs.file_job import FileJob
    from editcheck.runs.preparing import plan_for

    files = request.of(Files)
    return FileJob(plan_for(request, find_rules(files.data, files.rules)), read_options(request))


def find_rules(data: Path, named: Path | None) -> "RuleSet":
    """Read the rules that were named, or else those in the usual places."""
    if (rules := rules_if_any(data, named)) is None:
        raise RuleError(
            f"no rules were found: there is no {beside(data, '.rules.txt')} and no rules.txt. "
            f"Name the rule file with -r, or draft one with `editcheck init {data}`."
        )
    return rules


def rules_if_any(data: Path, named: Path | None) -> "RuleSet | None":
    """As `find_rules`, for a command that can do without."""
    if not data.exists():
        raise DataError(f"there is no file {data}. Check the name and the folder.")
    if (path := named or _default_rules(data)) is None:
        return None
    rules = read_with_notices(path)
    if not rules.fields:
        raise RuleError(f"{path} declares no field. Draft the declarations with `editcheck init {data}`.")
    return rules


def _default_rules(data: Path) -> Path | None:
    """The first of the usual places that has rules. The choice is printed."""
    for_data = beside(data, ".rules.txt")
    shared = [beside(data, "").with_name("rules.txt"), Path("rules.txt")]
    in_book = data.suffix.lower() in endings.WORKBOOKS and not for_data.is_file() and _has_rule_sheet(data)
    for path in [for_data, *([data] if in_book else []), *shared]:
        if path.is_file():
            say(f"Rules: {path}" + (" (the sheet 'rules')" if path == data else ""), aside=True)
            return path
    return None


def beside(data: Path, ending: str) -> Path:
    """The path in the data's folder that has the data's stem and this ending."""
    named = data if data.name not in ("", "..") else data.resolve()
    return named.with_name((named.name if named.is_dir() else endings.stem(named)) + ending)


def _has_rule_sheet(book: Path) -> bool:
    from editcheck.tables import sheet_names

    return any(name.strip().casefold() == "rules" for name in sheet_names(book))
