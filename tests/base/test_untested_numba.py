"""A version of numba that nobody has tried gets the quick backend only if that works."""

import subprocess

import pytest

from editcheck.base.kernels import cache, compiler, jit, self_check

pytestmark = pytest.mark.skipif(jit.current_tier() == "interpreted", reason="nothing is compiled")


@pytest.fixture(autouse=True)
def untested(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.delenv("EDITCHECK_PLAIN_NUMBA", raising=False)
    monkeypatch.setattr(compiler, "TESTED_NUMBA", set())
    cache.edition_folder.cache_clear()
    compiler.chosen_backend.cache_clear()
    yield
    cache.edition_folder.cache_clear()
    compiler.chosen_backend.cache_clear()


def twice(number):
    return 2 * number


def spoil_the_check(monkeypatch, statement):
    """Make each process of the check run a statement first. Gives the list of the processes' commands."""
    run = subprocess.run
    commands = []

    def spoilt(command, **options):
        commands.append(command)
        return run([*command[:-1], f"{statement}\n{command[-1]}"], **options)

    monkeypatch.setattr(subprocess, "run", spoilt)
    return commands


def test_the_installed_numba_passes_and_is_checked_only_once(monkeypatch):
    commands = spoil_the_check(monkeypatch, "pass")
    assert compiler.chosen_backend() == "numba_internals"
    assert self_check.passes() and len(commands) == 2


@pytest.mark.parametrize(
    "statement",
    [
        "import os; os._exit(3)",
        "import sys; sys.modules['editcheck.base.kernels.numba_internals'] = None",
        "from editcheck.base.kernels import compiler; compiler.dispatcher = lambda *_: lambda *_: 0.0",
    ],
    ids=["crash", "missing internals", "wrong code"],
)
def test_a_failed_check_is_remembered_and_leads_to_the_fallback(monkeypatch, statement):
    commands = spoil_the_check(monkeypatch, statement)
    assert compiler.chosen_backend() == "numba_fallback"
    assert not self_check.passes() and len(commands) == 1


def test_a_check_that_hangs_is_ended_and_tried_again_next_time(monkeypatch):
    monkeypatch.setattr(self_check, "TIME_LIMIT", 0.2)
    commands = spoil_the_check(monkeypatch, "import time; time.sleep(100)")
    assert not self_check.passes() and not self_check.passes()
    assert len(commands) == 2


def test_a_kernel_that_fails_to_compile_after_a_passed_check_gets_the_fallback(monkeypatch):
    def broken(*_):
        raise AttributeError("numba has changed")

    self_check.remember(passed=True)
    monkeypatch.setattr("editcheck.base.kernels.numba_internals._QuickCache.load_overload", broken)
    assert compiler.MachineCode(twice, "0123456789ab")(21) == 42
    assert compiler.chosen_backend() == "numba_fallback"
