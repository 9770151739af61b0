"""What `suggest` finds in invented data with a few errors, and what it must not find."""

import numpy as np
import pandas as pd
import pytest

import editcheck

ROWS = 900


@pytest.fixture
def random():
    return np.random.default_rng(0)


def amounts(random, typical=8, rows=ROWS):
    return random.lognormal(typical, 1, rows).round().astype(int)


def spoilt(frame, random, share=0.02):
    """Each cell has this chance of getting the value of another row."""
    frame = frame.copy()
    for name in frame:
        wrong = random.random(len(frame)) < share
        frame[name] = frame[name].mask(wrong, frame[name].to_numpy()[random.permutation(len(frame))])
    return frame


def hard(result):
    return [rule.condition for rule in result.suggested if rule.kind != "warn"]


def declaration(result, name):
    (line,) = (line for line in result.text.splitlines() if line.startswith(f"field {name}:"))
    return line.partition(": ")[2]


def survey(random):
    frame = pd.DataFrame({"goods": amounts(random), "services": amounts(random, 7), "costs": amounts(random)})
    frame["sales"] = frame.goods + frame.services
    frame["profit"] = frame.sales - frame.costs
    frame["exports"] = random.choice(["yes", "no"], ROWS)
    frame["market"] = np.where(frame.exports == "yes", random.choice(["near", "far"], ROWS), "")
    frame["town"] = random.choice(list("ABCDEFGHIJKL"), ROWS)
    frame["region"] = frame.town.map(dict(zip("ABCDEFGHIJKL", ["east", "mid", "west"] * 4, strict=True)))
    return frame


def test_balances_skips_and_codes_show_through_errors(random):
    truth = survey(random)
    result = editcheck.suggest(spoilt(truth, random))
    assert hard(result) == [
        "sales = goods + services",
        "profit = sales - costs",
        "(if town in {A, D, G, J} then region = east) and (if town in {B, E, H, K} then region = mid)"
        " and (if town in {C, F, I, L} then region = west)",
        "exports = yes <=> market is not blank",
    ]
    assert result.proved
    assert editcheck.check(truth, result.rules).failed == 0


def test_the_evidence_is_what_check_counts(random):
    raw = spoilt(survey(random), random)
    result = editcheck.suggest(raw)
    checked = editcheck.check(raw, result.rules)
    first = result.suggested[0]
    assert first.broken == checked.rules[first.name].failed > 0
    assert f"# {ROWS - first.broken} records support it, {first.broken} break it" in result.text
    assert result.failed == checked.failed


@pytest.mark.parametrize("seed", range(3))
def test_shuffled_columns_give_nothing(seed):
    random = np.random.default_rng(seed)
    shuffled = survey(random).apply(lambda column: random.permutation(column.to_numpy()))
    assert editcheck.suggest(shuffled).suggested == ()


def test_the_names_and_the_order_of_the_columns_are_no_help(random):
    raw = spoilt(survey(random), random)
    hidden = raw.iloc[:, ::-1].set_axis([f"v{i}" for i in range(raw.shape[1])], axis=1)
    counts = [
        sorted((rule.kind, rule.section, rule.support, rule.broken) for rule in found.suggested)
        for found in map(editcheck.suggest, (raw, hidden))
    ]
    assert counts[0] == counts[1] != []


def test_a_long_sum_keeps_its_rare_part(random):
    frame = pd.DataFrame({f"p{i}": amounts(random, 6 + i % 3) for i in range(11)})
    frame["rare"] = amounts(random) * (random.random(ROWS) < 0.01)
    parts = " + ".join(frame)
    frame["total"] = frame.sum(axis=1)
    assert hard(editcheck.suggest(spoilt(frame, random, 0.01))) == [f"total = {parts}"]


def test_rounding_gets_its_slack(random):
    frame = pd.DataFrame(random.lognormal(8, 1, (ROWS, 3)), columns=["a", "b", "c"])
    frame["total"] = frame.sum(axis=1)
    # Each of four numbers may be off by a half.
    assert hard(editcheck.suggest(spoilt(frame.round(), random))) == ["abs(a + b + c - total) <= 2"]


def test_unrounded_shares_pass_their_own_sum(random):
    shares = pd.DataFrame(100 * random.dirichlet([3, 3, 3], ROWS), columns=["a", "b", "c"]).round(8)
    result = editcheck.suggest(shares)
    assert hard(result) == ["abs(a + b + c - 100) <= 0.000001"]
    assert result.failed == 0


def test_a_blank_part_stands_for_zero(random):
    frame = pd.DataFrame({"a": amounts(random), "b": amounts(random) * (random.random(ROWS) < 0.85)})
    frame["total"] = frame.a + frame.b
    result = editcheck.suggest(frame.replace(0, np.nan))
    assert hard(result) == ["total = a + zero_if_blank(b)"]
    assert result.failed == 0


