"""The points of the scatter plots: a bounded sample of rows, and the rows of the outliers."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from editcheck.evaluation.edited import EditedChunk, Step
from editcheck.fields.cells import read_column
from editcheck.rules.model import previous_name

UNCHANGED_ROWS = 600
CHANGED_ROWS = 400
"""The sizes of the two samples. Changed rows have their own, so that they show even if they are rare."""
MARKED = 50
"""The most outliers of one field that are marked."""
FEWEST_PAIRS = 5
"""An amount is only plotted against another if so many sampled rows have both."""


@dataclass(frozen=True, eq=False)
class Sample:
    """Some rows, by their 1-based number. Those of several chunks are added with `+`.

    `cells` has a column for each amount under each of "before", "after" and "previous", which hold the usable
    number or NaN, and under "step", which holds the `Step` of its change.
    """

    rows: pd.DataFrame  # says if the row is `changed`, is `marked` as an outlier, is its record's `first`
    cells: pd.DataFrame

    @classmethod
    def of(cls, chunk: EditedChunk, amounts: Sequence[str], marked_rows: Sequence[int]) -> "Sample":
        frame = chunk.frame
        positions = np.arange(len(chunk.frame))
        rows = pd.DataFrame(index=frame.index.to_numpy(np.int64) + 1)
        rows["changed"] = np.isin(positions, chunk.log["position"][chunk.log["field"].isin(amounts)])
        rows["marked"] = rows.index.isin(marked_rows)
        rows["first"] = chunk.firsts == positions
        kept = _drawn(rows)
        cells = {}
        for name in amounts:
            versions = chunk.versions(name)
            changes = chunk.changes(name)
            at = chunk.counted_at(name)
            steps = np.full(len(frame), Step.REPORTED, np.int8)
            steps[at[changes["position"]]] = changes["step"]
            cells["step", name] = steps[at[kept]]
            cells["before", name] = chunk.numbers(versions[0])[kept]
            cells["after", name] = chunk.numbers(versions[-1])[kept]
            cells["previous", name] = np.full(len(kept), np.nan)
            if previous_name(name) in frame:
                earlier = read_column(versions[0].field, frame[previous_name(name)].iloc[kept])
                cells["previous", name] = np.where(earlier.blank | earlier.unusable, np.nan, earlier.values)
        return cls(rows.take(kept), pd.DataFrame(cells, rows.index[kept]))

    def __add__(self, other: "Sample") -> "Sample":
        rows = pd.concat([self.rows, other.rows])
        cells = pd.concat([self.cells, other.cells])
        kept = _drawn(rows)
        return Sample(rows.take(kept), cells.take(kept))

    def has_previous(self, name: str) -> bool:
        return int(self.cells["previous", name].count()) >= FEWEST_PAIRS

    def most_related(self, name: str, candidates: Sequence[str]) -> str | None:
        """The candidate with the highest rank correlation after editing.

        One that nearly always equals the amount would only draw a line, so it is the last choice.
        """
        own = self.cells["after", name]
        others = self.cells["after"][list(candidates)]
        coverage = others[own.notna()].notna().mean()  # a point needs both amounts
        scores = (self._correlations[name].abs() * coverage).drop(name).dropna().round(9)
        scores -= others.eq(own, axis=0).sum()[scores.index] > 0.9 * own.count()
        return scores.idxmax() if len(scores) else None

    @cached_property
    def _correlations(self) -> pd.DataFrame:
        return self.cells["after"].rank().corr(min_periods=FEWEST_PAIRS)


def marked_outliers(flags: pd.DataFrame) -> pd.DataFrame:
    """The lines of an `OutlierResult` that the plots mark: the most suspect of each field."""
    return flags.groupby("field").head(MARKED)


def _drawn(rows: pd.DataFrame) -> np.ndarray:
    """The positions to keep, in the order of the rows: the marked, and those with the lowest hashes.

    The hash depends only on the row's number, so the sample does not depend on how the data are split.
    """
    numbers = rows.index.to_numpy()
    changed = rows["changed"].to_numpy()
    order = np.argsort(pd.util.hash_array(numbers))
    kept = rows["marked"].to_numpy(copy=True)
    kept[order[changed[order]][:CHANGED_ROWS]] = True
    kept[order[~changed[order]][:UNCHANGED_ROWS]] = True
    return np.flatnonzero(kept)[np.argsort(numbers[kept])]
