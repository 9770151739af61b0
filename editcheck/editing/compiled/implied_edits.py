"""Tests whether changing a set of fields can make a record pass, and derives implied edits if it cannot.

A *conflict* is a set of fields of which at least one must change. Each broken clause gives one. Further
conflicts come from clauses that cannot hold together although none is broken alone: these are the implied
edits of Fellegi and Holt. They are generated on demand and for one record, from the failures that
`propagation` explains, because listing them all in advance takes exponential time.

The conflicts are the constraints of the set-covering problem that `search` and `covering` solve.

`probe` is the full test. `refute` finds an edit without a superfluous field, by propagation and a deletion
filter. If a total of 10 has the parts 500, 2 and 3, the broken rule only says that one of these four fields
must change. But the total and the first part clash whatever the others become, so one of those two must.
Such short edits raise the lower bound of set covering far more than long ones.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from editcheck.base.kernels.jit import NO, YES, by_reference, kernel, subroutine
from editcheck.editing.compiled.intervals import (
    ACTIVE,
    FALSE,
    MEMBERS,
    OPEN,
    QUEUED,
    STAMP,
    TRAIL,
    USED,
    State,
    clause_truth,
    corner_sign,
    enforce,
    enqueue,
    new_state,
    undo,
)
from editcheck.editing.compiled.propagation import (
    FOUND,
    NONE,
    UNSURE,
    Stack,
    explain_failure,
    free_field,
    gather_component,
    load,
    new_stack,
    pinned,
    propagate,
    restore_record,
    solve,
)
from editcheck.editing.compiled.rules import AT_MOST, EQUAL, RuleArrays

# A field's state in the search.
KEPT = 0  # unchanged so far
CHOSEN = 1  # chosen to change
BARRED = 2  # excluded from this branch

MAX_TRIED = 20
"""The most fields in a conflict for which `_add_indispensable` tries every subset."""

# Positions in `Conflicts.counts`.
SETS = 0  # the number of conflicts
CHOICES = 1  # the number of chosen fields
LOST = 2  # the number of conflicts that were dropped for lack of room

MAX_NEEDED = 30
"""An edit that is known to need this many fields is too long to help much, and is left as it is."""
MAX_SWEEPS = 12
"""Limits one propagation. A failure that takes longer to show is left to the full test."""


class Conflicts(NamedTuple):
    """One record's set-covering problem: the conflicts found so far, and the fields being tried."""

    start: np.ndarray  # conflict s consists of fields[start[s] : start[s + 1]]
    fields: np.ndarray  # the fields of all conflicts, end to end
    choice: np.ndarray  # by field: KEPT, CHOSEN or BARRED
    chosen: np.ndarray  # a list of the fields that are CHOSEN
    costs: np.ndarray  # by field: the cost of changing it, or infinity if it cannot change
    listed: np.ndarray  # by field: whether it is already in the conflict that is being written
    counts: np.ndarray  # see SETS, CHOICES and LOST
    excess: np.ndarray  # one number: a correction to the plausibility, see `_add_determined_width`


class Work(NamedTuple):
    """The working memory for testing sets of fields, for one thread."""

    state: State  # the variables' intervals
    stack: Stack  # the decisions of the search for values
    conflicts: Conflicts  # the fields being tested, and the conflicts found


class Question(NamedTuple):
    """Whether some clauses can hold while some fields keep their values."""

    values: np.ndarray  # by variable: the record's value
    free: np.ndarray  # by field: whether it may change
    clauses: np.ndarray  # a list of the clauses; it is overwritten
    order: np.ndarray  # a list of the fields that an edit may name, in the order of trying to do without them
    edit: np.ndarray  # the answer, by field: whether it is in the implied edit; must start as False


def new_work(rules: RuleArrays, sets: int) -> Work:
    """Allocate working memory with room for `sets` conflicts."""
    fields = len(rules.marker)
    conflicts = Conflicts(
        np.zeros(sets + 1, np.int64),
        np.zeros(sets * 16 + 3 * fields, np.int64),
        np.zeros(fields, np.int8),
        np.zeros(fields, np.int64),
        np.zeros(fields),
        np.zeros(fields, np.bool_),
        np.zeros(3, np.int64),
        np.zeros(1),
    )
    return Work(new_state(rules), new_stack(rules), conflicts)


def probe(
    rules: RuleArrays, work: Work, values: np.ndarray, costs: np.ndarray, free: np.ndarray, retries: int
) -> int:
    """Test whether changing the fields marked in `free` can make the record with these `values` pass.

    Returns FOUND, NONE or UNSURE. After NONE, `conflicts_found` gives conflicts that contain none of those
    fields: one for each component that fails, and up to `retries` more.
    """
    return _probe_kernel(rules, work, values, costs, free, retries)


