"""Coupled instances that several benchmarks share."""

import numpy as np

import coneopf as co
from bench.common import load_samples
from coneopf.papers import five_terminal


def uncertain_case118(scenarios, formulation="loop") -> co.Model:
    """case118_ieee with three wind farms. All generation is fixed before wind and load are known.

    Shedding is cheap enough to use, so no single scenario decides the dispatch.
    """
    net = co.read("case118_ieee").add("wind", bus=[10, 49, 80], rating=300, cost=1.0)
    wind = np.random.default_rng(1).uniform(0, 300, (scenarios, 3))
    draws = co.Scenarios({"wind.available": wind, **load_samples(net, scenarios)})
    return co.compile(net, formulation, scenarios=draws, first_stage=["gen.pg"], shed_cost=100)


def uncertain_five_terminal(scenarios, formulation="loop") -> co.Model:
    """The five-terminal case with uncertain wind and load, and shedding worth using."""
    wind = five_terminal.sampled_scenarios(scenarios).columns
    loads = load_samples(five_terminal.network(), scenarios, 0.8, 1.2)
    return five_terminal.compile(
        co.Scenarios({**wind, **loads}), formulation=formulation, shed_cost=8
    )


def uncertain_day(scenarios, formulation="loop", periods=12) -> co.Model:
    """A day of case30_ieee with ramps, storage and two wind farms, whose output drifts."""
    net = co.read("case30_ieee")
    net = net.set({"gen.ramp_up": 0.1 * net.gen.pmax, "gen.ramp_down": 0.1 * net.gen.pmax})
    net = net.add("storage", bus=15, pmin=-20, pmax=20, emax=80, eta_charge=0.9, eta_discharge=0.9)
    net = net.add("wind", bus=[7, 21], rating=50, cost=1.0)
    level = 0.8 - 0.15 * np.cos(2 * np.pi * np.arange(periods) / periods)
    day = co.Periods({name: net[name] * level[:, None] for name in ("bus.pd", "bus.qd")})
    drift = np.random.default_rng(0).normal(0, 8, (scenarios, periods, 2)).cumsum(axis=1)
    draws = co.Scenarios({"wind.available": np.clip(25 + drift, 0, 50)})
    return co.compile(
        net, formulation, scenarios=draws, periods=day, first_stage=["gen.pg"], shed_cost=100
    )
