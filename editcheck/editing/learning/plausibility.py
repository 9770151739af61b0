"""Scores how probable it is that a given set of fields holds a record's errors, by Bayes' rule.

The score breaks ties between sets of equal cost. It comes from a noisy-channel model: the probability of
the true record (from `network`), times the probability of entering the cells as they stand (from `slips`),
summed over the true values that the rules allow.

The sum is approximated greedily. The suspect cells are first made unknown. Each in turn is then summed over
its bins, and fixed in its likeliest bin before the next one is taken.
"""

from typing import NamedTuple

import numpy as np

from editcheck.base import hashing
from editcheck.base.hashing import GOLDEN_GAMMA
from editcheck.base.kernels.jit import subroutine, wide
from editcheck.editing.compiled.intervals import FALSE, State, clause_truth
from editcheck.editing.compiled.rules import EQUAL, REAL, Lists, RuleArrays
from editcheck.editing.learning.anticipation import CENTRE, SPREAD
from editcheck.editing.learning.errors import (
    ARBITRARY,
    COPIED,
    LEFT_AT_ZERO,
    LEFT_BLANK,
    OTHER_CATEGORY,
    SLIP_KINDS,
    WILD,
)
from editcheck.editing.learning.network import MAX_BINS, Bins, Network, heaping
from editcheck.editing.learning.slips import (
    CHANCE,
    HIGH,
    KIND,
    LOW,
    MAX_SLIPS,
    list_date_slips,
    list_next_categories,
    list_slips,
)
from editcheck.editing.records.features import BLANK_VALUE

WILD_DAYS = 73_000
"""An arbitrary date that is unlike the field's values is any of the days of two centuries."""
OFF_GRID = 1e-6
"""The odds of a true value that a product fixes at more decimals than its column has."""
MAX_CLAUSES = 2000
"""A field in more clauses than this (as when two long code lists are compared) is not tested bin by bin."""
UNANTICIPATED = 0.003
"""The odds of an amount that is nowhere near its anticipated value, against one that is just that."""
BLANK_SUPPORT = 0.1
"""The same odds for a blank, of which an anticipated value says nothing. They are middling."""
FLOOR = 1e-300
"""The least probability, which keeps its logarithm finite."""

_mix = subroutine(hashing.mix)
_heaping = subroutine(heaping)


class PlausibilityModel(NamedTuple):
    """What was learnt from the donors, and how the fields of one size of record map onto it."""

    bins: Bins  # the bins of each feature
    network: Network  # the probabilities of those bins, for one member's row
    rates: np.ndarray  # by kind of slip: the probability that a cell has it
    proneness: np.ndarray  # by feature of a field: a factor on those rates
    # By field of the wide record, which has a copy of each personal field for each member.
    member: np.ndarray  # the member that it belongs to; 0 for a field of the whole household
    feature: np.ndarray  # the feature that it is a copy of
    scale: np.ndarray  # ten to the power of its number of decimals
    salt: np.ndarray  # a hash of its name and the seed, for `uniform`
    balances_of: Lists  # the balances that it is in
    # By balance of three or more fields.
    balances: Lists  # those fields, with any total first


class ScoredRecord(NamedTuple):
    """The record that is being scored, and scratch space for scoring it."""

    bins: np.ndarray  # by member and feature: the bin of the cell
    typed: np.ndarray  # by field: the encoded value as it was entered, or NaN if it cannot be read
    anticipated: np.ndarray  # by field: the CENTRE and the SPREAD of its anticipated value
    kept_bins: np.ndarray  # by field: its own bin, saved while other bins are tried
    shares: np.ndarray  # by bin of one field: the fraction of the bin that the rules allow
    odds: np.ndarray  # by bin of one field: its probability, relative to that of leaving the field unknown
    slips: np.ndarray  # the typing slips that could explain one field, as `list_slips` writes them
    by_kind: np.ndarray  # by kind of slip: the probability that it explains one field
    kinds: np.ndarray  # by kind of slip: how many of the last scored set's cells it is expected to explain


def new_scored_record(model: PlausibilityModel, size: int) -> ScoredRecord:
    """Allocate scratch space for records with `size` members."""
    fields = len(model.feature)
    features = len(model.bins.sizes)
    return ScoredRecord(
        np.zeros((size, features), np.int16),
        np.zeros(fields),
        np.full((fields, 2), np.inf),
        np.zeros(fields, np.int16),
        np.zeros(MAX_BINS),
        np.zeros(MAX_BINS),
        np.zeros((MAX_SLIPS, 4)),
        np.zeros(SLIP_KINDS),
        np.zeros(SLIP_KINDS),
    )


