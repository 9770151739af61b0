"""Finds the order between two amounts or two dates."""

from collections.abc import Iterator, Sequence

import numpy as np

from editcheck.discovery.suggesting import evidence
from editcheck.discovery.suggesting.balances import Balance
from editcheck.discovery.suggesting.evidence import RARE, RARE_IF_ERRORS
from editcheck.discovery.suggesting.sample import Sample, Variable
from editcheck.discovery.suggesting.statements import Candidate, Verdict, order_rule

SCREEN_ROWS = 600
"""All pairs of columns are compared on so many rows, and only the promising ones on the rest."""
MIN_ROWS = 30
"""Fewer rows with both values say nothing of a bound."""
FEWEST_VALUES = 5
"""A column with fewer values is a code or a scale, and no amount."""
MAX_BROKEN = 0.05
"""An order may be broken in at most this share of the rows."""
NEAR = 0.1
"""This share of the rows, those closest to the bound, show whether it is an edge."""
CLOSENESS = 0.6
"""They must lie within this share of the distance from them to the median row. A normal tail does not."""
BEYOND_EDGE = 0.15
"""Just beyond a hard edge there are at most this share as many rows as just inside it."""
EDGE_ROWS = 15
"""And there are at least so many just inside it."""
MIN_UNEQUAL = 0.1
"""Two columns that differ in a smaller share of the rows are equal but for errors."""
NEAR_UNEQUAL = 0.05
"""Where many rows are on the bound, "just inside" reaches far enough to hold this share of the others."""
MISTYPED_BREAKS = 0.25
"""About this share of all errors break an order by a slip of the finger, such as a digit too many."""
MISPLACED_SHARE = 0.5
"""About this share are some other record's value, and break it as often as shuffled columns do."""
NEAR_DATE_ERRORS = 0.25
"""Wrong dates scatter widely, so at most this share of them lie just beyond the bound."""


def find_orders(sample: Sample, balances: list[Balance]) -> list[Candidate]:
    """`a <= b`, where the rows crowd up to that bound and then stop."""
    found = []
    for smaller, larger, tests in _promising_pairs(sample):
        if not any(balance.hard and {smaller, larger} <= set(balance.terms) for balance in balances):
            verdict = _tested_order(sample, smaller, larger, tests)
            if verdict:
                found.append(order_rule(smaller, larger, verdict))
    # The solver drops the hard orders that follow from others, but it takes no warning for a premise.
    steps = {(rule.variables[0], rule.variables[1]) for rule in found}
    for balance in balances:
        if (balance.signs[1:] < 0).all():
            steps.update((part, balance.terms[0]) for part in balance.terms[1:])
    return [rule for rule in found if rule.hard or not _is_chained(rule.variables, steps)]


def _is_chained(pair: Sequence[Variable], steps: set[tuple[Variable, Variable]]) -> bool:
    """Whether some third variable lies between the two."""
    return any(first is pair[0] and (middle, pair[1]) in steps for first, middle in steps)


def _promising_pairs(sample: Sample) -> Iterator[tuple[Variable, Variable, int]]:
    """The smaller and the larger variable, and the number of pairs from which they were picked."""
    times: dict[str, list[Variable]] = {}
    for variable in sample.variables:
        if variable.field.numeric and not variable.field.is_amount:
            times.setdefault(variable.field.type.noun, []).append(variable)
    for variables in (*times.values(), measures(sample)):
        if len(variables) < 2:
            continue
        table = np.column_stack([variable.values[sample.learning][:SCREEN_ROWS] for variable in variables])
        for column, smaller in zip(table.T, variables, strict=True):
            above = (column[:, None] > table).sum(axis=0)
            below = (column[:, None] < table).sum(axis=0)
            mixed = (evidence.shuffled(column, 1)[:, None] > table).sum(axis=0)
            for i in np.flatnonzero(above < RARE_IF_ERRORS * np.minimum(mixed, below)):
                yield smaller, variables[i], len(variables) ** 2


def measures(sample: Sample) -> list[Variable]:
    """The amounts that are neither codes nor scales."""
    return [variable for variable in sample.amounts if len(np.unique(variable.numbers)) >= FEWEST_VALUES]


def _tested_order(sample: Sample, smaller: Variable, larger: Variable, tests: int) -> Verdict | None:
    is_date = not smaller.field.is_amount
    tested = smaller.known & larger.known
    if not is_date:
        tested &= smaller.values != 0  # a zero is below anything, and is left to the skip patterns
    if tested.sum() < MIN_ROWS:
        return None
    low = smaller.values[tested]
    high = larger.values[tested]
    broken = smaller.values > larger.values
    seen = int(broken[tested].sum())
    chance = float(np.mean(evidence.shuffled(low, 1) > high))
    breaking_errors = MISTYPED_BREAKS + MISPLACED_SHARE * chance
    explained = sample.errors_explain(broken, tested, [smaller, larger], breaking_errors)
    if seen > MAX_BROKEN * len(low) or seen > (RARE_IF_ERRORS if explained else RARE) * chance * len(low):
        return None
    if not evidence.beats_chance(broken, tested, chance, sample.held_out, tests):
        return None
    distance = high - low if is_date else (high - low) / (np.abs(high) + np.abs(low))
    if np.mean(distance > 0) < MIN_UNEQUAL:
        return None
    near, middle = np.quantile(distance[distance >= 0], [NEAR, 0.5])
    if near > CLOSENESS * (middle - near) and not is_date:
        return None
    width = max(near, np.quantile(distance[distance > 0], NEAR_UNEQUAL))
    inside = np.sum((distance >= 0) & (distance <= width))
    outside = np.sum((distance < 0) & (distance >= -width))
    is_edge = outside <= BEYOND_EDGE * inside and near <= CLOSENESS * (middle - near)
    # Rows just beyond the bound look like true exceptions, unless the file has errors enough.
    explained = explained and evidence.measured_errors_explain(outside - 1, len(low), sample.error_rate)
    # A few dates in the wrong order are errors even in a file that shows no others.
    hard = is_edge and (explained or (is_date and outside <= NEAR_DATE_ERRORS * seen + 1))
    hard = hard and inside >= EDGE_ROWS
    if not (is_edge or is_date):
        return None
    return Verdict(tested & ~broken, bool(hard))
