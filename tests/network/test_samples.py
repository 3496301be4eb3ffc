import numpy as np
import pytest

import coneopf as co
from tests.networks import ring

LOADS = {"bus.pd": np.ones((2, 4))}


@pytest.mark.parametrize(
    ("columns", "probability", "message"),
    [
        (LOADS, [0.5, 0.6], "sum to 1.1"),
        (LOADS, [1.5, -0.5], r"scenario 2 \(index 1\).*at least 0"),
        (LOADS, [np.nan, 1], "scenario 1"),
        (LOADS, [1], r"expected shape \(2,\)"),
        ({"bus.pd": np.ones((4, 2))}, None, r"bus\.pd: expected shape \(4, 4\)"),
        ({"bus.pd": np.ones((0, 4))}, None, "expected shape"),
        ({"bus.pd": [[1, 2], [1]]}, None, r"bus\.pd"),
        (LOADS | {"bus.qd": np.ones((3, 4))}, None, "bus.pd has 2, bus.qd has 3"),
        ({"bus.pd": [[0] * 4, [0, 0, np.nan, 0]]}, None, r"scenario 2 .*bus 3.*NaN"),
        ({"gen.pmax": [[5, 5], [5, -1]]}, None, r"scenario 2 .*gen row 2 .*pmax \(-1\)"),
        ({"gen.status": [[1, 0.5]]}, None, "whole number"),
        ({"gen.bus": [[1, 2]]}, None, "cannot change"),
        ({"gen.pg": [[1, 2]]}, None, "no effect"),
        ({"bus.load": [[1]]}, None, "unknown column"),
        ({}, None, "expected a mapping"),
    ],
)
def test_errors_name_the_place(columns, probability, message):
    with pytest.raises(co.InputError, match=message):
        co.compile(ring(), scenarios=co.Scenarios(columns, probability))


def test_rounded_probabilities_are_scaled_to_one():
    assert co.Scenarios(LOADS, [0.5001, 0.5001]).probability.tolist() == [0.5, 0.5]
