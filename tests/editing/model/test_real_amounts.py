"""Editing real amounts in cents, up to 1e12, against exact arithmetic that shares no code with editcheck.

The reference tries every set of fields, and decides each by Fourier-Motzkin elimination in fractions.
"""

from decimal import Decimal
from fractions import Fraction
from itertools import combinations, product
from random import Random
from typing import NamedTuple

import pandas as pd
import pytest
from small_surveys import OPERATORS, imputed, lines

import editcheck

CENT, TINY = Fraction(1, 100), Fraction(1, 10**8)
COMPARE = OPERATORS | {"!=": lambda a, b: a != b}
NEGATED = {"<": ">=", "<=": ">", "=": "!=", "!=": "=", ">=": "<", ">": "<="}
WAYS = {  # alternatives, each a list of (sign, strict) that stands for `sign * sum < 0` or `<= 0`
    "<": [[(1, True)]],
    "<=": [[(1, False)]],
    ">": [[(-1, True)]],
    ">=": [[(-1, False)]],
    "=": [[(1, False), (-1, False)]],
    "!=": [[(1, True)], [(-1, True)]],
}


class Comparison(NamedTuple):
    terms: dict
    operator: str
    bound: Fraction

    def __str__(self):
        total = " + ".join(f"{decimal(k)} * {name}" for name, k in self.terms.items())
        return f"{total} {self.operator} {decimal(self.bound)}"

    def holds(self, record):
        return COMPARE[self.operator](sum(k * record[name] for name, k in self.terms.items()), self.bound)

    def ways(self, kept):
        """Its alternatives once the kept values are put in, as rows (coefficients, constant, strict)."""
        constant = sum(k * kept[name] for name, k in self.terms.items() if name in kept) - self.bound
        free = {name: k for name, k in self.terms.items() if name not in kept}
        return [
            [({name: sign * k for name, k in free.items()}, sign * constant, strict) for sign, strict in way]
            for way in WAYS[self.operator]
        ]


def decimal(number):
    return format(Decimal(number.numerator) / number.denominator, "f")


def solvable(rows, names):
    for name in names:
        above, below = ([row for row in rows if sign * row[0].get(name, 0) > 0] for sign in (1, -1))
        rows = [row for row in rows if not row[0].get(name)]
        for (p, c, strict), (q, d, other) in product(above, below):
            j, k = -q[name], p[name]
            terms = {v: j * p.get(v, 0) + k * q.get(v, 0) for v in {*p, *q}}
            rows.append((terms, j * c + k * d, strict or other))
    return all(constant < 0 if strict else constant <= 0 for _, constant, strict in rows)


def least_cost(clauses, weights, record):
    """The least weight of fields that must change for each clause to have a true comparison, or None."""
    sets = [set(some) for size in range(len(weights) + 1) for some in combinations(weights, size)]
    for free in sorted(sets, key=lambda some: sum(map(weights.get, some))):
        kept = {name: value for name, value in record.items() if name not in free}
        if None not in kept.values():
            options = [[way for part in clause for way in part.ways(kept)] for clause in clauses]
            if any(
                solvable([row for way in ways for row in way], sorted(free)) for ways in product(*options)
            ):
                return sum(map(weights.get, free))
    return None


def survey(random, size):
    """Rule text, its meaning as clauses, weights, and records that pass or miss narrowly or widely."""
    true = {name: random.choice([0, 1, 1, 1, 1]) * random.randint(0, size * 50) * CENT for name in "abc"}
    true |= {"t": true["a"] + true["b"], "p": true["a"] + true["b"] - true["c"]}
    weights = {name: random.choice([1, 1, 2, 3]) for name in true}
    text = [f"field {name}: real {'0..' * (name != 'p')} weight {weights[name]}" for name in true]
    clauses = [[Comparison({name: 1}, ">=", 0)] for name in "abct"]

    def comparison():
        terms = {name: Fraction(random.choice([1, 1, -1, -1, 2])) for name in random.sample(list(true), 2)}
        tie = sum(k * true[name] for name, k in terms.items())
        return Comparison(terms, random.choice(list(WAYS)), tie + random.choice([0, 0, CENT, -CENT, size]))

    for terms in ({"a": 1, "b": 1, "t": -1}, {"t": 1, "c": -1, "p": -1}):
        balance = Comparison(terms, "=", 0)
        if slack := random.choice([0, 0, TINY, 2 * CENT]):
            text.append(f"rule: abs({str(balance).removesuffix(' = 0')}) < {decimal(slack)}")
            clauses += [[Comparison(terms, "<", slack)], [Comparison(terms, ">", -slack)]]
        else:
            text.append(f"rule: {balance}")
            clauses.append([balance])
    for _ in range(random.randint(1, 2)):
        premise, consequence = comparison(), comparison()
        text.append(f"rule: if {premise} then {consequence}")
        clauses.append([premise._replace(operator=NEGATED[premise.operator]), consequence])
    if random.random() < 0.5:
        clauses.append([Comparison({"c": 1, "t": Fraction(-121, 100)}, "<=", 0)])
        text.append("rule: c <= 1.21 * t")

    def spoilt(value):
        return random.choice([value] * 9 + [value + CENT, value + 3 * CENT, value // 10, None])

    records = [{name: spoilt(value) for name, value in true.items()} for _ in range(8)]
    return "\n".join(text), clauses, weights, records


def without_tiny_slack(clauses):
    """The clauses with exact balances. A repair that needs a tiny slack has so many decimals that the
    tolerance applies to it, and then it may not pass.
    """
    return [[p._replace(operator="=", bound=0) if abs(p.bound) == TINY else p for p in c] for c in clauses]


def frame(records):
    return pd.DataFrame([{name: "" if v is None else decimal(v) for name, v in r.items()} for r in records])


@pytest.mark.parametrize("size", [100, 10**6, 10**10, 10**12])
@pytest.mark.parametrize("seed", range(10))
def test_verdicts_and_least_costs_are_those_of_exact_arithmetic(seed, size):
    text, clauses, weights, records = survey(Random(f"{seed} {size}"), size)
    costs = [least_cost(clauses, weights, record) for record in records]
    failures = editcheck.check(frame(records), editcheck.parse_rules(text)).failures
    assert set(failures["row"]) == {row for row, cost in enumerate(costs, 1) if cost != 0}
    most = [least_cost(without_tiny_slack(clauses), weights, record) for record in records]
    if None in most:
        return
    for engine in ("auto", "bnb"):
        result = imputed(text, frame(records), engine=engine)
        for row, status, cost in lines(result.errors, "row", "status", "cost"):
            assert status == "optimal" and costs[row - 1] <= cost <= most[row - 1], records[row - 1]
        for cells in result.data.to_dict("records"):
            record = {name: Fraction(cell) for name, cell in cells.items()}
            if all(
                10_000 % value.denominator == 0 for value in record.values()
            ):  # a third needs the tolerance
                assert all(any(part.holds(record) for part in clause) for clause in clauses), record
