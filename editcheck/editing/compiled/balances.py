"""The balances among the rules, such as `total = a + b`. They are found here, once for each rule set.

`find_sums` lists every comparison of a sum in the clauses. The kernels and error localisation need them all,
since `start <= end` ties two fields together just as a balance does. A `Balance` is such a sum of amounts
that a rule demands to be equal to something, exactly or within a slack. `CompiledRules.balances` has those.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from editcheck.base.tolerance import TOLERANCE
from editcheck.editing.records.features import BLANK_VALUE
from editcheck.rules import model as m
from editcheck.solvers.logic.literals import Clause, Linear

BLOCK_CELLS = 2_000_000
"""Each record needs a copy of the matrix, so they are taken this many of its cells at a time."""
DEEPEST = 8
"""The most levels of subtotals that are told apart."""
LEAST_SIZE = 5
"""A cell absorbs a rounding difference only if it is at least this many times the largest such difference."""
NO_TOTAL = -1
"""Stands for the total of a balance that has none, such as `a + b = c + d`."""


class Sum(NamedTuple):
    """A comparison of two or more variables, in one of the clauses that a record must satisfy."""

    literal: Linear
    clause: int  # its position in `CompiledRules.clauses`
    guards: Clause  # the clause's other literals: the comparison must hold unless one of them does
    rule: str  # the name of its rule, or "" if the clause only defines a variable

    @property
    def is_equality(self) -> bool:
        """Whether the sum must equal its bound."""
        return self.literal.relation == "="


def find_sums(clauses: Sequence[Clause], rules: Sequence[str]) -> list[Sum]:
    """Every comparison of a sum, in the order of the clauses. `rules` has the name of each clause's rule."""
    found = []
    for position, clause in enumerate(clauses):
        for literal in clause:
            if isinstance(literal, Linear) and len(literal.terms) > 1:
                guards = tuple(other for other in clause if other is not literal)
                found.append(Sum(literal, position, guards, rules[position]))
    return found


def alone_in(literal: Linear) -> list[int]:
    """The variables whose sign no other term has, such as `c` in `a + b = c`."""
    positive = [v for v, factor in literal.terms if factor > 0]
    negative = [v for v, factor in literal.terms if factor < 0]
    return [side[0] for side in (positive, negative) if len(side) == 1]


@dataclass(frozen=True)
class Balance:
    """`sum of coefficient * field = constant`. A field is known by its position in `CompiledRules.fields`.

    A rule with a slack, such as `abs(total - a - b) <= 2`, gives a balance for each of its two bounds. The
    `constant` is then that bound.
    """

    rule: str  # the name of its rule
    terms: Mapping[int, float]  # the coefficient of each field; the largest is 1 or -1
    constant: float
    slack: float  # by how much the sum may miss zero; 0 for an equality
    total: int  # the field that is its total, or NO_TOTAL
    guards: tuple[Clause, ...]  # it need not hold in a record that satisfies all these clauses

    @property
    def parts(self) -> list[int]:
        """Its fields, other than the total."""
        return [field for field in self.terms if field != self.total]

    @property
    def total_first(self) -> list[int]:
        """Its fields, starting with the total if it has one."""
        return self.parts if self.total == NO_TOTAL else [self.total, *self.parts]

    @property
    def is_conditional(self) -> bool:
        """Whether it applies to some records only."""
        return all(self.guards)


