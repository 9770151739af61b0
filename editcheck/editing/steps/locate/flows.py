"""The balances of one record as a network flow that the changed fields must be able to carry.

Each balance is a node, whose discrepancy is its supply. A field in two balances is an arc between them, and
any other occurrence of a field is an arc to the outside. Only a changed field carries flow, and no more
than its domain has room for. Every repair gives such a flow, so the cheapest flow is a lower bound.

The integer program for it needs a limit on each arc, and that limit is proved, not assumed. Taking the
cycles out of a flow keeps it a flow, on fewer or the same arcs and with smaller amounts (the flow
decomposition theorem). What remains carries at most the total supply on any arc. The limit holds for this
relaxation only: a repair itself may change a field by any amount.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from editcheck.editing.compiled.rules import RuleArrays
from editcheck.editing.steps.locate.balances import Balance
from editcheck.solvers.cover import Arc, Flow

MAX_SCALE = 10**12
"""No node is scaled up or down by more than this, so that its discrepancy cannot overflow."""


class Network(NamedTuple):
    """Balances that are connected by arcs."""

    nodes: list[Balance]
    scales: list[Fraction]  # by node: a factor such that the two coefficients of each arc cancel
    arcs: dict[int, tuple[int, int]]  # the two nodes of each field that is an arc

    def supplies(self) -> np.ndarray:
        """The least and the greatest scaled discrepancy, by node."""
        scaled = [[k * one.low, k * one.high] for one, k in zip(self.nodes, self.scales, strict=True)]
        return np.sort(scaled).T


def networks_of(balances: Sequence[Balance]) -> Iterator[Network]:
    """Split the balances into networks by breadth-first search, scaling each node as it is reached.

    A field in more than two balances is an arc between the first two.
    """
    holders = defaultdict(list)
    for i, one in enumerate(balances):
        for field in one.terms:
            holders[field].append(i)
    scales: dict[int, Fraction] = {}
    for root in range(len(balances)):
        if root in scales:
            continue
        scales[root] = Fraction(1)
        reached = [root]
        arcs = {}
        for i in reached:
            for field, k in balances[i].terms.items():
                if len(pair := holders[field][:2]) == 2 and i in pair:
                    j = sum(pair) - i
                    cancelling = -scales[i] * k / balances[j].terms[field]
                    if j not in scales and 1 / MAX_SCALE <= abs(cancelling) <= MAX_SCALE:
                        scales[j] = cancelling
                        reached.append(j)
                    if j in reached and scales[j] == cancelling:
                        arcs[field] = reached.index(i), reached.index(j)
        yield Network([balances[i] for i in reached], [scales[i] for i in reached], arcs)


def flow_of(network: Network, rules: RuleArrays, values: np.ndarray, forced: frozenset[int]) -> Flow:
    """The flow problem of a network. The `forced` fields carry flow at no cost."""
    arcs = []
    for i, (node, scale) in enumerate(zip(network.nodes, network.scales, strict=True)):
        arcs += [
            Arc(None if field in forced else field, i, None, math.inf, math.inf) for field in node.guards
        ]
        for field, k in node.terms.items():
            ends = list(network.arcs.get(field, ()))
            if i in ends[1:]:
                continue
            rise = rules.high[field] - values[field]
            fall = values[field] - rules.low[field]
            # An unusable cell counts as 0, which may lie outside its domain.
            forward, back = (float(abs(scale * k)) * max(room, 0) for room in (rise, fall))
            if scale * k < 0:
                forward, back = back, forward
            arcs.append(
                Arc(None if field in forced else field, i, ends[1] if i in ends else None, forward, back)
            )
    low, high = network.supplies()
    return Flow(low, high, arcs)
