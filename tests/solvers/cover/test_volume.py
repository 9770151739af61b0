import itertools
import random

import highspy
import numpy as np
import pytest

from editcheck.solvers.cover import volume
from editcheck.solvers.cover.problem import Component, greedy, round_off


def problem_of(seed, elements, sets):
    r = random.Random(seed)
    members = {tuple(sorted(r.sample(range(elements), r.randint(2, 4)))) for _ in range(sets)}
    return Component.of(list(members), [r.randint(100, 999) for _ in range(elements)]).problem


def incidence(problem):
    return np.array([[e in members for e in range(len(problem.costs))] for members in problem.sets], float)


def naive_ascent(problem, limit, iterations):
    """The algorithm in matrix notation: the bound and the primal estimate."""
    a, c = incidence(problem), np.array(problem.costs, float)

    def lagrangian(u):
        x = (c - u @ a < 0) * 1.0
        return c @ x + u @ (1 - a @ x), x

    best = np.where(a > 0, c / a.sum(axis=0), np.inf).min(axis=1) * volume.FIRST_PRICE
    bound, primal = lagrangian(best)
    length, stalled = volume.FIRST_STEP, 0
    for _ in range(iterations):
        if bound > limit - volume.ENOUGH:
            break
        direction = 1 - a @ primal
        free = direction[(best > 0) | (direction > 0)]
        trial = np.maximum(0, best + length * (limit - bound) / (free @ free) * direction)
        value, x = lagrangian(trial)
        active = (trial > 0) | (a @ x < 1)
        old, new = direction[active], (1 - a @ x)[active]
        apart = (old - new) @ (old - new)
        share = old @ (old - new) / apart if apart else 1
        primal = primal + np.clip(share, volume.NEWEST_SHARE / 10, volume.NEWEST_SHARE) * (x - primal)
        if value > bound:
            best, bound, stalled = trial, value, 0
            length *= volume.LENGTHEN if old @ new >= 0 and length < volume.LONGEST_STEP else 1
        elif (stalled := stalled + 1) == volume.PATIENCE:
            length, stalled = length * volume.SHORTEN, 0
    return bound, primal


def linear_optimum(problem):
    highs = highspy.Highs()
    highs.silent()
    x = [highs.addVariable(0, 1, cost) for cost in problem.costs]
    for members in problem.sets:
        highs.addConstr(sum(x[element] for element in members) >= 1)
    highs.run()
    return highs.getObjectiveValue()


@pytest.mark.parametrize("seed", range(10))
def test_kernel_follows_its_naive_twin(seed, monkeypatch):
    monkeypatch.setattr(volume, "ITERATIONS", 100)  # beyond that, rounding errors part the two paths
    problem = problem_of(seed, 40, 120)
    limit = greedy(problem).cost
    bound, primal = naive_ascent(problem, limit, 100)
    relaxation = volume.relax(problem, limit)
    assert relaxation.value / volume.GRAIN == pytest.approx(bound)
    assert relaxation.primal == pytest.approx(primal)


@pytest.mark.heavy
@pytest.mark.parametrize("seed", range(10))
def test_bound_and_estimate_approach_the_linear_optimum(seed):
    problem = problem_of(seed, 80, 250)
    optimum, relaxation = linear_optimum(problem), volume.relax(problem, greedy(problem).cost)
    assert 0.995 * optimum <= relaxation.value / volume.GRAIN <= optimum + 1e-6
    assert np.dot(problem.costs, relaxation.primal) == pytest.approx(optimum, rel=0.05)
    assert np.maximum(0, 1 - incidence(problem) @ relaxation.primal).mean() < 0.02


@pytest.mark.heavy
def test_reduced_costs_settle_only_what_all_cheaper_covers_share():
    settled = 0
    for seed in range(30):
        problem = problem_of(seed, 9, 14)
        elements = range(len(problem.costs))
        subsets = (problem.cover(c) for k in elements for c in itertools.combinations(elements, k + 1))
        covers = [cover for cover in subsets if not any(map(cover.chosen.isdisjoint, problem.sets))]
        least = min(cover.cost for cover in covers)
        for limit in (least + 1, least + 100):
            inside, outside = volume.relax(problem, limit).settled(limit)
            cheaper = [cover.chosen for cover in covers if cover.cost < limit]
            assert all(inside <= chosen and not outside & chosen for chosen in cheaper)
            settled += len(inside) + len(outside)
    assert settled > 100


@pytest.mark.parametrize("share", [0.0, 0.5, 1.0])
def test_rounding_gives_a_cover_with_nothing_needless(share):
    problem = problem_of(0, 30, 60)
    chosen = round_off(problem, [share] * len(problem.costs), 0, seed=0).chosen
    assert not any(map(chosen.isdisjoint, problem.sets))
    assert all(any(map((chosen - {element}).isdisjoint, problem.sets)) for element in chosen)
