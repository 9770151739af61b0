"""Converts the rule files of the R packages validate, editrules and dcmodify.

The checks of the first two become rules and asserts, and dcmodify's modifying rules become fixes.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from itertools import product
from math import prod
from pathlib import Path
from typing import NamedTuple

from editcheck.base.errors import RuleError
from editcheck.convert.building import contains, joined, nodes_of, ratios
from editcheck.convert.r.assignments import assignments
from editcheck.convert.r.fields import TRUTHS, Uses
from editcheck.convert.r.files import Found, Source
from editcheck.convert.r.missing import Writer
from editcheck.convert.r.placeholders import Unreadable, Value, among, value_text
from editcheck.convert.r.reading import SLACK, condition, expression
from editcheck.convert.r.syntax import bare, is_call, substituted
from editcheck.convert.result import Conversion, Item, NotConvertible, rule_file
from editcheck.convert.sample import Sample
from editcheck.convert.trees import Call, Name, Node
from editcheck.rules import limits
from editcheck.rules import model as m
from editcheck.rules.parsing.statements import check_size
from editcheck.rules.parsing.tokens import read_number
from editcheck.rules.printer import number_text

_TYPE_TESTS = {
    **dict.fromkeys(("is.numeric()", "is.double()"), "real"),
    **dict.fromkeys(("is.character()", "is.factor()"), "category"),
    "is.integer()": "integer",
    "is.logical()": "logical",
}
"""The type that each of R's tests declares."""
_SLACK_OPTIONS = {"=": "lin.eq.eps", "<=": "lin.ineq.eps", ">=": "lin.ineq.eps"}
"""The option that sets validate's tolerance for each operator."""
_KNOWN_OPTIONS = (*_SLACK_OPTIONS.values(), "na.value", "na.condition", "raise", "sequential")
"""Any other option is listed as not converted."""
_YAML_TRUTHS = {"true": True, "yes": True, "t": True, "false": False, "no": False, "f": False}
"""How an option can be switched on or off."""


class _TypeRule(NamedTuple):
    """A rule that only states a field's type, and so becomes its declaration."""

    item: Item
    field: str
    kind: str


def from_r(path: Path, sample: Sample | None, *, package: str) -> Conversion:
    """Convert a rule file of the `package` "validate", "editrules" or "dcmodify"."""
    source = Source()
    source.read(path)
    if not any(item.text for item, _ in source.found):
        raise RuleError(f"{path} holds no rule.")
    result = Conversion(notices=source.notices, files=tuple(source.files))
    modifies = package == "dcmodify"
    found = list(_expanded(source.found, package, path))
    if modifies:
        found = [assignment for item, node in found for assignment in assignments(item, node)]
    uses = Uses(sample)
    untyped = [_read(item, node, uses, modifies=modifies) for item, node in found]
    fields = uses.fields(result)
    slacks = _slacks(source.options)
    if modifies:  # dcmodify has no tolerance, and by default leaves a record alone where its test gives NA
        slacks = dict.fromkeys(slacks, Fraction(0))
        lenient = _switch(source.options, "na.condition") is True
    else:
        lenient = _switch(source.options, "na.value") is not False
    # A fix sees a blank in any field, and not only in an optional one.
    seen = {name: replace(field, optional=field.optional or modifies) for name, field in fields.items()}
    items = []
    for rule in untyped:
        if isinstance(rule, _TypeRule):
            items.append(_declared(rule, fields))
        else:
            items.append(_written(rule, Writer(seen, sample, slacks), lenient, result))
    items += _lost_options(source.options, modifies=modifies)
    heading = f"Converted from {path.name}, a rule file of the R package {package}."
    if sample:
        heading += "\nTypes and categories come from the data as well: look them over."
    return rule_file(result, heading, {field.name: field for field in fields.values()}, items)


def _expanded(found: list[Found], package: str, path: Path) -> Iterator[Found]:
    """Name the rules, substitute assigned variables, and make a copy for each member of a var_group."""
    editrules = package == "editrules"
    signs = ("<-", "=", "<<-") if editrules else (":=",)
    assigned: dict[str, Node] = {}
    # In editrules an assignment also applies to the rules above it, so all are recorded first.
    outcomes = [_assign(node, signs, assigned) for _, node in found] if editrules else []
    # validate and dcmodify pad the numbers in their names: V01 to V12.
    width = 1 if editrules else len(str(sum(bool(item.text) for item, _ in found)))
    letter = "M" if package == "dcmodify" else "V"
    number = 0
    total_copies = 0
    total_size = 0
    for at, (item, node) in enumerate(found):
        problem = outcomes[at] if editrules else _assign(node, signs, assigned)
        is_assignment = problem is not None
        if item.text:
            if not (editrules and is_assignment):
                number += 1
            item = replace(item, name=item.name or f"{letter}{number:0{width}}")
        if node is None:
            yield Found(item)
        elif problem:
            yield Found(item.unconverted(problem))
        elif is_assignment:
            yield Found(Item(description=f"{item.text}  (written out where it is used) {item.description}"))
        else:
            try:
                node = substituted(node, assigned)
                copies = prod(len(group.arguments) for group in _groups(node))
                total_copies += copies
                total_size += copies * (node.size if isinstance(node, Call) else 1)
                check_size(total_copies, total_size * limits.R_TOKEN_COST, str(path), 1)
                yield from _copies(item, node)
            except NotConvertible as reason:
                yield Found(item.unconverted(reason))


