"""From MatACDC and PGLib-HVDC tables to DC grids."""

import re

import numpy as np
import pytest

import coneopf as co
from coneopf.errors import InputError

AC = """\
mpc.version = '2'; mpc.baseMVA = 50;
mpc.bus = [1 3 0 0 0 0 1 1 0 200 1 1.1 0.9; 2 3 40 0 0 0 1 1 0 200 1 1.1 0.9];
mpc.gen = [1 0 0 90 -90 1 50 1 200 0];
mpc.branch = []; mpc.gencost = [2 0 0 2 10 0];
"""
BUS = "mpc.busdc = [7 1 0 1 300 1 1 0; 8 1 5 1 300 1.1 0.8 0];\n"
BRANCH = "mpc.branchdc = [7 8 0.04 0 0 90 0 0 1];\n"
ROW = """
busdc_i=7 busac_i=1 type_dc=1 type_ac=1 P_g=9 Q_g=9 islcc=0 Vtar=1 rtf=0.001 xtf=0.1
transformer=1 tm=1.02 bf=0.08 filter=1 rc=0.002 xc=0.15 reactor=1 basekVac=200 Vmmax=1.1
Vmmin=0.9 Imax=3 status=1 LossA=1.1 LossB=0.9 LossCrec=3 LossCinv=4 droop=0 Pdcset=0 Vdcset=1
dVdcset=0 Pacmax=80 Pacmin=-70 Qacmax=30 Qacmin=-60
"""
STATION = dict(entry.split("=") for entry in ROW.split())
MATACDC = """\
mpc.pol = 1; mpc.baseMVAac = 100; mpc.baseMVAdc = 200;
mpc.busdc = [8 1 1 12 1 300 1.1 0.9 0; 7 2 1 0 1 300 1.1 0.9 0];
mpc.convdc = [7 1 1 0 0 1 0.002 0.2 0.04 0.004 0.3 200 1.1 0.9 1.5 1 1.1 0.9 3 4];
"""


def converters(order=None, **first):
    """Two stations on lines of their own, by name if an order is given."""
    rows = STATION | first, STATION | {"busdc_i": 8, "busac_i": 2}
    body = "".join(" ".join(str(row[name]) for name in order or STATION) + "\n" for row in rows)
    header = f"%column_names% {' '.join(order)}\n" if order else ""
    return f"{header}mpc.convdc = [\n{body}];\n"


def grid(**first):
    return BUS + BRANCH + converters(**first)


@pytest.fixture
def load(tmp_path):
    def write_and_read(text):
        (tmp_path / "tiny.m").write_text(AC + text)
        return co.read(tmp_path / "tiny.m")

    return write_and_read


def station(net):
    names = "r x b_filter r_transformer x_transformer tap imax loss0 loss_i loss_i2 vmin vmax"
    return {name: net[f"vsc.{name}"][0] for name in names.split()}


def test_station_values(load):
    net = load(grid())
    vsc, base_ka = net.vsc, 50 / (np.sqrt(3) * 200)
    assert list(station(net).values()) == pytest.approx(
        [
            *(0.002, 0.15, 0.08, 0.001, 0.1, 1.02, 150, 1.1),
            *(0.9 * base_ka / 50, 4 * base_ka**2 / 50, 0.9, 1.1),
        ]
    )
    assert (vsc.pmin[0], vsc.pmax[0], vsc.qmin[0], vsc.qmax[0]) == (-80, 70, -30, 60)
    assert np.isnan([vsc.p_set, vsc.q_set, vsc.vac_set, vsc.vdc_set]).all()
    for choice in ("set-points are free", "LossCinv replaces", "taken as bipolar"):
        assert choice in " ".join(net.notes)
    assert "raised" not in " ".join(net.notes)


@pytest.mark.parametrize(
    ("flag", "absent"),
    [
        ("transformer", {"r_transformer": 0, "x_transformer": 0, "tap": 1}),
        ("filter", {"b_filter": 0}),
        ("reactor", {"r": 0, "x": 0}),
    ],
)
def test_a_flag_removes_only_its_part(load, flag, absent):
    assert station(load(grid(**{flag: 0}))) == station(load(grid())) | absent


