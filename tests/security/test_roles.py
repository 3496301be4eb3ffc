"""What devices from outside the package do after an outage, against cases worked by hand."""

import numpy as np
import pytest

import coneopf as co
from coneopf.extend import (
    P_BALANCE,
    STATUS,
    Column,
    Device,
    Role,
    Schema,
    limits,
    reference,
    register_device,
)
from tests.networks import FORMULATIONS, solve

pytestmark = [
    pytest.mark.parametrize("formulation", FORMULATIONS),
    pytest.mark.usefixtures("_own_registries"),
]
FOLLOWS_AGC = Role("agc", weight=lambda before, after: before.pmax)


def two_lines(r=0.0):
    """Lines of 60 MW from power at 10 $/MWh to 100 MW of load. Bus 2 has reactive power only."""
    branch = {"from_bus": [1, 1], "to_bus": [2, 2], "r": r, "x": 0.01, "rate_a": 60}
    gen = {"bus": [1, 2], "pmax": [200, 0], "qmin": -100, "qmax": 100, "c1": 10}
    bus = {"id": [1, 2], "pd": [0, 100]}
    return co.Network.from_tables({"bus": bus, "branch": branch, "gen": gen})


def with_market(net, role=None, ramp=None, **row):
    def stamp(block):
        market = block.table("market")
        on = market.in_service()
        p = block.variable("market.p", on, "MW")
        block.within("market.p", p, "pmin", "pmax", on)
        block.inject(P_BALANCE, market.rows_of("bus"), p)
        if ramp:
            step = p - block.earlier("market.p", on)
            block.between("market.ramp", -ramp / block.base_mva, step, ramp / block.base_mva, on)
        if block.options.objective == "cost":
            block.cost(p * (market.price * block.base_mva))

    columns = reference("bus", "bus"), *limits("pmin", "pmax", "MW"), Column("price", "$/MWh")
    schema = Schema("market", (*columns, STATUS), ranges=(("pmin", "pmax"),))
    register_device(Device("market", stamp, schema, roles={"market.p": role} if role else {}))
    return net.add("market", **{"bus": 2, "pmin": 0, "pmax": 100, "price": 50} | row)


def secured(net, formulation, contingencies="branch", **options):
    """The screened answer, which must cost what the listed one does."""
    model = co.compile(net, formulation, contingencies=contingencies, **options)
    screened, listed = model.solve(), model.solve(method="extensive")
    assert screened.status == listed.status == "optimal"
    assert screened.objective == pytest.approx(listed.objective, rel=1e-6)
    return screened


def test_a_purchase_is_held_like_the_pool(formulation):
    net = two_lines(r=0.01)
    pool = secured(net.add("pool", bus=2, price=50, pmax=100), formulation)
    market = secured(with_market(net), formulation)
    assert market.objective == pytest.approx(pool.objective, rel=1e-7)
    assert 40 - 1e-5 < market.market.p[0] < 40.4


def test_a_free_purchase_waits_for_the_outage(formulation):
    sol = secured(with_market(two_lines(), Role("free")), formulation)
    assert sol.objective == pytest.approx(1000, abs=0.01)


def test_a_free_purchase_keeps_its_limits(formulation):
    net = with_market(two_lines(), Role("free"), pmax=30)
    assert co.compile(net, formulation, contingencies="branch").solve().status == "infeasible"


def test_a_corrective_purchase_is_held_until_it_is_named(formulation):
    net = with_market(two_lines(), Role("held", corrective="market.p"))
    assert secured(net, formulation).objective == pytest.approx(2600, abs=0.1)
    sol = secured(net, formulation, corrective="market.p")
    assert sol.objective == pytest.approx(1000, abs=0.01)
    assert sol.security.settings["market.p"].shape == (2, 1)
    assert (sol.security.settings["market.p"] > 40 - 1e-4).all()


def test_agc_is_shared_with_the_generators(formulation):
    net = with_market(two_lines(), FOLLOWS_AGC).set({"branch.rate_a": 0})
    net = net.add("wind", bus=2, rating=30, available=30, curtailable=False)
    sol = solve(net, formulation, contingencies="wind")
    listed = co.compile(net, formulation, contingencies="wind").solve(method="extensive")
    assert sol.objective == pytest.approx(700, abs=0.01)
    assert listed.after_outages("market.p")[0] == pytest.approx([10], abs=1e-3)
    assert listed.after_outages("gen.pg")[0] == pytest.approx([90, 0], abs=1e-3)


def test_agc_alone_replaces_the_last_generator(formulation):
    net = with_market(two_lines(), FOLLOWS_AGC, pmax=120)
    assert secured(net, formulation, "gen").objective == pytest.approx(1000, abs=0.01)


@pytest.mark.parametrize("role", [None, FOLLOWS_AGC])
def test_its_own_outage_falls_to_the_generators(formulation, role):
    """The lines cannot bring all 130 MW, so bus 2 must have room for its half of what is lost."""
    net = two_lines().set({"bus.pd": [0, 130], "gen.pmax": [200, 200], "gen.c1": [10, 30]})
    net = with_market(net.set({"branch.rate_a": 30}), role, price=5)
    sol = secured(net, formulation, "market")
    # With m from the market, g1 + m / 2 <= 60. All of it is still worth buying.
    assert sol.market.p[0] == pytest.approx(100, abs=1e-2)
    assert sol.gen.pg == pytest.approx([10, 20], abs=1e-2)
    assert "market" in {o.kind for o in secured(net, formulation, ["market"]).security.outages}


@pytest.mark.parametrize(("role", "bought"), [(None, [25, 40]), (Role("free"), [0, 0])])
def test_ramps_link_the_base_cases_only(formulation, role, bought):
    day = co.Periods({"bus.pd": [[0, 50], [0, 100]]})
    sol = secured(with_market(two_lines(), role, ramp=15), formulation, periods=day)
    np.testing.assert_allclose(sol.market.p[:, 0], bought, atol=1e-2)


def test_a_ramp_with_one_period_does_not_tie_the_outage(formulation):
    sol = secured(with_market(two_lines(), Role("free"), ramp=15), formulation)
    assert sol.objective == pytest.approx(1000, abs=0.01)
