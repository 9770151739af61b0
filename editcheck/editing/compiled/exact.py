"""Decides, in exact rational arithmetic, whether a record can pass the rules if only some fields change.

The values of the kept fields are substituted into the clauses. What remains is a set of constraints on the
free fields, which is split into connected components and handed to `logic.decide`. This is the slow but
certain counterpart of `propagation`, for the records that floats cannot decide.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from fractions import Fraction
from itertools import chain, product
from typing import NamedTuple

import numpy as np

from editcheck.base.clock import Deadline
from editcheck.base.dates import slot_of
from editcheck.base.errors import Unproved
from editcheck.base.graphs import connected_components
from editcheck.base.tolerance import EXACT_TOLERANCE, SCALE, all_short, exact_sign
from editcheck.editing.compiled.rules import CompiledRules
from editcheck.editing.records.batches import Batch
from editcheck.solvers.logic import literals
from editcheck.solvers.logic.literals import (
    Clause,
    Function,
    Linear,
    Literal,
    Member,
    Relation,
    Variable,
    is_set,
    variables_of,
)
from editcheck.solvers.logic.oracle import satisfy

NOISY = 10**12
"""A decimal whose numerator is larger than this has probably been rounded by a float, as 0.1 + 0.2 is.

That does not apply to one with at most four decimals, which is exact at any size.
"""

Value = Fraction | None
"""A number or a category's code; None for a blank number."""


class Component(NamedTuple):
    """A connected component: reduced clauses that share no free variable with any other component."""

    clauses: tuple[Clause, ...]
    sources: tuple[int, ...]  # each clause's position in `CompiledRules.clauses`, or -1 for a restriction
    functions: tuple[Function, ...] = ()  # those that substituting the kept values did not make linear


