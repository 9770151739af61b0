"""Inconsistent rule sets: disjoint conflicts, and the fewest rules whose removal lets a record pass.

A conflict is a minimal unsatisfiable set of rules. The rules to remove are a minimum hitting set of all
conflicts, found by the implicit hitting set method: hit the conflicts known so far, look for more among the
remaining rules, and repeat until there are none.
"""

from editcheck.base.errors import Undecided
from editcheck.solvers import cover
from editcheck.solvers.logic.oracle import Core
from editcheck.validation.claims import NO_RECORD
from editcheck.validation.query import Query
from editcheck.validation.results import Conflict, Size

MAX_CONFLICTS = 5000
"""The search for the fewest rules to remove is given up after finding this many conflicts."""


def conflicts(query: Query, first: Core) -> tuple[list[Core], Core]:
    """Conflicts that share no rule, and a smallest set of rules to remove (empty if that is undecided)."""
    prover = query.prover
    known = [first]
    query.found(Conflict(prover.names(first)))
    with query.asking("whether there are more conflicts"):
        while not query.stopped and (more := prover.reason(NO_RECORD, frozenset().union(*known))):
            known.append(more)
            query.found(Conflict(prover.names(more)))
    if not query.stopped:
        with query.asking("which rules are the fewest to remove"):
            return known, _fewest(query, list(known))
    return known, frozenset()


def _fewest(query: Query, known: list[Core]) -> Core:
    prover = query.prover
    costs = [1] * len(prover.rules.rules)
    while len(known) < MAX_CONFLICTS:
        query.progress("Conflicts", len(known), 0)
        least = cover.solve(known, costs, seed=prover.settings.seed, deadline=prover.settings.deadline)
        off = least.chosen
        while more := prover.reason(NO_RECORD, off):
            known.append(more)
            off |= more
        if off == least.chosen and least.proved:
            return off
    raise Undecided("there are too many conflicts")


def impossible_sizes(query: Query) -> list[Size]:
    """The household sizes at which no household passes.

    A size that a single rule forbids is taken to be intended, and is not reported.
    """
    prover = query.prover
    found = []
    for compiled in prover.by_size:
        with query.asking(f"why no household of {compiled.size} can pass"):
            if query.stopped or not prover.failing(compiled):
                continue
            if any(prover.follows(NO_RECORD, [n], compiled) for n in range(len(prover.rules.rules))):
                continue
            reason = prover.reason(NO_RECORD, only=compiled)
            found.append(query.found(Size(compiled.size, prover.names(reason or ()))))
    return found
