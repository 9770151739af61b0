"""The totals after each step, held against plain pandas. The log is made up, so that every step occurs."""

import math
from functools import reduce
from operator import add

import numpy as np
import pandas as pd
import pytest
from ledger_samples import ledger_of

from editcheck import parse_rules
from editcheck.evaluation.totals import EditedChunk, Totals, amounts_of, brief_log

RULES = parse_rules("""
field sales: real 0..
field profit: integer optional
field region: {north, south}
field w: real 0..
""")
"""The amounts, and the fields that serve as domains and weight."""
STEPS = {
    "REVIEW": ["reviewed"],
    "FIXES": ["fix"],
    "CORRECTIONS": ["corrected"],
    "IMPUTATION": ["donor", "deduced", "scaled", "derived", "nearest"],
}
"""The methods of each step."""
ROWS = 400
"""Enough rows for every step to change some in every domain."""


def totals_of(frames, rules, log, by=(), weight=None):
    brief = brief_log(ledger_of(log))
    amounts = amounts_of(rules, [weight, *by])
    return reduce(add, (Totals.of(EditedChunk.of(f, rules, brief, weight), amounts, by) for f in frames))


def log_of(lines):
    return pd.DataFrame(sorted(lines), columns=["row", "field", "new", "method"])


@pytest.fixture(scope="module")
def survey():
    random = np.random.default_rng(0)
    clean = {
        "sales": lambda: random.lognormal(6, 2, ROWS).round(2),
        "profit": lambda: random.integers(-500, 900, ROWS),
        "region": lambda: random.choice(["north", "south"], ROWS),
        "w": lambda: random.uniform(1, 30, ROWS).round(3),
    }
    raw = pd.DataFrame({name: make() for name, make in clean.items()}).astype(str)
    raw["size"] = random.choice(["2", "10", ""], ROWS)
    for name, bad in [("sales", ""), ("sales", "-9"), ("sales", "x"), ("profit", ""), ("region", "east")]:
        raw.loc[random.choice(ROWS, 15), name] = bad
    methods = [method for of_step in STEPS.values() for method in of_step]
    lines = [
        (int(row) + 1, name, str(new), str(random.choice(methods)))
        for name, make in clean.items()
        for row, new in zip(random.choice(ROWS, 120, replace=False), make(), strict=False)
    ]
    return raw, log_of(lines)


def stages(raw, log):
    """The data as they stand after each step, with usable numbers only."""
    found = {}
    data = raw.copy()
    for step, methods in {"REPORTED": [], **STEPS}.items():
        for line in log[log["method"].isin(methods)].itertuples():
            data.loc[line.row - 1, line.field] = line.new
        numbers = data[["sales", "profit", "w"]].apply(pd.to_numeric, errors="coerce")
        found[step] = numbers.assign(
            sales=numbers["sales"].where(numbers["sales"] >= 0),
            region=data["region"].replace("east", "(unusable)"),
            size=data["size"].replace("", "(blank)"),
        )
    return found


@pytest.mark.parametrize("name", ["sales", "profit"])
def test_totals_shares_and_largest_changes_agree_with_pandas(survey, name):
    raw, log = survey
    totals = totals_of([raw], RULES, log, ["region", "size"], "w")
    data = stages(raw, log)
    assert totals.amounts == ["sales", "profit"]
    overall = totals.overall().loc[name]
    domains = totals.by_domain(name)
    assert list(domains.index[:3]) == [("north", "2"), ("north", "10"), ("north", "(blank)")]
    for step, stage in data.items():
        sums = (stage[name] * stage["w"]).groupby([stage["region"], stage["size"]]).sum()
        assert overall[step] == pytest.approx(sums.sum(), rel=1e-12)
        assert domains[step].to_dict() == pytest.approx(dict.fromkeys(domains.index, 0) | sums.to_dict())
    first = data["REPORTED"]
    last = data["IMPUTATION"]
    lines = log[log["field"] == name]
    sizes = (last[name] * last["w"]).abs()
    filled_by_fix = (lines["method"] == "fix") & first[name].isna()[lines["row"] - 1].to_numpy()
    imputed = lines["row"][lines["method"].isin(STEPS["IMPUTATION"]) | filled_by_fix]
    assert overall["imputed_share"] == pytest.approx(sizes[imputed - 1].sum() / sizes.sum())
    assert overall["unusable"] == (last["sales"].isna().sum() if name == "sales" else 0)
    effects = (last[name].fillna(0) - first[name].fillna(0)) * last["w"]
    expected = effects[effects.abs().nlargest(10).index]
    largest = totals.largest.query("field == @name")
    assert (log["row"][largest["line"]] - 1).tolist() == expected.index.tolist()
    assert largest["effect"].tolist() == pytest.approx(expected.tolist())


def test_no_digit_depends_on_how_the_data_are_split(survey):
    raw, log = survey
    whole = totals_of([raw], RULES, log, ["region"], "w")
    split = totals_of([raw[300:], raw[:0], raw[:300:2], raw[1:300:2]], RULES, log, ["region"], "w")
    assert whole.overall().equals(split.overall()) and whole.by_domain("sales").equals(
        split.by_domain("sales")
    )
    assert sorted(whole.largest.to_numpy().tolist()) == sorted(split.largest.to_numpy().tolist())


def test_a_field_of_the_household_counts_once_and_not_at_all_while_its_rows_disagree():
    rules = parse_rules("group household by hh\nfield rent: integer 0.. per household\nfield pay: integer")
    raw = pd.DataFrame(
        {"hh": [1, 2, 1, 2, 3, 3], "rent": [500, 400, 500, 450, 9, 9], "pay": 10, "w": [2, 3, 7, 7, 1, 7]}
    )
    log = log_of([(4, "rent", "400", "donor"), (5, "rent", "900", "fix"), (6, "rent", "900", "fix")])
    totals = totals_of([raw], rules, log, weight="w")
    rent = totals.overall().loc["rent"]
    assert rent[["REPORTED", "FIXES", "IMPUTATION", "imputed"]].tolist() == [1009, 1900, 3100, 1200]
    assert totals.overall().loc["pay", "IMPUTATION"] == 270
    assert totals.largest[["line", "effect", "unusable"]].to_numpy().tolist() == [
        [0, 1200, True],
        [1, 891, False],
    ]


def test_huge_and_tiny_amounts_are_summed_without_loss():
    raw = pd.DataFrame({"x": ["1e22", "0.5", "-1e22"], "y": "1.7e308"})
    totals = totals_of([raw], parse_rules("field x: real\nfield y: real"), log_of([]))
    assert totals.overall()["REPORTED"].tolist() == [0.5, math.inf]
