"""Finds what holds within households: shared fields, their size, sums over members, and single roles."""

from collections.abc import Iterator
from statistics import median_low
from typing import NamedTuple

import numpy as np
import pandas as pd

from editcheck.discovery.suggesting import evidence
from editcheck.discovery.suggesting.balances import MAX_CHANCE, MAX_ERROR_RATE, ONE_SIDED
from editcheck.discovery.suggesting.dependencies import MAX_DISAGREEMENT, MIN_PAIRS, disagreements, diversity
from editcheck.discovery.suggesting.evidence import Candidate, Family
from editcheck.discovery.suggesting.implications import MAX_STATES, RARE, RARE_IF_ERRORS, State
from editcheck.discovery.suggesting.levels import Factor
from editcheck.discovery.suggesting.sample import Sample, Variable

HEAD_ERROR_RATE = 0.01
"""A role that nearly every household has just once is by design, so this rate of errors is granted for it."""


class _Aggregate(NamedTuple):
    """A count or a sum over the members."""

    text: str
    words: str
    added: np.ndarray  # what each row adds to it; NaN where that is unknown
    summed: Variable | None = None


def shared_fields(sample: Sample) -> dict[Variable, tuple[int, int]]:
    """The variables on which members nearly always agree, each with the pairs that differ, and all pairs."""
    variables = [v for v in sample.variables if v.field.numeric or v.field.is_category]
    if not variables:
        return {}
    codes = np.column_stack([pd.factorize(variable.values)[0] for variable in variables])
    differing, pairs = disagreements(codes, sample.records)
    shared = {}
    for variable, column, seen, trials in zip(variables, codes.T, differing, pairs, strict=True):
        expected = diversity(column) * trials
        is_rare = trials >= MIN_PAIRS and seen <= min(MAX_DISAGREEMENT * trials, 2 * RARE * expected)
        # What one member answers, while the others leave it blank, is not repeated on the rows.
        is_repeated = trials >= 0.5 * variable.known.mean() * (len(sample) - sample.record_count)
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


def declare_shared(sample: Sample, shared: dict[Variable, tuple[int, int]], unit: str) -> Iterator[Candidate]:
    """Make those `per household` whose differences are errors. The user's own fields get a rule instead."""
    rate = max(sample.error_rate, error_rate_of(shared))
    for variable, (differing, pairs) in shared.items():
        if variable.field.per_group or not evidence.errors_explain(differing, 2 * pairs, rate):
            continue
        if not variable.is_declared:
            variable.narrow(
                f"the same in {pairs - differing:,} of {pairs:,} pairs of members", per_group=True
            )
        elif not variable.field.optional:
            same = f"a.{variable.text} = b.{variable.text}"
            description = f"{variable.label} is the same for all members"
            candidate = Candidate(
                Family.HOUSEHOLDS, f"{variable.name}_shared", same, description, variable.known, True
            )
            candidate.prefix = f"for a, b in {unit}: "
            yield candidate


def find_totals(sample: Sample, factors: list[Factor], unit: str) -> tuple[list[Candidate], set[Variable]]:
    """The rules for shared fields that count or sum the members, and the variables in them.

    `unit` is what the rules call a household.
    """
    member = _member(sample)
    aggregates = [_Aggregate(f"count({member} in {unit})", "the number of members", np.ones(len(sample)))]
    for variable in sample.amounts:
        if not variable.field.per_group:
            added = np.where(variable.blank & variable.field.optional, 0, variable.values)
            text = f"sum({member} in {unit}: {member}.{variable.text})"
            aggregates.append(_Aggregate(text, f"the sum of the members' {variable.label}", added, variable))
    aggregates += [_count_of(role, member, unit) for role in _roles(factors)]
    rules = []
    variables = set()
    for total in sample.amounts:
        for aggregate in aggregates if total.field.per_group else ():
            if rule := _total_rule(sample, total, aggregate, len(aggregates) ** 2):
                rules.append(rule)
                variables |= {total, aggregate.summed or total}
                break
    return rules, variables


def find_roles(sample: Sample, factors: list[Factor], unit: str) -> Iterator[Candidate]:
    """The categories that exactly one member has, as the head, or at most one."""
    roles = _roles(factors)
    for role in roles:
        count = _count_of(role, _member(sample), unit)
        if rule := _single_role(sample, role, count.text, count.added, len(roles)):
            yield rule


