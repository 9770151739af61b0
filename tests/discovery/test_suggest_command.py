"""`editcheck suggest` as a user meets it: its files, the given rules, labels, and what it refuses."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import editcheck

FIELDS = "for x in {goods, services, sales, costs}: field x: integer 0..\nfield profit: integer\n"


@pytest.fixture
def firms(tmp_path):
    amounts = np.random.default_rng(0).lognormal(8, 1, (300, 3)).astype(int)
    frame = pd.DataFrame(amounts, columns=["goods", "services", "costs"])
    frame["sales"] = frame.goods + frame.services
    frame["profit"] = frame.sales - frame.costs
    frame.loc[5, "goods"] *= 10
    frame.to_csv(tmp_path / "firms.csv", index=False)
    return frame


def test_the_other_commands_find_and_accept_the_file(call, firms):
    assert (
        "Suggested 5 fields, 2 rules and 0 warnings in firms.rules.txt." in call("suggest", "firms.csv").out
    )
    assert "Consistent" in call("validate", "firms.rules.txt").out
    assert "299 pass, 1 fail" in call("check", "firms.csv", status=1).out
    assert "--force" in call("suggest", "firms.csv", status=2).err


def test_json_has_what_the_function_returns(call, firms):
    assert json.loads(call("suggest", "firms.csv", "--json").out) == editcheck.suggest(firms).to_dict()


def test_only_what_the_given_rules_lack_is_listed(call, firms):
    Path("mine.txt").write_text(
        FIELDS + "rule sales_sum: profit + costs = sales\nrule cheap: costs <= goods\n"
    )
    Path("new").mkdir()
    found = json.loads(call("suggest", "firms.csv", "-r", "mine.txt", "-o", "new/more.txt", "--json").out)
    assert [(rule["name"], rule["condition"]) for rule in found["suggested"]] == [
        ("sales_sum_2", "sales = goods + services")
    ]
    broken = int((firms.costs > firms.goods).sum())
    assert found["contradicted"] == [{"rule": "cheap", "broken": broken, "tested": 300}]
    assert f"cheap fails in {broken} of 300" in Path("new/more.txt").read_text()
    names = [rule.name for rule in editcheck.read_rules("new/more.txt").rules]
    assert names == ["sales_sum", "cheap", "sales_sum_2"]


def test_its_own_rules_lack_nothing(firms):
    again = editcheck.suggest(firms, editcheck.suggest(firms).rules)
    assert (again.suggested, again.contradicted, again.fields) == ((), (), ())


def test_a_declaration_is_kept_or_contradicted_but_never_changed(firms):
    given = editcheck.parse_rules("field profit: integer 0..\nfield costs: integer")
    result = editcheck.suggest(firms, given)
    assert [found.rule for found in result.contradicted] == ["field:profit"]
    assert result.fields == ("goods", "services", "sales")
    assert "costs < 0" in [rule.condition for rule in result.suggested]


def test_the_given_rules_are_never_overwritten(call, firms):
    Path("mine.txt").write_text(FIELDS)
    call("suggest", "firms.csv", "-r", "mine.txt", "-o", "mine.txt", "--force", status=2)
    assert Path("mine.txt").read_text() == FIELDS


def test_labels_describe_the_rules(call):
    pyreadstat = pytest.importorskip("pyreadstat")
    frame = pd.DataFrame({"q1": [1.0, 2.0] * 100, "q2": [30, None, 41, None] * 50})
    labels = {"column_labels": ["Has a job", "Hours"], "variable_value_labels": {"q1": {1: "Yes", 2: "No"}}}
    pyreadstat.write_sav(frame, "d.sav", **labels)
    call("suggest", "d.sav")
    text = Path("d.rules.txt").read_text(encoding="utf-8")
    assert "field q1: {1, 2}  # Has a job" in text
    assert "q1 = 1 <=> q2 is not blank  # 'Hours' is not blank when 'Has a job' = 'Yes', and only" in text


def test_odd_names_and_constant_columns(firms):
    frame = firms.set_axis(["if", "a b", "x-1", "Größe", "2024"], axis=1).assign(same=1, empty=None)
    result = editcheck.suggest(frame)
    assert (len(result.suggested), result.failed, list(result.left_out)) == (2, 1, ["empty"])


@pytest.mark.parametrize("rows", [0, 1, 49])
def test_too_few_records_are_refused(call, firms, rows):
    firms[:rows].to_csv("few.csv", index=False)
    assert "at least 50" in " ".join(call("suggest", "few.csv", status=2).err.split())
    assert not Path("few.rules.txt").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"household": "hh"}, "hh"),
        ({"rules": "field staff: integer"}, "staff"),
        ({"rules": FIELDS + "rule a: costs > 5\nrule b: costs < 5"}, "no record can pass the given rules"),
        ({"rules": FIELDS + "group home by goods", "household": "costs"}, "the rules group by goods"),
    ],
)
def test_what_does_not_fit_is_refused(firms, arguments, message):
    if "rules" in arguments:
        arguments = arguments | {"rules": editcheck.parse_rules(arguments["rules"])}
    with pytest.raises(editcheck.EditcheckError, match=message):
        editcheck.suggest(firms, **arguments)
