"""The balances, seen from the declared fields instead of the compiled ones, as the models need them."""

import numpy as np

from editcheck.base.graphs import connected_components
from editcheck.editing.compiled.rules import CompiledRules
from editcheck.editing.records.features import Layout


def linked_fields(compiled: CompiledRules, layout: Layout) -> np.ndarray:
    """By declared field: a number that it shares with the fields to which balances join it."""
    balances_of: dict[str, list[int]] = {field.name: [] for field in layout.fields}
    for field, column in zip(compiled.fields, compiled.balances.matrix.T, strict=True):
        balances_of[compiled.wide.fields[field.name].name] += np.flatnonzero(column).tolist()
    linked = np.zeros(len(balances_of), np.int64)
    for number, fields in enumerate(connected_components(list(balances_of.values()))):
        linked[fields] = number
    return linked


def summed_fields(compiled: CompiledRules, layout: Layout, size: int) -> list[tuple[int, np.ndarray]]:
    """The totals within a row, subtotals first: its position, and each declared field's coefficient."""
    found: dict[int, np.ndarray] = {}
    first_member = layout.places(compiled.wide, compiled.fields, size)[0]
    for b, total in compiled.balances.upwards():
        row = compiled.balances.matrix[b]
        if np.count_nonzero(row[first_member]) == np.count_nonzero(row):
            feature = first_member.tolist().index(total)
            found.setdefault(feature, np.where(first_member == total, 0, -row[first_member] / row[total]))
    return list(found.items())
