"""Conflict-driven clause learning, by CaDiCaL through python-sat.

CaDiCaL cannot be interrupted, so it runs for a fixed number of conflicts at a time; it keeps what it
has learnt in between. It runs outside the main thread, where python-sat would answer Ctrl-C by
jumping out of the solver and leaving it unfit even to be freed.

>>> search([[1, 2], [3, 4], [-1], [-2]]).core
(0, 2, 3)
"""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from pysat.solvers import Cadical195

from editcheck.clock import NEVER, Deadline
from editcheck.sat.answer import Answer, Clauses

SLICE_CONFLICTS = 2000
CORE_EFFORT = 3
"""Finding a core may take this many times the slices of the proof. Past that, the core is every clause."""
PROBING = 3_000_000  # variables that `backbone` tries, times the variables of the formula
PROBE_SLICES = 100  # for each; it stops at the first that needs more


class Task:
    """One incremental solver, over variables renumbered without gaps."""

    def __init__(self, solver: Cadical195, worker: ThreadPoolExecutor, deadline: Deadline) -> None:
        self._solver, self._worker, self._deadline = solver, worker, deadline
        self._numbers: dict[int, int] = {}  # of the clauses' variables, and under -1 - position of selectors
        self.slices = 0

    def _number(self, key: int) -> int:
        return self._numbers.setdefault(key, len(self._numbers) + 1)

    def add(self, clause: Sequence[int], position: int | None = None) -> None:
        """A clause with a position holds only where `solve` selects it."""
        literals = [self._number(literal) if literal > 0 else -self._number(-literal) for literal in clause]
        self._solver.add_clause(literals if position is None else [*literals, -self._number(-1 - position)])

    def settle(self, position: int, holds: bool) -> None:
        """From now on this clause always holds, or never counts."""
        self._solver.add_clause([self._numbers[-1 - position] * (1 if holds else -1)])

    def solve(self, selected: Sequence[int] = (), slices: float = math.inf) -> bool | None:
        """None at the deadline, or when the task has had so many slices."""
        assumed = [self._numbers[-1 - position] for position in selected]
        verdict = None
        while verdict is None and self.slices < slices and not self._deadline.passed:
            self.slices += 1
            self._solver.conf_budget(SLICE_CONFLICTS)
            verdict = self._worker.submit(self._solver.solve_limited, assumed).result()
        return verdict

    def model(self) -> tuple[int, ...]:
        true = set(self._solver.get_model() or ())
        return tuple(
            key if number in true else -key for key, number in sorted(self._numbers.items()) if key > 0
        )

    def core(self, selected: Sequence[int]) -> list[int]:
        """Those of the selected clauses that the last proof used."""
        used = set(self._solver.get_core() or ())
        return [position for position in selected if self._numbers[-1 - position] in used]

    @property
    def branchings(self) -> int:
        return int(self._solver.accum_stats()["decisions"])


@contextmanager
def task(deadline: Deadline) -> Iterator[Task]:
    with (
        Cadical195() as solver,
        ThreadPoolExecutor(1) as worker,
    ):  # the worker ends before the solver is freed
        yield Task(solver, worker, deadline)


def search(clauses: Clauses, *, deadline: Deadline = NEVER) -> Answer:
    """Decide the clauses. The core of an "unsat" answer is unsatisfiable, but need not be minimal."""
    with task(deadline) as plain:  # selectors would slow the solver down
        for clause in clauses:
            plain.add(clause)
        verdict, steps = plain.solve(), plain.branchings
        if verdict is None:
            return Answer("unknown", steps=steps)
        if verdict:
            return Answer("sat", model=plain.model(), steps=steps)
    everything = range(len(clauses))
    with task(deadline) as selective:
        for position, clause in enumerate(clauses):
            selective.add(clause, position)
        proved = selective.solve(everything, CORE_EFFORT * plain.slices) is False
        return Answer("unsat", core=tuple(selective.core(everything) if proved else everything), steps=steps)


def backbone(clauses: Clauses, deadline: Deadline = NEVER) -> list[int] | None:
    """Literals that hold in every model, as far as they are cheap to find. None if there is no model."""
    found: list[int] = []
    with task(deadline) as solver:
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