@subroutine
def load_record(record: ScoredRecord, bins: np.ndarray, typed: np.ndarray) -> None:
    """Copy a record's bins and entered values into the scratch space."""
    for member in range(bins.shape[0]):
        for feature in range(bins.shape[1]):
            record.bins[member, feature] = bins[member, feature]
    for field in range(len(typed)):
        record.typed[field] = typed[field]


@subroutine
def load_anticipated(record: ScoredRecord, anticipated: np.ndarray) -> None:
    """Copy a record's anticipated values, if it has any, into the scratch space."""
    for field in range(len(anticipated)):
        record.anticipated[field, CENTRE] = anticipated[field, CENTRE]
        record.anticipated[field, SPREAD] = anticipated[field, SPREAD]


@subroutine
def uniform(draw: int, salt: int) -> float:
    """A pseudo-random number in [0, 1) that depends only on the two arguments."""
    mixed = _mix(np.uint64(draw) + np.uint64(salt) * GOLDEN_GAMMA)
    # The results of each seed are defined without SplitMix64's last xor-shift, which this line inverts.
    mixed ^= (mixed >> np.uint64(31)) ^ (mixed >> np.uint64(62))
    return float(mixed >> np.uint64(11)) * 2.0**-53


@subroutine
def bin_of(bins: Bins, feature: int, value: float) -> int:
    """The bin of an encoded value, by binary search. A value beyond the edges is in the outer bin."""
    if value == BLANK_VALUE:
        return bins.sizes[feature] - 1
    first = 0
    last = bins.sizes[feature] - 1 - bins.numeric[feature]
    while first < last:
        middle = (first + last + 1) >> 1
        if bins.edges[feature, middle] <= value:
            first = middle
        else:
            last = middle - 1
    return first


@subroutine
def _mass(low: float, high: float, knee: float) -> float:
    """The unnormalised probability of [low, high] under the density 1 / hypot(knee, x).

    That density is flat near zero and log-uniform far from it. A narrow interval uses the midpoint rule, as
    the difference of two nearly equal integrals would lose its precision.
    """
    middle = 0.5 * (low + high)
    if high - low < 0.1 * (abs(middle) + knee):
        return (high - low) / np.hypot(knee, middle)
    return np.arcsinh(high / knee) - np.arcsinh(low / knee)


@subroutine
def _share(bins: Bins, feature: int, b: int, low: float, high: float) -> float:
    """The fraction of bin `b`'s probability that falls on the values from `low` to `high`.

    A single value beyond the edges is treated as if the outer bin reached that far.
    """
    first = bins.edges[feature, b]
    last = bins.edges[feature, b + 1]
    half = bins.grain[feature] / 2
    single = high - low < half and bins.numeric[feature]
    heaped = _heaping(bins.rounding[feature], np.rint(abs(low) / bins.grain[feature])) if single else 1.0
    low = low - half
    high = high + half
    if low <= first and high >= last:
        return 1.0
    if low < last and high > first:
        low = max(low, first)
        high = min(high, last)
    elif high - low > 2 * half or high == low:
        return 1e-9
    return min(1.0, heaped * _mass(low, high, bins.knee[feature]) / _mass(first, last, bins.knee[feature]))


@subroutine
def _support(
    model: PlausibilityModel, record: ScoredRecord, field: int, b: int, low: float, high: float
) -> float:
    """How well the values of bin `b` from `low` to `high` agree with the anticipated one, on average.

    This is the density of Student's t with 2 degrees of freedom, scaled to be 1 at its centre.
    """
    spread = record.anticipated[field, SPREAD]
    if spread == np.inf:
        return 1.0
    bins = model.bins
    feature = model.feature[field]
    if b == bins.sizes[feature] - 1:
        return BLANK_SUPPORT
    half = bins.grain[feature] / 2
    first = min(max(low - half, bins.edges[feature, b]), high - half)
    last = max(min(high + half, bins.edges[feature, b + 1]), low + half)
    start = (np.arcsinh(first / bins.knee[feature]) - record.anticipated[field, CENTRE]) / spread
    end = (np.arcsinh(last / bins.knee[feature]) - record.anticipated[field, CENTRE]) / spread
    end = max(end, start + 1e-4)  # any closer, and the difference below would lose its precision
    area = end / np.sqrt(1 + end * end / 2) - start / np.sqrt(1 + start * start / 2)
    return UNANTICIPATED + area / (end - start)


