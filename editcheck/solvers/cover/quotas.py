"""Set covering with further demands on the chosen elements, as an integer program for HiGHS.

- A *quota* asks for several elements of a set, instead of one (multicovering).
- A *flow* asks that the elements, as arcs of a network, can carry its supplies (fixed-charge network flow).

HiGHS computes in floating point. So that its lower bound can be relied on, the program is kept well scaled,
and a flow is relaxed by far more than the solver's tolerances. A cover may thus only nearly carry a flow.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from editcheck.base.clock import Deadline
from editcheck.solvers.cover.problem import ceil_divide

if TYPE_CHECKING:
    import numpy as np

    from editcheck.solvers.cover.highs import Program

FLOW_SCALE = 10_000
"""Each flow is rescaled so that its total supply is this."""
FLOW_SLACK = 0.01
"""After rescaling, each supply and each capacity is widened by this. HiGHS's tolerance is 0.000001."""


class Quota(NamedTuple):
    """The chosen elements must together count for at least `need`."""

    counts: Mapping[int, int]  # what each element counts for
    need: int

    def met_by(self, chosen: Collection[int]) -> bool:
        return sum(self.counts.get(element, 0) for element in chosen) >= self.need


class Arc(NamedTuple):
    """A connection between two nodes of a `Flow`."""

    element: int | None  # the element that opens the arc, or None if it is always open
    tail: int
    head: int | None  # None is the outside, which can give or take any amount
    forward: float  # the most that it can carry from tail to head; may be infinite
    back: float  # the most that it can carry the other way


class Flow(NamedTuple):
    """What leaves each node, less what enters it, must lie between `low` and `high`."""

    low: "np.ndarray"
    high: "np.ndarray"
    arcs: list[Arc]

    @property
    def has_cycle(self) -> bool:
        """Whether the arcs between the nodes form a cycle. The nodes must be connected."""
        return sum(arc.head is not None for arc in self.arcs) >= len(self.low)


class Demands(NamedTuple):
    """All that the chosen elements must do: cover the sets, meet the quotas and carry the flows."""

    sets: Sequence[frozenset[int]]
    quotas: Sequence[Quota] = ()
    flows: Sequence[Flow] = ()


class Attempt(NamedTuple):
    """The result of `solve_demands`."""

    chosen: frozenset[int] | None  # the cheapest cover that was found, if any
    bound: int  # no cover costs less
    finished: bool  # the search was not cut short


def solve_demands(
    demands: Demands, costs: Mapping[int, int], below: int, deadline: Deadline, nodes: int | None = None
) -> Attempt:
    """Seek the cheapest cover that costs less than `below`, in a search tree of at most so many nodes."""
    from editcheck.solvers.cover import highs

    quotas = [*demands.quotas, *(Quota(dict.fromkeys(sorted(members), 1), 1) for members in demands.sets)]
    opening = {arc.element for flow in demands.flows for arc in flow.arcs if arc.element is not None}
    elements = sorted(opening.union(*(quota.counts for quota in quotas)))
    unit = math.gcd(*(costs[element] for element in elements))
    scale = min(1.0, highs.TRUSTED_COST * unit / max(costs[element] for element in elements))
    program = highs.Program()
    column = {e: program.column(scale * (costs[e] // unit), 0, 1, whole=True) for e in elements}
    for counts, need in quotas:
        program.row({column[element]: k for element, k in counts.items()}, need, math.inf)
    for flow in demands.flows:
        _add_flow(program, flow, column)
    limit = ceil_divide(below, unit)
    values, bound, finished = program.minimise(deadline, cutoff=scale * (limit - 0.5), nodes=nodes)
    chosen = None if values is None else frozenset(e for e in elements if values[column[e]] > 0.5)
    if chosen is not None and not all(quota.met_by(chosen) for quota in quotas):
        return Attempt(None, 0, False)
    whole = math.ceil(min(max(bound, 0), limit) - highs.BOUND_SLACK) if scale == 1 else 0
    return Attempt(chosen, min(below, unit * whole), finished and scale == 1)


def _add_flow(program: "Program", flow: Flow, column: Mapping[int, int]) -> None:
    # A flow without cycles carries at most the total supply, or the total demand, on any arc.
    scale = FLOW_SCALE / max(flow.high.clip(min=0).sum(), -flow.low.clip(max=0).sum())
    balances: list[dict[int, float]] = [{} for _ in flow.low]
    for arc in flow.arcs:
        forward = _capacity(arc.forward, scale)
        back = _capacity(arc.back, scale)
        amount = program.column(0, -back, forward)
        balances[arc.tail][amount] = 1
        if arc.head is not None:
            balances[arc.head][amount] = -1
        for sign, room in ((1, forward), (-1, back)):
            if room and arc.element is not None:
                program.row({amount: sign, column[arc.element]: -room}, -math.inf, 0)
    for terms, low, high in zip(balances, flow.low, flow.high, strict=True):
        program.row(terms, scale * low - FLOW_SLACK, scale * high + FLOW_SLACK)


def _capacity(room: float, scale: float) -> float:
    """An arc's capacity in one direction, rescaled and widened. A closed direction stays closed."""
    return min(scale * room, FLOW_SCALE) + FLOW_SLACK if room else 0
