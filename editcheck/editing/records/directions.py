"""What the user has decided about single cells, through outlier flags or a reviewer's worklist.

The directions are a table with the columns of `DIRECTIONS`, and at most one line for each cell.
"""

import re
from enum import IntEnum, auto
from fractions import Fraction

import numpy as np
import pandas as pd

from editcheck.base.errors import DataError
from editcheck.base.words import did_you_mean
from editcheck.fields.cells import cell_texts, composed, read_column, require_columns, standardised
from editcheck.rules.household import Wide
from editcheck.rules.model import Field, RuleSet

DIRECTIONS = {"row": "int64", "field": "string", "action": "int8", "text": "string"}
"""The 0-based row, the declared field, an `Action`, and for REPLACE the value that the reviewer typed."""

_UNUSABLE = "\N{REPLACEMENT CHARACTER}"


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
SETTLED = (Action.KEEP, Action.REPLACE)


def lines_by_cell(wide: Wide, rows: np.ndarray, directions: pd.DataFrame | None) -> dict[str, np.ndarray]:
    """For each wide field that has directions: each record's line among them, or -1.

    `rows` has the 0-based rows by record and member.
    """
    found: dict[str, np.ndarray] = {}
    if directions is None:
        return found
    actions = np.append(directions["action"].to_numpy(), Action.NONE)
    by_field = directions.groupby("field").indices
    for name, (field, member) in wide.fields.items():
        if field in by_field:
            own = rows[:, member] if member else rows
            at = pd.Index(directions["row"].to_numpy()[by_field[field]]).get_indexer(own.ravel())
            lines = np.where(at < 0, -1, by_field[field][at]).reshape(own.shape)
            found[name] = lines[np.arange(len(own)), actions[lines].argmax(axis=1)]
    return found


def actions_by_cell(wide: Wide, rows: np.ndarray, directions: pd.DataFrame | None) -> dict[str, np.ndarray]:
    """For each wide field that has directions: each record's `Action`."""
    actions = np.append([] if directions is None else directions["action"], Action.NONE).astype(np.int8)
    return {name: actions[lines] for name, lines in lines_by_cell(wide, rows, directions).items()}


def rows_with(directions: pd.DataFrame | None, *actions: Action, field: str | None = None) -> np.ndarray:
    """The 0-based rows in which the cell of this field, or of any, has one of these actions."""
    if directions is None:
        return np.zeros(0, np.int64)
    own = directions if field is None else directions[directions["field"] == field]
    return own["row"].to_numpy()[np.isin(own["action"].to_numpy(), actions)]


def as_directed(frame: pd.DataFrame, directions: pd.DataFrame | None) -> pd.DataFrame:
    """A sample as it may teach: with the reviewer's values, and with flagged cells made unusable."""
    if directions is None:
        return frame
    here = directions[directions["row"].isin(frame.index) & (directions["action"] != Action.KEEP)]
    frame = frame.copy(deep=False)
    for field, own in here.groupby("field"):
        texts = cell_texts(frame[field])
        typed = own["text"].where(own["action"] == Action.REPLACE, _UNUSABLE)
        texts[frame.index.get_indexer(own["row"])] = typed.to_numpy()
        frame[field] = pd.array(texts, "string")
    return frame


# MERGED: Tables that a user gives about single cells: their weights, and a reviewed list of errors.
WEIGHT_PLACES = 6
"""A cell's weight is rounded to this many decimals."""

_ROW = Field("row", "integer", low=Fraction(1), high=Fraction(2**53))
_WEIGHT = Field("weight", "real", low=Fraction(1, 10**WEIGHT_PLACES), high=Fraction(10**6), optional=True)
_MEMBER = re.compile(r"(.*)\[([0-9]{1,15})\]")


def cell_weights(table: pd.DataFrame, rules: RuleSet) -> pd.DataFrame:
    """Read a table of cell weights into a frame by 0-based row and field. NaN means the field's weight.

    The user's table has a line for each cell (row, field, weight), or is shaped like the data.
    """
    table = standardised(table, "the weights")
    if {"row", "field", "weight"} <= set(table.columns):
        fields = [_known(name.strip(), rules, "the weights") for name in cell_texts(table["field"])]
        cells = pd.DataFrame({"row": _rows(table, "the weights"), "field": fields})
        if cells.duplicated().any():
            row, field = cells[cells.duplicated()].iloc[0]
            raise DataError(f"the weights list the field '{field}' of row {row + 1} twice. Keep one line.")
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
            field = _known(member[1] if member else name, rules, "the list of errors")
            if rules.fields[field].fixed:
                raise DataError(
                    f"the list of errors names '{field}' in row {row + 1}, but that field is fixed."
                )
            cells.append((int(member[2]) - 1 if member else row, field))
    return pd.DataFrame(cells, columns=["row", "field"]).astype({"row": "int64"})


def refuse_other_rows(
    weights: pd.DataFrame | None, reviewed: pd.DataFrame | None, directions: pd.DataFrame | None, rows: int
) -> None:
    """Refuse a user table that names rows which the data do not have: it was made for other data."""
    if weights is not None and weights.attrs.get("aligned") and len(weights) != rows:
        raise DataError(f"the weights have {len(weights):,} rows and the data {rows:,}. Add a column 'row'.")
    for what, listed in (
        ("the weights", [] if weights is None else weights.index),
        ("the list of errors", [] if reviewed is None else reviewed["row"]),
        ("the flags or decisions", [] if directions is None else directions["row"]),
    ):
        if len(listed) and not 0 <= np.min(listed) <= np.max(listed) < rows:
            raise DataError(
                f"the data have {rows:,} rows, so {what} must be for other data: see its last rows."
            )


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
