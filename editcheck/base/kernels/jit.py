"""The decorators for numeric code, which runs in the interpreter until compiling it with numba pays.

A *kernel* is a function that Python calls. A *subroutine* is one that only kernels and other subroutines
call. Both keep their state in named tuples of arrays that Python allocates beforehand. The results must be
the same in both *tiers*, interpreted and compiled, so the author of a kernel has two things to mind:

- numba widens a narrow number that meets a Python literal, and numpy does not. So convert an array element
  with `float` (from float32) or `wide` (from int8, int16 or int32) before doing arithmetic with it.
- An interpreted call may be undone and repeated as machine code. So while a kernel runs, other threads may
  write to its arrays only by calling the same kernel.

docs/kernels.md has the whole design.
"""

import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property, partial, update_wrapper
from typing import Any, TypeVar, cast, overload

import numpy as np

from editcheck.base import clock
from editcheck.base.errors import require_choice
from editcheck.base.kernels import cache, call_graph
from editcheck.base.kernels.call_graph import by_reference
from editcheck.base.kernels.interpreter import GaveUp, Interpreter, arrays_in

__all__ = ["NO", "YES", "F", "by_reference", "current_tier", "forced_tier", "kernel", "subroutine", "wide"]

F = TypeVar("F", bound=Callable[..., Any])

TIERS = ("auto", "interpreted", "compiled")
"""The values of EDITCHECK_KERNELS."""
START_SECONDS = 1.0
"""What compiling costs for even the smallest kernel, since numba's compiler must be loaded."""
SECONDS_PER_BYTE = 2e-4
"""What compiling costs for each byte of bytecode, as measured on the editing kernels."""
PATIENCE = 0.25
"""The share of the compiling time that one process may spend on interpreting. A large job wastes that."""
MAX_INTERPRETED_CELLS = 2_000_000
"""With more array elements in its arguments, a call is neither worth trying nor cheap to undo."""
NOTICEABLE_SECONDS = 0.1
"""Less interpreting than this in a process is not remembered: loading machine code would be no quicker."""

wide: Any = np.int64
"""numba compiles a subroutine again for each integer type and literal. Passing `wide(0)` for 0 avoids it."""
YES: Any = np.True_
"""To be passed in place of the literal True, for the same reason."""
NO: Any = np.False_
"""To be passed in place of the literal False."""

_forced_tier: str | None = None
_choosing = threading.RLock()  # held while any kernel is interpreted on trial, or is changing its tier


def kernel(function: F) -> F:
    """Mark a function that Python calls, with positional arguments.

    Once compiled it releases the GIL, so several threads can run it at once.
    """
    return cast(F, update_wrapper(Kernel(function), function))


@overload
def subroutine(function: F, *, inline: bool = False) -> F: ...
@overload
def subroutine(*, inline: bool) -> Callable[[F], F]: ...
def subroutine(function: Any = None, *, inline: bool = False) -> Any:
    """Mark a function that kernels and other subroutines call. It must not allocate an array.

    The function itself is returned, so Python can call it too. `@subroutine(inline=True)` asks for its body
    to be copied into each caller.
    """
    if function is None:
        return partial(subroutine, inline=inline)
    call_graph.INLINED[function] = inline
    return function


def current_tier() -> str:
    """The one of `TIERS` that `forced_tier` or the environment asks for."""
    if _forced_tier:
        return _forced_tier
    if os.environ.get("NUMBA_DISABLE_JIT", "") not in ("", "0"):
        return "interpreted"
    tier = os.environ.get("EDITCHECK_KERNELS") or "auto"
    require_choice("EDITCHECK_KERNELS setting", tier, TIERS)
    return tier


@contextmanager
def forced_tier(tier: str) -> Iterator[None]:
    """Run all kernels of this process in one of `TIERS`, for a test or a benchmark."""
    global _forced_tier
    require_choice("tier", tier, TIERS)
    earlier = _forced_tier
    _forced_tier = tier
    try:
        yield
    finally:
        _forced_tier = earlier


class Kernel:
    """Calls a function in the tier that suits the work, and loads nothing before the first call."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._machine_code: Callable[..., Any] | None = None
        self._seconds = 0.0  # the processor time that this process has spent on interpreting it
        self._remembered_seconds = 0.0  # the part of that which later processes have been told of

    def __call__(self, *arguments: Any) -> Any:
        if self._machine_code is not None and _forced_tier != "interpreted":
            return self._machine_code(*arguments)
        tier = current_tier()
        if tier == "interpreted":
            return self._interpreter.run(arguments)
        with clock.paused(), _choosing:
            if self._machine_code is None:
                if tier == "auto" and self._is_worth_interpreting(arguments):
                    with suppress(GaveUp):
                        return self._attempt(arguments)
                from editcheck.base.kernels.compiler import MachineCode  # loads numba

                self._machine_code = MachineCode(self._function, self.edition)
                cache.remember_compiled(self.edition)
        return self._machine_code(*arguments)

    def __reduce__(self) -> str:
        """Be pickled by name, as a function is, so that each worker chooses its own tier."""
        return self._function.__qualname__

    @cached_property
    def edition(self) -> str:
        """The name of the kernel's folder in the cache, which depends on all that is compiled into it."""
        return cache.short_name(call_graph.fingerprint(self._functions), cache.toolchain())

    @cached_property
    def _functions(self) -> list[Any]:
        return call_graph.reached(self._function)

    @cached_property
    def _compiling_seconds(self) -> float:
        size = sum(len(function.__code__.co_code) for function in self._functions)
        return START_SECONDS + SECONDS_PER_BYTE * size

    @cached_property
    def _earlier_runs_call_for_machine_code(self) -> bool:
        """Whether it exists, or they have together lost more time than compiling takes."""
        return cache.is_compiled(self.edition) or cache.seconds_lost(self.edition) >= self._compiling_seconds

    @cached_property
    def _interpreter(self) -> Interpreter:
        return Interpreter(self._function)

    @property
    def _seconds_left(self) -> float:
        return PATIENCE * self._compiling_seconds - self._seconds

    def _is_worth_interpreting(self, arguments: tuple[Any, ...]) -> bool:
        if self._earlier_runs_call_for_machine_code or self._seconds_left <= 0:
            return False
        return sum(array.size for array in arrays_in(arguments)) <= MAX_INTERPRETED_CELLS

    def _attempt(self, arguments: tuple[Any, ...]) -> Any:
        started = time.thread_time()
        result = self._interpreter.attempt(arguments, self._seconds_left)
        self._seconds += time.thread_time() - started
        if self._seconds - self._remembered_seconds >= NOTICEABLE_SECONDS:
            cache.add_seconds_lost(self.edition, self._seconds - self._remembered_seconds)
            self._remembered_seconds = self._seconds
        return result
