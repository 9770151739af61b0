"""Error localisation: finds a record's least-cost sets of fields to change, and keeps the most plausible.

This is the Fellegi-Holt problem, solved as an implicit hitting set problem. A set of fields that can make
the record pass must be a *cover*: it must contain a field of each conflict (see `implied_edits`). Covers
are enumerated by depth-first branch and bound, under a cost limit that rises until one succeeds (iterative
deepening, as in IDA*). A cover that fails yields a new conflict, and one that succeeds is scored by
`plausibility`.

The odds of all sets that hold a field add up to the posterior probability that it is wrong. Weights can hide
the true errors from that sum, so on request the search goes on to the sets with the fewest fields.

Nothing is carried from one record to the next, so the results do not depend on their order. A record that
is too hard for this search is left to `covering`.
"""

from typing import NamedTuple

import numpy as np

from editcheck.base.kernels.jit import by_reference, kernel, subroutine, wide
from editcheck.editing.compiled.implied_edits import (
    BARRED,
    CHOICES,
    CHOSEN,
    KEPT,
    LOST,
    SETS,
    Conflicts,
    Work,
    begin,
    examine,
    free_chosen,
    new_work,
    scan,
)
from editcheck.editing.compiled.propagation import FOUND, NONE, UNSURE, load, restore_record
from editcheck.editing.compiled.rules import RuleArrays
from editcheck.editing.learning.plausibility import (
    PlausibilityModel,
    ScoredRecord,
    load_anticipated,
    load_record,
    new_scored_record,
    plausibility,
    record_log_probability,
    uniform,
)
from editcheck.editing.steps.locate.wiping import INVENTED, WIPING, wiped_amounts

# How the search of a record ended. Callers rely on this order.
SOLVED = 0  # every least-cost set was scored
MANY_TIES = 1  # the least cost is proved, but not every set of that cost was scored
INFEASIBLE = 2  # no set of fields can make the record pass
TOO_COSTLY = 3  # it would take more changes than are allowed
TOO_LARGE = 4  # the search ran out of effort or of room
TOO_FINE = 5  # floats cannot decide, so the record needs exact arithmetic

MAX_SETS = 200
"""The most conflicts that are kept for one record."""
MAX_EFFORT = 200_000
"""The most work on one record, counted in conflicts and fields looked at. 10,000 take a few milliseconds."""
MAX_TIES = 200
"""The most least-cost sets that are scored for one record."""
SAME = 1e-7
"""Two sets leave a cell the same interval if its ends differ by less than this share."""
JITTER = 1e-5
"""The size of the seeded random number that is added to each set's log odds, to break exact ties."""
TEMPERING = 0.65
"""The factor on the log odds in a confidence. The models are approximate, and their odds too extreme."""
OVERSIZE = 1e6
"""A penalty on the log odds of a set with more fields than allowed, so that any other set is preferred."""


class Records(NamedTuple):
    """The failing records. The first axis of each array runs over them."""

    values: np.ndarray  # by variable: its value, as `CompiledRules.values` gives it
    typed: np.ndarray  # by field: the encoded value as it was entered, or NaN if it cannot be read
    bins: np.ndarray  # by member and feature: the bin of the cell
    costs: np.ndarray  # by field: the cost of changing it, a whole number; infinite if it cannot change
    forced: np.ndarray  # by field: whether it must change
    draws: np.ndarray  # the record's own random number, for breaking ties
    anticipated: np.ndarray  # as in `Cases`


class Limits(NamedTuple):
    """Restrictions on the changes, and how one set is chosen."""

    fields: int  # the most fields that may change in one record
    copies: np.ndarray  # by record and variable: the donor's value, if only that may be imputed; else empty
    drawn: bool  # draw the set in proportion to its odds, instead of taking the most plausible
    weighing: bool  # count the sets with the fewest fields towards `Found.wrong`, too


class Found(NamedTuple):
    """The results. The first axis of each array runs over the records."""

    status: np.ndarray  # from SOLVED to TOO_FINE
    ties: np.ndarray  # how many least-cost sets were found; must start at 0
    sets: np.ndarray  # by alternative and field: whether it is in the set; the most plausible sets, unsorted
    odds: np.ndarray  # by alternative: the set's log odds; must start at -inf, which marks an unused place
    kinds: np.ndarray  # by alternative and kind of slip: how many of the set's cells it probably explains
    as_typed: np.ndarray  # the log probability of the record as it stands, to which the odds are relative
    total: np.ndarray  # the log of the summed, tempered odds of all sets that were scored; must start at -inf
    wrong: np.ndarray  # by field: the share of that sum from the sets that hold it; must start at 0
    undisputed: np.ndarray  # by field: every least-cost set holds it, and leaves it the same interval


