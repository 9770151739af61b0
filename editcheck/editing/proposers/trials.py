"""Tests whether a record could still pass if some of its free cells had given values."""

from collections.abc import Mapping

import numpy as np

from editcheck.editing.cases import Cases
from editcheck.editing.compiled import implied_edits
from editcheck.editing.compiled.exact import ExactRecord
from editcheck.editing.compiled.propagation import FOUND, UNSURE
from editcheck.editing.options import grace_deadline
from editcheck.solvers.logic.literals import Linear

Held = Mapping[int, int]
"""Whole numbers for some variables of the compiled rules."""


class Trials:
    """`free` marks the cells that may change, by record and field."""

    def __init__(self, cases: Cases, free: np.ndarray) -> None:
        self.cases = cases
        self.free = free
        arrays = cases.setting.compiled.arrays
        self._arrays = arrays._replace(low=arrays.low.copy(), high=arrays.high.copy())
        self._work = implied_edits.new_work(arrays, 1)
        self._taken: dict[int, dict[int, int]] = {}

    def take(self, record: int, held: Held) -> None:
        """Keep these values in all later trials of the record."""
        self._taken.setdefault(record, {}).update(held)

    def allow(self, record: int, held: Held, *, alone: bool = False) -> bool:
        """Whether the record can pass with these values and, unless `alone`, those taken before."""
        held = {**({} if alone else self._taken.get(record, {})), **held}
        cases = self.cases
        domain = self.cases.setting.compiled.arrays
        variables = list(held)
        values = np.array(list(held.values()), float)
        if ((values < domain.low[variables]) | (values > domain.high[variables])).any():
            return False
        outcome = UNSURE
        if not cases.beyond_floats[record]:
            # A free variable ranges over its domain, so narrowing that holds it.
            self._arrays.low[variables] = self._arrays.high[variables] = values
            own = cases.values[record], cases.costs[record], self.free[record]
            outcome = implied_edits.probe(self._arrays, self._work, *own, 0)
            self._arrays.low[variables] = domain.low[variables]
            self._arrays.high[variables] = domain.high[variables]
        if outcome != UNSURE:
            return outcome == FOUND
        exact = ExactRecord(cases.setting.compiled, cases.batch, record)
        exact.own_clauses += [(Linear(((variable, 1),), "=", value),) for variable, value in held.items()]
        deadline = grace_deadline(cases.setting.options)
        return not exact.conflicts(np.flatnonzero(self.free[record]).tolist(), deadline)
