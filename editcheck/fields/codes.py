"""Matches the text of a cell with a category, or with a code for no answer, however it is spelt."""

import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd

from editcheck.base.words import BLANKS, LOWER_BLANKS
from editcheck.fields.declaration import Declaration

NUMBER = r"^[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?$"
"""Exactly the texts that Arrow casts to a finite float, so that no cell's reading depends on the others."""
_HUGE_EXPONENT = r"[eE][-+]?0*[1-9][0-9]{3}"
"""An exponent of 1,000 or more, whose power would take too long to compute."""


def exact_number(text: str) -> Fraction | None:
    """The number that a text spells, or None if it is none, or too long to work with."""
    readable = len(text) < 1000 and re.match(NUMBER, text) and not re.search(_HUGE_EXPONENT, text)
    return Fraction(Decimal(text)) if readable else None


def missing_codes(field: Declaration, texts: list[str], *, amounts: bool = False) -> np.ndarray:
    """By trimmed text: it is one of the field's codes for no answer. `amounts` says that most are numbers."""
    if amounts:  # only a few of many amounts need the slow, loose match
        cells = pd.Series([*field.missing, *texts], dtype=object)
        numbers = pd.to_numeric(cells, errors="coerce").to_numpy(float)
        codes, numbers = np.split(numbers, [len(field.missing)])
        texts = np.where(np.isnan(numbers) | np.isin(numbers, codes), np.array(texts, object), "").tolist()
    found = category_codes(field.missing, texts) if field.missing else [None] * len(texts)
    return np.array([code is not None and code < len(field.missing) for code in found], bool)


def also_codes(field: Declaration, texts: list[str]) -> list[int | None]:
    """By trimmed text: the position of the `also` code that it means, if any."""
    found = category_codes(field.also, texts)
    return [None if code == len(field.also) else code for code in found]


def category_codes(categories: Sequence[str], texts: Sequence[str]) -> list[int | None]:
    """The code of the category that each trimmed text means: the next code for blank, None for no match."""
    exact = dict.fromkeys(BLANKS, len(categories)) | {name: i for i, name in enumerate(categories)}
    loose: dict[str | Fraction, list[int]] = {}
    if not exact.keys() >= set(texts):
        for code, category in enumerate(categories):
            for key in _loose_keys(category):
                loose.setdefault(key, []).append(code)

    def loosely(text: str) -> int | None:
        for key in _loose_keys(text):
            matches = loose.get(key, [])
            if len(matches) == 1:
                return matches[0]
        return len(categories) if text.lower() in LOWER_BLANKS else None

    return [exact[text] if text in exact else loosely(text) for text in texts]


def _loose_keys(text: str) -> list[str | Fraction]:
    """The text without its letter case, Unicode form and spacing; then its number, if it is one."""
    folded = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
    number = exact_number(text)
    return [folded] if number is None else [folded, number]
