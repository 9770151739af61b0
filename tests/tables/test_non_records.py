"""Rows that are not records are left alone, real respondents are kept, and doubt stops the run."""

import csv
import io
import re

import openpyxl
import pandas as pd
import pytest
from openpyxl.worksheet.table import Table
from table_samples import changes, edited, replacing, saved, values, workbook

from editcheck.base.errors import DataError
from editcheck.tables import ReadOptions, Wanted, open_table
from editcheck.tables.csv import delimited

WANTED = [Wanted("a", True), Wanted("b", True), Wanted("k", False, ("n", "s"))]
NAMES = ["Acme", "Bolt", "Cord Ltd", "Dent", "Echo", "Fig and Sons"]
RECORDS = [[str(10 + at), str(20 + 2 * at), "ns"[at % 2]] for at in range(6)]  # the sums are 75 and 150
FIRSTS = {"id": list("123456"), "code": [f"R_{at}x" for at in range(6)], "name": NAMES, "none": None}
QUALTRICS = "Response ID,Age?,Income in 2023,Sex\n" + ",".join(['"{""ImportId"":""QID1""}"'] * 4)


def text(first, above="", below=""):
    lead = [[cell] for cell in [first, *FIRSTS[first]]] if FIRSTS[first] else [[]] * 7
    head, *body = (
        ",".join(first_cells + row) for first_cells, row in zip(lead, [list("abk"), *RECORDS], strict=True)
    )
    return "\n".join([head, *filter(None, [above]), *body, *filter(None, [below])]) + "\n"


