import json
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import openpyxl
import pandas as pd
import pytest

from editcheck import EditcheckError, evaluate, parse_rules
from editcheck.evaluation.distributions import exact_dot
from editcheck.runs import dataset

# An amount and a category.
RULES = "field pay: real 0..\nfield job: {yes, no, never}"
# The last record is to be imputed.
RAW = "id,pay,job,w\n1,10,yes,1\n2,20,no,2\n3,30,yes,3\n4,,,4\n"
# The imputed files.
DRAWS = ["out.1.csv", "out.2.csv", "out.3.csv"]
# The rent counts once for each home.
HOUSEHOLD_RULES = """group home by key
field rent: real 0.. per home
field pay: real 0.. optional
field job: {a, b, c} optional"""


@pytest.fixture
def files(tmp_path):
    (tmp_path / "rules.txt").write_text(RULES, encoding="utf-8")
    (tmp_path / "raw.csv").write_text(RAW, encoding="utf-8")
    for name, cells in zip(DRAWS, ["20,yes", "40,yes", "60,never"], strict=True):
        (tmp_path / name).write_text(RAW.replace("4,,,", f"4,{cells},"), encoding="utf-8")
    return tmp_path


def households(seed):
    """Raw data whose households are scattered over the file, and three draws."""
    r = np.random.default_rng(seed)
    key = r.integers(0, 60, 150)

    def complete():
        pay = r.lognormal(5, 1, 150).round(2)
        job = r.choice(["a", "b", "c", None], 150)
        rent = r.uniform(100, 900, 60).round(2)[key]
        return pd.DataFrame({"key": key, "rent": rent, "pay": np.where(pay < 60, np.nan, pay), "job": job})

    truth = complete().assign(w=r.uniform(1, 9, 150).round(3))
    gaps = pd.Series(key < 15)
    draws = [truth.mask(gaps, complete().assign(w=truth["w"]), axis=0) for _ in range(3)]
    return truth.assign(rent=truth["rent"].mask(gaps)), draws


def test_a_case_worked_by_hand(call, files):
    found = json.loads(call("evaluate", "raw.csv", *DRAWS, "--json").out)
    total, mean, _, share, *others = found["estimates"]
    # The totals are 80, 100 and 120, and their variances 800/3, 2000/3 and 5600/3.
    part = (1600 / 3) / (4400 / 3)
    freedom = 1 / (part**2 / 2 + 1 / (4 / 6 * 3 * (1 - part)))
    margin = 9.017233288810429 * (4400 / 3) ** 0.5  # the t quantile for that freedom
    assert total == pytest.approx(
        {"field": "pay", "category": None, "statistic": "total", "estimate": 100, "unusable": 0}
        | {"within_variance": 2800 / 3, "between_variance": 400, "imputation_variance": 1600 / 3}
        | {"total_variance": 4400 / 3, "standard_error": (4400 / 3) ** 0.5, "degrees_of_freedom": freedom}
        | {"low": 100 - margin, "high": 100 + margin}
        | {"missing_information": (4 / 7 + 2 / (freedom + 3)) / (4 / 7 + 1)}
        | {
            "imputation_low": 100 - 4.30265273 * 40 / 3**0.5,
            "imputation_high": 100 + 4.30265273 * 40 / 3**0.5,
        },
    )
    assert (mean["estimate"], mean["total_variance"]) == pytest.approx((25, 4400 / 3 / 16))
    assert (share["category"], share["statistic"]) == ("yes", "share")
    assert (share["estimate"], share["within_variance"]) == pytest.approx((2 / 3, (3 + 3 + 4) / 16 / 3 / 3))
    assert [line["estimate"] for line in others] == pytest.approx([1, 1 / 4, 1 / 3, 1 / 12])
    assert others[0]["missing_information"] == 0 and others[0]["imputation_low"] == 1


def test_the_other_figures_are_means_over_the_draws(call, files):
    (files / "out.3.csv").write_text(RAW.replace("4,,,", "4,,never,"), encoding="utf-8")
    found = json.loads(call("evaluate", "raw.csv", *DRAWS, "--truth", "raw.csv", "--json").out)
    assert (found["draws"], found["records"], found["failed_after"]) == (3, 4, pytest.approx(1 / 3))
    assert found["fields"][0]["total_after"] == 80 and found["recall"] is None
    assert [(line["category"], line["before"], line["after"]) for line in found["categories"]] == [
        ("yes", 2, pytest.approx(8 / 3)),
        ("no", 1, 1),
        ("never", 0, pytest.approx(1 / 3)),
        ("(unusable)", 1, 0),
    ]


