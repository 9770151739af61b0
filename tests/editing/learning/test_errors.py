import numpy as np
import pytest
from fitted import fitted
from small_firms import RULES, TEXT, firms, swapped, times

import editcheck
from editcheck.editing.learning import errors as e
from editcheck.editing.learning.errors import Among, ErrorModel, Hypotheses
from editcheck.editing.options import Task
from editcheck.editing.steps.screen.outlier_model import WRONG_SIGN, hypothesis_rates

PRIOR = ErrorModel.prior(4)
ROWS = list(range(3, 400, 20))
CORRECTING = editcheck.parse_rules(TEXT + "\ncorrect all")


def by_kind(values):
    found = np.zeros(e.KINDS)
    found[list(values)] = list(values.values())
    return found


def alike(kind, variant, count=1):
    return Hypotheses(np.full(count, kind), np.full(count, variant), np.full(count, 0.1))


def test_each_kind_has_one_prior_and_the_slips_come_first():
    assert list(e.PRIORS) == list(range(e.KINDS))
    assert e.kinds_among(Among.ROWS) == list(range(e.SLIP_KINDS, e.KINDS))
    for among in (Among.NUMBERS, Among.CATEGORIES):
        assert PRIOR.rates[e.kinds_among(among)].sum() == pytest.approx(e.SLIP_RATE)


def test_a_rate_moves_from_its_prior_to_the_share_that_is_seen():
    assert e.estimate_rate(0, 0, 0.02, 100) == pytest.approx(0.02)
    assert e.estimate_rate(10, 100, 0.02, 100) == pytest.approx(0.06)
    assert e.estimate_rate(1e6, 1e7, 0.02, 100) == pytest.approx(0.1, rel=1e-4)


def test_slips_in_numbers_teach_nothing_of_other_errors():
    learnt = PRIOR.with_slips(by_kind({e.DIGIT: 1e4}), np.zeros(4), {Among.NUMBERS: 1e6})
    assert learnt.rates[e.DIGIT] == pytest.approx(1e4 / e.SEEN_SHARE / 1e6, rel=0.01)
    assert learnt.rates[e.SIGN] < PRIOR.rates[e.SIGN] / 100
    assert np.array_equal(learnt.rates[e.OTHER_CATEGORY :], PRIOR.rates[e.OTHER_CATEGORY :])


def test_only_an_excess_of_errors_makes_a_field_prone_to_them():
    assert PRIOR.with_slips(by_kind({}), np.array([0, 10, 10, 90]), {}).proneness.tolist() == [1, 1, 1, 5]


def test_a_variant_that_many_records_show_gains_on_the_others_but_a_lone_one_does_not():
    once = by_kind({e.NEAR_SWAP: 1})
    common = PRIOR.with_corrections(alike(e.NEAR_SWAP, 7, 41), np.ones(41), once, 700)
    assert common.rates[e.NEAR_SWAP] == pytest.approx((40 + 0.6) / 1000)
    assert common.probability(alike(e.NEAR_SWAP, 7), once) == pytest.approx(0.0406 * 41 / 50)
    assert common.probability(alike(e.NEAR_SWAP, 8), once) == pytest.approx(0.0406 * 1 / 50)
    lone = PRIOR.with_corrections(alike(e.NEAR_SWAP, 7), np.ones(1), once, 700)
    assert lone.probability(alike(e.NEAR_SWAP, 7), once) == lone.probability(alike(e.NEAR_SWAP, 8), once)


def test_a_wrong_sign_has_one_rate_for_the_search_the_corrections_and_screening():
    ten_cells = by_kind({e.SIGN: 10})
    learnt = PRIOR.with_corrections(alike(e.SIGN, 7, 51), np.ones(51), ten_cells, 700)
    for model, rate in ((PRIOR, 0.0008), (learnt, (5 + 300 * 0.0008) / 1000)):
        assert model.slip_rates[e.SIGN] == pytest.approx(rate)
        assert hypothesis_rates(model)[WRONG_SIGN] == pytest.approx(rate)
    assert PRIOR.probability(alike(e.SIGN, 7), ten_cells) == pytest.approx(0.0008)
    unasked = PRIOR.with_corrections(alike(e.UNIT, 7), np.ones(1), by_kind({e.UNIT: 1}), 700)
    assert unasked.rates[e.SIGN] == PRIOR.rates[e.SIGN]


def test_a_unit_error_is_still_sought_where_the_sample_has_none():
    prior = e.PRIORS[e.UNIT].rate * e.factor_shares(np.array([1000, 0.001, 12]), 3)
    assert prior == pytest.approx([0.002, 0.001, 0.0002])
    assert e.block_rates(prior, np.array([11, 1, 0]), 1000) == pytest.approx([0.012, 0.001, 0.0002])


@pytest.mark.parametrize(
    ("data", "kind"),
    [
        (swapped(firms(400), ROWS, "purchases", "costs"), e.NEAR_SWAP),
        (times(firms(400), ROWS, ["wages"], -1), e.SIGN),
    ],
    ids=["swaps", "signs"],
)
def test_a_fitted_model_has_learnt_the_errors_of_its_file(data, kind):
    errors = fitted(data.astype(str), CORRECTING, Task.LOCATE).errors
    assert errors.counts.argmax() == kind
    assert errors.counts[kind] == pytest.approx(len(ROWS), abs=3)
    assert errors.rates[kind] > 3 * PRIOR.rates[kind]


def test_a_clean_file_leaves_the_prior():
    assert np.array_equal(fitted(firms(100).astype(str), RULES, Task.LOCATE).errors.rates, PRIOR.rates)
