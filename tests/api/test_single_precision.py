"""The float32 columns of a DataFrame behave as those of a file do."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import editcheck

TEXT = "field a: real 0..\nfield b: real 0..\nfield t: real 0..\nrule sum: t = a + b"
RULES = editcheck.parse_rules(TEXT)
KINDS = {"float32": "float64", "Float32": "Float64", "float32[pyarrow]": "float64[pyarrow]"}


def accounts(kind="float32"):
    """Correct records, whose totals were computed in single precision."""
    parts = np.random.default_rng(0).uniform(1, 90_000, (200, 2)).round(2)
    frame = pd.DataFrame(parts, range(500, 700), ["a", "b"]).astype("float32")
    return frame.assign(t=frame["a"] + frame["b"]).astype(kind)


@pytest.mark.parametrize("kind", KINDS)
def test_correct_balances_pass_and_come_back_as_they_were(kind):
    data = accounts(kind)
    assert editcheck.check(data, RULES).failed == 0
    pd.testing.assert_frame_equal(editcheck.impute(data, RULES).data, accounts(kind), check_exact=True)
    assert editcheck.evaluate(data, data, RULES).rules["failed_before"].sum() == 0
    pd.testing.assert_frame_equal(data, accounts(kind), check_exact=True)


def test_a_real_error_is_still_found():
    data = accounts()
    data.loc[503, "t"] += 1
    assert editcheck.check(data, RULES).failures["row"].tolist() == [4]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("a", "b", "widened"), [(1.5, 2.25, False), (98765.4, 0.0123, True)])
def test_the_result_is_that_of_the_same_data_in_a_file(call, kind, a, b, widened):
    data = accounts()
    data.loc[503] = np.array([a, b, np.nan], "float32")
    data.to_parquet("d.parquet", index=False)
    Path("rules.txt").write_text(TEXT, encoding="utf-8")
    call("impute", "d.parquet")
    written = pd.read_parquet("d.imputed.parquet").set_axis(data.index)
    result = editcheck.impute(data.astype(kind), RULES)
    expected = written.astype({"a": kind, "b": kind, "t": KINDS[kind] if widened else kind})
    pd.testing.assert_frame_equal(result.data, expected, check_exact=True)
    assert result.cells_changed == 1 and editcheck.check(result.data, RULES).failed == 0


def test_a_widened_column_has_the_decimals_that_were_typed():
    rules = editcheck.parse_rules(
        "field x: real\nfield y: real weight 9\nrule: if y > 0 then x = 1.23456789012"
    )
    data = pd.DataFrame({"x": [0.1, None], "y": [0, 1]}, dtype="float32")
    assert editcheck.impute(data, rules).data["x"].tolist() == [0.1, 1.23456789012]
