"""One record in full: what it breaks, the sets of fields that compete, and what is chosen."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from editcheck.base.words import counted
from editcheck.editing.cases import Cases, cost_of
from editcheck.editing.ledger import RESOLVED, UNCOUNTED, ClosedLedger, Ledger, Method, RecordStatus
from editcheck.editing.model.editor import Workload
from editcheck.editing.model.model import Model
from editcheck.editing.records.batches import Batch, Unusable
from editcheck.editing.records.directions import Directions
from editcheck.editing.records.evaluator import FALSE
from editcheck.editing.records.whole_file import evaluator_with_figures
from editcheck.editing.steps.close import close_ledger, field_names
from editcheck.editing.steps.fix import apply_fixes
from editcheck.fields.cells import cell_texts
from editcheck.report.change_log import change_log, correction_text
from editcheck.report.editing import REASONS, aligned
from editcheck.rules import condition_text
from editcheck.rules.model import Ref, Rule

PASSED = "passed"
"""The status of a record that needs no change."""
ALTERNATIVES = 8
"""The most least-cost sets that are shown."""


class Finding(NamedTuple):
    """A broken rule or a warning."""

    rule: str
    kind: str
    source: str
    text: str
    with_values: str  # the condition, each field followed by its value in square brackets
    description: str


class Alternative(NamedTuple):
    """One of the least-cost sets of fields."""

    fields: list[str]
    cost: float
    probability: float  # among the alternatives listed


class Undone(NamedTuple):
    """A systematic error that a correction undid."""

    error: str  # in words
    fields: list[str]
    probability: float  # against the other explanations of the record


@dataclass(frozen=True, eq=False)
class Explanation:
    """What `editcheck explain` shows."""

    rows: Sequence[int]  # the record's; several for a household
    status: str  # "passed", or as in `locate`
    unusable: dict[str, str]  # each such cell as it came
    broken: Sequence[Finding]  # once the fixes are applied
    warnings: Sequence[Finding]
    ties: int | None  # how many least-cost sets there are; None if too many to count
    alternatives: Sequence[Alternative]  # the chosen one first
    changes: pd.DataFrame  # of a referred record, those that would have been made
    corrections: Sequence[Undone] = ()  # made before the sets were sought
    only_fixes: bool = True  # no change came from anything but a fix

    def to_dict(self) -> dict[str, Any]:
        """What `editcheck explain --json` prints."""
        return {
            "rows": list(self.rows),
            "status": self.status,
            "unusable": self.unusable,
            "broken": [finding._asdict() for finding in self.broken],
            "warnings": [finding._asdict() for finding in self.warnings],
            "corrections": [undone._asdict() for undone in self.corrections],
            "least_cost_sets": self.ties,
            "sets": [alternative._asdict() for alternative in self.alternatives],
            "changes": self.changes.astype(object).where(self.changes.notna(), None).to_dict("records"),
        }


def explain_record(
    model: Model, record: pd.DataFrame, directions: Directions, draws: pd.Series | None = None
) -> Explanation:
    """Edit one record exactly as `Model.apply` does, and keep the details."""
    editor = model.editor
    assert editor is not None
    rows = sorted(record.index + 1)
    needed = model.workload(record, directions, draws, jobs=1)
    work = Workload.of(record, model.rules, directions, needed.draws, jobs=1)
    (members,) = editor.batches(work)
    cases, ledger = editor.fix_and_correct(work, members, ALTERNATIVES)
    wide = cases.batch.wide
    as_came = Batch.of(wide, cases.cells, members)
    evaluator = evaluator_with_figures(as_came, record)
    warnings = [
        _View(cases, {}).finding(warn)
        for warn in (*wide.rules.asserts, *wide.rules.warns)  # neither causes a change
        if evaluator.truth_values(warn.requirement)[0] == FALSE
    ]
    pending = record.index[0] in work.draws.index
    if not (pending or (len(needed.frame) and ledger.changes)):
        return Explanation(rows, PASSED, {}, [], warnings, 0, [], change_log(ClosedLedger.empty()))
    fixed, fixes = apply_fixes(as_came, record, directions)
    view = _View(cases, {change.field: str(change.texts[0]) for change in fixes})
    faults = [fault for fault, _ in fixed.faults()]
    editor.repair(cases, ledger)
    closed = close_ledger(cases, ledger, np.ones(1, bool), with_cells=True)
    status = str(closed.records["status"].iloc[0])
    shown = replace(closed, changes=closed.referred) if status == RecordStatus.REFERRED else closed
    return Explanation(
        rows,
        status,
        {view.label(fault.field): view.value(fault.field) for fault in faults if isinstance(fault, Unusable)},
        [view.finding(fault) for fault in faults if isinstance(fault, Rule)],
        warnings,
        None if ledger.ties[0] == UNCOUNTED else int(ledger.ties[0]),
        _least_cost_sets(cases, ledger) if ledger.resolved[0] else [],
        change_log(ClosedLedger.joined([shown])),
        _corrections(ledger, view) if ledger.resolved[0] else [],
        only_fixes=bool(shown.has_method(Method.FIX).all()),
    )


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
    elif found.corrections or not found.only_fixes:
        outcome = "breaks no rule, but is changed"
    lines = [f"{name} {outcome}."]
    if found.unusable:
        lines += ["\nUnusable cells:", *aligned(list(found.unusable.items()))]
    lines += _findings("Broken rules", found.broken) + _findings("Warnings", found.warnings)
    if found.corrections:
        corrections = [
            (f"{undone.probability:.1%}", undone.error, ", ".join(undone.fields))
            for undone in found.corrections
        ]
        lines += [
            "\nCorrected before errors are located, with the probability:",
            *aligned(corrections, right=[0]),
        ]
    if found.status not in (PASSED, *RESOLVED):
        lines.append(f"\nIt is left as it came ({found.status}): {REASONS[found.status]}.")
    if found.alternatives and found.alternatives[0].fields:
        lines += _alternatives(found)
    if len(found.changes):
        lines += [
            "\nChanges that are not made:" if found.status == RecordStatus.REFERRED else "\nChanges:",
            *aligned([_change(line, len(found.rows) > 1) for _, line in found.changes.iterrows()]),
        ]
    return "\n".join(lines)


def _findings(title: str, findings: Sequence[Finding]) -> list[str]:
    lines = [f"\n{title}:"] if findings else []
    for finding in findings:
        description = f": {finding.description}" if finding.description else ""
        lines.append(f"  {finding.rule} ({finding.source}){description}")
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
        if found.ties > len(found.alternatives):
            title += f"; the {len(found.alternatives)} most plausible"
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
        # Beside a blank that is filled, "100%" would read as a promise about the new value.
        f"confidence {line['confidence']:.1%}" if line["confidence"] < 1 else "",
        line["reason"] or line["rules"],
    )


def _corrections(ledger: Ledger, view: "_View") -> list[Undone]:
    """The fields that one correction changed are named together."""
    found: dict[tuple[str, float], list[str]] = {}
    for change in ledger.changes:
        if undone := change.undone:
            error = correction_text(change.reason, float(undone.factor[0]), None, undone.habit[0], field=None)
            found.setdefault((error, float(undone.probability[0])), []).append(view.label(change.field))
    return [Undone(error, sorted(fields), round(chance, 4)) for (error, chance), fields in found.items()]


def _least_cost_sets(cases: Cases, ledger: Ledger) -> list[Alternative]:
    log_odds = ledger.log_odds[0]
    found = np.isfinite(log_odds)
    sets = ledger.alternatives[0, found]
    weights = np.exp(log_odds[found] - log_odds[0])
    names = field_names(cases, np.zeros(len(sets), np.intp), sets)
    costs = cost_of(sets, cases.costs[0]) / cases.setting.unit
    return list(map(Alternative, names, costs.tolist(), np.round(weights / weights.sum(), 4).tolist()))


@dataclass(frozen=True)
class _View:
    """Shows the record's cells as text. `fixed` has the texts that fixes gave them."""

    cases: Cases
    fixed: dict[str, str]

    def label(self, name: str) -> str:
        field, member = self.cases.batch.wide.fields[name]
        return f"{field}[{self.cases.rows[0, member[0]] + 1}]" if member else field

    def value(self, name: str) -> str:
        field, member = self.cases.batch.wide.fields[name]
        positions = self.cases.batch.members[0, list(member) or slice(None)]
        texts = (
            [self.fixed[name]] if name in self.fixed else cell_texts(self.cases.frame[field].iloc[positions])
        )
        return " / ".join(dict.fromkeys(text.strip() or "blank" for text in texts))

    def finding(self, rule: Rule) -> Finding:
        def cell(ref: Ref) -> str:
            field, member = self.cases.batch.wide.fields[ref.field]
            where = f"row {self.cases.rows[0, member[0]] + 1}: " if member else ""
            return f"{field} [{where}{self.value(ref.field)}]"

        name = self.cases.batch.wide.statements[rule.name].name
        filled = condition_text(rule.condition, self.cases.batch.wide.rules, cell=cell)
        return Finding(name, rule.kind, str(rule.source), rule.source.text, filled, rule.description)
