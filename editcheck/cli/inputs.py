"""Turns the command-line options of the commands that work on data into a job."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from editcheck.base.errors import DataError, EditcheckError, RuleError
from editcheck.cli.console import read_with_notices, say
from editcheck.cli.groups import Donating, Locating, Running, Source
from editcheck.cli.reading import Reading
from editcheck.editing.options import Options
from editcheck.editing.records.directions import Directions, cell_weights, reviewed_cells
from editcheck.rules import parse_corrections
from editcheck.rules.model import RuleSet
from editcheck.runs.file_job import FileJob, Request
from editcheck.tables import ReadOptions, Wanted, endings, open_table, sheet_names


def open_job(
    command: str,
    source: Source,
    reading: Reading,
    running: Running | None = None,
    locating: Locating | None = None,
    donating: Donating | None = None,
    further: Mapping[str, object] | None = None,
) -> FileJob:
    """Read the rules and the user's tables, and open the data. A command passes the groups that it has.

    `further` holds its other options that can change the result.
    """
    groups = [group for group in (source, reading, locating, donating) if group]
    running = running or Running()
    locating = locating or Locating()
    donating = donating or Donating()
    rules = find_rules(source)
    if locating.correct is not None:
        rules = replace(rules, corrections=parse_corrections(locating.correct))
    request = Request(
        command,
        source.data,
        reading.options,
        rules,
        _editing_options(locating, donating),
        given={name: value for group in groups for name, value in asdict(group).items()}
        | dict(further or {}),
        id_column=source.id,
        directions=_directions(rules, locating.weights, donating.errors),
        donors=locating.donors,
        previous=source.previous,
        flags=locating.flags,
        decisions=locating.decisions or (),
        user_tables={"the weights": locating.weights, "the list of errors": donating.errors},
        jobs=running.jobs,
        scheduler=running.scheduler,
        audit=running.audit,
    )
    return FileJob(request)


def find_rules(source: Source) -> RuleSet:
    """Read the rules that were named, or else those in the usual places."""
    if (rules := rules_if_any(source)) is None:
        raise RuleError(
            f"no rules were found: there is no {beside(source.data, '.rules.txt')} and no rules.txt. "
            f"Name the rule file with -r, or draft one with `editcheck init {source.data}`."
        )
    return rules


def rules_if_any(source: Source) -> RuleSet | None:
    """As `find_rules`, for a command that can do without."""
    if not source.data.exists():
        raise DataError(f"there is no file {source.data}. Check the name and the folder.")
    if (path := source.rules or _default_rules(source.data)) is None:
        return None
    rules = read_with_notices(path)
    if not rules.fields:
        raise RuleError(
            f"{path} declares no field. Draft the declarations with `editcheck init {source.data}`."
        )
    return rules


def _default_rules(data: Path) -> Path | None:
    """The first of the usual places that has rules. The choice is printed."""
    own = beside(data, ".rules.txt")
    shared = [beside(data, "").with_name("rules.txt"), Path("rules.txt")]
    in_book = data.suffix.lower() in endings.WORKBOOKS and not own.is_file() and _has_rule_sheet(data)
    for path in [own, *([data] if in_book else []), *shared]:
        if path.is_file():
            say(f"Rules: {path}" + (" (the sheet 'rules')" if path == data else ""), aside=True)
            return path
    return None


def beside(data: Path, ending: str) -> Path:
    """The path in the data's folder that has the data's stem and this ending."""
    named = data if data.name not in ("", "..") else data.resolve()
    return named.with_name((named.name if named.is_dir() else endings.stem(named)) + ending)


def _has_rule_sheet(book: Path) -> bool:
    return any(name.strip().casefold() == "rules" for name in sheet_names(book))


def _directions(rules: RuleSet, weights_file: Path | None, errors_file: Path | None) -> Directions:
    weights = None
    listed = None
    if weights_file:
        weights = cell_weights(open_table(weights_file, None, ReadOptions()).read(), rules)
    if errors_file:
        wanted = [Wanted("row", True), Wanted("fields", False)]
        listed = reviewed_cells(open_table(errors_file, wanted, ReadOptions()).read(), rules)
    return Directions(weights=weights, listed=listed)


def _editing_options(locating: Locating, donating: Donating) -> Options:
    given: dict[str, Any] = {"time_limit": locating.time_limit, "min_donors": donating.min_donors}
    return Options(
        method=donating.method.value,
        engine=locating.engine.value,
        by=tuple(items(donating.by)),
        match=dict(map(_weighted, items(donating.match))),
        max_donor_uses=donating.max_donor_uses,
        exclude_donors=donating.exclude_donors,
        design_weight=locating.design_weight,
        max_changes=locating.max_changes,
        allow_unusable=locating.allow_unusable,
        seed=locating.seed,
        **{name: value for name, value in given.items() if value is not None},
    )


def items(given: list[str] | None) -> list[str]:
    """The distinct items of an option that may be repeated, and may list several between commas."""
    return list(
        dict.fromkeys(item.strip() for text in given or () for item in text.split(",") if item.strip())
    )


def _weighted(item: str) -> tuple[str, float | None]:
    """Split an item of --match, such as "age=2", into the column and its weight."""
    name, sign, weight = item.rpartition("=" if "=" in item else ":")
    try:
        return (name.strip(), float(weight)) if sign else (item, None)
    except ValueError:
        if sign == ":":
            return item, None
        raise EditcheckError(f"--match {item}: the weight must be a number, as in {name}=2.") from None
