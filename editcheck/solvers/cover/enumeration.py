"""Least-cost covers of tiny problems, by depth-first search over bit masks.

The search branches on each element of the smallest uncovered set, and excludes from each branch the
elements of the earlier ones: {0, 1, 2} gives the branches "0", "1 but not 0" and "2 but not 0 or 1".
"""

from editcheck.base.clock import Deadline
from editcheck.solvers.cover.problem import Cover, Problem
from editcheck.solvers.cover.rounding import greedy


def enumerate_covers(problem: Problem, deadline: Deadline) -> Cover:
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
    used = bound = 0
    for mask in masks:
        if not mask & used:
            used |= mask
            bound += price[mask & -mask]
    return bound
