"""One three-bus grid in each version and spelling. Values are from a separate power flow."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import coneopf as co
from coneopf.io.raw.ledger import Ledger
from coneopf.io.raw.records import SECTIONS, split_raw
from coneopf.network.fingerprint import network_fingerprint

WINDING = "{},0,0,0,0,0,0,0,1.1,0.9,1.1,0.9,33,{}"
GRID = {
    "bus": [
        "1,'NORTH',132,3,1,1,1,1,0,1.0,1.0",
        "2,'O''NEIL, A/B',132,1,1,1,1,1,0,1.1,0.8",
        "3,'TOWN',33,1,1,1,1,1,0,1.2,0.8",
    ],
    "load": ["3,'1',1,1,1,60,20"],
    "generator": ["1"],
    "branch": ["1,2,'1',0.01,0.06,0.02"],
    "transformer": ["2,3", "0.02,0.15", "1.0", "1.0"],
}


def text(version=33, end="0", **changes):
    data = GRID | {name.replace("_", " "): lines for name, lines in changes.items()}
    order = [name for name in SECTIONS if version > 33 or name != "switching device"]
    if version < 31:
        order = [name for name in order[:16] if name != "fixed shunt"]
        order.insert(8, "switched shunt")
    lines = [f"0,100,{version}", "0 / a title, with 'a quote", ""]
    for name in order:
        lines += [*data.get(name, []), end]
    return "\n".join([*lines, "Q"])


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("raw") / "grid.raw"

    def write_and_read(content):
        path.write_text(content)
        return co.read(path)

    return write_and_read


@pytest.mark.parametrize(
    ("changes", "generated"),
    [
        ({}, 61.3897),
        ({"branch": ["1,-2,,0.01,0.06,0.02"]}, 61.3897),
        ({"transformer": ["2,3,0,'1',0,0,0", "0.02,0.15,0", "", ",,"]}, 61.3897),
        ({"load": ["3,'1',1,1,1,0,0,60,20"]}, 57.1969),
        ({"load": ["3,'1',1,1,1,0,0,0,0,60,-20"]}, 53.837),
        ({"version": 35, "load": ["3,'1',1,1,1,70,25,0,0,0,0,1,1,0,10,5,1"]}, 61.3897),
        ({"version": 34, "load": ["3,'1',1,1,1,60,20,0,0,0,0,1,1,0,10,5,0"]}, 61.3897),
        (
            {
                "transformer": ["2,3", "0.02,0.15", WINDING.format(0.95, 1), "1.0"],
                "impedance_correction": ["1,0.9,1.2,1.0,1.0,1.1,0.8"],
            },
            61.3816,
        ),
    ],
)
def test_generation_is_that_of_a_power_flow(load, changes, generated):
    sol = co.compile(load(text(**changes)).set({"gen.c1": 1})).solve().recover()
    assert sol.objective == pytest.approx(generated, abs=1e-4)


def test_generator_defaults(load):
    gen = load(text()).gen
    assert [gen[c][0] for c in ("qmin", "qmax", "pmin", "pmax")] == [-9999, 9999, -9999, 9999]


@given(
    end=st.sampled_from(["0", " 0 /", "0/ END OF LOAD DATA, BEGIN BUS DATA", "0,", "0 / it's all"]),
    comma=st.sampled_from([",", " , ", " ", "\t"]),
    newline=st.sampled_from(["\n", "\r\n", " /* it's [A, B] */\n", "\n@! I,'ID'\n"]),
    version=st.integers(33, 35),
)
def test_spelling_changes_nothing(load, end, comma, newline, version):
    header, title, _, body = text(version, end).split("\n", 3)
    body = body.replace(",", comma).replace(f"NEIL{comma}", "NEIL,").replace("\n", newline)
    net = load("\n".join([header, title, "", body]))
    assert network_fingerprint(net) == network_fingerprint(load(text()))


@pytest.mark.parametrize("header", ["0,100,30", "0,100,29", "0 100 / PSS/E-29.3", "0,100"])
def test_old_buses_hold_shunts(load, header):
    buses = [f"{n},'B',132,{1 + 2 * (n == 1)},{n},-{n},4,5,1.02,-3,1" for n in (1, 2, 3)]
    content = text(30, bus=buses, switched_shunt=["3,1,1.1,0.9,0,100,' ',10"])
    bus = load(content.replace("0,100,30", header).removesuffix("Q")).bus
    assert (bus.gs.tolist(), bus.bs.tolist()) == ([1, 2, 3], [-1, -2, 7])
    assert (bus.area[0], bus.zone[0], bus.vm[0], bus.va[0], bus.vmin[0]) == (4, 5, 1.02, -3, 0.9)


@pytest.mark.parametrize(
    ("version", "record", "bs"),
    [
        (31, "3,1,1.1,0.9,0,100,' ',10,1,20", 10),
        (33, "3,1,0,1,1.1,0.9,0,100,,10,1,20", 10),
        (33, "3,1,0,0,1.1,0.9,0,100,' ',10,1,20", 0),
        (35, "3,'1',0,0,1,1.1,0.9,0,0,100,' ',10,1,1,20", 10),
        (35, "3,'1',1,1,0,1.1,0.9,0,0,100,' ',10,1,1,20", 0),
    ],
)
def test_switched_shunts(load, version, record, bs):
    assert load(text(version, switched_shunt=[record])).bus.bs[2] == bs


def test_switching_devices_are_branches(load):
    devices = [f"1,3,'{on}',0.0002,50{',0' * 11},{on}" for on in (1, 0)]
    branch = load(text(35, switching_device=devices)).branch
    assert (branch.x[1], branch.rate_a[1], branch.status.tolist()) == (0.0002, 50, [1, 1, 0, 1])


def test_buses_are_where_their_substations_are(load):
    def substation(head, bus):
        return [head, f"1,'N',{bus},1", "0", "1,2,'1'", "0", f"{bus},1,'L','1'", "0"]

    heads = {3: "7,'YARD',48.5,-11.25", 2: "8,'DEFAULT',0,0", 1: "9,'TYPO',north,1"}
    net = load(
        text(35, substation=[x for bus, head in heads.items() for x in substation(head, bus)])
    )
    np.testing.assert_equal([net.bus.x[2], net.bus.y[2]], [-11.25, 48.5])
    assert np.isnan(net.bus.x[:2]).all()
    assert "unreadable coordinates of substation 9" in " ".join(net.notes)
    assert network_fingerprint(net) == network_fingerprint(load(text(35)))


def test_what_is_off_or_carries_no_flow_is_noted(load):
    net = load(
        text(
            35,
            load=["3,'1',1,1,1,60,20", "99,'1',0,1,1,5,5"],
            GNE=["'G','MODEL',1,3,11,0,1", "0,1,1", "0" + ",0" * 9, "0", "'A'"],
            induction_machine=["3,'1',0"],
            substation=["7,'YARD'", "1,'N',3,1", "0", "0", "3,1,'L','1'", "0"],
        )
    )
    for part in ("line 9", "GNE device 'G'", "induction machine at bus 3", "substation 7"):
        assert part in " ".join(net.notes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"induction_machine": ["3,'1',1"]}, "induction machine at bus 3 has no model"),
        ({"GNE": ["'G','MODEL',1,3,0,0,0", "1"]}, "GNE device 'G' has no model"),
        ({"load": ["9,'1',1,1,1,60,20"]}, r"line 8 \(load data\): there is no bus 9"),
        ({"load": ["3,'1,1,1,1,60,20"]}, "line 8.*not closed"),
        ({"branch": ["1,2"]}, "line 13.*field 5 is missing"),
        ({"bus": ["1", "2", "3", "2"]}, "line 7.*on line 5 already"),
        ({"version": 36}, "version 36 is not read"),
    ],
)
def test_faults_are_named(load, changes, message):
    with pytest.raises(co.InputError, match=rf"grid\.raw.*{message}"):
        load(text(**changes))


@pytest.mark.parametrize("status", [0, 1])
def test_a_no_load_loss_without_its_current_is_a_conductance(load, status):
    net = load(text(transformer=[f"2,3,0,'T7',1,1,2,1e4,0,2,' ',{status}", "0,0.1", "1", "1"]))
    assert (net.bus.gs[1], net.bus.bs[1]) == pytest.approx((0.01 * status, 0))
    assert "T7" in " ".join(net.notes)


def test_a_branch_that_is_off_may_have_a_negative_rating(load):
    net = load(text(branch=[*GRID["branch"], "1,2,'2',0,0.1,0,-5,0,0,0,0,0,0,0"]))
    assert (net.branch.status[1], net.branch.rate_a[1]) == (0, 0)


def test_an_early_q_ends_the_data(load):
    assert len(load(text().partition("\n0\n2,3")[0] + "\nQ").branch) == 1


def test_a_record_that_nothing_takes_is_an_error(tmp_path):
    (path := tmp_path / "grid.raw").write_text(text())
    with pytest.raises(co.InputError, match="bus data has 3 records, but 0 are accounted for"):
        Ledger(split_raw(path)).close()
