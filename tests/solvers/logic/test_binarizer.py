"""The examples are those of Bruni (2000), chapter 5. There, a value out of range is one more class."""

from itertools import combinations

import pytest
from hypothesis import given, settings
from pysat.solvers import Minisat22
from small_rules import RECORDS, rule_sets

from editcheck import parse_rules
from editcheck.solvers.logic import binarizer
from editcheck.solvers.logic.meanings import formula

MARITAL = "field marital: {single, married, separate, divorced, widow} optional\n"
AGE = "field age: real 0..\n"
THESIS = f"""{MARITAL}{AGE}field work: {{yes, no}}
edit young_married: marital = married and age < 14
edit young_separate: marital = separate and age < 18
edit young_divorced: marital = divorced and age < 26
edit widow_work: marital = widow and work = yes
edit single_work: marital = single and work = no and age >= 18
edit too_old: age > 120
"""


def encoded(text):
    found = formula(parse_rules(text))
    return found, {meaning: v for v, meaning in enumerate(found.meanings, 1)}, dict(found.blocks)


def models(found):
    with Minisat22(
        bootstrap_with=[*found.clauses, *([v, -v] for v in range(1, len(found.meanings) + 1))]
    ) as solver:
        return [{found.meanings[v - 1] for v in model if v > 0} for model in solver.enum_models()]


def test_3_3_and_3_7_six_classes_of_a_category_take_five_variables():
    found, _, _ = encoded(THESIS)
    assert found.meanings[:5] == [
        f"marital = {c}" for c in ("single", "married", "separate", "divorced", "widow")
    ]
    assert "marital is blank when all variables of that field are false" in found.notes


def test_3_4_breakpoints_cut_a_number_into_subsets():
    found, _, _ = encoded(
        "field age: real optional\nfield w: {y, n}\nedit: age < 0\nedit: age > 120\n"
        "edit: w = y and age < 14\nedit: w = n and age = 18\nedit: w = n and age >= 26"
    )
    cuts = ["< 0", "<= 0", "< 14", "< 18", "<= 18", "< 26", "<= 120"]  # 0 is where a blank is kept
    assert [m for m in found.meanings if "age" in m] == [
        *(f"age {cut}" for cut in cuts),
        "not (age is blank)",
    ]


def test_3_5_categories_that_no_edit_tells_apart_are_one_class():
    equivalence_classes = f"{MARITAL}{AGE}edit: marital in {{married, separate}} and age < 14\n"
    assert encoded(equivalence_classes)[0].meanings == ["marital in {married, separate}", "age < 14"]
    apart = encoded(equivalence_classes + "edit: marital = separate and age < 18")[0]
    assert apart.meanings[:2] == ["marital = married", "marital = separate"]


def test_3_6_and_3_8_five_classes_of_a_number_take_four_nested_intervals():
    found, _, blocks = encoded(THESIS)
    nested = ["age < 14", "age < 18", "age < 26", "age <= 120"]  # so 18 is in the class of (18, 26)
    assert [meaning for meaning in found.meanings if "age" in meaning] == nested
    congruent = models(found._replace(blocks=[("", blocks["congruency"])]))
    assert {frozenset(model & set(nested)) for model in congruent} == {
        frozenset(nested[i:]) for i in range(5)
    }


def test_3_9_an_edit_is_one_clause():
    _, variable, blocks = encoded(THESIS)
    assert blocks["edit young_married (rules:4)"] == [(-variable["marital = married"], -variable["age < 14"])]


def test_3_10_and_3_11_congruency_clauses_are_all_pairs():
    _, _, blocks = encoded(THESIS)
    categories = [(-a, -b) for a, b in combinations(range(1, 6), 2)]
    intervals = [(-a, b) for a, b in combinations(range(6, 10), 2)]
    assert (len(categories), len(intervals)) == (10, 6) and blocks["congruency"] == categories + intervals


def codes(count):
    names = [f"m{i}" for i in range(count)]
    edits = "".join(f"edit: town = {name} and urban = yes\n" for name in names)
    return f"field town: {{{', '.join(names)}}}\nfield urban: {{yes, no}}\n{edits}"


def test_a_large_domain_has_a_compact_form_with_one_model_for_each_code():
    assert len(models(encoded(codes(200))[0])) == 200
    assert len(encoded(codes(8000))[0].clauses) < 5 * 8000


@pytest.mark.parametrize("limit", [1, 12])
@settings(max_examples=60)
@given(rule_sets(sums=False))
def test_models_are_the_classes_of_passing_records(limit, small):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(binarizer, "MAX_PAIRWISE", limit + 1)
        patch.setattr(binarizer, "MAX_DISTRIBUTED", limit)
        found = formula(parse_rules(small.text))
    plain = {m for m in found.meanings if "helper" not in m and "condition" not in m}
    assert found.sums == 0
    expected = {frozenset(m for m in plain if means(m, RECORDS[i])) for i in small.passing()}
    assert {frozenset(model & plain) for model in models(found)} == expected


def means(meaning, record):
    if " or " in meaning:
        return any(means(part, record) for part in meaning.split(" or "))
    if meaning.startswith("not ("):
        return not means(meaning[5:-1], record)
    field, word, rest = meaning.split(" ", 2)
    if word == "<=":
        return (record[field] or 0) <= int(rest)
    return record[field] is None if word == "is" else record[field] in rest.strip("{}").split(", ")


def test_the_command_writes_meanings_and_warns_of_a_relaxation(run, tmp_path):
    (tmp_path / "r.txt").write_text(THESIS, encoding="utf-8")
    assert "relaxation" not in run("encode", "r.txt", "-o", "x.cnf").stdout
    lines = (tmp_path / "x.cnf").read_text(encoding="utf-8").splitlines()
    assert {"c variable 2: marital = married", "p cnf 10 22", "-2 -6 0"} <= set(lines)
    (tmp_path / "r.txt").write_text("field a: real\nfield b: real\nrule: a < 2 * b", encoding="utf-8")
    assert "relaxation" in run("encode", "r.txt").stdout
    text = (tmp_path / "r.cnf").read_text(encoding="utf-8")
    assert "relaxation" in text and "c variable 1: a - 2 * b < 0" in text
    assert "would replace the input" in run("encode", "r.txt", "-o", "r.txt", status=2).stderr


def test_a_previous_value_is_written_as_in_a_rule(run, tmp_path):
    rules = """
field `net pay`: real
field status: {open, closed}
edit: previous(`net pay`) > 5 and previous(status) = closed and status = open
"""
    (tmp_path / "r.txt").write_text(rules, encoding="utf-8")
    run("encode", "r.txt")
    text = (tmp_path / "r.cnf").read_text(encoding="utf-8")
    assert "previous(`net pay`) <= 5" in text and "previous(status) = closed" in text
    assert "`previous" not in text
