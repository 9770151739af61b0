"""What a kernel reaches: its subroutines, directly or through others, and the constants that they read.

This follows the names in the functions' bytecode, as numba does, so it needs neither numba nor the sources.
An attribute that is spelt like a global counts as that global. That can only include too much.
"""

import hashlib
from collections.abc import Callable, Iterator
from enum import EnumMeta
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

INLINED: dict[Any, bool] = {}
"""Every subroutine, and whether its body is to be copied into each caller."""


def by_reference(arrays: Any) -> Any:
    """Wrap a named tuple of arrays, inside a kernel, so that it is passed to subroutines as one pointer.

    The result has the same attributes as the tuple, and is valid until the kernel returns. In the
    interpreter it is the tuple itself.
    """
    return arrays


def reached(kernel: Any) -> list[Any]:
    """The kernel's function, and then each subroutine that it can come to call."""
    functions = [kernel]
    for function in functions:  # the list grows meanwhile
        for _, value in _globals_read(function):
            if _is_subroutine(value) and value not in functions:
                functions.append(value)
    return functions


def fingerprint(functions: list[Any]) -> str:
    """A hash of the functions' code and constants. Comments, docstrings and line numbers do not count."""
    digest = hashlib.sha256()
    for function in functions:
        closure = tuple(cell.cell_contents for cell in function.__closure__ or ())
        parts = (
            function,
            INLINED.get(function),
            _code_parts(function.__code__, function.__doc__),
            function.__defaults__,
            closure,
            tuple(_globals_read(function)),
        )
        digest.update(_describe(parts).encode())
    return digest.hexdigest()


def rebind(function: Any, wrap: Callable[[Any, bool], Any], replaced: dict[Any, Any]) -> Any:
    """A copy of a kernel's function that calls other versions of the subroutines. No module is changed.

    `wrap` makes such a version from a copy of the subroutine, and is told whether to inline it. `replaced`
    maps functions and modules to their versions. It is added to, so that kernels can share them.
    """
    unbound: list[Any] = []

    def copy_of(original: Any) -> Any:
        namespace = {"__name__": original.__module__, "__builtins__": original.__builtins__}
        copy = FunctionType(original.__code__, namespace, None, original.__defaults__, original.__closure__)
        unbound.append((original, namespace))
        return copy

    def version_of(value: Any, names: list[str]) -> Any:
        if _is_our_module(value):
            module = ModuleType(value.__name__)
            vars(module).update(versions(vars(value), names))
            return module
        if _is_subroutine(value) and value not in replaced:
            replaced[value] = wrap(copy_of(value), INLINED[value])
        return replaced.get(value, value) if isinstance(value, FunctionType | ModuleType) else value

    def versions(namespace: dict[str, Any], names: list[str]) -> dict[str, Any]:
        return {name: version_of(namespace[name], names) for name in names if name in namespace}

    result = copy_of(function)
    while unbound:
        original, namespace = unbound.pop()
        namespace.update(versions(original.__globals__, _names(original.__code__)))
    return result


def _is_subroutine(value: Any) -> bool:
    return isinstance(value, FunctionType) and value in INLINED


def _is_our_module(value: Any) -> bool:
    return isinstance(value, ModuleType) and value.__name__.startswith("editcheck.")


def _names(code: CodeType) -> list[str]:
    """The globals and attributes that the code names, also in its comprehensions and inner functions."""
    names = list(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names += _names(constant)
    return names


def _globals_read(function: Any) -> Iterator[tuple[str, Any]]:
    """The names and values of the globals that a function reads, also those written as `module.name`."""
    names = _names(function.__code__)
    namespaces = [function.__globals__]
    for namespace in namespaces:  # the list grows meanwhile
        for name in names:
            if name in namespace:
                value = namespace[name]
                yield name, value
                if _is_our_module(value) and not any(vars(value) is seen for seen in namespaces):
                    namespaces.append(vars(value))


def _code_parts(code: CodeType, docstring: str | None = None) -> tuple[Any, ...]:
    constants = tuple(None if constant is docstring else constant for constant in code.co_consts)
    return code.co_code, code.co_exceptiontable, code.co_argcount, code.co_varnames, code.co_names, constants


def _describe(value: Any) -> str:
    """All that numba can see of a value, in words that are the same in every process."""
    if isinstance(value, str | bytes | int | float | None):
        return repr(value)
    if isinstance(value, tuple):
        return f"{getattr(value, '_fields', '')}({','.join(map(_describe, value))})"
    if isinstance(value, np.ndarray):
        return repr((value.dtype, value.shape, value.tobytes()))
    if isinstance(value, CodeType):
        return _describe(_code_parts(value))
    if isinstance(value, ModuleType):
        return value.__name__
    if isinstance(value, EnumMeta):
        return repr(value.__members__)
    if hasattr(value, "__qualname__"):
        fields = (getattr(value, "_fields", ()), getattr(value, "_field_defaults", {}))
        return f"{getattr(value, '__module__', '')}.{value.__qualname__}{fields}"
    return repr(value)
