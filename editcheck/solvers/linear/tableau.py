"""The simplex on a sparse tableau of whole numbers, which is several times faster than one of fractions."""

import math
from collections.abc import Iterable
from fractions import Fraction

from editcheck.base.clock import Deadline
from editcheck.solvers.linear.simplex import End, Number, Row, Simplex, plain


class Heavy(Exception):
    """One question has changed more tableau entries than the limit `patience` allows."""


class Tableau(Simplex):
    """Each basic column, times its scale, equals the sum in its row. A nonbasic column has scale 1."""

    def __init__(self, deadline: Deadline, patience: float = math.inf) -> None:
        super().__init__(deadline)
        self.rows: dict[int, Row] = {}
        self.users: list[set[int]] = []  # for each nonbasic column, the rows that contain it
        self._patience = patience
        self._work = 0

    def variable(self) -> int:
        self.users.append(set())
        return super().variable()

    def furthest(self, column: int, side: int) -> End:
        self.conflict()
        return super().furthest(column, side)

    def _add_row(self, column: int) -> None:
        scale = self.scale[column] = math.lcm(*(self.scale[v] for v, _ in self.forms[column]))
        row: Row = {}
        for v, k in self.forms[column]:
            factor = k * (scale // self.scale[v])
            self.value[column] += factor * self.value[v]
            self.tiny[column] += factor * self.tiny[v]
            for j, a in self._row(v).items():
                row[j] = row.get(j, 0) + factor * a
        self.rows[column] = {j: a for j, a in row.items() if a}
        for j in self.rows[column]:
            self.users[j].add(column)

    def _prepare(self) -> None:
        self._work = 0
        for column in self.suspects - self.rows.keys():
            if side := self._broken_side(column):
                self._move(column, side)

    def _row(self, column: int) -> Row:
        return self.rows.get(column) or {column: 1}

    def _rates(self, entering: int) -> Iterable[tuple[int, int]]:
        return ((column, self._row(column)[entering]) for column in sorted((entering, *self.users[entering])))

    def _leaving(self, broken: dict[int, int]) -> int:
        return min(broken, key=lambda column: (len(self.rows[column]), column))

    def _entering(self, row: Row, free: list[int]) -> int:
        return min(free, key=lambda column: (len(self.users[column]), column))

    def _place(self, column: int, side: int) -> None:
        bound = self.bounds[side][column]
        assert bound is not None
        self.scale[column] = 1
        self.value[column] = side * bound.value
        self.tiny[column] = side * bound.tiny

    def _move(self, column: int, side: int) -> None:
        value = self.value[column]
        tiny = self.tiny[column]
        self._place(column, side)
        value = self.value[column] - value
        tiny = self.tiny[column] - tiny
        for user in self.users[column]:
            self.value[user] += self.rows[user][column] * value
            self.tiny[user] += self.rows[user][column] * tiny
        self.suspects |= self.users[column]

    def _pivot(self, leaving: int, side: int, entering: int) -> None:
        self._work += len(self.rows[leaving]) * len(self.users[entering])
        if self._work > self._patience:
            raise Heavy
        value = self.value
        tiny = self.tiny
        scale = self.scale
        old = self.rows.pop(leaving)
        for j in old:
            self.users[j].discard(leaving)
        a = old.pop(entering)
        sign = 1 if a > 0 else -1
        row = {j: -sign * k for j, k in old.items()}
        row[leaving] = sign * scale[leaving]
        was_value = value[leaving]
        was_tiny = tiny[leaving]
        self._place(leaving, side)
        # How far `entering` moves, times its new scale.
        step = row[leaving] * value[leaving] - sign * was_value
        tiny_step = row[leaving] * tiny[leaving] - sign * was_tiny
        scale[entering] = a = abs(a)
        value[entering] = plain(a * value[entering] + step)
        tiny[entering] = a * tiny[entering] + tiny_step
        users = self.users[entering]
        self.users[entering] = set()
        for user in users:
            self._substitute(user, entering, row, step, tiny_step)
        self.rows[entering] = row
        for j in row:
            self.users[j].add(entering)
        self.suspects |= users
        self.suspects.add(entering)

    def _substitute(self, user: int, entering: int, solved: Row, step: Number, tiny_step: int) -> None:
        row = self.rows[user]
        users = self.users
        a = self.scale[entering]
        b = row.pop(entering)
        common = math.gcd(a, b)
        a = a // common
        b = b // common
        if a != 1:
            row = {j: a * k for j, k in row.items()}
        for j, k in solved.items():
            if j not in row:
                row[j] = b * k
                users[j].add(user)
            elif total := row[j] + b * k:
                row[j] = total
            else:
                del row[j]
                users[j].discard(user)
        value = a * self.value[user] + b * step
        tiny = a * self.tiny[user] + b * tiny_step
        scale = a * self.scale[user]
        if scale != 1 and (common := math.gcd(scale, *row.values())) != 1:
            row = {j: k // common for j, k in row.items()}
            value = Fraction(value, common) if value % common else value // common
            tiny = tiny // common
            scale = scale // common
        self.rows[user] = row
        self.value[user] = plain(value)
        self.tiny[user] = tiny
        self.scale[user] = scale
