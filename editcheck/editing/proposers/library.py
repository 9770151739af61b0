"""The imputation models of all fields, each fitted when it is first needed.

A model depends only on the training data and the seed. So it is the same whichever chunk first asks for
it, and on whichever machine.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from editcheck.editing.cases import Setting
from editcheck.editing.compiled.balances import alone_in
from editcheck.editing.compiled.rules import name_hash
from editcheck.editing.learning.profiles import NumberProfile
from editcheck.editing.proposers.category_model import CategoryModel
from editcheck.editing.proposers.completion import Completion
from editcheck.editing.proposers.field_model import FieldModel, Query
from editcheck.editing.proposers.number_model import NumberModel
from editcheck.editing.proposers.training import CELLS, CLASS_ROWS, ROWS, Training
from editcheck.editing.records.features import BLANK_VALUE

PREDICTORS = 24
"""The most features that a field's model uses."""
ROWS_PER_CODE = 20
CODE_CELLS = 1_000_000
"""A long list of codes gets more training rows, so that its rare categories have donors; but
they have no more cells than this."""


@dataclass(eq=False)
class ModelLibrary:
    """A field is known by its position among the layout's features."""

    setting: Setting  # for any one size of record
    training: Training
    recipients: Sequence[Completion]  # a sample of the records to impute, with their gaps still free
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
        kinds = np.array([-1 if own.form == "multiple" else own.numeric for own in fields])
        return np.lexsort((sizes, roles, kinds))

    def model(self, feature: int) -> FieldModel | None:
        """The field's model, or None if no record has a value to learn from."""
        if feature not in self._models:
            later = np.argsort(self.order) >= np.flatnonzero(self.order == feature)
            model = self.fit(feature, self.training, (gap_patterns(self.recipients, feature) & later))
            if isinstance(model, CategoryModel):
                model.offsets = self.offsets.get(feature, [])
            elif (
                isinstance(model, NumberModel)
                and self._single
                and (query := joint_query(model, self.recipients))
            ):
                model.balance(query)
            self._models[feature] = model
        return self._models[feature]

    def fit(
        self, feature: int, training: Training, patterns: np.ndarray, most: int = ROWS
    ) -> FieldModel | None:
        """Fit a model for recipients that have these patterns of other gaps, on about `most` rows."""
        features = self.setting.models.layout.features
        wanted = self.wanted(feature)
        training = self._resampled(self._having(feature, training), feature)
        if not len(training.rows):
            return None
        for_codes = min(ROWS_PER_CODE * features[feature].codes, CODE_CELLS // len(features)) * (most == ROWS)
        rows = training.simulate(
            feature, patterns, wanted, max(min(most, CELLS // len(features)), for_codes, CLASS_ROWS)
        )
        shared = (feature, wanted, rows, self.setting)
        seed = self._seed(feature)
        if features[feature].codes:
            return CategoryModel(*shared, training.reported(np.r_[feature, wanted]), seed)
        profile = self.profile(feature) if self._single else self._fit_profile(feature, training)
        return NumberModel(*shared, profile, seed)

    def profile(self, feature: int) -> NumberProfile:
        """What the reported values of a numeric field are like."""
        if feature not in self._profiles:
            self._profiles[feature] = self._fit_profile(feature, self._having(feature, self.training))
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
        places = {own.name: i for i, own in enumerate(columns)}
        earlier = {places[own.previous_of]: i for i, own in enumerate(columns) if own.previous_of}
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

    def _resampled(self, training: Training, feature: int) -> Training:
        """In multiple imputation, a bootstrap sample, so that the models show their uncertainty."""
        random = self.random(feature)
        count = len(training.rows)
        return training.take(np.sort(random.integers(0, count, count))) if random and count else training

    def _fit_profile(self, feature: int, training: Training) -> NumberProfile:
        features = self.setting.models.layout.features
        wanted = self.wanted(feature)
        return NumberProfile.fit(
            features[feature],
            training.reported(feature),
            training.reported(wanted),
            [features[i] for i in wanted],
        )

    def _balance_roles(self) -> np.ndarray:
        """By field: 1 for a total, which stands alone on its side of an equality; 2 for a signed term."""
        features = self.setting.plausibility.feature
        roles = np.zeros(len(self.setting.models.layout.fields), np.int64)
        signed = np.count_nonzero(self.training.reported(np.arange(len(roles))) < 0, axis=0) > 0
        for found in self.setting.compiled.sums:
            if found.is_equality and len(found.literal.terms) > 2:
                alone = alone_in(found.literal)
                for v, _ in found.literal.terms:
                    if v < len(features):
                        role = 2 if signed[features[v]] else int(v in alone)
                        roles[features[v]] = max(roles[features[v]], role)
        return roles


def free_cells(completion: Completion, feature: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For one member after the other: the records in which the field is still free, and that member."""
    setting = completion.cases.setting
    for member in range(1 if setting.models.layout.fields[feature].per_group else setting.size):
        if len(which := np.flatnonzero(completion.state.free[:, setting.places[member, feature]])):
            yield which, np.full(len(which), member)


def gap_patterns(completions: Sequence[Completion], feature: int) -> np.ndarray:
    """The other gaps around each free cell of the field, by cell, OWN or OTHERS, and declared field.

    OWN marks the free fields of the cell's row, and OTHERS those that are free in most of its housemates.
    """
    found = []
    for completion in completions:
        places = completion.cases.setting.places
        for which, members in free_cells(completion, feature):
            free = completion.state.free[which][:, places]
            own = free[:, members[0]]
            found.append(np.stack([own, 2 * (free.sum(axis=1) - own) >= max(1, len(places) - 1)], axis=1))
    return np.concatenate(found) if found else np.zeros((0, 2, 1), bool)


def joint_query(model: FieldModel, completions: Sequence[Completion]) -> Query | None:
    """One query for all the free cells of the model's field, or None if there are none."""
    queries = [model.query(own, *cells) for own in completions for cells in free_cells(own, model.feature)]
    return Query(*map(np.concatenate, zip(*queries, strict=True))) if queries else None
