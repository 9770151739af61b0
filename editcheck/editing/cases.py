"""A batch of records that need editing, laid out as the arrays that every step reads."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from editcheck.base.errors import RuleError
from editcheck.base.tolerance import WHOLE_LIMIT
from editcheck.editing.compiled.rules import CompiledRules
from editcheck.editing.learning.errors import ErrorModel
from editcheck.editing.learning.plausibility import PlausibilityModel
from editcheck.editing.learning.slips import meant_codes
from editcheck.editing.learning.training import RecordModel
from editcheck.editing.options import Options
from editcheck.editing.records.batches import Batch
from editcheck.editing.records.directions import SETTLED, TO_IMPUTE, WEIGHT_PLACES, Action, Directions
from editcheck.editing.records.features import Feature, encode_as_typed
from editcheck.fields.cells import Columns
from editcheck.rules.model import Condition, RuleSet, Statistic, reads, walk

BLOCK = 500
"""Records in one call of a kernel. Ctrl-C is only noticed between calls, so this is kept small."""

Arrays = TypeVar("Arrays", bound=tuple[Any, ...])
Part = TypeVar("Part")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Setting:
    """What all records with the same number of members share."""

    size: int  # the number of members
    compiled: CompiledRules
    models: RecordModel
    plausibility: PlausibilityModel
    options: Options
    unit: int  # the cost of a weight of 1, see `cost_unit`
    jobs: int

    @cached_property
    def places(self) -> np.ndarray:
        """By member and declared field, in the layout's order: its position among the compiled fields."""
        return self.models.layout.places(self.compiled.wide, self.compiled.fields, self.size)

    @cached_property
    def place_of(self) -> dict[str, int]:
        """The position of each of the compiled fields, by its name."""
        return {field.name: place for place, field in enumerate(self.compiled.fields)}

    @cached_property
    def rules_on_optional_fields(self) -> list[np.ndarray]:
        """For each rule that reads an optional field, the positions of the compiled fields that it reads."""
        fields = self.compiled.wide.rules.fields
        found = {frozenset(reads(rule.condition)) for rule in self.compiled.wide.rules.rules}
        return [
            np.array([self.place_of[name] for name in read])
            for read in found
            if any(fields[name].optional for name in read)
        ]

    @cached_property
    def asserts_by_field(self) -> dict[str, list[tuple[Condition, tuple[str, ...]]]]:
        """For each field, the asserts that read it and no other record: each condition, with its fields."""
        found: dict[str, list[tuple[Condition, tuple[str, ...]]]] = {}
        for statement in self.compiled.wide.rules.asserts:
            if not any(isinstance(node, Statistic) for node in walk(statement.condition)):
                read = reads(statement.condition)
                for name in read:
                    found.setdefault(name, []).append((statement.condition, read))
        return found

    @property
    def features(self) -> list[Feature]:
        """The feature that each of the compiled rules' fields is encoded as."""
        return [self.models.layout.features[feature] for feature in self.plausibility.feature]