def stored(folder, content, kind):
    if kind == "csv":
        return saved(folder, content)
    rows = csv.reader(io.StringIO(content))
    typed = [
        [float(cell) if re.fullmatch(r"[0-9.]+", cell) else cell or None for cell in row] for row in rows
    ]
    return workbook(folder, data=typed)


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
@pytest.mark.parametrize(
    ("first", "above", "below"),
    [
        ("code", QUALTRICS, ""),
        ("name", QUALTRICS, ""),
        ("code", "Response ID,How old are you?,Your income,Region", ""),
        ("id", ",kg,EUR,", ""),
        ("id", ",Open-Ended Response,Open-Ended Response,Response", ""),
        ("name", ",(years),'000 EUR,", ""),
        ("none", "kg,EUR,", ""),
        ("id", "#id,#age,#value+usd,#adm1", ""),
        ("id", "(1),(2),(3),(4)", ""),
        ("id", "--,-----,-----,--", ""),
        ("id", "Total,75,150,", ""),
        ("id", "", "Total,75,150,"),
        ("id", "", "Total,999,999,"),
        ("id", "", "Summe:,75,,"),
        ("id", "", ",75,150,"),
        ("name", "", "TOTAL (all firms),75,150,"),
        ("name", "", "Average,12.5,25,"),
        ("name", "", "\nMin,10,20,\nMax,15,30,"),
        ("none", "", "Total,150,"),
        ("id", "", "\nMean,12.5,,\n\nSource: survey 2024,,,\nProvisional,,,"),
        ("id", "", "Figures for 2024 are provisional"),
        ("name", "", "* estimated,,,"),
        ("none", "", "Source: census"),
        ("id", "", "\n(6 rows affected)"),
        ("id", "", "\n\nstatistic,of a,of b\nmean,12.5,25\nhighest,15,30"),
        ("id", "", "\nBy region\nregion,firms,share,,more\nnorth,3,50,,x\nsouth,3,50,,y"),
    ],
)
def test_what_is_no_record_is_named_once_and_left_alone(tmp_path, caplog, kind, first, above, below):
    path, out = stored(tmp_path, text(first, above, below), kind), tmp_path / f"out.{kind}"
    table = open_table(path, WANTED)
    assert table.records == len(table.read()) == 6
    table.write(out, changes((1, "k", "s"), (6, "k", "n")))
    assert caplog.text.count("left alone") == 1
    assert open_table(path).records == 6
    if kind == "csv":
        assert out.read_text() == path.read_text().replace("20,n", "20,s").replace("30,s", "30,n")
    else:
        assert [row[2] for row in values(out, WANTED)] == list("ssnsnn")


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
@pytest.mark.parametrize(
    ("first", "above", "below"),
    [
        ("id", "0,refused,unknown,", ""),
        ("id", "0,abc,def,ghi", ""),
        ("name", "Zed,refused,don't know,", ""),
        ("none", "NA,abc,", ""),
        ("id", "", "7,,,"),
        ("id", "", "\n7,,,"),
        ("id", "", "X-7,,,"),
        ("id", "", "late,12,21,n"),
        ("id", "", ",12,21,"),
        ("id", "", "\n,12,21,n"),
        ("id", "", "7,75,150,"),
        ("code", "", "R_9x,,,"),
        ("name", "", "Total,12,21,"),
        ("name", "", "Total,900,9000,n"),
        ("name", "Total,12,21,n", ""),
        ("name", "", "Total Energies,12,,"),
        ("name", "", "Max,12,21,"),
        ("name", "", "Smith and Jones Ltd,,,"),
        ("name", "", "Source Ltd,,,"),
        ("name", "", "3) Brothers,12,,"),
        ("none", "", "refused,,"),
        ("none", "", "900,9000,"),
    ],
)
def test_a_respondent_is_never_dropped(tmp_path, caplog, kind, first, above, below):
    assert len(values(stored(tmp_path, text(first, above, below), kind), WANTED)) == 7
    assert "left alone" not in caplog.text


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
@pytest.mark.parametrize(
    ("first", "above", "below", "rows"),
    [
        ("name", "Firm,staff at work,turnover,", "", "2"),
        ("none", "staff,turnover,", "", "2"),
        ("id", ",-,-,", "", "2"),
        ("id", ",2023,2024,", "", "2"),
        ("id", "", "Checksum,5,3,", "8"),
        ("none", "", "Total,22,", "8"),
        ("name", "", "Total,80,160,", "8"),
        ("name", "", "Total,75,150,n", "8"),
        ("name", "", "Max,15,30,", "8"),
        ("none", "", "75,150,", "8"),
        ("id", "", "Provisional,,,", "8"),
        ("name", "", "\nProvisional,,,", "9"),
        ("name", "", "\nregion,firms,share,\nnorth,3,50,", "9-10"),
    ],
)
def test_doubt_stops_the_run_and_an_option_settles_it(tmp_path, kind, first, above, below, rows):
    path = stored(tmp_path, text(first, above, below), kind)
    with pytest.raises(DataError, match=f"--skip-rows {rows} .* --keep-rows {rows} "):
        values(path, WANTED)
    assert len(values(path, WANTED, skip_rows=rows)) == 6
    assert len(values(path, WANTED, keep_rows=rows)) == 7 + ("-" in rows)


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_subtotals_between_the_records_are_not_counted(tmp_path, kind):
    group = "".join(f"{name},{','.join(row)}\n" for name, row in zip(NAMES, RECORDS, strict=True))
    content = f"name,a,b,k\n{group}North total,75,150,\n{group * 3}South total,225,450,\nTotal,300,600,\n"
    assert len(values(stored(tmp_path, content, kind), WANTED)) == 24


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("block", [7, 64, 999])
def test_lines_are_numbered_as_in_an_editor_whatever_the_blocks(tmp_path, monkeypatch, caplog, block, end):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", block)
    content = "Title\n\n" + text("id", '0,1,2,"n\n"', "\nTotal,76,152,")
    path = saved(tmp_path, content.replace("\n", end))
    assert [row[0] for row in values(path, WANTED, skip_rows="7-8,11")] == [1, 10, 13, 14]
    assert "line 13 ('Total')" in caplog.text


@pytest.mark.parametrize(
    "content",
    [
        "looks,a\nGood,5\nBad,7\nAverage,6\nAverage,6\n",
        "card,a\n2C,1\nJC,2\n3C,3\nQC,4\n4C,5\n5C,6\n6C,7\nThe last joker,\n",
        "household,a\nh1,1\nh1,2\nh2,3\nh2,3\nhome,4\n",
        "a\nChad\nFrench Southern and Antarctic Lands\n",
    ],
)
def test_words_that_are_usual_in_a_file_are_no_sign(tmp_path, content):
    assert open_table(saved(tmp_path, content)).records == content.count("\n") - 1


