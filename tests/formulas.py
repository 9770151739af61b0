"""Small formulas, and their truth tables."""

import random
from itertools import combinations, product

from hypothesis import strategies as st

VARIABLES = 6
literals = st.builds(lambda v, sign: v * sign, st.integers(1, VARIABLES), st.sampled_from((1, -1)))
formulas = st.lists(st.lists(literals, min_size=1, max_size=4), max_size=30)
formulas_with_empty_clauses = st.one_of(formulas, st.lists(st.lists(literals, max_size=3), max_size=6))


def satisfies(model, clauses):
    true = set(model)
    return not any(-literal in true for literal in true) and not any(map(true.isdisjoint, clauses))


def points(variables=VARIABLES):
    return product(*((v, -v) for v in range(1, variables + 1)))


def models(clauses, variables=VARIABLES):
    return [point for point in points(variables) if satisfies(point, clauses)]


def random_formula(seed, variables, ratio=4.26, planted=False):
    """Three literals a clause. A planted one holds when the even variables are true."""
    dice, clauses = random.Random(seed), []
    while len(clauses) < ratio * variables:
        clause = [v * dice.choice((1, -1)) for v in dice.sample(range(1, variables + 1), 3)]
        if not planted or any((literal > 0) == (literal % 2 == 0) for literal in clause):
            clauses.append(clause)
    return clauses


def pigeons(holes):
    """One pigeon more than there are holes: minimally unsatisfiable, and hard for every solver here."""
    seats = [[pigeon * holes + hole + 1 for hole in range(holes)] for pigeon in range(holes + 1)]
    return seats + [[-a, -b] for hole in zip(*seats, strict=True) for a, b in combinations(hole, 2)]
