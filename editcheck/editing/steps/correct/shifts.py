"""The test of one block of amounts for a wrong unit, from the data alone.

Each row has a shift: how far the block lies from what the row's other fields predict. So a large firm with a
large staff has none, and nor has a firm whose class has that level. The shifts of all rows are a mixture of
ordinary ones and of ones near the logarithm of a factor, and EM learns the share of each factor.

A unit error must also be likelier than three other explanations: a slip in one cell, such as a wrong number
of staff; a tail that is longer than the fitted one; and a category that is too rare to judge, or is wrong.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from editcheck.editing.cases import rows_of
from editcheck.editing.learning.errors import MISLEADING_SLIP_RATE, SLIP_RATE, block_rates
from editcheck.editing.learning.joint import JointModel, Tails
from editcheck.editing.learning.levels import Classes, Level, offsets
from editcheck.editing.steps.correct.blocks import row_means

LEAST_POSTERIOR = 0.95
"""The data alone justify a correction from this posterior probability on."""
LEAST_POSTERIOR_IF_COMMON = 0.75
"""Less is enough for a large factor that other rows show: missing it would ruin the totals."""
LEAST_POSTERIOR_IF_BORNE_OUT = 0.6
"""With both a broken rule and exact multiples, it needs no more than any correction of a failing record."""
COMMON_ROWS = 3
"""A factor that this many other rows show has a rate that is learnt, not assumed."""
LARGE_FACTOR = 50
"""A factor above this is large: 100 and 1,000 are, and 12 is not."""
SUSPECT_RESIDUAL = 2.5
"""A cell this many scales from its prediction may be a slip."""
GROSS_RESIDUAL = 4.0
"""A cell this many scales from its prediction is surely a slip."""
LEAST_SHIFT_SHARE = 0.75
"""A shift that is a smaller part of a factor's logarithm is no such error, if it is gross either way."""
NEGLIGIBLE_ODDS = 0.005
"""Smaller odds of a unit error are not looked into, which saves most of the work."""
ODD_VARIANCE = 2.0
"""They are looked into all the same if the row's variance is this many times the usual one."""
VALLEY = (0.45, 0.85)
"""The stretch between the ordinary shifts and a factor's peak, as shares of the factor's logarithm."""
VALLEY_DEPTH = 0.33
"""A valley has at most this share of the rows that an equally wide stretch has at the peak."""
FAR_SHIFT = 3.0
"""A shift is far out at this many times the median one: two standard deviations, if they are normal."""
LEAST_LEVEL = 1.0
"""A smaller shift, in logarithms, cannot be mistaken for a unit error."""
PRESUMED_EFFECT = 1.5
"""The standard deviation of a category's effect on amounts, in logarithms, before any is seen."""
EFFECTS = Tails(0, (1, 1), (5, 5))
"""The distribution of the categories' standardised effects, whose tails are long."""
EM_ROUNDS = 8
"""The rounds in which the rates of the factors are learnt."""
LEAST_PEAK_SHARE = 0.9
"""A factor is only used if this share of the shifts near it cannot be the tail of the ordinary ones."""


class Deviations(NamedTuple):
    """By row, and by number of the joint model; NaN where a number is zero or unknown."""

    typed: np.ndarray  # deviations from what the categories predict
    trusted: np.ndarray  # the same without the accused cells
    whole: np.ndarray  # the numbers themselves, in units of their last decimal
    encoded: np.ndarray  # by feature instead: the row as it was typed, which tells its classes


