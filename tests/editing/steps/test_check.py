import time

import numpy as np
import pandas as pd
import pytest
from small_surveys import lines, table

import editcheck


def verdict(condition, **cells):
    fields = "".join(f"field {name}: real{' optional' * (name == 'o')}\n" for name in cells)
    rules = editcheck.parse_rules(f"{fields}rule r: {condition}")
    count = editcheck.check(pd.DataFrame([cells]), rules).rules["r"]
    return "fails" if count.failed else "undecided" if count.undecided else "holds"


@pytest.mark.parametrize(
    ("condition", "cells", "expected"),
    [
        ("x + y = z", ("0.1", "0.2", "0.3"), "holds"),
        ("x + y > z", ("0.1", "0.2", "0.3"), "fails"),
        ("x + y = z", ("0.1", "0.2", "0.30000000000000004"), "holds"),
        ("x + y = z", ("100000000000", "1", "100000000002"), "fails"),
        ("x + y = z", ("9007199254740993", "1", "9007199254740994"), "holds"),
        ("x + y = z", ("9007199254740993", "0", "9007199254740992"), "fails"),
        ("x + y = z", ("1e300", "1", "1e300"), "fails"),
        ("x = y", ("1.0000000000001", "0.9999999999999"), "holds"),  # exactly at the tolerance
        ("x = y", ("1.00000000000010001", "0.99999999999989"), "fails"),
        ("x + y = z", ("1000000000000.01", "0.01", "1000000000000.03"), "fails"),
        ("x + y = z", ("1000000000000.01", "0.02", "1000000000000.03"), "holds"),
        ("x + y = z", ("1000000000000.01", "0.00001", "1000000000000.03"), "holds"),  # a fifth decimal
        ("x + y = z", ("98765432109876.5432", "0.0001", "98765432109876.5433"), "holds"),
        ("x = y", ("98765432109876.5432", "98765432109876.5433"), "fails"),  # the same float
        ("x + y = z", ("1234567890123.12345", "1234567890123.12346", "2469135780246.24691"), "holds"),
        ("1.21 * x = y", ("41322314049.6861", "50000000000.120181"), "holds"),
        ("x < y", ("999999999999.99", "1000000000000"), "holds"),
        ("x * y = z", ("123456789012.34", "1.21", "149382714704.9314"), "holds"),
        ("x * y = z", ("123456789012.34", "1.21", "149382714704.9315"), "fails"),
        ("abs(x + y - z) < 1e-8", ("400000.25", "300000.50", "700000.75"), "holds"),
        ("abs(x + y - z) < 1e-8", ("400000.12345", "300000.5", "700000.62345"), "holds"),
        ("abs(x + y - z) >= 1e-8", ("4000000000.12345", "0.5", "4000000000.62345"), "fails"),
        ("abs(x + y - z) < 1e-8", ("40000000.1", "0.2", "40000000.300000004"), "holds"),
        ("abs(x + y - z) < 1e-8", ("400000.12345", "300000.5", "700000.62346"), "fails"),
        ("x - y > -0.01", ("1000000000000.12345", "1000000000000.12345"), "holds"),
        ("x + 0.01 <= y", ("1000000000000.12345", "1000000000000.13345"), "holds"),
        ("x < 0.3", ("0.29999999999999993",), "fails"),
        ("x > 0", ("1e-400",), "holds"),
        ("x / y <= 0.4", ("-30", "-120"), "holds"),
        ("x / y <= 0.4", ("-90", "-120"), "fails"),
        ("x / y <= 0.4", ("12", "0"), "fails"),
        ("0.4 >= x / y", ("-12", "0"), "holds"),
        ("100 * x / y in 10..60", ("-3", "-5"), "holds"),
        ("x * y = z", ("1.1", "1.1", "1.21"), "holds"),
        ("x / y <= z", ("6", "-2", "-4"), "fails"),
        ("max(x / y, z) < 3", ("-4", "-2", "1"), "holds"),
        ("abs(x) * y = z", ("-2", "3", "6"), "holds"),
        ("abs(x - y) <= 0.1", ("1.1", "1"), "holds"),
        ("x > 0 or y > 0", ("abc", "1"), "holds"),
        ("x > 0 and y > 0", ("abc", "1"), "undecided"),
        ("x > 0 and y > 0", ("abc", "0"), "fails"),
    ],
)
def test_numbers_are_decimals(condition, cells, expected):
    assert verdict(condition, **dict(zip("xyz", cells, strict=False))) == expected


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ("o >= 0", "fails"),
        ("o != 0", "holds"),
        ("o not in 0..5", "holds"),
        ("zero_if_blank(o) = 0", "holds"),
        ("o + x > 0", "undecided"),
        ("x / o < 2", "fails"),
    ],
)
def test_a_blank_makes_comparisons_false(condition, expected):
    assert verdict(condition, o="", x="?") == expected


