"""Builds a `RuleSet`: the `Loader` parses a file with all that it includes, and the `Builder` resolves it.

Declarations are handled first, so that a rule may use a field that is declared further down.
"""

import os
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Literal, cast

from editcheck.base.errors import RuleError
from editcheck.base.times import DAY
from editcheck.fields.types import MultipleChoice
from editcheck.rules import limits
from editcheck.rules import model as m
from editcheck.rules.analysis import rejected_blanks
from editcheck.rules.parsing import files
from editcheck.rules.parsing.conditions import Resolver
from editcheck.rules.parsing.declarations import (
    body_of,
    copies,
    declare_field,
    declare_group,
    declare_roles,
    name_at,
    read_corrections,
)
from editcheck.rules.parsing.expressions import constant, has_clock
from editcheck.rules.parsing.scope import Declarations, Scope
from editcheck.rules.parsing.statements import (
    NAMED_KINDS,
    Mistake,
    Statement,
    check_size,
    nearest,
    shown,
    split,
)
from editcheck.rules.parsing.syntax import Branch, Node, Parser, start_of
from editcheck.rules.parsing.tokens import is_closed, is_word, read_word, spelling
from editcheck.rules.printer import domain_text, expression_text, word_text

_CYCLE = "this include closes a cycle: that file is being read already."
"""Unlike other failed includes, this one leaves no declaration unread."""
_DECLARE = {"group": declare_group, "roles": declare_roles, "field": declare_field}
"""The reader of each kind of declaration, by its keyword."""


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
            fragments = [fragment for statement in statements for fragment in statement.fragments]
            self._count(sum(len(fragment.text) for fragment in fragments), path)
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
                if spelling(statement.tokens[0]) == "include" and mistake.message != _CYCLE:
                    self.complete = False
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


