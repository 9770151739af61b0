"""Assembles the job for a request, with what comes beside the data: the previous period, flags and decisions.

The commands and the Python API both do it here, so that they refuse and warn alike. They differ only in how
they open the data, the donors and the previous period.
"""

import logging
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from editcheck.base.errors import EditcheckError, require_type
from editcheck.base.words import agreeing, did_you_mean
from editcheck.editing.options import Options
from editcheck.editing.records.directions import Directions, cell_weights, reviewed_cells
from editcheck.editing.records.unit_ids import Matching, examples_text, match_ids, repeated_ids
from editcheck.options import Directing, Request, Units
from editcheck.rules import RuleSet, parse_corrections
from editcheck.runs.directions import decision_directions, flag_directions
from editcheck.runs.job import Job
from editcheck.runs.listings import CellList, as_directions, list_from_file, list_from_frame
from editcheck.runs.partitions import Partition, RowIds, gather_ids, with_figures, with_spellings
from editcheck.runs.previous import PreviousPeriod, fields_read, joined, matched
from editcheck.runs.workers import Workers
from editcheck.tables import ReadOptions, Wanted, open_table

log = logging.getLogger("editcheck")


@dataclass(frozen=True)
class Plan:
    """All of a job that is known before the data are read."""

    request: Request
    rules: RuleSet
    options: Options
    id_column: str | None
    directions: Directions  # the weights and the list of errors
    flags: CellList | None
    decisions: Sequence[CellList]  # a worklist for each round
    previous_needed: Sequence[str]  # the fields that the previous period must have
    previous: PreviousPeriod | None = None  # added by whoever opens the data
    donors_are_previous: bool = False

    @property
    def listed_ids(self) -> list[str]:
        """The id columns that the lists seem to have been written with."""
        return [listed.after_row for listed in (self.flags, *self.decisions) if listed and listed.after_row]


def plan_for(request: Request, rules: RuleSet) -> Plan:
    """Check the options, and read the user's tables about single cells."""
    directing = request.of(Directing)
    if directing.correct is not None:
        rules = replace(rules, corrections=parse_corrections(directing.correct))
    options = request.of(Options)
    directions = _directions(directing, rules)
    flags = None if directing.flags is None else _cell_list("flags", directing.flags, "the table of flags")
    rounds = directing.decisions or []
    decisions = [
        _cell_list("decisions", worklist, f"worklist {number}" if len(rounds) > 1 else "the worklist")
        for number, worklist in enumerate(rounds, 1)
    ]
    return Plan(
        request, rules, options, request.of(Units).id, directions, flags, decisions, fields_read(rules)
    )


def prepared(
    plan: Plan,
    partitions: Sequence[Partition],
    donors: Sequence[Partition] | None,
    workers: Workers,
    scratch: Callable[[], Path] | None = None,
) -> tuple[Job, dict[str, Any] | None]:
    """The job on these data, and the counts of the matching with the previous period.

    `scratch` makes a folder that all workers can read.
    """
    job = Job(partitions, plan.rules, workers, plan.options, donors, plan.id_column, plan.directions)
    earlier = plan.previous.partitions if plan.previous else None
    files = [partitions, *filter(None, [donors, earlier])]
    job = replace(job, rules=with_spellings(job.rules, files, job.workers))
    if plan.previous:
        fields = {name: job.rules.fields[name] for name in plan.previous.fields}
        plan = replace(plan, previous=replace(plan.previous, fields=fields))
    group = job.rules.group
    ids = None
    counts = None
    by_household = group is not None and job.id_column == group.column
    if job.id_column is not None and not (by_household and plan.flags is None):
        ids = gather_ids(job.partitions, job.id_column, job.workers)
        if not by_household:
            _warn_of_repeats(ids.ids, job.id_column)
    if plan.flags or plan.decisions:
        actions = _actions(job, plan, ids.ids if ids else None)
        job = replace(job, directions=replace(job.directions, actions=actions))
    if plan.previous:
        assert ids is not None
        job, counts = _with_previous(job, plan, ids, scratch)
    return replace(job, rules=with_figures(job.rules, job.partitions, job.workers)), counts


