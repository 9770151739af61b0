"""Error localisation by set covering, with implied edits generated on demand (Bruni, chapter 5.6).

1. Each broken rule gives a set of fields, of which at least one must change.
2. Find a least-cost cover of those sets.
3. If changing just those fields can repair the record, the cover is optimal.
4. If not, the proof of that is an implied edit. Add its set and extend the cover, until the record can be
   repaired. This yields stronger edits, and a solution to fall back on. Drop from that solution every field
   that it can do without. Then go to 2.

Where many broken balances share fields, `networks` adds quotas and flows to step 2, and proposes sets.
A proposal counts only once the oracle has confirmed it.

This serves the records that are too large for the compiled search, or that floats cannot decide.
"""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from editcheck.base.clock import Deadline
from editcheck.base.errors import Undecided
from editcheck.editing.ledger import RecordStatus
from editcheck.editing.options import Options, grace_deadline
from editcheck.editing.steps.locate.float_record import FloatRecord
from editcheck.editing.steps.locate.networks import Networks
from editcheck.solvers import cover

Oracle = Callable[[frozenset[int], Deadline], list[frozenset[int]]]
"""Tests a set of fields. It returns the implied edits that the set fails to cover: none if it is enough."""

PATIENCE = 1
"""Flows join the covering problem after so many rounds that did not raise the bound."""
PATIENCE_WITH_CYCLES = 8
"""The same for flows with cycles, as in a table, which make the problem much slower to solve."""
NODES = 400
"""The first limit on the search nodes of a covering problem with flows. Each time that it is reached, both
it and the patience are doubled."""
EXTRA_STEPS = 6
"""A set that has become too costly is extended this many more times, to find further implied edits."""


class Located(NamedTuple):
    """The result of error localisation for one record."""

    status: RecordStatus
    fields: frozenset[int] = frozenset()


class _Infeasible(Exception):
    """An implied edit has no field that can change."""


def least_cost_set(
    oracle: Oracle,
    costs: np.ndarray,
    forced: frozenset[int],
    options: Options,
    seed: int,
    record: FloatRecord | None = None,
) -> Located:
    """Find the cheapest set of fields that includes `forced` and satisfies the oracle.

    `costs` are whole numbers, or infinite for a field that cannot change. Of the cheapest sets, one within
    `options.max_changes` is taken. With `record`, its balances are used to speed up the search.
    """
    prices = {field: int(costs[field]) for field in np.flatnonzero(costs < np.inf).tolist()}
    if not forced <= prices.keys():
        return Located(RecordStatus.INFEASIBLE)
    cover.prepare()
    search = _Search(oracle, prices, forced, options, seed, record)
    most = len(prices) if options.max_changes is None else options.max_changes
    affordable = sum(sorted(prices.values(), reverse=True)[:most])  # a costlier set has too many fields
    try:
        search.start()
        while not search.proved and search.bound <= affordable:
            search.improve()
        if len(search.best) > most and search.bound <= affordable:
            search.charge_for_each_field()
            while not search.proved and len(search.best) > most:
                search.improve()
    except _Infeasible:
        return Located(RecordStatus.INFEASIBLE)
    except Undecided:
        usable = search.repaired and len(search.best) <= most
        return Located(RecordStatus.FEASIBLE, search.best) if usable else Located(RecordStatus.TIMEOUT)
    return Located(
        RecordStatus.TOO_MANY_CHANGES if len(search.best) > most else RecordStatus.OPTIMAL, search.best
    )


