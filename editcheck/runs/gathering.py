"""Passes that bring a little of the data together in one place: the ids of all rows, or a few records."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from editcheck.editing.records.batches import household_ids
from editcheck.editing.records.unit_ids import unit_ids
from editcheck.fields.cells import cell_texts, require_columns
from editcheck.rules.model import RuleSet
from editcheck.runs.partitions import Partition
from editcheck.runs.workers import Workers


@dataclass(frozen=True)
class RowIds:
    """The id of each row, and the chunk that holds it. Chunks are numbered through all partitions."""

    ids: pa.Array
    chunk_of: np.ndarray
    first_chunks: Sequence[int]  # of each partition, and last the number of chunks


def gather_ids(partitions: Sequence[Partition], column: str, workers: Workers) -> RowIds:
    """Read the id column of all partitions."""
    found = list(workers.map("Reading ids", _ids, partitions, column))
    chunks = [chunk for own in found for chunk in own]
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
    return pd.concat([frame for own in found for frame in own]).sort_index()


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
