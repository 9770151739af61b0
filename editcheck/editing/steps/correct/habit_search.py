"""Finds the habits of a file's respondents, without being told which there are.

`habit_patterns` finds the ways in which a balance is missed more often than by chance. Each such pattern has
several stories. If a total exceeds its parts by the rent, the rent may have been counted into the total, or
taken off any of the parts. Ordinary errors make patterns too, as when a number is typed into a box that
should hold zero. So each story is scored like any other correction, and a habit is accepted only if it makes
the file much likelier than slips, swaps, signs and rounding do (a likelihood-ratio test).
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from editcheck.editing.cases import Cases, Setting
from editcheck.editing.learning.errors import HABIT
from editcheck.editing.learning.habits import FoundHabit, Habit
from editcheck.editing.learning.joint import JointModel
from editcheck.editing.learning.regression import DEGREES_OF_FREEDOM
from editcheck.editing.steps.correct.candidates import CorrectionScope, Evaluation, FailingRecords
from editcheck.editing.steps.correct.comparison import Comparison, compare_repairs, fit_rates, open_costs
from editcheck.editing.steps.correct.habit_patterns import FEWEST_RECORDS, SAME_RECORDS, stories_beyond_chance
from editcheck.editing.steps.correct.habits import habits_undone
from editcheck.rules.model import Correction

COMPARED_RECORDS = 600
"""The most records in which the stories are scored. Each costs a search for each story."""
LARGEST_LOG_ODDS = 200
"""Larger odds are cut to this, so that they do not overflow."""
SMOOTH_ROWS = 3000
"""The most rows on which the second opinion is fitted. More would hardly sharpen it."""
CERTAIN = 0.9
"""Below this certainty, the next likeliest story is named too."""
RATES = np.geomspace(1e-5, 1, 120)
"""The rates of a habit among which the likeliest is sought."""

_COMPETING = (Correction("swaps"), Correction("signs"), Correction("rounding"), Correction("habits"))
"""The explanations that are compared, whichever corrections the user has asked for."""


def learn_habits(
    failing: Sequence[Cases], correct: np.ndarray, rows: float, share: float
) -> tuple[FoundHabit, ...]:
    """The habits in a sample of the failing records, the commonest first.

    The sample has this `share` of them, and stands for so many rows. `correct` has encoded rows
    without errors.
    """
    sample = [_as_they_stand(cases) for cases in failing if len(cases.setting.compiled.balances)]
    stories, needed = stories_beyond_chance([sampled.failing for sampled in sample], correct)
    if not stories:
        return ()
    accepted = _likeliest_stories(sample, stories, correct, rows, share, needed)
    return tuple(sorted(accepted, key=lambda found: (-found.records, found.habit.code)))


class _Sampled(NamedTuple):
    """The sampled records of one size."""

    cases: Cases
    failing: FailingRecords


def _as_they_stand(cases: Cases) -> _Sampled:
    scope = CorrectionScope.of(cases.setting, _COMPETING)
    evaluation = Evaluation.of(scope, cases, np.arange(len(cases)), cases.typed)
    return _Sampled(cases, FailingRecords(scope, evaluation, open_costs(cases)))


class _Compared(NamedTuple):
    """The explanations of some records of one size."""

    setting: Setting
    typed: np.ndarray  # by record and field
    comparison: Comparison


class _Scores(NamedTuple):
    """By story and compared record."""

    odds: np.ndarray  # the likelihood of the story, relative to the record's other explanations together
    results: np.ndarray  # a hash of the corrected numbers
    smooth: np.ndarray  # its log likelihood by the `_SmoothModel`; NaN where that has no opinion


def _likeliest_stories(
    sample: Sequence[_Sampled],
    priors: Mapping[Habit, float],
    correct: np.ndarray,
    rows: float,
    share: float,
    needed: float,
) -> Iterator[FoundHabit]:
    """Accept the stories one at a time, for as long as one raises the log likelihood as much as needed."""
    stories = list(priors)
    prior_odds = np.array(list(priors.values()))
    comparisons, compared = _comparisons(sample, stories)
    if not comparisons:
        return
    rows *= compared
    odds, results, smooth = _scores(comparisons, stories, correct, rows)
    while True:
        by_rate = np.array([np.log1p(rate * odds).sum(axis=1) - rate * rows for rate in RATES])
        gains = by_rate.max(axis=0)
        top = int(gains.argmax())
        explained = RATES[by_rate.argmax(axis=0), None] * odds
        records = explained[top] > 1
        if gains[top] < needed or records.sum() < FEWEST_RECORDS:
            return
        rivals = (odds[:, records] > 0).mean(axis=1) >= SAME_RECORDS
        by_network = np.log1p(explained[rivals][:, (explained[rivals] > 1).any(axis=0)])
        by_smooth_model = smooth[rivals][:, records]
        weights = np.zeros(len(stories))
        weights[rivals] = prior_odds[rivals] * np.exp(-_leads(by_network) - _leads(by_smooth_model))
        best = int(weights.argmax())
        agreement = (results[:, records] == results[best, records]).mean(axis=1)
        certainty = float(weights @ agreement / weights.sum())
        yield FoundHabit(
            stories[best],
            records=round(records.sum() / compared / share),
            estimated=compared * share < 1,
            certainty=certainty,
            rival=stories[(weights * (1 - agreement)).argmax()] if certainty < CERTAIN else None,
        )
        # A rival must not come back as a second habit, for the few records that this one fits badly.
        odds = np.where(records | rivals[:, None], 0, odds / (1 + explained[top]))


def _leads(by_record: np.ndarray) -> np.ndarray:
    """By story: how far it lies behind the likeliest, given their log likelihoods by record, or NaN.

    No model of true records is right, so the scores are noisy, and their sum would be far too sure. A lead
    counts only as far as it stands out from that noise, as in Vuong's test of two models.
    """
    known = ~np.isnan(by_record)
    usual = np.nansum(by_record, axis=0) / np.maximum(known.sum(axis=0), 1)
    likeliest = np.nansum(by_record - usual, axis=1).argmax()
    differences = np.nan_to_num(by_record[likeliest] - by_record)
    leads = np.maximum(0, differences.sum(axis=1))
    variances = differences.var(axis=1) * differences.shape[1]
    return np.asarray(np.minimum(leads, leads**2 / (variances + 1e-300)))


def _comparisons(sample: Sequence[_Sampled], stories: Sequence[Habit]) -> tuple[list[_Compared], float]:
    """Compare the explanations of some of the records that a story fits. Also returns their share."""
    shown = [_showing(sampled, stories) for sampled in sample]
    share = min(1, COMPARED_RECORDS / max(1, sum(len(records) for _, records in shown)))
    comparisons = []
    for (cases, failing), (scope, records) in zip(sample, shown, strict=True):
        chosen = records[: round(share * len(records))]
        if len(chosen):
            evaluation = failing.evaluation.take(chosen)
            comparison = compare_repairs(scope, cases, evaluation, None)
            comparisons.append(_Compared(cases.setting, evaluation.numbers, comparison))
    return [compared for compared in comparisons if len(compared.comparison.evidence)], share


def _showing(sampled: _Sampled, stories: Sequence[Habit]) -> tuple[CorrectionScope, np.ndarray]:
    """The scope that allows these stories, and the records that one of them fits."""
    scope = replace(sampled.failing.scope, habits=[FoundHabit(story, records=1) for story in stories])
    records = [found.records for found in habits_undone(replace(sampled.failing, scope=scope))]
    return scope, np.unique(np.concatenate([np.zeros(0, np.intp), *records]))


def _scores(
    comparisons: Sequence[_Compared], stories: Sequence[Habit], correct: np.ndarray, rows: float
) -> _Scores:
    """Score the stories against the other corrections, at the rates that those would have without habits."""
    others = [comparison.take(comparison.candidates.kinds[:, 0] != HABIT) for _, _, comparison in comparisons]
    errors = fit_rates(comparisons[0].setting.models.errors, others, rows)
    smooth = _SmoothModel.fit(comparisons[0].setting, correct)
    keys = {story.key: k for k, story in enumerate(stories)}
    parts = []
    for (setting, typed, comparison), other in zip(comparisons, others, strict=True):
        otherwise = np.zeros(len(typed))
        np.logaddexp.at(otherwise, other.candidates.records, other.log_odds(errors))
        habitual = comparison.take(comparison.candidates.kinds[:, 0] == HABIT)
        found = habitual.candidates
        cells = np.array([keys[key] for key in found.keys.tolist()], np.intp), found.records
        shape = len(stories), len(typed)
        scores = _Scores(np.zeros(shape), np.zeros(shape, np.uint64), np.full(shape, np.nan))
        log_odds = habitual.evidence - otherwise[found.records]
        np.add.at(scores.odds, cells, np.exp(np.minimum(log_odds, LARGEST_LOG_ODDS)))
        scores.results[cells] = found.results
        scores.smooth[cells] = smooth.gains(setting, typed[found.records], found.finished) + found.digits
        parts.append(scores)
    return _Scores(*(np.concatenate(arrays, axis=1) for arrays in zip(*parts, strict=True)))


class _SmoothModel(NamedTuple):
    """A second opinion on corrected records: the joint distribution of the amounts that are no totals.

    The network knows zeros and round numbers, but its bins miss a shift by a tenth. This model sees that.
    """

    joint: JointModel

    @classmethod
    def fit(cls, setting: Setting, correct: np.ndarray) -> "_SmoothModel":
        layout = setting.models.layout
        totals = [total for _, total in setting.compiled.balances.upwards]
        rows = correct[:SMOOTH_ROWS, : len(layout.fields)].copy()
        rows[:, setting.plausibility.feature[totals]] = np.nan
        return cls(JointModel.fit(rows, layout.features[: len(layout.fields)], logarithmic=True))

    def gains(self, setting: Setting, typed: np.ndarray, corrected: np.ndarray) -> np.ndarray:
        """By record: how much the correction raises its log density. NaN if it makes or unmakes a zero."""
        gains = np.zeros(len(typed))
        for places in setting.places:
            before, known_before = self._log_density(typed[:, places])
            after, known_after = self._log_density(corrected[:, places])
            gains += np.where((known_before == known_after).all(axis=1), after - before, np.nan)
        return gains

    def _log_density(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """That of the amounts themselves, up to a constant; and by row and amount, whether it counts."""
        logarithms = self.joint.transformed(rows)
        known = ~np.isnan(logarithms)
        distances = self.joint.distances(logarithms - self.joint.baseline(rows))
        power = (DEGREES_OF_FREEDOM + known.sum(axis=1)) / 2
        return -power * np.log(DEGREES_OF_FREEDOM + distances) - np.nansum(logarithms, axis=1), known
