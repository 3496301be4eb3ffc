"""PYPOWER dictionaries, pandapower nets and PSS/E RAW files."""

import copy
import sys

import numpy as np
import pandapower as pp
import powerio
import pytest
from pandapower.converter.pypower.from_ppc import from_ppc
from pypower.api import case9
from scipy import sparse

import coneopf as co
from coneopf.io.catalogue import locate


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


@pytest.fixture
def raw(tmp_path):
    path = tmp_path / "fourteen.RAW"
    path.write_text(powerio.emit(powerio.parse(locate("case14")), "psse").text)
    return path


def edit(path, section, change, line=1):
    """Replace a line of a section with `change` of its fields."""
    lines = path.read_text().splitlines()
    row = line + next(n for n, text in enumerate(lines) if f"BEGIN {section} DATA" in text)
    lines[row] = ",".join(change(lines[row].split(",")))
    path.write_text("\n".join(lines))


def test_a_raw_file_is_its_matpower_case_without_the_costs(raw):
    net, case = co.read(raw), co.read("case14")
    assert list(net.bus.name) == list(case.bus.name)
    assert same_objective(net, case, objective="loss")
    with pytest.raises(co.InputError, match="no generator costs"):
        objective(net)
    assert same_objective(net.set({name: case[name] for name in ("gen.c2", "gen.c1")}), case)


def test_a_load_that_is_off_draws_nothing(raw):
    edit(raw, "LOAD", lambda fields: [*fields[:2], "0", *fields[3:]])
    net = co.read(raw)
    assert net.bus.pd[1] == 0
    assert "loads at bus 2" in " ".join(net.notes)


def test_a_line_shunt_moves_to_its_bus(raw):
    edit(raw, "BRANCH", lambda fields: [*fields[:9], "0.01", "0.2", *fields[11:]])
    net = co.read(raw)
    assert net.bus.gs[0] == pytest.approx(1)
    assert net.bus.bs[0] + 50 * net.branch.b[0] == pytest.approx(20 + 50 * 0.0528)


def test_a_voltage_dependent_load_is_refused(raw):
    edit(raw, "LOAD", lambda fields: [*fields[:7], "5.0", *fields[8:]])
    with pytest.raises(co.InputError, match=r"voltage-dependent.*bus 2"):
        co.read(raw)


def test_a_facts_device_is_refused(raw):
    record = "'F1',4,0,1,0,0,1,50,0,0.9,1.1,1,0,0.05,100,1,0,0,0\n"
    edit(raw, "FACTS DEVICE", lambda fields: [record + ",".join(fields)])
    with pytest.raises(co.InputError, match="FACTS"):
        co.read(raw)


def test_impedance_correction_is_refused(raw):
    edit(raw, "IMPEDANCE CORRECTION", lambda fields: ["1,0.9,2,1.1,2\n" + ",".join(fields)])
    edit(raw, "TRANSFORMER", lambda fields: [*fields[:13], "1", *fields[14:]], line=3)
    with pytest.raises(co.InputError, match="impedance correction"):
        co.read(raw)


def test_zones_are_only_noted(raw):
    edit(raw, "ZONE", lambda fields: ["1,'North'\n" + ",".join(fields)])
    assert "ZONE" in " ".join(co.read(raw).notes)


def test_a_truncated_raw_file_is_refused(raw):
    raw.write_text(raw.read_text().partition("0 / END OF BRANCH")[0])
    with pytest.raises(co.InputError, match="truncated"):
        co.read(raw)


def test_the_missing_extra_is_named(raw, monkeypatch):
    monkeypatch.setitem(sys.modules, "powerio", None)
    with pytest.raises(co.UnavailableError, match=r'pip install "\.\[raw\]"'):
        co.read(raw)
