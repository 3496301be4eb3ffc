import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import coneopf as co

NAN = np.nan


def close(expected, tol=1e-3):
    return pytest.approx(np.array(expected, dtype=float), abs=tol)


def one_bus(reserve=None, load=120, **gen):
    """A cheap unit that is full, and a dear one that may hold only 15 MW."""
    units = {"bus": 1, "pmax": 100, "c1": [10, 30], "reserve_up_max": [50, 15]} | gen
    required = {"direction": "up", "requirement": 40} | (reserve or {})
    return co.Network.from_tables(
        {"bus": {"id": [1], "pd": load}, "gen": units, "reserve": required}
    )


def two_areas(reserve, **gen):
    return co.Network.from_tables(
        {
            "bus": {"id": [1, 2], "type": [3, 1], "area": [1, 2], "pd": [0, 50]},
            "branch": {"from_bus": 1, "to_bus": 2, "r": 0, "x": 0.1},
            "gen": {"bus": [1, 2], "pmax": 200, "c1": [10, 30], "reserve_up_cost": [1, 4]} | gen,
            "reserve": {"direction": "up"} | reserve,
        }
    )


def solve(net, formulation="dc", **axes):
    sol = co.compile(net, formulation, **axes).solve()
    assert sol.status == "optimal"
    return sol


@pytest.mark.parametrize("formulation", ["dc", "loop", "soc", "sdp", "ac"])
def test_the_price_is_the_offer_plus_the_lost_opportunity(formulation):
    sol = solve(one_bus(reserve_up_cost=[2, 5]), formulation)
    assert sol.gen.pg == close([75, 45])
    assert sol.gen.reserve_up == close([25, 15])
    assert sol.reserve.price == close([2 + 30 - 10])
    assert sol.bus.lmp == close([30])
    assert sol.gen.mu_pmax == close([20, 0])
    assert sol.gen.reserve_down == close([0, 0])
    assert sol.objective == pytest.approx(750 + 1350 + 50 + 75, abs=1e-2)


def test_down_reserve_runs_a_dear_unit_above_its_minimum():
    net = one_bus({"direction": " Down"}, load=100, pmin=10, reserve_down_max=[25, NAN])
    sol = solve(net)
    assert sol.gen.pg == close([75, 25])
    assert sol.gen.reserve_down == close([25, 15])
    assert sol.reserve.price == close([20])


def test_a_rating_caps_the_reserve():
    assert solve(one_bus(smax=[90, 0])).gen.pg == close([65, 55])


def test_a_mw_is_sold_once():
    sol = solve(two_areas({"area": [2, NAN, 2, NAN], "requirement": [10, 20, 30, 5]}))
    assert sol.gen.reserve_up == close([25, 40])
    assert sol.reserve.price == close([4, 1, 4, 1])


def test_only_an_areas_own_units_count():
    sol = solve(two_areas({"area": 2, "requirement": 10}))
    assert sol.gen.reserve_up == close([0, 10])


def test_a_shortfall_caps_the_price_and_serves_no_other_row():
    rows = {"area": [2, NAN], "requirement": [10, 20], "shortfall_cost": [0.5, NAN]}
    sol = solve(two_areas(rows))
    assert sol.reserve.shortfall == close([10, 0])
    assert sol.gen.reserve_up == close([20, 0])
    assert sol.reserve.price == close([0.5, 1])
    assert sol.objective == pytest.approx(500 + 5 + 20, abs=1e-3)


@pytest.mark.parametrize(("way", "held"), [("up", (12 - 2) * 0.8 / 2), ("down", 18 / 0.9 / 2)])
def test_storage_holds_what_its_energy_backs(way, held):
    net = one_bus({"direction": way, "shortfall_cost": 70}, reserve_up_max=0, reserve_down_max=0)
    limits = {"pmin": -50, "pmax": 50, "emin": 2, "emax": 30, "initial": 12, "reserve_hours": 2}
    net = net.add("storage", bus=1, eta_charge=0.9, eta_discharge=0.8, **limits)
    # The period is too short for the energy to change.
    sol = solve(net, periods=co.Periods({"bus.pd": [120]}, hours=1e-6))
    assert sol[f"storage.reserve_{way}"] == close([[held]], 1e-2)


