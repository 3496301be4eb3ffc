"""What other programs accept or keep of a MATPOWER case, and where they differ."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import coneopf as co
from coneopf.io.catalogue import locate
from coneopf.network.fingerprint import network_fingerprint

CASE = """\
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [9 3 0 0 0 0 1 1 0 20 1 1.1 0.9; 4 1 70 5 0 0 1 1 0 20 1 1.1 0.9];
mpc.gen = [9 0 0 50 -50 1 100 1 90 0; 4 0 0 50 -50 1 100 1 90 0];
mpc.branch = [9 4 0.01 0.1 0 0 0 0 0 0 1];
mpc.gencost = [2 300 20 2 10 0; 2 500 0 2 30 0];
"""


@pytest.fixture
def load(tmp_path):
    def write_and_read(text):
        (tmp_path / "case.m").write_text(text)
        return co.read(tmp_path / "case.m")

    return write_and_read


def cost(net):
    solution = co.compile(net, "dc").solve()
    assert solution.status == "optimal"
    return solution.objective


def with_curve(power, costs):
    tables = {
        "bus": {"id": 1, "pd": 70},
        "gen": {"bus": [1, 1], "pmax": 90, "c1": [0, 30]},
        "cost_point": {"gen": 0, "power": power, "cost": costs},
    }
    return co.Network.from_tables(tables)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 3), min_size=3, max_size=3))
def test_repeated_cost_points_change_nothing(repeats):
    power = np.repeat([0, 50, 90], repeats)
    # 50 MW at 10 and 20 MW at 30, from a curve that starts below zero.
    net = with_curve(power, np.repeat([-100, 400, 2000], repeats))
    assert cost(net) == pytest.approx(1000)
    with pytest.raises(co.InputError, match="not convex"):
        with_curve(power, np.repeat([0, 2000, 2400], repeats))


def test_a_curve_of_equal_points_is_a_constant_cost():
    assert cost(with_curve([5, 5, 5], [12, 12, 12])) == pytest.approx(12)
    with pytest.raises(co.InputError, match="must rise in power"):
        with_curve([5, 5, 9], [12, 40, 80])


def test_cost_points_may_come_to_repeat_in_a_sample():
    model = co.compile(with_curve([0, 50, 90], [0, 500, 2100]), "dc")
    samples = {
        "cost_point.power": [[0, 50, 90], [0, 0, 90], [7, 7, 7]],
        "cost_point.cost": [[0, 500, 2100], [0, 0, 1800], [9, 9, 9]],
    }
    assert model.solve_many(samples).objective == pytest.approx([1100, 1400, 9])


def test_bus_type_zero_is_a_load_bus(load):
    net = load(CASE + "mpc.bus(2, 2) = 0;")
    assert (net.bus.type.tolist(), cost(net)) == ([3, 1], pytest.approx(700))
    assert "type 0 is read as 1" in net.notes[0]


def test_nan_in_a_carried_number_means_that_it_is_not_given(load):
    net = load(CASE + "mpc.gen(2, 7) = NaN; mpc.gencost(1, 2) = NaN;")
    assert (net.gen.mbase.tolist(), net.gen.startup_cost.tolist()) == ([100, 0], [0, 500])


def test_a_dc_branch_may_end_nowhere_only_if_it_is_off(load):
    text = CASE + "mpc.busdc = [1 1 0 1 150 1.1 0.9 0];\nmpc.branchdc = [1 2 0.01 0 0 9 9 9 {}];"
    net = load(text.format(0))
    assert (len(net.dc_bus), len(net.dc_branch)) == (1, 0)
    assert "branchdc, 1 of 1 rows: left out" in net.notes[0]
    with pytest.raises(co.InputError, match="no such dc_bus"):
        load(text.format(1))


def test_the_last_of_a_repeated_column_counts(load):
    net = load(CASE + "%column_names% busdc_i Vdcmax Vdcmin Vdcmax\nmpc.busdc = [1 1.2 0.9 1.05];")
    assert net.dc_bus.vmax.tolist() == [1.05]
    assert "repeats busdc.Vdcmax" in net.notes[0]


@pytest.mark.parametrize(
    ("curve", "expected"), [("0 300 60 300 60 200", 5315.90), ("0 300 0 0 0 0", 5296.69)]
)
def test_a_flat_capability_curve_costs_what_it_does_in_matpower(load, curve, expected):
    net = load(locate("case9").read_text() + f"mpc.gen(2, 11:16) = [{curve}];")
    assert co.compile(net).solve().recover().objective == pytest.approx(expected, abs=0.01)
    assert ("curve is not used" in " ".join(net.notes)) == curve.endswith(" 0")


@pytest.mark.parametrize(
    ("change", "note"),
    [
        ("mpc.dcline = [9 4 1 0 0 0 0 1 1 -5 15 0 0 0 0 0 0.01];", "negative limit to the to end"),
        ("mpc.dcline = [9 4 1 0 0 0 0 1 1 -5 15 0 0 0 0 0 0];", None),
        ("mpc.dcline = [9 4 1 0 0 0 0 1 1 0 15 0 0 0 0 1 0.01];", None),
        ("mpc.bus(2, 2) = 3;", "bus 4: the angle is free"),
        ("mpc.bus(2, 2) = 3; mpc.branch(1, 11) = 0;", None),
        ("mpc.gencost = [mpc.gencost; mpc.gencost];", "PowerModels skips"),
    ],
)
def test_a_difference_is_noted_only_where_it_matters(load, change, note):
    notes = [text for text in load(CASE + change).notes if "MATPOWER" in text]
    assert [note in text for text in notes] == ([True] if note else [])


@pytest.mark.parametrize(
    "labels",
    [
        "mpc.gen_name = {'A'; 'B'}; mpc.gentype = {'ST'; 'CT'}; mpc.genfuel = {'coal'; 'ng'};",
        "mpc.gen_name = {'A' 'ST' 'coal'; 'B' 'CT' 'ng'};",
        "%column_names% fuel name type\nmpc.gen_data = {'coal' 'A' 'ST'; 'ng' 'B' 'CT'};",
    ],
)
@pytest.mark.parametrize(
    "places",
    [
        "mpc.bus_coord = [11 48; 12.5 47];",
        "mpc.bus_coords = [4 12.5 47; 9 11 48];",
        "%column_names% lat lon\nmpc.bus_data = [48 11; 47 12.5];",
    ],
)
def test_labels_are_kept_shown_and_written_back(load, tmp_path, labels, places):
    net = load(f"{CASE}{labels}\n{places}")
    assert net.notes == []
    solution = co.compile(net, "dc").solve()
    assert "coal" in str(solution.gen)
    solution.write_matpower(tmp_path / "solved.m")
    for read in (net, co.read(tmp_path / "solved.m")):
        assert {
            name: read[name].tolist()
            for name in ("gen.name", "gen.type", "gen.fuel", "bus.x", "bus.y")
        } == {
            "gen.name": ["A", "B"],
            "gen.type": ["ST", "CT"],
            "gen.fuel": ["coal", "ng"],
            "bus.x": [11, 12.5],
            "bus.y": [48, 47],
        }
        assert [*read.gen.startup_cost, *read.gen.shutdown_cost] == [300, 500, 20, 0]


def test_labels_that_do_not_fit_are_noted(load):
    net = load(CASE + "mpc.genfuel = {'coal'};\nmpc.bus_coords = [1 0 0; 2 0 0];")
    assert "genfuel (line 7) is not a list of 2 names" in net.notes[0]
    assert net.notes[1] == "Not used: bus_coords (line 8)."


# As the first release gave them, which read none of the labels.
RELEASED = {
    "case9": "3e16def41712d27019b007b3131adf7be18deadd39d0ad91144778c418f2a01f",
    "case_ACTIVSg200": "851ed3dd60dfbce47996e15fb01dae34ddf8944682708449c8bd6c54a649e9ab",
    "nem_2000bus_hvdc": "4f4593f5190d2b67b3c9905befd47f72217d3e71d5f30d661ef221b8fb9071f0",
}


@pytest.mark.parametrize("case", RELEASED)
def test_labels_leave_the_fingerprint_as_released(case):
    net = co.read(case)
    assert net.gen.startup_cost.any() or any(net.gen.fuel) or any(net.gen.name)
    assert network_fingerprint(net) == RELEASED[case]
