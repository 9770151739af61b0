from fractions import Fraction

import pytest

from editcheck import EditcheckError, parse_rules, validate
from editcheck.validation import diff
from editcheck.validation.results import Bounds, Dead, Impossible, Redundant, Size

HOUSES = "field seaside: {yes, no}\nfield mountain: {yes, no}\nedit both: seaside = yes and mountain = yes\n"
NUMBERS = "field x: real\nfield y: real\n"


def findings(text, **options):
    return validate(parse_rules(text), **options)


def lost(result):
    return [(entry.field, entry.values, entry.because) for entry in result.impossible]


def test_example_4_1_complete_inconsistency():
    result = findings(HOUSES + "edit sea: seaside = no\nedit peak: mountain = no")
    assert (result.status, result.conflict, len(result.remove)) == (
        "inconsistent",
        ("both", "sea", "peak"),
        1,
    )


def test_example_4_2_partial_inconsistency():
    result = findings(
        f"{HOUSES}field income: real 0..\n"
        "rule rich: income >= 1000 => seaside = yes\nrule richer: income >= 2000 => mountain = yes"
    )
    reason = ("both", "rich", "richer")
    assert result.impossible == (Impossible("income", "2000 and above", 2000, reason),)
    assert result.dead == (Dead("richer", reason),) and result.bounds["income"] == Bounds(
        0, 2000, True, False
    )


def test_example_4_3_redundancy():
    result = findings(
        "field role: {head, other}\nfield income: real\n"
        "edit poor_head: role = head and income < 100\nedit poor: income < 100"
    )
    assert (result.status, result.redundant) == ("consistent", (Redundant("poor_head", ("poor",)),))


def test_writing_a_rule_accepts_a_finding():
    rules = NUMBERS + "rule a: if x > 5 then y < 0\nrule b: y >= 0\n"
    assert lost(findings(rules)) == [("x", "above 5", ("a", "b"))]
    assert findings(rules + "rule meant: x <= 5").status == "consistent"


def test_all_of_a_class_but_its_breakpoint_is_a_finding_and_the_breakpoint_alone_is_not():
    cut = "field x: integer\nfield y: integer\nfield z: real\nrule cut: if x >= 14 then z > 0\n"
    assert lost(findings(cut + "rule a: x <= y\nrule b: y <= 14")) == [("x", "15 and above", ("a", "b"))]
    assert lost(findings(cut + "rule a: x != y\nrule b: y = 14")) == []


def test_a_range_is_split_where_its_reason_changes():
    result = findings(
        f"{NUMBERS}field z: real 20..20\nrule low: if x > 10 then x + y > 30\n"
        "rule pin: y = 10\nrule high: x <= z"
    )
    assert lost(result) == [("x", "above 10 up to 20", ("low", "pin")), ("x", "above 20", ("high",))]


def test_reasons_that_alternate_without_end_are_told_apart():
    result = findings(
        "field x: integer\nfield k: integer\n"
        "rule even: if x > 9 then x = 2 * k\nrule odd: if x > 9 then x = 2 * j + 1\nfield j: integer"
    )
    assert result.impossible == (Impossible("x", "10 and above", 10, ("odd",), ("even",)),)


@pytest.mark.parametrize(
    ("condition", "example"),
    [
        ("3 * x = 1", "1/3"),
        ("x = 0.1", 0.1),
        ("0.1 < x < 0.11", 0.101),
        ("x >= 10000000000000001", 10**16 + 1),
    ],
)
def test_an_example_is_exact_in_json(condition, example):
    result = findings(f"{NUMBERS}rule: if {condition} then y > 0\nrule: y < 0")
    assert [entry["example"] for entry in result.to_dict()["impossible"]] == [example]


def test_bounds_leave_blanks_aside_and_know_open_ends():
    result = findings(
        "field x: real 5.. optional\nfield y: real\nfield n: integer\nfield gone: real optional\n"
        "rule: x is blank or 3 * x < y\nrule: y <= 100\nrule: 2 * n < y\nrule: gone is blank"
    )
    assert result.bounds == {
        "x": Bounds(5, Fraction(100, 3), True, False),
        "y": Bounds(None, 100, False, True),
        "n": Bounds(None, 49, False, True),
        "gone": Bounds(None, None, False, False),
    }


def test_the_fewest_rules_to_remove_may_be_more_than_the_independent_conflicts():
    result = findings("field c: {a, b, d}\nrule: c = a\nrule: c = b\nrule: c = d")
    assert (len(result.conflicts), len(result.remove)) == (1, 2)


def test_no_fields_and_no_rules_are_consistent():
    assert findings("").status == "consistent"
    assert findings("field a: {x}\nfield b: real 1..1").unread == ("a", "b")


def test_no_time_means_no_verdict():
    result = findings(HOUSES, time_limit=0, given="seaside = yes")
    assert result.status == "undecided" and result.undecided and result.given.possible is None


