"""Finds the expressions in validate's files: free text, YAML blocks with includes, and rule tables."""

import csv
import io
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import yaml

from editcheck.base.errors import RuleError
from editcheck.convert.r.syntax import pieces
from editcheck.convert.result import Item
from editcheck.convert.trees import Node
from editcheck.rules import limits
from editcheck.rules.parsing import files
from editcheck.rules.parsing.statements import check_size
from editcheck.rules.parsing.tokens import tidy

_YAML = re.compile(r"^(rules|include|options)[ \t]*:(?![=:])", re.MULTILINE)
"""A key that shows a block to be YAML, and not R."""
# YAML would take the ! of `expr: !is.na(x)` for a tag.
_NEGATED = re.compile(r"^([ \t]*(?:-[ \t]+)?expr[ \t]*:[ \t]+)(!.*)$", re.MULTILINE)
_BOOKKEEPING = ("expr", "rule", "name", "created", "origin", "language", "")
"""The keys and columns of a rule that stay out of its description."""
_HEADER_LINES = 20
"""How far down a CSV file its header is looked for, since a title may come first."""


class Found(NamedTuple):
    """An item of the file with its tree."""

    item: Item
    node: Node | None = None  # None for a comment, and for what could not be read


@dataclass
class Source:
    """The contents of an R rule file. The contents of the files that it includes come first."""

    found: list[Found] = field(default_factory=list)
    options: dict[str, str] = field(default_factory=dict)
    files: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    _seen: set[str] = field(default_factory=set)
    _bytes: int = 0

    def read(self, path: Path, above: tuple[str, ...] = ()) -> None:
        """Read a file. `above` is the chain of files that include it, for detecting cycles."""
        real = os.path.realpath(path)
        if real in above:
            raise RuleError(f"{path} includes itself, directly or through other files. Remove that include.")
        if real in self._seen:
            return
        if len(above) > limits.INCLUDE_DEPTH or len(self.files) > limits.INCLUDED_FILES:
            most = f"{limits.INCLUDE_DEPTH} levels deep and {limits.INCLUDED_FILES:,} files in all"
            raise RuleError(f"{path}: includes go at most {most}.")
        self._seen.add(real)
        self.files.append(str(path))
        if files.is_workbook(path):
            self._table(path, _sheet_rows(path))
            return
        text, notices = files.read_text(path)
        self.notices += notices
        self._bytes += len(text)
        if self._bytes > limits.R_BYTES:
            raise RuleError(f"{path}: over {limits.R_BYTES >> 20} MB of R rules. Convert them in parts.")
        if rows := _csv_rows(tidy(text), path):
            self._table(path, [rows])
            return
        for line, block in _blocks(tidy(text)):
            if _YAML.search(block):
                self._yaml(block, path, line, (*above, real))
            else:
                for piece in pieces(block):
                    item = Item(f"{path.name}:{line + piece.line - 1}", "", piece.text, piece.comment)
                    self._add(item.unconverted(piece.problem), piece.node)

    def _add(self, item: Item, node: Node | None = None) -> None:
        self.found.append(Found(item, node))
        check_size(len(self.found), 0, self.files[-1], 1)

    def _entry(self, place: str, entry: Mapping[str, str], text: str) -> None:
        """Add a rule from YAML or a table. Its label and other metadata become its description."""
        entry = {
            key: " ".join(value.split()) for key, value in entry.items() if value.strip() not in ("", "NA")
        }
        item = Item(place, entry.get("name", ""), text, _description(entry))
        found = [piece for piece in pieces(text) if piece.text]
        if not found:
            self._add(replace(item, text=text or "(nothing)").unconverted("it has no expression."))
        for at, piece in enumerate(found):
            description = " ".join(filter(None, [item.description, piece.comment]))
            part = replace(item, text=piece.text, description=description)
            if at == 0:
                self._add(part.unconverted(piece.problem), piece.node)
            else:
                self._add(part.unconverted("validate reads only the first expression of a rule."))

    def _table(self, path: Path, tables: list[dict[int, list[str]]]) -> None:
        headed = False
        for rows in tables:
            header: list[str] = []
            for number, cells in rows.items():
                if header and any(cell.strip() for cell in cells):
                    entry = dict(zip(header, cells, strict=False))
                    self._entry(f"{path.name}:{number}", entry, entry.get("rule", ""))
                    if any(cell.strip() for cell in cells[len(header) :]):
                        item = Item(f"{path.name}:{number}", text=", ".join(cells))
                        problem = "this row has more cells than the header. Quote a rule that has commas."
                        self._add(item.unconverted(problem))
                elif _is_header(cells):
                    header = [cell.strip().lower() for cell in cells]
                    headed = True
        if not headed:
            raise RuleError(f"{path} has no column called 'rule'.")

    def _yaml(self, block: str, path: Path, line: int, above: tuple[str, ...]) -> None:
        quoted = _NEGATED.sub(lambda found: found[1] + "'" + found[2].replace("'", "''") + "'", block)
        try:
            top = _mapping(yaml.compose(quoted, yaml.BaseLoader))
        except (yaml.YAMLError, RecursionError, ValueError, OverflowError) as error:
            mark = getattr(error, "problem_mark", None)
            reason = getattr(error, "problem", None) or "it is malformed"
            raise RuleError(
                f"{path}:{line + (mark.line if mark else 0)}: this is not valid YAML: {reason}."
            ) from None
        if not top:
            problem = "this block is neither R nor YAML with rules."
            self._add(Item(f"{path.name}:{line}", text=block, problem=problem))
        for key, node in sorted(top, key=lambda pair: pair[0] != "include"):
            for entry in _sequence(node):
                place = f"{path.name}:{line + entry.start_mark.line}"
                texts = _texts(entry)
                if key == "include" and isinstance(entry, yaml.ScalarNode):
                    self.read(_included(path, entry.value), above)
                elif key == "options" and texts:
                    if len(above) == 1:  # validate ignores the options of an included file
                        self.options |= texts
                elif key == "rules" and texts:
                    self._entry(place, texts, texts.get("expr", ""))
                else:
                    text = f"{key}: {quoted[entry.start_mark.index : entry.end_mark.index]}"
                    problem = "this is not a rule, include or option of validate."
                    self._add(Item(place, text=text, problem=problem))


