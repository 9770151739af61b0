"""A data file or a folder of parts: read as partitions of whole records, and a folder written back whole."""

import dataclasses
import secrets
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import accumulate
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from editcheck.base.errors import DataError, EditcheckError
from editcheck.editing.records.batches import household_ids
from editcheck.fields.cells import cell_texts
from editcheck.fields.declaration import NUMBER_FORMATS
from editcheck.rules.linear_comparisons import comparisons_by_field
from editcheck.rules.model import Field, RuleSet
from editcheck.runs.partitions import Partition
from editcheck.runs.workers import Workers
from editcheck.runs.working_files import Scratch
from editcheck.tables import ReadOptions, Table, Wanted, check_outputs, endings, open_table
from editcheck.tables.output import UNFINISHED

CHUNK_CELLS = 3_000_000
"""The most cells in a chunk, which bounds the memory that a wide file takes."""
MAX_CHUNK_ROWS = 100_000
"""The most rows in a chunk, however narrow the file is."""
PART_ENDINGS = (".csv", ".tsv", *endings.PARQUET)
"""The formats that a folder's parts may have."""


@dataclass
class FilePartition:
    """The partition that one file holds: all the data, or one part in a folder."""

    name: str
    path: Path
    wanted: Sequence[Wanted]
    options: ReadOptions
    chunk_rows: int
    offset: int = 0  # the rows in earlier parts
    _table: Table | None = dataclasses.field(default=None, repr=False)
    _only: pd.DataFrame | None = dataclasses.field(default=None, repr=False)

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
        buckets = max(len(self.parts), ceil(sum(counts) / self.parts[0].chunk_rows))
        if rules.group is None or buckets == 1:
            return self.parts
        spread = workers.map("Gathering households", _spill, self.parts, rules, buckets, scratch.new_folder())
        spills = [spill for part_spills in spread for spill in part_spills]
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
    known = {ending + packing for ending in PART_ENDINGS for packing in ("", *endings.COMPRESSED)}
    files = [entry for entry in entries if endings.full_ending(entry).lower() in known]
    if not files:
        raise DataError(f"the folder {path} has no .csv, .tsv or .parquet parts. Name a data file.")
    return files


def all_columns(path: Path, options: ReadOptions) -> Iterator[pd.DataFrame]:
    """The chunks of a data file or folder, with every column as text."""
    for file in part_files(path):
        yield from open_table(file, None, options).chunks(MAX_CHUNK_ROWS)


def wanted_field(field: Field) -> Wanted:
    """How to read a field's column. Dates, text and lists of answers are read as they stand."""
    categories = field.categories if field.is_category else ()
    return Wanted(
        field.name,
        field.is_amount,
        categories,
        is_date=field.type.is_calendar,
        is_time=field.type.has_clock and not field.type.is_calendar,
        missing=field.missing,
        also=field.also,
        decimal=NUMBER_FORMATS.get(field.format),
    )


def wanted_columns(rules: RuleSet, texts: Sequence[str] = (), numbers: Sequence[str] = ()) -> list[Wanted]:
    """The columns to read: the fields, then further ones that hold text or may hold numbers."""
    balances = comparisons_by_field(rules)
    wanted = [
        replace(wanted_field(field), balances=balances.get(name, ()))
        for name, field in rules.declared_fields.items()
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


def check_folder(target: Path, dataset: Dataset, others: Iterable[Path]) -> None:
    """Refuse a folder that holds anything but an earlier output, or would hold one of the other files."""
    real = target.resolve()
    names = {part.name for part in dataset.parts}
    if real.is_relative_to(dataset.path.resolve()) or any(
        path.resolve().is_relative_to(real) for path in others
    ):
        raise EditcheckError(
            f"the output folder {target} must be apart from the inputs and the other outputs."
        )
    if target.exists() and not (target.is_dir() and {entry.name for entry in target.iterdir()} <= names):
        raise EditcheckError(
            f"{target} exists and is not an earlier output for these parts. Name a new folder."
        )
    if not real.parent.is_dir():
        raise EditcheckError(f"cannot write {target}: there is no folder {real.parent}. Create it first.")
    check_outputs(
        [target / name for name in names] if target.exists() else [target], [p.path for p in dataset.parts]
    )


@contextmanager
def staged_folder(target: Path) -> Iterator[Path]:
    """An empty folder that takes the target's place if the block ends well."""
    target = target.resolve()
    staged = target.with_name(UNFINISHED + secrets.token_hex(6))
    old = target.with_name(UNFINISHED + secrets.token_hex(6))
    staged.mkdir()
    try:
        yield staged
        if target.exists():
            target.rename(old)
        staged.rename(target)
    finally:
        if old.exists() and not target.exists():
            old.rename(target)
        for leftover in (staged, old):
            shutil.rmtree(leftover, ignore_errors=True)


def write_parts(dataset: Dataset, changes: pd.DataFrame, folder: Path, workers: Workers) -> None:
    starts = [*changes["row"].searchsorted([part.offset + 1 for part in dataset.parts]), len(changes)]
    cells = changes[["row", "field", "new"]]
    shares = [(part, cells.iloc[starts[i] : starts[i + 1]]) for i, part in enumerate(dataset.parts)]
    for _ in workers.map("Writing", _write_part, shares, folder):
        pass


def _write_part(share: tuple[FilePartition, pd.DataFrame], folder: Path) -> None:
    part, changes = share
    part.table.write(folder / part.name, changes.assign(row=changes["row"] - part.offset))
