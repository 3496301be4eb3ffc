"""The tables that PowerModels and PowerModelsACDC add, in hand-worked cases."""

import numpy as np
import pytest

import coneopf as co
from tests.networks import FORMULATIONS, solve

# Power at $10 reaches 100 MW of load over a line of 40 MVA, and local power costs $50.
CASE = """mpc.version = '2'; mpc.baseMVA = 100;
mpc.bus = [7 3 0 0 0 0 1 1 0 110 1 1.1 0.9; 2 1 100 0 0 0 1 1 0 110 1 1.05 0.9];
mpc.gen = [7 0 0 200 -200 1 100 1 200 0; 2 0 0 200 -200 1 100 1 200 0];
mpc.branch = [7 2 0.001 0.1 0 40 0 0 0 0 1];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 50 0];
"""
STORE = "mpc.storage = [2 0 0 20 80 30 25 0.8 0.9 {rating} -5 15 {r} 0 {losses} 1];"
LINK = """mpc.dcpol = 2;
mpc.busdc = [1 1 0 1 345 1.1 0.9 0; 2 1 0 1 345 1.1 0.9 0];
mpc.branchdc = [1 2 0.01 0 0 30 0 0 1];
%column_names% busdc_i busac_i islcc rtf xtf bf rc xc basekVac Vmmax Vmmin Imax LossA LossB \
LossCinv Pacmax Pacmin
mpc.convdc = [1 7 1 0 0 0 0.001 0.01 345 1.2 0.8 1 0 0 0 50 -50
              2 2 0 0 0 0 0.001 0.01 345 1.2 0.8 1 0 0 0 50 -50];
"""


@pytest.fixture
def load(tmp_path):
    def read(extra, case=CASE):
        (tmp_path / "case.m").write_text(case + extra)
        return co.read(tmp_path / "case.m")

    return read


def cost(imported):
    return pytest.approx(5000 - 40 * imported, rel=1e-6)


@pytest.mark.parametrize(("state", "status", "imported"), [(1, 1, 70), (0, 1, 40), (1, 0, 40)])
def test_a_closed_switch_carries_up_to_its_rating(load, state, status, imported):
    net = load(f"mpc.switch = [7 2 0 0 {state} 70 {status}];")
    assert solve(net, "dc").objective == cost(imported)
    assert "The switch table is row 2 of branch." in net.notes


def test_a_closed_switch_joins_the_voltages(load):
    sol = solve(load("mpc.switch = [7 2 0 0 1 70 1];")).recover()
    assert sol.check().physical
    assert np.ptp(sol.bus.vm) < 1e-6
    assert np.ptp(sol.bus.va) < 1e-4


def test_a_pst_moves_within_its_range(load):
    net = load("mpc.pst = [7 2 0 0.1 0 200 0 0 0 1 -0.5 3];")
    assert solve(net, "dc").objective == cost(80 + 1000 * np.deg2rad(0.5))


def test_a_pst_without_a_range_forgets_its_last_angle(load):
    assert solve(load("mpc.pst = [7 2 0 0.1 0 200 0 0 -5 1 0 0];"), "dc").objective == cost(80)


def test_an_sssc_adds_its_voltage(load):
    header = "f_bus t_bus sssc_r sssc_x sssc_b rate_a rate_b rate_c sssc_status vqmin vqmax"
    net = load(f"%column_names% {header}\nmpc.sssc = [7 2 0 0.1 0 200 0 0 1 -0.03 0.01];")
    assert solve(net, "dc").objective == cost(80 + 100 * 0.01 / 0.1)


@pytest.mark.parametrize(
    ("rate", "current", "rating"), [(0, 50, 55), (40, 30, 33), (40, 50, 40), (40, 0, 40), (0, 0, 0)]
)
def test_a_current_rating_holds_at_the_highest_voltage(load, rate, current, rating):
    case = CASE.replace("0 40 0", f"0 {rate} 0")
    net = load(f"%column_names% c_rating_a\nmpc.branch_currents = [{current}];", case)
    assert net.branch.rate_a == pytest.approx([rating])


