"""The solvers that the oracle drives: complete Boolean ones behind one interface, and linear arithmetic."""

from collections.abc import Iterable, Sequence, Set
from typing import Protocol

from editcheck.base.clock import Deadline
from editcheck.base.errors import Undecided
from editcheck.solvers.linear import End, Number, System, Terms
from editcheck.solvers.logic.binarizer import Encoding
from editcheck.solvers.sat.cdcl import minisat

ACS_BUDGET = 3_000_000
"""The work that `Adaptive` lets ACS do over all its questions, counted in clauses loaded."""
BRANCHING = 50
"""One branching counts as this many clauses in that budget."""

Ints = Sequence[int]


class Engine(Protocol):
    """A solver for Boolean clauses in groups that can be switched off."""

    def __init__(self, encoding: Encoding, groups: Sequence[Sequence[Ints]], deadline: Deadline) -> None: ...

    def add(self, clause: Ints) -> None:
        """Add a clause that belongs to no group and always holds."""

    def solve(self, on: Ints, assumed: Ints) -> set[int] | frozenset[int]:
        """Solve the groups `on` with the `assumed` literals true.

        Returns a `set` that holds the true variables of a model or, if there is no model, a `frozenset` of
        groups that cannot hold together.
        """


class Cdcl:
    """Conflict-driven clause learning by MiniSat, with a selector variable for each group."""

    def __init__(self, encoding: Encoding, groups: Sequence[Sequence[Ints]], deadline: Deadline) -> None:
        self._solver = minisat(deadline)
        self.add = self._solver.add_clause
        self._selectors = range(encoding.count + 1, encoding.count + 1 + len(groups))
        for clauses in groups:
            off = -encoding.fresh()
            for clause in clauses:
                self.add((*clause, off))

    def solve(self, on: Ints, assumed: Ints) -> set[int] | frozenset[int]:
        solver = self._solver
        first = self._selectors.start
        satisfiable = solver.solve([*assumed, *[first + group for group in on]])
        if satisfiable is None:
            raise Undecided("the time limit was reached")
        if satisfiable:
            return solver.model()
        return frozenset(literal - first for literal in solver.core() if literal in self._selectors)


class Acs:
    """Adaptive Core Search, started anew for each question with the assumed literals as its first core."""

    def __init__(self, encoding: Encoding, groups: Sequence[Sequence[Ints]], deadline: Deadline) -> None:
        self._encoding = encoding
        self._groups = groups
        self._deadline = deadline
        self._permanent: list[Ints] = []
        self._work = 0

    def add(self, clause: Ints) -> None:
        self._permanent.append(clause)

    def solve(self, on: Ints, assumed: Ints) -> set[int] | frozenset[int]:
        if (found := self._search(on, assumed, None)) is None:
            raise Undecided("the time limit was reached")
        return found

    def _search(self, on: Ints, assumed: Ints, budget: int | None) -> set[int] | frozenset[int] | None:
        from editcheck.solvers.sat import acs

        self._deadline.check()
        owners = [group for group in on for _ in self._groups[group]]
        clauses = [clause for group in on for clause in self._groups[group]]
        clauses += [(literal,) for literal in assumed]
        start = range(len(owners), len(clauses))
        answer = acs.search(clauses + self._permanent, start=start, budget=budget, deadline=self._deadline)
        self._work += len(clauses) + len(self._permanent) + BRANCHING * answer.steps
        if answer.status == "unsat":
            return frozenset(owners[i] for i in answer.core if i < len(owners))
        return set(answer.model) if answer.status == "sat" else None


class Adaptive(Acs):
    """ACS until its budget is spent, and CDCL from then on, so that a hard rule set does not stall."""

    _successor: Cdcl | None = None

    def add(self, clause: Ints) -> None:
        if self._successor:
            self._successor.add(clause)
        else:
            super().add(clause)

    def solve(self, on: Ints, assumed: Ints) -> set[int] | frozenset[int]:
        if not self._successor:
            budget = (ACS_BUDGET - self._work) // BRANCHING
            if budget > 0 and (found := self._search(on, assumed, budget)) is not None:
                return found
            self._successor = Cdcl(self._encoding, self._groups, self._deadline)
            for clause in self._permanent:
                self._successor.add(clause)
        return self._successor.solve(on, assumed)


class Theory:
    """Translates Boolean literals to linear constraints, and checks them in a `linear.System`."""

    def __init__(self, encoding: Encoding, measured: Iterable[int], deadline: Deadline) -> None:
        self._encoding = encoding
        self._system = System(deadline)
        self._defined: set[int] = set()
        summed = {v for form in encoding.scales if len(form) > 1 for v, _ in form}
        self.columns: dict[int, int] = {}  # the system's column for each variable that needs arithmetic
        for v in sorted(summed.union(measured)):
            variable = encoding.variables[v]
            self.columns[v] = self._system.variable(variable.low, variable.high, variable.kind != "real")

    def covers(self, literal: int) -> bool:
        """Whether this Boolean literal is a comparison that the arithmetic must check."""
        atom = self._encoding.atoms.get(abs(literal))
        return atom is not None and atom[0][0][0] in self.columns

    def conflict(self, literals: set[int], aim: Terms) -> frozenset[int] | None:
        """Some of these literals that no numbers can satisfy together, or None if all can hold."""
        for literal in literals - self._defined:
            form, (value, after) = self._encoding.atoms[abs(literal)]
            sign = 1 if literal > 0 else -1
            self._system.define(literal, self._terms(form, sign), sign * value, after != (sign > 0))
            self._defined.add(literal)
        return self._system.conflict(literals, self._terms(aim, 1))

    def values(self) -> dict[int, Number]:
        """A solution, after `conflict` has returned None."""
        point = self._system.point
        return {v: point[column] for v, column in self.columns.items()}

    def least(self, terms: Terms) -> tuple[End, Set[int]]:
        """The infimum of a sum after `conflict` has returned None, and the literals that imply this bound."""
        return self._system.least(self._terms(terms, 1)), self._system.proof

    def _terms(self, terms: Terms, sign: int) -> Terms:
        return tuple([(self.columns[v], sign * k) for v, k in terms])
