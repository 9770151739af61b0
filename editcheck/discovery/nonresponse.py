"""Tells blanks and codes that are plain nonresponse from those of a question that did not apply.

A skipped question leaves a trace: some group of records, which another column defines, is nearly all blank.
Imputing such cells would invent answers, so any doubt counts for a skip.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import compress
from math import ceil

import numpy as np
import pandas as pd

from editcheck.base.words import LOWER_BLANKS

SAMPLE_ROWS = 4000
"""So many rows, spread over the file, show any skip that applies to a few in a thousand."""
FEWEST_ROWS = 50
"""A shorter file cannot show that there is no skip."""
MOST_BLANK = 0.2
"""A greater share of blanks suggests a skip whose filter is not in the file, or blank for zero."""
SKIPPED_SHARE = 0.8
"""The share of a group that is blank if it skips the question. The rest answered by mistake."""
CHANCE = 0.1
"""The probability with which random blanks may pass for a skip."""
CODE_CHANCE = 1e-4
"""The same for a code, which was declared or shaped to mean no answer, and so needs stronger evidence."""
GROUPS = 50
"""How many of a column's commonest values are each tried as a group."""
_TAILS = (2, 3, 5, 8, 13, 25, 50, 100, 200, 400)
"""The numbers of rows at each end of a numeric column that are tried as a group, such as the youngest."""


class RowSample:
    """Keeps evenly spaced rows while the data go by in chunks."""

    def __init__(self) -> None:
        self._rows = pd.DataFrame()
        self._seen = 0
        self._step = 1

    def add(self, frame: pd.DataFrame) -> None:
        """Take the next chunk."""
        numbered = frame.set_axis(pd.RangeIndex(self._seen, self._seen + len(frame))).rename(columns=str)
        self._seen += len(frame)
        while ceil(self._seen / self._step) > SAMPLE_ROWS:
            self._step *= 2
        parts = [part[part.index % self._step == 0] for part in (self._rows, numbered) if len(part)]
        if parts:
            self._rows = pd.concat(part.astype("string") for part in parts)

    @cached_property
    def _texts(self) -> dict[str, pd.Series]:
        """The columns as they are compared. It is asked for only when all the chunks have gone by."""
        return {name: _plain_texts(cells) for name, cells in self._rows.items()}

    def unexplained(self, names: Sequence[str]) -> list[str]:
        """Those of these columns whose blanks are few, and follow no other column.

        Nonresponse explains no skip: a total that is blank where its parts are is nonresponse like theirs.
        """
        if len(self._rows) < FEWEST_ROWS or not names:
            return []
        texts = self._texts
        blank = {name: (cells == "").to_numpy(bool) for name, cells in texts.items()}
        gaps = _Gaps({name: blank[name] for name in names})
        by_value, tried = gaps.least_chance_by_value(texts)
        limit = np.log(CHANCE / tried)
        is_plain = (gaps.share <= MOST_BLANK) & (by_value > limit)
        follows = {other: gaps.least_chance(other, [blank[other]]) <= limit for other in texts}
        plain: list[str] = []
        while True:
            is_skip = np.any([follows[other] for other in texts if other not in plain], axis=0)
            found = list(compress(names, is_plain & ~is_skip))
            if found == plain:
                return plain
            plain = found

    def skip_codes(self, suspects: Mapping[str, str], filters: Mapping[str, Collection[str]]) -> list[str]:
        """The columns in which the suspect code follows another column's answers, as a skip does.

        `filters` has the columns that may explain it, each with its codes for no answer. The code "" is
        one that is read as blank.
        """
        if len(self._rows) < FEWEST_ROWS or not suspects:
            return []
        texts = self._texts
        gaps = _Gaps({name: (texts[name] == code.lower()).to_numpy(bool) for name, code in suspects.items()})
        answers = {
            name: texts[name].mask(texts[name].isin([code.lower() for code in codes]), "")
            if codes
            else texts[name]
            for name, codes in filters.items()
        }
        by_value, tried = gaps.least_chance_by_value(answers)
        return list(compress(suspects, by_value <= np.log(CODE_CHANCE / tried)))


class _Gaps:
    """The rows in which each of some columns has no answer. Chances are logarithms, one for each column."""

    def __init__(self, masks: Mapping[str, np.ndarray]) -> None:
        self._names = np.array(list(masks))
        self._masks = np.column_stack(list(masks.values())).astype(np.float32)
        self.share = self._masks.mean(axis=0)

    def least_chance(self, other: str, groups: Sequence[np.ndarray]) -> np.ndarray:
        """The least chance that random gaps fill one of the groups, which `other` defines, as they do."""
        members = np.array(groups, np.float32).reshape(len(groups), len(self._masks))
        sizes = members.sum(axis=1, keepdims=True)
        gaps = members @ self._masks
        share = self.share.clip(1 / SAMPLE_ROWS, 1 - 1 / SAMPLE_ROWS)
        # Few groups are nearly all gaps in any column, and the logarithms are what takes time.
        is_filled = (gaps >= SKIPPED_SHARE * sizes) & (self._names != other)
        some = is_filled.any(axis=1)
        sizes = sizes[some]
        gaps = gaps[some]
        answers = sizes - gaps
        # Chernoff's bound on the tail of the binomial distribution.
        expected = sizes.clip(1) * share
        chance = gaps * np.log(expected / gaps.clip(1))
        chance += answers * np.log((sizes.clip(1) - expected) / answers.clip(1))
        is_skip = is_filled[some] & (gaps > expected.clip(1))
        return np.asarray(np.where(is_skip, chance, 0).min(axis=0, initial=0))

    def least_chance_by_value(self, texts: Mapping[str, pd.Series]) -> tuple[np.ndarray, int]:
        """The same over the groups that any column's answers define, and the number of small groups tried."""
        least = np.zeros(len(self._names))
        tried = 1
        for other, cells in texts.items():
            groups = list(_groups(cells))
            least = np.minimum(least, self.least_chance(other, groups))
            tried += sum(int(np.count_nonzero(group)) <= MOST_BLANK * len(group) for group in groups)
        return least, tried


def _plain_texts(cells: pd.Series) -> pd.Series:
    """The cells in lower case, with -9 for -9.0, and "" for each word for blank."""
    texts = cells.fillna("").str.strip().str.lower().str.replace(r"\.0+$", "", regex=True)
    plain = texts.to_numpy(object)  # on a few thousand cells, this is quicker to work with
    return pd.Series(["" if text in LOWER_BLANKS else text for text in plain], dtype=object)


def _groups(cells: pd.Series) -> Iterator[np.ndarray]:
    """Masks of the rows that a filter on this column's answers might pick: by value, or by size."""
    codes, distinct = pd.factorize(cells)
    counts = np.bincount(codes)
    for code in np.argsort(-counts, kind="stable")[:GROUPS]:
        if counts[code] > 1 and distinct[code]:
            yield codes == code
    numbers = pd.to_numeric(np.asarray(distinct, object), errors="coerce").astype(float)[codes]
    ranked = np.sort(numbers[~np.isnan(numbers)])
    for count in _TAILS:
        if count < len(ranked):
            yield numbers <= ranked[count - 1]
            yield numbers >= ranked[-count]
