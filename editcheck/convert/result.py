"""The result of a conversion: the new rule file, and a list of what could not be converted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from editcheck.base.errors import RuleError
from editcheck.rules import model as m
from editcheck.rules.layout import trailing
from editcheck.rules.parsing.tokens import tidy
from editcheck.rules.printer import field_text, name_text, rule_text
from editcheck.rules.reader import parse_rules


class NotConvertible(Exception):
    """A rule cannot be expressed in the target language. The message says why."""


@dataclass(frozen=True)
class Item:
    """A rule in the source file, the place of a declaration, or else a comment."""

    place: str = ""  # "rules.R:4"
    name: str = ""
    text: str = ""  # as the source has it
    description: str = ""
    condition: m.Condition | None = None  # as the converted statement has it
    problem: str = ""  # why it was not converted
    doubt: str = ""  # how the converted rule may differ from the original
    kind: Literal["rule", "edit", "warn", "assert"] = "rule"
    action: tuple[m.Ref, m.Expression | str | None] | None = None  # the target and the value of a fix
    declares: str = ""  # the field that is declared here

    def statement(self, name: str) -> m.Rule | m.Fix:
        assert self.condition is not None
        if self.action:
            return m.Fix(name, self.condition, *self.action)
        return m.Rule(name, self.kind, self.condition)

    def unconverted(self, reason: object) -> "Item":
        """A copy that is marked as not converted, for this reason."""
        return replace(self, condition=None, problem=str(reason))


@dataclass
class Conversion:
    """The converted rules as text, and what the user must be told of them."""

    text: str = ""
    rules: int = 0  # how many were converted
    problems: list[str] = field(default_factory=list)  # rules that were left out or converted inexactly
    notices: list[str] = field(default_factory=list)
    files: tuple[str, ...] = ()  # those that were read


def comment(text: str) -> list[str]:
    return [f"# {line}".rstrip() for line in text.splitlines()]


def rule_file(
    result: Conversion,
    heading: str,
    fields: Mapping[str, m.Field],
    items: Sequence[Item],
    group: m.Group | None = None,
) -> Conversion:
    """Write the fields and rules into `result.text`. The fields that no item declares come first.

    A rule that could not be converted is written as a comment, and listed in `result.problems`.
    """
    declared = m.RuleSet(fields, group=group)
    placed = {item.declares for item in items}
    lines = [*comment(heading), "", *_group_lines(group)]
    lines += [_declaration(field, declared) for name, field in fields.items() if name not in placed]
    _end_paragraph(lines)
    taken: dict[str, int] = {}
    for item in _verified(items, declared):
        label = f"{item.place}: {item.name}".rstrip(": ")
        if item.problem:
            result.problems.append(f"{label}: {item.problem}")
            lines += comment(f"NOT CONVERTED ({label}): {item.problem}")
            original = "\n".join(f"    {line}" for line in item.text.splitlines())
            lines += comment(original + trailing(item.description))
            continue
        if item.doubt:
            result.problems.append(f"{label}: {item.doubt}")
            lines += comment(f"CHECK: {item.doubt}")
        if item.declares:
            lines.append(_declaration(fields[item.declares], declared))
        elif item.condition is None and item.description:
            lines += comment(item.description)
        elif item.condition is None:
            _end_paragraph(lines)
        else:
            name = unique(item.name, taken)
            if name != item.name:
                result.notices.append(f"{label}: this rule is called {name} now, so that names differ.")
            lines.append(rule_text(item.statement(name), declared) + trailing(item.description))
            result.rules += 1
    result.text = "\n".join(lines).rstrip("\n") + "\n"
    return result


def _end_paragraph(lines: list[str]) -> None:
    if lines[-1]:
        lines.append("")


def _group_lines(group: m.Group | None) -> list[str]:
    return [f"group {name_text(group.name)} by {name_text(group.column)}"] if group else []


def _declaration(field: m.Field, declared: m.RuleSet) -> str:
    return field_text(field, declared) + trailing(field.description)


def _verified(items: Sequence[Item], declared: m.RuleSet) -> Sequence[Item]:
    """Mark the rules that our parser rejects as not converted, so that the rest of the file stays usable."""
    if not _parse_error([item for item in items if item.condition is not None], declared):
        return items
    verified = []
    for item in items:
        error = "" if item.condition is None else _parse_error([item], declared)
        verified.append(item.unconverted(error) if error else item)
    return verified


def _parse_error(items: Sequence[Item], declared: m.RuleSet) -> str:
    """What our parser finds wrong with these rules, or "" if it accepts them."""
    statements = [item.statement(f"r{number}") for number, item in enumerate(items)]
    parts = [part for statement in statements for part in m.parts_of(statement)]
    whole_file = any(isinstance(node, m.Statistic) for part in parts for node in m.walk(part))
    names = declared.fields if whole_file else {name: None for part in parts for name in m.reads(part)}
    lines = _group_lines(declared.group)
    lines += [field_text(declared.fields[name], declared) for name in names]
    try:
        lines += [rule_text(statement, declared) for statement in statements]
        parse_rules("\n".join(lines))
    except RuleError as error:
        # The place before the colon is in a text that the user never sees.
        reasons = [line.partition(": ")[2] for line in str(error).splitlines() if ": " in line]
        return reasons[0] if reasons else str(error)
    return ""


def unique(name: str, taken: dict[str, int]) -> str:
    """Make a name unique as R does, with .1, .2 and so on. `taken` counts the uses of each name."""
    stem = " ".join(tidy(name).split()) or "unnamed"
    candidate = stem
    while candidate in taken:
        taken[stem] += 1
        candidate = f"{stem}.{taken[stem]}"
    taken[candidate] = 0
    return candidate
