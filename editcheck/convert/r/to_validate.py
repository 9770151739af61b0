"""Writes a rule set as a YAML file for the R package validate.

R has no declarations, so each domain becomes rules. A comparison that reads an optional field is guarded by
`!is.na()`, and a ratio is multiplied out, so that R fails the records that `check` fails.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import IntEnum, auto
from fractions import Fraction
from pathlib import Path
from typing import assert_never

import yaml

from editcheck.base.dates import ISO
from editcheck.base.errors import RuleError
from editcheck.convert.building import contains, nodes_of, ratios, rounded_ratios
from editcheck.convert.result import Conversion, NotConvertible, comment, unique
from editcheck.rules import model as m
from editcheck.rules import normal
from editcheck.rules.printer import bracketed, number_text, rule_text, value_text

_RESERVED = (
    *("if", "else", "repeat", "while", "function", "for", "next", "break", "in", "TRUE", "FALSE", "T", "F"),
    *("NULL", "Inf", "NaN", "NA", "NA_integer_", "NA_real_", "NA_complex_", "NA_character_"),
)
"""The words that R takes as a column's name only between backticks."""
_DATE_PARTS = {
    "yyyy": "%Y",
    "yy": "%y",
    "mmmm": "%B",
    "mmm": "%b",
    "mm": "%m",
    "m": "%m",
    "dd": "%d",
    "d": "%d",
}
"""R's code for each part of a date's format. A longer part must come before one that it starts with."""
_CALENDAR = {"year": "%Y", "month": "%m", "day": "%d"}
"""R's code for what each of our functions takes from a date."""
_TABLE_ROWS = 2_000
"""The most rows of a table of codes that are written into a rule."""
_CHANGES_NOTHING = "validate checks data, and cannot change them."
"""Why fixes and corrections are left out."""
_NO_WRAPPING = 2**30
"""A line width that keeps each expression on one line."""


class _Binding(IntEnum):
    """How tightly a piece of R code holds together, the loosest first."""

    IF = auto()
    OR = auto()
    AND = auto()
    TEST = auto()
    SUM = auto()
    PRODUCT = auto()
    SIGNED = auto()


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
    read = (node.field for node in nodes_of(rule.condition) if isinstance(node, m.Ref))
    if any(rules.fields[name].previous_of for name in read):
        raise NotConvertible("it reads the previous period, which the data given to validate do not hold.")
    if len(rule.members) > 1:
        raise NotConvertible("validate cannot compare the members of a household pair by pair.")
    member = rule.members[0] if rule.members else None
    return _Coder(rules, member).condition(rule.requirement)


def _domain(field: m.Field, group: m.Group | None) -> Iterator[tuple[str, str]]:
    """Yield the R rules that express a field's domain, each with a suffix for its name."""
    name = _r_name(field.name)
    if not field.optional:
        yield "present", f"!is.na({name})"
    unless_blank = f"is.na({name}) | "
    if field.missing:
        yield "answered", f"{unless_blank}!({name} %in% {_r_vector(field.missing)})"
    if field.type.has_several_answers:
        answer = _answer_pattern(*field.categories)
        yield "domain", unless_blank + _r_matches(name, f"[ ,;]*{answer}([ ,;]+{answer})*[ ,;]*")
    elif field.pattern:
        yield "pattern", unless_blank + _r_matches(name, field.pattern)
    elif field.type.is_calendar:
        yield "date", f"{unless_blank}!is.na({_r_date(field)})"
    elif field.categories:
        yield "domain", f"{name} %in% {_r_vector(field.categories)}"
    elif field.kind == "integer":
        yield "whole", f"{name} %% 1 == 0"
    for aspect, sign, bound in (("min", ">=", field.low), ("max", "<=", field.high)):
        if bound is not None and field.type.is_calendar:
            yield aspect, f"{_r_date(field)} {sign} as.Date({value_text(bound, True)})"
        elif bound is not None:
            yield aspect, f"{name} {sign} {number_text(bound)}"
    if field.per_group and group:
        yield "constant", f"{_r_name(group.column)} ~ {name}"


