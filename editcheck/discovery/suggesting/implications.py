"""Finds skip patterns and forbidden combinations: two conditions that meet far less often than by chance.

One condition is a simple *state* of a field: a category, blank, zero, or the opposite of those two.
The other is a set of another field's levels, which is learnt: some categories, or the numbers up to or from a
threshold.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from editcheck.discovery.suggesting import evidence
from editcheck.discovery.suggesting.evidence import Candidate, Family
from editcheck.discovery.suggesting.levels import Factor, indicators
from editcheck.discovery.suggesting.sample import Sample, Variable

MAX_LEVELS = 131
"""A factor with more levels is too fine for a rule that a person can read."""
MAX_STATES = 25
"""In a longer list of categories, a single one is not tried as a state."""
MIN_ROWS = 8
"""A state with fewer rows is not tried."""
SCREEN_WORK = 2e10
"""The multiplications allowed for the table of all levels against all states. It limits the rows used."""
RARE = 0.12
"""Two conditions exclude each other if they meet at most this share as often as independent ones would."""
RARE_IF_ERRORS = 0.3
"""The same, if the file's errors explain the cases. Errors put many rows into a rare state."""
LEVEL_EXPECTED = 3.0
"""A category joins the set only if so many of its rows would otherwise be in the state."""
HARD_SKIP = 10
"""A skip pattern is hard only if so many rows would otherwise break it."""
HARD_COMBINATION = 0.1
"""Any other combination may merely be rare. It must be surely below this share of what chance would give."""
WARN_EXPECTED = 25
"""A tendency is worth a warning only if so many rows would otherwise show the combination."""
WARN_SHARE = 0.02
"""A warning may flag at most this share of the records."""
STRAYS = 0.01
"""A threshold must have at least this share of the numbers on each side."""
NEW_SHARE = 0.3
"""A rule must forbid something in this share of its rows that earlier rules allow."""
EDGE_CASES = 10
"""The steepness of a threshold is judged on the levels beyond it that hold so many cases."""
STEEP = 0.4
"""A threshold is sharp if the state is at least this share as common just beyond it as further on."""
SKIP_PREFERENCE = 1.5
"""An answer that routes the questions is a better premise than another question that is skipped with them."""


class State(NamedTuple):
    factor: Factor
    levels: np.ndarray

    @property
    def rows(self) -> np.ndarray:
        return self.factor.rows(self.levels)

    @property
    def opposite(self) -> "State":
        return State(self.factor, ~self.levels)

    @property
    def text(self) -> str:
        return self.factor.condition(self.levels)

    @property
    def words(self) -> str:
        return self.factor.condition(self.levels, words=True)

    @property
    def is_absence(self) -> bool:
        return self.factor.is_absence(self.levels)

    @property
    def is_presence(self) -> bool:
        """Whether it says that there is an answer, or an amount above zero."""
        return (
            self.is_absence
            and not (
                self.levels
                & (
                    self.factor.zero
                    if self.factor.zero.any() and not self.is_about_blank
                    else self.factor.blank
                )
            ).any()
        )

    @property
    def is_about_blank(self) -> bool:
        return self.factor.has_blank and len(set(self.levels[:-1])) == 1


@dataclass(eq=False)
class _Exclusion:
    """Two conditions, with how often they meet."""

    premise: State
    state: State
    seen: int
    expected: float  # if the state were as common under the premise as it is in the other rows
    surprise: float
    exposed: float  # the cells in which an error would make them meet
    hard: bool = False
    both_ways: bool = False  # their opposites exclude each other as well


class Exclusions:
    """For each level, the rows in which the rules so far forbid it, given the row's other answers."""

    def __init__(self, rows: int) -> None:
        self._rows = rows
        self._forbidden: dict[Factor, np.ndarray] = {}

    def add(self, first: State, second: State) -> None:
        for state, other in ((first, second), (second, first)):
            if state.factor.size <= MAX_LEVELS:
                if state.factor not in self._forbidden:
                    self._forbidden[state.factor] = np.zeros((state.factor.size, self._rows), bool)
                self._forbidden[state.factor][state.levels] |= other.rows

    def allowed(self, state: State) -> np.ndarray:
        """By row, the share of the state's usual values that are not forbidden."""
        if state.factor not in self._forbidden:
            return np.ones(self._rows)
        counts = state.factor.counts[state.levels].astype(np.float32)
        return 1 - counts @ self._forbidden[state.factor][state.levels] / counts.sum()


