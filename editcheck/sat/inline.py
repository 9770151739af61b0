"""Steps of a kernel that are compiled into their caller."""

from typing import Any, cast

import numpy as np

from editcheck import jit

wide: Any = np.int64
"""Widens an argument of a step, which would otherwise be compiled anew for each type and constant."""


def step(function: jit.F) -> jit.F:
    """As `jit.step`. A real call would copy the whole tuple of arrays, and halve the flips a second."""
    compiled = jit.step(function)
    cast(Any, compiled).targetoptions["forceinline"] = True
    return compiled
