"""Date-times, times of day and durations, read as text and written back in each format's own type."""

from datetime import datetime, time, timedelta

import numpy as np
import openpyxl
import pyarrow as pa
import pytest
from pyarrow import parquet
from table_samples import changes, parquet_of, saved, sheet_of, stats_of

from editcheck.tables import Wanted, open_table

pyreadstat = pytest.importorskip("pyreadstat")

ENDINGS = [".csv", ".xlsx", ".parquet", ".sav", ".dta"]
TIME = Wanted("day", False, is_time=True)
MOMENT = Wanted("day", False, is_date=True)
ID = Wanted("id", True)


def read(path, column):
    return open_table(path, [column]).read()[column.name].astype("string").fillna("").tolist()


def written(path, ending, column, *new):
    out = path.with_name("out" + ending)
    open_table(path, [column]).write(out, changes(*((row, column.name, text) for row, text in new)))
    return out


def is_native(path):
    """Whether the file stores all of the column in a type of its own."""
    if path.suffix == ".xlsx":
        cells = openpyxl.load_workbook(path).worksheets[0]["B"][1:]
        return all(cell.is_date for cell in cells if cell.value is not None)
    if path.suffix == ".parquet":
        return pa.types.is_temporal(parquet.read_schema(path).field("day").type)
    return path.suffix == ".csv" or open_table(path).variables["day"].is_temporal


SECONDS = np.array([27_000, 115_800, np.nan])
DURATIONS = {
    "xlsx": lambda at: sheet_of(at, [timedelta(hours=7.5), timedelta(minutes=1930), None], "[h]:mm"),
    "xlsx clock": lambda at: sheet_of(at, [0.3125, 1930 / 1440, None], "h:mm"),
    "xlsx 1904": lambda at: sheet_of(at, [0.3125, 1930 / 1440, None], "h:mm", mac=True),
    "parquet": lambda at: parquet_of(at, pa.array([27_000, 115_800, None], pa.duration("s"))),
    "sav": lambda at: stats_of(at, ".sav", SECONDS, "TIME8"),
    "dta": lambda at: stats_of(at, ".dta", SECONDS * 1000, "%tcHH:MM"),
    "sas": lambda at: stats_of(at, ".xpt", SECONDS, "TIME8."),
}
SINCE_1960 = np.array([2_024_904_600.25, -0.001, np.nan])
MOMENTS = ["2024-03-01 09:30:00.25", "1959-12-31 23:59:59.999", ""]
DATETIMES = {
    "xlsx": lambda at: sheet_of(at, [*map(datetime.fromisoformat, MOMENTS[:2]), None], "d/m/yy h:mm"),
    "parquet": lambda at: parquet_of(at, pa.array([*MOMENTS[:2], None]).cast(pa.timestamp("ns"))),
    "sav": lambda at: stats_of(at, ".sav", SINCE_1960 + 11_903_760_000, "DATETIME23.3"),
    "dta": lambda at: stats_of(at, ".dta", SINCE_1960 * 1000, "%tcCCYY-NN-DD_HH:MM:SS"),
    "dta leap": lambda at: stats_of(at, ".dta", SINCE_1960 * 1000 + [27_000, 0, 0], "%tC"),
    "sas": lambda at: stats_of(at, ".xpt", SINCE_1960, "B8601DN."),
}


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("source", DURATIONS)
def test_durations_survive_every_format_declared_or_not(tmp_path, source, ending):
    path = DURATIONS[source](tmp_path)
    out = written(path, ending, TIME, (3, "100:00:01.5"))
    assert read(out, TIME) == ["7:30:00", "32:10:00", "100:00:01.5"] and is_native(out)
    out = written(path, ending, ID, (3, "9"))
    assert read(out, TIME) == ["7:30:00", "32:10:00", ""] and is_native(out)


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("source", DATETIMES)
def test_date_times_survive_every_format_declared_or_not(tmp_path, source, ending):
    path = DATETIMES[source](tmp_path)
    out = written(path, ending, MOMENT, (3, "2001-02-03T04:05:06"))
    assert read(out, MOMENT) == [*MOMENTS[:2], "2001-02-03 04:05:06"] and is_native(out)
    out = written(path, ending, ID, (3, "9"))
    assert read(out, MOMENT) == MOMENTS and is_native(out)


