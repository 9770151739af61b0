"""Local search: start from a random assignment and flip variables until every clause holds.

The strategies are GSAT, its variants with random walk, noise and annealing, and WalkSAT, from Selman, Kautz
and Cohen (1995), and the discrete penalty method of Wah and Wu (2005). None can tell that a formula is
unsatisfiable. Each kernel flips until all clauses hold, or the total number of flips reaches `until`.

>>> search([[1, 2], [-1, 2], [1, -2]], "walksat").model
(1, 2)
"""

import math
from collections.abc import Callable
from itertools import cycle
from typing import Literal, NamedTuple

import numpy as np

from editcheck.base.clock import NEVER, Deadline
from editcheck.base.kernels.jit import kernel, subroutine, wide
from editcheck.solvers.sat.answer import Answer, Clauses
from editcheck.solvers.sat.formula import flatten, slices
from editcheck.solvers.sat.search_state import (
    BREAK,
    BROKEN,
    BROKEN_COUNT,
    FLIPS,
    FORCED,
    MAKE,
    NONE,
    RAISES,
    STALLS,
    TRAPPED,
    TRAPS,
    VALUE,
    SearchState,
    chance,
    flip,
    force_units,
    initial_state,
    lower_weights,
    random_below,
    reweigh,
)

Strategy = Literal["gsat", "gsat-walk", "gsat-noise", "anneal", "walksat", "dpm", "dpm-trap", "dpm-distance"]

WALKSAT_NOISE = 0.567
"""WalkSAT's share of random flips: the best known for random formulas of three literals a clause."""
TEMPERATURE = 0.2
"""The temperature of annealing: the best that Selman, Kautz and Cohen found for random formulas."""
FROZEN_AFTER = 1000
"""Annealing restarts after this many rejected flips in a row for each variable."""
GSAT_NOISE = {"gsat": 0.0, "gsat-walk": 0.5, "gsat-noise": 0.1}
"""For each variant of GSAT, the share of flips that are random."""
TRIES = {"gsat": (10, 1.05), "gsat-noise": (100, 1.05), "gsat-walk": (math.inf, 1), "walksat": (math.inf, 1)}
"""The restart policy by strategy: the first try's flips per variable, and the growth factor of tries."""
OTHER_TRIES = (2000, 1.3)
"""The same for annealing and the penalty method, which escape local minima and so seldom need a restart."""

IMBALANCE = 3
"""A clause gets extra weight when it is trapped this many times as often as the mean (theta 3)."""
POINTS = 15
"""The number of recent points that the penalty method remembers (q_s in Wah and Wu)."""
POINT_PERIOD = 10
"""The number of flips between two remembered points (w_s)."""
DISTANCE_CAP = 6
"""The distance from such a point beyond which there is no further reward (theta t).

Wah and Wu use 2, but the tabu list already keeps the search that far away.
"""


class Schedule(NamedTuple):
    """The parameters of the penalty method, as in Wah and Wu."""

    tabu: int  # flips before a variable may be flipped again
    stalls: int  # theta 1: flat and uphill moves before the weights of broken clauses rise
    raises: int  # theta 2: the number of such rises before all weights are lowered


RANDOM = Schedule(tabu=10, stalls=50, raises=12)
"""The penalty method's schedule for random formulas.

Wah and Wu tune the schedule for each class of formula. The class is unknown here, so two tries in three use
this one.
"""
RANDOM_WITH_DISTANCE = Schedule(tabu=13, stalls=50, raises=16)
"""The same for the variant that rewards distance."""
STRUCTURED = Schedule(tabu=4, stalls=5, raises=100)
"""The schedule of every third try, for structured formulas."""


class Memory(NamedTuple):
    """Recently visited assignments. It is empty for the variants that do not reward distance."""

    points: np.ndarray
    distances: np.ndarray  # Hamming distances from the current point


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


def _stepper(state: SearchState, strategy: Strategy, schedule: Schedule) -> Callable[[int, int], bool | None]:
    """A function `(until, steps)` that runs the strategy for one slice, up to `until` flips in all.

    It returns True when the search should restart.
    """
    if strategy == "walksat":
        return lambda until, steps: walksat(state, until)
    if strategy == "anneal":
        return lambda until, steps: anneal(state, until, steps)
    if strategy in GSAT_NOISE:
        return lambda until, steps: gsat(state, until, GSAT_NOISE[strategy], strategy == "gsat-walk")
    memory = new_memory(state, POINTS if strategy == "dpm-distance" else 0)
    return lambda until, steps: dpm(state, until, schedule, strategy == "dpm-trap", memory)


