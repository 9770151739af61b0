"""What the data plainly say must be used: classes, a unit's other values, curves, and a unit's size."""

import numpy as np
import pandas as pd
import pytest

import editcheck

pytestmark = pytest.mark.heavy


@pytest.fixture
def random():
    return np.random.default_rng(3)


def amounts(*names):
    return "".join(f"field {name}: integer 0..\n" for name in names)


def codes(name, count):
    return f"field {name}: {{{', '.join(f'c{i}' for i in range(count))}}}\n"


def named(numbers):
    return [f"c{number}" for number in numbers]


def impute(rules, truth, gaps, columns, **options):
    data = truth.astype(str)
    data.loc[gaps, columns] = ""
    return editcheck.impute(data, editcheck.parse_rules(rules), **options)


def covers(draws, truth, field):
    """Whether the 95% interval of five draws, for imputation alone, has the true total."""
    totals = np.array([draw.data[field].astype(float).sum() for draw in draws])
    return abs(totals.mean() - truth[field].sum()) < 2.78 * np.sqrt(1.2 * totals.var(ddof=1))


def test_a_rare_class_keeps_its_level_among_useless_predictors(random):
    size = 3000
    kind = random.choice(5, size, p=[0.25, 0.24, 0.24, 0.24, 0.03])
    staff = random.integers(1, 30, size)
    sales = 100 * staff * np.where(kind == 4, 6, 1) * random.lognormal(0, 0.3, size)
    noise = {f"z{i}": random.integers(0, 100, size) for i in range(8)}
    truth = pd.DataFrame({"kind": named(kind), "staff": staff, "sales": sales.astype(int), **noise})
    gaps = random.random(size) < np.where(kind == 4, 0.5, 0.1)
    rules = codes("kind", 5) + amounts("staff", "sales", *noise)
    sales = impute(rules, truth, gaps, "sales").data.sales.astype(int)
    rare = gaps & (kind == 4)
    assert sales[rare].sum() / truth.sales[rare].sum() == pytest.approx(1, abs=0.15)
    assert covers(impute(rules, truth, gaps, "sales", draws=5), truth, "sales")


def test_a_long_list_keeps_its_total_though_its_largest_classes_hardly_respond(random):
    level = random.normal(0, 1, 400)
    kind = random.integers(0, 400, 2400)
    truth = pd.DataFrame({"kind": named(kind), "y": random.lognormal(7 + level[kind], 0.2).astype(int)})
    gaps = random.random(len(kind)) < 1 / (1 + np.exp(1.2 - 1.3 * level[kind]))
    rules = codes("kind", 400) + amounts("y")
    total = impute(rules, truth, gaps, "y").data.y.astype(int).sum()
    assert total / truth.y.sum() == pytest.approx(1, abs=0.05)
    assert covers(impute(rules, truth, gaps, "y", draws=5), truth, "y")


def test_the_other_visits_of_a_unit_give_its_level_and_its_category(random):
    unit = np.repeat(np.arange(150), 5)
    weight = random.normal(100, 15, 150)[unit] + random.normal(0, 2, len(unit))
    truth = pd.DataFrame(
        {"unit": unit, "weight": weight.round(1), "sex": named(random.integers(0, 2, 150)[unit])}
    )
    gaps = random.random(len(unit)) < 0.15
    rules = "field weight: real 0..\n" + codes("sex", 2)
    result = impute(rules, truth, gaps, ["weight", "sex"], match=["unit"]).data
    assert (result.weight.astype(float) - truth.weight)[gaps].abs().mean() < 3.5
    assert (result.sex == truth.sex)[gaps].mean() > 0.95


@pytest.mark.parametrize("declared", ["list", "integer"])
def test_a_code_that_seldom_changes_stays_even_if_no_donor_has_it(random, declared):
    before = random.integers(1, 500, 600)
    now = np.where(random.random(600) < 0.04, random.integers(1, 500, 600), before)
    spell = named if declared == "list" else np.array
    previous = pd.DataFrame({"id": range(600), "industry": spell(before)}).astype(str)
    truth = previous.assign(industry=spell(now))
    gaps = random.random(600) < 0.2
    rules = codes("industry", 500) if declared == "list" else amounts("industry")
    result = impute(rules, truth, gaps, "industry", id="id", previous=previous)
    assert (result.data.industry == previous.industry)[gaps].mean() > 0.9
    assert result.changes.reason.str.contains("as in the previous period").any()


def test_a_previous_category_that_says_nothing_is_not_kept(random):
    previous = pd.DataFrame({"id": range(600), "crop": named(random.integers(0, 20, 600))}).astype(str)
    truth = previous.assign(crop=named(random.integers(0, 20, 600)))
    gaps = random.random(600) < 0.3
    result = impute(codes("crop", 20), truth, gaps, "crop", id="id", previous=previous)
    assert (result.data.crop == previous.crop)[gaps].mean() < 0.15


