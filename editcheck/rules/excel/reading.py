"""Turns the rows of a rule workbook into statements. Each keeps its cells, for error messages."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path

from editcheck.base.errors import RuleError
from editcheck.fields.declaration import NUMBER_FORMATS
from editcheck.rules.excel.sheets import (
    NO,
    YES,
    Cell,
    CellMistake,
    Row,
    Sheet,
    cell_fragments,
    is_quoted,
    name_in_cell,
    read_sheets,
)
from editcheck.rules.parsing.statements import (
    NAMED_KINDS,
    Findings,
    Fragment,
    Mistake,
    Statement,
    nearest,
    opens_statement,
    shown,
)
from editcheck.rules.parsing.tokens import TOKEN, Word, spelling
from editcheck.rules.printer import category_text, word_text

MISSING = "codes for no answer"
"""The heading of the modifier `missing`."""
ALSO = "codes that are no amounts"
"""The heading of the modifier `also`."""
MULTIPLE = "several answers"
"""The heading of the modifier `multiple`."""
EXTRAS = (MISSING, ALSO, MULTIPLE, "ordered", "format", "pattern")
"""The headings of the modifiers that say what values a field has.

A codebook often has columns with such headings for its own notes, and a workbook must keep its meaning. So
the last three are read only in the rows that they suit, and the first three are named as no codebook would.
"""
_TYPES = {
    **dict.fromkeys(("integer", "int", "whole", "whole number"), "integer"),
    **dict.fromkeys(("real", "number", "numeric", "decimal", "float", "double"), "real"),
    **dict.fromkeys(("category", "categorical", "categories", "code", "factor", "text"), "category"),
    **dict.fromkeys(("ordered", "ordinal"), "ordered"),
    **dict.fromkeys(("multiple", "multiple choice"), "multiple"),
    "date": "date",
    **dict.fromkeys(("datetime", "date and time", "timestamp"), "datetime"),
    **dict.fromkeys(("time", "duration"), "time"),
}
"""What codebooks write under the heading `type`, with the meaning of each."""
_QUOTED_BOUNDS = ("date", "datetime", "time")
"""The types whose values go in quotes."""
_RANGED = ("integer", "real", *_QUOTED_BOUNDS)
"""The types that have a min and a max."""
_ITEM = re.compile(r'(?:["“„][^"“”]*["“”]|[^,;\n])+')
"""An item of a list in a cell. A comma between quotes does not end it."""
_SPELT_OUT = re.compile(
    r"""(?i)values\s+from\s*["“„]|(date|datetime|time|text)\s+"""
    r"""((format|matches)\s*["“„]|(\w+\s+)*(missing|also)\s*\{)"""
)
"""A domain that is written in the rule language, and is no list of categories."""
_BARE_DATE = re.compile(r"""(?<!["“„'0-9])[0-9]{4}-[0-9]{2}-[0-9]{2}([ T][0-9]+(:[0-9]{2}){1,2})?(?![0-9])""")
"""A date without the quotes that the rule language needs."""
_BARE_TIME = re.compile(r"""(?<!["“„'0-9:])[0-9]+(:[0-9]{2}){1,2}""")
"""The same of a time."""
CONTINUATION = "..."
"""In the name column, this marks a row that continues the one above. A cell holds only 32,767 characters."""
_COMMON = {
    "for": ("for each", "repeat"),
    "description": ("label", "explanation", "message"),
    "active": ("enabled", "in use"),
    "comment": ("comments", "note", "notes", "remark", "remarks"),
}
"""The headings of both sheets, each with its synonyms."""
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
"""By sheet: the headings that are read, each with its synonyms."""
_INSTEAD = {
    **dict.fromkeys(("missing", "missing code", "missing codes", "missing value", "missing values"), MISSING),
    **dict.fromkeys(("multiple", "multiple answers", "multiple choice", "multiple response"), MULTIPLE),
    **dict.fromkeys(("also", "also codes"), ALSO),
}
"""Headings that codebooks use for notes. They are not read, but a notice names the one that is."""
_KINDS = {kind: kind for kind in (*NAMED_KINDS, "include", "group", "correct")} | {"warning": "warn"}
"""What may stand under the heading `kind`, with its keyword."""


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
        for heading, cell in _take_extras(row):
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
            above = Row(str(path), name, number, cells, skipped=skipped)
            yield above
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
    fragments = _field_fragments(row) if row.sheet == "fields" else _rule_fragments(row)
    if loops := row.text("for").rstrip(": "):
        head = loops if loops.lower().startswith("for ") else f"for {loops}"
        fragments = row.fragments("for", f"{head}:") + fragments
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
    kind = _KINDS.get(row.text("kind").lower())
    if not kind:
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


def _declared_form(row: Row) -> str:
    """Whether the row declares a "date", "datetime", "time", "text", "number" or "category"."""
    typed = row.text("type").lower()
    domain = "\n".join(cell.text for cell in row.all_cells("domain")).lower()
    spelt_out = domain.startswith("text") and _SPELT_OUT.match(domain)
    # With categories, the type "text" is categorical.
    if spelt_out or (typed, domain) in (("text", ""), ("", "text")):
        return "text"
    follows = r"""(?=$|\s+[-+0-9."“„]|\s+(format|missing|also)\s*[{"“„])"""
    start = re.match(f"({'|'.join(_RANGED)}){follows}", domain)
    if start and start[1].endswith("time") and not (".." in domain or _SPELT_OUT.match(domain)):
        start = None  # "time 1, time 2" are categories
    kind = _TYPES.get(typed or (start[1] if start else domain), "")
    return kind if kind in _QUOTED_BOUNDS else "number" if kind in ("integer", "real") else "category"


