"""DC lines and FACTS devices of RAW files, against circuits worked by hand."""

import math

import numpy as np
import pytest

import coneopf as co

BUSES = """1,'WEST',230,3,1,1,1,1.02,0.0
2,'EAST',230,1,1,1,1,0.98,-4.0
3,'SOUTH',230,1,1,1,1,1.0,-2.0
4,'NORTH',230,1,1,1,1,1.0,-1.0
5,'DEAD',230,4,1,1,1,1.0,0.0"""
# Lossless lines, so that generation less load is the loss of the links.
LINES = "\n".join(f"1,{bus},'1',0,0.01" for bus in (2, 3, 4))
LOAD = 300.0


@pytest.fixture
def read(tmp_path):
    def read(version=33, lcc="", vsc="", multi="", facts=""):
        old = version < 31
        buses = BUSES.replace(",1,1,1,", ",0,0,1,1,") if old else BUSES
        sections = [
            *[""] * (version >= 34),
            *(buses, f"2,'1',1,1,1,{LOAD},0"),
            *[""] * (not old),
            *("1,'1',0,0,9999,-9999", LINES),
            *[""] * (2 + (version >= 34)),
            *(lcc, vsc),
            *[""] * (1 + old),
            *(multi, "", "", "", "", facts),
        ]
        body = "".join(f"{section}\n0\n".lstrip() for section in sections)
        path = tmp_path / "links.raw"
        path.write_text(f"0,100,{version}\n\n\n{body}Q\n")
        return co.read(path).set({"gen.c1": 1.0})

    return read


def solve(net, formulation="soc"):
    solution = co.compile(net, formulation=formulation).solve()
    assert solution.status == "optimal"
    return solution


def noted(net, words):
    return any(words in note for note in net.notes)


def bridge(bus, rc=0.0, tap=1.0, angles="30,5"):
    return f"{bus},2,{angles},{rc},8,230,0.95,{tap},1.1,0.9,0.01"


def two_terminal(order="1,10,202,500,0,0", rectifier="", inverter=""):
    return f"'LINK',{order}\n{rectifier or bridge(1)}\n{inverter or bridge(2)}"


def drawn_by_waveform(vm, vd, current, tap=1.0):
    """A rectifier's MVAr, from the fundamental of the current in one phase of `bridge`."""
    volts = 230 * 0.95 * vm / tap
    step = math.sqrt(2) * 8 * current / volts
    cosine = vd / 2 / (3 * math.sqrt(2) / math.pi * volts) + step / 2
    angle = np.linspace(0, 2 * np.pi, 200_000, endpoint=False)

    def rise(since):
        return np.clip((cosine - np.cos(np.clip(since, 0, np.pi))) / step, 0, 1)

    valve = current * (rise(angle) - rise(angle - 2 * np.pi / 3))
    # The angle counts from 60 degrees before the phase voltage peaks; two valves share a phase.
    lagging = 4 * np.mean(valve * np.sin(angle - np.pi / 3))
    return 2 * 3 * volts / math.sqrt(3) * lagging / math.sqrt(2)


# Each is 0.4 kA through 10 ohms, from 504 kV to 500 kV.
@pytest.mark.parametrize(
    "order",
    ["1,10,201.6,500", "1,10,-200,500", "2,10,400,500", "1,10,201.6,504,0,10", "1,10,200,500,600"],
    ids=["rectifier power", "inverter power", "current", "compounded", "below VCMOD"],
)
def test_a_two_terminal_line_meets_its_order(read, order):
    link = read(lcc=two_terminal(order)).hvdc
    assert (link.pmin[0], link.pmax[0]) == pytest.approx((0, 201.6))
    assert link.pmax[0] * link.loss1[0] == pytest.approx(1.6)
    assert -link.qmin_from[0] == pytest.approx(drawn_by_waveform(1.02, 504, 0.4), rel=1e-6)
    # Without resistance an inverter mirrors a rectifier.
    assert -link.qmin_to[0] == pytest.approx(drawn_by_waveform(0.98, 500, 0.4), rel=1e-6)
    assert link.qmin_from[0] < link.qmax_from[0] < 0


