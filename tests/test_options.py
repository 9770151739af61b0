"""One declaration gives an option its flag, its keyword, its check and its place in the audit."""

import inspect
import json
import pickle
import subprocess
import sys
from dataclasses import FrozenInstanceError, replace
from pathlib import Path

import pandas as pd
import pytest

import editcheck
from editcheck import options
from editcheck.cli.app import COMMANDS
from editcheck.editing.options import Options
from editcheck.options import Request, options_of

FUNCTIONS = ["check", "locate", "impute", "outliers", "review", "evaluate"]
NEW_OPTION = """
    cutoff: Plain[float | None] = Option(SHARE, IMPUTING, metavar="P", help="Cut at P.", doc="Cut here.")
"""
TRIAL = """
import inspect, sys, types
import editcheck

module = sys.modules["editcheck.options"] = types.ModuleType("editcheck.options")
exec(open("changed.py", encoding="utf-8").read(), vars(module))

import pandas as pd
from editcheck.cli import main
from editcheck.runs.job import Job

def stop(job, *_, **__):
    print("a step reads", job.options.cutoff)
    raise editcheck.EditcheckError("stopped")

Job.edit = stop
functions = editcheck.locate, editcheck.impute, editcheck.review
print([function.__name__ for function in functions if "cutoff" in inspect.signature(function).parameters])
print("cutoff : float, optional\\n    Cut here." in editcheck.impute.__doc__)
for cutoff in (0.5, 2):
    try:
        editcheck.impute(pd.DataFrame({"x": [1]}), "rules.txt", cutoff=cutoff)
    except editcheck.EditcheckError as error:
        print(error)
sys.argv = "editcheck impute d.csv --cutoff 0.25".split()
main()
"""


@pytest.fixture
def survey(call):
    Path("d.csv").write_text("x,region\n1,a\n2,b\n")
    Path("rules.txt").write_text("field x: integer")


def test_one_declaration_is_all_that_a_new_option_takes(survey):
    source = Path(options.__file__).read_text(encoding="utf-8")
    changed = source.replace("\n    exclude_donors: ", f"{NEW_OPTION}    exclude_donors: ")
    Path("changed.py").write_text(changed, encoding="utf-8")
    done = subprocess.run([sys.executable, "-c", TRIAL], capture_output=True, text=True, check=False)
    assert done.stdout.splitlines() == [
        "['impute', 'review']",
        "True",
        "a step reads 0.5",
        "stopped",
        "cutoff must be a share between 0 and 1, such as 0.01 for 1%; not 2.",
        "a step reads 0.25",
    ], done.stderr


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_offers_each_of_its_options_once(call, command):
    declared = options_of(command)
    assert len({option.name for option in declared}) == len(declared)
    shown = call(command, "--help").out
    flags = [option.flags[0] for option in declared if option.help and not option.positional]
    assert flags and [flag for flag in flags if flag not in shown] == []


def test_declarations_name_only_commands_and_options_that_exist():
    declared = [
        item for group in options.GROUPS for item in vars(group).values() if isinstance(item, options.Option)
    ]
    assert {command for option in declared for command in option.commands} == set(COMMANDS)
    assert {option.before for option in declared} <= {None, *(option.name for option in declared)}
    assert set(options.GROUPS) == set(options.Group.__subclasses__())


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_lists_its_keywords_with_their_defaults(name):
    parameters = inspect.signature(getattr(editcheck, name)).parameters.values()
    keywords = {item.name: item.default for item in parameters if item.kind is item.KEYWORD_ONLY}
    assert keywords == {option.name: option.default for option in options_of(name) if option.doc}


def test_a_wrong_keyword_is_a_type_error_with_a_suggestion():
    with pytest.raises(TypeError, match=r"impute\(\) .* 'max_change'. Did you mean 'max_changes'\?"):
        editcheck.impute(pd.DataFrame(), "rules.txt", max_change=1)
    for keyword in ("min_donors", "scheduler", "request"):
        with pytest.raises(TypeError, match=f"unexpected keyword argument '{keyword}'"):
            editcheck.locate(pd.DataFrame(), "rules.txt", **{keyword: 1})


def test_a_command_and_a_function_arrive_at_the_same_settings():
    typed = {"by": ["region, size", "region"], "match": ["age=2,sex"], "time_limit": None, "seed": 4}
    given = {"by": ["region", "size"], "match": {"age": 2.0, "sex": None}, "seed": 4}
    settings = Request.from_command_line("impute", typed).of(Options)
    assert vars(settings) == vars(Request("impute", given).of(Options))
    assert (settings.by, settings.time_limit) == (("region", "size"), 30)


def test_settings_are_checked_when_copied_and_cannot_be_changed():
    settings = pickle.loads(pickle.dumps(Options(by="region", draw=2)))
    assert replace(settings, seed=1).by == ("region",)
    with pytest.raises(editcheck.EditcheckError, match="min_donors must be a whole number, 1 or more"):
        replace(settings, min_donors=0)
    for name in ("seed", "draw"):
        with pytest.raises(FrozenInstanceError):
            setattr(settings, name, 1)


def test_the_audit_has_what_can_change_the_result_as_it_was_typed(call, survey):
    call("check", "d.csv", "--na", "-9", "--jobs", 1, "--audit", "audit.json")
    recorded = json.loads(Path("audit.json").read_text())["options"]
    assert (recorded["data"], recorded["na"], recorded["id"]) == ("d.csv", ["-9"], None)
    assert not {"jobs", "audit", "json"} & set(recorded)


def test_checkpoints_know_files_by_their_content_alone():
    request = Request.from_command_line("impute", {"data": Path("d.csv"), "decisions": [Path("w.csv")]})
    files = set(request.record()) - set(request.record(files=False))
    assert files == {"data", "rules", "previous", "weights", "donors", "flags", "decisions", "errors"}
