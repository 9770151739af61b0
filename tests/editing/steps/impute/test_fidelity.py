"""Small surveys whose right imputation is plain: shares, totals, spreads and relations must survive."""

import numpy as np
import pandas as pd
import pytest
from small_surveys import imputed, lines

import editcheck

SIZE = 1000
SKIP = """
field works: {yes, no}
field hours: integer 1..99 optional
rule skip: works = yes <=> hours is not blank
"""
FAMILIES = """
group household by id
field role: {head, child}
field age: integer 0..99
field rent: integer 0.. per household
rule one_head: count(p in household: p.role = head) = 1
for a, b in household: edit gap: a.role = head and b.role = child and a.age - b.age < 14
"""

pytestmark = pytest.mark.heavy


@pytest.fixture
def random():
    return np.random.default_rng(7)


def amounts(*names):
    return "".join(f"field {name}: integer 0..\n" for name in names)


def with_gaps(truth, rows, columns, text=""):
    data = truth.astype(str)
    data.loc[rows, columns] = text
    return data


def workers(random):
    works = random.random(SIZE) < 0.8
    hours = np.where(works, random.integers(10, 60, SIZE).astype(str), "")
    return pd.DataFrame({"works": np.where(works, "yes", "no"), "hours": hours})


@pytest.mark.parametrize("options", [{}, {"max_donor_uses": 2}])
def test_a_skipped_section_keeps_the_share_of_its_filter(random, options):
    gaps = random.random(SIZE) < 0.25
    result = imputed(SKIP, with_gaps(workers(random), gaps, ["works", "hours"]), **options)
    assert (result.data["works"][gaps] == "yes").mean() == pytest.approx(0.8, abs=0.08)
    assert result.cost == gaps.sum() and set(result.errors["fields"]) == {"works"}
    assert "deduced" not in set(result.changes["method"])
    assert result.changes.query("field == 'hours'")["reason"].str.contains("follow-up").all()


def test_a_forgotten_filter_is_deduced_from_its_follow_up(random):
    truth = workers(random)
    result = imputed(SKIP, with_gaps(truth, random.random(SIZE) < 0.25, ["works"]))
    assert result.data.equals(truth.astype(str)) and set(result.changes["method"]) == {"deduced"}


def test_forgotten_filters_and_skipped_sections_may_be_mixed(random):
    gaps, lost = random.random(SIZE) < 0.4, random.random(SIZE) < 0.4
    data = with_gaps(with_gaps(workers(random), gaps, ["works"]), gaps & lost, ["hours"])
    result = imputed(SKIP, data)
    assert (result.data["works"][gaps] == "yes").mean() == pytest.approx(0.8, abs=0.06)
    assert not len(result.changes.query("method == 'deduced' and new == 'no'"))


def test_nested_follow_ups_are_lost_with_their_section(random):
    rules = SKIP + "field extra: integer 1.. optional\nrule overtime: hours > 40 <=> extra is not blank"
    truth, gaps = workers(random), random.random(SIZE) < 0.25
    long = pd.to_numeric(truth["hours"]) > 40
    truth["extra"] = np.where(long, "5", "")
    result = imputed(rules, with_gaps(truth, gaps, list(truth)))
    assert (result.data["extra"][gaps] == "5").mean() == pytest.approx(long.mean(), abs=0.08)


def test_a_refusal_in_a_follow_up_shows_that_the_question_applied(random):
    truth = workers(random)
    refused = (truth["works"] == "yes") & (random.random(SIZE) < 0.3)
    data = with_gaps(with_gaps(truth, refused, ["hours"], "-9"), refused & (truth.index % 3 == 0), ["works"])
    assert imputed(SKIP, data).data["works"].equals(truth["works"].astype(str))


