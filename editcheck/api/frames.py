"""Puts changes into a DataFrame, keeping each column's type where the new values allow.

Its float32 columns are treated as `tables.precision` treats those of a file, and its truth values are read as
the codes that their field has for them.
"""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api import types

from editcheck.base.dates import ISO, read_date
from editcheck.base.times import DAY, MICROSECONDS, read_moment, read_time
from editcheck.fields.cells import cell_texts, composed, distinct_texts, read_column, standardised
from editcheck.fields.codes import category_codes
from editcheck.rules.linear_comparisons import comparisons_by_field
from editcheck.rules.model import Field, RuleSet
from editcheck.tables import precision

_WIDER_TYPES = {"integer": ("Int64", "Float64"), "floating": ("float64",), "boolean": ("boolean",)}
"""By what a column holds: the types to try, in order, if its own cannot hold a new value or a blank."""
_TRUTH_CODES = (("false", "true"), ("0", "1"), ("no", "yes"), ("n", "y"), ("f", "t"))
"""The pairs of categories that stand for False and True. The first that a field has holds."""

Temporal = datetime.date | datetime.time | datetime.timedelta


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
        result[columns[name]] = cells.set_axis(data.index) if _is_temporal(field) else cells.array
    return result


def _changed(cells: pd.Series, field: Field, positions: np.ndarray, texts: list[str]) -> pd.Series:
    categorical = isinstance(cells.dtype, pd.CategoricalDtype)
    kind = types.infer_dtype(cells.cat.categories if categorical else cells, skipna=True)
    values = cells.astype(object).to_numpy(copy=True)
    model = _usual_object(cells, field) if _is_temporal(field) else None
    truths = _truths_by_code(cells, field)
    if model is None:
        values[positions] = [truths[text] if text in truths else _native(text, kind, field) for text in texts]
    else:
        values[positions] = [_like(model, text, field) for text in texts]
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
        if model is not None and not field.type.has_clock:
            return typed
        if model is not None:
            if typed.iloc[positions].dropna().tolist() == exact.iloc[positions].dropna().tolist():
                return typed
            continue
        kept = np.delete(cell_texts(typed) == cell_texts(cells), positions).all() or dtype == "float64"
        if field.type.compared_as_text:
            kept &= cell_texts(typed.iloc[positions]).tolist() == texts
        written = _with_truth_codes(typed, field) if truths else typed
        if kept and not read_column(field, written.iloc[positions]).differs_from(wanted).any():
            return typed
    return exact


def _is_temporal(field: Field) -> bool:
    return field.numeric and not field.is_amount


def _usual_object(cells: pd.Series, field: Field) -> Temporal | None:
    """A date or a time of the kind that the column holds, or None if it mostly holds something else."""
    if field.type.is_calendar:
        return _usual_date(cells)
    if cells.dtype.kind == "m":
        return pd.Timedelta(0)
    filled = cells.dropna().tolist()
    times = [cell for cell in filled if isinstance(cell, datetime.time | datetime.timedelta)]
    return times[0] if times and 2 * len(times) >= len(filled) else None


def _like(model: Temporal, text: str, field: Field) -> object:
    """A new value in the model's type."""
    if not isinstance(model, datetime.date):
        return _time(text, model)
    return _moment(text, model, field) if field.type.has_clock else _date(text, model, field)


def _time(text: str, model: datetime.time | datetime.timedelta) -> object:
    microseconds = read_time(text)
    if microseconds is None:
        return text or None
    span = datetime.timedelta(microseconds=microseconds)
    if isinstance(model, datetime.time) and microseconds < DAY * MICROSECONDS:
        return (datetime.datetime.min + span).time().replace(tzinfo=model.tzinfo)
    return pd.Timedelta(span) if isinstance(model, pd.Timedelta) else span


