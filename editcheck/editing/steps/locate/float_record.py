"""One record as set covering sees it: sets of fields are tested in floating point, where that can decide.

Its balances are linear equations in the changes to its fields. `total = a + b`, for a record with 10, 3 and
4, says that the changes satisfy `total - a - b = -3`. The right side is an interval, which allows for a slack
in the rule and for the rounding of floats. It is always wide enough, so whatever is derived from these
equations holds for every repair.
"""

import math
from collections.abc import Callable, Collection, Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from editcheck.base.clock import Deadline
from editcheck.base.tolerance import TOLERANCE
from editcheck.editing.compiled import implied_edits, propagation
from editcheck.editing.compiled.balances import Sum
from editcheck.editing.compiled.exact import ExactRecord
from editcheck.editing.compiled.implied_edits import Question, refute
from editcheck.editing.compiled.rules import AT_MOST, CompiledRules, RuleArrays
from editcheck.editing.steps.locate import search
from editcheck.solvers.logic.literals import holds, variables_of

PADDING = 10 * TOLERANCE
"""Each right side is widened by this share of the sum of its terms' sizes."""
FINEST = 0.005
"""Where the padding is wider than this, it may hide a discrepancy of a cent."""
MAX_COEFFICIENT = 10**9
"""An equation with a larger coefficient is left out, so that elimination stays within the range of floats."""

EDITS_PER_COMPONENT = 50
"""The most implied edits sought in one component of a large record before its cover is solved again."""


class Equation(NamedTuple):
    """Unless one of the `guards` changes, `low <= sum of coefficient * change <= high`."""

    terms: dict[int, int]  # the coefficient of each field
    low: float
    high: float
    guards: frozenset[int]  # the fields in the `if` of a conditional rule
    clauses: frozenset[int]  # the clauses from which it follows

    @property
    def broken(self) -> bool:
        """Whether some field has to change for it."""
        return self.low > 0 or self.high < 0

    @property
    def exact(self) -> bool:
        """Whether it is an equality that the record surely satisfies, well within the tolerance."""
        width = self.high - self.low
        return len(self.clauses) == 1 and width <= FINEST and abs(self.low + self.high) <= width / 20

    @property
    def fields(self) -> frozenset[int]:
        """Its terms and its guards."""
        return self.guards.union(self.terms)


class FloatRecord:
    """One record whose numbers fit in floats. Creating it compiles the kernels, if that is still to do.

    `exact` gives the same record in exact arithmetic, and is only called when floats cannot decide.
    """

    def __init__(
        self, compiled: CompiledRules, values: np.ndarray, costs: np.ndarray, exact: Callable[[], ExactRecord]
    ) -> None:
        self.compiled = compiled
        self.values = values
        self.costs = costs
        self._exact = exact
        self._work = implied_edits.new_work(compiled.arrays, search.MAX_SETS + len(costs))
        # Small amounts are left out of an edit first: it is the large ones that clash with a total.
        by_size = np.argsort(np.abs(values[: len(costs)]), kind="stable")
        self._order = by_size[costs[by_size] < np.inf]
        # A total ranks above its parts: it costs more, or more clauses read it.
        readers = np.diff(compiled.arrays.clauses_of.start)[: len(costs)] - 2 * (compiled.arrays.marker >= 0)
        self._centrality = np.argsort(np.lexsort((readers, costs)))
        self._on_sums = _clauses_on_sums(compiled.arrays)
        self.cannot_hold((), ())
        self._probe(())

    @property
    def has_sums(self) -> bool:
        """Whether any rule compares a sum, without which there are no short edits or networks to find."""
        return len(self._on_sums) > 0

    @cached_property
    def equations(self) -> list[Equation]:
        """What the balances that apply to this record say about the changes to its fields."""
        return _equations(self.compiled, self.values)

    def conflicts(self, fields: frozenset[int], deadline: Deadline) -> list[frozenset[int]]:
        """The implied edits that show why changing only `fields` is not enough; empty if it is enough."""
        if found := self.evident_conflicts(fields):
            return found
        outcome = self._probe(fields)
        if outcome == propagation.UNSURE:
            # Propagation cannot add up equations, as is needed where the fields form a cycle in a table.
            broken = [one.fields for one in with_free(self.equations, fields) if one.broken]
            return broken or self._exact().conflicts(fields, deadline)
        return implied_edits.conflicts_found(self._work)

    def evident_conflicts(self, fields: frozenset[int]) -> list[frozenset[int]]:
        """Minimal edits that propagation alone finds. If there are none, that proves nothing."""
        free = self._mask(fields)
        found = []
        while (edit := self._minimal_edit(free)) is not None:
            found.append(frozenset(edit.tolist()))
            if not len(edit):
                break
            # A total that clashes with one part often clashes with others too, so it stays as it is.
            free[edit[np.argsort(self._centrality[edit])[: max(1, len(edit) - 1)]]] = True
        return found

    def conflicts_of_each(self, fields: frozenset[int], tried: Collection[int]) -> list[frozenset[int]]:
        """Minimal edits found by keeping each `tried` field in turn, while the other `fields` are free."""
        if found := self.evident_conflicts(fields):
            return found
        edits = (self._minimal_edit(self._mask(fields - {field})) for field in sorted(tried))
        return [frozenset(edit.tolist()) for edit in edits if edit is not None]

    def _minimal_edit(self, free: np.ndarray) -> np.ndarray | None:
        clauses = self._on_sums.copy()
        edit = np.zeros_like(free)
        question = Question(self.values, free.copy(), clauses, self._order, edit)
        refuted = refute(self.compiled.arrays, self._work.state, question)
        return np.flatnonzero(edit & (self.costs < np.inf)) if refuted else None

    def cannot_hold(self, clauses: Collection[int], kept: Collection[int]) -> bool:
        """Whether propagation shows that these clauses fail unless one of the `kept` fields changes."""
        free = ~self._mask(kept) & (self.costs < np.inf)
        listed = np.array(sorted(clauses), np.int64)
        question = Question(self.values, free, listed, self._order[:0], np.zeros_like(free))
        return refute(self.compiled.arrays, self._work.state, question)

    def _probe(self, fields: Collection[int]) -> int:
        arrays = self.compiled.arrays
        free = self._mask(fields)
        return implied_edits.probe(arrays, self._work, self.values, self.costs, free, EDITS_PER_COMPONENT)

    def _mask(self, fields: Collection[int]) -> np.ndarray:
        mask = np.zeros(len(self.costs), bool)
        mask[list(fields)] = True
        return mask


