"""Finds skip patterns and forbidden combinations: two conditions that meet far less often than by chance.

One condition is a simple *state* of a field: a category, blank, zero, or the opposite of one of these. The
other, the *premise*, is a set of another field's levels, which is learnt: some categories, or the numbers up
to or from a threshold. `exclusions` judges each pair, and this module picks the pairs and the rules.
"""

from collections.abc import Iterator

import numpy as np

from editcheck.discovery.suggesting import evidence
from editcheck.discovery.suggesting.conditions import State
from editcheck.discovery.suggesting.evidence import RARE, RARE_IF_ERRORS
from editcheck.discovery.suggesting.exclusions import (
    LEVEL_EXPECTED,
    Exclusion,
    counted_exclusion,
    tested_exclusion,
)
from editcheck.discovery.suggesting.levels import Factor, indicators
from editcheck.discovery.suggesting.sample import Sample, Variable
from editcheck.discovery.suggesting.statements import (
    Candidate,
    Verdict,
    answered_rule,
    equivalence_rule,
    implication_rule,
)

MAX_LEVELS = 131
"""A factor with more levels is too fine for a rule that a person can read."""
MAX_STATES = 25
"""In a longer list of categories, a single one is not tried as a state."""
MIN_ROWS = 6
"""A state with fewer rows is not tried."""
SCREEN_WORK = 2e10
"""The multiplications allowed for the table of all levels against all states. It limits the rows used."""
FEWEST_SCREENED = 1000
"""So many rows are used however large that table is."""
LEAST_RATE = 1e-6
"""A state's share of the rows is kept so far from 0 and from 1, for its logarithms to be finite."""
ABSENT = RARE / 2
"""A state that is all but absent typically has this share of its usual rows: half of what a rule may have."""
STRICT_ERRORS = 4
"""Where a state is impossible, it still shows at up to so many times the rate of errors, by chance."""
STRICT_SHARE = 0.002
"""This share of the expected cases is allowed on top, also in a file that seems clean."""
SCREEN_SHARE = 0.2
"""A pair is tested in full if the screening finds this share of the evidence that a rule needs."""
STRAYS = 0.01
"""A threshold must have at least this share of the numbers on each side."""
NEW_SHARE = 0.3
"""A rule must forbid something in this share of its rows that earlier rules allow."""
ANSWER_PREFERENCE = 1.5
"""An answer that routes the questions is a better premise than another question that is skipped with them."""
ABSENCE_PREFERENCE = 1.1
"""Of two ways to say the same, the one that ends in a blank or a zero reads better."""


class Forbidden:
    """For each level, the rows in which the rules so far forbid it, given the row's other answers."""

    def __init__(self, rows: int) -> None:
        self._rows = rows
        self._forbidden: dict[Factor, np.ndarray] = {}

    def add(self, first: State, second: State) -> None:
        """Note that the two conditions exclude each other."""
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
        return np.asarray(1 - counts @ self._forbidden[state.factor][state.levels] / counts.sum())


def find_implications(
    sample: Sample, factors: list[Factor], forbidden: Forbidden, related: set[frozenset[Variable]]
) -> list[Candidate]:
    """The rules, without those that stronger ones explain. The pairs in `related` have their rule already."""
    factors = [factor for factor in factors if factor.size <= MAX_LEVELS]
    states = states_of(factors)
    tests = len(states) * sum(factor.size for factor in factors)
    found = []
    for premise, state in _screened(sample, factors, states, tests):
        if state.is_about_blank or frozenset([premise.variable, state.variable]) not in related:
            found.append(tested_exclusion(sample, premise, state, tests))
    accepted = []
    for exclusion in sorted(filter(None, found), key=_rank):
        if _is_new(exclusion, forbidden, tests):
            accepted.append(exclusion)
            forbidden.add(exclusion.premise, exclusion.state)
            if exclusion.both_ways:
                forbidden.add(exclusion.premise.opposite, exclusion.state.opposite)
    merged = _merged(accepted)
    return [*map(_rule, merged), *_converses(sample, merged)]


