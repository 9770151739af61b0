import logging
import os
import subprocess
import sys

import pytest
from hypothesis import HealthCheck, settings

from editcheck.cli import main

# A test must not depend on what earlier runs have left in the cache of machine code.
os.environ.setdefault("EDITCHECK_KERNELS", "compiled")

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def long_grace(monkeypatch):
    """Past the time limit, let a record's first repair take as long as a slow machine needs."""
    monkeypatch.setattr("editcheck.editing.options.GRACE", 600)


@pytest.fixture
def run(tmp_path):
    """Run the command as a user does, in the test's own folder, and insist on an exit status."""

    def run(*words, status=0, stdin=""):
        command = [sys.executable, "-X", "utf8", "-m", "editcheck", *map(str, words)]
        done = subprocess.run(command, cwd=tmp_path, input=stdin, capture_output=True, encoding="utf-8")
        assert "Traceback" not in done.stderr and "editcheck itself failed" not in done.stderr, done.stderr
        assert done.returncode == status, done.stdout + done.stderr
        return done

    return run


@pytest.fixture
def call(tmp_path, monkeypatch, capsys):
    """The same inside this process: quicker, and open to patched limits. Gives both streams' text."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("gc.freeze", lambda: None)
    monkeypatch.setattr("gc.set_threshold", lambda *counts: None)
    logger = logging.getLogger("editcheck")
    for name in ("handlers", "propagate", "level"):  # restored after the test
        monkeypatch.setattr(logger, name, getattr(logger, name))

    def call(*words, status=0):
        monkeypatch.setattr("sys.argv", ["editcheck", *map(str, words)])
        with pytest.raises(SystemExit) as ended:
            main()
        said = capsys.readouterr()
        assert "editcheck itself failed" not in said.err and ended.value.code == status, said.out + said.err
        return said

    return call
