"""One-off exact questions about clauses. Calls share no state, so they are safe in threads."""

from collections.abc import Sequence
from fractions import Fraction

from editcheck.base.clock import NEVER, Deadline
from editcheck.solvers.linear import End
from editcheck.solvers.logic.binarizer import Variables
from editcheck.solvers.logic.literals import Clause, Function, variables_of
from editcheck.solvers.logic.oracle import Oracle, Record

__all__ = ["End", "least", "satisfy"]


def satisfy(
    variables: Variables,
    clauses: Sequence[Clause],
    deadline: Deadline = NEVER,
    functions: Sequence[Function] = (),
) -> dict[int, Fraction] | frozenset[int]:
    """Find values for the variables that the clauses mention.

    If there are none, returns the positions of some clauses that cannot hold together (an unsatisfiable
    core). Raises `Undecided` at the deadline, or when a solver's budget runs out.
    """
    oracle = Oracle(variables, [(clause,) for clause in clauses], functions=functions, deadline=deadline)
    found = oracle.solve(range(len(clauses)))
    if not isinstance(found, Record):
        return found
    mentioned = {v for clause in clauses for literal in clause for v in variables_of(literal)}
    mentioned.update(v for function in functions for v in function.arguments)
    return {v: Fraction(found[v]) for v in sorted(mentioned)}


def least(
    variables: Variables,
    clauses: Sequence[Clause],
    terms: Sequence[tuple[int, int]],
    deadline: Deadline = NEVER,
    functions: Sequence[Function] = (),
) -> End:
    """The infimum of a sum of (numeric variable, coefficient). The clauses must have a solution."""
    form = tuple(sorted((v, k) for v, k in terms if k))
    if not form:
        return End(Fraction(0), True)
    measured = [v for v, _ in form]
    end = Oracle(variables, (), clauses, measured=measured, functions=functions, deadline=deadline).least(
        (), form
    )
    if end is None:
        raise ValueError("the clauses have no solution")
    return end
