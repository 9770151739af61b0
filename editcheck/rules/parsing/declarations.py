"""Reads `group`, `roles` and `field` statements, and expands `for` loops."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations
from math import perm

from editcheck.rules import limits
from editcheck.rules.model import Field, Group, Source
from editcheck.rules.parsing.domains import read_domain
from editcheck.rules.parsing.mistakes import Mistake, shown
from editcheck.rules.parsing.scope import Scope
from editcheck.rules.parsing.statements import check_size
from editcheck.rules.parsing.syntax import Branch, Node, start_of
from editcheck.rules.parsing.tokens import Word


def body_of(tree: Branch) -> Branch:
    """The statement inside any enclosing `for` loops."""
    while tree.kind == "loop":
        tree = tree.items[-1]
    return tree


def copies(scope: Scope, tree: Branch, times: int = 1) -> Iterator[Scope]:
    """Yield a scope for each copy of the statement. `times` is how often the enclosing loops run."""
    if tree.kind != "loop":
        yield scope
        return
    variables, over, body = tree.items
    group = scope.declared.group
    if isinstance(over, int) and group and scope.word(over).text == group.name:
        if body_of(body).kind == "field":
            raise Mistake(over, "a field belongs to each member already. Declare it without 'for'.")
        for index in variables.items:
            scope = replace(scope, members=scope.with_member(index))
        yield from copies(scope, body, times)
        return
    members = members_of(scope, over)
    for index in variables.items:
        scope = replace(scope, bound={**scope.bound, scope.variable(index): members[0]})
        if len(scope.bound) > limits.NESTING:
            raise Mistake(index, f"a statement has at most {limits.NESTING} variables.")
    names = [scope.typed(index).text for index in variables.items]
    if len(names) > len(members):
        scope.notice("for", f"this makes no copy: {len(names)} variables need as many different members.")
    times *= perm(len(members), len(names))
    check_size(times, times * len(scope.statement.tokens), scope.statement.file, scope.statement.line)
    for chosen in permutations(members, len(names)):
        bound = {**scope.bound, **dict(zip(names, chosen, strict=True))}
        suffix = f"{scope.suffix}[{','.join(member.text for member in chosen)}]"
        yield from copies(Scope(scope.declared, scope.statement, bound, scope.members, suffix), body, times)


def members_of(scope: Scope, node: Node) -> tuple[Word, ...]:
    """The members of a list in braces, or of the roles that a word names."""
    return _roles(scope, node) if isinstance(node, int) else _members(scope, node)


def _roles(scope: Scope, index: int) -> tuple[Word, ...]:
    name = scope.word(index).text
    declared = scope.declared
    if name in declared.roles:
        return declared.roles[name]
    known = [*declared.roles, *([declared.group.name] if declared.group else [])]
    message = f"no list of roles and no group is called {shown(name)}."
    raise Mistake(index, "" if name in declared.broken else message, name, known)


def _members(scope: Scope, node: Branch) -> tuple[Word, ...]:
    members: dict[str, Word] = {}
    for item, word in scope.listed(node):
        if word.text in members:
            raise Mistake(start_of(item), f"{shown(word.text)} appears twice in this list.")
        members[word.text] = word
    if not members:
        raise Mistake(node.start, "this list is empty.")
    return tuple(members.values())


def declare_group(scope: Scope, tree: Branch, *, may_repeat: bool) -> None:
    group = Group(*(name_at(scope, index) for index in tree.items))
    declared = scope.declared
    if declared.group and not (may_repeat and declared.group == group):
        raise Mistake(
            tree.start, f"there can be one group only, and {shown(declared.group.name)} is declared already."
        )
    if may_repeat and not declared.group:
        raise Mistake(tree.start, "rules that are added cannot bring in a group.")
    declared.group = group


def declare_roles(scope: Scope, tree: Branch, *, may_repeat: bool) -> None:
    name = name_at(scope, tree.start)
    declared = scope.declared
    members = _members(scope, tree.items[1])
    if declared.group and declared.group.name == name:
        raise Mistake(tree.start, f"{shown(name)} is the name of the group. Choose another.")
    if name in declared.roles and not (may_repeat and declared.roles[name] == members):
        raise Mistake(tree.start, f"the roles {shown(name)} are declared twice.")
    declared.roles[name] = members


def declare_field(scope: Scope, tree: Branch, *, may_repeat: bool) -> None:
    index, domain, *modifiers = tree.items
    name = name_at(scope, index)
    fields = scope.declared.fields
    settings = read_domain(scope, name, domain, modifiers)
    field = Field(name, **settings, description=scope.statement.description, source=scope.statement.source)
    if may_repeat:
        if name not in fields:
            raise Mistake(
                index, f"the rules that these are added to have no field {shown(name)}. Declare it there."
            )
        if _meaning(field) != _meaning(fields[name]):
            raise Mistake(index, f"{shown(name)} is declared otherwise at {fields[name].source}.")
    elif name in fields:
        raise Mistake(index, f"the field {shown(name)} is declared already, at {fields[name].source}.")
    else:
        fields[name] = field


def _meaning(field: Field) -> Field:
    """The field without the details that do not affect its meaning, for comparing two declarations."""
    categories = field.categories if field.ordered else tuple(sorted(field.categories))
    return replace(field, categories=categories, table=None, description="", source=Source())


def name_at(scope: Scope, index: int) -> str:
    if not (name := scope.word(index).text).strip():
        raise Mistake(index, "a name cannot be empty.")
    return name
