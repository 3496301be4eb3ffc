"""The fast path for samples of statuses: two-valued stamps, repeats, and the simplex method."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import coneopf as co
from coneopf.compiler.affine import take
from coneopf.compiler.assembly import Assembly
from coneopf.compiler.switched import Switched, switched
from coneopf_backends import ProgramBatch
from coneopf_backends.batch import stored
from coneopf_backends.simplex import anchor
from coneopf_backends.tables import Departures, Tables
from tests.networks import ring


def meshed(seed, buses=9, units=7):
    """Congested, with spurs, minimum outputs, cost curves with repeated slopes, and a link."""
    random = np.random.default_rng(seed)
    ids = np.arange(1, buses + 1)
    ends = [(random.integers(1, k), k) for k in ids[1:]]
    ends += [random.choice(ids, 2, replace=False) for _ in range(4)]
    pmax, priced = random.uniform(30, 120, units), np.arange(units - 2)
    power = np.outer(pmax[priced], [0, 0.4, 0.7, 1])
    slopes = np.sort(random.integers(0, 6, power.shape) * 10.0)
    tables = {
        "bus": {"id": ids, "type": 1 + 2 * (ids == 1), "pd": random.integers(0, 7, buses) * 10},
        "branch": dict(zip(("from_bus", "to_bus"), np.transpose(ends), strict=True))
        | {"x": random.uniform(0.05, 0.3, len(ends)), "outage_rate": 0.1}
        | {"rate_a": random.choice([0, 30, 60], len(ends))},
        "gen": {"bus": random.choice(ids, units), "pmax": pmax, "outage_rate": 0.2}
        | {"pmin": pmax * random.choice([0, 0.4, 1], units), "c1": random.integers(1, 40, units)},
        "cost_point": {
            "gen": priced.repeat(4),
            "power": power.ravel(),
            "cost": (100 + np.cumsum(slopes * np.diff(power, prepend=0), axis=1)).ravel(),
        },
        "hvdc": {"from_bus": 1, "to_bus": buses, "pmin": -20, "pmax": 20, "outage_rate": 0.2},
    }
    return co.Network.from_tables(tables)


def against_highs(model, samples):
    ours, theirs = model.solve_many(samples), model.solve_many(samples, "highs")
    assert list(ours.status) == list(theirs.status)
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-6, abs=1e-4, nan_ok=True)
    return ours


@settings(max_examples=12, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.booleans())
def test_simplex_agrees_with_highs(seed, with_loads):
    net = meshed(seed)
    samples = co.sample_outages(net, 60, seed=seed)
    samples |= co.sample_loads(net, 60, sigma=0.3) if with_loads else {}
    runs = against_highs(co.compile(net, "dc", shed_cost=1e3), samples)
    assert (runs.solver == "simplex").mean() > 0.9


def test_simplex_takes_linked_periods():
    net = meshed(1).set({"gen.ramp_up": 10}).add("storage", bus=2, pmin=-9, pmax=9, emax=20)
    day = co.Periods({"bus.pd": np.outer([0.6, 1.1, 0.9], net.bus.pd)})
    model = co.compile(net, "dc", periods=day, shed_cost=1e3)
    assert "simplex" in against_highs(model, co.sample_outages(net, 40)).solver


def test_the_lanes_take_what_simplex_leaves(monkeypatch):
    net = meshed(2)
    model, samples = co.compile(net, "dc", shed_cost=1e3), co.sample_outages(net, 60)
    x = np.tile(net.branch.x, (60, 1))
    x[:10] /= 2  # no change of bounds
    runs = against_highs(model, samples | {"branch.x": x})
    assert "lanes" in runs.solver[:10]
    assert set(runs.solver[10:]) == {"simplex"}
    assert "infeasible" in against_highs(co.compile(net, "dc"), samples).status
    assert set(model.solve_many(samples, "lanes").solver) == {"lanes"}
    monkeypatch.setattr(anchor, "LARGEST_TABLEAU", 10)
    assert set(against_highs(model, samples).solver) == {"lanes"}


def test_adequacy_with_committable_units_is_that_of_each_sample_alone():
    net = meshed(4).set({"gen.committable": 1, "gen.c0": 300, "gen.outage_rate": 0.3})
    samples = co.sample_outages(net, 12)
    runs = co.compile(net, "dc", shed_cost=1e3).solve_many(samples)
    each = (net.set({name: values[k] for name, values in samples.items()}) for k in range(12))
    alone = [co.compile(one, "dc", shed_cost=1e3).solve() for one in each]
    shed, report = np.array([result.bus.shed.sum() for result in alone]), runs.adequacy()
    assert runs.objective == pytest.approx([result.objective for result in alone], rel=1e-6)
    assert 0 < report.shedding == (shed > report.threshold).sum() < 12
    assert report.shed.value == pytest.approx(shed.mean(), abs=1e-3)


def test_departures_are_the_programs_of_their_samples():
    net = meshed(5).set({"gen.c0": 7, "hvdc.outage_rate": 0})  # all c0 share one place
    samples = {n: v.astype(float) for n, v in co.sample_outages(net, 20).items()}
    assembly = Assembly.of(
        net, co.compile(net, "dc", shed_cost=1e3)._problem.block.options, samples
    )
    assert isinstance(stored(assembly.batch, "A"), Departures)
    for k in range(20):
        alone = assembly.changed(net, {n: v[k : k + 1] for n, v in samples.items()}, ()).program
        own = assembly.batch[k]
        assert np.array_equal(own.A.data, alone.A.data)
        assert np.array_equal(own.b, alone.b)
        assert own.c * own.scale == pytest.approx(alone.c * alone.scale, rel=1e-14)
        assert own.offset == pytest.approx(alone.offset, rel=1e-14)


def test_a_departure_that_is_not_finite_marks_its_sample():
    program = co.compile(ring(), "dc")._problem.assembly.program
    few = Departures(np.array([0]), np.ones(1), 3, *np.array([[1], [0]]), np.array([np.inf]))
    assert list(ProgramBatch(program, Tables({"b": few}), np.zeros(3)).finite()) == [1, 0, 1]


def test_simplex_follows_what_a_whole_chunk_shares():
    net = meshed(6)
    samples = co.sample_outages(net, 120) | {"bus.pd": np.outer(np.ones(120), net.bus.pd)}
    samples["bus.pd"][40:] *= 1.2
    samples["gen.status"][80:, 0] = samples["branch.status"][80:, 1] = 0
    model = co.compile(net, "dc", shed_cost=1e3)
    runs = model.solve_many(samples, chunk_size=40)
    assert set(runs.solver) == {"simplex"}
    assert runs.objective == pytest.approx(model.solve_many(samples, "highs").objective, rel=1e-6)


def test_prices_are_those_of_an_interior_point():
    net = meshed(3).set({"branch.outage_rate": 0, "gen.pmin": 0})
    model = co.compile(net, "dc", shed_cost=1e3)
    samples = co.sample_outages(net, 60) | co.sample_loads(net, 60)
    ours, theirs = model.solve_many(samples), model.solve_many(samples, "clarabel")
    assert set(ours.solver) == {"simplex"}
    loaded = net.bus.pd > 0
    assert ours.bus.lmp[:, loaded] == pytest.approx(theirs.bus.lmp[:, loaded], abs=1e-2)


def test_repeated_samples_are_solved_once_and_keep_their_places(monkeypatch):
    from coneopf.methods import monte_carlo

    net = ring().add("gen", bus=1, pmin=9, pmax=1, status=0)  # invalid once it is on
    status = np.array([[1, 0, 0], [1, 1, 1], [1, 1, 0], [1, 0, 0], [1, 1, 1], [0, 1, 0], [1, 1, 0]])
    model = co.compile(net, "dc", shed_cost=1e3)
    each = model.solve_many([{"gen.status": status}])
    solve, seen = monte_carlo._Job.__call__, []
    monkeypatch.setattr(
        monte_carlo._Job, "__call__", lambda *a: seen.extend(a[1]["gen.status"]) or solve(*a)
    )
    once = model.solve_many({"gen.status": status})
    assert (len(seen), list(once.errors)) == (4, [1, 4])
    assert (list(once.status), once.errors) == (list(each.status), each.errors)
    assert once.gen.pg == pytest.approx(each.gen.pg, abs=1e-4, nan_ok=True)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
def test_two_valued_arithmetic_is_that_of_whole_arrays(seed):
    random = np.random.default_rng(seed)
    (on, other), row = random.random((2, 4, 5)) < 0.7, random.normal(size=5)
    lazy, whole, rows = switched(on, row, 2.0), np.where(on, row, 2.0), random.integers(0, 5, 8)
    for step in (
        lambda v: (1 - v * row) / 3 + v,
        lambda v: take(-v, rows),
        lambda v: switched(on & other, v, 1.0),
        lambda v: switched(other, v, 2.0),
    ):
        assert isinstance(step(lazy), Switched)
        assert np.array_equal(step(lazy), step(whole))
    for step in (lambda v: v * other, lambda v: v > 0, lambda v: switched(other, v, 0.0), np.max):
        assert np.array_equal(step(lazy), step(whole))
