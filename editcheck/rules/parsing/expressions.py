"""Turns parse trees into the expressions of the model, and keeps dates apart from numbers."""

import operator
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, assert_never, cast

from editcheck.base.dates import read_date
from editcheck.fields.types import FieldType, Text
from editcheck.rules import model as m
from editcheck.rules.parsing.scope import DATE_CURE, TIME_CURE, Scope, beyond_limits
from editcheck.rules.parsing.statements import Mistake, shown
from editcheck.rules.parsing.syntax import Branch, Node, start_of
from editcheck.rules.parsing.tokens import is_number, within_limits
from editcheck.rules.printer import expression_text

_STATISTICS = ("total", "mean", "median", "records")
"""The functions that read the whole file."""
_OF_DATES = {
    "year": 1,
    "month": 1,
    "day": 1,
    "time_of_day": 1,
    "years_between": 2,
    "days_between": 2,
    "minutes_between": 2,
}
"""The functions of dates, each with its number of arguments."""
_ARGUMENTS = {"abs": 1, "zero_if_blank": 1, "floor": 1, "length": 1, **_OF_DATES}
"""The functions that have a fixed number of arguments, each with that number."""
FUNCTIONS = (*_ARGUMENTS, "min", "max", "round", "count", "sum", "previous", *_STATISTICS)
"""All functions, in the order in which a message lists them."""
_CALLS: dict[str, Callable[..., Fraction]] = {
    "abs": abs,
    "min": lambda *values: min(values),
    "max": lambda *values: max(values),
}
"""The functions that are worked out when their arguments are constants."""
MAX_PLACES = 12
"""The most decimals, or trailing zeros, that `round` takes."""
_ARITHMETIC = ("sum", "product", "signed", "call", "aggregate", "choice")
"""The kinds of parse tree that stand for an amount, and not for a condition."""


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
            if any(map(self.is_time, expressions)):
                cure = "Take time_of_day(...) of the date, or write the time after a date."
                raise Mistake(index, f"this sets a date against a time. {cure}")
            raise Mistake(index, f"this sets a date against a number. {DATE_CURE}")
        self._require_times(index, expressions)

    def _require_times(self, index: int, expressions: Sequence[m.Expression]) -> None:
        """Refuse a bare number beside a time, since it could be meant as hours or as minutes."""
        if any(map(self.is_time, expressions)):
            for expression in expressions:
                dated = any(map(self.scope.declared.is_date, m.reads(expression))) or self.dates_in(
                    expression
                )
                is_span = self.is_time(expression) or (dated and not _counts_units(expression))
                if not is_span and constant(expression) != 0:
                    cure = f'{TIME_CURE} For its minutes, write minutes_between("0:00", ...).'
                    raise Mistake(index, f"this sets a time against a number. {cure}")

    def is_time(self, expression: m.Expression) -> bool:
        """Whether it is made of times, and so is a time of day or a duration itself."""
        if isinstance(expression, m.Number | m.Apply):
            return has_clock(expression) and not self.dates_in(expression)
        if isinstance(expression, m.Ratio):
            return self.is_time(expression.top) and not has_clock(expression.bottom)
        return any(map(self.is_time, _amounts_in(expression))) and not self.dates_in(expression)

    def literal(self, node: Node, beside: m.Expression) -> m.Number:
        """A number, a date or a time, whichever goes with the expression."""
        if self.dates_in(beside) == 1:
            return self._date(node)
        return self.scope.time(node) if self.is_time(beside) else m.Number(self.scope.number(node))

    def _date(self, node: Node) -> m.Number:
        if self.scope.declared.has_datetimes():
            return self.scope.moment(node)
        return m.Number(self.scope.date(node), is_date=True)  # any time is ignored, as it is in the cells

    def require_whole_file(self, index: int) -> None:
        if not self.whole_file:
            cure = "It can stand in an assert, a warn or a fix, and not inside another such figure."
            raise Mistake(index, f"{self.scope.keyword(index)} looks at the whole file. {cure}")

    def columns(self, names: Branch) -> tuple[str, ...]:
        return tuple(self.scope.word(index).text for index in names.items)

    def field_of_type(self, node: Node, wanted: type[FieldType], message: str) -> m.Ref:
        """The field, in a construct of the language that only one kind of field has."""
        ref = self.field(node)
        found = self.fields[ref.field].type
        if not isinstance(found, wanted):
            holds = f"{ref.field} holds {found.contents}"
            raise Mistake(start_of(node), f"{message}, and {holds}. Declare it as {wanted.form}.")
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
                self._require_times(node.start, terms)
                return m.Total(tuple(terms))
            case "signed":
                term = self.expression(items[1])
                if self.scope.keyword(items[0]) == "+":
                    return term
                if isinstance(term, m.Number) and not term.has_clock:
                    return m.Number(-term.value)
                return m.Negative(term)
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
        expression = self.expression(node)
        if self.dates_in(expression):
            raise Mistake(start_of(node), "this is a date. Subtract another from it to get a number of days.")
        return expression

    def _operand(self, index: int) -> m.Expression:
        ref = self.scope.ref(index)
        word = self.scope.word(index)
        numeral = word.form == "bare" and is_number(word.text)
        if word.form == "string" and read_date(word.text):
            return self._date(index)
        if word.form == "string" and re.match("[0-9]+:[0-9]", word.text):
            return self.scope.time(index)
        if ref is None and not numeral:
            raise self.scope.not_a_field(index)
        if ref is None:
            return m.Number(self.scope.number(index))
        if numeral:
            self.scope.notice("numeral", f"{word.text} is read as the field `{word.text}`, not as a number.")
        return self._amount(ref, index)

    def _amount(self, ref: m.Ref, index: int) -> m.Expression:
        """The value of a reference, which must be to a numeric field."""
        field = self.fields[ref.field]
        name = ref.field
        if field.numeric:
            return m.Apply("in_days", (ref,)) if field.type.has_clock else ref
        measure = field.type.measure
        if measure or field.ordered:
            cure = f"Did you mean {measure}({name})?" if measure else "Compare it with one of its categories."
            raise Mistake(index, f"{name} holds {field.type.contents}, so it has no arithmetic. {cure}")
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
        if clause := next(filter(_is_clause, arguments), None):
            raise Mistake(start_of(clause), f"'where' and 'by' go with {', '.join(_STATISTICS)}.")
        if name == "sum":
            cure = "Add with '+', or over the whole file with total."
            raise Mistake(index, f"sum runs over a household, as in sum(p in household: ...). {cure}")
        wanted = _ARGUMENTS.get(name, max(1, len(arguments)))
        if name == "round":
            wanted = min(wanted, 2)
        if len(arguments) != wanted:
            at = start_of(arguments[wanted]) if len(arguments) > wanted else index
            raise Mistake(at, f"{name} takes {'two arguments' if wanted == 2 else 'one argument'}.")
        if name == "count":
            return self._count(index, arguments)
        if name == "length":
            return m.Apply(name, (self.field_of_type(arguments[0], Text, "length counts characters"),))
        if name in ("min", "max", *_OF_DATES):
            values = tuple(map(self.expression, arguments))
            if name == "minutes_between" and not any(map(has_clock, values)):
                raise Mistake(index, f"{name} takes two times. Declare the fields as datetime or time.")
            if name in _OF_DATES and name != "minutes_between" and set(map(self.dates_in, values)) != {1}:
                raise Mistake(index, f"{name} takes dates. Declare the fields as date.")
            self.require_alike(index, *values)
            return m.Apply(name, values) if name in _OF_DATES else m.Call(name, values)
        values = tuple(map(self._number, arguments))
        if name == "zero_if_blank":
            filled = m.ZeroIfBlank(self.field(arguments[0]))
            return m.Apply("in_days", (filled,)) if has_clock(values[0]) else filled
        if name != "abs" and self.is_time(values[0]):
            raise Mistake(
                index, f'{name} takes a number. For the minutes, write minutes_between("0:00", ...).'
            )
        if len(values) > 1 and not _is_places(values[1]):
            raise Mistake(start_of(arguments[1]), f"the decimals are a whole number, at most {MAX_PLACES}.")
        return m.Call(name, values) if name == "abs" else m.Apply(name, values)

    def _count(self, index: int, arguments: tuple[Node, ...]) -> m.Expression:
        if not any(map(_is_amount, arguments)):
            return m.Count(tuple(self.condition(cast(Branch, argument)) for argument in arguments))
        ref = self.scope.ref(arguments[0]) if len(arguments) == 1 else None
        if ref is None or not self.fields[ref.field].type.has_several_answers:
            forms = "count(a > 0, b > 0), count(p in household: ...), or the answers of a multiple field"
            raise Mistake(index, f"count takes conditions: {forms}.")
        return m.Apply("count", (ref,))

    def _statistic(self, index: int, arguments: tuple[Node, ...]) -> m.Statistic:
        self.require_whole_file(index)
        name: Any = self.scope.keyword(index)
        clauses = {node.kind: node.items[0] for node in arguments if isinstance(node, Branch)}
        terms = [node for node in arguments if not _is_clause(node)]
        if len(terms) != (0 if name == "records" else 1):
            example = "records() or records(by region)" if name == "records" else f"{name}(sales by region)"
            raise Mistake(index, f"write it as {example}.")
        inner = replace(self, scope=replace(self.scope, members=()), any_category=False, whole_file=False)
        read_term = inner._number if name == "total" else inner.expression
        term = read_term(terms[0]) if terms else None
        by = self.columns(clauses["groups"]) if "groups" in clauses else ()
        where = inner.condition(clauses["filter"]) if "filter" in clauses else None
        return m.Statistic(name, term, by, where)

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
            tests = [] if where is None else [where]
            if body is not None:
                tests.append(inner.condition(cast(Branch, body)))
            total = m.GroupCount(member, tests[0] if len(tests) == 1 else m.And(tuple(tests)))
        elif name == "sum":
            total = m.GroupSum(member, inner._number(body), where)
        else:
            total = m.GroupExtreme(name, member, inner.expression(body), where)
        refs = [
            ref for ref in m.walk(total) if isinstance(ref, m.Ref) and not self.fields[ref.field].per_group
        ]
        if refs and not any(ref.member == member for ref in refs) and refs[0].member is None:
            meant = expression_text(m.Ref(refs[0].field, member))
            raise Mistake(variable, f"{member} is never used. Write {meant} for the member's own.")
        return total


