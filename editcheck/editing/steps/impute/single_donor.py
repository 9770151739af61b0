"""`--method donor` (Bruni, 5.5.2): repair a record with the least-cost set of one donor's values.

The donor is chosen before the fields, so this step does error localisation and imputation together. It
never moves a value: a donor whose values cannot repair the record is passed over.
"""

from collections.abc import Mapping

import numpy as np

from editcheck.base.decimals import as_fraction
from editcheck.editing.cases import Cases, cost_of, rows_of
from editcheck.editing.compiled.exact import ExactRecord, equal_to
from editcheck.editing.ledger import Ledger, Method, Reason, RecordStatus
from editcheck.editing.proposers.hot_deck import neighbours
from editcheck.editing.proposers.hot_deck.donor_pool import DonorPool
from editcheck.editing.proposers.imputer import Imputer
from editcheck.editing.records.features import BLANK_VALUE
from editcheck.editing.steps.impute.step import enter_values
from editcheck.editing.steps.locate import search
from editcheck.editing.steps.locate.step import (
    enter_found,
    enter_located,
    locate_exactly,
    mark_cells,
    run_search,
    search_input,
)
from editcheck.fields.types import MultipleChoice
from editcheck.solvers.logic.literals import is_set

CANDIDATES = 5
"""Of this many nearest donors, the one that needs the cheapest change is taken."""


def impute_from_single_donors(cases: Cases, ledger: Ledger, imputer: Imputer) -> None:
    """Locate and impute every record that one of its nearest donors can repair. The others stay pending."""
    pool = imputer.pool
    members = cases.setting.plausibility.member
    assert pool is not None
    donors = np.full((len(cases), cases.batch.size), -1)  # by record and member, a position in the pool
    waiting = np.arange(len(cases))
    while len(waiting):
        ledger.record_status[waiting] = RecordStatus.PENDING
        donors[waiting] = -1
        candidates = _nearest(cases, waiting, pool)
        least = np.full(len(cases), np.inf)
        for rank in range(CANDIDATES):
            has = candidates[:, rank, 0] >= 0
            # An `also` code is encoded as NaN, and is never given.
            lacking = np.isnan(_donor_values(cases, candidates[has, rank], pool))
            has[has] = ~(lacking & cases.forced[waiting[has]]).any(axis=1)
            values = _donor_values(cases, candidates[has, rank], pool)
            answers = _donor_answers(cases, pool.rows_at(candidates[has, rank][:, members]), imputer)
            trial = _try_donors(cases, waiting[has], values, answers, ledger)
            cost = np.where(trial.resolved, cost_of(trial.located, cases.costs), np.inf)
            better = np.flatnonzero(cost < least)
            least[better] = cost[better]
            donors[better] = candidates[np.searchsorted(waiting, better), rank]
            for name in ("record_status", "ties", "alternatives", "log_odds", "undisputed"):
                getattr(ledger, name)[better] = getattr(trial, name)[better]
        taking = waiting[ledger.located[waiting].any(axis=1) & ledger.resolved[waiting]]
        waiting = _over_the_limit(cases, taking, donors, pool)
    served = np.flatnonzero(donors[:, 0] >= 0)
    mark_cells(cases, served, ledger)
    ledger.value[served] = _donor_values(cases, donors[served], pool)
    ledger.donor_row[served] = pool.rows_at(donors[served][:, cases.setting.plausibility.member])
    widened = pool.class_spans(cases, served)[1][:, cases.setting.plausibility.member]
    taken = ledger.to_impute
    ledger.reason[served] |= np.where(widened & taken[served], Reason.WIDENED_CLASS, 0)
    ledger.method[taken] = Method.DONOR
    enter_values(cases, ledger, taken)
    for place, donated in _donor_answers(cases, ledger.donor_row[served], imputer).items():
        for at in np.flatnonzero(taken[served, place]).tolist():
            field = cases.setting.compiled.fields[place]
            chosen = np.flatnonzero(donated[at]).tolist()
            ledger.imputed[served[at], place] = MultipleChoice(field).write_answers(chosen)


def _donor_answers(cases: Cases, rows: np.ndarray, imputer: Imputer) -> dict[int, np.ndarray]:
    """For each multiple field, by record and answer: the donor has it. `rows` is by record and field."""
    compiled = cases.setting.compiled
    known = {
        place: imputer.answers[compiled.wide.fields[compiled.fields[place].name].name]
        for place in compiled.answers
    }
    return {place: answers.loc[rows[:, place]].to_numpy() for place, answers in known.items()}


