"""How a column spells its dates, its times or its lists of answers. That is settled once for the whole file.

Only the column as a whole can show whether 03/04/2020 is in March or in April. Each chunk is therefore
polled, and the polls are added up.
"""

import logging
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from editcheck.base.dates import order_of, read_date
from editcheck.base.errors import DataError
from editcheck.base.times import day_and_sample, offset_of
from editcheck.fields.declaration import Declaration

SETTLING_SHARE = 0.8
"""Of the dates that can be read one way only, this share must agree. The others are then typing errors."""
UNPADDED_SHARE = 0.02
"""If more dates than this lack a leading zero in the day or the month, new ones do too."""

Poll = Counter[tuple[str, str]]
"""Counts of cells, keyed by what they show.

- A date that can be read in one order only, or in EITHER: that order, and the cell.
- Any date: SPELT plus an order, and the format in which the cell is spelt if read so.
- A time: CLOCK, and the sample of how it is written.
- A date whose time is ignored: IGNORED, and one such cell for all.
- A list of answers: "", and its separator.
"""
EITHER = "either"
"""In a poll, the order of a date that can be read with the day or the month first."""
SPELT = "spelt "
"""In a poll, this marks the counts of formats."""
CLOCK = "clock"
"""In a poll, this marks the counts of the ways to write a time."""
IGNORED = "ignored"
"""In a poll, this marks the dates that have a time of day."""

_TRIED = {"dmy": "d/m/yy", "mdy": "m/d/yy"}
"""By order: the format in which cells are read if none is declared."""
_SHORTER = re.compile("dd|(?<!m)mm(?!m)")
"""The parts of a format that ask for a leading zero."""

log = logging.getLogger("editcheck")


class Spelling(NamedTuple):
    """The `format`, `spelling` and `clock` that a field gets from its column."""

    format: str
    spelling: str
    clock: str = ""


def poll_separators(cells: Iterable[tuple[str, int]]) -> Poll:
    """Poll lists of answers, given each text with its count."""
    poll = Poll()
    for text, count in cells:
        if separator := re.search("; ?", text) or re.search(", ?", text) or re.search(" ", text):
            poll["", separator.group()] += count
    return poll


def usual_separator(polls: Sequence[Poll]) -> str:
    """What stands between answers most often, or "" if no cell has several."""
    return _commonest({separator: count for (_, separator), count in sum(polls, Poll()).items()})


def poll_dates(field: Declaration, cells: Iterable[tuple[str, int]]) -> Poll:
    """Poll dates, given each text with its count."""
    poll = Poll()
    for text, count in cells:
        for shown in _date_shows(text, field):
            poll[shown] += count
    return poll


def date_spelling(field: Declaration, polls: Sequence[Poll]) -> Spelling:
    """Settle the format in which dates are read, and that in which new ones are written."""
    order = order_of(field.format) or _order(field, polls)
    spellings = Counter[str]()
    for poll in polls:  # a further file only shows the spelling if the data have no date at all
        spellings = spellings or Counter(
            {format: n for (key, format), n in poll.items() if key == SPELT + order}
        )
    if not spellings:
        return Spelling(field.format, field.spelling)
    spelling = _usual(spellings)
    if field.format:
        return Spelling(field.format, spelling)
    year = "yyyy" if "yyyy" in spelling else "yy"
    if year == "yy" and field.low is None and field.high is None:
        log.warning(
            f"'{field.name}' has years of two digits, which are read as {field.first_year} to "
            f"{field.first_year + 99}. For another century, give the field a bound."
        )
    return Spelling(_TRIED[order].replace("yy", year), spelling)


def warn_of_times(field: Declaration, poll: Poll) -> None:
    """Say so if cells of a `date` field have a time of day."""
    examples = sorted(text for key, text in poll if key == IGNORED)
    if examples:
        log.warning(
            f"'{field.name}' is a date, so the time of day in cells such as '{examples[0]}' is ignored. "
            f"To use it, declare the field as datetime ({field.source})."
        )


