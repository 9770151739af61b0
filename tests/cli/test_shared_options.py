"""The options --correct, --design-weight and --status reach the job and the audit."""

import json
from pathlib import Path

import pandas as pd
import pytest

import editcheck
from editcheck.options import Request
from editcheck.runs.preparing import plan_for

RULES = "field x: real 0..\nfield y: real 0..\ncorrect signs"


@pytest.fixture
def survey(call):
    Path("d.csv").write_text("x;y;w\n1,5;2;1,5\n2;3;2\n3;4;2\n;5;1\n")
    Path("rules.txt").write_text(RULES)


@pytest.mark.parametrize(
    ("correct", "kinds"),
    [
        (None, ["signs"]),
        ("none", []),
        ([], []),
        ("units", ["units"]),
        (["swaps", "units"], ["swaps", "units"]),
    ],
)
def test_correct_replaces_the_statements_of_the_rules(correct, kinds):
    plan = plan_for(Request("locate", {"correct": correct}), editcheck.parse_rules(RULES))
    assert sorted(correction.kind for correction in plan.rules.corrections) == kinds


def test_the_options_are_audited_and_a_weight_may_have_a_decimal_comma(call, survey):
    call("locate", "d.csv", "--correct", "none", "--design-weight", "w", "--audit", "audit.json")
    options = json.loads(Path("audit.json").read_text())["options"]
    assert (options["correct"], options["design_weight"]) == ("none", "w")
    assert "no kind 'unit'" in call("locate", "d.csv", "--correct", "unit", status=2).err
    assert "row 4 has no design weight" in call("locate", "d.csv", "--design-weight", "x", status=2).err


def test_each_draw_has_its_cell_flags(call, survey):
    assert "Cell flags: s.1.csv to s.2.csv" in call("impute", "d.csv", "--draws", 2, "--status", "s.csv").out
    assert pd.read_csv("s.2.csv", sep=";")["y"].tolist() == ["REP"] * 4
