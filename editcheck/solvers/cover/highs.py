"""Running HiGHS so that Ctrl-C works: on a cover through PuLP 3 or 4, and on any other program directly."""

import math
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from itertools import accumulate
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import highspy
import numpy as np

from editcheck.base.clock import Deadline
from editcheck.solvers.cover.problem import Cover, Problem

if TYPE_CHECKING:
    import pulp


T = TypeVar("T")

TRUSTED_COST = 10**6
"""Past this cost, HiGHS's tolerances may hide a difference of 1: its cover is used, but not its bound."""

BOUND_SLACK = 0.01
"""Taken off HiGHS's bound before it is rounded up, for rounding errors."""

WAKE_SECONDS = 0.1
"""How often the waiting thread wakes: on Windows, Ctrl-C does not end a wait."""

_Status = highspy.HighsModelStatus
BOUNDED = (_Status.kOptimal, _Status.kTimeLimit, _Status.kSolutionLimit)
"""The outcomes after which HiGHS's lower bound holds. The last stands for the limit on search nodes."""

_OPTIONS = {"output_flag": False, "threads": 1, "mip_rel_gap": 0.0, "mip_abs_gap": 0.0}
"""HiGHS stays silent, uses one thread so that a run can be repeated, and stops only at a proved optimum."""


def branch_and_bound(problem: Problem, deadline: Deadline) -> Cover | None:
    """The best cover that HiGHS finds in time, if any.

    The 0-1 program minimises c.x so that each set's x add up to at least 1 (Bruni 2000, section 5.6).
    """
    return _in_new_thread(lambda stop: _solve_with_pulp(problem, deadline, stop))


def _solve_with_pulp(problem: Problem, deadline: Deadline, stop: threading.Event) -> Cover | None:
    import pulp  # slow to import, and a `Program` does not need it

    scale = min(1.0, TRUSTED_COST / max(problem.costs))
    program = pulp.LpProblem("cover", pulp.LpMinimize)
    picks = [
        program.add_variable(f"x{element}", 0, 1, pulp.LpInteger) for element in range(len(problem.costs))
    ]
    program += pulp.lpSum(scale * cost * pick for cost, pick in zip(problem.costs, picks, strict=True))
    for members in problem.sets:
        program += pulp.lpSum(picks[element] for element in members) >= 1

    if _run_pulp(program, deadline, stop) not in BOUNDED:
        return None
    cover = problem.cover(element for element, pick in enumerate(picks) if (pick.varValue or 0) > 0.5)
    if any(map(cover.chosen.isdisjoint, problem.sets)):
        return None
    bound = program.solverModel.getInfo().mip_dual_bound - BOUND_SLACK
    return problem.cover(cover.chosen, math.ceil(bound)) if scale == 1 and 0 < bound < cover.cost else cover


def _run_pulp(
    program: "pulp.LpProblem", deadline: Deadline, stop: threading.Event
) -> highspy.HighsModelStatus:
    """Solve the program, and return HiGHS's own status.

    PuLP 3 calls a run that timed out "optimal", and PuLP 4 returns another type from `solve`. Both keep
    the HiGHS object as `solverModel`, so the outcome is read from there.
    """
    import pulp

    def poll(kind: int, message: str, state: Any, answer: Any, context: None) -> None:
        answer.user_interrupt = stop.is_set()

    solver = pulp.HiGHS(
        msg=False,
        gapRel=0,
        gapAbs=0,
        threads=1,
        timeLimit=deadline.left if math.isfinite(deadline.at) else None,
        callbackTuple=(poll, None),
        callbacksToActivate=[highspy.cb.HighsCallbackType.kCallbackMipInterrupt],
    )
    try:
        program.solve(solver)
    except KeyError:  # PuLP 3 has no entry for some statuses, such as running out of memory
        return highspy.HighsModelStatus.kUnknown
    return program.solverModel.getModelStatus()


