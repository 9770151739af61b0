"""Conflict-driven clause learning (CDCL) through python-sat: solving, unsatisfiable cores and backbones.

A solver runs for a fixed number of conflicts at a time (a slice), so that a deadline and Ctrl-C are noticed
between slices. It keeps its learned clauses from one slice, and from one call, to the next.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

from pysat.solvers import Cadical195, Minisat22

from editcheck.base.clock import NEVER, Deadline
from editcheck.solvers.sat.answer import Answer, Clauses

MINISAT_SLICE = 5000
"""The number of conflicts in one slice of MiniSat."""
CADICAL_SLICE = 2000
"""The number of conflicts in one slice of CaDiCaL."""

CORE_EFFORT = 3
"""Finding a core may take this many times the work of the proof. After that, the core is all clauses."""
BACKBONE_BUDGET = 3_000_000
"""The budget of `backbone`: the number of literals it tests, times the number of variables."""
PROBE_SLICES = 100
"""The slices that `backbone` may spend on one literal. It stops at the first literal that needs more."""


def search(clauses: Clauses, *, deadline: Deadline = NEVER) -> Answer:
    """Decide the clauses. The core of an "unsat" answer is unsatisfiable, but need not be minimal.

    >>> search([[1, 2], [3, 4], [-1], [-2]]).core
    (0, 2, 3)
    """
    with _selector_solver(deadline) as plain:  # selectors would slow the solver down
        for clause in clauses:
            plain.add(clause)
        verdict = plain.solve()
        steps = plain.branchings
        if verdict is None:
            return Answer("unknown", steps=steps)
        if verdict:
            return Answer("sat", model=plain.model(), steps=steps)
    everything = range(len(clauses))
    with _selector_solver(deadline) as selective:
        for position, clause in enumerate(clauses):
            selective.add(clause, position)
        proved = selective.solve(everything, CORE_EFFORT * plain.slices) is False
        return Answer("unsat", core=tuple(selective.core(everything) if proved else everything), steps=steps)


def shrink(clauses: Clauses, core: Sequence[int], deadline: Deadline = NEVER) -> tuple[tuple[int, ...], bool]:
    """Return an unsatisfiable subset of the core, and whether it was proved minimal before the deadline.

    This is deletion-based MUS extraction with clause-set refinement. Each clause in turn is left out. If
    the rest is satisfiable, the clause is needed. If not, it is dropped, along with all others that the
    new proof did not use. Long clauses are tried first, as they forbid least.

    >>> shrink([[1], [1, 2], [-1], [-2]], range(4))
    ((0, 2), True)
    """
    untested = sorted(core, key=lambda position: len(clauses[position]))
    needed: list[int] = []
    with _selector_solver(deadline) as solver:
        for position in untested:
            solver.add(clauses[position], position)
        while untested:
            *rest, tried = untested
            satisfiable = solver.solve(rest)
            if satisfiable is None:
                break
            if satisfiable:
                needed.append(tried)
            untested = rest if satisfiable else solver.core(rest)
            solver.settle(tried, satisfiable)
    return tuple(sorted(needed + untested)), not untested


def backbone(clauses: Clauses, deadline: Deadline = NEVER) -> list[int] | None:
    """Literals that hold in every model, as far as they are cheap to find. None if there is no model."""
    found: list[int] = []
    with _selector_solver(deadline) as solver:
        for clause in clauses:
            solver.add(clause)
        verdict = solver.solve(slices=PROBE_SLICES)
        if verdict is False:
            return None
        model = solver.model() if verdict else ()
        candidates = list(model[: BACKBONE_BUDGET // (len(model) + 1)])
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


class IncrementalSolver:
    """A solver to which clauses can be added between calls. Make one with `minisat` or `_cadical`."""

    def __init__(
        self,
        solver: Minisat22 | Cadical195,
        run_slice: Callable[[Sequence[int]], bool | None],
        conflicts: int,
        deadline: Deadline,
    ) -> None:
        self._solver = solver
        self._run_slice = run_slice
        self._conflicts = conflicts
        self._deadline = deadline
        self.add_clause = solver.add_clause
        self.slices = 0  # the number of slices run so far, over all calls

    def solve(self, assumptions: Sequence[int], max_slices: float = math.inf) -> bool | None:
        """Whether the clauses are satisfiable when the assumed literals are true.

        Returns None at the deadline, or once `slices` has reached `max_slices`.
        """
        satisfiable = None
        while satisfiable is None and self.slices < max_slices and not self._deadline.passed:
            self.slices += 1
            self._solver.conf_budget(self._conflicts)
            satisfiable = self._run_slice(assumptions)
        return satisfiable

    def model(self) -> set[int]:
        """The literals that are true, after `solve` has returned True."""
        return set(self._solver.get_model() or ())

    def core(self) -> Sequence[int]:
        """The assumptions that the proof needed, after `solve` has returned False."""
        return self._solver.get_core() or ()

    @property
    def decisions(self) -> int:
        """The number of branchings made so far."""
        return int(self._solver.accum_stats()["decisions"])


def minisat(deadline: Deadline) -> IncrementalSolver:
    """A MiniSat solver. It costs little to start and to call, which suits many small questions."""
    solver = Minisat22()
    # With `expect_interrupt`, python-sat installs no signal handler and leaves Ctrl-C to Python.
    run_slice = partial(solver.solve_limited, expect_interrupt=True)
    return IncrementalSolver(solver, run_slice, MINISAT_SLICE, deadline)


@contextmanager
def _cadical(deadline: Deadline) -> Iterator[IncrementalSolver]:
    """A CaDiCaL solver, for hard formulas. It is freed at the end of the block.

    It runs in a worker thread. In the main thread, python-sat would answer Ctrl-C by jumping out of the
    solver, and leave it in a state in which it cannot even be freed.
    """
    # The worker is entered last, so that it has finished before the solver is freed.
    with Cadical195() as solver, ThreadPoolExecutor(1) as worker:

        def run_slice(assumptions: Sequence[int]) -> bool | None:
            return worker.submit(solver.solve_limited, assumptions).result()

        yield IncrementalSolver(solver, run_slice, CADICAL_SLICE, deadline)


class _SelectorSolver:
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
def _selector_solver(deadline: Deadline) -> Iterator[_SelectorSolver]:
    """A `_SelectorSolver` on CaDiCaL. It is freed at the end of the block."""
    with _cadical(deadline) as solver:
        yield _SelectorSolver(solver)
