"""Least-cost covers of tiny problems, by depth-first search over bit masks.

The smallest open set is covered by each of its elements in turn, and an element once tried is left
out of the later turns: {0, 1, 2} gives the branches "0", "1 but not 0" and "2 alone".
"""

from editcheck.clock import Deadline
from editcheck.cover.problem import Cover, Problem
from editcheck.cover.rounding import greedy


def enumerate_covers(problem: Problem, deadline: Deadline) -> Cover:
    start = greedy(problem)
    if start.proved:
        return start
    elements = range(len(problem.costs))
    by_cost = sorted(elements, key=problem.costs.__getitem__)  # so a mask's lowest bit is its cheapest
    bit = {element: 1 << place for place, element in enumerate(by_cost)}
    price = {bit[element]: problem.costs[element] for element in elements}
    least, best = start.cost, sum(bit[element] for element in start.chosen)

    def search(masks: list[int], chosen: int, cost: int) -> None:
        nonlocal least, best
        masks.sort(key=int.bit_count)
        if cost + _disjoint_bound(masks, price) >= least or deadline.passed:
            return
        if not masks:
            least, best = cost, chosen
            return
        untried = masks[0]
        while untried:
            pick = untried & -untried
            search([mask for mask in masks if not mask & pick], chosen | pick, cost + price[pick])
            untried ^= pick
            masks = [
                mask & ~pick for mask in masks
            ]  # only the last turn can empty one: the first is smallest

    search([sum(bit[element] for element in members) for members in problem.sets], 0, 0)
    bound = start.bound if deadline.passed else least
    return problem.cover((element for element in elements if best & bit[element]), bound)


def _disjoint_bound(masks: list[int], price: dict[int, int]) -> int:
    """Sets that share no element each cost at least their cheapest one."""
    used = bound = 0
    for mask in masks:
        if not mask & used:
            used |= mask
            bound += price[mask & -mask]
    return bound
