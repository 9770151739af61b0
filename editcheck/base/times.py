"""Times of day, durations, and dates with a time: their numbers of seconds, and their spellings.

How a column writes the time is noted as a *sample*, which is one o'clock in that spelling: "T01:00:00.000Z",
" 1:00 AM". `clock_text` writes any other time after that sample.
"""

import re
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from editcheck.base.dates import ISO, USUAL_FIRST_YEAR, date_text, read_date

DAY = 86_400
"""The seconds of a day."""
MICROSECONDS = 1_000_000
"""In a second. Finer fractions are dropped: beside a date, a float cannot hold them."""
PLAIN_CLOCK = "01:00:00"
"""The sample that holds where the data show no other."""

_CLOCK = (
    r"(?P<hours>[0-9]{1,6}):(?P<minutes>[0-5][0-9])"
    r"(?::(?P<seconds>[0-5][0-9])(?:(?P<point>[.,])(?P<fraction>[0-9]{1,12}))?)?"
    r"(?P<half> ?[AaPp][Mm])?"
    r"(?P<zone> ?(?:Z|UTC|GMT|(?P<sign>[-+])(?P<east>[01][0-9])(?::?(?P<further>[0-5][0-9]))?))?"
)
# Python and pandas write a long duration as "1 day, 8:10:00" and "1 days 08:10:00".
_TIME = re.compile(rf"(?:(?P<days>[0-9]{{1,5}}) days?,? )?(?P<gap>){_CLOCK}")
_DATE_TIME = re.compile(rf"(?P<day>[^:]{{6,30}}?)(?P<gap>[T:]|,? +){_CLOCK}")
_SAMPLE = re.compile(rf"(?P<gap>[^0-9]*){_CLOCK}")


class Moment(NamedTuple):
    """A cell read as a date with a time."""

    microseconds: int  # since 1970, on the cell's own clock
    offset: int | None  # the seconds by which that clock is ahead of UTC, if the cell says


def read_time(text: str) -> int | None:
    """The microseconds of a time of day or a duration, or None. An offset from UTC is ignored."""
    found = _TIME.fullmatch(text)
    microseconds = _microseconds(found) if found else None
    if found is None or microseconds is None:
        return None
    return microseconds + int(found["days"] or 0) * DAY * MICROSECONDS


def read_moment(text: str, format: str = ISO, first_year: int = USUAL_FIRST_YEAR) -> Moment | None:
    """Read a trimmed cell. A date alone is its midnight, which many programs leave unwritten."""
    found = _DATE_TIME.fullmatch(text)
    if found is None and ":" in text:
        return None
    day = _day_number(found["day"] if found else text, format, first_year)
    clock = _microseconds(found) if found else 0
    if day is None or clock is None or clock > DAY * MICROSECONDS:
        return None
    return Moment(day * DAY * MICROSECONDS + clock, _offset(found) if found else None)


def day_and_sample(text: str) -> tuple[str, str]:
    """The date in a cell as typed, and the sample of how it writes the time. Either may be ""."""
    found = _TIME.fullmatch(text) or _DATE_TIME.fullmatch(text)
    if found is None:
        return text, ""
    sample = found["gap"] + ("1:00" if len(found["hours"]) == 1 else "01:00")
    if found["seconds"]:
        sample += ":00"
    if found["fraction"]:
        sample += found["point"] + "0" * len(found["fraction"])
    sample += (found["half"] or "").replace("P", "A").replace("p", "a")
    return found.groupdict().get("day", ""), sample + (found["zone"] or "")


def offset_of(sample: str) -> int | None:
    """The seconds by which a sample's clock is ahead of UTC, or None if it does not say."""
    return _offset(_parts(sample))


def clock_text(seconds: Fraction | float, sample: str = PLAIN_CLOCK) -> str:
    """Spell a time after a sample. Seconds and their decimals that it lacks are added where needed."""
    style = _parts(sample)
    whole, microseconds = divmod(abs(round(Fraction(seconds) * MICROSECONDS)), MICROSECONDS)
    decimals = f"{microseconds:06}".rstrip("0")
    hours, rest = divmod(whole, 3600)
    half = style["half"] if style["half"] and hours < 24 else ""
    if half:
        half = half.replace("A", "P").replace("a", "p") if hours >= 12 else half
        hours = hours % 12 or 12
    text = f"{hours:0{len(style['hours'])}}:{rest // 60:02}"
    decimals = decimals.ljust(len(style["fraction"] or ""), "0")
    if style["seconds"] or rest % 60 or decimals:
        text += f":{rest % 60:02}"
    if decimals:
        text += (style["point"] or ".") + decimals
    sign = "-" if seconds < 0 else ""
    return f"{style['gap']}{sign}{text}{half}{style['zone'] or ''}"


def moment_text(
    seconds: Fraction | float,
    format: str = ISO,
    sample: str = " " + PLAIN_CLOCK,
    first_year: int = USUAL_FIRST_YEAR,
) -> str:
    """Spell the seconds since 1970 on the sample's clock, to the microsecond."""
    day, microseconds = divmod(round(Fraction(seconds) * MICROSECONDS), DAY * MICROSECONDS)
    return date_text(day, format, first_year) + clock_text(Fraction(microseconds, MICROSECONDS), sample)


def _parts(sample: str) -> re.Match[str]:
    found = _SAMPLE.fullmatch(sample)
    assert found, sample
    return found


@lru_cache(maxsize=2**16)
def _day_number(text: str, format: str, first_year: int) -> int | None:
    date = read_date(text, format, first_year)
    return None if date is None else date.number


def _microseconds(found: re.Match[str]) -> int | None:
    hours = int(found["hours"])
    if found["half"]:
        if hours > 12:
            return None
        hours = hours % 12 + (12 if "p" in found["half"].lower() else 0)
    seconds = 3600 * hours + 60 * int(found["minutes"]) + int(found["seconds"] or 0)
    return seconds * MICROSECONDS + int((found["fraction"] or "")[:6].ljust(6, "0"))


def _offset(found: re.Match[str]) -> int | None:
    if not found["zone"]:
        return None
    seconds = 3600 * int(found["east"] or 0) + 60 * int(found["further"] or 0)
    return -seconds if found["sign"] == "-" else seconds
