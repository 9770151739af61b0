"""Turns a row of the sheet `fields` into the text of a declaration."""

import re

from editcheck.rules.excel.rows import NO, YES, CellMistake, Row, cell_fragments, is_quoted, name_in_cell
from editcheck.rules.excel.sheets import Cell
from editcheck.rules.parsing.statements import Fragment
from editcheck.rules.parsing.tokens import Word
from editcheck.rules.printer import category_text, word_text

MISSING = "codes for no answer"
MULTIPLE = "several answers"
EXTRAS = (MISSING, MULTIPLE, "ordered", "format", "pattern")
"""The headings of the modifiers that say what values a field has.

A codebook often has columns with such headings for its own notes, and a workbook must keep its meaning. So
the last three are read only in the rows that they suit, and the first two are named as no codebook would.
"""

_TYPES = {
    **dict.fromkeys(("integer", "int", "whole", "whole number"), "integer"),
    **dict.fromkeys(("real", "number", "numeric", "decimal", "float", "double"), "real"),
    **dict.fromkeys(("category", "categorical", "categories", "code", "factor", "text"), "category"),
    **dict.fromkeys(("ordered", "ordinal"), "ordered"),
    **dict.fromkeys(("multiple", "multiple choice"), "multiple"),
    "date": "date",
}
_RANGED = ("integer", "real", "date")
_ITEM = re.compile(r'(?:["“„][^"“”]*["“”]|[^,;\n])+')
_SPELT_OUT = re.compile(
    r"""(?i)values\s+from\s*["“„]|(date|text)\s+((format|matches)\s*["“„]|(\w+\s+)*missing\s*\{)"""
)
_BARE_DATE = re.compile(r"""(?<!["“„'0-9])[0-9]{4}-[0-9]{2}-[0-9]{2}(?![0-9])""")


def _form(row: Row) -> str:
    """Whether the row declares a "date", "text", "number" or "category"."""
    typed = row.text("type").lower()
    domain = "\n".join(cell.text for cell in row.all_cells("domain")).lower()
    spelt_out = domain.startswith("text") and _SPELT_OUT.match(domain)
    if spelt_out or (typed, domain) in (
        ("text", ""),
        ("", "text"),
    ):  # with categories, the type text is categorical
        return "text"
    start = re.match(r"""(date|integer|real)(?=$|\s+[-+0-9."“„]|\s+(format|missing)\s*[{"“„])""", domain)
    kind = _TYPES.get(typed or (start[1] if start else domain), "")
    return "date" if kind == "date" else "number" if kind in ("integer", "real") else "category"


def take_extras(row: Row) -> list[tuple[str, Cell]]:
    """Make the row's extras ordinary cells. Returns those that do not suit it, each with its heading."""
    form = _form(row)
    unread = []
    for heading, found in row.extras.items():
        answer = found[0].text.lower()
        suits = {
            "ordered": form == "category" and answer in (*YES, heading),
            "format": form == "date",
            "pattern": form == "text",
        }.get(heading, True)
        suits &= "name" in row.cells
        if suits:
            row.cells[heading] = found[0]
        if suits and heading == MISSING:
            row.more += [{heading: cell} for cell in found[1:]]
        else:
            unread += [(heading, cell) for cell in found[suits:] if cell.text.lower() not in NO]
    for cells in (row.cells, *row.more) if form == "date" else ():
        for heading in cells.keys() & {"min", "max", MISSING}:
            if cells[heading].date:
                cells[heading] = Cell(cells[heading].date, cells[heading].place)
    return unread


def field_fragments(row: Row) -> list[Fragment]:
    if not row.text("name"):
        raise CellMistake(next(iter(row.cells.values())), "this row has no name.")
    fragments = row.fragments("name", f"field {name_in_cell(row.text('name'))}:") + _domain_fragments(row)
    for heading, keyword in (("ordered", "ordered"), (MULTIPLE, "multiple")):
        if row.says_yes(heading) or _TYPES.get(row.text("type").lower()) == keyword:
            fragments += row.fragments(heading, keyword)
    for heading, keyword in (("format", "format"), ("pattern", "matches")):
        if row.text(heading):
            fragments += row.fragments(heading, f"{keyword} {_string(row.text(heading))}")
    if codes := row.all_cells(MISSING):
        fragments += row.fragments(MISSING, "missing")
        fragments += _as_typed(row, codes) if codes[0].text.startswith("{") else _listed(row, codes)
    if row.says_yes("optional") or not row.says_yes("required", default=True):
        fragments += row.fragments("optional", "optional")
    if row.says_yes("fixed"):
        fragments += row.fragments("fixed", "fixed")
    if row.text("weight"):
        fragments += row.fragments("weight", f"weight {row.text('weight')}")
    if (per := row.text("per")) and per.lower() not in NO:
        group = "household" if per.lower() in YES else name_in_cell(re.sub(r"(?i)^per\s+", "", per))
        fragments += row.fragments("per", f"per {group}")
    return fragments


def _domain_fragments(row: Row) -> list[Fragment]:
    """The domain of a field as rule text, from the columns type, domain, min and max."""
    cells = row.all_cells("domain")
    typed = row.text("type")
    form = _form(row)
    domain = "\n".join(cell.text for cell in cells)
    kind = _TYPES.get(typed.lower()) or (not typed and _TYPES.get(domain.lower()))
    if not typed and kind:
        cells = []
        domain = ""
    bounds = [heading for heading in ("min", "max") if row.text(heading)]
    if bounds and (domain or kind not in _RANGED):
        raise CellMistake(
            row.cells[bounds[0]], "min and max go with the type integer, real or date, and no domain."
        )
    if not domain and form == "text":
        return row.fragments("type", "text")
    if not domain and kind not in _RANGED and (kind or not typed):
        raise CellMistake(
            row.cells["name"], "this field has no domain: integer, real, date, text, or its categories."
        )
    if form == "date":
        cells = [cell._replace(text=_BARE_DATE.sub(r'"\g<0>"', cell.text)) for cell in cells]
    as_typed = _as_typed(row, cells)
    if kind in _RANGED:
        if domain.lower().startswith(kind):
            return as_typed
        ends = (_string(end) if end and form == "date" else end for end in map(row.text, ("min", "max")))
        return row.fragments("type", kind) + (
            row.fragments(bounds[0], "..".join(ends)) if bounds else as_typed
        )
    if typed and not kind:
        if domain:
            raise CellMistake(
                row.cells["type"], "the type is integer, real, date, text, category, ordered or multiple."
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
    texts = [
        "{" * (at == 0) + text + (", " if lists[at + 1 : at + 2] else "}") for at, text in enumerate(lists)
    ]
    return _as_typed(row, [cell._replace(text=text) for text, cell in zip(texts, cells, strict=True)])


def _string(text: str) -> str:
    return text if is_quoted(text) else word_text(Word(text, "string"))


def _category(text: str) -> str:
    return text.strip() if text.strip()[0] in '"“„' else category_text(text.strip())
