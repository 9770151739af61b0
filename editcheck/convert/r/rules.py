"""Converts the rule files of the R packages validate, editrules and dcmodify."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from itertools import product
from math import prod
from pathlib import Path

from editcheck.base.errors import RuleError
from editcheck.convert.building import nodes_of, ratios
from editcheck.convert.r.fields import Uses
from editcheck.convert.r.files import Found, Source
from editcheck.convert.r.missing import Writer
from editcheck.convert.r.modifying import assignments, read_fix, written_fix
from editcheck.convert.r.placeholders import OfType, Unreadable
from editcheck.convert.r.reading import SLACK, condition
from editcheck.convert.r.syntax import bare, is_call
from editcheck.convert.result import Conversion, Item, NotConvertible, rule_file
from editcheck.convert.sample import Sample
from editcheck.convert.trees import Call, Name, Node
from editcheck.rules import limits
from editcheck.rules import model as m
from editcheck.rules.parsing.statements import check_size
from editcheck.rules.parsing.tokens import read_number

_TYPE_TESTS = {
    **dict.fromkeys(("is.numeric()", "is.double()"), "real"),
    **dict.fromkeys(("is.character()", "is.factor()"), "category"),
    "is.integer()": "integer",
    "is.logical()": "logical",
}
_SLACK_OPTIONS = {"=": "lin.eq.eps", "<=": "lin.ineq.eps", ">=": "lin.ineq.eps"}
_KNOWN_OPTIONS = (*_SLACK_OPTIONS.values(), "na.value", "na.condition", "raise", "sequential")
_TRUTHS = {"true": True, "yes": True, "t": True, "false": False, "no": False, "f": False}


def from_r(path: Path, sample: Sample | None, *, package: str) -> Conversion:
    source = Source()
    source.read(path)
    if not any(item.text for item, _ in source.found):
        raise RuleError(f"{path} holds no rule.")
    result = Conversion(notices=source.notices, files=tuple(source.files))
    uses = Uses(sample)
    found = list(_expanded(source.found, package, path))
    if package == "dcmodify":
        found = [own for item, node in found for own in assignments(item, node)]
    items = [_read(item, node, uses, modifies=package == "dcmodify") for item, node in found]
    fields = uses.fields(result)
    slacks, lenient = _options(source.options, items, package)
    items = [_written(item, Writer(fields, sample, slacks), lenient, result) for item in items]
    heading = f"Converted from {path.name}, a rule file of the R package {package}."
    if sample:
        heading += "\nTypes and categories come from the data as well: look them over."
    return rule_file(result, heading, {field.name: field for field in fields.values()}, items)


def _expanded(found: list[Found], package: str, path: Path) -> Iterator[Found]:
    """Name the rules, substitute assigned variables, and make a copy for each member of a var_group."""
    signs = ("<-", "=", "<<-") if package == "editrules" else (":=",)
    assigned: dict[str, Node] = {}
    failed = {}
    if package == "editrules":  # there, an assignment also applies to the rules above it
        failed = {at: _assign(node, signs, assigned) for at, (_, node) in enumerate(found)}
    count = copies = size = 0
    # validate and dcmodify pad the numbers in their names: V01 to V12.
    width = 1 if package == "editrules" else len(str(sum(bool(item.text) for item, _ in found)))
    letter = "M" if package == "dcmodify" else "V"
    for at, (item, node) in enumerate(found):
        problem = failed[at] if failed else _assign(node, signs, assigned)
        count += bool(item.text) and (problem is None or package != "editrules")
        item = replace(item, name=item.name or f"{letter}{count:0{width}}") if item.text else item
        if node is None:
            yield Found(item)
        elif problem is not None:
            remark = f"{item.text}  (written out where it is used) {item.description}"
            yield Found(item.unconverted(problem) if problem else Item(description=remark))
        else:
            try:
                node = _substituted(node, assigned)
                groups = [group.arguments for group in _groups(node)]
                copies += (times := prod(map(len, groups)))
                size += times * (node.size if isinstance(node, Call) else 1)
                check_size(copies, size * limits.R_TOKEN_COST, str(path), 1)
                # In a name, the first number is that of the last group.
                for places in product(*(range(len(group)) for group in reversed(groups))):
                    chosen = (group[place] for group, place in zip(groups, places[::-1], strict=True))
                    name = "".join([item.name, *(f".{place + 1}" for place in places)])
                    yield Found(replace(item, name=name), _chosen(node, chosen))
            except NotConvertible as reason:
                yield Found(item.unconverted(reason))


def _assign(node: Node | None, signs: tuple[str, ...], assigned: dict[str, Node]) -> str | None:
    """Record an assignment in `assigned`.

    Returns None if the node is not an assignment, "" if it was recorded, and otherwise what is wrong.
    """
    match node:
        case Call(sign, (Name(name), value)) if sign in signs:
            try:
                assigned[name] = _substituted(value, assigned)
            except NotConvertible as reason:
                assigned[name] = Call(f"the value of {name}")
                return str(reason)
            return ""
    return None


def _substituted(node: Node, assigned: Mapping[str, Node]) -> Node:
    if isinstance(node, Call):
        return replace(node, arguments=tuple(_substituted(argument, assigned) for argument in node.arguments))
    return assigned.get(node.text, node) if isinstance(node, Name) else node


def _is_group(node: Call) -> bool:
    return node.function == "var_group()" and bool(node.arguments)


def _groups(node: Node) -> Iterator[Call]:
    if isinstance(node, Call):
        yield from (
            [node] if _is_group(node) else (group for part in node.arguments for group in _groups(part))
        )


def _chosen(node: Node, members: Iterator[Node]) -> Node:
    """Replace each var_group() in the tree with the next of the members."""
    if not isinstance(node, Call):
        return node
    if _is_group(node):
        return next(members)
    return replace(node, arguments=tuple([_chosen(argument, members) for argument in node.arguments]))


def _read(item: Item, node: Node | None, uses: Uses, *, modifies: bool) -> Item:
    """Give an item its condition, and note how it uses the fields."""
    if node is None:
        return item
    try:
        if modifies:
            return read_fix(item, node, uses)
        name, kind = _type_test(bare(node))
        rule = OfType(m.Ref(name), kind) if name else condition(node, whole=True)
        uses.require_columns(rule)
    except NotConvertible as reason:
        return item.unconverted(reason)
    if name:
        use = uses.of[name]
        use.declared = kind if use.declared != "integer" else use.declared
        use.may_be_blank |= is_call(bare(node), "if", "|")
    else:
        uses.note(rule)
    whole_file = any(isinstance(part, m.Statistic) for part in m.walk(rule))
    return replace(item, condition=rule, kind="assert" if whole_file else "rule")


def _type_test(node: Node) -> tuple[str, str]:
    """The field and its type if the rule only tests the type, as is.numeric(x) does; otherwise ("", "")."""
    match node:
        case Call(test, (Name(name),)) if is_call(node, *_TYPE_TESTS):
            return name, _TYPE_TESTS[test]
        case Call("==", (Call("%%", (Name(name), Fraction() as by)), Fraction() as rest)) if (
            by == 1 and rest == 0
        ):
            return name, "integer"
        case Call("==", (Name(name), Call("round()" | "floor()" | "as.integer()", (Name(same),)))) if (
            name == same
        ):
            return name, "integer"
        case Call("if" | "|", (_, _)):
            match condition(node):  # a number, unless it is missing
                case m.If(m.Not(blank), m.Not(Unreadable(ref))) | m.Or((blank, m.Not(Unreadable(ref)))):
                    if blank == m.IsBlank(ref):
                        return ref.field, "real"
    return "", ""


def _options(options: Mapping[str, str], items: list[Item], package: str) -> tuple[dict[str, Fraction], bool]:
    """Read the options: the tolerance of each operator, and whether a condition that gives NA holds."""
    slacks = {}
    for operator, option in _SLACK_OPTIONS.items():
        if (slack := read_number(options.get(option, "1e-8"))) is None:
            raise RuleError(f"the option {option} must be a number, not '{options[option][:40]}'.")
        slacks[operator] = slack if slack >= 0 else SLACK
    said = {option: _TRUTHS.get(value.lower()) for option, value in options.items()}
    modifies = package == "dcmodify"
    for option, value in said.items():
        changed = (option, value) == (("sequential", False) if modifies else ("na.condition", True))
        if changed or option not in _KNOWN_OPTIONS:
            item = Item("options", option, f"{option}: {options[option]}")
            items.append(item.unconverted("this option has no counterpart here."))
    if modifies:
        return dict.fromkeys(slacks, Fraction(0)), bool(said.get("na.condition"))
    return slacks, said.get("na.value") is not False


def _written(item: Item, writer: Writer, lenient: bool, result: Conversion) -> Item:
    """Translate an item's condition, and report where the result is inexact."""
    if item.condition is None:
        return item
    if isinstance(item.condition, OfType):
        name = item.condition.ref.field
        if item.condition.kind in ("real", "integer") and not writer.fields[name].is_amount:
            return item.unconverted(
                f"the column {name} does not hold numbers, or other rules take it for text."
            )
        return Item(description=f"{item.name}: {item.text}  (now the type of {name}) {item.description}")
    try:
        written = replace(item, condition=writer.written(item.condition, lenient))
        written = written_fix(written, writer) if item.action else written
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
