"""Workbooks that were prepared in advance, or that unusual programs have written."""

import re

import pytest
from table_samples import changes, edited, parts, saved, workbook

from editcheck.tables import ReadOptions, Wanted, open_table

FIELDS = [Wanted("a", True), Wanted("total", True)]


def calculated(folder, rows, value=b"0"):
    """A workbook in which each formula has this stored value."""
    path = workbook(folder, data=[["id", "a", "b", "total"], *rows])
    return edited(path, lambda xml: re.sub(rb"</f><v ?/>|</f><v></v>", b"</f><v>%b</v>" % value, xml))


@pytest.mark.parametrize("numbered", [False, True])
def test_rows_with_only_a_formula_filled_down_are_no_records(tmp_path, caplog, numbered):
    rows = [[n, 10 + n, 5, "=B2+C2"] for n in range(1, 6)] + [[None, None, None, "=B2+C2"]] * 30
    if numbered:
        rows = [["=ROW()-1", *row[1:]] for row in rows]
    path = calculated(tmp_path, rows)
    assert open_table(path, FIELDS).records == open_table(path).records == 5
    assert "rows 7-36" in caplog.text
    assert open_table(path, FIELDS, ReadOptions(keep_rows="all")).records == 35


def test_rows_that_are_fetched_by_formulas_are_records(tmp_path):
    rows = [[1, 2, 3, "=B2+C2"], *[["=x!A1", "=x!B1", "=x!C1", "=B2+C2"]] * 3]
    assert open_table(calculated(tmp_path, rows, b"4"), FIELDS).records == 4


def test_new_relationships_get_a_content_type(tmp_path):
    path = workbook(tmp_path, data=[["id", "a", "total"], [1, 2, 3]])
    edited(path, lambda xml: re.sub(rb'<Default Extension="rels"[^>]*>', b"", xml), "[Content_Types].xml")
    open_table(path, FIELDS).write(tmp_path / "out.xlsx", changes((1, "a", "5")).assign(note="was 2"))
    assert parts(tmp_path / "out.xlsx")["[Content_Types].xml"].count(b'Extension="rels"') == 1


def test_a_header_with_gaps_is_not_taken_for_a_title(tmp_path):
    rows = [[None, "crop", None, "area"], *([n, "rice", n + 0.5, 2] for n in range(1, 13))]
    table = open_table(workbook(tmp_path, data=[["Harvest"], *rows]))
    assert (table.records, table.columns) == (12, ("crop", "area"))


@pytest.mark.parametrize(("first", "warned"), [("7,a,1.5", True), ("id,name,2024", False), ("1,2,3", False)])
def test_a_header_that_looks_like_a_record_is_pointed_out(tmp_path, caplog, first, warned):
    open_table(saved(tmp_path, f"{first}\n8,b,2.5\n9,c,3.5\n"))
    assert ("looks like a record" in caplog.text) == warned


def test_the_unused_rows_of_a_template_that_was_saved_as_text(tmp_path, caplog):
    records = "".join(f"{n},{n + 10},{n + 20},0.5\n" for n in range(1, 8))
    path = saved(tmp_path, f"id,a,total,share\n{records}8,,0,#DIV/0!\n" + ",,0,#DIV/0!\n" * 40)
    assert open_table(path, FIELDS).records == 8
    assert "lines 10-49" in caplog.text
