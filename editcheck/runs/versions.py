"""Versions of the same records (raw, imputed, true), read side by side and compared chunk by chunk."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import reduce
from itertools import chain
from operator import add
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from editcheck.base.clock import Progress
from editcheck.base.errors import DataError, EditcheckError
from editcheck.evaluation.comparing import (
    AFTER,
    BEFORE,
    TRUTH,
    Comparison,
    compare_chunk,
    id_columns,
    refuse_other_count,
    refuse_other_ids,
)
from editcheck.fields.cells import cell_texts
from editcheck.rules.model import RuleSet
from editcheck.runs.dataset import Dataset, wanted_columns
from editcheck.runs.partitions import Partition, gather_ids
from editcheck.runs.previous import (
    PreviousPeriod,
    check_previous,
    fields_read,
    joined,
    matched,
    open_previous,
    shared_by_households,
)
from editcheck.runs.workers import Workers
from editcheck.runs.working_files import Scratch
from editcheck.tables import ReadOptions, Wanted

Frames = Mapping[str, pd.DataFrame]  # by side

_STAGE = "Comparing"
"""The name of this pass on a progress bar."""


def open_versions(
    paths: Mapping[str, Path], options: ReadOptions, rules: RuleSet, weight: str | None, id_column: str | None
) -> tuple[dict[str, Dataset], list[str]]:
    """Open the versions, and name their id columns. The reading options apply to those in the raw format."""
    raw = paths[BEFORE]
    ids = id_columns(rules, id_column, Dataset(raw, wanted_columns(rules), options).table.columns)
    datasets = {}
    for side, path in paths.items():
        weights = [weight] if weight and side == AFTER else []
        wanted = wanted_columns(rules, numbers=weights)
        wanted += [Wanted(name, False, required=name == id_column) for name in ids]
        datasets[side] = Dataset(path, wanted, _options_for(path, raw, options))
    return datasets, ids


@contextmanager
def previous_values(
    datasets: Mapping[str, Dataset],
    path: Path | None,
    rules: RuleSet,
    id_column: str | None,
    progress: Progress,
) -> Iterator[tuple[Partition | None, dict[str, Any] | None]]:
    """The raw data in the chunks of `compare`, with the previous values that the rules read; and the counts.

    Both are None if no `path` is given.
    """
    check_previous(rules, path is not None, id_column)
    if path is None or id_column is None:
        yield None, None
        return
    raw = datasets[BEFORE]
    rows = datasets[AFTER].parts[0].chunk_rows
    fields = {name: rules.fields[name] for name in fields_read(rules)}
    earlier = open_previous(path, raw.path, raw.parts[0].options, id_column, fields)
    previous = PreviousPeriod(str(path), earlier.parts, id_column, fields, list(fields))
    chunks = [_EvenChunks(raw, rows)]
    ids = gather_ids(chunks, id_column, Workers(1, progress))
    matching, counts = matched(previous, ids.ids)
    with Scratch(datasets[AFTER].path) as scratch:
        # These chunks may split a household, so `compare` attends to its shared fields.
        yield joined(chunks, RuleSet({}), previous, (ids, matching), scratch.new_folder())[0], counts


def compare(
    datasets: Mapping[str, Dataset],
    ids: Sequence[str],
    rules: RuleSet,
    weight: str | None,
    progress: Progress,
    draw: str | None = None,
    previous: Partition | None = None,
) -> Comparison:
    """Compare the versions, after making sure that they hold the same records.

    If the imputed data are one of several draws, `draw` is what messages call them. `previous` comes from
    `previous_values`.
    """
    stage = f"{_STAGE} {draw}" if draw else _STAGE
    counts = {side: sum(part.table.records for part in dataset.parts) for side, dataset in datasets.items()}
    names = {side: str(dataset.path) for side, dataset in datasets.items()}
    refuse_other_count({names[side]: count for side, count in counts.items()})
    total = counts[BEFORE]
    rows = datasets[AFTER].parts[0].chunk_rows

    earlier = [name for name, field in rules.fields.items() if field.previous_of]

    def aligned() -> Iterator[Frames]:
        sides = {side: _chunks(dataset, rows) for side, dataset in datasets.items()}
        if previous:
            sides[BEFORE] = previous.frames()
        for i, chunk in enumerate(zip(*sides.values(), strict=True)):
            progress(stage, i * rows, total)
            refuse_other_ids(dict(zip(names.values(), chunk, strict=True)), ids)
            yield dict(zip(datasets, chunk, strict=True))

    def with_previous(frames: Frames) -> Frames:
        values = shared_by_households(frames[BEFORE], rules)[earlier]
        return {side: frame.assign(**values) for side, frame in frames.items()}

    chunks = aligned()
    if rules.group and total > rows:
        chunks = _as_households(chunks, rules, progress, datasets[AFTER].path)
    chunks = map(with_previous, chunks) if previous else chunks
    return reduce(add, (compare_chunk(frames, rules, weight, draw) for frames in chunks))


def check_draws(draws: Sequence[Path], others: Mapping[str, Path]) -> None:
    """Refuse a draw that does not exist, is given twice, or is the raw data or the truth in `others`."""
    for i, draw in enumerate(draws):
        if not draw.exists():
            raise DataError(f"there is no file {draw}. Check the name and the folder.")
        for side, role in ((BEFORE, "the raw data"), (TRUTH, "the truth")):
            if side in others and others[side].exists() and draw.samefile(others[side]):
                raise EditcheckError(
                    f"{draw} is given both as {role} and as a draw. Leave it out of the draws."
                )
        if earlier := next((other for other in draws[:i] if other.samefile(draw)), None):
            cause = f"{draw} is given twice" if earlier == draw else f"{earlier} and {draw} are one file"
            raise EditcheckError(f"{cause}, which would make the intervals too narrow. Name each draw once.")


def compare_draws(
    draws: Sequence[Path],
    datasets: Mapping[str, Dataset],
    ids: Sequence[str],
    rules: RuleSet,
    weight: str | None,
    progress: Progress,
    previous: Partition | None = None,
) -> Iterator[tuple[str, Comparison]]:
    """Compare each draw in turn, so that only one is open at a time. `datasets` has the first as imputed."""
    wanted = datasets[AFTER].parts[0].wanted
    raw = datasets[BEFORE]
    for path in draws:
        imputed = Dataset(path, wanted, _options_for(path, raw.path, raw.parts[0].options))
        yield (
            str(path),
            compare({**datasets, AFTER: imputed}, ids, rules, weight, progress, str(path), previous),
        )


@dataclass(frozen=True)
class _EvenChunks:
    """A dataset as one partition, in the chunks that `compare` reads."""

    dataset: Dataset
    rows: int
    name: str = ""

    def frames(self) -> Iterator[pd.DataFrame]:
        return _chunks(self.dataset, self.rows)


def _options_for(path: Path, raw: Path, options: ReadOptions) -> ReadOptions:
    """All the reading options for a file in the raw data's format; otherwise those about single cells."""
    alike = path.suffix.lower() == raw.suffix.lower()
    return options if alike else ReadOptions(decimal=options.decimal, na=options.na)


