"""A unimodular change of integer variables that separates bounded directions from unbounded ones.

It is column reduction to echelon form, as for the mixed echelon-Hermite form of Bromberger (2018). The new
variables are integers exactly when the old ones are, and the first rows determine the first of them.

    x - 2a = 0,  x - 6b = 1   give   x - 2a,  a - 3b,  b:   the second must be 1/2.
"""

import math
from collections.abc import Iterable, Sequence

from editcheck.base.clock import Deadline
from editcheck.solvers.linear.simplex import Row, Terms


def basis(forms: Sequence[Terms], whole: Iterable[int], deadline: Deadline) -> list[tuple[int, Terms]]:
    """The new variables, each as the position of the row that determines it and a sum of old variables.

    Those that no row determines come last, with the number of rows as their position.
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
