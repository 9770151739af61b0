from functools import cache
from random import Random

import numpy as np
import pytest

from editcheck.base.clock import NEVER
from editcheck.solvers.cover import zero_sums
from editcheck.solvers.cover.zero_sums import most_groups, positions


def by_brute_force(groups, everything):
    @cache
    def most(left):
        return max((1 + most(left & ~group) for group in groups if not group & ~left), default=0)

    return most(everything)


def problem(seed):
    random = Random(seed)
    middle = np.array([random.choice((-1, 1)) * random.randint(2, 25) for _ in range(random.randint(2, 10))])
    radius = np.array([random.choice((0, 0, 0, 1)) for _ in middle]) + 1e-9
    banned = random.choice((3, 7, 10**9))
    groups = [
        mask
        for mask in range(1, 1 << len(middle))
        if mask % banned and abs(middle[positions(mask)].sum()) <= radius[positions(mask)].sum()
    ]
    return (middle - radius, middle + radius, lambda mask: mask % banned > 0), groups


@pytest.mark.parametrize("shared", [0, zero_sums.SHARED])
@pytest.mark.parametrize("seed", range(60))
def test_the_most_groups_are_found(monkeypatch, seed, shared):
    monkeypatch.setattr(zero_sums, "SHARED", shared)
    given, groups = problem(seed)
    found = most_groups(*given, NEVER)
    assert len(found.groups) == found.bound == by_brute_force(groups, (1 << len(given[0])) - 1)
    assert set(found.groups) <= set(groups)
    assert sum(found.groups).bit_count() == sum(group.bit_count() for group in found.groups)


@pytest.mark.parametrize("seed", range(20))
def test_the_bound_holds_when_the_search_gives_up(monkeypatch, seed):
    monkeypatch.setattr(zero_sums, "MAX_EFFORT", 3 * seed)
    given, groups = problem(seed)
    found = most_groups(*given, NEVER)
    assert len(found.groups) <= by_brute_force(groups, (1 << len(given[0])) - 1) <= found.bound


def test_many_rows_are_shared_out_among_few_columns():
    rows = np.random.default_rng(0).integers(1000, 5000, 48)
    numbers = np.concatenate([rows, -rows.reshape(4, 12).sum(axis=1)])
    found = most_groups(numbers - 1e-6, numbers + 1e-6, lambda _: True, NEVER)
    assert len(found.groups) == found.bound == 4
    assert not any(numbers[positions(group)].sum() for group in found.groups)
