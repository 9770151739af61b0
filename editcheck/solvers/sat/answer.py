"""The input and the output of every solver: clauses, and an `Answer`."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from operator import index
from typing import Literal

from editcheck.base.errors import EditcheckError

SHOWN = 12
"""The most numbers of a model or a core that an answer's summary shows."""

Clauses = Sequence[Sequence[int]]
"""Each clause lists its literals: 3 is "variable 3 is true", and -3 its negation."""


@dataclass(frozen=True, slots=True)
class Answer:
    """The result of `solve`.

    Attributes
    ----------
    status : {"sat", "unsat", "unknown"}
        Whether the formula is satisfiable. "unknown" means that the solver ran out of time or gave up.
    model : tuple of int
        If "sat", the true literal of each variable in the formula, in the order of the variables.
    core : tuple of int
        If "unsat", the positions of clauses that cannot all hold, counted from 0 and in rising order.
    steps : int
        The number of branchings of a complete solver, or of flips of a local search.
    minimal : bool
        Whether the core was proved minimal: without any one of its clauses, it is satisfiable.

    Examples
    --------
    >>> from editcheck import sat
    >>> sat.solve([[1], [-1, 2]])
    Answer(status='sat', model=(1, 2), steps=0)
    >>> sat.solve([[1], [2], [-1]], mus=True)
    Answer(status='unsat', core=(0, 2), minimal=True, steps=0)
    """

    status: Literal["sat", "unsat", "unknown"]
    model: tuple[int, ...] = ()
    core: tuple[int, ...] = ()
    steps: int = 0
    minimal: bool = False

    def __repr__(self) -> str:
        detail = {
            "sat": f"model={_shortened(self.model)}, ",
            "unsat": f"core={_shortened(self.core)}, minimal={self.minimal}, ",
        }
        return f"Answer(status={self.status!r}, {detail.get(self.status, '')}steps={self.steps})"


def _shortened(numbers: tuple[int, ...]) -> str:
    if len(numbers) <= SHOWN:
        return str(numbers)
    return f"({', '.join(map(str, numbers[:SHOWN]))}, ... {len(numbers) - SHOWN:,} more)"


def as_clauses(rows: Iterable[Iterable[int]]) -> Clauses:
    """Convert a user's formula to tuples of ints. Raises `EditcheckError` if it is not a formula."""
    try:
        clauses = [tuple(map(index, row)) for row in rows]
    except TypeError:
        raise EditcheckError(
            "a formula is a list of lists of whole numbers, such as [[1, -2], [2]]."
        ) from None
    if not all(map(all, clauses)):
        raise EditcheckError("0 is not a literal. Leave out the 0 that ends a clause in a DIMACS file.")
    return clauses