def test_periods_are_priced_by_the_hour_and_follow_updates():
    day = co.Periods({"reserve.requirement": [10, 40]}, hours=[3, 5])
    model = co.compile(one_bus(), "dc", periods=day)
    sol = model.solve()
    assert sol.reserve.price == close([[0], [20]])
    assert sol.objective == pytest.approx(3 * 1600 + 5 * 2100, abs=1e-2)
    model.update({"reserve.requirement": [[25], [0]]})
    assert model.solve().objective == pytest.approx(3 * 1800 + 5 * 1600, abs=1e-2)


@pytest.mark.parametrize("formulation", ["dc", "ac"])
def test_samples(formulation):
    model = co.compile(one_bus(), formulation)
    samples = {"reserve.requirement": [[0], [40], [10]], "gen.pmax": [[100, 100]] * 2 + [[0, 140]]}
    runs = model.solve_many(samples, keep=["reserve.price"])
    assert runs.objective == close([1600, 2100, 3600], 1e-2)
    assert runs["reserve.price"][1:] == close([[20], [0]])


@pytest.mark.parametrize("method", ["extensive", "benders"])
def test_reserve_as_a_first_stage_covers_the_worst_scenario(method):
    needs = co.Scenarios({"reserve.requirement": [[10], [40]]})
    assert solve(one_bus(), scenarios=needs).objective == pytest.approx(1850, abs=1e-2)
    model = co.compile(one_bus(), "dc", scenarios=needs, first_stage=["gen.reserve_up"])
    sol = model.solve(method=method, **({"gap": 1e-6} if method == "benders" else {}))
    assert sol.objective == pytest.approx(2100, abs=1e-2)
    assert sol.gen.reserve_up == close([[25, 15]] * 2)


@pytest.mark.parametrize("formulation", ["dc", "soc", "ac"])
@pytest.mark.parametrize("method", ["auto", "extensive"])
def test_reserve_may_be_used_after_an_outage(formulation, method):
    """Either unit alone can carry the load, but not the load and the reserve."""
    model = co.compile(one_bus(load=90), formulation, contingencies=["gen"])
    sol = model.solve(method=method)
    assert sol.status == "optimal"
    assert sol.gen.pg == close([75, 15])
    assert sol.reserve.price == close([20])
    assert sol.gen.reserve_up == close([25, 15])


@pytest.mark.parametrize("formulation", ["dc", "soc"])
def test_diagnosis_names_the_requirement(formulation):
    net = two_areas({"area": [1, 2], "requirement": 0}, reserve_up_max=[NAN, 15])
    day = co.Periods({"reserve.requirement": [[10, 10], [10, 40]]})
    sol = co.compile(net, formulation, periods=day).solve()
    (found,) = sol.diagnose().concessions
    assert (found.column, found.row, found.period) == ("reserve.requirement", 1, 1)
    assert found.needed == pytest.approx(15, abs=0.02)


def committable(**gen):
    """The cheap unit can carry the load, and hold 10 MW besides."""
    dear = {"committable": [0, 1], "pmin": [0, 5], "c0": [0, 100], "reserve_up_max": NAN}
    return one_bus(load=90, **dear, **gen)


def test_a_unit_holds_reserve_only_while_it_runs():
    day = co.Periods({"reserve.requirement": [10, 40]})
    sol = solve(committable(reserve_up_cost=[2, 1]), periods=day)
    assert sol.gen.on[:, 1] == close([0, 1])
    assert sol.gen.reserve_up == close([[10, 0], [0, 40]])
    assert sol.reserve.price[1] == close([1])
    assert sol.objective == pytest.approx((900 + 20) + (850 + 150 + 100 + 40), abs=1e-2)
    exact = sol.recover()
    assert exact.status == "optimal"
    assert exact.gen.reserve_up == close([[10, 0], [0, 40]])


def test_a_starting_unit_holds_reserve_within_its_first_ramp():
    net = committable(reserve_up_cost=[2, 1], initial_hours=[NAN, -5], ramp_startup=[NAN, 35])
    sol = solve(net, periods=co.Periods({"reserve.requirement": [40, 40]}))
    assert sol.gen.reserve_up == close([[10, 30], [0, 40]])


def test_a_rolling_horizon_keeps_reserves():
    day = co.Periods({"reserve.requirement": [10, 40, 10]})
    sol = co.compile(one_bus(), "dc", periods=day).solve_rolling(window=1, lookahead=1)
    assert sol["reserve.price"] == close([[0], [20], [0]])


def test_diagnosis_still_names_other_limits():
    sol = co.compile(one_bus({"shortfall_cost": 5}, load=210), "dc").solve()
    assert [(c.column, round(c.amount)) for c in sol.diagnose().concessions] == [("gen.pmax", 10)]


