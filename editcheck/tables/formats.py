"""Opens a data file in the format that its extension names."""

from collections.abc import Sequence
from pathlib import Path

from editcheck.base.errors import DataError
from editcheck.tables import endings, limits
from editcheck.tables.compression import read_error
from editcheck.tables.data_file import DataFile
from editcheck.tables.options import ReadOptions, Wanted
from editcheck.tables.table import Table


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
    from editcheck.tables.csv.opening import open_text

    return open_text(path, wanted, options)


def sheet_names(path: Path) -> list[str]:
    """The names of a workbook's sheets; an empty list for any other kind of file."""
    if path.suffix.lower() not in endings.WORKBOOKS:
        return []
    from editcheck.tables.excel.reading import opened

    _checked_ending(path)
    with opened(path) as book:
        return list(book.sheet_names)


def _checked_ending(path: Path) -> str:
    """The lower-case extension, after checking that the file exists and is of a known format and size."""
    ending = endings.format_of(path)
    if not path.is_file():
        what = (
            "is a folder"
            if path.is_dir()
            else "is not an ordinary file"
            if path.exists()
            else "does not exist"
        )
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
