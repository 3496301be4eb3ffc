import numpy as np
import pytest
from numpy.testing import assert_allclose

from coneopf.compiler.traced import Traced, gradient

ROWS = np.array([2, 0, 0])
FUNCTIONS = {
    "arithmetic": lambda a: (1 - a) * a / (2 + a) - (-a),
    "powers": lambda a: a**3 + 2**a + np.sqrt(a),
    "angles": lambda a: np.sin(a) * np.cos(np.deg2rad(a)),
    "norms": lambda a: np.hypot(a, a * a) + abs(a - 1),
    "extremes": lambda a: np.maximum(a, a * a) + 3 * np.minimum(a, a * a),
    "where": lambda a: np.where(a > 1, a * a, -a),
    "repeated rows": lambda a: a[..., ROWS] * a,
    "masked infinity": lambda a: np.where(ROWS == 0, a * np.array([np.inf, 2, 3]), 0.0),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_gradients_equal_finite_differences(name):
    function, at = FUNCTIONS[name], np.array([0.4, 1.3, 2.1])
    weights = np.array([[1.0, -2.0, 0.5], [0.0, 3.0, 1.0]])
    jacobian = np.array([function(at + h) - function(at - h) for h in 1e-6 * np.eye(3)]) / 2e-6
    source = Traced(at)
    assert_allclose(gradient([(function(source), weights)], source), weights @ jacobian.T, 1e-6)


def test_a_function_without_a_derivative_is_refused():
    with pytest.raises(TypeError, match="floor"):
        np.floor(Traced(np.ones(2)))