def test_unknown_statistics_below_known_ones_stop_the_run(tmp_path):
    with pytest.raises(DataError, match="--skip-rows 9-10 "):
        values(saved(tmp_path, text("id", "", "Mean,12.5,25,\nVariance,3,14,\nP90,15,29,")), WANTED)


def test_a_list_without_fields_keeps_all_its_rows(tmp_path):
    assert open_table(saved(tmp_path, text("id", "", "Total,75,150,")), [Wanted("a", False)]).records == 7


def test_a_wrong_list_of_rows_is_refused(tmp_path):
    with pytest.raises(DataError, match="--skip-rows takes row numbers"):
        values(saved(tmp_path, text("id")), WANTED, skip_rows="5-2")


def test_formulas_and_excel_tables_tell_what_is_no_record(tmp_path):
    def tables(book):
        book["data"].add_table(Table(displayName="one", ref="A1:C5", totalsRowCount=1))
        book["data"].add_table(Table(displayName="two", ref="A6:C7"))

    rows = [["name", "a", "b"], ["x", 1, 2], ["y", 3, 4], ["z", 5, 6], ["Together", 7, 8]]
    assert (
        len(values(workbook(tmp_path, tables, data=[*rows, ["p", "q", "r"], ["s", 1, 1]]), WANTED[:2])) == 3
    )
    path = edited(workbook(tmp_path, data=rows), replacing(b"B5", b"<f>AVERAGE(B2:B4)</f><v>3</v>"))
    assert len(values(path, WANTED[:2])) == 4  # a respondent whose gap was filled with the mean
    assert len(values(edited(path, replacing(b"C5", b"<f>SUM(C2:C4)</f><v>12</v>")), WANTED[:2])) == 3


def test_running_totals_are_records(tmp_path):
    path = workbook(tmp_path, data=[["a"], *[[1]] * 6])
    for row in range(4, 8):
        edited(path, replacing(b"A%d" % row, b"<f>SUM(A$2:A%d)</f><v>%d</v>" % (row - 1, row)))
    assert len(values(path, WANTED[:1])) == 6


def test_a_longer_table_beside_the_data_adds_no_records(tmp_path):
    rows = [["a", "b", None, "code"], [1, 2, None, "p"], [3, 4, None, "q"], [None, None, None, "r"]]
    assert values(workbook(tmp_path, data=rows), WANTED[:2]) == [[1, 2], [3, 4]]


def test_a_conversion_says_that_it_leaves_the_other_rows_out(tmp_path, caplog):
    open_table(saved(tmp_path, text("id", "", "Total,75,150,")), WANTED).write(tmp_path / "o.xlsx", changes())
    assert openpyxl.load_workbook(tmp_path / "o.xlsx").active.max_row == 7
    assert "left out of the .xlsx file" in caplog.text


def test_totals_that_came_along_into_parquet_stop_the_run(tmp_path):
    path = tmp_path / "data.parquet"
    pd.read_csv(io.StringIO(text("name", "", "Total,75,150,"))).to_parquet(path)
    with pytest.raises(DataError, match="--skip-rows 7"):
        values(path, WANTED)
    open_table(path, WANTED, ReadOptions(skip_rows="1,7")).write(
        tmp_path / "o.parquet", changes((5, "a", "0"))
    )
    assert pd.read_parquet(tmp_path / "o.parquet")["a"].tolist() == [10, 11, 12, 13, 14, 0, 75]


@pytest.mark.parametrize("kind", ["csv", "xlsx", "parquet", "dta"])
def test_empty_rows_between_records_are_counted_in_a_warning(tmp_path, caplog, kind):
    frame, path = pd.DataFrame({"a": [1, None, 3], "b": [2, None, 4]}), tmp_path / f"data.{kind}"
    writers = {"csv": frame.to_csv, "xlsx": frame.to_excel, "parquet": frame.to_parquet}
    writers[kind](path, index=False) if kind in writers else frame.to_stata(path, write_index=False)
    assert values(path, WANTED[:2]) == [[1, 2], [3, 4]]
    assert "1 row with no content" in caplog.text
