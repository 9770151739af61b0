"""The correction step: undo unit errors, swaps, wrong signs, rounding and habits, before errors are located.

Unit errors that the data alone reveal come first. Then each failing record gets its best correction, for as
long as one explains it better than the least-cost repair does. `comparison` decides that.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from editcheck.editing.cases import Cases, lay_out, on_threads, rows_of
from editcheck.editing.learning.errors import (
    FAR_SWAP,
    HABIT,
    NEAR_SWAP,
    ROUNDING,
    SIGN,
    UNIT,
    ErrorModel,
)
from editcheck.editing.ledger import Change, Ledger, Method, Reason, Undone
from editcheck.editing.records.batches import Batch, Unusable
from editcheck.editing.records.directions import Action
from editcheck.editing.records.evaluator import FALSE
from editcheck.editing.records.features import BLANK_VALUE, value_text
from editcheck.editing.steps.correct.candidates import (
    CorrectionScope,
    Evaluation,
    differing,
)
from editcheck.editing.steps.correct.comparison import Comparison, compare_repairs, fit_rates, open_costs
from editcheck.editing.steps.correct.scaling import scaled
from editcheck.editing.steps.correct.units import UnitModel
from editcheck.editing.steps.fix import apply_change
from editcheck.rules.model import Correction

ROUNDS = 5
"""The most corrections of one record, beside a unit error that the data alone reveal."""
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


class _Corrections(NamedTuple):
    """One correction in each of some records."""

    records: np.ndarray
    numbers: np.ndarray
    kinds: np.ndarray
    keys: np.ndarray  # as in `Candidates`
    factors: np.ndarray
    repairs: np.ndarray  # by rule and field, as in `Evaluation.truth`
    chances: np.ndarray
    confidence: np.ndarray  # by field: the probability that its old value was wrong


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
        layout = self.units.layout
        extras = cases.encoded[records, :, len(layout.fields) : layout.own_features]
        if layout is not setting.models.layout:  # it has the imputation classes as further columns
            extras = layout.encode_extras(before.batch, cases.frame)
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
        yield rows_of(
            _Corrections(suspects, new, kinds, keys, factors[surest], repairs, chances[surest], wrong), kept
        )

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
            verdict = comparison.verdict(scope, cases.setting.models.errors, numbers[compared])
            found = rows_of(comparison.candidates, verdict.best)
            yield _Corrections(
                compared[found.records],
                found.numbers,
                found.kinds[:, 0],
                found.keys,
                found.factors,
                comparison.repairs[verdict.best],
                verdict.posterior,
                verdict.wrong,
            )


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
    codes = {found.habit.key: found.habit.code for found in scope.habits}
    changed = differing(old, made.numbers)
    for i in np.flatnonzero(changed.any(axis=0)).tolist():
        for kind in np.unique(made.kinds[changed[:, i]]).tolist():
            at = np.flatnonzero(changed[:, i] & (made.kinds == kind))
            texts = [
                value_text(fields[i], features[i], None if v == BLANK_VALUE else v)
                for v in made.numbers[at, i].tolist()
            ]
            partners = labels[(changed[at] & (np.arange(len(fields)) != i)).argmax(axis=1)]
            habits = np.array([codes.get(key, "") for key in made.keys[at].tolist()], object)
            yield Change(
                fields[i].name,
                made.records[at],
                np.array(texts, object),
                Method.CORRECTED,
                repaired[at],
                int(_REASONS[kind]),
                Undone(made.chances[at], made.factors[at], partners, habits, made.confidence[at, i]),
            )
