"""Counts the ways in which balances are missed, and proposes the habits that would miss them so.

A habit shows in a balance: the amount by which that is missed equals another cell, a sum of a few, or a
multiple of one of its own, more often than by chance. So thousands of such patterns are counted, and held
against a permutation test that allows for their number, as Bonferroni's does. Few files have any that passes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from editcheck.base.hashing import scramble
from editcheck.editing.cases import rows_of
from editcheck.editing.compiled.balances import Balance, Balances
from editcheck.editing.learning.habits import PERIODS, Habit
from editcheck.editing.records.features import BLANK_VALUE
from editcheck.editing.steps.correct.candidates import FailingRecords
from editcheck.editing.steps.correct.habits import Sums, fits, parts_fit

FEWEST_RECORDS = 5
"""Fewer records share no habit, however unlikely their likeness."""
COUNTED_RECORDS = 4000
"""Patterns are counted in about so many broken balances in all, which bounds the time for a wide file ..."""
FEWEST_COUNTED = 150
"""... but each balance gets at least so many ..."""
MOST_COUNTED = 1000
"""... and needs no more than so many."""
SUMMED_FIELDS = {1: 400, 2: 28, 3: 12}
"""By the number of cells in a sum: from how many fields they are chosen, the nearest on the form first."""
TARGETS = 16
"""The most fields of one balance that a habit may befall, its total first."""
SHUFFLES = 12
"""In the permutation test, a record gets the residuals of so many others of about its size."""
MOST_PATTERNS = 4
"""The most patterns of one balance that are followed up."""
SAME_RECORDS = 0.8
"""Two patterns or stories are about the same thing if they share this much of their records."""
COST_OF_A_CELL = 0.05
"""A pattern with one more cell is only preferred if it explains this share of records more."""
LEAST_SCALED = 3
"""A scaled amount counts from this many units of its last decimal. A miscount can double a smaller one."""
RATIO_DECIMALS = 2
"""A shared ratio, such as that of prices with and without a tax, is sought to so many decimals."""
_NO_SOURCE = -1
"""Pads the sources of a pattern. It is the position of a column of zeros."""
IN_A_PART = 0.3
"""The prior odds that a habit lies in one given part of a sum, and not in its total."""
DEDUCTION = 0.3
"""The prior odds that an amount is taken off another. Counting it in is the commoner misreading."""
PART_WORKED_OUT = 0.1
"""The prior odds that respondents work out a part from the other cells, and not the total."""
FALSE_ALARMS = 0.01
"""At most this share of the files that have no habit may be said to have one."""


def stories_beyond_chance(
    sample: Sequence[FailingRecords], correct: np.ndarray
) -> tuple[dict[Habit, float], float]:
    """The habits that might explain the patterns, each with its prior odds.

    Also returns the log likelihood ratio that is beyond chance. `correct` has encoded rows without errors.
    """
    tables = _balance_tables(sample)
    limit = int(np.clip(COUNTED_RECORDS // max(1, len(tables)), FEWEST_COUNTED, MOST_COUNTED))
    searches = [_PatternSearch(table.first(limit), correct) for table in tables]
    tried = sum(len(search.patterns.target) for search in searches)
    needed = np.log(max(1, tried) / FALSE_ALARMS)
    stories: dict[Habit, float] = {}
    for search in searches:
        for habit in search.stories(needed):
            stories[habit] = max(stories.get(habit, 0), search.prior_odds(habit))
    # Two balances may show the same story. That in which its field is the total describes it best.
    for habit in [habit for habit in stories if habit.of_parts]:
        stories.pop(replace(habit, of_parts=False), None)
    return stories, float(needed)


class _Table(NamedTuple):
    """The rows that break one balance. Fields are the declared ones, in the order of the layout."""

    names: Sequence[str]
    nearest: np.ndarray  # the amounts: those of the balance, then the others by their distance on the form
    targets: list[int]  # those of the balance that may change, its total first
    total: int | None
    coefficients: np.ndarray  # by field
    followers: dict[int, list[int]]  # by target: the parts that could have been worked out from it
    grains: np.ndarray  # by field
    slack: float
    values: np.ndarray  # by row and field, and last a column of zeros
    residuals: np.ndarray  # by row

    def first(self, count: int) -> "_Table":
        """So many distinct rows, in the order of their size. A copy of a record is no further evidence."""
        known = np.nan_to_num(self.values[:, self.nearest])
        hashes = scramble(known.view(np.uint64) + scramble(np.arange(known.shape[1]))).sum(axis=1)
        kept = np.unique(hashes, return_index=True)[1][:count]
        sizes = np.abs(self.values[kept][:, np.flatnonzero(self.coefficients)]).sum(axis=1)
        return self.take(kept[np.argsort(sizes, kind="stable")])

    def take(self, rows: np.ndarray) -> "_Table":
        """Some of the rows."""
        return self._replace(values=self.values[rows], residuals=self.residuals[rows])


def _balance_tables(sample: Sequence[FailingRecords]) -> list[_Table]:
    """A table for each balance that enough rows break. All members of all households share it."""
    tables: dict[tuple[str, bytes], _Table] = {}
    for failing in sample:
        setting = failing.scope.setting
        sums = Sums.of(failing)
        for b in np.flatnonzero(sums.broken.any(axis=0)).tolist():
            for member, places in enumerate(setting.places):
                inside = np.isin(places, list(sums.balances[b].terms))
                # The fields of the whole household count for its first member only.
                personal = (places != setting.places[0]) | (member == 0)
                if not (inside & personal).any():
                    continue
                table = _table(failing, sums, b, places)
                rule = setting.compiled.wide.statements[sums.balances[b].rule].name
                key = rule, table.coefficients.tobytes()
                if key in tables:
                    values = np.concatenate([tables[key].values, table.values])
                    residuals = np.concatenate([tables[key].residuals, table.residuals])
                    table = table._replace(values=values, residuals=residuals)
                tables[key] = table
    return [table for table in tables.values() if len(table.values) >= FEWEST_RECORDS and table.targets]


def _table(failing: FailingRecords, sums: Sums, b: int, places: np.ndarray) -> _Table:
    """The table of one balance, for the member whose fields stand in these places."""
    scope = failing.scope
    balance = sums.balances[b]
    coefficients = sums.balances.matrix[b, places]
    inside = np.flatnonzero(coefficients)
    amounts = np.flatnonzero(scope.positions[places] >= 0)
    positions = scope.positions[places]
    distances = np.abs(positions[amounts, None] - positions[inside]).min(axis=1)
    nearest = amounts[np.lexsort((positions[amounts], distances))]
    feature_at = {place: feature for feature, place in enumerate(places.tolist())}
    total = feature_at.get(balance.total)
    free = [feature for feature in nearest[: len(inside)].tolist() if scope.habitual[places[feature]]]
    targets = sorted(free, key=lambda feature: feature != total)[:TARGETS]
    followers = {
        target: [feature_at[p] for p in _followers(sums.balances, balance, places[target]) if p in feature_at]
        for target in targets
    }
    # A total that was left at zero is missed by the sum of its parts, which says nothing about those.
    given = sums.values[:, balance.total] != 0 if total is not None else True
    records = np.flatnonzero(sums.broken[:, b] & given)
    values = np.pad(sums.values[records][:, places], ((0, 0), (0, 1)))
    names = [field.name for field in scope.setting.models.layout.fields]
    grains = 1 / scope.units[places]
    residuals = sums.residuals[records, b]
    return _Table(
        names, nearest, targets, total, coefficients, followers, grains, balance.slack, values, residuals
    )


def _followers(balances: Balances, broken: Balance, target: int) -> list[int]:
    """`sales = costs + profit` does not say which field is the difference, so any such part may be it."""
    others = [other for other in balances if target in other.terms and len(other.terms) == 3]
    return [part for other in others for part in other.parts if part not in broken.terms]


class _Patterns(NamedTuple):
    """By pattern, as in `Habit`. The simpler ones come first."""

    target: np.ndarray
    factor: np.ndarray
    weight: np.ndarray
    sources: np.ndarray  # by pattern and cell, padded with _NO_SOURCE
    in_parts: np.ndarray


def _patterns(
    target: int, factor: float, weight: float, sources: Sequence[Sequence[int]], in_parts: bool = False
) -> _Patterns:
    padded = np.full((len(sources), max(SUMMED_FIELDS)), _NO_SOURCE)
    if sources:
        padded[:, : len(sources[0])] = sources
    count = len(sources)
    return _Patterns(
        np.full(count, target),
        np.full(count, factor),
        np.full(count, weight),
        padded,
        np.full(count, in_parts),
    )


def _poisson_evidence(counts: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """The log likelihood ratio for a count that is higher than expected; 0 for one that is not."""
    counts = np.maximum(counts, expected)
    return np.asarray(counts * np.log(counts / expected) - counts + expected)


@dataclass(frozen=True)
class _PatternSearch:
    """Counts the patterns in the rows that break one balance."""

    table: _Table
    correct: np.ndarray  # encoded rows without errors

    @cached_property
    def patterns(self) -> _Patterns:
        """All that are tried. A sum misses the balance by the same in any field, so one stands for all."""
        table = self.table
        first = table.targets[0]
        others = [field for field in table.nearest.tolist() if field != first]
        parts = [[field] for field in others if table.coefficients[field]]
        sums = {size: list(combinations(others[:count], size)) for size, count in SUMMED_FIELDS.items()}
        found = [_patterns(first, 1.0, weight, sums[1]) for weight in (1.0, -1.0)]
        for part in parts:  # added instead of subtracted, or the other way round
            weight = 2.0 * np.sign(table.coefficients[part[0]] * table.coefficients[first])
            found.append(_patterns(first, 1.0, weight, [part]))
        periods = [*PERIODS, *(1 / period for period in PERIODS)]
        if table.total is not None and len(parts) > 1:
            found += [_patterns(table.total, float(factor), 0.0, [[]], in_parts=True) for factor in periods]
        for target in table.targets:
            factors = [*periods, *self._commonest_ratio(target)]
            found += [_patterns(target, float(factor), 0.0, [[]]) for factor in factors]
            copied = [[field] for field in table.nearest[: SUMMED_FIELDS[2]].tolist() if field != target]
            found.append(_patterns(target, 0.0, 1.0, copied))
        for size in list(SUMMED_FIELDS)[1:]:
            found += [_patterns(first, 1.0, weight, sums[size]) for weight in (1.0, -1.0)]
        return _Patterns(*map(np.concatenate, zip(*found, strict=True)))

    def stories(self, needed: float) -> Iterator[Habit]:
        """The habits that would make the patterns whose evidence, as a log likelihood ratio, is as needed."""
        residuals = self.table.residuals
        matches = self._matches(self.patterns, residuals)
        common = matches.sum(axis=0) >= FEWEST_RECORDS
        if not common.any():
            return
        patterns = rows_of(self.patterns, common)
        matches = matches[:, common]
        cells = (patterns.sources != _NO_SOURCE).sum(axis=1)
        left = np.ones(len(residuals), bool)
        for _ in range(MOST_PATTERNS):
            counts = matches[left].sum(axis=0)
            if counts.max() < FEWEST_RECORDS:
                return
            # The residuals of an earlier pattern's rows would make chance look rarer than it is in the rest.
            rest = _PatternSearch(self.table.take(left), self.correct)
            # Few shuffles cannot prove a chance of zero.
            expected = rest._by_chance(patterns).sum(axis=0) + 1 / SHUFFLES
            evidence = np.where(counts >= FEWEST_RECORDS, _poisson_evidence(counts, expected), 0)
            if evidence.max() < needed:
                return
            # Of those beyond chance, the one that explains most. Each further cell must earn its place.
            explained = (counts - expected) * (1 - COST_OF_A_CELL) ** cells
            best = int(np.where(evidence >= needed, explained, 0).argmax())
            # Simple patterns that fit the same rows tell other stories about them.
            shared = matches[left & matches[:, best]].sum(axis=0) >= SAME_RECORDS * counts[best]
            for k in {best, *np.flatnonzero(shared & (evidence >= needed) & (cells <= 1)).tolist()}:
                yield from self._stories_of(*(values[k] for values in patterns))
            left &= ~matches[:, best]

    def prior_odds(self, habit: Habit) -> float:
        """How natural a story is, beside one in which the balance's total takes in too much."""
        total = self.table.total
        odds = 1.0
        if total is not None and habit.field != self.table.names[total]:
            odds *= IN_A_PART
        if habit.weight < 0 and not habit.of_parts:
            odds *= DEDUCTION
        if habit.carried_into:
            odds *= PART_WORKED_OUT
        return odds

    def _commonest_ratio(self, target: int) -> list[float]:
        """Of the typed to the true value, if there is one that no slip or unit error would give."""
        typed = self.table.values[:, target]
        with np.errstate(all="ignore"):
            ratios = typed / (typed - self.table.residuals / self.table.coefficients[target])
            digits = np.log10(ratios)
            ratios = ratios[(np.abs(digits - np.rint(digits)) > 0.01) & (np.abs(digits) < 1)]
        distinct, counts = np.unique(ratios.round(RATIO_DECIMALS), return_counts=True)
        if counts.max(initial=0) < FEWEST_RECORDS:
            return []
        ratio = float(distinct[counts.argmax()])
        return [] if round(max(ratio, 1 / ratio), 1) in PERIODS else [ratio]

    def _matches(self, patterns: _Patterns, residuals: np.ndarray) -> np.ndarray:
        """By row and pattern: the row shows it, if its balance is missed by this much."""
        table = self.table
        coefficients = table.coefficients[patterns.target]
        typed = table.values[:, patterns.target]
        added = patterns.weight * sum(table.values[:, column] for column in patterns.sources.T)
        true = typed - residuals[:, None] / coefficients
        slack = table.slack / np.abs(coefficients)
        grains = table.grains[patterns.target]
        shown = fits(typed, true, added, patterns.factor, grains, slack)
        at = patterns.in_parts
        parts = int(np.count_nonzero(table.coefficients)) - 1
        shown[:, at] = parts_fit(typed[:, at], true[:, at], parts, patterns.factor[at], grains[at])
        large = np.minimum(np.abs(typed), np.abs(true)) >= LEAST_SCALED * grains
        return np.asarray(shown & np.where(patterns.weight == 0, large, added != 0))

    def _by_chance(self, patterns: _Patterns) -> np.ndarray:
        """By row and pattern: the probability that the row would show it without any habit."""
        residuals = self.table.residuals
        shifts = [shift for shift in range(-SHUFFLES // 2, SHUFFLES // 2 + 1) if shift % len(residuals)]
        chance = np.zeros((len(residuals), len(patterns.target)))
        for shift in shifts:
            chance += self._matches(patterns, np.roll(residuals, shift)) / len(shifts)
        # Whether two cells are equal does not depend on the residual, so the correct rows must tell.
        for k in np.flatnonzero(patterns.factor == 0).tolist():
            typed = self.correct[:, patterns.target[k]]
            equal = (typed == self.correct[:, patterns.sources[k, 0]]) & (typed != 0) & (typed < BLANK_VALUE)
            chance[:, k] = (equal.sum() + 1) / (len(typed) + 2)
        return chance

    def _stories_of(
        self, first: int, factor: float, weight: float, padded: np.ndarray, in_parts: bool
    ) -> Iterator[Habit]:
        """The habits that miss the balance just as this pattern does."""
        table = self.table
        if in_parts:
            yield Habit(table.names[first], float(factor), in_parts=True)
            return
        sources = sorted(padded[padded != _NO_SOURCE].tolist(), key=table.nearest.tolist().index)
        for target in table.targets if factor == 1 else [first]:
            ratio = table.coefficients[first] / table.coefficients[target]
            of_parts = bool(sources and target == table.total and table.coefficients[sources].all())
            if abs(ratio) != 1 or target in sources or (abs(weight) == 2 and target != first):
                continue
            for follower in (None, *table.followers[target]):
                yield Habit(
                    table.names[target],
                    float(factor),
                    float(weight * ratio),
                    tuple(table.names[source] for source in sources),
                    of_parts=of_parts,
                    carried_into=None if follower is None else table.names[follower],
                )
