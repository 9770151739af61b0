"""`check`, `locate` and `impute` beside Banff and one integer program a record.

quality     each run's scores against the truth, and the best that any least-cost choice could score
speed       100,000 records, whole process, per failing record against the baselines
corrections 100,000 business records with and without `--correct all`
screening   `outliers` and `review` against `impute` on 100,000 records, and with --million on a million
scale       a million census records against 100,000
tables      long code lists in tables: `validate`, and `impute` against the census workload
households  one row a person, up to a million people
large       single records of the `edits` workload, once the rules are read
release     the same jobs beside an earlier release, and beside a chained-forest imputer

Banff needs a Python of its own (`pip install banff`); without --banff it is left out. The table `release`
needs --release, a checkout of that release, and the extra `bench`.
"""

import argparse
import json
import os
import shutil
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd
import workloads
from baselines.banff_edits import write_edits
from timing import EDITCHECK, Run, measure, print_table

import editcheck

# The folder of the benchmarks.
HERE = Path(__file__).parent
COMPARED = 60
"""Failing records given to the integer-program baseline."""
REPEATS = 3
"""Runs of each command, where the ratio of two commands' times is wanted."""
# The measures of quality that are printed.
SCORES = ("passing", "disturbed", "hit_rate", "restored", "drift")

Rows = Iterator[list[object]]


def read(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, dtype=str, keep_default_na=False)


def by_programs(folder: Path, solver: str = "pulp") -> list[dict]:
    files = folder / "rules.txt", folder / "survey.csv"
    words = "-m", "baselines.locate", *files, "--solver", solver, "--limit", COMPARED
    return json.loads(measure(sys.executable, *words, cwd=HERE, statuses=(0,)).output)


def by_banff(folder: Path, python: str) -> float:
    """Seconds; the result is in banff.csv."""
    write_edits(editcheck.read_rules(folder / "rules.txt"), folder / "edits.json")
    files = (folder / name for name in ("edits.json", "survey.csv", "banff.csv"))
    return measure(python, HERE / "baselines" / "run_banff.py", *files, statuses=(0,)).seconds


def by_forest(folder: Path) -> float:
    """Seconds, on every core as for editcheck; the result is in forest.csv."""
    files = (folder / name for name in ("rules.txt", "survey.csv", "forest.csv"))
    return measure(sys.executable, "-m", "baselines.chained_forest", *files, cwd=HERE, statuses=(0,)).seconds


def by_pandas(data: Path) -> float:
    """Seconds for a process that only reads the file."""
    return measure(sys.executable, "-c", "import pandas, sys; pandas.read_csv(sys.argv[1])", data).seconds


def quality(scratch: Path, options: argparse.Namespace) -> Rows:
    yield ["workload", "imputed by", "least_cost", *SCORES]
    for kind in ("business", "census"):
        scores: dict[str, list[list[float | None]]] = {}
        for seed in range(options.seeds):
            folder = workloads.write(kind, scratch, 2000, seed)
            rules = editcheck.read_rules(folder / "rules.txt")
            raw = read(folder / "survey.csv")
            truth = read(folder / "truth.csv")
            ours = editcheck.impute(raw, rules)
            costs = ours.errors.set_index("row")["cost"]
            least = statistics.fmean(costs[entry["row"]] == entry["cost"] for entry in by_programs(folder))
            # Told the truth, take the least-cost set with most wrong cells, and give those their true values.
            wrong = (raw != truth)[list(rules.fields)]
            told = pd.DataFrame(
                {n: float(field.weight) - wrong[n] / 1000 for n, field in rules.fields.items()}
            )
            best = editcheck.impute(raw, rules, weights=told).data
            best = best.mask((best != raw) & (raw != truth), truth)
            results = {"editcheck": (ours.data, least), "least cost, told the truth": (best, None)}
            if options.banff and kind == "business" and seed == 0:
                by_banff(folder, options.banff)
                results["Banff (first seed)"] = read(folder / "banff.csv"), None
            for name, (data, share) in results.items():
                summary = editcheck.evaluate(raw, data, rules, truth=truth).summary
                scores.setdefault(name, []).append([share, *(summary[score] for score in SCORES)])
        for name, runs in scores.items():
            yield [kind, name, *map(spread, zip(*runs, strict=True))]


