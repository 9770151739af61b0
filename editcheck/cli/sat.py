"""`editcheck sat`: the solvers on a DIMACS file."""

import logging
import sys
import textwrap
from pathlib import Path
from typing import Annotated, Any

import typer

import editcheck.sat as solvers
from editcheck.base import clock
from editcheck.base.errors import Undecided
from editcheck.cli.console import say, say_json
from editcheck.cli.parameters import with_options

VERDICTS = {"sat": ("SATISFIABLE", 10), "unsat": ("UNSATISFIABLE", 20), "unknown": ("UNKNOWN", 0)}
"""The word and the exit status for each answer, as the SAT competitions prescribe them."""

log = logging.getLogger("editcheck")


@with_options
def sat(
    *,
    file: Annotated[Path, typer.Argument(metavar="FILE.cnf", help="A formula in DIMACS CNF format.")],
    solver: Annotated[
        str, typer.Option(metavar="NAME", help=f"One of {', '.join(solvers.SOLVERS)}.")
    ] = "acs",
    mus: Annotated[
        bool, typer.Option("--mus", help="Shrink the unsatisfiable core to a minimal one.")
    ] = False,
    count: Annotated[bool, typer.Option("--count", help="Count the models exactly.")] = False,
    seed: int,
    time_limit: Annotated[
        float | None, typer.Option(min=0, metavar="S", help="Give up after so many seconds.")
    ] = None,
    json: bool,
) -> None:
    """Decide whether a formula of clauses is satisfiable.

    The exit status is 10 if it is, 20 if it is not, and 0 if that is unknown. Only the acs solvers
    and cdcl can prove that it is not.

    Example: editcheck sat formula.cnf --solver acs --mus
    """
    clauses, variables = solvers.read_dimacs(file)
    solvers.solve([[1, 2]], solver)  # loads or compiles the solver before the clock starts
    if mus or count:
        solvers.solve([[1, 2]], "cdcl")
    started = clock.now()
    answer = solvers.solve(clauses, solver, mus=mus, seed=seed, time_limit=time_limit)
    if mus and answer.status == "unsat" and not answer.minimal:
        log.warning("the time limit came before the core was proved minimal.")
    models = 0 if count and answer.status == "unsat" else None
    if count and answer.status == "sat":
        left = None if time_limit is None else max(0.0, started + time_limit - clock.now())
        try:
            models = solvers.count(clauses, variables, time_limit=left)
        except Undecided:
            log.warning("the time limit came before the models were counted.")
    seconds = round(clock.now() - started, 6)
    true = set(answer.model)
    report = {
        "status": answer.status,
        "model": [v if v in true else -v for v in range(1, variables + 1)] if answer.status == "sat" else [],
        "core": [position + 1 for position in answer.core],
        "minimal": answer.minimal,
        "count": models,
        "steps": answer.steps,
        "seconds": seconds,
    }
    sys.set_int_max_str_digits(0)  # a count may exceed Python's default limit on printed digits
    if json:
        say_json(report)
    else:
        say("\n".join(_competition_lines(report)))
    raise typer.Exit(VERDICTS[answer.status][1])


def _competition_lines(report: dict[str, Any]) -> list[str]:
    """The answer in the output format of the SAT competitions."""

    def listed(prefix: str, numbers: list[int]) -> list[str]:
        return [prefix + line for line in textwrap.wrap(" ".join(map(str, numbers)), 78 - len(prefix))]

    steps = "step" if report["steps"] == 1 else "steps"
    lines = [
        f"c {report['steps']} {steps} in {report['seconds']:.3f} s",
        f"s {VERDICTS[report['status']][0]}",
    ]
    if report["status"] == "sat":
        lines += listed("v ", [*report["model"], 0])
    if report["status"] == "unsat":
        clauses = "clause" if len(report["core"]) == 1 else "clauses"
        kind = "minimal unsatisfiable" if report["minimal"] else "unsatisfiable"
        lines.append(f"c {kind} set of {len(report['core'])} {clauses}")
        lines += listed("c core ", report["core"])
    if report["count"] is not None:
        lines.append(f"c count {report['count']}")
    return lines
