"""Writing new SPSS and Stata files, with the labels of the file that the data came from."""

import errno
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from editcheck.base.errors import DataError
from editcheck.tables import cells, endings, limits, precision, times
from editcheck.tables.data_file import log
from editcheck.tables.header import listed
from editcheck.tables.stats import calendars, missing_values

STATA_LONG = 2_147_483_620
"""The greatest whole number of Stata's type long."""

_SPSS_WORDS = frozenset({"ALL", "AND", "BY", "EQ", "GE", "GT", "LE", "LT", "NE", "NOT", "OR", "TO", "WITH"})
"""The reserved words of SPSS, which no variable may be called."""
_SPSS_STAMP_AT = 92
"""The offset of the date and time in the header of an SPSS file."""


def library(path: Path) -> Any:
    """Import pyreadstat, which is optional, or explain how to install it."""
    try:
        import pyreadstat
    except ImportError:
        raise DataError(f'{path.suffix} files need an extra: pip install "editcheck[stats]".') from None
    return pyreadstat


def check_stats_target(columns: Sequence[str], target: Path) -> None:
    """Raise a DataError if pyreadstat is missing, or if SPSS or Stata forbids a column's name."""
    library(target)
    if target.suffix.lower() in endings.SPSS:
        package = "SPSS"
        pattern = r"(?:[^\W\d_]|@)[\w.@#$]{0,63}"
        words = _SPSS_WORDS
    else:
        package = "Stata"
        pattern = r"[^\W\d]\w{0,31}"
        words = frozenset()
    if bad := [name for name in columns if not re.fullmatch(pattern, name) or name.upper() in words]:
        raise DataError(
            f"{package} allows no column called {listed(bad)}. Rename it, or write .csv or .xlsx."
        )


def save_table(target: Path, table: pa.Table) -> None:
    """Write data that come from a format without a dictionary."""
    meta = library(target).metadata_container()
    columns = {}
    formats = {}
    for name, chunks in zip(table.column_names, table.columns, strict=True):
        column = precision.as_double(chunks.combine_chunks())
        if times.is_calendar(column.type) or times.is_clock(column.type):
            formats[name], calendar = calendars.for_new_variable(target.suffix.lower(), column.type)
            columns[name] = pd.Series(calendar.numbers(column))
        elif letters := _tags_among_numbers(column):
            meta.missing_user_values[name] = sorted(set(letters.values()))
            values = [letters.get(cell) or float(cell or "nan") for cell in column.to_pylist()]
            columns[name] = pd.Series(values, dtype=object)
        else:
            column = cells.as_text(column) if pa.types.is_nested(column.type) else column
            columns[name] = column.to_pandas(integer_object_nulls=True)
    save(target, pd.DataFrame(columns), meta, formats=formats)


def _tags_among_numbers(column: pa.Array) -> dict[str, str]:
    """The letter of each tag such as .a, if a column of text has only those and numbers."""
    if column.type != cells.TEXT:
        return {}
    others = pc.unique(column.drop_null())
    others = others.filter(pc.invert(cells.matches(others, f"^(?:{cells.SHORT_NUMBER.pattern})$")))
    return {} if cells.is_tag(others).false_count else {tag: tag.strip()[1] for tag in others.to_pylist()}


