"""A level that a class of records explains is no unit error and no outlier."""

import numpy as np
import pandas as pd
import pytest
from small_firms import MONEY, TEXT, firms, summed, times

import editcheck

COUNT = 300


def with_class(rows, factor=100):
    """Firms of which the first so many have far larger amounts for their staff, and columns that say so."""
    random = np.random.default_rng(1)
    inside = np.arange(COUNT) < rows
    data = summed(times(firms(COUNT), np.flatnonzero(inside), MONEY, factor * 1.013))
    return data.assign(
        trade=np.where(inside, "wholesale", random.choice(["retail", "repair"], COUNT)),
        stratum=np.where(inside, 4, random.choice([1, 2, 3, 5, 6], COUNT)),
        weight=np.where(inside, random.uniform(1, 2, COUNT), random.uniform(2, 9, COUNT)).round(3),
        depots=np.where(inside, 0, random.integers(1, 4, COUNT)),
    )


EXPLANATIONS = {
    "a category": ("field trade: {retail, repair, wholesale}", {}),
    "a numbered stratum": ("field stratum: integer 1..", {}),
    "an undeclared class": ("", {"by": "trade"}),
    "a weight": ("", {"design_weight": "weight"}),
    "a count of zero": ("field depots: integer 0..", {}),
}


@pytest.mark.parametrize(("rows", "factor"), [(4, 1000), (90, 100)])
@pytest.mark.parametrize("explanation", EXPLANATIONS)
def test_a_class_is_neither_corrected_nor_flagged_but_an_error_beside_it_is(explanation, rows, factor):
    declaration, options = EXPLANATIONS[explanation]
    rules = editcheck.parse_rules(TEXT + declaration)
    truth = with_class(rows, factor)
    assert editcheck.impute(truth, rules, **options).correctable == 0
    flags = editcheck.outliers(truth, rules, **options).flags
    assert "FTI" not in set(flags["status"]) and (flags["row"] <= rows).sum() <= 2
    data = times(truth, [truth["weight"].idxmax()], MONEY, 1000)
    pd.testing.assert_frame_equal(editcheck.impute(data, rules, correct="all", **options).data, truth)


def test_a_unit_error_within_such_a_class_is_found():
    rules = editcheck.parse_rules(TEXT + EXPLANATIONS["a category"][0])
    truth = with_class(30)
    assert editcheck.impute(times(truth, [3], MONEY, 1000), rules, correct="all").data.equals(truth)


def test_the_only_firm_of_a_trade_may_have_a_level_of_its_own():
    rules = editcheck.parse_rules(TEXT + "field trade: {retail, repair, wholesale, mining}")
    data = times(with_class(0), [100], MONEY, 987.6)
    data[MONEY] = summed(data)[MONEY]
    assert editcheck.impute(data, rules, correct="all").corrected == 1
    data.loc[100, "trade"] = "mining"
    assert editcheck.impute(data, rules, correct="all").corrected == 0


@pytest.mark.parametrize(
    ("explanation", "column"), [("a category", "trade"), ("a numbered stratum", "stratum")]
)
def test_a_firm_in_the_wrong_class_keeps_its_amounts(explanation, column):
    data = with_class(30, 1000)
    data.loc[[0, 100], column] = data[column][[100, 0]].to_numpy()
    rules = editcheck.parse_rules(TEXT + EXPLANATIONS[explanation][0])
    assert editcheck.impute(data, rules, correct="all").corrected == 0


def test_the_end_of_a_long_tail_is_no_unit_error():
    random = np.random.default_rng(0)
    logs = random.normal(0, 0.05, 500)
    logs[:40] -= np.linspace(0.2, 5.3, 40)
    logs[40] -= np.log(1000)
    rules = editcheck.parse_rules("field rooms: integer 1..9\nfield index: real 0..\ncorrect all")
    data = pd.DataFrame({"rooms": random.integers(1, 9, 500), "index": (390 * np.exp(logs)).round(2)})
    assert editcheck.impute(data, rules).cells_changed == 0
    assert editcheck.impute(data[40:].reset_index(drop=True), rules).cells_changed == 1


def test_codes_for_no_answer_that_come_together_do_not_excuse_each_other():
    random = np.random.default_rng(0)
    data = pd.DataFrame({"age": random.integers(20, 70, 300), "hours": random.integers(20, 50, 300)})
    data[:5] = 9999
    flags = editcheck.outliers(
        data, editcheck.parse_rules("for x in {age, hours}: field x: integer 0..")
    ).flags
    assert set(flags["row"]) == {1, 2, 3, 4, 5}
