"""RAW files that another program wrote from a MATPOWER case."""

import sys

import numpy as np
import powerio
import pytest

import coneopf as co
from coneopf.io.catalogue import locate


def objective(net, **options):
    return co.compile(net, **options).solve().objective


def same_objective(net, other, **options):
    return objective(net, **options) == pytest.approx(objective(other, **options), rel=1e-6)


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


def test_zones_are_only_noted(raw):
    edit(raw, "ZONE", lambda fields: ["1,'North'\n" + ",".join(fields)])
    assert "zone data (1)" in " ".join(co.read(raw).notes)


def test_a_truncated_raw_file_is_refused(raw):
    raw.write_text(raw.read_text().partition("0 / END OF BRANCH")[0])
    with pytest.raises(co.InputError, match="truncated"):
        co.read(raw)


def test_the_missing_extra_is_named(raw, monkeypatch):
    monkeypatch.setitem(sys.modules, "powerio", None)
    with pytest.raises(co.UnavailableError, match=r'pip install "\.\[raw\]"'):
        co.read(raw)


@pytest.mark.parametrize("form", ["psse34", "psse35"])
@pytest.mark.parametrize("name", ["case9", "case14"])
def test_newer_versions_give_the_same_losses(tmp_path, form, name):
    (path := tmp_path / "new.raw").write_text(powerio.emit(powerio.parse(locate(name)), form).text)
    assert same_objective(co.read(path), co.read(name), objective="loss")


def test_buses_without_generators_balance_at_the_stored_voltages(tmp_path):
    (path := tmp_path / "solved.raw").write_text(
        powerio.emit(powerio.parse(locate("case39")), "psse").text
    )
    net = co.read(path)
    bus, branch = net.bus, net.branch
    v, f, t = bus.vm * np.exp(1j * np.deg2rad(bus.va)), branch.from_bus - 1, branch.to_bus - 1
    sent = v[f] / np.where(branch.tap, branch.tap, 1)
    current = (sent - v[t]) / (branch.r + 1j * branch.x)
    left = bus.pd + 1j * bus.qd
    np.add.at(left, f, 100 * sent * (current + 0.5j * branch.b * sent).conj())
    np.add.at(left, t, 100 * v[t] * (0.5j * branch.b * v[t] - current).conj())
    assert np.abs(np.delete(left, net.gen.bus - 1)).max() < 0.01
