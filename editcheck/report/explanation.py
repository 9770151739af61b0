"""One record's explanation as text."""

from collections.abc import Sequence

import pandas as pd

from editcheck.base.words import counted
from editcheck.editing.ledger import RESOLVED, Method, RecordStatus
from editcheck.editing.model.explaining import PASSED, Explanation, Finding
from editcheck.report.editing import REASONS, aligned


def explanation_text(found: Explanation, record_id: str | None) -> str:
    rows = (
        f"Row {found.rows[0]}"
        if len(found.rows) == 1
        else f"The household in rows {', '.join(map(str, found.rows))}"
    )
    name = rows + ("" if record_id is None else f" ({record_id})")
    outcome = "passes once its fixes are applied" if len(found.changes) else "passes"
    if found.unusable or found.broken:
        outcome = "fails"
    elif found.corrections or (found.changes["method"] != Method.FIX.label).any():
        outcome = "breaks no rule, but is changed"
    lines = [f"{name} {outcome}."]
    if found.unusable:
        lines += ["\nUnusable cells:", *aligned(list(found.unusable.items()))]
    lines += _findings("Broken rules", found.broken) + _findings("Warnings", found.warnings)
    if found.corrections:
        undone = [(f"{own.probability:.1%}", own.error, ", ".join(own.fields)) for own in found.corrections]
        lines += ["\nCorrected before errors are located, with the probability:", *aligned(undone, right=[0])]
    if found.status not in (PASSED, *RESOLVED):
        lines.append(f"\nIt is left as it came ({found.status}): {REASONS[found.status]}.")
    if found.alternatives and found.alternatives[0].fields:
        lines += _alternatives(found)
    if len(found.changes):
        lines += [
            "\nChanges:",
            *aligned([_change(line, len(found.rows) > 1) for _, line in found.changes.iterrows()]),
        ]
    return "\n".join(lines)


def _findings(title: str, findings: Sequence[Finding]) -> list[str]:
    lines = [f"\n{title}:"] if findings else []
    for finding in findings:
        lines.append(
            f"  {finding.rule} ({finding.source}){f': {finding.description}' if finding.description else ''}"
        )
        lines.append(f"    {' '.join(finding.text.split())}")
        demand = "should not be" if finding.kind in ("edit", "warn") else "should hold"
        lines.append(f"    {demand}: {finding.with_values}")
    return lines


def _alternatives(found: Explanation) -> list[str]:
    cost = f"{found.alternatives[0].cost:.10g}"
    if found.status == RecordStatus.FEASIBLE:
        title = f"A set that repairs it at cost {cost}, not proved least"
    elif found.ties is None:
        title = f"Some of the sets of fields that repair it at the least cost, {cost}"
    else:
        title = f"{counted(found.ties, 'set')} of fields can repair it at the least cost, {cost}"
        title += (
            f"; the {len(found.alternatives)} most plausible" if found.ties > len(found.alternatives) else ""
        )
    rows = [
        (f"{alternative.probability:.1%}", ", ".join(alternative.fields), "" if i else "<- chosen")
        for i, alternative in enumerate(found.alternatives)
    ]
    return [f"\n{title}:", *aligned(rows, right=[0])]


def _change(line: pd.Series, household: bool) -> tuple[str, ...]:
    field = f"row {line['row']}, {line['field']}" if household else line["field"]
    how = line["method"] + ("" if pd.isna(line["donor_row"]) else f", row {line['donor_row']}")
    return (
        field,
        f"{line['old'] or 'blank'} -> {line['new'] or 'blank'}",
        f"({how})",
        line["reason"] or line["rules"],
    )
