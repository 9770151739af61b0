"""The editing steps in their order, for one batch of records. They share nothing but the ledger."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from editcheck.editing.cases import Cases
from editcheck.editing.compiled.exact import ExactRecord
from editcheck.editing.ledger import HOW_IMPUTED, CellStatus, Ledger, RecordStatus
from editcheck.editing.proposers.follow_ups import free_skipped_follow_ups, settle_follow_ups
from editcheck.editing.proposers.imputer import Imputer
from editcheck.editing.records.batches import Batch
from editcheck.editing.records.directions import SETTLED
from editcheck.editing.steps.correct.changes import Change
from editcheck.editing.steps.impute.implausible import flag_implausible
from editcheck.editing.steps.impute.single_donor import impute_from_single_donors
from editcheck.editing.steps.impute.special import impute_special_cells
from editcheck.editing.steps.impute.step import impute_cells, impute_exactly
from editcheck.editing.steps.impute.writing import name_slips
from editcheck.editing.steps.locate.step import enter_located, locate_errors, locate_exactly, mark_cells


def run_steps(
    cases: Cases, changes: Sequence[Change], imputer: Imputer | None, alternatives: int = 2
) -> Ledger:
    """Edit the records, keeping up to so many of each one's least-cost sets of fields.

    Without an imputer, errors are only located. Values are still found, to prove that the records can pass.
    """
    options = cases.setting.options
    ledger = Ledger.start(cases.rows.min(axis=1) + 1, cases.typed, alternatives)
    _enter_changes(cases, ledger, changes)
    if imputer and imputer.pool and options.method == "donor":
        impute_from_single_donors(cases, ledger, imputer)
    locate_errors(cases, ledger)
    if imputer:
        free_skipped_follow_ups(cases, ledger, imputer.follow_ups)
    impute_cells(cases, ledger, imputer)
    settle_follow_ups(cases, ledger)
    _recheck(cases, ledger, imputer)
    if imputer:
        name_slips(cases, ledger)
        flag_implausible(cases, ledger, imputer.library)
    if options.reviewed is not None:
        _blame_the_list(cases, ledger, options.reviewed["row"].to_numpy())
    if options.directions is not None:
        settled = np.isin(cases.actions, SETTLED).any(axis=1)
        ledger.record_status[settled & (ledger.record_status == RecordStatus.INFEASIBLE)] = (
            RecordStatus.AGAINST_DECISION
        )
    return ledger


def _enter_changes(cases: Cases, ledger: Ledger, changes: Sequence[Change]) -> None:
    places = {field.name: i for i, field in enumerate(cases.setting.compiled.fields)}
    for change in changes:
        cells = change.records, places[change.field]
        ledger.corrected[cells] = change.texts
        ledger.status[cells] = CellStatus.CORRECTED
        ledger.method[cells] = ledger.corrected_by[cells] = change.method
        ledger.reason[cells] |= change.reason


def _recheck(cases: Cases, ledger: Ledger, imputer: Imputer | None) -> None:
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
    settled = impute_special_cells(cases, ledger, free, imputer) if compiled.answers else cases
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
        own = np.flatnonzero(imputed[:, i])
        columns[name] = columns[name].with_texts(own, texts[own, i].tolist())
    lacking = ledger.to_impute[records].any(axis=1)
    return records[Batch(batch.wide, columns, batch.members).failing() | lacking]


def _blame_the_list(cases: Cases, ledger: Ledger, listed_rows: np.ndarray) -> None:
    """With a reviewed list of errors, a record is left unresolved because of that list, not the rules."""
    status = ledger.record_status
    status[status == RecordStatus.INFEASIBLE] = RecordStatus.NOT_REPAIRED_AS_LISTED
    status[~np.isin(cases.rows, listed_rows).any(axis=1) & cases.batch.failing()] = RecordStatus.NOT_LISTED
