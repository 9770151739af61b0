"""Finds the habits of a file's respondents, without being told which there are.

A habit shows in a balance: the amount by which that is missed equals another cell, a sum of a few, or a
multiple of one of its own, more often than by chance. So thousands of such patterns are counted, and held
against a permutation test. Few files have any that passes.

One pattern has several stories. If a total exceeds its parts by the rent, the rent may have been counted into
the total, or taken off any of the parts. Ordinary errors make patterns too, as when a number is typed into a
box that should hold zero. So each story is scored like any other correction, and a habit is accepted only if
it makes the file much likelier than slips, swaps, signs and rounding do (a likelihood-ratio test). Both tests
allow for the number of patterns tried, as Bonferroni's does.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from editcheck.base.hashing import scramble
from editcheck.editing.cases import Cases, rows_of
from editcheck.editing.compiled.balances import Balance, Balances
from editcheck.editing.learning.errors import HABIT, ErrorModel
from editcheck.editing.learning.habits import PERIODS, Habit
from editcheck.editing.records.features import BLANK_VALUE
from editcheck.editing.steps.correct.candidates import CorrectionScope, Evaluation, FailingRecords
from editcheck.editing.steps.correct.habits import Sums, fits, habit_key, habits_undone
from editcheck.editing.steps.correct.step import Comparison, compare_repairs, fit_rates, open_costs
from editcheck.rules.model import Correction

FEWEST_RECORDS = 5
"""Fewer records share no habit, however unlikely their likeness."""
FALSE_ALARMS = 0.01
"""At most this share of the files that have no habit may be said to have one."""
COUNTED_RECORDS = 4000
"""Patterns are counted in about so many broken balances in all, which bounds the time for a wide file ..."""
FEWEST_COUNTED = 150
"""... but each balance gets at least so many ..."""
MOST_COUNTED = 1000
"""... and needs no more than so many."""
SUMMED_FIELDS = {1: 200, 2: 28, 3: 12}
"""By the number of cells in a sum: from how many fields they are chosen, the nearest on the form first."""
TARGETS = 16
"""The most fields of one balance that a habit may befall, its total first."""
SHUFFLES = 12
"""In the permutation test, a record gets the residuals of so many others of about its size."""
MOST_PATTERNS = 4
"""The most patterns of one balance that are followed up."""
SAME_RECORDS = 0.8
"""Two patterns or stories are about the same thing if they share this much of their records."""
RATIO_DECIMALS = 2
"""A shared ratio, such as that of prices with and without a tax, is sought to so many decimals."""
COMPARED_RECORDS = 600
"""The most records in which the stories are scored. Each costs a search for each story."""
UNUSUAL_STORY = 0.1
"""The prior odds of a story in which a part is worked out from the other cells, and not the total."""
RATES = np.geomspace(1e-5, 1, 120)
"""The rates of a habit among which the likeliest is sought."""

_COMPETING = (Correction("swaps"), Correction("signs"), Correction("rounding"), Correction("habits"))
"""The explanations that are compared, whichever corrections the user has asked for."""
_NO_SOURCE = -1
"""Pads the sources of a pattern. It is the position of a column of zeros."""


def learn_habits(
    failing: Sequence[Cases], correct: np.ndarray, rows: float, share: float
) -> tuple[Habit, ...]:
    """The habits in a sample of the failing records, the commonest first.

    The sample has this `share` of them, and stands for so many rows. `correct` has encoded rows without errors.
    """
    sample = [_as_they_stand(cases) for cases in failing if len(cases.setting.compiled.balances)]
    tables = _balance_tables(sample)
    limit = int(np.clip(COUNTED_RECORDS // max(1, len(tables)), FEWEST_COUNTED, MOST_COUNTED))
    searches = [_PatternSearch(table.first(limit), correct) for table in tables]
    tried = sum(len(search.patterns.target) for search in searches)
    needed = np.log(max(1, tried) / FALSE_ALARMS)
    stories: dict[int, Habit] = {}
    for search in searches:
        for habit in search.stories(needed):
            if habit.is_total or habit_key(habit) not in stories:
                stories[habit_key(habit)] = habit
    if not stories:
        return ()
    found = _likeliest_stories(sample, tuple(stories.values()), rows, share, needed)
    return tuple(sorted(found, key=lambda habit: (-habit.records, habit.description)))


class _Sampled(NamedTuple):
    """The sampled records of one size."""

    cases: Cases
    failing: FailingRecords


def _as_they_stand(cases: Cases) -> _Sampled:
    scope = CorrectionScope.of(cases.setting, _COMPETING)
    evaluation = Evaluation.of(scope, cases, np.arange(len(cases)), cases.typed)
    return _Sampled(cases, FailingRecords(scope, evaluation, open_costs(cases)))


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
        kept = kept[np.argsort(sizes, kind="stable")]
        return self._replace(values=self.values[kept], residuals=self.residuals[kept])


def _balance_tables(sample: Sequence[_Sampled]) -> list[_Table]:
    """A table for each balance that enough rows break. All members of all households share it."""
    tables: dict[tuple[str, bytes], _Table] = {}
    for cases, failing in sample:
        sums = Sums.of(failing)
        for b in np.flatnonzero(sums.broken.any(axis=0)).tolist():
            for member, places in enumerate(cases.setting.places):
                inside = np.isin(places, list(sums.balances[b].terms))
                if not (inside & ((places != cases.setting.places[0]) | (member == 0))).any():
                    continue
                table = _table(failing, sums, b, places)
                key = cases.batch.wide.statements[sums.balances[b].rule].name, table.coefficients.tobytes()
                if key in tables:
                    values = np.concatenate([tables[key].values, table.values])
                    table = table._replace(
                        values=values, residuals=np.append(tables[key].residuals, table.residuals)
                    )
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


def _patterns(target: int, factor: float, weight: float, sources: Sequence[Sequence[int]]) -> _Patterns:
    padded = np.full((len(sources), max(SUMMED_FIELDS)), _NO_SOURCE)
    if sources:
        padded[:, : len(sources[0])] = sources
    count = len(sources)
    return _Patterns(np.full(count, target), np.full(count, factor), np.full(count, weight), padded)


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
        for target in table.targets:
            factors = [*PERIODS, *(1 / period for period in PERIODS), *self._commonest_ratio(target)]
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
        chance = self._by_chance(patterns)
        cells = (patterns.sources != _NO_SOURCE).sum(axis=1)
        left = np.ones(len(residuals), bool)
        for _ in range(MOST_PATTERNS):
            counts = matches[left].sum(axis=0)
            expected = chance[left].sum(axis=0) + 1 / SHUFFLES
            excess = np.maximum(counts, expected)
            evidence = np.where(
                counts >= FEWEST_RECORDS, excess * np.log(excess / expected) - excess + expected, 0
            )
            if evidence.max() < needed:
                return
            # Of those beyond chance, the one that explains most. Each further cell must earn its place.
            best = int(
                np.where(evidence >= needed, (counts - expected) * SAME_RECORDS ** (cells / 4), 0).argmax()
            )
            shared = matches[left & matches[:, best]].sum(axis=0) >= SAME_RECORDS * counts[best]
            for k in {best, *np.flatnonzero(shared & (evidence >= needed) & (cells <= 1)).tolist()}:
                yield from self._stories_of(*(values[k] for values in patterns))
            left &= ~matches[:, best]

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
        shown = fits(typed, true, added, patterns.factor, table.grains[patterns.target], slack)
        return shown & (np.where(patterns.weight == 0, typed, added) != 0)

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

    def _stories_of(self, first: int, factor: float, weight: float, padded: np.ndarray) -> Iterator[Habit]:
        """The habits that miss the balance just as this pattern does."""
        table = self.table
        sources = sorted(padded[padded != _NO_SOURCE].tolist(), key=table.nearest.tolist().index)
        for target in table.targets if factor == 1 else [first]:
            ratio = table.coefficients[first] / table.coefficients[target]
            is_total = target == table.total
            if abs(ratio) != 1 or target in sources or (abs(weight) == 2 and target != first):
                continue
            for follower in (None, *table.followers[target]):
                yield Habit(
                    table.names[target],
                    float(factor),
                    float(weight * ratio),
                    tuple(table.names[source] for source in sources),
                    is_total=is_total,
                    inside=bool(table.coefficients[sources].all()),
                    carried_into=None if follower is None else table.names[follower],
                    records=1,
                )


class _Scores(NamedTuple):
    """By story and compared record."""

    odds: np.ndarray  # the likelihood of the story, relative to the record's other explanations together
    results: np.ndarray  # a hash of the corrected numbers


def _likeliest_stories(
    sample: Sequence[_Sampled], stories: Sequence[Habit], rows: float, share: float, needed: float
) -> Iterator[Habit]:
    """Accept the stories one at a time, for as long as one raises the log likelihood as much as needed."""
    shown = [_showing(sampled, stories) for sampled in sample]
    matched = sum(len(records) for _, records in shown)
    compared = min(1, COMPARED_RECORDS / max(1, matched))
    comparisons = []
    for (cases, failing), (scope, records) in zip(sample, shown, strict=True):
        records = records[: round(compared * len(records))]
        if len(records):
            comparisons.append(compare_repairs(scope, cases, failing.evaluation.take(records), None))
    comparisons = [comparison for comparison in comparisons if len(comparison.evidence)]
    if not comparisons:
        return
    rows *= compared
    odds, results = _scores(comparisons, stories, sample[0].cases.setting.models.errors, rows)
    priors = np.log([UNUSUAL_STORY if story.carried_into else 1 for story in stories])
    accepted = []
    while True:
        by_rate = np.array([np.log1p(rate * odds).sum(axis=1) - rate * rows for rate in RATES])
        gains = by_rate.max(axis=0) + priors
        best = int(gains.argmax())
        explained = RATES[by_rate[:, best].argmax()] * odds[best]
        records = explained > 1
        if gains[best] < needed or records.sum() < FEWEST_RECORDS:
            break
        alike = (odds[:, records] > 0).mean(axis=1) >= SAME_RECORDS
        weights = np.exp(gains - gains[best]) * alike
        agreement = (results[:, records] == results[best, records]).mean(axis=1)
        habit = replace(
            stories[best],
            records=round(records.sum() / compared / share),
            estimated=compared * share < 1,
            certainty=float((weights * agreement).sum() / weights.sum()),
        )
        accepted.append(habit)
        odds = np.where(records, 0, odds / (1 + explained))
    yield from accepted


def _showing(sampled: _Sampled, stories: Sequence[Habit]) -> tuple[CorrectionScope, np.ndarray]:
    """The scope that allows these stories, and the records that one of them fits."""
    scope = replace(sampled.failing.scope, habits=stories)
    records = [found.records for found in habits_undone(replace(sampled.failing, scope=scope))]
    return scope, np.unique(np.concatenate([np.zeros(0, np.intp), *records]))


def _scores(
    comparisons: Sequence[Comparison], stories: Sequence[Habit], errors: ErrorModel, rows: float
) -> _Scores:
    """Score the stories against the other corrections, at the rates that those would have without habits."""
    others = [comparison.take(comparison.candidates.kinds[:, 0] != HABIT) for comparison in comparisons]
    errors = fit_rates(errors, others, rows)
    keys = {habit_key(story): k for k, story in enumerate(stories)}
    parts = []
    for comparison, other in zip(comparisons, others, strict=True):
        count = comparison.candidates.records.max() + 1
        otherwise = np.zeros(count)
        np.logaddexp.at(otherwise, other.candidates.records, other.log_odds(errors))
        habitual = comparison.take(comparison.candidates.kinds[:, 0] == HABIT)
        found = habitual.candidates
        cells = np.array([keys[key] for key in found.keys.tolist()], np.intp), found.records
        scores = _Scores(np.zeros((len(stories), count)), np.zeros((len(stories), count), np.uint64))
        np.add.at(scores.odds, cells, np.exp(np.minimum(habitual.evidence - otherwise[found.records], 200)))
        scores.results[cells] = found.results
        parts.append(scores)
    return _Scores(*(np.concatenate(arrays, axis=1) for arrays in zip(*parts, strict=True)))
