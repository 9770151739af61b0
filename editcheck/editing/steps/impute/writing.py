"""Imputed values as the text that is written into the cells, and the typing slips that they point to."""

import numpy as np

from editcheck.editing.cases import Cases
from editcheck.editing.learning import slips
from editcheck.editing.learning.slip_odds import slip_odds
from editcheck.editing.ledger import CellStatus, Ledger, Reason
from editcheck.editing.proposers.date_slips import undone_slips
from editcheck.editing.records.features import BLANK_VALUE, value_text

SLIP_ODDS = 4
"""A typing slip is named if it makes the old value this many times as likely as chance does."""

_SLIPS = np.zeros(slips.KINDS, np.int64)
_SLIPS[slips.TOO_LARGE : slips.DIGIT] = Reason.FACTOR_SLIP
_SLIPS[[slips.DIGIT, slips.NEAR]] = Reason.DIGIT_SLIP
_SLIPS[slips.TRANSPOSITION] = Reason.TRANSPOSITION_SLIP
_SLIPS[slips.SIGN] = Reason.SIGN_SLIP


def enter_values(cases: Cases, ledger: Ledger, cells: np.ndarray) -> None:
    """Mark these cells, given by record and field, as imputed with the values that the table has for them."""
    fields = cases.setting.compiled.fields
    features = cases.setting.features
    for i in np.flatnonzero(cells.any(axis=0)).tolist():
        records = np.flatnonzero(cells[:, i])
        distinct, positions = np.unique(ledger.value[records, i], return_inverse=True)
        texts = [
            value_text(fields[i], features[i], None if v == BLANK_VALUE else v) for v in distinct.tolist()
        ]
        ledger.imputed[records, i] = np.array(texts, object)[positions]
    ledger.status[cells] = CellStatus.IMPUTED
    keep_texts(cases, ledger, cells)


def keep_texts(cases: Cases, ledger: Ledger, cells: np.ndarray) -> None:
    """Among these imputed cells, a text that need not be blank stays as it is."""
    for i, field in enumerate(cases.setting.compiled.fields):
        if field.form == "text":
            records = np.flatnonzero(cells[:, i] & (ledger.value[:, i] != field.blank_code))
            ledger.imputed[records, i] = cases.batch.columns[field.name].keys()[records]


def name_slips(cases: Cases, ledger: Ledger) -> None:
    """Add to each imputed cell's reasons the typing slip that would turn its new value into the old one."""
    model = cases.setting.plausibility
    (records, fields) = np.nonzero(ledger.status == CellStatus.IMPUTED)
    records = np.ascontiguousarray(records)
    fields = np.ascontiguousarray(fields)
    typed = cases.typed[records, fields]
    values = ledger.value[records, fields]
    odds, kinds = (found[:, 0] for found in slip_odds(model, fields, typed, values[:, None]))
    several_digits = np.fmax(np.abs(typed), np.abs(values)) >= 10 * model.bins.grain[model.feature[fields]]
    ledger.reason[records, fields] |= _SLIPS[kinds] * ((odds > SLIP_ODDS) & several_digits)
    for record, field in np.column_stack([records, fields])[
        model.bins.is_date[model.feature[fields]]
    ].tolist():
        ledger.reason[record, field] |= dict(undone_slips(cases, record, field)).get(
            ledger.value[record, field], 0
        )
    for field in np.unique(fields[typed == values]).tolist():
        own = records[(fields == field) & (typed == values)]
        ledger.reason[own[cases.misspelt(own, field)], field] |= Reason.MISSPELLING
