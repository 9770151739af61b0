"""Branch and bound on the 0-1 program of a cover, through PuLP 3 or 4 and HiGHS.

Minimise c.x so that each set's x add up to at least 1 (Bruni 2000, section 5.6).

PuLP 3 calls a run that timed out "optimal", and PuLP 4 returns another type from `solve`. Both keep
the HiGHS object as `solverModel`, so the outcome is read from there.
"""

import math
import threading
from typing import Any

import highspy
import pulp

from editcheck.base.clock import Deadline
from editcheck.solvers.cover.highs import BOUND_SLACK, BOUNDED, TRUSTED_COST, in_own_thread
from editcheck.solvers.cover.problem import Cover, Problem


def branch_and_bound(problem: Problem, deadline: Deadline) -> Cover | None:
    """The best cover that HiGHS finds in time, if any."""
    return in_own_thread(lambda stop: _solve(problem, deadline, stop))


def _solve(problem: Problem, deadline: Deadline, stop: threading.Event) -> Cover | None:
    scale = min(1.0, TRUSTED_COST / max(problem.costs))
    program = pulp.LpProblem("cover", pulp.LpMinimize)
    picks = [
        program.add_variable(f"x{element}", 0, 1, pulp.LpInteger) for element in range(len(problem.costs))
    ]
    program += pulp.lpSum(scale * cost * pick for cost, pick in zip(problem.costs, picks, strict=True))
    for members in problem.sets:
        program += pulp.lpSum(picks[element] for element in members) >= 1

    if _run(program, deadline, stop) not in BOUNDED:
        return None
    cover = problem.cover(element for element, pick in enumerate(picks) if (pick.varValue or 0) > 0.5)
    if any(map(cover.chosen.isdisjoint, problem.sets)):
        return None
    bound = program.solverModel.getInfo().mip_dual_bound - BOUND_SLACK
    return problem.cover(cover.chosen, math.ceil(bound)) if scale == 1 and 0 < bound < cover.cost else cover


def _run(program: pulp.LpProblem, deadline: Deadline, stop: threading.Event) -> highspy.HighsModelStatus:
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
