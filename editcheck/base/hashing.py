"""SplitMix64, the source of every seeded choice that must not depend on the order of the work."""

from typing import Any

import numpy as np

GOLDEN_GAMMA = np.uint64(0x9E3779B97F4A7C15)
"""The step between SplitMix64's states."""


def mix(state: Any) -> Any:
    """SplitMix64's output function, for a `uint64` or an array of them. Kernels compile it too."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


def scramble(numbers: np.ndarray) -> np.ndarray:
    """Map an array of whole numbers to well-spread 64-bit hashes."""
    return mix(numbers.astype(np.uint64) + GOLDEN_GAMMA)


def uniforms(draws: np.ndarray, count: int) -> np.ndarray:
    """For each of some seeds, so many numbers strictly between 0 and 1 that depend on that seed alone."""
    states = scramble(draws)[:, None] + GOLDEN_GAMMA * np.arange(count, dtype=np.uint64)
    return ((mix(states) >> np.uint64(12)) + 0.5) * 2.0**-52
