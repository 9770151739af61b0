"""Each format's own dates, a field's missing codes, and lists of answers, read and written back."""

from datetime import date, datetime

import numpy as np
import openpyxl
import pyarrow as pa
import pytest
from pyarrow import parquet
from table_samples import changes, parquet_of, saved, sheet_of, stats_of

from editcheck.tables import ReadOptions, Wanted, open_table

pyreadstat = pytest.importorskip("pyreadstat")

DAY = Wanted("day", False, is_date=True, missing=("-9",))
LIST = Wanted("crops", False)
NEW = changes((2, "day", "1999-12-31"), (3, "day", "2021-07-04 00:00:00"), (4, "day", ""))
DAYS = ["2020-01-31", "1999-12-31", "2021-07-04", ""]
ENDINGS = [".csv", ".xlsx", ".parquet", ".sav", ".dta"]


def read(path, column=DAY, **options):
    cells = open_table(path, [column], ReadOptions(**options)).read()[column.name]
    return [text[:10] if column.is_date else text for text in cells.astype("string").fillna("")]


def written(path, ending, new=NEW, column=DAY, **options):
    open_table(path, [column], ReadOptions(**options)).write(path.with_name("out" + ending), new)
    return path.with_name("out" + ending)


SPSS_DAY, SIXTIES_DAY = 13_799_808_000.0, 21_945.0
ZONED = pa.timestamp("ms", "Asia/Tokyo")
SOURCES = {
    "xlsx": lambda at: sheet_of(at, [date(2020, 1, 31), None, "unknown", datetime(2001, 2, 3, 4, 5)]),
    "date32": lambda at: parquet_of(at, pa.array([date(2020, 1, 31), None, None, date(2001, 2, 3)])),
    "zoned": lambda at: parquet_of(at, pa.array([1_580_396_400_000, None, 0, 0], ZONED)),
    "sav": lambda at: stats_of(
        at, ".sav", [SPSS_DAY, np.nan, -9, 1e15], "EDATE10", missing_ranges={"day": [-9]}
    ),
    "sav time": lambda at: stats_of(at, ".sav", [SPSS_DAY + 86_399, np.nan, 0, 0], "DATETIME20"),
    "dta": lambda at: stats_of(
        at, ".dta", [SIXTIES_DAY, "a", np.nan, 0.0], "%tdDD/NN/CCYY", missing_user_values={"day": ["a"]}
    ),
    "dta time": lambda at: stats_of(at, ".dta", [SIXTIES_DAY * 86_400_000, np.nan, 0, 0], "%tc"),
    "sas": lambda at: stats_of(at, ".xpt", [SIXTIES_DAY, np.nan, 0, 0], "DDMMYYP10."),
}


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("source", SOURCES)
def test_a_changed_column_of_dates_stays_one_in_every_format(tmp_path, source, ending):
    out = written(SOURCES[source](tmp_path), ending)
    assert read(out) == DAYS
    if ending == ".xlsx":
        cells = openpyxl.load_workbook(out).worksheets[0]["B"][1:4]
        assert [cell.value.date().isoformat() for cell in cells] == DAYS[:3]
    elif ending == ".parquet":
        assert pa.types.is_temporal(parquet.read_schema(out).field("day").type)
    elif ending != ".csv":
        assert getattr(pyreadstat, f"read_{ending[1:]}")(out)[1].readstat_variable_types["day"] != "string"


@pytest.mark.parametrize("mac", [False, True])
def test_a_new_date_in_a_sheet_has_the_format_of_its_column(tmp_path, mac):
    path = sheet_of(tmp_path, [date(2020, 1, 31), None, "unknown", None, None], mac=mac)
    new = changes(*zip([2, 3, 4, 5], ["day"] * 4, [*DAYS[1:3], "1899-05-06", "1902-01-01"], strict=True))
    out = written(path, ".xlsx", new)
    cells = openpyxl.load_workbook(out)["data"]["B"][2:]
    early = ["1899-05-06", "1902-01-01" if mac else datetime(1902, 1, 1)]
    assert [cell.value for cell in cells] == [datetime(1999, 12, 31), datetime(2021, 7, 4), *early]
    assert {cell.number_format for cell in cells} == {"dd.mm.yyyy"}
    assert read(out) == [*DAYS[:3], "1899-05-06", "1902-01-01"]


@pytest.mark.parametrize(("first", "kind"), [("2020-01-31", str), (None, datetime)])
def test_a_sheet_keeps_text_as_text_and_an_empty_column_gets_dates(tmp_path, first, kind):
    out = written(sheet_of(tmp_path, [first, None]), ".xlsx", NEW[:1])
    assert type(openpyxl.load_workbook(out)["data"]["B3"].value) is kind


def test_codes_and_early_dates_under_a_date_format(tmp_path, caplog):
    path = sheet_of(tmp_path, [43_861, -9, -8, 999, -365, 0.5])
    coded = Wanted("day", False, is_date=True, missing=("-9", "999"))
    assert read(path, coded) == ["2020-01-31", "-9", "-8", "999", "1898-12-30", "12:00:00"]
    assert "B7 is unusable as a date" in caplog.text


