"""Turning kernels into machine code, with one of two backends. Importing this module loads numba.

`numba_internals` is used for a version of numba that was tested, or that passes `self_check`. Otherwise, or
with EDITCHECK_PLAIN_NUMBA=1, `numba_fallback` takes its place, and is several times as slow to compile.
"""

import logging
import os
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any

import numba
from numba.core import event

from editcheck.base import clock
from editcheck.base.kernels import call_graph, self_check

TESTED_NUMBA = {(0, 68)}
"""The versions with which `numba_internals` has passed all tests, and so needs no self-check."""
REPORT_SECONDS = 3.0
"""The time between two reports on the progress of a compilation."""

_log = logging.getLogger("editcheck")
_rebinding = threading.Lock()
_subroutines: dict[str, dict[Any, Any]] = defaultdict(dict)  # by backend; kernels share what is compiled


class MachineCode:
    """A kernel that numba loads from the cache, or else compiles, when it meets new types of arguments."""

    def __init__(self, function: Callable[..., Any], edition: str) -> None:
        self._function = function
        self._edition = edition
        self._backend = chosen_backend()
        self._dispatcher = dispatcher(function, edition, self._backend)

    def __call__(self, *arguments: Any) -> Any:
        backend = self._backend
        try:
            return self._dispatcher(*arguments)
        except Exception:
            # A kernel raises nothing, so it has not begun. An untested numba may fail on it in any way.
            if backend == "numba_fallback" or _is_tested():
                raise
        with clock.paused():
            fallback = dispatcher(self._function, self._edition, "numba_fallback")
        result = fallback(*arguments)
        self._dispatcher = fallback
        self._backend = "numba_fallback"
        self_check.remember(passed=False)
        chosen_backend.cache_clear()
        return result


@cache
def chosen_backend() -> str:
    """The name of the module that compiles the kernels of this process."""
    if os.environ.get("EDITCHECK_PLAIN_NUMBA", "") in ("", "0") and (_is_tested() or self_check.passes()):
        return "numba_internals"
    return "numba_fallback"


def dispatcher(function: Callable[..., Any], edition: str, backend_name: str) -> Any:
    """numba's callable for a kernel's function, which keeps its machine code in this edition of the cache."""
    backend = import_module(f"editcheck.base.kernels.{backend_name}")

    def compile_subroutine(subroutine: Callable[..., Any], inline: bool) -> Any:
        return backend.compile_subroutine(subroutine, inline=inline, error_model="numpy")

    with _rebinding:
        replaced = _subroutines[backend_name]
        replaced[call_graph.by_reference] = backend.by_reference
        rebound = call_graph.rebind(function, compile_subroutine, replaced)
    _progress.kernels[function.__code__] = function
    return backend.compile_kernel(rebound, edition, nogil=True, error_model="numpy")


def _is_tested() -> bool:
    return numba.version_info.short in TESTED_NUMBA


class _ClockStopper(event.Listener):
    """Keeps the time in which numba loads or compiles from counting against any time limit."""

    def on_start(self, started: Any) -> None:
        clock.pause()

    def on_end(self, ended: Any) -> None:
        clock.resume()


class _ProgressReporter(event.Listener):
    """Tells the user why this run is slow, and how far it has come. numba compiles one kernel at a time."""

    def __init__(self) -> None:
        self.kernels: dict[Any, Any] = {}  # the kernels' functions, by their code
        self._count = 0  # the kernels begun so far
        self._parts: set[Any] = set()  # the code of the current kernel and its subroutines
        self._compiled: set[Any] = set()
        self._reported_at = 0.0

    def on_start(self, started: Any) -> None:
        function = self.kernels.get(started.data["dispatcher"].py_func.__code__)
        if function is None:
            return
        self._count += 1
        self._parts = {part.__code__ for part in call_graph.reached(function)}
        if self._count == 1:
            self._reported_at = time.monotonic()
            _log.info("Compiling the solver for this machine; this is done once.")

    def on_end(self, ended: Any) -> None:
        code = ended.data["dispatcher"].py_func.__code__
        if code not in self._parts:
            return
        self._compiled.add(code)
        if time.monotonic() - self._reported_at >= REPORT_SECONDS:
            self._reported_at = time.monotonic()
            percent = 100 * len(self._parts & self._compiled) // len(self._parts)
            _log.info("Compiling the solver, part %d: %d%%", self._count, percent)


_progress = _ProgressReporter()
event.register("numba:compile", _progress)
event.register("numba:compiler_lock", _ClockStopper())