@dataclass(frozen=True)
class Cases:
    """Records with the same number of members. Fields are in the order of `setting.compiled.fields`."""

    setting: Setting
    batch: Batch  # with the fixes applied
    frame: pd.DataFrame  # the rows that the batch was taken from, as they came
    cells: Columns  # the same, read as their fields' values
    directions: Directions
    rows: np.ndarray  # by record and member: the 0-based row in the file
    draws: np.ndarray  # by record: its own random number
    values: np.ndarray  # by record and variable of the compiled rules
    typed: np.ndarray  # by record and field: the encoded value as typed, even if outside the domain
    costs: np.ndarray  # by record and field: the cost of a change, infinite where none is allowed
    forced: np.ndarray  # by record and field: the cell must change
    actions: np.ndarray  # by record and field: the user's `Action`
    encoded: np.ndarray  # by record, member and feature
    bins: np.ndarray  # the same, as bins
    classes: np.ndarray  # by record and member: the encoded `by` columns, then the household's size
    anticipated: np.ndarray  # by record and field, as `Anticipation.of` gives them; or for no field at all
    beyond_floats: np.ndarray  # by record: it has numbers that need exact arithmetic

    def __len__(self) -> int:
        return len(self.batch)

    def take(self, records: np.ndarray) -> "Cases":
        """Some of the records."""
        arrays = {name: value[records] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return replace(self, batch=self.batch.take(records), **arrays)

    def with_errors(self, errors: ErrorModel) -> "Cases":
        """The same records, to be edited under another model of errors."""
        setting = self.setting
        models = replace(setting.models, errors=errors)
        plausibility = setting.plausibility._replace(rates=errors.slip_rates, proneness=errors.proneness)
        return replace(self, setting=replace(setting, models=models, plausibility=plausibility))

    def misspelt(self, records: np.ndarray, field: int) -> np.ndarray:
        """Whether each record's cell holds a word outside the domain that is one slip from a category."""
        column = self.batch.columns[self.setting.compiled.fields[field].name]
        return column.unusable[records] & ~np.isnan(self.typed[records, field]) & (not column.field.numeric)


def lay_out(
    setting: Setting,
    batch: Batch,
    frame: pd.DataFrame,
    cells: Columns,
    directions: Directions,
    draws: np.ndarray,
    corrected: np.ndarray | bool = False,
) -> Cases:
    """Encode a batch that was taken from `frame`, whose fields have been read as `cells`.

    `corrected` marks cells, by record and field, in which a correction has replaced the value.
    """
    compiled = setting.compiled
    layout = setting.models.layout
    rows = frame.index.to_numpy()[batch.members]
    columns = [batch.columns[field.name] for field in compiled.fields]
    encoded = layout.encode(batch, frame)
    classes = layout.encode_classes(batch, frame)
    costs = _costs(setting, rows, directions.weights)
    forced = np.stack([column.unusable for column in columns], axis=1)
    actions = np.zeros(forced.shape, np.int8)
    if directed := directions.by_cell(compiled.wide, rows):
        for name, (field_actions, _) in directed.items():
            actions[:, setting.place_of[name]] = field_actions
        actions[corrected & (actions == Action.FTI)] = Action.NONE  # the flag was about the old value
        forced |= np.isin(actions, TO_IMPUTE)
        costs[np.isin(actions, SETTLED)] = np.inf
    if directions.listed is not None:
        forced |= _listed(compiled, directions.listed, rows)
        costs[~forced] = np.inf
    return Cases(
        setting=setting,
        batch=batch,
        frame=frame,
        cells=cells,
        directions=directions,
        rows=rows,
        draws=draws,
        values=compiled.values(batch),
        typed=np.stack([np.fmax(encode_as_typed(column), meant_codes(column)) for column in columns], axis=1),
        costs=costs,
        forced=forced,
        actions=actions,
        encoded=encoded,
        bins=setting.models.bins.of(encoded),
        classes=classes,
        anticipated=_anticipated(setting, encoded, classes),
        beyond_floats=compiled.beyond_floats(batch),
    )


def cost_unit(rules: RuleSet, directions: Directions) -> int:
    """The cost of a weight of 1. It makes every weight a whole number, so that ties are found exactly."""
    weights = [field.weight for field in rules.fields.values()]
    of_cells = 1 if directions.weights is None else 10**WEIGHT_PLACES
    unit = math.lcm(of_cells, *(weight.denominator for weight in weights))
    if unit * sum(weights, Fraction(0)) > WHOLE_LIMIT / 1000:
        raise RuleError("the weights span over 12 digits, too many to compare exactly. Round them.")
    return unit


def cost_of(sets: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """The cost of each set of fields. A matrix product would give NaN where a cost is infinite."""
    return np.where(sets, costs, 0).sum(axis=1)


def rows_of(arrays: Arrays, which: slice | np.ndarray) -> Arrays:
    """Select records from each array of a named tuple. A slice gives views, which a kernel can write to."""
    return type(arrays)(*(rows_of(a, which) if isinstance(a, tuple) else a[which] for a in arrays))


def in_blocks(count: int, work: Callable[[slice], None], jobs: int) -> None:
    """Call `work` on each block of the records, on up to `jobs` threads."""
    on_threads(work, [slice(first, first + BLOCK) for first in range(0, count, BLOCK)], jobs)


def on_threads(work: Callable[[Part], Result], parts: Sequence[Part], jobs: int) -> list[Result]:
    """The result of `work` for each part, in order. Kernels, numpy and Arrow let threads run at once."""
    if jobs == 1 or len(parts) < 2:
        return list(map(work, parts))
    threads = ThreadPoolExecutor(jobs)
    try:
        return list(threads.map(work, parts))
    finally:
        threads.shutdown(cancel_futures=True)


def _anticipated(setting: Setting, encoded: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """The anticipated values of records whose features and classes are given by record and member."""
    anticipation = setting.models.anticipation
    if not anticipation.distances:
        return np.zeros((len(encoded), 0, 2))
    by_row = anticipation.of(encoded.reshape(-1, encoded.shape[2]), classes.reshape(-1, classes.shape[2]))
    model = setting.plausibility
    return np.ascontiguousarray(by_row.reshape(*encoded.shape, 2)[:, model.member, model.feature])


def _costs(setting: Setting, rows: np.ndarray, weights: pd.DataFrame | None) -> np.ndarray:
    """Each cell costs its field's weight, unless the user gave the cell a weight of its own."""
    compiled = setting.compiled
    unit = setting.unit
    costs = np.tile([float(field.weight * unit) for field in compiled.fields], (len(rows), 1))
    for i, field in enumerate(compiled.fields):
        name, member = compiled.wide.fields[field.name]
        if field.fixed:
            costs[:, i] = np.inf
        elif weights is not None and name in weights.columns:
            cell_rows = rows[:, member] if member else rows
            by_member = weights[name].reindex(cell_rows.ravel()).to_numpy().reshape(cell_rows.shape)
            given = np.fmax.reduce(by_member, axis=1)
            exact = np.rint(given * 10**WEIGHT_PLACES) * (unit // 10**WEIGHT_PLACES)
            costs[:, i] = np.where(np.isnan(given), costs[:, i], exact)
    return costs


def _listed(compiled: CompiledRules, reviewed: pd.DataFrame, rows: np.ndarray) -> np.ndarray:
    """By record and field: the cell is in the user's reviewed list of errors."""
    listed = dict(iter(reviewed.groupby("field")["row"]))
    marked = np.zeros((len(rows), len(compiled.fields)), bool)
    for i, field in enumerate(compiled.fields):
        name, member = compiled.wide.fields[field.name]
        if name in listed:
            marked[:, i] = np.isin(rows[:, member] if member else rows, listed[name]).any(axis=1)
    return marked
