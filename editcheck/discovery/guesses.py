"""Recognises missing codes, dates and lists of answers in a column."""

import re
from collections import Counter, defaultdict
from itertools import combinations
from typing import NamedTuple

from editcheck.base.dates import ISO, Spelt, order_of, read_date
from editcheck.discovery.profile import CODE, NUMBER, NUMERIC_SHARE, Profile

ANSWERS = 50
"""The most answers that a multiple choice is taken to offer."""
COMMON_SHARE = 0.05
"""A spelling that a smaller share of the dates have does not decide their format."""

_NINES = re.compile(r"9999-[0-9]{2}-[0-9]{2}|[0-9]{2}[-/.][0-9]{2}[-/.]9999|99[-/.]99[-/.]99|0000-00-00")


def numeric_codes(seen: Profile) -> list[float]:
    """The usual codes for no answer that lie far from the column's other numbers."""
    if not seen.ends:
        return []
    low = min(seen.ends)
    high = max(seen.ends)
    found: list[float] = []
    for code in sorted(code for code in seen.codes if code > 0):
        # Amounts are skewed, so one that occurs once must lie further out.
        if found or (high > 0 and code >= high * (2 if seen.codes[code] > 1 else 5)):
            found.append(code)
        else:
            high = max(high, code)
    negative: list[float] = []
    for code in sorted((code for code in seen.codes if code < 0), reverse=True):
        is_rare_value = low < 0 and seen.codes[code] < 3 and -code < 2 * high
        if negative or (code <= 2 * min(low, 0) - 2 and not is_rare_value):
            negative.append(code)
        else:
            low = min(low, code)
    if not any(code <= -8 for code in negative):
        return found
    if min(seen.ends) >= 0 and high >= -2 * low:  # beside -9, a -1 is a code too, unless on a scale around 0
        negative = sorted((code for code in seen.codes if code < 0), reverse=True)
    return negative + found


def codes_among_words(seen: Profile) -> list[str]:
    """The usual codes for no answer in a column of categories or dates.

    Among numbered categories only negative ones count, since 99 often stands for "other".
    """
    numbers = [text for text in seen.counts if re.fullmatch(NUMBER, text) and text not in seen.days]
    codes = [text for text in numbers if re.fullmatch(CODE, text) and not -8 < float(text) < 0]
    if others := [float(text) for text in numbers if not re.fullmatch(CODE, text)]:
        codes = [code for code in codes if float(code) < 0 <= min(others)]
    return sorted(codes, key=lambda code: abs(float(code))) if len(codes) < len(seen.counts) else []


class Dates(NamedTuple):
    formats: list[str]  # several if the column does not settle the order of the parts
    first: int
    last: int
    missing: list[str]
    unreadable: int


def dates_in(seen: Profile) -> Dates | None:
    """How the column spells dates, or None if it holds something else."""
    missing = codes_among_words(seen) + sorted(filter(_NINES.fullmatch, seen.counts))
    days = {text: count for text, count in seen.days.items() if not _NINES.fullmatch(text)}
    answered = seen.filled - sum(seen.counts[code] for code in missing)
    dated = seen.dated - (seen.days.total() - sum(days.values()))
    if not days or dated < NUMERIC_SHARE * answered:
        return None
    # Of spellings with a year of two digits, only 24-01-31 is met with the year in front.
    year_first = any(re.fullmatch(r"[0-9]{2}-[0-9]{2}-[0-9]{2}", text) for text in days)
    readings = [_read(days, format) for format in ("d/m/yy", "m/d/yy", *["yy/m/d"] * year_first)]
    best = max(reading.total() for reading in readings)
    if best < NUMERIC_SHARE * sum(days.values()):
        return None
    # An order is ruled out if it makes many more dates impossible than another does.
    impossible = sum(days.values()) - best
    fitting = [own for own in readings if best - own.total() <= 2 * impossible]
    formats = list(dict.fromkeys(map(_format, fitting)))
    numbers = [spelt.number or 0 for spelt in fitting[0]]
    return Dates(formats, min(numbers), max(numbers), missing, answered - dated + impossible)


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
    others = Counter({own: count for own, count in counts.items() if not own.startswith("yyyy")})
    counts = others or counts
    order = order_of(counts.most_common(1)[0][0])
    common = [own for own, count in counts.most_common() if count >= COMMON_SHARE * counts.total()]
    return min((own for own in common if order_of(own) == order), key=len, default=ISO)


def answers_listed(seen: Profile, missing: list[str]) -> Counter[str] | None:
    """How often each answer or code occurs, if the cells list several from a few; otherwise None."""
    cells = {text: count for text, count in seen.counts.items() if text not in missing}
    spaced = not any("," in text or ";" in text for text in cells)
    answers: Counter[str] = Counter()
    alone: set[str] = set()
    partners: dict[str, set[str]] = defaultdict(set)
    for text, count in cells.items():
        by_spaces = spaced or re.fullmatch("[0-9,; ]+", text)
        own = list(filter(None, map(str.strip, re.split(r"[,;\s]" if by_spaces else "[,;]", text))))
        answers.update(dict.fromkeys(own, count))
        if not own or len(answers) > ANSWERS:
            return None
        alone.update(own if len(own) == 1 else ())
        for first, second in combinations(sorted(set(own)), 2):
            partners[first].add(second)
    if len(cells) <= len(answers) or 2 * len(alone) < len(answers) or sum(map(len, partners.values())) < 2:
        return None
    # Phrases such as "very good" and "north east" share words too, but no three of those all go together.
    mingle = any(own & partners.get(other, set()) for own in partners.values() for other in own)
    is_list = mingle or not spaced or all(map(str.isdigit, answers))
    return answers + Counter({code: seen.counts[code] for code in missing}) if is_list else None
