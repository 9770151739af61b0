"""The forest proposer: sequential imputation from a model for each field.

One field is imputed after the other, each given all that is known or imputed so far. That draws a record's
gaps from their joint distribution, so relations between them survive. The models only propose. The adjuster
takes the first proposal that the rules allow, and fills in what follows from it.

A model is fitted when it is first needed. It depends only on the training data and the seed, so it is the
same whichever chunk first asks for it, and on whichever machine.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from editcheck.base.hashing import uniforms
from editcheck.editing.cases import Setting, rows_of
from editcheck.editing.compiled.balances import alone_in
from editcheck.editing.compiled.rules import name_hash
from editcheck.editing.learning.amounts import NumberProfile, zero_is_heaped
from editcheck.editing.learning.slip_odds import slip_odds
from editcheck.editing.ledger import Ledger, Method, Reason
from editcheck.editing.proposers.asserts import broken_by
from editcheck.editing.proposers.category_model import CALIBRATED_CELLS, CALIBRATED_CODES, CategoryModel
from editcheck.editing.proposers.field_models import (
    Candidates,
    FieldModel,
    Query,
    usable_weights,
    weight_feature,
)
from editcheck.editing.proposers.influence_limit import InfluenceLimit
from editcheck.editing.proposers.number_model import NumberModel
from editcheck.editing.proposers.proposer import Completion, DonorProposer
from editcheck.editing.proposers.training import CELLS, CLASS_ROWS, ROWS, Training
from editcheck.editing.records.features import BLANK_VALUE, Feature

PREDICTORS = 24
"""The most features that a field's model uses."""
ROWS_PER_CODE = 20
"""A long list of codes gets this many training rows for each, so that its rare categories have donors."""
CODE_CELLS = 1_000_000
"""Those rows have no more cells than this, which bounds the time to fit."""
OFTEN_NEGATIVE = 0.05
"""A term of a balance that is negative in over this share of the records is a result, as profit is."""


@dataclass(frozen=True)
class ForestProposer(DonorProposer):
    """Gives every free cell a value or, where floats cannot decide, at least a proposal.

    Without a library, and for a field with nothing to learn from, the old value is the proposal.
    """

    library: "ModelLibrary | None"

    def propose(self, completion: Completion, places: list[int], ledger: Ledger) -> None:
        setting = completion.cases.setting
        features = np.unique(setting.plausibility.feature[places])
        if self.library:
            _set_limits(completion, self.library)
            features = self.library.order[np.isin(self.library.order, features)]
        for feature in features.tolist():
            for which, members in free_cells(completion, feature):
                if model := self._model(feature):
                    _impute_field(completion, model, which, members)
                else:
                    _keep_near_old_values(completion, which, setting.places[members, feature])

    def donor_rows(self, completion: Completion, which: np.ndarray, place: int) -> np.ndarray:
        plausibility = completion.cases.setting.plausibility
        model = self._model(int(plausibility.feature[place]))
        if model is None:
            return np.zeros((len(which), 1), np.int64)
        query = model.query(completion, which, np.full(len(which), plausibility.member[place]))
        near = model.candidates(query).donors
        wider = model.candidates(query, wider=True).donors
        return model.rows.rows[np.column_stack([near, wider])]

    def _model(self, feature: int) -> FieldModel | None:
        return self.library.model(feature) if self.library else None


