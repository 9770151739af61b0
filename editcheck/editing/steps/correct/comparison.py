"""Compares the corrections of a failing record with each other, and with its least-cost repair.

The comparison is by Bayes' rule. A correction is scored by the rate of its error, times the probability of
the record once that error is undone. Whatever is still wrong then is explained by ordinary errors, as in
error localisation. The rates are learnt from the file by EM, so an error that the file does not show is
hardly ever corrected.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from editcheck.editing.cases import Cases, rows_of
from editcheck.editing.compiled.rules import lists
from editcheck.editing.learning.errors import (
    COPIED,
    NEAR,
    ROUNDING,
    SIGN,
    UNIT,
    ErrorModel,
    Hypotheses,
)
from editcheck.editing.records.directions import SETTLED
from editcheck.editing.records.evaluator import FALSE
from editcheck.editing.steps.correct.candidates import (
    NO_ERROR,
    Candidates,
    CorrectionScope,
    Evaluation,
    FailingRecords,
    differing,
    single_errors,
    swaps_and_signs,
)
from editcheck.editing.steps.correct.habits import habits_undone
from editcheck.editing.steps.correct.scaling import unit_errors
from editcheck.editing.steps.correct.units import UnitModel
from editcheck.editing.steps.locate import search
from editcheck.editing.steps.locate.step import run_search

LEAST_POSTERIOR = 0.6
"""A correction needs this probability against the least-cost repair, and so does the error of each cell."""
EM_ROUNDS = 10
"""The rounds in which the rates are learnt. They need no new search, so they are cheap."""
ALTERNATIVES = 4
"""The least-cost sets whose probabilities are summed. The less likely ones add little."""
UNEXPLAINED = -8.0
"""The log probability of each fault of a record that is too hard for the quick search."""


class Verdict(NamedTuple):
    """The likeliest correction of each record in which one is to be made."""

    best: np.ndarray  # its position among the candidates
    posterior: np.ndarray  # the probability that its change is the right one
    wrong: np.ndarray  # by field: the probability that the old value was wrong, in this way or another


class Comparison(NamedTuple):
    """The candidates that repair a fault and do no harm."""

    candidates: Candidates
    evidence: np.ndarray  # the log likelihood of each, less that of the least-cost repair
    repairs: np.ndarray  # by candidate, and by rule and field as in `Evaluation.truth`
    suspected: np.ndarray  # by candidate and field: the probability that the least-cost repair changes it
    still_suspected: np.ndarray  # likewise, once the candidate's error is undone
    opportunities: np.ndarray  # as in `CorrectionScope`

    def take(self, which: np.ndarray) -> "Comparison":
        """Some of the candidates."""
        arrays = self.evidence[which], self.repairs[which], self.suspected[which], self.still_suspected[which]
        return Comparison(rows_of(self.candidates, which), *arrays, self.opportunities)

    def log_odds(self, errors: ErrorModel) -> np.ndarray:
        """Of each candidate, against the least-cost repair."""
        found = self.candidates
        prior = errors.probability(found.hypotheses, self.opportunities)
        twice = found.kinds[:, 1] != NO_ERROR
        second = errors.probability_of_second(found.kinds[twice, 1], self.opportunities)
        prior[twice] *= second * found.shares[twice, 1]
        return np.asarray(np.log(prior + 1e-300) + self.evidence)

    def chances(self, errors: ErrorModel) -> np.ndarray:
        """Each candidate's posterior probability, against its record's other ones and the repair."""
        found = self.candidates
        log_odds = self.log_odds(errors)
        best = np.zeros(found.records.max(initial=0) + 1)
        np.maximum.at(best, found.records, log_odds)
        odds = np.exp(log_odds - best[found.records])
        return odds / (np.exp(-best) + np.bincount(found.records, odds, len(best)))[found.records]

    def verdict(self, scope: CorrectionScope, errors: ErrorModel, numbers: np.ndarray) -> Verdict:
        """Choose for each record, given the numbers of the records that were compared."""
        found = self.candidates
        chances = self.chances(errors)
        order = np.lexsort((-chances, found.records))
        best = order[np.unique(found.records[order], return_index=True)[1]]
        record = np.searchsorted(found.records[best], found.records)
        leader = best[record]
        results = found.results
        agreeing = results == results[leader]
        # Corrections of separate errors do not exclude each other: the others get their turn later.
        relevant = agreeing | (self.repairs & self.repairs[leader]).any(axis=1)
        ordinary = np.maximum(0, 1 - np.bincount(record, chances, len(best)))
        in_all = ordinary + np.bincount(record, chances * relevant, len(best)) + 1e-300
        support = np.bincount(record, chances * agreeing, len(best))
        # A cell is wrong under each explanation that changes it.
        wrong = ordinary[:, None] * self.suspected[best]
        changed = differing(numbers[found.records], found.finished)
        np.add.at(wrong, record, (chances * relevant)[:, None] * np.maximum(changed, self.still_suspected))
        scale = _certainty(scope, found.keys[best]) / in_all
        wrong = np.minimum(1, wrong * scale[:, None])
        # Two similar corrections may split the vote. The least-cost repair must not win by that.
        beats_repair = support > LEAST_POSTERIOR * (support + ordinary)
        accepted = beats_repair & ((wrong > LEAST_POSTERIOR) | ~changed[best]).all(axis=1)
        return rows_of(Verdict(best, support * scale, wrong), accepted)


def fit_rates(errors: ErrorModel, comparisons: Sequence[Comparison], rows: float) -> ErrorModel:
    """Learn the rates of the candidates' errors by EM. Their records stand for so many rows."""
    comparisons = [comparison for comparison in comparisons if len(comparison.evidence)]
    if not comparisons:
        return errors
    parts = [comparison.candidates.hypotheses for comparison in comparisons]
    hypotheses = Hypotheses(*map(np.concatenate, zip(*parts, strict=True)))
    # Households of different sizes differ a little in this. Those of the first size stand for all.
    opportunities = comparisons[0].opportunities
    for _ in range(EM_ROUNDS):
        chances = np.concatenate([comparison.chances(errors) for comparison in comparisons])
        errors = errors.with_corrections(hypotheses, chances, opportunities, rows)
    return errors


