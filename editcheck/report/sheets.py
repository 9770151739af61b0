"""The notes on cells, and the added sheets, of the workbooks that `check` and `impute` write."""

from collections.abc import Mapping, Sequence

import pandas as pd

from editcheck.editing.results import CheckResult, Imputation
from editcheck.report.editing import descriptions, reason_text
from editcheck.rules.model import Ref, Rule, RuleSet, walk

_SUMMARY = ["what", "name", "count", "description"]


def noted_changes(changes: pd.DataFrame, rules: RuleSet) -> pd.DataFrame:
    """The changes, each with a note of its old value, its rules and its donor."""
    about = descriptions(rules)

    def note(old: str, method: str, donor_row: int | None, broken: str) -> str:
        lines = [f"Was: {old or 'blank'}", *(_cause(name, about) for name in broken.split(";") if name)]
        return "\n".join(
            [*lines, f"Method: {method}" + ("" if pd.isna(donor_row) else f", donor in row {donor_row}")]
        )

    return changes.assign(
        note=list(map(note, *(changes[name] for name in ("old", "method", "donor_row", "rules"))))
    )


def impute_sheets(result: Imputation, rules: RuleSet) -> dict[str, pd.DataFrame]:
    totals = {"records": result.records, "passed": result.passed, "imputed": result.imputed}
    totals |= {"unresolved": result.unresolved, "cells changed": result.cells_changed}
    lines = [("total", name, count, "") for name, count in totals.items()]
    lines += [("method", name, n, "") for name, n in result.changes["method"].value_counts().items()]
    by_field = result.changes["field"].value_counts()
    lines += [("changes to field", name, n, rules.fields[name].description) for name, n in by_field.items()]
    sheets = {"Changes": result.changes, "Summary": pd.DataFrame(lines, columns=_SUMMARY)}
    if len(left := result.unresolved_rows):
        sheets["Unresolved"] = left.assign(
            description=[reason_text(reason, rules) for reason in left["reason"]]
        )
    return sheets


def check_sheets(result: CheckResult, rules: RuleSet) -> dict[str, pd.DataFrame]:
    about = descriptions(rules)
    totals = {"records": result.records, "passed": result.passed, "failed": result.failed}
    lines = [("total", name, count, "") for name, count in totals.items()]
    lines += [("rule broken", name, count.failed, about[name]) for name, count in result.rules.items()]
    lines += [
        ("unusable cells", name, n, rules.fields[name].description) for name, n in result.unusable.items()
    ]
    lines += [("warning", name, count, about[name]) for name, count in result.warnings.items()]
    sheets = {"Failures": result.failures, "Summary": pd.DataFrame(lines, columns=_SUMMARY)}
    return sheets | ({"Warnings": result.flagged} if len(result.flagged) else {})


def offending_cells(
    result: CheckResult, rules: RuleSet, households: Mapping[int, Sequence[int]]
) -> pd.DataFrame:
    """Row, field and note for each cell that a broken rule reads. `households` gives each row's housemates."""
    about, by_name = descriptions(rules), {rule.name: rule for rule in rules.rules}
    marks = []
    for name, rows in result.failures.groupby("rule", sort=False)["row"]:
        unusable = name.removeprefix("field:")
        read = (
            _read(by_name[name], rules) if name in by_name else {unusable: rules.fields[unusable].per_group}
        )
        note = _cause(name, about)
        marks += [
            (marked, field, note)
            for row in rows.tolist()
            for field, everyone in read.items()
            for marked in (households[row] if everyone else [row])
        ]
    return pd.DataFrame(list(dict.fromkeys(marks)), columns=["row", "field", "note"])


def _read(rule: Rule, rules: RuleSet) -> dict[str, bool]:
    """The fields that the rule reads, and whether in other rows than the one listed."""
    read: dict[str, bool] = {}
    listed = rule.members[0] if rule.members else None
    for ref in walk(rule.condition):
        if isinstance(ref, Ref):
            read[ref.field] = read.get(ref.field) or ref.member != listed or rules.fields[ref.field].per_group
    return read


def _cause(name: str, about: Mapping[str, str]) -> str:
    return (
        f"Rule {name}: {about[name]}"
        if name in about
        else "Unusable: blank, unreadable or outside the domain"
    )
