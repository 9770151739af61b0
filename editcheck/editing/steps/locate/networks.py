"""Lower bounds and proposed repairs for many broken balances that share fields, as in a two-way table.

Take the broken balances as the nodes of a network. A field that is in two of them is an arc, since changing
it moves an amount from one to the other. The changed fields join the nodes into groups. A group of n nodes
takes at least n - 1 fields, and one more unless its discrepancies cancel. So with N nodes, of which at most
k disjoint groups cancel, at least N - k fields must change. This is a partition inequality of fixed-charge
network design. It assumes no bound on any number.

Implied edits can only say "at least one of these", and it takes exponentially many to say the same. If the
cells of a 6 by 5 table are all 0, they soon show that 6 must change, but hardly ever that 10 must.

The balances also make a network flow that the changed fields must be able to carry. A node's discrepancy is
its supply, and a field that is no arc between two nodes is an arc to the outside. Only a changed field
carries flow, and no more than its domain has room for. Every repair gives such a flow, so the cheapest flow
is a lower bound.

The integer program for it needs a limit on each arc, and that limit is proved, not assumed. Taking the
cycles out of a flow keeps it a flow, on fewer or the same arcs and with smaller amounts (the flow
decomposition theorem). What remains carries at most the total supply on any arc. The limit holds for this
relaxation only: a repair itself may change a field by any amount.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from statistics import median_low
from typing import NamedTuple

import numpy as np

from editcheck.base.clock import Deadline
from editcheck.editing.compiled.rules import RuleArrays
from editcheck.editing.steps.locate.float_record import Equation, FloatRecord, with_free, with_kept
from editcheck.solvers.cover import Arc, Flow, Quota
from editcheck.solvers.cover.zero_sums import most_groups, positions

MAX_SCALE = 10**12
"""No node is scaled up or down by more than this, so that its discrepancy cannot overflow."""

MIN_NODES = 3
"""Implied edits say all there is to say about a smaller network."""
CROSSING = 1000.0
"""In a proposal, a field that does not lie within one of the groups is this many times as costly to move."""
NEGLIGIBLE = 1e-11
"""In a proposal, a change below this share of the sum of all amounts is taken for a rounding error."""

_NONE = frozenset[int]()
"""No fields."""


class Network(NamedTuple):
    """Balances that are connected by arcs."""

    nodes: list[Equation]
    scales: list[Fraction]  # by node: a factor such that the two coefficients of each arc cancel
    arcs: dict[int, tuple[int, int]]  # the two nodes of each field that is an arc

    def supplies(self) -> np.ndarray:
        """The least and the greatest scaled discrepancy, by node."""
        scaled = [[k * one.low, k * one.high] for one, k in zip(self.nodes, self.scales, strict=True)]
        return np.sort(scaled).T


class Bound(NamedTuple):
    """What one network implies."""

    quota: Quota  # the fields of which so many must change
    fields: frozenset[int]  # the fields of the network
    inside: frozenset[int]  # the arcs within the groups of the best packing, or among the other nodes


class Networks:
    """The networks of one record, in which the `forced` fields change in any case."""

    def __init__(self, record: FloatRecord, forced: frozenset[int]) -> None:
        self._record = record
        self._forced = forced
        fixed = frozenset(np.flatnonzero(record.costs == np.inf).tolist())
        self._given = with_kept(record.equations, fixed)
        self._balances = with_free(self._given, forced)
        self._known: dict[tuple[frozenset[int], frozenset[int]], list[Bound]] = {}
        self._proposed: set[frozenset[int] | None] = set()
        self._probed: set[frozenset[int]] = set()
        self._hubs = self._find_hubs()

    @cached_property
    def flows(self) -> list[Flow]:
        """The flow problem of each network of balances, broken or not, that has a discrepancy to settle."""
        arrays = self._record.compiled.arrays
        values = self._record.values
        unsettled = (
            network
            for network in _split_into_networks(self._given)
            if any(one.broken for one in network.nodes)
        )
        return [_flow_of(network, arrays, values, self._forced) for network in unsettled]

    def quotas(self, chosen: frozenset[int], deadline: Deadline) -> list[Quota]:
        """Quotas that every repair meets, and that `chosen` misses."""
        bounds = self._bounds(_NONE, _NONE, deadline)
        if all(bound.quota.met_by(chosen) for bound in bounds):
            bounds = self._bounds(self._hubs & chosen, self._hubs - chosen, deadline)
        return [bound.quota for bound in bounds if not bound.quota.met_by(chosen)]

    @cached_property
    def partners(self) -> list[Quota]:
        """Quotas which say that a field of a balance that holds does not change alone.

        Every least-cost set meets them, since each of its fields gets a new value. An optional field has no
        such quota, as it may go from blank to 0.
        """
        optional = self._record.compiled.markers
        return [
            Quota(dict.fromkeys(sorted(one.fields), 1) | {field: -1}, 0)
            for one in self._given
            if one.exact and one.fields.isdisjoint(self._forced)
            for field in one.terms
            if field not in optional and field not in one.guards
        ]

    def outside_edits(self, chosen: frozenset[int], deadline: Deadline) -> list[frozenset[int]]:
        """The edits that tie single fields of the networks to the rest of the record, as `chosen` leaves it.

        If the costs are kept, a ratio may cap the turnover, and so rule out each margin that exceeds the cap.
        """
        inside = (
            frozenset[int]().union(*(one.fields for one in self._bounds(_NONE, _NONE, deadline))) - self._hubs
        )
        free = chosen | inside
        if not inside or free in self._probed:
            return []
        self._probed.add(free)
        return self._record.conflicts_of_each(free, inside)

    def first_proposal(self, deadline: Deadline) -> frozenset[int] | None:
        """A set of fields that is quick to find, and satisfies the balances. None if there is no network."""
        return self._least_change(self._forced, [], deadline) if _broken_networks(self._balances) else None

    def proposal(self, chosen: frozenset[int], deadline: Deadline) -> frozenset[int] | None:
        """A set that agrees with `chosen` outside the networks, and within them follows the best packing.

        None if there is no network, or the same set was proposed before.
        """
        bounds = self._bounds(self._hubs & chosen, self._hubs - chosen, deadline)
        outside = chosen.difference(*(bound.fields for bound in bounds))
        inside = [field for bound in bounds for field in bound.inside]
        found = self._least_change(outside, inside, deadline) if bounds else None
        if found in self._proposed:
            return None
        self._proposed.add(found)
        return found

    def _least_change(
        self, free: frozenset[int], inside: list[int], deadline: Deadline
    ) -> frozenset[int] | None:
        """The `free` fields, and those that a linear program moves to satisfy the balances.

        It minimises the weighted sum of the absolute changes, and prefers the fields `inside`. A vertex
        solution has no cycle of changes, and so tends to meet a quota exactly.
        """
        from editcheck.solvers.cover import highs

        record = self._record
        arrays = self._record.compiled.arrays
        count = len(self._record.costs)
        prices = np.where(record.costs < np.inf, record.costs / record.costs.min(), 0)
        prices[inside] /= CROSSING
        prices[list(free)] = 0
        values = record.values[:count]
        room = np.where(record.costs < np.inf, [arrays.high[:count] - values, values - arrays.low[:count]], 0)
        # Column i is the rise of field i, and column count + i is its fall. An unusable cell counts as 0,
        # which may lie outside its domain.
        program = highs.Program()
        for price, most in zip(np.tile(prices, 2), room.clip(min=0).ravel(), strict=True):
            program.column(price, 0, most)
        for one in record.equations:
            if one.guards.isdisjoint(free):
                program.row(one.terms | {count + v: -k for v, k in one.terms.items()}, one.low, one.high)
        if (found := program.minimise(deadline).values) is None:
            return None
        changes = np.abs(np.subtract(found[:count], found[count:]))
        return free.union(np.flatnonzero(changes > NEGLIGIBLE * np.abs(values).sum()).tolist())

    def _find_hubs(self) -> frozenset[int]:
        """The fields, such as a grand total, that cost more than most or that more than two rules read.

        A quota counts all fields alike, so it is sharper once it is settled which of these change.
        """
        compiled = self._record.compiled
        costs = self._record.costs
        networks = _broken_networks(self._balances)
        hubs = {field for network in networks for node in network.nodes for field in node.guards}
        for network in networks:
            fields = {field for node in network.nodes for field in node.terms}
            usual = median_low(costs[field] for field in fields)
            for field in fields:
                rules = {compiled.owners[clause] for clause in compiled.arrays.clauses_of.row(field)} - {""}
                if costs[field] > usual or len(rules) > 2:
                    hubs.add(field)
        return frozenset(hubs)

    def _bounds(self, free: frozenset[int], kept: frozenset[int], deadline: Deadline) -> list[Bound]:
        """The bound of each network, if the `free` fields change at no cost and the `kept` ones stay."""
        if (free, kept) not in self._known:
            networks = _broken_networks(with_free(with_kept(self._balances, kept), free))
            self._known[free, kept] = [self._bound(network, kept, deadline) for network in networks]
        return self._known[free, kept]

    def _bound(self, network: Network, kept: frozenset[int], deadline: Deadline) -> Bound:
        nodes, _, arcs = network
        # Apart from its arc, a field counts once for each of its nodes, as if it could settle each alone.
        counts = Counter(field for node in nodes for field in [*node.terms, *sorted(node.guards)])
        counts.subtract(arcs.keys())
        neighbours = [0] * len(nodes)
        for i, j in arcs.values():
            neighbours[i] |= 1 << j
            neighbours[j] |= 1 << i

        def within(group: int) -> set[int]:
            return {field for field, (i, j) in arcs.items() if group >> i & group >> j & 1}

        def can_stand_alone(group: int) -> bool:
            """Whether changing only the arcs within the group might settle its nodes."""
            if not _connected(group, neighbours):
                return False
            members = [nodes[i] for i in positions(group)]
            border = kept.union(*(node.fields for node in members)) - within(group)
            return not self._record.cannot_hold(
                {clause for node in members for clause in node.clauses}, border
            )

        low, high = network.supplies()
        groups, most = most_groups(low, high, can_stand_alone, deadline)
        need = len(nodes) - most
        others = (1 << len(nodes)) - 1 - sum(groups)
        # The quota is void if a field changes that was assumed to be kept, so each of those meets it alone.
        arrays = self._record.compiled.arrays
        variables = self._record.compiled.variables
        read = {v for node in nodes for clause in node.clauses for v in arrays.reads.row(clause)}
        assumed = kept.intersection(field for v in read for field in variables[v].fields)
        quota = Quota(dict(counts) | dict.fromkeys(sorted(assumed), need), need)
        return Bound(quota, frozenset(counts), frozenset().union(*map(within, [*groups, others])))


def _split_into_networks(balances: Sequence[Equation]) -> Iterator[Network]:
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
                pair = holders[field][:2]
                if len(pair) == 2 and i in pair:
                    j = sum(pair) - i
                    cancelling = -scales[i] * k / balances[j].terms[field]
                    if j not in scales and 1 / MAX_SCALE <= abs(cancelling) <= MAX_SCALE:
                        scales[j] = cancelling
                        reached.append(j)
                    if j in reached and scales[j] == cancelling:
                        arcs[field] = reached.index(i), reached.index(j)
        yield Network([balances[i] for i in reached], [scales[i] for i in reached], arcs)


def _flow_of(network: Network, rules: RuleArrays, values: np.ndarray, forced: frozenset[int]) -> Flow:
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
            forward = float(abs(scale * k)) * max(rise, 0)
            back = float(abs(scale * k)) * max(fall, 0)
            if scale * k < 0:
                forward, back = back, forward
            arcs.append(
                Arc(None if field in forced else field, i, ends[1] if i in ends else None, forward, back)
            )
    low, high = network.supplies()
    return Flow(low, high, arcs)


def _broken_networks(balances: Sequence[Equation]) -> list[Network]:
    broken = [one for one in balances if one.broken]
    return [network for network in _split_into_networks(broken) if len(network.nodes) >= MIN_NODES]


def _connected(group: int, neighbours: Sequence[int]) -> bool:
    reached = group & -group
    before = 0
    while reached != before:
        before = reached
        for i in positions(before):
            reached |= neighbours[i] & group
    return reached == group
