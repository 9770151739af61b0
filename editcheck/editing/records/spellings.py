"""How a column spells its dates or its lists of answers. That is settled once for the whole file.

Only the column as a whole can show whether 03/04/2020 is in March or in April. Each chunk is therefore
polled, and the polls are added up.
"""

import logging
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from editcheck.base.dates import order_of, read_date
from editcheck.base.errors import DataError
from editcheck.fields.cells import distinct_texts
from editcheck.fields.forms import distinct_days
from editcheck.rules.model import Field, RuleSet

SETTLING_SHARE = 0.8
"""Of the dates that can be read one way only, this share must agree. The others are then typing errors."""
UNPADDED_SHARE = 0.02
"""If more dates than this lack a leading zero in the day or the month, new ones do too."""

Poll = Counter[tuple[str, str]]
"""Counts of cells, keyed by what they show.

- A date that can be read in one order only, or in EITHER: that order, and the cell.
- Any date: SPELT plus an order, and the format in which the cell is spelt if read so.
- A list of answers: "", and its separator.
"""
EITHER = "either"
SPELT = "spelt "

_TRIED = {"dmy": "d/m/yy", "mdy": "m/d/yy"}
_SHORTER = re.compile("dd|(?<!m)mm(?!m)")

log = logging.getLogger("editcheck")


def poll_chunk(frame: pd.DataFrame, fields: Mapping[str, Field]) -> dict[str, Poll]:
    """Poll the columns of those fields that hold dates or several answers."""
    polls = {}
    for name, field in fields.items():
        if field.form in ("date", "multiple") and isinstance(frame.get(name), pd.Series):
            positions, texts = distinct_texts(frame[name])
            places, cells = (
                distinct_days(texts) if field.numeric else (np.arange(len(texts)), texts.to_pylist())
            )
            polls[name] = Poll()
            for text, count in zip(cells, np.bincount(places[positions], minlength=len(cells)), strict=True):
                shown = _date_shows(text, field) if field.numeric else _separator(text)
                polls[name].update(dict.fromkeys(shown, int(count)))
    return polls


def with_spellings_of(rules: RuleSet, files: Sequence[Mapping[str, Poll]]) -> RuleSet:
    """The rules, knowing how the polled columns are spelt. The first of the files is the data."""
    found = dict(rules.fields)
    for name in files[0]:
        found[name] = _settled(rules.fields[name], [polls.get(name, Poll()) for polls in files])
    for name, field in rules.fields.items():
        if now := found.get(field.previous_of):
            found[name] = replace(field, format=now.format, spelling=now.spelling)
    return replace(rules, fields=found)


def _settled(field: Field, polls: Sequence[Poll]) -> Field:
    if not field.numeric:
        separators = sum(polls, Poll())
        return replace(field, spelling=_commonest({own: count for (_, own), count in separators.items()}))
    order = order_of(field.format) or _order(field, polls)
    spellings = Counter[str]()
    for poll in polls:  # a further file only shows the spelling if the data have no date at all
        spellings = spellings or Counter({own: n for (key, own), n in poll.items() if key == SPELT + order})
    if not spellings:
        return field
    spelling = _usual(spellings)
    if field.format:
        return replace(field, spelling=spelling)
    year = "yyyy" if "yyyy" in spelling else "yy"
    if year == "yy" and field.low is None and field.high is None:
        log.warning(
            f"'{field.name}' has years of two digits, which are read as {field.first_year} to "
            f"{field.first_year + 99}. For another century, give the field a bound."
        )
    return replace(field, format=_TRIED[order].replace("yy", year), spelling=spelling)


def _date_shows(text: str, field: Field) -> list[tuple[str, str]]:
    formats = {order_of(field.format): field.format} if field.format else _TRIED
    read = {order: read_date(text, own, field.first_year) for order, own in formats.items()}
    valid = {order: spelt for order, spelt in read.items() if spelt and spelt.number is not None}
    shown = [(SPELT + order, spelt.format) for order, spelt in valid.items()]
    if len({spelt.number for spelt in valid.values()}) == 2:
        return [*shown, (EITHER, text)]
    return [*shown, (next(iter(valid)), text)] if len(valid) < len(formats) and valid else shown


def _order(field: Field, polls: Sequence[Poll]) -> str:
    """The order of day and month that the cells show. It does not matter if none could be read both ways."""
    orders = set()
    for poll in polls:
        votes = Counter({order: sum(n for (key, _), n in poll.items() if key == order) for order in _TRIED})
        if votes.total():
            ((order, count),) = votes.most_common(1)
            orders |= {order} if count >= SETTLING_SHARE * votes.total() else set(_TRIED)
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
    for own, count in spellings.items():
        families[_unpadded(own)] += count
    family = _commonest(families)
    own_family = {own: count for own, count in spellings.items() if _unpadded(own) == family}

    def part(found: re.Match[str]) -> str:
        long = found.group() * 2
        short = sum(count for own, count in own_family.items() if long not in _SHORTER.findall(own))
        return found.group() if short > UNPADDED_SHARE * families[family] else long

    return re.sub("d|(?<!m)m(?!m)", part, family)


def _unpadded(format: str) -> str:
    return _SHORTER.sub(lambda found: found.group()[0], format)


def _separator(text: str) -> list[tuple[str, str]]:
    found = re.search("; ?", text) or re.search(", ?", text) or re.search(" ", text)
    return [("", found.group())] if found else []


def _commonest(counts: Mapping[str, int]) -> str:
    return min(counts, key=lambda own: (-counts[own], own), default="")
