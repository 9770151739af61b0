"""After a kill, a change of the inputs or the loss of a cluster, a run is right or says why it is not."""

import shutil
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import pytest

from editcheck.base.errors import EditcheckError
from editcheck.editing.model.model import Model
from editcheck.runs import dataset, workers, working_files
from editcheck.runs.working_files import PREFIX, Scratch

EXAMPLES = Path(__file__).parents[2] / "examples"
PREVIOUS = ["--id", "firm", "--previous", "previous.csv"]


def copy_example(name):
    for file in ("rules.txt", "survey.csv", *["previous.csv"] * (name == "panel")):
        shutil.copy(EXAMPLES / name / file, file)


@pytest.fixture
def parts(call):
    """The business example as a folder of four parts."""
    copy_example("business")
    header, *lines = Path("survey.csv").read_text(encoding="utf-8").splitlines(keepends=True)
    Path("parts").mkdir()
    for i, name in enumerate("bcde"):
        Path("parts", f"{name}.csv").write_text("".join([header, *lines[i::4]]), encoding="utf-8")
    return Path("parts")


@pytest.fixture
def at_third_chunk(monkeypatch):
    """Gives a function that arranges for something to happen just before the third chunk is imputed."""

    def arrange(event):
        edit, calls = Model.apply, []

        def watched(*arguments, **options):
            calls.append(None)
            if len(calls) == 3:
                event()
            return edit(*arguments, **options)

        monkeypatch.setattr(Model, "apply", watched)

    return arrange


def interrupt():
    raise KeyboardInterrupt


@pytest.fixture
def stopped(call, parts, at_third_chunk):
    at_third_chunk(interrupt)
    call("impute", "parts", status=130)
    return Path(".parts.imputed.editcheck-resume")


def assert_resumes_rightly(call, *options):
    call("impute", "parts", "--resume", *options)
    call("impute", "parts", "-o", "plain", "--log", "plain.csv", *options)
    assert Path("parts.changes.csv").read_bytes() == Path("plain.csv").read_bytes()


@pytest.mark.parametrize(
    "moves",
    [
        ["b.csv a.csv", "c.csv b.csv", "d.csv c.csv"],  # the order stays
        ["b.csv z.csv"],
        ["b.csv x", "c.csv b.csv", "x c.csv"],
        ["e.csv e.tsv"],
        ["e.csv _e.csv"],
    ],
)
def test_resuming_is_refused_after_parts_were_renamed(call, parts, stopped, moves):
    for old, new in map(str.split, moves):
        (parts / old).rename(parts / new)
    assert "cannot resume: the " in call("impute", "parts", "--resume", status=2).err


def test_resuming_is_refused_after_a_library_was_upgraded(call, stopped, monkeypatch):
    from editcheck.runs.working_files import library_versions

    newer = library_versions() | {"pandas": "99"}
    monkeypatch.setattr("editcheck.runs.working_files.library_versions", lambda: newer)
    assert "pandas's version changed" in call("impute", "parts", "--resume", status=2).err


def test_damaged_checkpoints_are_done_again(call, stopped):
    first, second = stopped.glob("*.zip")
    first.write_bytes(b"")
    second.write_bytes(second.read_bytes().replace(b"widened", b"damaged"))
    assert_resumes_rightly(call)


def test_the_late_checkpoints_of_another_run_are_ignored(call, stopped, at_third_chunk):
    late = {file: file.read_bytes() for file in stopped.glob("*.zip")}
    at_third_chunk(interrupt)
    call("impute", "parts", "--seed", 1, status=130)
    for file, content in late.items():
        file.write_bytes(content)
    assert_resumes_rightly(call, "--seed", 1)


@pytest.mark.parametrize("command", ["locate", "impute"])
def test_data_that_change_during_the_run_give_no_output(call, parts, at_third_chunk, command):
    done = parts / "b.csv"
    header, *lines = done.read_bytes().splitlines(keepends=True)
    at_third_chunk(lambda: done.write_bytes(b"".join([header, *reversed(lines)])))
    assert "b.csv was changed during the run" in call(command, "parts", status=2).err
    assert not [*Path().glob("parts.*"), *Path().glob(".*")]


