"""DC grids, written beside a solved MATPOWER case and read again."""

import numpy as np
import pytest

import coneopf as co
from coneopf.io.case_parts import case_of_text
from coneopf.network.schema import SCHEMAS


@pytest.fixture
def path(tmp_path):
    return tmp_path / "solved.m"


def round_trip(net, path, formulation="soc"):
    sol = co.compile(net, formulation).solve()
    sol.write_matpower(path)
    again = co.read(path)
    assert co.compile(again, formulation).solve().objective == pytest.approx(sol.objective, 1e-6)
    return again


@pytest.mark.parametrize("case", ["case5_3_he", "case24_7_jb", "case39_10_he", "case67"])
def test_pglib_grids_come_back_column_by_column(case, path):
    net = co.read(case)
    again = round_trip(net, path)
    for table in ("dc_bus", "dc_branch", "vsc"):
        for column in SCHEMAS[table].columns:
            if column.kind != "text":
                name = f"{table}.{column.name}"
                np.testing.assert_allclose(again[name], net[name], rtol=1e-12, err_msg=name)
    assert "Sacmax" not in path.read_text()
    assert not [note for note in again.notes if note.startswith("Not used")]


@pytest.mark.parametrize("formulation", ["soc", "loop", "dc"])
def test_the_demo_keeps_its_ratings_in_a_column_of_our_own(formulation, path):
    assert round_trip(co.read("demo"), path, formulation).vsc.rating.tolist() == [25] * 3
    assert "other tools ignore it" in path.read_text()


def numbered_from_zero(net):
    names = ("bus.id", "gen.bus", "wind.bus", "vsc.bus", "branch.from_bus", "branch.to_bus")
    return net.set({name: net[name] - 1 for name in names})


CHANGES = {
    "mixed poles": {"dc_branch.poles": [1, 2, 1]},
    "monopolar": {"dc_branch.poles": 1},
    "imax alone": {"vsc.rating": 0, "vsc.imax": [12, 0, 15]},
    "one-sided limits": {"vsc.pmin": [-9, -np.inf, -5], "vsc.qmax": 2},
    "station": {"vsc.tap": 1.04, "vsc.b_filter": 0.05, "vsc.x_transformer": [0.1, 0, 0.1]},
    "no voltage base": {"bus.base_kv": 0, "vsc.loss_i": 0.01, "vsc.vmax": 1.1},
    "dead bus": {"dc_bus.status": [1, 1, 0], "dc_bus.pd": [0, 3, 7]},
    "idle set-point": {"vsc.status": [1, 1, 0], "vsc.p_set": [np.nan, np.nan, 5]},
}


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_variants_keep_their_objective(change, path):
    assert len(round_trip(co.read("demo").set(change), path).vsc) == 3


def test_dc_generators_and_raised_bus_numbers(path):
    net = co.read("demo").add("dc_gen", bus=2, pmin=1, pmax=30, c2=0.5, c1=4, c0=7)
    again = round_trip(numbered_from_zero(net), path)
    assert again.vsc.bus.tolist() == net.vsc.bus.tolist()
    assert (again.dc_gen.c2[0], again.dc_gen.pmin[0]) == (0.5, 1)


def test_the_set_points_are_the_solution(path):
    sol = co.compile(co.read("demo")).solve()
    sol.write_matpower(path)
    field = case_of_text(path.read_text(), "written").fields["convdc"]
    written = dict(zip(field.column_names, field.value.entries.T, strict=True))
    for column, name in (("P_g", "vsc.p"), ("Q_g", "vsc.q"), ("Vdcset", "dc_bus.vm")):
        np.testing.assert_array_equal(written[column], sol[name])
    assert written["type_dc"].tolist() == [2, 1, 1]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"vsc.loss_p": [0, 0.01, 0]}, r"vsc.loss_p \(vsc row 2"),
        ({"vsc.g_dc": 0.1}, "vsc.g_dc"),
        ({"vsc.m_max": 1.3, "vsc.ac_kv": 150, "vsc.dc_kv": 300}, "vsc.m_max"),
        ({"vsc.q_set": 0}, "vsc.q_set"),
        ({"vsc.vdc_set": [1, np.nan, np.nan]}, "vsc.vdc_set"),
        ({"vsc.imax": 20, "vsc.pmax": 18, "vsc.qmax": 18}, "vsc.imax below"),
    ],
)
def test_what_the_tables_lack_is_refused(change, cause, path):
    with pytest.raises(co.InputError, match=cause):
        co.compile(co.read("demo").set(change)).solve().write_matpower(path)
    assert not path.exists()
