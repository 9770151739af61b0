"""Finds products, such as a value that is price times quantity, and fixed multiples of one column."""

from itertools import permutations

import numpy as np

from editcheck.discovery.suggesting import evidence
from editcheck.discovery.suggesting.balances import FLOAT_NOISE, MAX_CHANCE_WITH_SLACK, MAX_ERROR_RATE
from editcheck.discovery.suggesting.regression import MIN_ROWS, Regression
from editcheck.discovery.suggesting.sample import Sample, Variable
from editcheck.discovery.suggesting.statements import Candidate, Slack, Verdict, product_rule

FEWEST_VALUES = 3
"""A column with fewer different positive values is no factor."""
MAX_FACTORS = 3
"""The most columns that are multiplied."""
FACTOR_DIGITS = 6
"""The most digits of a constant factor, such as a rate of exchange."""
MAX_SLACK = 0.05
"""Where rounding allows more than this share of a typical value, a product says too little."""
MAX_MULTIPLE_SLACK = 0.02
"""The same for a fixed multiple, which any two columns that rise together resemble."""
WORTH_SLACK = 0.01
"""More slack is given only if it lets this further share of the rows pass."""
LEAST_MULTIPLE = 1.001
"""A fixed multiple is written with a constant above 1, by more than rounding."""


def find_products(sample: Sample) -> list[Candidate]:
    """The products that hold but for rounding. Their logarithms form a balance."""
    variables = list(filter(_may_be_factor, sample.amounts))
    if len(variables) < 2:
        return []
    table = np.column_stack([variable.values[sample.learning] for variable in variables])
    logarithms = np.log(np.where(table > 0, table, np.nan))
    regression = Regression(logarithms, relative=False)
    sums = map(regression.signed_sum, range(len(variables)))
    vectors = {tuple(np.flatnonzero(signs)): signs for signs in sums if signs is not None}
    found = []
    kept: list[np.ndarray] = []
    for positions, signs in sorted(vectors.items(), key=lambda pair: len(pair[0])):
        if len(positions) > MAX_FACTORS + 1 or np.linalg.matrix_rank([*kept, signs]) == len(kept):
            continue
        for result in positions:
            factors = [variables[i] for i in positions if signs[i] != signs[result]]
            if len(factors) < len(positions) - 1:
                continue
            candidate = _tested(sample, variables[result], factors, len(variables))
            if candidate:
                found.append(candidate)
                kept.append(signs)
                break
    return found


def _may_be_factor(variable: Variable) -> bool:
    return len(np.unique(variable.numbers[variable.numbers > 0])) >= FEWEST_VALUES


def _tested(sample: Sample, result: Variable, factors: list[Variable], columns: int) -> Candidate | None:
    product = np.prod([factor.values for factor in factors], axis=0)
    tested = result.known & ~np.isnan(product) & ((product != 0) | (result.values != 0))
    learnt_from = tested & sample.learning & (product * result.values > 0)
    if learnt_from.sum() < MIN_ROWS:
        return None
    ratio = float(np.median(result.values[learnt_from] / product[learnt_from]))
    if len(factors) == 1 and ratio < LEAST_MULTIPLE:
        return None  # it is written the other way round, or is a balance
    widest = MAX_SLACK if len(factors) > 1 else MAX_MULTIPLE_SLACK
    best = None
    most = 0.0
    for digits in range(1, FACTOR_DIGITS + 1):
        constant = float(f"{ratio:.{digits}g}")
        miss = np.abs(result.values - constant * product) - FLOAT_NOISE * np.abs(result.values)
        for slack in _slacks(result, factors, constant):
            allowed = np.full(len(miss), slack.constant)
            if slack.factor:
                allowed += slack.per_unit * np.abs(slack.factor.values)
            holding = float(np.mean((miss <= allowed)[tested & sample.learning]))
            is_tight = np.median(allowed[learnt_from] / np.abs(result.values[learnt_from])) <= widest
            if is_tight and holding > most + WORTH_SLACK:
                most = holding
                best = (constant, slack, allowed, tested & (miss > allowed))
    if best is None:
        return None
    constant, slack, allowed, broken = best
    mixed = np.abs(evidence.shuffled(result.values[tested], 1) - constant * product[tested])
    chance = float(np.mean(mixed <= allowed[tested]))
    if chance > MAX_CHANCE_WITH_SLACK or broken.sum() > MAX_ERROR_RATE * (len(factors) + 1) * tested.sum():
        return None
    if not evidence.beats_chance(broken, tested, 1 - chance, sample.held_out, columns ** (len(factors) + 1)):
        return None
    # A fixed multiple may be a usual rate, to which there are true exceptions.
    hard = len(factors) > 1 or evidence.errors_explain(broken.sum(), 2 * tested.sum(), sample.error_rate)
    return product_rule(result, factors, constant, slack, Verdict(tested & ~broken, hard))


def _slacks(result: Variable, factors: list[Variable], constant: float) -> list[Slack]:
    """The allowances for rounding, from the least: none, of the result, and of one factor as well."""
    slacks = [Slack(0.0), Slack(result.unit)]
    if len(factors) == 1:
        slacks.append(Slack(result.unit + constant * factors[0].unit / 2))
    if len(factors) == 2:
        for rounded, other in permutations(factors):
            slacks.append(Slack(result.unit, constant * rounded.unit / 2, other))
    return slacks
