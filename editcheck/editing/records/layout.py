"""How the rows of a record are encoded as features for the models, and as imputation classes."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from editcheck.editing.records.batches import Batch
from editcheck.editing.records.features import (
    Feature,
    categories_of,
    describe,
    encode,
    field_for,
    household_features,
    with_household,
)
from editcheck.fields.cells import read_column
from editcheck.rules.household import Wide
from editcheck.rules.model import Field, RuleSet, previous_name


@dataclass(frozen=True)
class Layout:
    """The features are the declared fields, then the further matching columns, then household summaries."""

    fields: tuple[Field, ...]  # the declared fields, by name, so that their order in the file decides nothing
    extras: tuple[Field, ...]  # further columns that no field declares, and the previous period's values
    classes: tuple[Field, ...]  # the columns that define the imputation classes
    features: tuple[Feature, ...]
    households: bool

    @classmethod
    def of(
        cls,
        sample: pd.DataFrame,
        others: pd.DataFrame,
        rules: RuleSet,
        match: Collection[str],
        by: Collection[str],
        previous: bool,
    ) -> "Layout":
        """The sample shows how numbers are written. The others also show what further columns hold."""
        fields = tuple(rules.fields[name] for name in sorted(rules.fields))
        both = pd.concat([sample, others]) if match or by else sample
        extras = tuple(
            (categories_of if name in by else field_for)(name, both[name])
            for name in match
            if name not in rules.fields
        )
        extras += tuple(
            replace(own, name=previous_name(own.name), optional=True, previous_of=own.name)
            for own in fields
            if previous and not own.previous_of and previous_name(own.name) not in rules.fields
        )
        # The codes of texts and of sets of answers do not tell all of them apart, as classes must.
        coded = {name: own for name, own in rules.fields.items() if own.numeric or own.is_category}
        classes = tuple(coded.get(name) or categories_of(name, both[name]) for name in by)
        features = [describe(field, sample[field.name]) for field in fields + extras]
        if rules.group:
            features += household_features(features, _personal(fields))
        return cls(fields, extras, classes, tuple(features), rules.group is not None)

    @property
    def own_features(self) -> int:
        """How many of the features are a row's own, and no summaries of its household."""
        return len(self.fields) + len(self.extras)

    def places(self, wide: Wide, order: Sequence[Field], size: int) -> np.ndarray:
        """By member and declared field: the position of its copy among these wide fields."""
        features = {field.name: i for i, field in enumerate(self.fields)}
        origins = [wide.fields[field.name] for field in order]
        places = np.empty((size, len(self.fields)), np.int64)
        for place, (name, member) in enumerate(origins):
            places[member[0] if member else slice(None), features[name]] = place
        return places

    def encode(self, batch: Batch, frame: pd.DataFrame) -> np.ndarray:
        """The encoded values, by record, member and feature."""
        return self.with_summaries(self._encode(self.fields + self.extras, batch, frame))

    def encode_fields(self, batch: Batch) -> np.ndarray:
        """The part of `encode` for the declared fields."""
        return self._encode(self.fields, batch, pd.DataFrame())

    def encode_extras(self, batch: Batch, frame: pd.DataFrame) -> np.ndarray:
        """The part of `encode` for the further columns."""
        return self._encode(self.extras, batch, frame)

    def with_summaries(self, own: np.ndarray) -> np.ndarray:
        """Complete the members' own features, by record and member, with those of their households."""
        return with_household(own, self.features, _personal(self.fields)) if self.households else own

    def encode_classes(self, batch: Batch, frame: pd.DataFrame) -> np.ndarray:
        """By record and member: the encoded class columns, and last the number of members."""
        sizes = np.full((len(batch), batch.size, 1), float(batch.size))
        return np.concatenate([self._encode(self.classes, batch, frame), sizes], axis=2)

    def _encode(self, fields: Sequence[Field], batch: Batch, frame: pd.DataFrame) -> np.ndarray:
        result = np.empty((len(fields), len(batch), batch.size))
        declared = {field.name: field for field in self.fields}
        places = {field.name: i for i, field in enumerate(fields) if declared.get(field.name) is field}
        for name, (origin, member) in batch.wide.fields.items():
            if origin in places:
                members = slice(member[0], member[0] + 1) if member else slice(None)
                result[places[origin], :, members] = encode(batch.columns[name])[:, None]
        for i, field in enumerate(fields):
            if field.name not in places:
                result[i] = encode(read_column(field, frame[field.name]))[batch.members]
        return np.ascontiguousarray(result.transpose(1, 2, 0))


def _personal(fields: Sequence[Field]) -> list[int]:
    """The positions of the fields that each member of a household has a value of its own for."""
    return [i for i, field in enumerate(fields) if not field.per_group]
