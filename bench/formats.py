"""Solve MATPOWER cases from the .m file, as pandapower nets and as RAW files, and compare.

    python -m bench.formats [CASE ...]

The second table tests the explanation of each difference: it puts back what the conversion to the
other format changed, after which the objectives must agree.

In RAW a transformer has no charging, so powerio writes it as magnetising susceptance at one end.
pandapower's nets change the sign of that charging, put every tap on the high-voltage side, and in
case24_ieee_rts negate the reactive limits of `sgen`.
"""

import logging
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandapower.networks
import powerio

import coneopf as co
from bench.common import show
from coneopf.devices.tap_changer import ratio
from coneopf.io.catalogue import locate

CASES = [f"case{name}" for name in (9, 14, "24_ieee_rts", 30, 39, 57, 118, 300)]
AGREEMENT = 1e-6


def as_pandapower(name):
    net = getattr(pandapower.networks, name)()
    net.ext_grid["controllable"] = True
    return net


def from_raw(name, case):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"{name}.raw"
        path.write_text(powerio.emit(powerio.parse(locate(name)), "psse").text)
        return co.read(path).set({f"gen.c{n}": case[f"gen.c{n}"] for n in range(3)})


def mend_pandapower(net, case):
    """Put back the side of each tap, transformer charging, and the sign of sgen's Q limits."""
    limits = ["min_q_mvar", "max_q_mvar"]
    if "min_q_mvar" in net.sgen:
        net.sgen[limits] = -net.sgen[limits[::-1]].to_numpy()
    branch = case.inputs()["branch"]
    ends = [net.bus.index[branch.rows_of(end)] for end in ("from_bus", "to_bus")]
    row_of = {pair: row for row, pair in enumerate(zip(*ends, strict=True))}
    for index, high, low in net.trafo[["hv_bus", "lv_bus"]].itertuples():
        row = row_of.get((high, low), row_of.get((low, high)))
        net.trafo.loc[index, "tap_side"] = "hv" if (high, low) in row_of else "lv"
        if mvar := branch.b[row] * case.base_mva / 2:
            net.trafo.loc[index, "i0_percent"] = 0.0
            pandapower.create_shunt(net, ends[0][row], -mvar / ratio(branch)[row] ** 2)
            pandapower.create_shunt(net, ends[1][row], -mvar)
    return net


def mend_raw(net, case):
    """Split each transformer's magnetising susceptance between its two ends again."""
    branch = case.inputs()["branch"]
    mvar = np.where(branch.tap != 0, branch.b, 0.0) * case.base_mva / 2
    bs = net.bus.bs.copy()
    np.add.at(bs, branch.rows_of("from_bus"), -mvar / ratio(branch) ** 2)
    np.add.at(bs, branch.rows_of("to_bus"), mvar)
    return net.set({"bus.bs": bs})


def compare(name, reference, networks):
    row, worst = {"case": name, ".m": f"{reference:.2f}"}, 0.0
    for title, net in networks.items():
        sol = co.compile(net, "soc").solve()
        solved = sol.status == "optimal"
        difference = abs(sol.objective / reference - 1) if solved else np.inf
        row[title] = f"{sol.objective:.2f}" if solved else str(sol.status)
        row[f"{title} difference"] = difference if solved else None
        worst = max(worst, difference)
    return row, worst


def main(names):
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    converted, mended, unexplained = [], [], []
    for name in names:
        case = co.read(name)
        reference = co.compile(case, "soc").solve().objective
        panda, raw = as_pandapower(name), from_raw(name, case)
        row, worst = compare(name, reference, {"pandapower": co.read(panda), "RAW": raw})
        converted.append(row)
        if worst > AGREEMENT:
            again = {
                "pandapower": co.read(mend_pandapower(panda, case)),
                "RAW": mend_raw(raw, case),
            }
            row, worst = compare(name, reference, again)
            mended.append(row)
        if worst > AGREEMENT:
            unexplained.append(name)
    formats = ("", ".2f", ".2f", ".1e", ".2f", ".1e")
    show("Objective under soc in $/h, and relative difference", converted, formats)
    if mended:
        show("With what the conversions changed put back", mended, formats)
    print(f"\nunexplained: {', '.join(unexplained) or 'none'}")
    return 1 if unexplained else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or CASES))