def find_implications(
    sample: Sample, factors: list[Factor], exclusions: Exclusions, related: set[frozenset[Variable]]
) -> list[Candidate]:
    """The rules, without those that stronger ones explain. The pairs in `related` have their rule already."""
    factors = [factor for factor in factors if factor.size <= MAX_LEVELS]
    states = states_of(factors)
    tests = len(states) * sum(factor.size for factor in factors)
    found = []
    for premise, state in _screened(sample, factors, states, tests):
        if frozenset([premise.factor.variable, state.factor.variable]) not in related:
            found.append(_tested(sample, premise, state, tests))
    accepted = []
    for exclusion in sorted(filter(None, found), key=_rank):
        if _is_new(exclusion, exclusions, tests):
            accepted.append(exclusion)
            exclusions.add(exclusion.premise, exclusion.state)
            if exclusion.both_ways:
                exclusions.add(exclusion.premise.opposite, exclusion.state.opposite)
    merged = _merged(accepted)
    return [_rule(exclusion) for exclusion in merged] + list(_converses(sample, merged))


def states_of(factors: list[Factor]) -> list[State]:
    states = []
    for factor in factors:
        sets = [factor.blank, ~factor.blank, factor.zero]
        if factor.zero.any():
            sets.append(~factor.zero & ~factor.blank)
        if not factor.is_ordered and 1 < len(factor.values) <= MAX_STATES:
            sets += [factor.only(level) for level in range(len(factor.values))]
        for levels in sets:
            if MIN_ROWS <= factor.counts[levels].sum() <= factor.counts.sum() - MIN_ROWS:
                states.append(State(factor, levels))
    return states


def _screened(
    sample: Sample, factors: list[Factor], states: list[State], tests: int
) -> Iterator[tuple[State, State]]:
    """For each factor and state, the levels at which the state is all but absent from the learning rows."""
    if not states:
        return
    rows = np.flatnonzero(sample.learning)[: max(int(SCREEN_WORK / tests), 1000)]
    in_state = np.column_stack([state.rows[rows] for state in states]).astype(np.float32)
    known = np.column_stack([state.factor.known[rows] for state in states]).astype(np.float32)
    for factor in factors:
        at_level = indicators(factor, rows).T
        seen = at_level @ in_state
        trials = at_level @ known
        rate = np.clip(seen.sum(axis=0) / np.maximum(trials.sum(axis=0), 1), 1e-6, 1 - 1e-6)
        # The log-likelihood ratio of a level's rows, for a state that is all but absent against a usual one.
        floor = RARE * rate / 2
        scores = seen * np.log(floor / rate) + (trials - seen) * np.log((1 - floor) / (1 - rate))
        for chosen in _level_sets(factor, scores, trials * rate, seen, sample.error_rate):
            promising = (scores * chosen).sum(axis=0) >= evidence.needed_surprise(tests) / 5
            for i in np.flatnonzero(promising & ~chosen.all(axis=0)):
                if states[i].factor.variable is not factor.variable:
                    yield State(factor, chosen[:, i]), states[i]


def _level_sets(
    factor: Factor, scores: np.ndarray, expected: np.ndarray, seen: np.ndarray, error_rate: float
) -> Iterator[np.ndarray]:
    """The likeliest sets, each by level and state."""
    is_rare = (seen <= RARE_IF_ERRORS * expected) | (scores > 0)
    is_empty = is_rare & (expected >= LEVEL_EXPECTED)
    if not factor.is_ordered:
        yield is_empty
        # Levels at which the state is merely unusual must not hide those at which it is impossible.
        strict = is_empty & (seen <= (4 * error_rate + 0.002) * expected + (error_rate > 0))
        yield strict & (strict != is_empty).any(axis=0)
        return
    count = len(factor.values)
    position = np.arange(factor.size)[:, None]
    blank = factor.blank[:, None] & is_empty
    nothing = np.zeros((1, scores.shape[1]))
    running = np.vstack([nothing, np.cumsum(scores[:count], axis=0)])
    below = position < running.argmax(axis=0)
    above = (position >= running.argmin(axis=0)) & (position < count)
    yield _snapped(factor, below) | blank
    yield (_snapped(factor, above) | blank) & above.any(axis=0)


def _snapped(factor: Factor, sets: np.ndarray) -> np.ndarray:
    """The sets without thresholds that only part a few stray numbers from the rest."""
    filled = ~factor.blank
    rows = factor.counts @ sets
    total = factor.counts[filled].sum()
    few = max(MIN_ROWS, STRAYS * total)
    for plain in (factor.zero, filled & ~factor.zero) if factor.zero.any() else ():
        is_close = factor.counts @ (sets != plain[:, None]) < few
        sets = np.where(is_close, plain[:, None], sets)
    return (sets | (filled[:, None] & (rows > total - few))) & (rows >= min(few, total))


