"""How well a typing slip would explain the old value of a cell, for each value that might be imputed."""

import numpy as np

from editcheck.base.kernels.jit import by_reference, kernel, subroutine
from editcheck.editing.learning.plausibility import (
    PlausibilityModel,
    ScoredRecord,
    new_scored_record,
    typing_chances,
)
from editcheck.editing.learning.slips import slip_to


def slip_odds(
    model: PlausibilityModel, fields: np.ndarray, typed: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By cell and value: how many times likelier the typed number is than by chance, and the kind of slip."""
    odds = np.ones(values.shape)
    kinds = np.zeros(values.shape, np.int8)
    weigh_slips(model, new_scored_record(model, 1), fields, typed, np.ascontiguousarray(values), odds, kinds)
    return odds, kinds


@kernel
def weigh_slips(
    model: PlausibilityModel,
    record: ScoredRecord,
    fields: np.ndarray,
    typed: np.ndarray,
    values: np.ndarray,
    odds: np.ndarray,
    kinds: np.ndarray,
) -> None:
    """Fill in the odds and the kinds."""
    _weigh_slips(by_reference(model), by_reference(record), fields, typed, values, odds, kinds)


@subroutine
def _weigh_slips(
    model: PlausibilityModel,
    record: ScoredRecord,
    fields: np.ndarray,
    typed: np.ndarray,
    values: np.ndarray,
    odds: np.ndarray,
    kinds: np.ndarray,
) -> None:
    for i in range(len(fields)):
        record.typed[fields[i]] = typed[i]
        arbitrary, slips = typing_chances(model, record, fields[i])
        grain = model.bins.grain[model.feature[fields[i]]]
        for k in range(values.shape[1] if slips else 0):
            chance, kinds[i, k] = slip_to(values[i, k], grain, record.slips, slips)
            odds[i, k] = 1 + chance / (arbitrary + 1e-30)
