import subprocess
import sys
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st
from small_rules import RECORDS, rule_sets

from editcheck import parse_rules
from editcheck.solvers.linear import End
from editcheck.solvers.logic.clauses import Clausifier
from editcheck.solvers.logic.literals import holds
from editcheck.solvers.logic.oracle import least, satisfy
from editcheck.solvers.logic.spans import Cut, Span


def clausified(text):
    rules = parse_rules(text)
    clausifier = Clausifier(rules.fields)
    clauses = [clause for group in clausifier.of_rules(rules.rules) for clause in group]
    return clausifier.variables, clauses + clausifier.background


@given(rule_sets())
def test_against_enumeration(small):
    variables, clauses = clausified(small.text)
    found = satisfy(variables, clauses)
    assert isinstance(found, dict) == bool(small.passing())
    if isinstance(found, dict):
        assert all(any(holds(literal, found) for literal in clause) for clause in clauses)
        assert all(
            variables[v].low <= x <= variables[v].high and x.denominator == 1 for v, x in found.items()
        )
        lowest = min(2 * (RECORDS[i]["k"] or 0) - RECORDS[i]["n"] for i in small.passing())
        assert least(variables, clauses, [(3, 2), (2, -1)]) == End(lowest, True)
    else:
        assert isinstance(satisfy(variables, [clauses[i] for i in found]), frozenset)


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ("rule: x > 2 or x = 7", End(2, False)),
        ("rule: x > 2 or (x = y and y >= 2)", End(2, True)),
        ("rule: x != y\nrule: x >= y\nrule: 3 * y = 1", End(Fraction(1, 3), False)),
        ("rule: x >= 5 or x < y", End(None, False)),
    ],
)
def test_the_infimum_is_over_all_cases(rules, expected):
    assert least(*clausified(f"field x: real\nfield y: real\n{rules}"), [(0, 1)]) == expected


def test_it_loads_no_compiler():
    code = "import sys, editcheck.solvers.logic.oracle as d; d.satisfy([], [])\n"
    code += "assert 'numba' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


cuts = st.none() | st.builds(Cut, st.fractions(-3, 3, max_denominator=30), st.booleans())


@given(cuts, cuts, st.booleans())
def test_a_span_holds_its_example(low, high, whole):
    span = Span(low, high, whole).normalised()
    if not span.empty:
        example = span.example()
        assert example in span and not any(holds(way, [example]) for way in span.outside(0))
        assert example % 1 == 0 if whole else example * 10**6 % 1 == 0 or low.value == high.value
