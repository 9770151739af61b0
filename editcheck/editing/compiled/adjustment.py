"""Making proposed values feasible, whoever proposed them. The policy has three stages:

1. Take the proposals as they are.
2. Where they are the open parts of a balance with a known sum, prorate them to that sum.
3. Otherwise move each to the nearest value that the rules allow: the bound itself if it is a short
   decimal, or else the nearest number that has as many decimals as the column.

This module works in floats. `exact_adjustment` takes over the records that floats cannot decide.
"""

from typing import NamedTuple

import numpy as np

from editcheck.base.kernels.jit import subroutine
from editcheck.base.tolerance import TOLERANCE
from editcheck.editing.compiled.intervals import STAMP, State, clause_truth
from editcheck.editing.compiled.placing import attempt, is_open, put, settle, value_of
from editcheck.editing.compiled.propagation import FOUND, NONE, PINNED, Stack, short_decimal, solve
from editcheck.editing.compiled.rules import CATEGORY, EQUAL, REAL, RuleArrays
from editcheck.editing.records.features import BLANK_VALUE

AS_PROPOSED, PRORATED, FOLLOWS, MOVED, DEDUCED = range(5)
"""The origin of a cell's value. FOLLOWS means that the values put into other cells left no choice,
and DEDUCED that the kept cells alone leave none."""

MAX_STEPS = 200
"""The most whole numbers that are tried on each side of a proposal."""
EXTRA_PLACES = 4
"""A bound counts as a short decimal if it has at most this many decimals more than its column."""


class Proposals(NamedTuple):
    """Proposed values for the free cells of one record. All arrays are by field."""

    values: np.ndarray  # encoded; NaN where there is none
    scale: np.ndarray  # ten to the power of the column's decimals
    chance: np.ndarray  # a random number from 0 to 1, which picks among equally near categories
    origin: np.ndarray  # filled in by the adjustment


@subroutine
def accept(rules: RuleArrays, state: State, stack: Stack, proposals: Proposals, fields: np.ndarray) -> bool:
    """Stages 1 and 2, for the fields of one component. After False, the caller must undo the intervals."""
    scale = proposals.scale
    origin = proposals.origin
    prorated = False
    for field in fields:
        proposal = value = proposals.values[field]
        if not is_open(rules, state, field):
            as_proposed = value_of(rules, state, field) == proposal
            in_balance = rules.balances_of.start[field] < rules.balances_of.start[field + 1]
            if not as_proposed and not in_balance:
                return False
            origin[field] = AS_PROPOSED if as_proposed else PRORATED if prorated else FOLLOWS
            continue
        balance = balance_of(rules, state, field)
        if balance >= 0 and abs(proposal) < 1e300:
            factor = _prorating_factor(rules, state, balance, proposals.values)
            value = proposal if factor == 1 else np.rint(proposal * factor * scale[field]) / scale[field]
            prorated = prorated or factor != 1
        origin[field] = AS_PROPOSED if value == proposal else PRORATED
        if np.isnan(value) or not (put(rules, state, field, value) and settle(rules, state, scale)):
            return False
    return solve(rules, state, stack) == FOUND


@subroutine
def move_into_rules(
    rules: RuleArrays, state: State, stack: Stack, proposals: Proposals, fields: np.ndarray
) -> bool:
    """Stage 3, for the fields of one component in turn. Returns False if floats cannot find the values."""
    for field in fields:
        if not settle(rules, state, proposals.scale):
            return False
        aim = proposals.values[field], proposals.scale[field], proposals.chance[field]
        if is_open(rules, state, field) and not put_nearest(rules, state, stack, field, aim):
            return False
        proposals.origin[field] = (
            AS_PROPOSED if value_of(rules, state, field) == proposals.values[field] else MOVED
        )
    return True


@subroutine
def balance_of(rules: RuleArrays, state: State, field: int) -> int:
    """Find an equality that must hold, in which the field and other open ones add up to a known sum.

    Returns its literal, or -1.
    """
    for i in range(rules.balances_of.start[field], rules.balances_of.start[field + 1]):
        clause = rules.balances_of.items[i]
        literal = (
            clause_truth(rules, state, clause)[1] if state.clause_stamp[clause] == state.counts[STAMP] else -1
        )
        if literal >= 0 and rules.relation[literal] == EQUAL:
            signs = 0
            terms = 0
            own = False
            for t in range(rules.terms.start[literal], rules.terms.start[literal + 1]):
                v = rules.terms.items[t]
                if state.low[v] < state.high[v]:
                    signs += (1 if rules.factor[t] > 0 else -1) * (v < len(rules.marker))
                    terms = terms + 1
                    own = own or v == field
            if own and terms > 1 and abs(signs) == terms:
                return literal
    return -1


@subroutine
def _prorating_factor(rules: RuleArrays, state: State, literal: int, proposals: np.ndarray) -> float:
    """The factor on the proposals for a balance's open terms that makes it hold, or NaN."""
    rest = rules.bound[literal]
    proposed = 0.0
    for t in range(rules.terms.start[literal], rules.terms.start[literal + 1]):
        v = rules.terms.items[t]
        if state.low[v] == state.high[v]:
            rest -= rules.factor[t] * state.low[v]
        elif proposals[v] != BLANK_VALUE:
            proposed += rules.factor[t] * proposals[v]
    return 1.0 if rest == proposed else rest / proposed if rest * proposed >= 0 and proposed != 0 else np.nan


@subroutine
def put_nearest(
    rules: RuleArrays, state: State, stack: Stack, field: int, aim: tuple[float, float, float]
) -> bool:
    """Give the cell the feasible value nearest to a proposal. `aim` has its value, scale and chance."""
    proposal, scale, chance = aim
    found = attempt(rules, state, stack, field, proposal) if not np.isnan(proposal) else NONE
    low = state.low[field]
    high = state.high[field]
    category = rules.kind[field] == CATEGORY
    real = rules.kind[field] == REAL
    proposal = proposal if proposal < BLANK_VALUE else 0.0
    base = min(max(proposal, low), high)
    if real and found == NONE:
        margin = PINNED * max(state.fuzz[0], TOLERANCE * abs(base))
        bound = short_decimal(base - margin, base + margin, scale)
        if bound == np.rint(bound * scale * 10.0**EXTRA_PLACES) / (scale * 10.0**EXTRA_PLACES):
            found = attempt(rules, state, stack, field, bound)
    centre = np.rint(base * scale)
    towards = 1 if proposal * scale >= centre else -1
    steps = int(high - low) + 1 if category else 3 if real else 2 * MAX_STEPS + 1
    for k in range(steps):
        if found != NONE:
            break
        if category:  # categories have no order, so all get the same chance
            value = low + (k + int(chance * steps)) % steps
        else:
            value = (centre + (k + 1) // 2 * (towards if k % 2 else -towards)) / scale
        found = attempt(rules, state, stack, field, value)
    if found == NONE and rules.marker[field] >= 0 and state.low[rules.marker[field]] == 1:
        found = FOUND
    return found == FOUND
