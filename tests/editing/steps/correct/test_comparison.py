"""The choice among corrections that explain one record about equally well."""

from types import SimpleNamespace

import numpy as np
import pytest

from editcheck.editing.learning.errors import KINDS, UNIT, ErrorModel
from editcheck.editing.steps.correct.candidates import single_errors
from editcheck.editing.steps.correct.comparison import Comparison

TYPED = np.array([[19000.0, 464507, 225493]])
ALL_THREE = [19.0, 465, 225]
LAST_TWO = [19000.0, 465, 225]


def verdict(evidence, still_suspected):
    candidates = single_errors(np.zeros(2, np.intp), np.array([ALL_THREE, LAST_TWO]), UNIT, 1.0, 0)
    repairs = np.ones((2, 1), bool)
    suspected = np.array([[0.0, 0, 1]] * 2)
    comparison = Comparison(
        candidates, np.array(evidence), repairs, suspected, np.array(still_suspected), np.ones(KINDS)
    )
    return comparison.verdict(SimpleNamespace(habits=()), ErrorModel.prior(3), TYPED)


def test_corrections_that_split_the_vote_still_beat_the_least_cost_repair():
    found = verdict([30.1, 30], still_suspected=[[0, 0, 0], [1, 0, 0]])
    assert found.best.tolist() == [0]
    assert found.posterior == pytest.approx([0.525], abs=0.001)
    assert found.wrong[0] == pytest.approx([1, 1, 1])


def test_no_correction_is_made_if_one_of_its_cells_may_as_well_be_right():
    assert not len(verdict([30.1, 30], still_suspected=np.zeros((2, 3))).best)


def test_no_correction_is_made_if_the_least_cost_repair_is_as_likely():
    assert not len(verdict([5.0, -20], still_suspected=np.zeros((2, 3))).best)
