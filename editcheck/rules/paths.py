"""Adjusts the paths of includes and of tables, for rule text that is saved in another folder."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from editcheck.base.errors import RuleError
from editcheck.rules.parsing.code_tables import table_path
from editcheck.rules.parsing.statements import Statement, split
from editcheck.rules.parsing.syntax import Branch, Parser
from editcheck.rules.parsing.tokens import Word, read_word, spelling, tidy
from editcheck.rules.printer import word_text


def moved_include(statement: Statement, folder: Path) -> str:
    """The quoted path with which an `include` reaches the same file from `folder`."""
    return _moved(statement.tokens[1], statement.file, folder)


def with_moved_tables(text: str, file: str, folder: Path | None, parser: Parser) -> str:
    """Valid statements of `file`, with paths that reach their tables from `folder`; from anywhere if None."""
    if _stays(file, folder):
        return text
    lines = tidy(text).splitlines()
    moved = False
    for statement in split(text, file):
        if {"in", "from"}.isdisjoint(map(spelling, statement.tokens)):
            continue
        for index in sorted(_tables(parser.parse(statement.tokens)), reverse=True):
            token = statement.tokens[index]
            if not table_path(file, read_word(token).text).is_file():
                raise RuleError(
                    f"{file}: the path of the table {token} cannot be adjusted to another folder. Write the "
                    "path in the rule itself, or save the output beside this file."
                )
            fragment, start, end = statement.place(index)
            line = lines[fragment.line - 1]
            lines[fragment.line - 1] = line[:start] + _moved(token, file, folder) + line[end:]
            moved = True
    return "\n".join(lines) if moved else text


def _tables(tree: Branch) -> Iterator[int]:
    """The positions of the tokens that name a table."""
    if tree.kind in ("listed", "lookup"):
        yield tree.items[-2]
    for item in tree.items:
        if isinstance(item, Branch):
            yield from _tables(item)


def _stays(file: str, folder: Path | None) -> bool:
    return folder is not None and os.path.realpath(folder) == os.path.realpath(Path(file).parent)


def _moved(token: str, file: str, folder: Path | None) -> str:
    if _stays(file, folder) or Path(read_word(token).text).is_absolute():
        return token
    path = os.path.realpath(table_path(file, read_word(token).text))
    with suppress(ValueError):  # on another drive, the path stays absolute
        path = path if folder is None else os.path.relpath(path, os.path.realpath(folder))
    return word_text(Word(Path(path).as_posix(), "string"))
