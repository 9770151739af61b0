"""Writes a rule set as a YAML file for the R package validate, which fails the records that `check` fails.

R has no declarations, so each domain becomes rules.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import yaml

from editcheck.base.errors import RuleError
from editcheck.convert.building import nodes_of
from editcheck.convert.r.code import Coder, answer_pattern, r_codes, r_date, r_matches, r_name, r_vector
from editcheck.convert.result import Conversion, NotConvertible, comment, unique
from editcheck.fields.declaration import NUMBER_FORMATS
from editcheck.rules import model as m
from editcheck.rules.also import two_valued
from editcheck.rules.parsing.tokens import is_number
from editcheck.rules.printer import number_text, rule_text, value_text

_CHANGES_NOTHING = "validate checks data, and cannot change them."
"""Why fixes and corrections are left out."""
_NO_WRAPPING = 2**30
"""A line width that keeps each expression on one line."""


class _Dumper(yaml.SafeDumper):
    """Also quotes the texts that R's YAML reader takes for a truth value, a number or NA, such as n and y."""


_Dumper.add_implicit_resolver(
    "tag:yaml.org,2002:bool", re.compile(r"(?:[yYnN]|\.na.*|[-+.0-9][-+.,0-9eE]*)$"), None
)


def to_validate(rules: m.RuleSet) -> Conversion:
    """The rules as validate's YAML. What validate cannot check is listed in comments at the top."""
    result = Conversion(files=rules.files)
    lines = comment(f"Converted from {Path(rules.files[0]).name} for the R package validate.")
    carried = []
    for rule in rules.statements:
        try:
            carried.append((rule.name, _rule(rule, rules), rule.description))
        except (NotConvertible, RuleError) as reason:
            result.problems.append(f"{rule.source}: {rule.name}: {reason}")
            lines += comment(f"NOT CONVERTED: {reason}\n    {rule_text(rule, rules)}")
    for source in dict.fromkeys(correction.source for correction in rules.corrections):
        result.problems.append(f"{source}: {source.text}: {_CHANGES_NOTHING}")
        lines += comment(f"NOT CONVERTED: {_CHANGES_NOTHING}\n    {source.text}")
    result.rules = len(carried)
    taken = {name: 0 for name, _, _ in carried}
    declared = rules.declared_fields.values()
    domains = []
    for field in declared:
        if problem := _unreadable(field):
            result.problems.append(f"{field.source}: {field.name}: {problem}")
            lines += comment(f"NOT CONVERTED: {problem}")
            continue
        for aspect, text in _domain(field, rules.group):
            domains.append((unique(f"{field.name}.{aspect}", taken), text, field.description))
    if special := [field.name for field in declared if field.fixed or field.weight != 1]:
        lines += comment(
            f"Weights and 'fixed' have no place in validate. They are set on: {', '.join(special)}."
        )
        result.notices.append("weights and 'fixed' play no part in checking, and are not in the R rules.")
    entries = []
    for name, text, description in (*domains, *carried):
        entry = {"expr": text, "name": name}
        if description:
            entry["description"] = description
        entries.append(entry)
    heading = "".join(char if char.isprintable() or char == "\n" else " " for char in "\n".join(lines))
    body = yaml.dump(
        {"rules": entries}, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=_NO_WRAPPING
    )
    result.text = f"{heading}\n{body}"
    return result


def _rule(rule: m.Rule | m.Fix, rules: m.RuleSet) -> str:
    if isinstance(rule, m.Fix):
        raise NotConvertible(_CHANGES_NOTHING)
    if rule.kind == "warn":
        raise NotConvertible("in validate it would fail records, which a 'warn' never does.")
    read = [node.field for node in nodes_of(rule.condition) if isinstance(node, m.Ref)]
    for name in read:
        if reason := _unreadable(rules.fields[name]):
            raise NotConvertible(reason)
    if any(rules.fields[name].previous_of for name in read):
        raise NotConvertible("it reads the previous period, which the data given to validate do not hold.")
    if len(rule.members) > 1:
        raise NotConvertible("validate cannot compare the members of a household pair by pair.")
    member = rule.members[0] if rule.members else None
    if any(rules.fields[name].also for name in _read_elsewhere(rule.condition)):
        raise NotConvertible("R would count the 'also' codes in its figure of the whole file.")
    return Coder(rules, member).whole_rule(two_valued(rule, rules.fields).requirement)


def _read_elsewhere(condition: m.Condition) -> set[str]:
    """The fields that a condition reads in other records."""
    figures = [node for node in m.walk(condition) if isinstance(node, m.Statistic)]
    return {node.field for figure in figures for node in nodes_of(figure) if isinstance(node, m.Ref)}


def _unreadable(field: m.Field) -> str:
    """Why R cannot calculate with a field's column, or "" if it can."""
    if field.type.has_clock:
        return f"{field.name} holds times, which are not carried over."
    if field.is_amount and not all(map(is_number, field.also)):
        return f"{field.name} has words among its numbers, so R reads it as text."
    if NUMBER_FORMATS.get(field.format) == ",":
        return f"{field.name} has a decimal comma of its own, so R may read it as text."
    return ""


def _domain(field: m.Field, group: m.Group | None) -> Iterator[tuple[str, str]]:
    """Yield the R rules that express a field's domain, each with a suffix for its name."""
    name = r_name(field.name)
    if not field.optional:
        yield "present", f"!is.na({name})"
    unless_blank = f"is.na({name}) | "
    unless_code = f"{name} %in% {r_codes(field, field.also)} | " if field.also else ""
    if field.missing:
        yield "answered", f"{unless_blank}!({name} %in% {r_codes(field, field.missing)})"
    if field.type.has_several_answers:
        answer = answer_pattern(*field.categories)
        yield "domain", unless_blank + r_matches(name, f"[ ,;]*{answer}([ ,;]+{answer})*[ ,;]*")
    elif field.pattern:
        yield "pattern", unless_blank + r_matches(name, field.pattern)
    elif field.type.is_calendar:
        yield "date", f"{unless_blank}{unless_code}!is.na({r_date(field)})"
    elif field.categories:
        yield "domain", f"{name} %in% {r_vector(field.categories)}"
    elif field.kind == "integer":
        yield "whole", f"{name} %% 1 == 0"
    for aspect, sign, bound in (("min", ">=", field.low), ("max", "<=", field.high)):
        if bound is not None and field.type.is_calendar:
            yield aspect, f"{unless_code}{r_date(field)} {sign} as.Date({value_text(bound, True)})"
        elif bound is not None:
            yield aspect, f"{unless_code}{name} {sign} {number_text(bound)}"
    if field.per_group and group:
        yield "constant", f"{r_name(group.column)} ~ {name}"
