"""Recovery, bounds, gradients, names, export and embedding of a model with contingencies."""

import numpy as np
import pytest

import coneopf as co
import coneopf_backends
from tests.devices.oracles import admittances, rows
from tests.networks import FORMULATIONS, edit, hybrid, solve
from tests.security.cases import meshed

each_formulation = pytest.mark.parametrize("formulation", FORMULATIONS)
NET = meshed().set({"branch.rate_a": [75, 85, 60, 55, 60, 40]})
TIGHT = meshed().set({"branch.rate_a": [50, 30, 45, 40, 45, 30]})
AXES = {
    "periods": co.Periods({"bus.pd": np.outer([0.8, 1.0], NET.bus.pd)}, hours=[1, 2]),
    "scenarios": co.Scenarios({"wind.available": [[10, 14], [20, 5]]}, [0.3, 0.7]),
    "first_stage": {"gen.pg": [1]},
}
OUTAGES = {"contingencies": {"branch": [0, 3, 5], "gen": [1]}}
CASES = {
    "plain": (NET, OUTAGES),
    "axes": (NET, OUTAGES | AXES),
    "priced": (TIGHT, OUTAGES | {"violation_cost": 20}),
    "hybrid": (hybrid(facts=False), {"contingencies": {"vsc": [1], "dc_branch": [0], "gen": [1]}}),
}
# Each case under two formulations, which keeps the tests quick.
PAIRS = [(case, FORMULATIONS[(k + j) % 3]) for k, case in enumerate(CASES) for j in (0, 1)]
each_case = pytest.mark.parametrize(("case", "formulation"), PAIRS)


def compiled(case, formulation):
    net, options = CASES[case]
    return co.compile(net, formulation, **options)


def total(sol):
    return sol.objective + sol.tie_break


def listed_optimum(net, formulation, options):
    return total(co.compile(net, formulation, **options).solve(tol=1e-10, method="extensive"))


@each_case
def test_recovery_makes_every_outage_physical(case, formulation):
    exact = compiled(case, formulation).solve().recover()
    assert exact.status == "optimal"
    assert exact.check().physical
    flow = exact.power_flow()
    assert flow.converged
    assert np.abs(flow.bus.p_slack).max() < 1e-2
    assert bool(flow.violations) == bool(exact.security.violations) == (case == "priced")
    assert -1e-7 <= exact.gap < 0.05


def test_recovered_outages_meet_an_independent_admittance_matrix():
    net = NET.set({"hvdc.status": 0})
    exact = solve(net, contingencies={"branch": [0, 4], "gen": [1]}).recover()
    after = {n: exact.after_outages(n) for n in ("bus.vm", "bus.va", "gen.pg", "gen.qg", "wind.q")}
    for k, outage in enumerate(exact.security.included):
        v = after["bus.vm"][k] * np.exp(1j * np.deg2rad(after["bus.va"][k]))
        ybus = admittances(edit(net, f"{outage.kind}.status", outage.row, 0))[0]
        left = -(net.bus.pd + 1j * net.bus.qd) - v * np.conj(ybus @ v) * net.base_mva
        np.add.at(left, rows(net, "gen.bus"), after["gen.pg"][k] + 1j * after["gen.qg"][k])
        np.add.at(left, rows(net, "wind.bus"), exact.wind.p + 1j * after["wind.q"][k])
        assert np.abs(left).max() < 1e-3
        shares = ((after["gen.pg"][k] - exact.gen.pg) / net.gen.pmax)[[0, 2]]
        assert shares[0] == pytest.approx(shares[1], abs=1e-6)


@pytest.mark.parametrize("case", CASES)
@each_formulation
def test_the_bound_is_tight(case, formulation):
    sol = compiled(case, formulation).solve()
    assert sol.status == "optimal"
    assert -1e-7 < sol.gap < 1e-5


@each_case
def test_gradients_and_cuts(case, formulation):
    net, options = CASES[case]
    sol = solve(net, formulation, 1e-10, **options)
    for column in ("branch.rate_a", "gen.c1" if case == "axes" else "bus.pd"):
        step = 1e-3 * net[column] * np.cos(np.arange(len(net[column])))
        up, down = (
            listed_optimum(net.set({column: net[column] + d}), formulation, options)
            for d in (step, -step)
        )
        assert sol.gradient(column) @ step == pytest.approx((up - down) / 2, rel=5e-3, abs=2e-5)
    cut = sol.cut("branch.rate_a")
    if case != "priced" or formulation == "dc":  # otherwise voltages have no limits
        assert cut({"branch.rate_a": net.branch.rate_a}) == pytest.approx(total(sol), rel=1e-5)
    wider = {"branch.rate_a": 1.2 * net.branch.rate_a}
    assert cut(wider) <= listed_optimum(net.set(wider), formulation, options) + 1e-4


