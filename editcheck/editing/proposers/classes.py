"""Imputation classes: which donors may serve a recipient."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from editcheck.fields.cells import cell_texts


def class_spans(donors: np.ndarray, recipients: np.ndarray, min_donors: int) -> tuple[np.ndarray, np.ndarray]:
    """For each recipient: the first and last position of its class, and whether that had to be widened.

    Both arrays hold the encoded class columns by row, and the donors are sorted by them. A class is widened
    by dropping its last column, for as long as it has fewer donors than `min_donors`.
    """
    if not recipients.size:
        return np.tile([0, len(donors)], (len(recipients), 1)), np.zeros(len(recipients), bool)
    flat = pd.DataFrame(recipients)
    kinds = flat.groupby(list(flat.columns), dropna=False, sort=False).ngroup().to_numpy()
    distinct = recipients[np.unique(kinds, return_index=True)[1]]
    found = np.array([_span(donors, own, min_donors) for own in distinct], np.int64)[kinds]
    return found[:, :2], found[:, 2] > 0


def class_names(frame: pd.DataFrame, positions: np.ndarray, by: Sequence[str]) -> Counter[str]:
    """Count these rows by their imputation class, which is named as in "region = north, size = 2"."""
    texts = zip(*(cell_texts(frame[name].iloc[positions]) for name in by), strict=True)
    return Counter(", ".join(f"{n} = {t or 'blank'}" for n, t in zip(by, own, strict=True)) for own in texts)


def _span(donors: np.ndarray, own: np.ndarray, min_donors: int) -> tuple[int, int, bool]:
    first = 0
    last = len(donors)
    for depth, value in enumerate(own):
        column = donors[first:last, depth]
        low = first + column.searchsorted(value)
        high = first + column.searchsorted(value, "right")
        if np.isnan(value) or high - low < min_donors:
            return first, last, True
        first = low
        last = high
    return first, last, False
