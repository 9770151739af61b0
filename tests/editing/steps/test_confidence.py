"""How sure each change is, and the records that are referred to a person for it."""

import json

import numpy as np
import pandas as pd
import pytest
from openpyxl import load_workbook
from small_surveys import imputed, lines, table

import editcheck

SUM = "for x in {a, b, c, total}: field x: integer 0..\nrule sum: a + b + c = total\n"
CLASH = "field a: {y, n}\nfield b: {y, n}\nedit both: a = y and b = y\n"
CROSSING = "for x in {a, b, c}: field x: integer\nfield s: integer fixed\nfield t: integer fixed\n"
CROSSING += "rule: a + b = s\nrule: a + c = t\n"
DOUBTFUL = "id,a,b,c,s,t\nA,1,2,3,3,4\nB,9,2,3,3,4\nC,1,2,3,3,4\nD,,2,3,3,4\n"
EVEN = "id,a,b\nA,y,n\nB,y,y\nC,n,y\nD,,y\n"


def firms(count, seed=0):
    random = np.random.default_rng(seed)
    parts = random.lognormal(6, 1, (count, 1)) * random.lognormal(0, 0.4, (count, 3))
    return pd.DataFrame(parts.astype(int), columns=["a", "b", "c"]).eval("total = a + b + c")


def test_changes_are_right_about_as_often_as_their_confidence_says():
    truth = firms(2000)
    data = truth.copy()
    random = np.random.default_rng(1)
    for row in range(400):
        column = random.integers(4)
        value = data.iloc[row, column]
        data.iloc[row, column] = random.choice([value * 10, value + 100, truth.iloc[row + 500, column]])
    changes = imputed(SUM, data).changes
    wrong = (data != truth).stack()[list(zip(changes["row"] - 1, changes["field"], strict=True))].to_numpy()
    sure = changes["confidence"].to_numpy() >= 0.9
    assert 0.2 < sure.mean() < 0.8
    for group in (sure, ~sure):
        assert wrong[group].mean() == pytest.approx(changes["confidence"][group].mean(), abs=0.1)


@pytest.mark.parametrize("options", [{}, {"engine": "bnb"}, {"method": "donor"}])
def test_an_even_tie_is_half_sure_and_an_unusable_cell_is_certain(options):
    changes = imputed(CLASH, EVEN, **options).changes
    assert lines(changes, "row", "confidence") == [(2, pytest.approx(0.5, abs=0.05)), (4, 1)]


def test_a_weight_decides_what_changes_but_does_not_make_it_sure():
    data = firms(300)
    data.loc[0, "total"] *= 10
    weighted = SUM.replace(", total}", "}") + "field total: integer 0.. weight 2"
    assert imputed(SUM, data).changes["confidence"][0] > 0.9
    change = imputed(weighted, data).changes.iloc[0]
    assert change["field"] != "total" and change["confidence"] < 0.1


def test_numbers_beyond_floats_share_the_blame_by_the_broken_rules():
    huge = 10**20
    assert imputed(SUM, f"a,b,c,total\n1,2,{huge},{huge}").changes["confidence"].tolist() == [0.25]
    changes = imputed(CROSSING, f"a,b,c,s,t\n{huge},2,3,3,4").changes
    assert lines(changes, "field", "confidence") == [("a", 0.999)]


def test_a_fix_and_a_decision_are_certain():
    decisions = table("row,field,value,decision\n2,a,y,impute")
    rules = CLASH + "field c: integer\nfix: if c < 0 then c := 0"
    changes = imputed(rules, "a,b,c\ny,n,-1\ny,y,1", decisions=decisions).changes
    assert lines(changes, "field", "confidence") == [("c", 1), ("a", 1)]


def test_only_what_every_least_cost_set_forces_is_deduced():
    assert lines(imputed(CROSSING, DOUBTFUL).changes, "new", "method") == [("1", "deduced")] * 2
    assert lines(imputed(CLASH, EVEN).changes, "row", "method") == [(2, "derived"), (4, "deduced")]


def test_a_doubtful_record_is_left_as_it_came():
    rules = CLASH + "field c: integer\nfix: if c < 0 then c := 0"
    data = table(EVEN).assign(c=["1", "-1", "1", "1"])
    result = imputed(rules, data, refer_below=0.9)
    assert lines(result.unresolved_rows, "row", "reason") == [(2, "referred")]
    assert result.data.iloc[1].equals(data.iloc[1]) and result.changes["row"].tolist() == [4]
    assert (result.referred, result.imputed, result.cost) == (1, 1, 1)
    assert editcheck.locate(data, editcheck.parse_rules(rules), refer_below=0.9).errors.equals(result.errors)
    assert imputed(rules, data, refer_below=0.4).referred == 0


