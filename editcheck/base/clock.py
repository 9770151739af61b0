"""Deadlines and progress reports for long work."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from editcheck.base.errors import Undecided

Progress = Callable[[str, int, int], None]
"""A callback that takes a stage's name, the work done so far, and the total work (0 if unknown)."""


def no_progress(stage: str, done: int, total: int) -> None:
    """Report nothing."""


@dataclass(frozen=True)
class Deadline:
    """The time at which work must stop, on the monotonic clock. The default never passes."""

    at: float = math.inf

    @classmethod
    def after(cls, seconds: float | None) -> "Deadline":
        """The deadline this many seconds from now. None means no limit."""
        return cls() if seconds is None else cls(time.monotonic() + seconds)

    @property
    def left(self) -> float:
        return max(0.0, self.at - time.monotonic())

    @property
    def passed(self) -> bool:
        return time.monotonic() >= self.at

    def check(self) -> None:
        """Raise `Undecided` if the deadline has passed."""
        if self.passed:
            raise Undecided("the time limit was reached")


NEVER = Deadline()