def _description(entry: Mapping[str, str]) -> str:
    """A rule's label and description, and then its other metadata in brackets."""
    worded = ("label", "description")
    words = dict.fromkeys(entry[key] for key in worded if key in entry)
    remarks = [f"[{key}: {value}]" for key, value in entry.items() if key not in (*_BOOKKEEPING, *worded)]
    remarks = [remark for remark in remarks if remark != "[severity: error]"]  # as every rule is here
    return " ".join([": ".join(words), *remarks]).strip()


def _included(path: Path, name: str) -> Path:
    found = path.parent / name.replace("\\", "/")
    if not os.path.isfile(found):  # noqa: PTH113 - unlike Path, it has an answer for any name
        raise RuleError(f"{path} includes {name}, and there is no such file in {path.parent}.")
    return found


def _sequence(node: yaml.Node) -> list[yaml.Node]:
    """The entries of a YAML list. A single entry may stand in place of the list."""
    if isinstance(node, yaml.SequenceNode):
        return list(node.value)
    return [node] if node.value else []


def _mapping(node: yaml.Node | None) -> list[tuple[str, yaml.Node]]:
    pairs = node.value if isinstance(node, yaml.MappingNode) else ()
    return [(key.value, value) for key, value in pairs if isinstance(key, yaml.ScalarNode)]


def _texts(node: yaml.Node) -> dict[str, str]:
    """The scalar values of a YAML mapping, including those under its `meta` key."""
    pairs = _mapping(node)
    pairs = [inner for key, value in pairs if key == "meta" for inner in _mapping(value)] + pairs
    return {
        key: tidy(value.value.encode("utf-8", "replace").decode("utf-8"))
        for key, value in pairs
        if isinstance(value, yaml.ScalarNode) and key.isprintable()
    }


def _blocks(text: str) -> Iterator[tuple[int, str]]:
    """Yield the blocks between lines of ---, each with the number of its first line."""
    lines = text.splitlines()
    start = 0
    for at, line in enumerate([*lines, "---"]):
        if line.rstrip() == "---":
            if at > start:
                yield start + 1, "\n".join(lines[start:at])
            start = at + 1


def _is_header(cells: list[str]) -> bool:
    return "rule" in (cell.strip().lower() for cell in cells)


def _csv_rows(text: str, path: Path) -> dict[int, list[str]]:
    """The rows of a CSV rule table by number, or an empty dict if the text is not such a table."""
    table = path.suffix.lower() in (".csv", ".tsv")
    first_lines = text.splitlines()[: _HEADER_LINES if table else 1]
    choices = []
    for delimiter in ",;\t":
        for line in first_lines:
            cells = [cell.strip('"') for cell in line.split(delimiter)]
            if _is_header(cells):
                choices.append((len(cells), delimiter))
    if not choices:
        if table:
            raise RuleError(f"{path} has no column called 'rule'.")
        return {}
    width, delimiter = max(choices)
    if width == 1:
        delimiter = "\x1f"  # which no rule has, so that a single column is not split at its commas
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)
    try:
        return dict(enumerate(reader, 1))
    except csv.Error as error:
        raise RuleError(f"{path}:{reader.line_num}: this table cannot be read: {error}.") from None


def _sheet_rows(path: Path) -> list[dict[int, list[str]]]:
    from editcheck.rules.excel.sheets import read_sheets

    tables = []
    for sheet in read_sheets(path)[0].values():
        columns = sorted({column for cells in sheet.rows.values() for column in cells})
        tables.append(
            {
                number: [cells[column].text if column in cells else "" for column in columns]
                for number, cells in sheet.rows.items()
            }
        )
    return tables
