"""How sure each change is: the probability that the old value was wrong.

Least cost decides what is changed, but the weights do not decide what is true. So the confidence is a
posterior probability among the least-cost sets and also the sets with the fewest fields, each scored by
`plausibility`. For most records, error localisation has entered it on its way. This step sees to the others,
and to the corrections.
"""

from dataclasses import replace

import numpy as np

from editcheck.editing.cases import Cases
from editcheck.editing.ledger import CellStatus, Ledger, Method, Reason
from editcheck.editing.records.batches import fields_involved
from editcheck.editing.steps.locate.step import MAX_GROUPS, in_groups, run_search, search_input

PLACES = 3
"""The decimals of a confidence. The model is not good for more."""
LEAST_DOUBT = 10.0**-PLACES
"""What a model infers is never certain. A confidence of 1 is left for what the rules or a person settle."""


def weigh_changes(cases: Cases, ledger: Ledger) -> None:
    """Complete the confidence of each change, and keep the method `deduced` for what is forced."""
    chosen = ledger.located & ~cases.forced & ledger.resolved[:, None]
    _weigh_by_search(cases, ledger, chosen & np.isnan(ledger.confidence))
    _weigh_by_rules(cases, ledger, chosen & np.isnan(ledger.confidence))
    # A value was right only if each step that changed it was mistaken.
    right = np.where(ledger.status == CellStatus.IMPUTED, 1 - ledger.confidence, 1)
    settled = cases.forced.copy()
    for change in ledger.changes:
        cells = change.records, cases.setting.place_of[change.field]
        if change.undone:
            right[cells] *= 1 - change.undone.confidence
        else:  # by a fix or a reviewer
            settled[cells] = True
    ledger.confidence[:] = np.where(settled, 1, np.round(1 - np.maximum(right, LEAST_DOUBT), PLACES))

    disputed = (ledger.method == Method.DEDUCED) & ~ledger.undisputed & chosen.any(axis=1, keepdims=True)
    ledger.method[disputed] = Method.DERIVED
    ledger.reason[disputed] |= Reason.FOLLOWS_THE_CHOICE


def referred_records(ledger: Ledger, least: float) -> np.ndarray:
    """By record: one of its changes has less than the `least` confidence, so a person is to decide."""
    doubtful = (ledger.status != CellStatus.REPORTED) & (ledger.confidence < least)
    # A follow-up that was doubted may well have stayed blank.
    stays_blank = (ledger.reason & Reason.SKIPPED_FOLLOW_UP > 0) & (ledger.imputed == "")
    return ledger.resolved & (doubtful & ~stays_blank).any(axis=1)


def _weigh_by_search(cases: Cases, ledger: Ledger, cells: np.ndarray) -> None:
    """Weigh cells of sets that were found in another way: a few at a time, with the others taken as wrong."""
    setting = cases.setting
    setting = replace(setting, options=replace(setting.options, draw=None, max_changes=None))
    groups = in_groups(cells & ~cases.beyond_floats[:, None])
    groups[groups.max(axis=1, initial=-1) >= MAX_GROUPS] = -1
    for group in range(groups.max(initial=-1) + 1):
        records = np.flatnonzero((groups == group).any(axis=1))
        weighed = groups[records] == group
        given = search_input(cases, records)._replace(forced=ledger.located[records] & ~weighed)
        found = run_search(replace(cases, setting=setting), given, 1, weighing=True)
        weighed &= (found.ties > 0)[:, None]
        ledger.confidence[records] = np.where(weighed, found.wrong, ledger.confidence[records])


def _weigh_by_rules(cases: Cases, ledger: Ledger, cells: np.ndarray) -> None:
    """Where no set can be scored, a cell shares the blame with all that are in each of its broken rules."""
    records = np.flatnonzero(cells.any(axis=1))
    if not len(records):
        return
    place_of = cases.setting.place_of
    accused: list[list[set[int]]] = [[] for _ in records]
    for fault, failing in cases.batch.take(records).faults():
        places = {place_of[name] for name in fields_involved(fault)}
        for line in failing.tolist():
            accused[line].append(places)
    for record, faults in zip(records.tolist(), accused, strict=True):
        changeable = set(np.flatnonzero(np.isfinite(cases.costs[record])).tolist())
        for place in np.flatnonzero(cells[record]).tolist():
            suspects = changeable.intersection(*(places for places in faults if place in places))
            ledger.confidence[record, place] = 1 / len(suspects)