def test_a_product_and_a_year_of_birth(random):
    frame = pd.DataFrame({"price": amounts(random, 4) + 1, "quantity": amounts(random, 5) + 1})
    frame["value"] = frame.price * frame.quantity
    frame["age"] = random.integers(15, 50, ROWS)
    frame["born"] = 2024 - frame.age - random.integers(0, 2, ROWS)
    result = editcheck.suggest(spoilt(frame, random))
    assert hard(result) == ["age + born in 2023..2024", "value = price * quantity"]
    assert declaration(result, "age") == "integer 15..49"


def test_a_difference_is_found_beside_a_column_that_nearly_repeats_its_term(random):
    frame = pd.DataFrame({"age": random.integers(30, 70, ROWS), "age_wed": random.integers(18, 30, ROWS)})
    frame["born"] = 2024 - frame.age - random.integers(0, 2, ROWS)
    frame["wed"] = frame.born + frame.age_wed + random.integers(0, 2, ROWS)
    result = editcheck.suggest(spoilt(frame, random))
    assert hard(result) == ["age + born in 2023..2024", "abs(age_wed + born - wed) <= 1"]


def test_a_difference_within_a_block_that_many_skip(random):
    frame = pd.DataFrame({"born": random.integers(40, 70, ROWS), "age_wed": random.integers(15, 30, ROWS)})
    frame["wed"] = frame.born + frame.age_wed
    frame[["age_wed", "wed"]] = frame[["age_wed", "wed"]].where(frame.index.to_series() % 2 == 0, axis=0)
    result = editcheck.suggest(frame)
    assert hard(result)[0] == "if wed is not blank and age_wed is not blank then wed = born + age_wed"
    assert result.failed == 0


def test_a_sum_that_many_miss_is_a_warning(random):
    frame = pd.DataFrame({"a": amounts(random), "b": amounts(random)})
    frame["total"] = frame.a + frame.b + random.integers(-900, 900, ROWS) * (random.random(ROWS) < 0.2)
    assert ("warn", "total_sum") in [(rule.kind, rule.name) for rule in editcheck.suggest(frame).suggested]


def test_the_order_of_dates_and_of_amounts(random):
    start = pd.Timestamp("2020-01-01") + pd.to_timedelta(random.integers(0, 900, ROWS), "D")
    frame = pd.DataFrame({"start": start, "end": start + pd.to_timedelta(random.integers(0, 400, ROWS), "D")})
    frame["land"] = amounts(random)
    frame["sown"] = (frame.land * random.random(ROWS)).round()
    assert hard(editcheck.suggest(frame)) == ["start <= end", "sown <= land"]


def test_a_loose_ratio_is_only_a_warning(random):
    staff = amounts(random, 4) + 5
    frame = pd.DataFrame({"staff": staff, "wages": (staff * random.lognormal(10, 0.3, ROWS)).round()})
    (rule,) = editcheck.suggest(frame).suggested
    assert (rule.kind, rule.name) == ("warn", "wages_per_staff")


def test_questions_that_are_skipped_together_make_one_statement(random):
    frame = pd.DataFrame({"age": random.integers(0, 80, ROWS)})
    for name in ("work", "study", "vote"):
        frame[name] = np.where(frame.age >= 18, random.choice(["yes", "no"], ROWS), "")
    result = editcheck.suggest(frame)
    assert "for x in {work, study, vote}: rule asked_after_age: age >= 18 <=> x is not blank" in result.text
    assert [rule.name for rule in result.suggested] == [rule.name for rule in result.rules.rules]


def test_a_question_that_few_are_asked(random):
    frame = pd.DataFrame({"source": ["well"] * 9 + ["pipe"] * 600, "depth": [*range(5, 14), *[None] * 600]})
    assert hard(editcheck.suggest(frame)) == ["source = well <=> depth is not blank"]


def test_a_forbidden_combination(random):
    frame = pd.DataFrame({"licence": random.choice(["yes", "no"], ROWS)})
    ways = random.choice(["bus", "foot", "driver"], ROWS)
    frame["travel"] = np.where((frame.licence == "no") & (ways == "driver"), "bus", ways)
    result = editcheck.suggest(frame)
    trial = pd.DataFrame({"licence": ["no", "no", "yes"], "travel": ["driver", "foot", "driver"]})
    assert editcheck.check(trial, result.rules).failures["row"].tolist() == [1]


def test_a_tendency_fails_no_true_record(random):
    def people(rows):
        age = random.integers(15, 80, rows)
        owns = random.random(rows) < 1 / (1 + np.exp((45 - age) / 6))
        return pd.DataFrame({"age": age, "home": np.where(owns, "owner", "tenant")})

    result = editcheck.suggest(people(2000))
    assert result.failed == 0
    assert editcheck.check(people(5000), result.rules).failed <= 5


def test_a_steep_tendency_is_a_warning(random):
    frame = pd.DataFrame({"staff": random.integers(1, 12, ROWS)})
    frame["part_time"] = random.integers(0, 3, ROWS) * (frame.staff >= 4)
    (rule,) = editcheck.suggest(frame).suggested
    assert (rule.kind, rule.condition) == ("warn", "staff < 4 and part_time > 0")


