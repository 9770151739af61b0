"""The wrapper around python-sat: incremental CDCL solvers that respect a deadline and Ctrl-C.

A solver runs for a fixed number of conflicts at a time (a slice), and the deadline is checked between
slices. The solver keeps its learned clauses from one slice, and from one call, to the next.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

from pysat.solvers import Cadical195, Minisat22

from editcheck.base.clock import Deadline

MINISAT_SLICE = 5000
"""The number of conflicts in one slice of MiniSat."""
CADICAL_SLICE = 2000
"""The number of conflicts in one slice of CaDiCaL."""


class IncrementalSolver:
    """A solver to which clauses can be added between calls. Make one with `minisat` or `cadical`."""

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
def cadical(deadline: Deadline) -> Iterator[IncrementalSolver]:
    """A CaDiCaL solver, for hard formulas. It is freed at the end of the block.

    It runs in a worker thread. In the main thread, python-sat would answer Ctrl-C by jumping out of the
    solver, and leave it in a state in which it cannot even be freed.
    """
    # The worker is entered last, so that it has finished before the solver is freed.
    with Cadical195() as solver, ThreadPoolExecutor(1) as worker:

        def run_slice(assumptions: Sequence[int]) -> bool | None:
            return worker.submit(solver.solve_limited, assumptions).result()

        yield IncrementalSolver(solver, run_slice, CADICAL_SLICE, deadline)
