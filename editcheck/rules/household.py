"""Rewrites household rules, for one household size, as ordinary rules over a single wide record.

For two members, `field age` becomes `age[1]` and `age[2]`, and `for a, b in household: edit e` becomes
`e[1,2]` and `e[2,1]`. The later steps therefore need no knowledge of households.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from fractions import Fraction
from itertools import permutations, product
from typing import Any, NamedTuple, TypeVar

from editcheck.base.errors import RuleError
from editcheck.rules import model as m
from editcheck.rules.normal import has_value

MAX_COPIES = 200_000
"""The most rule copies, plus terms of counts and sums, that one household size may need."""

_ZERO = m.Number(Fraction(0))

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
        asserts=tuple(copy for own in rules.asserts for copy in writer.copies(own)),
        figures=rules.figures,
    )
    return Wide(wide, origins, writer.origins)


def shared_columns(rules: m.RuleSet) -> set[str]:
    """The columns that are the same on all rows of a household."""
    return {name for name, own in rules.fields.items() if own.per_group} | (
        {rules.group.column} if rules.group else set()
    )


def _copy_name(name: str, members: tuple[int, ...]) -> str:
    return f"{name}[{','.join(str(member + 1) for member in members)}]" if members else name


def _copy_field(field: m.Field, members: tuple[int, ...]) -> m.Field:
    """One member's copy of a field. That of a `previous(f)` points to the same member's copy of f."""
    previous_of = field.previous_of and _copy_name(field.previous_of, members)
    return replace(field, name=_copy_name(field.name, members), previous_of=previous_of)


def _parts(statement: m.Rule | m.Fix) -> dict[str, Any]:
    """The attributes of a statement that may name fields."""
    names = ("condition", "target", "value") if isinstance(statement, m.Fix) else ("condition",)
    return {name: getattr(statement, name) for name in names}


class _Writer:
    """Makes the copies of each statement for one household size."""

    def __init__(self, rules: m.RuleSet, size: int) -> None:
        self.fields = rules.fields
        self.size = size
        self.shared = shared_columns(rules)
        self.origins: dict[str, Origin] = {}

    def needed(self, statement: m.Rule | m.Fix) -> int:
        """How many copies of the statement there are, plus the terms of their counts and sums."""
        parts = _parts(statement).values()
        copies = math.perm(self.size, len(statement.members)) * (self.size if self._is_bare(parts) else 1)
        return copies * (1 + sum(map(self._terms, parts)))

    def _terms(self, node: Any) -> int:
        inner = sum(map(self._terms, m.children(node)))
        return self.size * (1 + inner) if isinstance(node, m.OverMembers) else inner

    def _is_bare(self, parts: Iterable[Any]) -> bool:
        """Whether a member's field is named without a variable."""
        return any(
            (isinstance(node, m.Ref) and node.member is None and not self.fields[node.field].per_group)
            or (isinstance(node, m.Statistic) and not self.shared.issuperset(node.by))
            for part in parts
            for node in m.walk(part)
        )

    def copies(self, statement: Statement) -> Iterator[Statement]:
        parts = _parts(statement)
        bare = self._is_bare(parts.values())
        variables = (*statement.members, None) if bare else statement.members
        for members in self._choices(len(statement.members), bare):
            binding: Binding = dict(zip(variables, members, strict=True))
            name = _copy_name(statement.name, members)
            self.origins[name] = Origin(statement.name, members)
            bound = {key: self._bind(part, binding, False) for key, part in parts.items()}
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
            yield from [(*members, each) for each in range(self.size)] if bare else [members]

    def _bind(self, node: Any, binding: Binding, summed: bool) -> Any:
        """Copy a node with its variables replaced by members. If `summed`, a blank counts as zero."""
        match node:
            case m.Ref(field, member):
                ref = m.Ref(_copy_name(field, () if self.fields[field].per_group else (binding[member],)))
                return m.ZeroIfBlank(ref) if summed else ref
            case m.ZeroIfBlank(ref):
                return self._bind(ref, binding, True)
            case m.GroupCount(member, condition):
                return m.Total(tuple(map(m.Truth, self._for_each(member, condition, binding, False))))
            case m.GroupSum(member, term, where):
                term = term if where is None else m.Choice(where, term, _ZERO)
                return m.Total(self._for_each(member, term, binding, True))
            case m.GroupExtreme(function, member, term, where):
                terms = self._for_each(member, term, binding, False)
                filters = self._for_each(member, () if where is None else (where,), binding, False)
                guards = (
                    m.And((*own, *has_value(one).parts)) for own, one in zip(filters, terms, strict=True)
                )
                return m.Call(function, terms, tuple(guards))
            case m.Statistic():
                return replace(node, member=0 if self.shared.issuperset(node.by) else binding[None])
            case m.CodeTable():
                return node
            case m.Apply() | m.Total() if summed and self._has_no_zero(node):
                bound = self._bind(node, binding, False)
                return m.Choice(has_value(bound), bound, _ZERO)
            case _ if summed and isinstance(node, m.Condition):
                return self._bind(node, binding, False)
            case tuple():
                return tuple(self._bind(part, binding, summed) for part in node)
        if not is_dataclass(node) or isinstance(node, type):
            return node
        return type(node)(*(self._bind(getattr(node, part.name), binding, summed) for part in fields(node)))

    def _has_no_zero(self, node: m.Apply | m.Total) -> bool:
        """Whether the node works on dates, text or answers. If one is blank, the whole node counts as 0."""
        if isinstance(node, m.Apply):
            return node.function not in ("round", "floor")
        return any(m.dates_in(term, lambda name: self.fields[name].form == "date") for term in node.terms)

    def _for_each(self, variable: str, node: Any, binding: Binding, summed: bool) -> tuple[Any, ...]:
        return tuple(self._bind(node, {**binding, variable: each}, summed) for each in range(self.size))
