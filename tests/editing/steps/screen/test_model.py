import numpy as np
import pandas as pd
import pytest
from small_firms import MONEY, RULES, TEXT, firms, summed, times

import editcheck

TRUTH = firms(600)


def cells(listing):
    return list(zip(listing["row"] - 1, listing["field"], strict=True))


def test_slips_that_break_no_rule_come_first_and_clean_data_have_none_to_impute():
    data = times(times(times(TRUTH, [5], ["rent"], 1000), [9], ["rent"], 0.01), [20], ["staff"], 100)
    flags = editcheck.outliers(data, RULES).flags
    assert set(cells(flags[:3])) == {(5, "rent"), (9, "rent"), (20, "staff")}
    assert list(flags["status"][:4]) == ["FTI"] * 3 + ["FTE"] * (len(flags) > 3)
    assert "1,000 times too large" in flags.set_index("row")["reason"][6]
    assert "FTI" not in set(editcheck.outliers(TRUTH, RULES).flags["status"])


def test_a_giant_that_fits_its_staff_is_no_outlier_but_one_in_a_wrong_unit_is():
    data = times(times(TRUTH, [1], ["staff", *MONEY], 300), [2], MONEY, 1000)
    flags = editcheck.outliers(data, RULES).flags
    assert set(flags["row"][flags["status"] == "FTI"]) == {3}
    # The correction settles the flags, which were about the old values.
    assert editcheck.impute(data, RULES, flags=flags, correct="all").data.loc[2].equals(TRUTH.loc[2])


def test_zeros_and_small_counts_are_allowed_for():
    random = np.random.default_rng(0)
    data = TRUTH.assign(
        pumps=1 + (random.random(600) < 0.02), twin=TRUTH["staff"] + 9 * (random.random(600) < 0.05)
    )
    data.loc[3, "rent"] = 0
    rules = editcheck.parse_rules(f"{TEXT}for x in {{pumps, twin}}: field x: integer 0..")
    flags = editcheck.outliers(data, rules).flags
    assert (3, "rent") in cells(flags) and not {"other", "pumps"} & set(flags["field"])
    assert "twin" not in set(flags["field"][flags["status"] == "FTI"])


def test_the_previous_period_reveals_and_fills_what_the_record_alone_cannot():
    random = np.random.default_rng(0)
    before = pd.DataFrame({"id": range(300), "units": np.exp(random.normal(9, 1.5, 300))})
    before["sales"] = before["units"] * np.exp(random.normal(2, 1, 300))
    now = before.assign(units=before["units"] * (growth := np.exp(random.normal(0, 0.2, 300))))
    now["sales"] *= growth * np.exp(random.normal(0, 0.02, 300))
    before, now = before.round().astype(int), now.round().astype(int)
    rules = editcheck.parse_rules("for x in {units, sales}: field x: integer 0..")
    data = times(now, [4], ["sales"], 3)
    assert (4, "sales") not in cells(editcheck.outliers(data, rules).flags)
    assert editcheck.outliers(data, rules, previous=before, id="id").flags["row"][0] == 5
    result = editcheck.impute(
        now.assign(sales=now["sales"].mask(now.index % 6 == 0)), rules, previous=before, id="id"
    )
    assert (result.data["sales"] / now["sales"] - 1)[::6].abs().median() < 0.04


def with_slips(seed):
    random, data = np.random.default_rng(seed), TRUTH.astype(float)
    for name in data:
        rows = np.flatnonzero(random.random(len(data)) < 0.02)
        data.loc[rows, name] = (data[name][rows] * random.choice([10, 0.1, np.nan], len(rows))).round()
    return data


def test_reviewing_the_first_records_removes_most_of_the_error():
    left = []
    for seed in range(3):
        data = with_slips(seed)
        imputed = editcheck.impute(data, RULES).data
        rows = editcheck.review(data, RULES, top=18).worklist["row"].unique() - 1
        errors = (imputed - TRUTH).abs() / TRUTH.abs().sum()
        left.append(errors.drop(rows).sum().sum() / errors.sum().sum())
    assert np.mean(left) < 0.2


