"""Splitting a covering problem into components, and giving each to the engine that suits it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal, get_args

from editcheck.base.clock import NEVER, Deadline
from editcheck.solvers.cover.problem import Component, Cover, Problem, better, greedy, join, simplify, split

Engine = Literal["auto", "volume", "bnb"]

TINY = 32
"""`auto` enumerates a component of at most so many elements. With more, the volume algorithm is faster."""

MEMO_SIZE = 4096
"""The number of components whose covers are remembered before the memo is emptied."""


def solve(
    sets: Sequence[frozenset[int]],
    costs: Sequence[int] | Mapping[int, int],
    *,
    engine: Engine = "auto",
    seed: int = 0,
    deadline: Deadline = NEVER,
    memo: dict[Any, Any] | None = None,
) -> Cover:
    """Choose elements of least total cost so that each set holds one.

    `costs` are positive integers, indexed by element. The answer is always a cover, and is proved optimal
    unless the deadline passes first. The seed decides among covers of equal cost; the order of the sets
    never does. Pass the same `memo`, an empty dict at first, to calls that have components in common: it
    saves time and changes no answer.

    `auto` reduces the problem, enumerates tiny components, gives the others to the volume algorithm, and
    calls PuLP where a gap remains. `volume` and `bnb` give every component, however small, to that engine.
    """
    if engine not in get_args(Engine):
        raise ValueError(f"unknown engine {engine!r}: choose from {', '.join(get_args(Engine))}")
    elements = _shuffled(frozenset[int]().union(*sets), seed)
    prices = [int(costs[element]) for element in elements]
    if not all(sets) or any(price <= 0 for price in prices):
        raise ValueError("each set needs an element, and each element a positive cost")
    numbers = {element: position for position, element in enumerate(elements)}
    left = [tuple(sorted(map(numbers.__getitem__, members))) for members in set(sets)]
    covers = []
    if engine == "auto":
        forced, left = simplify(left, prices)
        covers.append(forced)
    solver = _Solver(engine, seed, deadline, {} if memo is None else memo)
    whole = join([*covers, *map(solver.solve_component, split(left, prices))])
    return Cover(frozenset(elements[position] for position in whole.chosen), whole.cost, whole.bound)


@cache
def prepare() -> None:
    """Compile the volume algorithm, or load it from disk. Call this before a time limit starts to run."""
    from editcheck.solvers.cover.volume import relax

    relax(Problem(((0,),), (1,)), 1)


def _shuffled(elements: frozenset[int], seed: int) -> list[int]:
    """The elements in a seeded random order. The order of two does not depend on which others are present."""
    import numpy as np

    from editcheck.base.hashing import scramble

    numbers = np.fromiter(elements, np.uint64, len(elements))
    hashes = scramble(numbers + np.uint64((int(seed) << 32) % 2**64))
    return numbers[hashes.argsort()].tolist()


@dataclass(frozen=True)
class _Solver:
    """Solves components. numba and PuLP are slow to import, so each engine is imported on first use."""

    engine: Engine
    seed: int
    deadline: Deadline
    memo: dict[Any, Any]

    def solve_component(self, component: Component) -> Cover:
        key = (self.engine, self.seed, component.problem)
        cover = self.memo.get(key)
        if cover is None:
            cover = self._solve(component.problem)
            if cover.proved and not self.deadline.passed:  # past the deadline, ties may be broken differently
                if len(self.memo) >= MEMO_SIZE:
                    self.memo.clear()
                self.memo[key] = cover
        return component.restore(cover)

    def _solve(self, problem: Problem) -> Cover:
        if self.deadline.passed:
            return greedy(problem)
        if self.engine == "auto" and len(problem.costs) <= TINY:
            return _enumerate_covers(problem, self.deadline)
        if self.engine == "bnb":
            best = greedy(problem)
        else:
            from editcheck.solvers.cover.volume import bound_and_round

            best = bound_and_round(problem, self.seed)
        if self.engine == "bnb" or (self.engine == "auto" and not best.proved):
            from editcheck.solvers.cover.highs import branch_and_bound

            best = better(branch_and_bound(problem, self.deadline) or best, best)
        if best.proved or self.deadline.passed:
            return best
        # This is also reached after PuLP, if it failed or the costs are too large for a proof in floats.
        from editcheck.solvers.cover.volume import close_gap

        return close_gap(problem, best, self.solve_component, self.seed, self.deadline)


def _enumerate_covers(problem: Problem, deadline: Deadline) -> Cover:
    """A least-cost cover of a tiny problem, by depth-first search over bit masks.

    The search branches on each element of the smallest uncovered set, and excludes from each branch the
    elements of the earlier ones: {0, 1, 2} gives the branches "0", "1 but not 0" and "2 but not 0 or 1".
    """
    start = greedy(problem)
    if start.proved:
        return start
    elements = range(len(problem.costs))
    by_cost = sorted(elements, key=problem.costs.__getitem__)  # so a mask's lowest bit is its cheapest
    bit = {element: 1 << place for place, element in enumerate(by_cost)}
    price = {bit[element]: problem.costs[element] for element in elements}
    least = start.cost
    best = sum(bit[element] for element in start.chosen)

    def search(masks: list[int], chosen: int, cost: int) -> None:
        nonlocal least, best
        masks.sort(key=int.bit_count)
        if cost + _disjoint_bound(masks, price) >= least or deadline.passed:
            return
        if not masks:
            least = cost
            best = chosen
            return
        untried = masks[0]
        while untried:
            pick = untried & -untried
            search([mask for mask in masks if not mask & pick], chosen | pick, cost + price[pick])
            untried ^= pick
            # The first mask is the smallest, so no mask becomes empty before the last iteration.
            masks = [mask & ~pick for mask in masks]

    search([sum(bit[element] for element in members) for members in problem.sets], 0, 0)
    bound = start.bound if deadline.passed else least
    return problem.cover((element for element in elements if best & bit[element]), bound)


def _disjoint_bound(masks: list[int], price: dict[int, int]) -> int:
    """A lower bound on the cost: each of some disjoint sets needs at least its cheapest element."""
    used = 0
    bound = 0
    for mask in masks:
        if not mask & used:
            used |= mask
            bound += price[mask & -mask]
    return bound
