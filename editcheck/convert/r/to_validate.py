"""Writes a rule set as a YAML file for the R package validate.

R has no declarations, so each domain becomes rules.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import yaml

from editcheck.base.errors import RuleError
from editcheck.convert.building import nodes_of
from editcheck.convert.r.code import Coder, answer_pattern, r_date, r_matches, r_name, r_vector
from editcheck.convert.result import Conversion, NotConvertible, comment, unique
from editcheck.rules import model as m
from editcheck.rules.printer import number_text, rule_text, value_text

_CHANGES_NOTHING = "validate checks data, and cannot change them."


class _Dumper(yaml.SafeDumper):
    """Also quotes the texts that R's YAML reader takes for a truth value, a number or NA, such as n and y."""


_Dumper.add_implicit_resolver(
    "tag:yaml.org,2002:bool", re.compile(r"(?:[yYnN]|\.na.*|[-+.0-9][-+.,0-9eE]*)$"), None
)


def to_validate(rules: m.RuleSet) -> Conversion:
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
    domains = [
        (unique(f"{field.name}.{aspect}", taken), text, field.description)
        for field in declared
        for aspect, text in _domain(field, rules.group)
    ]
    if special := [field.name for field in declared if field.fixed or field.weight != 1]:
        lines += comment(
            f"Weights and 'fixed' have no place in validate. They are set on: {', '.join(special)}."
        )
        result.notices.append("weights and 'fixed' play no part in checking, and are not in the R rules.")
    entries = [
        {"expr": text, "name": name} | ({"description": description} if description else {})
        for name, text, description in (*domains, *carried)
    ]
    heading = "".join(char if char.isprintable() or char == "\n" else " " for char in "\n".join(lines))
    result.text = (
        heading
        + "\n"
        + yaml.dump({"rules": entries}, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=2**30)
    )
    return result


def _rule(rule: m.Rule | m.Fix, rules: m.RuleSet) -> str:
    if isinstance(rule, m.Fix):
        raise NotConvertible(_CHANGES_NOTHING)
    if rule.kind == "warn":
        raise NotConvertible("in validate it would fail records, which a 'warn' never does.")
    read = (node.field for node in nodes_of(rule.condition) if isinstance(node, m.Ref))
    if any(rules.fields[name].previous_of for name in read):
        raise NotConvertible("it reads the previous period, which the data given to validate do not hold.")
    if len(rule.members) > 1:
        raise NotConvertible("validate cannot compare the members of a household pair by pair.")
    return Coder(rules, (*rule.members, None)[0]).condition(rule.requirement)


def _domain(field: m.Field, group: m.Group | None) -> Iterator[tuple[str, str]]:
    """Yield the R rules that express a field's domain, each with a suffix for its name."""
    name = r_name(field.name)
    if not field.optional:
        yield "present", f"!is.na({name})"
    unless_blank = f"is.na({name}) | "
    if field.missing:
        yield "answered", f"{unless_blank}!({name} %in% {r_vector(field.missing)})"
    if field.form == "multiple":
        answer = answer_pattern(*field.categories)
        yield "domain", unless_blank + r_matches(name, f"[ ,;]*{answer}([ ,;]+{answer})*[ ,;]*")
    elif field.pattern:
        yield "pattern", unless_blank + r_matches(name, field.pattern)
    elif field.form == "date":
        yield "date", f"{unless_blank}!is.na({r_date(field)})"
    elif field.categories:
        yield "domain", f"{name} %in% {r_vector(field.categories)}"
    elif field.kind == "integer":
        yield "whole", f"{name} %% 1 == 0"
    for aspect, sign, bound in (("min", ">=", field.low), ("max", "<=", field.high)):
        if bound is not None and field.form == "date":
            yield aspect, f"{r_date(field)} {sign} as.Date({value_text(bound, True)})"
        elif bound is not None:
            yield aspect, f"{name} {sign} {number_text(bound)}"
    if field.per_group and group:
        yield "constant", f"{r_name(group.column)} ~ {name}"