@pytest.mark.parametrize(
    ("kind", "new", "after"),
    [
        (pa.date64(), "1999-12-31", None),
        (pa.timestamp("ns"), "1999-12-31", None),
        (pa.timestamp("ns"), "1600-01-01", pa.timestamp("us")),
        (pa.timestamp("us", "America/Sao_Paulo"), "2018-11-04", None),  # that day had no midnight
        (pa.timestamp("us", "UTC"), "1999-12-31 00:00:00Z", None),
        (pa.null(), "1999-12-31", pa.date32()),
        (pa.string(), "1999-12-31", None),
        (pa.int32(), "19991231", None),
    ],
)
def test_parquet_keeps_its_type_of_dates(tmp_path, kind, new, after):
    path = parquet_of(tmp_path, pa.nulls(2, kind))
    out = written(path, ".parquet", changes((2, "day", new)))
    assert read(out) == ["", new[:10]]
    assert parquet.read_schema(out).types[1] == (after or parquet.read_schema(path).types[1])


@pytest.mark.parametrize("source", ["sav", "dta"])
def test_spss_and_stata_dates_are_patched_in_place(tmp_path, source):
    path = SOURCES[source](tmp_path)
    out = written(path, path.suffix, changes((1, "day", "2020-02-01")))
    frame, meta = getattr(pyreadstat, f"read_{source}")(out, disable_datetime_conversion=True)
    assert frame["day"][0] == {"sav": SPSS_DAY + 86_400, "dta": SIXTIES_DAY + 1}[source]
    assert meta.original_variable_types["day"] in ("EDATE10", "%tdDD/NN/CCYY")
    assert read(out)[1:] == read(path)[1:]
    assert out.stat().st_size == path.stat().st_size


def test_missing_codes_reach_the_frame(tmp_path):
    assert read(SOURCES["sav"](tmp_path)) == ["2020-01-31", "", "-9", "1000000000"]
    assert read(SOURCES["sav"](tmp_path), Wanted("day", False, is_date=True))[2] == ""
    labels = {"variable_value_labels": {"x": {1: "yes", 2: "no", -9: "refused", -8: "unsure"}}}
    path = stats_of(tmp_path, ".sav", [1.0, -9, -8], name="x", missing_ranges={"x": [-9, -8]}, **labels)
    assert read(path, Wanted("x", False, ("yes", "no"), missing=("-9",))) == ["yes", "-9", ""]
    assert read(path, Wanted("x", True, missing=("-8",))) == ["1", "", "-8"]
    path = stats_of(tmp_path, ".dta", [1.0, "a", "b"], name="x", missing_user_values={"x": ["a", "b"]})
    assert read(path, Wanted("x", True, missing=(".a",))) == ["1", ".a", ""]
    path = saved(tmp_path, "id,x\n1,#N/A\n2,-9\n3,-8\n")
    assert read(path, Wanted("x", True, missing=("#N/A", "-9")), na=("-9", "-8")) == ["#N/A", "-9", ""]


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("text", ["id,x\n1,NA\n2,-9\n3,5\n", "x\nNA\n-9\n5\n"])
def test_a_missing_code_is_kept_and_never_written_for_a_blank(tmp_path, text, ending):
    column = Wanted("x", True, missing=("NA", "-9"))
    out = written(saved(tmp_path, text), ending, changes((3, "x", "")), column, na=("-9",))
    cells = read(out, column)
    assert cells[:2] == ["NA", "-9"]
    assert not {"NA", "-9"} & set(cells[2:])


LISTS = {
    "semicolons": lambda at: saved(at, "id;crops;x\n1;1;0,5\n2;2;1,5\n3;1,2;2,5\n"),
    "xlsx": lambda at: sheet_of(at, [1, 2, "1,2"], "General", name="crops"),
    "parquet": lambda at: parquet_of(at, [1, 2, 3], "crops"),
    "sav": lambda at: stats_of(at, ".sav", [1.0, 2, 3], name="crops"),
    "dta": lambda at: stats_of(at, ".dta", [1.0, 2, 3], name="crops"),
}


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("source", LISTS)
def test_a_list_of_answers_comes_back_as_it_was_written(tmp_path, source, ending):
    path = LISTS[source](tmp_path)
    for new in ("1 3", "1,3", "2", "02"):
        assert read(written(path, ending, changes((1, "crops", new)), LIST), LIST) == [
            new,
            *read(path, LIST)[1:],
        ]


def test_a_list_that_excel_made_a_number_of_is_pointed_out(tmp_path, caplog):
    read(sheet_of(tmp_path, [1.3, "1,2,3"], "General", name="crops"), LIST)
    assert "decimal number of B2" in caplog.text


@pytest.mark.parametrize("last", ["unknown", "", "-9"])
def test_dates_are_neither_ids_nor_decimal_marks(tmp_path, last):
    rows = "".join(f"0{n}.02.2020;{n},5\n" for n in range(1, 8))
    path = saved(tmp_path, f"day;x\ndd.mm.yyyy;EUR\n{rows}{last};1.250\n")
    frame = open_table(path, [DAY, Wanted("x", True)]).read()
    assert (len(frame), frame["day"][0], frame["x"][7]) == (8, "01.02.2020", "1250")
