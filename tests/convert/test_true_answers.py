"""What a form's own tool stores must pass, and imputation must not overwrite it."""

import re

import pandas as pd
import pytest
from form_samples import asked, options, redcap, row, save_dictionary, save_workbook, table, xlsform

from editcheck import read_rules
from editcheck.base.patterns import matches
from editcheck.convert.questionnaires.patterns import digits_pattern, regex_readings

YES_NO = options("yn", "yes", "no")
CONVERT = ["convert", "form.xlsx", "--from", "xlsform", "--data", "d.csv", "-o", "r.txt"]


def test_a_calculation_on_an_editable_question_is_only_a_default(tmp_path):
    survey = [asked("integer", "a"), asked("integer", "b", calculation="${a}")]
    survey += [asked("integer", "c", calculation="${a} div 3", read_only="yes")]
    form = xlsform(tmp_path, survey, data=table("a,b,c", "100,7,33", "-100,1,-33", "90,90,29"))
    assert (form.problems, form.failures()) == ([], {"c.calculation": [3]})


@pytest.mark.parametrize(("gate", "followers"), [("consent", "a"), ("at_home", "abc")])
def test_what_gates_the_interview_is_never_changed(tmp_path, gate, followers):
    survey = [asked("select_one yn", gate), row("begin_group", "g", relevant=f"${{{gate}}} = 'yes'")]
    survey += [*(asked("integer", name) for name in followers), row("end_group")]
    data = {gate: ["no", "yes", "yes", "yes"]} | {name: ["1", "", "2", "3"] for name in followers}
    changes = xlsform(tmp_path, survey, YES_NO, data).changes()
    assert set(changes) == {(record, name) for record in (1, 2) for name in followers}


def test_a_gate_may_work_through_a_calculation(tmp_path):
    survey = [asked("integer", "age"), row("calculate", "ok", calculation="if(${age} > 17, 1, 0)")]
    survey += [asked("integer", name, relevant="${ok} = 1") for name in "abc"]
    assert xlsform(tmp_path, survey).fields["age"] == "integer fixed"


def test_a_missing_divisor_is_imputed_and_the_result_follows(tmp_path):
    rows = [row("text", name, validation="integer", required="y") for name in ("kg", "cm")]
    rows += [row("calc", "bmi", choices="round([kg] * 10000 / ([cm] * [cm]), 1)")]
    people = [
        f"{kg},{cm},{kg * 10000 / cm**2:.1f}" for kg, cm in zip(range(60, 80), range(161, 181), strict=True)
    ]
    changes = redcap(tmp_path, rows, table("kg,cm,bmi", "70,,", "20,0,", *people)).changes()
    assert set(changes) == {(1, "cm"), (1, "bmi")}
    height = int(changes[1, "cm"])
    assert 150 < height < 190
    assert float(changes[1, "bmi"]) == pytest.approx(700000 / height**2, abs=0.05)


@pytest.mark.parametrize("wrong", ["", "-5"])
def test_an_input_is_not_deduced_from_a_result_that_was_calculated_without_it(tmp_path, wrong):
    survey = [asked("integer", "a"), asked("integer", "b", constraint=". >= 0")]
    survey += [row("calculate", "sum", calculation="${a} + if(${b} > 0, ${b}, 0)")]
    survey += [row("calculate", "class", calculation="if(${b} > 10, 'high', 'low')")]
    others = [f"{a},50,{a + 50},high" for a in range(1, 9)]
    changes = xlsform(tmp_path, survey, data=table("a,b,sum,class", f"4,{wrong},4,low", *others)).changes()
    assert changes == {(1, "b"): "50", (1, "sum"): "54", (1, "class"): "high"}


def test_a_result_that_cannot_be_recalculated_is_fixed(tmp_path):
    survey = [asked("integer", "a"), row("calculate", "root", calculation="sqrt(${a})")]
    survey += [row("calculate", "first", calculation="once(${a} + 1)")]
    survey += [row("calculate", "draw", calculation="once(random())")]
    survey += [row("integer", "b", relevant="${root} > 2 and ${draw} < 0.5")]
    form = xlsform(tmp_path, survey, data=table("a,root,first,draw,b", "4,2,5,0.1,1", "9,3,5,0.1,1"))
    assert [problem.split(": ")[1] for problem in form.problems] == ["root"]
    assert (form.warnings(), form.changes()) == ({"first.calculation": 1}, {(1, "b"): ""})


