"""Parses a statement's tokens with the grammar in grammars/rules.lark.

Large rule sets repeat a few shapes: `edit a: f in {x}` and `edit b: g in {y}` differ only in their words.
Each shape is therefore parsed once. The leaves of its tree are token positions, so that all statements of
that shape can share the tree.
"""

from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from lark import Lark, Token, Tree, UnexpectedToken

from editcheck.rules import limits
from editcheck.rules.parsing.statements import Mistake, nearest, opens_statement, shown
from editcheck.rules.parsing.tokens import RELATIONS, is_closed, is_word, spelling


class Branch(NamedTuple):
    """An inner node of a parse tree."""

    kind: str  # the grammar's name for it
    items: tuple[Any, ...]  # branches, token positions, and None for what was left out
    start: int  # the position of its first token that is not mere punctuation


Node = Branch | int

_HINTS = {
    **dict.fromkeys("&", "Write 'and'."),
    **dict.fromkeys("|", "Write 'or'."),
    **dict.fromkeys("!", "Write 'not', or '!=' for 'differs from'."),
    **dict.fromkeys("[]", "Use round brackets to group, and { } for a list."),
    **dict.fromkeys(("...", "…"), "A range has two dots, as in 0..120."),
    ";": "Write one statement a line, and commas in a list.",
    ",": "Numbers take a decimal point and no thousands separator.",
    "%": "Write a share as a decimal, such as 0.6.",
    ":=": "Only a 'fix' assigns a value; compare with '='.",
}
"""What to write instead of the signs that other languages use."""
_QUOTE_IT = 'A category with spaces or signs goes in "quotes", and such a name in `backticks`.'
"""The hint for two words in a row, which were probably meant as one."""


def grammar_text(name: str) -> str:
    package = Path(__file__).parents[2]
    folder = package / "grammars" if (package / "grammars").is_dir() else package.parent / "grammars"
    return (folder / f"{name}.lark").read_text(encoding="utf-8")


@cache
def _grammar() -> Lark:
    return Lark(grammar_text("rules"), parser="lalr", lexer="basic", start=["statement", "condition"])


@cache
def _terminals() -> dict[str, str]:
    """The grammar's name for each keyword and sign."""
    named = {terminal.pattern.value: terminal.name for terminal in _grammar().terminals}
    return named | dict.fromkeys(RELATIONS, "RELATION")


class _Kinds(dict[str, str]):
    """A cache of each token's terminal in the grammar.

    A keyword's terminal is in lower case, because the parser may still decide that it is a name.
    """

    def __missing__(self, token: str) -> str:
        terminal = _terminals().get(spelling(token))
        if not is_word(token):
            self[token] = terminal or "STRAY"
        else:
            self[token] = terminal.lower() if terminal else "WORD" if is_closed(token) else "STRAY"
        return self[token]


class Parser:
    def __init__(self, start: str = "statement") -> None:
        self._start = start
        self._kinds = _Kinds()
        self._trees: dict[str, Branch] = {}

    def parse(self, tokens: list[str]) -> Branch:
        if len(tokens) > limits.STATEMENT_TOKENS:
            raise Mistake(0, f"this has over {limits.STATEMENT_TOKENS:,} words and signs. Split it.")
        kinds = list(map(self._kinds.__getitem__, tokens))
        shape = " ".join(kinds)
        if shape not in self._trees:
            self._trees[shape] = _branch(self._run(kinds, tokens), 0)
        return self._trees[shape]

    def _run(self, kinds: list[str], tokens: list[str]) -> Tree[Token]:
        parser = _grammar().parse_interactive(start=self._start)
        for index, kind in enumerate([*kinds, "$END"]):
            terminal = kind.upper()
            if kind != terminal:
                choices = parser.choices()
                if "WORD" in choices and (terminal not in choices or _is_name(kinds, index)):
                    terminal = "WORD"
            if terminal == "IN" and "_OVER" in parser.choices() and _runs_over_members(kinds, index):
                terminal = "_OVER"
            try:
                tree = parser.feed_token(Token(terminal, "", index))
            except UnexpectedToken:
                raise _unexpected(tokens, index, parser.accepts()) from None
        return tree


