"""The textbook integer program for locating one record's errors.

A category is one 0/1 column for each value, a clause is one row, and a comparison inside a clause
is switched on and off through a large constant M. Like every such program it has to assume bounds on
the numbers, and to trust tolerances: its costs are good for comparing, not for judging.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from editcheck.solvers.logic.literals import Clause, Linear, Member, Variable

REACH = 100
"""An unbounded field may grow to this many times the record's largest number."""

STRICT = 0.01
"""The least difference that counts as "less than" between reals."""

Terms = dict[int, float]
"""A coefficient for each column."""


class Column(NamedTuple):
    low: float
    high: float
    whole: bool


class Row(NamedTuple):
    terms: Terms
    relation: str  # "<=" or "="
    bound: float


class Program:
    """Minimise `offset` plus `objective` over the `columns`, subject to the `rows`."""

    def __init__(self, variables: Sequence[Variable], values: Mapping[int, Fraction]) -> None:
        self.variables = variables
        self.values = values
        self.columns: list[Column] = []
        self.rows: list[Row] = []
        self.objective: Terms = {}
        self.offset = 0.0
        self._switches: dict[Linear, int] = {}
        reach = REACH * float(max([1, *map(abs, values.values())]))
        self._first = [self._declare(variable, reach) for variable in variables]

    def require(self, clause: Clause) -> None:
        if len(clause) == 1 and isinstance(only := clause[0], Linear) and only.relation in ("<=", "="):
            self.rows.append(Row(self._terms(only), only.relation, only.bound))
            return
        terms: Terms = defaultdict(float)
        bound = -1  # the row reads: minus the number of true literals <= -1
        for literal in clause:
            if isinstance(literal, Member):
                bound += literal.negated
                for code in literal.codes:
                    terms[self._first[literal.variable] + code] += 1 if literal.negated else -1
            else:
                terms[self._switch(literal)] -= 1
        self.rows.append(Row(terms, "<=", bound))

    def charge(self, field: int, marker: int | None, weight: float) -> None:
        """Changing this field, or its marker of a blank, costs its weight."""
        if field not in self.values:
            self.offset += weight
        elif self.variables[field].kind == "category":
            self.offset += weight
            self.objective[self._first[field] + int(self.values[field])] = -weight
        else:
            changed = self._add(0, 1)
            self.objective[changed] = weight
            for variable in (field,) if marker is None else (field, marker):
                column = self._first[variable]
                value = float(self.values[variable])
                low, high, _ = self.columns[column]
                self.rows.append(Row({column: 1, changed: value - high}, "<=", value))
                self.rows.append(Row({column: -1, changed: low - value}, "<=", -value))

    def _add(self, low: float, high: float, whole: bool = True) -> int:
        self.columns.append(Column(low, high, whole))
        return len(self.columns) - 1

    def _declare(self, variable: Variable, reach: float) -> int:
        if variable.kind == "category":
            columns = [self._add(0, 1) for _ in range(variable.size)]
            self.rows.append(Row(dict.fromkeys(columns, 1), "=", 1))
            return columns[0]
        low = -reach if variable.low is None else float(variable.low)
        high = max(low, reach) if variable.high is None else float(variable.high)
        return self._add(low, high, variable.kind == "integer")

    def _terms(self, literal: Linear) -> Terms:
        return {self._first[variable]: k for variable, k in literal.terms}

    def _switch(self, literal: Linear) -> int:
        """A 0/1 column that can be 1 only where the comparison holds."""
        if literal not in self._switches:
            switch = self._add(0, 1)
            self._switches[literal] = switch
            terms = self._terms(literal)
            bound = literal.bound
            mirrored = {column: -k for column, k in terms.items()}
            gap = 1 if all(self.columns[column].whole for column in terms) else STRICT
            if literal.relation == "!=":
                below = self._add(0, 1)
                above = self._add(0, 1)
                self.rows.append(Row({switch: 1, below: -1, above: -1}, "<=", 0))
                self._imply(below, terms, bound - gap)
                self._imply(above, mirrored, -bound - gap)
            else:
                self._imply(switch, terms, bound - gap if literal.relation == "<" else bound)
            if literal.relation == "=":
                self._imply(switch, mirrored, -bound)
        return self._switches[literal]

    def _imply(self, switch: int, terms: Terms, bound: float) -> None:
        most = math.fsum(max(k * self.columns[c].low, k * self.columns[c].high) for c, k in terms.items())
        if most > bound:
            self.rows.append(Row(terms | {switch: most - bound}, "<=", most))
