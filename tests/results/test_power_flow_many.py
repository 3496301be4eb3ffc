"""Power flows of many samples, against PYPOWER, the single power flow and cases worked by hand."""

import numpy as np
import pytest
from pypower.runpf import runpf

import coneopf as co
from coneopf.analysis.power_flow import ac_solver
from coneopf.compose.outages import Aftermath, Outage
from tests.devices.oracles import QUIET, pypower_case, rows
from tests.networks import ODDITIES, dispatch, edit, everything, hybrid, one_bus, ring, solve

ENDS = ("p_from", "q_from", "p_to", "q_to")


def near(expected, tol=1e-6):
    return pytest.approx(np.asarray(expected), abs=tol)


def unchanged(sol, **options):
    return sol.power_flow_many({"bus.pd": [sol.network.bus.pd]}, **options)


def each_out(net, table):
    return {f"{table}.status": 1 - np.eye(len(getattr(net, table)))}


def assert_equals_pypower(sol, samples):
    """PYPOWER gets each sample's dispatch, so its slack must find nothing left to take up."""
    runs = sol.power_flow_many(samples)
    assert runs.optimal.all()
    for k in range(len(runs)):
        net = sol.network.set({name: values[k] for name, values in samples.items()})
        case, at = pypower_case(net), rows(net, "gen.bus")
        bus, gen, live = case["bus"], case["gen"], runs.bus.vm[k] > 0
        bus[at, 1] = np.maximum(bus[at, 1], 2)
        bus[~live, 1], bus[:, 7], bus[:, 8] = 4, sol.bus.vm, sol.bus.va
        gen[:, 3:5], gen[:, 1] = (1e3, -1e3), runs.gen.pg[k]
        gen[:, 5] = net.gen.vg if sol.formulation == "dc" else sol.bus.vm[at]
        theirs, converged = runpf(case, QUIET)
        assert converged
        assert runs.bus.vm[k, live] == near(theirs["bus"][live, 7], 1e-8)
        for column, name in enumerate(ENDS, 13):
            assert runs.branch[name][k] == near(theirs["branch"][:, column], 1e-5)
        assert np.bincount(at, runs.gen.qg[k]) == near(np.bincount(at, theirs["gen"][:, 2]), 1e-5)
        running = (net.gen.status > 0) & live[at]
        share = ((runs.gen.pg[k] - sol.gen.pg) / np.maximum(net.gen.pmax, 1e-9))[running]
        assert np.ptp(share[net.gen.pmax[running] > 0]) < 1e-12
        assert not runs.gen.pg[k, ~running].any()
    return runs


@pytest.mark.parametrize(("case", "formulation"), [("case14", "dc"), ("case24_ieee_rts", "soc")])
def test_loads_and_impedances_equal_pypower(case, formulation):
    net, random = co.read(case), np.random.default_rng(0)
    names = ("bus.pd", "bus.qd", "bus.bs", "branch.r", "branch.x", "branch.b")
    samples = {n: net[n] * random.uniform(0.8, 1.2, (11, len(net[n]))) for n in names}
    samples["branch.shift"] = random.uniform(-2, 2, (11, len(net.branch)))
    samples["branch.tap"] = random.uniform(0.98, 1.02, (11, len(net.branch)))
    assert_equals_pypower(solve(net, formulation), samples)


def test_loads_near_and_far_equal_pypower():
    """The far ones are beyond the chord method."""
    net, factor = co.read("case14"), np.linspace(0.3, 3.9, 10)[:, None]
    samples = {"bus.pd": net.bus.pd * factor, "bus.qd": net.bus.qd * factor}
    assert_equals_pypower(solve(net), samples)


def test_outages_equal_pypower():
    net = co.read("case14")
    sol = solve(net)
    runs = assert_equals_pypower(sol, each_out(net, "branch"))
    assert np.argwhere(runs.bus.vm == 0).tolist() == [[13, 7]]
    assert_equals_pypower(sol, {"gen.status": each_out(net, "gen")["gen.status"][1:]})


def tied():
    net = ring().add("bus", id=5, pd=12, qd=3).add("branch", from_bus=2, to_bus=5, x=0, b=0.01)
    return net.add("branch", from_bus=5, to_bus=2, x=0.1).add("gen", bus=3, pmax=9, qmax=5, c1=1)


NETWORKS = {
    **{n: ODDITIES[n] for n in ("150 degree shifters", "shunts", "reversed parallel", "zero x")},
    "bus type 4": ODDITIES["bus type 4"],
    "everything": everything(),
    "dispatch": dispatch(),
    "ties": tied(),
    "current loads": ring().set({"bus.pd_current": 3, "bus.qd_current": 1}),
    "one bus": one_bus(),
}


