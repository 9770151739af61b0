"""The hot deck as a proposer: near donors propose values for a whole component of a recipient at once.

The free fields of a record fall into components that no undecided rule joins. Each is imputed on its own,
from the donor that is nearest in the features that best predict its fields. Donors are tried from the nearest
on, until the adjuster accepts one's values. If it accepts none, it moves the nearest donor's into the rules.

Which donors are worth trying depends on the intervals of the moment, and with a limit on their use also on
the records before. So the search runs in one kernel with the subroutines of `adjustment`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from editcheck.base.kernels.jit import by_reference, kernel, subroutine, wide
from editcheck.editing.cases import Cases, in_blocks, rows_of
from editcheck.editing.compiled.adjustment import (
    AS_PROPOSED,
    DEDUCED,
    MOVED,
    Proposals,
    accept_together,
    balance_of,
    confirm_origin,
    move_into_rules,
    narrow_component,
    open_record,
)
from editcheck.editing.compiled.intervals import MEMBERS, TRAIL, State, new_state, undo
from editcheck.editing.compiled.propagation import (
    FOUND,
    Stack,
    attempt,
    gather_component,
    is_open,
    new_stack,
    restore_record,
    solve,
    value_of,
)
from editcheck.editing.compiled.rules import RuleArrays
from editcheck.editing.learning.plausibility import (
    PlausibilityModel,
    ScoredRecord,
    bin_of,
    load_record,
    new_scored_record,
    open_bins,
    typing_chances,
    uniform,
)
from editcheck.editing.learning.slips import slip_to
from editcheck.editing.ledger import Ledger, Method
from editcheck.editing.proposers.hot_deck.donor_pool import DonorPool
from editcheck.editing.proposers.hot_deck.neighbours import (
    KEYS,
    MAX_NEIGHBOURS,
    NEIGHBOURS,
    DonorIndex,
    NeighbourSearch,
    Recipients,
    choose_keys,
    find_neighbours,
    keep_bins,
    new_neighbour_search,
    pair_with,
    partner,
    start_with,
    use,
)
from editcheck.editing.proposers.housemates import credit_housemates, majorities
from editcheck.editing.proposers.proposer import Completion, DonorProposer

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


class Gaps(NamedTuple):
    """The records to impute."""

    values: np.ndarray  # by record and variable
    typed: np.ndarray  # by record and field, as are the next three
    free: np.ndarray  # the cell is to be imputed
    misspelt: np.ndarray  # the typed value is the category that a misspelling points to
    majority: np.ndarray  # the value that most of a household's disagreeing rows have, or NaN


class Filled(NamedTuple):
    """What the kernel made of each record. All but `done` are by record and field."""

    done: np.ndarray  # False where floats could not decide
    encoded: np.ndarray  # the new value; if the record is not done, the proposal
    origin: np.ndarray  # as in `adjustment`
    donor: np.ndarray  # a position in the pool, or -1
    from_housemate: np.ndarray  # the cell took the value that most of its household's rows have


class Tools(NamedTuple):
    """Working arrays, which are reused from one record to the next."""

    state: State
    stack: Stack
    record: ScoredRecord
    near: NeighbourSearch
    fields: np.ndarray  # the fields of the current component that can still take several values
    proposals: Proposals
    priority: np.ndarray  # of each neighbour; the lowest is tried first


class Job(NamedTuple):
    """Everything that one call of the kernel needs."""

    rules: RuleArrays
    model: PlausibilityModel
    donors: DonorIndex
    order: np.ndarray  # by field: its place in the order of imputation
    gaps: Gaps
    recipients: Recipients
    tools: Tools
    out: Filled


@dataclass(frozen=True)
class HotDeck(DonorProposer):
    """Proposes values for all the cells that were freed, in place of those of any earlier proposer."""

    pool: DonorPool
    order: np.ndarray  # the features in the order of imputation
    steered: bool = False  # it seeks donors near the values that the earlier proposers gave

    def propose(self, completion: Completion, places: list[int], ledger: Ledger) -> None:
        cases = completion.cases
        records = completion.records
        model = cases.setting.plausibility
        free = completion.adjuster.freed
        majority, housemates = majorities(cases, records)
        misspelt = np.stack([cases.misspelt(records, place) for place in range(free.shape[1])], axis=1)
        gaps = Gaps(cases.values[records], cases.typed[records], free, misspelt, majority)
        aims = completion.state.encoded if self.steered else np.full(free.shape, np.nan)
        filled = self._fill(cases, records, gaps, aims)

        served = filled.donor >= 0
        features = np.broadcast_to(model.feature, free.shape)
        donated = np.full(free.shape, np.nan)
        donated[served] = self.pool.index.encoded[filled.donor[served], features[served]]
        decided = filled.done & ~cases.beyond_floats[records]
        only_proposed = served & ~decided[:, None]  # exact arithmetic will start from the donor's own values
        filled.encoded[only_proposed] = donated[only_proposed]
        filled.origin[only_proposed] = AS_PROPOSED
        completion.adjuster.adopt(decided, filled.encoded, filled.origin)

        sources = completion.sources
        sources.donor_row[:] = self.pool.rows_at(filled.donor)
        sources.donor_value[:] = donated
        sources.widened[:] = self.pool.class_spans(cases, records)[1][:, model.member] & served
        sources.method[:] = Method.NONE
        credit_housemates(sources, filled.from_housemate, housemates)

    def donor_rows(self, completion: Completion, which: np.ndarray, place: int) -> np.ndarray:
        cases = completion.cases
        records = completion.records[which]
        shape = len(records), completion.kept.shape[1]
        nothing = np.full(shape, np.nan)
        free = np.zeros(shape, bool)
        free[:, place] = True
        gaps = Gaps(cases.values[records], cases.typed[records], free, np.zeros(shape, bool), nothing)
        return self.pool.rows_at(self._fill(cases, records, gaps, nothing).donor[:, [place]])

    def _fill(self, cases: Cases, records: np.ndarray, gaps: Gaps, aims: np.ndarray) -> Filled:
        """Impute the gaps of these records, from donors that are near the `aims` where there are any."""
        setting = cases.setting
        shape = gaps.free.shape
        fields = shape[1]
        arrays = setting.compiled.arrays
        model = setting.plausibility
        index = self.pool.index
        ranks = np.argsort(self.order)[model.feature]
        encoded = cases.encoded[records]
        # A wrong value must not count in the distance.
        declared = encoded[:, :, : setting.places.shape[1]]
        declared[:] = np.where(gaps.free[:, setting.places], aims[:, setting.places], declared)
        recipients = self.pool.recipients(cases, records, encoded)
        out = Filled(
            done=np.zeros(len(records), bool),
            encoded=gaps.typed.copy(),
            origin=np.zeros(shape, np.int8),
            donor=np.full(shape, -1),
            from_housemate=np.zeros(shape, bool),
        )

        def work(block: slice) -> None:
            tools = Tools(
                state=new_state(arrays),
                stack=new_stack(arrays),
                record=new_scored_record(model, setting.size),
                near=new_neighbour_search(index, setting.size),
                fields=np.zeros(fields, np.int64),
                proposals=Proposals(
                    np.zeros(fields), model.scale, np.zeros(fields), np.zeros(fields, np.int8)
                ),
                priority=np.zeros(MAX_NEIGHBOURS),
            )
            job = Job(
                arrays,
                model,
                index,
                ranks,
                rows_of(gaps, block),
                rows_of(recipients, block),
                tools,
                rows_of(out, block),
            )
            _fill_kernel(job)

        # With a limit on donor usage, each record's choice depends on those before it.
        in_blocks(len(records), work, 1 if setting.options.max_donor_uses else setting.jobs)
        return out


@kernel
def _fill_kernel(job: Job) -> None:
    """Impute the free cells of the job's records, writing to `job.out`."""
    _fill_all(by_reference(job))


