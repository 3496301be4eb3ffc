"""The batch as a differentiable layer, against cvxpylayers on the same `soc` program.

It needs cvxpylayers and PyTorch. The inputs are the loads, and the loss is a random weighting of
the dispatch. cvxpylayers is built beforehand; our time is the whole call, with compile and checks.
"""

import argparse
import os

import cvxpy as cp
import numpy as np
import torch
from cvxpylayers.torch import CvxpyLayer

import coneopf as co
from bench.common import first, load_samples, race, show, timed

TOL = 1e-7
ONE_JOB = {"n_jobs_forward": 1, "n_jobs_backward": 1}
PEERS = {
    "diffcp, SCS": (None, {**ONE_JOB, "eps": 1e-5}),
    "diffcp, Clarabel": (None, {**ONE_JOB, "solve_method": "Clarabel"}),
    "Moreau": ("MOREAU", {"device": "cpu"}),
}


def ours(net, loads, weights=None):
    model = co.compile(net, "soc")
    if weights is None:
        return model.solve_many(loads, tol=TOL, keep=["gen.pg"])
    runs = model.solve_many(loads, tol=TOL, keep=["gen.pg"], differentiable=True)
    return runs.backward({"gen.pg": weights})["bus.pd"]


def peer_layer(net, solver, arguments):
    """Our own program through the CVXPY bridge, with the loads as parameters."""
    bridge = co.compile(net.set({"bus.pd": 0, "bus.qd": 0}), "soc").to_cvxpy()
    pd, qd = cp.Parameter(len(net.bus)), cp.Parameter(len(net.bus))
    bridge.inject(net.bus.id, -pd)
    bridge.inject(net.bus.id, -qd, "bus.q_balance")
    pg = cp.Variable(len(net.gen))
    cost = bridge.cost / co.compile(net, "soc").program.scale
    problem = cp.Problem(cp.Minimize(cost), [*bridge.constraints, pg == bridge["gen.pg"]])
    return CvxpyLayer(problem, [pd, qd], [pg], solver=solver, solver_args=arguments)


def through(layer, loads, weights):
    pd, qd = (torch.tensor(loads[name], requires_grad=True) for name in ("bus.pd", "bus.qd"))
    (pg,) = layer(pd, qd)
    (pg * torch.tensor(weights)).sum().backward()
    return pd.grad.numpy()


def differences(net, loads, weights, step=0.01):
    """Central differences along one direction of the loads, by Clarabel, and that direction."""
    direction = np.random.default_rng(1).normal(size=len(net.bus)) * (net.bus.pd > 0)
    model, ends = co.compile(net, "soc"), []
    for sign in (1, -1):
        moved = loads | {"bus.pd": loads["bus.pd"] + sign * step * direction}
        ends.append((model.solve_many(moved, "clarabel", 1e-10)["gen.pg"] * weights).sum(axis=1))
    return (ends[0] - ends[1]) / (2 * step), direction


def compare(case, count, few):
    """A row for each layer, and our seconds for each sample of the forward pass alone."""
    net = co.read(f"pglib_opf_{case}")
    loads = load_samples(net, count)
    weights = np.random.default_rng(0).normal(size=(count, len(net.gen)))
    truth, direction = differences(net, first(loads, few), weights[:few])

    def row(name, seconds, gradient):
        error = np.abs(gradient[:few] @ direction - truth) / np.abs(truth)
        return {
            "layer": name,
            "ms a sample": 1e3 * seconds,
            "ratio": seconds / (both / count),
            "finite": np.isfinite(gradient).all(axis=1).mean(),
            "median error": np.nanmedian(error),
        }

    forward, both = race(lambda: ours(net, loads), lambda: ours(net, loads, weights), rounds=3)
    rows = [row("coneopf", both / count, ours(net, loads, weights))]
    for name, (solver, arguments) in PEERS.items():
        layer = peer_layer(net, solver, arguments)
        through(layer, first(loads, 2), weights[:2])
        seconds, gradient = timed(lambda own=layer: through(own, first(loads, few), weights[:few]))
        rows.append(row(f"cvxpylayers with {name}", seconds / few, gradient))
    return rows, forward / count


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", default="case118_ieee")
    parser.add_argument("--samples", type=int, default=2000)
    parser.add_argument("--peer-samples", type=int, default=16)
    arguments = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    torch.set_num_threads(1)
    rows, forward = compare(arguments.case, arguments.samples, arguments.peer_samples)
    show(f"Forward and backward on {arguments.case}", rows)
    print(f"Forward alone: {1e3 * forward:.3g} ms")
