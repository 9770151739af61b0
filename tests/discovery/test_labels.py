"""What `init` makes of labels, missing values, design variables, blanks and times."""

import struct

import numpy as np
import pandas as pd
import pytest

import editcheck
from editcheck.discovery import draft_fields
from editcheck.rules.printer import field_text

pyreadstat = pytest.importorskip("pyreadstat")

AMOUNTS = list(range(1, 41)) * 2


def declared(text, name="x"):
    return field_text(editcheck.parse_rules(text).fields[name]).removeprefix(f"field {name}: ")


def drafted(**columns):
    frame = pd.DataFrame(columns).astype("string")
    return draft_fields([frame[:30], frame[30:]], "d.csv")


@pytest.fixture
def init(call, tmp_path):
    """Save a column x as SPSS or Stata, and give the draft."""

    def draft(values, labels=None, ending="sav", **options):
        frame = pd.DataFrame(
            {"n": 1.0, "x": [cell if isinstance(cell, str) else float(cell) for cell in values]}
        )
        write = getattr(pyreadstat, f"write_{ending}")
        write(frame, tmp_path / f"d.{ending}", variable_value_labels=labels and {"x": labels}, **options)
        call("init", f"d.{ending}")
        return (tmp_path / "d.rules.txt").read_text(encoding="utf-8")

    return draft


@pytest.mark.parametrize(
    ("values", "labels", "domain"),
    [
        (
            [*AMOUNTS, -4, -9],
            {-4: "Too many to count", -9: "Don't know"},
            "integer 0.. missing {-9} also {-4}",
        ),
        (
            [*AMOUNTS, 0, 41],
            {0: "None", 41: "41 or more", 99: "Refused"},
            "integer 0.. missing {99} also {41}",
        ),
        ([*AMOUNTS, 111], {111: "Varies", 0: "Does not apply"}, "integer 0.. also {0, 111}"),
        ([*AMOUNTS, -101], {-101: "[.a] Refused"}, "integer 0.. missing {-101}"),
        ([*AMOUNTS, 99.5], {99.5: "Varies"}, "real 0.. also {99.5}"),
        ([1, 2, 3, 4, 5] * 8, {1: "Agree", 5: "Disagree"}, "integer 0.."),
        ([1, 2] * 20 + [3], {1: "Yes", 2: "No"}, "{1, 2}"),
        ([1, 2] * 20 + [3] * 8 + [7], {1: "Yes", 2: "No"}, "{1, 2, 3}"),
        ([1, 2] * 20 + [3], {1: "Less than 10", 2: "10 or more"}, "{1, 2}"),
        ([0] * 300 + [12, 30, 997], {0: "None", 997: "Varies"}, "integer 0.. also {997}"),
        ([0] * 300 + [12, 30, 50], {0: "None", 50: "50 or more"}, "integer 0.. also {50}"),
        (
            [1, 2, 3, -7] * 9,
            {1: "Yes", 2: "No", 3: "DK", -7: "Not applicable"},
            "{1, 2} missing {3} also {-7}",
        ),
        ([11, 21, 96] * 9, {11: "Mud", 12: "Cane", 21: "Brick", 96: "Other"}, "{11, 12, 21, 96}"),
        ([1, 2, 3, 4, 5] * 8, {1: "Low", 3: "Middle", 5: "High"}, "{1, 2, 3, 4, 5}"),
        ([1, 2, 3, 4] * 9, {1: "DE", 2: "DK", 3: "FR", 4: "NL"}, "{1, 2, 3, 4}"),
    ],
)
def test_labels_give_code_lists_and_tell_codes_from_amounts(init, values, labels, domain):
    assert declared(init(values, labels)) == domain


def test_the_label_is_the_description_and_doubts_are_stated(init):
    text = init([*AMOUNTS, -5], {-5: "Still in process"}, column_labels={"x": "Days\nof waiting"})
    assert editcheck.parse_rules(text).fields["x"].description == "Days of waiting"
    assert '# Kept, in doubt: -5 "Still in process" (1 cell).' in text