class _Search:
    """The implied edits and quotas found so far, the best repair, and a lower bound on the least cost."""

    def __init__(
        self,
        oracle: Oracle,
        prices: dict[int, int],
        forced: frozenset[int],
        options: Options,
        seed: int,
        record: FloatRecord | None,
    ) -> None:
        self.oracle = oracle
        self.prices = prices
        self.forced = forced
        self.record = record
        self.engine = options.engine
        self.seed = seed
        self.deadline = Deadline.after(options.time_limit)
        self.grace = grace_deadline(options)
        self.edits: dict[frozenset[int], None] = {}  # a set that keeps its order
        self.quotas: list[cover.Quota] = []
        self.stalled = 0  # the rounds that did not raise the bound
        self.setbacks = 0  # how often a covering problem with flows was cut short
        self.previous = forced  # the cover of the last round
        self.memo: dict[object, object] = {}
        self.repaired = False
        self.best = frozenset[int]()
        self.bound = self.price(forced)

    @cached_property
    def networks(self) -> Networks:
        assert self.record is not None
        return Networks(self.record, self.forced)

    @property
    def proved(self) -> bool:
        return not self.beats_best(self.bound)

    def price(self, fields: Iterable[int]) -> int:
        return sum(self.prices[field] for field in fields)

    def beats_best(self, cost: int) -> bool:
        return not self.repaired or cost < self.price(self.best)

    def start(self) -> None:
        """Find a first repair. If covering the broken rules is not enough, a linear program may help."""
        self.grace.check()
        chosen = self.forced | self.cover_of(self.learn(self.oracle(self.forced, self.grace))).chosen
        if self.record is not None and self.learn(self.record.evident_conflicts(chosen)):
            chosen = self.networks.first_proposal(self.grace) or chosen
        self.complete(chosen)

    def improve(self) -> None:
        """One round: raise the bound, and look for a repair that meets it."""
        self.deadline.check()
        chosen = self.cheapest_cover()
        if self.proved:
            return
        ruled_out = False
        if self.record is not None:
            # An edit that the lasting part of the covers misses rules out more than this one cover.
            self.learn(self.record.evident_conflicts(chosen & self.previous))
            self.previous = chosen
            ruled_out = self.add_quotas(chosen)
            if self.quotas and not ruled_out:
                self.learn(self.networks.outside_edits(chosen, self.deadline))
            if proposal := self.networks.proposal(chosen, self.deadline):
                self.complete(proposal, promising=True)
        if not self.proved and not ruled_out:
            self.complete(chosen)

    def add_quotas(self, chosen: frozenset[int]) -> bool:
        """Add the quotas that this cover misses, and say whether any is new."""
        new = [quota for quota in self.networks.quotas(chosen, self.deadline) if quota not in self.quotas]
        if new and not self.quotas:  # from now on HiGHS finds the covers, so these come at little cost
            self.quotas += self.networks.partners
        self.quotas += new
        return bool(new)

    def charge_for_each_field(self) -> None:
        """Add a charge so small that it only decides between sets of equal cost, for the shorter one."""
        scale = len(self.best)
        self.prices = {field: price * scale + 1 for field, price in self.prices.items()}
        self.bound *= scale

    def cheapest_cover(self) -> frozenset[int]:
        """The cheapest set that meets the demands so far. Its cost raises the bound."""
        edits = list(self.edits)
        base = self.price(self.forced)
        before = self.bound
        chosen = None
        if self.flows_are_due():
            demands = cover.Demands(edits, self.quotas, self.networks.flows)
            chosen, finished = self.solve(demands, NODES << self.setbacks)
            if not finished:
                self.stalled = 0
                self.setbacks = self.setbacks + 1
        if chosen is None and self.quotas and not self.proved:
            chosen, _ = self.solve(cover.Demands(edits, self.quotas))
        if chosen is None and not self.proved:
            found = self.cover_of(edits)
            chosen = found.chosen
            self.bound = max(self.bound, base + found.bound)
        self.stalled += self.bound == before
        return self.forced.union(chosen or ())

    def flows_are_due(self) -> bool:
        if self.record is None or self.stalled < PATIENCE or not self.networks.flows:
            return False
        cycles = any(flow.has_cycle for flow in self.networks.flows)
        return self.stalled >= (PATIENCE_WITH_CYCLES if cycles else PATIENCE) << self.setbacks

    def solve(self, demands: cover.Demands, nodes: int | None = None) -> tuple[frozenset[int] | None, bool]:
        """A cover that is cheaper than the best repair, if HiGHS finds one, and whether it finished."""
        base = self.price(self.forced)
        found = cover.solve_demands(demands, self.prices, self.price(self.best) - base, self.deadline, nodes)
        self.bound = max(self.bound, base + found.bound)
        # There is no bound if the costs are too large for a proof in floats. Plain covering then takes over.
        return found.chosen if found.bound else None, found.finished

    def cover_of(self, edits: list[frozenset[int]]) -> cover.Cover:
        return cover.solve(
            edits, self.prices, engine=self.engine, seed=self.seed, deadline=self.deadline, memo=self.memo
        )

    def complete(self, chosen: frozenset[int], promising: bool = False) -> None:
        """Add fields until the set repairs the record, and keep it if it is the best so far.

        A set that is no longer cheaper than the best is only extended for the edits that come easily,
        unless it is `promising`.
        """
        limit = self.deadline if self.repaired else self.grace
        extra_steps = 0
        while True:
            limit.check()
            contends = promising or self.beats_best(self.price(chosen))
            if contends or self.record is None:
                missed = self.learn(self.oracle(chosen, limit))
            else:
                missed = self.learn(self.record.evident_conflicts(chosen))
            extra_steps += not contends
            if not missed or extra_steps > EXTRA_STEPS:
                break
            chosen |= self.cover_of(missed).chosen
        if contends:
            self.reduce(chosen)

    def reduce(self, chosen: frozenset[int]) -> None:
        """Drop each field that a repair can do without, the costliest first (a deletion filter)."""
        self.offer(chosen)
        for field in sorted(chosen - self.forced, key=lambda field: (-self.prices[field], field)):
            fewer = chosen - {field}
            if self.price(fewer) >= self.bound and not any(map(fewer.isdisjoint, self.edits)):
                self.grace.check()
                if not self.learn(self.oracle(fewer, self.grace)):
                    chosen = fewer
                    self.offer(chosen)

    def offer(self, repair: frozenset[int]) -> None:
        if self.beats_best(self.price(repair)):
            self.repaired = True
            self.best = repair

    def learn(self, conflicts: list[frozenset[int]]) -> list[frozenset[int]]:
        """Keep these implied edits, without the fields that cannot change, and return them."""
        edits = [frozenset(fields & self.prices.keys()) for fields in conflicts]
        if not all(edits):
            raise _Infeasible
        self.edits |= dict.fromkeys(edits)
        return edits