def states_of(factors: list[Factor]) -> list[State]:
    """The simple conditions that enough rows meet, and enough do not."""
    states = []
    for factor in factors:
        sets = [factor.blank, ~factor.blank, factor.zero]
        if factor.zero.any():
            sets.append(~factor.zero & ~factor.blank)
        if not factor.is_ordered and 1 < len(factor.values) <= MAX_STATES:
            for level in range(len(factor.values)):
                sets.append(factor.only(level))
                # All the other categories together say something only if this one is common.
                if len(factor.values) > 2 and factor.counts[level] * MAX_STATES >= factor.counts.sum():
                    sets.append(~factor.only(level) & ~factor.blank)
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
    rows = np.flatnonzero(sample.learning)[: max(int(SCREEN_WORK / tests), FEWEST_SCREENED)]
    in_state = np.column_stack([state.rows[rows] for state in states]).astype(np.float32)
    known = np.column_stack([factor.known[rows] for factor in factors]).astype(np.float32)
    positions = {factor: position for position, factor in enumerate(factors)}
    factor_of_state = [positions[state.factor] for state in states]
    needed = SCREEN_SHARE * evidence.needed_surprise(tests)
    for factor in factors:
        at_level = indicators(factor, rows).T
        seen = at_level @ in_state
        trials = (at_level @ known)[:, factor_of_state]
        rate = np.clip(seen.sum(axis=0) / np.maximum(trials.sum(axis=0), 1), LEAST_RATE, 1 - LEAST_RATE)
        # The log-likelihood ratio of a level's rows, for a state that is all but absent against a usual one.
        floor = ABSENT * rate
        scores = seen * np.log(floor / rate) + (trials - seen) * np.log((1 - floor) / (1 - rate))
        hopeful = np.flatnonzero(np.maximum(scores, 0).sum(axis=0) >= needed)
        if not len(hopeful):
            continue
        scores = scores[:, hopeful]
        tables = (trials[:, hopeful], rate[hopeful], seen[:, hopeful])
        for chosen in _level_sets(factor, scores, *tables, sample.error_rate):
            promising = (scores * chosen).sum(axis=0) >= needed
            for i in np.flatnonzero(promising & ~chosen.all(axis=0)):
                if states[hopeful[i]].variable is not factor.variable:
                    yield State(factor, chosen[:, i]), states[hopeful[i]]


def _level_sets(
    factor: Factor,
    scores: np.ndarray,
    trials: np.ndarray,
    rate: np.ndarray,
    seen: np.ndarray,
    error_rate: float,
) -> Iterator[np.ndarray]:
    """The likeliest sets, each by level and state."""
    expected = trials * rate
    is_rare = (seen <= RARE_IF_ERRORS * expected) | (scores > 0)
    is_empty = is_rare & (expected >= LEVEL_EXPECTED)
    if not factor.is_ordered:
        yield is_empty
        # Levels at which the state is merely unusual must not hide those at which it is impossible.
        strays = (STRICT_ERRORS * error_rate + STRICT_SHARE) * expected
        strict = is_empty & (seen <= strays + (1 if error_rate else 0))
        yield strict & (strict != is_empty).any(axis=0)
        # Where the levels all but determine the state, even the small ones can be put on their side.
        minority = 2 * seen < trials
        # An error in either of the two fields makes an exception.
        exceptions = np.minimum(seen, trials - seen).sum(axis=0)
        is_determined = exceptions <= RARE * seen.sum(axis=0) + 2 * error_rate * trials.sum(axis=0)
        yield minority & is_determined & (minority != is_empty).any(axis=0)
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


def _rank(exclusion: Exclusion) -> tuple[bool, bool, float]:
    strength = exclusion.surprise
    if not exclusion.premise.is_about_blank:
        strength *= ANSWER_PREFERENCE
    if exclusion.state.is_about_absence and not exclusion.premise.is_about_absence:
        strength *= ABSENCE_PREFERENCE
    factor = exclusion.premise.factor
    if factor.is_ordered and (exclusion.premise.levels & factor.blank).any():
        strength /= ABSENCE_PREFERENCE  # "blank or at least 37" is clumsy, where "under 37" will do
    return not exclusion.hard, not exclusion.both_ways, -strength


