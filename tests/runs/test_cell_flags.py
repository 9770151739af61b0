"""The file of flags is held against the change log, cell by cell."""

import pandas as pd
import pytest

from editcheck import read_rules
from editcheck.base.clock import no_progress
from editcheck.editing.ledger import Method
from editcheck.options import Request
from editcheck.report.change_log import METHOD_CODES
from editcheck.runs.file_job import FileJob
from editcheck.runs.operations import FLAGS, ImputedFiles, impute_files
from editcheck.runs.preparing import plan_for
from editcheck.tables import ReadOptions

RULES = """
group household by hh
field age: integer 0..110
field locked: integer 0..9 fixed
field rent: integer 0..999 per household
fix top: if age = 111 then age := 110
rule low: locked < 5
"""
HEADER = "name;RENT;hh;locked;age\n"
LINES = ["a;500;1;1;30\n", "b;400;2;1;111\n", "=c;300;3;1;50\n", "d;;2;1;20\n", "e;300;3;7;999\n"]
LINES += ["f;500;1;1;\n", "g;400;2;1;40\n"]


def impute(data, target, id_column=None, draws=(None,)):
    (rules := target.with_name("rules.txt")).write_text(RULES, encoding="utf-8")
    plan = plan_for(Request("impute", {"data": data, "id": id_column}), read_rules(rules))
    folder = target.parent
    single = ImputedFiles(folder / f"out{data.suffix}", folder / "log.csv", None, None, target)
    targets = {draw: single.numbered(draw, data.is_dir()) if draw else single for draw in draws}
    return impute_files(FileJob(plan, ReadOptions()), no_progress, targets)


@pytest.fixture
def data(tmp_path):
    (path := tmp_path / "survey.csv").write_text("".join([HEADER, *LINES]), encoding="utf-8")
    return path


def expected(result):
    flags = pd.DataFrame("REP", range(1, 8), ["rent", "locked", "age"])
    flags.loc[[3, 5]] = "UNR"  # only row 5 fails, but row 3 is of its household
    for line in result.changes.itertuples():
        flags.loc[line.row, line.field] = METHOD_CODES[Method[line.method.upper()]]
    return flags.rename(columns={"rent": "RENT"}).rename_axis("row").reset_index()


def test_each_method_has_a_flag_that_stays():
    assert METHOD_CODES.keys() == {method for method in Method if method}
    assert set(FLAGS) == {"REP", "UNR", "IFX", "ICO", "IRV", "IDE", "IDN", "ISC", "IDV", "INE"}


@pytest.mark.parametrize(
    ("ending", "read"),
    [
        (".csv", lambda path: pd.read_csv(path, sep=";")),
        (".parquet", pd.read_parquet),
        (".xlsx", lambda path: pd.read_excel(path, engine="openpyxl")),
    ],
)
def test_flags_are_laid_out_like_the_data(data, monkeypatch, ending, read):
    monkeypatch.setattr("editcheck.runs.dataset.MAX_CHUNK_ROWS", 3)
    (result,) = impute(data, target := data.with_name(f"flags{ending}"))
    assert result.changes[["row", "field"]].to_numpy().tolist() == [[2, "age"], [4, "rent"], [6, "age"]]
    assert read(target).to_dict("list") == expected(result).to_dict("list")


def test_a_folder_of_parts_gives_the_same_flags(data, tmp_path):
    (parts := tmp_path / "parts").mkdir()
    for i, lines in enumerate([LINES[:3], [], LINES[3:]]):
        (parts / f"{i}.csv").write_text("".join([HEADER, *lines]), encoding="utf-8")
    impute(data, whole := tmp_path / "whole.csv", "name")
    impute(parts, split := tmp_path / "split.csv", "name")
    assert whole.read_bytes() == split.read_bytes()
    lines = whole.read_text(encoding="utf-8").splitlines()
    assert lines[:4] == ["name;RENT;locked;age", "a;REP;REP;REP", "b;REP;REP;IFX", "'=c;UNR;UNR;UNR"]


def test_each_draw_has_its_flags_and_an_id_that_is_a_field_is_renamed(data):
    results = impute(data, data.with_name("flags.csv.gz"), "locked", draws=(1, 2))
    for draw, result in enumerate(results, 1):
        flags = pd.read_csv(data.with_name(f"flags.{draw}.csv.gz"), sep=";")
        assert flags.pop("locked (id)").tolist() == [1, 1, 1, 1, 7, 1, 1]
        assert flags.to_dict("list") == expected(result).drop(columns="row").to_dict("list")
