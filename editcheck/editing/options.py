"""The options of error localisation and imputation, checked once."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Flag, auto
from numbers import Real
from typing import Literal, get_args

from editcheck.base.clock import Deadline
from editcheck.base.errors import (
    EditcheckError,
    RuleError,
    require_choice,
    require_seconds,
    require_type,
    require_whole,
)
from editcheck.rules.model import RuleSet, previous_name
from editcheck.solvers.cover import Engine

ImputationMethod = Literal["minimal", "donor"]

TIME_LIMIT = 30.0
"""The default number of seconds for one record, so that no run hangs."""
GRACE = 2.0
"""Seconds allowed beyond the time limit for finding any repair, and making it minimal."""
MIN_DONORS = 3
"""By default, an imputation class with fewer donors than this is widened."""


class Task(Flag):
    """What a model is fitted for. Each task takes time, so a command asks only for those that it needs."""

    LOCATE = auto()  # list the least-cost set of fields of each record
    LOG = auto()  # list each changed cell too
    IMPUTE = auto()  # take the new values from similar records
    COUNT_CORRECTABLE = auto()  # if no corrections are asked for, estimate how many there would be
    FLAG_OUTLIERS = auto()
    EXPECT_ERRORS = auto()  # find the errors that are expected to be left in the totals

    EDIT = LOCATE | LOG | IMPUTE


@dataclass(frozen=True, eq=False)
class Options:
    """The arguments of `editcheck.impute`, which documents them, as far as they name no rows."""

    method: ImputationMethod = "minimal"
    engine: Engine = "auto"
    by: tuple[str, ...] = ()
    min_donors: int = MIN_DONORS
    match: Mapping[str, float | None] = field(default_factory=dict)  # None where no weight was given
    max_donor_uses: int | None = None
    exclude_donors: str | None = None
    only_listed: bool = False  # change just the cells in a list of errors, which comes with the records
    previous: bool = False  # the data have been given a column `previous(f)` for each declared field
    design_weight: str | None = None
    max_changes: int | None = None
    time_limit: float | None = TIME_LIMIT
    allow_unusable: bool = False
    seed: int = 0
    draw: int | None = None  # in multiple imputation, which of the imputations this is
    nearest_donors: bool = False  # set once the data are known: use the hot deck rather than the models

    def __post_init__(self) -> None:
        require_choice("method", self.method, get_args(ImputationMethod))
        require_choice("engine", self.engine, get_args(Engine))
        require_whole("min_donors", self.min_donors, 1)
        require_whole("seed", self.seed, 0, 2**64 - 1)
        require_seconds("time_limit", self.time_limit)
        if self.max_donor_uses is not None:
            require_whole("max_donor_uses", self.max_donor_uses, 1, 2**63 - 1)
        if self.max_changes is not None:
            require_whole("max_changes", self.max_changes, 0, 2**63 - 1)
        if self.exclude_donors is not None:
            require_type("exclude_donors", self.exclude_donors, str, "a column's name or a condition")
        if self.design_weight is not None:
            require_type("design_weight", self.design_weight, str, "a column's name")
        for name, weight in self.match.items():
            if weight is not None and not (isinstance(weight, Real) and 0 < weight < math.inf):
                raise EditcheckError(
                    f"the weight of the matching column '{name}' must be a positive number, not {weight!r}."
                )

    @property
    def reviewed(self) -> bool | None:  # FORWARD
        return self.only_listed or None

    @property
    def hot_deck(self) -> bool:
        """Whether the nearest-neighbour hot deck is needed, in which whole records are the donors."""
        return self.nearest_donors or self.method == "donor" or bool(self.max_donor_uses)

    @property
    def steered_hot_deck(self) -> bool:
        """Whether the hot deck only serves to limit donor usage, and so aims at the values of the models."""
        return self.hot_deck and self.method == "minimal" and not self.nearest_donors

    def columns(self, rules: RuleSet) -> list[str]:
        """The columns that the data must have."""
        earlier = [previous_name(name) for name, own in rules.fields.items() if not own.previous_of]
        further = [*self.by, *self.predictors, *(earlier if self.previous else [])]
        return list(dict.fromkeys([*needed_columns(rules), *further]))

    @property
    def predictors(self) -> list[str]:
        """The further columns that the models use. With the weight among them, weighted figures survive."""
        return list(dict.fromkeys([*self.match, *filter(None, [self.design_weight])]))


def grace_deadline(options: Options) -> Deadline:
    """The end of the time limit and its grace period, counted from now."""
    return Deadline(Deadline.after(options.time_limit).at + GRACE)


def needed_columns(rules: RuleSet) -> list[str]:
    """The columns that the rules themselves need: the fields, and those that rows are grouped by."""
    return list(dict.fromkeys([*rules.fields, *rules.key_columns]))


def require_fields(rules: RuleSet) -> None:
    """Refuse rules that declare no field, since there is then nothing to edit."""
    if not rules.fields:
        raise RuleError("the rules declare no field. Draft the declarations with `editcheck init`.")


def thread_count(jobs: int | None) -> int:
    """The number of threads to use: as asked, or one for each core that this process may run on."""
    if jobs is not None:
        require_whole("jobs", jobs, 1)
    return jobs or (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)
