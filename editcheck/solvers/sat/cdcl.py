"""Conflict-driven clause learning (CDCL) by CaDiCaL: solving, unsatisfiable cores and backbones.

>>> search([[1, 2], [3, 4], [-1], [-2]]).core
(0, 2, 3)
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from editcheck.base.clock import NEVER, Deadline
from editcheck.solvers.sat.answer import Answer, Clauses
from editcheck.solvers.sat.incremental import IncrementalSolver, cadical

CORE_EFFORT = 3
"""Finding a core may take this many times the work of the proof. After that, the core is all clauses."""
PROBING = 3_000_000
"""The budget of `backbone`: the number of literals it tests, times the number of variables."""
PROBE_SLICES = 100
"""The slices that `backbone` may spend on one literal. It stops at the first literal that needs more."""


class SelectorSolver:
    """A solver whose clauses can be switched on one by one, through selector variables.

    It renumbers the caller's variables without gaps.
    """

    def __init__(self, solver: IncrementalSolver) -> None:
        self._solver = solver
        # The solver's number for each variable (key v) and each selector (key -1 - position).
        self._numbers: dict[int, int] = {}

    def _number(self, key: int) -> int:
        return self._numbers.setdefault(key, len(self._numbers) + 1)

    def add(self, clause: Sequence[int], position: int | None = None) -> None:
        """Add a clause. If it is given a position, it holds only in calls of `solve` that select it."""
        literals = [self._number(literal) if literal > 0 else -self._number(-literal) for literal in clause]
        self._solver.add_clause(literals if position is None else [*literals, -self._number(-1 - position)])

    def settle(self, position: int, holds: bool) -> None:
        """Make the clause at this position permanent if `holds`, or else remove it for good."""
        self._solver.add_clause([self._numbers[-1 - position] * (1 if holds else -1)])

    def solve(self, selected: Sequence[int] = (), slices: float = math.inf) -> bool | None:
        """Whether the permanent and the selected clauses are satisfiable.

        Returns None at the deadline, or once the solver has run `slices` slices in all.
        """
        return self._solver.solve([self._numbers[-1 - position] for position in selected], slices)

    def model(self) -> tuple[int, ...]:
        true = self._solver.model()
        return tuple(
            key if number in true else -key for key, number in sorted(self._numbers.items()) if key > 0
        )

    def core(self, selected: Sequence[int]) -> list[int]:
        """Those of the selected clauses that the last proof used."""
        used = set(self._solver.core())
        return [position for position in selected if self._numbers[-1 - position] in used]

    @property
    def branchings(self) -> int:
        return self._solver.decisions

    @property
    def slices(self) -> int:
        return self._solver.slices


@contextmanager
def selector_solver(deadline: Deadline) -> Iterator[SelectorSolver]:
    with cadical(deadline) as solver:
        yield SelectorSolver(solver)


def search(clauses: Clauses, *, deadline: Deadline = NEVER) -> Answer:
    """Decide the clauses. The core of an "unsat" answer is unsatisfiable, but need not be minimal."""
    with selector_solver(deadline) as plain:  # selectors would slow the solver down
        for clause in clauses:
            plain.add(clause)
        verdict = plain.solve()
        steps = plain.branchings
        if verdict is None:
            return Answer("unknown", steps=steps)
        if verdict:
            return Answer("sat", model=plain.model(), steps=steps)
    everything = range(len(clauses))
    with selector_solver(deadline) as selective:
        for position, clause in enumerate(clauses):
            selective.add(clause, position)
        proved = selective.solve(everything, CORE_EFFORT * plain.slices) is False
        return Answer("unsat", core=tuple(selective.core(everything) if proved else everything), steps=steps)


def backbone(clauses: Clauses, deadline: Deadline = NEVER) -> list[int] | None:
    """Literals that hold in every model, as far as they are cheap to find. None if there is no model."""
    found: list[int] = []
    with selector_solver(deadline) as solver:
        for clause in clauses:
            solver.add(clause)
        verdict = solver.solve(slices=PROBE_SLICES)
        if verdict is False:
            return None
        model = solver.model() if verdict else ()
        candidates = list(model[: PROBING // (len(model) + 1)])
        while candidates and verdict is not None:
            literal = candidates.pop()
            solver.add([-literal], abs(literal))
            verdict = solver.solve([abs(literal)], solver.slices + PROBE_SLICES)
            if verdict:
                candidates = sorted(set(candidates).intersection(solver.model()))
            elif verdict is False:
                found.append(literal)
                solver.add([literal])
    return found
