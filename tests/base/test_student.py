import math

import pytest

from editcheck.base.student import LARGE_FREEDOM, critical_value


@pytest.mark.parametrize(
    ("freedom", "row"),
    [
        (1, [3.078, 6.314, 12.706, 63.657, 636.619]),
        (2, [1.886, 2.920, 4.303, 9.925, 31.599]),
        (5, [1.476, 2.015, 2.571, 4.032, 6.869]),
        (10, [1.372, 1.812, 2.228, 3.169, 4.587]),
        (30, [1.310, 1.697, 2.042, 2.750, 3.646]),
        (120, [1.289, 1.658, 1.980, 2.617, 3.373]),
        (1000, [1.282, 1.646, 1.962, 2.581, 3.300]),
        (math.inf, [1.282, 1.645, 1.960, 2.576, 3.291]),
    ],
)
def test_the_printed_table(freedom, row):
    assert [round(critical_value(freedom, level), 3) for level in (0.8, 0.9, 0.95, 0.99, 0.999)] == row


@pytest.mark.parametrize("level", [0.7, 0.95, 0.999])
def test_the_closed_forms_for_one_and_two_degrees_of_freedom(level):
    assert critical_value(1, level) == pytest.approx(math.tan(math.pi * level / 2), rel=1e-12)
    assert critical_value(2, level) == pytest.approx(level * math.sqrt(2 / (1 - level**2)), rel=1e-12)


@pytest.mark.parametrize(
    ("freedom", "expected"),
    [
        (0.02, 8.026113906397029e63),
        (0.3, 6582.0356994007525),
        (1.5, 6.016663104427929),
        (3.7, 2.8675207071911895),
        (47.25, 2.0114595755281686),
        (499.5, 1.9647246094345892),
        (12345.6, 1.9601561582595104),
        (1000000000000.0, 1.9599639845424262),
    ],
)
def test_fractional_degrees_of_freedom_as_scipy_gives_them(freedom, expected):
    assert critical_value(freedom, 0.95) == pytest.approx(expected, rel=1e-11)


def test_the_two_methods_meet():
    below = critical_value(math.nextafter(LARGE_FREEDOM, 0), 0.95)
    assert below == pytest.approx(critical_value(LARGE_FREEDOM, 0.95), rel=1e-11)


@pytest.mark.parametrize("freedom", [0.001, 1e-12, 1e-320, 0])
def test_a_value_that_no_float_can_hold_is_infinite(freedom):
    assert critical_value(freedom, 0.95) == math.inf


@pytest.mark.parametrize(("freedom", "level"), [(-1, 0.95), (math.nan, 0.95), (5, 0.5), (5, 1)])
def test_what_is_out_of_range_is_refused(freedom, level):
    with pytest.raises(ValueError, match="no critical value"):
        critical_value(freedom, level)
