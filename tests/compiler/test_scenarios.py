import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import coneopf as co
from coneopf.network.schema import SCHEMAS
from tests.compiler.variations import (
    DISPATCH_VARIATIONS,
    HYBRID_VARIATIONS,
    SCHEDULING_VARIATIONS,
    VARIATIONS,
    samples,
)
from tests.networks import FORMULATIONS, everything, one_bus, ring, solve

every_formulation = pytest.mark.parametrize("formulation", FORMULATIONS)
NET = everything()


def test_every_column_that_may_vary_is_varied():
    columns = ((table, c) for table, schema in SCHEMAS.items() for c in schema.columns)
    varied = {*VARIATIONS, *HYBRID_VARIATIONS, *DISPATCH_VARIATIONS, *SCHEDULING_VARIATIONS}
    assert varied == {f"{t}.{c.name}" for t, c in columns if c.modelled > c.structural}


@every_formulation
@pytest.mark.parametrize("name", VARIATIONS)
def test_without_a_first_stage_scenarios_are_independent(name, formulation):
    values = samples(NET, name)
    weights = np.arange(1, len(values) + 1)
    scenarios = co.Scenarios({name: values}, weights / weights.sum())
    sol = solve(NET, formulation, 1e-9, scenarios=scenarios, shed_cost=200)
    alone = [solve(NET.set({name: row}), formulation, 1e-9, shed_cost=200) for row in values]
    expected = scenarios.probability @ [each.objective for each in alone]
    assert sol.objective == pytest.approx(expected, rel=1e-7)
    assert_allclose(sol.gen.pg, [each.gen.pg for each in alone], atol=1e-2)
    if formulation == "dc":
        assert_allclose(sol.bus.va, [each.bus.va for each in alone], atol=1e-3)


def test_a_huge_limit_in_one_scenario_does_not_round_the_others():
    scenarios = co.Scenarios({"gen.pmax": [[1e20, 150], [60, 150]]})
    assert 0.6 in co.compile(ring(), "dc", scenarios=scenarios).program.b


def newsvendor(probability, formulation="dc", **options):
    """100 MW of load, thermal power at 10 $/MWh bought ahead, and 20, 50 or 80 MW of wind."""
    net = one_bus(100).add("wind", bus=1, rating=80, curtailable=False)
    scenarios = co.Scenarios({"wind.available": [20, 50, 80]}, probability)
    model = co.compile(net, formulation, scenarios=scenarios, first_stage=["gen.pg"], **options)
    return model.solve()


@every_formulation
def test_newsvendor(formulation):
    # Past 50 MW, one more saves 0.2 * 30 and costs 10 + 0.8 * 2; below, 0.7 * 30 and 10 + 0.3 * 2.
    sol = newsvendor([0.2, 0.5, 0.3], formulation, shed_cost=30, spill_cost=2)
    assert sol.objective == pytest.approx(500 + 0.2 * 30 * 30 + 0.3 * 2 * 30)
    found = np.hstack([sol.gen.pg, sol.bus.shed, sol.bus.spill])
    assert_allclose(found, [[50, 30, 0], [50, 0, 0], [50, 0, 30]], atol=1e-4)
    assert_allclose(sol.bus.lmp[:, 0], [30, 9.2, -2], atol=1e-4)
    assert sol.expected("bus.shed") == pytest.approx([6], abs=1e-4)


def test_spill_takes_the_price_of_shedding():
    assert newsvendor([0.2, 0.6, 0.2], shed_cost=30).objective == pytest.approx(500 + 0.4 * 900)


def test_an_infinite_price_forbids_recourse():
    assert newsvendor(None).status == "infeasible"
    assert_allclose(newsvendor(None, shed_cost=30, spill_cost=np.inf).gen.pg, 20, atol=1e-4)
    assert_allclose(newsvendor(None, shed_cost=np.inf, spill_cost=2).gen.pg, 80, atol=1e-4)


def test_a_scenario_of_zero_probability_is_free_but_must_be_feasible():
    sol = newsvendor([0, 0.5, 0.5], spill_cost=2)
    assert sol.objective == pytest.approx(800 + 0.5 * 2 * (30 + 60))
    assert sol.bus.spill[0] == pytest.approx([0], abs=1e-4)
    assert sol.expected("bus.lmp") == pytest.approx([-2], abs=1e-4)


def test_shedding_keeps_the_power_factor():
    sol = solve(one_bus(100, pmax=60).set({"bus.qd": 50}), shed_cost=99)
    assert (sol.bus.shed[0], sol.gen.qg[0]) == pytest.approx((40, 30), abs=1e-4)


@pytest.mark.parametrize("first_stage", [{"gen.pg": [0]}, {"gen.pg": [True, False]}])
def test_picking_rows(first_stage):
    # The slow unit cannot exceed the lowest load, and the dear one follows the rest.
    net = one_bus().add("gen", bus=1, pmax=100, c1=30)
    scenarios = co.Scenarios({"bus.pd": [40, 70]})
    sol = solve(net, scenarios=scenarios, first_stage=first_stage)
    assert_allclose(sol.gen.pg, [[40, 0], [40, 30]], atol=1e-4)


def test_a_first_stage_unit_gives_nothing_while_it_is_out():
    net = one_bus().add("gen", bus=1, pmax=100, c1=30)
    scenarios = co.Scenarios({"gen.status": [[0, 1], [1, 1]]})
    sol = solve(net, scenarios=scenarios, first_stage={"gen.pg": [0]})
    assert_allclose(sol.gen.pg, [[0, 50], [50, 0]], atol=1e-4)


@every_formulation
@pytest.mark.parametrize("first_stage", [[], ["gen.pg", "hvdc.p"], {"gen.pg": [1]}])
def test_tiled_matrices_are_canonical(formulation, first_stage):
    columns = {name: samples(NET, name)[-2:] for name in ("branch.status", "gen.c2", "gen.pmax")}
    model = co.compile(NET, formulation, scenarios=co.Scenarios(columns), first_stage=first_stage)
    model.program.validate()
    for matrix in (model.program.A, model.program.P):
        # A new matrix, so that SciPy looks for itself and trusts no flag.
        fresh = sparse.csc_array((matrix.data, matrix.indices, matrix.indptr), shape=matrix.shape)
        fresh.check_format(full_check=True)
        assert fresh.has_canonical_format
