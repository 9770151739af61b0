"""Writes a rule file as a workbook with the sheets `fields` and `rules`."""

import io
import re
import zipfile
from collections.abc import Iterator
from datetime import datetime
from itertools import pairwise, zip_longest
from pathlib import Path
from typing import Any

from openpyxl import Workbook
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Alignment, Font, NamedStyle, PatternFill
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.datavalidation import DataValidation
from openpyxl.writer.excel import ExcelWriter

from editcheck.base.errors import RuleError
from editcheck.rules import layout, limits
from editcheck.rules.excel.reading import ALSO, CONTINUATION, MISSING, MULTIPLE
from editcheck.rules.excel.sheets import NO, YES, is_quoted, name_in_cell
from editcheck.rules.layout import moved_include, with_moved_tables
from editcheck.rules.model import RuleSet, Source
from editcheck.rules.parsing.declarations import body_of
from editcheck.rules.parsing.statements import Mistake, Statement, opens_statement, split
from editcheck.rules.parsing.syntax import Parser
from editcheck.rules.parsing.tokens import TOKEN, Word, is_closed, is_word, read_word, spelling
from editcheck.rules.printer import word_text

CELL_CHARACTERS = 30_000
"""The longest text that is put in one cell, safely below Excel's limit of 32,767."""

_WIDTHS = {
    "fields": {"name": 24, "domain": 60, "optional": 11, "fixed": 9, "weight": 10, "description": 45},
    "rules": {"name": 24, "kind": 9, "condition": 80, "description": 45, "active": 9},
}
"""By sheet: the columns that it always has, each with its width in characters."""
_HEADING_OF = {"missing": MISSING, "also": ALSO, "multiple": MULTIPLE, "matches": "pattern"}
"""The heading of each modifier that does not stand under its own keyword."""
_IF_USED = {
    MISSING: 22,
    ALSO: 28,
    MULTIPLE: 18,
    "ordered": 11,
    "format": 14,
    "pattern": 22,
    "active": 9,
    "per": 12,
    "for": 22,
}
"""The columns that a sheet has only if some row fills them, each with its width."""
_CHOICES = {"kind": "edit,rule,warn,fix,assert,correct,roles,group,include"} | dict.fromkeys(
    ("optional", "fixed", "ordered", MULTIPLE, "active"), "yes,no"
)
"""The drop-down list of each column that has one."""
_FIXED_TIMESTAMP = (1980, 1, 1, 0, 0, 0)
"""The earliest time that a zip file can hold."""

Cells = dict[str, str]


def workbook_bytes(rules: RuleSet, folder: Path) -> bytes:
    """Convert the rules' main file to a workbook. Its paths are adjusted for saving it in `folder`."""
    families = layout.families_of(rules)
    parser = Parser()
    sheets: dict[str, list[Cells]] = {"fields": [], "rules": []}
    waiting: list[Cells] = []  # comments go with the statement below them
    for lines, statement in layout.entries(rules, rules.files[0]):
        found = statement or _inactive(lines[0])
        comments = [line.strip() for line in lines if line.strip()[:1] in ("", "#")]
        if statement or not found:
            waiting += [{"name": comment} if comment else {} for comment in comments if comment or not found]
        if found:
            sheet, cells = _cells(found, families, folder if statement else None, parser)
            sheets[sheet] += [*waiting, *_fitted(cells | {"active": "yes" if statement else "no"})]
            waiting = []
    sheets["rules"] += waiting
    book = Workbook()
    book.remove(book.active)
    for style in _styles():
        book.add_named_style(style)
    for title, rows in sheets.items():
        _fill(book.create_sheet(title), rows)
    return _saved(book)


def _inactive(line: str) -> Statement | None:
    """The statement in an "# inactive:" comment, or None if the line holds no complete one."""
    found = split(line.removeprefix(layout.INACTIVE), "") if line.startswith(layout.INACTIVE) else []
    if not found:
        return None
    tokens = found[0].tokens
    body = tokens[layout.body_start(tokens) :]
    whole = opens_statement(body) and body[-1] not in (":", "by") and all(map(is_closed, tokens))
    colon_in_place = ":" not in body[1:3] or body[1] == ":" or is_word(body[1])
    return found[0] if whole and colon_in_place and spelling(body[0]) != "for" else None


def _cells(
    statement: Statement, families: dict[Source, str], folder: Path | None, parser: Parser
) -> tuple[str, Cells]:
    """The sheet that a statement belongs on, and the cells of its row by heading."""
    text = layout.named(statement, families)
    if folder:
        text = with_moved_tables(text, statement.file, folder, parser)
    found = list(TOKEN.finditer(text))
    tokens = [token.group() for token in found]
    start = layout.body_start(tokens)
    kind = spelling(tokens[start])
    cells = {"description": statement.description}
    if start:
        cells["for"] = text[found[1].start() : found[start - 1].start()].strip()
    if kind == "include":
        path = moved_include(statement, folder) if folder else tokens[-1]
        return "rules", cells | {"kind": kind, "condition": read_word(path).text}
    if kind == "correct":
        return "rules", cells | {"kind": kind, "condition": text[found[start + 1].start() :]}
    body = start + (2 if tokens[start + 1] == ":" else 3)
    if body == start + 3:
        cells["name"] = _plain(tokens[start + 1])
    if kind == "group":
        return "rules", cells | {"kind": kind, "condition": f"by {_plain(tokens[body])}"}
    if kind != "field":
        return "rules", cells | {"kind": kind, "condition": text[found[body].start() :]}
    return "fields", cells | _declaration(text, found, body, parser)


