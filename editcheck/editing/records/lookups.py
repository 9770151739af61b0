"""Whether records are in a table of allowed combinations."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np
import pandas as pd

from editcheck.fields.cells import Column
from editcheck.rules.model import CodeTable


def in_table(columns: Sequence[Column], table: CodeTable) -> np.ndarray:
    """By record: the columns together hold some row of the table."""
    rows = len(table.rows)
    keys = np.zeros(len(table.rows) + len(columns[0].values), np.int64)
    for column, listed in zip(columns, table.by_column, strict=True):
        codes, distinct = pd.factorize(np.concatenate(_comparable(column, listed)))
        keys = pd.factorize(keys * len(distinct) + codes)[0]
    return keys[rows:] <= keys[:rows].max()  # the table's rows come first, so they have the lowest numbers


def _comparable(column: Column, listed: Sequence[str | Fraction | None]) -> tuple[np.ndarray, np.ndarray]:
    """The table's cells and the records' cells, in one encoding."""
    field = column.field
    if field.type.compared_as_text:
        return np.array([own or "" for own in listed], object), column.keys()
    if field.numeric:
        numbers = np.array([np.inf if own is None else float(own) for own in listed])
        return numbers, np.where(column.blank, np.inf, column.values)
    codes = {category: code for code, category in enumerate((*field.categories, None))}
    return np.array([codes[own] for own in listed], float), column.values  # type: ignore[index]
