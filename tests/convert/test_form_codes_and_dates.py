"""The codes that a form accepts in place of an amount, and its tests against the day of the interview."""

import pandas as pd
import pytest
from form_samples import asked, redcap, row, save_dictionary, table, xlsform

from editcheck import impute


@pytest.mark.parametrize(
    ("cells", "codes"),
    [
        ({"constraint": "(. >= 0 and . < 10) or . = 111 or ${n} = '999'"}, " also {111, 999}"),
        ({"constraint": ". > 0 or . = -5"}, " also {-5}"),
        ({"constraint": ". = 0 or . = 12 or . >= 99"}, ""),
        ({"constraint": ". < 100", "hint": "Please enter 98 if the number is unknown"}, " also {98}"),
        ({"hint": "99 = Don't know; 77 = too many to count"}, " missing {99} also {77}"),
        ({"hint": "If refused, enter -9."}, " missing {-9}"),
        ({"hint": "From 1 to 99 for adults, 1-88 for others, 5 = best. Enter 0 if none"}, ""),
    ],
)
def test_codes_of_a_number(tmp_path, cells, codes):
    assert xlsform(tmp_path, [asked("integer", "n", **cells)]).fields["n"] == f"integer{codes}"


def test_a_code_is_neither_corrected_nor_given_to_another_record(tmp_path):
    rooms = asked("integer", "rooms", constraint=". < 10 or . = 999", constraint_message="999 = unknown")
    data = {"rooms": [*["", "999", "999"] * 4, *["1", "2"] * 20]}
    log = impute(pd.DataFrame(data), xlsform(tmp_path, [rooms], data=data).rules, correct="all").changes
    assert (log["row"].tolist(), set(log["new"]) <= {"1", "2"}) == ([1, 4, 7, 10], True)


def test_no_answer_stays_where_other_questions_depend_on_it(tmp_path):
    survey = [asked("integer", "age", hint="99 = don't know", constraint=". < 90 or . = 99")]
    survey += [asked("integer", "guess", relevant="${age} = 99")]
    survey += [row("calculate", "months", calculation="12 * ${age}")]
    form = xlsform(tmp_path, survey, data=table("age,guess,months", "99,40,1188", "30,,360", "99,,1188"))
    assert form.changes() == {(3, "guess"): "40"}


def test_missing_data_codes_of_redcap(call, tmp_path):
    rows = [
        row("checkbox", "sym", choices="1, a | 2, b", required="y"),
        row("text", "wt", validation="number", min="30"),
        row("text", "why", branching="[wt] = 'UNK' or [sym(UNK)] = '1'"),
        row("text", "seen", validation="date_ymd"),
        row("text", "note", branching="isblankormissingcode([seen])"),
        row("yesno", "smokes", required="y"),
        row("text", "zip", validation="zipcode"),
    ]
    save_dictionary(tmp_path / "form.csv", rows)
    data = table(
        "sym___1,sym___2,sym___unk,wt,why,seen,note,smokes,zip",
        "1,0,0,70,,2024-01-05,,1,12345",
        "0,0,1,71,asleep,NASK,away,1,UNK",
        "0,1,0,UNK,no scales,NASK,,ASKU,UNK",
    )
    pd.DataFrame(data).to_csv(tmp_path / "d.csv", index=False)
    for options in ([], ["--na", "UNK"]):
        call("convert", "form.csv", "--from", "redcap", "--data", "d.csv", "-o", "r.txt", *options)
        call("impute", "d.csv", "-r", "r.txt", "-o", "out.csv", "--log", "log.csv", *options)
        assert pd.read_csv(tmp_path / "log.csv")[["row", "field", "new"]].values.tolist() == [
            [3, "smokes", 1]
        ]