def _donor_values(cases: Cases, donors: np.ndarray, pool: DonorPool) -> np.ndarray:
    """By record and field: the encoded values of the donors, which are given by record and member."""
    model = cases.setting.plausibility
    return pool.index.encoded[donors[:, model.member], model.feature]


def _nearest(cases: Cases, records: np.ndarray, pool: DonorPool) -> np.ndarray:
    """By record, rank and member: the positions of the nearest donors, or -1 where there are fewer."""
    weights = pool.index.relevance.sum(axis=0)
    if not cases.setting.options.match:
        weights = weights + weights.mean()
    recipients = pool.recipients(cases, records, cases.encoded[records])
    return neighbours.nearest_records(pool.index, cases.setting.plausibility, recipients, weights, CANDIDATES)


def _try_donors(
    cases: Cases,
    records: np.ndarray,
    values: np.ndarray,
    answers: Mapping[int, np.ndarray],
    so_far: Ledger,
) -> Ledger:
    """Locate the errors of these records, in a ledger of their own, when only `values` may be put in.

    A cell whose value is NaN stays as it is.
    """
    compiled = cases.setting.compiled
    alternatives = so_far.log_odds.shape[1]
    trial = Ledger.start(so_far.first_row, cases.typed, alternatives)
    inputs = search_input(cases, records)
    inputs.costs[np.isnan(values)] = np.inf
    values = np.where(np.isnan(values), inputs.values[:, : values.shape[1]], values)
    inputs.costs[(values == inputs.typed) & ~inputs.forced] = (
        np.inf
    )  # copying an equal value would change nothing
    donated = np.full(inputs.values.shape, np.nan)
    donated[:, : values.shape[1]] = np.where(values == BLANK_VALUE, 0, values)
    donated[:, list(compiled.markers.values())] = values[:, list(compiled.markers)] == BLANK_VALUE
    givens = [v for v, variable in enumerate(compiled.variables) if variable.role == "given"]
    in_floats = ~cases.beyond_floats[records] & (cases.setting.options.engine == "auto")
    # The compiled search copies variables, which is wrong for one that is worked out from several cells.
    in_floats &= not (compiled.answers or compiled.arrays.is_function.any())
    donated[:, givens] = inputs.values[:, givens]
    found = run_search(cases, rows_of(inputs, in_floats), alternatives, donated[in_floats])
    solved = found.status <= search.MANY_TIES
    enter_found(trial, records[in_floats][solved], rows_of(found, solved))
    in_floats[in_floats] = found.status < search.TOO_LARGE
    # Exact arithmetic is slow, so it only tries a further donor while none has repaired the record.
    for i in np.flatnonzero(~in_floats & ~so_far.resolved[records]).tolist():
        with trial.isolating(records[i]):
            exact = ExactRecord(compiled, cases.batch, records[i])
            _restrict_to_donor(
                exact, values[i], {at: some[i] for at, some in answers.items()}, inputs.forced[i]
            )
            enter_located(trial, records[i], locate_exactly(cases, records[i], exact, inputs.costs[i]))
    return trial


def _restrict_to_donor(
    record: ExactRecord, donated: np.ndarray, answers: Mapping[int, np.ndarray], forced: np.ndarray
) -> None:
    """Let a free field take only the donor's value or, unless it must change, keep its own."""
    compiled = record.compiled
    for field, value in enumerate(donated.tolist()):
        marker = compiled.markers.get(field)
        allowed = [None if value == BLANK_VALUE else as_fraction(value)]
        if not forced[field]:
            blank = marker is not None and record.values[marker]
            allowed.append(None if blank else as_fraction(record.values[field]))
        demands = [equal_to(compiled.variables, field, marker, one) for one in allowed]
        if field in answers:
            variables = compiled.answers[field]
            sets = [answers[field].tolist(), [bool(record.values[v]) for v in variables]][: len(allowed)]
            demands = [list(map(is_set, variables, chosen)) for chosen in sets]
        record.restrict(*demands)


def _over_the_limit(cases: Cases, records: np.ndarray, donors: np.ndarray, pool: DonorPool) -> np.ndarray:
    """Count the donors' uses in order, and return the records whose donor had reached its limit."""
    if not cases.setting.options.max_donor_uses:
        return records[:0]
    return records[~neighbours.use_all(pool.index, pool.index.household[donors[records, 0]])]
