import pandas as pd
import pytest
from form_samples import redcap, row, save_dictionary

from editcheck import DataError

VISITS = [
    row("yesno", "smokes", form="intake", required="y"),
    row(
        "checkbox",
        "drugs",
        form="intake",
        choices="1, Aspirin, low dose | -1, Other",
        branching="[smokes]='1'",
    ),
    row("text", "pulse", form="vitals", validation="integer", min="30", max="200", required="y"),
]
DATA = {
    "id": list("1122"),
    "redcap_event_name": ["first_arm_1", "later_arm_1"] * 2,
    "smokes": ["1", "", "", ""],
    "drugs___1": ["1", "", "0", ""],
    "drugs____1": ["0", "", "1", ""],
    "pulse": ["60", "", "70", "250"],
}
FAULTS = {"pulse.required": [2], "smokes.required": [3], "drugs.skipped": [3], "pulse.constraint": [4]}


def test_types(tmp_path):
    rows = [
        row("descriptive", "hello"),
        row("truefalse", "a", required="y"),
        row("slider", "b", choices="Sad | Happy", validation="number"),
        row("text", "c", validation="date_dmy", min="2020-01-01", max="today"),
        row("text", "d", validation="number_1dp", max="[b]"),
        row("text", "e", validation="zipcode"),
        row("text", "f", validation="phone"),
        row("file", "g"),
        row("checkbox", "h", choices="A, Red | 9, None", annotation="@NONEOFTHEABOVE='9'", required="y"),
    ]
    form = redcap(tmp_path, rows)
    assert form.fields == {
        "a": "{0, 1}",
        "b": "integer 0..100 optional",
        "c": "date optional",
        "d": "real optional",
        "e": r'text matches "\d{5}(-\d{4})?" optional',
        "f": "text optional",
        "g": "text optional",
        "h___a": "{0, 1}",
        "h___9": "{0, 1}",
    }
    assert form.statements == {
        "c.constraint": 'if c is not blank then c >= "2020-01-01"',
        "d.constraint": "if d is not blank then b is blank or d <= b",
        "h.required": "h___a = 1 or h___9 = 1",
        "h.constraint": "if h___a = 1 or h___9 = 1 then (if h___9 = 1 then count(h___a = 1, h___9 = 1) = 1)",
    }
    assert [problem.split(": ")[1] for problem in form.problems] == ["c", "f"]


def test_the_data_show_which_events_lack_a_form(tmp_path):
    form = redcap(tmp_path, VISITS, DATA)
    found = form.failures()
    assert (found.pop("field:pulse"), form.problems, len(form.notices)) == ([2], [], 1)
    assert found | {"pulse.required": [2]} == FAULTS


def test_the_table_of_events_finds_an_answer_in_a_form_that_the_event_lacks(tmp_path):
    mapping = (
        "arm_num,unique_event_name,form\n1,first_arm_1,intake\n1,first_arm_1,vitals\n1,later_arm_1,vitals\n"
    )
    (tmp_path / "events.csv").write_text(mapping + "1,last_arm_1,exit\n", encoding="utf-8")
    form = redcap(tmp_path, VISITS, DATA | {"smokes": ["1", "0", "", ""]}, tmp_path / "events.csv")
    assert (form.failures(), form.notices) == (FAULTS | {"smokes.skipped": [2]}, [])


def test_a_repeating_form_has_rows_of_its_own(tmp_path):
    rows = [VISITS[0], VISITS[2], row("text", "why", form="vitals", branching="[smokes] = 1")]
    data = {"redcap_repeat_instrument": ["", "vitals", "vitals"], "smokes": ["1", "", ""]}
    form = redcap(tmp_path, rows, data | {"pulse": ["", "60", ""], "why": ["", "stress", ""]})
    assert form.failures() == {"pulse.required": [3]}
    assert ["smokes, which is in other rows" in problem for problem in form.problems] == [True]


def test_a_blank_below_a_limit_neither_hides_nor_requires(tmp_path):
    rows = [
        row("text", "age", validation="integer"),
        row("notes", "school", branching="[age] < 18", required="y"),
    ]
    form = redcap(tmp_path, rows, {"age": ["", "", "9", "30"], "school": ["a", "", "", "a"]})
    assert form.failures() == {"school.required": [3], "school.skipped": [4]}


def test_calculations(tmp_path):
    rows = [
        row("text", "kg", validation="number"),
        row("text", "m", validation="number"),
        row("calc", "bmi", choices="round([kg] / ([m])^(2), 1)"),
        row("radio", "q", choices="0, Never | 1, Often | 3, Always"),
        row("calc", "score", choices="if([q] = 3, 10, 0) + sum([q], [kg])"),
        row("text", "size", annotation='@CALCTEXT(if([kg] > 90, "heavy", "")) @HIDDEN'),
    ]
    data = {"kg": ["80", "", "99"], "m": ["1.8", "", "2"], "bmi": ["24.7", "", "24"], "q": ["3", "", "1"]}
    form = redcap(tmp_path, rows, data | {"score": ["93", "", "99"], "size": ""})
    assert (form.problems, form.fields["q"]) == ([], "integer 0..3 optional")
    assert form.failures() == {f"{name}.calculation": [3] for name in ("bmi", "score", "size")}


def test_an_age_in_years_only_warns(tmp_path):
    rows = [row("text", name, validation="date_ymd") for name in ("born", "seen")]
    rows += [row("calc", "age", choices='rounddown(datediff([born], [seen], "y"))')]
    rows += [row("calc", "days", choices='datediff([born], [seen], "d", "ymd", true)')]
    form = redcap(tmp_path, rows)
    assert ([warn.name for warn in form.rules.warns], len(form.problems)) == (["age.calculation"], 1)
    assert "days = seen - born" in form.statements["days.calculation"]


def test_labels_are_read_but_not_those_of_events(tmp_path):
    data = {"smokes": ["Yes", "No"], "drugs___1": ["Checked"] * 2, "drugs____1": ["Unchecked"] * 2}
    assert redcap(tmp_path, VISITS, data).failures() == {"drugs.skipped": [2]}
    with pytest.raises(DataError, match="Export raw data"):
        redcap(tmp_path, VISITS, data | {"Event Name": "First visit"})


def test_the_data_in_the_place_of_the_dictionary(call, tmp_path):
    (tmp_path / "d.csv").write_text("id,age\n1,2\n", encoding="utf-8")
    assert (
        "not a REDCap data dictionary"
        in call("convert", "d.csv", "--from", "redcap", "-o", "r.txt", status=2).err
    )


def test_the_columns_of_a_dictionary_may_have_been_moved(call, tmp_path):
    table = pd.read_csv(save_dictionary(tmp_path / "d.csv", VISITS), dtype=str)
    table.iloc[:, ::-1].to_csv(tmp_path / "d.csv", index=False, sep=";")
    call("convert", "d.csv", "--from", "redcap", "-o", "r.txt")
    assert "rule pulse.constraint: pulse in 30..200" in (tmp_path / "r.txt").read_text(encoding="utf-8")