def test_a_constraint_on_a_calculation_is_listed_and_only_warns(tmp_path):
    survey = [asked("integer", "a"), row("calculate", "s", calculation="2 * ${a}", constraint=". <= 10")]
    form = xlsform(tmp_path, survey, data=table("a,s", "1,2", "9,18"))
    assert (form.failures(), form.warnings(), len(form.problems)) == ({}, {"s.constraint": 1}, 1)


def test_or_other_adds_its_choice_to_a_shared_list(tmp_path):
    survey = [
        asked("select_one yn", "a"),
        asked("select1 yn or_other", "b"),
        asked("add integer prompt", "c"),
    ]
    form = xlsform(tmp_path, survey, YES_NO, table("a,b,c", "other,yes,1"))
    assert (form.failures(), form.problems, form.fields["c"]) == ({}, [], "integer")


@pytest.mark.parametrize(
    ("pattern", "passing", "failing"),
    [
        ("^07", ["0712", "07"], ["1070"]),
        ("^a|b$", ["ax", "xb"], ["xa"]),
        (r"^\d{2}$", ["12"], ["123"]),
        ("[a-z&&[^e]]+", ["abc"], ["abe", "&"]),
        ("[a-c[x-z]]", ["y"], ["m", "["]),
        (r"[^\p{Alpha}&&[^_]]", ["1", "_"], ["q"]),
        (r"^\p{Upper}\u00e9$", ["Aé"], ["aé"]),
    ],
)
def test_patterns_of_either_tool(pattern, passing, failing):
    accepted = regex_readings(pattern).maybe
    assert [text for text in passing + failing if matches(text, accepted)] == passing


def test_a_pattern_that_only_one_tool_finds_neither_hides_nor_requires(tmp_path):
    survey = [row("text", "t"), asked("integer", "n", relevant="regex(${t}, '07')")]
    form = xlsform(tmp_path, survey, data=table("t,n", "071,", "071,1", "07,", "1,1"))
    assert form.failures() == {"n.required": [3], "n.skipped": [4]}


@pytest.mark.parametrize("limit", [0, 7, 120, 999, 1000])
def test_digits_up_to_a_limit(limit):
    pattern = digits_pattern(3, "<", limit)
    assert [n for n in range(1000) if re.fullmatch(pattern, f"{n:03}")] == list(range(limit))


def test_parts_of_a_text(tmp_path):
    rule = "substr(., 0, 1) = '0' and number(substr(., 1, 3)) <= 12 and substr(., -2) != 'xx'"
    form = xlsform(tmp_path, [row("text", "t", constraint=rule)], data={"t": ["012", "112", "013", "001xx"]})
    assert (form.problems, form.failures()) == ([], {"t.constraint": [2, 3, 4]})


def test_results_that_binary_fractions_round_otherwise(tmp_path):
    survey = [asked("decimal", "a"), asked("integer", "n")]
    survey += [row("calculate", "r", calculation="round(${a} * ${n}, 1)")]
    data = table("a,n,r", "1.15,3,3.4", "1.15,3,3.5", "-2.25,1,-2.2", "2.21,1,2.3", "-2.25,1,9")
    assert xlsform(tmp_path, survey, data=data).changes() == {(4, "r"): "2.2", (5, "r"): "-2.2"}
    rows = [row("text", "x", validation="number", required="y")]
    rows += [row("calc", name, choices=f"round{name}([x], 2)") for name in ("up", "down")]
    data = table("x,up,down", "1.1,1.11,1.1", "4.35,4.35,4.34", "2.5,7,7")
    assert redcap(tmp_path, rows, data).changes() == {(3, "up"): "2.5", (3, "down"): "2.5"}


def test_javarosa_s_maximum_is_never_below_zero(tmp_path):
    survey = [
        asked("integer", "a"),
        asked("integer", "b"),
        row("calculate", "top", calculation="max(${a}, ${b})"),
    ]
    data = table("a,b,top", "-3,-2,0", "-3,-2,-2", "1,2,1")
    assert xlsform(tmp_path, survey, data=data).changes() == {(3, "top"): "2"}


def test_dates_count_from_local_midnight(tmp_path):
    survey = [asked("date", "a"), asked("date", "b"), row("calculate", "due", calculation="${a} + 280")]
    survey += [row("calculate", "day", calculation="decimal-date-time(${a})")]
    survey += [
        row("calculate", "nights", calculation="int(decimal-date-time(${b}) - decimal-date-time(${a}))")
    ]
    survey += [row("calculate", "then", calculation="date(decimal-date-time(${a}) + 7)")]
    data = table(
        "a,b,due,day,nights,then",
        "2024-03-20,2024-04-10,20082,19801.958333333332,20,2024-03-27",
        "2024-03-20,2024-04-10,20082,19802.25,21,2024-03-27",
        "2024-03-20,2024-04-10,20083,19803,22,2024-03-28",
    )
    right = {(3, "due"): "20082", (3, "day"): "19802", (3, "nights"): "21", (3, "then"): "2024-03-27"}
    assert xlsform(tmp_path, survey, data=data).changes() == right