@pytest.mark.parametrize("name", NETWORKS)
def test_one_regulator_gives_the_single_power_flow(name):
    net = NETWORKS[name]
    sol = solve(net.set({"gen.agc": np.arange(len(net.gen)) == 0}))
    flow, runs = sol.power_flow(), unchanged(sol)
    for result in flow:
        assert runs[result][0] == near(flow[result]), result


@pytest.mark.parametrize("ratings", ["current", "receiving"])
def test_loading_follows_the_kind_of_rating(ratings):
    sol = solve(everything().set({"gen.agc": [1, 0]}), ratings=ratings)
    assert unchanged(sol).branch.loading[0] == near(sol.power_flow().branch.loading)


@pytest.mark.parametrize(
    ("net", "objective"), [(everything(), "cost"), (dispatch(), "cost"), (hybrid(), "loss")]
)
def test_an_exact_solution_is_its_own_power_flow(net, objective):
    sol = solve(net, objective=objective).recover(1e-8)
    runs = unchanged(sol)
    assert runs.objective[0] == pytest.approx(sol.objective, rel=1e-5)
    for result in set(runs) & set(sol):
        assert runs[result][0] == near(sol[result], 1e-3), result


def test_ties_may_open():
    sol = solve(tied())
    status = np.ones((4, 6))
    status[1, 4] = status[2, 5] = status[3, 4:] = 0
    runs = sol.power_flow_many({"branch.status": status})
    assert runs.branch.p_from[:, 4] == near([12, 0, 12, 0])
    assert runs.branch.p_from[:, 5] == near([0, -12, 0, 0])
    assert runs.bus.shed[:, 4].tolist() == [0, 0, 0, 12]


def test_each_island_regulates_alone_and_pays_its_cost():
    net = ODDITIES["island"].set({"branch.r": 0, "gen.agc": [1, 3, 1]})
    sol = solve(net)
    runs = sol.power_flow_many({"bus.pd": [net.bus.pd + np.array([0, 8, 0, 0, 0, 5])]})
    pg, gen = runs.gen.pg[0], net.gen
    assert pg - sol.gen.pg == near([2, 6, 5], 1e-4)
    assert runs.objective[0] == pytest.approx((gen.c2 * pg**2 + gen.c1 * pg + gen.c0).sum())


def test_what_is_cut_off_is_what_contingencies_drop():
    net = co.read("case39")
    cases = [Outage("branch", row, "") for row in range(len(net.branch))]
    dropped = ~Aftermath(net, {}, 1, cases).after["bus"].in_service()
    runs = solve(net).power_flow_many(each_out(net, "branch"), keep="bus.vm")
    assert dropped[runs.optimal].sum() > 9
    assert ((runs.bus.vm == 0) == dropped)[runs.optimal].all()


def test_without_agc_the_slack_bus_regulates_and_without_a_source_an_island_is_dead():
    sol = solve(ODDITIES["island"].set({"gen.agc": 0}))
    runs = sol.power_flow_many({"gen.status": [[1, 1, 1], [1, 1, 0]]})
    assert runs.gen.pg[0] == near(sol.power_flow().gen.pg)
    assert runs.bus.vm[1, 4:].tolist() == [0, 0]
    assert runs.bus.shed[1].sum() == 30


def test_wind_errors_and_set_points_reach_the_grid():
    net = ring().set({"branch.r": 0}).add("wind", bus=4, rating=50, available=20)
    sol = solve(net, "dc")
    runs = sol.power_flow_many({"wind.available": [[27], [6]], "gen.vg": [[1.02, 0.99]] * 2})
    assert runs.gen.pg - sol.gen.pg == near([[-4, -3], [8, 6]], 1e-4)
    assert runs.bus.vm[:, [0, 2]] == near([[1.02, 0.99]] * 2, 1e-14)
    assert sol.power_flow_many({"gen.pg": [[100, 30]]}).gen.pg == near([[100, 30]], 1e-4)


def test_a_device_that_is_out_loses_its_power_and_its_cost():
    sol = solve(one_bus().add("pool", bus=1, price=4, pmax=12))
    runs = sol.power_flow_many({"pool.status": [[1], [0]]})
    assert runs.objective == near([38 * 10 + 12 * 4, 50 * 10], 1e-4)


def link(r=0.05):
    """A farm offshore, and two lossless stations ashore of which the first holds the voltage."""
    net = ring().add("bus", id=9).add("wind", bus=9, rating=90, available=40)
    net = net.add("dc_bus", id=[1, 2, 3], vmin=0.9, vmax=1.1)
    net = net.add("dc_branch", from_bus=[3, 3], to_bus=[1, 2], r=r)
    controls = {"vdc_set": [1, np.nan, np.nan], "p_set": [np.nan, 0, np.nan], "droop": [1, 3, 1]}
    return net.add("vsc", bus=[2, 4, 9], dc_bus=[1, 2, 3], rating=100, **controls)


