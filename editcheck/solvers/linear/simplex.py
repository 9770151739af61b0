"""The general simplex method in exact arithmetic, with bounds that can be added and removed.

After Dutertre and de Moura (2006). Each linear form is a column of its own, and a constraint is a
bound on a column. `x < 3` is `x <= 3 - d` for an infinitesimal d, so a value is a pair: a number
and a multiple of d.

    s = x + y,  s <= 1 (reason 7),  x >= 1 (reason 8),  y > 0 (reason 9)   gives   {7, 8, 9}
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

from editcheck.base.clock import Deadline

Number = int | Fraction
Terms = tuple[tuple[int, int], ...]
Row = dict[int, int]

DOMAIN = 0
"""The reason given to a bound that always holds, such as a variable's domain. Proofs leave it out."""
GREEDY_PIVOTS = 50
"""After this many pivots, plus one for each column, pivots follow Bland's rule, which cannot cycle."""


class Bound(NamedTuple):
    """An upper bound `value + tiny * d`: on the column for side 1, and on its negative for side -1."""

    value: Number
    tiny: int  # -1 if strict, else 0
    reason: float


class End(NamedTuple):
    """An infimum or supremum, and whether some solution attains it. `value` is None if it is unbounded."""

    value: Fraction | None
    attained: bool


class TableauTooCostly(Exception):
    """One question has changed more tableau entries than the limit `patience` allows."""


def plain(number: Number) -> Number:
    """Convert a whole fraction to an int, because ints are far faster."""
    return number.numerator if number.denominator == 1 else number