class Builder:
    """Builds the rule set from a loader's statements. If `base` is given, they are additions to it."""

    def __init__(self, loader: Loader, base: m.RuleSet | None = None) -> None:
        self.loader = loader
        self.declared = loader.declared
        self.base = base
        self.made: list[m.Rule | m.Fix] = []
        self.corrections: list[m.Correction] = []
        self.unnamed: dict[int, Statement] = {}  # by position in `made`
        self.names = {rule.name: rule.source for rule in base.statements} if base else {}
        self.copies = 0
        self.tokens = 0
        self.has_optional = False

    def build(self) -> m.RuleSet:
        findings = self.declared.findings
        if not self.loader.complete:  # an include failed: stop, or each use of its fields is reported too
            findings.raise_mistakes()
        for kinds in (("group",), ("roles",), ("field",), ("correct",), ("rule", "fix", "include")):
            self._note_broken()
            self.has_optional = any(field.optional for field in self.declared.fields.values())
            for statement, tree in self.loader.parsed:
                if body_of(tree).kind in kinds:
                    self._expand(statement, tree)
        findings.raise_mistakes()
        self._name_the_unnamed()
        findings.raise_mistakes()
        rules = [rule for rule in self.made if isinstance(rule, m.Rule)]
        return m.RuleSet(
            fields=self.declared.fields,
            rules=tuple(rule for rule in rules if rule.kind in ("edit", "rule")),
            warns=tuple(rule for rule in rules if rule.kind == "warn"),
            fixes=tuple(fix for fix in self.made if isinstance(fix, m.Fix)),
            group=self.declared.group,
            files=tuple(self.loader.files),
            notices=findings.folded_notices(),
            roles={name: tuple(map(word_text, words)) for name, words in self.declared.roles.items()},
            corrections=tuple(self.corrections),
            asserts=tuple(rule for rule in rules if rule.kind == "assert"),
            tables=tuple(self.declared.tables),
        )

    def _note_broken(self) -> None:
        """Record the names that unparsable declarations meant to declare, to avoid follow-on errors."""
        for statement in self.loader.unparsed:
            tokens = statement.tokens
            for keyword, token in pairwise(tokens[:40]):
                meant = spelling(keyword)
                if meant not in NAMED_KINDS:
                    meant = nearest(keyword, _DECLARE, 0.8) or meant
                if meant in _DECLARE and is_word(token) and is_closed(token):
                    self.declared.note_broken(read_word(token).text, under_for=spelling(tokens[0]) == "for")
                    break
        self.loader.unparsed.clear()

    def _expand(self, statement: Statement, tree: Branch) -> None:
        """Add a statement to the rule set, once for each copy that its `for` loops make."""
        body = body_of(tree)
        try:
            if body is not tree and body.kind in ("group", "roles", "include"):
                raise Mistake(body.start, f"'{body.kind}' cannot stand under 'for'.")
            for scope in copies(Scope(self.declared, statement), tree):
                self.copies += 1
                self.tokens += len(statement.tokens)
                check_size(self.copies, self.tokens, statement.file, statement.line)
                if body.kind in _DECLARE:
                    _DECLARE[body.kind](scope, body, may_repeat=self.base is not None)
                elif body.kind == "correct":
                    self.corrections += read_corrections(scope, body)
                elif body.kind == "rule":
                    self._add_rule(scope, *body.items)
                else:
                    self._add_fix(scope, *body.items)
        except Mistake as mistake:
            self.declared.findings.mistake(statement, mistake)
            if body.kind in _DECLARE:
                name = read_word(statement.tokens[body.start]).text
                self.declared.note_broken(name, under_for=body is not tree)

    def _add_rule(self, scope: Scope, keyword: int, name: int | None, tree: Branch) -> None:
        kind = cast(Literal["edit", "rule", "warn", "assert"], scope.keyword(keyword))
        condition = Resolver(scope, whole_file=kind in ("warn", "assert")).condition(tree)
        label, family, source = self._label(scope, name)
        if kind in ("edit", "warn") and isinstance(condition, m.If):
            first = (keyword if name is None else name) + 2
            cure = "Write 'rule' for what must hold, or join the two with 'and' to state the case itself."
            if kind == "edit" and tree.kind == "conditional" and scope.keyword(first) == "if":
                raise Mistake(first, f"'edit: if A then B' would fail every record without A. {cure}")
            scope.notice("if", f"this {kind} also fires wherever its premise is false. {cure}")
        rule = m.Rule(label, kind, condition, family, scope.members, scope.statement.description, source)
        self.made.append(rule)
        if kind != "warn" and (self.has_optional or "previous" in map(str.lower, scope.statement.tokens)):
            self._notice_blanks(scope, rule)

    def _notice_blanks(self, scope: Scope, rule: m.Rule) -> None:
        """Warn if the rule rejects a blank that is legal, without saying so."""
        fields = self.declared.fields
        refs = rejected_blanks(rule, fields)
        if names := list(dict.fromkeys(ref.field for ref in refs if not fields[ref.field].previous_of)):
            more = f" (and {len(names) - 1} more)" if len(names) > 1 else ""
            scope.notice(
                "blank",
                f"{rule.name} rejects a blank {names[0]}{more}, which is optional. "
                f"To let a blank pass, or to show that this is meant, mention '{names[0]} is blank'.",
            )
        if texts := [expression_text(ref) for ref in refs if fields[ref.field].previous_of]:
            more = f" (and {len(texts) - 1} more)" if len(texts) > 1 else ""
            cure = (
                f"{texts[0]} is blank or ..." if rule.kind != "edit" else f"{texts[0]} is not blank and ..."
            )
            scope.notice(
                "previous",
                f"{rule.name} rejects a blank {texts[0]}{more}, and a new unit has no previous value. "
                f"To let it pass, write '{cure}'.",
            )

    def _add_fix(self, scope: Scope, name: int | None, tree: Branch, index: int, node: Node) -> None:
        condition = Resolver(scope, any_category=True, whole_file=True).condition(tree)
        label, family, source = self._label(scope, name)
        resolver = Resolver(scope, whole_file=True)
        target = resolver.field(index)
        field = self.declared.fields[target.field]
        if field.fixed:
            raise Mistake(index, f"{field.name} is fixed, so no fix may change it.")
        value: m.Expression | str | None
        code = resolver.also_code(node, target)
        if resolver.is_blank(node, target):
            value = None
        elif code:
            raise _written_code(node, field, code, "Give an amount, or blank.")
        elif field.numeric:
            value = resolver.expression(node)
            resolver.require_alike(start_of(node), value, resolver.expression(index))
            if field.type.is_calendar and not field.type.has_clock and has_clock(value):
                value = m.Apply("its_day", (value,))
            if not _fits(value, field):
                raise Mistake(start_of(node), f"this value lies outside {field.name}: {domain_text(field)}.")
        elif field.type.has_several_answers and isinstance(node, int) and scope.word(node).form == "string":
            value = scope.word(node).text
            if not MultipleChoice(field).answers_in(value):
                raise Mistake(node, f"these are not all answers of {field.name}: {domain_text(field)}.")
        else:
            value = resolver.categorical(node, target)
        code = field.type.never_written_in(value) if isinstance(value, str) else None
        if code:
            raise _written_code(node, field, code, "To allow that, list it only among the categories.")
        description = scope.statement.description
        self.made.append(m.Fix(label, condition, target, value, family, scope.members, description, source))

    def _label(self, scope: Scope, index: int | None) -> tuple[str, str, m.Source]:
        """The name of this copy, the name without the suffix that `for` adds, and the source."""
        source = scope.statement.source
        if index is None:
            self.unnamed[len(self.made)] = scope.statement
            return f"line_{source.line}{scope.suffix}", f"line_{source.line}", source
        name = name_at(scope, index) + scope.suffix
        if name in self.names:
            raise Mistake(index, f"the name {shown(name)} is taken, at {self.names[name]}. Choose another.")
        self.names[name] = source
        return name, scope.typed(index).text, source

    def _name_the_unnamed(self) -> None:
        """Make the automatic names line_N unique, by prefixing the file's name where two files clash.

        Rules in the main file keep the short name.
        """
        owners = {rule.family: rule.source for rule in self.base.statements} if self.base else {}
        owners |= self.names
        main_file = self.loader.files[0]
        for at in sorted(self.unnamed, key=lambda at: (self.made[at].source.file != main_file, at)):
            rule = self.made[at]
            family = rule.family
            suffix = rule.name[len(rule.family) :]
            file = rule.source.file
            other = self.names.get(rule.name)
            if other and other.file == file:
                message = f"this statement is called {rule.name}, like the one at {other}. Give it a name."
                self.declared.findings.mistake(self.unnamed[at], Mistake(0, message))
            while any(
                owners.setdefault(name, rule.source).file != file for name in (family, family + suffix)
            ):
                family = f"{Path(file).stem}.{family}"
            if family != rule.family:
                self.made[at] = replace(rule, name=family + suffix, family=family)


def included_path(statement: Statement) -> Path:
    """The path of an included file. Backslashes always separate folders, so Windows files are portable."""
    return Path(statement.file).parent / read_word(statement.tokens[1]).text.replace("\\", "/")


def declarations_of(rules: m.RuleSet) -> Declarations:
    roles = {name: tuple(map(read_word, members)) for name, members in rules.roles.items()}
    return Declarations(dict(rules.fields), roles, rules.group)


def _written_code(node: Node, field: m.Field, code: str, cure: str) -> Mistake:
    cause = f"{shown(code)} is an 'also' code of {field.name}, and no such code is written into a cell."
    return Mistake(start_of(node), f"{cause} {cure}")


def _fits(value: m.Expression, field: m.Field) -> bool:
    """Whether a constant lies in the field's domain. An expression that reads fields always passes."""
    if (number := constant(value)) is None:
        return True
    if field.type.has_clock:
        number *= DAY
    inside = (field.low is None or number >= field.low) and (field.high is None or number <= field.high)
    return inside and (field.kind == "real" or number.denominator == 1)
