import numpy as np

from editcheck.editing.learning.joint import JointModel
from editcheck.editing.records.features import Feature


def test_predictions_and_shifts_agree_with_the_formulas_for_each_pattern_of_gaps():
    random = np.random.default_rng(0)
    logs = random.normal(size=(300, 5)) @ random.normal(size=(5, 5))
    model = JointModel.fit(np.exp(logs), [Feature(name) for name in "abcde"])
    deviations = np.where(random.random(logs.shape) < 0.3, np.nan, logs - model.centre)[:40]
    ((_, fitted),) = model.groups
    covariance = np.linalg.inv(fitted.precision) * np.outer(fitted.spread, fitted.spread)
    block = np.array([[True, True, False, False, True]])
    residuals, shifts, distances = (
        model.residuals(deviations),
        model.shifts(deviations, block),
        model.distances(deviations),
    )
    for i, row in enumerate(deviations - fitted.centre):
        known = np.flatnonzero(~np.isnan(row))
        precision, step = np.linalg.inv(covariance[np.ix_(known, known)]), block[0, known] * 1.0
        assert np.isclose(distances[i], row[known] @ precision @ row[known])
        assert np.isclose(shifts.size[i, 0] * shifts.weight[i, 0], step @ precision @ row[known])
        assert np.isclose(shifts.weight[i, 0], step @ precision @ step)
        for j in range(5):
            others = known[known != j]
            expected = covariance[j, others] @ np.linalg.solve(
                covariance[np.ix_(others, others)], row[others]
            )
            assert np.isclose(residuals.location[i, j], fitted.centre[j] + expected)


def test_a_category_shifts_a_number_only_if_the_data_show_it():
    random = np.random.default_rng(0)
    telling, idle = random.integers(0, 3, (2, 600))
    encoded = np.column_stack([telling, idle, np.exp(2 * telling + random.normal(size=600))])
    model = JointModel.fit(encoded, [Feature("telling", 4), Feature("idle", 4), Feature("amount")])
    assert list(model.effects) == [0] and np.allclose(np.diff(model.effects[0][:3, 0]), 2, atol=0.25)
