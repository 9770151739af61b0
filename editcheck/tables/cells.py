"""Operations on columns of cells, held as Arrow arrays.

A column holds text, native values (numbers, dates or booleans), or a spreadsheet's mixture of both.
"""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from editcheck.base.answer_codes import TAG
from editcheck.base.words import BLANKS
from editcheck.tables import times
from editcheck.tables.limits import EXCEL_DIGITS

TEXT = pa.large_string()
"""The one type of all text columns. Its 64-bit offsets let a column exceed 2 GB."""
SHORT_NUMBER = re.compile(r"0|-?(?:[1-9][0-9]*(?:\.[0-9]*[1-9])?|0\.[0-9]*[1-9])")
"""Matches text that survives conversion to a number and back: 7 and 1.1, but not 007 or 1.10."""
FORMULA_START = r"\s*[=+\-@]"
"""What makes a spreadsheet take a cell of a CSV file for a formula."""


# Spreadsheet error values in any language. They end in ! or ?, except the translations of #N/A.
_ERROR = r"^\s*#([\pL¡¿][\pL/0_ ]+[!?]|N/A|N/B|N/D|NV|I/T|Н/Д|SAKNAS|YOK|HIÁNYZIK)\s*$"

_TAG = rf"^\s*{TAG}\s*$"
"""A missing value of Stata or SAS, such as .a, in a file of another format."""


def mixed(text: pa.Array, native: pa.Array) -> pa.Array:
    """Build a mixed column, as a struct of two text arrays.

    Each cell is in `text` if it was typed as text, and in `native` if it is a number, date or boolean.
    """
    return pa.StructArray.from_arrays([text, native], ["text", "native"])


def is_mixed(cells: pa.Array) -> bool:
    """Whether the column was built by `mixed`."""
    return bool(pa.types.is_struct(cells.type) and [field.name for field in cells.type] == ["text", "native"])


def is_number(kind: pa.DataType) -> bool:
    """Whether the type is one of whole or floating-point numbers."""
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind))


def is_text(kind: pa.DataType) -> bool:
    """Whether the type is any of Arrow's types of text."""
    return kind in (pa.string(), TEXT, pa.string_view())


def typed_text(cells: pa.Array) -> pa.Array | None:
    """The cells that the file stores as text, or None if the column's type is not text.

    Only these cells can have a decimal comma or thousands separators.
    """
    if is_mixed(cells):
        return cells.field("text")
    return cells.cast(TEXT) if is_text(cells.type) else None


def decoded(cells: pa.Array) -> pa.Array:
    """The column with its values in place of dictionary codes."""
    return cells.dictionary_decode() if pa.types.is_dictionary(cells.type) else cells


def as_text(cells: pa.Array) -> pa.Array:
    """Convert a column of any type to text. Numbers are written without an exponent."""
    cells = decoded(cells)
    if is_mixed(cells):
        return pc.coalesce(cells.field("text"), cells.field("native"))
    if pa.types.is_boolean(cells.type):
        return pc.if_else(cells, "TRUE", "FALSE").cast(TEXT)
    if pa.types.is_floating(cells.type):
        text = nulled(cells, pc.is_nan(cells)).cast(TEXT)
        if b"e" not in raw_bytes(text):
            return text
        return pa.array([cell and _without_exponent(cell) for cell in text.to_pylist()], TEXT)
    if times.is_calendar(cells.type) or times.is_clock(cells.type):
        return times.as_text(cells)
    try:
        return cells.cast(TEXT)
    except pa.ArrowException:  # lists, raw bytes and the like
        return pa.array([None if cell is None else str(cell) for cell in python_values(cells)], TEXT)


def python_values(cells: pa.Array) -> list[object]:
    """The cells as Python's values. If a date lies beyond Python's years, all are the stored numbers."""
    try:
        return list(cells.to_pylist())
    except (OverflowError, ValueError):
        return list(cells.view(_with_plain_dates(cells.type)).to_pylist())


def _with_plain_dates(kind: pa.DataType) -> pa.DataType:
    """The type with whole numbers in place of dates and times, however deeply they are nested."""
    if pa.types.is_struct(kind):
        return pa.struct([part.with_type(_with_plain_dates(part.type)) for part in kind])
    if pa.types.is_map(kind):
        return pa.map_(_with_plain_dates(kind.key_type), _with_plain_dates(kind.item_type))
    if pa.types.is_large_list(kind):
        return pa.large_list(_with_plain_dates(kind.value_type))
    if pa.types.is_list(kind) or pa.types.is_fixed_size_list(kind):
        return pa.list_(_with_plain_dates(kind.value_type), getattr(kind, "list_size", -1))
    if times.is_calendar(kind) or times.is_clock(kind):
        return pa.int32() if kind.bit_width == 32 else pa.int64()
    return kind


def _without_exponent(number: str) -> str:
    return np.format_float_positional(float(number), trim="-") if "e" in number else number


