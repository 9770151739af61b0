"""Long kernels run in short slices, so that a deadline and Ctrl-C are noticed between them."""

import time
from collections.abc import Iterator

from editcheck.base.clock import Deadline

SLICE_SECONDS = 0.05
FIRST_SLICE = 256


def slices(deadline: Deadline) -> Iterator[int]:
    """Yield the number of steps for each next slice, until the deadline.

    The sizes adapt to the machine's speed, so a result must not depend on them.
    """
    steps = FIRST_SLICE
    while not deadline.passed:
        started = time.monotonic()
        yield steps
        quick = time.monotonic() - started < SLICE_SECONDS
        steps = min(2 * steps, 1 << 20) if quick else max(1, steps // 2)
