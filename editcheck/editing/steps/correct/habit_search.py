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
from editcheck.editing.records.features import BLANK_VALUE
from editcheck.editing.steps.correct.candidates import CorrectionScope, Evaluation, FailingRecords
from editcheck.editing.steps.correct.comparison import Comparison, compare_repairs, fit_rates, open_costs
from editcheck.editing.steps.correct.habit_patterns import FEWEST_RECORDS, SAME_RECORDS, stories_beyond_chance
from editcheck.editing.steps.correct.habits import habits_undone
from editcheck.rules.model import Correction

COMPARED_RECORDS = 600
"""The most records in which the stories are scored. Each costs a search for each story."""
LARGEST_LOG_ODDS = 200
"""Larger odds are cut to this, so that they do not overflow."""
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
    accepted = _likeliest_stories(sample, stories, rows, share, needed)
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
    for_totals: np.ndarray  # the part of the log of `odds` that is only due to the size of the totals


def _likeliest_stories(
    sample: Sequence[_Sampled], priors: Mapping[Habit, float], rows: float, share: float, needed: float
) -> Iterator[FoundHabit]:
    """Accept the stories one at a time, for as long as one raises the log likelihood as much as needed."""
    stories = list(priors)
    prior_odds = np.array(list(priors.values()))
    comparisons, compared = _comparisons(sample, stories)
    if not comparisons:
        return
    rows *= compared
    odds, results, for_totals = _scores(comparisons, stories, rows)
    while True:
        by_rate = np.array([np.log1p(rate * odds).sum(axis=1) - rate * rows for rate in RATES])
        gains = by_rate.max(axis=0)
        top = int(gains.argmax())
        explained = RATES[by_rate.argmax(axis=0), None] * odds
        records = explained[top] > 1
        if gains[top] < needed or records.sum() < FEWEST_RECORDS:
            return
        rivals = (odds[:, records] > 0).mean(axis=1) >= SAME_RECORDS
        disputed = np.ix_(rivals, (explained[rivals] > 1).any(axis=0))
        by_record = np.log1p(explained[disputed] * np.exp(-for_totals[disputed]))
        weights = np.zeros(len(stories))
        weights[rivals] = prior_odds[rivals] * _relative_likelihoods(by_record)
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
        odds = np.where(records, 0, odds / (1 + explained[top]))


def _relative_likelihoods(by_record: np.ndarray) -> np.ndarray:
    """Each story's likelihood against that of the likeliest, given their log likelihoods by record.

    The model of true records is coarse, so its scores are noisy, and their sum would be far too sure. A lead
    counts only as far as it stands out from that noise, as in Vuong's test of two models.
    """
    differences = by_record[by_record.sum(axis=1).argmax()] - by_record
    leads = differences.sum(axis=1)
    variances = differences.var(axis=1) * differences.shape[1]
    return np.asarray(np.exp(-np.minimum(leads, leads**2 / (variances + 1e-300))))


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


def _scores(comparisons: Sequence[_Compared], stories: Sequence[Habit], rows: float) -> _Scores:
    """Score the stories against the other corrections, at the rates that those would have without habits."""
    others = [comparison.take(comparison.candidates.kinds[:, 0] != HABIT) for _, _, comparison in comparisons]
    errors = fit_rates(comparisons[0].setting.models.errors, others, rows)
    keys = {story.key: k for k, story in enumerate(stories)}
    parts = []
    for (setting, typed, comparison), other in zip(comparisons, others, strict=True):
        otherwise = np.zeros(len(typed))
        np.logaddexp.at(otherwise, other.candidates.records, other.log_odds(errors))
        habitual = comparison.take(comparison.candidates.kinds[:, 0] == HABIT)
        found = habitual.candidates
        cells = np.array([keys[key] for key in found.keys.tolist()], np.intp), found.records
        shape = len(stories), len(typed)
        scores = _Scores(np.zeros(shape), np.zeros(shape, np.uint64), np.zeros(shape))
        log_odds = habitual.evidence - otherwise[found.records]
        np.add.at(scores.odds, cells, np.exp(np.minimum(log_odds, LARGEST_LOG_ODDS)))
        scores.results[cells] = found.results
        before = _log_density_of_totals(setting, typed)[found.records]
        scores.for_totals[cells] = _log_density_of_totals(setting, found.finished) - before
        parts.append(scores)
    return _Scores(*(np.concatenate(arrays, axis=1) for arrays in zip(*parts, strict=True)))


def _log_density_of_totals(setting: Setting, numbers: np.ndarray) -> np.ndarray:
    """By record: roughly what the model of true records charges for the digits of its totals.

    They follow from the parts, so that charge would only favour the story that makes the totals smallest.
    """
    model = setting.plausibility
    totals = np.unique([total for _, total in setting.compiled.balances.upwards()]).astype(np.intp)
    values = np.where(numbers[:, totals] < BLANK_VALUE, numbers[:, totals], 0)
    return np.asarray(-np.log(np.hypot(model.bins.knee[model.feature[totals]], values)).sum(axis=1))