@pytest.mark.parametrize(("rating", "delivered"), [(100, 0.9 * 20 - 2), (10, 10)])
@pytest.mark.parametrize("losses", ["2 0", "2"])
def test_storage_delivers_its_energy_less_its_losses(load, rating, delivered, losses):
    net = load(STORE.format(rating=rating, r=0, losses=losses))
    assert (net.storage.pmin, net.storage.qmin, net.storage.qmax) == (-30, -15, 5)
    assert solve(net, "dc").objective == pytest.approx(3400 - 50 * delivered)


@pytest.mark.parametrize("formulation", ["loop", "soc"])
def test_storage_loses_power_in_its_resistance(load, formulation):
    net = load(STORE.format(rating=100, r=0.2, losses="2 0")).set({"storage.qmin": 4})
    first = solve(net, formulation)
    sol = first.recover()
    p, q, v = sol.storage.p_bus[0], sol.storage.q[0], sol.bus.vm[1]
    assert sol.check().physical
    assert q == pytest.approx(4, abs=1e-3)
    assert p == pytest.approx(18 - 2 - 0.2 * (p**2 + q**2) / v**2 / 100, abs=1e-3)
    assert first.bound == pytest.approx(first.objective, rel=1e-4)
    assert sol.power_flow().gen.pg == pytest.approx(sol.gen.pg, abs=1e-2)


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_an_lcc_absorbs_what_its_firing_angle_leaves(load, formulation):
    sol = solve(load(LINK), formulation)
    if formulation == "dc":
        assert sol.objective == cost(70)
        return
    assert not sol.check().physical
    assert sol.bound == pytest.approx(sol.objective, rel=1e-4)
    sol = sol.recover()
    assert sol.check().physical
    assert (sol.vsc.p_conv[0], sol.vsc.q_conv[0]) == pytest.approx((-30, -40), abs=0.02)


@pytest.mark.parametrize(
    ("extra", "line", "cause"),
    [
        ("mpc.switch = [7 2 0 0 1 70 1\n7 9 0 0 1 70 1];", 7, "no such bus"),
        ("mpc.switch = [7 2 0 0 2 70 1];", 6, "state of a switch"),
        ("mpc.pst = [7 2 0 0.1];", 6, "pst table has 4 columns"),
        ("mpc.sssc = [99 2 0 0.1 0 200 0 0 1 -0.03 0.01];", 6, "no such bus"),
        ("mpc.branch_currents = [1; 2];", 6, "has 2 rows, but branch has 1"),
        ("mpc.branch_currents = [-1];", 6, "at least 0"),
        ("mpc.im = [2 30];", 6, "im table holds induction machines"),
        ("mpc.tcsc = [7 2 0.1];", 6, "tcsc table"),
        ("%column_names% f_bus t_bus x\nmpc.upfc = [7 2 1];", 7, "upfc table holds unknown"),
        ("%column_names% load_bus pd\nmpc.motor = [7 2];", 7, "motor table holds unknown"),
        (
            LINK.replace("LossA", "conv_confi LossA").replace("1 0 0 0 50", "1 2 0 0 0 50"),
            10,
            "conductors",
        ),
        (LINK.replace("50 -50", "Inf -50"), 10, "finite Pacmin and Pacmax"),
    ],
)
def test_what_cannot_be_modelled_is_an_error(load, extra, line, cause):
    with pytest.raises(co.InputError, match=rf"line {line}\b.*{cause}"):
        load(extra)


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("ne_branch", "f_bus t_bus br_x"),
        ("ne_storage", "storage_bus ps qs"),
        ("branchdc_ne", "fbusdc tbusdc r"),
        ("load_extra", "load_id cost_curt flex"),
        ("places", "bus_i north east"),
        ("upfc", "f_bus t_bus status"),
    ],
)
def test_what_carries_no_flow_is_a_note(load, name, columns):
    net = load(f"%column_names% {columns}\nmpc.{name} = [7 2 0];")
    assert f"Not used: {name} (line 7)" in " ".join(net.notes)
    assert solve(net, "dc").objective == cost(40)
