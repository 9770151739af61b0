"""Compiling the numeric kernels: on first use, kept on disk, and announced once."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """A compiled function that Python calls. It releases the GIL, so threads run it side by side."""
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the install nor the user's cache folder can be written
        return cast(F, numba.njit(**options)(function))


def step(function: F) -> F:
    """A compiled function that only kernels call, and that creates no array.

    Without Python wrappers and reference counts it compiles faster, and a tuple of arrays is
    passed to it for nothing. Calling it from Python is an error that can crash the interpreter.
    """
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return cast(F, numba.njit(error_model="numpy", **options)(function))


class _Announcer(event.Listener):
    said = False

    def on_start(self, started: Any) -> None:
        if not self.said and started.data["dispatcher"].py_func.__module__.startswith("editcheck."):
            self.said = True
            logging.getLogger("editcheck").info("Compiling the solver for this machine; this is done once.")

    def on_end(self, ended: Any) -> None:
        """Only the start is of interest."""


event.register("numba:compile", _Announcer())