def _is_name(kinds: list[str], index: int) -> bool:
    """Where both could stand, whether this is a name and no keyword, as in `not = 3` or `abs(by)`."""
    kind = kinds[index]
    after = kinds[index + 1] if index + 1 < len(kinds) else ""
    if kind in ("not", "if"):
        return after in ("RELATION", "STAR", "SLASH")
    word_follows = after == "WORD" or (after.islower() and after not in ("in", "is", "and", "or"))
    if kind in ("by", "where", "has", "matches", "format"):
        return not (word_follows or (kind == "where" and after in ("LPAR", "NOT", "MINUS")))
    return (kind == "unique" and after != "LPAR") or (kind in ("missing", "also") and after != "LBRACE")


def _runs_over_members(kinds: list[str], index: int) -> bool:
    """Whether this `in` is that of `count(p in household)`, and no test of a value."""
    opens_list = kinds[index + 1 : index + 2] == ["LBRACE"]
    after_name = kinds[index + 2] if index + 2 < len(kinds) else ""
    return not opens_list and after_name in ("COLON", "RPAR", "where", "")


def _branch(tree: Tree[Token], depth: int) -> Branch:
    if depth > limits.NESTING:
        raise Mistake(
            0, f"this is nested more than {limits.NESTING} levels deep. Split it into several rules."
        )
    items = tuple(
        _branch(child, depth + 1) if isinstance(child, Tree) else None if child is None else child.start_pos
        for child in tree.children
    )
    return Branch(str(tree.data), items, next(start_of(item) for item in items if item is not None))


def start_of(node: Node) -> int:
    return node if isinstance(node, int) else node.start


def _unexpected(tokens: list[str], index: int, accepted: set[str]) -> Mistake:
    """The most helpful message for a syntax error, given the terminals that the parser would accept."""
    literals = {name: text for text, name in _terminals().items() if name != "RELATION"}
    keywords = [literals[name] for name in accepted if literals.get(name, "").isalpha()]
    token = tokens[index] if index < len(tokens) else ""
    if token and is_word(token) and not is_closed(token):
        return Mistake(index, "the closing quote is missing.")
    for start in range(max(index - 1, 1), min(index + 1, len(tokens))):  # a keyword may have passed as a word
        if spelling(tokens[0]) == "for" and tokens[start - 1] != ":" and opens_statement(tokens[start:]):
            return Mistake(start, "a 'for' governs one statement and ends in a colon. Repeat it before each.")
    if index == 0 and "FIELD" in accepted:
        message = (
            "a statement starts with field, edit, rule, warn, fix, assert, correct, roles, for, include "
            "or group."
        )
        return Mistake(
            0, message + " A line that continues the one above starts with a space.", token, keywords
        )
    if index and "DOTS" in accepted:  # a misspelt modifier has passed as the start of a range
        previous = tokens[index - 1]
        if meant := nearest(previous, ("optional", "fixed", "weight", "missing", "format")):
            return Mistake(index - 1, f"{shown(previous)} cannot stand here. Did you mean '{meant}'?")
    found = f"{shown(token)} cannot stand here" if token else "the statement ends too soon"
    message = f"{found}; expected {_expected(accepted, literals)}. {_hint(tokens, index)}"
    return Mistake(index, message.strip(), token if is_word(token) else "", keywords)


def _expected(accepted: set[str], literals: dict[str, str]) -> str:
    if "WORD" in accepted:
        accepted = accepted - {"PLUS", "MINUS", "LPAR", "NOT", "IF"}
    elif "STAR" in accepted:
        accepted = accepted - {"PLUS", "MINUS", "STAR", "SLASH", "LPAR", "NOT"}
        accepted = accepted - {"HAS", "MATCHES", "WHERE", "BY"}
    accepted = accepted - {"_OVER", "UNIQUE"}
    special = {"WORD": "a name or a value", "RELATION": "a comparison", "$END": "the end of the statement"}
    names = sorted(special.get(name) or f"'{literals[name]}'" for name in accepted)
    return " or ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def _hint(tokens: list[str], index: int) -> str:
    token = tokens[index] if index < len(tokens) else ""
    if token in _HINTS:
        return _HINTS[token]
    if token == "(" and index and spelling(tokens[index - 1]) == "previous":
        return "A previous value can be compared or calculated with, but not changed, declared or listed."
    if index and is_word(tokens[index - 1]) and token and (is_word(token) or spelling(token) in "-+/"):
        return _QUOTE_IT
    return ""
