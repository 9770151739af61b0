"""The volume algorithm, which gives a lower bound and a fractional cover, and branch and bound with it.

The source is Barahona and Anbil (2000), as used by Bruni (2000, section 5.7). Each set gets a price u >= 0,
its Lagrange multiplier. An element's reduced cost is its cost minus the prices of its sets. The sum of the
prices and of the negative reduced costs is a lower bound on the cost of any cover.

Like the subgradient method, the algorithm raises the prices of uncovered sets. But its direction comes from
a running average of the elements picked so far, and that average tends to a solution of the linear
relaxation. For {0, 1}, {1, 2}, {0, 2} with all costs 1, the prices and the average tend to a half each, and
the bound 1.5 rounds up to 2. That is the cost of the rounded cover, so no branching is needed.

The search uses floats. The bound is then recomputed from the prices in integers, so it is exact.
"""

from collections.abc import Callable, Collection
from itertools import chain
from typing import NamedTuple

import numpy as np

from editcheck.base.clock import Deadline
from editcheck.base.kernels.jit import kernel, subroutine
from editcheck.solvers.cover.problem import (
    Component,
    Cover,
    Problem,
    Set,
    better,
    ceil_divide,
    greedy,
    join,
    round_off,
    simplify,
    split,
)

ITERATIONS = 1500
"""The most steps of one run. Any prices give a valid bound, so stopping early costs only its strength."""
FIRST_PRICE = 0.99
"""Prices start just under each set's cheapest share of a cost, so that no element is picked yet."""
FIRST_STEP = 0.1
"""The length of the first step, as a share of the one that would reach the limit if the bound were linear."""
LONGEST_STEP = 2.0
"""Steps grow no further from this length, beyond which the subgradient method need not converge."""
SHORTEST_STEP = 1e-4
"""The search stops at steps shorter than this, which hardly move the bound."""
LENGTHEN = 1.1
"""The factor for the length after a step that raised the bound, if going further looks better still."""
SHORTEN = 0.66
"""The factor for the length when the bound has stalled."""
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
    """The result of one run of the volume algorithm."""

    value: int  # the Lagrangian bound, times GRAIN
    reduced: list[int]  # each element's reduced cost, times GRAIN
    primal: list[float]  # each element's share in the fractional cover

    @property
    def bound(self) -> int:
        return ceil_divide(self.value, GRAIN)

    def settled(self, limit: int) -> tuple[set[int], set[int]]:
        """Reduced-cost fixing: the elements in every cover cheaper than `limit`, and those in none."""
        room = (limit - 1) * GRAIN - self.value
        return (
            {element for element, cost in enumerate(self.reduced) if -cost > room},
            {element for element, cost in enumerate(self.reduced) if cost > room},
        )


class _Branch(NamedTuple):
    sets: list[Set]  # still to be covered
    taken: Cover  # the elements fixed so far
    bound: int  # a lower bound on the cost of any whole cover in this branch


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


def bound_and_round(problem: Problem, seed: int) -> Cover:
    """One run of the volume algorithm, as in the thesis. A gap may remain."""
    start = greedy(problem)
    relaxation = relax(problem, start.cost)
    if relaxation.bound >= start.cost:
        return problem.cover(start.chosen, relaxation.bound)
    return better(round_off(problem, relaxation.primal, relaxation.bound, seed), start)


def close_gap(
    problem: Problem,
    best: Cover,
    solve_component: Callable[[Component], Cover],
    seed: int,
    deadline: Deadline,
) -> Cover:
    """Improve on `best` until it is proved optimal, or the deadline passes.

    This is branch and bound. A branch fixes one fractional element in or out of the cover. It is pruned
    once its bound reaches the cost of the best known cover, and reduced-cost fixing decides further
    elements on the way.

    When a branch splits into components, all but the largest go to `solve_component`. Each of those has at
    most half of the branch's sets, so the recursion stays shallow however deep the branching goes.
    """
    branches = [_Branch(list(problem.sets), problem.cover(()), best.bound)]
    while branches and not deadline.passed:
        branch = branches.pop()
        if branch.bound >= best.cost:
            continue
        forced, left = simplify(branch.sets, problem.costs)
        components = split(left, problem.costs)
        side = join([forced, *map(solve_component, components[:-1])])
        if not side.proved:
            branches.append(branch)
            break
        taken = problem.cover(branch.taken.chosen | side.chosen)
        if not components:
            best = better(best, taken)
        elif taken.cost < best.cost:
            best, children = _explore(problem, components[-1], taken, best, seed)
            branches += [child._replace(bound=max(child.bound, branch.bound)) for child in children]
    return problem.cover(best.chosen, min([best.cost, *(branch.bound for branch in branches)]))


def _explore(
    problem: Problem, component: Component, taken: Cover, best: Cover, seed: int
) -> tuple[Cover, list[_Branch]]:
    """Bound and round the largest component of a branch. Returns the best cover so far, and the children."""

    def limit() -> int:
        """The cost, in the component's units, that its cover must stay below to improve on `best`."""
        return ceil_divide(best.cost - taken.cost, component.unit)

    relaxation = relax(component.problem, limit())
    if relaxation.bound < limit():
        rounded = component.restore(round_off(component.problem, relaxation.primal, relaxation.bound, seed))
        best = better(best, problem.cover(taken.chosen | rounded.chosen))
    if relaxation.bound >= limit():
        return best, []
    children = []
    for inside, outside in _choices(component.problem, relaxation, limit()):
        sets = _fix(component, inside, outside)
        if all(sets):
            chosen = taken.chosen.union(component.elements[element] for element in inside)
            children.append(
                _Branch(sets, problem.cover(chosen), taken.cost + relaxation.bound * component.unit)
            )
    return best, children


def _choices(problem: Problem, relaxation: Relaxation, limit: int) -> list[tuple[set[int], set[int]]]:
    """The elements to fix in and out for each branch; the more promising branch comes last."""
    inside, outside = relaxation.settled(limit)
    primal = relaxation.primal
    occurrences = problem.occurrences()
    free = [element for element in range(len(primal)) if element not in inside and element not in outside]
    if not free:
        return [(inside, outside)]
    pivot = max(free, key=lambda e: primal[e] * (1 - primal[e]) * len(occurrences[e]) * problem.costs[e])
    return [(inside, outside | {pivot}), (inside | {pivot}, outside)]


def _fix(component: Component, inside: set[int], outside: Collection[int]) -> list[Set]:
    """The sets still uncovered after fixing these elements, in the larger problem's numbering.

    An empty set in the result means that the branch is infeasible.
    """
    return [
        tuple(component.elements[element] for element in members if element not in outside)
        for members in component.problem.sets
        if inside.isdisjoint(members)
    ]


def relax(problem: Problem, limit: int) -> Relaxation:
    """Raise the bound until it stalls, or shows that no cover is cheaper than `limit`."""
    starts = np.cumsum([0, *map(len, problem.sets)], dtype=np.int64)
    members = np.fromiter(chain.from_iterable(problem.sets), np.int64)
    costs = np.array(problem.costs, np.float64)
    prices = FIRST_PRICE * np.minimum.reduceat((costs / np.bincount(members))[members], starts[:-1])
    state = _State(
        starts,
        members,
        costs,
        best=prices,
        trial=prices.copy(),
        shortfall=np.zeros(len(prices)),
        direction=np.zeros(len(prices)),
        picked=np.zeros(len(costs)),
        primal=np.zeros(len(costs)),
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
    old = 0.0
    mixed = 0.0
    new = 0.0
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
