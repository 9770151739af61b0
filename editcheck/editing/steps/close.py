"""The last step: the ledger of a batch becomes tables, with a line for each record and each changed cell."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from editcheck.editing.cases import Cases, cost_of, rows_of
from editcheck.editing.ledger import (
    CHANGES,
    RECORDS,
    UNDONE,
    WIDENED,
    CellStatus,
    Change,
    ClosedLedger,
    Ledger,
    Method,
    Reason,
    RecordStatus,
    by_row,
    table_of,
)
from editcheck.editing.records.batches import Unusable, fields_involved
from editcheck.editing.steps.confidence import referred_records
from editcheck.fields.cells import cell_texts, read_column


class _Lines(NamedTuple):
    """The cells whose values change. The arrays are by line."""

    record: np.ndarray
    place: np.ndarray  # among the compiled fields
    position: np.ndarray  # of the row, in the frame
    field: np.ndarray  # the declared field's name
    old: np.ndarray  # the text as it came
    new: np.ndarray


def close_ledger(cases: Cases, ledger: Ledger, listed: np.ndarray, *, with_cells: bool) -> ClosedLedger:
    """The tables for the `listed` records. Unless `with_cells`, those of the changed cells stay empty."""
    referred = referred_records(ledger, cases.setting.options.refer_below)
    closed = replace(ClosedLedger.empty(), records=_record_table(cases, ledger, referred)[listed])
    if not with_cells:
        return closed
    lines = _changed_cells(cases, ledger)
    if referred.any():
        closed = replace(
            closed, referred=_change_table(cases, ledger, rows_of(lines, referred[lines.record]))
        )
        lines = rows_of(lines, ~referred[lines.record])
    changes = _change_table(cases, ledger, lines)
    undone = _undone_table(cases, ledger, lines)
    return replace(closed, changes=changes, undone=undone, widened=_widened_table(cases, changes))


def too_large(first_rows: np.ndarray) -> ClosedLedger:
    """The ledger of households for whose size the rules cannot be written out."""
    count = len(first_rows)
    records = table_of(
        RECORDS,
        row=first_rows,
        status=[RecordStatus.TOO_LARGE.value] * count,
        cost=[np.nan] * count,
        fields=[""] * count,
        corrected=[""] * count,
    )
    return replace(ClosedLedger.empty(), records=records)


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


def _record_table(cases: Cases, ledger: Ledger, referred: np.ndarray) -> pd.DataFrame:
    resolved = ledger.resolved & ~referred
    records = np.arange(len(cases))
    located = ledger.located & resolved[:, None]
    corrected = (ledger.corrected_by == Method.CORRECTED) & resolved[:, None]
    return table_of(
        RECORDS,
        row=ledger.first_row,
        status=list(map(str, np.where(referred, RecordStatus.REFERRED, ledger.record_status))),
        cost=np.where(resolved, cost_of(located, cases.costs) / cases.setting.unit, np.nan),
        fields=[";".join(names) for names in field_names(cases, records, located)],
        corrected=[";".join(names) for names in field_names(cases, records, corrected)],
    )


def _changed_cells(cases: Cases, ledger: Ledger) -> _Lines:
    """Field by field, the cells whose new text means something else than the old."""
    texts = ledger.new_texts()
    written = pd.notna(texts)
    no_numbers = np.zeros(0, np.intp)
    no_texts = np.zeros(0, object)
    found = [_Lines(no_numbers, no_numbers, no_numbers, no_texts, no_texts, no_texts)]
    for name, (field, member) in cases.batch.wide.fields.items():
        place = cases.setting.place_of[name]
        records = np.flatnonzero(written[:, place])
        if not len(records):
            continue
        # A field of the whole household stands on each of its rows.
        members = cases.batch.members[records]
        by_record = members[:, member] if member else members
        records = np.repeat(records, by_record.shape[1])
        positions = by_record.ravel()
        before = cases.cells[field].take(positions)
        after = read_column(before.field, pd.Series(texts[records, place], dtype="string"))
        differ = before.differs_from(after)
        records = records[differ]
        positions = positions[differ]
        places = np.full(len(records), place)
        names = np.full(len(records), field, object)
        old = cell_texts(cases.frame[field].iloc[positions])
        found.append(_Lines(records, places, positions, names, old, texts[records, place]))
    return _Lines(*map(np.concatenate, zip(*found, strict=True)))


def _change_table(cases: Cases, ledger: Ledger, lines: _Lines) -> pd.DataFrame:
    cells = lines.record, lines.place
    method = ledger.method[cells]
    donor_row = ledger.donor_row[cells]
    imputed = ledger.status[cells] == CellStatus.IMPUTED
    no_donor = (donor_row == 0) | ~imputed | np.isin(method, (Method.DEDUCED, Method.DERIVED))
    return table_of(
        CHANGES,
        row=cases.frame.index.to_numpy()[lines.position] + 1,
        field=lines.field,
        old=lines.old,
        new=lines.new,
        method=method,
        donor_row=pd.arrays.IntegerArray(donor_row, no_donor),
        rules=_causes(cases, ledger, lines, imputed),
        reason=ledger.reason[cells],
        ties=ledger.ties[lines.record],
        confidence=ledger.confidence[cells],
    )


def _undone_table(cases: Cases, ledger: Ledger, lines: _Lines) -> pd.DataFrame:
    tables = [table_of(UNDONE)]
    for change in ledger.changes:
        if change.undone:
            touched, entries = _lines_of(change, cases, lines)
            table = table_of(
                UNDONE,
                row=cases.frame.index.to_numpy()[lines.position[touched]] + 1,
                field=lines.field[touched],
                reason=np.full(len(touched), change.reason),
                probability=change.undone.probability[entries],
                factor=change.undone.factor[entries],
                partner=change.undone.partner[entries],
                habit=change.undone.habit[entries],
            )
            tables.append(table)
    return by_row(tables)


def _widened_table(cases: Cases, changes: pd.DataFrame) -> pd.DataFrame:
    """The recipients whose class was widened, which is named as in "region = north, size = 2"."""
    by = cases.setting.options.by
    rows = changes["row"][changes["reason"].to_numpy() & Reason.WIDENED_CLASS > 0].unique()
    if not (by and len(rows)):
        return table_of(WIDENED)
    columns = [
        [f"{name} = {text or 'blank'}" for text in cell_texts(cases.frame[name].loc[rows - 1])] for name in by
    ]
    classes = [", ".join(labels) for labels in zip(*columns, strict=True)]
    return table_of(WIDENED, **{"row": rows, "class": classes})


def _lines_of(change: Change, cases: Cases, lines: _Lines) -> tuple[np.ndarray, np.ndarray]:
    """The lines whose cells a change touched, and for each its position in the change's arrays."""
    in_field = np.flatnonzero(lines.place == cases.setting.place_of[change.field])
    entries = pd.Index(change.records).get_indexer(lines.record[in_field])
    return in_field[entries >= 0], entries[entries >= 0]


