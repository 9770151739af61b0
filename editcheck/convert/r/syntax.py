"""Parses R text by grammars/r.lark into trees in which, as in R, every operation is a call."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache
from itertools import zip_longest
from typing import Any, NamedTuple

from lark import Lark, Token, UnexpectedToken, v_args

from editcheck.convert.result import NotConvertible
from editcheck.convert.trees import Call, Name, Node, Trees
from editcheck.rules.parsing.syntax import grammar_text
from editcheck.rules.parsing.tokens import tidy

_CONSTANTS: dict[str, Node] = {"TRUE": True, "FALSE": False, "T": True, "F": False, "Inf": Call("Inf")}
"""The names that are no variables."""
_MISSING = ("NA", "NA_character_", "NA_real_", "NA_integer_", "NaN", "NULL")
"""R's spellings of a missing value."""
_ESCAPE = re.compile(
    r"\\(?:[uU]\{([0-9a-fA-F]{1,5})\}|u([0-9a-fA-F]{1,4})|U000([0-9a-fA-F]{5})|(.))", re.DOTALL
)
"""An escape in a text: a code point in one of its three forms, or any other character after a backslash."""
_ENDINGS = ("NAME", "NUMBER", "STRING", "RPAR", "RSQB", "RBRACE", "STRAY")
"""The tokens with which an expression can end."""
_SYNONYMS = {"**": "^", "%vin%": "%in%"}
"""The operators that are read as another."""
_LOOKAHEAD = 20
"""How many tokens after a line end are searched for an `else`. A bound keeps the splitting linear."""


@v_args(inline=True)
class _Trees(Trees):
    def string(self, token: Token) -> Node:
        if not _ESCAPE.sub("", token[1:]).endswith(token[0]):
            raise NotConvertible("a closing quote is missing.")
        text = tidy(_ESCAPE.sub(_unescaped, token[1:-1]))
        if text != text.strip() or not text.isprintable():
            raise NotConvertible(
                "a text in it has a control character or spaces at its ends, and cells are trimmed."
            )
        return text

    def name(self, token: Token) -> Node:
        if not token.strip("` ") or not token.isprintable():
            raise NotConvertible("a name in it is empty or has a control character.")
        return Call("NA") if token in _MISSING else _CONSTANTS.get(token, Name(token.strip("`")))

    def binary(self, left: Node, operator: Token, right: Node) -> Node:
        if operator in ("::", ":::") and isinstance(right, Name):
            return right
        return Call(_SYNONYMS.get(operator, str(operator)), (left, right))

    def brackets(self, inside: Node) -> Node:
        return inside if isinstance(inside, Call) and inside.function == "(" else Call("(", (inside,))

    def block(self, *parts: Node) -> Node:
        return self.brackets(parts[0]) if len(parts) == 1 else Call("{", parts)

    def conditional(self, *parts: Node | None) -> Node:
        return Call("if", tuple(part for part in parts if part is not None))

    def function(self, *_: Any) -> Node:
        return Call("function")

    def argument(self, *parts: Any) -> tuple[str, Node]:
        return (parts[0] or "").strip("`\"'"), parts[-1]

    def arguments(self, *pairs: tuple[str, Node]) -> tuple[tuple[str, Node], ...]:
        return pairs

    def call(self, function: Node, pairs: tuple[tuple[str, Node], ...]) -> Node:
        keywords = tuple(keyword for keyword, _ in pairs)
        name = function.text if isinstance(function, Name) else "function"
        # The "()" in the name keeps a function from being mistaken for an operator such as "minus".
        return Call(f"{name}()", tuple(value for _, value in pairs), keywords if any(keywords) else ())

    def index(self, table: Node, pairs: tuple[tuple[str, Node], ...]) -> Node:
        return Call("[", (table, *(value for _, value in pairs)))


def _unescaped(found: re.Match[str]) -> str:
    if found[4] is None:
        return chr(int(found[1] or found[2] or found[3], 16))
    return found[4] if found[4] in "\\\"'` " else "\0"


@cache
def _grammar() -> Lark:
    return Lark(grammar_text("r"), parser="lalr", lexer="basic", transformer=_Trees())


