"""The imputation step: give a value to every cell that error localisation has flagged.

The models propose values (`sequential`), or on request the nearest-neighbour hot deck does. `feasibility`
makes them pass the rules, in floats. A record that floats cannot decide keeps its proposals, and is
adjusted in exact arithmetic.
"""

from fractions import Fraction

import numpy as np

from editcheck.base.decimals import as_fraction
from editcheck.editing.cases import Cases
from editcheck.editing.compiled import adjustment
from editcheck.editing.compiled.exact import ExactRecord
from editcheck.editing.compiled.exact_adjustment import Proposal, adjust_exactly
from editcheck.editing.ledger import HOW_IMPUTED, CellStatus, Ledger, Method, Reason
from editcheck.editing.options import grace_deadline
from editcheck.editing.proposers.completion import Completion
from editcheck.editing.proposers.hot_deck.run import run_hot_deck
from editcheck.editing.proposers.hot_deck.workspace import FROM_HOUSEMATE, Gaps
from editcheck.editing.proposers.imputer import Imputer
from editcheck.editing.proposers.sequential import Sources, impute_sequentially
from editcheck.editing.records.features import BLANK_VALUE, encode, value_text
from editcheck.editing.steps.impute.special import impute_special_cells, tell_deduced_from_derived
from editcheck.editing.steps.impute.writing import enter_values

_HUGE = Fraction(10**300)
_ORIGINS = {
    adjustment.AS_PROPOSED: (Method.DONOR, 0),
    adjustment.PRORATED: (Method.SCALED, Reason.PRORATED),
    adjustment.FOLLOWS: (Method.DERIVED, Reason.FOLLOWS),
    adjustment.MOVED: (Method.NEAREST, Reason.NO_DONOR_FITTED),
    adjustment.DEDUCED: (Method.DEDUCED, 0),
    FROM_HOUSEMATE: (Method.DONOR, Reason.FROM_HOUSEMATE),
}


def impute_cells(cases: Cases, ledger: Ledger, imputer: Imputer | None) -> None:
    """Impute the flagged cells, and enter each one's value, method and donor.

    Without an imputer the values only show that the record can pass, which is all that `locate` needs.
    """
    free = ledger.to_impute
    settled = impute_special_cells(cases, ledger, free, imputer)
    special = free & (ledger.status == CellStatus.IMPUTED)
    _impute_plain_cells(settled, ledger, imputer)
    tell_deduced_from_derived(cases, ledger, free, special)


def _impute_plain_cells(cases: Cases, ledger: Ledger, imputer: Imputer | None) -> None:
    records = np.flatnonzero(ledger.to_impute.any(axis=1))
    free = ledger.to_impute[records]
    (majority, majority_rows) = _household_majorities(cases, records)
    completion = (imputer.follow_ups.start if imputer else Completion.start)(cases, records, free)
    state = completion.state
    sources = Sources.none(completion)
    if not (imputer and imputer.pool and not imputer.steers_hot_deck):
        housemates = _offer_majorities(completion, majority)
        sources = impute_sequentially(completion, imputer.library if imputer else None)
        state.origin[housemates] = FROM_HOUSEMATE
    if imputer and imputer.pool:
        aims = state.encoded if imputer.steers_hot_deck else np.full(free.shape, np.nan)
        misspelt = np.stack([cases.misspelt(records, i) for i in range(free.shape[1])], axis=1)
        gaps = Gaps(
            cases.values[records], cases.typed[records], free, misspelt, majority, imputer.ranks(cases)
        )
        decided, values, origin, sources = run_hot_deck(cases, records, gaps, aims, imputer.pool)
    else:
        completion.confirm_deductions()
        decided = state.decided
        values = state.encoded
        origin = state.origin
        origin[state.free] = adjustment.AS_PROPOSED  # so far only proposed
    method, reason = np.array([_ORIGINS[code] for code in sorted(_ORIGINS)]).T[:, origin]
    no_donor = (origin == adjustment.AS_PROPOSED) & (sources.donor_row == 0)
    scaled = (origin == adjustment.AS_PROPOSED) & ~no_donor & (values != sources.donor_value)
    method[scaled] = Method.SCALED
    reason[scaled] = Reason.SCALED
    reason[scaled & cases.setting.models.bins.is_date[cases.setting.plausibility.feature]] = Reason.SHIFTED
    method[no_donor] = Method.NEAREST
    reason[no_donor] = Reason.NO_DONOR_FITTED
    lines, fields = np.nonzero(free)
    cells = records[lines], fields
    ledger.value[cells] = values[free]
    ledger.method[cells] = method[free]
    ledger.reason[cells] |= (reason | Reason.WIDENED_CLASS * sources.widened)[free]
    ledger.donor_row[cells] = np.where(origin == FROM_HOUSEMATE, majority_rows + 1, sources.donor_row)[free]
    done = np.zeros(ledger.status.shape, bool)
    done[records] = free & decided[:, None]
    enter_values(cases, ledger, done)
    for record in records[~decided].tolist():
        with ledger.isolating(record):
            exact = ExactRecord(cases.setting.compiled, cases.batch, record)
            impute_exactly(cases, ledger, record, exact, imputer)


