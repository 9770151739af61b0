"""Hidiroglou-Berthelot and sigma-gap, against a worked example and a plain reference implementation."""

import json
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import editcheck

EXAMPLE = pd.DataFrame({"x": [90, 95, 100, 102, 105, 110, 118, 125, 160, 400]})
HB = {"method": "hb", "impute_at": 6, "exclude_at": 1.5}


def statuses(data, rules=None, **options):
    flags = editcheck.outliers(data, rules, fields="x", **options).flags
    return dict(zip(flags["row"], flags["status"], strict=True))


def percentile(values, centile):
    return np.percentile(values, centile, method="weibull")


def reference_hb(x, h, multiplier, exponent):
    """Which values are too low, and which too high."""
    if h is not None:
        m = percentile(x / h, 50)
        x = np.array([(1 - m / r if r < m else r / m - 1) for r in x / h]) * np.maximum(x, h) ** exponent
    q1, median, q3 = percentile(x, [25, 50, 75])
    floor = abs(0.05 * median)
    return x < median - multiplier * max(median - q1, floor), x > median + multiplier * max(
        q3 - median, floor
    )


def reference_gap(x, h, multiplier, centile):
    v = x if h is None else x / h
    width = multiplier * 1.4826 * percentile(abs(v - percentile(v, 50)), 50)

    def above_a_gap(values):
        start = max(value for value in values if value <= percentile(values, centile))
        steps = pairwise(sorted(values[values >= start]))
        return values >= next((high for low, high in steps if high - low > width), np.inf)

    return above_a_gap(-v), above_a_gap(v)


def test_the_worked_example():
    assert statuses(EXAMPLE, **HB) == {10: "FTI", 1: "FTE", 9: "FTE"}
    assert statuses(EXAMPLE, method="gap", impute_at=3, exclude_at=1.5) == {10: "FTI", 9: "FTE"}
    first = editcheck.outliers(EXAMPLE, **HB).flags.iloc[0]
    assert (first["value"], first["expected"]) == ("400", 107.5)
    assert first["score"] == pytest.approx((400 - 107.5) / (133.75 - 107.5), rel=1e-5)


@pytest.mark.parametrize("method", ["hb", "gap"])
@pytest.mark.parametrize("basis", ["none", "against", "previous"])
@pytest.mark.parametrize("side", ["both", "left", "right"])
def test_weighted_groups_agree_with_the_reference(method, basis, side):
    random, n = np.random.default_rng(1), 300
    x = random.lognormal(3, 0.4, n) * random.choice([1] * 20 + [-1, 0, 9, 0.1, np.nan], n)
    data = pd.DataFrame({"x": x, "h": random.lognormal(3, 0.2, n), "id": range(n)})
    data = data.assign(w=random.uniform(1, 1.2, n), g=random.choice(list("abc"), n))
    expected = {}
    for _, members in data[data["x"] >= 0 if basis == "none" else data["x"] > 0].groupby("g"):
        x, h = (members["x"] * members["w"]).to_numpy(), None if basis == "none" else members["h"].to_numpy()
        for status, multiplier in (("FTE", 0.5), ("FTI", 3)):
            if method == "hb":
                low, high = reference_hb(x, h, multiplier, 0.5)
            else:
                low, high = reference_gap(x, h, multiplier, 75)
            flagged = {"both": low | high, "left": low, "right": high}[side]
            expected |= dict.fromkeys(members.index[flagged] + 1, status)
    options = {
        "none": {},
        "against": {"against": "h"},
        "previous": {"previous": data.assign(x=data["h"])[::-1]},
    }[basis]
    options |= {"start_centile": 75} if method == "gap" else {} if basis == "none" else {"exponent": 0.5}
    common = {"impute_at": 3, "exclude_at": 0.5, "by": "g", "design_weight": "w", "id": "id"}
    assert expected and statuses(data, method=method, side=side, **common, **options) == expected


def test_negative_values_and_zeros_take_part_as_asked():
    data = pd.DataFrame({"x": [*range(100, 112), 0, -5]})
    assert statuses(data, **HB) == {13: "FTI"}
    assert statuses(data, **HB, accept_negative=True, reject_zero=True) == {14: "FTI"}


def test_a_small_group_is_not_judged_and_that_is_said(caplog):
    assert statuses(EXAMPLE[1:], **HB) == {} and "9 values of 'x' could not be judged" in caplog.text
    assert statuses(EXAMPLE[1:], **HB, min_obs=9)[9] == "FTI"


def test_a_field_of_the_household_counts_once():
    rules = editcheck.parse_rules("group household by hh\nfield x: integer per household")
    data = EXAMPLE.assign(hh=range(10)).loc[[*range(10), *[9] * 20]]
    assert statuses(data, rules, **HB) == {10: "FTI", 1: "FTE", 9: "FTE"}
    assert editcheck.outliers(data, rules, **HB).records == 10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "hb"}, "needs --impute-at"),
        ({"impute_at": 3}, "--impute-at needs --method hb or gap"),
        (HB | {"exclude_at": 7}, "must be above --exclude-at"),
        (HB | {"sigma": "std"}, "--sigma needs --method gap"),
        (HB | {"exponent": 0.5}, "applies to ratios"),
        (HB | {"exponent": 2}, "from 0 to 1"),
        (HB | {"impute_at": float("nan")}, "above 0"),
        (HB | {"against": "y", "previous": EXAMPLE}, "either --against or --previous"),
        (HB | {"against": "x"}, "against itself"),
        (HB | {"against": "y"}, "no column 'y'"),
        (HB | {"side": "top"}, "Choose from both"),
        (HB | {"min_obs": 2}, "3 or more"),
    ],
)
def test_parameters_that_make_no_sense_are_refused(options, message):
    with pytest.raises(editcheck.EditcheckError, match=message):
        statuses(EXAMPLE, **options)


def test_a_column_of_words_is_refused():
    with pytest.raises(editcheck.DataError, match="which is most of them"):
        statuses(pd.DataFrame({"x": ["a", "b", "3"]}), **HB)


def test_the_command_needs_no_rules_and_follows_the_dialect(call):
    Path("d.csv").write_text("firm;x\n" + "".join(f"F{i};{x},5\n" for i, x in enumerate(EXAMPLE["x"])))
    said = call("outliers", "d.csv", "--id", "firm", "--method", "hb", "--impute-at", 6, "--json")
    assert "drafted from the data: 'x'" in said.err and json.loads(said.out)["FTI"] == 1
    assert Path("d.flags.csv").read_text().splitlines()[1].startswith("10;F9;x;400,5;FTI;108;")


def test_no_records_have_no_outliers():
    assert statuses(EXAMPLE.head(0), **HB) == {}
