"""The file of `impute --status`: a flag for each cell, laid out like the data, and written chunk by chunk."""

from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from editcheck.editing.records.batches import records_by_size
from editcheck.editing.results import Edited
from editcheck.evaluation.distributions import first_members
from editcheck.fields.cells import cell_texts
from editcheck.report.banff import METHOD_CODES
from editcheck.rules.model import RuleSet
from editcheck.runs.dataset import Dataset
from editcheck.runs.job import Job
from editcheck.runs.partitions import Partition
from editcheck.tables import Table, Wanted, endings, write_listing
from editcheck.tables.cells import TEXT
from editcheck.tables.csv.streams import delimiter_for, write_delimited
from editcheck.tables.header import find_columns
from editcheck.tables.listing import safe_text

REPORTED = "REP"
UNRESOLVED = "UNR"
FLAGS = (REPORTED, UNRESOLVED, *METHOD_CODES.values())
"""The flags are released with the microdata, so none may ever change its meaning."""


def write_cell_flags(target: Path, dataset: Dataset, job: Job, result: Edited) -> None:
    """Write a line for each row of the data: its id or else its number, and a flag for each field."""
    headings = _headings(dataset.table, job.rules)
    key = job.id_column or "row"
    names = [f"{key} (id)" if key in {*headings, *headings.values()} else key, *headings.values()]
    chunks = _flag_chunks(dataset, job, result, list(headings))
    ending = endings.format_of(target)
    if ending in endings.PARQUET:
        from pyarrow import parquet

        first = next(chunks)
        with parquet.ParquetWriter(target, pa.table(first, names).schema) as writer:
            for columns in chain([first], chunks):
                writer.write_table(pa.table(columns, names))
    elif ending in endings.TEXT:
        table = dataset.table
        delimiter = delimiter_for(target, table.decimal == "," or table.delimiter == ";")
        texts = ([safe_text(ids, False), *flags] for ids, *flags in chunks)
        write_delimited(target, safe_text(pa.array(names, TEXT), False), texts, delimiter)
    else:  # a workbook is put together in memory
        write_listing(target, pa.concat_tables(pa.table(columns, names) for columns in chunks).to_pandas())


def _headings(table: Table, rules: RuleSet) -> dict[str, str]:
    """The declared fields in the order of the data, each with its heading as the data spell it."""
    wanted = [Wanted(name, False) for name in rules.declared_fields]
    positions = find_columns(table.columns, wanted, table.where)
    return {name: table.columns[positions[name]] for name in sorted(positions, key=positions.__getitem__)}


def _flag_chunks(
    dataset: Dataset, job: Job, result: Edited, fields: Sequence[str]
) -> Iterator[list[pa.Array]]:
    """Yield the key and the flags of each chunk. The parts are read, because they are in the file's order."""
    changes = result.changes
    unresolved = _unresolved_rows(job, result)
    changed_rows = changes["row"].to_numpy()
    changed_fields = pd.Index(fields).get_indexer(changes["field"])
    changed_flags = pd.Index(FLAGS).get_indexer(changes["method"].map(METHOD_CODES))
    words = pa.array(FLAGS, TEXT)
    before = 0
    for frame in (frame for part in dataset.parts for frame in part.frames()):
        rows = np.arange(before + 1, before + len(frame) + 1)
        flags = np.full((len(fields), len(frame)), FLAGS.index(REPORTED), np.int8)
        flags[:, np.isin(rows, unresolved)] = FLAGS.index(UNRESOLVED)
        lines = slice(*np.searchsorted(changed_rows, [before, before + len(frame)], side="right"))
        flags[changed_fields[lines], changed_rows[lines] - before - 1] = changed_flags[lines]
        keys = pa.array(cell_texts(frame[job.id_column]), TEXT) if job.id_column else pa.array(rows)
        yield [keys, *(words.take(column) for column in flags)]
        before += len(frame)


def _unresolved_rows(job: Job, result: Edited) -> np.ndarray:
    """All 1-based rows of the unresolved records. The result lists only a household's first row."""
    listed = result.unresolved_rows["row"].to_numpy()
    if job.rules.group is None or not len(listed):
        return listed
    return np.concatenate(list(job.workers.map("Flagging", _housemates, job.partitions, job.rules, listed)))


def _housemates(partition: Partition, rules: RuleSet, listed: np.ndarray) -> np.ndarray:
    found = []
    for frame in partition.frames():
        rows = frame.index.to_numpy() + 1
        firsts = first_members(records_by_size(rules, frame), len(frame))
        found.append(rows[np.isin(firsts, firsts[np.isin(rows, listed)])])
    return np.concatenate(found)
