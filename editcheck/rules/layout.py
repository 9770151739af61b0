"""Rewrites a rule file while keeping its author's layout and comments.

The paths of includes and of tables are adjusted for the folder in which the new text is saved.
"""

import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from editcheck.base.errors import RuleError
from editcheck.rules.model import Fix, Rule, RuleSet, Source
from editcheck.rules.parsing import files
from editcheck.rules.parsing.building import included_path
from editcheck.rules.parsing.code_tables import table_path
from editcheck.rules.parsing.statements import Findings, Statement, split
from editcheck.rules.parsing.syntax import Branch, Parser
from editcheck.rules.parsing.tokens import Word, read_word, spelling, tidy
from editcheck.rules.printer import name_text, rule_text, word_text

INACTIVE = "# inactive: "
"""The prefix that comments out, in text, a statement whose workbook row is marked inactive."""
_NAMED_BY_LINE = re.compile(r"line_[0-9]")
"""A name of the kind that unnamed rules get."""


class Entry(NamedTuple):
    """A statement, or a line that is empty or holds only a comment."""

    lines: list[str]
    statement: Statement | None = None


def without_rules(rules: RuleSet, names: Collection[str], *, folder: Path | None = None) -> str:
    """The text of the rule file, read again from `rules.files`, without the rules of these names.

    If only some copies of a `for` statement are removed, the others are written out one by one. An
    included file that loses a rule is inlined. Other includes are kept, with adjusted paths, if the new
    file's `folder` is given. Without it they are inlined too, so that the text can be saved anywhere,
    and the paths of tables are made absolute.
    """
    removed = set(names)
    if unknown := removed - {rule.name for rule in rules.statements}:
        raise RuleError(f"there is no rule {min(unknown)} to remove.")
    copies = defaultdict(list)
    for rule in rules.statements:
        copies[rule.source].append(rule)
    by_file = {os.path.realpath(file): entries(rules, file) for file in rules.files}
    present = {entry.statement.source for found in by_file.values() for entry in found if entry.statement}
    if missing := [source for source in copies if source not in present]:
        raise RuleError(f"{missing[0].file} has changed since it was read. Run the command again.")
    rewriter = _Rewriter(rules, removed, copies, by_file, folder, {})
    text = rewriter.text()
    if _NAMED_BY_LINE.search(text):  # a moved unnamed rule could clash with an explicit name line_N
        text = replace(rewriter, changed={}, families=families_of(rules)).text()
    return text


def entries(rules: RuleSet, file: str) -> list[Entry]:
    """Read one of the rule set's files again, as entries. A workbook is converted to lines of text."""
    path = Path(file)
    if files.is_workbook(path):
        return _workbook_entries(path, rules)
    text, _ = files.read_text(path)
    lines = text.splitlines()
    found = []
    done = 0
    for statement in split(text, file):
        found += [Entry([line]) for line in lines[done : statement.line - 1]]
        done = statement.fragments[-1].line
        found.append(Entry(lines[statement.line - 1 : done], statement))
    return found + [Entry([line]) for line in lines[done:]]


def _workbook_entries(path: Path, rules: RuleSet) -> list[Entry]:
    from editcheck.rules.excel.reading import read_rows

    families = families_of(rules)
    blocks: dict[str, list[Entry]] = {"lists": [], "fields": [], "rules": []}
    waiting: list[Entry] = []
    above = None
    for row in read_rows(path, Findings()):
        if above and above.sheet != row.sheet:
            blocks[above.sheet] += waiting
            waiting = []
        if above and row.skipped:
            waiting.append(Entry([""]))
        waiting += [Entry([comment]) for comment in row.comments]
        if statement := row.statement:
            line = named(statement, families) + trailing(statement.description)
            waiting.append(Entry([line], statement) if row.active else Entry([INACTIVE + line]))
            # Put `group` and `roles` statements above the field declarations that use them.
            blocks["lists" if spelling(statement.tokens[0]) in ("group", "roles") else row.sheet] += waiting
            waiting = []
        above = row
    gap = [Entry([""])] if blocks["lists"] and blocks["fields"] else []
    ordered = [*blocks["lists"], *gap, *blocks["fields"], *blocks["rules"], *waiting]
    return ordered[1:] if ordered[:1] == [Entry([""])] else ordered


