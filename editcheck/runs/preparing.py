"""Joins to a job what the user gives beside the data: the previous period, outlier flags and decisions.

The commands and the Python API both do it here, so that they refuse and warn alike.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from editcheck.base.words import agreeing
from editcheck.editing.records.unit_ids import Matching, examples_text, match_ids, repeated_ids
from editcheck.runs.cell_lists.decisions import decision_directions
from editcheck.runs.cell_lists.flags import flag_directions
from editcheck.runs.cell_lists.lines import CellList
from editcheck.runs.cell_lists.matching import as_directions
from editcheck.runs.gathering import RowIds, gather_ids
from editcheck.runs.job import Job
from editcheck.runs.partitions import Partition
from editcheck.runs.previous import PreviousPeriod, joined, matched
from editcheck.runs.whole_file import with_figures, with_spellings
from editcheck.runs.workers import Workers

log = logging.getLogger("editcheck")


@dataclass(frozen=True)
class Supplements:
    """What comes with the data."""

    previous: PreviousPeriod | None = None
    flags: CellList | None = None
    decisions: Sequence[CellList] = ()  # a worklist for each round
    donors_are_previous: bool = False

    @property
    def listed_ids(self) -> list[str]:
        """The id columns that the lists seem to have been written with."""
        return [own.after_row for own in (self.flags, *self.decisions) if own and own.after_row]


def prepared(
    job: Job, given: Supplements, scratch: Callable[[], Path] | None = None
) -> tuple[Job, dict[str, Any] | None]:
    """The job with its supplements, and the counts of the matching with the previous period.

    `scratch` makes a folder that all workers can read.
    """
    files = [
        job.partitions,
        *filter(None, [job.donors, given.previous.partitions if given.previous else None]),
    ]
    job = replace(job, rules=with_spellings(job.rules, files, job.workers))
    if given.previous:
        fields = {name: job.rules.fields[name] for name in given.previous.fields}
        given = replace(given, previous=replace(given.previous, fields=fields))
    group = job.rules.group
    ids = None
    counts = None
    by_household = group is not None and job.id_column == group.column
    if job.id_column is not None and not (by_household and given.flags is None):
        ids = gather_ids(job.partitions, job.id_column, job.workers)
        if not by_household:
            _warn_of_repeats(ids.ids, job.id_column)
    if given.flags or given.decisions:
        actions = _actions(job, given, ids.ids if ids else None)
        job = replace(job, directions=replace(job.directions, actions=actions))
    if given.previous:
        assert ids is not None
        job, counts = _with_previous(job, given, ids, scratch)
    return replace(job, rules=with_figures(job.rules, job.partitions, job.workers)), counts


def _have(partitions: Sequence[Partition], column: str) -> bool:
    """Whether the first partition has a column that is read only if it is there."""
    return column in next(partitions[0].frames()).columns


def _warn_of_repeats(ids: pa.Array, column: str) -> None:
    if count := len(repeated := repeated_ids(ids)):
        log.warning(
            f"{agreeing(count, 'id repeats', 'ids repeat')} in '{column}': "
            f"{examples_text(repeated[:5].to_pylist(), count)}. Is a unit in the data twice?"
        )


def _actions(job: Job, given: Supplements, ids: pa.Array | None) -> pd.DataFrame:
    """Decisions win over flags, and a later round over an earlier one."""

    def id_column(listed: CellList) -> str | None:
        # The list's ids are compared with the data even if --id was left out this time.
        if listed.ids(job.id_column) is not None:
            return job.id_column
        return listed.after_row if listed.after_row and _have(job.partitions, listed.after_row) else None

    tables = [flag_directions(job, given.flags, ids, id_column(given.flags))] if given.flags else []
    tables += [decision_directions(job, own, id_column(own)) for own in given.decisions]
    return as_directions(pd.concat(tables))


def _with_previous(
    job: Job, given: Supplements, ids: RowIds, scratch: Callable[[], Path] | None
) -> tuple[Job, dict[str, Any]]:
    previous = given.previous
    assert previous is not None

    def join(partitions: Sequence[Partition], found: tuple[RowIds, Matching] | None) -> list[Partition]:
        return joined(partitions, job.rules, previous, found, scratch() if scratch and found else None)

    matching, counts = matched(previous, ids.ids)
    donors = job.donors
    if donors is not None:
        found = None
        if given.donors_are_previous:
            # Matched with themselves, they would teach that nothing changes from one period to the next.
            log.warning(
                "the donors are the previous period itself, so they have no previous values to teach."
            )
        elif _have(donors, previous.id_column):
            own_ids = gather_ids(donors, previous.id_column, Workers(1, job.workers.progress))
            found = own_ids, match_ids(own_ids.ids, previous.ids)
        else:
            log.warning(f"the donors have no column '{previous.id_column}', so they have no previous values.")
        donors = join(donors, found)
    options = replace(job.options, previous=True)
    return replace(
        job, partitions=join(job.partitions, (ids, matching)), donors=donors, options=options
    ), counts
