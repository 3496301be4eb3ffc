"""RAW text laid out as PSS/E writes it, with transformers in each of the format's units."""

import numpy as np
import pytest

import coneopf as co

KV = (230.0, 115.0, 13.8)
# One transformer, as the legs of its star on 100 MVA. A negative leg is usual.
LEGS = (0.002 + 0.11j, 0.001 - 0.01j, 0.004 + 0.19j)
TAPS, SHIFTS, RATINGS = (1.03, 0.98, 1.01), (2.0, 0.0, -30.0), (150, 120, 40)
MAGNETISING = 0.002 - 0.015j
NOMINAL_KV, PAIR_MVA = (220.0, 121.0, 13.2), (150.0, 40.0, 60.0)
LOADS = np.array([0, 70 + 20j, 15 + 5j])
LINE = 0.02 + 0.3j

SECTIONS = (
    *("BUS", "LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH", "SYSTEM SWITCHING DEVICE"),
    *("TRANSFORMER", "AREA", "TWO-TERMINAL DC", "VSC DC LINE", "IMPEDANCE CORRECTION"),
    *("MULTI-TERMINAL DC", "MULTI-SECTION LINE", "ZONE", "INTER-AREA TRANSFER", "OWNER"),
    *("FACTS DEVICE", "SWITCHED SHUNT", "GNE", "INDUCTION MACHINE"),
)


def record(*fields):
    return ",".join(f"{f:.12E}" if isinstance(f, float) else f"{f:>6}" for f in fields)


def ratings(first, version):
    return [first, first + 10, first + 20, *[0] * (9 if version > 33 else 0)]


def impedance(z, mva, cz):
    own = z * mva / 100
    return [
        *{1: (z.real, z.imag), 2: (own.real, own.imag), 3: (own.real * mva * 1e6, abs(own))}[cz],
        mva,
    ]


def winding(n, cw, version, table=0):
    ratio = TAPS[n] * {1: 1, 2: KV[n], 3: KV[n] / NOMINAL_KV[n]}[cw]
    control = [0, 0, *[0] * (version > 34), 1.1, 0.9, 1.1, 0.9, 33, table, 0.0, 0.0, 0.0]
    return [ratio, NOMINAL_KV[n], SHIFTS[n], *ratings(RATINGS[n], version), *control]


def heading(third, cw, cz, cm, status):
    at_nominal_mva = MAGNETISING * 100 * (NOMINAL_KV[0] / KV[0]) ** 2
    no_load = at_nominal_mva.real * 1e6, abs(at_nominal_mva) / PAIR_MVA[0]
    magnetising = no_load if cm == 2 else (MAGNETISING.real, MAGNETISING.imag)
    owners = (1, 1.0, 0, 1.0, 0, 1.0, 0, 1.0)
    return record(
        1,
        2,
        third,
        "'T1'",
        cw,
        cz,
        cm,
        *magnetising,
        2,
        "'BANK, A/B   '",
        status,
        *owners,
        "'YNa0d1      '",
    )


def three_windings(cw=1, cz=1, cm=1, status=1, version=33, table=0, legs=LEGS):
    pairs = (impedance(legs[n] + legs[(n + 1) % 3], PAIR_MVA[n], cz) for n in range(3))
    return [
        heading(3, cw, cz, cm, status),
        record(*(value for pair in pairs for value in pair), 1.01, -3.0),
        *(record(*winding(n, cw, version, table * (n == 2))) for n in range(3)),
    ]


def two_windings(cw, cz, cm):
    return [
        heading(0, cw, cz, cm, 1),
        record(*impedance(LEGS[0] + LEGS[1], PAIR_MVA[0], cz)),
        record(*winding(0, cw, 33)),
        record(*winding(1, cw, 33)[:2]),
    ]


