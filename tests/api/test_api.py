import pandas as pd
import pytest
from small_surveys import imputed, table

import editcheck


@pytest.mark.parametrize(
    ("rules", "cells", "expected"),
    [
        ("field x: integer 1..", pd.array([7, 0], "int32"), pd.array([7, 7], "int32")),
        ("field x: real 0.5..0.5", pd.array([1, 2], "int64"), pd.array([0.5, 0.5], "Float64")),
        (
            "field x: integer optional\nrule: x is blank",
            pd.array([1, 2], "int64"),
            pd.array([None] * 2, "Int64"),
        ),
        ("field x: real", pd.array([0.25, None], "float64"), pd.array([0.25, 0.25], "float64")),
        ("field x: integer 300..", pd.array([1, 2], "int8"), pd.array([300, 300], "Int64")),
        ("field x: {01, 02}", pd.array([2, 9], "int64"), pd.array([2, 2], "int64")),
        ("field x: {TRUE}", pd.array([True, False], "bool"), pd.array([True, True], "bool")),
        ("field x: {a}", pd.Categorical(["b", "c"]), pd.Categorical(["a", "a"], ["b", "c", "a"])),
        ("field x: {a}", pd.array([1.5, None], "float64"), pd.array(["a", "a"], object)),
    ],
)
def test_a_column_keeps_its_type_where_the_new_values_allow(rules, cells, expected):
    data = pd.DataFrame({"x": pd.Series(cells), "other": ["p", "q"]}).set_axis(["k", "k"])
    before = data.copy()
    result = imputed(rules, data)
    pd.testing.assert_series_equal(
        result.data["x"], pd.Series(expected, ["k", "k"], name="x", dtype=pd.Series(expected).dtype)
    )
    pd.testing.assert_frame_equal(data, before)


def test_no_records_is_no_error():
    assert imputed("field x: real\nrule: x > 0", pd.DataFrame({"x": []})).to_dict()["records"] == 0


def test_inconsistent_rules_are_refused_with_a_minimal_conflict():
    rules = "field x: real\nfield y: real\nrule a: x > y\nrule idle: x < 99\nrule b: y >= x"
    with pytest.raises(editcheck.RuleError, match="no record can pass a, b together"):
        imputed(rules, "x,y\n1,2")


@pytest.mark.parametrize(
    ("cells", "message"), [(["1 kg"] * 6 + ["1"], "such as '1 kg' in row 1"), ([""] * 30 + ["1"], "optional")]
)
def test_a_column_that_is_mostly_unusable_is_not_invented(cells, message):
    data = pd.DataFrame({"x": cells})
    with pytest.raises(editcheck.DataError, match=message):
        imputed("field x: real", data)
    assert imputed("field x: real", data, allow_unusable=True).imputed == len(cells) - 1


@pytest.mark.parametrize(
    "option",
    [
        {"method": "best"},
        {"engine": "cbc"},
        {"jobs": 0},
        {"max_donor_uses": 0},
        {"match": {"x": -1}},
        {"time_limit": -1},
        {"seed": -1},
        {"by": "nowhere"},
        {"exclude_donors": "nowhere"},
        {"exclude_donors": 3},
        {"by": 3},
        {"by": [["x"]]},
        {"match": None},
        {"match": {"x": "much"}},
        {"seed": 1.5},
        {"seed": 2**70},
        {"jobs": "all"},
        {"max_changes": "2"},
        {"min_donors": None},
        {"time_limit": "1 minute"},
        {"donors": "donors.csv"},
        {"weights": {"x": 2}},
        {"errors": []},
    ],
)
def test_a_bad_option_is_refused(option):
    with pytest.raises(editcheck.EditcheckError, match=r"best|cbc|must be|nowhere"):
        editcheck.impute(table("x\n1"), editcheck.parse_rules("field x: real"), **option)


def test_every_public_name_loads():
    assert all(getattr(editcheck, name).__name__ == name for name in editcheck.__all__)


VERBS = [
    editcheck.check,
    editcheck.locate,
    editcheck.impute,
    lambda data, rules: editcheck.evaluate(data, data, rules),
]


@pytest.mark.parametrize("verb", VERBS)
def test_rules_may_be_a_path_and_column_names_decomposed(verb, tmp_path):
    path = tmp_path / "rules.txt"
    path.write_text("field caf\u00e9: integer 0..9", encoding="utf-8")
    data = pd.DataFrame({"cafe\u0301": [1, 10]})
    results = [verb(data, rules).to_dict() for rules in (path, str(path), editcheck.read_rules(path))]
    assert results[0] == results[1] == results[2] and results[0]["records"] == 2


@pytest.mark.parametrize("verb", VERBS)
def test_wrong_data_or_rules_are_refused_by_name(verb):
    rules = editcheck.parse_rules("field x: real")
    with pytest.raises(editcheck.DataError, match="must be a pandas DataFrame, not list"):
        verb([1], rules)
    with pytest.raises(editcheck.EditcheckError, match="rules must be a RuleSet or the path"):
        verb(table("x\n1"), None)
