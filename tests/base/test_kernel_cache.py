"""Whatever is wrong with the cache of machine code only costs a compilation, with either backend."""

import errno
import os
import sys
import time
from pathlib import Path

import pytest
from numba.core import event

from editcheck.base.kernels import cache as kernel_cache
from editcheck.base.kernels import compiler, jit

pytestmark = pytest.mark.skipif(jit.current_tier() == "interpreted", reason="nothing is compiled")

# The ways in which a file is spoilt.
DAMAGES = {
    "empty": lambda content: b"",
    "truncated": lambda content: content[: len(content) // 2],
    "garbage": lambda content: b"\xff" * len(content),
    "one bit": lambda content: content[:-40] + bytes([content[-40] ^ 1]) + content[-39:],
}


@pytest.fixture(params=["numba_internals", "numba_fallback"])
def compiles(request, tmp_path, monkeypatch):
    """Gives a function that calls a small kernel as a new process would, and tells if that compiled it."""
    if request.param == "numba_internals" and compiler.chosen_backend() != request.param:
        pytest.skip("the internals are not in use")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))

    def compiles(number=21):
        kernel_cache.edition_folder.cache_clear()
        kernel_cache.report_unwritable.cache_clear()
        with event.install_recorder("numba:compile") as compilations:
            assert compiler.dispatcher(twice, "0123456789ab", request.param)(number) == 2 * number
        return bool(compilations.buffer)

    yield compiles
    kernel_cache.edition_folder.cache_clear()


def twice(number):
    return 2 * number


def files_in(folder):
    return [path for path in folder.rglob("*") if path.is_file()]


def test_each_signature_is_compiled_once_and_the_names_are_short(compiles, tmp_path):
    assert [compiles(21), compiles(0.25), compiles(21), compiles(0.25)] == [True, True, False, False]
    assert max(len(str(file.relative_to(tmp_path))) for file in files_in(tmp_path)) < 130
    assert not list(Path(__file__).parent.glob("__pycache__/*twice*"))


@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_file_is_replaced(compiles, tmp_path, damage):
    compiles()
    for file in files_in(tmp_path):
        file.write_bytes(DAMAGES[damage](file.read_bytes()))
        assert [compiles(), compiles()] == [True, False], file


def test_a_folder_that_cannot_be_made_is_named_with_the_cure(compiles, tmp_path, caplog):
    (tmp_path / "editcheck").touch()
    with caplog.at_level("INFO", "editcheck"):
        assert compiles() and compiles()
    assert "set NUMBA_CACHE_DIR" in caplog.text
    assert not list(Path(__file__).parent.glob("__pycache__/*twice*"))


def test_a_disk_that_fills_up_leaves_no_file(compiles, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", full)
        assert compiles()
    assert not files_in(tmp_path)
    assert [compiles(), compiles()] == [True, False]


def test_a_denied_folder_is_tried_only_once(compiles, monkeypatch):
    """Windows says that such a folder is writable, and `tempfile` then tries other names almost for ever."""

    def denied(*_):
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(Path, "write_bytes", denied)
    monkeypatch.setattr("tempfile.TemporaryFile", lambda **_: pytest.fail("numba probed a folder"))
    assert compiles()


def test_only_editions_that_were_long_unused_are_deleted(compiles, tmp_path):
    for name, days in (("a" * 12, 40), ("b" * 12, 20), ("mine", 40)):
        (folder := tmp_path / "editcheck" / name).mkdir(parents=True)
        os.utime(folder, (time.time() - days * 86400,) * 2)
    compiles()
    assert {path.name for path in (tmp_path / "editcheck").iterdir()} == {"0123456789ab", "b" * 12, "mine"}


@pytest.mark.parametrize(
    ("system", "expected"), [("win32", "local"), ("darwin", "Library/Caches"), ("linux", ".cache")]
)
def test_the_folder_is_among_the_users_caches(tmp_path, monkeypatch, system, expected):
    with monkeypatch.context() as patch:
        patch.setattr(Path, "home", lambda: tmp_path)
        patch.setenv("LOCALAPPDATA", str(tmp_path / "local"))
        patch.delenv("XDG_CACHE_HOME", raising=False)
        patch.setattr(sys, "platform", system)
        found = kernel_cache.user_folder()
    assert found == tmp_path / expected / "editcheck"
