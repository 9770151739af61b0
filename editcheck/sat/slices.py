"""Long kernels run in short slices, so that a deadline and Ctrl-C are noticed between them."""

import time
from collections.abc import Iterator

from editcheck.clock import Deadline

SLICE_SECONDS = 0.05
FIRST_SLICE = 256


def slices(deadline: Deadline) -> Iterator[int]:
    """How many steps to take next, until the deadline. A result must not depend on these sizes."""
    steps = FIRST_SLICE
    while not deadline.passed:
        started = time.monotonic()
        yield steps
        quick = time.monotonic() - started < SLICE_SECONDS
        steps = min(2 * steps, 1 << 20) if quick else max(1, steps // 2)
