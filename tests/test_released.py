"""Everything that a release offered still works, and the files that it wrote still open.

Each folder in tests/released belongs to one release. It holds rule files, data and listings in that
release's formats, and `surface.json`, which has one line for each thing that the release offered: an
option of a command, the exit status, a JSON key or a count of a run, the place of a column in a
listing, or a name in the Python API. Later versions may add lines, but may not lose any. A folder's
`runs.txt`, if it has one, lists further commands, for features that earlier releases lacked.

To add a release, make a folder named after its version, with files of the same names written by that
version and no `surface.json`. The first test run records that file and fails, so that it gets committed.
"""

import inspect
import json
import re
import shutil
from pathlib import Path

import pytest

import editcheck
import editcheck.sat
from editcheck.cli.app import COMMANDS

RELEASES = sorted(folder for folder in (Path(__file__).parent / "released").iterdir() if folder.is_dir())
"""One folder for each release."""

RUNS = [
    "validate rules.xlsx",
    "diff rules.txt rules.xlsx",
    "check survey.csv -r rules.xlsx",
    "check words.csv",
    "locate survey.csv -o new.csv",
    "impute survey.csv --errors errors.csv",
    "evaluate survey.csv survey.imputed.csv",
    "explain survey.csv --row 1",
    "impute words.csv --allow-unusable",
]
"""The commands that are run, in this order, on each release's files."""

STABLE_VALUES = {"status", "verdict", "records", "passed", "failed", "imputed", "located", "unresolved"}
"""The JSON keys whose values must stay the same too. Of any other key, only the name must stay."""


def command_options(call):
    for command in COMMANDS:
        for option in re.findall(r"(?<=[\s/])--?[a-z][a-z-]*", call(command, "--help").out):
            yield f"{command} {option}"


def run_results(call, release, recorded):
    """Each run must end with the recorded status. For a new release, `check` must find failing records."""
    further = release / "runs.txt"
    lines = further.read_text(encoding="utf-8").splitlines() if further.exists() else []
    for line in RUNS + lines:
        statuses = [status for status in range(3) if f"{line}: exit status {status}" in recorded]
        usual = 1 if line.startswith("check ") else 0
        status = statuses[0] if statuses else usual
        printed = json.loads(call(*line.split(), "--json", status=status).out)
        yield f"{line}: exit status {status}"
        for key, value in printed.items():
            yield f"{line}: {key} = {value}" if key in STABLE_VALUES else f"{line}: {key}"


def listing_columns(folder):
    for listing in folder.glob("*.csv"):
        heading = listing.read_text(encoding="utf-8-sig").partition("\n")[0]
        for place, name in enumerate(heading.split(","), 1):
            yield f"{listing.name}: column {place} is {name}"


def members(thing):
    """The parameters of a function, or the attributes and methods of a class."""
    if inspect.isfunction(thing):
        return list(inspect.signature(thing).parameters)
    if inspect.isclass(thing):
        return [*getattr(thing, "__dataclass_fields__", ()), *dir(thing)]
    return []


def python_names():
    for module in (editcheck, editcheck.sat):
        for name in module.__all__:
            yield f"{module.__name__}.{name}"
            for member in members(getattr(module, name)):
                if not member.startswith("_"):
                    yield f"{module.__name__}.{name}: {member}"


@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_nothing_that_a_release_offered_is_lost(call, tmp_path, release):
    shutil.copytree(release, tmp_path, dirs_exist_ok=True)
    surface = release / "surface.json"
    recorded = set(json.loads(surface.read_text(encoding="utf-8"))) if surface.exists() else set()
    offered = {*command_options(call), *run_results(call, release, recorded), *python_names()}
    offered.update(listing_columns(tmp_path))  # after the runs, which write them

    if not surface.exists():
        surface.write_text(json.dumps(sorted(offered), indent=0), encoding="utf-8")
        pytest.fail(f"{surface} was missing, and has been recorded from the present code. Commit it.")
    lost = recorded - offered
    assert not lost, "\n".join(sorted(lost))
