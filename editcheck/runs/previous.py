"""The previous period: each row of the data gains a column `previous(f)` with its unit's earlier value.

It is a partitioned join. The ids of both periods are matched in one place. The earlier values are then
sorted by the chunk of the data that needs them, so that a chunk, wherever it is read, loads only its own.
"""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from editcheck.base.errors import DataError, EditcheckError, RuleError
from editcheck.base.words import agreeing, counted
from editcheck.editing.records.batches import household_ids
from editcheck.editing.records.unit_ids import Matching, examples_text, match_ids, unit_ids
from editcheck.fields.cells import distinct_texts, read_column, require_columns
from editcheck.rules import model as m
from editcheck.runs.dataset import Dataset, batch_at, wanted_field, write_by_bucket
from editcheck.runs.partitions import Partition, RowIds
from editcheck.tables import ReadOptions, Wanted, sheet_names
from editcheck.tables.header import listed

log = logging.getLogger("editcheck")


@dataclass(frozen=True)
class PreviousPeriod:
    """The data of the earlier period, and the fields that are taken from them."""

    name: str  # for messages
    partitions: Sequence[Partition]
    id_column: str
    fields: Mapping[str, m.Field]
    needed: Sequence[str]  # the fields that it must have

    @property
    def ids(self) -> pa.Array:
        return self._scan[0]

    @property
    def lacking(self) -> list[str]:
        """The fields for which it has no column."""
        return self._scan[1]

    def frames(self) -> Iterator[pd.DataFrame]:
        return (frame for partition in self.partitions for frame in partition.frames())

    @cached_property
    def _scan(self) -> tuple[pa.Array, list[str]]:
        ids = []
        lacking = set()
        for frame in self.frames():
            present = [name for name in self.fields if name in frame.columns]
            require_columns(frame, [self.id_column, *present], self.name)
            ids.append(unit_ids(frame[self.id_column]))
            lacking |= self.fields.keys() - set(present)
        return pa.concat_arrays(ids), [name for name in self.fields if name in lacking]


@dataclass(frozen=True, eq=False)
class WithPrevious:
    """A partition whose chunks have the columns of the previous period too."""

    partition: Partition
    rules: m.RuleSet
    columns: Sequence[str]
    first_chunk: int
    spills: Sequence[Path | pa.Buffer]  # Arrow files with a batch for each chunk of the data

    @property
    def name(self) -> str:
        return self.partition.name

    def frames(self) -> Iterator[pd.DataFrame]:
        for chunk, frame in enumerate(self.partition.frames(), self.first_chunk):
            if self.spills:
                earlier = batch_at(self.spills, chunk).reindex(frame.index)
            else:
                earlier = pd.DataFrame(index=frame.index, columns=self.columns, dtype="string")
            joined = pd.concat([frame.drop(columns=self.columns, errors="ignore"), earlier], axis=1)
            yield shared_by_households(joined, self.rules)


def fields_read(rules: m.RuleSet) -> list[str]:
    """The declared fields whose previous value some statement reads."""
    return [field.previous_of for field in rules.fields.values() if field.previous_of]


def check_previous(rules: m.RuleSet, given: bool, id_column: str | None) -> None:
    """Refuse rules that need a previous period if none is given, and one that cannot be matched."""
    if given and id_column is None:
        raise EditcheckError("--previous needs --id: name the column that identifies a unit in both periods.")
    if given and rules.group and id_column == rules.group.column:
        raise EditcheckError(
            f"'{id_column}' identifies a {rules.group.name}, but the previous period is matched row by row. "
            "Give --id a column that identifies each person."
        )
    if not given and (earlier := {name for name, field in rules.fields.items() if field.previous_of}):
        readers = [statement.name for statement in rules.statements if earlier & _read_by(statement)]
        raise RuleError(
            f"the previous period is read by {listed(readers or sorted(earlier))}. "
            "Give its data with --previous, and the column to match them by with --id."
        )


def _read_by(statement: m.Rule | m.Fix) -> set[str]:
    return {name for part in m.parts_of(statement) for name in m.reads(part)}


def open_previous(
    path: Path, data: Path, reading: ReadOptions, id_column: str, fields: Mapping[str, m.Field]
) -> Dataset:
    """Open the earlier file. Of the options for reading the data, it gets those that can apply to it."""
    if not path.exists():
        raise DataError(f"there is no file {path} for --previous. Check the name and the folder.")
    if path.samefile(data):
        raise EditcheckError(f"{path} is given both as the data and as --previous. Name the earlier file.")
    if path.suffix.lower() != data.suffix.lower():
        reading = ReadOptions(decimal=reading.decimal, na=reading.na)
    elif reading.sheet and reading.sheet.casefold() not in map(str.casefold, sheet_names(path)):
        reading = replace(reading, sheet=None)
    wanted = [replace(wanted_field(field), required=name == id_column) for name, field in fields.items()]
    return Dataset(path, [*wanted, Wanted(id_column, False)], reading)