def raw_bytes(text: pa.Array) -> bytes:
    """The bytes of all cells, concatenated. Searching these is much faster than searching each cell."""
    _, offsets, data = text.buffers()
    if data is None or not len(text):
        return b""
    ends = np.frombuffer(offsets, np.int64, text.offset + len(text) + 1)
    return bytes(data[ends[text.offset] : ends[-1]].to_pybytes())


def matches(text: pa.Array, pattern: str) -> pa.Array:
    """A mask of the cells in which the pattern is found; false for null."""
    return pc.match_substring_regex(text, pattern).fill_null(False)


def among(text: pa.Array, spellings: Sequence[str]) -> pa.Array:
    """A mask of the cells that equal one of the spellings, ignoring surrounding spaces."""
    return pc.is_in(pc.utf8_trim_whitespace(text), pa.array(spellings, TEXT))


def nulled(cells: pa.Array, where: pa.Array) -> pa.Array:
    """Set the cells to null where the mask is true."""
    return pc.if_else(where, pa.scalar(None, cells.type), cells)


def empty_as_null(text: pa.Array) -> pa.Array:
    """Set the cells to null that hold the empty text."""
    return nulled(text, pc.equal(text, ""))


def filled(text: pa.Array, blanks: Sequence[str] = BLANKS) -> pa.Array:
    """The cells that are not blank."""
    return nulled(text, among(text, blanks)).drop_null()


def without_errors(text: pa.Array, categories: Sequence[str]) -> pa.Array:
    """Set spreadsheet errors such as #DIV/0! to null, unless they are among the field's categories."""
    if b"#" not in raw_bytes(text):
        return text
    return nulled(text, pc.and_not(matches(text, _ERROR), among(text, categories)))


def is_tag(text: pa.Array) -> pa.Array:
    """A mask of the cells that hold a missing value of Stata or SAS, such as .a"""
    return matches(text, _TAG)


def without_codes(cells: pa.Array, codes: Sequence[str]) -> pa.Array:
    """Set each cell to null that equals one of the missing-value codes, as text or as a number."""
    numbers = []
    for code in codes:
        with suppress(ValueError):
            numbers.append(float(code.replace(",", ".")))
    if numbers and is_number(cells.type):
        return nulled(cells, pc.is_in(cells.cast(pa.float64(), safe=False), pa.array(numbers)))
    if not codes or cells.type != TEXT:
        return cells
    spellings = [code.strip() for code in codes]
    spellings += [
        code + "." + "0" * zeros for code in spellings if code[-1:].isdigit() for zeros in (1, 2, 3)
    ]
    return nulled(cells, among(cells, spellings))


def may_have_formulas(text: pa.Array) -> bool:
    """A quick test on a column's bytes, which spares most columns the patterns of `formula_like`."""
    signs = raw_bytes(text)
    return any(sign in signs for sign in b"=+-@")


def formula_like(text: pa.Array) -> pa.Array:
    """A mask of the cells that a spreadsheet would take for a formula when it opens a CSV file."""
    number = matches(text, r"^\s*[-+]([$€£]?([0-9][0-9.,]*|[.,][0-9]+)([eE][-+]?[0-9]+)? ?[%€]?)\s*$")
    return pc.and_not(matches(text, f"^{FORMULA_START}"), number)


def fits_excel(text: str) -> bool:
    """Whether a spreadsheet can hold this text as a number and show it unaltered."""
    return bool(SHORT_NUMBER.fullmatch(text)) and sum(map(str.isdigit, text)) <= EXCEL_DIGITS


def replaced(cells: pa.Array, rows: np.ndarray, values: pa.Array) -> pa.Array:
    """A copy of the column with new values in these rows."""
    source = np.arange(len(cells))
    source[rows] = len(cells) + np.arange(len(rows))
    return pa.concat_arrays([cells, values]).take(source)


def from_series(series: pd.Series) -> pa.Array:
    """Convert a pandas column. One that mixes numbers and text becomes text."""
    try:
        cells = pa.array(series, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # numbers and text in one column
        cells = pa.array([None if pd.isna(cell) else str(cell) for cell in series], TEXT)
    return cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells


def to_frame(table: pa.Table, first_row: int) -> pd.DataFrame:
    """Convert to a DataFrame whose index starts at `first_row`."""
    columns = {}
    for name, cells in zip(table.column_names, table.columns, strict=True):
        if cells.type == TEXT:
            columns[name] = pd.arrays.ArrowStringArray(cells)
        elif cells.null_count and not pa.types.is_floating(cells.type):
            columns[name] = pd.arrays.ArrowExtensionArray(cells)  # NaN would turn whole numbers into floats
        else:
            columns[name] = cells.to_numpy()
    return pd.DataFrame(columns, index=pd.RangeIndex(first_row, first_row + len(table)), copy=False)


def empty_rows(columns: Sequence[pa.Array]) -> np.ndarray:
    """The rows with no content in any of these columns."""
    rows = np.arange(len(columns[0]))
    for column in columns:
        column = decoded(column.take(rows))
        empty = pc.is_null(column, nan_is_null=True)
        if is_text(column.type):
            empty = pc.or_(empty, among(column.cast(TEXT), [""]))
        rows = rows[empty.to_numpy(zero_copy_only=False)]
    return rows
