"""Writes conditions and amounts as R code that gives our verdicts.

A comparison that reads an optional field is guarded by `!is.na()`, a ratio is multiplied out, and our
tolerance is written out. R holds whole numbers in 32 bits, so a large sum or a product starts with `1 *`.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import IntEnum, auto
from fractions import Fraction
from typing import assert_never, cast

from editcheck.base.dates import ISO
from editcheck.base.tolerance import EXACT_TOLERANCE
from editcheck.convert.building import contains, nodes_of, ratios, rounded_ratios
from editcheck.convert.result import NotConvertible
from editcheck.rules import model as m
from editcheck.rules import normal
from editcheck.rules.parsing.expressions import constant
from editcheck.rules.parsing.tokens import is_number
from editcheck.rules.printer import bracketed, number_text, value_text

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
_WRITTEN_SLACK = Fraction(1, 10**6)
"""A bound as small as this is the rule's own allowance for rounding, which a tolerance could swallow."""
_SMALL = 10**6
"""R can add thousands of whole numbers up to this size before it needs more than 32 bits."""


class _Binding(IntEnum):
    """How tightly a piece of R code holds together, the loosest first."""

    IF = auto()
    OR = auto()
    AND = auto()
    TEST = auto()
    SUM = auto()
    PRODUCT = auto()
    SIGNED = auto()


@dataclass(frozen=True)
class Coder:
    """Writes conditions and expressions as R code."""

    rules: m.RuleSet
    member: str | None  # the household variable that stands for the current row

    def ref(self, ref: m.Ref) -> str:
        if ref.member != self.member and not self.rules.fields[ref.field].per_group:
            raise NotConvertible("validate cannot compare one member of a household with the others.")
        return r_name(ref.field)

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
                    yield f"!is.na({r_name(name)})"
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
            case m.OneOf(ref, codes) if self.rules.fields[ref.field].numeric:
                return f"{self.ref(ref)} %in% {r_codes(self.rules.fields[ref.field], codes)}"
            case m.OneOf(ref, (category,)):
                return f"{self.ref(ref)} == {_quoted(category)}"
            case m.OneOf(ref, categories):
                return f"{self.ref(ref)} %in% {r_vector(categories)}"
            case m.Same(left, right):
                return f"{self.ref(left)} == {self.ref(right)}"
            case m.Has(ref, answer):
                return r_matches(self.ref(ref), f"(.*[ ,;])?{answer_pattern(answer)}([ ,;].*)?")
            case m.Matches(ref, pattern):
                return r_matches(self.ref(ref), pattern)
            case m.InTable(refs, table):
                return self._in_table(refs, table)
            case m.Compare(m.Statistic("copies", by=columns)):
                return f"is_unique({', '.join(map(r_name, columns))})"
            case m.Compare():
                return self._comparison(node)
            case _:
                assert_never(node)

    def _comparison(self, node: m.Compare) -> str:
        left_text = self.expression(node.left)
        right_text = self.expression(node.right)
        rounded = rounded_ratios(node)
        if all(ratio in rounded for ratio in ratios(node)):
            terms = [*_terms(node.left), *_terms(node.right)] if self._needs_tolerance(node) else []
            sizes = [self.expression(term) for term in terms if constant(term) != 0]
            return _tolerant((left_text, right_text), node.operator, sizes)
        if contains(node, m.GroupCount, m.GroupSum, m.GroupExtreme):
            raise NotConvertible("a ratio in a rule on household totals cannot be multiplied out for R.")
        return self._cases(normal.normal_form(node))

    def _needs_tolerance(self, node: m.Compare) -> bool:
        """Whether R calculates with binary fractions here, and the rule leaves them no slack of its own."""
        sides = (node.left, node.right)
        fields = [self.rules.fields[name] for name in m.reads(node)]
        if any(field.type.is_calendar for field in fields):
            return False
        if all(isinstance(side, m.Ref | m.Number) for side in sides):
            return False
        if any(0 < abs(constant(side) or Fraction(0)) <= _WRITTEN_SLACK for side in sides):
            return False
        for part in nodes_of(node):
            is_real = isinstance(part, m.Ref) and self.rules.fields[part.field].kind == "real"
            is_fraction = isinstance(part, m.Number) and part.value.denominator > 1
            if is_real or is_fraction or isinstance(part, m.Ratio):
                return True
        return False

    def whole_rule(self, node: m.Condition) -> str:
        """A rule that is one linear comparison stays linear, so that errorlocate can use it.

        validate gives such a rule a tolerance by itself, but only if there is no bracket in it.
        """
        if not isinstance(node, m.Compare) or node.operator in ("<", ">") or any(self._guards(node)):
            return self.condition(node)
        if not self._needs_tolerance(node) or not all(map(_is_linear, (node.left, node.right))):
            return self.condition(node)
        text = _tolerant((self.expression(node.left), self.expression(node.right)), node.operator, [])
        return self._cases(normal.normal_form(node), exact=True) if re.search("[(/]", text) else text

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
        return f"paste({', '.join(lookups)}) %in% {r_vector(rows)}"

    def _cases(self, cases: normal.Cases, *, exact: bool = False) -> str:
        """A comparison that is multiplied out. If `exact`, no tolerance is written into it."""
        match cases:
            case normal.AllOf(parts):
                return f"({' & '.join(map(self._cases, parts))})"
            case normal.AnyOf(parts):
                return f"({' | '.join(map(self._cases, parts))})"
            case normal.Split(test, when_true, when_false):
                return f"(if ({self._cases(test)}) {self._cases(when_true)} else {self._cases(when_false)})"
            case normal.Sign(terms, operator):
                left = [self._term(factors, times) for factors, times in terms if times > 0]
                right = [self._term(factors, -times) for factors, times in terms if times < 0]
                return _tolerant((_sum(left), _sum(right)), operator, [] if exact else [*left, *right])
            case _:
                assert_never(cases)

    def _term(self, factors: normal.Monomial, coefficient: Fraction) -> str:
        # R multiplies whole numbers in 32 bits, unless a constant comes first.
        texts = [] if len(factors) == 1 and coefficient == 1 else [number_text(coefficient)]
        for factor in factors:
            if isinstance(factor, str):
                texts.append(self._zero_if_blank(m.Ref(factor, self.member)))
            else:
                texts.append(self.expression(factor, _Binding.PRODUCT))
        return " * ".join(texts)

    def _zero_if_blank(self, ref: m.Ref) -> str:
        name = self.ref(ref)
        field = self.rules.fields[ref.field]
        value = f"as.numeric({r_date(field)})" if field.type.is_calendar else name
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
                    text = r_date(self.rules.fields[name])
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
                if self._may_overflow(node):
                    text = f"1 * {part(terms[0], _Binding.PRODUCT)}"
                for term in terms[1:]:
                    if isinstance(term, m.Negative):
                        text += f" - {part(term.term, _Binding.PRODUCT)}"
                    else:
                        text += f" + {part(term, _Binding.PRODUCT)}"
                binding = _Binding.SUM
            case m.Product(left, right) | m.Ratio(left, right):
                sign = "*" if isinstance(node, m.Product) else "/"
                text = f"{part(left, _Binding.PRODUCT)} {sign} {part(right, _Binding.SIGNED)}"
                has_constant = constant(left) is not None or constant(right) is not None
                if sign == "*" and not has_constant and not isinstance(left, m.Product):
                    text = f"1 * {text}"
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

    def _may_overflow(self, total: m.Total) -> bool:
        """Whether R may add large whole numbers here."""
        fields = [self.rules.fields[name] for name in m.reads(total)]
        if isinstance(total.terms[0], m.Number) or any(field.type.is_calendar for field in fields):
            return False
        added = [self.rules.fields[term.field] for term in _terms(total) if isinstance(term, m.Ref)]
        return sum(field.high is None or field.high > _SMALL for field in added) > 1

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
        groups = ", ".join(map(r_name, node.by))  # pasted, so that the records with a blank are a group too
        return f'do_by({each}, paste({groups}, sep = "|"), {function}, na.rm = TRUE)'

    def _over_members(self, node: m.OverMembers) -> str:
        assert self.rules.group
        inner = replace(self, member=node.member)
        column = r_name(self.rules.group.column)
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


