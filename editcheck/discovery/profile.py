"""Profiles a column while the data go by in chunks, and recognises its missing codes, dates and lists."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import combinations, filterfalse
from typing import NamedTuple

import numpy as np
import pandas as pd

from editcheck.base.answer_codes import CODE, TAG
from editcheck.base.dates import ISO, Spelt, order_of, read_date
from editcheck.base.words import LOWER_BLANKS

CATEGORIES = 10_000
"""A column with more distinct values than this is not categorical."""
DAYS = 100_000
"""How many distinct spellings of dates are kept."""
NUMERIC_SHARE = 0.9
"""The share of a column's values that must be numbers, or dates, for it to count as such."""
NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,2})?"
"""A plain number, with a decimal point."""
_DAY = r"[0-9A-Za-z]{1,9}[-/. ]{0,2}[0-9A-Za-z]{1,9}[-/., ]{1,2}[0-9]{2,4}\.?|[0-9]{1,2}[A-Za-z]{3}[0-9]{2,4}"
"""The shape of a date: three parts with signs between them, or as in 31JAN2024."""
_COMPACT_DAY = "(?:1[89]|20)[0-9]{6}"
"""A number that may be a date, as 20240131 is."""
_TIME = r"(?:[ T:]|, )[0-9]{1,2}:[0-9]{2}.*"
"""A time of day after a date."""
_AT_MIDNIGHT = r"[^:]*(?:[ T]|[0-9]{4}:)(?:0?0:00(?::00(?:\.0+)?)?(?:[Z+-].*)?|12:00(?::00)? ?[Aa][Mm])"
"""A date with the time that programs add where there is none."""
_CLOCK = r"[0-9]{1,4}:[0-5][0-9](?::[0-5][0-9](?:\.[0-9]+)?)?"
"""A time of day or a duration."""
_ID_NAME = re.compile(
    r"(?i:(^|[\W_])(id|key|uuid|serial|identifier|(hh|p|case|rec)_?id)$|^id[\W_])|[a-z]I[dD]$"
)
"""The names that ids usually have."""
ANSWERS = 50
"""The most answers that a multiple choice is taken to offer."""
COMMON_SHARE = 0.05
"""A spelling that a smaller share of the dates have does not decide their format."""
_NINES = re.compile(r"9999-[0-9]{2}-[0-9]{2}|[0-9]{2}[-/.][0-9]{2}[-/.]9999|99[-/.]99[-/.]99|0000-00-00")
"""The dates that stand for no answer."""
_FEW_TEXTS = 300
"""Python matches so few texts sooner than Arrow has compiled a pattern, which tells in a wide file."""
_PLAIN_CODE = -8
"""A number between this and 0 may well be a point on a scale, so alone it is not taken for a code."""


