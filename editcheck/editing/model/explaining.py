"""One record in full: what it breaks, the sets of fields that compete, and what is chosen."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from editcheck.editing.cases import Cases, cost_of
from editcheck.editing.ledger import UNCOUNTED, Ledger, Reason
from editcheck.editing.model.change_log import (
    CHANGES,
    REASON_CODE,
    change_lines,
    field_names,
    listing,
)
from editcheck.editing.model.model import Editor
from editcheck.editing.records.batches import Batch, Unusable
from editcheck.editing.records.evaluator import FALSE
from editcheck.editing.records.figures import evaluator_with_figures
from editcheck.editing.steps.correct.changes import Change
from editcheck.editing.steps.sequence import run_steps
from editcheck.fields.cells import cell_texts, read_columns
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
    changes: pd.DataFrame
    corrections: Sequence[Undone] = ()  # made before the sets were sought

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


def explain_record(editor: Editor, frame: pd.DataFrame) -> Explanation:
    """Edit the one record in `frame` exactly as `impute` does, and keep the details."""
    cells = read_columns(editor.rules.fields, frame)
    rows = sorted(frame.index + 1)
    (members,) = editor.batches(frame, cells)
    cases, made = editor.cases(frame, cells, members, 1)
    as_came = evaluator_with_figures(Batch.of(cases.batch.wide, cells, members), frame)
    raw = _View(cases, frame, {})
    warns = (*cases.batch.wide.rules.asserts, *cases.batch.wide.rules.warns)  # neither causes a change
    warnings = [raw.finding(warn) for warn in warns if as_came.truth_values(warn.requirement)[0] == FALSE]
    if not len(editor.needing_work(frame)) or not (made or frame.index[0] in editor.draws.index):
        return Explanation(rows, PASSED, {}, [], warnings, 0, [], listing(CHANGES).drop(columns=REASON_CODE))
    uncorrected, fixes = replace(editor, corrector=None).cases(frame, cells, members, 1)
    view = _View(cases, frame, {change.field: str(change.texts[0]) for change in fixes})
    faults = [fault for fault, _ in uncorrected.batch.faults()]
    ledger = run_steps(cases, made, editor.imputer, ALTERNATIVES)
    return Explanation(
        rows,
        str(ledger.record_status[0]),
        {view.label(fault.field): view.value(fault.field) for fault in faults if isinstance(fault, Unusable)},
        [view.finding(fault) for fault in faults if isinstance(fault, Rule)],
        warnings,
        None if ledger.ties[0] == UNCOUNTED else int(ledger.ties[0]),
        _alternatives(cases, ledger) if ledger.resolved[0] else [],
        change_lines(cases, ledger, made, frame).drop(columns=REASON_CODE).sort_values("row", kind="stable"),
        _corrections(made, view) if ledger.resolved[0] else [],
    )


def _corrections(made: Sequence[Change], view: "_View") -> list[Undone]:
    found: dict[tuple[str, float], list[str]] = {}
    for change in made:
        if change.notes is not None and change.chances is not None:
            error = "two values were swapped" if change.reason == Reason.SWAP else change.notes[0]
            found.setdefault((error, float(change.chances[0])), []).append(view.label(change.field))
    return [Undone(error, sorted(fields), round(chance, 4)) for (error, chance), fields in found.items()]


def _alternatives(cases: Cases, ledger: Ledger) -> list[Alternative]:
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
    frame: pd.DataFrame
    fixed: dict[str, str]

    def label(self, name: str) -> str:
        field, member = self.cases.batch.wide.fields[name]
        return f"{field}[{self.cases.rows[0, member[0]] + 1}]" if member else field

    def value(self, name: str) -> str:
        field, member = self.cases.batch.wide.fields[name]
        positions = self.cases.batch.members[0, list(member) or slice(None)]
        texts = [self.fixed[name]] if name in self.fixed else cell_texts(self.frame[field].iloc[positions])
        return " / ".join(dict.fromkeys(text.strip() or "blank" for text in texts))

    def finding(self, rule: Rule) -> Finding:
        def cell(ref: Ref) -> str:
            field, member = self.cases.batch.wide.fields[ref.field]
            where = f"row {self.cases.rows[0, member[0]] + 1}: " if member else ""
            return f"{field} [{where}{self.value(ref.field)}]"

        name = self.cases.batch.wide.statements[rule.name].name
        filled = condition_text(rule.condition, self.cases.batch.wide.rules, cell=cell)
        return Finding(name, rule.kind, str(rule.source), rule.source.text, filled, rule.description)
