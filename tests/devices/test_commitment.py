from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import coneopf as co
from tests.devices.commitment_cases import by_enumeration, day, system

NAN, INF = np.nan, np.inf
EXACT = {"gap": 1e-9}
# A cheap unit that is dear to start, and a peaker.
PAIR = {"pmin": [40, 10], "pmax": [100, 60], "c1": [10, 30], "c0": [100, 50]}


@st.composite
def units(draw):
    def one(*values):
        return draw(st.sampled_from(values))

    pmin, span, initial = one(0, 20, 40), one(0, 30, 60), one(NAN, -3, -1, 0.5, 2)
    return {
        "pmin": pmin,
        "pmax": pmin + span + 10 * (pmin + span == 0),
        "c1": one(10, 20, 35),
        "c0": one(0, 150, 600),
        "startup_cost": one(0, 200, 900),
        "shutdown_cost": one(0, 120),
        "min_up": one(0, 1, 2, 2.5, 6),
        "min_down": one(0, 1.5, 2, 3),
        "initial_hours": initial,
        "p_initial": one(NAN, pmin, pmin + span) if initial > 0 else NAN,
        "ramp_up": one(INF, 10, 25),
        "ramp_down": one(INF, 10, 25),
        "ramp_startup": pmin + one(NAN, 0, 15, 100),
        "ramp_shutdown": pmin + one(NAN, 0, 25, 100),
    }


def four(*values):
    return st.lists(st.sampled_from(values), min_size=4, max_size=4).map(np.array)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(units(), units(), four(0, 25, 50, 90, 140), four(1.0, 1.0, 0.5, 2.0), four(1, 1, 1, 1, 0))
def test_the_optimum_is_the_best_of_all_schedules(first, second, load, hours, able):
    net = system(**{name: [first[name], second[name]] for name in first})
    status = np.c_[able, np.ones(4, dtype=int)]
    periods = day(load, hours, **{"gen.status": status})
    sol = co.compile(net, "dc", periods=periods, shed_cost=80).solve(**EXACT)
    best = by_enumeration(net.gen, load, hours, status, 80)
    assert sol.status == "optimal"
    assert sol.objective == pytest.approx(best, rel=1e-6, abs=1e-3)

    given_schedule = day(load, hours, **{"gen.status": status, "gen.commitment": sol.gen.on})
    held = co.compile(net, "dc", periods=given_schedule, shed_cost=80).solve()
    assert held.objective == pytest.approx(best, rel=1e-6, abs=1e-3)
    np.testing.assert_allclose(held.gen.startup, sol.gen.startup, atol=1e-6)


def test_a_day_by_hand():
    net = system(**PAIR, startup_cost=[500, 20], shutdown_cost=[0, 7], initial_hours=-8)
    sol = co.compile(net, "dc", periods=day([20, 80, 130, 80])).solve(**EXACT)
    assert sol.gen.on.tolist() == [[0, 1], [1, 0], [1, 1], [1, 0]]
    np.testing.assert_allclose(sol.gen.startup.T, [[0, 1, 0, 0], [1, 0, 1, 0]], atol=1e-6)
    np.testing.assert_allclose(sol.gen.shutdown.T, [[0, 0, 0, 0], [0, 1, 0, 1]], atol=1e-6)
    assert sol.objective == pytest.approx(650 + 900 + 2050 + 900 + 500 + 2 * 27)
    np.testing.assert_allclose(sol.bus.lmp[:, 1], [30, 10, 30, 10], atol=1e-4)
    assert sol.gen.mu_pmax[2, 0] == pytest.approx(20, abs=1e-4)


def test_one_hour_with_a_unit_that_is_not_committable():
    net = system(30, **PAIR, committable=[1, 0])
    sol = co.compile(net, "dc").solve()
    assert sol.gen.on.tolist() == [0, 1]
    assert sol.objective == pytest.approx(950)


def test_without_commitment_the_results_are_given_but_not_listed():
    sol = co.compile(system(50, **PAIR, committable=0, status=[1, 0]), "dc").solve()
    assert sol.gen.on.tolist() == [1, 0]
    assert not sol.gen.startup.any()
    assert "gen.on" not in sol.units


