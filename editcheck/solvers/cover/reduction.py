"""Shrinking a covering problem and splitting it up, without changing its least cost.

The reductions are the classical ones, repeated until none applies. Of {0}, {0, 1} and {1, 2} with
costs 1, 2, 1: element 0 is forced, which covers {0, 1}; then 2 dominates 1, and is forced in turn.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from editcheck.base.graphs import connected_components
from editcheck.solvers.cover.problem import Component, Cover, Set


def simplify(sets: Iterable[Set], costs: Sequence[int]) -> tuple[Cover, list[Set]]:
    """Elements that some least-cost cover contains, and the sets that are then left to cover."""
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
        """Drop the sets that contain this set, since covering it covers them. A singleton forces its
        element.
        """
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
