import json
from fractions import Fraction
from itertools import product

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from editcheck import RuleError, check, diff
from editcheck.rules import parse_rules
from editcheck.solvers.logic import clauses
from editcheck.solvers.sat import counting
from editcheck.validation.coverage import coverage, disjoint_edits, with_edits

FIELDS = """
field a: {x, y, z}
field b: {y, "x", w} optional
field n: integer 1..4 optional
field r: real
"""
# It cuts `n` and `r` wherever any test below can, so that the records are the patterns.
CUTS = "edit cuts: (n = 2 or n = 3 or r = 1 or 3 * r = 1) and a = x and a = y\n"
THIRD = Fraction(1, 3)
RECORDS = list(product("xyz", ["y", "x", "w", None], [1, 2, 3, 4, None], [0, THIRD, 0.5, 1, 2]))
TESTS = {
    "a = x": lambda a, b, n, r: a == "x",
    "a in {x, z}": lambda a, b, n, r: a != "y",
    "b != y": lambda a, b, n, r: b != "y",
    "b in {y, x, w}": lambda a, b, n, r: b is not None,
    "b is blank": lambda a, b, n, r: b is None,
    "a = b": lambda a, b, n, r: a == b,
    "n is blank": lambda a, b, n, r: n is None,
    "n < 2.5": lambda a, b, n, r: n in (1, 2),
    "n != 3": lambda a, b, n, r: n != 3,
    "n in 2..9": lambda a, b, n, r: n in (2, 3, 4),
    "zero_if_blank(n) <= 1": lambda a, b, n, r: n in (1, None),
    "r > 1": lambda a, b, n, r: r > 1,
    "r = 1": lambda a, b, n, r: r == 1,
    "3 * r < 1": lambda a, b, n, r: r < THIRD,
}
EVERYTHING = frozenset(RECORDS)


def compounds(parts):
    """Each condition comes with the records in which it is true."""
    return st.one_of(
        st.builds(lambda p: (f"not ({p[0]})", EVERYTHING - p[1]), parts),
        st.builds(lambda p, q: (f"({p[0]}) and ({q[0]})", p[1] & q[1]), parts, parts),
        st.builds(lambda p, q: (f"({p[0]}) or ({q[0]})", p[1] | q[1]), parts, parts),
        st.builds(lambda p, q: (f"({p[0]}) <=> ({q[0]})", EVERYTHING - (p[1] ^ q[1])), parts, parts),
    )


atoms = [(text, frozenset(record for record in RECORDS if test(*record))) for text, test in TESTS.items()]
rule_lists = st.lists(st.recursive(st.sampled_from(atoms), compounds, max_leaves=6), max_size=4)


def rule_set(conditions):
    return parse_rules(FIELDS + "".join(f"rule: {text}\n" for text, _ in conditions) + CUTS)


@pytest.mark.parametrize("distributed", [1, clauses.MAX_DISTRIBUTED])
@given(rule_lists)
def test_counts_agree_with_the_truth_table(distributed, conditions):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(clauses, "MAX_DISTRIBUTED", distributed)  # at 1, every long condition gets flags
        found = coverage(rule_set(conditions))
    passes = [records for _, records in conditions]
    assert (found.patterns, found.passing) == (len(RECORDS), len(EVERYTHING.intersection(*passes)))
    for i, own in enumerate(passes):
        assert found.rules[i].excludes == len(EVERYTHING - own)
        assert found.rules[i].only == len(EVERYTHING.intersection(*passes[:i], *passes[i + 1 :]) - own)


@settings(max_examples=60)
@given(rule_lists)
def test_the_disjoint_file_is_equivalent_and_no_two_of_its_edits_overlap(conditions):
    rules = rule_set(conditions)
    text = with_edits(rules, disjoint_edits(rules)) + CUTS
    alone = coverage(parse_rules(text))
    together = coverage(parse_rules(text + "".join(f"rule: {condition}\n" for condition, _ in conditions)))
    assert alone.passing == together.passing == len(EVERYTHING.intersection(*(r for _, r in conditions)))
    assert sum(rule.excludes for rule in alone.rules) == len(RECORDS) - alone.passing


SURVEY = """
field age: integer 0..120 weight 3  # in years
field marital: {single, married, divorced}
field job: {clerk, farmer} optional
field income: real 0..
edit child_married: marital != single and age < 14
rule divorce_age: if marital = divorced then age >= 18
rule no_child_job: if age < 15 then job is blank
warn part_1: age < 18 and income > 50000
fix unknown_age: if age = 999 then age := blank
"""