@pytest.mark.parametrize("least", [90, -0.1, "0.9", float("nan"), True])
def test_a_threshold_that_is_no_probability_is_refused(least):
    with pytest.raises(editcheck.EditcheckError, match="probability from 0 to 1"):
        imputed(CLASH, EVEN, refer_below=least)


def test_review_lists_every_referred_record_and_a_decision_settles_it():
    data = firms(300)
    data.loc[:5, "a"] += 3
    data.loc[10, ["a", "total"]] += 1_000_000
    rules = editcheck.parse_rules(SUM)
    referred = editcheck.impute(data, rules, refer_below=0.9).unresolved_rows["row"].tolist()
    worklist = editcheck.review(data, rules, refer_below=0.9, top=1).worklist
    assert referred == [1, 2, 3, 4, 5, 6]
    assert lines(worklist.drop_duplicates("row"), "rank", "row") == list(enumerate([11, *referred], 1))
    listed = worklist[worklist["row"].isin(referred)]
    assert listed["reason"].str.startswith("the record is referred").all()
    result = editcheck.impute(data, rules, refer_below=0.9, decisions=listed.assign(decision="impute"))
    assert result.unresolved == 0 and set(result.changes["confidence"]) == {1}


def test_the_worklist_gives_no_chance_for_what_is_certain_in_a_referred_record():
    rules = editcheck.parse_rules(CLASH + "field c: integer\nfield d: integer\nfix low: if c < 0 then c := 0")
    data = table(EVEN).assign(c=["1", "-1", "1", "1"], d=["1", "", "1", "1"])
    worklist = editcheck.review(data, rules, refer_below=0.9).worklist
    reasons = worklist[worklist["row"] == 2].set_index("field")["reason"]
    assert reasons["c"] == "the record is referred; the fix low would change this value"
    assert reasons["d"] == "the record is referred; this value is missing or unusable"


def test_a_flagged_cell_of_a_referred_record_is_not_said_to_be_forced(caplog):
    data = table(EVEN).assign(c=["1", "7", "1", "1"])
    flags = pd.DataFrame({"row": [2], "field": ["c"], "status": ["FTI"]})
    assert imputed(CLASH + "field c: integer", data, flags=flags, refer_below=0.9).referred == 1
    assert "the reported value" not in caplog.text


def test_a_typed_value_that_waits_for_its_referred_record_is_named(caplog):
    data = table(EVEN).assign(c=["1", "7", "1", "1"])
    decisions = pd.DataFrame({"row": [2], "field": ["c"], "value": ["7"], "decision": ["2"]})
    assert imputed(CLASH + "field c: integer", data, decisions=decisions, refer_below=0.9).referred == 1
    assert "1 value that a reviewer typed is not written yet, such as 'c' in row 2" in caplog.text


def test_a_referred_household_has_one_rank():
    rules = "group family by home\nfield head: {y, n}\nrule: count(p in family: p.head = y) = 1"
    data = table("home,head\n1,y\n1,n\n2,y\n2,y\n3,n\n3,n\n")
    worklist = editcheck.review(data, editcheck.parse_rules(rules), refer_below=0.9, top=1).worklist
    assert sorted(worklist.groupby("rank")["row"].agg(lambda rows: (rows.max() + 1) // 2)) == [2, 3]


def test_the_commands_tell_of_confidence_and_referral(call, tmp_path):
    (tmp_path / "rules.txt").write_text(CLASH, encoding="utf-8")
    (tmp_path / "d.csv").write_text(EVEN, encoding="utf-8")
    options = ("--refer-below", "0.9", "--id", "id")
    said = call("impute", "d.csv", *options, "--audit", "a.json", "--report", "r.html", status=1).out
    assert "1 unresolved (1 referred)" in said
    assert json.loads((tmp_path / "a.json").read_text(encoding="utf-8"))["options"]["refer_below"] == 0.9
    assert json.loads(call("impute", "d.csv", *options, "--json", status=1).out)["referred"] == 1
    explained = call("explain", "d.csv", "--row", "2", *options).out
    assert "(referred)" in explained and "not made" in explained and "confidence 50.0%" in explained
    assert "confidence" not in call("explain", "d.csv", "--row", "4").out

    call("impute", "d.csv", "--id", "id", "-o", "o.xlsx", "--log", "log.parquet")
    assert lines(pd.read_parquet("log.parquet").iloc[:, -1:], "confidence") == [(0.5,), (1,)]
    book = load_workbook("o.xlsx")
    assert [row[-1] for row in book["Changes"].values] == ["confidence", 0.5, 1]
    notes = [cell.comment.text for row in book.worksheets[0] for cell in row if cell.comment]
    assert ["Confidence: 50%" in note for note in notes] == [True, False]
