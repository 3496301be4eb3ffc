"""A solved case, written as MATPOWER and read again."""

import numpy as np
import pytest
from pypower.api import ppoption, runpf

import coneopf as co
from coneopf.io.case_parts import case_of_text


def solve(net, **options):
    return co.compile(net, **options).solve()


def tables(path):
    fields = case_of_text(path.read_text("utf-8"), "written").fields
    return {name: fields[name].value.entries for name in ("bus", "gen", "branch")}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "2 solved.m"


@pytest.fixture(scope="module")
def nine():
    return co.read("case9")


def with_devices(net):
    wind = {"rating": 60, "available": [30, 20], "curtailable": [1, 0], "cost": [2, 90]}
    link = {"pmin": -20, "pmax": 20, "loss0": 0.1, "loss1": 0.01, "c1": 0.5, "qmax_to": 5}
    net = net.add("wind", bus=[5, 7], q_ratio=0.2, **wind)
    return net.add("hvdc", from_bus=4, to_bus=9, **link)


@pytest.mark.parametrize(
    ("case", "change"),
    [
        ("case14", lambda net: net),
        ("case9Q", with_devices),
        ("case30pwl", lambda net: net.set({"gen.c1": 3.0, "gen.c0": 7.0})),
    ],
)
@pytest.mark.parametrize("formulation", ["soc", "dc"])
def test_reading_it_back_gives_the_same_objective(case, change, formulation, path):
    sol = solve(change(co.read(case)), formulation=formulation)
    sol.write_matpower(path)
    again = solve(co.read(path), formulation=formulation)
    assert again.objective == pytest.approx(sol.objective, rel=1e-6)
    assert ("are wind farms" in path.read_text()) == (change is with_devices)


def test_pypower_finds_the_written_voltages_and_flows(nine, path):
    solve(nine).recover().write_matpower(path)
    written = tables(path)
    case = {"version": "2", "baseMVA": 100.0, **tables(path)}
    flow, converged = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    assert converged
    for table, columns in (("bus", [7, 8]), ("gen", [1, 2]), ("branch", [13, 14, 15, 16])):
        np.testing.assert_allclose(written[table][:, columns], flow[table][:, columns], atol=1e-2)


def test_prices_are_in_the_standard_columns(path):
    solve(co.read("case5"), formulation="dc").write_matpower(path)
    written = tables(path)
    np.testing.assert_allclose(written["bus"][:, 13], [16.977, 26.384, 30, 39.943, 10], atol=1e-3)
    np.testing.assert_allclose(written["gen"][:, 21], [2.977, 1.977, 0, 0, 0], atol=1e-3)
    np.testing.assert_allclose(written["branch"][5, 17:19], [0, 62.322], atol=1e-3)


def test_names_stay_text(nine, path):
    names = ["it's", "a'};\nquit", "50% [x]", "Zürich", "<script>", "=1+1", "...", '"', ""]
    solve(nine.set({"bus.name": names})).write_matpower(path)
    assert list(co.read(path).bus.name) == [name.replace("\n", " ") for name in names]


def test_bus_numbers_start_at_one(nine, path):
    columns = ("bus.id", "gen.bus", "branch.from_bus", "branch.to_bus")
    solve(nine.set({name: nine[name] - 1 for name in columns})).write_matpower(path)
    for name in columns:
        np.testing.assert_array_equal(co.read(path)[name], nine[name])


def test_it_overwrites_only_when_asked(nine, path):
    path.write_text("mine")
    sol = solve(nine)
    with pytest.raises(co.InputError, match="overwrite=True"):
        sol.write_matpower(path)
    assert path.read_text() == "mine"
    sol.write_matpower(path, overwrite=True)
    assert len(co.read(path).bus) == 9
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda net: net.add("statcom", bus=5, rating=20), "statcom"),
        (lambda net: net.set({"gen.smax": 400}), "gen.smax"),
        (lambda net: net.set({"branch.tap_min": 0.9, "branch.tap_max": 1.1}), "tap changers"),
        (lambda net: net.add("cost_point", gen=0, power=[0, 9], cost=[0, 9]), "both quadratic"),
        (lambda net: net.set({"bus.pd": 900}), "no solution"),
    ],
)
def test_what_the_format_lacks_is_refused(nine, change, cause, path):
    with pytest.raises(co.InputError, match=cause):
        solve(change(nine)).write_matpower(path)
    assert not path.exists()


def test_periods_are_refused(nine, path):
    periods = co.Periods({"bus.pd": [nine.bus.pd, nine.bus.pd]})
    with pytest.raises(co.InputError, match="one operating point"):
        solve(nine, periods=periods).write_matpower(path)
