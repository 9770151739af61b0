from fractions import Fraction
from itertools import product
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from editcheck.base.clock import Deadline
from editcheck.base.errors import Undecided
from editcheck.solvers.linear import End, System, integers, revised, system
from editcheck.solvers.linear.equations import Factors, Singular

BOX = range(-3, 4)


@pytest.fixture(params=["tableau", "revised"])
def method(request, monkeypatch):
    if request.param == "revised":
        monkeypatch.setattr(system, "PATIENCE", -1)


def terms(row):
    return tuple((v, k) for v, k in enumerate(row) if k)


def built(kinds, rows, low=None, high=None, deadline=Deadline()):  # noqa: B008
    """Rows are (coefficients, relation, bound). Gives the system and the keys of its constraints."""
    made, keys = System(deadline), set()
    for kind in kinds:
        made.variable(low, high, kind == "i")
    for key, (row, relation, bound) in enumerate(rows, 1):
        made.define(key, terms(row), bound, relation == "<")
        made.define(-key, terms([-k for k in row]), -bound, False)
        keys |= {key, -key} if relation == "=" else {key}
    return made, keys


def holds(row, point):
    coefficients, relation, bound = row
    total = sum(k * point[v] for v, k in enumerate(coefficients))
    return {"<": total < bound, "<=": total <= bound, "=": total == bound}[relation]


def eliminated(rows):
    """Fourier and Motzkin: whether reals can meet the rows."""
    rows = [(r, rel == "<", b) for r, rel, b in rows] + [
        ([-k for k in r], False, -b) for r, rel, b in rows if rel == "="
    ]
    for v in range(3):
        upper, lower = [r for r in rows if r[0][v] > 0], [r for r in rows if r[0][v] < 0]
        rows = [r for r in rows if not r[0][v]] + [
            ([-q[v] * x + p[v] * y for x, y in zip(p, q, strict=True)], s or t, -q[v] * b + p[v] * c)
            for (p, s, b), (q, t, c) in product(upper, lower)
        ]
    return all(bound > 0 or (bound == 0 and not strict) for _, strict, bound in rows)


coefficients = st.lists(st.integers(-5, 5), min_size=3, max_size=3).filter(any)
row_lists = st.lists(
    st.tuples(coefficients, st.sampled_from(["<", "<=", "<=", "="]), st.integers(-6, 6)), max_size=5
)


@pytest.mark.usefixtures("method")
@settings(max_examples=120)
@given(row_lists, coefficients, st.booleans())
def test_integers_against_enumeration(rows, objective, by_lattice):
    points = [p for p in product(BOX, repeat=3) if all(holds(row, p) for row in rows)]
    made, keys = built("iii", rows, BOX[0], BOX[-1])
    with pytest.MonkeyPatch.context() as patch:
        if by_lattice:
            patch.setattr(integers, "PLAIN_NODES", -99)
        else:
            patch.setattr(integers, "FEW", 0)
        if (fault := made.conflict(keys)) is not None:
            assert not any(all(holds(rows[abs(key) - 1], p) for key in fault) for p in product(BOX, repeat=3))
            return
        assert tuple(made.point.values()) in points
        least = min(sum(k * x for k, x in zip(objective, p, strict=True)) for p in points)
        assert made.least(terms(objective)) == End(least, True)


@pytest.mark.usefixtures("method")
@settings(max_examples=120)
@given(row_lists, coefficients)
def test_reals_against_elimination(rows, objective):
    made, keys = built("rrr", rows)
    made.conflict(set(sorted(keys)[::2]))  # an earlier question leaves no trace
    if (fault := made.conflict(keys)) is not None:
        assert not eliminated([rows[abs(key) - 1] for key in fault])
        return
    assert all(holds(row, made.point) for row in rows)
    value, attained = made.least(terms(objective))
    if value is None:
        assert eliminated([*rows, (objective, "<", -(10**12))])
    else:
        assert not eliminated([*rows, (objective, "<", value)])
        assert eliminated([*rows, (objective, "<", value + Fraction(1, 10**12))])
        assert eliminated([*rows, (objective, "<=", value)]) == attained


@pytest.mark.usefixtures("method")
@pytest.mark.parametrize("high", [None, 10**18])
@pytest.mark.parametrize(
    ("kinds", "rows"),
    [
        ("iii", [((1, -2, 0), "=", 0), ((1, 0, -6), "=", 1)]),
        ("rii", [((1, -2, 0), "=", 0), ((1, 0, -6), "=", 1)]),
        ("iir", [((-3, 3, -1), "<=", -1), ((3, -3, 1), "<=", 2), ((0, 0, 2), "<=", 1)]),
        ("rii", [((-1, 2, 0), "<", 0), ((1, -2, 0), "<", 1), ((-1, 0, 4), "<=", -1), ((1, 0, -4), "<=", 2)]),
        ("iii", [((1, -1, 0), "<=", 0), ((0, 1, -2), "<=", 1), ((-1, 0, 2), "<=", -1), ((3, 1, -8), "=", 3)]),
        # A triangular prism without end, which holds no whole point.
        (
            "iii",
            [((-3, 0, 3), "<=", -1), ((2, 3, -5), "<=", 1), ((1, -3, 2), "<=", 2), ((1, -5, 4), "<=", 1)],
        ),
    ],
)
def test_systems_without_end_and_without_whole_solution(kinds, rows, high):
    made, keys = built(kinds, rows, 0, high)
    assert made.conflict(keys)