@dataclass(frozen=True)
class _Coder:
    """Writes conditions and expressions as R code."""

    rules: m.RuleSet
    member: str | None  # the household variable that stands for the current row

    def ref(self, ref: m.Ref) -> str:
        if ref.member != self.member and not self.rules.fields[ref.field].per_group:
            raise NotConvertible("validate cannot compare one member of a household with the others.")
        return _r_name(ref.field)

    def condition(self, node: m.Condition, tightest: _Binding = _Binding.IF) -> str:
        """Write a condition as R code, in brackets if it binds more loosely than `tightest`."""
        text, binding = self._condition(node)
        return bracketed(text, binding, tightest)

    def _condition(self, node: m.Condition) -> tuple[str, _Binding]:
        match node:
            case m.And(()):
                return "0 == 0", _Binding.TEST
            case m.Or(()):
                return "0 == 1", _Binding.TEST
            case m.And(parts):
                return " & ".join(self.condition(part, _Binding.AND) for part in parts), _Binding.AND
            case m.Or(parts):
                return " | ".join(self.condition(part, _Binding.AND) for part in parts), _Binding.OR
            case m.IsBlank(ref):
                return f"is.na({self.ref(ref)})", _Binding.TEST
            case m.Not(m.IsBlank() as part):
                return f"!{self.condition(part)}", _Binding.TEST
            case m.Not(m.Not(part)):
                return self._condition(part)
            case m.Not(part):
                return f"!({self.condition(part)})", _Binding.TEST
            case m.Iff(left, right):
                return f"!xor({self.condition(left)}, {self.condition(right)})", _Binding.TEST
            case m.If(premise, consequence, otherwise):
                text = f"if ({self.condition(premise)}) {self.condition(consequence, _Binding.OR)}"
                if otherwise is not None:
                    text += f" else {self.condition(otherwise, _Binding.OR)}"
                return text, _Binding.IF
            case m.OneOf() | m.Same() | m.Has() | m.Matches() | m.InTable() | m.Compare():
                guards = list(dict.fromkeys(self._guards(node)))
                binding = _Binding.AND if guards else _Binding.TEST
                return " & ".join([*guards, self._test(node)]), binding
            case _:
                assert_never(node)

    def _guards(self, node: m.Expression | m.Atom) -> Iterator[str]:
        """The tests that what a comparison reads has a value."""
        match node:
            case m.Ref(name):
                if self.rules.fields[name].optional:
                    yield f"!is.na({_r_name(name)})"
            case m.Choice(premise, first, second):
                ways = [" & ".join(self._guards(amount)) or "TRUE" for amount in (first, second)]
                if ways != ["TRUE", "TRUE"]:
                    yield f"ifelse({self.condition(premise)}, {', '.join(ways)})"
            case m.GroupExtreme():
                yield f"is.finite({self.expression(node)})"
            case m.Number() | m.ZeroIfBlank() | m.Count() | m.Truth() | m.Apply("count") | m.IsBlank():
                pass  # these always have a value
            case m.GroupCount() | m.GroupSum() | m.Statistic():
                pass  # these leave out blanks
            case m.Has() | m.Matches() | m.InTable():
                pass  # these are FALSE for NA in R too
            case m.Apply(_, terms):
                for term in terms:
                    yield from self._guards(term)
                for ratio in ratios(node):
                    yield f"{self.expression(ratio.bottom)} != 0"
            case m.Total(terms) | m.Call(_, terms):
                for term in terms:
                    yield from self._guards(term)
            case m.OneOf(term) | m.Negative(term):
                yield from self._guards(term)
            case m.Compare() | m.Same() | m.Product():
                yield from self._guards(node.left)
                yield from self._guards(node.right)
            case m.Ratio(top, bottom):
                yield from self._guards(top)
                yield from self._guards(bottom)
            case _:
                assert_never(node)

    def _test(self, node: m.OneOf | m.Same | m.Has | m.Matches | m.InTable | m.Compare) -> str:
        match node:
            case m.OneOf(ref, (category,)):
                return f"{self.ref(ref)} == {_quoted(category)}"
            case m.OneOf(ref, categories):
                return f"{self.ref(ref)} %in% {_r_vector(categories)}"
            case m.Same(left, right):
                return f"{self.ref(left)} == {self.ref(right)}"
            case m.Has(ref, answer):
                return _r_matches(self.ref(ref), f"(.*[ ,;])?{_answer_pattern(answer)}([ ,;].*)?")
            case m.Matches(ref, pattern):
                return _r_matches(self.ref(ref), pattern)
            case m.InTable(refs, table):
                return self._in_table(refs, table)
            case m.Compare(m.Statistic("copies", by=columns)):
                return f"is_unique({', '.join(map(_r_name, columns))})"
            case m.Compare():
                return self._comparison(node)
            case _:
                assert_never(node)

    def _comparison(self, node: m.Compare) -> str:
        left_text = self.expression(node.left)
        right_text = self.expression(node.right)
        rounded = rounded_ratios(node)
        if all(ratio in rounded for ratio in ratios(node)):
            return f"{left_text} {_operator(node.operator)} {right_text}"
        if contains(node, m.GroupCount, m.GroupSum, m.GroupExtreme):
            raise NotConvertible("a ratio in a rule on household totals cannot be multiplied out for R.")
        return self._cases(normal.normal_form(node))

    def _in_table(self, refs: tuple[m.Ref, ...], table: m.CodeTable) -> str:
        """Look a row up by the positions of its cells in their columns, so that NA is like any value."""
        if len(table.rows) > _TABLE_ROWS:
            raise NotConvertible(f"its table has over {_TABLE_ROWS:,} rows. Use validate's reference data.")
        positions = []  # for each column, the number of each distinct cell
        lookups = []
        for ref, column in zip(refs, table.by_column, strict=True):
            cells = list(dict.fromkeys(column))
            positions.append({cell: str(at) for at, cell in enumerate(cells, 1)})
            numeric = self.rules.fields[ref.field].numeric
            value = f"as.numeric({self.expression(ref)})" if numeric else self.ref(ref)
            lookups.append(f"match({value}, c({', '.join(map(_cell, cells))}))")
        rows = tuple(
            " ".join(position[cell] for position, cell in zip(positions, row, strict=True))
            for row in table.rows
        )
        return f"paste({', '.join(lookups)}) %in% {_r_vector(rows)}"

    def _cases(self, cases: normal.Cases) -> str:
        match cases:
            case normal.AllOf(parts):
                return f"({' & '.join(map(self._cases, parts))})"
            case normal.AnyOf(parts):
                return f"({' | '.join(map(self._cases, parts))})"
            case normal.Split(test, when_true, when_false):
                return f"(if ({self._cases(test)}) {self._cases(when_true)} else {self._cases(when_false)})"
        left = [self._term(factors, coefficient) for factors, coefficient in cases.terms if coefficient > 0]
        right = [self._term(factors, -coefficient) for factors, coefficient in cases.terms if coefficient < 0]
        return f"{' + '.join(left) or 0} {_operator(cases.operator)} {' + '.join(right) or 0}"

    def _term(self, factors: normal.Monomial, coefficient: Fraction) -> str:
        texts = [] if factors and coefficient == 1 else [number_text(coefficient)]
        for factor in factors:
            if isinstance(factor, str):
                texts.append(self._zero_if_blank(m.Ref(factor, self.member)))
            else:
                texts.append(self.expression(factor, _Binding.PRODUCT))
        return " * ".join(texts)

    def _zero_if_blank(self, ref: m.Ref) -> str:
        name = self.ref(ref)
        field = self.rules.fields[ref.field]
        value = f"as.numeric({_r_date(field)})" if field.type.is_calendar else name
        return f"ifelse(is.na({name}), 0, {value})" if field.optional else value

    def expression(
        self, node: m.Expression, tightest: _Binding = _Binding.SUM, *, zeros: bool = False
    ) -> str:
        """Write an expression as R code. If `zeros` is set, a blank counts as 0."""

        def part(inner: m.Expression, tightest: _Binding = _Binding.SUM) -> str:
            return self.expression(inner, tightest, zeros=zeros)

        binding = _Binding.SIGNED
        match node:
            case m.Ref() if zeros:
                text = self._zero_if_blank(node)
            case m.Ref(name):
                text = self.ref(node)  # refuses another member's field, also if it is a date
                if self.rules.fields[name].type.is_calendar:
                    text = _r_date(self.rules.fields[name])
            case m.ZeroIfBlank(ref):
                text = self._zero_if_blank(ref)
            case m.Number(value, True):
                text = f"as.Date({value_text(value, True)})"
            case m.Number(value):
                text = number_text(value)
            case m.Negative(term):
                text = f"-{part(term, _Binding.SIGNED)}"
            case m.Total(terms):
                text = part(terms[0])
                for term in terms[1:]:
                    if isinstance(term, m.Negative):
                        text += f" - {part(term.term, _Binding.PRODUCT)}"
                    else:
                        text += f" + {part(term, _Binding.PRODUCT)}"
                binding = _Binding.SUM
            case m.Product(left, right) | m.Ratio(left, right):
                sign = "*" if isinstance(node, m.Product) else "/"
                text = f"{part(left, _Binding.PRODUCT)} {sign} {part(right, _Binding.SIGNED)}"
                binding = _Binding.PRODUCT
            case m.Call(function, arguments):
                r_function = "abs" if function == "abs" else f"p{function}"
                text = f"{r_function}({', '.join(map(part, arguments))})"
            case m.Choice(premise, first, second):
                text = f"ifelse({self.condition(premise)}, {part(first)}, {part(second)})"
            case m.Count() | m.Truth():
                tests = node.conditions if isinstance(node, m.Count) else (node.condition,)
                text = " + ".join(f"as.numeric({self.condition(test)})" for test in tests) or "0"
                binding = _Binding.SUM
            case m.Apply():
                text = self._function(node, [part(argument, _Binding.SIGNED) for argument in node.arguments])
            case m.Statistic():
                text = self._statistic(node)
            case m.GroupCount() | m.GroupSum() | m.GroupExtreme():
                text = self._over_members(node)
            case _:
                assert_never(node)
        return bracketed(text, binding, tightest)

    def _function(self, node: m.Apply, arguments: list[str]) -> str:
        def spelt(at: int, format: str) -> str:
            plain = isinstance(node.arguments[at], m.Ref | m.Number)  # ifelse() and ave() give bare numbers
            date = arguments[at] if plain else f'as.Date({arguments[at]}, origin = "1970-01-01")'
            return f'as.numeric(format({date}, "{format}"))'

        match node.function, node.arguments:
            case "count", (m.Ref(name) as ref,):
                tests = tuple(m.Has(ref, answer) for answer in self.rules.fields[name].categories)
                return self.expression(m.Count(tests), _Binding.SIGNED)
            case "round", (_, *places):
                # R's round() takes a half to the even digit. The billionth makes up for binary fractions.
                scale = f"10^{arguments[1]}" if places else "1"
                return (
                    f"(sign({arguments[0]}) * floor(abs({arguments[0]}) * {scale} + 0.500000001) / {scale})"
                )
            case "years_between", _:
                return f"(({spelt(1, '%Y%m%d')} - {spelt(0, '%Y%m%d')}) %/% 10000)"
            case "length" | "floor", _:
                return f"{'nchar' if node.function == 'length' else 'floor'}({arguments[0]})"
        if node.function not in _CALENDAR:
            raise NotConvertible("a function of dates in a ratio cannot be multiplied out for R.")
        return spelt(0, _CALENDAR[node.function])

    def _statistic(self, node: m.Statistic) -> str:
        if self.rules.group:
            raise NotConvertible("R would count each household once for each of its members.")
        each = "1" if node.term is None else self.expression(node.term)
        if node.where:
            each = f"ifelse({self.condition(node.where)}, {each}, NA)"
        function = node.function if node.function in ("mean", "median") else "sum"
        each = f"rep_len(as.numeric({each}), nrow(.))"
        if not node.by:
            return f"{function}({each}, na.rm = TRUE)"
        groups = ", ".join(map(_r_name, node.by))  # pasted, so that the records with a blank are a group too
        return f'do_by({each}, paste({groups}, sep = "|"), {function}, na.rm = TRUE)'

    def _over_members(self, node: m.OverMembers) -> str:
        assert self.rules.group
        inner = replace(self, member=node.member)
        column = _r_name(self.rules.group.column)
        function = "sum"
        neutral = "0"  # what a member that is left out contributes
        tests: list[str] = []
        match node:
            case m.GroupCount():
                each = inner.condition(node.condition)
            case m.GroupSum() | m.GroupExtreme():
                each = inner.expression(node.term, zeros=isinstance(node, m.GroupSum))
                if node.where is not None:
                    tests.append(inner.condition(node.where, _Binding.AND))
                if isinstance(node, m.GroupExtreme):
                    function = node.function
                    neutral = "Inf" if node.function == "min" else "-Inf"
                    tests += inner._guards(node.term)
            case _:
                assert_never(node)
        if tests:
            each = f"ifelse({' & '.join(tests)}, {each}, {neutral})"
        return f"ave(rep_len(as.numeric({each}), length({column})), {column}, FUN = {function})"


def _r_name(name: str) -> str:
    plain = re.fullmatch(r"[A-Za-z][A-Za-z0-9._]*", name) and name not in _RESERVED
    return name if plain else _quoted(name, "`")


def _quoted(text: str, quote: str = '"') -> str:
    return quote + text.replace("\\", "\\\\").replace(quote, "\\" + quote) + quote


def _r_vector(categories: tuple[str, ...]) -> str:
    return f"c({', '.join(map(_quoted, categories))})"


def _r_matches(name: str, pattern: str) -> str:
    return f"grepl({_quoted(f'^(?:{pattern})$')}, {name}, perl = TRUE)"


def _answer_pattern(*answers: str) -> str:
    return f"(?i:{'|'.join(map(re.escape, answers))})"


def _r_date(field: m.Field) -> str:
    format = re.sub("|".join(_DATE_PARTS), lambda part: _DATE_PARTS[part.group()], field.format or ISO)
    return f"as.Date({_r_name(field.name)}, {_quoted(format)})"


def _cell(cell: str | Fraction | None) -> str:
    if cell is None:
        return "NA"
    return _quoted(cell) if isinstance(cell, str) else number_text(cell)


def _operator(operator: m.Operator) -> str:
    return "==" if operator == "=" else operator