def conflicts_found(work: Work) -> list[frozenset[int]]:
    """The conflicts of the last `probe`, each as a set of fields."""
    conflicts = work.conflicts
    ends = conflicts.start[: conflicts.counts[SETS] + 1].tolist()
    listed = conflicts.fields[: ends[-1]].tolist()
    return [frozenset(listed[first:last]) for first, last in pairwise(ends)]


def refute(rules: RuleArrays, state: State, question: Question) -> bool:
    """Whether propagation shows that the clauses cannot hold. If so, `question.edit` has a minimal edit.

    The fields that turn out not to matter are marked in `question.free`.
    """
    return _refute_kernel(rules, state, question)


@subroutine
def begin(conflicts: Conflicts, costs: np.ndarray, forced: np.ndarray) -> float:
    """Start on a record, with no conflicts and only the forced fields chosen. Returns their total cost."""
    count = 0
    cost = 0.0
    for field in range(len(costs)):
        conflicts.costs[field] = costs[field]
        conflicts.choice[field] = CHOSEN if forced[field] else KEPT
        if forced[field]:
            conflicts.chosen[count] = field
            count = count + 1
            cost = cost + costs[field]
    conflicts.counts[SETS] = 0
    conflicts.counts[CHOICES] = count
    conflicts.counts[LOST] = 0
    return cost


@subroutine
def _add_conflict(
    rules: RuleArrays, state: State, conflicts: Conflicts, clauses: np.ndarray, broken: bool
) -> None:
    """Add the conflict of clauses that cannot all hold: the fields that they read and that could yet change.

    `broken` says that there is a single clause, false as it stands. A variable is then left out if it is
    already at the end of its domain that best suits the clause, since changing it cannot help.
    """
    sets = conflicts.counts[SETS]
    first = conflicts.start[sets]
    last = first
    if sets + 1 == len(conflicts.start) or first + 2 * len(conflicts.choice) > len(conflicts.fields):
        conflicts.counts[LOST] += 1
        return
    for clause in clauses:
        for literal in rules.literals.items[rules.literals.start[clause] : rules.literals.start[clause + 1]]:
            linear = broken and AT_MOST <= rules.relation[literal] <= EQUAL
            too_large = linear and (
                rules.relation[literal] < EQUAL or corner_sign(rules, state, literal, YES) == 1
            )
            start = rules.terms.start[literal]  # a set of codes repeats its one variable for each of them
            for t in range(
                start, rules.terms.start[literal + 1] if rules.relation[literal] >= AT_MOST else start + 1
            ):
                v = rules.terms.items[t]
                helpful = rules.low[v] if too_large == (rules.factor[t] > 0) else rules.high[v]
                if not (linear and state.low[v] == state.high[v] == helpful):
                    last = _append_fields(rules, conflicts, v, last)
    for i in range(first, last):
        conflicts.listed[conflicts.fields[i]] = False
    conflicts.start[sets + 1] = last
    conflicts.counts[SETS] = sets + 1


@subroutine
def _append_fields(rules: RuleArrays, conflicts: Conflicts, v: int, last: int) -> int:
    """Append the fields behind variable `v` to the conflict that ends at `last`, and return its new end."""
    for field in rules.fields_of.items[rules.fields_of.start[v] : rules.fields_of.start[v + 1]]:
        if (
            conflicts.choice[field] != CHOSEN
            and conflicts.costs[field] < np.inf
            and not conflicts.listed[field]
        ):
            conflicts.listed[field] = True
            conflicts.fields[last] = field
            last = last + 1
    return last


@subroutine
def free_chosen(rules: RuleArrays, state: State, conflicts: Conflicts) -> None:
    """Widen the intervals of all chosen fields to their domains."""
    for i in range(conflicts.counts[CHOICES]):
        free_field(rules, state, conflicts.chosen[i])


@subroutine
def scan(rules: RuleArrays, state: State, conflicts: Conflicts, copies: np.ndarray) -> int:
    """Add a conflict for each clause that is false on the current intervals.

    Returns FOUND if there is no such clause, NONE if there is, and UNSURE if floats cannot decide a clause
    that has no free variable. `copies` holds a donor's value for each variable if only those values may be
    imputed, and is otherwise empty.
    """
    outcome = FOUND
    for clause in range(rules.required):
        found = clause_truth(rules, state, clause)[0]
        if found == FALSE:
            state.used[0] = clause
            outcome = NONE
            _add_conflict(rules, state, conflicts, state.used[:1], len(copies) == 0)
            if len(copies) and not conflicts.counts[LOST]:
                _add_indispensable(rules, state, conflicts, clause, copies)
        elif found == OPEN:
            free = False
            for i in range(rules.reads.start[clause], rules.reads.start[clause + 1]):
                free = free or state.free[rules.reads.items[i]]
            if not free:
                return UNSURE
    return outcome


