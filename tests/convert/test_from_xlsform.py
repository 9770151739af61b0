import pytest
from form_samples import options, row, save_workbook, xlsform

from editcheck import read_rules

YES_NO = [{"list_name": "yn", "name": code, "label": code.title()} for code in ("yes", "no")]
CROPS = [
    {"list_name": "crop", "name": "maize", "label": "White maize"},
    {"list_name": "crop", "name": "-9", "label": "None"},
]
FARM = [
    row("begin_group", "farm"),
    row("select_one yn", "grows", label="Do you grow crops?", required="yes"),
    row("begin group", "field", relevant="${grows} = 'yes'"),
    row("select_multiple crop", "crops", label="Which?", required="true()"),
    row("end group"),
    row("end_group"),
]
ROSTER = [
    row("integer", "size", required="yes"),
    row("begin_repeat", "people", relevant="${size} > 0", repeat_count="${size}"),
    row("integer", "age", required="yes", constraint="if(position(..) = 1, . >= 18, . >= 0)"),
    row("select_one yn", "works", relevant="../age >= 15"),
    row("end_repeat"),
    row("integer", "adults", constraint=". = count(${people}[${age} >= 18]) and . <= sum(${age})"),
]


def test_types(tmp_path):
    survey = [
        row("start", "start"),
        row("today", "today"),
        row("note", "hello"),
        row("decimal", "area", required=True),
        row("range", "score", parameters="start=0 end=10 step=5"),
        row("date", "born", constraint=". <= ${today} and . > date('1900-01-01')"),
        row("geopoint", "place", required="yes"),
        row("rank yn", "order"),
        row("select_one yn or_other", "kind"),
        row("text", "old", disabled="yes"),
        row("calculate", "class", calculation="if(${area} > 2, 'large', 'small')"),
    ]
    form = xlsform(tmp_path, survey, YES_NO)
    assert form.fields == {
        "today": "date optional fixed",
        "area": "real",
        "score": "integer 0..10 optional",
        "born": "date optional",
        "place": "text",
        "order": "text optional",
        "kind": "{yes, no, other} optional weight 1.5",
        "kind_other": "text optional",
        "class": "{large, small} optional weight 0.01",
    }
    assert form.statements == {
        "score.choices": "score is blank or score = 0 or score = 5 or score = 10",
        "born.constraint": 'if born is not blank then born <= today and born > "1900-01-01"',
        "kind_other.skipped": "if kind_other is not blank then kind = other",
        "class.calculation": "if area > 2 then class is not blank and class = large else class = small",
        "class.outdated": "if area is blank then class := blank",
    }
    assert not form.problems


def test_headings_of_surveycto_and_translations(tmp_path):
    labels = {
        "label::English (en)": "Age",
        "label::Français (fr)": "<b>Âge</b>",
        "constraint message": "Too old",
    }
    survey = [
        row("select_one yn", "a"),
        row("integer", "b", Relevance="${a} = 1", constraint=".<99", **labels),
    ]
    choices = [
        {"list name": "yn", "value": 1, "label": "Yes"},
        {"list name": "yn", "value": 0, "label": "No"},
    ]
    form = xlsform(tmp_path, survey, choices, settings=[{"default_language": "Français (fr)"}])
    assert (
        "field a: {1, 0} optional weight 1.5  # (1 = Yes, 0 = No)\n\nfield b: integer optional  # Âge\n"
        in form.text
    )
    assert "then a = 1\nrule b.constraint: if b is not blank then b < 99  # Too old" in form.text


@pytest.mark.parametrize(
    ("grows", "crops", "boxes", "off", "on"),
    [
        ("farm/grows", "farm/field/crops", ["farm/field/crops/maize", "farm/field/crops/-9"], "0", "1"),
        ("farm-grows", "farm-field-crops", ["crops/maize", "crops/-9"], "False", "True"),
        ("farm.grows", "field.crops", ["field.crops.maize", "field.crops..9"], "FALSE", "TRUE"),
        ("GROWS", "crops", ["crops_maize", "crops__9"], "0", "1"),
        ("Do you grow crops?", "Which?", ["Which?/White maize", "Which?/None"], "0", "1"),
    ],
)
@pytest.mark.parametrize("zeros", [False, True])
def test_columns_as_each_tool_names_them(tmp_path, grows, crops, boxes, off, on, zeros):
    unanswered = off if zeros else ""
    data = {grows: ["yes", "no", "yes", "no", "yes"], crops: ["maize -9", "", "", "maize", "-9"]}
    data |= {boxes[0]: [on, unanswered, unanswered, on, on], boxes[1]: [on, unanswered, unanswered, off, on]}
    form = xlsform(tmp_path, FARM, YES_NO + CROPS, data)
    assert (list(form.fields), form.problems) == (list(data), [])
    assert form.failures() == {"crops.required": [3], "crops.skipped": [4], "crops.box.maize": [5]}


