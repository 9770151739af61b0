from itertools import count

import pytest
from formulas import formulas_with_empty_clauses, models, pigeons, random_formula, satisfies
from hypothesis import given
from hypothesis import strategies as st
from pysat.solvers import Minisat22

from editcheck import EditcheckError, sat
from editcheck.base.clock import Deadline
from editcheck.solvers.sat import acs, cdcl, formula

COMPLETE = ("acs", "acs-adaptive", "acs-shortest", "cdcl")


def satisfiable(clauses):
    with Minisat22(bootstrap_with=clauses) as solver:
        return solver.solve()


def assert_right(answer, clauses):
    if answer.status == "sat":
        assert satisfies(answer.model, clauses)
        assert list(map(abs, answer.model)) == sorted({abs(x) for clause in clauses for x in clause})
    else:
        assert answer.status == "unsat"
        assert not satisfiable([clauses[i] for i in answer.core])


@pytest.mark.parametrize("solver", COMPLETE)
@given(formulas_with_empty_clauses)
def test_verdicts_and_minimal_cores_agree_with_the_truth_table(solver, clauses):
    assert_right(sat.solve(clauses, solver), clauses)
    answer = sat.solve(clauses, solver, mus=True)
    assert (answer.status == "sat") == bool(models(clauses))
    if answer.status == "unsat":
        assert answer.minimal and not models([clauses[i] for i in answer.core])
        assert all(models([clauses[i] for i in answer.core if i != out]) for out in answer.core)


@given(formulas_with_empty_clauses.filter(len), st.data())
def test_any_first_core_and_sparse_variables_give_a_right_answer(clauses, data):
    start = data.draw(st.lists(st.integers(0, len(clauses) - 1)))
    answer = acs.search([[x * 10**12 for x in clause] for clause in clauses], start=start)
    assert_right(sat.Answer(answer.status, tuple(x // 10**12 for x in answer.model), answer.core), clauses)


@pytest.mark.parametrize("branching", ["core", "adaptive", "shortest"])
def test_cores_stay_unsatisfiable_through_contractions_and_discards(branching, monkeypatch):
    for name in ("FIRST_PATIENCE", "SMALLEST_CORE", "LEARNED_CLAUSES_KEPT"):
        monkeypatch.setattr(acs, name, 2)
    seen = set()
    for seed in range(40):
        clauses = [*random_formula(seed, 70, 4.0), [seed + 1], [-seed - 2], [-seed - 1, seed + 3]]
        answer = acs.search(clauses, branching=branching)
        assert_right(answer, clauses)
        seen.add(answer.status)
    assert seen == {"sat", "unsat"}


def test_the_core_leaves_out_the_easy_clauses():
    easy = [[x + 100 if x > 0 else x - 100 for x in clause] for clause in random_formula(0, 200, 2)]
    assert acs.search(easy + pigeons(4)).core == tuple(range(len(easy), len(easy) + len(pigeons(4))))


@pytest.mark.heavy
def test_the_answer_does_not_depend_on_the_slices(monkeypatch):
    whole = acs.search(random_formula(1, 120))
    monkeypatch.setattr(formula, "FIRST_SLICE", 3)
    monkeypatch.setattr(formula, "SLICE_SECONDS", 0)
    assert acs.search(random_formula(1, 120)) == whole


@pytest.mark.parametrize("budget", [0, 5, 900])
def test_past_the_budget_the_answer_is_unknown(budget):
    assert acs.search(pigeons(10), budget=budget) == sat.Answer("unknown", steps=budget)


@pytest.mark.parametrize("solver", sat.SOLVERS)
def test_a_time_limit_gives_unknown(solver):
    assert sat.solve(pigeons(14), solver, time_limit=0.05).status == "unknown"


def test_a_core_cut_short_is_unsatisfiable_and_not_called_minimal(monkeypatch):
    clauses, looks = [*pigeons(3), [1, 2, 3, 4]], count()
    monkeypatch.setattr(Deadline, "passed", property(lambda self: next(looks) > 5))
    core, minimal = cdcl.shrink(clauses, range(len(clauses)))
    assert not minimal and not satisfiable([clauses[i] for i in core])


def test_cdcl_falls_back_on_all_clauses_as_its_core(monkeypatch):
    monkeypatch.setattr(cdcl, "CORE_EFFORT", 0)
    assert cdcl.search([[1], [2], [-1]]).core == (0, 1, 2)


def test_a_wrong_model_is_never_reported(monkeypatch):
    monkeypatch.setattr(acs, "search", lambda *_, **__: sat.Answer("sat", model=(-1,)))
    with pytest.raises(RuntimeError, match="does not satisfy"):
        sat.solve([[1]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"clauses": [[1, 0]]}, "0 is not a literal"),
        ({"clauses": [1, 2]}, "list of lists"),
        ({"clauses": [[1.5]]}, "whole numbers"),
        ({"clauses": [[10**30]]}, "Renumber"),
        ({"clauses": [], "solver": "walkstat"}, "Did you mean 'walksat'"),
        ({"clauses": [], "time_limit": float("nan")}, "number of seconds"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(EditcheckError, match=message):
        sat.solve(**arguments)
