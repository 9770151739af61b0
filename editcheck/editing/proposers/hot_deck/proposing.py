"""The nearest-neighbour hot deck: donors propose values for one component of a recipient.

Donors are tried from the nearest on, until `feasibility.adjustment` accepts one's values. If it accepts
none, the nearest donor's values are moved into what the rules allow.
"""

import numpy as np

from editcheck.base.kernels.jit import subroutine, wide
from editcheck.editing.compiled.adjustment import MOVED, accept, balance_of, move_into_rules
from editcheck.editing.compiled.intervals import TRAIL, undo
from editcheck.editing.learning.plausibility import bin_of, open_bins, typing_chances, uniform
from editcheck.editing.learning.slips import slip_to
from editcheck.editing.proposers.hot_deck.neighbours import FOUND as NEIGHBOURS
from editcheck.editing.proposers.hot_deck.neighbours import (
    KEYS,
    choose_keys,
    find_neighbours,
    keep_bins,
    pair_with,
    partner,
    start_with,
)
from editcheck.editing.proposers.hot_deck.workspace import Job

# The fallback tiers of candidate donors, in the order in which they are tried:
AS_MEANT = 0  # those with the category that a misspelling points to
NEAR_FITTING = 1  # those whose values the rules may allow, among the ones that share the recipient's bins
FITTING = 2  # all whose values the rules may allow
OTHER_SIZES = 3  # the same, from households of any size
ANY = 4  # the nearest of all, whose values are then only aimed at

SLIP_MARGIN = 0.25
"""A donor up to this much further than the nearest can be preferred for explaining a typing slip."""
OTHER_MEMBERS = 0.3
"""The weight in the distance of the features that predict a field of another member of the household."""


@subroutine
def from_donors(job: Job, r: int, fields: np.ndarray, possible: bool) -> bool:
    """Impute these fields of record `r`. Returns False if floats cannot find feasible values.

    `possible` is False if that is known already. A donor is then only chosen, for exact arithmetic to aim at.
    """
    rules = job.rules
    model = job.model
    tools = job.tools
    near = job.tools.near
    state = tools.work.state
    recipients = job.recipients
    member = wide(0)  # in a household, the donor is sought for one of the members concerned
    for field in fields:
        member = max(member, model.member[field])
    for feature in range(len(near.weights)):
        near.weights[feature] = 0.0
        for field in fields:
            near.weights[feature] += float(job.donors.relevance[model.feature[field], feature]) * (
                1.0 if model.member[field] == member else OTHER_MEMBERS
            )
    choose_keys(near, recipients.ranks[r, member])
    mark = state.counts[TRAIL]
    draw = recipients.draws[r] ^ model.salt[fields[0]]
    for tier in range(AS_MEANT if possible else ANY, ANY + 1):
        if not _select_candidates(job, r, fields, member, tier):
            continue
        row = (recipients.bins[r, member], recipients.ranks[r, member])
        find_neighbours(job.donors, near, model, row, wide(0 if tier == FITTING else KEYS), draw)
        _prioritise(job, fields, member)
        for _ in range(near.counts[NEIGHBOURS] if tier < ANY else 0):
            best = 0
            for k in range(near.counts[NEIGHBOURS]):
                best = k if tools.priority[k] < tools.priority[best] else best
            tools.priority[best] = np.inf
            _propose(job, r, fields, member, near.rows[best])
            if accept(rules, state, tools.work.stack, tools.proposals, fields):
                _note_origins(job, r, fields)
                return True
            undo(state, mark)
    _propose(job, r, fields, member, near.rows[0] if near.counts[NEIGHBOURS] else -1)
    for field in fields:
        tools.proposals.chance[field] = uniform(draw, field)
        tools.proposals.origin[field] = MOVED
    possible = possible and move_into_rules(rules, state, tools.work.stack, tools.proposals, fields)
    _note_origins(job, r, fields)
    return possible


@subroutine
def _note_origins(job: Job, r: int, fields: np.ndarray) -> None:
    for field in fields:
        job.out.origin[r, field] = (
            job.tools.proposals.origin[field] if job.out.donor[r, field] >= 0 else MOVED
        )


@subroutine
def _select_candidates(job: Job, r: int, fields: np.ndarray, member: int, tier: int) -> bool:
    """Select the candidate donors of this fallback tier. Returns False if the tier does not apply."""
    rules = job.rules
    model = job.model
    near = job.tools.near
    state = job.tools.work.state
    span = job.recipients.spans[r, member, wide(tier >= OTHER_SIZES)]
    shares = job.tools.record.shares
    misspelt = False
    for field in fields:
        misspelt = misspelt or job.gaps.misspelt[r, field]
    if tier == AS_MEANT and not misspelt:
        return False
    start_with(job.donors, near, span[0], span[1])
    for field in fields:
        if tier < ANY and model.member[field] == member and balance_of(rules, state, field) < 0:
            feature = model.feature[field]
            open_bins(rules, state, model, field, shares)
            if tier == AS_MEANT and job.gaps.misspelt[r, field]:
                for b in range(model.bins.sizes[feature]):
                    shares[b] *= b == bin_of(model.bins, feature, job.tools.record.typed[field])
            keep_bins(job.donors, near, feature, shares[: model.bins.sizes[feature]])
    return True


@subroutine
def _prioritise(job: Job, fields: np.ndarray, member: int) -> None:
    """Order the neighbours. The k-th nearest goes first if it explains the typed values k times better."""
    model = job.model
    near = job.tools.near
    tools = job.tools
    for k in range(near.counts[NEIGHBOURS]):
        tools.priority[k] = k + 1.0
    for field in fields:
        arbitrary, slips = typing_chances(model, tools.record, field)
        feature = model.feature[field]
        for k in range(near.counts[NEIGHBOURS] if slips and model.member[field] == member else 0):
            if near.distances[k] <= near.distances[0] + SLIP_MARGIN:
                value = job.donors.encoded[near.rows[k], feature]
                chance = slip_to(value, model.bins.grain[feature], tools.record.slips, slips)[0]
                tools.priority[k] *= (arbitrary + 1e-30) / (arbitrary + 1e-30 + chance)


@subroutine
def _propose(job: Job, r: int, fields: np.ndarray, member: int, donor: int) -> None:
    """Propose the donor's values, or with no donor the old ones. Members of two households are paired."""
    model = job.model
    near = job.tools.near
    out = job.out
    pair_with(near, member, donor)
    for field in fields:
        own = model.member[field]
        row = partner(job.donors, near, job.recipients.ranks[r], own, donor) if donor >= 0 else -1
        proposal = job.donors.encoded[row, model.feature[field]] if row >= 0 else job.gaps.typed[r, field]
        job.tools.proposals.values[field] = proposal
        out.encoded[r, field] = proposal
        out.donor[r, field] = row