def test_imax_is_raised_to_the_rating(load):
    net = load(grid(Imax=1.1))
    assert net.vsc.imax.tolist() == [100, 150]
    assert any("1 of 2 rows: Imax is raised" in note for note in net.notes)


def test_names_braces_and_column_order(load):
    text = grid(order=sorted(STATION)).replace("[", "{").replace("]", "}")
    net = load(re.sub(r"mpc\.(\w+)dc", r"mpc.dc\1", text))
    assert station(net) == station(load(grid()))
    assert (net.vsc.bus.tolist(), net.vsc.dc_bus.tolist()) == ([1, 2], [7, 8])


@pytest.mark.parametrize("poles", [1, 2])
def test_the_flow_follows_the_files_equation_and_pdc_is_a_load(load, poles):
    sol = co.compile(load(grid() + f"mpc.dcpol = {poles};"), "soc").solve()
    vf, vt = sol["dc_bus.vm"]
    assert sol["dc_branch.p_from"][0] == pytest.approx(50 * poles * vf * (vf - vt) / 0.04, 1e-4)
    assert -sol["dc_branch.p_to"][0] == pytest.approx(sol["vsc.p_dc"][1] + 5, 1e-5)


@pytest.mark.parametrize("droop", ["", " 0.005 10 1 0"])
def test_matacdc_layout_and_bases(load, droop):
    net = load(MATACDC.replace("3 4]", f"3 4{droop}]") + BRANCH)
    assert (net.vsc.bus[0], net.vsc.pmax[0], net.dc_bus.pd.tolist()) == (2, np.inf, [0, 0])
    assert (net.dc_branch.r[0], net.dc_branch.poles[0]) == (0.01, 1)
    assert station(net) == pytest.approx(station(load(grid(tm=1))))


def test_dc_generators(load):
    header = "%column_names% pmin gen_bus linear_cost idle_cost quadratic_cost pmax gen_status\n"
    gen = load(grid() + header + "mpc.gendc = [2 8 3 4 0.5 20 0];").dc_gen
    values = [gen.bus, gen.pmin, gen.pmax, gen.c2, gen.c1, gen.c0, gen.status]
    assert np.ravel(values).tolist() == [8, 2, 20, 0.5, 3, 4, 0]


def test_an_lcc_out_of_service_is_noted(load):
    assert "line-commutated" in " ".join(load(grid(islcc=1, status=0)).notes)


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        (grid(busac_i=99), 8, "no such bus"),
        (grid(busdc_i=99), 8, "no such dc_bus"),
        (converters(), 6, "no such dc_bus"),
        (grid(filter=2), 8, "0 or 1 as filter"),
        (grid(basekVac=0), 8, "positive basekVac"),
        (grid(Imax="NaN"), 8, "vsc.imax"),
        (grid(order=[name for name in STATION if name != "LossB"]), 8, "lacks LossB"),
        (grid(order=[name for name in STATION if name != "busac_i"]), 8, "lacks busac_i"),
        (grid() + "mpc.dcpol = 3;", 11, "1 or 2"),
        (grid() + "mpc.baseMVAdc = 0;", 11, "must be positive"),
        (grid() + BUS.replace("busdc", "dcbus"), 11, "keep only one"),
        (grid() + "mpc.gendc = [7 1 2];", 11, "needs %column_names%"),
        (grid() + "mpc.convdc(:, 34) = [];", 7, "33 columns"),
        (MATACDC + converters(), 6, "name the columns"),
        (MATACDC.replace("[7 1 1", "[9 1 1"), 7, "DC bus that busdc lacks"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_faults_name_their_place(load, text, line, cause):
    with pytest.raises(InputError, match=rf"tiny\.m, line {line}: .*{re.escape(cause)}"):
        load(text)


@pytest.mark.parametrize("formulation", ["soc", "loop"])
@pytest.mark.parametrize(
    ("case", "stations"),
    [("case5_3_he", 3), ("case24_7_jb", 7), ("case39_10_he", 10), ("case67", 9)],
)
def test_pglib_cases_solve(case, stations, formulation):
    net = co.read(case)
    assert len(net.vsc) == stations
    assert co.compile(net, formulation).solve().status == "optimal"


def test_the_published_soc_objective():
    sol = co.compile(co.read("case24_7_jb"), "soc").solve()
    assert sol.objective == pytest.approx(150156.24, rel=1e-4)
