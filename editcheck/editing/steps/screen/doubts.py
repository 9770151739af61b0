"""The error that is expected to remain in the cells that editing changed, or might have changed instead.

An imputed value is doubtful twice over. Another least-cost set of fields may hold the true errors. And unless
the rules force the value, it is only a draw from what the rest of the record allows.
"""

import numpy as np

from editcheck.editing.cases import Cases
from editcheck.editing.learning.joint import Residuals
from editcheck.editing.ledger import CellStatus, Ledger, Method
from editcheck.editing.proposers.completion import Completion
from editcheck.editing.records.features import BLANK_VALUE, encode_as_typed
from editcheck.editing.records.layout import Layout
from editcheck.editing.steps.screen.outlier_model import Errors, OutlierModel

RIGHT_BY_CHANCE = 0.5
"""About the share of imputed categories that are right."""
LEAST_CHANCE = 0.02
"""A less probable set of fields is not looked into."""


def written_values(cases: Cases, ledger: Ledger) -> np.ndarray:
    """By record and field: the encoded values that `impute` writes; NaN where they stay unusable."""
    model = cases.setting.plausibility
    imputed = (ledger.status == CellStatus.IMPUTED) & ledger.resolved[:, None]
    return bounded(np.where(imputed, ledger.value, cases.encoded[:, model.member, model.feature]))


def bounded(encoded: np.ndarray) -> np.ndarray:
    """The encoded values, with absurdly large numbers cut down so that their squares do not overflow."""
    return np.where(encoded == BLANK_VALUE, encoded, np.clip(encoded, -1e100, 1e100))


def imputation_errors(
    cases: Cases, ledger: Ledger, model: OutlierModel, layout: Layout, as_amounts: bool
) -> Errors:
    """By record and field: the expected error of what is written, as far as it comes from editing.

    `layout` is the outlier model's. Unless the fields count `as_amounts`, a wrong cell is an error of 1.
    """
    written = written_values(cases, ledger)
    written = np.where(written < BLANK_VALUE, written, 0)
    errors = Errors.of(np.zeros(written.shape))
    with np.errstate(invalid="ignore"):
        odds = np.nan_to_num(np.exp(ledger.log_odds - ledger.log_odds[:, :1])) * ledger.resolved[:, None]
    chances = odds / np.maximum(odds.sum(axis=1, keepdims=True), 1)
    if not as_amounts:
        right = chances[:, :1] * np.where(ledger.method == Method.DEDUCED, 1, RIGHT_BY_CHANCE)
        wrong = (1 - right) * (ledger.status >= CellStatus.TO_IMPUTE)
        return Errors(wrong, np.zeros(wrong.shape), wrong)
    # The outlier model may have more further columns than the models that impute.
    extras = cases.encoded[:, :, len(layout.fields) : layout.own_features]
    if layout is not cases.setting.models.layout:
        extras = layout.encode_extras(cases.batch, cases.frame)
    follow_ups = (ledger.status == CellStatus.IMPUTED) & ~ledger.located
    for alternative in range(chances.shape[1]):
        records = np.flatnonzero(chances[:, alternative] >= LEAST_CHANCE)
        free = (ledger.alternatives[:, alternative] | follow_ups)[records]
        given = _given_set(cases, records, free, written[records], extras[records], model)
        if alternative == 0:  # what follows from other imputed values is no more wrong than they are
            derived = ledger.method[records] == Method.DERIVED
            drawn = (given.size * ~derived).sum(axis=1, keepdims=True)
            share = np.where(derived & (drawn > 0), drawn / np.maximum(given.size, drawn + 1e-300), 1)
            given = Errors(given.size * share, given.bias * share, given.square * share**2)
        for total, part in zip(errors, given, strict=True):
            total[records] += chances[records, alternative, None] * part
    left = np.flatnonzero(~ledger.resolved)  # their unusable cells count for nothing in the totals
    for total, part in zip(
        errors, _given_set(cases, left, cases.forced[left], written[left], extras[left], model), strict=True
    ):
        total[left] += part
    for change in ledger.changes:
        if change.undone:
            field, member = cases.batch.wide.fields[change.field]
            old = encode_as_typed(cases.cells[field])[
                cases.batch.members[change.records, member[0] if member else 0]
            ]
            cell = change.records, cases.setting.place_of[change.field]
            for total, part in zip(
                errors, Errors.of(written[cell] - np.where(old < BLANK_VALUE, old, 0)), strict=True
            ):
                total[cell] += (1 - change.undone.probability) * part
    return errors


def _given_set(
    cases: Cases,
    records: np.ndarray,
    free: np.ndarray,
    written: np.ndarray,
    extras: np.ndarray,
    model: OutlierModel,
) -> Errors:
    """The errors of the written values if just the `free` cells of these records were entered wrongly."""
    setting = cases.setting
    completion = Completion.start(cases, records, free)
    state = completion.state
    plausibility = setting.plausibility
    known = bounded(np.fmax(completion.kept, state.encoded))
    numeric = np.array([field.is_amount for field in setting.compiled.fields])
    errors = Errors.of(
        np.where(numeric & ~np.isnan(known), written - np.where(known < BLANK_VALUE, known, 0), 0)
    )
    lines = np.flatnonzero((np.isnan(known) & numeric).any(axis=1))
    encoded = np.concatenate([known[lines][:, setting.places], extras[lines]], axis=2)
    residuals = model.residuals(encoded.reshape(-1, encoded.shape[2]))
    for k, (feature, number) in enumerate(zip(model.joint.numbers.tolist(), model.numbers, strict=True)):
        for place in np.flatnonzero(plausibility.feature == feature).tolist():
            at = np.flatnonzero(np.isnan(known[lines, place]))
            rows = at * setting.size + plausibility.member[place]
            cell = (lines[at], place)
            drawn = number.errors(
                written[cell], Residuals(*(a[rows, k] for a in residuals)), state.low[cell], state.high[cell]
            )
            # Imputed values are drawn, so their errors are taken to cancel and not to pile up.
            errors.size[cell] = drawn.size
            errors.square[cell] = drawn.square
    return errors