def spread(values: tuple[float | None, ...]) -> str | None:
    known = [value for value in values if value is not None]
    return " to ".join(dict.fromkeys(f"{end(known):.3g}" for end in (min, max))) if known else None


def speed(scratch: Path, options: argparse.Namespace) -> Rows:
    yield [
        "workload",
        "failing",
        "seconds",
        "MB",
        "ms a failing record",
        "PuLP: ms",
        "ratio",
        "Banff: ms",
        "ratio",
    ]
    for kind in ("business", "census"):
        folder = workloads.write(kind, scratch, 100_000)
        run = measure(*EDITCHECK, "impute", folder / "survey.csv", "--json", statuses=(0,))
        failing = json.loads(run.output)["imputed"]
        ours = 1000 * run.seconds / failing
        banff = None
        pulp = 1000 * statistics.mean(e["build_seconds"] + e["solve_seconds"] for e in by_programs(folder))
        if options.banff and kind == "business":
            folder = workloads.write(kind, scratch, 2000)
            few = editcheck.check(
                read(folder / "survey.csv"), editcheck.read_rules(folder / "rules.txt")
            ).failed
            banff = 1000 * by_banff(folder, options.banff) / few
        yield [
            kind,
            failing,
            run.seconds,
            run.megabytes,
            ours,
            pulp,
            pulp / ours,
            banff,
            banff and banff / ours,
        ]


