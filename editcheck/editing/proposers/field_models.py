"""The imputation models of a numeric and of a categorical field, which find a recipient's donors.

A forest is grown for each field, on training rows with simulated gaps. A recipient's donors are the rows
that share its leaves, and so are like it in whatever predicts the field.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from editcheck.base.hashing import uniforms
from editcheck.editing.cases import Setting
from editcheck.editing.learning.amounts import (
    FURTHEST,
    INSIDE,
    NEGATIVE,
    Expectation,
    LinearPredictor,
    NumberProfile,
    Standing,
)
from editcheck.editing.proposers.proposer import Completion
from editcheck.editing.proposers.training import Simulated, class_spans
from editcheck.editing.proposers.trees import Examples, Forest
from editcheck.editing.records.features import BLANK_VALUE

LEAF_SIZE = 5
"""The fewest training rows in a leaf, as in predictive mean matching. Repeated rows count for less."""
WIDER_DONORS = 200
"""The most values that are proposed from a whole imputation class, when no near donor's value fits."""

# For numbers.
NUMBER_DONORS = 2
"""The donors that each tree gives for a number."""
AS_DONATED = 0.3
"""A donor's own value serves if carrying it over would move it by less than this many scales."""
VARIANCE_GIVEN_UP = 0.1
"""Donors differ more from each other than a recipient's possible values do, since no two are quite alike. So
a single imputation draws them together, keeping their mean. That may cost this share of the variance."""
LEAST_SHRINKAGE = 0.7
"""Drawing the donors together leaves at least this share of their spread."""
RESIDUAL_WEIGHT = 0.4
"""How much a value's place in its distribution counts in the forest's splits, beside its kind."""
DISCRETE = 0.02
"""A field takes only the values that were seen if fewer of them than this share were seen just once."""
GOLDEN_RATIO = 0.6180339887498949
"""Steps of this size spread any number of points evenly from 0 to 1."""

# For categories.
CATEGORY_DONORS = 4
"""The donors that each tree gives for a category: more, since their shares serve as probabilities."""
SCORES = 6
"""The commonest categories that get a linear score."""
SCORED_ROWS = 500
"""With fewer rows, the scores add too little to be worth their time."""
CALIBRATED_CELLS = 4
"""With fewer cells to impute there are no shares to hold, and a random donor's category is taken."""
CALIBRATED_CODES = 30
"""With more categories, too, a random donor's category is taken."""
TABLES = 3
"""The shares are also held within the classes of this many of the best predictors."""
OVERALL = (0.03, 0.5)
"""How far a share near a half may stray: by so much among the imputed cells, plus one cell; and by so many
standard errors in the whole file. The smaller of the two holds."""
WITHIN_CLASSES = (0.1, 1.0)
"""The same within a class of a predictor, where the counts are smaller."""
TEMPERATURE = 0.03
"""Chance decides between categories whose probabilities, with their offsets, differ by about this much."""
SMOOTHING = 0.01
"""While the offsets are fitted, scores this close share a cell, so that the counts change smoothly."""
ROUNDS = 60
"""The most rounds in which the offsets are fitted. Fitting stops as soon as they settle."""


class Query(NamedTuple):
    """Cells to impute, all of one field, as a model sees them."""

    predictors: np.ndarray  # by cell: the model's features of its row, NaN where unknown
    low: np.ndarray  # the interval that the rules leave
    high: np.ndarray
    may_be_blank: np.ndarray
    classes: np.ndarray
    draws: np.ndarray  # each cell's own random number


class Candidates(NamedTuple):
    """Proposals by cell and rank, the preferred first."""

    values: np.ndarray  # encoded
    donors: np.ndarray  # positions among the model's rows


