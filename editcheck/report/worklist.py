"""The worklist as a workbook that a clerk can fill in as it is.

The first sheet is one plain table with its headings in row 1, so that Excel sorts and filters it without
surprises, and other programs can read it. The instructions pop up at each decision, and fill a second sheet.
"""

import io
import math
import zipfile
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Alignment, Border, Font, NamedStyle, PatternFill, Side
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.datavalidation import DataValidation
from openpyxl.writer.excel import ExcelWriter

from editcheck.base.errors import EditcheckError
from editcheck.editing.options import Options
from editcheck.editing.steps.screen.results import WORKLIST
from editcheck.rules.model import RuleSet, previous_name
from editcheck.tables.cells import fits_excel
from editcheck.tables.header import folded
from editcheck.tables.limits import EXCEL_ROWS

CONTEXT_FIELDS = 60
"""The most fields that are shown beside each line. Those on the worklist come first."""
REASON_WIDTH = 52
"""The width of the column 'reason', in characters. A longer reason is wrapped."""
DECISION_WIDTH = 14
"""The width of the column 'decision', with room to type an amount."""
WIDEST = 32
"""The greatest width of any other column, so that one long text does not fill the screen."""
LINE_POINTS = 15
"""The height of one line of text."""
YEARS = range(1900, 2051)
"""Numbers that may be years."""

_PROMPT = (
    "keep: the value is right.\nimpute: it is wrong, and the right one is unknown.\nOr type the right value."
)
"""What pops up at a cell of the column 'decision'."""
_INSTRUCTIONS = (
    (
        "What to do",
        "Work down the sheet 'worklist'. The records that matter most come first, so stop when time is up.",
    ),
    (
        "",
        "Each line is one doubtful value. Fill in its yellow cell under 'decision', and change nothing else.",
    ),
    ("", "You may sort and filter the lines, and delete those that you do not need. Then save the file."),
    ("", ""),
    ("You write", "Meaning"),
    ("keep", "The value is right, and will not be changed."),
    ("impute", "The value is wrong, and you do not know the right one. It will be estimated."),
    ("a value", 'The right value. Put quotation marks around a category called "keep", "impute" or "blank".'),
    ("blank", "The cell should be empty, because the question does not apply."),
    ("", "An empty cell is no decision. The value is edited automatically, like all others."),
    ("", ""),
    ("Column", "Meaning"),
    ("rank", "The record's place in the order of importance. The lines of one record share a shade."),
    ("row", "The record's position among the data rows, counted from 1 below the headings."),
    ("value", "The value as it was reported."),
    ("suggested", "A more likely value. It is not used unless you type it as your decision."),
    ("score", "How much the record or value is expected to distort the totals."),
    ("grey headings", "The rest of the record, as it was reported."),
)
"""The lines of the second sheet, each with its label."""
_TITLES = ("You write", "Column")
"""The labels of the instructions' lines that are headings."""
_DARK = "1F3864"
"""The colour behind the worklist's headings."""
_GREY = "595959"
"""The colour behind the headings of the rest of the record."""
_BAND = "E8EEF7"
"""The shade of every second record."""
_YELLOW = "FFF2CC"
"""The colour of the cells to fill in."""
_LINE = "BFBFBF"
"""The colour of the cells' borders."""
_UNDATED = (1980, 1, 1, 0, 0, 0)
"""The earliest time that a zip file can hold, which stands for no time."""


def context_columns(
    worklist: pd.DataFrame, rules: RuleSet, options: Options, id_column: str | None
) -> list[str]:
    """The columns that help to review a record. A doubtful field is followed by its previous value."""
    doubtful = set(worklist["field"])
    chosen = set(sorted(rules.declared_fields, key=lambda name: name not in doubtful)[:CONTEXT_FIELDS])
    columns = [rules.group.column] if rules.group else []
    columns += options.by
    if options.design_weight:
        columns.append(options.design_weight)
    for name in rules.declared_fields:
        if name in chosen:
            columns.append(name)
            if options.previous and name in doubtful:
                columns.append(previous_name(name))
    return [name for name in dict.fromkeys(columns) if name != id_column]


