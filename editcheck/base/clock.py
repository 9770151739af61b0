"""Deadlines and progress reports for long work.

Deadlines go by a clock that stands still while a kernel is compiled, or interpreted in place of that. So a
time limit allows as much work on the first run as on any other.
"""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from editcheck.base.errors import Undecided

Progress = Callable[[str, int, int], None]
"""A callback that takes a stage's name, the work done so far, and the total work (0 if unknown)."""


def no_progress(stage: str, done: int, total: int) -> None:
    """Report nothing."""


class _Stopwatch:
    """A monotonic clock that stands still for as long as any thread has paused it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._pauses = 0
        # The seconds left out, and the reading while paused. As one tuple, they can be read without the lock.
        self._state: tuple[float, float | None] = (0.0, None)

    def now(self) -> float:
        """The time in seconds, from an arbitrary start that holds for this process alone."""
        reading = time.monotonic()  # first, so that a pause that begins meanwhile cannot be counted
        left_out, stopped_at = self._state
        return reading - left_out if stopped_at is None else stopped_at

    def pause(self) -> None:
        """Stop the clock until the matching `resume`."""
        with self._lock:
            self._pauses += 1
            self._state = (0.0, self.now())

    def resume(self) -> None:
        """End one pause. One that began before anybody listened for it is ignored."""
        with self._lock:
            self._pauses = max(0, self._pauses - 1)
            if not self._pauses:
                self._state = (time.monotonic() - self.now(), None)


_stopwatch = _Stopwatch()
now = _stopwatch.now
pause = _stopwatch.pause
resume = _stopwatch.resume


@contextmanager
def paused() -> Iterator[None]:
    """Keep the time that the block takes from counting against any deadline."""
    pause()
    try:
        yield
    finally:
        resume()


@dataclass(frozen=True)
class Deadline:
    """The time at which work must stop, as `now` tells it. The default never passes."""

    at: float = math.inf

    @classmethod
    def after(cls, seconds: float | None) -> "Deadline":
        """The deadline this many seconds from now. None means no limit."""
        return cls() if seconds is None else cls(now() + seconds)

    @property
    def left(self) -> float:
        return max(0.0, self.at - now())

    @property
    def passed(self) -> bool:
        return now() >= self.at

    def check(self) -> None:
        """Raise `Undecided` if the deadline has passed."""
        if self.passed:
            raise Undecided("the time limit was reached")


NEVER = Deadline()
"""The deadline of work without a time limit."""
