"""Turns the arguments of the public functions into a job."""

import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from editcheck.api.frames import without_noise
from editcheck.base.clock import no_progress
from editcheck.base.errors import require_type
from editcheck.editing.options import Options, thread_count
from editcheck.editing.records.directions import Directions, cell_weights, reviewed_cells
from editcheck.fields.cells import composed, standardised
from editcheck.rules import RuleSet, RulesLike, as_rule_set, parse_corrections
from editcheck.runs.cell_lists.lines import CellList, list_from_file, list_from_frame
from editcheck.runs.job import Job
from editcheck.runs.partitions import InMemory
from editcheck.runs.preparing import Supplements, prepared
from editcheck.runs.previous import PreviousPeriod, check_previous, fields_read
from editcheck.runs.workers import Workers

Listing: TypeAlias = pd.DataFrame | str | os.PathLike[str]
"""Outlier flags or a worklist, or the file that holds them."""
Counts = Mapping[str, Any] | None
"""How the units were matched with those of the previous period, if there is one."""


def open_job(
    data: pd.DataFrame,
    rules: RulesLike,
    *,
    id: str | None,
    previous: pd.DataFrame | None,
    previous_needed: Sequence[str] = (),
    correct: str | Iterable[str] | None = None,
    flags: Listing | None = None,
    decisions: Listing | Sequence[Listing] | None = None,
    donors: pd.DataFrame | None = None,
    weights: pd.DataFrame | None = None,
    errors: pd.DataFrame | None = None,
    jobs: int | None = None,
    **options: Any,
) -> tuple[Job, Counts]:
    """The job for these arguments, which `editcheck.impute` documents. The rest become its `Options`."""
    rule_set = _correcting(as_rule_set(rules), correct)
    frame = without_noise(standardised(data, "the data"), rule_set)
    if id is not None:
        require_type("id", id, str, "a column's name")
    # A DataFrame may bring its own columns called previous(f).
    own_columns = all(name in frame.columns for name, field in rule_set.fields.items() if field.previous_of)
    if previous is not None or not own_columns:
        check_previous(rule_set, previous is not None, composed(id))
    job = Job(
        [InMemory(frame)],
        rule_set,
        Workers(thread_count(jobs), no_progress),
        _options(**options),
        None if donors is None else [InMemory(without_noise(standardised(donors, "the donors"), rule_set))],
        composed(id),
        Directions(
            weights=None if weights is None else cell_weights(weights, rule_set),
            listed=None if errors is None else reviewed_cells(errors, rule_set),
        ),
    )
    earlier = None
    if previous is not None and job.id_column is not None:
        name = "the previous period"
        needed = [*fields_read(rule_set), *previous_needed]
        partitions = [InMemory(standardised(previous, name))]
        earlier = PreviousPeriod(name, partitions, job.id_column, rule_set.declared_fields, needed)
    rounds = decisions if isinstance(decisions, list | tuple) else [] if decisions is None else [decisions]
    given = Supplements(
        earlier,
        None if flags is None else _cell_list("flags", flags, "the table of flags"),
        [
            _cell_list("decisions", own, f"worklist {number}" if len(rounds) > 1 else "the worklist")
            for number, own in enumerate(rounds, 1)
        ],
        donors_are_previous=donors is previous,
    )
    return prepared(job, given)


def column_names(argument: str, given: str | Iterable[str]) -> tuple[str, ...]:
    """The distinct names in an argument that takes one or several."""
    require_type(argument, given, Iterable, "a column's name or a list of them")
    names = (given,) if isinstance(given, str) else tuple(given)
    for name in names:
        require_type(f"each item of {argument}", name, Hashable, "a column's name")
    return tuple(dict.fromkeys(map(composed, names)))


def _options(
    *,
    by: str | Sequence[str] = (),
    match: str | Sequence[str] | Mapping[str, float] = (),
    exclude_donors: str | None = None,
    design_weight: str | None = None,
    **plain: Any,
) -> Options:
    matching = column_names("match", match)
    match_weights = match.values() if isinstance(match, Mapping) else [None] * len(matching)
    return Options(
        by=column_names("by", by),
        match=dict(zip(matching, match_weights, strict=True)),
        exclude_donors=composed(exclude_donors),
        design_weight=composed(design_weight),
        **plain,
    )


def _correcting(rules: RuleSet, correct: str | Iterable[str] | None) -> RuleSet:
    """The rules, with these corrections in place of their own. An empty list asks for none."""
    if correct is None:
        return rules
    require_type("correct", correct, Iterable, "a string such as 'all', or a list of kinds")
    text = correct if isinstance(correct, str) else ",".join(map(str, correct)) or "none"
    return replace(rules, corrections=parse_corrections(text))


def _cell_list(argument: str, given: Any, name: str) -> CellList:
    require_type(argument, given, (pd.DataFrame, str, os.PathLike), "a DataFrame or the path of a file")
    return list_from_frame(given, name) if isinstance(given, pd.DataFrame) else list_from_file(Path(given))
