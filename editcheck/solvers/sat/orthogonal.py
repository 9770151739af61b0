"""The orthogonal form: terms of which no two share a point. Bruni (2000), chapter 4.

A term is the set of points that a clause forbids or that a product accepts, so one procedure serves
CNF and DNF. A variable may have any number of values. Terms are added to a disjoint set one by one.
Where the new term overlaps others, either it or they are cut into pieces (the thesis's basic
operation), whichever makes fewer. Absorption and synthesis resolution keep the set small.

>>> disjoint([((0, 0b10),), ((1, 0b10),)], [2, 2])  # x or y is: x, or y and not x
[((0, 2),), ((0, 1), (1, 2))]
"""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence

from editcheck.base.clock import NEVER, Deadline
from editcheck.base.errors import EditcheckError

Term = tuple[tuple[int, int], ...]
"""Pairs of a variable and a bit set of its values, sorted by variable.

Each bit set has some, but not all, of the variable's values. A variable not listed may take any value.
"""

MAX_TERMS = 20_000  # at any stage
MAX_VALUES = 50_000  # of all the variables that the terms read
MAX_STEPS = 300_000_000  # comparisons of two terms; one counts once more for each 1,000 values


class TooLarge(EditcheckError):
    """An exact result would exceed one of the limits on size or work."""


def disjoint(terms: Sequence[Term], sizes: Sequence[int], deadline: Deadline = NEVER) -> list[Term]:
    """Terms that cover the same points, and each point once. Variable v has `sizes[v]` values."""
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
        self.everything = self.guards = self.steps = 0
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
            yield (variable := self.owners[(bits & -bits).bit_length() - 1])
            bits &= ~self.masks[variable]

    def meeting(self, cube: int, others: Collection[int]) -> list[int]:
        """The cubes among `others` that overlap this cube.

        Two cubes overlap if they have a common value for every variable. Adding all ones to their
        intersection tests this at once: a common value carries into that variable's guard bit.
        """
        self.deadline.check()
        self.steps += len(others) * (1 + len(self.owners) // 1000)
        if self.steps > MAX_STEPS:
            raise TooLarge(f"the orthogonal form takes more than {MAX_STEPS:,} steps, which is the limit.")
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
