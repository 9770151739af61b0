import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest

from editcheck.base.errors import EditcheckError
from editcheck.tables import Outputs, check_outputs, write_text


def contents(folder):
    return {path.name: path.read_text("utf-8") for path in folder.iterdir()}


@pytest.fixture
def data(tmp_path):
    write_text(tmp_path / "data.csv", "old")
    return tmp_path / "data.csv"


def test_an_input_is_refused_under_any_name(tmp_path, data):
    (tmp_path / "sub").mkdir()
    names = [data, tmp_path / "sub" / ".." / "data.csv", tmp_path / "hard.csv"]
    names[-1].hardlink_to(data)
    if os.name == "posix":
        names.append(tmp_path / "soft.csv")
        names[-1].symlink_to(data)
    for name in names:
        with pytest.raises(EditcheckError, match="would replace the input"):
            check_outputs([name], [data])


@pytest.mark.parametrize(
    ("names", "message"), [(["a", "b/../a"], "one file"), (["c/a"], "no folder"), (["b"], "is a folder")]
)
def test_what_cannot_be_written_is_refused_early(tmp_path, names, message):
    (tmp_path / "b").mkdir()
    with pytest.raises(EditcheckError, match=message):
        check_outputs([tmp_path / name for name in names], [])


def test_a_file_that_is_open_in_excel_is_refused_early(data, monkeypatch):
    def locked(*_):
        raise PermissionError(errno.EACCES, "in use")

    monkeypatch.setattr(Path, "open", locked)
    with pytest.raises(EditcheckError, match="open in Excel"):
        check_outputs([data], [])


def test_outputs_arrive_together_and_leave_nothing_else(tmp_path, data):
    check_outputs([data, tmp_path / "log.csv"], [])
    with Outputs() as outputs:
        for path in (data, tmp_path / "log.csv"):
            outputs.stage(path).write_text("new", "utf-8")
        assert data.read_text("utf-8") == "old"
    assert contents(tmp_path) == {"data.csv": "new", "log.csv": "new"}


@pytest.mark.parametrize(
    ("fault", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, ""), EditcheckError)],
)
def test_ctrl_c_or_a_full_disk_changes_nothing(tmp_path, data, fault, raised):
    with pytest.raises(raised), Outputs() as outputs:
        outputs.stage(data).write_text("new", "utf-8")
        raise fault
    assert contents(tmp_path) == {"data.csv": "old"}


def test_if_the_last_output_fails_the_others_are_taken_back(tmp_path, data):
    with pytest.raises(EditcheckError, match="late"), Outputs() as outputs:
        for path in (data, tmp_path / "fresh.csv", tmp_path / "late"):
            outputs.stage(path).write_text("new", "utf-8")
        (tmp_path / "late").mkdir()
    (tmp_path / "late").rmdir()
    assert contents(tmp_path) == {"data.csv": "old"}


def test_a_killed_run_leaves_nothing_that_looks_like_a_result(tmp_path):
    script = (
        "import os, pathlib, sys; from editcheck.tables import Outputs;"
        "Outputs().stage(pathlib.Path('out.csv')).write_text('half'); os._exit('pandas' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    (name,) = contents(tmp_path)
    assert name.startswith(".~unfinished-")
