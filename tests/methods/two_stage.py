"""Small two-stage problems, and the comparison with their extensive form."""

import numpy as np
import pytest

import coneopf as co

DEMO = co.read("demo")
GAP = 1e-4
# The error of the extensive form's optimum, and of a subproblem's.
ERROR = 1e-6


def winds(count=6, seed=0):
    share = np.random.default_rng(seed).uniform(size=(count, 2))
    return {"wind.available": share * DEMO.wind.rating}


def demo(columns=None, probability=None, formulation="loop", net=DEMO, **options):
    scenarios = co.Scenarios(columns or winds(), probability)
    options = {"first_stage": ["gen.pg"], "shed_cost": 200} | options
    return co.compile(net, formulation, scenarios=scenarios, **options)


def benders(model, *solver, **options):
    return model.solve(*solver, method="benders", **options)


def optimum(model):
    sol = model.solve()
    assert sol.status == "optimal", sol.message
    return sol.objective + sol.tie_break


def assert_brackets(sol, best, error=ERROR):
    lower, upper, seconds = np.array(sol.history).T
    assert max(*lower, sol.bound) <= best + ERROR * abs(best)
    assert upper.min() >= best - error * abs(best)
    assert list(lower) == sorted(lower)
    assert list(upper) == sorted(upper, reverse=True)
    assert list(seconds) == sorted(seconds)


def assert_closes(sol, best, gap=GAP):
    assert sol.status == "optimal", sol.message
    assert_brackets(sol, best)
    assert sol.gap <= gap
    assert sol.objective + sol.tie_break == pytest.approx(best, rel=gap + ERROR)
