"""The error-localisation step: mark the most plausible least-cost set of fields as to be imputed.

Most records are solved by the compiled search, which lists every least-cost set. A record that is too
large for it, or that floats cannot decide, goes to set covering, which finds one such set.
"""

from functools import cache

import numpy as np

from editcheck.editing.cases import Cases, cost_of, in_blocks, rows_of
from editcheck.editing.compiled.exact import ExactRecord
from editcheck.editing.learning.errors import SLIP_KINDS
from editcheck.editing.ledger import CORRECTIONS, UNCOUNTED, CellStatus, Ledger, Method, Reason, RecordStatus
from editcheck.editing.records.directions import Action
from editcheck.editing.steps.locate import search, ties
from editcheck.editing.steps.locate.covering import Located, Oracle, least_cost_set
from editcheck.editing.steps.locate.float_record import FloatRecord
from editcheck.editing.steps.locate.search import Found, Records

GROUP = 3
"""Where the least-cost sets are too many to list, one of them is improved this many fields at a time."""
MAX_GROUPS = 20
"""A set with more such groups is left as it was found."""

_FAILURES = {search.INFEASIBLE: RecordStatus.INFEASIBLE, search.TOO_COSTLY: RecordStatus.TOO_MANY_CHANGES}
"""The ends of the compiled search that are final, though it found no set."""


def locate_errors(cases: Cases, ledger: Ledger) -> None:
    """Locate the errors of the records that are still pending, and mark their cells."""
    records = np.flatnonzero(ledger.pending)
    searched = records[~cases.beyond_floats[records] & (cases.setting.options.engine == "auto")]
    found = run_search(cases, search_input(cases, searched), ledger.log_odds.shape[1], weighing=True)
    solved = found.status <= search.MANY_TIES
    enter_found(ledger, searched[solved], rows_of(found, solved))
    listed = found.status == search.SOLVED
    ledger.confidence[searched[listed]] = found.wrong[listed]
    _draw_ties(cases, searched[listed], rows_of(found, listed), ledger)
    for code, status in _FAILURES.items():
        ledger.record_status[searched[found.status == code]] = status
    for record in np.flatnonzero(ledger.pending).tolist():
        with ledger.isolating(record):
            enter_located(ledger, record, _cover(cases, record))
    unranked = (ledger.record_status == RecordStatus.OPTIMAL) & (ledger.ties == UNCOUNTED)
    _improve(cases, records[(unranked & ~cases.beyond_floats)[records]], ledger)
    mark_cells(cases, records, ledger)


def likely_errors(cases: Cases) -> np.ndarray:
    """By record and field: the errors as far as the compiled search alone finds them, which is quick."""
    errors = cases.forced.copy()
    searched = np.flatnonzero(~cases.beyond_floats)
    errors[searched] |= run_search(cases, search_input(cases, searched), 1).sets[:, 0]
    return errors


def mark_cells(cases: Cases, records: np.ndarray, ledger: Ledger) -> None:
    """Flag the cells of these records' chosen sets as to be imputed, with the reason for the choice."""
    options = cases.setting.options
    located = ledger.located[records]
    sets = ledger.ties[records]
    if options.max_changes is not None:
        too_many = ledger.resolved[records] & (located.sum(axis=1) > options.max_changes)
        ledger.record_status[records[too_many]] = RecordStatus.TOO_MANY_CHANGES
    best = ledger.log_odds[records, 0]
    second = ledger.log_odds[records, 1]
    why_set = np.select(
        [
            ledger.record_status[records] != RecordStatus.OPTIMAL,
            sets == 1,
            sets == UNCOUNTED,
            (best <= second + 2 * search.JITTER) | (options.draw is not None),
        ],
        [Reason.UNPROVED_SET, Reason.ONLY_SET, Reason.ONE_OF_MANY_SETS, Reason.DRAWN_SET],
        Reason.MOST_PLAUSIBLE_SET,
    )
    why_forced = Reason.LISTED if options.only_listed else Reason.UNUSABLE
    actions = cases.actions[records]
    corrected_by = ledger.corrected_by[records]
    why = np.select(
        [actions == Action.FTI, actions == Action.IMPUTE, actions == Action.FOLLOW, cases.forced[records]],
        [Reason.FLAGGED, Reason.DECIDED, Reason.FOLLOWS_A_PART, why_forced],
        why_set[:, None],
    )
    ledger.reason[records] = np.where(located, why, ledger.reason[records] & (CORRECTIONS | Reason.DECIDED))
    otherwise = np.where(corrected_by > 0, CellStatus.CORRECTED, CellStatus.REPORTED)
    ledger.status[records] = np.where(located, CellStatus.TO_IMPUTE, otherwise)
    ledger.method[records] = np.where(located, Method.NONE, corrected_by)


def enter_found(ledger: Ledger, records: np.ndarray, found: Found) -> None:
    """Enter the least-cost sets that the compiled search found for these records."""
    ledger.record_status[records] = RecordStatus.OPTIMAL
    ledger.ties[records] = np.where(found.status == search.SOLVED, found.ties, UNCOUNTED)
    ledger.alternatives[records] = found.sets
    ledger.log_odds[records] = found.odds
    ledger.undisputed[records] = found.undisputed & (found.status == search.SOLVED)[:, None]


def enter_located(ledger: Ledger, record: int, located: Located) -> None:
    """Enter the one set that set covering found for a record."""
    ledger.record_status[record] = located.status
    ledger.ties[record] = UNCOUNTED
    ledger.alternatives[record] = False
    ledger.log_odds[record] = -np.inf
    ledger.alternatives[record, 0, list(located.fields)] = True
    ledger.log_odds[record, 0] = 0
    ledger.undisputed[record] = False
    ledger.confidence[record] = np.nan


