"""PYPOWER dictionaries and pandapower nets."""

import copy

import numpy as np
import pandapower as pp
import pytest
from pandapower.converter.pypower.from_ppc import from_ppc
from pypower.api import case9
from scipy import sparse

import coneopf as co
from coneopf.network.fingerprint import network_fingerprint


def objective(net, **options):
    return co.compile(net, **options).solve().objective


def same_objective(net, other, **options):
    return objective(net, **options) == pytest.approx(objective(other, **options), rel=1e-6)


def test_a_dictionary_is_its_matpower_case():
    net = co.read(case9() | {"reserves": {"req": 25}, "bus_name": list("abcdefghi")})
    assert same_objective(net, co.read("case9"))
    assert net.notes == ["Not used: reserves."]
    assert net.bus.name[2] == "c"


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"A": sparse.eye(2)}, "dictionary: user-defined constraints"),
        ({"userfcn": {"formulation": [print]}}, "callbacks"),
        ({"bus": [[1, 2], [3]]}, "bus must be a table"),
        ({"gen": np.ones((3, 4))}, "lacks qmin"),
        ({"internal": {}}, "pass the net itself"),
    ],
)
def test_a_faulty_dictionary_is_refused(change, cause):
    with pytest.raises(co.InputError, match=cause):
        co.read(case9() | change)


@pytest.fixture(scope="module")
def converted():
    return from_ppc(case9())


@pytest.fixture
def panda(converted):
    return copy.deepcopy(converted)


def test_pandapower_coordinates_are_carried_and_not_hashed(panda):
    before = network_fingerprint(co.read(panda))
    point = '{"type": "Point", "coordinates": [11.5, 48]}'
    panda.bus["geo"] = [None, point, "nonsense", "null", *[None] * 5]
    net = co.read(panda)
    assert (net.bus.x[1], net.bus.y[1], np.isfinite(net.bus.x).sum()) == (11.5, 48, 1)
    assert f"the geo of bus {net.bus.id[2]}, which" in " ".join(net.notes)
    assert network_fingerprint(net) == before


def test_a_pandapower_net_is_its_matpower_case_and_is_not_changed(panda, converted):
    panda.ext_grid["controllable"] = True
    assert same_objective(co.read(panda), co.read("case9"))
    panda.ext_grid = converted.ext_grid
    assert pp.to_json(panda) == pp.to_json(converted)


def test_an_ext_grid_holds_its_voltage(panda):
    net = co.read(panda)
    assert net.bus.vmin[0] == net.bus.vmax[0] == panda.ext_grid.vm_pu[0]


def test_transformers_switches_and_conductance_match_pandapowers_power_flow(panda):
    low, joined, _ = (pp.create_bus(panda, 110, index=index) for index in (20, 30, 40))
    pp.create_transformer_from_parameters(panda, 5, low, 100, 330, 110, 0.3, 12, 900, 1.5)
    pp.create_switch(panda, low, joined, "b")
    pp.create_load(panda, joined, 20, 5)
    panda.line["g_us_per_km"] = 5.0
    panda.gen["controllable"] = False  # leaves nothing to optimise
    net = co.read(panda)
    flow = co.compile(net).solve().power_flow()
    pp.runpp(panda, numba=False)
    np.testing.assert_allclose(flow.bus.vm, panda.res_bus.vm_pu[net.bus.id], atol=1e-6)
    np.testing.assert_allclose(flow.bus.va, panda.res_bus.va_degree[net.bus.id], atol=1e-4)
    for note in ("bus 30 into 20", "left out: bus 40", "conductance"):
        assert note in " ".join(net.notes)


def test_the_cost_of_an_idle_generator_goes_to_no_other(panda):
    panda.gen.loc[0, "in_service"] = False
    panda.poly_cost = panda.poly_cost.iloc[::-1]
    net = co.read(panda)
    assert list(net.gen.c1) == [5, 1]
    assert "the costs of gen 0" in " ".join(net.notes)


def test_what_a_net_would_lose_is_refused(panda):
    pp.create_svc(panda, 4, 1, -10, 1, 90)
    panda.load.loc[1, "const_z_p_percent"] = 50
    with pytest.raises(co.InputError, match="svc 0; the voltage dependence of load 1"):
        co.read(panda)