def test_households_with_weights_agree_with_a_plain_implementation():
    raw, draws = households(0)
    found = evaluate(raw, draws, parse_rules(HOUSEHOLD_RULES), weight="w").estimates
    assert len(found) == 10
    for line in found.itertuples():
        values = []
        variances = []
        for draw in draws:
            rows = draw.drop_duplicates("key") if line.field == "rent" else draw
            cells = rows[line.field]
            y = ((cells == line.category) if line.field == "job" else cells.fillna(0)) * rows["w"]
            x = cells.notna() * rows["w"]
            ratio = line.statistic in ("mean", "share")
            values.append(y.sum() / x.sum() if ratio else y.sum())
            scores = ((y - values[-1] * x) / x.sum() if ratio else y).groupby(rows["key"]).sum()
            variances.append(len(scores) * scores.var())
        expected = np.mean(values), np.mean(variances), np.var(values, ddof=1)
        assert (line.estimate, line.within_variance, line.between_variance) == pytest.approx(expected, 1e-9)


def test_chunks_parts_and_formats_change_no_estimate(call, tmp_path, monkeypatch):
    raw, draws = households(1)
    (tmp_path / "rules.txt").write_text(HOUSEHOLD_RULES, encoding="utf-8")
    (tmp_path / "parts").mkdir()
    raw.to_csv("raw.csv", index=False)
    draws[0].to_csv("1.csv", index=False)
    draws[1].to_parquet("2.parquet", index=False)
    draws[2][:70].to_csv("parts/a.csv", index=False)
    draws[2][70:].to_parquet("parts/b.parquet", index=False)
    monkeypatch.setattr(dataset, "MAX_CHUNK_ROWS", 40)
    said = call("evaluate", "raw.csv", "1.csv", "2.parquet", "parts", "--weight", "w", "--json")
    whole = evaluate(raw, draws, parse_rules(HOUSEHOLD_RULES), weight="w")
    assert json.loads(said.out)["estimates"] == whole.to_dict()["estimates"] and "Warning" not in said.err
    draws[2].to_csv("copy.csv", index=False)
    assert "parts and copy.csv hold the same" in call("evaluate", "raw.csv", "1.csv", "parts", "copy.csv").err


def test_large_amounts_lose_no_variance():
    rules = parse_rules("field pay: real")
    frames = [pd.DataFrame({"pay": [1, 2, 4, last]}) for last in (np.nan, 3, 5, 6.25)]
    small = evaluate(frames[0], frames[1:], rules).estimates
    large = evaluate(frames[0] + 1e12, [frame + 1e12 for frame in frames[1:]], rules).estimates
    variances = ["within_variance", "between_variance", "degrees_of_freedom"]
    assert large[variances].equals(small[variances])


def test_products_are_summed_exactly():
    r = np.random.default_rng(0)
    one, other = r.normal(size=(2, 200)) * 10.0 ** r.integers(-300, 300, (2, 200))
    assert exact_dot(one, other) == sum(Fraction(a) * Fraction(b) for a, b in zip(one, other, strict=True))


def test_the_intervals_cover_the_truth():
    """Half the values are missing, and the approximate Bayesian bootstrap imputes them."""
    r = np.random.default_rng(0)
    rules = parse_rules("\n".join(f"field y{i}: real" for i in range(200)))
    sample = r.gamma(4, 5, (120, 200))  # each field is one repetition, with a true mean of 20
    raw = pd.DataFrame(sample, columns=list(rules.fields), copy=True)
    raw[60:] = np.nan

    def draw():
        donors = np.take_along_axis(sample, r.integers(0, 60, (60, 200)), axis=0)
        imputed = np.take_along_axis(donors, r.integers(0, 60, (60, 200)), axis=0)
        return pd.DataFrame(np.vstack([sample[:60], imputed]), columns=raw.columns)

    estimates = evaluate(raw, [draw() for _ in range(5)], rules).estimates
    means = estimates[1::2]
    totals = estimates[::2]
    census = sample.sum(axis=0)
    assert 0.9 <= ((means["low"] <= 20) & (means["high"] >= 20)).mean() < 0.99
    assert 0.9 <= ((totals["imputation_low"] <= census) & (totals["imputation_high"] >= census)).mean() < 0.99
    assert (abs(means["estimate"] - 20) <= 1.96 * means["within_variance"] ** 0.5).mean() < 0.9


def test_the_estimates_are_printed_and_written(call, files):
    said = call("evaluate", "raw.csv", *DRAWS, "-o", "t.csv")
    assert "Means over 3 draws" in said.out and "share of job = yes" in said.out and "Warning" not in said.err
    assert pd.read_csv("t.csv")["estimate"].tolist()[:2] == [100, 25]
    call("evaluate", "raw.csv", *DRAWS, "-o", "t.xlsx")
    book = openpyxl.load_workbook("t.xlsx")
    assert list(book["Summary"].values)[1][:2] == ("draws", 3)
    assert list(book["Estimates"].values)[1][:4] == ("pay", None, "total", 100)


