"""Candidates for rules, and the tests that tell a rule from chance and from a mere tendency."""

import math
import re
from dataclasses import dataclass
from enum import Enum

import numpy as np

from editcheck.base.decimals import decimal_text
from editcheck.rules.printer import name_text

FALSE_DISCOVERY = 0.001
"""The chance that any of a family's candidates passes on columns that are independent."""
HELD_OUT_CHANCE = 0.05
"""The chance that one such candidate also passes on the held-out records."""
MIN_ERROR_RATE = 0.001
"""Even a file that seems clean is allowed this share of wrong cells."""
MAX_ESTIMATED_RATE = 0.03
"""The estimated share of wrong cells is capped here, so that tendencies do not pass for rules."""
ERROR_MARGIN = 1.25
"""Some fields have more errors than the file's average, by about this factor."""
DEVIATIONS = 2.5
"""A count may exceed its expectation by so many standard deviations."""
SHOWN_DIGITS = 12
"""A calculated number is written with at most this many digits, which drops the noise of floats."""


class Family(Enum):
    """The sections of the rule file, in their order. Of rules that imply each other, the earlier is kept."""

    BALANCES = "Balances"
    PRODUCTS = "Products"
    HOUSEHOLDS = "Households"
    CODES = "Codes that determine others"
    SKIPS = "Skip patterns"
    COMBINATIONS = "Combinations that do not occur"
    RANGES = "Ranges"
    ORDER = "Order"
    RATIOS = "Ratios"


@dataclass(eq=False)
class Candidate:
    """A rule that the data suggest, in the rule language."""

    family: Family
    name: str
    requirement: str
    description: str  # says what holds
    supporting: np.ndarray  # by row: the rule applies, and holds
    hard: bool
    error: str = ""  # the negation of the requirement, if there is a plainer one than `not (...)`
    as_edit: bool = False  # it is easier to read as the error
    prefix: str = ""  # such as `for a, b in household: `
    block: tuple[str, str] | None = (
        None  # of a skip pattern: the field that routes, and the one that is skipped
    )

    def __post_init__(self) -> None:
        self.name = re.sub(r"\W+", "_", self.name).strip("_")

    @property
    def kind(self) -> str:
        if not self.hard:
            return "warn"
        return "edit" if self.as_edit else "rule"

    @property
    def condition(self) -> str:
        if self.kind == "rule":
            return self.requirement
        return self.error or f"not ({self.requirement})"

    @property
    def statement(self) -> str:
        return f"{self.prefix}{self.kind} {name_text(self.name)}: {self.condition}"


def surprise(seen: float, expected: float, trials: float) -> float:
    """Minus the logarithm of the chance of so few cases in so many trials, by Chernoff's bound."""
    if seen >= expected or trials <= 0:
        return 0.0
    expected = min(expected, trials - 0.5)
    cases = seen * math.log(seen / expected) if seen else 0.0
    return cases + (trials - seen) * math.log((trials - seen) / (trials - expected))


def needed_surprise(candidates: float) -> float:
    """What the best of so many candidates must reach (Bonferroni's correction)."""
    return math.log(max(candidates, 1) / FALSE_DISCOVERY)


def beats_chance(
    broken: np.ndarray, tested: np.ndarray, by_chance: float, held_out: np.ndarray, of: float
) -> bool:
    """Whether a rule is broken far less often than the share `by_chance`, also in the held-out rows.

    `of` is the number of candidates from which it was picked.
    """
    for rows, needed in ((tested, needed_surprise(of)), (tested & held_out, -math.log(HELD_OUT_CHANCE))):
        trials = int(rows.sum())
        if surprise(int((broken & rows).sum()), by_chance * trials, trials) < needed:
            return False
    return True


def errors_explain(broken: float, exposed_cells: float, error_rate: float) -> bool:
    """Whether errors alone could break a rule so often, if an error in any of so many cells breaks it."""
    expected = ERROR_MARGIN * max(error_rate, MIN_ERROR_RATE) * exposed_cells
    return broken <= expected + DEVIATIONS * math.sqrt(expected)


def shuffled(values: np.ndarray, turn: int) -> np.ndarray:
    """The values against other records. The sample is in random order, so it is enough to rotate them."""
    return np.roll(values, turn * len(values) * 38 // 101)


def number_text(number: float) -> str:
    return decimal_text(float(f"{number:.{SHOWN_DIGITS}g}") + 0.0)


def rounded(number: float, *, up: bool, digits: int = 2) -> float:
    """A positive number rounded up or down to so many digits."""
    unit = 10.0 ** (math.floor(math.log10(number)) - digits + 1)
    multiples = math.ceil(number / unit - 1e-9) if up else math.floor(number / unit + 1e-9)
    return float(number_text(multiples * unit))


def listed(words: list[str]) -> str:
    """The words as a sentence lists them."""
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"
