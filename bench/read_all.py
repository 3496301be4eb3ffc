"""Read every AC case of both data packages and compare it with a second, naive reading.

    python bench/read_all.py [CASE ...]

The naive reading shares no parsing code with coneopf. It cuts each table out of the text, splits
it at white space, and applies the three unit conversions that these files are known to contain.
"""

import math
import re
import sys
import time

import numpy as np

from coneopf.io import read
from coneopf.io.catalogue import case_names, locate

# Column numbers from 1, as in the description of the case format.
COLUMNS = {
    "bus": "id:1 type:2 pd:3 qd:4 gs:5 bs:6 area:7 vm:8 va:9 base_kv:10 zone:11 vmax:12 vmin:13",
    "gen": "bus:1 pg:2 qg:3 qmax:4 qmin:5 vg:6 mbase:7 status:8 pmax:9 pmin:10 pc1:11 pc2:12 "
    "qc1min:13 qc1max:14 qc2min:15 qc2max:16",
    "branch": "from_bus:1 to_bus:2 r:3 x:4 b:5 rate_a:6 rate_b:7 rate_c:8 tap:9 shift:10 "
    "status:11 angmin:12 angmax:13",
    "hvdc": "from_bus:1 to_bus:2 status:3 pmin:10 pmax:11 qmin_from:12 qmax_from:13 "
    "qmin_to:14 qmax_to:15 loss0:16 loss1:17",
}


def number(text):
    top, _, bottom = text.partition("/")
    if not bottom:
        return float(top)
    return float(top) / (math.sqrt(3) if bottom == "sqrt(3)" else float(bottom))


def cut_table(code, name):
    body = re.search(rf"mpc\.{name} *= *\[([^\]]*)\]", code)
    lines = body[1].replace(";", "\n").splitlines() if body else []
    return np.array([[number(word) for word in line.split()] for line in lines if line.strip()])


def naive_reading(path):
    """The MVA base and {"table.column": values}."""
    code = re.sub(r"%.*", "", path.read_text(encoding="latin-1"))
    base = number(re.search(r"mpc\.baseMVA *= *([^;]+)", code)[1])
    tables = {name: cut_table(code, name.replace("hvdc", "dcline")) for name in COLUMNS}
    bus = tables["bus"]
    if "(Vbase^2 / Sbase)" in code:
        tables["branch"][:, 2:4] *= base / bus[0, 9] ** 2
    if "[PD, QD]) / 1e3" in code:
        bus[:, 2:4] *= 1e-3
    if "sin(acos(pf))" in code:
        factor = float(re.search(r"pf = ([\d.]+)", code)[1])
        bus[:, 2:4] = np.outer(bus[:, 2], [factor, math.sqrt(1 - factor**2)])
    expected = naive_costs(cut_table(code, "gencost"), len(tables["gen"]))
    for name, table in tables.items():
        for column, position in (pair.split(":") for pair in COLUMNS[name].split()):
            if len(table) and int(position) <= table.shape[1]:
                expected[f"{name}.{column}"] = table[:, int(position) - 1]
    return base, expected


def naive_costs(table, generators):
    expected = {"cost_point.gen": [], "cost_point.power": [], "cost_point.cost": []}
    for row, (model, _, _, count, *values) in enumerate(table):
        count = int(count)
        polynomial = [0, 0, 0, *values[:count]][-3:] if model == 2 else [0, 0, 0]
        for name, coefficient in zip(("c2", "c1", "c0"), polynomial, strict=True):
            prefix = "gen." if row < generators else "gen.q"
            expected.setdefault(prefix + name, []).append(coefficient)
        if model == 1:
            expected["cost_point.gen"] += [row] * count
            expected["cost_point.power"] += values[0 : 2 * count : 2]
            expected["cost_point.cost"] += values[1 : 2 * count : 2]
    return expected


def differences(net, path):
    base, expected = naive_reading(path)
    wrong = [] if net.base_mva == base else ["base_mva"]
    for name, values in expected.items():
        if len(net[name]) != len(values) or not np.allclose(net[name], values, 1e-12, 0):
            wrong.append(name)
    return wrong


def main(names):
    failures, seconds = 0, {}
    for name in names:
        start = time.perf_counter()
        try:
            net = read(name)
        except ValueError as error:
            failures += 1
            print(f"{name}: refused: {error}")
            continue
        seconds[name] = time.perf_counter() - start
        if wrong := differences(net, locate(name)):
            failures += 1
            print(f"{name}: differs in {', '.join(wrong)}")
    print(f"{len(names) - failures} of {len(names)} cases agree")
    print(f"reading took {sum(seconds.values()):.1f} s in all; the slowest:")
    for name in sorted(seconds, key=seconds.get, reverse=True)[:5]:
        print(f"{seconds[name]:6.2f} s  {name}")
    return 1 if failures or not names else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or case_names()))
