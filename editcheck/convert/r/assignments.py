"""Splits a rule of dcmodify into its assignments, each with the conditions around it.

R tests the condition of a block once, and a fix tests its own anew. So an assignment that changes what the
condition reads must come last.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from editcheck.convert.r.files import Found
from editcheck.convert.r.syntax import bare, substituted
from editcheck.convert.result import Item, NotConvertible
from editcheck.convert.trees import Call, Name, Node, names_in


class _Step(NamedTuple):
    """A statement, and the conditions under which it is carried out."""

    statement: Node
    guards: tuple[Node, ...]

    @property
    def assignment(self) -> tuple[str, Node]:
        """The variable and its new value. The name is "" if the statement assigns nothing."""
        match self.statement:
            case Call("<-" | "=", (Name(name), value)):
                return name, value
        return "", self.statement


def assignments(item: Item, node: Node | None) -> list[Found]:
    """A call "guarded" for each assignment, whose other arguments are its conditions."""
    if node is None:
        return [Found(item)]
    try:
        calls = [Call("guarded", (step.statement, *step.guards)) for step in _steps(node, ())]
    except NotConvertible as reason:
        return [Found(item.unconverted(reason))]
    if not calls:
        return [Found(item.unconverted("it assigns nothing."))]
    if len(calls) == 1:
        return [Found(item, calls[0])]
    return [Found(replace(item, name=f"{item.name}.{number}"), call) for number, call in enumerate(calls, 1)]


def _steps(node: Node, guards: tuple[Node, ...]) -> Iterator[_Step]:
    match inner := bare(node):
        case Call("{", parts):
            yield from _tested_once([step for part in parts for step in _steps(part, guards)], guards)
        case Call("if", (premise, first, *second)):
            yield from _steps(first, (*guards, premise))
            for part in second:
                yield from _steps(part, (*guards, Call("!", (premise,))))
        case Call("<-" | "=", (Call("[", (Name() as target, premise)), value)):
            yield _Step(Call("<-", (target, value)), (*guards, premise))
        case Call("<-" | "=", (Call("is.na()", (target,)), premise)):
            yield _Step(Call("<-", (target, Call("NA"))), (*guards, premise))
        case _:
            yield _Step(inner, guards)


def _tested_once(block: list[_Step], guards: tuple[Node, ...]) -> list[_Step]:
    """The steps of a block, in an order in which its conditions stay as they were until the last."""
    tested = {name for guard in guards for name in names_in(guard)}
    early = [at for at, step in enumerate(block[:-1]) if step.assignment[0] in tested]
    if not early:
        return block
    moved = block[early[0]]
    target, value = moved.assignment
    later = block[early[0] + 1 :]
    must_stay = tested | names_in(value)
    if moved.guards != guards or any(step.assignment[0] in must_stay for step in later):
        raise NotConvertible(
            f"it changes {target}, which its condition reads, and the assignments after that cannot go first."
        )
    # Those that now come before it read the value that it is about to get.
    new = {target: Call("(", (value,))}
    for at, step in enumerate(later):
        inner_guards = (substituted(guard, new) for guard in step.guards[len(guards) :])
        later[at] = _Step(substituted(step.statement, new), (*guards, *inner_guards))
    return [*block[: early[0]], *later, moved]