class Path(NamedTuple):
    """The path from the root of the search tree to the current node, and scratch space."""

    nodes: np.ndarray  # by depth: the conflict branched on, the chosen field's position, the conflict count
    barred_at: np.ndarray  # by field: the depth at which it was BARRED
    residual: np.ndarray  # by field: the part of its cost that `_lower_bound` has not used up
    trial: np.ndarray  # by variable: the record's values, with the donor's in the chosen fields
    scored: np.ndarray  # by least-cost set: a hash of its fields
    intervals: np.ndarray  # by field: the ends of its interval, then of its marker's, in the first set


def _new_path(rules: RuleArrays) -> Path:
    """Allocate the search path for one thread."""
    fields = len(rules.marker)
    nodes = np.zeros((fields + 1, 3), np.int64)
    return Path(
        nodes,
        np.zeros(fields, np.int64),
        np.zeros(fields),
        np.zeros(len(rules.kind)),
        np.zeros(MAX_TIES, np.int64),
        np.zeros((fields, 4)),
    )


class Search(NamedTuple):
    """The working memory and the limits of one thread's search."""

    work: Work  # for testing a set of fields
    path: Path  # for enumerating the sets
    record: ScoredRecord  # for scoring a set
    limits: Limits  # what may change


def search(
    rules: RuleArrays, model: PlausibilityModel, records: Records, limits: Limits, found: Found
) -> None:
    """Localise the errors in each of the records, and write the results to `found`.

    Each call has its own working memory, so several threads can search different records at once.
    """
    members = records.bins.shape[1]
    tools = Search(new_work(rules, MAX_SETS), _new_path(rules), new_scored_record(model, members), limits)
    _search_kernel(rules, model, records, tools, found)


@kernel
def _search_kernel(
    rules: RuleArrays, model: PlausibilityModel, records: Records, tools: Search, found: Found
) -> None:
    _search_all(
        by_reference(rules),
        by_reference(model),
        by_reference(records),
        by_reference(tools),
        by_reference(found),
    )


@subroutine
def _search_all(
    rules: RuleArrays, model: PlausibilityModel, records: Records, tools: Search, found: Found
) -> None:
    for r in range(len(records.values)):
        load_record(tools.record, records.bins[r], records.typed[r])
        load_anticipated(tools.record, records.anticipated[r])
        found.as_typed[r] = record_log_probability(model, tools.record)
        found.status[r] = _search_one(rules, model, records, tools, found, r)


@subroutine
def _search_one(
    rules: RuleArrays, model: PlausibilityModel, records: Records, tools: Search, found: Found, r: int
) -> int:
    """Search record `r`, and return its status."""
    state = tools.work.state
    conflicts = tools.work.conflicts
    cost = begin(conflicts, records.costs[r], records.forced[r])
    if not load(rules, state, records.values[r]):
        return TOO_FINE
    if not len(tools.limits.copies):
        free_chosen(rules, state, conflicts)
        if scan(rules, state, conflicts, tools.path.trial[:0]) == UNSURE:
            return TOO_FINE
        restore_record(state)
    status = _enumerate(rules, model, records, tools, found, r, cost)
    if status == SOLVED and tools.limits.weighing and _drop_weights(conflicts):
        _enumerate(rules, model, records, tools, found, r, 0.0)
    return status


@subroutine
def _drop_weights(conflicts: Conflicts) -> bool:
    """Let each field that may change cost 1. Returns whether the fields of the conflicts differed in cost."""
    lowest = np.inf
    highest = 0.0
    for field in conflicts.fields[: conflicts.start[conflicts.counts[SETS]]]:
        lowest = min(lowest, conflicts.costs[field])
        highest = max(highest, conflicts.costs[field])
    for field in range(len(conflicts.costs)):
        if conflicts.costs[field] < np.inf:
            conflicts.costs[field] = 1.0
    return lowest < highest


