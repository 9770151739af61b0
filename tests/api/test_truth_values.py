"""Columns of True and False fit the fields that have other codes for them, and keep their type."""

import pandas as pd
import pytest

import editcheck


@pytest.mark.parametrize("dtype", ["bool", "boolean", "object", "bool[pyarrow]", "category"])
@pytest.mark.parametrize(
    ("domain", "true"),
    [("{0, 1}", "1"), ("integer 0..1", "1"), ("{no, yes}", "yes"), ("{TRUE, FALSE}", "TRUE")],
)
def test_a_boolean_column_fits_and_stays_boolean(domain, true, dtype):
    rules = editcheck.parse_rules(f"field n: integer fixed\nfield x: {domain}\nrule: n > 0 <=> x = {true}")
    data = pd.DataFrame({"n": [1, 0, 1], "x": pd.Series([True, False, False], dtype=dtype)})
    result = editcheck.impute(data, rules)
    assert result.changes["row"].tolist() == [3]
    assert result.data["x"].dtype == data["x"].dtype
    assert result.data["x"].tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("domain", "true", "cells"),
    [("{true, false}", "true", [1, 0, 0]), ("{0, 1}", "1", ["TRUE", "FALSE", "FALSE"])],
)
def test_digits_and_words_for_truth_values_fit_too(domain, true, cells):
    rules = editcheck.parse_rules(f"field n: integer fixed\nfield x: {domain}\nrule: n > 0 <=> x = {true}")
    result = editcheck.impute(pd.DataFrame({"n": [1, 0, 1], "x": cells}), rules)
    assert result.data["x"].tolist() == [*cells[:2], cells[0]]


def test_a_stray_true_among_amounts_is_unusable():
    data = pd.DataFrame({"x": [12, True, 30]})
    assert editcheck.check(data, editcheck.parse_rules("field x: integer")).failures["row"].tolist() == [2]
