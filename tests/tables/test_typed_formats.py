import datetime
import errno
import itertools
import sys
from decimal import Decimal
from pathlib import Path

import openpyxl
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from pyarrow import parquet
from table_samples import CHANGED, CHANGES, CLEAN, ROWS, WANTED, changes, csv_text, saved, values

from editcheck.base.errors import DataError, EditcheckError
from editcheck.tables import Outputs, Wanted, limits, open_table

ENDINGS = ["csv", "tsv", "xlsx", "parquet", "sav", "dta"]


@pytest.mark.parametrize(("source", "target"), [*itertools.product(ENDINGS, ENDINGS), ("sav", "zsav")])
def test_any_format_becomes_any_other(tmp_path, source, target):
    start = saved(tmp_path, csv_text(";").replace("1234.5", "1.234,5"), "start.txt")
    path, out, again = tmp_path / f"in.{source}", tmp_path / f"out.{target}", tmp_path / f"again.{target}"
    open_table(start, WANTED).write(path, changes())
    assert values(path) == CLEAN
    for written in (out, again):
        open_table(path, WANTED).write(written, CHANGES)
    assert values(out) == CHANGED
    assert open_table(out).read()["id"].tolist() == [row[0] for row in ROWS]
    assert out.read_bytes() == again.read_bytes()


def test_text_becomes_a_number_only_where_nothing_is_lost(tmp_path):
    text = "x,count,code,version,day,\n1.50,7,010,1.10,2024-02-01,\nabc,NA,12,2,=1+1,\nNA,8,13,3,,\n"
    open_table(saved(tmp_path, text), [Wanted("x", True)]).write(tmp_path / "out.xlsx", changes())
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx").active
    assert list(sheet.values)[1:3] == [
        (1.5, 7, "010", "1.10", "2024-02-01"),
        ("abc", "NA", "12", "2", "=1+1"),
    ]
    assert sheet["E3"].data_type == "s"


def test_targets_that_cannot_work_are_refused_early(tmp_path, monkeypatch):
    table = open_table(saved(tmp_path, "net pay\n1\n2\n3\n"))
    monkeypatch.setattr(limits, "EXCEL_ROWS", 3)
    for ending, message in [("xlsx", "has 3 rows"), ("xls", "cannot write"), ("sav", "called 'net pay'")]:
        with pytest.raises(DataError, match=message):
            table.check_target(tmp_path / f"out.{ending}")
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(DataError, match=r"editcheck\[stats\]"):
        table.check_target(tmp_path / "out.dta")


@pytest.mark.parametrize("ending", ["parquet", "sav", "dta", "sas7bdat", "xls", "pdf"])
def test_a_file_that_is_not_what_it_says_is_refused(tmp_path, ending):
    with pytest.raises(DataError, match=r"cannot be read|no known format"):
        open_table(saved(tmp_path, csv_text(), f"data.{ending}"))


@pytest.mark.parametrize(
    ("old", "new", "kind", "expected"),
    [
        (pa.array([1, 2], pa.int8()), "5", pa.int8(), [5, 2]),
        (pa.array([1, 2], pa.int8()), "", pa.int8(), [None, 2]),
        (pa.array([1, 2], pa.int8()), "500", pa.int64(), [500, 2]),
        (pa.array([1, 2]), "0.5", pa.float64(), [0.5, 2]),
        (pa.array([1, 2**53 + 1]), "0.5", pa.decimal128(21, 1), [0.5, 2**53 + 1]),
        (pa.array([1, 0.1], pa.float32()), "16777217", pa.float64(), [16777217, 0.1]),
        (pa.array([1, 2], pa.float32()), "0.5", pa.float32(), [0.5, 2]),
        (pa.array([Decimal("1.5")] * 2), "10.25", pa.decimal128(4, 2), [10.25, 1.5]),
        (pa.array([True, True]), "FALSE", pa.bool_(), [False, True]),
        (pa.array([1, 2]), "other", pa.string(), ["other", "2"]),
        (pa.nulls(2), "3", pa.float64(), [3, None]),
        (pa.array(["b", "a"]).dictionary_encode(), "c", pa.dictionary(pa.int32(), pa.string()), ["c", "a"]),
    ],
)
def test_parquet_widens_a_type_only_when_it_must(tmp_path, old, new, kind, expected):
    source = pa.table({"a.x": old, "day": [datetime.date(2024, 2, 1)] * 2}, metadata={"owner": "office"})
    parquet.write_table(source, tmp_path / "in.parquet", row_group_size=1)
    table = open_table(tmp_path / "in.parquet", [Wanted("a.x", not new.isalpha())])
    table.write(tmp_path / "out.parquet", changes((1, "a.x", new)))
    out = parquet.read_table(tmp_path / "out.parquet")
    assert (out["a.x"].type, out["a.x"].to_pylist()) == (kind, expected)
    assert out["day"] == source["day"] and out.schema.metadata == {b"owner": b"office"}


def test_parquet_skips_empty_rows_and_stays_readable_by_pandas(tmp_path):
    frame = pd.DataFrame({"k": [None, None, "", "b"], "x": pd.array([None, 1, None, None], "Int64")})
    frame.to_parquet(tmp_path / "in.parquet", row_group_size=3)
    table = open_table(tmp_path / "in.parquet", [Wanted("x", True)])
    assert [chunk.index.tolist() for chunk in table.chunks(1)] == [[0], [1]]
    table.write(tmp_path / "out.parquet", changes((2, "x", "2.5")))
    assert pd.read_parquet(tmp_path / "out.parquet")["x"].fillna(0).tolist() == [0, 1, 0, 2.5]


