"""Opens a data file as a `Table`, which is how the other packages see it, whatever its format."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from editcheck.base.errors import DataError
from editcheck.base.words import counted
from editcheck.tables import endings, limits
from editcheck.tables.convert import check_conversion, convert
from editcheck.tables.csv.streams import read_error
from editcheck.tables.data_file import NO_SHEETS, Changes, DataFile, Sheets
from editcheck.tables.options import ReadOptions, Variable, Wanted
from editcheck.tables.output import naming


class Table:
    """Reads the wanted columns of a data file as DataFrames, and writes the data with changes.

    `open_table` makes one. An output in the file's own format is a patched copy of the file; an
    output in any other format is a conversion.
    """

    def __init__(self, file: DataFile) -> None:
        self._file = file
        self.path = file.path
        self.columns = file.columns  # the names of all columns, wanted or not
        self.delimiter = file.delimiter  # None unless the file is delimited text
        self.sheet = file.sheet  # None unless the file is a workbook
        self.where = file.where  # how messages name the file, with its sheet if it has one
        self.default_ending = file.default_ending  # for an output that the user does not name

    @property
    def records(self) -> int:
        """The number of data rows. Unless the file has been read already, this may take a pass over it."""
        return self._file.records

    @property
    def decimal(self) -> str:
        """The decimal mark with which new numbers are written."""
        return self._file.decimal

    @property
    def variables(self) -> Mapping[str, Variable]:
        """What the file says about each wanted column; empty for text and workbooks."""
        return self._file.variables

    def chunks(self, rows: int) -> Iterator[pd.DataFrame]:
        """Yield the wanted columns in frames of `rows` rows, indexed by 0-based position in the data.

        A file without data rows gives one empty frame.
        """
        return self._file.chunks(rows)

    def read(self) -> pd.DataFrame:
        """Read the wanted columns of all rows into one frame."""
        (frame,) = self.chunks(sys.maxsize)
        return frame

    def old_as_typed(self, changes: pd.DataFrame, first_row: int = 0) -> pd.DataFrame:
        """Fill in a change log's `old` where a missing-value code or an error value was read as blank.

        If the file is one part of the data, `first_row` counts the rows in the parts before it.
        """
        rows = changes["row"].to_numpy(np.int64) - 1 - first_row
        blank = np.flatnonzero((changes["old"].fillna("") == "").to_numpy(bool) & (rows >= 0))
        positions = changes["field"].iloc[blank].astype(object).map(self._file.positions).to_numpy(np.int64)
        typed = self._file.blanks_as_typed(rows[blank], positions)
        old = changes["old"].copy()
        old.iloc[blank[typed != ""]] = typed[typed != ""]
        return changes.assign(old=old)

    def check_target(self, target: Path) -> None:
        """Raise a DataError if the data cannot be written in the target's format. Call it before a run."""
        check_conversion(self._file, target)

    def write(self, target: Path, changes: pd.DataFrame, *, sheets: Sheets = NO_SHEETS) -> None:
        """Write the data with changes applied.

        `changes` has the columns `row` (1-based), `field`, `new` and optionally `note` and `donor_row`. If
        the target is a workbook, `sheets` are added to it.
        """
        self._write(target, self._sorted_changes(changes, changes["new"].astype(object).fillna("")), sheets)

    def mark(self, target: Path, marks: pd.DataFrame, *, sheets: Sheets = NO_SHEETS) -> None:
        """Write the data as a workbook in which some cells are coloured and annotated, but not changed.

        `marks` has the columns `row` (1-based), `field` and `note`.
        """
        self._write(target, self._sorted_changes(marks, [None] * len(marks)), sheets)

    def _sorted_changes(self, frame: pd.DataFrame, new: Sequence[str | None]) -> Changes:
        """Locate the frame's cells in the file, sort them, and merge those that are listed twice."""
        codes, fields = pd.factorize(frame["field"])
        position = np.array([self._file.positions[field] for field in fields], np.int64)[codes]
        row = frame["row"].to_numpy(np.int64) - 1
        note = frame["note"].astype(object).fillna("") if "note" in frame else np.full(len(frame), "", object)
        order = np.argsort(row * len(self._file.header) + position, kind="stable")
        row = row[order]
        position = position[order]
        values = np.asarray(new, object)[order]
        notes = np.asarray(note, object)[order]
        again = np.zeros(len(row), bool)  # a cell that is listed twice keeps its last value and all notes
        again[:-1] = (row[1:] == row[:-1]) & (position[1:] == position[:-1])
        for at in np.flatnonzero(again):
            notes[at + 1] = f"{notes[at]}\n{notes[at + 1]}".strip()
        donors = np.full(len(row), -1)
        if "donor_row" in frame:
            donors += pd.to_numeric(frame["donor_row"]).fillna(0).to_numpy(np.int64)[order]
        return Changes(row[~again], position[~again], values[~again], notes[~again], donors[~again])

    def _write(self, target: Path, changes: Changes, sheets: Sheets) -> None:
        self._file.check_unchanged()
        if len(changes.row) and not 0 <= changes.row[0] <= changes.row[-1] < self.records:
            raise DataError(f"a change lies outside the {counted(self.records, 'row')} of {self.where}.")
        self.check_target(target)
        changes = self._file.with_truth_words(changes)
        with naming(target):
            if not self._file.rewrite(target, changes, sheets):
                convert(self._file, target, changes, sheets)


