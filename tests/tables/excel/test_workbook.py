import datetime
import re
import zipfile

import openpyxl
import pandas as pd
import pytest
from openpyxl.chart import BarChart, Reference
from openpyxl.comments import Comment
from openpyxl.styles import Font
from openpyxl.worksheet.table import Table
from table_samples import (
    CHANGED,
    CHANGES,
    CLEAN,
    HEADER,
    ROWS,
    SHEET,
    WANTED,
    changes,
    csv_text,
    edited,
    parts,
    replacing,
    saved,
    values,
    workbook,
)

from editcheck.base.errors import DataError
from editcheck.tables import Wanted, limits, open_table, sheet_names

NATIVE = [
    ["000123", "north", 1, 34, 1234.5, datetime.datetime(2024, 2, 1)],
    ["000124", "Zürich", 10.2, 51, -20, "a"],
    ["12345678901234567890", "north", 1, None, 1250000, None],
]
NUMBERS = [Wanted("x", True), Wanted("y", True)]


def prefixed(xml):
    return re.sub(rb"<(/?)(?=\w)", rb"<\1x:", xml).replace(b"xmlns=", b"xmlns:x=")


def with_cell(row, column, value):
    rows = [list(cells) for cells in NATIVE]
    rows[row][column] = value
    return [HEADER, *rows]


