"""The notes on cells, and the added sheets, of the workbooks that `check` and `impute` write."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from decimal import Decimal
from pathlib import Path

import pandas as pd

from editcheck.editing.ledger import Method, Reason
from editcheck.editing.records.batches import TOO_LARGE, Fault, Unusable, faults_by_name
from editcheck.editing.results import CheckResult, Edited
from editcheck.evaluation.totals import Totals
from editcheck.report.change_log import (
    CORRECTION_WORDS,
    METHOD_MEANINGS,
    REQUESTS,
    corrected_lines,
    method_counts,
)
from editcheck.report.editing import descriptions, reason_text
from editcheck.report.totals import totals_sheet
from editcheck.rules.model import Ref, RuleSet, Statistic, reads, walk
from editcheck.tables.limits import EXCEL_DIGITS

_SUMMARY = ["what", "name", "count", "description"]
"""The headings of the sheet 'Summary'."""
_ROWS = "Row numbers count the data rows: the first under the header is 1."
"""Said in the summary, because Excel's own row numbers count the header too."""
_UNUSABLE = "blank, unreadable or outside the domain"
"""What makes a cell unusable."""
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})?")
"""A plain number, with an exponent so short that a float holds it."""


def noted_changes(result: Edited, rules: RuleSet, donors: Path | None) -> pd.DataFrame:
    """The changes, each with a note of its old value, its rules, its method, its donor and any doubt."""
    changes = result.changes
    causes = _causes(rules)

    def note(
        old: str,
        broken: str,
        method: Method,
        donor_row: int | None,
        reason: str,
        confidence: float,
        housemate: bool,
    ) -> str:
        lines = [f"Was: {old.strip() or 'blank'}", *(causes.get(name, name) for name in broken.split(";"))]
        if method == Method.REVIEWED:
            lines.append("Typed by the reviewer")
        elif method == Method.CORRECTED:
            lines.append(f"Corrected: {reason or METHOD_MEANINGS[method]}")
        else:
            lines.append(f"Method: {method.label}" + (f" ({reason})" if reason else ""))
        if not pd.isna(donor_row):
            source = f" of {donors.name}" if donors and not housemate else ""
            lines.append(f"Donor: data row {donor_row}{source}")
        if confidence < 1:
            lines.append(f"Confidence: {100 * confidence:.3g}%")
        return "\n".join(filter(None, lines))

    methods = list(Method)
    notes = map(
        note,
        changes["old"].tolist(),
        changes["rules"].tolist(),
        [methods[code] for code in result.ledger.changes["method"].tolist()],
        changes["donor_row"].tolist(),
        changes["reason"].tolist(),
        changes["confidence"].tolist(),
        result.ledger.has_reason(Reason.FROM_HOUSEMATE),
    )
    return changes.assign(note=list(notes))


def impute_sheets(result: Edited, rules: RuleSet, totals: Totals) -> dict[str, pd.DataFrame]:
    changes = result.changes
    counts = {
        "passed": result.passed,
        "imputed": result.imputed,
        "unresolved": result.unresolved,
        **({"of which referred": result.referred} if result.referred else {}),
        "cells changed": result.cells_changed,
        "implausible values": len(result.implausible),
    }
    lines = _totals(result.records, rules, counts)
    for method, count in method_counts(result.ledger).items():
        lines.append(("method", method.label, count, METHOD_MEANINGS[method]))
    for kind, (name, meaning) in CORRECTION_WORDS.items():
        if count := len(corrected_lines(result, kind)):
            lines.append(("corrected cells", name.lower(), count, meaning))
    lines += [("habit", habit.description, habit.records, habit.advice) for habit in result.habits]
    imputed = ~result.ledger.has_method(Method.REVIEWED)
    for reason, (name, meaning) in REQUESTS.items():
        if count := int((imputed & result.ledger.has_reason(reason)).sum()):
            lines.append(("imputed on request", name, count, meaning))
    by_field = changes["field"].value_counts()
    lines += [("changes to field", name, n, rules.fields[name].description) for name, n in by_field.items()]
    numeric = changes["field"].isin([name for name, field in rules.fields.items() if field.is_amount])
    values = {side: pd.array(list(map(_value, changes[side], numeric)), object) for side in ("old", "new")}
    sheets = {"Changes": changes.assign(**values), "Summary": pd.DataFrame(lines, columns=_SUMMARY)}
    if totals.amounts:
        sheets = {"Totals": totals_sheet(totals)} | sheets
    if len(result.implausible):
        sheets = {"Implausible": result.implausible} | sheets
    left = result.unresolved_rows
    if len(left):
        reasons = {reason: reason_text(reason, rules) for reason in left["reason"].unique()}
        sheets["Unresolved"] = _described(left, "reason", reasons)
    return sheets


