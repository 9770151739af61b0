"""Which amounts are given in a wrong unit together, and the test of one such block from the data alone.

Nobody has to say so. Counts and ages are told by their domains and their size. Blocks are found in the rows
that would be ordinary if some of their amounts were scaled: a pattern that several rows share is a block.

Each row has a shift: how far the block lies from what the row's other fields predict. So a large firm with a
large staff has none. The shifts of all rows are a mixture of ordinary ones and of ones near the logarithm of
a factor, and EM learns the share of each factor. A unit error must also be likelier than a slip in one cell,
such as a wrong number of staff.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from editcheck.editing.cases import rows_of
from editcheck.editing.learning.amounts import Transform
from editcheck.editing.learning.errors import MISLEADING_SLIP_RATE, block_rates
from editcheck.editing.learning.joint import JointModel, Tails
from editcheck.editing.learning.levels import Classes, Level, offsets
from editcheck.editing.records.features import BLANK_VALUE
from editcheck.rules.model import Field

COUNT_SIZE = 100
"""Whole numbers that are typically below this are taken for counts, if the record has larger numbers too."""
SMALL_BOUND = 10_000
"""A field whose domain ends below this is no amount."""
MINOR = 100
"""Whole numbers this many times smaller than the largest amounts may well be quantities."""
RELATED = 0.15
"""Counts tell a row's size if their signs about the median agree with the amounts' this much."""
APART = 4.5
"""Two clusters are this many of their standard deviations apart. Cutting one normal cluster gives 2.7."""
ODDEST_ROWS = 300
"""Blocks are sought in this many of the oddest rows, which bounds the time."""
MOST_BLOCKS = 4
"""The most blocks that are learnt from the data. Each costs a test of every row."""
LEAST_GAIN = 30
"""Scaling must take this much, and at least half, off a row's squared Mahalanobis distance."""
AGREEMENT = 0.85
"""Two rows show the same block if they agree on this share of the amounts that both have."""
LEAST_POSTERIOR = 0.95
"""The data alone justify a correction from this posterior probability on."""
LEAST_POSTERIOR_IF_COMMON = 0.75
"""Less is enough for a large factor that other rows show: missing it would ruin the totals."""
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
EFFECT_FREEDOM = 10
"""The degrees of freedom of the categories' effects: their tails are a little longer than normal ones."""
LEAST_PEAK_SHARE = 0.9
"""A factor is only used if this share of the shifts near it cannot be the tail of the ordinary ones."""


