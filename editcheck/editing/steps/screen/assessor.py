"""Assessing the cells of rows by the outlier model, the rules and the model of unit errors together."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from editcheck.editing.cases import rows_of
from editcheck.editing.compiled.rules import CompiledRules
from editcheck.editing.learning.errors import ErrorModel
from editcheck.editing.learning.joint import Residuals
from editcheck.editing.records.features import BLANK_VALUE, Layout
from editcheck.editing.steps.correct.units import UnitErrors, UnitModel
from editcheck.editing.steps.screen.outlier_model import (
    Assessment,
    Errors,
    OutlierModel,
    column,
    hypothesis_rates,
)
from editcheck.editing.steps.screen.rows import ScreenedRows

UNIT = -1
"""A kind of suspicion beside the outlier model's: the value is in a wrong unit, together with others."""
ALTERNATIVE = -2
"""Another such kind: the cell is in a least-cost set that was not chosen. An error that a correction will
undo has the negative of its `Reason` flag as its kind."""
DOMINANT = 100
"""A last such kind: the value may well be right, but it is far above its prediction and dominates a total."""
SUSPECT = 0.15
"""A cell is an outlier if it is wrong with at least this probability."""
UNIT_DOUBT = 0.001
"""A less probable unit error is ignored."""


@dataclass(frozen=True)
class Assessor:
    """Tells how likely each number is to be wrong, and by how much.

    Three things can hide a wrong number, or make a right one look wrong. A total that was added up from it
    vouches for it. A cell that a broken rule accuses misleads the prediction of the others. And amounts that
    are all in a wrong unit fit each other, while the right counts beside them do not.

    `suspicions` and `doubts` yield the position of each assessed field, and the assessment of its cells.
    """

    model: OutlierModel
    units: UnitModel | None
    rates: np.ndarray  # by declared field, and by hypothesis of the outlier model
    assessed: Sequence[int]  # positions among the declared fields
    # Subtotals first: a total, and the coefficient of each field in it.
    sums: Sequence[tuple[int, np.ndarray]]

    def suspicions(self, rows: ScreenedRows) -> Iterator[tuple[int, Assessment]]:
        """For outlier detection. A cell that a correction changes is as suspect as that is sure."""
        for feature, assessment in self._assessments(rows, self.assessed, np.inf):
            chances = rows.corrected[:, feature]
            values = rows.encoded[:, feature]
            at = np.flatnonzero(chances > 0)
            assessment.log_odds[at] = _log_odds(chances[at])
            assessment.kind[at] = -rows.undone[at, feature]
            assessment.expected[at] = values[at]
            yield feature, assessment

    def doubts(self, rows: ScreenedRows, least_exposure: float) -> Iterator[tuple[int, Assessment]]:
        """For a review, which also needs the parts of the assessed totals.

        Without amounts every field counts, and only what editing leaves is in doubt.
        """
        if not self.assessed:
            yield from ((i, Assessment.none(len(rows.encoded))) for i in range(rows.exposure.shape[1]))
            return
        found = dict(self._assessments(rows, [*self.assessed, *self.parts(rows)], least_exposure))
        # Faint suspicions are many and cancel out, so only a real one is a bias.
        for assessment in found.values():
            assessment.errors.bias[assessment.log_odds < _log_odds(SUSPECT)] = 0
        for total, coefficients in self.sums:
            if total not in found:
                continue
            # The total shares the errors of its parts. A unit error has been counted in it already.
            follows = rows.summed[:, total] & (found[total].kind != UNIT)
            parts = [
                (found[i].errors, coefficients[i])
                for i in np.flatnonzero(coefficients).tolist()
                if i in found
            ]
            size, bias, square = found[total].errors
            added = sum(k * part.bias for part, k in parts)
            size += follows * sum(abs(k) * part.size for part, k in parts)
            square += follows * (added**2 + sum(k**2 * (part.square - part.bias**2) for part, k in parts))
            bias += follows * added
        yield from found.items()

    def parts(self, rows: ScreenedRows) -> dict[int, tuple[int, np.ndarray]]:
        """For each other field that goes into an assessed total: that total, and the rows where it does."""
        everywhere = np.ones(len(rows.encoded), bool)
        reached = {feature: (feature, everywhere) for feature in self.assessed}
        for subtotal, coefficients in reversed(self.sums):
            if subtotal in reached:
                total, where = reached[subtotal]
                for part in np.flatnonzero(coefficients).tolist():
                    reached.setdefault(part, (total, where & rows.summed[:, subtotal]))
        return {part: found for part, found in reached.items() if part not in self.assessed}

    def _assessments(
        self, rows: ScreenedRows, features: Collection[int], least_exposure: float
    ) -> Iterator[tuple[int, Assessment]]:
        """To save time, an ordinary value is only assessed if it has at least this exposure."""
        encoded = rows.encoded
        count = len(rows.encoded)
        wrong = UnitErrors(np.zeros(encoded.shape, bool), np.ones(count), np.zeros(count))
        if self.units:
            wrong = self.units.in_rows(encoded, np.where(rows.doubtful, np.nan, encoded), UNIT_DOUBT)
        scaled = wrong.cells & (encoded < BLANK_VALUE) & (wrong.chances > 0.5)[:, None]
        encoded = encoded / np.where(scaled, wrong.factors[:, None], 1)
        silent = rows.doubtful.copy()
        silent[:, : rows.summed.shape[1]] |= rows.summed
        residuals = self.model.residuals(encoded, silent)
        # A category that is too rare to show its effect may well have one.
        scale = np.hypot(residuals.scale, self.model.joint.unknown_effects(encoded, 0.0))
        residuals = Residuals(residuals.location, scale, residuals.standardised * residuals.scale / scale)
        for k, feature in enumerate(self.model.joint.numbers.tolist()):
            if feature not in features:
                continue
            number = self.model.numbers[k]
            predicted = column(residuals, k)
            values = encoded[:, feature]
            exposure = rows.exposure[:, feature]
            at = np.flatnonzero(
                (exposure > 0) & (number.unusual(values, predicted) | (exposure >= least_exposure))
            )
            assessment = number.assess(values[at], rows_of(predicted, at), self.rates[feature], exposure[at])
            assessment = assessment.among(at, count)
            values = rows.encoded[:, feature]
            possible = wrong.cells[:, feature] & (values < BLANK_VALUE) & (values != 0)
            possible &= (exposure > 0) | rows.summed[:, feature]
            possible &= (wrong.factors > 1) | (np.abs(values) <= number.reach * wrong.factors)
            yield feature, _with_unit_error(assessment, values, wrong.chances * possible, wrong.factors)


