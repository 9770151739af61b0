"""User-missing values, tags and value labels: what is read, what is written, and what other formats keep."""

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet
from table_samples import changes, saved, stats_of

from editcheck.base.errors import DataError
from editcheck.tables import Variable, Wanted, open_table
from editcheck.tables.stats import missing_values

pyreadstat = pytest.importorskip("pyreadstat")

X = Wanted("x", True)


def read(path, column=X):
    cells = open_table(path, [column]).read()["x"].astype("string").fillna("")
    return [cell.removesuffix(".0") for cell in cells]


def written(path, ending, new=(), column=X):
    open_table(path, [column]).write(path.with_name("out" + ending), changes(*new))
    return path.with_name("out" + ending)


def tagged(folder):
    labels = {"x": {"a": "Refused"}}
    values = [1.5, "a", "b", "b", np.nan]
    return stats_of(
        folder, ".dta", values, name="x", missing_user_values={"x": ["a", "b"]}, variable_value_labels=labels
    )


def user_missing(folder):
    labels = {"x": {-9: "Refused", -4: "Too many"}}
    spans = {"x": [{"lo": -9, "hi": -1}]}
    return stats_of(
        folder, ".sav", [1.5, -9, -4, -4], name="x", missing_ranges=spans, variable_value_labels=labels
    )


@pytest.mark.parametrize("ending", [".csv", ".xlsx", ".parquet", ".sav", ".dta"])
def test_tags_survive_every_format_and_the_same_rules_read_them(tmp_path, ending):
    out = written(tagged(tmp_path), ending, [(4, "x", "7")])
    assert read(out) == ["1.5", "", "", "7", ""]
    assert read(out, Wanted("x", True, missing=(".a",), also=(".b",))) == ["1.5", ".a", ".b", "7", ""]


def test_a_sheet_keeps_numbers_beside_tags(tmp_path):
    out = written(tagged(tmp_path), ".xlsx", column=Wanted("id", True))
    assert [cell.value for cell in openpyxl.load_workbook(out).active["B"]] == [
        "x",
        1.5,
        ".a",
        ".b",
        ".b",
        None,
    ]


def test_tags_become_user_missing_numbers_in_spss(tmp_path):
    frame, meta = pyreadstat.read_sav(written(tagged(tmp_path), ".sav"), user_missing=True)
    assert frame["x"].tolist()[:3] == [1.5, -101, -102]
    assert meta.missing_ranges == {"x": [{"lo": -102, "hi": -101}]}
    assert meta.variable_value_labels == {"x": {-101: "[.a] Refused", -102: "[.b]"}}


def test_user_missing_numbers_become_tags_in_stata(tmp_path):
    out = written(user_missing(tmp_path), ".dta", [(4, "x", "3")])
    frame, meta = pyreadstat.read_dta(out, user_missing=True)
    assert frame["x"].tolist() == [1.5, "a", "b", 3]
    assert meta.variable_value_labels == {"x": {"a": "[-9] Refused", "b": "[-4] Too many"}}
    assert read(out, Wanted("x", True, also=("-4",))) == ["1.5", "", "-4", "3"]


def test_the_tags_of_sas_keep_their_letters_in_stata():
    frame = pd.DataFrame({"x": [1.0, "A", "Z", "_"]})
    meta = pyreadstat.metadata_container()
    meta.missing_user_values = {"x": ["A", "Z", "_"]}
    missing_values.translate(frame, meta, to_spss=False)
    assert frame["x"].tolist() == [1, "a", "z", "b"]


@pytest.mark.parametrize("version", [5, 8])
def test_the_tags_of_a_sas_transport_file_are_read(tmp_path, version):
    path = stats_of(tmp_path, ".xpt", [1.0, np.nan, np.nan], name="x", file_format_version=version)
    path.write_bytes(path.read_bytes().replace(b"." + bytes(7), b"R" + bytes(7), 1))
    assert written(path, ".csv").read_text() == "id,x\n0,1\n1,.R\n2,\n"


def test_tags_in_text_become_tags_again(tmp_path):
    out = written(saved(tmp_path, "id,x\n1,5\n2,.B\n"), ".dta", column=Wanted("id", True))
    assert pyreadstat.read_dta(out, user_missing=True)[0]["x"].tolist() == [5, "b"]


def test_a_tag_may_be_named_as_sas_prints_it(tmp_path):
    assert read(tagged(tmp_path), Wanted("x", True, missing=("A", ".B")))[1:3] == ["A", ".B"]


def test_the_dictionary_is_handed_out(tmp_path):
    assert open_table(tagged(tmp_path)).variables["x"] == Variable("", {".a": "Refused"}, {".a": 1, ".b": 2})
    assert open_table(user_missing(tmp_path)).variables["x"].missing == {"-9": 1, "-4": 2}


def test_a_new_amount_is_never_a_user_missing_value(tmp_path):
    with pytest.raises(DataError, match="the new value -2 of 'x' is user-missing"):
        written(user_missing(tmp_path), ".sav", [(1, "x", "-2")])


def test_a_shared_label_gets_the_donors_code_or_else_the_commonest(tmp_path):
    labels = {"x": {1: "Mud", 3: "Other", 6: "Other"}}
    path = stats_of(tmp_path, ".sav", [3.0, 6, 6, 1, 1, 1], name="x", variable_value_labels=labels)
    new = changes((4, "x", "Other"), (5, "x", "Other"), (6, "x", "Other")).assign(donor_row=[1, 2, None])
    open_table(path, [Wanted("x", False, ("Mud", "Other"))]).write(tmp_path / "out.sav", new)
    assert read(tmp_path / "out.sav")[3:] == ["3", "6", "6"]


@pytest.mark.parametrize("source", [".sav", ".parquet"])
def test_empty_rows_keep_their_places_in_another_format(tmp_path, source):
    frame = pd.DataFrame({"x": [None, 1, None, 2, None], "y": [None, 1, None, 2, None]})
    path = tmp_path / f"data{source}"
    if source == ".sav":
        pyreadstat.write_sav(frame, path)
    else:
        parquet.write_table(pa.table(frame), path, row_group_size=2)
    assert written(path, ".csv", [(2, "x", "7")]).read_text() == "x,y\n,\n1,1\n,\n7,2\n,\n"
    cell = openpyxl.load_workbook(written(path, ".xlsx", [(2, "x", "7")])).active["A5"]
    assert (cell.value, cell.fill.fgColor.rgb) == (7, "FFFFEB9C")
