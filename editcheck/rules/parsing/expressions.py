"""Turns parse trees into the expressions of the model, and keeps dates apart from numbers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from fractions import Fraction
from math import prod
from typing import Any, cast

from editcheck.base.dates import read_date
from editcheck.rules import model as m
from editcheck.rules.parsing.mistakes import Mistake, shown
from editcheck.rules.parsing.scope import DATE_CURE, Scope, beyond_limits
from editcheck.rules.parsing.syntax import Branch, Node, start_of
from editcheck.rules.parsing.tokens import is_number, within_limits
from editcheck.rules.printer import expression_text

_STATISTICS = ("total", "mean", "median", "records")
_OF_DATES = {"year": 1, "month": 1, "day": 1, "years_between": 2}
_ARGUMENTS = {"abs": 1, "zero_if_blank": 1, "floor": 1, "length": 1, **_OF_DATES}
FUNCTIONS = (*_ARGUMENTS, "min", "max", "round", "count", "sum", "previous", *_STATISTICS)
MAX_PLACES = 12
"""The most decimals, or trailing zeros, that `round` takes."""
_ARITHMETIC = ("sum", "product", "signed", "call", "aggregate", "choice")


def contents(field: m.Field) -> str:
    """What a field holds, for a message."""
    special = {"date": "dates", "text": "text", "multiple": "several answers"}
    return special.get(field.form) or ("numbers" if field.numeric else "categories")


@dataclass(frozen=True)
class ExpressionResolver(ABC):
    """The half of `conditions.Resolver` that deals with amounts."""

    scope: Scope
    any_category: bool = False  # the condition of a fix may name values outside the domain
    whole_file: bool = False  # the statement may read figures of the whole file

    @property
    def fields(self) -> dict[str, m.Field]:
        return self.scope.declared.fields

    @abstractmethod
    def condition(self, node: Branch) -> m.Condition:
        """The condition that a parse tree stands for."""

    def dates_in(self, expression: m.Expression) -> int:
        return m.dates_in(expression, self.scope.declared.is_date)

    def require_alike(self, index: int, *expressions: m.Expression) -> None:
        if len(set(map(self.dates_in, expressions))) > 1:
            raise Mistake(index, f"this sets a date against a number. {DATE_CURE}")

    def require_whole_file(self, index: int) -> None:
        if not self.whole_file:
            cure = "It can stand in an assert, a warn or a fix, and not inside another such figure."
            raise Mistake(index, f"{self.scope.keyword(index)} looks at the whole file. {cure}")

    def columns(self, names: Branch) -> tuple[str, ...]:
        return tuple(self.scope.word(index).text for index in names.items)

    def field_of_form(self, node: Node, form: str, message: str) -> m.Ref:
        if self.fields[(ref := self.field(node)).field].form != form:
            holds = f"{ref.field} holds {contents(self.fields[ref.field])}"
            raise Mistake(start_of(node), f"{message}, and {holds}. Declare it as {form}.")
        return ref

    def field(self, node: Node) -> m.Ref:
        if (ref := self.scope.ref(node)) is None:
            raise self.scope.not_a_field(node)
        return ref

    def expression(self, node: Node) -> m.Expression:
        if isinstance(node, int):
            return self._operand(node)
        items = node.items
        match node.kind:
            case "sum":
                terms = [self.expression(items[0])]
                for sign, item in zip(items[1::2], items[2::2], strict=True):
                    term = self.expression(item)
                    terms.append(m.Negative(term) if self.scope.keyword(sign) == "-" else term)
                return m.Total(tuple(terms))
            case "signed":
                term = self.expression(items[1])
                if self.scope.keyword(items[0]) == "+":
                    return term
                return m.Number(-term.value) if isinstance(term, m.Number) else m.Negative(term)
            case "product":
                return self._product(*items)
            case "call":
                if ref := self.scope.ref(node):
                    return self._amount(ref, node.start)
                return self._call(items[0], items[1:])
            case "aggregate":
                return self._aggregate(*items)
            case "choice":
                first, second = map(self.expression, items[1:])
                self.require_alike(start_of(items[2]), first, second)
                return m.Choice(self.condition(items[0]), first, second)
        cure = "To use a condition as an amount, write count(CONDITION) or (if CONDITION then A else B)."
        raise Mistake(node.start, f"an amount is needed here. {cure}")

    def _number(self, node: Node) -> m.Expression:
        """An expression that is no date."""
        if self.dates_in(expression := self.expression(node)):
            raise Mistake(start_of(node), "this is a date. Subtract another from it to get a number of days.")
        return expression

    def _operand(self, index: int) -> m.Expression:
        ref = self.scope.ref(index)
        word = self.scope.word(index)
        numeral = word.form == "bare" and is_number(word.text)
        if word.form == "string" and read_date(word.text):
            return m.Number(self.scope.date(index), is_date=True)
        if ref is None and not numeral:
            raise self.scope.not_a_field(index)
        if ref is None:
            return m.Number(self.scope.number(index))
        if numeral:
            self.scope.notice("numeral", f"{word.text} is read as the field `{word.text}`, not as a number.")
        return self._amount(ref, index)

    def _amount(self, ref: m.Ref, index: int) -> m.Ref:
        """The reference, which must be to a numeric field."""
        field = self.fields[ref.field]
        name = ref.field
        if field.numeric:
            return ref
        if field.form or field.ordered:
            measure = {"text": f"length({name})", "multiple": f"count({name})"}.get(field.form)
            cure = f"Did you mean {measure}?" if measure else "Compare it with one of its categories."
            raise Mistake(index, f"{name} holds {contents(field)}, so it has no arithmetic. {cure}")
        cure = f"Write: {name} in {{...}}, or declare it as ordered, integer or real."
        raise Mistake(index, f"{name} holds categories, which have no order and no arithmetic. {cure}")

    def _product(self, first: Node, sign: int, second: Node) -> m.Expression:
        left = self._number(first)
        right = self._number(second)
        if self.scope.keyword(sign) == "/" and constant(right) == 0:
            raise Mistake(sign, "this divides by zero.")
        product = m.Product(left, right) if self.scope.keyword(sign) == "*" else m.Ratio(left, right)
        if not within_limits(_scale(product)):
            raise beyond_limits(sign)
        return product

    def _call(self, index: int, arguments: tuple[Node, ...]) -> m.Expression:
        name: Any = self._function(index)
        if name in _STATISTICS:
            return self._statistic(index, arguments)
        if clause := next((own for own in arguments if _kind(own) in ("filter", "groups")), None):
            raise Mistake(start_of(clause), f"'where' and 'by' go with {', '.join(_STATISTICS)}.")
        if name == "sum":
            cure = "Add with '+', or over the whole file with total."
            raise Mistake(index, f"sum runs over a household, as in sum(p in household: ...). {cure}")
        wanted = _ARGUMENTS.get(
            name, min(max(1, len(arguments)), 2 if name == "round" else len(arguments) + 1)
        )
        if len(arguments) != wanted:
            at = start_of(arguments[wanted]) if len(arguments) > wanted else index
            raise Mistake(at, f"{name} takes {'two arguments' if wanted == 2 else 'one argument'}.")
        if name == "count":
            return self._count(index, arguments)
        if name == "length":
            return m.Apply(name, (self.field_of_form(arguments[0], "text", "length counts characters"),))
        if name in ("min", "max", *_OF_DATES):
            values = tuple(map(self.expression, arguments))
            if name in _OF_DATES and set(map(self.dates_in, values)) != {1}:
                raise Mistake(index, f"{name} takes dates. Declare the fields as date.")
            self.require_alike(index, *values)
            return m.Apply(name, values) if name in _OF_DATES else m.Call(name, values)
        values = tuple(map(self._number, arguments))
        if name == "zero_if_blank":
            return m.ZeroIfBlank(self.field(arguments[0]))
        if values[1:] and not (
            isinstance(values[1], m.Number) and abs(values[1].value) in range(MAX_PLACES + 1)
        ):
            raise Mistake(start_of(arguments[1]), f"the decimals are a whole number, at most {MAX_PLACES}.")
        return m.Call(name, values) if name == "abs" else m.Apply(name, values)

    def _count(self, index: int, arguments: tuple[Node, ...]) -> m.Expression:
        if not any(map(_is_amount, arguments)):
            return m.Count(tuple(self.condition(cast(Branch, own)) for own in arguments))
        ref = self.scope.ref(arguments[0]) if len(arguments) == 1 else None
        if ref is None or self.fields[ref.field].form != "multiple":
            forms = "count(a > 0, b > 0), count(p in household: ...), or the answers of a multiple field"
            raise Mistake(index, f"count takes conditions: {forms}.")
        return m.Apply("count", (ref,))

    def _statistic(self, index: int, arguments: tuple[Node, ...]) -> m.Statistic:
        self.require_whole_file(index)
        name: Any = self.scope.keyword(index)
        clauses = {_kind(own): own.items[0] for own in arguments if isinstance(own, Branch)}
        terms = [own for own in arguments if _kind(own) not in ("filter", "groups")]
        if len(terms) != (name != "records"):
            example = "records() or records(by region)" if name == "records" else f"{name}(sales by region)"
            raise Mistake(index, f"write it as {example}.")
        inner = replace(self, scope=replace(self.scope, members=()), any_category=False, whole_file=False)
        term = (inner._number if name == "total" else inner.expression)(terms[0]) if terms else None
        by = self.columns(clauses["groups"]) if "groups" in clauses else ()
        return m.Statistic(
            name, term, by, inner.condition(clauses["filter"]) if "filter" in clauses else None
        )

    def _function(self, index: int) -> str:
        if (name := self.scope.keyword(index)) not in FUNCTIONS:
            raise Mistake(
                index, f"there is no function {shown(name)}, only {', '.join(FUNCTIONS)}.", name, FUNCTIONS
            )
        return name

    def _aggregate(
        self, index: int, variable: int, group: int, selection: Branch | None, body: Node | None
    ) -> m.Expression:
        name: Any = self._function(index)
        if name not in ("count", "sum", "min", "max"):
            raise Mistake(index, "only count, sum, min and max run over a household.")
        self.scope.require_group(group)
        members = self.scope.with_member(variable)
        inner = replace(self, scope=replace(self.scope, members=members))
        member = members[-1]
        if (body is not None and _is_amount(body)) == (name == "count"):
            raise Mistake(index, "count takes a condition, and sum, min and max an amount.")
        where = None if selection is None else inner.condition(selection.items[0])
        total: m.Expression
        if name == "count" or body is None:
            tests = [
                own for own in (where, None if body is None else inner.condition(cast(Branch, body))) if own
            ]
            total = m.GroupCount(member, tests[0] if len(tests) == 1 else m.And(tuple(tests)))
        elif name == "sum":
            total = m.GroupSum(member, inner._number(body), where)
        else:
            total = m.GroupExtreme(name, member, inner.expression(body), where)
        refs = [
            ref for ref in m.walk(total) if isinstance(ref, m.Ref) and not self.fields[ref.field].per_group
        ]
        if refs and not any(ref.member == member for ref in refs) and refs[0].member is None:
            own = expression_text(m.Ref(refs[0].field, member))
            raise Mistake(variable, f"{member} is never used. Write {own} for the member's own.")
        return total


def _kind(node: Node) -> str:
    return node.kind if isinstance(node, Branch) else ""


def _is_amount(node: Node) -> bool:
    return isinstance(node, int) or node.kind in _ARITHMETIC


def constant(expression: m.Expression) -> Fraction | None:
    """The value of an expression, or None if it reads a field."""
    if isinstance(expression, m.Number):
        return expression.value
    if not isinstance(expression, m.Total | m.Negative | m.Product | m.Ratio | m.Call):
        return None
    values = []
    for part in m.children(expression):
        if (value := constant(cast(m.Expression, part))) is None:
            return None
        values.append(value)
    match expression:
        case m.Total():
            return sum(values, Fraction())
        case m.Negative():
            return -values[0]
        case m.Product():
            return values[0] * values[1]
        case m.Call(function):
            return abs(values[0]) if function == "abs" else min(values) if function == "min" else max(values)
    return values[0] / values[1]


def _scale(expression: m.Expression) -> Fraction:
    """Estimate the absolute value of the expression's largest coefficient."""
    if (value := constant(expression)) is not None:
        return abs(value)
    if not isinstance(expression, m.Total | m.Negative | m.Product | m.Ratio | m.Call):
        return Fraction(1)
    scales = [_scale(cast(m.Expression, part)) for part in m.children(expression)]
    if isinstance(expression, m.Ratio):
        return scales[0] / (scales[1] or 1)
    return Fraction(prod(scales)) if isinstance(expression, m.Product) else max(scales)
