"""Gathers the parsed statements of a rule file and of the files that it includes, in reading order."""

import os
from collections.abc import Iterable
from pathlib import Path

from editcheck.base.errors import RuleError
from editcheck.rules import limits
from editcheck.rules.parsing import files
from editcheck.rules.parsing.mistakes import Mistake
from editcheck.rules.parsing.scope import Declarations
from editcheck.rules.parsing.statements import Statement, split
from editcheck.rules.parsing.syntax import Branch, Parser
from editcheck.rules.parsing.tokens import read_word, spelling


def included_path(statement: Statement) -> Path:
    """The path of an included file. Backslashes always separate folders, so Windows files are portable."""
    return Path(statement.file).parent / read_word(statement.tokens[1]).text.replace("\\", "/")


class Loader:
    """Parses files into statements, following includes and recording syntax errors in the findings."""

    def __init__(self, declared: Declarations, known_files: Iterable[str] = ()) -> None:
        self.declared = declared
        self.parsed: list[tuple[Statement, Branch]] = []
        self.unparsed: list[Statement] = []
        self.files: list[str] = []
        self.complete = True  # False once an included file could not be read
        self._parser = Parser()
        self._seen = set(map(os.path.realpath, known_files))
        self._open: list[str] = []
        self._bytes = 0

    def load_text(self, text: str, name: str) -> None:
        self._count(len(text), name)
        files.check_lines(text, name)
        self._load(split(text, name), name)

    def load_file(self, path: Path) -> None:
        findings = self.declared.findings
        if files.is_workbook(path):
            from editcheck.rules.excel.reading import read_rows

            rows = [row for row in read_rows(path, findings) if row.active]
            statements = [row.statement for row in rows if row.statement]
            self.declared.broken.update(row.text("name") for row in rows if row.cells and not row.statement)
            self._count(
                sum(len(fragment.text) for statement in statements for fragment in statement.fragments), path
            )
        else:
            text, notices = files.read_text(path)
            self._count(len(text), path)
            findings.notices.update({notice: notice for notice in notices})
            findings.possible_causes += notices
            statements = split(text, str(path))
        self._load(statements, str(path))

    def _count(self, size: int, name: Path | str) -> None:
        self._bytes += size
        files.check_bytes(self._bytes, name)

    def _load(self, statements: list[Statement], name: str) -> None:
        self.files.append(name)
        self._open.append(os.path.realpath(name))
        self._seen.add(self._open[-1])
        for statement in statements:
            try:
                tree = self._parser.parse(statement.tokens)
                if tree.kind == "include":
                    self._include(statement, tree)
                else:
                    self.parsed.append((statement, tree))
            except Mistake as mistake:
                self.declared.findings.mistake(statement, mistake)
                self.unparsed.append(statement)
                self.complete &= spelling(statement.tokens[0]) != "include" or mistake.message == _CYCLE
        self._open.pop()

    def _include(self, statement: Statement, tree: Branch) -> None:
        path = included_path(statement)
        try:
            real = os.path.realpath(path)
            special = path.exists() and not path.is_file()
        except (OSError, ValueError):
            raise Mistake(tree.start, "this is not a valid file name.") from None
        if real in self._open:
            raise Mistake(tree.start, _CYCLE)
        if real in self._seen:
            return
        if special:
            raise Mistake(tree.start, f"{path} is not a file.")
        if len(self._open) > limits.INCLUDE_DEPTH or len(self.files) > limits.INCLUDED_FILES:
            most = f"{limits.INCLUDE_DEPTH} levels deep and {limits.INCLUDED_FILES:,} files in all"
            raise Mistake(tree.start, f"includes go at most {most}.")
        depth = len(self._open)
        try:
            self.load_file(path)
        except RuleError as error:
            if len(self._open) > depth:
                raise
            raise Mistake(tree.start, str(error)) from None


_CYCLE = "this include closes a cycle: that file is being read already."