@subroutine
def open_bins(
    rules: RuleArrays, state: State, model: PlausibilityModel, field: int, shares: np.ndarray
) -> None:
    """Fill `shares` with the fraction of each of the field's bins that its interval and clauses allow."""
    bins = model.bins
    feature = model.feature[field]
    marker = rules.marker[field]
    low = state.low[field]
    high = state.high[field]
    may_blank = marker >= 0 and state.high[marker] == 1
    may_fill = marker < 0 or state.low[marker] == 0
    first = bin_of(bins, feature, low)
    last = bin_of(bins, feature, high)
    clauses = rules.clauses_of.items[rules.clauses_of.start[field] : rules.clauses_of.start[field + 1]]
    for b in range(bins.sizes[feature]):
        shares[b] = _share(bins, feature, b, low, high) if may_fill and first <= b <= last else 0.0
        if shares[b] > 0 and first < last and rules.kind[field] != REAL and len(clauses) <= MAX_CLAUSES:
            state.low[field] = max(low, np.ceil(bins.edges[feature, b])) if b > first else low
            state.high[field] = min(high, np.floor(bins.edges[feature, b + 1])) if b < last else high
            for clause in clauses:
                active = state.clause_stamp[clause] == state.member_stamp[field]
                if active and clause_truth(rules, state, clause)[0] == FALSE:
                    shares[b] = 0.0
                    break
    state.low[field] = low
    state.high[field] = high
    if may_blank:
        shares[bins.sizes[feature] - 1] = 1.0


@subroutine
def _log_probability(model: PlausibilityModel, bins: np.ndarray, feature: int) -> float:
    """The log probability of a member's bin of `feature`, given its parents; 0 if it is unusable."""
    network = model.network
    count = model.bins.sizes
    place = 0
    if bins[feature] == count[feature]:
        return 0.0
    for j in range(network.parents.start[feature], network.parents.start[feature + 1]):
        parent = network.parents.items[j]
        place = place * (count[parent] + 1) + bins[parent]
    return float(network.tables[network.offset[feature] + place * count[feature] + bins[feature]])


@subroutine
def blanket_log_probability(model: PlausibilityModel, bins: np.ndarray, feature: int) -> float:
    """The terms of a member's log probability that involve `feature`: its own and its children's.

    They depend only on the feature's Markov blanket. `bins` holds the member's bin for each feature.
    """
    children = model.network.children
    total = _log_probability(model, bins, feature)
    for i in range(children.start[feature], children.start[feature + 1]):
        total += _log_probability(model, bins, children.items[i])
    return total


@subroutine
def _log_share_as_typed(model: PlausibilityModel, record: ScoredRecord, field: int) -> float:
    """The log probability of the value that was entered, given its bin; 0 if it is unusable."""
    feature = model.feature[field]
    typed = record.typed[field]
    b = wide(record.bins[model.member[field], feature])
    if b == model.bins.sizes[feature]:
        return 0.0
    share = 1.0 if typed == BLANK_VALUE else _share(model.bins, feature, b, typed, typed)
    share *= _support(model, record, field, b, typed, typed)
    return np.log(max(FLOOR, share))


@subroutine
def record_log_probability(model: PlausibilityModel, record: ScoredRecord) -> float:
    """The log probability of the record's usable cells as they were entered, if the rules are ignored."""
    total = 0.0
    for member in range(record.bins.shape[0]):
        for feature in range(record.bins.shape[1]):
            total += _log_probability(model, record.bins[member], feature)
    for field in range(len(record.typed)):
        total += _log_share_as_typed(model, record, field)
    return total


@subroutine
def typing_chances(model: PlausibilityModel, record: ScoredRecord, field: int) -> tuple[float, int]:
    """How a wrong cell could have come to hold the value that was entered.

    Returns the probability of entering that value regardless of the true one, which `record.by_kind` splits
    by kind. Also returns the number of slips that start from specific values, written to `record.slips`.
    """
    bins = model.bins
    feature = model.feature[field]
    typed = record.typed[field]
    rates = model.rates
    for kind in range(SLIP_KINDS):
        record.by_kind[kind] = 0.0
    if np.isnan(typed):  # nothing was entered, so there is nothing to explain
        return 1.0, 0
    categories = bins.edges[feature, bins.sizes[feature]] - 0.5
    if typed == (BLANK_VALUE if bins.numeric[feature] else categories):
        record.by_kind[LEFT_BLANK] = rates[LEFT_BLANK]
        return rates[LEFT_BLANK], 0
    b = bin_of(bins, feature, typed)
    inside = bins.edges[feature, b] <= typed < bins.edges[feature, b + 1]
    frequency = model.network.marginal[feature, b] * _share(bins, feature, b, typed, typed) * inside
    if not bins.numeric[feature]:
        record.by_kind[OTHER_CATEGORY] = rates[OTHER_CATEGORY] * (frequency + 1 / categories) / 2
        return record.by_kind[OTHER_CATEGORY], list_next_categories(typed, categories, rates, record.slips)
    grain = bins.grain[feature]
    knee = bins.knee[feature]
    if bins.is_date[feature]:
        record.by_kind[ARBITRARY] = rates[ARBITRARY] * ((1 - WILD) * frequency + WILD / WILD_DAYS)
        return record.by_kind[ARBITRARY], list_date_slips(typed, rates, record.slips)
    wild = grain / np.hypot(knee, typed) / (2 * np.log(1e12))
    record.by_kind[ARBITRARY] = rates[ARBITRARY] * ((1 - WILD) * frequency + WILD * wild)
    record.by_kind[LEFT_AT_ZERO] = rates[LEFT_AT_ZERO] * (typed == 0)
    regardless = record.by_kind[ARBITRARY] + record.by_kind[LEFT_AT_ZERO]
    return regardless, list_slips(typed, grain, rates, record.slips)