class Balances:
    """A list of balances, with arithmetic on many records at once.

    The methods take `numbers`: encoded values by record and field, with NaN for a cell that holds no number.
    A blank counts as 0. They treat each balance as if it applied, whatever its guards say.
    """

    def __init__(self, balances: Iterable[Balance], fields: int) -> None:
        self._balances = tuple(balances)
        self._fields = fields

    @classmethod
    def among(cls, sums: Iterable[Sum], fields: Sequence[m.Field], rules: m.RuleSet) -> "Balances":
        """The equalities between amounts, and the bounds on a sum of three or more that make a slack."""
        guards: dict[tuple[Linear, str], list[Clause]] = defaultdict(list)
        for found in sums:
            terms = found.literal.terms
            has_slack = len(terms) > 2 and found.literal.bound != 0
            of_amounts = all(v < len(fields) and fields[v].is_amount for v, _ in terms)
            if found.rule and of_amounts and (found.is_equality or has_slack):
                guards[found.literal, found.rule].append(found.guards)
        written = {rule.name: rule for rule in rules.rules}
        places = {field.name: i for i, field in enumerate(fields)}
        balances = [
            _balance(literal, written[rule], tuple(clauses), places)
            for (literal, rule), clauses in guards.items()
        ]
        return cls(balances, len(fields))

    def __len__(self) -> int:
        return len(self._balances)

    def __iter__(self) -> Iterator[Balance]:
        return iter(self._balances)

    def __getitem__(self, position: int) -> Balance:
        return self._balances[position]

    @cached_property
    def equalities(self) -> "Balances":
        """Those that have no slack."""
        return Balances([balance for balance in self if not balance.slack], self._fields)

    @cached_property
    def matrix(self) -> np.ndarray:
        """By balance and field: the coefficient. It is shared, and so cannot be written to."""
        matrix = np.zeros((len(self), self._fields))
        for row, balance in zip(matrix, self, strict=True):
            row[list(balance.terms)] = list(balance.terms.values())
        matrix.flags.writeable = False
        return matrix

    @cached_property
    def owners(self) -> list[str]:
        """By balance: the name of its rule."""
        return [balance.rule for balance in self]

    @cached_property
    def upwards(self) -> list[tuple[int, int]]:
        """Each balance that has a total, with that; a subtotal's comes before those that it is a part of."""
        with_total = [b for b, balance in enumerate(self) if balance.total != NO_TOTAL]
        depths = np.zeros(self._fields, int)
        for _ in range(DEEPEST):
            for b in with_total:
                above_parts = min(DEEPEST, depths[self[b].parts].max() + 1)
                depths[self[b].total] = max(depths[self[b].total], above_parts)
        return [(b, self[b].total) for b in sorted(with_total, key=lambda b: depths[self[b].total])]

    def residuals(self, numbers: np.ndarray) -> np.ndarray:
        """By record and balance: its sum less its constant. NaN if it reads a cell that holds no number."""
        values = np.where(numbers == BLANK_VALUE, 0, numbers)
        found = np.empty((len(numbers), len(self)))
        for b, row in enumerate(self.matrix):
            terms = values[:, row != 0] * row[row != 0]
            residual = terms.sum(axis=1) - self[b].constant
            found[:, b] = np.where(np.abs(residual) <= TOLERANCE * np.abs(terms).sum(axis=1), 0, residual)
        return found

    def excesses(self, numbers: np.ndarray) -> np.ndarray:
        """By record and balance: by how much the total exceeds what its parts make. NaN if it has no total.

        Unlike a residual, this is in the total's units, has a sign that means something, and ignores a slack.
        """
        found = self.residuals(numbers)
        for b, balance in enumerate(self):
            if balance.slack:
                found[:, b] += balance.constant
            found[:, b] /= balance.terms.get(balance.total, np.nan)
        return found

    def holding(self, numbers: np.ndarray) -> np.ndarray:
        """By record and balance: the sum is at its constant or, with a slack, within twice that of it."""
        slacks = np.array([balance.slack for balance in self])
        return np.abs(self.residuals(numbers)) <= 2 * slacks

    def largest(self, by_field: np.ndarray) -> np.ndarray:
        """By balance, or by record and balance: the largest value that one of its fields has."""
        found = np.zeros((*by_field.shape[:-1], len(self)), by_field.dtype)
        for b, row in enumerate(self.matrix):
            found[..., b] = by_field[..., row != 0].max(axis=-1)
        return found

    def rebalanced(
        self, numbers: np.ndarray, slack: np.ndarray, costs: np.ndarray, units: np.ndarray
    ) -> np.ndarray:
        """Repair the balances that are missed by at most their `slack`, and keep those that hold.

        As in Scholtus (2008), one field is chosen for each balance and the equations are solved for those.
        The best choice is in many missed balances and few others; then it is cheap; then a total; then large.
        `slack` is by record and balance, `costs` by record and field, and `units` has each field's
        ten to the power of its decimals.
        """
        residuals = self.residuals(numbers)
        result = numbers.copy()
        near = np.abs(residuals) <= slack * (1 + 1e-9)
        parts = ~np.isin(np.arange(numbers.shape[1]), [balance.total for balance in self])
        missed = near & (residuals != 0)
        reads = (self.matrix != 0).astype(float)
        records = np.flatnonzero(missed.any(axis=1))
        count = max(1, BLOCK_CELLS // max(1, reads.size))
        for first in range(0, len(records), count):
            block = records[first : first + count]
            sizes = np.abs(np.nan_to_num(np.where(numbers[block] == BLANK_VALUE, 0, numbers[block])))
            needed = np.where(missed[block], np.abs(residuals[block]), 0).max(axis=1, keepdims=True)
            movable = np.isfinite(costs[block]) & (sizes >= LEAST_SIZE * needed)
            harm = (residuals[block] == 0) @ reads - missed[block] @ reads
            order = np.lexsort((-sizes, np.broadcast_to(parts, sizes.shape), costs[block], harm))
            equations = self.matrix * near[block, :, None] * movable[:, None, :]
            steps = _solve(equations, np.where(near[block], -residuals[block], 0), np.argsort(order))
            moved = np.rint((np.where(steps != 0, numbers[block], 0) + steps) * units) / units
            result[block] = np.where(np.abs(steps) * units >= 0.5, moved, numbers[block])
        return result


def _balance(literal: Linear, rule: m.Rule, guards: tuple[Clause, ...], places: Mapping[str, int]) -> Balance:
    largest = max(abs(factor) for _, factor in literal.terms)
    terms = {field: factor / largest for field, factor in literal.terms}
    constant = literal.bound / largest
    slack = 0.0 if literal.relation == "=" else abs(constant)
    return Balance(rule.name, terms, constant, slack, _total(literal, rule, places), guards)


def _total(literal: Linear, rule: m.Rule, places: Mapping[str, int]) -> int:
    """The field that is written alone on one side of the balance, or else the only one of its sign."""
    terms = dict(literal.terms)
    for node in m.walk(rule.condition):
        if isinstance(node, m.Compare) and node.operator == "=":
            for side, other in ((node.left, node.right), (node.right, node.left)):
                if (
                    isinstance(side, m.Ref)
                    and places[side.field] in terms
                    and not isinstance(other, m.Number)
                ):
                    return places[side.field]
    alone = alone_in(literal)
    return alone[0] if len(alone) == 1 else NO_TOTAL


def _solve(equations: np.ndarray, sides: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """Gauss-Jordan elimination for each record, taking the pivots in the order of the fields' ranks."""
    count, balances, fields = equations.shape
    lines = np.arange(count)
    pivots = np.full((count, balances), -1)
    for _ in range(balances):
        candidates = (np.abs(equations) > 1e-9) & (pivots < 0)[:, :, None]
        field = np.where(candidates.any(axis=1), ranks, fields).argmin(axis=1)
        row = candidates[lines, :, field].argmax(axis=1)
        at = np.flatnonzero(candidates[lines, row, field])
        if not len(at):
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
    records, rows = np.nonzero(pivots >= 0)
    steps[records, pivots[records, rows]] = sides[records, rows]
    return steps
