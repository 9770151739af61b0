"""What `numba_internals` offers, written with numba's documented API alone.

It gives the same results with any version of numba, but the kernels take longer to compile and to run.
"""

import hashlib
import shutil
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import update_wrapper
from pathlib import Path
from typing import Any

import numba
from numba import types
from numba.experimental import structref
from numba.extending import overload, register_jitable

from editcheck.base.kernels import cache as kernel_cache

_OPENING = threading.Lock()
"""Held while numba's settings are changed, since all threads share them."""


def compile_kernel(function: Callable[..., Any], edition: str, **options: Any) -> Any:
    """Like `numba.njit` with a cache, but in this edition of the cache."""
    return update_wrapper(_Kernel(function, edition, options), function)


class _Kernel:
    """Lets numba keep the machine code in a folder of the kernel's own, and guards against its faults.

    numba trusts its files, so a *seal* beside them holds their checksum.
    """

    def __init__(self, function: Callable[..., Any], edition: str, options: dict[str, Any]) -> None:
        self._function = function
        self._edition = edition
        self._options = options
        self._compiled: Any = None
        self._folder: Path | None = None

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        with _OPENING:
            if self._compiled is None:
                self._compiled = self._with_cache() or self._without_cache()
        compiled = self._compiled
        known = len(self._compiled.signatures)
        try:
            return compiled(*arguments, **named)
        except OSError:  # a kernel touches no file, so this is the cache, and the kernel has not begun
            kernel_cache.report_unwritable()
            try:
                return compiled(*arguments, **named)  # the code that could not be saved is in memory
            except OSError:
                self._compiled = self._without_cache()
                return self._compiled(*arguments, **named)
        finally:
            if self._folder and len(compiled.signatures) > known:
                with suppress(OSError):
                    if not _is_sealed(self._folder):
                        kernel_cache.save(self._folder / "seal", _checksum(self._folder))

    def _without_cache(self) -> Any:
        kernel_cache.report_unwritable()
        self._folder = None
        return numba.njit(**self._options)(self._function)

    def _with_cache(self) -> Any:
        """The dispatcher, or None if the folder is of no use."""
        name = kernel_cache.short_name(self._function.__module__, self._function.__name__)
        folder = kernel_cache.edition_folder(self._edition) / name
        self._folder = folder
        try:
            if folder.exists() and not _is_sealed(folder):
                shutil.rmtree(folder)
            # numba's own test of a folder does not end where Windows denies access.
            if not all(map(kernel_cache.can_write, [folder, *filter(Path.is_dir, folder.glob("*"))])):
                return None
        except OSError:
            return None
        # The second setting keeps numba from turning to __pycache__. The user's own functions get neither.
        settings = {"CACHE_DIR": str(folder), "CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator"}
        earlier = {name: getattr(numba.config, name, "") for name in settings}
        try:
            vars(numba.config).update(settings)
            return numba.njit(cache=True, **self._options)(self._function)
        except (RuntimeError, OSError):
            return None
        finally:
            vars(numba.config).update(earlier)


def _checksum(folder: Path) -> bytes:
    """The checksum of numba's index and data files."""
    return b"".join(hashlib.sha256(file.read_bytes()).digest() for file in sorted(folder.glob("*/*.nb[ic]")))


def _is_sealed(folder: Path) -> bool:
    return kernel_cache.load(folder / "seal") == _checksum(folder)


def compile_subroutine(function: Callable[..., Any], *, inline: bool, **options: Any) -> Any:
    """Whether to inline is left to LLVM."""
    return register_jitable(**options)(function)


@structref.register
class _Struct(types.StructRef):
    """The numba type of a structure on the heap, which is passed as one pointer."""


def by_reference(arrays: Any) -> Any:
    """Inside a kernel: copy a named tuple, and those nested in it, to structures on the heap."""
    raise NotImplementedError("only a kernel can call by_reference")


@overload(by_reference)
def _compile_by_reference(arrays):  # type: ignore[no-untyped-def]  # numba rejects annotations here
    if not isinstance(arrays, types.BaseNamedTuple):
        return lambda arrays: arrays

    class Constructor(structref.StructRefProxy):
        pass

    structref.define_constructor(Constructor, _Struct, arrays.fields)
    # Compiled code cannot loop over a tuple of mixed types, so the call is written out.
    members = ", ".join(f"by_reference(arrays.{name})" for name in arrays.fields)
    return eval(f"lambda arrays: Constructor({members})", globals() | {"Constructor": Constructor})
