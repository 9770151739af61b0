"""The imputation model of a numeric field."""

import numpy as np

from editcheck.base.hashing import uniforms
from editcheck.editing.cases import Setting
from editcheck.editing.learning.amounts import (
    FURTHEST,
    INSIDE,
    NEGATIVE,
    Expectation,
    NumberProfile,
    Standing,
)
from editcheck.editing.proposers.field_models import Candidates, FieldModel, Query, is_persistent, preferring
from editcheck.editing.proposers.influence_limit import InfluenceLimit
from editcheck.editing.proposers.training import Simulated
from editcheck.editing.records.features import BLANK_VALUE

NUMBER_DONORS = 2
"""The donors that each tree gives for a number."""
AS_DONATED = 0.3
"""A donor's own value serves if carrying it over would move it by less than this many scales."""
VARIANCE_GIVEN_UP = 0.1
"""Donors differ more from each other than a recipient's possible values do, since no two are quite alike. So
a single imputation draws them together, keeping their mean. That may cost this share of the variance."""
LEAST_SHRINKAGE = 0.7
"""Drawing the donors together leaves at least this share of their spread."""
LEAST_SHRINKAGE_IN_PANEL = 0.4
"""The same where the unit's previous value is known. That gives the spread, and a draw mostly adds error."""
RESIDUAL_WEIGHT = 0.4
"""How much a value's place in its distribution counts in the forest's splits, beside its kind."""
TAILS = 0.2
"""The forest tells the values in this share at either end from the middle ones. So it also splits on what
predicts only how far a value is from the centre, as y does for x where y is the square of x."""
IN_A_TAIL = NEGATIVE + 1
"""The forest's label for such a value, after those of the kinds."""
OFTEN_UNCHANGED = 0.25
"""If this share of the numbers equal their previous values, that is no chance, as with a code or an area."""
DISCRETE = 0.02
"""A field takes only the values that were seen if fewer of them than this share were seen just once."""
GOLDEN_RATIO = 0.6180339887498949
"""Steps of this size spread any number of points evenly from 0 to 1."""