@subroutine
def _chance_of_another(model: PlausibilityModel, feature: int, b: int) -> float:
    """The probability that a category which is entered regardless of the true one, in bin `b`, is another.

    Only then is the cell wrong. So a wrong answer to a yes-or-no question is the other one, however rare.
    """
    categories = model.bins.edges[feature, model.bins.sizes[feature]] - 0.5
    if model.bins.numeric[feature] or b >= categories or not 1 < categories < MAX_BINS:
        return 1.0
    return 1 - (model.network.marginal[feature, b] + 1 / categories) / 2


@subroutine
def _equality_in(rules: RuleArrays, clause: int) -> int:
    """The clause's literal, if it has just one and that is an equality. Otherwise -1."""
    literal = rules.literals.items[rules.literals.start[clause]]
    alone = rules.literals.start[clause + 1] == rules.literals.start[clause] + 1
    return wide(literal) if alone and rules.relation[literal] == EQUAL else -1


@subroutine
def _closes_a_balance(rules: RuleArrays, model: PlausibilityModel, record: ScoredRecord, field: int) -> bool:
    """Whether the field is the last unknown of an equality, so that the fields before it settle its value."""
    for clause in rules.clauses_of.items[rules.clauses_of.start[field] : rules.clauses_of.start[field + 1]]:
        literal = _equality_in(rules, clause)
        if literal >= 0:
            unknown = 0
            for v in rules.terms.items[rules.terms.start[literal] : rules.terms.start[literal + 1]]:
                if v < len(model.feature):
                    unknown += (
                        record.bins[model.member[v], model.feature[v]] == model.bins.sizes[model.feature[v]]
                    )
            if unknown == 1:
                return True
    return False


@subroutine
def _unknown_parts_of_optional_total(
    rules: RuleArrays, state: State, model: PlausibilityModel, record: ScoredRecord, field: int
) -> int:
    """For a reported total that may become blank but need not: how many parts are unknown. Otherwise -1."""
    marker = rules.marker[field]
    if marker < 0 or state.low[marker] == state.high[marker] or not is_reported(record, field):
        return -1
    balances = model.balances_of
    for balance in balances.items[balances.start[field] : balances.start[field + 1]]:
        members = model.balances.items[model.balances.start[balance] : model.balances.start[balance + 1]]
        if members[0] == field:
            unknown = 0
            for part in members[1:]:
                feature = model.feature[part]
                unknown += record.bins[model.member[part], feature] == model.bins.sizes[feature]
            return unknown
    return -1


@subroutine
def is_reported(record: ScoredRecord, field: int) -> bool:
    """Whether the cell was entered with an amount other than zero."""
    return 0 < abs(record.typed[field]) < BLANK_VALUE


@subroutine
def _share_of_equals(rules: RuleArrays, record: ScoredRecord, field: int) -> float:
    """Of the other amounts that were entered in the field's balances: the share that equal its own."""
    others = 0
    equal = 0
    for clause in rules.clauses_of.items[rules.clauses_of.start[field] : rules.clauses_of.start[field + 1]]:
        literal = _equality_in(rules, clause)
        if literal >= 0 and rules.terms.start[literal + 1] - rules.terms.start[literal] > 2:
            for v in rules.terms.items[rules.terms.start[literal] : rules.terms.start[literal + 1]]:
                if v != field and v < len(record.typed) and is_reported(record, v):
                    others += 1
                    equal += record.typed[v] == record.typed[field]
    return equal / max(1, others)