def test_an_export_from_several_versions_of_the_form(tmp_path):
    data = {"grows": ["yes"] * 3 + ["si"] * 2, "crops": ["maize", "maize", "-9", "", ""]}
    data |= {"crops/maize": ["1", "1", "0", "", ""], "crops/-9": ["", "", "1", "", ""]}
    form = xlsform(tmp_path, FARM, YES_NO + CROPS, data)
    assert form.failures() == {"field:grows": [4, 5]}
    assert ["grows has 'si' 2 times" in notice for notice in form.notices] == [True]


def test_an_export_with_labels(tmp_path):
    data = {"grows": ["Yes", "No", "Yes"], "crops": ["White maize", "White maize None", ""]}
    form = xlsform(
        tmp_path, FARM, YES_NO + CROPS, data | {"crops/maize": ["1", "1", ""], "crops/-9": ["0", "1", ""]}
    )
    assert (form.fields["grows"], "crops" in form.fields) == ("{Yes, No} weight 1.5", False)
    assert ["Export their names" in problem for problem in form.problems] == [True]
    assert form.failures() == {"crops.skipped": [2], "crops.required": [3]}


def test_a_box_is_not_taken_for_a_question_that_has_no_column(tmp_path):
    data = {"q": ["other"], "q.yes": ["0"], "q.no": ["0"], "q.other": ["1"]}
    form = xlsform(tmp_path, [row("select_multiple yn or_other", "q")], YES_NO, data)
    assert (form.fields["q.other"], form.problems) == ("{0, 1} optional weight 0.01", [])
    assert form.notices == ["1 question has no column in the data, and so no rules: q_other."]


def test_the_surest_match_of_a_heading_goes_first(tmp_path):
    survey = [row("begin_group", "hh"), row("integer", "size"), row("date", "day"), row("decimal", "area")]
    survey += [row("end_group"), row("text", "hh_size")]
    form = xlsform(tmp_path, survey, data={name: [""] for name in ("hh_size", "hh_day", "old/area")})
    assert form.fields == {"hh_day": "date optional", "old/area": "real optional", "hh_size": "text optional"}


def test_a_column_that_holds_something_else_is_text_and_listed(tmp_path):
    survey = [row("integer", "age", constraint=". < 99"), row("select_one yn", "a"), row("integer", "n")]
    data = {"age": ["0-14", "15-64", "7"], "a": ["1", "2", "1"], "n": ["1,5", "2", "two"]}
    form = xlsform(tmp_path, survey, YES_NO, data)
    assert form.fields == {"age": "text optional", "a": "text optional", "n": "integer optional"}
    assert [problem.split(": ")[1] for problem in form.problems] == ["age", "age", "a"]


def test_choice_filters_and_files_of_choices(tmp_path):
    (tmp_path / "towns.csv").write_text("name,label,Region\na,A,n\nb,B,n\nc,C,s\nb,B,w\n", encoding="utf-8")
    survey = [
        row("select_one r", "region", required="yes"),
        row("select_one_from_file towns.csv", "town", choice_filter="Region = ${region}"),
        row("select_multiple r", "seen"),
        row("select_one r", "best", choice_filter="selected(${seen}, name)"),
        row("select_one_from_file absent.csv", "street"),
    ]
    form = xlsform(tmp_path, survey, options("r", "n", "s", "w"))
    assert [problem.split(": ")[1] for problem in form.problems] == ["street"]
    data = {"region": list("nswn"), "town": ["a", "a", "b", ""], "seen": ["n s", "", "w", "w"], "street": ""}
    assert form.failures(data | {"best": ["s", "", "w", "n"]}) == {"town.filter1": [2], "best.filter1": [4]}


def test_what_is_not_carried_over_is_listed_once_and_fails_nobody(tmp_path):
    survey = [
        row("integer", "a", constraint=". > 0 and . < pulldata('f', 'c', 'k', 1)"),
        row("begin_group", "g", relevant="${a} > 5 and instance('x')/root/item[name = 1]/y = 2"),
        row("text", "b", required="yes", constraint="regex(., '^[a-z]+$') and string-length(.) < 4"),
        row("text", "c", relevant="${a} >> 1"),
        row("end_group"),
        row("calculate", "d", calculation="selected-at(${b}, 0)"),
        row("note", "stop", relevant="${a} = 9", required="yes"),
        row("decimal", "e", constraint="${a} div . < 1"),
    ]
    data = {
        "a": list("07179"),
        "b": ["", "", "ab", "a1", "abc"],
        "c": "",
        "d": "0.3",
        "e": ["", "0", "9", "7", ""],
    }
    form = xlsform(tmp_path, survey, data=data)
    assert [problem.split(": ")[1] for problem in form.problems] == ["a", "g", "c", "d"]
    assert "#     relevant: ${a} >> 1" in form.text
    expected = {
        "a.constraint": [1],
        "b.skipped": [3],
        "b.constraint": [4],
        "e.constraint": [4],
        "stop.stop": [5],
    }
    assert form.failures() == expected


