import ast
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from editcheck.base.kernels import jit
from editcheck.base.kernels.interpreter import arrays_in

# The installed sources, whose imports are inspected.
PACKAGE = Path(jit.__file__).parents[2]
# The surveys that are run in each tier.
EXAMPLES = Path(__file__).parents[2] / "examples"
# The variables that choose a tier or a backend.
MODES = ("NUMBA_DISABLE_JIT", "EDITCHECK_KERNELS", "EDITCHECK_PLAIN_NUMBA")
# All that may be imported from numba outside `numba_internals`.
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


def imports(path):
    """The full name of everything that a module imports."""
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (prefix + alias.name for alias in node.names)


def test_one_module_alone_uses_the_internals_of_numba():
    for path in PACKAGE.rglob("*.py"):
        used = {name for name in imports(path) if "numba" in name}
        if path.parent.name == "kernels" and path.name in ("compiler.py", "numba_fallback.py"):
            assert used <= DOCUMENTED_NUMBA
        elif path.name != "numba_internals.py":
            assert not used, path


def test_every_kernel_has_a_folder_of_its_own_that_is_the_same_in_each_process():
    sources = [path for path in PACKAGE.rglob("*.py") if b"\n@kernel" in path.read_bytes()]
    modules = [".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts) for path in sources]
    script = (
        f"import gc, sys, {', '.join(modules)}; from editcheck.base.kernels.jit import Kernel\n"
        "print(*sorted(one.edition for one in gc.get_objects() if type(one) is Kernel))\n"
        "assert 'numba' not in sys.modules"
    )
    editions = python("-c", script, PYTHONHASHSEED="1").split()
    assert len(set(editions)) == len(editions) >= len(sources) > 0
    assert python("-c", script, PYTHONHASHSEED="2").split() == editions


@pytest.mark.skipif(jit.current_tier() == "interpreted", reason="it needs both tiers")
@pytest.mark.parametrize("example", ["households", "business"])
def test_each_call_leaves_the_same_bits_in_both_tiers(call, monkeypatch, example):
    """A last bit seldom reaches the output, but it can decide a tie."""
    run = jit.Kernel.__call__
    compared = []
    different = []

    def in_both_tiers(kernel, *arguments):
        arrays = [array for array in arrays_in(arguments) if array.flags.writeable]
        before = [array.copy() for array in arrays]
        expected = kernel._interpreter.run(arguments)
        interpreted = [array.copy() for array in arrays]
        for array, saved in zip(arrays, before, strict=True):
            array[...] = saved
        result = run(kernel, *arguments)
        pairs = zip(arrays, interpreted, strict=True)
        compared.append(kernel.__name__)
        if result != expected or not all(np.array_equal(*pair, equal_nan=True) for pair in pairs):
            different.append(kernel.__name__)
        return result

    monkeypatch.setattr(jit.Kernel, "__call__", in_both_tiers)
    with jit.forced_tier("compiled"):
        call("impute", EXAMPLES / example / "survey.csv", "-o", "out.csv", "--log", "log.csv", "--jobs", 1)
    assert compared and not different


def test_the_readmes_example_needs_no_numba_at_the_first_run(tmp_path):
    script = "import atexit, sys; from editcheck.cli import main\n"
    script += "atexit.register(lambda: print('numba' in sys.modules)); main()"
    firms = EXAMPLES.parent / "docs" / "firms" / "firms.csv"
    outputs = ["-o", tmp_path / "firms.csv", "--log", tmp_path / "log.csv"]
    said = python("-c", script, "impute", firms, *outputs, NUMBA_CACHE_DIR=str(tmp_path / "cache"))
    assert "3 were imputed" in said and said.split()[-1] == "False"


def test_the_seeded_random_numbers_are_those_of_earlier_releases():
    script = (
        "import numpy as np; from editcheck.editing.learning.plausibility import uniform\n"
        "np.seterr(over='ignore'); print(*(uniform(*np.array(pair)) for pair in [(1, 2), (-5, -1)]))"
    )
    assert python("-c", script).split() == ["0.7457817569596512", "0.6981839622913323"]


@pytest.mark.skipif(
    jit.current_tier() == "interpreted", reason="it compares compiled kernels with the interpreter"
)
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

    with jit.forced_tier("compiled"):
        call(*command("compiled"))
    python("-m", "editcheck", *command("interpreted"), EDITCHECK_KERNELS="interpreted")
    for ending in (".csv", ".log.csv"):
        compiled = (tmp_path / f"compiled{ending}").read_bytes()
        assert (tmp_path / f"interpreted{ending}").read_bytes() == compiled
