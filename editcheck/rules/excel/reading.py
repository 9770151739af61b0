"""Turns the rows of a rule workbook into statements. Each keeps its cells, for error messages."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path

from editcheck.base.errors import RuleError
from editcheck.rules.excel.fields import EXTRAS, MISSING, MULTIPLE, field_fragments, take_extras
from editcheck.rules.excel.rows import CellMistake, Row, cell_fragments, name_in_cell
from editcheck.rules.excel.sheets import Cell, Sheet, read_sheets
from editcheck.rules.parsing.mistakes import Findings, Mistake, nearest, shown
from editcheck.rules.parsing.statements import NAMED_KINDS, Fragment, Statement, opens_statement
from editcheck.rules.parsing.tokens import TOKEN, Word, spelling
from editcheck.rules.printer import word_text

CONTINUATION = "..."
"""In the name column, this marks a row that continues the one above. A cell holds only 32,767 characters."""

_COMMON = {
    "for": ("for each", "repeat"),
    "description": ("label", "explanation", "message"),
    "active": ("enabled", "in use"),
    "comment": ("comments", "note", "notes", "remark", "remarks"),
}
_HEADINGS = {
    "fields": {
        "name": ("field", "field name", "variable", "variable name", "column"),
        "type": ("kind", "data type"),
        "domain": ("values", "categories", "codes", "range", "allowed values", "valid values"),
        "min": ("minimum", "low", "lower", "lower bound", "from"),
        "max": ("maximum", "high", "upper", "upper bound", "to"),
        "optional": ("blank allowed",),
        "required": ("mandatory",),
        "fixed": (),
        "weight": ("reliability",),
        "per": ("per household", "per group"),
        **_COMMON,
    },
    "rules": {
        "name": ("id", "rule name", "rule id"),
        "kind": ("type",),
        "condition": ("rule", "expression"),
        **_COMMON,
    },
}
_INSTEAD = {
    **dict.fromkeys(("missing", "missing code", "missing codes", "missing value", "missing values"), MISSING),
    **dict.fromkeys(("multiple", "multiple answers", "multiple choice", "multiple response"), MULTIPLE),
}
_KINDS = {kind: kind for kind in (*NAMED_KINDS, "include", "group", "correct")} | {"warning": "warn"}


def read_rows(path: Path, findings: Findings) -> list[Row]:
    """Read the rows of both sheets. Mistakes in single rows are added to `findings`."""
    sheets, titles = read_sheets(path, tuple(_HEADINGS))
    if not sheets:
        raise RuleError(f"{path} has no sheet 'fields' and no sheet 'rules'; it has {', '.join(titles)}.")
    for title in titles:
        if title.strip().lower() not in sheets and nearest(title, set(_HEADINGS) - set(sheets)):
            raise RuleError(f"{path}: call the sheet {shown(title)} 'fields' or 'rules', or it is not read.")
    rows = [row for name in _HEADINGS if name in sheets for row in _rows(sheets[name], name, path, findings)]
    for row in rows:
        for heading, cell in take_extras(row):
            notice = f"{path}:{cell.place}: this cell is not read, since '{heading}' does not suit its row."
            findings.notices.setdefault((path, heading), notice)
        try:
            _complete(row)
        except CellMistake as fault:
            if row.active:
                line = " ".join(fault.cell.text.splitlines())
                statement = Statement(
                    row.file, [Fragment(row.number, line, "", fault.cell.place)], [], row.sheet
                )
                findings.mistake(statement, Mistake(0, fault.message))
            row.comments.append("# " + " | ".join(" ".join(cell.text.split()) for cell in row.cells.values()))
    return rows


def _rows(sheet: Sheet, name: str, path: Path, findings: Findings) -> Iterator[Row]:
    if not sheet.rows:
        return
    top, headings = _header(sheet, name, path, findings)
    above: Row | None = None
    for number, found in sheet.rows.items():
        cells = {headings[column]: cell for column, cell in sorted(found.items()) if column in headings}
        extras = {heading: cells.pop(heading) for heading in EXTRAS if heading in cells}
        first = next(iter(cells.values()), Cell("", ""))
        skipped = number - 1 not in sheet.rows
        remark = first.text.startswith("#") and not first.fault
        remark = remark and not {"kind", "condition", "type", "domain"}.intersection(list(cells)[1:])
        if number > top and not remark:
            _check_unheaded_cells(found, sheet.rows[top], headings, path, findings)
        if number < top or remark:
            lines = " ".join(cell.text for cell in found.values()).splitlines()
            yield Row(str(path), name, number, {}, comments=list(map(_as_comment, lines)), skipped=skipped)
        elif above and cells and _is_continuation(cells):
            above.more.append(cells)
        elif number > top and cells:
            yield (above := Row(str(path), name, number, cells, skipped=skipped))
        if above and not remark:
            for heading, cell in extras.items():
                above.extras.setdefault(heading, []).append(cell)


def _check_unheaded_cells(
    cells: Mapping[int, Cell],
    header: Mapping[int, Cell],
    headings: dict[int, str],
    path: Path,
    findings: Findings,
) -> None:
    """Warn of cells in a column without a heading, or refuse them if they seem to continue a domain."""
    for column in sorted(cells.keys() - header.keys()):
        place = f"{path}:{cells[column].place}"
        if headings.get(column - 1) == "domain":
            raise RuleError(
                f"{place}: this cell has no heading. Put all categories in one cell, or one a row."
            )
        findings.notices.setdefault((path, "headless"), f"{place}: cells under no heading are not read.")


def _as_comment(line: str) -> str:
    return line if line.startswith("#") else f"# {line}"


def _is_continuation(cells: dict[str, Cell]) -> bool:
    """Whether a row continues the one above: it is marked so, or lists one more category of a field."""
    if "name" in cells:
        return cells["name"].text in (CONTINUATION, "…")
    return "domain" in cells and set(cells) <= {"domain", "description", "comment"}


def _header(sheet: Sheet, name: str, path: Path, findings: Findings) -> tuple[int, dict[int, str]]:
    """Find the header row. Returns its number, and the standard heading of each column that is read."""
    known = {other: heading for heading, others in _HEADINGS[name].items() for other in (heading, *others)}
    for number, cells in sheet.rows.items():
        typed = {
            column: " ".join(re.findall(r"[^\W_]+", cell.text.lower())) for column, cell in cells.items()
        }
        if sum(text in known for text in typed.values()) >= 2:
            top = number
            break
    else:
        needed = "name and domain" if name == "fields" else "name, kind and condition"
        raise RuleError(f"{path}: the sheet {sheet.title} needs a row of headings, such as {needed}.")
    headings: dict[int, str] = {}
    for column, text in sorted(typed.items(), key=lambda pair: pair[1] not in _HEADINGS[name]):
        heading = known.get(text)
        cell = cells[column]
        if name == "fields" and text in EXTRAS and text not in headings.values():
            headings[column] = text
        elif heading and heading not in headings.values():
            headings[column] = heading
        elif heading and heading not in ("name", "description", "comment"):
            raise RuleError(f"{path}:{cell.place}: two columns give the {heading}. Keep one.")
        else:
            meant = None if heading else nearest(text, set(_HEADINGS[name]) - set(typed.values()), 0.8)
            if meant:
                raise RuleError(
                    f"{path}:{cell.place}: unknown heading {shown(cell.text)}. Did you mean '{meant}'?"
                )
            notice = f"{path}:{cell.place}: the column {shown(cell.text)} is not read."
            if name == "fields" and text in _INSTEAD:
                notice += f" To have it read, head it '{_INSTEAD[text]}'."
            findings.notices[path, cell.place] = notice
    return top, headings


def _complete(row: Row) -> None:
    """Build the row's statement and comments from its cells."""
    row.comments += [
        _as_comment(line) for cell in row.all_cells("comment") for line in cell.text.splitlines()
    ]
    if set(row.cells) <= {"comment", "description", "active"}:
        row.comments += map(_as_comment, row.text("description").splitlines())
        return
    row.active = row.says_yes("active", default=True)
    for cells in (row.cells, *row.more):
        for cell in cells.values():
            if cell.fault:
                raise CellMistake(cell, cell.fault)
    fragments = field_fragments(row) if row.sheet == "fields" else _rule_fragments(row)
    if loops := row.text("for").rstrip(": "):
        fragments = (
            row.fragments("for", f"{'' if loops.lower().startswith('for ') else 'for '}{loops}:") + fragments
        )
    if description := " ".join(" ".join(cell.text for cell in row.all_cells("description")).splitlines()):
        fragments = row.fragments("description", "# " + description) + fragments
    tokens = [token for fragment in fragments for token in TOKEN.findall(fragment.text)]
    main = row.cells.get("condition") or row.cells.get("name") or next(iter(row.cells.values()))
    row.statement = Statement(row.file, fragments, tokens, main.place)


