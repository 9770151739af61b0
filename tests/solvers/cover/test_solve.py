import itertools
import random
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import highspy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from editcheck.base.clock import NEVER, Deadline
from editcheck.solvers.cover import Cover, highs, solve, solver
from editcheck.solvers.cover.problem import Component, Problem

ENGINES = ("auto", "volume", "bnb")
PRICES = (
    st.just(1),
    st.integers(1, 9),
    st.integers(1, 4).map(lambda k: k * 250_000_000_000),
    st.integers(10**6 - 3, 10**6),
    st.integers(10**12 - 3, 10**12),
    st.sampled_from([1, 2, 333_333_333_333, 10**12, 10**30]),
)


@st.composite
def problems(draw):
    size = draw(st.integers(3, 9))
    smallest = draw(st.integers(1, 2))
    members = st.frozensets(st.integers(0, size - 1), min_size=smallest, max_size=3)
    sets = draw(st.lists(members, min_size=size, max_size=25))
    return sets, draw(st.lists(draw(st.sampled_from(PRICES)), min_size=size, max_size=size))


def brute_force(sets, costs):
    subsets = (c for k in range(len(costs) + 1) for c in itertools.combinations(range(len(costs)), k))
    return min(sum(costs[e] for e in c) for c in subsets if not any(s.isdisjoint(c) for s in sets))


def tangle(seed, elements=36, sets=100, prices=(1,)):
    """Too large for brute force, and dense enough to leave a gap above the linear bound."""
    r = random.Random(seed)
    members = [frozenset(r.sample(range(elements), r.choice((2, 3, 3)))) for _ in range(sets)]
    return members, [r.choice(prices) for _ in range(elements)]


def assert_covers(cover, sets, costs):
    assert not any(cover.chosen.isdisjoint(members) for members in sets)
    assert cover.cost == sum(costs[element] for element in cover.chosen)


@pytest.mark.parametrize("engine", ENGINES)
@settings(max_examples=120)
@given(problem=problems(), seed=st.integers(-2, 5))
def test_least_cost_is_that_of_brute_force(engine, problem, seed):
    cover = solve(*problem, engine=engine, seed=seed)
    assert_covers(cover, *problem)
    assert cover.proved and cover.cost == cover.bound == brute_force(*problem)


@pytest.mark.parametrize("prices", [(1,), (4, 6, 10), (10**6 - 1, 10**6), (10**12 - 1, 10**12)])
@pytest.mark.parametrize("seed", range(3))
def test_engines_agree_with_enumeration_where_they_must_branch(seed, prices, monkeypatch):
    problem = tangle(seed, prices=prices)
    covers = [solve(*problem, engine=engine) for engine in ENGINES]
    monkeypatch.setattr(solver, "TINY", 0)
    covers.append(solve(*problem))
    monkeypatch.setattr(solver, "TINY", 100)
    least = solve(*problem).cost
    for cover in covers:
        assert_covers(cover, *problem)
        assert cover.proved and cover.cost == least


@pytest.mark.parametrize("engine", ENGINES)
def test_memo_and_order_of_sets_change_no_answer(engine):
    sets, costs = tangle(1, elements=60, sets=70, prices=(1, 2))
    memo = {}
    for count in range(0, len(sets), 7):
        for seed in (0, 1):
            fresh = solve(sets[:count][::-1], costs, engine=engine, seed=seed)
            assert solve(sets[:count], costs, engine=engine, seed=seed, memo=memo) == fresh
    assert memo


def test_memo_spares_the_engine_and_stays_bounded(monkeypatch):
    monkeypatch.setattr(solver, "MEMO_SIZE", 3)
    memo = {}
    for cost in range(1, 10):
        first = solve([frozenset({0, 1})], [2, cost], engine="bnb", memo=memo)
        assert 1 <= len(memo) <= 3
    monkeypatch.delattr(highs, "branch_and_bound")
    assert solve([frozenset({0, 1})], [2, 9], engine="bnb", memo=memo) == first


@pytest.mark.parametrize("engine", ENGINES)
def test_seed_breaks_ties(engine):
    picks = {solve([frozenset({0, 1, 2})], [1, 1, 1], engine=engine, seed=seed).chosen for seed in range(30)}
    assert picks == {frozenset({0}), frozenset({1}), frozenset({2})}


@dataclass(frozen=True)
class Countdown(Deadline):
    """Passes once it has been looked at so many times."""

    looks: list = field(default_factory=list)

    @property
    def passed(self):
        if self.looks:
            return self.looks.pop()
        return True


