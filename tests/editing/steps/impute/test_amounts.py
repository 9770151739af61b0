from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from small_surveys import imputed, lines

from editcheck.editing.compiled.exact import ExactRecord

PARTS = "field a: real 0..\nfield b: real 0..\nfield total: real 0.. weight 5\nrule sum: a + b = total\n"


@pytest.mark.parametrize(
    ("record", "expected"),
    [
        ("0.1,0.2,", "0.3"),
        (",0.7,0.8", "0.1"),
        (",999999999999.99,1000000000000.01", "0.02"),
        (",9007199254740993,9007199254740996", "3"),
        ("12345678901234567890,1,", "12345678901234567891"),
        ("1e200,1e200,", "2" + "0" * 200),
    ],
)
def test_a_forced_amount_is_deduced_as_a_decimal(record, expected):
    assert lines(imputed(PARTS, f"a,b,total\n{record}").changes, "new", "method") == [(expected, "deduced")]


@pytest.mark.parametrize("engine", ["auto", "bnb"])
def test_float_noise_in_kept_cells_costs_no_further_change(engine):
    rules = PARTS + "field c: real\nfield all: real\nrule more: total + c = all"
    result = imputed(rules, "a,b,total,c,all\n0.1,0.2,,0.4,0.7000000000000001", engine=engine)
    assert lines(result.changes, "field", "new", "method") == [("total", "0.3", "deduced")]


@pytest.mark.parametrize("engine", ["auto", "bnb"])
@pytest.mark.parametrize("slack", ["rule: abs(a + b - total) < 1e-8", "edit: abs(a + b - total) >= 1e-8"])
@pytest.mark.parametrize(
    "a", ["400000.25", "400000.12345", "400000000000.25", "4000000000.12345", "4000000000.123456789"]
)
def test_the_tolerance_does_not_eat_a_slack_that_is_written_out(a, slack, engine):
    total = Decimal(a) + Decimal("300000.5")
    rules = PARTS.replace("rule sum: a + b = total", slack)
    result = imputed(rules, f"a,b,total\n{a},300000.5,{total}\n{a},,{total}", engine=engine)
    assert lines(result.changes, "row", "field", "method") == [(2, "b", "deduced")]
    assert Decimal(result.changes["new"][0]) == Decimal("300000.5")


def test_a_system_of_equations_is_solved():
    rules = "for v in {x, y, s, d}: field v: real\nrule: x + y = s\nrule: x - y = d"
    assert lines(imputed(rules, "x,y,s,d\n,,10,3").changes, "new", "method") == [
        ("6.5", "deduced"),
        ("3.5", "deduced"),
    ]


def test_a_third_is_written_with_enough_digits():
    result = imputed("field x: real\nfield y: real fixed\nrule: 3 * x = y", "x,y\n,10")
    assert abs(Fraction(result.data["x"][0]) - Fraction(10, 3)) < 1e-12


@pytest.mark.parametrize(
    ("rule", "old", "new"),
    [
        ("x >= y / 2", "3", "12.5"),
        ("x > y", "3", "26"),
        ("x > y and x < y + 0.001", "3", "25.0001"),
        ("x not in 10..20", "12", "9"),
        ("x <= 2 or x >= y", "20", "25"),
    ],
)
def test_with_no_donor_a_value_moves_as_little_as_it_can(rule, old, new):
    result = imputed(f"field x: real\nfield y: real fixed\nrule: {rule}", f"x,y\n{old},25")
    assert lines(result.changes, "new", "method", "donor_row") == [(new, "nearest", None)]


def test_a_gap_narrower_than_the_tolerance_is_no_repair():
    rules = "field low: real weight 2\nfield x: real\nfield high: real weight 3\nrule: low < x < high"
    result = imputed(rules, "low,x,high\n1000000000000,0,1000000000000.0001")
    assert lines(result.errors, "status", "fields") == [("optimal", "low")]


