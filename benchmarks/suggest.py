"""The cost of `editcheck suggest` on a long file and on a wide one.

    python benchmarks/suggest.py [--records 100000] [--columns 500]

The long file is the census workload, and the baseline is imputing it. The wide one has 2,000 records of
business and census workloads side by side, and the baseline is `import pandas`. Times are CPU times, except
on Windows, which does not count those of child processes.
"""

import argparse
import json
import os
import sys
from collections.abc import Iterator
from itertools import cycle
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import pandas as pd
import workloads
from timing import EDITCHECK, Run, measure, print_table

WIDE_RECORDS = 2000
"""The rows of the wide file."""
WARM_UP_RECORDS = 500
"""Imputing so many records compiles the kernels."""
IMPORTS = 5
"""`import pandas` is short, so the median of so many runs is taken."""


def timed(*command: object) -> Run:
    """The run, with its CPU time for its seconds."""
    before = os.times()
    run = measure(*command)
    if sys.platform == "win32":
        return run
    after = os.times()
    used = after.children_user + after.children_system - before.children_user - before.children_system
    return run._replace(seconds=used)


def write_wide(folder: Path, columns: int) -> Path:
    """Independent surveys side by side, so that there are balances and skips to find all along the file."""
    parts: list[pd.DataFrame] = []
    kinds = cycle(("business", "census"))
    while sum(part.shape[1] for part in parts) < columns:
        number = len(parts)
        written = workloads.write(next(kinds), folder / str(number), WIDE_RECORDS, seed=number)
        part = pd.read_csv(written / "survey.csv", dtype=str, keep_default_na=False)
        parts.append(part.drop(columns="id").add_prefix(f"s{number}_"))
    pd.concat(parts, axis=1).iloc[:, :columns].to_csv(folder / "wide.csv", index=False)
    return folder / "wide.csv"


def row(name: str, data: Path, baseline_name: str, baseline: float) -> list[object]:
    run = timed(*EDITCHECK, "suggest", data, "-o", data.with_name("suggested.txt"), "--json")
    found = json.loads(run.output)
    sizes = [found["rows"], len(found["fields"]), len(found["suggested"])]
    return [name, *sizes, run.seconds, run.megabytes, baseline_name, run.seconds / baseline]


def rows(folder: Path, options: argparse.Namespace) -> Iterator[list[object]]:
    for records in (WARM_UP_RECORDS, options.records):
        census = workloads.write("census", folder / f"census{records}", records)
        imputing = timed(*EDITCHECK, "impute", census / "survey.csv", "-r", census / "rules.txt")
    yield row("long", census / "survey.csv", "`impute`", imputing.seconds)
    wide = write_wide(folder, options.columns)
    importing = median(timed(sys.executable, "-c", "import pandas").seconds for _ in range(IMPORTS))
    yield row("wide", wide, "`import pandas`", importing)


if __name__ == "__main__":
    cli = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    cli.add_argument("--records", type=int, default=100_000, help="of the long file")
    cli.add_argument("--columns", type=int, default=500, help="of the wide file")
    arguments = cli.parse_args()
    with TemporaryDirectory() as scratch:
        header = ["file", "records", "fields", "rules", "seconds", "MB", "baseline", "suggest / baseline"]
        print_table(header, rows(Path(scratch), arguments))
