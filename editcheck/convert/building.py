"""Builds conditions and expressions of the model, without the parts that would only clutter a rule."""

from collections.abc import Iterable, Iterator
from fractions import Fraction

from editcheck.base.dates import read_date
from editcheck.convert.result import NotConvertible
from editcheck.rules import limits
from editcheck.rules import model as m
from editcheck.rules.parsing.expressions import constant

TRUE = m.And(())
FALSE = m.Or(())
ZERO = m.Number(Fraction(0))
ONE = m.Number(Fraction(1))
HIGHEST_POWER = 4


def truth(value: object) -> m.Condition:
    return TRUE if value else FALSE


def negated(condition: m.Condition) -> m.Condition:
    if condition in (TRUE, FALSE):
        return truth(condition == FALSE)
    return condition.part if isinstance(condition, m.Not) else m.Not(condition)


def joined(kind: type[m.And] | type[m.Or], parts: Iterable[m.Condition]) -> m.Condition:
    flat = {inner: None for part in parts for inner in (part.parts if isinstance(part, kind) else (part,))}
    return next(iter(flat)) if len(flat) == 1 else kind(tuple(flat))


def all_of(*parts: m.Condition) -> m.Condition:
    return FALSE if FALSE in parts or _opposed(parts) else joined(m.And, parts)


def any_of(*parts: m.Condition) -> m.Condition:
    """The disjunction, in which the tests of one field for its categories make one list."""
    if TRUE in parts or _opposed(parts):
        return TRUE
    merged: dict[object, m.Condition] = {}
    for part in (inner for own in parts for inner in (own.parts if isinstance(own, m.Or) else (own,))):
        if isinstance(part, m.OneOf) and isinstance(before := merged.get(part.ref), m.OneOf):
            part = m.OneOf(part.ref, tuple(dict.fromkeys(before.categories + part.categories)))
        merged[part.ref if isinstance(part, m.OneOf) else part] = part
    return joined(m.Or, merged.values())


def _opposed(parts: tuple[m.Condition, ...]) -> bool:
    return any(isinstance(part, m.Not) and part.part in parts for part in parts)


def branched(premise: m.Condition, consequence: m.Condition, otherwise: m.Condition = TRUE) -> m.Condition:
    """`if premise then consequence else otherwise`."""
    if premise in (TRUE, FALSE) or consequence == otherwise:
        return otherwise if premise == FALSE else consequence
    if consequence == TRUE:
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


def iso_date(text: str) -> m.Number | None:
    """The date that a text spells with the year first, or None."""
    date = read_date(text) if text[:4].isdigit() and text[4:5] in ("-", "/") and ":" not in text else None
    return None if date is None or date.number is None else m.Number(Fraction(date.number), is_date=True)


def power(base: m.Expression, exponent: Fraction) -> m.Expression:
    result = base
    value = constant(base)
    if value and exponent.denominator == 1:
        digits = max(abs(value.numerator), value.denominator).bit_length() * abs(exponent) / 4
        if digits <= limits.DIGITS:
            return m.Number(value ** int(exponent))
    if exponent not in range(1, HIGHEST_POWER + 1) or any(
        isinstance(part, m.Product) for part in m.walk(base)
    ):
        raise NotConvertible(f"only powers 1 to {HIGHEST_POWER} of a sum can be written out as products.")
    for _ in range(int(exponent) - 1):
        result = m.Product(result, base)
    return result


def truncated(amount: m.Expression) -> m.Expression:
    """The amount without its decimals, which rounds towards zero."""
    down = m.Apply("floor", (amount,))
    if _is_size(amount):
        return down
    return m.Choice(m.Compare(amount, "<", ZERO), m.Negative(m.Apply("floor", (m.Negative(amount),))), down)


def _is_size(amount: m.Expression) -> bool:
    """Whether the amount plainly cannot be negative."""
    if isinstance(amount, m.Ratio):
        return _is_size(amount.top) and (constant(amount.bottom) or 0) > 0
    return isinstance(amount, m.Call) and amount.function == "abs"


def ratios(node: m.Condition | m.Expression) -> list[m.Ratio]:
    """The divisions whose denominator can be zero."""
    return [part for part in m.walk(node) if isinstance(part, m.Ratio) and constant(part.bottom) is None]


def zero_over_zero(ratio: m.Ratio) -> m.Condition:
    return m.And((m.Compare(ratio.top, "=", ZERO), m.Compare(ratio.bottom, "=", ZERO)))


def nodes_of(node: m.Condition | m.Expression) -> Iterator[m.Condition | m.Expression]:
    """Like `walk`, but also through what a figure of the whole file reads in other records."""
    for part in m.walk(node):
        yield part
        if isinstance(part, m.Statistic):
            yield from (inner for own in (part.term, part.where) if own for inner in nodes_of(own))