def test_a_refusal_is_an_answer_where_it_is_the_outcome(init):
    text = init([1, 2] * 9, {1: "Completed", 2: "Refused"}, column_labels={"x": "Result of the visit"})
    assert declared(text) == "{1, 2}"


def test_user_missing_values_are_not_drafted_as_legal_blanks(init):
    spans = {"x": [{"lo": -9, "hi": -1}, 999]}
    text = init([*AMOUNTS, -9, -1, 999], {-9: "Refused", -1: "Inapplicable"}, missing_ranges=spans)
    assert declared(text) == "integer 0.. missing {-9, 999} also {-1}"


@pytest.mark.parametrize(
    ("values", "labels", "domain"),
    [
        (AMOUNTS, {}, 'integer 0.. missing {".a"} also {".b"}'),
        ([1, 2] * 20, {1: "Yes", 2: "No"}, '{1, 2} missing {".a"} optional'),
    ],
)
def test_only_tags_for_no_answer_are_imputed(init, call, tmp_path, values, labels, domain):
    text = init([*values, "a", "b"], {**labels, "a": "Refused"}, "dta", missing_user_values={"x": ["a", "b"]})
    assert declared(text).replace('"', "") == domain.replace('"', "")
    assert "1 fail" in call("check", "d.dta", status=1).out


def test_an_empty_text_that_is_user_missing_is_a_plain_blank(init):
    text = init(["1", "2", "5", ""] * 5, missing_ranges={"x": [""]})
    assert declared(text) == "integer 0.. optional"


def test_the_conventions_of_survey_solutions():
    text = drafted(x=["shop", "farm"] * 40 + ["##N/A##"] * 9, y=[*AMOUNTS, *[-999999999] * 9]).text
    assert declared(text) == '{farm, shop} missing {"##N/A##"}'
    assert declared(text, "y") == "integer 0.. missing {-999999999}"


def test_a_blank_in_an_export_of_survey_solutions_is_a_skip():
    columns = {"x": [*AMOUNTS[:-3], None, None, None], "n": [1] * len(AMOUNTS)}
    assert drafted(**columns).nonresponse == ["x"]
    assert drafted(**columns, interview__key="11-22").nonresponse == []


def test_a_column_with_many_impossible_dates_is_left_alone(init):
    assert "x: impossible dates" in init([6.3e12, 13_630_870_000], variable_format={"x": "DATETIME20"})


def test_a_nested_column_is_left_alone(call, tmp_path):
    pd.DataFrame({"n": [1, 1], "x": [[1, 2], [1, 2]]}).to_parquet(tmp_path / "d.parquet")
    assert "Left out as nested values: x" in call("init", "d.parquet").out


@pytest.mark.parametrize(
    ("names", "fixed"),
    [
        ("hh_weight stratum psu income", "hh_weight stratum psu"),
        ("weight wgt2 strategy", "weight wgt2"),
        ("weight height birth_weight", ""),
        ("incl.prob problems", "incl.prob"),
    ],
)
def test_weights_and_strata_are_fixed(names, fixed):
    assert drafted(**dict.fromkeys(names.split(), [1.5, 2, 99] * 12)).fixed == fixed.split()


def test_the_weight_of_an_spss_file_is_fixed(init, call, tmp_path):
    init([1.5, 2.5] * 9)
    content = bytearray((tmp_path / "d.sav").read_bytes())
    struct.pack_into("<i", content, 76, 2)
    (tmp_path / "d.sav").write_bytes(content)
    assert "part of the sample's design: x" in call("init", "d.sav", "--force").out


def test_only_blanks_that_nothing_explains_are_nonresponse():
    random = np.random.default_rng(1)
    age = pd.Series(random.integers(10, 90, 400))
    job = pd.Series(random.choice(["farm", "shop", "none"], 400, p=[0.45, 0.45, 0.1]))
    amounts = pd.Series(random.integers(100, 900, 400))
    draft = drafted(
        age=age,
        job=job,
        wage=amounts.mask(job == "none"),
        votes=amounts.mask(age < 14),
        rent=amounts.mask(random.random(400) < 0.08),
        gifts=amounts.mask(random.random(400) < 0.5),
        coded=amounts.mask(random.random(400) < 0.08).mask(age == 50, -9),
    )
    assert draft.nonresponse == ["rent"]
    assert (
        declared(draft.text, "rent") == "integer 0.."
        and declared(draft.text, "wage") == "integer 0.. optional"
    )


