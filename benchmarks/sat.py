"""The SAT solvers on the DIMACS benchmark files, beside the papers' figures and CaDiCaL.

    python benchmarks/sat.py FOLDER [--tables complete cores local agreement] [--files "jnh*" ...]

FOLDER holds the aim, jnh, ii32, par16, ssa and f series, in subfolders `sat` and `unsat` by their known
answer. Times are CPU seconds, without reading or compiling. A wrong answer stops the run.
"""

import argparse
import json
import math
import time
from collections import defaultdict
from collections.abc import Iterator
from fnmatch import fnmatch
from pathlib import Path
from statistics import mean
from typing import NamedTuple

from pysat.solvers import Cadical195
from timing import print_table

from editcheck import sat
from editcheck.solvers.sat.api import LOCAL

# The figures that the papers report.
PAPERS = json.loads(Path(__file__).with_name("sat_papers.json").read_text(encoding="utf-8"))
# The beginnings of the files' names, by which they are grouped.
SERIES = ("aim-50", "aim-100", "aim-200", "jnh", "ssa", "ii32", "par16")
# The tables that can be asked for.
TABLES = ("complete", "cores", "local", "agreement")

Rows = Iterator[list[object]]


class Formula(NamedTuple):
    name: str
    known: str  # "sat" or "unsat"
    clauses: list[tuple[int, ...]]


def cadical(clauses, limit: float = math.inf) -> tuple[bool | None, float]:
    """The baseline and the referee: CaDiCaL as python-sat ships it."""
    start = time.process_time()
    verdict = None
    with Cadical195(bootstrap_with=clauses) as solver:
        while verdict is None and time.process_time() - start < limit:
            solver.conf_budget(50_000)
            verdict = solver.solve_limited()
    return verdict, time.process_time() - start


def run(formula: Formula, solver: str, limit: float, **options) -> tuple[sat.Answer, float]:
    """`solve` checks its own models; the verdict and the core are checked here."""
    start = time.process_time()
    answer = sat.solve(formula.clauses, solver, time_limit=limit, **options)
    seconds = time.process_time() - start
    core = [formula.clauses[i] for i in answer.core]
    right = answer.status in (formula.known, "unknown") and not (
        answer.status == "unsat" and cadical(core)[0]
    )
    if not right or (
        answer.minimal and not all(cadical(core[:i] + core[i + 1 :])[0] for i in range(len(core)))
    ):
        raise SystemExit(f"{solver} is wrong on {formula.name}")
    return answer, seconds


def by_series(formulas: list[Formula]) -> dict[str, list[Formula]]:
    groups = {series: [f for f in formulas if f.name.startswith(series)] for series in SERIES}
    return {series: group for series, group in groups.items() if group}


def complete(formulas: list[Formula], limit: float) -> Rows:
    for series, group in by_series(formulas).items():
        baseline = sum(cadical(formula.clauses, limit)[1] for formula in group)
        for solver in (name for name in sat.SOLVERS if name not in LOCAL):
            runs = [run(formula, solver, limit) for formula in group]
            decided = sum(answer.status != "unknown" for answer, _ in runs)
            times = [seconds for _, seconds in runs]
            thesis = [PAPERS["seconds"].get(solver, {}).get(formula.name) for formula in group]
            total = None if None in thesis else f"{'over ' * (600 in thesis)}{sum(thesis):,.1f}"
            ours = [f"{decided} of {len(group)}", max(times), sum(times)]
            yield [series, solver, *ours, total, baseline, sum(times) / baseline]


def cores(formulas: list[Formula], limit: float) -> Rows:
    for series, group in by_series([f for f in formulas if f.name in PAPERS["cores"]]).items():
        thesis = [PAPERS["cores"][formula.name] for formula in group]
        row: list[object] = [series, len(group), sum(thesis)]
        for mus in (False, True):
            sizes = [len(run(formula, "acs", limit, mus=mus)[0].core) or math.inf for formula in group]
            row += [sum(sizes), sum(ours > theirs for ours, theirs in zip(sizes, thesis, strict=True))]
        yield row


def local(formulas: list[Formula], limit: float, solvers: list[str], seeds: int) -> Rows:
    for formula in (formula for formula in formulas if formula.name in PAPERS["flips"]):
        verdict, seconds = cadical(formula.clauses, limit)
        baseline = seconds if verdict else f"over {limit:g}"
        for solver in solvers:
            runs = [run(formula, solver, limit, seed=seed) for seed in range(seeds)]
            solved = [answer.steps for answer, _ in runs if answer.status == "sat"]
            spent = sum(seconds for _, seconds in runs)
            flips = [round(mean(solved)) if solved else None, PAPERS["flips"][formula.name].get(solver)]
            speed = sum(answer.steps for answer, _ in runs) / spent / 1e6
            yield [formula.name, solver, f"{len(solved)} of {seeds}", *flips, speed, spent / seeds, baseline]


def agreement(formulas: list[Formula], limit: float) -> Rows:
    for solver in sat.SOLVERS:
        verdicts = defaultdict(int)
        for formula in formulas:
            verdicts[run(formula, solver, limit)[0].status] += 1
        yield [solver, verdicts["sat"], verdicts["unsat"], verdicts["unknown"]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES)
    parser.add_argument("--files", nargs="+", default=["*"], help="patterns for the names, without .cnf")
    parser.add_argument(
        "--local", nargs="+", choices=LOCAL, default=["walksat", "dpm-trap", "dpm-distance", "gsat-walk"]
    )
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--time-limit", type=float, default=30, help="seconds a run")
    parser.add_argument("--glance", type=float, default=0.1, help="seconds a run in the agreement table")
    options = parser.parse_args()
    formulas = [
        Formula(path.stem, known, sat.read_dimacs(path).clauses)
        for known in ("sat", "unsat")
        for path in sorted((options.folder / known).glob("*.cnf"), key=lambda p: (len(p.stem), p.stem))
        if any(fnmatch(path.stem, pattern) for pattern in options.files)
    ]
    if not formulas:
        parser.error(f"no such .cnf file in the subfolders sat and unsat of {options.folder}")
    for solver in sat.SOLVERS:
        sat.solve([[1, 2]], solver)
    limit = options.time_limit
    tables = {
        "complete": (
            "series|solver|decided|slowest s|total s|thesis s (450 MHz)|CaDiCaL s|ours / CaDiCaL",
            complete(formulas, limit),
        ),
        "cores": (
            "series|files|clauses in the thesis|from acs|files above the thesis|with --mus|files above",
            cores(formulas, limit),
        ),
        "local": (
            "file|solver|solved|mean flips|in the paper|million flips a second|mean s|CaDiCaL s",
            local(formulas, limit, options.local, options.seeds),
        ),
        "agreement": (
            f"solver|rightly sat|rightly unsat|unknown after {options.glance:g} s",
            agreement(formulas, options.glance),
        ),
    }
    for header, rows in (tables[name] for name in options.tables):
        print_table(header.split("|"), rows)


if __name__ == "__main__":
    main()