def _declaration(text: str, found: list[re.Match[str]], body: int, parser: Parser) -> Cells:
    """The cells of a field's domain, which starts at the token `body`, and of its modifiers."""
    tokens = [token.group() for token in found]
    try:
        starts = [modifier.start for modifier in body_of(parser.parse(tokens)).items[2:]]
    except Mistake:  # an inactive statement need not be valid
        starts = []

    def between(start: int, end: int) -> str:
        return text[found[start].start() : found[end - 1].end()]

    cells = {"domain": between(body, starts[0] if starts else len(tokens))}
    for start, end in pairwise([*starts, len(tokens)]):
        keyword = spelling(tokens[start])
        value = between(start + 1, end) if end > start + 1 else "yes"
        if keyword == "per" and value.lower() in (*YES, *NO):
            value = f"per {value}"
        elif keyword in ("format", "matches"):
            plain = read_word(value).text
            value = plain if plain and not is_quoted(plain) else word_text(Word(plain, "string"))
        cells[_HEADING_OF.get(keyword, keyword)] = value
    return cells


def _plain(token: str) -> str:
    """A name as it is written in a cell: without quotes or backticks, if it reads back the same."""
    word = read_word(token)
    if word.text.startswith(("#", CONTINUATION, "…")):  # as the name, these mean something else
        return token if word.form == "name" else word_text(Word(word.text, "name"))
    if word.form == "string":
        return word.text
    needless = word.text == word.text.strip() and name_in_cell(word.text) == token
    return word.text if needless else token


def _fitted(cells: Cells) -> Iterator[Cells]:
    """Yield the row, followed by continuation rows for text that is too long for one cell."""
    long = {
        key: _pieces(cells[key])
        for key in ("domain", "condition")
        if len(cells.get(key, "")) > CELL_CHARACTERS
    }
    yield cells | {key: pieces[0] for key, pieces in long.items()}
    for pieces in list(zip_longest(*long.values()))[1:]:
        yield {"name": CONTINUATION, **dict(zip(long, pieces, strict=True))}


def _pieces(text: str) -> list[str]:
    starts = [0]
    for token in TOKEN.finditer(text):
        if token.end() - starts[-1] > CELL_CHARACTERS:
            starts.append(token.start())
    return [text[start:end].strip() for start, end in zip(starts, [*starts[1:], None], strict=True)]


def _styles() -> list[NamedStyle]:
    """The cell styles. All use the Text format, so that Excel turns no later entry into a formula or date."""
    plain = Font(name="Calibri", size=11)
    wrapped = Alignment(wrap_text=True, vertical="top")
    heading = Font(name="Calibri", size=11, bold=True)
    fill = PatternFill("solid", fgColor="DDE6F0")
    return [
        NamedStyle("Rule heading", font=heading, fill=fill, number_format="@"),
        NamedStyle("Rule text", font=plain, alignment=wrapped, number_format="@"),
        NamedStyle(
            "Rule comment", font=Font(name="Calibri", size=11, italic=True, color="666666"), number_format="@"
        ),
    ]


def _fill(sheet: Any, rows: list[Cells]) -> None:
    if len(rows) >= limits.SHEET_ROWS:
        raise RuleError(
            f"the sheet {sheet.title} would have more rows than Excel allows. Keep the rules as text."
        )
    used = {key for row in rows for key, text in row.items() if (key, text) != ("active", "yes")}
    widths = _WIDTHS[sheet.title] | {key: width for key, width in _IF_USED.items() if key in used}
    for column, (heading, width) in enumerate(widths.items(), 1):
        letter = get_column_letter(column)
        sheet.column_dimensions[letter].width = width
        sheet.column_dimensions[letter].number_format = "@"
        _put(sheet.cell(1, column), heading, "Rule heading")
        if heading in _CHOICES:
            choices = f'"{_CHOICES[heading]}"'
            cells = f"{letter}2:{letter}{limits.SHEET_ROWS}"
            sheet.add_data_validation(DataValidation("list", formula1=choices, allow_blank=True, sqref=cells))
        for number, row in enumerate(rows, 2):
            if row.get(heading):
                _put(
                    sheet.cell(number, column), row[heading], "Rule comment" if len(row) == 1 else "Rule text"
                )
    sheet.freeze_panes = "A2"
    sheet.auto_filter.ref = f"A1:{get_column_letter(len(widths))}{len(rows) + 1}"
    sheet.page_setup.orientation = "landscape"
    sheet.page_setup.fitToHeight = 0
    sheet.sheet_properties.pageSetUpPr.fitToPage = True


def _put(cell: Any, text: str, style: str) -> None:
    if (
        len(text) > CELL_CHARACTERS
        or ILLEGAL_CHARACTERS_RE.search(text)
        or "\ufffe" in text
        or "\uffff" in text
    ):
        raise RuleError(
            f"no cell can hold {text[:60]!r}: it is too long or has a control character. Change it."
        )
    cell.value = text
    cell.data_type = "s"  # never a formula
    cell.style = style


def _saved(book: Any) -> bytes:
    """Save the workbook with fixed timestamps, so that the same rules always give the same bytes."""
    book.properties.creator = "editcheck"
    book.properties.created = datetime(*_FIXED_TIMESTAMP)
    book.properties.modified = datetime(*_FIXED_TIMESTAMP)
    stamped = io.BytesIO()
    result = io.BytesIO()
    ExcelWriter(book, zipfile.ZipFile(stamped, "w")).save()
    with zipfile.ZipFile(stamped) as source, zipfile.ZipFile(result, "w") as target:
        for name in source.namelist():
            target.writestr(zipfile.ZipInfo(name, _FIXED_TIMESTAMP), source.read(name), zipfile.ZIP_DEFLATED)
    return result.getvalue()