def in_turns(data: Path, commands: Sequence[str], repeats: int) -> list[Run]:
    """The median run of each command. They take turns, to meet the same load."""
    rounds = [
        [measure(*EDITCHECK, *command.split(), data, "--json", statuses=(0,)) for command in commands]
        for _ in range(repeats)
    ]
    return [sorted(runs, key=lambda run: run.seconds)[repeats // 2] for runs in zip(*rounds, strict=True)]


def compile_for(kind: str, commands: Sequence[str], scratch: Path) -> None:
    in_turns(workloads.write(kind, scratch / "warm-up", 2000) / "survey.csv", commands, 1)


def corrections(scratch: Path, options: argparse.Namespace) -> Rows:
    yield ["command", "business records", "seconds", "MB", "times `impute`"]
    commands = "impute", "impute --correct all"
    compile_for("business", commands, scratch)
    runs = in_turns(workloads.write("business", scratch, options.size) / "survey.csv", commands, REPEATS)
    for command, run in zip(commands, runs, strict=True):
        yield [command, options.size, run.seconds, run.megabytes, run.seconds / runs[0].seconds]


def screening(scratch: Path, options: argparse.Namespace) -> Rows:
    yield ["workload", "records", "command", "seconds", "MB", "times `impute`"]
    commands = "impute", "outliers", "review"
    sizes = [(options.size, REPEATS), *[(1_000_000, 1)] * options.million]
    for kind in ("business", "census"):
        compile_for(kind, commands, scratch)
        for size, repeats in sizes:
            runs = in_turns(workloads.write(kind, scratch, size) / "survey.csv", commands, repeats)
            for command, run in zip(commands, runs, strict=True):
                yield [kind, size, command, run.seconds, run.megabytes, run.seconds / runs[0].seconds]


def scale(scratch: Path, options: argparse.Namespace) -> Rows:
    yield ["command", "census records", "seconds", "MB", "times the first size", "times pandas.read_csv"]
    first: dict[str, float] = {}
    for size in (100_000, 1_000_000):
        data = workloads.write("census", scratch, size) / "survey.csv"
        reading = by_pandas(data)
        for command in ("check", "impute", "impute --jobs 1"):
            run = measure(*EDITCHECK, *command.split(), data)
            growth = run.seconds / first.setdefault(command, run.seconds)
            yield [command, size, run.seconds, run.megabytes, growth, run.seconds / reading]


def tables(scratch: Path, options: argparse.Namespace) -> Rows:
    yield ["job", "seconds", "MB", "times the census workload"]
    for kind in ("census", "labour"):
        compile_for(kind, ["impute"], scratch)
    census = workloads.write("census", scratch / "census", options.size)
    labour = workloads.write("labour", scratch / "labour", options.size)
    jobs = {
        f"impute {options.size:,} census records": ("impute", census / "survey.csv"),
        f"impute {options.size:,} labour records": ("impute", labour / "survey.csv"),
        "validate the labour rules": ("validate", labour / "rules.txt"),
    }
    runs = [measure(*EDITCHECK, *command, statuses=(0,)) for command in jobs.values()]
    for name, run in zip(jobs, runs, strict=True):
        yield [name, run.seconds, run.megabytes, run.seconds / runs[0].seconds]


def households(scratch: Path, options: argparse.Namespace) -> Rows:
    yield ["households", "people", "failing", "seconds", "MB", "times pandas.read_csv"]
    for size in (6000, 400_000):
        data = workloads.write("households", scratch, size) / "survey.csv"
        run = measure(*EDITCHECK, "impute", data, "--json", statuses=(0,))
        failing = json.loads(run.output)["imputed"]
        yield [size, len(read(data)), failing, run.seconds, run.megabytes, run.seconds / by_pandas(data)]


def large(scratch: Path, options: argparse.Namespace) -> Rows:
    yield ["row", "fields to change", "proving: s", "whole call: s", "HiGHS: s", "HiGHS / proving"]
    from editcheck.editing.model import editor

    folder = workloads.write("edits", scratch, 15_000)
    rules = editcheck.read_rules(folder / "rules.txt")
    data = read(folder / "survey.csv")
    locate_errors = editor.locate_errors
    proving = []

    def timed(*arguments: object) -> None:
        start = time.perf_counter()
        locate_errors(*arguments)
        proving.append(time.perf_counter() - start)

    editor.locate_errors = timed
    editcheck.locate(data, rules)  # compiles
    for entry in by_programs(folder, "highs"):
        start = time.perf_counter()
        (found,) = editcheck.locate(data.iloc[[0, entry["row"] - 1]], rules).errors.itertuples()
        whole = time.perf_counter() - start
        highs = entry["solve_seconds"]
        if (found.status, found.cost) != ("optimal", entry["cost"]):
            raise AssertionError(f"row {entry['row']}: {found.status} at {found.cost}, not {entry['cost']}")
        yield [entry["row"], int(found.cost), proving[-1], whole, highs, highs / proving[-1]]
    editor.locate_errors = locate_errors


def release(scratch: Path, options: argparse.Namespace) -> Rows:
    yield ["job", "seconds", "release: seconds", "ratio", "chained forest: seconds", "ratio"]
    if not options.release:
        return
    small = Path(shutil.copytree(HERE.parent / "examples" / "census", scratch / "small"))
    # The forest needs minutes for 10,000 records, so it is run once, and not on the largest jobs.
    medium = workloads.write("business", scratch / "medium", 10_000)
    jobs = [
        ("the census example", small, 5, True),
        ("10,000 business records", medium, 3, True),
    ]
    for kind in ("business", "census"):
        jobs.append((f"100,000 {kind} records", workloads.write(kind, scratch / kind, 100_000), 3, False))
    os.environ["NUMBA_CACHE_DIR"] = str(scratch / "kernels")
    for name, folder, repeats, with_forest in jobs:
        # Python imports the package from the current folder. The two take turns, to meet the same load.
        command = (*EDITCHECK, "impute", folder / "survey.csv")
        checkouts = (HERE.parent, options.release)
        times = [
            [measure(*command, cwd=checkout, statuses=(0,)).seconds for checkout in checkouts]
            for _ in range(repeats)
        ]
        ours, earlier = map(statistics.median, zip(*times, strict=True))
        forest = by_forest(folder) if with_forest else None
        yield [name, ours, earlier, ours / earlier, forest, forest and ours / forest]
    del os.environ["NUMBA_CACHE_DIR"]


# The tables, by the names that the command line takes.
TABLES = {
    table.__name__: table
    for table in (quality, speed, corrections, screening, scale, tables, households, large, release)
}

if __name__ == "__main__":
    cli = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    cli.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    cli.add_argument("--banff", metavar="PYTHON", help="a Python that has Banff")
    cli.add_argument("--release", type=Path, metavar="FOLDER", help="a checkout of an earlier release")
    cli.add_argument("--seeds", type=int, default=10, help="for the quality table")
    cli.add_argument("--size", type=int, default=100_000, help="records, for corrections and screening")
    cli.add_argument("--million", action="store_true", help="add a million records to the screening table")
    arguments = cli.parse_args()
    for table in arguments.tables:
        with tempfile.TemporaryDirectory() as temporary:
            rows = TABLES[table](Path(temporary), arguments)
            print_table([str(heading) for heading in next(rows)], rows)