def _copies(item: Item, node: Node) -> Iterator[Found]:
    """A rule for each way to choose a member from each var_group() in the tree."""
    groups = [group.arguments for group in _groups(node)]
    # In a name, the first number is that of the last group.
    for places in product(*(range(len(group)) for group in reversed(groups))):
        members = (group[place] for group, place in zip(groups, reversed(places), strict=True))
        name = item.name + "".join(f".{place + 1}" for place in places)
        yield Found(replace(item, name=name), _chosen(node, members))


def _assign(node: Node | None, signs: tuple[str, ...], assigned: dict[str, Node]) -> str | None:
    """Record an assignment in `assigned`.

    Returns None if the node is not an assignment, "" if it was recorded, and otherwise what is wrong.
    """
    match node:
        case Call(sign, (Name(name), value)) if sign in signs:
            try:
                assigned[name] = substituted(value, assigned)
            except NotConvertible as reason:
                assigned[name] = Call(f"the value of {name}")
                return str(reason)
            return ""
    return None


def _is_group(node: Call) -> bool:
    return node.function == "var_group()" and bool(node.arguments)


def _groups(node: Node) -> Iterator[Call]:
    if not isinstance(node, Call):
        return
    if _is_group(node):
        yield node
    else:
        for argument in node.arguments:
            yield from _groups(argument)


def _chosen(node: Node, members: Iterator[Node]) -> Node:
    """Replace each var_group() in the tree with the next of the members."""
    if not isinstance(node, Call):
        return node
    if _is_group(node):
        return next(members)
    return replace(node, arguments=tuple([_chosen(argument, members) for argument in node.arguments]))


def _read(item: Item, node: Node | None, uses: Uses, *, modifies: bool) -> Item | _TypeRule:
    """Give an item its condition, and note how it uses the fields."""
    if node is None:
        return item
    try:
        return _read_fix(item, node, uses) if modifies else _read_rule(item, node, uses)
    except NotConvertible as reason:
        return item.unconverted(reason)


def _read_rule(item: Item, node: Node, uses: Uses) -> Item | _TypeRule:
    name, kind = _type_test(bare(node))
    if name:
        uses.require_columns(m.Ref(name))
        use = uses.of[name]
        if use.declared != "integer":
            use.declared = kind
        use.may_be_blank |= is_call(bare(node), "if", "|")
        return _TypeRule(item, name, kind)
    rule = condition(node, whole=True)
    uses.require_columns(rule)
    uses.note(rule)
    return replace(item, condition=rule, kind="assert" if contains(rule, m.Statistic) else "rule")


def _type_test(node: Node) -> tuple[str, str]:
    """The field and its type if the rule only tests the type, as is.numeric(x) does; otherwise ("", "")."""
    match node:
        case Call(test, (Name(name),)) if is_call(node, *_TYPE_TESTS):
            return name, _TYPE_TESTS[test]
        case Call("==", (Call("%%", (Name(name), Fraction() as divisor)), Fraction() as remainder)):
            if divisor == 1 and remainder == 0:
                return name, "integer"
        case Call("==", (Name(name), Call("round()" | "floor()" | "as.integer()", (Name(rounded),)))):
            if rounded == name:
                return name, "integer"
        case Call("if" | "|", (_, _)):
            rule = condition(node)
            for name in m.reads(rule):  # a number, unless it is missing
                blank = m.IsBlank(m.Ref(name))
                is_number = m.Not(Unreadable(m.Ref(name)))
                if rule in (m.If(m.Not(blank), is_number), m.Or((blank, is_number))):
                    return name, "real"
    return "", ""


def _slacks(options: Mapping[str, str]) -> dict[str, Fraction]:
    """The tolerance of each operator."""
    slacks = {}
    for operator, option in _SLACK_OPTIONS.items():
        if (slack := read_number(options.get(option, "1e-8"))) is None:
            raise RuleError(f"the option {option} must be a number, not '{options[option][:40]}'.")
        slacks[operator] = slack if slack >= 0 else SLACK
    return slacks


