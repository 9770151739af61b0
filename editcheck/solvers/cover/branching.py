"""Branch and bound for set covering, with bounds from the volume algorithm.

A branch fixes one fractional element in or out of the cover. A branch is pruned once its bound reaches the
cost of the best known cover, and reduced-cost fixing decides further elements on the way. Five sets in a
ring, with all costs 1, need no branching: the bound 2.5 rounds up to 3, the cost of the rounded cover.
"""

from collections.abc import Callable, Collection
from typing import NamedTuple

from editcheck.base.clock import Deadline
from editcheck.solvers.cover.problem import Component, Cover, Problem, Set, better, join
from editcheck.solvers.cover.reduction import simplify, split
from editcheck.solvers.cover.rounding import greedy, round_off
from editcheck.solvers.cover.volume import Relaxation, relax


class _Branch(NamedTuple):
    sets: list[Set]  # still to be covered
    taken: Cover  # the elements fixed so far
    bound: int  # a lower bound on the cost of any whole cover in this branch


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
        return -((taken.cost - best.cost) // component.unit)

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
