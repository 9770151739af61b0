"""The imputation model of a categorical field."""

import numpy as np

from editcheck.base.hashing import uniforms
from editcheck.editing.cases import Setting
from editcheck.editing.learning.amounts import (
    LinearPredictor,
)
from editcheck.editing.proposers.field_models import Candidates, FieldModel, Query
from editcheck.editing.proposers.training import Simulated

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


def _sums(classes: np.ndarray, rows: np.ndarray, size: int) -> np.ndarray:
    """Add up the rows of each class."""
    return np.column_stack([np.bincount(classes, column, size) for column in rows.T])
