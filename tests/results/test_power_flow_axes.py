"""Power flows of many samples at the set-points of each scenario and period."""

import numpy as np
import pytest

import coneopf as co
from tests.networks import hybrid, ring

NET = (
    ring()
    .set({"gen.agc": [1, 0]})
    .add("wind", bus=3, rating=40, available=10, cost=1)
    .add("storage", bus=2, pmin=-10, pmax=10, emax=60)
)
PROFILE = np.outer([0.6, 0.9, 1.0], NET.bus.pd)
DAY = {"periods": co.Periods({"bus.pd": PROFILE}, hours=[4, 8, 12])}
CLOSED = np.array([[1, 1, 1, 1], [1, 1, 0, 1]])
WIND = co.Scenarios({"wind.available": [[5], [30]], "branch.status": CLOSED}, [0.25, 0.75])
AXES = {
    "periods": DAY,
    "scenarios": {"scenarios": WIND},
    "both": DAY | {"scenarios": WIND},
    "secured": DAY | {"contingencies": "branch", "violation_cost": 100},
}


def near(expected):
    return pytest.approx(np.asarray(expected), abs=1e-6)


@pytest.mark.parametrize("axes", AXES)
def test_unchanged_samples_give_the_single_power_flow(axes):
    sol = co.compile(NET, **AXES[axes]).solve(method="extensive")
    flow, runs = sol.power_flow(), sol.power_flow_many({"bus.qd": [NET.bus.qd] * 2})
    assert runs.optimal.all()
    for name in flow:
        base_case = flow[name][..., 0, :] if axes == "secured" else flow[name]
        assert runs[name] == near([base_case] * 2), name


def test_an_exact_day_costs_what_its_power_flows_do():
    sol = co.compile(NET, "ac", shed_cost=20, **AXES["both"]).solve()
    runs = sol.power_flow_many({"bus.qd": [NET.bus.qd]})
    assert sol.bus.shed.max() > 1
    assert runs.objective == pytest.approx([sol.objective], rel=1e-6)
    assert runs.bus.shed[0] == near(sol.bus.shed)


@pytest.mark.parametrize("shape", [(), (3,), (2, 3)])
def test_each_state_equals_that_state_solved_alone(shape):
    net = hybrid().add("wind", bus=3, rating=40, available=10)
    profile, winds = np.outer([0.6, 0.9, 1.0], net.bus.pd), [[5], [30]]
    axes = {
        "periods": co.Periods({"bus.pd": profile}, hours=[4, 8, 12]),
        "scenarios": co.Scenarios({"wind.available": winds}, [0.25, 0.75]),
    }
    random = np.random.default_rng(0)
    qd = net.bus.qd * random.uniform(0.5, 1.5, (9, *shape, 4))
    wind = random.uniform(0, 40, (9, 2, 3, 1))
    tables = [{"bus.qd": qd[part], "wind.available": wind[part]} for part in np.s_[:4, 4:]]
    runs = co.compile(net, "ac", **axes).solve(tol=1e-9).power_flow_many(tables, workers=2)
    total, qd = np.zeros(9), qd.reshape(9, *(1,) * (2 - len(shape)), *shape, 4)
    for s, t in np.ndindex(2, 3):
        sol = co.compile(net.set({"bus.pd": profile[t], "wind.available": winds[s]}), "ac")
        own = {
            "bus.qd": np.broadcast_to(qd, (9, 2, 3, 4))[:, s, t],
            "wind.available": wind[:, s, t],
        }
        alone = sol.solve(tol=1e-9).power_flow_many(own)
        total += [0.25, 0.75][s] * [4, 8, 12][t] * alone.objective
        for name in ("bus.vm", "gen.pg", "wind.p", "vsc.p", "dc_bus.vm"):
            assert runs[name][:, s, t] == pytest.approx(alone[name], abs=1e-3), name
    assert runs.objective == pytest.approx(total, rel=1e-6)


def test_one_state_fails_its_sample():
    sol, pd = co.compile(NET, **DAY).solve(), np.array([PROFILE] * 3)
    pd[0, 1] *= 100
    pd[1, 2, 1] = np.nan
    runs = sol.power_flow_many({"bus.pd": pd})
    assert runs.status.tolist() == ["failed", "failed", "optimal"]
    assert list(runs.errors) == [1]
    assert runs.errors[1].startswith("period 3: ")
    assert np.isnan(runs.bus.vm[:2]).all()
    assert runs.mean("bus.vm") == near(sol.power_flow().bus.vm)
    with pytest.raises(co.InputError, match=r"varies by period: give shape \(3, 3, 4\)"):
        sol.power_flow_many({"bus.pd": pd[:, 0]})


def test_a_scenario_that_cannot_happen_fails_no_sample():
    never = co.Scenarios(WIND.columns, [1, 0])
    sol = co.compile(NET, scenarios=never).solve()
    runs = sol.power_flow_many({"bus.pd": [np.outer([1, 100], NET.bus.pd)]})
    assert runs.optimal.all()
    assert np.isfinite(runs.bus.vm[0]).all(axis=1).tolist() == [True, False]
