"""What the processes of `self_check` run: a small kernel that uses each shortcut of `numba_internals`."""

import math
import sys
from typing import NamedTuple

import numpy as np

from editcheck.base.kernels import cache
from editcheck.base.kernels.compiler import dispatcher
from editcheck.base.kernels.interpreter import Interpreter, arrays_in
from editcheck.base.kernels.jit import NO, YES, by_reference, subroutine, wide


def check(stage: str) -> bool:
    """Whether machine code gives the interpreter's results, leaks nothing, and came from where it should."""
    compiled = dispatcher(_probe, cache.toolchain(), "numba_internals")
    expected = _new_sample()
    found = _new_sample()
    references = [sys.getrefcount(array) for array in arrays_in(found)]
    for rounds in (1, 50):
        if compiled(found, rounds) != Interpreter(_probe).run((expected, rounds)):
            return False
    if references != [sys.getrefcount(array) for array in arrays_in(found)]:
        return False
    was_loaded = bool(compiled.stats.cache_hits)
    return was_loaded == (stage == "load") and all(map(np.array_equal, arrays_in(found), arrays_in(expected)))


class _Tally(NamedTuple):
    marked: np.ndarray
    step: int
    counts: np.ndarray


class _Sample(NamedTuple):
    """Members of different sizes and layouts, so that a wrong offset or stride shows."""

    halved: bool
    values: np.ndarray
    tally: _Tally
    scale: float
    narrow: np.ndarray


def _new_sample() -> _Sample:
    tally = _Tally(np.zeros(7, np.bool_), 3, np.zeros(7, np.int32))
    values = np.arange(1.0, 43.0).reshape(7, 6)[:, ::2]
    return _Sample(True, values, tally, 1.5, np.arange(7, dtype=np.float32))


def _probe(sample: _Sample, rounds: int) -> float:
    reference = by_reference(sample)
    total = reference.values[0, 1]
    for number in range(rounds):
        row, share = _visit(reference, number)
        total += share + _mark(reference.tally, row, NO)
    return total


@subroutine
def _visit(sample: _Sample, number: int) -> tuple[int, float]:
    row = number * sample.tally.step % len(sample.values)
    cells = sample.values[row, 1:]
    for column in range(len(cells)):
        cells[column] = math.sqrt(cells[column]) * sample.scale + float(sample.narrow[row])
    count = _mark(sample.tally, row, YES)
    return row, cells[0] / (2 * count if sample.halved else count)


@subroutine(inline=True)
def _mark(tally: _Tally, row: int, counted: bool) -> int:
    if counted:
        tally.marked[row] = not tally.marked[row]
        tally.counts[row] += 1
    return wide(tally.counts[row])
