"""The imputation model of a categorical field."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from editcheck.base.hashing import uniforms
from editcheck.editing.cases import Setting
from editcheck.editing.learning.amounts import LinearPredictor
from editcheck.editing.proposers.field_models import RARE_ROWS, Candidates, FieldModel, Query, is_persistent
from editcheck.editing.proposers.peers import Peers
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
WITHIN_CLASSES = (0.2, 1.0)
"""The same within a class of a predictor, where the counts are smaller."""
TEMPERATURE = 0.01
"""Chance decides between categories whose probabilities, with their offsets, differ by about this much."""
LONG_LIST = 30
"""Among more categories than this, the forest does not set even a common one apart for sure."""
PERSISTENT = 0.5
"""With such an agreement beyond chance, units are taken to keep their category from period to period."""
ROUNDS = 12
"""The most rounds in which the offsets are fitted. Fitting stops as soon as they settle."""
LARGEST_OFFSET = 2.0
"""Offsets are added to probabilities, so a larger one would change nothing more."""
WINNING_MARGIN = 1e-6
"""An offset decides a cell by at least this much, so that rounding cannot undo it."""


class _Table(NamedTuple):
    """How often each category may be imputed, within the classes of one predictor."""

    classes: np.ndarray  # by cell
    least: np.ndarray  # by class and category
    most: np.ndarray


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
        self._unchanged = self._find_unchanged()
        self._peers = Peers.find(rows)
        self.offsets: list[np.ndarray] = []  # for each table, by class and category; set by `calibrate`
        categorical = np.array([predictor.codes > 0 for predictor in self._predictors], bool)
        self._learn(
            self._table(self._training_query()), categorical, rows.values, np.zeros(len(rows.values)), seed
        )

    def candidates(self, query: Query, wider: bool = False) -> Candidates:
        donors = self._wider_donors(query) if wider else self._near_donors(query)
        if wider:
            return Candidates(self.rows.values[donors], donors)
        proposed = Candidates(self._carried_over(query, donors), donors)
        if self.offsets:
            scores = self._probabilities(query, proposed.values)
            scores += sum(
                offsets[classes] for offsets, classes in zip(self.offsets, self._classes(query), strict=True)
            )
            scores += self._noise(query)
            donor_scores = np.take_along_axis(scores, proposed.values.astype(np.intp), axis=1)
            order = np.argsort(-donor_scores, axis=1, kind="stable")
            return Candidates(*(np.take_along_axis(column, order, axis=1) for column in proposed))
        return proposed

    def blank_shares(self, query: Query) -> np.ndarray:
        return (self.rows.values[self._near_donors(query)] == self._codes - 1).mean(axis=1)

    def meant_first(self, query: Query, proposed: Candidates, meant: np.ndarray) -> Candidates:
        """Put in front a donor of the class that has the category which a misspelling points to, if any."""
        values = proposed.values[:, 0].copy()
        donors = proposed.donors[:, 0].copy()
        spans = self.spans(query)[0]
        for i in np.flatnonzero(~np.isnan(meant)).tolist():
            having = np.flatnonzero(self.rows.values[spans[i, 0] : spans[i, 1]] == meant[i])
            if len(having):
                donors[i] = spans[i, 0] + having[query.draws[i] % len(having)]
                values[i] = meant[i]
        return Candidates(
            np.column_stack([values, proposed.values]), np.column_stack([donors, proposed.donors])
        )

    def calibrate(self, query: Query, sampled: float, records: float) -> None:
        """Fit the offsets on these cells: the share `sampled` of those in a file of so many records."""
        probabilities = self._probabilities(query, self._carried_over(query, self._near_donors(query)))
        reported = np.bincount(self.rows.values.astype(np.intp), minlength=self._codes) / len(
            self.rows.values
        )
        rate = min(1, len(probabilities) / sampled / records)
        in_file = rate * probabilities.mean(axis=0) + (1 - rate) * reported
        sizes = [predictor.codes + 1 if predictor.codes else 3 for predictor in self._predictors[:TABLES]]
        tables: list[_Table] = []
        for classes, size in zip(self._classes(query), [1, *sizes], strict=True):
            expected = _sums(classes, probabilities, size)
            cells = np.bincount(classes, minlength=size)[:, None]
            spread = np.sqrt(np.maximum(expected * (cells - expected), 0))
            among_imputed, standard_errors = WITHIN_CLASSES if tables else OVERALL
            # A category may be commoner among the nonrespondents, but the whole file sets the standard error.
            file_spread = spread if tables else cells * np.sqrt(in_file * np.maximum(1 - in_file, 0))
            standard_error = file_spread * np.sqrt(sampled / rate / np.maximum(cells, 1))
            tolerance = np.minimum(2 * among_imputed * spread + sampled, standard_errors * standard_error)
            least, most = np.rint([expected - tolerance, expected + tolerance]).astype(np.intp)
            tables.append(_Table(classes, least, most))
        scores = np.where(probabilities > 0, probabilities + self._noise(query), -np.inf)
        self.offsets = _fit_offsets(scores, tables)

    def _noise(self, query: Query) -> np.ndarray:
        """Gumbel noise, by cell and category."""
        return -TEMPERATURE * np.log(-np.log(uniforms(query.draws, self._codes)))

    def _near_donors(self, query: Query) -> np.ndarray:
        donors = self._neighbours(query, self._table(query), CATEGORY_DONORS)
        return self._peers.in_place_of(donors, query, self.spans(query)[0]) if self._peers else donors

    def _find_unchanged(self) -> np.ndarray:
        """By row: it shows no change of category. No row is marked unless units tend to keep theirs."""
        values = self.rows.values
        field = self._setting.models.layout.fields[self.feature]
        if not self._has_previous or field.type.compared_as_text:  # a text cannot be written from its code
            return np.zeros(len(values), bool)
        previous = self.rows.predictors[:, 0]
        compared = previous < self._codes - 1
        changed = compared & (values != previous)
        return ~changed & is_persistent(values[compared], previous[compared], PERSISTENT)

    def _carried_over(self, query: Query, donors: np.ndarray) -> np.ndarray:
        """The donors' categories. A donor that kept its own proposes that the recipient keep a rare one."""
        values = self.rows.values[donors]
        if not self._unchanged.any():
            return values
        counts = np.bincount(self.rows.values.astype(np.intp), minlength=self._codes)
        previous = query.predictors[:, :1]
        rare = (counts[:-1] < RARE_ROWS) | (self._codes > LONG_LIST)
        is_rare = np.isin(previous, np.flatnonzero(rare))
        return np.where(self._unchanged[donors] & is_rare, previous, values)

    def _table(self, query: Query) -> np.ndarray:
        columns = [query.predictors, query.low, query.high]
        if self._linear and self._linear.transforms:
            scores = self._linear.predict(query.predictors)[0]
            columns += [scores, 1 - scores.sum(axis=1)]
        return np.column_stack(columns)

    def _probabilities(self, query: Query, values: np.ndarray) -> np.ndarray:
        """By cell and category: its share among those of the proposed values that are within the interval."""
        weights = ((values >= query.low[:, None]) & (values <= query.high[:, None])) + 1e-9
        cells = np.arange(len(values))[:, None] * self._codes + values.astype(np.intp)
        counts = np.bincount(cells.ravel(), weights.ravel(), len(values) * self._codes).reshape(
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


def _fit_offsets(scores: np.ndarray, tables: Sequence[_Table]) -> list[np.ndarray]:
    """For each table, the offsets with which the best-scoring categories give counts within its bounds.

    This is coordinate descent: one offset after the other goes as near to 0 as its count allows. The first
    table has the last word.
    """
    scores = np.asfortranarray(scores)  # by category, since numpy is slow to reduce many short rows
    offsets = [np.zeros(table.least.shape) for table in tables]
    for _ in range(ROUNDS):
        before = np.concatenate(offsets)
        for table, found in reversed(list(zip(tables, offsets, strict=True))):
            chosen = table.classes * scores.shape[1] + scores.argmax(axis=1)
            counts = np.bincount(chosen, minlength=found.size).reshape(found.shape)
            unsettled = (counts < table.least) | (counts > table.most)
            unsettled |= ((found > 0) & (counts > table.least)) | ((found < 0) & (counts < table.most))
            for category in np.flatnonzero(unsettled.any(axis=0)).tolist():
                plain = scores[:, category] - found[table.classes, category]
                scores[:, category] = -np.inf
                found[:, category] = _least_offsets(scores.max(axis=1) - plain, table, category)
                scores[:, category] = plain + found[table.classes, category]
        if np.array_equal(np.concatenate(offsets), before):
            break
    return offsets


def _least_offsets(deficits: np.ndarray, table: _Table, category: int) -> np.ndarray:
    """By class: the offset nearest to 0 with which the category wins as many cells as the table allows.

    It wins a cell if the offset exceeds its deficit there, against the best other category.
    """
    sizes = np.bincount(table.classes, minlength=len(table.least))
    starts = np.cumsum(sizes) - sizes
    ordered = np.clip(deficits[np.lexsort((deficits, table.classes))], -LARGEST_OFFSET, LARGEST_OFFSET)
    least = table.least[:, category]
    most = table.most[:, category]
    low = np.where(least > 0, ordered.take(starts + least - 1, mode="clip") + WINNING_MARGIN, -np.inf)
    high = np.where(most < sizes, ordered.take(starts + most, mode="clip") - WINNING_MARGIN, np.inf)
    return np.clip(0, low, high)


def _sums(classes: np.ndarray, rows: np.ndarray, size: int) -> np.ndarray:
    """Add up the rows of each class."""
    return np.column_stack([np.bincount(classes, column, size) for column in rows.T])