def families_of(rules: RuleSet) -> dict[Source, str]:
    """For each statement, the name of its rule before `for` was expanded."""
    return {rule.source: rule.family for rule in rules.statements}


def named(statement: Statement, families: dict[Source, str]) -> str:
    """The statement's text, with an explicit name added to an unnamed rule.

    Such a rule is named after its line number, which would change when the file is rewritten.
    """
    text = statement.source.text
    tokens = statement.tokens
    keyword = body_start(tokens)
    if statement.source not in families or tokens[keyword + 1] != ":":
        return text
    end = Statement("", [statement.fragments[0]._replace(text=text)], tokens).place(keyword)[2]
    return f"{text[:end]} {name_text(families[statement.source])}{text[end:]}"


def body_start(tokens: list[str]) -> int:
    """The position of the first token after all `for ...:`."""
    at = 0
    while spelling(tokens[at]) == "for" and ":" in tokens[at:-1]:
        at = tokens.index(":", at) + 1
    return at


def trailing(description: str) -> str:
    """A description as an end-of-line comment, or "" if there is none."""
    return f"  # {' '.join(description.splitlines())}" if description else ""


def _is_include(statement: Statement) -> bool:
    return spelling(statement.tokens[0]) == "include"


@dataclass
class _Rewriter:
    rules: RuleSet
    removed: set[str]
    copies: dict[Source, list[Rule | Fix]]
    by_file: dict[str, list[Entry]]
    folder: Path | None
    changed: dict[str, bool]  # whether each file processed so far has lost a rule
    families: dict[Source, str] = field(default_factory=dict)  # if given, unnamed rules get their names
    parser: Parser = field(default_factory=Parser)

    def text(self) -> str:
        return "".join(line + "\n" for line in self.lines(os.path.realpath(self.rules.files[0]))[0])

    def lines(self, file: str) -> tuple[list[str], bool]:
        """The file's new lines, and whether it or one that it includes has lost a rule."""
        lines = []
        changed = False
        for entry in self.by_file[file]:
            new = entry.lines
            differs = False
            statement = entry.statement
            if statement and _is_include(statement):
                new, differs = self._include(entry.lines, statement)
            elif statement:
                new, differs = self._rule(entry.lines, statement)
                if self.rules.tables:
                    text = with_moved_tables("\n".join(new), statement.file, self.folder, self.parser)
                    new = text.splitlines()
            lines += new
            changed |= differs
        self.changed[file] = changed
        return lines, changed

    def _rule(self, lines: list[str], statement: Statement) -> tuple[list[str], bool]:
        copies = self.copies.get(statement.source, [])
        kept = [rule for rule in copies if rule.name not in self.removed]
        comments = [line for line in lines if line.lstrip().startswith("#")]
        if len(kept) == len(copies):
            text = named(statement, self.families) if self.families else None
            if text is not None and text != statement.source.text:
                return [*comments, text + trailing(statement.description)], False
            return lines, False
        return comments + [rule_text(rule, self.rules) + trailing(rule.description) for rule in kept], True

    def _include(self, lines: list[str], statement: Statement) -> tuple[list[str], bool]:
        file = os.path.realpath(included_path(statement))
        comment = trailing(statement.description)
        inside, changed = ([], self.changed[file]) if file in self.changed else self.lines(file)
        if changed or self.folder is None:
            name = statement.tokens[1]
            return [f"# From {name}:{comment}", *inside, f"# End of {name}."] if inside else [], changed
        path = moved_include(statement, self.folder)
        return lines if path == statement.tokens[1] else [f"include {path}{comment}"], False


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