def _rule_fragments(row: Row) -> list[Fragment]:
    body = [
        fragment for cell in row.all_cells("condition") for fragment in cell_fragments(row, cell.text, cell)
    ]
    first = next(iter(row.cells.values()))
    tokens = [token for fragment in body for token in TOKEN.findall(fragment.text)]
    if not tokens:
        raise CellMistake(first, "this row has no condition. Start a row of comment with '#'.")
    if not row.text("kind") and not row.text("name") and opens_statement(tokens):
        return body
    if not (kind := _KINDS.get(row.text("kind").lower())):
        choices = "edit (it states the error), rule (it states what must hold), warn, fix, assert or correct"
        raise CellMistake(row.cells.get("kind", first), f"under 'kind', write {choices}.")
    if row.text("name").startswith("#"):
        raise CellMistake(row.cells["name"], "to switch a rule off, write no under a heading 'active'.")
    name = name_in_cell(row.text("name")) if row.text("name") else ""
    if kind == "include":
        file = row.text("condition")
        return row.fragments(
            "condition", "include " + (file if file[0] in '"“' else word_text(Word(file, "string")))
        )
    if kind == "correct":  # it has no name, and the keyword may have been typed in both cells
        return body if spelling(tokens[0]) == kind else row.fragments("kind", kind) + body
    if kind == "group":
        column = re.sub(r"(?i)^by\s+", "", row.text("condition"))
        return row.fragments("name", f"group {name}") + row.fragments(
            "condition", f"by {name_in_cell(column)}"
        )
    return row.fragments("name", f"{kind} {name}".strip() + ":") + body
