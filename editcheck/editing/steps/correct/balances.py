"""The balance rules as a matrix, and the repair of balances that rounding has made slightly wrong."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from editcheck.base.graphs import connected_components
from editcheck.base.tolerance import TOLERANCE
from editcheck.editing.compiled.rules import CompiledRules
from editcheck.editing.records.features import BLANK_VALUE
from editcheck.editing.records.layout import Layout
from editcheck.rules import model as m
from editcheck.solvers.logic.literals import Linear

BLOCK_CELLS = 2_000_000
"""Each record needs a copy of the matrix, so they are taken this many of its cells at a time."""
DEEPEST = 8
"""The most levels of subtotals that are told apart."""
LEAST_SIZE = 5
"""A cell absorbs a rounding difference only if it is at least this many times the largest such difference."""


@dataclass(frozen=True)
class Balances:
    """The equalities between numeric fields, including those that hold only under a condition."""

    matrix: np.ndarray  # by balance and compiled field: the coefficient; the largest in a row is 1 or -1
    constants: np.ndarray  # by balance: the right-hand side
    loose: np.ndarray  # by balance: it is only a bound
    owners: list[str]  # by balance: the name of its rule
    totals: np.ndarray  # by balance: the field that is its total, or -1

    @classmethod
    def of(cls, compiled: CompiledRules, loose: bool = False) -> "Balances":
        """With `loose`, bounds on a sum of three or more fields count too, as a balance with a slack has."""
        count = len(compiled.fields)
        found = {
            (literal, owner): None
            for clause, owner in zip(compiled.clauses, compiled.owners, strict=True)
            for literal in clause
            if owner and isinstance(literal, Linear) and len(literal.terms) > 1
            if literal.relation == "=" or (loose and len(literal.terms) > 2 and literal.bound != 0)
            if all(v < count and compiled.fields[v].is_amount for v, _ in literal.terms)
        }
        matrix = np.zeros((len(found), count))
        constants = np.zeros(len(found))
        for b, (literal, _) in enumerate(found):
            largest = max(abs(k) for _, k in literal.terms)
            matrix[b, [v for v, _ in literal.terms]] = [k / largest for _, k in literal.terms]
            constants[b] = literal.bound / largest
        owners = [owner for _, owner in found]
        written = {rule.name: rule for rule in compiled.wide.rules.rules}
        places = {field.name: i for i, field in enumerate(compiled.fields)}
        heads = [_total(row, written[owner], places) for row, owner in zip(matrix, owners, strict=True)]
        bounds = np.array([literal.relation != "=" for literal, _ in found], bool)
        return cls(matrix, constants, bounds, owners, np.array(heads, np.intp))

    def upwards(self) -> list[tuple[int, int]]:
        """Each balance that has a total, with that; a subtotal's comes before those that it is a part of."""
        depths = np.zeros(self.matrix.shape[1], int)
        own = np.flatnonzero(self.totals >= 0).tolist()
        for _ in range(DEEPEST):
            for b in own:
                parts = (self.matrix[b] != 0) & (np.arange(len(depths)) != self.totals[b])
                depths[self.totals[b]] = max(depths[self.totals[b]], min(DEEPEST, depths[parts].max() + 1))
        return [(b, int(self.totals[b])) for b in sorted(own, key=lambda b: depths[self.totals[b]])]

    def holding(self, numbers: np.ndarray) -> np.ndarray:
        """By record and balance: it holds, within its slack."""
        return np.abs(self.residuals(numbers)) <= 2 * np.abs(self.constants) * self.loose

    def residuals(self, numbers: np.ndarray) -> np.ndarray:
        """By record and balance: by how much it is missed. NaN if it reads a cell that holds no number."""
        values = np.where(numbers == BLANK_VALUE, 0, numbers)
        found = np.empty((len(numbers), len(self.matrix)))
        for b, row in enumerate(self.matrix):
            terms = values[:, row != 0] * row[row != 0]
            residual = terms.sum(axis=1) - self.constants[b]
            found[:, b] = np.where(np.abs(residual) <= TOLERANCE * np.abs(terms).sum(axis=1), 0, residual)
        return found

    def largest(self, by_field: np.ndarray) -> np.ndarray:
        """By balance, or by record and balance: the largest value that one of its fields has."""
        found = np.zeros((*by_field.shape[:-1], len(self.matrix)), by_field.dtype)
        for b, row in enumerate(self.matrix):
            found[..., b] = by_field[..., row != 0].max(axis=-1)
        return found

    def rebalanced(
        self, numbers: np.ndarray, slack: np.ndarray, costs: np.ndarray, units: np.ndarray
    ) -> np.ndarray:
        """Mend the balances that are missed by at most their `slack`, and keep those that hold.

        As in Scholtus (2008), one field is chosen for each balance and the equations are solved for those.
        The best choice is in many missed balances and few others; then it is cheap; then a total; then large.
        `slack` is by record and balance, `costs` by record and field, and `units` has each field's
        ten to the power of its decimals.
        """
        residuals = self.residuals(numbers)
        result = numbers.copy()
        near = np.abs(residuals) <= slack * (1 + 1e-9)
        parts = ~np.isin(np.arange(numbers.shape[1]), self.totals)
        missed = near & (residuals != 0)
        reads = (self.matrix != 0).astype(float)
        records = np.flatnonzero(missed.any(axis=1))
        count = max(1, BLOCK_CELLS // max(1, reads.size))
        for own in (records[first : first + count] for first in range(0, len(records), count)):
            sizes = np.abs(np.nan_to_num(np.where(numbers[own] == BLANK_VALUE, 0, numbers[own])))
            needed = np.where(missed[own], np.abs(residuals[own]), 0).max(axis=1, keepdims=True)
            movable = np.isfinite(costs[own]) & (sizes >= LEAST_SIZE * needed)
            harm = (residuals[own] == 0) @ reads - missed[own] @ reads
            order = np.lexsort((-sizes, np.broadcast_to(parts, sizes.shape), costs[own], harm))
            equations = self.matrix * near[own, :, None] * movable[:, None, :]
            steps = _solve(equations, np.where(near[own], -residuals[own], 0), np.argsort(order))
            moved = np.rint((np.where(steps != 0, numbers[own], 0) + steps) * units) / units
            result[own] = np.where(np.abs(steps) * units >= 0.5, moved, numbers[own])
        return result


def _total(row: np.ndarray, rule: m.Rule, places: Mapping[str, int]) -> int:
    """The field that is written alone on one side of the balance, or else the only one of its sign; or -1."""
    for node in m.walk(rule.condition):
        if isinstance(node, m.Compare) and node.operator == "=":
            for side, other in ((node.left, node.right), (node.right, node.left)):
                if isinstance(side, m.Ref) and row[places[side.field]] and not isinstance(other, m.Number):
                    return places[side.field]
    alone = [np.flatnonzero(side) for side in (row > 0, row < 0) if side.sum() == 1]
    return int(alone[0][0]) if len(alone) == 1 else -1


def linked_fields(compiled: CompiledRules, layout: Layout) -> np.ndarray:
    """By declared field: a number that it shares with the fields to which balances join it."""
    matrix = Balances.of(compiled, loose=True).matrix
    balances: dict[str, list[int]] = {field.name: [] for field in layout.fields}
    for field, column in zip(compiled.fields, matrix.T, strict=True):
        balances[compiled.wide.fields[field.name].name] += np.flatnonzero(column).tolist()
    linked = np.zeros(len(balances), np.int64)
    for number, fields in enumerate(connected_components(list(balances.values()))):
        linked[fields] = number
    return linked


def summed_fields(compiled: CompiledRules, layout: Layout, size: int) -> list[tuple[int, np.ndarray]]:
    """The totals within a row, subtotals first: its position, and each declared field's coefficient."""
    balances = Balances.of(compiled, loose=True)
    found: dict[int, np.ndarray] = {}
    own = layout.places(compiled.wide, compiled.fields, size)[0]
    for b, total in balances.upwards():
        row = balances.matrix[b]
        if np.count_nonzero(row[own]) == np.count_nonzero(row):
            feature = own.tolist().index(total)
            found.setdefault(feature, np.where(own == total, 0, -row[own] / row[total]))
    return list(found.items())


def _solve(equations: np.ndarray, sides: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """Gauss-Jordan elimination for each record, taking the pivots in the order of the fields' ranks."""
    count, balances, fields = equations.shape
    lines = np.arange(count)
    pivots = np.full((count, balances), -1)
    for _ in range(balances):
        candidates = (np.abs(equations) > 1e-9) & (pivots < 0)[:, :, None]
        field = np.where(candidates.any(axis=1), ranks, fields).argmin(axis=1)
        row = candidates[lines, :, field].argmax(axis=1)
        if not len(at := np.flatnonzero(candidates[lines, row, field])):
            break
        row = row[at]
        field = field[at]
        pivot = equations[at, row, field]
        equation = equations[at, row] / pivot[:, None]
        side = sides[at, row] / pivot
        multiples = equations[at, :, field]
        equations[at] -= multiples[:, :, None] * equation[:, None, :]
        sides[at] -= multiples * side[:, None]
        equations[at, row] = equation
        sides[at, row] = side
        pivots[at, row] = field
    steps = np.zeros((count, fields))
    (records, rows) = np.nonzero(pivots >= 0)
    steps[records, pivots[records, rows]] = sides[records, rows]
    return steps
