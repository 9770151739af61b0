"""GSAT, its variants with random walk, noise and annealing, and WalkSAT: Selman, Kautz and Cohen (1995).

Each kernel flips until all clauses are satisfied, or the total number of flips reaches `until`.
"""

import math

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
    STALLS,
    SearchState,
    chance,
    flip,
    random_below,
)

WALKSAT_NOISE = 0.567  # the best known value for random formulas of three literals a clause
TEMPERATURE = 0.2  # the paper's best for random formulas
FROZEN = 1000
"""Annealing restarts after this many rejected flips in a row for each variable."""


@subroutine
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
        harm = state.variables[variable, BREAK]
        if harm <= least and not state.variables[variable, FORCED]:
            ties = ties + 1 if harm == least else 1
            least = harm
            if ties == 1 or random_below(state, ties) == 0:
                best = variable
    if least > 0 and chance(state, noise):
        while True:
            best = state.literals[start + random_below(state, end - start)] >> 1
            if not state.variables[best, FORCED]:
                break
    return best


@subroutine
def _greediest(state: SearchState, greedy: bool, only_broken: bool) -> int:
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
def walksat(state: SearchState, until: int) -> None:
    while state.counts[BROKEN_COUNT] and state.counts[FLIPS] < until:
        flip(state, walksat_choice(state, WALKSAT_NOISE))


@kernel
def gsat(state: SearchState, until: int, noise: float, walk: bool) -> None:
    """With probability `noise` the flip is random: in a broken clause if `walk`, else anywhere."""
    while state.counts[BROKEN_COUNT] and state.counts[FLIPS] < until:
        random = chance(state, noise)
        flip(state, _greediest(state, not random, random and walk))


@kernel
def anneal(state: SearchState, until: int, proposals: int) -> bool:
    """Simulated annealing at a constant temperature, for at most `proposals` proposed flips.

    Returns True if it has frozen and should restart.
    """
    counts = state.counts
    count = wide(len(state.variables) - 1)
    for _ in range(proposals):
        if not counts[BROKEN_COUNT] or counts[FLIPS] >= until or counts[STALLS] > FROZEN * count:
            break
        counts[STALLS] += 1
        variable = random_below(state, count)
        harm = state.variables[variable, BREAK] - state.variables[variable, MAKE]
        accepted = harm <= 0 or chance(state, math.exp(-harm / TEMPERATURE))
        if accepted and not state.variables[variable, FORCED]:
            counts[STALLS] = 0
            flip(state, variable)
    return counts[STALLS] > FROZEN * count
