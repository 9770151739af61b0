"""Why a reported number is suspect, in words for a reviewer, and the value to suggest in its place."""

import numpy as np

from editcheck.editing.ledger import Reason
from editcheck.editing.records.features import Feature
from editcheck.editing.steps.screen.outlier_model import FACTOR, FACTORS, LEFT_AT_ZERO, WRONG_SIGN

UNIT = -1
RIVAL = -2
"""More kinds of suspicion: a unit error in a block, and a place in another least-cost set."""
_CORRECTED = {
    -Reason.UNIT_ERROR.value: "in a wrong unit",
    -Reason.SWAP.value: "swapped with another field",
    -Reason.WRONG_SIGN.value: "of the wrong sign",
}
"""An error that a correction will undo has the negative of its `Reason` flag as its kind."""
UNLIKELY = 0.05
"""A value with a smaller chance of being wrong is only listed for its size."""
SIGNIFICANT = 3
"""A prediction is not worth more digits."""


def suggestion(kind: int, value: float, likeliest: float, chance: float, feature: Feature) -> float:
    """The likeliest true value, with no more digits than it is known to."""
    if kind == RIVAL or chance < UNLIKELY:
        return value
    if kind != UNIT and (kind < WRONG_SIGN or (kind >= FACTOR and not _is_power_of_ten(kind))):
        likeliest = float(f"{likeliest:.{SIGNIFICANT}g}")
    return round(likeliest, feature.places) + 0.0


def suspicion(
    kind: int, value: float, likeliest: float, expected: float, chance: float, previous: bool
) -> str:
    """The reason in a listing. `chance` is the probability that the value is wrong."""
    if kind == RIVAL:
        return "a rule is broken, and this value may be the wrong one instead of those that are imputed"
    if kind in _CORRECTED:
        return f"{_CORRECTED[kind]}, which `impute` corrects"
    if np.isnan(expected) and kind >= 0:
        return "probably right, but an error in its parts would move the total"
    if kind == UNIT:
        return f"{_how_sure(chance)} in a wrong unit: {_times(value / likeliest)}"
    basis = (
        "the rest of the record and the previous period suggest"
        if previous
        else "the rest of the record suggests"
    )
    usual = f"{basis} about {_rounded(expected)}"
    if chance < UNLIKELY:
        return f"probably right, but an error here would move the total; {usual}"
    if kind == LEFT_AT_ZERO:
        return f"zero is rare in such records; {usual}"
    if kind == WRONG_SIGN:
        return f"{_how_sure(chance)} of the wrong sign"
    if kind >= FACTOR and _is_power_of_ten(kind):
        return f"{_how_sure(chance)} {_times(FACTORS[kind - FACTOR])}; {usual}"
    return f"unusually {'high' if value > expected else 'low'}; {usual}"


def _is_power_of_ten(kind: int) -> bool:
    return bool(abs(np.log10(FACTORS[kind - FACTOR])) >= 1)


def _how_sure(chance: float) -> str:
    return "probably" if chance >= 0.5 else "may be"


def _times(factor: float) -> str:
    return f"{max(factor, 1 / factor):,.6g} times too {'large' if factor > 1 else 'small'}"


def _rounded(number: float) -> str:
    number = float(f"{number:.{SIGNIFICANT}g}")
    return f"{number:,.0f}" if abs(number) >= 100 else f"{number:g}"
