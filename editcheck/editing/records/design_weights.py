"""The sampling weights, by which each row counts in totals and scores."""

import numpy as np
import pandas as pd

from editcheck.base.errors import DataError
from editcheck.fields.cells import cell_texts, read_column
from editcheck.rules.model import Field


def design_weights(frame: pd.DataFrame, column: str | None) -> np.ndarray:
    """Each row's weight, or 1 without a column. Every total depends on them, so none is guessed."""
    if column is None:
        return np.ones(len(frame))
    weights = read_column(Field(column, "real"), frame[column])
    if len(bad := np.flatnonzero(weights.unusable | (weights.values < 0))):
        text = cell_texts(frame[column].iloc[bad[:1]])[0].strip()
        found = f"'{text}' as its design weight" if text else "no design weight"
        raise DataError(
            f"row {frame.index[bad[0]] + 1} has {found} in '{column}'. "
            "Give every row a number that is not negative."
        )
    return weights.values
