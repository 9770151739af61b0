"""The training data of the imputation models: reported values, with gaps like those of the recipients.

A model for a field must work from what recipients really have. So a recipient's pattern of gaps is laid
over each training row, and the rules then give that row an interval for the field, as they do a recipient.
Every cell that no broken rule accuses can serve, whatever else is wrong with its record.

The rows are sorted by imputation class, which decides the donors that may serve a recipient.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from editcheck.base.hashing import scramble
from editcheck.editing.cases import Cases, Setting, rows_of
from editcheck.editing.proposers.proposer import Completion
from editcheck.fields.cells import cell_texts

ROWS = 4000
"""The most training rows for one field, unless imputation classes or a long list of codes need more."""
CLASS_ROWS = 50
"""Each imputation class keeps at least so many."""
CELLS = 250_000
"""Wide records need many models, so each gets fewer rows: those that have this many cells."""
COPIES = 3
"""Where rows are few and patterns many, each row is used with up to so many patterns."""
ALONE = 0.1
"""The share of the rows in which the field is the only new gap."""

# The two halves of a pattern of gaps.
IN_ROW = 0  # the gaps in the row itself
IN_HOUSEMATES = 1  # those in the other rows of its household


class Sampled(NamedTuple):
    """A sample of records of one size, with the cells in them that are not to be trusted."""

    cases: Cases
    gaps: np.ndarray  # by record and field


class Simulated(NamedTuple):
    """Training rows for one field, sorted by imputation class."""

    values: np.ndarray  # the field's encoded value
    rows: np.ndarray  # the 1-based row in its file
    classes: np.ndarray
    predictors: np.ndarray  # by row: the wanted features, NaN in the gaps
    low: np.ndarray  # the interval that the rules leave for the field
    high: np.ndarray
    may_be_blank: np.ndarray


@dataclass(frozen=True)
class Training:
    """The rows to learn from. The arrays are by row, in an order that only their class and content set.

    `pooled` alone is shared by all selections of rows, since a wide table would be slow to copy for each.
    """

    samples: Sequence[Sampled]
    pooled: np.ndarray  # by line and feature: the encoded value, or NaN if it is not to be trusted
    line: np.ndarray  # the row's line in `pooled`
    sample: np.ndarray  # where the row is: its sample, its record there, and its member
    record: np.ndarray
    member: np.ndarray
    rows: np.ndarray  # the 1-based row in its file
    classes: np.ndarray

    @classmethod
    def of(cls, samples: Sequence[Sampled], setting: Setting) -> "Training":
        """Pool the rows of the samples."""
        layout = setting.models.layout
        parts = [
            (
                *(np.zeros(0, np.int64),) * 5,
                np.zeros((0, len(layout.features))),
                np.zeros((0, len(layout.classes))),
            )
        ]
        for i, (cases, gaps) in enumerate(samples):
            record, member = np.divmod(np.arange(cases.rows.size), cases.batch.size)
            reported = cases.encoded.copy()
            reported[:, :, : len(layout.fields)][gaps[:, cases.setting.places]] = np.nan
            where = np.full(len(record), i), record, member, cases.rows.ravel() + 1, cases.draws[record]
            # The household's size, the last class column, is a predictor here and no class.
            parts.append((*where, reported[record, member], cases.classes[record, member, :-1]))
        sample, record, member, rows, draws, reported, classes = map(np.concatenate, zip(*parts, strict=True))
        order = np.lexsort((member, record, draws, *classes.T[::-1]))
        return cls(
            samples, reported, order, sample[order], record[order], member[order], rows[order], classes[order]
        )

    def reported(self, features: int | np.ndarray) -> np.ndarray:
        """By row: the encoded value of one feature, or of each of several; NaN if it is not to be trusted."""
        return self.pooled[self.line if np.ndim(features) == 0 else self.line[:, None], features]

    def by_row(self, marks: Sequence[np.ndarray]) -> np.ndarray:
        """Rearrange each sample's marks, which are by record and field, by row and declared field."""
        found = np.zeros((len(self.line), self.pooled.shape[1]), bool)
        for i, ((cases, _), marked) in enumerate(zip(self.samples, marks, strict=True)):
            at = np.flatnonzero(self.sample == i)
            places = cases.setting.places
            found[at, : places.shape[1]] = marked[self.record[at, None], places[self.member[at]]]
        return found

    def take(self, positions: np.ndarray) -> "Training":
        """The rows at these rising positions, which may repeat."""
        arrays = self.line, self.sample, self.record, self.member, self.rows, self.classes
        return Training(self.samples, self.pooled, *(array[positions] for array in arrays))

    def having(self, feature: int, per_group: bool) -> "Training":
        """The rows with a trusted value of the feature. A field of the household counts once."""
        return self.take(np.flatnonzero(~np.isnan(self.reported(feature)) & ~(per_group & (self.member > 0))))

    def simulate(self, feature: int, patterns: np.ndarray, wanted: np.ndarray, most: int) -> Simulated:
        """Hide the feature, and the fields of one of the `patterns`, in about `most` of these rows."""
        copies = int(np.clip(min(most // max(1, len(self.rows)), len(patterns) // 30), 1, COPIES))
        chosen = self.take(np.repeat(_thinned(self.classes, most), copies))
        chance = scramble(np.arange(len(chosen.rows)) + (feature << 32)) / 2.0**64
        hidden = np.zeros((len(chosen.rows), 2, self.samples[0].cases.setting.places.shape[1]), bool)
        if len(patterns):
            hidden[chance > ALONE] = patterns[np.arange((chance > ALONE).sum()) % len(patterns)]
        hidden[:, IN_ROW, feature] = True
        predictors = np.empty((len(hidden), len(wanted)))
        low = np.zeros(len(hidden))
        high = np.zeros(len(hidden))
        may_be_blank = np.zeros(len(hidden), bool)
        is_open = np.zeros(len(hidden), bool)
        for i, (cases, gaps) in enumerate(self.samples):
            at = np.flatnonzero(chosen.sample == i)
            if len(at):
                lines = np.arange(len(at))
                places = cases.setting.places[chosen.member[at]]
                free = gaps[chosen.record[at]]
                free[lines[:, None], places] |= hidden[at, IN_ROW]
                for member in range(cases.setting.size if hidden[at, IN_HOUSEMATES].any() else 0):
                    theirs = hidden[at, IN_HOUSEMATES] & (chosen.member[at, None] != member)
                    theirs[:, feature] &= (
                        member > chosen.member[at]
                    )  # the earlier members have had their turn
                    free[:, cases.setting.places[member]] |= theirs
                completion = Completion.start(cases, chosen.record[at], free)
                state = completion.state
                cell = (lines, places[:, feature])
                predictors[at] = completion.features(lines, chosen.member[at], wanted)
                is_open[at] = state.decided & state.free[cell]
                low[at] = state.low[cell]
                high[at] = state.high[cell]
                may_be_blank[at] = state.may_be_blank[cell]
        values = chosen.reported(feature)
        # Where the rules force the value, the row shows nothing about recipients, whose values they do not.
        kept = is_open if is_open.sum() >= min(len(is_open) / 2, CLASS_ROWS) else np.ones(len(is_open), bool)
        kept |= ~_class_has(chosen.classes, kept)
        low[~is_open] = -np.inf
        high[~is_open] = np.inf
        return rows_of(
            Simulated(values, chosen.rows, chosen.classes, predictors, low, high, may_be_blank), kept
        )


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
    found = np.array([_span(donors, kind, min_donors) for kind in distinct], np.int64)[kinds]
    return found[:, :2], found[:, 2] > 0


def class_names(frame: pd.DataFrame, positions: np.ndarray, by: Sequence[str]) -> Counter[str]:
    """Count these rows by their imputation class, which is named as in "region = north, size = 2"."""
    texts = zip(*(cell_texts(frame[name].iloc[positions]) for name in by), strict=True)
    return Counter(", ".join(f"{n} = {t or 'blank'}" for n, t in zip(by, row, strict=True)) for row in texts)


def _class_numbers(classes: np.ndarray) -> np.ndarray:
    """Number the classes of rows that are sorted by class."""
    comparable = np.nan_to_num(classes, nan=-np.inf)
    return np.cumsum(np.r_[False, (comparable[1:] != comparable[:-1]).any(axis=1)])[: len(classes)]


def _class_has(classes: np.ndarray, marked: np.ndarray) -> np.ndarray:
    """By row: some row of its class is marked."""
    numbers = _class_numbers(classes)
    return np.bincount(numbers, marked)[numbers] > 0


def _thinned(classes: np.ndarray, most: int) -> np.ndarray:
    """The positions of about `most` rows, spread evenly over each class. A small class keeps all."""
    numbers = _class_numbers(classes)
    sizes = np.bincount(numbers)
    share = np.minimum(1, np.maximum(most / max(1, len(classes)), CLASS_ROWS / np.maximum(sizes, 1)))[numbers]
    rank = np.arange(len(classes)) - (np.cumsum(sizes) - sizes)[numbers]
    return np.flatnonzero(np.floor((rank + 1) * share) > np.floor(rank * share))


def _span(donors: np.ndarray, recipient: np.ndarray, min_donors: int) -> tuple[int, int, bool]:
    first = 0
    last = len(donors)
    for depth, value in enumerate(recipient):
        column = donors[first:last, depth]
        low = first + column.searchsorted(value)
        high = first + column.searchsorted(value, "right")
        if np.isnan(value) or high - low < min_donors:
            return first, last, True
        first = low
        last = high
    return first, last, False
