"""The general simplex method in exact arithmetic, with bounds that come and go.

After Dutertre and de Moura (2006). Each linear form is a column of its own, and a constraint is a
bound on a column. `x < 3` is `x <= 3 - d` for an infinitesimal d, so a value is a pair: a number
and a multiple of d. Rows are kept in whole numbers, which is several times faster than fractions.

    s = x + y,  s <= 1 (reason 7),  x >= 1 (reason 8),  y > 0 (reason 9)   gives   {7, 8, 9}
"""

import math
from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

from editcheck.clock import Deadline

Number = int | Fraction
Terms = tuple[tuple[int, int], ...]
Row = dict[int, int]

DOMAIN = 0
"""The reason for a bound that is background."""
GREEDY_PIVOTS = 50
"""Past this many and one a row, pivots follow Bland's rule, which cannot cycle."""


class Bound(NamedTuple):
    """On side 1 the column is at most value + tiny * d; on side -1 its negative is."""

    value: Number
    tiny: int  # -1 if strict, else 0
    reason: float


class End(NamedTuple):
    """The end of a range; None where there is none."""

    value: Fraction | None
    attained: bool


def plain(number: Number) -> Number:
    """An int where possible: they are far faster."""
    return number.numerator if number.denominator == 1 else number


class Simplex:
    """For a basic column b: scale[b] * b = the sum over rows[b] = value[b] + tiny[b] * d."""

    def __init__(self, deadline: Deadline) -> None:
        self.deadline = deadline
        self.forms: list[Terms] = []  # what each column stands for; empty for a variable
        self.bounds: dict[int, list[Bound | None]] = {1: [], -1: []}
        self.rows: dict[int, Row] = {}
        self.users: list[set[int]] = []  # the rows in which a nonbasic column stands
        self.scale: list[int] = []  # positive; 1 for a nonbasic column
        self.value: list[Number] = []
        self.tiny: list[int] = []
        self.suspects: set[int] = set()  # every column that may lie outside its bounds
        self._columns: dict[Terms, int] = {}

    def variable(self) -> int:
        self.forms.append(())
        self.bounds[1].append(None)
        self.bounds[-1].append(None)
        self.users.append(set())
        self.scale.append(1)
        self.value.append(0)
        self.tiny.append(0)
        return len(self.forms) - 1

    def column(self, terms: Terms) -> int:
        """The column for this sum of variables."""
        if len(terms) == 1 and terms[0][1] == 1:
            return terms[0][0]
        if terms not in self._columns:
            new = self._columns[terms] = self.variable()
            self.forms[new] = terms
            scale = self.scale[new] = math.lcm(*(self.scale[v] for v, _ in terms))
            row: Row = {}
            for v, k in terms:
                factor = k * (scale // self.scale[v])
                self.value[new] += factor * self.value[v]
                self.tiny[new] += factor * self.tiny[v]
                for j, a in self.rows.get(v, {v: 1}).items():
                    row[j] = row.get(j, 0) + factor * a
            self.rows[new] = {j: a for j, a in row.items() if a}
            for j in self.rows[new]:
                self.users[j].add(new)
        return self._columns[terms]

    def restrict(self, column: int, side: int, bound: Bound | None) -> Bound | None:
        """Replace a bound, and return the old one."""
        old, self.bounds[side][column] = self.bounds[side][column], bound
        self.suspects.add(column)
        return old

    def conflict(self) -> set[float] | None:
        """Meet all bounds, or give the reasons for some that cannot hold together."""
        for column in sorted(self.suspects):
            high, low = self.bounds[1][column], self.bounds[-1][column]
            if high and low and (high.value + low.value, high.tiny + low.tiny) < (0, 0):
                return {high.reason, low.reason}
            if column not in self.rows and (side := self._broken_side(column)):
                self._move(column, side)
        greedy = GREEDY_PIVOTS + len(self.rows)
        while broken := {column: side for column in self.suspects if (side := self._broken_side(column))}:
            self.suspects = set(broken)
            self.deadline.check()
            greedy -= 1
            leaving = min(broken, key=lambda b: (len(self.rows[b]), b)) if greedy > 0 else min(broken)
            side, row = broken[leaving], self.rows[leaving]
            free = self._movable(row, -side)
            if not free:
                held = [(leaving, side), *((j, -side if a > 0 else side) for j, a in row.items())]
                return {bound.reason for j, s in held if (bound := self.bounds[s][j])}
            self._pivot(leaving, side, min(free, key=self._disturbance) if greedy > 0 else min(free))
        self.suspects.clear()
        return None

    def furthest(self, column: int, side: int) -> End:
        """Take the column to its greatest (side 1) or least (side -1) value. The bounds must be met."""
        greedy = GREEDY_PIVOTS + len(self.rows)
        while not self._at_bound(column, side):
            row = self.rows.get(column, {column: 1})
            if not (free := self._movable(row, side)):
                break
            self.deadline.check()
            greedy -= 1
            entering = min(free, key=self._disturbance) if greedy > 0 else min(free)
            blocker = self._blocker(entering, side if row[entering] > 0 else -side)
            if blocker is None:
                return End(None, False)
            if blocker[0] == entering:
                self._move(*blocker)
            else:
                self._pivot(*blocker, entering)
        self.suspects.clear()
        return End(Fraction(self.value[column], self.scale[column]), not self.tiny[column])

    def is_whole(self, column: int) -> bool:
        return not self.tiny[column] and not self.value[column] % self.scale[column]

    def floor(self, column: int) -> int:
        whole, rest = divmod(self.value[column], self.scale[column])
        return whole - (not rest and self.tiny[column] < 0)

    def point(self, columns: Iterable[int]) -> dict[int, Number]:
        """Values that meet the bounds, with a power of ten for d."""
        d: Number = 1
        for column, tiny in enumerate(self.tiny):
            for side in (1, -1):
                if bound := self.bounds[side][column]:
                    rate = side * tiny - self.scale[column] * bound.tiny
                    while (
                        rate > 0 and d * rate > self.scale[column] * bound.value - side * self.value[column]
                    ):
                        d = Fraction(d, 10)
        exact = ((j, self.value[j] + self.tiny[j] * d if self.tiny[j] else self.value[j]) for j in columns)
        return {j: x if self.scale[j] == 1 else plain(Fraction(x, self.scale[j])) for j, x in exact}

    def _broken_side(self, column: int) -> int:
        value, scale = self.value[column], self.scale[column]
        for side, bounds in self.bounds.items():
            if bound := bounds[column]:
                excess = side * value - scale * bound[0]
                if excess > 0 or (not excess and side * self.tiny[column] > scale * bound[1]):
                    return side
        return 0

    def _at_bound(self, column: int, side: int) -> bool:
        bound, scale = self.bounds[side][column], self.scale[column]
        if bound is None:
            return False
        return side * self.value[column] == scale * bound[0] and side * self.tiny[column] == scale * bound[1]

    def _movable(self, row: Row, side: int) -> list[int]:
        """The columns that can still take the row's sum towards this side."""
        return [j for j, a in row.items() if not self._at_bound(j, side if a > 0 else -side)]

    def _disturbance(self, column: int) -> tuple[int, int]:
        return len(self.users[column]), column

    def _blocker(self, entering: int, direction: int) -> tuple[int, int] | None:
        """The column and side whose bound is met first as `entering` moves."""
        first: tuple[int, int] | None = None
        least_room: Number = 0
        least_tiny, its_rate = 0, 1
        for column in (entering, *sorted(self.users[entering])):
            rate = direction * (1 if column == entering else self.rows[column][entering])
            side = 1 if rate > 0 else -1
            if bound := self.bounds[side][column]:
                room = self.scale[column] * bound[0] - side * self.value[column]
                tiny = self.scale[column] * bound[1] - side * self.tiny[column]
                rate *= side
                if not first or (room * its_rate, tiny * its_rate) < (least_room * rate, least_tiny * rate):
                    first, least_room, least_tiny, its_rate = (column, side), room, tiny, rate
        return first

    def _place(self, column: int, side: int) -> None:
        bound = self.bounds[side][column]
        assert bound is not None
        self.scale[column], self.value[column], self.tiny[column] = 1, side * bound.value, side * bound.tiny

    def _move(self, column: int, side: int) -> None:
        """Put a nonbasic column on its bound."""
        value, tiny = self.value[column], self.tiny[column]
        self._place(column, side)
        value, tiny = self.value[column] - value, self.tiny[column] - tiny
        for user in self.users[column]:
            self.value[user] += self.rows[user][column] * value
            self.tiny[user] += self.rows[user][column] * tiny
        self.suspects |= self.users[column]

    def _pivot(self, leaving: int, side: int, entering: int) -> None:
        """Put a basic column on its bound, and solve its row for `entering`."""
        value, tiny, scale = self.value, self.tiny, self.scale
        old = self.rows.pop(leaving)
        for j in old:
            self.users[j].discard(leaving)
        a = old.pop(entering)
        sign = 1 if a > 0 else -1
        row = {j: -sign * k for j, k in old.items()}
        row[leaving] = sign * scale[leaving]
        was_value, was_tiny = value[leaving], tiny[leaving]
        self._place(leaving, side)
        # How far `entering` moves, times its new scale.
        step = row[leaving] * value[leaving] - sign * was_value
        tiny_step = row[leaving] * tiny[leaving] - sign * was_tiny
        scale[entering] = a = abs(a)
        value[entering], tiny[entering] = plain(a * value[entering] + step), a * tiny[entering] + tiny_step
        users, self.users[entering] = self.users[entering], set()
        for user in users:
            self._substitute(user, entering, row, step, tiny_step)
        self.rows[entering] = row
        for j in row:
            self.users[j].add(entering)
        self.suspects |= users
        self.suspects.add(entering)

    def _substitute(self, user: int, entering: int, solved: Row, step: Number, tiny_step: int) -> None:
        row, users, a = self.rows[user], self.users, self.scale[entering]
        b = row.pop(entering)
        common = math.gcd(a, b)
        a, b = a // common, b // common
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
        value, tiny, scale = (
            a * self.value[user] + b * step,
            a * self.tiny[user] + b * tiny_step,
            a * self.scale[user],
        )
        if scale != 1 and (common := math.gcd(scale, *row.values())) != 1:
            row = {j: k // common for j, k in row.items()}
            value = Fraction(value, common) if value % common else value // common
            tiny, scale = tiny // common, scale // common
        self.rows[user], self.value[user], self.tiny[user], self.scale[user] = row, plain(value), tiny, scale
