"""The results of checking, error localisation and imputation. A `row` is 1-based, as in the listings."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import pandas as pd

from editcheck.base.words import agreeing, counted
from editcheck.editing.ledger import RESOLVED, ClosedLedger, Method, RecordStatus, table_of
from editcheck.editing.records.breaches import Breach, Breaches

SUMMARISED = 5
"""The most rules or fields that the summary of a result names."""
SUSPECT_ADVICE = "A wrong rule makes editing overwrite true answers. Correct the rule, or make it a `warn`."
"""What to do about a suspect rule."""
SUSPECT_CAUSE = (
    "A wrong rule can make right answers look so. Settle the suspect rules before you correct any."
)
"""Replaces the advice to correct systematic errors, which would rewrite answers to suit a suspect rule."""
INFLUENTIAL = {
    "row": "int64",
    "field": "string",
    "old": "string",
    "new": "string",
    "domain": "string",
    "share": "float64",
}
"""The columns of the table of influential changes."""


class RuleCount(NamedTuple):
    """The records that break a rule, and those for which an unusable cell leaves it undecided."""

    failed: int
    undecided: int


@dataclass(frozen=True, eq=False, repr=False)
class CheckResult:
    """Which records fail which rules, as `check` returns it.

    Attributes
    ----------
    records : int
        The number of records. With a `group` in the rules, a record is a whole household.
    failed : int
        Those that break a rule or an assert, or have an unusable cell. `passed` counts the others.
    rules : mapping of str to (failed, undecided)
        For each rule and assert: the records that break it, and those that an unusable cell leaves open.
    warnings : mapping of str to int
        For each `warn`, the records that it flags.
    unusable : mapping of str to int
        For each field that has any, its unusable cells.
    failures : pandas.DataFrame
        A line for each failure, with the columns `row` and `rule`. An unusable age is listed as `field:age`.
    flagged : pandas.DataFrame
        The same for the warnings.
    broken_asserts : tuple of str
        The names of the checks on the whole file that fail.
    suspect_rules : mapping of str to (broken, applicable)
        The rules that most of the records that they bear on break, with those two counts. Look at them first.
    previous : mapping or None
        How the units were matched with those of the previous period, if one was given.

    Examples
    --------
    >>> import editcheck, pandas as pd
    >>> rules = editcheck.parse_rules("field age: integer 0..120")
    >>> result = editcheck.check(pd.DataFrame({"age": [34, 999]}), rules)
    >>> result
    2 records: 1 passed, 1 failed.
    Unusable cells: age (1)
    >>> result.failures
       row       rule
    0    2  field:age
    """

    records: int
    failed: int
    rules: Mapping[str, RuleCount]
    warnings: Mapping[str, int]
    unusable: Mapping[str, int]
    failures: pd.DataFrame
    flagged: pd.DataFrame
    broken_asserts: tuple[str, ...] = field(default=(), kw_only=True)
    previous: Mapping[str, Any] | None = field(default=None, kw_only=True)
    _breaches: Breaches = field(default_factory=Breaches, kw_only=True)

    @property
    def suspect_rules(self) -> Mapping[str, Breach]:
        """The rules that most of the records that they bear on break."""
        return self._breaches.suspects()

    @property
    def passed(self) -> int:
        """The number of records that pass."""
        return self.records - self.failed

    def to_dict(self) -> dict[str, Any]:
        """The counts, as `editcheck check --json` prints them."""
        return {
            "records": self.records,
            "passed": self.passed,
            "failed": self.failed,
            "rules": {name: count._asdict() for name, count in self.rules.items()},
            "warnings": dict(self.warnings),
            "unusable": dict(self.unusable),
            "broken_asserts": list(self.broken_asserts),
            "suspect_rules": list(self.suspect_rules),
        } | previous_entry(self.previous)

    def __repr__(self) -> str:
        return (
            suspects_text(self.suspect_rules, "record")
            + f"{counted(self.records, 'record')}: {self.passed:,} passed, {self.failed:,} failed."
            + commonest("Broken rules", {name: count.failed for name, count in self.rules.items()})
            + commonest("Unusable cells", self.unusable)
            + commonest("Warnings", self.warnings)
        )


class NamedHabit(NamedTuple):
    """A misunderstanding of the form that many records share."""

    description: str  # what they do, such as "count blanks and spoilt into valid"
    advice: str  # what the form should tell them
    field: str  # the one that is entered wrongly
    sources: tuple[str, ...]  # the other fields that are counted in, left out or copied
    records: int  # how many have it
    estimated: bool  # that number comes from a sample
    certainty: float  # the probability that it lies in this field, and not in another of the same sum

    def sentence(self, unit: str) -> str:
        """The description with its count. `unit` is what a record is called."""
        return f"{'About ' if self.estimated else ''}{counted(self.records, unit)} {self.description}."


@dataclass(frozen=True, eq=False, repr=False)
class LocateResult:
    """The fields to change in each failing record, as `locate` returns them.

    The properties `passed`, `unresolved`, `unresolved_rows`, `referred` and `cost` sum the result up.

    Attributes
    ----------
    records : int
        The number of records. With a `group` in the rules, a record is a whole household.
    errors : pandas.DataFrame
        A line for each record that needs a change, with the columns `row`, `status`, `cost` and `fields`.
        The fields are joined by ";". The status is "optimal" if their cost is proved least, "feasible" if
        the time limit ended that proof, and otherwise says why the record is unresolved. With
        corrections, a last column `corrected` names the fields that those changed beforehand.
    habits : tuple of NamedHabit
        The misunderstandings that many records share, the commonest first. Each has a `description`, the
        number of `records` that have it, and `advice` for the form.
    suspect_rules : mapping of str to (broken, applicable)
        The rules that most of the records that they bear on break, with those two counts. Look at them first.
    previous : mapping or None
        How the units were matched with those of the previous period, if one was given.

    Examples
    --------
    >>> import editcheck, pandas as pd
    >>> rules = editcheck.parse_rules("field age: integer 0..120")
    >>> editcheck.locate(pd.DataFrame({"age": [34, 999]}), rules)
    2 records: 1 passed, 1 has its errors located, 0 unresolved.
    The fields to change cost 1 in all.
    """

    records: int
    errors: pd.DataFrame
    habits: tuple[NamedHabit, ...] = field(default=(), kw_only=True)
    suspect_rules: Mapping[str, Breach] = field(default_factory=dict, kw_only=True)
    previous: Mapping[str, Any] | None = field(default=None, kw_only=True)

    @property
    def passed(self) -> int:
        """The number of records that need no change."""
        return self.records - len(self.errors)

    @property
    def unresolved_rows(self) -> pd.DataFrame:
        """The `row` and the `reason` of each record for which no set of fields was found."""
        left = self.errors[~self.errors["status"].isin(RESOLVED)].drop(columns=["cost", "fields"])
        return left.rename(columns={"status": "reason"}).reset_index(drop=True)

    @property
    def unresolved(self) -> int:
        """The number of failing records for which no set of fields was found."""
        return len(self.unresolved_rows)

    @property
    def referred(self) -> int:
        """The number of unresolved records that are left to a person because of `refer_below`."""
        return int((self.errors["status"] == RecordStatus.REFERRED).sum())

    @property
    def cost(self) -> float:
        """The sum of the weights of all located cells."""
        return round(float(self.errors["cost"].sum()), 9)

    def to_dict(self) -> dict[str, Any]:
        """The counts, as `editcheck locate --json` prints them."""
        return self._summary({"located": len(self.errors) - self.unresolved})

    def _summary(self, counts: dict[str, Any]) -> dict[str, Any]:
        return {
            "records": self.records,
            "passed": self.passed,
            **counts,
            "unresolved": self.unresolved,
            "referred": self.referred,
            "cost": self.cost,
            "unresolved_rows": self.unresolved_rows.to_dict("records"),
            "unproved_rows": unproved_rows(self),
            "habits": [habit._asdict() | {"sources": list(habit.sources)} for habit in self.habits],
            "suspect_rules": list(self.suspect_rules),
        } | previous_entry(self.previous)

    def __repr__(self) -> str:
        cost = f"The fields to change cost {self.cost:,.10g} in all."
        return "\n".join(
            [headline(self, "record"), cost, *(habit.sentence("record") for habit in self.habits)]
        )


@dataclass(frozen=True, eq=False, repr=False)
class Imputation(LocateResult):
    """The located errors together with the change log. `ImputeResult` describes the attributes."""

    changes: pd.DataFrame
    implausible: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=["row", "field"]), kw_only=True
    )
    influential: pd.DataFrame = field(default_factory=lambda: table_of(INFLUENTIAL), kw_only=True)
    overused_donors: tuple[int, ...] = field(default=(), kw_only=True)
    correctable: int = field(default=0, kw_only=True)
    broken_asserts: tuple[str, ...] = field(default=(), kw_only=True)

    @property
    def corrected(self) -> int:
        """The number of rows in which a systematic error was undone."""
        return int(self.changes["row"][self.changes["method"] == Method.CORRECTED.label].nunique())

    @property
    def imputed(self) -> int:
        """The number of records that were changed, and now pass."""
        return len(self.errors) - self.unresolved

    @property
    def cells_changed(self) -> int:
        """The number of lines in the change log."""
        return len(self.changes)

    def to_dict(self) -> dict[str, Any]:
        """The counts, as `editcheck impute --json` prints them."""
        return self._summary({"imputed": self.imputed, "cells_changed": self.cells_changed}) | {
            "implausible": len(self.implausible),
            "implausible_cells": self.implausible[["row", "field"]].to_dict("records"),
            "influential": self.influential.to_dict("records"),
            "overused_donors": list(self.overused_donors),
            "corrected": self.corrected,
            "correctable": self.correctable,
            "broken_asserts": list(self.broken_asserts),
        }

    def __repr__(self) -> str:
        text = (
            headline(self, "record")
            + commonest("Changes by method", self.changes["method"].value_counts().to_dict())
            + commonest("Changes by field", self.changes["field"].value_counts().to_dict())
            + commonest("Implausible values", self.implausible["field"].value_counts().to_dict())
            + commonest("Changes that alone move a total", self.influential["field"].value_counts().to_dict())
        )
        text = "\n".join([text, *(habit.sentence("record") for habit in self.habits)])
        if self.broken_asserts:
            text += f"\nBroken asserts: {', '.join(self.broken_asserts)}"
        if self.overused_donors:
            text += "\nA few donors serve most records."
        if self.correctable:
            advice = SUSPECT_CAUSE if self.suspect_rules else 'To undo them, give correct="all".'
            text += f"\n{correctable_text(self)} {advice}"
        return text


@dataclass(frozen=True, eq=False, repr=False)
class Edited(Imputation):
    """An imputation with the ledger that it was worded from, whose `changes` has the same lines."""

    ledger: ClosedLedger


@dataclass(frozen=True, eq=False, repr=False)
class ImputeResult(Imputation):
    """The imputed data and an account of every change, as `impute` returns them.

    The properties `passed`, `imputed`, `unresolved`, `unresolved_rows`, `referred`, `corrected`,
    `cells_changed` and `cost` sum the result up.

    Attributes
    ----------
    records : int
        The number of records. With a `group` in the rules, a record is a whole household.
    errors : pandas.DataFrame
        The located errors, as in `LocateResult`.
    changes : pandas.DataFrame
        The change log: a line for each changed cell, with the columns `row`, `field`, `old`, `new`,
        `method`, `donor_row`, `rules` (those that caused the change), `reason` (in words) and `confidence`
        (the probability that the old value was wrong).
    implausible : pandas.DataFrame
        The lines of the log whose new value is implausible, and should be reviewed. Their `reason` says why.
    overused_donors : tuple of int
        The rows of the donors, if a few of them serve most recipients, in all or for one field.
    correctable : int
        If no corrections were asked for: about how many records `correct all` would correct.
    habits : tuple of NamedHabit
        The misunderstandings that many records share, the commonest first. Each has a `description`, the
        number of `records` that have it, and `advice` for the form.
    broken_asserts : tuple of str
        The names of the checks on the whole file that the imputed data fail. Nothing is changed for them.
    suspect_rules : mapping of str to (broken, applicable)
        The rules that most of the records that they bear on break, with those two counts. Look at them first.
    influential : pandas.DataFrame
        The changes that alone move a weighted total by much, the largest first: `row`, `field`, `old`, `new`,
        the `domain` of `by` ("" for all records), and the `share` of that total by which it moves.
    previous : mapping or None
        How the units were matched with those of the previous period, if one was given.
    data : pandas.DataFrame
        A copy of the input with the changes made. An unresolved record is as it came.

    Examples
    --------
    >>> import editcheck, pandas as pd
    >>> rules = editcheck.parse_rules("field age: integer 0..120")
    >>> result = editcheck.impute(pd.DataFrame({"age": [34, 999]}), rules)
    >>> result
    2 records: 1 passed, 1 was imputed, 0 unresolved.
    Changes by method: donor (1)
    Changes by field: age (1)
    >>> result.data["age"].tolist()
    [34, 34]
    """

    data: pd.DataFrame


def located_only(result: Edited) -> LocateResult:
    """What `locate` returns of a run."""
    return LocateResult(
        **{attribute.name: getattr(result, attribute.name) for attribute in fields(LocateResult)}
    )


def with_data(result: Edited, data: pd.DataFrame) -> ImputeResult:
    """What `impute` returns of a run that gave these data."""
    return ImputeResult(
        **{attribute.name: getattr(result, attribute.name) for attribute in fields(Imputation)}, data=data
    )


def headline(result: LocateResult, unit: str) -> str:
    """How a summary starts: any suspect rules, and then the counts. `unit` is what a record is called."""
    verbs = ("has its errors located", "have their errors located")
    if isinstance(result, Imputation):
        verbs = ("was imputed", "were imputed")
    resolved = agreeing(len(result.errors) - result.unresolved, *verbs)
    counts = f"{result.passed:,} passed, {resolved}, {result.unresolved:,} unresolved"
    if result.referred:
        counts += f" ({result.referred:,} referred)"
    return f"{suspects_text(result.suspect_rules, unit)}{counted(result.records, unit)}: {counts}."


def suspects_text(suspects: Mapping[str, Breach], unit: str) -> str:
    """The paragraph that stands before anything else if rules are suspect. It is empty if none is."""
    if not suspects:
        return ""
    lines = [
        f"SUSPECT RULE {name}: {breach.broken:,} of the {counted(breach.applicable, unit)} "
        "that it bears on break it."
        for name, breach in list(suspects.items())[:SUMMARISED]
    ]
    if len(suspects) > SUMMARISED:
        lines.append(f"And {len(suspects) - SUMMARISED:,} more rules are suspect.")
    return "\n".join([*lines, SUSPECT_ADVICE, "", ""])


def correctable_text(result: Imputation) -> str:
    """Says that records look as if they had errors that a correction would undo."""
    records = agreeing(result.correctable, "record looks", "records look")
    about = "About " if result.correctable > 1 else ""
    habits = "habits, " if result.habits else ""
    return f"{about}{records} like {habits}unit errors, swaps, wrong signs or rounding."


def unproved_rows(result: LocateResult) -> list[int]:
    """The rows of the records for which the time limit ended the proof of least cost."""
    return result.errors["row"][result.errors["status"] == RecordStatus.FEASIBLE.value].tolist()


def previous_entry(previous: Mapping[str, Any] | None) -> dict[str, Any]:
    """The entry of a result's JSON that says how the units were matched with the previous period."""
    return {} if previous is None else {"previous": dict(previous)}


def commonest(title: str, counts: Mapping[str, int]) -> str:
    """A further line of a summary, or "" if all counts are 0."""
    names = sorted(filter(counts.get, counts), key=lambda name: -counts[name])
    listed = ", ".join(f"{name} ({counts[name]:,})" for name in names[:SUMMARISED])
    more = f" and {len(names) - SUMMARISED:,} more" if len(names) > SUMMARISED else ""
    return f"\n{title}: {listed}{more}" if names else ""
