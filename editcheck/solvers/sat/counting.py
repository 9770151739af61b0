"""Exact model counting, and the orthogonal form, in which models can be counted by adding.

Both work on terms. A term is the set of points that a clause forbids or that a product accepts, so one
procedure serves CNF and DNF. A variable may have any number of values.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Generator, Iterable, Iterator, Sequence

from editcheck.base.clock import NEVER, Deadline
from editcheck.base.errors import EditcheckError

MAX_TERMS = 20_000
"""The most terms that an orthogonal form may have at any stage."""
MAX_VALUES = 50_000
"""The most values that the variables of its terms may have in all. Each is a bit in every cube."""
MAX_COMPARISONS = 300_000_000
"""The most comparisons of two terms for one form. One counts once more for each 1,000 values."""

MAX_VISITS = 20_000_000
"""The most visits to terms that one counter may make. This bounds both time and memory."""

Term = tuple[tuple[int, int], ...]
"""Pairs of a variable and a bit set of its values, sorted by variable.

Each bit set has some, but not all, of the variable's values. A variable not listed may take any value.
"""

Domains = dict[int, int]
"""The values that each variable can still take, as bits."""

_Subproblem = tuple[list[Term], Domains]
_Counting = Generator[_Subproblem, int, int]
"""A generator that yields each subproblem and is sent its count, to avoid Python's recursion limit."""


class TooLarge(EditcheckError):
    """An exact result would exceed one of the limits on size or work."""


class ModelCounter:
    """Counts the assignments that lie in no forbidden term (#SAT). Variable v has `sizes[v]` values.

    The sizes of disjoint sets can be added (Bruni 2000, section 4.3), and branching on a variable gives
    such sets without listing them. This is DPLL counting with component caching: after each branching the
    terms fall into components that share no variable, whose counts are multiplied, and kept for later.

    >>> ModelCounter([2, 2, 3]).outside([((0, 0b01), (1, 0b01))])  # three of the four pairs, times three
    9
    """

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
                subproblem = next(stack[-1]) if result is None else stack[-1].send(result)
                stack.append(self._product(*subproblem))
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
            component_domains = {variable: domains.pop(variable) for variable in variables}
            key = frozenset(component), tuple(component_domains.values())
            if key not in self._known:
                variable = _branching_variable(component)
                count = 0
                for values in _value_classes(component, variable, component_domains[variable]):
                    count += yield component, component_domains | {variable: values}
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
                    variable, values = rest[0]
                    domains[variable] &= ~values
                    narrowed = True
                else:
                    left.append(rest)
            terms = left[::-1]  # so that a chain of units is followed quickly in either direction
        return terms

    def _spend(self, steps: int) -> None:
        self._deadline.check()
        self._steps += steps
        if self._steps > MAX_VISITS:
            raise TooLarge(f"an exact count takes more than {MAX_VISITS:,} steps, which is the limit.")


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


def disjoint(terms: Sequence[Term], sizes: Sequence[int], deadline: Deadline = NEVER) -> list[Term]:
    """Terms that cover the same points, and each point once. Variable v has `sizes[v]` values.

    This is the orthogonal form of Bruni (2000), chapter 4. Terms are added to a disjoint set one by one.
    Where the new term overlaps others, either it or they are cut into pieces (the thesis's basic
    operation), whichever makes fewer. Absorption and synthesis resolution keep the set small.

    >>> disjoint([((0, 0b10),), ((1, 0b10),)], [2, 2])  # x or y is: x, or y and not x
    [((0, 2),), ((0, 1), (1, 2))]
    """
    space = _Space(sorted({variable for term in terms for variable, _ in term}), sizes, deadline)
    form = _Form(space)
    for term in _in_order(terms):
        form.include(space.cube(term))
        if len(form.cubes) > MAX_TERMS:
            raise TooLarge(f"the orthogonal form grows past {MAX_TERMS:,} terms, which is the limit.")
    return [space.term(cube) for cube in form.cubes]


def _in_order(terms: Sequence[Term]) -> list[Term]:
    """Sort the terms: short ones first, as they absorb most, and those with rare variables last."""
    uses = Counter(variable for term in terms for variable, _ in term)
    ranks = {variable: rank for rank, (variable, _) in enumerate(uses.most_common())}
    return sorted(terms, key=lambda term: (len(term), sorted((ranks[v] for v, _ in term), reverse=True)))


