"""Chunks, folders of parts, clusters and resuming: each must give the bytes of one plain run."""

import shutil
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import pandas as pd
import pytest

from editcheck.editing.model.model import Model
from editcheck.runs import dataset

EXAMPLES = Path(__file__).parents[2] / "examples"


def read(path):
    return pd.read_csv(path, dtype=str, keep_default_na=False)


def lay_out(folder, example, parts=4, copies=1):
    """The example with its rows shuffled, as one file and as a folder of parts."""
    shutil.copy(EXAMPLES / example / "rules.txt", folder)
    data = pd.concat([read(EXAMPLES / example / "survey.csv")] * copies).sample(frac=1, random_state=0)
    data.to_csv(folder / "survey.csv", index=False)
    (folder / "parts").mkdir()
    (folder / "parts" / "_SUCCESS").touch()
    size = -(-len(data) // parts)
    for i in range(parts):
        data[i * size : (i + 1) * size].to_csv(folder / "parts" / f"{i:02}.csv", index=False)


def assert_parts_equal_the_whole(folder):
    parts = pd.concat(map(read, sorted((folder / "parts.imputed").iterdir())), ignore_index=True)
    pd.testing.assert_frame_equal(parts, read(folder / "survey.imputed.csv"))
    assert (folder / "parts.changes.csv").read_bytes() == (folder / "survey.changes.csv").read_bytes()
    assert not list(folder.glob(".*"))


def outputs():
    return [Path(name).read_bytes() for name in ("survey.imputed.csv", "survey.changes.csv", "failures.csv")]


@pytest.mark.parametrize("example", ["business", "households"])
def test_chunks_and_parts_change_no_byte(call, tmp_path, monkeypatch, example):
    lay_out(tmp_path, example)
    monkeypatch.setattr("editcheck.editing.model.first_pass.POOL_ROWS", 150)
    results = []
    for rows in (100_000, 130):
        monkeypatch.setattr(dataset, "MAX_CHUNK_ROWS", rows)
        call("check", "survey.csv", "-o", "failures.csv", "--id", "id", status=1)
        call("impute", "survey.csv")
        results.append(outputs())
    assert results[0] == results[1]
    for _ in range(2):  # an earlier output is replaced
        call("impute", "parts")
    assert_parts_equal_the_whole(tmp_path)


@pytest.mark.parametrize(("example", "by"), [("panel", "sector"), ("households", "tenure")])
def test_flags_and_worklists_are_the_same_however_the_data_are_split(
    call, tmp_path, monkeypatch, example, by
):
    lay_out(tmp_path, example)
    more = ["--id", "firm", "--previous", EXAMPLES / example / "previous.csv"] * (example == "panel")
    results = []
    for data, rows, cells in (
        ("survey.csv", 100_000, 10**6),
        ("survey.csv", 70, 10**6),
        ("parts", 100_000, 500),
    ):
        monkeypatch.setattr(dataset, "MAX_CHUNK_ROWS", rows)
        monkeypatch.setattr("editcheck.editing.steps.screen.step.PART_CELLS", cells)
        call("outliers", data, "-o", "flags.csv", *map(str, more))
        call("review", data, "-o", "worklist.csv", "--by", by, "--top", "15", *map(str, more))
        results.append([read(name) for name in ("flags.csv", "worklist.csv")])
    assert len(results[0][0]) and results[0][1]["rank"].nunique() == 15
    assert all(
        own.equals(first) for other in results[1:] for own, first in zip(other, results[0], strict=True)
    )


def test_parquet_parts_come_back_as_parquet_parts(call, tmp_path):
    lay_out(tmp_path, "households", parts=2)
    for part in list(Path("parts").glob("*.csv")):
        pd.read_csv(part).to_parquet(part.with_suffix(".parquet"))
        part.unlink()
    call("impute", "parts", "-o", "out")
    assert "250 pass" in call("check", "out").out


@pytest.mark.parametrize(
    ("target", "message"),
    [("parts", "apart"), ("parts/out", "apart"), (".", "apart"), ("mine", "not an earlier")],
)
def test_an_output_folder_never_replaces_other_files(call, tmp_path, target, message):
    lay_out(tmp_path, "business")
    Path("mine").mkdir()
    Path("mine/thesis.doc").touch()
    assert message in call("impute", "parts", "-o", target, status=2).err


@pytest.fixture
def interrupted(call, tmp_path, monkeypatch):
    """Ctrl-C in the third of four chunks; gives the list of the chunks imputed since."""
    lay_out(tmp_path, "census")
    monkeypatch.setattr(dataset, "MAX_CHUNK_ROWS", 100)
    edit, imputed = Model.apply, []

    def stopping(*arguments, **options):
        imputed.append(arguments[1].index[0])
        if len(imputed) == 3:
            raise KeyboardInterrupt
        return edit(*arguments, **options)

    monkeypatch.setattr(Model, "apply", stopping)
    assert "--resume" in call("impute", "survey.csv", "--max-donor-uses", 1, status=130).err
    assert not list(Path().glob("survey.*.csv"))
    return imputed


def test_a_run_resumes_where_it_stopped(call, interrupted):
    call("impute", "survey.csv", "--max-donor-uses", 1, "--resume")
    assert len(interrupted) == 5 and not list(Path().glob(".*"))
    call("impute", "survey.csv", "--max-donor-uses", 1, "-o", "plain.csv", "--log", "log.csv")
    assert Path("log.csv").read_bytes() == Path("survey.changes.csv").read_bytes()


@pytest.mark.parametrize(
    ("file", "seed", "named"),
    [("survey.csv", 0, "the data"), ("rules.txt", 0, "the rules"), ("other", 1, "--seed")],
)
def test_resuming_is_refused_after_a_change(call, interrupted, file, seed, named):
    with Path(file).open("a", encoding="utf-8") as changed:
        changed.write("\n")
    said = call("impute", "survey.csv", "--max-donor-uses", 1, "--seed", seed, "--resume", status=2)
    assert f"cannot resume: {named} changed" in said.err


def wait_for_a_checkpoint(folder):
    deadline = time.monotonic() + 240
    while not list(folder.glob(".*/*.zip")) and time.monotonic() < deadline:
        time.sleep(0.005)


def test_a_killed_run_leaves_no_output_and_resumes(call, tmp_path):
    lay_out(tmp_path, "business", parts=25)
    call("impute", "survey.csv")
    with subprocess.Popen(
        [sys.executable, "-m", "editcheck", "impute", "parts"], stderr=subprocess.DEVNULL
    ) as process:
        wait_for_a_checkpoint(tmp_path)
        process.kill()
    assert not list(tmp_path.glob("parts.*"))
    assert "Resuming" in call("impute", "parts", "--resume").err
    assert_parts_equal_the_whole(tmp_path)


def test_a_cluster_that_loses_a_worker_gives_the_same_output(call, tmp_path):
    distributed = pytest.importorskip("distributed")
    lay_out(tmp_path, "households", parts=8)
    call("impute", "survey.csv")
    for command in ("outliers", "review"):
        call(command, "survey.csv", "-o", f"{command}.csv")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0", silence_logs=50
    ) as cluster:
        victim, left = cluster.workers[0].process.process._process, []

        def kill_midway():
            wait_for_a_checkpoint(tmp_path)
            victim.kill()
            left.append(not (tmp_path / "parts.imputed").exists())

        killer = threading.Thread(target=kill_midway)
        killer.start()
        call("impute", "parts", "--scheduler", cluster.scheduler_address)
        killer.join()
        for command in ("outliers", "review"):
            call(command, "parts", "-o", f"remote.{command}.csv", "--scheduler", cluster.scheduler_address)
            assert Path(f"remote.{command}.csv").read_bytes() == Path(f"{command}.csv").read_bytes()
    assert left == [True]
    assert_parts_equal_the_whole(tmp_path)


def test_a_scheduler_that_does_not_answer_is_named(call, tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    lay_out(tmp_path, "business")
    monkeypatch.setattr("editcheck.runs.workers.CONNECT_SECONDS", 0.5)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        assert (
            f"no Dask scheduler answers at {address}"
            in call("check", "parts", "--scheduler", address, status=2).err
        )


def test_a_scheduler_that_stops_ends_the_run_with_a_message(call, tmp_path):
    distributed = pytest.importorskip("distributed")
    lay_out(tmp_path, "business")
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0", silence_logs=50
    ) as cluster:

        def stop_once_it_has_work():
            deadline = time.monotonic() + 60
            while len(cluster.scheduler.tasks) < 5 and time.monotonic() < deadline:
                time.sleep(0.05)
            cluster.close()

        stopper = threading.Thread(target=stop_once_it_has_work)
        stopper.start()
        said = call("impute", "parts", "--scheduler", cluster.scheduler_address, status=2)
        stopper.join()
    assert "scheduler stopped" in said.err and not list(tmp_path.glob("parts.*"))
