"""Rows as the outlier model is to assess them: their values, and what the rules and editing say of each.

That includes the error expected to remain in the cells that editing changed, or might have changed instead.
An imputed value is doubtful twice over. Another least-cost set of fields may hold the true errors. And unless
the rules force the value, it is only a draw from what the rest of the record allows.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from editcheck.editing.cases import Cases
from editcheck.editing.compiled.rules import CompiledRules
from editcheck.editing.learning.joint import Residuals
from editcheck.editing.ledger import CellStatus, Change, Ledger, Method, Reason
from editcheck.editing.proposers.proposer import Completion
from editcheck.editing.records.batches import Batch
from editcheck.editing.records.features import BLANK_VALUE, Layout, encode, encode_as_typed
from editcheck.editing.steps.screen.outlier_model import Errors, OutlierModel

RIGHT_BY_CHANCE = 0.5
"""About the share of imputed categories that are right."""
LEAST_CHANCE = 0.02
"""A less probable set of fields is not looked into."""
CONFIRMED = 0.2
"""The factor on the error rates for a part in a balance that holds. One wrong part would break the
balance, unless the total was added up from it."""
DEDUCED = 2.0
"""The factor for a deduced value, which takes on any error in its balance."""


class ScreenedRows(NamedTuple):
    """The arrays are by row and declared field, and the first two also have the further columns."""

    encoded: np.ndarray
    doubtful: np.ndarray  # a broken rule accuses it, or it was drawn; so it says little about other cells
    exposure: np.ndarray  # a factor on the error rates; 0 where a cell is not to be assessed
    summed: np.ndarray  # it is the total of a balance that holds, and so only repeats its parts
    corrected: np.ndarray  # the probability of the error that a correction undoes in it, or 0
    undone: np.ndarray  # the `Reason` flag of that error
    errors: Errors  # that editing is expected to leave

    @classmethod
    def unknown(cls, count: int, layout: Layout) -> "ScreenedRows":
        """So many rows of which nothing is known."""
        wide = (count, layout.own_features)
        shape = (count, len(layout.fields))
        zeros = np.zeros(shape)
        return cls(
            np.full(wide, np.nan),
            np.zeros(wide, bool),
            zeros,
            zeros > 0,
            zeros.copy(),
            zeros.astype(np.int64),
            Errors.of(zeros),
        )

    def put(self, positions: np.ndarray, other: "ScreenedRows") -> None:
        """Overwrite the rows at these positions, as far as the other rows have columns."""
        for target, source in zip((*self[:-1], *self.errors), (*other[:-1], *other.errors), strict=True):
            target[positions, : source.shape[1]] = source

    def edited(self, feature: int) -> Errors:
        """The `errors` of one field."""
        return Errors(*(moment[:, feature] for moment in self.errors))


def reported_rows(
    compiled: CompiledRules, layout: Layout, batch: Batch, frame: pd.DataFrame | None, made: Sequence[Change]
) -> ScreenedRows:
    """The rows of a batch in which these changes were made. Without the frame, no further columns."""
    names = [field.name for field in compiled.fields]
    accused = batch.without_accused().columns
    numbers = bounded(np.stack([encode(batch.columns[name]) for name in names], axis=1))
    doubtful = np.stack([accused[name].unusable for name in names], axis=1)
    (exposure, summed) = _by_balances(compiled, numbers)
    corrected = np.zeros(numbers.shape)
    undone = np.zeros(numbers.shape, np.int64)
    for change in made:
        cells = change.records, names.index(change.field)
        if change.undone is None:  # the user has said what is right
            exposure[cells] = 0
        elif change.reason != Reason.ROUNDING:
            corrected[cells] = change.undone.probability
            undone[cells] = change.reason
    places = layout.places(compiled.wide, compiled.fields, batch.size)
    rows = _by_row(
        places, ScreenedRows(numbers, doubtful, exposure, summed, corrected, undone, Errors.of(0 * corrected))
    )
    if frame is None:
        return rows
    extras = layout.encode_extras(batch, frame).reshape(batch.members.size, len(layout.extras))
    return rows._replace(encoded=np.column_stack([rows.encoded, extras]))


def corrected_rows(cases: Cases, ledger: Ledger) -> ScreenedRows:
    """The rows of a batch once its corrections are made."""
    return reported_rows(
        cases.setting.compiled, cases.setting.models.layout, cases.batch, None, ledger.changes
    )


def edited_rows(cases: Cases, ledger: Ledger, errors: Errors) -> ScreenedRows:
    """The rows of a batch as `impute` writes them. `errors` are by record and field."""
    written = written_values(cases, ledger)
    imputed = (ledger.status == CellStatus.IMPUTED) & ledger.resolved[:, None]
    drawn = imputed & ~ledger.fixed_by_rules
    exposure, summed = _by_balances(cases.setting.compiled, np.where(drawn, np.nan, written))
    none = np.zeros(written.shape, np.int64)
    exposure[imputed] = (DEDUCED * ~drawn * ~summed)[imputed]
    exposure[(ledger.method == Method.FIX) | (ledger.method == Method.REVIEWED)] = 0
    return _by_row(cases.setting.places, ScreenedRows(written, drawn, exposure, summed, none, none, errors))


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
        right = chances[:, :1] * np.where(ledger.fixed_by_rules, 1, RIGHT_BY_CHANCE)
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
            derived = ((ledger.method == Method.DERIVED) & ~ledger.fixed_by_rules)[records]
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


def written_values(cases: Cases, ledger: Ledger) -> np.ndarray:
    """By record and field: the encoded values that `impute` writes; NaN where they stay unusable."""
    model = cases.setting.plausibility
    imputed = (ledger.status == CellStatus.IMPUTED) & ledger.resolved[:, None]
    return bounded(np.where(imputed, ledger.value, cases.encoded[:, model.member, model.feature]))


def bounded(encoded: np.ndarray) -> np.ndarray:
    """The encoded values, with absurdly large numbers cut down so that their squares do not overflow."""
    return np.where(encoded == BLANK_VALUE, encoded, np.clip(encoded, -1e100, 1e100))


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
    fields = setting.compiled.fields
    numeric = np.array([field.is_amount for field in fields])
    # An `also` code that stays in its cell adds nothing to a total, and is not in doubt.
    coded = np.stack([cases.batch.columns[field.name].coded[records] for field in fields], axis=1)
    unknown = np.isnan(known) & (free | ~coded)
    errors = Errors.of(
        np.where(numeric & ~np.isnan(known), written - np.where(known < BLANK_VALUE, known, 0), 0)
    )
    lines = np.flatnonzero((unknown & numeric).any(axis=1))
    encoded = np.concatenate([known[lines][:, setting.places], extras[lines]], axis=2)
    residuals = model.residuals(encoded.reshape(-1, encoded.shape[2]))
    for k, (feature, number) in enumerate(zip(model.joint.numbers.tolist(), model.numbers, strict=True)):
        for place in np.flatnonzero(plausibility.feature == feature).tolist():
            at = np.flatnonzero(unknown[lines, place])
            rows = at * setting.size + plausibility.member[place]
            cell = (lines[at], place)
            drawn = number.errors(
                written[cell], Residuals(*(a[rows, k] for a in residuals)), state.low[cell], state.high[cell]
            )
            # Imputed values are drawn, so their errors are taken to cancel and not to pile up.
            errors.size[cell] = drawn.size
            errors.square[cell] = drawn.square
    return errors


def _by_balances(compiled: CompiledRules, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By record and compiled field: the exposure, and whether it is the total of a balance that holds."""
    balances = compiled.balances
    holding = balances.holding(numbers)
    summed = np.zeros(numbers.shape, bool)
    for b, total in balances.upwards:
        summed[:, total] |= holding[:, b]
    confirmed = holding.astype(np.float32) @ (balances.matrix != 0) > 0
    return np.where(confirmed, CONFIRMED, 1.0) * ~summed, summed


def _by_row(places: np.ndarray, cells: ScreenedRows) -> ScreenedRows:
    """Rearrange arrays that are by record and compiled field. `places` is by member and declared field."""
    arrays = [array[:, places].reshape(-1, places.shape[1]) for array in (*cells[:-1], *cells.errors)]
    return ScreenedRows._make([*arrays[:-3], Errors(*arrays[-3:])])
