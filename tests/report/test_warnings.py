"""What a statistician must read before signing: suspect rules, and changes that alone move a total."""

import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import editcheck
from editcheck.runs import dataset

FIELDS = "field kind: {a, b}\nfield x: integer 0.. optional\nfield y: integer 0..\nfield z: integer 0..\n"


def mostly_kind_a():
    """Ten of a hundred records are of kind b, and only those have amounts. In eight, x is above y."""
    data = pd.DataFrame({"kind": ["b"] * 10 + ["a"] * 90, "x": 0, "y": 0, "z": 0})
    data.loc[:9, "x"] = [9] * 8 + [1] * 2
    data.loc[:9, "y"] = 5
    return data


@pytest.mark.parametrize(
    "rule",
    [
        "rule r: if kind = b then x <= y",
        "rule r: x <= y",
        "rule r: kind = a or x <= y",
        "edit r: kind = b and x > y",
        "rule r: x is blank or x <= 5",
    ],
)
def test_a_rule_is_judged_by_the_records_that_it_bears_on(rule):
    data = mostly_kind_a()
    if "blank" in rule:
        data["x"] = data["x"].astype("Int64").mask(data["kind"] == "a")
    rules = editcheck.parse_rules(FIELDS + rule)
    for verb in (editcheck.check, editcheck.locate, editcheck.impute, editcheck.review):
        result = verb(data, rules)
        assert result.suspect_rules == {"r": (8, 10)} and result.to_dict()["suspect_rules"] == ["r"]
        assert repr(result).startswith("SUSPECT RULE r: 8 of the 10 records that it bears on break it.")


@pytest.mark.parametrize(
    "rule",
    ["rule r: x <= 5", "rule r: if kind = b then x >= y", "rule r: if x = 1 then y = 1", "warn w: kind = a"],
)
def test_a_rule_that_few_break_is_not_suspect(rule):
    assert editcheck.check(mostly_kind_a(), editcheck.parse_rules(FIELDS + rule)).suspect_rules == {}


def test_a_rule_that_a_fix_satisfies_is_not_suspect_for_impute():
    rules = editcheck.parse_rules(FIELDS + "rule r: x <= y\nfix cap: if x > y then x := y")
    assert editcheck.impute(mostly_kind_a(), rules).suspect_rules == {}


def test_a_household_counts_once():
    text = "group household by hh\nfield age: integer\nfor p in household: rule r: p.age > 50"
    data = pd.DataFrame({"hh": np.repeat(range(8), 2), "age": [20] * 12 + [60] * 4})
    assert editcheck.check(data, editcheck.parse_rules(text)).suspect_rules == {"r": (6, 8)}


@pytest.mark.parametrize(("command", "status"), [("check", 1), ("impute", 0)])
def test_it_is_the_first_thing_on_the_screen_and_the_page(call, monkeypatch, command, status):
    monkeypatch.setattr(dataset, "MAX_CHUNK_ROWS", 4)
    mostly_kind_a().to_csv("data.csv", index=False)
    Path("rules.txt").write_text(FIELDS + "rule r: if kind = b then x <= y")
    said = call(command, "data.csv", "--report", "r.html", status=status)
    assert said.out.startswith("SUSPECT RULE r: 8 of the 10 records")
    assert Path("r.html").read_text(encoding="utf-8").split("</h2>")[0].endswith("Suspect rules")


def register_data():
    """A fix fills three gaps: one with a large weight, one in a small sector, and an ordinary one."""
    data = pd.DataFrame({"sector": ["big"] * 300 + ["small"] * 10, "w": 1, "vat": 100, "sales": 100})
    data["sales"] = data["sales"].astype("Int64")
    data.loc[[0, 1, 300], "sales"] = None
    data.loc[0, "w"] = 60
    data.loc[300, "vat"] = 900
    return data


REGISTER = (
    "field vat: integer fixed\nfield sales: integer 0..\nfix admin: if sales is blank then sales := vat"
)


