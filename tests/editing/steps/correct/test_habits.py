"""Misunderstandings that many respondents share are found, named and undone, and none is made up."""

import json
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from small_firms import AMOUNTS, MONEY, RULES, TEXT, firms, swapped, times

import editcheck

TRUTH = times(firms(400), list(range(400)), ["rent"], 5)
ROWS = list(range(3, 400, 13))
RENT_IN_COSTS = "costs = costs + rent; profit = profit - rent"


def with_habit(assignments, data=TRUTH, rows=ROWS):
    spoilt = data.copy()
    spoilt.loc[rows] = data.loc[rows].eval(assignments.replace("; ", "\n")).astype(data.dtypes)
    return spoilt


def with_slips(data, rows, seed=0):
    random = np.random.default_rng(seed)
    data = data.copy()
    for row in rows:
        name = random.choice(AMOUNTS)
        value = data.loc[row, name]
        data.loc[row, name] = random.choice([TRUTH[name][random.integers(400)], value * 10, value + 30, 0])
    return data


def named(result):
    return [(habit.records, habit.description) for habit in result.habits]


@pytest.mark.parametrize(
    ("assignments", "description"),
    [
        (RENT_IN_COSTS, "count rent into costs"),
        ("costs = purchases; profit = revenue - costs", "leave wages out of costs"),
        ("costs = costs + wages; profit = revenue - costs", "count wages once too often in costs"),
        ("purchases = purchases + wages", "count wages into purchases"),
        ("sales = sales - wages", "take wages off sales"),
        ("profit = revenue + costs", "add costs in profit instead of subtracting it"),
        ("wages = wages // 12", "give wages 12 times too small, as for a wrong period"),
        ("wages = wages * 4", "give wages 4 times too large, as for a wrong period"),
        ("sales = (sales * 121 + 50) // 100", "give sales as 1.21 times the true value"),
        (
            "wages = wages * 4; purchases = purchases * 4",
            "give the parts of costs 4 times too large, as for a wrong period",
        ),
    ],
)
def test_a_habit_is_named_and_undone_with_what_was_carried_forward(assignments, description):
    result = editcheck.impute(with_habit(assignments), RULES, correct="habits")
    assert named(result) == [(len(ROWS), description)]
    pd.testing.assert_frame_equal(result.data, TRUTH)
    assert result.cost == 0 and result.changes["confidence"].mean() > 0.9


