"""How likely each number is to be wrong, given the rest of its row, and by how much.

This is a contamination model, as in SeleMix (Di Zio and Guarnera 2013), but for single cells. A correct
number follows the joint model, with tails that are fitted for each field. A wrong one is arbitrary, off by a
factor, of the wrong sign or left at zero. Bayes' rule gives the chance of each, and so the expected error.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from editcheck.editing.cases import rows_of
from editcheck.editing.learning import errors as kinds
from editcheck.editing.learning.errors import UNSEEN_SLIP_RATE, WILD, ErrorModel
from editcheck.editing.learning.joint import JointModel, Residuals, Tails
from editcheck.editing.learning.levels import Classes, Level, measured, members, offsets
from editcheck.editing.records.features import BLANK_VALUE, Feature

ARBITRARY = 0  # the first hypothesis about a wrong number: it is unrelated to the true one
LEFT_AT_ZERO = 1  # a zero was left in its place
WRONG_SIGN = 2  # it is the negative of the true one
FACTOR = 3  # FACTOR + k stands for the k-th of `FACTORS`
FACTORS = np.array([10, 100, 1000, 0.1, 0.01, 0.001, 2, 0.5])
"""By how much a number may be too large. The last two stand for a wrong first digit."""
GROSS = 4.0
"""A cell this many scales from its prediction is not used to predict the others."""
FAR = 3.0
"""A class has a level of its own if most of its cells lie this many scales from their predictions."""
MANY_TIMES = 10
"""An amount that is this many times its prediction is of another order of magnitude."""
WILD_RANGE = 20.0
"""Arbitrary amounts unlike the field's values are spread evenly over so wide a range of logarithms."""
REACH = 3
"""No true value is taken to lie beyond this multiple of the largest one in the sample."""
UNUSUAL = 2.0
"""A value is unusual so many scales from its prediction."""
RARE = 0.1
"""So is a value whose sign has less than this share."""
SIZE_CLASSES = 4
"""The shares of zero and of negative values are counted in this many classes of the prediction."""
NODES = 5
"""Gauss-Hermite quadrature averages an error over this many true values."""


class Errors(NamedTuple):
    """The moments of the written value less the true one."""

    size: np.ndarray  # the expected absolute error
    bias: np.ndarray
    square: np.ndarray

    @classmethod
    def of(cls, difference: np.ndarray, chance: np.ndarray | float = 1.0) -> "Errors":
        """An error that occurs with this chance."""
        return cls(chance * np.abs(difference), chance * difference, chance * difference**2)

    def plus(self, other: "Errors", chance: np.ndarray | float = 1.0) -> "Errors":
        """Add the error under a further hypothesis, which holds with this chance."""
        return Errors(*(moment + chance * more for moment, more in zip(self, other, strict=True)))


class Assessment(NamedTuple):
    """By row, for one number. Where it is unknown or blank, nothing is wrong."""

    log_odds: np.ndarray  # that it is wrong
    kind: np.ndarray  # the likeliest error
    likeliest: np.ndarray  # the true value, if it has that error
    expected: np.ndarray  # the median of what the rest of the row predicts
    far_above: np.ndarray  # it is of a higher order of magnitude than that, be it right or wrong
    errors: Errors

    @classmethod
    def none(cls, count: int) -> "Assessment":
        """So many rows in which nothing is suspected."""
        likeliest, expected = np.full((2, count), np.nan)
        return cls(
            np.full(count, -np.inf),
            np.zeros(count, np.intp),
            likeliest,
            expected,
            np.zeros(count, bool),
            Errors.of(np.zeros(count)),
        )

    def among(self, positions: np.ndarray, count: int) -> "Assessment":
        """Place these rows among so many, of which the others are right."""
        whole = Assessment.none(count)
        for target, source in zip((*whole[:-1], *whole.errors), (*self[:-1], *self.errors), strict=True):
            target[positions] = source
        return whole


