"""The discrete penalty method: Wah and Wu (2005), figures 3, 4 and 6.

The search greedily reduces the total weight of the unsatisfied clauses. When it has stalled for long, their
weights are raised, and now and then all weights are lowered. Two variants keep it from returning to the
same local minima (traps): one adds weight to the clause that is most often unsatisfied in a trap, and the
other rewards distance from recently visited assignments (points).
"""

from typing import NamedTuple

import numpy as np

from editcheck.base.kernels.jit import kernel, wide
from editcheck.solvers.sat.inline import subroutine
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
    flip,
    lower_weights,
    random_below,
    reweigh,
)

IMBALANCE = 3
"""A clause gets extra weight when it is trapped this many times as often as the mean (theta 3)."""
POINTS = 15
"""The number of recent points that are remembered (q_s in the paper)."""
POINT_PERIOD = 10
"""The number of flips between two remembered points (w_s in the paper)."""
NEAR = 6
"""The distance beyond which there is no further reward (theta t).

The paper uses 2, but the tabu list already keeps the search that far away.
"""


class Schedule(NamedTuple):
    tabu: int  # flips before a variable may be flipped again
    stalls: int  # the paper's theta 1: flat and uphill moves before the weights of broken clauses rise
    raises: int  # the paper's theta 2: the number of such rises before all weights are lowered


class Memory(NamedTuple):
    """Recently visited assignments. It is empty for the variants that do not reward distance."""

    points: np.ndarray
    distances: np.ndarray  # Hamming distances from the current point


def new_memory(state: SearchState, points: int) -> Memory:
    return Memory(np.tile(state.variables[:, VALUE].astype(np.int8), (points, 1)), np.zeros(points, np.int64))


@subroutine
def _distance_gain(state: SearchState, memory: Memory, variable: int) -> int:
    """How much flipping this variable would add to the capped distances from the remembered points."""
    gain = 0
    for point in range(len(memory.distances)):
        distance = memory.distances[point]
        if distance <= NEAR:
            away = memory.points[point, variable] == state.variables[variable, VALUE]
            gain += min(NEAR, distance + 1 if away else distance - 1) - distance
    return gain


@subroutine
def _steepest(state: SearchState, memory: Memory, tabu: int) -> int:
    """Choose the variable with the best gain among those in unsatisfied clauses that are not tabu.

    If all are tabu, choose the one that was flipped longest ago.
    """
    best = NONE
    most = -(1 << 60)
    ties = 0
    near = 0  # the most that distance can add to a gain
    for distance in memory.distances:
        near += distance <= NEAR
    for place in range(state.counts[BROKEN_COUNT]):
        clause = state.lists[BROKEN, place]
        for entry in range(state.starts[clause], state.starts[clause + 1]):
            variable = state.literals[entry] >> 1
            rest = state.counts[FLIPS] - state.flipped_at[variable]
            gain = state.variables[variable, MAKE] - state.variables[variable, BREAK]
            if rest < tabu:
                gain = rest - (1 << 40)
            elif near and gain + near >= most:
                gain += _distance_gain(state, memory, variable)
            if gain >= most and not state.variables[variable, FORCED]:
                ties = ties + 1 if gain == most else 1
                most = gain
                if ties == 1 or random_below(state, ties) == 0:
                    best = variable
    return best


@subroutine
def _note_trap(state: SearchState) -> None:
    counts = state.counts
    clauses = state.clauses
    counts[TRAPS] += counts[BROKEN_COUNT]
    for place in range(counts[BROKEN_COUNT]):
        clause = state.lists[BROKEN, place]
        clauses[clause, TRAPPED] = min(clauses[clause, TRAPPED] + 1, 1 << 30)


@subroutine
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


@subroutine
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


@subroutine
def descend(state: SearchState, until: int, schedule: Schedule, traps: bool, memory: Memory) -> None:
    """Flip until all clauses are satisfied, or the total number of flips reaches `until`."""
    counts = state.counts
    while counts[BROKEN_COUNT] and counts[FLIPS] < until:
        variable = _steepest(state, memory, schedule.tabu)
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


@kernel
def dpm(state: SearchState, until: int, schedule: Schedule, traps: bool, memory: Memory) -> None:
    descend(state, until, schedule, traps, memory)
