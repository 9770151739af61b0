"""Partitions: the units of work of a job. Each holds whole records, and is read in chunks."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import pandas as pd

from editcheck.base.clock import Progress


class Partition(Protocol):
    """Some of the data's records. It can be sent to a worker, and read more than once."""

    @property
    def name(self) -> str:
        """Tells this partition's checkpoints from the others'."""

    def frames(self) -> Iterator[pd.DataFrame]:
        """One or more chunks of whole records, indexed by their rows' 0-based positions in all the data."""


@dataclass(frozen=True, eq=False)
class InMemory:
    """A DataFrame as a partition of one chunk."""

    frame: pd.DataFrame
    name: str = ""

    def frames(self) -> Iterator[pd.DataFrame]:
        yield self.frame


def counted_frames(partition: Partition, stage: str, progress: Progress) -> Iterator[pd.DataFrame]:
    """Yield the partition's chunks, and report the number of rows read so far."""
    rows = 0
    for frame in partition.frames():
        progress(stage, rows, 0)
        yield frame
        rows += len(frame)
    progress(stage, rows, rows)