@pytest.mark.parametrize(("engine", "elements"), [("auto", 25), *((engine, 50) for engine in ENGINES)])
def test_cover_and_bound_hold_wherever_the_deadline_cuts_in(engine, elements):
    sets, costs = tangle(0, elements, sets=170, prices=(10, 15))
    least, memo, proofs = solve(sets, costs, engine=engine), {}, []
    for looks in (0, 1, 2, 3, 5, 8, 13, 21):
        deadline = Countdown(0, [False] * looks)  # at 0, so HiGHS gets no time at all
        cover = solve(sets, costs, engine=engine, deadline=deadline, memo=memo)
        assert_covers(cover, sets, costs)
        assert 0 < cover.bound <= least.cost <= cover.cost and cover.bound % 5 == 0
        proofs.append(cover.proved)
    assert not proofs[0]
    assert solve(sets, costs, engine=engine, memo=memo) == least


def test_a_run_that_highs_cut_short_is_not_proved():
    problem = tangle(0, elements=400, sets=3000)
    cover = solve(*problem, engine="bnb", deadline=Deadline.after(0.3))
    assert_covers(cover, *problem)
    assert not cover.proved


def test_ctrl_c_stops_highs(request):
    # A shell starts a background job with Ctrl-C ignored.
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, earlier))
    problem, deadline = tangle(0, elements=150, sets=900), Deadline.after(30)
    solve([frozenset({0})], [1], engine="bnb")  # so that the signal does not land in an import
    threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        solve(*problem, engine="bnb", deadline=deadline)
    assert not deadline.passed
    assert solve(*tangle(0), engine="bnb").proved


@pytest.mark.parametrize("prices", [(1,), (3, 7), (10**6 - 1, 10**6), (10**6, 10**6 + 1)])
def test_highs_proves_by_itself_only_at_costs_that_it_can_tell_apart(prices):
    sets, costs = tangle(0, elements=25, sets=70, prices=prices)
    cover = highs.branch_and_bound(Component.of([tuple(sorted(s)) for s in sets], costs).problem, NEVER)
    assert cover.proved == (max(prices) <= highs.TRUSTED_COST)
    assert cover.bound <= solve(sets, costs).cost <= cover.cost


def test_volume_takes_over_when_highs_fails(monkeypatch):
    problem = tangle(0)
    least = solve(*problem).cost
    monkeypatch.setattr(highs, "_run_pulp", lambda *_, **__: highspy.HighsModelStatus.kSolveError)
    cover = solve(*problem, engine="bnb")
    assert cover.proved and cover.cost == least


def test_pulp_works_after_highs_ran_with_more_threads():
    def both():
        other = highspy.Highs()
        other.silent()
        other.setOptionValue("threads", 3)
        other.run()
        return highs.branch_and_bound(Problem(((0, 1),), (2, 1)), NEVER)

    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(both).result() == Cover(frozenset({1}), 1, 1)


@pytest.mark.parametrize("engine", ENGINES)
def test_threads_get_the_same_answers_in_silence(engine, capfd):
    def cover(seed, memo=None):
        return solve(*tangle(seed % 4, elements=30, sets=60), engine=engine, memo=memo)

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(cover, range(8), itertools.repeat({})))
    assert together == [cover(seed) for seed in range(4)] * 2
    assert capfd.readouterr() == ("", "")


def test_volume_proves_without_pulp(monkeypatch):
    problem = tangle(0, elements=50, sets=170)
    monkeypatch.delattr(highs, "branch_and_bound")
    assert solve(*problem, engine="volume").proved


@pytest.mark.parametrize(("engine", "imported"), [("auto", []), ("volume", ["numba"]), ("bnb", ["pulp"])])
def test_a_tiny_problem_uses_the_chosen_engine_alone(engine, imported):
    script = (
        "import sys; from editcheck.solvers.cover import solve;"
        f"solve([frozenset([0])], [1], engine={engine!r});"
        "print([name for name in ('numba', 'pulp') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], encoding="utf-8").strip() == str(imported)


def test_nothing_to_cover_costs_nothing():
    assert solve([], []) == Cover(frozenset(), 0, 0)


@pytest.mark.parametrize(
    ("sets", "costs", "engine"),
    [([frozenset()], [], "auto"), ([frozenset({0})], [0], "auto"), ([], [], "cbc")],
)
def test_misuse_is_refused(sets, costs, engine):
    with pytest.raises(ValueError):
        solve(sets, costs, engine=engine)
