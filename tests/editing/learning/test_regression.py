import numpy as np
import pytest

from editcheck.editing.learning.regression import Regression

COVARIANCE = np.array([[4, 1.6, 1.0], [1.6, 1, 0.3], [1.0, 0.3, 1]])


@pytest.fixture(scope="module")
def fitted():
    """Fitted on rows of which a third of the cells are unknown, and a few are wild."""
    random = np.random.default_rng(0)
    rows = random.multivariate_normal([10, 0, 5], COVARIANCE, 2000)
    rows[:20, 0] = 40
    return Regression.fit(np.where(random.random(rows.shape) < 0.3, np.nan, rows))


@pytest.mark.parametrize("known", [[], [1], [2], [1, 2]])
def test_each_pattern_gets_its_own_regression(fitted, known):
    row, query = np.array([np.nan, 1.5, 4.0]), np.full((1, 2), np.nan)
    query[0, [k - 1 for k in known]] = row[known]
    slopes = np.linalg.solve(COVARIANCE[np.ix_(known, known)], COVARIANCE[known, 0])
    location, scale = fitted.predict(query)
    assert location[0, 0] == pytest.approx(10 + slopes @ (row - [10, 0, 5])[known], abs=0.25)
    assert scale[0, 0] == pytest.approx(np.sqrt(4 - slopes @ COVARIANCE[known, 0]), rel=0.3)


def test_a_prediction_does_not_depend_on_the_other_rows(fitted):
    rows = np.random.default_rng(1).normal(size=(301, 2))
    rows[::3, 0] = np.nan
    together = fitted.predict(rows)[0]
    assert all(fitted.predict(rows[[i]])[0] == together[i] for i in range(0, 301, 10))