@pytest.mark.parametrize("engine", ["auto", "bnb"])
def test_a_gap_of_two_cents_is_a_repair_at_any_size(engine):
    rules = "field low: real weight 2\nfield x: real\nfield high: real weight 3\nrule: low < x < high"
    result = imputed(rules, "low,x,high\n1000000000000.01,0,1000000000000.03", engine=engine)
    assert lines(result.changes, "field", "new") == [("x", "1000000000000.02")]


def test_large_amounts_in_cents_need_no_exact_arithmetic(monkeypatch):
    monkeypatch.setattr(ExactRecord, "__init__", None)
    data = "a,b,total\n1234567890123.45,,3234567890123.51\n0.07,1234567890123.45,1234567890123.51"
    result = imputed(PARTS.replace("b: real 0..", "b: real 0.. weight 2"), data)
    assert lines(result.changes, "field", "new") == [("b", "2000000000000.06"), ("a", "0.06")]


def test_strict_inequalities_between_large_new_values_clear_the_tolerance():
    rules = "field x: real\nfield y: real\nfield z: real fixed\nrule: 3 * x + z < y <= z + 1 and x > 0"
    assert imputed(rules, "x,y,z\n,,500000000000").imputed == 1


def test_donated_parts_are_prorated_in_the_columns_decimals():
    result = imputed(PARTS, "a,b,total\n10.50,21.00,31.50\n,,100.00")
    assert lines(result.changes, "new", "method", "donor_row") == [
        ("33.33", "scaled", 1),
        ("66.67", "scaled", 1),
    ]
    assert result.changes["reason"].str.contains("prorated").all()


def test_prorated_integers_stay_whole():
    result = imputed(PARTS.replace("real", "integer"), "a,b,total\n1,2,3\n,,100")
    assert result.changes["new"].tolist() == ["33", "67"]


def test_a_value_far_beyond_the_donors_is_pointed_out():
    data = pd.DataFrame({"a": np.arange(200) % 3 + 1, "b": 5}).eval("total = a + b")
    data.loc[0, "total"] = 6000
    assert "far beyond any donor" in imputed(PARTS, data).changes["reason"][0]


def test_such_a_value_is_pointed_out_when_exact_arithmetic_found_it():
    data = pd.DataFrame({"a": np.arange(200) % 3 + 1, "b": 5}).eval("total = a + b").astype(str)
    data.loc[0] = ["", "5", "12345678901234567891"]
    assert "far beyond any donor" in imputed(PARTS, data).changes["reason"][0]
    rules = "for v in {x, y, s, d}: field v: real\nrule: x + y = s\nrule: x - y = d"
    data = pd.DataFrame({"x": np.arange(200.0), "y": 2.0}).eval("s = x + y").eval("d = x - y")
    data.loc[0] = [np.nan, np.nan, 1e6, 3]
    assert imputed(rules, data).changes["reason"].str.contains("far beyond any donor").tolist() == [
        True,
        True,
    ]


@pytest.mark.parametrize("engine", ["auto", "bnb"])
def test_new_values_that_must_differ_do_so_by_more_than_the_tolerance(engine):
    rules = """
field x: real 0..
field y: real fixed
field z: real fixed
rule: 1.21 * x = y or x >= 2 * y
rule: 1.21 * x + z != 2 * y
"""
    result = imputed(rules, "x,y,z\n5,723952885578.83,723952885578.84", engine=engine)
    assert lines(result.changes, "field", "new") == [("x", "1447905771157.66")]


def test_a_value_that_only_a_search_shows_to_be_forced_is_deduced_beside_a_free_one():
    rules = "field p: {y, n}\nfield q: integer 0..9\nfield cap: integer 0..9\n"
    rules += "rule: if p = y then q = cap\nrule: if p = n then q + cap = 8"
    sound = "".join(f"y,{cap},{cap}\nn,{8 - cap},{cap}\n" for cap in range(9)) * 2
    changes = imputed(rules, f"p,q,cap\n{sound},,4\n,,3").changes
    assert len(changes) == 4
    assert lines(changes[changes["method"] == "deduced"], "row", "field", "new") == [(37, "q", "4")]