def test_a_cost_curve_is_paid_only_while_on():
    points = {"gen": [0, 0, 0], "power": [40, 70, 100], "cost": [900, 1200, 1800]}
    net = system(pmin=[40, 0], pmax=[100, 100], c1=[0, 20]).add("cost_point", **points)
    sol = co.compile(net, "dc", periods=day([41, 70])).solve(**EXACT)
    assert sol.gen.pg[:, 0] == pytest.approx([0, 70], abs=1e-5)
    assert sol.objective == pytest.approx(820 + 1200)


def test_quadratic_costs():
    net = system(90, pmin=[10, 10], pmax=[100, 100], c2=[0.1, 0.1], c0=[300, 500])
    assert co.compile(net, "dc").solve(gap=1e-6).objective == pytest.approx(810 + 300, rel=1e-5)
    cheaper = co.compile(net.set({"gen.c0": 300}), "dc").solve(gap=1e-6)
    assert cheaper.objective == pytest.approx(405 + 600, rel=1e-5)


def test_must_run_and_a_schedule_that_breaks_a_minimum_time():
    net = system(**PAIR, commitment=[NAN, 1], min_down=2)
    assert co.compile(net, "dc", periods=day([80, 80])).solve().gen.on.all()
    broken = day([80, 50, 80], **{"gen.commitment": [[1, 1], [0, 1], [1, 1]]})
    assert co.compile(net, "dc", periods=broken).solve().status == "infeasible"


def test_an_update_that_lengthens_a_minimum_time_matches_a_fresh_model():
    net, periods = system(**PAIR, initial_hours=-5), day([130, 80, 80, 80])
    model = co.compile(net, "dc", periods=periods)
    assert model.solve().gen.on[:, 1].tolist() == [1, 0, 0, 0]
    model.update({"gen.min_up": 3})
    assert model.solve().gen.on[:, 1].tolist() == [1, 1, 1, 0]


def test_samples_match_single_solves():
    net = system(**PAIR, startup_cost=[300, 40], ramp_up=45, ramp_down=50, initial_hours=-2)
    loads = np.array([[20, 80, 130, 60], [50, 30, 90, 120], [45, 90, 20, 45]])
    least = np.array([1, 2, 3])[:, None, None] * np.ones((3, 4, 2))
    model = co.compile(net, "dc", periods=day(loads[0]), shed_cost=90)
    runs = model.solve_many({"bus.pd": loads[..., None] * [0, 1], "gen.min_up": least})
    for load, hours, found in zip(loads, (1, 2, 3), runs.objective, strict=True):
        gen = net.set({"gen.min_up": hours}).gen
        best = by_enumeration(gen, load, np.ones(4), np.ones((4, 2)), 90)
        assert found == pytest.approx(best, rel=1e-4)


def test_commitment_as_the_first_stage():
    net = system(110, **PAIR).add("wind", bus=2, rating=80)
    wind = co.Scenarios({"wind.available": [[0], [80]]}, [0.3, 0.7])

    def fixed(on):
        held = net.set({"gen.commitment": on})
        return co.compile(held, "dc", scenarios=wind, shed_cost=200).solve().objective

    sol = co.compile(net, "dc", scenarios=wind, first_stage=["gen.on"], shed_cost=200).solve()
    assert sol.gen.on[0].tolist() == sol.gen.on[1].tolist()
    assert sol.objective == pytest.approx(min(map(fixed, product((0, 1), repeat=2))), rel=1e-5)
    assert sol.evaluate(wind).mean == pytest.approx(sol.objective, rel=1e-5)
    value = sol.stochastic_value()
    assert value.wait_and_see == pytest.approx(0.3 * 1450 + 0.7 * 500, rel=1e-5)
    assert value.deterministic == pytest.approx(fixed([1, 0]), rel=1e-5)


