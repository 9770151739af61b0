"""Writes the draft: a declaration for each column that can be a field, with remarks on what was seen."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import pandas as pd

from editcheck.base.dates import ISO, iso_text
from editcheck.base.decimals import decimal_text
from editcheck.base.words import agreeing, counted
from editcheck.discovery.guesses import Dates, answers_listed, codes_among_words, dates_in, numeric_codes
from editcheck.discovery.keys import Keys
from editcheck.discovery.profile import CATEGORIES, NUMBER, Profile, is_id_name
from editcheck.rules.model import Field
from editcheck.rules.parsing.tokens import tidy
from editcheck.rules.printer import category_text, field_text, name_text

FEW = 12
"""A column with at most this many distinct values may be categorical, however short the file is."""
DISTINCT_SHARE = 0.5
"""Text is an id or free text when its different values are more than this share of its cells."""
SENTENCE = 60
"""Values that are longer than this on average suggest free text."""
RARE_SHARE = 0.002
"""A category with a smaller share of the cells is pointed out, since it may be a typing error."""
WIDTH = 100

_OPENING = """\
# A draft of the fields in {source}. It describes the data as they are, errors included:
# narrow each domain to what is legal, keep 'optional' only where blank is an answer, and add rules:
#
#   rule balance: profit = income - costs
#   edit child_married: marital != single and age < 14
"""
_CORRECTIONS = """
# Undo systematic errors in amounts before the other errors are located: wrong units, swapped fields,
# wrong signs, and balances missed by rounding. Delete the next line if you do not want that.
correct all"""


class Draft(NamedTuple):
    text: str
    fields: list[str]
    left_out: dict[str, str]  # each column with the reason


def draft_fields(frames: Iterable[pd.DataFrame], source: str, *, find_codes: bool = True) -> Draft:
    """Declarations for the columns of the data, which come in one frame or several.

    Without `find_codes`, no number is taken for a missing code.
    """
    columns: dict[str, Profile] = {}
    keys = Keys()
    for frame in frames:
        keys.add(frame)
        for heading, cells in frame.items():
            columns.setdefault(str(heading), Profile()).add(cells)
    lines = [_OPENING.format(source=_one_line(source))]
    amounts = False
    left_out: dict[str, str] = {}
    for name, seen in columns.items():
        words = codes_among_words(seen)
        codes = numeric_codes(seen) if seen.numeric and find_codes else []
        reason = _reason_to_leave_out(name, seen)
        if not (is_id_name(name) and reason) and (dates := dates_in(seen)):
            lines += _dates(name, seen, dates)
            left_out |= {name: "dates"} if dates.formats[1:] else {}
        elif not is_id_name(name) and seen.numbers < seen.filled and (answers := answers_listed(seen, words)):
            lines += _categorical(name, replace(seen, counts=answers), words, multiple=True)
        elif reason:
            left_out[name] = reason
        elif seen.numeric:
            lines = lines + _numeric(name, seen, codes)
            amounts = True
        else:
            lines += _categorical(name, seen, words)
    fields = [name for name in columns if name not in left_out]
    lines += keys.lines([name for name, reason in left_out.items() if reason == "an id"]) if fields else []
    lines += [_CORRECTIONS] * amounts
    if left_out:
        lines.append("\n# Left out, and so carried through untouched:")
        lines += [f"#   {name_text(name)}: {reason}" for name, reason in left_out.items()]
    return Draft("\n".join(lines) + "\n", fields, left_out)


def _reason_to_leave_out(name: str, seen: Profile) -> str | None:
    """The reason why a column cannot be a field of numbers or of categories, or None if it can."""
    if not seen.filled:
        return "empty"
    distinct = len(seen.counts)
    unique = not seen.repeats and max(seen.counts.values()) == 1
    if is_id_name(name) and (unique or distinct > FEW):
        return "an id"
    if seen.numeric:
        low = min([*seen.ends, *seen.codes])
        high = max([*seen.ends, *seen.codes])
        serial = high - low + 1 == seen.filled
        long = low >= 10**7 and len(f"{low:.0f}") == len(f"{high:.0f}")
        return "an id" if not seen.fractions and unique and distinct > FEW and (serial or long) else None
    varied = distinct > CATEGORIES or (distinct > FEW and distinct > DISTINCT_SHARE * seen.filled)
    wordy = sum(" " in value for value in seen.counts) > distinct / 2
    if sum(map(len, seen.counts)) > SENTENCE * distinct and (varied or unique or distinct > 10 * FEW):
        return "free text"
    numbered = unique and distinct > 2 and all(value[-1].isdigit() for value in seen.counts)
    return ("free text" if wordy else "an id") if varied or numbered else None


def _dates(name: str, seen: Profile, dates: Dates) -> list[str]:
    plain = Field(name, "integer", form="date", optional=seen.blanks > 0, missing=tuple(dates.missing))
    choices = [field_text(replace(plain, format="" if own == ISO else own)) for own in dates.formats]
    if choices[1:]:
        remark = "# The dates do not show which part is the day. Remove the # before the right line:"
        return [remark, *(f"# {choice}" for choice in choices)]
    remarks = [f"seen {iso_text(dates.first)} to {iso_text(dates.last)}"]
    remarks += [agreeing(dates.unreadable, "not a date", "not dates")] * (dates.unreadable > 0)
    return [_remarks(remarks, seen, sum(seen.counts[code] for code in dates.missing)), *choices]


def _numeric(name: str, seen: Profile, codes: list[float]) -> list[str]:
    values = [*seen.ends, *seen.codes.keys() - codes]
    whole = seen.fractions.issubset(codes)
    low = Fraction(0) if min(values) >= 0 else None
    missing = tuple(map(decimal_text, codes))
    declared = Field(name, "integer" if whole else "real", low=low, optional=seen.blanks > 0, missing=missing)
    remarks = [f"seen {decimal_text(min(values))} to {decimal_text(max(values))}"]
    if seen.numbers < seen.filled:
        remarks.append(agreeing(seen.filled - seen.numbers, "not a number", "not numbers"))
    elif alike := _alike_decimals(seen):
        remarks.append(f"{alike} are read as one number; if they are codes, list the categories instead")
    elif whole and len(seen.counts) <= min(FEW, seen.filled / FEW):
        listed = sorted((text for text in seen.counts if float(text) not in codes), key=float)
        remarks.append(f"if these are codes, write {{{', '.join(listed)}}}")
    return [_remarks(remarks, seen, sum(seen.codes[code] for code in codes)), field_text(declared)]


def _alike_decimals(seen: Profile) -> str:
    """Two spellings of one decimal, such as "1.1 and 1.10", or "" if the column has none."""
    first: dict[float, str] = {}
    for value in sorted(seen.counts):
        if not (number := float(value)).is_integer() and first.setdefault(number, value) != value:
            return f"{first[number]} and {value}"
    return ""


def _categorical(name: str, seen: Profile, missing: list[str], *, multiple: bool = False) -> list[str]:
    groups: dict[str | float, list[str]] = {}
    for value in sorted(seen.counts.keys() - missing, key=lambda value: (-seen.counts[value], value)):
        groups.setdefault(_key(value), []).append(value)
    counts: Counter[str] = Counter()
    alike = []
    merged = []
    for spellings in groups.values():
        if _are_codes(spellings):
            counts.update({value: seen.counts[value] for value in spellings})
            alike += [" and ".join(map(category_text, sorted(spellings)))] * (len(spellings) > 1)
        else:
            commonest = _one_line(spellings[0])
            counts[commonest] += sum(seen.counts[value] for value in spellings)
            others = dict.fromkeys(text for text in map(_one_line, spellings) if text != commonest)
            merged += [f"{category_text(text)} as {category_text(commonest)}" for text in others]
    categories = sorted(counts, key=lambda value: (isinstance(key := _key(value), str), key, value))
    remarks = [f"{len(categories):,} {'category' if len(categories) == 1 else 'categories'}"]
    if rare := [value for value in categories if counts[value] < RARE_SHARE * seen.filled]:
        remarks += [f"rare: {', '.join(map(category_text, rare))}"] * (len(rare) <= FEW)
    for title, found in (("alike, but kept apart", alike), ("read", merged)):
        more = f" and {len(found) - FEW:,} more" * (len(found) > FEW)
        remarks += [f"{title}: {', '.join(found[:FEW])}{more}"] * bool(found)
    lines = [f"field {name_text(name)}: {{"]
    for at, category in enumerate(categories):
        word = category_text(category) + ("," if at < len(categories) - 1 else "}")
        if at and len(lines[-1]) + len(word) >= WIDTH:
            lines.append("   ")
        lines[-1] += " " * (at > 0) + word
    lines[-1] += " multiple" * multiple + f" missing {{{', '.join(missing)}}}" * bool(missing)
    lines[-1] += " optional" * (seen.blanks > 0)
    return [_remarks(remarks, seen, sum(seen.counts[code] for code in missing)), *lines]


def _are_codes(spellings: list[str]) -> bool:
    """Whether values that look alike are codes, such as 0110 and 110, 1.1 and 1.10, or 2a and 2A.

    Those may mean different things, so each is drafted, whereas clerk and Clerk are one word. A spelling
    that a rule file cannot hold exactly must share a category with its like, or it would match none.
    """
    return all(any(map(str.isdigit, value)) and value == tidy(_one_line(value)) for value in spellings)


def _remarks(remarks: list[str], seen: Profile, coded: int) -> str:
    """The comment above a declaration. On the same line it would become the field's description."""
    codes = [f"what looks like a missing code in {counted(coded, 'cell')}"] * (coded > 0)
    return "# " + "; ".join(remarks + codes + [f"{seen.blanks:,} blank"] * (seen.blanks > 0))


def _key(value: str) -> str | float:
    """A key under which values that look alike, such as 01 and 1, are equal."""
    if len(value) < 16 and re.fullmatch(NUMBER, value):
        return float(value)
    return _one_line(unicodedata.normalize("NFKC", value).casefold())


def _one_line(text: str) -> str:
    return " ".join(text.split())