@pytest.mark.parametrize("formulation", ["dc", "soc", "loop"])
@pytest.mark.parametrize("version", [29, 30, 32, 33, 34, 35])
def test_line_and_transformer_losses_are_generated(read, version, formulation):
    net = read(version, lcc=two_terminal("2,10,400,500", bridge(1, rc=0.5), bridge(2, rc=0.25)))
    loss = 0.4**2 * (10 + 2 * 2 * (0.5 + 0.25))
    held = net.set({"hvdc.pmin": net.hvdc.pmax})
    assert solve(held, formulation).objective == pytest.approx(LOAD + loss, abs=1e-4)
    assert solve(net, formulation).objective == pytest.approx(LOAD, abs=1e-4)
    assert noted(net, "Two-terminal DC lines 'LINK' are hvdc rows")


def test_an_inverter_at_its_least_angle_sets_the_voltage(read):
    link = read(lcc=two_terminal("2,10,400,540", inverter=bridge(2, angles="18,18"))).hvdc
    vd = 2 * 3 / math.pi * (math.sqrt(2) * 230 * 0.95 * 0.98 * math.cos(math.radians(18)) - 8 * 0.4)
    assert link.pmax[0] * (1 - link.loss1[0]) == pytest.approx(vd * 0.4)


@pytest.mark.parametrize("margin", [0.0, 0.1])
def test_a_rectifier_at_its_least_angle_sets_the_voltage(read, margin):
    link = read(lcc=two_terminal(f"2,10,400,500,0,0,{margin}", bridge(1, tap=1.4))).hvdc
    current, volts = 0.4 * (1 - margin), 230 * 0.95 * 1.02 / 1.4
    vd = 2 * 3 / math.pi * (math.sqrt(2) * volts * math.cos(math.radians(5)) - 8 * current)
    assert link.pmax[0] == pytest.approx(vd * current)
    assert -link.qmin_from[0] == pytest.approx(drawn_by_waveform(1.02, vd, current, 1.4), rel=1e-6)


def test_taps_that_were_never_solved_leave_the_schedule_alone(read):
    link = read(lcc=two_terminal("2,10,400,500", inverter=bridge(2, tap=3.0))).hvdc
    assert link.pmax[0] == pytest.approx(201.6)


def vsc_line(order=99.0, mode="1,1.0", losses="0,0,0", limits="0,0", first="1,1"):
    mode, setting = mode.split(",")
    return (
        f"'CABLE',1,4\n{first},1,200,1.0,{losses},{limits},1,50,-50\n"
        f"2,2,{mode},{order},{setting},{losses},{limits},1,80,-80"
    )


# 0.5 kA through 4 ohms loses 1 MW, and leaves 198 kV or needs 202 kV.
@pytest.mark.parametrize(
    ("order", "losses", "each"),
    [
        (99.0, "0,0,0", 0.0),
        (97.5, "500,2,0", 1.5),
        (-102.5, "500,2,0", 1.5),
        (97.0, "500,2,2000", 2.0),
    ],
)
def test_a_vsc_line_loses_what_its_current_causes(read, order, losses, each):
    net = read(vsc=vsc_line(order, losses=losses))
    solution = solve(net)
    assert solution.objective == pytest.approx(LOAD + 1 + 2 * each, abs=1e-4)
    assert solution["vsc.p"][1] == pytest.approx(order)
    assert solution["dc_bus.vm"] * 200 == pytest.approx([200, 198 if order > 0 else 202], abs=1e-3)
    assert solve(net, "dc")["vsc.p"][1] == pytest.approx(order)


