"""Writes the draft: a declaration for each column that can be a field, with remarks on what was seen."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import pandas as pd

from editcheck.base.dates import ISO, iso_text
from editcheck.base.decimals import decimal_text
from editcheck.base.words import LOWER_BLANKS, agreeing, counted
from editcheck.discovery.profile import (
    CATEGORIES,
    NUMBER,
    Dates,
    Profile,
    answers_listed,
    codes_among_words,
    dates_in,
    is_id_name,
    numeric_codes,
)
from editcheck.rules.model import Field
from editcheck.rules.parsing.tokens import tidy
from editcheck.rules.printer import category_text, field_text, name_text

KEY_COLUMNS = 8
"""How many columns are tried as the key of the rows. Each takes eight bytes a row."""
REPEATED_SHARE = 0.1
"""If a smaller share of the rows repeat an id, that is more likely an error than a household or a panel."""
_WITHIN = re.compile(
    r"(?i)^(?!.*(birth|born))(.*[\W_])?(line|person|pers?|member|wave|round|visit|period|year|quarter|month|week|"
    r"date)[\W_]?(no|nr|num|number)?$"
)
"""The names of columns that tell apart the rows of one household or one unit of a panel."""
_HASH_MULTIPLIER = np.uint64(1_000_003)
"""A prime that mixes the hashes of several cells into one."""
FEW = 12
"""A column with at most this many distinct values may be categorical, however short the file is."""
DISTINCT_SHARE = 0.5
"""Text is an id or free text when its different values are more than this share of its cells."""
SENTENCE = 60
"""Values that are longer than this on average suggest free text."""
RARE_SHARE = 0.002
"""A category with a smaller share of the cells is pointed out, since it may be a typing error."""
WIDTH = 100
"""The line length at which a list of categories is wrapped."""
LONG_ID = 10**7
"""Distinct whole numbers that are at least this large, and all of one length, are taken for ids."""
FLOAT_DIGITS = 15
"""A longer number may lose digits as a float, so it is compared as text."""
# The comment with which a draft begins.
_OPENING = """\
# A draft of the fields in {source}. It describes the data as they are, errors included:
# narrow each domain to what is legal, keep 'optional' only where blank is an answer, and add rules:
#
#   rule balance: profit = income - costs
#   edit child_married: marital != single and age < 14
"""
# Follows the fields if any of them is an amount.
_CORRECTIONS = """
# Undo systematic errors in amounts before the other errors are located: wrong units, swapped fields,
# wrong signs, and balances missed by rounding. Delete the next line if you do not want that.
correct all"""


class Draft(NamedTuple):
    """A drafted rule file, and what became of each column."""

    text: str
    fields: list[str]
    left_out: dict[str, str]  # each column with the reason


def draft_fields(frames: Iterable[pd.DataFrame], source: str, *, find_codes: bool = True) -> Draft:
    """Declarations for the columns of the data, which come in one frame or several.

    Without `find_codes`, no number is taken for a missing code.
    """
    columns: dict[str, Profile] = {}
    keys = _Keys()
    for frame in frames:
        keys.add(frame)
        for heading, cells in frame.items():
            columns.setdefault(str(heading), Profile()).add(cells)
    lines = [_OPENING.format(source=_one_line(source))]
    has_amounts = False
    left_out: dict[str, str] = {}
    for name, seen in columns.items():
        words = codes_among_words(seen)
        codes = numeric_codes(seen) if seen.numeric and find_codes else []
        reason = _reason_to_leave_out(name, seen)
        named_as_id = is_id_name(name)
        dates = None if named_as_id and reason else dates_in(seen)
        may_list_answers = not (dates or named_as_id) and seen.numbers < seen.filled
        answers = answers_listed(seen, words) if may_list_answers else None
        if dates:
            lines += _dates(name, seen, dates)
            if len(dates.formats) > 1:
                left_out[name] = "dates"
        elif answers:
            lines += _categorical(name, replace(seen, counts=answers), words, multiple=True)
        elif reason:
            left_out[name] = reason
        elif seen.numeric:
            lines += _numeric(name, seen, codes)
            has_amounts = True
        else:
            lines += _categorical(name, seen, words)
    fields = [name for name in columns if name not in left_out]
    if fields:
        lines += keys.lines([name for name, reason in left_out.items() if reason == "an id"])
    if has_amounts:
        lines.append(_CORRECTIONS)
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
        long = low >= LONG_ID and len(f"{low:.0f}") == len(f"{high:.0f}")
        return "an id" if not seen.fractions and unique and distinct > FEW and (serial or long) else None
    varied = distinct > CATEGORIES or (distinct > FEW and distinct > DISTINCT_SHARE * seen.filled)
    wordy = sum(" " in value for value in seen.counts) > distinct / 2
    if sum(map(len, seen.counts)) > SENTENCE * distinct and (varied or unique or distinct > 10 * FEW):
        return "free text"
    numbered = unique and distinct > 2 and all(value[-1].isdigit() for value in seen.counts)
    if not (varied or numbered):
        return None
    return "free text" if wordy else "an id"


def _dates(name: str, seen: Profile, dates: Dates) -> list[str]:
    plain = Field(name, "integer", form="date", optional=seen.blanks > 0, missing=tuple(dates.missing))
    choices = [field_text(replace(plain, format="" if format == ISO else format)) for format in dates.formats]
    if len(choices) > 1:
        remark = "# The dates do not show which part is the day. Remove the # before the right line:"
        return [remark, *(f"# {choice}" for choice in choices)]
    remarks = [f"seen {iso_text(dates.first)} to {iso_text(dates.last)}"]
    if dates.unreadable > 0:
        remarks.append(agreeing(dates.unreadable, "not a date", "not dates"))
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
        number = float(value)
        if not number.is_integer() and first.setdefault(number, value) != value:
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
            if len(spellings) > 1:
                alike.append(" and ".join(map(category_text, sorted(spellings))))
        else:
            commonest = _one_line(spellings[0])
            counts[commonest] += sum(seen.counts[value] for value in spellings)
            others = dict.fromkeys(text for text in map(_one_line, spellings) if text != commonest)
            merged += [f"{category_text(text)} as {category_text(commonest)}" for text in others]
    categories = sorted(counts, key=_numbers_first)
    remarks = [agreeing(len(categories), "category", "categories")]
    rare = [value for value in categories if counts[value] < RARE_SHARE * seen.filled]
    if 0 < len(rare) <= FEW:
        remarks.append(f"rare: {', '.join(map(category_text, rare))}")
    if alike:
        remarks.append(f"alike, but kept apart: {_first_few(alike)}")
    if merged:
        remarks.append(f"read: {_first_few(merged)}")
    lines = _wrapped_categories(name, categories)
    if multiple:
        lines[-1] += " multiple"
    if missing:
        lines[-1] += f" missing {{{', '.join(missing)}}}"
    if seen.blanks:
        lines[-1] += " optional"
    return [_remarks(remarks, seen, sum(seen.counts[code] for code in missing)), *lines]


def _first_few(texts: list[str]) -> str:
    shown = ", ".join(texts[:FEW])
    return shown if len(texts) <= FEW else f"{shown} and {len(texts) - FEW:,} more"


def _wrapped_categories(name: str, categories: list[str]) -> list[str]:
    """The lines of a declaration, up to the end of its list of categories."""
    lines = [f"field {name_text(name)}: {{"]
    for at, category in enumerate(categories):
        word = category_text(category) + ("," if at < len(categories) - 1 else "}")
        if at == 0:
            lines[-1] += word
        elif len(lines[-1]) + len(word) < WIDTH:
            lines[-1] += f" {word}"
        else:
            lines.append(f"    {word}")
    return lines


def _are_codes(spellings: list[str]) -> bool:
    """Whether values that look alike are codes, such as 0110 and 110, 1.1 and 1.10, or 2a and 2A.

    Those may mean different things, so each is drafted, whereas clerk and Clerk are one word. A spelling
    that a rule file cannot hold exactly must share a category with its like, or it would match none.
    """
    return all(any(map(str.isdigit, value)) and value == tidy(_one_line(value)) for value in spellings)


def _remarks(remarks: list[str], seen: Profile, coded: int) -> str:
    """The comment above a declaration. On the same line it would become the field's description."""
    parts = list(remarks)
    if coded:
        parts.append(f"what looks like a missing code in {counted(coded, 'cell')}")
    if seen.blanks:
        parts.append(f"{seen.blanks:,} blank")
    return "# " + "; ".join(parts)


