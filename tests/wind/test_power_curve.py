"""Power curves."""

import numpy as np
import pytest

from coneopf import InputError
from coneopf.wind import PowerCurve

CURVE = PowerCurve.linear(cut_in=4, rated_speed=14, cut_out=20, rating=2)


@pytest.mark.parametrize(
    ("speed", "power"), [(0, 0), (4, 0), (6.5, 0.5), (14, 2), (17, 2), (20, 2), (20.001, 0)]
)
def test_the_linear_curve_rises_holds_and_cuts_out(speed, power):
    assert CURVE(speed) == pytest.approx(power)


def test_speeds_keep_their_shape():
    np.testing.assert_allclose(CURVE([[9, 3], [25, 15]]), [[1, 0], [0, 2]])


def test_points_are_copied_and_joined_by_lines():
    power = np.array([1.0, 3.0, 2.0])
    curve = PowerCurve([3, 5, 9], power)
    power[:] = 0
    assert curve([2, 4, 7]) == pytest.approx([0, 2, 2.5])
    assert curve.rating == 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: PowerCurve.linear(14, 4, 20, 2), "cut_in < rated_speed < cut_out, got 14, 4"),
        (lambda: PowerCurve.linear(4, 14, 20, -2), "rating must be"),
        (lambda: PowerCurve([1, 2], [1]), "a power for each"),
        (lambda: PowerCurve([1, 3, 3], [0, 1, 2]), r"speed\[2\] is 3 after 3"),
        (lambda: CURVE([[1, 2], [np.nan, 3]]), r"speed\[1, 0\] is nan"),
        (lambda: CURVE(-1), "speed is -1"),
        (lambda: CURVE("fast"), "real numbers"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises(InputError, match=message):
        call()