def raw_text(transformer, version=33, **more):
    new = version > 33
    names = ("'NORTH, 230  '", "'MILL / WEIR '", "'TERTIARY    '")
    data = {
        "BUS": [
            record(n + 1, names[n], KV[n], 1 if n else 3, 1, 1, 1, 1.0, 0.0, 1.1, 0.8, 1.1, 0.8)
            for n in range(3)
        ],
        "LOAD": [
            record(n + 1, "'1 '", 1, 1, 1, s.real, s.imag, *[0.0] * 4, 1, 1, 0, *[0] * 3 * new)
            for n, s in enumerate(LOADS)
        ],
        "GENERATOR": [
            record(
                *(1, "'1 '", 0.0, 0.0, 200.0, -200.0, 1.0, 0, *[0] * (version > 34), 100.0),
                *(0.0, 1.0, 0.0, 0.0, 1.0, 1, 100.0, 300.0, 0.0, *[0] * (version > 34), 1, 1.0),
            )
        ],
        "BRANCH": [
            record(
                *(1, to, "'1 '", LINE.real, LINE.imag, 0.0, *["'TIE, OLD'"] * new),
                *(*ratings(500, version), 0.0, 0.0, 0.0, 0.0, 1, 1, 0.0, 1, 1.0),
            )
            for to in (2, 3)
        ],
        "TRANSFORMER": transformer,
        "AREA": [record(1, 1, 0.0, 10.0, "'ALL, OF IT  '")],
        **more,
    }
    lines = ["@!IC,SBASE,REV,XFRRAT,NXFRAT,BASFRQ"] * new
    lines += [
        f" 0,   100.00, {version}, 0, 1, 60.00     / PSS(R)E-{version}.0",
        "A MADE-UP CASE",
        "",
    ]
    if new:
        lines += [
            "GENERAL, THRSHZ=0.0001, PQBRAK=0.7",
            "0 / END OF SYSTEM-WIDE DATA, BEGIN BUS DATA",
        ]
    sections = [name for name in SECTIONS if new or name != "SYSTEM SWITCHING DEVICE"]
    for name, following in zip(sections, [*sections[1:], None], strict=True):
        lines += [*["@!   I,'NAME'"] * new, *data.get(name, [])]
        lines.append(f"0 / END OF {name} DATA" + (f", BEGIN {following} DATA" if following else ""))
    return "\r\n".join([*lines, "Q", ""])


@pytest.fixture
def load(tmp_path):
    def write_and_read(text):
        (tmp_path / "bank.raw").write_bytes(text.encode())
        return co.read(tmp_path / "bank.raw")

    return write_and_read


def admittances(net):
    """Between buses 1 to 3 of the network as read, with any star bus eliminated."""
    branch, y = net.inputs()["branch"], np.diag(net.bus.gs + 1j * net.bus.bs) / net.base_mva
    for row in np.flatnonzero(branch.in_service()):
        across = np.zeros(len(y), dtype=complex)
        turns = (branch.tap[row] or 1) * np.exp(1j * np.deg2rad(branch.shift[row]))
        across[[branch.from_bus[row] - 1, branch.to_bus[row] - 1]] = 1 / turns, -1
        y += np.outer(across.conj(), across) / (branch.r[row] + 1j * branch.x[row])
    if len(y) > 3 and y[3, 3]:
        y = y - np.outer(y[:, 3], y[3]) / y[3, 3]
    return y[:3, :3]


def by_hand(windings, shifts=SHIFTS):
    """The same from the mesh that joins the windings, which has no star point."""
    turns = np.array(TAPS) * np.exp(1j * np.deg2rad(shifts))
    total, unit = sum(1 / LEGS[n] for n in windings), np.eye(3)
    y = np.diag([MAGNETISING * (0 in windings), 0, 0])
    for n in (1, 2):
        y += np.outer(unit[0] - unit[n], unit[0] - unit[n]) / LINE
    for i, j in ((0, 1), (1, 2), (2, 0)):
        if i in windings and j in windings:
            across = unit[i] / turns[i] - unit[j] / turns[j]
            y += np.outer(across.conj(), across) / (LEGS[i] * LEGS[j] * total)
    return y


@pytest.mark.parametrize("cw", [1, 2, 3])
@pytest.mark.parametrize("cz", [1, 2, 3])
@pytest.mark.parametrize("cm", [1, 2])
def test_every_unit_gives_the_same_transformer(load, cw, cz, cm):
    for lines, windings in (
        (three_windings(cw, cz, cm), [0, 1, 2]),
        (two_windings(cw, cz, cm), [0, 1]),
    ):
        np.testing.assert_allclose(admittances(load(raw_text(lines))), by_hand(windings), atol=1e-9)


@pytest.mark.parametrize(("status", "windings"), [(0, []), (2, [0, 2]), (3, [0, 1]), (4, [1, 2])])
def test_windings_are_switched_one_by_one(load, status, windings):
    net = load(raw_text(three_windings(status=status)))
    np.testing.assert_allclose(admittances(net), by_hand(windings), atol=1e-9)
    assert net.bus.type[3] == (1 if windings else 4)