def test_a_short_float_is_read_as_the_decimal_that_it_stands_for(tmp_path):
    parquet.write_table(pa.table({"x": pa.array([0.1], pa.float32())}), tmp_path / "in.parquet")
    assert values(tmp_path / "in.parquet", [Wanted("x", True)]) == [[0.1]]


@pytest.mark.parametrize(
    ("categories", "read", "new"),
    [
        (("1", "2"), [1, 2, None], "1"),
        (("man", "woman"), ["man", "woman", None], "man"),
        (("1", "9"), [1, 2, 9], "1"),
    ],
)
def test_spss_keeps_its_labels_and_missing_codes(tmp_path, categories, read, new):
    frame = pd.DataFrame({"sex": [1, 2, 9], "pay": [-8, 5.5, -9], "day": [datetime.date(2024, 2, 1)] * 3})
    described = {
        "variable_value_labels": {"sex": {1: "Man", 2: "Woman", 9: "Refused"}},
        "missing_ranges": {"sex": [9], "pay": [{"lo": -9, "hi": -1}]},
        "column_labels": {"pay": "Net pay"},
        "variable_measure": {"sex": "nominal"},
    }
    pyreadstat.write_sav(frame, tmp_path / "in.sav", **described)
    wanted = [Wanted("sex", False, categories), Wanted("pay", True)]
    assert values(tmp_path / "in.sav", wanted) == [[read[0], None], [read[1], 5.5], [read[2], None]]
    open_table(tmp_path / "in.sav", wanted).write(
        tmp_path / "out.sav", changes((1, "pay", "3"), (2, "sex", new))
    )
    _, before = pyreadstat.read_sav(tmp_path / "in.sav", user_missing=True)
    out, after = pyreadstat.read_sav(tmp_path / "out.sav", user_missing=True)
    assert out.to_dict("list") == {"sex": [1, 1, 9], "pay": [3, 5.5, -9], "day": frame["day"].tolist()}
    for key in (*described, "original_variable_types"):
        assert getattr(after, key) == getattr(before, key)


def test_stata_keeps_its_labels_and_lettered_blanks(tmp_path):
    frame = pd.DataFrame({"sex": pd.array([1, 2, 1], "int32"), "pay": ["a", 5.5, "b"]})
    labels = {"sex": {1: "man", 2: "woman"}, "pay": {"a": "refused"}}
    codes = {"pay": ["a", "b"]}
    pyreadstat.write_dta(frame, tmp_path / "in.dta", variable_value_labels=labels, missing_user_values=codes)
    wanted = [Wanted("sex", False, ("man", "woman", "other")), Wanted("pay", True)]
    assert values(tmp_path / "in.dta", wanted) == [["man", None], ["woman", 5.5], ["man", None]]
    table = open_table(tmp_path / "in.dta", wanted)
    table.write(tmp_path / "out.dta", changes((1, "sex", "woman"), (3, "pay", "7")))
    out, meta = pyreadstat.read_dta(tmp_path / "out.dta", user_missing=True)
    assert out.to_dict("list") == {"sex": [2, 2, 1], "pay": ["a", 5.5, 7]}
    assert meta.variable_value_labels == labels and meta.readstat_variable_types["sex"] == "int32"
    with pytest.raises(DataError, match="no code for 'other'"):
        table.write(tmp_path / "out.dta", changes((1, "sex", "other")))


def test_sas_is_read_and_written_as_csv(tmp_path):
    pyreadstat.write_xport(pd.DataFrame({"ID": ["007"], "PAY": [2.5]}), tmp_path / "in.xpt")
    table = open_table(tmp_path / "in.xpt", [Wanted("pay", True)])
    table.write(tmp_path / f"out{table.default_ending}", changes((1, "pay", "3")))
    assert (tmp_path / "out.csv").read_bytes() == b"ID,PAY\n007,3\n"


def test_a_codec_that_cannot_be_written_is_replaced(tmp_path):
    table = open_table(Path(__file__).with_name("hadoop_lz4.parquet"), [Wanted("a", True)])
    table.write(tmp_path / "out.parquet", changes((3, "a", "14")))
    assert parquet.read_table(tmp_path / "out.parquet")["a"].to_pylist() == [10, 12, 14, 16, 18]


def test_text_that_would_run_as_a_formula_is_kept_with_a_warning(tmp_path, caplog):
    parquet.write_table(pa.table({"k": ["=1+1"], "n": ["-5"], "x": [-1]}), tmp_path / "in.parquet")
    open_table(tmp_path / "in.parquet").write(tmp_path / "out.csv", changes())
    assert (tmp_path / "out.csv").read_text() == "k,n,x\n=1+1,-5,-1\n"
    assert "in 'k'. It is written as it is" in caplog.text


def test_errors_of_reading_and_writing_name_the_file(tmp_path, monkeypatch):
    def broken(*_, **__):
        raise OSError(errno.EIO, "Input/output error")

    path = saved(tmp_path, csv_text())
    monkeypatch.setattr(parquet.ParquetWriter, "write_batch", broken)
    with pytest.raises(EditcheckError, match=r"cannot write \S*out\.parquet: Input"), Outputs() as outputs:
        target = outputs.stage(tmp_path / "out.parquet")
        outputs.stage(tmp_path / "log.csv")
        open_table(path).write(target, changes())
    table = open_table(path, WANTED)
    monkeypatch.setattr(Path, "open", broken)
    with pytest.raises(DataError, match=r"cannot read \S*data\.csv: Input"):
        table.read()
