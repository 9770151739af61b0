"""`also` codes are answers without an amount, and `missing` codes are no answers. Neither is ever written."""

import numpy as np
import pandas as pd
import pytest

import editcheck
from editcheck import parse_rules
from editcheck.rules.printer import field_text

SUM = """
field a: integer 0..500 also {99}
field b: real 0.. optional also {-1, ".a"}
field total: real 0..
rule sum: total = a + zero_if_blank(b)
"""


def sums(count=120):
    """Records that pass, of which a third have a code in place of an amount."""
    random = np.random.default_rng(1)
    a = random.integers(10, 60, count)
    b = random.integers(10, 60, count)
    data = pd.DataFrame({"a": a, "b": b, "total": a + b}).astype(str)
    data.loc[10::6, "a"] = "99"
    data.loc[11::6, "b"] = ".a"
    return data


def changed(result):
    return {(line.row, line.field): line.new for line in result.changes.itertuples()}


@pytest.mark.parametrize("options", [{}, {"match": "total"}])
def test_a_code_is_not_learnt_from_and_nothing_is_changed_on_its_account(options):
    data = sums()
    data.loc[:4, ["a", "total"]] = ""
    data.loc[10, "total"] = ""
    changes = changed(editcheck.impute(data, parse_rules(SUM), **options))
    assert set(changes) == {(11, "total"), *((row, name) for row in range(1, 6) for name in ("a", "total"))}
    assert all(5 <= int(changes[row, "a"]) <= 70 for row in range(1, 6))
    assert 20 <= float(changes[11, "total"]) <= 120


def test_a_sum_that_asks_for_the_code_s_number_does_not_get_it():
    data = sums()
    data.loc[0] = ["", "1", "100"]
    result = editcheck.impute(data, parse_rules(SUM))
    assert result.errors["cost"].tolist() == [2]
    assert result.data.loc[0, "a"] != "99"


def test_corrections_leave_a_code_alone():
    data = sums()
    data.loc[0] = ["30", "-1", "29"]
    data.loc[1] = ["99", "20000", "61000"]
    data.loc[2] = ["30", "-20", "50"]
    changes = changed(editcheck.impute(data, parse_rules(SUM), correct="all"))
    assert changes[3, "b"] == "20"
    assert not {(1, "a"), (1, "b"), (1, "total"), (2, "a")} & set(changes)


def test_a_code_is_no_outlier_and_counts_in_no_total():
    data = pd.DataFrame({"x": [*np.random.default_rng(0).integers(20, 30, 80), 9999, 900]})
    total = data["x"].sum() - 9999
    rules = parse_rules(
        f"field x: integer 0.. also {{9999}}\nassert all: total(x) = {total}\nwarn big: x > 500"
    )
    assert editcheck.outliers(data, rules).flags["row"].tolist() == [82]
    checked = editcheck.check(data, rules)
    assert (checked.failed, checked.flagged["row"].tolist()) == (0, [82])
    assert editcheck.evaluate(data, data, rules).to_dict()["fields"][0]["total_after"] == total


def test_a_skip_rule_may_blank_a_code_like_any_other_answer():
    rules = parse_rules(
        "field age: integer 0..99 fixed\nfield pay: real 0.. optional also {-8}\n"
        "rule skip: age < 15 <=> pay is blank"
    )
    data = pd.DataFrame({"age": ["10", "40", "40", "41"], "pay": ["-8", "-8", "", "70"]})
    assert changed(editcheck.impute(data, rules)) == {(1, "pay"): "", (3, "pay"): "70"}


def test_a_fix_can_test_for_a_code_but_neither_reckons_with_one_nor_makes_one():
    rules = parse_rules("""
field x: integer 0..2000 also {111, 999}
field y: integer 0..2000 also {7}
fix ten: if x = 111 then x := 10
fix large: if x > 500 then x := 500
fix copy: if y = 0 then y := x
""")
    data = pd.DataFrame({"x": [111, 999, 600, 7], "y": [1, 0, 0, 0]})
    assert changed(editcheck.impute(data, rules)) == {(1, "x"): "10", (3, "x"): "500", (3, "y"): "500"}


