"""Coupled problems as linked blocks in the lanes, against solvers that see only the whole."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import coneopf as co
from coneopf.network.schema import SCHEMAS
from coneopf_backends import Settings, backend_class, solve
from coneopf_backends.lanes import linked
from coneopf_backends.lanes.links import Links, needed_rows
from tests.networks import dispatch, everything, hybrid, ring

ALONE = {"fallback": False}


def with_reserves():
    net = ring().set({"gen.reserve_up_cost": [3, 1], "gen.reserve_down_cost": [1, 2]})
    return net.add("reserve", direction=["up", "down"], requirement=20, shortfall_cost=80)


BUILDERS = [everything, hybrid, dispatch, with_reserves]


def coupled(seed, formulation, periods, scenarios, outages=False):
    """The demo, with its converters and wind, and with storage and ramps."""
    random, net = np.random.default_rng(seed), co.read("demo")
    ramp = random.uniform(0.1, 0.4) * net.gen.pmax
    net = net.set({"gen.ramp_up": ramp, "gen.ramp_down": ramp})
    net = net.add("storage", bus=net.bus.id[2], pmin=-20.0, pmax=20.0, emax=60.0)
    axes = {}
    if periods:
        load = net.bus.pd * random.uniform(0.7, 1.0, (periods, 1))
        axes["periods"] = co.Periods({"bus.pd": load}, random.uniform(0.5, 2, periods))
    if scenarios:
        wind = net.wind.rating * random.random((scenarios, len(net.wind)))
        chance = random.dirichlet(np.full(scenarios, 9.0))
        axes |= {"scenarios": co.Scenarios({"wind.available": wind}, chance)}
        axes |= {"first_stage": {"gen.pg": [0]}}
    if outages:
        axes |= {"contingencies": {"branch": [0, 3]}, "violation_cost": 200.0}
    return co.compile(net, formulation, shed_cost=300.0, **axes)


@settings(max_examples=12)
@given(
    st.integers(0, 1000),
    st.sampled_from(["dc", "loop", "soc"]),
    st.sampled_from([(9, 0), (0, 11), (3, 3), (4, 0)]),
    st.booleans(),
)
def test_convex_answers_equal_clarabels(seed, formulation, axes, outages):
    model = coupled(seed, formulation, *axes, outages)
    ours = model.solve("lanes", 1e-7, options=ALONE, method="extensive")
    theirs = model.solve("clarabel", method="extensive")
    assert (ours.status, ours.solver) == ("optimal", "lanes")
    assert ours.objective == pytest.approx(theirs.objective, rel=2e-6)


@pytest.mark.parametrize("axes", [(4, 0), (0, 3), (2, 2)])
def test_exact_answers_equal_ipopts(axes):
    model = coupled(1, "ac", *axes)
    ours, theirs = model.solve("lanes", options=ALONE), model.solve("ipopt")
    assert (ours.status, ours.solver, ours.check().physical) == ("optimal", "lanes", True)
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-5)


def with_devices(build, seed, formulation, periods, scenarios, outages=False):
    """Between them, these networks have a row in every table."""
    random, net, axes = np.random.default_rng(seed), build(), {}
    if periods:
        if "storage" not in net.tables:
            net = net.add("storage", bus=2, pmin=-10.0, pmax=10.0, emax=30.0, eta_charge=0.9)
        ramp = random.uniform(15, 40, len(net.gen))
        net = net.set({"gen.ramp_up": ramp, "gen.ramp_down": ramp})
        load = net.bus.pd * random.uniform(0.8, 1.0, (periods, len(net.bus)))
        axes["periods"] = co.Periods({"bus.pd": load}, random.uniform(0.5, 2, periods))
    if scenarios:
        columns = {
            name: net[name] * random.uniform(0.9, 1.1, (scenarios, len(net[name])))
            for name in ("bus.qd", "branch.x", "gen.c1")
        }
        axes["scenarios"] = co.Scenarios(columns, random.dirichlet(np.full(scenarios, 9.0)))
        axes["first_stage"] = {"gen.pg": [0]}
    if outages:
        axes |= {"contingencies": {"branch": [1, 3]}, "violation_cost": 200.0}
    return co.compile(net, formulation, shed_cost=300.0, **axes)


def test_the_networks_have_every_device():
    present = {name for build in BUILDERS for name in build().tables}
    assert present >= set(SCHEMAS)


@pytest.mark.parametrize("build", BUILDERS)
@settings(max_examples=8)
@given(
    st.integers(0, 1000),
    st.sampled_from(["loop", "soc"]),
    st.sampled_from([(9, 0), (0, 10), (3, 3)]),
    st.booleans(),
)
def test_every_device_under_a_convex_model(build, seed, formulation, axes, outages):
    model = with_devices(build, seed, formulation, *axes, outages)
    ours = model.solve("lanes", 1e-7, options=ALONE, method="extensive")
    theirs = model.solve("clarabel", method="extensive")
    assert (ours.status, ours.solver) == ("optimal", "lanes")
    assert ours.objective == pytest.approx(theirs.objective, rel=2e-6)


@pytest.mark.parametrize("build", BUILDERS)
@pytest.mark.parametrize("axes", [(4, 0), (2, 2)])
def test_every_device_under_ac(build, axes):
    model = with_devices(build, 0, "ac", *axes)
    ours, theirs = model.solve("lanes", options=ALONE), model.solve("ipopt")
    assert (ours.status, ours.solver, ours.check().physical) == ("optimal", "lanes", True)
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-5)


def test_only_one_block_is_analysed(monkeypatch):
    model, sizes, of = coupled(0, "loop", 20, 0), [], linked.Structure.of
    monkeypatch.setattr(linked.Structure, "of", lambda p, *a: sizes.append(len(p.c)) or of(p, *a))
    assert model.solve("lanes", options=ALONE).status == "optimal"
    assert max(sizes) < len(model.program.c) / 15


def test_a_ramp_that_cannot_bind_links_nothing_until_it_can():
    net = co.read("demo")
    day = co.Periods({"bus.pd": net.bus.pd * np.array([[0.5], [1.0], [0.6]])})
    wide = net.set({"gen.ramp_up": net.gen.pmax, "gen.ramp_down": net.gen.pmax})
    model = co.compile(wide, periods=day, shed_cost=500)
    program = model._problem.in_blocks
    assert not Links.of(program.blocks, needed_rows(program.blocks, program)).border.any()
    free = model.solve("lanes", options=ALONE)
    model.update({"gen.ramp_up": 0.05 * net.gen.pmax})
    tight = model.solve("lanes", options=ALONE)
    assert tight.objective == pytest.approx(model.solve("clarabel").objective, rel=1e-6)
    assert tight.objective > 1.001 * free.objective


def test_workers_do_not_change_the_answer():
    model = coupled(0, "loop", 30, 0)
    one, two = (model.solve("lanes", options=ALONE | {"workers": n}) for n in (1, 2))
    assert np.array_equal(one.gen.pg, two.gen.pg)


def test_an_update_reaches_every_block():
    model = coupled(0, "loop", 10, 0)
    model.solve("lanes", options=ALONE)
    model.update({"gen.c1": 2 * model.network.gen.c1, "branch.x": 1.1 * model.network.branch.x})
    again = model.solve("lanes", options=ALONE)
    assert again.objective == pytest.approx(model.solve("clarabel").objective, rel=1e-6)


def test_blocks_that_no_longer_match_the_program_give_no_wrong_optimum():
    program = coupled(0, "loop", 10, 0)._problem.in_blocks
    A = program.A.copy()
    A.data *= np.random.default_rng(0).uniform(0.999, 1.001, A.nnz)
    stale = replace(program, A=A)
    assert backend_class("lanes")(stale, Settings(options=ALONE)).solve().status != "optimal"
    assert solve(stale, "lanes").objective == pytest.approx(solve(stale).objective, rel=1e-6)


def test_exact_n_1_with_many_priced_violations():
    """Several of its outages are nonconvex, so that Mehrotra's steps jam."""
    net = co.read("case60_c")
    model = co.compile(net, "ac", contingencies="branch", violation_cost=1000.0)
    sol = model.solve(tol=1e-7, options=ALONE)
    assert (sol.status, sol.check().physical) == ("optimal", True)
    assert sol.security.insecure
    relaxed = co.compile(net, "soc", contingencies="branch", violation_cost=1000.0).solve()
    assert relaxed.objective <= sol.objective


@pytest.mark.parametrize("from_least_violation", [False, True])
@pytest.mark.parametrize("formulation", ["dc", "soc"])
def test_ramps_too_slow_for_the_load_are_refuted(formulation, from_least_violation, monkeypatch):
    if from_least_violation:
        monkeypatch.setattr(linked, "refutes", lambda *_: False)
    net = co.read("demo")
    periods = co.Periods({"bus.pd": net.bus.pd * np.array([[0.2], [1.0], [0.2]])})
    for share, status in ((1.0, "optimal"), (0.001, "infeasible")):
        ramps = dict.fromkeys(("gen.ramp_up", "gen.ramp_down"), share * net.gen.pmax)
        calm = net.set(ramps | {"wind.available": 0 * net.wind.rating})
        model = co.compile(calm, formulation, periods=periods)
        ours = model.solve("lanes", options=ALONE)
        assert (ours.status, ours.solver) == (model.solve("clarabel").status, "lanes")
        assert ours.status == status or formulation == "soc"  # a relaxation can burn a surplus
