"""What the kernels of the solvers share: clauses as flat arrays, and running in short slices.

Variables are renumbered 0, 1, 2, ... Variable v is the literal 2v and its negation 2v + 1, so
`literal >> 1` is the variable and `literal ^ 1` the opposite literal.

A long search returns to Python after each slice, so that a deadline and Ctrl-C are noticed.
"""

import time
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from editcheck.base.clock import Deadline
from editcheck.solvers.sat.answer import Clauses

SLICE_SECONDS = 0.05
"""The intended length of a slice: too short for a person to notice, yet far longer than a call takes."""
FIRST_SLICE = 256
"""The steps of the first slice, which are few enough for the slowest kernel."""
LARGEST_SLICE = 1 << 20
"""The most steps of a slice, in case the steps suddenly become slower."""


class Formula(NamedTuple):
    """Clauses as flat arrays."""

    names: np.ndarray  # each variable's original number, in rising order
    literals: np.ndarray  # the literals of all clauses, concatenated; no clause repeats a literal
    starts: np.ndarray  # clause c is literals[starts[c] : starts[c + 1]]
    owners: np.ndarray  # the clause of each entry of `literals`
    tautologies: np.ndarray  # the clauses that hold a literal and its opposite

    @property
    def size(self) -> int:
        return len(self.starts) - 1

    def model(self, true: np.ndarray) -> tuple[int, ...]:
        """Convert the variables' truth values to literals in the original numbering."""
        return tuple(np.where(true, self.names, -self.names).tolist())


def flatten(clauses: Clauses) -> Formula:
    """Convert clauses to arrays, dropping any repeated literal within a clause."""
    signed, starts = concatenate(clauses)
    names, variables = np.unique(np.abs(signed), return_inverse=True)
    literals = 2 * variables + (signed < 0)
    owners = np.repeat(np.arange(len(clauses)), starts[1:] - starts[:-1])
    keys = np.sort(owners * (2 * len(names)) + literals)
    differences = keys[1:] ^ keys[:-1]
    if not differences.all():
        return flatten([tuple(dict.fromkeys(clause)) for clause in clauses])
    return Formula(names, literals.astype(np.int32), starts, owners, owners[1:][differences == 1])


def concatenate(rows: Clauses) -> tuple[np.ndarray, np.ndarray]:
    """The entries of all rows, and where each row starts."""
    starts = np.zeros(len(rows) + 1, np.int64)
    np.cumsum(np.fromiter(map(len, rows), np.int64, len(rows)), out=starts[1:])
    return np.fromiter(chain.from_iterable(rows), np.int64, starts[-1]), starts


def slices(deadline: Deadline) -> Iterator[int]:
    """Yield the number of steps for each next slice, until the deadline.

    The sizes adapt to the machine's speed, so a result must not depend on them.
    """
    steps = FIRST_SLICE
    while not deadline.passed:
        started = time.monotonic()
        yield steps
        quick = time.monotonic() - started < SLICE_SECONDS
        steps = min(2 * steps, LARGEST_SLICE) if quick else max(1, steps // 2)
