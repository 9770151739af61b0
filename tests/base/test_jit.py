import ast
import os
import subprocess
import sys
from pathlib import Path

import pytest

from editcheck.base.kernels import jit

PACKAGE = Path(jit.__file__).parents[2]
EXAMPLES = Path(__file__).parents[2] / "examples"
MODES = ("NUMBA_DISABLE_JIT", "EDITCHECK_PLAIN_NUMBA")
DOCUMENTED_NUMBA = {
    "numba",
    "numba.core.event",
    "numba.experimental.structref",
    "numba.extending.overload",
    "numba.extending.register_jitable",
    "numba.types",
}


def python(*words, **variables):
    """Run Python in the mode that the variables select, whatever the mode of the tests. Returns stdout."""
    environment = {name: value for name, value in os.environ.items() if name not in MODES} | variables
    done = subprocess.run([sys.executable, *map(str, words)], env=environment, capture_output=True, text=True)
    assert done.returncode == 0 and "Warning" not in done.stderr, done.stderr
    return done.stdout


def imports(tree):
    """For each import in a module: the name that it binds, and the full name of what is imported."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from ((alias.asname or alias.name, prefix + alias.name) for alias in node.names)


def compiled_code(tree):
    """The bodies of kernels and subroutines, and the functions that are passed to those decorators."""
    decorators = {"kernel", "subroutine"}
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef) and decorators & set(map(ast.unparse, node.decorator_list)):
            yield from node.body
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in decorators:
            yield from node.args


@pytest.fixture(scope="module")
def modules():
    return {path: ast.parse(path.read_bytes()) for path in PACKAGE.rglob("*.py")}


def test_one_module_alone_uses_the_internals_of_numba(modules):
    for path, tree in modules.items():
        used = {name for _, name in imports(tree) if "numba" in name}
        if path.name == "jit.py":
            assert used - DOCUMENTED_NUMBA == {
                "editcheck.base.kernels.numba_internals",
                "editcheck.base.kernels.numba_fallback",
            }
        elif path.name == "numba_fallback.py":
            assert used <= DOCUMENTED_NUMBA
        elif path.name != "numba_internals.py":
            assert not used, path


def test_the_cache_name_depends_on_every_file_that_is_compiled_into_a_kernel(modules):
    reached = set()
    for path, tree in modules.items():
        imported = dict(imports(tree))
        names = {n.id for code in compiled_code(tree) for n in ast.walk(code) if isinstance(n, ast.Name)}
        for name in names & imported.keys():
            if imported[name].startswith("editcheck."):
                place = PACKAGE.joinpath(*imported[name].split(".")[1:])
                source = next(p for p in (place, place.parent) if p.with_suffix(".py").exists())
                assert source.with_suffix(".py") in jit._sources(path.relative_to(PACKAGE).parts[0]), name
                reached.add(source.name)
    assert {"hashing", "tolerance"} <= reached


def test_an_untested_numba_gets_the_fallback_and_cache_files_of_its_own():
    report = (
        "import sys; from editcheck.base.kernels import jit\n"
        "print('editcheck.base.kernels.numba_internals' in sys.modules, jit._edition('solvers'))"
    )
    version = "import numba; numba.version_info = numba.version_info._replace(short={})\n"
    tested = python("-c", version.format(max(jit.TESTED_NUMBA)) + report) if jit.USES_INTERNALS else None
    untested = python("-c", version.format((99, 0)) + report)
    assert untested == python("-c", report, EDITCHECK_PLAIN_NUMBA="1")
    assert untested.startswith("False ")
    assert tested is None or (tested.startswith("True ") and tested.split()[1] != untested.split()[1])


def test_the_seeded_random_numbers_are_those_of_earlier_releases():
    script = (
        "import numpy as np; from editcheck.editing.learning.plausibility import uniform\n"
        "np.seterr(over='ignore'); print(*(uniform(*np.array(pair)) for pair in [(1, 2), (-5, -1)]))"
    )
    assert python("-c", script, NUMBA_DISABLE_JIT="1").split() == ["0.7457817569596512", "0.6981839622913323"]


@pytest.mark.skipif(jit.INTERPRETED, reason="it compares compiled kernels with the interpreter")
@pytest.mark.parametrize(
    ("example", "options"),
    [
        ("census", []),
        ("business", []),
        ("business", ["--engine", "volume"]),
        ("households", []),
        ("households", ["--method", "donor", "--max-donor-uses", "2"]),
    ],
)
def test_the_interpreter_writes_the_same_bytes_and_no_warning(call, tmp_path, example, options):
    def command(name):
        outputs = ["-o", tmp_path / f"{name}.csv", "--log", tmp_path / f"{name}.log.csv"]
        return ["impute", EXAMPLES / example / "survey.csv", *outputs, *options]

    call(*command("compiled"))
    python("-m", "editcheck", *command("interpreted"), NUMBA_DISABLE_JIT="1")
    for ending in (".csv", ".log.csv"):
        compiled, interpreted = (tmp_path / f"{name}{ending}" for name in ("compiled", "interpreted"))
        assert interpreted.read_bytes() == compiled.read_bytes()
