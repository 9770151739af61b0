"""Finds the bounds of ratios between amounts, such as wages per employee."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from editcheck.discovery.suggesting import evidence
from editcheck.discovery.suggesting.conditions import State
from editcheck.discovery.suggesting.levels import Factor, are_counts, indicators
from editcheck.discovery.suggesting.orders import FEWEST_VALUES, MIN_ROWS, measures
from editcheck.discovery.suggesting.rounding import rounded
from editcheck.discovery.suggesting.sample import Sample, Variable
from editcheck.discovery.suggesting.statements import Candidate, Verdict, ratio_rule

SCREEN_ROWS = 300
"""All pairs of columns are compared on so many rows, and only the promising ones on the rest."""
MIDDLE = (0.1, 0.9)
"""The spread of numbers is measured between these quantiles, which errors hardly move."""
LEAST_SPREAD = 1e-9
"""Stands in for a spread of zero in a division."""
MAX_NEGATIVE = 0.02
"""An amount with this share of negative numbers has true ones, and its ratios have no logarithm."""
LARGE = 0.75
"""An amount must be several units at this quantile, or rounding decides its ratios."""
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
MOAT_START = 0.6 * HARD_MARGIN
"""From this margin, somewhat inside hard bounds, there must be no rows but errors."""
MOAT_END = 1.5 * HARD_MARGIN
"""That holds up to this margin, somewhat outside them, where a long tail would still show."""
MOAT_ERRORS = 0.15
"""About this share of the errors land in that moat."""
OUTSIDE_ERRORS = 0.8
"""About this share land anywhere outside hard bounds."""
ZERO_ERRORS = 0.1
"""About this share make an amount zero or negative."""
WARN_MARGIN = 0.75
"""A ratio with long tails gets this margin."""
SMALLEST_RATIO = 0.1
"""A ratio that is typically smaller is turned upside down, which reads better."""
WIDEST_RATIO = 20
"""Bounds that are further apart than this factor would not notice a misplaced digit."""
MAX_FLAGGED = 0.06
"""A ratio's warning may flag at most this share of its rows."""
MAX_FAILED = 0.12
"""Hard bounds may fail this share, since errors have been shown to explain those."""
MAX_TRIES = 4
"""An amount is given up when so many of its tightest ratios have given no rule."""
MAX_CLASSES = 4
"""A field with at most so many categories may give a ratio bounds for each."""
NARROWER = 0.7
"""It does if the ratio's range within them is at most this share of its whole range."""
CLASS_ROWS = 60
"""Each of them needs so many rows for that."""
DIGITS = 2
"""Bounds are rounded outwards to so many digits."""
NARROW_WIDTH = 0.1
"""A range that is narrower than this, in logarithms, would be swamped by such rounding."""
NARROW_DIGITS = 4
"""So its bounds get so many."""


def find_ratios(
    sample: Sample, factors: list[Factor], related: list[Sequence[Variable]]
) -> Iterator[Candidate]:
    """Bounds for the tightest ratios that join the amounts (a minimum spanning forest).

    The variables of each list in `related` are tied by an exact rule, so their ratios add little.
    """
    variables = [variable for variable in measures(sample) if _suits_ratios(variable)]
    if len(variables) < 2:
        return
    table = np.column_stack([variable.values[sample.learning][:SCREEN_ROWS] for variable in variables])
    logarithms = np.log(np.where(table > 0, table, np.nan)).astype(np.float32)
    spreads = _spreads(logarithms)
    pairs = []
    for i in range(len(variables)):
        ratio_spreads = _spreads(logarithms[:, :i] - logarithms[:, [i]])
        tightness = ratio_spreads / np.maximum(np.minimum(spreads[:i], spreads[i]), LEAST_SPREAD)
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


