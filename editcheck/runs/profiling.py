"""The further pass that a report needs: one plain function of a partition, here or on a cluster."""

from collections.abc import Iterator, Sequence
from functools import reduce
from operator import add

import pandas as pd

from editcheck.clock import Progress, no_progress
from editcheck.editing.profiles import Profile, profile_part
from editcheck.rules.model import RuleSet
from editcheck.runs.dataset import Partition
from editcheck.runs.passes import Passes

_STAGE = "Reporting"


def profile(passes: Passes, fields: Sequence[str], changes: pd.DataFrame | None = None) -> Profile:
    workers, partitions = passes.workers, passes.partitions
    needed = None if changes is None else changes[["row", "field", "new"]]
    progress = no_progress if workers.remote or len(partitions) > 1 else workers.progress
    return reduce(add, workers.map(_STAGE, _profile, partitions, passes.rules, fields, needed, progress))


def _profile(
    partition: Partition,
    rules: RuleSet,
    fields: Sequence[str],
    changes: pd.DataFrame | None,
    progress: Progress,
) -> Profile:
    def parts() -> Iterator[Profile]:
        for frame in partition.frames():
            progress(_STAGE, int(frame.index[0]) if len(frame) else 0, 0)
            yield profile_part(frame, rules, fields, changes)

    return reduce(add, parts())
