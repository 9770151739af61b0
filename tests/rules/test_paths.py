"""Rule text that is saved in another folder still reaches its tables."""

import pytest

from editcheck import parse_rules, read_rules
from editcheck.rules import without_rules
from editcheck.rules.excel.writing import workbook_bytes
from editcheck.validation.coverage import with_edits

INNER = """\
for p in {a, b}: field p.town: values from "towns.csv" column town
for p in {a, b}: rule known: p.town in "towns.csv"
rule spread: a.town = "Ulm" or  # kept
    b.town not in 'towns.csv'
"""
OUTER = 'include "lists/inner.txt"\nassert once: unique(id)\nwarn odd: a.town in "lists\\towns.csv"\n'


@pytest.fixture
def rules(tmp_path):
    for folder in ("lists", "out"):
        (tmp_path / folder).mkdir()
    for name, text in {
        "lists/towns.csv": "town\nUlm\nHof\n",
        "lists/inner.txt": INNER,
        "main.txt": OUTER,
    }.items():
        (tmp_path / name).write_text(text)
    return read_rules(tmp_path / "main.txt")


def test_an_inlined_file_and_a_copy_of_a_rule_keep_their_tables(rules, tmp_path):
    text = without_rules(rules, ["known[a]"], folder=tmp_path / "out")
    assert text.count('"../lists/towns.csv"') == 4
    assert "or  # kept\n    b.town not in" in text
    assert len(parse_rules(text, name=str(tmp_path / "out" / "new.txt")).statements) == 4
    assert without_rules(rules, (), folder=tmp_path) == OUTER


def test_without_a_folder_the_text_can_be_saved_anywhere(rules):
    assert len(parse_rules(without_rules(rules, ()), name="any/where/new.txt").statements) == 5


def test_a_workbook_in_another_folder(rules, tmp_path):
    (tmp_path / "out" / "new.xlsx").write_bytes(workbook_bytes(rules, tmp_path / "out"))
    assert read_rules(tmp_path / "out" / "new.xlsx").warns[0].condition.table.file == "../lists/towns.csv"


def test_disjoint_edits_keep_the_tables_and_the_asserts(rules, tmp_path):
    again = parse_rules(with_edits(rules, [], tmp_path / "out"), name=str(tmp_path / "out" / "new.txt"))
    assert [rule.name for rule in again.statements] == ["once", "odd"]
    assert again.fields["a.town"].categories == ("Ulm", "Hof")


def test_an_absolute_path_stays_and_no_output_replaces_a_table(call, tmp_path):
    (tmp_path / "towns.txt").write_text("town\nUlm\nHof\n")
    text = f'field town: values from "{(tmp_path / "towns.txt").as_posix()}"\n'
    (tmp_path / "main.txt").write_text(text)
    assert without_rules(read_rules(tmp_path / "main.txt"), (), folder=tmp_path / "out") == text
    call("convert", "main.txt", "-o", "towns.txt", status=2)
    call("coverage", "main.txt", "--disjoint", "towns.txt", status=2)
    assert (tmp_path / "towns.txt").read_text() == "town\nUlm\nHof\n"
