"""Matching the previous period by id, and the columns that the data gain from it."""

import json
from pathlib import Path

import pandas as pd
import pytest
from small_surveys import table

import editcheck
from editcheck.api.editing import open_job
from editcheck.options import Request
from editcheck.runs import dataset
from editcheck.runs.preparing import plan_for

GROWTH = "field x: integer 0..\nrule growth: previous(x) is blank or x <= 2 * previous(x)"
HOMES = """
group household by hh
field age: integer 0..120
field rent: integer 0.. per household
rule steady: previous(rent) is blank or rent <= 2 * previous(rent)
for p in household: rule ageing: previous(p.age) is blank or p.age >= previous(p.age)
"""


def earlier_values(now, before):
    """The 1-based earlier row that each id of the data is matched with, and the counts."""
    data, previous = pd.DataFrame({"id": now, "x": 0}), pd.DataFrame({"id": before})
    request = Request("impute", {"id": "id", "previous": previous.assign(x=previous.index + 1)})
    job, counts = open_job(data, plan_for(request, editcheck.parse_rules(GROWTH)))
    return next(job.partitions[0].frames())["previous(x)"].fillna("").tolist(), counts


def test_births_deaths_repeats_and_blanks_match_nothing_and_are_reported(caplog):
    values, counts = earlier_values(
        ["a", "new", "b", "b", "c", "", " d "], ["d", "c", "c", "b", "gone", None, "a"]
    )
    assert values == ["7", "", "", "", "", "", "1"]
    assert counts == {
        "matched": 2,
        "unmatched": 5,
        "births": 1,
        "deaths": 1,
        "repeated": 2,
        "blank": 2,
        "examples": {"births": ["new"], "deaths": ["gone"], "repeated": ["b", "c"]},
        "missing_fields": [],
    }
    assert "1 id is new ('new'); 1 id is gone ('gone'); 2 ids repeat" in caplog.text


@pytest.mark.parametrize(
    ("now", "before", "expected", "warning"),
    [
        (["7", "8.0", "123456789012"], [123456789012.0, 8.0, 7.0], ["3", "2", "1"], ""),
        (["007", "120"], [120, 7], ["2", "1"], "007 was matched with 7"),
        (["007", "7", "120"], [120, 7], ["", "2", "1"], "1 id is new"),
        (["007", "120"], ["120", "07"], ["", "1"], "would match but for leading zeros"),
        (["1.1", "1.10"], ["1.10", "1.1"], ["2", "1"], ""),
        (["\u00e9"], ["e\u0301"], ["1"], ""),
    ],
)
def test_spellings_of_an_id(now, before, expected, warning, caplog):
    assert earlier_values(now, before)[0] == expected
    assert warning in caplog.text and bool(warning) == bool(caplog.text)


def test_an_unusable_earlier_cell_is_blank():
    data, previous = table("id,x\na,9\nb,9\nc,9"), table("id,x\na,-1\nb,many\nc,1")
    result = editcheck.check(data, editcheck.parse_rules(GROWTH), id="id", previous=previous)
    assert result.failures.to_numpy().tolist() == [[3, "c", "growth"]] and result.previous["matched"] == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "the previous period is read by 'growth'"),
        ({"previous": table("id,x\na,1")}, "needs --id"),
        ({"previous": table("id,x\nb,1"), "id": "id"}, "no id in 'id' occurs once"),
        ({"previous": table("id,x\na,1").head(0), "id": "id"}, "no id in 'id' occurs once"),
        ({"previous": table("id,y\na,1"), "id": "id"}, "no column 'x', whose previous value is needed"),
        ({"previous": table("key,x\na,1"), "id": "id"}, "no column 'id' in the previous period"),
        ({"previous": "january.csv", "id": "id"}, "must be a pandas DataFrame"),
    ],
)
def test_a_previous_period_that_cannot_serve_is_refused(options, message):
    with pytest.raises(editcheck.EditcheckError, match=message):
        editcheck.check(table("id,x\na,1"), editcheck.parse_rules(GROWTH), **options)


def test_a_field_that_no_rule_needs_may_be_missing(caplog):
    rules = editcheck.parse_rules(GROWTH + "\nfield y: real")
    result = editcheck.impute(
        table("id,x,y\na,1,2\nb,50,2"), rules, id="id", previous=table("id,x\na,1\nb,1")
    )
    assert result.previous["missing_fields"] == ["y"] and "has no column 'y'" in caplog.text
    assert result.changes[["id", "field"]].to_numpy().tolist() == [["b", "x"]]


def test_a_household_shares_one_previous_value():
    # Household 1 has a newcomer. The members of household 2 come from two households.
    data = table("id,hh,age,rent\nnew,1,0,90\na,1,30,90\nb,2,30,90\nc,2,30,90")
    previous, rules = table("id,age,rent\na,29,10\nb,29,10\nc,29,20"), editcheck.parse_rules(HOMES)
    result = editcheck.check(data, rules, id="id", previous=previous)
    assert result.failures["rule"].tolist() == ["steady"] and not result.unusable
    with pytest.raises(editcheck.EditcheckError, match="identifies each person"):
        editcheck.check(data, rules, id="hh", previous=previous)