class FieldModel(ABC):
    """The model of one field. Its rows are not empty."""

    def __init__(self, feature: int, wanted: np.ndarray, rows: Simulated, setting: Setting) -> None:
        self.feature = feature
        self.wanted = wanted
        self.rows = rows
        self._setting = setting
        self._forests: dict[tuple[int, int], Forest] = {}  # by the span of an imputation class

    @abstractmethod
    def candidates(self, query: Query, wider: bool = False) -> Candidates:
        """Propose the values of near donors or, if `wider`, of donors from all over the class."""

    @abstractmethod
    def blank_shares(self, query: Query) -> np.ndarray:
        """For each cell, the share of its near donors in which the field is blank."""

    def query(self, completion: Completion, which: np.ndarray, members: np.ndarray) -> Query:
        """This field's cell for one member of each of these records."""
        state = completion.state
        cases = completion.cases
        records = completion.records[which]
        cell = which, cases.setting.places[members, self.feature]
        return Query(
            completion.features(which, members, self.wanted),
            state.low[cell],
            state.high[cell],
            state.may_be_blank[cell],
            cases.classes[records, members, :-1],
            cases.draws[records] ^ cases.setting.plausibility.salt[cell[1]],
        )

    def spans(self, query: Query) -> tuple[np.ndarray, np.ndarray]:
        """For each cell: the span of its class among the rows, and whether the class had to be widened."""
        return class_spans(self.rows.classes, query.classes, self._setting.options.min_donors)

    def _training_query(self) -> Query:
        rows = self.rows
        no_draws = np.zeros(len(rows.values), np.int64)
        return Query(rows.predictors, rows.low, rows.high, rows.may_be_blank, rows.classes, no_draws)

    def _learn(
        self, table: np.ndarray, categorical: np.ndarray, labels: np.ndarray, numbers: np.ndarray, seed: int
    ) -> None:
        """Set the forests' examples. `table` starts with the wanted features, some of them `categorical`."""
        comparable = np.nan_to_num(table, nan=-np.inf)
        self._varying = (comparable != comparable[0]).any(axis=0)
        repeats = len(table) / len(np.unique(self.rows.rows))
        self._examples = Examples(
            np.ascontiguousarray(_narrow(table[:, self._varying]).T),
            np.pad(categorical, (0, table.shape[1] - len(categorical)))[self._varying],
            labels.astype(np.int32),
            numbers,
            int(LEAF_SIZE * repeats**0.5),
            seed,
        )

    def _neighbours(self, query: Query, table: np.ndarray, per_tree: int) -> np.ndarray:
        """Near donors for each cell, in random order. Each imputation class has a forest of its own."""
        table = _narrow(table[:, self._varying])
        spans = self.spans(query)[0]
        found = []
        keys = spans[:, 0] * (len(self.rows.values) + 1) + spans[:, 1]
        order = np.argsort(keys, kind="stable")
        for cells in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
            first, last = spans[cells[0]].tolist()
            if (first, last) not in self._forests:
                self._forests[first, last] = Forest(self._examples, first, last)
            found.append(
                self._forests[first, last].neighbours(
                    table[cells], query.draws[cells], per_tree, self._setting.jobs
                )
            )
        return np.concatenate(found)[np.argsort(order)]

    def _wider_donors(self, query: Query) -> np.ndarray:
        """For each cell, donors of its class with different values; common values tend to come first."""
        spans = self.spans(query)[0]
        found = np.empty((len(query.draws), WIDER_DONORS), np.int64)
        for i, (first, last) in enumerate(spans.tolist()):
            shuffled = first + np.argsort(uniforms(query.draws[[i]], last - first)[0])
            values = self.rows.values[shuffled]
            distinct = np.sort(np.unique(values, return_index=True)[1])
            outside = (values[distinct] < query.low[i]) | (values[distinct] > query.high[i])
            found[i] = np.resize(shuffled[distinct[np.argsort(outside, kind="stable")]], WIDER_DONORS)
        return found


