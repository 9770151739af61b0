"""The exact revised simplex method, for systems whose tableau becomes dense with long numbers.

HiGHS solves the system in floating point and suggests a basis. That basis is factored exactly, and the
exact method continues from it, usually without a further pivot. No answer depends on floats: a bad
suggestion only costs time. The approach is that of Applegate, Cook, Dash and Espinoza (2007).
"""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress

import highspy
import numpy as np

from editcheck.base.clock import Deadline
from editcheck.solvers.linear.equations import Factors, Singular
from editcheck.solvers.linear.simplex import Bound, End, Number, Row, Simplex, Terms

MARGIN = 1e-4
"""The slack by which a strict inequality is approximated in floating point."""
LARGEST = 10**19
"""Bounds are clipped to this size, because HiGHS treats a much larger one as infinite."""
OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "simplex_iteration_limit": 100_000,
    "simplex_scale_strategy": 0,
    "dual_feasibility_tolerance": 1e-10,
}
"""HiGHS must give a basis of the system as it stands, so it neither presolves nor scales it."""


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
            if form:
                new.column(form)
            else:
                new.variable()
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
        trivial = {j: -1 for j, form in enumerate(self.forms) if not form}
        for nonbasic in (self._floats.vertex(objective), self._nonbasic, trivial):
            with suppress(Singular):
                if nonbasic is not None and len(nonbasic) == len(trivial):
                    self._set_basis(nonbasic)
                    return

    def _set_basis(self, nonbasic: dict[int, int]) -> None:
        """Make these the nonbasic columns, and recompute the values of all columns."""
        if list(nonbasic) != list(self._nonbasic):
            self._factors = Factors([dict(self.terms(column)) for column in nonbasic])
        self._nonbasic = nonbasic
        ends = [self._end(column, side) for column, side in nonbasic.items()]
        common = math.lcm(*[value.denominator for value, _ in ends])
        self.value = self._all_values([value.numerator * (common // value.denominator) for value, _ in ends])  # type: ignore[assignment]
        self.tiny = self._all_values([tiny * common for _, tiny in ends])
        self.scale = [common * self._factors.denominator] * len(self.forms)
        self.suspects = set(range(len(self.forms))) - nonbasic.keys()

    def _end(self, column: int, side: int) -> tuple[Number, int]:
        for s in (side, -side):
            if bound := self.bounds[s][column]:
                return s * bound.value, s * bound.tiny
        return 0, 0

    def _all_values(self, nonbasic_values: list[int]) -> list[int]:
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
        rates = self._all_values([int(column == entering) for column in self._nonbasic])
        return ((column, rate) for column, rate in enumerate(rates) if rate)

    def _leaving(self, broken: dict[int, int]) -> int:
        """Prefer a violated column whose row proves a conflict; HiGHS usually stops where one does.

        Otherwise take the column with the largest violation.
        """
        likely = sorted(broken, key=self._floats.conflict_order())
        for column in likely:
            if not self._movable(self._row(column), -broken[column]):
                return column
        return max(likely, key=lambda column: self._excess(column, broken[column]))

    def _excess(self, column: int, side: int) -> tuple[Number, int]:
        bound = self.bounds[side][column]
        size = max(abs(k) for _, k in self.terms(column))
        assert bound is not None
        value = side * self.value[column] - self.scale[column] * bound.value
        return value // size, (side * self.tiny[column] - self.scale[column] * bound.tiny) // size

    def _entering(self, row: Row, free: list[int]) -> int:
        return max(free, key=lambda column: abs(row[column]) * max(abs(k) for _, k in self.terms(column)))

    def _move(self, column: int, side: int) -> None:
        self._set_basis(self._nonbasic | {column: side})

    def _pivot(self, leaving: int, side: int, entering: int) -> None:
        self._set_basis({j: s for j, s in self._nonbasic.items() if j != entering} | {leaving: side})


class Floats:
    """A floating-point copy of a system in HiGHS, which suggests where the exact method should start.

    Its methods number columns as the exact simplex does, variables and forms together.
    """

    def __init__(self) -> None:
        self._highs = highspy.Highs()
        for name, value in OPTIONS.items():
            self._highs.setOptionValue(name, value)
        self._middles: list[float] = []  # above this, a column is nearer to its upper bound
        self._sizes: list[int] = []  # each form's largest coefficient, by which its row is scaled down
        self._places: list[int] = []  # HiGHS's column index for a variable, or -1 - row index for a form
        self.objective: Terms = ()

    @property
    def size(self) -> int:
        return len(self._places)

    def extend(self, forms: Sequence[Terms]) -> None:
        """Add the columns that HiGHS does not have yet."""
        highs = self._highs
        for form in forms[len(self._places) :]:
            self._middles.append(math.inf)
            size = max((abs(k) for _, k in form), default=1)
            self._sizes.append(size)
            if form:
                places = np.array([self._places[v] for v, _ in form], np.int32)
                highs.addRow(-math.inf, math.inf, len(form), places, np.array([k / size for _, k in form]))
            else:
                highs.addVar(-math.inf, math.inf)
            self._places.append(-highs.getNumRow() if form else highs.getNumCol() - 1)

    def limit(self, column: int, low: Bound | None, high: Bound | None) -> None:
        place = self._places[column]
        size = self._sizes[column]
        least = -_float(low, size)
        most = _float(high, size)
        if least > most:  # only the margins of strict bounds can cause this
            least = (least + most) / 2
            most = least
        self._middles[column] = (least + most) / 2 if high else math.inf
        if place < 0:
            self._highs.changeRowBounds(-place - 1, least, most)
        else:
            self._highs.changeColBounds(place, least, most)

    def vertex(self, objective: Terms) -> dict[int, int] | None:
        """Minimise, and return the nonbasic columns of the final basis, each with its nearer bound's side.

        If the system is infeasible, that is the basis that proves it. Returns None if HiGHS gives no basis.
        """
        highs = self._highs
        if objective != self.objective:
            size = max((abs(k) for _, k in objective), default=1)
            for v, _ in self.objective:
                highs.changeColCost(self._places[v], 0.0)
            for v, k in objective:
                highs.changeColCost(self._places[v], k / size)
            self.objective = objective
        if highs.run() != highspy.HighsStatus.kOk:
            highs.clearSolver()
            highs.run()
        status, basic = highs.getBasicVariables()
        solution = highs.getSolution()
        values = solution.col_value + solution.row_value[::-1]
        basic = set(basic.tolist())
        if status != highspy.HighsStatus.kOk or len(values) != len(self._places):
            return None
        return {
            column: 1 if values[place] > self._middles[column] else -1
            for column, place in enumerate(self._places)
            if place not in basic
        }

    def conflict_order(self) -> Callable[[int], int]:
        """A sort key for basic columns that puts first those most likely to prove infeasibility."""
        infeasible = self._highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible
        ray = self._highs.getDualRay()[2] if infeasible and self._highs.getDualRayExist()[1] else None

        def rank(column: int) -> int:
            """The rows of HiGHS's proof come first, then the variables, and then the other rows."""
            place = self._places[column]
            if place >= 0:
                return 1
            return 0 if ray is not None and ray[-place - 1] else 2

        return rank


def _float(bound: Bound | None, size: int) -> float:
    if not bound:
        return math.inf
    most = size * LARGEST
    return float(max(-most, min(most, bound.value)) / size) + bound.tiny * MARGIN
