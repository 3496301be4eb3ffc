import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import coneopf as co
from tests.networks import ring

NET = ring().set({"bus.pd": [10, 60, -20, 70], "bus.qd": [1, 20, 5, -25]})
CHAIN = 0.7 ** np.abs(np.subtract.outer(range(4), range(4)))


@pytest.mark.parametrize("correlation", [0, 0.6, 1, -0.3, CHAIN, np.ones((4, 4))], ids=str)
def test_moments(correlation):
    sigma = [0.05, 0.1, 0.02, 0.2]
    table = co.sample_loads(NET, 40_000, sigma=sigma, correlation=correlation)
    factor = table["bus.pd"] / NET.bus.pd
    assert_allclose(table["bus.qd"] / NET.bus.qd, factor)
    assert_allclose(factor.mean(axis=0), 1, atol=4e-3)
    assert_allclose(factor.std(axis=0), sigma, rtol=0.02)
    assert_allclose(np.corrcoef(factor.T), np.where(np.eye(4), 1, correlation), atol=0.02)


def test_loads_keep_their_sign():
    assert (co.sample_loads(NET, 100, sigma=2)["bus.pd"] / NET.bus.pd).min() == 0


def test_seed():
    first, again, other, *unseeded = (
        co.sample_loads(NET, 5, seed=seed)["bus.pd"] for seed in (1, 1, 2, None, None)
    )
    assert_array_equal(first, again)
    assert (first != other).all()
    assert (unseeded[0] != unseeded[1]).all()


@pytest.mark.parametrize("correlation", [0.5, CHAIN], ids=["common", "matrix"])
def test_chunks_hold_the_same_samples(correlation):
    whole = co.sample_loads(NET, 25, correlation=correlation)
    tables = list(co.sample_loads(NET, 25, correlation=correlation, chunk_size=10))
    assert [len(table["bus.pd"]) for table in tables] == [10, 10, 5]
    for name, values in whole.items():
        assert_allclose(np.concatenate([table[name] for table in tables]), values, rtol=1e-14)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"count": 0}, "count"),
        ({"count": 2.5}, "count"),
        ({"chunk_size": 0}, "chunk_size"),
        ({"sigma": -1}, "sigma"),
        ({"sigma": np.nan}, "sigma"),
        ({"sigma": [0.1, 0.1]}, "sigma"),
        ({"seed": -1}, "seed"),
        ({"seed": "one"}, "seed"),
        ({"correlation": 1.1}, "eigenvalue"),
        ({"correlation": -0.5}, "eigenvalue"),
        ({"correlation": np.nan}, "correlation"),
        ({"correlation": np.eye(3)}, "shape"),
        ({"correlation": np.triu(CHAIN)}, "symmetric"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(co.InputError, match=message):
        co.sample_loads(NET, **{"count": 5} | options)
