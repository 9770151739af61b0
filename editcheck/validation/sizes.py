"""Whether a finding about households also holds at sizes larger than those tried.

A rule without `count`, `sum`, `min` or `max` over the members still holds when members are removed. So if a
large household passed such rules and broke a claim about k members, those k members alone would do the same.
What such rules prove up to size k is therefore true at every size. For other rules this argument fails.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from editcheck.base.errors import RuleError, Undecided
from editcheck.rules import model as m
from editcheck.validation.claims import Claim
from editcheck.validation.prover import Prover

LARGEST_PROBE = 40
"""The largest household size at which a proof is tested again."""
PROBE_PROPOSALS = 100
"""The Boolean models that such a test may try. It is small: the test only seeks an easy counterexample."""


def holds_at_every_size(prover: Prover, claim: Claim, reason: Iterable[int]) -> bool:
    """Whether the argument in the module's docstring applies to this claim and reason."""
    if not prover.rules.group:
        return True
    rules = [prover.rules.rules[number] for number in reason]
    if isinstance(claim, m.Rule):
        fields = prover.rules.fields
        refs = (node for node in m.walk(claim.condition) if isinstance(node, m.Ref))
        unnamed = any(ref.member is None and not fields[ref.field].per_group for ref in refs)
        if len(claim.members) + unnamed > prover.by_size[-1].size:
            return False
        rules.append(claim)
    return not any(map(_counts, rules))


def size_that_refutes(prover: Prover, claim: Claim, reason: Iterable[int]) -> int | None:
    """A larger household size at which the reason no longer proves the claim, or None if none is found.

    Only likely sizes are tried: the next one, and those at or just above a constant in the rules.
    """
    rules = replace(prover.rules, rules=tuple(prover.rules.rules[number] for number in sorted(reason)))
    tried = prover.by_size[-1].size
    hints = {int(number) + step for number in _numbers(claim, rules) for step in (0, 1)}
    settings = prover.settings._replace(solver="cdcl", proposals=PROBE_PROPOSALS)
    for size in sorted({tried + 1, *(hint for hint in hints if tried < hint <= LARGEST_PROBE)}):
        try:
            if not Prover(rules, [size], settings).follows(claim, range(len(rules.rules))):
                return size
        except (Undecided, RuleError):
            prover.settings.deadline.check()
            break
    return None


def _counts(rule: m.Rule) -> bool:
    return any(isinstance(node, m.OverMembers) for node in m.walk(rule.condition))


def _numbers(claim: Claim, rules: m.RuleSet) -> Iterator[float]:
    """The constants that a count might be compared with."""
    if isinstance(claim, m.Rule):
        yield len(claim.members)
    else:
        yield from (int(values.span.example()) for values in claim if values.span)
    for rule in (*rules.rules, claim) if isinstance(claim, m.Rule) else rules.rules:
        yield from (int(node.value) for node in m.walk(rule.condition) if isinstance(node, m.Number))
