"""The hot deck's kernel: deductive imputation first, then the hot deck for the cells that remain.

The free fields of a record fall into components that no undecided rule joins. Each component is imputed
on its own, from the donor that is nearest in the features that best predict its fields.
"""

import numpy as np

from editcheck.base.kernels.jit import by_reference, kernel, subroutine
from editcheck.editing.compiled.adjustment import DEDUCED, MOVED
from editcheck.editing.compiled.intervals import MEMBERS, TRAIL, undo
from editcheck.editing.compiled.placing import (
    attempt,
    is_open,
    other_value,
    settle,
    value_of,
)
from editcheck.editing.compiled.propagation import (
    FOUND,
    NONE,
    UNSURE,
    free_field,
    gather_component,
    load,
    propagate,
    restore_record,
    solve,
)
from editcheck.editing.learning.plausibility import load_record
from editcheck.editing.proposers.hot_deck.neighbours import (
    use,
)
from editcheck.editing.proposers.hot_deck.proposing import from_donors
from editcheck.editing.proposers.hot_deck.workspace import FROM_HOUSEMATE, Job


@kernel
def fill(job: Job) -> None:
    """Impute the free cells of the job's records, writing to `job.out`."""
    _fill_all(by_reference(job))


@subroutine
def _fill_all(job: Job) -> None:
    rules = job.rules
    gaps = job.gaps
    state = job.tools.work.state
    for r in range(len(gaps.values)):
        load_record(job.tools.record, job.recipients.bins[r], gaps.typed[r])
        job.out.done[r] = load(rules, state, gaps.values[r])
        for field in range(gaps.free.shape[1]):
            if gaps.free[r, field]:
                free_field(rules, state, field)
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
    state = tools.work.state
    stack = tools.work.stack
    done = propagate(rules, state) and settle(rules, state, model.scale)
    root = state.counts[TRAIL]
    count = 0
    for field in state.members[: state.counts[MEMBERS]]:
        if field < len(rules.marker):  # the later variables are no fields
            out.encoded[r, field] = job.gaps.typed[r, field]
            out.origin[r, field] = DEDUCED
            majority = job.gaps.majority[r, field]
            if not np.isnan(majority) and done and attempt(rules, state, stack, field, majority) == FOUND:
                out.origin[r, field] = FROM_HOUSEMATE
            elif is_open(rules, state, field) or not done:
                place = count
                count = count + 1
                while place and job.gaps.order[tools.fields[place - 1]] > job.gaps.order[field]:
                    tools.fields[place] = tools.fields[place - 1]
                    place = place - 1
                tools.fields[place] = field  # sorted, so that parts come before totals
    fields = tools.fields[:count]
    if count:
        done = from_donors(job, r, fields, done)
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
        other = other_value(rules, state, stack, field, out.encoded[r, field])
        if other == NONE:
            out.origin[r, field] = DEDUCED
        elif other == UNSURE and out.origin[r, field] == MOVED:  # it may yet be the only value
            done = False
    for field in fields:  # a donor counts as used only if a cell names it
        if out.origin[r, field] != DEDUCED and out.donor[r, field] >= 0:
            use(job.donors, job.donors.household[out.donor[r, field]])
            break
    return done