@dataclass(frozen=True)
class NumberErrors:
    """One number's distribution around its prediction, and on its own."""

    logarithmic: bool
    bounds: tuple[float, float]
    grain: float
    reach: float  # the largest magnitude that a true value is taken to have
    marginal: Tails
    cuts: np.ndarray  # of the prediction, into classes
    shares: np.ndarray  # by class: of negative values, zeros and positive ones
    tails: Tails = Tails(0, (1, 1), (3, 3))  # noqa: RUF009 (a tuple)
    exceptions: float = 0.0  # the share of correct values that the prediction misses by far

    @classmethod
    def fit(
        cls, values: np.ndarray, residuals: Residuals, feature: Feature, logarithmic: bool
    ) -> "NumberErrors":
        """Fit the encoded values, whose predictions and residuals come with them."""
        known = ~np.isnan(residuals.standardised)
        numbers = values < BLANK_VALUE
        cuts = np.quantile(residuals.location[numbers], np.arange(1, SIZE_CLASSES) / SIZE_CLASSES)
        cells = (
            3 * np.searchsorted(cuts, residuals.location[numbers]) + np.sign(values[numbers]).astype(int) + 1
        )
        counts = np.bincount(cells, minlength=3 * SIZE_CLASSES).reshape(-1, 3).astype(float)
        counts[:, :2] = np.maximum(counts[:, :2] - 1, 0)  # a lone zero or negative must not vouch for itself
        counts += 5 * (counts.sum(axis=0) + 0.1) / (counts.sum() + 0.3)
        values = values[known]
        residuals = rows_of(residuals, known)
        grain = 10.0**-feature.places
        transformed = np.log(np.abs(values)) if logarithmic else values
        centre = float(np.median(transformed))
        spread = float(
            np.hypot(np.abs(transformed - centre).mean(), grain / (np.exp(centre) if logarithmic else 1) / 2)
        )
        usual = np.abs(values[np.abs(transformed - centre) <= 2 * GROSS * spread])
        model = cls(
            logarithmic,
            (feature.low, feature.high),
            grain,
            REACH * float(usual.max()),
            Tails(centre, (spread, spread), (3, 3)),
            cuts,
            counts / counts.sum(axis=1, keepdims=True),
        )
        return model._fitted(transformed, residuals)

    def _fitted(self, transformed: np.ndarray, residuals: Residuals) -> "NumberErrors":
        """Fit the tails, and by EM the share of exceptions beyond the errors that are to be expected."""
        wide = self._wide(transformed, residuals)
        wrong = UNSEEN_SLIP_RATE * self._arbitrary(transformed)

        def mixture(tails: Tails) -> tuple[float, np.ndarray]:
            near = replace(self, tails=tails)._near(transformed, residuals)
            share = 0.05
            for _ in range(10):
                likelihood = (1 - share) * near + share * wide + wrong
                share = ((share * wide / likelihood).sum() + 0.2) / (len(transformed) + 20)
            return share, likelihood

        tails = Tails.fit(residuals.standardised, lambda trial: mixture(trial)[1], 10)
        return replace(self, tails=tails, exceptions=mixture(tails)[0])

    def _near(self, transformed: np.ndarray, residuals: Residuals) -> np.ndarray:
        """The density around the prediction. It is never narrower than the step to the next whole number."""
        step = self.grain / (
            np.exp(np.clip(np.minimum(transformed, residuals.location), np.log(self.grain), 700))
            if self.logarithmic
            else 1
        )
        scale = np.hypot(residuals.scale, 0.4 * step / min(self.tails.scales))
        return self.tails.density((transformed - residuals.location) / scale) / scale

    def _wide(self, transformed: np.ndarray, residuals: Residuals) -> np.ndarray:
        """The density of exceptions: they stray from the prediction as far as values do from the median."""
        return self.marginal.density(transformed - residuals.location + self.marginal.centre)

    def _arbitrary(self, transformed: np.ndarray) -> np.ndarray:
        """The density of wrong values that are unrelated to the true ones."""
        extent = (
            1 if self.logarithmic else self.marginal.scales[0] + np.abs(transformed - self.marginal.centre)
        )
        return (1 - WILD) * self.marginal.density(transformed) + WILD / (WILD_RANGE * extent)

    def unusual(self, values: np.ndarray, residuals: Residuals) -> np.ndarray:
        """The values that may be outliers: far from their prediction, or of a rare sign."""
        signs = np.sign(np.where(values < BLANK_VALUE, values, 0)).astype(int)
        rare = self.shares[np.searchsorted(self.cuts, residuals.location), signs + 1] < RARE
        far = np.abs(residuals.standardised - self.tails.centre) > UNUSUAL * min(self.tails.scales)
        return (values < BLANK_VALUE) & (far | rare)

    def _far_above(self, residuals: Residuals) -> np.ndarray:
        """The amounts whose magnitude is both far above their prediction and many times as large."""
        excess = residuals.standardised * residuals.scale
        far = residuals.standardised > FAR * self.tails.scales[1]
        return np.asarray(self.logarithmic & far & (excess > np.log(MANY_TIMES)))

    def assess(
        self, values: np.ndarray, residuals: Residuals, rates: np.ndarray, exposure: np.ndarray
    ) -> Assessment:
        """`rates` are by hypothesis, and `exposure` is a factor on them for each row."""
        numbers = np.where(values < BLANK_VALUE, values, 0)
        zero = (numbers == 0) & self.logarithmic
        shares = self.shares[np.searchsorted(self.cuts, residuals.location)]
        transformed = np.log(np.abs(np.where(zero, 1, numbers))) if self.logarithmic else numbers

        def density(at: np.ndarray) -> np.ndarray:
            near = self._near(at, residuals)
            wide = self._wide(at, residuals)
            return (1 - self.exceptions) * near + self.exceptions * wide + 1e-300

        right = density(transformed)
        odds = np.zeros((len(values), FACTOR + len(FACTORS)))
        odds[:, ARBITRARY] = self._arbitrary(transformed) / right * ~zero
        truths = numbers[:, None] / np.append([1, 1, -1], FACTORS)
        if self.logarithmic:
            lines = np.arange(len(values))
            sign = np.sign(numbers).astype(int)
            odds[:, LEFT_AT_ZERO] = zero * (1 / shares[:, 1] - 1)
            odds[:, WRONG_SIGN] = ~zero * shares[lines, 1 - sign] / shares[lines, 1 + sign]
            for k, factor in enumerate(FACTORS, FACTOR):
                odds[:, k] = (
                    density(transformed - np.log(factor)) / right * (np.abs(truths[:, k]) >= self.grain / 2)
                )
        else:
            odds[:, WRONG_SIGN] = density(-transformed) / right * (numbers != 0)
        possible = (truths >= self.bounds[0]) & (truths <= self.bounds[1])
        odds *= rates * possible * (np.abs(truths) <= np.maximum(self.reach, np.abs(numbers))[:, None])
        odds *= (exposure * (values < BLANK_VALUE))[:, None]
        chances = odds / (1 + odds.sum(axis=1, keepdims=True))
        kind = odds.argmax(axis=1)
        errors = Errors(*(a.sum(axis=1) for a in Errors.of(numbers[:, None] - truths, chances)))
        unrelated = chances[:, ARBITRARY] + chances[:, LEFT_AT_ZERO]
        errors = errors.plus(self.errors(numbers, residuals, *self.bounds, ~zero), unrelated)
        expected = np.clip(
            np.round(self._on_scale(residuals, 0, shares) / self.grain) * self.grain, *self.bounds
        )
        likeliest = np.where(kind < WRONG_SIGN, expected, truths[np.arange(len(kind)), kind])
        return Assessment(
            np.log(odds.sum(axis=1) + 1e-300), kind, likeliest, expected, self._far_above(residuals), errors
        )

    def errors(
        self,
        written: np.ndarray,
        residuals: Residuals,
        low: np.ndarray | float,
        high: np.ndarray | float,
        may_be_zero: np.ndarray | bool = True,
    ) -> Errors:
        """The error of written values if all that is known of the true ones is their prediction and range."""
        shares = self.shares[np.searchsorted(self.cuts, residuals.location)]
        zero = shares[:, 1] * may_be_zero * self.logarithmic * (low <= 0) * (high >= 0)
        errors = Errors.of(written, zero)
        for node, weight in _quadrature():
            truth = np.clip(self._on_scale(residuals, node, shares, written), low, high)
            errors = errors.plus(Errors.of(written - truth), weight * (1 - zero))
        return errors

    def _on_scale(
        self, residuals: Residuals, node: float, shares: np.ndarray, written: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """The value that lies so many standard deviations from the prediction."""
        side = int(node > 0)
        spread = self.tails.scales[side] * (1 + 1 / self.tails.freedoms[side])
        value = residuals.location + residuals.scale * (self.tails.centre + node * spread)
        if not self.logarithmic:
            return value
        negative = np.where(written == 0, shares[:, 0] > shares[:, 2], written < 0)
        return np.where(negative, -1, 1) * np.clip(np.exp(np.minimum(value, 700)), self.grain, self.reach)


@dataclass(frozen=True)
class OutlierModel:
    """Its methods take encoded rows, without household summaries."""

    joint: JointModel
    numbers: Sequence[NumberErrors]  # in the order of the joint model's
    levels: Mapping[int, Sequence[Level]]  # by position among those: the classes in which it stands apart

    @classmethod
    def fit(
        cls, encoded: np.ndarray, features: Sequence[Feature], silent: np.ndarray, classes: Classes
    ) -> "OutlierModel":
        """Fit twice, the second time without the cells that are far out. `silent` is as for `residuals`."""
        first = cls(JointModel.fit(encoded, features), [], {})
        cleaned = encoded.copy()
        gross = np.abs(first.residuals(encoded, silent).standardised) > GROSS
        gross &= (~np.isnan(first.joint.transformed(encoded))).sum(axis=0) - gross.sum(axis=0) >= 20
        cleaned[:, first.joint.numbers] = np.where(gross, np.nan, encoded[:, first.joint.numbers])
        joint = JointModel.fit(cleaned, features)
        model = cls(joint, [], {})
        residuals = model.residuals(encoded, silent)
        levels = model._levels(encoded, silent, residuals, classes)
        if levels:
            model = replace(model, levels=levels)
            residuals = model.residuals(encoded, silent)
        numbers = [
            NumberErrors.fit(encoded[:, i], column(residuals, k), features[i], transform.logarithmic)
            for k, (i, transform) in enumerate(zip(joint.numbers, joint.transforms, strict=True))
        ]
        return replace(model, numbers=numbers)

    def _levels(
        self, encoded: np.ndarray, silent: np.ndarray, residuals: Residuals, classes: Classes
    ) -> dict[int, Sequence[Level]]:
        """For each number that has any: the classes in which it mostly lies far from its prediction."""
        values = self.joint.transformed(encoded)
        far = np.abs(residuals.standardised) > FAR
        levels = {}
        for k, feature in enumerate(self.joint.numbers.tolist()):
            found = classes.levels(values[:, k] - residuals.location[:, k], far[:, k], feature)
            if found:
                levels[k] = [level._replace(offset=0.0) for level in found]
        if not levels:
            return {}
        # Such a number no longer predicts the others in its class, so the offsets are measured anew.
        misses = values - replace(self, levels=levels).residuals(encoded, silent).location
        return {k: measured(found, encoded, misses[:, k]) for k, found in levels.items()}

    def residuals(self, encoded: np.ndarray, silent: np.ndarray | None = None) -> Residuals:
        """Predict each number from the others in its row, but for the `silent` and up to two far-out ones."""
        baseline = self.joint.baseline(encoded)
        unused = np.zeros(baseline.shape, bool) if silent is None else silent[:, self.joint.numbers]
        for k, levels in self.levels.items():  # where a number has a level of its own, it predicts no other
            unused[:, k] |= members(levels, encoded)
        deviations = self.joint.transformed(encoded) - baseline
        trusted = np.where(unused, np.nan, deviations)
        found = self.joint.residuals(trusted)
        at = np.arange(len(encoded))
        found.standardised[:] = (deviations - found.location) / found.scale
        for _ in range(2 if deviations.shape[1] else 0):
            surprise = np.abs(np.nan_to_num(found.standardised[at] + 0 * trusted[at]))
            gross = surprise.max(axis=1) > GROSS
            at = at[gross]
            trusted[at, surprise.argmax(axis=1)[gross]] = np.nan
            found.location[at], found.scale[at], _ = self.joint.residuals(trusted[at])
            found.standardised[at] = (deviations[at] - found.location[at]) / found.scale[at]
        for k, levels in self.levels.items():
            miss = deviations[:, k] - found.location[:, k]
            offset = offsets(levels, encoded)
            # A row that does not share the level of its class is like most others, and so no outlier.
            found.location[:, k] += np.where(np.abs(miss) < np.abs(miss - offset), 0, offset)
            found.standardised[:, k] = (deviations[:, k] - found.location[:, k]) / found.scale[:, k]
        return found._replace(location=found.location + baseline)


@cache
def _quadrature() -> list[tuple[float, float]]:
    """The nodes for a standard normal distribution, each with its weight."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(NODES)
    return list(zip(nodes, weights / weights.sum(), strict=True))


def column(residuals: Residuals, number: int) -> Residuals:
    """The residuals of one number."""
    return Residuals(*(array[:, number] for array in residuals))


def hypothesis_rates(errors: ErrorModel) -> np.ndarray:
    """The rate of each hypothesis about a wrong number, from those of the slips that it stands for."""
    rates = errors.rates
    powers_of_ten = rates[kinds.TOO_LARGE : kinds.DIGIT]
    first_digit = rates[kinds.DIGIT] / 8  # one of about four digits, and too large or too small
    unscaled = rates[[kinds.ARBITRARY, kinds.LEFT_AT_ZERO, kinds.SIGN]]
    return np.concatenate([unscaled, powers_of_ten, [first_digit, first_digit]])
