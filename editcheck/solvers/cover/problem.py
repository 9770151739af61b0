"""Covering problems, and what all the engines do with them: reduce, split, and find a good cover quickly."""

import math
import random
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from editcheck.base.graphs import connected_components

Set = tuple[int, ...]
"""A set's elements, ascending."""

NEARLY_WHOLE = 0.1
"""A value this near to 0 or 1 is always rounded to it."""

RANDOM_ROUNDINGS = 8
"""The number of random roundings tried after plain rounding at one half."""


@dataclass(frozen=True, slots=True)
class Cover:
    """A solution: chosen elements such that every set holds at least one of them."""

    chosen: frozenset[int]
    cost: int
    bound: int  # no cover costs less

    @property
    def proved(self) -> bool:
        """Whether it is known to be a least-cost cover."""
        return self.bound >= self.cost


class Problem(NamedTuple):
    """Sets over the elements 0, 1, ..., with integer costs that have no common divisor.

    Dividing the costs makes rounding up a lower bound as strong as it can be, and lets problems that differ
    only in scale share an entry in the memo.
    """

    sets: tuple[Set, ...]
    costs: tuple[int, ...]

    def cover(self, chosen: Iterable[int], bound: int = 0) -> Cover:
        """The solution that these elements make, with its cost."""
        chosen = frozenset(chosen)
        return Cover(chosen, sum(self.costs[element] for element in chosen), bound)

    def occurrences(self) -> list[list[int]]:
        """For each element, the positions of the sets that hold it."""
        occurrences: list[list[int]] = [[] for _ in self.costs]
        for position, elements in enumerate(self.sets):
            for element in elements:
                occurrences[element].append(position)
        return occurrences


class Component(NamedTuple):
    """Some sets of a larger problem, renumbered and rescaled as a problem of their own."""

    problem: Problem
    elements: list[int]  # each element's number in the larger problem
    unit: int  # the factor that converts its costs to those of the larger problem

    @classmethod
    def of(cls, sets: Sequence[Set], costs: Sequence[int]) -> "Component":
        """The component that these sets make, where `costs` are those of the larger problem."""
        elements = sorted(set().union(*sets))
        numbers = {element: position for position, element in enumerate(elements)}
        unit = math.gcd(*(costs[element] for element in elements))
        renumbered = tuple(sorted(tuple(map(numbers.__getitem__, members)) for members in sets))
        return cls(Problem(renumbered, tuple(costs[element] // unit for element in elements)), elements, unit)

    def restore(self, cover: Cover) -> Cover:
        """Convert a cover of this component to the larger problem's numbering and costs."""
        chosen = frozenset(self.elements[element] for element in cover.chosen)
        return Cover(chosen, cover.cost * self.unit, cover.bound * self.unit)


def join(covers: Sequence[Cover]) -> Cover:
    """Combine the covers of problems that share no element."""
    chosen = frozenset[int]().union(*(cover.chosen for cover in covers))
    return Cover(chosen, sum(cover.cost for cover in covers), sum(cover.bound for cover in covers))


def better(first: Cover, second: Cover) -> Cover:
    """The cheaper of two covers of one problem (on a tie the first), with the higher bound."""
    cheaper = second if second.cost < first.cost else first
    return Cover(cheaper.chosen, cheaper.cost, max(first.bound, second.bound))


def ceil_divide(cost: int, unit: int) -> int:
    """`cost / unit`, rounded up. Costs can be too large to divide exactly as floats."""
    return (cost + unit - 1) // unit


def simplify(sets: Iterable[Set], costs: Sequence[int]) -> tuple[Cover, list[Set]]:
    """Elements that some least-cost cover contains, and the sets that are then left to cover.

    The reductions are the classical ones, repeated until none applies. Of {0}, {0, 1} and {1, 2} with
    costs 1, 2, 1: element 0 is forced, which covers {0, 1}; then 2 dominates 1, and is forced in turn.
    """
    reducer = _Reducer(sorted(sets), costs)
    reducer.run()
    cost = sum(costs[element] for element in reducer.forced)
    left = [tuple(sorted(elements)) for elements in reducer.sets.values()]
    return Cover(frozenset(reducer.forced), cost, cost), left


def split(sets: Sequence[Set], costs: Sequence[int]) -> list[Component]:
    """Split the sets into connected components, which share no element. The smallest comes first."""
    distinct = sorted(set(sets))
    groups = sorted(connected_components(distinct), key=len)
    return [Component.of([distinct[position] for position in group], costs) for group in groups]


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
    """The best of several roundings, or the first that meets the bound.

    The rounding is that of Bruni (2000, section 5.7): round at one half, but at random for values that are
    far from 0 and 1. So the values 0.9, 0.5, 0.1 always give element 0, and give element 1 half of the
    time. The thesis stops there, sometimes without a cover. Here uncovered sets are then covered, and
    redundant elements are removed.
    """
    occurrences = problem.occurrences()
    rng = random.Random(seed)

    def rounded(cuts: Sequence[float]) -> Cover:
        chosen = {element for element, value in enumerate(primal) if value > cuts[element]}
        return problem.cover(_complete(problem, occurrences, chosen, primal), bound)

    best = rounded([0.5] * len(primal))
    for _ in range(RANDOM_ROUNDINGS):
        if not best.proved:
            best = better(best, rounded([rng.uniform(NEARLY_WHOLE, 1 - NEARLY_WHOLE) for _ in primal]))
    return best


class _Reducer:
    def __init__(self, sets: Sequence[Set], costs: Sequence[int]) -> None:
        self.costs = costs
        self.sets = {position: set(members) for position, members in enumerate(sets)}
        self.occurrences: dict[int, set[int]] = defaultdict(set)
        for position, members in enumerate(sets):
            for element in members:
                self.occurrences[element].add(position)
        self.forced: list[int] = []
        # Only what has shrunk since it was last looked at can allow a new reduction.
        self.shrunk_sets = set(self.sets)
        self.shrunk_elements = set(self.occurrences)

    def run(self) -> None:
        while self.shrunk_sets or self.shrunk_elements:
            positions = self.shrunk_sets
            self.shrunk_sets = set()
            for position in sorted(positions):
                if position in self.sets:
                    self._drop_supersets(position)
            elements = self.shrunk_elements
            self.shrunk_elements = set()
            for element in sorted(elements):
                if self.occurrences[element]:
                    self._drop_if_dominated(element)

    def _drop_supersets(self, position: int) -> None:
        """Drop the sets that contain this one, as covering it covers them. A singleton forces its element."""
        members = self.sets[position]
        covered = set.intersection(*[self.occurrences[element] for element in members])
        if len(members) == 1:
            self.forced.extend(members)
        else:
            covered.remove(position)
        for other in covered:
            for element in self.sets.pop(other):
                self.occurrences[element].remove(other)
                self.shrunk_elements.add(element)

    def _drop_if_dominated(self, element: int) -> None:
        """Drop an element if another that costs no more is in all of its sets."""
        positions = self.occurrences[element]
        cost = self.costs[element]
        alternatives = set.intersection(*[self.sets[position] for position in positions])
        if any(self.costs[other] <= cost for other in alternatives if other != element):
            for position in positions:
                self.sets[position].remove(element)
            self.shrunk_sets |= positions
            positions.clear()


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
