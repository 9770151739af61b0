"""The balance rules of one record, as linear equations in the changes to its fields.

`total = a + b`, for a record with 10, 3 and 4, says that the changes satisfy `total - a - b = -3`. The right
side is an interval, which allows for a tolerance in the rule and for the rounding of floats. It is always
wide enough, so whatever is derived from these equations holds for every repair.
"""

import math
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from editcheck.base.tolerance import TOLERANCE
from editcheck.editing.compiled.rules import CompiledRules
from editcheck.solvers.logic.literals import Linear, Literal, Member, holds, variables_of

PADDING = 10 * TOLERANCE
"""Each right side is widened by this share of the sum of its terms' sizes."""
FINEST = 0.005
"""Where the padding is wider than this, it may hide a discrepancy of a cent."""
MAX_COEFFICIENT = 10**9
"""An equation with a larger coefficient is left out, so that elimination stays within the range of floats."""


class Balance(NamedTuple):
    """Unless one of the `guards` changes, `low <= sum of coefficient * change <= high`."""

    terms: dict[int, int]  # the coefficient of each field
    low: float
    high: float
    guards: frozenset[int]  # the fields in the `if` of a conditional rule
    clauses: frozenset[int]  # the clauses from which it follows

    @property
    def broken(self) -> bool:
        return self.low > 0 or self.high < 0

    @property
    def exact(self) -> bool:
        """Whether it is an equality that the record surely satisfies, well within the tolerance."""
        width = self.high - self.low
        return len(self.clauses) == 1 and width <= FINEST and abs(self.low + self.high) <= width / 20

    @property
    def fields(self) -> frozenset[int]:
        return self.guards.union(self.terms)


def balances_of(compiled: CompiledRules, values: np.ndarray) -> list[Balance]:
    """The sums that the rules bound on both sides, for the record with these values."""
    sides: dict[tuple[tuple[tuple[int, int], ...], frozenset[int]], Balance] = {}
    for clause, literal, guards in _demands(compiled, values):
        divisor = math.gcd(*(k for _, k in literal.terms)) * (1 if literal.terms[0][1] > 0 else -1)
        terms = tuple((v, k // divisor) for v, k in literal.terms)
        parts = [literal.bound / divisor, *(-k * values[v] for v, k in terms)]
        gap = math.fsum(parts)
        padding = PADDING * math.fsum(map(abs, parts))
        low = gap - padding if literal.relation == "=" or divisor < 0 else -math.inf
        high = gap + padding if literal.relation == "=" or divisor > 0 else math.inf
        known = sides.get((terms, guards), Balance(dict(terms), low, high, guards, frozenset()))
        sides[terms, guards] = known._replace(
            low=max(low, known.low), high=min(high, known.high), clauses=known.clauses | {clause}
        )
    return [one for one in sides.values() if -math.inf < one.low <= one.high < math.inf and _modest(one)]


def _demands(compiled: CompiledRules, values: np.ndarray) -> Iterator[tuple[int, Linear, frozenset[int]]]:
    """Each comparison of a sum of fields that must hold, with its clause and its guards."""
    variables = compiled.variables

    def is_sum(literal: Literal) -> bool:
        return isinstance(literal, Linear) and len(literal.terms) > 1 and literal.relation != "!="

    def surely_false(literal: Literal) -> bool:
        v, *others = variables_of(literal)
        if (
            others
            or variables[v].role not in ("field", "marker")
            or (variables[v].kind == "real" and values[v] != 0)
        ):
            return False
        return not holds(literal, {v: int(values[v])})

    for position, clause in enumerate(compiled.clauses):
        literal = next(filter(is_sum, clause), None)
        if literal is None or isinstance(literal, Member):
            continue
        others = [other for other in clause if other is not literal]
        if all(variables[v].role == "field" for v, _ in literal.terms) and all(map(surely_false, others)):
            guards = (field for other in others for field in variables[variables_of(other)[0]].fields)
            yield position, literal, frozenset(guards)


def with_kept(balances: Iterable[Balance], kept: frozenset[int]) -> list[Balance]:
    """The equations when these fields do not change."""
    return [
        one._replace(terms={v: k for v, k in one.terms.items() if v not in kept}, guards=one.guards - kept)
        for one in balances
    ]


def with_free(balances: Iterable[Balance], free: Collection[int]) -> list[Balance]:
    """The equations that remain when these fields may take any value, by Gaussian elimination."""
    left = [one for one in balances if one.guards.isdisjoint(free)]
    for field in sorted(free):
        if having := [one for one in left if field in one.terms]:
            pivot = min(having, key=lambda one: len(one.terms))
            combined = (_eliminated(one, pivot, field) for one in having if one is not pivot)
            left = [one for one in left if field not in one.terms] + list(filter(_modest, combined))
    return left


def _eliminated(one: Balance, pivot: Balance, field: int) -> Balance:
    """The sum of a multiple of `one` and a multiple of `pivot` in which `field` cancels."""
    own = abs(pivot.terms[field])
    other = -one.terms[field] * own // pivot.terms[field]
    terms = {v: own * one.terms.get(v, 0) + other * pivot.terms.get(v, 0) for v in one.terms | pivot.terms}
    divisor = math.gcd(own, other, *terms.values())
    low, high = sorted((other * pivot.low, other * pivot.high))
    return Balance(
        {v: k // divisor for v, k in terms.items() if k},
        (own * one.low + low) / divisor,
        (own * one.high + high) / divisor,
        one.guards | pivot.guards,
        one.clauses | pivot.clauses,
    )


def _modest(balance: Balance) -> bool:
    largest = max(map(abs, balance.terms.values()), default=0)
    return largest <= MAX_COEFFICIENT and math.isfinite(balance.high - balance.low)