def has_clock(expression: m.Expression) -> bool:
    """Whether its value has a time in it: it is a datetime, a time, or a difference of such."""
    if isinstance(expression, m.Number):
        return expression.has_clock
    if isinstance(expression, m.Apply):
        return expression.function in ("in_days", "time_of_day")
    return any(map(has_clock, _amounts_in(expression)))


def _amounts_in(expression: m.Expression) -> list[m.Expression]:
    """The parts that are added, scaled or chosen from, and so pass their unit on."""
    if isinstance(expression, m.Statistic):
        return [] if expression.term is None else [expression.term]
    parts = () if isinstance(expression, m.Apply) else m.children(expression)
    return [part for part in parts if isinstance(part, m.Expression)]


def _counts_units(expression: m.Expression) -> bool:
    """Whether it is made of years, minutes or the like, which a function has taken from dates."""
    if isinstance(expression, m.Apply):
        return expression.function not in ("in_days", "time_of_day")
    return any(map(_counts_units, _amounts_in(expression)))


def _is_clause(node: Node) -> bool:
    """Whether an argument starts with `where` or `by`."""
    return isinstance(node, Branch) and node.kind in ("filter", "groups")


def _is_places(expression: m.Expression) -> bool:
    return isinstance(expression, m.Number) and abs(expression.value) in range(MAX_PLACES + 1)


