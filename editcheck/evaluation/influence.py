"""The single changes that move a weighted total by much, overall or in a domain.

Such a change decides a published figure, however plausible its value is, so a person should see it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from editcheck.editing.ledger import table_of
from editcheck.editing.results import INFLUENTIAL
from editcheck.evaluation.totals import EditedChunk, Step, domains_of

LEAST_SHARE = 0.05
"""A change is influential if it moves a total by this share, which is more than most sampling errors ..."""
LEAST_ROWS = 3
"""... and by as much as this many average rows add to it. Otherwise the domain is just small."""
MOST_PER_TOTAL = 20
"""The most changes that are kept for one total. No more can each be LEAST_SHARE of it."""

_TOTAL = ["field", "domain"]
"""The columns that tell the totals apart."""


@dataclass(frozen=True, eq=False)
class Influence:
    """What is needed of some records. Those of several chunks are added with `+`."""

    totals: pd.DataFrame  # by field and domain: the `size`, a sum of weighted magnitudes, and its `rows`
    moves: pd.DataFrame  # the largest changes of each total: `row`, `field`, `domain` and weighted `effect`

    @classmethod
    def of(cls, chunk: EditedChunk, amounts: Sequence[str], by: Sequence[str]) -> "Influence":
        """For one or more amounts. A row counts in the domain that it has after editing."""
        domains, by_step = domains_of(chunk, by)
        members = by_step[-1]
        names = np.array(
            [", ".join(map(" ".join, zip(by, labels, strict=True))) for labels in domains], object
        )
        weights = chunk.weights()[-1]
        rows = chunk.frame.index.to_numpy() + 1
        totals = []
        moves = []
        for name in amounts:
            versions = chunk.versions(name)
            counted_at = chunk.counted_at(name)
            counts = counted_at == np.arange(len(counted_at))
            changes = chunk.changes(name)
            # A reviewer has seen the value that they typed.
            changed = np.unique(counted_at[changes["position"][changes["step"] != Step.REVIEW]])
            with np.errstate(over="ignore", invalid="ignore"):
                after = np.nan_to_num(np.nan_to_num(chunk.numbers(versions[-1])) * weights * counts)
                before = np.nan_to_num(np.nan_to_num(chunk.numbers(versions[0])[changed]) * weights[changed])
                effects = np.nan_to_num(after[changed] - before)
            sizes = np.bincount(members, np.abs(after), len(domains))
            counted_rows = np.bincount(members, counts, len(domains))
            totals.append(pd.DataFrame({"field": name, "domain": names, "size": sizes, "rows": counted_rows}))
            found = {
                "row": rows[changed],
                "field": name,
                "domain": names[members[changed]],
                "effect": effects,
            }
            moves.append(pd.DataFrame(found))
        return cls(pd.concat(totals).groupby(_TOTAL).sum(), _largest(moves))

    def __add__(self, other: "Influence") -> "Influence":
        return Influence(self.totals.add(other.totals, fill_value=0), _largest([self.moves, other.moves]))

    def influential(self, changes: pd.DataFrame) -> pd.DataFrame:
        """The influential ones among the ledger's changes, the largest share first.

        A change that moves the overall total by much is listed with that, and not again with its domain.
        """
        overall = self.totals.groupby("field").sum().assign(domain="").set_index("domain", append=True)
        found = []
        for moves, totals in ((self.moves.assign(domain=""), overall), (self.moves, self.totals)):
            moves = moves.join(totals, on=_TOTAL)
            # A total that the change brings down to 0 has lost all of itself.
            base = moves["size"].where(moves["size"] > 0, moves["effect"].abs())
            share = (moves["effect"] / base).map(lambda share: float(f"{share:.3g}"))
            large = (share.abs() >= LEAST_SHARE) & (share.abs() * moves["rows"] >= LEAST_ROWS)
            found.append(moves.assign(share=share)[large & np.isfinite(share)])
        lines = pd.concat(found).drop_duplicates(["row", "field"])
        if not len(lines):
            return table_of(INFLUENTIAL)
        lines = lines.astype({"field": "string"}).merge(
            changes[changes["row"].isin(lines["row"])], on=["row", "field"]
        )
        lines = lines.assign(size=-lines["share"].abs()).sort_values(
            ["size", "row", "field"], ignore_index=True
        )
        return lines[list(INFLUENTIAL)].astype(INFLUENTIAL)


def _largest(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    moves = pd.concat(parts, ignore_index=True)
    moves = moves[moves["effect"] != 0]
    order = np.lexsort((moves["row"], -moves["effect"].abs()))
    return moves.take(order).groupby(_TOTAL).head(MOST_PER_TOTAL)
