"""A comparison in normal form: cases that each compare a polynomial with zero.

Ratios are multiplied out, and `abs`, `min` and `max` become cases. `check` and the solvers both
read this form, so they cannot disagree on what a comparison means.

    tax / result <= 0.4   becomes   Split(result >= 0, tax - 0.4 result <= 0, tax - 0.4 result >= 0)

A conditional amount becomes a product with the indicator of its condition. Rounding and the functions of
dates become the factors `round`, `floor` and `slot`; `definition` says in comparisons what the first two are.
A table of allowed combinations is no comparison, but the solvers need it `written_out` as conditions too.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from math import floor
from typing import assert_never

from editcheck.base.dates import MONTH_SLOTS, YEAR_SLOTS, slot_of
from editcheck.base.errors import RuleError
from editcheck.base.times import DAY
from editcheck.rules import model as m

MAX_CASES = 4096
"""The most cases of one comparison. Each abs, min or max can double them."""
MAX_TERMS = 100_000
"""The most terms of a product that is multiplied out, so that an absurd one fails quickly."""
_MIRROR: dict[m.Operator, m.Operator] = {"=": "=", "<": ">", "<=": ">=", ">": "<", ">=": "<="}
"""Each operator, once both sides are multiplied by a negative number."""

Factor = str | m.Truth | m.Apply | m.Statistic | m.Call
"""A field's name (0 when blank), an indicator, a function with whole values, a figure of the whole file, or a
call of abs, min or max that is not yet split."""
Monomial = tuple[Factor, ...]
Polynomial = dict[Monomial, Fraction]
Quotient = tuple[Polynomial, Polynomial]


_Cell = str | Fraction | None
_Rows = Sequence[tuple[_Cell, ...]]

_ONE: Polynomial = {(): Fraction(1)}
"""The denominator of whatever divides by nothing."""


@dataclass(frozen=True, slots=True)
class Sign:
    """A polynomial compared with zero. Each term is a monomial with its coefficient; () is the constant."""

    terms: tuple[tuple[Monomial, Fraction], ...]
    operator: m.Operator


@dataclass(frozen=True, slots=True)
class AllOf:
    parts: tuple[Cases, ...]


@dataclass(frozen=True, slots=True)
class AnyOf:
    parts: tuple[Cases, ...]


@dataclass(frozen=True, slots=True)
class Split:
    """A case distinction: `when_true` applies where `test` holds, and `when_false` elsewhere."""

    test: Cases
    when_true: Cases
    when_false: Cases


Cases = Sign | AllOf | AnyOf | Split


def normal_form(comparison: m.Compare) -> Cases:
    """The normal form of a comparison. It is valid for the records that meet `has_value`."""
    difference = m.Total((comparison.left, m.Negative(comparison.right)))
    return _Splitter().compare(_quotient(difference), comparison.operator)


def answered(node: m.Compare | m.Expression) -> Iterator[str]:
    """The fields that must not be blank for the comparison to be true, whatever the other fields are."""
    return (part.field for part in _always_read(node) if isinstance(part, m.Ref))


def provisos(node: m.Compare | m.Expression, strict: bool = False) -> Iterator[m.Condition]:
    """What else must hold for the comparison to be true, since an amount in it could lack a value.

    A comparison has a meaning for a zero denominator. Where the value itself is needed, as inside `round`
    or if `strict`, it has none.
    """
    for part in _always_read(node):
        match part:
            case m.Choice(condition, first, second):
                yield m.If(condition, has_value(first, strict), has_value(second, strict))
            case m.Call(_, _, guards) if guards:
                yield m.Or(guards)
            case m.Ratio(_, bottom) if strict and not isinstance(bottom, m.Number):
                yield m.Not(m.Compare(bottom, "=", _number(0)))
            case m.Apply(_, arguments) if not strict:
                for argument in arguments:
                    yield from provisos(argument, strict=True)
            case m.Call() | m.Ratio() | m.Apply() | m.Compare() | m.Total() | m.Negative() | m.Product():
                pass  # they have a value if their parts have
            case m.Ref() | m.Number() | m.ZeroIfBlank() | m.Truth() | m.Count() | m.Statistic():
                pass
            case m.GroupCount() | m.GroupSum() | m.GroupExtreme():
                pass  # `household.widen` writes them out
            case _:
                assert_never(part)


def has_value(node: m.Compare | m.Expression, strict: bool = False) -> m.And:
    """The condition that no amount is lacking."""
    filled = (m.Not(m.IsBlank(m.Ref(name))) for name in dict.fromkeys(answered(node)))
    return m.And((*filled, *provisos(node, strict)))


def definition(factor: m.Apply) -> tuple[Cases, Cases]:
    """For a factor `floor` or `round`: the cases in which it is not too large, and those not too small.

    Both hold for just one whole number. Where the argument divides by zero, that is 0.
    """
    top, bottom = _quotient(factor.arguments[0])
    splitter = _Splitter()
    zero = Sign((((factor,), Fraction(1)),), "=")

    def beyond(step: Fraction, operator: m.Operator) -> Cases:
        edge: Polynomial = {(factor,): Fraction(-1), (): -step}
        return splitter.compare(_sum([(top, bottom), (edge, _ONE)]), operator)

    found: tuple[Cases, Cases]
    if factor.function == "floor":
        found = beyond(Fraction(0), ">="), beyond(Fraction(1), "<")
    else:  # halves go away from zero
        positive = splitter.compare((top, bottom), ">=")
        half = Fraction(1, 2)
        found = (
            Split(positive, beyond(-half, ">="), beyond(-half, ">")),
            Split(positive, beyond(half, "<"), beyond(half, "<=")),
        )
    if bottom == _ONE:
        return found
    undefined = splitter.compare((bottom, _ONE), "=")
    return Split(undefined, zero, found[0]), Split(undefined, zero, found[1])


def rewritten(node: m.Apply) -> m.Expression:
    """A function in terms of those that are factors, all of which have whole values."""
    first = node.arguments[0]
    last = node.arguments[-1]
    match node.function:
        case "round" if isinstance(last, m.Number) and len(node.arguments) > 1:
            scale = m.Number(Fraction(10) ** int(last.value))
            return m.Ratio(m.Apply("round", (m.Product(first, scale),)), scale)
        case "year":
            return _whole_times(_slot(first), YEAR_SLOTS)
        case "month":
            return _remainder(_whole_times(_slot(first), MONTH_SLOTS), 12, m.Apply("year", (first,)))
        case "day":
            return _remainder(_slot(first), MONTH_SLOTS, _whole_times(_slot(first), MONTH_SLOTS))
        case "years_between":
            return _whole_times(m.Total((_slot(last), m.Negative(_slot(first)))), YEAR_SLOTS)
        case "in_days":
            return m.Ratio(first, _number(DAY))
        case "its_day":
            return _day_of(first)
        case "time_of_day":
            return m.Total((first, m.Negative(_day_of(first))))
        case "days_between":
            return m.Total((_day_of(last), m.Negative(_day_of(first))))
        case "minutes_between":
            return m.Product(m.Total((last, m.Negative(first))), _number(DAY // 60))
    return node


def _number(value: int) -> m.Number:
    return m.Number(Fraction(value))


def _slot(date: m.Expression) -> m.Expression:
    if isinstance(date, m.Number):
        return _number(slot_of(floor(date.value)))
    return m.Apply("slot", (_day_of(date),))


def _day_of(date: m.Expression) -> m.Expression:
    """The date without any time of day."""
    if isinstance(date, m.Number):
        return _number(floor(date.value))
    return date if isinstance(date, m.Ref) else m.Apply("floor", (date,))


def _whole_times(amount: m.Expression, divisor: int) -> m.Expression:
    return m.Apply("floor", (m.Ratio(amount, _number(divisor)),))


def _remainder(amount: m.Expression, divisor: int, times: m.Expression) -> m.Expression:
    """What is left of a division, counted from 1 as months and days are."""
    return m.Total((amount, m.Product(_number(-divisor), times), _number(1)))


def _always_read(node: m.Compare | m.Expression) -> Iterator[m.Compare | m.Expression]:
    """The node and those below it that need a value whenever it does."""
    waiting: list[m.Compare | m.Expression] = [node]
    while waiting:
        part = waiting.pop()
        yield part
        waiting.extend(reversed(_needed_parts(part)))


def _needed_parts(node: m.Compare | m.Expression) -> Sequence[m.Compare | m.Expression]:
    """The children without whose values the node has none."""
    match node:
        case m.Ref() | m.Number() | m.Statistic():
            return ()
        case m.Compare(left, _, right) | m.Product(left, right) | m.Ratio(left, right):
            return (left, right)
        case m.Total(terms):
            return terms
        case m.Negative(term):
            return (term,)
        case m.Apply(function, arguments):
            return () if function == "count" else arguments
        case m.Call(_, arguments, guards):
            return () if guards else arguments
        case m.ZeroIfBlank() | m.Truth() | m.Count() | m.Choice():
            return ()
        case m.GroupCount() | m.GroupSum() | m.GroupExtreme():  # a member with a blank is left out
            return ()
        case _:
            assert_never(node)


def _quotient(expression: m.Expression) -> Quotient:
    """Write an expression as one polynomial divided by another."""
    match expression:
        case m.Number(value):
            return ({(): value} if value else {}), _ONE
        case m.Ref(field) | m.ZeroIfBlank(m.Ref(field)):
            return {(field,): Fraction(1)}, _ONE
        case m.Apply() if (simpler := rewritten(expression)) is not expression:
            return _quotient(simpler)
        case m.Truth() | m.Call() | m.Apply() | m.Statistic():
            return {(expression,): Fraction(1)}, _ONE
        case m.Count(conditions):
            return _sum([_quotient(m.Truth(condition)) for condition in conditions])
        case m.Choice(condition, first, second):
            top, bottom = map(partial(_chosen, m.Truth(condition)), _quotient(first), _quotient(second))
            return top, bottom
        case m.Negative(term):
            top, bottom = _quotient(term)
            return {monomial: -k for monomial, k in top.items()}, bottom
        case m.Total(terms):
            return _sum([_quotient(term) for term in terms])
        case m.Product(left, right):
            return _product(_quotient(left), _quotient(right))
        case m.Ratio(top_part, bottom_part):
            top, bottom = _quotient(bottom_part)
            return _product(_quotient(top_part), (bottom, top))
        case m.GroupCount() | m.GroupSum() | m.GroupExtreme():
            raise ValueError("a count or sum must be written out for one household size first")
        case _:
            assert_never(expression)


def _chosen(indicator: m.Truth, first: Polynomial, second: Polynomial) -> Polynomial:
    """The first polynomial where the indicator is 1, and the second where it is 0."""
    difference = _sum([(first, _ONE), (_times(second, {(): Fraction(-1)}), _ONE)])[0]
    return _sum([(second, _ONE), (_times(difference, {(indicator,): Fraction(1)}), _ONE)])[0]


def _sum(quotients: list[Quotient]) -> Quotient:
    top: Polynomial = {}
    bottom = _ONE
    for other_top, other_bottom in quotients:
        if other_bottom != bottom:
            top = _times(top, other_bottom)
            other_top = _times(other_top, bottom)
            bottom = _times(bottom, other_bottom)
        for monomial, k in other_top.items():
            top[monomial] = top.get(monomial, Fraction(0)) + k
    return {monomial: k for monomial, k in top.items() if k}, bottom


def _product(left: Quotient, right: Quotient) -> Quotient:
    top = _times(left[0], right[0])
    bottom = _times(left[1], right[1])
    if set(bottom) == {()}:
        return {monomial: k / bottom[()] for monomial, k in top.items()}, _ONE
    return top, bottom


def _times(left: Polynomial, right: Polynomial) -> Polynomial:
    if len(left) * len(right) > MAX_TERMS:
        raise RuleError(f"a comparison multiplies out to over {MAX_TERMS:,} terms. Split it into parts.")
    result: Polynomial = {}
    for a, j in left.items():
        for b, k in right.items():
            monomial = tuple(sorted(a + b, key=repr)) if a and b else a + b
            result[monomial] = result.get(monomial, Fraction(0)) + j * k
    return {monomial: k for monomial, k in result.items() if k}


def _substitute(polynomial: Polynomial, call: m.Call, value: m.Expression) -> Quotient:
    """Replace a call of abs, min or max in the polynomial with an expression."""
    replacement = _quotient(value)
    terms = []
    for monomial, k in polynomial.items():
        term: Quotient = {tuple(factor for factor in monomial if factor != call): k}, _ONE
        for _ in range(monomial.count(call)):
            term = _product(term, replacement)
        terms.append(term)
    return _sum(terms)


class _Splitter:
    """Splits a comparison into cases, and counts them against MAX_CASES."""

    def __init__(self) -> None:
        self.cases = 0

    def compare(self, quotient: Quotient, operator: m.Operator) -> Cases:
        """Compare a quotient with zero. An inequality is reversed where the denominator is negative."""
        top, bottom = quotient
        if bottom == _ONE or operator == "=":
            return self._sign(top, operator)
        return Split(self._sign(bottom, ">="), self._sign(top, operator), self._sign(top, _MIRROR[operator]))

    def _sign(self, polynomial: Polynomial, operator: m.Operator) -> Cases:
        call = next((f for monomial in polynomial for f in monomial if isinstance(f, m.Call)), None)
        if call is not None:
            return self._split(polynomial, operator, call)
        self.cases += 1
        if self.cases > MAX_CASES:
            raise RuleError(
                f"a comparison splits into over {MAX_CASES:,} cases of abs, min and max. "
                "Use fewer of them in one comparison."
            )
        return Sign(tuple(polynomial.items()), operator)

    def _split(self, polynomial: Polynomial, operator: m.Operator, call: m.Call) -> Cases:
        """Eliminate one call of abs, min or max by case distinction, treating abs(x) as max(x, -x)."""
        first, *others = call.arguments
        if call.function == "abs":
            others = [m.Negative(first)]
        largest = call.function != "min"

        def taking(value: m.Expression) -> Cases:
            return self.compare(_substitute(polynomial, call, value), operator)

        multiplied = any(call in monomial and len(monomial) > 1 for monomial in polynomial)
        if call.guards and (multiplied or operator != "="):
            sign = 0 if multiplied else polynomial[(call,)] * (1 if operator in ("<", "<=") else -1)
            return self._guarded(call, taking, sign if largest else -sign)
        if not others and not call.guards:
            return taking(first)
        if multiplied:
            rest = m.Call("max" if largest else "min", tuple(others))
            wins = self.compare(_quotient(m.Total((first, m.Negative(rest)))), ">=" if largest else "<=")
            return Split(wins, taking(first), taking(rest))
        if operator == "=":
            return AllOf((self._sign(polynomial, "<="), self._sign(polynomial, ">=")))
        # A maximum is below a bound when every argument is, and above it when any is.
        every = (largest == (polynomial[(call,)] > 0)) == (operator in ("<", "<="))
        return (AllOf if every else AnyOf)(tuple(map(taking, (first, *others))))

    def _guarded(self, call: m.Call, taking: Callable[[m.Expression], Cases], sign: Fraction | int) -> Cases:
        """The cases of a min or max that leaves out the arguments whose guards are false.

        The comparison must hold for every argument if `sign` is positive, and for any if it is negative. If
        it is 0, the call is a factor in a product, and the argument that wins has to be found.
        """
        indicators = [(((m.Truth(guard),), Fraction(1)),) for guard in call.guards]
        present = [Sign(terms, ">") for terms in indicators]
        absent = [Sign(terms, "=") for terms in indicators]
        values = list(map(taking, call.arguments))
        none = AllOf((*absent, taking(_number(0))))  # as for a blank field
        if sign > 0:
            each = AllOf(tuple(map(AnyOf, zip(absent, values, strict=True))))
            return AnyOf((AllOf((AnyOf(tuple(present)), each)), none))
        operator: m.Operator = ">=" if call.function == "max" else "<="

        def wins(argument: m.Expression) -> Iterator[Cases]:
            for other, left_out in zip(call.arguments, absent, strict=True):
                lead = _quotient(m.Total((argument, m.Negative(other))))
                yield AnyOf((left_out, self.compare(lead, operator)))

        options = []
        for here, value, argument in zip(present, values, call.arguments, strict=True):
            winning = () if sign else wins(argument)
            options.append(AllOf((here, value, *winning)))
        return AnyOf((*options, none))


def written_out(lookup: m.InTable, fields: Mapping[str, m.Field], inside: bool = True) -> m.Condition:
    """The condition that the fields are in the table or, if not `inside`, that they are not.

    Values that allow the same combinations share one condition. 8,000 towns in 100 provinces thus need 100.
    """
    refs = lookup.refs
    columns = lookup.table.by_column
    order = sorted(range(len(refs)), key=lambda k: len(set(columns[k])))
    rows = list(zip(*(columns[k] for k in order), strict=True))
    return _by_first_field([refs[k] for k in order], rows, fields, inside)


def _by_first_field(
    refs: Sequence[m.Ref], rows: _Rows, fields: Mapping[str, m.Field], inside: bool
) -> m.Condition:
    """Go through the values of the first field, and say for each what the others may be."""
    rests: dict[_Cell, list[tuple[_Cell, ...]]] = {}
    for row in rows:
        rests.setdefault(row[0], []).append(row[1:])
    listed = _among(refs[0], list(rests), fields)
    if len(refs) == 1:
        return listed if inside else m.Not(listed)
    alike: dict[frozenset[tuple[_Cell, ...]], list[_Cell]] = {}
    for value, rest in rests.items():
        alike.setdefault(frozenset(rest), []).append(value)
    cases = [
        m.If(_among(refs[0], values, fields), _by_first_field(refs[1:], rests[values[0]], fields, inside))
        for values in alike.values()
    ]
    return m.And((listed, *cases) if inside else tuple(cases))


def _among(ref: m.Ref, values: Sequence[_Cell], fields: Mapping[str, m.Field]) -> m.Condition:
    options: list[m.Condition] = [m.IsBlank(ref)] if None in values else []
    if texts := tuple(value for value in values if isinstance(value, str)):
        options.append(m.OneOf(ref, texts))
    numbers = sorted(value for value in values if isinstance(value, Fraction))
    is_date = fields[ref.field].type.is_calendar
    runs: list[list[Fraction]] = []  # of consecutive whole numbers
    for number in numbers:
        if runs and fields[ref.field].kind == "integer" and number == runs[-1][1] + 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    for first, last in runs:
        low = m.Number(first, is_date)
        high = m.Number(last, is_date)
        ends = m.Compare(ref, ">=", low), m.Compare(ref, "<=", high)
        options.append(m.Compare(ref, "=", low) if low == high else m.And(ends))
    return options[0] if len(options) == 1 else m.Or(tuple(options))
