"""Splits rule text into statements, each of which knows the positions of its tokens."""

from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from editcheck.base.errors import RuleError
from editcheck.rules import limits
from editcheck.rules.model import CORRECTION_KINDS, Source
from editcheck.rules.parsing.tokens import TOKEN, is_word, spelling, tidy

NAMED_KINDS = ("field", "edit", "rule", "warn", "assert", "fix", "roles")


class Fragment(NamedTuple):
    """One line of a statement's source text. In a workbook, it is one line of a cell."""

    line: int
    text: str  # without the comment
    comment: str = ""  # from its "#" on
    cell: str = ""


@dataclass(slots=True)
class Statement:
    """The tokens of one statement, and the source lines or cells that they came from."""

    file: str
    fragments: list[Fragment]
    tokens: list[str]
    cell: str = ""  # in a workbook, the cell that messages name for the whole statement

    @property
    def line(self) -> int:
        return self.fragments[0].line

    @property
    def description(self) -> str:
        return " ".join(
            [fragment.comment[1:].strip() for fragment in self.fragments if fragment.comment]
        ).strip()

    @property
    def source(self) -> Source:
        text = " ".join([fragment.text.strip() for fragment in self.fragments if fragment.text]).strip()
        return Source(self.file, self.line, text, self.cell)

    def place(self, index: int) -> tuple[Fragment, int, int]:
        """The fragment that holds a token, and the token's start and end in it."""
        for fragment in self.fragments:
            for found in TOKEN.finditer(fragment.text):
                if not index:
                    return fragment, *found.span()
                index -= 1
        last = self.fragments[-1]
        return last, len(last.text.rstrip()), len(last.text.rstrip()) + 1


def cut(line: str, where: str) -> tuple[list[str], str]:
    """The tokens of one line, and its comment."""
    if len(line) > limits.LINE_CHARACTERS:
        raise RuleError(f"{where}: a line has over {limits.LINE_CHARACTERS:,} characters. Split it.")
    if len(line) <= limits.STATEMENT_TOKENS:
        tokens = TOKEN.findall(line)
    else:
        tokens = [found.group() for found in islice(TOKEN.finditer(line), limits.STATEMENT_TOKENS + 1)]
        if len(tokens) > limits.STATEMENT_TOKENS:
            raise RuleError(
                f"{where}: a line has over {limits.STATEMENT_TOKENS:,} words and signs. Split it."
            )
    return tokens, tokens.pop() if tokens and tokens[-1][0] == "#" else ""


def split(text: str, file: str) -> list[Statement]:
    """Split text into statements. A statement continues on indented lines, and while a bracket is open."""
    statements: list[Statement] = []
    open_brackets = total = 0
    for number, line in enumerate(tidy(text).splitlines(), 1):
        tokens, comment = cut(line, file)
        if not tokens:
            continue
        fragment = Fragment(number, line[: len(line) - len(comment)], comment)
        if (
            statements
            and (open_brackets > 0 or line[0].isspace())
            and _continues(statements[-1], fragment, tokens)
        ):
            statements[-1].fragments.append(fragment)
            statements[-1].tokens += tokens
        else:
            statements.append(Statement(file, [fragment], tokens))
            open_brackets = 0
        open_brackets += tokens.count("(") + tokens.count("{") - tokens.count(")") - tokens.count("}")
        total += len(tokens)
        check_size(len(statements), total, file, number)
    return statements


def check_size(statements: int, tokens: int, file: str, line: int) -> None:
    if statements > limits.STATEMENTS or tokens > limits.TOKENS:
        raise RuleError(
            f"{file}:{line}: the rules grow past the limit of {limits.STATEMENTS:,} statements or "
            f"{limits.TOKENS:,} words and signs, counting each copy that 'for' makes. "
            "Shorten the lists, or split the rules."
        )


def _continues(above: Statement, fragment: Fragment, tokens: list[str]) -> bool:
    """Whether a line that is indented, or follows an open bracket, belongs to the statement above.

    A line that clearly starts a statement does not, so that a stray space or bracket causes no errors
    further down.
    """
    if not opens_statement(tokens):
        return True
    # Under a `for`, an indented statement was meant as its body, and must not slip out of the loop.
    return spelling(above.tokens[0]) == "for" and _indent(fragment) > _indent(above.fragments[0])


def _indent(fragment: Fragment) -> int:
    return len(fragment.text) - len(fragment.text.lstrip())


def opens_statement(tokens: list[str]) -> bool:
    """Whether the tokens begin like a statement, such as `rule name:` or `for x in`."""
    first, second, third = (*map(spelling, tokens[:3]), "", "", "")[:3]
    if first in NAMED_KINDS:
        return ":" in (second, third)
    if first == "correct":  # followed by anything else, it may be a field in a continued condition
        return second in (*CORRECTION_KINDS, "all")
    follows = {"for": ("in", ","), "group": ("by",), "include": ("",)}.get(first, ())
    return third in follows and is_word(second) and (first != "include" or not second.isalpha())
