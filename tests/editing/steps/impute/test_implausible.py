import json

import numpy as np
import pandas as pd
import pytest
from small_surveys import imputed, lines

FEES = """
field principal: integer 0.. weight 2
field fees: integer 0..
field total: integer 0.. weight 2
rule paid: total = principal + fees
"""


def payments(count):
    data = pd.DataFrame({"principal": 1000 + 7 * np.arange(count), "fees": 10 + np.arange(count) % 30})
    data["total"] = data.sum(axis=1)
    data.loc[0, "total"] *= 100
    return data


@pytest.mark.parametrize("count", [2, 10, 300])
@pytest.mark.parametrize("options", [{}, {"max_donor_uses": 1}])
def test_a_huge_remainder_is_marked_however_few_the_donors(count, options):
    result = imputed(FEES, payments(count), **options)
    assert lines(result.implausible, "row", "field", "new") == [(1, "fees", "100000")]
    assert result.changes["reason"][0].startswith("IMPLAUSIBLE: far beyond")


def test_a_value_within_the_range_can_still_misfit_its_record():
    staff = np.arange(1, 301) ** 2
    data = pd.DataFrame({"staff": staff, "wages": staff * (38 + np.arange(300) % 5)}).astype(str)
    data.loc[3, "wages"] = ""
    rules = "field staff: integer 0..\nfield wages: integer 0..\n"
    assert imputed(rules, data).implausible.empty
    result = imputed(rules + "rule: if staff = 16 then wages = 900000", data)
    assert result.implausible["reason"][0].startswith("IMPLAUSIBLE: far from what the record's other values")


@pytest.mark.parametrize("domain", ["integer 0..", "{a, b}"])
def test_a_value_with_nothing_to_learn_from_is_implausible(domain):
    result = imputed(f"field x: {domain}\nfield y: integer", "x,y\n,1\n,2")
    assert result.implausible["reason"].str.contains("no value to learn from").tolist() == [True, True]


def test_a_category_that_nobody_reports_is_implausible():
    rules = "field x: {a, b}\nfield y: integer fixed\nrule: y > 50 => x = b"
    result = imputed(rules, "x,y\n" + "a,1\n" * 30 + "a,99")
    assert "no record reports" in result.implausible["reason"][0]


def test_the_summary_json_and_report_all_tell_of_it(call, tmp_path):
    payments(50).to_csv("d.csv", index=False)
    (tmp_path / "rules.txt").write_text(FEES, encoding="utf-8")
    said = call("impute", "d.csv", "--report", "r.html").out
    assert "1 new value is implausible" in said and "row 1  fees  10 -> 100000" in said
    first_sections = (tmp_path / "r.html").read_text(encoding="utf-8").split("<h2")[1:3]
    assert any("Implausible values" in section and "100000" in section for section in first_sections)
    found = json.loads(call("impute", "d.csv", "--json").out)
    assert (found["implausible"], found["implausible_cells"]) == (1, [{"row": 1, "field": "fees"}])


def test_a_few_donors_that_serve_most_records_are_named(call, tmp_path):
    (tmp_path / "d.csv").write_text("id,pay\n1,5\n" + "2,\n" * 60, encoding="utf-8")
    (tmp_path / "rules.txt").write_text("field pay: integer 1..", encoding="utf-8")
    assert "A few donors serve most recipients" in call("impute", "d.csv", "--allow-unusable").out
    assert json.loads(call("impute", "d.csv", "--allow-unusable", "--json").out)["overused_donors"] == [1]


def test_a_zero_that_was_left_blank_is_not_implausible():
    data = payments(50)[1:].astype(str)
    data.loc[1, ["fees", "total"]] = "", data["principal"][1]
    result = imputed(FEES, data)
    assert lines(result.changes, "new", "method") == [("0", "deduced")] and result.implausible.empty
