"""The exact revised simplex method, for systems whose tableau becomes dense with long numbers.

HiGHS solves the system in floating point and suggests a basis. That basis is factored exactly, and the
exact method continues from it, usually without a further pivot. No answer depends on floats: a bad
suggestion only costs time. The approach is that of Applegate, Cook, Dash and Espinoza (2007).
"""

import math
from collections.abc import Iterable
from contextlib import suppress

from editcheck.base.clock import Deadline
from editcheck.solvers.linear.equations import Factors, Singular
from editcheck.solvers.linear.floats import Floats
from editcheck.solvers.linear.simplex import Bound, End, Number, Row, Simplex, Terms


class Revised(Simplex):
    """A simplex that keeps a factored basis in place of a tableau. All columns share one `scale`."""

    def __init__(self, deadline: Deadline) -> None:
        super().__init__(deadline)
        self._floats = Floats()
        self._changed: set[int] = set()  # the columns whose bounds HiGHS has not been given yet
        self._nonbasic: dict[int, int] = {}  # each nonbasic column, and the side of the bound that it is at
        self._factors = Factors([])

    @classmethod
    def like(cls, other: Simplex) -> "Revised":
        """A revised simplex with the same columns and bounds as another simplex."""
        new = cls(other.deadline)
        for column, form in enumerate(other.forms):
            new.column(form) if form else new.variable()
            for side in (1, -1):
                new.restrict(column, side, other.bounds[side][column])
        return new

    def restrict(self, column: int, side: int, bound: Bound | None) -> Bound | None:
        self._changed.add(column)
        return super().restrict(column, side, bound)

    def furthest(self, column: int, side: int) -> End:
        objective = tuple((v, -side * k) for v, k in self.terms(column))
        if self.suspects or column >= self._floats.size or objective != self._floats.objective:
            self._take_suggestion(objective)
            self._repair()
        return super().furthest(column, side)

    def _add_row(self, column: int) -> None:
        """Rows are worked out when they are needed."""

    def _prepare(self) -> None:
        self._take_suggestion(self.aim)

    def _take_suggestion(self, objective: Terms) -> None:
        """Move to the basis that HiGHS suggests. If it is singular, use the last one or the trivial one."""
        self.deadline.check()
        self._floats.extend(self.forms)
        for column in sorted(self._changed):
            self._floats.limit(column, self.bounds[-1][column], self.bounds[1][column])
        self._changed.clear()
        corner = {j: -1 for j, form in enumerate(self.forms) if not form}
        for nonbasic in (self._floats.vertex(objective), self._nonbasic, corner):
            with suppress(Singular):
                if nonbasic is not None and len(nonbasic) == len(corner):
                    self._stand_on(nonbasic)
                    return

    def _stand_on(self, nonbasic: dict[int, int]) -> None:
        """Make these the nonbasic columns, and recompute the values of all columns."""
        if list(nonbasic) != list(self._nonbasic):
            self._factors = Factors([dict(self.terms(column)) for column in nonbasic])
        self._nonbasic = nonbasic
        ends = [self._end(column, side) for column, side in nonbasic.items()]
        common = math.lcm(*[value.denominator for value, _ in ends])
        self.value = self._spread([value.numerator * (common // value.denominator) for value, _ in ends])  # type: ignore[assignment]
        self.tiny = self._spread([tiny * common for _, tiny in ends])
        self.scale = [common * self._factors.denominator] * len(self.forms)
        self.suspects = set(range(len(self.forms))) - nonbasic.keys()

    def _end(self, column: int, side: int) -> tuple[Number, int]:
        for s in (side, -side):
            if bound := self.bounds[s][column]:
                return s * bound.value, s * bound.tiny
        return 0, 0

    def _spread(self, nonbasic_values: list[int]) -> list[int]:
        """The numerators of the values of all columns, given the values of the nonbasic ones."""
        if not any(nonbasic_values):
            return [0] * len(self.forms)
        variables = self._factors.solve(nonbasic_values)
        values = []
        for column, form in enumerate(self.forms):
            total = 0 if form else variables[column]
            for v, k in form:
                total += k * variables[v]
            values.append(total)
        return values

    def _row(self, column: int) -> Row:
        weights = self._factors.weights(dict(self.terms(column)))
        return {j: weight for j, weight in zip(self._nonbasic, weights, strict=True) if weight}

    def _rates(self, entering: int) -> Iterable[tuple[int, int]]:
        rates = self._spread([int(column == entering) for column in self._nonbasic])
        return ((column, rate) for column, rate in enumerate(rates) if rate)

    def _leaving(self, broken: dict[int, int]) -> int:
        """Prefer a violated column whose row proves a conflict; HiGHS usually stops where one does.

        Otherwise take the column with the largest violation.
        """
        likely = sorted(broken, key=self._floats.doubt())
        stuck = (column for column in likely if not self._movable(self._row(column), -broken[column]))
        found = next(stuck, None)
        return (
            max(likely, key=lambda column: self._excess(column, broken[column])) if found is None else found
        )

    def _excess(self, column: int, side: int) -> tuple[Number, int]:
        bound = self.bounds[side][column]
        size = max(abs(k) for _, k in self.terms(column))
        assert bound is not None
        value = side * self.value[column] - self.scale[column] * bound.value
        return value // size, (side * self.tiny[column] - self.scale[column] * bound.tiny) // size

    def _entering(self, row: Row, free: list[int]) -> int:
        return max(free, key=lambda column: abs(row[column]) * max(abs(k) for _, k in self.terms(column)))

    def _move(self, column: int, side: int) -> None:
        self._stand_on(self._nonbasic | {column: side})

    def _pivot(self, leaving: int, side: int, entering: int) -> None:
        self._stand_on({j: s for j, s in self._nonbasic.items() if j != entering} | {leaving: side})
