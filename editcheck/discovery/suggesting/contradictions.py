"""Finds the user's rules and declarations that the data break too often for errors to be the cause."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from editcheck.discovery.suggesting.results import Contradiction
from editcheck.discovery.suggesting.sample import Sample
from editcheck.editing.steps.check import check_chunk
from editcheck.rules.model import RuleSet, reads

MIN_BROKEN = 5
"""Fewer failing records contradict nothing."""
BROKEN_SHARE = 0.05
"""For each field that a rule reads, errors may break it in this share of the records."""
LEAST_BROKEN_SHARE = 0.1
"""They may break a declaration, or a rule on one field, in this share, since some fields have many errors."""
MAX_BROKEN_SHARE = 0.4
"""Errors are not taken to explain more than this, however many fields it reads."""
AS_IF_SHUFFLED = 0.6
"""A rule that fails this share as often as on shuffled columns has no hold on the data."""
SHUFFLED_SHARE = 0.02
"""That counts if at least this share of the records fail it."""


def contradictions(sample: Sample, given: RuleSet) -> Iterator[Contradiction]:
    """First the declarations, by their cells, and then the rules, by their records."""
    for variable in sorted(sample.variables, key=lambda variable: variable.position):
        unfit = int(np.sum(~variable.known & ~variable.blank))
        filled = int(np.sum(~variable.blank))
        if variable.is_declared and unfit >= max(MIN_BROKEN, LEAST_BROKEN_SHARE * filled):
            yield Contradiction(f"field:{variable.name}", unfit, filled)
    testable = tuple(rule for rule in given.rules if set(reads(rule.condition)) <= sample.names)
    rules = replace(given, fields=given.declared_fields, rules=testable, warns=(), fixes=(), asserts=())
    result = check_chunk(sample.frame, rules)
    mixed = sample.frame.copy()
    random = np.random.default_rng(0)
    for name, field in rules.fields.items():
        if not field.per_group:
            mixed[name] = mixed[name].array.take(random.permutation(len(mixed)))
    by_chance = check_chunk(mixed, rules)
    for rule in testable:
        failed, undecided = result.rules[rule.name]
        tested = result.records - undecided
        fields = len(reads(rule.condition))
        is_often = failed > np.clip(BROKEN_SHARE * fields, LEAST_BROKEN_SHARE, MAX_BROKEN_SHARE) * tested
        is_powerless = fields > 1 and failed >= AS_IF_SHUFFLED * by_chance.rules[rule.name].failed
        if failed >= MIN_BROKEN and (is_often or (is_powerless and failed >= SHUFFLED_SHARE * tested)):
            yield Contradiction(rule.name, failed, tested)
