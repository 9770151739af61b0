"""Finds products, such as a value that is price times quantity, and fixed multiples of one column."""

from itertools import permutations

import numpy as np

from editcheck.discovery.suggesting import evidence
from editcheck.discovery.suggesting.balances import MAX_CHANCE_WITH_SLACK, MAX_ERROR_RATE
from editcheck.discovery.suggesting.evidence import Candidate, Family, number_text
from editcheck.discovery.suggesting.regression import MIN_ROWS, Regression
from editcheck.discovery.suggesting.sample import Sample, Variable

FEWEST_VALUES = 3
"""A column with fewer different positive values is no factor."""
MAX_FACTORS = 3
"""The most columns that are multiplied."""
FACTOR_DIGITS = 6
"""The most digits of a constant factor, such as a rate of exchange."""
MAX_SLACK = 0.05
"""Where rounding allows more than this share of a typical value, a product says too little."""
WORTH_SLACK = 0.01
"""More slack is given only if it lets this further share of the rows pass."""


def find_products(sample: Sample) -> list[tuple[Candidate, list[Variable]]]:
    """The products that hold but for rounding, each with its columns. Their logarithms form a balance."""
    variables = [v for v in sample.amounts if len(np.unique(v.numbers[v.numbers > 0])) >= FEWEST_VALUES]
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
            if candidate := _product_rule(sample, variables[result], factors, len(variables)):
                found.append((candidate, [variables[result], *factors]))
                kept.append(signs)
                break
    return found


def _product_rule(
    sample: Sample, result: Variable, factors: list[Variable], columns: int
) -> Candidate | None:
    product = np.prod([factor.values for factor in factors], axis=0)
    tested = result.known & ~np.isnan(product) & ((product != 0) | (result.values != 0))
    learnt_from = tested & sample.learning & (product * result.values > 0)
    if learnt_from.sum() < MIN_ROWS:
        return None
    ratio = float(np.median(result.values[learnt_from] / product[learnt_from]))
    if len(factors) == 1 and ratio < 1.001:
        return None  # it is written the other way round, or is a balance
    best = None
    most = 0.0
    for digits in range(1, FACTOR_DIGITS + 1):
        constant = float(f"{ratio:.{digits}g}")
        miss = np.abs(result.values - constant * product) - 1e-12 * np.abs(result.values)
        for slack_text, slack in _slacks(result, factors, constant):
            holding = float(np.mean((miss <= slack)[tested & sample.learning]))
            is_tight = np.median(slack[learnt_from] / np.abs(result.values[learnt_from])) <= MAX_SLACK
            if is_tight and holding > most + WORTH_SLACK:
                most = holding
                best = (constant, slack_text, slack, tested & (miss > slack))
    if best is None:
        return None
    constant, slack_text, slack, broken = best
    mixed = np.abs(evidence.shuffled(result.values[tested], 1) - constant * product[tested])
    chance = float(np.mean(mixed <= slack[tested]))
    allowed = MAX_ERROR_RATE * (len(factors) + 1) * tested.sum()
    if chance > MAX_CHANCE_WITH_SLACK or broken.sum() > allowed:
        return None
    if not evidence.beats_chance(broken, tested, 1 - chance, sample.held_out, columns ** (len(factors) + 1)):
        return None
    scale = [] if constant == 1 else [number_text(constant)]
    formula = " * ".join(scale + [factor.text for factor in factors])
    requirement = (
        f"abs({result.text} - {formula}) <= {slack_text}" if slack_text else f"{result.text} = {formula}"
    )
    if asked := [f"{v.text} is not blank" for v in (result, *factors) if v.field.optional]:
        requirement = f"if {' and '.join(asked)} then {requirement}"
    description = f"{result.label} is {' times '.join(scale + [factor.label for factor in factors])}"
    if slack_text:
        description += ", but for rounding"
    # A fixed multiple may be a usual rate, to which there are true exceptions.
    hard = len(factors) > 1 or evidence.errors_explain(broken.sum(), 2 * tested.sum(), sample.error_rate)
    return Candidate(
        Family.PRODUCTS, f"{result.name}_product", requirement, description, tested & ~broken, hard
    )


def _slacks(result: Variable, factors: list[Variable], constant: float) -> list[tuple[str, np.ndarray]]:
    """The allowances for rounding, from the least: none, of the result, and of one factor as well."""
    ones = np.ones(len(result.values))
    unit = result.unit
    slacks = [("", 0 * ones), (number_text(unit), unit * ones)]
    if len(factors) == 1:
        step = unit + constant * factors[0].unit / 2
        slacks.append((number_text(step), step * ones))
    if len(factors) == 2:
        for rounded, other in permutations(factors):
            step = constant * rounded.unit / 2
            size = other.text if other.numbers.min() >= 0 else f"abs({other.text})"
            slacks.append(
                (f"{number_text(unit)} + {number_text(step)} * {size}", unit + step * np.abs(other.values))
            )
    return slacks
