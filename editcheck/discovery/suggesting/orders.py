"""Finds the order between two amounts or two dates, and the bounds of ratios."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from editcheck.discovery.suggesting import evidence
from editcheck.discovery.suggesting.balances import Balance
from editcheck.discovery.suggesting.conditions import State
from editcheck.discovery.suggesting.evidence import RARE, RARE_IF_ERRORS
from editcheck.discovery.suggesting.levels import Factor, are_counts, indicators
from editcheck.discovery.suggesting.rounding import rounded
from editcheck.discovery.suggesting.sample import Sample, Variable
from editcheck.discovery.suggesting.statements import Candidate, Verdict, order_rule, ratio_rule

SCREEN_ROWS = 300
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
MIN_VARIATION = 1.3
"""Numbers that vary by less than this factor, such as years and scores, have no telling ratios."""
TIGHT = 0.55
"""A ratio is bounded if its logarithm spreads at most this share as widely as that of either field."""
VERY_TIGHT = 0.4
"""A ratio with hard bounds must be this tight."""
HARD_RATIO_ROWS = 300
"""And it must have so many rows, for its tails to be seen."""
TAIL = 0.04
"""The share of a ratio's rows at each end that may be errors, and are not used for its bounds."""
HARD_MARGIN = 0.35
"""Hard bounds lie this share of the other rows' range beyond them."""
WARN_MARGIN = 0.75
"""A ratio with long tails gets this margin."""
SMALLEST_RATIO = 0.1
"""A ratio that is typically smaller is turned upside down, which reads better."""
WIDEST_RATIO = 20
"""Bounds that are further apart than this factor would not notice a misplaced digit."""
MAX_FLAGGED = 0.06
"""A ratio's warning may flag at most this share of its rows."""
MAX_TRIES = 4
"""An amount is given up when so many of its tightest ratios have given no rule."""
MAX_CLASSES = 4
"""A field with at most so many categories may give a ratio bounds for each."""
NARROWER = 0.7
"""It does if the ratio's range within them is at most this share of its whole range."""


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
    for variables in (*times.values(), _measures(sample)):
        if len(variables) < 2:
            continue
        table = np.column_stack(
            [variable.values[sample.learning][: 2 * SCREEN_ROWS] for variable in variables]
        )
        for column, smaller in zip(table.T, variables, strict=True):
            above = (column[:, None] > table).sum(axis=0)
            below = (column[:, None] < table).sum(axis=0)
            mixed = (evidence.shuffled(column, 1)[:, None] > table).sum(axis=0)
            for i in np.flatnonzero(above < RARE_IF_ERRORS * np.minimum(mixed, below)):
                yield smaller, variables[i], len(variables) ** 2


def find_ratios(
    sample: Sample, factors: list[Factor], related: list[Sequence[Variable]]
) -> Iterator[Candidate]:
    """Bounds for the tightest ratios that join the amounts (a minimum spanning forest).

    The variables of each list in `related` are tied by an exact rule, so their ratios add little.
    """
    variables = [variable for variable in _measures(sample) if _suits_ratios(variable)]
    if len(variables) < 2:
        return
    table = np.column_stack([variable.values[sample.learning][:SCREEN_ROWS] for variable in variables])
    logarithms = np.log(np.where(table > 0, table, np.nan)).astype(np.float32)
    spreads = _spreads(logarithms)
    pairs = []
    for i in range(len(variables)):
        ratio_spreads = _spreads(logarithms[:, :i] - logarithms[:, [i]])
        tightness = ratio_spreads / np.maximum(np.minimum(spreads[:i], spreads[i]), 1e-9)
        is_tight = (tightness > 0) & (tightness <= TIGHT) & (ratio_spreads <= np.log(WIDEST_RATIO) / 2)
        pairs += [(tightness[j], i, j) for j in np.flatnonzero(is_tight)]
    classifiers = _Classifiers(factors)
    tries: Counter[Variable] = Counter()
    trees = {variable: {variable} for variable in variables}
    for _, i, j in sorted(pairs):
        top = variables[i]
        bottom = variables[j]
        usual = np.exp(np.nanmedian(logarithms[:, i] - logarithms[:, j]))
        if usual < SMALLEST_RATIO or 1 < usual < 1 / SMALLEST_RATIO:
            top, bottom = bottom, top
        is_tied = any(trees[top] & set(tied) and trees[bottom] & set(tied) for tied in related)
        if is_tied or top in trees[bottom] or max(tries[top], tries[bottom]) >= MAX_TRIES:
            continue
        rules = _ratio_rules(sample, top, bottom, classifiers)
        if not rules:
            tries.update((top, bottom))
        else:
            yield from rules
            joined = trees[top] | trees[bottom]
            trees.update(dict.fromkeys(joined, joined))