class Piece(NamedTuple):
    """An R expression with its trailing comment. If `text` is empty, it is a comment or an empty line."""

    line: int
    text: str
    comment: str
    node: Node | None = None
    problem: str = ""


def pieces(text: str) -> Iterator[Piece]:
    """Split R text into expressions. One ends at a semicolon, or at a line end where it is complete."""
    tokens = [token for token in _grammar().lex(text + "\n", dont_ignore=True) if token.type != "SPACE"]
    found: list[Token] = []
    comments: list[str] = []
    brackets: list[str] = []  # those that are open; "if" for the one that holds a premise
    complete = False
    for at, token in enumerate(tokens):
        if token.type == "COMMENT":
            comments.append(token.lstrip("#'").strip())
        elif token.type == "NEWLINE" and not found:
            if comments or not at or tokens[at - 1].type == "NEWLINE":
                yield Piece(token.line or 0, "", " ".join(comments))
            comments = []
        elif token.type == "SEMICOLON" or (
            token.type == "NEWLINE" and complete and not _else_follows(tokens, at)
        ):
            if brackets and (token == ";" or brackets[-1] == "{"):
                found.append(Token.new_borrow_pos("SEMICOLON", ";", token))
                complete = False
            elif found and not brackets and not (token == ";" and tokens[at + 1].type == "COMMENT"):
                yield _parsed(text, found, comments)
                found = []
                comments = []
                complete = False
        elif token.type != "NEWLINE":
            complete = token.type in _ENDINGS
            if token in ("(", "[", "{"):
                brackets.append("if" if found and found[-1].type in ("IF", "FUNCTION") else token)
            elif token in (")", "]", "}") and brackets:
                complete = brackets.pop() != "if"
            found.append(token)
    if found:
        yield _parsed(text, found, comments)


def _else_follows(tokens: list[Token], at: int) -> bool:
    ahead = tokens[at : at + _LOOKAHEAD]
    kinds = [token.type for token in ahead if token.type not in ("NEWLINE", "COMMENT")]
    return kinds[:1] == ["ELSE"]


def _parsed(text: str, tokens: list[Token], comments: list[str]) -> Piece:
    source = text[tokens[0].start_pos : tokens[-1].end_pos].strip()
    piece = Piece(tokens[0].line or 0, source, " ".join(comments))
    parser = _grammar().parse_interactive()
    try:
        for token in tokens:
            parser.feed_token(token)
        return piece._replace(node=parser.feed_eof(tokens[-1]))
    except UnexpectedToken as error:
        where = (
            "it is not complete" if error.token.type == "$END" else f"'{error.token[:40]}' cannot stand there"
        )
        return piece._replace(problem=f"this cannot be read as R: {where}.")
    except NotConvertible as reason:
        return piece._replace(problem=str(reason))


def bare(node: Node) -> Node:
    """The node without its enclosing brackets."""
    while isinstance(node, Call) and node.function == "(":
        node = node.arguments[0]
    return node


def substituted(node: Node, assigned: Mapping[str, Node]) -> Node:
    """The tree with these values in place of their names."""
    if isinstance(node, Call):
        return replace(node, arguments=tuple(substituted(argument, assigned) for argument in node.arguments))
    return assigned.get(node.text, node) if isinstance(node, Name) else node


def is_call(node: Node, *functions: str) -> bool:
    return isinstance(node, Call) and node.function in functions


def arguments(
    call: Call, *required: str, optional: tuple[str, ...] = (), keywords: tuple[str, ...] = ()
) -> dict[str, Node]:
    """Match a call's arguments with its parameters, as R does. Those in `keywords` must be named."""
    pairs = list(zip_longest(call.keywords, call.arguments, fillvalue=""))
    given = {key: value for key, value in pairs if key}
    free = [name for name in (*required, *optional) if name not in given]
    given |= zip(free, (value for key, value in pairs if not key), strict=False)
    known = (*required, *optional, *keywords)
    if len(given) < len(pairs) or not set(required) <= set(given) <= set(known):
        raise NotConvertible(f"{call.function} is understood with these arguments only: {', '.join(known)}.")
    return given
