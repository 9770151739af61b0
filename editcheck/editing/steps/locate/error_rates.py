"""Learns how often each kind of slip occurs, and which fields are prone to them, by the EM algorithm.

The search scores every least-cost set of a failing record, and says which kinds of slip would explain its
cells. Counting those, in proportion to the sets' odds, gives new rates for the next round. The same search
shows the fields whose ties are to be drawn.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from editcheck.editing.cases import Cases, rows_of
from editcheck.editing.learning.errors import SLIP_KINDS, Among, ErrorModel
from editcheck.editing.records.features import BLANK_VALUE
from editcheck.editing.steps.locate import search, ties
from editcheck.editing.steps.locate.search import Found
from editcheck.editing.steps.locate.step import run_search, search_input

ROUNDS = 2
"""The rounds of EM. Each costs a search of the whole sample."""
RECORDS = 1000
"""The most failing records to learn from."""
ALTERNATIVES = 6
"""The least-cost sets of a record that count, the likeliest first."""


def learn_slip_rates(failing: Sequence[Cases], rows: float) -> ErrorModel:
    """Fit a sample of the failing records, with one batch for each size. It stands for so many rows."""
    setting = failing[0].setting
    model = setting.models.errors
    fields = setting.models.layout.fields
    share = min(1, RECORDS / sum(map(len, failing)))
    numeric = np.array([field.numeric for field in fields])
    free = np.array([not field.fixed for field in fields])
    optional = np.array([field.optional for field in fields])
    dates = np.array([field.type.is_calendar for field in fields])
    sorts = {
        Among.NUMBERS: numeric,
        Among.CATEGORIES: ~numeric,
        Among.OPTIONAL_CELLS: optional,
        Among.DATES: dates,
    }
    cells = {among: share * rows * (members & free).sum() for among, members in sorts.items()}
    for _ in range(ROUNDS):
        by_kind = np.zeros(SLIP_KINDS)
        by_field = np.zeros(len(fields))
        for cases in failing:
            kinds, places = _expected_errors(cases.with_errors(model), round(share * len(cases)))
            by_kind += kinds
            by_field += np.bincount(cases.setting.plausibility.feature, places, len(fields))
        model = model.with_slips(by_kind, by_field, cells)
    return model


def learn_shifted_fields(
    failing: Sequence[Cases], errors: ErrorModel, share: float, rows: float
) -> np.ndarray:
    """By declared field: its ties are to be drawn. The sample is this share of a file's failing records."""
    taken = min(1, RECORDS / sum(map(len, failing)))
    searched = [
        _searched(cases.with_errors(errors), round(taken * len(cases)), ties.ALTERNATIVES)
        for cases in failing
    ]
    return ties.shifted_fields(searched, taken * share, rows)


def _searched(cases: Cases, count: int, alternatives: int) -> tuple[Cases, Found]:
    """Those of the first records that the compiled search solves, and their least-cost sets."""
    setting = cases.setting
    setting = replace(setting, options=replace(setting.options, draw=None, max_changes=None))
    records = np.flatnonzero(~cases.beyond_floats[:count])
    found = run_search(replace(cases, setting=setting), search_input(cases, records), alternatives)
    solved = found.status <= search.MANY_TIES
    return cases.take(records[solved]), rows_of(found, solved)


def _expected_errors(cases: Cases, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The expected number of errors in the first records, by kind of slip and by field."""
    cases, found = _searched(cases, count, ALTERNATIVES)
    chances = ties.chances(found)[:, :, None]
    entered = cases.typed[:, None, :] < BLANK_VALUE
    by_kind = (chances * found.kinds).sum(axis=(0, 1))
    by_field = (chances * found.sets * entered).sum(axis=(0, 1))
    return by_kind, by_field