def _is_amount(node: Node) -> bool:
    return isinstance(node, int) or node.kind in _ARITHMETIC


def constant(expression: m.Expression) -> Fraction | None:
    """The value of an expression, or None if it reads a field."""
    match expression:
        case m.Ref() | m.ZeroIfBlank() | m.Statistic() | m.GroupCount() | m.GroupSum() | m.GroupExtreme():
            return None
        case m.Apply() | m.Choice() | m.Count() | m.Truth():  # not worked out, even if their parts are known
            return None
        case m.Number(value):
            return value
        case m.Total(terms):
            return _calculated(lambda *values: sum(values, Fraction()), terms)
        case m.Negative(term):
            return _calculated(operator.neg, (term,))
        case m.Product(left, right):
            return _calculated(operator.mul, (left, right))
        case m.Ratio(top, bottom):
            return _calculated(operator.truediv, (top, bottom))
        case m.Call(function, arguments, guards):
            return None if guards else _calculated(_CALLS[function], arguments)
        case _:
            assert_never(expression)


def _calculated(function: Callable[..., Fraction], parts: Iterable[m.Expression]) -> Fraction | None:
    """The function of the parts' values, or None as soon as one of them is no constant."""
    values = []
    for part in parts:
        value = constant(part)
        if value is None:
            return None
        values.append(value)
    return function(*values)


def _scale(expression: m.Expression) -> Fraction:
    """Estimate the absolute value of the expression's largest coefficient."""
    value = constant(expression)
    if value is not None:
        return abs(value)
    match expression:
        case m.Ref() | m.ZeroIfBlank() | m.Statistic() | m.GroupCount() | m.GroupSum() | m.GroupExtreme():
            return Fraction(1)
        case m.Number() | m.Apply() | m.Choice() | m.Count() | m.Truth():
            return Fraction(1)
        case m.Total(parts) | m.Call(_, parts):
            return max(map(_scale, parts))
        case m.Negative(term):
            return _scale(term)
        case m.Product(left, right):
            return _scale(left) * _scale(right)
        case m.Ratio(top, bottom):
            return _scale(top) / (_scale(bottom) or 1)
        case _:
            assert_never(expression)
