"""The correction step: undo unit errors, swaps, wrong signs, rounding and habits, before errors are located.

Unit errors that the data alone reveal come first. Then each failing record gets its best correction, for as
long as one explains it better than the least-cost repair does.

That comparison is by Bayes' rule. A correction is scored by the rate of its error, times the probability of
the record once that error is undone. Whatever is still wrong then is explained by ordinary errors, as in
error localisation. The rates are learnt from the file by EM, so an error that the file does not show is
hardly ever corrected.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from editcheck.editing.cases import Cases, lay_out, on_threads, rows_of
from editcheck.editing.learning.errors import (
    FAR_SWAP,
    HABIT,
    NEAR,
    NEAR_SWAP,
    ROUNDING,
    SIGN,
    UNIT,
    ErrorModel,
    Hypotheses,
)
from editcheck.editing.ledger import Change, Ledger, Method, Reason, Undone
from editcheck.editing.records.batches import Batch, Unusable
from editcheck.editing.records.directions import SETTLED, Action
from editcheck.editing.records.evaluator import FALSE
from editcheck.editing.records.features import BLANK_VALUE, value_text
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
from editcheck.editing.steps.correct.habits import habit_key, habits_undone
from editcheck.editing.steps.correct.scaling import scaled, unit_errors
from editcheck.editing.steps.correct.units import UnitModel
from editcheck.editing.steps.fix import apply_change
from editcheck.editing.steps.locate import search
from editcheck.editing.steps.locate.step import run_search
from editcheck.rules.model import Correction

EM_ROUNDS = 10
"""The rounds in which the rates are learnt. They need no new search, so they are cheap."""
ALTERNATIVES = 4
"""The least-cost sets whose probabilities are summed. The less likely ones add little."""
UNEXPLAINED = -8.0
"""The log probability of each fault of a record that is too hard for the quick search."""
ROUNDS = 5
"""The most corrections of one record, beside a unit error that the data alone reveal."""
LEAST_POSTERIOR = 0.6
"""The posterior probability from which a failing record is corrected."""
BLOCK_CELLS = 15_000_000
"""Each pair of fields may be a swap, so records are taken this many pairs at a time."""

_REASONS = {
    NEAR_SWAP: Reason.SWAP,
    FAR_SWAP: Reason.SWAP,
    SIGN: Reason.WRONG_SIGN,
    ROUNDING: Reason.ROUNDING,
    UNIT: Reason.UNIT_ERROR,
    HABIT: Reason.HABIT,
}
"""By kind of error: the `Reason` that its correction is logged with."""


class Comparison(NamedTuple):
    """The candidates that repair a fault and do no harm."""

    candidates: Candidates
    evidence: np.ndarray  # the log likelihood of each, less that of the least-cost repair
    repairs: np.ndarray  # by candidate, and by rule and field as in `Evaluation.truth`
    suspected: np.ndarray  # by candidate and field: the probability that the least-cost repair changes it
    opportunities: np.ndarray  # as in `CorrectionScope`

    def take(self, which: np.ndarray) -> "Comparison":
        """Some of the candidates."""
        arrays = self.evidence[which], self.repairs[which], self.suspected[which]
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


class _Corrections(NamedTuple):
    """One correction in each of some records."""

    records: np.ndarray
    numbers: np.ndarray
    kinds: np.ndarray
    keys: np.ndarray  # as in `Candidates`
    factors: np.ndarray
    repairs: np.ndarray  # by rule and field, as in `Evaluation.truth`
    chances: np.ndarray  # by field: the probability that its old value was wrong


@dataclass(frozen=True)
class Corrector:
    """The corrections that are asked for, and what was learnt about blocks in a wrong unit."""

    corrections: Sequence[Correction]
    units: UnitModel | None

    def learn_rates(self, failing: Sequence[Cases], rows: float) -> ErrorModel:
        """Teach the records' model of errors what corrections would undo in them, by EM.

        They are a sample of the failing records, which stands for so many rows.
        """
        errors = failing[0].setting.models.errors
        comparisons = []
        for cases in failing:
            scope = CorrectionScope.of(cases.setting, self.corrections)
            numbers = cases.typed.copy()
            for made in self._unit_errors(scope, cases, numbers, np.arange(len(cases))):
                numbers[made.records] = made.numbers
            comparisons += [
                comparison
                for _, comparison in self._comparisons(scope, cases, numbers, np.arange(len(cases)))
            ]
        return fit_rates(errors, comparisons, rows)

    def correct(self, cases: Cases, ledger: Ledger) -> Cases:
        """Enter the corrections in the ledger, and return the records with them made."""
        batch, changes = self.corrected(cases)
        if not changes:
            return cases
        cells = np.zeros(cases.typed.shape, bool)
        for change in changes:
            place = cases.setting.place_of[change.field]
            ledger.enter(change, place)
            cells[change.records, place] = True
        cases = lay_out(cases.setting, batch, cases.frame, cases.cells, cases.directions, cases.draws, cells)
        ledger.value[:] = cases.typed
        return cases

    def corrected(self, cases: Cases) -> tuple[Batch, list[Change]]:
        """The batch with the corrections made, and what each changed."""
        scope = CorrectionScope.of(cases.setting, self.corrections)
        numbers = cases.typed.copy()
        changes: list[Change] = []

        def enter(corrections: Iterator[_Corrections]) -> np.ndarray:
            records = [np.zeros(0, np.intp)]
            for made in list(corrections):
                changes.extend(_changes(scope, cases, numbers[made.records], made))
                numbers[made.records] = made.numbers
                records.append(made.records)
            return np.concatenate(records)

        waiting = np.arange(len(cases))
        # An amount that was swapped into a count must be back in its place before its unit is tested.
        outside = (
            cases.forced & (cases.actions == Action.NONE) & (np.abs(numbers) < BLANK_VALUE) & (numbers > 0)
        ).any(axis=1)
        enter(self._best_corrections(scope, cases, numbers, np.flatnonzero(outside)))
        done = enter(self._unit_errors(scope, cases, numbers, waiting))
        corrected = enter(self._best_corrections(scope, cases, numbers, waiting))
        waiting = corrected
        for _ in range(ROUNDS - 1):
            if not len(waiting):
                break
            waiting = enter(self._best_corrections(scope, cases, numbers, waiting))
        # An error that is now gone may have hidden a unit error.
        enter(self._unit_errors(scope, cases, numbers, np.setdiff1d(corrected, done)))
        batch = cases.batch
        applied = []
        for change in changes:
            batch, made = apply_change(batch, change)
            applied += made
        return batch, applied

    def _unit_errors(
        self, scope: CorrectionScope, cases: Cases, numbers: np.ndarray, records: np.ndarray
    ) -> Iterator[_Corrections]:
        """Undo the unit errors that the data alone reveal, unless that breaks more rules than it repairs."""
        records = records[~cases.beyond_floats[records]]
        if not (self.units and self.units.blocks and len(records)):
            return
        setting = cases.setting
        before = Evaluation.of(scope, cases, records, numbers[records])
        model = setting.plausibility
        layout = setting.models.layout
        extras = cases.encoded[records, :, len(layout.fields) : layout.own_features]
        found, factors, chances = self.units.errors(before.batch, extras)
        lines = np.flatnonzero(found.any(axis=(1, 2)))
        # A household gets one factor, from its surest member, for each member that has the same.
        surest = lines, chances[lines].argmax(axis=1)
        blocks = found[lines] & (factors[lines] == factors[surest][:, None])[:, :, None]
        shared = np.array([field.per_group for field in setting.compiled.fields])
        cells = np.where(shared, blocks.any(axis=1)[:, model.feature], blocks[:, model.member, model.feature])
        suspects = records[lines]
        costs = open_costs(cases)[records[lines]]
        new = scaled(scope, numbers[suspects], cells & np.isfinite(costs), factors[surest], costs)
        after = Evaluation.of(scope, cases, suspects, new)
        confirmed = (cells & (cases.actions[suspects] == Action.KEEP)).any(axis=1)
        kept = ~after.worsens(before.truth[lines]) & ~confirmed
        kinds = np.full(len(suspects), UNIT)
        repairs = after.repairs(before.truth[lines])
        wrong = np.broadcast_to(chances[surest][:, None], new.shape)
        keys = np.zeros(len(suspects), np.int64)
        yield rows_of(_Corrections(suspects, new, kinds, keys, factors[surest], repairs, wrong), kept)

    def _comparisons(
        self, scope: CorrectionScope, cases: Cases, numbers: np.ndarray, records: np.ndarray
    ) -> Iterator[tuple[np.ndarray, Comparison]]:
        """Compare repairs for those of the records that break a rule or have a number outside its domain."""
        evaluation = Evaluation.of(scope, cases, records, numbers[records])
        false = evaluation.truth == FALSE
        rules = len(scope.rules)
        numeric = np.array([field.is_amount for field in cases.setting.compiled.fields])
        faulty = false[:, :rules].any(axis=1) | (
            false[:, rules:] & numeric & ~np.isnan(evaluation.numbers)
        ).any(axis=1)
        lines = np.flatnonzero(faulty & ~cases.beyond_floats[records])
        count = max(1, BLOCK_CELLS // (len(numeric) ** 2 * (1 + len(scope.within) // 10)))
        parts = [lines[first : first + count] for first in range(0, len(lines), count)]
        comparisons = on_threads(
            lambda part: compare_repairs(scope, cases, evaluation.take(part), self.units),
            parts,
            cases.setting.jobs,
        )
        return zip((records[part] for part in parts), comparisons, strict=True)

    def _best_corrections(
        self, scope: CorrectionScope, cases: Cases, numbers: np.ndarray, records: np.ndarray
    ) -> Iterator[_Corrections]:
        for compared, comparison in self._comparisons(scope, cases, numbers, records):
            found = comparison.candidates
            chances = comparison.chances(cases.setting.models.errors)
            # Corrections of separate errors do not exclude each other: the others get their turn later.
            order = np.lexsort((-chances, found.records))
            best = order[np.unique(found.records[order], return_index=True)[1]]
            leader = best[np.searchsorted(found.records[best], found.records)]
            results = found.results
            agreeing = results == results[leader]
            competing = (comparison.repairs & comparison.repairs[leader]).any(axis=1) & ~agreeing
            support = np.bincount(leader, chances * agreeing, len(leader))[best]
            against = np.bincount(leader, chances * competing, len(leader))[best]
            ordinary = np.maximum(0, 1 - np.bincount(leader, chances, len(leader))[best])
            certainty = _certainty(scope, found.keys[best])
            in_all = support + against + ordinary + 1e-300
            # A cell is also wrong under each other explanation that changes it.
            changed = differing(numbers[compared[found.records]], found.finished)
            wrong = np.zeros(changed.shape)
            np.add.at(wrong, leader, (chances * (agreeing | competing))[:, None] * changed)
            wrong = wrong[best] + ordinary[:, None] * comparison.suspected[best]
            made = _Corrections(
                compared[found.records[best]],
                found.numbers[best],
                found.kinds[best, 0],
                found.keys[best],
                found.factors[best],
                comparison.repairs[best],
                np.minimum(1, wrong * (certainty / in_all)[:, None]),
            )
            yield rows_of(made, certainty * support / in_all > LEAST_POSTERIOR)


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
    evidence = _ordinary_errors(scope, cases, tried.take(kept))[0] + found.digits - least_cost[positions]
    return Comparison(found, evidence, repairs[kept], suspected[positions], scope.opportunities)


def open_costs(cases: Cases) -> np.ndarray:
    """By record and field: its weight, or infinity if it is fixed or a reviewer has settled it."""
    weights = [np.inf if field.fixed else float(field.weight) for field in cases.setting.compiled.fields]
    return np.where(np.isin(cases.actions, SETTLED), np.inf, weights)


def _certainty(scope: CorrectionScope, keys: np.ndarray) -> np.ndarray:
    """By candidate: the probability that the file's habit is the one that it undoes; 1 for other errors."""
    certainty = np.ones(len(keys))
    for habit in scope.habits:
        certainty[keys == habit_key(habit)] = habit.certainty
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
    setting = replace(
        setting,
        jobs=1,  # the comparisons share out the threads
        plausibility=model._replace(rates=rates),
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
    )
    found = run_search(replace(cases, setting=setting), given, ALTERNATIVES)
    repair = np.logaddexp.reduce(found.odds, axis=1)
    solved = found.status <= search.MANY_TIES
    shares = np.zeros(found.odds.shape, np.float32)
    shares[solved] = np.exp(found.odds[solved] - repair[solved, None])
    unexplained = UNEXPLAINED * (evaluation.truth == FALSE).sum(axis=1)
    suspected = np.einsum("ra,raf->rf", shares, found.sets)
    return found.as_typed + np.where(solved, repair, unexplained), suspected


