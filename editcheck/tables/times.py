"""Dates, date-times, times of day and durations: between Arrow's types and the text that editing sees.

The texts are 2024-03-01, 2024-03-01 09:30:00.25, 2024-03-01T09:30:00+01:00, 07:30:00 and 32:10:00. A
date-time without an offset has a space for the T, since spreadsheets then recognise it.
"""

import datetime
import re
from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from editcheck.base.dates import FIRST_DAY, LAST_DAY

Value = datetime.date | datetime.timedelta
"""A date, a date-time, or a time of day or duration."""

DAY = datetime.timedelta(days=1)
"""From here on, a time is a duration and no time of day."""
MOMENT = pa.timestamp("us")
"""The type of date-times where the file does not choose one."""
DURATION = pa.duration("us")
"""The same for durations."""

_TEXT = pa.large_string()
"""The type of all text columns."""
_MOMENT = re.compile(
    r"(?P<day>[0-9]{4}-[0-9]{2}-[0-9]{2})"
    r"(?:[ T](?P<hour>[0-9]{1,2})(?P<rest>:[0-9]{2}(?::[0-9]{2}(?:\.[0-9]+)?)?(?:Z|[-+][0-9:]{2,5})?))?"
)
"""A date in the order of ISO 8601, with any time and offset."""
_DURATION = re.compile(r"(-?)([0-9]{1,7}):([0-5][0-9])(?::([0-5][0-9](?:\.[0-9]+)?))?")
"""A sign, hours, minutes and any seconds."""
_FIXED_ZONE = re.compile(r"([-+])([0-9]{2}):?([0-9]{2})")
"""A time zone that is just an offset from UTC. Older versions of Arrow store it, but cannot use it."""
_NANOSECOND_YEARS = range(1678, 2262)
"""The years that a timestamp in nanoseconds can reach."""
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
"""Arrow's units of time."""


def is_calendar(kind: pa.DataType) -> bool:
    """Whether the type is one of dates or timestamps."""
    return bool(pa.types.is_date(kind) or pa.types.is_timestamp(kind))


def is_clock(kind: pa.DataType) -> bool:
    """Whether the type is one of times of day or durations."""
    return bool(pa.types.is_time(kind) or pa.types.is_duration(kind))


def parse(text: str) -> Value | None:
    """The value of a text that is spelt as native values are read. Midnight with no offset gives a date."""
    if found := _DURATION.fullmatch(text):
        sign, hours, minutes, seconds = found.groups()
        duration = datetime.timedelta(hours=int(hours), minutes=int(minutes), seconds=float(seconds or 0))
        return -duration if sign else duration
    found = _MOMENT.fullmatch(text)
    if not found:
        return None
    clock = f"T{found['hour']:0>2}{found['rest']}" if found["hour"] else ""
    try:
        moment = datetime.datetime.fromisoformat(found["day"] + clock)
    except ValueError:
        return None
    return moment if moment.tzinfo or moment.time() != datetime.time() else moment.date()


def since_midnight(time: datetime.time) -> datetime.timedelta:
    """A time of day as a duration."""
    return datetime.datetime.combine(datetime.date.min, time, None) - datetime.datetime.min


def as_moment(value: datetime.date) -> datetime.datetime:
    """A date as its midnight. A date-time stays as it is."""
    if isinstance(value, datetime.datetime):
        return value
    return datetime.datetime.combine(value, datetime.time())


def duration_text(duration: datetime.timedelta) -> str:
    """A duration as h:mm:ss, with any fraction of a second. The hours run on beyond 24."""
    minutes, rest = divmod(abs(duration), datetime.timedelta(minutes=1))
    sign = "-" if duration < datetime.timedelta() else ""
    fraction = f".{rest.microseconds:06}".rstrip("0.")
    return f"{sign}{minutes // 60}:{minutes % 60:02}:{rest.seconds:02}{fraction}"


def as_text(column: pa.Array) -> pa.Array:
    """A column of one of these types as text. A date that no calendar has is given as the stored number."""
    if pa.types.is_duration(column.type):
        coded = column.cast(DURATION, safe=False).dictionary_encode()
        return pa.array(map(duration_text, coded.dictionary.to_pylist()), _TEXT).take(coded.indices)
    if is_calendar(column.type) and (far := is_far(column)).true_count:
        near = as_text(pc.if_else(far, pa.scalar(None, column.type), column))
        return pc.coalesce(near, stored_numbers(column).cast(_TEXT))
    if fixed := _fixed_zone(column.type):
        text = pc.replace_substring(as_text(without_zone(column)), " ", "T")
        return pc.replace_substring_regex(text, "^(.+)$", rf"\1{fixed[1]}{fixed[2]}:{fixed[3]}")
    text = column.cast(_TEXT)
    if pa.types.is_date(column.type):
        return text
    text = pc.replace_substring_regex(text, r"(?:\.0+|(\.[0-9]*[1-9])0*)($|[Z+-])", r"\1\2")
    if getattr(column.type, "tz", None):
        text = pc.replace_substring_regex(pc.replace_substring(text, " ", "T"), "([-+]..)(..)$", r"\1:\2")
    return text


def stored_numbers(column: pa.Array) -> pa.Array:
    """The whole numbers that a column of one of these types stores."""
    return column.cast(pa.int32() if column.type.bit_width == 32 else pa.int64()).cast(pa.int64())


