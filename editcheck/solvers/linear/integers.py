"""Integer values for the integer variables of a system, or a proof that there are none.

Rounding and plain branch and bound decide nearly every system, but may not terminate on an unbounded one.
What they leave goes to the method of Bromberger (2018). After a change of variables, only the bounded
directions are searched, which terminates; the unbounded directions have enough room for rounding.

    x = 2a,  x = 6b + 1   has infinitely many real solutions, and no integer one.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from fractions import Fraction
from itertools import count
from typing import NamedTuple

from editcheck.base.clock import Deadline
from editcheck.base.errors import Undecided
from editcheck.solvers.linear.simplex import Bound, Number, Row, Simplex, Terms

PLAIN_NODES = 12
"""The node limit of plain branch and bound. It is small, as that search need not terminate."""
NODES_EACH = 4
"""What each integer variable adds to that limit."""
EFFORT = 300_000
"""A question may solve this many linear programs, divided by the number of columns, which each costs."""
PROGRAMS_EACH = 6
"""What each column adds to that limit, so that a wide system can still visit all its columns."""
FEW = 3
"""With more fractional variables than this, rounding them all at once is tried before branching."""
MARGINS = (1, 16)
"""The slack that rounding tries to leave in each inequality, in multiples of the largest rounding error."""

Point = dict[int, Number]
Reasons = set[float]
Limit = tuple[int, int, Bound]  # column, side, bound
Branch = tuple[int, int | None, int | None]  # column, lowest, highest
_TRIAL = 0.5  # a branch's reason is its depth plus this, so it never equals a caller's integer reason


class _TooLong(Exception):
    """Branch and bound has reached its node limit."""


class _Choice(NamedTuple):
    column: int
    waiting: list[Branch]
    reasons: Reasons  # why the branches tried so far fail
    replaced: list[tuple[int, int, Bound | None]]


class Budget:
    """Limits the linear programs of one question. It counts work, not time, so all machines agree."""

    def __init__(self, simplex: Simplex) -> None:
        self.failures: Counter[int] = Counter()  # failed branches by column; the worst are branched on first
        columns = len(simplex.forms)
        self._all = EFFORT // (columns + 1) + PROGRAMS_EACH * columns
        self._left = self._all

    def spend(self) -> None:
        self._left -= 1
        if self._left < 0:
            raise Undecided(f"the search for whole numbers was given up after {self._all:,} steps")


def solve(
    simplex: Simplex, whole: Sequence[int], budget: Budget, earlier: Point | None = None
) -> Point | Reasons:
    """Return values for all variables, or the reasons of bounds that conflict. No bound is left changed.

    `earlier` is a solution for other bounds. It saves a search if it happens to meet these too.
    """
    variables = [j for j, form in enumerate(simplex.forms) if not form]
    if reasons := simplex.conflict():
        return reasons
    fractional = sum(map(simplex.is_fractional, whole))
    if fractional and earlier and len(earlier) == len(variables) and _within_bounds(simplex, earlier):
        return earlier
    if not fractional or (fractional > FEW and _rounds_within_bands(simplex, whole, budget)):
        return simplex.point(variables)
    with suppress(_TooLong):
        nodes = PLAIN_NODES + NODES_EACH * len(whole)
        reasons = _search(simplex, lambda: _split(simplex, whole, budget.failures), budget, range(nodes))
        return reasons or simplex.point(variables)
    return _Lattice(simplex, variables, whole, budget).solve()


@contextmanager
def limited(simplex: Simplex, limits: Iterable[Limit]) -> Iterator[None]:
    """Impose these further bounds inside the block."""
    replaced = _tighten(simplex, limits)
    try:
        yield
    finally:
        _restore(simplex, replaced)


def between(branches: Iterable[Branch], reason: float = _TRIAL) -> list[Limit]:
    """The limits that keep each column within its range."""
    return [
        (column, side, Bound(side * end, 0, reason))
        for column, low, high in branches
        for side, end in ((-1, low), (1, high))
        if end is not None
    ]


def _within_bounds(simplex: Simplex, point: Point) -> bool:
    return all(
        (side * sum(k * point[v] for v, k in simplex.terms(j)), 0) <= (bound.value, bound.tiny)
        for side, bounds in simplex.bounds.items()
        for j, bound in enumerate(bounds)
        if bound
    )


def _tighten(simplex: Simplex, limits: Iterable[Limit]) -> list[tuple[int, int, Bound | None]]:
    """Impose those limits that are tighter than the present bounds. Returns the bounds that they replace."""
    replaced = []
    for column, side, bound in limits:
        old = simplex.bounds[side][column]
        if old is None or bound[:2] < old[:2]:
            simplex.restrict(column, side, bound)
            replaced.append((column, side, old))
    return replaced


def _restore(simplex: Simplex, replaced: list[tuple[int, int, Bound | None]]) -> None:
    while replaced:
        simplex.restrict(*replaced.pop())


def _search(
    simplex: Simplex, branches: Callable[[], list[Branch]], budget: Budget, nodes: Iterable[int]
) -> Reasons | None:
    """Depth-first branch and bound with backjumping. Returns None at a solution, or else a conflict.

    When a conflict does not involve a branching, that branching's other alternatives are skipped.
    """
    path: list[_Choice] = []
    try:
        for _ in nodes:
            budget.spend()
            if (reasons := simplex.conflict()) is None:
                if not (waiting := branches()):
                    return None
                path.append(_Choice(waiting[0][0], waiting, set(), []))
            while reasons is not None:
                if not path:
                    return reasons
                choice = path[-1]
                label = len(path) + _TRIAL
                _restore(simplex, choice.replaced)
                if label in reasons:
                    budget.failures[choice.column] += 1
                    choice.reasons.update(reasons - {label})
                    if choice.waiting:
                        break
                    reasons = choice.reasons
                path.pop()
            branch = path[-1].waiting.pop(0)
            path[-1].replaced.extend(_tighten(simplex, between([branch], len(path) + _TRIAL)))
        raise _TooLong
    finally:
        for choice in reversed(path):
            _restore(simplex, choice.replaced)


def _split(simplex: Simplex, whole: Sequence[int], failures: Counter[int]) -> list[Branch]:
    """The two branches on a fractional variable, or none if all are integers."""
    column = max(filter(simplex.is_fractional, whole), key=failures.__getitem__, default=None)
    if column is None:
        return []
    floor = simplex.floor(column)
    # Amounts are mostly bounded towards zero, so there is more room away from it.
    branches: list[Branch] = [(column, floor + 1, None), (column, None, floor)]
    return branches if floor >= 0 else branches[::-1]


def _pinned(simplex: Simplex, columns: Iterable[int]) -> list[Limit]:
    """Bounds that fix each column at its present value, rounded down."""
    return between((j, simplex.floor(j), simplex.floor(j)) for j in columns)


def _rounds_within_bands(simplex: Simplex, whole: Sequence[int], budget: Budget) -> bool:
    """Fix each sum of integers that is held in a narrow band, and then try `_rounds`.

    A band such as `-2 <= a + b - total <= 2` leaves no room for rounding errors. Fixed at a whole number, it
    is an equality, which rounding keeps.
    """
    integral = set(whole)
    with ExitStack() as pins:
        for j, form in enumerate(simplex.forms):
            high = simplex.bounds[1][j]
            low = simplex.bounds[-1][j]
            room = 2 * MARGINS[-1] * sum(abs(k) for _, k in form)
            if high and low and 0 < high.value + low.value < room and all(v in integral for v, _ in form):
                moves = simplex.is_fractional(j)
                pins.enter_context(limited(simplex, _pinned(simplex, [j])))
                if moves:
                    budget.spend()
                    if simplex.conflict():
                        return False
        return _rounds(simplex, whole, budget)


def _rounds(simplex: Simplex, whole: Sequence[int], budget: Budget) -> bool:
    """A rounding heuristic. Returns whether it found an integer solution.

    It moves to a point with slack in the inequalities, and rounds the variables that the equalities leave
    free.
    """
    sides = list(enumerate(zip(simplex.bounds[1], simplex.bounds[-1], strict=True)))
    fixed = dict.fromkeys(j for j, (high, low) in sides if high and low and high.value == -low.value)
    basis = _lattice_basis([simplex.terms(j) for j in fixed], whole, simplex.deadline)
    free = [simplex.column(form) for position, form in basis if position == len(fixed)]
    inequalities = [
        (j, side, b)
        for j, ends in sides
        if j not in fixed
        for side, b in zip((1, -1), ends, strict=True)
        if b
    ]
    for margin in MARGINS:
        # A variable that an equality determines moves when the others are rounded, so it may need room too.
        moving = {v for j in fixed for v, _ in simplex.forms[j]}.difference(free) if margin > 1 else set()
        sizes = [1 if j in moving else sum(abs(k) for _, k in simplex.forms[j]) for j, _, _ in inequalities]
        # Each margin has its own reason, so that those for which there is no room can be dropped.
        tightened = {
            i + _TRIAL: (j, side, Bound(b.value - margin * sizes[i], b.tiny, i + _TRIAL))
            for i, (j, side, b) in enumerate(inequalities)
        }
        while True:
            budget.spend()
            with limited(simplex, tightened.values()):
                if not (reasons := simplex.conflict()):
                    rounded = _pinned(simplex, free)
                    break
            tightened = {reason: limit for reason, limit in tightened.items() if reason not in reasons}
        with limited(simplex, rounded):
            if not simplex.conflict() and not any(map(simplex.is_fractional, whole)):
                return True
    return False


class _Lattice:
    """Bromberger's method, on a copy of a feasible system with a column for each new integer variable."""

    def __init__(self, source: Simplex, variables: list[int], whole: Sequence[int], budget: Budget) -> None:
        self.budget = budget
        simplex = type(source)(source.deadline)
        self.simplex = simplex
        self.columns = {v: simplex.variable() for v in variables}
        widths: dict[int, Fraction | float] = {}
        for old in range(len(source.forms)):
            if source.bounds[1][old] or source.bounds[-1][old]:
                new = simplex.column(tuple((self.columns[v], k) for v, k in source.terms(old)))
                for side in (1, -1):
                    simplex.restrict(new, side, source.bounds[side][old])
                budget.spend()
                high = source.furthest(old, 1).value
                low = None if high is None else source.furthest(old, -1).value
                widths[new] = math.inf if high is None or low is None else high - low
        thin = sorted((j for j in widths if widths[j] != math.inf), key=widths.__getitem__)
        self.wide = [j for j in widths if widths[j] == math.inf]
        forms = [simplex.terms(j) for j in thin]
        basis = _lattice_basis(forms, [self.columns[v] for v in whole], source.deadline)
        self.bounded = [simplex.column(form) for position, form in basis if position < len(thin)]
        self.unbounded = [simplex.column(form) for position, form in basis if position == len(thin)]

    def solve(self) -> Point | Reasons:
        simplex = self.simplex
        if reasons := _search(simplex, self._branches, self.budget, count()):
            return reasons
        with limited(simplex, _pinned(simplex, self.bounded)):
            for power in count():
                if self._rounds_with(2**power - 1):
                    break
            point = simplex.point(self.columns.values())
        return {old: point[new] for old, new in self.columns.items()}

    def _branches(self) -> list[Branch]:
        """Branch three ways on the first bounded variable not yet fixed: its middle, above, and below."""
        simplex = self.simplex
        if not any(map(simplex.is_fractional, self.bounded)):
            return []
        for column in self.bounded:
            high = simplex.bounds[1][column]
            low = simplex.bounds[-1][column]
            if not (high and low and high.value == -low.value) or simplex.is_fractional(column):
                ends = [simplex.furthest(column, side).value or 0 for side in (-1, 1)]
                middle = round(Fraction(sum(ends), 2))
                return [(column, middle, middle), (column, middle + 1, None), (column, None, middle - 1)]
        raise AssertionError("a variable that is not whole is open")

    def _rounds_with(self, margin: int) -> bool:
        """Whether it is feasible to tighten the unbounded constraints by this margin, and round down."""
        simplex = self.simplex
        simplex.deadline.check()
        inequalities = [
            (j, side, bound) for j in self.wide for side in (1, -1) if (bound := simplex.bounds[side][j])
        ]
        with limited(
            simplex, [(j, side, Bound(b.value - margin, b.tiny, _TRIAL)) for j, side, b in inequalities]
        ):
            if simplex.conflict():
                raise AssertionError("an unbounded direction has room for any margin")
            rounded = _pinned(simplex, self.unbounded)
        with limited(simplex, rounded):
            return simplex.conflict() is None