def test_where_two_stories_fit_alike_both_are_named_and_neither_is_undone():
    small_rents = TRUTH.assign(rent=TRUTH["rent"] // 100)
    result = editcheck.impute(
        with_habit("purchases = purchases + rent", small_rents), RULES, correct="habits"
    )
    [habit] = result.habits
    assert set(habit.description.split(", or else ")) == {"count rent into purchases", "take rent off costs"}
    assert result.corrected == 0


def test_two_habits_are_told_apart_among_slips():
    others = [row + 1 for row in ROWS[:20]]
    data = with_habit("sales = sales // 12", with_habit(RENT_IN_COSTS), others)
    result = editcheck.impute(with_slips(data, [row + 2 for row in ROWS]), RULES, correct="all")
    assert [(habit.field, habit.records) for habit in result.habits] == [("costs", len(ROWS)), ("sales", 20)]
    assert result.data.loc[ROWS + others].equals(TRUTH.loc[ROWS + others])


@pytest.mark.parametrize("seed", range(3))
def test_slips_swaps_and_rounding_show_no_habit(seed):
    data = swapped(with_slips(TRUTH, range(0, 400, 2), seed), list(range(1, 400, 20)), "costs", "profit")
    data.loc[3::20, "profit"] *= -1
    data.loc[5::20, "revenue"] += 1
    assert editcheck.locate(data, RULES).habits == ()


def test_four_records_share_no_habit():
    assert editcheck.locate(with_habit(RENT_IN_COSTS, rows=ROWS[:4]), RULES).habits == ()


@pytest.mark.parametrize("correct", ["none", "swaps,signs"])
def test_a_habit_is_named_but_left_unless_that_is_asked_for(correct):
    result = editcheck.impute(with_habit(RENT_IN_COSTS), RULES, correct=correct)
    assert named(result) == [(len(ROWS), "count rent into costs")] and result.corrected == 0
    assert "31 records count rent into costs." in repr(result)


@pytest.mark.parametrize(
    "text",
    [
        TEXT + "correct habits in {sales}",
        TEXT.replace("profit: integer", "profit: integer fixed") + "correct all",
    ],
)
def test_a_field_that_may_not_be_corrected_keeps_its_habit(text):
    result = editcheck.impute(with_habit(RENT_IN_COSTS), editcheck.parse_rules(text))
    assert (
        not result.changes["field"][result.changes["method"] == "corrected"].isin(["costs", "profit"]).any()
    )


def test_a_habit_is_undone_in_amounts_with_cents():
    rules = editcheck.parse_rules(TEXT.replace("integer", "real"))
    data = with_habit(RENT_IN_COSTS).astype(float)
    data[MONEY] /= 100
    result = editcheck.impute(data, rules, correct="habits")
    assert (result.data[MONEY] == TRUTH[MONEY] / 100).all(axis=None)


def test_a_habit_shows_in_a_balance_with_a_slack():
    rules = editcheck.parse_rules(
        TEXT.replace("costs = wages + purchases", "abs(costs - wages - purchases) <= 2")
    )
    truth = TRUTH.assign(wages=TRUTH["wages"] + np.arange(400) % 5 - 2)
    assert editcheck.impute(with_habit(RENT_IN_COSTS, truth), rules, correct="habits").data.equals(truth)


def test_the_members_of_households_share_a_habit():
    rules = editcheck.parse_rules("group household by home\n" + TEXT)
    homes = np.repeat(np.arange(200), np.tile([1, 3], 100))
    result = editcheck.impute(with_habit(RENT_IN_COSTS).assign(home=homes), rules, correct="habits")
    assert named(result) == [(len(ROWS), "count rent into costs")]
    assert result.data.drop(columns="home").equals(TRUTH)


def test_small_counts_show_their_habit_and_no_other():
    random = np.random.default_rng(0)
    means = {"red": 70, "blue": 50, "green": 8, "grey": 0.3, "blanks": 3, "spoilt": 5}
    truth = pd.DataFrame({name: random.poisson(mean, 1500) for name, mean in means.items()})
    truth["valid"] = truth.loc[:, "red":"grey"].sum(axis=1)
    data = with_habit("valid = valid + blanks + spoilt", truth, list(range(0, 1500, 25)))
    data.loc[1::25, "grey"] += random.integers(1, 4, 60)  # a stray mark is no multiple of zero
    fields = f"for x in {{{', '.join(truth)}}}: field x: integer 0..\n"
    rules = editcheck.parse_rules(fields + "rule total: valid = red + blue + green + grey")
    result = editcheck.impute(data, rules, correct="all")
    assert [habit.description for habit in result.habits] == ["count blanks and spoilt into valid"]
    assert (result.data[::25] == truth[::25]).all(axis=1).mean() > 0.9


def test_the_summary_the_log_the_report_and_the_json_name_a_habit(call, tmp_path):
    with_habit(RENT_IN_COSTS).to_csv(tmp_path / "firms.csv", index=False)
    (tmp_path / "rules.txt").write_text(TEXT)
    sentence = "31 records count rent into costs."
    advice = "Say on the form that costs excludes rent."
    said = call("impute", "firms.csv", "--report", "report.html").out
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(words in text for words in (sentence, advice) for text in (said, report))
    assert sentence in call("locate", "firms.csv").out
    assert "To undo them" in report
    outputs = "-o", "out.csv", "--log", "log.csv", "--report", "undone.html"
    said = call("impute", "firms.csv", "--correct", "all", *outputs, "--json").out
    assert "Each was undone" in (tmp_path / "undone.html").read_text(encoding="utf-8")
    [habit] = json.loads(said)["habits"]
    assert (habit["field"], habit["sources"], habit["records"]) == ("costs", ["rent"], 31)
    assert set(pd.read_csv(tmp_path / "log.csv")[["field", "reason"]].itertuples(index=False, name=None)) == {
        ("costs", "habit: many count rent into costs"),
        ("profit", "habit: many count rent into costs, and carry that forward"),
    }
    explained = call("explain", "firms.csv", "--row", 4, "--correct", "all").out
    assert "habit: many count rent into costs  costs, profit" in explained


def test_a_habit_is_found_where_blank_parts_count_as_zero():
    text = TEXT.replace("sales, other,", "sales,").replace("+ other", "+ zero_if_blank(other)")
    rules = editcheck.parse_rules(text + "field other: integer 0.. optional")
    other = TRUTH["other"].astype("Int64").mask(TRUTH["other"] == 0)
    data = with_habit("revenue = revenue + rent; profit = profit + rent").assign(other=other)
    assert editcheck.impute(data, rules, correct="habits").data.equals(TRUTH.assign(other=other))


def test_a_lone_block_in_a_wrong_unit_does_not_become_a_huge_loss():
    """Either costs and profit are in a wrong unit, or the wages are too. No firm has a loss of that size."""
    rules = editcheck.parse_rules(
        "for x in {sales, wages, costs}: field x: integer 0..\nfield profit: integer\n"
        "rule result: profit = sales - costs\nrule part: wages <= costs"
    )
    truth = firms(40, scale=10).assign(sales=lambda d: d["revenue"])[["sales", "wages", "costs", "profit"]]
    for row in range(6):
        data = times(truth, [row], ["wages", "costs", "profit"], 1000)
        data.loc[row, ["wages", "costs", "profit"]] += [0, 307, -307]
        assert editcheck.impute(data, rules, correct="all").data.equals(truth)


def test_stray_copies_are_no_habit_but_point_to_the_wrong_cell():
    parts = list("abcde")
    rules = editcheck.parse_rules(
        "for x in {a, b, c, d, e, total}: field x: integer 0..\nrule sum: total = a + b + c + d + e"
    )
    data = pd.DataFrame(np.random.default_rng(0).integers(1000, 9000, (200, 5)), columns=parts)
    data["total"] = data.sum(axis=1)
    pairs = list(permutations(parts, 2))
    for row, (source, copy) in enumerate(pairs):
        data.loc[row, copy] = data.loc[row, source]
    result = editcheck.locate(data, rules)
    assert result.habits == ()
    assert all(field in pair for field, pair in zip(result.errors["fields"], pairs, strict=True))


def test_a_common_habit_does_not_make_small_miscounts_look_like_a_second_one():
    random = np.random.default_rng(0)
    means = {"red": 70, "blue": 50, "green": 1.2, "grey": 1.2, "spoilt": 15}
    sheets = pd.DataFrame({name: random.poisson(mean, 4000) for name, mean in means.items()})
    sheets["valid"] = sheets.drop(columns="spoilt").sum(axis=1)
    sheets.loc[:699, "valid"] += sheets["spoilt"]
    sheets.loc[700:999, "grey"] += 1
    fields = f"for x in {{{', '.join(sheets)}}}: field x: integer 0..\n"
    rules = editcheck.parse_rules(fields + "rule: valid = red + blue + green + grey")
    habits = editcheck.locate(sheets, rules).habits
    assert [habit.description for habit in habits] == ["count spoilt into valid"]
