"""The wait at the first run, with an empty cache of machine code, and at the second.

    python benchmarks/first_run.py [--source CHECKOUT] [--repeats 3]

Each figure is the CPU time of a command and its children, divided by that of `import pandas` just before.
An untested numba is the installed one, claiming a later version; importing it for that counts too. With
`--tier compiled`, the figures show what a job pays that is large enough to compile.
"""

import argparse
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from timing import print_table

CHECKOUT = Path(__file__).parents[1]
"""Where the examples are."""
JOBS = {
    "readme": ("README, 6 records", "docs/firms/firms.csv"),
    "business": ("business, 400 records", "examples/business/survey.csv"),
}
"""The names of the jobs, and the files that are imputed."""
LATER_NUMBA = "import numba; numba.version_info = numba.version_info._replace(short=(99, 0))\n"
"""Code that makes numba an untested one."""
COMMAND = "from editcheck.cli import main; main()"
"""Code that runs the command line."""


def cpu_seconds(code: str, *words: str, folder: Path, environment: dict[str, str]) -> float:
    """Windows does not count the time of children, so there this is the time on the wall clock."""
    before = os.times()
    started = time.perf_counter()
    command = [sys.executable, "-c", code, *words]
    subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    if sys.platform == "win32":
        return time.perf_counter() - started
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system


def first_two_runs(data: Path, code: str, environment: dict[str, str]) -> list[float]:
    """The two ratios, in a new folder with an empty cache."""
    with TemporaryDirectory() as scratch:
        folder = Path(shutil.copytree(data.parent, Path(scratch, "job")))
        environment = environment | {"NUMBA_CACHE_DIR": str(Path(scratch, "cache"))}
        ratios = []
        for run in ("first", "second"):
            words = ["impute", data.name, "-o", f"{run}.csv", "--log", f"{run}.log.csv"]
            baseline = cpu_seconds("import pandas", folder=folder, environment=environment)
            ratios.append(cpu_seconds(code, *words, folder=folder, environment=environment) / baseline)
        return ratios


def rows(options: argparse.Namespace) -> Iterator[list[object]]:
    environment = os.environ | {"EDITCHECK_KERNELS": options.tier}
    if options.source:
        environment["PYTHONPATH"] = str(options.source.absolute())
    for numba in options.numba:
        code = LATER_NUMBA + COMMAND if numba == "untested" else COMMAND
        for job in options.jobs:
            name, data = JOBS[job]
            runs = [first_two_runs(CHECKOUT / data, code, environment) for _ in range(options.repeats)]
            yield [name, numba, *map(median, zip(*runs, strict=True))]


if __name__ == "__main__":
    cli = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    cli.add_argument("--source", type=Path, help="the checkout of another version, to measure that one")
    cli.add_argument("--jobs", nargs="+", choices=JOBS, default=list(JOBS))
    cli.add_argument("--numba", nargs="+", choices=["tested", "untested"], default=["tested", "untested"])
    cli.add_argument("--tier", choices=["auto", "compiled"], default="auto")
    cli.add_argument("--repeats", type=int, default=3)
    print_table(["job", "numba", "first run", "second run"], rows(cli.parse_args()))
