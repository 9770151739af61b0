"""Dates between the text in which the editing steps see them, and the date types of Arrow."""

import datetime
import re
from collections.abc import Iterable

import pyarrow as pa
import pyarrow.compute as pc

from editcheck.base.dates import read_date
from editcheck.tables import cells

_ISO = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[ T]0?0:00.*)?")
_NANOSECOND_YEARS = range(1678, 2262)


def iso_date(text: str) -> datetime.date | None:
    """The date of a text that is spelt as native dates are read: yyyy-mm-dd, perhaps with midnight."""
    spelt = read_date(text) if _ISO.fullmatch(text) else None
    return datetime.date(*spelt[:3]) if spelt and spelt.number is not None else None


def is_date_type(kind: pa.DataType) -> bool:
    return bool(pa.types.is_date(kind) or pa.types.is_timestamp(kind))


def date_type_for(kind: pa.DataType, values: Iterable[str]) -> pa.DataType | None:
    """The type in which a column of dates, or of nulls only, holds these new values; None if it cannot."""
    days = [iso_date(value) for value in set(values) - {""}]
    if None in days or not (is_date_type(kind) or (days and pa.types.is_null(kind))):
        return None
    if getattr(kind, "unit", "") == "ns" and any(day and day.year not in _NANOSECOND_YEARS for day in days):
        return pa.timestamp("us", kind.tz)
    return pa.date32() if pa.types.is_null(kind) else kind


def as_dates(values: list[str], kind: pa.DataType) -> pa.Array:
    """New values in a date type. A timestamp is the first moment of the day in its own time zone."""
    days = pa.array([value[:10] or None for value in values], cells.TEXT).cast(pa.date32())
    if not getattr(kind, "tz", None):
        return days.cast(kind)
    local = days.cast(pa.timestamp(kind.unit))
    return pc.assume_timezone(local, kind.tz, ambiguous="earliest", nonexistent="latest")


def without_zone(column: pa.Array) -> pa.Array:
    """Timestamps as the clock shows them in their zone, for formats that have none. The day stays."""
    return pc.local_timestamp(column) if getattr(column.type, "tz", None) else column


def parsed_dates(text: pa.Array) -> pa.Array:
    """A column of text as dates or timestamps if every filled cell is one, and otherwise as it is."""
    for kind in (pa.date32(), pa.timestamp("us")):
        try:
            return cells.nulled(text, pc.equal(text, "")).cast(kind)
        except pa.ArrowInvalid:
            continue
    return text