class _Space:
    """Converts terms to cubes, and operates on cubes.

    A cube is a term packed into one integer (positional cube notation): a bit for each value of each
    variable, and a zero guard bit after each variable.
    """

    def __init__(self, variables: Sequence[int], sizes: Sequence[int], deadline: Deadline) -> None:
        if sum(sizes[variable] for variable in variables) > MAX_VALUES:
            raise TooLarge(f"the variables have more than {MAX_VALUES:,} values in all, which is the limit.")
        self.deadline = deadline
        self.offsets: dict[int, int] = {}
        self.masks: dict[int, int] = {}
        self.owners: list[int] = []  # the variable of each bit
        self.everything = 0  # the cube of all points
        self.guards = 0
        self.steps = 0
        for variable in variables:
            self.offsets[variable] = len(self.owners)
            self.masks[variable] = ((1 << sizes[variable]) - 1) << len(self.owners)
            self.owners += [variable] * (sizes[variable] + 1)
            self.everything |= self.masks[variable]
            self.guards |= 1 << (len(self.owners) - 1)

    def cube(self, term: Term) -> int:
        cube = self.everything
        for variable, values in term:
            cube &= ~self.masks[variable] | values << self.offsets[variable]
        return cube

    def term(self, cube: int) -> Term:
        read = self.variables(self.everything & ~cube)
        return tuple((variable, (cube & self.masks[variable]) >> self.offsets[variable]) for variable in read)

    def variables(self, bits: int) -> Iterator[int]:
        while bits:
            lowest_bit = (bits & -bits).bit_length() - 1
            variable = self.owners[lowest_bit]
            yield variable
            bits &= ~self.masks[variable]

    def meeting(self, cube: int, others: Collection[int]) -> list[int]:
        """The cubes among `others` that overlap this cube.

        Two cubes overlap if they have a common value for every variable. Adding all ones to their
        intersection tests this at once: a common value carries into that variable's guard bit.
        """
        self.deadline.check()
        self.steps += len(others) * (1 + len(self.owners) // 1000)
        if self.steps > MAX_COMPARISONS:
            raise TooLarge(
                f"the orthogonal form takes more than {MAX_COMPARISONS:,} steps, which is the limit."
            )
        everything = self.everything
        guards = self.guards
        return [other for other in others if ((cube & other) + everything) & guards == guards]

    def without(self, cube: int, other: int) -> Iterator[int]:
        """Disjoint cubes that together cover `cube` minus `other` (the disjoint sharp operation)."""
        for variable in self.variables(cube & ~other):
            yield cube & ~(other & self.masks[variable])
            cube &= other | ~self.masks[variable]


class _Form:
    """An orthogonal set of cubes."""

    def __init__(self, space: _Space) -> None:
        self.space = space
        self.cubes: dict[int, None] = {}  # a set that keeps its order
        self.faces: dict[tuple[int, int], int] = {}  # each cube, under its keys from `faces_of`

    def include(self, new: int) -> None:
        """Add the points of a cube to the set, keeping the cubes disjoint."""
        met = []
        for cube in self.space.meeting(new, self.cubes):
            if cube & new == new:  # absorption
                return
            if cube & new == cube:
                self.remove(cube)
            else:
                met.append(cube)
        others_cut = [piece for cube in met for piece in self.space.without(cube, new)]
        pieces = self.cut(new, met, limit=len(others_cut) + 1 - len(met))
        if pieces is None:
            pieces = [new, *others_cut]
            for cube in met:
                self.remove(cube)
        for piece in pieces:
            self.add(piece)

    def cut(self, cube: int, others: list[int], limit: int) -> list[int] | None:
        """The pieces of the cube that lie outside all the others. None if there are over `limit`."""
        pieces: list[int] = []
        waiting = [(cube, others)]
        while waiting and len(pieces) <= limit:
            piece, near = waiting.pop()
            if near := self.space.meeting(piece, near):
                nearest = min(near, key=lambda other: (piece & ~other).bit_count())
                waiting += [(part, near) for part in self.space.without(piece, nearest)]
            else:
                pieces.append(piece)
        return pieces if len(pieces) <= limit else None

    def faces_of(self, cube: int) -> list[tuple[int, int]]:
        """For each variable that the cube restricts: that variable, and the cube without the restriction."""
        space = self.space
        return [(v, cube | space.masks[v]) for v in space.variables(space.everything & ~cube)]

    def add(self, cube: int) -> None:
        """Add a disjoint cube, merging it with any that differs in one variable (synthesis resolution)."""
        while True:
            faces = self.faces_of(cube)
            twin = next((self.faces[face] for face in faces if face in self.faces), None)
            if twin is None:
                break
            self.remove(twin)
            cube |= twin
        self.cubes[cube] = None
        self.faces.update(dict.fromkeys(faces, cube))

    def remove(self, cube: int) -> None:
        del self.cubes[cube]
        for face in self.faces_of(cube):
            del self.faces[face]
