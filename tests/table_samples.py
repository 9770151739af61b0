"""One small survey, and what reading it must give whatever form it is saved in."""

import re
import unicodedata
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from pyarrow import parquet

from editcheck.tables import ReadOptions, Wanted, open_table

WANTED = [
    Wanted("région", False, ("north", "Zürich")),
    Wanted("branch", False, ("01", "10.2")),
    Wanted("age", True),
    Wanted("income", True),
]
HEADER = ["id", "région", "branch", "age", "income", "remark"]
ROWS = [
    ["000123", "north", "01", "34", "1234.5", "fine"],
    ["000124", "Zürich", "10.2", "51", "-20", "a, b; c"],
    ["12345678901234567890", "north", "01", "", "1250000", ""],
]
CLEAN = [["north", 1, 34, 1234.5], ["zürich", 10.2, 51, -20], ["north", 1, None, 1250000]]
CHANGES = pd.DataFrame(
    {
        "row": [1, 2, 2, 3],
        "field": ["age", "income", "région", "age"],
        "new": ["", "7.25", "north", "40"],
        "note": ["was 34", "was -20 <&>", "was Zürich", "was blank"],
    }
)
SHEET = "xl/worksheets/sheet1.xml"
CHANGED = [["north", 1, None, 1234.5], ["north", 10.2, 51, 7.25], ["north", 1, 40, 1250000]]


def meaning(cell):
    """A cell as the rule language takes it."""
    if pd.isna(cell) or str(cell).strip() in ("", "NA"):
        return None
    try:
        return float(cell)
    except ValueError:
        return unicodedata.normalize("NFC", cell).strip().casefold()


def values(path, wanted=WANTED, **options):
    frame = open_table(path, wanted, ReadOptions(**options)).read()
    return [[meaning(cell) for cell in row] for row in frame.itertuples(index=False)]


def changes(*cells):
    return pd.DataFrame(cells, columns=["row", "field", "new"])


def csv_text(delimiter=",", rows=ROWS, header=HEADER):
    lines = [[f'"{cell}"' if delimiter in cell else cell for cell in row] for row in [header, *rows]]
    return "".join(delimiter.join(line) + "\n" for line in lines)


def saved(folder, content, name="data.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def workbook(folder, prepare=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if prepare:
        prepare(book)
    book.save(folder / "data.xlsx")
    return folder / "data.xlsx"


def parts(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def edited(path, edit, part=SHEET):
    content = parts(path)
    content[part] = edit(content.get(part, b""))
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in content.items():
            archive.writestr(name, data)
    return path


def replacing(cell, content):
    return lambda xml: re.sub(rb'<c r="%b".*?</c>' % cell, b'<c r="%b">%b</c>' % (cell, content), xml)


def sheet_of(folder, values, form="dd.mm.yyyy", mac=False, name="day"):
    def prepare(book):
        book.epoch = CALENDAR_MAC_1904 if mac else book.epoch
        for cell in book["data"]["B"][1:]:
            if not isinstance(cell.value, str | None):
                cell.number_format = form

    return workbook(folder, prepare, data=[["id", name], *enumerate(values, 1)])


def parquet_of(folder, column, name="day"):
    parquet.write_table(pa.table({"id": range(len(column)), name: column}), folder / "data.parquet")
    return folder / "data.parquet"


def stats_of(folder, ending, values, form=None, name="day", **options):
    frame = pd.DataFrame({"id": np.arange(len(values), dtype=float), name: values})
    pyreadstat = pytest.importorskip("pyreadstat")
    write = getattr(pyreadstat, {".sav": "write_sav", ".dta": "write_dta", ".xpt": "write_xport"}[ending])
    write(frame, folder / f"data{ending}", variable_format=form and {name: form}, **options)
    return folder / f"data{ending}"
