"""Every column of ramps, storage, the pool, taps, DFIG farms and LCC links, as it varies."""

from functools import cache

import numpy as np
import pytest

import coneopf as co
from tests.compiler.variations import DISPATCH_VARIATIONS
from tests.methods.reference import CLOSE
from tests.networks import dispatch, solve

NET = dispatch()
CHANGES = [(name, value) for name, values in DISPATCH_VARIATIONS.items() for value in values]


@cache
def optima():
    return [solve(NET.set({name: v}), "soc", shed_cost=200).objective for name, v in CHANGES]


def test_scenarios():
    table = {name: np.tile(NET[name], (len(CHANGES), 1)) for name in DISPATCH_VARIATIONS}
    for sample, (name, value) in enumerate(CHANGES):
        table[name][sample] = value
    sol = solve(NET, "soc", scenarios=co.Scenarios(table), shed_cost=200)
    assert sol.objective == pytest.approx(np.mean(optima()), **CLOSE)


def test_updates():
    model = co.compile(NET, "soc", shed_cost=200)
    for (name, value), optimum in zip(CHANGES, optima(), strict=True):
        model.update({name: value})
        assert model.solve().objective == pytest.approx(optimum, **CLOSE), name
        model.update({name: NET[name]})