def save(
    target: Path,
    frame: pd.DataFrame,
    meta: Any,
    *,
    same: bool = False,
    formats: Mapping[str, str] | None = None,
) -> None:
    """Write a frame as an SPSS or Stata file.

    `meta` is pyreadstat's metadata of the source file. `same` says that the source and the target belong
    to the same statistical package, so that formats and missing values can be kept. Otherwise, the
    missing values are translated in `frame` and `meta`, and the variables have only these display `formats`.
    """
    pyreadstat = library(target)
    spss = target.suffix.lower() in endings.SPSS
    if not same:
        missing_values.translate(frame, meta, spss)
    columns = {}
    for name, series in frame.items():
        letters = name in meta.missing_user_values
        whole = not spss and (
            name in meta.variable_value_labels or meta.readstat_variable_types.get(name, "").startswith("int")
        )
        columns[str(name).strip()] = series.map(_as_double) if letters else _typed(series, whole)
        if spss and same:
            declared = re.fullmatch(r"A([0-9]+)", meta.original_variable_types[name] or "")
            if declared:
                columns[str(name).strip()] = _as_wide_as(series, int(declared[1]))
    options = {
        "file_label": meta.file_label or "",
        "column_labels": meta.column_names_to_labels,
        "variable_value_labels": _value_labels(meta, columns, spss),
        "variable_format": _formats(meta, columns) if same else formats or None,
    }
    try:
        if spss:
            zipped = target.suffix.lower() == ".zsav"
            options |= {"compress": zipped, "row_compress": not zipped, "note": meta.notes or None}
            options["missing_ranges"] = meta.missing_ranges
            if same:
                options["variable_display_width"] = meta.variable_display_width
                options["variable_measure"] = meta.variable_measure
            pyreadstat.write_sav(pd.DataFrame(columns), target, **options)
        else:
            options["missing_user_values"] = meta.missing_user_values
            pyreadstat.write_dta(pd.DataFrame(columns), target, **options)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
        if "Unable to write" in str(error):  # this is how pyreadstat reports a full disk
            raise OSError(errno.ENOSPC, str(error)) from None
        raise DataError(f"cannot write {target}: {error}. Write .csv instead.") from None
    if meta.mr_sets:
        log.warning("Multiple response sets cannot be written; define them again in SPSS.")
    _fix_timestamp(target, spss)


def _as_double(value: object) -> object:
    """pyreadstat writes a column as text if it mixes letter codes with integers, but not with floats."""
    if isinstance(value, str):
        return value
    return float("nan") if pd.isna(value) else float(value)  # type: ignore[arg-type]


def _as_wide_as(series: pd.Series, width: int) -> pd.Series:
    """Pad the first text with spaces, since pyreadstat makes a variable as wide as its longest text."""
    padded = series.fillna("").astype(object)
    if len(padded):
        padded.iloc[0] += " " * (width - len(padded.iloc[0].encode()))
    return padded


def _typed(series: pd.Series, whole: bool) -> pd.Series:
    """Give a column one numeric dtype if it can have one, because pyreadstat writes mixed types as text."""
    kind = pd.api.types.infer_dtype(series)
    if kind not in ("floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty"):
        return series
    if kind == "empty" and pd.api.types.is_string_dtype(series) and series.dtype != object:
        return series.fillna("")
    numbers = series.astype("Float64" if kind != "decimal" else float).astype(float)
    if kind == "integer" and (numbers.abs() >= limits.EXACT_IN_DOUBLE).any():
        return series.astype("string")  # a long id, whose last digits a double would lose
    known = numbers.dropna()
    if whole and ((known % 1 == 0) & (known.abs() <= STATA_LONG)).all():
        return numbers.astype("Int32")
    return numbers


def _value_labels(meta: Any, columns: dict[str, pd.Series], spss: bool) -> dict[str, dict[Any, str]]:
    """The value labels that the target can store.

    Stata labels only whole numbers, and SPSS has no letter codes such as .a in a numeric variable.
    """
    kept = {}
    for name, labels in meta.variable_value_labels.items():
        if spss:
            text = not pd.api.types.is_numeric_dtype(columns[name])
            kept[name] = {code: label for code, label in labels.items() if isinstance(code, str) == text}
        else:
            letters = meta.missing_user_values.get(name, ())
            kept[name] = {}
            for code, label in labels.items():
                if code in letters:
                    kept[name][code] = label
                elif not isinstance(code, str) and code % 1 == 0:
                    kept[name][int(code)] = label
    return {name: labels for name, labels in kept.items() if labels}


def _formats(meta: Any, columns: dict[str, pd.Series]) -> dict[str, str]:
    """The source's display formats, except for text variables whose new values exceed the old width."""
    formats = {}
    for name, form in meta.original_variable_types.items():
        width = re.fullmatch(r"A([0-9]+)", form or "")
        if form and not (
            width and columns[name].dropna().str.encode("utf-8").str.len().max() > int(width[1])
        ):
            formats[name] = form
    return formats


def _fix_timestamp(target: Path, spss: bool) -> None:
    """Put a fixed date in the header, so that equal data give equal bytes."""
    with target.open("r+b") as file:
        stata_stamp = re.search(rb"<timestamp>\x11", file.read(1024))
        if spss:
            file.seek(_SPSS_STAMP_AT)
            file.write(b"01 Jan 8000:00:00")
        elif stata_stamp:
            file.seek(stata_stamp.end())
            file.write(b"01 Jan 1980 00:00")