def test_nonresponse_explains_no_skip():
    random = np.random.default_rng(1)
    amounts = pd.Series(random.integers(100, 900, 400))
    part = amounts.mask(random.random(400) < 0.06)
    total = part.mask(random.random(400) < 0.06)
    unasked = amounts.mask(random.random(400) < 0.1)  # two questions, whose filter is not in the file
    assert drafted(part=part, total=total, a=unasked, b=unasked).nonresponse == ["part", "total"]


def test_a_code_that_follows_a_filter_is_kept():
    random = np.random.default_rng(1)
    job = pd.Series(random.choice(["farm", "shop", "none"], 400))
    amounts = pd.Series(random.integers(100, 900, 400))
    refused = amounts.mask(random.random(400) < 0.1, -9)
    text = drafted(job=job, x=refused.mask(job == "none", -8), rent=refused, gifts=refused).text
    assert declared(text) == "integer 0.. missing {-9} also {-8}"
    assert declared(text, "rent") == "integer 0.. missing {-9}"


@pytest.mark.parametrize(
    ("label", "domain"), [("MISSING", "{1, 2} optional"), ("Refused", "{1, 2} missing {9}")]
)
def test_the_living_get_no_day_of_death(call, tmp_path, label, domain):
    frame = pd.DataFrame({"dead": [1.0] * 100 + [0] * 140, "x": [1.0, 2] * 60 + [9] * 120})
    labels = {"x": {1: "Weekday", 2: "Weekend", 9: label}}
    pyreadstat.write_sav(frame, tmp_path / "d.sav", variable_value_labels=labels, missing_ranges={"x": [9]})
    assert ("Blanks are kept in 1 field" in call("init", "d.sav").out) == ("optional" in domain)
    assert declared((tmp_path / "d.rules.txt").read_text(encoding="utf-8")) == domain


def test_no_draft_is_written_if_no_column_has_a_name_of_its_own(call, tmp_path):
    rows = [[n, "ab"[n % 2], n + 0.5, "xy"[n % 2]] for n in range(1, 13)]
    pd.DataFrame([[None, "crop", None, "crop"], *rows]).to_excel(
        tmp_path / "d.xlsx", header=False, index=False
    )
    assert "--header-row" in call("init", "d.xlsx", status=2).err
    assert not (tmp_path / "d.rules.txt").exists()


def test_a_draft_replaces_only_what_is_no_answer_and_never_by_a_code(init, call, tmp_path):
    init([*AMOUNTS, *[-4] * 200, *[-9] * 10], {-4: "Too many to count", -9: "Don't know"})
    call("impute", "d.sav", "-o", "out.sav")
    edited = pyreadstat.read_sav(tmp_path / "out.sav")[0]["x"]
    assert edited[:-10].tolist() == [*AMOUNTS, *[-4] * 200]
    assert edited[-10:].min() >= 0


@pytest.mark.parametrize(
    ("cells", "domain"),
    [
        ("2024-03-01T09:30:00.5+01:00|2024-03-02T10:00:00Z", "datetime"),
        ("31/01/2024 9:30|01/02/2024 14:00", 'datetime format "dd/mm/yyyy"'),
        ("2024-03-01 00:00:00|2024-03-02T00:00:00+01:00", "date"),
        ("7:30|32:10:00|08:00:00.5", "time"),
    ],
)
def test_times_are_drafted(cells, domain):
    frame = pd.DataFrame({"x": cells.split("|") * 20}, dtype="string")
    text = draft_fields([frame], "d.csv").text
    assert declared(text) == domain
    assert editcheck.check(frame, editcheck.parse_rules(text)).failed == 0
