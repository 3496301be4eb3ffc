"""Coupled instances that several benchmarks share."""

import numpy as np

import coneopf as co
from bench.common import load_samples


def uncertain_case118(scenarios, formulation="loop") -> co.Model:
    """case118_ieee with three wind farms. All generation is fixed before wind and load are known.

    Shedding is cheap enough to use, so no single scenario decides the dispatch.
    """
    net = co.read("case118_ieee").add("wind", bus=[10, 49, 80], rating=300, cost=1.0)
    wind = np.random.default_rng(1).uniform(0, 300, (scenarios, 3))
    draws = co.Scenarios({"wind.available": wind, **load_samples(net, scenarios)})
    return co.compile(net, formulation, scenarios=draws, first_stage=["gen.pg"], shed_cost=100)