def test_doubtful_imputations_are_listed_beside_doubtful_reported_values():
    largest = TRUTH["rent"].nlargest(2).index
    data = times(TRUTH, largest[:1], ["rent"], 100).astype(float)
    data.loc[largest[1], ["rent", "sales"]] = np.nan
    lines = editcheck.review(data, RULES, top=2).worklist
    lines = lines.set_index([lines["row"] - 1, "field"])
    # The deduced sales are not in doubt, and get no line.
    assert set(lines.index) == {(largest[0], "rent"), (largest[1], "rent")}
    assert int(lines["suggested"][largest[0], "rent"]) == TRUTH["rent"][largest[0]]
    assert "will be imputed" in lines["reason"][largest[1], "rent"]


def test_a_weight_or_a_small_domain_moves_a_record_up():
    first, second = TRUTH["rent"].sort_values().index[[500, 100]]
    data = times(TRUTH, [first, second], ["rent"], 100)
    data = data.assign(
        w=np.where(data.index == second, 500, 1),
        region=np.where(TRUTH["rent"] <= TRUTH["rent"][second], "a", "b"),
    )

    def top(**options):
        return editcheck.review(data, RULES, top=1, **options).worklist["row"][0] - 1

    assert (top(), top(design_weight="w"), top(by="region")) == (first, second, second)
    totals = editcheck.review(data, RULES, by="region", design_weight="w").totals.set_index(
        ["field", "domain"]
    )
    assert totals["total"]["rent", "a"] == (data["rent"] * data["w"])[data["region"] == "a"].sum()


def test_the_list_ends_where_the_accuracy_is_reached():
    result = editcheck.review(with_slips(0), RULES, accuracy=0.01)
    curve = result.curve.set_index("reviewed")["error"]
    assert 0 < result.selected < 100 and curve[result.selected] == result.totals["after"].max() <= 0.01
    assert editcheck.review(with_slips(0), RULES, top=result.selected - 1).totals["after"].max() > 0.01


def test_a_second_round_leaves_out_what_is_settled():
    data = with_slips(1)
    first = editcheck.review(data, RULES, top=10).worklist
    first["decision"] = [str(TRUTH[field][row]) for row, field in cells(first)]
    assert not set(cells(editcheck.review(data, RULES, top=10, decisions=first).worklist)) & set(cells(first))
    result = editcheck.impute(data, RULES, decisions=first)
    assert all(result.data[field][row] == TRUTH[field][row] for row, field in cells(first))


def test_a_field_of_the_household_is_judged_and_counted_once():
    rules = editcheck.parse_rules(
        "group home by hh\nfield rent: integer 0.. per home\nfield age: integer 0..99"
    )
    random = np.random.default_rng(0)
    data = pd.DataFrame({"hh": np.tile(np.arange(100), 2), "age": random.integers(20, 70, 200)})
    data["rent"] = np.tile(random.integers(500, 900, 100), 2)
    data = times(data, [7, 107], ["rent"], 1000)
    assert cells(editcheck.outliers(data, rules).flags) == [(7, "rent")]
    result = editcheck.review(data, rules, top=1)
    assert cells(result.worklist) == [(7, "rent")]
    assert result.totals.set_index("field")["total"]["rent"] == data["rent"][:100].sum()


def test_without_amounts_the_imputed_categories_are_reviewed():
    rules = editcheck.parse_rules("field a: {x, y}\nfield b: {x, y}\nfield c: {x, y}\nrule: a = b")
    data = pd.DataFrame(map(list, ["xxx", "yyx", "xxy"] * 10 + ["x?x", "xx?"]), columns=["a", "b", "c"])
    assert cells(editcheck.review(data, rules, top=1).worklist) == [(31, "c")]
    assert editcheck.outliers(data, rules).flags.empty


@pytest.mark.parametrize("count", [0, 1, 4, 7])
def test_a_tiny_file_is_no_fault(count):
    assert editcheck.outliers(TRUTH[:count], RULES).to_dict()["FTI"] == 0
    assert editcheck.review(TRUTH[:count], RULES).selected <= count


