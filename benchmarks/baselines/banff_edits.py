"""Linear rules as the JSON that run_banff.py reads, since Banff needs a Python without editcheck."""

import json
from pathlib import Path

from editcheck.base.decimals import decimal_text
from editcheck.rules.model import RuleSet
from editcheck.solvers.logic.clauses import Clausifier
from editcheck.solvers.logic.literals import Linear

NO_FLOOR = -(10**10)
"""Banff refuses a field that has no bound, so a field with no floor gets this one."""


def write_edits(rules: RuleSet, path: Path) -> None:
    edits = []
    for name, field in rules.fields.items():
        if not field.numeric or field.optional:
            raise ValueError(f"Banff cannot state the field {name}")
        edits.append(f"{name} >= {decimal_text(NO_FLOOR if field.low is None else field.low)}")
        if field.high is not None:
            edits.append(f"{name} <= {decimal_text(field.high)}")
    logic = Clausifier(rules.fields)
    for rule, clauses in zip(rules.rules, logic.of_rules(rules.rules), strict=True):
        for clause in clauses:
            match clause:
                case (Linear(terms, "<=" | "=" as relation, bound),):
                    left = (f"{'-' if k < 0 else '+'} {abs(k)}*{logic.variables[v].name}" for v, k in terms)
                    edits.append(f"{' '.join(left).removeprefix('+ ')} {relation} {bound}")
                case _:
                    raise ValueError(f"Banff cannot state the rule {rule.name}")
    weights = {name: float(field.weight) for name, field in rules.fields.items()}
    path.write_text(json.dumps({"edits": edits, "weights": weights}), encoding="utf-8")
