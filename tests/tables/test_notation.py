"""Whatever a person would read as a number is one, and new values are spelt like their neighbours."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from table_samples import changes, saved, values, workbook

from editcheck.base.errors import DataError
from editcheck.tables import Balance, ReadOptions, Wanted, open_table

X = [Wanted("x", True)]


def column(*cells):
    return "id\tx\n" + "".join(f"{at}\t{cell}\n" for at, cell in enumerate(cells, 1))


@pytest.mark.parametrize(
    ("cell", "number", "new", "spelt"),
    [
        ("$1,010.00", 1010, "2500.5", "$2,500.50"),
        ("$1,010", 1010, "-2500", "-$2,500"),
        ("($1,010.50)", -1010.5, "0.125", "$0.125"),
        ("-£5.25", -5.25, "3", "£3.00"),
        ("5%", 5, "12", "12%"),
        ("12,5 %", 12.5, "7.25", "7,25 %"),
        ("1.010,00 €", 1010, "2500.5", "2.500,50 €"),
        ("€ -1 010,50", -1010.5, "2500", "€ 2 500,00"),
        ("CHF 1'010.50", 1010.5, "2500", "CHF 2'500.00"),
        ("1010 kr", 1010, "2500", "2500 kr"),
        ("R$ 10,50", 10.5, "3", "R$ 3,00"),
        (" $ -   ", 0, "3", "3"),
        ("–5", -5, "3", "3"),
        ("'5", 5, "3", "3"),
        ('="5"', 5, "3", "3"),
        ("5 kg", "5 kg", "3", "3"),
        ("$5-$10", "$5-$10", "3", "3"),
    ],
)
def test_signs_are_read_and_written_back(tmp_path, caplog, cell, number, new, spelt):
    path = saved(tmp_path, column(cell, cell, ""))
    assert values(path, X) == [[number], [number], [None]]
    open_table(path, X).write(tmp_path / "out.csv", changes((3, "x", new)))
    assert (tmp_path / "out.csv").read_text("utf-8") == column(cell, cell, spelt)
    assert not caplog.text


@pytest.mark.parametrize(("cells", "kinds"), [(("$5", "7 €"), "'€' and '$'"), (("5%", "7"), "'%' and plain")])
def test_mixed_units_get_a_warning(tmp_path, caplog, cells, kinds):
    path = saved(tmp_path, column(*cells))
    assert values(path, X) == [[5], [7]] and f"column 'x' mixes {kinds}" in caplog.text
    open_table(path, X).write(tmp_path / "out.csv", changes((2, "x", "9")))
    assert (tmp_path / "out.csv").read_text("utf-8") == column(cells[0], cells[1].replace("7", "9"))


def test_amounts_typed_as_text_in_a_sheet_stay_text(tmp_path):
    path = workbook(tmp_path, data=[["x"], ["$1,010.00"], ["$5.00"]])
    open_table(path, X).write(tmp_path / "out.xlsx", changes((2, "x", "7")))
    assert openpyxl.load_workbook(tmp_path / "out.xlsx").active["A3"].value == "$7.00"


@pytest.mark.parametrize("field", [Wanted("x", False, ("0", "1")), Wanted("x", True)])
@pytest.mark.parametrize("target", ["csv", "xlsx", "parquet"])
@pytest.mark.parametrize("source", ["csv", "xlsx", "parquet"])
def test_truth_values_fit_zero_and_one(tmp_path, source, target, field):
    frame = pd.DataFrame({"id": [1, 2, 3], "x": pd.array([True, False, None], "boolean")})
    path, out = tmp_path / f"in.{source}", tmp_path / f"out.{target}"
    {"csv": frame.to_csv, "xlsx": frame.to_excel, "parquet": frame.to_parquet}[source](path, index=False)
    assert values(path, [field]) == [[1], [0], [None]]
    open_table(path, [field]).write(out, changes((3, "x", "1")))
    assert values(out, [field]) == [[1], [0], [1]]
    first, _, last = open_table(out).read()["x"]
    assert first == last and first.upper() == "TRUE"


def test_a_stray_truth_value_is_no_amount(tmp_path):
    assert values(saved(tmp_path, column("TRUE", "250")), X) == [["true"], [250]]


def test_a_missing_code_can_belong_to_one_column_and_is_logged_as_typed(tmp_path):
    path, wanted = saved(tmp_path, "a,b\n-9,-9\n-8.0,#N/A\n,1\n"), [Wanted("a", True), Wanted("b", True)]
    assert values(path, wanted, na=("A=-9", "-8")) == [[None, -9], [None, None], [None, 1]]
    log = pd.DataFrame({"row": [1, 1, 2, 2, 3], "field": list("ababa"), "old": ["", "-9", "", "", ""]})
    table = open_table(path, wanted, ReadOptions(na=("a=-9", "-8")))
    for _ in range(2):  # before and after the file has been read
        assert table.old_as_typed(log)["old"].tolist() == ["-9", "-9", "-8.0", "#N/A", ""]
        table.read()
    for code, message in [("c=-9", "has no column 'c'"), ("-9,-8", "Repeat --na")]:
        with pytest.raises(DataError, match=message):
            values(path, wanted, na=(code,))


BALANCES = (Balance((("s", 1), ("c", 1), ("t", -1))), Balance((("a", 1), ("b", 1), ("s", -1))))
SUMMED = [Wanted(name, True, balances=BALANCES) for name in "abcst"]


def misses(path):
    frame = open_table(path, SUMMED).read().astype(float)
    worst = np.maximum(abs(frame.a + frame.b - frame.s), abs(frame.s + frame.c - frame.t))
    return np.flatnonzero(worst > 1e-13 * frame.t).tolist()


@pytest.mark.parametrize("source", ["parquet", "dta"])
@pytest.mark.parametrize("target", ["parquet", "dta", "csv", "sav"])
def test_single_precision_noise_breaks_no_balance_and_hides_no_error(tmp_path, source, target):
    random = np.random.default_rng(0)
    amounts = np.round(10 ** random.uniform(0, 6, (300, 3)), 2)
    amounts[:3] = [[5_000_001, 1, 1], [1234.56, 0.01, 1], [1 / 3, 1 / 3, 0]]
    frame = pd.DataFrame(amounts.astype("float32"), columns=list("abc"))
    frame = frame.assign(s=frame.a + frame.b, t=frame.a + frame.b + frame.c)
    frame.loc[[0, 1], "t"] += np.array([1, 0.01], "float32")
    path, out = tmp_path / f"in.{source}", tmp_path / f"out.{target}"
    frame.to_parquet(path) if source == "parquet" else frame.to_stata(path, write_index=False)
    assert misses(path) == [0, 1]
    open_table(path, SUMMED).write(out, changes((1, "t", "5000003"), (2, "t", "1235.570000000001")))
    assert misses(out) == []


@pytest.mark.parametrize(
    ("dash", "na", "read"), [(" -   ", (), 0), (" - ", (), 0), ("-", (), "-"), (" -   ", ("-",), None)]
)
def test_only_the_padded_dash_of_the_accounting_format_is_zero(tmp_path, caplog, dash, na, read):
    path = saved(tmp_path, f'id,x\n1," 1,010.00 "\n2,"{dash}"\n3," (20.00)"\n')
    assert values(path, [Wanted("x", True)], na=na) == [[1010], [read], [-20]]
    assert ("are read as 0" in caplog.text) == (read == 0)


def test_a_stray_nul_is_refused_with_its_line_and_a_cure_that_works(tmp_path):
    path = tmp_path / "d.csv"
    path.write_bytes(b"id,name\n1,Ann\n2,Bo\0\n3,Cy\n")
    with pytest.raises(DataError, match="line 3 has a NUL character"):
        open_table(path).read()
    assert open_table(path, None, ReadOptions(encoding="utf-8")).records == 3