def test_in_a_household_a_code_matters_only_where_its_member_counts():
    rules = parse_rules("""
group home by id
field income: integer 0.. also {-9}
field total: integer 0.. per home weight 5
rule all: sum(p in home: p.income) = total
rule known: sum(p in home where p.income != -9: p.income) <= total
""")
    data = pd.DataFrame({"id": [1, 1, 2, 2], "income": [-9, 5, -9, 50], "total": [20, 20, 30, 30]})
    counts = editcheck.check(data, rules).rules
    assert (tuple(counts["all"]), tuple(counts["known"])) == ((0, 2), (1, 0))
    assert list(changed(editcheck.impute(data, rules))) == [(4, "income")]


def test_a_missing_code_of_a_date_is_no_slip_and_an_also_code_stays():
    rules = parse_rules('field born: date missing {"9999-12-31", "1900-01-01"} also {"8888-01-01"}')
    born = [str(day.date()) for day in pd.date_range("1985-03-02", "2004-06-01", periods=60)]
    data = pd.DataFrame({"born": [*["9999-12-31", "1900-01-01"] * 3, "8888-01-01", *born]})
    changes = changed(editcheck.impute(data, rules))
    assert set(changes) == {(row, "born") for row in range(1, 7)}
    assert not {"1999-12-31", "2000-01-01"} & set(changes.values())
    assert all("1984" < new < "2006" for new in changes.values())


def test_a_missing_code_in_the_field_s_own_format_is_never_written():
    rules = parse_rules(
        'field a: date fixed\nfield b: date format "dd/mm/yyyy" missing {"01/01/2000"}\nrule: b - a = 1'
    )
    result = editcheck.impute(pd.DataFrame({"a": ["1999-12-31"], "b": [""]}), rules, allow_unusable=True)
    assert result.errors["status"].tolist() == ["infeasible"]


CHOICES = """
field age: integer 0..99
field vote: {left, dk, right} optional also {dk}
field fuels: {gas, wood} multiple also {refused}
rule adult: (vote is blank) <=> age < 18
"""


@pytest.mark.parametrize("options", [{}, {"method": "donor"}, {"max_donor_uses": 50}, {"engine": "bnb"}])
def test_a_code_among_categories_stays_and_is_given_to_nobody(options):
    votes = ["dk"] * 8 + ["left", "right", "", "?"]
    fuels = ["refused"] * 7 + ["gas refused", "gas", "wood", "", "gas"]
    data = pd.DataFrame({"age": [str(20 + at) for at in range(60)], "vote": votes * 5, "fuels": fuels * 5})
    rules = parse_rules(CHOICES.replace("0..99", "0..99 fixed"))
    new = changed(editcheck.impute(data, rules, **options))
    assert ({(row - 1) % 12 for row, _ in new}, len(new)) == ({10, 11}, 15)
    assert set(new.values()) <= {"left", "right", "gas", "wood"}


def test_no_fix_copies_a_code_among_categories():
    rules = parse_rules("field a: {x, dk}\nfield b: {x} optional also {dk}\nfix: if b is blank then b := a")
    assert changed(editcheck.impute(pd.DataFrame({"a": ["x", "dk"], "b": ["", ""]}), rules)) == {
        (1, "b"): "x"
    }


def test_a_code_among_categories_is_printed_once():
    assert field_text(parse_rules(CHOICES).fields["vote"]) == "field vote: {left, right} also {dk} optional"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("field x: text also {c}", "1:15: 'also' goes with numbers, categories, dates and times only"),
        ("field x: {a, b} ordered also {c}", "no place in an order"),
        ("field x: {a} also {a}", "every category is an 'also' code"),
        ('field x: {a} multiple also {"b,c"}', "commas and semicolons part the answers"),
        ("field x: {a, b} also {c}\nfix: if x = a then x := c", "no such code is written"),
        ('field x: {a, b} multiple also {c}\nfix: if x has a then x := "b c"', "no such code is written"),
        ("field x: integer missing {9} also {09}", "'09' is a missing code too"),
        ("field x: integer also {1.5}", "no whole number"),
        ("field x: real also {1, 1.0}", "listed twice"),
        ("field x: real also {9}\nfix: if x < 0 then x := 9", "no such code is written"),
    ],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(editcheck.RuleError, match=message):
        parse_rules(text)