def test_a_misspelt_choice_is_noticed(tmp_path):
    survey = [row("select_one yn", "a"), row("text", "b", relevant="selected(${a}, ‘yse’)")]
    form = xlsform(tmp_path, survey, YES_NO)
    assert (form.notices, form.statements) == (
        ["survey:3: b: 'yse' is no choice of a."],
        {"b.skipped": "b is blank"},
    )


def test_a_calculation_without_a_column_is_written_out(tmp_path):
    survey = [row("integer", "a", required="yes"), row("calculate", "twice", calculation="2 * ${a}")]
    survey += [row("calculate", "loop", calculation="${loop} + 1")]
    survey += [row("integer", "b", required="yes", constraint=". < ${twice} and . > ${loop}")]
    form = xlsform(tmp_path, survey, data={"a": ["1"], "b": ["1"]})
    assert (form.statements, len(form.problems)) == ({"b.constraint": "b < 2 * a"}, 1)


def test_a_repeat_joined_with_its_interview_is_a_household(tmp_path):
    data = {
        "hh": list("11234"),
        "size": list("22201"),
        "adults": list("11102"),
        "age": ["40", "9", "30", "", "50"],
    }
    data["works"] = ["yes", "yes", "", "", "no"]
    form = xlsform(tmp_path, ROSTER, YES_NO, data, household="hh")
    assert (form.rules.group.column, form.fields["size"]) == ("hh", "integer weight 1.5 per people")
    assert ["position" in problem for problem in form.problems] == [True]
    assert form.failures() == {"works.skipped": [2], "people.stop": [3], "adults.constraint": [5]}
    assert "--household" in xlsform(tmp_path, ROSTER, YES_NO, data).problems[0]


def test_a_repeat_with_columns_for_each_instance(tmp_path):
    data = {"size": list("122"), "age_1": ["40", "17", "40"], "works_1": "", "age_2": ["", "3", "9"]}
    form = xlsform(tmp_path, ROSTER[:-1], YES_NO, data | {"works_2": ["", "", "no"]})
    assert (form.problems, form.failures()) == ([], {"age_1.constraint": [2], "works_2.skipped": [3]})


def test_a_repeat_on_a_sheet_of_its_own(call, tmp_path):
    save_workbook(tmp_path / "form.xlsx", survey=ROSTER, choices=YES_NO)
    people = [{"people/age": age, "people/works": "no", "_parent_index": 1} for age in (40, 9, None)]
    save_workbook(tmp_path / "data.xlsx", main=[{"size": 3, "_index": 1}], people=people)
    convert = ["convert", "form.xlsx", "--from", "xlsform", "--data", "data.xlsx", "-o", "r.txt"]
    assert "people: this repeat has a table of its own" in call(*convert, status=1).out
    assert list(read_rules(tmp_path / "r.txt").fields) == ["size"]
    call(*convert, "--sheet", "people", status=1)
    said = call("check", "data.xlsx", "--rules", "r.txt", status=1).out
    assert "works.skipped" in said and "people/age" in said


@pytest.mark.parametrize(
    ("sheets", "data", "said"),
    [
        ({"data": [{"a": 1}]}, [], "has no sheet 'survey'"),
        ({"survey": [{"a": 1, "b": 2}]}, [], "needs the columns type and name"),
        ({"survey": [row("end_group")]}, [], "survey:2 ends a group that has not begun"),
        ({"survey": FARM[:2]}, [], "begins at survey:2 has no end"),
        ({"survey": [row("text")]}, [], "survey:2 has no name"),
        ({"survey": [row("text", "a")]}, ["--data", "d.csv"], "no column of the data (x, y"),
        ({"survey": [row("text", "x")]}, ["--household", "x"], "a row for each instance"),
    ],
)
def test_refusals(call, tmp_path, sheets, data, said):
    save_workbook(tmp_path / "form.xlsx", **sheets)
    (tmp_path / "d.csv").write_text("x,y\n1,2\n", encoding="utf-8")
    assert said in call("convert", "form.xlsx", "--from", "xlsform", *data, "-o", "r.txt", status=2).err
