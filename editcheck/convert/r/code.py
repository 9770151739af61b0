"""Writes conditions and expressions as R code.

A comparison that reads an optional field is guarded by `!is.na()`, and a ratio is multiplied out, so that R
fails the records that `check` fails.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

from editcheck.base.dates import ISO
from editcheck.convert.building import ratios
from editcheck.convert.result import NotConvertible
from editcheck.rules import model as m
from editcheck.rules import normal
from editcheck.rules.printer import bracketed, number_text, value_text

_RESERVED = (
    *("if", "else", "repeat", "while", "function", "for", "next", "break", "in", "TRUE", "FALSE", "T", "F"),
    *("NULL", "Inf", "NaN", "NA", "NA_integer_", "NA_real_", "NA_complex_", "NA_character_"),
)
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
_CALENDAR = {"year": "%Y", "month": "%m", "day": "%d"}
_IF, _OR, _AND, _TEST = range(4)
_SUM, _PRODUCT, _SIGNED = range(3)
TABLE_ROWS = 2_000
"""The most rows of a table of codes that are written into a rule."""


def r_name(name: str) -> str:
    plain = re.fullmatch(r"[A-Za-z][A-Za-z0-9._]*", name) and name not in _RESERVED
    return name if plain else _quoted(name, "`")


def _quoted(text: str, quote: str = '"') -> str:
    return quote + text.replace("\\", "\\\\").replace(quote, "\\" + quote) + quote


def r_vector(categories: tuple[str, ...]) -> str:
    return f"c({', '.join(map(_quoted, categories))})"


def r_matches(name: str, pattern: str) -> str:
    return f"grepl({_quoted(f'^(?:{pattern})$')}, {name}, perl = TRUE)"


def answer_pattern(*answers: str) -> str:
    return f"(?i:{'|'.join(map(re.escape, answers))})"


def r_date(field: m.Field) -> str:
    format = re.sub("|".join(_DATE_PARTS), lambda part: _DATE_PARTS[part.group()], field.format or ISO)
    return f"as.Date({r_name(field.name)}, {_quoted(format)})"


@dataclass(frozen=True)
class Coder:
    """Writes conditions and expressions as R code."""

    rules: m.RuleSet
    member: str | None  # the household variable that stands for the current row

    def ref(self, ref: m.Ref) -> str:
        if ref.member != self.member and not self.rules.fields[ref.field].per_group:
            raise NotConvertible("validate cannot compare one member of a household with the others.")
        return r_name(ref.field)

    def condition(self, node: m.Condition, tightest: int = _IF) -> str:
        return bracketed(*self._condition(node), tightest)

    def _condition(self, node: m.Condition) -> tuple[str, int]:
        match node:
            case m.And(()) | m.Or(()):
                return "0 == 0" if isinstance(node, m.And) else "0 == 1", _TEST
            case m.And(parts):
                return " & ".join(self.condition(part, _AND) for part in parts), _AND
            case m.Or(parts):
                return " | ".join(self.condition(part, _AND) for part in parts), _OR
            case m.IsBlank(ref):
                return f"is.na({self.ref(ref)})", _TEST
            case m.Not(m.IsBlank() as part):
                return f"!{self.condition(part)}", _TEST
            case m.Not(m.Not(part)):
                return self._condition(part)
            case m.Not(part):
                return f"!({self.condition(part)})", _TEST
            case m.Iff(left, right):
                return f"!xor({self.condition(left)}, {self.condition(right)})", _TEST
            case m.If(premise, consequence, otherwise):
                text = f"if ({self.condition(premise)}) {self.condition(consequence, _OR)}"
                return text if otherwise is None else f"{text} else {self.condition(otherwise, _OR)}", _IF
        guards = list(dict.fromkeys(self._guards(node)))
        return " & ".join([*guards, self._test(node)]), _AND if guards else _TEST

    def _guards(self, node: m.Condition | m.Expression) -> Iterator[str]:
        """The tests that what a comparison reads has a value."""
        match node:
            case m.Ref(name):
                yield from [f"!is.na({r_name(name)})"] * self.rules.fields[name].optional
            case m.Choice(premise, first, second):
                ways = [" & ".join(self._guards(amount)) or "TRUE" for amount in (first, second)]
                if ways != ["TRUE", "TRUE"]:
                    yield f"ifelse({self.condition(premise)}, {', '.join(ways)})"
            case m.GroupExtreme():
                yield f"is.finite({self.expression(node)})"
            case m.ZeroIfBlank() | m.Count() | m.Apply("count") | m.GroupCount() | m.GroupSum():
                pass
            case m.Has() | m.Matches() | m.InTable():  # these are FALSE for NA in R too
                pass
            case _:
                for part in m.children(node):
                    yield from self._guards(part)
                if isinstance(node, m.Apply):
                    yield from (f"{self.expression(own.bottom)} != 0" for own in ratios(node))

    def _test(self, node: m.Condition) -> str:
        match node:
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
        assert isinstance(node, m.Compare)
        left_text = self.expression(node.left)
        right_text = self.expression(node.right)
        rounded = [own for part in m.walk(node) if isinstance(part, m.Apply) for own in ratios(part)]
        if all(ratio in rounded for ratio in ratios(node)):
            return f"{left_text} {_operator(node.operator)} {right_text}"
        if any(isinstance(part, m.OverMembers) for part in m.walk(node)):
            raise NotConvertible("a ratio in a rule on household totals cannot be multiplied out for R.")
        return self._cases(normal.normal_form(node))

    def _in_table(self, refs: tuple[m.Ref, ...], table: m.CodeTable) -> str:
        """Look a row up by the positions of its cells in their columns, so that NA is like any value."""
        if len(table.rows) > TABLE_ROWS:
            raise NotConvertible(f"its table has over {TABLE_ROWS:,} rows. Use validate's reference data.")
        places = [{cell: at for at, cell in enumerate(dict.fromkeys(own), 1)} for own in table.by_column]
        found = []
        for ref, cells in zip(refs, places, strict=True):
            listed = (
                "NA" if own is None else _quoted(own) if isinstance(own, str) else number_text(own)
                for own in cells
            )
            value = (
                f"as.numeric({self.expression(ref)})"
                if self.rules.fields[ref.field].numeric
                else self.ref(ref)
            )
            found.append(f"match({value}, c({', '.join(listed)}))")
        rows = (" ".join(str(own[cell]) for own, cell in zip(places, row, strict=True)) for row in table.rows)
        return f"paste({', '.join(found)}) %in% {r_vector(tuple(rows))}"

    def _cases(self, cases: normal.Cases) -> str:
        match cases:
            case normal.AllOf(parts) | normal.AnyOf(parts):
                return (
                    f"({(' & ' if isinstance(cases, normal.AllOf) else ' | ').join(map(self._cases, parts))})"
                )
            case normal.Split(test, when_true, when_false):
                return f"(if ({self._cases(test)}) {self._cases(when_true)} else {self._cases(when_false)})"
        sides = [
            [self._term(factors, abs(k)) for factors, k in cases.terms if k * sign > 0] for sign in (1, -1)
        ]
        return f"{' + '.join(sides[0]) or 0} {_operator(cases.operator)} {' + '.join(sides[1]) or 0}"

    def _term(self, factors: normal.Monomial, coefficient: Fraction) -> str:
        texts = [
            self._zero_if_blank(m.Ref(own, self.member))
            if isinstance(own, str)
            else self.expression(own, _PRODUCT)
            for own in factors
        ]
        return " * ".join(texts if texts and coefficient == 1 else [number_text(coefficient), *texts])

    def _zero_if_blank(self, ref: m.Ref) -> str:
        name = self.ref(ref)
        field = self.rules.fields[ref.field]
        value = f"as.numeric({r_date(field)})" if field.form == "date" else name
        return f"ifelse(is.na({name}), 0, {value})" if field.optional else value

    def expression(self, node: m.Expression, tightest: int = _SUM, *, zeros: bool = False) -> str:
        """Write an expression as R code. If `zeros` is set, a blank counts as 0."""

        def part(inner: m.Expression, tightest: int = _SUM) -> str:
            return self.expression(inner, tightest, zeros=zeros)

        binding = _SIGNED
        match node:
            case m.Ref(name):
                text = self._zero_if_blank(node) if zeros else self.ref(node)
                if self.rules.fields[name].form == "date" and not zeros:
                    text = r_date(self.rules.fields[name])
            case m.ZeroIfBlank(ref):
                text = self._zero_if_blank(ref)
            case m.Number(value, True):
                text = f"as.Date({value_text(value, True)})"
            case m.Number(value):
                text = number_text(value)
            case m.Negative(term):
                text = f"-{part(term, _SIGNED)}"
            case m.Total((first, *rest)):
                signed = [("-", term.term) if isinstance(term, m.Negative) else ("+", term) for term in rest]
                text = " ".join([part(first), *(f"{sign} {part(term, _PRODUCT)}" for sign, term in signed)])
                binding = _SUM
            case m.Product(left, right) | m.Ratio(left, right):
                sign = "*" if isinstance(node, m.Product) else "/"
                text = f"{part(left, _PRODUCT)} {sign} {part(right, _SIGNED)}"
                binding = _PRODUCT
            case m.Call(function, arguments):
                text = (
                    f"{function if function == 'abs' else 'p' + function}({', '.join(map(part, arguments))})"
                )
            case m.Choice(premise, first, second):
                text = f"ifelse({self.condition(premise)}, {part(first)}, {part(second)})"
            case m.Count() | m.Truth():
                tests = node.conditions if isinstance(node, m.Count) else (node.condition,)
                text = " + ".join(f"as.numeric({self.condition(test)})" for test in tests) or "0"
                binding = _SUM
            case m.Apply():
                text = self._function(node, [part(own, _SIGNED) for own in node.arguments])
            case m.Statistic():
                text = self._statistic(node)
            case _:
                text = self._total(node)
        return bracketed(text, binding, tightest)

    def _function(self, node: m.Apply, arguments: list[str]) -> str:
        def spelt(at: int, format: str) -> str:
            plain = isinstance(node.arguments[at], m.Ref | m.Number)  # ifelse() and ave() give bare numbers
            date = arguments[at] if plain else f'as.Date({arguments[at]}, origin = "1970-01-01")'
            return f'as.numeric(format({date}, "{format}"))'

        match node.function, node.arguments:
            case "count", (m.Ref(name) as ref,):
                tests = tuple(m.Has(ref, answer) for answer in self.rules.fields[name].categories)
                return self.expression(m.Count(tests), _SIGNED)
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

    def _total(self, node: m.Expression) -> str:
        assert self.rules.group and isinstance(node, m.OverMembers)
        inner = replace(self, member=node.member)
        column = r_name(self.rules.group.column)
        function = "sum"
        neutral = "0"
        if isinstance(node, m.GroupCount):
            each = inner.condition(node.condition)
            tests = []
        else:
            each = inner.expression(node.term, zeros=isinstance(node, m.GroupSum))
            tests = [] if node.where is None else [inner.condition(node.where, _AND)]
        if isinstance(node, m.GroupExtreme):
            function = node.function
            neutral = "Inf" if node.function == "min" else "-Inf"
            tests += inner._guards(node.term)
        if tests:
            each = f"ifelse({' & '.join(tests)}, {each}, {neutral})"
        return f"ave(rep_len(as.numeric({each}), length({column})), {column}, FUN = {function})"


def _operator(operator: m.Operator) -> str:
    return "==" if operator == "=" else operator