@subroutine
def _fill_all(job: Job) -> None:
    rules = job.rules
    gaps = job.gaps
    state = job.tools.state
    for r in range(len(gaps.values)):
        load_record(job.tools.record, job.recipients.bins[r], gaps.typed[r])
        job.out.done[r] = open_record(rules, state, gaps.values[r], gaps.free[r])
        for top in range(state.counts[TRAIL]):
            if gather_component(rules, state, state.trail[top, 0]) and not _fill_component(job, r):
                job.out.done[r] = False
        restore_record(state)


@subroutine
def _fill_component(job: Job, r: int) -> bool:
    """Impute the current component of record `r`. Returns False if floats cannot decide it."""
    rules = job.rules
    model = job.model
    out = job.out
    tools = job.tools
    state = tools.state
    stack = tools.stack
    done = narrow_component(rules, state, model.scale)
    root = state.counts[TRAIL]
    count = 0
    for field in state.members[: state.counts[MEMBERS]]:
        if field < len(rules.marker):  # the later variables are no fields
            out.encoded[r, field] = job.gaps.typed[r, field]
            out.origin[r, field] = DEDUCED
            majority = job.gaps.majority[r, field]
            if not np.isnan(majority) and done and attempt(rules, state, stack, field, majority) == FOUND:
                out.origin[r, field] = AS_PROPOSED
                out.from_housemate[r, field] = True
            elif is_open(rules, state, field) or not done:
                place = count
                count = count + 1
                while place and job.order[tools.fields[place - 1]] > job.order[field]:
                    tools.fields[place] = tools.fields[place - 1]
                    place = place - 1
                tools.fields[place] = field  # sorted, so that parts come before totals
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
            out.encoded[r, field] = value_of(rules, state, field)
    undo(state, root)
    # Propagation can miss that a cell has only one feasible value, so each is tested by search.
    for field in fields:
        decided, _ = confirm_origin(rules, state, stack, field, out.encoded[r, field], out.origin[r])
        done = done and decided
    for field in fields:  # a donor counts as used only if a cell names it
        if out.origin[r, field] != DEDUCED and out.donor[r, field] >= 0:
            use(job.donors, job.donors.household[out.donor[r, field]])
            break
    return done


@subroutine
def _from_donors(job: Job, r: int, fields: np.ndarray, possible: bool) -> bool:
    """Impute these fields of record `r`. Returns False if floats cannot find feasible values.

    `possible` is False if that is known already. A donor is then only chosen, for exact arithmetic to aim at.
    """
    rules = job.rules
    model = job.model
    tools = job.tools
    near = job.tools.near
    state = tools.state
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
            if accept_together(rules, state, tools.stack, tools.proposals, fields):
                _note_origins(job, r, fields)
                return True
            undo(state, mark)
    _propose(job, r, fields, member, near.rows[0] if near.counts[NEIGHBOURS] else -1)
    for field in fields:
        tools.proposals.chance[field] = uniform(draw, field)
        tools.proposals.origin[field] = MOVED
    possible = possible and move_into_rules(rules, state, tools.stack, tools.proposals, fields)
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
    state = job.tools.state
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
        its_member = model.member[field]
        row = partner(job.donors, near, job.recipients.ranks[r], its_member, donor) if donor >= 0 else -1
        proposal = job.donors.encoded[row, model.feature[field]] if row >= 0 else job.gaps.typed[r, field]
        job.tools.proposals.values[field] = proposal
        out.encoded[r, field] = proposal
        out.donor[r, field] = row
