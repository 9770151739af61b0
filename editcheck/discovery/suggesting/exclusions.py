"""Judges whether two conditions that seldom meet exclude each other, or only tend to.

Real data are full of empty cells in their two-way tables, and few of them are structural zeros. A rule is
abrupt: where its premise ends, the excluded state is at once about as common as anywhere. A tendency fades.

A steep tendency is abrupt too, though: few firms of three have part-time staff, and many of four do. So an
answer that merely does not occur beyond a threshold gives a warning. A threshold is hard only if it decides
the answer on both sides, or whether a question is asked.
"""

import math
from dataclasses import dataclass

import numpy as np

from editcheck.discovery.suggesting import evidence
from editcheck.discovery.suggesting.conditions import State
from editcheck.discovery.suggesting.evidence import RARE, RARE_IF_ERRORS
from editcheck.discovery.suggesting.sample import Sample

CONTRAST = 0.45
"""A rule explains a state if, outside its premise, this share of the rows are in it."""
SKIP_EXPECTED = 10
"""Such a rule that skips a question needs so many rows that would otherwise break it."""
PERFECT_SKIP_EXPECTED = 5
"""So many will do if the question is answered in just the rows that a condition picks, without exception."""
COMBINATION_EXPECTED = 40
"""Any other combination may merely be rare, and so needs more."""
WEAK_EXPECTED = 100
"""And it needs so many if the state is uncommon elsewhere too, or sets in slowly."""
WARN_EXPECTED = 50
"""A warning needs at least so many."""
WARN_SEEN = 0.04
"""It may flag at most this share of them, unless errors explain more."""
FEW_CATEGORIES = 12
"""From a longer list, some set of categories goes with almost any state."""
LONG_LIST_CONTRAST = 0.8
"""So such a set must explain the state this well."""
LEVEL_EXPECTED = 3.0
"""A category joins the premise only if so many of its rows would otherwise be in the state."""
TELLING_CASES = 5
"""A category shows how common a state is if so many cases are expected in it."""
EDGE_CASES = 10
"""The steepness of a threshold is judged on the levels beyond it that hold so many cases."""
EDGE_SHARE = 0.03
"""They must also hold this share of all the cases."""
STEEP = 0.5
"""A premise ends abruptly if the state is at least this share as common just beyond it as further on."""
RARE_IF_GRADUAL = RARE / 2
"""Where the state sets in slowly, true cases can hide among the errors, so there must be fewer of them."""


@dataclass(eq=False)
class Exclusion:
    """Two conditions, with how often they meet."""

    premise: State
    state: State
    seen: int
    expected: float  # if the state were as common under the premise as it is in the other rows
    surprise: float
    exposed: float  # the cells in which an error would make them meet
    contrast: float  # the share of the other rows that are in the state
    hard: bool = False
    both_ways: bool = False  # their opposites exclude each other as well


def counted_exclusion(premise: State, state: State, among: np.ndarray | bool = True) -> Exclusion:
    """The evidence of the rows `among`, not yet judged."""
    tested = premise.factor.known & state.factor.known & among
    under = premise.rows & tested
    inside = state.rows & tested
    total = max(int(np.count_nonzero(tested)), 1)
    first = int(np.count_nonzero(under))
    second = int(np.count_nonzero(inside))
    seen = int(np.count_nonzero(under & inside))
    others = total - first
    # The G statistic of the table of two by two, halved.
    surprise = evidence.surprise(seen, first * second / total, first)
    surprise += evidence.surprise(others - second + seen, others * (1 - second / total), others)
    contrast = (second - seen) / max(others, 1)
    expected = max(first * contrast, second * (first - seen) / max(total - second, 1))
    exposed = first * state.factor.landing(state.levels) + second * premise.factor.landing(premise.levels)
    return Exclusion(premise, state, seen, min(expected, first, second), surprise, exposed, contrast)


def tested_exclusion(sample: Sample, premise: State, state: State, tests: int) -> Exclusion | None:
    """The exclusion, if it is a rule or worth a warning. It was picked from so many `tests`."""
    # An error in what a household shares is repeated on all its rows.
    shared = [side.variable.field.per_group for side in (premise, state)]
    members = len(sample) / sample.record_count if any(shared) else 1
    # The members of a household are not independent witnesses of what they share.
    repeats = members if all(shared) else 1

    def is_explained(found: Exclusion) -> bool:
        return evidence.errors_explain(found.seen / members, found.exposed / members, sample.error_rate)

    if premise.factor.is_scattered and not premise.is_about_absence:
        return None
    # Text is never imputed, so a rule that demands it would change the right answer that leads to it.
    open_sides = [side for side in (premise, state) if side.variable.is_open_list]
    if not all(side.is_presence for side in open_sides):
        return None
    found = counted_exclusion(premise, state)
    if found.seen > (RARE_IF_ERRORS if is_explained(found) else RARE) * found.expected:
        return None
    if found.surprise < repeats * evidence.needed_surprise(tests):
        return None
    if counted_exclusion(premise, state, sample.held_out).surprise < -math.log(evidence.HELD_OUT_CHANCE):
        return None
    converse = counted_exclusion(premise.opposite, state.opposite)
    is_abrupt = _is_abrupt(premise, state)
    is_mutual = converse.seen <= RARE_IF_ERRORS * converse.expected and is_explained(converse)
    is_perfect = not found.seen and not converse.seen and (state.is_about_blank or premise.is_about_blank)
    is_enough = found.expected >= repeats * (PERFECT_SKIP_EXPECTED if is_perfect else SKIP_EXPECTED)
    if is_mutual and is_abrupt and is_enough and is_explained(found) and not open_sides:
        found.premise = _without_mixed_categories(sample, premise, state)
        found.surprise = max(found.surprise, converse.surprise)
        found.hard = True
        found.both_ways = True
        return found
    if premise.factor.is_ordered and not premise.is_about_blank:
        premise = State(premise.factor, premise.levels & ~premise.factor.blank)  # blanks have their own rules
        found = counted_exclusion(premise, state)
    if not is_abrupt:
        if premise.factor.kind != "numbers" or found.contrast < CONTRAST:
            return None
        found = counted_exclusion(_with_margin(premise, state), state)
    elif premise.factor.kind == "categories" and not premise.is_about_absence:
        is_telling = premise.factor.counts * found.contrast >= LEVEL_EXPECTED
        found = counted_exclusion(State(premise.factor, premise.levels & is_telling), state)
    needed = repeats * _needed_expected(found, is_abrupt=is_abrupt)
    if found.expected < needed:
        return None
    are_errors = evidence.measured_errors_explain(
        found.seen / members, found.exposed / members, sample.error_rate
    )
    is_rare = found.seen <= (RARE if is_abrupt else RARE_IF_GRADUAL) * found.expected
    may_be_tendency = _is_threshold(found.premise) and not state.is_about_blank
    found.hard = are_errors and is_rare and not may_be_tendency
    is_seldom = found.seen <= (RARE if are_errors else WARN_SEEN) * found.expected
    is_warning = is_seldom and found.expected >= repeats * WARN_EXPECTED and found.contrast >= CONTRAST
    return found if found.hard or is_warning else None