def _counted(premise: State, state: State, among: np.ndarray | bool = True) -> _Exclusion:
    tested = premise.factor.known & state.factor.known & among
    under = premise.rows & tested
    inside = state.rows & tested
    total = max(int(tested.sum()), 1)
    first = int(under.sum())
    second = int(inside.sum())
    seen = int((under & inside).sum())
    by_chance = first * second / total
    # The G statistic of the table of two by two, halved.
    surprise = evidence.surprise(seen, by_chance, first)
    surprise += evidence.surprise(
        total - first - second + seen, (total - first) * (1 - second / total), total - first
    )
    expected = max(
        first * (second - seen) / max(total - first, 1), second * (first - seen) / max(total - second, 1)
    )
    exposed = first * state.factor.landing(state.levels) + second * premise.factor.landing(premise.levels)
    return _Exclusion(premise, state, seen, min(expected, first, second), surprise, exposed)


def _tested(sample: Sample, premise: State, state: State, tests: int) -> _Exclusion | None:
    found = _counted(premise, state)
    # An error in what a household shares is repeated on all its rows.
    shared = [side.factor.variable.field.per_group for side in (premise, state)]
    members = len(sample) / sample.record_count if any(shared) else 1
    explained = evidence.errors_explain(found.seen / members, found.exposed / members, sample.error_rate)
    if found.seen > (RARE_IF_ERRORS if explained else RARE) * found.expected:
        return None
    # The members of a household are not independent witnesses of what they share.
    repeats = members if all(shared) else 1
    if found.surprise < repeats * evidence.needed_surprise(tests):
        return None
    if _counted(premise, state, sample.held_out).surprise < -math.log(evidence.HELD_OUT_CHANCE):
        return None
    converse = _counted(premise.opposite, state.opposite)
    is_mutual = converse.seen <= RARE * converse.expected and evidence.errors_explain(
        converse.seen / members, converse.exposed / members, sample.error_rate
    )
    if is_mutual or premise.is_presence or state.is_presence:
        is_telling = found.seen <= RARE * found.expected and found.expected >= repeats * HARD_SKIP
    else:
        is_telling = repeats * _at_most(found.seen / repeats) <= HARD_COMBINATION * found.expected
    found.hard = explained and is_telling and _is_sharp(premise, state)
    found.both_ways = found.hard and is_mutual
    if found.both_ways:
        found.surprise = max(found.surprise, converse.surprise)
    is_warning = found.expected >= repeats * WARN_EXPECTED and found.seen <= WARN_SHARE * len(sample)
    return found if found.hard or (is_warning and found.seen <= RARE * found.expected / 2) else None


def _at_most(count: float) -> float:
    """About the upper 95% confidence limit of a Poisson count."""
    return count + 2 * math.sqrt(count) + 3


def _is_sharp(premise: State, state: State) -> bool:
    """Whether the state sets in at once beyond a threshold. One that sets in slowly has rare true cases."""
    factor = premise.factor
    if factor.kind != "numbers" or premise.is_absence:
        return True
    count = len(factor.values)
    cases = np.bincount(factor.codes[factor.known & state.rows], minlength=factor.size)
    beyond = np.flatnonzero(~premise.levels[:count])
    if not premise.levels[0]:
        beyond = beyond[::-1]
    near = beyond[: np.searchsorted(np.cumsum(cases[beyond]), EDGE_CASES) + 1]
    rate_near = cases[near].sum() / max(factor.counts[near].sum(), 1)
    rate_beyond = cases[beyond].sum() / max(factor.counts[beyond].sum(), 1)
    inside = np.flatnonzero(premise.levels[:count])
    last = inside[-len(near) :] if premise.levels[0] else inside[: len(near)]
    rate_inside = cases[last].sum() / max(factor.counts[last].sum(), 1)
    return bool(len(inside) and rate_near >= STEEP * rate_beyond and rate_inside <= RARE * rate_near)


def _rank(exclusion: _Exclusion) -> tuple[bool, bool, float]:
    strength = exclusion.surprise
    if not exclusion.premise.is_about_blank:
        strength *= SKIP_PREFERENCE
    if exclusion.state.is_absence and not exclusion.premise.is_absence:
        strength *= 1.1
    return not exclusion.hard, not exclusion.both_ways, -strength


