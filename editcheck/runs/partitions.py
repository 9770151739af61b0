"""Partitions, the units of work of a job, and the small passes over them.

A partition holds whole records, and is read in chunks. The passes gather the ids or a few records in one
place, or settle what only the whole file can show: its spelling of dates, its figures and its asserts.
"""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
import pandas as pd
import pyarrow as pa

from editcheck.base.clock import Progress
from editcheck.base.words import counted
from editcheck.editing.options import needed_columns
from editcheck.editing.records.batches import household_ids
from editcheck.editing.records.unit_ids import unit_ids
from editcheck.editing.records.whole_file import (
    Poll,
    Tallies,
    figures_of,
    poll_chunk,
    tally_chunk,
    with_spellings_of,
)
from editcheck.editing.results import CheckResult
from editcheck.editing.steps.check import broken_asserts, check_chunk, merge_checks
from editcheck.fields.cells import cell_texts, require_columns
from editcheck.rules.model import Field, RuleSet
from editcheck.runs.workers import Workers

log = logging.getLogger("editcheck")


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


@dataclass(frozen=True, eq=False)
class Changed:
    """A partition with the lines of a change log applied."""

    partition: Partition
    changes: pd.DataFrame

    @property
    def name(self) -> str:
        return self.partition.name

    def frames(self) -> Iterator[pd.DataFrame]:
        for frame in self.partition.frames():
            frame = frame.copy(deep=False)
            lines = self.changes[(self.changes["row"] - 1).isin(frame.index)]
            for name, changes in lines.groupby("field"):
                texts = cell_texts(frame[name])
                texts[frame.index.get_indexer(changes["row"] - 1)] = changes["new"].to_numpy(object)
                frame[name] = pd.array(texts, "string")
            yield frame


def counted_frames(partition: Partition, stage: str, progress: Progress) -> Iterator[pd.DataFrame]:
    """Yield the partition's chunks, and report the number of rows read so far."""
    rows = 0
    for frame in partition.frames():
        progress(stage, rows, 0)
        yield frame
        rows += len(frame)
    progress(stage, rows, rows)


@dataclass(frozen=True)
class RowIds:
    """The id of each row, and the chunk that holds it. Chunks are numbered through all partitions."""

    ids: pa.Array
    chunk_of: np.ndarray
    first_chunks: Sequence[int]  # of each partition, and last the number of chunks


def gather_ids(partitions: Sequence[Partition], column: str, workers: Workers) -> RowIds:
    """Read the id column of all partitions."""
    found = list(workers.map("Reading ids", _ids, partitions, column))
    chunks = [chunk for partition in found for chunk in partition]
    order = np.argsort(np.concatenate([rows for rows, _ in chunks]), kind="stable")
    return RowIds(
        pa.concat_arrays([ids for _, ids in chunks]).take(order),
        np.repeat(np.arange(len(chunks)), [len(rows) for rows, _ in chunks])[order],
        np.cumsum([0, *map(len, found)]).tolist(),
    )


def gather_records(
    partitions: Sequence[Partition],
    workers: Workers,
    rules: RuleSet,
    rows: np.ndarray,
    columns: Sequence[str],
) -> pd.DataFrame:
    """These 0-based rows and the rest of their households, with these columns as text."""
    found = workers.map("Looking up records", _records, partitions, rules, rows, columns)
    return pd.concat([frame for partition in found for frame in partition]).sort_index()


def with_spellings(rules: RuleSet, files: Sequence[Sequence[Partition]], workers: Workers) -> RuleSet:
    """The rules, knowing how dates and lists of answers are spelt. The first of the files is the data."""
    fields = {name: field for name, field in rules.declared_fields.items() if field.type.spelling_varies}
    if not fields:
        return rules
    polls = [list(workers.map("Reading dates and lists", _poll, partitions, fields)) for partitions in files]
    files_polled = [{name: sum((part[name] for part in parts), Poll()) for name in fields} for parts in polls]
    return with_spellings_of(rules, files_polled)


def with_figures(rules: RuleSet, partitions: Sequence[Partition], workers: Workers) -> RuleSet:
    """The rules, with the totals, means, medians and counts that their statements read."""
    if not rules.statistics:
        return rules
    found = workers.map("Adding up", _tally, partitions, replace(rules, figures={}))
    return replace(rules, figures=figures_of([tally for tallies in found for tally in tallies]))


def asserts_broken_after(
    changes: pd.DataFrame, rules: RuleSet, partitions: Sequence[Partition], workers: Workers
) -> tuple[str, ...]:
    """Warn of the asserts that the data fail once these changes are made, and return their names."""
    if not rules.asserts:
        return ()
    changed = [Changed(partition, changes[["row", "field", "new"]]) for partition in partitions]
    rules = with_figures(replace(rules, rules=(), warns=(), fixes=()), changed, workers)
    found = workers.map("Checking the asserts", _check_asserts, changed, rules)
    result = merge_checks([chunk for chunks in found for chunk in chunks], rules)
    broken = broken_asserts(result, rules)
    for name in broken:
        rows = result.failures["row"][result.failures["rule"] == name]
        where = f" in {counted(len(rows), 'row')}, first in row {rows.iloc[0]}" if len(rows) else ""
        log.warning(f"the imputed data fail the assert {name}{where}. `check` on them lists the rows.")
    return broken


def _ids(partition: Partition, column: str) -> list[tuple[np.ndarray, pa.Array]]:
    found = []
    for frame in partition.frames():
        require_columns(frame, [column])
        found.append((frame.index.to_numpy(), unit_ids(frame[column])))
    return found


def _records(
    partition: Partition, rules: RuleSet, rows: np.ndarray, columns: Sequence[str]
) -> list[pd.DataFrame]:
    found = []
    for frame in partition.frames():
        require_columns(frame, [*columns, *([rules.group.column] if rules.group else [])])
        wanted = frame.index.isin(rows)
        if rules.group:
            households = pd.Index(household_ids(rules, frame))
            wanted = households.isin(households[wanted])
        texts = {name: cell_texts(frame[name][wanted]) for name in columns}
        found.append(pd.DataFrame(texts, frame.index[wanted], dtype=object))
    return found


def _poll(partition: Partition, fields: Mapping[str, Field]) -> dict[str, Poll]:
    polls = {name: Poll() for name in fields}
    for frame in partition.frames():
        for name, poll in poll_chunk(frame, fields).items():
            polls[name] += poll
    return polls


def _tally(partition: Partition, rules: RuleSet) -> list[Tallies]:
    found = []
    for frame in partition.frames():
        require_columns(frame, needed_columns(rules))
        found.append(tally_chunk(frame, rules))
    return found


def _check_asserts(partition: Partition, rules: RuleSet) -> list[CheckResult]:
    return [check_chunk(frame, rules) for frame in partition.frames()]
