"""Rewrites household rules, for one household size, as ordinary rules over a single wide record.

For two members, `field age` becomes `age[1]` and `age[2]`, and `for a, b in household: edit e` becomes
`e[1,2]` and `e[2,1]`. The later steps therefore need no knowledge of households.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import permutations, product
from typing import Any, NamedTuple, TypeVar, assert_never

from editcheck.base.errors import RuleError
from editcheck.rules import model as m
from editcheck.rules.normal import has_value

MAX_COPIES = 200_000
"""The most rule copies, plus terms of counts and sums, that one household size may need."""

_ZERO = m.Number(Fraction(0))
"""What a member who is left out adds to a sum."""
_TESTS = m.Condition | m.Count | m.Truth
"""The nodes that hold conditions, and no amount of their own."""

Statement = TypeVar("Statement", m.Rule, m.Fix)
Binding = dict[str | None, int]
"""The 0-based member that each variable stands for. The key None is for fields without a variable."""


class Origin(NamedTuple):
    """The original field or rule that a copy was made from, and the members that the copy is about."""

    name: str
    members: tuple[int, ...]  # 0-based; empty where the whole household is meant


@dataclass(frozen=True)
class Wide:
    """The rules for one household size, with the origin of each field and statement by its new name."""

    rules: m.RuleSet
    fields: Mapping[str, Origin]
    statements: Mapping[str, Origin]


def widen(rules: m.RuleSet, size: int) -> Wide:
    """The rules for a household of this many members. Rules without a group stay as they are."""
    statements = rules.statements
    if rules.group is None:
        return Wide(
            rules,
            {name: Origin(name, ()) for name in rules.fields},
            {statement.name: Origin(statement.name, ()) for statement in statements},
        )
    writer = _Writer(rules, size)
    if sum(map(writer.needed, statements)) > MAX_COPIES:
        raise RuleError(f"a household of {size} needs over {MAX_COPIES:,} copies of the rules")
    origins = {name: Origin(name, ()) for name, field in rules.fields.items() if field.per_group}
    for member, (name, field) in product(range(size), rules.fields.items()):
        if not field.per_group:
            origins[_copy_name(name, (member,))] = Origin(name, (member,))
    wide = m.RuleSet(
        {name: _copy_field(rules.fields[origin.name], origin.members) for name, origin in origins.items()},
        tuple(copy for rule in rules.rules for copy in writer.copies(rule)),
        tuple(copy for warn in rules.warns for copy in writer.copies(warn)),
        tuple(copy for fix in rules.fixes for copy in writer.copies(fix)),
        files=rules.files,
        corrections=tuple(copy for one in rules.corrections for copy in writer.corrections(one)),
        asserts=tuple(copy for check in rules.asserts for copy in writer.copies(check)),
        figures=rules.figures,
    )
    return Wide(wide, origins, writer.origins)


def shared_columns(rules: m.RuleSet) -> set[str]:
    """The columns that are the same on all rows of a household."""
    shared = {name for name, field in rules.fields.items() if field.per_group}
    if rules.group:
        shared.add(rules.group.column)
    return shared


def _copy_name(name: str, members: tuple[int, ...]) -> str:
    return f"{name}[{','.join(str(member + 1) for member in members)}]" if members else name


def _copy_field(field: m.Field, members: tuple[int, ...]) -> m.Field:
    """One member's copy of a field. That of a `previous(f)` points to the same member's copy of f."""
    previous_of = field.previous_of and _copy_name(field.previous_of, members)
    return replace(field, name=_copy_name(field.name, members), previous_of=previous_of)


class _Writer:
    """Makes the copies of each statement for one household size."""

    def __init__(self, rules: m.RuleSet, size: int) -> None:
        self.fields = rules.fields
        self.size = size
        self.shared = shared_columns(rules)
        self.origins: dict[str, Origin] = {}

    def needed(self, statement: m.Rule | m.Fix) -> int:
        """How many copies of the statement there are, plus the terms of their counts and sums."""
        copies = math.perm(self.size, len(statement.members))
        if self._is_bare(statement):
            copies *= self.size
        return copies * (1 + sum(map(self._terms, m.parts_of(statement))))

    def _terms(self, node: m.Node) -> int:
        inner = sum(map(self._terms, m.children(node)))
        return self.size * (1 + inner) if isinstance(node, m.OverMembers) else inner

    def _is_bare(self, statement: m.Rule | m.Fix) -> bool:
        """Whether a member's field is named without a variable."""
        return any(
            (isinstance(node, m.Ref) and node.member is None and not self.fields[node.field].per_group)
            or (isinstance(node, m.Statistic) and not self.shared.issuperset(node.by))
            for part in m.parts_of(statement)
            for node in m.walk(part)
        )

    def copies(self, statement: Statement) -> Iterator[Statement]:
        bare = self._is_bare(statement)
        variables = (*statement.members, None) if bare else statement.members
        for members in self._choices(len(statement.members), bare):
            binding: Binding = dict(zip(variables, members, strict=True))
            name = _copy_name(statement.name, members)
            self.origins[name] = Origin(statement.name, members)
            bound = {"condition": self._bind(statement.condition, binding)}
            if isinstance(statement, m.Fix):
                bound["target"] = self._bind(statement.target, binding)
                if not isinstance(statement.value, str | None):
                    bound["value"] = self._bind(statement.value, binding)
            yield replace(statement, name=name, members=(), **bound)

    def corrections(self, correction: m.Correction) -> Iterator[m.Correction]:
        """Yield a copy for each member if the correction lists a member's field, and else the one itself."""
        personal = {name for name in correction.fields if not self.fields[name].per_group}
        for member in range(self.size if personal else 1):
            names = (_copy_name(name, (member,) if name in personal else ()) for name in correction.fields)
            yield replace(correction, fields=tuple(names))

    def _choices(self, named: int, bare: bool) -> Iterator[tuple[int, ...]]:
        """Yield each assignment of distinct members to the `named` variables.

        If `bare`, the statement also has fields without a variable, and each assignment is extended with
        every member in turn.
        """
        for members in permutations(range(self.size), named):
            if bare:
                yield from ((*members, each) for each in range(self.size))
            else:
                yield members

    def _bind(self, node: m.Node, binding: Binding, summed: bool = False) -> Any:
        """Copy a node with its variables replaced by members. If `summed`, a blank counts as zero."""
        match node:
            case m.Ref(field, member):
                ref = m.Ref(_copy_name(field, () if self.fields[field].per_group else (binding[member],)))
                return m.ZeroIfBlank(ref) if summed else ref
            case m.Number():
                return node
            case m.ZeroIfBlank(ref):
                return self._bind(ref, binding, summed=True)
            case m.GroupCount(member, condition):
                return m.Total(tuple(map(m.Truth, self._for_each(member, condition, binding))))
            case m.GroupSum(member, term, where):
                term = term if where is None else m.Choice(where, term, _ZERO)
                return m.Total(self._for_each(member, term, binding, summed=True))
            case m.GroupExtreme():
                return self._extreme(node, binding)
            case m.Statistic():
                return replace(node, member=0 if self.shared.issuperset(node.by) else binding[None])
            case m.Apply() | m.Total() if summed and self._has_no_zero(node):
                bound = self._bind(node, binding)
                return m.Choice(has_value(bound), bound, _ZERO)
            case m.Total() | m.Negative() | m.Product() | m.Ratio() | m.Call() | m.Apply() | m.Choice():
                return m.map_children(node, lambda child: self._bind(child, binding, summed))
            case _ if isinstance(node, _TESTS):  # here a blank stays a blank
                return m.map_children(node, lambda child: self._bind(child, binding))
            case _:
                assert_never(node)

    def _extreme(self, node: m.GroupExtreme, binding: Binding) -> m.Call:
        """A min or max over the members, which leaves out those who fail the filter or have no value."""
        terms = self._for_each(node.member, node.term, binding)
        guards = [has_value(term) for term in terms]
        if node.where is not None:
            filters = self._for_each(node.member, node.where, binding)
            guards = [m.And((where, *guard.parts)) for where, guard in zip(filters, guards, strict=True)]
        return m.Call(node.function, terms, tuple(guards))

    def _has_no_zero(self, node: m.Apply | m.Total) -> bool:
        """Whether the node works on dates, text or answers. If one is blank, the whole node counts as 0."""
        if isinstance(node, m.Apply):
            return node.function not in ("round", "floor", "in_days")
        return any(m.dates_in(term, lambda name: self.fields[name].type.is_calendar) for term in node.terms)

    def _for_each(
        self, variable: str, node: m.Node, binding: Binding, summed: bool = False
    ) -> tuple[Any, ...]:
        return tuple(self._bind(node, {**binding, variable: each}, summed) for each in range(self.size))
