"""Finds the proposals that would make a record fail an `assert`, so that others can be tried first.

The adjuster knows only the rules. Left to it, a gap could get "other" although the text for that is blank.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from editcheck.editing.proposers.proposer import Completion
from editcheck.editing.records.evaluator import FALSE, Evaluator
from editcheck.fields.cells import UNREADABLE, Column


def broken_by(completion: Completion, which: np.ndarray, place: int, texts: Sequence[str]) -> np.ndarray:
    """For each of these records: how many asserts on the field it surely fails if the cell gets its text."""
    setting = completion.cases.setting
    name = setting.compiled.fields[place].name
    broken = np.zeros(len(which), np.int64)
    for condition, read in setting.asserts_by_field.get(name, ()):
        columns = {other: _so_far(completion, which, other) for other in read}
        columns[name] = columns[name].with_texts(np.arange(len(which)), texts)
        broken += Evaluator(columns, len(which)).truth_values(condition) == FALSE
    return broken


def _so_far(completion: Completion, which: np.ndarray, name: str) -> Column:
    """A field's cells with the categories that are imputed by now. Its other freed cells are unknown."""
    cases = completion.cases
    place = cases.setting.place_of[name]
    column = cases.batch.columns[name].take(completion.records[which])
    field = column.field
    if field.type.is_opaque:  # a blank text stays blank
        return column
    freed = completion.adjuster.freed[which, place]
    column = replace(column, state=np.where(freed, UNREADABLE, column.state))
    if not field.is_category:
        return column
    filled = np.flatnonzero(freed & ~completion.state.free[which, place])
    codes = completion.state.encoded[which[filled], place]
    return column.with_texts(filled, [field.type.write(code) for code in codes])
