"""The critical values of Student's t distribution."""

import math
import sys
from statistics import NormalDist

LARGE_FREEDOM = 500
"""From here on, Fisher's expansion round the normal distribution is right to about 13 digits."""
LAST_STEP = 1e-9
"""Newton's method doubles the right digits, so a step as small as this leaves only rounding errors."""


def critical_value(freedom: float, confidence: float) -> float:
    """The t such that the interval from -t to t has the probability `confidence`, from 0.7 to 0.999.

    The degrees of freedom may be any positive number, or infinite. With very few of them the value is too
    large for a float, and the result is infinite.
    """
    if not 0.7 <= confidence <= 0.999 or not freedom >= 0:
        raise ValueError(f"no critical value for {freedom} degrees of freedom and confidence {confidence}")
    normal = NormalDist().inv_cdf((1 + confidence) / 2)
    if freedom >= LARGE_FREEDOM:
        return _fisher_expansion(normal, freedom)
    if freedom < sys.float_info.epsilon:
        return math.inf
    # Beyond t = 1 the tails' probability is convex in log t. So Newton's steps from the normal distribution's
    # value, which is too small, rise to the answer and never pass it.
    log_t = math.log(normal)
    step = math.inf
    while step > LAST_STEP:
        tails, slope = _tails(log_t, freedom)
        step = (1 - confidence - tails) / slope
        log_t += step
        if log_t > math.log(sys.float_info.max):
            return math.inf
    return math.exp(log_t)


def _fisher_expansion(z: float, freedom: float) -> float:
    """Abramowitz and Stegun, Handbook of Mathematical Functions, formula 26.7.5."""
    terms = (
        z,
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
        (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92160,
    )
    return math.fsum(term * (1 / freedom) ** power for power, term in enumerate(terms))


def _tails(log_t: float, freedom: float) -> tuple[float, float]:
    """The probability of lying outside -t to t, and its derivative with respect to log t.

    It is the regularised incomplete beta function I(x; a, 1/2), where a = freedom / 2 and
    x = freedom / (freedom + t²). Logarithms keep t² from overflowing.
    """
    a = freedom / 2
    log_odds = 2 * log_t - math.log(freedom)  # of 1 - x against x
    shared = math.log1p(math.exp(-abs(log_odds)))
    log_x = -max(log_odds, 0) - shared
    log_rest = min(log_odds, 0) - shared  # of 1 - x
    log_beta = math.lgamma(a) + math.lgamma(0.5) - math.lgamma(a + 0.5)
    factor = math.exp(a * log_x + log_rest / 2 - log_beta)
    if log_odds > 0:
        tails = factor * _beta_series(math.exp(log_x), a, 0.5)
    else:
        tails = 1 - factor * _beta_series(math.exp(log_rest), 0.5, a)
    return tails, -2 * factor


def _beta_series(x: float, a: float, b: float) -> float:
    """I(x; a, b) without its factor x^a (1 - x)^b / B(a, b). It converges quickly for x up to a half."""
    term = 1 / a
    total = 0.0
    count = 0
    while total + term != total:
        total += term
        term *= x * (a + b + count) / (a + 1 + count)
        count += 1
    return total
