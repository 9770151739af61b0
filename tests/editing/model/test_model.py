"""A fitted model edits any records, wherever they stand, and a run fits and applies it once."""

import pickle
import shutil
from pathlib import Path

import pandas as pd
import pytest
from fitted import fitted
from small_firms import MONEY, RULES, TEXT, firms, times

import editcheck
from editcheck.api.frames import with_changes
from editcheck.editing.ledger import ClosedLedger, Method, Reason
from editcheck.editing.model import fitting
from editcheck.editing.model.model import Model
from editcheck.editing.options import Task
from editcheck.editing.records.directions import NO_DIRECTIONS
from editcheck.report.change_log import change_log
from editcheck.report.explanation import explain_record

EXAMPLES = Path(__file__).parents[3] / "examples"


def spoilt(count, seed):
    """Every third firm has a wrong amount, and every fifth a gap."""
    data = firms(count, seed).astype("Int64")
    data.loc[::3, "wages"] += 777
    data.loc[::5, ["rent", "staff"]] = None
    return data


@pytest.fixture(scope="module", params=[{}, {"method": "donor"}], ids=["models", "hot deck"])
def on_clean_data(request):
    return fitted(firms(300), RULES, **request.param)


def test_a_model_of_clean_data_repairs_records_that_it_has_never_seen(on_clean_data):
    late = spoilt(30, seed=1)
    ledger = on_clean_data.apply(late)
    assert ledger.records["row"].tolist() == [row + 1 for row in range(30) if row % 3 == 0 or row % 5 == 0]
    resolved = ledger.records["row"][ledger.records["status"] == "optimal"]
    repaired = with_changes(late, ledger.changes, RULES)
    assert len(resolved) == len(ledger.records) and editcheck.check(repaired, RULES).failed == 0
    assert ledger.changes["donor_row"][ledger.changes["field"] == "rent"].notna().all()


def test_records_that_pass_leave_an_empty_ledger(on_clean_data):
    ledger = on_clean_data.apply(firms(20, seed=2))
    assert ledger.records.empty and ledger.changes.empty
    assert on_clean_data.apply(firms(0)).records.empty


def test_a_record_gets_the_same_values_at_any_row_and_in_any_company(on_clean_data):
    late = spoilt(12, seed=3)
    together = on_clean_data.apply(late).changes
    alone = []
    for row in range(len(late)):
        moved = late.iloc[[row]].set_axis([1_000_000])
        alone.append(on_clean_data.apply(moved).changes.assign(row=row + 1))
    pd.testing.assert_frame_equal(pd.concat(alone, ignore_index=True), together)


def test_a_failing_record_at_a_new_row_is_explained_as_failing():
    model = fitted(spoilt(100, seed=4), RULES)
    record = spoilt(1, seed=5).set_axis([5000])
    explanation = explain_record(model, record, NO_DIRECTIONS)
    assert explanation.status == "optimal" and [finding.rule for finding in explanation.broken] == [
        "spending"
    ]


def test_applying_a_model_to_its_own_data_is_what_impute_does():
    data = pd.concat([spoilt(150, seed=6)] * 2, ignore_index=True)  # identical records must be told apart
    ledger = fitted(data, RULES).apply(data)
    pd.testing.assert_frame_equal(change_log(ledger), editcheck.impute(data, RULES).changes)


def test_a_model_that_was_sent_to_a_worker_gives_the_same_ledger(on_clean_data):
    late = spoilt(15, seed=7)
    copy = pickle.loads(pickle.dumps(on_clean_data))
    pd.testing.assert_frame_equal(copy.apply(late).changes, on_clean_data.apply(late).changes)


def test_it_finds_a_unit_error_that_breaks_no_rule_in_a_new_record():
    rules = editcheck.parse_rules(TEXT + "correct units")
    model = fitted(times(firms(400), list(range(0, 400, 40)), MONEY, 1000), rules)
    ledger = model.apply(times(firms(5, seed=8), [2], MONEY, 1000))
    assert set(ledger.changes["row"]) == {3} and ledger.has_method(Method.CORRECTED).all()
    assert set(ledger.undone["reason"]) == {Reason.UNIT_ERROR} and set(ledger.undone["factor"]) == {1000}


def test_screening_adds_to_the_same_ledger_and_changes_no_value():
    data = times(spoilt(200, seed=9), [1], ["rent"], 1000)
    screened = fitted(data, RULES, Task.EDIT | Task.FLAG_OUTLIERS | Task.EXPECT_ERRORS).apply(data)
    pd.testing.assert_frame_equal(screened.changes, fitted(data, RULES).apply(data).changes)
    worst = screened.suspects.sort_values("log_odds").iloc[-1]
    assert (worst["row"], worst["field"], worst["value"]) == (2, "rent", str(data.loc[1, "rent"]))
    imputed = with_changes(data, screened.changes, RULES)
    assert screened.totals["total"]["rent", ""] == imputed["rent"].sum()
    assert screened.doubts.sort_values("size").iloc[-1]["row"] == 2


def test_the_ledgers_of_chunks_join_to_that_of_the_whole():
    data = spoilt(60, seed=10)
    model = fitted(data, RULES, Task.EDIT | Task.EXPECT_ERRORS)
    whole = model.apply(data)
    joined = ClosedLedger.joined([model.apply(data[25:]), model.apply(data[:25])])
    for table in ("records", "changes", "doubts", "totals"):
        pd.testing.assert_frame_equal(getattr(joined, table), getattr(whole, table))


def test_a_missing_column_is_named(on_clean_data):
    with pytest.raises(editcheck.DataError, match="rent"):
        on_clean_data.apply(firms(3).drop(columns="rent"))


def test_a_run_fits_once_and_edits_once_whatever_it_writes(call, tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES / "business", tmp_path, dirs_exist_ok=True)
    calls = []

    def counting(owner, name):
        original = getattr(owner, name)
        monkeypatch.setattr(
            owner, name, lambda *given, **named: calls.append(name) or original(*given, **named)
        )

    counting(fitting, "fit")
    counting(Model, "apply")
    call(
        "impute", "survey.csv", "--correct", "all", "--report", "r.html", "-o", "o.xlsx", "--status", "s.csv"
    )
    assert calls == ["fit", "apply"]
    assert "What a review would gain" in Path("r.html").read_text(encoding="utf-8")
