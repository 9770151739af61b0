"""Outlier flags and a reviewer's decisions, read back as Excel and Banff leave them."""

import json
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from small_surveys import table

import editcheck
from editcheck.api.editing import open_job
from editcheck.editing.records.directions import Action
from editcheck.editing.steps.screen.results import WORKLIST, ReviewResult
from editcheck.options import Request
from editcheck.runs.job import Job
from editcheck.runs.preparing import plan_for

RULES = """
field staff: integer 0..9999
field sales: real 0.. optional
field plan: {keep, sell, "01", "10.2", "=2+2"}
field year: integer fixed
"""
DATA = """id,staff,sales,plan,year,w
007,4,1234.5,keep,2020,2
008,,0.123456789012,01,2020,2
009,5,1.234,=2+2,2020,2
010,6,123456789012,10.2,2020,2
"""
HEADER = "row,field,value,decision\n"


def directions(rules=RULES, data=DATA, **options):
    job, _ = open_job(table(data), plan_for(Request("impute", options), editcheck.parse_rules(rules)))
    lines = job.directions.actions.itertuples()
    return {(line.row + 1, line.field): line.text or Action(line.action).name for line in lines}


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (path := tmp_path / "list.csv").write_text(text, encoding="utf-8")
        return path

    return save


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("1,staff,4, Keep ", "KEEP"),
        ("2,STAFF,,IMPUTE", "IMPUTE"),
        ("1,staff,4.0,1 200", "1200"),
        ('1,sales,1234.50,"12,5"', "12.5"),
        ('1,sales,"1,234.5",1.234', "1.234"),
        ("2,sales,0.123456789,blank", "REPLACE"),
        ("4,sales,1.23457E+11,1E+03", "1000"),
        ("1,plan,keep,keep", "KEEP"),
        ("2,plan,1,“Keep”", "keep"),
        ("3,plan,'=2+2,1", "01"),
        ('4,plan,"10,2",SELL', "sell"),
        ("1,year,2020,keep", "KEEP"),
    ],
)
def test_a_decision_is_understood(saved, line, expected):
    assert list(directions(decisions=saved(HEADER + line)).values()) == [expected]


def test_a_worklist_may_be_rearranged_and_have_decimal_commas(saved):
    text = (
        "Decision;note;Value;score;FIELD;Row\n2,125;x;1,234;0,5;sales;3\n;;;;;\n;;4;0,25;staff;1\n;done;;;;\n"
    )
    assert directions(decisions=saved(text)) == {(3, "sales"): "2.125"}


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("1,staff,4,kep", "line 2: staff of row 1: 'kep' is not a number. Did you mean 'keep'"),
        ("1,staff,4,\n3,staff,5,4.5", "line 3: .* Write a whole number, at least 0, at most 9999"),
        ("1,staff,4,blank", "not optional"),
        ("1,staff,4,1.000", "can be read in two ways"),
        ('1,sales,1234.5,"1,234"', "can be read in two ways"),
        ("1,sales,1234.5,NA", "is not a number"),
        ("1,plan,keep,01-May", "not one of its categories"),
        ("1,year,2020,2021", "the field is fixed"),
        ("1,staff,4,keep\n1,staff,4,4\n1,staff,4,5", "line 4: .* another decision in line 2"),
        ("1,staff,5,", "(?s)made for other data.*row 1 has '4' as its staff, not '5'"),
        ("3,sales,1234,keep", "made for other data"),
        ("1,sales,1235,keep", "made for other data"),
        ("9,staff,4,keep", "the data have no row 9"),
        (",staff,4,keep", "not a row number"),
        ("1,stuff,4,keep", "Did you mean 'staff'"),
    ],
)
def test_a_decision_that_cannot_be_followed_is_refused_with_its_line(saved, lines, message):
    with pytest.raises(editcheck.DataError, match=message):
        directions(decisions=saved(HEADER + lines))


@pytest.mark.parametrize("id", ["id", None])
def test_ids_are_compared_even_without_the_option(saved, id):
    header = "row,id,field,value,decision\n"
    assert directions(decisions=saved(header + "1,7,year,2020,keep"), id=id) == {(1, "year"): "KEEP"}
    with pytest.raises(editcheck.DataError, match="row 1 has '007' as its id, not '8'"):
        directions(decisions=saved(header + "1,8,year,2020,keep"), id=id)