def _chunks(dataset: Dataset, rows: int) -> Iterator[pd.DataFrame]:
    """Yield chunks of so many rows, however those are spread over parts. There is at least one."""
    waiting = pd.DataFrame()
    given = 0
    for frame in (frame for part in dataset.parts for frame in part.table.chunks(rows)):
        waiting = pd.concat([_as_text(waiting), _as_text(frame)]) if len(waiting) else frame
        waiting = waiting.set_axis(pd.RangeIndex(given, given + len(waiting)))
        if len(waiting) >= rows:
            yield waiting.iloc[:rows]
            waiting = waiting.iloc[rows:]
            given += rows
    if len(waiting) or not given:
        yield waiting


def _as_text(frame: pd.DataFrame) -> pd.DataFrame:
    """Turn all cells into text, because two parts may give one column different types."""
    return pd.DataFrame(
        {
            name: cells.array if isinstance(cells.dtype, pd.StringDtype) else cell_texts(cells)
            for name, cells in frame.items()
        },
        dtype="string",
    )


def _as_households(
    chunks: Iterator[Frames], rules: RuleSet, progress: Progress, near: Path
) -> Iterator[Frames]:
    """Regroup the rows into whole households. The versions are joined in one file, to stay aligned."""
    from pyarrow import parquet

    assert rules.group is not None
    first = next(chunks)
    key = rules.group.column
    names = {side: {name: f"{side} {i}" for i, name in enumerate(frame)} for side, frame in first.items()}
    names[BEFORE][key] = key
    schema = pa.schema((name, pa.large_string()) for renamed in names.values() for name in renamed.values())
    with Scratch(near) as scratch:
        path = scratch.new_folder() / "joined.parquet"
        with parquet.ParquetWriter(path, schema) as writer:
            for frames in chain([first], chunks):
                texts = {side: _as_text(frame.reindex(columns=names[side])) for side, frame in frames.items()}
                writer.write_table(
                    pa.table([cells for frame in texts.values() for _, cells in frame.items()], schema=schema)
                )
        joined = Dataset(path, [Wanted(name, False) for name in schema.names], ReadOptions())
        partitions = joined.partitions(rules, Workers(1, progress), scratch)
        for done, partition in enumerate(partitions):
            progress(f"{_STAGE} households", done, len(partitions))
            for frame in partition.frames():
                yield {
                    side: frame[list(renamed.values())].set_axis(list(renamed), axis=1)
                    for side, renamed in names.items()
                }