def test_the_command_counts_and_writes_a_rule_file(run, tmp_path):
    (tmp_path / "rules.txt").write_text(SURVEY, encoding="utf-8")
    report = json.loads(run("coverage", "rules.txt", "--disjoint", "out.txt", "--json").stdout)
    assert (report["patterns"], report["passing"]) == (36, 18)
    assert report["classes"]["age"] == ["0 to 13", "14", "15 to 17", "18 to 120"]
    assert report["rules"][0] == {"rule": "child_married", "excludes": 6, "share": 6 / 36, "only": 1}
    before, after = parse_rules(SURVEY), parse_rules((tmp_path / "out.txt").read_text(encoding="utf-8"))
    assert len(after.rules) == report["disjoint"]
    assert (after.fields["age"].weight, after.fields["age"].description) == (3, "in years")
    assert (after.warns[0].condition, after.fixes[0].name) == (before.warns[0].condition, "unknown_age")
    assert "18 of 36 answer patterns pass (50.00%)" in run("coverage", "out.txt").stdout


def test_the_rule_file_is_never_replaced_and_no_pass_exits_with_one(run, tmp_path):
    text = "field a: {x, y}\nrule: a = x\nrule: a = y\n"
    (tmp_path / "rules.txt").write_text(text, encoding="utf-8")
    assert "would replace" in run("coverage", "rules.txt", "--disjoint", "rules.txt", status=2).stderr
    assert (tmp_path / "rules.txt").read_text(encoding="utf-8") == text
    assert "No record can pass" in run("coverage", "rules.txt", status=1).stdout


def test_every_rule_that_cannot_be_counted_is_named():
    rules = parse_rules(
        "group household by id\nfield x: real\nfield y: real\nrule fine: x > 0\nrule sum: x + y = 1\n"
        "rule area: x * y < 3\nrule few: count(p in household: p.x > 0) < 3\n"
    )
    with pytest.raises(RuleError) as refusal:
        coverage(rules)
    for part in ("sum compares several numbers: x, y", "area is not linear", "few reads several members"):
        assert part in str(refusal.value)
    assert "fine" not in str(refusal.value)


def test_past_the_limit_a_count_is_left_open_and_never_guessed(monkeypatch, caplog):
    rules = parse_rules("for f in {a, b, c, d}: field f: {x, y}\nfor f in {a, b, c, d}: edit: f = x\n")
    monkeypatch.setattr(counting, "MAX_VISITS", 8)
    assert [rule.only for rule in coverage(rules).rules] == [1, None, None, None]
    assert "were not counted" in caplog.text


@pytest.mark.parametrize(
    "condition", ["x >= 2", "x != 9 and x < 3", "x in {1, 2}", "x != DK", "x > 0 <=> k = a"]
)
def test_each_also_code_is_a_class_and_a_missing_code_is_none(condition):
    fields = "field x: integer 0..5 optional also {2, 9, DK} missing {4}\nfield k: {a, b}\n"
    rules = parse_rules(f"{fields}rule: {condition}\nedit cuts: x = 0 and x = 1")
    found = coverage(rules)
    assert found.classes["x"] == ["0", "1", "3", "5", "2", "9", "DK", None]
    data = pd.DataFrame(product(*found.classes.values()), columns=list(found.classes))
    checked = check(data, rules)
    assert (found.patterns, found.passing) == (len(data), len(data) - checked.failed)
    parts = parse_rules(with_edits(rules, disjoint_edits(rules)))
    assert check(data, parts).failures["row"].tolist() == checked.failures["row"].tolist()


def test_dates_and_times_are_cut_into_ranges():
    rules = parse_rules("""
field born: date
field start: datetime
field slept: time
edit: born < "1950-01-01" and slept > "12:00" and start >= "2024-03-01 09:30"
""")
    found = coverage(rules)
    assert found.classes == {
        "born": ["1949-12-31 and earlier", "1950-01-01 and later"],
        "start": ["before 2024-03-01 09:30:00", "2024-03-01 09:30:00 and later"],
        "slept": ["00:00:00 to 12:00:00", "after 12:00:00"],
    }
    assert (found.patterns, found.passing) == (8, 7)
    assert diff(rules, parse_rules(with_edits(rules, disjoint_edits(rules)))).verdict == "same"
