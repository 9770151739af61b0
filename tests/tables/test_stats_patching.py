"""An SPSS or Stata file comes back as it was, except for the changed cells."""

import datetime
import struct

import pandas as pd
import pyreadstat
import pytest
from table_samples import changes, values

from editcheck.base.errors import DataError
from editcheck.tables import Wanted, limits, open_table

A = [Wanted("a", True)]
TEXT = [Wanted("k", False, ("x", "yy", "much longer"))]


def stata_file(folder, version, kind):
    """A file whose variable a is 10, .a, 30 and ., and by which the data are sorted."""
    frame = pd.DataFrame({"a": pd.array([10, 99, 30, 98], kind), "k": list("xxxx")})
    frame.to_stata(folder / "in.dta", write_index=False, version=version, value_labels={"a": {10: "ten"}})
    form = {"int8": "b", "int16": "h", "float32": "f"}[kind]
    first, step = {"b": (101, 1), "h": (32741, 1), "f": (2.0**127, 2.0**115)}[form]
    data = (folder / "in.dta").read_bytes()
    for old, new in ((99, first + step), (98, first)):
        data = data.replace(struct.pack(f"<{form}", old) + b"x", struct.pack(f"<{form}", new) + b"x")
    (folder / "in.dta").write_bytes(data.replace(b"<sortlist>\0", b"<sortlist>\1"))
    return folder / "in.dta"


@pytest.mark.parametrize("version", [114, 117, 118, 119])
@pytest.mark.parametrize(
    ("kind", "new", "stored"),
    [
        ("int16", "7", "int16"),
        ("int8", "101", "int16"),
        ("int16", "2.5", "double"),
        ("float32", "0.5", "float"),
        ("float32", "16777217", "double"),
    ],
)
def test_stata_keeps_types_and_lettered_blanks(tmp_path, version, kind, new, stored):
    path, out = stata_file(tmp_path, version, kind), tmp_path / "out.dta"
    table = open_table(path, A + TEXT)
    table.write(out, changes())
    assert out.read_bytes() == path.read_bytes()
    table.write(out, changes((1, "a", new), (3, "a", ""), (2, "k", "much longer")))
    frame, (_, meta) = (
        pd.read_stata(out, convert_missing=True, convert_categoricals=False),
        pyreadstat.read_dta(out),
    )
    assert [float(frame["a"][0]), *map(str, frame["a"][1:])] == [float(new), ".a", ".", "."]
    assert values(out, A) == [[float(new)], [None], [None], [None]]
    assert meta.readstat_variable_types["a"] == stored and meta.variable_value_labels == {"a": {10: "ten"}}
    assert b"<sortlist>\1" not in out.read_bytes()
    assert frame["k"].tolist() == ["x", "much longer", "x", "x"]
    log = pd.DataFrame({"row": [2, 4], "field": "a", "old": ""})
    assert table.old_as_typed(log)["old"].tolist() == [".a", ""]


def test_a_stata_file_that_cannot_be_patched_still_keeps_its_numbers(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("editcheck.tables.stats.stata.patched", lambda *_: None)
    open_table(stata_file(tmp_path, 118, "int16"), A).write(tmp_path / "out.dta", changes((1, "a", "7")))
    assert pyreadstat.read_dta(tmp_path / "out.dta", user_missing=True)[0]["a"][:3].tolist() == [7, "a", 30]
    assert "loses its notes" in caplog.text


def spss_file(folder, **options):
    frame = pd.DataFrame(
        {
            "w": [1.5, -100, 151],
            "long": ["é" * 300, "", "z"],
            "k": ["x" + " " * 9, "", "x"],
            "a": [1, None, 500],
        }
    )
    path = folder / ("in.zsav" if options.get("compress") else "in.sav")
    labels = {"variable_value_labels": {"a": {1: "exactly"}}, "column_labels": {"w": "weight"}}
    pyreadstat.write_sav(frame, path, note="kept", missing_ranges={"a": [9]}, **labels, **options)
    data = path.read_bytes()
    path.write_bytes(data[:76] + struct.pack("<i", 1) + data[80:])  # WEIGHT BY w
    return path


@pytest.mark.parametrize("ending", ["sav", "zsav"])
@pytest.mark.parametrize("options", [{}, {"row_compress": True}, {"compress": True}])
def test_spss_keeps_its_whole_dictionary(tmp_path, options, ending):
    path, out = spss_file(tmp_path, **options), tmp_path / f"out.{ending}"
    open_table(path, A + TEXT).write(
        out, changes((1, "a", ""), (2, "a", "2.5"), (3, "a", "7"), (2, "k", "yy"))
    )
    before = path.read_bytes()
    assert out.read_bytes()[76:].startswith(before[76 : before.index(struct.pack("<ii", 999, 0))])
    expected = pyreadstat.read_sav(path)[0].assign(a=[None, 2.5, 7], k=["x", "yy", "x"])
    pd.testing.assert_frame_equal(pyreadstat.read_sav(out)[0], expected)


def test_spss_says_what_is_lost_when_a_text_outgrows_its_variable(tmp_path, caplog):
    open_table(spss_file(tmp_path), TEXT).write(tmp_path / "out.sav", changes((1, "k", "much longer")))
    frame, meta = pyreadstat.read_sav(tmp_path / "out.sav")
    assert frame["k"][0] == "much longer" and meta.original_variable_types["long"] == "A600"
    assert "WEIGHT BY" in caplog.text


@pytest.mark.parametrize(("ending", "form", "wild"), [("dta", "%td", 9999999), ("sav", "DATETIME20", 6.3e12)])
def test_an_absurd_date_stops_nothing(tmp_path, caplog, ending, form, wild):
    frame = pd.DataFrame({"a": [1.0, 2], "born": [18000.0, wild], "day": [datetime.date(2024, 2, 1)] * 2})
    path, out = tmp_path / f"in.{ending}", tmp_path / f"out.{ending}"
    getattr(pyreadstat, f"write_{ending}")(frame, path, variable_format={"born": form})
    open_table(path, A).write(out, changes((2, "a", "5")))
    assert not caplog.text
    assert values(out, [*A, Wanted("born", True)]) == [[1, 18000], [5, wild]]
    assert "'born' is read as a number of" in caplog.text
    open_table(path, A).write(tmp_path / "out.csv", changes())
    assert "2024-02-01" in (tmp_path / "out.csv").read_text() and "impossible date in 'born'" in caplog.text


def test_too_many_cells_are_refused_before_loading(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "LOADED_CELLS", 11)
    with pytest.raises(DataError, match="has 3 rows and 4 columns"):
        open_table(spss_file(tmp_path, compress=True))
