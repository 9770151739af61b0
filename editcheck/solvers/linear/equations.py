"""A square sparse matrix of whole numbers, factored exactly by Gaussian elimination.

>>> factors = Factors([{0: 2, 1: 1}, {1: 3}])
>>> factors.solve([1, 1]), factors.denominator    # 2x + y = 1 and 3y = 1
({1: 2, 0: 2}, 6)
"""

import math
from collections import defaultdict
from heapq import heapify, heappop, heappush

from editcheck.solvers.linear.simplex import Row


class Singular(Exception):
    """The matrix has no inverse."""


class Factors:
    """The factors of a matrix. The rows that are passed in are overwritten.

    Results are integer numerators over `denominator`, which is positive.
    """

    def __init__(self, rows: list[Row]) -> None:
        self._rows = rows
        self._pivots: dict[int, tuple[int, int]] = {}  # by row, in order: its unknown and that coefficient
        self._steps: list[tuple[int, int, int, int]] = []  # row j became a * row j + b * row i
        self._users: dict[int, set[int]] = defaultdict(set)
        for i, row in enumerate(rows):
            for unknown in row:
                self._users[unknown].add(i)
        waiting = [(len(row), i) for i, row in enumerate(rows)]
        heapify(waiting)
        while waiting:
            length, i = heappop(waiting)
            if i not in self._pivots and length == len(rows[i]):
                for j in self._eliminate(i):
                    heappush(waiting, (len(rows[j]), j))
        self.denominator = abs(math.prod(a for _, a in self._pivots.values()))

    def solve(self, rights: list[int]) -> dict[int, int]:
        """Solve the equations for these right-hand sides. The list is overwritten."""
        for j, a, i, b in self._steps:
            rights[j] = a * rights[j] + b * rights[i]
        found: dict[int, int] = {}
        for i, (pivot, a) in reversed(self._pivots.items()):
            rest = rights[i] * self.denominator
            for unknown, k in self._rows[i].items():
                rest -= k * found[unknown]
            found[pivot] = rest // a
        return found

    def weights(self, wanted: Row) -> list[int]:
        """Solve the transposed system: the multiples of the rows that add up to the row `wanted`."""
        left = {unknown: k * self.denominator for unknown, k in wanted.items()}
        weights = [0] * len(self._rows)
        for i, (pivot, a) in self._pivots.items():
            if left.get(pivot):
                weight = left[pivot] // a
                weights[i] = weight
                for unknown, k in self._rows[i].items():
                    left[unknown] = left.get(unknown, 0) - weight * k
        for j, a, i, b in reversed(self._steps):
            if weights[j]:
                weights[i] += b * weights[j]
                weights[j] *= a
        return weights

    def _eliminate(self, i: int) -> set[int]:
        """Pivot on an unknown of row i, eliminating it from the other rows. Returns the rows that changed."""
        row = self._rows[i]
        users = self._users
        if not row:
            raise Singular
        for unknown in row:
            users[unknown].remove(i)
        pivot = unknown if len(row) == 1 else min(row, key=lambda unknown: len(users[unknown]))
        coefficient = row.pop(pivot)
        self._pivots[i] = pivot, coefficient
        for j in users[pivot]:
            other = self._rows[j]
            other_coefficient = other.pop(pivot)
            common = math.gcd(coefficient, other_coefficient)
            a = coefficient // common
            b = -other_coefficient // common
            self._steps.append((j, a, i, b))
            if a != 1:
                for unknown in other:
                    other[unknown] *= a
            for unknown, k in row.items():
                if total := other.get(unknown, 0) + b * k:
                    other[unknown] = total
                    users[unknown].add(j)
                else:
                    del other[unknown]
                    users[unknown].remove(j)
        return users[pivot]
