import itertools

import pandas as pd
import pytest
import yaml
from rule_texts import EVERYTHING, failures

from editcheck import parse_rules
from editcheck.convert.r.rules import from_r
from editcheck.convert.r.to_validate import to_validate
from editcheck.convert.sample import Sample

FIELDS = 'field x: integer -1..2 optional\nfield `net pay`: real\nfield g: {a, "b\\c"} optional\n'
CELLS = itertools.product(["", "-1", "0", "1", "2"], ["-1.5", "0", "1"], ["", "a", "b\\c"])
DATA = dict(zip(["x", "net pay", "g"], map(list, zip(*CELLS, strict=True)), strict=True))


def expressions(text):
    result = to_validate(parse_rules(text))
    return {rule["name"]: rule["expr"] for rule in yaml.safe_load(result.text)["rules"]}, result


@pytest.mark.parametrize(
    "statement",
    [
        "rule r: x >= 0",
        "edit r: x != 1 and g not in {a}",
        'rule r: if g = "b\\c" then x is blank else x < `net pay`',
        "rule r: g = a <=> x in {0, 2}",
        "rule r: x / `net pay` < 1",
        "edit r: abs(100 * x / `net pay`) >= 100",
        "rule r: max(zero_if_blank(x), 0) - (1 - `net pay`) > 0",
        "rule r: count(x > 0, g = a) = 1",
        "rule r: floor(`net pay`) * x < (if g = a then 1 else 0)",
    ],
)
def test_there_and_back_fails_the_same_records(tmp_path, statement):
    rules = parse_rules(FIELDS + statement)
    (tmp_path / "r.yaml").write_text(to_validate(rules).text, encoding="utf-8")
    back = from_r(tmp_path / "r.yaml", Sample(pd.DataFrame(DATA)), package="validate")
    assert not back.problems
    assert failures(parse_rules(back.text), DATA)["r"] == failures(rules, DATA)["r"]


def test_domains_become_rules():
    assert expressions(FIELDS)[0] == {
        "x.whole": "x %% 1 == 0",
        "x.min": "x >= -1",
        "x.max": "x <= 2",
        "net pay.present": "!is.na(`net pay`)",
        "g.domain": 'g %in% c("a", "b\\\\c")',
    }


@pytest.mark.parametrize(
    ("condition", "code"),
    [
        ("t - (a + b) = 0", "t == 1 * a + b"),
        ("a + b <= t", "1 * a + b <= t"),
        ("a + 0.1 > t", "a + 0.1 - (t) > 1e-13 * (abs(a) + abs(0.1) + abs(t))"),
        ("abs(a - t) < 1e-8", "abs(1 * a - t) < 0.00000001"),
        ("i * i <= 1000", "1 * i * i <= 1000"),
    ],
)
def test_r_neither_overflows_nor_fails_a_rounding_error(condition, code):
    fields = "".join(f"field {name}: real\n" for name in "abt")
    assert expressions(f"{fields}field i: integer\nrule r: {condition}")[0]["r"] == code


def test_codes_pass_and_times_are_listed():
    found, result = expressions("""
field x: integer 1..9 also {99}
field y: real also {UNK}
field at: datetime
rule small: x < 5
rule word: y > 0
assert all: total(x) > 0
""")
    assert (found["x.max"], found["small"]) == ("x %in% c(99) | x <= 9", "!(!(x %in% c(99)) & !(x < 5))")
    assert [problem.split(": ")[1] for problem in result.problems] == ["word", "all", "y", "at"]


def test_dates_text_lists_of_answers_and_asserts():
    found, result = expressions("""
field d: date "2020-01-01".. format "dd/mm/yyyy"
field t: text matches "\\d+" optional
field m: {a, b} multiple
field x: real missing {-9}
rule calendar: month(d) < length(t)
rule listed: m has a
assert once: unique(t, id)
assert shares: total(x by t) = 100
""")
    day = 'as.Date(d, "%d/%m/%Y")'
    assert (result.problems, found["d.min"]) == ([], f'{day} >= as.Date("2020-01-01")')
    assert found["t.pattern"] == r'is.na(t) | grepl("^(?:\\d+)$", t, perl = TRUE)'
    assert found["x.answered"] == "is.na(x) | !(x %in% c(-9))"
    assert found["calendar"] == f'!is.na(t) & as.numeric(format({day}, "%m")) < nchar(t)'
    assert found["listed"] == 'grepl("^(?:(.*[ ,;])?(?i:a)([ ,;].*)?)$", m, perl = TRUE)'
    assert found["once"] == "is_unique(t, id)"
    assert 'paste(t, sep = "|"), sum, na.rm = TRUE) - (100)) <= 1e-13' in found["shares"]


@pytest.mark.parametrize("name", ["n", "Y", "no", "1e3"])
def test_a_name_that_r_would_not_read_as_text_is_quoted(name):
    assert f"name: '{name}'" in expressions(f"field x: real\nrule `{name}`: x > 0")[1].text


def test_what_r_cannot_express_is_a_comment_and_listed():
    found, result = expressions(EVERYTHING + "for a, b in household: edit twins: a.age = b.age")
    assert [problem.split(": ")[1] for problem in result.problems] == [
        "twins",
        "odd one[wages]",
        "odd one[rent]",
        "thousands",
    ]
    assert "#     for a, b in household: edit twins: a.age = b.age" in result.text
    assert found["adult"].startswith("ave(")
    assert found["tenure.constant"] == "`household id` ~ tenure"