def test_later_rounds_win_and_decisions_win_over_flags():
    flags = table("row,field,value,status\n1,staff,4,FTI\n3,staff,5,fti\n3,staff,5,FTE\n4,staff,6,")
    rounds = [table(HEADER + "1,staff,4,7\n2,staff,,8"), table(HEADER + "1,staff,4,keep\n2,staff,,")]
    expected = {(1, "staff"): "KEEP", (2, "staff"): "8", (3, "staff"): "FTI"}
    assert directions(flags=flags, decisions=rounds) == expected


def test_a_field_of_the_household_is_one_cell():
    rules, data = "group household by hh\nfield rent: integer per household", "hh,rent\n1,5\n2,6\n1,5"
    assert directions(rules, data, decisions=table(HEADER + "3,rent,5,9")) == {
        (1, "rent"): "9",
        (3, "rent"): "9",
    }
    with pytest.raises(editcheck.DataError, match="another decision"):
        directions(rules, data, decisions=table(HEADER + "3,rent,5,9\n1,rent,5,keep"))


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("ID,FIELDID,STATUS\n9,STAFF,FTI\nx,other,IDN", {"id": "id"}),
        ("id,FIELDID,STATUS,VALUE\n009,staff,FTI,10.0", {"id": "id", "design_weight": "w"}),
        ("id,FIELDID,STATUS,VALUE\n3,staff,FTI,5", {}),
    ],
)
def test_banffs_status_table_is_matched_by_id_or_by_row(flags, options):
    assert directions(flags=table(flags), **options) == {(3, "staff"): "FTI"}


@pytest.mark.parametrize(
    ("flags", "options", "message"),
    [
        ("id,FIELDID,STATUS\n3,staff,FTI", {}, "Give --id"),
        ("id,FIELDID,STATUS\n3,staff,FTI", {"id": "id"}, "'3' does not occur exactly once"),
        ("id,FIELDID,STATUS,VALUE\n009,staff,FTI,10", {"id": "id"}, "give it as --design-weight"),
        ("row,field,value,status\n1,staff,5,FTE", {}, "made for other data"),
        ("row,field,value\n1,staff,4", {}, "must have the columns"),
    ],
)
def test_flags_for_other_data_are_refused(flags, options, message):
    with pytest.raises(editcheck.DataError, match=message):
        directions(flags=table(flags), **options)


def test_a_fixed_field_is_never_imputed(caplog):
    assert directions(flags=table("row,field,status\n1,year,FTI")) == {(1, "year"): "FTE"}
    assert "'year', which the rules declare fixed" in caplog.text


def test_empty_lists_change_nothing(caplog):
    assert directions(flags=table("row,field,value,status\n"), decisions=table(HEADER)) == {}
    assert "has no decisions in it" in caplog.text


@pytest.fixture
def reviewed(call, monkeypatch):
    """The words of a `review` whose job finds four known cells."""
    Path("d.csv").write_text(DATA)
    Path("rules.txt").write_text(RULES)
    cells = [(1, 3, "sales", "1.234"), (1, 3, "plan", "=2+2"), (2, 2, "staff", ""), (3, 4, "plan", "10.2")]
    worklist = pd.DataFrame([(*cell, "7", 0.5, "=why", "") for cell in cells], columns=list(WORKLIST))
    worklist = worklist.astype(WORKLIST)
    worklist.insert(2, "id", ["009", "009", "008", "010"])
    totals = pd.DataFrame({"field": ["sales"], "domain": "", "before": 0.1, "after": 0.0})
    result = ReviewResult(4, worklist, pd.DataFrame(), totals)
    monkeypatch.setattr(Job, "review", lambda self, **options: result, raising=False)
    return "review", "d.csv", "--id", "id"


def decide(path, *decisions):
    book = openpyxl.load_workbook(path)
    for line, decision in enumerate(decisions, 2):
        book["worklist"][f"I{line}"] = decision
    book.save(path)


