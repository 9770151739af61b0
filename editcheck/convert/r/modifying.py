"""Turns the modifying rules of dcmodify into fixes.

dcmodify splits a rule into assignments, and tests the conditions around each anew before it makes it. Fixes
are applied in the same way.
"""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

from editcheck.convert.building import joined
from editcheck.convert.r.fields import TRUTHS, Uses
from editcheck.convert.r.files import Found
from editcheck.convert.r.missing import Writer
from editcheck.convert.r.placeholders import Among, Value
from editcheck.convert.r.reading import condition, expression
from editcheck.convert.r.syntax import bare
from editcheck.convert.result import Item, NotConvertible
from editcheck.convert.trees import Call, Name, Node
from editcheck.rules import model as m
from editcheck.rules.printer import number_text


def assignments(item: Item, node: Node | None) -> Iterator[Found]:
    """Split a rule into a call "guarded" for each assignment, with the conditions around it."""
    found = [] if node is None else list(_guarded(node, ()))
    for number, call in enumerate(found, 1):
        yield Found(replace(item, name=f"{item.name}.{number}") if found[1:] else item, call)
    if not found:
        yield Found(item if node is None else item.unconverted("it assigns nothing."))


def _guarded(node: Node, guards: tuple[Node, ...]) -> Iterator[Call]:
    match inner := bare(node):
        case Call("{", parts):
            for part in parts:
                yield from _guarded(part, guards)
        case Call("if", (premise, first, *second)):
            yield from _guarded(first, (*guards, premise))
            for part in second:
                yield from _guarded(part, (*guards, Call("!", (premise,))))
        case Call("<-" | "=", (Call("[", (Name() as target, premise)), value)):
            yield Call("guarded", (Call("<-", (target, value)), *guards, premise))
        case Call("<-" | "=", (Call("is.na()", (target,)), premise)):
            yield Call("guarded", (Call("<-", (target, Call("NA"))), *guards, premise))
        case _:
            yield Call("guarded", (inner, *guards))


def read_fix(item: Item, node: Node, uses: Uses) -> Item:
    """Give an item its condition and its action. A constant is kept as an `Among` until types are known."""
    match node:
        case Call("guarded", (Call("<-" | "=", (Name(name), value)), *guards)):
            target = m.Ref(name)
            value = bare(value)
        case _:
            raise NotConvertible("it is no assignment to a variable, as x <- 0 is.")
    premise = joined(m.And, map(condition, guards))
    new = None if value == Call("NA") else value if isinstance(value, str) else expression(value)
    amounts = [] if isinstance(new, str | None) else [new]
    if any(isinstance(part, m.Statistic) for own in amounts for part in m.walk(own)):
        raise NotConvertible("its new value is calculated from those records only that it changes.")
    uses.require_columns(premise, target, *amounts)
    uses.note(premise, required=False)
    uses.note(_assigned(target, value, new), required=False)
    if isinstance(new, m.Expression):
        numbers = (part.value for part in m.walk(new) if isinstance(part, m.Number))
        fractional = any(isinstance(part, m.Ratio) for part in m.walk(new)) or any(
            own.denominator > 1 for own in numbers
        )
        uses.of[name].calculated |= fractional
    return replace(
        item, condition=premise, action=(target, str(value).upper() if isinstance(value, bool) else new)
    )


def _assigned(target: m.Ref, value: Node, new: m.Expression | str | None) -> m.Condition:
    """A condition that tells as much about the types as the assignment does."""
    if isinstance(value, Value):
        return Among(target, (), (value,))
    if isinstance(new, m.Ref):
        return m.Same(target, new)
    return m.Compare(target, "=", new) if isinstance(new, m.Expression) else Among(target, ())


def written_fix(item: Item, writer: Writer) -> Item:
    """Translate the action, now that the types of the fields are known."""
    assert item.action
    target, new = item.action
    field = writer.fields[target.field]
    if new in ("TRUE", "FALSE"):  # in the spelling of the data
        spellings = TRUTHS.keys() if new == "TRUE" else TRUTHS.values()
        new = (
            m.Number(Fraction(new == "TRUE"))
            if field.numeric
            else next((own for own in field.categories if own in spellings), new)
        )
    elif isinstance(new, m.Ref):
        new = m.Ref(writer.fields[new.field].name)
    elif isinstance(new, m.Number) and not field.numeric:
        new = number_text(new.value)
    elif isinstance(new, m.Expression):
        new = writer.amount(new)
    return replace(item, action=(m.Ref(field.name), new))