def test_vsc_limits_and_power_factor(read):
    vsc = read(vsc=vsc_line(-80, mode="2,0.8", limits="150,400")).vsc
    assert vsc.q_set[1] == pytest.approx(-60)
    assert vsc.imax == pytest.approx(math.sqrt(3) * 230 * 0.4)
    assert (list(vsc.rating), list(vsc.qmin)) == ([150, 150], [-50, -80])


def test_a_schedule_above_the_rating_still_solves(read):
    net = read(vsc=vsc_line(limits="50,0"))
    assert noted(net, "raised to fit")
    assert solve(net).objective == pytest.approx(LOAD + 1, abs=1e-3)


@pytest.mark.parametrize("first", ["1,0", "5,1"])
def test_a_lone_vsc_converter_only_draws_its_loss(read, first):
    net = read(vsc=vsc_line(losses="500,2,0", first=first))
    assert solve(net).objective == pytest.approx(LOAD + 0.5, abs=1e-4)


def multi_terminal(version, mode, converters, dc_buses, links, holders="2,0,0"):
    met = "1," * (version >= 31)
    return "\n".join(
        [
            f"7,{len(converters)},{len(dc_buses)},{len(links)},{mode},{holders}",
            *(f"{bridge(bus)},{order},1,0,{pole}" for bus, order, pole in converters),
            *(f"{k},{bus},1,1,'',{rest}" for k, (bus, rest) in enumerate(dc_buses, 1)),
            *(f"{start},{end},'1',{met}{ohms},0" for start, end, ohms in links),
        ]
    )


# 0.4 kA leave bus 1 at 507 kV; from 503 kV, 0.3 kA reach 500 kV and 0.1 kA reach 502 kV.
@pytest.mark.parametrize("version", [30, 33, 35])
@pytest.mark.parametrize(("mode", "sent", "taken"), [(1, 202.8, -50.2), (2, 400, -100)])
def test_a_multi_terminal_star(read, version, mode, sent, taken):
    star = multi_terminal(
        version,
        mode,
        [(1, sent, 1), (2, 500, 1), (3, taken, 1)],
        [(bus, "0,0") for bus in (1, 2, 3, 0)],
        [(1, 4, 10), (2, -4, 10), (3, 4, 10)],
    )
    net = read(version, multi=star)
    solution = solve(net)
    assert solution["vsc.p"] == pytest.approx([-202.8, 150, 50.2], abs=1e-3)
    assert solution["dc_bus.vm"] * 500 == pytest.approx([507, 500, 502, 503], abs=1e-3)
    assert -net.vsc.qmin[0] == pytest.approx(drawn_by_waveform(1.02, 507, 0.4), rel=1e-6)
    assert solve(net, "dc")["vsc.p"][0] == pytest.approx(-202.8)


def test_a_multi_terminal_line_of_two_converters_equals_a_two_terminal_one(read):
    """Neither can reach 700 kV."""
    pair = multi_terminal(33, 1, [(1, 200, 1), (2, 700, 1)], [(1, "0"), (2, "0")], [(1, 2, 10)])
    net, link = read(multi=pair), read(lcc=two_terminal("1,10,200,700")).hvdc
    assert solve(net).objective == pytest.approx(LOAD + 200 * link.loss1[0], abs=1e-4)
    assert net.vsc.qmin == pytest.approx([link.qmin_from[0], link.qmin_to[0]], rel=1e-5)


@pytest.mark.parametrize(("neutral", "electrode"), [(0, 0.0), (5, 0.1**2 * 20)])
def test_a_bipole_returns_its_imbalance_through_the_ground(read, neutral, electrode):
    bipole = multi_terminal(
        33,
        2,
        [(1, 400, 1), (2, 500, 1), (3, 300, -1), (4, 500, -1)],
        [(1, f"{neutral},0"), (2, "0,0"), (3, f"{neutral},0"), (4, "0,0"), (0, "0,20")],
        [(1, 2, 10), (3, 4, 10)],
        holders="2,0,4",
    )
    solution = solve(read(multi=bipole))
    assert solution["vsc.p"][[1, 3]] == pytest.approx([200, 150], abs=1e-3)
    assert solution.objective == pytest.approx(LOAD + 1.6 + 0.9 + electrode, abs=1e-3)


