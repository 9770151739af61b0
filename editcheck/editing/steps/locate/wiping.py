"""Tells the sets of fields that would wipe out the only amount that was reported in a balance.

Respondents often give a total without its parts, or the reverse, but seldom invent an amount. Yet where most
records are all zeros, the model of plausible records favours one more of those. So such a set is penalised.
"""

import numpy as np

from editcheck.base.kernels.jit import subroutine
from editcheck.editing.compiled.intervals import State
from editcheck.editing.compiled.rules import RuleArrays
from editcheck.editing.learning.plausibility import PlausibilityModel, ScoredRecord, is_reported
from editcheck.editing.records.features import BLANK_VALUE

WIPING = 30.0
"""The penalty on the log odds of such a set, which makes it the last resort."""
INVENTED = 9.0
"""The milder penalty that it has in a confidence, where it is to count and not to decide."""
WIPED_SHARE = 0.1
"""An amount vanishes if less than this share of it can stay. A balance with a slack leaves a little."""


@subroutine
def wiped_amounts(
    rules: RuleArrays, state: State, model: PlausibilityModel, record: ScoredRecord, fields: np.ndarray
) -> int:
    """How many of these fields hold the only amount of a balance, and would have to vanish.

    `state` must hold the fields' intervals after propagation.
    """
    wiped = 0
    for field in fields:
        feature = model.feature[field]
        is_usable = record.bins[model.member[field], feature] < model.bins.sizes[feature]
        if is_usable and is_reported(record, field):
            wiped += _vanishes(rules, state, model, record, fields, field)
    return wiped


@subroutine
def _vanishes(
    rules: RuleArrays,
    state: State,
    model: PlausibilityModel,
    record: ScoredRecord,
    fields: np.ndarray,
    field: int,
) -> bool:
    left = max(abs(state.low[field]), abs(state.high[field]))
    is_squeezed = left < WIPED_SHARE * abs(record.typed[field])
    balances = model.balances_of
    for balance in balances.items[balances.start[field] : balances.start[field + 1]]:
        members = model.balances.items[model.balances.start[balance] : model.balances.start[balance + 1]]
        reported = 0
        changing = 0
        for member in members:
            reported += is_reported(record, member)
            for other in fields:
                changing += other == member
        # Where a blank switches the balance off, the interval stays wide. But only zero or blank will do.
        is_switch = rules.marker[field] >= 0 and record.typed[members[0]] != BLANK_VALUE
        if reported == 1 and (is_squeezed or (is_switch and changing == 1)):
            return True
    return False
