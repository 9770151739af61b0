import pandas as pd
import pytest

from editcheck import RuleError, parse_rules
from editcheck.convert.banff import from_banff
from editcheck.convert.sample import Sample


@pytest.fixture
def convert(tmp_path):
    def convert(text, data=None, **options):
        (tmp_path / "edits.txt").write_text(text, encoding="utf-8")
        result = from_banff(tmp_path / "edits.txt", data and Sample(pd.DataFrame(data)), **options)
        return parse_rules(result.text), result

    return convert


@pytest.mark.parametrize(
    ("edit", "expected"),
    [
        ("x + y < 2;", "x + y <= 2"),
        ("FAIL : x <= y;", "x >= y"),
        ("rejet: x > y;", "x <= y"),
        ("fail: x != y;", "x = y"),
        ("accepte: -x + y*-2.5\n - -1e3 > -3*X", "-x - 2.5 * y + 1000 >= -3 * x"),
    ],
)
def test_the_boundary_always_passes(convert, edit, expected):
    rules, result = convert(edit)
    assert (rules.rules[0].source.text, result.problems) == (f"rule edit1: {expected}", [])


def test_signs_and_weights(convert):
    rules, result = convert("x <= y;", weights="X=1.5; z=2;")
    assert [(field.low, field.weight) for field in rules.fields.values()] == [(0, 1.5), (0, 1)]
    assert ["weight of z" in notice for notice in result.notices] == [True]
    assert convert("x <= y;", accept_negative=True)[0].fields["x"].low is None
    with pytest.raises(RuleError, match="'x=0' is not a weight"):
        convert("x <= y;", weights="x=0;")


@pytest.mark.parametrize(
    "edit", ["x != y;", "fail: x = y;", "x / y < 2;", "1 < 2;", "maybe: x < 1;", "x < 1e999;"]
)
def test_what_banff_refuses_is_a_comment_and_listed(convert, edit):
    rules, result = convert(f"x < 1; /* a; b */\n{edit}\nx < 2;")
    assert [rule.name for rule in rules.rules] == ["edit1", "edit3"]
    assert [problem.startswith("edits.txt:2: edit2") for problem in result.problems] == [True]
    assert f"#     {edit}" in result.text


def test_data_give_the_spelling_and_show_where_the_slack_matters(convert):
    rules, _ = convert("TOTAL <= 1; TOTAL >= 1;", {"Total": ["1.0000005"]})
    assert [rule.source.text for rule in rules.rules] == [
        "rule edit1: Total <= 1.000001",
        "rule edit2: Total >= 1",
    ]


@pytest.mark.parametrize("edit", ["2a + b = t;", "a:N + 0.5b:i = t;"])
def test_a_sum_for_prorate_is_converted_with_a_note(convert, edit):
    rules, result = convert(edit)
    assert rules.rules[0].source.text == "rule edit1: a + b = t"
    assert ["weights and modifiers" in problem for problem in result.problems] == [True]
