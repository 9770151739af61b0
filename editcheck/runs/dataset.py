"""A data file, or a folder of parts, as partitions that each hold whole records."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from editcheck.base.errors import DataError, EditcheckError
from editcheck.editing.records.batches import household_ids
from editcheck.fields.cells import cell_texts
from editcheck.rules.balances import balances_by_field
from editcheck.rules.model import Field, RuleSet
from editcheck.runs.partitions import Partition
from editcheck.runs.scratch import Scratch
from editcheck.runs.workers import Workers
from editcheck.tables import ReadOptions, Table, Wanted, endings, open_table

CHUNK_CELLS = 3_000_000
MAX_CHUNK_ROWS = 100_000
PART_ENDINGS = (".csv", ".tsv", *endings.PARQUET)


@dataclass
class FilePartition:
    """The partition that one file holds: all the data, or one part in a folder."""

    name: str
    path: Path
    wanted: Sequence[Wanted]
    options: ReadOptions
    chunk_rows: int
    offset: int = 0  # the rows in earlier parts
    _table: Table | None = field(default=None, repr=False)
    _only: pd.DataFrame | None = field(default=None, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "path": self.path.absolute(), "_table": None, "_only": None}

    @property
    def table(self) -> Table:
        if self._table is None:
            self._table = open_table(self.path, self.wanted, self.options)
        return self._table

    def frames(self) -> Iterator[pd.DataFrame]:
        if self._only is not None:
            yield self._only
            return
        for frame in self.table.chunks(self.chunk_rows):
            if not self.name and not frame.index[:1].any() and len(frame) < self.chunk_rows:
                self._only = frame  # a small file is read once for all passes
            yield frame.set_axis(frame.index + self.offset)


@dataclass(frozen=True)
class Bucket:
    """The partition of the households whose ids have the same hash, wherever their rows stand."""

    number: int
    spills: Sequence[Path]  # Arrow files with a batch for each bucket

    @property
    def name(self) -> str:
        return f"households-{self.number}"

    def frames(self) -> Iterator[pd.DataFrame]:
        yield batch_at(self.spills, self.number)


class Dataset:
    """The wanted columns of a data file, or of the parts in a folder."""

    def __init__(self, path: Path, wanted: Sequence[Wanted], options: ReadOptions) -> None:
        self.path = path
        self.is_folder = path.is_dir()
        rows = max(1, min(MAX_CHUNK_ROWS, CHUNK_CELLS // max(1, len(wanted))))
        files = part_files(path)
        self.parts = [
            FilePartition(file.name if self.is_folder else "", file, wanted, options, rows) for file in files
        ]

    @property
    def table(self) -> Table:
        """The file, or the first part."""
        return self.parts[0].table

    def old_as_typed(self, changes: pd.DataFrame) -> pd.DataFrame:
        """The change log, with each missing-value code that was read as blank put back under `old`."""
        for part in self.parts:
            changes = part.table.old_as_typed(changes, part.offset)
        return changes

    def refuse_as_part(self, output: Path) -> None:
        if self.is_folder and output.resolve().parent == self.path.resolve():
            raise EditcheckError(f"{output} would become a part of the data. Write it outside that folder.")

    def partitions(self, rules: RuleSet, workers: Workers, scratch: Scratch) -> Sequence[Partition]:
        """Split the data. If households fill several chunks, they are regrouped through working files."""
        if not self.is_folder and rules.group is None:
            return self.parts
        counts = list(workers.map("Counting", _count, self.parts))
        for part, offset in zip(self.parts, accumulate(counts, initial=0), strict=False):
            part.offset = offset
        buckets = max(len(self.parts), -(-sum(counts) // self.parts[0].chunk_rows))
        if rules.group is None or buckets == 1:
            return self.parts
        spread = workers.map("Gathering households", _spill, self.parts, rules, buckets, scratch.new_folder())
        spills = [spill for own in spread for spill in own]
        return [Bucket(number, spills) for number in range(buckets)]


def part_files(path: Path) -> list[Path]:
    """The file itself, or a folder's parts by name; markers such as _SUCCESS are left out."""
    if not path.is_dir():
        return [path]
    entries = sorted(
        (entry for entry in path.iterdir() if entry.name[0] not in "._"), key=lambda entry: entry.name
    )
    if nested := [entry for entry in entries if entry.is_dir()]:
        raise DataError(
            f"{path} holds the folder {nested[0].name}. Put all parts in one folder, and nothing else."
        )
    # A part may be called d.csv.gz, but a plain d.zip is more likely a copy of the whole folder.
    known = {own + packing for own in PART_ENDINGS for packing in ("", *endings.COMPRESSED)}
    files = [entry for entry in entries if endings.full_ending(entry).lower() in known]
    if not files:
        raise DataError(f"the folder {path} has no .csv, .tsv or .parquet parts. Name a data file.")
    return files


