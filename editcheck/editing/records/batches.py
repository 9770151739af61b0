"""Rows gathered into records, with their design weights and the ways in which they fail.

A record is one row or, with a `group`, a whole household. It fails if it breaks a rule, has an unusable
cell, or is too large to check.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from editcheck.base.errors import DataError
from editcheck.base.tolerance import LARGEST
from editcheck.base.words import BLANKS
from editcheck.editing.records.evaluator import FALSE, Evaluator
from editcheck.fields.cells import UNREADABLE, Column, Columns, cell_texts, distinct_texts, read_column
from editcheck.rules.household import Wide
from editcheck.rules.model import Field, Or, Rule, RuleSet, reads


@dataclass(frozen=True)
class Unusable:
    """A cell of this field is blank where it must not be, unreadable, or outside the domain."""

    field: str

    @property
    def name(self) -> str:
        """What the listings call this fault, in the column where they name rules."""
        return f"field:{self.field}"


Fault = Rule | Unusable

TOO_LARGE = Rule("household:too_large", "rule", Or(()), description="too many members to check the rules")
"""Listed for a household that is so large that the rules cannot be written out. It reads no field."""


def faults_by_name(rules: RuleSet) -> dict[str, Fault]:
    """Every fault that a listing can name, in the order in which a record's faults are listed."""
    faults: list[Fault] = [*map(Unusable, rules.fields), *rules.rules, *rules.asserts, TOO_LARGE]
    return {fault.name: fault for fault in faults}


def fields_involved(fault: Fault) -> tuple[str, ...]:
    """The fields of which at least one is wrong when a record has this fault."""
    return (fault.field,) if isinstance(fault, Unusable) else tuple(reads(fault.condition))


@dataclass(frozen=True)
class Batch:
    """Records with the same number of members. Each member's copy of a field is a column of its own."""

    wide: Wide
    columns: Columns
    members: np.ndarray  # for each record and member, a position in the frame

    @classmethod
    def of(cls, wide: Wide, cells: Columns, members: np.ndarray) -> "Batch":
        """Gather the rows at the positions `members` from columns that have one cell for each row."""
        if members.shape[1] == 1 and np.array_equal(members[:, 0], np.arange(_length(cells))):
            return cls(wide, {name: cells[origin.name] for name, origin in wide.fields.items()}, members)
        columns = {
            name: cells[field].take(members[:, member[0]]) if member else _shared(cells[field], members)
            for name, (field, member) in wide.fields.items()
        }
        return cls(wide, columns, members)

    def __len__(self) -> int:
        return len(self.members)

    @property
    def size(self) -> int:
        """The number of members of each record."""
        return int(self.members.shape[1])

    def take(self, records: np.ndarray) -> "Batch":
        columns = {name: column.take(records) for name, column in self.columns.items()}
        return Batch(self.wide, columns, self.members[records])

    def evaluator(self) -> Evaluator:
        return Evaluator(self.columns, len(self))

    def beyond_floats(self) -> np.ndarray:
        """By record: it has a number that is too large or too long for a float."""
        beyond = np.zeros(len(self), bool)
        for column in self.columns.values():
            if column.field.numeric:
                beyond |= (np.abs(column.values) > LARGEST) & ~column.unusable
                beyond[list(column.exact)] = True
        return beyond

    def faults(self) -> Iterator[tuple[Fault, np.ndarray]]:
        """Each fault that occurs, with the records that have it: unusable cells first, then broken rules."""
        for name, column in self.columns.items():
            if column.unusable.any():
                yield Unusable(name), np.flatnonzero(column.unusable)
        evaluator = self.evaluator()
        for rule in self.wide.rules.rules:
            records = np.flatnonzero(evaluator.truth_values(rule.requirement) == FALSE)
            if len(records):
                yield rule, records

    def without_accused(self) -> "Batch":
        """The same records, with each cell that a broken rule reads made unusable."""
        states = {name: column.state.copy() for name, column in self.columns.items()}
        for fault, records in self.faults():
            for name in fields_involved(fault):
                if isinstance(fault, Rule) and not self.columns[name].field.fixed:
                    states[name][records] = UNREADABLE
        columns = {name: replace(column, state=states[name]) for name, column in self.columns.items()}
        return replace(self, columns=columns)

    def failing(self) -> np.ndarray:
        """By record: it has a fault."""
        failing = np.zeros(len(self), bool)
        for _, records in self.faults():
            failing[records] = True
        return failing


def records_by_size(rules: RuleSet, frame: pd.DataFrame, order: np.ndarray | None = None) -> list[np.ndarray]:
    """For each size of record, the positions of the rows by record and member.

    Members are in the order of the file, unless `order` gives a sort key for each row.
    """
    if rules.group is None:
        return [np.arange(len(frame))[:, None]] if len(frame) else []
    households = pd.factorize(household_ids(rules, frame))[0]
    positions = np.lexsort((households,) if order is None else (order, households))
    sizes = np.bincount(households)[households[positions]]
    return [positions[sizes == size].reshape(-1, size) for size in np.unique(sizes).tolist()]


def household_ids(rules: RuleSet, frame: pd.DataFrame) -> np.ndarray:
    """The id of each row's household, as trimmed text."""
    assert rules.group is not None
    positions, texts = distinct_texts(frame[rules.group.column])
    ids = texts.to_numpy(zero_copy_only=False)
    missing = frame.index[pd.Index(ids).isin(BLANKS)[positions]]
    if len(missing):
        others = f" (nor have {len(missing) - 1:,} more rows)" if len(missing) > 1 else ""
        raise DataError(
            f"row {missing[0] + 1} has no {rules.group.name} id in '{rules.group.column}'{others}. "
            "Fill it in, or remove the row."
        )
    return ids[positions]


def design_weights(frame: pd.DataFrame, column: str | None) -> np.ndarray:
    """Each row's weight, or 1 without a column. Every total depends on them, so none is guessed."""
    if column is None:
        return np.ones(len(frame))
    weights = read_column(Field(column, "real"), frame[column])
    bad = np.flatnonzero(weights.unusable | (weights.values < 0))
    if len(bad):
        text = cell_texts(frame[column].iloc[bad[:1]])[0].strip()
        found = f"'{text}' as its design weight" if text else "no design weight"
        raise DataError(
            f"row {frame.index[bad[0]] + 1} has {found} in '{column}'. "
            "Give every row a number that is not negative."
        )
    return weights.values


def _length(cells: Columns) -> int:
    return next((len(column.values) for column in cells.values()), 0)


def _shared(column: Column, members: np.ndarray) -> Column:
    """The column of a `per household` field. Where the rows disagree, the cell counts as unreadable."""
    first = column.take(members[:, 0])
    values = column.values[members]
    state = column.state[members]
    disagree = ((values != values[:, :1]) | (state != state[:, :1])).any(axis=1)
    if column.contents is not None and column.field.type.compared_as_text:
        disagree |= (column.contents[members] != column.contents[members[:, :1]]).any(axis=1)
    if column.exact:
        for record in np.flatnonzero(np.isin(members, list(column.exact)).any(axis=1)):
            disagree[record] |= len({column.number(row) for row in members[record].tolist()}) > 1
    return replace(first, state=np.where(disagree, UNREADABLE, first.state).astype(np.uint8))
