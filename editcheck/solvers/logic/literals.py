"""Variables, and the two kinds of literal that every linear rule is made of."""

import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Literal as Choice
from typing import NamedTuple

from editcheck.rules.normal import Monomial

Relation = Choice["<=", "<", "=", "!="]


class Member(NamedTuple):
    """A categorical variable has one of these codes or, negated, none of them."""

    variable: int
    codes: frozenset[int]
    negated: bool = False


class Linear(NamedTuple):
    """The comparison `sum(coefficient * variable) relation bound`. Coefficients and bound are integers."""

    terms: tuple[tuple[int, int], ...]  # (variable, coefficient), sorted by variable
    relation: Relation
    bound: int


Literal = Member | Linear
Clause = tuple[Literal, ...]


class Function(NamedTuple):
    """A variable that is the product of two others, or the slot of a date (see `editcheck.base.dates`)."""

    kind: Choice["product", "slot"]
    result: int
    arguments: tuple[int, ...]


class Variable(NamedTuple):
    """A field, or an auxiliary number that stands for a fact about fields.

    A categorical field takes the codes 0 to `high`: its categories in order, then blank if it is optional.
    An optional numeric field has a marker, which is 1 when the field is blank; the field itself is then 0.
    A flag is 1 exactly when its `definition` holds. Flags stand for the conditions inside a count, and for
    the parts of a long condition.

    The other roles have a `meaning`, from which a record's value is worked out:

    - An answer is 1 when a `multiple` field has it.
    - A given is a fact about a text, such as its length. Editing cannot change it, since it writes no text.
    - A function is a product, a rounded amount or the like. Clauses or a `Function` tie it to its arguments.
    """

    name: str
    kind: Choice["category", "integer", "real"]
    low: Fraction | None
    high: Fraction | None
    fields: tuple[int, ...]  # the fields whose cells decide its value
    role: Choice["field", "marker", "flag", "answer", "given", "function"] = "field"
    definition: tuple[Clause, ...] = ()
    meaning: Monomial = ()

    @property
    def size(self) -> int:
        """How many codes a categorical variable has."""
        return int(self.high or 0) + 1


def variables_of(literal: Literal) -> tuple[int, ...]:
    return (literal.variable,) if isinstance(literal, Member) else tuple(v for v, _ in literal.terms)


def is_set(variable: int, value: bool) -> Linear:
    """The literal that says that a marker or flag has this value."""
    return Linear(((variable, -1),), "<=", -1) if value else Linear(((variable, 1),), "<=", 0)


def holds(literal: Literal, values: Mapping[int, Fraction | int] | Sequence[Fraction | int]) -> bool:
    """Whether the literal is true for these values, in exact arithmetic and with no tolerance."""
    if isinstance(literal, Member):
        return (values[literal.variable] in literal.codes) != literal.negated
    return related(sum(k * values[v] for v, k in literal.terms) - literal.bound, literal.relation)


def related(difference: Fraction | int, relation: Relation) -> bool:
    """Whether `difference relation 0` is true."""
    if difference == 0:
        return relation in ("<=", "=")
    return relation == "!=" or (difference < 0 and relation != "=")


def member(variable: int, codes: frozenset[int], negated: bool, size: int) -> Member | bool:
    """Make a `Member` that lists the codes or their complement, whichever is shorter.

    Returns True or False instead if all codes satisfy it, or none does.
    """
    if 2 * len(codes) > size:
        codes = frozenset(range(size)) - codes
        negated = not negated
    return Member(variable, codes, negated) if codes else negated


def linear(
    terms: Iterable[tuple[int, Fraction | int]],
    relation: Relation,
    bound: Fraction | int,
    variables: Mapping[int, Variable] | Sequence[Variable],
) -> Linear | bool:
    """Make a `Linear` in lowest terms. Returns True or False instead if it is trivially so.

    If all its variables are integers the bound is rounded, so that the relation is never `<`.
    """
    kept = sorted((v, k) for v, k in terms if k)
    if not kept:
        return related(-bound, relation)
    scale = Fraction(math.lcm(*(k.denominator for _, k in kept)), math.gcd(*(k.numerator for _, k in kept)))
    if relation in ("=", "!=") and kept[0][1] < 0:
        scale = -scale
    limit = bound * scale
    if any(variables[v].kind == "real" for v, _ in kept):
        scale *= limit.denominator
        whole = limit.numerator
    elif relation in ("=", "!="):
        if limit.denominator != 1:
            return relation == "!="
        whole = limit.numerator
    else:
        whole = math.ceil(limit) - 1 if relation == "<" else math.floor(limit)
        relation = "<="
    literal = Linear(tuple((v, int(k * scale)) for v, k in kept), relation, whole)
    return _within_domain(literal, variables[kept[0][0]]) if len(kept) == 1 else literal


def _within_domain(literal: Linear, variable: Variable) -> Linear | bool:
    """The truth value of a literal of one variable if its domain decides that, or else the literal."""
    ((_, k),), relation, bound = literal
    ends = [None if end is None else k * end - bound for end in (variable.low, variable.high)]
    least, most = ends if k > 0 else reversed(ends)
    if relation in ("=", "!="):
        outside = (least is not None and least > 0) or (most is not None and most < 0)
        return relation == "!=" if outside else literal
    if most is not None and related(most, relation):
        return True
    return False if least is not None and not related(least, relation) else literal