@subroutine
def _add_indispensable(
    rules: RuleArrays, state: State, conflicts: Conflicts, clause: int, copies: np.ndarray
) -> None:
    """Add a one-field conflict for each field without whose donor value the clause cannot be made to hold.

    The candidates are the fields of the last conflict, and every subset of them is tried. A balance usually
    holds only if all its terms are copied from the donor, which branching would be slow to discover.
    """
    sets = conflicts.counts[SETS]
    first = conflicts.start[sets - 1]
    count = conflicts.start[sets] - conflicts.start[sets - 1]
    for i in range(rules.reads.start[clause], rules.reads.start[clause + 1]):
        # A flag would have to be recomputed for each subset.
        if np.isnan(copies[rules.reads.items[i]]):
            return
    if not 1 < count <= MAX_TRIED or sets + count >= len(conflicts.start):
        return
    needed = (1 << count) - 1
    copied = 0
    for turn in range(1, (1 << count) + 1):  # a Gray code visits each subset once, and ends on the empty one
        bit = 0
        while bit < count - 1 and not turn >> bit & 1:
            bit += 1
        field = conflicts.fields[first + bit]
        copied = copied ^ (1 << bit)
        for v in (field, rules.marker[field]):
            if v >= 0:  # swap the record's value with the donor's
                state.high[v] = copies[v]
                copies[v] = state.low[v]
                state.low[v] = state.high[v]
        if needed & ~copied and clause_truth(rules, state, clause)[0] != FALSE:
            needed &= copied
    for bit in range(count):
        if needed >> bit & 1:
            end = conflicts.start[sets]
            conflicts.fields[end] = conflicts.fields[first + bit]
            conflicts.start[sets + 1] = end + 1
            sets += 1
    conflicts.counts[SETS] = sets


@subroutine
def examine(rules: RuleArrays, work: Work, retries: int) -> int:
    """Test whether the freed fields can be filled, and add a conflict for each component that cannot.

    Returns FOUND, NONE or UNSURE. After a failure, up to `retries` more conflicts are sought in the same
    component. On success the intervals are left as propagation narrowed them.
    """
    state = work.state
    conflicts = work.conflicts
    outcome = FOUND
    conflicts.excess[0] = 0.0
    for top in range(state.counts[TRAIL]):
        if not gather_component(rules, state, state.trail[top, 0]):
            continue
        mark = state.counts[TRAIL]
        for _ in range(retries + 1):
            found = solve(rules, state, work.stack) if propagate(rules, state) else NONE
            outcome = min(outcome, found)
            if found != NONE:
                _add_determined_width(rules, state, conflicts)
                break
            _add_conflict(rules, state, conflicts, state.used[: state.counts[USED]], NO)
            undo(state, mark)
            if retries:
                _drop_failed_clause(state)
        if found == NONE:
            propagate(rules, state)  # empties the queue
    return outcome


@subroutine
def _drop_failed_clause(state: State) -> None:
    """Deactivate the first clause that failed and queue the component again, to look for another failure."""
    state.clause_stamp[state.used[0]] = -state.counts[STAMP]
    for i in range(state.counts[USED]):
        state.used_stamp[state.used[i]] = 0
    state.counts[USED] = 0
    for i in range(state.counts[MEMBERS]):
        enqueue(state, state.members[i])


@subroutine
def _add_determined_width(rules: RuleArrays, state: State, conflicts: Conflicts) -> None:
    """Add to `conflicts.excess` the log width of the narrowest open term of each equality that must hold.

    `plausibility` sums over each field's interval as if the fields were independent. But one term of an
    equality is determined by the others, so its width has to be subtracted from the score again.
    """
    for i in range(state.counts[ACTIVE]):
        literal = clause_truth(rules, state, state.active[i])[1]
        if literal >= 0 and rules.relation[literal] == EQUAL and not _defines(rules, literal):
            narrowest = np.inf
            for t in range(rules.terms.start[literal], rules.terms.start[literal + 1]):
                v = rules.terms.items[t]
                if not pinned(rules, state, v):
                    narrowest = min(narrowest, state.high[v] - state.low[v])
            conflicts.excess[0] += np.log1p(narrowest) if narrowest < np.inf else 0.0


