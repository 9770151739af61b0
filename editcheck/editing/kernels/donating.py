"""Filling one part of a record from the nearest donor that fits, or as near to a donor as the rules allow."""

import numpy as np

from editcheck.editing.kernels.amounts import (
    balance_of,
    is_open,
    level_of,
    prorating,
    put,
    put_nearest,
    settle,
)
from editcheck.editing.kernels.intervals import TRAIL, undo
from editcheck.editing.kernels.job import DONOR, FOLLOWS, NEAREST, SCALED, Job
from editcheck.editing.kernels.neighbours import FOUND as NEAR
from editcheck.editing.kernels.neighbours import (
    KEYS,
    choose_keys,
    find_near,
    keep_bins,
    pair_with,
    partner,
    start_with,
)
from editcheck.editing.kernels.plausibility import bin_of, chance_in, open_bins, typing
from editcheck.editing.kernels.slips import slip_to
from editcheck.editing.kernels.solving import (
    FOUND,
    solve,
)
from editcheck.editing.program import EQUAL
from editcheck.jit import step, wide

AS_MEANT, NEAR_FITTING, FITTING, OTHER_SIZES, ANY = range(5)
"""The circles of donors that are tried in turn: those with the category that a misspelling points to; near
ones that may fit; any that may; those from households of any size; and last the nearest, to aim at."""

RIVALRY = 0.25
"""Donors this much further than the nearest still compete, if a typing slip speaks for them."""


@step
def from_donors(job: Job, r: int, fields: np.ndarray, possible: bool) -> bool:
    """Fill the fields from the nearest donor that fits, or else as near to the nearest donor as can be."""
    rules, model, tools, near = job.rules, job.model, job.tools, job.tools.near
    state, seekers = tools.work.state, job.gaps.seekers
    member = wide(0)
    for field in fields:
        member = max(member, model.member[field])
    for trait in range(len(near.weights)):
        near.weights[trait] = 0.0
        for field in fields:
            near.weights[trait] += job.donors.relevance[model.trait[field], trait] * (
                1.0 if model.member[field] == member else 0.3
            )
    choose_keys(near, seekers.ranks[r, member])
    mark, draw = state.counts[TRAIL], seekers.draws[r] ^ model.salt[fields[0]]
    for circle in range(AS_MEANT if possible else ANY, ANY + 1):
        if not _gather_donors(job, r, fields, member, circle):
            continue
        row = (seekers.bins[r, member], seekers.ranks[r, member])
        find_near(job.donors, near, model, row, wide(0 if circle == FITTING else KEYS), draw)
        _prioritise(job, fields, member)
        for _ in range(near.counts[NEAR] if circle < ANY else 0):
            best = 0
            for k in range(near.counts[NEAR]):
                best = k if tools.priority[k] < tools.priority[best] else best
            tools.priority[best] = np.inf
            _wish_for(job, r, fields, member, near.rows[best])
            if _take_wishes(job, r, fields):
                return True
            undo(state, mark)
    _wish_for(job, r, fields, member, near.rows[0] if near.counts[NEAR] else -1)
    for field in fields:
        aim = (tools.wishes[field], model.scale[field], chance_in(draw, field))
        possible = possible and settle(rules, state, model.scale)
        if possible and is_open(rules, state, field):
            possible = put_nearest(rules, state, tools.work.stack, field, aim)
        given = job.out.donor[r, field] >= 0 and level_of(rules, state, field) == tools.wishes[field]
        job.out.method[r, field] = DONOR if given else NEAREST
    return possible


@step
def _gather_donors(job: Job, r: int, fields: np.ndarray, member: int, circle: int) -> bool:
    """Put the circle's donors in the running; False if this part has no such circle."""
    rules, model, near, state = job.rules, job.model, job.tools.near, job.tools.work.state
    span, shares, misspelt = (
        job.gaps.seekers.spans[r, member, wide(circle >= OTHER_SIZES)],
        job.tools.record.shares,
        False,
    )
    for field in fields:
        misspelt = misspelt or is_misspelt(job, field)
    if circle == AS_MEANT and not misspelt:
        return False
    start_with(job.donors, near, span[0], span[1])
    for field in fields:
        if circle < ANY and model.member[field] == member and balance_of(rules, state, field) < 0:
            trait = model.trait[field]
            open_bins(rules, state, model, field, shares)
            if circle == AS_MEANT and is_misspelt(job, field):
                for b in range(model.bins.sizes[trait]):
                    shares[b] *= b == bin_of(model.bins, trait, job.tools.record.typed[field])
            keep_bins(job.donors, near, trait, shares[: model.bins.sizes[trait]])
    return True


