import json
from datetime import date, datetime

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from table_samples import workbook

import editcheck
from editcheck.discovery import draft_fields
from editcheck.rules.printer import domain_text

SURVEY = pd.DataFrame(
    {
        "serial no": [str(n) for n in range(1, 41)],
        "hh_id": [str(n // 2) for n in range(40)],
        "form": [f"F{n:03}" for n in range(40)],
        "age": ["34", "7", "51", "NA"] * 10,
        "net pay": ["-2.5", "100", "3", "4"] * 10,
        "job": ["clerk", " Clerk", "self employed", "clerk", "blank"] * 8,
        "branch": ["01", "1", "47", "02"] * 10,
        "day": ["2024-02-01", "2024-02-02"] * 20,
        "remark": [f"called {n} times today" for n in range(40)],
        "unused": [""] * 40,
    }
)


def test_fields_are_drafted_and_the_rest_is_left_out():
    draft = draft_fields([SURVEY[:7], SURVEY[7:]], "survey.csv")
    assert [line for line in draft.text.splitlines() if line.startswith("field")] == [
        "field age: integer 0.. optional",
        "field `net pay`: real",
        'field job: {"blank", clerk, "self employed"}',
        "field branch: {01, 1, 02, 47}",
        "field day: date",
    ]
    assert draft.left_out == {
        **dict.fromkeys(["serial no", "hh_id", "form"], "an id"),
        "remark": "free text",
        "unused": "empty",
    }
    assert editcheck.check(SURVEY, editcheck.parse_rules(draft.text)).failed == 0


def test_a_slip_does_not_make_numbers_categories():
    draft = draft_fields([pd.DataFrame({"age": ["3", "40"] * 10 + ["4o"]})], "survey.csv")
    assert "# seen 3 to 40; 1 not a number\nfield age: integer 0..\n" in draft.text


@pytest.mark.parametrize("codes", [("0110", "110"), ("01.1", "01.10"), ("01E2", "100"), ("2A", "2a")])
def test_codes_that_look_alike_are_drafted_and_checked_apart(codes, call, tmp_path):
    (tmp_path / "d.csv").write_text("code,n\n" + "".join(f"{code},1\n" for code in (*codes, codes[1]) * 2))
    call("init", "d.csv")
    text = (tmp_path / "d.rules.txt").read_text()
    assert editcheck.parse_rules(text).fields["code"].categories == codes
    assert f"kept apart: {codes[0]} and {codes[1]}" in text
    for code, failing in zip(codes, ("2 fail", "4 fail"), strict=True):
        (tmp_path / "d.rules.txt").write_text(f"{text}edit e: code = {code}\n")
        assert failing in call("check", "d.csv", status=1).out


@pytest.mark.parametrize(
    ("cells", "remark"),
    [
        (["clerk", "Clerk", "clerk"], "read: Clerk as clerk"),
        (["1.1", "1.10"], "1.1 and 1.10 are read as one"),
    ],
)
def test_spellings_that_are_read_as_one_are_pointed_out(cells, remark):
    assert remark in draft_fields([pd.DataFrame({"x": cells})], "d.csv").text


WORDS = st.text('aAé“01.- #,"`\n{', min_size=1, max_size=5) | st.sampled_from(["if", "blank", "in", "1e3"])


@given(name=WORDS.filter(lambda word: word == " ".join(word.split())), cells=st.lists(WORDS, max_size=8))
def test_any_draft_parses_and_accepts_its_data(name, cells):
    frame = pd.DataFrame({name: cells * 2, "x": ["1"] * 2 * len(cells)}, dtype="string")
    draft = draft_fields([frame], "survey.csv")
    if draft.fields:
        assert editcheck.check(frame, editcheck.parse_rules(draft.text)).failed == 0


def test_init_writes_beside_the_data_and_spares_a_rule_file(run, tmp_path):
    SURVEY.replace("-2.5", "-2,5").to_csv(tmp_path / "survey.csv", sep=";", index=False)
    assert json.loads(run("init", "survey.csv", "--json").stdout)["fields"] == [
        "age",
        "net pay",
        "job",
        "branch",
        "day",
    ]
    assert editcheck.read_rules(tmp_path / "survey.rules.txt").fields["net pay"].kind == "real"
    assert "--force" in run("init", "survey.csv", status=2).stderr


def drafted(cells):
    """The declaration of a column with these cells, and the rows that the draft rejects."""
    frame = pd.DataFrame({"n": "1", "x": cells}, dtype="string")
    rules = editcheck.parse_rules(draft_fields([frame[:2], frame[2:]], "d.csv").text)
    rejected = editcheck.check(frame, rules).failures["row"] - 1
    return domain_text(rules.fields["x"]), set(frame["x"][rejected])


@pytest.mark.parametrize(
    ("cells", "domain"),
    [
        ("2020-01-31 14:05:00|2021-02-03T00:00:00Z", "date"),
        ("31/01/2020|01/02/2020", 'date format "dd/mm/yyyy"'),
        ("1/31/20|12/1/21|1/2/20 3:04 PM", 'date format "m/d/yy"'),
        ("2020-01-02|2020-01-03|13.01.2020", 'date format "dd.mm.yyyy"'),
        ("01 Feb 2020|03 Mar 2020", 'date format "dd mmm yyyy"'),
        ("01feb2020|03mar2020", 'date format "ddmmmyyyy"'),
        ("20200131|19991231", 'date format "yyyymmdd"'),
        ("20200131|19991399", "integer 0.."),
        ("1 3|2|1|3|1 2 3", "{1, 2, 3} multiple"),
        ("1,3|2|1|3|2,3", "{1, 2, 3} multiple"),
        ("rice; sweet potato|rice|maize|maize;rice", '{maize, rice, "sweet potato"} multiple'),
        ("a b|b c|a c|a|b", "{a, b, c} multiple"),
        ("good|very good|bad|very bad", '{bad, good, "very bad", "very good"}'),
        ("Smith, J|Jones, A", '{"Jones, A", "Smith, J"}'),
        ("0|45|90|99", "integer 0.."),
        ("-3|-2|-1|0|1|2|3", "integer"),
        ("-40|-9|-8|25", "integer"),
        ("5|800|999|2500", "integer 0.."),
        ("01|02|99", "{01, 02, 99}"),
    ],
)
def test_dates_and_lists_are_told_from_what_looks_like_them(cells, domain):
    assert drafted(cells.split("|") * 3) == (domain, set())


@pytest.mark.parametrize(
    ("cells", "codes", "domain"),
    [
        ("0|34|80|99", "-8|-9", "integer 0.. missing {-8, -9}"),
        ("0|34|80|99", "-77|998|999", "integer 0.. missing {-77, 998, 999}"),
        ("0|34|80", "-1|-9", "integer 0.. missing {-1, -9}"),
        ("1|2", "99", "integer 0.. missing {99}"),
        ("-3|-2|-1|0|3", "-9", "integer missing {-9}"),
        ("150|180", "999.9", "integer 0.. missing {999.9}"),
        ("0.5|1200.25", "-9.0|9999", "real 0.. missing {-9, 9999}"),
        ("yes|no", "-9|99", "{no, yes} missing {-9, 99}"),
        ("1 3|2|1|3|1 2", "-9", "{1, 2, 3} multiple missing {-9}"),
        ("2020-01-31", "-9|9999-12-31", 'date missing {-9, "9999-12-31"}'),
    ],
)
def test_missing_codes_that_stand_apart(cells, codes, domain):
    assert drafted(f"{cells}|{codes}".split("|") * 3) == (domain, set(codes.split("|")))


def test_one_slip_does_not_decide_the_order_of_day_and_month():
    cells = [f"{day:02}/03/2020" for day in range(1, 29)] + ["03/15/2020"]
    assert drafted(cells) == ('date format "dd/mm/yyyy"', {"03/15/2020"})


def test_dates_in_an_open_order_are_left_to_the_user():
    draft = draft_fields([pd.DataFrame({"x": ["01/02/2020", "03/04/2021"]})], "d.csv")
    assert draft.left_out == {"x": "dates"}
    assert '# field x: date format "dd/mm/yyyy"\n# field x: date format "mm/dd/yyyy"\n' in draft.text


PAIRS = [n // 2 for n in range(40)]


@pytest.mark.parametrize(
    ("columns", "line"),
    [
        ({"hh_id": PAIRS, "person id": range(40)}, "assert one_each: unique(`person id`)"),
        ({"form": [f"F{n}" for n in range(40)]}, "assert one_each: unique(form)"),
        (
            {"hh_id": PAIRS, "age": range(40), "line_no": [1, 2] * 20},
            "assert one_each: unique(hh_id, line_no)",
        ),
        ({"id": PAIRS, "year": [2020, 2021] * 20}, "assert one_each: unique(id, year)"),
        ({"hh_id": PAIRS, "birth_year": [1980, 1990] * 20}, "# assert one_each: unique(hh_id)"),
        ({"id": [*range(39), 0], "year": [2020, 2021] * 20}, "# assert one_each: unique(id)"),
        ({"id": [*range(39), ""]}, "# assert one_each: unique(id)"),
    ],
)
def test_the_id_is_asserted_only_where_the_data_bear_it_out(columns, line):
    frame = pd.DataFrame({**columns, "x": 1}).astype(str)
    text = draft_fields([frame[:7], frame[7:]], "d.csv").text
    assert [written for written in text.splitlines() if "assert" in written] == [line]
    assert editcheck.check(frame, editcheck.parse_rules(text)).failures.empty


def test_lists_with_commas_and_the_dates_of_a_workbook(call, tmp_path):
    (tmp_path / "d.csv").write_text("n;crops\n" + "1;1,2\n1;1,3\n1;2,3\n1;1\n1;2\n" * 5 + "1;1,2,3\n" * 2)
    call("init", "d.csv")
    assert editcheck.read_rules(tmp_path / "d.rules.txt").fields["crops"].form == "multiple"
    workbook(tmp_path, data=[["day"], [date(2020, 1, 2)], [date(1899, 1, 2)], [datetime(2020, 1, 2, 3, 4)]])
    call("init", "data.xlsx")
    assert "# seen 1899-01-02 to 2020-01-02\nfield day: date\n" in (tmp_path / "data.rules.txt").read_text()
