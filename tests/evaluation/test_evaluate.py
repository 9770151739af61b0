import json
from bisect import bisect_left
from collections import Counter
from itertools import combinations_with_replacement
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from editcheck import DataError, EditcheckError, evaluate, parse_rules, read_rules
from editcheck.base.clock import no_progress
from editcheck.evaluation.figures import evaluation
from editcheck.runs import dataset
from editcheck.runs.versions import compare, open_versions
from editcheck.tables import ReadOptions

EXAMPLES = Path(__file__).parents[2] / "examples"
"""The project's example surveys."""
RULES = "field a: integer 0..\nfield b: integer 0..\nfield c: {x, y} optional\nrule order: a <= b"
"""Two amounts that a rule ties together, and an optional category."""
FILES = {
    "raw": "id,a,b,c,w\n01,1,2,x,1\n02,50,6,x,2\n03,,4,y,3\n04,9,3,z,4\n05,1,9,,10\n",
    "imputed": "id,a,b,c,w\n1,1,2.0,x,1\n2,5,6,x,2\n3,2,4,y,3\n4,9,10,y,4\n5,1,9,,10\n",
    "truth": "id,a,b,c\n01,1,2,x\n02,5,6,x\n03,3,4,y\n04,2,3,y\n05,1,8,\n",
}
"""Versions of the same records, small enough to evaluate by hand."""


@pytest.fixture
def files(tmp_path):
    (tmp_path / "rules.txt").write_text(RULES, encoding="utf-8")
    for name, text in FILES.items():
        (tmp_path / f"{name}.csv").write_text(text, encoding="utf-8")
    return tmp_path


def test_the_figures_of_a_case_worked_by_hand(run, files):
    done = run("evaluate", "raw.csv", "imputed.csv", "--truth", "truth.csv", "--weight", "w", "--json")
    found = json.loads(done.stdout)
    expected = {"failed_before": 3, "failed_after": 0, "passing": 1, "disturbed": 0, "cells_changed": 4}
    expected |= {"errors": 3, "hidden_errors": 1, "recall": 1 / 3, "hit_rate": 1 / 2, "restored": 2 / 4}
    assert {key: found[key] for key in expected} == pytest.approx(expected)
    a, _, c = found["fields"]
    expected = {"failure_rate_before": 3 / 5, "imputation_rate": 2 / 5, "unusable_before": 1}
    expected |= {"total_before": 147, "total_after": 63, "total_truth": 38, "total_shift": -84 / 147}
    expected |= {"mean_before": 147 / 17, "mean_after": 63 / 20, "imputed_share": 16 / 63}
    assert {key: a[key] for key in expected} == pytest.approx(expected)
    assert a["distance"] == pytest.approx(16 / 20 - 11 / 17)
    assert c["total_after"] is None and c["distance"] == pytest.approx(7 / 20 - 3 / 16)
    assert found["rules"] == [{"rule": "order", "failed_before": 2, "failed_after": 0}]
    assert found["categories"][1] == {"field": "c", "category": "y", "before": 3, "after": 7, "truth": 7}


def test_the_tables_are_written(run, files):
    assert "3 failed before (60.0%)" in run("evaluate", "raw.csv", "imputed.csv", "-o", "t.xlsx").stdout
    book = openpyxl.load_workbook(files / "t.xlsx")
    assert book.sheetnames == ["Summary", "Fields", "Rules", "Categories"]
    assert list(book["Summary"].values)[1][:2] == ("records", 5)
    assert (
        "hit_rate" in run("evaluate", "raw.csv", "imputed.csv", "--truth", "truth.csv", "-o", "t.csv").stdout
    )
    assert pd.read_csv(files / "t.csv")["cells_changed"].tolist() == [2, 1, 1]


@pytest.mark.parametrize(
    ("old", "new", "options", "message"),
    [
        ("5,1,9,,10\n", "", [], "the numbers of rows differ (raw.csv: 5; imputed.csv: 4)"),
        ("\n3,", "\n7,", [], "row 3 has the id '03' in raw.csv, but '7' in imputed.csv"),
        (",y,3", ",y,8", ["--id", "w"], "row 3 has the w '3' in raw.csv, but '8' in imputed.csv"),
        (",y,3", ",y,", ["--weight", "w"], "row 3 of the imputed data has nothing as its weight"),
        (",y,3", ",y,-1", ["--weight", "w"], "has '-1' as its weight"),
        ("", "", ["--weight", "none"], "none"),
        ("", "", ["--truth", "lost.csv"], "lost.csv does not exist"),
        ("", "", ["-o", "imputed.csv"], "would replace the input"),
    ],
)
def test_files_that_do_not_fit_are_refused(run, files, old, new, options, message):
    (files / "imputed.csv").write_text(FILES["imputed"].replace(old, new), encoding="utf-8")
    assert message in run("evaluate", "raw.csv", "imputed.csv", "-o", "t.csv", *options, status=2).stderr
    assert not (files / "t.csv").exists()