def _log_odds(chances: np.ndarray | float) -> np.ndarray:
    return np.log(np.maximum(chances, 1e-300) / np.maximum(1 - chances, 1e-9))


def _with_unit_error(
    single: Assessment, values: np.ndarray, chances: np.ndarray, factors: np.ndarray
) -> Assessment:
    """Add the chance that the value is in a wrong unit together with others."""
    if not chances.any():
        return single
    values = np.where(chances > 0, values, 0)
    log_odds = _log_odds(chances)
    errors = Errors.of(values - values / factors, chances).plus(single.errors, 1 - chances)
    first = (chances > 0) & ((log_odds > single.log_odds) | (chances > 0.5))
    likeliest = np.where(first, values / factors, single.likeliest)
    expected = np.where(first, values / factors, single.expected)
    return Assessment(
        np.logaddexp(log_odds, single.log_odds),
        np.where(first, UNIT, single.kind),
        likeliest,
        expected,
        single.far_above,
        errors,
    )


def slip_rates(compiled: CompiledRules, layout: Layout, learnt: ErrorModel | None) -> np.ndarray:
    """By declared field and hypothesis of the outlier model: the rate of that error.

    Rates are learnt from broken rules. A field that no rule compares with another could not show its errors,
    so the absence of failures does not lower its rates.
    """
    prior = hypothesis_rates(ErrorModel.prior(len(layout.fields)))
    rates = prior if learnt is None else hypothesis_rates(learnt)
    variables = {variable for comparison in compiled.sums for variable, _ in comparison.literal.terms}
    compared = {
        compiled.wide.fields[field.name].name for i, field in enumerate(compiled.fields) if i in variables
    }
    return np.array(
        [rates if field.name in compared else np.maximum(rates, prior) for field in layout.fields]
    )


def summed_fields(compiled: CompiledRules, layout: Layout, size: int) -> list[tuple[int, np.ndarray]]:
    """The totals within a row, subtotals first: its position, and each declared field's coefficient."""
    found: dict[int, np.ndarray] = {}
    first_member = layout.places(compiled.wide, compiled.fields, size)[0]
    for b, total in compiled.balances.upwards:
        row = compiled.balances.matrix[b]
        if np.count_nonzero(row[first_member]) == np.count_nonzero(row):
            feature = first_member.tolist().index(total)
            found.setdefault(feature, np.where(first_member == total, 0, -row[first_member] / row[total]))
    return list(found.items())
