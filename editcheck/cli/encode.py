"""`editcheck encode`: the rules as a DIMACS formula."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from editcheck.base.words import counted
from editcheck.cli.console import JsonFlag, read_with_notices, say, say_json
from editcheck.cli.validate import RuleFile
from editcheck.tables import Outputs, check_outputs

if TYPE_CHECKING:
    from editcheck.solvers.logic.meanings import Formula

RELAXATION = (
    "This formula is a relaxation: some variables compare sums of fields, and the clauses do not hold their "
    "arithmetic. If it is unsatisfiable, so are the rules; if it is satisfiable, they need not be."
)


def encode(
    rule_file: RuleFile,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE.cnf", help="By default, RULES with the ending .cnf."),
    ] = None,
    size: Annotated[
        int, typer.Option(min=1, metavar="N", help="With households: the number of members.")
    ] = 2,
    json: JsonFlag = False,
) -> None:
    """Write the rules as a formula in DIMACS CNF, with what each variable means.

    Example: editcheck encode rules.txt -o rules.cnf
    """
    from editcheck.rules.household import widen
    from editcheck.solvers.logic.meanings import formula
    from editcheck.solvers.sat.dimacs import write_dimacs

    rules = read_with_notices(rule_file)
    output = output or rule_file.with_suffix(".cnf")
    check_outputs([output], map(Path, rules.files + rules.tables))
    found = formula(widen(rules, size).rules)
    title = f"{rule_file.name}, for a household of {size}" if rules.group else rule_file.name
    clauses = found.clauses
    variables = len(found.meanings)
    with Outputs() as outputs, outputs.stage(output).open("w", encoding="utf-8", newline="\n") as file:
        write_dimacs(file, clauses, variables, _comments(title, found))
    if json:
        say_json({"variables": variables, "clauses": len(clauses), "relaxation": found.sums > 0})
    else:
        say(f"{output}: {counted(variables, 'variable')} and {counted(len(clauses), 'clause')} for {title}.")
        if found.sums:
            say(RELAXATION)


def _comments(title: str, found: "Formula") -> Iterator[str]:
    yield f"The rules of {title}. A record that passes them satisfies these clauses."
    if found.sums:
        yield RELAXATION
    yield from (f"variable {number}: {meaning}" for number, meaning in enumerate(found.meanings, 1))
    yield from found.notes
    done = 0
    for source, clauses in found.blocks:
        if clauses:
            numbers = (
                f"clause {done + 1}" if len(clauses) == 1 else f"clauses {done + 1}-{done + len(clauses)}"
            )
            yield f"{numbers}: {source}"
            done += len(clauses)