@dataclass
class Profile:
    """Running statistics of one column's cells."""

    special: frozenset[str] = frozenset()  # codes that are counted only in `aside`, as tags such as .a are
    aside: Counter[str] = field(default_factory=Counter)
    blanks: int = 0
    filled: int = 0
    counts: Counter[str] = field(default_factory=Counter)  # no longer added to once past CATEGORIES
    numbers: int = 0
    ends: set[float] = field(default_factory=set)  # each chunk's extremes among the numbers that are no CODE
    codes: Counter[float] = field(default_factory=Counter)
    fractions: set[float] = field(default_factory=set)  # the codes, and some other number, that are not whole
    padded: bool = False  # some number has a leading zero
    repeats: bool = False
    dated: int = 0  # the cells that are shaped like dates
    days: Counter[str] = field(default_factory=Counter)  # those cells without their time of day
    dated_with_time: int = 0  # those of them that have one
    times: int = 0  # the cells that hold only a time of day or a duration

    def add(self, cells: pd.Series) -> None:
        counts = cells.astype("string").str.strip().value_counts()
        if len(counts) <= _FEW_TEXTS:
            counts.index = counts.index.astype(object)
        is_special = counts.index.isin(self.special) | np.asarray(counts.index.str.fullmatch(TAG), bool)
        self.aside.update(counts[is_special].to_dict())
        others = counts[~is_special & ~counts.index.str.lower().isin(LOWER_BLANKS)]
        self.blanks += len(cells) - int(counts[is_special].sum()) - int(others.sum())
        self._add_counts(others)

    def restore(self, codes: Iterable[str]) -> None:
        """Count these codes, which were set aside, like any other values."""
        counts = {code: self.aside.pop(code) for code in codes if code in self.aside}
        if counts:
            self._add_counts(pd.Series(list(counts.values()), pd.Index(list(counts), dtype="string")))

    def _add_counts(self, counts: pd.Series) -> None:
        self.filled += int(counts.sum())
        self.repeats |= bool((counts > 1).any())
        if len(self.counts) <= CATEGORIES:
            first = counts.iloc[: CATEGORIES + 1]
            self.counts.update(dict(zip(first.index.to_numpy(object), first.tolist(), strict=True)))
        is_number = np.asarray(counts.index.str.fullmatch(NUMBER), bool)
        numbers = counts[is_number]
        if len(numbers):
            self._add_numbers(numbers)
        words = counts[~is_number]
        self.times += int(_matching(words, _CLOCK).sum())
        days = _matching(words, f"(?:{_DAY})(?:{_TIME})?")
        self.dated_with_time += int(_matching(days, f".*{_TIME}").sum() - _matching(days, _AT_MIDNIGHT).sum())
        days = pd.concat([days, _matching(numbers, _COMPACT_DAY)])
        self.dated += int(days.sum())
        if len(days) and len(self.days) <= DAYS:
            days = days.groupby(days.index.str.replace(_TIME, "", regex=True)).sum()
            self.days.update(days.nlargest(DAYS).to_dict())

    def _add_numbers(self, numbers: pd.Series) -> None:
        self.numbers += int(numbers.sum())
        self.padded |= bool(numbers.index.str.match("0[0-9]").any())
        values = numbers.index.to_numpy(object).astype(float)
        is_code = np.asarray(numbers.index.str.fullmatch(rf"(?:{CODE})(?:\.0*)?"), bool)
        is_fraction = ~np.asarray(numbers.index.str.fullmatch(r"[-+]?[0-9]+(?:\.0*)?"), bool)
        for code, count in zip(values[is_code].tolist(), numbers[is_code].tolist(), strict=True):
            self.codes[code] += count
        self.fractions.update(values[is_fraction & is_code].tolist())
        self.fractions.update(values[is_fraction & ~is_code][:1].tolist())
        others = values[~is_code]
        if len(others):
            self.ends.update((float(others.min()), float(others.max())))

    @property
    def numeric(self) -> bool:
        return self.numbers >= NUMERIC_SHARE * self.filled and not self.padded


class Dates(NamedTuple):
    """What a column of dates holds."""

    formats: list[str]  # several if the column does not settle the order of the parts
    first: int
    last: int
    missing: list[str]
    unreadable: int


def is_id_name(name: str) -> bool:
    return bool(_ID_NAME.search(name))


def numeric_codes(seen: Profile) -> list[float]:
    """The usual codes for no answer that lie far from the column's other numbers."""
    if not seen.ends:
        return []
    low = min(seen.ends)
    high = max(seen.ends)
    positive: list[float] = []
    for code in sorted(code for code in seen.codes if code > 0):
        # Amounts are skewed, so one that occurs once must lie further out.
        factor = 2 if seen.codes[code] > 1 else 5
        if positive or (high > 0 and code >= factor * high):
            positive.append(code)
        else:
            high = max(high, code)
    below_zero = sorted((code for code in seen.codes if code < 0), reverse=True)
    negative: list[float] = []
    for code in below_zero:
        is_rare_value = low < 0 and seen.codes[code] < 3 and -code < 2 * high
        if negative or (code <= 2 * min(low, 0) - 2 and not is_rare_value):
            negative.append(code)
        else:
            low = min(low, code)
    if not any(code <= _PLAIN_CODE for code in negative):
        return positive
    if min(seen.ends) >= 0 and high >= -2 * low:  # beside -9, a -1 is a code too, unless on a scale around 0
        negative = below_zero
    return negative + positive


def codes_among_words(seen: Profile) -> list[str]:
    """The usual codes for no answer in a column of categories or dates.

    Among numbered categories only negative ones count, since 99 often stands for "other".
    """
    if not seen.codes:
        return []
    is_code = re.compile(CODE).fullmatch
    numbers = [text for text in filter(re.compile(NUMBER).fullmatch, seen.counts) if text not in seen.days]
    codes = [text for text in filter(is_code, numbers) if not _PLAIN_CODE < float(text) < 0]
    others = [float(text) for text in filterfalse(is_code, numbers)]
    if others:
        codes = [code for code in codes if float(code) < 0 <= min(others)]
    return sorted(codes, key=lambda code: abs(float(code))) if len(codes) < len(seen.counts) else []


