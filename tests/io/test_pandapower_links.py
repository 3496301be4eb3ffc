"""pandapower's dcline, against pandapower's own solvers."""

import pandapower as pp
import pytest

import coneopf as co

REACTIVE = {"min_q_from_mvar": -4, "max_q_from_mvar": 3, "min_q_to_mvar": -2, "max_q_to_mvar": 6}


def two_areas(prices=(10, 40), **link):
    """Two islands with a source and a load each, joined by dcline 7 from bus 11 to bus 21."""
    net = pp.create_empty_network()
    for first, price in zip((10, 20), prices, strict=True):
        for index in (first, first + 1):
            pp.create_bus(net, 110, index=index, min_vm_pu=0.9, max_vm_pu=1.1)
        grid = pp.create_ext_grid(
            net, first, min_p_mw=0, max_p_mw=200, min_q_mvar=-90, max_q_mvar=90
        )
        pp.create_line_from_parameters(
            net, first, first + 1, 20, 0.1, 0.4, 0, 2, max_loading_percent=100
        )
        pp.create_load(net, first + 1, 60, 20, controllable=False)
        if price:
            pp.create_poly_cost(net, grid, "ext_grid", price)
    link = {"p_mw": 10, "loss_percent": 5, "loss_mw": 0.7, "max_p_mw": 30, **REACTIVE, **link}
    pp.create_dcline(net, 11, 21, vm_from_pu=1, vm_to_pu=1, index=7, **link)
    return net


def solve(net, formulation="dc"):
    return co.compile(co.read(net), formulation).solve()


@pytest.mark.parametrize(("formulation", "run"), [("dc", pp.rundcopp), ("soc", pp.runopp)])
@pytest.mark.parametrize(
    ("prices", "link"),
    [
        ((10, 40), {}),
        ((40, 10), {}),
        ((40, 10), {"p_mw": -10, "loss_percent": 0}),
        ((40, 10), {"p_mw": 0, "loss_percent": 0}),
    ],
    ids=["full", "idle", "backwards", "no direction"],
)
def test_the_optimum_is_pandapowers(prices, link, formulation, run):
    net = two_areas(prices, **link)
    pp.create_poly_cost(net, 7, "dcline", 3)
    sol = solve(net, formulation)
    run(net, numba=False, PDIPM_COSTTOL=1e-10, PDIPM_GRADTOL=1e-9, PDIPM_COMPTOL=1e-9)
    assert sol.objective == pytest.approx(net.res_cost, rel=1e-6)
    sent = max(net.res_dcline.p_from_mw[7], net.res_dcline.p_to_mw[7])
    assert sol["hvdc.p"][0] == pytest.approx(sent, abs=1e-3)


def test_a_line_that_runs_backwards_still_loses_power():
    sol = solve(two_areas((40, 10), p_mw=-10))
    assert (sol.network.hvdc.from_bus[0], sol.network.hvdc.qmax_from[0]) == (21, 6)
    assert sol["hvdc.p_to"][0] == pytest.approx((30 - 0.7) / 1.05)
    assert "dcline 7 are swapped" in " ".join(sol.network.notes)


@pytest.mark.parametrize(("p_mw", "prices"), [(10, (10, 40)), (-10, (40, 10))])
def test_costs_are_on_the_power_at_the_from_bus(p_mw, prices):
    net = two_areas(prices, p_mw=p_mw)
    free = solve(net).objective
    pp.create_poly_cost(net, 7, "dcline", 2, cp0_eur=5, cp2_eur_per_mw2=0.01)
    sol, p = solve(net), 30 if p_mw > 0 else -(30 - 0.7) / 1.05
    assert sol.objective == pytest.approx(free + 0.01 * p**2 + 2 * p + 5, rel=1e-6)
    assert "runopp negates them" in " ".join(sol.network.notes)


def test_a_straight_pwl_cost_may_be_the_only_cost():
    net = two_areas(prices=(0, 0))
    pp.create_pwl_cost(net, 7, "dcline", [[-30, 30, -2]])
    assert solve(net).objective == pytest.approx(-60, rel=1e-6)


def test_missing_limits_are_no_limits():
    net = two_areas(**dict.fromkeys(("max_p_mw", *REACTIVE), float("nan")))
    assert solve(net, "soc")["hvdc.p_to"][0] == pytest.approx(60, abs=1e-3)


@pytest.mark.parametrize(
    ("table", "row", "note"),
    [("dcline", 7, "left out: dcline 7"), ("ext_grid", 1, "at its end: dcline 7")],
)
def test_a_line_that_cannot_run_is_noted(table, row, note):
    net = two_areas()
    net[table].loc[row, "in_service"] = False
    network = co.read(net)
    assert not len(network.hvdc)
    assert note in " ".join(network.notes)


def test_a_line_follows_a_bus_that_is_merged():
    net = two_areas()
    net.dcline["to_bus"] = pp.create_bus(net, 110, index=30, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_switch(net, 21, 30, "b")
    assert co.read(net).hvdc.to_bus.tolist() == [21]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda net: pp.create_pwl_cost(net, 7, "dcline", [[0, 9, 1], [9, 30, 2]]), "linear cost"),
        (lambda net: pp.create_poly_cost(net, 7, "dcline", 1, cq1_eur_per_mvar=1), "reactive cost"),
        (lambda net: pp.create_poly_cost(net, 7, "dcline", 1, cp2_eur_per_mw2=-1), "concave cost"),
        (lambda net: net.dcline.replace({"loss_mw": {0.7: -1}}, inplace=True), "missing loss"),
        (lambda net: net.dcline.replace({"loss_mw": {0.7: 31}}, inplace=True), "above max_p_mw"),
    ],
)
def test_what_a_link_cannot_hold_is_refused(change, cause):
    net = two_areas()
    change(net)
    with pytest.raises(co.InputError, match=f"{cause} of dcline 7"):
        co.read(net)
