"""Deadlines and progress reports for long work."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from editcheck.errors import Undecided

Progress = Callable[[str, int, int], None]
"""Called with a stage's name, the work done and the work in all."""


def no_progress(stage: str, done: int, total: int) -> None:
    """Report nothing."""


@dataclass(frozen=True)
class Deadline:
    """A moment on the monotonic clock; by default, never."""

    at: float = math.inf

    @classmethod
    def after(cls, seconds: float | None) -> "Deadline":
        return cls() if seconds is None else cls(time.monotonic() + seconds)

    @property
    def left(self) -> float:
        return max(0.0, self.at - time.monotonic())

    @property
    def passed(self) -> bool:
        return time.monotonic() >= self.at

    def check(self) -> None:
        if self.passed:
            raise Undecided("the time limit was reached")


NEVER = Deadline()
