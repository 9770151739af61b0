"""Drafts the declaration of one column, with remarks on what was seen in it."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from textwrap import wrap
from typing import NamedTuple

from editcheck.base.answer_codes import is_tag
from editcheck.base.dates import ISO, iso_text
from editcheck.base.decimals import decimal_text
from editcheck.base.words import agreeing, counted
from editcheck.discovery.design import design_role
from editcheck.discovery.labels import Codes, may_hide_skips, sort_codes
from editcheck.discovery.nonresponse import SKIPPED_SHARE
from editcheck.discovery.profile import (
    CATEGORIES,
    NUMBER,
    NUMERIC_SHARE,
    Dates,
    Profile,
    answers_listed,
    codes_among_words,
    dates_in,
    is_id_name,
    numeric_codes,
)
from editcheck.fields.types import TYPES
from editcheck.rules.model import Field, RuleSet
from editcheck.rules.parsing.tokens import tidy
from editcheck.rules.printer import category_text, field_text, name_text
from editcheck.tables.options import Variable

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


class Drafted(NamedTuple):
    """The domain that a column's ordinary cells suggest."""

    choices: Sequence[Field]  # several if dates leave the order of their parts open
    remarks: list[str]


@dataclass(frozen=True)
class Column:
    """All that is known about a column."""

    name: str
    seen: Profile
    variable: Variable
    codes: Codes
    role: str | None  # in the sample's design

    @classmethod
    def of(cls, name: str, seen: Profile, variable: Variable, names: Collection[str]) -> "Column":
        """Sort the column's codes, and count those that are plain values in its profile."""
        codes = sort_codes(name, variable, seen)
        seen.blanks -= sum(variable.missing.values())
        seen.restore(codes.values)
        return cls(name, seen, variable, codes, design_role(name, variable, seen, names))

    @property
    def may_lack_answers(self) -> bool:
        """Whether its blanks may be nonresponse. Where codes stand for that, a blank is a skip."""
        return bool(self.seen.blanks and not (self.role or self.codes.missing or self.codes.kept))

    def missing_codes(self, plain: Field) -> list[str]:
        """The codes for no answer: those that the file declares, and those that the domain's draft found."""
        return sorted({*self.codes.missing, *plain.missing} - {*self.codes.kept}, key=_nearest_zero)

    def possible_skip_code(self, plain: Field) -> str | None:
        """The commonest code for no answer that may mark a skip, if its cells can be told from the others."""
        vague = [code for code in self.missing_codes(plain) if may_hide_skips(code, self.variable)]
        if not vague or self.role or not (plain.is_amount or plain.is_category):
            return None
        code = max(vague, key=self._count)
        read_as_blank = self.seen.blanks + sum(self.variable.missing.values())
        is_hidden = code in self.variable.missing and self._count(code) < SKIPPED_SHARE * read_as_blank
        return None if is_hidden else code

    def completed(self, plain: Field, is_nonresponse: bool) -> Field:
        """The field with what its codes, its blanks and its role add to the domain."""
        kept = self.codes.kept
        missing = self.missing_codes(plain)
        if self.role:  # a cell that must change would leave its record without a repair
            kept = [*kept, *missing]
            missing = []
        is_imputable = (plain.is_amount or plain.is_category) and not missing
        optional = self.seen.blanks > 0 and not (is_nonresponse and is_imputable)
        field = replace(plain, missing=tuple(missing), fixed=bool(self.role))
        if plain.categories:
            # What the file marks as missing is read as blank, and so is left out.
            as_blank = [code for code in kept if code in self.variable.missing or is_tag(code)]
            codes = sorted({*kept} - {*as_blank}, key=_numbers_first)
            others = sorted({*plain.categories} - {*kept}, key=_numbers_first)
            field = replace(field, categories=(*others, *codes), never_written=tuple(codes if others else ()))
            return replace(field, optional=optional or any(map(self._count, as_blank)))
        if field.is_amount and any(re.fullmatch(r"-?[0-9]+\.[0-9]+", code) for code in kept):
            field = replace(field, kind="real")  # an integer can have no such code
        return replace(field, also=tuple(sorted(kept, key=_nearest_zero)), optional=optional)

    def lines(self, field: Field, drafted: Drafted, rules: RuleSet | None = None) -> list[str]:
        """The declaration, with the variable's label as its description, and the remarks above it.

        `rules` has the group, if the field is one of the whole household.
        """
        remarks = list(drafted.remarks)
        if coded := sum(map(self._count, set(field.missing) - set(self.codes.missing))):
            remarks.append(f"what looks like a missing code in {counted(coded, 'cell')}")
        if self.seen.blanks:
            fate = "" if field.optional else ", to be imputed unless you add 'optional'"
            remarks.append(f"{self.seen.blanks:,} blank{fate}")
        comments = ["; ".join(remarks)]
        if labelled := [code for code in field.categories if code in self.variable.value_labels]:
            comments.append(_first_few([self._with_label(code) for code in labelled]))
        comments += self._decisions()
        declaration = _wrapped(field, rules)
        if self.variable.label.strip():
            declaration[-1] += f"  # {one_line(self.variable.label)}"
        return [*(f"# {line}" for comment in comments for line in wrap(comment, WIDTH)), *declaration]

    def _decisions(self) -> list[str]:
        """What the draft has decided, where the user may know better."""
        if self.role:
            return [f"This looks like {self.role}, so it is fixed: editing never changes it."]
        settled = [code for code in self.codes.kept if code not in self.codes.unsettled]
        return [
            f"{start}: {_first_few([self._with_count(code) for code in codes])}.{advice}"
            for start, codes, advice in (
                ("No answer, and so imputed", self.codes.missing, ""),
                ("Kept as answers", settled, ""),
                (
                    "Kept, in doubt",
                    self.codes.unsettled,
                    " To have one imputed, list it only under 'missing'.",
                ),
            )
            if codes
        ]

    def _count(self, code: str) -> int:
        """How many cells hold a code."""
        spelt = self.seen.counts[code] + self.seen.aside[code] + self.variable.missing.get(code, 0)
        return max(spelt, self.seen.codes[float(code)]) if re.fullmatch(NUMBER, code) else spelt

    def _with_label(self, code: str) -> str:
        label = one_line(self.variable.value_labels.get(code, ""))
        return f'{one_line(code)} "{label}"' if label else one_line(code)

    def _with_count(self, code: str) -> str:
        return f"{self._with_label(code)} ({counted(self._count(code), 'cell')})"