def test_evaluate_commits_again_what_is_not_first_stage():
    net = system(110, **PAIR).add("wind", bus=2, rating=80)
    wind = co.Scenarios({"wind.available": [[0], [60]]})
    model = co.compile(net, "dc", scenarios=wind, first_stage={"gen.on": [0]})
    assert model.solve().evaluate(wind).cost == pytest.approx([1450, 500 + 100], rel=1e-5)


@pytest.mark.parametrize("outages", ["n-1", ["gen"], ["branch"]])
@pytest.mark.parametrize("load", [55, 90])
def test_outages_against_every_set_of_running_units(outages, load):
    gens = {"pmin": [20, 0, 5, 0], "pmax": [100, 60, 60, 90], "c1": [10, 20, 25, 40]}
    net = system(load / 2, rate=100, **gens, c0=[100, 80, 60, 300], agc=[1, 3, 1, 2])
    net = net.set({"bus.pd": load / 2})

    def cost(status):
        plain = net.set({"gen.committable": 0, "gen.status": status})
        found = co.compile(plain, "dc", contingencies=outages).solve()
        return found.objective if found.status == "optimal" else INF

    sol = co.compile(net, "dc", contingencies=outages).solve(**EXACT)
    best = min(cost(status) for status in product((0, 1), repeat=4) if any(status))
    assert sol.objective == pytest.approx(best, rel=1e-6)


def test_outages_over_periods_keep_minimum_times():
    gens = {"pmin": 5, "pmax": [60, 60, 60], "c1": [10, 20, 30], "c0": 50}
    net = system(**gens, min_up=2, initial_hours=-4, startup_cost=10)
    sol = co.compile(net, "dc", periods=day([40, 100, 40, 40]), contingencies=["gen"]).solve()
    assert sol.status == "optimal"
    assert sol.gen.on.sum(axis=1).tolist() == [2, 3, 2, 2]
    assert sol.gen.on[1:3, 2].all() or sol.gen.on[:2, 2].all()
    assert sol.recover().status == "optimal"


@pytest.mark.parametrize("formulation", ["loop", "soc"])
def test_a_unit_that_is_off_gives_no_reactive_power(formulation):
    curve = {"pc1": [0, 10], "pc2": [0, 60], "qc1max": [0, 40], "qc2max": [0, 20], "qc1min": [0, 2]}
    net = system(60, **PAIR, qmax=[10, INF], **curve)
    assert co.compile(net, formulation).solve().gen.on.tolist() == [1, 0]
    sol = co.compile(net.set({"bus.qd": [0, 25]}), formulation).solve()
    assert sol.gen.on.tolist() == [1, 1]
    assert sol.recover().gen.on.tolist() == [1, 1]


def test_recover_holds_the_commitment_and_its_costs():
    net = system(**PAIR, startup_cost=[500, 20], initial_hours=-8, ramp_startup=[85, 60])
    sol = co.compile(net, "dc", periods=day([20, 80, 130, 80])).solve()
    exact = sol.recover()
    assert exact.status == "optimal"
    assert exact.check().physical
    assert exact.gen.on.tolist() == sol.gen.on.tolist()
    running = (exact.gen.pg * net.gen.c1 + exact.gen.on * net.gen.c0).sum()
    assert exact.objective == pytest.approx(running + 540)
    assert exact.objective > sol.objective
    assert "globally optimal for this commitment" in str(exact)


def test_recover_names_the_periods_that_fail():
    """At 100 MW the unit that runs has nothing left for the losses."""
    sol = co.compile(system(**PAIR), "dc", periods=day([80, 100, 130, 100, 100])).solve()
    exact = sol.recover()
    assert exact.status == "infeasible"
    assert "fails in periods 2, 4 to 5" in exact.message
    assert "periods 2, 4" in exact.diagnose().verdict
    assert {concession.period for concession in exact.diagnose().concessions} == {1, 3, 4}


def test_recover_names_the_periods_that_shed_load():
    net = system(pmax=[100], c1=10).add("wind", bus=2, rating=10)
    wind = co.Scenarios({"wind.available": [[10], [0]]})
    model = co.compile(net, "dc", periods=day([50, 100, 50]), scenarios=wind, shed_cost=1e4)
    exact = model.solve().recover()
    assert exact.status == "optimal"
    assert exact.message.endswith("the commitment sheds load in period 2")