def test_a_choice_for_no_answer_is_never_imputed(tmp_path):
    labels = {"1": "Yes", "8": "Don't know", "2": "No", "9": "Not applicable", "dk": "Denmark"}
    choices = [{"list_name": "l", "name": code, "label": label} for code, label in labels.items()]
    survey = [asked("select_one l", "a"), asked("select_multiple l", "b"), asked("integer", "n")]
    cells = ["8", "9", "8", "1", ""] * 6
    form = xlsform(tmp_path, survey, choices, {"a": cells, "b": cells, "n": ["1"] * 30})
    assert (form.fields["a"], form.fields["b"]) == (
        "{1, 2, dk} also {8, 9}",
        "{1, 2, dk} multiple also {8, 9}",
    )
    assert form.changes() == {(row, name): "1" for row in range(5, 31, 5) for name in "ab"}


def test_redcap_s_kept_codes_and_boxes_are_never_imputed(tmp_path):
    rows = [row("yesno", "smokes", required="y"), row("text", "brand", branching="[smokes] = '1'")]
    rows += [row("checkbox", "sym", choices="1, Cough | 9, Refused")]
    fields = redcap(tmp_path, rows, table("smokes,brand,sym___1,sym___9", "1,a,1,0", "UNK,,0,1")).fields
    assert fields["smokes"].startswith("{0, 1} also {UNK}")
    assert fields["sym___9"].startswith("{0} also {1}")


def test_no_result_is_invented_for_a_code(tmp_path):
    rows = [row("text", name, validation="integer", required="y") for name in "ab"]
    rows += [row("calc", "product", choices="[a] * [b]")]
    form = redcap(tmp_path, rows, table("a,b,product", "UNK,2,", "UNK,,", "3,2,6", "4,2,"))
    assert form.changes() == {(2, "b"): "2", (4, "product"): "8"}


def test_a_field_note_explains_a_code(tmp_path):
    rows = [row("text", "cm", validation="integer", max="250", note="999 = not measurable")]
    assert redcap(tmp_path, rows, {"cm": ["170", "999", "400"]}).failures() == {"cm.constraint": [3]}


@pytest.mark.parametrize(
    ("stamp", "cell"),
    [
        (row("today", "at"), "2024-03-20"),
        (row("start", "at"), "2024-03-20T00:30:00.000+03:00"),
        (row("start", "at"), "Mar 20, 2024 11:30:00 PM"),
        (row("calculate", "at", calculation="once(now())"), "2024-03-20T23:30:00.000-05:00"),
    ],
)
def test_today_is_the_day_of_the_interview(tmp_path, stamp, cell):
    survey = [stamp, asked("date", "a", constraint=". = today()"), asked("date", "b", constraint=". < now()")]
    survey += [asked("date", "c", constraint="today() - . <= 7")]
    days = ["2024-03-20", "2024-03-22", "2024-03-13", "2024-03-12", "2000-01-01"]
    form = xlsform(tmp_path, survey, data={"at": [cell] * 4 + [""], "a": days, "b": days, "c": days})
    assert form.problems == []
    assert form.failures() == {"a.constraint": [2, 3, 4], "b.constraint": [2], "c.constraint": [4]}


def test_an_interview_may_be_finished_days_later(tmp_path):
    survey = [row("start", "start"), row("end", "end"), asked("date", "born", constraint=". <= today()")]
    survey += [row("calculate", "age", calculation="int((today() - ${born}) div 365.25)")]
    late = "2024-03-20T09:00:00+01:00,2024-03-25T09:00:00+01:00"
    data = table(
        "start,end,born,age",
        *(f"{late},{cells}" for cells in ("2024-03-25,0", "2000-03-22,23", "2000-03-22,24", "2000-01-01,7")),
        "2024-03-20T09:00:00+01:00,2010-01-01T00:05:00+01:00,2020-01-01,4",
    )
    form = xlsform(tmp_path, survey, data=data)
    assert (form.fields["end"], form.changes()) == ("datetime optional fixed", {(4, "age"): "24"})
    assert form.statements["born.constraint"].endswith("born <= end")