@kernel
def walksat(state: SearchState, until: int) -> None:
    """WalkSAT, with the usual noise."""
    while state.counts[BROKEN_COUNT] and state.counts[FLIPS] < until:
        flip(state, walksat_choice(state, WALKSAT_NOISE))


@subroutine(inline=True)
def walksat_choice(state: SearchState, noise: float) -> int:
    """Choose the variable to flip in a random unsatisfied clause, by the WalkSAT rule.

    Take a variable that breaks no clause if there is one. Otherwise take a random one with probability
    `noise`, or else the one that breaks least.
    """
    clause = state.lists[BROKEN, random_below(state, state.counts[BROKEN_COUNT])]
    start = state.starts[clause]
    end = state.starts[clause + 1]
    best = NONE
    least = 1 << 40
    ties = 0
    for entry in range(start, end):
        variable = state.literals[entry] >> 1
        loss = state.variables[variable, BREAK]
        if loss <= least and not state.variables[variable, FORCED]:
            ties = ties + 1 if loss == least else 1
            least = loss
            if ties == 1 or random_below(state, ties) == 0:
                best = variable
    if least > 0 and chance(state, noise):
        while True:
            best = state.literals[start + random_below(state, end - start)] >> 1
            if not state.variables[best, FORCED]:
                break
    return best


@kernel
def gsat(state: SearchState, until: int, noise: float, walk: bool) -> None:
    """GSAT. With probability `noise` the flip is random: in a broken clause if `walk`, else anywhere."""
    while state.counts[BROKEN_COUNT] and state.counts[FLIPS] < until:
        random = chance(state, noise)
        flip(state, _gsat_choice(state, not random, random and walk))


@subroutine(inline=True)
def _gsat_choice(state: SearchState, greedy: bool, only_broken: bool) -> int:
    """Choose a random variable that is not forced.

    With `greedy`, choose among those with the best gain. With `only_broken`, choose among those in
    unsatisfied clauses.
    """
    best = NONE
    most = -(1 << 40)
    ties = 0
    for variable in range(len(state.variables) - 1):
        make = state.variables[variable, MAKE]
        gain = make - state.variables[variable, BREAK] if greedy else 0
        if gain >= most and not state.variables[variable, FORCED] and (make > 0 or not only_broken):
            ties = ties + 1 if gain == most else 1
            most = gain
            if random_below(state, ties) == 0:
                best = variable
    return best


@kernel
def anneal(state: SearchState, until: int, proposals: int) -> bool:
    """Simulated annealing at a constant temperature, for at most `proposals` proposed flips.

    Returns True if it has frozen and should restart.
    """
    counts = state.counts
    count = wide(len(state.variables) - 1)
    for _ in range(proposals):
        if not counts[BROKEN_COUNT] or counts[FLIPS] >= until or counts[STALLS] > FROZEN_AFTER * count:
            break
        counts[STALLS] += 1
        variable = random_below(state, count)
        loss = state.variables[variable, BREAK] - state.variables[variable, MAKE]
        accepted = loss <= 0 or chance(state, math.exp(-loss / TEMPERATURE))
        if accepted and not state.variables[variable, FORCED]:
            counts[STALLS] = 0
            flip(state, variable)
    return counts[STALLS] > FROZEN_AFTER * count


def new_memory(state: SearchState, points: int) -> Memory:
    """A memory of so many points, which all start as the current assignment."""
    current = state.variables[:, VALUE].astype(np.int8)
    return Memory(np.tile(current, (points, 1)), np.zeros(points, np.int64))


@kernel
def dpm(state: SearchState, until: int, schedule: Schedule, traps: bool, memory: Memory) -> None:
    """`descend`, for a caller in Python."""
    descend(state, until, schedule, traps, memory)


