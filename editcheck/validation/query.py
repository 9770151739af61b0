"""The state that the stages of one validation run share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypeVar

from editcheck.base.clock import Progress
from editcheck.base.errors import Undecided
from editcheck.solvers.logic.oracle import Core
from editcheck.validation import sizes
from editcheck.validation.claims import Claim
from editcheck.validation.prover import Prover
from editcheck.validation.results import Finding

F = TypeVar("F", bound=Finding)


@dataclass
class Query:
    """One validation run: its prover, its callbacks, and the questions that it could not answer."""

    prover: Prover
    progress: Progress
    go_on: Callable[[Finding], bool] | None = None
    # Both are ordered sets of questions: those that a solver gave up, and those that need larger households.
    undecided: dict[str, None] = field(default_factory=dict)
    needs_larger: dict[str, None] = field(default_factory=dict)
    stopped: bool = False

    @contextmanager
    def asking(self, question: str) -> Iterator[None]:
        """If a solver gives up inside the block, record the question as undecided and continue after it."""
        try:
            yield
        except Undecided:
            self.undecided[question] = None

    def found(self, finding: F) -> F:
        """Pass a finding to the `go_on` callback, which may stop the run, and return the finding."""
        if self.go_on and not self.stopped:
            self.stopped = not self.go_on(finding)
        return finding

    def every_size(self, question: str, claim: Claim, reason: Core) -> bool | None:
        """Whether a reason proves its claim for households of every size.

        Returns True if it does, and False if it is proved only for the sizes tried. Returns None if the
        proof is known to fail at a larger size; the question is then added to `needs_larger`.
        """
        if sizes.holds_at_every_size(self.prover, claim, reason):
            return True
        if size := sizes.size_that_refutes(self.prover, claim, reason):
            self.needs_larger[f"{question} (try --max-size {size})"] = None
            return None
        return False