class NumberModel(FieldModel):
    """The model of a numeric field.

    A regression predicts the recipient's size, and a forest finds donors whose values depart from their own
    predictions as the recipient's is likely to. Each donor's value is carried over to the recipient
    (`learning.amounts`). Where that would barely change it, the donor's own value is proposed instead.

    In multiple imputation the proposals are plain draws. Otherwise they are made less noisy.
    """

    def __init__(
        self,
        feature: int,
        wanted: np.ndarray,
        rows: Simulated,
        setting: Setting,
        profile: NumberProfile,
        seed: int,
    ) -> None:
        super().__init__(feature, wanted, rows, setting)
        features = setting.models.layout.features
        self._about = features[feature]
        self._profile = profile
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
        self._learn(self._table(query, expected), categorical, kind, RESIDUAL_WEIGHT * place, seed)
        transformed = profile.transform.of(profile.reported)
        self._variance = float(np.nanvar(transformed)) if profile.linear else 0.0
        seen, counts = np.unique(profile.reported, return_counts=True)
        self._support = seen if (counts == 1).sum() + 1 < DISCRETE * len(profile.reported) else None
        self._balanced = np.zeros(0, np.int64), np.zeros(0)  # cells' draws, sorted, and their quantiles

    def candidates(self, query: Query, wider: bool = False) -> Candidates:
        expected = self._expectation(query)
        donors = (
            self._wider_donors(query)
            if wider
            else self._neighbours(query, self._table(query, expected), NUMBER_DONORS)
        )
        expected = Expectation(*(column[:, None] for column in expected))
        standing = Standing(*(column[donors] for column in self._standing))
        scaled = self._profile.transform.carried_over(standing, expected)
        movable = (scaled != BLANK_VALUE) & (scaled > expected.low) & (scaled < expected.high)
        movable &= (scaled != 0) | (not self._profile.transform.logarithmic)
        least = self._profile.limits(query.predictors, -1)[:, None]
        most = self._profile.limits(query.predictors, 1)[:, None]
        scaled = np.where(movable, np.sign(scaled) * np.clip(np.abs(scaled), least, most), scaled)
        if self._about.is_date:  # a date keeps its distance from the record's others
            return Candidates(np.where(movable, np.rint(scaled), scaled) + 0.0, donors)
        if self._single:
            scaled = np.where(movable, self._drawn_together(scaled, movable), scaled)
        donated = self.rows.values[donors]
        return Candidates(
            np.where(movable, self._as_reported(scaled, donated, expected), scaled) + 0.0, donors
        )

    def blank_shares(self, query: Query) -> np.ndarray:
        donors = self._neighbours(query, self._table(query, self._expectation(query)), NUMBER_DONORS)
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

    def _drawn_together(self, values: np.ndarray, movable: np.ndarray) -> np.ndarray:
        """Shrink each cell's movable candidates towards each other, keeping their mean magnitude."""
        transform = self._profile.transform
        counts = np.maximum(movable.sum(axis=1, keepdims=True), 1)

        def mean(numbers: np.ndarray) -> np.ndarray:
            return np.where(movable, numbers, 0).sum(axis=1, keepdims=True) / counts

        transformed = transform.of(values)
        centre = mean(transformed)
        deviations = np.where(movable, transformed - centre, 0)
        kept = 1 - VARIANCE_GIVEN_UP * self._variance / (mean(deviations**2) + 1e-300)
        shrunk = deviations * np.sqrt(np.maximum(kept, LEAST_SHRINKAGE**2))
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


