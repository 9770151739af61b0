"""Imputation through one donor (Bruni, 5.5.2): the least-cost set of its values that mends a record."""

from itertools import product

import numpy as np

from editcheck.decimals import as_fraction
from editcheck.editing.cases import Cases, cost_of, rows_of
from editcheck.editing.kernels import neighbours, search
from editcheck.editing.locating import Choice, locate_one, run_search
from editcheck.editing.nearest import equal_to
from editcheck.editing.residual import ExactRecord
from editcheck.editing.traits import BLANK_LEVEL

TRIED = 5
"""Of this many nearest donors, the one that needs the cheapest change is taken."""


def copy_from_donors(cases: Cases, choice: Choice) -> np.ndarray:
    """Fill in the choice, and give the donor's row for each record and member; -1 where no donor served."""
    donors = np.full((len(cases), cases.batch.size), -1)
    waiting = np.arange(len(cases))
    while len(waiting):
        choice.status[waiting], donors[waiting] = "", -1
        rivals, least = _nearest(cases, waiting), np.full(len(cases), np.inf)
        for rank in range(TRIED):
            has = rivals[:, rank, 0] >= 0
            trial = _try_donors(cases, waiting[has], rivals[has, rank], choice)
            cost = np.where(trial.mended, cost_of(trial.chosen, cases.records.costs), np.inf)
            better = np.flatnonzero(cost < least)
            least[better], donors[better] = cost[better], rivals[np.searchsorted(waiting, better), rank]
            for name in ("status", "ties", "sets", "odds"):
                getattr(choice, name)[better] = getattr(trial, name)[better]
        waiting = _worn_out(
            cases, waiting[choice.chosen[waiting].any(axis=1) & choice.mended[waiting]], donors
        )
    return donors


def donor_levels(cases: Cases, donors: np.ndarray) -> np.ndarray:
    """By record and field, what the donors' rows hold."""
    model = cases.setting.model
    return cases.setting.pool.index.levels[donors[:, model.member], model.trait]


def _nearest(cases: Cases, records: np.ndarray) -> np.ndarray:
    index = cases.setting.pool.index
    near, donors = (
        neighbours.new_near(index, cases.batch.size),
        np.full((len(records), TRIED, cases.batch.size), -1),
    )
    weights = index.relevance.sum(axis=0)
    near.weights[:] = weights if cases.setting.options.match else weights + weights.mean()
    neighbours.nearest_records(index, cases.setting.model, near, rows_of(cases.seekers, records), donors)
    return donors


def _try_donors(cases: Cases, records: np.ndarray, donors: np.ndarray, so_far: Choice) -> Choice:
    rivals = so_far.odds.shape[1]
    program, trial = cases.setting.program, Choice.blank(cases, rivals)
    own, levels = rows_of(cases.records, records), donor_levels(cases, donors)
    own.costs[(levels == own.typed) & ~own.forced] = np.inf
    copies = np.full(own.values.shape, np.nan)
    copies[:, : levels.shape[1]] = np.where(levels == BLANK_LEVEL, 0, levels)
    copies[:, list(program.markers.values())] = levels[:, list(program.markers)] == BLANK_LEVEL
    quick = ~cases.beyond_floats[records] & (cases.setting.options.engine == "auto")
    found = run_search(cases, rows_of(own, quick), rivals, copies[quick])
    solved = found.status <= search.MANY_TIES
    trial.take_found(records[quick][solved], rows_of(found, solved))
    quick[quick] = found.status < search.TOO_LARGE
    # The slow way is taken for a further donor only while none has served.
    for i in np.flatnonzero(~quick & ~so_far.mended[records]).tolist():
        with trial.guarding(cases, records[i]):
            exact = ExactRecord(program, cases.batch, records[i])
            _own_or_donated(exact, levels[i], own.forced[i])
            trial.take_located(records[i], locate_one(cases, records[i], exact.conflicts, own.costs[i]))
    return trial


def _own_or_donated(record: ExactRecord, levels: np.ndarray, forced: np.ndarray) -> None:
    """Let a free field take the donor's value or, unless it must change, keep its own."""
    program = record.program
    for field, level in enumerate(levels.tolist()):
        marker = program.markers.get(field)
        values = [None if level == BLANK_LEVEL else as_fraction(level)]
        if not forced[field]:
            values.append(
                None if marker is not None and record.values[marker] else as_fraction(record.values[field])
            )
        options = [
            [x for x in equal_to(program.variables, field, marker, v) if not isinstance(x, bool)]
            for v in values
        ]
        record.own_clauses += product(*options)


def _worn_out(cases: Cases, records: np.ndarray, donors: np.ndarray) -> np.ndarray:
    """Count the donors' uses in order, and give the records whose donor had none left."""
    index, served = cases.setting.pool.index, np.ones(len(records), bool)
    if cases.setting.options.max_donor_uses:
        neighbours.use_all(index, index.household[donors[records, 0]], served)
    return records[~served]
