import numpy as np
import pytest
from formulas import (
    formulas,
    formulas_with_empty_clauses,
    literals,
    models,
    pigeons,
    random_formula,
    satisfies,
)
from hypothesis import assume, given
from hypothesis import strategies as st

from editcheck import sat
from editcheck.solvers.sat import formula, local, search_state
from editcheck.solvers.sat.api import LOCAL
from editcheck.solvers.sat.formula import flatten
from editcheck.solvers.sat.witness import Question, Witnesses

every_strategy = pytest.mark.parametrize("strategy", LOCAL)


@every_strategy
@given(formulas_with_empty_clauses)
def test_a_model_is_found_if_there_is_one_and_else_nothing_is_claimed(strategy, clauses):
    answer = local.search(clauses, strategy, flips=20_000)
    assert answer.status == ("sat" if models(clauses) else "unknown")
    assert answer.status == "unknown" or satisfies(answer.model, clauses)


@pytest.mark.heavy
@every_strategy
def test_the_seed_alone_decides_the_run(strategy, monkeypatch):
    clauses = random_formula(0, 100, planted=True)
    first = sat.solve(clauses, strategy, seed=1)
    assert first.status == "sat" and first != sat.solve(clauses, strategy, seed=2)
    monkeypatch.setattr(formula, "FIRST_SLICE", 3)
    monkeypatch.setattr(formula, "SLICE_SECONDS", 0)
    assert sat.solve(clauses, strategy, seed=1) == first


@pytest.mark.heavy
def test_no_two_strategies_are_the_same():
    clauses = random_formula(3, 250, 4.2)
    runs = {tuple(local.search(clauses, name, seed=s, flips=10**5).steps for s in range(4)) for name in LOCAL}
    assert len(runs) == len(LOCAL)


@every_strategy
def test_the_flips_are_counted_and_limited(strategy):
    assert local.search(pigeons(4), strategy, flips=777) == sat.Answer("unknown", steps=777)


def test_distance_from_recent_points_steers_the_search():
    ends = []
    for points in (0, local.POINTS):
        state = search_state.initial_state(flatten(pigeons(5)), np.zeros(30), seed=0)
        local.dpm(state, 2000, local.RANDOM_WITH_DISTANCE, False, local.new_memory(state, points))
        ends.append(state.flipped_at.tolist())
    assert ends[0] != ends[1]


def test_frozen_annealing_starts_anew():
    trap = [[1, -2], [-1, 2]] * 30 + [[1, 2]]
    assert {local.search(trap, "anneal", seed=seed).model for seed in range(10)} == {(1, 2)}


def test_scores_equal_a_recount_after_flips_and_penalties():
    clauses = pigeons(5)
    state = search_state.initial_state(flatten(clauses), np.zeros(30), seed=0)
    local.dpm(state, 5000, local.RANDOM, True, local.new_memory(state, 5))
    weights = state.clauses[:, search_state.WEIGHT]
    assert weights.max() > 1
    true = {v + 1 if state.variables[v, search_state.VALUE] else -v - 1 for v in range(30)}
    broken = np.array([true.isdisjoint(clause) for clause in clauses])
    for literal in true:
        after = np.array([(true ^ {literal, -literal}).isdisjoint(clause) for clause in clauses])
        scores = state.variables[abs(literal) - 1]
        assert scores[search_state.MAKE] == weights[broken & ~after].sum()
        assert scores[search_state.BREAK] == weights[after & ~broken].sum()


@given(formulas.filter(len), st.data())
def test_witnesses_agree_with_the_truth_table_and_leave_the_model_in_place(clauses, data):
    assume(whole := models(clauses))
    positions = st.lists(st.integers(0, len(clauses) - 1), max_size=3)
    questions = data.draw(
        st.lists(st.builds(Question, st.lists(literals, max_size=3), positions), max_size=8)
    )
    witnesses = Witnesses(clauses, whole[0])
    for question, settled in zip(questions, witnesses.settle(questions), strict=True):
        asked = [clause for i, clause in enumerate(clauses) if i not in question.without]
        asked += [[literal] for literal in question.literals]
        found = witnesses.find(question)
        assert settled == (found is not None) == bool(models(asked))
        assert found is None or satisfies(found, asked)
    assert witnesses.find(Question([])) == whole[0]


def test_a_question_costs_flips_only_near_its_literals():
    pairs = [clause for v in range(1, 20_000, 2) for clause in ([v, v + 1], [-v, -v - 1])]
    model = [v if v % 2 else -v for v in range(1, 20_001)]
    found = Witnesses(pairs, model).find(Question([500]))
    assert set(found) - set(model) == {-499, 500}


def test_witnesses_need_a_true_model():
    with pytest.raises(ValueError, match="does not satisfy"):
        Witnesses([[1]], [-1])
