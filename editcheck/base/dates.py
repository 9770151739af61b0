"""Dates: their numbers in the calendar, and their spellings.

A date is held as its *number* of days since 1 January 1970. `day_number`, `year_month_day` and `slot_of` have
no branches. So they take single whole numbers and numpy arrays alike, and the kernels compile them. They
count years from March, which puts the leap day last.

A date's *slot* is its place in a calendar in which every month has 31 days. Slots rise with the days, and the
year, the month and the completed years between two dates all follow from them by division. That lets the
solvers reason about dates with a single function that is not linear.

A *format* such as "dd/mm/yyyy" is made of the parts `d` or `dd`, `m`, `mm`, `mmm` (Jan) or `mmmm` (January),
and `yy` or `yyyy`, with any signs between them. For reading, it only gives the order of the parts: a cell may
have other signs, and may lack leading zeros.
"""

import re
from typing import Any, NamedTuple

FIRST_DAY = -719_162
"""1 January of the year 1, the first date with a year of four digits."""
LAST_DAY = 2_932_896
"""31 December 9999, the last such date."""
MONTH_SLOTS = 31
"""As many as the longest month has days."""
YEAR_SLOTS = 12 * MONTH_SLOTS
"""The slots from a date to the same date a year later."""
ISO = "yyyy-mm-dd"
"""The format of ISO 8601, which holds where no other is declared."""
USUAL_FIRST_YEAR = 1930
"""Unless a field's bounds say otherwise, a year of two digits lies in the century from here, as in Excel."""

_SHIFT = 719_468  # from 1 March of the year 0 to 1 January 1970
_ERA = 146_097  # the days in 400 years

# Not from `calendar`, whose names depend on the locale.
_MONTHS = "January February March April May June July August September October November December".split()  # noqa: SIM905
# A name may be cut to three or four letters, as in "Sep" and "Sept".
_MONTH_NUMBERS = {
    name[:length].lower(): month for month, name in enumerate(_MONTHS, 1) for length in (3, 4, None)
}
# The parts of a format. The longer ones come first, so that they are not read as two.
_PART = re.compile("yyyy|yy|mmmm|mmm|MMM|mm|m|dd|d")
# A time of day at the end of a cell, with any fraction of a second, AM or PM, and zone.
_TIME = re.compile(
    r"(?:[ T:]|, )[0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:[.,][0-9]+)?)? ?(?:[AaPp][Mm])? ?(?:Z|[-+][0-9:]{2,5})?$"
)
# The time that programs add to a plain date. It is kept as part of the format.
_MIDNIGHT = re.compile(r"[ T]0?0:00(:00(\.0+)?)?Z?")
# Three numbers or names, the signs between them, and a closing full stop.
_CELL = re.compile(
    r"([0-9]{1,4}(?![0-9])|[A-Za-z]{3,9})([-/., ]{0,2})([0-9]{1,2}(?![0-9])|[A-Za-z]{3,9})"
    r"([-/., ]{0,2})([0-9]{1,4})(\.?)"
)


class Spelt(NamedTuple):
    """A cell read as a date. The numbers are as typed, so the calendar need not have that day."""

    year: int
    month: int
    day: int
    format: str  # in which it is spelt; a part of two digits without a leading zero counts as padded

    @property
    def number(self) -> int | None:
        """The date's number, or None if there is no such day."""
        return day_number(*self[:3]) if is_date(*self[:3]) else None


def day_number(year: Any, month: Any, day: Any) -> Any:
    """The number of a date. A day beyond the end of its month runs on into the next."""
    year = year - (month <= 2)
    of_year = (153 * ((month + 9) % 12) + 2) // 5 + day - 1
    return 365 * year + year // 4 - year // 100 + year // 400 + of_year - _SHIFT