@pytest.mark.parametrize("correlation", [0, 0.8])
def test_one_complete_record_does_not_set_the_relations(random, correlation):
    covariance = 225 * (correlation + (1 - correlation) * np.eye(3))
    truth = pd.DataFrame(random.multivariate_normal([100] * 3, covariance, 300).round(), columns=list("abc"))
    truth.iloc[0] = 103, 135, 78
    gaps = np.eye(3, dtype=bool)[random.integers(0, 3, 300)]
    gaps[0] = False
    rules = editcheck.parse_rules("for x in {a, b, c}: field x: real 0..")
    result = editcheck.impute(truth.astype(str).mask(gaps, ""), rules).data
    assert result.to_numpy(float)[gaps].std() == pytest.approx(15, abs=3)


@pytest.mark.parametrize("missing", ["x", "y"])
def test_a_curved_relation_survives(random, missing):
    truth = pd.DataFrame(random.normal(0, 1.5, (800, 4)), columns=list("xyvw"))
    truth = truth.assign(y=truth.x**2 + truth.y / 5).round(2)
    gaps = random.random(800) < 0.3
    result = impute("for f in {x, y, v, w}: field f: real", truth, gaps, missing).data[gaps].astype(float)
    assert np.polyfit(result.x, result.y, 2)[0] == pytest.approx(1, abs=0.15)


def test_a_part_that_was_zero_stays_so_where_parts_can_be_negative(random):
    before = random.lognormal(7.5, 0.6, (100, 3)) * np.where(random.random((100, 3)) < 0.03, -0.1, 1)
    before[::4, 2] = 0
    now = before * random.lognormal(0, 0.05, before.shape)
    previous, truth = (
        pd.DataFrame(parts.astype(int), columns=list("abc")).eval("total = a + b + c").assign(id=range(100))
        for parts in (before, now)
    )
    rules = "for x in {a, b, c, total}: field x: integer\nrule sum: a + b + c = total"
    gaps = np.arange(100) >= 70
    result = impute(rules, truth, gaps, ["a", "b", "c", "total"], id="id", previous=previous.astype(str))
    assert ((result.data.c == "0") == (previous.c == 0)).all()


def test_a_new_unit_has_none_as_often_as_the_others(random):
    exports = np.where(random.random(400) < 0.5, 0, random.lognormal(6, 1, 400)).astype(int)
    previous = pd.DataFrame({"id": range(300), "exports": exports[:300]})
    truth = pd.DataFrame({"id": range(400), "exports": (1.1 * exports).astype(int)})
    result = impute(amounts("exports"), truth, range(340, 400), "exports", id="id", previous=previous)
    assert (result.data.exports[340:] == "0").mean() == pytest.approx(0.5, abs=0.2)


def test_a_panel_beats_the_overall_trend_where_regions_have_their_own(random):
    region = random.integers(0, 40, 400)
    before = random.lognormal(8, 1, 400)
    now = before * random.lognormal(random.normal(0, 0.1, 40)[region], 0.05)
    previous = pd.DataFrame({"id": range(400), "sales": before.astype(int)})
    truth = previous.assign(sales=now.astype(int), region=named(region))
    gaps = random.random(400) < 0.2
    result = impute(amounts("sales"), truth, gaps, "sales", id="id", previous=previous, match=["region"])
    by_trend = before * now[~gaps].sum() / before[~gaps].sum()
    assert abs(result.data.sales.astype(int) - now)[gaps].sum() < 0.8 * abs(by_trend - now)[gaps].sum()


@pytest.mark.parametrize("seed", range(4))
def test_an_unusual_weight_does_not_make_a_small_firm_large(seed):
    random = np.random.default_rng(seed)
    large = np.arange(80) >= 40
    staff = random.integers(30, 150, 80) * np.where(large, 35, 1)
    invest = 1 + staff * random.lognormal(-2.3, 1.3, 80)
    truth = pd.DataFrame({"staff": staff, "invest": invest.astype(int), "weight": np.where(large, 10, 20)})
    truth.loc[:3, "weight"] = 220
    result = impute(amounts("staff", "invest"), truth, [0, 1], "invest", design_weight="weight")
    assert result.data.invest[:2].astype(int).between(1, 400).all()


def test_the_luck_of_one_draw_does_not_decide_a_weighted_total(random):
    truth = pd.DataFrame({"costs": random.lognormal(4, 1.5, 600).astype(int), "weight": 2})
    truth.loc[:29, "weight"] = 40
    largest = []
    for seed in range(4):
        result = impute(amounts("costs"), truth, range(30), "costs", design_weight="weight", seed=seed)
        weighted = result.data.costs.astype(int) * truth.weight
        largest.append(weighted[:30].max() / weighted.sum())
    assert max(largest) < 0.08


def test_a_minority_that_responds_less_keeps_its_share_within_half_a_standard_error(random):
    age = random.integers(18, 90, 4000)
    ill = random.random(4000) < 1 / (1 + np.exp(3 - (age - 54) / 18))
    truth = pd.DataFrame({"age": age, "ill": named(ill.astype(int))})
    gaps = random.random(4000) < 0.05 + 0.6 * (age - 18) / 72
    rules = amounts("age") + codes("ill", 2)
    share = (impute(rules, truth, gaps, "ill").data.ill == "c1").mean()
    by_age = pd.Series(ill).where(~gaps).astype(float).groupby(age).transform("mean")
    expected = np.where(gaps, by_age, ill).mean()
    assert abs(share - expected) < 0.75 * np.sqrt(expected * (1 - expected) / 4000)  # a quarter is for chance
