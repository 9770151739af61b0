"""`datetime` and `time` fields, from reading their cells to imputing them."""

import datetime
import re

import numpy as np
import pandas as pd
import pytest

import editcheck
from editcheck import parse_rules

INTERVIEW = """
field start: datetime
field end: datetime
rule length: minutes_between(start, end) in 5..240
"""


def interviews(count):
    """Interviews of 30 to 60 minutes, spread over 100 days."""
    random = np.random.default_rng(0)
    days = pd.to_timedelta(random.integers(0, 100, count), "D")
    start = pd.Timestamp("2024-03-01 08:00") + days + pd.to_timedelta(random.integers(0, 600, count), "min")
    return pd.DataFrame(
        {"start": start, "end": start + pd.to_timedelta(random.integers(30, 61, count), "min")}
    )


def failing(rules, **columns):
    return editcheck.check(pd.DataFrame(columns), parse_rules(rules)).failures["row"].tolist()


def test_the_length_of_an_interview_is_exact():
    start = ["2025-03-01 09:00:00", "2025-03-01 11:00:00.001", "2025-03-01 23:57", "1 Mar 2025 11:50 AM"]
    end = ["2025-03-01 09:20:00", "2025-03-01 11:20:00", "2025-03-02 00:02", "1 Mar 2025 12:10 PM"]
    for length in ("minutes_between(start, end)", "(end - start) * 1440"):
        rules = f"field start: datetime\nfield end: datetime\nrule: {length} >= 20"
        assert failing(rules, start=start, end=end) == [2, 3]


def test_offsets_count_and_a_cell_without_one_is_on_the_usual_clock():
    start = ["2024-03-01T00:30+03:00", "2024-03-01T09:00+03:00", "2024-03-01 09:00", "2024-03-01T09:00+02:00"]
    end = ["2024-02-29T22:00Z", "2024-03-01 09:30", "2024-03-01T06:30Z", "2024-03-01T09:30+03:00"]
    rules = INTERVIEW + "rule: minutes_between(start, end) = 30 and day(start) = 1"
    assert set(failing(rules, start=start, end=end)) == {4}


@pytest.mark.parametrize(
    ("condition", "rows"),
    [
        ('at <= "2024-12-31"', [3]),
        ('at = "2024-12-31"', [3]),
        ('"2024-12-31" < at', [1, 2]),
        ('at <= "2024-12-31 00:00"', [2, 3]),
        ('at in "2024-12-31 12:00".."2025-01-01"', [1]),
        ("at = day", [3]),
        ("year(at) = 2024 and month(at) = 12", [3]),
        ("days_between(day, at) = 1", [1, 2]),
        ('time_of_day(at) in "0:05".."23:00"', [1, 2]),
    ],
)
def test_against_a_date_a_datetime_counts_by_its_day(condition, rows):
    at = ["2024-12-31", "2024-12-31 23:59:59", "2025-01-01 00:10"]
    assert failing(f"field at: datetime\nfield day: date\nrule: {condition}", at=at, day="2024-12-31") == rows


def test_a_bound_that_is_a_date_takes_in_its_whole_day():
    assert failing('field at: datetime .."2024-12-31"', at=["2024-12-31 23:59:59", "2025-01-01 00:00"]) == [2]


def test_durations_add_up_and_are_deduced_in_their_spelling():
    rules = parse_rules("field a: time\nfield b: time\nfield total: time\nrule: total = a + b")
    data = pd.DataFrame(
        {"a": ["7:30", "32:10", "1:00"], "b": ["0:45", "", "2:00"], "total": ["8:15", "42:10", ""]}
    )
    assert editcheck.impute(data, rules).changes["new"].tolist() == ["10:00", "3:00"]


@pytest.mark.parametrize(("count", "options"), [(15, {}), (300, {}), (300, {"match": "start"})])
def test_a_time_is_imputed_near_the_record_s_others_and_spelt_like_its_column(count, options):
    truth = interviews(count)
    data = truth.map(lambda moment: moment.strftime("%Y-%m-%dT%H:%M:%S.000+03:00"))
    data.loc[0, "end"] = ""
    data.loc[1, "start"] = "25:61"
    data.loc[2, ["start", "end"]] = ""
    data.loc[3, "end"] = "1970-01-01T00:00:00.000+03:00"
    result = editcheck.impute(data, parse_rules(INTERVIEW), **options)
    assert len(result.changes) == 5
    assert all(re.fullmatch(r"2024-..-..T..:..:00\.000\+03:00", new) for new in result.changes["new"])
    imputed = result.data.apply(pd.to_datetime)
    assert (imputed["end"] - imputed["start"]).dt.total_seconds().between(1800, 3600).all()


