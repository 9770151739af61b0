"""Finds codes that determine others, as a town does its region (approximate functional dependencies)."""

from typing import NamedTuple

import numpy as np

from editcheck.discovery.suggesting import evidence
from editcheck.discovery.suggesting.conditions import State
from editcheck.discovery.suggesting.implications import Forbidden
from editcheck.discovery.suggesting.levels import Factor, long_codes, open_codes
from editcheck.discovery.suggesting.sample import Sample, Variable
from editcheck.discovery.suggesting.statements import Candidate, Verdict, dependency_rule

MAX_DISAGREEMENT = 0.1
"""Two rows with the same code may differ in what it determines in this share of the pairs."""
MIN_PAIRS = 20
"""With fewer pairs of rows that share a code, nothing can be said."""
MIN_WITNESSES = 3
"""A code is listed only if so many rows agree on it. A rarer one may itself be an error."""
MAJORITY = 0.7
"""And only if those are this share of its rows."""
COVERED = 0.85
"""Numbers are taken for codes only if those listed cover this share of the rows."""
MAX_LISTED = 600
"""A rule lists at most so many codes. A longer list belongs in a table."""
MAX_BANDS = 25
"""Numbers are listed for at most so many values of another number. More are a calculation, not a code."""
MANY_CODES = 10
"""Among so many codes, exceptions that are spread evenly can hardly be anything but errors."""
CODING_ERROR_RATE = 0.02
"""So this rate of errors is granted for them."""
HEAP = 3
"""Exceptions are heaped on a code that has so many times its share of them."""
HEAP_ROWS = 3
"""It must have so many more on top, which chance may give to a rare code."""
FEWEST_LEVELS = 3
"""What depends on two values, or has just two, is found as an implication."""


class Dependencies(NamedTuple):
    rules: list[Candidate]
    related: set[frozenset[Variable]]
    too_long: list[tuple[Variable, Variable]]  # each a code and what it determines