def _numbers_first(value: str) -> tuple[bool, str | float, str]:
    """The order of categories: numbers by size, and then words."""
    key = _key(value)
    return isinstance(key, str), key, value


def _key(value: str) -> str | float:
    """A key under which values that look alike, such as 01 and 1, are equal."""
    if len(value) <= FLOAT_DIGITS and re.fullmatch(NUMBER, value):
        return float(value)
    return _one_line(unicodedata.normalize("NFKC", value).casefold())


def _one_line(text: str) -> str:
    return " ".join(text.split())


class _Keys:
    """Finds the column, or the pair of columns, that tells the rows apart.

    It keeps a hash of each cell in the first column, and in those named like an id, a line or a period.
    """

    def __init__(self) -> None:
        self._hashes: dict[str, list[np.ndarray]] = defaultdict(list)
        self._with_blanks: set[str] = set()

    def add(self, frame: pd.DataFrame) -> None:
        names = [str(name) for name in frame.columns]
        tried = [at for at, name in enumerate(names) if at == 0 or is_id_name(name) or _WITHIN.match(name)]
        for at in tried[:KEY_COLUMNS]:
            texts = frame.iloc[:, at].astype("string").fillna("").str.strip().str.lower()
            if texts.isin(LOWER_BLANKS).any():
                self._with_blanks.add(names[at])
            self._hashes[names[at]].append(pd.util.hash_array(texts.str.lstrip("0").to_numpy(object)))

    def lines(self, left_out: Collection[str]) -> list[str]:
        """An `assert` that the data pass, or else a remark. `left_out` are the columns that look like ids."""
        ids = [name for name in self._hashes if name in left_out or is_id_name(name)]
        complete = [name for name in ids if name not in self._with_blanks]
        for name in complete:
            if not self._repeats(name):
                return ["", _assertion(name)]
        partners = [name for name in self._hashes if name in ids or _WITHIN.match(name)]
        for name in complete:
            if self._repeats(name) >= REPEATED_SHARE * sum(map(len, self._hashes[name])):
                for other in partners:
                    if other not in self._with_blanks and not self._repeats(name, other):
                        return ["", _assertion(name, other)]
        if not ids:
            return []
        fault = f"repeats in {counted(self._repeats(ids[0]), 'row')}" if ids[0] in complete else "has blanks"
        remark = f"{name_text(ids[0])} {fault}. If each row needs an id of its own, remove the # below."
        return ["", f"# {remark}", f"# {_assertion(ids[0])}"]

    def _repeats(self, *names: str) -> int:
        joined = np.uint64(0)
        for name in names:
            joined = joined * _HASH_MULTIPLIER + np.concatenate(self._hashes[name])
        return int(pd.Series(joined).duplicated().sum())


def _assertion(*names: str) -> str:
    return f"assert one_each: unique({', '.join(map(name_text, names))})"