def dates_in(seen: Profile) -> Dates | None:
    """How the column spells dates, or None if it holds something else."""
    if not seen.days:
        return None
    missing = codes_among_words(seen) + sorted(filter(_NINES.fullmatch, seen.counts))
    days = {text: count for text, count in seen.days.items() if not _NINES.fullmatch(text)}
    answered = seen.filled - sum(seen.counts[code] for code in missing)
    dated = seen.dated - (seen.days.total() - sum(days.values()))
    if not days or dated < NUMERIC_SHARE * answered:
        return None
    # Of spellings with a year of two digits, only 24-01-31 is met with the year in front.
    orders = ["d/m/yy", "m/d/yy"]
    if any(re.fullmatch(r"[0-9]{2}-[0-9]{2}-[0-9]{2}", text) for text in days):
        orders.append("yy/m/d")
    readings = [_read(days, order) for order in orders]
    best = max(reading.total() for reading in readings)
    if best < NUMERIC_SHARE * sum(days.values()):
        return None
    # An order is ruled out if it makes many more dates impossible than another does.
    impossible = sum(days.values()) - best
    fitting = [reading for reading in readings if best - reading.total() <= 2 * impossible]
    formats = list(dict.fromkeys(map(_format, fitting)))
    numbers = [spelt.number or 0 for spelt in fitting[0]]
    return Dates(formats, min(numbers), max(numbers), missing, answered - dated + impossible)


def answers_listed(seen: Profile, missing: list[str]) -> Counter[str] | None:
    """How often each answer or code occurs, if the cells list several from a few; otherwise None."""
    cells = {text: count for text, count in seen.counts.items() if text not in missing}
    spaced = not any("," in text or ";" in text for text in cells)
    answers: Counter[str] = Counter()
    alone: set[str] = set()
    partners: dict[str, set[str]] = defaultdict(set)
    for text, count in cells.items():
        by_spaces = spaced or re.fullmatch("[0-9,; ]+", text)
        parts = re.split(r"[,;\s]" if by_spaces else "[,;]", text)
        listed = [part.strip() for part in parts if part.strip()]
        answers.update(dict.fromkeys(listed, count))
        if not listed or len(answers) > ANSWERS:
            return None
        if len(listed) == 1:
            alone.add(listed[0])
        for first, second in combinations(sorted(set(listed)), 2):
            partners[first].add(second)
    pairs = sum(map(len, partners.values()))
    if len(cells) <= len(answers) or 2 * len(alone) < len(answers) or pairs < 2:
        return None
    # Phrases such as "very good" and "north east" share words too, but no three of those all go together.
    if spaced and not _has_triangle(partners) and not all(map(str.isdigit, answers)):
        return None
    return answers + Counter({code: seen.counts[code] for code in missing})


def _matching(counts: pd.Series, pattern: str) -> pd.Series:
    if counts.empty:  # this is the usual case, and pandas is slow to find that out
        return counts
    return counts[np.asarray(counts.index.str.fullmatch(pattern), bool)]


def _read(days: dict[str, int], format: str) -> Counter[Spelt]:
    found: Counter[Spelt] = Counter()
    for text, count in days.items():
        if (spelt := read_date(text, format)) and spelt.number is not None:
            found[spelt] += count
    return found


def _format(reading: Counter[Spelt]) -> str:
    """The shortest common spelling, which also reads the longer ones. ISO is read whatever the format."""
    counts: Counter[str] = Counter()
    for spelt, count in reading.items():
        counts[spelt.format.lower()] += count
    year_last = Counter({format: count for format, count in counts.items() if not format.startswith("yyyy")})
    counts = year_last or counts
    order = order_of(counts.most_common(1)[0][0])
    common = [format for format, count in counts.most_common() if count >= COMMON_SHARE * counts.total()]
    return min((format for format in common if order_of(format) == order), key=len, default=ISO)


def _has_triangle(partners: dict[str, set[str]]) -> bool:
    """Whether there are three answers of which each two occur together."""
    return any(others & partners.get(other, set()) for others in partners.values() for other in others)
