"""Running a kernel in the interpreter: with the results of machine code, and so that it can be undone."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from types import ModuleType
from typing import Any

import numpy as np

from editcheck.base.kernels import call_graph

C_FUNCTIONS = (
    *("exp", "expm1", "log", "log10", "log1p", "log2"),
    *("sin", "cos", "tan", "arcsin", "arccos", "arctan"),
    *("sinh", "cosh", "tanh", "arcsinh", "arccosh", "arctanh"),
)
"""Machine code takes these from the C library. On some processors numpy's own differ in the last bit."""


class GaveUp(Exception):
    """The interpreter did not finish a call, and the arguments are as they were before it."""


def arrays_in(arguments: Iterable[Any]) -> Iterator[np.ndarray]:
    """The arrays among a kernel's arguments, however deep in named tuples."""
    for argument in arguments:
        if isinstance(argument, np.ndarray):
            yield argument
        elif isinstance(argument, tuple):
            yield from arrays_in(argument)


class Interpreter:
    """Runs one kernel's function, and looks at the clock whenever a subroutine is entered."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._stop_at = math.inf  # in the thread's processor time, so that a busy machine changes nothing
        self._look_at = math.inf  # the earliest that this can be on the wall clock, which is quicker to read
        numpy = _numpy_as_compiled()
        self._plain = call_graph.rebind(function, lambda subroutine, inline: subroutine, {np: numpy})
        self._watched = call_graph.rebind(function, self._timed, {np: numpy})

    def run(self, arguments: tuple[Any, ...]) -> Any:
        """The call's result, however long it takes."""
        return _call(self._plain, arguments)

    def attempt(self, arguments: tuple[Any, ...], seconds: float) -> Any:
        """The call's result. Raises `GaveUp` if that takes longer than `seconds`, or if Python objects.

        Python raises errors where machine code goes on with an infinity or NaN, as for `math.log(0)`.
        Only one thread at a time may make an attempt.
        """
        saved = [(array, array.copy()) for array in arrays_in(arguments) if array.flags.writeable]
        self._stop_at = time.thread_time() + seconds
        self._look_at = time.monotonic() + seconds
        try:
            return _call(self._watched, arguments)
        except (TimeoutError, ArithmeticError, ValueError, TypeError, IndexError, RecursionError) as error:
            for array, before in saved:
                array[...] = before
            raise GaveUp from error

    def _timed(self, subroutine: Callable[..., Any], inline: bool) -> Callable[..., Any]:
        def timed(*arguments: Any, **named: Any) -> Any:
            if time.monotonic() > self._look_at:
                self._check_time()
            return subroutine(*arguments, **named)

        return timed

    def _check_time(self) -> None:
        left = self._stop_at - time.thread_time()
        if left <= 0:
            raise TimeoutError
        self._look_at = time.monotonic() + left


def _call(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    # Machine code wraps around on overflow and divides by zero silently, where numpy would warn.
    with np.errstate(all="ignore"):
        result = function(*arguments)
    return result.item() if isinstance(result, np.generic) else result


def _numpy_as_compiled() -> ModuleType:
    """A stand-in for numpy, in which the `C_FUNCTIONS` of a float are those of the C library."""
    module = ModuleType("numpy")
    vars(module).update(vars(np))
    vars(module).update({name: _c_function(name) for name in C_FUNCTIONS})
    return module


def _c_function(name: str) -> Callable[[Any], Any]:
    from_c = getattr(math, name.replace("arc", "a"))
    from_numpy = getattr(np, name)

    def function(value: Any) -> Any:
        try:
            return np.float64(from_c(value)) if isinstance(value, float | int) else from_numpy(value)
        except (ValueError, OverflowError):  # the result is infinite or NaN
            return from_numpy(value)

    return function
