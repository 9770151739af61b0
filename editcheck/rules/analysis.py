"""What can be told from a rule's shape: whether it rejects a legal blank, and whether it is linear."""

from collections.abc import Mapping
from typing import NamedTuple, assert_never

from editcheck.rules import model as m

FIELDS_TRIED = 20
"""Only this many of a rule's optional fields are examined."""
_OF_DATES = ("year", "month", "day", "years_between")
"""The functions that follow the calendar, whose months differ in length."""

_Compound = m.Condition | m.Arithmetic | m.Truth | m.Statistic


class _Effect(NamedTuple):
    """The effect on a condition of one field being blank."""

    value: bool | None  # the condition's truth value, or None if it depends on other fields
    to_false: bool = False  # the blank can make the condition false
    to_true: bool = False  # the blank can make it true

    def negated(self) -> "_Effect":
        return _Effect(None if self.value is None else not self.value, self.to_true, self.to_false)


def rejected_blanks(rule: m.Rule, fields: Mapping[str, m.Field]) -> list[m.Ref]:
    """The optional fields that can make a record fail the rule by being blank, as x does in `x >= 0`.

    A rule that tests for blanks anywhere is assumed to be deliberate. Previous values are treated apart
    from this period's, because `x is blank or ...` says nothing about new units, nor the other way round.
    """
    nodes = list(m.walk(rule.condition))
    tested = [fields[node.ref.field] for node in nodes if isinstance(node, m.IsBlank)]
    if any(field.previous_of for field in tested):
        nodes = [node for node in nodes if isinstance(node, m.Ref) and not fields[node.field].previous_of]
    if any(not field.previous_of for field in tested):
        nodes = [node for node in nodes if isinstance(node, m.Ref) and fields[node.field].previous_of]
    refs = dict.fromkeys(node for node in nodes if isinstance(node, m.Ref) and fields[node.field].optional)
    tried = list(refs)[:FIELDS_TRIED]
    return [ref for ref in tried if _effect(rule.requirement, ref).to_false]


def is_linear(condition: m.Condition, fields: Mapping[str, m.Field]) -> bool:
    """Whether it is linear once the fixed fields have their values. Then least cost is always proved.

    A ratio counts as linear only where it is set against constants and fixed fields.
    """

    def varies(node: m.Node) -> bool:
        return not all(fields[name].fixed for name in m.reads(node))

    def divides(node: m.Expression) -> bool:
        return any(isinstance(part, m.Ratio) and varies(part.bottom) for part in m.walk(node))

    for node in m.walk(condition):
        match node:
            case m.Product(left, right) if varies(left) and varies(right):
                return False
            case m.Apply(function, (first, *_)) if (function in _OF_DATES and varies(node)) or divides(first):
                return False
            case m.Total(terms) if any(map(divides, terms)) and sum(map(varies, terms)) > 1:
                return False
            case m.Compare(left, _, right) if (
                (divides(left) or divides(right)) and varies(left) and varies(right)
            ):
                return False
    return True


def _effect(condition: m.Condition, blank: m.Ref) -> _Effect:
    match condition:
        case m.Not(part):
            return _effect(part, blank).negated()
        case m.And(parts):
            return _all([_effect(part, blank) for part in parts])
        case m.Or(parts):
            return _all([_effect(part, blank).negated() for part in parts]).negated()
        case m.If(premise, consequence, otherwise):
            otherwise_effect = _Effect(True) if otherwise is None else _effect(otherwise, blank)
            return _choice(_effect(premise, blank), _effect(consequence, blank), otherwise_effect)
        case m.Iff(left, right):
            other = _effect(right, blank)
            if other.value is None:  # `a <=> x > 0` lets a blank x pass wherever a is false
                return _Effect(None)
            first = _effect(left, blank)
            return _Effect(None) if first.value is None else _choice(first, other, other.negated())
        case _ if isinstance(condition, m.Atom):
            return _Effect(False, to_false=True) if _needs(condition, blank) else _Effect(None)
        case _:
            assert_never(condition)


def _all(parts: list[_Effect]) -> _Effect:
    """The effect on a conjunction, given the effects on its parts."""
    if any(part.value is False for part in parts):
        return _Effect(False, to_false=True)
    value = None if any(part.value is None for part in parts) else True
    return _Effect(value, any(part.to_false for part in parts), any(part.to_true for part in parts))


def _choice(premise: _Effect, consequence: _Effect, otherwise: _Effect) -> _Effect:
    """The effect on an if-then-else, given the effects on its parts."""
    broken = _all([premise, consequence.negated()]), _all([premise.negated(), otherwise.negated()])
    return _all([way.negated() for way in broken])


def _needs(node: m.Node, blank: m.Ref) -> bool:
    """Whether the node has no value, or is false, whenever this field is blank."""
    match node:
        case m.Ref():
            return node == blank
        case (
            m.ZeroIfBlank() | m.Count() | m.Apply("count") | m.GroupCount() | m.GroupSum() | m.GroupExtreme()
        ):
            return False
        case m.Choice(_, first, second):
            return _needs(first, blank) and _needs(second, blank)
        case m.InTable(refs, table):
            return blank in refs and None not in table.by_column[refs.index(blank)]
        case _ if isinstance(node, _Compound):
            return any(_needs(part, blank) for part in m.children(node))
        case _:
            assert_never(node)