def impute_exactly(
    cases: Cases, ledger: Ledger, record: int, exact: ExactRecord, imputer: Imputer | None
) -> None:
    """Adjust the proposals for one record's flagged cells in exact arithmetic, parts before totals."""
    fields = cases.setting.compiled.fields
    features = cases.setting.features
    flagged = np.flatnonzero(ledger.status[record] == CellStatus.TO_IMPUTE)
    proposals = {}
    for i in (flagged[np.argsort(imputer.ranks(cases)[flagged])] if imputer else flagged).tolist():
        value = ledger.value[record, i]
        column = cases.batch.columns[fields[i].name]
        number = None if value == BLANK_VALUE else Fraction(0) if np.isnan(value) else as_fraction(value)
        if not ledger.donor_row[record, i] and record in column.exact:
            number = column.exact[record]  # the old value, with the digits that a float drops
        proposals[i] = Proposal(number, features[i].places)
    adjusted = adjust_exactly(exact, proposals, grace_deadline(cases.setting.options))
    for i, (number, origin) in (adjusted or {}).items():
        donated = ledger.method[record, i] in (Method.DONOR, Method.SCALED)
        if not (origin == adjustment.AS_PROPOSED and donated):
            method, reason = _ORIGINS[adjustment.MOVED if origin == adjustment.AS_PROPOSED else origin]
            ledger.method[record, i] = method
            ledger.reason[record, i] = ledger.reason[record, i] & ~HOW_IMPUTED | reason
        ledger.imputed[record, i] = value_text(fields[i], features[i], number)
        ledger.value[record, i] = BLANK_VALUE if number is None else float(max(-_HUGE, min(number, _HUGE)))
        ledger.status[record, i] = CellStatus.IMPUTED
        if fields[i].form == "text" and number != fields[i].blank_code:  # it need not be blank, so it stays
            ledger.imputed[record, i] = cases.batch.columns[fields[i].name].label(record)


def _household_majorities(cases: Cases, records: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where a household's rows disagree on one of its fields: the commonest usable value, and its row."""
    shape = len(records), cases.forced.shape[1]
    values = np.full(shape, np.nan)
    rows = np.zeros(shape, np.int64)
    for i, field in enumerate(cases.setting.compiled.fields):
        if field.per_group and len(at := np.flatnonzero(cases.batch.columns[field.name].unusable[records])):
            own = encode(cases.cells[field.name])[cases.batch.members[records[at]]]
            votes = (own[:, :, None] == own[:, None, :]).sum(axis=2) * np.where(own == BLANK_VALUE, 0.5, 1)
            winner = votes.argmax(axis=1)
            values[at, i] = own[np.arange(len(own)), winner]
            rows[at, i] = cases.rows[records[at], winner]
    return values, rows


def _offer_majorities(completion: Completion, majority: np.ndarray) -> np.ndarray:
    """Offer each household's majority values before anything else. Returns the cells that took them."""
    taken = np.zeros(majority.shape, bool)
    for field in np.flatnonzero(~np.isnan(majority).all(axis=0)).tolist():
        which = np.flatnonzero(completion.state.free[:, field] & ~np.isnan(majority[:, field]))
        fields = np.full(len(which), field)
        values = majority[which, field, None]
        taken[which, field] = completion.offer(which, fields, values, np.zeros(len(which))) == 0
    return taken