@pytest.mark.parametrize("correlation", [0.995, 0.6, 0])
def test_two_gaps_that_no_rule_joins_keep_their_correlation(random, correlation):
    pairs = random.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], SIZE)
    truth, gaps = (
        pd.DataFrame(np.rint(1000 + 100 * pairs).astype(int), columns=["a", "b"]),
        np.arange(SIZE) < 400,
    )
    filled = imputed(amounts("a", "b"), with_gaps(truth, gaps, ["a", "b"])).data[gaps].astype(float)
    assert filled["a"].corr(filled["b"]) == pytest.approx(correlation, abs=0.13 * (1.05 - correlation**2))
    assert filled.std().to_numpy() == pytest.approx(100, rel=0.12)


@pytest.mark.parametrize("missing", [["y"], ["x", "y"]])
def test_shares_within_groups_survive(random, missing):
    x = random.random(2 * SIZE) < 0.5
    y = random.random(2 * SIZE) < np.where(x, 0.7, 0.3)
    truth, gaps = pd.DataFrame({"x": np.where(x, "a", "b"), "y": y.astype(int)}), np.arange(2 * SIZE) < 800
    filled = imputed("field x: {a, b}\nfield y: {0, 1}", with_gaps(truth, gaps, missing)).data
    shares = (rows["y"].astype(int).groupby(rows["x"]).mean().to_numpy() for rows in (filled, truth[~gaps]))
    assert next(shares) == pytest.approx(next(shares), abs=0.025)


def test_incomplete_records_teach(random):
    truth = pd.DataFrame(random.integers(400, 600, (SIZE, 3)), columns=list("abc"))
    gaps = np.eye(3, dtype=bool)[random.integers(0, 3, SIZE)]
    result = imputed(amounts(*"abc"), truth.astype(str).mask(gaps, ""))
    filled = result.data.to_numpy(float)[gaps]
    assert (filled.mean(), filled.std()) == pytest.approx((500, 58), abs=7)
    assert result.implausible.empty and not result.overused_donors


def test_a_cell_that_a_broken_rule_accuses_teaches_nothing():
    data = pd.DataFrame({"a": ["5"] * 30 + ["900"] * 60 + [""] * 30, "b": ["10"] * 90 + [""] * 30})
    assert set(imputed(amounts("a", "b") + "rule: a <= b", data).data["a"][90:]) == {"5"}


@pytest.mark.parametrize("declared", [True, False])
def test_recipients_larger_than_every_donor_are_scaled(random, declared):
    sales = np.sort(random.lognormal(7, 1.5, SIZE)).astype(int) + 50
    truth = pd.DataFrame({"sales": sales, "costs": (sales * random.uniform(0.6, 0.8, SIZE)).astype(int)})
    data, rules = (
        with_gaps(truth, truth.index >= SIZE - 30, ["costs"]),
        amounts("costs", *["sales"] * declared),
    )
    result = imputed(rules, data, match=() if declared else "sales")
    assert result.changes["new"].astype(int).sum() == pytest.approx(truth["costs"][-30:].sum(), rel=0.1)
    for new, method, donor in lines(result.changes, "new", "method", "donor_row"):
        assert method == ("donor" if data["costs"][donor - 1] == new else "scaled")


@pytest.mark.parametrize("options", [{}, {"max_donor_uses": 2}, {"match": "rent"}])
def test_parts_come_before_their_total_and_keep_their_zeros(random, options):
    truth = pd.DataFrame(random.lognormal(7, 0.8, (SIZE, 2)).astype(int), columns=["rent", "food"])
    truth["fines"] = np.where(random.random(SIZE) < 0.03, random.integers(10, 90, SIZE), 0)
    truth["total"], gaps = truth.sum(axis=1), random.random(SIZE) < 0.2
    rules = amounts(*truth) + "rule: total = rent + food + fines"
    result = imputed(rules, with_gaps(truth, gaps, ["fines", "total"]), **options)
    fines = result.data["fines"][gaps].astype(int)
    assert (fines == 0).mean() > 0.92 and fines.max() < 100
    assert result.changes.query("field == 'total'")["method"].eq("derived").mean() > 0.9


