"""What share of the possible answer patterns passes, and what each rule excludes. All counts are exact."""

import logging
import math
from dataclasses import dataclass
from itertools import chain

from editcheck.base.clock import Progress, no_progress
from editcheck.base.words import counted
from editcheck.rules.model import RuleSet
from editcheck.solvers.sat.counting import Counter
from editcheck.solvers.sat.orthogonal import Term, TooLarge, disjoint
from editcheck.validation.patterns import Patterns

FEWER_RULES = "Try the rules of one section of the questionnaire at a time."


@dataclass(frozen=True)
class Exclusion:
    """How many answer patterns one rule excludes."""

    rule: str
    excludes: int  # patterns that break this rule
    only: int | None  # those that break no other rule; None if counting them exceeded the limit


@dataclass(frozen=True)
class Coverage:
    """The number of answer patterns, the number that pass, and what each rule excludes."""

    classes: dict[str, list[str | None]]  # the names of each field's classes; None is blank
    patterns: int
    passing: int
    rules: tuple[Exclusion, ...]


def coverage(rules: RuleSet, progress: Progress = no_progress) -> Coverage:
    patterns = Patterns(rules)
    sizes = patterns.sizes
    failures = patterns.failures
    total = math.prod(sizes)
    counter = Counter(sizes)
    try:
        progress("Counting patterns", 0, 0)
        passing = counter.outside(chain.from_iterable(failures))
        parts = [disjoint(terms, sizes) for terms in failures]
    except TooLarge as error:
        raise TooLarge(f"these rules are too entangled: {error} {FEWER_RULES}") from None
    only: list[int | None] = [None] * len(failures)
    try:
        for i, own in enumerate(parts):
            progress("Counting by rule", i, len(failures))
            others = list(chain(*failures[:i], *failures[i + 1 :]))
            only[i] = sum(counter.outside(others, within=term) for term in own)
    except TooLarge as error:
        logging.getLogger("editcheck").warning(
            "for %s, the patterns that no other rule excludes were not counted: %s",
            counted(only.count(None), "rule"),
            error,
        )
    exclusions = (
        Exclusion(rule.name, sum(_points(term, sizes, total) for term in own), alone)
        for rule, own, alone in zip(rules.rules, parts, only, strict=True)
    )
    classes = {name: patterns.class_names(i) for i, name in enumerate(rules.fields)}
    return Coverage(classes, total, passing, tuple(exclusions))


def _points(term: Term, sizes: list[int], total: int) -> int:
    """The number of answer patterns in a term, out of `total`."""
    return total // math.prod(sizes[i] for i, _ in term) * math.prod(values.bit_count() for _, values in term)