@step
def is_misspelt(job: Job, field: int) -> bool:
    """An unusable category that nevertheless has a typed value: the one that seems meant."""
    bins, record, trait = job.model.bins, job.tools.record, job.model.trait[field]
    unusable = record.bins[job.model.member[field], trait] == bins.sizes[trait]
    return unusable and not bins.numeric[trait] and not np.isnan(record.typed[field])


@step
def _prioritise(job: Job, fields: np.ndarray, member: int) -> None:
    """Order the near donors: the k-th nearest goes first if its values explain the typing k times better."""
    model, near, tools = job.model, job.tools.near, job.tools
    for k in range(near.counts[NEAR]):
        tools.priority[k] = k + 1.0
    for field in fields:
        arbitrary, slips = typing(model, tools.record, field)
        trait = model.trait[field]
        for k in range(near.counts[NEAR] if slips and model.member[field] == member else 0):
            if near.distances[k] <= near.distances[0] + RIVALRY:
                level = job.donors.levels[near.rows[k], trait]
                chance = slip_to(level, model.bins.grain[trait], tools.record.slips, slips)[0]
                tools.priority[k] *= (arbitrary + 1e-30) / (arbitrary + 1e-30 + chance)


@step
def _wish_for(job: Job, r: int, fields: np.ndarray, member: int, donor: int) -> None:
    """Aim each field at the value of its member's partner in the donor's household, or at its old value."""
    model, near, out = job.model, job.tools.near, job.out
    pair_with(near, member, donor)
    for field in fields:
        own = model.member[field]
        row = partner(job.donors, near, job.gaps.seekers.ranks[r], own, donor) if donor >= 0 else -1
        wish = job.donors.levels[row, model.trait[field]] if row >= 0 else job.gaps.typed[r, field]
        job.tools.wishes[field], out.levels[r, field], out.donor[r, field] = wish, wish, row


@step
def _take_wishes(job: Job, r: int, fields: np.ndarray) -> bool:
    """Put in the donor's values, prorated where a balance needs it; False if they do not fit."""
    rules, scale, wishes, state = job.rules, job.model.scale, job.tools.wishes, job.tools.work.state
    method, scaled = job.out.method[r], False
    for field in fields:
        wish = level = wishes[field]
        if not is_open(rules, state, field):
            if level_of(rules, state, field) != wish and not _in_balance(job, field):
                return False
            method[field] = DONOR if level_of(rules, state, field) == wish else SCALED if scaled else FOLLOWS
            continue
        balance = balance_of(rules, state, field)
        if balance >= 0 and abs(wish) < 1e300:
            factor = prorating(rules, state, balance, wishes)
            level = wish if factor == 1 else np.rint(wish * factor * scale[field]) / scale[field]
            scaled = scaled or factor != 1
        method[field] = DONOR if level == wish else SCALED
        if np.isnan(level) or not (put(rules, state, field, level) and settle(rules, state, scale)):
            return False
    return solve(rules, state, job.tools.work.stack) == FOUND


@step
def _in_balance(job: Job, field: int) -> bool:
    """Does an equality with other fields read it? Then it may follow from a donor's values for those."""
    rules = job.rules
    for clause in rules.clauses_of.items[rules.clauses_of.start[field] : rules.clauses_of.start[field + 1]]:
        for literal in rules.literals.items[rules.literals.start[clause] : rules.literals.start[clause + 1]]:
            terms = rules.terms.items[rules.terms.start[literal] : rules.terms.start[literal + 1]]
            for v in terms:
                if v == field and len(terms) > 1 and rules.relation[literal] == EQUAL:
                    return True
    return False
