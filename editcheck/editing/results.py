"""What checking, locating and imputing give back. A `row` is 1-based, as in the listings."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

MENDED = ("optimal", "feasible")
"""The statuses of a record for which a set of fields was found."""

# Phrases in the `reason` of a change that reports look for.
FROM_HOUSEMATE = "as most rows of the household have it"
OUTLYING = "far beyond any donor's value"


class RuleCount(NamedTuple):
    failed: int
    undecided: int


@dataclass(frozen=True, eq=False)
class CheckResult:
    """`failures` and `flagged` (by a `warn`) have a line for each finding: row, rule."""

    records: int
    failed: int
    rules: Mapping[str, RuleCount]
    warnings: Mapping[str, int]
    unusable: Mapping[str, int]
    failures: pd.DataFrame
    flagged: pd.DataFrame

    @property
    def passed(self) -> int:
        return self.records - self.failed

    def to_dict(self) -> dict[str, Any]:
        """What `editcheck check --json` prints."""
        return {
            "records": self.records,
            "passed": self.passed,
            "failed": self.failed,
            "rules": {name: count._asdict() for name, count in self.rules.items()},
            "warnings": dict(self.warnings),
            "unusable": dict(self.unusable),
        }


@dataclass(frozen=True, eq=False)
class LocateResult:
    """`errors` has a line for each record that needs a change: row, status, cost, fields."""

    records: int
    errors: pd.DataFrame

    @property
    def passed(self) -> int:
        return self.records - len(self.errors)

    @property
    def unresolved_rows(self) -> pd.DataFrame:
        """row, reason."""
        left = self.errors[~self.errors["status"].isin(MENDED)].drop(columns=["cost", "fields"])
        return left.rename(columns={"status": "reason"}).reset_index(drop=True)

    @property
    def unresolved(self) -> int:
        return len(self.unresolved_rows)

    @property
    def cost(self) -> float:
        return round(float(self.errors["cost"].sum()), 9)

    def to_dict(self) -> dict[str, Any]:
        """What `editcheck locate --json` prints."""
        return self._summary({"located": len(self.errors) - self.unresolved})

    def _summary(self, own: dict[str, Any]) -> dict[str, Any]:
        return {
            "records": self.records,
            "passed": self.passed,
            **own,
            "unresolved": self.unresolved,
            "cost": self.cost,
            "unresolved_rows": self.unresolved_rows.to_dict("records"),
            "unproved_rows": self.errors["row"][self.errors["status"] == "feasible"].tolist(),
        }


@dataclass(frozen=True, eq=False)
class Imputation(LocateResult):
    """`changes` has a line for each changed cell: row, field, old, new, method, donor_row, rules, reason."""

    changes: pd.DataFrame

    @property
    def imputed(self) -> int:
        return len(self.errors) - self.unresolved

    @property
    def cells_changed(self) -> int:
        return len(self.changes)

    def to_dict(self) -> dict[str, Any]:
        """What `editcheck impute --json` prints."""
        return self._summary({"imputed": self.imputed, "cells_changed": self.cells_changed})


@dataclass(frozen=True, eq=False)
class ImputeResult(Imputation):
    """`data` is a copy of the input with the changes made."""

    data: pd.DataFrame