def test_one_file_gives_no_estimates(call, files):
    said = call("evaluate", "raw.csv", "out.1.csv", "--json")
    assert not {"draws", "estimates"} & json.loads(said.out).keys()


def test_unusable_cells_in_a_draw_are_reported(call, files):
    (files / "out.2.csv").write_text(RAW.replace("4,,,", "4,-1,no,"), encoding="utf-8")
    said = call("evaluate", "raw.csv", *DRAWS, "-o", "t.csv")
    assert "unusable cells remain in out.2.csv: pay (up to 1 cell)" in said.err
    assert "0.33 fail after" in said.out and "left out of the estimates, in: pay." in said.out
    assert pd.read_csv("t.csv").groupby("field")["unusable"].max().to_dict() == {"job": 0, "pay": 1}


def test_identical_draws_get_a_warning_only_if_cells_were_imputed(call, files):
    for name in DRAWS[1:]:
        (files / name).write_bytes((files / DRAWS[0]).read_bytes())
    assert "out.1.csv, out.2.csv and out.3.csv hold the same" in call("evaluate", "raw.csv", *DRAWS).err
    assert "Warning" not in call("evaluate", *DRAWS).err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["out.1.csv"], "out.1.csv is given twice"),
        (["raw.csv"], "raw.csv is given both as the raw data and as a draw"),
        (["--truth", "out.2.csv"], "out.2.csv is given both as the truth and as a draw"),
        (["lost.csv"], "there is no file lost.csv"),
        (["short.csv"], "the numbers of rows differ (raw.csv: 4; short.csv: 3)"),
        (["unweighted.csv", "--weight", "w"], "row 4 of unweighted.csv has nothing as its weight"),
        (["-o", "out.3.csv"], "would replace the input"),
    ],
)
def test_draws_that_do_not_fit_are_refused(call, files, words, message):
    (files / "short.csv").write_text(RAW.replace("4,,,4\n", ""), encoding="utf-8")
    (files / "unweighted.csv").write_text(RAW.replace("4,,,4", "4,1,no,"), encoding="utf-8")
    assert message in call("evaluate", "raw.csv", *DRAWS, *words, status=2).err


def test_the_api_takes_frames_and_results():
    rules = parse_rules("field data: integer 0..")
    raw = pd.DataFrame({"data": [1, -1]})
    one = pd.DataFrame({"data": [1, 2]})
    other = pd.DataFrame({"data": [1, 4]})
    found = evaluate(raw, (SimpleNamespace(data=one), other), rules)
    assert found.estimates["estimate"].tolist() == [4, 2] and "means over 2 draws" in repr(found)
    single = evaluate(raw, [one], rules)
    assert single.to_dict() == evaluate(raw, one, rules).to_dict() and single.estimates.empty
    with pytest.raises(EditcheckError, match="imputed is an empty list"):
        evaluate(raw, [], rules)
    with pytest.raises(EditcheckError, match="draw 2 must be a pandas DataFrame, not str"):
        evaluate(raw, [one, "out.2.csv"], rules)


@pytest.mark.parametrize(
    ("one", "other", "expected"),
    [
        ([], [], {"estimate": None}),
        (["1"], ["3"], {"estimate": 2, "between_variance": 2, "within_variance": None, "low": None}),
        (["1", "1"], ["3", "3"], {"within_variance": 0, "degrees_of_freedom": 1, "missing_information": 1}),
        (["1", "1"], ["1", "1"], {"low": 1, "high": 1, "missing_information": 0}),
        (["1", "3"], ["", ""], {"estimate": None, "low": None}),
        (["1e300", "1"], ["3e300", "1"], {"estimate": 1e300, "total_variance": None, "high": None}),
    ],
)
def test_an_undefined_figure_of_the_mean_is_null(call, tmp_path, one, other, expected):
    (tmp_path / "rules.txt").write_text("field y: real optional\nfield c: {a, b}", encoding="utf-8")
    for name, cells in (("raw", ["x"] * len(one)), ("1", one), ("2", other)):
        pd.DataFrame({"y": cells, "c": "a"}).to_csv(f"{name}.csv", index=False)
    call("evaluate", "raw.csv", "1.csv", "2.csv", "-o", "t.xlsx")
    mean = json.loads(call("evaluate", "raw.csv", "1.csv", "2.csv", "--json").out)["estimates"][1]
    assert {key: mean[key] for key in expected} == expected