@pytest.mark.usefixtures("method")
def test_a_far_whole_point_in_a_thin_strip_is_found_and_is_least():
    rows = [((1_000_003, -1_000_033), "=", 1)]
    made, keys = built("ii", rows, 0)
    assert made.conflict(keys) is None and holds(rows[0], made.point)
    assert made.least(((0, 1),)) == End(pow(1_000_003, -1, 1_000_033), True)
    assert made.least(((0, -1),)) == End(None, False)


@pytest.mark.usefixtures("method")
def test_a_mixed_infimum_need_not_be_attained():
    made, keys = built("ri", [((-1, 3), "<", 0), ((0, -2), "<=", -3), ((1, -4), "<=", 0)])
    assert made.conflict(keys) is None
    assert made.least(((0, 1),)) == End(6, False)


@pytest.mark.usefixtures("method")
@pytest.mark.parametrize("big", [10**16, 10**40, 10**400])
def test_a_difference_of_one_counts_at_any_size(big):
    rows = [((1, -1), "<=", 0), ((-1, 0), "<=", -big - 1), ((0, 1), "<=", big), ((0, 1), "<=", big + 1)]
    made, _ = built("rr", rows)
    assert made.conflict({1, 2, 3}) == {1, 2, 3}
    assert made.conflict({1, 2, 4}) is None and made.point == {0: big + 1, 1: big + 1}


def test_a_wrong_suggestion_changes_no_answer(monkeypatch):
    r = Random(1)
    rows = [
        ([r.randint(-9, 9) for _ in range(6)], r.choice(["<", "<="]), r.randint(1, 50)) for _ in range(25)
    ]

    def ends():
        made, keys = built("r" * 6, [*rows, ((1,) * 6, "<=", -1)], -100, 100)
        assert made.conflict(keys) is None
        return [made.least(((v, sign),)) for v in range(6) for sign in (1, -1)]

    expected = ends()
    monkeypatch.setattr(system, "PATIENCE", -1)
    monkeypatch.setattr(
        revised.Floats, "vertex", lambda self, _: dict.fromkeys(r.sample(range(self.size), 6), 1)
    )
    assert ends() == expected


def test_a_budget_or_deadline_gives_no_verdict(monkeypatch):
    rows = [((1, -2, 0), "=", 0), ((1, 0, -6), "=", 1)]
    made, keys = built("iii", rows, deadline=Deadline.after(0))
    with pytest.raises(Undecided, match="time limit"):
        made.conflict(keys)
    monkeypatch.setattr(integers, "EFFORT", 0)
    monkeypatch.setattr(integers, "PROGRAMS_EACH", 1)
    made, keys = built("iii", rows)
    with pytest.raises(Undecided, match="whole numbers"):
        made.conflict(keys)


@given(st.lists(coefficients, min_size=3, max_size=3), coefficients)
def test_factors_solve_both_ways(matrix, wanted):
    (a, b, c), (d, e, f), (g, h, i) = matrix
    if a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g) == 0:
        with pytest.raises(Singular):
            Factors([dict(terms(row)) for row in matrix])
        return
    factors = Factors([dict(terms(row)) for row in matrix])
    x, y = factors.solve(list(wanted)), factors.weights(dict(terms(wanted)))
    scaled = [k * factors.denominator for k in wanted]
    assert [sum(row[v] * x[v] for v in range(3)) for row in matrix] == scaled
    assert [sum(y[j] * matrix[j][v] for j in range(3)) for v in range(3)] == scaled


def test_balances_with_a_margin_are_rounded_without_a_search(monkeypatch):
    monkeypatch.setattr(integers, "_search", None)
    made = System()
    rows = []
    for _ in range(3):
        total, *parts = (made.variable(0, None, whole=True) for _ in range(9))
        balance = [(total, -1), *((part, 1) for part in parts)]
        rows += [(balance, 2), ([(v, -k) for v, k in balance], 2), ([(total, -1)], -100_001)]
        rows += [([(total, 101 + 3 * i), (part, -997)], 0) for i, part in enumerate(parts)]
        rows += [([(total, -131 - i), (part, 997)], 0) for i, part in enumerate(parts)]
    for key, (form, bound) in enumerate(rows, 1):
        made.define(key, tuple(form), bound, strict=False)
    assert made.conflict(set(range(1, len(rows) + 1))) is None
    assert all(value == int(value) for value in made.point.values())
    assert all(sum(k * made.point[v] for v, k in form) <= bound for form, bound in rows)