@pytest.mark.parametrize(
    ("kind", "column", "new", "after", "text"),
    [
        (pa.time32("ms"), TIME, "7:30", pa.time32("ms"), "07:30:00"),
        (pa.time32("ms"), TIME, "24:00:00", pa.duration("ms"), "24:00:00"),
        (pa.duration("s"), TIME, "-0:00:00.5", pa.duration("us"), "-0:00:00.5"),
        (pa.null(), TIME, "0:00:00", pa.duration("us"), "0:00:00"),
        (pa.date32(), MOMENT, "2024-03-01T09:30:00", pa.timestamp("us"), "2024-03-01 09:30:00"),
        (pa.timestamp("ms", "+01:00"), MOMENT, "2024-03-01T08:30:00Z", None, "2024-03-01T09:30:00+01:00"),
        (pa.timestamp("ms", "+01:00"), MOMENT, "2024-03-01 09:30", None, "2024-03-01T09:30:00+01:00"),
    ],
)
def test_parquet_widens_a_type_of_times_only_when_it_must(tmp_path, kind, column, new, after, text):
    out = written(parquet_of(tmp_path, pa.nulls(2, kind)), ".parquet", column, (2, new))
    assert read(out, column) == ["", text]
    assert parquet.read_schema(out).types[1] == (after or kind)


def test_an_offset_is_kept_as_text_or_dropped_with_a_warning(tmp_path, caplog):
    path = parquet_of(tmp_path, pa.array([1_709_281_800_000], pa.timestamp("ms", "+01:00")))
    assert read(written(path, ".csv", ID), MOMENT) == ["2024-03-01T09:30:00+01:00"] and not caplog.text
    assert read(written(path, ".xlsx", ID), MOMENT) == ["2024-03-01 09:30:00"]
    assert "the local times of 'day'" in caplog.text


def test_a_new_time_in_a_sheet_has_a_format_that_shows_all_of_it(tmp_path):
    out = written(
        sheet_of(tmp_path, [time(8), None, None], "hh:mm"), ".xlsx", TIME, (2, "0:00"), (3, "25:00")
    )
    cells = openpyxl.load_workbook(out)["data"]["B"][2:]
    assert [(cell.value, cell.number_format) for cell in cells] == [
        (time(0), "hh:mm"),
        (timedelta(hours=25), "[h]:mm:ss"),
    ]


def test_durations_in_a_numeric_field_are_hours(tmp_path, caplog):
    path = DURATIONS["xlsx"](tmp_path)
    assert read(path, Wanted("day", True))[0] == "7.5" and "read as hours" in caplog.text
    cell = openpyxl.load_workbook(written(path, ".xlsx", Wanted("day", True), (3, "10")))["data"]["B4"]
    assert (cell.value, cell.number_format) == (timedelta(hours=10), "[h]:mm")


@pytest.mark.parametrize("form", ["%tdDD/NN/CCYY", "%-td", "%dCY-N-D"])
def test_undeclared_stata_dates_are_dates_however_they_are_displayed(tmp_path, form):
    out = written(stats_of(tmp_path, ".dta", [22_000.0], form), ".csv", ID)
    assert out.read_text() == "id,day\n0,2020-03-26\n"


FAR = pa.array([10**18, 0], pa.timestamp("us"))


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize(
    "column", [FAR, pa.StructArray.from_arrays([FAR], ["t"]), pa.ListArray.from_arrays([0, 1, 2], FAR)]
)
def test_a_date_beyond_the_calendar_stops_nothing(tmp_path, column, ending):
    path = parquet_of(tmp_path, column)
    assert str(10**18) in open_table(path).read()["day"][0]
    out = written(path, ending, ID, (1, "5"))
    assert read(out, ID) == ["5", "1"]
    assert ending != ".parquet" or parquet.read_table(out)["day"].chunk(0).equals(
        parquet.read_table(path)["day"].chunk(0)
    )


@pytest.mark.parametrize(
    ("numbers", "mac", "texts"),
    [
        ([45_352, 45_352.5], False, ["2024-03-01 00:00:00", "2024-03-01 12:00:00"]),
        ([43_890], True, ["2024-03-01"]),
        ([20_324, 310_124], False, ["20324", "310124"]),
    ],
)
def test_a_date_that_has_lost_its_format_is_read_in_a_workbook(tmp_path, numbers, mac, texts):
    assert read(sheet_of(tmp_path, numbers, "General", mac), MOMENT) == texts


def test_a_date_that_has_lost_its_format_is_pointed_out_in_text(tmp_path, caplog):
    assert read(saved(tmp_path, "id,day\n1,2024-03-01\n2,45352\n"), MOMENT) == ["2024-03-01", "45352"]
    assert "numbers such as 45352" in caplog.text
