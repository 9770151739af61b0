"""Puts changes into a DataFrame, keeping each column's type where the new values allow.

Its float32 columns are treated as `tables.precision` treats those of a file.
"""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api import types

from editcheck.base.dates import ISO, read_date
from editcheck.fields.cells import cell_texts, composed, read_column, standardised
from editcheck.rules.linear_comparisons import balances_by_field
from editcheck.rules.model import Field, RuleSet
from editcheck.tables import precision

_WIDER_TYPES = {"integer": ("Int64", "Float64"), "floating": ("float64",), "boolean": ("boolean",)}
"""By what a column holds: the types to try, in order, if its own cannot hold a new value or a blank."""


def with_changes(data: pd.DataFrame, changes: pd.DataFrame, rules: RuleSet) -> pd.DataFrame:
    """A copy of the data with the lines of a change log applied."""
    result = data.copy()
    columns = {composed(str(column)): column for column in data.columns}
    for name, lines in changes.groupby("field", sort=False):
        positions = lines["row"].to_numpy() - 1
        texts = lines["new"].tolist()
        field = rules.fields[str(name)]
        cells = _changed(data[columns[name]], field, positions, texts)
        # pandas would infer a type for a bare array, and so make timestamps of `datetime` objects.
        result[columns[name]] = cells.set_axis(data.index) if field.type.is_calendar else cells.array
    return result


def _changed(cells: pd.Series, field: Field, positions: np.ndarray, texts: list[str]) -> pd.Series:
    categorical = isinstance(cells.dtype, pd.CategoricalDtype)
    kind = types.infer_dtype(cells.cat.categories if categorical else cells, skipna=True)
    values = cells.astype(object).to_numpy(copy=True)
    model = _usual_date(cells) if field.type.is_calendar else None
    values[positions] = [_date(text, model, field) if model else _native(text, kind, field) for text in texts]
    exact = pd.Series(values, dtype=object)
    if categorical:
        new = exact.dropna().drop_duplicates()
        wider = cells.cat.add_categories(new[~new.isin(cells.cat.categories)].tolist())
        return exact.astype(wider.dtype)
    wanted = read_column(field, pd.Series(texts, dtype="string"))
    for dtype in (cells.dtype, *_longer_calendar(cells.dtype), *_WIDER_TYPES.get(kind, ())):
        try:
            typed = exact.astype(dtype)
        except (ValueError, TypeError, OverflowError):
            continue
        if model:
            return typed
        kept = np.delete(cell_texts(typed) == cell_texts(cells), positions).all() or dtype == "float64"
        if field.type.compared_as_text:
            kept &= cell_texts(typed.iloc[positions]).tolist() == texts
        if kept and not read_column(field, typed.iloc[positions]).differs_from(wanted).any():
            return typed
    return exact


def _usual_date(cells: pd.Series) -> datetime.date | None:
    """A date of the kind that the column holds, or None if it mostly holds something else."""
    if isinstance(cells.dtype, pd.ArrowDtype) and pa.types.is_date(cells.dtype.pyarrow_dtype):
        return datetime.date.min
    if types.is_datetime64_any_dtype(cells.dtype):
        return pd.Timestamp(2000, 1, 1, tz=cells.dt.tz)
    filled = cells.dropna().tolist()
    dates = [cell for cell in filled if isinstance(cell, datetime.date)]
    texts = sum(isinstance(cell, str) and read_date(cell.strip(), "d/m/yy") is not None for cell in filled)
    return dates[0] if dates and len(dates) >= texts else None


def _date(text: str, model: datetime.date, field: Field) -> object:
    """A new date in the model's type. One with a time is the first moment of the day in the model's zone."""
    spelt = read_date(text, field.format or ISO, field.first_year)
    if spelt is None or spelt.number is None:
        return text or None
    if not isinstance(model, datetime.datetime):
        return datetime.date(*spelt[:3])
    moment = pd.Timestamp(*spelt[:3]).tz_localize(model.tzinfo, ambiguous=True, nonexistent="shift_forward")
    return moment if isinstance(model, pd.Timestamp) else moment.to_pydatetime()


def _longer_calendar(dtype: object) -> list[Any]:
    """The type for dates that one which counts nanoseconds cannot hold: those before 1678 or after 2261."""
    if isinstance(dtype, pd.DatetimeTZDtype):
        return [pd.DatetimeTZDtype("us", dtype.tz)]
    return ["datetime64[us]"] if dtype == "datetime64[ns]" else []


def _native(text: str, kind: str, field: Field) -> object:
    """Convert the text to the type of the column's other cells, unless that would change its meaning."""
    if not text:
        return None
    if field.type.compared_as_text and not re.fullmatch("0|-?[1-9][0-9]*", text):
        return text
    if kind == "boolean" and text.lower() in ("true", "false"):
        return text.lower() == "true"
    if kind in ("integer", "floating", "mixed-integer-float", "decimal") or (
        kind == "empty" and field.numeric
    ):
        for number in (int, float):
            try:
                value = number(text)
            except ValueError:
                continue
            return value if len(text) <= 18 or number is int else text
    return text


def without_noise(frame: pd.DataFrame, rules: RuleSet) -> pd.DataFrame:
    """A standardised frame, with the float32 columns that balances read as doubles without rounding noise."""
    if not any(map(_is_single, frame.dtypes)):
        return frame
    balances = balances_by_field(rules)
    # A column that occurs twice is left out, since it is refused later.
    once = frame.loc[:, ~frame.columns.duplicated(keep=False)]
    columns = {name: _numbers(once[name]) for name in balances if name in once.columns}
    exact = precision.without_noise(
        {name: numbers for name, numbers in columns.items() if numbers is not None},
        [balance for of_field in balances.values() for balance in of_field],
    )
    frame = frame.copy(deep=False)
    for name, column in exact.items():
        frame[name] = column.to_numpy(zero_copy_only=False)
    return frame


def imputed_frame(data: pd.DataFrame, changes: pd.DataFrame, rules: RuleSet) -> pd.DataFrame:
    """A copy of the data with the changes. A float32 column that must be widened gets its numbers as read.

    Among doubles, the noise of single precision would pass for an error.
    """
    imputed = with_changes(data, changes, rules)
    kinds = zip(data.columns, data.dtypes, imputed.dtypes, strict=True)
    widened = [name for name, before, after in kinds if _is_single(before) and before != after]
    if not widened:
        return imputed
    read = without_noise(standardised(data, "the data"), rules)
    doubles = data.copy(deep=False)
    for name in widened:
        numbers = precision.as_double(_numbers(read[composed(name)]))
        doubles[name] = pd.array(numbers.to_numpy(zero_copy_only=False), _double_of(data[name].dtype))
    return with_changes(doubles, changes, rules)


def _is_single(kind: object) -> bool:
    return bool(getattr(kind, "numpy_dtype", kind) == np.float32)


def _double_of(kind: object) -> object:
    """The type of doubles that marks blanks in the same way."""
    if isinstance(kind, pd.ArrowDtype):
        return pd.ArrowDtype(pa.float64())
    return "Float64" if isinstance(kind, pd.Float32Dtype) else "float64"


def _numbers(cells: pd.Series) -> pa.Array | None:
    """The cells as one Arrow array, or None if they are not stored as numbers."""
    if cells.dtype.kind not in "iuf" or isinstance(cells.dtype, pd.SparseDtype):
        return None
    array = pa.array(cells.array, from_pandas=True)
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