def _switch(options: Mapping[str, str], option: str) -> bool | None:
    """Whether an option is switched on, or None if the file does not say."""
    return _YAML_TRUTHS.get(options.get(option, "").lower())


def _lost_options(options: Mapping[str, str], *, modifies: bool) -> Iterator[Item]:
    unsupported = ("sequential", False) if modifies else ("na.condition", True)
    for option, value in options.items():
        if option not in _KNOWN_OPTIONS or (option, _switch(options, option)) == unsupported:
            yield Item(
                "options", option, f"{option}: {value}", problem="this option has no counterpart here."
            )


def _declared(rule: _TypeRule, fields: Mapping[str, m.Field]) -> Item:
    """The comment that stands in place of a rule on a field's type."""
    item = rule.item
    if rule.kind in ("real", "integer") and not fields[rule.field].is_amount:
        return item.unconverted(
            f"the column {rule.field} does not hold numbers, or other rules take it for text."
        )
    return Item(description=f"{item.name}: {item.text}  (now the type of {rule.field}) {item.description}")


def _written(item: Item, writer: Writer, lenient: bool, result: Conversion) -> Item:
    """Translate an item's condition, and report where the result is inexact."""
    if item.condition is None:
        return item
    try:
        written = replace(item, condition=writer.written(item.condition, lenient))
        if item.action:
            written = _written_fix(written, writer)
    except NotConvertible as reason:
        return item.unconverted(reason)
    nodes = [node for part in m.parts_of(item.statement("")) for node in nodes_of(part)]
    if any(isinstance(node, m.Apply) and node.function == "round" for node in nodes):
        result.notices.append(
            f"{item.place}: {item.name} rounds a half away from zero, and R to the even digit."
        )
    if any(isinstance(node, m.Compare) and len(ratios(node)) > 1 for node in nodes):
        return replace(
            written, doubt="it has several divisions; where one is by zero, R may judge otherwise."
        )
    return written


def _read_fix(item: Item, node: Node, uses: Uses) -> Item:
    """Give an item its condition and its action, and note how they use the fields."""
    match node:
        case Call("guarded", (Call("<-" | "=", (Name(name), value)), *guards)):
            target = m.Ref(name)
            value = bare(value)
        case _:
            raise NotConvertible("it is no assignment to a variable, as x <- 0 is.")
    premise = joined(m.And, map(condition, guards))
    new: m.Expression | str | None = None
    if value != Call("NA"):
        new = value if isinstance(value, str) else expression(value)
    amounts = [new] if isinstance(new, m.Expression) else []
    if any(contains(amount, m.Statistic) for amount in amounts):
        raise NotConvertible("its new value is calculated from those records only that it changes.")
    uses.require_columns(premise, target, *amounts)
    uses.note(premise, required=False)
    uses.note(_assigned(target, value, new), required=False)
    uses.of[name].calculated |= any(map(_may_have_decimals, amounts))
    if isinstance(value, bool):
        new = value_text(value)
    return replace(item, condition=premise, action=(target, new))


def _may_have_decimals(amount: m.Expression) -> bool:
    """Whether the amount need not be whole, even if its fields are."""
    numbers = [part.value for part in m.walk(amount) if isinstance(part, m.Number)]
    return contains(amount, m.Ratio) or any(number.denominator > 1 for number in numbers)


def _assigned(target: m.Ref, value: Node, new: m.Expression | str | None) -> m.Condition:
    """A condition that tells as much about the types as the assignment does."""
    if isinstance(value, Value):
        return among(target, [value])
    if isinstance(new, m.Ref):
        return m.Same(target, new)
    return m.Compare(target, "=", new) if isinstance(new, m.Expression) else among(target, [])


def _written_fix(item: Item, writer: Writer) -> Item:
    """Translate the action, now that the types of the fields are known."""
    assert item.action
    target, new = item.action
    field = writer.fields[target.field]
    if new in ("TRUE", "FALSE") and field.numeric:
        new = m.Number(Fraction(new == "TRUE"))
    elif new in ("TRUE", "FALSE"):  # in the spelling of the data
        spellings = TRUTHS.keys() if new == "TRUE" else TRUTHS.values()
        new = next((category for category in field.categories if category in spellings), new)
    elif isinstance(new, m.Ref):
        new = m.Ref(writer.fields[new.field].name)
    elif isinstance(new, m.Number) and not field.numeric:
        new = number_text(new.value)
    elif isinstance(new, m.Expression):
        new = writer.amount(new)
    return replace(item, action=(m.Ref(field.name), new))