def _changes(scope: CorrectionScope, cases: Cases, old: np.ndarray, made: _Corrections) -> Iterator[Change]:
    """The corrections field by field."""
    wide = cases.batch.wide
    fields = cases.setting.compiled.fields
    features = cases.setting.features
    labels = np.array([wide.fields[field.name].name for field in fields], object)
    faults = [wide.statements[rule.name].name for rule in scope.rules] + [
        Unusable(name).name for name in labels
    ]
    repaired = np.array(
        [";".join(dict.fromkeys(faults[k] for k in np.flatnonzero(gone))) for gone in made.repairs], object
    )
    changed = differing(old, made.numbers)
    for i in np.flatnonzero(changed.any(axis=0)).tolist():
        for kind in np.unique(made.kinds[changed[:, i]]).tolist():
            at = np.flatnonzero(changed[:, i] & (made.kinds == kind))
            texts = [
                value_text(fields[i], features[i], None if v == BLANK_VALUE else v)
                for v in made.numbers[at, i].tolist()
            ]
            partners = labels[(changed[at] & (np.arange(len(fields)) != i)).argmax(axis=1)]
            if kind == HABIT:
                partners = _habit_texts(scope, made.keys[at], labels[i])
            yield Change(
                fields[i].name,
                made.records[at],
                np.array(texts, object),
                Method.CORRECTED,
                repaired[at],
                int(_REASONS[kind]),
                Undone(made.chances[at, i], made.factors[at], partners),
            )


def _habit_texts(scope: CorrectionScope, keys: np.ndarray, field: str) -> np.ndarray:
    """What the habits with these keys did to a field."""
    texts = {}
    for habit in scope.habits:
        carried = "" if habit.field == field else f", and carry that into {field}"
        texts[habit_key(habit)] = habit.description + carried
    return np.array([texts[key] for key in keys.tolist()], object)
