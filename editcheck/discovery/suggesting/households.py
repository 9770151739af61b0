"""Finds what holds within households: shared fields, their size, sums over members, and single roles."""

from collections.abc import Iterator
from statistics import median_low

import numpy as np
import pandas as pd

from editcheck.discovery.suggesting import evidence, remarks
from editcheck.discovery.suggesting.balances import MAX_CHANCE, MAX_ERROR_RATE, ONE_SIDED
from editcheck.discovery.suggesting.conditions import State
from editcheck.discovery.suggesting.dependencies import MAX_DISAGREEMENT, MIN_PAIRS, disagreements, diversity
from editcheck.discovery.suggesting.evidence import RARE, RARE_IF_ERRORS, RARE_IN_PAIRS
from editcheck.discovery.suggesting.implications import MAX_STATES
from editcheck.discovery.suggesting.levels import Factor
from editcheck.discovery.suggesting.sample import Sample, Variable
from editcheck.discovery.suggesting.statements import (
    Aggregate,
    Candidate,
    Verdict,
    role_rule,
    shared_rule,
    total_rule,
)

HEAD_ERROR_RATE = 0.01
"""A role that nearly every household has just once is by design, so this rate of errors is granted for it."""
REPEATED_SHARE = 0.5
"""A shared field is filled in at least this share of the pairs that its share of filled rows would give."""
SUM_NOISE = 0.01
"""A sum that misses by this share of a unit does so only by the noise of floats."""


def shared_fields(sample: Sample) -> dict[Variable, tuple[int, int]]:
    """The variables on which members nearly always agree, each with the pairs that differ, and all pairs."""
    closed = (variable for variable in sample.variables if not variable.is_open_list)
    variables = [variable for variable in closed if variable.field.numeric or variable.field.is_category]
    if not variables:
        return {}
    codes = np.column_stack([pd.factorize(variable.values)[0] for variable in variables])
    differing, pairs = disagreements(codes, sample.records)
    shared = {}
    for variable, column, seen, trials in zip(variables, codes.T, differing, pairs, strict=True):
        expected = diversity(column) * trials
        is_rare = trials >= MIN_PAIRS and seen <= min(MAX_DISAGREEMENT * trials, RARE_IN_PAIRS * expected)
        # What one member answers, while the others leave it blank, is not repeated on the rows.
        is_repeated = trials >= REPEATED_SHARE * variable.known.mean() * (len(sample) - sample.record_count)
        if (
            is_rare
            and is_repeated
            and evidence.surprise(seen, expected, trials) >= evidence.needed_surprise(len(variables))
        ):
            shared[variable] = (int(seen), int(trials))
    return shared


def error_rate_of(shared: dict[Variable, tuple[int, int]]) -> float:
    """The share of wrong cells that the differences within households imply, if several fields show them."""
    rates = [differing / pairs / 2 for differing, pairs in shared.values()]
    return median_low(rates) if len(rates) > 1 else 0.0


def declare_shared(
    sample: Sample, shared: dict[Variable, tuple[int, int]], household: str
) -> Iterator[Candidate]:
    """Make those `per household` whose differences are errors. The user's own fields get a rule instead.

    `household` is what the rules call the group.
    """
    rate = max(sample.error_rate, error_rate_of(shared))
    for variable, (differing, pairs) in shared.items():
        if variable.field.per_group or not evidence.errors_explain(differing, 2 * pairs, rate):
            continue
        if not variable.is_declared:
            variable.narrow(remarks.shared(pairs - differing, pairs), per_group=True)
        elif not variable.field.optional:
            yield shared_rule(variable, household)


def find_totals(sample: Sample, factors: list[Factor], household: str) -> Iterator[Candidate]:
    """The rules for shared fields that count or sum the members."""
    personal = [variable for variable in sample.amounts if not variable.field.per_group]
    aggregates = [Aggregate(), *(Aggregate(summed=variable) for variable in personal)]
    aggregates += [Aggregate(role=role) for role in _roles(factors)]
    for total in sample.amounts:
        for aggregate in aggregates if total.field.per_group else ():
            verdict = _tested_total(sample, total, aggregate, len(aggregates) ** 2)
            if verdict:
                yield total_rule(total, aggregate, _member(sample), household, verdict)
                break