def test_recover_without_a_commitment_keeps_the_status():
    failed = co.compile(system(**PAIR), "dc", periods=day([80, 170])).solve().recover()
    assert failed.status == "infeasible"
    assert "no commitment to hold" in failed.message
    assert "No commitment is feasible in period 2" in failed.diagnose().verdict


def test_diagnosis_does_not_draw_on_a_unit_that_must_stay_off():
    net = system(**PAIR, min_down=3, initial_hours=[-2, 5])
    found = co.compile(net, "dc", periods=day([90, 90])).solve().diagnose()
    assert found.cause == "commitment"
    (only,) = found.concessions
    assert (only.column, only.row, only.period) == ("gen.pmax", 1, 0)
    assert only.needed == pytest.approx(90, abs=0.1)


def test_power_flows_and_case_files_leave_out_what_is_off(tmp_path):
    sol = co.compile(system(30, **PAIR), "dc").solve()
    assert sol.power_flow().gen.pg[0] == 0
    runs = sol.power_flow_many({"bus.pd": [[0, 30], [0, 45]]})
    assert not runs["gen.pg"][:, 0].any()
    assert runs.objective == pytest.approx(50 + 30 * runs["gen.pg"][:, 1])
    sol.write_matpower(tmp_path / "solved.m")
    assert co.read(tmp_path / "solved.m").gen.status.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"pmax": [INF, 60]}, "finite pmin and pmax"),
        ({"initial_hours": 0}, "initial_hours is 0"),
        ({"initial_hours": -2, "p_initial": 50}, "says it is off"),
        ({"ramp_startup": 20}, "could never start"),
        ({"ramp_shutdown": 20}, "could never stop"),
        ({"min_up": -1}, "gen.min_up"),
        ({"min_down": -1}, "gen.min_down"),
        ({"commitment": 0.5}, "must be 0, 1 or nan"),
    ],
)
def test_bad_columns_are_named(columns, cause):
    with pytest.raises(co.ConeOPFError, match=cause):
        system(**{**PAIR, **columns})


def test_committable_is_0_or_1_and_the_same_in_all_samples():
    net = system(60, **PAIR)
    with pytest.raises(co.ConeOPFError, match=r"gen\.committable"):
        net.set({"gen.committable": 2})
    with pytest.raises(co.InputError, match=r"gen\.committable"):
        co.compile(net, "dc").solve_many({"gen.committable": [[1, 1], [0, 1]]})


def test_refusals():
    net = system(60, **PAIR)
    with pytest.raises(co.InputError, match=r"recover\(\)"):
        co.compile(net, "ac")
    with pytest.raises(co.InputError, match="without relax"):
        co.compile(net, "dc").solve(relax=True).recover()
    assert co.compile(net.set({"gen.commitment": [1, 0]}), "ac").solve().status == "optimal"


def test_wind_uncertainty_needs_a_schedule():
    net = system(60, **PAIR).add("wind", bus=2, rating=10, available=5)
    model = co.compile(net, "dc")
    with pytest.raises(co.InputError, match="cannot choose what runs"):
        model.solve_robust([0], [10])
    with pytest.raises(co.InputError, match="cannot choose what runs"):
        model.solve_chance(lambda count: np.full((count, 1), 5.0), 0.1, 0.1)
    held = co.compile(net.set({"gen.commitment": [1, 0]}), "dc").solve_robust([0], [10])
    assert held.objective == pytest.approx(100 + 55 * 10, rel=1e-5)


def test_a_recovered_commitment_is_not_evaluated():
    wind = co.Scenarios({"wind.available": [[0], [10]]})
    net = system(60, **PAIR).add("wind", bus=2, rating=10)
    exact = co.compile(net, "dc", scenarios=wind, first_stage=["gen.on"]).solve().recover()
    for call in (lambda: exact.evaluate(wind), exact.stochastic_value):
        with pytest.raises(co.InputError, match="before recover"):
            call()