def test_donors_get_their_own_previous_values_or_none():
    data, previous = table("id,x\na,1"), table("id,x\na,1\nd,5")
    for donors, expected in ((table("id,x\nd,6"), ["5"]), (table("x\n6"), [""]), (previous, ["", ""])):
        request = Request("impute", {"id": "id", "previous": previous, "donors": donors})
        job, _ = open_job(data, plan_for(request, editcheck.parse_rules(GROWTH)))
        assert next(job.donors[0].frames())["previous(x)"].fillna("").tolist() == expected


def test_a_repeated_id_is_pointed_out_unless_it_is_the_households(call):
    Path("d.csv").write_text("id,x\n1,1\n12,1\n12.0,1\n")
    Path("rules.txt").write_text("field x: integer")
    assert "1 id repeats in 'id': '12'" in call("check", "d.csv", "--id", "id").err
    Path("rules.txt").write_text("group household by id\nfield x: integer")
    assert "repeat" not in call("check", "d.csv", "--id", "id").err


@pytest.fixture
def panel(call):
    """Two periods of 40 households, in different orders. The earlier one is a folder of Parquet parts."""
    people = pd.DataFrame({"id": range(120)}).assign(
        hh=lambda own: own["id"] % 40, age=lambda own: own["id"] % 70
    )
    before = people.assign(rent=300 + people["hh"] * 7).sample(frac=1, random_state=0)[5:]
    Path("before").mkdir()
    before[:50].to_parquet("before/0.parquet")
    before[50:].to_parquet("before/1.parquet")
    now = people.assign(age=people["age"] + 1, rent=310 + people["hh"] * 7)
    now.loc[now["hh"] == 3, "rent"] *= 10
    now.loc[60, "age"] = 6
    now.to_csv("now.csv", index=False)
    Path("rules.txt").write_text(HOMES)
    return "now.csv", "--id", "id", "--previous", "before"


def whole_round(call, panel, *running):
    """Run each command with the previous period, and give all that they wrote."""
    checked = json.loads(call("check", *panel, *running, "-o", "failures.csv", "--json", status=1).out)
    assert (checked["failed"], checked["previous"]["births"]) == (2, 5)
    call("outliers", *panel, *running, "--method", "hb", "--impute-at", 50, "--field", "rent")
    Path("decided.csv").write_text("row,id,field,value,decision\n50,49,rent,373,370\n")
    call("impute", *panel, *running, "--flags", "now.flags.csv", "--decisions", "decided.csv")
    call("check", "now.imputed.csv", *panel[1:])
    changes = pd.read_csv("now.changes.csv")
    assert changes.loc[changes["new"] == 370, "row"].tolist() == [10, 50, 90]
    return [Path(name).read_bytes() for name in ("failures.csv", "now.flags.csv", "now.changes.csv")]


def test_chunks_change_no_byte(call, panel, monkeypatch):
    expected = whole_round(call, panel)
    evaluate = "evaluate", "now.csv", "now.imputed.csv", *panel[1:], "--json"
    evaluated = json.loads(call(*evaluate).out)
    assert "previous(" not in json.dumps(evaluated) and evaluated["previous"]["matched"] == 115
    monkeypatch.setattr(dataset, "MAX_CHUNK_ROWS", 25)
    assert whole_round(call, panel) == expected
    assert json.loads(call(*evaluate).out) == evaluated


def test_a_cluster_changes_no_byte(call, panel, monkeypatch, tmp_path):
    distributed = pytest.importorskip("distributed")
    expected = whole_round(call, panel)
    monkeypatch.setattr(dataset, "MAX_CHUNK_ROWS", 50)
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0", silence_logs=50
    ) as cluster:
        assert whole_round(call, panel, "--scheduler", cluster.scheduler_address) == expected
    assert not list(tmp_path.glob(".*"))


def test_workbooks_reports_and_explanations_cope_with_previous_values(call, panel):
    call("check", *panel, "-o", "failures.xlsx", "--report", "check.html", status=1)
    call(
        "impute",
        *panel,
        "-o",
        "out.xlsx",
        "--report",
        "impute.html",
        "--status",
        "status.csv",
        "--audit",
        "a.json",
    )
    assert list(pd.read_csv("status.csv").columns) == ["id", "age", "rent"]
    assert len(json.loads(Path("a.json").read_text())["inputs"]) == 4
    assert "steady" in call("explain", *panel, "--row", 4).out


def test_the_previous_period_is_never_replaced(call, panel):
    assert "part of the data" in call("check", *panel, "-o", "before/x.csv", status=2).err
    assert "both as the data" in call("check", *panel[:-1], "now.csv", status=2).err


def test_a_workbook_serves_as_the_previous_period_and_a_file_as_donors(call, panel):
    pd.read_parquet("before").to_excel("before.xlsx", index=False)
    call("impute", *panel, "-o", "donors.csv")
    said = call("impute", *panel[:-1], "before.xlsx", "--donors", "donors.csv", "--json")
    assert json.loads(said.out)["previous"]["matched"] == 115 and "the donors" not in said.err