def test_a_date_in_quotes_may_compare_as_nan(tmp_path):
    survey = [asked("date", "d"), asked("integer", "k", relevant="${d} >= '2020-06-01'")]
    form = xlsform(tmp_path, survey, data=table("d,k", "2020-08-01,", "2020-08-01,1", "2020-01-01,1"))
    assert form.failures() == {"k.skipped": [3]}


def test_pulldata_reads_the_file_beside_the_form(tmp_path):
    (tmp_path / "plots.csv").write_text("id,area,owner\n1,5,Ann\n2,9,Bo\n3,,Cy\n1,7,Di\n", encoding="utf-8")
    survey = [asked("integer", "plot"), asked("decimal", "sown", constraint=". <= ${area}")]
    survey += [
        row("calculate", name, calculation=f"pulldata('plots', '{name}', 'id', ${{plot}})")
        for name in ("area", "owner")
    ]
    data = table("plot,sown,area,owner", "1,5,5,Ann", "2,9.5,9,Bo", "2,1,9,Ann")
    form = xlsform(tmp_path, survey, data=data)
    assert (form.problems, form.failures()) == ([], {"sown.constraint": [2], "owner.calculation": [3]})
    assert xlsform(tmp_path, survey, data=table("plot,sown", "1,5", "1,6")).failures() == {
        "sown.constraint": [2]
    }
    (tmp_path / "plots.csv").unlink()
    assert "plots.csv, which must lie beside the form" in xlsform(tmp_path, survey).problems[0]


def test_questions_with_one_name_are_listed(tmp_path):
    survey = [row("integer", "age"), row("text", "wash", relevant="${age} < 5"), row("text", "wash")]
    form = xlsform(tmp_path, survey)
    assert list(form.fields) == ["age"]
    assert ["survey:3 and survey:4" in problem for problem in form.problems] == [True]


def test_a_required_text_never_costs_the_answer_that_asks_for_it(tmp_path):
    survey = [asked("select_one yn", "ill"), asked("text", "why", relevant="${ill} = 'yes'")]
    survey += [row("integer", "days", relevant="${why} != ''")]
    lines = ["ill,why,days", "yes,flu,2", "no,,"]
    typed = xlsform(tmp_path, survey, YES_NO, table(*lines, "yes,N/A,1", "yes,.,"))
    assert typed.failures() == {}
    for blank in ("", "NA"):
        form = xlsform(
            tmp_path, survey, YES_NO, table(*lines[:2], f"no,{blank},{blank}", f"yes,{blank},{blank}")
        )
        assert (form.failures(), form.changes()) == ({"why.required": [3]}, {})


def test_instances_numbered_in_brackets(tmp_path):
    survey = [
        row("begin_repeat", "member"),
        asked("integer", "age", constraint=". <= 110"),
        row("end_repeat"),
    ]
    data = table("member[1]/age,member[2]/age", "40,12", "33,", "51,400")
    assert xlsform(tmp_path, survey, data=data).failures() == {"age_2.constraint": [3]}


def test_a_frequent_answer_of_an_earlier_version_is_kept(tmp_path):
    form = xlsform(
        tmp_path, [asked("select_one yn", "a")], YES_NO, {"a": ["yes"] * 20 + ["half"] * 10 + ["ye"]}
    )
    assert (form.failures(), len(form.notices)) == ({"field:a": [31]}, 1)


def test_a_rule_that_most_records_break_only_warns(call, tmp_path):
    survey = [asked("integer", "a", constraint=". < 5"), asked("integer", "b", constraint=". < 29")]
    survey += [asked("integer", "late"), asked("integer", "rare", relevant="${a} < 10")]
    save_workbook(tmp_path / "form.xlsx", survey=survey)
    data = pd.DataFrame({"a": range(30), "b": range(30), "late": [None] * 29 + [1], "rare": None})
    data.to_csv(tmp_path / "d.csv", index=False)
    said = call(*CONVERT, status=1).out
    assert "a.constraint: 25 of the 30 records that it bears on break it" in said
    assert "rare.required: 10 of the 10 records that it bears on" in said
    rules = read_rules(tmp_path / "r.txt")
    assert [warn.name for warn in rules.warns] == ["a.constraint", "late.required", "rare.required"]
    assert "29 pass, 1 fail" in call("check", "d.csv", "-r", "r.txt", status=1).out


