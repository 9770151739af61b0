import re
from fractions import Fraction
from functools import reduce
from operator import add

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from editcheck.evaluation import distributions
from editcheck.evaluation.distributions import Distribution, exact_sum
from editcheck.fields.cells import read_column
from editcheck.report.charts import CLASSES, Panel, chart, classes
from editcheck.rules.model import Field

REAL = Field("x", "real")
"""A field without bounds, so that any number is usable."""
INTEGER = Field("x", "integer")
"""The same for whole numbers."""
ANY_FLOAT = st.floats(allow_nan=False, allow_infinity=False)
"""Every number that a cell can hold."""


def tally(field, cells):
    column = read_column(field, pd.Series(list(map(str, cells)), dtype="string"))
    return Distribution.of({"before": column, "after": column})


def counts(field, cells):
    return {group.label: group.counts["after"] for group in classes(tally(field, cells))}


def holds(label, number):
    """Read a class's label as its reader would."""
    units = {"": 1, "k": 10**3, "M": 10**6, "bn": 10**9}
    found = re.findall(r"(-?[\d.]+(?:e[-+]\d+)?)(k|M|bn|)", label.replace(",", ""))
    ends = [Fraction(digits) * units[unit] for digits, unit in found]
    if label.startswith("under"):
        return number < ends[0]
    above = number > ends[0] if label.startswith(">") else number >= ends[0]
    return above and ("over" in label or (number < ends[-1] if "<" in label else number <= ends[-1]))


@given(st.lists(ANY_FLOAT))
def test_a_sum_is_exact(numbers):
    assert exact_sum(np.array(numbers, float)) == sum(map(Fraction, numbers))


@given(st.lists(st.integers(-(10**6), 10**6), min_size=1, max_size=60), st.integers(1, 4))
def test_a_distribution_is_small_and_the_same_however_split(numbers, parts):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(distributions, "MAX_KEYS", 20)
        whole = tally(REAL, numbers)
        merged = reduce(add, (tally(REAL, numbers[i::parts]) for i in range(parts)))
    assert len(whole.counts) <= 20 or whole.digits == 1
    assert (merged.digits, merged.totals) == (whole.digits, whole.totals)
    assert merged.counts.to_dict() == whole.counts.to_dict()


SHAPES = {
    "skewed": lambda r: r.lognormal(9, 2, 900).round(2),
    "signed": lambda r: (r.lognormal(6, 3, 900) * r.choice([-1, 0, 1], 900)).round(),
    "losses": lambda r: -r.lognormal(9, 2, 900).round(1),
    "years": lambda r: r.integers(1930, 2025, 900),
    "hours": lambda r: r.integers(20, 60, 900) * r.integers(0, 2, 900),
    "shares": lambda r: r.random(900).round(2),
    "around zero": lambda r: r.normal(0, 30, 900).round(1),
    "wild values": lambda r: np.append(r.integers(0, 90, 900), [1e12, -1e9]),
    "nearly constant": lambda r: np.append(np.full(9000, 5), np.arange(20)),
    "nearly all zero": lambda r: np.append(np.zeros(9000), np.arange(20) * 7.5),
}
"""Distributions that need different kinds of classes."""


@pytest.mark.parametrize("keys", [distributions.MAX_KEYS, 100])
@pytest.mark.parametrize("shape", SHAPES)
def test_each_class_counts_what_its_label_says(shape, keys, monkeypatch):
    monkeypatch.setattr(distributions, "MAX_KEYS", keys)
    numbers = SHAPES[shape](np.random.default_rng(0))
    found = counts(INTEGER if (numbers % 1 == 0).all() else REAL, numbers)
    exact = pd.Series(numbers).value_counts().rename(lambda number: Fraction(str(number)))
    assert 3 <= len(found) <= CLASSES + 5
    assert sum(found.values()) == len(numbers)
    assert found == {label: sum(n for x, n in exact.items() if holds(label, x)) for label in found}


@given(st.lists(ANY_FLOAT, min_size=1, max_size=40) | st.lists(ANY_FLOAT, min_size=20, unique=True))
def test_any_numbers_can_be_drawn(numbers):
    found = classes(tally(REAL, numbers))
    assert sum(group.counts["after"] for group in found) == len(numbers)
    assert len(found) <= CLASSES + 5
    assert "nan" not in chart("x", found, [Panel("", ("before", "after"), True)])


def test_few_values_are_listed_with_blank_and_unusable_cells():
    field = Field("x", "integer", low=Fraction(0), optional=True)
    assert counts(field, [2, 0, 2, "", "x", -1]) == {"0": 1, "2": 2, "blank": 1, "unusable": 2}


def test_a_large_domain_shows_its_commonest_codes():
    codes = tuple(f"M{i}" for i in range(8000))
    found = counts(Field("town", "category", codes), [*codes, "M77", "M77"])
    assert next(iter(found.items())) == ("M77", 3)
    assert len(found) == CLASSES + 1 and found["7,988 others"] == 7988