def _is_threshold(premise: State) -> bool:
    """Whether it cuts a scale at a point that was learnt from the data, as `age < 21` does."""
    return premise.factor.kind == "numbers" and not premise.is_about_absence


def _needed_expected(found: Exclusion, *, is_abrupt: bool) -> float:
    """How many rows must be expected to break a rule that holds in one direction only."""
    factor = found.premise.factor
    if factor.kind == "categories" and len(factor.values) > FEW_CATEGORIES:
        return WEAK_EXPECTED if found.contrast >= LONG_LIST_CONTRAST else math.inf
    about_blank = [side for side in (found.premise, found.state) if side.is_about_blank]
    if found.contrast < CONTRAST:
        # A question that most leave blank is not skipped by those who happen never to answer it.
        return math.inf if about_blank or _is_threshold(found.premise) else WEAK_EXPECTED
    if not is_abrupt or len(about_blank) == 2:  # nonresponse too goes from one question to the next
        return WEAK_EXPECTED
    return SKIP_EXPECTED if any(side.is_presence for side in about_blank) else COMBINATION_EXPECTED


def _cases(premise: State, state: State) -> tuple[np.ndarray, np.ndarray]:
    """By level of the premise's factor, the rows that are in the state, and all rows."""
    factor = premise.factor
    tested = factor.known & state.factor.known
    cases = np.bincount(factor.codes[tested & state.rows], minlength=factor.size)
    return cases, np.bincount(factor.codes[tested], minlength=factor.size)


def _is_abrupt(premise: State, state: State) -> bool:
    cases, rows = _cases(premise, state)
    outside = ~premise.levels
    usual = cases[outside].sum() / max(rows[outside].sum(), 1)
    if premise.is_about_absence:
        return True
    if premise.factor.kind != "numbers":
        expected = usual * rows
        return not (outside & (expected >= TELLING_CASES) & (cases < STEEP * expected - 1)).any()
    inside, onset = _sides(premise, cases)
    rate_onset = cases[onset].sum() / max(rows[onset].sum(), 1)
    last = inside[: len(onset)]
    rate_inside = cases[last].sum() / max(rows[last].sum(), 1)
    return bool(len(inside) and rate_onset >= STEEP * usual and rate_inside <= RARE * rate_onset)


def _sides(premise: State, cases: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From a threshold outwards: the levels under the premise, and those in which the state sets in."""
    numbers = premise.levels[: len(premise.factor.values)]
    inside = np.flatnonzero(numbers)
    beyond = np.flatnonzero(~numbers)
    if numbers[0]:
        inside = inside[::-1]
    else:
        beyond = beyond[::-1]
    first_cases = max(EDGE_CASES, EDGE_SHARE * cases[beyond].sum())
    return inside, beyond[: np.searchsorted(np.cumsum(cases[beyond]), first_cases) + 1]


def _with_margin(premise: State, state: State) -> State:
    """A threshold moved back by as many levels as the state takes to set in.

    The youngest widow in a sample is not the youngest that there can be.
    """
    inside, onset = _sides(premise, _cases(premise, state)[0])
    levels = premise.levels.copy()
    levels[inside[: len(onset)]] = False
    return State(premise.factor, levels)


def _without_mixed_categories(sample: Sample, premise: State, state: State) -> State:
    """The premise of a skip, such that no category asks the question unless its rows do answer it.

    A rare category that only errors have produced has rows of both kinds.
    """
    if premise.factor.kind != "categories" or not state.is_about_absence:
        return premise
    asking = premise.opposite if state.is_presence else premise
    unanswered, rows = _cases(asking, state.opposite if state.is_presence else state)
    answered = rows - unanswered
    exposed = answered.sum() / len(rows)
    are_errors = [evidence.errors_explain(count, exposed, sample.error_rate) for count in answered]
    is_mixed = (unanswered > 0) & np.array(are_errors)
    levels = asking.levels & ~is_mixed & (rows > 0)
    if not levels.any():
        return premise
    return State(premise.factor, ~levels if state.is_presence else levels)