def test_it_is_unsettled_whether_redcap_adds_a_blank_as_zero(tmp_path):
    rows = [row("text", name, validation="integer") for name in "ab"] + [row("calc", "s", choices="[a]+[b]")]
    rows += [row("yesno", "more", branching="[a] + [b] > 3", required="y")]
    form = redcap(tmp_path, rows, table("a,b,s,more", "4,,4,1", "4,,,", "4,,5,", "4,1,5,"))
    assert form.failures() == {"s.calculation": [3], "more.required": [4]}


FOLLOW_UP = [
    row("text", "age", validation="integer"),
    row("yesno", "alive", form="visit", required="y"),
    row("text", "sbp", form="visit", validation="integer", required="y"),
    row("checkbox", "events", form="visit", choices="1, Stroke | 2, None", required="y"),
    row("calc", "older", form="visit", choices="[age] + 1"),
]
VISITS = ["age,alive,sbp,events___1,events___2,older,visit_complete", *["60,1,120,0,1,61,2"] * 4]


@pytest.mark.parametrize("has_status", [True, False])
def test_a_form_that_was_never_opened_is_left_alone_and_counted(tmp_path, has_status):
    data = table(*VISITS, "70,,,0,0,,0", "70,1,,0,1,71,0")
    if not has_status:
        del data["visit_complete"]
    form = redcap(tmp_path, FOLLOW_UP, data)
    assert (form.warnings(), form.changes()) == ({"visit.unopened": 1}, {(6, "sbp"): "120"})


@pytest.mark.parametrize("kind", ["select_one", "select_multiple"])
def test_other_is_imputed_only_where_its_text_is_given(tmp_path, kind):
    survey = [asked(f"{kind} l", "fuel"), asked("text", "which", relevant="selected(${fuel}, 'other')")]
    data = table("fuel,which", *["other,dung", "other,peat", "other,dung", "gas,"] * 10, *[","] * 6, ",coal")
    changes = xlsform(tmp_path, survey, options("l", "gas", "other"), data).changes()
    assert changes == {(row, "fuel"): "gas" for row in range(41, 47)} | {(47, "fuel"): "other"}


def test_an_unfinished_form_keeps_its_few_answers(tmp_path):
    form = redcap(tmp_path, FOLLOW_UP, table(*VISITS, "70,,130,0,0,71,0", "70,,130,0,1,71,2"))
    assert form.failures() == {"alive.unfinished": [5], "events.unfinished": [5], "alive.required": [6]}
    assert form.changes() == {(6, "alive"): "1"}


@pytest.mark.parametrize(
    ("dose", "weights", "failing"), [("2.125", "1,5|2,5|3,5|250,5", 1), ("1.5", "1|2|3|4", 0)]
)
def test_no_decimal_comma_is_taken_for_thousands(call, tmp_path, dose, weights, failing):
    rows = [row("text", name, validation="number_comma_decimal", max="200,5") for name in ("weight", "creat")]
    save_dictionary(tmp_path / "form.csv", [*rows, row("text", "dose", validation="number")])
    data = {
        "weight": weights.split("|"),
        "creat": ["1,125", "1,050", "1", "2"],
        "dose": ["0.5", "1.5", dose, "1"],
    }
    pd.DataFrame(data).to_csv(tmp_path / "d.csv", index=False)
    convert = ["convert", "form.csv", "--from", "redcap", "--data", "d.csv", "-o", "r.txt"]
    call(*convert)
    assert f"{4 - failing} pass" in call("check", "d.csv", "-r", "r.txt", status=failing).out


MARKS = """
field a: real 0..9 format "decimal comma"
field b: real 0..9 format "decimal point"
rule: a = b
"""


@pytest.mark.parametrize("options", [[], ["--decimal", "comma"]])
def test_each_column_is_read_and_written_with_its_declared_mark(call, tmp_path, options):
    (tmp_path / "r.txt").write_text(MARKS)
    (tmp_path / "d.csv").write_text("a;b\n1,125;1.125\n;2.375\n3,625;\n")
    call("impute", "d.csv", "-r", "r.txt", "-o", "out.csv", *options)
    assert (tmp_path / "out.csv").read_text() == "a;b\n1,125;1.125\n2,375;2.375\n3,625;3.625\n"


def test_a_declared_mark_makes_no_thousands_of_another_mark(call, tmp_path):
    (tmp_path / "r.txt").write_text(MARKS)
    (tmp_path / "d.csv").write_text("a,b\n1.125,1.125\n")
    assert "declared with a decimal comma" in call("check", "d.csv", "-r", "r.txt", status=2).err