def _suits_ratios(variable: Variable) -> bool:
    """Whether it is an amount that is not negative, and too large for rounding to decide its ratios."""
    positive = variable.numbers[variable.numbers > 0]
    if np.mean(variable.numbers < 0) >= MAX_NEGATIVE:
        return False
    low, high = np.quantile(positive, MIDDLE)
    large = np.quantile(positive, LARGE)
    return bool(large >= FEWEST_VALUES * min(variable.unit, 1) and high >= MIN_VARIATION * low)


def _spreads(table: np.ndarray) -> np.ndarray:
    """By column, the range of the `MIDDLE` of its numbers; NaN if it has too few."""
    ordered = np.sort(table, axis=0)
    counts = np.sum(~np.isnan(table), axis=0)
    columns = np.arange(table.shape[1])
    first, end = (np.floor(share * counts).astype(np.intp) for share in MIDDLE)
    spreads = ordered[end - 1, columns] - ordered[first, columns]
    return np.where(counts >= MIN_ROWS, spreads, np.nan)


class _Classifiers:
    """The fields of a few categories, which may give a ratio other bounds in each."""

    def __init__(self, factors: list[Factor]) -> None:
        categorical = (factor for factor in factors if factor.kind == "categories")
        self._factors = [factor for factor in categorical if factor.size <= MAX_CLASSES]
        self._starts = np.cumsum([0, *(factor.size for factor in self._factors)])[:-1]
        self._levels = np.hstack(
            [indicators(factor, slice(None)) for factor in self._factors] or [np.zeros(0)]
        )

    def classes(self, ratio: np.ndarray, rows: np.ndarray) -> Sequence[State | None]:
        """The categories of the field that best explains the ratio, or just None if no field does well."""
        if not self._factors:
            return [None]
        low, high = np.quantile(ratio[rows], MIDDLE)
        clipped = np.clip(ratio, low, high)
        centred = np.where(rows, clipped - clipped[rows].mean(), 0)
        counts, sums = np.array([rows, centred], np.float32) @ self._levels
        between_squares = np.add.reduceat(sums**2 / np.maximum(counts, 1), self._starts)
        has_rows = np.minimum.reduceat(counts, self._starts) >= CLASS_ROWS
        if not has_rows.any():
            return [None]
        factor = self._factors[np.where(has_rows, between_squares, -1).argmax()]
        classes = [ratio[rows & (factor.codes == level)] for level in range(factor.size)]
        ranges = [np.ptp(np.quantile(ratios, MIDDLE)) for ratios in classes]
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
    moat = beyond(MOAT_START) & ~beyond(MOAT_END)
    read = [top, bottom, among.factor.variable] if among else [top, bottom]
    hard = may_be_hard and sample.errors_explain(beyond(HARD_MARGIN), tested, read, OUTSIDE_ERRORS)
    hard = hard and sample.errors_explain(moat, tested, read, MOAT_ERRORS) and sample.error_rate > 0
    margin = HARD_MARGIN if hard else WARN_MARGIN
    most_outside = (MAX_FAILED if hard else MAX_FLAGGED) * tested[sample.held_out].sum()
    if not width or beyond(margin)[sample.held_out].sum() > most_outside:
        return None
    if (1 + 2 * margin) * width > np.log(WIDEST_RATIO):
        return None
    digits = DIGITS if width > NARROW_WIDTH else NARROW_DIGITS
    low = rounded(np.exp(first - margin * width), up=False, digits=digits)
    high = rounded(np.exp(last + margin * width), up=True, digits=digits)
    positive = [side for side in (top, bottom) if side.field.optional or _is_often_zero(sample, side)]
    return ratio_rule((top, bottom), (low, high), among, positive, Verdict(tested & ~beyond(margin), hard))


def _is_often_zero(sample: Sample, variable: Variable) -> bool:
    """Whether it has more zeros than errors would give."""
    zeros = int(np.sum(variable.values <= 0))
    return not evidence.errors_explain(zeros, ZERO_ERRORS * len(sample), sample.error_rate)
