"""Rows as the outlier model is to assess them: their values, and what the rules and editing say of each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from editcheck.editing.cases import Cases
from editcheck.editing.compiled.rules import CompiledRules
from editcheck.editing.ledger import CellStatus, Change, Ledger, Method, Reason
from editcheck.editing.records.batches import Batch
from editcheck.editing.records.features import encode
from editcheck.editing.records.layout import Layout
from editcheck.editing.steps.correct.balances import Balances
from editcheck.editing.steps.screen.doubts import bounded, written_values
from editcheck.editing.steps.screen.outlier_model import Errors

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
    drawn = imputed & (ledger.method != Method.DEDUCED)
    exposure, summed = _by_balances(cases.setting.compiled, np.where(drawn, np.nan, written))
    none = np.zeros(written.shape, np.int64)
    exposure[imputed] = (DEDUCED * ~drawn * ~summed)[imputed]
    exposure[(ledger.method == Method.FIX) | (ledger.method == Method.REVIEWED)] = 0
    return _by_row(cases.setting.places, ScreenedRows(written, drawn, exposure, summed, none, none, errors))


def _by_balances(compiled: CompiledRules, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By record and compiled field: the exposure, and whether it is the total of a balance that holds."""
    balances = Balances.of(compiled, loose=True)
    holding = balances.holding(numbers)
    summed = np.zeros(numbers.shape, bool)
    for b, total in balances.upwards():
        summed[:, total] |= holding[:, b]
    confirmed = holding.astype(np.float32) @ (balances.matrix != 0) > 0
    return np.where(confirmed, CONFIRMED, 1.0) * ~summed, summed


def _by_row(places: np.ndarray, cells: ScreenedRows) -> ScreenedRows:
    """Rearrange arrays that are by record and compiled field. `places` is by member and declared field."""
    arrays = [array[:, places].reshape(-1, places.shape[1]) for array in (*cells[:-1], *cells.errors)]
    return ScreenedRows._make([*arrays[:-3], Errors(*arrays[-3:])])