def test_a_change_that_moves_a_weighted_total_or_a_domain_is_named(call, monkeypatch):
    monkeypatch.setattr(dataset, "MAX_CHUNK_ROWS", 70)
    register_data().to_csv("data.csv", index=False)
    Path("rules.txt").write_text(REGISTER)
    command = ["impute", "data.csv", "--by", "sector", "--design-weight", "w"]
    found = json.loads(call(*command, "--json").out)["influential"]
    assert [(line["row"], line["domain"], line["share"]) for line in found] == [
        (301, "sector small", 0.5),
        (1, "", round(6000 / 37_700, 3)),
    ]
    summary = " ".join(call(*command, "--report", "r.html").out.split())
    assert "row 301 sales blank -> 900 raises the total for sector small by 50% of its final value" in summary
    assert "Influential changes" in Path("r.html").read_text(encoding="utf-8")


def test_an_ordinary_change_in_a_small_file_is_not_influential():
    result = editcheck.impute(register_data()[:6], editcheck.parse_rules(REGISTER))
    assert result.cells_changed == 2 and result.influential.empty


def test_a_blank_that_a_fix_fills_counts_as_imputed(call):
    register_data()[300:].to_csv("data.csv", index=False)
    Path("rules.txt").write_text(REGISTER)
    call("impute", "data.csv", "-o", "out.xlsx")
    headings, *lines = openpyxl.load_workbook("out.xlsx")["Totals"].values
    assert {line[0]: line[headings.index("imputed in %")] for line in lines} == {"vat": 0, "sales": 50}


def test_the_page_lists_an_unresolved_record_when_corrections_are_on(call):
    Path("data.csv").write_text("id,a,total\nu1,1,1\nu2,5,20\n")
    Path("rules.txt").write_text(
        "for x in {a, total}: field x: integer fixed\nrule r: a = total\ncorrect all"
    )
    call("impute", "data.csv", "--id", "id", "--report", "r.html", status=1)
    assert "cannot pass without changing a fixed field" in Path("r.html").read_text(encoding="utf-8")


def test_the_draws_that_an_earlier_run_left_are_named(call):
    register_data()[:30].to_csv("data.csv", index=False)
    Path("rules.txt").write_text(REGISTER)
    assert "earlier run" not in call("impute", "data.csv", "-o", "o.csv", "--draws", 3).err
    said = call("impute", "data.csv", "-o", "o.csv", "--draws", 2)
    assert "has left o.3.csv, data.changes.3.csv." in said.err and Path("o.3.csv").exists()


def test_no_correction_is_advised_that_would_suit_a_suspect_rule(call):
    random = np.random.default_rng(0)
    staff = random.integers(2, 60, 300)
    means = {"wages": 30, "rent": 5, "other": 12}
    data = pd.DataFrame({name: staff * mean * random.lognormal(0, 0.3, 300) for name, mean in means.items()})
    data = data.astype(int)
    data["costs"] = data.sum(axis=1)
    data.to_csv("data.csv", index=False)
    rules = "for x in {wages, rent, other, costs}: field x: integer 0..\n"
    rules += "rule sum: wages + rent + other = costs\nrule wrong: rent >= wages"
    Path("rules.txt").write_text(rules)
    for said in (call("impute", "data.csv").out, repr(editcheck.impute(data, editcheck.parse_rules(rules)))):
        assert "Settle the suspect rules" in said and "To undo" not in said


@pytest.mark.parametrize(("day", "shown"), [("2025-03-14", False), ("14/03/2025", True)])
def test_the_page_names_no_format_that_the_dates_do_not_have(call, day, shown):
    Path("data.csv").write_text("id,day\n" + f"1,{day}\n" * 5 + "2,never\n")
    Path("rules.txt").write_text("field day: date")
    call("check", "data.csv", "--report", "r.html", status=1)
    assert ("d/m/yyyy" in Path("r.html").read_text(encoding="utf-8")) == shown


def test_an_empty_worklist_is_not_to_be_filled_in(call):
    Path("data.csv").write_text("id,kind\n1,a\n2,b\n")
    Path("rules.txt").write_text("field kind: {a, b}")
    said = call("review", "data.csv").out
    assert "nothing to decide" in said and "Fill in" not in said