def write_worklist(target: Path, worklist: pd.DataFrame, records: pd.DataFrame, rules: RuleSet) -> None:
    """Write the workbook. `records` has the context as text, by 0-based row."""
    if len(worklist) >= EXCEL_ROWS:
        raise EditcheckError(f"a sheet cannot hold {len(worklist):,} lines. Give --top, or write .csv.")
    context = records.loc[worklist["row"] - 1].reset_index(drop=True)
    listing = worklist.reset_index(drop=True).astype(object).where(worklist.notna().to_numpy(), "")
    book = Workbook(write_only=True)
    styles = _Styles(book)
    sheet = book.create_sheet("worklist")
    # A field that is called like one of the worklist's columns must not be read back as that.
    taken = {*map(folded, listing.columns), "status", "fieldid"}
    headings = [f"{name} (data)" if folded(name) in taken else name for name in context.columns]
    _lay_out(sheet, listing, context.set_axis(headings, axis=1))
    sheet.append(
        [styles.cell(sheet, name, fill=_DARK, heading=True) for name in listing.columns]
        + [styles.cell(sheet, name, fill=_GREY, heading=True) for name in headings]
    )
    shaded = (listing["rank"] != listing["rank"].shift()).cumsum() % 2 == 0
    lines = zip(listing.to_dict("records"), context.to_numpy().tolist(), shaded, strict=True)
    for number, (line, others, band) in enumerate(lines, 2):
        # Excel does not fit a row to its wrapped text until the row is edited.
        sheet.row_dimensions[number].height = (
            LINE_POINTS * math.ceil((len(line["reason"]) + 1) / (REASON_WIDTH - 5)) + 2
        )
        sheet.append(
            _cells(sheet, styles, line, dict(zip(context.columns, others, strict=True)), rules, band)
        )
    _add_instructions(book.create_sheet("instructions"), styles)
    _save(book, target)


class _Styles:
    """Makes cells. Each look is registered once, which is many times faster than styling each cell."""

    def __init__(self, book: Any) -> None:
        self._book = book
        self._names: dict[tuple[object, ...], str] = {}

    def cell(
        self,
        sheet: Any,
        value: object,
        *,
        fill: str = "",
        number_format: str = "General",
        heading: bool = False,
        bold: bool = False,
        wrap: bool = False,
    ) -> Any:
        side = "left" if isinstance(value, str) else "right"
        look = fill, number_format, heading, bold, wrap, side
        if look not in self._names:
            style = NamedStyle(f"worklist {len(self._names) + 1}", number_format=number_format, hidden=True)
            style.font = Font(
                name="Calibri", size=11, bold=heading or bold, color="FFFFFF" if heading else None
            )
            style.alignment = Alignment(horizontal=side, vertical="top", indent=1, wrap_text=wrap)
            edge = Side("thin", _LINE)
            style.border = Border(left=edge, right=edge, top=edge, bottom=edge)
            if fill:
                style.fill = PatternFill("solid", fgColor=fill)
            self._book.add_named_style(style)
            self._names[look] = style.name
        if isinstance(value, str):
            value = ILLEGAL_CHARACTERS_RE.sub("\N{REPLACEMENT CHARACTER}", value) or None
        cell = WriteOnlyCell(sheet, value)
        if isinstance(value, str):
            cell.data_type = "s"  # text that begins with = must not become a formula
        cell.style = self._names[look]
        return cell


def _lay_out(sheet: Any, listing: pd.DataFrame, context: pd.DataFrame) -> None:
    """Set the widths, the frozen panes, the filter, the drop-down and the printed page."""
    fixed = {"reason": REASON_WIDTH, "decision": DECISION_WIDTH, "score": 10}
    widths = [fixed.get(name) or _width(name, cells) for name, cells in listing.items()]
    widths += [_width(name, cells) for name, cells in context.items()]
    for number, width in enumerate(widths, 1):
        sheet.column_dimensions[get_column_letter(number)].width = width
    last = len(listing) + 1
    value = get_column_letter(listing.columns.get_loc("value") + 1)
    decision = get_column_letter(listing.columns.get_loc("decision") + 1)
    sheet.freeze_panes = f"{value}2"
    sheet.auto_filter.ref = f"A1:{get_column_letter(len(widths))}{last}"
    # Without an error message, the drop-down accepts any typed value too.
    choices = DataValidation(type="list", formula1='"keep,impute"', allow_blank=True, showErrorMessage=False)
    choices.promptTitle = "Your decision"
    choices.prompt = _PROMPT
    choices.showInputMessage = True
    choices.add(f"{decision}2:{decision}{max(last, 2)}")
    sheet.data_validations.append(choices)
    sheet.print_title_rows = "1:1"
    sheet.print_area = f"A1:{decision}{last}"
    _fit_to_page(sheet)