def test_frames_are_paired_by_position_and_may_be_empty():
    rules = parse_rules(RULES)
    raw = pd.DataFrame({"firm_id": [1, 2], "a": [1, 5], "b": [2, 3], "c": ["x", None]}, index=[9, 4])
    assert evaluate(raw, raw.set_axis([4, 9]), rules).summary["cells_changed"] == 0
    assert evaluate(raw[:0], raw[:0], rules, truth=raw[:0]).to_dict()["drift"] is None
    with pytest.raises(DataError, match="row 1 has the firm_id '1' in the raw data"):
        evaluate(raw, raw[::-1], rules)


@pytest.mark.parametrize("seed", range(5))
def test_drift_is_that_of_the_tables_counted_one_by_one(seed):
    r = np.random.default_rng(seed)

    def draw():
        a, b = r.integers(0, 30, (2, 60))
        return pd.DataFrame({"a": a, "b": b, "c": r.choice(["x", "y", ""], 60)})

    raw = draw()
    truth = draw()
    imputed = truth.mask(r.random(truth.shape) < 0.3, draw())
    sides = [frame[raw["a"] > raw["b"]].to_dict("list") for frame in (truth, imputed)]
    for name in "ab":
        numbers = sorted(sides[0][name])
        cuts = [numbers[len(numbers) * k // 5] for k in range(1, 5)]
        for side in sides:
            side[name] = [bisect_left(cuts, value) for value in side[name]]
    gaps = []
    for one, other in combinations_with_replacement("abc", 2):
        true = Counter(zip(sides[0][one], sides[0][other], strict=True))
        found = Counter(zip(sides[1][one], sides[1][other], strict=True))
        gaps.append((true - found).total() / true.total())
    assert evaluate(raw, imputed, parse_rules(RULES), truth=truth).summary["drift"] == pytest.approx(
        np.mean(gaps)
    )


def test_a_households_field_counts_once():
    rules = parse_rules("group home by key\nfield rent: integer 0.. per home\nfield age: integer 0..")
    raw = pd.DataFrame({"key": [1, 2, 1, 2], "rent": [100, 30, 100, 300], "age": [1, 2, 3, 4], "w": 2})
    found = evaluate(raw, raw.assign(rent=[100, 30, 100, 30]), rules, weight="w")
    assert (found.summary["records"], found.summary["failed_before"], found.summary["passing"]) == (2, 1, 1)
    assert found.fields[["total_before", "total_after"]].to_numpy().tolist() == [[200, 260], [20, 20]]


@pytest.mark.parametrize("example", ["households", "business"])
def test_chunks_parts_and_formats_change_nothing(tmp_path, monkeypatch, example):
    rules = read_rules(EXAMPLES / example / "rules.txt")
    raw = pd.read_csv(EXAMPLES / example / "survey.csv", dtype=str).sample(frac=1, random_state=0)
    r = np.random.default_rng(0)
    imputed = raw.copy()
    truth = raw.copy()
    for frame in (imputed, truth):
        for name in rules.fields:
            frame[name] = frame[name].mask(r.random(len(raw)) < 0.02, r.permutation(raw[name].to_numpy()))
    paths = {"before": tmp_path / "raw.csv", "after": tmp_path / "parts", "truth": tmp_path / "t.parquet"}
    raw.to_csv(paths["before"], index=False)
    truth.to_parquet(paths["truth"], index=False)
    paths["after"].mkdir()
    imputed[:70].to_csv(paths["after"] / "1.csv", index=False)
    imputed[70:].to_parquet(paths["after"] / "2.parquet", index=False)
    monkeypatch.setattr(dataset, "MAX_CHUNK_ROWS", 200)
    datasets, ids = open_versions(paths, ReadOptions(), rules, None, None)
    chunked = evaluation(compare(datasets, ids, rules, None, no_progress))
    assert chunked.summary["drift"] > 0
    assert chunked.to_dict() == evaluate(raw, imputed, rules, truth=truth).to_dict()


def test_design_weight_is_the_weight_under_the_name_that_impute_uses():
    raw = pd.DataFrame({"a": [1, 2], "w": [10, 100]})
    rules = parse_rules("field a: integer")
    assert evaluate(raw, raw, rules, design_weight="w").fields["total_after"].tolist() == [210]
    with pytest.raises(EditcheckError, match="name different columns"):
        evaluate(raw, raw, rules, weight="a", design_weight="w")


def test_the_previous_period_is_left_out_with_a_warning(caplog):
    rules = parse_rules("field a: integer\nrule low: a < 5\nrule growth: a <= 2 * previous(a)")
    found = evaluate(pd.DataFrame({"a": [1, 7]}), pd.DataFrame({"a": [1, 4]}), rules)
    assert found.fields["field"].tolist() == ["a"] and found.rules["rule"].tolist() == ["low"]
    assert "without 1 rule on the previous period" in caplog.text