def test_a_solver_that_gives_up_leaves_the_other_findings(monkeypatch):
    monkeypatch.setattr("editcheck.solvers.linear.integers.EFFORT", 0)
    monkeypatch.setattr("editcheck.solvers.linear.integers.PROGRAMS_EACH", 0)
    result = findings(
        "field x: integer\nfield y: integer\nfield z: real 0..5\n"
        "rule a: 2 * x <= z + y\nrule b: y <= 0\nrule c: y < 7"
    )
    assert result.status == "undecided" and "the bounds of x" in result.undecided
    assert "x" not in result.bounds and result.removable == ("c",)


@pytest.mark.parametrize(
    ("rules", "options", "message"),
    [
        (NUMBERS, {"given": "z < 5"}, "z"),
        (NUMBERS, {"solver": "magic"}, "no solver"),
        (NUMBERS, {"level": 0}, "level"),
        (
            "".join(f"field f{i}: {{a, b}}\nedit: f{i} = a and f{(i + 1) % 40} = b\n" for i in range(40)),
            {"level": 9},
            "lower --level",
        ),
    ],
    ids=range(4),
)
def test_refusals(rules, options, message):
    with pytest.raises(EditcheckError, match=message):
        findings(rules, **options)


@pytest.mark.parametrize(
    ("old", "new", "verdict"),
    [
        ("real 0..5", "real\nrule: x in 0..5", "same"),
        ("real 0..5", "integer 0..5", "stricter"),
        ("real\nrule: x in {1, 2}", "integer 1..2", "same"),
        ("integer 0..5", "integer 0..5 optional", "looser"),
        ("{a, b}", "{b, c}", "neither"),
        ("{a, b}", "{b, c, a}\nedit: x = c", "same"),
        ("{a, b}", "{a, b}\nfield y: real", "same"),
        ("{a, b}", "{a, b}\nfield y: real\nrule: y > 0", "stricter"),
        ("{a, b}\ngroup h by id", "{a, b} per h\ngroup h by id", "stricter"),
    ],
)
def test_diff_takes_domains_into_account(old, new, verdict):
    found = diff(parse_rules(f"field x: {old}"), parse_rules(f"field x: {new}"))
    assert found.verdict == verdict
    assert "whole" not in str(found.to_dict())


def test_diff_refuses_a_number_against_a_category():
    with pytest.raises(EditcheckError, match="cannot be compared"):
        diff(parse_rules("field x: real"), parse_rules("field x: {a}"))


HOUSEHOLD = """group household by hh
field size: integer 1..20 per household
field role: {head, spouse, child}
field age: integer 0..110
rule sized: count(p in household: p.age >= 0) = size
rule one_head: count(p in household: p.role = head) = 1
edit young_head: role = head and age < 18
"""


def test_a_value_that_some_size_allows_is_possible():
    result = findings(HOUSEHOLD + "rule: if size = 3 then age < 100", max_size=4)
    assert result.status == "consistent" and result.bounds["size"] == Bounds(1, 4, True, True)


def test_a_finding_is_folded_across_members_and_says_how_far_it_is_proved():
    result = findings(
        f"{HOUSEHOLD}rule adult: count(p in household: p.age >= 16) >= 1\n"
        "edit baby_head: role = head and age < 3\n"
        "for a, b in household: edit gap: a.role = head and b.role = child and a.age - b.age < 14\n"
        "rule old: if role = child then age > 96\n",
        max_size=3,
    )
    assert result.impossible == (Impossible("role", "child", "child", ("one_head", "gap", "old"), (), False),)
    assert result.redundant == (
        Redundant("adult", ("one_head", "young_head"), False),
        Redundant("baby_head", ("young_head",)),
    )
    assert (result.removable, result.removable_at_every_size) == (("adult", "baby_head"), ("baby_head",))


def test_what_only_the_size_limit_causes_is_no_finding():
    result = findings(
        HOUSEHOLD + "rule cap: count(p in household: p.age >= 0) <= 10\nrule big: if size > 8 then age < 100",
        max_size=3,
    )
    assert result.status == "consistent" and not (result.redundant or result.dead)
    assert "whether cap is redundant (try --max-size 11)" in result.needs_larger
    pairs = findings(HOUSEHOLD + "for a, b in household: edit twins: a.age = b.age", max_size=1)
    assert not pairs.redundant
    assert findings(HOUSEHOLD + "rule: size >= 5", max_size=3).status == "undecided"


def test_a_size_that_cannot_pass_is_found_and_its_rules_are_needed():
    spouse = "rule spouse: count(p in household: p.role = spouse) >= 1\n"
    result = findings(HOUSEHOLD + spouse, max_size=3)
    assert (result.status, result.sizes) == ("partially_inconsistent", (Size(1, ("one_head", "spouse")),))
    meant = findings(HOUSEHOLD + "rule few: count(p in household: p.age >= 0) <= 2", max_size=3)
    assert meant.status == "consistent" and not meant.redundant


def test_a_household_example_has_a_row_for_each_member():
    example = findings(HOUSEHOLD, given="age < 5", max_size=3).given.example
    assert [row["size"] for row in example] == [2, 2]
    assert sorted((row["role"] == "head", row["age"] < 5) for row in example) == [
        (False, True),
        (True, False),
    ]
