"""The ledger written out as listings: one line for each record, and one for each changed cell."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from editcheck.editing.cases import Cases, cost_of
from editcheck.editing.ledger import CORRECTIONS, CellStatus, Ledger, Method, Reason
from editcheck.editing.records.batches import Unusable, fields_involved
from editcheck.editing.steps.correct.changes import Change
from editcheck.fields.cells import Column, cell_texts, read_column

REASON_CODE = "reason code"
"""A column that holds each line's `Reason` flags for the reports. It is dropped before the log is written."""

ERRORS = {"row": "int64", "status": "string", "cost": "float64", "fields": "string", "corrected": "string"}
CHANGES = {
    "row": "int64",
    "field": "string",
    "old": "string",
    "new": "string",
    "method": "string",
    "donor_row": "Int64",
    "rules": "string",
    "reason": "string",
    REASON_CODE: "int64",
}

_PHRASES = {
    Reason.OUTLYING: "IMPLAUSIBLE: far beyond any donor's value",
    Reason.MISFIT: "IMPLAUSIBLE: far from what the record's other values suggest",
    Reason.NEVER_REPORTED: "IMPLAUSIBLE: no record reports such a value",
    Reason.NOTHING_TO_LEARN: "IMPLAUSIBLE: there was no value to learn from",
    Reason.FLAGGED: "flagged as an outlier to impute",
    Reason.DECIDED: "the reviewer's decision",
    Reason.FOLLOWS_A_PART: "a total of a flagged or reviewed part",
    Reason.UNUSABLE: "unusable cell",
    Reason.LISTED: "listed for change",
    Reason.ONLY_SET: "only least-cost set",
    Reason.ONE_OF_MANY_SETS: "a least-cost set",
    Reason.MOST_PLAUSIBLE_SET: "most plausible of {ties} least-cost sets",
    Reason.DRAWN_SET: "drawn by the seed among {ties} least-cost sets",
    Reason.UNPROVED_SET: "not proved least cost",
    Reason.SKIPPED_FOLLOW_UP: "blank follow-up of an unanswered question",
    Reason.FACTOR_SLIP: "looks like a typing slip (a factor of 10, 100 or 1000)",
    Reason.DIGIT_SLIP: "looks like a typing slip (one digit)",
    Reason.TRANSPOSITION_SLIP: "looks like a typing slip (swapped digits)",
    Reason.SIGN_SLIP: "looks like a typing slip (the sign)",
    Reason.MISSPELLING: "looks like a typing slip (a misspelling)",
    Reason.DAY_MONTH_SLIP: "looks like a typing slip (day and month swapped)",
    Reason.CENTURY_SLIP: "looks like a typing slip (the wrong century)",
    Reason.SHIFTED: "the donor's date, shifted to suit this record",
    Reason.PRORATED: "prorated to fit a balance",
    Reason.SCALED: "the donor's value, scaled to this record",
    Reason.FOLLOWS: "follows from the other imputed values",
    Reason.NO_DONOR_FITTED: "no donor fitted",
    Reason.FROM_HOUSEMATE: "as most rows of the household have it",
    Reason.BLANKS_AS_ANSWERS: "follows from blanks that were taken as not applicable",
    Reason.WIDENED_CLASS: "the class had too few donors, and was widened",
}


def listing(columns: dict[str, str], **values: object) -> pd.DataFrame:
    """A table with these columns and types. It is empty if no values are given."""
    return pd.DataFrame({name: pd.array(values.get(name, []), dtype=kind) for name, kind in columns.items()})  # type: ignore[call-overload]


def field_names(cases: Cases, records: np.ndarray, sets: np.ndarray) -> list[list[str]]:
    """Name the fields of each record's set, in declared order. `age[17]` is the age in row 17."""
    compiled = cases.setting.compiled
    declared = {name: i for i, name in enumerate(compiled.wide.rules.fields)}
    order = np.argsort([declared[field.name] for field in compiled.fields])
    origins = [compiled.wide.fields[compiled.fields[i].name] for i in order]
    found: list[list[tuple[int, str]]] = [[] for _ in records]
    for line, i in np.argwhere(sets[:, order]).tolist():
        name, member = origins[i]
        row = int(cases.rows[records[line], member[0]]) + 1 if member else 0
        found[line].append((row, f"{name}[{row}]" if member else name))
    return [[name for _, name in sorted(cells, key=lambda cell: cell[0])] for cells in found]


def error_lines(cases: Cases, ledger: Ledger) -> pd.DataFrame:
    """A line for each record, with its status, its located fields and its corrected ones."""
    located = ledger.located & ledger.resolved[:, None]
    cost = np.where(ledger.resolved, cost_of(located, cases.costs) / cases.setting.unit, np.nan)
    corrected = (ledger.corrected_by == Method.CORRECTED) & ledger.resolved[:, None]
    fields, undone = (
        [";".join(names) for names in field_names(cases, np.arange(len(cases)), own)]
        for own in (located, corrected)
    )
    statuses = list(map(str, ledger.record_status))
    return listing(ERRORS, row=ledger.first_row, status=statuses, cost=cost, fields=fields, corrected=undone)


