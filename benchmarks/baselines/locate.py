"""Locate errors with one integer program a record, the usual way: a baseline for `editcheck locate`.

From benchmarks/: python -m baselines.locate RULES SURVEY [--solver pulp|highs] [--limit N]

Prints a JSON list with an entry for each failing record: `row`, `cost` (null unless proved least),
`build_seconds` for writing the program down, and `solve_seconds` for handing it over and solving it.
"""

import argparse
import csv
import json
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from fractions import Fraction
from itertools import accumulate, chain, islice
from pathlib import Path

import highspy
import pulp

from baselines.big_m import Program
from editcheck import read_rules
from editcheck.rules.model import Field, RuleSet
from editcheck.solvers.logic.clauses import Clausifier
from editcheck.solvers.logic.literals import Clause, holds

OPTIONS = {"output_flag": False, "mip_rel_gap": 0.0, "mip_feasibility_tolerance": 1e-9}
"""The usual tolerance, times M, would let a field change for nothing."""


def through_pulp(program: Program, seconds: float) -> highspy.Highs:
    problem = pulp.LpProblem("locate", pulp.LpMinimize)
    columns = [
        problem.add_variable(f"x{number}", low, high, pulp.LpInteger if whole else pulp.LpContinuous)
        for number, (low, high, whole) in enumerate(program.columns)
    ]
    problem += pulp.lpSum(k * columns[column] for column, k in program.objective.items())
    for terms, relation, bound in program.rows:
        total = pulp.lpSum(k * columns[column] for column, k in terms.items())
        problem += total == bound if relation == "=" else total <= bound
    problem.solve(pulp.HiGHS(msg=False, timeLimit=seconds, **OPTIONS))
    return problem.solverModel


def through_highs(program: Program, seconds: float) -> highspy.Highs:
    highs = highspy.Highs()
    count = len(program.columns)
    for name, value in (OPTIONS | {"time_limit": seconds}).items():
        highs.setOptionValue(name, value)
    lows, tops, whole = zip(*program.columns, strict=True)
    highs.addVars(count, lows, tops)
    highs.changeColsIntegrality(count, range(count), whole)
    highs.changeColsCost(len(program.objective), list(program.objective), list(program.objective.values()))
    rows = program.rows
    *starts, entries = accumulate((len(row.terms) for row in rows), initial=0)
    highs.addRows(
        len(rows),
        [row.bound if row.relation == "=" else -highspy.kHighsInf for row in rows],
        [row.bound for row in rows],
        entries,
        starts,
        list(chain.from_iterable(row.terms for row in rows)),
        list(chain.from_iterable(row.terms.values() for row in rows)),
    )
    highs.run()
    return highs


# The two ways of solving the same big-M program.
SOLVERS = {"pulp": through_pulp, "highs": through_highs}


def locate(rules: RuleSet, survey: Path, solver: str, seconds: float) -> Iterator[dict[str, float | None]]:
    if rules.group or rules.fixes or any(field.fixed for field in rules.fields.values()):
        raise SystemExit("This baseline knows no households, fixes or fixed fields.")
    logic = Clausifier(rules.fields)
    clauses = [*chain.from_iterable(logic.of_rules(rules.rules)), *logic.background]
    with survey.open(newline="", encoding="utf-8") as file:
        for row, cells in enumerate(csv.DictReader(file), 1):
            values = _values(logic, cells)
            if _passes(logic, clauses, values):
                continue
            start = time.perf_counter()
            program = Program(logic.variables, values)
            for clause in clauses:
                program.require(clause)
            for name, field in rules.fields.items():
                program.charge(logic.index[name], logic.markers.get(name), float(field.weight))
            built = time.perf_counter()
            highs = SOLVERS[solver](program, seconds)
            proved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
            yield {
                "row": row,
                "cost": round(program.offset + highs.getObjectiveValue(), 4) if proved else None,
                "build_seconds": built - start,
                "solve_seconds": time.perf_counter() - built,
            }


def _values(logic: Clausifier, cells: Mapping[str, str]) -> dict[int, Fraction]:
    """The value of each usable field and of its marker."""
    values = {}
    for name, field in logic.fields.items():
        with suppress(ValueError):
            values[logic.index[name]] = _value(field, cells[name])
            if name in logic.markers:
                values[logic.markers[name]] = Fraction(not cells[name])
    return values


def _value(field: Field, cell: str) -> Fraction:
    if not cell and field.optional:
        return Fraction(len(field.categories))  # the code after the last category; 0 for a number
    if not field.numeric:
        return Fraction(field.categories.index(cell))
    number = Fraction(cell)
    outside = (field.low is not None and number < field.low) or (
        field.high is not None and number > field.high
    )
    if outside or (field.kind == "integer" and number.denominator > 1):
        raise ValueError(cell)
    return number


def _passes(logic: Clausifier, clauses: list[Clause], values: Mapping[int, Fraction]) -> bool:
    known = dict(values)

    def hold(clauses: tuple[Clause, ...] | list[Clause]) -> bool:
        return all(any(holds(literal, known) for literal in clause) for clause in clauses)

    for number, variable in enumerate(logic.variables):
        if variable.role == "flag":
            known[number] = Fraction(hold(variable.definition))
        elif number not in known:
            return False
    return hold(clauses)


if __name__ == "__main__":
    cli = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    cli.add_argument("rules", type=Path)
    cli.add_argument("survey", type=Path)
    cli.add_argument("--solver", choices=SOLVERS, default="pulp", help="HiGHS through PuLP, or directly")
    cli.add_argument("--limit", type=int, help="stop after so many failing records")
    cli.add_argument("--time-limit", type=float, default=60.0, help="seconds a record")
    options = cli.parse_args()
    located = locate(read_rules(options.rules), options.survey, options.solver, options.time_limit)
    print(json.dumps(list(islice(located, options.limit))))