def test_the_workbook_is_ready_for_a_clerk_and_comes_back(call, reviewed):
    call(*reviewed, "-o", "w.xlsx")
    first = Path("w.xlsx").read_bytes()
    assert json.loads(call(*reviewed, "-o", "w.xlsx", "--json").out)["cells"] == 4
    assert Path("w.xlsx").read_bytes() == first
    sheet = openpyxl.load_workbook("w.xlsx")["worklist"]
    assert [cell.value for cell in sheet[1]][8:] == ["decision", "staff", "sales", "plan", "year"]
    assert [cell.value for cell in sheet[3]][:5] == [1, 3, "009", "plan", "=2+2"]
    assert all(cell.data_type != "f" for row in sheet.iter_rows() for cell in row)
    (choices,) = sheet.data_validations.dataValidation
    assert (str(choices.sqref), choices.showErrorMessage) == ("I2:I5", False)
    assert (sheet.freeze_panes, sheet.auto_filter.ref) == ("E2", "A1:M5")
    assert [sheet[f"A{line}"].fill.fill_type for line in (2, 3, 4, 5)] == [None, None, "solid", None]

    decide("w.xlsx", 2.345, "keep", 12, "01")
    call("impute", "d.csv", "--decisions", "w.xlsx")
    changes = pd.read_csv("d.changes.csv", dtype=str)
    assert changes["new"].tolist() == ["12", "2.345", "01"]
    decide("w.xlsx", "2.345")
    assert "w.xlsx, line 2: sales of row 3" in call("impute", "d.csv", "--decisions", "w.xlsx", status=2).err


def test_decisions_are_never_overwritten(call, reviewed):
    call(*reviewed, "-o", "w.xlsx")
    decide("w.xlsx", "keep")
    Path("w.csv").write_text(HEADER + "1,staff,4,keep")
    Path("renamed.csv").write_text("row,field,value,verdict\n1,staff,4,keep")
    Path("locked.xlsx").write_text("cannot be opened")
    for name in ("w.xlsx", "w.csv", "renamed.csv", "locked.xlsx"):
        before = Path(name).read_bytes()
        assert "not replaced" in call(*reviewed, "-o", name, status=2).err
        assert Path(name).read_bytes() == before
    said = call(*reviewed, "--decisions", "w.xlsx", "-o", "round 2.csv").out
    assert '--decisions w.xlsx --decisions "round 2.csv"' in said


@pytest.mark.parametrize(
    ("words", "message"),
    [("--top 1 --accuracy 0.1", "either"), ("--accuracy 5", "0.01 for 1%"), ("--field plan", "categories")],
)
def test_a_wrong_selection_is_refused(call, reviewed, words, message):
    assert message in call(*reviewed, *words.split(), status=2).err


def test_a_run_does_not_resume_with_other_decisions_or_corrections(call, reviewed, monkeypatch):
    def stop(*arguments, **options):
        raise KeyboardInterrupt

    Path("w.csv").write_text(HEADER + "1,staff,4,keep")
    monkeypatch.setattr(Job, "edit", stop)
    call("impute", "d.csv", "--decisions", "w.csv", status=130)
    Path("w.csv").write_text(HEADER + "1,staff,4,5")
    said = call("impute", "d.csv", "--decisions", "w.csv", "--correct", "all", "--resume", status=2)
    assert "the decisions, --correct changed" in said.err


def test_an_empty_worklist_is_written_and_read_back(call, reviewed, monkeypatch):
    empty = pd.DataFrame(columns=list(WORKLIST)).astype(WORKLIST)
    result = ReviewResult(4, empty, pd.DataFrame(), pd.DataFrame({"before": [], "after": []}))
    monkeypatch.setattr(Job, "review", lambda self, **options: result, raising=False)
    assert "0 to review" in call(*reviewed).out
    assert "has no decisions" in call("locate", "d.csv", "--decisions", "d.worklist.xlsx").err


def test_the_status_table_of_locate_serves_as_flags(call, reviewed):
    Path("d.csv").write_text(DATA.replace("007,4,", "007,-4,"))
    for ids in ([], ["--id", "id"]):
        call("locate", "d.csv", "--banff-status", "s.csv", *ids)
        expected = {(1, "staff"): "FTI", (2, "staff"): "FTI"}
        assert directions(data=Path("d.csv").read_text(), flags="s.csv", id="id" if ids else None) == expected
