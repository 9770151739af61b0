"""What is remembered of a column while the data go by in chunks."""

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from editcheck.base.words import LOWER_BLANKS

CATEGORIES = 10_000
"""A column with more distinct values than this is not categorical."""
DAYS = 100_000
"""How many distinct spellings of dates are kept."""
NUMERIC_SHARE = 0.9
"""The share of a column's values that must be numbers, or dates, for it to count as such."""

NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,2})?"
CODE = r"-[1-9]|-?(?:9+[6-9]|77+|88+)|-66+|-?99+\.9+"
"""The numbers that questionnaires use for no answer."""

_DAY = r"[0-9A-Za-z]{1,9}[-/. ]{0,2}[0-9A-Za-z]{1,9}[-/., ]{1,2}[0-9]{2,4}\.?|[0-9]{1,2}[A-Za-z]{3}[0-9]{2,4}"
_TIME = r"(?:[ T:]|, )[0-9]{1,2}:[0-9]{2}.*"
_ID_NAME = re.compile(
    r"(?i:(^|[\W_])(id|key|uuid|serial|identifier|(hh|p|case|rec)_?id)$|^id[\W_])|[a-z]I[dD]$"
)


def is_id_name(name: str) -> bool:
    return bool(_ID_NAME.search(name))


@dataclass
class Profile:
    """Running statistics of one column's cells."""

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

    def add(self, cells: pd.Series) -> None:
        counts = cells.astype("string").str.strip().value_counts()
        counts = counts[~counts.index.str.lower().isin(LOWER_BLANKS)]
        self.filled += int(counts.sum())
        self.blanks += len(cells) - int(counts.sum())
        self.repeats |= bool((counts > 1).any())
        if len(self.counts) <= CATEGORIES:
            self.counts.update(counts.iloc[: CATEGORIES + 1].to_dict())
        numbers = _matching(counts, NUMBER)
        self._add_numbers(numbers)
        days = _matching(counts.drop(numbers.index), f"(?:{_DAY})(?:{_TIME})?")
        days = pd.concat([days, _matching(numbers, "(?:1[89]|20)[0-9]{6}")])
        self.dated += int(days.sum())
        if len(days) and len(self.days) <= DAYS:
            days = days.groupby(days.index.str.replace(_TIME, "", regex=True)).sum()
            self.days.update(days.nlargest(DAYS).to_dict())

    def _add_numbers(self, numbers: pd.Series) -> None:
        self.numbers += int(numbers.sum())
        self.padded |= bool(numbers.index.str.match("0[0-9]").any())
        values = np.array(numbers.index, float)
        is_code = np.asarray(numbers.index.str.fullmatch(rf"(?:{CODE})(?:\.0*)?"), bool)
        broken = ~np.asarray(numbers.index.str.fullmatch(r"[-+]?[0-9]+(?:\.0*)?"), bool)
        for code, count in zip(values[is_code].tolist(), numbers[is_code].tolist(), strict=True):
            self.codes[code] += count
        self.fractions.update(values[broken & is_code].tolist(), values[broken & ~is_code][:1].tolist())
        if len(others := values[~is_code]):
            self.ends.update((float(others.min()), float(others.max())))

    @property
    def numeric(self) -> bool:
        return self.numbers >= NUMERIC_SHARE * self.filled and not self.padded


def _matching(counts: pd.Series, pattern: str) -> pd.Series:
    return counts[np.asarray(counts.index.str.fullmatch(pattern), bool)]
