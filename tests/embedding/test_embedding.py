"""Every way into a larger optimisation agrees with a plain solve."""

import cvxpy as cp
import numpy as np
import pytest

import coneopf as co
from coneopf import extend
from coneopf_backends import Answer, Backend, register_backend, solve

NET = co.read("demo")
COPIES = {
    "scenarios": co.Scenarios({"wind.available": [[10, 20], [50, 60]]}, [0.3, 0.7]),
    "periods": co.Periods({"bus.pd": np.outer([0.8, 1.0], NET["bus.pd"])}, [2, 1]),
}


@pytest.mark.parametrize("copies", [{}, COPIES])
def test_all_routes_agree(copies):
    model = co.compile(NET, "soc", **copies)
    sol, bare, bridge = model.solve(), solve(model.program), model.to_cvxpy()
    problem = cp.Problem(cp.Minimize(bridge.cost), bridge.constraints)
    problem.solve(solver="CLARABEL")
    joint = co.Joint(model)
    answer = joint.solve()
    for other in (
        model.solution_from(bare.x, bare.z),
        bridge.solution(problem),
        answer.solution(model),
    ):
        assert other.status == "optimal"
        assert other.objective == pytest.approx(sol.objective, rel=1e-6)
        assert other.bus.lmp == pytest.approx(sol.bus.lmp, rel=1e-3)
    assert [problem.value, answer.objective] == pytest.approx([sol.objective] * 2, rel=1e-6)
    pg = model.columns("gen.pg")
    assert bare.x[pg.index] * pg.factor == pytest.approx(sol.gen.pg, abs=1e-3)
    rows = model.rows("bus.p_balance")
    load = np.broadcast_to(sol["bus.pd"], rows.index.shape)
    assert -model.program.b[rows.index] * rows.factor == pytest.approx(load)
    assert model.solution_from(bare.x * 1.01, bare.z).status == "inaccurate"


def test_own_variables_act_like_a_generator():
    model = co.compile(NET, "soc")
    sol = co.compile(NET.add("gen", bus=3, pmax=5, qmin=0, qmax=0, c1=4, c2=0.1), "soc").solve()
    joint = co.Joint(model)
    p = joint.variable(2)
    total = np.ones(2) @ p
    limit = joint.add(total <= 5)
    joint.add(p[0] == p[1])
    joint.inject(model, [3, 3], p)
    joint.cost(p @ [4, 4])
    joint.square_cost(total, 0.1)
    answer = joint.solve()
    assert answer.objective == pytest.approx(sol.objective, rel=1e-6)
    assert answer.dual(limit) == pytest.approx(sol.gen.mu_pmax[-1], rel=1e-3)


@pytest.mark.parametrize("copies", [{}, COPIES])
@pytest.mark.parametrize("column", ["bus.qd", "gen.c1", "branch.r", "branch.rate_a", "wind.cost"])
def test_gradient_matches_finite_differences(column, copies):
    step = NET[column] * 1e-3
    sol, up, down = (
        co.compile(NET.set({column: NET[column] + k * step}), "soc", **copies).solve(tol=1e-10)
        for k in (0, 1, -1)
    )
    assert sol.gradient(column) @ step == pytest.approx(
        (up.objective - down.objective) / 2, rel=1e-4
    )


@pytest.mark.parametrize("formulation", ["dc", "soc"])
@pytest.mark.parametrize("start", [0.0, 30.0])
def test_cuts_hold_far_away_and_after_an_inexact_solve(formulation, start):
    net = NET.set({"wind.available": start})
    model, here = co.compile(net, formulation), {c: net[c] for c in ("wind.available", "bus.pd")}
    exact, rough = (model.solve(tol=tol).cut(here) for tol in (1e-8, 1e-2))
    assert exact(here) == pytest.approx(exact.value, rel=1e-5)
    assert np.isfinite(rough.intercept)
    rng = np.random.default_rng(0)
    far = {
        "wind.available": rng.uniform(0, 60, (6, 2)),
        "bus.pd": rng.uniform(0.3, 1.1, (6, 8)) * net["bus.pd"],
    }
    runs = model.solve_many(
        far, "clarabel", keep=[f"cut:{c}" for c in far] + ["gradient:bus.pd", "bus.lmp"]
    )
    assert runs["gradient:bus.pd"] == pytest.approx(runs.bus.lmp)
    assert runs.cut()(far) == pytest.approx(runs.objective, rel=1e-5)
    for k, optimum in enumerate(runs.objective):
        there = {c: values[k] for c, values in far.items()}
        assert max(exact(there), rough(there), *runs.cut()(there)) <= optimum * (1 + 1e-7)


def test_cut_over_scenarios_and_periods():
    model = co.compile(NET, "soc", first_stage={"gen.pg": [0]}, **COPIES)
    cut = model.solve().cut("gen.pmax")
    assert cut({"gen.pmax": NET["gen.pmax"]}) == pytest.approx(cut.value, rel=1e-5)
    model.update(tight := {"gen.pmax": [150, 120, 160]})
    sol = model.solve()
    assert cut(tight) < sol.objective
    assert sol.cut("gen.pmax")({"gen.pmax": NET["gen.pmax"]}) < cut.value


@pytest.mark.parametrize("column", ["branch.x", "gen.c1", "gen.c2", "bus.vmax", "gen.status"])
def test_no_cut_without_convexity(column):
    with pytest.raises(co.InputError, match="convex"):
        co.compile(NET, "soc").solve().cut(column)


@pytest.mark.usefixtures("_own_registries")
def test_outside_device_and_back_end():
    def stamp(block):
        gift = block.table("gift")
        p = block.variable("gift.p", gift.in_service(), "MW")
        block.within("gift.p", p, "pmin", "pmax", gift.in_service())
        block.inject(extend.P_BALANCE, gift.rows_of("bus"), p)

    class Relay(Backend):
        def _set_up(self, attempt):
            pass

        def _update(self, changes):
            pass

        def _run(self, attempt):
            result = solve(self.program)
            return Answer(result.status, result.x, result.z, result.iterations, "relayed")

    columns = extend.reference("bus", "bus"), *extend.limits("pmin", "pmax", "MW"), extend.STATUS
    extend.register_device(extend.Device("gift", stamp, extend.Schema("gift", columns)))
    register_backend("relay", Relay)
    net, sizes = co.read("demo").add("gift", bus=3, pmin=0, pmax=1), np.array([[2.0], [7.0]])
    sol = co.compile(net, scenarios=co.Scenarios({"gift.pmax": sizes})).solve("relay")
    runs = co.compile(net).solve_many({"gift.pmax": sizes}, "relay")
    assert {sol.solver, *runs.solver} == {"relay"}
    assert np.array([sol.gift.p, runs.gift.p]) == pytest.approx(np.array([sizes] * 2), abs=1e-4)


def test_a_square_cost_of_zero_has_a_gradient():
    sol = co.compile(co.read("demo").set({"gen.c2": 0.0})).solve()
    assert sol.gradient("gen.c2") == pytest.approx(sol.gen.pg**2, abs=1e-6)


def test_a_device_is_named_as_its_table():
    with pytest.raises(co.InputError, match="'mine' must have the name of its table, 'gen'"):
        extend.register_device(extend.Device("mine", print, extend.Schema("gen", ())))


@pytest.mark.parametrize("factor", [np.array([1j]), np.ma.masked_all(1), 10**400])
def test_an_expression_takes_real_numbers_only(factor):
    with pytest.raises(co.InputError, match="expression"):
        co.Joint(co.compile(NET)).variable() * factor
