from datetime import date, datetime

import pandas as pd
import pyarrow as pa
import pytest

from editcheck import parse_rules
from editcheck.api.frames import with_changes

RULES = parse_rules("field day: date optional\nfield zip: text\nfield crops: {1, 2, 3} multiple")
DAYS = pd.Series(pd.to_datetime(["2020-01-31", None, "2001-02-03"])).astype("datetime64[ns]")
DATES = pd.Series([date(2020, 1, 31), None, date(2001, 2, 3)])


def changed(name, cells, *new):
    log = pd.DataFrame({"row": range(2, 2 + len(new)), "field": name, "new": new})
    return with_changes(pd.DataFrame({name: cells}), log, RULES)[name]


@pytest.mark.parametrize(
    "cells",
    [
        DAYS,
        DAYS.dt.tz_localize("America/Sao_Paulo"),
        DAYS.astype(pd.ArrowDtype(pa.timestamp("s"))),
        DAYS.dt.tz_localize("Asia/Tokyo").astype(pd.ArrowDtype(pa.timestamp("s", "Asia/Tokyo"))),
        DATES,
        DATES.astype(pd.ArrowDtype(pa.date32())),
        pd.Series([datetime(2020, 1, 31), "unknown", None], dtype=object),
        pd.Series(["2020-01-31", None, None], dtype="string"),
    ],
    ids=lambda cells: str(cells.dtype),
)
def test_a_column_of_dates_keeps_its_type(cells):
    result = changed("day", cells, "2018-11-04", "")
    assert (result.dtype, type(result[1])) == (cells.dtype, type(cells[0]))
    assert (result[0], str(result[1])[:10], pd.isna(result[2])) == (cells[0], "2018-11-04", True)


def test_a_date_beyond_nanoseconds_and_a_column_without_dates():
    assert changed("day", DAYS, "1600-01-01")[1] == datetime(1600, 1, 1)
    assert changed("day", DAYS.where(DAYS.isna()), "2018-11-04 00:00:00").dtype == DAYS.dtype


@pytest.mark.parametrize(("name", "new"), [("zip", "01234"), ("crops", "1 3"), ("crops", "2")])
def test_text_among_numbers_stays_as_it_was_written(name, new):
    assert changed(name, [1, 2, 3], new).astype(str).tolist() == ["1", new, "3"]