def year_month_day(number: Any) -> tuple[Any, Any, Any]:
    """The date that has this number."""
    era = (number + _SHIFT) // _ERA
    of_era = (number + _SHIFT) % _ERA
    year = (of_era - of_era // 1460 + of_era // 36_524 - of_era // (_ERA - 1)) // 365
    of_year = of_era - (365 * year + year // 4 - year // 100)
    from_march = (5 * of_year + 2) // 153
    day = of_year - (153 * from_march + 2) // 5 + 1
    return 400 * era + year + (from_march >= 10), (from_march + 2) % 12 + 1, day


def slot_of(number: Any) -> Any:
    """The slot of the date that has this number."""
    year, month, day = year_month_day(number)
    return YEAR_SLOTS * year + MONTH_SLOTS * (month - 1) + day - 1


def is_date(year: int, month: int, day: int) -> bool:
    """Whether the calendar has this day, in the years 1 to 9999."""
    return 1 <= year <= 9999 and year_month_day(day_number(year, month, day)) == (year, month, day)


def iso_text(number: Any) -> str:
    """A date as yyyy-mm-dd."""
    return "{:04}-{:02}-{:02}".format(*year_month_day(int(number)))


def order_of(format: str) -> str:
    """The order of a format's parts, such as "dmy", or "" if it is no valid format."""
    order = "".join(part[0] for part in _PART.findall(format)).lower()
    signs_only = not any(map(str.isalnum, _PART.sub("", format)))
    return order if signs_only and order in ("dmy", "mdy", "ymd") else ""


def read_date(text: str, format: str = ISO, first_year: int = USUAL_FIRST_YEAR) -> Spelt | None:
    """Read a trimmed cell, or return None if it does not look like a date. A time of day is ignored.

    The format only decides what the cell leaves open: the order of numbers that do not start with the year,
    and whether a year may have two digits.
    """
    time = _TIME.search(text[:60]) if ":" in text else None
    tail = time.group() if time and _MIDNIGHT.fullmatch(time.group()) else ""
    text = text[: time.start()] if time and time.end() == len(text) else text
    if text.isascii() and text.isdigit():
        return _packed(text, format, first_year)
    found = _CELL.fullmatch(text)
    if not found:
        return None
    first, gap, second, other_gap, third, dot = found.groups()
    if first.isalpha():
        order = "mdy"
    elif len(first) == 4:
        order = "ymd"
    elif second.isalpha():
        order = "ymd" if order_of(format) == "ymd" and "yyyy" not in format else "dmy"
    else:
        order = order_of(format)
    typed = dict(zip(order, (first, second, third), strict=True))
    parts = [_part(kind, spelling) for kind, spelling in typed.items()]
    if "" in parts or ("yy" in parts and "yyyy" in format):
        return None
    month = _MONTH_NUMBERS[typed["m"].lower()] if typed["m"].isalpha() else int(typed["m"])
    spelling = f"{parts[0]}{gap}{parts[1]}{other_gap}{parts[2]}{dot}{tail}"
    return Spelt(_year(typed["y"], first_year), month, int(typed["d"]), spelling)


def date_text(number: int, format: str = ISO, first_year: int = USUAL_FIRST_YEAR) -> str:
    """Spell a date. A year that two digits would put in another century gets all four."""
    year, month, day = year_month_day(int(number))
    name = _MONTHS[month - 1]
    parts = {
        "yyyy": f"{year:04}",
        "yy": f"{year % 100:02}" if first_year <= year < first_year + 100 else f"{year:04}",
        "mmmm": name,
        "mmm": name[:3],
        "MMM": name[:3].upper(),
        "mm": f"{month:02}",
        "m": str(month),
        "dd": f"{day:02}",
        "d": str(day),
    }
    return _PART.sub(lambda part: parts[part.group()], format)


def _part(kind: str, typed: str) -> str:
    """The part of a format that spells this year, month or day, or "" if the text cannot be one."""
    if not typed.isalpha():
        lengths = (2, 4) if kind == "y" else (1, 2)
        return kind * len(typed) if len(typed) in lengths else ""
    if kind != "m" or typed.lower() not in _MONTH_NUMBERS:
        return ""
    if len(typed) > 3:
        return "mmmm"
    return "MMM" if typed.isupper() else "mmm"


def _year(typed: str, first_year: int) -> int:
    return int(typed) if len(typed) == 4 else first_year + (int(typed) - first_year) % 100


def _packed(digits: str, format: str, first_year: int) -> Spelt | None:
    """Read digits with no signs between them, in a format that has none, or else as a recent yyyymmdd."""
    if not format.isalpha():
        if len(digits) != 8 or not "1800" <= digits < "2200":
            return None
        format = "yyyymmdd"
    order = order_of(format)
    if len(digits) == 8:
        format = "".join({"y": "yyyy", "m": "mm", "d": "dd"}[kind] for kind in order)
    shortest = len(format) if order == "ymd" else len(format) - 1  # Excel drops a leading zero
    if not shortest <= len(digits) <= len(format):
        return None
    digits = digits.zfill(len(format))
    typed = {kind: digits[format.index(kind) : format.rindex(kind) + 1] for kind in "ymd"}
    return Spelt(_year(typed["y"], first_year), int(typed["m"]), int(typed["d"]), format)