@pytest.mark.parametrize(
    ("example", "words"),
    [
        *(("households", [command, "survey.csv"]) for command in ("locate", "impute", "outliers", "review")),
        ("households", ["check", "survey.csv", "-o", "failures.xlsx"]),
        ("households", ["explain", "survey.csv", "--row", 1]),
        ("households", ["impute", "survey.csv", "--donors", "survey.csv", "-o", "out.xlsx"]),
        ("households", ["evaluate", "survey.csv", "survey.csv"]),
        ("panel", ["check", "survey.csv", *PREVIOUS]),
        ("panel", ["evaluate", "survey.csv", "survey.csv", *PREVIOUS]),
    ],
)
def test_no_command_uses_the_systems_temporary_folder(call, tmp_path, monkeypatch, example, words):
    copy_example(example)
    monkeypatch.setattr(dataset, "MAX_CHUNK_ROWS", 130)
    with monkeypatch.context() as patch:
        patch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
        call(*words, status=int(words[0] == "check"))
    assert not list(tmp_path.glob(".*"))


def test_the_next_run_deletes_the_records_that_a_killed_run_left(call, tmp_path, monkeypatch):
    monkeypatch.setattr(dataset, "MAX_CHUNK_ROWS", 130)
    copy_example("households")
    Path("out").mkdir()
    script = (
        "import os; from editcheck.cli import main; from editcheck.runs import dataset, job\n"
        "dataset.MAX_CHUNK_ROWS = 130; job.Job.edit = lambda *_, **__: os._exit(9); main()"
    )
    words = ["impute", "survey.csv", "-o", "out/o.csv"]
    assert subprocess.run([sys.executable, "-c", script, *words], capture_output=True).returncode == 9
    assert list(tmp_path.glob(f"out/{PREFIX}*/*/*.arrow"))
    call(*words, "--resume")
    assert [path.name for path in Path("out").iterdir()] == ["o.csv"]


def test_a_folder_in_use_and_other_peoples_files_are_left_alone(tmp_path):
    (mine := tmp_path / f"{PREFIX}notes").mkdir()
    (mine / "lock").write_text("mine", encoding="utf-8")
    with Scratch(tmp_path / "a.csv") as first:
        folder = first.new_folder()
        with Scratch(tmp_path / "a.csv") as second:
            assert second.new_folder() != folder
        assert folder.exists()
    assert list(tmp_path.iterdir()) == [mine]


def test_beside_data_that_cannot_be_written_the_users_cache_serves(tmp_path, monkeypatch):
    monkeypatch.setattr(working_files, "user_folder", lambda: tmp_path / "cache")
    (tmp_path / "archive").touch()  # no folder can be made in a file, even by an administrator
    with Scratch(tmp_path / "archive" / "d.csv") as own:
        assert own.new_folder().is_relative_to(tmp_path / "cache")
    with (
        Scratch(tmp_path / "archive" / "d.csv", shared=True) as own,
        pytest.raises(EditcheckError, match=r"cannot write working files in .*archive"),
    ):
        own.new_folder()


@pytest.mark.parametrize("replaced", [False, True])
def test_a_cluster_that_loses_every_worker_is_awaited_for_a_while(call, parts, monkeypatch, replaced):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "NO_WORKER_SECONDS", 60 if replaced else 0.3)
    monkeypatch.setattr(workers, "POLL_SECONDS", 0.05)
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0", silence_logs=50
    ) as cluster:
        original, replacement = workers.Cluster.map, threading.Timer(1, cluster.scale, [1])

        def losing_the_workers(self, stage, *arguments):
            if stage == "Checking":
                cluster.scale(0)
                deadline = time.monotonic() + 60
                while cluster.workers and time.monotonic() < deadline:
                    time.sleep(0.02)
                if replaced:
                    replacement.start()
            return original(self, stage, *arguments)

        monkeypatch.setattr(workers.Cluster, "map", losing_the_workers)
        said = call("check", "parts", "--scheduler", cluster.scheduler_address, status=1 if replaced else 2)
    assert "has lost every worker" in said.err
    assert ("none came back" in said.err) != replaced
