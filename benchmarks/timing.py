"""What the benchmark scripts share: timing a whole process, and printing a Markdown table.

Importing it makes the kernels run as machine code from their first call, also in child processes. So a small
warm-up compiles them, and no timing includes the interpreter. Only `first_run` undoes that.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

EDITCHECK = (sys.executable, "-m", "editcheck")
"""The start of an editcheck command, in this Python's environment."""

SAMPLE_SECONDS = 0.05
"""The time between two looks at the memory."""

os.environ.setdefault("EDITCHECK_KERNELS", "compiled")


class Run(NamedTuple):
    seconds: float  # on the wall clock
    megabytes: float  # the most that the process and its children held together, sampled
    status: int | None  # None when it was stopped at the time limit
    output: str


def measure(
    *command: object,
    cwd: Path | None = None,
    timeout: float | None = None,
    statuses: Collection[int] = (0, 1),
) -> Run:
    """Run a command to its end. An exit status outside `statuses` is an error: a crash is not a fast run."""
    words = [str(word) for word in command]
    with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
        start = time.perf_counter()
        peak = 0
        status = None
        process = psutil.Popen(words, cwd=cwd, stdin=subprocess.DEVNULL, stdout=out, stderr=err)
        try:
            while status is None and (timeout is None or time.perf_counter() - start < timeout):
                peak = max(peak, _resident(process))
                with suppress(psutil.TimeoutExpired):
                    status = int(process.wait(SAMPLE_SECONDS))
            seconds = time.perf_counter() - start
        finally:
            if status is None:
                _stop(process)
        out.seek(0)
        err.seek(0)
        output = out.read().decode("utf-8", "replace")
        errors = err.read().decode("utf-8", "replace")
    if status is not None and (status not in statuses or "Traceback (most recent call last)" in errors):
        raise RuntimeError(f"{' '.join(words)} ended with status {status}:\n{errors}")
    return Run(seconds, peak / 1e6, status, output)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print each row as it comes. Floats get about three digits, and None is a dash."""
    print(f"| {' | '.join(header)} |\n|{' --- |' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(_cell, row))} |", flush=True)
    print()


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    if isinstance(value, int) and not isinstance(value, bool):
        return f"{value:,}"
    return "-" if value is None else str(value).replace("|", r"\|")


def _family(process: psutil.Process) -> list[psutil.Process]:
    try:
        return [process, *process.children(recursive=True)]
    except psutil.Error:
        return [process]


def _resident(process: psutil.Process) -> int:
    total = 0
    for member in _family(process):
        with suppress(psutil.Error):  # it may have just ended
            total += member.memory_info().rss
    return total


def _stop(process: psutil.Process) -> None:
    for member in _family(process):
        with suppress(psutil.Error):
            member.kill()
    process.wait()