def require_amounts(rules: RuleSet, fields: Sequence[str]) -> None:
    """Refuse names that are not those of numeric fields."""
    for name in fields:
        if name not in rules.declared_fields:
            cure = did_you_mean(str(name), rules.declared_fields) or "Use the names in the rules."
            raise EditcheckError(f"'{name}' is not a field. {cure}")
        if not rules.fields[name].is_amount:
            raise EditcheckError(f"'{name}' holds {rules.fields[name].type.contents}. Name a numeric field.")


def _directions(directing: Directing, rules: RuleSet) -> Directions:
    weights = None
    listed = None
    if directing.weights is not None:
        weights = cell_weights(_frame(directing.weights, None), rules)
    if directing.errors is not None:
        wanted = [Wanted("row", True), Wanted("fields", False)]
        listed = reviewed_cells(_frame(directing.errors, wanted), rules)
    return Directions(weights=weights, listed=listed)


def _frame(table: pd.DataFrame | Path, wanted: Sequence[Wanted] | None) -> pd.DataFrame:
    return open_table(table, wanted, ReadOptions()).read() if isinstance(table, Path) else table


def _cell_list(argument: str, table: Any, name: str) -> CellList:
    require_type(argument, table, (pd.DataFrame, str, os.PathLike), "a DataFrame or the path of a file")
    return list_from_frame(table, name) if isinstance(table, pd.DataFrame) else list_from_file(Path(table))


def _have(partitions: Sequence[Partition], column: str) -> bool:
    """Whether the first partition has a column that is read only if it is there."""
    return column in next(partitions[0].frames()).columns


def _warn_of_repeats(ids: pa.Array, column: str) -> None:
    repeated = repeated_ids(ids)
    if count := len(repeated):
        log.warning(
            f"{agreeing(count, 'id repeats', 'ids repeat')} in '{column}': "
            f"{examples_text(repeated[:5].to_pylist(), count)}. Is a unit in the data twice?"
        )


def _actions(job: Job, plan: Plan, ids: pa.Array | None) -> pd.DataFrame:
    """Decisions win over flags, and a later round over an earlier one."""

    def id_column(listed: CellList) -> str | None:
        # The list's ids are compared with the data even if --id was left out this time.
        if listed.ids(job.id_column) is not None:
            return job.id_column
        return listed.after_row if listed.after_row and _have(job.partitions, listed.after_row) else None

    tables = [flag_directions(job, plan.flags, ids, id_column(plan.flags))] if plan.flags else []
    tables += [decision_directions(job, worklist, id_column(worklist)) for worklist in plan.decisions]
    return as_directions(pd.concat(tables))


def _with_previous(
    job: Job, plan: Plan, ids: RowIds, scratch: Callable[[], Path] | None
) -> tuple[Job, dict[str, Any]]:
    previous = plan.previous
    assert previous is not None

    def join(partitions: Sequence[Partition], found: tuple[RowIds, Matching] | None) -> list[Partition]:
        return joined(partitions, job.rules, previous, found, scratch() if scratch and found else None)

    matching, counts = matched(previous, ids.ids)
    donors = job.donors
    if donors is not None:
        found = None
        if plan.donors_are_previous:
            # Matched with themselves, they would teach that nothing changes from one period to the next.
            log.warning(
                "the donors are the previous period itself, so they have no previous values to teach."
            )
        elif _have(donors, previous.id_column):
            donor_ids = gather_ids(donors, previous.id_column, Workers(1, job.workers.progress))
            found = donor_ids, match_ids(donor_ids.ids, previous.ids)
        else:
            log.warning(f"the donors have no column '{previous.id_column}', so they have no previous values.")
        donors = join(donors, found)
    options = replace(job.options, previous=True)
    partitions = join(job.partitions, (ids, matching))
    return replace(job, partitions=partitions, donors=donors, options=options), counts
