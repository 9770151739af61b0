"""Features: the values by which rows are compared, encoded as floats.

A row's features are its fields, any further matching columns, and summaries of the other members of its
household. A number is encoded as itself, and a category as its code.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from editcheck.base.hashing import scramble
from editcheck.editing.records.batches import Batch
from editcheck.fields.cells import UNREADABLE, USABLE, Column, Columns, distinct_texts, read_column
from editcheck.rules.household import Wide
from editcheck.rules.model import Field, RuleSet, previous_name

BLANK_VALUE = 1e308
"""The encoded value of a blank number. An unusable cell is encoded as NaN, and so is an `also` code."""
MAX_PLACES = 9
"""The most decimals that a column is taken to have."""


@dataclass(frozen=True)
class Feature:
    """The domain of a feature, and how its numbers are written."""

    name: str
    codes: int = 0  # the number of categories, counting blank; 0 for a number
    low: float = -np.inf
    high: float = np.inf
    places: int = 0  # the decimals that nearly all its numbers need
    padding: int = 0  # the decimals that they are all written with, if they agree
    is_date: bool = False  # or a time: it is shifted, and never scaled

    @property
    def is_amount(self) -> bool:
        return not self.codes and not self.is_date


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
            replace(field, name=previous_name(field.name), optional=True, previous_of=field.name)
            for field in fields
            if previous and not field.previous_of and previous_name(field.name) not in rules.fields
        )
        # The codes of texts and of sets of answers do not tell all of them apart, as classes must.
        coded = {name: field for name, field in rules.fields.items() if not field.type.compared_as_text}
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

    def with_summaries(self, encoded: np.ndarray) -> np.ndarray:
        """Complete the members' own features, by record and member, with those of their households."""
        return with_household(encoded, self.features, _personal(self.fields)) if self.households else encoded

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


def describe(field: Field, cells: pd.Series) -> Feature:
    """Describe a field as a feature, given a sample of its cells."""
    if not field.numeric:
        return Feature(field.name, codes=field.blank_code + 1)
    least, greatest = field.type.bounds
    low = -np.inf if least is None else float(least)
    high = np.inf if greatest is None else float(greatest)
    if field.kind == "integer" or not field.is_amount:
        return Feature(field.name, 0, low, high, is_date=not field.is_amount)
    column = read_column(field, cells)
    counted = (column.state == USABLE) & (column.values != 0)
    positions, texts = distinct_texts(cells)
    needed, written = (places[positions[counted]] for places in _places(texts))
    if not len(needed):
        return Feature(field.name, 0, low, high)
    places = min(MAX_PLACES, int(np.quantile(needed, 0.95, method="higher")))
    padding = int(written[0]) if (written == written[0]).all() and written[0] < MAX_PLACES else 0
    # A lone ".0" is how programs write whole numbers, so it promises no decimal.
    return Feature(field.name, 0, low, high, max(places, padding if padding > 1 else 0), padding)


def _places(texts: pa.Array) -> Iterator[np.ndarray]:
    """By text: the decimals that it needs, and then those that it is written with."""
    point = pc.find_substring(texts, ".").to_numpy()
    tiny = pc.match_substring(pc.ascii_lower(texts), "e-").to_numpy(zero_copy_only=False)
    for spelt in (pc.utf8_rtrim(texts, "0"), texts):
        length = pc.utf8_length(spelt).to_numpy()
        yield np.where(tiny, MAX_PLACES, np.where(point < 0, 0, length - point - 1))


def field_for(name: str, cells: pd.Series) -> Field:
    """Declare a matching column: as numeric if nearly all its cells are numbers, and else as categorical."""
    numeric = Field(name, "real", optional=True)
    state = read_column(numeric, cells).state
    is_numeric = (state == UNREADABLE).sum() * 10 < (state == USABLE).sum()
    return numeric if is_numeric else categories_of(name, cells)


