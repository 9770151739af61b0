"""The orthogonal form: terms of which no two share a point. Bruni (2000), chapter 4.

A term is the set of points that a clause forbids or that a product accepts, so one procedure serves
CNF and DNF. A variable may have any number of values. Terms join an orthogonal set one by one: by
the basic operation, either the new term or the terms that it meets are cut into pieces, whichever
makes fewer. Absorption and synthesis resolution keep the set small.

>>> disjoint([((0, 0b10),), ((1, 0b10),)], [2, 2])  # x or y is: x, or y and not x
[((0, 2),), ((0, 1), (1, 2))]
"""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence

from editcheck.clock import NEVER, Deadline
from editcheck.errors import EditcheckError

Term = tuple[tuple[int, int], ...]
"""By rising variable, a set of its values as bits: some, but not all. Other variables take any value."""

MAX_TERMS = 20_000  # at any stage
MAX_VALUES = 50_000  # of all the variables that the terms read
MAX_STEPS = 300_000_000  # comparisons of two terms; one counts once more for each 1,000 values


class TooLarge(EditcheckError):
    """An exact result would take more than the stated size."""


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
    """Short terms first, as they absorb most; then so that rare variables come into play late."""
    uses = Counter(variable for term in terms for variable, _ in term)
    ranks = {variable: rank for rank, (variable, _) in enumerate(uses.most_common())}
    return sorted(terms, key=lambda term: (len(term), sorted((ranks[v] for v, _ in term), reverse=True)))


class _Space:
    """A cube is a term as one number: a bit for each value of each variable, and a 0 after each variable."""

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
        """Those that share a point with the cube: a value in common carries into each variable's guard."""
        self.deadline.check()
        self.steps += len(others) * (1 + len(self.owners) // 1000)
        if self.steps > MAX_STEPS:
            raise TooLarge(f"the orthogonal form takes more than {MAX_STEPS:,} steps, which is the limit.")
        everything, guards = self.everything, self.guards
        return [other for other in others if ((cube & other) + everything) & guards == guards]

    def without(self, cube: int, other: int) -> Iterator[int]:
        """The basic operation: a cube times the orthogonal negation of what only the other says."""
        for variable in self.variables(cube & ~other):
            yield cube & ~(other & self.masks[variable])
            cube &= other | ~self.masks[variable]


class _Form:
    """An orthogonal set of cubes."""

    def __init__(self, space: _Space) -> None:
        self.space = space
        self.cubes: dict[int, None] = {}  # a set that keeps its order
        self.faces: dict[tuple[int, int], int] = {}  # (variable, a cube with it set free) -> that cube

    def include(self, new: int) -> None:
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
        """The cube's pieces outside the others; None if they are more than the limit."""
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
        space = self.space
        return [(v, cube | space.masks[v]) for v in space.variables(space.everything & ~cube)]

    def add(self, cube: int) -> None:
        """Synthesis resolution: two cubes that differ in one variable only become one."""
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