@each_formulation
def test_a_cut_in_the_load(formulation):
    sol = compiled("plain", formulation).solve()
    cut, less = sol.cut("bus.pd"), {"bus.pd": 0.9 * NET.bus.pd}
    assert cut({"bus.pd": NET.bus.pd}) == pytest.approx(total(sol), rel=1e-5)
    assert cut(less) <= total(solve(NET.set(less), formulation, **OUTAGES))


@each_case
def test_names_export_and_foreign_answers(case, formulation, tmp_path):
    model = compiled(case, formulation)
    sol = model.solve(method="extensive")
    for name in ("model.cbf", "model.npz"):
        model.export(tmp_path / name)
        result = coneopf_backends.solve(co.load_program(tmp_path / name))
        assert result.objective == pytest.approx(total(sol), rel=1e-6)
    pg = model.columns("gen.pg")
    np.testing.assert_allclose(result.x[pg.index] * pg.factor, sol.gen.pg, atol=1e-3)
    assert model.rows("bus.p_balance").index.shape == sol.bus.lmp.shape
    given = model.solution_from(result.x, result.z)
    assert given.status == "optimal"
    np.testing.assert_allclose(given.bus.lmp, sol.bus.lmp, atol=1e-3)
    assert given.security.insecure == sol.security.insecure


@pytest.mark.parametrize(("case", "formulation"), PAIRS[:6])
def test_an_injection_is_less_load_after_every_outage(case, formulation):
    cp = pytest.importorskip("cvxpy")
    net, options = CASES[case]
    fed = net.add("wind", bus=4, rating=9, available=9, curtailable=False, qmin=0, qmax=0)
    if "scenarios" in options:
        wind = co.Scenarios({"wind.available": [[10, 14, 9], [20, 5, 9]]}, [0.3, 0.7])
    expected = solve(fed, formulation, **options | ({"scenarios": wind} if case == "axes" else {}))
    model = compiled(case, formulation)
    joint, bridge = co.Joint(model), model.to_cvxpy()
    joint.inject(model, 4, 9.0)
    screened = joint.solve().solution(model)
    assert screened.objective == pytest.approx(expected.objective, rel=1e-6)
    assert screened.security.insecure == expected.security.insecure
    bridge.inject(4, 9.0)
    problem = cp.Problem(cp.Minimize(bridge.cost), bridge.constraints)
    problem.solve(solver="CLARABEL")
    assert bridge.solution(problem).objective == pytest.approx(expected.objective, rel=1e-5)
    assert bridge.solution(problem).security.insecure == expected.security.insecure


@each_formulation
def test_an_injection_is_lost_with_its_bus(formulation):
    net = NET.set({"branch.status": [1, 1, 1, 1, 1, 1]}).add("bus", id=6)
    net = net.add("branch", from_bus=4, to_bus=6, r=0.01, x=0.05)
    options = {"contingencies": {"branch": [0, 6]}}
    model = co.compile(net, formulation, **options)
    joint = co.Joint(model)
    joint.inject(model, 6, 60.0)
    expected = solve(edit(net, "bus.pd", 5, -60), formulation, **options)
    assert joint.solve().solution(model).objective == pytest.approx(expected.objective, rel=1e-6)


@each_formulation
def test_the_diagnosis_mends_the_outages(formulation):
    net = edit(NET, "branch.rate_a", 1, 20)
    sol = co.compile(net, formulation, contingencies={"branch": [0]}).solve()
    found = sol.diagnose()
    assert (sol.status, found.cause) == ("infeasible", "security")
    for concession in found.concessions:
        net = edit(net, concession.column, concession.row, concession.needed + 0.01)
    solve(net, formulation, contingencies={"branch": [0]})


@each_formulation
def test_the_diagnosis_of_an_infeasible_base_case(formulation):
    sol = co.compile(NET.set({"gen.pmax": 20}), formulation, **OUTAGES).solve()
    assert sol.diagnose().cause == "network"
    assert sol.diagnose().concessions
