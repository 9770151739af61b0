from random import Random

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_surveys import imputed, lines, table

import editcheck
from editcheck.rules import household

LONG = """
group household by hh
field total: integer 0.. weight 2 per household
field relation: {head, spouse, child}
field age: integer 0..99 weight 2
field pay: integer 0..9 optional
rule one_head: count(p in household: p.relation = head) = 1
rule adds_up: sum(p in household: p.pay) = total
for a, b in household: edit young: a.relation = head and b.relation = child and a.age - b.age < 14
edit minor: relation != child and age < 16
rule asked: pay is blank <=> age < 16
"""


def wide_rules(size):
    people = [f"m{i}" for i in range(size)]
    heads = " or ".join(f"{p}.relation = head" for p in people)
    pairs = [
        "for a, b in people: edit two_heads: a.relation = head and b.relation = head",
        "for a, b in people: edit young: a.relation = head and b.relation = child and a.age - b.age < 14",
    ]
    return "\n".join(
        [
            f"roles people: {', '.join(people)}",
            "field total: integer 0.. weight 2",
            "for p in people: field p.relation: {head, spouse, child}",
            "for p in people: field p.age: integer 0..99 weight 2",
            "for p in people: field p.pay: integer 0..9 optional",
            f"rule a_head: {heads}",
            f"rule adds_up: {' + '.join(f'zero_if_blank({p}.pay)' for p in people)} = total",
            "for p in people: edit minor: p.relation != child and p.age < 16",
            "for p in people: rule asked: p.pay is blank <=> p.age < 16",
            *(pairs if size > 1 else []),
        ]
    )


def family(random, hh, size, errors):
    ages = [random.randint(35, 60), random.randint(30, 60), *(random.randint(0, 20) for _ in range(size))][
        :size
    ]
    rows = [
        {
            "hh": hh,
            "relation": ["head", "spouse", "child"][min(i, 2)],
            "age": age,
            "pay": random.randint(0, 9),
        }
        for i, age in enumerate(ages)
    ]
    for row in rows:
        row["pay"] = row["pay"] if row["age"] >= 16 else ""
    total = sum(row["pay"] or 0 for row in rows)
    wrong = {"relation": ["head", "child", ""], "age": [3, 70, 400], "pay": ["", 5]}
    for row in rows:
        row |= {"total": total} | {
            name: random.choice(wrong[name]) for name in wrong if random.random() < errors
        }
    return rows


@settings(max_examples=20)
@given(st.integers(0, 10**9), st.integers(1, 4))
def test_households_cost_what_they_cost_written_wide(seed, size):
    random = Random(seed)
    families = [family(random, hh, size, 0.15) for hh in range(25)]
    wide = [{f"m{i}.{name}": v for i, row in enumerate(rows) for name, v in row.items()} for rows in families]
    expected = imputed(
        wide_rules(size), pd.DataFrame(wide).rename(columns={"m0.total": "total"}), allow_unusable=True
    )
    long = pd.DataFrame([row for rows in families for row in rows]).sample(frac=1, random_state=seed)
    found = imputed(LONG, long, allow_unusable=True).errors
    costs = dict(zip(long["hh"].iloc[found["row"] - 1] + 1, found["cost"], strict=True))
    assert costs == dict(lines(expected.errors, "row", "cost"))


def test_check_counts_households_and_lists_the_row_that_is_meant():
    data = table(
        "hh,total,relation,age,pay\nA,0,child,30,0\nB,1,head,30,1\nA,0,head,10,\nC,1,head,30,1\nC,2,child,3,"
    )
    result = editcheck.check(data, editcheck.parse_rules(LONG))
    assert (result.records, result.failed, result.rules["adds_up"]) == (3, 2, (0, 1))
    assert lines(result.failures, "row", "rule") == [(3, "young"), (3, "minor"), (4, "field:total")]


def test_a_households_field_costs_once_and_changes_in_every_row():
    result = imputed(LONG, "hh,total,relation,age,pay\n1,90,head,40,4\n2,0,head,50,0\n1,90,spouse,40,5")
    assert lines(result.errors, "row", "cost", "fields") == [(1, 2, "total")]
    assert lines(result.changes, "row", "new") == [(1, "9"), (3, "9")]


def test_rows_that_disagree_follow_the_majority():
    rules = "group household by hh\nfield tenure: {own, rent} per household"
    result = imputed(rules, "hh,tenure\n1,own\n2,own\n2,rent\n2,rent")
    assert lines(result.changes, "row", "new", "donor_row") == [(2, "rent", 3)]


@pytest.mark.parametrize("options", [{}, {"max_donor_uses": 2}])
@pytest.mark.parametrize("income", [1, 10**20 + 1])  # the larger one needs exact arithmetic
def test_an_answer_given_once_for_the_household_beats_a_blank_and_a_stranger(income, options):
    rules = "group household by hh\nfield income: integer\nfield tenure: {own, rent} optional per household"
    others = "".join(f"{i},{i},rent\n{i},5,rent\n" for i in range(20))
    asked = "".join(f"{i},{income},\n{i},{i},own\n" for i in range(20, 26))
    result = imputed(rules, f"hh,income,tenure\n{others}{asked}", **options)
    assert lines(result.changes, "row", "new", "donor_row") == [(i, "own", i + 1) for i in range(41, 52, 2)]