def locate_by_covering(
    cases: Cases,
    record: int,
    oracle: Oracle,
    costs: np.ndarray | None = None,
    floats: FloatRecord | None = None,
) -> Located:
    """Find a least-cost set for one record, at its own costs unless others are given."""
    forced = frozenset(np.flatnonzero(cases.forced[record]).tolist())
    costs = cases.costs[record] if costs is None else costs
    return least_cost_set(
        oracle, costs, forced, cases.setting.options, int(cases.draws[record]) % 2**32, floats
    )


def locate_exactly(cases: Cases, record: int, exact: ExactRecord, costs: np.ndarray | None = None) -> Located:
    """As `locate_by_covering`, in exact arithmetic throughout."""
    return _as_far_as_proved(locate_by_covering(cases, record, exact.conflicts, costs), exact)


def _as_far_as_proved(located: Located, exact: ExactRecord) -> Located:
    """If a set of fields could not be decided, there may be a cheaper repair than the one found."""
    if not exact.unproved:
        return located
    found = located.status in (RecordStatus.OPTIMAL, RecordStatus.FEASIBLE)
    return located._replace(status=RecordStatus.FEASIBLE) if found else Located(RecordStatus.TIMEOUT)


def search_input(cases: Cases, records: np.ndarray) -> Records:
    """A copy of these records' arrays, as the compiled search takes them."""
    arrays = cases.values, cases.typed, cases.bins, cases.costs, cases.forced, cases.draws, cases.anticipated
    return rows_of(Records(*arrays), records)


def in_groups(cells: np.ndarray) -> np.ndarray:
    """By record and field: the number of the marked cell's group of `GROUP` cells; -1 for the others."""
    return np.where(cells, (cells.cumsum(axis=1) - 1) // GROUP, -1)


def run_search(
    cases: Cases,
    records: Records,
    alternatives: int,
    donated: np.ndarray | None = None,
    weighing: bool = False,
) -> Found:
    """Run the compiled search, and sort each record's sets by plausibility.

    With `donated`, by record and variable, a field that changes may only take that value. `weighing` is as
    in `search.Limits`.
    """
    setting = cases.setting
    count, fields = records.forced.shape
    arrays = setting.compiled.arrays
    most = setting.options.max_changes
    sets = np.zeros((count, alternatives, fields), bool)
    odds = np.full((count, alternatives), -np.inf)
    kinds = np.zeros((count, alternatives, SLIP_KINDS), np.float32)
    found = Found(
        status=np.zeros(count, np.int64),
        ties=np.zeros(count, np.int64),
        sets=sets,
        odds=odds,
        kinds=kinds,
        as_typed=np.zeros(count),
        total=np.full(count, -np.inf),
        wrong=np.zeros((count, fields)),
        undisputed=np.zeros((count, fields), bool),
    )

    def work(block: slice) -> None:
        limits = search.Limits(
            fields=fields if most is None else most,
            copies=np.zeros((0, 0)) if donated is None else donated[block],
            drawn=setting.options.draw is not None,
            weighing=weighing,
        )
        search.search(arrays, setting.plausibility, rows_of(records, block), limits, rows_of(found, block))

    in_blocks(count, work, setting.jobs)
    order = np.arange(count)[:, None], np.argsort(-odds, axis=1, kind="stable")
    return found._replace(sets=sets[order], odds=odds[order], kinds=kinds[order])


def _draw_ties(cases: Cases, records: np.ndarray, found: Found, ledger: Ledger) -> None:
    """Draw the set of those records in which the likeliest would shift the file's shares."""
    setting = cases.setting
    if setting.options.draw is not None or not setting.models.shifted.any():  # `--draws` draws every set
        return
    tied = records[ties.to_draw(cases, records, found)]
    found = run_search(cases, search_input(cases, tied), ties.ALTERNATIVES)
    enter_found(ledger, tied, ties.drawn(found, cases.draws[tied], ledger.log_odds.shape[1]))


def _cover(cases: Cases, record: int) -> Located:
    """Locate one record's errors by set covering, in floats as far as they can decide."""
    compiled = cases.setting.compiled
    exact = cache(lambda: ExactRecord(compiled, cases.batch, record))
    if cases.beyond_floats[record]:
        return locate_exactly(cases, record, exact())
    floats = FloatRecord(compiled, cases.values[record], cases.costs[record], exact)
    located = locate_by_covering(cases, record, floats.conflicts, floats=floats if floats.has_sums else None)
    return _as_far_as_proved(located, exact()) if exact.cache_info().currsize else located


def _improve(cases: Cases, records: np.ndarray, ledger: Ledger) -> None:
    """Local search for a more plausible set of the same cost: choose a few of its fields anew, in turn."""
    groups = in_groups(ledger.located[records] & ~cases.forced[records])
    last = groups.max(axis=1, initial=-1)
    for group in range(MAX_GROUPS):
        taken = (group <= np.maximum(last, 0)) & (last < MAX_GROUPS)
        some = records[taken]
        if not len(some):
            break
        partly_fixed = search_input(cases, some)._replace(
            forced=ledger.located[some] & (groups[taken] != group)
        )
        found = run_search(cases, partly_fixed, ledger.log_odds.shape[1])
        before = cost_of(ledger.located[some], partly_fixed.costs)
        after = cost_of(found.sets[:, 0], partly_fixed.costs)
        better = (found.status <= search.MANY_TIES) & (after == before)
        enter_found(ledger, some[better], rows_of(found, better))
        ledger.ties[some[last[taken] > 0]] = UNCOUNTED  # only the sets near the chosen one were counted
        ledger.undisputed[some[last[taken] > 0]] = False