@subroutine
def _enumerate(
    rules: RuleArrays,
    model: PlausibilityModel,
    records: Records,
    tools: Search,
    found: Found,
    r: int,
    cost: float,
) -> int:
    """Score the cheapest sets, starting from the forced fields at this cost, and return the status.

    In a second call for a record, further sets only count towards `found.wrong`.
    """
    conflicts = tools.work.conflicts
    path = tools.path
    copying = len(tools.limits.copies) > 0
    again = found.ties[r] > 0
    highest_cost = 0.0
    for field in range(len(conflicts.costs)):
        highest_cost = max(highest_cost, conflicts.costs[field] if conflicts.costs[field] < np.inf else 0.0)
    limit = cost
    depth = 0
    effort = 0
    repairs = 0
    next_limit = np.inf
    unsure = False
    while limit < np.inf:
        effort += 1 + conflicts.counts[SETS]
        if conflicts.counts[LOST] or effort > MAX_EFFORT or repairs == MAX_TIES:
            return MANY_TIES if _has_small_set(tools.limits, found, r) else TOO_LARGE
        bound, branch = _lower_bound(conflicts, path)
        if cost + bound > limit:
            next_limit = min(next_limit, cost + bound)
        elif branch >= 0:
            path.nodes[depth, 0] = branch
            path.nodes[depth, 1] = conflicts.start[branch] - 1
            path.nodes[depth, 2] = conflicts.counts[SETS]
            depth += 1
        else:
            outcome = _test_cover(rules, model, records, tools, found, r, again)
            repairs += outcome == FOUND
            unsure = unsure or outcome == UNSURE
            effort = effort + 30 * conflicts.counts[CHOICES]
            if outcome == NONE:  # new conflicts were added, so branch further from the same node
                continue
        depth, cost = _next_branch(conflicts, path, depth, cost, copying)
        if depth == 0:  # every cover within the cost limit has been tried
            if repairs or unsure:
                return SOLVED if not unsure or _has_small_set(tools.limits, found, r) else TOO_FINE
            limit = next_limit
            next_limit = np.inf
            if tools.limits.fields * highest_cost < limit < np.inf:
                return TOO_COSTLY
    return INFEASIBLE


@subroutine
def _has_small_set(limits: Limits, found: Found, r: int) -> bool:
    """Whether a set was found that has no more fields than allowed.

    If not, and some covers were left untried or undecided, one of those might be such a set.
    """
    for alternative in range(found.odds.shape[1]):
        size = 0
        for chosen in found.sets[r, alternative]:
            size += chosen
        if found.odds[r, alternative] > -np.inf and size <= limits.fields:
            return True
    return False


@subroutine
def _lower_bound(conflicts: Conflicts, path: Path) -> tuple[float, int]:
    """A lower bound on the cost of covering the conflicts that no chosen field covers, by dual ascent.

    Also returns the conflict to branch on: the one with the fewest fields left, or -1 if there is none. The
    bound is infinite if a conflict has no field left.
    """
    for i in range(conflicts.start[conflicts.counts[SETS]]):
        path.residual[conflicts.fields[i]] = conflicts.costs[conflicts.fields[i]]
    bound = 0.0
    branch = -1
    shortest = len(conflicts.choice) + 1
    for s in range(conflicts.counts[SETS]):
        cheapest = np.inf
        length = 0
        for i in range(conflicts.start[s], conflicts.start[s + 1]):
            choice = conflicts.choice[conflicts.fields[i]]
            if choice == CHOSEN:
                length = -1
                break
            if choice == KEPT:
                cheapest = min(cheapest, path.residual[conflicts.fields[i]])
                length = length + 1
        if length == 0:
            return np.inf, -1
        if length > 0:
            bound += cheapest
            for i in range(conflicts.start[s], conflicts.start[s + 1]):
                path.residual[conflicts.fields[i]] -= cheapest
            if length < shortest:
                branch = s
                shortest = length
    return bound, branch


@subroutine
def _next_branch(
    conflicts: Conflicts, path: Path, depth: int, cost: float, copying: bool
) -> tuple[int, float]:
    """Move to the next node in depth-first order, and return its depth and cost; depth 0 is the end.

    Once a field's subtree is done, the field is barred from its siblings' subtrees, so that no cover is
    visited twice.
    """
    while depth > 0:
        s = path.nodes[depth - 1, 0]
        position = path.nodes[depth - 1, 1]
        if position >= conflicts.start[s]:
            field = conflicts.fields[position]
            conflicts.choice[field] = BARRED
            path.barred_at[field] = depth
            conflicts.counts[CHOICES] -= 1
            cost -= conflicts.costs[field]
        if copying:  # a copied value can itself break a clause, so a conflict is valid only in its subtree
            conflicts.counts[SETS] = path.nodes[depth - 1, 2]
        for i in range(position + 1, conflicts.start[s + 1]):
            field = conflicts.fields[i]
            if conflicts.choice[field] == KEPT:
                conflicts.choice[field] = CHOSEN
                conflicts.chosen[conflicts.counts[CHOICES]] = field
                conflicts.counts[CHOICES] += 1
                path.nodes[depth - 1, 1] = i
                return depth, cost + conflicts.costs[field]
        for i in range(conflicts.start[s], conflicts.start[s + 1]):
            field = conflicts.fields[i]
            if conflicts.choice[field] == BARRED and path.barred_at[field] == depth:
                conflicts.choice[field] = KEPT
        depth -= 1
    return depth, cost


