"""The decorator for the subroutines of the satisfiability kernels, which are inlined into their callers."""

from editcheck.base.kernels import jit


def subroutine(function: jit.F) -> jit.F:
    """Like `jit.subroutine`. A real call would copy the whole tuple of arrays, and halve the search speed."""
    return jit.subroutine(function, inline=True)
