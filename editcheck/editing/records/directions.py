"""What the user has said about single cells: outlier flags, decisions, weights, or a list of errors.

All of it names rows of one file, so it is given with the records, and is no part of a fitted model.
"""

import re
from dataclasses import dataclass, field
from enum import IntEnum, auto
from fractions import Fraction

import numpy as np
import pandas as pd

from editcheck.base.errors import DataError
from editcheck.base.words import did_you_mean
from editcheck.editing.ledger import table_of
from editcheck.fields.cells import cell_texts, composed, read_column, require_columns, standardised
from editcheck.rules.household import Wide
from editcheck.rules.model import Field, RuleSet

ACTIONS = {"row": "int64", "field": "string", "action": "int8", "text": "string"}
"""The 0-based row, the declared field, an `Action`, and for REPLACE the value that the reviewer typed."""
WEIGHT_PLACES = 6
"""A cell's weight is rounded to this many decimals."""

_UNUSABLE = "\N{REPLACEMENT CHARACTER}"
"""A text that fits no field."""
_ROW = Field("row", "integer", low=Fraction(1), high=Fraction(2**53))
"""Reads the row numbers in a user's table."""
_WEIGHT = Field("weight", "real", low=Fraction(1, 10**WEIGHT_PLACES), high=Fraction(10**6), optional=True)
"""Reads the weights in a user's table."""
_MEMBER = re.compile(r"(.*)\[([0-9]{1,15})\]")
"""A household member's cell as `locate` lists it, such as age[17]."""


class Action(IntEnum):
    """What to do with a cell. Where the rows of a household's field disagree, the highest holds."""

    NONE = 0
    FTE = auto()  # an outlier: it may stay, but teaches nothing
    FTI = auto()  # an outlier that is to be imputed
    IMPUTE = auto()  # the reviewer wants it imputed
    FOLLOW = auto()  # set by editing: a total that follows a part with another action
    KEEP = auto()  # the reviewer confirmed it
    REPLACE = auto()  # the reviewer typed the right value


TO_IMPUTE = (Action.FTI, Action.IMPUTE)
"""The cell must get a new value."""
SETTLED = (Action.KEEP, Action.REPLACE)
"""The reviewer has said what is right, so editing leaves the cell alone."""


