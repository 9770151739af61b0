"""The file extensions of each supported format."""

from pathlib import PurePath

TAB_SEPARATED = (".tsv", ".tab")
"""Text whose ending promises tabs."""
TEXT = (".csv", *TAB_SEPARATED, ".txt", ".dat")
"""Delimited or fixed-width text."""
PARQUET = (".parquet", ".pq")
"""Parquet, with the short ending that some programs give it."""
XLSX = (".xlsx", ".xlsm")
"""The workbooks that can be patched."""
WORKBOOKS = (*XLSX, ".xls", ".xlsb", ".ods")
"""The workbooks that can be read."""
SPSS = (".sav", ".zsav")
"""SPSS, plain and compressed."""
WRITABLE_STATS = (*SPSS, ".dta")
"""The files of statistical packages that can be written."""
STATS = (*WRITABLE_STATS, ".por", ".sas7bdat", ".xpt")
"""The files of statistical packages that can be read."""
COMPRESSED = (".gz", ".bz2", ".xz", ".zip")
"""The ways in which a text file may be compressed."""
KNOWN = (*TEXT, *PARQUET, *WORKBOOKS, *STATS)
"""Every format that can be read."""


def is_compressed(path: PurePath) -> bool:
    """Whether the path ends in the extension of a compression."""
    return path.suffix.lower() in COMPRESSED


def full_ending(path: PurePath) -> str:
    """The extension, with that of the format in front of it if the file is compressed: ".csv.gz"."""
    inner = PurePath(path.stem).suffix
    return inner + path.suffix if is_compressed(path) and inner.lower() in KNOWN else path.suffix


def stem(path: PurePath) -> str:
    """The name without its full ending: "survey" for survey.csv.gz."""
    return path.name.removesuffix(full_ending(path))


def format_of(path: PurePath) -> str:
    """The lower-case extension that names the format. A compressed file that names none holds text."""
    if not is_compressed(path):
        return path.suffix.lower()
    inner = PurePath(path.stem).suffix.lower()
    if inner in TEXT:
        return inner
    return full_ending(path).lower() if inner in KNOWN else ".csv"
