"""Writes the tables that editcheck produces itself: failures, errors, change logs and reports.

Text that a spreadsheet would run as a formula is escaped, which prevents CSV injection.
"""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from editcheck.base.errors import DataError
from editcheck.tables import cells, endings
from editcheck.tables.csv.streams import delimiter_for, write_delimited
from editcheck.tables.data_file import Sheets
from editcheck.tables.output import naming
from editcheck.tables.table import Table

BATCH_ROWS = 200_000
"""How many rows are turned into text at a time, which bounds the memory."""


def check_listing(target: Path) -> None:
    """Raise a DataError if a listing cannot be written in the target's format."""
    if endings.format_of(target) not in (*endings.TEXT, *endings.PARQUET, ".xlsx"):
        raise DataError(
            f"cannot write a listing as {target.name}: end its name in .csv, .tsv, .xlsx or .parquet."
        )


def write_listing(target: Path, frame: pd.DataFrame, *, like: Table | None = None) -> None:
    """Write a frame in the format that the target's extension names.

    A text file follows the input `like` in using semicolons and decimal commas, so that the user's Excel
    opens it correctly.
    """
    check_listing(target)
    with naming(target):
        _write_listing(target, frame, like)


def _write_listing(target: Path, frame: pd.DataFrame, like: Table | None) -> None:
    ending = target.suffix.lower()
    if ending == ".xlsx":
        write_sheets(target, {"Listing": frame})
        return
    names = [str(name) for name in frame.columns]
    columns = [cells.from_series(series) for _, series in frame.items()]
    if ending in endings.PARQUET:
        from pyarrow import parquet

        parquet.write_table(pa.table(columns, names), target)
        return
    comma = like is not None and like.decimal == ","
    ids = like.columns if like else ()

    def batches() -> Iterator[list[pa.Array]]:
        for first in range(0, max(len(frame), 1), BATCH_ROWS):
            yield [
                safe_text(
                    column.slice(first, BATCH_ROWS), comma and (name not in ids or name in ("old", "new"))
                )
                for name, column in zip(names, columns, strict=True)
            ]

    delimiter = delimiter_for(target, comma or (like is not None and like.delimiter == ";"))
    write_delimited(target, safe_text(pa.array(names, cells.TEXT), False), batches(), delimiter)


def safe_text(column: pa.Array, decimal_comma: bool) -> pa.Array:
    """Convert a column to text, with an apostrophe before each cell that would start a formula."""
    text = cells.as_text(column)
    has_points = decimal_comma and b"." in cells.raw_bytes(text)
    if not cells.is_number(column.type) and cells.may_have_formulas(text):
        formula = cells.formula_like(text)
        if formula.true_count:
            text = pc.if_else(formula, pc.utf8_replace_slice(text, 0, 0, "'"), text)
    if has_points:
        text = pc.replace_substring_regex(text, r"^(-?[0-9]+)\.([0-9]+)$", r"\1,\2")
    return text


def write_sheets(target: Path, sheets: Sheets) -> None:
    """Write a workbook of these frames, with frozen headers and filters."""
    from editcheck.tables.excel import Book

    book = Book.new()
    book.add_frames(sheets or {"Sheet": pd.DataFrame()})
    with naming(target):
        book.save(target)
