"""Finds the category that a misspelt word was meant to be, by the symmetric delete method (as in SymSpell).

Two words match if deleting at most one letter from each makes them equal. That covers one letter lost,
added, changed or moved.
"""

from collections.abc import Sequence

import numpy as np

from editcheck.fields.cells import OUTSIDE, Column
from editcheck.fields.codes import missing_codes

SHORTEST_WORD = 4
"""Shorter words are too much alike to tell which was meant."""
LONGEST_WORD = 60
"""A longer text is no misspelt category, and has many variants to try."""


def meant_codes(column: Column) -> np.ndarray:
    """For each cell outside the domain, the code of the only category that matches it; NaN for all others."""
    categories = column.field.categories
    meant = np.full(len(column.values), np.nan)
    outside = column.state == OUTSIDE
    if column.field.is_category and outside.any():
        codes = match_words(categories, column.strays).astype(float)
        codes[missing_codes(column.field, list(column.strays))] = np.nan
        meant[outside] = codes[column.values[outside].astype(np.intp) - len(categories) - 1]
    return meant


def match_words(categories: Sequence[str], words: Sequence[str]) -> np.ndarray:
    """For each word, the code of the category that it matches, or NaN if there is not exactly one."""
    codes_by_variant: dict[str, set[int]] = {}
    for code, category in enumerate(categories):
        for variant in _deletions(category):
            codes_by_variant.setdefault(variant, set()).add(code)
    found = [
        {code for variant in _deletions(word) for code in codes_by_variant.get(variant, ())} for word in words
    ]
    return np.array([codes.pop() if len(codes) == 1 else np.nan for codes in found])


def _deletions(word: str) -> set[str]:
    """The word in lower case, and each way to delete one letter. Codes with digits are never matched."""
    if not SHORTEST_WORD <= len(word) <= LONGEST_WORD or any(map(str.isdigit, word)):
        return set()
    word = word.casefold()
    return {word[:i] + word[i + 1 :] for i in range(len(word) + 1)}