class CategoryModel(FieldModel):
    """The model of a categorical field.

    A forest finds donors, helped by linear scores of the numeric predictors. A random donor's category keeps
    every table right on average, but is often wrong for the recipient. The likeliest category is right most
    often, but wipes out minorities. A single imputation takes the middle way: it prefers the likeliest
    category, with offsets that hold the shares, overall and by the best predictors, close to what random
    donors would give.

    `reported` has the field's value and then the wanted features, in rows without simulated gaps.
    """

    def __init__(
        self,
        feature: int,
        wanted: np.ndarray,
        rows: Simulated,
        setting: Setting,
        reported: np.ndarray,
        seed: int,
    ) -> None:
        super().__init__(feature, wanted, rows, setting)
        features = setting.models.layout.features
        self._codes = features[feature].codes
        self._predictors = [features[i] for i in wanted]
        seen, counts = np.unique(reported[:, 0], return_counts=True)
        scored = seen[np.argsort(-counts, kind="stable")][: min(SCORES, len(seen) - 1)]
        self._linear = None
        if len(scored) and len(reported) >= SCORED_ROWS:
            self._linear = LinearPredictor.fit(reported[:, [0]] == scored, reported[:, 1:], self._predictors)
        self.offsets: list[np.ndarray] = []  # for each table, by class and category; set by `calibrate`
        categorical = np.array([predictor.codes > 0 for predictor in self._predictors], bool)
        self._learn(
            self._table(self._training_query()), categorical, rows.values, np.zeros(len(rows.values)), seed
        )

    def candidates(self, query: Query, wider: bool = False) -> Candidates:
        donors = self._wider_donors(query) if wider else self._near_donors(query)
        if self.offsets and not wider:
            scores = self._probabilities(query, donors)
            scores += sum(
                offsets[classes] for offsets, classes in zip(self.offsets, self._classes(query), strict=True)
            )
            scores += self._noise(query)
            donor_scores = np.take_along_axis(scores, self.rows.values[donors].astype(np.intp), axis=1)
            donors = np.take_along_axis(donors, np.argsort(-donor_scores, axis=1, kind="stable"), axis=1)
        return Candidates(self.rows.values[donors], donors)

    def blank_shares(self, query: Query) -> np.ndarray:
        return (self.rows.values[self._near_donors(query)] == self._codes - 1).mean(axis=1)

    def meant_first(self, query: Query, proposed: Candidates, meant: np.ndarray) -> Candidates:
        """Put in front a donor of the class that has the category which a misspelling points to, if any."""
        donors = proposed.donors[:, 0].copy()
        spans = self.spans(query)[0]
        for i in np.flatnonzero(~np.isnan(meant)).tolist():
            having = np.flatnonzero(self.rows.values[spans[i, 0] : spans[i, 1]] == meant[i])
            if len(having):
                donors[i] = spans[i, 0] + having[query.draws[i] % len(having)]
        donors = np.column_stack([donors, proposed.donors])
        return Candidates(self.rows.values[donors], donors)

    def calibrate(self, query: Query, sampled: float, records: float) -> None:
        """Fit the offsets on these cells: the share `sampled` of those in a file of so many records.

        This is iterative proportional fitting, in which a table's cell is left alone while it is within its
        tolerance.
        """
        probabilities = self._probabilities(query, self._near_donors(query))
        tables = self._classes(query)
        sizes = [
            1,
            *(predictor.codes + 1 if predictor.codes else 3 for predictor in self._predictors[:TABLES]),
        ]
        offsets = [np.zeros((size, self._codes)) for size in sizes]
        bounds = []
        rate = len(probabilities) / sampled / records
        for i, (classes, size) in enumerate(zip(tables, sizes, strict=True)):
            expected = _sums(classes, probabilities, size)
            cells = np.bincount(classes, minlength=size)[:, None]
            spread = np.sqrt(np.maximum(expected * (cells - expected), 0))
            among_imputed, standard_errors = WITHIN_CLASSES if i else OVERALL
            in_the_file = standard_errors * spread * np.sqrt(sampled / rate / np.maximum(cells, 1))
            tolerance = np.minimum(2 * among_imputed * spread + sampled, in_the_file)
            bounds.append((np.maximum(expected - tolerance, 0) + 0.05, expected + tolerance + 0.05))
        # Stored by category, since numpy is slow to reduce many short rows.
        scores = np.asfortranarray(np.where(probabilities > 0, probabilities + self._noise(query), -np.inf))
        for _ in range(ROUNDS):
            before = np.concatenate(offsets)
            for i, classes in reversed(list(enumerate(tables))):
                chances = np.exp((scores - scores.max(axis=1, keepdims=True)) / SMOOTHING)
                actual = _sums(classes, chances / chances.sum(axis=1, keepdims=True), sizes[i]) + 0.05
                least = offsets[i] + TEMPERATURE * np.log(bounds[i][0] / actual)
                most = offsets[i] + TEMPERATURE * np.log(bounds[i][1] / actual)
                # Half a step, because all categories move at once and would otherwise overshoot.
                step = (np.clip(0, least, most) - offsets[i]) / 2
                scores += step.T.take(classes, axis=1).T
                offsets[i] += step
            if np.abs(np.concatenate(offsets) - before).max() < TEMPERATURE / 100:
                break
        self.offsets = offsets

    def _noise(self, query: Query) -> np.ndarray:
        """Gumbel noise, by cell and category."""
        return -TEMPERATURE * np.log(-np.log(uniforms(query.draws, self._codes)))

    def _near_donors(self, query: Query) -> np.ndarray:
        return self._neighbours(query, self._table(query), CATEGORY_DONORS)

    def _table(self, query: Query) -> np.ndarray:
        columns = [query.predictors, query.low, query.high]
        if self._linear and self._linear.transforms:
            scores = self._linear.predict(query.predictors)[0]
            columns += [scores, 1 - scores.sum(axis=1)]
        return np.column_stack(columns)

    def _probabilities(self, query: Query, donors: np.ndarray) -> np.ndarray:
        """By cell and category: its share among the donors whose category is within the cell's interval."""
        values = self.rows.values[donors]
        weights = ((values >= query.low[:, None]) & (values <= query.high[:, None])) + 1e-9
        cells = np.arange(len(donors))[:, None] * self._codes + values.astype(np.intp)
        counts = np.bincount(cells.ravel(), weights.ravel(), len(donors) * self._codes).reshape(
            -1, self._codes
        )
        return counts / counts.sum(axis=1, keepdims=True)

    def _classes(self, query: Query) -> list[np.ndarray]:
        """Each cell's class in each table. A number is cut at its median, and 0 is for an unknown value."""
        tables = [np.zeros(len(query.draws), np.intp)]
        for k, predictor in enumerate(self._predictors[:TABLES]):
            column = query.predictors[:, k]
            classes = column
            if not predictor.codes:
                known = np.sort(self.rows.predictors[:, k][~np.isnan(self.rows.predictors[:, k])])
                classes = column > (known[(len(known) - 1) // 2] if len(known) else 0)
            tables.append(np.where(np.isnan(column), 0, classes + 1).astype(np.intp))
        return tables


def _narrow(table: np.ndarray) -> np.ndarray:
    """As float32. The encoded blank becomes its largest number."""
    return np.clip(table, -3e38, 3e38).astype(np.float32)


def _sums(classes: np.ndarray, rows: np.ndarray, size: int) -> np.ndarray:
    """Add up the rows of each class."""
    return np.column_stack([np.bincount(classes, column, size) for column in rows.T])
