"""Values for the fields that must change: deduced, from the nearest donor that fits, or nearest to one.

Each part of a record (free fields that open clauses join) is filled on its own, from the donor
nearest in what tells most about those fields.
"""

from typing import NamedTuple

import numpy as np

from editcheck.editing.kernels.amounts import (
    attempt,
    balance_of,
    is_open,
    level_of,
    other_value,
    prorating,
    put,
    put_nearest,
    settle,
)
from editcheck.editing.kernels.conflicts import Work
from editcheck.editing.kernels.intervals import MEMBERS, TRAIL, undo
from editcheck.editing.kernels.neighbours import FOUND as NEAR
from editcheck.editing.kernels.neighbours import (
    KEYS,
    Index,
    Near,
    Seekers,
    choose_keys,
    find_near,
    keep_bins,
    pair_with,
    partner,
    start_with,
    use,
)
from editcheck.editing.kernels.plausibility import Model, Record, chance_in, open_bins, take_up, typing
from editcheck.editing.kernels.references import by_reference
from editcheck.editing.kernels.slips import slip_to
from editcheck.editing.kernels.solving import (
    FOUND,
    NONE,
    UNSURE,
    gather,
    hold,
    load,
    propagate,
    release,
    solve,
)
from editcheck.editing.program import EQUAL, Arrays
from editcheck.jit import kernel, step, wide

UNCHANGED, DEDUCED, DONOR, SCALED, FOLLOWS, NEAREST, OWN_HOUSEHOLD = range(7)
"""How a cell got its value. FOLLOWS: deduced once other cells had a donor's values."""

RIVALRY = 0.25
"""Donors this much further than the nearest still compete, if a typing slip speaks for them."""


class Gaps(NamedTuple):
    """Records to fill; by record, and by field or variable."""

    values: np.ndarray
    typed: np.ndarray
    free: np.ndarray
    hints: np.ndarray  # the value that most of a household's disagreeing rows have, or NaN
    seekers: Seekers


class Filled(NamedTuple):
    done: np.ndarray
    levels: np.ndarray  # where a record is not done: what to aim at
    method: np.ndarray
    donor: np.ndarray
    slip: np.ndarray


class Filler(NamedTuple):
    work: Work
    record: Record
    near: Near
    fields: np.ndarray  # the open fields of the part in hand
    wishes: np.ndarray  # by variable
    priority: np.ndarray  # of each near donor; the least is tried first


class Job(NamedTuple):
    rules: Arrays
    model: Model
    donors: Index
    gaps: Gaps
    tools: Filler
    out: Filled


@kernel
def fill(job: Job) -> None:
    _fill_all(by_reference(job))


@step
def _fill_all(job: Job) -> None:
    rules, gaps, state = job.rules, job.gaps, job.tools.work.state
    for r in range(len(gaps.values)):
        take_up(job.tools.record, gaps.seekers.bins[r], gaps.typed[r])
        job.out.done[r] = load(rules, state, gaps.values[r])
        for field in range(gaps.free.shape[1]):
            if gaps.free[r, field]:
                release(rules, state, field)
                gaps.seekers.ranks[r, job.model.member[field], job.model.trait[field]] = np.nan
        for top in range(state.counts[TRAIL]):
            if gather(rules, state, state.trail[top, 0]) and not _fill_part(job, r):
                job.out.done[r] = False
        hold(state)


@step
def _fill_part(job: Job, r: int) -> bool:
    rules, model, out, tools = job.rules, job.model, job.out, job.tools
    state, stack = tools.work.state, tools.work.stack
    done = propagate(rules, state) and settle(rules, state, model.scale)
    root, count = state.counts[TRAIL], 0
    for field in state.members[: state.counts[MEMBERS]]:
        if field < len(rules.marker):
            out.levels[r, field], out.method[r, field] = job.gaps.typed[r, field], DEDUCED
            hint = job.gaps.hints[r, field]
            if not np.isnan(hint) and done and attempt(rules, state, stack, field, hint) == FOUND:
                out.method[r, field] = OWN_HOUSEHOLD
            elif is_open(rules, state, field) or not done:
                tools.fields[count], count = field, count + 1
    fields = tools.fields[:count]
    if count:
        done = _from_donors(job, r, fields, done)
    if not (done and solve(rules, state, stack) == FOUND):
        for field in fields[:1]:  # exact arithmetic will aim at this donor
            if out.donor[r, field] >= 0:
                use(job.donors, job.donors.household[out.donor[r, field]])
        return False
    for field in state.members[: state.counts[MEMBERS]]:
        if field < len(rules.marker):
            out.levels[r, field] = level_of(rules, state, field)
            arbitrary, slips = typing(model, tools.record, field)
            grain = model.bins.grain[model.trait[field]]
            chance, kind = slip_to(out.levels[r, field], grain, tools.record.slips, slips)
            telling = max(abs(out.levels[r, field]), abs(tools.record.typed[field])) >= 10 * grain
            out.slip[r, field] = kind if chance > 3 * arbitrary and telling else 0
    undo(state, root)
    for field in fields:
        other = other_value(rules, state, stack, field, out.levels[r, field])
        if other == NONE:
            out.method[r, field] = DEDUCED
        done = done and other != UNSURE
    for field in fields:  # a donor counts as used only if a cell names it
        if out.method[r, field] != DEDUCED and out.donor[r, field] >= 0:
            use(job.donors, job.donors.household[out.donor[r, field]])
            break
    return done


@step
def _from_donors(job: Job, r: int, fields: np.ndarray, possible: bool) -> bool:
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
    # Near donors that may fit, any that may fit, near ones from households of any size, then the nearest.
    for attempts in range(0 if possible else 3, 4):
        span = seekers.spans[r, member, attempts // 2]
        start_with(job.donors, near, span[0], span[1])
        for field in fields:
            if attempts < 3 and model.member[field] == member and balance_of(rules, state, field) < 0:
                trait = model.trait[field]
                open_bins(rules, state, model, field, tools.record.shares)
                keep_bins(job.donors, near, trait, tools.record.shares[: model.bins.sizes[trait]])
        row = (seekers.bins[r, member], seekers.ranks[r, member])
        find_near(job.donors, near, model, row, wide(0 if attempts == 1 else KEYS), draw)
        _prioritise(job, fields, member)
        for _ in range(near.counts[NEAR] if attempts < 3 else 0):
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
