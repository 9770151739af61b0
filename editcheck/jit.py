"""Compiling the numeric kernels: on first use, kept on disk, and announced once."""

import copy
import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import codegen, compiler, event

F = TypeVar("F", bound=Callable[..., Any])

SHORTCUT_VERSIONS = {(0, 68)}
"""The numba versions on which `_StepLibrary`, which reaches into numba, has passed the tests.

On any other the kernels are the same, and take about twice as long to compile.
"""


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
    return cast(F, numba.njit(error_model="numpy", pipeline_class=_StepCompiler, **options)(function))


class _StepLibrary(codegen.JITCodeLibrary):
    """A step becomes machine code inside each kernel that calls it, so it need not on its own as well."""

    def _optimize_final_module(self) -> None:
        """Left to the kernel."""

    def _finalize_final_module(self) -> None:
        # numba goes on to register the step's machine code, of which there is none.
        self._finalized, self._codegen = True, copy.copy(self._codegen)
        self._codegen.set_env = lambda name, environment: None


class _StepCompiler(compiler.Compiler):
    def define_pipelines(self) -> Any:
        if numba.version_info.short in SHORTCUT_VERSIONS:
            self.state.library = _StepLibrary(
                self.state.targetctx.codegen(), self.state.func_id.func_qualname
            )
        return super().define_pipelines()


class _Announcer(event.Listener):
    said = False

    def on_start(self, started: Any) -> None:
        if not self.said and started.data["dispatcher"].py_func.__module__.startswith("editcheck."):
            self.said = True
            logging.getLogger("editcheck").info("Compiling the solver for this machine; this is done once.")

    def on_end(self, ended: Any) -> None:
        """Only the start is of interest."""


event.register("numba:compile", _Announcer())
