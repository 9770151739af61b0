"""Do the figures survive? editcheck and its peers on real microdata with planted errors.

gaps     15% of the answers are missing, more often in large units
slips    2% of the cells are spoilt
office   wrong units, swaps, signs, rounding errors and totals left out, in 15% of the records
review   the error left in the totals of `slips`, once the head of the worklist has been put right

generators/real.py describes the data, and fidelity.py the figures. Each figure is a mean over the seeds.
Install the extra `bench` first.

editcheck  `editcheck impute`, with no options
corrected  the same with `--correct all`; for slips and office
release    an earlier release; needs --release, a checkout of it
forest     a chained-forest imputer, which does not look for errors; for gaps
banff      needs --banff, a Python with `pip install banff`; for the sets whose rules are all linear
"""

import argparse
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import pandas as pd
from baselines import chained_forest
from baselines.banff_edits import write_edits
from fidelity import REVIEWED, Figures, Workload, read
from generators import real
from timing import EDITCHECK, measure, print_table

# The folder of the benchmarks.
HERE = Path(__file__).resolve().parent
METHODS = {
    "editcheck": "editcheck",
    "corrected": "editcheck `--correct all`",
    "release": "earlier release",
    "forest": "chained forest",
    "banff": "Banff",
}
"""Each method, with the name of its rows."""
LINEAR = ("rice", "wealth")
"""The other sets have conditional rules and legal blanks, which Banff cannot state."""

# The measures of the imputed file.
OUTCOME = ("total", "worst", "wild", "passing")
# Where errors must be found first: the measures, and the methods that are compared.
FINDING = ("hit", "recall", "harmed", *OUTCOME), ("editcheck", "corrected", "release", "banff")
TABLES = {
    "gaps": (
        ("error", "categories", "shape", "relations", *OUTCOME),
        ("editcheck", "release", "forest", "banff"),
    ),
    "slips": FINDING,
    "office": FINDING,
    "review": (("after_0", "after_2", "after_5", "left_5", "passing"), ("editcheck",)),
}
"""Each table's figures, and the methods that it compares."""


def by_editcheck(work: Workload, checkout: Path, *more: str) -> pd.DataFrame:
    # Python imports the package from the current folder. Unresolved records are scored as they came.
    files = work.folder / "survey.csv", "-o", work.folder / "out.csv"
    measure(*EDITCHECK, "impute", *files, "--jobs", 1, *more, cwd=checkout)
    return work.table("out.csv")


def by_banff(work: Workload, python: str, totals: tuple[str, ...]) -> pd.DataFrame:
    numeric = {name: work.rules.fields[name] for name in work.numeric}
    write_edits(replace(work.rules, fields=numeric), work.folder / "edits.json")
    files = (work.folder / name for name in ("edits.json", "survey.csv", "out.csv"))
    hints = "--totals", *totals, "--categories", *work.categorical
    measure(python, HERE / "baselines" / "run_banff_fully.py", *files, *hints, statuses=(0,))
    return work.table("out.csv")


def worklist(work: Workload) -> pd.DataFrame:
    top = len(work.raw) * max(REVIEWED) // 100
    path = work.folder / "worklist.csv"
    words = "review", work.folder / "survey.csv", "--top", top, "-o", path
    measure(*EDITCHECK, *words, cwd=HERE.parent, statuses=(0,))
    return read(path)


def edited(work: Workload, name: str, method: str, options: argparse.Namespace) -> pd.DataFrame:
    match method:
        case "corrected":
            return by_editcheck(work, HERE.parent, "--correct", "all")
        case "release":
            return by_editcheck(work, options.release)
        case "forest":
            return chained_forest.impute(work.raw, work.rules)
        case "banff":
            return by_banff(work, options.banff, real.SETS[name].totals)
    return by_editcheck(work, HERE.parent)


def score(table: str, name: str, method: str, seed: int, options: argparse.Namespace) -> Figures:
    with tempfile.TemporaryDirectory() as scratch:
        real.write(name, Path(scratch), "slips" if table == "review" else table, seed)
        work = Workload(Path(scratch), real.SETS[name].money)
        result = edited(work, name, method, options)
        if table == "review":
            return work.reviewing(result, worklist(work))
        return work.filling(result) if table == "gaps" else work.finding(result)


def rows(table: str, options: argparse.Namespace) -> Iterator[list[object]]:
    figures, compared = TABLES[table]
    for name in options.sets:
        # A review is for the totals of money.
        if table == "review" and not real.SETS[name].money:
            continue
        for method in compared:
            if method in options.methods and (method != "banff" or name in LINEAR):
                runs = pd.DataFrame(
                    score(table, name, method, seed, options) for seed in range(options.seeds)
                )
                yield [name, METHODS[method], *(float(runs[figure].mean()) for figure in figures)]


if __name__ == "__main__":
    cli = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    cli.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    cli.add_argument("--sets", nargs="+", choices=real.SETS, default=list(real.SETS))
    cli.add_argument("--methods", nargs="+", choices=METHODS, help="by default, all that can be run")
    cli.add_argument("--seeds", type=int, default=3, help="how many, counted from 0")
    cli.add_argument("--banff", metavar="PYTHON", help="a Python that has Banff")
    cli.add_argument("--release", type=Path, metavar="FOLDER", help="a checkout of an earlier release")
    arguments = cli.parse_args()
    absent = [method for method in ("release", "banff") if not getattr(arguments, method)]
    arguments.methods = arguments.methods or [method for method in METHODS if method not in absent]
    for method in absent:
        if method in arguments.methods:
            cli.error(f"the method {method} needs --{method}")
    # In any other folder, the installed editcheck would be run and taken for the release.
    if arguments.release and not (arguments.release / "editcheck" / "__main__.py").is_file():
        cli.error(f"{arguments.release} is not a checkout of editcheck")
    if arguments.seeds < 1:
        cli.error("--seeds must be at least 1")
    for table in arguments.tables:
        print(f"### {table}\n")
        print_table(["set", "edited by", *TABLES[table][0]], rows(table, arguments))
