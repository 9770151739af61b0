"""Proves the suggested rules consistent, and drops those that the others imply."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from editcheck.base.clock import Deadline, no_progress
from editcheck.base.errors import EditcheckError, Undecided
from editcheck.rules.model import Rule, RuleSet, reads
from editcheck.validation import rule_faults, values
from editcheck.validation.claims import NO_RECORD
from editcheck.validation.prover import Counterexample, Prover, Query
from editcheck.validation.run import MAX_SIZE, household_sizes, rare_garbage_collection
from editcheck.validation.subproblems import Settings


class Pruned(NamedTuple):
    """What became of the suggested statements, by name."""

    redundant: set[str]
    conflicting: set[str]  # hard rules that made some declared value impossible
    proved: bool  # every question was answered


def prune(given: RuleSet, suggested: Sequence[Rule], deadline: Deadline) -> Pruned:
    """`given` has all fields, and the user's rules. Of the suggested ones, the later give way."""
    hard = [rule for rule in suggested if rule.kind != "warn"]
    warns = [rule for rule in suggested if rule.kind == "warn"]
    settings = Settings("cdcl", deadline)
    rules = replace(given, rules=(*given.rules, *hard), warns=(), fixes=(), asserts=())
    numbers = {rule.name: number for number, rule in enumerate(rules.rules) if number >= len(given.rules)}
    # The solver takes no account of warnings, so one of the user's on the same fields is taken to do the job.
    warned = {frozenset(reads(warn.condition)) for warn in given.warns}
    redundant = {warn.name for warn in warns if frozenset(reads(warn.condition)) in warned}
    conflicting: set[str] = set()
    proved = False
    with rare_garbage_collection(), suppress(Undecided):
        prover = Prover(rules, household_sizes(rules, MAX_SIZE), settings)
        query = Query(prover, no_progress)
        culprits = _culprits(query, numbers)
        while culprits:
            conflicting |= culprits
            prover.leave_out(numbers[name] for name in conflicting)
            culprits = _culprits(query, numbers)
        claims = [replace(warn, kind="edit") for warn in warns]
        for compiled in prover.by_size:
            compiled.expect(claims)
        for claim in (*reversed(hard), *claims):
            if claim.name not in conflicting:
                off = {numbers[name] for name in (*redundant, claim.name) if name in numbers}
                with query.asking(claim.name):
                    if not isinstance(prover.refute(claim, off), Counterexample):
                        redundant.add(claim.name)
        proved = not query.undecided
    return Pruned(redundant, conflicting, proved)


def _culprits(query: Query, numbers: dict[str, int]) -> set[str]:
    """The last suggested rule of each conflict, also of those that only rule out a value or a size."""
    prover = query.prover
    if not prover.passable():
        reasons = [prover.names(prover.reason(NO_RECORD) or ())]
        if not numbers.keys() & reasons[0]:
            raise EditcheckError(
                f"no record can pass the given rules, because of {', '.join(reasons[0])}. "
                "Run `editcheck validate` on them, and settle that first."
            )
    else:
        classes = values.field_classes(prover.by_size)
        findings = values.impossible(query, classes, values.try_values(query, classes))
        reasons = [finding.because for finding in findings]
        if prover.rules.group:
            reasons += [size.because for size in rule_faults.impossible_sizes(query)]
    suggested = [numbers.keys() & reason for reason in reasons]
    return {max(names, key=numbers.__getitem__) for names in suggested if names}