def categories_of(name: str, cells: pd.Series) -> Field:
    """Declare a column as categorical, with the texts that occur in it."""
    texts = sorted(set(distinct_texts(cells)[1].to_pylist()) - {""})
    return Field(name, "category", tuple(texts), optional=True)


def encode(column: Column) -> np.ndarray:
    """The encoded values of a column's cells."""
    values = np.where(column.blank, BLANK_VALUE, column.values) if column.field.numeric else column.values
    return np.where(column.unusable | column.coded, np.nan, values)


def encode_as_typed(column: Column) -> np.ndarray:
    """As `encode`, but a number outside the domain is kept, since it may be a slip for the true one."""
    readable = ~column.blank & ~column.coded & (column.state != UNREADABLE) & column.field.numeric
    if column.field.missing:  # a code for no answer says nothing about the true value
        readable &= ~np.isin(column.values, list(map(float, column.field.missing_numbers)))
    return np.where(readable, column.values, encode(column))


def household_features(features: Sequence[Feature], personal: Sequence[int]) -> list[Feature]:
    """Describe the features that `with_household` adds."""
    added = [Feature("household size", low=1)]
    for feature in (features[i] for i in personal):
        summaries = ("commonest",) if feature.codes else ("largest", "smallest")
        added += [
            Feature(
                f"{summary} {feature.name} of the others",
                feature.codes,
                places=feature.places,
                is_date=feature.is_date,
            )
            for summary in summaries
        ]
    return added


def with_household(encoded: np.ndarray, features: Sequence[Feature], personal: Sequence[int]) -> np.ndarray:
    """Append to each member's encoded values the household's size and summaries of the other members."""
    records, size, _ = encoded.shape
    added = [np.full((records, size), float(size))]
    alone = np.eye(size, dtype=bool)
    for i in personal:
        others = np.where(alone, np.nan, encoded[:, None, :, i])  # record, member, other member
        unknown = np.isnan(others).all(axis=2) & (size > 1)  # living alone is blank, and not unknown
        if features[i].codes:
            summaries = [_commonest(others, features[i].codes - 1)]
        else:
            others[others == BLANK_VALUE] = np.nan
            ends = np.fmax.reduce(others, axis=2), np.fmin.reduce(others, axis=2)
            summaries = [np.nan_to_num(end, nan=BLANK_VALUE) for end in ends]
        added += [np.where(unknown, np.nan, summary) for summary in summaries]
    return np.concatenate([encoded, np.stack(added, axis=2)], axis=2)


def _commonest(others: np.ndarray, blank: int) -> np.ndarray:
    ordered = np.sort(others, axis=2)  # so that a tie goes to the lowest code, whatever the rows' order
    votes = np.stack([(ordered == ordered[:, :, [i]]).sum(axis=2) for i in range(others.shape[2])], axis=2)
    winners = np.take_along_axis(ordered, votes.argmax(axis=2)[:, :, None], axis=2)[:, :, 0]
    return np.nan_to_num(winners, nan=blank)


def content_hashes(columns: Columns, count: int, seed: int) -> np.ndarray:
    """Hash each row's values. The hash does not depend on the row's place or on the order of the columns."""
    hashes = np.full(count, seed, np.uint64)
    for name in sorted(columns):
        known = np.nan_to_num(encode_as_typed(columns[name]), nan=-BLANK_VALUE)
        hashes = scramble(hashes ^ known.view(np.uint64))
    return hashes


def value_text(field: Field, feature: Feature, value: Fraction | float | None) -> str:
    """Spell a number or a date as its column does, or a category's code as its name.

    The code of a text or of a set of answers does not tell what to write, so the caller has to see to that.
    """
    return "" if value is None else field.type.write(value, feature.padding)


def _personal(fields: Sequence[Field]) -> list[int]:
    """The positions of the fields that each member of a household has a value of its own for."""
    return [i for i, field in enumerate(fields) if not field.per_group]
