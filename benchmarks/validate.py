"""`editcheck validate` as a whole process, parsing included, beside one incremental MiniSat.

The baseline has a selector for each rule and asks the thesis's questions one by one: can a record pass,
can each value occur, and do the others imply each rule? It finds no minimal reasons, and knows no
arithmetic, so it runs on the `edits` workload alone. Both must find the same faults, and all planted ones.
"""

import argparse
import json
import math
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import workloads
from pysat.solvers import Minisat22
from timing import EDITCHECK, measure, print_table

from editcheck import read_rules
from editcheck.solvers.logic.meanings import formula

# The columns of the printed table.
HEADER = ("workload", "fields", "rules", "findings", "seconds", "MB", "MiniSat: s", "MiniSat / editcheck")


def baseline(path: Path) -> dict[str, list[str]]:
    rules = read_rules(path)
    encoded = formula(rules)
    groups = [clauses for _, clauses in encoded.blocks[: len(rules.rules)]]
    solver = Minisat22(bootstrap_with=[c for _, clauses in encoded.blocks[len(groups) :] for c in clauses])
    # A switch for each block of selectors spares MiniSat the reading of an assumption for every rule.
    selectors = range(len(encoded.meanings) + 1, len(encoded.meanings) + 1 + len(groups))
    side = math.isqrt(len(groups)) + 1
    switches = list(range(selectors.stop, selectors.stop + side))
    for i, clauses in enumerate(groups):
        solver.append_formula(
            [*((*clause, -selectors[i]) for clause in clauses), (-switches[i // side], selectors[i])]
        )
    if not solver.solve(switches):
        raise RuntimeError("the rules are inconsistent")

    def is_implied(i: int) -> bool:
        block = i // side
        on = [
            *switches[:block],
            *switches[block + 1 :],
            *selectors[block * side : i],
            *selectors[i + 1 : (block + 1) * side],
        ]
        return not any(solver.solve([*(-literal for literal in clause), *on]) for clause in groups[i])

    values: dict[str, list[int]] = {}
    for variable, meaning in enumerate(encoded.meanings, 1):
        values.setdefault(meaning.split()[0], []).append(variable)
    return {
        "impossible": [
            field
            for field, variables in values.items()
            for value in (*([variable] for variable in variables), [-variable for variable in variables])
            if not solver.solve([*value, *switches])
        ],
        "redundant": [rule.name for i, rule in enumerate(rules.rules) if is_implied(i)],
    }


def row(kind: str, size: int | None, folder: Path, options: argparse.Namespace) -> list[object]:
    rules = (
        workloads.write(kind, folder, size or (None if kind == "numeric" else 1), options.seed) / "rules.txt"
    )
    ours = measure(*EDITCHECK, "validate", rules, "--json", "--solver", options.solver)
    report = json.loads(ours.output)
    theirs = None
    if report["undecided"]:
        raise AssertionError(f"{kind}: undecided {report['undecided'][0]}")
    redundant = [entry["rule"] for entry in report["redundant"]]
    if kind == "edits":
        planted = json.loads((folder / "planted.json").read_text(encoding="utf-8"))
        lost = [[entry["field"], entry["example"]] for entry in report["impossible"]]
        if not set(planted["redundant"]) <= set(redundant) or any(
            v not in lost for v in planted["impossible"]
        ):
            raise AssertionError("a planted fault was missed")
        if size and size <= options.baseline_up_to:
            theirs = measure(sys.executable, __file__, "--baseline-of", rules, statuses=(0,))
            if json.loads(theirs.output) != {
                "impossible": [field for field, _ in lost],
                "redundant": redundant,
            }:
                raise AssertionError("the baseline finds other faults")
    return [
        f"{kind} {size:,}" if size else kind,
        report["stats"]["fields"],
        report["stats"]["rules"],
        len(report["impossible"]) + len(redundant) + len(report["dead"]),
        *(ours.seconds, ours.megabytes),
        *((theirs.seconds, theirs.seconds / ours.seconds) if theirs else (None, None)),
    ]


def rows(options: argparse.Namespace) -> Iterator[list[object]]:
    with tempfile.TemporaryDirectory() as scratch:
        measure(*EDITCHECK, "validate", workloads.write("edits", scratch, 450) / "rules.txt")  # compiles
        for kind in ("census", "business", "households", "numeric"):
            yield row(kind, None, Path(scratch), options)
        for size in options.sizes:
            yield row("edits", size, Path(scratch), options)


if __name__ == "__main__":
    cli = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    cli.add_argument(
        "--sizes", type=int, nargs="*", default=[450, 1500, 5000, 15_000], help="of the edits workload"
    )
    cli.add_argument(
        "--baseline-up-to", type=int, default=15_000, metavar="SIZE", help="the largest takes minutes"
    )
    cli.add_argument("--solver", choices=("auto", "acs", "cdcl"), default="auto")
    cli.add_argument("--seed", type=int, default=0)
    cli.add_argument("--baseline-of", type=Path, metavar="RULES", help="run only the baseline, on this file")
    arguments = cli.parse_args()
    if arguments.baseline_of:
        print(json.dumps(baseline(arguments.baseline_of)))
    else:
        print_table(HEADER, rows(arguments))