class NumberModel(FieldModel):
    """The model of a numeric field.

    A regression predicts the recipient's size, and a forest finds donors whose values depart from their own
    predictions as the recipient's is likely to. Each donor's value is carried over to the recipient
    (`learning.amounts`). Where that would barely change it, the donor's own value is proposed instead.

    In multiple imputation the proposals are plain draws. Otherwise they are made less noisy, and their
    `influence` on the weighted total is limited.
    """

    def __init__(
        self,
        feature: int,
        wanted: np.ndarray,
        rows: Simulated,
        setting: Setting,
        profile: NumberProfile,
        seed: int,
        influence: InfluenceLimit,
    ) -> None:
        super().__init__(feature, wanted, rows, setting)
        features = setting.models.layout.features
        self._about = features[feature]
        self._profile = profile
        self._influence = influence
        self._single = setting.options.draw is None
        query = self._training_query()
        expected = self._expectation(query)
        self._standing = profile.transform.standing(
            rows.values, expected, (self._about.low, self._about.high)
        )
        kind = self._standing.kind
        quantile = self._standing.quantile
        place = np.clip(np.log(quantile / (1 - quantile)), -4.5, 4.5) * (
            (kind == INSIDE) | (kind == NEGATIVE)
        )
        categorical = np.array([features[i].codes > 0 for i in wanted], bool)
        in_a_tail = (kind == INSIDE) & (np.abs(quantile - 0.5) > 0.5 - TAILS)
        labels = np.where(in_a_tail, IN_A_TAIL, kind)
        self._learn(self._table(query, expected), categorical, labels, RESIDUAL_WEIGHT * place, seed)
        self._unchanged = self._find_unchanged()
        transformed = profile.transform.of(profile.reported)
        self._variance = float(np.nanvar(transformed)) if profile.linear else 0.0
        seen, counts = np.unique(profile.reported, return_counts=True)
        self._support = seen if (counts == 1).sum() + 1 < DISCRETE * len(profile.reported) else None
        self._balanced = np.zeros(0, np.int64), np.zeros(0)  # cells' draws, sorted, and their quantiles

    def candidates(self, query: Query, wider: bool = False) -> Candidates:
        expected = self._expectation(query)
        donors = self._wider_donors(query) if wider else self._near_donors(query, expected)
        values = self._carried_over(query, expected, donors)
        if self._unchanged.any():
            previous = query.predictors[:, :1]
            values = np.where(self._unchanged[donors] & _is_amount(previous), previous, values)
        if self._single and not wider:
            harmless = ~self._influence.rules_out(values, query.weights)
            values = preferring(values, harmless)
            donors = preferring(donors, harmless)
        return Candidates(values + 0.0, donors)

    def _near_donors(self, query: Query, expected: Expectation) -> np.ndarray:
        """The forest's donors. Like the recipient, they should or should not have had a zero last time."""
        donors = self._neighbours(query, self._table(query, expected), NUMBER_DONORS)
        if not (self._has_previous and self._profile.transform.zero_is_apart):
            return donors
        previous = query.predictors[:, :1]
        alike = (self.rows.predictors[donors, 0] == 0) == (previous == 0)
        is_new = np.isnan(previous) | (previous == BLANK_VALUE)
        return preferring(donors, alike | is_new)

    def _find_unchanged(self) -> np.ndarray:
        """By row: its number equals its previous one. No row is marked if so few do that it may be chance."""
        values = self.rows.values
        if not self._has_previous:
            return np.zeros(len(values), bool)
        previous = self.rows.predictors[:, 0]
        compared = _is_amount(values) & _is_amount(previous)
        unchanged = compared & (values == previous)
        return unchanged & is_persistent(values[compared], previous[compared], OFTEN_UNCHANGED)

    def _carried_over(self, query: Query, expected: Expectation, donors: np.ndarray) -> np.ndarray:
        """The donors' values, as they would be in the recipients."""
        expected = Expectation(*(column[:, None] for column in expected))
        standing = Standing(*(column[donors] for column in self._standing))
        scaled = self._profile.transform.carried_over(standing, expected)
        movable = (scaled != BLANK_VALUE) & (scaled > expected.low) & (scaled < expected.high)
        movable &= (scaled != 0) | (not self._profile.transform.zero_is_apart)
        least = self._profile.limits(query.predictors, -1)[:, None]
        most = self._profile.limits(query.predictors, 1)[:, None]
        scaled = np.where(movable, np.sign(scaled) * np.clip(np.abs(scaled), least, most), scaled)
        if self._about.is_date:  # a date keeps its distance from the record's others
            return np.where(movable, np.rint(scaled), scaled)
        if self._single:
            scaled = np.where(movable, self._drawn_together(query, scaled, movable), scaled)
            scaled = self._influence.winsorised(scaled, movable, query.weights)
        donated = self.rows.values[donors]
        return np.where(movable, self._as_reported(scaled, donated, expected), scaled)

    def blank_shares(self, query: Query) -> np.ndarray:
        donors = self._near_donors(query, self._expectation(query))
        return (self.rows.values[donors] == BLANK_VALUE).mean(axis=1)

    def balance(self, query: Query) -> None:
        """Spread the draws of these cells evenly over the quantiles, so that they add less noise to totals.

        Cells with similar predictions get far-apart quantiles, as in systematic sampling.
        """
        order = np.lexsort((query.draws, self._expectation(query).location))
        start = uniforms(query.draws[order[:1]], 1)[0]
        quantiles = (start + GOLDEN_RATIO * np.argsort(order)) % 1
        self._balanced = np.sort(query.draws), quantiles[np.argsort(query.draws)]

    def drawn_first(
        self, query: Query, proposed: Candidates, odds: np.ndarray, limits: np.ndarray
    ) -> Candidates:
        """Draw one of each cell's candidates by the odds of a typing slip, and put it in front."""
        values = proposed.values
        lines = np.arange(len(odds))
        allowed = (values >= query.low[:, None]) & (values <= query.high[:, None])
        allowed &= np.abs(values) <= limits[:, None]
        allowed = np.where(values == BLANK_VALUE, query.may_be_blank[:, None], allowed)
        order = np.argsort(values, axis=1, kind="stable")
        reached = np.take_along_axis(odds * (allowed + 1e-12), order, axis=1).cumsum(axis=1)
        quantiles = uniforms(~query.draws, 1)[:, 0]
        draws, balanced = self._balanced
        if len(draws):
            at = np.minimum(np.searchsorted(draws, query.draws), len(draws) - 1)
            quantiles = np.where(draws[at] == query.draws, balanced[at], quantiles)
        first = order[lines, (reached < quantiles[:, None] * reached[:, -1:]).sum(axis=1)]
        return Candidates(*(np.column_stack([column[lines, first], column]) for column in proposed))

    def _expectation(self, query: Query) -> Expectation:
        return Expectation(*self._profile.predict(query.predictors), query.low, query.high)

    def _table(self, query: Query, expected: Expectation) -> np.ndarray:
        """The forest's predictors. The location stands twice, so that it is tried twice as often."""
        bounds = self._profile.transform.bounds(expected, np.zeros(len(query.low), bool))
        derived = [
            expected.location,
            expected.location,
            expected.scale,
            *np.clip(bounds, -FURTHEST, FURTHEST),
        ]
        return np.column_stack([query.predictors, *derived, query.may_be_blank])

    def _drawn_together(self, query: Query, values: np.ndarray, movable: np.ndarray) -> np.ndarray:
        """Shrink each cell's movable candidates towards each other, keeping their mean magnitude."""
        transform = self._profile.transform
        counts = np.maximum(movable.sum(axis=1, keepdims=True), 1)

        def mean(numbers: np.ndarray) -> np.ndarray:
            return np.where(movable, numbers, 0).sum(axis=1, keepdims=True) / counts

        transformed = transform.of(values)
        centre = mean(transformed)
        deviations = np.where(movable, transformed - centre, 0)
        kept = 1 - VARIANCE_GIVEN_UP * self._variance / (mean(deviations**2) + 1e-300)
        least = np.full((len(values), 1), LEAST_SHRINKAGE)
        if self._has_previous:
            least[_is_amount(query.predictors[:, 0])] = LEAST_SHRINKAGE_IN_PANEL
        shrunk = deviations * np.sqrt(np.maximum(kept, least**2))
        if not transform.logarithmic:
            return centre + shrunk
        return np.sign(values) * np.exp(shrunk) * (mean(np.abs(values)) / (mean(np.exp(shrunk)) + 1e-300))

    def _as_reported(self, scaled: np.ndarray, donated: np.ndarray, expected: Expectation) -> np.ndarray:
        """Make scaled values look like reported ones: the donor's own, a value seen before, or as round."""
        transform = self._profile.transform
        unit = 10.0**self._about.places
        scaled = np.where(scaled == BLANK_VALUE, 0, scaled)
        donated = np.where(donated == BLANK_VALUE, 0, donated)
        with np.errstate(invalid="ignore"):
            width = np.abs(transform.of(expected.high) - transform.of(expected.low))
        leeway = AS_DONATED * np.fmin(
            expected.scale, np.where(expected.low * np.sign(expected.high) > 0, width / 4, np.nan)
        )
        grain = np.ones(scaled.shape)  # in units of the last decimal
        coarsest = leeway * (np.abs(scaled) if transform.logarithmic else 1) * unit
        while True:
            rounder = (
                (10 * grain <= coarsest) & (np.rint(donated * unit) % (10 * grain) == 0) & (donated != 0)
            )
            if not rounder.any():
                break
            grain[rounder] *= 10
        result = (
            np.clip(np.rint(scaled * unit), np.ceil(expected.low * unit), np.floor(expected.high * unit))
            / unit
        )
        alternatives = [np.rint(scaled * unit / grain) * grain / unit]
        if self._support is not None:
            nearest = self._support[np.searchsorted((self._support[1:] + self._support[:-1]) / 2, scaled)]
            alternatives.append(
                np.where((scaled >= self._support[0]) & (scaled <= self._support[-1]), nearest, np.nan)
            )
        alternatives.append(
            np.where(np.abs(transform.of(donated) - transform.of(scaled)) <= leeway, donated, np.nan)
        )
        for better in alternatives:
            result = np.where((better >= expected.low) & (better <= expected.high), better, result)
        return result


def _is_amount(encoded: np.ndarray) -> np.ndarray:
    """Whether values are known, and neither blank nor zero."""
    return (encoded < BLANK_VALUE) & (encoded != 0)