@pytest.mark.parametrize(
    ("domain", "usable", "unusable"),
    [
        (
            "integer 0..9",
            [" 3 ", "3.0", "+3", "0e0", "\u00a03"],
            ["2.5", "10", "-1", "", "NA", "abc", "inf", "0x1"],
        ),
        ("real ..1 optional", ["", "NA", "N/A", "NaN", "NULL", ".", "1"], ["1.00000000000000000001", "1,5"]),
        ("integer", ["12345678901234567890"], ["9007199254740993.5", "1e999"]),
        ("{01, 02, 10.2}", ["1", "1.0", "02", "10.20"], ["3", ""]),
        ("{01, 1}", ["01", "1"], ["1.0"]),
        ('{été, "self employed", NA}', ["ÉTÉ", "e\u0301te\u0301", "Self  Employed", "NA"], ["ete", "NULL"]),
        ("{a, A, b}", ["a", "A", "B"], ["c"]),
    ],
)
def test_which_cells_are_usable(domain, usable, unusable):
    result = editcheck.check(
        pd.DataFrame({"x": usable + unusable}), editcheck.parse_rules(f"field x: {domain}")
    )
    assert result.failures["row"].tolist() == list(range(len(usable) + 1, len(usable + unusable) + 1))
    assert result.unusable == {"x": len(unusable)}


def test_native_columns_read_as_their_text_does():
    rules = editcheck.parse_rules(
        "field n: integer\nfield c: {01, 02}\nfield b: {TRUE, FALSE}\nfield f: real 0..0.1"
    )
    data = pd.DataFrame(
        {
            "n": pd.Series([2**62 + 1, "7", None], dtype=object),
            "c": pd.Categorical([1.0, 2.0, 3.0]),
            "b": [True, False, True],
            "f": np.array([0.1, 0, np.nan], np.float32),
        }
    ).set_axis(["x", "x", "y"])
    assert lines(editcheck.check(data, rules).failures, "row", "rule") == [
        (3, f"field:{name}") for name in "ncf"
    ]


def test_warnings_and_fixes_fail_no_record():
    rules = "field x: real\nrule small: x < 9\nwarn odd: x * x > 20\nfix cap: if x >= 9 then x := 1"
    result = editcheck.check(table("x\n5\n9\n?\n1"), editcheck.parse_rules(rules))
    assert result.to_dict() == {
        "records": 4,
        "passed": 2,
        "failed": 2,
        "rules": {"small": {"failed": 1, "undecided": 1}},
        "warnings": {"odd": 2},
        "unusable": {"x": 1},
        "broken_asserts": [],
        "suspect_rules": [],
    }
    assert result.flagged["row"].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("columns", "message"), [(["agee"], "Did you mean 'agee'"), (["age", "age"], "more than one column")]
)
def test_a_missing_or_doubled_column_is_named(columns, message):
    with pytest.raises(editcheck.DataError, match=message):
        editcheck.check(pd.DataFrame(columns=columns), editcheck.parse_rules("field age: integer"))


def test_a_column_name_may_be_in_decomposed_unicode():
    result = editcheck.impute(
        pd.DataFrame({"a\u0302ge": [3, -1]}), editcheck.parse_rules("field âge: integer 0..")
    )
    assert result.data["a\u0302ge"].tolist() == [3, 3]


@pytest.mark.parametrize("neighbour", ["10", "abc"])
@pytest.mark.parametrize(
    ("cell", "usable"),
    [("1e0001", True), ("100E-0001", True), ("+1.000000000000000000e+00001", True), ("1e-99999", False)],
)
def test_a_number_is_read_whatever_else_its_column_holds(cell, usable, neighbour):
    rules = editcheck.parse_rules("field x: integer 10..10")
    failures = editcheck.check(pd.DataFrame({"x": [cell, neighbour]}), rules).failures
    assert (1 not in failures["row"].tolist()) == usable


def test_a_lookup_table_with_a_rule_for_each_code_is_checked_quickly():
    towns = range(30_000)
    rules = editcheck.parse_rules(
        f"field town: {{{', '.join(f't{i}' for i in towns)}}}\nfield region: {{r0, r1}}\n"
        + "".join(f"rule in_{i}: if town = t{i} then region = r{i % 2}\n" for i in towns[::6])
    )
    started = time.process_time()
    result = editcheck.check(table("town,region\nt6,r0\nt12,r1"), rules)
    assert lines(result.failures, "row", "rule") == [(2, "in_12")]
    assert time.process_time() - started < 3  # a pass over the domain for each rule takes 10 s