FORMS = {
    "native": ({"data": [HEADER, *NATIVE]}, None),
    "numbers as text": ({"data": [HEADER, *ROWS]}, None),
    "text with a decimal comma": ({"data": with_cell(0, 4, "1.234,5")}, None),
    "not available": ({"data": with_cell(2, 3, "#N/A")}, None),
    "titles and gaps": ({"data": [["Survey"], [], HEADER, NATIVE[0], [], [" "], *NATIVE[1:]]}, None),
    "indented": ({"data": [[None, *row] for row in [HEADER, *NATIVE]]}, None),
    "second sheet": ({"notes": [["Read me"], ["age"]], "data": [HEADER, *NATIVE]}, None),
    "formula": ({"data": [HEADER, *NATIVE]}, replacing(b"E2", b"<f>2469/2</f><v>1234.5</v>")),
    "trace of a formula": ({"data": [HEADER, *NATIVE]}, replacing(b"D2", b"<v>34.00000000000001</v>")),
    "prefixed tags": ({"data": [HEADER, *NATIVE]}, prefixed),
    "no references": ({"data": [HEADER, *ROWS]}, lambda xml: re.sub(rb' r="\w+"', b"", xml)),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_and_writes_as_the_clean_file(tmp_path, form):
    sheets, edit = FORMS[form]
    path, out = workbook(tmp_path, **sheets), tmp_path / "out.xlsx"
    assert values(edited(path, edit) if edit else path) == CLEAN
    assert open_table(path).read()["id"][0] == "000123"
    open_table(path, WANTED).write(out, CHANGES, sheets={"Changes": CHANGES})
    assert values(out) == CHANGED
    assert openpyxl.load_workbook(out).sheetnames == [*sheets, "Changes"]


def test_a_workbook_keeps_all_that_it_had(tmp_path):
    def decorate(book):
        sheet, chart = book["data"], BarChart()
        sheet["E3"].font, sheet["E3"].number_format = Font(italic=True), "0.000"
        sheet["E3"].comment, sheet["A2"].comment = Comment("phoned", "office"), Comment("first", "office")
        sheet.add_table(Table(displayName="survey", ref="A1:F4"))
        chart.add_data(Reference(sheet, 5, 2, 5, 4))
        sheet.add_chart(chart, "H2")

    path = workbook(tmp_path, decorate, data=[HEADER, *NATIVE], Changes=[["=SUM(data!E2:E4)"]])
    table, out = open_table(path, WANTED), tmp_path / "out.xlsx"
    for target in (out, tmp_path / "again.xlsx"):
        table.write(target, CHANGES, sheets={"Changes": CHANGES, "Summary": pd.DataFrame({"a": ["=1+1"]})})
    assert out.read_bytes() == (tmp_path / "again.xlsx").read_bytes()
    before, after = parts(path), parts(out)
    kept = [name for name in before if re.search("chart|table|sheet2|drawing1.xml", name)]
    assert len(kept) >= 4 and all(before[name] == after[name] for name in kept)
    assert (
        after[SHEET].index(b"<drawing")
        < after[SHEET].index(b"<legacyDrawing")
        < after[SHEET].index(b"<tableP")
    )
    book = openpyxl.load_workbook(out)
    cell = book["data"]["E3"]
    assert (cell.value, cell.font.italic, cell.number_format) == (7.25, True, "0.000")
    assert (cell.fill.fgColor.rgb, cell.comment.text) == ("FFFFEB9C", "phoned\n\neditcheck:\nwas -20 <&>")
    assert (book["data"]["A2"].comment.text, book["data"]["D4"].comment.text) == ("first", "was blank")
    assert book["data"]["E2"].fill.patternType is None
    assert book["data"]["F2"].value == datetime.datetime(2024, 2, 1)
    assert (book["Changes 2"].freeze_panes, book["Changes 2"].auto_filter.ref) == ("A2", "A1:D5")
    assert (book["Summary"]["A2"].value, book["Summary"]["A2"].data_type) == ("=1+1", "s")


def test_a_replaced_formula_is_reported_and_those_filled_from_it_live_on(tmp_path, caplog):
    path = workbook(tmp_path, data=[["x", "y"], [1, 0], [2, 0]])
    edited(path, replacing(b"B2", b'<f t="shared" ref="B2:B3" si="0">A2*2</f><v>2</v>'))
    edited(path, replacing(b"B3", b'<f t="shared" si="0"/><v>4</v>'))
    open_table(path, NUMBERS).write(tmp_path / "out.xlsx", changes((1, "y", "9"), (2, "x", "3")))
    assert values(tmp_path / "out.xlsx", NUMBERS) == [[1, 9], [3, 4]]
    assert openpyxl.load_workbook(tmp_path / "out.xlsx").active["B3"].value == "=A3*2"
    assert "replaced the formula in B2" in caplog.text and "formulas in B3 are in changed" in caplog.text


def test_an_array_formula_cannot_undo_a_change(tmp_path, caplog):
    path = workbook(tmp_path, data=[["x", "y"], [1, 0], [2, 4]])
    edited(path, replacing(b"B2", b'<f t="array" ref="B2:B3">A2:A3*2</f><v>2</v>'))
    open_table(path, NUMBERS).write(tmp_path / "out.xlsx", changes((2, "y", "9")))
    assert list(openpyxl.load_workbook(tmp_path / "out.xlsx").active.values)[1:] == [(1, 2), (2, 9)]
    assert "replaced the array formula of B2:B3" in caplog.text


def test_codes_and_truth_values_are_stored_like_their_neighbours(tmp_path):
    wanted = [
        Wanted("a", False, ("01", "02")),
        Wanted("b", False, ("01", "02")),
        Wanted("c", False, ("TRUE",)),
    ]
    table = open_table(workbook(tmp_path, data=[["a", "b", "c"], [1, "01", False]]), wanted)
    table.write(tmp_path / "out.xlsx", changes((1, "a", "02"), (1, "b", "02"), (1, "c", "TRUE")))
    assert list(openpyxl.load_workbook(tmp_path / "out.xlsx").active.values)[1] == (2, "02", True)


@pytest.mark.parametrize("source", ["csv", "xlsx"])
def test_marks_colour_cells_and_change_none(tmp_path, source):
    path = saved(tmp_path, csv_text()) if source == "csv" else workbook(tmp_path, data=[HEADER, *NATIVE])
    marks = pd.DataFrame(
        {"row": [2, 2, 2, 3], "field": ["age", "région", "age", "age"], "note": list("abcd")}
    )
    open_table(path, WANTED).mark(tmp_path / "out.xlsx", marks, sheets={"Failures": marks})
    assert values(tmp_path / "out.xlsx") == CLEAN
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx").worksheets[0]
    red = [cell for row in sheet for cell in row if cell.fill.fgColor.rgb == "FFFFC7CE"]
    assert {cell.coordinate: cell.comment.text for cell in red} == {"B3": "b", "D3": "a\nc", "D4": "d"}


def test_a_sheet_can_be_picked_and_a_rival_is_named(tmp_path, caplog):
    path = workbook(tmp_path, old=[["x", "y"], [1, 2]], new=[["x", "y"], [3, 4]])
    assert sheet_names(path) == ["old", "new"]
    assert values(path, NUMBERS, sheet="NEW") == [[3, 4]] and not caplog.text
    assert values(path, NUMBERS) == [[1, 2]] and "'new' would fit too" in caplog.text
    with pytest.raises(DataError, match="Its sheets are 'old', 'new'"):
        values(path, NUMBERS, sheet="newer")


@pytest.mark.parametrize(
    ("prepare", "message"),
    [
        (lambda book: book["data"].cell(2, 2, "=A2*2"), "lacks the values of the formulas in B2"),
        (lambda book: book["data"].merge_cells("A2:A3"), "A2:A3 are merged"),
        (lambda book: book["data"].cell(1_000_000, 16_000, 1), "stray cells"),
        (lambda book: book["data"].cell(2, 2, "1,234"), "ambiguous"),
    ],
)
def test_what_would_be_misread_is_refused(tmp_path, prepare, message):
    with pytest.raises(DataError, match=message):
        values(workbook(tmp_path, prepare, data=[["x", "y"], [1, 2], [3, 4]]), NUMBERS)


def test_damaged_and_oversized_workbooks_are_refused(tmp_path, monkeypatch):
    path = workbook(tmp_path, data=[HEADER, *NATIVE])
    for content in (csv_text(), path.read_bytes()[:900], b""):
        with pytest.raises(DataError, match="cannot be read as a workbook"):
            open_table(saved(tmp_path, content, "bad.xlsx"))
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 1000)
    with pytest.raises(DataError, match="unpacks to"):
        open_table(path)
    monkeypatch.setattr(limits, "LOADED_FILE_BYTES", 1000)
    with pytest.raises(DataError, match="the limit for its format"):
        open_table(path)


def test_an_open_document_is_read_and_becomes_xlsx(tmp_path):
    def sheet(name, rows):
        cell = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
        lines = (f"<table:table-row>{''.join(map(cell.format, row))}</table:table-row>" for row in rows)
        return f'<table:table table:name="{name}">{"".join(lines)}</table:table>'

    with zipfile.ZipFile(tmp_path / "data.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        sheets = sheet("data", [["Title"], HEADER, *ROWS]) + sheet("notes", [["kept"]])
        archive.writestr("content.xml", f"<office:spreadsheet>{sheets}</office:spreadsheet>")
    table = open_table(tmp_path / "data.ods", WANTED)
    assert values(table.path) == CLEAN and table.default_ending == ".xlsx"
    table.write(tmp_path / "out.xlsx", CHANGES)
    assert values(tmp_path / "out.xlsx") == CHANGED
    book = openpyxl.load_workbook(tmp_path / "out.xlsx")
    assert (book["data"]["A1"].value, book["notes"]["A1"].value) == ("Title", "kept")
