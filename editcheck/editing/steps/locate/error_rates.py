"""Learns how often each kind of slip occurs, and which fields are prone to them, by the EM algorithm.

The search scores every least-cost set of a failing record, and says which kinds of slip would explain its
cells. Counting those, in proportion to the sets' odds, gives new rates for the next round.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from editcheck.editing.cases import Cases
from editcheck.editing.learning import slips
from editcheck.editing.learning.training import ErrorModel
from editcheck.editing.records.features import BLANK_VALUE
from editcheck.editing.steps.locate import search
from editcheck.editing.steps.locate.step import run_search, search_input

ROUNDS = 2
"""The rounds of EM. Each costs a search of the whole sample."""
RECORDS = 1000
"""The most failing records to learn from."""
ALTERNATIVES = 6
"""The least-cost sets of a record that count, the likeliest first."""
PRIOR_ERRORS = 15
"""The prior rates count as much as this many errors, among numbers and among categories."""
FIELD_PRIOR = 10
"""A field needs clearly more errors than this to count as prone to them."""

_FAMILIES = [
    slice(*ends)
    for ends in pairwise([0, slips.OTHER_CATEGORY, slips.LEFT_BLANK, slips.DAY_AND_MONTH, slips.KINDS])
]
"""The kinds of slip in numbers, in categories, in optional cells and in dates."""


def learn_error_model(failing: Sequence[Cases], rows: float) -> ErrorModel:
    """Fit a sample of the failing records, with one batch for each size. It stands for so many rows."""
    setting = failing[0].setting
    model = setting.models.errors
    fields = setting.models.layout.fields
    share = min(1, RECORDS / sum(map(len, failing)))
    numeric = np.array([field.numeric for field in fields])
    free = np.array([not field.fixed for field in fields])
    optional = np.array([field.optional for field in fields])
    dates = np.array([field.type.is_calendar for field in fields])
    cells = (
        share * rows * np.array([(family & free).sum() for family in (numeric, ~numeric, optional, dates)])
    )
    for _ in range(ROUNDS):
        by_kind = np.zeros(slips.KINDS)
        by_field = np.zeros(len(fields))
        for cases in failing:
            kinds, places = _expected_errors(cases, round(share * len(cases)), model)
            by_kind += kinds
            by_field += np.bincount(cases.setting.plausibility.feature, places, len(fields))
        model = ErrorModel(_rates(by_kind, cells), _proneness(by_field))
    return model


def _expected_errors(cases: Cases, count: int, model: ErrorModel) -> tuple[np.ndarray, np.ndarray]:
    """The expected number of errors in the first records, by kind of slip and by field."""
    setting = cases.setting
    setting = replace(
        setting,
        plausibility=setting.plausibility._replace(rates=model.rates, proneness=model.proneness),
        options=replace(setting.options, draw=None, max_changes=None),
    )
    records = np.flatnonzero(~cases.beyond_floats[:count])
    found = run_search(replace(cases, setting=setting), search_input(cases, records), ALTERNATIVES)
    solved = found.status <= search.MANY_TIES
    odds = np.exp(found.odds[solved] - found.odds[solved, :1])
    chances = (odds / odds.sum(axis=1, keepdims=True))[:, :, None]
    entered = cases.typed[records[solved], None, :] < BLANK_VALUE
    return (chances * found.kinds[solved]).sum(axis=(0, 1)), (chances * found.sets[solved] * entered).sum(
        axis=(0, 1)
    )


def _rates(counts: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Each kind's rate, given the errors among so many numbers, categories, optional cells and dates."""
    rates = slips.PRIOR_RATES.copy()
    for kinds, exposed in zip(_FAMILIES, cells, strict=True):
        prior = slips.PRIOR_RATES[kinds]
        found = counts[kinds].sum()
        shares = (counts[kinds] + PRIOR_ERRORS * prior / prior.sum()) / (found + PRIOR_ERRORS)
        # The errors that break no rule are not seen, so there are taken to be twice as many.
        rates[kinds] = shares * min(0.2, (2 * found + PRIOR_ERRORS) / (exposed + PRIOR_ERRORS / prior.sum()))
    return rates


def _proneness(counts: np.ndarray) -> np.ndarray:
    """Few errors in a field may only mean that few of its errors break a rule, so only an excess counts."""
    usual = np.quantile(counts, 0.75, method="lower")
    return np.maximum(1, (counts + FIELD_PRIOR) / (usual + FIELD_PRIOR))