def _measures(sample: Sample) -> list[Variable]:
    return [variable for variable in sample.amounts if len(np.unique(variable.numbers)) >= FEWEST_VALUES]


def _suits_ratios(variable: Variable) -> bool:
    """Whether it is an amount that is not negative, and too large for rounding to decide its ratios."""
    positive = variable.numbers[variable.numbers > 0]
    if np.mean(variable.numbers < 0) >= TAIL / 2:
        return False
    low, large, high = np.quantile(positive, [0.1, 0.75, 0.9])
    return bool(large >= FEWEST_VALUES * min(variable.unit, 1) and high >= MIN_VARIATION * low)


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
    explained = sample.errors_explain(broken, tested, [smaller, larger], 0.25 + chance / 2)
    if seen > MAX_BROKEN * len(low) or seen > (RARE_IF_ERRORS if explained else RARE) * chance * len(low):
        return None
    if not evidence.beats_chance(broken, tested, chance, sample.held_out, tests):
        return None
    distance = high - low if is_date else (high - low) / (np.abs(high) + np.abs(low))
    if np.mean(distance > 0) < 2 * MAX_BROKEN:
        return None
    near, middle = np.quantile(distance[distance >= 0], [NEAR, 0.5])
    if near > CLOSENESS * (middle - near) and not is_date:
        return None
    width = max(near, np.quantile(distance[distance > 0], NEAR / 2))
    inside = np.sum((distance >= 0) & (distance <= width))
    outside = np.sum((distance < 0) & (distance >= -width))
    is_edge = outside <= BEYOND_EDGE * inside and near <= CLOSENESS * (middle - near)
    # Rows just beyond the bound look like true exceptions, unless the file has errors enough.
    explained = explained and evidence.measured_errors_explain(outside - 1, len(low), sample.error_rate)
    # A few dates in the wrong order are errors even in a file that shows no others.
    hard = is_edge and (explained or (is_date and outside <= seen / 4 + 1)) and inside >= MIN_ROWS / 2
    if not (is_edge or is_date):
        return None
    return Verdict(tested & ~broken, bool(hard))


