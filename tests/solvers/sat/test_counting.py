from itertools import combinations, product

import pytest
from formulas import VARIABLES, formulas_with_empty_clauses, models, points, random_formula
from hypothesis import given
from hypothesis import strategies as st

from editcheck import EditcheckError, sat
from editcheck.base.errors import Undecided
from editcheck.solvers.sat import counting

SIZES = [3, 2, 4, 3, 2]
terms = st.fixed_dictionaries({}, optional={v: st.integers(1, 2**n - 2) for v, n in enumerate(SIZES)}).map(
    lambda term: tuple(sorted(term.items()))
)


def covers(term, point):
    return all(values >> point[variable] & 1 for variable, values in term)


@given(formulas_with_empty_clauses)
def test_counts_agree_with_the_truth_table(clauses):
    assert sat.count(clauses, VARIABLES) == len(models(clauses))


@given(formulas_with_empty_clauses)
def test_the_orthogonal_form_is_equivalent_as_cnf_and_as_dnf(monomials):
    form = sat.orthogonalize(monomials)
    assert all(any(-literal in b for literal in a) for a, b in combinations(form, 2))
    assert models(form) == models(monomials)
    for point in map(set, points()):
        assert any(map(point.issuperset, form)) == any(map(point.issuperset, monomials))


@given(st.lists(terms.filter(len), max_size=10), terms)
def test_variables_of_many_values(forbidden, within):
    form, counter = counting.disjoint(forbidden, SIZES), counting.ModelCounter(SIZES)
    free = []
    for point in product(*map(range, SIZES)):
        hit = any(covers(term, point) for term in forbidden)
        assert sum(covers(term, point) for term in form) == hit
        free += [] if hit else [point]
    assert counter.outside(forbidden) == len(free)
    assert counter.outside(forbidden, within) == sum(covers(within, point) for point in free)


@pytest.mark.parametrize("seed", range(3))
def test_both_ways_of_counting_agree_on_twenty_variables(seed):
    clauses = random_formula(seed, 20, 3.5)
    assert sat.count(clauses, 20) == 2**20 - sum(2 ** (20 - len(c)) for c in sat.orthogonalize(clauses))


def test_absorption_and_synthesis_resolution():
    assert sat.orthogonalize([[1, 2, 3], [2]]) == [(2,)]
    assert sat.orthogonalize([[1, 2, 3], [-1, 2, 3], [2, -3]]) == [(2,)]


def test_independent_components_multiply():
    assert sat.count([[v, v + 1] for v in range(1, 400, 2)], 403) == 3**200 * 8


def test_a_long_chain_gives_a_fibonacci_number():
    previous, expected = 1, 2
    for _ in range(1499):
        previous, expected = expected, previous + expected
    assert sat.count([[v, v + 1] for v in range(1, 1500)]) == expected


def test_each_limit_gives_a_clear_stop(monkeypatch):
    clauses = random_formula(0, 30, 2)
    with pytest.raises(Undecided):
        sat.count(clauses, time_limit=0)
    with pytest.raises(EditcheckError, match="up to 100,000 variables"):
        sat.count([[100_001]])
    with pytest.raises(EditcheckError, match="cannot be 2"):
        sat.count([[3]], 2)
    monkeypatch.setattr(counting, "MAX_VISITS", 100)
    with pytest.raises(EditcheckError, match="more than 100 steps"):
        sat.count(clauses)
    for limit in ("MAX_TERMS", "MAX_COMPARISONS", "MAX_VALUES"):
        with monkeypatch.context() as patch, pytest.raises(EditcheckError, match=r" 50 .* the limit"):
            patch.setattr(counting, limit, 50)
            sat.orthogonalize(clauses)