def test_members_are_matched_by_likeness_and_not_by_position():
    rules = (
        LONG + "for a, b in household: edit gap: a.relation = head and b.relation = spouse and a.age < b.age"
    )
    donor = "1,3,child,8,\n1,3,spouse,41,1\n1,3,head,45,2"
    result = imputed(rules, f"hh,total,relation,age,pay\n{donor}\n2,3,head,,2\n2,3,spouse,,1\n2,3,child,,")
    assert lines(result.changes, "row", "new", "donor_row") == [(4, "45", 3), (5, "41", 2), (6, "8", 1)]
    assert result.errors["fields"][0] == "age[4];age[5];age[6]"


@pytest.mark.parametrize("method", ["minimal", "donor"])
def test_without_a_household_of_that_size_similar_persons_donate(method):
    donor = "1,3,child,8,\n1,3,spouse,41,1\n1,3,head,45,2"
    result = imputed(LONG, f"hh,total,relation,age,pay\n{donor}\n2,3,head,50,3\n2,3,child,,", method=method)
    assert lines(result.changes, "row", "new", "donor_row") == [(5, "8", 1)]


def test_a_reviewed_list_names_members_by_their_rows():
    data = "hh,total,relation,age,pay\n1,3,head,40,2\n1,3,head,41,1"
    assert imputed(LONG, data, errors=table("row,fields\n1,relation[2]")).changes["row"].tolist() == [2]


def test_a_household_of_thirty_is_imputed():
    random = Random(0)
    rows = [row for hh in range(40) for row in family(random, hh, 4, 0)] + family(random, 99, 30, 0.15)
    assert imputed(LONG, pd.DataFrame(rows)).errors["status"].tolist() == ["optimal"]


@pytest.mark.heavy
def test_all_but_one_of_many_heads_is_proved_least():
    rows = [
        {"hh": 1, "total": 0, "relation": "head" if i < 10 else "spouse", "age": 40, "pay": 0}
        for i in range(30)
    ]
    assert lines(imputed(LONG, pd.DataFrame(rows)).errors, "status", "cost") == [("optimal", 9)]


def test_a_household_too_large_for_the_rules_is_left_with_the_reason(monkeypatch, caplog):
    monkeypatch.setattr(household, "MAX_COPIES", 100)
    rows = family(Random(0), 1, 12, 0) + family(Random(0), 2, 2, 0)
    result = editcheck.impute(pd.DataFrame(rows), editcheck.parse_rules(LONG))
    assert lines(result.unresolved_rows, "row", "reason") == [(1, "too_large")]
    assert "a household of 12" in caplog.text


@pytest.mark.parametrize(
    ("statement", "size"),
    [
        ("for a, b in household: edit heads: a.age > 30 and b.age > 30", 460),
        ("rule heads: sum(p in household: abs(p.age - 20)) < 30", 20),  # too many cases of abs
    ],
)
def test_a_huge_household_is_reported_and_the_rest_is_done(statement, size, call, tmp_path):
    (tmp_path / "r.txt").write_text(f"group household by hh\nfield age: integer 0..110\n{statement}")
    (tmp_path / "d.csv").write_text("hh,age\n1,40\n1,20\n2,40\n2,50\n" + "3,20\n" * size)
    said = call("check", "d.csv", "-r", "r.txt", "-o", "f.csv", "--report", "c.html", status=1)
    assert "3 households: 1 passes, 2 fail" in said.out and "household in row 5 is not checked" in said.err
    assert lines(pd.read_csv(tmp_path / "f.csv"), "row", "rule")[-1] == (5, "household:too_large")
    call("check", "d.csv", "-r", "r.txt", "-o", "f.xlsx", status=1)
    said = call("impute", "d.csv", "-r", "r.txt", "-o", "o.csv", "--report", "i.html", status=1)
    assert "1 was imputed, 1 unresolved" in said.out
    for page in ("c.html", "i.html"):
        assert "1 household had too many members" in (tmp_path / page).read_text(encoding="utf-8")
    call("evaluate", "d.csv", "o.csv", "-r", "r.txt")


def test_the_rules_that_are_blamed_exclude_every_size_in_the_data():
    rules = """
group hh by hid
field x: integer -10..10
rule total: sum(p in hh: p.x) = 1
rule two: count(p in hh: p.x > 6) >= 2
rule idle: x != 3
"""
    with pytest.raises(editcheck.RuleError, match="can pass total, two together"):
        imputed(rules, "hid,x\n1,1\n2,7\n2,7")


def test_a_row_without_a_household_is_named():
    with pytest.raises(editcheck.DataError, match="row 2 has no household id"):
        imputed(LONG, "hh,total,relation,age,pay\n1,0,head,40,0\n,0,head,40,0")
