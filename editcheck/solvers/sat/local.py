"""Local search: start from a random assignment and flip variables until every clause holds.

The strategies are those of Selman, Kautz and Cohen (1995), in `walks`, and of Wah and Wu (2005), in
`penalty`. None can tell that a formula is unsatisfiable.

>>> search([[1, 2], [-1, 2], [1, -2]], "walksat").model
(1, 2)
"""

import math
from collections.abc import Callable
from itertools import cycle
from typing import Literal

import numpy as np

from editcheck.base.clock import NEVER, Deadline
from editcheck.solvers.sat import penalty, walks
from editcheck.solvers.sat.answer import Answer, Clauses
from editcheck.solvers.sat.formula import flatten
from editcheck.solvers.sat.search_state import (
    BROKEN_COUNT,
    FLIPS,
    VALUE,
    SearchState,
    force_units,
    initial_state,
)
from editcheck.solvers.sat.slices import slices

Strategy = Literal["gsat", "gsat-walk", "gsat-noise", "anneal", "walksat", "dpm", "dpm-trap", "dpm-distance"]

NOISE = {"gsat": 0.0, "gsat-walk": 0.5, "gsat-noise": 0.1}
# Wah and Wu tune the schedule for each class of formula. The class is unknown here, so two tries in three
# use their schedule for random formulas, and the third uses one for structured formulas.
RANDOM = penalty.Schedule(tabu=10, stalls=50, raises=12)
RANDOM_WITH_DISTANCE = penalty.Schedule(tabu=13, stalls=50, raises=16)
STRUCTURED = penalty.Schedule(tabu=4, stalls=5, raises=100)
TRIES = {"gsat": (10, 1.05), "gsat-noise": (100, 1.05), "gsat-walk": (math.inf, 1), "walksat": (math.inf, 1)}
"""The restart policy by strategy: the first try's flips per variable, and the growth factor of tries."""
OTHER_TRIES = (2000, 1.3)


def search(
    clauses: Clauses,
    strategy: Strategy,
    *,
    seed: int = 0,
    flips: int | None = None,
    deadline: Deadline = NEVER,
) -> Answer:
    """Look for a model; "unknown" after `flips` flips or at the deadline."""
    formula = flatten(clauses)
    rng = np.random.default_rng(seed)
    count = len(formula.names)
    limit = math.inf if flips is None else flips
    spent = 0
    length, growth = TRIES.get(strategy, OTHER_TRIES)
    usual = RANDOM_WITH_DISTANCE if strategy == "dpm-distance" else RANDOM
    schedules = cycle((usual, usual, STRUCTURED))
    while True:
        state = initial_state(formula, rng.integers(2, size=count), int(rng.integers(1 << 62)))
        if not force_units(state):
            return Answer("unknown")
        state.counts[FLIPS] = 0  # flips made by unit propagation are not counted as steps
        advance = _stepper(state, strategy, next(schedules))
        until = min(length * (count + 1), limit - spent)
        for steps in slices(deadline):
            frozen = advance(int(min(until, state.counts[FLIPS] + steps)), steps)
            if frozen or not state.counts[BROKEN_COUNT] or state.counts[FLIPS] + 1 > until:
                break
        spent += int(state.counts[FLIPS])
        if not state.counts[BROKEN_COUNT]:
            return Answer("sat", model=formula.model(state.variables[:count, VALUE]), steps=spent)
        if spent >= limit or deadline.passed:
            return Answer("unknown", steps=spent)
        length *= growth


def _stepper(
    state: SearchState, strategy: Strategy, schedule: penalty.Schedule
) -> Callable[[int, int], bool | None]:
    """A function `(until, steps)` that runs the strategy for one slice, up to `until` flips in all.

    It returns True when the search should restart.
    """
    if strategy == "walksat":
        return lambda until, steps: walks.walksat(state, until)
    if strategy == "anneal":
        return lambda until, steps: walks.anneal(state, until, steps)
    if strategy in NOISE:
        return lambda until, steps: walks.gsat(state, until, NOISE[strategy], strategy == "gsat-walk")
    memory = penalty.new_memory(state, penalty.POINTS if strategy == "dpm-distance" else 0)
    return lambda until, steps: penalty.dpm(state, until, schedule, strategy == "dpm-trap", memory)
