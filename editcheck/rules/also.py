"""What `also` codes do to conditions, in two-valued logic.

A code is an answer without an amount. A `OneOf` tests for it, and any other comparison that reads it is
unknown. `check` and the solvers both take from here where that is so, and so cannot disagree.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import assert_never

from editcheck.rules import model as m

NEVER = m.Or(())
"""The condition that no record meets."""

Fields = Mapping[str, m.Field]


def two_valued(rule: m.Rule, fields: Fields) -> m.Rule:
    """The rule for solvers that know no "undecided". It fails, or warns, just where the original does."""
    if not _may_read_code(rule.condition, fields):
        return rule
    if rule.kind in ("edit", "warn"):
        return replace(rule, condition=surely(rule.condition, True, fields))
    return replace(rule, condition=m.Not(surely(rule.condition, False, fields)))


def surely(condition: m.Condition, true: bool, fields: Fields) -> m.Condition:
    """Where the condition is true (or false), and not unknown for a code."""
    plain = condition if true else m.Not(condition)
    if not _may_read_code(condition, fields):
        return plain
    match condition:
        case m.Not(part):
            return surely(part, not true, fields)
        case m.And(parts) | m.Or(parts):
            join = m.And if isinstance(condition, m.And) == true else m.Or
            return join(tuple(surely(part, true, fields) for part in parts))
        case m.If(premise, consequence, otherwise):
            cases = [m.Or((m.Not(premise), consequence))]
            if otherwise is not None:
                cases.append(m.Or((premise, otherwise)))
            return surely(m.And(tuple(cases)), true, fields)
        case m.Iff(left, right):
            return surely(m.If(left, right, m.Not(right)), true, fields)
        case _ if isinstance(condition, m.Atom):
            unknown = reads_code(condition, fields)
            return plain if unknown == NEVER else m.And((m.Not(unknown), plain))
        case _:
            assert_never(condition)


def reads_code(node: m.Atom | m.Expression, fields: Fields) -> m.Condition:
    """Where a test is unknown, or an expression has no value, because it takes a code for an amount.

    A code does not matter in an amount that is not chosen, nor in a member who is left out.
    """
    if isinstance(node, m.OneOf | m.IsBlank) or not _may_read_code(node, fields):
        return NEVER
    if isinstance(node, m.Ref):
        return m.OneOf(node, fields[node.field].also)
    if isinstance(node, m.Choice):
        branches = [(node.condition, node.first), (m.Not(node.condition), node.second)]
        return _any(_if_chosen(*branch, fields) for branch in branches)
    if isinstance(node, m.Call) and node.guards:
        return _any(_if_chosen(*pair, fields) for pair in zip(node.guards, node.arguments, strict=True))
    return _any(
        _undecided(part, fields) if isinstance(part, m.Condition) else reads_code(part, fields)
        for part in m.children(node)
    )


def _if_chosen(condition: m.Condition, amount: m.Expression, fields: Fields) -> m.Condition:
    coded = reads_code(amount, fields)
    chosen = NEVER if coded == NEVER else m.And((surely(condition, True, fields), coded))
    return _any([_undecided(condition, fields), chosen])


def _undecided(condition: m.Condition, fields: Fields) -> m.Condition:
    if isinstance(condition, m.Not):
        return _undecided(condition.part, fields)
    if isinstance(condition, m.Atom):
        return reads_code(condition, fields)
    atoms = (node for node in m.walk(condition) if isinstance(node, m.Atom))
    if all(reads_code(atom, fields) == NEVER for atom in atoms):
        return NEVER
    return m.Not(m.Or((surely(condition, True, fields), surely(condition, False, fields))))


def _any(conditions: Iterable[m.Condition]) -> m.Condition:
    parts: dict[m.Condition, None] = {}
    for condition in conditions:
        parts |= dict.fromkeys(condition.parts if isinstance(condition, m.Or) else (condition,))
    return next(iter(parts)) if len(parts) == 1 else m.Or(tuple(parts))


def _may_read_code(node: m.Node, fields: Fields) -> bool:
    return any(fields[name].also for name in m.reads(node))