def with_kept(equations: Iterable[Equation], kept: frozenset[int]) -> list[Equation]:
    """The equations when these fields do not change."""
    return [
        equation._replace(
            terms={v: k for v, k in equation.terms.items() if v not in kept}, guards=equation.guards - kept
        )
        for equation in equations
    ]


def with_free(equations: Iterable[Equation], free: Collection[int]) -> list[Equation]:
    """The equations that remain when these fields may take any value, by Gaussian elimination."""
    left = [equation for equation in equations if equation.guards.isdisjoint(free)]
    for field in sorted(free):
        if having := [equation for equation in left if field in equation.terms]:
            pivot = min(having, key=lambda equation: len(equation.terms))
            combined = (_eliminated(equation, pivot, field) for equation in having if equation is not pivot)
            left = [equation for equation in left if field not in equation.terms] + list(
                filter(_fits_floats, combined)
            )
    return left


def _equations(compiled: CompiledRules, values: np.ndarray) -> list[Equation]:
    """The sums that the rules bound on both sides, for the record with these values."""
    sides: dict[tuple[tuple[tuple[int, int], ...], frozenset[int]], Equation] = {}
    for found in compiled.sums:
        if not _applies(compiled, found, values):
            continue
        literal = found.literal
        guarding = [compiled.variables[variables_of(guard)[0]] for guard in found.guards]
        guards = frozenset(field for variable in guarding for field in variable.fields)
        divisor = math.gcd(*(k for _, k in literal.terms)) * (1 if literal.terms[0][1] > 0 else -1)
        terms = tuple((v, k // divisor) for v, k in literal.terms)
        parts = [literal.bound / divisor, *(-k * values[v] for v, k in terms)]
        gap = math.fsum(parts)
        padding = PADDING * math.fsum(map(abs, parts))
        low = gap - padding if literal.relation == "=" or divisor < 0 else -math.inf
        high = gap + padding if literal.relation == "=" or divisor > 0 else math.inf
        known = sides.get((terms, guards), Equation(dict(terms), low, high, guards, frozenset()))
        sides[terms, guards] = known._replace(
            low=max(low, known.low), high=min(high, known.high), clauses=known.clauses | {found.clause}
        )
    return [one for one in sides.values() if -math.inf < one.low <= one.high < math.inf and _fits_floats(one)]


def _applies(compiled: CompiledRules, found: Sum, values: np.ndarray) -> bool:
    """Whether it bounds a sum of fields, and surely must hold in the record with these values."""
    variables = compiled.variables
    if found.literal.relation == "!=" or any(variables[v].role != "field" for v, _ in found.literal.terms):
        return False
    for guard in found.guards:
        v, *others = variables_of(guard)
        if others or variables[v].role not in ("field", "marker"):
            return False
        if (variables[v].kind == "real" and values[v] != 0) or holds(guard, {v: int(values[v])}):
            return False
    return True


def _eliminated(equation: Equation, pivot: Equation, field: int) -> Equation:
    """The sum of a multiple of `equation` and a multiple of `pivot` in which `field` cancels."""
    multiple = abs(pivot.terms[field])
    pivot_multiple = -equation.terms[field] * multiple // pivot.terms[field]
    terms = {
        v: multiple * equation.terms.get(v, 0) + pivot_multiple * pivot.terms.get(v, 0)
        for v in equation.terms | pivot.terms
    }
    divisor = math.gcd(multiple, pivot_multiple, *terms.values())
    low, high = sorted((pivot_multiple * pivot.low, pivot_multiple * pivot.high))
    return Equation(
        {v: k // divisor for v, k in terms.items() if k},
        (multiple * equation.low + low) / divisor,
        (multiple * equation.high + high) / divisor,
        equation.guards | pivot.guards,
        equation.clauses | pivot.clauses,
    )


def _fits_floats(equation: Equation) -> bool:
    largest = max(map(abs, equation.terms.values()), default=0)
    return largest <= MAX_COEFFICIENT and math.isfinite(equation.high - equation.low)


def _clauses_on_sums(rules: RuleArrays) -> np.ndarray:
    """The required clauses that read a term of some sum, or a flag that may stand for one.

    Only these give edits that are worth shortening. Each such edit takes a pass over the clauses, which
    would be slow with tens of thousands of rules on categories.
    """
    lengths = np.diff(rules.terms.start)
    summed = np.diff(rules.definition.start) > 0
    summed[rules.terms.items[np.repeat((lengths > 1) & (rules.relation >= AT_MOST), lengths)]] = True
    readers = np.repeat(np.arange(len(rules.reads.start) - 1), np.diff(rules.reads.start))
    return np.unique(readers[summed[rules.reads.items]])
