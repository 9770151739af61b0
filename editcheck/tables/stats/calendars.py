"""How SPSS, Stata and SAS count dates and times. Only a display format tells them from numbers."""

import re
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa

from editcheck.base.dates import FIRST_DAY, LAST_DAY, day_number
from editcheck.base.times import DAY
from editcheck.tables import times

Shows = Literal["date", "datetime", "time"]

LONGEST_TIME = 365 * DAY
"""A format that shows only the time is also put on date-times. More seconds than this are taken for those."""

_GREGORIAN = day_number(1582, 10, 14)
"""Day 0 of SPSS: the eve of the Gregorian calendar."""
_SIXTIES = day_number(1960, 1, 1)
"""Day 0 of Stata and SAS."""
_LEAP_JANUARIES = (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)
"""The years that began after a leap second."""
_LEAP_JULYS = (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)
"""The years whose July did."""
_LEAPS = np.sort(
    [day_number(year, 1, 1) * DAY for year in _LEAP_JANUARIES]
    + [day_number(year, 7, 1) * DAY for year in _LEAP_JULYS]
)
"""The moment after each leap second, in seconds since 1970."""


class Calendar(NamedTuple):
    """How a variable counts."""

    first_day: int  # the day that is stored as 0, in days since 1970
    per_day: int
    shows: Shows
    has_leaps: bool = False  # it counts leap seconds, as Stata's %tC does

    @property
    def unit(self) -> str:
        """What the stored numbers count, for a message."""
        return {1: "days", DAY: "seconds"}.get(self.per_day, "milliseconds")

    def values(self, numbers: np.ndarray) -> pa.Array:
        """The dates or times that the numbers stand for; null for NaN, and outside the years 1 to 9999."""
        seconds = numbers * DAY / self.per_day if self.per_day != DAY else numbers
        since_1970 = seconds + self.first_day * DAY
        known = (since_1970 >= FIRST_DAY * DAY) & (since_1970 < (LAST_DAY + 1) * DAY)
        micro = times.microseconds(np.where(known, seconds, 0))
        past_midnight = micro % (DAY * 10**6)
        if self.shows == "time":
            is_time_of_day = (past_midnight == micro).all()
            return pa.array(micro, pa.time64("us") if is_time_of_day else times.DURATION, mask=~known)
        micro += self.first_day * DAY * 10**6
        if self.has_leaps:
            micro -= np.searchsorted(_LEAPS + np.arange(len(_LEAPS)), since_1970, side="right") * 10**6
        moments = pa.array(micro, times.MOMENT, mask=~known)
        return moments.cast(pa.date32()) if self.shows == "date" and not past_midnight.any() else moments

    def numbers(self, values: pa.Array) -> np.ndarray:
        """What the file stores for these dates or times; NaN for null."""
        is_clock = times.is_clock(values.type)
        values = times.cast(times.without_zone(values), times.DURATION if is_clock else times.MOMENT)
        micro = times.stored_numbers(values).fill_null(0).to_numpy()
        if self.has_leaps:
            micro = micro + np.searchsorted(_LEAPS * 10**6, micro, side="right") * 10**6
        if not is_clock:
            micro = micro - self.first_day * DAY * 10**6
        whole, rest = np.divmod(micro, DAY * 10**6 // self.per_day)
        numbers = whole + rest / (DAY * 10**6 // self.per_day)
        return np.where(values.is_valid(), numbers, np.nan)


_SPSS = {
    "DATETIME|YMDHMS": Calendar(_GREGORIAN, DAY, "datetime"),
    "[AEJS]?DATE|QYR|MOYR|WKYR": Calendar(_GREGORIAN, DAY, "date"),
    "[DM]?TIME": Calendar(_GREGORIAN, DAY, "time"),
}
"""The calendars of SPSS, by how a display format starts."""
_STATA = {
    "%-?t[cC](?:[Hh]{2}|Hh|hH|MM|SS|mm|ss|[.:_s]|[ap]m|[AP]M)+$": Calendar(_SIXTIES, 1000 * DAY, "time"),
    "%-?tc": Calendar(_SIXTIES, 1000 * DAY, "datetime"),
    "%-?tC": Calendar(_SIXTIES, 1000 * DAY, "datetime", has_leaps=True),
    "%-?t?d": Calendar(_SIXTIES, 1, "date"),
}
"""The same for Stata, which counts moments in milliseconds."""
_SAS = {
    "DATETIME|DATEAMPM|MDYAMPM|DT|NLDATM|EURDFDT|(B|E|IS)8601D[NTXZ]": Calendar(_SIXTIES, DAY, "datetime"),
    "DATE|DDMMYY|MMDDYY|YYMM|YYMON|YYQ|MMYY|MONYY": Calendar(_SIXTIES, 1, "date"),
    "WEEKDAT|WORDDAT|JULIAN|NLDATE|EURDF|(B|E|IS)8601DA": Calendar(_SIXTIES, 1, "date"),
    "TIME|TOD|HHMM|HOUR|MMSS|NLTIM|(B|E|IS)8601(T[MXZ]|LZ)": Calendar(_SIXTIES, DAY, "time"),
}
"""The same for SAS."""
_BY_ENDING = {".dta": _STATA, ".sas7bdat": _SAS, ".xpt": _SAS}
"""The calendars of each kind of file. Any other ending is one of SPSS."""
_NEW_SPSS = {"date": "DATE11", "datetime": "DATETIME20", "time": "TIME8"}
"""The display formats of values that come to SPSS from another format."""
_NEW_STATA = {"date": "%td", "datetime": "%tc", "time": "%tcHH:MM:SS"}
"""The same for Stata."""


def calendar_of(ending: str, format: str | None) -> Calendar | None:
    """The calendar of a variable with this display format, or None if it shows no dates or times."""
    known = _BY_ENDING.get(ending, _SPSS)
    return next((calendar for start, calendar in known.items() if re.match(start, format or "")), None)


def fitted(calendar: Calendar, numbers: np.ndarray, is_time: bool) -> Calendar:
    """The calendar that suits a variable's numbers, where its format leaves open whether they are times.

    `is_time` says that the rules declare them so.
    """
    if calendar.shows != "time" and not (is_time and calendar.shows == "datetime"):
        return calendar
    seconds = np.abs(numbers[~np.isnan(numbers)]) * DAY / calendar.per_day
    is_short = not len(seconds) or np.median(seconds) < LONGEST_TIME
    return calendar._replace(shows="time" if is_short else "datetime")


def for_new_variable(ending: str, kind: pa.DataType) -> tuple[str, Calendar]:
    """The display format and the calendar with which a column of this type is written to SPSS or Stata."""
    shows = "date" if pa.types.is_date(kind) else "datetime"
    formats = _NEW_STATA if ending == ".dta" else _NEW_SPSS
    format = formats["time" if times.is_clock(kind) else shows]
    calendar = calendar_of(ending, format)
    assert calendar
    return format, calendar
