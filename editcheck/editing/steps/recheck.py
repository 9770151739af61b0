"""The re-check: every record must pass as it will be written, by the evaluator of `check`."""

from fractions import Fraction

import numpy as np

from editcheck.editing.cases import Cases
from editcheck.editing.compiled.exact import ExactRecord
from editcheck.editing.ledger import HOW_IMPUTED, CellStatus, Ledger, RecordStatus
from editcheck.editing.proposers.imputer import Imputer
from editcheck.editing.records.batches import Batch
from editcheck.editing.records.directions import SETTLED
from editcheck.editing.steps.impute.step import impute_exactly, impute_first_round
from editcheck.editing.steps.locate.step import enter_located, locate_exactly, mark_cells


def recheck(cases: Cases, ledger: Ledger, imputer: Imputer | None) -> None:
    """Check the records as they will be written. Retry in exact arithmetic those that fail."""
    retried = _still_failing(cases, ledger, np.flatnonzero(ledger.resolved))
    for record in retried.tolist():
        with ledger.isolating(record):
            _retry_exactly(cases, ledger, record, imputer)
    for record in _still_failing(cases, ledger, retried[ledger.resolved[retried]]).tolist():
        ledger.give_up(record, "the values found for it did not pass the final check")


def _retry_exactly(cases: Cases, ledger: Ledger, record: int, imputer: Imputer | None) -> None:
    """Locate and impute a record again, without floats and without relying on the tolerance."""
    compiled = cases.setting.compiled
    texts = enumerate(ledger.imputed[record])
    tried = {i: Fraction(text) for i, text in texts if text and compiled.fields[i].is_amount}
    exact = ExactRecord(compiled, cases.batch, record, tried)
    methods = ledger.method[record].copy()
    reasons = ledger.reason[record] & HOW_IMPUTED
    enter_located(ledger, record, locate_exactly(cases, record, exact))
    mark_cells(cases, np.array([record]), ledger)
    again = ledger.located[record]  # these start from their earlier values, so they keep their origins
    ledger.method[record, again] = methods[again]
    ledger.reason[record, again] |= reasons[again]
    free = ledger.to_impute & (np.arange(len(cases)) == record)[:, None]
    settled = impute_first_round(cases, ledger, free, imputer) if compiled.answers else cases
    exact = exact if settled is cases else ExactRecord(compiled, settled.batch, record, tried)
    impute_exactly(settled, ledger, record, exact, imputer)


def _still_failing(cases: Cases, ledger: Ledger, records: np.ndarray) -> np.ndarray:
    """Those of the records that lack a value, or that `check` would fail with their imputed texts."""
    if not len(records):
        return records
    batch = cases.batch.take(records)
    texts = ledger.imputed[records]
    columns = dict(batch.columns)
    imputed = ledger.status[records] == CellStatus.IMPUTED
    for i in np.flatnonzero(imputed.any(axis=0)):
        name = cases.setting.compiled.fields[i].name
        lines = np.flatnonzero(imputed[:, i])
        columns[name] = columns[name].with_texts(lines, texts[lines, i].tolist())
    lacking = ledger.to_impute[records].any(axis=1)
    return records[Batch(batch.wide, columns, batch.members).failing() | lacking]


def blame_directions(cases: Cases, ledger: Ledger) -> None:
    """Where the user's list or a decision leaves a record unresolved, say so, and do not blame the rules."""
    status = ledger.record_status
    directions = cases.directions
    if directions.listed is not None:
        status[status == RecordStatus.INFEASIBLE] = RecordStatus.NOT_REPAIRED_AS_LISTED
        listed = np.isin(cases.rows, directions.listed_rows).any(axis=1)
        status[~listed & cases.batch.failing()] = RecordStatus.NOT_LISTED
    settled = np.isin(cases.actions, SETTLED).any(axis=1)
    status[settled & (status == RecordStatus.INFEASIBLE)] = RecordStatus.AGAINST_DECISION