def all_columns(path: Path, options: ReadOptions) -> Iterator[pd.DataFrame]:
    """The chunks of a data file or folder, with every column as text."""
    for file in part_files(path):
        yield from open_table(file, None, options).chunks(MAX_CHUNK_ROWS)


def wanted_field(own: Field) -> Wanted:
    """How to read a field's column. Dates, text and lists of answers are read as they stand."""
    categories = () if own.form else own.categories
    return Wanted(own.name, own.is_amount, categories, is_date=own.form == "date", missing=own.missing)


def wanted_columns(rules: RuleSet, texts: Sequence[str] = (), numbers: Sequence[str] = ()) -> list[Wanted]:
    """The columns to read: the fields, then further ones that hold text or may hold numbers."""
    balances = balances_by_field(rules)
    wanted = [
        replace(wanted_field(own), balances=balances.get(name, ()))
        for name, own in rules.declared_fields.items()
    ]
    wanted += [Wanted(name, False) for name in (*rules.key_columns, *texts)]
    return wanted + [Wanted(name, True) for name in numbers]


def write_by_bucket(
    sink: Path | pa.NativeFile,
    rows: np.ndarray,
    columns: Mapping[str, pa.Array],
    bucket_of: np.ndarray,
    buckets: int,
) -> None:
    """Write columns of text, which hold these 0-based rows, as an Arrow file with a batch for each bucket."""
    batch = pa.record_batch([pa.array(rows), *columns.values()], ["", *columns])
    batch = batch.take(np.argsort(bucket_of, kind="stable"))
    ends = np.bincount(bucket_of, minlength=buckets).cumsum()
    options = pa.ipc.IpcWriteOptions(compression="lz4")
    with pa.ipc.new_file(
        str(sink) if isinstance(sink, Path) else sink, batch.schema, options=options
    ) as file:
        for first, last in zip([0, *ends[:-1]], ends, strict=True):
            file.write_batch(batch.slice(first, last - first))


def batch_at(spills: Sequence[Path | pa.Buffer], bucket: int) -> pd.DataFrame:
    """One bucket's rows from all the files that `write_by_bucket` wrote, indexed by row."""
    batches = []
    for spill in spills:
        with pa.OSFile(str(spill)) if isinstance(spill, Path) else pa.BufferReader(spill) as file:
            batches.append(pa.ipc.open_file(file).get_batch(bucket))
    table = pa.Table.from_batches(batches)
    frame = table.remove_column(0).to_pandas(types_mapper=lambda _: pd.StringDtype("pyarrow"))
    return frame.set_axis(table.column(0).to_numpy())


def _count(part: FilePartition) -> int:
    return part.table.records


def _spill(part: FilePartition, rules: RuleSet, buckets: int, scratch: Path) -> list[Path]:
    """Write each chunk of the part to an Arrow file, with one batch of rows for each bucket."""
    spills = []
    for i, frame in enumerate(part.frames()):
        bucket_of = (pd.util.hash_array(household_ids(rules, frame)) % np.uint64(buckets)).astype(np.intp)
        columns = {name: pa.array(cell_texts(cells), pa.large_string()) for name, cells in frame.items()}
        spills.append(scratch / f"{part.name}-{i}.arrow")
        write_by_bucket(spills[-1], frame.index.to_numpy(), columns, bucket_of, buckets)
    return spills
