"""The complete Boolean solvers under the oracle, behind one face."""

from collections.abc import Sequence
from typing import Protocol

from pysat.solvers import Minisat22

from editcheck.clock import Deadline
from editcheck.logic.binarizer import Encoding

CONFLICTS_AT_A_TIME = 5000
"""Between two looks at the clock."""

Ints = Sequence[int]


class Engine(Protocol):
    """Boolean clauses in groups that can be switched off."""

    def __init__(self, encoding: Encoding, groups: Sequence[Sequence[Ints]], deadline: Deadline) -> None: ...

    def add(self, clause: Ints) -> None:
        """A clause that always holds."""

    def solve(self, on: Ints, assumed: Ints) -> set[int] | frozenset[int]:
        """A set that holds the true variables, or a frozenset of groups that cannot hold."""


class Cdcl:
    """Clause learning, with a selector variable for each group."""

    def __init__(self, encoding: Encoding, groups: Sequence[Sequence[Ints]], deadline: Deadline) -> None:
        self._solver, self._deadline = Minisat22(), deadline
        self.add = self._solver.add_clause
        self._selectors = range(encoding.count + 1, encoding.count + 1 + len(groups))
        for clauses in groups:
            off = -encoding.fresh()
            for clause in clauses:
                self.add((*clause, off))

    def solve(self, on: Ints, assumed: Ints) -> set[int] | frozenset[int]:
        solver, first = self._solver, self._selectors.start
        assumptions, verdict = [*assumed, *[first + group for group in on]], None
        while verdict is None:
            self._deadline.check()
            solver.conf_budget(CONFLICTS_AT_A_TIME)
            # Told to expect an interrupt, it leaves Ctrl-C to Python.
            verdict = solver.solve_limited(assumptions, expect_interrupt=True)
        if verdict:
            return set(solver.get_model() or ())
        return frozenset(literal - first for literal in solver.get_core() or () if literal in self._selectors)
