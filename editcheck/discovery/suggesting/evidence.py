"""The tests that tell a rule from chance, and from a mere tendency."""

import math
from fractions import Fraction

import numpy as np

FALSE_DISCOVERY = 0.001
"""The chance that any of a family's candidates passes on columns that are independent."""
HELD_OUT_CHANCE = 0.05
"""The chance that one such candidate also passes on the held-out records."""
RARE = 0.12
"""A rule is broken at most this share as often as it would be by independent columns."""
RARE_IF_ERRORS = 0.3
"""The same, if the file's errors explain the cases."""
RARE_IN_PAIRS = 2 * RARE
"""The same for a pair of rows, or of directions, either of which may break it."""
MIN_ERROR_RATE = 0.001
"""Even a file that seems clean is allowed this share of wrong cells."""
MAX_ESTIMATED_RATE = 0.03
"""The estimated share of wrong cells is capped here, so that tendencies do not pass for rules."""
ERROR_MARGIN = 1.25
"""Some fields have more errors than the file's average, by about this factor."""
DEVIATIONS = 2.5
"""A count may exceed its expectation by so many standard deviations."""
ROTATION = Fraction(38, 101)
"""A turn moves the rows on by this share. Being near the golden section, it keeps the turns far apart."""


def surprise(seen: float, expected: float, trials: float) -> float:
    """Minus the logarithm of the chance of so few cases in so many trials, by Chernoff's bound."""
    if seen >= expected or trials <= 0:
        return 0.0
    expected = min(expected, trials - 0.5)  # half a case short of certainty keeps the logarithm finite
    cases = seen * math.log(seen / expected) if seen else 0.0
    return cases + (trials - seen) * math.log((trials - seen) / (trials - expected))


def needed_surprise(candidates: float) -> float:
    """What the best of so many candidates must reach (Bonferroni's correction)."""
    return math.log(max(candidates, 1) / FALSE_DISCOVERY)


def beats_chance(
    broken: np.ndarray, tested: np.ndarray, by_chance: float, held_out: np.ndarray, tests: float
) -> bool:
    """Whether a rule is broken far less often than the share `by_chance`, also in the held-out rows.

    `tests` is the number of candidates from which it was picked.
    """
    for rows, needed in ((tested, needed_surprise(tests)), (tested & held_out, -math.log(HELD_OUT_CHANCE))):
        trials = int(rows.sum())
        if surprise(int((broken & rows).sum()), by_chance * trials, trials) < needed:
            return False
    return True


def errors_explain(broken: float, exposed_cells: float, error_rate: float) -> bool:
    """Whether errors alone could break a rule so often, if an error in any of so many cells breaks it."""
    return measured_errors_explain(broken, exposed_cells, max(error_rate, MIN_ERROR_RATE))


def measured_errors_explain(broken: float, exposed_cells: float, error_rate: float) -> bool:
    """The same for a rule that may well have true exceptions: a file that seems clean is allowed none."""
    expected = ERROR_MARGIN * error_rate * exposed_cells
    return broken <= expected + DEVIATIONS * math.sqrt(expected)


def shuffled(values: np.ndarray, turn: int) -> np.ndarray:
    """The values against other records, and at each `turn` against others again.

    The sample is in random order, so it is enough to rotate them.
    """
    return np.roll(values, int(turn * len(values) * ROTATION))