class ExactRecord:
    """One record of a batch, with its values as fractions.

    `tried` holds, by field, the imputed numbers of an earlier attempt that failed the re-check. If it is
    given, each `<` and `!=` must hold by more than the tolerance for numbers of that size, unless all its
    values have at most four decimals. To express that, `variables` gains an integer for each field: the
    field's value times `SCALE`.
    """

    def __init__(
        self, compiled: CompiledRules, batch: Batch, record: int, tried: Mapping[int, Fraction] | None = None
    ) -> None:
        self.compiled = compiled
        self.tried = tried
        self.variables = compiled.variables
        if tried is not None:
            fields = self.variables[: len(compiled.fields)]
            self.variables = [
                *self.variables,
                *(v._replace(kind="integer", low=None, high=None) for v in fields),
            ]
        self._restrictions: list[Clause] = []  # see `restrict`
        self.values: list[Fraction | int] = [0] * len(compiled.variables)
        self.unproved = False  # some set of fields was rejected only because it could not be decided
        self._long: set[int] = set()  # the products of which a factor has over four decimals
        self._truth_values: dict[Literal, bool] = {}
        self._cores: dict[Component, frozenset[int] | None] = {}
        for i, field in enumerate(compiled.fields):
            column = batch.columns[field.name]
            if not column.unusable[record]:
                self.values[i] = column.number(record) if field.numeric else int(column.values[record])
                if i in compiled.markers:
                    self.values[compiled.markers[i]] = int(column.blank[record])
        factors = compiled.factors(batch.take(np.array([record]))) if compiled.has_meanings else {}
        for v, columns in factors.items():
            numbers = [Fraction(0) if column.unusable[0] else column.number(0) for column in columns]
            self.values[v] = math.prod(numbers)
            if not all_short(numbers):
                self._long.add(v)
        for v, variable in enumerate(compiled.variables):
            if variable.role == "flag":
                self.values[v] = int(all(any(map(self._holds, clause)) for clause in variable.definition))
        self._broken = [i for i, clause in enumerate(compiled.clauses) if not any(map(self._holds, clause))]

    def restrict(self, *options: Iterable[Literal | bool]) -> None:
        """Demand of a field, whenever it is free, that all the literals of one of the options hold."""
        demands = [[x for x in option if not isinstance(x, bool)] for option in options]
        self._restrictions += product(*demands)

    def conflicts(self, fields: Collection[int], deadline: Deadline) -> list[frozenset[int]]:
        """The implied edits that show why changing only `fields` is not enough; empty if it is enough.

        Each is a set of kept fields, at least one of which must change too.
        """
        components = self.components(fields)
        if broken := [component for component in components if component.clauses == ((),)]:
            return [self._fields_read(component.sources).difference(fields) for component in broken]
        for component in components:
            if component not in self._cores:
                self._cores[component] = self._core(component, deadline)
        edits = []
        for component in components:
            core = self._cores[component]
            if core is not None:
                edits.append(self._fields_read(component.sources[i] for i in core).difference(fields))
        return edits

    def _core(self, component: Component, deadline: Deadline) -> frozenset[int] | None:
        try:
            found = satisfy(self.variables, component.clauses, deadline, component.functions)
        except Unproved:
            self.unproved = True
            found = frozenset(range(len(component.clauses)))
        return found if isinstance(found, frozenset) else None

    def components(self, fields: Collection[int]) -> list[Component]:
        """The constraints that remain when `fields` are free and all other fields keep their values."""
        arrays = self.compiled.arrays
        free = {v for field in fields for v in arrays.variables_of.row(field)}
        sources = sorted({i for v in free for i in arrays.clauses_of.row(v)}.union(self._broken))
        count = len(self.compiled.clauses)
        functions = []
        given = [(i, self.compiled.clauses[i]) for i in sources if i < count]
        tied: list[tuple[Clause, int]] = []
        tables = count + len(self.compiled.functions)
        for i in (i for i in sources if i >= tables and (i - tables) % 2 == 0):
            given += [(i, clause) for clause in self.compiled.pairs[(i - tables) // 2].clauses]
        for i in (i for i in sources if count <= i < tables):
            function = self.compiled.functions[i - count]
            if free.issuperset(function.arguments):
                functions.append(function)
            elif (tie := self._linear(function, free)) is not True:
                tied.append((() if tie is False else (tie,), i))
        given += [(-1, clause) for clause in self._restrictions if variables_of(clause[0])[0] in free]
        reduced = [(clause, i) for i, whole in given for clause in self._reduced(whole, free)]
        return _split(reduced + tied, functions)

    def _linear(self, function: Function, free: set[int]) -> Literal | bool:
        """A function of which some argument is kept, as an equation."""
        kept = math.prod(self.values[v] for v in function.arguments if v not in free)
        terms = [(function.result, 1), *((v, -kept) for v in function.arguments if v in free)]
        value = 0 if terms[1:] else kept if function.kind == "product" else slot_of(int(kept))
        return literals.linear(terms, "=", value, self.variables)

    def _fields_read(self, sources: Iterable[int]) -> frozenset[int]:
        """The fields on which these clauses depend."""
        variables = self.compiled.variables
        reads = self.compiled.arrays.reads
        return frozenset(
            field for i in sources if i >= 0 for v in reads.row(i) for field in variables[v].fields
        )

    def _is_short_now(self, v: int) -> bool:
        """Whether the cells behind a variable have at most four decimals."""
        return all_short([self.values[v]]) if v < len(self.compiled.fields) else v not in self._long

    def _holds(self, literal: Literal) -> bool:
        """Whether the record's own values satisfy the literal, with the tolerance that `check` applies."""
        if isinstance(literal, Member):
            return literals.holds(literal, self.values)
        if literal not in self._truth_values:
            terms = [k * self.values[v] for v, k in literal.terms]
            slack = -literal.bound if literal.relation in ("<=", "<") else 0
            short = all(self._is_short_now(v) for v, _ in literal.terms)
            sign = exact_sign([*terms, -literal.bound], slack, short)
            self._truth_values[literal] = literals.related(sign, literal.relation)
        return self._truth_values[literal]

    def _reduced(self, clause: Clause, free: set[int]) -> Iterable[Clause]:
        """The clauses on free variables that remain of a clause once the kept values are substituted.

        There are none if the clause holds already. There is one empty clause if it cannot hold.
        """
        if any(free.isdisjoint(variables_of(x)) and self._holds(x) for x in clause):
            return []
        options = []
        for literal in clause:
            if not free.isdisjoint(variables_of(literal)):
                parts = [[literal]] if isinstance(literal, Member) else self._substituted(literal, free)
                options.append(
                    [[x for x in part if not isinstance(x, bool)] for part in parts if True not in part]
                )
        return (tuple(dict.fromkeys(chain(*choice))) for choice in product(*options))

    def _substituted(self, literal: Linear, free: set[int]) -> list[list[Literal | bool]]:
        """Substitute the kept values into a literal. Returns clauses that must all hold in its place."""
        terms = [(v, k) for v, k in literal.terms if v in free]
        kept = [(k, self.values[v]) for v, k in literal.terms if v not in free]
        bound = literal.bound - sum(k * value for k, value in kept)
        margin = EXACT_TOLERANCE * (abs(literal.bound) + sum(abs(Fraction(k * value)) for k, value in kept))
        long = [self.values[v] for v, _ in literal.terms if v not in free and not self._is_short_now(v)]
        noisy = any(abs(value.numerator) > NOISY for value in long)

        def moved(side: int, relation: Relation, by: Fraction | int) -> Literal | bool:
            return literals.linear(
                [(v, side * k) for v, k in terms], relation, side * bound + by, self.variables
            )

        as_written = moved(1, literal.relation, 0)
        sides = (1, -1) if literal.relation in ("=", "!=") else (1,)
        if literal.relation in ("=", "<="):
            # Where the kept values carry float noise, allow half the tolerance, but not inside a slack.
            in_slack = literal.relation == "<=" and 0 < -literal.bound <= 8 * margin
            return [[moved(s, "<=", margin / 2)] for s in sides] if noisy and not in_slack else [[as_written]]
        if not noisy and self.tried is None:
            return [[as_written]]
        # `check` takes two sides within the tolerance for equal, so `<` and `!=` must clear it.
        tried = self.tried or {}
        free_size = sum(abs(k * Fraction(tried.get(v, self.values[v]))) for v, k in terms) if tried else 0
        clearance = 3 * (margin + EXACT_TOLERANCE * free_size)
        if literal.relation == "<" and literal.bound > 0:
            if 2 * margin >= literal.bound:  # the tolerance takes less than half of a slack, or none of it
                return [[as_written]]
            clearance = min(clearance, Fraction(literal.bound, 2))
        clear = [moved(s, "<", -clearance) for s in sides]
        if long:
            return [clear]
        reals = [v for v, _ in terms if self.variables[v].kind == "real" and v < len(self.compiled.fields)]
        return [[as_written], *([*clear, self._is_short(v)] for v in reals)]

    def _is_short(self, field: int) -> Linear:
        """The literal that says that a real field has at most four decimals."""
        return Linear(((field, SCALE), (len(self.compiled.variables) + field, -1)), "=", 0)


def equal_to(
    variables: Sequence[Variable], field: int, marker: int | None, value: Value
) -> list[Literal | bool]:
    """Literals that together say that the cell has this value."""
    if variables[field].kind == "category":
        return [Member(field, frozenset([int(value or 0)]))]
    tie: list[Literal | bool] = [] if marker is None else [is_set(marker, value is None)]
    return tie if value is None else [*tie, literals.linear([(field, 1)], "=", value, variables)]


def _split(clauses: Sequence[tuple[Clause, int]], functions: Sequence[Function]) -> list[Component]:
    """Group (clause, source) pairs into connected components. An empty clause is a component of its own."""
    variables = [[v for literal in clause for v in variables_of(literal)] for clause, _ in clauses]
    variables += [[function.result, *function.arguments] for function in functions]
    found = []
    for positions in connected_components(variables):
        joined = [clauses[i] for i in positions if i < len(clauses)]
        tied = tuple(functions[i - len(clauses)] for i in positions if i >= len(clauses))
        found.append(
            Component(tuple(clause for clause, _ in joined), tuple(source for _, source in joined), tied)
        )
    return found
