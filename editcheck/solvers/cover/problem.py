"""The types for covering problems and their solutions, which all the engines share."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

Set = tuple[int, ...]
"""A set's elements, ascending."""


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
        elements = sorted(set().union(*sets))
        number = {element: position for position, element in enumerate(elements)}.__getitem__
        unit = math.gcd(*(costs[element] for element in elements))
        renumbered = tuple(sorted(tuple(map(number, members)) for members in sets))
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