def draft_column(column: Column, find_codes: bool) -> Drafted | str:
    """The column's domain, or the reason why it is left out. See `draft_fields` for `find_codes`."""
    name = column.name
    seen = column.seen
    if column.variable.is_nested:
        return "nested values"
    if column.codes.is_list:
        return _code_list(column)
    reason = _reason_to_leave_out(name, seen)
    if reason and (not seen.filled or is_id_name(name)):
        return reason
    words = codes_among_words(seen)
    if dates := dates_in(seen):
        return _dates(name, seen, dates)
    if seen.times >= max(1, NUMERIC_SHARE * (seen.filled - sum(seen.counts[code] for code in words))):
        return _times(name, seen, words)
    if column.variable.is_temporal:
        return "impossible dates"
    may_list_answers = not is_id_name(name) and seen.numbers < seen.filled
    if may_list_answers and (answers := answers_listed(seen, words)):
        drafted = _categorical(name, replace(seen, counts=answers), words)
        return drafted._replace(choices=[replace(drafted.choices[0], form="multiple")])
    if reason:
        return reason
    if seen.numeric:
        return _numeric(name, seen, numeric_codes(seen) if find_codes and not column.role else [])
    return _categorical(name, seen, words)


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


def _code_list(column: Column) -> Drafted:
    """The labelled codes, also those that no cell has."""
    seen = column.seen
    labelled = column.codes.values
    strays = sorted(column.codes.strays, key=_numbers_first)
    listed = sorted(seen.counts.keys() - {*labelled, *strays}, key=_numbers_first)
    remarks = [agreeing(len(labelled), "labelled code", "labelled codes")]
    for unlabelled, fate in ((listed, "but listed too"), (strays, "and so taken for errors")):
        if unlabelled:
            cells = counted(sum(seen.counts[code] for code in unlabelled), "cell")
            remarks.append(f"without a label, {fate}: {_first_few(unlabelled)} ({cells})")
    return Drafted([Field(column.name, "category", (*labelled, *listed))], remarks)


def _dates(name: str, seen: Profile, dates: Dates) -> Drafted:
    plain = Field(name, "integer", form="date", missing=tuple(dates.missing))
    if 2 * seen.dated_with_time > seen.dated:
        plain = replace(plain, kind=TYPES["datetime"].kind, form="datetime")
    remarks = [f"seen {iso_text(dates.first)} to {iso_text(dates.last)}"]
    if dates.unreadable > 0:
        remarks.append(agreeing(dates.unreadable, "not a date", "not dates"))
    return Drafted(
        [replace(plain, format="" if format == ISO else format) for format in dates.formats], remarks
    )


