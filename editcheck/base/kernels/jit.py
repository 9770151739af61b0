"""The decorators that compile numeric code with numba, and keep the machine code in `kernel_cache`.

A *kernel* is a compiled function that Python calls. A *subroutine* is one that only kernels and other
subroutines call. Both keep their state in named tuples of arrays that Python allocates beforehand.

The same source runs in three modes, with the same results:

- With a numba version in `TESTED_NUMBA`, the shortcuts of `numba_internals` are used.
- With any other version, or with `EDITCHECK_PLAIN_NUMBA=1`, `numba_fallback` takes its place. The
  kernels then take longer to compile and to run.
- With `NUMBA_DISABLE_JIT=1` nothing is compiled, so a debugger or a coverage tool can follow the kernels.

numba and the interpreter differ in one way that matters to the author of a kernel: numba widens a narrow
number that meets a Python literal, and numpy does not. So convert an array element with `float` (from
float32) or `wide` (from int8, int16 or int32) before doing arithmetic with it.
"""

import gc
import hashlib
import logging
import os
import pickle
import re
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from editcheck.base.kernels.cache import short_name

F = TypeVar("F", bound=Callable[..., Any])

TESTED_NUMBA = {(0, 68)}
"""The versions with which `numba_internals` has passed the tests."""
HELPER_SECONDS = 45
"""How long to wait for the second compiling process, which normally ends at about the same time."""
INTERPRETED = bool(numba.config.DISABLE_JIT)
USES_INTERNALS = (
    not INTERPRETED
    and numba.version_info.short in TESTED_NUMBA
    and os.environ.get("EDITCHECK_PLAIN_NUMBA", "") in ("", "0")
)

if USES_INTERNALS:
    from editcheck.base.kernels import numba_internals as _backend
elif not INTERPRETED:
    from editcheck.base.kernels import numba_fallback as _backend  # type: ignore[no-redef]

# numba compiles a subroutine once more for each integer type and each literal constant that it is passed.
# Passing `wide(0)`, `YES` and `NO` in place of 0, True and False keeps that to one version.
wide: Any = np.int64
YES: Any = np.True_
NO: Any = np.False_


def kernel(function: F) -> F:
    """Compile a function that Python calls. It releases the GIL, so several threads can run it at once."""
    if INTERPRETED:
        # Machine code wraps around on overflow and divides by zero silently, where numpy would warn.
        return np.errstate(all="ignore")(function)
    edition = _edition(function.__module__.split(".")[1])
    return cast(F, _backend.compile_kernel(function, edition, nogil=True, error_model="numpy"))


def subroutine(function: F, *, inline: bool = False) -> F:
    """Compile a function that only kernels and other subroutines call. It must not allocate an array.

    Calling the result from Python is an error that can crash the interpreter. `inline` asks for the
    function's body to be copied into each caller.
    """
    if INTERPRETED:
        return function
    return cast(F, _backend.compile_subroutine(function, inline=inline, error_model="numpy"))


by_reference: Any = (lambda arrays: arrays) if INTERPRETED else _backend.by_reference
"""Wraps a named tuple of arrays, inside a kernel, so that it is passed to subroutines as one pointer.

The result has the same attributes as the tuple, and is valid until the kernel returns.
"""


def _sources(package: str) -> list[Path]:
    """The files whose functions and constants may be compiled into the kernels of a top-level package."""
    root = Path(__file__).parents[2]
    found = set(Path(__file__).parent.glob("*.py"))
    for source in (root / package).rglob("*.py"):
        text = source.read_text(encoding="utf-8")
        if re.search(r"^@(kernel|subroutine|inlined)", text, re.MULTILINE):
            imported = re.findall(r"^from editcheck\.([\w.]+) import", text, re.MULTILINE)
            found |= {source, *(root / f"{name.replace('.', '/')}.py" for name in imported)}
    return sorted(source for source in found if source.exists())


@cache
def _edition(package: str) -> str:
    """A name for all that the machine code of a package's kernels depends on, except the processor."""
    sources = hashlib.sha256(b"".join(source.read_bytes() for source in _sources(package))).hexdigest()
    return short_name(sources, USES_INTERNALS, numba.__version__, np.__version__, sys.version)


@contextmanager
def compiling_meanwhile(*calls: tuple[Any, ...]) -> Iterator[None]:
    """While the block runs, compile some kernels in a second process, unless they are on disk already.

    Each call is a kernel followed by example arguments, of which only the types are used. This only saves
    time: should the second process fail or hang, a kernel is compiled when it is first called.
    """
    process = None
    if missing := [call for call in calls if not INTERPRETED and _backend.worth_compiling_ahead(call[0])]:
        request = pickle.dumps(
            [(later.__module__, later.__name__, tuple(map(numba.typeof, given))) for later, *given in missing]
        )
        with suppress(OSError), TemporaryFile() as file:
            file.write(request)
            file.seek(0)
            script = "from editcheck.base.kernels.jit import _compile_requested; _compile_requested()"
            process = subprocess.Popen(
                [sys.executable, "-P", "-c", script],
                stdin=file,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
    try:
        yield
        if process:
            with suppress(subprocess.TimeoutExpired):
                process.wait(HELPER_SECONDS)
    finally:
        if process:
            process.kill()
            with suppress(subprocess.TimeoutExpired):  # one that waits for a lost network disk cannot end
                process.wait(5)


def _compile_requested() -> None:
    """The second process of `compiling_meanwhile`: compile the kernels named on standard input."""
    gc.disable()
    for module, name, signature in pickle.load(sys.stdin.buffer):
        getattr(import_module(module), name).compile(signature)


class _Announcer(event.Listener):
    """Tells the user, once, why the first run is slow."""

    announced = False

    def on_start(self, started: Any) -> None:
        if not self.announced and started.data["dispatcher"].py_func.__module__.startswith("editcheck."):
            self.announced = True
            logging.getLogger("editcheck").info("Compiling the solver for this machine; this is done once.")

    def on_end(self, ended: Any) -> None:
        """Only the start is of interest."""


event.register("numba:compile", _Announcer())