def find_roles(sample: Sample, factors: list[Factor], household: str) -> Iterator[Candidate]:
    """The categories that exactly one member has, as the head, or at most one."""
    roles = _roles(factors)
    for role in roles:
        for operator in ("=", "<="):
            verdict = _tested_role(sample, role, operator, 2 * len(roles))
            if verdict:
                yield role_rule(role, operator, _member(sample), household, verdict)
                break


def _member(sample: Sample) -> str:
    """A name for a member that is no other word of the rules."""
    words = {name.partition(".")[0] for name in sample.names}
    words.update(*(variable.field.categories for variable in sample.variables))
    return next(name for name in ("p", "member", "each_member") if name not in words)


def _roles(factors: list[Factor]) -> list[State]:
    personal = [factor for factor in factors if factor.lists_values and not factor.variable.field.per_group]
    short = [factor for factor in personal if len(factor.values) <= MAX_STATES]
    return [State(factor, factor.only(level)) for factor in short for level in range(len(factor.values))]


def _added(sample: Sample, aggregate: Aggregate) -> np.ndarray:
    """What each row adds to its household's count or sum; NaN where that is unknown."""
    if aggregate.summed:
        return np.where(aggregate.summed.blank & aggregate.summed.field.optional, 0, aggregate.summed.values)
    if aggregate.role:
        return np.where(aggregate.role.factor.known, aggregate.role.rows, np.nan)
    return np.ones(len(sample))


def _tested_role(sample: Sample, role: State, operator: str, tests: int) -> Verdict | None:
    """Whether the number of a household's members in this role compares so with 1."""
    added = _added(sample, Aggregate(role=role))
    members = np.bincount(sample.records, added)
    mixed = np.bincount(sample.records, np.random.default_rng(0).permutation(added))
    mixed = mixed[~np.isnan(mixed)]
    tested = ~np.isnan(members)
    if not tested.any() or not len(mixed):
        return None
    exposed = np.bincount(sample.records)[tested].sum() * role.factor.landing(role.levels)
    rate = sample.error_rate
    breaks = np.not_equal if operator == "=" else np.greater
    if operator == "=":
        exposed += tested.sum()
        rate = max(rate, HEAD_ERROR_RATE)
    broken = tested & breaks(members, 1)
    chance = float(np.mean(breaks(mixed, 1)))
    explained = evidence.errors_explain(broken.sum(), exposed, rate)
    is_rare = broken.sum() <= (RARE_IF_ERRORS if explained else RARE) * chance * tested.sum()
    if is_rare and evidence.beats_chance(broken, tested, chance, _held_out(sample), tests):
        return Verdict((members == 1)[sample.records], explained)
    return None


def _tested_total(sample: Sample, total: Variable, aggregate: Aggregate, tests: int) -> Verdict | None:
    """Whether a household's field is this count or sum over its members."""
    stated = total.values[np.append(True, np.diff(sample.records) > 0)]
    calculated = np.bincount(sample.records, _added(sample, aggregate))
    tested = ~np.isnan(calculated + stated) & ((stated != 0) | (calculated != 0))
    if tested.sum() < MIN_PAIRS:
        return None
    cells = (1 + len(sample) / sample.record_count) * tested.sum()
    broken = tested & (np.abs(calculated - stated) > SUM_NOISE * total.unit)
    chance = float(np.mean(evidence.shuffled(calculated[tested], 1) == stated[tested]))
    most_broken = min(MAX_ERROR_RATE * cells, RARE_IF_ERRORS * (1 - chance) * tested.sum())
    if chance > MAX_CHANCE or broken.sum() > most_broken:
        return None
    if not evidence.beats_chance(broken, tested, 1 - chance, _held_out(sample), tests):
        return None
    # Misses on one side are those of members or incomes that the rows leave out.
    above = np.mean(stated[broken] > calculated[broken]) if broken.any() else 0.5
    is_one_sided = max(above, 1 - above) >= ONE_SIDED
    hard = not is_one_sided or evidence.errors_explain(broken.sum(), cells, sample.error_rate)
    if hard and aggregate.summed:  # like any balance, it shows how many cells are wrong
        sample.error_rate = max(sample.error_rate, min(broken.sum() / cells, evidence.MAX_ESTIMATED_RATE))
    return Verdict((tested & ~broken)[sample.records], bool(hard))


def _held_out(sample: Sample) -> np.ndarray:
    return np.bincount(sample.records, sample.held_out) > 0
