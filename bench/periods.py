"""A year of periods against a plain copy, and the growth of solve time with the horizon."""

import numpy as np

import coneopf as co
from bench.common import race, show
from bench.compile import tiling


def network():
    net = co.read("case30_ieee")
    net = net.set({"gen.ramp_up": 0.1 * net.gen.pmax, "gen.ramp_down": 0.1 * net.gen.pmax})
    return net.add("storage", bus=15, pmin=-20, pmax=20, emax=80, eta_charge=0.9, eta_discharge=0.9)


def loads(net, count):
    """A daily cycle, with noise at each bus."""
    daily = 0.8 - 0.15 * np.cos(2 * np.pi * np.arange(count) / 24)
    level = daily[:, None] * np.random.default_rng(0).uniform(0.97, 1.03, (count, len(net.bus)))
    return co.Periods({name: net[name] * level for name in ("bus.pd", "bus.qd")})


def solve_time(net, count):
    periods, solutions = loads(net, count), []
    (seconds,) = race(lambda: solutions.append(co.compile(net, periods=periods).solve()), rounds=2)
    return {
        "periods": count,
        "status": solutions[-1].status,
        "iterations": solutions[-1].iterations,
        "seconds": seconds,
        "ms per period": seconds * 1e3 / count,
    }


if __name__ == "__main__":
    net = network()
    year = loads(net, 8760)
    row = tiling("all loads", lambda: co.compile(net, periods=year).program)
    show("8,760 periods of case30_ieee, with ramps and storage", [row])
    show("Compile and solve", [solve_time(net, count) for count in (24, 48, 120, 240)])
