"""Splits rule text into statements, and collects the mistakes in them.

A statement knows the positions of its tokens, so each mistake is shown with its place, its line and a caret.
"""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple
from unicodedata import combining, east_asian_width

from editcheck.base.errors import RuleError
from editcheck.base.words import counted, similar_names
from editcheck.rules import limits
from editcheck.rules.model import CORRECTION_KINDS, Source
from editcheck.rules.parsing.tokens import TOKEN, is_word, spelling, tidy

NAMED_KINDS = ("field", "edit", "rule", "warn", "assert", "fix", "roles")
"""The keywords of the statements that have a colon, and may have a name before it."""
SHOWN_WIDTH = 120
"""The characters of a long line that a message shows around the mistake."""
NOTICES_OF_A_KIND = 5
"""If there are more notices of one kind, the last of these counts the rest."""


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
    comment = tokens.pop() if tokens and tokens[-1][0] == "#" else ""
    return tokens, comment


def split(text: str, file: str) -> list[Statement]:
    """Split text into statements. A statement continues on indented lines, and while a bracket is open."""
    statements: list[Statement] = []
    open_brackets = 0
    total = 0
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


class Mistake(Exception):
    """An error at the token `index` of a statement.

    If `typed` is given, the message suggests the most similar name in `known`. An empty message marks a
    consequence of an earlier error, which is not reported.
    """

    def __init__(self, index: int, message: str, typed: str = "", known: Collection[str] = ()) -> None:
        self.index = index
        self.message = message
        self.typed = typed
        self.known = known


def nearest(typed: str, known: Collection[str], cutoff: float = 0.6) -> str | None:
    """The known name that the typed one is most likely a misspelling of, if any."""
    return next(iter(similar_names(typed, known, cutoff=cutoff)), None)


def shown(text: str) -> str:
    """Quote the user's text for a message, shortening it if it is long."""
    return f"'{text}'" if len(text) <= 60 else f"'{text[:57]}...'"


class Findings:
    """The mistakes and notices found so far. Each is kept once, even if a `for` makes many copies."""

    def __init__(self) -> None:
        self._mistakes: dict[tuple[int, int], tuple[Statement, Mistake]] = {}
        self.notices: dict[object, str] = {}
        self._kinds: dict[str, list[tuple[object, Statement]]] = {}  # the keys in `notices`, by topic
        self.possible_causes: list[str] = []  # appended to the error message, if there is one

    def mistake(self, statement: Statement, mistake: Mistake) -> None:
        if mistake.message:
            self._mistakes.setdefault(
                (id(statement), mistake.index), (statement, mistake.with_traceback(None))
            )
        if len(self._mistakes) > limits.MISTAKES_FOUND:
            self.raise_mistakes()

    def notice(self, statement: Statement, topic: str, message: str) -> None:
        if (id(statement), topic) not in self.notices:
            self.notices[id(statement), topic] = f"{statement.source}: {message}"
            self._kinds.setdefault(topic, []).append(((id(statement), topic), statement))

    def folded_notices(self) -> tuple[str, ...]:
        """The notices in order, with only the first few of each kind written out."""
        notices = dict(self.notices)
        for found in self._kinds.values():
            if len(found) > NOTICES_OF_A_KIND:
                (key, _), *rest = found[NOTICES_OF_A_KIND - 1 :]
                first = rest[0][1].source
                last = rest[-1][1].source
                where = f"from {first} to {last}" if len(rest) > 1 else f"at {first}"
                notices[key] += (
                    f" The same kind of warning applies to {counted(len(rest), 'more statement')}, {where}."
                )
                for key, _ in rest:
                    del notices[key]
        return tuple(notices.values())

    def raise_mistakes(self) -> None:
        """Raise one RuleError that lists the mistakes in file order, if there are any."""
        if not self._mistakes:
            return
        files = list(dict.fromkeys(statement.file for statement, _ in self._mistakes.values()))
        found = sorted(
            self._mistakes.values(),
            key=lambda pair: (files.index(pair[0].file), pair[0].cell[:1], pair[0].line, pair[1].index),
        )
        texts = []
        compared = 0
        for statement, mistake in found[: limits.MISTAKES_SHOWN]:
            texts.append(_formatted(statement, mistake, suggest=compared < limits.NAMES_COMPARED))
            compared += len(mistake.known)
        if len(found) > 1:
            count = f"over {limits.MISTAKES_FOUND:,}" if len(found) > limits.MISTAKES_FOUND else len(found)
            only = f"; these are the first {len(texts)}" if len(texts) < len(found) else ""
            texts.insert(0, f"the rules have {count} errors{only}.")
        raise RuleError("\n\n".join(texts + self.possible_causes)) from None


def _formatted(statement: Statement, mistake: Mistake, *, suggest: bool) -> str:
    """Format a mistake as its place and message, followed by the line with carets under the token."""
    fragment, start, end = statement.place(mistake.index)
    message = mistake.message
    name = nearest(mistake.typed, mistake.known) if suggest and mistake.typed else None
    if name:
        message += f" Did you mean {shown(name)}?"
    line = (fragment.text + fragment.comment).replace("\t", " ").rstrip()
    left = max(0, start - SHOWN_WIDTH // 2) if len(line) > SHOWN_WIDTH else 0
    right = left + SHOWN_WIDTH
    before = ("..." if left else "") + line[left:start]
    excerpt = before + line[start:right] + ("..." if right < len(line) else "")
    caret = " " * _width(before) + "^" * max(1, _width(line[start : min(end, right)]))
    place = f"{fragment.cell}, character {start + 1}" if fragment.cell else f"{fragment.line}:{start + 1}"
    return f"{statement.file}:{place}: {message}\n    {excerpt}\n    {caret}"


def _width(text: str) -> int:
    """The number of terminal columns that the text takes."""
    return sum(0 if combining(char) else 2 if east_asian_width(char) in "WF" else 1 for char in text)
