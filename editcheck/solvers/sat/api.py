"""The public functions of `editcheck.sat`, which check their arguments and call the solvers."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, cast

from editcheck.base.clock import Deadline
from editcheck.base.errors import EditcheckError, require_choice, require_seconds, require_type, require_whole
from editcheck.solvers.sat.answer import Answer, Clauses, as_clauses
from editcheck.solvers.sat.counting import ModelCounter, Term, disjoint
from editcheck.solvers.sat.dimacs import MAX_VARIABLES

BRANCHINGS = {"acs": "core", "acs-adaptive": "adaptive", "acs-shortest": "shortest"}
"""The variants of Adaptive Core Search, each with its branching rule."""
LOCAL = ("gsat", "gsat-walk", "gsat-noise", "anneal", "walksat", "dpm", "dpm-trap", "dpm-distance")
"""The local searches."""
SOLVERS = (*BRANCHINGS, "cdcl", *LOCAL)
"""The names that `solve` accepts: the complete solvers, and then the local searches."""

GIVE_UP_FLIPS = 100_000
"""A local search never ends on an unsatisfiable formula. Without a time limit, it gets this many flips for
each variable."""
GIVE_UP_SECONDS = 300
"""Without a time limit, a local search also ends after this long, as a large formula would allow hours."""
MAX_COUNTED_VARIABLES = 100_000
"""The most variables of a formula whose models are counted. The count then has up to 30,103 digits."""

Rows = Iterable[Iterable[int]]


def solve(
    clauses: Rows, solver: str = "acs", *, mus: bool = False, seed: int = 0, time_limit: float | None = None
) -> Answer:
    """Decide whether a formula is satisfiable.

    Parameters
    ----------
    clauses : iterable of iterable of int
        The formula in conjunctive normal form. The literal 3 means that variable 3 is true, and -3 that
        it is false.
    solver : str, default "acs"
        One of `SOLVERS`. "acs" (Adaptive Core Search), its variants "acs-adaptive" and "acs-shortest", and
        "cdcl" (CaDiCaL) are complete. The others are local searches, which can find a model but cannot
        prove that there is none.
    mus : bool, default False
        Whether to shrink an unsatisfiable core to a minimal unsatisfiable set.
    seed : int, default 0
        The seed of a local search. The same seed repeats a run.
    time_limit : float, optional
        The seconds after which the status is "unknown". Without it a complete solver runs to the end, and
        a local search gives up after 100,000 flips for each variable or 300 seconds.

    Returns
    -------
    Answer
        The status, with a model or an unsatisfiable core.

    Raises
    ------
    EditcheckError
        If `clauses` is not a formula, or another argument is wrong.

    Examples
    --------
    >>> from editcheck import sat
    >>> sat.solve([[1, 2], [-1], [-2, 3]]).model
    (-1, 2, 3)
    >>> answer = sat.solve([[1, 2], [3, 4], [-1], [-2]], mus=True)
    >>> answer.status, answer.core
    ('unsat', (0, 2, 3))
    """
    require_choice("solver", solver, SOLVERS)
    require_type("mus", mus, (bool, int), "True or False")
    require_whole("seed", seed)
    checked = _checked(clauses)
    deadline = _deadline(time_limit)
    if solver in BRANCHINGS:
        from editcheck.solvers.sat import acs

        answer = acs.search(checked, deadline=deadline, branching=cast(Any, BRANCHINGS[solver]))
    elif solver == "cdcl":
        from editcheck.solvers.sat import cdcl

        answer = cdcl.search(checked, deadline=deadline)
    else:
        from editcheck.solvers.sat import local

        flips = None
        if time_limit is None:
            flips = GIVE_UP_FLIPS * len(_variables(checked))
            deadline = Deadline.after(GIVE_UP_SECONDS)
        answer = local.search(checked, cast(Any, solver), seed=seed, flips=flips, deadline=deadline)
    true = set(answer.model)
    if answer.status == "sat" and any(map(true.isdisjoint, checked)):
        raise RuntimeError(f"{solver} gave a model that does not satisfy the formula")
    if answer.status == "unsat" and mus:
        from editcheck.solvers.sat.cdcl import shrink

        core, minimal = shrink(checked, answer.core, deadline)
        return replace(answer, core=core, minimal=minimal)
    return answer


def count(clauses: Rows, variables: int | None = None, *, time_limit: float | None = None) -> int:
    """Count the models of a formula exactly.

    Parameters
    ----------
    clauses : iterable of iterable of int
        The formula in conjunctive normal form. The literal 3 means that variable 3 is true, and -3 that
        it is false.
    variables : int, optional
        Assignments to the variables 1 to `variables` are counted. By default it is the largest variable in
        the clauses.
    time_limit : float, optional
        The most seconds to spend. By default there is no limit.

    Returns
    -------
    int
        The number of assignments that satisfy all clauses.

    Raises
    ------
    EditcheckError
        If an argument is wrong, or the formula has over 100,000 variables or takes too many steps to count.
    editcheck.base.errors.Undecided
        If the time limit is reached.

    Examples
    --------
    >>> from editcheck import sat
    >>> sat.count([[1, 2]])
    3
    >>> sat.count([[1, 2]], variables=3)
    6
    """
    checked = _checked(clauses)
    largest = max(_variables(checked), default=0)
    variables = largest if variables is None else variables
    require_whole("variables", variables)
    if variables < largest:
        raise EditcheckError(f"the clauses use variable {largest}, so `variables` cannot be {variables}.")
    if variables > MAX_COUNTED_VARIABLES:
        raise EditcheckError(f"counting takes up to {MAX_COUNTED_VARIABLES:,} variables, not {variables:,}.")
    from editcheck.solvers.sat.cdcl import backbone

    deadline = _deadline(time_limit)
    forced = backbone(checked, deadline)  # branching alone is slow to refute a subproblem
    if forced is None:
        return 0
    units = [[literal] for literal in forced]
    return ModelCounter([2] * variables, deadline).outside(_terms([*units, *checked]))


def orthogonalize(monomials: Rows, *, time_limit: float | None = None) -> list[tuple[int, ...]]:
    """Convert a formula to orthogonal form, in which any two clauses or terms hold opposite literals.

    No assignment then breaks two clauses of a CNF, or satisfies two terms of a DNF, so the assignments can
    be counted by adding. The same procedure serves both forms.

    Parameters
    ----------
    monomials : iterable of iterable of int
        The clauses of a CNF or the terms of a DNF, each as its literals.
    time_limit : float, optional
        The most seconds to spend. By default there is no limit.

    Returns
    -------
    list of tuple of int
        An equivalent formula of the same kind, in orthogonal form.

    Raises
    ------
    EditcheckError
        If an argument is wrong, or the orthogonal form is too large.
    editcheck.base.errors.Undecided
        If the time limit is reached.

    Examples
    --------
    >>> from editcheck import sat
    >>> sat.orthogonalize([[1], [2]])
    [(1,), (-1, 2)]
    """
    checked = _checked(monomials)
    sizes = [2] * max(_variables(checked), default=0)
    return [
        tuple(variable + 1 if values == 1 else -variable - 1 for variable, values in term)
        for term in disjoint(_terms(checked), sizes, _deadline(time_limit))
    ]


def _terms(clauses: Clauses) -> list[Term]:
    """For each clause but a tautology, the term of the assignments that break it. False is value 0."""
    return [
        tuple(sorted((abs(literal) - 1, 1 if literal > 0 else 2) for literal in literals))
        for literals in map(set, clauses)
        if not any(-literal in literals for literal in literals)
    ]


def _variables(clauses: Clauses) -> set[int]:
    return {abs(literal) for clause in clauses for literal in clause}


def _checked(rows: Rows) -> Clauses:
    clauses = as_clauses(rows)
    if max(_variables(clauses), default=0) > MAX_VARIABLES:
        raise EditcheckError(f"variables are numbered from 1 to {MAX_VARIABLES:,} at most. Renumber them.")
    return clauses


def _deadline(seconds: float | None) -> Deadline:
    require_seconds("time_limit", seconds)
    return Deadline.after(seconds)
