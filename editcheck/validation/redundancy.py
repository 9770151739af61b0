"""Redundant rules, which the others imply (Bruni 2000, section 5.3.3), and dead rules, which never apply."""

from collections.abc import Sequence
from dataclasses import replace

from editcheck.rules.model import If
from editcheck.solvers.logic.oracle import Core
from editcheck.validation import sizes
from editcheck.validation.query import Query
from editcheck.validation.results import Dead, Redundant


def redundant(query: Query) -> list[Redundant]:
    """The rules that the other rules imply, each with a minimal reason."""
    prover = query.prover
    found = []
    rules = prover.rules.rules
    query.progress("Rules", 0, len(rules))
    for number, witnessed in enumerate(prover.witnessed([(rule, n) for n, rule in enumerate(rules)])):
        if query.stopped:
            break
        if not witnessed:
            rule = rules[number]
            with query.asking(question := f"whether {rule.name} is redundant"):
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
    gone: set[int] = set()
    safely_gone: set[int] = set()
    for finding in reversed(findings):
        number = numbers[finding.rule]
        rule = prover.rules.rules[number]
        reason: Core | None = frozenset(numbers[name] for name in finding.implied_by)
        with query.asking(f"whether {rule.name} can be removed"):
            if not gone.isdisjoint(reason or ()):
                reason = prover.reason(rule, gone | {number})
            if reason is not None:
                gone.add(number)
                if sizes.holds_at_every_size(prover, rule, reason):
                    safely_gone.add(number)
        query.progress("Removable rules", len(gone), 0)
    return gone, safely_gone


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
        with query.asking(question := f"whether {claim.name} ever applies"):
            reason = None if witnessed[done] else prover.reason(claim)
            if reason is not None and (every := query.every_size(question, claim, reason)) is not None:
                found.append(query.found(Dead(claim.name, prover.names(reason), every)))
        query.progress("Premises", done + 1, len(claims))
    return found