class Outcome(NamedTuple):
    """What HiGHS found for a `Program`."""

    values: list[float] | None  # by column: the best solution found, if any
    bound: float  # for an integer program: a lower bound on the least cost, infinite if there is no solution
    finished: bool  # the search was not cut short


class Program:
    """A linear or mixed integer program, built a column and a row at a time."""

    def __init__(self) -> None:
        self._columns: list[tuple[float, float, float, bool]] = []
        self._rows: list[tuple[Mapping[int, float], float, float]] = []

    def column(self, cost: float, low: float, high: float, *, whole: bool = False) -> int:
        """Add a variable, and return its number."""
        self._columns.append((cost, low, high, whole))
        return len(self._columns) - 1

    def row(self, terms: Mapping[int, float], low: float, high: float) -> None:
        """Require `low <= sum of coefficient * column <= high`."""
        self._rows.append((terms, low, high))

    def minimise(self, deadline: Deadline, cutoff: float = math.inf, nodes: int | None = None) -> Outcome:
        """Seek the cheapest solution that costs less than `cutoff`, in at most so many search nodes."""
        options = _OPTIONS | {"time_limit": deadline.left, "objective_bound": cutoff}
        if nodes is not None:
            options["mip_max_nodes"] = nodes
        return _in_new_thread(lambda stop: self._run(options, cutoff, stop))

    def _run(self, options: Mapping[str, Any], cutoff: float, stop: threading.Event) -> Outcome:
        def poll(event: Any) -> None:
            event.data_in.user_interrupt = stop.is_set()

        highs = highspy.Highs()
        for name, value in options.items():
            highs.setOptionValue(name, value)
        if highspy.HighsStatus.kError in self._load(highs):
            return Outcome(None, -math.inf, False)
        highs.cbMipInterrupt.subscribe(poll)
        highs.run()
        status = highs.getModelStatus()
        info = highs.getInfo()
        if status == _Status.kInfeasible:
            return Outcome(None, math.inf, True)
        if status not in BOUNDED:
            return Outcome(None, -math.inf, False)
        solved = info.primal_solution_status == highspy.kSolutionStatusFeasible
        values = None
        if solved and info.objective_function_value < cutoff:
            values = list(highs.getSolution().col_value)
        return Outcome(values, info.mip_dual_bound, status == _Status.kOptimal)

    def _load(self, highs: highspy.Highs) -> list[highspy.HighsStatus]:
        costs, lower, upper, whole = np.array(self._columns, float).T.copy()
        count = len(costs)
        rows = [terms for terms, _, _ in self._rows]
        columns = np.arange(count, dtype=np.int32)
        *starts, entries = accumulate(map(len, rows), initial=0)
        return [
            highs.addVars(count, lower, upper),
            highs.changeColsCost(count, columns, costs),
            highs.changeColsIntegrality(count, columns, whole.astype(np.uint8)),
            highs.addRows(
                len(rows),
                np.array([low for _, low, _ in self._rows], float),
                np.array([high for _, _, high in self._rows], float),
                entries,
                np.array(starts, np.int32),
                np.array([column for terms in rows for column in terms], np.int32),
                np.array([k for terms in rows for k in terms.values()], float),
            ),
        ]


def _in_new_thread(work: Callable[[threading.Event], T]) -> T:
    """Run `work`, which calls HiGHS, in a new thread. The event that it gets tells it to stop.

    HiGHS would hold up or swallow a Ctrl-C in the caller's thread, and it refuses to run single-threaded
    in a thread where it once ran otherwise.
    """
    stop = threading.Event()

    def run() -> T:
        try:
            return work(stop)
        finally:
            # This thread's scheduler can hang Windows if it is left.
            highspy.Highs.resetGlobalScheduler(False)

    with ThreadPoolExecutor(1) as pool:
        try:
            running = pool.submit(run)
            while not wait([running], WAKE_SECONDS).done:
                pass
            return running.result()
        finally:
            stop.set()
