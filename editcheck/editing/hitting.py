"""A least-cost set of fields by set covering, with implied edits made on demand (Bruni, chapter 5.6).

1. Each broken rule gives a set of fields, one of which must change.
2. Find a least-cost cover of those sets.
3. If freeing just those fields mends the record, the cover is optimal.
4. If not, the proof is an implied edit. Add its set, and go to 2.

This takes the records that are too large or too fine for the compiled search.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from editcheck import cover
from editcheck.clock import Deadline
from editcheck.editing.options import Options
from editcheck.errors import Undecided

Oracle = Callable[[frozenset[int], Deadline], list[frozenset[int]]]
"""Given free fields: sets of kept fields of which one must change too, or none if they suffice."""

GRACE = 2.0
"""Seconds, past the time limit, to find any set that mends the record."""


class Located(NamedTuple):
    status: str
    fields: frozenset[int] = frozenset()


def least_cost_set(
    oracle: Oracle, costs: np.ndarray, forced: frozenset[int], options: Options, seed: int
) -> Located:
    """`costs` are whole numbers, or infinite for a field that cannot change."""
    changeable = frozenset(np.flatnonzero(costs < np.inf).tolist())
    if not forced <= changeable:
        return Located("infeasible")
    prices = np.where(costs < np.inf, costs, 1).astype(np.int64).tolist()
    deadline, grace = Deadline.after(options.time_limit), None
    sets: list[frozenset[int]] = []
    memo: dict[Any, Any] = {}
    chosen, proved = forced, True
    while True:
        try:
            missed = [fields & changeable for fields in oracle(chosen, grace or deadline)]
        except Undecided:
            if grace or not deadline.passed:
                return Located("timeout")
            grace = Deadline.after(GRACE)
            continue
        if not missed:
            return Located("optimal" if proved else "feasible", chosen)
        if not all(missed):
            return Located("infeasible")
        if deadline.passed:  # keep what is chosen, and only add to it
            grace = grace or Deadline.after(GRACE)
            if grace.passed:
                return Located("timeout")
            chosen, proved = chosen | cover.solve(missed, prices, seed=seed, deadline=deadline).chosen, False
            continue
        sets += missed
        found = cover.solve(sets, prices, engine=options.engine, seed=seed, deadline=deadline, memo=memo)
        chosen, proved = forced | found.chosen, found.proved
