"""Syntax trees of other tools' expressions, in which every operation is a call."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from lark import Token, Transformer, v_args

from editcheck.convert.result import NotConvertible
from editcheck.rules import limits
from editcheck.rules.parsing.tokens import read_number


@dataclass(frozen=True)
class Name:
    text: str


@dataclass(frozen=True)
class Call:
    """A call of a function, whose name ends in "()", or of an operator.

    `a + b - c` is a single "+" of three terms, the last of them a "minus". "&" and "|" are also flat.
    """

    function: str
    arguments: tuple["Node", ...] = ()
    keywords: tuple[str, ...] = ()  # one for each argument, if any has one
    depth: int = field(init=False, compare=False)
    size: int = field(init=False, compare=False)

    def __post_init__(self) -> None:
        # Checked as it is built, so that neither brackets nor assignments can make a tree too large.
        calls = [argument for argument in self.arguments if isinstance(argument, Call)]
        object.__setattr__(self, "depth", 1 + max((call.depth for call in calls), default=0))
        object.__setattr__(self, "size", len(self.arguments) + sum(call.size for call in calls))
        if self.depth > limits.NESTING or self.size > limits.STATEMENT_TOKENS:
            raise NotConvertible("it is too long or too deeply nested.")


Node = Call | Name | Fraction | str | bool


def number_from(digits: str) -> Fraction:
    """The number that another tool's rule spells, if it is within our limits."""
    value = read_number(digits)
    if value is None:
        raise NotConvertible("a number in it is too large or too small.")
    return value


def calls_in(node: Node) -> Iterator[Call]:
    """All the calls in a tree, each before its arguments."""
    if isinstance(node, Call):
        yield node
        for argument in node.arguments:
            yield from calls_in(argument)


def names_in(node: Node) -> set[str]:
    """All the names in a tree."""
    parts = [node, *(argument for call in calls_in(node) for argument in call.arguments)]
    return {part.text for part in parts if isinstance(part, Name)}


@v_args(inline=True)
class Trees(Transformer[Token, Any]):
    """Builds the nodes that the grammars of R, XPath and REDCap have in common."""

    def number(self, token: Token) -> Node:
        return number_from(token.rstrip("L"))

    def sum(self, first: Node, *rest: Any) -> Node:
        terms = [first]
        for sign, term in zip(rest[::2], rest[1::2], strict=True):
            terms.append(Call("minus", (term,)) if sign == "-" else term)
        return Call("+", tuple(terms))

    def either(self, *parts: Node) -> Node:
        return Call("|", parts)

    def both(self, *parts: Node) -> Node:
        return Call("&", parts)

    def unary(self, operator: Token, operand: Node) -> Node:
        if operator == "-":
            return -operand if isinstance(operand, Fraction) else Call("minus", (operand,))
        return operand if operator == "+" else Call("!", (operand,))