@subroutine
def _defines(rules: RuleArrays, literal: int) -> bool:
    """Whether an equality only says what its last term is, which is a function of the first one."""
    first = rules.terms.items[rules.terms.start[literal]]
    last = rules.terms.items[rules.terms.start[literal + 1] - 1]
    if rules.is_function[last]:
        for field in rules.fields_of.items[rules.fields_of.start[last] : rules.fields_of.start[last + 1]]:
            if field == first:
                return True
    return False


@kernel
def _probe_kernel(
    rules: RuleArrays, work: Work, values: np.ndarray, costs: np.ndarray, free: np.ndarray, retries: int
) -> int:
    return _probe(by_reference(rules), by_reference(work), values, costs, free, retries)


@subroutine
def _probe(
    rules: RuleArrays, work: Work, values: np.ndarray, costs: np.ndarray, free: np.ndarray, retries: int
) -> int:
    begin(work.conflicts, costs, free)
    if not load(rules, work.state, values):
        return UNSURE
    free_chosen(rules, work.state, work.conflicts)
    found = scan(rules, work.state, work.conflicts, values[:0])
    return examine(rules, work, retries) if found == FOUND else found


@kernel
def _refute_kernel(rules: RuleArrays, state: State, question: Question) -> bool:
    return _refute(by_reference(rules), by_reference(state), by_reference(question))


@subroutine
def _refute(rules: RuleArrays, state: State, question: Question) -> bool:
    if not load(rules, state, question.values) or not _fails(rules, state, question.free, question.clauses):
        return False
    clauses = question.clauses[: state.counts[USED]]
    for i in range(len(clauses)):
        clause = state.used[i]
        clauses[i] = clause
        for v in rules.reads.items[rules.reads.start[clause] : rules.reads.start[clause + 1]]:
            for field in rules.fields_of.items[rules.fields_of.start[v] : rules.fields_of.start[v + 1]]:
                question.edit[field] = not question.free[field]
    needed = 0
    for field in question.order:
        if question.edit[field] and needed < MAX_NEEDED:
            question.free[field] = True
            question.free[field] = _fails(rules, state, question.free, clauses)
            question.edit[field] = not question.free[field]
            needed += question.edit[field]
    return True


@subroutine
def _fails(rules: RuleArrays, state: State, free: np.ndarray, clauses: np.ndarray) -> bool:
    """Propagate these clauses alone. On failure, `state.used` lists those that caused it."""
    state.counts[STAMP] += 1
    stamp = state.counts[STAMP]
    for clause in clauses:
        state.clause_stamp[clause] = stamp
        for v in rules.reads.items[rules.reads.start[clause] : rules.reads.start[clause + 1]]:
            for field in rules.fields_of.items[rules.fields_of.start[v] : rules.fields_of.start[v + 1]]:
                if free[field] and not state.free[field]:
                    free_field(rules, state, field)
    state.counts[MEMBERS] = state.counts[TRAIL]
    state.counts[USED] = 0
    for i in range(state.counts[MEMBERS]):
        state.members[i] = state.trail[i, 0]
    failed = _failing_clause(rules, state, clauses)
    if failed >= 0:
        explain_failure(rules, state, failed)
    restore_record(state)
    return failed >= 0


@subroutine
def _failing_clause(rules: RuleArrays, state: State, clauses: np.ndarray) -> int:
    """Enforce the unit clauses in sweeps, and return the first that fails, or -1.

    `propagation.propagate` visits a clause again for each of its variables that was narrowed, which is slow
    where nearly all terms of long sums are free. A sweep visits it once, if its stamp is positive.
    """
    stamp = state.counts[STAMP]
    for sweep in range(MAX_SWEEPS):
        for clause in clauses:
            if state.clause_stamp[clause] != stamp:
                continue
            found, only = clause_truth(rules, state, clause)
            # The first sweep narrows nothing, so that a clause that is false on its own is preferred.
            failed = found == FALSE or (sweep > 0 and only >= 0 and not enforce(rules, state, only, clause))
            for v in state.queue[: state.counts[QUEUED]]:
                state.waiting[v] = False
                for i in range(rules.clauses_of.start[v], rules.clauses_of.start[v + 1]):
                    state.clause_stamp[rules.clauses_of.items[i]] = stamp
            state.counts[QUEUED] = 0
            if failed:
                return clause
            if sweep > 0 or only < 0:
                state.clause_stamp[clause] = -stamp
    return -1