@dataclass(eq=False)
class ModelLibrary:
    """A field is known by its position among the layout's features."""

    setting: Setting  # for any one size of record
    training: Training
    recipients: Sequence[Completion]  # a sample of the records to impute, with their gaps still free
    file_rows: int  # of the data
    offsets: dict[int, list[np.ndarray]] = field(default_factory=dict)  # of the calibrated categorical fields
    _models: dict[int, FieldModel | None] = field(default_factory=dict)
    _profiles: dict[int, NumberProfile] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        """A worker fits the models anew, which is quicker than sending them."""
        return self.__dict__ | {"_models": {}}

    @cached_property
    def order(self) -> np.ndarray:
        """The fields in the order of imputation: sets of answers, categories, parts, totals, signed balances.

        What comes last in a balance gets the remainder, and a large amount can best absorb that. So among
        equals the small amounts come first.
        """
        fields = self.setting.models.layout.fields
        roles = self._balance_roles()
        reported = np.abs(self.training.reported(np.arange(len(fields))))
        counted = reported < BLANK_VALUE
        sizes = np.where(counted, reported, 0).sum(axis=0) / np.maximum(counted.sum(axis=0), 1)
        kinds = np.array(
            [-1 if declared.type.has_several_answers else declared.numeric for declared in fields]
        )
        return np.lexsort((sizes, roles, kinds))

    def model(self, feature: int) -> FieldModel | None:
        """The field's model, or None if no record has a value to learn from."""
        if feature not in self._models:
            later = np.argsort(self.order) >= np.flatnonzero(self.order == feature)
            patterns = gap_patterns(self.recipients, feature) & later
            model = self.fit(feature, self.training, patterns, ROWS, more_for_long_lists=True)
            if isinstance(model, CategoryModel):
                model.offsets = self.offsets.get(feature, [])
            elif isinstance(model, NumberModel) and self._single:
                query = joint_query(model, self.recipients)
                if query:
                    model.balance(query)
            self._models[feature] = model
        return self._models[feature]

    def fit(
        self, feature: int, training: Training, patterns: np.ndarray, most: int, *, more_for_long_lists: bool
    ) -> FieldModel | None:
        """Fit a model for recipients that have these patterns of other gaps, on about `most` rows.

        With `more_for_long_lists`, a field with many codes gets enough rows for its rare ones.
        """
        features = self.setting.models.layout.features
        wanted = self.wanted(feature)
        training = self._resampled(self._donors(feature, training), feature)
        if not len(training.rows):
            return None
        count = max(min(most, CELLS // len(features)), CLASS_ROWS)
        if more_for_long_lists:
            count = max(count, min(ROWS_PER_CODE * features[feature].codes, CODE_CELLS // len(features)))
        rows = training.simulate(feature, patterns, wanted, count)
        shared = (feature, wanted, rows, self.setting)
        seed = self._seed(feature)
        if features[feature].codes:
            return CategoryModel(*shared, training.reported(np.r_[feature, wanted]), seed)
        profile = self.profile(feature)
        if not self._single:
            profile = profile.refitted(*self._regression_data(feature, training))
        return NumberModel(*shared, profile, seed, self._influence_limit(feature))

    def profile(self, feature: int) -> NumberProfile:
        """What the reported values of a numeric field are like."""
        if feature not in self._profiles:
            self._profiles[feature] = NumberProfile.fit(
                self.setting.models.layout.features[feature],
                *self._regression_data(feature, self.reported(feature)),
                np.random.default_rng([self._seed(feature), 1]),  # another stream than the bootstrap's
            )
        return self._profiles[feature]

    def reported(self, feature: int) -> Training:
        """The training rows that have a value of the field."""
        return self._having(feature, self.training)

    def random(self, feature: int) -> np.random.Generator | None:
        """In multiple imputation, the source of this imputation's draws of the field's parameters."""
        return None if self._single else np.random.default_rng(self._seed(feature))

    def wanted(self, feature: int) -> np.ndarray:
        """The predictors of a field, the most telling first. The user's further columns are always in.

        A field's previous value comes first. Any other predictor brings its value in the other period
        along, since the two together show how the unit has changed.
        """
        layout = self.setting.models.layout
        relevance = self._relevance[feature]
        columns = (*layout.fields, *layout.extras)
        order = np.argsort(-relevance, kind="stable").tolist()
        places = {column.name: i for i, column in enumerate(columns)}
        earlier = {places[column.previous_of]: i for i, column in enumerate(columns) if column.previous_of}
        other_period = earlier | {i: now for now, i in earlier.items()}
        order = list(dict.fromkeys(j for i in (feature, *order) for j in (i, other_period.get(i, i))))[1:]
        further = {i for i in range(len(layout.fields), len(columns)) if i not in other_period}
        return np.array([i for k, i in enumerate(order) if k < PREDICTORS or i in further], np.int64)

    @cached_property
    def _relevance(self) -> np.ndarray:
        """Mutual information, with a little more for fields that share a rule, in case the data are few."""
        compiled = self.setting.compiled
        features = self.setting.plausibility.feature
        relevance = self.setting.models.related.astype(float)
        reads = compiled.arrays.reads
        linked = np.zeros(relevance.shape, bool)
        for clause in range(min(compiled.arrays.required, 5000)):
            read = features[[v for v in reads.row(clause) if v < len(features)]]
            linked[read[:, None], read] = True
        return relevance + 0.005 * linked

    @property
    def _single(self) -> bool:
        return self.setting.options.draw is None

    def _seed(self, feature: int) -> int:
        options = self.setting.options
        return (
            name_hash(f"{self.setting.models.layout.features[feature].name} {options.draw}", options.seed)
            >> 1
        )

    def _having(self, feature: int, training: Training) -> Training:
        return training.having(feature, self.setting.models.layout.fields[feature].per_group)

    def _donors(self, feature: int, training: Training) -> Training:
        """The rows with a value of the field that may be written into another's cell."""
        training = self._having(feature, training)
        declared = self.setting.models.layout.fields[feature]
        if not (declared.is_category and declared.never_written):
            return training
        codes = [declared.categories.index(code) for code in declared.never_written]
        return training.take(np.flatnonzero(~np.isin(training.reported(feature), codes)))

    def _resampled(self, training: Training, feature: int) -> Training:
        """In multiple imputation, a bootstrap sample, so that the models show their uncertainty."""
        random = self.random(feature)
        count = len(training.rows)
        return training.take(np.sort(random.integers(0, count, count))) if random and count else training

    def _influence_limit(self, feature: int) -> InfluenceLimit:
        training = self.reported(feature)
        values = training.reported(feature)
        weight = weight_feature(self.setting)
        weights = np.ones(len(values)) if weight is None else usable_weights(training.reported(weight))
        return InfluenceLimit.of(values, weights, self.file_rows)

    def _regression_data(
        self, feature: int, training: Training
    ) -> tuple[np.ndarray, np.ndarray, list[Feature]]:
        """The field's values and predictors, in these rows and in all that lack it; and their features."""
        features = self.setting.models.layout.features
        wanted = self.wanted(feature)
        lacking = self.training.take(np.flatnonzero(np.isnan(self.training.reported(feature))))
        values = np.concatenate([training.reported(feature), lacking.reported(feature)])
        predictors = np.concatenate([training.reported(wanted), lacking.reported(wanted)])
        return values, predictors, [features[i] for i in wanted]

    def _balance_roles(self) -> np.ndarray:
        """By field: 1 for a total, which stands alone on its side of an equality; 2 for a signed result.

        A signed term is no result if it is often exactly zero, which a remainder would hardly ever be. Nor
        is a part that is seldom negative, where other parts can be so too.
        """
        features = self.setting.plausibility.feature
        roles = np.zeros(len(self.setting.models.layout.fields), np.int64)
        reported = self.training.reported(np.arange(len(roles)))
        negative = (reported < 0).sum(axis=0) / np.maximum((reported < BLANK_VALUE).sum(axis=0), 1)
        for found in self.setting.compiled.sums:
            if not found.is_equality or len(found.literal.terms) <= 2:
                continue
            alone = alone_in(found.literal)
            terms = {v: features[v] for v, _ in found.literal.terms if v < len(features)}
            signed_parts = sum(negative[feature] > 0 for v, feature in terms.items() if v not in alone)
            for v, feature in terms.items():
                least = 0 if v in alone or signed_parts == 1 else OFTEN_NEGATIVE
                is_result = negative[feature] > least and (
                    v in alone or not zero_is_heaped(reported[:, feature])
                )
                roles[feature] = max(roles[feature], 2 if is_result else int(v in alone))
        return roles


def calibrate_categories(library: ModelLibrary, sampled: float, records: int) -> None:
    """Impute the categories of the library's sample of recipients, and fit each model's offsets on the way.

    The sample is the share `sampled` of the recipients in a file of so many records.
    """
    features = library.setting.models.layout.features
    categorical = [feature for feature in library.order.tolist() if features[feature].codes]
    wanted = [
        feature
        for feature in categorical
        if features[feature].codes <= CALIBRATED_CODES
        and len(gap_patterns(library.recipients, feature)) >= CALIBRATED_CELLS
    ]
    if not wanted:
        return
    completions = [completion.copy() for completion in library.recipients]
    for feature in categorical[: categorical.index(wanted[-1]) + 1]:
        # Most fields of a long questionnaire have no open cell by now, and need no model.
        is_open = any(any(free_cells(completion, feature)) for completion in completions)
        model = library.model(feature) if is_open else None
        if not isinstance(model, CategoryModel):
            continue
        if feature in wanted and (query := joint_query(model, completions)):
            model.calibrate(query, sampled, records)
            library.offsets[feature] = model.offsets
        for completion in completions:
            for which, members in free_cells(completion, feature):
                _impute_field(completion, model, which, members)


def free_cells(completion: Completion, feature: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For one member after the other: the records in which the field is still free, and that member."""
    setting = completion.cases.setting
    for member in range(1 if setting.models.layout.fields[feature].per_group else setting.size):
        which = np.flatnonzero(completion.state.free[:, setting.places[member, feature]])
        if len(which):
            yield which, np.full(len(which), member)


def gap_patterns(completions: Sequence[Completion], feature: int) -> np.ndarray:
    """The other gaps around each free cell of the field, by cell, half and declared field.

    The half IN_ROW marks the free fields of the cell's row, and IN_HOUSEMATES those that are free in most
    other rows of its household.
    """
    found = []
    for completion in completions:
        places = completion.cases.setting.places
        for which, members in free_cells(completion, feature):
            free = completion.state.free[which][:, places]
            in_row = free[:, members[0]]
            in_housemates = 2 * (free.sum(axis=1) - in_row) >= max(1, len(places) - 1)
            found.append(np.stack([in_row, in_housemates], axis=1))
    return np.concatenate(found) if found else np.zeros((0, 2, 1), bool)


def joint_query(model: FieldModel, completions: Sequence[Completion]) -> Query | None:
    """One query for all the free cells of the model's field, or None if there are none."""
    queries = [
        model.query(completion, *cells)
        for completion in completions
        for cells in free_cells(completion, model.feature)
    ]
    return Query(*map(np.concatenate, zip(*queries, strict=True))) if queries else None


def _set_limits(completion: Completion, library: ModelLibrary) -> None:
    """Give each free number a plausible limit, so that an early draw does not force a wild value on it."""
    state = completion.state
    setting = completion.cases.setting
    several = state.free.sum(axis=1) > 1
    for feature in np.flatnonzero(state.free[several][:, setting.places].any(axis=(0, 1))).tolist():
        if not setting.models.layout.fields[feature].numeric:
            continue
        profile = library.profile(feature)
        if len(profile.reported):
            for which, members in free_cells(completion, feature):
                predictors = completion.features(which, members, library.wanted(feature))
                state.limit[which, setting.places[members, feature]] = profile.limits(predictors)


def _impute_field(completion: Completion, model: FieldModel, which: np.ndarray, members: np.ndarray) -> None:
    """Offer the values of near donors; then those of the whole class; and last do without the limits."""
    cases = completion.cases
    state = completion.state
    sources = completion.sources
    fields = cases.setting.places[members, model.feature]
    query = model.query(completion, which, members)
    query = query._replace(may_be_blank=query.may_be_blank & ~state.answered[which, fields])
    sources.widened[which, fields] = model.spans(query)[1]
    proposed = _by_old_values(completion, which, fields[0], model, query)
    field = cases.setting.compiled.fields[fields[0]]
    if field.is_category and field.name in cases.setting.asserts_by_field:
        proposed = _passing_first(completion, which, fields[0], proposed, model.candidates(query, wider=True))
    chance = uniforms(query.draws, 1)[:, 0]
    for attempt in range(3):
        taken = completion.adjuster.offer(
            which, fields, proposed.values, chance, move=attempt > 0, limited=attempt < 2
        )
        chosen = np.arange(len(which)), np.maximum(taken, 0)
        sources.donor_row[which, fields] = model.rows.rows[proposed.donors[chosen]]
        sources.donor_value[which, fields] = model.rows.values[proposed.donors[chosen]]
        as_before = model.is_as_before(query, proposed.values[chosen], proposed.donors[chosen])
        sources.method[which, fields] = np.where(as_before, Method.SCALED, Method.NONE)
        sources.reason[which, fields] = np.where(as_before, Reason.AS_BEFORE, 0)
        left = state.free[which, fields]
        undecided = left & ~state.decided[which]
        completion.adjuster.aim_at(which[undecided], fields[undecided], proposed.values[undecided, 0])
        left &= ~undecided
        if not left.any():
            return
        which = which[left]
        fields = fields[left]
        chance = chance[left]
        query = rows_of(query, left)
        proposed = rows_of(proposed, left)
        if attempt == 0:  # the first candidate stays in front, because it is the one to aim at if none fits
            wider = model.candidates(query, wider=True)
            values = np.column_stack([proposed.values[:, :1], wider.values, proposed.values])
            donors = np.column_stack([proposed.donors[:, :1], wider.donors, proposed.donors])
            proposed = Candidates(values, donors)


def _by_old_values(
    completion: Completion, which: np.ndarray, field: int, model: FieldModel, query: Query
) -> Candidates:
    """The near donors' proposals, favouring those that a typing slip would turn into the old value."""
    cases = completion.cases
    records = completion.records[which]
    proposed = model.candidates(query)
    typed = cases.typed[records, field]
    if isinstance(model, NumberModel):
        odds = slip_odds(cases.setting.plausibility, np.full(len(typed), field), typed, proposed.values)[0]
        return model.drawn_first(query, proposed, odds, completion.state.limit[which, field])
    assert isinstance(model, CategoryModel)
    return model.meant_first(query, proposed, np.where(cases.misspelt(records, field), typed, np.nan))


def _passing_first(
    completion: Completion, which: np.ndarray, place: int, near: Candidates, wider: Candidates
) -> Candidates:
    """The proposed categories, with those last that would make the record fail an assert."""
    kind = completion.cases.setting.compiled.fields[place].type
    both = Candidates(*map(np.column_stack, zip(near, wider, strict=True)))
    records = np.repeat(which, both.values.shape[1])
    pairs, positions = np.unique(np.column_stack([records, both.values.ravel()]), axis=0, return_inverse=True)
    broken = broken_by(completion, pairs[:, 0].astype(np.intp), place, list(map(kind.write, pairs[:, 1])))
    order = np.argsort(broken[positions].reshape(both.values.shape), axis=1, kind="stable")
    return Candidates(*(np.take_along_axis(column, order, axis=1) for column in both))


def _keep_near_old_values(completion: Completion, which: np.ndarray, fields: np.ndarray) -> None:
    cases = completion.cases
    records = completion.records[which]
    typed = cases.typed[records, fields]
    draws = cases.draws[records] ^ cases.setting.plausibility.salt[fields]
    completion.adjuster.offer(
        which, fields, typed[:, None], uniforms(draws, 1)[:, 0], move=True, limited=False
    )
    undecided = completion.state.free[which, fields]
    completion.adjuster.aim_at(which[undecided], fields[undecided], typed[undecided])
