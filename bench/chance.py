"""How often chance-constrained N-1 dispatches break a limit on fresh samples of wind."""

from functools import partial

import numpy as np

import coneopf as co
from bench.common import show
from coneopf.papers.probabilistic_scopf import FORECAST_MW, network, secured

EPSILON, BETA, FRESH = 0.1, 1e-4, 10_000
SPREAD, CORRELATION = 0.04, 0.5


def gaussian(random, count):
    covariance = [[1, CORRELATION], [CORRELATION, 1]]
    errors = random.multivariate_normal([0, 0], covariance, count, method="cholesky")
    return np.array(FORECAST_MW) * (1 + SPREAD * errors)


def trial(model, discard, seed):
    """The cost, and the violation rate on fresh samples. A discard of None ignores the errors."""
    draw = partial(gaussian, np.random.default_rng(seed))
    fresh = draw(FRESH)
    if discard is None:
        solution = model.solve()
    else:
        solution = model.solve_chance(draw, EPSILON, BETA, discard=discard)
    return solution.objective, solution.validate(fresh).probability


def measure(model, discard, seeds):
    cost, rate = np.array([trial(model, discard, seed) for seed in range(seeds)]).T
    return {
        "discarded": "deterministic" if discard is None else str(discard),
        "samples": 0 if discard is None else co.samples_needed(EPSILON, BETA, 2, discard),
        "seeds": seeds,
        "mean cost, $/h": cost.mean(),
        "mean rate, %": 100 * rate.mean(),
        "largest rate, %": 100 * rate.max(),
    }


if __name__ == "__main__":
    for name, corrective in (("Preventive", False), ("Corrective", True)):
        model = secured(network(), corrective=corrective)
        rows = [measure(model, 0, 20), *(measure(model, r, 3) for r in (None, 0, 10, 20, 40))]
        show(f"{name} HVDC, epsilon {EPSILON}, beta {BETA}", rows, ".2f")