def matched(previous: PreviousPeriod, ids: pa.Array) -> tuple[Matching, dict[str, Any]]:
    """Match the data's ids with the earlier ones, and warn of all that stays blank. Also gives the counts."""
    if missing := [name for name in previous.lacking if name in previous.needed]:
        raise DataError(
            f"{previous.name} has no column {listed(missing)}, whose previous value is needed. "
            "Make the names agree."
        )
    matching = match_ids(ids, previous.ids)
    if len(ids) and not matching.matched:
        periods = [ids.drop_null(), previous.ids.drop_null()]
        shown = [examples_text(known[:5].to_pylist(), len(known)) or "none" for known in periods]
        raise DataError(
            f"no id in '{previous.id_column}' occurs once in the data and once in {previous.name}. The data "
            f"have {shown[0]}, and the previous period has {shown[1]}. Give --id a column that identifies "
            "each row, and is spelt alike in both."
        )
    if previous.lacking:
        log.warning(
            f"{previous.name} has no column {listed(previous.lacking)}, so no previous value of it is used."
        )
    if matching.zeros_ignored:
        log.warning("the ids have leading zeros in only one of the periods, so 007 was matched with 7.")
    counts = matching.to_dict() | {"missing_fields": previous.lacking}
    if findings := _findings(matching, counts):
        log.warning(f"not every unit is matched with {previous.name}: {'; '.join(findings)}.")
    return matching, counts


def joined(
    partitions: Sequence[Partition],
    rules: m.RuleSet,
    previous: PreviousPeriod,
    found: tuple[RowIds, Matching] | None,
    scratch: Path | None,
) -> list[Partition]:
    """The partitions with the previous values, which are all blank if no ids were `found`.

    The values wait in the folder `scratch` or, without one, in memory.
    """
    columns = list(map(m.previous_name, previous.fields))
    spills = list(_spilled(previous, *found, scratch)) if found else []
    firsts = found[0].first_chunks if found else [0] * len(partitions)
    return [
        WithPrevious(partition, rules, columns, firsts[i], spills) for i, partition in enumerate(partitions)
    ]


def shared_by_households(frame: pd.DataFrame, rules: m.RuleSet) -> pd.DataFrame:
    """Give all members of a household the same previous value of each `per household` field.

    A newcomer takes that of the others. If the members come from households that differed, it is blank.
    """
    shared = [
        field for field in rules.fields.values() if field.per_group and m.previous_name(field.name) in frame
    ]
    if not shared:
        return frame
    frame = frame.copy(deep=False)
    households = pd.factorize(household_ids(rules, frame))[0]
    for field in shared:
        cells = frame[m.previous_name(field.name)]
        column = read_column(field, cells)
        codes = pd.factorize(column.keys())[0]
        answered = column.known | column.coded
        values = pd.Series(np.where(answered, codes, np.nan)).groupby(households)
        agreed = (values.transform("min") == values.transform("max")).to_numpy()
        filled = cells.where(answered).groupby(households).transform("first")
        frame[cells.name] = filled.where(agreed)
    return frame


def _spilled(
    previous: PreviousPeriod, ids: RowIds, matching: Matching, scratch: Path | None
) -> Iterator[Path | pa.Buffer]:
    """Write each chunk of the earlier data as an Arrow file, with a batch for each chunk of the data."""
    row_of = np.full(len(previous.ids), -1)
    rows = np.flatnonzero(matching.earlier_rows >= 0)
    row_of[matching.earlier_rows[rows]] = rows
    done = 0
    for i, frame in enumerate(previous.frames()):
        rows = row_of[done : done + len(frame)]
        done += len(frame)
        frame = frame[rows >= 0]
        rows = rows[rows >= 0]
        columns = {m.previous_name(name): _usable(frame, field) for name, field in previous.fields.items()}
        sink = scratch / f"previous-{i}.arrow" if scratch else pa.BufferOutputStream()
        write_by_bucket(sink, rows, columns, ids.chunk_of[rows], ids.first_chunks[-1])
        yield sink if isinstance(sink, Path) else sink.getvalue()


def _usable(frame: pd.DataFrame, field: m.Field) -> pa.Array:
    """The field's cells as text, and null where they are blank or unusable."""
    if field.name not in frame.columns:
        return pa.nulls(len(frame), pa.large_string())
    positions, texts = distinct_texts(frame[field.name])
    column = read_column(field, pd.Series(pd.arrays.ArrowStringArray(texts)))
    return pc.if_else(column.known | column.coded, texts, None).take(positions)


def _findings(matching: Matching, counts: Mapping[str, Any]) -> list[str]:
    wordings = {
        "births": ("id is new", "ids are new"),
        "deaths": ("id is gone", "ids are gone"),
        "repeated": ("id repeats, and matches nothing", "ids repeat, and match nothing"),
    }
    findings = [
        f"{agreeing(counts[kind], *words)} ({examples_text(counts['examples'][kind], counts[kind])})"
        for kind, words in wordings.items()
        if counts[kind]
    ]
    if matching.blank:
        findings.append(agreeing(matching.blank, "row has no id", "rows have no id"))
    if alike := matching.apart_by_zeros:
        findings.append(f"{counted(alike, 'new id')} would match but for leading zeros")
    return findings
