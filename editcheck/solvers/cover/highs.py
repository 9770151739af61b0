"""Running HiGHS so that Ctrl-C works, and handing it a program without going through PuLP."""

import math
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from itertools import accumulate
from typing import Any, NamedTuple, TypeVar

import highspy
import numpy as np

from editcheck.base.clock import Deadline

T = TypeVar("T")

TRUSTED_COST = 10**6
"""Past this cost, HiGHS's tolerances may hide a difference of 1: its cover is used, but not its bound."""

BOUND_SLACK = 0.01
"""Taken off HiGHS's bound before it is rounded up, for rounding errors."""

WAKE_SECONDS = 0.1
"""How often the waiting thread wakes: on Windows, Ctrl-C does not end a wait."""

_STATUS = highspy.HighsModelStatus
BOUNDED = (_STATUS.kOptimal, _STATUS.kTimeLimit, _STATUS.kSolutionLimit)
"""The outcomes after which HiGHS's lower bound holds. The last stands for the limit on search nodes."""

_OPTIONS = {"output_flag": False, "threads": 1, "mip_rel_gap": 0.0, "mip_abs_gap": 0.0}


class Outcome(NamedTuple):
    values: list[float] | None  # by column: the best solution found, if any
    bound: float  # for an integer program: a lower bound on the least cost, infinite if there is no solution
    finished: bool  # the search was not cut short


def in_own_thread(work: Callable[[threading.Event], T]) -> T:
    """Run `work`, which calls HiGHS, in a new thread. The event that it gets tells it to stop.

    HiGHS would hold up or swallow a Ctrl-C in the caller's thread, and it refuses to run single-threaded
    in a thread where it once ran otherwise.
    """
    stop = threading.Event()

    def run() -> T:
        try:
            return work(stop)
        finally:
            highspy.Highs.resetGlobalScheduler(
                False
            )  # this thread's scheduler can hang Windows if it is left

    with ThreadPoolExecutor(1) as pool:
        try:
            running = pool.submit(run)
            while not wait([running], WAKE_SECONDS).done:
                pass
            return running.result()
        finally:
            stop.set()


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
        return in_own_thread(lambda stop: self._run(options, cutoff, stop))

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
        if status == _STATUS.kInfeasible:
            return Outcome(None, math.inf, True)
        if status not in BOUNDED:
            return Outcome(None, -math.inf, False)
        solved = info.primal_solution_status == highspy.kSolutionStatusFeasible
        values = (
            list(highs.getSolution().col_value) if solved and info.objective_function_value < cutoff else None
        )
        return Outcome(values, info.mip_dual_bound, status == _STATUS.kOptimal)

    def _load(self, highs: highspy.Highs) -> list[highspy.HighsStatus]:
        costs, lows, tops, whole = np.array(self._columns, float).T.copy()
        count = len(costs)
        rows = [terms for terms, _, _ in self._rows]
        columns = np.arange(count, dtype=np.int32)
        *starts, entries = accumulate(map(len, rows), initial=0)
        return [
            highs.addVars(count, lows, tops),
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