@pytest.mark.parametrize("r", [0.05, 0])
def test_offshore_wind_crosses_a_dc_line(r):
    mw = np.array([10, 40, 85.0])
    runs = solve(link(r)).power_flow_many({"wind.available": mw})
    v = (1 + np.sqrt(1 + 4 * r * mw / 100)) / 2  # solves v (v - 1) / r = p
    assert runs.dc_bus.vm == near(np.c_[np.ones(3), v, v], 1e-7)
    assert runs.vsc.p == near(np.c_[mw / v, np.zeros(3), -mw], 1e-4)


def test_stations_share_by_droop_after_an_outage():
    sol = solve(link(0))
    runs = sol.power_flow_many(each_out(sol.network, "vsc"))
    assert runs.vsc.p == near([[0, 40, -40], [40, 0, -40], [30, -30, 0]], 1e-4)
    assert runs.bus.vm[2, 4] == 0


def test_stations_follow_their_sampled_set_points():
    nan = np.nan
    samples = {
        "vsc.p_set": [[nan, 7, nan]],
        "vsc.q_set": [[3, nan, nan]],
        "vsc.vac_set": [[nan, 1.01, 0.98]],
        "vsc.vdc_set": [[1.02, nan, nan]],
    }
    runs = solve(link()).power_flow_many(samples)
    held = runs.vsc.p[0, 1], runs.vsc.q[0, 0], *runs.bus.vm[0, 3:], runs.dc_bus.vm[0, 0]
    assert held == near([7, 3, 1.01, 0.98, 1.02], 1e-12)


@pytest.mark.parametrize("table", ["vsc", "dc_branch", "dc_gen", "branch", "gen"])
def test_a_hybrid_grid_conserves_power_after_each_outage(table):
    net = hybrid(facts=False)
    runs = solve(net).power_flow_many(each_out(net, table))
    assert runs.optimal.all()
    made = runs.gen.pg.sum(axis=1) + runs.dc_gen.pg.sum(axis=1)
    lost = sum(runs[f"{name}.p_loss"].sum(axis=1) for name in ("branch", "vsc", "dc_branch"))
    assert made - lost == near([net.bus.pd.sum() + net.dc_bus.pd.sum()] * len(runs))


def test_a_sample_fails_alone():
    sol = solve(ring())
    pd = sol.network.bus.pd * np.array([[1], [100], [np.nan], [1.5]])
    runs = sol.power_flow_many({"bus.pd": pd})
    assert runs.status.tolist() == ["optimal", "failed", "failed", "optimal"]
    assert list(runs.errors) == [2]
    assert all(np.isnan(runs[name][1:3]).all() for name in (*runs, "objective"))
    assert (runs.bus.vm[0] == unchanged(sol).bus.vm[0]).all()
    assert not sol.power_flow_many({"bus.pd": pd[3:]}, max_iter=1).optimal.any()


def test_the_check_does_not_trust_the_iteration(monkeypatch):
    sol, honest = solve(ring()), ac_solver.AcSolver.solve

    def slightly_off(*arguments):
        state, *others = honest(*arguments)
        state.va[:, 1] += 1e-8
        return state, *others

    monkeypatch.setattr(ac_solver.AcSolver, "solve", slightly_off)
    assert unchanged(sol).status.tolist() == ["failed"]


def test_streams_and_threads_change_nothing():
    sol = solve(hybrid())
    pd = sol.network.bus.pd * np.random.default_rng(1).uniform(0.5, 1.5, (50, 4))
    whole = sol.power_flow_many({"bus.pd": pd})
    stream = ({"bus.pd": part} for part in np.array_split(pd, 7))
    for samples in (stream, {"bus.pd": pd}):
        runs = sol.power_flow_many(samples, keep=["bus.vm", "branch.p_to"], workers=3)
        assert runs.keys() == ["bus.vm", "branch.p_to"]
        assert all(runs[name] == near(whole[name], 1e-9) for name in runs)


def test_a_secured_solution_holds_its_base_case():
    sol = co.compile(ring().set({"gen.agc": [1, 0]}), contingencies="branch").solve(
        method="extensive"
    )
    assert unchanged(sol).bus.vm[0] == near(sol.power_flow().bus.vm[0])


def test_refusals():
    sol = solve(ring())
    with pytest.raises(co.InputError, match=r"bus\.vmax has no effect on a power flow"):
        sol.power_flow_many({"bus.vmax": [[1.1] * 4]})
    with pytest.raises(co.ConeOPFError, match=r"bus\.lmp"):
        unchanged(sol, keep="bus.lmp")
    with pytest.raises(co.InputError, match="no bound or gap"):
        _ = unchanged(sol).gap
    with pytest.raises(co.InputError, match="no samples"):
        sol.power_flow_many([])
    with pytest.raises(co.InputError, match="no set-points"):
        unchanged(co.compile(edit(ring(), "bus.pd", 1, 1e4)).solve())