def r_name(name: str) -> str:
    plain = re.fullmatch(r"[A-Za-z][A-Za-z0-9._]*", name) and name not in _RESERVED
    return name if plain else _quoted(name, "`")


def _quoted(text: str, quote: str = '"') -> str:
    return quote + text.replace("\\", "\\\\").replace(quote, "\\" + quote) + quote


def r_vector(categories: tuple[str, ...]) -> str:
    return f"c({', '.join(map(_quoted, categories))})"


def r_codes(field: m.Field, codes: tuple[str, ...]) -> str:
    """Codes as numbers where they can be, since R spells the number 100000 as 1e+05."""
    return f"c({', '.join(codes)})" if field.is_amount and all(map(is_number, codes)) else r_vector(codes)


def r_matches(name: str, pattern: str) -> str:
    return f"grepl({_quoted(f'^(?:{pattern})$')}, {name}, perl = TRUE)"


def answer_pattern(*answers: str) -> str:
    return f"(?i:{'|'.join(map(re.escape, answers))})"


def r_date(field: m.Field) -> str:
    format = re.sub("|".join(_DATE_PARTS), lambda part: _DATE_PARTS[part.group()], field.format or ISO)
    return f"as.Date({r_name(field.name)}, {_quoted(format)})"


def _cell(cell: str | Fraction | None) -> str:
    if cell is None:
        return "NA"
    return _quoted(cell) if isinstance(cell, str) else number_text(cell)


def _terms(amount: m.Expression) -> Iterator[m.Expression]:
    """The parts that are added, subtracted or chosen from, whose sizes set the tolerance."""
    if isinstance(amount, m.Total | m.Negative) or (isinstance(amount, m.Call) and not amount.guards):
        for part in m.children(amount):
            yield from _terms(cast(m.Expression, part))
    else:
        yield amount


def _sum(terms: list[str]) -> str:
    text = " + ".join(terms) or "0"
    return f"1 * {text}" if len(terms) > 1 and not text[0].isdigit() else text


def _is_linear(amount: m.Expression) -> bool:
    for part in m.walk(amount):
        if isinstance(part, m.Product):
            if constant(part.left) is None and constant(part.right) is None:
                return False
        elif not isinstance(part, m.Ref | m.Number | m.Total | m.Negative | m.Ratio):
            return False
    return not ratios(amount)


def _tolerant(sides: tuple[str, str], operator: m.Operator, terms: list[str]) -> str:
    """A comparison with our tolerance, which is a share of the terms' sizes. Without terms it is exact."""
    left, right = sides
    if not terms:
        return f"{left} {'==' if operator == '=' else operator} {right}"
    gap = left if right == "0" else f"{left} - ({right})"
    slack = f"{float(EXACT_TOLERANCE)} * ({' + '.join(f'abs({term})' for term in terms)})"
    if operator == "=":
        return f"abs({gap}) <= {slack}"
    return f"{gap} {operator} {'-' if operator in ('<', '>=') else ''}{slack}"