def _times(name: str, seen: Profile, missing: list[str]) -> Drafted:
    remarks = ["times of day or durations"]
    if unreadable := seen.filled - seen.times - sum(seen.counts[code] for code in missing):
        remarks.append(agreeing(unreadable, "not a time", "not times"))
    return Drafted([Field(name, TYPES["time"].kind, form="time", missing=tuple(missing))], remarks)


def _numeric(name: str, seen: Profile, codes: list[float]) -> Drafted:
    values = [*seen.ends, *seen.codes.keys() - codes]
    whole = seen.fractions.issubset(codes)
    low = Fraction(0) if min(values) >= 0 else None
    missing = tuple(map(decimal_text, codes))
    declared = Field(name, "integer" if whole else "real", low=low, missing=missing)
    remarks = [f"seen {decimal_text(min(values))} to {decimal_text(max(values))}"]
    if seen.numbers < seen.filled:
        remarks.append(agreeing(seen.filled - seen.numbers, "not a number", "not numbers"))
    elif alike := _alike_decimals(seen):
        remarks.append(f"{alike} are read as one number; if they are codes, list the categories instead")
    elif whole and len(seen.counts) <= min(FEW, seen.filled / FEW):
        listed = sorted((text for text in seen.counts if float(text) not in codes), key=float)
        remarks.append(f"if these are codes, write {{{', '.join(listed)}}}")
    return Drafted([declared], remarks)


def _alike_decimals(seen: Profile) -> str:
    """Two spellings of one decimal, such as "1.1 and 1.10", or "" if the column has none."""
    first: dict[float, str] = {}
    for value in sorted(seen.counts):
        number = float(value)
        if not number.is_integer() and first.setdefault(number, value) != value:
            return f"{first[number]} and {value}"
    return ""


def _categorical(name: str, seen: Profile, missing: list[str]) -> Drafted:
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
            commonest = one_line(spellings[0])
            counts[commonest] += sum(seen.counts[value] for value in spellings)
            others = dict.fromkeys(text for text in map(one_line, spellings) if text != commonest)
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
    return Drafted([Field(name, "category", tuple(categories), missing=tuple(missing))], remarks)


def _first_few(texts: list[str]) -> str:
    shown = ", ".join(texts[:FEW])
    return shown if len(texts) <= FEW else f"{shown} and {len(texts) - FEW:,} more"


def _wrapped(field: Field, rules: RuleSet | None) -> list[str]:
    """The lines of a declaration, with a long list of categories wrapped."""
    if not field.categories:
        return [field_text(field, rules)]
    words = [category_text(category) for category in field.ordinary_categories]
    start = f"field {name_text(field.name)}: {{"
    end = field_text(field, rules).removeprefix(start + ", ".join(words))
    lines = [start + words[0]]
    for word in words[1:]:
        if len(lines[-1]) + len(word) + len(", ") < WIDTH:
            lines[-1] += f", {word}"
        else:
            lines[-1] += ","
            lines.append(f"    {word}")
    lines[-1] += end
    return lines


def _are_codes(spellings: list[str]) -> bool:
    """Whether values that look alike are codes, such as 0110 and 110, 1.1 and 1.10, or 2a and 2A.

    Those may mean different things, so each is drafted, whereas clerk and Clerk are one word. A spelling
    that a rule file cannot hold exactly must share a category with its like, or it would match none.
    """
    return all(any(map(str.isdigit, value)) and value == tidy(one_line(value)) for value in spellings)


def _nearest_zero(code: str) -> tuple[int, float, str]:
    """The order of codes: -8 and -9, then 98 and 99, then words."""
    key = _key(code)
    return (2, 0, code) if isinstance(key, str) else (int(key >= 0), abs(key), code)


def _numbers_first(value: str) -> tuple[bool, str | float, str]:
    """The order of categories: numbers by size, and then words."""
    key = _key(value)
    return isinstance(key, str), key, value


def _key(value: str) -> str | float:
    """A key under which values that look alike, such as 01 and 1, are equal."""
    if len(value) <= FLOAT_DIGITS and re.fullmatch(NUMBER, value):
        return float(value)
    return one_line(unicodedata.normalize("NFKC", value).casefold())


def one_line(text: str) -> str:
    """The text with single spaces, and no line breaks."""
    return " ".join(text.split())
