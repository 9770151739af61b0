"""Tests sets of fields for set covering, in floating point where that can decide."""

from collections.abc import Callable, Collection
from functools import cached_property
from itertools import pairwise

import numpy as np

from editcheck.base.clock import Deadline
from editcheck.editing.compiled import implied_edits, propagation
from editcheck.editing.compiled.exact import ExactRecord
from editcheck.editing.compiled.implied_edits import Question, refute
from editcheck.editing.compiled.rules import AT_MOST, CompiledRules, RuleArrays
from editcheck.editing.steps.locate import search
from editcheck.editing.steps.locate.balances import Balance, balances_of, with_free

EDITS_PER_COMPONENT = 50
"""The most implied edits sought in one component of a large record before its cover is solved again."""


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
        return len(self._on_sums) > 0

    @cached_property
    def balances(self) -> list[Balance]:
        return balances_of(self.compiled, self.values)

    def conflicts(self, fields: frozenset[int], deadline: Deadline) -> list[frozenset[int]]:
        """The implied edits that show why changing only `fields` is not enough; empty if it is enough."""
        if found := self.evident_conflicts(fields):
            return found
        outcome = self._probe(fields)
        if outcome == propagation.UNSURE:
            # Propagation cannot add up equations, as is needed where the fields form a cycle in a table.
            broken = [one.fields for one in with_free(self.balances, fields) if one.broken]
            return broken or self._exact().conflicts(fields, deadline)
        sets = self._work.conflicts
        ends = sets.start[: sets.counts[implied_edits.SETS] + 1].tolist()
        listed = sets.fields[: ends[-1]].tolist()
        return [frozenset(listed[first:last]) for first, last in pairwise(ends)]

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
