"""How SPSS, Stata and SAS count dates. They store numbers, which only a variable's format makes dates."""

import datetime
import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from editcheck.base.dates import FIRST_DAY, LAST_DAY, day_number

_SECONDS = 86_400
_GREGORIAN = day_number(1582, 10, 14)
_SIXTIES = day_number(1960, 1, 1)


class Calendar(NamedTuple):
    first_day: int  # the day that is stored as 0, in days since 1970
    per_day: int
    has_time: bool
    midnight: int = 0  # the leap seconds that Stata's %tC has counted, or a new date would show a day early

    def number(self, date: datetime.date) -> float:
        """What the file stores for a date."""
        return float((day_number(*date.timetuple()[:3]) - self.first_day) * self.per_day + self.midnight)

    def dates(self, numbers: np.ndarray) -> pa.Array:
        """The dates that the numbers stand for; null for NaN, and outside the years 1 to 9999."""
        seconds = np.floor(numbers * _SECONDS / self.per_day) + self.first_day * _SECONDS
        known = (seconds >= FIRST_DAY * _SECONDS) & (seconds < (LAST_DAY + 1) * _SECONDS)
        moments = pa.array(np.where(known, seconds, 0).astype(np.int64), pa.timestamp("s"), mask=~known)
        return moments if self.has_time else moments.cast(pa.date32(), safe=False)

    def translated(self, numbers: np.ndarray, other: "Calendar") -> np.ndarray:
        """The same dates as another calendar counts them."""
        return numbers * other.per_day / self.per_day + (self.first_day - other.first_day) * other.per_day


_SPSS = {
    "DATETIME|YMDHMS": Calendar(_GREGORIAN, _SECONDS, True),
    "[AEJS]?DATE|QYR|MOYR|WKYR": Calendar(_GREGORIAN, _SECONDS, False),
}
_STATA = {
    "%-?tc": Calendar(_SIXTIES, 1000 * _SECONDS, True),
    "%-?tC": Calendar(_SIXTIES, 1000 * _SECONDS, True, 27_000),
    "%-?t?d": Calendar(_SIXTIES, 1, False),
}
_SAS = {
    "DATETIME|DATEAMPM|MDYAMPM|DT|NLDATM|EURDFDT|(B|E|IS)8601D[NTZ]": Calendar(_SIXTIES, _SECONDS, True),
    "DATE|DDMMYY|MMDDYY|YYMM|MONYY|WEEKDAT|WORDDAT|JULIAN|NLDATE|EURDF|(B|E|IS)8601DA": Calendar(
        _SIXTIES, 1, False
    ),
}
_BY_ENDING = {".dta": _STATA, ".sas7bdat": _SAS, ".xpt": _SAS}


def calendar_of(ending: str, format: str | None) -> Calendar | None:
    """The calendar of a variable with this display format, or None if it shows no dates."""
    known = _BY_ENDING.get(ending, _SPSS)
    return next((own for start, own in known.items() if re.match(start, format or "")), None)


def usual_format(ending: str, has_time: bool) -> str:
    """The display format for dates that come from another package."""
    return (("%td", "%tc") if ending == ".dta" else ("DATE11", "DATETIME20"))[has_time]