def open_table(
    path: Path, wanted: Sequence[Wanted] | None = None, options: ReadOptions | None = None
) -> Table:
    """Open a data file, and find its header and the wanted columns.

    If `wanted` is None, all columns are read, as text.
    """
    try:
        return Table(_open_file(path, wanted, options or ReadOptions()))
    except OSError as error:
        raise read_error(path, error) from error


def sheet_names(path: Path) -> list[str]:
    """The names of a workbook's sheets; an empty list for any other kind of file."""
    if path.suffix.lower() not in endings.WORKBOOKS:
        return []
    from editcheck.tables.excel.reading import opened

    _checked_ending(path)
    with opened(path) as book:
        return list(book.sheet_names)


def _open_file(path: Path, wanted: Sequence[Wanted] | None, options: ReadOptions) -> DataFile:
    # Each format is imported on first use, so that reading one does not load the libraries of the others.
    ending = _checked_ending(path)
    if ending not in endings.TEXT and (options.layout or options.row_names):
        raise DataError(f"{path} is not a text file. Leave out --layout and --row-names.")
    if ending in endings.WORKBOOKS:
        from editcheck.tables.excel.workbook import WorkbookFile

        return WorkbookFile(path, wanted, options)
    if options.sheet is not None:
        raise DataError(f"{path} is not a workbook, so it has no sheet '{options.sheet}'. Leave out --sheet.")
    if ending in endings.PARQUET:
        from editcheck.tables.parquet import ParquetDataFile

        return ParquetDataFile(path, wanted, options)
    if ending in endings.STATS:
        from editcheck.tables.stats.stats_file import StatsFile

        return StatsFile(path, wanted, options)
    return _open_text(path, wanted, options)


def _open_text(path: Path, wanted: Sequence[Wanted] | None, options: ReadOptions) -> DataFile:
    """Open a text file with the class that suits its layout."""
    from editcheck.tables.csv.delimited import DelimitedFile
    from editcheck.tables.csv.dialect import find_dialect
    from editcheck.tables.csv.spaced import AlignedFile, FixedWidthFile

    dialect = find_dialect(path, wanted, options)
    if options.layout:
        return FixedWidthFile(path, dialect, wanted, options)
    if dialect.spans:
        return AlignedFile(path, dialect, wanted, options)
    return DelimitedFile(path, dialect, wanted, options)


def _checked_ending(path: Path) -> str:
    """The lower-case extension, after checking that the file exists and is of a known format and size."""
    ending = endings.format_of(path)
    if not path.is_file():
        what = "does not exist"
        if path.exists():
            what = "is a folder" if path.is_dir() else "is not an ordinary file"
        raise DataError(f"the data file {path} {what}. Check its name and folder.")
    loaded = (*endings.WORKBOOKS, *endings.STATS)
    if ending not in endings.KNOWN and endings.is_compressed(path):
        raise DataError(f"{path} is compressed, and only text files are read that way. Unpack it first.")
    if ending not in endings.KNOWN:
        raise DataError(f"the ending of {path} names no known format. Use one of {', '.join(endings.KNOWN)}.")
    if ending in loaded and path.stat().st_size > limits.LOADED_FILE_BYTES:
        raise DataError(
            f"{path} is over {limits.LOADED_FILE_BYTES // limits.MEGABYTE:,} MB, the limit for its format. "
            "Save it as CSV or Parquet, which have none."
        )
    return ending
