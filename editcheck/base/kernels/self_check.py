"""Finding out whether `numba_internals` works with a version of numba that it was never tested with.

A small kernel uses each shortcut, and its results are compared with the interpreter's. One process compiles
it and a second loads it, so that a crash does no harm. The verdict is kept in the cache.
"""

import math
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from editcheck.base.kernels import cache
from editcheck.base.kernels.interpreter import Interpreter, arrays_in
from editcheck.base.kernels.jit import NO, YES, by_reference, subroutine, wide

TIME_LIMIT = 120
"""The seconds after which a process of the check counts as hanging. It normally takes two or three."""


def passes() -> bool:
    """Whether the internals can be used. The check is run only if no verdict is remembered."""
    verdict = cache.load(_verdict_file())
    if verdict is not None:
        return verdict == b"passed"
    try:
        with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            passed = _run_process("compile", folder) and _run_process("load", folder)
    except (OSError, subprocess.TimeoutExpired):  # this may be the machine's fault, so ask again next time
        return False
    remember(passed=passed)
    return passed


def remember(*, passed: bool) -> None:
    """Keep a verdict for these versions of Python, numba and numpy."""
    cache.save(_verdict_file(), b"passed" if passed else b"failed")


def _verdict_file() -> Path:
    return cache.edition_folder(cache.toolchain()) / "self-check"


def _run_process(stage: str, folder: str) -> bool:
    script = f"from editcheck.base.kernels.self_check import _check; print(_check({stage!r}))"
    environment = os.environ | {"NUMBA_CACHE_DIR": folder, "PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run(
        [sys.executable, "-P", "-c", script],
        env=environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        timeout=TIME_LIMIT,
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )
    return done.returncode == 0 and done.stdout.split()[-1:] == [b"True"]


def _check(stage: str) -> bool:
    """Whether machine code gives the interpreter's results, leaks nothing, and came from where it should."""
    from editcheck.base.kernels.compiler import dispatcher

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
