"""What every solver takes and gives."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

Clauses = Sequence[Sequence[int]]
"""Each clause lists its literals: 3 is "variable 3 is true", and -3 its negation."""


@dataclass(frozen=True, slots=True)
class Answer:
    status: Literal["sat", "unsat", "unknown"]
    model: tuple[int, ...] = ()  # if "sat": a literal for each variable of the formula, by rising variable
    core: tuple[int, ...] = ()  # if "unsat": 0-based positions of clauses that cannot all hold, rising
    steps: int = 0  # branchings of a complete solver, flips of a local search
    minimal: bool = False  # whether the core is proved to be satisfiable without any one of its clauses
