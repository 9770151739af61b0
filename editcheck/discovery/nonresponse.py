"""Tells blanks that are plain nonresponse from those of a question that did not apply.

A skipped question leaves a trace: some group of records, which another column defines, is nearly all blank.
Imputing such cells would invent answers, so any doubt counts for a skip.
"""

from collections.abc import Iterator, Sequence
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

    def unexplained(self, names: Sequence[str]) -> list[str]:
        """Those of these columns whose blanks are few, and follow no other column."""
        if len(self._rows) < FEWEST_ROWS or not names:
            return []
        texts = {name: cells.fillna("").str.strip().str.lower() for name, cells in self._rows.items()}
        blank = np.column_stack([texts[name].isin(LOWER_BLANKS) for name in names]).astype(np.float32)
        share = blank.mean(axis=0)
        # For each column, the log of the least chance that random blanks fill a group as they do.
        least = np.zeros(len(names))
        tried = 1
        for other, cells in texts.items():
            groups = np.array(list(_groups(cells)), np.float32)
            sizes = groups.sum(axis=1, keepdims=True)
            blanks = groups @ blank
            chance = blanks * np.log(share.clip(1 / SAMPLE_ROWS)) + (sizes - blanks) * np.log(sizes.clip(1))
            is_skip = (blanks >= SKIPPED_SHARE * sizes) & (blanks > 1) & (np.array(names) != other)
            least = np.minimum(least, np.where(is_skip, chance, 0).min(axis=0))
            tried += int((sizes <= len(cells) * MOST_BLANK).sum())
        is_plain = (share <= MOST_BLANK) & (least > np.log(CHANCE / tried))
        return [name for name, plain in zip(names, is_plain, strict=True) if plain]


def _groups(cells: pd.Series) -> Iterator[np.ndarray]:
    """Masks of the rows that a filter on this column might pick: by value, by blank, or by size."""
    yield cells.isin(LOWER_BLANKS).to_numpy(bool)
    codes, distinct = pd.factorize(cells)
    counts = np.bincount(codes)
    for code in np.argsort(-counts, kind="stable")[:GROUPS]:
        if counts[code] > 1:
            yield codes == code
    numbers = pd.to_numeric(np.asarray(distinct, object), errors="coerce").astype(float)[codes]
    ranked = np.sort(numbers[~np.isnan(numbers)])
    for count in _TAILS:
        if count < len(ranked):
            yield numbers <= ranked[count - 1]
            yield numbers >= ranked[-count]