def change_lines(
    cases: Cases, ledger: Ledger, changes: Sequence[Change], frame: pd.DataFrame
) -> pd.DataFrame:
    """A line for each cell whose value changes, field by field. `frame` holds the rows as they came."""
    compiled = cases.setting.compiled
    texts = ledger.new_texts()
    places = {field.name: i for i, field in enumerate(compiled.fields)}
    written = pd.notna(texts)
    found = [(np.zeros(0, np.intp),) * 3 + (np.zeros(0, object),) * 2]
    for name, (field, member) in compiled.wide.fields.items():
        if len(records := np.flatnonzero(written[:, places[name]])):
            # A field of the whole household stands on each of its rows.
            positions = cases.batch.members[records][:, member] if member else cases.batch.members[records]
            records = np.repeat(records, positions.shape[1])
            positions = positions.ravel()
            differ = _differ(cases.cells[field].take(positions), texts[records, places[name]])
            records = records[differ]
            positions = positions[differ]
            old = cell_texts(frame[field].iloc[positions])
            found.append(
                (records, np.full(len(old), places[name]), positions, np.full(len(old), field, object), old)
            )
    record, place, position, names, old = map(np.concatenate, zip(*found, strict=True))
    method, donor, reason = (
        column[record, place] for column in (ledger.method, ledger.donor_row, ledger.reason)
    )
    imputed = ledger.status[record, place] == CellStatus.IMPUTED
    named, notes = _earlier_changes(cases, record, place, changes)
    reasons = _reason_texts(reason & ~CORRECTIONS, ledger.ties[record])
    for line, own in notes.items():
        if not imputed[line]:
            reasons[line] = "; ".join(filter(None, [reasons[line], *own]))
    return listing(
        CHANGES,
        row=frame.index.to_numpy()[position] + 1,
        field=names,
        old=old,
        new=texts[record, place],
        method=np.array([one.label for one in Method], object)[method],
        donor_row=pd.arrays.IntegerArray(
            donor, (donor == 0) | ~imputed | np.isin(method, (Method.DEDUCED, Method.DERIVED))
        ),
        rules=_causes(cases, record, place, imputed, named),
        reason=reasons,
        **{REASON_CODE: reason},
    )


def _differ(old: Column, texts: np.ndarray) -> np.ndarray:
    return old.differs_from(read_column(old.field, pd.Series(texts, dtype="string")))


def _earlier_changes(
    cases: Cases, records: np.ndarray, places: np.ndarray, changes: Sequence[Change]
) -> tuple[dict[int, list[str]], dict[int, list[str]]]:
    """By line of the log: the rules behind its fixes and corrections, and the corrections in words."""
    named: dict[int, list[str]] = {}
    notes: dict[int, list[str]] = {}
    fields = {field.name: i for i, field in enumerate(cases.setting.compiled.fields)}
    for change in changes:
        lines = np.flatnonzero(places == fields[change.field])
        at = pd.Index(change.records).get_indexer(records[lines])
        for line, i in zip(lines[at >= 0].tolist(), at[at >= 0].tolist(), strict=True):
            named.setdefault(line, []).extend(filter(None, change.rules[i].split(";")))
            if change.notes is not None:
                notes.setdefault(line, []).append(change.notes[i])
    return named, notes


def _causes(
    cases: Cases, records: np.ndarray, places: np.ndarray, imputed: np.ndarray, named: dict[int, list[str]]
) -> list[str]:
    """To the rules `named` for each line add, if its cell was imputed, the record's faults that involve it.

    A cell can be imputed although no broken rule reads it. Then all of the record's faults are named.
    """
    wide = cases.batch.wide
    faults: list[list[tuple[str, frozenset[str]]]] = [[] for _ in range(len(cases))]
    for fault, failing in cases.batch.faults():
        if isinstance(fault, Unusable):
            name = Unusable(wide.fields[fault.field].name).name
        else:
            name = wide.statements[fault.name].name
        involving = name, frozenset(fields_involved(fault))
        for record in failing.tolist():
            faults[record].append(involving)
    fields = [field.name for field in cases.setting.compiled.fields]
    lines: list[str] = []
    for record, place, was_imputed in zip(records.tolist(), places.tolist(), imputed.tolist(), strict=True):
        causes = named.get(len(lines), [])
        if was_imputed:
            own = [name for name, involved in faults[record] if fields[place] in involved]
            causes = causes + (own or [name for name, _ in faults[record]])
        lines.append(";".join(dict.fromkeys(causes)))
    return lines


def _reason_texts(reasons: np.ndarray, ties: np.ndarray) -> np.ndarray:
    """Word each line's reason flags. Lines share few combinations, so each is worded once."""
    if not len(reasons):  # pandas 2 cannot factorize an empty MultiIndex
        return np.empty(0, object)
    kinds, distinct = pd.MultiIndex.from_arrays([reasons, ties]).factorize()
    texts = [
        "; ".join(_PHRASES[flag].format(ties=count) for flag in Reason(int(flags)))
        for flags, count in distinct
    ]
    return np.array(texts, object)[kinds]