@pytest.mark.parametrize("version", [32, 33, 34, 35])
def test_versions_names_and_ratings(load, version):
    net = load(raw_text(three_windings(2, 2, version=version), version))
    np.testing.assert_allclose(admittances(net), by_hand([0, 1, 2]), atol=1e-9)
    assert list(net.bus.name) == ["NORTH, 230", "MILL / WEIR", "TERTIARY", "BANK, A/B star"]
    assert net.branch.rate_a.tolist() == [500, 500, *RATINGS]
    assert net.branch.rate_c.tolist() == [520, 520, 170, 140, 60]
    assert (net.bus.pd + 1j * net.bus.qd).tolist() == [*LOADS, 0]
    assert (net.gen.pmax[0], net.gen.qmin[0], net.bus.vm[3], net.bus.va[3]) == (300, -200, 1.01, -3)
    assert "three-winding transformers: bus 4 for 1-2-3" in " ".join(net.notes)


def test_the_solution_satisfies_the_equations_worked_by_hand(load):
    net = load(raw_text(three_windings())).set({"gen.c1": 10, "branch.status": [0, 0, 1, 1, 1]})
    sol = co.compile(net).solve().recover()
    v = (sol["bus.vm"] * np.exp(1j * np.deg2rad(sol["bus.va"])))[:3]
    injected = 100 * v * ((by_hand([0, 1, 2]) - by_hand([])) @ v).conj()
    np.testing.assert_allclose(
        injected, [sol["gen.pg"][0] + 1j * sol["gen.qg"][0], *-LOADS[1:]], atol=1e-3
    )


def test_a_negative_resistance_is_noted(load):
    assert "negative" not in " ".join(load(raw_text(three_windings())).notes)
    net = load(raw_text(three_windings(legs=(LEGS[0], -0.0005 + 0.01j, LEGS[2]))))
    assert "star bus 4 has a negative resistance" in " ".join(net.notes)


@pytest.mark.parametrize(
    ("version", "table", "factor"),
    [
        (33, ["1,0.9,2,1.1,4,0,0"], 3.1),  # by the ratio, 1.01
        (33, ["1,-60,2,0,1,60,2"], 1.5),  # by the shift, -30 degrees
        (33, ["1,0.8,2,0.9,3"], 3),
        (33, ["2,0.8,2,0.9,3"], 1),
        (34, ["1,1.0,1,0,1.02,2,0.2,0,0,0"], 1.5 + 0.1j),
        (35, ["1" + "".join(f",{t},1,0" for t in range(-90, -30, 10)), "0,5,0.4,0,0,0"], 2 + 0.1j),
    ],
)
@pytest.mark.parametrize("cw", [1, 2, 3])
def test_impedance_correction_scales_its_winding(load, version, table, factor, cw):
    lines = three_windings(cw, version=version, table=1)
    net = load(raw_text(lines, version, **{"IMPEDANCE CORRECTION": table}))
    z = (net.branch.r + 1j * net.branch.x)[2:]
    np.testing.assert_allclose(z, [*LEGS[:2], LEGS[2] * factor], atol=1e-10)
    assert ("lacks the table" in " ".join(net.notes)) == (factor == 1)


def test_correction_may_apply_between_buses(load):
    lines = three_windings(version=35, table=1)
    lines[0] += ",1"
    net = load(raw_text(lines, 35, **{"IMPEDANCE CORRECTION": ["1,0.9,2,0,1.1,2,0,0,0,0"]}))
    z = (net.branch.r + 1j * net.branch.x)[2:]
    np.testing.assert_allclose(z + np.roll(z, -1), (np.array(LEGS) + np.roll(LEGS, -1)) * [1, 1, 2])


@pytest.mark.parametrize(
    ("line", "field", "value", "cause"),
    [
        (0, 2, "9", "bus 9"),
        (3, 0, "0.0", "1-2-3"),
        (3, 0, "-1.0", "1-2-3"),
        (1, 1, "x", "line 19.*'x'"),
    ],
)
def test_a_faulty_transformer_is_refused(load, line, field, value, cause):
    lines = three_windings()
    fields = lines[line].split(",")
    lines[line] = ",".join([*fields[:field], value, *fields[field + 1 :]])
    with pytest.raises(co.InputError, match=rf"bank\.raw.*{cause}"):
        load(raw_text(lines))
