"""Sorts a column's labelled and user-missing codes into values, other answers, and no answers."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from editcheck.base.answer_codes import (
    SURVEY_SOLUTIONS,
    Meaning,
    is_outcome,
    is_tag,
    looks_like_code,
    meanings_of,
)
from editcheck.discovery.profile import NUMBER, Profile
from editcheck.tables.options import Variable

LABELLED_SHARE = 0.75
"""If two or more labels cover this share of the cells, a few other values are errors and no further codes."""
PARTLY_LABELLED_SHARE = 0.5
"""If three or more labels cover only this share, the other values are codes that lack a label."""
STRAY_SHARE = 0.02
"""Values without a label that are rarer than this are errors, however many different ones there are."""
STRAY_CELLS = 3
"""A value that more cells have, and more than that share of them, is no error but a code without a label."""
_VAGUE = re.compile(r"(?i)missing|manquant|fehlend|dat[ao]|informa|recorded")
"""A label for no answer that does not say that the question was asked."""


@dataclass
class Codes:
    """What becomes of a column's codes."""

    missing: list[str] = field(default_factory=list)  # no answer, so they are imputed
    kept: list[str] = field(default_factory=list)  # answers that are no value of the field's kind
    unsettled: list[str] = field(default_factory=list)  # those of the kept that may mean no answer after all
    values: list[str] = field(default_factory=list)  # labelled categories or amounts
    is_list: bool = False  # the values are categories
    strays: list[str] = field(default_factory=list)  # the values without a label that are taken for errors

    def keep_in_doubt(self, code: str) -> None:
        """Keep a code that was taken for no answer."""
        self.missing = [other for other in self.missing if other != code]
        self.kept.append(code)
        self.unsettled.append(code)


def set_aside(variable: Variable) -> frozenset[str]:
    """The texts that a column's profile must count apart, since `sort_codes` decides about them."""
    return frozenset({*variable.value_labels, *SURVEY_SOLUTIONS})


def sort_codes(name: str, variable: Variable, seen: Profile) -> Codes:
    """Decide about each code that the file labels or marks as missing, and each that was set aside."""
    codes = Codes()
    answers = {}
    for code, meaning in _meanings(name, variable, seen).items():
        if meaning is Meaning.NO_ANSWER:
            codes.missing.append(code)
        elif meaning is Meaning.NOT_APPLICABLE:
            codes.kept.append(code)
        else:
            answers[code] = meaning
    marked = {code for code in answers if code in variable.missing or is_tag(code)}
    plain = [code for code in answers if code not in marked]
    _decide_list(codes, {code: answers[code] for code in plain if not _is_negative_code(code, seen)}, seen)
    for code, meaning in answers.items():
        label = variable.value_labels.get(code, "")
        if code in plain and (codes.is_list or not seen.numeric or _is_amount(code, label, meaning, seen)):
            codes.values.append(code)
        else:
            codes.kept.append(code)
            if meaning is Meaning.UNSETTLED:
                codes.unsettled.append(code)
    return codes


def may_hide_skips(code: str, variable: Variable) -> bool:
    """Whether a code for no answer says so little that it may also mark a question that was not asked."""
    label = variable.value_labels.get(code, "")
    return code not in SURVEY_SOLUTIONS and (not label or _VAGUE.search(label) is not None)


def _meanings(name: str, variable: Variable, seen: Profile) -> Mapping[str, Meaning]:
    meanings = meanings_of(variable.value_labels)
    if is_outcome(f"{name} {variable.label}"):
        for code, meaning in meanings.items():
            if meaning is Meaning.NO_ANSWER and code not in variable.missing and not looks_like_code(code):
                meanings[code] = Meaning.UNSETTLED
    for code in (*variable.missing, *seen.aside):
        is_usual = code in SURVEY_SOLUTIONS or looks_like_code(code)
        meanings.setdefault(code, Meaning.NO_ANSWER if is_usual else Meaning.UNSETTLED)
    return meanings


def _decide_list(codes: Codes, labelled: Mapping[str, Meaning], seen: Profile) -> None:
    """Tell a list of codes from an amount that has labels for a few values, such as 0 "None"."""
    if not labelled:
        return
    covered = sum(seen.aside[code] for code in labelled)
    others = {text: count for text, count in seen.counts.items() if not looks_like_code(text)}
    share = covered / max(1, covered + sum(others.values()))
    few_others = len(others) <= max(2, len(labelled) / 2)
    ordinary = sum(_suggests_list(code, labelled) for code in labelled)
    is_labelled = share > 1 - STRAY_SHARE or (share >= LABELLED_SHARE and few_others)
    if (ordinary > 1 and is_labelled) or (len(labelled) > 1 and covered and not others):
        most = max(STRAY_CELLS, STRAY_SHARE * (covered + seen.filled))
        codes.strays = [text for text, count in seen.counts.items() if count <= most or text not in others]
        codes.is_list = True
    elif ordinary > 2 and share >= PARTLY_LABELLED_SHARE and not seen.fractions:
        codes.is_list = len(others) <= 2 * len(labelled)


def _suggests_list(code: str, labelled: Mapping[str, Meaning]) -> bool:
    """Whether the code is unlike those of an amount, such as 997 "Varies" or a lone 50 "50 or more"."""
    if labelled[code] is Meaning.OPEN_ENDED and code.isdecimal():
        return str(int(code) - 1) in labelled or str(int(code) + 1) in labelled
    return not looks_like_code(code)


def _is_negative_code(code: str, seen: Profile) -> bool:
    """Whether it is a code such as -4 in a column whose ordinary values are not negative."""
    return code.startswith("-") and looks_like_code(code) and min(seen.ends, default=0) >= 0


def _is_amount(code: str, label: str, meaning: Meaning, seen: Profile) -> bool:
    """Whether a labelled number is just that amount, as 0 "None" or the end of a scale is."""
    if not re.fullmatch(NUMBER, code) or _is_negative_code(code, seen):
        return False
    if code == "0":
        return True
    if meaning is Meaning.OPEN_ENDED or (looks_like_code(code) and abs(float(code)) > 9):
        return meaning is not Meaning.OPEN_ENDED and label.split()[:1] == [code]
    numbers = [*seen.ends, *seen.codes] or [float(code)]
    return min(numbers) - 1 <= float(code) <= max(numbers) + 1
