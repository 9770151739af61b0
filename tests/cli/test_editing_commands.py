import hashlib
import json
from pathlib import Path

import pytest

from editcheck.cli.app import COMMANDS

RULES = """field age: integer 0..120
field married: {yes, no} weight 3
edit child: married = yes and age < 16  # Children do not marry
warn old: age > 100
"""
DATA = "key,age,married\n007,41,yes\n008,4,yes\n009,101,no\n010,,no\n"


@pytest.fixture(autouse=True)
def files(tmp_path):
    (tmp_path / "rules.txt").write_text(RULES, encoding="utf-8")
    (tmp_path / "survey.csv").write_text(DATA, encoding="utf-8", newline="")


def text(name):
    return Path(name).read_text(encoding="utf-8-sig")


def names():
    return sorted(path.name for path in Path().iterdir())


def test_impute_as_a_user_runs_it(run, tmp_path):
    done = run("impute", "survey.csv")
    assert (
        "4 records: 2 passed, 2 were imputed, 0 unresolved." in done.stdout
        and "Rules: rules.txt" in done.stderr
    )
    assert text(tmp_path / "survey.imputed.csv") == DATA.replace(",4,", ",41,").replace(",,", ",101,")
    assert text(tmp_path / "survey.changes.csv").startswith(
        "row,field,old,new,method,donor_row,rules,reason,confidence\n2,age,4,41,donor,1,child,"
    )


@pytest.mark.parametrize("command", COMMANDS)
def test_each_help_has_an_example(call, command):
    assert f"editcheck {command}" in " ".join(call(command, "--help").out.partition("Example")[2].split())


def test_help_loads_no_heavy_library(run, monkeypatch):
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    loaded = {line.rpartition("|")[2].strip() for line in run("--help").stderr.splitlines()}
    assert "typer" in loaded and loaded.isdisjoint({"pandas", "numpy", "numba", "lark", "pyarrow"})


def test_check_lists_failures_and_warnings_with_ids(call):
    said = call("check", "survey.csv", "--id", "key", "-o", "f.csv", "--flagged", "w.csv", status=1)
    assert "1  child  Children do not marry" in said.out
    assert text("f.csv") == "row,key,rule\n2,008,child\n4,010,field:age\n"
    assert text("w.csv") == "row,key,rule\n3,009,old\n"


def test_the_rules_are_sought_in_the_contracts_order(call):
    Path("sub").mkdir()
    Path("survey.csv").rename("sub/survey.csv")
    for place in ("rules.txt", "sub/rules.txt", "sub/survey.rules.txt"):
        Path(place).write_text(RULES, encoding="utf-8")
        assert f"Rules: {Path(place)}" in call("check", "sub/survey.csv", status=1).err


def test_a_reviewed_output_of_locate_steers_impute(call):
    call("locate", "survey.csv", "-o", "errors.csv", "--id", "key")
    assert text("errors.csv") == "row,key,status,cost,fields\n2,008,optimal,1,age\n4,010,optimal,1,age\n"
    Path("errors.csv").write_text(
        text("errors.csv").replace("008,optimal,1,age", "008,,,married"), encoding="utf-8"
    )
    call("impute", "survey.csv", "--errors", "errors.csv")
    assert "008,4,no" in text("survey.imputed.csv")


def test_the_options_for_donors_and_weights_reach_the_work(call):
    Path("donors.csv").write_text(
        "key;age;married;skip\n010;20;no;E\n011;30;no;\n010;50;no;\n", encoding="utf-8"
    )
    Path("weights.csv").write_text("row;field;weight\n2;married;0,5\n", encoding="utf-8")
    Path("survey.csv").write_text(
        DATA.replace("\n", ",\n").replace("married,", "married,skip"), encoding="utf-8"
    )
    options = (
        "--donors donors.csv --weights weights.csv --match key=2 --by married --exclude-donors skip --json"
    )
    assert json.loads(call("impute", "survey.csv", *options.split()).out)["cost"] == 1.5
    assert "008,4,no,\n009,101,no,\n010,50,no,\n" in text("survey.imputed.csv")


def test_banffs_status_table(call):
    call("locate", "survey.csv", "--id", "key", "--banff-status", "s.csv")
    assert text("s.csv") == "key,FIELDID,STATUS,VALUE\n008,age,FTI,4\n010,age,FTI,\n"
    call("impute", "survey.csv", "--banff-status", "s.csv")
    assert text("s.csv") == "id,FIELDID,STATUS,VALUE\n2,age,IDN,41\n4,age,IDN,101\n"


def test_explain_shows_the_values_the_choice_and_the_donor(call):
    said = call("explain", "survey.csv", "--row", 2).out
    assert (
        "married [yes] = yes and age [4] < 16" in said
        and "age  <- chosen" in said
        and "4 -> 41  (donor, row 1)" in said
    )
    found = json.loads(call("explain", "survey.csv", "--row", 3, "--json").out)
    assert (found["status"], found["warnings"][0]["rule"], found["changes"]) == ("passed", "old", [])


@pytest.mark.parametrize(
    "words", ["impute survey.csv -o out.csv --seed 5", "validate rules.txt -o out.json --seed 5"]
)
def test_the_audit_record_has_the_hashes_of_inputs_and_outputs(call, words):
    call(*words.split(), "--audit", "audit.json")
    record = json.loads(text("audit.json"))
    files = {entry["path"]: entry["sha256"] for entry in record["inputs"] + record["outputs"]}
    assert record["seed"] == 5 and {"rules.txt", words.split()[3]} <= set(files)
    assert files == {name: hashlib.sha256(Path(name).read_bytes()).hexdigest() for name in files}


@pytest.mark.parametrize(
    ("words", "rules", "message"),
    [
        ("impute absent.csv", RULES, "there is no file absent.csv"),
        ("impute survey.csv -r absent.txt", RULES, "absent.txt"),
        ("impute survey.csv", RULES + "field agee: real", "agee"),
        ("impute survey.csv", RULES + "edit: maried = yes", "married"),
        ("impute survey.csv", RULES + "rule a: age < 5\nrule b: married = yes", "can pass a, b, child"),
        ("check survey.csv", "# nothing", "declares no field"),
        ("impute survey.csv -o ./survey.csv", RULES, "would replace the input"),
        ("impute survey.csv --log rules.txt", RULES, "would replace the input"),
        ("impute survey.csv -o nowhere/out.csv", RULES, "there is no folder"),
        ("impute survey.csv -o out.doc", RULES, "cannot write data as .doc"),
        ("impute survey.csv --report r.pdf", RULES, "end its name in .html"),
        ("impute survey.csv --by regoin", RULES, "regoin"),
        ("impute survey.csv --match age=much", RULES, "must be a number"),
        ("impute survey.csv --max-donor-uses 1 --scheduler x", RULES, "cannot run with --scheduler"),
        ("explain survey.csv --row 9", RULES, "the data have 4 rows"),
    ],
)
def test_bad_input_gets_a_message_and_writes_nothing(call, words, rules, message):
    Path("rules.txt").write_text(rules, encoding="utf-8")
    assert message in call(*words.split(), status=2).err
    assert names() == ["rules.txt", "survey.csv"] and text("survey.csv") == DATA


def test_a_full_disk_leaves_no_output(call, monkeypatch):
    def full(*arguments, **options):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("editcheck.runs.file_job.write_listing", full)
    assert "the disk is full" in call("impute", "survey.csv", status=2).err
    assert names() == ["rules.txt", "survey.csv"]
