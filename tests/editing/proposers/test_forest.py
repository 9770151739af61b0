import numpy as np
import pytest

from editcheck.editing.proposers.trees import Examples, Forest

pytestmark = pytest.mark.heavy


@pytest.fixture(scope="module")
def examples():
    """The label is an exclusive or of a number and a category, beside a predictor that is noise."""
    random = np.random.default_rng(0)
    table = np.stack([random.random(1500), random.integers(0, 6, 1500), random.random(1500)]).astype(
        np.float32
    )
    labels = ((table[0] > 0.5) ^ (table[1] % 2 == 0)).astype(np.int32)
    return Examples(table, np.array([False, True, False]), labels, np.zeros(1500), 5, 1)


def test_neighbours_share_the_label_and_stay_within_the_span(examples):
    found = Forest(examples, 200, 1200).neighbours(examples.predictors.T[1200:], np.arange(300), 2, 1)
    assert found.min() >= 200 and found.max() < 1200
    assert (examples.labels[found] == examples.labels[1200:, None]).mean() > 0.9


def test_neither_threads_nor_the_order_of_the_queries_change_the_neighbours(examples):
    queries, draws = examples.predictors.T[:100], np.arange(100)
    forest = Forest(examples, 0, 1500)
    one_by_one = [forest.neighbours(queries[[i]], draws[[i]], 1, 1)[0] for i in reversed(range(100))]
    assert (Forest(examples, 0, 1500).neighbours(queries, draws, 1, 3) == one_by_one[::-1]).all()