def _spreads(table: np.ndarray) -> np.ndarray:
    """By column, the range of the middle 80% of its numbers; NaN if it has too few."""
    ordered = np.sort(table, axis=0)
    counts = np.sum(~np.isnan(table), axis=0)
    columns = np.arange(table.shape[1])
    spreads = ordered[counts * 9 // 10 - 1, columns] - ordered[counts // 10, columns]
    return np.where(counts >= MIN_ROWS, spreads, np.nan)


class _Classifiers:
    """The fields of a few categories, which may give a ratio other bounds in each."""

    def __init__(self, factors: list[Factor]) -> None:
        self._factors = [f for f in factors if f.kind == "categories" and f.size <= MAX_CLASSES]
        self._starts = np.cumsum([0, *(factor.size for factor in self._factors)])[:-1]
        self._levels = np.hstack([indicators(f, slice(None)) for f in self._factors] or [np.zeros(0)])

    def classes(self, ratio: np.ndarray, rows: np.ndarray) -> Sequence[State | None]:
        """The categories of the field that best explains the ratio, or just None if no field does well."""
        if not self._factors:
            return [None]
        low, high = np.quantile(ratio[rows], [0.1, 0.9])
        clipped = np.clip(ratio, low, high)
        centred = np.where(rows, clipped - clipped[rows].mean(), 0)
        counts, sums = np.array([rows, centred], np.float32) @ self._levels
        between_squares = np.add.reduceat(sums**2 / np.maximum(counts, 1), self._starts)
        has_rows = np.minimum.reduceat(counts, self._starts) >= 2 * MIN_ROWS
        if not has_rows.any():
            return [None]
        factor = self._factors[np.where(has_rows, between_squares, -1).argmax()]
        classes = [ratio[rows & (factor.codes == level)] for level in range(factor.size)]
        ranges = [np.ptp(np.quantile(ratios, [0.1, 0.9])) for ratios in classes]
        if np.average(ranges, weights=list(map(len, classes))) >= NARROWER * (high - low):
            return [None]
        return [State(factor, factor.only(level)) for level in range(factor.size)]


def _ratio_rules(
    sample: Sample, top: Variable, bottom: Variable, classifiers: _Classifiers
) -> list[Candidate]:
    tested = (top.values > 0) & (bottom.values > 0)
    sides = np.log(np.where(tested[:, None], np.column_stack([top.values, bottom.values]), np.nan))
    ratio = sides[:, 0] - sides[:, 1]
    spreads = _spreads(np.column_stack([ratio, sides])[sample.held_out])
    if not 0 < spreads[0] <= TIGHT * spreads[1:].min():
        return []
    may_be_hard = spreads[0] <= VERY_TIGHT * spreads[1:].min() and tested.sum() >= HARD_RATIO_ROWS
    if are_counts(np.unique(top.numbers)) or are_counts(np.unique(bottom.numbers)):
        may_be_hard = False  # the ratios of small numbers have long tails
    rules = [
        _ratio_rule(sample, top, bottom, ratio, state, may_be_hard=bool(may_be_hard))
        for state in classifiers.classes(ratio, tested & sample.learning)
    ]
    return list(filter(None, rules))


def _ratio_rule(
    sample: Sample,
    top: Variable,
    bottom: Variable,
    ratio: np.ndarray,
    among: State | None,
    *,
    may_be_hard: bool,
) -> Candidate | None:
    """`ratio` is the logarithm of top over bottom, or NaN."""
    rows = among.rows if among else np.ones(len(sample), bool)
    tested = rows & ~np.isnan(ratio)
    first, last = np.quantile(ratio[tested & sample.learning], [TAIL, 1 - TAIL])
    width = last - first

    def beyond(margin: float) -> np.ndarray:
        return tested & ((ratio < first - margin * width) | (ratio > last + margin * width))

    # Short tails leave a moat round the bounds, beyond which lie only errors.
    moat = beyond(0.6 * HARD_MARGIN) & ~beyond(1.5 * HARD_MARGIN)
    read = [top, bottom, among.factor.variable] if among else [top, bottom]
    hard = may_be_hard and sample.errors_explain(beyond(HARD_MARGIN), tested, read, 0.8)
    hard = hard and sample.errors_explain(moat, tested, read, 0.15) and sample.error_rate > 0
    margin = HARD_MARGIN if hard else WARN_MARGIN
    if (
        not width
        or beyond(margin)[sample.held_out].sum() > MAX_FLAGGED * (1 + hard) * tested[sample.held_out].sum()
    ):
        return None
    if (1 + 2 * margin) * width > np.log(WIDEST_RATIO):
        return None
    digits = 2 if width > 0.1 else 4
    low = rounded(np.exp(first - margin * width), up=False, digits=digits)
    high = rounded(np.exp(last + margin * width), up=True, digits=digits)
    positive = [side for side in (top, bottom) if side.field.optional or _is_often_zero(sample, side)]
    return ratio_rule((top, bottom), (low, high), among, positive, Verdict(tested & ~beyond(margin), hard))


def _is_often_zero(sample: Sample, variable: Variable) -> bool:
    """Whether it has more zeros than errors would give."""
    return not evidence.errors_explain(int(np.sum(variable.values <= 0)), len(sample) / 10, sample.error_rate)
