"""Builds conditions and expressions of the model, without the parts that would only clutter a rule."""

from collections.abc import Iterable, Iterator
from fractions import Fraction

from editcheck.base.dates import read_date
from editcheck.convert.result import NotConvertible
from editcheck.rules import limits
from editcheck.rules import model as m
from editcheck.rules.parsing.expressions import constant

TRUE = m.And(())
"""The condition that always holds. The model has no node for it."""
FALSE = m.Or(())
"""The condition that never holds."""
ZERO = m.Number(Fraction(0))
"""What signs and divisors are tested against."""
ONE = m.Number(Fraction(1))
"""What counts of records and of answers are tested against."""
HIGHEST_POWER = 4
"""The language has no powers, so one is written out as a product. A longer product would be unreadable."""

_BITS_PER_DIGIT = 4
"""A decimal digit takes a little less than this, which tells the size of a power before it is computed."""


def truth(value: object) -> m.Condition:
    return TRUE if value else FALSE


def negated(condition: m.Condition) -> m.Condition:
    if condition in (TRUE, FALSE):
        return truth(condition == FALSE)
    return condition.part if isinstance(condition, m.Not) else m.Not(condition)


def broken(rule: m.Condition) -> m.Condition:
    """The negation of a rule, in which `if P then Q` becomes `P and not Q`."""
    if isinstance(rule, m.If) and rule.otherwise is None:
        return all_of(rule.premise, negated(rule.consequence))
    return negated(rule)


def joined(kind: type[m.And] | type[m.Or], parts: Iterable[m.Condition]) -> m.Condition:
    """The conjunction or disjunction of the parts, flat and with each part once."""
    distinct = tuple(dict.fromkeys(_flattened(kind, parts)))
    return distinct[0] if len(distinct) == 1 else kind(distinct)


def _flattened(kind: type[m.And] | type[m.Or], parts: Iterable[m.Condition]) -> Iterator[m.Condition]:
    for part in parts:
        if isinstance(part, kind):
            yield from part.parts
        else:
            yield part


def all_of(*parts: m.Condition) -> m.Condition:
    """The conjunction, which is FALSE if the parts plainly cannot all hold."""
    return FALSE if FALSE in parts or _opposed(parts) else joined(m.And, parts)


def any_of(*parts: m.Condition) -> m.Condition:
    """The disjunction, in which the tests of one field for its categories make one list."""
    if TRUE in parts or _opposed(parts):
        return TRUE
    merged: dict[object, m.Condition] = {}
    for part in _flattened(m.Or, parts):
        if not isinstance(part, m.OneOf):
            merged[part] = part
            continue
        earlier = merged.get(part.ref)
        if isinstance(earlier, m.OneOf):
            part = m.OneOf(part.ref, tuple(dict.fromkeys(earlier.categories + part.categories)))
        merged[part.ref] = part
    return joined(m.Or, merged.values())


def _opposed(parts: tuple[m.Condition, ...]) -> bool:
    """Whether one part is the negation of another."""
    return any(isinstance(part, m.Not) and part.part in parts for part in parts)


def branched(premise: m.Condition, consequence: m.Condition, otherwise: m.Condition = TRUE) -> m.Condition:
    """`if premise then consequence else otherwise`."""
    if premise in (TRUE, FALSE) or consequence == otherwise:
        return otherwise if premise == FALSE else consequence
    if consequence in (TRUE, premise):
        return any_of(premise, otherwise)
    if consequence == FALSE:
        return all_of(negated(premise), otherwise)
    if otherwise == FALSE:
        return all_of(premise, consequence)
    return m.If(premise, consequence, None if otherwise == TRUE else otherwise)


def total(terms: list[m.Expression]) -> m.Expression:
    """The sum of the terms, with nested sums flattened."""
    flat = [part for term in terms for part in (term.terms if isinstance(term, m.Total) else (term,))]
    return flat[0] if len(flat) == 1 else m.Total(tuple(flat))


def difference(left: m.Expression, right: m.Expression) -> m.Expression:
    return total([left, m.Negative(right)])


def iso_date(text: str) -> m.Number | None:
    """The date that a text spells with the year first, or None."""
    year_first = text[:4].isdigit() and text[4:5] in ("-", "/")
    if not year_first or ":" in text:
        return None
    date = read_date(text)
    if date is None or date.number is None:
        return None
    return m.Number(Fraction(date.number), is_date=True)


def power(base: m.Expression, exponent: Fraction) -> m.Expression:
    """A power of a constant as a number, and any other as a product."""
    value = constant(base)
    if value and exponent.denominator == 1:
        bits = max(abs(value.numerator), value.denominator).bit_length() * abs(exponent)
        if bits <= _BITS_PER_DIGIT * limits.DIGITS:
            return m.Number(value ** int(exponent))
    if exponent not in range(1, HIGHEST_POWER + 1) or contains(base, m.Product):
        raise NotConvertible(f"only powers 1 to {HIGHEST_POWER} of a sum can be written out as products.")
    result = base
    for _ in range(int(exponent) - 1):
        result = m.Product(result, base)
    return result


def floor(amount: m.Expression) -> m.Expression:
    return m.Apply("floor", (amount,))


def ceiling(amount: m.Expression) -> m.Expression:
    return m.Negative(floor(m.Negative(amount)))


def truncated(amount: m.Expression) -> m.Expression:
    """The amount without its decimals, which rounds towards zero."""
    if _never_negative(amount):
        return floor(amount)
    return m.Choice(m.Compare(amount, "<", ZERO), ceiling(amount), floor(amount))


def _never_negative(amount: m.Expression) -> bool:
    """Whether the amount is an absolute value, perhaps divided by a positive constant."""
    if isinstance(amount, m.Ratio):
        return _never_negative(amount.top) and (constant(amount.bottom) or 0) > 0
    return isinstance(amount, m.Call) and amount.function == "abs"


def contains(node: m.Node, *kinds: type) -> bool:
    """Whether the node, or one below it, is of one of these kinds."""
    return any(isinstance(part, kinds) for part in m.walk(node))


def ratios(node: m.Node) -> list[m.Ratio]:
    """The divisions whose denominator can be zero."""
    return [part for part in m.walk(node) if isinstance(part, m.Ratio) and constant(part.bottom) is None]


def rounded_ratios(node: m.Node) -> list[m.Ratio]:
    """Those of the `ratios` that stand inside a function such as round() or floor()."""
    return [ratio for part in m.walk(node) if isinstance(part, m.Apply) for ratio in ratios(part)]


def zero_over_zero(ratio: m.Ratio) -> m.Condition:
    return m.And((m.Compare(ratio.top, "=", ZERO), m.Compare(ratio.bottom, "=", ZERO)))


def nodes_of(node: m.Node) -> Iterator[m.Node]:
    """Like `walk`, but also through what a figure of the whole file reads in other records."""
    for part in m.walk(node):
        yield part
        if isinstance(part, m.Statistic):
            if part.term:
                yield from nodes_of(part.term)
            if part.where:
                yield from nodes_of(part.where)
