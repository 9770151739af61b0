"""Good covers found quickly: greedily, or by randomised rounding of a fractional solution.

The rounding is that of Bruni (2000, section 5.7): round at one half, but at random for values that are far
from 0 and 1. So the values 0.9, 0.5, 0.1 always give element 0, and give element 1 half of the time. The
thesis stops there, sometimes without a cover. Here uncovered sets are then covered, and redundant elements
are removed.
"""

import random
from collections.abc import Sequence

from editcheck.solvers.cover.problem import Cover, Problem, better

NEARLY_WHOLE = 0.1
"""A value this near to 0 or 1 is always rounded to it."""

DRAWS = 8
"""The number of random roundings tried after plain rounding at one half."""


def greedy(problem: Problem) -> Cover:
    """A greedy cover, which prefers elements in many sets per unit of cost, and a dual-ascent lower bound."""
    occurrences = problem.occurrences()
    merit = [len(held) / cost for held, cost in zip(occurrences, problem.costs, strict=True)]
    unspent = list(problem.costs)
    bound = 0
    for members in sorted(problem.sets, key=len):
        share = min(unspent[element] for element in members)
        bound += share
        for element in members:
            unspent[element] -= share
    return problem.cover(_complete(problem, occurrences, set(), merit), bound)


def round_off(problem: Problem, primal: Sequence[float], bound: int, seed: int) -> Cover:
    """The best of several roundings, or the first that meets the bound."""
    occurrences = problem.occurrences()
    rng = random.Random(seed)

    def rounded(cuts: Sequence[float]) -> Cover:
        chosen = {element for element, value in enumerate(primal) if value > cuts[element]}
        return problem.cover(_complete(problem, occurrences, chosen, primal), bound)

    best = rounded([0.5] * len(primal))
    for _ in range(DRAWS):
        if not best.proved:
            best = better(best, rounded([rng.uniform(NEARLY_WHOLE, 1 - NEARLY_WHOLE) for _ in primal]))
    return best


def _complete(
    problem: Problem, occurrences: list[list[int]], chosen: set[int], merit: Sequence[float]
) -> set[int]:
    """Add to `chosen` the best element of each uncovered set, then drop redundant elements, worst first."""
    for members in problem.sets:
        if chosen.isdisjoint(members):
            chosen.add(max(members, key=merit.__getitem__))
    hits = [len(chosen.intersection(members)) for members in problem.sets]
    for element in sorted(chosen, key=lambda element: (merit[element], element)):
        if all(hits[position] > 1 for position in occurrences[element]):
            chosen.remove(element)
            for position in occurrences[element]:
                hits[position] -= 1
    return chosen
