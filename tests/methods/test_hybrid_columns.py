"""Every column of DC grids and FACTS, through scenarios, updates and batches."""

from functools import cache

import numpy as np
import pytest

import coneopf as co
from tests.compiler.variations import HYBRID_VARIATIONS
from tests.methods.reference import CLOSE, TOL
from tests.networks import hybrid, solve

OPTIONS = {"shed_cost": 200, "tie_break": 0.01}


@cache
def study(formulation):
    """A network, changes of one column each, the same as a table of samples, and fresh optima."""
    net = hybrid(formulation != "dc")
    if formulation != "dc":
        net = net.set({"vsc.m_max": 1.05, "statcom.m_max": 1.05})  # so that base voltages matter
    names = [name for name in HYBRID_VARIATIONS if len(net[name])]
    changes = [(name, value) for name in names for value in HYBRID_VARIATIONS[name]]
    table = {name: np.tile(net[name], (len(changes), 1)) for name in names}
    for sample, (name, value) in enumerate(changes):
        table[name][sample] = value
    fresh = [solve(net.set({name: value}), formulation, **OPTIONS) for name, value in changes]
    return net, changes, table, np.array([sol.objective for sol in fresh])


@pytest.mark.parametrize("formulation", ["soc", "dc"])
def test_scenarios(formulation):
    net, _, table, optima = study(formulation)
    sol = solve(net, formulation, scenarios=co.Scenarios(table), **OPTIONS)
    assert sol.objective == pytest.approx(optima.mean(), **CLOSE)


@pytest.mark.parametrize("formulation", ["soc", "dc"])
def test_updates(formulation):
    net, changes, _, optima = study(formulation)
    model = co.compile(net, formulation, **OPTIONS)
    for (name, value), optimum in zip(changes, optima, strict=True):
        model.update({name: value})
        assert model.solve().objective == pytest.approx(optimum, **CLOSE), name
        model.update({name: net[name]})


@pytest.mark.parametrize("formulation", ["soc", "dc"])
@pytest.mark.parametrize("solver", ["clarabel", "lanes"])
def test_batches(solver, formulation):
    net, _, table, optima = study(formulation)
    runs = co.compile(net, formulation, **OPTIONS).solve_many(table, solver, TOL)
    assert runs.optimal.all()
    assert runs.objective == pytest.approx(optima, **CLOSE)
    assert (runs.solver == solver).mean() > 0.9


def test_every_back_end(solver):
    model = co.compile(hybrid(), **OPTIONS)
    for change in ({}, {"vsc.status": [1, 0, 1], "vsc.vdc_set": [1, np.nan, np.nan]}):
        model.update(change)
        fresh = solve(hybrid().set(change), **OPTIONS)
        assert model.solve(solver, TOL).objective == pytest.approx(fresh.objective, **CLOSE)
