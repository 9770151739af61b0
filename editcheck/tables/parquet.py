"""Parquet, streamed by batches and written back with its own schema."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from decimal import Decimal
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import parquet

from editcheck.base.errors import DataError
from editcheck.tables import cells, endings, limits, times
from editcheck.tables.data_file import Changes, DataFile, Sheets, log
from editcheck.tables.options import ReadOptions, Variable, Wanted
from editcheck.tables.row_screen import RowRanges, report_empty_rows

BATCH_CELLS = 4_000_000
"""How many cells are read at a time, so that a wide file takes no more memory than a narrow one."""
DECIMAL_DIGITS = 38
"""The most digits of Arrow's 128-bit decimals."""

# Arrow reads some codecs that it cannot write. It calls Hadoop's variant of LZ4 "UNKNOWN".
_CODECS = {"UNCOMPRESSED": "NONE", "UNKNOWN": "LZ4", "LZ4_RAW": "LZ4", "LZ4_HADOOP": "LZ4", "LZO": "SNAPPY"}


class ParquetDataFile(DataFile):
    """A Parquet file. Its empty rows are no records, but are kept when it is written back."""

    is_typed = True

    def __init__(self, path: Path, wanted: Sequence[Wanted] | None, options: ReadOptions) -> None:
        self.path = path
        with self._opened() as file:
            self._schema = file.schema_arrow
            self._metadata = file.metadata
        if not len(self._schema):
            raise DataError(f"{path} has no columns.")
        super().__init__(path, self._schema.names, wanted, options)

    @contextmanager
    def _opened(self) -> Iterator[parquet.ParquetFile]:
        try:
            with parquet.ParquetFile(self.path) as file:
                yield file
        except (pa.ArrowException, OSError) as error:
            raise DataError(f"{self.path} cannot be read as Parquet: {error}") from None

    def _stored(self, positions: Sequence[int]) -> Iterator[list[pa.Array]]:
        """Yield batches of these columns, including the empty rows that `batches` leaves out."""
        names = [self.header[position] for position in positions]
        # Arrow takes a dot in a name for a path, and cannot choose between equal names.
        by_name = len(set(self.header)) == len(self.header) and not any("." in name for name in names)
        with self._opened() as file:
            for group in range(file.num_row_groups):
                size = max(1000, BATCH_CELLS // len(self.header))
                for batch in file.iter_batches(size, [group], names if by_name else None):
                    yield [batch.column(key) for key in (names if by_name else positions)]

    @cached_property
    def _empty(self) -> np.ndarray:
        """The indices of the rows with no content.

        The first column is tried alone, since it usually proves that there are none.
        """
        for positions in ([0], range(len(self.header))):
            empty = [np.empty(0, np.int64)]
            first = 0
            for batch in self._stored(positions):
                empty.append(first + cells.empty_rows(batch))
                first += len(batch[0])
            if not sum(map(len, empty)):
                break
        report_empty_rows(self.where, sum(map(len, empty)))
        return np.concatenate(empty)

    @cached_property
    def _left_out(self) -> np.ndarray:
        """The indices of the rows that are not records: the empty ones, and those that the user names."""
        if not (skip := RowRanges(self.options.skip_rows, "--skip-rows")):
            return self._empty
        filled = np.delete(np.arange(self._metadata.num_rows), self._empty)
        named = filled[skip.mask(np.arange(len(filled)) + 1)]
        self.non_records = len(named)
        return np.union1d(self._empty, named)

    @property
    def variables(self) -> Mapping[str, Variable]:
        kinds = {column.name: self._schema.field(position).type for position, column in self.wanted.items()}
        return {
            name: Variable(is_temporal=times.is_calendar(kind), is_nested=pa.types.is_nested(kind))
            for name, kind in kinds.items()
        }

    @property
    def empty_rows(self) -> np.ndarray:
        return np.asarray(self._empty - np.searchsorted(self._left_out, self._empty))

    @cached_property
    def records(self) -> int:
        return int(self._metadata.num_rows) - len(self._left_out)

    def batches(self, positions: Sequence[int]) -> Iterator[list[pa.Array]]:
        first = 0
        for batch in self._stored(positions):
            rows = first + np.arange(len(batch[0]))
            first += len(rows)
            if len(self._left_out):
                batch = [column.filter(~np.isin(rows, self._left_out)) for column in batch]
            yield [cells.decoded(column) for column in batch]
        if not first:
            yield [cells.decoded(pa.array([], self._schema.types[position])) for position in positions]

    def rewrite(self, target: Path, changes: Changes, sheets: Sheets) -> bool:
        if target.suffix.lower() not in endings.PARQUET:
            return False
        before = np.searchsorted(self._left_out - np.arange(len(self._left_out)), changes.row, side="right")
        changes = changes._replace(row=changes.row + before)
        schema = self._schema_for(changes)
        first = 0
        group = self._metadata.row_group(0) if self._metadata.num_row_groups else None
        codec = group.column(0).compression if group else "SNAPPY"
        with parquet.ParquetWriter(target, schema, compression=_CODECS.get(codec, codec)) as writer:
            for batch in self._stored(range(len(schema))):
                for position, column in self.without_noise(dict(enumerate(batch))).items():
                    if schema.types[position] != pa.float32():  # as a double, the noise would be an error
                        batch[position] = column
                batch = [_widened(column, kind) for column, kind in zip(batch, schema.types, strict=True)]
                for position, rows, values in changes.within(first, len(batch[0])).by_column():
                    if cells.is_text(schema.types[position]) and self.wanted[position].numeric:
                        values = [self.number_text(value, position, ".") for value in values]
                    batch[position] = _with_values(batch[position], rows, values)
                writer.write_batch(pa.record_batch(batch, schema))
                first += len(batch[0])
        return True

    def _schema_for(self, changes: Changes) -> pa.Schema:
        """The file's schema, with a wider type for each column that cannot hold its new values."""
        schema = self._schema
        for position, _, values in changes.by_column():
            field = schema.field(position)
            kind = _type_for(field.type, set(values) - {""}, self.wanted[position])
            if pa.types.is_integer(field.type) and kind == pa.float64() and not self._fits_float(position):
                kind = _decimal_for(pa.decimal128(20, 0), set(values) - {""})
            if kind != field.type:
                log.info(
                    f"Column '{field.name}' is written as {kind}: a new value does not fit {field.type}."
                )
                schema = _with_pandas_type(schema, field.name, kind)
            schema = schema.set(position, field.with_type(kind).with_nullable(field.nullable or "" in values))
        return schema

    def _fits_float(self, position: int) -> bool:
        """Whether a float64 holds every integer of this column exactly."""
        ends = (pc.min_max(column).as_py().values() for (column,) in self._stored([position]))
        return all(abs(end or 0) <= limits.EXACT_IN_DOUBLE for pair in ends for end in pair)


def _type_for(kind: pa.DataType, values: set[str], column: Wanted) -> pa.DataType:
    """The column's own type if it holds the new values, or else the nearest that does."""
    if pa.types.is_dictionary(kind):
        inner = _type_for(kind.value_type, values, column)
        return kind if inner == kind.value_type else inner
    if column.is_temporal and (dated := times.type_for(kind, values)):
        return dated
    if column.is_verbatim and cells.is_number(kind) and not all(map(cells.SHORT_NUMBER.fullmatch, values)):
        return pa.string()
    wider = [kind]
    if pa.types.is_decimal(kind):
        with suppress(ArithmeticError, ValueError):
            wider.append(_decimal_for(kind, values))
    elif pa.types.is_integer(kind):
        wider += [pa.int64(), pa.float64()]
    elif pa.types.is_floating(kind) or (pa.types.is_null(kind) and column.numeric):
        wider.append(pa.float64())
    return next((candidate for candidate in wider if _holds(candidate, sorted(values))), pa.string())


def _decimal_for(kind: pa.DataType, values: set[str]) -> pa.DataType:
    """The smallest decimal type that holds both the values of `kind` and the new values."""
    parts = [f"{Decimal(value):f}".lstrip("-").partition(".") for value in values]
    scale = max(kind.scale, *(len(fraction) for _, _, fraction in parts), 0)
    digits = scale + max(kind.precision - kind.scale, *(len(whole) for whole, _, _ in parts), 0)
    return (pa.decimal128 if digits <= DECIMAL_DIGITS else pa.decimal256)(digits, scale)


def _holds(kind: pa.DataType, values: list[str]) -> bool:
    """Whether the type can store these values without loss."""
    try:
        stored = pa.array(values, cells.TEXT).cast(kind) if values else pa.array([], kind)
    except pa.ArrowException:
        return False
    if pa.types.is_floating(kind):
        return list(map(float, stored.cast(cells.TEXT).to_pylist())) == list(map(float, values))
    return not pa.types.is_boolean(kind) or all(value.upper() in ("TRUE", "FALSE") for value in values)


def _widened(column: pa.Array, kind: pa.DataType) -> pa.Array:
    if column.type == kind:
        return column
    if pa.types.is_integer(column.type) and not cells.is_text(kind):
        return column.cast(kind)
    if times.is_calendar(kind) or times.is_clock(kind):
        return times.cast(column, kind)
    return cells.as_text(column).cast(kind)


def _with_values(column: pa.Array, rows: np.ndarray, values: list[str]) -> pa.Array:
    text = pa.array([value or None for value in values], cells.TEXT)
    if text.null_count == len(text):
        return cells.replaced(column, rows, column.take(pa.nulls(len(rows), pa.int64())))
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    is_dated = times.type_for(kind, values) == kind
    new = times.from_texts(values, kind) if is_dated else text.cast(kind)
    if kind == column.type:
        return cells.replaced(column, rows, new)
    known = pa.concat_arrays([column.dictionary, new.drop_null()]).unique()  # the categories keep their order
    codes = cells.replaced(column.indices, rows, pc.index_in(new, known).cast(column.type.index_type))
    return pa.DictionaryArray.from_arrays(codes, known, ordered=column.type.ordered)


def _with_pandas_type(schema: pa.Schema, name: str, kind: pa.DataType) -> pa.Schema:
    """Record a column's new type in the pandas metadata, or pandas would cast it back to the old type."""
    notes = schema.pandas_metadata
    if not notes:
        return schema
    plain = {pa.int64(): "int64", pa.float64(): "float64"}.get(kind, "object")
    for column in notes.get("columns", ()):
        if column.get("field_name") == name and "64[" in column["numpy_type"] and hasattr(kind, "unit"):
            column["numpy_type"] = re.sub(r"\[\w+", f"[{kind.unit}", column["numpy_type"])
        elif column.get("field_name") == name:
            masked = plain != "object" and column["numpy_type"][0].isupper()
            column.update(pandas_type=plain, numpy_type=plain.title() if masked else plain, metadata=None)
    return schema.with_metadata({**schema.metadata, b"pandas": json.dumps(notes)})
