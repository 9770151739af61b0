"""Every use of numba's undocumented internals. Each of them saves time, and none changes a result.

Only `compiler` imports this module, for a version of numba that was tested or has passed `self_check`.
There are three shortcuts:

- Kernels are loaded from the cache without importing numba's compiler.
- Subroutines have no Python wrapper, no reference counting and no machine code of their own.
- Named tuples of arrays are passed as one pointer. numba passes a tuple by spreading out every word of
  every array in it, which with some fifty arrays makes each call slow and compiling several times slower.
"""

import copy
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba import types
from numba.core import caching, cgutils, codegen, compiler, runtime, serialize
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    models,
    register_model,
)

from editcheck.base.kernels import cache as kernel_cache


def compile_kernel(function: Callable[..., Any], edition: str, **options: Any) -> Any:
    """Like `numba.njit` with a cache, but in this edition of the cache, from which it loads faster."""
    compiled = numba.njit(no_cfunc_wrapper=True, **options)(function)
    compiled._cache = _QuickCache(function, edition)
    return compiled


class _QuickCache(caching.NullCache):
    """Keeps a file for each signature, and loads it without importing all that numba needs to compile."""

    def __init__(self, function: Callable[..., Any], edition: str) -> None:
        self._name = kernel_cache.short_name(function.__module__, function.__name__)
        self._edition = edition

    @property
    def _folder(self) -> Path:
        return kernel_cache.edition_folder(self._edition)

    def load_overload(self, signature: Any, context: Any) -> Any:
        runtime.rtsys.initialize(context)
        content = kernel_cache.load(self._file(signature, context.codegen()))
        if content is None:
            return None
        try:
            compiled_for, reduced = pickle.loads(content)
            # Two types may print alike, and so share a file.
            if compiled_for == signature:
                return compiler.CompileResult._rebuild(_ContextWithoutRefresh(context), *reduced)
        except Exception:  # unpickling can raise anything, and compiling is always a cure
            return None
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not compiled.library.has_dynamic_globals:  # addresses that hold in this process alone
            content = serialize.dumps((signature, compiled._reduce()))
            kernel_cache.save(self._file(signature, compiled.codegen), content)

    def _file(self, signature: Any, generator: Any) -> Path:
        """The name depends on the processor too, since several machines may share a home folder."""
        return (
            self._folder / f"{self._name}-{kernel_cache.short_name(str(signature), generator.magic_tuple())}"
        )


class _ContextWithoutRefresh:
    """Stands in for numba's target context, whose `refresh` does those imports."""

    def __init__(self, context: Any) -> None:
        self._context = context

    def refresh(self) -> None:
        """Do nothing: numba refreshes the real context when it has something to compile."""

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)


def compile_subroutine(function: Callable[..., Any], *, inline: bool, **options: Any) -> Any:
    """Like `numba.njit`, for a function that Python never calls and that allocates no array."""
    return numba.njit(
        pipeline_class=_SubroutineCompiler,
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
        _nrt=False,  # no reference counting
        forceinline=inline,
        **options,
    )(function)


class _SubroutineCompiler(compiler.Compiler):
    def define_pipelines(self) -> Any:
        state = self.state
        state.library = _SubroutineLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
        return super().define_pipelines()


class _SubroutineLibrary(codegen.JITCodeLibrary):
    """Stops at LLVM's intermediate code, which each calling kernel links in, optimises and translates."""

    _codegen: Any

    def _optimize_final_module(self) -> None:
        """Do nothing: the subroutine is optimised as part of the kernel."""

    def _finalize_final_module(self) -> None:
        # numba's next step is to register the subroutine's machine code. There is none, so disable that.
        self._finalized = True
        self._codegen = copy.copy(self._codegen)
        self._codegen.set_env = lambda name, environment: None


class Reference(types.Type):
    """The numba type of a pointer to a named tuple, whose own type is `target`."""

    def __init__(self, target: Any) -> None:
        self.target = target
        # The name goes into the symbols of the machine code, which must differ if the members' types do.
        super().__init__(f"&{target.instance_class.__name__}_{kernel_cache.short_name(str(target))}")

    @property
    def key(self) -> Any:
        return self.target

    def member(self, name: str) -> Any:
        """The type of an attribute. A nested named tuple is again reached through a pointer."""
        found = self.target.types[self.target.fields.index(name)]
        return Reference(found) if isinstance(found, types.BaseNamedTuple) else found


@register_model(Reference)
class _Pointer(models.PrimitiveModel):
    """Tells numba how a `Reference` is stored."""

    def __init__(self, manager: Any, kind: Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@infer_getattr
class _Members(AttributeTemplate):
    """Tells numba's type inference which attributes a `Reference` has."""

    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> Any:
        return kind.member(name) if name in kind.target.fields else None


@lower_getattr_generic(Reference)
def _read_member(context: Any, builder: Any, kind: Reference, pointer: Any, name: str) -> Any:
    """Generate the code that reads an attribute through the pointer."""
    place = cgutils.gep_inbounds(builder, pointer, 0, kind.target.fields.index(name))
    member = kind.member(name)
    if isinstance(member, Reference):
        return place
    value = builder.load(place)
    if context.enable_nrt:
        context.nrt.incref(builder, member, value)
    return value


@intrinsic
def by_reference(typing: Any, arrays: Any) -> Any:
    """Copy the tuple to the calling kernel's stack, and return a pointer to it."""

    def store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return Reference(arrays)(arrays), store
