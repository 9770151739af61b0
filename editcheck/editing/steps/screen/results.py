"""The results of outlier detection and of selective editing. A `row` is 1-based, as in the listings."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from editcheck.base.words import counted
from editcheck.editing.records.breaches import Breach
from editcheck.editing.results import commonest, previous_entry, suspects_text

FLAGS = {
    "row": "int64",
    "field": "string",
    "value": "string",
    "status": "string",
    "expected": "float64",
    "score": "float64",
    "reason": "string",
}
"""The columns of the list of suspect cells, with their types."""
WORKLIST = {
    "rank": "int64",
    "row": "int64",
    "field": "string",
    "value": "string",
    "suggested": "string",
    "score": "float64",
    "reason": "string",
    "decision": "string",
}
"""The columns of a worklist, with their types."""


@dataclass(frozen=True, eq=False, repr=False)
class OutlierResult:
    """The suspect cells, as `outliers` returns them.

    Attributes
    ----------
    records : int
        The number of records. With a `group` in the rules, a record is a whole household.
    flags : pandas.DataFrame
        A line for each suspect cell, the most suspect first, with the columns `row`, `field`, `value`,
        `status`, `expected`, `score` and `reason`. The status is "FTI" (field to impute) or "FTE" (field
        to exclude: keep it, but learn nothing from it). `impute` takes the table as its `flags`.
    previous : mapping or None
        How the units were matched with those of the previous period, if one was given.

    Examples
    --------
    >>> import editcheck, pandas as pd
    >>> rules = editcheck.parse_rules("field rent: integer 0..")
    >>> editcheck.outliers(pd.DataFrame({"rent": [*range(400, 900, 10), 650_000]}), rules)
    51 records: 1 suspect cell, 1 to impute (FTI) and 0 to exclude (FTE).
    Suspect cells by field: rent (1)
    """

    records: int
    flags: pd.DataFrame
    previous: Mapping[str, Any] | None = field(default=None, kw_only=True)

    def to_dict(self) -> dict[str, Any]:
        """The counts, as `editcheck outliers --json` prints them."""
        return {
            "records": self.records,
            "flagged": len(self.flags),
            "FTI": int((self.flags["status"] == "FTI").sum()),
            "FTE": int((self.flags["status"] == "FTE").sum()),
            "fields": {str(name): int(n) for name, n in self.flags["field"].value_counts().items()},
        } | previous_entry(self.previous)

    def __repr__(self) -> str:
        return outliers_summary(self, "record")


@dataclass(frozen=True, eq=False, repr=False)
class ReviewResult:
    """The records most worth a person's time, as `review` returns them.

    Attributes
    ----------
    records : int
        The number of records. With a `group` in the rules, a record is a whole household.
    worklist : pandas.DataFrame
        A line for each doubtful cell of the selected records, with the columns `rank` (the record's), `row`,
        `field`, `value` (as reported), `suggested`, `score`, `reason` and an empty `decision`. Write "keep",
        "impute" or the right value there, and give the table to `impute` as its `decisions`.
    curve : pandas.DataFrame
        The `error` that is expected to be left once so many records are `reviewed`, from 0 on. It is a share
        of the total that is least accurate, overall or in a domain.
    totals : pandas.DataFrame
        A line for each `field` and `domain` ("" for all records): the weighted `total` after imputation, and
        its expected error as a share, `before` and `after` the selected records are reviewed.
    suspect_rules : mapping of str to (broken, applicable)
        The rules that most of the records they bear on break. The expected errors take them to be right.
    previous : mapping or None
        How the units were matched with those of the previous period, if one was given.

    Examples
    --------
    >>> import editcheck, pandas as pd
    >>> rules = editcheck.parse_rules("field rent: integer 0..")
    >>> result = editcheck.review(pd.DataFrame({"rent": [*range(400, 900, 10), 650_000]}), rules, top=1)
    >>> result.worklist[["rank", "row", "field", "value", "suggested"]]
       rank  row field   value suggested
    0     1   51  rent  650000       650
    """

    records: int
    worklist: pd.DataFrame
    curve: pd.DataFrame
    totals: pd.DataFrame
    suspect_rules: Mapping[str, Breach] = field(default_factory=dict, kw_only=True)
    previous: Mapping[str, Any] | None = field(default=None, kw_only=True)

    @property
    def selected(self) -> int:
        """The number of records on the worklist."""
        return int(self.worklist["rank"].nunique())

    def to_dict(self) -> dict[str, Any]:
        """The counts, as `editcheck review --json` prints them."""
        return {
            "records": self.records,
            "selected": self.selected,
            "cells": len(self.worklist),
            "error_before": float(max(self.totals["before"], default=0)),
            "error_after": float(max(self.totals["after"], default=0)),
            "total_before": _worst_total(self.totals, "before"),
            "total_after": _worst_total(self.totals, "after"),
            "suspect_rules": list(self.suspect_rules),
        } | previous_entry(self.previous)

    def __repr__(self) -> str:
        return review_summary(self, "record")


def outliers_summary(result: OutlierResult, unit: str) -> str:
    """The counts in words. `unit` is what a record is called."""
    counts = result.to_dict()
    return (
        f"{counted(result.records, unit)}: {counted(len(result.flags), 'suspect cell')}, "
        f"{counts['FTI']:,} to impute (FTI) and {counts['FTE']:,} to exclude (FTE)."
    ) + commonest("Suspect cells by field", counts["fields"])


def review_summary(result: ReviewResult, unit: str) -> str:
    """The counts and the expected error in words. `unit` is what a record is called."""
    counts = result.to_dict()
    before = least_accurate(result.totals, "before")
    after = least_accurate(result.totals, "after")
    return (
        f"{suspects_text(result.suspect_rules, unit)}"
        f"{counted(result.records, unit)}: {result.selected:,} to review, "
        f"with {counted(len(result.worklist), 'doubtful cell')}.\n"
        f"Expected error of the least accurate total: {counts['error_before']:.2%} without review{before}, "
        f"{counts['error_after']:.2%} with it{after}."
    )


def least_accurate(totals: pd.DataFrame, when: str) -> str:
    """The field and domain of the total with the largest error `when`, in brackets; "" if none has any."""
    worst = _worst_total(totals, when)
    if worst is None:
        return ""
    if worst["domain"]:
        return f" ({worst['field']} in {worst['domain']})"
    return f" ({worst['field']} over all records)"


def _worst_total(totals: pd.DataFrame, when: str) -> dict[str, str] | None:
    if not (totals[when] > 0).any():
        return None
    line = totals.loc[totals[when].idxmax()]
    return {"field": str(line["field"]), "domain": str(line["domain"])}
