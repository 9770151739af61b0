"""How to locate and impute: the settings, checked once against the rules."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal, get_args

import pandas as pd

from editcheck.cover import Engine
from editcheck.errors import EditcheckError
from editcheck.rules.model import RuleSet

Method = Literal["minimal", "donor"]

TIME_LIMIT = 30.0
"""Seconds a record, so that no run hangs."""
MIN_DONORS = 3


@dataclass(frozen=True, eq=False)
class Options:
    method: Method = "minimal"
    engine: Engine = "auto"
    by: tuple[str, ...] = ()
    min_donors: int = MIN_DONORS
    match: Mapping[str, float] = field(default_factory=dict)
    max_donor_uses: int | None = None
    exclude_donors: str | None = None
    weights: pd.DataFrame | None = None  # from `listings.cell_weights`
    reviewed: pd.DataFrame | None = None  # from `listings.reviewed_cells`
    max_changes: int | None = None
    time_limit: float | None = TIME_LIMIT
    allow_unusable: bool = False
    seed: int = 0

    def __post_init__(self) -> None:
        for name, value, choices in (("method", self.method, Method), ("engine", self.engine, Engine)):
            if value not in get_args(choices):
                raise EditcheckError(
                    f"there is no {name} '{value}'. Choose from {', '.join(get_args(choices))}."
                )
        positive: dict[str, float | None] = {
            "min_donors": self.min_donors,
            "max_donor_uses": self.max_donor_uses,
        }
        positive |= {f"the weight of the matching column '{name}'": w for name, w in self.match.items()}
        for name, number in positive.items():
            if number is not None and not 0 < number < math.inf:
                raise EditcheckError(f"{name} must be a positive number, not {number}.")
        for name, limit in (
            ("max_changes", self.max_changes),
            ("time_limit", self.time_limit),
            ("seed", self.seed),
        ):
            if limit is not None and not limit >= 0:
                raise EditcheckError(f"{name} must be 0 or more, not {limit}.")

    def columns(self, rules: RuleSet) -> list[str]:
        """The columns that the data must have."""
        return list(dict.fromkeys([*needed_columns(rules), *self.by, *self.match]))


def needed_columns(rules: RuleSet) -> list[str]:
    return list(dict.fromkeys([*rules.fields, *([rules.group.column] if rules.group else [])]))


def names(given: str | Iterable[str]) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(given)


def cores(jobs: int | None) -> int:
    """How many threads to use: as asked, or one for each core that this process may run on."""
    if jobs is not None and jobs < 1:
        raise EditcheckError(f"jobs must be 1 or more, not {jobs}.")
    return jobs or (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)
