"""`previous(f)`: a reference to a further field, which never passes for a declared one."""

import pandas as pd
import pytest
from rule_texts import meaning

import editcheck
from editcheck import RuleError, parse_rules, read_rules
from editcheck.convert.r.to_validate import to_validate
from editcheck.rules import model as m
from editcheck.rules import parse_condition, rule_text
from editcheck.rules.household import widen
from editcheck.validation.coverage import disjoint_edits, with_edits

FIELDS = "field x: integer 0..100 weight 3\nfield `net pay`: real\nfield s: {open, shut}\n"
HOUSEHOLD = "group hh by id\nfield rent: real per hh\n" + FIELDS
GROWTH = "rule growth: previous(x) is blank or x <= 2 * previous(x)\n"
STATEMENTS = [
    GROWTH.strip(),
    "edit e: previous(s) = shut and s != previous(s)",
    "edit e: previous(s) in {open, shut} and previous(x) not in 1..5",
    "warn w: `net pay` / previous(`net pay`) > 3 or zero_if_blank(previous(x)) > -previous(rent)",
    "fix f: if previous(s) is not blank then s := previous(s)",
    "fix f: if x is blank then x := previous(x) + 1",
    "for p in hh: edit e: previous(p.x) > p.x",
    "rule r: sum(p in hh: previous(p.`net pay`)) >= count(p in hh: previous(p.s) = open)",
]


def test_a_field_is_added_after_the_declared_ones_only_if_it_is_read():
    rules = parse_rules("for v in {x}: warn w: v > PREVIOUS(v)\n" + FIELDS)
    assert list(rules.fields) == ["x", "net pay", "s", "previous(x)"]
    assert rules.warns[0].condition == m.Compare(m.Ref("x"), ">", m.Ref("previous(x)"))
    field = rules.fields["previous(x)"]
    assert (field.kind, field.low, field.high, field.previous_of) == ("integer", 0, 100, "x")
    assert field.fixed and field.optional
    assert repr(rules).startswith("RuleSet with 3 fields and 0 rules\n  fields: x, net pay, s\n")


@pytest.mark.parametrize("text", STATEMENTS)
def test_it_prints_as_written_and_survives_a_workbook(text, call, tmp_path):
    rules = parse_rules(HOUSEHOLD + text)
    (statement,) = rules.statements
    assert rule_text(statement, rules) == text
    assert rule_text(statement) == text.replace("in hh", "in household")
    (tmp_path / "a.txt").write_text(HOUSEHOLD + text)
    call("convert", "a.txt", "-o", "b.xlsx")
    call("convert", "b.xlsx", "-o", "c.txt")
    assert meaning(read_rules("b.xlsx")) == meaning(read_rules("c.txt")) == meaning(rules)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("rule: previous(previous(x)) > 0", "one period only"),
        ("rule: previous(x + 1) > 0", "a single field"),
        ("rule: previous(x, s) > 0", "one argument"),
        ("rule: previous(xx) > 0", "Did you mean 'x'"),
        ("rule: previus(x) > 0", "Did you mean 'previous'"),
        ("rule: previous(s) > 0", "holds categories"),
        ("rule: s = previous(x)", "holds categories"),
        ("rule: previous(s) = shat", "Did you mean 'shut'"),
        ("fix: if x > 0 then previous(x) := 1", "not changed"),
        (GROWTH + "rule: `previous(x)` > 0", "without quotes or backticks"),
        (GROWTH + "field `previous(x)`: real", "clashes with the field"),
        ("rule: sum(p in hh: previous(x)) > 0", "Write previous(p.x)"),
    ],
)
def test_mistakes(text, words):
    with pytest.raises(RuleError) as error:
        parse_rules(HOUSEHOLD + text)
    assert words in str(error.value)


def test_a_declared_name_that_clashes_with_nothing_keeps_its_meaning():
    rules = parse_rules(FIELDS + "field `previous(x)`: real\nrule r: `previous(x)` > x")
    assert rules.declared_fields == rules.fields
    assert rule_text(rules.rules[0], rules) == "rule r: `previous(x)` > x"


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("rule: x <= previous(x)", "previous(x) is blank or ..."),
        ("rule: x is blank or x <= previous(x)", "previous(x) is blank or ..."),
        ("for p in hh: edit: p.s != previous(p.s)", "previous(p.s) is not blank and ..."),
        (GROWTH, None),
        ("edit: x > previous(x)", None),
        ("rule: if previous(s) = shut then s = shut", None),
    ],
)
def test_a_rule_that_rejects_new_units_gets_advice(text, advice):
    found = [notice.partition("no previous value. ")[2] for notice in parse_rules(HOUSEHOLD + text).notices]
    assert found == ([f"To let it pass, write '{advice}'."] if advice else [])


def test_check_reads_it_as_any_other_column():
    frame = pd.DataFrame({"x": [50, 50, 50], "previous(x)": [10, 40, None]})
    assert editcheck.check(frame, parse_rules("field x: real\n" + GROWTH)).failed == 1


def test_each_member_has_a_previous_value_and_the_household_has_one():
    fields = widen(parse_rules(HOUSEHOLD + "warn: previous(x) > previous(rent)"), 2).rules.fields
    assert {name: field.previous_of for name, field in fields.items() if field.previous_of} == {
        "previous(rent)": "rent",
        "previous(x)[1]": "x[1]",
        "previous(x)[2]": "x[2]",
    }


def test_validate_reports_on_declared_fields_only():
    text = "rule a: previous(x) <= x\nrule b: x <= 50\nwarn: previous(s) = shut\n"
    result = editcheck.validate(parse_rules(FIELDS + text), level=2)
    assert (result.status, result.stats["fields"], result.unread) == ("consistent", 3, ("net pay", "s"))
    assert list(result.bounds) == ["x", "net pay"]


def test_a_question_may_read_a_previous_value_that_no_rule_does(tmp_path):
    rules = parse_rules(FIELDS)
    (tmp_path / "more.txt").write_text(GROWTH)
    result = editcheck.validate(rules, given="previous(s) = shut", add=tmp_path / "more.txt")
    assert (result.given.example["previous(s)"], result.added[0].verdict) == ("shut", "new")
    with pytest.raises(RuleError, match="no statement of the rules reads"):
        parse_condition("previous(x) > 0", rules)


def test_diff_sees_a_new_rule_but_no_new_field():
    found = editcheck.diff(parse_rules(FIELDS), parse_rules(FIELDS + GROWTH))
    assert (found.verdict, found.fields_added) == ("stricter", ())


def test_rules_that_are_written_out_do_not_declare_it():
    rules = parse_rules(FIELDS + "edit e: previous(s) = shut and s = open")
    assert editcheck.diff(rules, parse_rules(with_edits(rules, disjoint_edits(rules)))).verdict == "same"
    converted = to_validate(rules)
    assert "previous period" in converted.problems[0]
    assert converted.text.count("previous(s)") == 1
