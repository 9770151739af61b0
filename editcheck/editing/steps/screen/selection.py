"""Selective editing: rank the records by the error that they leave in the totals, and say where to stop.

A cell's score is its expected error, times its design weight, as a share of its field's total. With domains,
its share of the domain's total is added. A record's score is the sum over its cells. The error left in a
total is the root of its expected square: biases add up, and independent errors partly cancel.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from editcheck.editing.ledger import ClosedLedger

ACCURACY = 0.01
"""Unless told otherwise, the list ends where every total is expected to be this accurate."""
MOST_SHARE = 0.05
"""It ends sooner at this share of the records, since an office can review only so many."""
MOST_AT_LEAST = 20
"""That share does not cut the list below this many records."""
CURVE_POINTS = 100
"""The curve of the error that is left has about this many points, enough for a chart."""
SHOWN_SHARE = 0.1
"""A reported cell is on the worklist if it has this share of the highest score in its record."""
DIGITS = 10
"""Totals are rounded to this many significant digits, so that the order of their terms decides nothing."""


@dataclass(frozen=True)
class Selection:
    """The selected records, and what their review is expected to gain."""

    records: int  # in the file
    cells: pd.DataFrame  # the ledger's `doubts`, with `rank`, `score` and whether it is to be `shown`
    curve: pd.DataFrame
    totals: pd.DataFrame


def select(ledger: ClosedLedger, records: int, top: int | None, accuracy: float | None) -> Selection:
    """Rank the records of a file that has so many, and select the first."""
    assert ledger.doubts is not None and ledger.totals is not None
    overall = ledger.totals.groupby("field").sum().assign(domain="").set_index("domain", append=True)
    has_domains = bool((ledger.totals.index.get_level_values("domain") != "").any())
    sums = pd.concat([overall, ledger.totals]) if has_domains else overall
    cells = ledger.doubts.sort_values(["row", "field"], ignore_index=True)
    domains = [np.full(len(cells), ""), *([cells["domain"]] if has_domains else [])]
    groups = np.array(
        [sums.index.get_indexer(pd.MultiIndex.from_arrays([cells["total"], names])) for names in domains]
    )
    sums = sums.map(lambda value: float(f"{value:.{DIGITS}g}"))
    bases = np.where(sums["base"] > 0, sums["base"], np.inf)
    scores = (cells["size"].to_numpy() / bases[groups]).sum(axis=0)
    firsts, owners = np.unique(cells["record"].to_numpy(), return_inverse=True)
    # The error of a part whose own total is of no interest is already in the cell that it goes into.
    counted = (cells["field"] == cells["total"]).to_numpy()
    by_record = np.bincount(owners, scores * counted, len(firsts))
    ranks = np.argsort(np.lexsort((firsts, -by_record)))[owners] + 1
    left = _ErrorLeft.of(
        cells[counted], groups[:, counted], ranks[counted], sums["variance"].to_numpy(), bases
    )
    if top is None:
        top = left.needed(ACCURACY if accuracy is None else accuracy)
        top = top if accuracy is not None else min(top, max(MOST_AT_LEAST, int(MOST_SHARE * records)))
    scoring = int(np.count_nonzero(by_record))
    top = min(top, scoring)
    steps = np.unique(np.linspace(0, min(scoring, max(2 * top, MOST_AT_LEAST)), CURVE_POINTS).astype(int))
    steps = np.union1d(steps, [top])
    curve = pd.DataFrame({"reviewed": steps, "error": [left.after(k).max(initial=0) for k in steps.tolist()]})
    totals = sums[["total"]].assign(before=left.after(0), after=left.after(top)).reset_index()
    ranked = cells.assign(rank=ranks, score=scores)[ranks <= top]
    # A total that only shares its parts' errors is no line, so its score goes to the parts.
    direct = ranked["score"] * ~ranked["follows"]
    parts = direct.groupby(ranked["rank"]).transform("sum")
    whole = (ranked["score"] * counted[ranks <= top]).groupby(ranked["rank"]).transform("sum")
    ranked["score"] = (direct * whole / parts).fillna(ranked["score"])
    ranked["shown"] = direct >= SHOWN_SHARE * direct.groupby(ranked["rank"]).transform("max")
    return Selection(records, ranked, curve, totals)


@dataclass(frozen=True)
class _ErrorLeft:
    """The error left in each total, as a share, while its cells are reviewed in the order of their ranks."""

    keys: np.ndarray  # by cell of each total, sorted: the total's position times `span`, plus the cell's rank
    errors: np.ndarray  # just before that cell is reviewed
    span: int  # no rank is as high: it marks the entry for what is left when all cells are reviewed

    @classmethod
    def of(
        cls, cells: pd.DataFrame, groups: np.ndarray, ranks: np.ndarray, other: np.ndarray, bases: np.ndarray
    ) -> "_ErrorLeft":
        span = int(ranks.max(initial=0)) + 2
        ends = np.arange(len(bases))
        keys = np.append((groups * span + ranks).ravel(), ends * span + span - 1)
        order = np.argsort(keys, kind="stable")
        moments = pd.DataFrame(
            {
                "bias": np.append(np.tile(cells["bias"], len(groups)), 0 * other)[order],
                "variance": np.append(np.tile(cells["variance"], len(groups)), other)[order],
            }
        )
        totals = keys[order] // span
        later = moments[::-1].groupby(totals[::-1]).cumsum()[::-1]
        errors = np.sqrt(later["bias"] ** 2 + later["variance"]).to_numpy() / bases[totals]
        first = np.append(True, np.diff(keys[order]) > 0)[: len(keys)]  # a record is reviewed as a whole
        return cls(keys[order][first], errors[first], span)

    def after(self, reviewed: int) -> np.ndarray:
        """By total: the error once so many records are reviewed."""
        totals = np.unique(self.keys[self.keys % self.span == self.span - 1] // self.span)
        return self.errors[np.searchsorted(self.keys, totals * self.span + reviewed + 1)]

    def needed(self, accuracy: float) -> int:
        """The fewest records after which every total stays that accurate, or as accurate as it can get."""
        ranks = self.keys % self.span
        return int(ranks[(self.errors > accuracy) & (ranks < self.span - 1)].max(initial=0))