def _take_extras(row: Row) -> list[tuple[str, Cell]]:
    """Make the row's extras ordinary cells. Returns those that do not suit it, each with its heading."""
    form = _declared_form(row)
    unread = []
    for heading, found in row.extras.items():
        answer = found[0].text.lower()
        suits = {
            "ordered": form == "category" and answer in (*YES, heading),
            "format": form in ("date", "datetime") or (form == "number" and answer in NUMBER_FORMATS),
            "pattern": form == "text",
        }.get(heading, True)
        suits &= "name" in row.cells
        if suits:
            row.cells[heading] = found[0]
        if suits and heading in (MISSING, ALSO):
            row.more += [{heading: cell} for cell in found[1:]]
        else:
            left = found[1:] if suits else found
            unread += [(heading, cell) for cell in left if cell.text.lower() not in NO]
    if form in _QUOTED_BOUNDS:
        _accept_dates(row)
    return unread


def _accept_dates(row: Row) -> None:
    """Where a row expects a date or a time, one of Excel's own is no fault."""
    for cells in (row.cells, *row.more):
        for heading in cells.keys() & {"min", "max", MISSING, ALSO}:
            if cells[heading].date:
                cells[heading] = Cell(cells[heading].date, cells[heading].place)


def _field_fragments(row: Row) -> list[Fragment]:
    if not row.text("name"):
        raise CellMistake(next(iter(row.cells.values())), "this row has no name.")
    fragments = row.fragments("name", f"field {name_in_cell(row.text('name'))}:") + _domain_fragments(row)
    for heading, keyword in (("ordered", "ordered"), (MULTIPLE, "multiple")):
        if row.says_yes(heading) or _TYPES.get(row.text("type").lower()) == keyword:
            fragments += row.fragments(heading, keyword)
    for heading, keyword in (("format", "format"), ("pattern", "matches")):
        if row.text(heading):
            fragments += row.fragments(heading, f"{keyword} {_string(row.text(heading))}")
    for heading, keyword in ((MISSING, "missing"), (ALSO, "also")):
        codes = row.all_cells(heading)
        if codes:
            fragments += row.fragments(heading, keyword)
            fragments += _as_typed(row, codes) if codes[0].text.startswith("{") else _listed(row, codes)
    if row.says_yes("optional") or not row.says_yes("required", default=True):
        fragments += row.fragments("optional", "optional")
    if row.says_yes("fixed"):
        fragments += row.fragments("fixed", "fixed")
    if row.text("weight"):
        fragments += row.fragments("weight", f"weight {row.text('weight')}")
    per = row.text("per")
    if per and per.lower() not in NO:
        group = "household" if per.lower() in YES else name_in_cell(re.sub(r"(?i)^per\s+", "", per))
        fragments += row.fragments("per", f"per {group}")
    return fragments


def _domain_fragments(row: Row) -> list[Fragment]:
    """The domain of a field as rule text, from the columns type, domain, min and max."""
    cells = row.all_cells("domain")
    typed = row.text("type")
    form = _declared_form(row)
    domain = "\n".join(cell.text for cell in cells)
    kind = _TYPES.get(typed.lower()) or (not typed and _TYPES.get(domain.lower()))
    if not typed and kind:
        cells = []
        domain = ""
    bounds = [heading for heading in ("min", "max") if row.text(heading)]
    if bounds and (domain or kind not in _RANGED):
        raise CellMistake(
            row.cells[bounds[0]], "min and max go with a type of number, date or time, and no domain."
        )
    if not domain and form == "text":
        return row.fragments("type", "text")
    if not domain and kind not in _RANGED and (kind or not typed):
        raise CellMistake(
            row.cells["name"], "this field has no domain: integer, real, date, text, or its categories."
        )
    if form in _QUOTED_BOUNDS:
        bare = _BARE_TIME if form == "time" else _BARE_DATE
        cells = [cell._replace(text=bare.sub(r'"\g<0>"', cell.text)) for cell in cells]
    as_typed = _as_typed(row, cells)
    if kind in _RANGED:
        if domain.lower().startswith(kind):
            return as_typed
        ends = (
            _string(end) if end and form in _QUOTED_BOUNDS else end for end in map(row.text, ("min", "max"))
        )
        return row.fragments("type", kind) + (
            row.fragments(bounds[0], "..".join(ends)) if bounds else as_typed
        )
    if typed and not kind:
        if domain:
            raise CellMistake(
                row.cells["type"],
                "the type is integer, real, date, datetime, time, text, category, ordered or multiple.",
            )
        return row.fragments("type")
    if (
        domain.startswith("{")
        or ".." in domain.replace("...", "")
        or not (kind or re.search("[,;\n]", domain))
        or _SPELT_OUT.match(domain)
    ):
        return as_typed
    if not kind and re.match(r"(?i)(integer|real)\b(?!\s*[,;])", domain):
        return as_typed
    return _listed(row, cells)


def _as_typed(row: Row, cells: list[Cell]) -> list[Fragment]:
    return [fragment for cell in cells for fragment in cell_fragments(row, cell.text, cell)]


def _listed(row: Row, cells: list[Cell]) -> list[Fragment]:
    """The items of these cells, which need no quotes there, as a list in braces."""
    lists = [", ".join(map(_category, filter(str.strip, _ITEM.findall(cell.text)))) for cell in cells]
    texts = [f"{text}, " for text in lists[:-1]] + [lists[-1] + "}"]
    texts[0] = "{" + texts[0]
    return _as_typed(row, [cell._replace(text=text) for text, cell in zip(texts, cells, strict=True)])


def _string(text: str) -> str:
    return text if is_quoted(text) else word_text(Word(text, "string"))


def _category(text: str) -> str:
    return text.strip() if text.strip()[0] in '"“„' else category_text(text.strip())
