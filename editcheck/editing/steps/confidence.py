"""How sure each change is: the probability that the old value was wrong.

Least cost decides what is changed, but not what is true. So the confidence is a posterior over other
explanations too: every set with the fewest fields, whatever their weights, and every set with one field
more. Each is scored by `plausibility`, with the rates of errors that were learnt from the file.
"""

from dataclasses import replace

import numpy as np

from editcheck.editing.cases import Cases
from editcheck.editing.ledger import Ledger, Method, Reason
from editcheck.editing.steps.locate.step import GROUP, run_search, search_input

PLACES = 3
"""The decimals of a confidence. The model is not good for more."""


def weigh_changes(cases: Cases, ledger: Ledger) -> None:
    """Enter the confidence of each change, and keep the method `deduced` for what is forced."""
    chosen = ledger.located & ~cases.forced & ledger.resolved[:, None]
    right = np.where(chosen, 1 - _chances_of_error(cases, chosen), 1.0)
    corrected = np.zeros(chosen.shape, bool)
    for change in ledger.changes:
        cells = change.records, cases.setting.place_of[change.field]
        right[cells] *= 1 - change.undone.confidence if change.undone else 0
        corrected[cells] = True
    ledger.confidence[:] = np.where(chosen | corrected, np.round(1 - right, PLACES), 1)
    ledger.confidence[cases.forced] = 1
    disputed = (ledger.method == Method.DEDUCED) & ~ledger.undisputed & chosen.any(axis=1, keepdims=True)
    ledger.method[disputed] = Method.DERIVED
    ledger.reason[disputed] |= Reason.FOLLOWS_THE_CHOICE


def _chances_of_error(cases: Cases, chosen: np.ndarray) -> np.ndarray:
    setting = cases.setting
    setting = replace(setting, options=replace(setting.options, draw=None, max_changes=None))
    chances = np.full(chosen.shape, 0.5)
    groups = np.where(chosen & ~cases.beyond_floats[:, None], (chosen.cumsum(axis=1) - 1) // GROUP, -1)
    for group in range(groups.max(initial=-1) + 1):
        records = np.flatnonzero((groups == group).any(axis=1))
        weighed = groups[records] == group
        given = search_input(cases, records)
        given = given._replace(
            costs=np.where(np.isfinite(given.costs), 1.0, np.inf),
            forced=given.forced | (chosen[records] & ~weighed),
        )
        found = run_search(replace(cases, setting=setting), given, 1, wider=True)
        chances[records] = np.where(weighed & (found.ties > 0)[:, None], found.wrong, chances[records])
    return chances