def _causes(cases: Cases, ledger: Ledger, lines: _Lines, imputed: np.ndarray) -> list[str]:
    """By line: the rules behind its fixes and corrections and, if it is imputed, the faults that involve it.

    A cell can be imputed although no broken rule reads it. Then all of the record's faults are named.
    """
    earlier: dict[int, list[str]] = {}
    for change in ledger.changes:
        touched, entries = _lines_of(change, cases, lines)
        for line, names in zip(touched.tolist(), change.rules[entries], strict=True):
            earlier.setdefault(line, []).extend(filter(None, names.split(";")))
    faults = _faults_by_record(cases)
    fields = [field.name for field in cases.setting.compiled.fields]
    causes = []
    cells = zip(lines.record.tolist(), lines.place.tolist(), imputed.tolist(), strict=True)
    for line, (record, place, is_imputed) in enumerate(cells):
        names = earlier.get(line, [])
        if is_imputed:
            involving = [name for name, involved in faults[record] if fields[place] in involved]
            names = names + (involving or [name for name, _ in faults[record]])
        causes.append(";".join(dict.fromkeys(names)))
    return causes


def _faults_by_record(cases: Cases) -> list[list[tuple[str, frozenset[str]]]]:
    """For each record: the name of each of its faults as the user knows it, and the fields involved."""
    wide = cases.batch.wide
    faults: list[list[tuple[str, frozenset[str]]]] = [[] for _ in range(len(cases))]
    for fault, failing in cases.batch.faults():
        if isinstance(fault, Unusable):
            name = Unusable(wide.fields[fault.field].name).name
        else:
            name = wide.statements[fault.name].name
        entry = name, frozenset(fields_involved(fault))
        for record in failing.tolist():
            faults[record].append(entry)
    return faults
