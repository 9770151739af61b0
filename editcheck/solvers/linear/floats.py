"""A floating-point copy of a system in HiGHS, which suggests where the exact method should start."""

import math
from collections.abc import Callable, Sequence

import highspy
import numpy as np

from editcheck.solvers.linear.simplex import Bound, Terms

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


class Floats:
    """The HiGHS model. Its methods number columns as the exact simplex does, variables and forms together."""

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
            self._sizes.append(size := max((abs(k) for _, k in form), default=1))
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
            least = most = (least + most) / 2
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
            for v, cost in (*((v, 0.0) for v, _ in self.objective), *((v, k / size) for v, k in objective)):
                highs.changeColCost(self._places[v], cost)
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

    def doubt(self) -> Callable[[int], int]:
        """A sort key for basic columns that puts first those most likely to prove infeasibility."""
        infeasible = self._highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible
        ray = self._highs.getDualRay()[2] if infeasible and self._highs.getDualRayExist()[1] else None
        places = self._places
        return lambda j: 1 if places[j] >= 0 else 0 if ray is not None and ray[-places[j] - 1] else 2


def _float(bound: Bound | None, size: int) -> float:
    if not bound:
        return math.inf
    most = size * LARGEST
    return float(max(-most, min(most, bound.value)) / size) + bound.tiny * MARGIN