@subroutine(inline=True)
def descend(state: SearchState, until: int, schedule: Schedule, traps: bool, memory: Memory) -> None:
    """The discrete penalty method: Wah and Wu (2005), figures 3, 4 and 6.

    It greedily reduces the total weight of the unsatisfied clauses. When it has stalled for long, their
    weights are raised, and now and then all weights are lowered. Two variants keep it from returning to the
    same local minima (traps). With `traps`, it adds weight to the clause that is most often unsatisfied in
    a trap. With a `memory`, it rewards distance from recently visited assignments (points).
    """
    counts = state.counts
    while counts[BROKEN_COUNT] and counts[FLIPS] < until:
        variable = _penalty_choice(state, memory, schedule.tabu)
        gain = state.variables[variable, MAKE] - state.variables[variable, BREAK]
        if traps and gain < 0:
            _note_trap(state)
        flip(state, variable)
        _move_memory(state, memory, variable)
        counts[STALLS] += gain <= 0
        if counts[STALLS] > schedule.stalls:
            counts[STALLS] = 0
            counts[RAISES] += 1
            _raise_weights(state)
            if counts[RAISES] % schedule.raises == 0:
                lower_weights(state, wide(1))


@subroutine(inline=True)
def _distance_gain(state: SearchState, memory: Memory, variable: int) -> int:
    """How much flipping this variable would add to the capped distances from the remembered points."""
    gain = 0
    for point in range(len(memory.distances)):
        distance = memory.distances[point]
        if distance <= DISTANCE_CAP:
            away = memory.points[point, variable] == state.variables[variable, VALUE]
            gain += min(DISTANCE_CAP, distance + 1 if away else distance - 1) - distance
    return gain


@subroutine(inline=True)
def _penalty_choice(state: SearchState, memory: Memory, tabu: int) -> int:
    """Choose the variable with the best gain among those in unsatisfied clauses that are not tabu.

    If all are tabu, choose the one that was flipped longest ago.
    """
    best = NONE
    most = -(1 << 60)
    ties = 0
    near = 0  # the most that distance can add to a gain
    for distance in memory.distances:
        near += distance <= DISTANCE_CAP
    for place in range(state.counts[BROKEN_COUNT]):
        clause = state.lists[BROKEN, place]
        for entry in range(state.starts[clause], state.starts[clause + 1]):
            variable = state.literals[entry] >> 1
            age = state.counts[FLIPS] - state.flipped_at[variable]
            gain = state.variables[variable, MAKE] - state.variables[variable, BREAK]
            if age < tabu:
                gain = age - (1 << 40)
            elif near and gain + near >= most:
                gain += _distance_gain(state, memory, variable)
            if gain >= most and not state.variables[variable, FORCED]:
                ties = ties + 1 if gain == most else 1
                most = gain
                if ties == 1 or random_below(state, ties) == 0:
                    best = variable
    return best


@subroutine(inline=True)
def _note_trap(state: SearchState) -> None:
    counts = state.counts
    clauses = state.clauses
    counts[TRAPS] += counts[BROKEN_COUNT]
    for place in range(counts[BROKEN_COUNT]):
        clause = state.lists[BROKEN, place]
        clauses[clause, TRAPPED] = min(clauses[clause, TRAPPED] + 1, 1 << 30)


@subroutine(inline=True)
def _raise_weights(state: SearchState) -> None:
    """Add 1 to the weight of each unsatisfied clause, and 1 more to the most trapped if it stands out."""
    worst = NONE
    most = 0
    for place in range(state.counts[BROKEN_COUNT]):
        clause = wide(state.lists[BROKEN, place])
        reweigh(state, clause, wide(1))
        if state.clauses[clause, TRAPPED] > most:
            worst = clause
            most = state.clauses[clause, TRAPPED]
    if most and most * len(state.clauses) >= IMBALANCE * state.counts[TRAPS]:
        reweigh(state, wide(worst), wide(1))


@subroutine(inline=True)
def _move_memory(state: SearchState, memory: Memory, variable: int) -> None:
    """Update the distances after a flip of this variable, and periodically remember the current point."""
    for point in range(len(memory.distances)):
        same = memory.points[point, variable] == state.variables[variable, VALUE]
        memory.distances[point] += -1 if same else 1
    if len(memory.distances) and state.counts[FLIPS] % POINT_PERIOD == 0:
        oldest = state.counts[FLIPS] // POINT_PERIOD % len(memory.distances)
        memory.distances[oldest] = 0
        for other in range(len(state.variables)):
            memory.points[oldest, other] = state.variables[other, VALUE]