def _lattice_basis(
    forms: Sequence[Terms], whole: Iterable[int], deadline: Deadline
) -> list[tuple[int, Terms]]:
    """The new variables, each as the position of the row that determines it and a sum of old variables.

    Those that no row determines come last, with the number of rows as their position.

    This unimodular change of variables separates bounded directions from unbounded ones. It is column
    reduction to echelon form, as for Bromberger's mixed echelon-Hermite form. The new variables are
    integers exactly when the old ones are, and the first rows determine the first of them.

        x - 2a = 0,  x - 6b = 1   give   x - 2a,  a - 3b,  b:   the second must be 1/2.
    """
    rows = [dict(form) for form in reversed(forms)]
    meaning = {v: {v: 1} for v in whole}
    found = []
    for position in range(len(forms)):
        deadline.check()
        row = rows.pop()
        if reals := [v for v in row if v not in meaning]:
            _eliminate(reals[0], row, rows)
        elif row:
            fixed = _reduce(row, rows, meaning)
            found.append((position, meaning.pop(fixed)))
            for later in rows:
                later.pop(fixed, None)
    found += [(len(forms), form) for form in meaning.values()]
    return [(position, tuple(sorted(form.items()))) for position, form in found]


def _add(row: Row, variable: int, amount: int) -> None:
    if total := row.get(variable, 0) + amount:
        row[variable] = total
    else:
        row.pop(variable, None)


def _eliminate(real: int, row: Row, later_rows: list[Row]) -> None:
    """Eliminate a real variable from the later rows. Its row determines it, and so no integer variable."""
    for i, later in enumerate(later_rows):
        if real in later:
            mixed = {v: k * row[real] for v, k in later.items()}
            for v, k in row.items():
                _add(mixed, v, -k * later[real])
            common = math.gcd(*mixed.values())
            later_rows[i] = {v: k // common for v, k in mixed.items()}


def _reduce(row: Row, later_rows: list[Row], meaning: dict[int, Row]) -> int:
    """Euclid's algorithm on the columns, until one variable is left in the row."""
    while True:
        pivot = min(row, key=lambda v: abs(row[v]))
        if len(row) == 1:
            return pivot
        quotients = {v: (2 * k + row[pivot]) // (2 * row[pivot]) for v, k in row.items() if v != pivot}
        for other in (row, *later_rows):
            if pivot in other:
                for v, quotient in quotients.items():
                    _add(other, v, -quotient * other[pivot])
        for v, quotient in quotients.items():
            for old, k in meaning[v].items():
                _add(meaning[pivot], old, quotient * k)