def _fit_to_page(sheet: Any) -> None:
    sheet.page_setup.orientation = "landscape"
    sheet.page_setup.fitToHeight = 0
    sheet.sheet_properties.pageSetUpPr.fitToPage = True


def _width(heading: object, cells: pd.Series) -> int:
    """Room for the heading with its filter button, and for the longest cell with thousands separators."""
    longest = max((len(str(cell)) for cell in cells), default=0)
    return min(WIDEST, max(len(str(heading)) + 5, longest * 4 // 3 + 3))


def _cells(
    sheet: Any, styles: _Styles, line: dict[str, Any], context: dict[str, str], rules: RuleSet, shaded: bool
) -> Sequence[Any]:
    fill = _BAND if shaded else ""
    numeric = rules.fields[line["field"]].is_amount
    cells = []
    for name, content in line.items():
        if name == "decision":
            # As text, a category such as 01 or 1-9 is not turned into a number or a date.
            cell = styles.cell(sheet, content, fill=_YELLOW, number_format="General" if numeric else "@")
        elif name in ("value", "suggested"):
            value, shown = _stored(content, numeric)
            cell = styles.cell(sheet, value, fill=fill, number_format=shown, bold=name == "value")
        elif name not in WORKLIST:  # the id
            cell = styles.cell(sheet, content, fill=fill, number_format="@")
        else:
            shown = "0.0000" if name == "score" else "General"
            cell = styles.cell(sheet, content, fill=fill, number_format=shown, wrap=name == "reason")
        cells.append(cell)
    for name, text in context.items():
        field = rules.fields.get(name) or rules.fields.get(name.removeprefix("previous(").removesuffix(")"))
        value, shown = _stored(text, field is not None and field.is_amount)
        cells.append(styles.cell(sheet, value, fill=fill, number_format=shown, bold=name == line["field"]))
    return cells


def _stored(text: str, amount: bool) -> tuple[object, str]:
    """A cell's content and its number format. A number shows all its decimals; a year has no separator."""
    text = text.strip()
    plain = text.rstrip("0").removesuffix(".") if amount and text.count(".") == 1 else text
    if not fits_excel(plain):
        return text, "@"
    decimals = "0" * len(text.partition(".")[2])
    whole = "#,##0" if amount and not (plain.isdigit() and int(plain) in YEARS) else "0"
    return float(plain), f"{whole}.{decimals[:15]}" if decimals else whole


def _add_instructions(sheet: Any, styles: _Styles) -> None:
    sheet.column_dimensions["A"].width = 16
    sheet.column_dimensions["B"].width = 100
    sheet.sheet_view.showGridLines = False
    _fit_to_page(sheet)
    for label, text in _INSTRUCTIONS:
        title = label in _TITLES
        look: dict[str, Any] = {"fill": _DARK, "heading": True} if title else {}
        sheet.append(
            [styles.cell(sheet, label, bold=True, **look), styles.cell(sheet, text, **look)] if text else []
        )


def _save(book: Any, target: Path) -> None:
    """Save the workbook without the time, so that the same worklist always has the same bytes."""
    book.properties.creator = "editcheck"
    book.properties.created = datetime(*_UNDATED)
    book.properties.modified = datetime(*_UNDATED)
    stamped = io.BytesIO()
    ExcelWriter(book, zipfile.ZipFile(stamped, "w", zipfile.ZIP_DEFLATED, compresslevel=1)).save()
    with zipfile.ZipFile(stamped) as source, zipfile.ZipFile(target, "w") as archive:
        for name in source.namelist():
            archive.writestr(zipfile.ZipInfo(name, _UNDATED), source.read(name), zipfile.ZIP_DEFLATED)