def test_the_price_has_a_jacobian():
    """Both units move by a MW for each one required, and each slope by 2 * 0.05."""
    sol = solve(one_bus(c2=0.05))
    assert sol.jacobian("reserve.price", "reserve.requirement") == close([[0.2]])


def test_offers_change_nothing_without_a_requirement():
    net = co.read("demo")
    plain, offered = (co.compile(n) for n in (net, net.set({"gen.reserve_up_cost": 5})))
    assert (plain.program.A != offered.program.A).nnz == 0
    assert np.array_equal(plain.program.c, offered.program.c)
    assert not [name for name in offered.solve() if "reserve" in name]


def test_bad_rows_are_named():
    with pytest.raises(co.ConeOPFError, match=r'reserve row 1: reserve.direction is "spin"'):
        one_bus({"direction": "spin"})
    with pytest.raises(co.ConeOPFError, match=r"reserve row 1: reserve.area is 7, but no bus"):
        co.compile(one_bus({"area": 7}))
    with pytest.raises(co.ConeOPFError, match=r"reserve.requirement is -1"):
        one_bus({"requirement": -1})


def by_product(net, load, required):
    """The cost of a model in which every unit sells to every requirement separately."""
    gen, store, rows = net.gen, net.storage, net.reserve
    area = net.bus.area[np.concatenate([gen.bus, store.bus]) - 1]
    eligible = np.isnan(rows.area) | (area[:, None] == rows.area)

    def both(column):
        return np.concatenate([gen[column], store[column]])

    cost, limits, energy = 0, [], store.initial[0]
    for demand, needs in zip(load, required, strict=True):
        p, short = cp.Variable(len(area)), cp.Variable(len(rows), nonneg=True)
        sold = cp.Variable(eligible.shape, nonneg=True)
        up, down = (sold @ (rows.direction == way) for way in ("up", "down"))
        energy, hours = energy - p[-1], store.reserve_hours[0]
        limits += [
            cp.sum(p) == demand,
            cp.multiply(sold, ~eligible) == 0,
            cp.sum(sold, axis=0) + short >= needs,
            p + up <= both("pmax"),
            p - down >= both("pmin"),
            up <= both("reserve_up_max"),
            down <= both("reserve_down_max"),
            energy - hours * up[-1] >= 0,
            energy + hours * down[-1] <= store.emax[0],
        ]
        cost += gen.c1 @ p[:-1] + rows.shortfall_cost @ short
        cost += both("reserve_up_cost") @ up + both("reserve_down_cost") @ down
    return cp.Problem(cp.Minimize(cost), limits).solve("HIGHS")


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10_000))
def test_agrees_with_a_variable_for_each_unit_and_product(seed):
    random = np.random.default_rng(seed)

    def offers(count):
        return {
            f"reserve_{way}_{column}": random.uniform(0, most, count)
            for way in ("up", "down")
            for column, most in (("max", 40), ("cost", 8))
        }

    store = {"pmin": -20, "pmax": 20, "emax": 40, "initial": 15, "reserve_hours": 1.5}
    net = co.Network.from_tables(
        {
            "bus": {"id": [1, 2, 3], "type": [3, 1, 1], "area": [1, 2, 3]},
            "branch": {"from_bus": [1, 2], "to_bus": [2, 3], "r": 0, "x": 0.1},
            "gen": {"bus": [1, 1, 2, 2, 3], "pmin": 5, "pmax": 60, "c1": random.uniform(5, 50, 5)}
            | offers(5),
            "storage": {"bus": 2} | store | offers(1),
            "reserve": {
                "direction": random.choice(["up", "down"], 6),
                "area": random.choice([1, 2, 3, NAN], 6),
                "requirement": 0,
                "shortfall_cost": random.uniform(2, 80, 6),
            },
        }
    )
    load, required = random.uniform(50, 280, 3), random.uniform(0, 40, (3, 6))
    day = co.Periods({"bus.pd": np.outer(load, [0, 0, 1]), "reserve.requirement": required})
    sol = solve(net, periods=day)
    assert sol.objective == pytest.approx(by_product(net, load, required), rel=1e-6)
    # Prices are a subgradient of the other model's cost.
    step = random.uniform(0, 1, required.shape)
    for moved in (required + step, required * (1 - step / 40)):
        promised = sol.objective + (sol.reserve.price * (moved - required)).sum()
        assert by_product(net, load, moved) >= promised - 1e-2
