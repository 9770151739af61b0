"""Questions for a time: what their tools store passes, and what the device recorded is never changed."""

import pytest
from form_samples import asked, redcap, row, table, xlsform

SPAN = "decimal-date-time(${b}) - decimal-date-time(${a})"


def at(clock, day=20):
    return f"2024-07-{day}T{clock}:00.000+02:00"


def test_times_of_day_are_compared_and_subtracted(tmp_path):
    survey = [asked("time", "a"), asked("time", "b", constraint="decimal-time(.) > decimal-time(${a})")]
    survey += [row("calculate", "hours", calculation="(decimal-time(${b}) - decimal-time(${a})) * 24")]
    data = table(
        "a,b,hours",
        "09:00:00.000+02:00,10:30:00.000+02:00,1.500000000007",
        "09:00:00.000+02:00,09:00:00.000+02:00,0",
        "09:00:00.000+02:00,09:20:00.000+02:00,0.35",
    )
    form = xlsform(tmp_path, survey, data=data)
    assert (form.problems, form.statements["b.constraint"]) == ([], "b > a")
    assert form.failures() == {"b.constraint": [2], "hours.calculation": [3]}


def test_a_duration_follows_its_times(tmp_path):
    survey = [asked("dateTime", "a"), asked("dateTime", "b")]
    survey += [row("calculate", "minutes", calculation=f"round(({SPAN}) * 1440)")]
    data = {"a": [at("23:50")] * 3, "b": [at("00:10", 21)] * 3, "minutes": ["20", "25", ""]}
    assert xlsform(tmp_path, survey, data=data).changes() == {(2, "minutes"): "20", (3, "minutes"): "20"}


def test_without_offsets_the_clocks_may_have_been_changed(tmp_path):
    survey = [asked("dateTime", "a"), asked("dateTime", "b"), row("calculate", "days", calculation=SPAN)]
    night = "2024-03-30 23:00,2024-03-31 06:00"
    form = xlsform(tmp_path, survey, data=table("a,b,days", f"{night},0.25", f"{night},0.5"))
    assert form.failures() == {"days.calculation": [2]}


@pytest.mark.parametrize(
    ("constraint", "failing"),
    [
        (". >= ${a}", [3]),  # Collect compares the days alone
        (". > ${a}", [2, 3]),
        ("decimal-date-time(.) >= decimal-date-time(${a})", [2, 3]),
        (f"({SPAN}) * 24 <= 1", [4]),
        (". <= ${day}", [4]),
    ],
)
def test_a_moment_fails_only_if_no_tool_accepts_it(tmp_path, constraint, failing):
    survey = [asked("date", "day"), asked("dateTime", "a"), asked("dateTime", "b", constraint=constraint)]
    moments = [at("10:00"), at("08:00"), at("10:00", 19), at("10:00", 22)]
    form = xlsform(tmp_path, survey, data={"day": ["2024-07-20"] * 4, "a": [at("09:00")] * 4, "b": moments})
    assert (form.problems, form.failures()) == ([], {"b.constraint": failing})


@pytest.mark.parametrize(
    "constraint", [". >= ${a}", ". - ${a} < 1", ". > '08:00'", "decimal-date-time(.) > 0"]
)
def test_what_the_tools_disagree_on_is_listed(tmp_path, constraint):
    form = xlsform(tmp_path, [asked("time", "a"), asked("time", "b", constraint=constraint)])
    assert (len(form.problems), form.statements) == (1, {})


def test_the_length_of_the_interview_only_warns(tmp_path):
    survey = [row("start", "a"), row("end", "b"), asked("integer", "n")]
    survey += [row("calculate", "minutes", calculation=f"({SPAN}) * 1440")]
    data = {"a": [at("09:00")] * 2, "b": [at("09:30")] * 2, "n": ["1", "2"], "minutes": ["30", "12"]}
    form = xlsform(tmp_path, survey, data=data)
    assert (form.warnings(), form.changes()) == ({"minutes.calculation": 1}, {})


def test_a_time_in_an_unknown_spelling_is_not_replaced(tmp_path):
    form = xlsform(tmp_path, [asked("time", "a")], data={"a": ["09:00", "10:00", "9h30"]})
    assert (form.fields["a"], form.changes(), len(form.problems)) == ("text", {}, 1)


def test_times_in_redcap(tmp_path):
    rows = [
        row("text", "came", validation="datetime_dmy", min="2024-01-01 08:00"),
        row("text", "left", validation="datetime_seconds_ymd", min="[came]"),
        row("calc", "hours", choices="datediff([came], [left], 'h')"),
        row("text", "woke", validation="time", max="12:00"),
        row("text", "why", branching="[woke] < '05:00'"),
    ]
    data = table(
        "came,left,hours,woke,why",
        "2024-03-01 09:00,2024-03-01 12:30:00,3.5,04:00,work",
        "2024-01-01 07:59,2024-01-01 07:00:00,1,12:01,work",
        "2024-03-01 09:00,2024-03-01 12:30:00,35,TRC,",
        "UNK,,,,",
    )
    form = redcap(tmp_path, rows, data)
    assert form.problems == []
    failing = {name: [2] for name in ("came.constraint", "left.constraint", "woke.constraint", "why.skipped")}
    assert form.failures() == failing | {"hours.calculation": [3]}
