"""Shrinking a core to a minimally unsatisfiable set: one that is satisfiable without any one clause.

The method is deletion-based MUS extraction with clause-set refinement. Each clause in turn is left out.
If the rest is satisfiable, the clause is needed. If not, it is dropped, along with all others that the
new proof did not use. Long clauses are tried first, as they forbid least.

>>> shrink([[1], [1, 2], [-1], [-2]], range(4))
((0, 2), True)
"""

from collections.abc import Sequence

from editcheck.base.clock import NEVER, Deadline
from editcheck.solvers.sat.answer import Clauses
from editcheck.solvers.sat.cdcl import selector_solver


def shrink(clauses: Clauses, core: Sequence[int], deadline: Deadline = NEVER) -> tuple[tuple[int, ...], bool]:
    """Return an unsatisfiable subset of the core, and whether it was proved minimal before the deadline."""
    doubtful = sorted(core, key=lambda position: len(clauses[position]))
    needed: list[int] = []
    with selector_solver(deadline) as solver:
        for position in doubtful:
            solver.add(clauses[position], position)
        while doubtful:
            *rest, tried = doubtful
            satisfiable = solver.solve(rest)
            if satisfiable is None:
                break
            if satisfiable:
                needed.append(tried)
            doubtful = rest if satisfiable else solver.core(rest)
            solver.settle(tried, satisfiable)
    return tuple(sorted(needed + doubtful)), not doubtful