def test_the_remainder_of_a_known_total_goes_to_the_part_that_can_take_it(random):
    truth = pd.DataFrame(
        {"small": random.integers(0, 50, SIZE), "large": random.lognormal(9, 1, SIZE).astype(int)}
    )
    truth["total"] = truth.sum(axis=1)
    data = with_gaps(truth, random.random(SIZE) < 0.2, ["small", "large"])
    small = imputed(amounts(*truth) + "rule: total = small + large", data).data["small"].astype(int)
    assert small.max() < 100 and small.mean() == pytest.approx(24.5, abs=1.5)


def test_round_amounts_and_listed_values_stay_so(random):
    size = random.lognormal(5, 1, SIZE)
    truth = pd.DataFrame(
        {"size": size.astype(int) + 1, "term": np.where(size * random.random(SIZE) > 70, 60, 36)}
    )
    truth["pay"] = 1000 * (5 + (size * random.lognormal(0, 0.5, SIZE)).astype(int))
    filled = imputed(amounts(*truth), with_gaps(truth, random.random(SIZE) < 0.2, ["term", "pay"])).data
    assert set(filled["term"]) == {"36", "60"} and (filled["pay"].astype(int) % 1000 == 0).all()


def test_each_class_has_its_own_donors(random):
    data = pd.DataFrame({"region": random.integers(0, 25, SIZE), "pay": random.integers(1, 999, SIZE)})
    changes = imputed(amounts("pay"), with_gaps(data, data.index < 200, ["pay"]), by="region").changes
    assert (data["region"][changes["donor_row"] - 1].to_numpy() == data["region"][:200]).all()


def test_wholly_blank_households_look_like_the_others(random):
    child = random.integers(0, 25, 500)
    ages = np.column_stack([child + random.integers(24, 32, 500), child]).ravel()
    truth = pd.DataFrame({"id": np.arange(SIZE) // 2, "role": ["head", "child"] * 500, "age": ages})
    truth["rent"] = np.repeat(500 + 20 * child, 2)
    filled = imputed(FAMILIES, with_gaps(truth, truth.index < 300, ["role", "age", "rent"])).data[:300]
    by_role = filled.pivot(index="id", columns="role", values=["age", "rent"]).astype(float)
    assert by_role["age", "head"].corr(by_role["age", "child"]) > 0.8
    assert by_role["rent", "head"].corr(by_role["age", "child"]) > 0.8
    assert by_role["age"].mean().tolist() == pytest.approx([12, 39.5], abs=2)


def test_the_order_of_rows_and_columns_changes_no_value(random):
    truth = workers(random).assign(pay=random.integers(1, 10**6, SIZE), id=np.arange(SIZE))
    data = with_gaps(with_gaps(truth, truth.index < 150, ["works", "hours"]), truth.index >= 900, ["pay"])
    rules = editcheck.parse_rules(SKIP + amounts("pay", "id"))
    shuffled = editcheck.impute(data.sample(frac=1, random_state=0).iloc[:, ::-1], rules, jobs=1).data
    assert shuffled.sort_index()[list(data)].equals(editcheck.impute(data, rules, jobs=3).data)


def test_a_code_for_not_applicable_does_not_show_that_the_question_applied(random):
    truth = workers(random)
    coded = (truth["works"] == "no") & (random.random(SIZE) < 0.5)
    data = with_gaps(with_gaps(truth, coded, ["hours"], "none"), coded & (truth.index % 3 == 0), ["works"])
    assert set(imputed(SKIP, data).data["works"][data["works"] == ""]) == {"yes", "no"}


def test_a_percentage_is_not_scaled_beyond_the_hundred_that_many_report(random):
    poverty = random.lognormal(3, 0.7, SIZE)
    truth = pd.DataFrame(
        {"poverty": poverty, "free_meals": np.minimum(100, 2 * poverty + random.random(SIZE))}
    )
    data = with_gaps(truth.astype(int), (poverty > 150) | (random.random(SIZE) < 0.2), ["free_meals"])
    assert imputed(amounts(*truth), data).data["free_meals"].astype(int).max() == 100
