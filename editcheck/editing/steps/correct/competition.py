"""Each correction competes with the least-cost repair on how well it explains the record, by Bayes' rule.

A hypothesis is scored by the rate of its error, times the probability of the record once that error is
undone. Whatever is still wrong then is explained by ordinary errors, as in error localisation. The rates
are learnt from the file by EM, so an error that the file does not show is hardly ever corrected.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from editcheck.editing.cases import Cases, rows_of
from editcheck.editing.learning import slips
from editcheck.editing.records.directions import SETTLED
from editcheck.editing.records.evaluator import FALSE
from editcheck.editing.steps.correct.candidates import Candidates, FailingRecords, Kind, single_errors
from editcheck.editing.steps.correct.scaling import unit_errors
from editcheck.editing.steps.correct.scope import CorrectionScope, Evaluation, differing
from editcheck.editing.steps.correct.swaps import swaps_and_signs
from editcheck.editing.steps.correct.units import UnitModel
from editcheck.editing.steps.locate import search
from editcheck.editing.steps.locate.step import run_search

PRIOR_RATES = np.array([1, 0.002, 0.002, 0.002, 0.005, 0.004])
"""By `Kind`: the share of rows with such an error, before the data are seen."""
PRIOR_ROWS = 300
"""The prior rates count as much as this many rows."""
PRIOR_ERRORS = 10
"""Within a kind, the prior shares count as much as this many errors."""
CLUSTERING = 5
"""A record with one error is this many times as likely to have a second."""
ALTERNATIVES = 4
"""The least-cost sets whose probabilities are summed. The less likely ones add little."""
UNEXPLAINED = -8.0
"""The log probability of each fault of a record that is too hard for the quick search."""


class Comparison(NamedTuple):
    """The candidates that repair a fault and do no harm."""

    candidates: Candidates
    evidence: np.ndarray  # the log likelihood of each, less that of the least-cost repair
    repairs: np.ndarray  # by candidate, and by rule and field as in `Evaluation.truth`


@dataclass(frozen=True)
class Rates:
    """How often each error occurs."""

    by_kind: np.ndarray = field(default_factory=PRIOR_RATES.copy)
    errors: np.ndarray = field(default_factory=lambda: np.zeros(len(Kind)))  # by kind, in the sample
    keys: np.ndarray = field(default_factory=lambda: np.zeros(1, np.int64))  # sorted
    counts: np.ndarray = field(default_factory=lambda: np.zeros(1))  # by key

    @classmethod
    def learn(cls, comparisons: Sequence[Comparison], rows: float) -> "Rates":
        """Fit the comparisons of a sample of the failing records, which stands for so many rows."""
        rates = cls()
        parts = [comparison.candidates for comparison in comparisons if len(comparison.evidence)]
        if not parts:
            return rates
        kinds = np.concatenate([part.kinds[:, 0] for part in parts])
        keys, positions = np.unique(np.concatenate([part.keys for part in parts]), return_inverse=True)
        for _ in range(10):
            chances = np.concatenate([rates.chances(comparison) for comparison in comparisons])
            # A record must not be its own evidence, hence the one less.
            errors = np.maximum(np.bincount(kinds, chances, len(Kind)) - 1, 0)
            by_kind = np.append(1, ((errors + PRIOR_ROWS * PRIOR_RATES) / (rows + PRIOR_ROWS))[1:])
            rates = cls(by_kind, errors, keys, np.maximum(np.bincount(positions, chances) - 1, 0))
        return rates

    def chances(self, comparison: Comparison) -> np.ndarray:
        """Each candidate's posterior probability, against its record's other ones and the repair."""
        found = comparison.candidates
        at = np.minimum(np.searchsorted(self.keys, found.keys), len(self.keys) - 1)
        first, second = found.kinds.T
        share = (self.counts[at] * (self.keys[at] == found.keys) + PRIOR_ERRORS * found.shares[:, 0]) / (
            self.errors[first] + PRIOR_ERRORS
        )
        further = np.where(second, np.minimum(1, CLUSTERING * self.by_kind[second]) * found.shares[:, 1], 1)
        log_odds = np.log(self.by_kind[first] * share * further + 1e-300) + comparison.evidence
        best = np.zeros(found.records.max(initial=0) + 1)
        np.maximum.at(best, found.records, log_odds)
        odds = np.exp(log_odds - best[found.records])
        return odds / (np.exp(-best) + np.bincount(found.records, odds, len(best)))[found.records]


def compare_repairs(scope: CorrectionScope, cases: Cases, evaluation: Evaluation, units: UnitModel | None) -> Comparison:
    """Find and score the candidates for the records of an evaluation."""
    found = _candidates(FailingRecords(scope, evaluation, open_costs(cases)[evaluation.records]), units)
    tried = Evaluation.of(scope, cases, evaluation.records[found.records], found.finished)
    before = evaluation.truth[found.records]
    repairs = tried.repairs(before)
    # Amounts in a wrong unit can satisfy a rule that another error breaks, so undoing that may break one.
    harmful = np.where(found.kinds[:, 0] == Kind.UNIT, tried.worsens(before), tried.breaks(before))
    kept = np.flatnonzero(repairs.any(axis=1) & ~harmful)
    found = rows_of(found, kept)
    compared, positions = np.unique(found.records, return_inverse=True)
    least_cost = _log_likelihood(scope, cases, evaluation.take(compared))[positions]
    return Comparison(
        found, _log_likelihood(scope, cases, tried.take(kept)) + found.digits - least_cost, repairs[kept]
    )


def open_costs(cases: Cases) -> np.ndarray:
    """By record and field: its weight, or infinity if it is fixed or a reviewer has settled it."""
    weights = [np.inf if field.fixed else float(field.weight) for field in cases.setting.compiled.fields]
    return np.where(np.isin(cases.actions, SETTLED), np.inf, weights)


def _candidates(failing: FailingRecords, units: UnitModel | None) -> Candidates:
    """All candidates. Rounding is one of its own, and also finishes any other that nearly repairs a balance."""
    parts = list(swaps_and_signs(failing))
    if units:
        parts += unit_errors(failing, units)
    found = Candidates(*map(np.concatenate, zip(*parts, strict=True)))
    single = np.flatnonzero(found.kinds[:, 1] == Kind.NONE)
    rounded, share = failing.rounded(found.records[single], found.numbers[single])
    found.finished[single] = rounded
    found.shares[single, 1] = share
    found.kinds[single[share < 1], 1] = Kind.ROUNDING
    rounded, share = failing.rounded(np.arange(len(failing.costs)), failing.evaluation.numbers)
    records = np.flatnonzero(share < 1)
    rounding = single_errors(records, rounded[records], Kind.ROUNDING, 1, 0, digits=np.log(share[records]))
    return Candidates(*map(np.concatenate, zip(found, rounding, strict=True)))


def _log_likelihood(scope: CorrectionScope, cases: Cases, evaluation: Evaluation) -> np.ndarray:
    """The log probability of each record, if ordinary errors explain what is wrong with it."""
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
        rates[slips.SIGN] = 0
    if scope.within.any():
        rates[slips.NEAR] = 0
    setting = replace(
        setting,
        jobs=1,  # the comparisons share out the threads
        plausibility=model._replace(rates=rates),
        options=replace(setting.options, draw=None, max_changes=None),
    )
    # The fewest errors are the likeliest, whatever the fields' weights.
    costs = np.where(np.isfinite(open_costs(cases)[records]), 1.0, np.inf)
    given = search.Records(
        setting.compiled.values(evaluation.batch), evaluation.numbers, bins, costs, unusable, cases.draws[records]
    )
    found = run_search(replace(cases, setting=setting), given, ALTERNATIVES)
    repair = np.logaddexp.reduce(found.odds, axis=1)
    return found.as_typed + np.where(
        found.status <= search.MANY_TIES, repair, UNEXPLAINED * (evaluation.truth == FALSE).sum(axis=1)
    )