def _member(sample: Sample) -> str:
    """A name for a member that is no other word of the rules."""
    words = {name.partition(".")[0] for name in sample.names}
    words.update(*(variable.field.categories for variable in sample.variables))
    return next(name for name in ("p", "member", "each_member") if name not in words)


def _roles(factors: list[Factor]) -> list[State]:
    personal = [f for f in factors if not f.variable.field.per_group and f.kind in ("categories", "numbers")]
    short = [factor for factor in personal if len(factor.values) <= MAX_STATES]
    return [State(factor, factor.only(level)) for factor in short for level in range(len(factor.values))]


def _count_of(role: State, member: str, unit: str) -> _Aggregate:
    text = f"count({member} in {unit}: {member}.{role.factor.exactly(role.levels)})"
    value = role.factor.values[role.levels.argmax()]
    words = f"the number of members with {role.factor.variable.label} = {value}"
    return _Aggregate(text, words, np.where(role.factor.known, role.rows, np.nan))


def _single_role(sample: Sample, role: State, count: str, added: np.ndarray, tests: int) -> Candidate | None:
    """The rule that a household has exactly one member in this role, or else at most one."""
    members = np.bincount(sample.records, added)
    mixed = np.bincount(sample.records, np.random.default_rng(0).permutation(added))
    tested = ~np.isnan(members)
    sizes = np.bincount(sample.records)
    exposed = sizes[tested].sum() * role.factor.landing(role.levels)
    for operator, words, breaks, cells, least_rate in (
        ("=", "Exactly", np.not_equal, exposed + tested.sum(), HEAD_ERROR_RATE),
        ("<=", "At most", np.greater, exposed, 0.0),
    ):
        broken = tested & breaks(members, 1)
        chance = float(np.mean(breaks(mixed[~np.isnan(mixed)], 1))) if tested.any() else 0.0
        explained = evidence.errors_explain(broken.sum(), cells, max(sample.error_rate, least_rate))
        is_rare = broken.sum() <= (RARE_IF_ERRORS if explained else RARE) * chance * tested.sum()
        if is_rare and evidence.beats_chance(broken, tested, chance, _held_out(sample), 2 * tests):
            value = role.factor.values[role.levels.argmax()]
            name = f"one_{value}" if value.isalpha() else f"one_{role.factor.variable.name}_{value}"
            description = f"{words} one member has {role.factor.variable.label} = {value}"
            supporting = (members == 1)[sample.records]
            return Candidate(
                Family.HOUSEHOLDS, name, f"{count} {operator} 1", description, supporting, explained
            )
    return None


def _total_rule(sample: Sample, total: Variable, aggregate: _Aggregate, tests: int) -> Candidate | None:
    """The rule that a household's field is this count or sum over its members."""
    stated = total.values[np.append(True, np.diff(sample.records) > 0)]
    calculated = np.bincount(sample.records, aggregate.added)
    tested = ~np.isnan(calculated + stated) & ((stated != 0) | (calculated != 0))
    if tested.sum() < MIN_PAIRS:
        return None
    cells = (1 + len(sample) / sample.record_count) * tested.sum()
    broken = tested & (np.abs(calculated - stated) > total.unit / 100)
    chance = float(np.mean(evidence.shuffled(calculated[tested], 1) == stated[tested]))
    if chance > MAX_CHANCE or broken.sum() > min(
        MAX_ERROR_RATE * cells, RARE_IF_ERRORS * (1 - chance) * tested.sum()
    ):
        return None
    if not evidence.beats_chance(broken, tested, 1 - chance, _held_out(sample), tests):
        return None
    requirement = f"{total.text} = {aggregate.text}"
    if total.field.optional:
        requirement = f"if {total.text} is not blank then {requirement}"
    # Misses on one side are those of members or incomes that the rows leave out.
    above = np.mean(stated[broken] > calculated[broken]) if broken.any() else 0.5
    hard = max(above, 1 - above) < ONE_SIDED or evidence.errors_explain(
        broken.sum(), cells, sample.error_rate
    )
    if hard and aggregate.summed:  # like any balance, it shows how many cells are wrong
        sample.error_rate = max(sample.error_rate, min(broken.sum() / cells, evidence.MAX_ESTIMATED_RATE))
    supporting = (tested & ~broken)[sample.records]
    description = f"{total.label} is {aggregate.words}"
    return Candidate(
        Family.HOUSEHOLDS, f"{total.name}_matches", requirement, description, supporting, bool(hard)
    )


def _held_out(sample: Sample) -> np.ndarray:
    return np.bincount(sample.records, sample.held_out) > 0
