"""The contents of an SPSS, Stata or SAS file as it stores them: codes for labels, and numbers for dates."""

import re
import struct
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from editcheck.base.errors import DataError
from editcheck.tables import cells, endings, limits
from editcheck.tables.stats.missing_values import code_text
from editcheck.tables.stats.writing import library

_READERS = {".zsav": "sav", ".xpt": "xport"}
"""The endings whose reader in pyreadstat is not named after them."""
_XPORT_VARIABLES = re.compile(rb"HEADER RECORD\*{7}NAM(?:ESTR|STV8).{53}", re.DOTALL)
"""The line of 80 bytes after which a SAS transport file describes its variables."""
_XPORT_ROWS = re.compile(rb"HEADER RECORD\*{7}OBS.{57}", re.DOTALL)
"""The one after which its rows start."""
_XPORT_VARIABLE = struct.Struct(">h2xh134x")
"""The description of a variable, with its type (1 for a number) and its width."""
_TAG_LETTERS = np.frombuffer(b"ABCDEFGHIJKLMNOPQRSTUVWXYZ_", np.uint8)
"""There, a tagged missing value is one of these bytes followed by zeros."""


class StoredData:
    """A file that pyreadstat has loaded whole. Its rows include the empty ones."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self._path = path
        self._encoding = encoding
        self._check_size()
        frame, self.meta = self.load()
        self.names: list[str] = list(frame.columns)
        self.columns: list[pa.Array] = []
        self.tags: dict[int, pa.Array] = {}
        """By position, each row's missing value such as .a, for which `columns` has a null."""
        for position, (name, series) in enumerate(frame.items()):
            if name in self.meta.missing_user_values:
                self.tags[position] = pa.array(series.map(_tag), cells.TEXT, from_pandas=True)
            column = _array(pd.to_numeric(series, errors="coerce") if position in self.tags else series)
            is_single = self.is_single(position) and pa.types.is_floating(column.type)
            self.columns.append(column.cast(pa.float32()) if is_single else column)
        if not self.columns:
            raise DataError(f"{path} has no columns.")

    def load(self) -> tuple[pd.DataFrame, Any]:
        """Read the file afresh, as pyreadstat's frame and metadata. A tag is its letter there."""
        frame, meta = self._read()
        if self._path.suffix.lower() == ".xpt":
            _add_xport_tags(self._path.read_bytes(), frame, meta)
        lettered = [
            name for name in meta.missing_user_values if meta.readstat_variable_types[name].startswith("int")
        ]
        if lettered:
            # Once an integer column has had a code such as .a, pyreadstat reads "." as an arbitrary number.
            plain, _ = self._read(usecols=lettered, user_missing=False)
            for name in lettered:
                frame[name] = frame[name].where(plain[name].notna() | frame[name].map(_tag).notna())
        return frame, meta

    @property
    def storage(self) -> list[int]:
        """Each column's width in bytes."""
        return [self.meta.variable_storage_width[name] for name in self.names]

    def is_single(self, position: int) -> bool:
        """Whether the column has single precision."""
        return bool(self.meta.readstat_variable_types.get(self.names[position]) == "float")

    def empty_rows(self) -> np.ndarray:
        """The rows with neither a value nor a tag."""
        return cells.empty_rows([*self.columns, *self.tags.values()])

    def value_labels(self, position: int) -> dict[str, str]:
        """A column's value labels, by code as cells and rules spell it."""
        is_numeric = self.columns[position].type != cells.TEXT
        labels = self.meta.variable_value_labels.get(self.names[position], {})
        spelt = {code_text(code, is_numeric=is_numeric).strip(): label for code, label in labels.items()}
        return {code: label for code, label in spelt.items() if code}

    def missing_codes(self, position: int) -> list[str]:
        """The user-missing values and tags that the dictionary lists or labels, spelt likewise."""
        is_numeric = self.columns[position].type != cells.TEXT
        spans = self.meta.missing_ranges.get(self.names[position], ())
        codes = [span["lo"] for span in spans if span["lo"] == span["hi"]]
        for code in self.meta.variable_value_labels.get(self.names[position], {}):
            is_tag = is_numeric and isinstance(code, str)
            if is_tag or any(span["lo"] <= code <= span["hi"] for span in spans):
                codes.append(code)
        return [code_text(code, is_numeric=is_numeric) for code in codes]

    def is_user_missing(self, position: int, codes: pa.Array | None = None) -> pa.Array:
        """Which of the column's values are user-missing; or which of these `codes` would be."""
        codes = self.columns[position] if codes is None else codes
        missing = pa.array(np.zeros(len(codes), bool))
        for span in self.meta.missing_ranges.get(self.names[position], ()):
            if is_value(span["lo"], codes):
                values = codes if codes.type == cells.TEXT else codes.cast(pa.float64())
                inside = pc.and_(pc.greater_equal(values, span["lo"]), pc.less_equal(values, span["hi"]))
                missing = pc.or_(missing, inside.fill_null(False))
        return missing

    def _check_size(self) -> None:
        _, meta = self._read(metadataonly=True)
        if (meta.number_rows or 0) * meta.number_columns > limits.LOADED_CELLS:
            raise DataError(
                f"{self._path} has {meta.number_rows:,} rows and {meta.number_columns:,} columns; the "
                f"limit for its format is {limits.LOADED_CELLS:,} cells. Save it as CSV or Parquet."
            )

    def _read(self, **options: object) -> tuple[pd.DataFrame, Any]:
        ending = self._path.suffix.lower()
        pyreadstat = library(self._path)
        if ending in (*endings.WRITABLE_STATS, ".sas7bdat"):
            options.setdefault("user_missing", True)
        if self._encoding and ending != ".por":
            options["encoding"] = self._encoding
        try:
            frame, meta = getattr(pyreadstat, f"read_{_READERS.get(ending, ending[1:])}")(
                self._path, disable_datetime_conversion=True, **options
            )
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, OverflowError) as error:
            with self._path.open("rb") as file:
                if b"ENCRYPTED" in file.read(20):
                    raise DataError(f"{self._path} has a password. Save a copy without one.") from None
            raise DataError(
                f"{self._path} cannot be read: {error}. Save it again, or give --encoding."
            ) from None
        return frame, meta