@dataclass(frozen=True)
class Block:
    """Amounts that are given in a wrong unit together. The arrays after `factors` are by factor."""

    joint: JointModel
    fields: np.ndarray  # by feature
    complete: bool  # they are all the amounts
    share: float  # the factor on the rate of unit errors that is believed for this block
    factors: np.ndarray  # by which they may be too large; below 1 for too small
    rates: np.ndarray  # the share of rows with that error
    multiples: np.ndarray = field(default_factory=lambda: np.ones(1))  # how often correct amounts all are
    clear: np.ndarray = field(default_factory=lambda: np.zeros(1, bool))  # no ordinary tail reaches it
    common: np.ndarray = field(
        default_factory=lambda: np.zeros(1, bool)
    )  # it is large, and other rows show it
    tails: Tails = field(default_factory=lambda: Tails(0, (1, 1), (3, 3)))  # of ordinary standardised shifts
    strays: np.ndarray = field(default_factory=lambda: np.zeros(1))  # as `_stray_density` gives it
    levels: Sequence[Level] = ()  # the classes whose ordinary shifts are far from 0

    @property
    def inside(self) -> np.ndarray:
        """By number of the joint model: it is in the block."""
        return self.fields[self.joint.numbers]

    def with_levels(self, rows: Deviations, usual: np.ndarray, classes: Classes) -> "Block":
        """Find the classes that explain a shift. The `usual` rows show how large ordinary shifts are."""
        size, error = self._shift(self._with_block(rows).trusted)
        known = np.isfinite(error)
        if not (known & usual).any():
            return self
        size = np.where(known, size - np.median(size[known & usual]), np.nan)
        far = np.abs(size) > max(LEAST_LEVEL, FAR_SHIFT * np.median(np.abs(size[known & usual])))
        return replace(self, levels=classes.levels(size, far))

    def fitted(self, rows: Deviations, usual: np.ndarray) -> "Block":
        """Fit the mixture, starting from the prior `rates`. The `usual` rows show the ordinary shifts."""
        trusted = self._with_block(self.less_levels(rows)).trusted
        at = self._standing_out(trusted, self.rates >= self.rates.max() / 2)
        trusted[at] = self._without_gross(trusted[at])
        size, error = self._shift(trusted)
        known = np.isfinite(error)
        rows = rows_of(rows._replace(trusted=trusted), known)
        size = size[known]
        error = error[known]
        usual = usual[known]
        # Whoever rounds to tens may round a far larger amount to thousands.
        round_rows = self._all_multiples(rows, np.where(self.factors % 10, self.factors, 10))[usual]
        block = replace(self, multiples=(round_rows.sum(axis=0) + 1) / (len(round_rows) + 1))
        digits = block._digit_odds(rows)
        steady = np.full((len(size), len(self.factors)), np.inf)

        def mixture(tails: Tails) -> tuple[np.ndarray, np.ndarray]:
            odds = digits * _shift_odds(tails, size, error, self.factors)
            rates = self.rates
            for _ in range(EM_ROUNDS):
                rates = block_rates(self.rates, _posterior(rates, odds, steady).sum(axis=0), len(size))
            return rates, tails.density(size / error) * (
                1 - min(rates.sum(), 0.5) + (odds * rates).sum(axis=1)
            )

        # A part of the amounts, such as a young person's assets, can be far out for good reasons.
        shortest = 20 if self.complete else 5
        tails = Tails.fit((size / error)[usual], lambda trial: mixture(trial)[1][usual], shortest)
        block = replace(block, tails=tails)
        odds = digits * _shift_odds(tails, size, error, self.factors)
        at = np.flatnonzero((odds * mixture(tails)[0]).max(axis=1) > 0.01)
        steady[at] = digits[at] * block._odds(block._without_worst(rows.trusted[at]))
        rates = mixture(tails)[0]
        peaks = np.array([_peak_share(size, error, tails, step) for step in np.log(self.factors)])
        block = replace(block, rates=rates, clear=peaks > LEAST_PEAK_SHARE)
        block = replace(block, strays=block._stray_density(rows.trusted, size, error))
        # The strays that happen to lie near a factor must not count towards its rate.
        for _ in range(EM_ROUNDS if block.strays.any() else 0):
            against = block._rival_odds(size, error, block._as_stray(size)) / (digits + 1e-100)
            counts = _beside(_posterior(block.rates, odds, steady), against).sum(axis=0)
            block = replace(block, rates=block_rates(self.rates, counts, len(size)))
        common = (block.rates - self.rates) * len(size) >= COMMON_ROWS
        return replace(block, common=common & (np.abs(np.log(self.factors)) > np.log(LARGE_FACTOR)))

    def _stray_density(self, deviations: np.ndarray, size: np.ndarray, error: np.ndarray) -> np.ndarray:
        """By factor: the density, at its logarithm, of correct rows that the fitted tails do not foresee.

        Real tails are often far longer than fitted ones. Where many rows stray most of the way to a factor,
        one that goes all the way proves little. Their density is taken to fall as the cube of the distance.
        """
        density = np.zeros(len(self.factors))
        if not self.clear.any():
            return density
        steps = np.log(self.factors)
        errors = np.quantile(error, np.linspace(0.05, 0.95, 10))[:, None, None]
        centres = np.append(0, steps[self.clear])
        shares = np.append(1 - min(self.rates.sum(), 0.5), self.rates[self.clear])
        start, stop = VALLEY
        for k in np.flatnonzero(self.clear).tolist():
            places = size / steps[k]
            on_the_way = np.flatnonzero((places > start) & (places < stop))
            # A row that one slip has sent there is no stray.
            without_slip = self._shift(self._without_worst(deviations[on_the_way]))[0] / steps[k]
            grid = np.linspace(start, stop, 20)[:, None] * steps[k]
            fitted = (shares * self.tails.density((grid - centres) / errors) / errors).sum(axis=2).mean()
            excess = (without_slip > start).sum() / len(size) - fitted * (stop - start) * abs(steps[k])
            density[k] = max(0, excess) / (abs(steps[k]) * (start**-2 - stop**-2) / 2)
        return density

    def chances(self, rows: Deviations) -> np.ndarray:
        """By row and factor: the posterior probability of that unit error."""
        chances = np.zeros((len(rows.typed), len(self.factors)))
        rows = self._with_block(self.less_levels(rows))
        at = self._standing_out(rows.trusted, self.clear)
        chances[at] = self._weighed(rows.trusted[at], self._digit_odds(rows_of(rows, at)))
        # The accused cells may settle a doubtful case, but cannot make one.
        accused = (np.isnan(rows.trusted) != np.isnan(rows.typed)).any(axis=1)
        at = np.flatnonzero((chances.sum(axis=1) > 0.1) & accused)
        second = self._weighed(rows.typed[at], self._digit_odds(rows_of(rows, at)))
        surer = second.max(axis=1) > chances[at].max(axis=1)
        chances[at[surer]] = second[surer]
        at = np.flatnonzero(chances.any(axis=1))
        chances[at] = self._beside_rivals(chances[at], rows_of(rows, at))
        return chances * self.clear

    def _beside_rivals(self, chances: np.ndarray, suspects: Deviations) -> np.ndarray:
        """Lower the chances as far as a long tail or another class explains the shifts."""
        size, error = self._shift(self._without_gross(suspects.trusted))
        error = np.where(np.isfinite(error), error, 1)
        density = self._as_stray(size) + self._as_other_class(size, error, suspects.encoded)[:, None]
        odds = self._rival_odds(size, error, density) / (self._digit_odds(suspects) + 1e-100)
        return _beside(chances, odds)

    def needed(self, rows: Deviations, which: np.ndarray) -> np.ndarray:
        """By row: the posterior from which the factor in the position `which` is undone.

        Less than `LEAST_POSTERIOR` will only do where a broken rule or exact multiples point the same way.
        """
        accused = (np.isnan(rows.trusted) != np.isnan(rows.typed)).any(axis=1)
        exact = self._all_multiples(rows, self.factors)[np.arange(len(which)), which]
        signs = (accused.astype(int) + exact) * self.common[which]
        return np.array([LEAST_POSTERIOR, LEAST_POSTERIOR_IF_COMMON, LEAST_POSTERIOR_IF_BORNE_OUT])[signs]

    def _rival_odds(self, size: np.ndarray, error: np.ndarray, density: np.ndarray) -> np.ndarray:
        """By row and factor: the odds of an explanation that gives the shift this density, against it."""
        peak = self.tails.density((size[:, None] - np.log(self.factors)) / error[:, None]) / error[:, None]
        return np.asarray(density / (self.rates * peak + 1e-100))

    def _as_stray(self, size: np.ndarray) -> np.ndarray:
        """By row and factor: the density of the shift among the rows that stray beyond the fitted tails."""
        return np.asarray(self.strays / np.maximum(size[:, None] / np.log(self.factors), VALLEY[0]) ** 3)

    def _as_other_class(self, size: np.ndarray, error: np.ndarray, encoded: np.ndarray) -> np.ndarray:
        """By row: the density of the shift if the amounts are right, but were held against the wrong level.

        The row's category may be too rare to show its effect, or a slip for another one. Or the row may just
        not share the level of its class.
        """

        def around(centres: np.ndarray) -> np.ndarray:
            return self.tails.density((size[:, None] - centres) / error[:, None]) / error[:, None]

        unknown = self.joint.unknown_effects(encoded, PRESUMED_EFFECT)[:, self.inside].mean(axis=1)
        spread = np.hypot(unknown, error)
        density = (unknown > 0) * EFFECTS.density(size / spread) / spread
        for feature, effects in self.joint.effects.items():
            shifts = self._shift(effects)[0]
            counts = self.joint.counts[feature]
            others = around(shifts - shifts[self.joint.codes(encoded, feature), None])
            density += SLIP_RATE * (others * counts).sum(axis=1) / counts.sum()
        explained = offsets(self.levels, encoded)[:, None]
        density += (explained[:, 0] != 0) * around(-explained)[:, 0]
        for level in self.levels:
            density += SLIP_RATE * level.share * around(level.offset - explained)[:, 0]
        return np.asarray(density)

    def less_levels(self, rows: Deviations) -> Deviations:
        """The rows without the part of the block's shift that their classes explain."""
        if not self.levels:
            return rows
        explained = offsets(self.levels, rows.encoded)[:, None] * self.inside
        return rows._replace(typed=rows.typed - explained, trusted=rows.trusted - explained)

    def _with_block(self, rows: Deviations) -> Deviations:
        """Where the whole block is accused, there is nothing else to go by."""
        accused = np.isnan(rows.trusted[:, self.inside]).all(axis=1, keepdims=True)
        return rows._replace(trusted=np.where(accused, rows.typed, rows.trusted))

    def _standing_out(self, deviations: np.ndarray, tried: np.ndarray) -> np.ndarray:
        """The rows in which the block may be off by a `tried` factor. This saves most of the exact work."""
        inside = row_means(deviations[:, self.inside])
        others = row_means(deviations[:, ~self.inside])
        apart = np.maximum(np.abs(inside), np.abs(inside - others) * (inside != 0))
        # A rare error can only be sure where the shift is seen nearly in full.
        needed = np.abs(np.log(self.factors)) * np.where(self.rates > NEGLIGIBLE_ODDS / 10, 0.45, 0.7)
        return np.flatnonzero(apart > needed[tried].min(initial=np.inf))

    def _weighed(self, deviations: np.ndarray, digits: np.ndarray) -> np.ndarray:
        posterior = np.zeros(digits.shape)
        first = self.joint.shifts(deviations, self.inside[None])
        odds = digits * _shift_odds(self.tails, first.size[:, 0], first.error[:, 0], self.factors)
        with np.errstate(invalid="ignore"):
            odd = (first.error**2 * first.weight)[:, 0] > ODD_VARIANCE
        at = np.flatnonzero(odd | ((odds * self.rates).sum(axis=1) > NEGLIGIBLE_ODDS))
        deviations = self._without_gross(deviations[at])
        odds = digits[at] * self._odds(deviations)
        likely = (odds * self.rates).sum(axis=1) > NEGLIGIBLE_ODDS
        at = at[likely]
        without_worst = digits[at] * self._odds(self._without_worst(deviations[likely]))
        posterior[at] = _posterior(self.rates, odds[likely], without_worst)
        return posterior

    def _shift(self, deviations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        found = self.joint.shifts(deviations, self.inside[None])
        return found.size[:, 0], found.error[:, 0]

    def _odds(self, deviations: np.ndarray) -> np.ndarray:
        return _shift_odds(self.tails, *self._shift(deviations), self.factors)

    def _all_multiples(self, rows: Deviations, factors: np.ndarray) -> np.ndarray:
        """By row and factor above 1: the block's trusted amounts are all multiples of it."""
        whole = np.where(np.isnan(rows.trusted), 0, rows.whole)[:, self.inside]
        return np.column_stack([(whole % factor == 0).all(axis=1) & (factor > 1) for factor in factors])

    def _digit_odds(self, rows: Deviations) -> np.ndarray:
        """As `_shift_odds`, for the last digits. Half of the too large amounts are exact multiples."""
        exact = self._all_multiples(rows, self.factors)
        # Amounts that are all multiples of 1,000 speak for that factor, and not for 100 as well.
        rounder = self._all_multiples(rows, 10 * self.factors) & np.isin(10 * self.factors, self.factors)
        odds = np.where(self.factors > 1, (1 + exact / np.where(rounder, 1, self.multiples)) / 2, 1)
        if self.joint.effects or not self.inside.all():
            return odds
        # Nothing else tells a unit's size, and a stratum of large firms can well be 100 times the others.
        return odds * (exact | np.isclose(np.abs(np.log(self.factors)), np.log(self.factors.max())))

    def _without_gross(self, deviations: np.ndarray) -> np.ndarray:
        """Leave out up to two cells of each row that are far out, with or without a unit error."""
        deviations = deviations.copy()
        at = np.arange(len(deviations))
        steps = np.log(self.factors)
        for _ in range(2):
            worst = self._worst(deviations[at])
            at = at[worst.any(axis=1)]
            worst = worst[worst.any(axis=1)]
            gross = worst
            # The row may favour another factor without its worst cell than with it.
            for version in (deviations[at], np.where(worst, np.nan, deviations[at])):
                nearest = steps[np.abs(self._shift(version)[0][:, None] - steps).argmin(axis=1), None]
                repaired = self.joint.residuals(deviations[at] - nearest * self.inside)
                gross = gross & (np.abs(repaired.standardised) > GROSS_RESIDUAL)
            deviations[at] = np.where(gross, np.nan, deviations[at])
            at = at[gross.any(axis=1)]
        return deviations

    def _without_worst(self, deviations: np.ndarray) -> np.ndarray:
        return np.where(self._worst(deviations), np.nan, deviations)

    def _worst(self, deviations: np.ndarray) -> np.ndarray:
        """Mark each row's most surprising cell if it is suspect, unless it is all that the block has."""
        surprise = np.nan_to_num(np.abs(self.joint.residuals(deviations).standardised))
        inside = self.inside & ~np.isnan(deviations)
        surprise[inside & (inside.sum(axis=1, keepdims=True) == 1)] = 0
        return (np.arange(surprise.shape[1]) == surprise.argmax(axis=1)[:, None]) & (
            surprise > SUSPECT_RESIDUAL
        )


def _shift_odds(tails: Tails, size: np.ndarray, error: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """By row and factor: how many times likelier the shift is with that unit error than without."""
    size = size[:, None]
    error = error[:, None]
    steps = np.log(factors)
    odds = tails.density((size - steps) / error) / tails.density(size / error)
    between = (size / steps < LEAST_SHIFT_SHARE) & (
        np.abs(size - steps) > GROSS_RESIDUAL * error * max(tails.scales)
    )
    return np.where(between, np.minimum(odds, 1), odds)


def _posterior(rates: np.ndarray, odds: np.ndarray, odds_without_worst: np.ndarray) -> np.ndarray:
    """Weigh each unit error against no error, and against a slip in the row's most suspect cell."""
    weights = rates / (1 / (odds + 1e-300) + MISLEADING_SLIP_RATE / (odds_without_worst + 1e-300))
    return weights / (1 + weights.sum(axis=1, keepdims=True))


def _beside(chances: np.ndarray, odds: np.ndarray) -> np.ndarray:
    """The chances of the unit errors beside a further explanation, which has these odds against each."""
    likeliest = chances.argmax(axis=1)[:, None]
    return np.asarray(chances / (1 + np.take_along_axis(chances * odds, likeliest, axis=1)))


def _peak_share(size: np.ndarray, error: np.ndarray, tails: Tails, step: float) -> float:
    """The share of the shifts near `step` that cannot be the long tail of the ordinary ones.

    A real unit error makes a peak with a valley before it. A tail only falls, and at least as the cube of
    the distance, so each stretch on the way to the peak bounds it. A stretch is two scales wide.
    """
    width = tails.scales[bool(step > 0)] * np.median(np.append(error, 0))
    places = np.linspace(0.3, 1, 15)
    counts = (np.abs(size - step * places[:, None]) < width).sum(axis=1)
    before = (1 - places) * abs(step) >= 2 * width
    if counts[before].min(initial=counts[-1]) > VALLEY_DEPTH * counts[-1]:
        return 0.0
    return 1 - float((counts * places**3)[before].min(initial=np.inf)) / max(1, counts[-1])