def test_a_total_that_was_added_up_from_a_wrong_part_neither_hides_it_nor_keeps_it():
    row = TRUTH["sales"].sort_values().index[500]
    data = summed(times(TRUTH, [row], ["sales"], 100))
    flags = editcheck.outliers(data, RULES).flags
    assert cells(flags[flags["row"] == row + 1]) == [(row, "sales")]
    lines = editcheck.review(data, RULES, top=1).worklist
    assert cells(lines) == [(row, "sales")]
    assert editcheck.impute(data, RULES, decisions=lines.assign(decision=lines["suggested"])).data.equals(
        TRUTH
    )
    changes = editcheck.impute(data, RULES, flags=flags[:1].assign(status="FTI")).changes
    assert list(changes["field"]) == ["sales", "revenue", "profit"]
    assert int(changes["new"][0]) < 3 * TRUTH["sales"][row]


def test_a_value_is_judged_within_its_group():
    random = np.random.default_rng(0)
    data = pd.DataFrame({"trade": random.integers(1, 4, 300)})
    data["price"] = (np.array([0, 10, 10_000, 300])[data["trade"]] * random.uniform(8, 12, 300)).round()
    data.loc[0] = 1, 100_000
    rules = editcheck.parse_rules("field price: integer 0..")
    assert editcheck.outliers(data, rules).flags.empty
    assert cells(editcheck.outliers(data, rules, by="trade").flags) == [(0, "price")]


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_an_absurd_number_comes_first():
    data = TRUTH[:100].astype(float)
    data.loc[3, "rent"] = 1e300
    assert cells(editcheck.outliers(data, RULES).flags[:1]) == [(3, "rent")]
    assert cells(editcheck.review(data, RULES, top=1).worklist) == [(3, "rent")]


@pytest.mark.parametrize("total", ["revenue", "profit"])
def test_a_review_of_a_total_follows_it_into_its_parts(total):
    row = TRUTH["sales"].sort_values().index[500]
    data = times(summed(times(TRUTH, [row], ["sales"], 100)), [0], ["rent"], 1000)
    result = editcheck.review(data, RULES, top=1, fields=total)
    assert cells(result.worklist) == [(row, "sales")] and list(result.totals["field"]) == [total]
    share = 99 * TRUTH["sales"][row] / data[total].abs().sum()
    assert share / 2 < result.worklist["score"][0] <= result.totals["before"][0] <= share


def test_a_change_that_does_not_bear_on_the_totals_gets_no_line():
    row = TRUTH["rent"].idxmax()
    data = times(TRUTH, [row], ["rent"], 100).astype(float)
    data.loc[row, "staff"] = np.nan
    assert cells(editcheck.review(data, RULES, top=1, fields="rent").worklist) == [(row, "rent")]


def test_an_expected_error_names_its_total_and_its_domain():
    data = times(TRUTH, [7], ["rent"], 1000).assign(region=["north", "south"] * 300)
    result = editcheck.review(data, RULES, top=1, by="region")
    assert result.to_dict()["total_before"] == {"field": "rent", "domain": "south"}
    assert "without review (rent in south)" in repr(result)
    assert "without review (rent over all records)" in repr(editcheck.review(data, RULES, top=1))


def test_a_file_without_rules_to_break_is_not_taken_to_be_free_of_errors():
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.poisson(2, (400, 30)) + 1).add_prefix("count").astype(float)
    data.loc[0, "count0"] = 60
    data.loc[1, "count1"] = np.nan
    text = "".join(f"field {name}: integer 0..\n" for name in data)
    plain = editcheck.outliers(data, editcheck.parse_rules(text)).flags
    drafted = editcheck.outliers(data, editcheck.parse_rules(text + "correct all")).flags
    assert cells(drafted[:1]) == [(0, "count0")] and drafted["score"][0] >= plain["score"][0]


def test_an_amount_that_dominates_its_total_is_excluded_even_where_tails_are_long():
    random = np.random.default_rng(0)
    data = pd.DataFrame({"staff": np.exp(random.normal(5, 1, 600)).round()})
    data["invested"] = np.ceil(data["staff"] * np.exp(random.normal(0, 1.8, 600)))
    data.loc[0] = 300, 70_000
    data.loc[1] = 10_000, 70_000  # as large, but it fits its staff
    flags = editcheck.outliers(data, fields="invested").flags.set_index("row")
    assert flags["status"][1] == "FTE" and "large share of the total" in flags["reason"][1]
    assert 2 not in flags.index