def disagreements(codes: np.ndarray, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each column of `codes`: of the pairs of successive rows with one key, those that differ, and all.

    A negative code or key is unknown.
    """
    order = np.argsort(keys, kind="stable")
    paired = (keys[order[1:]] == keys[order[:-1]]) & (keys[order[1:]] >= 0)
    first = codes[order[1:][paired]]
    second = codes[order[:-1][paired]]
    known = (first >= 0) & (second >= 0)
    return ((first != second) & known).sum(axis=0), known.sum(axis=0)


def diversity(codes: np.ndarray) -> float:
    """The chance that two rows differ."""
    counts = np.bincount(codes[codes >= 0])
    return float(1 - np.sum((counts / max(counts.sum(), 1)) ** 2))


def find_dependencies(sample: Sample, factors: list[Factor], forbidden: Forbidden) -> Dependencies:
    """The rules that list what each code determines, without those that follow from a chain of others."""
    found = Dependencies([], set(), [])
    factors = [*factors, *long_codes(sample), *open_codes(sample)]
    factors = [factor for factor in factors if factor.lists_values and len(factor.values) >= FEWEST_LEVELS]
    if len(factors) < 2:
        return found
    factors.sort(key=lambda factor: (len(factor.values), factor.is_ordered, factor.is_scattered))
    # A blank is left to the skip patterns. A household speaks once for what all its members share.
    codes = np.column_stack([np.where(factor.rows(factor.blank), -1, factor.codes) for factor in factors])
    is_first = np.append(True, np.diff(sample.records) > 0)
    by_chance = np.array([diversity(column) for column in codes.T])
    determined: dict[int, set[int]] = {}
    for position, factor in enumerate(factors):
        rows = sample.learning & (is_first | (not factor.variable.field.per_group))
        differing, pairs = disagreements(codes[rows, :position], codes[rows, position])
        limit = np.minimum(MAX_DISAGREEMENT, evidence.RARE_IN_PAIRS * by_chance[:position]) * pairs
        determined[position] = set()
        targets = np.flatnonzero((pairs >= MIN_PAIRS) & (differing <= limit))[::-1].tolist()
        if any(_is_attribute(factor, factors[other]) for other in targets):
            found.related.update(frozenset([factor.variable, factors[other].variable]) for other in targets)
            continue
        for other in targets:
            pair = frozenset([factor.variable, factors[other].variable])
            if other in determined[position]:
                found.related.add(pair)
            elif _add_rule(sample, factor, factors[other], len(factors) ** 2, forbidden, found):
                found.related.add(pair)
                determined[position] |= {other} | determined[other]
    return found


def _add_rule(
    sample: Sample, code: Factor, target: Factor, tests: int, forbidden: Forbidden, found: Dependencies
) -> bool:
    """Test the dependency on the held-out rows, and add it to `found` if it holds."""
    if target.variable.is_open_list:
        return False  # it will be text, which editing could only blank
    known = code.variable.known & target.variable.known
    predicted = _majorities(code, target, known & sample.learning, 1)[code.codes]
    tested = known & sample.held_out & (predicted >= 0)
    wrong = predicted != target.codes
    by_chance = 1 - np.bincount(target.codes[known]).max() / known.sum()
    if wrong[tested].sum() > evidence.RARE_IN_PAIRS * by_chance * tested.sum():
        return False
    if not evidence.beats_chance(wrong, tested, by_chance, sample.held_out, tests):
        return False
    majorities = _majorities(code, target, known, MIN_WITNESSES)
    if len(set(majorities[majorities >= 0])) < FEWEST_LEVELS:
        return False
    listed = np.sum(majorities >= 0)
    if code.is_ordered:
        majorities = _bands(majorities)
    covered = known & (majorities[code.codes] >= 0)
    if code.is_ordered and covered.sum() < COVERED * known.sum():
        return False
    if code.is_ordered and target.is_ordered and len(target.values) > MAX_BANDS:
        return False
    if listed > MAX_LISTED:
        found.too_long.append((code.variable, target.variable))
        return True
    broken = covered & (majorities[code.codes] != target.codes)
    hard = _is_hard(sample, code, broken, covered)
    if code.is_ordered and not hard:
        return False
    cases = []
    for level in np.unique(majorities[majorities >= 0]).tolist():
        premise = State(code, majorities == level)
        forbidden.add(premise, State(target, ~target.only(level) & ~target.blank))
        cases.append((premise, State(target, target.only(level))))
    found.rules.append(dependency_rule(cases, Verdict(covered & ~broken, hard)))
    return True


def _bands(majorities: np.ndarray) -> np.ndarray:
    """If the numbers fall into one band for each value, the same with the rare numbers in each band."""
    filled = majorities.copy()
    for level in np.unique(majorities[majorities >= 0]):
        first, last = np.flatnonzero(majorities == level)[[0, -1]]
        if not np.isin(majorities[first:last], (level, -1)).all():
            return majorities
        filled[first:last] = level
    return filled


def _is_attribute(code: Factor, target: Factor) -> bool:
    """Whether the numbers merely describe the target's values, one each, as the size of a stratum does."""
    return code.is_scattered and len(target.values) > COVERED * len(code.values)


def _is_hard(sample: Sample, code: Factor, broken: np.ndarray, covered: np.ndarray) -> bool:
    """Whether the exceptions look like errors: few, and not heaped on a code that has two meanings."""
    rows = np.bincount(code.codes[covered], minlength=code.size)
    exceptions = np.bincount(code.codes[broken], minlength=code.size)
    share = broken.sum() / covered.sum()
    cells = 2 * covered.sum()  # an error in either field breaks the rule
    miscoded = sample.error_rate * cells / code.size  # these land on any code, however rare
    is_heaped = (exceptions > HEAP * share * rows + HEAP_ROWS + miscoded).any()
    rate = sample.error_rate
    if np.count_nonzero(rows) >= MANY_CODES and not code.is_ordered:
        rate = max(rate, CODING_ERROR_RATE)
    return not is_heaped and evidence.errors_explain(broken.sum(), cells, rate)


def _majorities(code: Factor, target: Factor, rows: np.ndarray, witnesses: int) -> np.ndarray:
    """By level of the code, the target's level in most of these rows, or -1 where that is not clear."""
    pairs, counts = np.unique(
        code.codes[rows].astype(np.int64) * target.size + target.codes[rows], return_counts=True
    )
    levels = pairs // target.size
    totals = np.bincount(levels, counts, minlength=code.size)
    is_clear = (counts >= witnesses) & (counts >= MAJORITY * totals[levels])
    majorities = np.full(code.size, -1)
    majorities[levels[is_clear]] = pairs[is_clear] % target.size
    return majorities