def compare_repairs(
    scope: CorrectionScope, cases: Cases, evaluation: Evaluation, units: UnitModel | None
) -> Comparison:
    """Find and score the candidates for the records of an evaluation."""
    found = _candidates(FailingRecords(scope, evaluation, open_costs(cases)[evaluation.records]), units)
    tried = Evaluation.of(scope, cases, evaluation.records[found.records], found.finished)
    before = evaluation.truth[found.records]
    repairs = tried.repairs(before)
    # Amounts in a wrong unit can satisfy a rule that another error breaks, so undoing that may break one.
    harmful = np.where(found.kinds[:, 0] == UNIT, tried.worsens(before), tried.breaks(before))
    kept = np.flatnonzero(repairs.any(axis=1) & ~harmful)
    found = rows_of(found, kept)
    compared, positions = np.unique(found.records, return_inverse=True)
    least_cost, suspected = _ordinary_errors(scope, cases, evaluation.take(compared))
    corrected, still_suspected = _ordinary_errors(scope, cases, tried.take(kept))
    evidence = corrected + found.digits - least_cost[positions]
    return Comparison(
        found, evidence, repairs[kept], suspected[positions], still_suspected, scope.opportunities
    )


def open_costs(cases: Cases) -> np.ndarray:
    """By record and field: its weight, or infinity if it is fixed or a reviewer has settled it."""
    weights = [np.inf if field.fixed else float(field.weight) for field in cases.setting.compiled.fields]
    return np.where(np.isin(cases.actions, SETTLED), np.inf, weights)


def _certainty(scope: CorrectionScope, keys: np.ndarray) -> np.ndarray:
    """By candidate: the probability that the file's habit is the one that it undoes; 1 for other errors."""
    certainty = np.ones(len(keys))
    for found in scope.habits:
        certainty[keys == found.habit.key] = found.certainty
    return certainty


def _candidates(failing: FailingRecords, units: UnitModel | None) -> Candidates:
    """All candidates. Rounding is one itself, and also finishes any other that nearly repairs a balance."""
    parts = [*swaps_and_signs(failing), *habits_undone(failing)]
    if units:
        parts += unit_errors(failing, units)
    found = Candidates(*map(np.concatenate, zip(*parts, strict=True)))
    single = np.flatnonzero(found.kinds[:, 1] == NO_ERROR)
    rounded, share = failing.rounded(found.records[single], found.numbers[single])
    found.finished[single] = rounded
    found.shares[single, 1] = share
    found.kinds[single[share < 1], 1] = ROUNDING
    rounded, share = failing.rounded(np.arange(len(failing.costs)), failing.evaluation.numbers)
    records = np.flatnonzero(share < 1)
    rounding = single_errors(records, rounded[records], ROUNDING, 1, 0, digits=np.log(share[records]))
    return Candidates(*map(np.concatenate, zip(found, rounding, strict=True)))


def _ordinary_errors(
    scope: CorrectionScope, cases: Cases, evaluation: Evaluation
) -> tuple[np.ndarray, np.ndarray]:
    """If ordinary errors explain the records: the log probability of each, and by field that it is wrong."""
    setting = cases.setting
    records = evaluation.records
    model = setting.plausibility
    unusable = evaluation.truth[:, len(scope.rules) :] == FALSE
    bins = cases.bins[records]
    changed = differing(cases.typed[records], evaluation.numbers)
    for i in np.flatnonzero(changed.any(axis=0)).tolist():
        at = np.flatnonzero(changed[:, i])
        feature = model.feature[i]
        encoded = np.where(unusable[at, i], np.nan, evaluation.numbers[at, i])
        bins[at, model.member[i], feature] = model.bins.of_feature(feature, encoded)
    # What a correction explains is a hypothesis of its own, and no longer an ordinary slip.
    rates = model.rates.copy()
    if scope.signed.any():
        rates[SIGN] = 0
    if scope.within.any():
        rates[NEAR] = 0
    if scope.habits:
        rates[COPIED] = 0
    # The only amount in a balance is protected when a set is chosen. Here that would distort the odds.
    no_balances = lists([] for _ in model.feature)
    setting = replace(
        setting,
        jobs=1,  # the comparisons share out the threads
        plausibility=model._replace(rates=rates, balances_of=no_balances),
        options=replace(setting.options, draw=None, max_changes=None),
    )
    # The fewest errors are the likeliest, whatever the fields' weights.
    costs = np.where(np.isfinite(open_costs(cases)[records]), 1.0, np.inf)
    given = search.Records(
        setting.compiled.values(evaluation.batch),
        evaluation.numbers,
        bins,
        costs,
        unusable,
        cases.draws[records],
        cases.anticipated[records],
    )
    found = run_search(replace(cases, setting=setting), given, ALTERNATIVES)
    repair = np.logaddexp.reduce(found.odds, axis=1)
    solved = found.status <= search.MANY_TIES
    shares = np.zeros(found.odds.shape, np.float32)
    shares[solved] = np.exp(found.odds[solved] - repair[solved, None])
    unexplained = UNEXPLAINED * (evaluation.truth == FALSE).sum(axis=1)
    suspected = np.einsum("ra,raf->rf", shares, found.sets)
    return found.as_typed + np.where(solved, repair, unexplained), suspected
