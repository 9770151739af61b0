"""The theory solver of the oracle: linear arithmetic for sums, and for the fields that occur in sums."""

from collections.abc import Iterable, Set

from editcheck.base.clock import Deadline
from editcheck.solvers.linear import End, Number, System, Terms
from editcheck.solvers.logic.binarizer import Encoding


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