def test_a_fix_reckons_with_times():
    rules = parse_rules("""
field start: datetime
field end: datetime
field day: date
fix overnight: if end < start then end := end + "12:00"
fix its_day: if day is blank then day := end
""")
    data = pd.DataFrame({"start": ["13/03/2024 11:40"], "end": ["13/03/2024 01:10"], "day": [""]})
    assert editcheck.impute(data, rules).changes["new"].tolist() == ["13/03/2024 13:10", "2024-03-13"]


@pytest.mark.parametrize("zone", [None, "UTC", "Europe/Amsterdam"])
def test_a_frame_keeps_its_timestamps(zone):
    data = interviews(15)
    if zone:
        data = data.apply(lambda column: column.dt.tz_localize(zone))
    data.loc[:2, "end"] = pd.NaT
    imputed = editcheck.impute(data, parse_rules(INTERVIEW)).data
    assert imputed.dtypes.equals(data.dtypes)
    assert (imputed["end"] - imputed["start"]).dt.total_seconds().between(1800, 3600).all()


def test_a_frame_keeps_its_durations_and_times_of_day():
    rules = parse_rules("field up: time\nfield awake: time\nfield bed: time\nrule: bed = up + awake")
    data = pd.DataFrame(
        {
            "up": [datetime.time(7), None, datetime.time(6)],
            "awake": pd.to_timedelta(["15:30:00", "16:00:00", None]),
            "bed": [None, datetime.timedelta(hours=25), datetime.timedelta(hours=22)],
        }
    )
    imputed = editcheck.impute(data, rules).data
    assert imputed.dtypes.equals(data.dtypes)
    assert imputed.loc[0, "bed"] == datetime.timedelta(hours=22.5)
    assert imputed.loc[1, "up"] == datetime.time(9)
    assert imputed.loc[2, "awake"] == pd.Timedelta(hours=16)


def test_a_date_field_warns_of_the_times_that_it_ignores(caplog):
    assert failing("field a: date\nfield b: date", a=["2025-03-01 09:00:00"], b=["2025-03-01 00:00:00"]) == []
    (message,) = caplog.messages
    assert "'a' is a date" in message and "datetime" in message


def test_validate_and_diff_speak_in_times():
    fields = 'field start: datetime "2024-03-01"..\nfield end: datetime\nfield slept: time\nfield nap: time\n'
    old = parse_rules(
        fields + 'rule a: end >= start + "0:10"\nrule b: slept + nap <= "16:00"\nrule c: end > start'
    )
    result = editcheck.validate(old)
    assert (result.bounds["end"].min, result.bounds["end"].max) == ("2024-03-01 00:10:00", None)
    assert (result.bounds["slept"].min, result.bounds["slept"].max) == ("00:00:00", "16:00:00")
    assert [finding.rule for finding in result.redundant] == ["c"]
    new = parse_rules(fields + 'rule a: minutes_between(start, end) >= 10\nrule b: slept + nap <= "15:00"')
    difference = editcheck.diff(old, new)
    assert difference.verdict == "stricter"
    example = pd.DataFrame([difference.only_old.example])
    assert [editcheck.check(example, rules).failed for rules in (old, new)] == [0, 1]


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("slept <= 16", "3:16: this sets a time against a number"),
        ("slept in 1..9", "a time is needed here"),
        ('slept + 30 > "8:00"', "a time against a number"),
        ('slept < "7:75"', "a time is needed here"),
        ('at > "8:00"', "time_of_day"),
        ('at > "2024-03-01 25:00"', "no day has the time"),
        ('at > "2024-03-01T09:00Z"', "no offset"),
        ("minutes_between(at, slept) > 0", "a date against a time"),
        ("minutes_between(1, 2) > 0", "takes two times"),
        ("round(slept) = slept", "takes a number"),
    ],
)
def test_mistakes_are_named(condition, message):
    with pytest.raises(editcheck.RuleError, match=message):
        parse_rules(f"field at: datetime\nfield slept: time\nrule: {condition}")


@pytest.mark.parametrize("options", [{}, {"match": "size"}])
def test_a_household_s_time_is_taken_from_its_other_rows(options):
    rules = parse_rules("group home by id\n" + INTERVIEW.replace("datetime", "datetime per home"))
    truth = (interviews(20) + pd.Timedelta("367ms")).astype(str).assign(id=range(20), size=3)
    truth = pd.concat([truth] * 3, ignore_index=True)
    data = truth.copy()
    data.loc[0, "end"] = ""
    data.loc[1, "start"] = "2024-01-01 09:00:00.000"
    assert editcheck.impute(data, rules, **options).data.equals(truth)