def amounts(
    fields: Sequence[Field], encoded: np.ndarray, linked: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By field: it may be an amount; and it is surely one. `linked` numbers the fields that balances join."""
    sizes = np.zeros(len(fields))
    whole = np.ones(len(fields), bool)
    constant = np.zeros(len(fields), bool)
    for i, declared in enumerate(fields):
        values = np.abs(encoded[(encoded[:, i] < BLANK_VALUE) & (encoded[:, i] != 0), i])
        if declared.is_amount and len(values):
            low, sizes[i], high = np.quantile(values, [0.1, 0.5, 0.9])
            whole[i] = (values % 1 == 0).all()
            constant[i] = len(values) >= 20 and 1900 <= low <= high <= 2100  # a year
    possible = ~constant & [
        f.is_amount and not f.fixed and (f.high is None or f.high >= SMALL_BOUND) for f in fields
    ]
    same = linked[:, None] == linked
    sizes = (same * sizes).max(axis=1)
    whole = ~(same & ~whole).any(axis=1)
    largest = (sizes * possible).max(initial=0)
    integer = np.array([f.kind == "integer" for f in fields])
    minor = whole & (sizes * MINOR < largest)
    possible &= ~((sizes < COUNT_SIZE) & (minor | (integer & (largest >= COUNT_SIZE))))
    return possible, possible & ~(minor & (sizes < 10 * COUNT_SIZE))


def majority(encoded: np.ndarray, sure: np.ndarray, numeric: np.ndarray, categories: Classes) -> np.ndarray:
    """By row: it is not in a minority whose amounts stand clearly apart from the others'.

    A robust model copes with a few rows in a wrong unit. Many would become part of it, so they are found
    first: as the smaller of two clusters of the rows' sizes, relative to their counts if those tell the size.
    A category that lies mostly in that cluster is no such minority, and the model must learn its effect.
    """
    logs = Transform(True).of(encoded[:, numeric])
    filled = (~np.isnan(logs)).any(axis=0)
    logs = logs[:, filled]
    inside = sure[numeric][filled]
    logs -= np.nanmedian(logs, axis=0) if filled.any() else 0
    sizes = row_means(logs[:, inside])
    counts = row_means(logs[:, ~inside])
    if (np.sign(sizes) * np.sign(counts)).mean() > RELATED:
        sizes = sizes - counts
    ordered = np.sort(sizes)
    below = np.arange(1, len(sizes))
    sums = np.cumsum(ordered - ordered.mean())[:-1]
    gaps = -sums * len(sizes) / (below * below[::-1])  # between the two clusters' means, for each cut
    cut = int((-sums * gaps).argmax())
    spread = np.sqrt(max(ordered.var() + sums[cut] * gaps[cut] / len(sizes), 0))
    if gaps[cut] < max(np.log(8), APART * spread):
        return np.ones(len(sizes), bool)
    usual = (sizes <= ordered[cut]) == (2 * below[cut] >= len(sizes))
    levels = categories.levels(sizes - np.median(sizes[usual]), ~usual)
    return np.asarray(usual | (offsets(levels, encoded) != 0))


def row_means(values: np.ndarray) -> np.ndarray:
    """The mean of each row's known values, or 0 if it has none."""
    return np.nansum(values, axis=1) / np.maximum((~np.isnan(values)).sum(axis=1), 1)


def likely_blocks(
    joint: JointModel,
    deviations: np.ndarray,
    possible: np.ndarray,
    sure: np.ndarray,
    linked: np.ndarray,
    factors: Sequence[float],
) -> list[np.ndarray]:
    """By feature, the blocks to try: those that the data show, all sure amounts, and each set of balances."""
    numbers = joint.numbers
    blocks = []
    for learnt in _learnt_blocks(joint, deviations, possible[numbers], linked[numbers], factors):
        blocks.append(
            possible & np.isin(linked, linked[numbers[learnt]])
        )  # for the fields that have no model
        blocks[-1][numbers] = learnt
    groups, sizes = np.unique(linked[possible], return_counts=True)
    balanced = [possible & (linked == group) for group in groups[sizes > 1][: 2 * MOST_BLOCKS]]
    return [*blocks, sure, *balanced]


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
    common: np.ndarray = field(default_factory=lambda: np.zeros(1, bool))  # it is large, and other rows show it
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
            for _ in range(8):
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
        common = (rates - self.rates) * len(size) >= COMMON_ROWS
        large = np.abs(np.log(self.factors)) > np.log(LARGE_FACTOR)
        block = replace(block, rates=rates, common=common & large, clear=peaks > LEAST_PEAK_SHARE)
        return replace(block, strays=block._stray_density(rows.trusted, size, error))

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
        chances[at] = self._allowing_for_rare_categories(chances[at], rows_of(rows, at))
        return chances * self.clear

    def needed(self, rows: Deviations, which: np.ndarray) -> np.ndarray:
        """By row: the posterior from which the factor in the position `which` is undone.

        Less than `LEAST_POSTERIOR` will only do where a broken rule or exact multiples point the same way.
        """
        accused = (np.isnan(rows.trusted) != np.isnan(rows.typed)).any(axis=1)
        exact = self._all_multiples(rows, self.factors)[np.arange(len(which)), which]
        return np.where((accused | exact) & self.common[which], LEAST_POSTERIOR_IF_COMMON, LEAST_POSTERIOR)

    def _allowing_for_rare_categories(self, chances: np.ndarray, rows: Deviations) -> np.ndarray:
        """Lower the chances where the shift may be the effect of a category that is too rare to show it."""
        deviation = self.joint.unknown_effects(rows.encoded, PRESUMED_EFFECT)[:, self.inside].mean(axis=1)
        distance = np.log(self.factors) / np.maximum(deviation[:, None], 1e-9)
        # How much likelier the shift is as such an effect than with the unit error, by a t distribution.
        likelihood = (1 + distance**2 / EFFECT_FREEDOM) ** (-(EFFECT_FREEDOM + 1) / 2)
        return _beside(chances, likelihood / (self.rates * self._digit_odds(rows) + 1e-100))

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
        posterior[at] = _beside(posterior[at], self._stray_odds(deviations[likely]) / (digits[at] + 1e-100))
        return posterior

    def _stray_odds(self, deviations: np.ndarray) -> np.ndarray:
        """By row and factor: the odds that the shift is a stray's, beyond the fitted tail, and not that error's."""
        size, error = (values[:, None] for values in self._shift(deviations))
        error = np.where(np.isfinite(error), error, 1)
        steps = np.log(self.factors)
        stray = self.strays / np.maximum(size / steps, VALLEY[0]) ** 3 * error
        return np.asarray(stray / (self.rates * self.tails.density((size - steps) / error)))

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
    """The chances of the unit errors once there is a further explanation, which has these odds against each."""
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


def _learnt_blocks(
    joint: JointModel,
    deviations: np.ndarray,
    possible: np.ndarray,
    linked: np.ndarray,
    factors: Sequence[float],
) -> list[np.ndarray]:
    """The blocks that at least two rows show, the commonest first. The arrays are by the model's numbers."""
    known = ~np.isnan(deviations)
    distance = joint.distances(deviations)
    excess = distance - known.sum(axis=1)
    rows = np.argsort(-excess, kind="stable")[: min(ODDEST_ROWS, int((excess > LEAST_GAIN).sum()))]
    scaled, gains = _best_blocks(joint, deviations[rows], possible, factors)
    clear = (gains > LEAST_GAIN) & (2 * gains > distance[rows])
    votes = (np.where(scaled, 1, -1) * (known[rows] & possible))[clear]
    blocks: list[np.ndarray] = []
    while len(votes) > 1 and len(blocks) < MOST_BLOCKS:
        common = np.abs(votes) @ np.abs(votes).T
        scaled = (votes > 0).astype(int)
        alike = (votes @ votes.T >= (2 * AGREEMENT - 1) * common) & (
            2 * scaled @ scaled.T > np.maximum.outer(scaled.sum(axis=1), scaled.sum(axis=1))
        )
        members = alike[alike.sum(axis=1).argmax()]
        if members.sum() < 2:
            break
        tally = votes[members].sum(axis=0)
        # A part that is seldom filled in goes with the other fields of its balances.
        blocks.append(possible & (tally + 1.5 * np.sign((linked[:, None] == linked) @ tally) > 0))
        votes = votes[~members]
    return [block for block in blocks if block.any()]


def _best_blocks(
    joint: JointModel, deviations: np.ndarray, possible: np.ndarray, factors: Sequence[float]
) -> tuple[np.ndarray, np.ndarray]:
    """For each row: the amounts whose scaling makes it most ordinary, and what that takes off its distance.

    The blocks tried are its largest amounts and its smallest, relative to what is usual. The best of them
    is then improved by adding or dropping one amount at a time.
    """
    movable = ~np.isnan(deviations) & possible
    lines = np.arange(len(deviations))
    steps = np.log([*factors, *(1 / factor for factor in factors)])
    lengths = np.unique(np.linspace(1, possible.sum(), 60).astype(int))[:, None]
    ranks = [np.argsort(np.argsort(np.where(movable, side * deviations, np.inf))) for side in (-1, 1)]
    trials = np.concatenate([rank[:, None, :] < lengths for rank in ranks], axis=1) & movable[:, None, :]
    flips = np.eye(len(possible) + 1, len(possible), dtype=bool)[np.append(possible, True)]
    for _ in range(4):
        shifts = joint.shifts(deviations, trials)
        gains = (steps * (2 * shifts.size[:, :, None] - steps) * shifts.weight[:, :, None]).max(axis=2)
        best = trials[lines, gains.argmax(axis=1)]
        trials = (best[:, None, :] ^ flips) & movable[:, None, :]
    return best, gains.max(axis=1)
