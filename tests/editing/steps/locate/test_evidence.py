"""What decides between least-cost sets beside the record itself, and what the choice must not spoil."""

import numpy as np
import pandas as pd
import pytest
from small_surveys import imputed, lines

import editcheck

SUM = "for x in {a, b, c, total}: field x: integer 0..\nrule sum: a + b + c = total\n"
BOXES = "for x in {a, b, c}: field x: {0, 1}\nrule ticked: a = 1 or b = 1 or c = 1\n"


def summed(parts):
    return pd.DataFrame(parts.astype(int), columns=["a", "b", "c"]).eval("total = a + b + c")


def spoilt(truth, count, random):
    """Raise one cell in each of the first rows, by too little for the file's spread to tell."""
    wrong = random.choice(["a", "b", "c"], count)
    data = truth.copy()
    for row, name in enumerate(wrong):
        data.loc[row, name] = int(data.loc[row, name] * random.uniform(1.4, 1.8))
    return data, wrong


def share_found(data, wrong, **options):
    return (imputed(SUM, data, **options).changes["field"] == wrong).mean()


def test_a_units_previous_values_point_to_the_wrong_part():
    random = np.random.default_rng(0)
    levels = random.lognormal(7, 1.5, (300, 3)).clip(200)
    previous = summed(levels * random.lognormal(0, 0.03, levels.shape)).assign(id=range(300))
    data, wrong = spoilt(summed(levels * 1.1).assign(id=range(300)), 60, random)
    assert share_found(data, wrong) < 0.7
    assert share_found(data, wrong, id="id", previous=previous) > 0.85


@pytest.mark.parametrize("option", ["match", "by"])
@pytest.mark.parametrize("named", [str, "P{}".format])
def test_the_records_of_the_same_place_point_to_the_wrong_part(option, named):
    random = np.random.default_rng(0)
    places = np.tile(np.arange(200), 4)
    levels = random.lognormal(7, 1, (200, 3)).clip(200)[places]
    truth = summed(levels * random.lognormal(0, 0.03, levels.shape)).assign(place=list(map(named, places)))
    data, wrong = spoilt(truth, 60, random)
    assert share_found(data, wrong, **{option: "place"}) > 0.85


def test_a_place_that_says_nothing_changes_no_choice():
    random = np.random.default_rng(0)
    data, wrong = spoilt(summed(random.lognormal(7, 1, (600, 3))), 60, random)
    data["place"] = random.integers(100, size=600)
    assert share_found(data, wrong, by="place") == share_found(data, wrong)


def test_ties_that_recur_keep_the_shares_of_the_answers():
    random = np.random.default_rng(0)
    ticked = np.eye(3, dtype=int)[random.choice(3, 1000, p=[0.6, 0.3, 0.1])]
    ticked[:300] = 0
    data = pd.DataFrame(ticked, columns=["a", "b", "c"])
    result = imputed(BOXES, data)
    assert result.data[:300].mean().tolist() == pytest.approx([0.6, 0.3, 0.1], abs=0.08)
    assert result.cost == 300 and set(result.changes["method"]) == {"derived"}
    assert editcheck.locate(data, editcheck.parse_rules(BOXES), jobs=2).errors.equals(result.errors)


def test_a_rare_tie_gets_the_likeliest_answer():
    ticked = np.eye(3, dtype=int)[np.random.default_rng(0).choice(3, 1000, p=[0.6, 0.3, 0.1])]
    ticked[:8] = 0
    assert set(imputed(BOXES, pd.DataFrame(ticked, columns=["a", "b", "c"])).changes["field"]) == {"a"}


@pytest.mark.parametrize(
    ("rules", "empty"),
    [
        (SUM, "0"),
        (
            SUM.replace("0..", "0.. optional").replace(
                "a + b + c", " + ".join(f"zero_if_blank({x})" for x in "abc")
            ),
            "",
        ),
        (SUM.replace("a + b + c = total", "abs(a + b + c - total) <= 2"), "0"),
    ],
)
@pytest.mark.parametrize("options", [{}, {"engine": "bnb"}, {"correct": "all"}])
def test_the_only_amount_in_a_balance_is_not_wiped(rules, empty, options):
    random = np.random.default_rng(0)
    data = summed(random.lognormal(4, 1, (80, 3)) * (random.random((80, 1)) < 0.5)).astype(str)
    data.loc[:1] = [[empty, empty, empty, "85"], ["50", empty, empty, "0"]]
    result = imputed(rules, data, **options)
    assert (result.data["total"][0], result.data["a"][1], result.cost) == ("85", "50", 2)


def test_an_optional_total_is_not_erased_to_evade_its_balance():
    rules = "for x in {a, b, c}: field x: integer 0..\nfield total: integer 0.. optional\n"
    rules += "rule: if total is not blank then a + b + c = total"
    random = np.random.default_rng(0)
    data = summed(random.lognormal(4, 1, (200, 3)) * (random.random((200, 1)) < 0.5)).astype(str)
    data.loc[100:, "total"] = ""
    data.loc[:1] = [["0", "0", "0", "85"], ["0", "0", "0", "240"]]
    data.loc[2:21] = [[str(a), "30", "40", str(a + 35)] for a in range(50, 70)]
    totals = imputed(rules, data).data["total"].fillna("")
    assert totals[:2].tolist() == ["85", "240"] and (totals[:22] != "").all()


def test_a_total_that_another_balance_shows_to_be_zero_is_changed():
    rules = SUM + "for x in {d, all}: field x: integer 0..\nrule: all = total + d"
    assert lines(imputed(rules, "a,b,c,total,d,all\n0,0,0,85,7,7").changes, "field", "new") == [
        ("total", "0")
    ]


@pytest.mark.parametrize(("typed", "true"), [(115, 35), (4400, 4399), (700, 0)])
def test_a_difference_in_several_digits_is_no_slip_in_one(typed, true):
    result = imputed("field x: integer\nfield y: integer fixed\nrule: x = y", f"x,y\n{typed},{true}")
    assert "slip" not in result.changes["reason"][0]


def test_no_slip_is_claimed_for_a_cell_that_is_only_a_guess():
    data = summed(np.random.default_rng(0).normal(5000, 500, (100, 3)))
    data.loc[0] = 5111, 5222, 4333, 14_676
    assert "slip" not in imputed(SUM, data).changes["reason"][0]
