"""The further pass that a report needs: one plain function of a chunk, here or on a cluster."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from operator import add
from typing import TypeVar

import pandas as pd

from editcheck.base.clock import Progress
from editcheck.editing.results import Edited
from editcheck.evaluation.profiles import Effects, Profile, profile_chunk
from editcheck.evaluation.totals import EditedChunk, Totals, brief_log
from editcheck.rules.model import RuleSet
from editcheck.runs.job import Job
from editcheck.runs.partitions import Partition, counted_frames

_STAGE = "Reporting"
"""The name of this pass on a progress bar."""

Sum = TypeVar("Sum", Profile, Totals, Effects)


def profile(job: Job, fields: Sequence[str]) -> Profile:
    """Count the job's findings, and tabulate these fields in the passing and in the failing records."""
    return _added_up(job, partial(profile_chunk, rules=job.rules, fields=fields))


def totals(job: Job, result: Edited) -> Totals:
    """The totals as reported and after each step."""
    return _replayed(job, result, partial(Totals.of, amounts=job.amounts, by=job.options.by))


def effects(job: Job, result: Edited, fields: Sequence[str], marked_rows: Sequence[int]) -> Effects:
    """All that the page of an imputation needs. `fields` are tabulated, and `marked_rows` are plotted."""
    work = partial(Effects.of, fields=fields, amounts=job.amounts, by=job.options.by, marked_rows=marked_rows)
    return _replayed(job, result, work)


def _replayed(job: Job, result: Edited, work: Callable[[EditedChunk], Sum]) -> Sum:
    return _added_up(
        job, partial(_on_edited, work, job.rules, brief_log(result.ledger), job.options.design_weight)
    )


def _on_edited(
    work: Callable[[EditedChunk], Sum],
    rules: RuleSet,
    log: pd.DataFrame,
    weight: str | None,
    frame: pd.DataFrame,
) -> Sum:
    return work(EditedChunk.of(frame, rules, log, weight))


def _added_up(job: Job, work: Callable[[pd.DataFrame], Sum]) -> Sum:
    return reduce(add, job.workers.map(_STAGE, _of_partition, job.partitions, work, job.progress))


def _of_partition(partition: Partition, work: Callable[[pd.DataFrame], Sum], progress: Progress) -> Sum:
    return reduce(add, map(work, counted_frames(partition, _STAGE, progress)))