class Simplex(ABC):
    """The simplex algorithm; subclasses store the rows. A column's value is (value + tiny * d) / scale."""

    def __init__(self, deadline: Deadline) -> None:
        self.deadline = deadline
        self.forms: list[Terms] = []  # what each column stands for; empty for a variable
        self.bounds: dict[int, list[Bound | None]] = {1: [], -1: []}
        self.scale: list[int] = []  # positive
        self.value: list[Number] = []
        self.tiny: list[int] = []
        self.suspects: set[int] = set()  # every column that may lie outside its bounds
        self.aim: Terms = ()  # the sum to be minimised next; a subclass may use it as a hint
        self._columns: dict[Terms, int] = {}

    def variable(self) -> int:
        self.forms.append(())
        self.bounds[1].append(None)
        self.bounds[-1].append(None)
        self.scale.append(1)
        self.value.append(0)
        self.tiny.append(0)
        return len(self.forms) - 1

    def column(self, terms: Terms) -> int:
        """The column for this sum of variables."""
        if len(terms) == 1 and terms[0][1] == 1:
            return terms[0][0]
        if terms not in self._columns:
            new = self.variable()
            self._columns[terms] = new
            self.forms[new] = terms
            self._add_row(new)
        return self._columns[terms]

    def terms(self, column: int) -> Terms:
        return self.forms[column] or ((column, 1),)

    def conflict(self) -> set[float] | None:
        """Move to a point within all bounds and return None, or return the reasons of conflicting bounds."""
        for column in sorted(self.suspects):
            high = self.bounds[1][column]
            low = self.bounds[-1][column]
            if high and low and (high.value + low.value, high.tiny + low.tiny) < (0, 0):
                return {high.reason, low.reason}
        self._prepare()
        return self._repair()

    def furthest(self, column: int, side: int) -> End:
        """Maximise (side 1) or minimise (side -1) a column. The bounds must be feasible."""
        greedy = GREEDY_PIVOTS + len(self.forms)
        while not self._at_bound(column, side):
            row = self._row(column)
            free = self._movable(row, side)
            if not free:
                break
            self.deadline.check()
            greedy -= 1
            entering = self._entering(row, free) if greedy > 0 else min(free)
            blocker = self._blocker(entering, side if row[entering] > 0 else -side)
            if blocker is None:
                return End(None, False)
            if blocker[0] == entering:
                self._move(*blocker)
            else:
                self._pivot(*blocker, entering)
        self.suspects.clear()
        return End(Fraction(self.value[column], self.scale[column]), not self.tiny[column])

    def holding(self, column: int, side: int) -> set[float]:
        """The reasons for the bounds that keep a column from going further to this side."""
        held = [(j, side if a > 0 else -side) for j, a in self._row(column).items()]
        if self._at_bound(column, side):
            held = [(column, side)]
        return {bound.reason for j, s in held if (bound := self.bounds[s][j])}

    def restrict(self, column: int, side: int, bound: Bound | None) -> Bound | None:
        """Replace a bound, and return the old one."""
        old = self.bounds[side][column]
        self.bounds[side][column] = bound
        self.suspects.add(column)
        return old

    def is_fractional(self, column: int) -> bool:
        return bool(self.tiny[column] or self.value[column] % self.scale[column])

    def floor(self, column: int) -> int:
        whole, rest = divmod(self.value[column], self.scale[column])
        return whole - (not rest and self.tiny[column] < 0)

    def point(self, columns: Iterable[int]) -> dict[int, Number]:
        """The values of these columns, with d replaced by a power of ten small enough to meet all bounds."""
        value = self.value
        tiny = self.tiny
        scale = self.scale
        parts = 1  # d is 1 / parts
        for side, bounds in self.bounds.items():
            for j, bound in enumerate(bounds):
                if bound and (tiny[j] or bound.tiny):
                    rate = side * tiny[j] - scale[j] * bound.tiny
                    room = scale[j] * bound.value - side * value[j]
                    while rate > 0 and rate > parts * room:
                        parts *= 10
        return {
            j: plain(Fraction(value[j] * parts + tiny[j], scale[j] * parts))
            if tiny[j] or scale[j] > 1
            else value[j]
            for j in columns
        }

    def _broken_side(self, column: int) -> int:
        """The side of the bound that the column violates, or 0 if it violates none."""
        value = self.value[column]
        scale = self.scale[column]
        for side, bounds in self.bounds.items():
            if bound := bounds[column]:
                excess = side * value - scale * bound[0]
                if excess > 0 or (not excess and side * self.tiny[column] > scale * bound[1]):
                    return side
        return 0

    def _at_bound(self, column: int, side: int) -> bool:
        bound = self.bounds[side][column]
        scale = self.scale[column]
        if bound is None:
            return False
        return side * self.value[column] == scale * bound[0] and side * self.tiny[column] == scale * bound[1]

    def _movable(self, row: Row, side: int) -> list[int]:
        """The columns that can still take the row's sum towards this side."""
        return [j for j, a in row.items() if not self._at_bound(j, side if a > 0 else -side)]

    def _repair(self) -> set[float] | None:
        """Pivot until no bound is violated, or return the reasons of a row that shows a conflict."""
        greedy = GREEDY_PIVOTS + len(self.forms)
        while broken := {column: side for column in self.suspects if (side := self._broken_side(column))}:
            self.suspects = set(broken)
            self.deadline.check()
            greedy -= 1
            leaving = self._leaving(broken) if greedy > 0 else min(broken)
            side = broken[leaving]
            row = self._row(leaving)
            if not (free := self._movable(row, -side)):
                violated = self.bounds[side][leaving]
                assert violated is not None
                return {violated.reason, *self.holding(leaving, -side)}
            self._pivot(leaving, side, self._entering(row, free) if greedy > 0 else min(free))
        self.suspects.clear()
        return None

    def _blocker(self, entering: int, direction: int) -> tuple[int, int] | None:
        """The ratio test: the column and side of the first bound met as `entering` moves, or None.

        Ties go to the lowest column.
        """
        first: tuple[int, int] | None = None
        least_room: Number = 0
        least_tiny = 0
        least_rate = 1
        for column, rate in self._rates(entering):
            side = direction if rate > 0 else -direction
            if bound := self.bounds[side][column]:
                room = self.scale[column] * bound[0] - side * self.value[column]
                tiny = self.scale[column] * bound[1] - side * self.tiny[column]
                rate = abs(rate)
                if not first or (room * least_rate, tiny * least_rate) < (
                    least_room * rate,
                    least_tiny * rate,
                ):
                    first = (column, side)
                    least_room = room
                    least_tiny = tiny
                    least_rate = rate
        return first

    @abstractmethod
    def _add_row(self, column: int) -> None: ...

    @abstractmethod
    def _prepare(self) -> None:
        """Bring the nonbasic columns within their bounds."""

    @abstractmethod
    def _row(self, column: int) -> Row:
        """A positive multiple of the column, as a sum of nonbasic ones."""

    @abstractmethod
    def _rates(self, entering: int) -> Iterable[tuple[int, int]]:
        """The rate at which each column's `value` changes with a nonbasic column, in column order.

        The nonbasic column itself is included.
        """

    @abstractmethod
    def _leaving(self, broken: dict[int, int]) -> int:
        """Choose the column to leave the basis, among those that violate a bound."""

    @abstractmethod
    def _entering(self, row: Row, free: list[int]) -> int:
        """Choose the column to enter the basis, among those that can move the row."""

    @abstractmethod
    def _move(self, column: int, side: int) -> None:
        """Put a nonbasic column on its bound."""

    @abstractmethod
    def _pivot(self, leaving: int, side: int, entering: int) -> None:
        """Put a basic column on its bound, and make `entering` basic in its place."""


class Tableau(Simplex):
    """The simplex on a sparse tableau of whole numbers, which is several times faster than one of fractions.

    Each basic column, times its scale, equals the sum in its row. A nonbasic column has scale 1.
    """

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
        scale = math.lcm(*(self.scale[v] for v, _ in self.forms[column]))
        self.scale[column] = scale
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
            raise TableauTooCostly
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
        a = abs(a)
        scale[entering] = a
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
