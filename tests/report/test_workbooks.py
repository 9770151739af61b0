import json

import openpyxl
import pytest

RULES = """
field total: real 0.. weight 2
field part: real 0..  # =1+1
field `=kind`: {"=1+1", "<script>"}
field code: integer 0..9 fixed
rule adds_up: total = part + 10  # =SUM(A1:A9) <b>adds</b> & up
warn large: total > 100  # Large
"""
"""The rules of the workbooks."""
DATA = [
    ["Survey of 2024"],
    ["id", "total", "part", "=kind", "code"],
    ["001", 130, 120, "=1+1", 1],
    ["=2+2", 22.5, "125.00", "=1+1", 1],
    ["003", 130, 120, "=HYPERLINK(1)", 1],
    ["004", 130, 120, "<script>", 77],
]
"""The rows of the data sheet."""
NOTE = "Rule adds_up: =SUM(A1:A9) <b>adds</b> & up"
"""A rule's note, which must become neither a formula nor markup."""


@pytest.fixture
def book(run, tmp_path):
    """A workbook with its rules in its own sheets, and with hostile text stored as text."""
    (tmp_path / "source.txt").write_text(RULES, encoding="utf-8")
    run("convert", "source.txt", "-o", "survey.xlsx")
    book = openpyxl.load_workbook(tmp_path / "survey.xlsx")
    sheet = book.create_sheet("Data")
    for row in DATA:
        sheet.append(row)
    for cell in (cell for row in sheet for cell in row if cell.data_type == "f"):
        cell.data_type = "s"
    book.save(tmp_path / "survey.xlsx")


def opened(path, added):
    book = openpyxl.load_workbook(path)
    assert book.sheetnames[-len(added) :] == added and "rules" in book.sheetnames
    assert not [cell for sheet in book for row in sheet for cell in row if cell.data_type == "f"]
    for sheet in (book[name] for name in added):
        assert sheet.freeze_panes == "A2" and sheet.auto_filter.ref == sheet.dimensions
    return book


def notes(sheet):
    cells = [cell for row in sheet.iter_rows(min_row=2) for cell in row]
    assert [cell for cell in cells if cell.fill.fill_type] == [cell for cell in cells if cell.comment]
    return {cell.coordinate: cell.comment.text for cell in cells if cell.comment}


def test_impute_colours_and_explains_each_change(run, tmp_path, book):
    assert "the sheet 'rules'" in run("impute", "survey.xlsx", "--id", "id", status=1).stderr
    book = opened(tmp_path / "survey.imputed.xlsx", ["Totals", "Changes", "Summary", "Unresolved"])
    found = notes(book["Data"])
    assert list(found) == ["C4", "D5"]
    assert found["C4"].startswith(f"Was: 125.00\n{NOTE}\nMethod: deduced (")
    assert found["D5"].startswith("Was: =HYPERLINK(1)\nUnusable =kind: ")
    assert found["D5"].endswith("Donor: data row 1")
    assert [book["Data"][cell].value for cell in ("A3", "C4", "D5")] == ["001", 12.5, "=1+1"]
    assert [row[:7] for row in book["Changes"].values][1:] == [
        (2, "=2+2", "part", 125, 12.5, "deduced", None),
        (3, "003", "=kind", "=HYPERLINK(1)", "=1+1", "donor", 1),
    ]
    summary = {row[:2]: row[2:] for row in book["Summary"].values}
    assert summary["total", "imputed"][0] == 2 and summary["changes to field", "part"] == (1, "=1+1")
    assert list(book["Totals"].values)[2][:6] == ("part", 485, 372.5, -112.5, -23.2, 3.36)
    assert list(book["Unresolved"].values)[1][:3] == (4, "004", "infeasible")
    assert ",'=HYPERLINK(1),'=1+1," in (tmp_path / "survey.changes.csv").read_text(encoding="utf-8")
    assert json.loads(run("check", "survey.imputed.xlsx", "--json", status=1).stdout)["failed"] == 1
    figures = json.loads(run("evaluate", "survey.xlsx", "survey.imputed.xlsx", "--json").stdout)
    assert (figures["cells_changed"], figures["failed_after"]) == (2, 1)


def test_check_colours_the_cells_that_broken_rules_read(run, tmp_path, book):
    run("check", "survey.xlsx", "-o", "marked.xlsx", status=1)
    book = opened(tmp_path / "marked.xlsx", ["Failures", "Summary", "Warnings"])
    found = notes(book["Data"])
    assert list(found) == ["B4", "C4", "D5", "E6"] and found["B4"] == found["C4"] == NOTE
    assert list(book["Data"].values)[1:] == list(map(tuple, DATA[1:]))
    assert list(book["Failures"].values)[1] == (2, "adds_up", "=SUM(A1:A9) <b>adds</b> & up")
    assert [row[0] for row in book["Warnings"].values] == ["row", 1, 3, 4]


def test_a_households_rule_colours_all_its_members(run, tmp_path):
    rules = "group home by key\nfield head: {yes, no}\nrule one: count(p in home: p.head = yes) = 1"
    (tmp_path / "rules.txt").write_text(rules, encoding="utf-8")
    (tmp_path / "survey.csv").write_text("key,head\n1,yes\n2,yes\n1,yes\n", encoding="utf-8")
    run("check", "survey.csv", "-o", "marked.xlsx", status=1)
    assert list(notes(openpyxl.load_workbook(tmp_path / "marked.xlsx")["Data"])) == ["B2", "B4"]


def test_a_note_names_the_file_of_donors(run, tmp_path):
    (tmp_path / "rules.txt").write_text("field x: integer 0..9", encoding="utf-8")
    (tmp_path / "survey.csv").write_text("x\n1\n2\n77\n", encoding="utf-8")
    (tmp_path / "pool.csv").write_text("x\n5\n", encoding="utf-8")
    run("impute", "survey.csv", "--donors", "pool.csv", "-o", "out.xlsx")
    assert notes(openpyxl.load_workbook(tmp_path / "out.xlsx")["Data"])["A4"].endswith("row 1 of pool.csv")


@pytest.mark.parametrize("command", ["check", "impute"])
def test_more_rows_than_excel_holds_are_refused_before_the_work(run, tmp_path, command):
    # The work would end in another refusal: no row has a household id.
    (tmp_path / "rules.txt").write_text("group home by key\nfield x: integer 0..9", encoding="utf-8")
    (tmp_path / "survey.csv").write_text("key,x\n" + ",1\n" * 1_048_576, encoding="utf-8")
    assert "an Excel sheet holds 1,048,575" in run(command, "survey.csv", "-o", "out.xlsx", status=2).stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["rules.txt", "survey.csv"]
