"""A habit: a misunderstanding of the form that many of a file's respondents share.

All habits have one shape. What is entered in a field is a multiple of its true value, plus a multiple of the
sum of some other cells. That covers an amount counted in, left out or counted twice (the first factor is 1),
a wrong period (there are no other cells), and an amount entered in the wrong box (the first factor is 0).
"""

import json
from dataclasses import astuple, dataclass
from functools import cached_property
from typing import NamedTuple, Self

from editcheck.editing.compiled.rules import name_hash

PERIODS = (2, 3, 4, 12, 13, 52, 365)
"""How many half-years, terms, quarters, months, four-week periods, weeks and days a year has."""


@dataclass(frozen=True)
class Habit:
    """`field` is entered as `factor` times its true value, plus `weight` times the sum of the `sources`."""

    field: str
    factor: float = 1.0
    weight: float = 0.0
    sources: tuple[str, ...] = ()
    of_parts: bool = False  # the field is a total, and the sources are among its own parts
    in_parts: bool = False  # the field is a total that is right, and the factor is on all its parts instead
    carried_into: str | None = None  # a field that is worked out from the wrong value, though it is no total

    @cached_property
    def code(self) -> str:
        """A text from which `from_code` restores it. A ledger's tables can hold that."""
        return json.dumps(astuple(self))

    @classmethod
    def from_code(cls, code: str) -> Self:
        """The habit that has this `code`."""
        field, factor, weight, sources, *others = json.loads(code)
        return cls(field, factor, weight, tuple(sources), *others)

    @cached_property
    def key(self) -> int:
        """What the model of errors knows it by, as a variant of its kind."""
        return name_hash(self.code, 0) >> 1


class FoundHabit(NamedTuple):
    """A habit that a file shows beyond chance."""

    habit: Habit
    records: int  # how many have it
    estimated: bool = False  # that number comes from a sample
    certainty: float = 1.0  # the probability that it is the right one, of those that break the same balances
    rival: Habit | None = None  # the next likeliest of those, if there is real doubt