def check_sheets(result: CheckResult, rules: RuleSet) -> dict[str, pd.DataFrame]:
    about = descriptions(rules) | {Unusable(name).name: _UNUSABLE for name in rules.fields}
    about[TOO_LARGE.name] = TOO_LARGE.description
    broken = Counter({name: count.failed for name, count in result.rules.items()})
    lines = _totals(result.records, rules, {"passed": result.passed, "failed": result.failed})
    lines += [("rule broken", name, n, about[name]) for name, n in broken.most_common()]
    lines += [
        ("unusable cells", name, n, rules.fields[name].description)
        for name, n in result.unusable.items()
        if name in rules.declared_fields
    ]
    lines += [("warning", name, count, about[name]) for name, count in result.warnings.items()]
    sheets = {
        "Failures": _described(result.failures, "rule", about),
        "Summary": pd.DataFrame(lines, columns=_SUMMARY),
    }
    return sheets | ({"Warnings": _described(result.flagged, "rule", about)} if len(result.flagged) else {})


def offending_cells(
    result: CheckResult, rules: RuleSet, households: Mapping[int, Sequence[int]]
) -> pd.DataFrame:
    """Row, field and note for each cell that a broken rule reads. `households` has each row's housemates."""
    causes = _causes(rules)
    by_name = faults_by_name(rules)
    marks = []
    earlier = rules.fields.keys() - rules.declared_fields.keys()
    for name, rows in result.failures.groupby("rule", sort=False)["row"]:
        read = _read(by_name[name], rules)
        marks += [
            (marked, field, causes[name])
            for row in rows.tolist()
            for field, everyone in read.items()
            if field not in earlier  # the data have no such column
            for marked in (households[row] if everyone else [row])
        ]
    return pd.DataFrame(list(dict.fromkeys(marks)), columns=["row", "field", "note"])


def _read(fault: Fault, rules: RuleSet) -> dict[str, bool]:
    """The fields that a fault involves, and for each whether on other rows too than the one listed."""
    if isinstance(fault, Unusable):
        return {fault.field: rules.fields[fault.field].per_group}
    read: dict[str, bool] = {}
    listed = fault.members[0] if fault.members else None
    for ref in walk(fault.condition):
        if isinstance(ref, Ref):
            read[ref.field] = read.get(ref.field) or ref.member != listed or rules.fields[ref.field].per_group
        elif isinstance(ref, Statistic):
            for name in (*ref.by, *(reads(ref.term) if ref.term else ())):
                read.setdefault(name, False)
    return read


def _causes(rules: RuleSet) -> dict[str, str]:
    """For each name in a listing's column of rules, the line that explains it in a cell's note."""
    about = descriptions(rules)
    fixes = {fix.name for fix in rules.fixes}
    causes = {name: f"{'Fix' if name in fixes else 'Rule'} {name}: {text}" for name, text in about.items()}
    for name, field in rules.fields.items():
        varying = ", or not the same on all the household's rows" if field.per_group else ""
        causes[Unusable(name).name] = f"Unusable {name}: {_UNUSABLE}{varying}"
    return causes


def _totals(records: int, rules: RuleSet, counts: Mapping[str, int]) -> list[tuple[str, str, int, str]]:
    first = ("total", "households" if rules.group else "records", records, _ROWS)
    return [first, *(("total", name, count, "") for name, count in counts.items())]


def _described(listing: pd.DataFrame, key: str, about: Mapping[str, str]) -> pd.DataFrame:
    return pd.concat([listing, listing[key].map(about).rename("description")], axis=1)


def _value(text: str, numeric: bool) -> str | float:
    """Turn an amount such as "12.50" into a number, unless Excel would drop digits of it."""
    if numeric and _NUMBER.fullmatch(text.strip()):
        number = float(text)
        if Decimal(f"{number:.{EXCEL_DIGITS}g}") == Decimal(text):
            return number
    return text
