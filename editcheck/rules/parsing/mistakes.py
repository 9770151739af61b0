"""Collects the mistakes in a rule set, and formats each with its place, its line and a suggestion."""

from collections.abc import Collection
from unicodedata import combining, east_asian_width

from editcheck.base.errors import RuleError
from editcheck.base.words import counted, similar_names
from editcheck.rules import limits
from editcheck.rules.parsing.statements import Statement

SHOWN_WIDTH = 120
NOTICES_OF_A_KIND = 5
"""If there are more notices of one kind, the last of these counts the rest."""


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
                where = f"from {first} to {last}" if rest[1:] else f"at {first}"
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
            cut = f"; these are the first {len(texts)}" if len(texts) < len(found) else ""
            texts.insert(0, f"the rules have {count} errors{cut}.")
        raise RuleError("\n\n".join(texts + self.possible_causes)) from None


def _formatted(statement: Statement, mistake: Mistake, *, suggest: bool) -> str:
    """Format a mistake as its place and message, followed by the line with carets under the token."""
    fragment, start, end = statement.place(mistake.index)
    message = mistake.message
    if suggest and mistake.typed and (name := nearest(mistake.typed, mistake.known)):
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
