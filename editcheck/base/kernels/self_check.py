"""Finding out whether `numba_internals` works with a version of numba that it was never tested with.

The results of the kernel in `probe` are compared with those of the interpreter. One process compiles
it and a second loads it, so that a crash does no harm. The verdict is kept in the cache.
"""

import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from editcheck.base.kernels import cache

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
    script = f"from editcheck.base.kernels.probe import check; print(check({stage!r}))"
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
