"""The general simplex method in exact arithmetic, with bounds that can be added and removed.

After Dutertre and de Moura (2006). Each linear form is a column of its own, and a constraint is a
bound on a column. `x < 3` is `x <= 3 - d` for an infinitesimal d, so a value is a pair: a number
and a multiple of d.

    s = x + y,  s <= 1 (reason 7),  x >= 1 (reason 8),  y > 0 (reason 9)   gives   {7, 8, 9}
"""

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
            new = self._columns[terms] = self.variable()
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
        while not self._at_bound(column, side) and (free := self._movable(row := self._row(column), side)):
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
        value, tiny, scale, parts = self.value, self.tiny, self.scale, 1  # d is 1 / parts
        for side, bounds in self.bounds.items():
            for j, bound in enumerate(bounds):
                if bound and (tiny[j] or bound.tiny) and (rate := side * tiny[j] - scale[j] * bound.tiny) > 0:
                    room = scale[j] * bound.value - side * value[j]
                    while rate > parts * room:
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
                own = self.bounds[side][leaving]
                assert own is not None
                return {own.reason, *self.holding(leaving, -side)}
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
        its_rate = 1
        for column, rate in self._rates(entering):
            side = direction if rate > 0 else -direction
            if bound := self.bounds[side][column]:
                room = self.scale[column] * bound[0] - side * self.value[column]
                tiny = self.scale[column] * bound[1] - side * self.tiny[column]
                rate = abs(rate)
                if not first or (room * its_rate, tiny * its_rate) < (least_room * rate, least_tiny * rate):
                    first = (column, side)
                    least_room = room
                    least_tiny = tiny
                    its_rate = rate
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
