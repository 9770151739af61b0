"""Workbooks that are locked, oversized or oddly formatted, and the choice of the sheet."""

import datetime
import struct
import zipfile
from pathlib import Path

import openpyxl
import pytest
from table_samples import changes, saved, values, workbook
from typer.testing import CliRunner

from editcheck.base.errors import DataError
from editcheck.cli.app import build
from editcheck.tables import Wanted, open_table

SAMPLES = Path(__file__).parent
A = [Wanted("a", True)]


def test_an_xls_file_that_embeds_a_zip_is_read():
    assert zipfile.is_zipfile(SAMPLES / "with_theme.xls")
    assert open_table(SAMPLES / "with_theme.xls", A).records == 12


def test_a_password_is_named():
    with pytest.raises(DataError, match="has a password"):
        open_table(SAMPLES / "locked.xlsx")


FAR_ODS = (
    '<table:table table:name="far"><table:table-row table:number-rows-repeated="1000000"/><table:table-row>'
    '<table:table-cell table:number-columns-repeated="16000"/>'
    '<table:table-cell office:value-type="float" office:value="1"/></table:table-row></table:table>'
)
FAR_XLSB = struct.pack("<BBI", 0, 4, 1_000_000) + struct.pack("<BBIId", 5, 16, 16_000, 0, 1)


@pytest.mark.parametrize(
    ("name", "part", "content"),
    [("d.ods", "content.xml", FAR_ODS), ("d.xlsb", "xl/worksheets/s.bin", FAR_XLSB)],
)
def test_one_far_cell_is_refused_before_loading(tmp_path, name, part, content):
    with zipfile.ZipFile(saved(tmp_path, b"", name), "w") as archive:
        archive.writestr(part, content)
    with pytest.raises(DataError, match="1,000,001 rows and 16,001 columns"):
        open_table(tmp_path / name)


def test_a_number_in_a_date_format_is_that_number_but_a_date_is_none(tmp_path, caplog):
    def as_dates(book):
        for row in (3, 4, 5, 6):
            book["data"].cell(row, 1).number_format = "d-mmm-yy"

    path = workbook(tmp_path, as_dates, data=[["a"], [11], [13], [60], [0], [datetime.date(2024, 5, 1)]])
    assert values(path, A) == [[11], [13], [60], [0], ["2024-05-01"]]
    assert "date format of A3, A4, A5 is ignored" in caplog.text and "date or time in A6" in caplog.text
    open_table(path, A).write(tmp_path / "out.xlsx", changes((5, "a", "45000")))
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx").active
    assert (sheet["A6"].value, sheet["A3"].number_format) == (45000, "d-mmm-yy")


def test_init_drafts_the_sheet_that_the_other_commands_read(tmp_path):
    path = workbook(tmp_path, pilot=[["a", "b"], [1, 2]], main=[["a", "b"], [7, 8], [9, 9]])
    said = CliRunner().invoke(build("init"), ["init", str(path)]).output
    assert open_table(path, A).sheet == "pilot" and "draft is of sheet 'pilot'" in said
    assert "seen 1 to 1" in (tmp_path / "data.rules.txt").read_text()
