"""Exact model counting (#SAT), as the number of assignments that lie in none of the forbidden terms.

The sizes of disjoint sets can be added (Bruni 2000, section 4.3), and branching on a variable gives such
sets without listing them. This is DPLL counting with component caching: after each branching the terms fall
into components that share no variable, whose counts are multiplied and remembered.

>>> Counter([2, 2, 3]).outside([((0, 0b01), (1, 0b01))])  # three of the four pairs, times three
9
"""

import math
from collections import defaultdict
from collections.abc import Generator, Iterable, Iterator, Sequence

from editcheck.base.clock import NEVER, Deadline
from editcheck.solvers.sat.orthogonal import Term, TooLarge

MAX_STEPS = 20_000_000
"""The most visits to terms that one counter may make. This bounds both time and memory."""

Domains = dict[int, int]
"""The values that each variable can still take, as bits."""

_Subproblem = tuple[list[Term], Domains]
_Counting = Generator[_Subproblem, int, int]
"""A generator that yields each subproblem and is sent its count, to avoid Python's recursion limit."""


class Counter:
    """Counts over variables of which v has `sizes[v]` values. Later counts reuse the cached components."""

    def __init__(self, sizes: Sequence[int], deadline: Deadline = NEVER) -> None:
        self._everything = {variable: (1 << size) - 1 for variable, size in enumerate(sizes)}
        self._deadline = deadline
        self._known: dict[tuple[frozenset[Term], tuple[int, ...]], int] = {}
        self._steps = 0

    def outside(self, terms: Iterable[Term], within: Term = ()) -> int:
        """The number of points of `within` that lie in none of the terms."""
        stack = [self._product(list(terms), self._everything | dict(within))]
        result = None
        while stack:
            try:
                stack.append(self._product(*(next(stack[-1]) if result is None else stack[-1].send(result))))
                result = None
            except StopIteration as finished:
                stack.pop()
                result = finished.value
        return int(result or 0)

    def _product(self, terms: list[Term], domains: Domains) -> _Counting:
        """Count one subproblem, as the product of the counts of its components."""
        left = self._reduced(terms, domains)
        if left is None:
            return 0
        total = 1
        for component, variables in _components(left):
            own = {variable: domains.pop(variable) for variable in variables}
            key = frozenset(component), tuple(own.values())
            if key not in self._known:
                variable = _branching_variable(component)
                count = 0
                for values in _value_classes(component, variable, own[variable]):
                    count += yield component, own | {variable: values}
                self._known[key] = count
            total *= self._known[key]
            if not total:
                return 0
        return total * math.prod(values.bit_count() for values in domains.values())

    def _reduced(self, terms: list[Term], domains: Domains) -> list[Term] | None:
        """Apply unit propagation, narrowing `domains` in place, and return the remaining terms.

        Returns None if the terms cover every assignment.
        """
        narrowed = True
        while narrowed:
            self._spend(len(terms))
            narrowed = False
            left = []
            for term in terms:
                rest = _restricted(term, domains)
                if rest is None:
                    continue
                if not rest:
                    return None
                if len(rest) == 1:
                    domains[rest[0][0]] &= ~rest[0][1]
                    narrowed = True
                else:
                    left.append(rest)
            terms = left[::-1]  # so that a chain of units is followed quickly in either direction
        return terms

    def _spend(self, steps: int) -> None:
        self._deadline.check()
        self._steps += steps
        if self._steps > MAX_STEPS:
            raise TooLarge(f"an exact count takes more than {MAX_STEPS:,} steps, which is the limit.")


def _restricted(term: Term, domains: Domains) -> Term | None:
    """The term within the domains; None if it has no point there."""
    changed = False
    for variable, values in term:
        domain = domains[variable]
        common = values & domain
        if not common:
            return None
        if common != values or common == domain:
            changed = True
    if not changed:
        return term
    return tuple([(v, values & domains[v]) for v, values in term if domains[v] & ~values])


def _components(terms: list[Term]) -> Iterator[tuple[list[Term], list[int]]]:
    """The connected components of the terms, each with its sorted variables.

    Unlike `graphs.connected_components`, this keeps the terms in breadth-first order. `_reduced` relies on
    that to follow a chain of implications in a few passes, instead of one pass for each link.
    """
    readers = defaultdict(list)
    for term in terms:
        for variable, _ in term:
            readers[variable].append(term)
    while readers:
        first, found = readers.popitem()
        variables = [first]
        component: dict[Term, None] = {}
        for term in found:  # grows while it is read
            if term not in component:
                component[term] = None
                for variable, _ in term:
                    if variable in readers:
                        variables.append(variable)
                        found += readers.pop(variable)
        yield list(component), sorted(variables)


def _branching_variable(terms: list[Term]) -> int:
    """The variable that occurs most, with short terms weighted more (the Jeroslow-Wang rule).

    Ties go to the middle variable, which splits a chain of implications in half.
    """
    scores: dict[int, float] = defaultdict(float)
    for term in terms:
        weight = 0.5 ** len(term)
        for variable, _ in term:
            scores[variable] += weight
    best = max(scores.values())
    equals = sorted(variable for variable, score in scores.items() if score == best)
    return equals[len(equals) // 2]


def _value_classes(terms: list[Term], variable: int, domain: int) -> list[int]:
    """The variable's values, in groups that no term tells apart."""
    groups = [domain]
    for values in {values for term in terms for read, values in term if read == variable}:
        groups = [part for group in groups for part in (group & values, group & ~values) if part]
    return groups
