"""The correction step: undo unit errors, swaps, wrong signs and rounding, before errors are located.

Unit errors that the data alone reveal come first. Then each failing record gets its best correction, for as
long as one explains it better than the least-cost repair does.
"""

from collections.abc import Iterator, Sequence
import dataclasses
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from editcheck.editing.cases import Cases, lay_out, on_threads, rows_of
from editcheck.editing.ledger import Change, Ledger, Method, Reason, Undone
from editcheck.editing.records.batches import Batch, Unusable
from editcheck.editing.records.directions import Action
from editcheck.editing.records.evaluator import FALSE
from editcheck.editing.records.features import BLANK_VALUE, value_text
from editcheck.editing.steps.correct.candidates import Kind
from editcheck.editing.steps.correct.competition import Comparison, Rates, compare_repairs, open_costs
from editcheck.editing.steps.correct.scaling import scaled
from editcheck.editing.steps.correct.scope import CorrectionScope, Evaluation, differing
from editcheck.editing.steps.correct.units import UnitModel
from editcheck.editing.steps.fix import apply_change
from editcheck.rules.model import Correction

ROUNDS = 5
"""The most corrections of one record, beside a unit error that the data alone reveal."""
LEAST_POSTERIOR = 0.6
"""The posterior probability from which a failing record is corrected."""
BLOCK_CELLS = 15_000_000
"""Each pair of fields may be a swap, so records are taken this many pairs at a time."""

_REASONS = np.array([0, Reason.SWAP, Reason.SWAP, Reason.WRONG_SIGN, Reason.ROUNDING, Reason.UNIT_ERROR])
"""By kind of error: the `Reason` that its correction is logged with."""


class _Corrections(NamedTuple):
    """One correction in each of some records."""

    records: np.ndarray
    numbers: np.ndarray
    kinds: np.ndarray
    factors: np.ndarray
    repairs: np.ndarray  # by rule and field, as in `Evaluation.truth`
    chances: np.ndarray


@dataclass(frozen=True)
class Corrector:
    """The corrections that are asked for, and what was learnt about them."""

    corrections: Sequence[Correction]
    units: UnitModel | None
    rates: Rates = dataclasses.field(default_factory=Rates)

    def with_rates(self, failing: Sequence[Cases], rows: float) -> "Corrector":
        """Learn from a sample of the failing records, which stands for so many rows."""
        comparisons = []
        for cases in failing:
            scope = CorrectionScope.of(cases.setting, self.corrections)
            numbers = cases.typed.copy()
            for made in self._unit_errors(scope, cases, numbers, np.arange(len(cases))):
                numbers[made.records] = made.numbers
            comparisons += [comparison for _, comparison in self._comparisons(scope, cases, numbers, np.arange(len(cases)))]
        return replace(self, rates=Rates.learn(comparisons, rows))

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
        kinds = np.full(len(suspects), Kind.UNIT)
        repairs = after.repairs(before.truth[lines])
        yield rows_of(_Corrections(suspects, new, kinds, factors[surest], repairs, chances[surest]), kept)

    def _comparisons(
        self, scope: CorrectionScope, cases: Cases, numbers: np.ndarray, records: np.ndarray
    ) -> Iterator[tuple[np.ndarray, Comparison]]:
        """The comparisons among those of the records that break a rule or have a number outside its domain."""
        evaluation = Evaluation.of(scope, cases, records, numbers[records])
        false = evaluation.truth == FALSE
        rules = len(scope.rules)
        numeric = np.array([field.is_amount for field in cases.setting.compiled.fields])
        faulty = false[:, :rules].any(axis=1) | (false[:, rules:] & numeric & ~np.isnan(evaluation.numbers)).any(
            axis=1
        )
        lines = np.flatnonzero(faulty & ~cases.beyond_floats[records])
        count = max(1, BLOCK_CELLS // (len(numeric) ** 2 * (1 + len(scope.within) // 10)))
        parts = [lines[first : first + count] for first in range(0, len(lines), count)]
        comparisons = on_threads(
            lambda part: compare_repairs(scope, cases, evaluation.take(part), self.units), parts, cases.setting.jobs
        )
        return zip((records[part] for part in parts), comparisons, strict=True)

    def _best_corrections(
        self, scope: CorrectionScope, cases: Cases, numbers: np.ndarray, records: np.ndarray
    ) -> Iterator[_Corrections]:
        for compared, comparison in self._comparisons(scope, cases, numbers, records):
            found = comparison.candidates
            chances = self.rates.chances(comparison)
            # Corrections of separate errors do not exclude each other: the others get their turn later.
            order = np.lexsort((-chances, found.records))
            best = order[np.unique(found.records[order], return_index=True)[1]]
            leader = best[np.searchsorted(found.records[best], found.records)]
            competing = (comparison.repairs & comparison.repairs[leader]).any(axis=1) & (leader != np.arange(len(leader)))
            against = np.bincount(leader, chances * competing, len(leader))[best]
            against += np.maximum(0, 1 - np.bincount(leader, chances, len(leader))[best])
            posterior = chances[best] / (chances[best] + against + 1e-300)
            best = best[posterior > LEAST_POSTERIOR]
            posterior = posterior[posterior > LEAST_POSTERIOR]
            yield _Corrections(
                compared[found.records[best]],
                found.numbers[best],
                found.kinds[best, 0],
                found.factors[best],
                comparison.repairs[best],
                posterior,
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
    changed = differing(old, made.numbers)
    for i in np.flatnonzero(changed.any(axis=0)).tolist():
        for kind in np.unique(made.kinds[changed[:, i]]).tolist():
            at = np.flatnonzero(changed[:, i] & (made.kinds == kind))
            texts = [
                value_text(fields[i], features[i], None if v == BLANK_VALUE else v)
                for v in made.numbers[at, i].tolist()
            ]
            partners = labels[(changed[at] & (np.arange(len(fields)) != i)).argmax(axis=1)]
            yield Change(
                fields[i].name,
                made.records[at],
                np.array(texts, object),
                Method.CORRECTED,
                repaired[at],
                int(_REASONS[kind]),
                Undone(made.chances[at], made.factors[at], partners),
            )