def is_value(code: object, column: pa.Array) -> bool:
    """Whether the code is of the column's own type, text or number."""
    return column.type == cells.TEXT if isinstance(code, str) else cells.is_number(column.type)


def _add_xport_tags(content: bytes, frame: pd.DataFrame, meta: Any) -> None:
    """Put in the tags of a SAS transport file, which pyreadstat reads as plain blanks."""
    variables = _XPORT_VARIABLES.search(content)
    rows = _XPORT_ROWS.search(content)
    if not variables or not rows:
        return
    size = _XPORT_VARIABLE.size
    layout = [
        _XPORT_VARIABLE.unpack_from(content, variables.end() + size * at) for at in range(frame.shape[1])
    ]
    starts = np.cumsum([0, *(width for _, width in layout)])
    data = np.frombuffer(content, np.uint8, offset=rows.end())
    for name, (kind, _), start in zip(frame.columns, layout, starts, strict=False):
        first_bytes = data[start :: starts[-1]][: len(frame)]
        if kind == 1 and len(first_bytes) == len(frame):
            is_tag = frame[name].isna().to_numpy() & np.isin(first_bytes, _TAG_LETTERS)
            if is_tag.any():
                letters = list(map(chr, first_bytes[is_tag]))
                frame[name] = frame[name].astype(object)
                frame.loc[is_tag, name] = letters
                meta.missing_user_values[name] = sorted(set(letters))


def _array(series: pd.Series) -> pa.Array:
    column = cells.from_series(series)
    if pa.types.is_null(column.type):
        return column.cast(pa.float64())
    if pa.types.is_floating(column.type):
        try:
            return column.cast(pa.int64())  # these formats give whole numbers as floats
        except pa.ArrowInvalid:
            return column
    return column.cast(cells.TEXT) if cells.is_text(column.type) else column


def _tag(value: object) -> str | None:
    """A missing value such as .a in the way that Stata and SAS show it; None for anything else."""
    return code_text(value) if isinstance(value, str) else None