def test_the_bound_of_a_long_tail_is_a_warning():
    counts = [*range(1, 10)] * 445 + [*range(10, 17)] * 135 + [*range(17, 47)]
    result = editcheck.suggest(pd.DataFrame({"spoilt": counts}))
    assert declaration(result, "spoilt") == "integer 1.."
    assert [(rule.kind, rule.name) for rule in result.suggested] == [("warn", "spoilt_high")]


def jobs(random):
    """Those who work have one of 300 occupations, most of them rare, which determines their sector."""
    codes = (300 * random.random(ROWS) ** 3).astype(int)
    frame = pd.DataFrame({"job": [f"j{code}" for code in codes], "sector": [f"s{c % 4}" for c in codes]})
    frame["works"] = random.choice(["yes", "no"], ROWS, p=[0.7, 0.3])
    frame.loc[frame.works == "no", ["job", "sector"]] = ""
    return frame


def test_an_incomplete_list_of_codes_stays_open(random):
    result = editcheck.suggest(jobs(random))
    assert declaration(result, "job") == "text optional"
    assert "the list is incomplete" in result.text
    assert editcheck.check(jobs(random), result.rules).failed == 0


def test_an_open_list_keeps_the_rules_that_demand_no_code(random):
    rules = editcheck.suggest(jobs(random)).rules
    trial = pd.DataFrame(
        [("yes", "j0", "s1"), ("no", "j0", ""), ("yes", "", "s1"), ("yes", "new", "s1")],
        columns=["works", "job", "sector"],
    )
    assert set(editcheck.check(trial, rules).failures["row"]) == {1, 2}


def test_strays_do_not_open_a_complete_list():
    codes = [f"c{i}" for i in range(20)] * 40 + [f"x{i}" for i in range(15)]
    assert declaration(editcheck.suggest(pd.DataFrame({"x": codes})), "x").startswith("{c0, ")


def test_codes_that_members_share_count_once_for_each_household(random):
    frame = jobs(random).assign(hh=range(ROWS))
    result = editcheck.suggest(pd.concat([frame, frame]), household="hh")
    assert declaration(result, "job") == "text optional"


def test_the_solver_drops_what_follows_from_the_rest(random):
    frame = pd.DataFrame({"a": amounts(random, 10)})
    frame["b"] = (frame.a * random.random(ROWS) ** 0.3).round()
    frame["c"] = (frame.b * random.random(ROWS) ** 0.3).round()
    result = editcheck.suggest(frame)
    assert hard(result) == ["b <= a", "c <= b"]
    assert not editcheck.validate(result.rules).redundant


@pytest.mark.parametrize(
    ("cells", "domain"),
    [
        (["north"] * 200 + ["south"] * 200 + ["nrth", "suoth", "islands"], "{islands, north, south}"),
        (["FuseA"] * 400 + ["FuseP"] * 3, "{FuseA, FuseP}"),
        (["stage II"] * 400 + ["stage III"] * 3, '{"stage II", "stage III"}'),
        ([1, 2, 3, 8] * 100, "{1, 2, 3, 8}"),
        ([0, 1, 2, 3, 4, 5, 10, 15] * 50, "integer 0..60"),
        ([*range(101)] * 5 + [480], "integer 0..100"),
        ([*range(20, 60)] * 30 + [60, 61, 62], "integer 20..80"),
        ([*(int(1000 * 1.02**i) for i in range(500)), -70_000], "integer 0.."),
        ([*range(-300, 900)] * 2, "integer ..1200"),
    ],
)
def test_a_field_is_narrowed_but_keeps_its_rare_true_values(cells, domain):
    assert declaration(editcheck.suggest(pd.DataFrame({"x": cells})), "x") == domain


def households(random, count=300):
    sizes = random.integers(1, 6, count)
    frame = pd.DataFrame({"hh": np.repeat(np.arange(count), sizes), "size": np.repeat(sizes, sizes)})
    frame["tenure"] = np.repeat(random.choice(["owner", "tenant"], count), sizes)
    others = random.choice(["child", "other"], len(frame))
    frame["relation"] = np.where(frame.hh.duplicated(), others, "head")
    frame["income"] = amounts(random, rows=len(frame))
    frame["hh_income"] = frame.groupby("hh").income.transform("sum")
    return frame


def test_the_rules_within_households(random):
    truth = households(random)
    raw = spoilt(truth.drop(columns="hh"), random, 0.01).assign(hh=truth.hh).sample(frac=1, random_state=0)
    result = editcheck.suggest(raw, household="hh")
    assert hard(result) == [
        "size = count(p in household)",
        "count(p in household: p.relation = head) = 1",
        "hh_income = sum(p in household: p.income)",
    ]
    assert declaration(result, "tenure") == "{owner, tenant} per household"
    assert result.sampled == 300
    assert editcheck.check(truth, result.rules).failed == 0


def test_a_large_file_is_sampled_by_whole_households(random, monkeypatch):
    monkeypatch.setattr("editcheck.discovery.suggesting.sample.SAMPLE_ROWS", 500)
    result = editcheck.suggest(households(random).sample(frac=1, random_state=0), household="hh")
    assert result.sampled < 200
    assert "from a random sample of" in result.text
    assert result.failed == 0
    assert "size = count(p in household)" in hard(result)
