"""What the editing steps are asked to do: the tasks, and the options."""

import os
from dataclasses import dataclass
from enum import Flag, auto

from editcheck.base.clock import Deadline
from editcheck.base.errors import RuleError
from editcheck.options import Settings
from editcheck.rules.model import RuleSet, previous_name

GRACE = 2.0
"""Seconds allowed beyond the time limit for finding any repair, and making it minimal."""


class Task(Flag):
    """What a model is fitted for. Each task takes time, so a command asks only for those that it needs."""

    LOCATE = auto()  # list the least-cost set of fields of each record
    LOG = auto()  # list each changed cell too
    IMPUTE = auto()  # take the new values from similar records
    COUNT_CORRECTABLE = auto()  # if no corrections are asked for, estimate how many there would be
    FLAG_OUTLIERS = auto()
    EXPECT_ERRORS = auto()  # find the errors that are expected to be left in the totals

    EDIT = LOCATE | LOG | IMPUTE


@dataclass(kw_only=True, eq=False)
class Options(Settings):
    """The user's settings, which `editcheck.options` declares and checks, and what the run adds to them."""

    only_listed: bool = False  # change just the cells in a list of errors, which comes with the records
    previous: bool = False  # the data have been given a column `previous(f)` for each declared field
    draw: int | None = None  # in multiple imputation, which of the imputations this is
    nearest_donors: bool = False  # set once the data are known: use the hot deck rather than the models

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
        earlier = [previous_name(name) for name, field in rules.fields.items() if not field.previous_of]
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
    if jobs:
        return jobs
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
