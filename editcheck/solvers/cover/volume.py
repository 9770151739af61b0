"""The volume algorithm: a lower bound on a cover's cost, and a fractional cover to round.

The source is Barahona and Anbil (2000), as used by Bruni (2000, section 5.7). Each set gets a price u >= 0,
its Lagrange multiplier. An element's reduced cost is its cost minus the prices of its sets. The sum of the
prices and of the negative reduced costs is a lower bound on the cost of any cover.

Like the subgradient method, the algorithm raises the prices of uncovered sets. But its direction comes from
a running average of the elements picked so far, and that average tends to a solution of the linear
relaxation. For {0, 1}, {1, 2}, {0, 2} with all costs 1, the prices and the average tend to a half each, and
the bound 1.5 rounds up to 2.

The search uses floats. The bound is then recomputed from the prices in integers, so it is exact.
"""

from itertools import chain
from typing import NamedTuple

import numpy as np

from editcheck.base.kernels.jit import kernel, subroutine
from editcheck.solvers.cover.problem import Problem

ITERATIONS = 1500
FIRST_PRICE = 0.99
"""Prices start just under each set's cheapest share of a cost, so that no element is picked yet."""
FIRST_STEP = 0.1
LONGEST_STEP = 2.0
SHORTEST_STEP = 1e-4
"""Step lengths, as shares of the step that would reach the target if the bound were linear."""
LENGTHEN = 1.1
SHORTEN = 0.66
PATIENCE = 15
"""Steps without a better bound before the step is shortened."""
NEWEST_SHARE = 0.1
"""The largest weight that the newest solution gets in the running average. The smallest is a tenth of it."""
ENOUGH = 0.99
"""The search stops when the bound is within this distance of the limit, since it then rounds up to it."""
FLAT = 1e-12
"""A direction whose squared length is below this counts as zero."""
GRAIN = 1 << 24
"""Prices are rounded down to multiples of 1 / GRAIN for the exact bound."""


class Relaxation(NamedTuple):
    value: int  # the Lagrangian bound, times GRAIN
    reduced: list[int]  # each element's reduced cost, times GRAIN
    primal: list[float]  # each element's share in the fractional cover

    @property
    def bound(self) -> int:
        return -(-self.value // GRAIN)

    def settled(self, limit: int) -> tuple[set[int], set[int]]:
        """Reduced-cost fixing: the elements in every cover cheaper than `limit`, and those in none."""
        room = (limit - 1) * GRAIN - self.value
        return (
            {element for element, cost in enumerate(self.reduced) if -cost > room},
            {element for element, cost in enumerate(self.reduced) if cost > room},
        )


class _State(NamedTuple):
    starts: np.ndarray  # where each set begins in `members`
    members: np.ndarray
    costs: np.ndarray
    # by set
    best: np.ndarray  # the prices of the best bound so far
    trial: np.ndarray  # the prices being tried
    shortfall: np.ndarray  # the subgradient: 1 minus the number of the set's elements that are picked
    direction: np.ndarray  # the running average of the shortfall
    # by element
    picked: np.ndarray  # 1 where the reduced cost at the trial prices is negative
    primal: np.ndarray  # the running average of the picks


def relax(problem: Problem, limit: int) -> Relaxation:
    """Raise the bound until it stalls, or shows that no cover is cheaper than `limit`."""
    starts = np.cumsum([0, *map(len, problem.sets)], dtype=np.int64)
    members = np.fromiter(chain.from_iterable(problem.sets), np.int64)
    costs = np.array(problem.costs, np.float64)
    prices = FIRST_PRICE * np.minimum.reduceat((costs / np.bincount(members))[members], starts[:-1])
    state = _State(
        starts, members, costs, prices, prices.copy(), *np.zeros((2, len(prices))), *np.zeros((2, len(costs)))
    )
    _ascend(state, float(limit), ITERATIONS)

    value = 0
    reduced = [cost * GRAIN for cost in problem.costs]
    for elements, price in zip(problem.sets, map(int, (prices * GRAIN).tolist()), strict=True):
        value += price
        for element in elements:
            reduced[element] -= price
    return Relaxation(value + sum(cost for cost in reduced if cost < 0), reduced, state.primal.tolist())


@kernel
def _ascend(state: _State, limit: float, iterations: int) -> float:
    """Leave the best prices in `state.best` and the estimate in `state.primal`; return the bound."""
    bound = _pick(state)
    _average(state, 1.0)
    length = FIRST_STEP
    stalled = 0
    for _ in range(iterations):
        if length < SHORTEST_STEP or bound > limit - ENOUGH or not _move(state, length * (limit - bound)):
            break
        value = _pick(state)
        share, agrees = _blend(state)
        _average(state, share)
        if value > bound:
            bound = value
            stalled = 0
            for row in range(len(state.best)):
                state.best[row] = state.trial[row]
            if agrees and length < LONGEST_STEP:
                length *= LENGTHEN
        else:
            stalled += 1
            if stalled == PATIENCE:
                length = length * SHORTEN
                stalled = 0
    return bound


@subroutine
def _move(state: _State, gain: float) -> bool:
    """Set the trial prices a step from the best ones; false when there is no direction to go in."""
    norm = 0.0
    for row in range(len(state.best)):
        if state.best[row] > 0 or state.direction[row] > 0:
            norm += state.direction[row] * state.direction[row]
    if norm < FLAT:
        return False
    for row in range(len(state.best)):
        price = state.best[row] + gain / norm * state.direction[row]
        state.trial[row] = price if price > 0 else 0.0
    return True


@subroutine
def _pick(state: _State) -> float:
    """Pick the elements with a negative reduced cost at the trial prices; return the Lagrangian bound."""
    reduced = state.picked
    value = 0.0
    for element in range(len(reduced)):
        reduced[element] = state.costs[element]
    for row in range(len(state.trial)):
        value += state.trial[row]
        for place in range(state.starts[row], state.starts[row + 1]):
            reduced[state.members[place]] -= state.trial[row]
    for element in range(len(reduced)):
        pays = 1.0 if reduced[element] < 0 else 0.0
        value += pays * reduced[element]
        state.picked[element] = pays
    for row in range(len(state.trial)):
        shortfall = 1.0
        for place in range(state.starts[row], state.starts[row + 1]):
            shortfall -= state.picked[state.members[place]]
        state.shortfall[row] = shortfall
    return value


@subroutine
def _blend(state: _State) -> tuple[float, bool]:
    """The weight for the new subgradient that makes the averaged direction shortest.

    Also returns whether the subgradient and the old direction have a non-negative inner product.
    """
    old = mixed = new = 0.0
    for row in range(len(state.best)):
        if state.trial[row] > 0 or state.shortfall[row] > 0:
            old += state.direction[row] * state.direction[row]
            mixed += state.direction[row] * state.shortfall[row]
            new += state.shortfall[row] * state.shortfall[row]
    apart = old - 2 * mixed + new
    share = (old - mixed) / apart if apart > 0 else NEWEST_SHARE
    if share > NEWEST_SHARE:
        share = NEWEST_SHARE
    elif share < NEWEST_SHARE / 10:
        share = NEWEST_SHARE / 10
    return share, mixed >= 0


@subroutine
def _average(state: _State, share: float) -> None:
    for element in range(len(state.primal)):
        state.primal[element] += share * (state.picked[element] - state.primal[element])
    for row in range(len(state.direction)):
        state.direction[row] += share * (state.shortfall[row] - state.direction[row])
