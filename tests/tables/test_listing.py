import openpyxl
import pandas as pd
import pytest
from table_samples import saved

from editcheck.base.errors import DataError
from editcheck.tables import Wanted, check_listing, limits, open_table, write_listing, write_sheets

LISTING = pd.DataFrame(
    {
        "row": [1, 2, 3],
        "id": ["007", "1.10", "=é"],
        "old": ["-2.5", "@a", None],
        "cost": [1.0, 0.5, 1e-7],
        "rules": ["a;b", '-c,"d"', "x\x01_x0041_"],
    }
)


def test_a_plain_listing_is_plain_csv_with_no_formula(tmp_path):
    write_listing(tmp_path / "log.csv", LISTING)
    assert (tmp_path / "log.csv").read_text("utf-8-sig").splitlines() == [
        "row,id,old,cost,rules",
        "1,007,-2.5,1,a;b",
        '''2,1.10,'@a,0.5,"\'-c,""d"""''',
        "3,'=é,,0.0000001,x\x01_x0041_",
    ]


def test_a_listing_suits_the_excel_that_saved_the_data(tmp_path):
    like = open_table(saved(tmp_path, "id;x\n1;2,5\n"), [Wanted("x", True)])
    write_listing(tmp_path / "log.csv", LISTING, like=like)
    lines = (tmp_path / "log.csv").read_text("utf-8").splitlines()
    assert lines[:2] == ["\ufeffrow;id;old;cost;rules", '1;007;-2,5;1;"a;b"']
    assert lines[2].startswith("2;1.10;")


@pytest.mark.parametrize("ending", ["csv", "tsv", "xlsx", "parquet"])
@pytest.mark.parametrize("rows", [0, 3])
def test_listings_are_read_back(tmp_path, ending, rows):
    write_listing(tmp_path / f"log.{ending}", LISTING[:rows])
    frame = open_table(tmp_path / f"log.{ending}").read().fillna("")
    expected = LISTING.assign(row=["1", "2", "3"], cost=["1", "0.5", "0.0000001"]).fillna("")
    assert frame.to_dict("list") == expected[:rows].to_dict("list")


def test_a_report_workbook_has_no_formula_and_loses_no_row(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "EXCEL_ROWS", 3)
    write_sheets(tmp_path / "report.xlsx", {"a/b": LISTING, "none": pd.DataFrame()})
    book = openpyxl.load_workbook(tmp_path / "report.xlsx")
    assert book.sheetnames == ["a b", "a b 2", "none"]
    assert list(book["a b"].values)[1] == (1, "007", -2.5, 1, "a;b")
    assert (book["a b 2"]["B2"].value, book["a b 2"]["B2"].data_type) == ("=é", "s")


def test_an_unknown_ending_is_refused(tmp_path):
    with pytest.raises(DataError, match="end its name in"):
        check_listing(tmp_path / "log.xls")


def test_text_far_down_a_listing_still_gets_a_byte_order_mark(tmp_path, monkeypatch):
    monkeypatch.setattr("editcheck.tables.listing.BATCH_ROWS", 2)
    write_listing(tmp_path / "log.csv", LISTING[["id"]])
    assert (tmp_path / "log.csv").read_bytes() == "\ufeffid\n007\n1.10\n'=é\n".encode()