def _moment(text: str, model: datetime.date, field: Field) -> object:
    read = read_moment(text, field.format or ISO, field.first_year)
    if read is None:
        return text or None
    moment = pd.Timestamp(np.datetime64(read.microseconds, "us"))
    zone = getattr(model, "tzinfo", None)
    if zone:
        offset = field.offset if read.offset is None else read.offset
        moment = moment.tz_localize(datetime.timezone(datetime.timedelta(seconds=offset))).tz_convert(zone)
    return moment if isinstance(model, pd.Timestamp) else moment.to_pydatetime()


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
    """The type for dates that one which counts nanoseconds cannot hold: those before 1678 or after 2261.

    It also holds the fractions that a column of whole seconds does not.
    """
    if isinstance(dtype, pd.DatetimeTZDtype):
        return [pd.DatetimeTZDtype("us", dtype.tz)]
    if isinstance(dtype, np.dtype) and dtype.kind in "mM":
        return [f"{dtype.kind}8[us]"]
    return []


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


def as_fields_read(frame: pd.DataFrame, rules: RuleSet) -> pd.DataFrame:
    """A standardised frame with its fields' codes for truth values, and without the noise of float32."""
    once = frame.columns[~frame.columns.duplicated(keep=False)]
    for name in once.intersection(list(rules.fields)):
        if _truths_by_code(frame[name], rules.fields[name]):
            frame = frame.copy(deep=False)
            frame[name] = _with_truth_codes(frame[name], rules.fields[name])
    return _without_single_noise(frame, rules)


def _truths_by_code(cells: pd.Series, field: Field) -> dict[str, object]:
    """The cell for each of the field's two codes for a truth value, if the column spells them otherwise.

    A stray True among amounts is an error, and not an amount of 1.
    """
    codes = _truth_codes(field)
    if not codes or (cells.dtype.kind in "iuf" and codes[1].lower() != "true"):
        return {}
    found = {text.lower(): text for text in distinct_texts(cells)[1].to_pylist()}
    if codes[1].lower() == "true":
        is_digits = cells.dtype.kind in "iuf" and not {"0", "1"} & set(field.categories)
        return {codes[0]: 0, codes[1]: 1} if is_digits else {}
    example = found.get("true") or found.get("false")
    amounts = field.numeric and any(
        re.search("[2-9]|[0-9]{2}", text) for text in found.keys() - {*field.missing, *field.also}
    )
    if not example or amounts:
        return {}
    if not any(isinstance(cell, bool | np.bool_) for cell in cells.dropna().unique()):
        if codes[1].strip("0.") != "1":  # as in a file, the words stand for digits only
            return {}
        case = str.upper if example.isupper() else str.lower if example.islower() else str.title
        return {codes[0]: case("false"), codes[1]: case("true")}
    return {codes[0]: False, codes[1]: True}


def _truth_codes(field: Field) -> tuple[str, ...]:
    """The values of the field that mean False and True, or nothing."""
    if not field.is_category:
        return ("0", "1") if field.is_amount else ()
    for pair in _TRUTH_CODES:
        codes = [code for code in category_codes(field.categories, pair) if code is not None]
        if len(codes) == len(pair):
            return tuple(field.categories[code] for code in codes)
    return ()


def _with_truth_codes(cells: pd.Series, field: Field) -> pd.Series:
    """The cells as text, with the field's codes in place of their truth values."""
    false, true = _truth_codes(field)
    codes = {"false": false, "true": true}
    if cells.dtype.kind in "iuf":
        codes = {"0": false, "1": true}
    positions, texts = distinct_texts(cells)
    recoded = np.array([codes.get(text.lower(), text) for text in texts.to_pylist()], object)
    return pd.Series(recoded[positions], cells.index, "string")


def _without_single_noise(frame: pd.DataFrame, rules: RuleSet) -> pd.DataFrame:
    """The frame, with the float32 columns that balances read as doubles without rounding noise."""
    if not any(map(_is_single, frame.dtypes)):
        return frame
    balances = comparisons_by_field(rules)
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
    read = as_fields_read(standardised(data, "the data"), rules)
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
