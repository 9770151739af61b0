import doctest
import json
import signal
import subprocess
import sys
from importlib import import_module

import pytest
from formulas import pigeons

from editcheck import sat


@pytest.fixture
def cnf(tmp_path):
    def write(clauses, variables=0):
        with (tmp_path / "f.cnf").open("w", encoding="ascii") as file:
            sat.write_dimacs(file, clauses, variables)
        return tmp_path / "f.cnf"

    return write


def test_a_model_lists_every_variable_and_the_count_includes_the_unused(run, cnf):
    lines = run("sat", cnf([[1], [-1, 3]], 4), "--count", status=10).stdout.splitlines()
    assert lines[1:] == ["s SATISFIABLE", "v 1 -2 3 -4 0", "c count 4"]


def test_the_core_is_numbered_from_one(run, cnf):
    done = run("sat", cnf([[2, 3], [1], [1, 2], [-1]]), "--mus", "--count", "--json", status=20)
    report = json.loads(done.stdout)
    assert [report[key] for key in ("status", "core", "minimal", "count")] == ["unsat", [2, 4], True, 0]


def test_a_local_search_gives_up_unasked_and_says_unknown(run, cnf):
    assert "s UNKNOWN" in run("sat", cnf(pigeons(2)), "--solver", "walksat", "--mus").stdout


def test_a_count_of_thousands_of_digits_is_printed(run, cnf):
    assert (
        len(run("sat", cnf([[1]], 20_001), "--solver", "cdcl", "--count", status=10).stdout.split()[-1])
        == 6021
    )


def test_bad_input_exits_with_two(run, cnf):
    assert "none.cnf cannot be read" in run("sat", "none.cnf", status=2).stderr
    assert "Choose from acs" in run("sat", cnf([[1]]), "--solver", "x", status=2).stderr


@pytest.mark.skipif(sys.platform == "win32", reason="Ctrl-C cannot be sent to one process there")
@pytest.mark.parametrize("solver", ["acs", "cdcl", "dpm"])
def test_ctrl_c_ends_a_long_search(solver, cnf):
    script = (
        "import signal, sys, threading; from editcheck import sat; from editcheck.cli.app import main\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler); sat.solve([[1, 2]], sys.argv[-1])\n"
        f"threading.Timer(0.5, signal.raise_signal, [{signal.SIGINT.value}]).start(); main()"
    )
    command = [sys.executable, "-c", script, "sat", cnf(pigeons(14)), "--solver", solver]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120)
    assert done.returncode == 130 and not done.stdout and "Traceback" not in done.stderr


def test_importing_the_package_loads_no_solver():
    script = "import sys, editcheck.sat; sys.exit(bool({'numba', 'numpy', 'pysat'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


WITH_EXAMPLES = ["acs", "cdcl", "counting", "local", "witness"]


@pytest.mark.parametrize(
    "name", ["editcheck.sat", *(f"editcheck.solvers.sat.{name}" for name in WITH_EXAMPLES)]
)
def test_the_examples_in_the_modules_hold(name):
    result = doctest.testmod(import_module(name))
    assert result.attempted and not result.failed