@subroutine
def _is_off_grid(rules: RuleArrays, state: State, field: int, grain: float) -> bool:
    """Whether the field is a factor, and has no value left that its column could spell."""
    if np.ceil(state.low[field] / grain - 1e-6) <= np.floor(state.high[field] / grain + 1e-6):
        return False
    for v in rules.variables_of.items[rules.variables_of.start[field] : rules.variables_of.start[field + 1]]:
        if rules.is_function[v]:
            return True
    return False


@subroutine
def _cell_log_likelihood(
    rules: RuleArrays, state: State, model: PlausibilityModel, record: ScoredRecord, field: int
) -> float:
    """The log probability that the cell is wrong and was entered as it is, summed over its true values.

    The cell must be marked unusable in `record.bins`, and is left there in its likeliest bin.
    """
    bins = model.bins
    feature = model.feature[field]
    member_bins = record.bins[model.member[field]]
    grain = bins.grain[feature]
    width = state.high[field] - state.low[field]
    settled = width >= grain and _closes_a_balance(rules, model, record, field)
    without = blanket_log_probability(model, member_bins, feature)
    open_bins(rules, state, model, field, record.shares)
    parts_unknown = _unknown_parts_of_optional_total(rules, state, model, record, field)
    if parts_unknown >= 0:  # a blank would only evade the balance, and imputation does not write one
        record.shares[bins.sizes[feature] - 1] = 0.0
        settled = width >= grain and parts_unknown == 0
    allowed = 0.0
    best = 0.0
    likeliest = bins.sizes[feature]
    for b in range(bins.sizes[feature]):
        record.odds[b] = 0.0
        if record.shares[b] > 0:
            record.shares[b] *= _support(model, record, field, b, state.low[field], state.high[field])
            record.shares[b] /= _chance_of_another(model, feature, b)
            member_bins[feature] = b
            record.odds[b] = np.exp(blanket_log_probability(model, member_bins, feature) - without)
            allowed += record.odds[b] * record.shares[b]
            if record.odds[b] * record.shares[b] > best:
                best = record.odds[b] * record.shares[b]
                likeliest = b
    member_bins[feature] = likeliest
    regardless, slips = typing_chances(model, record, field)
    record.by_kind[COPIED] = model.rates[COPIED] * _share_of_equals(rules, record, field)
    regardless += record.by_kind[COPIED]
    total = allowed * regardless
    for kind in range(SLIP_KINDS):
        record.by_kind[kind] *= allowed
    for i in range(slips):
        low = max(record.slips[i, LOW], state.low[field])
        high = min(record.slips[i, HIGH], state.high[field])
        if low < high + grain / 2:
            low = min(low, high)
            for b in range(bin_of(bins, feature, low), bin_of(bins, feature, high) + 1):
                chance = record.slips[i, CHANCE] * record.odds[b] * _share(bins, feature, b, low, high)
                chance *= _support(model, record, field, b, low, high)
                record.by_kind[int(record.slips[i, KIND])] += chance
                total += chance
    for kind in range(SLIP_KINDS):
        record.kinds[kind] += record.by_kind[kind] / max(FLOOR, total)
    if _is_off_grid(rules, state, field, grain):
        total *= OFF_GRID
    if settled:  # it must hit one value out of about so many
        b = min(likeliest, bins.sizes[feature] - 2)
        magnitude = max(state.low[field], abs(bins.edges[feature, b]), bins.knee[feature])
        total /= 1 + min(width, 2 * magnitude) / grain
    return np.log(max(FLOOR, model.proneness[feature] * total))


@subroutine
def plausibility(
    rules: RuleArrays, state: State, model: PlausibilityModel, record: ScoredRecord, fields: np.ndarray
) -> float:
    """The log probability of the record if exactly these fields are wrong, less `record_log_probability`.

    `state` must hold the fields' intervals after propagation.
    """
    total = 0.0
    for kind in range(SLIP_KINDS):
        record.kinds[kind] = 0.0
    for field in fields:  # take the suspect cells out of the record, by marking them unusable
        member_bins = record.bins[model.member[field]]
        feature = model.feature[field]
        record.kept_bins[field] = member_bins[feature]
        total -= blanket_log_probability(model, member_bins, feature) + _log_share_as_typed(
            model, record, field
        )
        member_bins[feature] = model.bins.sizes[feature]
        total += blanket_log_probability(model, member_bins, feature)
    for narrow in range(1, -1, -1):  # put them back, first those that have only one possible value
        for field in fields:
            if (state.high[field] - state.low[field] < model.bins.grain[model.feature[field]]) == narrow:
                total += _cell_log_likelihood(rules, state, model, record, field)
    for field in fields:
        record.bins[model.member[field], model.feature[field]] = record.kept_bins[field]
    return total
