"""Estimates the share of wrong cells, which decides how many exceptions a hard rule may have."""

from collections.abc import Iterable
from statistics import median_low

import numpy as np

from editcheck.discovery.suggesting.balances import Balance
from editcheck.discovery.suggesting.conditions import State
from editcheck.discovery.suggesting.evidence import MAX_ESTIMATED_RATE, RARE_IN_PAIRS
from editcheck.discovery.suggesting.implications import states_of
from editcheck.discovery.suggesting.levels import Factor

LONE_ERROR_RATE = 0.01
"""The estimate is capped here if it rests on one or two patterns, whose exceptions may be true."""
MUTUAL_ROWS = 30
"""A skip pattern tells the rate of errors only if it has so many rows on each side."""
ROWS = 4000
"""So many rows show the rate of errors in the skip patterns."""


def estimate_error_rate(factors: list[Factor], balances: list[Balance], within_households: float) -> float:
    """The median of the rates at which patterns are broken that can hardly be anything but rules."""
    rates = [balance.error_rate for balance in balances if balance.hard and len(balance.terms) > 2]
    has_sums = bool(rates)
    if within_households:  # what is asked once and copied to each row shows no errors, however many there are
        rates.append(within_households)
    rates += _mutual_skip_rates(factors)
    cap = MAX_ESTIMATED_RATE if has_sums or len(rates) > 2 else LONE_ERROR_RATE
    return min(median_low(rates), cap) if rates else 0.0


def _mutual_skip_rates(factors: list[Factor]) -> Iterable[float]:
    """For each field that is blank or zero just when another is in some state, the rate of errors."""
    states = states_of(factors)
    absences = [state for state in states if state.is_about_absence]
    if not absences:
        return []
    absent, absent_known = _tables(absences)
    inside, inside_known = _tables(states)
    both = absent.T @ inside
    first = absent.T @ inside_known
    second = absent_known.T @ inside
    total = absent_known.T @ inside_known
    smaller_side = np.minimum(first, total - first)
    is_mutual = (smaller_side >= MUTUAL_ROWS) & (first + second - 2 * both <= RARE_IN_PAIRS * smaller_side)
    rates: dict[Factor, float] = {}
    for i, j in np.argwhere(is_mutual):
        absence = absences[i]
        other = states[j]
        if absence.variable is not other.variable:
            # Errors break a pattern in both directions. True exceptions, such as refusals, lie in one.
            one_way = (first[i, j] - both[i, j]) / _exposed(absence, other, first[i, j], total[i, j])
            other_way = (second[i, j] - both[i, j]) / _exposed(other, absence, second[i, j], total[i, j])
            rate = min((one_way + other_way) / 2, 2 * one_way, 2 * other_way)
            rates[absence.factor] = min(float(rate), rates.get(absence.factor, 1.0))
    return rates.values()


def _exposed(state: State, twin: State, rows: float, total: float) -> float:
    """The cells in which an error leaves a row in the state, which has so many `rows`, but not its twin."""
    return rows * twin.factor.landing(~twin.levels) + (total - rows) * state.factor.landing(state.levels)


def _tables(states: list[State]) -> tuple[np.ndarray, np.ndarray]:
    """By row and state, whether the row is in it, and whether that is known."""
    inside = np.column_stack([state.rows[:ROWS] for state in states])
    known = np.column_stack([state.factor.known[:ROWS] for state in states])
    return inside.astype(np.float32), known.astype(np.float32)