def test_the_new_keywords_still_serve_as_names():
    names = ["also", "time", "datetime", "minutes_between", "days_between", "time_of_day", "habits"]
    for name in names:
        rules = parse_rules(f"""
roles {name}: a, b
field {name}: integer 0..9 optional
field kind: {{{", ".join(names)}}} missing {{x}}
rule {name}: if kind = "{name}" then {name} is blank or abs({name}) + {name} in 1..5
for p in {name}: field p.{name}: real
warn: kind in {{also, time, datetime}} and count({name} > 1) = 1
correct signs in {{{name}}}
""")
        data = pd.DataFrame({name: [2, 3], "kind": name, f"a.{name}": 0, f"b.{name}": 0})
        assert editcheck.check(data, rules).failures.values.tolist() == [[2, name]]


def firms(code):
    """Rules, and two periods of records with gaps, slips and this code."""
    random = np.random.default_rng(3)
    a = random.lognormal(5, 0.6, 120).astype(int)
    b = (a * random.uniform(0.2, 0.6, len(a))).astype(int)
    truth = pd.DataFrame({"a": a, "b": b, "total": a + b}).astype(str)
    chance = random.random(truth.shape)
    data = truth.mask(chance < 0.03, "").mask(chance > 0.97, truth + "000")
    data.loc[5::40] = truth.loc[5::40] + "000"
    periods = [
        frame.mask(random.random(truth.shape) < 0.1, code).assign(id=range(len(a))) for frame in (data, truth)
    ]
    rules = parse_rules(f"""
field a: integer 0.. also {{{code}}}
field b: real 0.. optional also {{{code}}}
field total: real 0.. also {{{code}}}
rule sum: total = a + zero_if_blank(b)
""")
    return rules, *periods


LISTINGS = {
    "models": lambda *given, **options: editcheck.impute(*given, correct="all", **options).changes,
    "hot deck": lambda *given, **options: editcheck.impute(*given, match="a", **options).changes,
    "one donor": lambda *given, **options: editcheck.impute(*given, method="donor", **options).changes,
    "outliers": lambda *given, **options: editcheck.outliers(*given, **options).flags,
    "review": lambda *given, **options: editcheck.review(*given, top=40, **options).worklist,
}


@pytest.mark.parametrize("listing", LISTINGS)
def test_it_makes_no_difference_what_number_a_code_is(listing):
    found = []
    for code in ("99999999", "-77777", "DK"):
        rules, data, previous = firms(code)
        lines = LISTINGS[listing](data, rules, previous=previous, id="id")
        assert len(lines) and code not in lines.astype(str).to_numpy()
        found.append(lines)
    for lines in found[1:]:
        pd.testing.assert_frame_equal(lines, found[0], atol=0.01)  # confidences and scores are estimates


def test_a_rule_can_test_for_a_code_in_the_previous_period():
    rules = parse_rules(
        "field x: integer also {999}\nwarn was: previous(x) = 999\nwarn new: previous(x) is blank\n"
        "rule grows: previous(x) is blank or x >= previous(x)"
    )
    previous = pd.DataFrame({"id": [1], "x": [999]})
    result = editcheck.check(pd.DataFrame({"id": [1, 2], "x": [3, 3]}), rules, previous=previous, id="id")
    assert result.failed == 0
    assert result.flagged[["row", "rule"]].values.tolist() == [[1, "was"], [2, "new"]]


@pytest.mark.parametrize("code", ["DK", "-999999999", "999999999"])
def test_a_far_code_does_not_blur_small_amounts(code):
    fields = "".join(f"field {name}: real 0..1 optional also {{{code}}}\n" for name in ("a", "b", "total"))
    data = (sums(10).astype(int) / 10**7).map("{:.7f}".format)
    data.loc[0, ["a", "b"]] = "?"
    result = editcheck.impute(data, parse_rules(fields + "rule: a + b = total"))
    assert len(result.changes) == 2 and "deduced" not in set(result.changes["method"])