@subroutine
def _test_cover(
    rules: RuleArrays,
    model: PlausibilityModel,
    records: Records,
    tools: Search,
    found: Found,
    r: int,
    again: bool,
) -> int:
    """Test the chosen fields, score them if they can make the record pass, and return FOUND, NONE or UNSURE.

    With `again`, the least-cost sets are known. They are not scored twice, and no other set joins them.
    """
    state = tools.work.state
    conflicts = tools.work.conflicts
    trial = tools.path.trial
    fields = conflicts.chosen[: conflicts.counts[CHOICES]]
    salt = 0
    for field in fields:
        salt ^= model.salt[field]
    for earlier in range(found.ties[r] if again else 0):
        if tools.path.scored[earlier] == salt:
            return FOUND
    if len(tools.limits.copies):
        for v in range(len(trial)):
            trial[v] = records.values[r, v]
        for field in fields:
            for i in range(rules.variables_of.start[field], rules.variables_of.start[field + 1]):
                trial[rules.variables_of.items[i]] = tools.limits.copies[r, rules.variables_of.items[i]]
        outcome = (
            scan(rules, state, conflicts, tools.limits.copies[r]) if load(rules, state, trial) else UNSURE
        )
    else:
        free_chosen(rules, state, conflicts)
        outcome = examine(rules, tools.work, wide(0))
    if outcome == FOUND:
        odds = plausibility(rules, state, model, tools.record, fields) - conflicts.excess[0]
        wiped = wiped_amounts(rules, state, model, tools.record, fields)
        _add_odds(conflicts, found, r, TEMPERING * (odds - INVENTED * wiped))
        if not again:
            _note_disputes(rules, tools, found, r)
            chance = uniform(records.draws[r], salt)
            # The largest of the log odds plus Gumbel noise is a draw in proportion to the odds.
            noise = -np.log(-np.log(chance + 1e-300)) if tools.limits.drawn else JITTER * chance
            penalty = WIPING * wiped + OVERSIZE * (len(fields) > tools.limits.fields)
            _keep_if_plausible(tools, found, r, odds + noise - penalty)
            tools.path.scored[found.ties[r]] = salt
            found.ties[r] += 1
    restore_record(state)
    return outcome


@subroutine
def _keep_if_plausible(tools: Search, found: Found, r: int, odds: float) -> None:
    """Let the chosen set, with these log odds, replace the least plausible one in `found` if it is better."""
    choice = tools.work.conflicts.choice
    least_plausible = 0
    for alternative in range(found.odds.shape[1]):
        if found.odds[r, alternative] < found.odds[r, least_plausible]:
            least_plausible = alternative
    if odds > found.odds[r, least_plausible]:
        found.odds[r, least_plausible] = odds
        for field in range(len(choice)):
            found.sets[r, least_plausible, field] = choice[field] == CHOSEN
        for kind in range(len(tools.record.kinds)):
            found.kinds[r, least_plausible, kind] = tools.record.kinds[kind]


@subroutine
def _add_odds(conflicts: Conflicts, found: Found, r: int, odds: float) -> None:
    """Count the chosen set, with these log odds, towards the probability that each field is wrong."""
    before = found.total[r]
    total = max(before, odds) + np.log(1 + np.exp(-abs(before - odds)))
    share = np.exp(odds - total)
    found.total[r] = total
    for field in range(len(conflicts.choice)):
        found.wrong[r, field] += share * ((conflicts.choice[field] == CHOSEN) - found.wrong[r, field])


@subroutine
def _note_disputes(rules: RuleArrays, tools: Search, found: Found, r: int) -> None:
    """Compare the chosen set, and the intervals that it leaves, with the record's first set."""
    state = tools.work.state
    first = found.ties[r] == 0
    for field in range(len(rules.marker)):
        agreed = tools.work.conflicts.choice[field] == CHOSEN and (first or found.undisputed[r, field])
        for end in range(4 if agreed else 0):
            v = field if end < 2 or rules.marker[field] < 0 else rules.marker[field]
            value = state.high[v] if end % 2 else state.low[v]
            if first:
                tools.path.intervals[field, end] = value
            earlier = tools.path.intervals[field, end]
            if value != earlier and abs(value - earlier) > SAME * min(abs(value), abs(earlier)) + SAME:
                agreed = False
        found.undisputed[r, field] = agreed