def _is_new(exclusion: Exclusion, forbidden: Forbidden, tests: int) -> bool:
    """Whether it says something about rows in which earlier rules allow the one or the other condition."""
    # A question needs its own rule even where its premise is already tied to the others of its block.
    is_routing = exclusion.hard and (exclusion.both_ways or exclusion.state.is_about_blank)
    if not _restricts(exclusion.premise, exclusion.state, forbidden, tests):
        return False
    return is_routing or _restricts(exclusion.state, exclusion.premise, forbidden, tests)


def _restricts(given: State, excluded: State, forbidden: Forbidden, tests: int) -> bool:
    """Whether the `given` condition rules out the other one also where no earlier rule does."""
    allowed = forbidden.allowed(excluded) > 0.5
    if allowed[given.rows].mean() < NEW_SHARE:
        return False
    if allowed.all():
        return True
    rest = counted_exclusion(given, excluded, allowed)
    return rest.surprise >= evidence.needed_surprise(tests) and rest.seen <= RARE_IF_ERRORS * rest.expected


def _merged(accepted: list[Exclusion]) -> list[Exclusion]:
    """Join the states of one field that the same premise excludes."""
    merged: dict[object, Exclusion] = {}
    for exclusion in accepted:
        key = (exclusion.premise.text, exclusion.state.factor, exclusion.hard)
        if exclusion.both_ways:
            merged[exclusion] = exclusion
        elif key in merged and not (merged[key].state.levels | exclusion.state.levels).all():
            levels = merged[key].state.levels | exclusion.state.levels
            merged[key].state = State(exclusion.state.factor, levels)
        else:
            merged.setdefault(key, exclusion)
    return list(merged.values())


def _rule(exclusion: Exclusion) -> Candidate:
    """The exclusion in the direction that reads best, which is from an answer to the question it routes."""
    premise = exclusion.premise
    state = exclusion.state
    if premise.is_about_blank and not state.is_about_blank:
        premise, state = state, premise
    if not exclusion.both_ways:
        supporting = premise.rows & state.opposite.rows
        return implication_rule(premise, state.opposite, Verdict(supporting, exclusion.hard))
    supporting = (premise.rows & state.opposite.rows) | (premise.opposite.rows & state.rows)
    verdict = Verdict(supporting, exclusion.hard)
    if premise.is_about_absence and not state.is_about_absence:
        premise, state = state, premise
    is_plainer = state.is_presence
    if not state.is_about_absence:
        is_plainer = state.factor.counts[state.levels].sum() < state.factor.counts[~state.levels].sum()
        if state.levels.sum() != (~state.levels).sum():
            is_plainer = state.levels.sum() < (~state.levels).sum()
    if is_plainer:
        return equivalence_rule(premise.opposite, state, verdict)
    return equivalence_rule(premise, state.opposite, verdict)


def _converses(sample: Sample, accepted: list[Exclusion]) -> Iterator[Candidate]:
    """For a question that several answers skip, the rule that it is answered where none of them does."""
    skips: dict[Factor, list[State]] = {}
    settled = set()
    for exclusion in accepted:
        for premise, state in ((exclusion.premise, exclusion.state), (exclusion.state, exclusion.premise)):
            if exclusion.hard and state.is_about_blank:
                if exclusion.both_ways or not state.is_presence:
                    settled.add(state.factor)
                elif not premise.is_about_blank:
                    skips.setdefault(state.factor, []).append(premise.opposite)
    for factor, conditions in skips.items():
        asked = np.all([condition.rows for condition in conditions], axis=0) & factor.known
        blank = factor.rows(factor.blank)
        seen = int((asked & blank).sum())
        is_rare = seen <= RARE * asked.sum() and evidence.errors_explain(seen, asked.sum(), sample.error_rate)
        if factor in settled or factor.variable.is_open_list or len(conditions) < 2 or not is_rare:
            continue
        if evidence.beats_chance(blank, asked, float(blank.mean()), sample.held_out, len(skips)):
            yield answered_rule(factor.variable, conditions, Verdict(asked & ~blank, hard=True))