def is_far(column: pa.Array) -> pa.Array:
    """A mask of the dates or timestamps outside the years 1 to 9999, which Python cannot represent."""
    per_day = 1.0
    if column.type != pa.date32():
        per_day = _PER_SECOND[getattr(column.type, "unit", "ms")] * DAY.total_seconds()
    days = stored_numbers(column).fill_null(0).to_numpy() / per_day
    return pa.array((days < FIRST_DAY) | (days >= LAST_DAY + 1))


def type_for(kind: pa.DataType, texts: Iterable[str]) -> pa.DataType | None:
    """The type in which a column of one of these types, or of nulls only, holds these new values.

    It is the column's own type if that will do, and None if none will.
    """
    values = [parse(text) for text in set(texts) - {""}]
    durations = [value for value in values if isinstance(value, datetime.timedelta)]
    moments = [as_moment(value) for value in values if isinstance(value, datetime.date)]
    is_open = pa.types.is_null(kind) and bool(values)
    if len(moments) == len(values) and (is_open or is_calendar(kind)):
        return _calendar_type(pa.date32() if is_open else kind, moments)
    if len(durations) == len(values) and (is_open or is_clock(kind)):
        return _clock_type(DURATION if is_open else kind, durations)
    return None


def from_texts(texts: Sequence[str], kind: pa.DataType) -> pa.Array:
    """New values in the type that `type_for` has given. One without an offset counts in the column's zone."""
    coded = pa.array(texts, _TEXT).dictionary_encode()
    values = [parse(text) for text in coded.dictionary.to_pylist()]
    if is_clock(kind):
        return cast(pa.array(values, DURATION), kind).take(coded.indices)
    moments = [as_moment(value) if isinstance(value, datetime.date) else None for value in values]
    column = pa.array([moment and moment.replace(tzinfo=None) for moment in moments], MOMENT)
    if zone := getattr(kind, "tz", None):
        if fixed := _fixed_zone(kind):
            local = pc.subtract(column, _offset(fixed)).cast(pa.timestamp("us", zone))
        else:
            local = pc.assume_timezone(column, zone, ambiguous="earliest", nonexistent="latest")
        given = pa.array([moment if moment and moment.tzinfo else None for moment in moments], local.type)
        column = pc.coalesce(given, local)
    return cast(column, kind).take(coded.indices)


def cast(column: pa.Array, kind: pa.DataType) -> pa.Array:
    """Convert among these types, also between times of day and durations, which Arrow keeps apart."""
    if pa.types.is_time(column.type) and pa.types.is_duration(kind):
        column = stored_numbers(column).cast(pa.duration(column.type.unit))
    elif pa.types.is_duration(column.type) and pa.types.is_time(kind):
        column = stored_numbers(column.cast(DURATION, safe=False)).cast(pa.time64("us"))
    return column.cast(kind, safe=False)


def without_zone(column: pa.Array) -> pa.Array:
    """Timestamps as the clock shows them in their zone, for formats that have none. The day stays."""
    if fixed := _fixed_zone(column.type):
        return pc.add(column.cast(pa.timestamp(column.type.unit)), _offset(fixed))
    return pc.local_timestamp(column) if getattr(column.type, "tz", None) else column


def parsed_column(text: pa.Array) -> pa.Array:
    """A column of text in one of these types if every filled cell fits it, and otherwise as it is."""
    texts = text.fill_null("").to_pylist()
    has_offsets = pc.match_substring_regex(text, ":[0-9.]+[Z+-]").true_count
    kind = None if has_offsets else type_for(pa.null(), texts)
    return from_texts(texts, kind) if kind else text


def microseconds(seconds: np.ndarray) -> np.ndarray:
    """Seconds as whole microseconds. What a float cannot tell from whole milliseconds is those."""
    whole = np.floor(seconds)
    fraction = seconds - whole
    rounded = np.round(fraction, 3)
    fraction = np.where(np.abs(rounded - fraction) <= 2 * np.spacing(np.abs(seconds)), rounded, fraction)
    return np.asarray(whole.astype(np.int64) * 10**6 + np.rint(fraction * 10**6).astype(np.int64))


def _fixed_zone(kind: pa.DataType) -> re.Match[str] | None:
    return _FIXED_ZONE.fullmatch(getattr(kind, "tz", None) or "")


def _offset(fixed: re.Match[str]) -> pa.Scalar:
    sign, hours, minutes = fixed.groups()
    seconds = 3600 * int(hours) + 60 * int(minutes)
    return pa.scalar(-seconds if sign == "-" else seconds, pa.duration("s"))


def _calendar_type(kind: pa.DataType, moments: Sequence[datetime.datetime]) -> pa.DataType:
    if pa.types.is_date(kind):
        return kind if all(moment.time() == datetime.time() for moment in moments) else MOMENT
    if kind.unit == "ns":
        fits = all(moment.year in _NANOSECOND_YEARS for moment in moments)
    else:
        fits = _fit_unit((moment.microsecond for moment in moments), kind.unit)
    return kind if fits else pa.timestamp("us", kind.tz)


def _clock_type(kind: pa.DataType, durations: Sequence[datetime.timedelta]) -> pa.DataType:
    is_exact = _fit_unit((duration.microseconds for duration in durations), kind.unit)
    if pa.types.is_time(kind) and all(duration.days == 0 for duration in durations):
        return kind if is_exact else pa.time64("us")
    return pa.duration(kind.unit) if is_exact else DURATION


def _fit_unit(fractions: Iterable[int], unit: str) -> bool:
    """Whether these fractions of a second, in microseconds, are whole numbers of the unit."""
    return all(fraction * _PER_SECOND[unit] % 10**6 == 0 for fraction in fractions)