def test_a_statcom_is_limited_by_its_current(read):
    net = read(facts="'SHUNT',3,0,1,0,0,1.0,40")
    solution = solve(net.set({"vsc.q_set": 43.9}))
    assert solution["bus.vm"][2] >= 43.9 / 40 - 1e-6
    assert solution["vsc.p"] == pytest.approx([0], abs=1e-6)
    assert co.compile(net.set({"vsc.q_set": 44.1})).solve().status == "infeasible"
    assert solve(net, "dc").objective == pytest.approx(LOAD)


def test_a_series_element_delivers_its_set_points(read):
    solution = solve(read(facts="'UPFC',1,2,1,120,30,1.0,25"))
    assert (solution["hvdc.p_to"][0], solution["hvdc.q_to"][0]) == pytest.approx((120, 30))
    turn = math.radians(4)
    drawn = 1.02 / 0.98 * (120 * math.sin(turn) + 30 * math.cos(turn))
    assert solution["hvdc.q_from"][0] == pytest.approx(-drawn)


# Beside a line of 0.01 pu. The transformer's 4 degrees lie across that line.
@pytest.mark.parametrize(
    ("mode", "flow"), [(2, LOAD), (3, LOAD / 3), (4, LOAD - 100 * math.radians(4) / 0.01)]
)
def test_series_elements_that_are_branches(read, mode, flow):
    net = read(facts=f"'SERIES',1,2,{mode},0,0,1,0,9999,0.9,1.1,1,0,0.05,100,1,0,0.02")
    assert solve(net, "dc")["branch.p_from"][-1] == pytest.approx(flow, abs=1e-3)
    assert solve(net, "loop").objective == pytest.approx(LOAD, abs=1e-3)


@pytest.mark.parametrize(
    "section",
    [
        {"lcc": "'OFF',0\n98\n99"},
        {"lcc": two_terminal(inverter=bridge(5))},
        {"vsc": "'OFF',0\n98\n99"},
        {"vsc": "'OFF',1\n98,0\n99,0"},
        {"multi": "'OFF',1,1,0,0\n98\n1,98"},
        {"facts": "'OFF',98,99,0"},
        {"facts": "'OFF',5,0,1"},
    ],
)
def test_what_is_off_is_only_noted(read, section):
    net = read(**section)
    assert noted(net, "Blocked or out of service")
    assert not len(net.hvdc) + len(net.vsc)


@pytest.mark.parametrize(
    ("section", "cause"),
    [
        ({"lcc": two_terminal(inverter=bridge(99))}, "there is no bus 99"),
        ({"lcc": two_terminal("1,10,200,0")}, "VSCHD must be above 0"),
        ({"lcc": two_terminal("1,10,-9000,500,0,10")}, "no current meets SETVL"),
        ({"vsc": vsc_line(first="1,2")}, "one converter must hold the DC voltage"),
        ({"vsc": vsc_line(9000)}, "cannot carry 9000 MW"),
        ({"vsc": vsc_line(mode="2,1.5")}, "must be a power factor"),
        ({"multi": multi_terminal(33, 1, [(1, 9, 1)], [(1, "0")], [])}, "VCONV"),
        (
            {"multi": multi_terminal(33, 2, [(1, 9, 1), (2, 9, 1)], [(1, "0"), (2, "0")], [])},
            "cannot carry its schedule",
        ),
        ({"facts": "'ODD',1,2,9"}, "MODE must be from 0 to 8"),
    ],
)
def test_bad_records_name_their_line(read, section, cause):
    with pytest.raises(co.InputError, match=rf"links\.raw, line \d+ .*{cause}"):
        read(**section)