@dataclass(frozen=True, eq=False)
class Directions:
    """The user's word on single cells, by 0-based row. By default there is none."""

    actions: pd.DataFrame = field(default_factory=lambda: table_of(ACTIONS))  # at most one line a cell
    weights: pd.DataFrame | None = None  # from `cell_weights`
    listed: pd.DataFrame | None = None  # from `reviewed_cells`: the only cells that may change

    @property
    def listed_rows(self) -> np.ndarray:
        """The rows in the list of errors."""
        return np.zeros(0, np.int64) if self.listed is None else self.listed["row"].to_numpy()

    def rows_with(self, *actions: Action, field: str | None = None) -> np.ndarray:
        """The rows in which the cell of this field, or of any, has one of these actions."""
        lines = self.actions if field is None else self.actions[self.actions["field"] == field]
        return lines["row"].to_numpy()[np.isin(lines["action"].to_numpy(), actions)]

    def by_cell(self, wide: Wide, rows: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """For each wide field that has actions: each record's `Action`, and the text that goes with it.

        `rows` has the rows by record and member.
        """
        found: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        if not len(self.actions):
            return found
        # A cell without a line gets the position -1, and so the entries that are added last.
        actions = np.append(self.actions["action"].to_numpy(), Action.NONE).astype(np.int8)
        texts = np.append(self.actions["text"].to_numpy(object), "")
        by_field = self.actions.groupby("field").indices
        for name, (declared, member) in wide.fields.items():
            if declared in by_field:
                cell_rows = rows[:, member] if member else rows
                directed_rows = pd.Index(self.actions["row"].to_numpy()[by_field[declared]])
                at = directed_rows.get_indexer(cell_rows.ravel())
                lines = np.where(at < 0, -1, by_field[declared][at]).reshape(cell_rows.shape)
                strongest = lines[np.arange(len(lines)), actions[lines].argmax(axis=1)]
                found[name] = actions[strongest], texts[strongest]
        return found

    def for_learning(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The rows as they may teach: with the reviewer's values, and with flagged cells made unusable."""
        if not len(self.actions):
            return frame
        here = self.actions[self.actions["row"].isin(frame.index) & (self.actions["action"] != Action.KEEP)]
        frame = frame.copy(deep=False)
        for name, lines in here.groupby("field"):
            texts = cell_texts(frame[name])
            typed = lines["text"].where(lines["action"] == Action.REPLACE, _UNUSABLE)
            texts[frame.index.get_indexer(lines["row"])] = typed.to_numpy()
            frame[name] = pd.array(texts, "string")
        return frame

    def refuse_other_rows(self, rows: int) -> None:
        """Refuse a table that names rows beyond the data's number of rows: it was made for other data."""
        weights = self.weights
        if weights is not None and weights.attrs.get("aligned") and len(weights) != rows:
            raise DataError(
                f"the weights have {len(weights):,} rows and the data {rows:,}. Add a column 'row'."
            )
        for what, named in (
            ("the weights", [] if weights is None else weights.index),
            ("the list of errors", self.listed_rows),
            ("the flags or decisions", self.actions["row"]),
        ):
            if len(named) and not 0 <= np.min(named) <= np.max(named) < rows:
                raise DataError(
                    f"the data have {rows:,} rows, so {what} must be for other data: see its last rows."
                )


NO_DIRECTIONS = Directions()
"""The user has said nothing about single cells."""


def cell_weights(table: pd.DataFrame, rules: RuleSet) -> pd.DataFrame:
    """Read a table of cell weights into a frame by 0-based row and field. NaN means the field's weight.

    The user's table has a line for each cell (row, field, weight), or is shaped like the data.
    """
    table = standardised(table, "the weights")
    if {"row", "field", "weight"} <= set(table.columns):
        fields = [_known(name.strip(), rules, "the weights") for name in cell_texts(table["field"])]
        cells = pd.DataFrame({"row": _rows(table, "the weights"), "field": fields})
        if cells.duplicated().any():
            row, name = cells[cells.duplicated()].iloc[0]
            raise DataError(f"the weights list the field '{name}' of row {row + 1} twice. Keep one line.")
        return cells.assign(weight=_weights(table["weight"])).pivot(
            index="row", columns="field", values="weight"
        )
    fields = [name for name in rules.fields if name in table.columns]
    if not fields:
        raise DataError(
            "the weights need the columns row, field and weight, or else a column for each field."
        )
    require_columns(table, fields, "the weights")
    for name in table.columns.difference([*fields, "row"]):
        if hint := did_you_mean(str(name), sorted(set(rules.fields) - set(fields)), cutoff=0.8):
            raise DataError(f"the weights have a column '{name}', which is no field. {hint}")
    numbered = "row" in table.columns and "row" not in rules.fields
    rows = pd.Index(_rows(table, "the weights") if numbered else np.arange(len(table)))
    if rows.has_duplicates:
        raise DataError(f"the weights list row {rows[rows.duplicated()][0] + 1} twice. Keep one line.")
    weights = pd.DataFrame({name: _weights(table[name]) for name in fields}, rows)
    weights.attrs["aligned"] = not numbered
    return weights


def reviewed_cells(table: pd.DataFrame, rules: RuleSet) -> pd.DataFrame:
    """Read a reviewed output of `locate` into lines of a 0-based row and a field to change.

    Each listed record also gets a line with an empty field, since it may have no field to change.
    """
    require_columns(table, ["row", "fields"], "the list of errors")
    cells = []
    for row, listed in zip(
        _rows(table, "the list of errors").tolist(), cell_texts(table["fields"]), strict=True
    ):
        cells.append((row, ""))
        for name in filter(None, (part.strip() for part in listed.split(";"))):
            member = _MEMBER.fullmatch(name) if rules.group and name not in rules.fields else None
            declared = _known(member[1] if member else name, rules, "the list of errors")
            if rules.fields[declared].fixed:
                raise DataError(
                    f"the list of errors names '{declared}' in row {row + 1}, but that field is fixed."
                )
            cells.append((int(member[2]) - 1 if member else row, declared))
    return pd.DataFrame(cells, columns=["row", "field"]).astype({"row": "int64"})


def _known(name: str, rules: RuleSet, what: str) -> str:
    name = composed(name)
    if name not in rules.fields:
        cure = did_you_mean(name, rules.fields) or "Use the names in the rules."
        raise DataError(f"'{name}' in {what} is not a field. {cure}")
    return name


def _rows(table: pd.DataFrame, what: str) -> np.ndarray:
    rows = read_column(_ROW, table["row"])
    if rows.unusable.any():
        raise DataError(
            f"'{table['row'][rows.unusable].iloc[0]}' in {what} is not a row number, such as 1 or 2."
        )
    return rows.values.astype(np.int64) - 1


def _weights(cells: pd.Series) -> np.ndarray:
    weights = read_column(_WEIGHT, cells)
    if weights.unusable.any():
        raise DataError(
            f"'{cells[weights.unusable].iloc[0]}' in the column '{cells.name}' is not a weight. "
            "Give a number from 0.000001 to 1000000, or leave the cell blank."
        )
    return np.where(weights.blank, np.nan, weights.values)