def _is_new(exclusion: _Exclusion, exclusions: Exclusions, tests: int) -> bool:
    """Whether it says something about rows in which earlier rules allow the one or the other condition."""
    verdicts = []
    for given, changed in ((exclusion.premise, exclusion.state), (exclusion.state, exclusion.premise)):
        allowed = exclusions.allowed(changed) > 0.5
        is_new = allowed[given.rows].mean() >= NEW_SHARE
        if is_new and not allowed.all():
            rest = _counted(given, changed, allowed)
            is_new = (
                rest.surprise >= evidence.needed_surprise(tests)
                and rest.seen <= RARE_IF_ERRORS * rest.expected
            )
        verdicts.append(is_new)
    # A question needs its own rule even where its premise is already tied to the others of its block.
    if exclusion.hard and (exclusion.both_ways or exclusion.state.is_about_blank):
        return verdicts[0]
    return all(verdicts)


def _merged(accepted: list[_Exclusion]) -> list[_Exclusion]:
    """Join the states of one field that the same premise excludes."""
    merged: dict[object, _Exclusion] = {}
    for exclusion in accepted:
        key = (exclusion.premise.text, exclusion.state.factor, exclusion.hard)
        if exclusion.both_ways:
            merged[exclusion] = exclusion
        elif key in merged and not (merged[key].state.levels | exclusion.state.levels).all():
            merged[key].state = State(
                exclusion.state.factor, merged[key].state.levels | exclusion.state.levels
            )
        else:
            merged.setdefault(key, exclusion)
    return list(merged.values())


def _rule(exclusion: _Exclusion) -> Candidate:
    premise = exclusion.premise
    state = exclusion.state
    if premise.is_about_blank and not state.is_about_blank:
        premise, state = state, premise
    consequence = state.opposite
    subject = state.factor.variable
    names = f"{subject.name}_by_{premise.factor.variable.name}"
    if exclusion.both_ways:
        # Of the two ways to say it, take the one in which there is an answer, or else the shorter.
        is_absent = (consequence.levels & (state.factor.blank | state.factor.zero)).any()
        is_longer = consequence.levels.sum() > state.levels.sum()
        if not state.is_about_blank and premise.factor.kind == "categories" and premise.factor.size > 2:
            is_absent = premise.levels.sum() > premise.factor.size / 2
        if is_absent if state.is_absence else is_longer:
            premise = premise.opposite
            consequence = state
        requirement = f"{premise.text} <=> {consequence.text}"
        description = f"{consequence.words} when {premise.words}, and only then"
        supporting = (premise.rows & consequence.rows) | (premise.opposite.rows & consequence.opposite.rows)
    else:
        requirement = f"if {premise.text} then {consequence.text}"
        description = f"{consequence.words} when {premise.words}"
        supporting = premise.rows & consequence.rows
    family = Family.SKIPS if state.is_absence or premise.is_about_blank else Family.COMBINATIONS
    candidate = Candidate(family, names, requirement, description, supporting, exclusion.hard)
    if not exclusion.both_ways:
        candidate.error = f"{premise.text} and {state.text}"
        candidate.as_edit = family is Family.COMBINATIONS and state.levels.sum() < consequence.levels.sum()
    if state.is_about_blank and exclusion.hard:
        candidate.block = (premise.factor.variable.name, subject.name)
    return candidate


def _converses(sample: Sample, accepted: list[_Exclusion]) -> Iterator[Candidate]:
    """For a question that several answers skip, the rule that it is answered where none of them does."""
    skips: dict[Factor, list[State]] = {}
    settled = set()
    for exclusion in accepted:
        for premise, state in ((exclusion.premise, exclusion.state), (exclusion.state, exclusion.premise)):
            if exclusion.hard and state.is_about_blank:
                if exclusion.both_ways or state.levels[-1]:
                    settled.add(state.factor)
                elif not premise.is_about_blank:
                    skips.setdefault(state.factor, []).append(premise.opposite)
    for factor, conditions in skips.items():
        asked = np.all([condition.rows for condition in conditions], axis=0) & factor.known
        blank = factor.rows(factor.blank)
        seen = int((asked & blank).sum())
        is_rare = seen <= RARE * asked.sum() and evidence.errors_explain(seen, asked.sum(), sample.error_rate)
        if factor in settled or len(conditions) < 2 or not is_rare:
            continue
        if evidence.beats_chance(blank, asked, float(blank.mean()), sample.held_out, len(skips)):
            variable = factor.variable
            requirement = f"if {' and '.join(c.text for c in conditions)} then {variable.text} is not blank"
            description = f"{variable.label} is not blank when {' and '.join(c.words for c in conditions)}"
            yield Candidate(
                Family.SKIPS, f"{variable.name}_asked", requirement, description, asked & ~blank, True
            )
