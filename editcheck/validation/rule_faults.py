"""Findings about whole rules: those that conflict, those that others imply, and those that never apply."""

from collections.abc import Sequence
from dataclasses import replace

from editcheck.base.errors import Undecided
from editcheck.rules.model import If
from editcheck.solvers import cover
from editcheck.solvers.logic.oracle import Core
from editcheck.validation.claims import NO_RECORD
from editcheck.validation.prover import Query, holds_at_every_size
from editcheck.validation.results import Conflict, Dead, Redundant, Size

MAX_CONFLICTS = 5000
"""The search for the fewest rules to remove is given up after finding this many conflicts."""


def conflicts(query: Query, first: Core) -> tuple[list[Core], Core]:
    """Conflicts that share no rule, and a smallest set of rules to remove (empty if that is undecided).

    A conflict is a minimal unsatisfiable set of rules.
    """
    prover = query.prover
    known = [first]
    query.found(Conflict(prover.names(first)))
    with query.asking("whether there are more conflicts"):
        while not query.stopped and (more := prover.reason(NO_RECORD, frozenset().union(*known))):
            known.append(more)
            query.found(Conflict(prover.names(more)))
    if not query.stopped:
        with query.asking("which rules are the fewest to remove"):
            return known, _fewest_to_remove(query, list(known))
    return known, frozenset()


def _fewest_to_remove(query: Query, known: list[Core]) -> Core:
    """A minimum hitting set of all conflicts, by the implicit hitting set method.

    That is: hit the conflicts known so far, look for more among the remaining rules, and repeat until there
    are none.
    """
    prover = query.prover
    costs = [1] * len(prover.rules.rules)
    while len(known) < MAX_CONFLICTS:
        query.progress("Conflicts", len(known), 0)
        least = cover.solve(known, costs, seed=prover.settings.seed, deadline=prover.settings.deadline)
        off = least.chosen
        while more := prover.reason(NO_RECORD, off):
            known.append(more)
            off |= more
        if off == least.chosen and least.proved:
            return off
    raise Undecided("there are too many conflicts")


def impossible_sizes(query: Query) -> list[Size]:
    """The household sizes at which no household passes.

    A size that a single rule forbids is taken to be intended, and is not reported.
    """
    prover = query.prover
    found = []
    for compiled in prover.by_size:
        with query.asking(f"why no household of {compiled.size} can pass"):
            if query.stopped or not prover.failing(compiled):
                continue
            if any(prover.follows(NO_RECORD, [n], compiled) for n in range(len(prover.rules.rules))):
                continue
            reason = prover.reason(NO_RECORD, only=compiled)
            found.append(query.found(Size(compiled.size, prover.names(reason or ()))))
    return found


def redundant(query: Query) -> list[Redundant]:
    """The rules that the other rules imply, each with a minimal reason (Bruni 2000, section 5.3.3)."""
    prover = query.prover
    found = []
    rules = prover.rules.rules
    query.progress("Rules", 0, len(rules))
    for number, witnessed in enumerate(prover.witnessed([(rule, n) for n, rule in enumerate(rules)])):
        if query.stopped:
            break
        if not witnessed:
            rule = rules[number]
            question = f"whether {rule.name} is redundant"
            with query.asking(question):
                reason = prover.reason(rule, {number})
                if reason is not None and (every := query.every_size(question, rule, reason)) is not None:
                    found.append(query.found(Redundant(rule.name, prover.names(reason), every)))
            query.progress("Rules", number + 1, len(rules))
    query.progress("Rules", len(rules), len(rules))
    return found


def removable(query: Query, findings: Sequence[Redundant]) -> tuple[set[int], set[int]]:
    """Choose redundant rules that can be deleted together, preferring later rules.

    Returns them, and the subset that can be deleted at every household size.
    """
    prover = query.prover
    numbers = prover.by_size[0].numbers
    removed: set[int] = set()
    at_every_size: set[int] = set()
    for finding in reversed(findings):
        number = numbers[finding.rule]
        rule = prover.rules.rules[number]
        reason: Core | None = frozenset(numbers[name] for name in finding.implied_by)
        with query.asking(f"whether {rule.name} can be removed"):
            if not removed.isdisjoint(reason or ()):
                reason = prover.reason(rule, removed | {number})
            if reason is not None:
                removed.add(number)
                if holds_at_every_size(prover, rule, reason):
                    at_every_size.add(number)
        query.progress("Removable rules", len(removed), 0)
    return removed, at_every_size


def dead(query: Query) -> list[Dead]:
    """The `if` rules whose premise no passing record meets."""
    prover = query.prover
    found = []
    claims = [
        replace(rule, kind="edit", condition=rule.condition.premise)
        for rule in prover.rules.rules
        if rule.kind == "rule" and isinstance(rule.condition, If)
    ]
    witnessed = prover.witnessed([(claim, None) for claim in claims])
    for done, claim in enumerate(claims):
        if query.stopped:
            break
        question = f"whether {claim.name} ever applies"
        with query.asking(question):
            reason = None if witnessed[done] else prover.reason(claim)
            if reason is not None and (every := query.every_size(question, claim, reason)) is not None:
                found.append(query.found(Dead(claim.name, prover.names(reason), every)))
        query.progress("Premises", done + 1, len(claims))
    return found