def poll_times(field: Declaration, cells: Iterable[tuple[str, int]]) -> Poll:
    """Poll times, and any dates before them, given each text with its count."""
    days = Counter[str]()
    poll = Poll()
    for text, count in cells:
        day, sample = day_and_sample(text)
        days[day] += count
        if sample:
            poll[CLOCK, sample] += count
    return poll + poll_dates(field, days.items())


def usual_clock(polls: Sequence[Poll]) -> str:
    """The sample after which new times are written, or "" if no cell has a time.

    10:30 does not show whether hours have a leading zero, so that is counted apart.
    """
    samples = next(filter(None, map(_samples, polls)), Counter[str]())
    padded = Counter[str]()
    for sample, count in samples.items():
        padded[re.sub("(?<![0-9])1:", "01:", sample, count=1)] += count
    usual = _commonest(padded)
    unpadded = usual.replace("01:", "1:", 1)
    return unpadded if samples[unpadded] > UNPADDED_SHARE * padded[usual] else usual


def usual_offset(polls: Iterable[Poll]) -> int:
    """The commonest offset from UTC in these columns. UTC comes last, since it tells of no place."""
    offsets = Counter[int]()
    for poll in polls:
        for sample, count in _samples(poll).items():
            offset = offset_of(sample)
            if offset:
                offsets[offset] += count
    return min(offsets, key=lambda offset: (-offsets[offset], offset), default=0)


def _samples(poll: Poll) -> Counter[str]:
    return Counter({sample: count for (key, sample), count in poll.items() if key == CLOCK})


def _date_shows(text: str, field: Declaration) -> list[tuple[str, str]]:
    formats = {order_of(field.format): field.format} if field.format else _TRIED
    read = {order: read_date(text, format, field.first_year) for order, format in formats.items()}
    valid = {order: spelt for order, spelt in read.items() if spelt and spelt.number is not None}
    shown = [(SPELT + order, spelt.format) for order, spelt in valid.items()]
    if len({spelt.number for spelt in valid.values()}) == 2:
        return [*shown, (EITHER, text)]
    return [*shown, (next(iter(valid)), text)] if len(valid) < len(formats) and valid else shown


def _order(field: Declaration, polls: Sequence[Poll]) -> str:
    """The order of day and month that the cells show. It does not matter if none could be read both ways."""
    orders = set()
    for poll in polls:
        votes = Counter({order: sum(n for (key, _), n in poll.items() if key == order) for order in _TRIED})
        if votes.total():
            ((order, count),) = votes.most_common(1)
            is_clear = count >= SETTLING_SHARE * votes.total()
            orders |= {order} if is_clear else set(_TRIED)
    examples = {key: text for poll in reversed(polls) for key, text in sorted(poll, reverse=True)}
    if len(orders) == 2:
        cause = f"has both '{examples['dmy']}' and '{examples['mdy']}'"
    elif not orders and EITHER in examples:
        cause = f"has no day above 12, and '{examples[EITHER]}' can be read both ways"
    else:
        return min(orders, default="dmy")
    raise DataError(
        f"the dates in '{field.name}' do not show whether the day or the month comes first: the column "
        f'{cause}. Add format "dd/mm/yyyy" or format "mm/dd/yyyy" to the field ({field.source}).'
    )


def _usual(spellings: Counter[str]) -> str:
    """The commonest format. 25/12/2020 does not show whether zeros are written, so that is counted apart."""
    families = Counter[str]()
    for format, count in spellings.items():
        families[_unpadded(format)] += count
    family = _commonest(families)
    members = {format: count for format, count in spellings.items() if _unpadded(format) == family}

    def part(found: re.Match[str]) -> str:
        long = found.group() * 2
        short = sum(count for format, count in members.items() if long not in _SHORTER.findall(format))
        return found.group() if short > UNPADDED_SHARE * families[family] else long

    return re.sub("d|(?<!m)m(?!m)", part, family)


def _unpadded(format: str) -> str:
    return _SHORTER.sub(lambda found: found.group()[0], format)


def _commonest(counts: Mapping[str, int]) -> str:
    return min(counts, key=lambda text: (-counts[text], text), default="")
