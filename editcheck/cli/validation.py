"""The commands that work on rules alone: `validate`, `diff`, `coverage` and `encode`."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from editcheck.base.clock import Deadline, no_progress
from editcheck.base.errors import EditcheckError
from editcheck.base.words import counted
from editcheck.cli.console import check_page, progress_bars, read_with_notices, say, say_json
from editcheck.cli.parameters import with_options
from editcheck.tables import Outputs, check_outputs

if TYPE_CHECKING:
    from editcheck.rules import RuleSet
    from editcheck.solvers.logic.meanings import Formula
    from editcheck.validation.results import Finding, Validation


REPORT_ENDINGS = (".xlsx", ".html", ".htm", ".json")
"""The formats in which the findings can be written."""
RELAXATION = (
    "This formula is a relaxation: some variables compare sums of fields, and the clauses do not hold their "
    "arithmetic. If it is unsatisfiable, so are the rules; if it is satisfiable, they need not be."
)
"""What `encode` says, on the screen and in the file, if the formula leaves arithmetic out."""

log = logging.getLogger("editcheck")


class SolverName(StrEnum):
    auto = "auto"
    acs = "acs"
    cdcl = "cdcl"


RuleFile = Annotated[Path, typer.Argument(metavar="RULES", help="A rule file, or a workbook of rules.")]
SolverOption = Annotated[
    SolverName,
    typer.Option(help="acs is Adaptive Core Search, cdcl is clause learning, and auto picks between them."),
]
TimeLimit = Annotated[
    float | None, typer.Option(min=0, metavar="S", help="Stop after S seconds; what is left is undecided.")
]
MaxSize = Annotated[int, typer.Option(min=1, metavar="N", help="Try households of 1 to N members.")]


@with_options
def validate(
    *,
    rule_file: RuleFile,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="All findings, as .xlsx, .html or .json."),
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="All findings as a web page.")
    ] = None,
    level: Annotated[
        int, typer.Option(min=1, metavar="N", help="Also try combinations of values of up to N fields.")
    ] = 1,
    given: Annotated[
        str | None, typer.Option(metavar="CONDITION", help="Can a passing record meet this condition?")
    ] = None,
    add: Annotated[
        Path | None, typer.Option(metavar="FILE", help="What would each rule in this file do?")
    ] = None,
    simplify: Annotated[
        Path | None, typer.Option(metavar="OUT", help="Write the rule file without its removable rules.")
    ] = None,
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit with 1 on redundant or dead rules and on combinations too.")
    ] = False,
    interactive: Annotated[
        bool, typer.Option("--interactive", help="Stop at each finding and ask whether to go on.")
    ] = False,
    max_size: MaxSize = 6,
    solver: SolverOption = SolverName.auto,
    time_limit: TimeLimit = None,
    seed: int,
    audit: Path | None,
    json: bool,
) -> None:
    """Find conflicts, impossible values, redundant and dead rules, and the range of each number.

    The exit status is 0 if the rules are consistent, and 1 if they are not or something is undecided.

    Example: editcheck validate rules.txt -o findings.xlsx
    """
    from editcheck import validation
    from editcheck.report.validation.text import as_text
    from editcheck.rules import read_additions

    deadline = Deadline.after(time_limit)
    _check_endings(output, report, simplify)
    rules = read_with_notices(rule_file)
    proposed = read_additions(add, rules) if add else None
    inputs = [
        *map(Path, rules.files + rules.tables),
        *filter(None, [add]),
        *{Path(rule.source.file) for rule in proposed or ()},
    ]
    check_outputs(filter(None, (output, report, simplify, audit)), inputs)
    with nullcontext(no_progress) if interactive else progress_bars() as progress:
        result = validation.validate(
            rules,
            level=level,
            given=given,
            add=add,
            max_size=max_size,
            solver=solver.value,
            time_limit=None if time_limit is None else deadline.left,
            seed=seed,
            progress=progress,
            go_on=_asker(rules) if interactive else None,
        )
    with Outputs() as outputs:
        written = _write(outputs, result, rules, [path for path in (output, report) if path], simplify)
        if audit:
            from editcheck.runs.audit import write_audit

            options = {"level": level, "given": given, "max_size": max_size, "solver": solver, "seed": seed}
            write_audit(outputs, audit, "validate", {**options, "time_limit": time_limit}, inputs)
    if json:
        say_json(result.to_dict())
    else:
        say(as_text(result))
    for line in written:
        say(line, aside=json)
    raise typer.Exit(int(_is_faulty(result, strict)))


def _check_endings(output: Path | None, report: Path | None, simplify: Path | None) -> None:
    if output and output.suffix.lower() not in REPORT_ENDINGS:
        raise EditcheckError(
            f"cannot write the findings as {output.name}: end its name in .xlsx, .html or .json."
        )
    check_page(report)
    if simplify and simplify.suffix.lower() in (".xlsx", ".xlsm", ".xls", ".ods"):
        raise EditcheckError(
            f"--simplify writes text, not {simplify.name}. Name a .txt file, and `convert` that."
        )


def _asker(rules: "RuleSet") -> Callable[["Finding"], bool]:
    """The `go_on` callback of --interactive, which shows each finding and asks whether to continue."""
    from editcheck.report.validation.text import Wording, finding_text

    wording = Wording(rules)
    asking = True

    def go_on(finding: "Finding") -> bool:
        nonlocal asking
        while asking:
            say(
                f"\n{finding_text(wording, finding)}\nGo on? [Y]es, [n]o, or [a]ll without asking", aside=True
            )
            line = sys.stdin.readline()
            answer = line.strip().lower()
            asking = bool(line) and answer not in ("a", "all")
            if answer in ("", "y", "yes", "n", "no"):
                return answer not in ("n", "no")
        return True

    return go_on


def _write(
    outputs: Outputs, result: "Validation", rules: "RuleSet", reports: list[Path], simplify: Path | None
) -> list[str]:
    """Stage the output files, and return a line for the user about each."""
    from editcheck.report.validation import files as validation_files
    from editcheck.report.validation.text import listed

    said = [f"The findings are in {path}." for path in reports]
    for path in reports:
        validation_files.write(outputs.stage(path), result, path.suffix.lower())
    if simplify and result.conflict:
        log.warning("%s was not written: resolve the conflicts first.", simplify)
    elif simplify:
        from editcheck.rules import without_rules

        going = result.removable if result.removable_at_every_size is None else result.removable_at_every_size
        text = without_rules(rules, going, folder=simplify.parent)
        outputs.stage(simplify).write_text(text, encoding="utf-8")
        said.append(f"{simplify} has the rules, less {counted(len(going), 'removable rule')}.")
        if kept := sorted(set(result.removable) - set(going)):
            said.append(f"Kept, since a larger household may need them: {listed(kept)}.")
    return said


def _is_faulty(result: "Validation", strict: bool) -> bool:
    """Whether the command should exit with status 1."""
    verdicts = {proposal.verdict for proposal in result.added or ()}
    refused = bool(verdicts & {"conflict", "restricts"} or result.added_conflict)
    untidy = bool(result.redundant or result.dead or result.combinations or "implied" in verdicts)
    denied = result.given is not None and not result.given.possible
    return result.status != "consistent" or refused or denied or (strict and untidy)


@with_options
def diff(
    *,
    old: Annotated[Path, typer.Argument(metavar="OLD", help="The rule file as it was.")],
    new: Annotated[Path, typer.Argument(metavar="NEW", help="The rule file as it is now.")],
    max_size: MaxSize = 6,
    solver: SolverOption = SolverName.auto,
    time_limit: TimeLimit = None,
    json: bool,
) -> None:
    """Tell whether new rules are the same as the old, stricter, looser or neither, with example records.

    The exit status is 0 if exactly the same records pass, and otherwise 1.

    Example: editcheck diff rules-2024.txt rules-2025.txt
    """
    from editcheck import validation
    from editcheck.report.validation.text import difference_text

    both = read_with_notices(old), read_with_notices(new)
    with progress_bars() as progress:
        found = validation.diff(
            *both, max_size=max_size, solver=solver.value, time_limit=time_limit, progress=progress
        )
    if json:
        say_json(found.to_dict())
    else:
        say(difference_text(found))
    raise typer.Exit(int(found.verdict != "same"))


@with_options
def coverage(
    *,
    rules: Annotated[Path, typer.Argument(metavar="RULES", help="The rule file.")],
    disjoint: Annotated[
        Path | None,
        typer.Option(metavar="OUT", help="Write equivalent edits of which no two fire on one record."),
    ] = None,
    json: bool,
) -> None:
    """Count the answer patterns that pass, and those that each rule excludes.

    A pattern gives each field a category, a range of numbers that no rule cuts, or an allowed blank.
    The rules may test categories, and compare one number with a constant.

    Example: editcheck coverage rules.txt --disjoint disjoint.txt
    """
    from editcheck.report.validation.coverage import as_json, as_text
    from editcheck.rules import read_rules
    from editcheck.rules.parsing.files import is_workbook
    from editcheck.tables.output import check_outputs, write_text
    from editcheck.validation.coverage import coverage as measure
    from editcheck.validation.coverage import disjoint_edits, with_edits

    ruleset = read_rules(rules)
    edits = None
    if disjoint:
        if is_workbook(disjoint):
            raise EditcheckError(
                "--disjoint writes text. Name a .txt file; `editcheck convert` makes a workbook."
            )
        check_outputs([disjoint], map(Path, ruleset.files + ruleset.tables))
        edits = disjoint_edits(ruleset)
    with progress_bars() as progress:
        found = measure(ruleset, progress)
    if disjoint and edits is not None:
        write_text(disjoint, with_edits(ruleset, edits, disjoint.parent))
    if json:
        sys.set_int_max_str_digits(0)  # a count may exceed Python's default limit on printed digits
        say_json(as_json(found) | {"disjoint": None if edits is None else len(edits)})
    else:
        say(as_text(found))
        if edits is not None:
            say(f"\nWrote {counted(len(edits), 'disjoint edit')} to {disjoint}.")
    raise typer.Exit(0 if found.passing else 1)


@with_options
def encode(
    *,
    rule_file: RuleFile,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE.cnf", help="By default, RULES with the ending .cnf."),
    ] = None,
    size: Annotated[
        int, typer.Option(min=1, metavar="N", help="With households: the number of members.")
    ] = 2,
    json: bool,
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
