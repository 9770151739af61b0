"""What differs on Windows, simulated on any system."""

import os
from pathlib import Path
from types import SimpleNamespace

import pytest


@pytest.fixture(autouse=True)
def windows(call, monkeypatch):
    """Make the parser of the command line believe that it runs on Windows."""
    disguised = SimpleNamespace(**vars(os) | {"name": "nt"})
    monkeypatch.setattr("typer.core.os", disguised)
    Path("rules.txt").write_text("field x: integer 0..9\nfield y: integer 0..9 optional", encoding="utf-8")


def write(name, *rows):
    Path(name).write_text("\n".join(["x,y", *rows]), encoding="utf-8")


@pytest.mark.parametrize("name", ["wave[1].csv", "$WAVE.csv", "%WAVE%.csv"])
def test_a_name_is_taken_as_it_is_typed(call, monkeypatch, name):
    monkeypatch.setenv("WAVE", "wave1")
    write("wave1.csv", "1,1")
    write(name, "1,1", "2,2", "10,1")
    assert "3 records" in call("check", name, status=1).out


def test_a_star_can_be_a_missing_value_code(call):
    write("d.csv", "1,1", "2,2", "3,*")
    assert "3 pass" in call("check", "d.csv", "--na", "*").out


def test_the_draws_can_be_named_by_a_wildcard(call):
    write("raw.csv", "1,1", ",2")
    for draw in (1, 2, 3):
        write(f"out[a].{draw}.csv", "1,1", f"{draw},2")
    named = call("evaluate", "raw.csv", *(f"out[a].{draw}.csv" for draw in (1, 2, 3)), "--json").out
    assert call("evaluate", "raw.csv", "out[a].*.csv", "--json").out == named
    assert "none.*.csv" in call("evaluate", "raw.csv", "none.*.csv", status=2).err


def test_a_file_that_ends_early_is_no_verdict_on_the_records(call, monkeypatch):
    def cut_short(*_):
        raise EOFError("Ran out of input")

    write("d.csv", "1,1")
    monkeypatch.setattr("editcheck.cli.editing.open_job", cut_short)
    assert "ends too early" in call("check", "d.csv", status=2).err
